"""The response to chosen events as variables: the paper's post-contingency generation and its disjunctions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..grid.arrays import Flags, Floats, Ints, Sparse, no_indices, row_columns, sparse
from ..grid.box import Box
from ..grid.envelope import Corners
from ..grid.flow_rows import FlowRows
from ..grid.problem import DOWN, UP
from .master import Master
from .program import Term


@dataclass
class Answer:
    """How the units answer one event in one direction."""

    direction: int
    signal: int  # column, in [0, 1] of the event's largest signal; MW for infinite buses
    followers: Ints  # units that are known, or made, never to saturate
    follower_rate_mw: Floats  # they move by this times the signal
    units: Ints  # (U,) the others
    moves: Ints  # (U,) their columns
    rate_mw: Floats  # (U,)
    exact: Flags  # (U,) it has its binary


class ExplicitResponse:
    """``unsaturable`` (G,) marks units that a restriction keeps from saturating."""

    def __init__(self, master: Master, box: Box, unsaturable: Flags | None = None) -> None:
        self.master, self.box = master, box
        self.unsaturable = np.zeros(len(master.dispatch), dtype=bool) if unsaturable is None else unsaturable
        self.answers: dict[int, list[Answer]] = {}
        self._tied: set[int] = set()

    def add(self, events: Ints) -> None:
        """Provisional response: ``0 <= d <= rate``, ``d <= headroom`` and ``sum(d) = loss``."""
        events = np.array([event for event in np.unique(events).tolist() if event not in self.answers], dtype=np.int64)
        master, program = self.master, self.master.program
        layout = [(event, *part) for event in events.tolist() for part in self._layout(event)]
        counts = [len(units) for _, _, _, _, units, _ in layout]
        infinite = master.problem.outages.event_infinite[[event for event, *_ in layout]]
        signals = program.add_columns(len(layout), np.where(infinite, -np.inf, 0.0), np.where(infinite, np.inf, 1.0))
        moves = program.add_columns(sum(counts), 0.0, np.concatenate([np.zeros(0), *(rate for *_, rate in layout)]))
        self.answers.update((event, []) for event in events.tolist())
        starts = np.cumsum([0, *counts])
        for (event, direction, followers, follower_rate, units, rate), signal, start in zip(
            layout, signals, starts, strict=False
        ):
            own, exact = moves[start : start + len(units)], np.zeros(len(units), dtype=bool)
            self.answers[event].append(Answer(direction, signal, followers, follower_rate, units, own, rate, exact))

        _, ways, units, moves, _, _ = self._entries(events)
        program.add_rows([(1.0, moves), (ways, master.dispatch[units])], ways * self._stops(units, ways))
        loss = master.loss(events)
        totals = self.weighted(events, np.broadcast_to(1.0, (len(events), len(master.dispatch))))
        program.add_rows([totals, (-1.0, loss)], np.zeros(len(events)), equal=True)

    def _layout(self, event: int) -> list[tuple[int, Ints, Floats, Ints, Floats]]:
        problem = self.master.problem
        island, lost = problem.outages.event_island[event], row_columns(problem.outages.event_units, event)
        if problem.outages.event_infinite[event]:
            buses = np.setdiff1d(np.flatnonzero(problem.units.infinite & (problem.unit_island == island)), lost)
            return [(UP, buses, np.ones(len(buses)), no_indices(), np.zeros(0))]
        parts = []
        for direction, side in self.box.sides.items():
            if side.possible[event]:
                units = np.setdiff1d(problem.responders(island), lost)
                units = units[(side.most_headroom_mw[units] > 0) | self.unsaturable[units]]
                rate = side.most_signal[event] * problem.units.response_mw[units]
                self.master.check_big_m(units, rate)
                follows = (side.least_headroom_mw[units] >= rate) | self.unsaturable[units]
                parts.append((direction, units[follows], rate[follows], units[~follows], rate[~follows]))
        return parts

    def _entries(self, events: Ints) -> tuple[Ints, Ints, Ints, Ints, Floats, Ints]:
        """One entry per move variable of the events: event, direction, unit, move, rate and signal."""
        rows = [
            np.broadcast_arrays(event, each.direction, each.units, each.moves, each.rate_mw, each.signal)
            for event in events.tolist()
            for each in self.answers[event]
        ]
        event, direction, unit, move, rate, signal = (
            np.concatenate([no_indices(), *(row[k] for row in rows)]) for k in range(6)
        )
        return event, direction, unit, move, rate.astype(float), signal

    def _stops(self, units: Ints, direction: Ints) -> Floats:
        return np.where(
            direction == UP, self.master.problem.units.max_mw[units], self.master.problem.units.min_mw[units]
        )

    def _by_side(self, name: str, index: Ints, direction: Ints) -> Floats:
        return np.where(
            direction == UP, getattr(self.box.sides[UP], name)[index], getattr(self.box.sides[DOWN], name)[index]
        )

    def follow_signal(self, events: Ints) -> Ints:
        """``d <= signal * rate``, and a binary for the direction of an event that has two. Gives the new events."""
        program = self.master.program
        events = np.array(sorted(set(events.tolist()) - self._tied), dtype=np.int64)
        self._tied.update(events.tolist())
        _, _, _, moves, rate, signals = self._entries(events)
        program.add_rows([(1.0, moves), (-rate, signals)], np.zeros(len(moves)))
        both = [
            [each.signal for each in self.answers[event]] for event in events.tolist() if len(self.answers[event]) == 2
        ]
        if both:
            upward = program.add_binaries(len(both))
            up, down = np.array(both).T
            program.add_rows([(1.0, up), (-1.0, upward)], np.zeros(len(both)))
            program.add_rows([(1.0, down), (1.0, upward)], np.ones(len(both)))
        return events

    def saturate(self, events: Ints, chosen: Flags | None = None) -> int:
        """``d = min(signal * rate, headroom)``, for all move variables of the events or the ``chosen`` ones.

        ``d >= signal * rate - (rate - least headroom) * stopped`` and ``d >= headroom - most headroom * (1 - stopped)``
        """
        self.follow_signal(events)
        answers = [each for event in events.tolist() for each in self.answers[event]]
        new = ~np.concatenate([np.zeros(0, dtype=bool), *(each.exact for each in answers)])
        new = new if chosen is None else new & chosen
        for each, start in zip(answers, np.cumsum([0, *(len(each.units) for each in answers)]), strict=False):
            each.exact |= new[start : start + len(each.units)]
        _, direction, units, moves, rate, signals = (entry[new] for entry in self._entries(events))
        program = self.master.program
        least, most = (self._by_side(name, units, direction) for name in ("least_headroom_mw", "most_headroom_mw"))
        self.master.check_big_m(units, most)
        stopped = program.add_binaries(len(moves))
        program.add_rows([(-1.0, moves), (rate, signals), (least - rate, stopped)], np.zeros(len(moves)))
        terms = [(-1.0, moves), (-direction, self.master.dispatch[units]), (most, stopped)]
        program.add_rows(terms, most - direction * self._stops(units, direction))
        return len(moves)

    def add_envelope(self, events: Ints, reserve_columns: Ints) -> None:
        """``d <= rho``, and d above both planes of the convex envelope of ``min(signal * rate, rho)``."""
        program = self.master.program
        event, direction, units, moves, rate, signals = self._entries(events)
        reserve = reserve_columns[units + len(self.master.dispatch) * (direction == DOWN)]
        program.add_rows([(1.0, moves), (-1.0, reserve)], np.zeros(len(moves)))
        start = self._by_side("least_signal", event, direction) / self._by_side("most_signal", event, direction)
        program.lower[signals] = start
        least, most = (self._by_side(name, units, direction) for name in ("least_reserve_mw", "most_reserve_mw"))
        for constant, by_signal, by_reserve in Corners.of(start * rate, rate, least, most).planes():
            per_signal = by_signal / (1.0 - start)
            per_mw = np.divide(by_reserve, most - least, out=np.zeros(len(moves)), where=most > least)
            terms = [(-1.0, moves), (per_signal, signals), (per_mw, reserve)]
            program.add_rows(terms, per_signal * start + per_mw * least - constant)

    def departures(self, events: Ints, x: Floats) -> Floats:
        """For each move variable of the events, the MW by which it falls short of ``min(signal * rate, headroom)``."""
        _, direction, units, moves, rate, signals = self._entries(events)
        headroom = direction * (self._stops(units, direction) - x[self.master.dispatch[units]])
        return np.minimum(x[signals] * rate, headroom) - x[moves]

    def keep_unsaturated(self) -> None:
        """``signal <= top`` for each event, and ``top * rate <= headroom`` for each unsaturable unit of its island."""
        master, problem, program = self.master, self.master.problem, self.master.program
        for direction, side in self.box.sides.items():
            events = np.flatnonzero(side.possible)
            signals = [
                each.signal for event in events.tolist() for each in self.answers[event] if each.direction == direction
            ]
            top = program.add_columns(problem.network.island_count, 0.0, 1.0)
            terms = [
                (side.most_signal[events], np.array(signals, dtype=np.int64)),
                (-1.0, top[problem.outages.event_island[events]]),
            ]
            program.add_rows(terms, np.zeros(len(events)))
            stop = problem.units.stop(direction)
            units = np.flatnonzero(self.unsaturable & np.isfinite(stop))
            terms = [
                (problem.units.response_mw[units], top[problem.unit_island[units]]),
                (direction, master.dispatch[units]),
            ]
            program.add_rows(terms, direction * stop[units])

    def weighted(self, events: Ints, weights: Floats) -> Term:
        """For each of k events, ``weights (k, G) @`` the change of the surviving units' injections."""
        values, rows, columns = [np.zeros(0)], [no_indices()], [no_indices()]
        for row, event in enumerate(events.tolist()):
            for each in self.answers[event]:
                following = weights[row, each.followers] @ each.follower_rate_mw
                values.append(each.direction * np.r_[following, weights[row, each.units]])
                columns.append(np.r_[each.signal, each.moves])
                rows.append(np.full(len(each.moves) + 1, row))
        used, column = np.unique(np.concatenate(columns), return_inverse=True)
        return sparse(np.concatenate(values), np.concatenate(rows), column, (len(events), len(used))), used

    def changes(self, event: int) -> Term:
        """(G,) rows: the change of each surviving unit's injection in one event."""
        count = len(self.master.dispatch)
        answers = self.answers[event]
        rows = np.concatenate([no_indices(), *(np.r_[each.followers, each.units] for each in answers)])
        values = np.concatenate(
            [
                np.zeros(0),
                *(each.direction * np.r_[each.follower_rate_mw, np.ones(len(each.units))] for each in answers),
            ]
        )
        columns = np.concatenate(
            [no_indices(), *(np.r_[np.full(len(each.followers), each.signal), each.moves] for each in answers)]
        )
        return sparse(values, rows, np.arange(len(rows)), (count, len(rows))), columns

    def flow_limits(self, rows: FlowRows) -> tuple[Sparse, Floats]:
        """Post-outage flow limits in the move variables: the paper's dedicated cuts."""
        return self.master.flow_limits(rows, [self.weighted(rows.event, rows.sensitivity)], np.zeros(len(rows.event)))
