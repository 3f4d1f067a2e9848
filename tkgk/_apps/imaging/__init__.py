"""Deblurring, as an application of `lstsq`."""
