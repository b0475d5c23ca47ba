"""Lists of outages from CSV, Excel, MATPOWER and PSS/E files."""

import os
import unicodedata
from typing import Any

import pandapower as pp
import pandas as pd

from ..errors import ScopfInputError
from ..net.contingencies import OUTAGE_TABLES
from ..net.listing import Outage, outage_table
from ..net.tables import check_is_net
from ..wording import first_few
from . import cells
from .content import as_path, refuse_file
from .matpower.contab import read_contab
from .numbering import own_name, rows_by_name
from .psse.outages import read_con
from .sheets import TABLE_SUFFIXES, Sheet, Table, only_table, read_sheets

CONTINGENCY_SUFFIXES = (*TABLE_SUFFIXES, ".m", ".con")

# The headings of each column, the usual one first.
_NAME = ("name", "contingency", "contingency_name", "outage", "label")
_ELEMENT = ("element", "element_type", "table", "et", "type")
_INDEX = ("element_index", "index")
_ELEMENT_NAME = ("element_name",)
_MAX_FAULTS = 10


def read_contingencies(
    path: str | os.PathLike[str],
    net: pp.pandapowerNet,
    subsystems: str | os.PathLike[str] | None = None,
    *,
    skip_unknown: bool = False,
) -> pd.DataFrame:
    """Read a list of outages from a CSV file, an Excel workbook, a MATPOWER ``contab`` or a PSS/E CON file.

    A table needs the columns ``element`` and either ``element_index`` or ``element_name``. Rows with one ``name``
    are lost together; without that column each row is a contingency of its own.

    Args:
        path: The file.
        net: The net whose elements it lists.
        subsystems: For a CON file, the SUB file that defines the subsystems which it names.
        skip_unknown: For a CON file, warn of the statements that are not understood or match nothing, and leave out
            their contingencies, instead of refusing the file.

    Returns:
        A DataFrame like that of ``list_contingencies``, to pass as ``contingencies``.

    Raises:
        ScopfInputError: The file is unreadable or ambiguous, or names an element that the net lacks.
    """
    path = as_path(path, "a CSV, Excel, MATPOWER or CON file")
    check_is_net(net)
    if path.suffix.lower() not in CONTINGENCY_SUFFIXES:
        raise ScopfInputError(f"{path}: the name of a list of outages must end in {', '.join(CONTINGENCY_SUFFIXES)}.")
    suffix = path.suffix.lower()
    if suffix == ".con":
        outages = read_con(path, net, subsystems, skip_unknown)
    elif subsystems is not None or skip_unknown:
        raise ScopfInputError(f"{path.name} is not a CON file, so subsystems and skip_unknown do not apply to it.")
    else:
        outages = read_contab(path, net) if suffix == ".m" else _outages(_the_table(read_sheets(path)), net)
    listed = outage_table(net, outages)
    return listed.assign(long_name=_long_names(outages, net)) if suffix == ".m" else listed


def _long_names(outages: list[Outage], net: pp.pandapowerNet) -> list[str]:
    """A change table's label is a bare number, so results add what is lost: ``7: line 1-2, gen at bus 3``."""
    lost: dict[str, list[str]] = {}
    for label, element, index in outages:
        lost.setdefault(label, []).append(f"{element} {own_name(net, element, index)}")
    names = {label: f"{label}: {first_few(elements)}" for label, elements in lost.items()}
    return [names[label] for label, _, _ in outages]


def _the_table(sheets: list[Sheet]) -> Table:
    headings = (*_NAME, *_ELEMENT, *_INDEX, *_ELEMENT_NAME)
    tables = [sheet.table(headings) for sheet in sheets if sheet.find_header(headings) is not None]
    lists = [
        table
        for table in tables
        if table.find(*_ELEMENT) is not None and table.find(*_INDEX, *_ELEMENT_NAME) is not None
    ]
    if not lists:
        found = f" Row {tables[0].header_row} has {first_few(map(repr, tables[0].headings))}." if tables else ""
        raise ScopfInputError(
            f"{(tables[0].sheet if tables else sheets[0]).place}: a list of outages needs a header with element and "
            f"element_index (or element_name), and with name if rows are lost together.{found}"
        )
    return only_table(lists, "contingencies", "outages")


def _outages(table: Table, net: pp.pandapowerNet) -> list[Outage]:
    faults: list[str] = []
    column = table.find(*_ELEMENT)
    assert column is not None
    elements = table.read(column, lambda cell: cells.table_name(cell, OUTAGE_TABLES, "whose rows can be lost"), faults)
    indices = _indices(table, elements, net, faults)
    names = _names(table, faults)
    refuse_file(table.where(), faults, _MAX_FAULTS)
    if names is None:
        return [
            (f"{element} {index}", element, index)
            for element, index in dict.fromkeys(zip(elements, indices, strict=True))
        ]
    return list(zip(names, elements, indices, strict=True))


def _names(table: Table, faults: list[str]) -> list[str] | None:
    """None if no row has a name."""
    column = table.find(*_NAME)
    if column is None or not any(table.texts(column)):
        return None

    spellings: dict[str, tuple[str, str]] = {}

    def read(cell: Any) -> str:
        cells.check_computed(cell)
        if cells.is_blank(cell):
            raise cells.Unreadable("may mean the outage above or one of its own. Give every row a name.")
        name = cells.text(cell)
        plain = " ".join(unicodedata.normalize("NFC", name).split())
        first, first_plain = spellings.setdefault(plain.casefold(), (name, plain))
        if plain != first_plain:
            raise cells.Unreadable(f"may or may not be the outage {first!r}. Spell them alike, or clearly apart.")
        return first

    return table.read(column, read, faults)


def _indices(table: Table, elements: list[str | None], net: pp.pandapowerNet, faults: list[str]) -> list[Any]:
    """Each row's element by its index, or by its name where it has none. If it has both, they must agree."""
    index_column, name_column = table.find(*_INDEX), table.find(*_ELEMENT_NAME)
    indices = [None] * len(table) if index_column is None else table.integers(index_column, faults)
    written = [""] * len(table) if index_column is None else table.texts(index_column)
    names = [""] * len(table) if name_column is None else table.texts(name_column)
    by_name = {element: rows_by_name(net[element], str.casefold) for element in set(elements) if element}
    found: list[Any] = []
    for row, (element, index, name) in enumerate(zip(elements, indices, names, strict=True)):
        found.append(index)
        if element is None or (index is None and written[row]):
            continue  # already reported
        namesakes = by_name[element].get(name.casefold(), set()) if name else set()
        if index is not None:
            if index not in net[element].index:
                faults.append(f"{table.where(row, index_column)}: net.{element} has no index {index}.")
            elif namesakes and index not in namesakes:
                faults.append(
                    f"{table.where(row, name_column)}: {element} {index} is not {name!r}. Correct one of them."
                )
        elif not name:
            faults.append(f"{table.where(row, name_column if index_column is None else index_column)}: it is empty.")
        elif len(namesakes) == 1:
            (found[row],) = namesakes
        else:
            count = f"{len(namesakes)} rows" if namesakes else "no row"
            faults.append(f"{table.where(row, name_column)}: net.{element} has {count} named {name!r}. Give its index.")
    return found
