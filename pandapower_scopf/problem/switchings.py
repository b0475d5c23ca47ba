"""The changes of topology that an operator may make.

Shapes: W switchings, M elements that they move, B branches that those can open or close.

Every topology has the same branches. One that is open is a loop from its from bus back to that bus: it then joins
nothing and carries nothing, and all arrays keep their shape.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..arrays import Flags, Floats, Ints, Sparse, no_indices, no_values, sparse
from ..network.network import Network, components

#: In place of a switching's position.
NO_SWITCHING = -1


def _no_flags() -> Flags:
    return np.zeros(0, dtype=bool)


def _no_entries() -> Sparse:
    return sp.csr_array((0, 0))


@dataclass(frozen=True)
class Switchings:
    moves: Sparse = field(default_factory=_no_entries)  # (W, M) ones where it takes the element to its other position
    closed: Flags = field(default_factory=_no_flags)  # (M,) in the net
    breaks: Sparse = field(default_factory=_no_entries)  # (M, B) ones where the branch is open while the element is
    branch: Ints = field(default_factory=no_indices)  # (B,)
    to_bus: Ints = field(default_factory=no_indices)  # (B,) while it is closed
    shift_flow_mw: Floats = field(default_factory=no_values)  # (B,) likewise
    preventive: Flags = field(default_factory=_no_flags)  # (W,)
    corrective: Flags = field(default_factory=_no_flags)  # (W,)
    cost: Floats = field(default_factory=no_values)  # (W,)
    taken: Flags = field(default_factory=_no_flags)  # (W,) before any outage; the problem's network has them made
    most_taken: int = 0

    def __len__(self) -> int:
        return len(self.cost)

    @property
    def taken_cost(self) -> float:
        return float(self.cost[self.taken].sum())

    def is_open(self, further: int = NO_SWITCHING) -> Flags:
        """(B,) after those that are taken, and perhaps one more."""
        made = self.taken | (np.arange(len(self)) == further)
        moved = made.astype(float) @ self.moves > 0
        return (self.closed == moved).astype(float) @ self.breaks > 0

    @cached_property
    def changes(self) -> Sparse:
        """(W, B) 1 where taking it in a corrected state would open the branch, and -1 where it would close it."""
        moved = self.taken.astype(float) @ self.moves > 0
        opens = np.where(moved, 0.0, np.where(self.closed, 1.0, -1.0))
        added = sp.coo_array(self.moves @ sp.diags_array(opens) @ self.breaks)
        open_elements = ((self.closed == moved).astype(float) @ self.breaks)[added.col]
        change = 1.0 * (open_elements + added.data > 0) - (open_elements > 0)
        kept = (change != 0) & self.corrective[added.row]
        return sparse(change[kept], added.row[kept], added.col[kept], added.shape)

    def ends_and_shifts(self, network: Network, is_open: Flags) -> tuple[Ints, Floats]:
        """(L,) ``to_bus`` and ``shift_flow_mw`` of the network in which just these branches (B,) are open."""
        to_bus, shift_flow_mw = network.to_bus.copy(), network.shift_flow_mw.copy()
        to_bus[self.branch] = np.where(is_open, network.from_bus[self.branch], self.to_bus)
        shift_flow_mw[self.branch] = np.where(is_open, 0.0, self.shift_flow_mw)
        return to_bus, shift_flow_mw

    def keeps_connected(self, network: Network) -> bool:
        """Whether those that are taken leave each island of a network in one piece."""
        to_bus, _ = self.ends_and_shifts(network, self.is_open())
        return bool(components(network.bus_count, network.from_bus, to_bus).max() < network.island_count)

    def network(self, other: Network) -> Network:
        """The network with those made that are taken, from that of any other topology."""
        to_bus, shift_flow_mw = self.ends_and_shifts(other, self.is_open())
        return Network(other.from_bus, to_bus, other.susceptance, shift_flow_mw, other.island, other.reference)
