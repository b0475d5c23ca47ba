"""The constraint families of units that are on or off. ``running`` has an entry for each entry of ``p``."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from ..arrays import Floats, Ints, Sparse, sparse
from ..problem.fleet import SAME_HOURS, Fleet
from ..problem.horizon import Horizon
from ..problem.stack import Stack
from ..tolerances import SOLVER_FEASIBILITY
from .statement import Family, Statement, picks, sums

#: A unit within this of on or off is so, but for a solver's rounding.
WHOLE = SOLVER_FEASIBILITY


class Switching(NamedTuple):
    """A fleet's (T, C) entries, one step after the other. Where ``on`` is whole, so are ``start`` and ``stop``."""

    on: cp.Expression
    start: cp.Variable
    stop: cp.Variable


def running_units(model: Statement, horizon: Horizon) -> cp.Expression:
    """1 for a unit that is on, and 0 for one that is off."""
    units = horizon.stack.units
    if not units.committable.any():
        return cp.Constant(np.ones(len(units)))
    on = model.unit_variable("on", units.committable, 0.0, 1.0 * units.can_run[units.committable])
    columns, unit = model.columns(on), horizon.committable_member

    def fractions(x: Floats) -> Ints:
        """In all steps, or the fraction would only move to the next."""
        return columns[np.isin(unit, unit[np.minimum(x[columns], 1.0 - x[columns]) > WHOLE])]

    model.program.choices.append(fractions)
    return picks(np.where(units.committable, np.cumsum(units.committable) - 1, -1), on.size) @ on + ~units.committable


def output_limits(p: cp.Expression, running: cp.Expression, stack: Stack) -> Family:
    """A unit runs within its range, or gives nothing. The segments of a piecewise-linear cost say as much."""
    units = stack.units
    chosen = np.setdiff1d(np.flatnonzero(units.committable), stack.costs.line_unit)
    if not len(chosen):
        return []
    p, on = p[chosen], running[chosen]
    return [cp.multiply(units.least_on_mw[chosen], on) <= p, p <= cp.multiply(units.most_on_mw[chosen], on)]


def spinning_reserve(p: cp.Expression, running: cp.Expression, stack: Stack) -> Family:
    """In each period, the running generators keep so much headroom together. One without a limit has any."""
    needed_mw, units = np.array([problem.spinning_reserve_mw for problem in stack.periods]), stack.units
    needed_mw[stack.unit_period[units.holds_reserve & np.isinf(units.max_mw)]] = 0.0
    if not needed_mw.any():
        return []
    chosen = np.flatnonzero(units.holds_reserve & (needed_mw[stack.unit_period] > 0))
    headroom = cp.multiply(units.max_mw[chosen], running[chosen]) - p[chosen]
    return [sums(stack.unit_period[chosen], len(needed_mw)) @ headroom >= needed_mw]


def starts_and_stops(model: Statement, running: cp.Expression, horizon: Horizon, fleet: Fleet) -> Switching:
    """A unit is on as in the step before, unless it starts or stops."""
    before, (steps, count) = fleet.before, fleet.unit.shape
    may_switch = np.vstack([~np.isnan(before.on), np.ones((steps - 1, count), dtype=bool)])
    may_switch &= horizon.begins_h[:, None] >= before.wait_h - SAME_HOURS
    may_stop = may_switch & fleet.can_stop
    may_stop[0] &= ~(before.output_mw > fleet.stop_limit_mw[0] + horizon.accepted_excess_mw)
    start, stop = model.variable("start", 0.0, 1.0 * may_switch.ravel()), model.variable("stop", 0.0, may_stop.ravel())
    on = picks(horizon.fleet_positions.ravel(), running.size) @ running
    first = cp.multiply(np.isnan(before.on), on[:count]) + np.nan_to_num(before.on)
    earlier = cp.hstack([first, on[:-count]]) if steps > 1 else first
    model.require("starts and stops", [on - earlier == start - stop])
    return Switching(on, start, stop)


def minimum_times(units: Switching, horizon: Horizon, fleet: Fleet) -> Family:
    """A unit that has started within its minimum up time is on, and likewise for a stop."""
    return [
        _recent(horizon, fleet.min_up_h) @ units.start <= units.on,
        _recent(horizon, fleet.min_down_h) @ units.stop <= 1 - units.on,
    ]


