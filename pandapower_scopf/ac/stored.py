"""The AC states of an earlier run, rebuilt from the result tables that it left in the net."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..arrays import Floats
from ..net.existing import existing_commitment, stored_shift
from ..net.tables import numbers, rows, rows_by_table, shallow_copy
from ..report.stored import Restored, stale, stored_actions, stored_case
from .physics.circuit import Controls
from .physics.flow import PowerFlows
from .physics.grid import AcGrid, committed
from .physics.monitor import Monitor
from .physics.survey import Survey
from .report import settings
from .report.given import given_dispatch, given_flows
from .report.readout import Readout, unit_results
from .report.replay import as_replay
from .report.states import AGREEMENT, States
from .report.tables import outage_tables


def restore_ac(net: pandapowerNet, chosen: list[int]) -> Restored:
    """``stored_flows``, with the tables of the ``chosen`` contingencies, for a plot."""
    monitor, flows = stored_flows(net, chosen)
    case, found = flows.grid.case, Survey(monitor, flows)
    for position in range(case.problem.outages.count):
        found.add(position, flows.after(position))
    replay = as_replay(found)
    tables = outage_tables(found, replay)[0]
    return Restored(replace(case, problem=replay.state.problem), replay.state, tables)


def stored_flows(net: pandapowerNet, chosen: list[int]) -> tuple[Monitor, PowerFlows]:
    """The stored dispatch with the ``chosen`` contingencies. Results that no longer fit the net are refused."""
    case = settings.with_settings(stored_case(net, chosen), settings.stored_settings(net))
    case = replace(case, problem=replace(case.problem, corrective=None))  # the actions are read, not sought again
    shift_degree = stored_shift(case, net["res_scopf_action"])
    magnitude = numbers(net["res_scopf_bus"].set_index("bus").reindex(case.net.bus.index), "vm_pu")
    if net["res_scopf"]["method"].iloc[0] == "assess":
        flows = given_flows(net, case, given_dispatch(net, case), shift_degree)
    else:
        solved = shallow_copy(net, [])
        solved["OPF_converged"] = True  # which not every file format keeps
        running = existing_commitment(solved, case, unit_results(case, net))
        flows = _optimised_flows(net, AcGrid(committed(case, running), shift_degree), magnitude)
    if (nominal := flows.nominal) is None:
        raise stale("the nominal power flow does not converge.")
    monitor = Monitor(flows.grid)
    now = Readout.of_flow(monitor, nominal)
    if (moved := ~np.isclose(now.vm_pu, magnitude, rtol=0, atol=AGREEMENT, equal_nan=True)).any():
        raise stale(f"the voltage of {rows('bus', case.net.bus.index[moved])}.")
    if np.abs(nominal.totals).max() > AGREEMENT:
        raise stale("the balance of power.")
    stored = net["res_scopf_branch"].set_index(["element", "element_index"])
    keys = pd.MultiIndex.from_frame(case.branches[["element", "index"]])
    change = numbers(stored.reindex(keys), "nominal_loading_percent") - now.loading_percent
    for named in rows_by_table(case.branches[np.abs(change) > 100 * AGREEMENT]):
        raise stale(f"the loading of {named}.")
    return monitor, flows


def stored_states(net: pandapowerNet, flows: PowerFlows, chosen: list[int]) -> States:
    """With the corrected states of the ``chosen`` contingencies, if the run had any."""
    states, grid, nominal = States.of(flows), flows.grid, flows.controls
    if grid.case.options.corrective_minutes is None:
        return states
    actions, corrected = stored_actions(net, grid.case, nominal.power * grid.base_mva, chosen), {}
    for position, number in enumerate(chosen):
        move_mw, turn_degree = (each[[position]].toarray()[0] for each in (actions.move_mw, actions.turn_degree))
        voltage = settings.stored_voltages(states, net.get(settings.TABLE), number)
        power, turn = nominal.power + move_mw / grid.base_mva, nominal.turn + np.deg2rad(turn_degree)
        shed = actions.shed_mw[[position]].toarray()[0] / grid.base_mva
        corrected[position] = replace(nominal, power=power, voltage=voltage, turn=turn, shed=shed)
    return replace(states, corrected=corrected)


def _optimised_flows(net: pandapowerNet, grid: AcGrid, magnitude: Floats) -> PowerFlows:
    case, node = grid.case, grid.nominal.bus_node
    power_mw = unit_results(case, net)
    angle = np.deg2rad(numbers(net.res_bus.reindex(case.net.bus.index), "va_degree"))
    known = (magnitude * np.exp(1j * angle))[node >= 0]
    if not np.isfinite(np.r_[power_mw, known]).all():
        raise stale("a unit or a bus has no result.")
    start = grid.nominal.completed(node[node >= 0], known.astype(complex))
    set_points = grid.set_points_at(np.abs(start[grid.regulated]))
    return PowerFlows(grid, Controls.of(power_mw / grid.base_mva, set_points, len(case.shifters)), start)
