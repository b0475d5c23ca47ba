"""Prices from the duals of the last linearisation.

Demand enters the nominal balances and, through the power flows, every cut. One more MW at a bus takes its *loss
factor* in MW from the island's slack, with all other controls held.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...arrays import Floats, Ints, row_columns
from ...net.redispatch import schedule_prices
from ...problem.prices import GridState, LimitKind, Prices, ShadowPrice
from ...problem.problem import Problem
from ..physics.flow import Flow
from ..physics.monitor import Kind, Monitor
from ..physics.slopes import slopes
from ..physics.survey import Survey
from .steps import IN_HERTZ, Step

#: A shadow price below this share of a typical price is what an interior point leaves on a limit that does not bind.
_NO_PRICE = 1e-4


@dataclass(frozen=True)
class BusPrices:
    """By row of the bus table; NaN where a bus is not supplied."""

    energy: Floats
    losses: Floats
    congestion: Floats  # from all limits of the nominal state, those of voltage and reactive power too
    security: Floats
    reactive: Floats  # per Mvar
    voltage: Floats  # what one per unit more room between its voltage limits saves, in all states

    def write(self, tables: dict[str, pd.DataFrame]) -> None:
        parts = {name: getattr(self, name) for name in ("energy", "congestion", "security", "losses")}
        buses, total = tables["res_scopf_bus"], sum(parts.values())
        tables["res_scopf_price"] = buses[["bus"]].assign(lam_p=total, **parts)
        tables["res_bus"]["lam_p"], tables["res_bus"]["lam_q"] = total, self.reactive
        buses["shadow_price"] = self.voltage * buses["binding"]


def _supply(monitor: Monitor, nominal: Flow) -> tuple[Ints, Floats]:
    """For each row of the bus table, that of its island's slack, and its loss factor."""
    grid, circuit = monitor.grid, nominal.circuit
    found = slopes(monitor, nominal, monitor.block(Kind.RESERVE).start + circuit.islands)
    factor = np.ones(len(circuit.bus_node)) if found is None else found.demand.real.sum(axis=0)
    slack_bus = grid.case.net.bus.index.get_indexer(grid.case.units["bus"].to_numpy()[grid.slacks(circuit)])
    return slack_bus[np.searchsorted(circuit.islands, circuit.island[circuit.bus_node])], factor


def bus_prices(monitor: Monitor, nominal: Flow, step: Step) -> BusPrices:
    grid, circuit = monitor.grid, nominal.circuit
    supplied = np.where(circuit.bus_node >= 0, 1.0, np.nan)
    own = step.demand_duals[circuit.bus_node] / grid.base_mva
    secured, duals = np.zeros(len(own), dtype=complex), step.item_duals.copy()
    if step.cuts is not None:
        secured = step.cut_duals @ step.cuts.demand / grid.base_mva
        np.add.at(duals, step.cuts.item, step.cut_duals * (step.cuts.item >= 0))
    reference, factor = _supply(monitor, nominal)
    energy = (own + secured).real[reference]
    case, saved = grid.case, 0.0 * energy
    if case.options.redispatch:  # more demand raises the slack's schedule too
        worth = (own + secured).real[case.net.bus.index.get_indexer(case.units["bus"])]
        dispatch_mw = step.controls.power * grid.base_mva
        saved = schedule_prices(case.problem, case.units, dispatch_mw, worth)[case.bus_node.to_numpy()]
    return BusPrices(
        energy=supplied * (energy - saved),
        losses=supplied * energy * (factor - 1.0),
        congestion=supplied * (own.real - own.real[reference] * factor),
        security=supplied * (secured.real - secured.real[reference] * factor),
        reactive=supplied * (own + secured).imag,
        voltage=supplied * duals[monitor.block(Kind.VOLTAGE)].reshape(2, -1).sum(axis=0),
    )


