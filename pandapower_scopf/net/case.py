"""Reads a net into the problem's arrays, and keeps what is needed to name them again."""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import ScopfInputError
from ..grid.arrays import Floats, Ints
from ..grid.factor import SingularNetwork
from ..grid.network import Network, components
from ..grid.outages import assemble
from ..grid.problem import Problem, Units
from ..options import Options
from .branches import branch_labels, check_reactances, read_limits, without_limits
from .contingencies import Group, NamedGroup, all_groups, named_groups, with_busbars
from .converter import Converted, convert
from .corrective import ramp_faults, read_corrective, sheddable_loads
from .costs import no_costs, read_costs
from .couplers import Couplers, with_couplers, with_open
from .dclines import read_links, two_way_faults
from .flowgates import add_flowgates
from .redispatch import around_schedule, redispatch_prices
from .resolver import NumberedContingencies, Resolver
from .schedule import scheduled
from .shifters import read_shifters, tap_positions
from .supply import supplied_islands, unsupplied_load
from .tables import complain, in_service, rows_by_table, shallow_copy
from .units import fixed_injections, read_units, slack_order
from .working_copy import working_copy


@dataclass(frozen=True)
class Case:
    net: pandapowerNet  # the working copy
    options: Options
    problem: Problem
    bus_node: pd.Series  # by bus index, the network's bus or -1
    units: pd.DataFrame  # (G,) element, index, sign, end, ...
    branches: pd.DataFrame  # (L,) element, index
    shifters: pd.DataFrame  # (P,) element, index, tap_column, taps (the position of each step)
    flowgates: pd.DataFrame  # (Q - L,) element, index
    sheddable: pd.DataFrame  # (D,) element, index, node, p_mw
    unlimited: pd.DataFrame  # element, index of the branches that have no limit in any state
    listed: NumberedContingencies
    unsupplied_mw: float
    notes: list[str]  # assumptions that the user should hear of
    _names: dict[str, dict[int, str]] = field(default_factory=dict, repr=False)  # by table, filled on demand

    def name(self, element: str, index: int) -> str:
        """``line 3``, with the row's name if it has one. It never starts with the user's text."""
        if element not in self._names:
            table = self.net[element]
            given = table["name"].dropna() if "name" in table else pd.Series()
            self._names[element] = dict(zip(given.index.tolist(), map(str, given.tolist()), strict=True))
        own = self._names[element].get(index)
        return f"{element} {index} ({own})" if own else f"{element} {index}"

    def tap_positions(self, shift_degree: Floats) -> Floats:
        """For angles (..., P), the tap of each stepped shifter, and NaN for a continuous one."""
        return tap_positions(self.problem.shifters, self.shifters, shift_degree)

    def group_name(self, group: Group) -> str:
        """The user's own text, if the group has a name."""
        if isinstance(group, NamedGroup):
            return group.name
        return " + ".join(self.name(*element) for element in group)

    def contingency_name(self, position: int) -> str:
        """By position among the modelled contingencies; -1 is the nominal state."""
        if position < 0:
            return "the nominal state"
        return self.group_name(self.listed.groups[self.listed.modelled[position]])


