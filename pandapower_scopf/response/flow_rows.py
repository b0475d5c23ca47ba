"""Post-outage flows as linear functions of nominal flows and of the units' moves."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ..arrays import Floats, Ints, Sparse, blocks, entry_rows, sparse
from ..problem.limits import OutageLimits
from ..problem.problem import Problem


@dataclass(frozen=True)
class FlowRows:
    """C limits ``flows @ f + (lost + links) @ g + offset_mw + sensitivity @ response <= limit_mw``.

    The response is the change of the surviving units' injections. Only the M rows whose contingency has an
    event in the quantity's island have one.
    """

    limits: OutageLimits
    flows: Sparse  # (C, L)
    lost: Sparse  # (C, G)
    links: Sparse  # (C, G) the surviving DC lines that are members of a flowgate
    offset_mw: Floats  # (C,)
    limit_mw: Floats  # (C,)
    moving: Ints  # (M,) rows
    event: Ints  # (M,)
    sensitivity: Floats  # (M, G)

    def select(self, chosen: Ints) -> FlowRows:
        """Only the ``chosen`` rows, given in ascending order."""
        kept = np.isin(self.moving, chosen)
        own = (part[chosen] for part in (self.flows, self.lost, self.links, self.offset_mw, self.limit_mw))
        flows, lost, links, offset, limit = own
        moving = np.searchsorted(chosen, self.moving[kept])
        return FlowRows(
            self.limits[chosen], flows, lost, links, offset, limit, moving, self.event[kept], self.sensitivity[kept]
        )


@dataclass(frozen=True)
class Estimate:
    """For each of M rows, ``loss * loss_mw + room @ h + reserve @ rho + constant_mw`` in place of the response.

    ``h`` is the units' upward room followed by their downward room, and ``rho`` their reserve in the same order.
    """

    loss: Floats  # (M,)
    constant_mw: Floats  # (M,)
    room: Sparse  # (M, 2 G)
    reserve: Sparse  # (M, 2 G)

    def select(self, chosen: Ints) -> Estimate:
        return Estimate(self.loss[chosen], self.constant_mw[chosen], self.room[chosen], self.reserve[chosen])


def flow_weights(problem: Problem, limits: OutageLimits) -> Sparse:
    """(C, L) ``side * quantity`` after each outage, as a sum of flows in the intact network."""
    members = problem.limits.weights[limits.quantity]
    row, branch = entry_rows(members), members.indices.astype(np.int64)
    contingency = limits.contingency[row]
    share = members.data * limits.side[row] * problem.outages.remaining(contingency, branch)
    shares = sparse(share, row, np.arange(len(row)), (len(limits), len(row)))
    return shares @ _distribution(problem, branch, contingency)


def _distribution(problem: Problem, branch: Ints, contingency: Ints) -> Sparse:
    """Outage distribution factors: a row over the intact network's flows for each branch in its contingency."""
    network, outages = problem.network, problem.outages
    count, opened = len(branch), outages.opened
    weights = sparse(1.0, np.arange(count), branch, (count, network.branch_count))
    numbered = Sparse((np.arange(1, opened.nnz + 1), opened.indices, opened.indptr), opened.shape)[contingency]
    if not numbered.nnz:
        return weights
    row, other = entry_rows(numbered), numbered.indices
    distinct, place = np.unique(branch[row], return_inverse=True)
    factors = np.empty(len(row))
    for block in blocks(len(distinct), network.bus_count):
        ptdf = network.ptdf(distinct[block])
        here = (place >= block.start) & (place < block.stop)
        at = place[here] - block.start
        factors[here] = ptdf[at, network.from_bus[other[here]]] - ptdf[at, network.to_bus[other[here]]]
    by_entry = sparse(factors, row, numbered.data - 1, (count, opened.nnz)) @ outages.compensation
    return weights + sparse(by_entry.data, entry_rows(by_entry), opened.indices[by_entry.indices], weights.shape)


