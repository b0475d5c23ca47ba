"""The ``contingencies`` argument: from the forms that users give to what each one takes from the grid."""

from __future__ import annotations

import reprlib
from collections import Counter
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..grid.arrays import Floats, Ints
from ..grid.network import Network
from ..grid.outages import Contingency
from ..grid.topology import Topology
from .branches import BRANCH_TABLES
from .tables import in_service, rows
from .units import FIXED_TABLES, fixed_injections

Element = tuple[str, int]
Group = tuple[Element, ...]
OUTAGE_TABLES = ("gen", "ext_grid", "dcline", *FIXED_TABLES, *BRANCH_TABLES)
_KEYWORDS = ("generators", "branches", "all")
_FORMS = (
    "Use 'generators', 'branches', 'all', a list such as [('gen', 3), [('line', 1), ('line', 2)]], "
    "or {'line': {'index': [...]}}."
)


@dataclass(frozen=True)
class Listed:
    """The contingencies as the user numbers them."""

    groups: list[Group]
    position: Ints  # among those that are modelled, or -1
    skipped: dict[int, str]  # the reason, by number

    @property
    def modelled(self) -> Ints:
        return np.flatnonzero(self.position >= 0)


def named_groups(argument: Any, net: pandapowerNet, faults: list[str]) -> list[Group] | str:
    """The groups that the argument lists, or its keyword."""
    if isinstance(argument, str):
        if argument.lower() in _KEYWORDS:
            return argument.lower()
        close = get_close_matches(argument, _KEYWORDS, n=1)
        remedy = f"Did you mean {close[0]!r}?" if close else _FORMS
        faults.append(f"contingencies={argument!r} is not known. {remedy}")
        return []
    entries = _entries(argument)
    read = [_group(entry) for entry in entries]
    unreadable = [reprlib.repr(entry) for entry, group in zip(entries, read, strict=True) if not group]
    if unreadable:
        faults.append(f"contingencies: {rows('cannot read', unreadable)}. {_FORMS}")
    groups = [group for group in read if group]
    for name, indices in _by_table(element for group in groups for element in group).items():
        if name not in OUTAGE_TABLES:
            faults.append(
                f"contingencies: {name!r} is not a table whose rows can be lost; those are {', '.join(OUTAGE_TABLES)}."
            )
        elif unknown := [index for index in indices if index not in net[name].index]:
            faults.append(f"contingencies: {rows(name, unknown)}: not in the net.")
    return groups


def _by_table(elements: Iterable[Element]) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}
    for name, index in dict.fromkeys(elements):
        found.setdefault(name, []).append(index)
    return found


def _items(value: Any) -> list[Any]:
    """The items of a collection, in an order that is the same in every process. Anything else is one item."""
    if isinstance(value, Set):
        return sorted(value, key=lambda item: (len(text := repr(item)), text))
    is_single = isinstance(value, str | Mapping) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0
    return [value] if is_single else list(value)


def _entries(argument: Any) -> list[Any]:
    """One entry per contingency, as the user wrote it."""
    if not isinstance(argument, Mapping):
        return [argument] if _is_element(argument) else _items(argument)
    return [
        (name, index)
        for name, entry in argument.items()
        for index in _items(entry.get("index", entry) if isinstance(entry, Mapping) else entry)
    ]


def _group(entry: Any) -> Group:
    """Empty if the entry cannot be read."""
    members = [entry] if _is_element(entry) else _items(entry)
    return tuple((str(name), int(index)) for name, index in members) if all(map(_is_element, members)) else ()


def _is_element(entry: Any) -> bool:
    if not isinstance(entry, list | tuple | np.ndarray) or getattr(entry, "ndim", 1) != 1 or len(entry) != 2:
        return False
    name, index = entry
    return isinstance(name, str) and isinstance(index, Real) and not isinstance(index, bool) and index % 1 == 0


def default_groups(keyword: str, units: pd.DataFrame, branches: pd.DataFrame) -> list[Group]:
    element = units["element"].to_numpy()
    carries = (units["lower_mw"].to_numpy() != 0) | (units["upper_mw"].to_numpy() != 0)
    carries |= units["slack"].to_numpy() & ~units["dispatchable"].to_numpy()  # an assessed net's balance falls on it
    generates = carries & ~units["infinite"].to_numpy() & (units["dispatchable"].to_numpy() | (element == "gen"))
    chosen = []
    if keyword != "branches":
        chosen += [units[generates & (element == name)] for name in ("gen", "ext_grid", "sgen")]
    if keyword != "generators":
        chosen.append(branches[branches["element"].isin(BRANCH_TABLES)])
    if keyword == "all":
        chosen.append(units[carries & (element == "dcline")])
    return [(key,) for key in dict.fromkeys(key for part in chosen for key in _keys(part))]


