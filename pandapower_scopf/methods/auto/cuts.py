"""One period of the relaxation: its box, and the cuts that under-estimate the response within it."""

import copy

import numpy as np

from ...arrays import Flags, Floats, Ints
from ...model.master import Point, Snapshot
from ...model.response import ExplicitResponse
from ...problem.limits import OutageLimits
from ...problem.problem import DOWN, UP
from ...response.box import Box, ranges_from_flows, tight_box
from ...response.envelope import thinned, under_estimate
from ...response.flow_rows import flow_rows
from ..inspection import Inspector
from ..tuning import TUNING


class RelaxedPeriod:
    """Every secure dispatch that costs no more than the cutoff lies in ``box``, and satisfies the cuts."""

    def __init__(self, snapshot: Snapshot, inspector: Inspector, box: Box, fine: bool) -> None:
        self.period, self.reserve, self.cuts = snapshot.period, snapshot.reserve, snapshot.post_outage
        self.problem, self.inspector, self.box, self.fine = snapshot.period.problem, inspector, box, fine
        #: Set once the box is final: the events that have their response as variables.
        self.response: ExplicitResponse | None = None
        islands = self.problem.network.island_count
        self._least_response = {
            direction: (self._largest_signal(direction), np.zeros(islands)) for direction in (UP, DOWN)
        }
        self._centre: Floats | None = None
        self._branches_used = 0
        self._explicit = OutageLimits.join()
        self.reserve.confine(box)
        self.narrow_by_flows()

    def moved_to(self, snapshot: Snapshot) -> RelaxedPeriod:
        """The same, for a copy of the master."""
        twin = copy.copy(self)
        twin.period, twin.reserve, twin.cuts = snapshot.period, snapshot.reserve, snapshot.post_outage
        twin._least_response = dict(self._least_response)
        return twin

    def _largest_signal(self, direction: int) -> Floats:
        largest = np.zeros(self.problem.network.island_count)
        np.maximum.at(largest, self.problem.outages.event_island, self.box.responses[direction].most_signal)
        return largest

    def narrow(self, lower: Floats, upper: Floats, total_reserve: dict[int, Floats] | None = None) -> None:
        """Shrink the box to proven dispatch ranges and, per direction and island, a proven least total reserve."""
        for direction, (signal, least) in self._least_response.items():
            largest = self._largest_signal(direction)
            known = least * np.divide(largest, signal, out=np.zeros(len(signal)), where=signal > 0)
            self._least_response[direction] = (largest, np.maximum(known, (total_reserve or {}).get(direction, 0.0)))
        lower = np.clip(lower, self.box.lower_mw, self.box.upper_mw)
        self.box = tight_box(self.problem, lower, np.clip(upper, lower, self.box.upper_mw), self._least_response)
        self.reserve.confine(self.box)

    def box_within(self, lower: Floats, upper: Floats) -> Box:
        """The box of those dispatches in ours that also lie within the given ranges."""
        return tight_box(self.problem, lower, upper, self._least_response)

    def narrow_by_flows(self) -> None:
        """Use the nominal limits that have joined the master since the last call."""
        branches = self.period.flows.branches[self._branches_used :]
        self._branches_used += len(branches)
        if not self.problem.nominal_is_soft and self.response is None and len(branches):
            lower, upper = ranges_from_flows(self.problem, branches, self.box.lower_mw, self.box.upper_mw)
            if ((upper - lower) < 0.999 * (self.box.upper_mw - self.box.lower_mw)).any():
                self.narrow(lower, upper)

    def events_of(self, limits: OutageLimits) -> Ints:
        return self.problem.outages.event_in(limits.contingency, self.problem.quantity_island[limits.quantity])

    def _is_explicit(self, limits: OutageLimits) -> Flags:
        return np.isin(self.events_of(limits), self.response.events if self.response else [])

    def aim_at(self, point: Point) -> None:
        """Make the next cuts highest near a point, which may be of another master with the same reserve."""
        self._centre = self._losses_and_reserves(point)

    def _losses_and_reserves(self, point: Point) -> Floats:
        return np.r_[point.proposals[self.period.number].state.response.loss_mw, self.reserve.reserve_mw(point.x)]

    def add_cuts(self, limits: OutageLimits, point: Point) -> bool:
        """Add cuts for those of the limits at which a point can be cut off."""
        here = self._losses_and_reserves(point)
        self._centre = here if self._centre is None else here + TUNING.steadying_memory * (self._centre - here)
        implicit, steadied = limits[~self._is_explicit(limits)], here + TUNING.steadying * (self._centre - here)
        added = self._add_envelope_cuts(implicit, point, steadied) or self._add_envelope_cuts(implicit, point, here)
        return self.add_explicit_cuts(limits) or added

    def add_explicit_cuts(self, limits: OutageLimits) -> bool:
        """The exact rows, for those of the limits whose events have their response as variables."""
        limits = limits[self._is_explicit(limits)].without(self._explicit).distinct()
        if len(limits) and self.response is not None:
            self._explicit, rows = OutageLimits.join(self._explicit, limits), flow_rows(self.problem, limits)
            self.cuts.add(rows, *self.response.in_rows(rows))
        return len(limits) > 0

    def _add_envelope_cuts(self, limits: OutageLimits, point: Point, aim: Floats) -> bool:
        """For each limit, add the cuts that a point violates most, among those that are highest at ``aim``.

        ``aim`` holds losses (E,), then reserves (2 G,).
        """
        if not len(limits):
            return False
        proposal, rows = point.proposals[self.period.number], flow_rows(self.problem, limits)
        state, reserve = proposal.state, self.reserve.reserve_mw(point.x)
        loss = state.response.loss_mw
        estimate = under_estimate(self.problem, self.box, rows, aim[: len(loss)], aim[len(loss) :])
        violation = (
            rows.flows @ state.flow_mw + (rows.lost + rows.links) @ state.dispatch_mw + rows.offset_mw - rows.limit_mw
        )
        violation[rows.moving] += estimate.loss * loss[rows.event] + estimate.reserve @ reserve + estimate.constant_mw
        violation -= proposal.overload_mw[limits.quantity]
        order = np.lexsort((-violation, limits.side_keys))
        rank = np.arange(len(order)) - np.searchsorted(limits.side_keys[order], limits.side_keys[order])
        violated = violation[order] > self.inspector.cut_tolerance_mw[limits.quantity[order]]
        chosen = order[violated & (rank < (2 if violated.sum() < 200 else 1))]
        if not len(chosen):
            return False
        budget = np.maximum(
            TUNING.thinning * violation * (not self.fine), self.inspector.sparsity_budget_mw[limits.quantity]
        )
        estimate = thinned(estimate, self.box, reserve, budget[rows.moving])
        entries = np.zeros(len(limits))
        entries[rows.moving] = np.diff(estimate.reserve.indptr)
        chosen = chosen[np.argsort(-violation[chosen], kind="stable")]
        chosen = np.sort(chosen[(np.cumsum(entries[chosen]) <= TUNING.entries_per_round) | (entries[chosen] < 10)])
        rows, estimate = rows.select(chosen), estimate.select(np.flatnonzero(np.isin(rows.moving, chosen)))
        terms = [(estimate.loss, self.period.loss(rows.event)), (estimate.reserve, self.reserve.column)]
        self.cuts.add(rows, terms, estimate.constant_mw)
        return True

    def withheld_mw(self, point: Point) -> Floats:
        """(2 G,) by how much each reserve variable falls short of ``min(reach, room)``."""
        decision = point.decisions[self.period.number]
        true = [self.box.responses[direction].reserve_mw(decision.room_mw(direction)) for direction in (UP, DOWN)]
        return np.where(self.reserve.column >= 0, np.concatenate(true) - self.reserve.reserve_mw(point.x), 0.0)
