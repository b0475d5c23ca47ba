"""A pandapower net from a workbook that people have edited.

pandapower's own reader takes each cell at face value, so that "no" is true and a limit under a heading with a stray
blank is no limit. Here the cells get their types first, and pandapower then builds the net from clean tables.
"""

import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.io_utils import from_dict_of_dfs

from ..errors import ScopfInputError, ScopfWarning
from ..net.columns import FLAG, OPTIONAL_COLUMNS, TEXT
from ..net.tables import TABLES
from . import cells
from .content import refuse_file
from .sheets import Sheet, Table, read_sheets

#: Lists the tables whose names Excel does not allow for a sheet, if there are any.
NAMES_SHEET = "sheet_names"

Types = dict[str, str]  # the name of a NumPy type, by column

_MODEL_TABLES = {*TABLES, *OPTIONAL_COLUMNS}
#: Columns of keywords, which pandapower compares letter by letter, and their values.
_KEYWORDS = {
    "tap_side": ("hv", "mv", "lv"),
    "tap2_side": ("hv", "lv"),
    "tap_changer_type": ("Ratio", "Symmetrical", "Ideal", "Tabular"),
    "power_type": ("p", "q"),
}
#: Our own truth values, in which a gap stands for a default that need not be False.
_WITH_DEFAULT = {name for types in OPTIONAL_COLUMNS.values() for name, kind in types.items() if kind == FLAG}
_TABLE_COLUMNS = ("et", "element")  # as text, they name a table
_NO_KEYWORD = ("", "none", "nan", "false")
#: How alike two names must be, by difflib's measure, for one to count as the other's misspelling or its replacement.
_MISSPELT, _RENAMED = 0.88, 0.6


def read_net_workbook(path: Path) -> pp.pandapowerNet:
    sheets = read_sheets(path)
    net = pp.create_empty_network()
    usual = {name: table.dtypes.astype(str).to_dict() for name, table in net.items() if isinstance(table, pd.DataFrame)}
    faults: list[str] = []
    by_table = _by_table(sheets, [*usual, *OPTIONAL_COLUMNS, "dtypes", "parameters"], faults)
    if "parameters" in by_table and by_table["parameters"].rows[0][-1] == "parameter":
        return pp.from_excel(str(path))  # the layout of pandapower 1
    saved = _saved_types(by_table.pop("dtypes")) if "dtypes" in by_table else {}
    _check_no_sheet_is_renamed(by_table, saved, usual, faults)

    frames = {}
    for name, sheet in by_table.items():
        if name == "parameters":
            frames[name] = _parameters(sheet, faults)
        elif name in _MODEL_TABLES:
            known = usual.get(name, {}) | OPTIONAL_COLUMNS.get(name, {})
            frames[name] = _model_table(sheet, known, saved.get(name, {}), faults)
        else:
            frames[name] = _other_table(sheet, saved.get(name, {}), [] if name.startswith("res_") else faults)
    refuse_file(path.name, faults)
    from_dict_of_dfs(frames, net)
    pp.convert_format(net, donot_open_newer=True)
    return net


# Sheets


def _by_table(sheets: list[Sheet], known: Iterable[str], faults: list[str]) -> dict[str, Sheet]:
    full_names: dict[str, str] = {}
    for sheet in sheets:
        if sheet.name == NAMES_SHEET:
            full_names = dict(_listed(sheet, "sheet", "table"))
    spelling = {cells.key(name): name for name in known}
    found: dict[str, Sheet] = {}
    for sheet in sheets:
        title = sheet.name or ""
        name = full_names.get(title) or spelling.get(cells.key(title), title)
        if name in found:
            faults.append(f"{sheet.place}: the sheet {found[name].name!r} also holds the table {name}. Keep one.")
        elif title != NAMES_SHEET:
            found[name] = sheet
    return found


def _listed(sheet: Sheet, *headings: str) -> list[Any]:
    """The rows of a sheet that a program wrote about the workbook itself, as tuples of text."""
    table = sheet.table(headings)
    columns = [table.find(heading) for heading in headings]
    if None in columns:
        raise ScopfInputError(f"{sheet.place}: it needs the columns {', '.join(headings)}. Restore or delete it.")
    return list(zip(*(table.texts(column) for column in columns if column is not None), strict=True))


def _saved_types(sheet: Sheet) -> dict[str, Types]:
    """The tables and columns that the net had when it was saved."""
    saved: dict[str, Types] = {}
    for table, column, dtype in _listed(sheet, "element", "column", "dtype"):
        saved.setdefault(table, {})[column] = dtype
    return saved


