"""The Gurobi adapter. It runs CVXPY's standard form itself, for lazy constraints and for Gurobi's own errors."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import gurobipy as gp
import numpy as np
from gurobipy import GRB

from ..errors import ScopfNotSolved
from ..model.program import Program, Solution, Status
from .base import TIME_LIMIT, WORK_LIMIT, LazyRows, Solver, StandardForm, allowed_threads, seconds_until, users
from .secrets import scrubbed

#: The statuses that settle a problem. Those that are neither here nor among the limits are failures.
_VERDICTS = {
    GRB.OPTIMAL: Status.OPTIMAL,
    GRB.INFEASIBLE: Status.INFEASIBLE,
    GRB.UNBOUNDED: Status.UNSETTLED,  # Gurobi has found a ray, but not that there is a point to start it from
    GRB.INF_OR_UNBD: Status.UNSETTLED,
}
_LIMITS = {
    GRB.TIME_LIMIT: TIME_LIMIT,
    GRB.NODE_LIMIT: users("node limit"),
    GRB.SOLUTION_LIMIT: users("solution limit"),
    GRB.ITERATION_LIMIT: users("iteration limit"),
    GRB.WORK_LIMIT: users("work limit"),
    GRB.MEM_LIMIT: users("memory limit"),
    GRB.USER_OBJ_LIMIT: users("objective target"),
    GRB.CUTOFF: users("objective cutoff"),
}
#: A binary that is off by Gurobi's default of 1e-5, times a unit's range, would be a visible error in MW.
_TOLERANCES = {"IntFeasTol": 1e-8, "FeasibilityTol": 1e-8}
#: The user's parameters that switch the log on. They are set last, so that it shows no credentials being set.
_LOGGING = ("outputflag", "logfile", "logtoconsole")
#: What to try when Gurobi ends in numerical trouble.
_RETRY = {"NumericFocus": 3}


class Gurobi(Solver):
    """All solves share one environment, as token and cloud licences count each. It starts with the first solve."""

    gives_duals = True
    lazy = True
    keeps_time = True

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(cp.GUROBI, options)
        self._environment: gp.Env | None = None
        for name in [name for name in self.options if _plain(name) == "timelimit"]:
            self._take_time_limit(name)
        self._given = {_plain(name): value for name, value in self.options.items()}

    def close(self) -> None:
        environment, self._environment = self._environment, None
        if environment is not None:
            environment.dispose()

    def _started(self) -> gp.Env:
        if self._environment is None:
            environment = gp.Env(empty=True)
            try:
                given = {name: value for name, value in self.options.items() if _plain(name) not in _LOGGING}
                self._set(environment, {"OutputFlag": 0, "Threads": allowed_threads() or 0, **_TOLERANCES, **given})
                environment.start()
            except BaseException:
                environment.dispose()
                raise
            self._environment = environment
        return self._environment

    def _set(self, target: gp.Env | gp.Model, parameters: Mapping[str, Any]) -> None:
        for name, value in parameters.items():
            try:
                target.setParam(name, value)
            except gp.GurobiError, AttributeError, TypeError, ValueError:
                raise self._refusal(name) from None

    def _solve(self, program: Program, gap: float, deadline: float, lazy: LazyRows | None) -> Solution:
        form = StandardForm.stated(program)
        parameters = {} if "mipgap" in self._given else {"MIPGap": gap}
        logging = {name: value for name, value in self.options.items() if _plain(name) in _LOGGING}
        try:
            for retry in ({}, _RETRY):
                with gp.Model(env=self._started()) as model:
                    self._set(model, parameters | retry | logging)
                    found, code = self._optimise(model, program, form, deadline, lazy), model.Status
                if found is not None:
                    return found
        except gp.GurobiError as error:
            if error.errno == GRB.Error.OUT_OF_MEMORY:
                return Solution(self._stop(users("memory limit") if "memlimit" in self._given else "the memory"))
            raise self._refused_to_run(error, program) from None
        raise self._failure(f"ended with status code {code}")

    def _refused_to_run(self, error: gp.GurobiError, program: Program) -> ScopfNotSolved:
        if error.errno == GRB.Error.SIZE_LIMIT_EXCEEDED:
            return ScopfNotSolved(
                "Gurobi's size-limited licence stops at 2,000 variables or rows, and this model has "
                f"{len(program.cost):,} and {len(program.rhs):,}. Install a full licence, or use solver='HIGHS'."
            )
        reason = scrubbed(str(error), self.options).rstrip(".")
        return ScopfNotSolved(f"Gurobi refused to run: {reason}. Check its licence, or use solver='HIGHS'.")

    def _optimise(
        self, model: gp.Model, program: Program, form: StandardForm, deadline: float, lazy: LazyRows | None
    ) -> Solution | None:
        """None stands for numerical trouble."""
        mixed = len(program.integers) > 0
        kinds = np.full(len(program.cost), GRB.CONTINUOUS)
        kinds[program.integers] = GRB.BINARY
        x = model.addMVar(len(kinds), program.lower, program.upper, form.cost, kinds)
        model.ObjCon = program.offset
        rows = model.addMConstr(form.matrix, x, np.where(form.equal, "=", "<"), form.rhs)
        model.Params.TimeLimit = seconds_until(deadline)
        iterations = np.inf if program.iteration_limit is None else program.iteration_limit
        own_limit = mixed and iterations < model.Params.IterationLimit
        if own_limit:
            model.Params.IterationLimit = iterations
        if lazy is not None and mixed:
            _optimise_lazily(model, x, lazy)
        else:
            model.optimize()
        status = self._read_status(model.Status)
        self._iterations += int(model.IterCount)
        if own_limit and model.Status == GRB.ITERATION_LIMIT:
            self._stop(WORK_LIMIT)
        if status is None:
            return None
        if mixed:
            return self._under_cutoff(_milp_solution(status, model, x), _finite(model.Params.Cutoff, np.inf))
        if status != Status.OPTIMAL:
            return Solution(status)
        duals = form.in_program_order(rows.Pi)
        return Solution(status, np.array(x.X), model.ObjVal, model.ObjVal, duals, np.array(x.RC))

    def _read_status(self, code: int) -> Status | None:
        if code == GRB.INTERRUPTED:
            raise KeyboardInterrupt
        return self._stop(_LIMITS[code]) if code in _LIMITS else _VERDICTS.get(code)


def _optimise_lazily(model: gp.Model, x: gp.MVar, lazy: LazyRows) -> None:
    failures: list[BaseException] = []

    def callback(model: gp.Model, where: int) -> None:
        if where != GRB.Callback.MIPSOL:
            return
        try:
            matrix, rhs = lazy(np.asarray(model.cbGetSolution(x)))
            for row, limit in enumerate(rhs):
                entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
                model.cbLazy(gp.LinExpr(matrix.data[entries], x[matrix.indices[entries]].tolist()) <= limit)
        except BaseException as error:  # Gurobi would swallow it
            failures.append(error)
            model.terminate()

    model.Params.LazyConstraints = 1
    model.optimize(callback)
    if failures:
        raise failures[0]


def _milp_solution(status: Status, model: gp.Model, x: gp.MVar) -> Solution:
    if status not in (Status.OPTIMAL, Status.TIME_LIMIT) or model.Status == GRB.CUTOFF:
        return Solution(status)
    bound = _finite(getattr(model, "ObjBound", -np.inf), -np.inf)  # missing after a stop at the very start
    return Solution(status, np.array(x.X), model.ObjVal, bound) if model.SolCount else Solution(status, bound=bound)


def _finite(value: float, otherwise: float) -> float:
    return value if abs(value) < GRB.INFINITY else otherwise


def _plain(name: object) -> str:
    """Gurobi ignores case and underscores in a parameter's name."""
    return str(name).lower().replace("_", "")
