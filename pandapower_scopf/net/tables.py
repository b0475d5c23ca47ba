"""A working copy of the user's net with plain column types, and the checks that need only the tables."""

from __future__ import annotations

import copy
import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import ScopfInputError
from ..grid.arrays import Flags, Floats, Ints

_TRAFO3W = [
    f"{name}_{side}_{unit}"
    for name, unit in (("sn", "mva"), ("vn", "kv"), ("vk", "percent"), ("vkr", "percent"))
    for side in ("hv", "mv", "lv")
]
_PHASES = ["p_a_mw", "p_b_mw", "p_c_mw", "scaling"]
#: For each table that enters the model: its bus columns, and the columns that an element in service must fill.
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
#: Columns that must exist, beyond those in ``TABLES``; any other table needs ``in_service``.
_KEY_COLUMNS = {
    "switch": ["et", "element", "closed"],
    "poly_cost": ["et", "element"],
    "pwl_cost": ["et", "element", "power_type", "points"],
}
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_POSITIVE = re.compile(r"vn_(.v_)?kv|sn_(.v_)?mva|parallel|df|efficiency_percent")
_NUMERIC = re.compile(
    r".*_(mw|mw2|eur|mvar|mva|kv|kw|percent|nminus1|pu|km|ka|degree|ohm)"
    r"|scaling|df|parallel|gamma|step|cos_phi|slack_weight|tap_(pos|neutral|min|max)"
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


def rows(table: str, index: Iterable[Any]) -> str:
    """``line 3, 4 and 7``, shortened if there are many."""
    names = [str(each) for each in index]
    if len(names) > 12:
        return f"{table} {', '.join(names[:10])} and {len(names) - 10} more"
    return f"{table} {', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else f"{table} {names[0]}"


def rows_by_table(labels: pd.DataFrame) -> list[str]:
    """``rows`` for each table in a frame with the columns ``element`` and ``index``."""
    return [rows(name, group["index"].unique()) for name, group in labels.groupby("element")] if len(labels) else []


def complain(faults: list[str], table: str, index: pd.Index, wrong: Flags, message: str) -> None:
    if np.any(wrong):
        faults.append(f"{rows(table, index[np.asarray(wrong)])}: {message}")


def numbers(table: pd.DataFrame, column: str) -> Floats:
    """A column as floats: NaN where it is absent or holds no number."""
    if column not in table:
        return np.full(len(table), np.nan)
    values = table[column]
    if not (isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiub"):
        values = pd.to_numeric(values.astype(object), errors="coerce").astype(float)
    return values.to_numpy(dtype=float, copy=True)


def not_numbers(table: pd.DataFrame, column: str) -> Flags:
    """Where a column holds something other than a number or a gap."""
    if column not in table:
        return np.zeros(len(table), dtype=bool)
    return np.isnan(numbers(table, column)) & table[column].notna().to_numpy()


def write(table: pd.DataFrame, column: str, row: Ints, values: Floats | float) -> None:
    """Set the rows at the given positions, in a column that becomes one of floats."""
    whole = numbers(table, column)
    whole[row] = values
    table[column] = whole


def refers_to(net: pandapowerNet, table: pd.DataFrame, kinds: Mapping[str, str]) -> Flags:
    """Whether each row's ``et`` and ``element`` name a row of the net. ``kinds`` gives the table for each ``et``."""
    kind, element = table["et"].astype(str).to_numpy(), numbers(table, "element")
    known = np.zeros(len(table), dtype=bool)
    for et in kinds.keys() & set(kind):
        known |= (kind == et) & np.isin(element, net[kinds[et]].index)
    return known


def flags(table: pd.DataFrame, column: str, default: bool) -> Flags:
    """A column of truth values, with ``default`` where it is absent or empty."""
    if column not in table:
        return np.full(len(table), default)
    if table[column].dtype == bool:
        return table[column].to_numpy(copy=True)
    return np.array([default if pd.isna(value) else bool(_truth(value)) for value in table[column]], dtype=bool)


def not_flags(table: pd.DataFrame, column: str) -> Flags:
    """Where a column holds something other than a truth value or a gap."""
    if column not in table or table[column].dtype == bool:
        return np.zeros(len(table), dtype=bool)
    return table[column].notna().to_numpy() & np.array([_truth(each) is None for each in table[column]], dtype=bool)


def _truth(value: Any) -> bool | None:
    if isinstance(value, str):
        return {"true": True, "false": False, "1": True, "0": False}.get(value.strip().lower())
    return bool(value) if isinstance(value, Real | np.bool_) and value in (0, 1) else None


def in_service(net: pandapowerNet, name: str) -> Flags:
    """The rows that are in service on buses that are."""
    table = net[name]
    live = flags(table, "in_service", True)
    off = net.bus.index.to_numpy()[~net.bus["in_service"].to_numpy()]
    if len(off) and len(table):
        dead_ends = sum(np.isin(table[column].to_numpy(), off) for column in TABLES[name][0])
        live &= dead_ends <= (name == "trafo3w")  # which still joins its other two buses
    return live


def check_is_net(net: Any) -> None:
    if not isinstance(net, pandapowerNet):
        raise ScopfInputError(f"The first argument must be a pandapower net; got {type(net).__name__}.")


def shallow_copy(net: pandapowerNet, tables: Iterable[str]) -> pandapowerNet:
    """A net that shares everything with ``net`` but the named tables."""
    clone = copy.copy(net)
    for name in tables:
        clone[name] = net[name].copy()
    return clone


def working_copy(net: pandapowerNet, faults: list[str]) -> tuple[pandapowerNet, bool]:
    """The copy, and whether its structure is sound enough to look for further faults.

    Faulty values are named and then replaced in the copy, so that the search for other faults can go on.
    """
    names = [*TABLES, "poly_cost", "pwl_cost"]
    work = shallow_copy(net, names)
    for name in [name for name in work if name.startswith(("res_scopf", "res_cost"))]:
        del work[name]
    _check_supported(work, faults)
    if not (isinstance(work.sn_mva, Real) and 0 < float(work.sn_mva) < np.inf):
        faults.append(f"net.sn_mva must be a positive number; got {work.sn_mva!r}.")
        work["sn_mva"] = 1.0
    count = len(faults)
    for name in names:
        _check_structure(work[name], name, faults)
    filled = [name for name in names if len(work[name])]
    if len(faults) > count:
        return work, False
    for name in filled:
        coerce(work[name], name, faults)
    if not work.bus["in_service"].any():
        faults.append("The net has no bus in service.")
        return work, False
    _check_switches(work, faults)
    for name in filled:
        if name in TABLES:
            _check_buses(work, name, faults)
            _check_values(work, name, faults)
    return work, True


def _check_supported(net: pandapowerNet, faults: list[str]) -> None:
    message = (
        "the DC model cannot represent this element. "
        "Take it out of service, or stand in for it with a dcline or an impedance."
    )
    for name in UNSUPPORTED:
        if name in net and len(net[name]):
            complain(faults, name, net[name].index, flags(net[name], "in_service", True), message)


def _check_structure(table: pd.DataFrame, name: str, faults: list[str]) -> None:
    buses, required = TABLES.get(name, ([], []))
    columns = [*buses, *(required if len(table) else []), *_KEY_COLUMNS.get(name, ["in_service"])]
    faults.extend(f"{name}: the column {column!r} is missing; add it." for column in columns if column not in table)
    if name not in TABLES or not len(table):  # nothing refers to a cost row by its index
        return
    index = table.index.infer_objects()
    if not pd.api.types.is_integer_dtype(index) or index.min() < 0:
        faults.append(f"{name}: the index must hold integers from 0 up; reindex the table.")
        return
    complain(faults, name, index, index.duplicated(), "the index occurs more than once; reindex the table.")
    table.index = index.astype(np.int64)


def coerce(table: pd.DataFrame, name: str, faults: list[str]) -> None:
    """Give the columns plain NumPy types, since pandapower's converter trips over others."""
    for column, dtype in table.dtypes.items():
        is_count = column in ("parallel", "step") and isinstance(dtype, np.dtype) and dtype.kind in "iu"
        if dtype != np.float64 and not is_count and _NUMERIC.fullmatch(str(column)):
            values = numbers(table, column)
            if _bears_on_model(name, column):
                wrong = np.isnan(values) & table[column].notna().to_numpy()
                complain(faults, name, table.index, wrong, f"{column} is not a number; correct it.")
            table[column] = values
        elif column in ("in_service", "closed", "controllable", "slack") and dtype != np.bool_:
            needed = column in ("in_service", "closed")
            wrong = np.array([needed if pd.isna(value) else _truth(value) is None for value in table[column]])
            complain(faults, name, table.index, wrong, f"{column} must be True or False.")
            table[column] = flags(table, column, needed or (column == "controllable" and name in ("gen", "dcline")))
        elif isinstance(dtype, pd.BooleanDtype):
            table[column] = flags(table, column, False)
        elif isinstance(dtype, pd.StringDtype | pd.CategoricalDtype):
            table[column] = table[column].to_numpy(dtype=object, na_value=None)
    for column, value in _HARMLESS.items():
        if column in table and table[column].hasnans and (column != "cos_phi" or name == "motor"):
            table[column] = table[column].fillna(value)


def _bears_on_model(name: str, column: str) -> bool:
    own = ("p_mw", "min_p_mw", "max_p_mw", "capacity_mw", "gamma", "scaling", "sn_mva", "max_i_ka", "z_ohm")
    return (
        column in own
        or column in TABLES.get(name, ([], []))[1]
        or column.startswith(("max_loading", "cp", "tap_", "shift_", "min_shift_", "max_shift_"))
    )


def _check_buses(net: pandapowerNet, name: str, faults: list[str]) -> None:
    table = net[name]
    for column in TABLES[name][0]:
        buses = numbers(table, column)
        known = net.bus.index.get_indexer(np.where(buses % 1 == 0, buses, -1).astype(np.int64)) >= 0
        complain(faults, name, table.index, ~known, f"{column} is not in the bus table; correct it or drop the row.")
        if not known.all() or table[column].dtype != np.int64:
            table[column] = np.where(known, buses, net.bus["in_service"].idxmax()).astype(np.int64)


def _check_switches(net: pandapowerNet, faults: list[str]) -> None:
    if not len(net.switch):
        return
    known = refers_to(net, net.switch, SWITCHED)
    message = "et and element name nothing in the net; correct them or drop the row."
    complain(faults, "switch", net.switch.index, ~known, message)
    net["switch"] = net.switch[known].assign(element=numbers(net.switch, "element")[known].astype(np.int64))
    switch = net.switch
    has_flow = (switch["et"] == "b").to_numpy() & (numbers(switch, "z_ohm") > 0)
    limited = (numbers(switch, "max_loading_percent") > 0) & switch["closed"].to_numpy()
    message = "only a bus-bus switch with z_ohm has a flow to limit; give it z_ohm, or remove its max_loading_percent."
    complain(faults, "switch", switch.index, limited & ~has_flow, message)


def _check_values(net: pandapowerNet, name: str, faults: list[str]) -> None:
    table, live = net[name], in_service(net, name)
    for column in TABLES[name][1]:
        values = numbers(table, column)
        missing, too_small = ~np.isfinite(values), (values <= 0) & bool(_POSITIVE.fullmatch(column))
        complain(faults, name, table.index, missing & live, f"{column} is NaN or infinite; give it a value.")
        complain(faults, name, table.index, too_small & live, f"{column} must be positive.")
        if (missing | too_small).any():
            filler = 0.0 if column.startswith("vkr") else 100.0 if column.startswith("vk_") else 1.0
            table[column] = np.where(missing | too_small, filler, values)
