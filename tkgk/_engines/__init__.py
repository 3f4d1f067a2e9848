"""The methods that serve beside the paper's: LSQR, factorisations, and those for bounds and l1."""
