"""The machines' inertia and response in an INL file."""

from typing import Any

import pandapower as pp
import pandas as pd

from .injections import listed_machines
from .records import TextFile, refuse

_LAYOUT = "BUS 'ID'=1 H=4 PMAX=1 PMIN=0 R=0.05"
#: No governor has a droop of more than 100 %, so a larger R shows a file of the GO Competition.
_LARGEST_DROOP = 1.0
#: PMAX and PMIN are printed with few digits.
_ROUNDING_PU = 1e-3


def add_inl_response(net: pp.pandapowerNet, path: Any) -> list[str]:
    """A machine that is not listed, or whose R is 0, does not respond. Returns the warnings."""
    file = TextFile(path, "INL")
    faults: list[str] = []
    unit = file.table(list(file.section("machine")), _LAYOUT, faults)
    refuse(faults)
    unit.index = listed_machines(net, file, unit, faults)
    faults += file.at(unit.line[(unit.R < 0) | (unit.H < 0)], "H or R is negative. Correct it.")
    refuse(faults)
    unit = unit.reindex(net.gen.index)
    net.gen["inertia_s"] = unit.H
    if (unit.R > _LARGEST_DROOP).any():
        _set_participation(net.gen, unit.R.fillna(0.0))
        return []
    return _set_droop(net.gen, unit, file)


def _set_participation(gen: pd.DataFrame, factor: pd.Series) -> None:
    """The GO Competition's signal has no bound, so a signal of 1 is made to carry every running unit over its range."""
    responds = (factor > 0) & (gen.max_p_mw > 0)
    full_signal = ((gen.max_p_mw - gen.min_p_mw) / factor)[responds & gen.in_service].max()
    gen["gamma"] = (full_signal * factor / gen.max_p_mw).where(responds, 0.0).fillna(0.0)


def _set_droop(gen: pd.DataFrame, unit: pd.DataFrame, file: TextFile) -> list[str]:
    """R, PMAX and PMIN are on the machine's own base."""
    responds = unit.R > 0
    gen["droop_percent"] = (100 * unit.R).where(responds)
    gen["capacity_mw"] = gen.sn_mva
    gen["gamma"] = pd.Series(0.0, gen.index).mask(responds)
    upper, lower = gen.max_p_mw / gen.sn_mva - _ROUNDING_PU, gen.min_p_mw / gen.sn_mva + _ROUNDING_PU
    narrower = responds & gen.in_service & ((unit.PMAX != 0) | (unit.PMIN != 0))
    narrower &= (upper > unit.PMAX) | (lower < unit.PMIN)
    return [
        f"{file.name} gives droops. They set the response only in a run with max_deviation_hz.",
        *file.at(unit.line[narrower], "PMAX or PMIN lies within PT and PB, but the machine responds as far as those."),
    ]
