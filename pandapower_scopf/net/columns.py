"""The columns that pandapower or this package reads. Any other column is the user's, and is left alone."""

import re
from functools import cache

import numpy as np
import pandas as pd
from pandapower.network_structure import get_structure_dict

from . import commitment, frequency
from .faults import Reader
from .tables import TABLES, complain, flags, not_flags
from .truth import is_gap

#: The truth values that decide what the model holds.
MODEL_FLAGS = ("in_service", "closed", "controllable", "slack")
LOADING = ("max_loading_percent", "max_loading_percent_nminus1", "max_loading_nminus1_percent")
RAMPS = ("ramp_mw_per_min", "ramp_down_mw_per_min")
CORRECTIVE_RAMP = "corrective_ramp_mw_per_min"
#: SimBench's name for the column.
SELF_DISCHARGE = "self-discharge_percent_per_day"
ENERGY = ("max_e_mwh", "min_e_mwh", "efficiency_percent", SELF_DISCHARGE)
FLOWGATE_LIMITS = ("max_p_mw", "min_p_mw", "max_p_mw_nminus1", "min_p_mw_nminus1")
ANGLE_COLUMNS = ("min_angle_degree", "max_angle_degree")
FLOAT, FLAG, INTEGER, TEXT = "float64", "bool", "int64", "object"


def _floats(*columns: str) -> dict[str, str]:
    return dict.fromkeys(columns, FLOAT)


_VOLTAGES = ("min_vm_pu", "max_vm_pu", "min_vm_nminus1_pu", "max_vm_nminus1_pu")
_SIZES = ("min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar", "capacity_mw", "gamma")
_SHIFTS = ("min_shift_degree", "max_shift_degree")
_CONTROL = {"controllable": FLAG, "corrective": FLAG}
_UNIT = _floats(*_SIZES, *RAMPS, CORRECTIVE_RAMP, "initial_p_mw", *frequency.COLUMNS) | _CONTROL
_SOURCE = _UNIT | _floats(*commitment.COLUMNS) | {"committable": FLAG}
#: The columns that users can set for the model, and that pandapower's empty net may lack, with their NumPy types.
#: Workbooks, tables of units and scenarios read those that are listed here.
OPTIONAL_COLUMNS: dict[str, dict[str, str]] = {
    **dict.fromkeys(("gen", "sgen"), _SOURCE),
    "ext_grid": _SOURCE | _floats("scheduled_p_mw"),
    "dcline": _UNIT,
    "line": _floats(*LOADING, *ANGLE_COLUMNS),
    **dict.fromkeys(("trafo3w", "impedance", "switch"), _floats(*LOADING)),
    "bus": _floats(*_VOLTAGES),
    "load": _UNIT | {"sheddable": FLAG},
    "storage": _UNIT | _floats(*ENERGY),
    "trafo": _floats(*LOADING, *ANGLE_COLUMNS, *_SHIFTS) | _CONTROL,
    "poly_cost": {"element": INTEGER} | _floats("redispatch_up_eur_per_mw", "redispatch_down_eur_per_mw"),
    "pwl_cost": {"element": INTEGER},
    "flowgate": _floats(*FLOWGATE_LIMITS) | {"name": TEXT, "in_service": FLAG},
    "flowgate_member": {"flowgate": INTEGER, "element": TEXT, "element_index": INTEGER, "weight": FLOAT},
    "switching": dict.fromkeys(("preventive", "corrective", "in_service"), FLAG) | {"name": TEXT, "cost": FLOAT},
    "switching_member": {"switching": INTEGER, "element": TEXT, "element_index": INTEGER, "closed": FLAG},
}
_TAP = ("side", "neutral", "min", "max", "pos", "step_percent", "step_degree", "changer_type", "phase_shifter")
_SHIFTER = (*LOADING, *_SHIFTS, "controllable", "tap_phase_shifter")
#: Beyond those of an empty net, the columns that ``coerce`` sees to in every run. The others are checked where used.
_ALWAYS_READ = {
    "bus": _VOLTAGES,
    **dict.fromkeys(("line", "impedance", "switch"), LOADING),
    "trafo": (*_SHIFTER, *(f"tap2_{each}" for each in _TAP)),
    "trafo3w": _SHIFTER,
    "dcline": ("controllable", "min_p_mw", "max_p_mw", "gamma"),
    "gen": (*_SIZES, "controllable", "min_vm_pu", "max_vm_pu"),
    **dict.fromkeys(("ext_grid", "sgen", "load", "storage"), (*_SIZES, "controllable")),
}
_NUMERIC = re.compile(
    r".*_(mw|mw2|eur|mvar|mva|kv|kw|percent|nminus1|pu|km|ka|degree|ohm)"
    r"|scaling|df|parallel|gamma|step|cos_phi|slack_weight|tap2?_(pos|neutral|min|max)"
)
#: Values for gaps that do not bear on active power, or that plainly mean "none", but would spoil pandapower's matrices.
_HARMLESS = {
    "vm_pu": 1.0,
    "vm_from_pu": 1.0,
    "vm_to_pu": 1.0,
    "va_degree": 0.0,
    "q_mvar": 0.0,
    "qs_mvar": 0.0,
    "qz_mvar": 0.0,
    "cos_phi": 1.0,
    "r_ohm": 0.0,
    "rft_pu": 0.0,
    "rtf_pu": 0.0,
    "pfe_kw": 0.0,
    "i0_percent": 0.0,
    "z_ohm": 0.0,
    "slack_weight": 0.0,
    "r_ohm_per_km": 0.0,
    "c_nf_per_km": 0.0,
    "g_us_per_km": 0.0,
    "shift_degree": 0.0,
    "shift_mv_degree": 0.0,
    "shift_lv_degree": 0.0,
}


