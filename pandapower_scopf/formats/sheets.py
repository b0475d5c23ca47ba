"""Tables as people save them, from CSV or Excel, with messages that give sheet, row and column."""

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, zip_longest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ScopfInputError
from ..wording import first_few
from . import cells, times
from .content import as_path, check_cell_count
from .delimited import read_delimited
from .excel import WORKBOOK_SUFFIXES, read_cells

CSV_SUFFIXES = (".csv", ".tsv", ".txt")
TABLE_SUFFIXES = (*CSV_SUFFIXES, *WORKBOOK_SUFFIXES)
_HEADER_SEARCH_ROWS = 50
_FAULTS_PER_COLUMN = 3
_IN_POWER = re.compile(r"_(mw|mvar|mva)")


@dataclass(frozen=True)
class Sheet:
    """The rows of a sheet or a CSV file that are not blank, without their trailing blank cells."""

    path: Path
    name: str | None  # None for CSV
    separator: str | None  # None for Excel
    rows: list[list[Any]]
    row_numbers: list[int]  # from 1, as a spreadsheet or an editor shows them

    @property
    def place(self) -> str:
        return self.path.name if self.name is None else f"{self.path.name}, sheet {self.name!r}"

    def find_header(self, headings: Iterable[str] = ()) -> int | None:
        """The first row with the most of ``headings``; without any, the first that is as wide as most rows."""
        top = self.rows[:_HEADER_SEARCH_ROWS]
        if wanted := set(map(cells.key, headings)):
            found = [len(wanted.intersection(map(cells.key, row))) for row in top]
            return found.index(max(found)) if any(found) else None
        widths = Counter(map(len, top))
        usual = max(widths, key=lambda width: (width > 1, widths[width], -width), default=0)
        return next((position for position, row in enumerate(top) if len(row) >= usual), None)

    def table(self, headings: Iterable[str] = ()) -> Table:
        """The table below the row that ``find_header`` finds. What stands above it is a title."""
        headings = list(headings)
        position = self.find_header(headings)
        if position is None:
            lack = f"no row has any of the headings {', '.join(headings)}" if self.rows else "it is empty"
            raise ScopfInputError(f"{self.place}: {lack}.")
        return self.table_at(position)

    def table_at(self, position: int) -> Table:
        """The table whose header is ``rows[position]``. Repetitions of the header and ``#`` comments are left out."""
        header = self.rows[position]
        kept = [
            at
            for at, row in enumerate(self.rows)
            if at > position and row != header and not (len(row) == 1 < len(header) and _is_comment(row[0]))
        ]
        rows, numbers = [self.rows[at] for at in kept], [self.row_numbers[at] for at in kept]
        if self.separator is not None:
            for number, row in zip(numbers, rows, strict=True):
                if len(row) > len(header):
                    raise ScopfInputError(
                        f"{self.place}, row {number}: it has {len(row)} cells, but the header in row "
                        f"{self.row_numbers[position]} has {len(header)}. Give each column a heading, and put "
                        f"quotation marks around a value that contains {self.separator!r}."
                    )
        check_cell_count(self.path, len(rows) * max(map(len, [header, *rows])))
        columns = list(zip_longest(header, *rows))
        used = [at for at, column in enumerate(columns) if not all(map(cells.is_blank, column))]
        return Table(
            sheet=self,
            header_row=self.row_numbers[position],
            headings=[cells.text(columns[at][0]) for at in used],
            columns=[columns[at][1:] for at in used],
            row_numbers=numbers,
            column_numbers=[at + 1 for at in used],
        )


def _is_comment(cell: Any) -> bool:
    return isinstance(cell, str) and cell.startswith("# ")


