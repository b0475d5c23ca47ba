"""Costs from ``poly_cost`` and ``pwl_cost``. Each is a function of the power in its element's own table."""

import ast
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..arrays import Flags, Floats, Ints, no_indices
from ..problem.problem import Costs
from .faults import Reader
from .tables import complain, numbers, positions, refers_to
from .units import SIGN

#: Slopes or break points that differ by this share were one number before somebody computed with them.
ROUNDING = 1e-9
_COEFFICIENTS = ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")


def read_costs(net: pandapowerNet, units: pd.DataFrame, faults: list[str]) -> Costs:
    """As in ``rundcopp``, the costs that count are those of dispatchable units and of fixed gens."""
    count, sign = len(units), units["sign"].to_numpy()
    element = units["element"].to_numpy()
    priced = (units["dispatchable"] | units["committable"]).to_numpy() | (element == "gen") | (element == "dcline")
    poly, pwl = net.poly_cost, net.pwl_cost[net.pwl_cost["power_type"].to_numpy() != "q"]
    if not len(poly) and not len(pwl):
        return replace(Costs.none(count), linear=1.0 * priced)
    bears = priced & (units["end"].to_numpy() == 0)
    poly_unit = cost_owners(net, "poly_cost", poly, units, bears, faults)
    pwl_unit = cost_owners(net, "pwl_cost", pwl, units, bears, faults)
    lower, upper = units["least_on_mw"].to_numpy(), units["most_on_mw"].to_numpy()
    # A fixed unit's cost is a constant, whatever its shape. But a slack moves when a net is assessed.
    fixed_at = np.where((lower == upper) & ~units["slack"].to_numpy(), sign * lower, np.nan)

    c0, c1, c2 = (numbers(poly, name) if name in poly else np.zeros(len(poly)) for name in _COEFFICIENTS)
    used, at = poly_unit >= 0, np.r_[fixed_at, np.nan][poly_unit]
    free = used & np.isnan(at)
    reader = Reader("poly_cost", poly, faults, used=used)
    finite = np.isfinite(c0) & np.isfinite(c1) & np.isfinite(c2)
    reader.fault(~finite, "a cp coefficient is NaN or infinite; use 0 for none.")
    reader.fault(free & (c2 < 0), "cp2_eur_per_mw2 is negative, so the cost is not convex; make it 0 or more.")
    twice = np.isin(poly_unit, pwl_unit) & ((c1 != 0) | (c2 != 0))
    reader.fault(twice, "duplicate cost: the element also has a row in pwl_cost; keep one of them.")
    c0, c1, c2 = np.nan_to_num([c0, c1, c2], posinf=0.0, neginf=0.0)
    constant, linear, quadratic = np.zeros((3, count))
    linear[poly_unit[free]], quadratic[poly_unit[free]] = c1[free] * sign[poly_unit[free]], c2[free]
    constant[poly_unit[used]] = (c0 + np.where(free, 0.0, c1 * at + c2 * at**2))[used]

    lines: list[tuple[int, float, float]] = []
    for index, unit, points in zip(pwl.index, pwl_unit, pwl["points"], strict=True):
        segments = _segments(points, index, faults) if unit >= 0 else None
        if segments is None:
            continue
        start, stop, slope = segments.T
        intercept = start[0] * slope[0] + np.cumsum((stop - start) * slope) - stop * slope
        if not np.isnan(fixed_at[unit]):
            piece = min(int(np.searchsorted(stop, fixed_at[unit])), len(stop) - 1)
            constant[unit] += slope[piece] * fixed_at[unit] + intercept[piece]
        elif (np.diff(slope) < -ROUNDING * np.abs(slope).max()).any():
            faults.append(f"pwl_cost {index}: the slopes fall as power rises, so the cost is not convex; reorder them.")
        else:
            lines += [(unit, sign[unit] * a, b) for a, b in zip(slope, intercept, strict=True)]
    owner, slopes, intercepts = np.array(lines).reshape(-1, 3).T
    costs = replace(Costs.none(count), constant=constant, linear=linear, quadratic=quadratic)
    return replace(costs, line_unit=owner.astype(np.int64), line_slope=slopes, line_intercept=intercepts)


def cost_owners(
    net: pandapowerNet, name: str, table: pd.DataFrame, units: pd.DataFrame, bears: Flags, faults: list[str]
) -> Ints:
    """The unit of each cost row, or -1 where the element is not among the units that ``bears`` marks."""
    if not len(table):
        return no_indices()
    known = refers_to(net, table, {kind: kind for kind in SIGN})
    message = f"dangling cost: et and element name no row of {', '.join(SIGN)}; drop or correct it."
    complain(faults, name, table.index, ~known, message)
    owner = positions(units, bears, zip(table["et"].astype(str), numbers(table, "element").tolist(), strict=True))
    repeated = (np.bincount(owner + 1)[owner + 1] > 1) & (owner >= 0)
    complain(faults, name, table.index, repeated, "duplicate cost rows for one element; keep one of each.")
    return owner


def _segments(points: Any, index: int, faults: list[str]) -> Floats | None:
    try:
        # A net from Excel or SQLite holds each curve as text.
        segments = np.array(ast.literal_eval(points) if isinstance(points, str) else points, dtype=float)
    except TypeError, ValueError, SyntaxError:
        segments = np.zeros(0)
    if segments.ndim != 2 or segments.shape[1] != 3 or not len(segments) or not np.isfinite(segments).all():
        faults.append(f"pwl_cost {index}: points must be a list of finite [p_from, p_to, slope] triples.")
        return None
    if (segments[:, 1] < segments[:, 0]).any() or not np.allclose(
        segments[1:, 0], segments[:-1, 1], rtol=ROUNDING, atol=0
    ):
        faults.append(f"pwl_cost {index}: each segment must rise in power and start where the one before ends.")
        return None
    wide = segments[:, 1] > segments[:, 0]
    return segments[wide] if wide.any() else segments[:1]
