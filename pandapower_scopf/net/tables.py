"""The net's tables that enter the model: reading their columns, and naming their rows in messages."""

import copy
from collections.abc import Iterable, Mapping
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..arrays import Flags, Floats, Ints
from ..errors import ScopfInputError
from .truth import is_gap, truth

Element = tuple[str, int]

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
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}


def rows(table: str, index: Iterable[Any]) -> str:
    """``line 3, 4 and 7``, shortened if there are many."""
    names = [str(each) for each in index]
    if len(names) > 12:
        return f"{table} {', '.join(names[:10])} and {len(names) - 10} more"
    return f"{table} {', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else f"{table} {names[0]}"


def own_names(table: pd.DataFrame) -> pd.Series:
    """What results call each row: its ``long_name``, as ``read_matpower`` gives it, or else its ``name``."""
    names = table["name"] if "name" in table else pd.Series(None, table.index, dtype=object)
    return names.astype(object).mask(table["long_name"].notna(), table["long_name"]) if "long_name" in table else names


def rows_by_table(labels: pd.DataFrame) -> list[str]:
    """``rows`` for each table in a frame with the columns ``element`` and ``index``."""
    return [rows(name, group["index"].unique()) for name, group in labels.groupby("element")] if len(labels) else []


def about(labels: pd.DataFrame, message: str) -> list[str]:
    """The message for each table among the ``labels``, led by its rows."""
    return [f"{named}: {message}" for named in rows_by_table(labels)]


def element_keys(labels: pd.DataFrame) -> list[Element]:
    return list(zip(labels["element"].tolist(), labels["index"].tolist(), strict=True))


def positions(labels: pd.DataFrame, among: Flags, elements: Iterable[tuple[str, float]]) -> Ints:
    """Where ``labels`` has each of the elements, in one of the rows that ``among`` marks, or -1."""
    found: dict[Any, int] = {key: at for at, key in compress(enumerate(element_keys(labels)), among)}
    return np.array([found.get(element, -1) for element in elements], dtype=np.int64)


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
    """A column of truth values, with ``default`` where it is absent, empty or unreadable: see ``not_flags``."""
    if column not in table:
        return np.full(len(table), default)
    if table[column].dtype == bool:
        return table[column].to_numpy(copy=True)
    return np.array([default if each is None else each for each in map(truth, table[column])], dtype=bool)


def not_flags(table: pd.DataFrame, column: str) -> Flags:
    """Where a column holds something other than a truth value or a gap."""
    if column not in table or table[column].dtype == bool:
        return np.zeros(len(table), dtype=bool)
    return np.array([truth(each) is None and not is_gap(each) for each in table[column]], dtype=bool)


def in_service(net: pandapowerNet, name: str) -> Flags:
    """The rows that are in service on buses that are."""
    table = net[name]
    live = flags(table, "in_service", True)
    off = net.bus.index.to_numpy()[~net.bus["in_service"].to_numpy()]
    if len(off) and len(table):
        dead_ends = sum(np.isin(table[column].to_numpy(), off) for column in TABLES[name][0])
        live &= dead_ends <= (name == "trafo3w")  # which still joins its other two buses
    return live


def supplied(net: pandapowerNet, name: str, bus_node: pd.Series) -> Flags:
    """The rows that are in service at a bus that has a node."""
    return in_service(net, name) & (bus_node[net[name]["bus"]].to_numpy() >= 0)


def joins_buses(net: pandapowerNet) -> Flags:
    """The switches, open or closed, between two buses that are in service."""
    switch, live = net.switch, net.bus.index[net.bus["in_service"]]
    return ((switch["et"] == "b") & switch["bus"].isin(live) & switch["element"].isin(live)).to_numpy()


def has_flow(switch: pd.DataFrame) -> Flags:
    """The switches that are branches. Those between buses without an impedance fuse them instead."""
    return (switch["et"] == "b").to_numpy() & (numbers(switch, "z_ohm") > 0)


def check_is_net(net: Any) -> None:
    if not isinstance(net, pandapowerNet):
        raise ScopfInputError(f"net must be a pandapower net; got {type(net).__name__}.")


def shallow_copy(net: pandapowerNet, tables: Iterable[str]) -> pandapowerNet:
    """A net that shares everything with ``net`` but the named tables."""
    clone = copy.copy(net)
    for name in tables:
        clone[name] = net[name].copy()
    return clone
