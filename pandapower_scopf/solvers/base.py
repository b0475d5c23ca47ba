"""What every solver adapter offers, and the adapters that leave the whole call to CVXPY."""

import copy
import os
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import cvxpy as cp
import numpy as np

from ..arrays import Flags, Floats, Ints, Sparse
from ..errors import ScopfInputError, ScopfNotSolved
from ..model.program import Program, Solution, Status
from ..quiet import silenced
from .secrets import scrubbed

#: Given an integer solution, returns the rows ``matrix @ x <= rhs`` that cut it off, if any.
LazyRows = Callable[[Floats], tuple[Sparse, Floats]]

#: The phrase in ``last_limit`` when the caller's own seconds ran out.
TIME_LIMIT = "the time limit"
#: The phrase when ``Program.iteration_limit`` was reached.
WORK_LIMIT = "the limit on the work of one solve"
#: Only Gurobi can limit a MILP's iterations. The others get a node limit, at this usual count for a node of a master.
_ITERATIONS_PER_NODE = 50
SCALING_HINT = "Look for limits, costs or reactances that are many orders of magnitude apart."
#: The share of a row's size by which a point may break it; ten times the loosest default among the solvers.
_BROKEN = 1e-5


@dataclass(frozen=True)
class StandardForm:
    """A program's costs and rows as a solver gets them. Columns and their bounds are the program's own."""

    cost: Floats
    matrix: Sparse
    rhs: Floats
    equal: Flags
    order: Ints  # the position in the program of each row here

    @classmethod
    def of(cls, program: Program) -> StandardForm:
        return cls.stated(program) if program.through_cvxpy else cls.direct(program)

    @classmethod
    def stated(cls, program: Program) -> StandardForm:
        """What CVXPY makes of the program's statement. The form is the same for all MILP solvers that take bounds."""
        data = program.state()[0].get_problem_data(cp.HIGHS, canon_backend=cp.SCIPY_CANON_BACKEND)[0]
        order = program.stated_order
        return cls(data["c"] + 0.0, data["A"].tocsr(), data["b"], program.equal[order], order)

    @classmethod
    def direct(cls, program: Program) -> StandardForm:
        return cls(program.cost, program.matrix, program.rhs, program.equal, np.arange(len(program.rhs)))

    @property
    def row_lower(self) -> Floats:
        return np.where(self.equal, self.rhs, -np.inf)

    def in_program_order(self, per_row: Any) -> Floats:
        values = np.empty(len(self.order))
        values[self.order] = per_row
        return values


