"""Preventive switchings: a search over topologies, each of which is solved as a problem of its own.

A node of the search fixes the topologies of the first few periods. Its bound is the higher of two: that of the horizon
in which the other periods have no network, and the sum of the bounds of the periods by themselves.
"""

import heapq
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...arrays import Flags, Floats
from ...errors import ScopfTimeLimit
from ...model.period import RangeTooWide
from ...problem.horizon import Horizon
from ...solvers.base import TIME_LIMIT
from ..bounds import OPTIMAL_GAP, SOLVERS_GAP, TIE, relative_gap, target_gap
from ..clock import OutOfTime, Stalled
from ..search import NoSolution, Progress, Unbounded, outage_counts
from ..solve import STALL, NoDispatch, Outcome, RunStatus, solve
from ..tuning import TUNING
from .topologies import MOST_LISTED, Topologies, Topology


class _Beaten(Exception):
    """A solve's bound has reached the goal, so that the rest of it could gain nothing."""


def _bound_of(outcome: Outcome) -> float:
    return float(np.nan_to_num(outcome.lower_bound, nan=-np.inf))


class TopologySearch:
    """For the outages that are not ``given_up``. It may start from an outcome that is ``known`` for some topologies."""

    def __init__(
        self,
        topologies: Topologies,
        started: float,
        report: Callable[[Progress], None],
        given_up: Sequence[Flags] | None = None,
        known: tuple[tuple[Topology, ...], Outcome] | None = None,
    ) -> None:
        self.topologies, self.started, self.report, self.given_up = topologies, started, report, given_up
        self.horizon, self.options = topologies.horizon, topologies.options
        self.target, self.solves, self.iterations = target_gap(self.horizon, self.options), 0, 0
        self.best = known[1] if known else None
        #: The bounds of the full choices that have been solved.
        self._settled = {known[0]: _bound_of(known[1])} if known else {}
        self._open: list[tuple[float, int, int, tuple[Topology, ...], bool]] = []
        self._unseen = -np.inf  # the bound of whatever is neither settled nor open
        self._failure: NoSolution | NoDispatch | ScopfTimeLimit | None = None
        self._stopped_by: str | None = None

    @property
    def _upper(self) -> float:
        return np.inf if self.best is None else self.best.objective

    @property
    def _goal(self) -> float:
        room = max(self.target * abs(self._upper - self._base), OPTIMAL_GAP * abs(self._upper), self.horizon.cost_noise)
        return np.inf if self.best is None else self._upper - 0.9999 * room

    @property
    def _lower(self) -> float:
        return min(self._unseen, self._upper, *self._settled.values(), *(each[0] for each in self._open[:1]))

    def run(self) -> Outcome:
        try:
            self._solve_choice(((),) * len(self.horizon.periods), time_share=0.5)
            self._branch()
        except Stalled:
            self._stopped_by = STALL
        except OutOfTime:
            self._stopped_by = TIME_LIMIT
        return self._outcome()

    def _branch(self) -> None:
        by_period, count = self.topologies.by_period, len(self.horizon.periods)
        root = self._unseen = self._bound(self.topologies.horizon_of((), self.given_up), self._goal, rough=True)
        if root >= self._goal:
            return
        apart = [np.full(len(by_period[0]), -np.inf)] if count == 1 else self._bounds_apart()
        least = np.array([each.min() for each in apart])
        if count > 1:
            self._unseen = root = max(root, least.sum())
            self._solve_choice(tuple(own[each.argmin()] for own, each in zip(by_period, apart, strict=True)))
        self._open, serial = [(root, 0, 0, (), True)], 0
        self._unseen = np.inf if max(map(len, by_period)) < MOST_LISTED else root
        while self._open and self._open[0][0] < self._goal:
            bound, rank, _, chosen, solved = self._open[0]
            depth = len(chosen)
            if depth == count:
                self._solve_choice(chosen)
                self._settled[chosen] = max(self._settled[chosen], bound)
                heapq.heappop(self._open)
            elif not solved:
                own = self._bound(self.topologies.horizon_of(chosen, self.given_up), self._goal)
                heapq.heapreplace(self._open, (max(bound, own), rank, 0, chosen, True))
            else:
                heapq.heappop(self._open)
                others = sum(apart[t][by_period[t].index(each)] for t, each in enumerate(chosen))
                for topology, own in zip(by_period[depth], apart[depth], strict=True):
                    serial, total = serial + 1, others + own + least[depth + 1 :].sum()
                    heapq.heappush(self._open, (max(bound, total), -depth - 1, serial, (*chosen, topology), False))

    def _bounds_apart(self) -> list[Floats]:
        """For each period and topology. Those that the work allowed does not reach get the bound without a network."""
        found, relaxed = [], self.topologies.horizon_of((), self.given_up)
        assert relaxed is not None
        each_period = max(int(self._most_solves) // (2 * len(relaxed.periods)), 2) if self._is_limited else MOST_LISTED
        for number, topologies in enumerate(self.topologies.by_period):
            part = relaxed.part(number, number + 1)
            bounds = np.full(len(topologies), self._bound(part, np.inf) if len(topologies) > each_period else -np.inf)
            for place, topology in enumerate(topologies[:each_period]):
                problem = self.topologies.problem(number, topology)
                problem = problem.giving_up(self.given_up[number]) if problem and self.given_up else problem
                bounds[place] = self._bound(replace(part, periods=(problem,)) if problem else None, np.inf)
            found.append(bounds)
        return found

    @property
    def _is_limited(self) -> bool:
        return self.options.gap is None and self.options.time_limit is None

    @property
    def _most_solves(self) -> float:
        """A call that sets neither a gap nor a time limit must end all the same."""
        allowed = TUNING.topology_buses / self.horizon.periods[0].network.bus_count
        return float(np.clip(allowed, *TUNING.topology_solves)) if self._is_limited else np.inf

    def _solve(self, horizon: Horizon, goal: float, is_choice: bool, time_share: float = 1.0) -> Outcome:
        options, elapsed = self.options, time.monotonic() - self.started
        if self.solves >= self._most_solves:
            raise Stalled
        if options.time_limit is not None:
            if elapsed >= options.time_limit:
                raise OutOfTime
            options = replace(options, time_limit=elapsed + time_share * (options.time_limit - elapsed))
        self.solves, self._reached, before = self.solves + 1, -np.inf, self.iterations

        def watch(progress: Progress) -> None:
            self._reached, self.iterations = progress.lower_bound, before + progress.iteration
            upper = min(self._upper, progress.upper_bound if is_choice else np.inf)
            if is_choice and progress.stage != "final":
                self._tell(progress, upper)
            if progress.lower_bound >= goal:
                raise _Beaten

        try:
            return solve(horizon, options, self.started, watch, with_nearest=self.solves == 1, cutoff=goal)
        finally:
            for problem in horizon.periods:
                problem.network.forget_rows()

    def _tell(self, step: Progress, upper: float) -> None:
        """A step of one solve, with the bounds of the whole search."""
        lower = min(self._lower, upper)
        gap = self._gap(upper, lower)
        self.report(replace(step, iteration=self.iterations, lower_bound=lower, upper_bound=upper, gap=gap))

    def _gap(self, upper: float, lower: float) -> float:
        return relative_gap(upper - self._base, lower - self._base, self.horizon.cost_noise)

    @property
    def _base(self) -> float:
        """The gap is a share of what the best dispatch costs beyond this."""
        by_security = self.best is not None and self.options.gap_of == "security"
        return float(self.horizon.hours @ self.best.cost_dcopf) if self.best and by_security else 0.0

    def _bound(self, horizon: Horizon | None, goal: float, rough: bool = False) -> float:
        """A ``rough`` one, of a single period, leaves the outages out."""
        if horizon is None:
            return np.inf
        if rough and len(horizon.periods) == 1:
            problem = horizon.periods[0]
            horizon = replace(horizon, periods=(problem.giving_up(np.ones(problem.outages.count, dtype=bool)),))
        try:
            with suppress(_Beaten, NoDispatch, ScopfTimeLimit, Unbounded, RangeTooWide):
                return _bound_of(self._solve(horizon, goal, False))
        except NoSolution:
            return goal
        return self._reached

    def _solve_choice(self, chosen: tuple[Topology, ...], time_share: float = 1.0) -> None:
        if chosen in self._settled:
            return
        if (horizon := self.topologies.horizon_of(chosen, self.given_up)) is None:
            self._settled[chosen] = np.inf
            return
        try:
            outcome = self._solve(horizon, self._goal, True, time_share)
        except NoSolution as failure:
            self._settled[chosen], self._failure = self._goal, self._failure or failure
        except _Beaten:
            self._settled[chosen] = self._reached
        except (NoDispatch, ScopfTimeLimit) as failure:
            self._settled[chosen], self._failure = self._reached, failure
            self._stopped_by = STALL if isinstance(failure, NoDispatch) else TIME_LIMIT
        else:
            self._settled[chosen] = _bound_of(outcome)
            self._stopped_by = outcome.stopped_by or self._stopped_by
            if outcome.objective + TIE * abs(outcome.objective) + self.horizon.cost_noise < self._upper:
                self.best = outcome

    def _outcome(self) -> Outcome:
        lower = self._lower
        if self.best is None:
            if self._stopped_by == TIME_LIMIT:
                raise ScopfTimeLimit(
                    f"The time limit of {self.options.time_limit:g} s ran out before a secure dispatch was found in "
                    "any topology. Allow more time, or fewer switchings."
                )
            nearest = getattr(self._failure, "nearest", None)
            raise NoSolution(nearest) if lower == np.inf else NoDispatch(nearest, lower)
        gap = self._gap(self._upper, lower)
        proven = gap <= self.target or relative_gap(self._upper, lower, self.horizon.cost_noise) <= SOLVERS_GAP
        stopped_by = None if proven else self._stopped_by or STALL
        secured = np.concatenate([~each.failing & ~each.given_up for each in self.best.replays])
        counts = outage_counts(secured, np.concatenate([each.given_up for each in self.best.replays]))
        self._tell(Progress(time.monotonic() - self.started, 0, "final", lower, 0.0, 0.0, **counts), self._upper)
        return replace(
            self.best,
            lower_bound=lower if np.isfinite(lower) else np.nan,
            gap=gap if np.isfinite(gap) else np.nan,
            status={None: RunStatus.OPTIMAL, STALL: RunStatus.FEASIBLE}.get(stopped_by, RunStatus.TIME_LIMIT),
            stopped_by=stopped_by,
            iterations=self.iterations,
        )