def _surviving_links(problem: Problem, limits: OutageLimits) -> Sparse:
    """(C, G) the DC lines' part of ``side * quantity`` after each outage."""
    outages, weights = problem.outages, problem.limits.link_weights
    if not weights.nnz:
        return sp.csr_array((len(limits), len(problem.units)))
    members = sp.csr_array(weights[limits.quantity].multiply(limits.side[:, None]))
    return sp.csr_array(members - members.multiply(outages.lost_units[limits.contingency]))


def flow_rows(problem: Problem, limits: OutageLimits) -> FlowRows:
    network, outages, units = problem.network, problem.outages, problem.units
    weights = flow_weights(problem, limits)
    event = outages.event_in(limits.contingency, problem.quantity_island[limits.quantity])
    moving = np.flatnonzero(event >= 0)
    sensitivity, offset = np.empty((len(moving), len(units))), np.zeros(len(limits))
    for block in blocks(len(moving), network.bus_count):
        rows = moving[block]
        used = np.unique(weights[rows].indices)
        ptdf, part = network.ptdf(used), weights[rows][:, used]
        sensitivity[block] = part @ ptdf[:, units.bus]
        fixed = outages.lost_fixed_mw[limits.contingency[rows]]
        if fixed.nnz:
            at = entry_rows(fixed)
            offset[rows] = -np.bincount(at, fixed.data * (part @ ptdf)[at, fixed.indices], len(rows))
    lost = outages.event_units[event[moving]]
    at = entry_rows(lost)
    return FlowRows(
        limits=limits,
        flows=weights,
        lost=sparse(-sensitivity[at, lost.indices], moving[at], lost.indices, (len(limits), len(units))),
        links=_surviving_links(problem, limits),
        offset_mw=offset,
        limit_mw=outages.remaining(limits.contingency, limits.quantity)
        * problem.limits.emergency_bound(limits.quantity, limits.side),
        moving=moving,
        event=event[moving],
        sensitivity=sensitivity,
    )


def infinite_bus_share(problem: Problem, rows: FlowRows) -> Floats:
    """(M,) flow per MW lost, where infinite buses share the loss equally; 0 in the other rows."""
    outages, buses = problem.outages, np.flatnonzero(problem.units.infinite)
    takes = problem.unit_island[buses] == outages.event_island[rows.event, None]
    takes &= outages.event_units[rows.event][:, buses].toarray() == 0
    return (rows.sensitivity[:, buses] * takes).sum(axis=1) / np.maximum(takes.sum(axis=1), 1)


def droop_groups(problem: Problem, rows: FlowRows, direction: Ints) -> list[tuple[Ints, int, Ints, Floats]]:
    """The rows answered by droop, in blocks with one island and one ``direction`` (M,).

    Each is (rows, direction, responders (U,), survives (rows, U) as 0 or 1).
    """
    outages = problem.outages
    kind = np.where(outages.event_infinite[rows.event], -1, outages.event_island[rows.event] * 2 + (direction > 0))
    groups = []
    for key in np.unique(kind[kind >= 0]):
        members, responders = np.flatnonzero(kind == key), problem.responders(key // 2)
        for block in blocks(len(members) if len(responders) else 0, 16 * len(responders)):
            survives = 1.0 - outages.event_units[rows.event[members[block]]][:, responders].toarray()
            groups.append((members[block], 1 if key % 2 else -1, responders, survives))
    return groups


def scatter(parts: list[tuple[Ints, Ints, Floats]], shape: tuple[int, int]) -> Sparse:
    """A sparse matrix from dense blocks, each with its rows and columns."""
    total = sp.csr_array(shape)
    found = [(rows, columns, values, np.nonzero(values)) for rows, columns, values in parts]
    if found:
        row = np.concatenate([rows[at[0]] for rows, _, _, at in found])
        column = np.concatenate([columns[at[1]] for _, columns, _, at in found])
        total = sparse(np.concatenate([values[at] for _, _, values, at in found]), row, column, shape)
    return total
