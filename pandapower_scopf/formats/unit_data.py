"""Prices, limits and other data of units, from a CSV file or an Excel workbook."""

import os
import re
from functools import cache
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ..errors import ScopfInputError, warn
from ..net.columns import OPTIONAL_COLUMNS
from ..net.faults import refuse
from ..net.tables import Element, check_is_net, flags, numbers
from ..wording import first_few
from . import cells
from .building import add_rows
from .content import refuse_file
from .numbering import Numbering, own_name, rows_by_name, without_costs
from .sheets import Sheet, Table, only_table, read_sheets

#: The tables in which a row is looked for, unless it names one. It may also name the ``_FURTHER`` ones.
_SOURCES, _FURTHER = ("gen", "sgen", "ext_grid", "storage"), ("load", "dcline")
_KEYS = ("name", "bus", "id", "element", "element_index")
_CURVE = ("cp1_eur_per_mw", "cp2_eur_per_mw2")
_COSTS = ("cp0_eur", *_CURVE, "redispatch_up_eur_per_mw", "redispatch_down_eur_per_mw")
_NUMBERS = (
    *("p_mw", "q_mvar", "vm_pu", "sn_mva", "scaling", "soc_percent"),
    *{name: None for table in _SOURCES for name, dtype in OPTIONAL_COLUMNS[table].items() if dtype == "float64"},
)
#: For each truth value, the tables in which it is true where it is not given.
_FLAGS = {
    "in_service": _SOURCES + _FURTHER,
    "corrective": _SOURCES + _FURTHER,
    "controllable": ("gen", "dcline"),
    "committable": (),
    "sheddable": None,  # absent is neither, so the gaps stay
}
_OTHER_HEADINGS = {
    "name": "unit unit_name element_name generator generator_name gen_name",
    "bus": "bus_number bus_no bus_nr bus_num bus_id",
    "id": "unit_id gen_id machine_id generator_id psse_id",
    "element": "element_type table et",
    "element_index": "index",
    "min_p_mw": "p_min p_min_mw min_mw",
    "max_p_mw": "p_max p_max_mw max_mw",
    "cp0_eur": "no_load_cost no_load_cost_eur",
    "cp1_eur_per_mw": " ".join(
        word + unit for word in ("price", "cost", "marginal_cost") for unit in ("", "_eur_per_mw", "_per_mw")
    ),
    "inertia_s": "h_s",
}
_UNIT = re.compile(r"_(mw|mvar|mva|mwh|pu|h|s|percent|eur|eur_per_mw2?|mw_per_min|percent_per_day)$")


def read_unit_data(path: str | os.PathLike[str], net: pp.pandapowerNet) -> pd.DataFrame:
    """Merge a CSV or Excel table of units into the net: prices, limits and any other column of a unit.

    A row is matched by ``bus`` (the bus's number) and ``id``, by ``name``, or by ``element`` and ``element_index``.
    An empty cell changes nothing. A warning names the rows that match no unit and the columns that are not read.

    Args:
        path: The file.
        net: The net, which is changed.

    Returns:
        For each ``row`` of the file, the ``element``, ``element_index`` and ``name`` of its unit, or None for no unit.

    Raises:
        ScopfInputError: The file is unreadable, or a cell or a match is ambiguous. The net is then unchanged.
    """
    check_is_net(net)
    table, columns = _the_table(read_sheets(path))
    faults: list[str] = []
    values = {
        name: np.array(table.flags(at, faults, required=False), float)
        if name in _FLAGS
        else table.numbers(at, faults, meaning=name)
        for name, at in sorted(columns.items())
        if name not in _KEYS
    }
    units = _Matcher(net, table, columns, faults).units()
    refuse_file(table.where(), faults)
    labels = [(*unit, own_name(net, *unit)) if unit else (None, None, None) for unit in units]
    matches = pd.DataFrame(labels, columns=["element", "element_index", "name"]).astype({"element_index": "Int64"})
    matches.insert(0, "row", table.row_numbers)
    for element, rows in matches.groupby("element"):
        given = pd.DataFrame(values).loc[rows.index].set_axis(rows.element_index.to_numpy(dtype=np.int64))
        _set_costs(net, element, given.filter(_COSTS).dropna(how="all"))
        _set_columns(net[element], element, given.drop(columns=list(_COSTS), errors="ignore"))
    warn(_notices(table, columns, units) + without_costs(net, table.sheet.place))
    return matches


# Headings


def _plain(heading: Any) -> str:
    """What stays of ``Price (€/MWh)`` or ``price_eur_per_mw``."""
    words = re.sub(r"[€$£]|usd|gbp", "eur", cells.key(heading)).replace("/", "per").replace("%", "percent")
    return re.sub(r"[\W_]", "", words).replace("permwh", "permw")


@cache
def _meanings() -> dict[str, str]:
    """The column that each heading stands for. A heading may leave out the unit, but not give another."""
    own = (*_KEYS, *_COSTS, *_NUMBERS, *_FLAGS)
    pairs = [(short, name) for name in own if len(short := _UNIT.sub("", name)) > 1]
    pairs += [(heading, name) for name, headings in _OTHER_HEADINGS.items() for heading in headings.split()]
    return {_plain(heading): name for heading, name in [*pairs, *zip(own, own, strict=True)]}


def _names(table: Table) -> list[str | None]:
    return [_meanings().get(_plain(heading)) for heading in table.headings]


