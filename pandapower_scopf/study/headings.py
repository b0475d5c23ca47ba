"""Which table, column and element the headings of a scenario file name."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from pandapower import pandapowerNet

from ..errors import ScopfInputError, warn
from ..formats import cells
from ..formats.sheets import Table
from .scenarios import Key, variable_columns

_WITH_KEY = (
    r"(?P<table>\w+)\.(?P<column>[\w ]+)\.(?P<element>.+)",
    r"(?P<table>\w+)[.\s]+(?P<column>\w+)[.\s\[]+(?P<element>.+?)]?",
    r"(?P<table>\w+)[.\s\[]+(?P<element>.+?)]?[.\s]+(?P<column>\w+)",
)


@dataclass(frozen=True)
class Reading:
    key: Key
    indices: list[int]  # several, if they share the name
    by_name: bool
    numeric: bool


def read_headings(table: Table, key: Key | None, net: pandapowerNet) -> list[tuple[Key, int] | None]:
    """The key and the element of each column, or None for a column that names none.

    A number is an index, unless the numbers of the table fit the elements' names and do not fit their indices.
    """
    headings = _Headings(net)
    found = [headings.readings(heading, key) for heading in table.headings]
    numbered = [{each.by_name for each in readings} for readings in found if readings and readings[0].numeric]
    names = {True} in numbered and all(True in ways for ways in numbered)
    chosen: list[tuple[Key, int] | None] = []
    doubts = []
    for column, readings in enumerate(found):
        usable = [each for each in readings if not each.numeric or each.by_name == names]
        if not usable:
            chosen.append(None)
            continue
        first, where = usable[0], table.where(column=column)
        if len(first.indices) > 1:
            raise ScopfInputError(f"{where}: several rows of net.{first.key[0]} have this name. Head it with an index.")
        chosen.append((first.key, first.indices[0]))
        for other in readings:
            if other.by_name != first.by_name and first.indices[0] not in other.indices:
                name, index = (first, other) if first.by_name else (other, first)
                doubts.append(
                    f"{where}: this is both the name of {name.key[0]} {name.indices[0]} and the index of "
                    f"{index.key[0]} {index.indices[0]}. It is read as the {'name' if first.by_name else 'index'}, "
                    "as are all such headings there. Give the elements names that do not look like indices."
                )
    warn(doubts[:1])
    return chosen


def names_a_column(row: Iterable[str], net: pandapowerNet) -> bool:
    """Whether any of the texts is a heading such as ``load.p_mw.3``."""
    headings = _Headings(net)
    return any(headings.readings(text, None) for text in row)


class _Headings:
    def __init__(self, net: pandapowerNet) -> None:
        self._net = net
        self._keys = {(table, cells.key(column)): (table, column) for table, column in variable_columns(net)}
        self._names: dict[str, dict[str, list[int]]] = {}

    def readings(self, heading: str, key: Key | None) -> list[Reading]:
        """``3`` or ``Berlin`` under a known ``key``; otherwise ``load.p_mw.3`` or ``load.3.p_mw``."""
        parts = [(key, heading), (key, re.sub(rf"(?i)^{key[0]}[\s_.]+", "", heading))] if key else []
        for match in filter(None, (re.fullmatch(pattern, heading) for pattern in _WITH_KEY)):
            if named := self._keys.get((cells.key(match["table"]), cells.key(match["column"]))):
                parts.append((named, match["element"]))
        readings = []
        for own, element in parts:
            number = re.fullmatch(r"'?([0-9]{1,18})([.,]0+)?", element)
            if number and int(number[1]) in self._net[own[0]].index:
                readings.append(Reading(own, [int(number[1])], by_name=False, numeric=True))
            if element and (indices := self._named(own[0]).get(number[1] if number else cells.key(element))):
                readings.append(Reading(own, indices, by_name=True, numeric=bool(number)))
        return readings

    def _named(self, table: str) -> dict[str, list[int]]:
        if table not in self._names:
            rows, self._names[table] = self._net[table], defaultdict(list)
            for index, name in rows["name"].dropna().items() if "name" in rows else ():
                self._names[table][cells.key(name)].append(index)
        return self._names[table]
