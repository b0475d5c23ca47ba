"""The Gurobi adapter. It runs CVXPY's standard form itself, for lazy constraints and for Gurobi's own errors."""

from __future__ import annotations

import time
from typing import Any

import cvxpy as cp
import gurobipy as gp
import numpy as np
from gurobipy import GRB

from ..errors import ScopfInputError, ScopfNotSolved
from ..model.program import Program, Solution
from .base import LazyRows, Solver

_STATUS = {
    GRB.OPTIMAL: "optimal",
    GRB.INFEASIBLE: "infeasible",
    GRB.UNBOUNDED: "unbounded",
    GRB.INF_OR_UNBD: "infeasible_or_unbounded",
} | dict.fromkeys(
    (GRB.TIME_LIMIT, GRB.NODE_LIMIT, GRB.SOLUTION_LIMIT, GRB.ITERATION_LIMIT, GRB.WORK_LIMIT), "time_limit"
)


class Gurobi(Solver):
    gives_duals = True
    lazy = True

    def _solve(self, program: Program, gap: float, deadline: float, lazy: LazyRows | None) -> Solution:
        data = program.state()[0].get_problem_data(cp.GUROBI, canon_backend=cp.SCIPY_CANON_BACKEND)[0]
        options = {"OutputFlag": 0, "MIPGap": gap, "IntFeasTol": 1e-8, "FeasibilityTol": 1e-8} | self.options
        try:
            with gp.Env(params={"OutputFlag": 0} | self.options) as environment, gp.Model(env=environment) as model:
                for name, value in options.items():
                    model.setParam(name, value)
                return self._optimise(model, program, data, deadline, lazy)
        except gp.GurobiError as error:
            if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise ScopfInputError(
                    "Gurobi's size-limited licence stops at 2,000 variables or rows, and this model has "
                    f"{len(program.cost):,} and {len(program.rhs):,}. Install a full licence, or use solver='HIGHS'."
                ) from None
            raise ScopfInputError(
                f"Gurobi refused to run: {error}. Check its licence and solver_options, or use solver='HIGHS'."
            ) from None

    def _optimise(
        self, model: gp.Model, program: Program, data: dict[str, Any], deadline: float, lazy: LazyRows | None
    ) -> Solution:
        order, mixed = program.stated_order, len(program.integers) > 0
        kinds = np.full(len(program.cost), GRB.CONTINUOUS)
        kinds[program.integers] = GRB.BINARY
        x = model.addMVar(len(kinds), program.lower, program.upper, data["c"], kinds)
        model.ObjCon = program.offset
        rows = model.addMConstr(data["A"].tocsr(), x, np.where(program.equal[order], "=", "<"), data["b"])
        model.Params.TimeLimit = min(max(deadline - time.monotonic(), 0.0), model.Params.TimeLimit)
        failures: list[BaseException] = []

        def callback(model: gp.Model, where: int) -> None:
            if where != GRB.Callback.MIPSOL or lazy is None:
                return
            try:
                matrix, rhs = lazy(np.asarray(model.cbGetSolution(x)))
                for row, limit in enumerate(rhs):
                    entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
                    model.cbLazy(gp.LinExpr(matrix.data[entries], x[matrix.indices[entries]].tolist()) <= limit)
            except BaseException as error:  # Gurobi would swallow it
                failures.append(error)
                model.terminate()

        model.Params.LazyConstraints = int(lazy is not None and mixed)
        model.optimize(callback if lazy is not None and mixed else None)
        if failures:
            raise failures[0]
        if model.Status == GRB.INTERRUPTED:
            raise KeyboardInterrupt
        if model.Status not in _STATUS:
            raise ScopfNotSolved(f"Gurobi ended with status code {model.Status}. Try solver='HIGHS'.")
        status = _STATUS[model.Status]
        if mixed and status in ("optimal", "time_limit"):
            bound = model.ObjBound if model.ObjBound > -1e99 else -np.inf
            return (
                Solution(status, np.array(x.X), model.ObjVal, bound)
                if model.SolCount
                else Solution(status, bound=bound)
            )
        if status != "optimal":
            return Solution(status)
        duals = np.empty(len(order))
        duals[order] = rows.Pi
        return Solution(status, np.array(x.X), model.ObjVal, model.ObjVal, duals, np.array(x.RC))
