"""Named variables and constraint families. ``master.py`` lists them, and ``program.py`` states them in CVXPY."""
