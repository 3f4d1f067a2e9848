"""The iterative engine: it runs the core's sweeps on one consistent system."""
