"""A working copy of the user's net, and the checks that need only its tables."""

import re
from numbers import Real

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from .columns import coerce, known_columns
from .tables import (
    SWITCHED,
    TABLES,
    UNSUPPORTED,
    complain,
    flags,
    has_flow,
    in_service,
    numbers,
    refers_to,
    shallow_copy,
)

#: Columns that must exist, beyond those in ``TABLES``; any other table needs ``in_service``.
_KEY_COLUMNS = {
    "switch": ["et", "element", "closed"],
    "poly_cost": ["et", "element"],
    "pwl_cost": ["et", "element", "power_type", "points"],
}
_POSITIVE = re.compile(r"vn_(.v_)?kv|sn_(.v_)?mva|parallel|df|efficiency_percent")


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
    repeated = [column for column in table.columns[table.columns.duplicated()] if column in known_columns(name)]
    faults.extend(f"{name}: the column {column!r} occurs more than once; keep one." for column in repeated)
    if name not in TABLES or not len(table):  # nothing refers to a cost row by its index
        return
    index = table.index.infer_objects()
    if not pd.api.types.is_integer_dtype(index) or index.min() < 0:
        faults.append(f"{name}: the index must hold integers from 0 up; reindex the table.")
        return
    complain(faults, name, index, index.duplicated(), "the index occurs more than once; reindex the table.")
    table.index = index.astype(np.int64)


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
    limited = (numbers(switch, "max_loading_percent") > 0) & switch["closed"].to_numpy()
    message = "only a bus-bus switch with z_ohm has a flow to limit; give it z_ohm, or remove its max_loading_percent."
    complain(faults, "switch", switch.index, limited & ~has_flow(switch), message)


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
