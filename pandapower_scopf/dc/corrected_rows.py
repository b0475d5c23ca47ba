"""One corrected state as a linear function of the nominal state and of the operator's actions."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Flags, Floats, Ints, Sparse, dense_row, no_indices, row_columns
from ..tolerances import NEGLIGIBLE_EFFECT, SAFETY_SHARE, SENSITIVITY_NOISE
from .action_space import ActionSpace, products
from .rerouting import Rerouting


@dataclass(frozen=True)
class Rows:
    """k functions of the nominal flows, the changes of the injections, the DC lines' powers and the total turns.

    A switching adds ``per_transfer`` times its transfers.
    """

    branches: Ints  # (B,)
    per_flow: Floats  # (k, B) on the flows that the intact network would have after the turns
    per_injection: Floats  # (k, N)
    per_link: Floats  # (k, G)
    per_turn: Floats  # (k, P) beside what the turns do through the flows
    per_transfer: Floats  # (k, E)
    constant: Floats  # (k,)

    def added_up(self, weights: Floats) -> Rows:
        """A row for each row of ``weights``."""
        return replace(self, **{name: weights @ value for name, value in vars(self).items() if name != "branches"})


class OutageGrid:
    """The network after one contingency. It works on dense arrays, as thousands are made."""

    def __init__(self, space: ActionSpace, contingency: int) -> None:
        self.space, self.problem, self.contingency = space, space.problem, contingency
        network, outages, corrective = self.problem.network, self.problem.outages, space.corrective
        self.lost_units = np.flatnonzero(outages.loses(contingency))
        self.lost_fixed_mw = dense_row(outages.lost_fixed_mw, contingency)  # (N,)
        self.cut_off = row_columns(outages.cut_off, contingency)
        self.sheddable_mw = corrective.shed_mw * (dense_row(corrective.shed_lost, contingency) == 0)  # (D,)
        self.left = np.ones(len(self.problem.limits))  # (Q,) the share of each branch
        self.left[: network.branch_count] -= dense_row(outages.derated, contingency)
        self._opened = row_columns(outages.opened, contingency)
        transfers, each = np.zeros((network.bus_count, len(self._opened))), np.arange(len(self._opened))
        transfers[network.from_bus[self._opened], each] += 1.0
        transfers[network.to_bus[self._opened], each] -= 1.0
        self._angles = network.angles(transfers) if len(each) else transfers
        factors = network.angle_to_flow @ self._angles
        shares = outages.opened.data[outages.opened.indptr[contingency] : outages.opened.indptr[contingency + 1]]
        self._compensation = np.linalg.inv(np.diag(1.0 / shares) - factors[self._opened])
        self._distribution = np.dot(factors, self._compensation)  # (L, K)
        self._opened_ptdf = (self._angles * network.susceptance[self._opened]).T  # the matrix is symmetric

    @cached_property
    def most(self) -> Floats:
        """(2, J) that of ``ActionSpace``, without what is lost."""
        most = self.space.most.copy()
        most[:, self.lost_units], most[0, self.space.sheds] = 0.0, self.sheddable_mw
        return most

    def count_rows(self, most_actions: float) -> tuple[Flags, Floats]:
        """Sets (R, 2, J) of rises and falls, and how many of each set can be taken (R,). Without a limit, R is 0.

        If no power is lost, one unit cannot rise unless something else makes room, and likewise for a fall.
        """
        space, links = self.space, self.problem.links
        if np.isinf(most_actions):
            return np.zeros((0, 2, space.count), dtype=bool), np.zeros(0)
        everything = np.array([[space.counted, space.counted]])
        if len(self.lost_units) or self.lost_fixed_mw.any():
            return everything, np.array([most_actions], dtype=float)
        injects = space.joined(1.0, 0.0, 1.0) > 0
        injects[links.sender] = injects[links.receiver] = False
        one_way = np.eye(2, dtype=bool)[:, :, None] & injects
        return np.concatenate([everything, one_way]), np.maximum(most_actions - np.array([0.0, 1.0, 1.0]), 0.0)

    @cached_property
    def rerouting(self) -> Rerouting:
        assert self.space.switchgear is not None
        coupling = self._compensation * self.problem.network.susceptance[self._opened]
        return Rerouting(self.space.switchgear, self.contingency, self._angles, coupling, self.left)

    @property
    def switchings(self) -> Ints:
        """Those that this state may take."""
        may_switch = self.space.switchgear is not None and self.space.corrective.max_actions != 0
        return self.rerouting.allowed if may_switch else no_indices()

    def after_outage(self, flow_mw: Floats) -> Floats:
        """(L,) from flows of the intact network, those that each branch would carry with all its circuits."""
        return flow_mw + np.dot(self._distribution, flow_mw[self._opened])  # @ is slow on so few columns

    def bounds(self, quantity: Ints, side: Ints) -> Floats:
        """The most that ``side * value`` may be, for quantities that are not lost."""
        return self.problem.limits.normal_bound(quantity, side) * self.left[quantity]

    def limit_rows(self, quantity: Ints, side: Ints) -> Rows:
        """``side * value - bound``"""
        table, links, gear = self.problem.limits.weights, self.problem.limits.link_weights, self.space.switchgear
        members = np.unique(np.concatenate([no_indices(), *(row_columns(table, each) for each in quantity)]))
        own = np.zeros((len(quantity), len(members)))
        for row, each in enumerate(quantity):
            entries = slice(table.indptr[each], table.indptr[each + 1])
            own[row, np.searchsorted(members, table.indices[entries])] = side[row] * table.data[entries]
        rows = self._of_flows(members, own * self.left[members], -self.bounds(quantity, side))
        if links.nnz:
            rows.per_link[:] = side[:, None] * links[quantity].toarray()
            rows.per_link[:, self.lost_units] = 0.0
        if gear is None:
            return rows
        per_transfer = (gear.ends @ rows.per_injection.T).T - own @ (members[:, None] == gear.branch)
        return replace(rows, per_transfer=np.where(np.abs(per_transfer) < NEGLIGIBLE_EFFECT, 0.0, per_transfer))

    def balance_rows(self) -> Rows:
        """For each island, the sum of the changes of its injections."""
        network = self.problem.network
        rows = self._of_flows(no_indices(), np.zeros((network.island_count, 0)), np.zeros(network.island_count))
        return replace(rows, per_injection=1.0 * (network.island == np.arange(network.island_count)[:, None]))

    def transfer_rows(self, entries: Ints | slice) -> Rows:
        """The transfers of some entries, if their switching is taken."""
        assert self.space.switchgear is not None
        per_flow, per_turn, constant = self.space.switchgear.driven
        transfer = self.rerouting.transfer[entries]
        weights = Sparse(transfer @ per_flow)
        members = np.unique(weights.indices).astype(np.int64)
        rows = self._of_flows(members, weights[:, members].toarray(), transfer @ constant)
        return replace(rows, per_turn=transfer @ per_turn)

    def _of_flows(self, members: Ints, weights: Floats, constant: Floats) -> Rows:
        """From weights on the flows of ``after_outage``."""
        problem, through = self.problem, weights @ self._distribution[members]
        per_injection = weights @ problem.network.ptdf(members) + np.dot(through, self._opened_ptdf)
        per_link, per_turn, per_transfer = (
            np.zeros((len(weights), width)) for width in (len(problem.units), len(problem.shifters), 0)
        )
        branches, per_flow = np.r_[members, self._opened], np.hstack([weights, through])
        return Rows(branches, per_flow, per_injection, per_link, per_turn, per_transfer, constant)

    def per_action(self, rows: Rows) -> Floats:
        """(k, J)"""
        by_move = rows.per_injection[:, self.problem.units.bus] + rows.per_link
        by_turn = rows.per_flow @ self.problem.shift_effect[rows.branches] + rows.per_turn
        effects = np.hstack([by_move, by_turn, rows.per_injection[:, self.space.corrective.shed_bus]])
        return np.where(np.abs(effects) < SENSITIVITY_NOISE, 0.0, effects)

    def per_dispatch(self, rows: Rows) -> Floats:
        """(k, G) by the units that are lost, and the DC lines."""
        weights = rows.per_link.copy()
        weights[:, self.lost_units] = -rows.per_injection[:, self.problem.units.bus[self.lost_units]]
        return weights

    def offset_mw(self, rows: Rows) -> Floats:
        """(k,) the constant, with the fixed injections that are lost."""
        return rows.constant - rows.per_injection @ self.lost_fixed_mw

    @cached_property
    def most_transfer_mw(self) -> Floats:
        """(E,) in either direction, for any nominal state within its hard limits and any actions."""
        problem, space = self.problem, self.space
        rows, largest = self.transfer_rows(slice(None)), self.most.max(axis=0)
        # The changes of an island's injections add up to nothing, so its freest unit need not count.
        order = np.argsort(-largest[space.units], kind="stable")
        islands, first = np.unique(problem.unit_island[order], return_index=True)
        centre = np.zeros((len(rows.constant), problem.network.island_count))
        centre[:, islands] = rows.per_injection[:, problem.units.bus[order[first]]]
        rows = replace(rows, per_injection=rows.per_injection - centre[:, problem.network.island])
        by_action = products(self.per_action(rows), largest)
        by_counted = -np.sort(-by_action[:, space.counted], axis=1)[:, : space.corrective.max_actions]
        parts = (
            by_counted,
            by_action[:, ~space.counted],
            products(rows.per_flow, space.most_flow_mw(rows.branches)),
            products(self.per_dispatch(rows), np.abs(space.output_range_mw).max(axis=0)),
            products(rows.per_turn, problem.shifters.reach_degree),
        )
        return (np.abs(self.offset_mw(rows)) + np.hstack(parts).sum(axis=1)) * (1 + SAFETY_SHARE)
