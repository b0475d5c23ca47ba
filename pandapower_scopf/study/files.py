"""Scenarios from CSV and Excel files: a row per snapshot, and a column per element."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import ScopfInputError, warn
from ..formats import cells, times
from ..formats.sheets import TABLE_SUFFIXES, Sheet, Table, read_sheets
from ..net.columns import MODEL_FLAGS, OPTIONAL_COLUMNS
from ..net.truth import truth
from ..wording import first_few
from .headings import names_a_column, read_headings
from .scenarios import JOIN_LABELS, Key, scenario_key, variable_columns
from .timeline import CALENDAR_HEADINGS, HOUR_HEADING, TIME_HEADING

_COUNTER_HEADING = re.compile(r"|unnamed:_0|index|snapshots?|scenario|step|(\w+_)?period|interval|minute|datum.*")
_LABEL_HEADINGS = (_COUNTER_HEADING, TIME_HEADING, HOUR_HEADING)
_REMARK_HEADING = re.compile(r"(remark|note|comment)s?|description|bemerkung(en)?|kommentar")
_WITH_MONTH_NAME = re.compile(r"(?i)([0-9]{1,2}[-. ]+[a-z]{3,9}|[a-z]{3,9}\.? [0-9]{1,2})[-., ]+[0-9]{4}\b.*")
_SUMMARY_LABELS = ("total", "sum", "mean", "average", "summe")
_LAYOUT = (
    "Name the sheet or file after a table and its column, such as load.p_mw, and head each column with an element's "
    "index or name. Or head each column like load.p_mw.3."
)


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def frames_of(scenarios: Any, net: pandapowerNet, faults: list[str]) -> Any:
    """The ``scenarios`` argument with its files read, or None if one of them cannot be."""
    if is_path(scenarios):
        scenarios = [scenarios]
    if isinstance(scenarios, Mapping):
        return read_sources(scenarios.items(), net, faults)
    if isinstance(scenarios, list | tuple) and scenarios and all(map(is_path, scenarios)):
        return read_sources([(None, path) for path in scenarios], net, faults)
    return scenarios


def read_sources(sources: Iterable[tuple[Any, Any]], net: pandapowerNet, faults: list[str]) -> Any:
    """Each source comes with its key, or with None if it is a file that says what it holds."""
    found: dict[Any, Any] = {}
    count = len(faults)
    for given, source in sources:
        try:
            read = _read_path(source, given, net, faults) if is_path(source) else [(given, source)]
        except ScopfInputError as error:
            faults += error.faults if given is None else [f"scenarios[{given!r}]: {each}" for each in error.faults]
            continue
        for key, frame in read:
            if key in found:
                faults.append(f"{source}: {'.'.join(key)} is given a second time. Put all its columns in one table.")
            found[key] = frame
    return found if len(faults) == count else None


def _read_path(source: Any, given: Any, net: pandapowerNet, faults: list[str]) -> list[tuple[Key, pd.DataFrame]]:
    path = Path(os.path.expanduser(source))
    sheets = [sheet for file in _files(path) for sheet in read_sheets(file)]
    if given is not None:
        key = scenario_key(given, net)
        chosen = [sheet for sheet in sheets if len(sheets) == 1 or _sheet_key(sheet, net) == key]
        if len(chosen) != 1:
            raise ScopfInputError(f"{path} has several tables; name one of them, and only one, {'.'.join(key)}.")
        return _read_sheet(chosen[0], key, net, faults)
    read = []
    for sheet in sheets:
        own = _sheet_key(sheet, net) or (_named_key(path.stem, net) if len(sheets) == 1 else None)
        if own or len(sheets) == 1 or not _is_prose(sheet, net):
            read += _read_sheet(sheet, own, net, faults)
    if not read and not faults:
        raise ScopfInputError(f"{path} holds no scenarios. {_LAYOUT}")
    return read


def _files(path: Path) -> list[Path]:
    if not os.path.isdir(path):
        return [path]
    files = [each for each in sorted(path.iterdir()) if each.suffix.lower() in TABLE_SUFFIXES]
    return [each for each in files if not each.name.startswith((".", "~$"))]  # hidden files, and Excel's locks


def _is_prose(sheet: Sheet, net: pandapowerNet) -> bool:
    """A sheet of notes: no row ends in a number, most end in no truth value, and it has no heading of ours."""
    ends = [cells.text(row[-1]) for row in sheet.rows if len(row) > 1]
    if any(re.fullmatch(r"[-+0-9.,eE ]+%?|inf", end) for end in ends):
        return False
    if 2 * sum(truth(end) is not None for end in ends) >= len(sheet.rows):
        return False
    return not names_a_column(map(cells.text, sheet.rows[sheet.find_header() or 0]), net)


def _holds_flags(key: Key, net: pandapowerNet) -> bool:
    table, column = key
    is_ours = column in MODEL_FLAGS or OPTIONAL_COLUMNS.get(table, {}).get(column) == "bool"
    return is_ours or pd.api.types.is_bool_dtype(net[table].get(column))


def _sheet_key(sheet: Sheet, net: pandapowerNet) -> Key | None:
    return _named_key(sheet.path.stem if sheet.name is None else sheet.name, net)


def _named_key(name: str, net: pandapowerNet) -> Key | None:
    """``load.p_mw``, ``load_p_mw`` and ``Load P MW`` are all one."""
    words = cells.key(name.replace(".", " "))
    return next((key for key in variable_columns(net) if cells.key("_".join(key)) == words), None)


def _read_sheet(sheet: Sheet, key: Key | None, net: pandapowerNet, faults: list[str]) -> list[tuple[Key, pd.DataFrame]]:
    table = sheet.table()
    if not len(table):
        raise ScopfInputError(f"{sheet.place}: there are no rows below the header in row {table.header_row}.")
    values: dict[Key, dict[int, Any]] = defaultdict(dict)
    others, meanings = [], {}
    for column, named in enumerate(read_headings(table, key, net)):
        if named is None:
            others += [] if _REMARK_HEADING.fullmatch(cells.key(table.headings[column])) else [column]
            continue
        own, index = named
        if index in values[own]:
            faults.append(f"{table.where(column=column)}: {own[0]} {index} has a column for {own[1]} already.")
        meanings[column] = own[1]
        if _holds_flags(own, net):
            values[own][index] = table.flags(column, faults, required=False)
        else:
            values[own][index] = table.numbers(column, faults, meaning=own[1])
    warn(table.percentages_of_nothing(meanings))
    labelling = [column for column in others if _is_label(table, column)]
    if unknown := [repr(table.headings[column]) for column in others if column not in labelling]:
        what = f"this is no index or name in net.{key[0]}" if key else "it is not clear which table and column is meant"
        raise ScopfInputError(f"{sheet.place}, row {table.header_row}: {first_few(unknown)}: {what}. {_LAYOUT}")
    if not values:
        raise ScopfInputError(f"{sheet.place}, row {table.header_row}: no column is an element's. {_LAYOUT}")
    labels, in_parts = _labels(table, labelling, faults)
    frames = [(own, pd.DataFrame(columns, labels)) for own, columns in values.items()]
    for _, frame in frames:
        frame.attrs[JOIN_LABELS] = in_parts
    return frames


def _is_label(table: Table, column: int) -> bool:
    """A column of numbers under an unknown heading is not one: it may be an element whose name is misspelt."""
    stored, heading = table.columns[column], cells.key(table.headings[column])
    if heading in CALENDAR_HEADINGS or any(each.fullmatch(heading) for each in _LABEL_HEADINGS):
        return column == 0 or table.headings[column] != ""
    is_text = column == 0 and all(isinstance(cell, str) and cell.strip()[:1].isalpha() for cell in stored)
    return is_text or any(map(times.resembles_time, stored))


def _labels(table: Table, columns: list[int], faults: list[str]) -> tuple[pd.Index, bool]:
    """The labels, and whether they are a date with further parts that are to be joined to a time."""
    if not columns:
        return pd.RangeIndex(len(table)), False
    if dated := [column for column in columns if any(map(times.is_plain_date, table.columns[column]))]:
        return _dated_labels(table, dated[0], [column for column in columns if column != dated[0]], faults)
    texts = [table.texts(column) for column in columns]
    if blank := [row for row, text in enumerate(texts[0]) if not text]:
        faults.append(f"{table.where(blank[0], columns[0])}: the snapshot has no label. Give one, or delete the row.")
    if cells.key(texts[0][-1]) in _SUMMARY_LABELS and len(table) > 1:
        faults.append(f"{table.where(len(table) - 1, columns[0])}: {texts[0][-1]!r} is no snapshot. Delete the row.")
    if len(texts) == 1 and all(map(_WITH_MONTH_NAME.fullmatch, texts[0])):
        with suppress(ValueError, cells.Unreadable):
            return times.time_index([times.date_and_time(text, None) for text in texts[0]]), False
    levels = [_level(table, column) for column in columns]
    return (pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else levels[0]), False


def _dated_labels(table: Table, dated: int, others: list[int], faults: list[str]) -> tuple[pd.Index, bool]:
    """Other columns count if they hold times or the number of an hour, or if the dates repeat without them."""
    dates = pd.DatetimeIndex(table.times(dated, faults))
    timed = [column for column in others if times.resembles_time(table.columns[column][0])]
    if (dates == dates.normalize()).all():
        for column in timed[:1]:
            day_first = times.day_comes_first(table.columns[column])
            table.read(column, partial(times.interval, day_first=day_first), faults)
        hours = [column for column in others if HOUR_HEADING.fullmatch(cells.key(table.headings[column]))]
        timed = timed or (others if dates.has_duplicates else hours)
    if not timed:
        return dates, False
    return pd.MultiIndex.from_arrays([dates, *(_level(table, column) for column in timed)]), True


def _level(table: Table, column: int) -> pd.Index:
    texts = table.texts(column)
    is_whole = all(re.fullmatch(r"-?[0-9]{1,18}", text) for text in texts)
    return pd.Index(np.array(texts, dtype=np.int64) if is_whole else texts, name=table.headings[column])
