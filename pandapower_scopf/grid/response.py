"""The exact primary response to every event, for one dispatch."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .arrays import Flags, Floats, Ints, Sparse, entry_rows, sparse
from .problem import DOWN, UP, Problem

#: The share of the total response that rounding can amount to; it must not push the signal along a flat piece.
RESPONSE_ROUNDING = 1e-13


@dataclass(frozen=True)
class Pool:
    """The U units that answer some events in one direction, in the order in which they saturate.

    A unit moves by ``direction * min(size * rate, room)``, where size is the magnitude of the event's signal.
    """

    direction: int
    units: Ints  # (U,)
    rate_mw: Floats  # (U,)
    room_mw: Floats  # (U,)
    events: Ints

    def total(self, weights: Floats, size: Floats) -> Floats:
        """``weights (k, U) @ min(size * rate, room)`` for every size, in O(k (U + sizes))."""
        saturated = np.searchsorted(self.room_mw / self.rate_mw, size, side="left")
        stopped, moving = np.zeros((2, len(weights), len(self.units) + 1))
        np.cumsum(weights * np.where(np.isfinite(self.room_mw), self.room_mw, 0.0), axis=1, out=stopped[:, 1:])
        np.cumsum((weights * self.rate_mw)[:, ::-1], axis=1, out=moving[:, -2::-1])
        return stopped[:, saturated] + moving[:, saturated] * size


class Response:
    """Signals and moves of all events. The total response is piecewise linear in the signal, so it is exact."""

    def __init__(self, problem: Problem, dispatch_mw: Floats) -> None:
        outages = problem.outages
        self.problem, self.dispatch_mw = problem, dispatch_mw
        self.loss_mw = outages.loss_mw(dispatch_mw)  # (E,)
        self.direction: Ints = np.where(self.loss_mw >= 0, UP, DOWN)  # (E,)
        self.size = np.zeros(outages.event_count)  # (E,) |signal|, or MW per infinite bus
        self.spare_mw = np.full(outages.event_count, np.inf)  # (E,) response left at full signal; negative if short
        self.pools: list[Pool] = []
        lost_moves = -dispatch_mw[outages.event_units.indices]
        for pool in self._pools():
            lost = outages.event_units[pool.events][:, pool.units]
            if outages.event_infinite[pool.events[0]]:
                self.size[pool.events] = np.abs(self.loss_mw[pool.events]) / (len(pool.units) - lost.sum(axis=1))
            else:
                self._solve_signals(pool, lost)
            self.pools.append(pool)
            lost_moves -= self._own_moves(pool)
        #: (E, G) turns the pools' moves into the true ones: a lost unit does not respond, and drops its output
        self.lost_moves = Sparse(
            (lost_moves, outages.event_units.indices, outages.event_units.indptr), outages.event_units.shape
        )

    @property
    def signal(self) -> Floats:
        """(E,) in [-1, 1]; 0 where an infinite bus takes the imbalance."""
        return np.where(self.problem.outages.event_infinite, 0.0, self.direction * self.size)

    @property
    def short(self) -> Flags:
        """(E,) the units cannot make up the loss."""
        return self.spare_mw < -self.problem.balance_tolerance_mw

    def _pools(self) -> list[Pool]:
        problem, units, outages = self.problem, self.problem.units, self.problem.outages
        kind = outages.event_island * 4 + outages.event_infinite * 2 + (self.direction == UP)
        pools = []
        for key in np.unique(kind):
            events = np.flatnonzero(kind == key)
            island, direction = outages.event_island[events[0]], int(self.direction[events[0]])
            if outages.event_infinite[events[0]]:
                members = np.flatnonzero(units.infinite & (problem.unit_island == island))
                rate, room = np.ones(len(members)), np.full(len(members), np.inf)
            else:
                members = problem.responders(island)
                rate = units.response_mw[members]
                room = np.minimum(units.headroom(self.dispatch_mw, direction)[members], rate)
            order = np.argsort(room / rate, kind="stable")
            pools.append(Pool(direction, members[order], rate[order], room[order], events))
        return pools

    def _solve_signals(self, pool: Pool, lost: Sparse) -> None:
        """Bisect over the signals at which units saturate, then interpolate on the straight piece between two."""
        knees = np.r_[0.0, pool.room_mw / pool.rate_mw]
        totals = pool.total(np.ones((1, len(pool.units))), knees)[0]
        event, rate, room = entry_rows(lost), pool.rate_mw[lost.indices], pool.room_mw[lost.indices]

        def delivered(knee: Ints) -> Floats:
            return totals[knee] - np.bincount(event, np.minimum(knees[knee][event] * rate, room), len(knee))

        low, high = np.zeros(len(pool.events), dtype=np.int64), np.full(len(pool.events), len(knees) - 1)
        loss, most = np.abs(self.loss_mw[pool.events]), delivered(high)
        self.spare_mw[pool.events] = most - loss
        needed = np.minimum(loss, most)
        slack = RESPONSE_ROUNDING * totals[-1]
        while (high - low > 1).any():
            middle = (low + high + 1) // 2
            enough = delivered(middle) >= needed - slack
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        below, above = delivered(low), delivered(high)
        share = np.divide(needed - below, above - below, out=np.zeros(len(low)), where=above > below)
        size = knees[low] + np.clip(share, 0.0, 1.0) * (knees[high] - knees[low])
        self.size[pool.events] = np.where(self.short[pool.events], 1.0, size)

    def _own_moves(self, pool: Pool) -> Floats:
        """For each entry of ``event_units``, the move that the pool would credit to that lost unit."""
        lost = self.problem.outages.event_units
        rate, room = np.zeros((2, len(self.dispatch_mw)))
        rate[pool.units], room[pool.units] = pool.rate_mw, pool.room_mw
        size = np.zeros(len(self.size))
        size[pool.events] = self.size[pool.events]
        return pool.direction * np.minimum(size[entry_rows(lost)] * rate[lost.indices], room[lost.indices])

    def moves(self, contingencies: Ints) -> Floats:
        """(G, k) change of every unit's injection in each of the given contingencies."""
        outages = self.problem.outages
        chosen = outages.events[contingencies]
        events, column = chosen.indices, entry_rows(chosen)
        moves = (sparse(1.0, column, events, chosen.shape) @ self.lost_moves).T.toarray(order="C")
        for pool in self.pools:
            here = np.isin(events, pool.events)
            size = np.zeros(len(contingencies))
            size[column[here]] = self.size[events[here]]
            if size.any():
                moves[pool.units] += pool.direction * np.minimum(np.outer(pool.rate_mw, size), pool.room_mw[:, None])
        return moves

    def weighted_moves(self, weights: Floats) -> Floats:
        """(k, E) ``weights (k, G) @ moves`` for every event, without forming the moves."""
        result = np.ascontiguousarray((self.lost_moves @ weights.T).T)
        for pool in self.pools:
            result[:, pool.events] += pool.direction * pool.total(weights[:, pool.units], self.size[pool.events])
        return result
