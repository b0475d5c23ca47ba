"""Shrinks the box around all dispatches that could still beat the cutoff."""

import numpy as np

from ...grid.arrays import Floats, Ints
from ...grid.problem import DOWN, UP
from ...solvers.highs import Probe
from ..search import OutOfTime
from .relaxation import Point, Relaxation

PROBED_UNITS = 60


def tighten(relaxation: Relaxation, point: Point) -> None:
    """Narrow the ranges by reduced costs, then by minimising and maximising the outputs that matter."""
    search, master, problem = relaxation.search, relaxation.master, relaxation.search.problem
    relaxation.cutoff = search.cutoff
    margin = 1e-7 * problem.size_mw
    lower, upper = _by_reduced_costs(relaxation, point, margin)

    program = master.copy().program
    program.lower[master.dispatch], program.upper[master.dispatch] = lower, upper
    if np.isfinite(relaxation.cutoff):
        objective = program.cost[None, :] / problem.price_scale
        program.add_rows(
            [(objective, np.arange(len(program.cost)))],
            np.array([(relaxation.cutoff - program.offset) / problem.price_scale]),
        )
    probe = Probe(program, search.deadline)

    def least(column: int, sign: float) -> float:
        found = probe.minimise(np.array([column]), np.array([sign]))
        if found.status == "time_limit":
            raise OutOfTime
        if found.x is not None:
            np.minimum(seen_lower, found.x[master.dispatch], out=seen_lower)
            np.maximum(seen_upper, found.x[master.dispatch], out=seen_upper)
        return found.bound - margin

    seen_lower, seen_upper = point.state.dispatch_mw.copy(), point.state.dispatch_mw.copy()
    totals = {way: np.zeros(problem.network.island_count) for way in (UP, DOWN)}
    for way, side in relaxation.box.sides.items():
        for island in np.unique(problem.outages.event_island[side.possible]):
            totals[way][island] = max(least(relaxation.reserve.total[way][island], 1.0), 0.0)
    units = _worth_probing(relaxation, point)[:PROBED_UNITS]
    for sign in (-1.0, 1.0):
        for unit in units.tolist():
            column = master.dispatch[unit]
            if sign < 0 and seen_upper[unit] < upper[unit] - margin:
                upper[unit] = np.clip(-least(column, sign), lower[unit], upper[unit])
            elif sign > 0 and seen_lower[unit] > lower[unit] + margin:
                lower[unit] = np.clip(least(column, sign), lower[unit], upper[unit])
            probe.narrow(column, lower[unit], upper[unit])
    relaxation.narrow(lower, upper, totals)
    search.record("tightening")


def _by_reduced_costs(relaxation: Relaxation, point: Point, margin: float) -> tuple[Floats, Floats]:
    """A unit that leaves its bound costs at least its reduced cost per MW."""
    lower, upper = relaxation.box.lower_mw.copy(), relaxation.box.upper_mw.copy()
    if point.solution.reduced_costs is not None and np.isfinite(relaxation.cutoff):
        dispatch = relaxation.master.dispatch
        reduced, output = point.solution.reduced_costs[dispatch], point.x[dispatch]
        span = (
            max(relaxation.cutoff - point.solution.objective, 0.0) / np.maximum(np.abs(reduced) - 1e-6, 1e-30) + margin
        )
        upper = np.where(reduced > 1e-5, np.minimum(upper, output + span), upper)
        lower = np.where(reduced < -1e-5, np.maximum(lower, output - span), lower)
    return lower, upper


def _worth_probing(relaxation: Relaxation, point: Point) -> Ints:
    """Units that withhold reserve, the worst first, after those whose loss binds."""
    outages, count = relaxation.search.problem.outages, len(relaxation.master.dispatch)
    score = relaxation.withheld_mw(point).reshape(2, count).sum(axis=0)
    events = relaxation.events_of(relaxation.binding(point))
    lost = np.unique(outages.event_units[events[events >= 0]].indices)
    score[lost] += 0.05 * np.abs(point.state.dispatch_mw[lost])
    order = np.argsort(-score, kind="stable")
    return order[score[order] > 1e-6]