def _check_no_sheet_is_renamed(
    by_table: Mapping[str, Sheet], saved: Mapping[str, Types], usual: Mapping[str, Types], faults: list[str]
) -> None:
    """A sheet of loads under another name would leave the net without loads."""
    absent = sorted(_MODEL_TABLES - by_table.keys())
    for name, sheet in by_table.items():
        if name in saved or name in usual or name in _MODEL_TABLES or name.endswith(("_std_types", "_profiles")):
            continue
        meant = [table for table in absent if table in saved and _has_header(sheet, saved[table])]
        meant += [table for table in absent if cells.key(name) in (f"{table}s", f"{table}es")]
        if meant:
            faults.append(f"{sheet.place}: it seems to hold the table {meant[0]}. Name it {meant[0]!r}, or delete it.")


def _has_header(sheet: Sheet, columns: Types) -> bool:
    position = sheet.find_header(columns)
    found = set() if position is None else set(map(cells.key, sheet.rows[position])) & set(map(cells.key, columns))
    return len(found) >= _MISSPELT * len(columns)


def _parameters(sheet: Sheet, faults: list[str]) -> pd.DataFrame:
    numeric = ("sn_mva", "f_hz")
    known = (*numeric, "name", "version", "format_version")
    table = sheet.table(known)
    if len(table) != 1:
        raise ScopfInputError(f"{sheet.place}: it needs one row of values below its header, and has {len(table)}.")
    values = {name: table.columns[column][0] for name, column in _columns(table, known).items()}
    for name in numeric:
        if (column := table.find(name)) is not None:
            (values[name],) = table.numbers(column, faults, required=True)
    return pd.DataFrame(values, index=[0])


# Tables


def _columns(table: Table, known: Iterable[str], saved: Collection[str] = ()) -> dict[str, int]:
    """The position of each column that has a heading, under its known spelling.

    A column that was ``saved`` beside one of nearly the same name is the user's own, and keeps its heading.
    """
    spelling = {cells.key(name): name for name in (*saved, *known)}
    columns: dict[str, int] = {}
    for column, heading in enumerate(table.headings):
        name = spelling.get(cells.key(heading), heading)
        if heading in saved and name in saved:
            name = heading
        if name in columns and cells.key(name) in spelling:
            table.find(name)  # raises, and names both columns
        while name in columns:
            name += ".1"
        if heading:
            columns[name] = column
    return columns


def _model_table(sheet: Sheet, known: Types, saved: Types, faults: list[str]) -> pd.DataFrame:
    table = sheet.table([*known, *saved])
    columns = _columns(table, known, saved)
    index_column = _index_column(table, columns, {*known, *saved})
    columns = {name: column for name, column in columns.items() if column != index_column}
    _check_headings(table, columns, index_column, known, saved, faults)
    data = {}
    for name, column in columns.items():
        if name in known:
            data[name] = _typed(table, column, name, known[name], saved.get(name), faults)
        else:  # the user's own column may hold anything
            doubts: list[str] = []
            typed = _typed(table, column, "", saved.get(name, TEXT), saved.get(name), doubts)
            data[name] = _as_stored(table.columns[column]) if doubts or name not in saved else typed
    frame = pd.DataFrame(data, index=range(len(table)))
    return frame.set_axis(_index(table, index_column, faults))


def _index_column(table: Table, columns: Mapping[str, int], known: set[str]) -> int | None:
    """pandapower writes the index first and without a heading, but people move it and name it."""
    unheaded = [
        column
        for column, heading in enumerate(table.headings)
        if not heading and any(cells.text(cell).isdigit() for cell in table.columns[column])
    ]
    named = [
        column for name, column in columns.items() if cells.key(name) in ("index", "unnamed:_0") and name not in known
    ]
    first = [column for name, column in columns.items() if column == 0 and name not in known]
    candidates = [0] if 0 in unheaded else named or unheaded or first
    return candidates[0] if len(candidates) == 1 else None


def _index(table: Table, column: int | None, faults: list[str]) -> pd.Index:
    count = len(faults)
    if column is not None:
        indices = table.integers(column, faults, required=True)
        first_row: dict[int | None, int] = {}
        repeated = [row for row, index in enumerate(indices) if first_row.setdefault(index, row) != row]
        if len(faults) == count and not repeated:
            return pd.Index(indices, dtype=np.int64)
        for row in [row for row in repeated if indices[row] is not None][:1]:
            earlier = table.row_numbers[first_row[indices[row]]]
            faults.append(f"{table.where(row, column)}: row {earlier} has the index {indices[row]} too. Change one.")
    elif len(table):
        faults.append(f"{table.where()}: it is not clear which column holds the rows' indices. Head it 'index'.")
    return pd.RangeIndex(len(table))