def start_and_stop_limits(p: cp.Expression, units: Switching, horizon: Horizon, fleet: Fleet) -> Family:
    """A unit stays below its maximum by what the limit of a start, or of a stop in the next step, takes off."""
    position, count = horizon.fleet_positions.ravel(), fleet.unit.shape[1]
    most_mw = horizon.stack.units.most_on_mw[position] * (position >= 0)
    by_start = np.maximum(most_mw - fleet.start_limit_mw.ravel(), 0.0) * (position >= 0)
    next_limit_mw = np.r_[np.where(fleet.can_stop, fleet.stop_limit_mw, np.inf).ravel()[count:], np.full(count, np.inf)]
    by_stop = np.maximum(most_mw - next_limit_mw, 0.0) * (position >= 0)
    # A unit that can run for one step alone then meets the lesser of the two limits, not both taken together.
    overlap = np.minimum(by_start, by_stop) * (fleet.min_up_h <= horizon.hours[:, None] + SAME_HOURS).ravel()

    def limits(at: Ints, for_start: Floats, for_stop: Floats) -> cp.Constraint:
        start, next_stop = units.start[at], units.stop[np.minimum(at + count, len(position) - 1)]
        taken_off = cp.multiply(for_start[at], start) + cp.multiply(for_stop[at], next_stop)
        return p[position[at]] <= cp.multiply(most_mw[at], units.on[at]) - taken_off

    return [
        limits(np.flatnonzero(by_start + by_stop), by_start, by_stop - overlap),
        limits(np.flatnonzero(overlap), by_start - overlap, by_stop),
    ]


def start_and_stop_costs(model: Statement, units: Switching, horizon: Horizon, fleet: Fleet) -> cp.Expression:
    """A start is paid as a cold one, less a rebate if it is matched with a recent stop. A stop has one match."""
    (steps, count), begins_h = fleet.unit.shape, horizon.begins_h
    cost = (fleet.start_cost + fleet.tier_cost.sum(axis=2)).ravel() @ units.start + fleet.stop_cost.ravel() @ units.stop

    def rebate(off_h: Floats, first: int) -> Floats:
        """For starts from a step on, after so many hours off."""
        return (fleet.tier_cost[first:] * (off_h[..., None] < fleet.tier_after_h[first:] - SAME_HOURS)).sum(axis=2)

    # The stop before the first step has the entries after the last one.
    earlier = rebate(begins_h[:, None] + fleet.before.since_h, 0) * (fleet.before.on != 1)
    start = np.flatnonzero(earlier)
    matches = [(start, steps * count + start % count, earlier.ravel()[start])]
    for lag in range(1, steps):
        off_h = (begins_h[lag:] - begins_h[:-lag])[:, None]
        if not (amount := rebate(off_h, lag)).any():
            break
        stop = np.flatnonzero(amount * (off_h >= fleet.min_down_h[:-lag] - SAME_HOURS))
        matches.append((stop + lag * count, stop, amount.ravel()[stop]))
    start, stop, amount = map(np.concatenate, zip(*matches, strict=True))
    if not len(start):
        return cost
    matched = model.variable("start after stop", np.zeros(len(start)), 1.0)
    stops = cp.hstack([units.stop, np.ones(count)])
    for entry, most in ((start, units.start), (stop, stops)):
        used, group = np.unique(entry, return_inverse=True)
        model.require("start tiers", [sums(group, len(used)) @ matched <= most[used]])
    return cost - amount @ matched


def _recent(horizon: Horizon, span_h: Floats) -> Sparse:
    """For each step and unit, ones at it and at each earlier step whose span (T, C) has not passed when it begins."""
    steps, count = span_h.shape
    rows, columns = [np.arange(span_h.size)], [np.arange(span_h.size)]
    for lag in range(1, steps):
        within = (horizon.begins_h[lag:] - horizon.begins_h[:-lag])[:, None] < span_h[:-lag] - SAME_HOURS
        if not within.any():
            break
        columns.append(np.flatnonzero(within))
        rows.append(columns[-1] + lag * count)
    return sparse(1.0, np.concatenate(rows), np.concatenate(columns), (span_h.size, span_h.size))
