"""The SciPy adapter. SciPy runs a HiGHS of its own, and folds that solver's statuses into five."""

import re
from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, linprog, milp

from ..model.program import Program, Solution, Status
from ..wording import did_you_mean
from . import highs_api as api
from .base import WORK_LIMIT, LazyRows, Solver, StandardForm, node_limit, seconds_until

_METHODS = ("highs", "highs-ds", "highs-ipm")
#: SciPy's own names, and what HiGHS calls them. It passes any other name on, and only warns if that is unknown.
_RENAMED = {"disp": "output_flag", "node_limit": "mip_max_nodes", "maxiter": "simplex_iteration_limit"}
_EDGE_WEIGHTS = ("dantzig", "devex", "steepest", "steepest-devex")
_LP_ONLY = ("maxiter", "simplex_dual_edge_weight_strategy")
_DOCUMENTED = (*_RENAMED, *_LP_ONLY, "method", "presolve", "time_limit", "mip_rel_gap")


class Scipy(Solver):
    gives_duals = True
    keeps_time = True

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(cp.SCIPY, options)
        self._unnest("scipy_options")
        self.options = {name: value for name, value in self.options.items() if value is not None}
        self._take_time_limit("time_limit")
        for name, value in self.options.items():
            if not _accepts(name, value):
                raise self._refusal(name, "" if name in _DOCUMENTED else did_you_mean(name, _DOCUMENTED))
        self._method = self.options.pop("method", "highs")
        if "mip_max_nodes" in self.options:
            self.options["node_limit"] = self.options.pop("mip_max_nodes")

    def _solve(self, program: Program, gap: float, deadline: float, lazy: LazyRows | None) -> Solution:
        form, mixed = StandardForm.stated(program), len(program.integers) > 0
        nodes = node_limit(program, self.options.get("node_limit", np.inf))
        limit = {"node_limit": nodes} if nodes else {}
        for retry in ({}, {"presolve": False}):
            options = self.options | retry | limit | {"time_limit": seconds_until(deadline)}
            result = _milp(program, form, gap, options) if mixed else _lp(program, form, self._method, options)
            self._iterations += result.get("nit") or 0
            if status := self._read_status(result):
                break
        else:
            raise self._failure(f"ended with '{result.message}'")
        if nodes and status == Status.TIME_LIMIT and "Solution limit" in result.message:
            self._stop(WORK_LIMIT)
        if mixed:
            cutoff = float(self.options.get("objective_bound", np.inf)) + program.offset
            return self._under_cutoff(_milp_solution(status, result, program.offset), cutoff)
        if status != Status.OPTIMAL:
            return Solution(status)
        value = result.fun + program.offset
        duals = form.in_program_order(np.r_[result.eqlin.marginals, result.ineqlin.marginals])
        return Solution(status, result.x, value, value, duals, result.lower.marginals + result.upper.marginals)

    def _read_status(self, result: OptimizeResult) -> Status | None:
        """SciPy's code calls a model error infeasible, and a node limit a failure; HiGHS's own is in the message."""
        code = re.search(r"HiGHS Status (\d+)", result.message)
        if code is None:
            return Status.OPTIMAL if result.success else None
        status = api.ModelStatus(int(code[1]))
        if status == api.ModelStatus.kOptimal and not result.success:  # SciPy's own check of the point has failed
            return None
        limit = api.limit_of(status, {_RENAMED.get(name, name): value for name, value in self.options.items()})
        return self._stop(limit) if limit else api.VERDICTS.get(status)


def _accepts(name: str, value: Any) -> bool:
    if name == "method":
        return value in _METHODS
    if name == "simplex_dual_edge_weight_strategy":
        return value in _EDGE_WEIGHTS
    if name in ("presolve", "parallel", "disp"):
        return isinstance(value, bool)
    return api.accepts(_RENAMED.get(name, name), value)


def _lp(program: Program, form: StandardForm, method: str, options: dict[str, Any]) -> OptimizeResult:
    equal, matrix, rhs = form.equal, form.matrix, form.rhs
    options.pop("node_limit", None)
    rows = {"A_ub": matrix[~equal], "b_ub": rhs[~equal], "A_eq": matrix[equal], "b_eq": rhs[equal]}
    return linprog(form.cost, **rows, bounds=np.c_[program.lower, program.upper], method=method, options=options)


def _milp(program: Program, form: StandardForm, gap: float, options: dict[str, Any]) -> OptimizeResult:
    integrality = np.zeros(len(form.cost))
    integrality[program.integers] = 1
    matrix = form.matrix.tocsc()
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return milp(
        form.cost,
        integrality=integrality,
        bounds=Bounds(program.lower, program.upper),
        constraints=LinearConstraint(matrix, form.row_lower, form.rhs),
        options={"mip_rel_gap": gap} | {name: value for name, value in options.items() if name not in _LP_ONLY},
    )


def _milp_solution(status: Status, result: OptimizeResult, offset: float) -> Solution:
    if status not in (Status.OPTIMAL, Status.TIME_LIMIT) or result.x is None:
        return Solution(status)
    bound = -np.inf if result.mip_dual_bound is None else result.mip_dual_bound
    return Solution(status, result.x, result.fun + offset, bound + offset)
