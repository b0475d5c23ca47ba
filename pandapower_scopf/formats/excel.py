"""The cells of an Excel workbook, read and written with text kept as text."""

import io
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

from ..net.faults import refuse
from .cells import TWO_READINGS, UncomputedFormula
from .content import MEGABYTE, check_cell_count, check_size, damage_refused, read_bytes

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
MAX_WORKBOOK_BYTES = 100 * MEGABYTE
MAX_UNPACKED_BYTES = 500 * MEGABYTE
#: Rows that fit on an Excel sheet below the header.
EXCEL_ROWS = 1_048_575
SHEET_NAME_LENGTH = 31
CELL_LENGTH = 32_767

_SMALLER = "remove the sheets that are not needed, or use JSON for a net and CSV for a table."
_CELL_STARTS = (b"<c ", b"<c>", b"<c/", b"<x:c ", b"<x:c>")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
_AWAITS_CALCULATION = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_MERGED_DOWN = re.compile(rb'mergeCell ref="([A-Z]{1,3})([0-9]{1,7}):\1([0-9]{1,7})"')
_LITERAL_IN_FORMAT = re.compile(r'"[^"]*"|\\.')

#: Cells that are merged within one column: the last row, by the first row and the column from 0.
Merges = dict[int, dict[int, int]]


def missing_package(path: Path, package: str) -> list[str]:
    """The fault, if ``path`` is an Excel file and the package for it is not installed."""
    if path.suffix.lower() in WORKBOOK_SUFFIXES and find_spec(package) is None:
        return [f"{path}: Excel files need {package}. Run 'pip install {package}'."]
    return []


# Reading


def read_cells(path: Path) -> Iterator[tuple[str, Iterator[tuple[int, list[Any]]]]]:
    """Each sheet's name and numbered rows. A sheet's rows must be taken before the next sheet."""
    refuse(missing_package(path, "openpyxl"))
    import openpyxl

    content = read_bytes(path, MAX_WORKBOOK_BYTES, _SMALLER)
    with damage_refused(partial(_damage, path)):
        has_formulas, awaits_calculation, merges = _inspect(path, content)

        def load(data_only: bool) -> Any:
            return openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only, keep_links=False)

        with closing(load(data_only=True)) as values:
            formulas = load(data_only=False) if has_formulas else None
            for sheet in values.worksheets:
                rows = _rows(path, sheet, formulas and formulas[sheet.title], awaits_calculation)
                yield sheet.title, _filled_down(rows, merges.get(sheet._worksheet_path, {}))


def _damage(path: Path, error: Exception) -> str:
    return f"{path.name} is not a readable Excel workbook ({str(error)[:200]}). Save it as .xlsx, without a password."


def _inspect(path: Path, content: bytes) -> tuple[bool, bool, dict[str, Merges]]:
    """Whether the workbook has formulas, whether its writer left them to be computed, and each part's merged cells.

    openpyxl tells none of these while it streams a workbook.
    """
    from openpyxl.utils import column_index_from_string

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.infolist()  # zipfile unpacks no part beyond the size that is stated here
        check_size(path, sum(part.file_size for part in parts), MAX_UNPACKED_BYTES, _SMALLER, unpacked=True)
        has_formulas = awaits_calculation = False
        merges: dict[str, Merges] = {}
        cell_count = 0
        for part in parts:
            if part.filename.endswith("workbook.xml"):
                awaits_calculation = bool(_AWAITS_CALCULATION.search(archive.read(part)))
            elif "worksheets/" in part.filename:
                xml, found = archive.read(part), merges.setdefault(part.filename, {})
                cell_count += sum(map(xml.count, _CELL_STARTS))
                check_cell_count(path, cell_count)
                has_formulas |= bool(_FORMULA.search(xml))
                for letters, first, last in _MERGED_DOWN.findall(xml):
                    found.setdefault(int(first), {})[column_index_from_string(letters.decode()) - 1] = int(last)
    return has_formulas, awaits_calculation, merges


