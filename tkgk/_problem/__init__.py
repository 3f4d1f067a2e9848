"""What engines share: the checked request, the scaled problem, and the stopping rule."""
