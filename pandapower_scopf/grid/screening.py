"""Finds overloads quickly, by watching only the branches that a full replay has seen near their limit."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .arrays import Flags, Floats, Ints, blocks, entry_rows, no_indices
from .problem import Problem
from .replay import Replay, replay
from .state import State

#: A branch is watched once a replay has loaded it to this share of its post-outage limit.
WATCH_SHARE = 0.8


@dataclass(frozen=True)
class Pairs:
    """Post-outage flow limits: one side (+1 or -1) of one branch in one contingency each."""

    branch: Ints
    side: Ints
    contingency: Ints

    def __len__(self) -> int:
        return len(self.branch)

    def __getitem__(self, chosen: Ints | Flags | slice) -> Pairs:
        return Pairs(self.branch[chosen], self.side[chosen], self.contingency[chosen])

    @property
    def keys(self) -> Ints:
        return (self.contingency << 32) + self.limit_keys

    @property
    def limit_keys(self) -> Ints:
        return self.branch * 2 + (self.side > 0)

    @staticmethod
    def join(*parts: Pairs) -> Pairs:
        columns = ([part.branch for part in parts], [part.side for part in parts], [part.contingency for part in parts])
        return Pairs(*(np.concatenate([no_indices(), *column]) for column in columns))

    def distinct(self) -> Pairs:
        return self[np.unique(self.keys, return_index=True)[1]]


class Screen:
    def __init__(self, problem: Problem, checkpoint: Callable[[], None]) -> None:
        self.problem, self.checkpoint = problem, checkpoint
        limited = np.isfinite(problem.limits.emergency_mw) & (problem.outages.count > 0)
        self._unseen = limited & (limited.sum() * problem.outages.count > 50_000)
        self._watched = limited & ~self._unseen
        self._last: Replay | None = None
        self.replay_seconds = 0.0

    def has_replayed(self, state: State) -> bool:
        return self._last is not None and self._last.state is state

    def replay(self, state: State) -> Replay:
        if self._last is None or self._last.state is not state:
            started = time.monotonic()
            self._last = replay(state, self.checkpoint)
            self.replay_seconds = time.monotonic() - started
            limits, unseen = self.problem.limits, np.flatnonzero(self._unseen)
            peak = self._last.peak_loading[unseen] * limits.rating_mw[unseen]
            near = unseen[peak >= WATCH_SHARE * limits.emergency_mw[unseen]]
            self._watched[near], self._unseen[near] = True, False
        return self._last

    def overloads(
        self, state: State, allowed_mw: Floats, per_limit: int, thorough: bool = True
    ) -> tuple[Pairs, Floats]:
        """Up to ``per_limit`` worst contingencies for each limit that is exceeded by more than ``allowed_mw`` (L,).

        Also gives the excess over what is allowed. If ``thorough``, an empty answer means that there is none.
        """
        found = self._watched_overloads(state, allowed_mw, per_limit)
        if not len(found[0]) and self._unseen.any() and (thorough or self._last is None):
            watched = self._watched.sum()
            self.replay(state)
            if self._watched.sum() > watched:
                return self._watched_overloads(state, allowed_mw, per_limit)
        return found

    def _watched_overloads(self, state: State, allowed_mw: Floats, per_limit: int) -> tuple[Pairs, Floats]:
        problem, outages = self.problem, self.problem.outages
        watched = np.flatnonzero(self._watched)
        pairs, amounts = [], [np.zeros(0)]
        for block in blocks(len(watched), max(outages.count, problem.network.bus_count)):
            self.checkpoint()
            branches = watched[block]
            flows, limit = state.post_outage_flows(branches), problem.limits.emergency_mw[branches]
            derated = outages.derated[:, branches]
            row, column = derated.indices, entry_rows(derated)
            # Shrink the flow on what is left of a branch so that its excess over the limit is the true one.
            size = np.abs(flows[row, column])
            size = np.where(size > limit[row], size - derated.data * (size - limit[row]), size) * (derated.data < 1.0)
            flows[row, column] = np.copysign(size, flows[row, column])
            ceiling = limit + allowed_mw[branches]
            for side, peak in ((1, flows.max(axis=1)), (-1, -flows.min(axis=1))):
                over = np.flatnonzero(peak > ceiling)
                excess = side * flows[over] - ceiling[over, None]
                if per_limit < outages.count:
                    chosen = np.argpartition(-excess, per_limit - 1, axis=1)[:, :per_limit]
                else:
                    chosen = np.broadcast_to(np.arange(outages.count), excess.shape)
                amount = np.take_along_axis(excess, chosen, axis=1)
                row_found, place = np.nonzero(amount > 0)
                pairs.append(Pairs(branches[over[row_found]], np.full(len(place), side), chosen[row_found, place]))
                amounts.append(amount[row_found, place])
        return Pairs.join(*pairs), np.concatenate(amounts)
