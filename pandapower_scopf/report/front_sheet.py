"""The workbook's first sheet: the verdict, the summary, the short tables, and a guide to the other sheets."""

import io
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from ..formats.excel import add_sheet
from ..wording import printable
from .document import Chart, Document
from .phrases import decimals
from .tables.contents import CONTENTS

FRONT_SHEET = "Summary"
HEADING_STYLE = {"bold": True, "bg_color": "#E8EDF2", "bottom": 1}
_MOST_ROWS = 10
#: In characters. The summary's text runs across all but the first column.
_WIDTHS = (32, 30, 30, 15, 19, 19, 18, 13, 13)
_LINE_HEIGHT_POINTS, _POINTS_PER_INCH = 15, 72
_CONTENTS = CONTENTS | {"ac_check": "Each checked state under AC power flow."}


def number_format(values: pd.Series) -> str:
    return f"#,##{0:.{decimals(values)}f}"


def write_front_sheet(writer: pd.ExcelWriter, document: Document, sheets: Mapping[str, str]) -> None:
    """``sheets`` gives the sheet of each table."""
    sheet, summary = _Sheet(writer), document.summary
    colour = "#E8F2F8" if summary.secure else "#FBEAEC"
    sheet.paragraph(summary.title, bold=True, font_size=13, bg_color=colour, valign="vcenter")
    sheet.row += 1
    for label, text in [*summary.lines, *document.about]:
        sheet.cell(0, label[:1].upper() + label[1:], bold=True)
        sheet.paragraph(text, first_column=1)
    for section in document.sections:
        pictures = section.pictures()
        if pictures or len(section.rows):
            sheet.title(section.title)
            sheet.paragraph(section.explanation, font_color="#55606C")
        for chart, content in pictures:
            sheet.picture(chart, content)
        if len(section.rows):
            sheet.table(section.rows.head(_MOST_ROWS))
        if len(section.rows) > _MOST_ROWS:
            more = f"{len(section.rows) - _MOST_ROWS:,} more are on the sheet {section.source}."
            sheet.paragraph(more, font_color="#55606C")
    contents = _CONTENTS | {each.source: f"{each.title}." for each in document.sections if each.source not in _CONTENTS}
    sheet.title("The other sheets")
    for table, name in sheets.items():
        sheet.link(name)
        sheet.paragraph(contents.get(table, f"Each {table.removeprefix('res_')} in the nominal state."), first_column=1)


class _Sheet:
    """Writes from the top down."""

    def __init__(self, writer: pd.ExcelWriter) -> None:
        self.book, self.sheet, self.row = writer.book, add_sheet(writer, FRONT_SHEET), 0
        for column, width in enumerate(_WIDTHS):
            self.sheet.set_column(column, column, width)
        self.sheet.hide_gridlines(2)
        self.sheet.set_landscape()
        self.sheet.fit_to_pages(1, 0)

    def cell(self, column: int, value: Any, **style: Any) -> None:
        value = printable(value) if isinstance(value, str) else value
        self.sheet.write(self.row, column, value, self.book.add_format({"valign": "top"} | style))

    def link(self, sheet: str) -> None:
        self.sheet.write_url(self.row, 0, f"internal:'{sheet}'!A1", string=sheet)

    def title(self, text: str) -> None:
        self.row += 1
        self.cell(0, text, bold=True, font_size=12)
        self.row += 1

    def paragraph(self, text: str, first_column: int = 0, **style: Any) -> None:
        """Excel does not fit a row to merged cells, so its height is set here."""
        scale = style.get("font_size", 11) / 11 * (1.15 if style.get("bold") else 1.0)
        lines = math.ceil(scale * len(text) / sum(_WIDTHS[first_column:])) or 1
        self.sheet.merge_range(self.row, first_column, self.row, len(_WIDTHS) - 1, "", self.book.add_format(style))
        self.cell(first_column, text, text_wrap=True, **style)
        self.sheet.set_row(self.row, _LINE_HEIGHT_POINTS * scale * lines)
        self.row += 1

    def picture(self, chart: Chart, content: bytes) -> None:
        self.sheet.insert_image(
            self.row, 0, "chart.png", {"image_data": io.BytesIO(content), "description": chart.caption}
        )
        self.row += math.ceil(chart.inches[1] * _POINTS_PER_INCH / _LINE_HEIGHT_POINTS)
        self.paragraph(chart.caption, font_color="#55606C")

    def table(self, rows: pd.DataFrame) -> None:
        text: dict[str, Any] = {"align": "left", "indent": 1}
        styles = [
            {"align": "right", "num_format": number_format(values)} if is_numeric_dtype(values) else text
            for _, values in rows.items()
        ]
        styles[0] = {}
        self.table_row(list(rows.columns), [style | HEADING_STYLE for style in styles])
        for values in rows.itertuples(index=False):
            self.table_row(values, styles)

    def table_row(self, values: Sequence[Any], styles: Sequence[dict[str, Any]]) -> None:
        lines = 1
        for column, value in enumerate(values):
            if isinstance(value, str):
                lines = max(lines, len(textwrap.wrap(value, _WIDTHS[min(column, len(_WIDTHS) - 1)] - 2)))
            if isinstance(value, str) or (pd.notna(value) and np.isfinite(value)):
                self.cell(column, value, text_wrap=True, **styles[column])
        self.sheet.set_row(self.row, _LINE_HEIGHT_POINTS * lines)
        self.row += 1
