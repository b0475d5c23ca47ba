"""One corrected state at one nominal state, and the cuts that follow from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from ..problem.limits import OutageLimits
from ..problem.problem import DOWN, UP
from ..problem.switchings import NO_SWITCHING
from ..tolerances import NEGLIGIBLE_EFFECT, TINY
from .action_space import products
from .corrected import room_mw
from .corrected_rows import OutageGrid, Rows
from .state import State


@dataclass(frozen=True)
class CorrectiveCut:
    """A row that holds wherever the contingency has a corrected state, for its limits weighted by ``multipliers``:

    ``per_flow @ f + per_dispatch @ g + per_turn @ turn - sum(per_room @ room) + constant``
    is at most ``multipliers @ overload + per_payment * payment``.
    """

    contingency: int
    limits: OutageLimits
    multipliers: Floats
    branches: Ints
    per_flow: Floats  # for those branches
    per_dispatch: Floats  # (G,)
    per_turn: Floats  # (P,)
    per_room: dict[int, Floats]  # by direction, (G,)
    constant: float
    per_payment: float
    per_demand: Floats | None  # (N,) the constant's derivative, where demand is cut off or can be shed

    def violation(self, state: State, overload_mw: Floats, payment_mw: float) -> float:
        value = self.per_flow @ state.flow_mw[self.branches] + self.per_dispatch @ state.dispatch_mw + self.constant
        value += self.per_turn @ (state.shift_degree - state.problem.shifters.present_degree)
        for direction, weights in self.per_room.items():
            value -= weights[weights > 0] @ room_mw(state, direction)[weights > 0]
        value -= self.per_payment * payment_mw
        return float(value - self.multipliers @ overload_mw[self.limits.quantity])


@dataclass(frozen=True)
class Multipliers:
    """Of the rows of a corrected state. Those of the limits, the count and the payment must not be negative."""

    limits: Floats
    balances: Floats
    links: Floats
    counts: Floats  # of ``sum(abs(action) / its largest) <= number``, for each of ``OutageGrid.count_rows``
    payment: float

    def normalised(self) -> Multipliers:
        scale = max(self.limits.sum(), np.abs(self.balances).max(), TINY)
        return Multipliers(*(value / scale for value in vars(self).values()))


class Correction:
    """The state of ``grid`` that follows from a nominal ``state`` and some actions, with one switching or none."""

    def __init__(self, state: State, grid: OutageGrid, switching: int = NO_SWITCHING) -> None:
        self.state, self.grid, self.switching = state, grid, switching
        self.problem, self.space = state.problem, grid.space
        network, lost = self.problem.network, grid.lost_units
        lost_mw = np.bincount(self.problem.units.bus[lost], state.dispatch_mw[lost], network.bus_count)
        self._lost_mw = grid.lost_fixed_mw + lost_mw  # (N,)
        self.loss_mw = np.bincount(network.island, self._lost_mw, network.island_count)  # (islands,)

    @cached_property
    def base_mw(self) -> Floats:
        """(Q,) without any action but the switching."""
        return self.values(np.zeros(self.space.count))

    def _unswitched_flows(self, amounts: Floats) -> Floats:
        problem, network, space = self.problem, self.problem.network, self.space
        injection = np.bincount(problem.units.bus, amounts[space.units], network.bus_count) - self._lost_mw
        injection += np.bincount(space.corrective.shed_bus, amounts[space.sheds], network.bus_count)
        flows = self.state.flow_mw + np.dot(problem.shift_effect, amounts[space.turns])
        if injection.any():
            flows += network.angle_to_flow @ network.angles(injection)
        return self.grid.after_outage(flows)

    def transfers(self, amounts: Floats) -> Floats:
        """(E,) of each switching, if it is taken beside these actions."""
        return self._transfers(self._unswitched_flows(amounts), amounts)

    def _transfers(self, flow_mw: Floats, amounts: Floats) -> Floats:
        assert self.space.switchgear is not None
        per_flow, per_turn, constant = self.space.switchgear.driven
        turn = self.state.shift_degree + amounts[self.space.turns] - self.problem.shifters.present_degree
        return self.grid.rerouting.transfer @ (per_flow @ flow_mw + per_turn @ turn + constant)

    def values(self, amounts: Floats) -> Floats:
        """(Q,) after the actions (J,)."""
        network, limits, grid, gear = self.problem.network, self.problem.limits, self.grid, self.space.switchgear
        flows, left = self._unswitched_flows(amounts), grid.left[: network.branch_count]
        if gear is None or self.switching == NO_SWITCHING:
            flows *= left
        else:
            transfers = self._transfers(flows, amounts) * (gear.switching == self.switching)
            flows += grid.after_outage(network.angle_to_flow @ network.angles(transfers @ gear.ends))
            flows = flows * left - np.bincount(gear.branch, transfers, len(flows))
        if len(flows) == len(limits):
            return flows
        power_mw = self.state.dispatch_mw + amounts[self.space.units]
        power_mw[grid.lost_units] = 0.0
        return limits.weights @ flows + limits.link_weights @ power_mw

    def excess_mw(self, values_mw: Floats) -> tuple[Floats, Floats]:
        """(Q,) above the upper limits, and below the lower ones."""
        limits, left = self.problem.limits, np.where(self.grid.left > 0, self.grid.left, np.inf)
        with np.errstate(invalid="ignore"):
            return values_mw - limits.normal_mw * left, limits.normal_min_mw * left - values_mw

    def broken(self, values_mw: Floats, allowed_mw: Floats) -> tuple[Ints, Ints]:
        """The quantities and sides of the limits that are exceeded by more than is allowed, the worst first."""
        above, below = self.excess_mw(values_mw)
        excess = np.maximum(above, below) - allowed_mw
        over = np.flatnonzero(excess > 0)
        over = over[np.argsort(-excess[over], kind="stable")]
        return over, np.where(above[over] > below[over], 1, -1)

    def effects(self, quantity: Ints, side: Ints) -> Floats:
        """(k, J) the change of ``side * quantity`` per unit of each action."""
        grid, gear = self.grid, self.space.switchgear
        rows = grid.limit_rows(quantity, side)
        if gear is None or self.switching == NO_SWITCHING:
            return grid.per_action(rows)
        own = gear.entries(self.switching)
        return grid.per_action(rows) + grid.per_action(grid.transfer_rows(own).added_up(rows.per_transfer[:, own]))

    def cut(self, quantity: Ints, side: Ints, multipliers: Multipliers) -> CorrectiveCut:
        """The rows of the state added up with any multipliers, at the actions and the switching that help most."""
        grid, space, shifters, links = self.grid, self.space, self.problem.shifters, self.problem.links
        weights = multipliers.normalised()
        used = weights.limits > 0
        row = grid.limit_rows(quantity[used], side[used]).added_up(weights.limits[None, used])
        row = replace(row, per_injection=row.per_injection - weights.balances[self.problem.network.island])
        effect = grid.per_action(row)[0]
        effect[links.receiver] -= weights.links
        effect[links.sender] -= weights.links * links.efficiency

        sets, numbers = grid.count_rows(space.most_actions)
        per_count = np.tensordot(weights.counts, sets, 1) / np.maximum(space.most, TINY)
        gain = np.array([-effect, effect]) - weights.payment * space.price - per_count
        # The multipliers make it zero for a unit with endless room; what is left of it is their rounding.
        rising, falling = np.where((gain > NEGLIGIBLE_EFFECT) & (grid.most > 0), gain, 0.0)
        relief = rising[space.sheds] @ grid.sheddable_mw + weights.counts @ numbers
        relief += rising[space.turns] @ (shifters.upper_degree - shifters.present_degree)
        relief += falling[space.turns] @ (shifters.present_degree - shifters.lower_degree)
        return CorrectiveCut(
            contingency=grid.contingency,
            limits=OutageLimits(quantity[used], side[used], np.full(used.sum(), grid.contingency)),
            multipliers=weights.limits[used],
            branches=row.branches,
            per_flow=row.per_flow[0],
            per_dispatch=grid.per_dispatch(row)[0],
            per_turn=rising[space.turns] - falling[space.turns],
            per_room={UP: rising[space.units], DOWN: falling[space.units]},
            constant=float(grid.offset_mw(row)[0] - relief - self._most_relief_by_switching(row)),
            per_payment=weights.payment,
            per_demand=self._per_demand(row.per_injection[0], rising[space.sheds]),
        )

    def _most_relief_by_switching(self, row: Rows) -> float:
        if self.space.switchgear is None or not row.per_transfer.any() or not len(self.grid.switchings):
            return 0.0
        by_entry = products(row.per_transfer[0], self.grid.most_transfer_mw)
        return float(np.bincount(self.space.switchgear.switching, by_entry).max())

    def _per_demand(self, per_injection: Floats, gain_by_shedding: Floats) -> Floats | None:
        """One more MW of demand is lost where the bus is cut off, and can be shed where load can."""
        if not len(self.grid.cut_off) and not self.grid.sheddable_mw.any():
            return None
        per_demand = np.zeros(len(per_injection))
        np.minimum.at(per_demand, self.space.corrective.shed_bus, -gain_by_shedding)
        per_demand[self.grid.cut_off] = per_injection[self.grid.cut_off]
        return per_demand
