"""Runs a method from the plain DC OPF to the final prices."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from ..arrays import Floats
from ..dc.corrected import corrective_of
from ..dc.replay import Replay
from ..errors import ScopfNotSolved, ScopfTimeLimit
from ..model.master import Master, Point
from ..model.prices import prices_of
from ..options import Options
from ..problem.fleet import Schedule
from ..problem.horizon import Horizon
from ..problem.prices import Prices
from ..problem.problem import Problem
from ..problem.scaling import scaled
from ..solvers.base import TIME_LIMIT, WORK_LIMIT
from .auto.steps import solve_auto
from .bounds import SOLVERS_GAP, Bounds
from .clock import OutOfTime, Stalled
from .nominal import solve_dcopf
from .paper.steps import check_paper_method, solve_by_paper
from .scaling import Scales
from .search import NoSolution, Progress, Search
from .tuning import TUNING

#: What ``Outcome.stopped_by`` holds if the gap had stalled.
STALL = "the rule on stalled gaps"


class RunStatus(StrEnum):
    """How a run ended that has a dispatch."""

    OPTIMAL = "optimal"  # the gap is proven
    FEASIBLE = "feasible"
    TIME_LIMIT = "time_limit"


class NoDispatch(Exception):
    """The search stalled with neither a dispatch nor a proof. ``nearest`` has the least overload that it found."""

    def __init__(self, nearest: tuple[Replay, ...] | None, lower_bound: float) -> None:
        super().__init__()
        self.nearest, self.lower_bound = nearest, lower_bound


@dataclass(frozen=True)
class Outcome:
    """``replays``, ``prices`` and ``cost_dcopf`` are by period and per hour; the rest is for the whole horizon."""

    replays: tuple[Replay, ...]
    prices: tuple[Prices, ...] | None
    cost_dcopf: Floats
    objective: float
    lower_bound: float
    gap: float
    status: RunStatus
    stopped_by: str | None  # the limit that left the gap open, as a phrase
    iterations: int
    given_up_proven: bool = True  # no outage that is given up could be put back alone
    schedule: Schedule | None = None  # of a fleet


def solve(
    horizon: Horizon,
    options: Options,
    started: float,
    report: Callable[[Progress], None] = lambda _: None,
    patience: float | None = None,
    with_nearest: bool = True,
    cutoff: float = np.inf,
) -> Outcome:
    """Raises NoSolution, NoDispatch, Unbounded or RangeTooWide for the caller to explain.

    With a ``patience``, a search stalls after that share of the usual work, whatever the options say.
    ``with_nearest`` makes NoSolution come with a dispatch of little overload, where there is one.
    With a ``cutoff``, neither the bound nor NoSolution says anything about dispatches that cost more.
    """
    if options.method != "auto":
        check_paper_method(horizon, options)
    scales = Scales.of(horizon)
    with Search(scales.apply(horizon), options, started, lambda each: report(scales.original_progress(each))) as search:
        search.bounds.cutoff = cutoff * scales.money

        def nearest() -> tuple[Replay, ...] | None:
            found = search.nearest_replays()
            return found and scales.original_replays(horizon, found)

        try:
            cost_dcopf, stopped_by = run_search(search, patience, with_nearest)
        except NoSolution:
            raise NoSolution(nearest() if with_nearest else None) from None
        if search.bounds.incumbent is None:
            if stopped_by == STALL:
                raise NoDispatch(nearest(), search.bounds.lower / scales.money)
            raise no_dispatch(options, stopped_by, search.bounds.lower / scales.money)
        search.record("final")
        return outcome_of(horizon, scales, search.bounds, options, cost_dcopf, stopped_by, search.solvers.count)


def run_search(search: Search, patience: float | None, with_nearest: bool) -> tuple[Floats, str | None]:
    """Gives the costs of the plain DC OPF, and the limit that left the gap open."""
    master, bounds, options = Master(search.horizon), search.bounds, search.options
    cost_dcopf, nominal_bound, stopped_by = np.full(len(master.periods), np.nan), -np.inf, None
    try:
        plain, nominal_bound = solve_dcopf(search, master), bounds.lower
        cost_dcopf = bounds.measure_gap(options.gap_of, plain.decisions)
        search.effort.watch(stall_patience(search, options), (patience or np.inf) * search.effort.usual_patience())
        if options.method == "auto" and _settles_without_outages(search, master, plain):
            search.record("dcopf")
        elif options.method == "auto":
            _begin_without_turns_after_outages(search)
            solve_auto(search, master, plain, with_nearest)
        else:
            solve_by_paper(search, master)
    except OutOfTime as stop:
        limit = STALL if isinstance(stop, Stalled) else search.solvers.chosen.last_limit or TIME_LIMIT
        search.offer_waiting()
        stopped_by = None if bounds.closed else STALL if limit == WORK_LIMIT else limit
    search.effort.stop_watching()
    bounds.discard_if_contradicted(nominal_bound)
    return cost_dcopf, stopped_by


def _settles_without_outages(search: Search, master: Master, plain: Point) -> bool:
    """With no outage and nothing to choose or to turn, the plain DC OPF is the answer, and its duals are the prices."""
    if master.program.choices or any(each.outages.count or len(each.shifters) for each in master.horizon.periods):
        return False
    if plain.solution.duals is not None and (search.bounds.fine or not master.has_curves):
        search.offer(plain.proposals, prices_of(master, plain))
    return search.bounds.closed


def _begin_without_turns_after_outages(search: Search) -> None:
    """Plans that turn many stepped shifters are slow to find. Plans that turn none are LPs, and are valid too."""
    horizon, first = search.horizon, search.horizon.periods[0]
    if search.bounds.incumbent or not (
        TUNING.rounds_steps(first) and first.corrective and first.corrective.may_turn.any()
    ):
        return
    unturned = replace(horizon, periods=tuple(map(_without_turns_after_outages, horizon.periods)))
    with Search(unturned, search.options, search.clock.started) as restricted, suppress(NoSolution):
        restricted.report = lambda step: search.report(
            search.progress(step.stage, search.bounds, step.max_violation_mw)
        )
        restricted.on_incumbent, restricted.on_solution = search.keep, search.on_solution
        run_search(restricted, patience=1.0, with_nearest=False)


def _without_turns_after_outages(problem: Problem) -> Problem:
    corrective = corrective_of(problem)
    return replace(problem, corrective=replace(corrective, may_turn=np.zeros_like(corrective.may_turn)))


def stall_patience(search: Search, options: Options) -> float:
    """A call that sets neither a gap nor a time limit must end all the same."""
    return search.effort.usual_patience() if options.gap is None and options.time_limit is None else np.inf


def outcome_of(
    horizon: Horizon,
    scales: Scales,
    bounds: Bounds,
    options: Options,
    cost_dcopf: Floats,
    stopped_by: str | None,
    solves: int,
) -> Outcome:
    """``bounds`` and ``cost_dcopf`` are those of the scaled horizon."""
    best = bounds.incumbent
    assert best is not None
    if len(horizon.periods) == 1 and horizon.periods[0].overload_penalty is None:
        # A secure dispatch solves the DC OPF too, and may be the more accurate.
        decision = best.replays[0].state.decision
        cost_dcopf = np.minimum(cost_dcopf, decision.cost + bounds.horizon.start_costs([decision]))
    objective, lower_bound = best.objective / scales.money, min(bounds.lower, best.objective) / scales.money
    gap = bounds.gap_between(best.objective, bounds.lower)
    proven = options.saturating_percent == 100 and (bounds.closed or bounds.gap <= SOLVERS_GAP)
    ended = stopped_by in (None, STALL)
    return Outcome(
        replays=scales.original_replays(horizon, best.replays),
        prices=best.prices and tuple(scaled(each, 1 / scales.power, 1 / scales.price) for each in best.prices),
        cost_dcopf=cost_dcopf / scales.money,
        objective=objective,
        lower_bound=lower_bound if np.isfinite(lower_bound) else np.nan,
        gap=gap if np.isfinite(gap) else np.nan,
        status=RunStatus.OPTIMAL if proven else RunStatus.FEASIBLE if ended else RunStatus.TIME_LIMIT,
        stopped_by=None if proven else stopped_by,
        iterations=solves,
    )


def no_dispatch(options: Options, stopped_by: str | None, bound: float) -> ScopfNotSolved:
    if stopped_by is None:
        return ScopfNotSolved(
            "The solver's answers do not pass the replay; tolerance_mw may be below its accuracy. "
            "Raise it, or try another solver."
        )
    known = f" The cost is at least {bound:,.2f}." if np.isfinite(bound) else ""
    if stopped_by == TIME_LIMIT:
        cause, remedy = f"The time limit of {options.time_limit:g} s ran out", "Allow more time"
    else:
        cause, remedy = f"{options.solver} stopped at {stopped_by}", "Relax that limit"
    if options.overload_penalty is None and options.method != "bd":
        remedy += ", or use overload_penalty"
    return ScopfTimeLimit(f"{cause} before a secure dispatch was found.{known} {remedy}.")
