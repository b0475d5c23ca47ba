"""Solves the states of an earlier run: by our power flow where that gives the result of ``runpp``, else by that."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from ...arrays import Flags, Floats, row_columns
from ...errors import ScopfInputError
from ...net.pf_options import HONOURED, model_options, unmodelled, user_options
from ...net.stand_ins import add_rows
from ...report.states import injection_mw as injection_in
from ...report.stored import restore
from ..physics.circuit import Controls
from ..physics.converter import RARE_OPTIONS
from ..physics.flow import Flow, PowerFlows
from ..physics.grid import AcGrid, committed
from ..physics.monitor import POWER_TOLERANCE_PU, Kind, Monitor
from ..report.readout import Readout
from ..report.states import MAX_ITERATION, States, run_power_flow
from ..stored import stored_flows, stored_states

_HOLDING_TABLES = ("gen", "ext_grid")
#: The options of ``runpp`` that our power flow follows.
_FOLLOWED = (*HONOURED, *RARE_OPTIONS, "enforce_q_lims")


@dataclass(frozen=True)
class SolvedState:
    solution: Readout | None  # None if it does not converge
    figures: dict[str, Any]  # of the slacks and the reserve
    injection_mw: Floats  # (G,) as the run has them
    lost: Flags  # (G,) or off


class Rerun:
    """``keywords`` are options for ``runpp``. With ``shared``, the response covers the losses, and else the slacks."""

    def __init__(
        self,
        net: pandapowerNet,
        chosen: list[int],
        shared: bool,
        by_runpp: bool,
        keywords: Mapping[str, Any],
        corrected: bool,
    ) -> None:
        self.corrected = corrected
        self.shared, self.from_ac = shared, net["res_scopf"].iloc[0].get("power_flow") == "ac"
        self._model: tuple[Monitor, PowerFlows] | None = None
        if self.from_ac:
            self._model = stored_flows(net, chosen)
            self._states = stored_states(net, self._model[1], chosen)
            self.case, self.shift_degree = self._model[0].grid.case, self._model[0].grid.shift_degree
        else:
            self._restored = restore(net, chosen)
            decision = self._restored.state.decision
            self.case, self.shift_degree = committed(self._restored.case, decision.running), decision.shift_degree
        case, of_run = self.case, model_options(self.case.net, self.case.options)
        usual = {"max_iteration": MAX_ITERATION, "enforce_q_lims": shared or self.from_ac}
        self._options = options = of_run | usual | user_options(net) | (of_run if self.from_ac else {}) | dict(keywords)
        if shared and options.get("distributed_slack"):
            raise ScopfInputError(
                "losses='shared' cannot take distributed_slack=True: both would share out the losses."
            )
        self._holding = case.units["element"].isin(_HOLDING_TABLES).to_numpy()
        self._fast = not by_runpp and _is_followed(options, keywords, of_run["trafo_loading"])
        if shared:
            self._model = self._solve_nominal(share_losses=True)
        elif self._model is not None:  # the outputs are those of the run's own model
            self._fast &= all(
                options.get(name, False) == self._model[0].grid.options.get(name, False) for name in _FOLLOWED
            )
        elif self._fast:
            with suppress(ScopfInputError):  # the net has something that only runpp knows
                self._model = self._solve_nominal(share_losses=False)
        self.notes = self._model[0].grid.notes if self._model else []

    def solve(self, position: int) -> SolvedState:
        """After the contingency at this position, or the nominal state for -1."""
        lost = self.case.problem.outages.loses(position) | ~self.case.problem.units.can_run
        if self.corrected and position >= 0:
            return self._corrected_state(position, lost)
        flow, injection_mw = self._flow(position, lost)
        figures, scheduled_mw = dict[str, Any](), injection_mw[self._holding].sum()
        if flow is None and self.shared:
            return SolvedState(None, {}, injection_mw, lost)
        if flow is not None and (self.shared or self.from_ac):
            figures, scheduled_mw = self._response_figures(flow)
        if flow is not None and self._model is not None and self._fast:
            solution = Readout.of_flow(self._model[0], flow)
            given_mw = flow.unit_power[self._holding].sum() * self._model[0].grid.base_mva
        elif (solved := self._solved_net(flow, position, injection_mw)) is not None:
            solution = Readout.of_net(self.case, solved)
            given_mw = _holding_mw(solved)
        else:
            return SolvedState(None, {}, injection_mw, lost)
        return SolvedState(solution, figures | {"slack_pickup_mw": given_mw - scheduled_mw}, injection_mw, lost)

    def _corrected_state(self, position: int, lost: Flags) -> SolvedState:
        """Always by ``runpp``, which knows switchings, starts and shedding too."""
        if self.from_ac:
            state = self._states.net(position, corrected=True)
            injection_mw = self._states.corrected[position].power * self._states.grid.base_mva * ~lost
        else:
            state = self._restored.net(position, corrected=True)
            pp.reset_results(state)
            injection_mw = injection_in(self._restored.state, position, self._restored.actions)
        if (solved := self._runpp(state, injection_mw)) is None:
            return SolvedState(None, {}, injection_mw, lost)
        pickup_mw = _holding_mw(solved) - injection_mw[self._holding].sum()
        return SolvedState(Readout.of_net(self.case, solved), {"slack_pickup_mw": pickup_mw}, injection_mw, lost)

    def converges_if_shared(self, position: int) -> bool:
        flows = self._shared_flows
        if flows is None or (flow := flows.after(position)) is None or not flow.converged:
            return False
        return self._fast or self._runpp(States.of(flows).net_of(flow, position)) is not None

    @cached_property
    def _shared_flows(self) -> PowerFlows | None:
        with suppress(ScopfInputError):
            return self._solve_nominal(share_losses=True)[1]
        return None

    def _solve_nominal(self, share_losses: bool) -> tuple[Monitor, PowerFlows]:
        grid = AcGrid(
            self.case, self.shift_degree, {name: self._options[name] for name in _FOLLOWED if name in self._options}
        )
        if self.from_ac and self._model is not None:
            controls, start = self._model[1].controls, self._model[1].start
        else:
            power = self._restored.state.dispatch_mw / grid.base_mva
            voltage = grid.present_voltages() if share_losses else grid.agreed_voltages()
            controls, start = Controls.of(power, voltage, len(self.shift_degree)), None
        return Monitor(grid), PowerFlows(grid, controls, start, share_losses)

    def _flow(self, position: int, lost: Flags) -> tuple[Flow | None, Floats]:
        """Our power flow if it converges, and the units' injections as the run has them."""
        flows = self._model[1] if self._model else None
        if self.from_ac and flows:
            flow = flows.after(position)
            injection_mw = States.of(flows).injection_mw(flow, position)
        else:
            state = self._restored.state
            moves = position >= 0 and len(row_columns(self.case.problem.outages.events, position))
            injection_mw = self._restored.injection_mw(position) if moves else state.dispatch_mw * ~lost
            flow = flows.after(position, None if self.shared else injection_mw / flows.grid.base_mva) if flows else None
        return flow if flow is not None and flow.converged else None, injection_mw

    def _response_figures(self, flow: Flow) -> tuple[dict[str, Any], float]:
        """With the schedule of gens and ext_grids, less what the slack gives because the response falls short."""
        assert self._model is not None
        monitor, base = self._model[0], self._model[0].grid.base_mva
        excess, reserve = monitor.excess(flow), monitor.block(Kind.RESERVE)
        beyond = np.where(excess > POWER_TOLERANCE_PU, excess, 0.0)
        scheduled = flow.unit_power[self._holding].sum() - beyond[reserve] @ monitor.side[reserve]
        figures = {
            "reserve_short_mw": beyond[reserve].sum() * base,
            "reactive_violations": np.count_nonzero(beyond[monitor.block(Kind.REACTIVE)])
            * monitor.grid.reactive_limits,
        }
        return figures if self.shared else {}, scheduled * base

    def _solved_net(self, flow: Flow | None, position: int, injection_mw: Floats) -> pandapowerNet | None:
        if self._model is not None and (self.shared or self.from_ac):
            state = States.of(self._model[1]).net_of(flow, position)
        else:
            state = self._restored.net(position)
            pp.reset_results(state)
        return self._runpp(state, injection_mw)

    def _runpp(self, state: pandapowerNet, injection_mw: Floats | None = None) -> pandapowerNet | None:
        if injection_mw is not None and self._options.get("distributed_slack"):
            _schedule_ext_grids(state, self.case.units.assign(injection_mw=injection_mw))
        has_start = any(name.startswith("init") for name in self._options)
        return run_power_flow(
            state, self._options | ({"init": "results"} if len(state.res_bus) and not has_start else {})
        )


