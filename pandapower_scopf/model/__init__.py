"""The only code that knows CVXPY and the solvers: constraint families and solver adapters."""
