"""What every solver adapter offers, and the adapter for any solver that CVXPY can call."""

from __future__ import annotations

import copy
import time
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import cvxpy as cp
import numpy as np

from ..errors import ScopfInputError, ScopfNotSolved
from ..grid.arrays import Floats, Sparse
from ..model.program import Program, Solution

#: Given an integer solution, returns the rows ``matrix @ x <= rhs`` that cut it off, if any.
LazyRows = Callable[[Floats], tuple[Sparse, Floats]]


class Solver:
    """The generic path. It knows no option names, so the solver runs to its own default gap, without a time limit."""

    #: Its LP duals can be relied on.
    gives_duals = False
    #: It takes lazy constraints through a callback.
    lazy = False
    #: The relative gap that a solver is taken to leave when it reports no bound; the usual default.
    ASSUMED_GAP = 1e-4

    def __init__(self, name: str, options: Mapping[str, Any] | None = None) -> None:
        self.name, self.options = name, dict(options or {})
        #: The limit that ended the last solve, as a phrase; None if none did.
        self.last_limit: str | None = None

    def close(self) -> None:
        """Give back what the solver holds, such as a licence."""

    def __enter__(self) -> Solver:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def solve(
        self, program: Program, gap: float = 0.0, seconds: float = np.inf, lazy: LazyRows | None = None
    ) -> Solution:
        """Minimise to a relative ``gap``. ``lazy`` is used only if the solver takes lazy constraints."""
        deadline = time.monotonic() + seconds
        if program.contradictory():
            return Solution("infeasible")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # CVXPY warns of every status but "optimal"; ours says it all
            found = self._solve(program, gap, deadline, lazy)
            if found.status == "infeasible_or_unbounded":
                found = self._infeasible_or_unbounded(program, deadline)
        return found

    def _infeasible_or_unbounded(self, program: Program, deadline: float) -> Solution:
        feasibility = copy.copy(program)
        feasibility.cost, feasibility.cutoff = np.zeros(len(program.cost)), None
        status = self._solve(feasibility, 0.0, deadline, None).status
        return Solution({"optimal": "unbounded", "time_limit": "time_limit"}.get(status, "infeasible"))

    def _arguments(self, gap: float, seconds: float) -> dict[str, Any]:
        return dict(self.options)

    def _bound(self, problem: cp.Problem, value: float) -> float:
        """The proven bound of a mixed-integer problem, without the offset."""
        return (
            value - max([self.ASSUMED_GAP, *_gaps(self.options)]) * max(abs(value), 1.0)
            if problem.status == cp.OPTIMAL
            else -np.inf
        )

    def _status(self, problem: cp.Problem) -> str:
        known = {cp.OPTIMAL: "optimal", cp.INFEASIBLE: "infeasible", cp.UNBOUNDED: "unbounded"}
        known |= {cp.settings.INFEASIBLE_OR_UNBOUNDED: "infeasible_or_unbounded"}
        if problem.status not in {*known, cp.USER_LIMIT, cp.OPTIMAL_INACCURATE}:
            raise ScopfNotSolved(f"{self.name} ended with status {problem.status}. Try solver='HIGHS'.")
        return known.get(problem.status, "time_limit")

    def _solve(self, program: Program, gap: float, deadline: float, lazy: LazyRows | None) -> Solution:
        problem, x = program.state()
        try:
            arguments = self._arguments(gap, max(deadline - time.monotonic(), 0.0))
            problem.solve(solver=self.name, canon_backend=cp.SCIPY_CANON_BACKEND, **arguments)
        except cp.SolverError as error:
            if time.monotonic() >= deadline:
                return Solution("time_limit")
            raise ScopfNotSolved(f"{self.name} failed: {error}") from error
        except (KeyError, TypeError, ValueError) as error:
            if not self.options:
                raise
            raise ScopfInputError(f"{self.name} does not accept solver_options={self.options}: {error}") from error
        status = self._status(problem)
        if status not in ("optimal", "time_limit") or x.value is None:
            return Solution(status)
        values = np.asarray(x.value, dtype=float)
        value = float(program.cost @ values + program.quadratic @ values**2)
        if len(program.integers):
            return Solution(status, values, value + program.offset, self._bound(problem, value) + program.offset)
        if status != "optimal":
            return Solution(status)
        return Solution(status, values, value + program.offset, value + program.offset, self._duals(program, problem))

    def _duals(self, program: Program, problem: cp.Problem) -> Floats | None:
        if not self.gives_duals:
            return None
        duals = np.empty(len(program.rhs))
        duals[program.stated_order] = -np.concatenate([np.ravel(each.dual_value) for each in problem.constraints])
        return duals


def _gaps(options: Mapping[str, Any]) -> list[float]:
    """The numbers among the options, nested or not, whose name speaks of a gap."""
    found = [
        float(value) for name, value in options.items() if "gap" in str(name).lower() and isinstance(value, int | float)
    ]
    return found + [gap for value in options.values() if isinstance(value, Mapping) for gap in _gaps(value)]


class Scip(Solver):
    def _arguments(self, gap: float, seconds: float) -> dict[str, Any]:
        own = {name: value for name, value in self.options.items() if name != "scip_params"}
        limits = {
            "limits/gap": gap,
            "limits/time": min(seconds, 1e20),
            "misc/catchctrlc": False,
        }
        return {"scip_params": limits | own | self.options.get("scip_params", {})}

    def _bound(self, problem: cp.Problem, value: float) -> float:
        bound = problem.solver_stats.extra_stats["model"].getDualbound()
        return float(bound) if bound > -1e19 else -np.inf

    def _status(self, problem: cp.Problem) -> str:
        stats = problem.solver_stats.extra_stats
        return "optimal" if stats and stats["model"].getStatus() == "gaplimit" else super()._status(problem)


class Scipy(Solver):
    def _arguments(self, gap: float, seconds: float) -> dict[str, Any]:
        limits = {"mip_rel_gap": gap} | ({"time_limit": seconds} if np.isfinite(seconds) else {})
        return {"scipy_options": {"method": "highs"} | limits | self.options.get("scipy_options", self.options)}

    def _bound(self, problem: cp.Problem, value: float) -> float:
        gap = (problem.solver_stats.extra_stats or {}).get("mip_gap")
        return super()._bound(problem, value) if gap is None else value - gap * abs(value)


class Clarabel(Solver):
    """The interior-point solver that comes with CVXPY. It takes the final convex QP, on any MILP solver."""

    gives_duals = True

    def __init__(self) -> None:
        super().__init__(cp.CLARABEL)

    def _arguments(self, gap: float, seconds: float) -> dict[str, Any]:
        tolerances = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
        wanted = dict.fromkeys(tolerances, 1e-11) | {f"reduced_{name}": 1e-8 for name in tolerances}
        return wanted | {"time_limit": min(seconds, 1e9), "max_threads": 1}

    def _status(self, problem: cp.Problem) -> str:
        return "optimal" if problem.status == cp.OPTIMAL_INACCURATE else super()._status(problem)
