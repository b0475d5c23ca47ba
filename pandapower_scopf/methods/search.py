"""What every method shares: the clock, the two bounds, and the rule for accepting a dispatch."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np

from ..grid.arrays import Floats
from ..grid.problem import Problem
from ..grid.replay import Replay
from ..grid.screening import Screen
from ..grid.state import State
from ..model.program import Program, Solution
from ..options import DEFAULT_GAP, Options
from ..solvers.base import LazyRows, Solver
from ..solvers.choice import make_solver
from ..solvers.highs import Highs

OVERTIME_S = 1.5
#: The gap that counts as optimality, a little above the solvers' own tolerances.
EXACT_GAP = 1e-7
#: A problem with at most this many (event, responding unit) pairs, and as many buses as below, is small.
SMALL_PAIRS, SMALL_BUSES = 4000, 300


class OutOfTime(Exception):
    pass


class NoSolution(Exception):
    """A relaxation of the problem has no solution."""


class Unbounded(Exception):
    pass


@dataclass(frozen=True)
class Candidate:
    """A replayed dispatch that is secure or, with soft limits, has enough reserve."""

    replay: Replay
    objective: float
    prices: Floats | None = None  # (N,)

    @property
    def state(self) -> State:
        return self.replay.state


@dataclass(frozen=True)
class Progress:
    time_s: float
    iteration: int
    stage: str
    lower_bound: float
    upper_bound: float
    max_violation_mw: float


def relative_gap(objective: float, bound: float) -> float:
    if not np.isfinite(objective) or not np.isfinite(bound):
        return np.inf
    difference = max(objective - bound, 0.0)
    return 0.0 if difference <= 1e-9 else difference / max(abs(objective), 1e-9)


def objective_of(replay: Replay) -> float:
    problem = replay.state.problem
    overload = problem.limits.worst_by_asset(replay.overload_mw).sum()
    return problem.costs.total(replay.state.dispatch_mw) + (problem.overload_penalty or 0.0) * overload


def target_gap(problem: Problem, options: Options) -> float:
    if options.gap is not None:
        return max(options.gap, EXACT_GAP)
    pairs = (~problem.outages.event_infinite).sum() * (problem.units.response_mw > 0).sum()
    return (
        EXACT_GAP if pairs == 0 or (pairs <= SMALL_PAIRS and problem.network.bus_count <= SMALL_BUSES) else DEFAULT_GAP
    )


class Search:
    def __init__(
        self, problem: Problem, options: Options, started: float, report: Callable[[Progress], None] = lambda _: None
    ) -> None:
        self.problem, self.options, self.started, self.report = problem, options, started, report
        self.deadline = started + (options.time_limit or np.inf)
        self.gap = target_gap(problem, options)
        self.exact = self.gap <= 1e-5
        self.solver = make_solver(options.solver, options.solver_options)
        #: Solves the LPs whose duals are needed.
        self.pricer = self.solver if self.solver.gives_duals else Highs()
        self.screen = Screen(problem, self.check_time)
        self.lower_bound = -np.inf
        self.incumbent: Candidate | None = None
        self._waiting: tuple[float, State, Floats | None] | None = None
        self.iterations = 0
        self.on_incumbent: Callable[[Candidate], None] = lambda _: None
        #: (L,) the overload at which a limit is added to a master; an exact run leaves next to none.
        self.cut_tolerance_mw = np.minimum(problem.limits.tolerance_mw * 0.5, 2e-6 if self.exact else np.inf).clip(5e-7)
        #: (L,) the flow that the dropped small coefficients of one cut may amount to.
        self.sparsity_budget_mw = (0.0 if self.exact else 0.4) * self.cut_tolerance_mw

    def seconds_left(self) -> float:
        """Until the deadline, less the time to replay a dispatch that is waiting for it."""
        return self.deadline - time.monotonic() - (self.screen.replay_seconds if self._waiting else 0.0)

    def check_time(self) -> None:
        if self.seconds_left() <= 0:
            raise OutOfTime

    @contextmanager
    def overtime(self, seconds: float = 0.0) -> Iterator[None]:
        """A little time past the deadline, to replay or price what a solver has just returned."""
        deadline, self.deadline = self.deadline, max(self.deadline, time.monotonic()) + seconds + OVERTIME_S
        try:
            yield
        finally:
            self.deadline = deadline

    @property
    def upper_bound(self) -> float:
        return np.inf if self.incumbent is None else self.incumbent.objective

    @property
    def cutoff(self) -> float:
        """The bound that would prove the gap, with a little to spare."""
        return np.inf if self.incumbent is None else self.upper_bound - 0.9999 * self.gap * abs(self.upper_bound)

    @property
    def closed(self) -> bool:
        return relative_gap(self.upper_bound, self.lower_bound) <= self.gap

    def bound_is_contradicted(self) -> bool:
        """The incumbent lies further below the bound than its accepted overloads explain: a solver has erred."""
        overload = 0.0 if self.incumbent is None else self.incumbent.replay.overload_mw.sum()
        explained = 1e-4 * abs(self.upper_bound) + 1e3 * self.problem.price_scale * (overload + 1e-6)
        return bool(self.lower_bound > self.upper_bound + explained)

    def money_tolerance(self, objective: float, share: float = 0.05) -> float:
        """An error in the objective that takes only a ``share`` of the gap."""
        return share * self.gap * abs(objective)

    def solve(
        self, program: Program, gap: float = 0.0, solver: Solver | None = None, lazy: LazyRows | None = None
    ) -> Solution:
        """Solve a master. Raises OutOfTime if that leaves neither a point nor a bound."""
        self.check_time()
        self.iterations += 1
        solution = (solver or self.solver).solve(program, gap, self.seconds_left(), lazy)
        if solution.status == "time_limit" and solution.x is None and solution.bound == -np.inf:
            raise OutOfTime
        return solution

    def raise_bound(self, bound: float) -> None:
        self.lower_bound = max(self.lower_bound, bound)

    def offer(self, state: State, prices: Floats | None = None) -> Candidate | None:
        """Replay a dispatch in full, and keep it if it is acceptable and the best so far."""
        if not state.balanced or state.response.short.any():
            return None
        replay = self.screen.replay(state)
        if self.problem.overload_penalty is None and not replay.within_limits:
            return None
        candidate = Candidate(replay, objective_of(replay), prices)
        # Among equals, prefer the one that comes with prices.
        if candidate.objective < self.upper_bound + (
            0.0 if prices is None else 1e-9 * abs(candidate.objective) + 1e-12
        ):
            self.incumbent = candidate
            self._waiting = None
            self.on_incumbent(candidate)
        return candidate

    def hold(self, state: State, objective: float, prices: Floats | None = None) -> None:
        """Keep an unreplayed dispatch, with an estimate of its objective, in case time runs out."""
        if objective < min(self.upper_bound, self._waiting[0] if self._waiting else np.inf):
            self._waiting = (objective, state, prices)

    def offer_waiting(self) -> None:
        waiting, self._waiting = self._waiting, None
        if waiting and waiting[0] < self.upper_bound:
            with suppress(OutOfTime), self.overtime(self.screen.replay_seconds):
                self.offer(*waiting[1:])

    def set_prices(self, prices: Floats) -> None:
        if self.incumbent is not None:
            self.incumbent = replace(self.incumbent, prices=prices)

    def record(self, stage: str, violation_mw: float = 0.0) -> None:
        bound = min(self.lower_bound, self.upper_bound)
        self.report(
            Progress(time.monotonic() - self.started, self.iterations, stage, bound, self.upper_bound, violation_mw)
        )
