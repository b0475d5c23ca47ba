"""NumPy and SciPy only: problem data, sensitivities, primary response and screening."""
