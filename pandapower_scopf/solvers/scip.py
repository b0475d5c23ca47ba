"""The SCIP adapter. It runs CVXPY's standard form itself, as CVXPY loses SCIP's bound and status at most limits."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
import pyscipopt as scip
from pyscipopt.scip import ExprCons, Term

from ..model.program import Program, Solution, Status
from .base import TIME_LIMIT, WORK_LIMIT, LazyRows, Solver, StandardForm, node_limit, seconds_until, users

#: The statuses that settle a problem. Those that are neither here nor among the limits are failures.
_VERDICTS = {
    "optimal": Status.OPTIMAL,
    "gaplimit": Status.OPTIMAL,
    "infeasible": Status.INFEASIBLE,
    "unbounded": Status.UNSETTLED,
    "inforunbd": Status.UNSETTLED,
}
_LIMITS = {
    "timelimit": TIME_LIMIT,
    "nodelimit": users("node limit"),
    "totalnodelimit": users("node limit"),
    "stallnodelimit": users("stall limit"),
    "memlimit": users("memory limit"),
    "sollimit": users("solution limit"),
    "bestsollimit": users("solution limit"),
    "restartlimit": users("restart limit"),
    "primallimit": users("objective target"),
    "duallimit": users("bound target"),
}
#: SCIP's infinity.
_INFINITE = 1e20


class Scip(Solver):
    gives_duals = True
    keeps_time = True

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(cp.SCIP, options)
        self._unnest("scip_params")
        self._take_time_limit("limits/time")
        if self.options:
            self._configured({})

    def _configured(self, defaults: Mapping[str, Any]) -> scip.Model:
        model = scip.Model()
        model.hideOutput()
        for name, value in {"misc/catchctrlc": False, **defaults, **self.options}.items():
            try:
                model.setParam(name, value)
            except AttributeError, LookupError, OverflowError, TypeError, ValueError:
                raise self._refusal(name) from None
        return model

    def _solve(self, program: Program, gap: float, deadline: float, lazy: LazyRows | None) -> Solution:
        form, mixed = StandardForm.stated(program), len(program.integers) > 0
        model = self._configured({"limits/gap": gap})
        columns, rows = _load(model, program, form)
        if not mixed:  # SCIP has duals only for rows that reach its LP solver unchanged, and only if that runs
            model.setPresolve(scip.SCIP_PARAMSETTING.OFF)
            model.setHeuristics(scip.SCIP_PARAMSETTING.OFF)
            model.disablePropagation()
            model.setSeparating(scip.SCIP_PARAMSETTING.OFF)
            # Breaking a symmetry adds rows, which would take a share of the duals.
            model.setParams({"limits/gap": 0.0, "limits/absgap": 0.0, "misc/usesymmetry": 0})
        given = model.getParam("limits/totalnodes")
        if nodes := node_limit(program, np.inf if given < 0 else given):
            model.setParam("limits/totalnodes", nodes)
        model.setParam("limits/time", min(seconds_until(deadline), _INFINITE))
        try:
            model.optimize()
        except MemoryError:
            return Solution(self._stop("the memory"))
        except Exception as error:  # PySCIPOpt raises no finer type
            raise self._failure(f"failed: {error}") from None
        status = self._read_status(model.getStatus())
        if nodes and model.getStatus() == "totalnodelimit":
            self._stop(WORK_LIMIT)
        if model.getStage() >= scip.SCIP_STAGE.SOLVING:
            self._iterations += model.getNLPIterations()
        if status != Status.OPTIMAL and not (mixed and status == Status.TIME_LIMIT):
            return Solution(status)
        bound = model.getDualbound() if abs(model.getDualbound()) < _INFINITE else -np.inf
        if not model.getNSols():
            return Solution(status, bound=bound)
        best = model.getBestSol()
        x, value = np.array([model.getSolVal(best, column) for column in columns]), model.getSolObjVal(best)
        if mixed:
            return Solution(status, x, value, bound)
        duals = form.in_program_order([model.getDualsolLinear(model.getTransformedCons(row)) for row in rows])
        return Solution(status, x, value, bound, duals, program.cost - program.matrix.T @ duals)

    def _read_status(self, status: str) -> Status:
        if status == "userinterrupt":
            raise KeyboardInterrupt
        if status in _LIMITS:
            return self._stop(_LIMITS[status])
        if status not in _VERDICTS:
            raise self._failure(f"ended with status {status!r}")
        return _VERDICTS[status]


def _load(model: scip.Model, program: Program, form: StandardForm) -> tuple[list[Any], list[Any]]:
    kinds = np.full(len(form.cost), "C")
    kinds[program.integers] = "B"
    lower, upper = (np.clip(each, -_INFINITE, _INFINITE).tolist() for each in (program.lower, program.upper))
    columns = [
        model.addVar(vtype=kind, lb=least, ub=most, obj=cost)
        for kind, least, most, cost in zip(kinds.tolist(), lower, upper, form.cost.tolist(), strict=True)
    ]
    model.addObjoffset(program.offset)
    terms = [Term(column) for column in columns]
    # SCIP turns a row with one entry into a bound, and loses its dual; a second entry, fixed at zero, prevents that.
    zero = Term(model.addVar(lb=0.0, ub=0.0))
    starts, indices, values = (each.tolist() for each in (form.matrix.indptr, form.matrix.indices, form.matrix.data))
    rows = []
    for row, (rhs, equal) in enumerate(zip(form.rhs.tolist(), form.equal.tolist(), strict=True)):
        entries = {terms[indices[entry]]: values[entry] for entry in range(starts[row], starts[row + 1])}
        if len(entries) < 2:
            entries[zero] = 1.0
        rows.append(model.addCons(ExprCons(scip.Expr(entries), lhs=rhs if equal else None, rhs=rhs)))
    return columns, rows