def _holding_mw(solved: pandapowerNet) -> float:
    return float(sum(solved[f"res_{name}"]["p_mw"].sum() for name in _HOLDING_TABLES))


def _is_followed(options: Mapping[str, Any], keywords: Mapping[str, Any], trafo_loading: str) -> bool:
    """Whether our power flow gives what ``runpp`` gives with these options. A keyword for its solver asks for that."""
    return (
        set(keywords) <= set(_FOLLOWED)
        and set(unmodelled(options)) <= set(RARE_OPTIONS)
        and not (options.get("enforce_p_lims") or options.get("run_control"))
        and options["trafo_loading"] == trafo_loading  # the ratings are those of the run
        and all(options[name] in (False, True) for name in ("enforce_q_lims", "calculate_voltage_angles"))
    )


def _schedule_ext_grids(state: pandapowerNet, units: pd.DataFrame) -> None:
    """Make them slack gens: a distributed slack takes an ext_grid's set point as 0, and shares out its whole output."""
    scheduled = units[units["element"] == "ext_grid"].set_index("index")["injection_mw"]
    for index, row in state.ext_grid[state.ext_grid["in_service"]].iterrows():
        set_points, weight = (row["bus"], scheduled.get(index, 0.0), row["vm_pu"]), row.get("slack_weight", 1.0)
        add_rows(state, "gen", pp.create_gen, *set_points, slack=True, slack_weight=weight)
    state.ext_grid["in_service"] = False
