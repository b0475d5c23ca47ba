"""From the elements that a contingency names to what it takes from the grid."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import scipy.sparse as sp
from pandapower import pandapowerNet

from ..arrays import Ints, Sparse, row_columns
from ..errors import ScopfInputError
from ..network.factor import SingularNetwork
from ..network.network import Network
from ..network.topology import Topology
from ..problem.outages import Contingency, Outages, assemble
from .branches import BRANCH_TABLES
from .contingencies import Group, by_table
from .couplers import Couplers
from .live_grid import LiveGrid
from .tables import SWITCHED, TABLES, Element, element_keys, rows, supplied
from .units import FIXED_TABLES, fixed_injections


@dataclass(frozen=True)
class NumberedContingencies:
    """The contingencies as the user numbers them, skipped ones included."""

    groups: list[Group]
    position: Ints  # among those that are modelled, or -1
    skipped: dict[int, str]  # the reason, by number

    @cached_property
    def modelled(self) -> Ints:
        return np.flatnonzero(self.position >= 0)


class Resolver:
    """Positions of units and branches by element, and the topology, kept for all contingencies of a grid."""

    def __init__(self, net: pandapowerNet, grid: LiveGrid, network: Network, couplers: Couplers) -> None:
        units, branches, bus_node = grid.units, grid.branches, grid.bus_node
        self.net, self.network, self.bus_node, self.demand_mw = net, network, bus_node, grid.demand_mw
        self.infinite = units["infinite"].to_numpy()
        self.unit_node, self.unit_keys, self.couplers = units["node"].to_numpy(), element_keys(units), couplers
        self.circuits, self.winding = branches["circuits"].to_numpy(), branches["winding"].to_numpy()
        self.units, self.branches = positions_by_element(units), positions_by_element(branches)
        nodes = np.arange(network.bus_count)
        self.real = np.isin(nodes, bus_node)
        self._responsive = np.isin(
            nodes, self.unit_node[((units["response_mw"] > 0) & ~units["damps"]) | units["infinite"]]
        )
        self._fixed: dict[str, dict[int, tuple[int, float]]] = {}

    @cached_property
    def _topology(self) -> Topology:
        return Topology(self.network, self.real, self._responsive)

    @cached_property
    def _branches_at(self) -> Sparse:
        """(N, L)"""
        return sp.csr_array(self.network.incidence.T)

    def resolve(self, groups: list[Group], islanding: str, notes: list[str]) -> tuple[NumberedContingencies, Outages]:
        position = np.full(len(groups), -1)
        skipped: dict[int, str] = {}
        modelled: list[Contingency] = []
        idle: list[Element] = []
        for number, group in enumerate(groups):
            contingency, lost_nodes, absent = self._elements(group)
            idle += absent
            if len(absent) == len(set(group)):
                skipped[number] = "out of service"
            elif not self._split(contingency, lost_nodes, islanding):
                skipped[number] = "splits the grid"
            else:
                position[number] = len(modelled)
                modelled.append(contingency)
        for name, indices in by_table(idle).items():
            state = "open" if name == "switch" else "out of service"
            notes.append(f"contingencies: {rows(name, indices)}: {state} or not supplied, so there is nothing to lose.")
        listed = NumberedContingencies(groups, position, skipped)
        try:
            return listed, assemble(modelled, self.network, self.unit_node, self.infinite)
        except SingularNetwork as error:
            lost = "; ".join(
                " + ".join(f"{name} {index}" for name, index in groups[each]) for each in listed.modelled[error.args[0]]
            )
            raise ScopfInputError(
                f"contingencies: after losing {lost}, positive and negative reactances cancel and no DC flow exists."
            ) from None

    def _elements(self, group: Group) -> tuple[Contingency, list[int], list[Element]]:
        """What the group takes by itself, the nodes of its buses, and those of its elements that are not there."""
        contingency, lost_nodes, absent = Contingency(), [], []
        opened: list[int] = []
        for element, times in Counter(group).items():
            name, index = element
            if element in self.units:
                contingency.units.update(self.units[element])
            elif name in BRANCH_TABLES and element in self.branches:  # an xward has an internal branch too
                contingency.branches.update(
                    (each, min(times / self.circuits[each], 1.0)) for each in self.branches[element]
                )
            elif name == "bus" and self.bus_node[index] >= 0:
                lost_nodes.append(int(self.bus_node[index]))
                opened += row_columns(self._branches_at, lost_nodes[-1]).tolist()
            elif name == "switch" and (switched := self._switched(index, group)) is not None:
                opened += switched
            elif found := self._fixed_injection(element):
                contingency.injections_mw[found[0]] = contingency.injections_mw.get(found[0], 0.0) + found[1]
            else:
                absent.append(element)
        contingency.branches.update(dict.fromkeys(opened, 1.0))
        return contingency, lost_nodes, absent

    def _switched(self, index: int, group: Group) -> list[int] | None:
        """The branches that open with a switch, or None if it is open already or has nothing to open."""
        if not self.net.switch.at[index, "closed"] or self.bus_node[self.net.switch.at[index, "bus"]] < 0:
            return None
        if index in self.couplers.ends:
            return self.branches["switch", index][:1] if index in self.couplers.parting(group) else []
        return switched_branches(self.net, index, self.branches, self.winding)

    def _fixed_injection(self, element: Element) -> tuple[int, float] | None:
        name, index = element
        if name in FIXED_TABLES and name not in self._fixed:
            table = self.net[name]
            node = self.bus_node[table["bus"]].to_numpy()
            live = supplied(self.net, name, self.bus_node)
            entries = zip(node[live].tolist(), fixed_injections(self.net, name)[live].tolist(), strict=True)
            self._fixed[name] = dict(zip(table.index[live], entries, strict=True))
        return self._fixed.get(name, {}).get(index)

    def _split(self, contingency: Contingency, lost_nodes: list[int], islanding: str) -> bool:
        """Add what the contingency cuts off. False if it splits the grid and such outages are skipped."""
        removed = [branch for branch, share in contingency.branches.items() if share >= 1.0]
        if not removed and not lost_nodes:
            return True
        cut_off, contingency.ties = self._topology.cut_off(removed)
        real = self.real
        if lost_nodes:
            remains = ~np.isin(np.arange(len(real)), lost_nodes)
            real = real & remains
            if not np.isin(lost_nodes, cut_off).all():  # a lost bus was taken for its island's main part
                cut_off, contingency.ties = Topology(self.network, real, self._responsive & remains).cut_off(removed)
                cut_off = np.union1d(cut_off, lost_nodes)
        if islanding == "skip" and real[cut_off].any():
            return False
        contingency.cut_off = cut_off
        if len(cut_off):
            for unit in np.flatnonzero(np.isin(self.unit_node, cut_off)):
                contingency.units.update(self.units[self.unit_keys[unit]])  # both ends, if it is a DC line
            loaded = [bus for bus in cut_off.tolist() if self.demand_mw[bus] != 0 or bus in contingency.injections_mw]
            contingency.injections_mw.update((bus, -self.demand_mw[bus]) for bus in loaded)
        return True


def positions_by_element(labels: pd.DataFrame) -> dict[Element, list[int]]:
    found: dict[Element, list[int]] = {}
    for position, key in enumerate(element_keys(labels)):
        found.setdefault(key, []).append(position)
    return found


def switched_branches(
    net: pandapowerNet, switch: int, branches: dict[Element, list[int]], winding: Ints
) -> list[int] | None:
    """The positions of the branches that a switch opens, or None if its element is not among the ``branches``."""
    kind, bus, element = (net.switch.at[switch, column] for column in ("et", "bus", "element"))
    own = branches.get(("switch", switch) if kind == "b" else (SWITCHED[kind], int(element)))
    if own and kind == "t3":
        ends = [net.trafo3w.at[element, column] for column in TABLES["trafo3w"][0]]
        return [each for each in own if ends[winding[each]] == bus]
    return own
