"""The net in any AC state of a dispatch, ready for ``runpp``, and the check that ``runpp`` agrees."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet
from pandapower.auxiliary import ControllerNotConverged, LoadflowNotConverged, NetCalculationNotConverged

from ...arrays import Flags, Floats, Ints
from ...dc.state import State
from ...errors import ScopfInputError, ScopfNotSolved
from ...net.case import Case
from ...net.columns import without_extras
from ...net.converter import quietly
from ...net.pf_options import HONOURED, VOLTAGE_DEPENDENCE
from ...net.states import net_in_state
from ...net.tables import flags, numbers, shallow_copy, write
from ...report.states import injection_mw
from ..physics.circuit import Controls, Phasors
from ..physics.devices import with_values
from ..physics.flow import Flow, PowerFlows
from ..physics.grid import AcGrid
from ..physics.monitor import Monitor
from ..physics.sources import NO_LIMIT_MVAR
from ..physics.survey import Survey
from .readout import Readout

#: Our power flow and runpp may differ by this in a voltage or a loading: what the accepted excess leaves of 0.001.
AGREEMENT = 2e-4
MAX_ITERATION = 30
#: Beside the nominal state, so many secure outages are solved by ``runpp`` too: those that are nearest to a limit.
_CONFIRMED_OUTAGES = 3
_REACTIVE_LIMITS = [f"{side}_q{end}_mvar" for side in ("min", "max") for end in ("", "_from", "_to")]
#: By table and winding, what pandapower's result columns call the two ends of a branch.
_END_NAMES = {
    ("line", 0): ("from", "to"),
    ("trafo", 0): ("hv", "lv"),
    ("trafo3w", 0): ("hv", "internal"),
    ("trafo3w", 1): (None, "mv"),
    ("trafo3w", 2): (None, "lv"),
    ("xward", 0): (None, "internal"),
}


@dataclass(frozen=True)
class States:
    """All that is needed to solve the states of one dispatch again. Unlike ``PowerFlows``, it can be pickled."""

    grid: AcGrid
    controls: Controls
    voltage: Phasors | None  # (N,) the start of the nominal state
    corrected: Mapping[int, Controls] = field(default_factory=dict)  # by contingency

    @staticmethod
    def of(flows: PowerFlows, found: Survey | None = None) -> States:
        corrected = {position: each.controls for position, each in found.corrections.items()} if found else {}
        return States(flows.grid, flows.controls, flows.start, corrected)

    @property
    def shift_degree(self) -> Floats:
        return self.grid.shift_degree + np.rad2deg(self.controls.turn)

    def flows(self) -> PowerFlows:
        return PowerFlows(self.grid, self.controls, self.voltage)

    def net(self, position: int, corrected: bool = False) -> pandapowerNet:
        """After the contingency at this position, or the nominal one for -1."""
        if not corrected or position < 0:
            return self.net_of(self.flows().after(position), position)
        if (controls := self.corrected.get(position)) is None:
            raise ScopfInputError(
                f"{self.grid.case.contingency_name(position)} has no power flow, and so no corrected state."
            )
        return replace(self, controls=controls).net_of(self.flows().corrected(position, controls), position)

    def injection_mw(self, flow: Flow | None, position: int) -> Floats:
        """(G,) A state without a power flow has the response to the lost power alone."""
        if flow is not None and flow.converged:
            return flow.unit_power * self.grid.base_mva
        return injection_mw(State(self.grid.decision(self.controls)), position)

    def net_of(self, flow: Flow | None, position: int) -> pandapowerNet:
        """Its ``res_bus`` holds the state's voltages, if it has a power flow, and ``runpp`` starts from those."""
        grid, case, power_mw = self.grid, self.grid.case, self.injection_mw(flow, position)
        shed_mw = self.controls.shed * grid.base_mva if len(self.controls.shed) else None
        net = net_in_state(self._with_set_points(), power_mw, position, self.shift_degree, shed_mw, grid.running)
        _mend_for_runpp(net)
        net["_ppc"], net["converged"], net["OPF_converged"] = None, False, False
        pp.reset_results(net)
        options = {name: grid.options[name] for name, usual in HONOURED.items() if grid.options[name] != usual}
        net["user_pf_options"] = options | {"max_iteration": MAX_ITERATION}
        if flow is not None and flow.converged:
            _write_start(net, case, flow)
        return net

    def _with_set_points(self) -> Case:
        grid, sources = self.grid, self.grid.sources
        net = shallow_copy(grid.case.net, ["gen", "ext_grid"])
        if len(devices := grid.devices):
            net = with_values(net, devices.labels, devices.values(self.controls.setting))
        for name in ("gen", "ext_grid"):
            here = (sources.labels["element"] == name).to_numpy()
            row = net[name].index.get_indexer(sources.labels["index"][here])
            write(net[name], "vm_pu", row, self.controls.voltage[grid.source_regulator[here]])
        return replace(grid.case, net=net)


