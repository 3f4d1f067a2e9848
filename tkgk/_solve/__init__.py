"""`solve` and `lstsq`: the planner, the attempts that it calls for, and the report."""
