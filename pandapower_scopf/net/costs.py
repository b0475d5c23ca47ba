"""Costs from ``poly_cost`` and ``pwl_cost``. Each is a function of the power in its element's own table."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..grid.arrays import Floats, Ints
from ..grid.problem import Costs
from .tables import complain, numbers
from .units import SIGN


def read_costs(net: pandapowerNet, units: pd.DataFrame, faults: list[str]) -> Costs:
    """As in ``rundcopp``, the costs that count are those of dispatchable units and of fixed gens."""
    count, sign = len(units), units["sign"].to_numpy()
    priced = (units["dispatchable"] | units["element"].isin(["gen", "dcline"])).to_numpy()
    poly, pwl = net.poly_cost, net.pwl_cost[net.pwl_cost["power_type"] != "q"]
    if not len(poly) and not len(pwl):
        return Costs(0.0, 1.0 * priced, np.zeros(count), np.zeros(0, dtype=np.int64), np.zeros(0), np.zeros(0))
    keys = zip(units["element"], units["index"], strict=True)
    lookup = {
        key: unit for unit, (key, counts) in enumerate(zip(keys, priced & (units["end"] == 0), strict=True)) if counts
    }
    poly_unit, pwl_unit = _owners(net, "poly_cost", poly, lookup, faults), _owners(net, "pwl_cost", pwl, lookup, faults)
    fixed_at = np.where(units["lower_mw"] == units["upper_mw"], sign * units["lower_mw"], np.nan)

    c0, c1, c2 = (
        numbers(poly, name) if name in poly else np.zeros(len(poly))
        for name in ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")
    )
    used = poly_unit >= 0
    complain(
        faults,
        "poly_cost",
        poly.index,
        used & ~np.isfinite(c0 + c1 + c2),
        "a cp coefficient is NaN or infinite; use 0 for a term that is absent.",
    )
    twice = used & np.isin(poly_unit, pwl_unit) & ((c1 != 0) | (c2 != 0))
    complain(
        faults,
        "poly_cost",
        poly.index,
        twice,
        "duplicate cost: the element also has a row in pwl_cost; keep one of them.",
    )
    at = np.r_[fixed_at, np.nan][poly_unit]
    complain(
        faults,
        "poly_cost",
        poly.index,
        used & np.isnan(at) & (c2 < 0),
        "cp2_eur_per_mw2 is negative, so the cost is not convex.",
    )
    free = used & np.isnan(at)
    linear, quadratic = np.zeros((2, count))
    linear[poly_unit[free]], quadratic[poly_unit[free]] = c1[free] * sign[poly_unit[free]], c2[free]
    constant = c0[used].sum() + (c1 * at + c2 * at**2)[used & ~free].sum()

    lines: list[tuple[int, float, float]] = []
    for index, unit, points in zip(pwl.index, pwl_unit, pwl["points"], strict=True):
        segments = _segments(points, index, faults) if unit >= 0 else None
        if segments is None:
            continue
        start, stop, slope = segments.T
        intercept = start[0] * slope[0] + np.cumsum((stop - start) * slope) - stop * slope
        if not np.isnan(fixed_at[unit]):
            piece = min(int(np.searchsorted(stop, fixed_at[unit])), len(stop) - 1)
            constant += slope[piece] * fixed_at[unit] + intercept[piece]
        elif (np.diff(slope) < -1e-9 * np.abs(slope).max()).any():
            faults.append(f"pwl_cost {index}: the slopes fall as power rises, so the cost is not convex.")
        else:
            lines += [(unit, sign[unit] * a, b) for a, b in zip(slope, intercept, strict=True)]
    owner, slopes, intercepts = np.array(lines).reshape(-1, 3).T
    return Costs(float(constant), linear, quadratic, owner.astype(np.int64), slopes, intercepts)


def _owners(
    net: pandapowerNet, name: str, table: pd.DataFrame, lookup: dict[tuple[str, int], int], faults: list[str]
) -> Ints:
    """The unit of each cost row, or -1 where the element is fixed, out of service or cut off."""
    element = pd.to_numeric(table["element"], errors="coerce").astype(float)
    known = np.zeros(len(table), dtype=bool)
    for kind in SIGN:
        known |= ((table["et"] == kind) & element.isin(net[kind].index)).to_numpy()
    complain(
        faults,
        name,
        table.index,
        ~known,
        f"dangling cost: et and element name no row of {', '.join(SIGN)}; drop or correct it.",
    )
    owner = np.array([lookup.get(key, -1) for key in zip(table["et"], element, strict=True)], dtype=np.int64)
    repeated = pd.Series(owner).duplicated(keep=False).to_numpy() & (owner >= 0)
    complain(faults, name, table.index, repeated, "duplicate cost rows for one element; keep one of each.")
    return owner


def _segments(points: Any, index: int, faults: list[str]) -> Floats | None:
    try:
        segments = np.array(points, dtype=float)
    except (TypeError, ValueError):
        segments = np.zeros(0)
    if segments.ndim != 2 or segments.shape[1] != 3 or not len(segments) or not np.isfinite(segments).all():
        faults.append(f"pwl_cost {index}: points must be a list of finite [p_from, p_to, slope] triples.")
        return None
    if (segments[:, 1] < segments[:, 0]).any() or not np.allclose(segments[1:, 0], segments[:-1, 1], rtol=1e-9, atol=0):
        faults.append(f"pwl_cost {index}: each segment must rise in power and start where the one before ends.")
        return None
    wide = segments[:, 1] > segments[:, 0]
    return segments[wide] if wide.any() else segments[:1]
