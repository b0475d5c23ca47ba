"""What one cell of a table means. Each function raises ``Unreadable`` rather than guess."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from ..net.truth import truth

_ERRORS = ("#N/A", "#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!", "#SPILL!", "#NV", "#WERT!", "#BEZUG!")
#: Excel shows 100 as 10000 % once the cell is formatted as a percentage.
_IMPLAUSIBLE_PERCENT = 1000
#: Whole numbers up to here are exact as floats.
LARGEST_INTEGER = 2**53
_LONG_NAMES = {"generator": "gen", "static_generator": "sgen", "external_grid": "ext_grid", "dc_line": "dcline"}
_LONG_NAMES |= {"transformer": "trafo", "busbar": "bus"}

_EXPONENT = r"(?:[eE][+-]?[0-9]++)?"
_PLAIN = re.compile(rf"[+-]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++){_EXPONENT}|inf|infinity|nan)", re.IGNORECASE)
_BLANK_GROUPS = re.compile(r"[+-]?[0-9]{1,3}(?:[ '’][0-9]{3})++(?:[.,][0-9]*+)?")
_LEADING_GROUP = r"[+-]?[1-9][0-9]{0,2}"
#: 1.234 and 1,234: a little more than one, or more than a thousand.
TWO_READINGS = re.compile(rf"^{_LEADING_GROUP}([.,])[0-9]{{3}}$", re.MULTILINE)
_OTHER_MARK = {".": ",", ",": "."}
# By decimal mark: numbers that can only be read with it, without and with the other mark between thousands.
_DECIMAL = {
    mark: re.compile(rf"^(?!{_LEADING_GROUP}[{mark}][0-9]{{3}}$)[+-]?[0-9]*+[{mark}][0-9]++{_EXPONENT}$", re.MULTILINE)
    for mark in _OTHER_MARK
}
_GROUPED = {
    mark: re.compile(
        rf"^{_LEADING_GROUP}(?:(?:[{other}][0-9]{{3}})++[{mark}][0-9]*+|(?:[{other}][0-9]{{3}}){{2,}}+)$", re.MULTILINE
    )
    for mark, other in _OTHER_MARK.items()
}


class Unreadable(Exception):
    """Its text continues a sentence that begins with the cell's value."""


@dataclass(frozen=True)
class UncomputedFormula:
    """A formula whose value no spreadsheet program has stored."""

    text: str

    def __str__(self) -> str:
        return self.text


@dataclass(frozen=True)
class Notation:
    """How the numbers that are written as text in one table use points and commas."""

    decimal: str | None  # the decimal mark, if the table shows one and only one
    grouped: bool  # whether it shows the other mark between thousands

    @classmethod
    def of(cls, cells: Iterable[Any], usual: str | None) -> Notation:
        """``usual`` is the decimal mark where no cell shows one."""
        lines = "\n".join([cell.strip() for cell in cells if isinstance(cell, str)])
        present = [mark for mark in _OTHER_MARK if mark in lines]
        grouped = {mark for mark in _OTHER_MARK if _OTHER_MARK[mark] in present and _GROUPED[mark].search(lines)}
        shown = grouped | {mark for mark in present if _DECIMAL[mark].search(lines)}
        if len(shown) == 1:
            return cls(shown.pop(), bool(grouped))
        return cls(None if shown else usual, False)


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def text(cell: Any) -> str:
    """The cell as its author sees it, without outer blanks."""
    if cell is None:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell).strip()


def key(cell: Any) -> str:
    """What stays of a heading or keyword whatever its letter case, and its blanks, hyphens or underscores."""
    return _key(text(cell))


@lru_cache(maxsize=4096)
def _key(words: str) -> str:
    plain = unicodedata.normalize("NFKC", words).replace("\u200b", "").casefold()
    return re.sub(r"[\s_\-]+", "_", plain).strip("_")


def check_computed(cell: Any) -> None:
    if isinstance(cell, UncomputedFormula):
        raise Unreadable("is a formula without a stored value. Open the workbook in Excel or LibreOffice and save it.")
    if isinstance(cell, str) and cell.strip().upper() in _ERRORS:
        raise Unreadable("is a spreadsheet's error value. Correct the formula, or type the value.")


def number(cell: Any, notation: Notation, in_percent: bool = False) -> float:
    """NaN for a blank. ``80 %`` is 80 in a column that is ``in_percent``, and otherwise 0.8."""
    if isinstance(cell, int | float):
        return float(cell)
    if is_blank(cell):
        return math.nan
    check_computed(cell)
    if not isinstance(cell, str):
        raise Unreadable("is a date or time, not a number. Format the cell as a number and type the value again.")
    written = unicodedata.normalize("NFKC", cell).strip().removeprefix("'").replace("\u2212", "-").replace("∞", "inf")
    if written.endswith("%"):
        percent = _written_number(written[:-1].rstrip(), notation)
        if in_percent and percent >= _IMPLAUSIBLE_PERCENT:
            raise Unreadable(f"may be {percent / 100:g} in the format of a percentage. Give it a plain number format.")
        return percent if in_percent else percent / 100
    return _written_number(written, notation)


def _written_number(written: str, notation: Notation) -> float:
    if match := TWO_READINGS.fullmatch(written):
        small, large = written.replace(",", "."), written.replace(match[1], "")
        if match[1] == notation.decimal:
            return float(small)
        if notation.grouped:
            return float(large)
        raise Unreadable(f"could mean {float(small):g} or {large}. Write {written}0 or {large}.")
    if _BLANK_GROUPS.fullmatch(written):
        written = re.sub(r"[ '’]", "", written)
    for mark, pattern in _GROUPED.items():
        if pattern.fullmatch(written):
            written = written.replace(_OTHER_MARK[mark], "")
            break
    written = written.replace(",", ".")
    if not _PLAIN.fullmatch(written):
        raise Unreadable("is not a number. Type the number alone.")
    return float(written)


def integer(cell: Any, notation: Notation) -> int | None:
    """None for a blank."""
    value = number(cell, notation)
    if math.isnan(value):
        return None
    if not (value.is_integer() and abs(value) <= LARGEST_INTEGER):
        raise Unreadable("is not a whole number of at most 15 digits.")
    return int(value)


def table_name(cell: Any, tables: Collection[str], meaning: str) -> str:
    """One of the net's ``tables``, which may be spelt out or in the plural."""
    word = key(cell)
    for singular in (word, word.removesuffix("s"), word.removesuffix("es")):
        if (name := _LONG_NAMES.get(singular, singular)) in tables:
            return name
    raise Unreadable(f"is not a table {meaning}. Use one of {', '.join(tables)}.")


def flag(cell: Any) -> bool | None:
    """None for a blank."""
    if is_blank(cell):
        return None
    check_computed(cell)
    if (value := truth(text(cell))) is not None:
        return value
    raise Unreadable("is neither true nor false. Write TRUE or FALSE.")
