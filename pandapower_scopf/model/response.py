"""The response to chosen events as variables: the paper's post-contingency generation and its disjunctions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..grid.arrays import Flags, Floats, Ints, no_indices, row_columns, sparse
from ..grid.box import Box
from ..grid.envelope import Corners
from ..grid.flow_rows import FlowRows
from ..grid.problem import DOWN, UP
from .period import Period
from .program import Term


@dataclass
class EventResponse:
    """How the units answer one event in one direction."""

    direction: int
    signal: int  # column, in [0, 1] of the event's largest signal; MW for infinite buses
    followers: Ints  # units that are known, or made, never to saturate
    follower_rate_mw: Floats  # they move by this times the signal
    units: Ints  # (U,) the others
    moves: Ints  # (U,) their columns
    rate_mw: Floats  # (U,)
    has_binary: Flags  # (U,) it has its binary


class ExplicitResponse:
    """``unsaturable`` (G,) marks units that a restriction keeps from saturating."""

    def __init__(self, period: Period, box: Box, unsaturable: Flags | None = None) -> None:
        self.period, self.box = period, box
        self.unsaturable = np.zeros(len(period.dispatch), dtype=bool) if unsaturable is None else unsaturable
        self.by_event: dict[int, list[EventResponse]] = {}
        self._tied: set[int] = set()

    def add(self, events: Ints) -> None:
        """Provisional response: ``0 <= d <= rate``, ``d <= headroom`` and ``sum(d) = loss``."""
        events = np.array([event for event in np.unique(events).tolist() if event not in self.by_event], dtype=np.int64)
        period, program = self.period, self.period.program
        layout = [(event, *part) for event in events.tolist() for part in self._layout(event)]
        counts = [len(units) for _, _, _, _, units, _ in layout]
        infinite = period.problem.outages.event_infinite[[event for event, *_ in layout]]
        signals = program.add_columns(
            "signal", len(layout), np.where(infinite, -np.inf, 0.0), np.where(infinite, np.inf, 1.0)
        )
        moves = program.add_columns(
            "response", sum(counts), 0.0, np.concatenate([np.zeros(0), *(rate for *_, rate in layout)])
        )
        self.by_event.update((event, []) for event in events.tolist())
        starts = np.cumsum([0, *counts])
        for (event, direction, followers, follower_rate, units, rate), signal, start in zip(
            layout, signals, starts, strict=False
        ):
            own, has_binary = moves[start : start + len(units)], np.zeros(len(units), dtype=bool)
            self.by_event[event].append(
                EventResponse(direction, signal, followers, follower_rate, units, own, rate, has_binary)
            )

        _, directions, units, moves, _, _ = self._entries(events)
        program.add_rows(
            "response within headroom",
            [(1.0, moves), (directions, period.dispatch[units])],
            directions * self._stops(units, directions),
        )
        loss = period.loss(events)
        totals = self.weighted(events, np.broadcast_to(1.0, (len(events), len(period.dispatch))))
        program.add_rows("response covers the loss", [totals, (-1.0, loss)], np.zeros(len(events)), equal=True)

    def _layout(self, event: int) -> list[tuple[int, Ints, Floats, Ints, Floats]]:
        problem = self.period.problem
        island, lost = problem.outages.event_island[event], row_columns(problem.outages.event_units, event)
        if problem.outages.event_infinite[event]:
            buses = np.setdiff1d(np.flatnonzero(problem.units.infinite & (problem.unit_island == island)), lost)
            return [(UP, buses, np.ones(len(buses)), no_indices(), np.zeros(0))]
        parts = []
        for direction, ranges in self.box.responses.items():
            if ranges.possible[event]:
                units = np.setdiff1d(problem.responders(island), lost)
                units = units[(ranges.most_headroom_mw[units] > 0) | self.unsaturable[units]]
                rate = ranges.most_signal[event] * problem.units.response_mw[units]
                self.period.check_big_m(units, rate)
                follows = (ranges.least_headroom_mw[units] >= rate) | self.unsaturable[units]
                parts.append((direction, units[follows], rate[follows], units[~follows], rate[~follows]))
        return parts

    def _entries(self, events: Ints) -> tuple[Ints, Ints, Ints, Ints, Floats, Ints]:
        """One entry per move variable of the events: event, direction, unit, move, rate and signal."""
        rows = [
            np.broadcast_arrays(event, each.direction, each.units, each.moves, each.rate_mw, each.signal)
            for event in events.tolist()
            for each in self.by_event[event]
        ]
        event, direction, unit, move, rate, signal = (
            np.concatenate([no_indices(), *(row[k] for row in rows)]) for k in range(6)
        )
        return event, direction, unit, move, rate.astype(float), signal

    def _stops(self, units: Ints, direction: Ints) -> Floats:
        return np.where(
            direction == UP, self.period.problem.units.max_mw[units], self.period.problem.units.min_mw[units]
        )

    def _by_direction(self, name: str, index: Ints, direction: Ints) -> Floats:
        return np.where(
            direction == UP,
            getattr(self.box.responses[UP], name)[index],
            getattr(self.box.responses[DOWN], name)[index],
        )

    def follow_signal(self, events: Ints) -> Ints:
        """``d <= signal * rate``, and a binary for the direction of an event that has two. Gives the new events."""
        program = self.period.program
        events = np.array(sorted(set(events.tolist()) - self._tied), dtype=np.int64)
        self._tied.update(events.tolist())
        _, _, _, moves, rate, signals = self._entries(events)
        program.add_rows("response within signal", [(1.0, moves), (-rate, signals)], np.zeros(len(moves)))
        both = [
            [each.signal for each in self.by_event[event]]
            for event in events.tolist()
            if len(self.by_event[event]) == 2
        ]
        if both:
            upward = program.add_binaries("upward", len(both))
            up, down = np.array(both).T
            program.add_rows("one direction", [(1.0, up), (-1.0, upward)], np.zeros(len(both)))
            program.add_rows("one direction", [(1.0, down), (1.0, upward)], np.ones(len(both)))
        return events

    def saturate(self, events: Ints, chosen: Flags | None = None) -> int:
        """``d = min(signal * rate, headroom)``, for all move variables of the events or the ``chosen`` ones.

        ``d >= signal * rate - (rate - least headroom) * stopped`` and ``d >= headroom - most headroom * (1 - stopped)``
        """
        self.follow_signal(events)
        parts = [each for event in events.tolist() for each in self.by_event[event]]
        new = ~np.concatenate([np.zeros(0, dtype=bool), *(each.has_binary for each in parts)])
        new = new if chosen is None else new & chosen
        for each, start in zip(parts, np.cumsum([0, *(len(each.units) for each in parts)]), strict=False):
            each.has_binary |= new[start : start + len(each.units)]
        _, direction, units, moves, rate, signals = (entry[new] for entry in self._entries(events))
        program = self.period.program
        least, most = (self._by_direction(name, units, direction) for name in ("least_headroom_mw", "most_headroom_mw"))
        self.period.check_big_m(units, most)
        stopped = program.add_binaries("saturated", len(moves))
        program.add_rows("saturation", [(-1.0, moves), (rate, signals), (least - rate, stopped)], np.zeros(len(moves)))
        terms = [(-1.0, moves), (-direction, self.period.dispatch[units]), (most, stopped)]
        program.add_rows("saturation", terms, most - direction * self._stops(units, direction))
        return len(moves)

    def add_envelope(self, events: Ints, reserve_columns: Ints) -> None:
        """``d <= rho``, and d above both planes of the convex envelope of ``min(signal * rate, rho)``."""
        program = self.period.program
        event, direction, units, moves, rate, signals = self._entries(events)
        reserve = reserve_columns[units + len(self.period.dispatch) * (direction == DOWN)]
        program.add_rows("response envelope", [(1.0, moves), (-1.0, reserve)], np.zeros(len(moves)))
        start = self._by_direction("least_signal", event, direction) / self._by_direction(
            "most_signal", event, direction
        )
        program.lower[signals] = start
        least, most = (self._by_direction(name, units, direction) for name in ("least_reserve_mw", "most_reserve_mw"))
        for constant, by_signal, by_reserve in Corners.of(start * rate, rate, least, most).planes():
            per_signal = by_signal / (1.0 - start)
            per_mw = np.divide(by_reserve, most - least, out=np.zeros(len(moves)), where=most > least)
            terms = [(-1.0, moves), (per_signal, signals), (per_mw, reserve)]
            program.add_rows("response envelope", terms, per_signal * start + per_mw * least - constant)

    def departures(self, events: Ints, x: Floats) -> Floats:
        """For each move variable of the events, the MW by which it falls short of ``min(signal * rate, headroom)``."""
        _, direction, units, moves, rate, signals = self._entries(events)
        headroom = direction * (self._stops(units, direction) - x[self.period.dispatch[units]])
        return np.minimum(x[signals] * rate, headroom) - x[moves]

    def keep_unsaturated(self) -> None:
        """``signal <= top`` for each event, and ``top * rate <= headroom`` for each unsaturable unit of its island."""
        period, problem, program = self.period, self.period.problem, self.period.program
        for direction, ranges in self.box.responses.items():
            events = np.flatnonzero(ranges.possible)
            signals = [
                each.signal for event in events.tolist() for each in self.by_event[event] if each.direction == direction
            ]
            top = program.add_columns("largest signal", problem.network.island_count, 0.0, 1.0)
            terms = [
                (ranges.most_signal[events], np.array(signals, dtype=np.int64)),
                (-1.0, top[problem.outages.event_island[events]]),
            ]
            program.add_rows("no saturation", terms, np.zeros(len(events)))
            stop = problem.units.stop(direction)
            units = np.flatnonzero(self.unsaturable & np.isfinite(stop))
            terms = [
                (problem.units.response_mw[units], top[problem.unit_island[units]]),
                (direction, period.dispatch[units]),
            ]
            program.add_rows("no saturation", terms, direction * stop[units])

    def weighted(self, events: Ints, weights: Floats) -> Term:
        """For each of k events, ``weights (k, G) @`` the change of the surviving units' injections."""
        values, rows, columns = [np.zeros(0)], [no_indices()], [no_indices()]
        for row, event in enumerate(events.tolist()):
            for each in self.by_event[event]:
                following = weights[row, each.followers] @ each.follower_rate_mw
                values.append(each.direction * np.r_[following, weights[row, each.units]])
                columns.append(np.r_[each.signal, each.moves])
                rows.append(np.full(len(each.moves) + 1, row))
        used, column = np.unique(np.concatenate(columns), return_inverse=True)
        return sparse(np.concatenate(values), np.concatenate(rows), column, (len(events), len(used))), used

    def changes(self, event: int) -> Term:
        """(G,) rows: the change of each surviving unit's injection in one event."""
        count = len(self.period.dispatch)
        parts = self.by_event[event]
        rows = np.concatenate([no_indices(), *(np.r_[each.followers, each.units] for each in parts)])
        values = np.concatenate(
            [
                np.zeros(0),
                *(each.direction * np.r_[each.follower_rate_mw, np.ones(len(each.units))] for each in parts),
            ]
        )
        columns = np.concatenate(
            [no_indices(), *(np.r_[np.full(len(each.followers), each.signal), each.moves] for each in parts)]
        )
        return sparse(values, rows, np.arange(len(rows)), (count, len(rows))), columns

    def in_rows(self, rows: FlowRows) -> tuple[list[Term], Floats]:
        """The response's true share of some post-outage flows, which makes them the paper's dedicated cuts."""
        return [self.weighted(rows.event, rows.sensitivity)], np.zeros(len(rows.event))
