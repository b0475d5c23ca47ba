"""A decision with what follows from it under DC power flow: nominal flows, the response, and post-outage flows."""

from functools import cached_property

import numpy as np

from ..arrays import Flags, Floats, Ints, Sparse, blocks, entry_rows
from ..problem.decision import Decision
from ..response.events import Response
from ..response.frequency import Frequency


class State:
    """Post-outage flows are those that a branch would carry with all its circuits, see ``Outages.remaining``."""

    def __init__(self, decision: Decision) -> None:
        self.decision, self.problem = decision, decision.problem
        self.dispatch_mw, self.shift_degree = decision.dispatch_mw, decision.shift_degree
        self.flow_mw = self.problem.flows(self.dispatch_mw, self.shift_degree)  # (L,)
        limits = self.problem.limits
        self.value_mw = limits.weights @ self.flow_mw + limits.link_weights @ self.dispatch_mw  # (Q,)

    @property
    def excess_mw(self) -> Floats:
        """(Q,) over the nominal limits; negative within them."""
        return self.problem.limits.normal_excess(self.value_mw)

    @property
    def balanced(self) -> bool:
        problem = self.problem
        supply = np.bincount(problem.unit_island, self.dispatch_mw, problem.network.island_count)
        return bool((np.abs(supply - problem.island_demand_mw) <= problem.balance_tolerance_mw).all())

    @cached_property
    def response(self) -> Response:
        return Response(self.decision)

    @cached_property
    def frequency(self) -> Frequency:
        return Frequency(self.response)

    @cached_property
    def off_frequency(self) -> Flags:
        """(S,) the contingencies that break a limit in Hz."""
        if not self.problem.frequency.has_limits:
            return np.zeros(self.problem.outages.count, dtype=bool)
        return self.problem.outages.in_any_event(self.frequency.too_fast | self.frequency.too_deep)

    @cached_property
    def transfer_injections(self) -> Sparse:
        """(S, N) injections at the ends of opened branches, which have the effect of opening them."""
        network, outages = self.problem.network, self.problem.outages
        opened = outages.opened
        contingency = entry_rows(opened)
        flow = self.flow_mw[opened.indices]
        moved = np.flatnonzero(np.isin(contingency, outages.event_contingency))
        for block in blocks(len(moved), network.bus_count):
            branch, here = opened.indices[moved[block]], np.arange(block.stop - block.start)
            angles = network.angles(self._injection_changes(contingency[moved[block]]))
            difference = angles[network.from_bus[branch], here] - angles[network.to_bus[branch], here]
            flow[moved[block]] += network.susceptance[branch] * difference
        return Sparse((outages.compensation @ flow, opened.indices, opened.indptr), opened.shape) @ network.incidence

    @cached_property
    def fixed_changes(self) -> Sparse:
        """(S, N) all changes of the injections but the units' moves."""
        return self.transfer_injections - self.problem.outages.lost_fixed_mw

    def _injection_changes(self, contingencies: Ints, fixed: Sparse | None = None) -> Floats:
        """(N, k)"""
        problem = self.problem
        fixed = (-problem.outages.lost_fixed_mw if fixed is None else fixed)[contingencies]
        if problem.outages.events[contingencies].nnz:
            changes = problem.unit_to_bus @ self.response.moves(contingencies)
        else:
            changes = np.zeros((problem.network.bus_count, len(contingencies)))
        changes[fixed.indices, entry_rows(fixed)] += fixed.data
        return changes

    def angle_changes(self, contingencies: Ints) -> Floats:
        """(N, k) for some contingencies: one solve each."""
        return self.problem.network.angles(self._injection_changes(contingencies, self.fixed_changes))

    def values_after(self, contingencies: Ints) -> Floats:
        """(Q, k) all quantities in some contingencies, of the flows on the circuits that are left."""
        flows = self.flow_mw[:, None] + self.problem.network.angle_to_flow @ self.angle_changes(contingencies)
        remaining = 1.0 - self.problem.outages.derated[contingencies].T.toarray()
        return np.vstack([remaining * flows, self.flowgate_values[:, contingencies]])

    def post_outage_flows(self, branches: Ints) -> Floats:
        """(k, S) flows on some branches in every contingency: one PTDF row each."""
        problem, outages = self.problem, self.problem.outages
        ptdf = problem.network.ptdf(branches)
        if self.fixed_changes.nnz:
            flows = np.ascontiguousarray((self.fixed_changes @ ptdf.T).T)
        else:
            flows = np.zeros((len(branches), outages.count))
        if outages.event_count:
            moved = self.response.weighted_moves(ptdf[:, problem.units.bus])
            flows += (outages.events @ moved.T).T
        flows += self.flow_mw[branches, None]
        return flows

    def post_outage_values(self, quantities: Ints) -> Floats:
        """(k, S) some quantities in every contingency, of the flows on the circuits that are left."""
        weights = self.problem.limits.weights[quantities]
        branches = np.unique(weights.indices).astype(np.int64)
        remaining = 1.0 - self.problem.outages.derated[:, branches].T.toarray()
        values = weights[:, branches] @ (remaining * self.post_outage_flows(branches))
        if self.problem.limits.link_weights.nnz:
            links, outages = self.problem.limits.link_weights[quantities], self.problem.outages
            lost_mw = outages.lost_units.multiply(self.dispatch_mw)
            values += (links @ self.dispatch_mw)[:, None] - (links @ lost_mw.T).toarray()
        return values

    @cached_property
    def flowgate_values(self) -> Floats:
        """(flowgates, S)"""
        flowgates = self.problem.limits.flowgates
        return self.post_outage_values(flowgates) if len(flowgates) else np.zeros((0, self.problem.outages.count))
