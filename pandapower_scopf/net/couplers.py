"""Closed bus-bus switches without impedance that a contingency opens. pandapower fuses their buses into one node.

Each becomes two branches in series, with reactances ``x`` and ``-x``. The pair holds both buses at one angle exactly,
and opening it is a branch outage like any other.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from pandapower import pandapowerNet
from scipy.cluster.hierarchy import DisjointSet

from ..arrays import Flags
from .contingencies import Group
from .converter import Converted
from .tables import has_flow, joins_buses, shallow_copy

#: The flow round a ring of ideal switches is not determined, so the one that closes a ring keeps this share of a
#: typical branch's reactance. It carries nothing until another one opens, and then changes flows by about that share.
RING_REACTANCE = 1e-7


def fusing(net: pandapowerNet) -> Flags:
    """The switches that fuse two buses while they are closed."""
    return joins_buses(net) & ~has_flow(net.switch)


class Couplers:
    """The switches that fuse buses, as a graph."""

    def __init__(self, net: pandapowerNet) -> None:
        table = net.switch[fusing(net) & net.switch["closed"].astype(bool)]
        pairs = zip(table["bus"].tolist(), table["element"].tolist(), strict=True)
        self.ends: dict[int, tuple[int, int]] = dict(zip(table.index.tolist(), pairs, strict=True))
        self._at: dict[int, list[int]] = defaultdict(list)
        for switch, ends in self.ends.items():
            for bus in ends:
                self._at[bus].append(switch)

    def parting(self, group: Group) -> set[int]:
        """The switches that the group opens, less those whose buses stay fused through others."""
        opened = {index for name, index in group if name == "switch" and index in self.ends}
        opened.update(switch for name, index in group if name == "bus" for switch in self._at[index])
        return {switch for switch in opened if not self._fused(*self.ends[switch], opened)}

    def _fused(self, start: int, goal: int, opened: set[int]) -> bool:
        reached, waiting = {start}, [start]
        while waiting and goal not in reached:
            closed = [switch for switch in self._at[waiting.pop()] if switch not in opened]
            found = {bus for switch in closed for bus in self.ends[switch]} - reached
            reached |= found
            waiting += found
        return goal in reached

    def to_model(self, groups: Iterable[Group]) -> list[int]:
        """The switches that must be branches."""
        return sorted(set().union(*map(self.parting, groups))) if self.ends else []


def with_open(net: pandapowerNet, switches: list[int]) -> pandapowerNet:
    if not switches:
        return net
    clone = shallow_copy(net, ["switch"])
    clone.switch.loc[switches, "closed"] = False
    return clone


def with_couplers(converted: Converted, net: pandapowerNet, switches: list[int]) -> Converted:
    """The network that was converted with the ``switches`` open, closed again by a pair of branches for each."""
    if not switches:
        return converted
    row = net.switch.index.get_indexer(switches)
    start, end = (
        converted.bus_node[net.bus.index.get_indexer(net.switch[column].to_numpy()[row])]
        for column in ("bus", "element")
    )
    joined = DisjointSet(np.r_[start, end].tolist())
    closes_ring = np.array([not joined.merge(a, b) for a, b in zip(start.tolist(), end.tolist(), strict=True)])
    sizes = np.abs(converted.reactance_pu[converted.closed])
    typical = float(np.median(sizes[sizes > 0])) if (sizes > 0).any() else 1.0
    count, middle = len(row), len(converted.node_kv) + np.arange(len(row))
    added = {
        "node_kv": converted.node_kv[start],
        "node_shunt_mw": np.zeros(count),
        "node_load_mw": np.zeros(count),
        "from_node": np.r_[start, middle],
        "to_node": np.r_[middle, end],
        "closed": np.ones(2 * count, dtype=bool),
        "reactance_pu": typical * np.r_[np.ones(count), RING_REACTANCE * closes_ring - 1.0],
        "shift_degree": np.zeros(2 * count),
        "element": np.full(2 * count, "switch", dtype=object),
        "row": np.r_[row, row],
        "coupler": np.ones(2 * count, dtype=bool),
    }
    return replace(converted, **{name: np.r_[getattr(converted, name), values] for name, values in added.items()})
