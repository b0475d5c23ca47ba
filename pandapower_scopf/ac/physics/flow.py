"""AC power flows of the nominal state and of outages, with the saturating response and reactive limits.

Reactive limits work as in ``runpp(enforce_q_lims=True)``. All sources start at their set points. Those beyond a limit
are then fixed at it, all at once and for good, and the flow is solved again until none is beyond.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Flags, Floats, Ints, no_indices
from ...problem.problem import DOWN, UP
from ...quiet import silenced
from ...response.events import Response
from ...response.frequency import Frequency
from ...response.law import Sharing, response_mw
from .circuit import Circuit, Controls, Phasors
from .grid import AcGrid
from .newton import Equations, Neighbourhood, Regulation, Sparsity, factorise, newton

#: The room of an infinite bus in per unit, and a signal that stops no unit. More would only add rounding.
_ENDLESS = 1e5
#: The shares of an outage that are tried in turn when the whole of it has no power flow.
_PARTS = (0.9, 0.7, 0.4)
#: How often the response and runpp's choice of limited sources are fitted to each other.
_FITTING_ROUNDS = 3
#: Below this mismatch, a source's reactive power is taken to be right to within so many times the mismatch.
_ROUGH_MISMATCH, _SAFETY = 1e-4, 20.0
#: Sources are released from their limits at most so often, and only if their voltage overshoots by more than this.
_RELEASING_ROUNDS, _OVERSHOOT_PU = 4, 3e-4


@dataclass(frozen=True)
class Flow:
    """If it has not converged, this is the last state on the way that had a solution, which shows what gave way."""

    equations: Equations
    x: Floats
    converged: bool
    rounds: tuple[Flow, ...] = ()  # the solutions on the way, in each of which some sources were beyond their limits

    @property
    def circuit(self) -> Circuit:
        return self.equations.circuit

    @property
    def regulation(self) -> Regulation:
        return self.equations.regulation

    @cached_property
    def voltage(self) -> Phasors:
        return self.equations.admittances.at(self.x)[0]

    @property
    def bus_magnitude(self) -> Floats:
        """By row of the bus table; NaN where a bus is not supplied."""
        size = self.circuit.size
        return np.append(self.x[size : 2 * size], np.nan)[self.circuit.bus_node]

    @cached_property
    def end_terms(self) -> tuple[Phasors, Phasors]:
        return self.circuit.end_terms(self.voltage)

    @property
    def totals(self) -> Floats:
        """(I,) what the surviving units of each island give beyond their nominal power."""
        return self.equations.totals(self.x)

    @property
    def unit_power(self) -> Floats:
        return self.equations.unit_power(self.x)

    @property
    def losses(self) -> float:
        """Of branches and shunts."""
        demand = self.circuit.demand.real.sum() + self.equations.added_demand(self.x)[0].sum()
        return float(self.unit_power.sum() - demand)


class PowerFlows:
    """The states of one setting of the controls. ``nominal`` is None if the nominal state has no power flow.

    Args:
        start: The nominal state's voltages, if they are known roughly.
        share_losses: Let the responding units, not the slack, make up what the nominal state lacks.
    """

    def __init__(
        self, grid: AcGrid, controls: Controls, start: Phasors | None = None, share_losses: bool = False
    ) -> None:
        self.grid, self.controls, self.start = grid, controls, start
        circuit = grid.adjusted(-1, controls)
        self._pattern = Sparsity(circuit, circuit.unit_node[grid.slacks(circuit)])
        self._near: Neighbourhood | None = None
        self._by_slack = self._equations(circuit, controls.power, 0.0)
        equations = self._equations(circuit, controls.power, _ENDLESS) if share_losses else self._by_slack
        x = _cold_start(equations) if start is None else _unknowns(start, equations)
        flow = self._solve(equations, x, as_runpp=share_losses)
        self.nominal = flow if flow and flow.converged else None
        if self.nominal and share_losses:
            self.controls = replace(controls, power=self.nominal.unit_power)

    def after(self, position: int, power: Floats | None = None) -> Flow | None:
        """The state after a contingency, or the nominal one for -1. None if not even a part of it has a power flow.

        With ``power`` (G,), the units give that in place of their response, and the slacks make up the rest.
        """
        if position < 0 or self.nominal is None:
            return self.nominal
        grid, self._near = self.grid, self._neighbourhood
        circuit = grid.adjusted(position, self.controls)
        if circuit.unit_node is self.nominal.circuit.unit_node:  # only branches are lost
            intact = self._responding if power is None else replace(self._by_slack, power=power)
            equations = replace(intact, circuit=circuit, admittances=self._pattern.admittances(circuit))
        elif len(grid.slacks(circuit)) < len(circuit.islands) or not len(circuit.islands):
            return None
        elif power is None:
            equations = self._equations(circuit, self.controls.power * (circuit.unit_node >= 0), 1.0)
        else:
            equations = self._equations(circuit, power, 0.0)
        flow = self._solve(equations, _carried_over(self.nominal, equations), as_runpp=power is None)
        if flow is not None or power is not None or (part := self._part_of(position)) is None:
            return flow
        return self._solve(equations, _carried_over(part, equations), as_runpp=True) or part

    def corrected(self, position: int, controls: Controls, start: Flow | None = None) -> Flow | None:
        """The state after a contingency with other controls, in which only the slacks make up for anything."""
        start, grid, self._near = start or self.nominal, self.grid, self._neighbourhood
        circuit = grid.adjusted(position, controls)
        if start is None or len(grid.slacks(circuit)) < max(len(circuit.islands), 1):
            return None
        equations = self._equations(circuit, controls.power * (circuit.unit_node >= 0), 0.0, voltage=controls.voltage)
        return self._solve(equations, _carried_over(start, equations), as_runpp=False)

    def overshoot(self, flow: Flow) -> Floats:
        """(N,) how far the voltage of a limited source is beyond its set point, times the side of its limit.

        A real regulator would leave its limit there, but ``runpp`` keeps it fixed. The figure is 0 for all others.
        """
        least, most = flow.regulation.limits
        side = flow.equations.side * (least < most)
        return side * np.maximum(side * (np.abs(flow.voltage) - flow.regulation.set_point), 0.0)

    def released(self, flow: Flow) -> Flow | None:
        """The state in which no source is fixed at a limit that it would leave, if there is one nearby."""
        found: Flow | None = flow
        for _ in range(_RELEASING_ROUNDS):
            if found is None or not (wrong := np.abs(self.overshoot(found)) > _OVERSHOOT_PU).any():
                break
            found = self._solve(replace(found.equations, side=found.equations.side * ~wrong), found.x, False)
        return found if found is not None and found.converged and found is not flow else None

    @cached_property
    def frequency(self) -> Frequency:
        return Frequency(Response(self.grid.decision(self.controls)))

    @cached_property
    def _neighbourhood(self) -> Neighbourhood | None:
        assert self.nominal is not None
        factors = factorise(self._responding.jacobian(_carried_over(self.nominal, self._responding)))
        return None if factors is None else Neighbourhood(self._responding, factors)

    @cached_property
    def _responding(self) -> Equations:
        assert self.nominal is not None
        return self._equations(self.nominal.circuit, self.controls.power, 1.0)

    def _part_of(self, position: int) -> Flow | None:
        assert self.nominal is not None
        whole, lost = self.nominal.circuit, self.grid.case.problem.outages.loses(position)
        for part in _PARTS:
            circuit = replace(whole, share=whole.share + part * (self.grid.remaining(position) - whole.share))
            equations = self._equations(circuit, self.controls.power * (1.0 - part * lost), 1.0, lost)
            if flow := self._solve(equations, _carried_over(self.nominal, equations), False):
                return replace(flow, converged=False)
        return None

    def _equations(
        self,
        circuit: Circuit,
        power: Floats,
        most_signal: float,
        idle: Flags | None = None,
        voltage: Floats | None = None,
    ) -> Equations:
        """With every source at its set point, or at ``voltage`` (R,). The ``idle`` units do not respond."""
        slacks = self.grid.slacks(circuit)
        pattern = self._pattern
        if circuit.near is not pattern.near or (circuit.island[pattern.references] < 0).any():
            pattern = Sparsity(circuit, circuit.unit_node[slacks])
        able = (circuit.unit_node >= 0) & (True if idle is None else ~idle)
        sharing = tuple(self._sharing(slack, able, power, most_signal) for slack in slacks)
        regulation = self._regulation(circuit, slacks, self.controls.voltage if voltage is None else voltage)
        side = np.zeros(circuit.size, dtype=np.int64)
        return Equations(circuit, pattern, pattern.admittances(circuit), power, sharing, regulation, side)

    def _sharing(self, slack: int, able: Flags, power: Floats, most_signal: float) -> Sharing:
        problem, base = self.grid.case.problem, self.grid.base_mva
        units, here = problem.units, able & (problem.unit_island == problem.unit_island[slack])
        if not most_signal:
            return Sharing.by_slack(slack)
        if len(infinite := np.flatnonzero(here & units.infinite)):
            room = np.full(len(infinite), _ENDLESS)
            return Sharing.among(slack, infinite, np.ones(len(infinite)), -room, room)
        chosen = np.flatnonzero(here & (units.response_mw > 0))
        rate = units.response_mw[chosen] / base
        rooms = (np.minimum(units.headroom(power * base, way), units.cover_mw(way)) for way in (DOWN, UP))
        down, up = (response_mw(most_signal, rate, room[chosen] / base) for room in rooms)
        return Sharing.among(slack, chosen, rate, -down, up)

    def _regulation(self, circuit: Circuit, slacks: Ints, voltage: Floats) -> Regulation:
        sources, alive = self.grid.sources, np.flatnonzero(circuit.source_node >= 0)
        node, source = circuit.source_node[alive], np.full(circuit.size, -1)
        source[node[::-1]] = alive[::-1]
        firm = np.full(circuit.size, not self.grid.reactive_limits)
        firm[node[sources.firm[alive]]] = firm[circuit.unit_node[slacks]] = True
        ends = sources.reactive_min, sources.reactive_max
        limits = np.array([np.bincount(node, end[alive], circuit.size) for end in ends], dtype=float)
        set_point, is_source = np.ones(circuit.size), np.zeros(len(circuit.unit_node), dtype=bool)
        set_point[node] = voltage[self.grid.source_regulator[alive]]
        is_source[sources.unit[sources.unit >= 0]] = True
        return Regulation(source, set_point, limits, firm, is_source, self.grid.capability)

    def _solve(self, equations: Equations, start: Floats, as_runpp: bool) -> Flow | None:
        """``runpp`` is given the final outputs, so on its way there its slack alone covers the changing losses."""
        with silenced(), np.errstate(all="ignore"):
            flow, first = self._limit_sources(equations, start)
            if not as_runpp or flow is None or not flow.converged or flow.x is first:
                return flow
            by_slack = tuple(Sharing.by_slack(each.slack) for each in equations.sharing)
            size = 2 * equations.pattern.size
            first = np.concatenate([first[:size], first[size:] - flow.totals])
            for attempt in range(1, _FITTING_ROUNDS + 1):
                given = replace(equations, power=flow.unit_power, sharing=by_slack)
                theirs, first = self._limit_sources(given, first, flow)
                if theirs is flow or theirs is None or not theirs.converged:
                    return flow if theirs is flow else replace(flow, converged=False)
                fitted = replace(equations, side=theirs.equations.side)
                x = np.concatenate([theirs.x[:size], flow.totals])
                if attempt == _FITTING_ROUNDS or (refitted := self._root(fitted, no_indices(), x)) is None:
                    break
                flow = Flow(fitted, refitted, True, flow.rounds)
            # No choice fits exactly. The state is then runpp's, in which the slack is a little off its droop.
            return Flow(fitted, x, True, flow.rounds)

    def _limit_sources(self, equations: Equations, x: Floats, known: Flow | None = None) -> tuple[Flow | None, Floats]:
        """The flow, and the solution of the first round. It is ``known`` if the same sources end up at their limits."""
        flow, first, regulation = None, x, equations.regulation
        node = np.flatnonzero((regulation.source >= 0) & ~regulation.firm & (equations.side == 0))
        while (solved := self._root(equations, node, x)) is not None:
            x, first = solved, solved if flow is None else first
            reactive, (least, most) = equations.generation(x).imag[node], equations.reactive_limits(x)[:, node]
            side = equations.side.copy()
            side[node] = (reactive > most).astype(np.int64) - (reactive < least)
            flow = Flow(equations, x, not side[node].any(), (*flow.rounds, flow) if flow else ())
            if flow.converged:
                break
            if known and np.array_equal(side, known.equations.side):
                return known, first
            if known and len(ahead := known.rounds[len(flow.rounds) :]) > 1:  # it will move as it did there
                x = x + ahead[1].x - ahead[0].x if np.array_equal(side, ahead[1].equations.side) else x
            equations, node = replace(equations, side=side), node[side[node] == 0]
        return flow, first

    def _root(self, equations: Equations, node: Ints, x: Floats) -> Floats | None:
        """If one of these regulated nodes is beyond a limit, it is solved only until it is clear which are."""
        least, most = equations.regulation.limits[:, node]

        def clear(error: float, reactive: Floats) -> bool:
            if error > _ROUGH_MISMATCH or not len(node) or equations.regulation.capability:
                return False
            beyond = np.maximum(reactive[node] - most, least - reactive[node])
            return bool(beyond.max() > 0 and np.abs(beyond).min() > _SAFETY * error)

        found = self._near.solve(equations, x, clear) if self._near else None
        if found is None:
            found = newton(equations, x)
        return newton(equations, _cold_start(equations)) if found is None else found


def _unknowns(voltage: Phasors, equations: Equations) -> Floats:
    return np.r_[np.angle(voltage), np.abs(voltage), np.zeros(len(equations.sharing))]


def _cold_start(equations: Equations) -> Floats:
    """Level voltages, and the angles of a DC power flow in which all nodes share the surplus."""
    circuit, regulation = equations.circuit, equations.regulation
    injection, island = circuit.by_node(equations.power) - circuit.demand.real - circuit.shunt.real, circuit.island + 1
    surplus = np.bincount(island, injection)[island] / np.bincount(island)[island]
    angle = circuit.lossless_angles(
        injection - surplus, np.r_[equations.pattern.references, np.flatnonzero(island == 0)]
    )
    magnitude = np.where(equations.held, regulation.set_point, regulation.set_point[regulation.source >= 0].mean())
    return np.r_[angle, magnitude, np.zeros(len(equations.sharing))]


def _carried_over(known: Flow, equations: Equations) -> Floats:
    """The voltages of a flow as a start for another circuit, which has the same buses and the same first branches."""
    before, circuit = known.circuit, equations.circuit
    if circuit.near is before.near:
        return np.append(known.x[: 2 * circuit.size], np.zeros(len(equations.sharing)))
    voltage = np.ones(circuit.size, dtype=complex)
    count = min(len(circuit.share), len(before.share))
    both = (circuit.share[:count] > 0) & (before.share[:count] > 0)
    ends, known_ends = (each.near.reshape(2, -1)[:, :count][:, both] for each in (circuit, before))
    voltage[ends] = known.voltage[known_ends]
    supplied = circuit.bus_node >= 0
    voltage[circuit.bus_node[supplied]] = known.voltage[before.bus_node[supplied]]
    return _unknowns(voltage, equations)
