"""The result tables for spreadsheets: a workbook with a summary in front, or a folder of CSV files."""

import re
from contextlib import ExitStack
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower import pandapowerNet
from pandas.api.types import is_float_dtype, is_object_dtype, is_string_dtype

from ..atomic import replacing
from ..errors import warn
from ..formats.excel import EXCEL_ROWS, add_sheet, sheet_names, text_safe_writer
from ..formats.nets import fit_for_excel
from ..net.converter import RESULT_ELEMENTS
from ..net.tables import own_names
from ..wording import printable
from .document import Document
from .front_sheet import FRONT_SHEET, HEADING_STYLE, number_format, write_front_sheet
from .phrases import Tables

#: Where a spreadsheet may start a cell, whichever separator it splits on, if a formula would start there. It strips
#: quotes and blanks first, and some take the full-width signs for the plain ones.
_FORMULA_START = re.compile(r"(?:^|(?<=[,;\t\r\n]))(?=[\s\"]*[-=+@＝＋－＠])")
_UNITS = {
    "MW": r"(.*_mw|.*_mw_nminus1)",
    "Mvar": r".*_mvar",
    "%": r".*_percent",
    "degrees": r".*_degree",
    "pu": r".*_pu",
    "kA": r".*_ka",
    "Hz": r".*_hz",
    "Hz/s": r".*_hz_per_s",
    "s": r".*_s",
    "min": r".*_minutes",
    "per MW": r"lam_p|energy|congestion|security|losses|.*_price|overload_penalty",
    "per hour": r"cost|revenue|cost_.copf|objective|lower_bound",
}
#: Columns are sized by this many rows, and are no wider than so many characters.
_ROWS_MEASURED, _WIDEST = 500, 50


def write_results(net: pandapowerNet, document: Document, further: Tables, path: Path) -> None:
    """The tables of one run, and ``further`` ones that are not in the net."""
    if is_workbook(path):
        tables = {name: _with_names(net, table) for name, table in _result_tables(fit_for_excel(net)).items()}
        write_workbook(tables | dict(further), document, path)
    else:
        write_folder(_result_tables(net) | dict(further), path)


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def _result_tables(net: pandapowerNet) -> dict[str, pd.DataFrame]:
    tables = {name: net[name] for name in net if name.startswith("res_scopf") and isinstance(net[name], pd.DataFrame)}
    for element in RESULT_ELEMENTS:
        if element in net and f"res_{element}" in net:
            table = tables[f"res_{element}"] = net[f"res_{element}"].drop(columns="name", errors="ignore")
            table.insert(0, "name", own_names(net[element]))
    return tables


def _with_names(net: pandapowerNet, table: pd.DataFrame) -> pd.DataFrame:
    """With the names of the elements and outages that the table refers to by number, after its own columns."""
    names = {}
    if "name" not in table and "element_index" in table and len(table):
        own = {element: own_names(net[element]) for element in table["element"].unique() if "name" in net[element]}
        keys = pd.MultiIndex.from_frame(table[["element", "element_index"]])
        names["name"] = pd.concat(own).reindex(keys).to_numpy() if own else None
    elif "name" not in table and "bus" in table and "name" in net["bus"]:
        names["name"] = table["bus"].map(own_names(net["bus"]))
    if "contingency" in table and "contingency_name" not in table:
        names["contingency_name"] = table["contingency"].map(net["res_scopf_contingency"]["name"])
    return table.assign(**names)


# Workbook


def write_workbook(tables: Tables, document: Document, path: Path) -> None:
    """A section whose rows are not those of a result table gets a sheet of its own."""
    tables = {each.source: each.rows for each in document.sections if each.source == each.title} | dict(tables)
    too_long = "is too long for an Excel sheet, and is left out. A folder of CSV files takes it whole."
    warn(f"{name} {too_long}" for name, table in tables.items() if len(table) > EXCEL_ROWS)
    sheets = sheet_names([FRONT_SHEET, *(name for name, table in tables.items() if 0 < len(table) <= EXCEL_ROWS)])
    del sheets[FRONT_SHEET]
    with replacing(path) as draft, text_safe_writer(draft) as writer:
        write_front_sheet(writer, document, sheets)
        for name, sheet in sheets.items():
            _write_sheet(writer, sheet, tables[name])


def _write_sheet(writer: pd.ExcelWriter, name: str, table: pd.DataFrame) -> None:
    """A heading holds its column's name, by which programs read it. Its unit is shown by the cell's format."""
    sheet, table = add_sheet(writer, name), table.rename_axis("index").reset_index()
    for column in table.select_dtypes(["object", "string"]):
        table[column] = table[column].map(lambda cell: printable(cell) if isinstance(cell, str) else cell)
    table.to_excel(writer, sheet_name=name, index=False, header=False, startrow=1)
    for number, (column, values) in enumerate(table.items()):
        unit = next((f" [{unit}]" for unit, pattern in _UNITS.items() if re.fullmatch(pattern, column)), "")
        shown_unit = {"num_format": f'@"{unit}"'} if unit else {}
        sheet.write_string(0, number, column, writer.book.add_format(HEADING_STYLE | shown_unit))
        if is_float_dtype(values):
            width, style = 12, writer.book.add_format({"num_format": number_format(values)})
        else:
            width, style = max(len(str(value)) for value in values.head(_ROWS_MEASURED)), None
        # The filter's button takes the room of about three characters.
        sheet.set_column(number, number, min(max(width + 2, len(column + unit) + 5), _WIDEST), style)
    sheet.freeze_panes(1, 2 if table.columns[1] in ("name", "snapshot") else 1)
    sheet.autofilter(0, 0, len(table), len(table.columns) - 1)


# CSV


def write_folder(tables: Tables, path: Path) -> None:
    path.mkdir(exist_ok=True)
    with ExitStack() as drafts:  # no file is replaced until all are written
        for name, table in tables.items():
            file = path / f"{name}.csv"
            if len(table) or file.exists():  # an earlier run's rows must not pass for this one's
                texts = [
                    column for column, values in table.items() if is_object_dtype(values) or is_string_dtype(values)
                ]
                table = table.assign(**{column: table[column].map(inert) for column in texts}).rename_axis("index")
                # By the byte-order mark Excel knows UTF-8.
                table.to_csv(drafts.enter_context(replacing(file)), encoding="utf-8-sig", lineterminator="\r\n")


def inert(cell: Any) -> Any:
    """CSV cannot mark a cell as text, so an apostrophe keeps a spreadsheet from computing it.

    Quotes would not do: where Excel splits on semicolons, it does not see those of a comma-separated file.
    """
    if cell is None or cell is pd.NA or isinstance(cell, Real):
        return cell
    return _FORMULA_START.sub("'", str(cell))
