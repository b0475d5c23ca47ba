"""The nonlinear rows of the nominal state: the balance of every node, and the limits on flows."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...arrays import Flags, Ints, Sparse, no_indices, sparse
from ...model.statement import picks
from ..physics.capability import LEAST, MOST
from ..physics.monitor import Kind, Monitor
from ..physics.ranges import Ranges
from .symbols import casadi, matrix

#: The corners of a capability curve are rounded over this much active power in per unit, since Ipopt needs a slope.
_ROUNDING_PU = 2e-4


class Variables(NamedTuple):
    """The values or the positions of each kind of variable."""

    angle: Any  # (N,)
    magnitude: Any  # (N,)
    power: Any  # (G,)
    reactive: Any  # (R,) along a capability curve, the same place in the range where that is widest
    turn: Any  # (P,)
    setting: Any  # (D,)
    paid: Any  # (assets,) overloads, if limits are soft
    lacking: Any  # (4N,) active and reactive surplus and then lack of each node, if the balances are elastic
    flows: Any  # into the branches that the user's constraints speak of
    limited: Any  # (R,) fixed at 1 for a source at a reactive limit, else at 0; only with voltage-dependent loads


class NonlinearRows:
    """The active balances, the reactive balances, the limits of branches and flowgates, and the user's flows.

    They are ``sums @ terms(inputs @ x)``. Each branch has inputs and terms of its own, so CasADi differentiates them
    in three sweeps, whatever the size of the grid. ``parts`` holds the positions of the variables in ``x``, and
    ``items`` the monitor's items that have a row.
    """

    def __init__(self, monitor: Monitor, ranges: Ranges, soft: bool, soft_nominal: bool, elastic: bool) -> None:
        grid, problem = monitor.grid, monitor.grid.case.problem
        self.monitor, self.grid, self.problem = monitor, grid, problem
        self._ranges, self._soft_nominal, self.elastic = ranges, soft_nominal, elastic
        self.items = np.flatnonzero((monitor.quantity >= 0) & np.isfinite(monitor.bounds[0]))
        size, regulators = grid.nominal.size, len(grid.regulated)
        counts = [size, size, len(problem.units), regulators, len(problem.shifters), len(grid.devices)]
        counts += [problem.limits.asset_count * soft, 4 * size * elastic]
        user = problem.user_rows
        self.user_branches = np.unique(user.flows.indices).astype(np.int64) if user else no_indices()
        counts += [len(self.user_branches), regulators * (grid.nominal.voltage_shares is not None)]
        self.parts = Variables(*np.split(np.arange(sum(counts)), np.cumsum(counts)[:-1]))
        self.width = sum(counts)
        self.equal = np.repeat([True, False, True], [2 * size, len(self.items), len(self.user_branches)])

    @cached_property
    def inputs(self) -> Sparse:
        """The variables, and then for the branches the angles across them and the voltages at their ends."""
        circuit, parts, shifted = self.grid.nominal, self.parts, self.problem.shifters.branch
        start, end = (picks(parts.angle[node], self.width) for node in circuit.near.reshape(2, -1))
        across = start - end - sparse(1.0, shifted, parts.turn, start.shape)
        return sp.vstack([sp.eye_array(self.width), across, picks(parts.magnitude[circuit.near], self.width)], "csr")

    @cached_property
    def sums(self) -> Sparse:
        """Over the variables, the active and the reactive power into each end, and one more term for each row."""
        monitor, circuit, parts, size = self.monitor, self.grid.nominal, self.parts, self.grid.nominal.size
        active, reactive = self.width + np.arange(2 * len(circuit.near)).reshape(2, -1)
        row, gate = np.arange(len(self.equal)), np.flatnonzero(monitor.kind[self.items] == Kind.FLOWGATE)
        weights = sp.coo_array(monitor.gate_weights[monitor.subject[self.items[gate]]])
        user_rows, first = row[2 * size + len(self.items) :], self.width + 2 * len(circuit.near)
        entries = [
            (1.0, circuit.near, active),
            (1.0, size + circuit.near, reactive),
            (-1.0, circuit.unit_node, parts.power),
            (-1.0, size + self.grid.regulated, parts.reactive),
            (
                weights.data * monitor.side[self.items[gate]][weights.row],
                2 * size + gate[weights.row],
                active[weights.col],
            ),
            (1.0, user_rows, active[self.user_branches]),
            (1.0, row, first + row),
        ]
        return Sparse(sum(sparse(*each, (len(row), first + len(row))) for each in entries))

    def terms(self, inputs: Any) -> Any:
        ca, monitor, circuit, problem = casadi(), self.monitor, self.grid.nominal, self.problem
        size, branches = circuit.size, len(circuit.share)
        variables = Variables(*(_pick(inputs, part) for part in self.parts))
        across, start, end = (_pick(inputs, each) for each in self.width + np.arange(3 * branches).reshape(3, -1))
        devices, at_bus = self.grid.devices, ca.vertcat(start, end)
        taps = sparse(1.0, devices.tap_ends(circuit)[0], np.flatnonzero(devices.is_tap), (2 * branches, len(devices)))
        inside = at_bus * (1.0 + _times(taps, variables.setting))
        product = _pick(inside, np.arange(branches)) * _pick(inside, branches + np.arange(branches))
        cos, sin = product * ca.cos(across), product * ca.sin(across)
        cos, sin, here = ca.vertcat(cos, cos), ca.vertcat(sin, -sin), inside**2
        own, mutual = circuit.own, circuit.mutual
        into_active = here * own.real + cos * mutual.real + sin * mutual.imag
        into_reactive = sin * mutual.real - here * own.imag - cos * mutual.imag
        active, reactive = self._drawn_by(devices.is_shunt, variables.setting)
        squared = variables.magnitude**2
        balances = ca.vertcat(squared * (active + circuit.shunt.real), squared * (reactive - circuit.shunt.imag))
        balances += self._dependent_terms(variables) + np.r_[circuit.demand.real, circuit.demand.imag]
        if self.elastic:
            balances += variables.lacking[: 2 * size] - variables.lacking[2 * size :]

        items = self.items
        is_end = monitor.kind[items] == Kind.BRANCH
        bound = ca.DM(monitor.bounds[0, items])
        if self._soft_nominal:
            quantity = monitor.quantity[items]
            per_mw = np.where(is_end, self.grid.base_mva / problem.limits.rating_mw[quantity], 1.0)
            bound = bound + _pick(variables.paid, problem.limits.asset[quantity]) * per_mw
        rated = items[is_end]
        ends = np.where(monitor.side[rated] > 0, 0, branches) + monitor.subject[rated]
        apparent = _pick(into_active, ends) ** 2 + _pick(into_reactive, ends) ** 2
        voltage_squared = _pick(at_bus, ends) ** 2 * (1.0 * ~monitor.by_power[rated]) + 1.0 * monitor.by_power[rated]
        loading_squared = apparent * monitor.end_scale[rated] ** 2 / voltage_squared
        limits = loading_squared - _pick(bound, np.flatnonzero(is_end)) ** 2, -_pick(bound, np.flatnonzero(~is_end))
        return ca.vertcat(inputs[: self.width], into_active, into_reactive, balances, *limits, -variables.flows)

    def _drawn_by(self, chosen: Flags, setting: Any) -> list[Any]:
        """(N,) the active and the reactive power that some of the devices draw at 1 pu."""
        devices, device = self.grid.devices, np.flatnonzero(chosen)
        node = devices.adjusted(self.grid.nominal, np.zeros(len(devices))).device_node[device]
        drawn = devices.demand[device]
        return [self._add_up(node, _pick(setting, device) * part) for part in (drawn.real, drawn.imag)]

    def _add_up(self, node: Ints, values: Any) -> Any:
        return _times(sparse(1.0, node, np.arange(len(node)), (self.grid.nominal.size, len(node))), values)

    def _dependent_terms(self, x: Variables) -> Any:
        """What capability curves, a chosen q_mvar and voltage-dependent loads add to the balances."""
        ca, grid, circuit = casadi(), self.grid, self.grid.nominal
        reactive, by_sgens = x.reactive, ca.MX(circuit.size, 1)
        if grid.capability:
            by_sgens, least, most = (self._add_up(circuit.unit_node, each) for each in self._capability(x.power))
            reactive = reactive + self._moved_with(reactive, _pick(least, grid.regulated), _pick(most, grid.regulated))
        by_sgens -= self._drawn_by(~grid.devices.stepped, x.setting)[1]
        terms = ca.vertcat(ca.MX(circuit.size, 1), -by_sgens - self._add_up(grid.regulated, reactive - x.reactive))
        if circuit.voltage_shares is None:
            return terms
        limited = self._add_up(grid.regulated, x.limited)
        is_source = np.isin(np.arange(len(circuit.unit_node)), grid.sources.unit)
        fixed_power = x.power * (1.0 * ~is_source + _pick(limited, circuit.unit_node) * (1.0 * is_source))
        nodes = np.arange(circuit.size)
        off_slack, unregulated = (
            1.0 * ~np.isin(nodes, each) for each in (circuit.unit_node[grid.slacks(circuit)], grid.regulated)
        )
        demand = ca.vertcat(
            (-self._add_up(circuit.unit_node, fixed_power) + circuit.demand.real) * off_slack,
            (-by_sgens - self._add_up(grid.regulated, reactive) + circuit.demand.imag) * (limited + unregulated),
        )
        (current, impedance), magnitude = circuit.voltage_shares.reshape(2, -1), ca.vertcat(x.magnitude, x.magnitude)
        return terms + demand * ((magnitude - 1.0) * current + (magnitude**2 - 1.0) * impedance)

    def _capability(self, power: Any) -> list[Any]:
        """The three functions of each unit. A corner within the unit's range is rounded to the inside of the curve."""
        capability, count = self.grid.capability, power.numel()
        function, unit, corner, bend = capability.function, capability.unit, capability.corner, capability.bend
        passed, beyond = corner <= self._ranges.lower[unit], _pick(power, unit) - corner
        within = ~passed & (corner < self._ranges.upper[unit])
        outward = ((function == MOST) & (bend > 0)) | ((function == LEAST) & (bend < 0))
        rounded = (beyond + casadi().sqrt(beyond**2 + _ROUNDING_PU**2) - _ROUNDING_PU * outward) / 2
        bends = sparse(bend, function * count + unit, np.arange(len(unit)), (3 * count, len(unit)))
        values = _times(bends, beyond * (1.0 * passed) + rounded * (1.0 * within)) + capability.first.ravel()
        return list(casadi().vertsplit(values, count))

    def _moved_with(self, reactive: Any, least_change: Any, most_change: Any) -> Any:
        """(R,) how far a source's reactive power moves, if it keeps its place between two limits that move."""
        limited = np.isfinite(self._ranges.reactive)
        least, most = np.where(limited, self._ranges.reactive, 0.0)
        ranged = limited.all(axis=0) & (most > least)
        per_span = np.divide(1.0, most - least, out=np.zeros(len(most)), where=ranged)
        place = (reactive - least) * per_span + 1.0 * (limited[1] & ~ranged)
        return (place * most_change + (1.0 - place) * least_change) * (1.0 * limited.any(axis=0))


def _pick(vector: Any, positions: Ints) -> Any:
    return vector[positions.tolist(), 0]


def _times(constants: Sparse, vector: Any) -> Any:
    return casadi().mtimes(matrix(constants), vector)
