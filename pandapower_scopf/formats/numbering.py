"""Find a net's elements as files name them: by bus numbers and ids."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import pandapower as pp
import pandas as pd

from ..net.tables import TABLES, Element, flags, numbers
from ..wording import first_few
from . import cells

_ENDS = {table: TABLES[table][0] for table in ("line", "impedance", "trafo", "trafo3w")}
_ENDS["switch"] = ["bus", "element"]


class Branch(NamedTuple):
    """What a file calls one branch. A transformer of three windings may be three trafos around a star point."""

    buses: tuple[int, ...]  # indices of the net
    circuit: str
    elements: tuple[Element, ...]  # one, or the winding at each bus
    star_point: int | None
    in_service: bool


class Numbering:
    """A bus's number is its ``psse_number``; else its name, if all names are distinct whole numbers; else its index.

    An element's id is its ``psse_id``. In a net without those, the elements at the same buses count from 1.
    """

    def __init__(self, net: pp.pandapowerNet) -> None:
        self.net = net
        given = pd.to_numeric(net.bus.get("psse_number", net.bus["name"]), errors="coerce")
        if "psse_number" not in net.bus and not (given.is_unique and (given % 1 == 0).all()):
            given = net.bus.index.to_series()
        self.numbers: pd.Series = given
        self.bus_of: dict[float, int] = {number: index for index, number in given.dropna().items()}
        self._at_buses: dict[str, dict[int, list[tuple[str, int]]]] = {}

    def at_bus(self, table: str, number: float, id: str | None = None) -> list[int]:
        """The indices of the table's rows at this bus: all, or those with the id."""
        if table not in self._at_buses:
            rows, self._at_buses[table] = self.net[table], {}
            for index, bus, given in zip(rows.index, rows["bus"], _ids(rows), strict=True):
                here = self._at_buses[table].setdefault(bus, [])
                here.append((str(len(here) + 1) if given is None else given, index))
        here = self._at_buses[table].get(self.bus_of.get(number, -1), [])
        return [index for own, index in here if id is None or own == id.upper()]

    def branch(self, buses: list[int], circuit: str) -> Branch | None:
        """The buses are indices, in any order."""
        return self.branches.get((tuple(sorted(buses)), circuit.upper()))

    @cached_property
    def branches(self) -> dict[tuple[tuple[int, ...], str], Branch]:
        found: dict[tuple[tuple[int, ...], str], Branch] = {}
        counts: dict[tuple[int, ...], int] = {}
        star_points = set(self.net.bus.index[flags(self.net.bus, "star_point", False)])
        stars: dict[int, list[tuple[int, Element, str, bool]]] = {}
        for element, buses, given, in_service in self._branch_rows():
            ends = tuple(sorted(buses))
            counts[ends] = counts.get(ends, 0) + 1
            circuit = str(counts[ends]) if given is None else given
            if star := star_points.intersection(buses):
                point = star.pop()
                stars.setdefault(point, []).append((sum(buses) - point, element, circuit, in_service))
            else:
                found[ends, circuit] = Branch(buses, circuit, (element,), None, in_service)
        for point, windings in stars.items():
            buses, elements, circuits, states = zip(*windings, strict=True)
            found[tuple(sorted(buses)), circuits[0]] = Branch(buses, circuits[0], elements, point, any(states))
        return found

    def _branch_rows(self) -> Iterator[tuple[Element, tuple[int, ...], str | None, bool]]:
        for table, ends in _ENDS.items():
            rows = self.net[table]
            rows = rows[rows["et"] == "b"] if table == "switch" else rows
            states = flags(rows, "closed" if table == "switch" else "in_service", True)
            buses = zip(*(rows[end].tolist() for end in ends), strict=True)
            yield from zip(((table, index) for index in rows.index), buses, _ids(rows), states, strict=True)


def _ids(table: pd.DataFrame) -> list[str | None]:
    """None for each row if the table has no ids, and "" for a row that lacks one. A spreadsheet makes 1.0 of 1."""
    if "psse_id" not in table:
        return [None] * len(table)
    return ["" if pd.isna(id) else str(id).removesuffix(".0").upper() for id in table["psse_id"]]


def rows_by_name(table: pd.DataFrame, plain: Callable[[str], str]) -> dict[str, set[int]]:
    """The indices that have each ``name`` or ``long_name``, once that is made ``plain``."""
    found: dict[str, set[int]] = {}
    for _, names in table.filter(["name", "long_name"]).items():
        for index, name in names.dropna().items():
            found.setdefault(plain(cells.text(name)), set()).add(index)
    return found


def own_name(net: pp.pandapowerNet, table: str, index: Any) -> str:
    """The longest name that the row has, or else its index."""
    given = (net[table].at[index, column] for column in ("long_name", "name") if column in net[table])
    return next((str(name) for name in given if pd.notna(name)), str(index))


def without_costs(net: pp.pandapowerNet, source: str) -> list[str]:
    """A warning if some running gens have costs and others, being free, would be dispatched first."""
    priced = [index for costs in (net.poly_cost, net.pwl_cost) for index in costs["element"][costs["et"] == "gen"]]
    gen = net.gen
    moves = flags(gen, "in_service", True) & flags(gen, "controllable", True)
    moves &= numbers(gen, "min_p_mw") != numbers(gen, "max_p_mw")
    free = gen.index[moves & ~gen.index.isin(priced)]
    if not len(free) or not len(net.poly_cost) + len(net.pwl_cost):
        return []
    names = first_few(own_name(net, "gen", index) for index in free)
    return [f"{source} gives no cost for {names}. A unit without a cost is free; give it one."]
