"""The lines of a PSS/E file, their fields, and tables of records."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import ScopfInputError
from ...wording import first_few, printable
from ..content import MEGABYTE, as_path, decode, read_bytes

MAX_FILE_BYTES = 200 * MEGABYTE
MAX_LINES = 2_000_000
MAX_LINE_LENGTH = 2_000
#: No quantity of a grid is larger, and products of a few such numbers do not overflow.
LARGEST_NUMBER = 1e30
_MAX_FAULTS = 20
#: No record has more, and a line of commas alone would fill the memory.
_MAX_FIELDS = 100
#: A quoted text, the rest of the line after a slash or an open quotation mark, or a bare word, each with the comma
#: after it; or the comma after an empty field.
_FIELD = re.compile(r"""\s*+(?:('.*?'(?![^\s,/])|".*?"(?![^\s,/])|[/'"].*+|[^,\s/]++)\s*+,?|,)""")


class RawRecord(NamedTuple):
    line: int
    fields: list[str]  # texts keep their quotation marks, and a field that is left out is ""

    @property
    def ends_section(self) -> bool:
        return self.fields[0] == "0"

    @property
    def ends_file(self) -> bool:
        return self.fields in (["Q"], ["q"])


class TextFile:
    """A file that is read record by record."""

    def __init__(self, path: Any, kind: str) -> None:
        path = as_path(path, f"a {kind} file")
        self.name = path.name
        text, _ = decode(read_bytes(path, MAX_FILE_BYTES, "save a part of the case."))  # only names leave ASCII
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0")) + 1
            raise self.error(line, f"this is not a text file. Save it from PSS/E as a {kind} file.")
        if text.count("\n") > MAX_LINES:
            raise self.error(MAX_LINES + 1, f"the limit is {MAX_LINES:,} lines. Save a part of the case.")
        self.lines = text.replace("\u2212", "-").split("\n")
        if max(map(len, self.lines)) > MAX_LINE_LENGTH:
            line = next(number for number, each in enumerate(self.lines, 1) if len(each) > MAX_LINE_LENGTH)
            raise self.error(line, f"the limit is {MAX_LINE_LENGTH:,} characters in a line. Restore the line breaks.")
        self.position = 0  # the number of lines that have been read
        self.has_quit = False  # whether a Q has said that all further sections are empty

    def error(self, line: int, sentence: str) -> ScopfInputError:
        return ScopfInputError(f"{self.name}, line {line}: {sentence}")

    def at(self, lines: Iterable[Any], sentence: str) -> list[str]:
        """The sentence, led by these line numbers; nothing if there are none."""
        found = [f"{line:.0f}" for line in dict.fromkeys(lines)]
        return [f"{self.name}, line{'s' * (len(found) > 1)} {first_few(found)}: {printable(sentence)}"] if found else []

    def next(self) -> RawRecord | None:
        """The next line that holds data."""
        while self.position < len(self.lines):
            text = self.lines[self.position].strip()
            self.position += 1
            if text and not text.startswith(("@!", "/")):
                fields = _FIELD.findall(text)
                if _is_misquoted(fields[-1]):
                    raise self.error(self.position, "a quotation mark is never closed. Close it.")
                return RawRecord(self.position, (fields[:-1] if fields[-1].startswith("/") else fields)[:_MAX_FIELDS])
        return None

    def peek(self) -> RawRecord | None:
        position, record = self.position, self.next()
        self.position = position
        return record

    def continued(self, first: RawRecord) -> RawRecord:
        """A further line of the record that began with ``first``."""
        record = self.next()
        if record is None or record.ends_file:
            raise self.error(first.line, "the file ends within this record. Fetch it again if it was cut short.")
        return record

    def section(self, name: str, optional: bool = False) -> Iterator[RawRecord]:
        """The first line of each record, up to the 0 that ends them. The file may end before an ``optional`` one."""
        while not self.has_quit:
            last_line, record = self.position, self.next()
            if record is None and not optional:
                remedy = "Fetch it again if it was cut short, or else end it with a line that holds Q."
                raise self.error(max(last_line, 1), f"the file ends before the end of the {name} data. {remedy}")
            if record is None or record.ends_section:
                return
            self.has_quit, optional = record.ends_file, False
            if not self.has_quit:
                yield record

    def table(self, records: list[RawRecord], layout: str, faults: list[str]) -> pd.DataFrame:
        """The records' ``line``, and a column for each field of the layout.

        A layout names the fields in their order: ``X`` is a number that must be given, ``X=1`` has a default, ``'X'``
        is a text, and ``-`` is not needed. ``~X=1`` is not in this version of the file, and has its default.
        """
        lines = np.array([record.line for record in records], dtype=np.int64)
        columns: dict[str, Any] = {"line": lines}
        written = zip_longest(*(record.fields for record in records), fillvalue="")
        blank = ("",) * len(records)
        for entry in layout.split():
            fields = blank if entry.startswith("~") else next(written, blank)
            name, _, default = entry.removeprefix("~").partition("=")
            if name.startswith("'"):
                name = name.strip("'")
                columns[name] = np.array([unquoted(field) or default for field in fields], dtype=object)
                wrong = np.array([_is_misquoted(field) for field in fields], dtype=bool)
                faults += self.at(lines[wrong], f"a quotation mark around {name} is missing. Add it.")
            elif name != "-":
                columns[name], wrong = _numbers(fields, default)
                if wrong.any():
                    first = fields[wrong.argmax()][:40]
                    what = f"is {first}, which is no usable number" if first else "is missing"
                    faults += self.at(lines[wrong], f"{name} {what}. Correct it, or the version in the first line.")
        return pd.DataFrame(columns)

    def count(self, record: RawRecord, position: int) -> int:
        """A field that says how many further lines or values follow."""
        field = "".join(record.fields[position : position + 1]) or "0"
        if not re.fullmatch(r"[0-9]{1,6}", field):
            raise self.error(record.line, f"{field[:40]} should be a count. Give a whole number.")
        return int(field)


def unquoted(field: str) -> str:
    """Without the quotation marks, and with single blanks."""
    return " ".join((field[1:-1] if field.startswith(("'", '"')) else field).split())


def _is_misquoted(field: str) -> bool:
    """Whether a quotation mark is never closed, or only by that of a later field."""
    if not field.startswith(("'", '"')):
        return False
    return len(field) == 1 or field[-1] != field[0] or bool(re.search(rf",\s*+{field[0]}", field[1:-1]))


def _numbers(fields: Any, default: str) -> tuple[np.ndarray, np.ndarray]:
    """The values, and which of them cannot be used."""
    try:
        values = np.array([field or default for field in fields], dtype=float)
    except ValueError:
        values = np.array([_number(field or default) for field in fields])
    wrong = ~(np.abs(values) <= LARGEST_NUMBER)
    if default == "nan":
        wrong &= np.array([field != "" for field in fields], dtype=bool)
    return values, wrong


def _number(field: str) -> float:
    with suppress(ValueError):
        return float(unquoted(field).upper().replace("D", "E"))  # Fortran writes 1.0D-3
    return np.nan


def refuse(faults: list[str], remedy: str = "") -> None:
    """``remedy`` is one for all the faults, and follows the last."""
    if len(faults) > _MAX_FAULTS:
        faults = [*faults[:_MAX_FAULTS], f"There are {len(faults) - _MAX_FAULTS:,} more."]
    if faults:
        raise ScopfInputError([*faults[:-1], f"{faults[-1]} {remedy}".rstrip()])
