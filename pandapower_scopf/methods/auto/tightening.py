"""Shrinks the boxes around all dispatches that could still beat the cutoff."""

import numpy as np

from ...arrays import Floats, Ints
from ...model.master import Point
from ...model.period import Period
from ...model.program import Program
from ...problem.limits import OutageLimits
from ...problem.problem import DOWN, UP
from ...response.box import Box
from ...tolerances import LEAST_VIOLATION, TINY
from ..clock import Effort
from ..solving import Extremes, with_capped_costs
from ..tuning import TUNING
from .cuts import RelaxedPeriod
from .relaxation import Relaxation

#: A range keeps this share of the grid's size to spare, so that a solver can still find a point in it.
MARGIN = 1e-7


def tighten(relaxation: Relaxation, point: Point, work: float) -> None:
    """Narrow the ranges by reduced costs, then spend about ``work`` on the extremes of the outputs that matter."""
    search, program = relaxation.search, relaxation.master.copy().program
    cutoff = search.bounds.cut_off_at_goal()
    for period in relaxation.periods:
        columns = period.period.dispatch
        program.lower[columns], program.upper[columns] = by_reduced_costs(period.period, period.box, point, cutoff)
    if np.isfinite(cutoff):
        capped, price = with_capped_costs(program, search.solvers.steep_price), search.horizon.price_scale
        terms = [(capped.cost[None, :] / price, np.arange(len(program.cost)))]
        program.add_rows("cutoff", terms, np.array([(cutoff - capped.offset) / price]))
    extremes, count = Extremes(program, search.solvers), max(TUNING.probed_units // len(relaxation.periods), 2)
    work = min(max(work, TUNING.least_probing_work), TUNING.most_probing_work) / len(relaxation.periods)
    for period, binding in zip(relaxation.periods, relaxation.binding(point), strict=True):
        _probe(period, program, extremes, point, _worth_probing(period, point, binding)[:count], search.effort, work)
    search.record("tightening")


def by_reduced_costs(period: Period, box: Box, point: Point, cutoff: float) -> tuple[Floats, Floats]:
    """The proven bound has each unit at the cheap end of its range, and leaving that costs the reduced cost per MW."""
    lower, upper, solution = box.lower_mw, box.upper_mw, point.solution
    if solution.reduced_costs is None or solution.cheap_ends is None or not np.isfinite(cutoff - solution.bound):
        return lower, upper
    reduced, end = (each[period.dispatch] for each in (solution.reduced_costs, solution.cheap_ends))
    span = max(cutoff - solution.bound, 0.0) / np.maximum(np.abs(reduced), TINY) + MARGIN * period.problem.size_mw
    return (
        np.where(reduced < 0, np.clip(end - span, lower, upper), lower),
        np.where(reduced > 0, np.clip(end + span, lower, upper), upper),
    )


def _probe(
    period: RelaxedPeriod, program: Program, extremes: Extremes, point: Point, units: Ints, effort: Effort, work: float
) -> None:
    last_work = effort.work + work
    problem, columns = period.problem, period.period.dispatch
    lower, upper, margin = program.lower[columns], program.upper[columns], MARGIN * problem.size_mw
    seen_lower, seen_upper = point.x[columns], point.x[columns]

    def least(column: int, sign: float) -> float:
        bound, x = extremes.least(column, sign)
        if x is not None:
            np.minimum(seen_lower, x[columns], out=seen_lower)
            np.maximum(seen_upper, x[columns], out=seen_upper)
        return bound - margin

    totals = {direction: np.zeros(problem.network.island_count) for direction in (UP, DOWN)}
    for direction, ranges in period.box.responses.items():
        for island in np.unique(problem.outages.event_island[ranges.possible]):
            totals[direction][island] = max(least(period.reserve.total[direction][island], 1.0), 0.0)
    for sign in (-1.0, 1.0):
        for unit in units.tolist():
            if effort.work > last_work:
                break
            if sign < 0 and seen_upper[unit] < upper[unit] - margin:
                upper[unit] = np.clip(-least(columns[unit], sign), lower[unit], upper[unit])
            elif sign > 0 and seen_lower[unit] > lower[unit] + margin:
                lower[unit] = np.clip(least(columns[unit], sign), lower[unit], upper[unit])
            extremes.narrow(columns[unit], lower[unit], upper[unit])
    period.narrow(lower, upper, totals)


def _worth_probing(period: RelaxedPeriod, point: Point, binding: OutageLimits) -> Ints:
    """Units that withhold reserve, the worst first, after those whose loss binds."""
    score = period.withheld_mw(point).reshape(2, -1).sum(axis=0)
    events = period.events_of(binding)
    lost = np.unique(period.problem.outages.event_units[events[events >= 0]].indices)
    score[lost] += 0.05 * np.abs(point.x[period.period.dispatch[lost]])
    order = np.argsort(-score, kind="stable")
    return order[score[order] > 2 * LEAST_VIOLATION]
