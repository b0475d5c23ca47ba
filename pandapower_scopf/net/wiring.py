"""From the elements that switchings name to the branches that they open and close."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..arrays import Flags, Ints, sparse
from ..errors import ScopfInputError
from ..network.factor import SingularNetwork
from ..network.network import Network, components
from ..network.topology import Topology
from ..options import Options
from ..problem.limits import Limits
from ..problem.switchings import Switchings
from .couplers import fusing
from .faults import refuse
from .live_grid import LiveGrid
from .resolver import positions_by_element, switched_branches
from .switchings import SWITCHINGS, switched
from .tables import complain, flags, numbers

#: The column of ``net.switching`` that marks a mere candidate, which is left out if it cannot be used.
TENTATIVE = "tentative"


@dataclass(frozen=True)
class Wiring:
    """The switchings that a run may take. The network is converted with all their members closed."""

    table: pd.DataFrame  # (W,) rows of net.switching
    members: pd.DataFrame

    @staticmethod
    def of(net: pandapowerNet, options: Options, faults: list[str]) -> Wiring:
        table, members = SWITCHINGS.stated(net, faults)
        preventive = flags(table, "preventive", True) & (options.max_switchings > 0)
        corrective = flags(table, "corrective", True) & (options.corrective_minutes is not None)
        table = table.assign(preventive=preventive, corrective=corrective)[preventive | corrective]
        if options.power_flow == "ac":
            message = "power_flow='ac' takes no switching. Take it out of service, or use DC power flow and check_ac."
            complain(faults, "switching", table.index, np.ones(len(table), dtype=bool), message)
        elif options.method != "auto":
            message = f"method={options.method!r} belongs to the paper, which has none. Use method='auto'."
            complain(faults, "switching", table.index, np.ones(len(table), dtype=bool), message)
        return Wiring(table, members[members["switching"].isin(table.index)])

    def all_closed(self, net: pandapowerNet) -> pandapowerNet:
        return switched(net, self.members.assign(closed=True))

    def with_made(self, net: pandapowerNet, taken: Flags) -> pandapowerNet:
        """The net after some of the switchings (W,). It shares the tables that these leave alone."""
        return switched(net, self.members[self.members["switching"].isin(self.table.index[taken])])

    def couplers(self, net: pandapowerNet) -> list[int]:
        """The members that would fuse two buses."""
        if not len(self.members):
            return []
        own = self.members["element_index"][self.members["element"] == "switch"].unique()
        return own[np.isin(own, net.switch.index[fusing(net)])].tolist()

    def read(
        self, net: pandapowerNet, grid: LiveGrid, closed: Network, limits: Limits, most: int
    ) -> tuple[Switchings, Network]:
        """The switchings, and the network as the net has it. ``closed`` is that with all members closed."""
        if not len(self.table):
            return Switchings(), closed
        elements = self.members.drop_duplicates(["element", "element_index"])
        keys = list(zip(elements["element"], elements["element_index"].tolist(), strict=True))
        broken = _branches_of(net, grid.branches, keys)
        element = pd.MultiIndex.from_tuples(keys).get_indexer(
            pd.MultiIndex.from_frame(self.members[["element", "element_index"]])
        )
        owner = self.table.index.get_indexer(self.members["switching"])
        moves = sparse(1.0, owner, element, (len(self.table), len(keys))).sign()
        branch, column = np.unique(broken[broken >= 0], return_inverse=True)
        switchings = Switchings(
            moves=moves,
            closed=~flags(elements, "closed", False),
            breaks=sparse(1.0, np.flatnonzero(broken >= 0), column, (len(keys), len(branch))),
            branch=branch,
            to_bus=closed.to_bus[branch],
            shift_flow_mw=closed.shift_flow_mw[branch],
            preventive=self.table["preventive"].to_numpy(copy=True),
            corrective=self.table["corrective"].to_numpy(copy=True),
            cost=np.nan_to_num(numbers(self.table, "cost")),
            taken=np.zeros(len(self.table), dtype=bool),
            most_taken=most,
        )
        faults: list[str] = []
        tentative = flags(self.table, TENTATIVE, False)
        for wrong, message in _unusable(switchings, closed, limits):
            complain(faults, "switching", self.table.index, wrong & ~tentative, message)
            switchings.preventive[wrong] = switchings.corrective[wrong] = False
        refuse(faults)
        try:
            return switchings, switchings.network(closed)
        except SingularNetwork:
            raise ScopfInputError(
                "The network matrix is singular, so no DC flow exists. Check the reactances."
            ) from None


def _branches_of(net: pandapowerNet, branches: pd.DataFrame, keys: list[tuple[str, int]]) -> Ints:
    """The branch that is open while each element is, or -1 if that is out of service or not supplied."""
    found, winding = positions_by_element(branches), branches["winding"].to_numpy()
    own = (switched_branches(net, key[1], found, winding) if key[0] == "switch" else found.get(key) for key in keys)
    return np.array([each[0] if each else -1 for each in own], dtype=np.int64)


def _unusable(switchings: Switchings, closed: Network, limits: Limits) -> list[tuple[Flags, str]]:
    """(W,) each kind of switching that no state could take, with what is to be said about it."""

    def parts(open_branches: Ints) -> Ints:
        present = ~np.isin(np.arange(closed.branch_count), open_branches)
        return components(closed.bus_count, closed.from_bus[present], closed.to_bus[present])

    part = parts(switchings.branch[switchings.is_open()])
    joins = part[closed.from_bus[switchings.branch]] != part[switchings.to_bus]
    opens = switchings.moves.multiply(switchings.closed) @ switchings.breaks > 0
    nowhere = np.zeros(closed.bus_count, dtype=bool)
    cuts_off = opens @ Topology(closed, nowhere, nowhere).bridge[switchings.branch] > 0
    for each in np.flatnonzero(~cuts_off & (opens.sum(axis=1) > 1)):
        cuts_off[each] = parts(switchings.branch[opens[[each]].nonzero()[1]]).max() >= closed.island_count
    needs_flow = (limits.normal_excess(np.zeros(len(limits))) > 0)[switchings.branch]
    return [
        (
            switchings.moves @ switchings.breaks @ needs_flow > 0,
            "a member's angle limits rule out a flow of 0 MW, which it has while it is open; widen them.",
        ),
        (
            switchings.moves @ (switchings.breaks.sum(axis=1) == 0) > 0,
            "a member is not supplied, or its branch is out of service, so it changes no flow; drop the member.",
        ),
        (
            switchings.moves @ switchings.breaks @ joins > 0,
            "it would join two islands, or supply a bus that is dead, which is not modelled; drop the switching.",
        ),
        (cuts_off, "it always cuts a bus off; drop it, or add a member that closes another way to that bus."),
    ]
