"""A working copy of the user's net with plain column types, and the checks that need only the tables."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..grid.arrays import Flags, Floats

#: For each table that enters the model: its bus columns, and the columns that an element in service must fill.
_TRAFO3W = [
    f"{name}_{side}_{unit}"
    for name, unit in (("sn", "mva"), ("vn", "kv"), ("vk", "percent"), ("vkr", "percent"))
    for side in ("hv", "mv", "lv")
]
_PHASES = ["p_a_mw", "p_b_mw", "p_c_mw", "scaling"]
TABLES: dict[str, tuple[list[str], list[str]]] = {
    "bus": ([], ["vn_kv"]),
    "line": (["from_bus", "to_bus"], ["length_km", "x_ohm_per_km", "parallel", "df"]),
    "trafo": (["hv_bus", "lv_bus"], ["sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "parallel", "df"]),
    "trafo3w": (["hv_bus", "mv_bus", "lv_bus"], _TRAFO3W),
    "impedance": (["from_bus", "to_bus"], ["xft_pu", "sn_mva"]),
    "switch": (["bus"], []),
    "dcline": (["from_bus", "to_bus"], ["loss_percent", "loss_mw"]),
    "ext_grid": (["bus"], []),
    "gen": (["bus"], []),
    "sgen": (["bus"], []),
    "load": (["bus"], []),
    "storage": (["bus"], []),
    "motor": (["bus"], ["pn_mech_mw", "loading_percent", "efficiency_percent", "scaling"]),
    "ward": (["bus"], ["ps_mw", "pz_mw"]),
    "xward": (["bus"], ["ps_mw", "pz_mw", "x_ohm"]),
    "shunt": (["bus"], ["p_mw", "step"]),
    "asymmetric_load": (["bus"], _PHASES),
    "asymmetric_sgen": (["bus"], _PHASES),
}
UNSUPPORTED = ("tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "bus_dc", "line_dc", "load_dc", "source_dc")
_POSITIVE = {
    "vn_kv",
    "parallel",
    "df",
    "sn_mva",
    "vn_hv_kv",
    "vn_mv_kv",
    "vn_lv_kv",
    "sn_hv_mva",
    "sn_mv_mva",
    "sn_lv_mva",
    "efficiency_percent",
}
_NUMERIC_ENDINGS = (
    "_mw",
    "_mw2",
    "_eur",
    "_mvar",
    "_mva",
    "_kv",
    "_kw",
    "_percent",
    "_nminus1",
    "_pu",
    "_km",
    "_ka",
    "_degree",
    "_ohm",
)
_NUMERIC = {
    "scaling",
    "df",
    "parallel",
    "gamma",
    "step",
    "cos_phi",
    "slack_weight",
    "tap_pos",
    "tap_neutral",
    "tap_min",
    "tap_max",
}
#: Values for gaps that do not bear on active power, or that plainly mean "none", but would spoil pandapower's matrices.
_HARMLESS = {
    "vm_pu": 1.0,
    "vm_from_pu": 1.0,
    "vm_to_pu": 1.0,
    "va_degree": 0.0,
    "q_mvar": 0.0,
    "pfe_kw": 0.0,
    "i0_percent": 0.0,
    "z_ohm": 0.0,
    "slack_weight": 0.0,
}
_HARMLESS |= dict.fromkeys(
    ("r_ohm_per_km", "c_nf_per_km", "g_us_per_km", "shift_degree", "shift_mv_degree", "shift_lv_degree"), 0.0
)


def rows(table: str, index: Iterable[Any]) -> str:
    """``line 3, 4 and 7``, shortened if there are many."""
    names = [str(each) for each in index]
    if len(names) > 12:
        return f"{table} {', '.join(names[:10])} and {len(names) - 10} more"
    return f"{table} {', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else f"{table} {names[0]}"


def complain(faults: list[str], table: str, index: pd.Index, wrong: Flags, message: str) -> None:
    if np.any(wrong):
        faults.append(f"{rows(table, index[np.asarray(wrong)])}: {message}")


def numbers(table: pd.DataFrame, column: str) -> Floats:
    """A column of a working copy; all NaN if it is absent."""
    return table[column].to_numpy(dtype=float, copy=True) if column in table else np.full(len(table), np.nan)


def flags(table: pd.DataFrame, column: str, default: bool) -> Flags:
    """A column of truth values, with ``default`` where it is absent or empty."""
    if column not in table:
        return np.full(len(table), default)
    if table[column].dtype == bool:
        return table[column].to_numpy(copy=True)
    return np.array([default if pd.isna(value) else bool(_truth(value)) for value in table[column]], dtype=bool)


def _truth(value: Any) -> bool | None:
    if isinstance(value, str):
        return {"true": True, "false": False, "1": True, "0": False}.get(value.strip().lower())
    return bool(value) if value in (0, 1) else None


def in_service(net: pandapowerNet, name: str) -> Flags:
    """The rows that are in service on buses that are."""
    table = net[name]
    live = flags(table, "in_service", True)
    for column in TABLES[name][0]:
        live &= np.isin(table[column].to_numpy(), net.bus.index[net.bus["in_service"]])
    return live


def shallow_copy(net: pandapowerNet, tables: Iterable[str]) -> pandapowerNet:
    """A net that shares everything with ``net`` but the named tables."""
    clone = copy.copy(net)
    for name in tables:
        clone[name] = net[name].copy()
    return clone


def working_copy(net: pandapowerNet, faults: list[str]) -> tuple[pandapowerNet, bool]:
    """The copy, and whether its structure is sound enough to look for further faults."""
    work = shallow_copy(net, [*TABLES, "poly_cost", "pwl_cost"])
    for name in [name for name in work if name.startswith("res_scopf")]:
        del work[name]
    _check_supported(work, faults)
    count = len(faults)
    for name, (buses, required) in TABLES.items():
        _check_structure(work, name, [*buses, *required], faults)
    if len(faults) > count:
        return work, False
    for name in [*TABLES, "poly_cost"]:
        if len(work[name]):
            _coerce(work[name], name, faults)
    count = len(faults)
    _check_references(work, faults)
    if len(faults) > count:
        return work, False
    for name, (_, required) in TABLES.items():
        if len(work[name]):
            _check_values(work, name, required, faults)
    if not work.bus["in_service"].any():
        faults.append("The net has no bus in service.")
        return work, False
    return work, True


def _check_supported(net: pandapowerNet, faults: list[str]) -> None:
    for name in UNSUPPORTED:
        if name in net and len(net[name]):
            message = "the DC model cannot represent this element. Take it out of service, or stand in for it with a dcline or an impedance."
            complain(faults, name, net[name].index, flags(net[name], "in_service", True), message)


def _check_structure(net: pandapowerNet, name: str, columns: list[str], faults: list[str]) -> None:
    table = net[name]
    if len(table) and not (pd.api.types.is_integer_dtype(table.index.infer_objects()) and table.index.min() >= 0):
        faults.append(f"{name}: the index must hold integers from 0 up; reindex the table.")
    elif len(table):
        complain(
            faults, name, table.index, table.index.duplicated(), "the index occurs more than once; reindex the table."
        )
        table.index = table.index.astype(np.int64)
        faults.extend(f"{name}: the column {column!r} is missing." for column in columns if column not in table)


def _coerce(table: pd.DataFrame, name: str, faults: list[str]) -> None:
    """Give number and flag columns their plain types."""
    for column, dtype in table.dtypes.items():
        if (column in _NUMERIC or str(column).endswith(_NUMERIC_ENDINGS)) and dtype != np.float64:
            values = pd.to_numeric(table[column], errors="coerce").astype(float)
            if _bears_on_model(name, column):
                complain(faults, name, table.index, values.isna() & table[column].notna(), f"{column} is not a number.")
            if not (isinstance(dtype, np.dtype) and dtype.kind in "iu" and column in ("parallel", "step")):
                table[column] = values
        elif column in ("in_service", "closed", "controllable", "slack") and dtype != bool:
            needed = column in ("in_service", "closed")
            wrong = [needed if pd.isna(value) else _truth(value) is None for value in table[column]]
            complain(faults, name, table.index, np.array(wrong), f"{column} must be True or False.")
            table[column] = flags(table, column, column == "controllable" and name in ("gen", "dcline"))
    for column, value in _HARMLESS.items():
        if column in table and table[column].hasnans:
            table[column] = table[column].fillna(value)


def _bears_on_model(name: str, column: str) -> bool:
    own = ("p_mw", "min_p_mw", "max_p_mw", "capacity_mw", "gamma", "scaling", "sn_mva", "max_i_ka", "z_ohm")
    return (
        column in own
        or column in TABLES.get(name, ([], []))[1]
        or column.startswith(("max_loading", "cp", "tap_", "shift_"))
    )


def _check_references(net: pandapowerNet, faults: list[str]) -> None:
    for name, (columns, _) in TABLES.items():
        table = net[name]
        for column in columns if len(table) else []:
            known = pd.to_numeric(table[column], errors="coerce").astype(float).isin(net.bus.index)
            complain(faults, name, table.index, ~known, f"{column} is not in the bus table.")
            if known.all():
                table[column] = table[column].astype(np.int64)
    switch = net.switch
    if len(switch):
        element = pd.to_numeric(switch["element"], errors="coerce").astype(float)
        known = np.zeros(len(switch), dtype=bool)
        for kind, name in {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}.items():
            known |= ((switch["et"] == kind) & element.isin(net[name].index)).to_numpy()
        complain(faults, "switch", switch.index, ~known, "et and element name nothing in the net.")
        if known.all():
            switch["element"] = element.astype(np.int64)


def _check_values(net: pandapowerNet, name: str, required: list[str], faults: list[str]) -> None:
    """Name the missing values, then fill them so that the search for other faults can go on."""
    table, live = net[name], in_service(net, name)
    for column in required:
        values = numbers(table, column)
        missing, too_small = ~np.isfinite(values), (values <= 0) & (column in _POSITIVE)
        complain(faults, name, table.index, missing & live, f"{column} is NaN or infinite; give it a value.")
        complain(faults, name, table.index, too_small & live, f"{column} must be positive.")
        if (missing | too_small).any():
            table[column] = np.where(missing | too_small, 0.0 if column.startswith("vkr") else 1.0, values)
