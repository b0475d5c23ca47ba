"""What AC power flow needs of a case beyond the DC problem: circuits, voltage sources and their limits."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ...arrays import Flags, Floats, Ints, row_columns
from ...errors import ScopfInputError
from ...net.case import Case
from ...net.pf_options import model_options
from ...net.states import net_in_state
from ...net.tables import Element, about, complain, flags, in_service, numbers, rows_by_table
from ...net.units import SIGN, slack_order
from ...problem.decision import Decision
from .capability import read_capability, read_curves, sgen_reactive_mvar
from .circuit import Circuit, Controls
from .converter import convert
from .devices import read_devices
from .sources import read_sources

#: The loss of these only takes entries out of the nominal circuit. For any other element, the net is converted anew.
_BRANCHES_AND_SOURCES = ("line", "trafo", "trafo3w", "impedance", "gen", "ext_grid", "dcline")
_INJECTIONS = ("sgen", "storage", "load")
_USUAL_BASE_MVA = 100.0
#: Set points of one bus that differ by less than this are the same to pandapower.
_SAME_SET_POINT_PU = 1e-8


def committed(case: Case, running: Flags) -> Case:
    """The case in which the ``running`` units (G,) must run, and the others cannot."""
    units = case.problem.units
    if not units.committable.any():
        return case
    names = ("least_on_mw", "most_on_mw", "min_mw", "max_mw", "response_mw")
    changed = {name: np.where(running, getattr(units, name), 0.0) for name in names}
    changed |= {"lower_mw": changed["least_on_mw"], "upper_mw": changed["most_on_mw"]}
    units = replace(units, **changed, committable=~running, can_run=running)  # type: ignore[arg-type]
    return replace(case, problem=replace(case.problem, units=units))


class AcGrid:
    """The nominal circuit, and that of each contingency on demand. R nodes of the nominal circuit are regulated.

    The case must be ``committed``. ``options`` are those of ``runpp``, where they differ from the run's.
    ``notes`` holds what the user should hear of.
    """

    def __init__(
        self, case: Case, shift_degree: Floats | None = None, options: Mapping[str, Any] | None = None
    ) -> None:
        problem = case.problem
        self.case, self.running = case, problem.units.can_run
        self.shift_degree = problem.shifters.present_degree if shift_degree is None else shift_degree
        self.options = model_options(case.net, case.options) | {"enforce_q_lims": True} | dict(options or {})
        self.reactive_limits = bool(self.options["enforce_q_lims"])
        self.base_mva = min(_USUAL_BASE_MVA, 10.0 ** np.floor(np.log10(problem.size_mw)))
        self.notes: list[str] = []
        faults = self._unsupported()
        self.curves = read_curves(case, faults, self.notes) if self.reactive_limits else {}
        self.capability = read_capability(case, self.curves, self.base_mva)
        self.sources = read_sources(case, self.capability, self.base_mva, faults)
        self.devices = read_devices(case, self.base_mva, faults, self.notes)
        if faults:
            raise ScopfInputError(faults)
        net = self._idle_net(-1)
        self.nominal = self._convert(net, np.zeros(len(case.units), dtype=bool))
        self.regulated, self.source_regulator = np.unique(self.nominal.source_node, return_inverse=True)
        order = slack_order(case.units)
        self._slack_order = order[(case.units["element"].isin(["gen", "ext_grid"]).to_numpy() & self.running)[order]]
        self._injections = self._read_injections(net)
        # runpp averages the voltage dependence of a bus's loads, so the loss of one changes that of the others.
        plain = [name for name in _INJECTIONS if name != "load" or self.nominal.voltage_shares is None]
        self._plain = frozenset([*_BRANCHES_AND_SOURCES, *plain])
        #: (B,) the branches that end at a node which is no bus, such as a star point.
        self._inner = ~np.isin(self.nominal.near, self.nominal.bus_node).reshape(2, -1).all(axis=0)
        self._converted: dict[int, Circuit] = {}
        loads = case.net.load.loc[case.sheddable["index"]]
        #: For each sheddable load, its row of the bus table and the power that goes with each MW of it.
        self.shed_bus = case.net.bus.index.get_indexer(loads["bus"])
        self.shed_mix = (1.0 + 1j * numbers(loads, "q_mvar") / numbers(loads, "p_mw")).astype(complex)
        self._check()

    def decision(self, controls: Controls) -> Decision:
        shift_degree = self.shift_degree + np.rad2deg(controls.turn)
        return Decision.of(self.case.problem, controls.power * self.base_mva, shift_degree, self.running)

    def slacks(self, circuit: Circuit) -> Ints:
        """The unit that ``net_in_state`` makes the slack, for each island of the circuit that has one."""
        able = self._slack_order[circuit.unit_node[self._slack_order] >= 0]
        return able[np.unique(circuit.island[circuit.unit_node[able]], return_index=True)[1]]

    def adjusted(self, position: int, controls: Controls) -> Circuit:
        """``circuit``, with the phase shifters, the loads and the devices where the controls have them."""
        listed = self.case.listed
        circuit = self.circuit(position).turned(self.case.problem.shifters.branch, controls.turn)
        if controls.shed.any():
            circuit = circuit.relieved(self.shed_bus, self.shed_mix * controls.shed)
        return self.devices.adjusted(
            circuit, controls.setting, listed.groups[listed.modelled[position]] if position >= 0 else ()
        )

    def circuit(self, position: int) -> Circuit:
        """After the contingency at this position, or the nominal one for -1."""
        if position < 0:
            return self.nominal
        listed, lost = self.case.listed, self.case.problem.outages.loses(position)
        group = listed.groups[listed.modelled[position]]
        if any(name not in self._plain for name, _ in group):
            if position not in self._converted:
                self._converted[position] = self._convert(self._idle_net(position), lost)
            return self._converted[position]
        share, dead = self.remaining(position), np.zeros(self.nominal.size, dtype=bool)
        cut_off = row_columns(self.case.problem.outages.cut_off, position)
        if len(cut_off) or (self._inner & (share < self.nominal.share)).any():
            dead = self.nominal.cut_off_nodes(share, np.isin(self.case.bus_node, cut_off))
        elif not lost.any() and self._injections.keys().isdisjoint(group):
            return replace(self.nominal, share=share)
        demand = self.nominal.demand.copy()
        for element in sorted(self._injections.keys() & set(group)):
            node, injected = self._injections[element]
            demand[node] += injected
        return replace(self.nominal, demand=demand).without(
            share, dead, lost, np.append(lost, False)[self.sources.unit]
        )

    def remaining(self, position: int) -> Floats:
        """(B,) the share of each of the nominal circuit's branches that the contingency leaves."""
        share, derated = self.nominal.share.copy(), self.case.problem.outages.derated
        entries = slice(derated.indptr[position], derated.indptr[position + 1])
        share[derated.indices[entries]] *= 1.0 - derated.data[entries]
        return share

    def present_voltages(self) -> Floats:
        """(R,) the set points that the net has; at a shared bus, that of a source which is not free."""
        voltage = np.empty(len(self.regulated))
        for chosen in (self.sources.free, ~self.sources.free):
            voltage[self.source_regulator[chosen]] = self.sources.voltage[chosen]
        return voltage

    def agreed_voltages(self) -> Floats:
        """(R,) the set points that the net has, if all the sources of each bus have the same."""
        if named := rows_by_table(self.sources.labels[self._at_odds()]):
            raise ScopfInputError(
                [f"{each}: another element holds its bus at another vm_pu; make them equal." for each in named]
            )
        return self.present_voltages()

    def _at_odds(self) -> Flags:
        return np.abs(self.present_voltages()[self.source_regulator] - self.sources.voltage) > _SAME_SET_POINT_PU

    def own_range(self) -> Floats:
        """(2, R) the set points that the rows of the free sources allow."""
        ends = np.full((2, len(self.regulated)), [[-np.inf], [np.inf]])
        np.fmax.at(ends[0], self.source_regulator, self.sources.lowest)
        np.fmin.at(ends[1], self.source_regulator, self.sources.highest)
        return ends

    def set_points_at(self, magnitude: Floats) -> Floats:
        """(R,) those of a run whose regulated nodes have these voltages. A limited source is off its own."""
        free = np.bincount(self.source_regulator, ~self.sources.free) == 0
        return np.where(free, np.clip(magnitude, *self.own_range()), self.present_voltages())

    def _idle_net(self, position: int) -> pandapowerNet:
        net = net_in_state(self.case, np.zeros(len(self.case.units)), position, self.shift_degree, running=self.running)
        if self.reactive_limits:
            net.sgen["q_mvar"] = sgen_reactive_mvar(net.sgen, self.curves)[0]
        return net

    def _convert(self, net: pandapowerNet, lost: Flags) -> Circuit:
        return convert(self.case, net, self.options, self.sources.labels, lost, self.base_mva)

    def _read_injections(self, net: pandapowerNet) -> dict[Element, tuple[int, complex]]:
        """The node of each sgen, storage and load, and what it adds to the nominal circuit."""
        found: dict[Element, tuple[int, complex]] = {}
        for name in _INJECTIONS:
            table = net[name]
            node = self.nominal.bus_node[self.case.net.bus.index.get_indexer(table["bus"])]
            power = SIGN[name] * (numbers(table, "p_mw") + 1j * numbers(table, "q_mvar")) * numbers(table, "scaling")
            live = in_service(net, name) & (node >= 0)
            entries = zip(node[live].tolist(), (power[live] / self.base_mva).tolist(), strict=True)
            found |= zip([(name, index) for index in table.index[live].tolist()], entries, strict=True)
        return found

    def _unsupported(self) -> list[str]:
        net, faults = self.case.net, list[str]()
        message = "the AC model of the response has no ssc; use a gen of 0 MW or an svc in its place."
        complain(faults, "ssc", net.ssc.index, flags(net.ssc, "in_service", True), message)
        figures = [numbers(net.svc, column) for column in ("x_l_ohm", "x_cvar_ohm", "thyristor_firing_angle_degree")]
        usable = np.isfinite(figures).all(axis=0) & (figures[0] * figures[1] != 0) & net.svc["bus"].isin(net.bus.index)
        message = "it needs a bus of the net, a firing angle, and x_l_ohm and x_cvar_ohm other than 0."
        complain(faults, "svc", net.svc.index, flags(net.svc, "in_service", True) & ~usable.to_numpy(), message)
        if corrective := self.case.problem.corrective:
            stepped = np.isin(np.arange(len(self.case.shifters)), self.case.problem.shifters.stepped)
            message = "under AC, a shifter with whole steps is not turned in corrected states; set corrective to False."
            faults += about(self.case.shifters[stepped & corrective.may_turn], message)
            message = "under AC, no unit is started in corrected states; leave out start_minutes."
            faults += about(self.case.units[corrective.start_mw.any(axis=0)], message)
        if not self.options["calculate_voltage_angles"]:
            message = "a phase shifter has no effect with calculate_voltage_angles=False; remove that option."
            faults += about(self.case.shifters, message)
        return faults

    def _check(self) -> None:
        case, circuit, sources = self.case, self.nominal, self.sources
        known = np.isfinite(circuit.own + circuit.mutual).reshape(2, -1)
        unknown = ~(known[0] & known[1])[: len(case.branches)]
        faults = [
            f"{named}: its AC admittance works out as NaN; check its resistance, charging and tap data."
            for named in rows_by_table(case.branches[unknown])
        ]
        unknown_node = np.r_[~np.isfinite(circuit.demand + circuit.shunt), False]
        message = "the reactive power of an element there is NaN or infinite; give it a value."
        complain(faults, "bus", case.net.bus.index, unknown_node[circuit.bus_node], message)
        led = circuit.island[circuit.unit_node[self.slacks(circuit)]]
        unled = np.r_[~np.isin(circuit.island, led), False][circuit.bus_node]
        message = "no gen or ext_grid holds the voltage of this island, so it has no AC power flow; add one."
        complain(faults, "bus", case.net.bus.index, unled, message)
        faults += [
            f"{named}: another element that is not dispatchable holds the same bus at another vm_pu; make them equal."
            for named in rows_by_table(sources.labels[self._at_odds() & ~sources.free])
        ]
        shared = (np.bincount(self.source_regulator) > 1)[self.source_regulator] & (sources.labels["element"] == "svc")
        faults += [
            f"{named}: runpp cannot let it hold a voltage that another element holds; set controllable to False."
            for named in rows_by_table(sources.labels[shared])
        ]
        if faults:
            raise ScopfInputError(faults)
        if self.reactive_limits:
            sgen = case.net.sgen
            clipped = sgen_reactive_mvar(sgen, self.curves)[1] & in_service(case.net, "sgen")
            message = "q_mvar is beyond its reactive limits, so the nearer limit is used, as in runpp."
            complain(self.notes, "sgen", sgen.index, clipped, message)