def read_case(net: pandapowerNet, contingencies: Any, options: Options, faults: list[str]) -> Case:
    """``faults`` are those found so far; all are raised together."""
    notes: list[str] = []
    work, sound = working_copy(net, faults)
    named = named_groups(contingencies, work, faults)
    if not sound:
        raise ScopfInputError(faults)
    units = read_units(work, options.gamma, faults, notes)
    entries, couplers = with_busbars([named] if isinstance(named, str) else named, work), Couplers(work)
    parted = couplers.to_model(entry for entry in entries if isinstance(entry, tuple))
    try:
        converted = convert(with_open(_without_units(work, units), parted), options.network)
    except ScopfInputError as error:
        read_costs(work, units, faults)
        raise ScopfInputError(faults + error.faults) from error

    converted = with_couplers(converted, work, parted)
    bus_node = pd.Series(converted.bus_node, work.bus.index)
    demand = _demand(work, converted, bus_node)
    island = components(len(demand), converted.from_node[converted.closed], converted.to_node[converted.closed])
    unit_node = converted.bus_node[work.bus.index.get_indexer(units["bus"])]
    live = supplied_islands(units, island[unit_node], island, demand)[island]
    renumbered = np.where(live, np.cumsum(live) - 1, -1)
    units["node"] = renumbered[unit_node]
    units = _supplied(units)
    bus_node = pd.Series(np.where(work.bus["in_service"], renumbered[converted.bus_node], -1), work.bus.index)
    unsupplied = unsupplied_load(work, bus_node.index[bus_node.to_numpy() < 0], notes)
    if not live.any() or not len(units):
        load = f" for its {unsupplied:.6g} MW of load" if unsupplied else ""
        faults.append(f"The net has no source in service{load}; add an ext_grid or a gen.")
    unknown = (live & ~np.isfinite(demand))[converted.bus_node]
    message = "the demand works out as NaN; check the shunts and motors there."
    complain(faults, "bus", bus_node.index, unknown, message)

    chosen = np.flatnonzero(converted.closed & live[converted.from_node])
    branches = branch_labels(work, converted, chosen)
    check_reactances(converted, chosen, branches, faults)
    size_mw = np.abs(demand[live]).sum()
    limits = read_limits(work, converted, chosen, options, size_mw, faults)
    branch_island = island[converted.from_node[chosen]]
    limits, flowgates = add_flowgates(limits, work, branches, branch_island, options, size_mw, faults)
    shifters, shifter_labels = read_shifters(work, converted, chosen, branches, options, faults, notes)
    sheddable = sheddable_loads(work, bus_node, options, faults)
    if options.corrective_minutes is not None:
        faults += ramp_faults(work, units) + two_way_faults(units, "corrective_minutes")
    prices = redispatch_prices(work, units, faults, notes) if options.redispatch else None
    costs = read_costs(work, units, faults) if prices is None else no_costs(len(units))
    if faults:
        raise ScopfInputError(faults)

    live_island = np.unique(island[live], return_inverse=True)[1]
    network = _network(work, converted, chosen, renumbered, live_island, units, branches)
    groups = all_groups(entries, units, branches)
    resolver = Resolver(work, network, bus_node, demand[live], units, branches, couplers)
    listed, modelled = resolver.resolve(groups, options.islanding, notes)
    arrays = Units(units["node"].to_numpy(), *(units[each.name].to_numpy() for each in fields(Units)[1:]))
    try:
        outages = assemble(modelled, network, arrays.bus, arrays.infinite)
    except SingularNetwork as error:
        lost = "; ".join(
            " + ".join(f"{name} {index}" for name, index in groups[each]) for each in listed.modelled[error.args[0]]
        )
        raise ScopfInputError(
            f"contingencies: after losing {lost}, positive and negative reactances cancel and no DC flow exists."
        ) from None
    links = read_links(work, units)
    corrective = read_corrective(units, sheddable, [groups[each] for each in listed.modelled], outages, options)
    softness = options.overload_penalty, options.soft_limits == "all"
    problem = Problem(network, demand[live], arrays, links, costs, limits, outages, *softness, shifters, corrective)
    units["scheduled_mw"] = np.nan
    if prices is not None:
        schedule = scheduled(net, work, units, problem, options.network)
        problem, units = around_schedule(problem, units, schedule, prices, notes)
    labels = units, branches, shifter_labels, flowgates, sheddable, without_limits(branches, limits, notes)
    return Case(work, options, problem, bus_node, *labels, listed, unsupplied, notes)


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
    from_bus, to_bus = renumbered[converted.from_node[chosen]], renumbered[converted.to_node[chosen]]
    try:
        return Network(from_bus, to_bus, susceptance, shift_flow, island, reference)
    except SingularNetwork:
        negative = "; ".join(rows_by_table(branches[(susceptance < 0) & ~branches["coupler"]]))
        cause = (
            f"the negative reactances of {negative} cancel positive ones"
            if negative
            else "the reactances are too far apart in size"
        )
        raise ScopfInputError(
            f"The network matrix is singular, so no DC flow exists: {cause}. Change one of them."
        ) from None