def _the_table(sheets: list[Sheet]) -> tuple[Table, dict[str, int]]:
    """The one table with a key and a value, and the position of each column that it has."""
    found = []
    for sheet in sheets:
        known = [cells.text(cell) for row in sheet.rows[:50] for cell in row if _plain(cell) in _meanings()]
        if known:
            table = sheet.table(known)
            given = set(_names(table))
            if {"name", "bus", "element_index"} & given and given - {None, *_KEYS}:
                found.append(table)
    if not found:
        raise ScopfInputError(
            f"{sheets[0].path.name}: a table of units needs a header with name, or bus and id, and with a column such "
            "as price, min_p_mw or max_p_mw."
        )
    table = only_table(found, "units", "units")
    names = _names(table)
    columns = {name: at for at, name in enumerate(names) if name}
    refuse(
        f"{table.where(column=at)} and {table.column_name(columns[name])} both give {name}. Keep one."
        for at, name in enumerate(names)
        if name and columns[name] != at
    )
    return table, columns


# Rows


class _Matcher:
    def __init__(self, net: pp.pandapowerNet, table: Table, columns: dict[str, int], faults: list[str]) -> None:
        self.net, self.table, self.faults, self.numbering = net, table, faults, Numbering(net)
        readers = {
            "element": lambda at: table.read(at, _element, faults),
            "element_index": lambda at: table.integers(at, faults),
            "bus": lambda at: table.integers(at, faults),
            "id": lambda at: [text.strip("'\" ").removesuffix(".0") or None for text in table.texts(at)],
            "name": lambda at: [cells.key(text) or None for text in table.texts(at)],
        }
        self.keys = [read(columns[key]) if key in columns else [None] * len(table) for key, read in readers.items()]
        self.by_name = {element: rows_by_name(net[element], cells.key) for element in _SOURCES + _FURTHER}

    def units(self) -> list[Element | None]:
        found: list[Element | None] = []
        first_rows: dict[Element, int] = {}
        for row, keys in enumerate(zip(*self.keys, strict=True)):
            fitting = sorted(self._fitting(row, *keys))
            found.append(fitting[0] if fitting else None)
            if len(fitting) > 1:
                names = first_few(f"{element} {index}" for element, index in fitting)
                self.faults.append(f"{self.table.where(row)}: it fits {names}. Give its bus and id, or its element.")
            elif fitting and (first := first_rows.setdefault(fitting[0], row)) != row:
                earlier = self.table.row_numbers[first]
                self.faults.append(f"{self.table.where(row)}: row {earlier} is for the same unit. Keep one.")
        return found

    def _fitting(self, row: int, element: Any, index: Any, bus: Any, id: Any, name: Any) -> set[Element]:
        """The units that all keys allow. A name that the net does not know is the user's own, and does not count."""
        tables = [element] if element else _SOURCES
        allowed = []
        if index is not None and element:
            allowed.append({(element, index)} if index in self.net[element].index else set())
        if bus is not None and element != "dcline":
            allowed.append({(table, at) for table in tables for at in self.numbering.at_bus(table, bus, id)})
        if namesakes := {(table, at) for table in tables for at in self.by_name[table].get(name, ())}:
            allowed.append(namesakes)
        fitting = set.intersection(*allowed) if allowed else set()
        if not fitting and sum(map(bool, allowed)) > 1:
            self.faults.append(
                f"{self.table.where(row)}: its name, bus or index belong to different units. Correct it."
            )
        return fitting


def _element(cell: Any) -> str | None:
    return cells.table_name(cell, _SOURCES + _FURTHER, "of units") if cells.key(cell) else None


def _notices(table: Table, columns: dict[str, int], units: list[Element | None]) -> list[str]:
    keys = [table.texts(columns[key]) for key in _KEYS if key in columns]
    unmatched = [
        f"row {table.row_numbers[row]} ({' '.join(filter(None, (texts[row][:40] for texts in keys)))})"
        for row, unit in enumerate(units)
        if unit is None
    ]
    unread = [table.column_name(at) for at in range(len(table.headings)) if at not in columns.values()]
    sentences = (("No unit of the net matches", unmatched), ("No meaning is known for", unread))
    notices = [f"{table.where()}: {words} {first_few(items, 10)}." for words, items in sentences if items]
    return notices + table.percentages_of_nothing({at: name for name, at in columns.items()})


# Writing


def _set_columns(table: pd.DataFrame, element: str, given: pd.DataFrame) -> None:
    for column, values in given.dropna(axis=1, how="all").items():
        values = values.reindex(table.index)
        if column not in _FLAGS:
            table[column] = values.fillna(pd.Series(numbers(table, column), table.index))
        elif (true_in := _FLAGS[column]) is None:
            table[column] = (values == 1).astype(object).where(values.notna(), table.get(column))
        else:
            table[column] = np.where(values.isna(), flags(table, column, element in true_in), values == 1)


def _set_costs(net: pp.pandapowerNet, element: str, given: pd.DataFrame) -> None:
    """A price takes the place of a piecewise curve, and of the constant that belongs to that."""
    priced = given.index[given.filter(_CURVE).notna().any(axis=1)]
    replaced = (net.pwl_cost["et"] == element) & net.pwl_cost["element"].isin(priced)
    constants = (net.poly_cost["et"] == element) & net.poly_cost["element"].isin(net.pwl_cost["element"][replaced])
    net.poly_cost.loc[constants, "cp0_eur"] = 0.0
    net["pwl_cost"] = net.pwl_cost[~replaced].copy()
    new = given.index.difference(net.poly_cost["element"][net.poly_cost["et"] == element])
    if len(new):
        add_rows(net, "poly_cost", len(new), element=new, et=element)
    costs = net.poly_cost
    for column, values in given.dropna(axis=1, how="all").items():
        by_row = costs["element"].map(values).where(costs["et"] == element).astype(float)
        costs[column] = by_row.fillna(pd.Series(numbers(costs, column), costs.index))
