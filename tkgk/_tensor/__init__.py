"""A, its slices, the tiles that B and X are packed in, and the transforms."""
