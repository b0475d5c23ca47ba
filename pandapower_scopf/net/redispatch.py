"""``redispatch=True``: the cost of leaving the schedule takes the place of the cost of producing."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from scipy.sparse.linalg import spsolve

from ..arrays import Floats
from ..problem.problem import Costs, Problem
from .costs import cost_owners
from .faults import Reader
from .schedule import scheduled_on, warn_of_limits
from .tables import not_numbers, numbers
from .units import island_slacks

_UP, _DOWN = "redispatch_up_eur_per_mw", "redispatch_down_eur_per_mw"


def redispatch_prices(net: pandapowerNet, units: pd.DataFrame, faults: list[str], notes: list[str]) -> Floats:
    """(2, G) per MW more and less of the power in a unit's own table. NaN for one that stays put."""
    table = net.poly_cost
    bears = units["dispatchable"].to_numpy() & (units["end"].to_numpy() == 0)
    owner = cost_owners(net, "poly_cost", table, units, bears, faults)
    up, down = numbers(table, _UP), numbers(table, _DOWN)
    used, priced = owner >= 0, ~np.isnan(up) & ~np.isnan(down)
    unusable = np.isinf(up) | np.isinf(down) | not_numbers(table, _UP) | not_numbers(table, _DOWN)
    reader = Reader("poly_cost", table, faults, notes, used)
    reader.fault(unusable, "a redispatch price is not a finite number; use NaN for a unit that stays put.")
    reader.fault(up < -down, f"{_UP} and {_DOWN} add up to less than 0, so the cost is not convex; raise one of them.")
    reader.note(np.isnan(up) != np.isnan(down), "one redispatch price counts as none; give both.")
    prices = np.full((2, len(units)), np.nan)
    if priced.any():
        prices[:, owner[used & priced]] = up[used & priced], down[used & priced]
    else:
        prices[:, bears] = 1.0
    return prices


def around_schedule(
    problem: Problem, units: pd.DataFrame, schedule_mw: Floats, prices: Floats, notes: list[str]
) -> tuple[Problem, pd.DataFrame]:
    """The problem and its unit table, with costs that are zero at the schedule, and unpriced units held there."""
    priced, links = ~np.isnan(prices[0]), problem.links
    moves = priced.copy()
    moves[links.sender] = moves[links.receiver] = priced[links.sender] | priced[links.receiver]
    message = "it has no redispatch prices, so it stays at a schedule outside min_p_mw and max_p_mw."
    warn_of_limits(schedule_mw, units[~moves], problem, message, notes)
    own = problem.units
    on = scheduled_on(problem, schedule_mw)
    changed = {
        name: np.where(moves, getattr(own, name), schedule_mw)
        for name in ("lower_mw", "upper_mw", "least_on_mw", "most_on_mw")
    }
    changed["min_mw"] = np.minimum(own.min_mw, changed["least_on_mw"])
    changed["max_mw"] = np.maximum(own.max_mw, changed["most_on_mw"])
    free = replace(own, **changed, committable=own.committable & (moves | ~on), can_run=moves | on)  # type: ignore[arg-type]
    unit = np.repeat(np.flatnonzero(priced), 2)
    slope = units["sign"].to_numpy()[unit] * np.c_[-prices[1], prices[0]][priced].ravel()
    costs = replace(Costs.none(len(units)), line_unit=unit, line_slope=slope, line_intercept=-slope * schedule_mw[unit])
    costs = replace(costs, off=costs.piecewise(np.zeros(len(units))))
    return replace(problem, units=free, costs=costs), units.assign(scheduled_mw=schedule_mw, scheduled_on=on, **changed)


def schedule_prices(problem: Problem, units: pd.DataFrame, dispatch_mw: Floats, worth: Floats) -> Floats:
    """(N,) what it saves that one more MW of demand at each bus raises the schedule of the slacks too.

    ``worth`` (G,) is what one more MW from each unit saves. That is the saving of a unit that is held at its schedule.
    A priced one saves its price on the side of the schedule where it is, and anything between the two if it is on it.
    """
    saving, costs, network = worth.copy(), problem.costs, problem.network
    priced, slopes = costs.line_unit[::2], np.sort(costs.line_slope.reshape(-1, 2), axis=1)
    moved_mw = (dispatch_mw - units["scheduled_mw"].to_numpy())[priced]
    sides = [moved_mw < -problem.balance_tolerance_mw, moved_mw > problem.balance_tolerance_mw]
    saving[priced] = np.select(sides, list(slopes.T), np.clip(worth[priced], *slopes.T))

    islands, leading = island_slacks(units, problem.unit_island)
    by_island = np.zeros(network.island_count)
    by_island[islands] = saving[leading]
    prices, slacks = by_island[network.island], np.flatnonzero(units["slack"])
    if len(set(problem.unit_island[slacks])) == len(slacks):
        return prices
    # Several slacks share the MW as a power flow with their angles held does. One that is not dispatched passes it on.
    bus = problem.units.bus[slacks]
    shared = pd.Series(np.where(units["dispatchable"].to_numpy()[slacks], saving[slacks], prices[bus])).groupby(bus)
    prices[np.unique(bus)] = shared.mean().to_numpy()
    held = np.isin(np.arange(network.bus_count), np.r_[bus, network.reference])
    if not held.all():
        matrix = (network.incidence.T @ network.angle_to_flow).tocsr()[np.flatnonzero(~held)]
        prices[~held] = spsolve(matrix[:, np.flatnonzero(~held)], -(matrix[:, np.flatnonzero(held)] @ prices[held]))
    return prices
