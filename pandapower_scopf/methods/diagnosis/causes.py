"""Why no secure dispatch exists: the first of several ever fuller problems that has no solution, made elastic."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import StrEnum, auto

import numpy as np

from ...arrays import Flags, Floats, no_values, sparse
from ...dc.replay import Replay, replay
from ...dc.state import State
from ...errors import ScopfTimeLimit
from ...model.master import Master, Point
from ...model.period import WIDEST_SWITCH
from ...options import DEFAULT_GAP, Options
from ...problem.horizon import Horizon
from ...problem.outages import assemble
from ...problem.problem import Costs, Problem
from ...response.box import plain_box
from ...tolerances import SOLVER_FEASIBILITY
from ..clock import OutOfTime
from ..nominal import solve_nominal
from ..restriction import ONLY_FULL, Restriction
from ..scaling import Scales
from ..search import NoSolution, Search
from ..solve import NoDispatch, solve
from .giving_up import TRIAL_GAP
from .selection import ROUGH_GAP, Selection, rough_options

#: A typical cost, beside a price of one for each MW of shortfall or overload.
TRACE = 1e-6
#: With more of the user's constraints than this, they are not tried one by one.
MOST_CONSTRAINTS = 20


class Cause(StrEnum):
    """Each value is a ``kind`` of ``Diagnosis``."""

    CAPACITY = auto()
    CONGESTION = auto()
    RESERVE = auto()
    SECURITY = auto()
    CORRECTION = auto()
    CONSTRAINTS = auto()
    UNKNOWN = auto()


@dataclass(frozen=True)
class Finding:
    kind: Cause
    island_shortfall_mw: Floats = field(default_factory=no_values)  # negative for a surplus
    event_shortfall_mw: Floats = field(default_factory=no_values)  # negative for too little downward response
    least_gamma: float | None = None
    replay: Replay | None = None  # of a dispatch that needs little relief
    in_the_way: Flags | None = None  # (S,) outages that cannot be corrected
    constraints: tuple[int, ...] = ()  # positions in the user's list that together leave no dispatch


def explain(problem: Problem, options: Options, started: float, nearest: Replay | None = None) -> Finding:
    """``nearest`` is a dispatch that only overloads some limits after outages, if the search has found one."""
    options = replace(
        options,
        solver="HIGHS",
        solver_options=None,
        method="auto",
        gap_of="cost",
        monitor=False,
        saturating_percent=100,
    )
    try:
        if problem.user_rows is not None:
            try:
                return Finding(Cause.CONSTRAINTS, constraints=_guilty_constraints(problem, options, started))
            except NoSolution as failure:  # they are not to blame
                problem, nearest = replace(problem, user_rows=None), failure.nearest[0] if failure.nearest else None
        if nearest is not None:
            return Finding(Cause.SECURITY, replay=nearest)
        return _first_cause(problem, replace(options, gap=DEFAULT_GAP), started)
    except OutOfTime, ScopfTimeLimit:
        return Finding(Cause.UNKNOWN)


def _guilty_constraints(problem: Problem, options: Options, started: float) -> tuple[int, ...]:
    """Raises NoSolution if there is no dispatch even without them. Else drops each one that is not needed for that."""
    user = problem.user_rows
    assert user is not None

    def solve_with(items: list[int]) -> None:
        fewer = replace(problem, user_rows=user.select(np.isin(user.item, items)))
        with suppress(NoDispatch):
            solve(Horizon.of(fewer), replace(options, gap=TRIAL_GAP), started, patience=1.0, with_nearest=not items)

    solve_with([])
    guilty = np.unique(user.item).tolist()
    for item in list(guilty) if 1 < len(guilty) <= MOST_CONSTRAINTS else []:
        try:
            solve_with([each for each in guilty if each != item])
        except NoSolution:
            guilty.remove(item)
    return tuple(guilty)


def _first_cause(problem: Problem, options: Options, started: float) -> Finding:
    scales = Scales.of(Horizon.of(problem))
    scaled, power = scales.apply(Horizon.of(problem)).periods[0], scales.power
    trace = TRACE / scaled.price_scale

    def search_of(variant: Problem) -> Search:
        return Search(Horizon.of(variant), options, started)

    shortfall = _island_shortfall(search_of(_without_costs(scaled)))
    if shortfall.any():
        return Finding(Cause.CAPACITY, island_shortfall_mw=shortfall / power)
    # The simplex method can stall on a mere trace of costs, so the limits and a basis are found at full costs.
    search = search_of(_without_costs(scaled, 1.0))
    master = Master(search.horizon)
    try:
        solve_nominal(search, master, ROUGH_GAP, whole=True)
    except NoSolution:
        search = search_of(replace(_without_costs(scaled, trace), overload_penalty=1.0, soft_nominal=True))
        decision = solve_nominal(search, Master(search.horizon), ROUGH_GAP, whole=True).decisions[0]
        intact = assemble([], problem.network, problem.units.bus, problem.units.infinite)
        state = State(decision.on_problem(replace(problem, outages=intact, corrective=None), 1 / power))
        return Finding(Cause.CONGESTION, replay=replay(state))
    master.program.cost *= trace
    shortfall = _event_shortfall(search, master.copy())
    if shortfall.any():
        return Finding(Cause.RESERVE, event_shortfall_mw=shortfall / power, least_gamma=_least_gamma(search, master))
    if nearest := _least_relief(search_of(scaled)):
        return Finding(Cause.SECURITY, replay=scales.original_replays(Horizon.of(problem), nearest)[0])
    return Finding(Cause.CORRECTION, in_the_way=_in_the_way(Horizon.of(scaled), options, started))


def _in_the_way(horizon: Horizon, options: Options, started: float) -> Flags:
    """(S,) the outages that the relaxation would give up."""
    search, master = Search(horizon, rough_options(horizon, options), started), Master(horizon)
    solve_nominal(search, master, ROUGH_GAP)
    selection = Selection(search, master)
    selection.choose()
    return selection.flags[0]


def _without_costs(problem: Problem, share: float = 0.0) -> Problem:
    """A ``share`` of the linear costs keeps the LPs from wandering among equally good dispatches."""
    bounded, steepest = np.isfinite(problem.units.upper_mw - problem.units.lower_mw), 100 * problem.price_scale
    linear = share * np.clip(problem.costs.linear, -steepest, steepest) * bounded
    costs = replace(Costs.none(len(linear)), linear=linear)
    limits, none = problem.limits, np.full(len(problem.limits), np.inf)
    if problem.nominal_is_soft:  # then the limits forbid nothing
        limits = replace(limits, normal_mw=none, normal_min_mw=-none)
    return replace(problem, costs=costs, limits=limits, overload_penalty=None, corrective=None)


def _island_shortfall(search: Search) -> Floats:
    """The least imbalance of each island, with no branch limits."""
    master = Master(search.horizon)
    balance = master.program.row_ids[master.program.family("balance")]
    deficit, surplus = (master.program.add_slacks("imbalance", balance, sign) for sign in (1.0, -1.0))
    while True:
        point = master.point(search.solvers.solve(master.program))
        if not master.require_whole(point):
            lacking_mw, spare_mw = point.x[deficit], point.x[surplus]
            return np.where(lacking_mw + spare_mw > SOLVER_FEASIBILITY, lacking_mw - spare_mw, 0.0)


def _event_shortfall(search: Search, master: Master) -> Floats:
    """What each event lacks in the dispatch that lacks least in all."""
    problem, reserve = master.periods[0].problem, master.snapshots[0].reserve
    reserve.add(plain_box(problem))
    slacks = {
        direction: master.program.add_slacks("shortfall", rows, -1.0) for direction, rows in reserve.event_rows.items()
    }
    x = solve_nominal(search, master, ROUGH_GAP, whole=True).x
    shortfall = np.zeros(problem.outages.event_count)
    for direction, columns in slacks.items():
        shortfall[reserve.events[direction]] += direction * np.where(x[columns] > SOLVER_FEASIBILITY, x[columns], 0.0)
    return shortfall


def _least_gamma(search: Search, master: Master) -> float | None:
    """The smallest ``gamma`` argument that gives enough reserve, or None if headroom runs out first."""
    problem, reserve, program = master.periods[0].problem, master.snapshots[0].reserve, master.program
    units = problem.units
    follows = (units.capacity_mw > 0) & ~units.own_gamma & units.responds_by_default
    ample = np.where(
        follows, np.minimum(units.max_mw - units.min_mw, WIDEST_SWITCH * problem.size_mw), units.response_mw
    )
    reserve.add(plain_box(replace(problem, units=replace(units, response_mw=ample))))
    program.cost[:] = 0.0
    gamma = program.add_columns("gamma", 1, lower=0.0, cost=problem.size_mw)
    chosen = np.flatnonzero(np.tile(follows, 2) & (reserve.column >= 0))
    capacity = sparse(-np.tile(units.capacity_mw, 2)[chosen], np.arange(len(chosen)), 0 * chosen, (len(chosen), 1))
    program.add_rows("reserve within gamma", [(1.0, reserve.column[chosen]), (capacity, gamma)], np.zeros(len(chosen)))
    try:
        return float(solve_nominal(search, master, ROUGH_GAP, whole=True).x[gamma[0]])
    except NoSolution:
        return None


def _least_relief(search: Search) -> tuple[Replay, ...] | None:
    """A dispatch with enough reserve and little overload after outages, from the elastic restriction."""
    master = Master(search.horizon)
    restriction = Restriction.of_nominal(search, master)
    last: Point | None = solve_nominal(search, master, ROUGH_GAP, whole=True)
    assert last is not None
    with suppress(OutOfTime):  # the cause is known by now, and the start's relief suffices too
        restriction.descend(last, ONLY_FULL, None, passes=3)
        last = restriction.last
    if search.nearest is None and last is not None:
        search.nearest = np.inf, last.proposals
    return search.nearest_replays()
