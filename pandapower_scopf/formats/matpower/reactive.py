"""How a MATPOWER unit's reactive power depends on its active power: capability curves and dispatchable loads."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

from .case import CheckedCase

_CURVE_COLUMNS = ["Pc1", "Pc2", "Qc1min", "Qc1max", "Qc2min", "Qc2max"]
_FIRST_CURVE_COLUMN = 10
#: How far a curve is drawn for a unit whose active power has no limit.
_FAR_MW = 1e6


def add_power_factors(net: pp.pandapowerNet, case: CheckedCase) -> list[str]:
    """A dispatchable load keeps the ratio of its nonzero reactive limit to Pmin. Returns the warnings."""
    gen = case.gen
    is_load = (gen.Pmin < 0) & (gen.Pmax == 0)
    ratio = gen.Qmin.where(gen.Qmax == 0, gen.Qmax) / gen.Pmin
    defined = ((gen.Qmin == 0) | (gen.Qmax == 0)) & np.isfinite(ratio) & np.isfinite(gen.Pmin)
    if (is_load & defined).any():
        net.gen["q_mvar_per_mw"] = ratio.where(is_load & defined) + 0.0
    sentence = (
        "this dispatchable load has no power factor, so its reactive power is free within its limits. "
        "Set Qmin or Qmax to 0, and give the other and Pmin finite values."
    )
    return case.file.at("gen", gen.in_service & is_load & ~defined, sentence)


def add_capability_curves(net: pp.pandapowerNet, case: CheckedCase) -> list[str]:
    """Each curve that cuts into its unit's box of limits becomes a curve of pandapower's. Returns the warnings."""
    values = case.file.matrices["gen"][:, _FIRST_CURVE_COLUMN : _FIRST_CURVE_COLUMN + len(_CURVE_COLUMNS)]
    if case.file.version == "1" or values.shape[1] < len(_CURVE_COLUMNS):
        return []
    gen = case.gen.join(pd.DataFrame(values, columns=_CURVE_COLUMNS))
    given = (gen.Pc1 != 0) | (gen.Pc2 != 0)
    has_room = (gen.Qc1min < gen.Qc1max) | (gen.Qc2min < gen.Qc2max)
    valid = np.isfinite(values).all(axis=1) & (gen.Pc1 < gen.Pc2) & has_room
    curves = {unit.Index: points for unit in gen[given & valid].itertuples() if (points := _corners(unit))}
    if curves:
        net["q_capability_curve_table"] = pd.DataFrame(
            [(number, *point) for number, points in enumerate(curves.values()) for point in points],
            columns=["id_q_capability_curve", "p_mw", "q_min_mvar", "q_max_mvar"],
        )
        net.gen.loc[list(curves), "id_q_capability_characteristic"] = range(len(curves))
        net.gen.loc[list(curves), "curve_style"] = "straightLineYValues"
        create_q_capability_characteristics_object(net)
    sentence = (
        "the capability curve is not valid, so only Qmin and Qmax apply. "
        "Give Pc1 below Pc2, and Qc1min below Qc1max or Qc2min below Qc2max."
    )
    return case.file.at("gen", gen.in_service & given & ~valid, sentence)


def _corners(unit: Any) -> list[tuple[float, float, float]]:
    """Active power and the reactive limits at each corner, or nothing if Qmin and Qmax say it all.

    As in MATPOWER, the two straight lines go on beyond Pc1 and Pc2.
    """
    ends = np.clip([min(unit.Pmin, unit.Pg), max(unit.Pmax, unit.Pg)], -_FAR_MW, _FAR_MW)
    lower_slope = (unit.Qc2min - unit.Qc1min) / (unit.Pc2 - unit.Pc1)
    upper_slope = (unit.Qc2max - unit.Qc1max) / (unit.Pc2 - unit.Pc1)

    def crossings() -> Iterator[float]:
        for slope, start, limit in ((lower_slope, unit.Qc1min, unit.Qmin), (upper_slope, unit.Qc1max, unit.Qmax)):
            if slope != 0:
                yield unit.Pc1 + (limit - start) / slope

    p_mw = np.unique(np.clip([*ends, *crossings()], *ends))
    lower = np.maximum(unit.Qc1min + lower_slope * (p_mw - unit.Pc1), unit.Qmin)
    upper = np.minimum(unit.Qc1max + upper_slope * (p_mw - unit.Pc1), unit.Qmax)
    if (lower == unit.Qmin).all() and (upper == unit.Qmax).all():
        return []
    return list(zip(p_mw, lower, upper, strict=True))
