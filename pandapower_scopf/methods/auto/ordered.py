"""One period of the tree's relaxation, in which the events that matter most have their response as variables."""

from dataclasses import replace

import numpy as np

from ...arrays import Flags, Floats, Ints, no_indices, no_values, row_dot
from ...dc.screening import Overloads
from ...model.master import Point
from ...model.ordered_response import OrderedResponse
from ...problem.limits import OutageLimits
from ...response.flow_rows import FlowRows, flow_rows
from ...response.region import Region, implied_by
from ...tolerances import TINY
from ..tuning import TUNING
from .cuts import RelaxedPeriod
from .rough import NO_PRICE_SHARE
from .splits import Errors, Split
from .tightening import by_reduced_costs


class OrderedPeriod:
    """For each node, the tree calls ``enter``, solves the master, and calls ``take``; then it may call the rest.

    ``relaxed`` keeps the box of the whole search, so its cuts hold in every region.
    """

    def __init__(self, relaxed: RelaxedPeriod) -> None:
        self.relaxed, self.period, self.problem, self.cuts = relaxed, relaxed.period, relaxed.problem, relaxed.cuts
        self.response = OrderedResponse(relaxed.period, relaxed.reserve, relaxed.box)
        self.region = self.whole_region()
        self._least_price = TUNING.least_price * self.problem.price_scale * self.period.hours
        # The cuts of the last solve, with their prices per MW, and whether those count as any.
        self._limits, self._rows, self._price = OutageLimits.join(), no_indices(), no_values()
        self._priced: Flags = np.zeros(0, dtype=bool)

    def whole_region(self) -> Region:
        return Region(self.relaxed.box.lower_mw, self.relaxed.box.upper_mw)

    def enter(self, region: Region) -> bool:
        """Hold the master to a region, unless that is seen to be empty."""
        implied = implied_by(self.problem, self.response.calls, region, self.relaxed.box_within)
        if implied is None:
            return False
        self.region, self._implied = region, implied
        self.response.confine(implied)
        return True

    def take(self, point: Point, cutoff: float) -> None:
        """Note the prices of a solution, and narrow the region by its reduced costs."""
        assert point.solution.duals is not None
        self._limits, self._rows = self.cuts.limits, self.cuts.rows
        self._price = np.abs(point.solution.duals[self.period.program.rows(self._rows)])
        self._priced = self._price > NO_PRICE_SHARE * self._price.max(initial=0.0)
        lower, upper = by_reduced_costs(self.period, self._implied.box, point, cutoff)
        self.region = replace(self.region, lower_mw=lower, upper_mw=upper)

    @property
    def priced_limits(self) -> OutageLimits:
        return self._limits[self._priced].distinct()

    def _has_variables(self, limits: OutageLimits) -> Flags:
        return np.isin(self.relaxed.events_of(limits), self.response.calls.event)

    def _excess_mw(self, rows: FlowRows, changes_mw: Floats, point: Point) -> Floats:
        """Beyond what is paid for and tolerated, given the change (rows, G) of each unit's injection."""
        proposal, quantity = point.proposals[self.period.number], rows.limits.quantity
        flow_mw = rows.flows @ proposal.state.flow_mw + rows.offset_mw + row_dot(rows.sensitivity, changes_mw)
        flow_mw += rows.links @ proposal.state.dispatch_mw
        return flow_mw - rows.limit_mw - (proposal.overload_mw + self.relaxed.inspector.cut_tolerance_mw)[quantity]

    def splits(self, point: Point) -> list[Split]:
        """The best split of each kind that would cut off a point."""
        problem, calls, chosen = self.problem, self.response.calls, self._has_variables(self._limits)
        if not chosen.any():
            return []
        rows = flow_rows(problem, self._limits[chosen])
        true_mw = point.proposals[self.period.number].state.response.moves(rows.limits.contingency).T
        price = np.maximum(self._price[chosen], self._least_price * (self._excess_mw(rows, true_mw, point) > 0))
        by_move = ((calls.event[:, None] == rows.event) * price) @ rows.sensitivity * calls.direction[:, None]
        takes_part = self.response.survivors(calls.event) * calls.reaches(problem)
        rate = problem.units.response_mw * takes_part
        mean = row_dot(by_move, rate) / np.maximum(rate.sum(axis=1), TINY)
        errors = Errors(self.response, self.region, self._implied, point, (by_move - mean[:, None]) * takes_part)
        return errors.splits()

    def gains(self, overloads: Overloads) -> Floats:
        """(E,) roughly what the relaxation gains by misjudging each event that has no variables."""
        found = overloads.limits
        price = _sums_by_key(self._limits.keys, self._price, found.keys)
        value = overloads.excess_mw * (price + self._least_price)
        event, gains = self.relaxed.events_of(found), np.zeros(self.problem.outages.event_count)
        np.add.at(gains, event[event >= 0], value[event >= 0])
        gains[self.response.calls.event] = 0.0
        return gains * np.any([ranges.possible for ranges in self.relaxed.box.responses.values()], axis=0)

    def add_events(self, events: Ints) -> None:
        """Exact rows take the place of these events' envelope cuts, where those are new or have a price."""
        self.response.add(events)
        replaced = np.isin(self.relaxed.events_of(self.cuts.limits), events)
        limits = self.cuts.limits[replaced & ~np.isin(self.cuts.rows, self._rows[~self._priced])].distinct()
        self.period.program.drop_rows(self.cuts.forget(replaced))
        self._state_exactly(limits)

    def _state_exactly(self, limits: OutageLimits) -> bool:
        if len(limits):
            rows = flow_rows(self.problem, limits)
            self.cuts.add(rows, *self.response.in_rows(rows))
        return len(limits) > 0

    def add_cuts(self, point: Point, overloads: Overloads) -> bool:
        """Add the exact rows and the envelope cuts that a point violates."""
        limits = OutageLimits.join(overloads.limits, self.priced_limits).distinct()
        added = self._add_exact_rows(point, limits)
        return self.relaxed.add_cuts(limits[~self._has_variables(limits)], point) or added

    def watch(self, overloads: Overloads) -> bool:
        """Add exact rows for limits that only the true response breaks, so that the splits take note of them."""
        return self._state_exactly(overloads.limits[self._has_variables(overloads.limits)].without(self.cuts.limits))

    def _add_exact_rows(self, point: Point, suspects: OutageLimits) -> bool:
        """For the quantity and side of each suspect, in the event whose variables overload it most."""
        outages, events = self.problem.outages, np.unique(self.response.calls.event)
        suspects = suspects[np.unique(suspects.side_keys, return_index=True)[1]]
        at, place = np.nonzero(self.problem.quantity_island[suspects.quantity, None] == outages.event_island[events])
        limits = OutageLimits(suspects.quantity[at], suspects.side[at], outages.event_contingency[events[place]])
        limits = limits[outages.remaining(limits.contingency, limits.quantity) > 0].without(self.cuts.limits)
        if not len(limits):
            return False
        rows = flow_rows(self.problem, limits)
        excess = self._excess_mw(rows, self.response.changes_mw(rows.event, point.x), point)
        worst_first = np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > 0)]
        return self._state_exactly(limits[worst_first[np.unique(limits.side_keys[worst_first], return_index=True)[1]]])


def _sums_by_key(keys: Ints, values: Floats, wanted: Ints) -> Floats:
    """For each wanted key, the sum of the values that have it."""
    distinct, place = np.unique(np.r_[keys, wanted], return_inverse=True)
    return np.bincount(place[: len(keys)], values, len(distinct))[place[len(keys) :]].astype(float)
