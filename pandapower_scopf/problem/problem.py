"""The problem as arrays. Power is an injection: a load's is negative.

Shapes: N buses, L branches, Q monitored quantities, G units, P phase shifters, S contingencies, E events.
"""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np

from ..arrays import Flags, Floats, Ints, Sparse, entry_rows, no_indices, no_values, sparse
from ..network.network import Network
from .controls import Corrective, Shifters
from .limits import Limits
from .outages import Outages
from .scaling import MONEY, PRICE, PRICE_PER_POWER
from .switchings import Switchings
from .user_rows import UserRows

UP, DOWN = 1, -1
#: No unit is this large: such a limit stands for none, and says nothing about the size of the grid.
NO_REAL_LIMIT_MW = 1e6
#: Units count for the size of a grid up to this many times what it can take from them.
OVERSIZE = 1e3
#: An imbalance is rounding up to this share of the grid's size, which solvers keep to, and never beyond a kilowatt.
IMBALANCE_SHARE, MOST_IMBALANCE_MW = 1e-7, 1e-3
#: The share of the grid's size, at its lowest price, below which a solver's rounding hides a difference of costs.
COST_NOISE_SHARE = 1e-8
#: The time in which a response is fully given, unless the unit says otherwise.
USUAL_RESPONSE_S = 10.0


@dataclass(frozen=True)
class Units:
    """Whatever is dispatched, responds or is lost as a whole. Every array is (G,)."""

    bus: Ints
    lower_mw: Floats  # range of the nominal dispatch; a single point for a fixed unit
    upper_mw: Floats
    least_on_mw: Floats  # the same while it is on; the range above spans 0 too if it is committable
    most_on_mw: Floats
    min_mw: Floats  # where the response saturates
    max_mw: Floats
    response_mw: Floats  # gamma * capacity, the response at full signal; 0 for a unit that does not respond
    capacity_mw: Floats
    responds_by_default: Flags  # with the gamma argument, unless it has its own
    own_gamma: Flags  # the row gave its gamma, so the argument does not apply
    infinite: Flags  # an infinite bus
    committable: Flags  # whether it is on is a decision; any other unit is on
    can_run: Flags  # False for a committable unit that is held off
    holds_reserve: Flags  # its headroom counts as spinning reserve
    damps: Flags  # a fixed load, which is a unit only because it falls with the frequency
    inertia_mws: Floats  # the energy that it stores while it is on
    response_s: Floats
    sells_response: Flags  # how much upward response it holds is a decision
    cover_up_mw: Floats  # the most that a storage's charge can sustain; infinite for all others
    cover_down_mw: Floats
    any_charge: Flags  # those two are for the best charge, since the true one follows from other periods

    def __len__(self) -> int:
        return len(self.bus)

    def stop(self, direction: int) -> Floats:
        """Where each unit saturates when it moves in ``direction``."""
        return self.max_mw if direction == UP else self.min_mw

    def headroom(self, dispatch_mw: Floats, direction: int, on: Floats | float = 1.0) -> Floats:
        """How far each unit can move in ``direction``."""
        return np.maximum(direction * (on * self.stop(direction) - dispatch_mw), 0.0)

    def cover_mw(self, direction: int) -> Floats:
        return self.cover_up_mw if direction == UP else self.cover_down_mw

    @property
    def sustained(self) -> Flags:
        """The storages whose charge limits how far they move."""
        return np.isfinite(self.cover_up_mw)

    def room_is_decided(self, lower_mw: Floats, upper_mw: Floats, direction: Ints | int) -> Flags:
        """Whose room to respond does not follow from the output alone, within some ranges of that."""
        may_be_off = self.committable & (lower_mw <= 0) & (upper_mw >= 0)
        return may_be_off | self.sustained | (self.sells_response & (direction == UP))


@dataclass(frozen=True)
class Links:
    """DC lines, each as two units: ``g[receiver] = -efficiency * g[sender] - loss_mw``.

    A line with losses and a ``reverse_mw`` can also run the other way, with the roles of its ends swapped. The ranges
    of its two units then span both ways. A line without losses needs none: its sender's range reaches above zero.
    """

    sender: Ints
    receiver: Ints
    efficiency: Floats
    loss_mw: Floats
    reverse_mw: Floats  # the most that the receiver can send

    def misfit_mw(self, dispatch_mw: Floats) -> Floats:
        """By how much each line's ends miss its equation, in the way that fits best."""
        sent, received = dispatch_mw[self.sender], dispatch_mw[self.receiver]
        forwards = np.abs(received + self.efficiency * sent + self.loss_mw)
        backwards = np.abs(sent + self.efficiency * received + self.loss_mw)
        return np.where(self.reverse_mw > 0, np.minimum(forwards, backwards), forwards)


