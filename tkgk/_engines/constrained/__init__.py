"""The engines for bounds and l1. They hold x as a tensor, outside the transform."""