def limit_prices(monitor: Monitor, nominal: Flow, step: Step, found: Survey, problem: Problem) -> Prices:
    """The limits in MW that have a price. ``problem`` has the events of the AC states. The bus prices are left at 0."""
    grid, priced = monitor.grid, []
    duals = {
        (-1, int(item)): step.item_duals[item] for item in np.flatnonzero(step.item_duals * (monitor.quantity >= 0))
    }
    if step.cuts is not None:
        for key, dual in zip(
            zip(step.cuts.position.tolist(), step.cuts.item.tolist(), strict=True), step.cut_duals, strict=True
        ):
            duals[key] = duals.get(key, 0.0) + dual
    merged: dict[tuple[int, int], tuple[int, float]] = {}
    for (position, item), dual in sorted(duals.items(), key=lambda entry: entry[1]):
        is_end = item >= 0 and monitor.kind[item] == Kind.BRANCH
        twin = item % monitor.branch_count if is_end else item  # both ends are one limit
        merged[position, twin] = item, merged.get((position, twin), (item, 0.0))[1] + dual
    least, (reference, factor) = _NO_PRICE * step.typical_price, _supply(monitor, nominal)
    for (position, _), (item, dual) in merged.items():
        if item in IN_HERTZ.values():
            priced.append(_frequency_price(monitor, step, problem, position, item, dual))
        if item < 0 or monitor.kind[item] in (Kind.VOLTAGE, Kind.REACTIVE):
            continue
        price = _shadow_price(monitor, nominal, step, found, problem, position, item, dual)
        if price and price.price > least:
            cost = _cost_of_demand(monitor, nominal, step, position, item)
            priced.append(replace(price, per_demand=(cost - cost[reference] * factor) / price.price))
    if user := problem.user_rows:
        for row, dual in enumerate(step.user_duals):
            sign, value_mw = user.sign[row], step.user_values[row] * grid.base_mva
            place = LimitKind.USER, int(user.item[row]), -1, GridState.NOMINAL
            figures = sign * value_mw, sign * user.limit_mw[row], abs(dual) / grid.base_mva
            priced.append(ShadowPrice(*place, *figures, int(user.row[row]), side=1 if dual > 0 else -1))
    none = np.zeros(problem.network.bus_count)
    return Prices(
        none,
        none,
        none,
        tuple(each for each in priced if each.price > least),
        inertia_price=np.nan,
        response_price=np.nan,
    )


def _cost_of_demand(monitor: Monitor, nominal: Flow, step: Step, position: int, item: int) -> Floats:
    """By row of the bus table, what one more MW costs through one limit in one state, at both ends of a branch."""
    items, cost = np.array([item]), np.zeros(len(nominal.circuit.bus_node))
    if monitor.kind[item] == Kind.BRANCH:
        items = item % monitor.branch_count + np.array([0, monitor.branch_count])
    if position < 0 and (found := slopes(monitor, nominal, items)):
        cost = step.item_duals[items] @ found.demand.real
    elif position >= 0 and step.cuts is not None:
        own = (step.cuts.position == position) & np.isin(step.cuts.item, items)
        cost = step.cut_duals[own] @ step.cuts.demand.real[own]
    return cost / monitor.grid.base_mva


def _frequency_price(
    monitor: Monitor, step: Step, problem: Problem, position: int, item: int, dual: float
) -> ShadowPrice:
    grid, (kind,) = monitor.grid, (kind for kind, own in IN_HERTZ.items() if own == item)
    outages, loss_mw = grid.case.problem.outages, grid.case.problem.outages.loss_mw(step.controls.power * grid.base_mva)
    events = row_columns(outages.events, position)
    largest = events[np.abs(loss_mw[events]).argmax()]
    event = int(problem.outages.event_in(np.array([position]), outages.event_island[[largest]])[0])
    figures, none = (loss_mw[largest], loss_mw[largest], dual / grid.base_mva), np.zeros(len(grid.nominal.bus_node))
    return ShadowPrice(kind, event, position, GridState.POST_OUTAGE, *figures, per_demand=none)


def priced_outages(step: Step, base_mva: float) -> set[int]:
    if step.cuts is None:
        return set()
    return set(step.cuts.position[step.cut_duals > 100 * _NO_PRICE * step.typical_price * base_mva].tolist())


def _shadow_price(
    monitor: Monitor, nominal: Flow, step: Step, found: Survey, problem: Problem, position: int, item: int, dual: float
) -> ShadowPrice | None:
    base, side = monitor.grid.base_mva, monitor.side[item]
    state = GridState.POST_OUTAGE if position >= 0 else GridState.NOMINAL
    if position >= 0 and position not in found.figures:
        return None
    if monitor.kind[item] == Kind.RESERVE:
        event = int(problem.outages.event_in(np.array([position]), monitor.subject[[item]])[0])
        called_mw = found.figures[position].totals_mw[monitor.subject[item]]
        price = ShadowPrice(LimitKind.RESERVE, event, position, state, called_mw, called_mw, dual / base)
        return price if event >= 0 else None
    quantity, size_mw = int(monitor.quantity[item]), base
    if monitor.kind[item] == Kind.BRANCH:
        left = monitor.grid.remaining(position)[quantity] if position >= 0 else 1.0
        size_mw = problem.limits.rating_mw[quantity] * left
        side = np.copysign(1.0, monitor.branch_figures(nominal)[1][quantity])
    limit_mw = monitor.bounds[int(position >= 0), item] * size_mw
    paid_mw = step.paid_mw[problem.limits.asset[quantity]] * (position >= 0 or problem.soft_nominal)
    return ShadowPrice(
        LimitKind.FLOW, quantity, position, state, side * (limit_mw + paid_mw), side * limit_mw, dual / size_mw
    )