@dataclass(frozen=True)
class Costs:
    """A unit that is on costs ``constant + linear * g + quadratic * g**2``, plus the highest of any lines of its."""

    constant: Floats = field(metadata=MONEY)  # (G,)
    linear: Floats = field(metadata=PRICE)  # (G,)
    quadratic: Floats = field(metadata=PRICE_PER_POWER)  # (G,)
    line_unit: Ints  # one entry per segment of a piecewise-linear cost
    line_slope: Floats = field(metadata=PRICE)
    line_intercept: Floats = field(metadata=MONEY)
    off: Floats = field(metadata=MONEY)  # (G,) while a unit is off, which is nothing except in a redispatch
    response: Floats = field(metadata=PRICE)  # (G,) per MW of upward response that a unit holds

    def piecewise(self, dispatch_mw: Floats) -> Floats:
        piecewise = np.zeros(len(dispatch_mw))
        piecewise[self.line_unit] = -np.inf
        np.maximum.at(piecewise, self.line_unit, self.line_slope * dispatch_mw[self.line_unit] + self.line_intercept)
        return piecewise

    def by_unit(self, dispatch_mw: Floats) -> Floats:
        """What depends on the output."""
        return self.linear * dispatch_mw + self.quadratic * dispatch_mw**2 + self.piecewise(dispatch_mw)

    def of_units(self, dispatch_mw: Floats, on: Floats | float = 1.0) -> Floats:
        return on * (self.constant + self.by_unit(dispatch_mw)) + (1 - on) * self.off

    def total(self, dispatch_mw: Floats, on: Floats | float = 1.0) -> float:
        return float(self.of_units(dispatch_mw, on).sum())

    @staticmethod
    def none(count: int) -> Costs:
        """Of so many units, which cost nothing."""
        by_unit = {each.name: np.zeros(count) for each in fields(Costs) if not each.name.startswith("line_")}
        return Costs(**by_unit, line_unit=no_indices(), line_slope=no_values(), line_intercept=no_values())


@dataclass(frozen=True)
class FrequencyRules:
    f_hz: float = 50.0
    deviation_hz: float = np.nan  # at a signal of 1
    most_rocof_hz_per_s: float = np.inf
    most_nadir_hz: float = np.inf
    holds_deviation: bool = True  # within the limit on the nadir

    @property
    def has_limits(self) -> bool:
        return min(self.most_rocof_hz_per_s, self.most_nadir_hz) < np.inf

    @property
    def most_signal(self) -> float:
        """The frequency may not settle beyond the limit on its nadir either."""
        return float(np.fmin(self.most_nadir_hz / self.deviation_hz, 1.0)) if self.holds_deviation else 1.0