class Solver:
    """The generic path. It knows no option names, so the solver runs to its own default gap, without a time limit.

    A stop at any limit has the status "time_limit", with the best point and the proven bound if there are any.
    """

    #: Every optimal LP comes with its duals.
    gives_duals = False
    #: It takes lazy constraints through a callback.
    lazy = False
    #: It stops by itself when the seconds are over.
    keeps_time = False
    #: The relative gap that a solver is taken to leave when it reports no bound; the usual default.
    ASSUMED_GAP = 1e-4

    def __init__(self, name: str, options: Mapping[str, Any] | None = None) -> None:
        self.name, self.options = name, dict(options or {})
        #: The limit that ended the last solve, as a phrase; None if none did.
        self.last_limit: str | None = None
        self._user_seconds = np.inf
        self._clock = TIME_LIMIT
        self._iterations = 0

    def close(self) -> None:
        """Give back what the solver holds, such as a licence."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def solve(
        self, program: Program, gap: float = 0.0, seconds: float = np.inf, lazy: LazyRows | None = None
    ) -> Solution:
        """Minimise to a relative ``gap``. ``lazy`` is used only if the solver takes lazy constraints."""
        deadline = time.monotonic() + min(seconds, self._user_seconds)
        self._clock = TIME_LIMIT if seconds <= self._user_seconds else users("time limit")
        self.last_limit, self._iterations = None, 0
        if program.contradictory():
            return Solution(Status.INFEASIBLE)
        if not len(program.cost):
            return Solution(Status.OPTIMAL, np.zeros(0), program.offset, program.offset, np.zeros(len(program.rhs)))
        with silenced():  # CVXPY and SciPy warn of every status but "optimal"; ours says it all
            found = self._solve(program, gap, deadline, lazy)
            if found.status == Status.UNSETTLED:
                found = self._infeasible_or_unbounded(program, deadline)
        return replace(found, bound=min(found.bound, found.objective), iterations=self._iterations)

    def _infeasible_or_unbounded(self, program: Program, deadline: float) -> Solution:
        feasibility = copy.copy(program)
        feasibility.cost, feasibility.cutoff, feasibility.has_basis = np.zeros(len(program.cost)), None, False
        status = self._solve(feasibility, 0.0, deadline, None).status
        if status != Status.OPTIMAL:
            return Solution(Status.TIME_LIMIT if status == Status.TIME_LIMIT else Status.INFEASIBLE)
        if np.isfinite(np.where(program.cost > 0, program.lower, program.upper)[program.cost != 0]).all():
            raise self._failure("ended as infeasible or unbounded, but the problem is neither")
        return Solution(Status.UNBOUNDED)

    def _unnest(self, name: str) -> None:
        """CVXPY wants some solvers' options in a dict under one name; here they may stand there or at the top."""
        nested = self.options.pop(name, {})
        if not isinstance(nested, Mapping):
            raise self._refusal(name, " It must be a dict.")
        self.options = {**nested, **self.options}

    def _take_time_limit(self, name: str) -> None:
        """Move the user's time limit out of the options. It holds for each solve, where it is the lesser."""
        seconds = self.options.pop(name, np.inf)
        if not is_number(seconds) or not seconds >= 0:
            raise self._refusal(name)
        self._user_seconds = min(self._user_seconds, float(seconds))

    def _stop(self, limit: str) -> Status:
        """Note the limit that ended a solve, and give the status for it."""
        self.last_limit = self._clock if limit == TIME_LIMIT else limit
        return Status.TIME_LIMIT

    def _under_cutoff(self, found: Solution, cutoff: float) -> Solution:
        """Read a MILP's outcome where the solver discarded all that costs more than a user's ``cutoff``."""
        if cutoff == np.inf:
            return found
        if found.status in (Status.INFEASIBLE, Status.UNSETTLED) or (
            found.status == Status.OPTIMAL and found.objective > cutoff
        ):
            found = replace(found, status=self._stop(users("objective cutoff")))
        return replace(found, bound=min(found.bound, cutoff))

    def _refusal(self, name: object, hint: str = "") -> ScopfInputError:
        """The value is left out: under a misspelt name it may be a password."""
        return ScopfInputError(
            f"solver_options: {self.name} does not accept {name!r}, or the value given for it.{hint}"
        )

    def _failure(self, what: str) -> ScopfNotSolved:
        other = cp.SCIP if self.name == cp.HIGHS else cp.HIGHS
        return ScopfNotSolved(f"{self.name} {scrubbed(what, self.options)}. {SCALING_HINT} Or try solver='{other}'.")

    def _arguments(self, seconds: float) -> dict[str, Any]:
        return copy.deepcopy(self.options)  # CVXPY's interfaces pop from nested options

    def _status(self, problem: cp.Problem) -> Status:
        if problem.status in (cp.USER_LIMIT, cp.OPTIMAL_INACCURATE):
            return self._stop(f"a limit of {self.name}")
        known = {cp.OPTIMAL: Status.OPTIMAL, cp.INFEASIBLE: Status.INFEASIBLE, cp.UNBOUNDED: Status.UNSETTLED}
        known[cp.settings.INFEASIBLE_OR_UNBOUNDED] = Status.UNSETTLED
        if problem.status not in known:
            raise self._failure(f"ended with status {problem.status}")
        return known[problem.status]

    def _solve(self, program: Program, gap: float, deadline: float, lazy: LazyRows | None) -> Solution:
        problem, x = program.state()
        try:
            arguments = self._arguments(seconds_until(deadline))
            problem.solve(solver=self.name, canon_backend=cp.SCIPY_CANON_BACKEND, **arguments)
        except cp.SolverError as error:
            if time.monotonic() >= deadline:
                return Solution(self._stop(TIME_LIMIT))
            raise self._failure(f"failed: {str(error).rstrip('.')}") from None
        except (KeyError, TypeError, ValueError) as error:
            if not self.options:
                raise
            reason = scrubbed(str(error), self.options)
            raise ScopfInputError(
                f"{self.name} does not accept solver_options {list(self.options)}: {reason}"
            ) from None
        status = self._status(problem)
        if status not in (Status.OPTIMAL, Status.TIME_LIMIT) or x.value is None:
            return Solution(status)
        values = np.asarray(x.value, dtype=float)
        value = float(program.cost @ values)
        objective = value + program.offset
        if status == Status.TIME_LIMIT:  # CVXPY may fill in zeros where the solver has no point
            usable = len(program.integers) and _holds(program, values)
            return Solution(status, values, objective) if usable else Solution(status)
        if len(program.integers):
            left = max([self.ASSUMED_GAP, *_gaps(self.options)]) * max(abs(value), 1.0)
            return Solution(status, values, objective, objective - left)
        return Solution(status, values, objective, objective, self._duals(program, problem))

    def _duals(self, program: Program, problem: cp.Problem) -> Floats | None:
        if not self.gives_duals:
            return None
        duals = np.empty(len(program.rhs))
        if len(duals):
            duals[program.stated_order] = -np.concatenate([np.ravel(each.dual_value) for each in problem.constraints])
        return duals


def users(limit: str) -> str:
    """The phrase for a limit that the user set."""
    return f"the {limit} in solver_options"


def seconds_until(deadline: float) -> float:
    return max(deadline - time.monotonic(), 0.0)


def node_limit(program: Program, given: float) -> int | None:
    """The node limit that stands for the program's iteration limit, if that is stricter than the ``given`` one."""
    if program.iteration_limit is None or not len(program.integers):
        return None
    nodes = max(program.iteration_limit // _ITERATIONS_PER_NODE, 1)
    return nodes if nodes < given else None


def allowed_threads() -> int | None:
    """The limit in OMP_NUM_THREADS, which a study sets for its workers. The solvers do not read it themselves."""
    given = os.environ.get("OMP_NUM_THREADS", "")
    return int(given) if given.isdecimal() and int(given) > 0 else None


def is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _holds(program: Program, x: Floats) -> bool:
    excess = program.matrix @ x - program.rhs
    rows = np.where(program.equal, np.abs(excess), excess) <= _BROKEN * (1 + np.abs(program.rhs))
    columns = np.abs(x - np.clip(x, program.lower, program.upper)) <= _BROKEN * (1 + np.abs(x))
    whole = np.abs(x - np.round(x))[program.integers] <= _BROKEN
    return bool(rows.all() and columns.all() and whole.all())


def _gaps(options: Mapping[str, Any]) -> list[float]:
    """The numbers among the options, nested or not, whose name speaks of a gap."""
    found = [float(value) for name, value in options.items() if "gap" in str(name).lower() and is_number(value)]
    return found + [gap for value in options.values() if isinstance(value, Mapping) for gap in _gaps(value)]