def _check_headings(
    table: Table, columns: Mapping[str, int], index_column: int | None, known: Types, saved: Types, faults: list[str]
) -> None:
    """A limit under a wrong heading would be no limit."""
    absent = [name for name in known if name not in columns]
    lost = [name for name in absent if name in saved]
    expected = set(map(cells.key, [*known, *saved]))
    for column, heading in enumerate(table.headings):
        if column == index_column or cells.key(heading) in expected:
            continue
        place = f"{table.sheet.place}, row {table.header_row}, {table.column_name(column)}"
        word = cells.key(heading.replace("%", " percent "))
        if meant := get_close_matches(word, lost, n=1, cutoff=_RENAMED if heading else 0):
            faults.append(f"{place}: the column {meant[0]} is missing. Restore this heading, or delete the column.")
        elif meant := get_close_matches(word, absent, n=1, cutoff=_MISSPELT):
            warnings.warn(f"{place}: this column is not read. Did you mean {meant[0]}?", ScopfWarning, stacklevel=2)


def _other_table(sheet: Sheet, saved: Types, faults: list[str]) -> pd.DataFrame:
    """Results, standard types and the user's own tables, whose first column is the index whatever it holds."""
    position = sheet.find_header(saved) or 0
    table = sheet.table_at(position)
    columns = _columns(table, (), saved)
    has_index = bool(table.headings) and not any(name in saved for name in columns if columns[name] == 0)
    data = {
        name: _typed(table, column, "", saved[name], saved[name], faults)
        if name in saved
        else _as_stored(table.columns[column])
        for name, column in columns.items()
        if column or not has_index
    }
    numbers = {cells.text(cell): cell for cell in sheet.rows[position] if type(cell) in (int, float)}
    frame = pd.DataFrame(data, index=range(len(table))).rename(columns=numbers)
    return frame.set_axis(pd.Index(table.columns[0], name=table.headings[0] or None)) if has_index else frame


# Columns


def _as_stored(stored: Sequence[Any]) -> pd.Series:
    return _texts(stored).infer_objects()


def _texts(stored: Sequence[Any]) -> pd.Series:
    plain = [str(cell) if isinstance(cell, cells.UncomputedFormula) else cell for cell in stored]
    return pd.Series([None if cells.is_blank(cell) else cell for cell in plain], dtype=object)


def _typed(table: Table, column: int, name: str, kind: str, saved: str | None, faults: list[str]) -> pd.Series:
    """``name`` is empty for a column that the model does not read. ``saved`` is its type when the net was saved."""
    if name in _KEYWORDS:
        return pd.Series(table.read(column, lambda cell: _keyword(cell, _KEYWORDS[name]), faults), dtype=object)
    if name in _TABLE_COLUMNS and kind == TEXT:
        return pd.Series(list(map(cells.key, table.columns[column])), dtype=object)
    if kind.startswith("bool"):
        # A gap in a column that had none when it was saved may mean "as above" or "no", and not only the default.
        required = name in ("in_service", "closed") or (name in _WITH_DEFAULT and saved == FLAG)
        flags = table.flags(column, faults, required)
        if None in flags and (name in _WITH_DEFAULT or not name):
            return pd.Series(flags, dtype=object)
        return pd.Series(list(map(bool, flags)), dtype=bool)
    if kind.lower().startswith(("int", "uint", "float")):
        is_count = kind.startswith(("int", "uint"))
        required = is_count and (name.endswith("bus") or name in ("element", "element_index", "flowgate", "parallel"))
        values = pd.Series(table.numbers(column, faults, required))
        is_whole = (values % 1 == 0) & (values.abs() <= cells.LARGEST_INTEGER)
        if kind.startswith(("Int", "UInt")) and (values.isna() | is_whole).all():
            return values.astype("Int64")
        return values.astype(np.int64) if is_count and is_whole.all() else values
    return _texts(table.columns[column]) if kind == TEXT else _as_stored(table.columns[column])


def _keyword(cell: Any, words: Sequence[str]) -> str | None:
    if cells.key(cell) in _NO_KEYWORD:
        return None
    for word in words:
        if cells.key(cell) == word.lower():
            return word
    raise cells.Unreadable(f"is not known. Write one of {', '.join(words)}.")
