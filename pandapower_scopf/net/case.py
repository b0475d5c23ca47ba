"""Reads a net into the problem's arrays, and keeps what is needed to name them again."""

from __future__ import annotations

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import ScopfInputError
from ..grid.arrays import Floats, Ints
from ..grid.factor import SingularNetwork
from ..grid.network import Network, components
from ..grid.outages import assemble
from ..grid.problem import Links, Problem, Units
from ..options import Options
from .branches import branch_labels, check_reactances, read_limits
from .contingencies import Group, Listed, Resolver, default_groups, named_groups
from .converter import Converted, convert
from .costs import read_costs
from .supply import supplied_islands, unsupplied_load
from .tables import in_service, rows, shallow_copy, working_copy
from .units import fixed_injections, read_units


@dataclass(frozen=True)
class Case:
    net: pandapowerNet  # the working copy
    options: Options
    problem: Problem
    bus_node: pd.Series  # by bus index, the network's bus or -1
    units: pd.DataFrame  # (G,) element, index, sign, end, ...
    branches: pd.DataFrame  # (L,) element, index
    listed: Listed
    unsupplied_mw: float
    notes: list[str]  # assumptions that the user should hear of

    def name(self, element: str, index: int) -> str:
        """``line 3``, with the row's name if it has one. It never starts with the user's text."""
        own = self._names[element].get(index)
        return f"{element} {index}" if own is None or own == "" else f"{element} {index} ({own})"

    @cached_property
    def _names(self) -> dict[str, dict[int, Any]]:
        tables = {
            *self.units["element"],
            *self.branches["element"],
            *(name for group in self.listed.groups for name, _ in group),
        }
        return {name: self.net[name]["name"].dropna().to_dict() if "name" in self.net[name] else {} for name in tables}

    def group_name(self, group: Group) -> str:
        return " + ".join(self.name(*element) for element in group)

    def contingency_name(self, position: int) -> str:
        """By position among the modelled contingencies; -1 is the nominal state."""
        return (
            "the nominal state" if position < 0 else self.group_name(self.listed.groups[self.listed.modelled[position]])
        )


def read_case(net: pandapowerNet, contingencies: Any, options: Options, faults: list[str]) -> Case:
    """``faults`` are those found so far; all are raised together."""
    notes: list[str] = []
    work, sound = working_copy(net, faults)
    groups = named_groups(contingencies, work, faults)
    if not sound:
        raise ScopfInputError(faults)
    units = read_units(work, options.gamma, faults, notes)
    try:
        converted = convert(_without_units(work, units), options.network)
    except ScopfInputError as error:
        read_costs(work, units, faults)
        raise ScopfInputError(faults + error.faults) from error

    bus_node = pd.Series(converted.bus_node, work.bus.index)
    demand = _demand(work, converted, bus_node)
    island = components(len(demand), converted.from_node[converted.closed], converted.to_node[converted.closed])
    units["node"] = bus_node[units["bus"]].to_numpy()
    live = supplied_islands(units, island[units["node"]], island, demand)[island]
    renumbered = np.where(live, np.cumsum(live) - 1, -1)
    units = _supplied(units.assign(node=renumbered[units["node"]]))
    bus_node = pd.Series(np.where(work.bus["in_service"], renumbered[bus_node], -1), work.bus.index)
    unsupplied = unsupplied_load(work, bus_node.index[bus_node < 0], notes)
    if not live.any() or not len(units):
        faults.append(
            f"The net has no source in service{f' for its {unsupplied:.6g} MW of load' if unsupplied else ''}; add an ext_grid or a gen."
        )
    if not np.isfinite(demand[live]).all():
        faults.append(
            f"{rows('bus', bus_node.index[~np.isfinite(demand[converted.bus_node])])}: the demand works out as NaN; check the shunts and motors there."
        )

    chosen = np.flatnonzero(converted.closed & live[converted.from_node])
    branches = branch_labels(work, converted, chosen)
    check_reactances(converted, chosen, branches, faults)
    limits = read_limits(work, converted, chosen, options, np.abs(demand[live]).sum(), faults)
    costs = read_costs(work, units, faults)
    if faults:
        raise ScopfInputError(faults)

    network = _network(
        work, converted, chosen, renumbered, np.unique(island[live], return_inverse=True)[1], units, branches
    )
    groups = default_groups(groups, units, branches) if isinstance(groups, str) else groups
    listed, modelled = Resolver(work, network, bus_node, demand[live], units, branches).resolve(
        groups, options.islanding, notes
    )
    arrays = Units(units["node"].to_numpy(), *(units[each.name].to_numpy() for each in fields(Units)[1:]))
    try:
        outages = assemble(modelled, network, arrays.bus, arrays.infinite)
    except SingularNetwork as error:
        named = "; ".join(
            " + ".join(f"{name} {index}" for name, index in groups[each]) for each in listed.modelled[error.args[0]]
        )
        raise ScopfInputError(
            f"contingencies: after losing {named}, positive and negative reactances cancel and no DC flow exists."
        ) from None
    problem = Problem(
        network, demand[live], arrays, _links(work, units), costs, limits, outages, options.overload_penalty
    )
    return Case(work, options, problem, bus_node, units, branches, listed, unsupplied, notes)


