"""A: as it was given, its structure and its slices; and the tiles that B and X are packed in."""
