"""Prices from the duals of the last linearisation.

Demand enters the nominal balances and, through the power flows, every cut. One more MW at a bus takes its *loss
factor* in MW from the island's slack, with all other controls held.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Floats, row_columns
from ...model.prices import user_prices
from ...problem.prices import GridState, LimitKind, Prices, ShadowPrice
from ...problem.problem import Problem
from ..physics.monitor import Kind
from ..physics.slopes import slopes
from ..physics.survey import Survey
from .steps import IN_HERTZ, Step

#: A shadow price below this share of a typical price is what an interior point leaves on a limit that does not bind.
_NO_PRICE = 1e-4


def priced_outages(step: Step, base_mva: float) -> set[int]:
    if step.cuts is None:
        return set()
    return set(step.cuts.position[step.cut_duals > 100 * _NO_PRICE * step.typical_price * base_mva].tolist())


class AcPricing:
    """``problem`` has the events of the AC states. Arrays by bus follow the rows of the bus table."""

    def __init__(self, step: Step, found: Survey, problem: Problem) -> None:
        self.step, self.found, self.problem = step, found, problem
        self.monitor, self.grid, self.nominal = found.monitor, found.monitor.grid, found.nominal
        case, circuit = self.grid.case, self.nominal.circuit
        self.least = _NO_PRICE * step.typical_price
        by_demand = slopes(self.monitor, self.nominal, self.monitor.block(Kind.RESERVE).start + circuit.islands)
        self.loss_factor = np.ones(len(circuit.bus_node)) if by_demand is None else by_demand.demand.real.sum(axis=0)
        slack_bus = case.net.bus.index.get_indexer(case.units["bus"].to_numpy()[self.grid.slacks(circuit)])
        self.slack_bus = slack_bus[np.searchsorted(circuit.islands, circuit.island[circuit.bus_node])]

    def prices(self) -> Prices:
        step, base, node = self.step, self.grid.base_mva, self.grid.case.bus_node.to_numpy()
        own = step.demand_duals[self.nominal.circuit.bus_node] / base
        secured = 0.0 * own if step.cuts is None else step.cut_duals @ step.cuts.demand / base
        total, energy = own + secured, (own + secured).real[self.slack_bus]

        def by_node(by_bus: Floats) -> Floats:
            values = np.zeros(self.problem.network.bus_count)
            values[node[node >= 0]] = by_bus[node >= 0]
            return values

        return Prices(
            energy=by_node(energy),
            congestion=by_node(self._against_slack(own.real)),
            security=by_node(self._against_slack(secured.real)),
            limits=tuple(each for each in self._limits() if each.price > self.least),
            worth=by_node(total.real)[self.problem.units.bus],
            inertia_price=np.nan,
            response_price=np.nan,
            losses=by_node(energy * (self.loss_factor - 1.0)),
            reactive=by_node(total.imag),
        )

    def of_voltage_limits(self) -> Floats:
        """By bus, what one per unit more room between its voltage limits saves, in all states."""
        duals, cuts = self.step.item_duals.copy(), self.step.cuts
        if cuts is not None:
            np.add.at(duals, cuts.item, self.step.cut_duals * (cuts.item >= 0))
        by_bus = duals[self.monitor.block(Kind.VOLTAGE)].reshape(2, -1).sum(axis=0)
        return np.where(self.nominal.circuit.bus_node >= 0, by_bus, np.nan)

    def _against_slack(self, cost: Floats) -> Floats:
        """By bus, from the cost of more demand alone to that of demand which the slack supplies."""
        return cost - cost[self.slack_bus] * self.loss_factor

    def _limits(self) -> Iterator[ShadowPrice]:
        """Those in MW."""
        step, base, kinds = self.step, self.grid.base_mva, {item: kind for kind, item in IN_HERTZ.items()}
        for position, item, dual in self._duals():
            if item in kinds:
                yield self._frequency(kinds[item], position, dual)
            elif item >= 0 and (price := self._of_item(position, item, dual)) and price.price > self.least:
                yield replace(price, per_demand=self._against_slack(self._cost_of_demand(position, item)) / price.price)
        if user := self.problem.user_rows:
            yield from user_prices(user, step.user_values * base, step.user_duals / base, self.least)

    def _duals(self) -> list[tuple[int, int, float]]:
        """For each state and item, added up over its rows. A branch's two ends are one limit, named by the dearer."""
        step, monitor = self.step, self.monitor
        duals: dict[tuple[int, int], float] = defaultdict(float)
        for item in np.flatnonzero(step.item_duals * (monitor.quantity >= 0)).tolist():
            duals[-1, item] = step.item_duals[item]
        if step.cuts is not None:
            for key, dual in zip(step.cuts.keys, step.cut_duals, strict=True):
                duals[key] += dual
        merged: dict[tuple[int, int], tuple[int, float]] = {}
        for (position, item), dual in sorted(duals.items(), key=lambda entry: entry[1]):
            limit = item % monitor.branch_count if item >= 0 and monitor.kind[item] == Kind.BRANCH else item
            merged[position, limit] = item, merged.get((position, limit), (item, 0.0))[1] + dual
        return [(position, item, dual) for (position, _), (item, dual) in merged.items()]

    def _of_item(self, position: int, item: int, dual: float) -> ShadowPrice | None:
        monitor, problem, base = self.monitor, self.problem, self.grid.base_mva
        state = GridState.POST_OUTAGE if position >= 0 else GridState.NOMINAL
        if monitor.kind[item] in (Kind.VOLTAGE, Kind.REACTIVE):
            return None
        if position >= 0 and position not in self.found.figures:
            return None
        if monitor.kind[item] == Kind.RESERVE:
            event = int(problem.outages.event_in(np.array([position]), monitor.subject[[item]])[0])
            called_mw = self.found.figures[position].totals_mw[monitor.subject[item]]
            price = ShadowPrice(LimitKind.RESERVE, event, position, state, called_mw, called_mw, dual / base)
            return price if event >= 0 else None
        quantity, size_mw, side = int(monitor.quantity[item]), base, monitor.side[item]
        if monitor.kind[item] == Kind.BRANCH:
            left = self.grid.remaining(position)[quantity] if position >= 0 else 1.0
            size_mw = problem.limits.rating_mw[quantity] * left
            side = np.copysign(1.0, monitor.branch_figures(self.nominal)[1][quantity])
        limit_mw = monitor.bounds[int(position >= 0), item] * size_mw
        paid_mw = self.step.paid_mw[problem.limits.asset[quantity]] * (position >= 0 or problem.soft_nominal)
        figures = side * (limit_mw + paid_mw), side * limit_mw, dual / size_mw
        return ShadowPrice(LimitKind.FLOW, quantity, position, state, *figures)

    def _cost_of_demand(self, position: int, item: int) -> Floats:
        """By bus, what one more MW costs through one limit in one state, at both ends of a branch."""
        step, monitor = self.step, self.monitor
        items, cost = np.array([item]), np.zeros(len(self.loss_factor))
        if monitor.kind[item] == Kind.BRANCH:
            items = item % monitor.branch_count + np.array([0, monitor.branch_count])
        if position < 0 and (found := slopes(monitor, self.nominal, items)):
            cost = step.item_duals[items] @ found.demand.real
        elif position >= 0 and step.cuts is not None:
            own = (step.cuts.position == position) & np.isin(step.cuts.item, items)
            cost = step.cut_duals[own] @ step.cuts.demand.real[own]
        return cost / self.grid.base_mva

    def _frequency(self, kind: LimitKind, position: int, dual: float) -> ShadowPrice:
        outages, base = self.grid.case.problem.outages, self.grid.base_mva
        loss_mw, events = outages.loss_mw(self.step.controls.power * base), row_columns(outages.events, position)
        largest = events[np.abs(loss_mw[events]).argmax()]
        event = int(self.problem.outages.event_in(np.array([position]), outages.event_island[[largest]])[0])
        figures = loss_mw[largest], loss_mw[largest], dual / base
        return ShadowPrice(kind, event, position, GridState.POST_OUTAGE, *figures, per_demand=0.0 * self.loss_factor)