def _without_units(net: pandapowerNet, units: pd.DataFrame) -> pandapowerNet:
    clone = shallow_copy(net, ["sgen", "load", "storage"])
    for name in ("sgen", "load", "storage"):
        clone[name].loc[units["index"][units["element"] == name], "in_service"] = False
    return clone


def _demand(net: pandapowerNet, converted: Converted, bus_node: pd.Series) -> Floats:
    """pandapower's DC model leaves out asymmetric elements; their three phases count here."""
    demand = converted.node_load_mw + converted.node_shunt_mw
    for name in ("asymmetric_load", "asymmetric_sgen"):
        if len(net[name]):
            np.subtract.at(
                demand, bus_node[net[name]["bus"]].to_numpy(), fixed_injections(net, name) * in_service(net, name)
            )
    return demand


def _supplied(units: pd.DataFrame) -> pd.DataFrame:
    """The units in supplied islands; a DC line needs both its ends there."""
    dead, is_link = units["node"] < 0, units["element"] == "dcline"
    return units[~dead & ~(is_link & units["index"].isin(units["index"][dead & is_link]))].reset_index(drop=True)


def _links(net: pandapowerNet, units: pd.DataFrame) -> Links:
    ends = units[units["element"] == "dcline"].sort_values("index", kind="stable")
    senders, table = ends[ends["sends"]], net.dcline.loc[ends["index"][ends["sends"]]]
    efficiency = 1.0 - table["loss_percent"].to_numpy(dtype=float) / 100.0
    return Links(
        senders.index.to_numpy(),
        ends.index[~ends["sends"]].to_numpy(),
        efficiency,
        table["loss_mw"].to_numpy(dtype=float),
    )


def slack_order(units: pd.DataFrame) -> Ints:
    """The units' positions, from the best to the worst choice of a slack."""
    keys = (
        -units["capacity_mw"] * ~units["slack"],
        units["element"] != "gen",
        units["element"] != "ext_grid",
        ~units["slack"],
        ~units["infinite"],
    )
    return np.lexsort([key.to_numpy() for key in keys])


def _network(
    net: pandapowerNet,
    converted: Converted,
    chosen: Ints,
    renumbered: Ints,
    island: Ints,
    units: pd.DataFrame,
    branches: pd.DataFrame,
) -> Network:
    reference = np.unique(island, return_index=True)[1]
    nodes = units["node"].to_numpy()[slack_order(units)]
    served, first = np.unique(island[nodes], return_index=True)
    reference[served] = nodes[first]
    susceptance = 1.0 / converted.reactance_pu[chosen]
    shift_flow = -susceptance * np.deg2rad(converted.shift_degree[chosen]) * net.sn_mva
    try:
        return Network(
            renumbered[converted.from_node[chosen]],
            renumbered[converted.to_node[chosen]],
            susceptance,
            shift_flow,
            island,
            reference,
        )
    except SingularNetwork:
        negative = "; ".join(
            rows(name, group["index"].unique()) for name, group in branches[susceptance < 0].groupby("element")
        )
        cause = (
            f"the negative reactances of {negative} cancel positive ones"
            if negative
            else "the reactances are too far apart in size"
        )
        raise ScopfInputError(
            f"The network matrix is singular, so no DC flow exists: {cause}. Change one of them."
        ) from None
