"""The response to chosen events as variables. ``ExplicitResponse`` and ``OrderedResponse`` tie them to the law."""

import numpy as np

from ..arrays import Floats, Ints, no_indices, sparse
from ..response.flow_rows import FlowRows
from ..response.region import Calls
from .period import Period
from .program import Term


class Moves:
    """A signal ``n`` for each of K calls, and a move ``d`` for each call and unit that may saturate.

    Any other unit follows the signal, and needs no variable.
    """

    def __init__(self, period: Period) -> None:
        self.period, self.calls, self.signal = period, Calls.none(), no_indices()
        self.move = np.zeros((0, len(period.dispatch)), dtype=np.int64)  # (K, G) columns, or -1
        self.follower_rate_mw = np.zeros(self.move.shape)  # (K, G) of the units that never saturate

    def _extend(self, calls: Calls, signal: Ints, move: Ints, follower_rate_mw: Floats) -> None:
        self.calls = Calls(np.r_[self.calls.event, calls.event], np.r_[self.calls.direction, calls.direction])
        self.signal, self.move = np.r_[self.signal, signal], np.vstack([self.move, move])
        self.follower_rate_mw = np.vstack([self.follower_rate_mw, follower_rate_mw])

    def survivors(self, events: Ints) -> Floats:
        """(k, G) 1 for a unit that an event leaves, and 0 for one that it takes."""
        return 1.0 - self.period.problem.outages.event_units[events].toarray()

    def opposed(self) -> tuple[Ints, Ints]:
        """The upward and the downward call of each event that has both."""
        event, direction = self.calls.event, self.calls.direction
        up, down = np.nonzero((event[:, None] == event) & (direction[:, None] > direction))
        return up, down

    def weighted(self, events: Ints, weights: Floats | float) -> list[Term]:
        """For each of k events, ``weights (k, G) @`` the change of the surviving units' injections."""
        row, call = np.nonzero(events[:, None] == self.calls.event)
        weights = (weights * self.survivors(events))[row] * self.calls.direction[call, None]
        following = (weights * self.follower_rate_mw[call]).sum(axis=1)
        at, unit = np.nonzero(self.move[call] >= 0)
        by_signal = sparse(following, row, call, (len(events), len(self.calls)))
        by_move = sparse(weights[at, unit], row[at], np.arange(len(at)), (len(events), len(at)))
        return [(by_signal, self.signal), (by_move, self.move[call[at], unit])]

    def in_rows(self, rows: FlowRows) -> tuple[list[Term], Floats]:
        """The response's share of some post-outage flows."""
        return self.weighted(rows.event, rows.sensitivity), np.zeros(len(rows.event))
