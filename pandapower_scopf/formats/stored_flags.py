"""Truth values in pandapower's JSON, pickle and SQLite files.

pandapower casts each column to its stored type, by which any text becomes True. So these are read first.
"""

import io
import json
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs, get_raw_data_from_pickle, transform_net_with_df_and_geo

from ..net.columns import MODEL_FLAGS, flag_columns
from ..net.faults import refuse
from ..net.tables import TABLES, rows
from ..net.truth import is_gap, truth


def from_json_text(text: str, document: dict[str, Any], path: Path) -> Any:
    """``document`` is the parsed ``text``."""
    faults: list[str] = []
    tables, changed = document.get("_object", document), False
    if isinstance(tables, str):
        tables = document["_object"] = json.loads(tables)
    for name, stored in tables.items():
        is_table = isinstance(stored, dict) and stored.get("orient") == "split" and stored.get("_class") == "DataFrame"
        if is_table and stored["_object"].lstrip().startswith("{"):
            table = json.loads(stored["_object"])
            if _read_flags(name, table, stored.get("dtype", {}), faults):
                stored["_object"], changed = json.dumps(table), True
    refuse(f"{path}: {fault}" for fault in faults)
    return pp.from_json(io.StringIO(json.dumps(document) if changed else text))


def from_pickle(path: Path) -> pp.pandapowerNet:
    faults: list[str] = []
    net = pp.pandapowerNet(get_raw_data_from_pickle(str(path)))
    for name, stored in net.items():
        if isinstance(stored, dict) and "columns" in stored.get("DF", ()):
            _read_flags(name, stored["DF"], stored.get("dtypes", {}), faults)
    refuse(f"{path}: {fault}" for fault in faults)
    transform_net_with_df_and_geo(net, ["bus_geodata"], ["line_geodata"])
    pp.convert_format(net, donot_open_newer=True)
    return net


def from_sqlite(path: Path) -> pp.pandapowerNet:
    faults: list[str] = []
    tables = {}
    with closing(sqlite3.connect(path)) as connection:
        for (name,) in connection.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
            quoted = name.replace('"', '""')
            tables[name] = pd.read_sql_query(f'SELECT * FROM "{quoted}"', connection, "index").rename_axis(None)
    types = tables.get("dtypes", pd.DataFrame(columns=["element", "column", "dtype"]))
    for name, table in tables.items():
        own = types[types["element"] == name]
        saved = dict(zip(own["column"], own["dtype"], strict=True))
        for column in [column for column in table if _holds_flags(name, column, saved)]:
            values, dtype = _read_column(name, column, table.index.tolist(), table[column].tolist(), faults)
            table[column] = pd.Series(values, table.index, dtype=dtype)
            if saved.get(column) != "boolean" or dtype != "bool":
                types.loc[own.index[own["column"] == column], "dtype"] = dtype
    refuse(f"{path}: {fault}" for fault in faults)
    return from_dict_of_dfs(tables)


def _holds_flags(name: str, column: Any, types: dict[str, Any]) -> bool:
    return str(types.get(column)).startswith("bool") or (name in TABLES and column in flag_columns(name))


def _read_flags(name: str, table: dict[str, Any], types: dict[str, Any], faults: list[str]) -> bool:
    """Correct a table in pandas' "split" layout, and its ``types``, in place. Returns whether either has changed."""
    changed = False
    for position, column in enumerate(table["columns"]):
        if isinstance(column, str) and _holds_flags(name, column, types):
            cells = [row[position] for row in table["data"]]
            allows_gaps = str(types.get(column)) != "bool"
            if all(isinstance(cell, bool) or (allows_gaps and cell is None) for cell in cells):
                continue
            values, types[column] = _read_column(name, column, table["index"], cells, faults)
            for row, value in zip(table["data"], values, strict=True):
                row[position] = value
            changed = True
    return changed


def _read_column(
    name: str, column: str, index: Sequence[Any], cells: Sequence[Any], faults: list[str]
) -> tuple[list[Any], str]:
    """The values and their type. Gaps and unreadable cells stay as they are, for whoever needs the column."""
    values = [truth(cell) for cell in cells]
    unread = [row for row, value in enumerate(values) if value is None]
    wrong = [index[row] for row in unread if not is_gap(cells[row])]
    if wrong and name in TABLES and column in MODEL_FLAGS:
        faults.append(f"{rows(name, wrong)}: {column} must be True or False.")
    for row in unread:
        values[row] = None if is_gap(cells[row]) else cells[row]
    return values, "object" if unread else "bool"
