"""The sets of buses that a SUB file defines, and that statements of CON and MON files refer to."""

import re
from typing import Any

import numpy as np
import pandapower as pp

from ...net.tables import flags, numbers
from ..numbering import Branch
from .statements import NUMBER, Grammar, Script, Unusable

_ONE = r"(?:BUS|AREA|ZONE|OWNER|KV)"
_RANGE = r"(?:BUSES|AREAS|ZONES|OWNERS|KVRANGE)"
_SELECTOR = rf"{_ONE} (?:{NUMBER})|{_RANGE} (?:{NUMBER}) (?:{NUMBER})"
_SELECTORS = rf"(?:{_SELECTOR})(?: (?:{_SELECTOR}))*"
#: The end of a statement such as ``SINGLE BRANCH IN ...``.
SCOPE = rf"(?:(?:SUB)?SYSTEM (?P<subsystem>[^ ]+)|(?P<selectors>{_SELECTORS})|ALL BUSES)"


class Subsystems:
    """Sets of buses are sets of the net's indices. Star points belong to none."""

    def __init__(self, path: Any, net: pp.pandapowerNet, user: Script) -> None:
        """The faults of the SUB file, if there is one, join those of its ``user``."""
        own = ~flags(net.bus, "star_point", False)
        columns = {"AREA": "area", "ZONE": "zone", "OWNER": "owner", "KV": "vn_kv"}
        values = {kind: numbers(net.bus, column) for kind, column in columns.items()}
        values["BUS"] = user.numbering.numbers.to_numpy(dtype=float)
        self._buses = net.bus.index.to_numpy()[own]
        self._values = {kind: each[own] for kind, each in values.items()}
        self._bus_of = user.numbering.bus_of
        self._named: dict[str, set[int]] = {}
        if path is not None:
            self._script = script = Script(path, "SUB", net)
            script.follow_file({r"(?:SUB)?SYSTEM (?P<name>[^ ]+)": self._define})
            user.faults += script.faults
            user.notices += script.notices

    def buses(self, subsystem: str | None = None, selectors: str | None = None) -> set[int]:
        """Those of a ``SCOPE``."""
        if subsystem is None:
            return self._select(selectors or "")
        if subsystem.upper() not in self._named:
            raise Unusable("names a subsystem that no SUB file defines; give one with subsystems= (--subsystems)")
        return self._named[subsystem.upper()]

    def written(self, scope: str) -> set[int]:
        """Those of a ``SCOPE`` that is still text."""
        if named := re.fullmatch(r"(?:SUB)?SYSTEM (.+)", scope, re.IGNORECASE):
            return self.buses(named[1])
        if not re.fullmatch(_SELECTORS, scope, re.IGNORECASE):
            raise Unusable("is not understood")
        return self._select(scope)

    def _select(self, selectors: str) -> set[int]:
        """The buses that meet, for each kind of selector, one of that kind."""
        if one := re.fullmatch(r"BUS ([0-9]+)", selectors, re.IGNORECASE):  # a file may list every bus in this way
            return {self._bus_of[int(one[1])]} if int(one[1]) in self._bus_of else set()
        by_kind: dict[str, np.ndarray] = {}
        for selector in re.findall(_SELECTOR, selectors.upper()):
            word, *ends = selector.split()
            kind = next(kind for kind in self._values if word.startswith(kind))
            within = (self._values[kind] >= float(ends[0])) & (self._values[kind] <= float(ends[-1]))
            by_kind[kind] = by_kind.get(kind, False) | within
        return set(self._buses[np.all([np.ones(len(self._buses), dtype=bool), *by_kind.values()], axis=0)].tolist())

    def _define(self, name: str) -> None:
        """A subsystem has the buses of each of its lines and JOIN blocks, but for those that it skips."""
        script, buses, skipped = self._script, set(), set()
        grammar: Grammar = {
            rf"(?P<selectors>{_SELECTORS})": lambda selectors: buses.update(self._matched(selectors)),
            rf"SKIP (?P<selectors>{_SELECTORS})": lambda selectors: skipped.update(self._matched(selectors)),
            r"BUS (?P<word>[^ ]+)": lambda word: buses.add(script.bus(word)),
            r"JOIN(?: [^ ]+)?": lambda: buses.update(self._matched(self._joined())),
        }
        script.follow_block(grammar)
        if name.upper() in self._named:
            raise Unusable("repeats the name of another subsystem")
        self._named[name.upper()] = buses - skipped

    def _joined(self) -> str:
        grammar = {rf"(?P<selectors>{_SELECTORS})": lambda selectors: selectors}
        return " ".join(filter(None, self._script.follow_block(grammar)))

    def _matched(self, selectors: str) -> set[int]:
        if not (buses := self._select(selectors) if selectors else set()):
            self._script.tell(f"`{selectors[:100]}` matches no bus.")
        return buses


def branches_of(script: Script, buses: set[int], ties: bool) -> list[Branch]:
    """Those with all their ends among the buses or, as ``ties``, with only some. Switches are no branches."""
    return [
        branch
        for branch in script.numbering.branches.values()
        if branch.elements[0][0] != "switch" and not buses.isdisjoint(branch.buses)
        if ties != buses.issuperset(branch.buses)
    ]
