"""Reads a net into the problem's arrays, and keeps what is needed to name them again."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..arrays import Flags, Floats
from ..errors import ScopfInputError
from ..options import Options
from ..problem.problem import Costs, Problem, Units
from .angles import with_angle_limits
from .branches import read_limits, without_limits
from .contingencies import Group, NamedGroup, all_groups, named_groups, with_busbars
from .corrective import action_faults, initial_faults, lost_loads, ramp_faults, read_corrective, sheddable_loads
from .costs import read_costs
from .couplers import Couplers, with_open
from .dclines import read_links, two_way_faults
from .faults import refuse
from .flowgates import add_flowgates
from .frequency import frequency_faults, frequency_notes, with_frequency
from .live_grid import LiveGrid, live_grid
from .pf_options import read_as_runpp
from .redispatch import around_schedule, redispatch_prices
from .references import left_behind
from .resolver import NumberedContingencies, Resolver
from .schedule import scheduled
from .services import service_faults
from .shifters import read_shifters, tap_positions
from .tables import own_names
from .units import read_units
from .wiring import Wiring
from .working_copy import working_copy


@dataclass(frozen=True)
class Case:
    net: pandapowerNet  # the working copy
    options: Options
    problem: Problem
    bus_node: pd.Series  # by bus index, the network's bus or -1
    units: pd.DataFrame  # (G,) element, index, sign, end, ...
    branches: pd.DataFrame  # (L,) element, index
    by_angle: Flags  # (2, L) whether an angle limit sets the lower, and the upper, normal limit
    shifters: pd.DataFrame  # (P,) element, index, tap_column, taps (the position of each step)
    flowgates: pd.DataFrame  # (Q - L,) element, index
    sheddable: pd.DataFrame  # (D,) element, index, node, p_mw
    unlimited: pd.DataFrame  # element, index of the branches that have no limit in any state
    listed: NumberedContingencies
    unsupplied_mw: float
    notes: list[str]  # assumptions that the user should hear of
    wiring: Wiring
    grid: LiveGrid | None = field(repr=False)  # kept only where a switching may be made before any outage
    #: Shared by the snapshots of one network, for the nominal tables of the first that is solved. None in a single run.
    pattern: dict[str, pd.DataFrame] | None = field(default=None, repr=False)
    _names: dict[str, dict[int, str]] = field(default_factory=dict, repr=False)  # by table, filled on demand

    def name(self, element: str, index: int) -> str:
        """``line 3``, with the row's name if it has one. It never starts with the user's text."""
        if element not in self._names:
            given = own_names(self.net[element]).dropna()
            self._names[element] = dict(zip(given.index.tolist(), map(str, given.tolist()), strict=True))
        own = self._names[element].get(index)
        return f"{element} {index} ({own})" if own else f"{element} {index}"

    def tap_positions(self, shift_degree: Floats) -> Floats:
        """For angles (..., P), the tap of each stepped shifter, and NaN for a continuous one."""
        return tap_positions(self.problem.shifters, self.shifters, shift_degree)

    def group_name(self, group: Group) -> str:
        """The user's own text, if the group has a name."""
        if isinstance(group, NamedGroup):
            return group.long_name
        return " + ".join(self.name(*element) for element in group)

    def contingency_name(self, position: int) -> str:
        """By position among the modelled contingencies; -1 is the nominal state."""
        if position < 0:
            return "the nominal state"
        return self.group_name(self.listed.groups[self.listed.modelled[position]])


def read_case(net: pandapowerNet, contingencies: Any, options: Options, faults: list[str]) -> Case:
    """``faults`` are those found so far; all are raised together."""
    work, sound = working_copy(net, faults)
    notes = left_behind(work) if sound else []
    named = named_groups(contingencies, work, faults)
    if not sound:
        raise ScopfInputError(faults)
    options = read_as_runpp(net, work, options, faults, notes)
    units = read_units(work, options, faults, notes)
    entries, wiring = with_busbars([named] if isinstance(named, str) else named, work), Wiring.of(work, options, faults)
    wired, switchable = wiring.all_closed(work), wiring.couplers(work)
    couplers = Couplers(with_open(work, switchable))
    parted = couplers.to_model(entry for entry in entries if isinstance(entry, tuple))
    try:
        grid = live_grid(wired, units, parted + switchable, options, faults, notes)
    except ScopfInputError as error:
        read_costs(work, units, faults)
        raise ScopfInputError(faults + error.faults) from error

    units, branches = grid.units.assign(scheduled_mw=np.nan), grid.branches
    size_mw = np.abs(grid.demand_mw).sum() - units["lower_mw"].to_numpy()[units["damps"].to_numpy()].sum()
    limits = read_limits(work, grid.converted, grid.chosen, options, size_mw, faults)
    limits, flowgates = add_flowgates(limits, work, grid, options, size_mw, faults)
    shifters, shifter_labels = read_shifters(wired, grid, options, faults, notes)
    limits, by_angle = with_angle_limits(limits, wired, grid, shifters, options, faults)
    sheddable = sheddable_loads(work, grid.bus_node, options, faults)
    if options.corrective_minutes is not None:
        faults += action_faults(work, units) + two_way_faults(units, "corrective_minutes")
    elif units["initial_p_mw"].notna().any():
        faults += ramp_faults(work, units)
    faults += initial_faults(work, units)
    prices = redispatch_prices(work, units, faults, notes) if options.redispatch else None
    costs = read_costs(work, units, faults) if prices is None else Costs.none(len(units))
    refuse(faults)

    switchings, network = wiring.read(wired, grid, grid.network(work.sn_mva), limits, options.max_switchings)
    closed = branches.drop(index=switchings.branch[switchings.is_open()]) if len(switchings) else branches
    groups = all_groups(entries, work, units, closed, grid.bus_node)
    listed, outages = Resolver(wired, grid, network, couplers).resolve(groups, options.islanding, notes)
    corrective = None
    if options.corrective_minutes is not None:
        shed_lost = lost_loads(sheddable, [groups[each] for each in listed.modelled], outages)
        corrective = read_corrective(work, units, shifter_labels, sheddable, shed_lost, options)
    problem = Problem(
        network=network,
        demand_mw=grid.demand_mw,
        units=Units(units["node"].to_numpy(), *(units[each.name].to_numpy() for each in fields(Units)[1:])),
        links=read_links(work, units),
        costs=costs,
        limits=limits,
        outages=outages,
        overload_penalty=options.overload_penalty,
        soft_nominal=options.soft_limits == "all",
        shifters=shifters,
        spinning_reserve_mw=options.reserve_mw or 0.0,
        corrective=corrective,
        switchings=switchings,
    )
    if prices is not None:
        schedule = scheduled(net, work, units, problem, options.network, notes)
        problem, units = around_schedule(problem, units, schedule, prices, notes)
    problem = with_frequency(problem, units, work, options)
    notes.extend(frequency_notes(options))
    faults += frequency_faults(problem, units, grid.bus_node, options) + service_faults(problem.units, units, options)
    refuse(faults)
    return Case(
        net=work,
        options=options,
        problem=problem,
        bus_node=grid.bus_node,
        units=units,
        branches=branches,
        by_angle=by_angle,
        shifters=shifter_labels,
        flowgates=flowgates,
        sheddable=sheddable,
        unlimited=without_limits(branches, limits, notes),
        listed=listed,
        unsupplied_mw=grid.unsupplied_mw,
        notes=notes,
        wiring=wiring,
        grid=grid if switchings.preventive.any() else None,
    )
