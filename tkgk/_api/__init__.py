"""`solve` and `lstsq`: each checks its request, carries out the plans, and reports."""
