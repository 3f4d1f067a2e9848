"""Transforms along the tubes."""