@dataclass(frozen=True)
class Problem:
    network: Network
    demand_mw: Floats  # (N,) net fixed demand
    units: Units
    links: Links
    costs: Costs
    limits: Limits
    outages: Outages
    overload_penalty: float | None
    soft_nominal: bool = True  # with a penalty, the nominal state may use a paid overload too
    shifters: Shifters = field(default_factory=Shifters)
    corrective: Corrective | None = None
    user_rows: UserRows | None = None
    spinning_reserve_mw: float = 0.0
    switchings: Switchings = field(default_factory=Switchings)
    frequency: FrequencyRules = FrequencyRules()

    @cached_property
    def unit_island(self) -> Ints:
        return self.network.island[self.units.bus]

    @cached_property
    def island_demand_mw(self) -> Floats:
        return np.bincount(self.network.island, self.demand_mw, self.network.island_count).astype(float)

    @cached_property
    def unit_to_bus(self) -> Sparse:
        """(N, G)"""
        count = len(self.units)
        return sparse(1.0, self.units.bus, np.arange(count), (self.network.bus_count, count))

    @cached_property
    def quantity_island(self) -> Ints:
        """(Q,)"""
        weights, island = self.limits.weights, np.zeros(len(self.limits), dtype=np.int64)
        island[entry_rows(weights)] = self.network.island[self.network.from_bus[weights.indices]]
        return island

    @cached_property
    def shift_effect(self) -> Floats:
        """(L, P) the change of each flow per degree of each phase shifter."""
        network, count = self.network, len(self.shifters)
        shift_flow = np.zeros((network.branch_count, count))
        shift_flow[self.shifters.branch, np.arange(count)] = self.shifters.mw_per_degree
        shift_flow[self.switchings.branch[self.switchings.is_open()]] = 0.0
        return network.flows(np.zeros((network.bus_count, count)), shift_flow) if count else shift_flow

    @property
    def damping_load_mw(self) -> Floats:
        """(G,) the fixed demand that is among the units."""
        return np.where(self.units.damps, -self.units.lower_mw, 0.0)

    @cached_property
    def size_mw(self) -> float:
        """The order of magnitude of the power that the grid moves."""
        lower, upper = self.units.lower_mw[~self.units.damps], self.units.upper_mw[~self.units.damps]
        demand, ranges = np.abs(self.demand_mw).sum() + self.damping_load_mw.sum(), np.abs(np.r_[lower, upper])
        ranges = ranges[(ranges > 0) & (ranges < NO_REAL_LIMIT_MW)]
        typical = np.quantile(ranges, 0.25, method="lower") if len(ranges) else 0.0
        # Units can trade with each other whatever the demand, but none with itself.
        gives, takes = np.clip(upper, 0.0, NO_REAL_LIMIT_MW), np.clip(-lower, 0.0, NO_REAL_LIMIT_MW)
        trade = np.minimum(gives, takes.sum() - takes).max(initial=0.0)
        return float(demand + min(typical, OVERSIZE * (demand + trade) or np.inf)) or 1.0

    @cached_property
    def _slopes(self) -> tuple[Ints, Floats]:
        """The units and sizes of the marginal costs within the range that matters, but for those of zero."""
        units, costs = self.units, self.costs
        reach = np.minimum(np.maximum(np.abs(units.lower_mw), np.abs(units.upper_mw)), self.size_mw)
        slopes = np.r_[np.abs(costs.linear) + 2 * costs.quadratic * reach, np.abs(costs.line_slope)]
        return np.r_[np.arange(len(units)), costs.line_unit][slopes > 0], slopes[slopes > 0]

    @cached_property
    def price_scale(self) -> float:
        """A typical price: that of the last unit which the demand needs, in merit order. Backstops do not set it."""
        unit, slopes = self._slopes
        if not len(slopes):
            return self.overload_penalty or 1.0
        price = np.full(len(self.units), np.inf)
        np.minimum.at(price, unit, slopes)
        order = np.argsort(price, kind="stable")[: np.isfinite(price).sum()]
        supply = np.cumsum(np.clip(self.units.upper_mw[order], 0.0, None))
        free = np.clip(self.units.upper_mw[np.isinf(price)], 0.0, None).sum()
        needed = np.searchsorted(
            supply + free, min(self.demand_mw.sum() + self.damping_load_mw.sum(), supply[-1] + free)
        )
        return float(price[order[min(needed, len(order) - 1)]])

    @cached_property
    def steepest_price(self) -> float:
        """Of any unit, overload, shedding or action."""
        acting = max(self.corrective.shedding_price or 0.0, self.corrective.action_price) if self.corrective else 0.0
        return float(max(self._slopes[1].max(initial=self.price_scale), self.overload_penalty or 0.0, acting))

    @property
    def cost_noise(self) -> float:
        """A difference of costs this small is rounding, even beside an optimum of zero."""
        return COST_NOISE_SHARE * self.size_mw * float(self._slopes[1].min(initial=self.price_scale))

    @property
    def balance_tolerance_mw(self) -> float:
        """An imbalance this small is rounding."""
        return min(MOST_IMBALANCE_MW, IMBALANCE_SHARE * self.size_mw)

    @property
    def nominal_is_soft(self) -> bool:
        return self.overload_penalty is not None and self.soft_nominal

    @property
    def payment_price(self) -> float:
        """The price at which a master counts what a corrected state costs, or 0 if none can cost anything."""
        corrective, switchings = self.corrective, self.switchings
        if corrective is None:
            return self.overload_penalty or 0.0
        for_switchings = self.price_scale if switchings.cost[switchings.corrective].any() else None
        return corrective.action_price or corrective.shedding_price or for_switchings or self.overload_penalty or 0.0

    def responders(self, island: int) -> Ints:
        return np.flatnonzero((self.unit_island == island) & (self.units.response_mw > 0))

    def flows(self, dispatch_mw: Floats, shift_degree: Floats | None = None) -> Floats:
        """(L,) with the phase shifters at ``shift_degree`` (P,), or where they are."""
        flows = self.network.flows(self.unit_to_bus @ dispatch_mw - self.demand_mw)
        if shift_degree is not None and len(shift_degree):
            flows += self.shift_effect @ (shift_degree - self.shifters.present_degree)
        return flows

    def giving_up(self, contingencies: Flags) -> Problem:
        """The same problem, in which these contingencies (S,) need not be secured."""
        return replace(self, outages=replace(self.outages, given_up=contingencies.copy()))
