"""Bus prices and shadow prices, from the duals of the named families."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ..arrays import Floats, Ints, no_indices, row_columns, sparse
from ..dc.corrected import corrective_of
from ..problem.limits import OutageLimits
from ..problem.prices import GridState, LimitKind, Prices, ShadowPrice
from ..problem.problem import UP, USUAL_RESPONSE_S
from ..problem.user_rows import UserRows
from ..response.flow_rows import flow_weights
from . import costs, own_plan, post_outage
from .frequency import mean_response
from .master import Master, Point

#: What the duals of these families add to a bus's price is its ``security`` part; all others count as ``congestion``.
AFTER_OUTAGE = (post_outage.FAMILY, own_plan.FAMILY)
#: A shadow price below this share of a typical price is what an interior-point solver leaves of a zero.
PRICE_NOISE = 1e-6


def prices_of(master: Master, point: Point) -> tuple[Prices, ...]:
    """Per MW and hour, for each period. The master may have gained rows since the point, but must not have lost any."""
    program, given = master.program, point.solution.duals
    assert given is not None
    duals, security_duals = np.zeros((2, len(program.rhs)))
    duals[: len(given)] = given
    for name in AFTER_OUTAGE:
        security_duals[program.family(name)] = duals[program.family(name)]
    pull, security_pull = program.matrix.T @ duals, program.matrix.T @ security_duals
    return tuple(
        _Pricing(master, point, number, duals / hours, pull / hours, security_pull / hours).prices()
        for number, hours in enumerate(master.horizon.hours)
    )


class _Pricing:
    """``pull`` is ``duals @ matrix``: for a variable that costs nothing, minus its reduced cost."""

    def __init__(
        self, master: Master, point: Point, number: int, duals: Floats, pull: Floats, security_pull: Floats
    ) -> None:
        self.master = master
        self.point = point
        self.snapshot = master.snapshots[number]
        self.proposal = point.proposals[number]
        self.period, self.problem = self.snapshot.period, self.snapshot.period.problem
        self._duals, self.pull, self.security_pull = duals, pull, security_pull
        self.noise = PRICE_NOISE * self.problem.price_scale

    def duals(self, ids: Ints) -> Floats:
        return self._duals[self.master.program.rows(ids)]

    def prices(self) -> Prices:
        """Demand enters only the balance and the flows' definitions, unless an outage takes it away."""
        flows, network = self.period.flows, self.problem.network
        on_flows, for_security = self.duals(flows.definitions), -self.security_pull[flows.column[flows.branches]]
        weights = np.concatenate([on_flows - for_security, for_security])
        shape, count = (2, network.branch_count), len(flows.branches)
        congestion, security = -network.bus_sensitivity(
            sparse(weights, np.repeat([0, 1], count), np.tile(flows.branches, 2), shape)
        )
        centre = np.bincount(
            self.problem.quantity_island[flows.branches], on_flows * flows.centre, network.island_count
        )
        first = self.master.horizon.stack.first_island[self.period.number]
        energy = (self._duals[self.master.program.family("balance")[first:][: len(centre)]] + centre)[network.island]
        limits = [
            *self._nominal(),
            *self._post_outage(),
            *self._corrected(),
            *self._reserve(),
            *self._frequency(),
            *self._spinning_reserve(),
            *self._ramps(),
            *self._user(),
        ]
        return Prices(
            energy, congestion, security + self._lost_demand(), tuple(limits), self._worth(), *self._frequency_prices()
        )

    def _worth(self) -> Floats:
        """(G,) the pull on each unit, less that of its own piecewise cost."""
        program = self.master.program
        own = program.family(costs.SEGMENTS)
        return (self.pull - program.matrix[own].T @ self._duals[own])[self.period.dispatch]

    def _lost_demand(self) -> Floats:
        """(N,) Demand at a bus that is cut off, or shed, changes that contingency's loss and flows."""
        problem, outages, cuts = self.problem, self.problem.outages, self.snapshot.post_outage
        prices, cuts_off = np.zeros(problem.network.bus_count), np.diff(outages.cut_off.indptr) > 0
        events = np.flatnonzero((self.period.loss_rows >= 0) & cuts_off[outages.event_contingency])
        for event, dual in zip(events, self.duals(self.period.loss_rows[events]), strict=True):
            buses = row_columns(outages.cut_off, outages.event_contingency[event])
            prices[buses[problem.network.island[buses] == outages.event_island[event]]] -= dual
        duals = self.duals(cuts.rows)
        for cut in np.flatnonzero((duals != 0) & cuts_off[cuts.limits.contingency]):
            buses = row_columns(outages.cut_off, cuts.limits.contingency[cut])
            sensitivity = problem.network.bus_sensitivity(flow_weights(problem, cuts.limits[cut : cut + 1]))[0]
            prices[buses] -= duals[cut] * sensitivity[buses]
        for each, dual in zip(self.snapshot.corrective.cuts, self.duals(self.snapshot.corrective.rows), strict=True):
            if dual and each.per_demand is not None:
                prices -= dual * each.per_demand
        for plan in self.snapshot.corrective.plans.values():
            prices += plan.demand_prices(self.duals, self.pull)
        return prices

    def _limits(self, state: GridState, chosen: OutageLimits, price: Floats) -> Iterator[ShadowPrice]:
        """One entry for each limit, with the prices of all its rows added up."""
        limits = self.problem.limits
        _, first, group = np.unique(chosen.keys, return_index=True, return_inverse=True)
        total = np.bincount(group, price, len(first))
        chosen, total = chosen[first[total > self.noise]], total[total > self.noise]
        bound = (limits.emergency_bound if state == GridState.POST_OUTAGE else limits.normal_bound)(
            chosen.quantity, chosen.side
        )
        if state == GridState.NOMINAL:
            value = self.proposal.state.value_mw[chosen.quantity]
        else:
            bound = bound * self.problem.outages.remaining(chosen.contingency, chosen.quantity)
            value = chosen.side * (bound + self.proposal.overload_mw[chosen.quantity])
        for each, limit_mw in enumerate((chosen.side * bound).tolist()):
            quantity, contingency = int(chosen.quantity[each]), int(chosen.contingency[each])
            figures = float(value[each]), limit_mw, float(total[each])
            yield ShadowPrice(LimitKind.FLOW, quantity, contingency, state, *figures, side=int(chosen.side[each]))

    def _nominal(self) -> Iterator[ShadowPrice]:
        flows = self.period.flows
        at_range = self.pull[flows.column[flows.branches]] * (not self.problem.nominal_is_soft)
        at_range[np.isinf(self.problem.limits.normal_bound(flows.branches, np.where(at_range > 0, 1, -1)))] = 0.0
        quantity = np.r_[flows.branches, flows.limit_quantity]
        side = np.r_[np.where(at_range > 0, 1, -1), flows.limit_side]
        price = np.r_[np.abs(at_range), -self.duals(flows.limit_rows)]
        return self._limits(GridState.NOMINAL, OutageLimits(quantity, side, np.full(len(side), -1)), price)

    def _post_outage(self) -> Iterator[ShadowPrice]:
        cuts = self.snapshot.post_outage
        return self._limits(GridState.POST_OUTAGE, cuts.limits, -self.duals(cuts.rows))

    def _corrected(self) -> Iterator[ShadowPrice]:
        family, units = self.snapshot.corrective, self.problem.units
        priced = [(cut, -dual) for cut, dual in zip(family.cuts, self.duals(family.rows), strict=True) if dual < 0]
        plans = list(family.plans.values())
        if not priced and not plans:
            return
        limits = OutageLimits.join(*(cut.limits for cut, _ in priced), *(plan.limits for plan in plans))
        price = [weight * cut.multipliers for cut, weight in priced] + [-self.duals(each.limit_rows) for each in plans]
        yield from self._limits(GridState.CORRECTED, limits, np.concatenate(price))
        for direction, room in family.room.items():
            by_contingency: dict[int, Floats] = defaultdict(lambda: np.zeros(len(units)))
            for cut, weight in priced:
                by_contingency[cut.contingency] += weight * cut.per_room[direction]
            for plan in plans:
                by_contingency[plan.contingency][plan.units] -= self.duals(plan.room_rows[direction])
            # What the states would pay for more room falls on the ramp, or on the headroom.
            ramp_mw, on_ramp = corrective_of(self.problem).ramp(direction), np.maximum(self.pull[room], 0.0)
            on_ramp[units.committable] -= self.duals(family.ramp_rows[direction])
            on_ramp *= (ramp_mw > 0) & (ramp_mw < units.max_mw - units.min_mw) & self.proposal.state.decision.running
            share = on_ramp / np.maximum(sum(by_contingency.values()), self.noise)
            for contingency, wanted in by_contingency.items():
                for unit in np.flatnonzero(share * wanted > self.noise).tolist():
                    move, price_of_ramp = float(direction * ramp_mw[unit]), float(share[unit] * wanted[unit])
                    yield ShadowPrice(LimitKind.RAMP, unit, contingency, GridState.CORRECTED, move, move, price_of_ramp)

    def _reserve(self) -> Iterator[ShadowPrice]:
        reserve, outages = self.snapshot.reserve, self.problem.outages
        loss = outages.loss_mw(self.proposal.state.dispatch_mw)
        for direction, events in reserve.events.items():
            price = -self.duals(reserve.event_rows[direction])
            for event, each in zip(
                events[price > self.noise].tolist(), price[price > self.noise].tolist(), strict=True
            ):
                contingency, loss_mw = int(outages.event_contingency[event]), float(loss[event])
                yield ShadowPrice(LimitKind.RESERVE, event, contingency, GridState.POST_OUTAGE, loss_mw, loss_mw, each)

    def _frequency(self) -> Iterator[ShadowPrice]:
        """Per MW more that the outage may lose. A nadir's rows for several times add up."""
        family, outages = self.snapshot.frequency, self.problem.outages
        loss, price = outages.loss_mw(self.proposal.state.dispatch_mw), -self.duals(family.ids)
        for kind, own in ((LimitKind.ROCOF, family.rows.time_s == 0), (LimitKind.NADIR, family.rows.time_s > 0)):
            total = np.bincount(family.rows.event, price * own)
            for event in np.flatnonzero(total > self.noise).tolist():
                contingency, loss_mw = int(outages.event_contingency[event]), float(loss[event])
                yield ShadowPrice(
                    kind, event, contingency, GridState.POST_OUTAGE, loss_mw, loss_mw, float(total[event])
                )

    def _frequency_prices(self) -> tuple[float, float]:
        family, reserve, island = self.snapshot.frequency, self.snapshot.reserve, self.problem.outages.event_island
        rows, price = family.rows, -self.duals(family.ids)
        inertia = np.bincount(island[rows.event], price * rows.mw_per_mws)
        in_time = price * mean_response(USUAL_RESPONSE_S, rows.time_s) * family.signals(rows) * (rows.direction == UP)
        events = np.r_[rows.event, reserve.events.get(UP, no_indices())]
        response = np.bincount(island[events], np.r_[in_time, -self.duals(reserve.event_rows.get(UP, no_indices()))])
        return float(inertia.max(initial=0.0)), float(response.max(initial=0.0))

    def _spinning_reserve(self) -> Iterator[ShadowPrice]:
        rows, needed_mw = self.master.program.family("spinning reserve"), self.problem.spinning_reserve_mw
        if len(rows) and needed_mw and (price := -float(self._duals[rows[self.period.number]])) > self.noise:
            yield ShadowPrice(LimitKind.SPINNING, -1, -1, GridState.NOMINAL, needed_mw, needed_mw, price)

    def _ramps(self) -> Iterator[ShadowPrice]:
        if (ramps := self.master.horizon.ramps) is None:
            return
        price = -self._duals[self.master.program.family("ramps")] * (ramps.period == self.period.number)
        ramping = self.master.horizon.ramps_in_force(self.point.decisions) if price.any() else False
        for entry in np.flatnonzero((price > self.noise) & ramping):
            change = float(ramps.direction[entry] * ramps.limit_mw[entry])
            yield ShadowPrice(
                LimitKind.RAMP, int(ramps.unit[entry]), -1, GridState.NOMINAL, change, change, float(price[entry])
            )

    def _user(self) -> Iterator[ShadowPrice]:
        if user := self.problem.user_rows:
            yield from user_prices(user, user.limit_mw, -self.duals(self.snapshot.user_rows), self.noise)


def user_prices(user: UserRows, value_mw: Floats, saving: Floats, noise: float) -> Iterator[ShadowPrice]:
    """``saving`` (R,) is per MW that each row's limit rises. For an equality it can be negative."""
    for each in np.flatnonzero(np.abs(saving) > noise):
        place = LimitKind.USER, int(user.item[each]), -1, GridState.NOMINAL
        figures = user.sign[each] * value_mw[each], user.sign[each] * user.limit_mw[each], abs(saving[each])
        yield ShadowPrice(*place, *figures, int(user.row[each]), int(np.sign(saving[each])))
