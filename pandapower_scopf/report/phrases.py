"""Figures and names in words, as the summary, the page, the workbook and the plots give them."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandas.api.types import is_integer_dtype

from ..net.tables import own_names
from ..wording import printable

Line = tuple[str, str]  # label and text
Tables = Mapping[str, pd.DataFrame]  # the result tables by name; a net with results will do
#: A line of the summary names this many items, and counts the rest.
MOST_LISTED = 4
#: The dearest limits take more words each than the items of other lines.
MOST_PRICED = 3
#: Prices that differ by less than this share are equal, as far as a solver can tell.
SAME_PRICE = 1e-5


def money(value: float) -> str:
    return f"{value:z,.2f}" if abs(value) >= 10 or value == 0 else f"{value:.4g}"


def percent(value: float) -> str:
    """With a decimal where a whole number would hide on which side of 100 % it lies, or would be 0."""
    return f"{value:,.0f} %" if 10 <= value < 99 or value > 101 else f"{round(value, 1):g} %"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def shortened(name: str, most: int = 30) -> str:
    name = " ".join(printable(name).split())
    return name if len(name) <= most else name[: most - 1] + "…"


def element_names(net: pandapowerNet | None, element: str, index: Iterable[int]) -> list[str]:
    """``line 3``, with the row's name if the net has one for it."""
    own = {} if net is None else {row: str(name) for row, name in own_names(net[element]).dropna().items()}
    return [f"{element} {each} ({own[each]})" if own.get(each) else f"{element} {each}" for each in index]


def by_size(table: pd.DataFrame, column: str) -> pd.DataFrame:
    return table.sort_values(column, key=np.abs, ascending=False, kind="stable")


def under(label: str, texts: list[str]) -> list[Line]:
    """A line for each text, of which only the first shows the label."""
    return [("" if number else label, text) for number, text in enumerate(texts)]


def decimals(values: pd.Series) -> int:
    """How many a column of figures needs, so that its largest shows at least three digits."""
    if is_integer_dtype(values):
        return 0
    sizes = np.abs(values.to_numpy(dtype=float))
    largest = sizes[np.isfinite(sizes)].max(initial=0.0)
    return 2 if largest >= 10 or largest < 1e-9 else min(3 - int(np.floor(np.log10(largest))), 6)


def turn(shift_degree: float, tap_pos: float) -> str:
    """The setting of a phase shifter."""
    return f"{round(shift_degree, 3) + 0.0:g} degrees" + ("" if pd.isna(tap_pos) else f" at tap {tap_pos:g}")


def limit_in_state(name: str, contingency_name: str | None, state: str) -> str:
    """A row of ``res_scopf_constraint``. The name of a reserve or a frequency limit holds its outage already."""
    if not isinstance(contingency_name, str) or name.endswith(f" for {contingency_name}"):
        return name
    return f"{name} {'once corrected after' if state == 'corrected' else 'after'} losing {contingency_name}"
