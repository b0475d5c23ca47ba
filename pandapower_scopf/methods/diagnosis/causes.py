"""Why no secure dispatch exists: the first of four ever fuller problems that has no solution, made elastic."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ...grid.arrays import Floats, no_indices, sparse
from ...grid.box import plain_box
from ...grid.outages import assemble
from ...grid.problem import Costs, Problem
from ...grid.replay import Replay, replay
from ...grid.screening import Pairs
from ...grid.state import State
from ...model.master import Master
from ...model.reserve import Reserve
from ...options import Options
from ..nominal import solve_nominal
from ..restriction import Restriction
from ..search import NoSolution, OutOfTime, Search
from ..solve import solver_scales

#: The steepest cost, beside a price of one for each MW of shortfall or overload.
TRACE = 1e-6


@dataclass(frozen=True)
class Finding:
    kind: str  # "capacity", "congestion", "reserve", "security", or "unknown" if time ran out
    island_shortfall_mw: Floats = field(default_factory=lambda: np.zeros(0))  # negative for a surplus
    event_shortfall_mw: Floats = field(default_factory=lambda: np.zeros(0))  # negative for too little downward response
    least_gamma: float | None = None
    replay: Replay | None = None  # of a dispatch that needs little relief


def explain(problem: Problem, options: Options, started: float) -> Finding:
    power, price = solver_scales(problem)
    scaled = problem.scaled(power, price)
    options = replace(options, solver="HIGHS", solver_options=None, gap=0.005)
    trace = TRACE / scaled.price_scale
    try:
        shortfall = _island_shortfall(Search(_without_costs(scaled), options, started))
        if shortfall.any():
            return Finding("capacity", island_shortfall_mw=shortfall / power)
        # The simplex method can stall on a mere trace of costs, so the limits and a basis are found at full costs.
        search = Search(_without_costs(scaled, 1.0), options, started)
        master = Master(search.problem)
        try:
            solve_nominal(search, master, 1e-2)
        except NoSolution:
            search = Search(replace(_without_costs(scaled, trace), overload_penalty=1.0), options, started)
            _, state = solve_nominal(search, Master(search.problem), 1e-2)
            intact = replace(problem, outages=assemble([], problem.network, problem.units.bus, problem.units.infinite))
            return Finding("congestion", replay=replay(State(intact, state.dispatch_mw / power)))
        master.program.cost *= trace
        shortfall = _event_shortfall(search, master.copy())
        if shortfall.any():
            return Finding("reserve", event_shortfall_mw=shortfall / power, least_gamma=_least_gamma(search, master))
        state = _least_relief(Search(scaled, options, started))
        return Finding("security", replay=replay(State(problem, state.dispatch_mw / power)))
    except OutOfTime:
        return Finding("unknown")


def _without_costs(problem: Problem, share: float = 0.0) -> Problem:
    """A ``share`` of the linear costs keeps the LPs from wandering among equally good dispatches."""
    bounded = np.isfinite(problem.units.upper_mw - problem.units.lower_mw)
    linear = share * problem.costs.linear * bounded
    costs = Costs(0.0, linear, np.zeros(len(linear)), no_indices(), np.zeros(0), np.zeros(0))
    soft = problem.overload_penalty is not None  # then branch limits forbid nothing
    limits = (
        replace(problem.limits, normal_mw=np.full(problem.network.branch_count, np.inf)) if soft else problem.limits
    )
    return replace(problem, costs=costs, limits=limits, overload_penalty=None)


def _island_shortfall(search: Search) -> Floats:
    """The least imbalance of each island, with no branch limits."""
    master = Master(search.problem)
    deficit, surplus = (master.program.add_slacks(master.balance_rows, sign) for sign in (1.0, -1.0))
    x = search.solve(master.program).x
    assert x is not None
    return np.where(x[deficit] + x[surplus] > 1e-7, x[deficit] - x[surplus], 0.0)


def _event_shortfall(search: Search, master: Master) -> Floats:
    """What each event lacks in the dispatch that lacks least in all."""
    reserve = Reserve(master, plain_box(search.problem))
    slacks = {way: master.program.add_slacks(rows, -1.0) for way, rows in reserve.event_rows.items()}
    x = solve_nominal(search, master, 1e-2)[0].x
    assert x is not None
    shortfall = np.zeros(search.problem.outages.event_count)
    for way, columns in slacks.items():
        shortfall[reserve.events[way]] += way * np.where(x[columns] > 1e-7, x[columns], 0.0)
    return shortfall


def _least_gamma(search: Search, master: Master) -> float | None:
    """The smallest ``gamma`` argument that gives enough reserve, or None if headroom runs out first."""
    problem, units = search.problem, search.problem.units
    follows = (units.capacity_mw > 0) & ~units.own_gamma & units.responds_by_default
    ample = np.where(follows, np.minimum(units.max_mw - units.min_mw, 1e3 * problem.size_mw), units.response_mw)
    reserve = Reserve(master, plain_box(replace(problem, units=replace(units, response_mw=ample))))
    program = master.program
    program.cost[:] = 0.0
    gamma = program.add_columns(1, lower=0.0, cost=problem.size_mw)
    chosen = np.flatnonzero(np.tile(follows, 2) & (reserve.column >= 0))
    capacity = sparse(
        -np.tile(units.capacity_mw, 2)[chosen], np.arange(len(chosen)), np.zeros(len(chosen)), (len(chosen), 1)
    )
    program.add_rows([(1.0, reserve.column[chosen]), (capacity, gamma)], np.zeros(len(chosen)))
    try:
        x = solve_nominal(search, master, 1e-2)[0].x
    except NoSolution:
        return None
    return None if x is None else float(x[gamma[0]])


def _least_relief(search: Search) -> State:
    """A dispatch with enough reserve and little post-outage overload, from the elastic restriction."""
    master = Master(search.problem)
    restriction = Restriction.of_nominal(search, master)
    _, start = solve_nominal(search, master, 1e-2)
    with suppress(OutOfTime):  # the cause is known by now, and the start's relief suffices too
        restriction.descend(start, 0.0, Pairs.join(), passes=3)
    return restriction.last or start
