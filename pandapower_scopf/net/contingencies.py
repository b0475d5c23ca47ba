"""The ``contingencies`` argument: from the forms that users give to what each one takes from the grid."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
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
_FORMS = "Use 'generators', 'branches', 'all', a list such as [('gen', 3), [('line', 1), ('line', 2)]], or {'line': {'index': [...]}}."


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
        if argument.lower() in ("generators", "branches", "all"):
            return argument.lower()
        close = get_close_matches(argument, ["generators", "branches", "all"], n=1)
        faults.append(
            f"contingencies={argument!r} is not known. " + (f"Did you mean {close[0]!r}?" if close else _FORMS)
        )
        return []
    try:
        groups = _groups(argument)
    except (TypeError, ValueError, KeyError) as error:
        faults.append(f"contingencies: cannot read {error}. {_FORMS}")
        return []
    named = pd.DataFrame(
        [element for group in groups for element in group], columns=["table", "index"]
    ).drop_duplicates()
    for name, index in named.groupby("table", sort=False)["index"]:
        if name not in OUTAGE_TABLES:
            faults.append(
                f"contingencies: {name!r} is not a table whose rows can be lost; those are {', '.join(OUTAGE_TABLES)}."
            )
        elif len(unknown := index[~index.isin(net[name].index)]):
            faults.append(f"contingencies: {rows(name, unknown)}: not in the net.")
    return groups


def _groups(argument: Any) -> list[Group]:
    if isinstance(argument, Mapping):
        listed = {name: entry["index"] if isinstance(entry, Mapping) else entry for name, entry in argument.items()}
        return [
            (_element((name, index)),)
            for name, indices in listed.items()
            for index in np.atleast_1d(
                np.array(list(indices) if isinstance(indices, Iterable) else indices, dtype=object)
            )
        ]
    if not isinstance(argument, Iterable):
        raise TypeError(repr(argument))
    entries = list(argument)
    groups = []
    for entry in [entries] if _is_element(entries) else entries:
        if isinstance(entry, str) or not isinstance(entry, Iterable) or not (members := list(entry)):
            raise TypeError(repr(entry))
        groups.append((_element(members),) if isinstance(members[0], str) else tuple(map(_element, members)))
    return groups


def _is_element(entry: Any) -> bool:
    return (
        isinstance(entry, list | tuple) and len(entry) == 2 and isinstance(entry[0], str) and isinstance(entry[1], Real)
    )


def _element(entry: Any) -> Element:
    if not _is_element(entry) or isinstance(entry[1], bool) or not float(entry[1]).is_integer():
        raise TypeError(repr(entry))
    return str(entry[0]), int(entry[1])


def default_groups(keyword: str, units: pd.DataFrame, branches: pd.DataFrame) -> list[Group]:
    carries = (units["lower_mw"] != 0) | (units["upper_mw"] != 0)
    element = units["element"]
    chosen = (
        []
        if keyword == "branches"
        else [
            units[(element == name) & carries & ~units["infinite"] & (units["dispatchable"] | (name == "gen"))]
            for name in ("gen", "ext_grid", "sgen")
        ]
    )
    chosen += [] if keyword == "generators" else [branches[branches["element"].isin(BRANCH_TABLES)]]
    chosen += [units[(element == "dcline") & carries]] if keyword == "all" else []
    return list(
        dict.fromkeys(
            ((name, int(index)),) for part in chosen for name, index in zip(part["element"], part["index"], strict=True)
        )
    )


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
        self.unit_keys = list(zip(units["element"], units["index"].tolist(), strict=True))
        self.units, self.branches = (
            _positions(self.unit_keys),
            _positions(zip(branches["element"], branches["index"].tolist(), strict=True)),
        )
        self.real = np.isin(np.arange(network.bus_count), bus_node)
        self._responsive = np.isin(
            np.arange(network.bus_count), self.unit_node[(units["response_mw"] > 0) | units["infinite"]]
        )
        self._topology: Topology | None = None
        self._fixed: dict[str, dict[int, tuple[int, float]]] = {}

    def resolve(self, groups: list[Group], islanding: str, notes: list[str]) -> tuple[Listed, list[Contingency]]:
        position, skipped, modelled, idle = np.full(len(groups), -1), {}, [], list[Element]()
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
        for name in dict.fromkeys(name for name, _ in idle):
            named = rows(name, dict.fromkeys(index for table, index in idle if table == name))
            notes.append(f"contingencies: {named}: out of service or not supplied, so there is nothing to lose.")
        return Listed(groups, position, skipped), modelled

    def _elements(self, group: Group) -> tuple[Contingency, list[Element]]:
        contingency, absent = Contingency(), []
        for element, times in Counter(group).items():
            if element in self.units:
                contingency.units.update(self.units[element])
            elif element in self.branches:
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
