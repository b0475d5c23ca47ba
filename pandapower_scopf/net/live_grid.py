"""The part of a net that is in service and supplied: its nodes and branches, and the units on them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..arrays import Floats, Ints
from ..errors import ScopfInputError
from ..network.factor import SingularNetwork
from ..network.network import Network, components
from ..options import Options
from .branches import branch_labels, check_reactances
from .converter import Converted, convert
from .couplers import with_couplers, with_open
from .supply import supplied_islands, unsupplied_load
from .tables import complain, in_service, rows_by_table, shallow_copy
from .units import fixed_injections, island_slacks


@dataclass(frozen=True)
class LiveGrid:
    converted: Converted  # the whole network
    chosen: Ints  # (L,) its branches that are closed and supplied
    from_node: Ints  # (L,) in the numbering of the supplied nodes, like all that follows
    to_node: Ints
    island: Ints  # (N,)
    demand_mw: Floats  # (N,)
    bus_node: pd.Series  # by bus index, the node or -1
    units: pd.DataFrame  # (G,)
    branches: pd.DataFrame  # (L,)
    unsupplied_mw: float

    def network(self, sn_mva: float) -> Network:
        """Only for a grid that is free of faults."""
        reference = np.unique(self.island, return_index=True)[1]
        node = self.units["node"].to_numpy()
        served, leading = island_slacks(self.units, self.island[node])
        reference[served] = node[leading]
        susceptance = 1.0 / self.converted.reactance_pu[self.chosen]
        shift_flow = -susceptance * np.deg2rad(self.converted.shift_degree[self.chosen]) * sn_mva
        try:
            return Network(self.from_node, self.to_node, susceptance, shift_flow, self.island, reference)
        except SingularNetwork:
            negative = "; ".join(rows_by_table(self.branches[(susceptance < 0) & ~self.branches["coupler"]]))
            cause = (
                f"the negative reactances of {negative} cancel positive ones"
                if negative
                else "the reactances are too far apart in size"
            )
            raise ScopfInputError(
                f"The network matrix is singular, so no DC flow exists: {cause}. Change one of them."
            ) from None


def live_grid(
    net: pandapowerNet, units: pd.DataFrame, switches: list[int], options: Options, faults: list[str], notes: list[str]
) -> LiveGrid:
    """``switches`` become branches, though they have no impedance."""
    converted = convert(with_open(_without_units(net, units), switches), options.network)
    converted = with_couplers(converted, net, switches)
    demand = _demand(net, converted, pd.Series(converted.bus_node, net.bus.index))
    island = components(len(demand), converted.from_node[converted.closed], converted.to_node[converted.closed])
    unit_node = converted.bus_node[net.bus.index.get_indexer(units["bus"])]
    live = supplied_islands(units, island[unit_node], island, demand)[island]
    renumbered = np.where(live, np.cumsum(live) - 1, -1)
    units = _supplied(units.assign(node=renumbered[unit_node]))
    bus_node = pd.Series(np.where(net.bus["in_service"], renumbered[converted.bus_node], -1), net.bus.index)
    unsupplied = unsupplied_load(net, bus_node.index[bus_node.to_numpy() < 0], notes)
    if not live.any() or not len(units):
        load = f" for its {unsupplied:.6g} MW of load" if unsupplied else ""
        faults.append(f"The net has no source in service{load}; add an ext_grid or a gen.")
    unknown = (live & ~np.isfinite(demand))[converted.bus_node]
    message = "the demand works out as NaN; check the shunts and motors there."
    complain(faults, "bus", bus_node.index, unknown, message)

    chosen = np.flatnonzero(converted.closed & live[converted.from_node])
    branches = branch_labels(net, converted, chosen)
    check_reactances(converted, chosen, branches, faults)
    return LiveGrid(
        converted=converted,
        chosen=chosen,
        from_node=renumbered[converted.from_node[chosen]],
        to_node=renumbered[converted.to_node[chosen]],
        island=np.unique(island[live], return_inverse=True)[1],
        demand_mw=demand[live],
        bus_node=bus_node,
        units=units,
        branches=branches,
        unsupplied_mw=unsupplied,
    )


def _without_units(net: pandapowerNet, units: pd.DataFrame) -> pandapowerNet:
    """The net with only its fixed injections, which pandapower then sums by bus."""
    names = {"sgen", "load", "storage"} & set(units["element"])
    clone = shallow_copy(net, names)
    for name in names:
        clone[name]["in_service"] &= ~net[name].index.isin(units["index"][units["element"] == name])
    return clone


def _demand(net: pandapowerNet, converted: Converted, bus_node: pd.Series) -> Floats:
    """pandapower's DC model leaves out asymmetric elements; their three phases count here."""
    demand = converted.node_load_mw + converted.node_shunt_mw
    for name in ("asymmetric_load", "asymmetric_sgen"):
        if len(net[name]):
            node = bus_node[net[name]["bus"]].to_numpy()
            np.subtract.at(demand, node, fixed_injections(net, name) * in_service(net, name))
    return demand


def _supplied(units: pd.DataFrame) -> pd.DataFrame:
    """The units in supplied islands; a DC line needs both its ends there."""
    dead, is_link = units["node"].to_numpy() < 0, units["element"].to_numpy() == "dcline"
    if not dead.any():
        return units
    return units[~dead & ~(is_link & units["index"].isin(units["index"][dead & is_link]))].reset_index(drop=True)
