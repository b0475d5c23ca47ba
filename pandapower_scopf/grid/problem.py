"""The problem as arrays. Power is an injection: a load's is negative.

Shapes: N buses, L branches, G units, S contingencies, E events.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .arrays import Flags, Floats, Ints, Sparse, sparse
from .controls import Corrective, Shifters
from .limits import Limits
from .network import Network
from .outages import Outages

UP, DOWN = 1, -1
#: No unit is this large: such a limit stands for none, and says nothing about the size of the grid.
NO_REAL_LIMIT_MW = 1e6


@dataclass(frozen=True)
class Units:
    """Whatever is dispatched, responds or is lost as a whole. Every array is (G,)."""

    bus: Ints
    lower_mw: Floats  # range of the nominal dispatch; a single point for a fixed unit
    upper_mw: Floats
    min_mw: Floats  # where the response saturates
    max_mw: Floats
    response_mw: Floats  # gamma * capacity, the response at full signal; 0 for a unit that does not respond
    capacity_mw: Floats
    responds_by_default: Flags  # with the gamma argument, unless it has its own
    own_gamma: Flags  # the row gave its gamma, so the argument does not apply
    infinite: Flags  # an infinite bus

    def __len__(self) -> int:
        return len(self.bus)

    def stop(self, direction: int) -> Floats:
        """Where each unit saturates when it moves in ``direction``."""
        return self.max_mw if direction == UP else self.min_mw

    def headroom(self, dispatch_mw: Floats, direction: int) -> Floats:
        """How far each unit can move in ``direction``."""
        return np.maximum(direction * (self.stop(direction) - dispatch_mw), 0.0)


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


@dataclass(frozen=True)
class Costs:
    """``constant + linear @ g + quadratic @ g**2``, plus the highest of its lines for each unit that has lines."""

    constant: float
    linear: Floats  # (G,)
    quadratic: Floats  # (G,)
    line_unit: Ints  # one entry per segment of a piecewise-linear cost
    line_slope: Floats
    line_intercept: Floats

    def by_unit(self, dispatch_mw: Floats) -> Floats:
        piecewise = np.zeros(len(dispatch_mw))
        piecewise[self.line_unit] = -np.inf
        np.maximum.at(piecewise, self.line_unit, self.line_slope * dispatch_mw[self.line_unit] + self.line_intercept)
        return self.linear * dispatch_mw + self.quadratic * dispatch_mw**2 + piecewise

    def total(self, dispatch_mw: Floats) -> float:
        return float(self.constant + self.by_unit(dispatch_mw).sum())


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
    def size_mw(self) -> float:
        """The order of magnitude of the power that the grid moves."""
        demand, ranges = np.abs(self.demand_mw).sum(), np.abs(np.r_[self.units.lower_mw, self.units.upper_mw])
        ranges = ranges[(ranges > 0) & (ranges < NO_REAL_LIMIT_MW)]
        typical = np.quantile(ranges, 0.25, method="lower") if len(ranges) else 0.0
        return float(demand + min(typical, 1e3 * demand or np.inf)) or 1.0

    @cached_property
    def price_scale(self) -> float:
        """The steepest marginal cost within the range that matters."""
        reach = np.minimum(np.maximum(np.abs(self.units.lower_mw), np.abs(self.units.upper_mw)), self.size_mw)
        slopes = np.r_[np.abs(self.costs.linear) + 2 * self.costs.quadratic * reach, np.abs(self.costs.line_slope)]
        return float(slopes.max(initial=0.0)) or 1.0

    @property
    def balance_tolerance_mw(self) -> float:
        """An imbalance this small is rounding."""
        return min(1e-3, 1e-7 * self.size_mw)

    def responders(self, island: int) -> Ints:
        return np.flatnonzero((self.unit_island == island) & (self.units.response_mw > 0))

    def flows(self, dispatch_mw: Floats) -> Floats:
        return self.network.flows(self.unit_to_bus @ dispatch_mw - self.demand_mw)

    def scaled(self, power: float, price: float) -> Problem:
        """The same problem with every power times ``power`` and every price times ``price``."""
        units, costs, limits = self.units, self.costs, self.limits
        return Problem(
            self.network.scaled(power),
            self.demand_mw * power,
            replace(units, **{name: value * power for name, value in vars(units).items() if name.endswith("_mw")}),
            replace(self.links, loss_mw=self.links.loss_mw * power, reverse_mw=self.links.reverse_mw * power),
            Costs(
                costs.constant * power * price,
                costs.linear * price,
                costs.quadratic * price / power,
                costs.line_unit,
                costs.line_slope * price,
                costs.line_intercept * power * price,
            ),
            limits.scaled(power),
            self.outages.scaled(power),
            None if self.overload_penalty is None else self.overload_penalty * price,
            self.soft_nominal,
            self.shifters.scaled(power),
            self.corrective and self.corrective.scaled(power, price),
        )
