"""The contingencies in a CON file."""

import math
from collections import Counter
from itertools import combinations
from typing import Any

import pandapower as pp

from ...errors import ScopfInputError
from ...net.tables import Element, flags
from ..numbering import Branch, own_name
from .statements import BRANCH, ENDS, LISTED_BRANCHES, Grammar, Script, Unusable
from .subsystems import SCOPE, Subsystems, branches_of

#: Automatic statements can multiply a few lines into this many.
MAX_CONTINGENCIES = 500_000
_OPEN = "(?:OPEN|TRIP|DISCONNECT|REMOVE)"
_HOW = "SINGLE|DOUBLE|BUSDOUBLE|PARALLEL"
_KINDS = "BRANCH|LINE|TIE|UNIT|MACHINE|LOAD|BUS"
_TABLES = {"UNIT": "gen", "MACHINE": "gen", "LOAD": "load", "SHUNT": "shunt", "SWSHUNT": "shunt", "BUS": "bus"}


def read_con(path: Any, net: pp.pandapowerNet, subsystems: Any, skip_unknown: bool) -> list[tuple[str, str, int]]:
    """The name, the table and the index of each element that is lost."""
    reader = _OutageReader(path, net, subsystems)
    reader.script.finish(skip_unknown)
    outages, seen = [], Counter[str]()
    taken = {name for name, _, _ in reader.found}
    for name, elements, is_automatic in reader.found:
        if not (is_automatic and reader.skipped.intersection(elements)):
            seen[name] += 1  # under one name, two would be lost together
            while seen[name] > 1 and f"{name} ({seen[name]})" in taken:
                seen[name] += 1
            outages += [(name if seen[name] == 1 else f"{name} ({seen[name]})", *element) for element in elements]
    if not outages:
        raise ScopfInputError(f"{reader.script.file.name} lists no contingency that can be used. Add one.")
    return outages


class _OutageReader:
    def __init__(self, path: Any, net: pp.pandapowerNet, subsystems: Any) -> None:
        self.net, self.script = net, Script(path, "CON", net)
        self.subsystems = Subsystems(subsystems, net, self.script)
        self.found: list[tuple[str, list[Element], bool]] = []  # name, elements, and whether it is automatic
        self.skipped: set[Element] = set()
        self.events: Grammar = {
            rf"{_OPEN} {BRANCH} FROM {ENDS}": self._branch,
            rf"{_OPEN} THREEWINDING AT {ENDS}": self._winding,
            rf"{_OPEN} BUS (?P<bus>[^ ]+)": lambda bus: [("bus", self.script.bus(bus))],
            rf"{_OPEN} (?P<kind>UNIT|MACHINE|LOAD|SHUNT|SWSHUNT)(?: (?P<id>[^ ]+))? (?:FROM|AT) BUS (?P<bus>[^ ]+)": (
                self._at_bus
            ),
            r"BLOCK (?:TWOTERMDC|VSCDC|DCLINE) (?P<name>.+)": self._dc_line,
        }
        grammar: Grammar = {
            r"CONTINGENCY(?: (?P<name>.+))?": self._contingency,
            rf"(?P<how>{_HOW}) (?P<kind>{_KINDS})(?:E?S)? (?:IN|FROM) {SCOPE}": self._automatic,
            r"SKIP": self._skip,
        }
        self.script.follow_file(grammar)

    def _contingency(self, name: str = "") -> None:
        """It is left out whole if one of its events cannot be used, since the rest would be a milder outage."""
        name = name or f"line {self.script.line}"
        if elements := self.script.whole_block(self.events, "contingency", name, if_empty="loses nothing"):
            self.found.append((name, elements, False))

    def _branch(self, i: str, j: str, k: str | None = None, circuit: str = "1") -> list[Element]:
        if circuit.startswith("&") and "multi_section_line" in self.net.bus:
            ends = sorted(self.script.numbering.numbers[self.script.bus(word)] for word in (i, j))
            within = self.net.bus["multi_section_line"] == f"{ends[0]:.0f} {ends[1]:.0f} {circuit.upper()}"
            if within.any():
                return [("bus", bus) for bus in self.net.bus.index[within]]
        return [_whole(self.script.branch(i, j, k, circuit))]

    def _winding(self, i: str, j: str, k: str | None = None, circuit: str = "1") -> list[Element]:
        branch = self.script.branch(i, j, k, circuit)
        if branch.star_point is None:
            raise Unusable("matches no transformer whose windings can be lost one by one")
        return [branch.elements[branch.buses.index(self.script.bus(i))]]

    def _at_bus(self, kind: str, bus: str, id: str | None = None) -> list[Element]:
        table, numbering = _TABLES[kind.upper()], self.script.numbering
        found = numbering.at_bus(table, numbering.numbers[self.script.bus(bus)], id)
        if table == "shunt":
            switched = flags(self.net.shunt.loc[found], "switched", False)
            found = [
                index for index, is_it in zip(found, switched, strict=True) if is_it == (kind.upper() == "SWSHUNT")
            ]
        if not found:
            raise Unusable(f"matches no {kind.lower()}")
        return [(table, index) for index in found]

    def _dc_line(self, name: str) -> list[Element]:
        found = [index for index, own in self.net.dcline["name"].items() if str(own).upper() == name.upper()]
        if not found:
            raise Unusable("matches no DC line")
        return [("dcline", index) for index in found]

    def _automatic(self, how: str, kind: str, **scope: str) -> None:
        """One or two at a time of the elements that are in service: any two, two at a bus, or two in parallel."""
        how, kind, buses = how.upper(), kind.upper(), self.subsystems.buses(**scope)
        ends: dict[Element, tuple[int, ...]]
        if kind in _TABLES:
            table = self.net[_TABLES[kind]]
            table = table[flags(table, "in_service", True)]
            places = zip(table.index, table.get("bus", table.index), strict=True)
            ends = {(_TABLES[kind], index): (bus,) for index, bus in places if bus in buses}
        else:
            branches = branches_of(self.script, buses, ties=kind == "TIE")
            ends = {_whole(branch): branch.buses for branch in branches if branch.in_service}
        pools: dict[Any, list[Element]] = {}
        for element, own in ends.items():
            for key in {"BUSDOUBLE": set(own), "PARALLEL": [frozenset(own)]}.get(how, [None]):
                pools.setdefault(key, []).append(element)
        size = 1 if how == "SINGLE" else 2
        if len(self.found) + sum(math.comb(len(pool), size) for pool in pools.values()) > MAX_CONTINGENCIES:
            limit = f"the file makes more than the limit of {MAX_CONTINGENCIES:,} contingencies."
            raise self.script.file.error(self.script.line, f"{limit} Use a smaller subsystem.")
        names = {element: own_name(self.net, *element) for element in ends}
        groups = dict.fromkeys(group for pool in pools.values() for group in combinations(pool, size))
        self.found += [(" + ".join(map(names.__getitem__, group)), list(group), True) for group in groups]
        if not groups:  # such as the ties of a whole grid, which PSS/E's own file builder asks for
            self.script.tell(f"`{how} {kind}` matches no element.")

    def _skip(self) -> None:
        for elements in self.script.follow_block(dict.fromkeys(LISTED_BRANCHES, self._branch)):
            self.skipped.update(elements or ())


def _whole(branch: Branch) -> Element:
    """The loss of its star point takes all windings of a transformer, and does not count as a split of the grid."""
    return branch.elements[0] if branch.star_point is None else ("bus", branch.star_point)
