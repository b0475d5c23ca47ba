"""Chooses the adapter for a solver's name."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
from cvxpy.reductions.solvers.defines import INSTALLED_MI_SOLVERS, MI_SOLVERS

from ..errors import ScopfInputError
from ..wording import did_you_mean
from .base import Solver
from .highs import Highs
from .scipy import Scipy

_PACKAGES = {cp.GUROBI: "gurobipy", cp.SCIP: "pyscipopt"}


def solver_fault(name: str) -> str | None:
    """Why a solver, named in capitals, cannot be used."""
    if name in INSTALLED_MI_SOLVERS:
        return None
    installed = f"Installed MILP solvers: {', '.join(sorted(set(INSTALLED_MI_SOLVERS)))}."
    if name in MI_SOLVERS:
        remedy = (
            f"Run 'pip install {_PACKAGES[name]}'" if name in _PACKAGES else "Install its Python interface for CVXPY"
        )
        return f"solver {name} is not installed. {remedy}, or choose another. {installed}"
    return f"solver {name!r} is not a MILP solver of CVXPY.{did_you_mean(name, MI_SOLVERS)} {installed}"


def make_solver(name: str, options: Mapping[str, Any] | None) -> Solver:
    """Use it in a ``with`` block, or close it. The optional solvers are imported only when they are asked for."""
    if fault := solver_fault(name):
        raise ScopfInputError(fault)
    if name == cp.HIGHS:
        return Highs(options)
    if name == cp.GUROBI:
        from .gurobi import Gurobi

        return Gurobi(options)
    if name == cp.SCIP:
        from .scip import Scip

        return Scip(options)
    return Scipy(options) if name == cp.SCIPY else Solver(name, options)
