"""The cuts by which a corrected state bears on the nominal one.

Where no actions meet all limits, the duals of their LP blend the limits into one that the actions cannot meet either.
Each unit helps that blend by its slope times how far it can move, which is concave in its nominal power.

Where actions meet them at a cost, the duals price the limits, and the same blend is a lower bound on that cost. A unit
then helps by as much as its slope exceeds its price.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...arrays import Floats, Ints
from ..physics.correction import LEAST_SLOPE, AcCorrection, ActionRanges, action_slopes, dearest_action
from ..physics.findings import unpaid_excess
from ..physics.flow import PowerFlows
from ..physics.monitor import Kind, Monitor
from ..physics.ranges import Ranges
from ..physics.slopes import slopes
from .steps import ACTION_COST, CORRECTED, Cuts, reserves_of

#: What the cut of a blend keeps from the limits.
_MARGIN_PU = 2e-5


class Blend(NamedTuple):
    items: Ints
    weights: Floats


def corrected_cuts(
    monitor: Monitor,
    ranges: Ranges,
    flows: PowerFlows,
    position: int,
    found: AcCorrection,
    blends: dict[int, Blend],
    paid_mw: Floats,
) -> list[Cuts]:
    """One for each blend, by ``CORRECTED`` or ``ACTION_COST``. The cost is in per unit of the dearest action."""
    grid, nominal, problem = monitor.grid, flows.controls, monitor.grid.case.problem
    if (flow := flows.corrected(position, found.controls)) is None:
        return []
    allowed, links, units = ActionRanges(monitor, ranges, nominal, position), problem.links, len(nominal.power)
    excess = np.where(monitor.kind == Kind.RESERVE, 0.0, unpaid_excess(monitor, flow, paid_mw, False)).clip(-1.0)
    at, fails = found.controls.stacked(), not found.holds
    follows = ~allowed.is_setting | np.equal(*allowed.ends)  # the others are set anew, wherever they were
    cuts = []
    for item, blend in blends.items():
        if (linear := slopes(monitor, flow, blend.items)) is None:
            continue
        slope = blend.weights @ action_slopes(monitor, linear)
        by_move = slope.copy()  # the end of a DC line that receives follows the other
        by_move[links.sender] -= links.efficiency * slope[links.receiver]
        by_move[links.receiver] = 0.0
        price, best = allowed.price * (item == ACTION_COST), np.where(by_move > 0, allowed.ends[0], allowed.ends[1])
        gain = np.abs(by_move) - price
        gain[(gain < 2 * LEAST_SLOPE) | np.isinf(best)] = 0.0
        best = np.where(gain > 0, best, np.where(price > 0, allowed.idle, at))
        if item == ACTION_COST:
            value = found.cost / dearest_action(problem) / grid.base_mva
        else:
            value = (found.finding.miss or _MARGIN_PU) * fails
        if not (fails if item == CORRECTED else np.array_equal(blend.weights, found.weights)):  # it is an earlier one
            value = min(
                value, blend.weights @ excess[blend.items] + by_move @ (best - at) + price @ abs(best - allowed.idle)
            )

        row = sp.csr_array([(slope * follows)[: len(ranges.lower)] * (ranges.lower < ranges.upper)])
        helps = sp.csr_array(
            [np.r_[np.zeros(2 * units), (gain * (by_move < 0))[:units], (gain * (by_move > 0))[:units]]]
        )
        paid = sp.csr_array([blend.weights @ monitor.easing(flow, blend.items)])
        bound = row @ nominal.stacked() - helps @ reserves_of(grid, nominal.power) - paid @ paid_mw / grid.base_mva
        bound -= value + _MARGIN_PU * (blend.weights.sum() if item == ACTION_COST else 1.0)
        cuts.append(Cuts.single(grid, position, item, row, helps, bound, blend.weights @ linear.demand, paid))
    return cuts
