"""The engine that runs LSQR in the core, and what its bidiagonal matrix tells of the data."""
