"""Limits on the angle across a line or trafo, as limits on its flow.

In DC flow the angle is ``flow * reactance + shift``, so a range of angles is a range of the branch's own flow. It
narrows the normal limits, which hold in the nominal and the corrected states, and lapse with the branch.
"""

from dataclasses import replace

import numpy as np
from pandapower import pandapowerNet

from ..arrays import Flags, Floats
from ..options import Options
from ..problem.controls import Shifters
from ..problem.limits import Limits
from .branches import overload_tolerance
from .columns import ANGLE_COLUMNS
from .faults import Reader
from .live_grid import LiveGrid
from .tables import about


def with_angle_limits(
    limits: Limits, net: pandapowerNet, grid: LiveGrid, shifters: Shifters, options: Options, faults: list[str]
) -> tuple[Limits, Flags]:
    """The limits, and (2, L) whether an angle sets each branch's lower and its upper one."""
    count = len(grid.branches)
    if not options.angle_limits:
        return limits, np.zeros((2, count), dtype=bool)
    degree = _angle_ranges(net, grid, faults)
    with np.errstate(divide="ignore", invalid="ignore"):  # a zero reactance is refused elsewhere
        mw_per_degree = np.deg2rad(net.sn_mva) / grid.converted.reactance_pu[grid.chosen]
        range_mw = np.sort((degree - grid.converted.shift_degree[grid.chosen]) * mw_per_degree, axis=0)
    sets = np.array([range_mw[0] > limits.normal_min_mw[:count], range_mw[1] < limits.normal_mw[:count]])
    lower, upper, tolerance = limits.normal_min_mw.copy(), limits.normal_mw.copy(), limits.tolerance_mw.copy()
    lower[:count], upper[:count] = np.where(sets, range_mw, [lower[:count], upper[:count]])
    own_tolerance = overload_tolerance(np.abs(range_mw).min(axis=0), options, np.abs(grid.demand_mw).sum())
    tolerance[:count] = np.fmin(tolerance[:count], own_tolerance)

    is_shifter, is_limited = np.isin(np.arange(count), shifters.branch), np.isfinite(degree).any(axis=0)
    for wrong, message in (
        (is_shifter & is_limited, "angle_limits cannot hold the angle across a controllable shifter; set it to NaN."),
        ((lower > upper)[:count], "no angle within its limits keeps it within its loading limit; widen one of them."),
        (is_limited & np.isinf(limits.rating_mw[:count]), "it has an angle limit but no positive max_i_ka; set that."),
    ):
        faults += about(grid.branches[wrong], message)
    return replace(limits, normal_min_mw=lower, normal_mw=upper, tolerance_mw=tolerance), sets


def _angle_ranges(net: pandapowerNet, grid: LiveGrid, faults: list[str]) -> Floats:
    """(2, L) of the angle at the from or hv bus less that at the other; infinite where there is no limit."""
    degree = np.full((2, len(grid.branches)), np.nan)
    for name in ("line", "trafo"):
        here = (grid.branches["element"] == name).to_numpy()
        reader = Reader(name, net[name].iloc[grid.converted.row[grid.chosen[here]]], faults)
        degree[:, here] = lowest, highest = [reader.numbers(column) for column in ANGLE_COLUMNS]
        wrong = (lowest > highest) | (lowest == np.inf) | (highest == -np.inf)
        reader.fault(wrong, "min_angle_degree is above max_angle_degree; correct one of them.")
    return np.where(np.isnan(degree), [[-np.inf], [np.inf]], degree)
