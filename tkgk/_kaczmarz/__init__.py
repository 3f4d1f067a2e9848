"""The paper's method: row orders, sweeps, and their forms for least squares, bounds and l1."""