@dataclass(frozen=True)
class Table:
    """Rows and columns count from 0 and leave out blank ones. Readers add to ``faults`` what they cannot read."""

    sheet: Sheet
    header_row: int
    headings: list[str]  # "" where a column has none
    columns: list[Sequence[Any]]  # the cells as they are stored
    row_numbers: list[int]
    column_numbers: list[int]

    def __len__(self) -> int:
        return len(self.row_numbers)

    def where(self, row: int | None = None, column: int | None = None) -> str:
        """Such as ``grid.xlsx, sheet 'line', row 4, column F (length_km)``."""
        parts = [self.sheet.place]
        if row is not None:
            parts.append(f"row {self.row_numbers[row]}")
        if column is not None:
            parts.append(self.column_name(column))
        return ", ".join(parts)

    def column_name(self, column: int) -> str:
        heading = self.headings[column]
        return f"column {_letters(self.column_numbers[column])}" + (f" ({heading[:60]})" if heading else "")

    def find(self, *headings: str) -> int | None:
        """The column with the first of these headings that occurs, in any letter case and spacing."""
        for heading in headings:
            found = [at for at, own in enumerate(self.headings) if cells.key(own) == cells.key(heading)]
            if len(found) > 1:
                letters = " and ".join(_letters(self.column_numbers[at]) for at in found)
                raise ScopfInputError(
                    f"{self.sheet.place}, row {self.header_row}: columns {letters} are both headed {heading}. Keep one."
                )
            if found:
                return found[0]
        return None

    def texts(self, column: int) -> list[str]:
        return [cells.text(cell) for cell in self.columns[column]]

    def numbers(self, column: int, faults: list[str], required: bool = False, meaning: str = "") -> np.ndarray:
        """Floats, with NaN for a blank unless a value is ``required``.

        ``meaning`` is the net's column that they go to, where the heading may not tell whether that is in per cent.
        """
        plain = self._plain_numbers(column)
        if plain is not None and not (required and np.isnan(plain).any()):
            return plain
        in_percent = any(word in (meaning or cells.key(self.headings[column])) for word in ("percent", "%"))
        read = partial(cells.number, notation=self._notation, in_percent=in_percent)
        if_blank = "is not allowed here. Give a number." if required else ""
        return np.array(self.read(column, read, faults, if_blank), dtype=float)

    def percentages_of_nothing(self, meanings: Mapping[int, str]) -> list[str]:
        """The warning for percentages in those of the columns that go to one in MW or the like."""
        doubtful = [
            self.column_name(column)
            for column, meaning in meanings.items()
            if _IN_POWER.search(meaning) and any(isinstance(cell, str) and "%" in cell for cell in self.columns[column])
        ]
        sentence = "a percentage is not taken of any rating, so 80 % is read as 0.8. Give the amount itself."
        return [f"{self.where()}, {first_few(doubtful)}: {sentence}"] if doubtful else []

    def integers(self, column: int, faults: list[str], required: bool = False) -> list[int | None]:
        """None for a blank unless a value is ``required``."""
        if_blank = "is not allowed here. Give a whole number." if required else ""
        return self.read(column, partial(cells.integer, notation=self._notation), faults, if_blank)

    def flags(self, column: int, faults: list[str], required: bool = True) -> list[bool | None]:
        """True or False, with None for a blank unless a value is ``required``."""
        if_blank = "could mean true or false. Write TRUE or FALSE." if required else ""
        return self.read(column, cells.flag, faults, if_blank)

    def times(self, column: int, faults: list[str]) -> pd.DatetimeIndex | None:
        """None if no cell is a date. Times whose offsets from UTC differ are given in UTC."""
        if not any(map(times.is_plain_date, self.columns[column])):
            return None
        day_first = times.day_comes_first(self.columns[column])
        read = self.read(column, lambda cell: times.date_and_time(cell, day_first), faults)
        if len({time.tzinfo is None for time in read if time is not None}) > 1:
            faults.append(f"{self.where(column=column)}: only some times have a time zone. Give it for all or none.")
        return times.time_index(read)

    def read(self, column: int, reader: Callable[[Any], Any], faults: list[str], if_blank: str = "") -> list[Any]:
        """``reader`` applied to each cell, with None where it raises ``Unreadable``. ``if_blank`` forbids gaps."""
        values, unreadable = [], 0
        for row, cell in enumerate(self.columns[column]):
            try:
                value = reader(cell)
                if if_blank and pd.isna(value):
                    raise cells.Unreadable(if_blank)
            except cells.Unreadable as reason:
                value = None
                unreadable += 1
                if unreadable <= _FAULTS_PER_COLUMN:
                    shown = "an empty cell" if cells.is_blank(cell) else repr(cells.text(cell)[:60])
                    faults.append(f"{self.where(row, column)}: {shown} {reason}")
            values.append(value)
        if unreadable > _FAULTS_PER_COLUMN:
            faults[-1] += f" {unreadable - _FAULTS_PER_COLUMN} more in this column cannot be read."
        return values

    def _plain_numbers(self, column: int) -> np.ndarray | None:
        """The column in one step, if none of its cells needs a closer look."""
        stored = self.columns[column]
        written = "\n".join([cell.strip() for cell in stored if isinstance(cell, str)])
        if "_" in written:  # Python would read 1_0 as 10
            return None
        if cells.TWO_READINGS.search(written) and self._notation.decimal != ".":
            return None
        with suppress(TypeError, ValueError, OverflowError):
            return np.array(stored, dtype=float)
        return None

    @cached_property
    def _notation(self) -> cells.Notation:
        """Semicolons separate cells where the comma is the decimal mark, so there a point may group thousands."""
        return cells.Notation.of(chain(*self.columns), usual=None if self.sheet.separator == ";" else ".")


def _letters(number: int) -> str:
    """A spreadsheet's name for the column with this number from 1."""
    rest, last = divmod(number - 1, 26)
    return (_letters(rest) if rest else "") + chr(ord("A") + last)


def only_table(tables: list[Table], title: str, contents: str) -> Table:
    """Of the tables in one file that list such ``contents``, the only one, or that on the sheet with this title."""
    table, *others = [table for table in tables if cells.key(table.sheet.name) == title] or tables
    if others:
        names = first_few(repr(each.sheet.name) for each in tables)
        raise ScopfInputError(
            f"{table.sheet.path.name}: the sheets {names} all list {contents}. Name the one to read {title!r}."
        )
    if not len(table):
        raise ScopfInputError(f"{table.where()}: there are no {contents} below the header in row {table.header_row}.")
    return table


def read_sheets(path: str | os.PathLike[str]) -> list[Sheet]:
    """The sheets of a workbook that are not empty, or the one sheet of a CSV file."""
    path = as_path(path, "a CSV or Excel file")
    sources: Iterable[tuple[str | None, Iterator[tuple[int, list[Any]]]]]
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        separator, sources = None, read_cells(path)
    elif path.suffix.lower() in CSV_SUFFIXES:
        separator, lines = read_delimited(path)
        sources = [(None, lines)]
    else:
        raise ScopfInputError(f"{path}: save the table in a file whose name ends in {', '.join(TABLE_SUFFIXES)}.")
    sheets, count = [], 0
    for name, rows in sources:
        sheet = Sheet(path, name, separator, [], [])
        for number, row in rows:
            count += max(len(row), 1)
            check_cell_count(path, count)
            while row and cells.is_blank(row[-1]):
                row.pop()
            if row:
                sheet.rows.append(row)
                sheet.row_numbers.append(number)
        if sheet.rows:
            sheets.append(sheet)
    if not sheets:
        raise ScopfInputError(f"{path.name} is empty.")
    return sheets