def _keys(labels: pd.DataFrame) -> list[Element]:
    return list(zip(labels["element"].tolist(), labels["index"].tolist(), strict=True))


class Resolver:
    """``bus_node`` gives the network's bus for each of the net's, or -1."""

    def __init__(
        self,
        net: pandapowerNet,
        network: Network,
        bus_node: pd.Series,
        demand_mw: Floats,
        units: pd.DataFrame,
        branches: pd.DataFrame,
    ) -> None:
        self.net, self.network, self.bus_node, self.demand_mw = net, network, bus_node, demand_mw
        self.unit_node, self.circuits = units["node"].to_numpy(), branches["circuits"].to_numpy()
        self.unit_keys = _keys(units)
        self.units, self.branches = _positions(self.unit_keys), _positions(_keys(branches))
        nodes = np.arange(network.bus_count)
        self.real = np.isin(nodes, bus_node)
        self._responsive = np.isin(nodes, self.unit_node[(units["response_mw"] > 0) | units["infinite"]])
        self._topology: Topology | None = None
        self._fixed: dict[str, dict[int, tuple[int, float]]] = {}

    def resolve(self, groups: list[Group], islanding: str, notes: list[str]) -> tuple[Listed, list[Contingency]]:
        position = np.full(len(groups), -1)
        skipped: dict[int, str] = {}
        modelled: list[Contingency] = []
        idle: list[Element] = []
        for number, group in enumerate(groups):
            contingency, absent = self._elements(group)
            idle += absent
            if len(absent) == len(set(group)):
                skipped[number] = "out of service"
            elif not self._split(contingency, islanding):
                skipped[number] = "splits the grid"
            else:
                position[number] = len(modelled)
                modelled.append(contingency)
        for name, indices in _by_table(idle).items():
            named = rows(name, indices)
            notes.append(f"contingencies: {named}: out of service or not supplied, so there is nothing to lose.")
        return Listed(groups, position, skipped), modelled

    def _elements(self, group: Group) -> tuple[Contingency, list[Element]]:
        contingency, absent = Contingency(), []
        for element, times in Counter(group).items():
            if element in self.units:
                contingency.units.update(self.units[element])
            elif element[0] in BRANCH_TABLES and element in self.branches:  # an xward has an internal branch too
                contingency.branches.update(
                    (each, min(times / self.circuits[each], 1.0)) for each in self.branches[element]
                )
            elif found := self._fixed_injection(element):
                contingency.injections_mw[found[0]] = contingency.injections_mw.get(found[0], 0.0) + found[1]
            else:
                absent.append(element)
        return contingency, absent

    def _fixed_injection(self, element: Element) -> tuple[int, float] | None:
        name, index = element
        if name in FIXED_TABLES and name not in self._fixed:
            table = self.net[name]
            node = self.bus_node[table["bus"]].to_numpy()
            live = in_service(self.net, name) & (node >= 0)
            entries = zip(node[live].tolist(), fixed_injections(self.net, name)[live].tolist(), strict=True)
            self._fixed[name] = dict(zip(table.index[live], entries, strict=True))
        return self._fixed.get(name, {}).get(index)

    def _split(self, contingency: Contingency, islanding: str) -> bool:
        """Add what the contingency cuts off. False if it splits the grid and such outages are skipped."""
        removed = [branch for branch, share in contingency.branches.items() if share >= 1.0]
        if not removed:
            return True
        self._topology = self._topology or Topology(self.network, self.real, self._responsive)
        contingency.cut_off, contingency.ties = self._topology.cut_off(removed)
        cut_off = contingency.cut_off
        if islanding == "skip" and self.real[cut_off].any():
            return False
        if len(cut_off):
            for unit in np.flatnonzero(np.isin(self.unit_node, cut_off)):
                contingency.units.update(self.units[self.unit_keys[unit]])  # both ends, if it is a DC line
            loaded = [bus for bus in cut_off.tolist() if self.demand_mw[bus] != 0 or bus in contingency.injections_mw]
            contingency.injections_mw.update((bus, -self.demand_mw[bus]) for bus in loaded)
        return True


def _positions(keys: Iterable[Element]) -> dict[Element, list[int]]:
    found: dict[Element, list[int]] = {}
    for position, key in enumerate(keys):
        found.setdefault(key, []).append(position)
    return found
