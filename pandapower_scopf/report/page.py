"""A report as one self-contained HTML page. It has no script and loads nothing."""

import base64
import html
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

import pandas as pd
from pandas.api.types import is_numeric_dtype

from ..atomic import replacing
from ..wording import printable
from .document import Chart, Document, Section, can_draw
from .phrases import Line, decimals, shortened
from .plots.style import FIGURE_INCHES
from .summary import Summary

#: A table shows this many rows at first, and keeps up to the second number behind a click.
_ROWS_SHOWN, _MOST_ROWS = 15, 1000
#: It keeps fewer where long names would make it more characters than this.
_MOST_CHARACTERS = 300_000
_LONGEST_TITLE = 80
#: A column of texts no longer than a date and a time is kept to one line.
_LONGEST_UNBROKEN = 16
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2530; background: white; max-width: 72rem; margin: 2rem auto;
       padding: 0 1rem }
h1 { font-size: 1.5rem }
h1, p, td:not(.number) { overflow-wrap: anywhere }
h2 { font-size: 1.15rem; margin: 2.2rem 0 0.2rem }
h2, .aside { break-after: avoid }
.verdict { padding: 0.7rem 1rem; border-left: 6px solid #0072b2; background: #e8f2f8; font-weight: 600 }
.verdict.failed { border-color: #b2182b; background: #fbeaec }
.aside, figcaption, summary { color: #55606c }
.aside { margin: 0 0 0.6rem }
.wide { overflow-x: auto }
table { border-collapse: collapse; width: 100% }
th, td { padding: 0.3rem 0.6rem; border-bottom: 1px solid #dde2e7; text-align: left; vertical-align: top }
td:not([class]) { min-width: 9.5em }
td.short { white-space: nowrap }
tr, figure { break-inside: avoid }
tr:has(+ tr > th:empty) > * { border-bottom: 0 }
th[scope=row] { white-space: nowrap; width: 10em }
thead th { vertical-align: bottom; border-bottom: 2px solid #9aa5b1 }
.number { text-align: right; font-variant-numeric: tabular-nums }
summary { cursor: pointer; padding: 0.4rem 0.6rem }
.plots { display: flex; flex-wrap: wrap; gap: 1rem 2%; margin-bottom: 0.8rem }
figure { margin: 0; width: 100% }
@media (min-width: 40rem) { figure.half { width: 49% } }
img { width: 100% }
@media print {
  body { font-size: 8.5pt; margin: 0; padding: 0 }
  th, td { padding: 0.2em 0.5em }
  td:not([class]) { min-width: 7em }
  .wide { overflow: visible }
  details { break-before: avoid }
  .whole::details-content { content-visibility: visible }
}
"""


def escape(text: str) -> str:
    return html.escape(printable(text))


def notebook_summary(summary: Summary) -> str:
    title = f"<p><b>{escape(summary.title)}</b></p>"
    return f'<div class="tex2jax_ignore mathjax_ignore">{title}{_labelled(summary.lines)}</div>'


def write_page(document: Document, file: Path) -> None:
    summary, name = document.summary, dict(document.about).get("net")
    title = escape("Security report" + (f": {shortened(name, _LONGEST_TITLE)}" if name else ""))
    written = ("written", datetime.now().astimezone().isoformat(" ", "minutes"))
    parts = [
        "<!DOCTYPE html>",
        '<html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{_STYLE}</style></head><body>",
        f"<h1>{title}</h1>",
        f'<p class="verdict{"" if summary.secure else " failed"}">{escape(summary.title)}</p>',
        _labelled(summary.lines),
        *map(_section, document.sections),
        "" if can_draw() else "<p>The plots need matplotlib. Run 'pip install matplotlib', and write this again.</p>",
        "<h2>About this report</h2>",
        '<p class="aside">Other keywords were at their defaults. Costs are in the net\'s own currency.</p>',
        _labelled([*document.about, written]),
        "</body></html>\n",
    ]
    with replacing(file) as draft:
        draft.write_text("\n".join(parts), encoding="utf-8", errors="replace")


def _labelled(lines: Iterable[Line]) -> str:
    row = '<tr><th scope="row" style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
    return f"<table>{''.join(row.format(escape(label), escape(text)) for label, text in lines)}</table>"


def _section(section: Section) -> str:
    figures = "".join(_figure(chart, content) for chart, content in section.pictures())
    if not figures and section.rows.empty:
        return ""
    parts = [f"<h2>{escape(section.title)}</h2>", f'<p class="aside">{escape(section.explanation)}</p>']
    parts += [f'<div class="plots">{figures}</div>'] if figures else []
    return "\n".join(parts + ([] if section.rows.empty else _folded_table(section)))


def _figure(chart: Chart, content: bytes) -> str:
    caption, style = escape(chart.caption), ' class="half"' if chart.inches == FIGURE_INCHES else ""
    source = f"data:image/png;base64,{base64.b64encode(content).decode()}"
    return f'<figure{style}><img alt="{caption}" src="{source}"><figcaption>{caption}</figcaption></figure>'


def _folded_table(section: Section) -> list[str]:
    rows, count = section.rows.head(_MOST_ROWS), len(section.rows)
    cells = pd.DataFrame({heading: _texts(column) for heading, column in rows.items()})
    styles = [_style(rows[heading], cells[heading]) for heading in cells]
    fitting = int((cells.map(len).sum(axis=1).cumsum() <= _MOST_CHARACTERS).sum())
    first, further = cells.iloc[:_ROWS_SHOWN], cells.iloc[_ROWS_SHOWN:fitting]
    if count == len(first):
        return [_table(first, styles)]
    more = f"{len(further):,} more"
    source = section.source if section.source.startswith("res_") else "the workbook"
    more += f" of {count:,} in all; {source} has the rest" if count > len(first) + len(further) else ""
    fold = '<details class="whole">' if section.printed_whole else "<details>"
    return [_table(first, styles), f"{fold}<summary>{more}</summary>{_table(further, styles)}</details>"]


def _texts(column: pd.Series) -> list[str]:
    pattern = f"{{:z,.{decimals(column)}f}}" if is_numeric_dtype(column) else "{}"
    return ["" if pd.isna(value) else pattern.format(value) for value in column]


def _style(column: pd.Series, texts: pd.Series) -> str:
    if is_numeric_dtype(column):
        return ' class="number"'
    return ' class="short"' if texts.map(len).max() <= _LONGEST_UNBROKEN else ""


def _table(cells: pd.DataFrame, styles: list[str]) -> str:
    def row(tag: str, texts: Iterable[str]) -> str:
        each = (f"<{tag}{style}>{escape(text)}</{tag}>" for style, text in zip(styles, texts, strict=True))
        return f"<tr>{''.join(each)}</tr>"

    body = "\n".join(row("td", texts) for texts in cells.itertuples(index=False))
    return f'<div class="wide"><table><thead>{row("th", cells.columns)}</thead><tbody>{body}</tbody></table></div>'
