"""What all engines share: the scaled problem, its stopping rule, and refinement."""