@cache
def known_columns(name: str) -> frozenset[str]:
    return frozenset([*get_structure_dict()[name], *_ALWAYS_READ.get(name, ())])


@cache
def flag_columns(name: str) -> frozenset[str]:
    """The known columns of a table that hold truth values."""
    own = [column for column, dtype in get_structure_dict()[name].items() if "bool" in str(dtype).lower()]
    return known_columns(name) & {*own, *MODEL_FLAGS, "tap_phase_shifter", "tap2_phase_shifter"}


def without_extras(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """A copy without the user's columns, for pandapower to add rows to: it cannot fill those of every type."""
    return table.loc[:, [column in known_columns(name) for column in table.columns]].copy()


def coerce(table: pd.DataFrame, name: str, faults: list[str]) -> None:
    """Give the known columns plain NumPy types, since pandapower's converter trips over others."""
    for column, dtype in table.dtypes.items():
        if column not in known_columns(name):
            continue
        is_count = column in ("parallel", "step") and isinstance(dtype, np.dtype) and dtype.kind in "iu"
        if dtype != np.float64 and not is_count and _NUMERIC.fullmatch(column):
            table[column] = Reader(name, table, faults, used=_bears_on_model(name, column)).numbers(column)
        elif column in MODEL_FLAGS and dtype != np.bool_:
            needed = column in ("in_service", "closed")
            wrong = not_flags(table, column) | (needed & table[column].map(is_gap).to_numpy(dtype=bool))
            complain(faults, name, table.index, wrong, f"{column} must be True or False.")
            table[column] = flags(table, column, needed or (column == "controllable" and name in ("gen", "dcline")))
        elif isinstance(dtype, pd.BooleanDtype) or (column in flag_columns(name) and dtype != np.bool_):
            table[column] = flags(table, column, False)
        elif isinstance(dtype, pd.StringDtype | pd.CategoricalDtype):
            table[column] = table[column].to_numpy(dtype=object, na_value=None)
        if column in _HARMLESS and table[column].hasnans:
            table[column] = table[column].fillna(_HARMLESS[column])


def _bears_on_model(name: str, column: str) -> bool:
    own = ("p_mw", "min_p_mw", "max_p_mw", "capacity_mw", "gamma", "scaling", "sn_mva", "max_i_ka", "z_ohm")
    return (
        column in own
        or column in TABLES.get(name, ([], []))[1]
        or column.startswith(("max_loading", "cp", "tap", "shift_", "min_shift_", "max_shift_"))
    )