def _filled_down(rows: Iterator[tuple[int, list[Any]]], merges: Merges) -> Iterator[tuple[int, list[Any]]]:
    """Excel shows a merged cell's value beside all its rows, but stores it in the first alone."""
    spans: dict[int, tuple[int, Any]] = {}  # by column, the last row and the value
    for number, cells in rows:
        spans = {column: span for column, span in spans.items() if span[0] >= number}
        for column, (_, value) in spans.items():
            cells += [None] * (column + 1 - len(cells))
            cells[column] = value
        spans |= {
            column: (last, cells[column]) for column, last in merges.get(number, {}).items() if column < len(cells)
        }
        yield number, cells


def _rows(path: Path, sheet: Any, formulas: Any, awaits_calculation: bool) -> Iterator[tuple[int, list[Any]]]:
    with damage_refused(partial(_damage, path)):
        sheet.reset_dimensions()  # the stated ones may be wrong
        if formulas:
            formulas.reset_dimensions()
        formula_rows = formulas.iter_rows() if formulas else None
        for number, row in enumerate(sheet.iter_rows(), start=1):
            if number > EXCEL_ROWS + 1:
                raise ValueError(f"sheet {sheet.title!r} has more rows than Excel allows")
            cells = [_shown(cell) for cell in row]
            for column, written in enumerate(next(formula_rows) if formula_rows else ()):
                if written.data_type == "f":
                    is_missing = cells[column] is None and row[column].data_type == "n"
                    if is_missing or (awaits_calculation and cells[column] == 0):  # 0 is XlsxWriter's placeholder
                        cells[column] = _without_calculation(str(getattr(written.value, "text", written.value)))
            yield number, cells


def _shown(cell: Any) -> Any:
    """The value, but a percentage as text: Excel stores the 80 % that it shows as 0.8."""
    value = cell.value
    if type(value) in (int, float) and cell.has_style and "%" in _LITERAL_IN_FORMAT.sub("", cell.number_format):
        percent = f"{100 * value:.15g}"
        return f"{percent}0%" if TWO_READINGS.fullmatch(percent) else f"{percent}%"
    return value


def _without_calculation(formula: str) -> Any:
    """LibreOffice writes true and false as formulas."""
    return {"=TRUE()": True, "=FALSE()": False}.get(formula, UncomputedFormula(formula))


# Writing


@contextmanager
def text_safe_writer(path: Path) -> Iterator[pd.ExcelWriter]:
    """A writer whose sheets are made with ``add_sheet``. The file is written when the block ends without an error."""
    content = io.BytesIO()
    with pd.ExcelWriter(content, engine="xlsxwriter") as writer:
        yield writer
    path.write_bytes(content.getvalue())


def add_sheet(writer: pd.ExcelWriter, name: str) -> Any:
    """An XlsxWriter worksheet on which text stays text, where XlsxWriter would make formulas and links of it."""

    def write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> int | None:
        return sheet.write_string(row, column, text, *style) if text else None

    sheet = writer.book.add_worksheet(name)
    sheet.add_write_handler(str, write_text)
    return sheet


def sheet_names(names: Iterable[str]) -> dict[str, str]:
    """A name that Excel accepts for each table: short, without certain characters, and unique in any letter case."""
    given = list(names)
    chosen: dict[str, str] = {}
    taken = {"history"}  # reserved by Excel
    allowed = {name: re.sub(r"[\[\]:*?/\\\x00-\x1f]|^'|'$", "_", name) or "_" for name in given}
    for name in sorted(given, key=lambda name: allowed[name][:SHEET_NAME_LENGTH] != name):  # fitting names stay
        candidate, count = allowed[name], 0
        while len(candidate) > SHEET_NAME_LENGTH or candidate.lower() in taken:
            count += 1
            candidate = f"{allowed[name][: SHEET_NAME_LENGTH - len(str(count)) - 1]}~{count}"
        taken.add(candidate.lower())
        chosen[name] = candidate
    return {name: chosen[name] for name in given}