def _mend_for_runpp(net: pandapowerNet) -> None:
    """Put what ``runpp`` would misread in its own terms. The tables that change are replaced, not written to."""
    for name in ("gen", "dcline"):
        limits = {column: numbers(net[name], column) for column in net[name].columns if column in _REACTIVE_LIMITS}
        net[name] = net[name].assign(
            **{column: np.where(np.abs(limit) < NO_LIMIT_MVAR, limit, np.nan) for column, limit in limits.items()}
        )
    q_mvar = numbers(net.gen, "q_mvar_per_mw") * numbers(net.gen, "p_mw")
    if len(tied := np.flatnonzero(np.isfinite(q_mvar))):
        for column in ("min_q_mvar", "max_q_mvar"):
            write(net.gen, column, tied, q_mvar[tied])
        net.gen["reactive_capability_curve"] = flags(net.gen, "reactive_capability_curve", False) & ~np.isfinite(q_mvar)
    net["load"] = net.load.assign(**{column: np.nan_to_num(numbers(net.load, column)) for column in VOLTAGE_DEPENDENCE})
    supplied = net.svc["bus"].isin(net.bus.index[net.bus["in_service"]]).to_numpy()
    net["svc"] = net.svc.assign(in_service=flags(net.svc, "in_service", True) & supplied)


def _write_start(net: pandapowerNet, case: Case, flow: Flow) -> None:
    """Write the voltages to the result tables, from which pandapower can start.

    It cannot at the end of a line whose bus is out of service, so such a net keeps the default start.
    """
    if (net.line["in_service"].to_numpy() & _one_end_out(net)).any():
        return
    circuit, voltage = flow.circuit, np.r_[flow.voltage, np.nan]
    slacks = net.ext_grid[net.ext_grid["in_service"]]
    for row, va_degree in zip(case.net.bus.index.get_indexer(slacks["bus"]), slacks["va_degree"], strict=True):
        if (node := circuit.bus_node[row]) >= 0:
            turn = np.deg2rad(va_degree) - np.angle(voltage[node])
            voltage[:-1][circuit.island == circuit.island[node]] *= np.exp(1j * turn)

    def start(name: str, place: str, index: Any, node: Ints) -> None:
        table = net[f"res_{name}"] = net[f"res_{name}"].reindex(net[name].index)
        table.loc[index, f"vm{place}_pu"] = np.abs(voltage[node])
        table.loc[index, f"va{place}_degree"] = np.angle(voltage[node], deg=True)

    start("bus", "", case.net.bus.index, circuit.bus_node)
    ends = np.where(circuit.share > 0, circuit.near.reshape(2, -1), -1)
    for key, group in case.branches.groupby(["element", "winding"]):
        for place, node in zip(_END_NAMES.get(key, ()), ends[:, group.index], strict=False):
            if place:
                start(key[0], f"_{place}", group["index"], node)
    net["user_pf_options"]["init"] = "results"


def _one_end_out(net: pandapowerNet) -> Flags:
    live = net.bus["in_service"]
    return live[net.line["from_bus"]].to_numpy() != live[net.line["to_bus"]].to_numpy()


def run_power_flow(state: pandapowerNet, options: Mapping[str, Any]) -> pandapowerNet | None:
    """A copy that ``runpp`` has solved with these options and no others, or None if it does not converge."""
    net = copy.copy(state)
    net["_ppc"], net["user_pf_options"] = None, {}
    _mend_for_runpp(net)
    net["gen"] = without_extras(net.gen, "gen")  # pandapower adds rows for the ends of DC lines
    net = copy.deepcopy(net)
    usual = {"numba": find_spec("numba") is not None}
    if options.get("distributed_slack"):
        usual["lightsim2grid"] = False  # it refuses a slack gen
    with quietly("run an AC power flow on the net"):
        try:
            pp.runpp(net, **{**usual, **options, "only_v_results": False, "recycle": None})
        except LoadflowNotConverged, ControllerNotConverged, NetCalculationNotConverged:
            return None
    return net


def confirmed_nominal(found: Survey, in_time: Callable[[], bool] = lambda: True) -> pandapowerNet:
    """The nominal state as ``runpp`` solves it. A verdict holds only if ``runpp`` agrees, so compare some states."""
    monitor, flows = found.monitor, found.flows
    solved, secure = _confirmed(monitor, flows, -1), [each for each in found.findings.values() if each.secure]
    for finding in sorted(secure, key=lambda each: -each.excess.max(initial=-np.inf))[:_CONFIRMED_OUTAGES]:
        if in_time():
            _confirmed(monitor, flows, finding.position)
    acted = [position for position in found.corrections if found.findings[position].secure]
    for position in sorted(acted, key=lambda each: -found.corrected.figures[each].worst_loading)[:1]:
        if in_time():
            _confirmed(monitor, flows, position, found.corrections[position].controls)
    return solved


def _confirmed(monitor: Monitor, flows: PowerFlows, position: int, corrected: Controls | None = None) -> pandapowerNet:
    case, flow = flows.grid.case, flows.corrected(position, corrected) if corrected else flows.after(position)
    assert flow is not None
    state = States(flows.grid, corrected or flows.controls, flows.start).net_of(flow, position)
    solved = run_power_flow(state, state["user_pf_options"] | {"enforce_q_lims": True})
    if solved is None:
        raise ScopfNotSolved(f"runpp does not converge in {case.contingency_name(position)}, so no result is written.")
    ours, theirs = Readout.of_flow(monitor, flow), Readout.of_net(case, solved)
    differences = {
        "a loading": (theirs.loading_percent - ours.loading_percent) / 100,
        "a voltage": theirs.vm_pu - ours.vm_pu,
    }
    for what, difference in differences.items():
        if (largest := np.abs(np.nan_to_num(difference)).max(initial=0.0)) > AGREEMENT:
            raise ScopfNotSolved(
                f"In {case.contingency_name(position)}, {what} differs from runpp's by {largest:.3g} per unit, "
                "so no result is written."
            )
    return solved
