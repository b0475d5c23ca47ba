"""The response to chosen events as variables, held by rows without binaries to what a region implies."""

import numpy as np

from ..arrays import Flags, Floats, Ints, no_indices
from ..problem.problem import DOWN, UP
from ..response.box import Box
from ..response.envelope import Corners
from ..response.region import Calls, Implied
from .moves import Moves
from .period import Period
from .program import Term
from .reserve import Reserve


class OrderedResponse(Moves):
    """A lost unit has a move too, the one that it would have made. It is left out of the balance and the flows."""

    def __init__(self, period: Period, reserve: Reserve, box: Box) -> None:
        super().__init__(period)
        self.reserve, self.box, self._region_rows = reserve, box, no_indices()

    @property
    def move_count(self) -> int:
        return int((self.move >= 0).sum())

    def moves_needed(self, events: Ints) -> Ints:
        """The number of moves that each of the events would bring."""
        calls = self._calls_of(events)
        return (events[:, None] == calls.event) @ self._units_of(calls)[0].sum(axis=1)

    def _calls_of(self, events: Ints) -> Calls:
        up, down = (events[self.box.responses[direction].possible[events]] for direction in (UP, DOWN))
        return Calls(np.r_[up, down], np.repeat([UP, DOWN], [len(up), len(down)]))

    def _units_of(self, calls: Calls) -> tuple[Flags, Flags]:
        """(K, G) the units that may saturate, and those that never do. The others have no headroom."""
        responds = calls.reaches(self.period.problem) & (calls.of_units(self.box, "most_reserve_mw") > 0)
        follows = calls.of_units(self.box, "least_room_mw") >= calls.of_units(self.box, "reach_mw")
        return responds & ~follows, responds & follows

    def add(self, events: Ints) -> None:
        """``sum(d upward) - sum(d downward) = loss``, over the surviving units."""
        program, new = self.period.program, self._calls_of(events)
        saturable, follows = self._units_of(new)
        move = np.full(saturable.shape, -1)
        move[saturable] = program.add_columns("ordered move", int(saturable.sum()))
        signal = program.add_columns("ordered signal", len(new))
        self._extend(new, signal, move, follows * self.period.problem.units.response_mw)
        terms = [*self.weighted(events, 1.0), (-1.0, self.period.loss(events))]
        program.add_rows("ordered balance", terms, np.zeros(len(events)), equal=True)

    def moves_mw(self, x: Floats) -> Floats:
        """(K, G) at a solution."""
        return np.where(self.move >= 0, x[self.move], x[self.signal, None] * self.follower_rate_mw)

    def changes_mw(self, events: Ints, x: Floats) -> Floats:
        """(k, G) the change of each unit's injection in each of k events, at a solution."""
        moves = ((events[:, None] == self.calls.event) * self.calls.direction) @ self.moves_mw(x)
        return np.where(self.survivors(events) > 0, moves, -x[self.period.dispatch])

    def confine(self, implied: Implied) -> None:
        """Replace the ranges and rows of the last region with those of another."""
        program, (call, unit) = self.period.program, np.nonzero(self.move >= 0)
        program.drop_rows(self._region_rows)
        self._region_rows = no_indices()
        self.reserve.confine(implied.box)
        program.lower[self.signal], program.upper[self.signal] = implied.least_signal, implied.most_signal
        rate = self.period.problem.units.response_mw[unit]
        least, most = (
            self.calls.of_units(implied.box, name)[call, unit] for name in ("least_reserve_mw", "most_reserve_mw")
        )
        corners = Corners.of((implied.least_signal[call], implied.most_signal[call]), rate, (least, most))
        program.lower[self.move[call, unit]], program.upper[self.move[call, unit]] = corners.low_low, corners.high_high
        self._add_ceilings(implied)
        self._add_planes(implied, corners, least, most)
        self._add_order(implied)
        self._add_known_moves(implied)
        self._add_either_direction(implied)

    def _add(self, name: str, terms: list[Term], rhs: Floats, keys: Ints) -> None:
        self._region_rows = np.r_[self._region_rows, self.period.program.add_rows(name, terms, rhs, keys=keys)]

    def _reserve_of(self, call: Ints, unit: Ints) -> Ints:
        return self.reserve.column[self.period.room.places(unit, self.calls.direction[call])]

    def _add_ceilings(self, implied: Implied) -> None:
        """``d <= rho`` in the highest calls and ``d <= n r`` in the lowest. The order hands them on to the others."""
        call, unit = np.nonzero((self.move >= 0) & (implied.below.sum(axis=1) == 0)[:, None])
        move = self.move[call, unit]
        self._add("move within reserve", [(1.0, move), (-1.0, self._reserve_of(call, unit))], np.zeros(len(move)), move)
        call, unit = np.nonzero((self.move >= 0) & (implied.below.sum(axis=0) == 0)[:, None])
        move, rate = self.move[call, unit], self.period.problem.units.response_mw[unit]
        self._add("move within signal", [(1.0, move), (-rate, self.signal[call])], np.zeros(len(move)), move)

    def _add_planes(self, implied: Implied, corners: Corners, least_mw: Floats, most_mw: Floats) -> None:
        """``d`` lies above both planes of the convex envelope of ``min(n r, rho)``."""
        call, unit = np.nonzero(self.move >= 0)
        move = self.move[call, unit]
        start = implied.least_signal[call]
        width = (implied.most_signal - implied.least_signal)[call]
        for name, (constant, by_signal, by_reserve) in zip(
            ("first plane", "second plane"), corners.planes(), strict=True
        ):
            per_signal = np.divide(by_signal, width, out=np.zeros(len(move)), where=width > 0)
            per_mw = np.divide(by_reserve, most_mw - least_mw, out=np.zeros(len(move)), where=most_mw > least_mw)
            terms = [(-1.0, move), (per_signal, self.signal[call]), (per_mw, self._reserve_of(call, unit))]
            self._add(name, terms, per_signal * start + per_mw * least_mw - constant, move)

    def _add_order(self, implied: Implied) -> None:
        """``0 <= d[high] - d[low] <= r (n[high] - n[low])`` for calls that are next to each other in the order."""
        low, high = np.nonzero(implied.below & ~(implied.below @ implied.below))
        terms: list[Term] = [(1.0, self.signal[low]), (-1.0, self.signal[high])]
        self._add("signals in order", terms, np.zeros(len(low)), (self.signal[low] << 24) + self.signal[high])
        pair, unit = np.nonzero(self.move[low] >= 0)
        low, high, rate = low[pair], high[pair], self.period.problem.units.response_mw[unit]
        less, more = self.move[low, unit], self.move[high, unit]
        self._add("moves in order", [(1.0, less), (-1.0, more)], np.zeros(len(pair)), (less << 24) + more)
        terms = [(1.0, more), (-1.0, less), (-rate, self.signal[high]), (rate, self.signal[low])]
        self._add("shortfalls in order", terms, np.zeros(len(pair)), (less << 24) + more)

    def _add_known_moves(self, implied: Implied) -> None:
        """``d >= n r`` for a unit that follows the signal, and ``d >= headroom`` for one that saturates."""
        units, room = self.period.problem.units, self.period.room
        call, unit = np.nonzero((self.move >= 0) & implied.following)
        move = self.move[call, unit]
        self._add("following", [(-1.0, move), (units.response_mw[unit], self.signal[call])], np.zeros(len(move)), move)
        call, unit = np.nonzero((self.move >= 0) & implied.saturated)
        move, places = self.move[call, unit], room.places(unit, self.calls.direction[call])
        self._add("saturated", [(-1.0, move), *room.at(places, 1.0)], -room.constant_mw[places], move)

    def _add_either_direction(self, implied: Implied) -> None:
        """An event's two signals, each as a share of its largest, add up to at most 1, since one of them is 0."""
        (up, down), most = self.opposed(), implied.most_signal
        both = (most[up] > 0) & (most[down] > 0)
        up, down, scale = up[both], down[both], np.maximum(most[up], most[down])[both]
        terms = [(most[down] / scale, self.signal[up]), (most[up] / scale, self.signal[down])]
        self._add("either direction", terms, most[up] * most[down] / scale, self.signal[up])
