"""The response to chosen events as variables: the paper's post-contingency generation and its disjunctions."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from ..arrays import Flags, Floats, Ints, no_indices
from ..problem.decision import Decision
from ..problem.problem import DOWN, UP
from ..response.box import Box
from ..response.envelope import Corners
from ..response.law import response_mw
from ..response.region import Calls
from .moves import Moves
from .period import Period
from .program import Term
from .statement import Statement


class Entries(NamedTuple):
    """One for each move variable of some events."""

    call: Ints
    place: Ints  # the unit, in the call's direction
    move: Ints
    signal: Ints
    rate_mw: Floats  # at the call's largest signal


class ExplicitResponse(Moves):
    """A signal is a share of its call's largest or, where infinite buses make up the loss, the MW of each.

    ``unsaturable`` (G,) marks units that a restriction keeps from saturating.
    """

    def __init__(self, period: Period, box: Box, unsaturable: Flags | None = None) -> None:
        super().__init__(period)
        self.box, self.events, self._tied = box, no_indices(), no_indices()
        self.unsaturable = np.zeros(len(period.dispatch), dtype=bool) if unsaturable is None else unsaturable
        self._with_binary = no_indices()  # columns of moves
        self._most_signal = np.zeros(0)  # (K,)

    def add(self, events: Ints) -> None:
        """Provisional response: ``0 <= d <= rate``, ``d <= room`` and ``sum(d) = loss``."""
        period, program, problem = self.period, self.period.program, self.period.problem
        events = np.setdiff1d(events, self.events)
        self.events, new = np.union1d(self.events, events), self._calls_of(events)
        infinite, most_signal = problem.outages.event_infinite[new.event], new.of_events(self.box, "most_signal")
        takes_part = new.reaches(problem) & (self.survivors(new.event) > 0)
        has_room = (new.of_units(self.box, "most_room_mw") > 0) | self.unsaturable
        responds = takes_part & has_room & (problem.units.response_mw > 0) & ~infinite[:, None]
        rate_mw = most_signal[:, None] * problem.units.response_mw * responds
        period.check_big_m(np.arange(len(problem.units)), rate_mw.max(axis=0, initial=0.0))
        saturable = responds & (new.of_units(self.box, "least_room_mw") < rate_mw) & ~self.unsaturable

        signal = program.add_columns("signal", len(new), np.where(infinite, -np.inf, 0), np.where(infinite, np.inf, 1))
        move = np.full(saturable.shape, -1)
        move[saturable] = program.add_columns("response", int(saturable.sum()), 0.0, rate_mw[saturable])
        by_infinite = takes_part & problem.units.infinite & infinite[:, None]
        self._extend(new, signal, move, rate_mw * ~saturable + by_infinite)
        self._most_signal = np.r_[self._most_signal, most_signal]

        entries, loss = self._entries(events), period.loss(events)
        with Statement(program) as model:
            d, room = model.known(entries.move), period.room.expression(model, entries.place)
            model.require("response within room", [d <= room])
            total = model.sum_of(self.weighted(events, 1.0), len(events))
            model.require("response covers the loss", [total == model.known(loss)])

    def _calls_of(self, events: Ints) -> Calls:
        infinite = self.period.problem.outages.event_infinite[events]
        up, down = (self.box.responses[direction].possible[events] & ~infinite for direction in (UP, DOWN))
        event, is_down = np.nonzero(np.c_[up | infinite, down])
        return Calls(events[event], np.where(is_down, DOWN, UP))

    def _entries(self, events: Ints) -> Entries:
        call = np.nonzero(events[:, None] == self.calls.event)[1]
        at, unit = np.nonzero(self.move[call] >= 0)
        call, rate_mw = call[at], self._most_signal[call[at]] * self.period.problem.units.response_mw[unit]
        place = self.period.room.places(unit, self.calls.direction[call])
        return Entries(call, place, self.move[call, unit], self.signal[call], rate_mw)

    def follow_signal(self, events: Ints) -> Ints:
        """No unit gives more than the signal asks for, and an event goes one way only. Gives the new events."""
        events = np.setdiff1d(events, self._tied)
        self._tied, entries = np.r_[self._tied, events], self._entries(events)
        both = np.transpose(self.opposed())
        both = self.signal[both[np.isin(self.calls.event[both[:, 0]], events)]]
        with Statement(self.period.program) as model:
            d, signal = model.known(entries.move), model.known(entries.signal)
            model.require("response within signal", [d <= cp.multiply(entries.rate_mw, signal)])
            if len(both):
                signals, upward = model.known(both), model.binary("upward", len(both))
                model.require("one direction", [signals[:, 0] <= upward, signals[:, 1] <= 1 - upward])
        return events

    def saturate(self, events: Ints, chosen: Flags | bool = True) -> int:
        """A unit follows the signal or gives all its room, for all move variables of the events or the ``chosen``."""
        self.follow_signal(events)
        entries = self._entries(events)
        new = chosen & ~np.isin(entries.move, self._with_binary)
        entries = Entries._make(each[new] for each in entries)
        self._with_binary = np.r_[self._with_binary, entries.move]
        least, most = (self.box.by_place(name)[entries.place] for name in ("least_room_mw", "most_room_mw"))
        self.period.check_big_m(entries.place % len(self.period.dispatch), most)
        with Statement(self.period.program) as model:
            d, room = model.known(entries.move), self.period.room.expression(model, entries.place)
            free, stopped = cp.multiply(entries.rate_mw, model.known(entries.signal)), model.binary("saturated", d.size)
            follows = d >= free - cp.multiply(entries.rate_mw - least, stopped)
            model.require("saturation", [follows, d >= room - cp.multiply(most, 1 - stopped)])
        return d.size

    def add_envelope(self, events: Ints, reserve_columns: Ints) -> None:
        """``d <= rho``, and d above both planes of the convex envelope of ``min(signal * rate, rho)``."""
        program, box, entries = self.period.program, self.box, self._entries(events)
        reserve = reserve_columns[entries.place]
        program.add_rows("response envelope", [(1.0, entries.move), (-1.0, reserve)], np.zeros(len(reserve)))
        start = self.calls.of_events(box, "least_signal")[entries.call] / self._most_signal[entries.call]
        program.lower[entries.signal] = start
        least, most = (box.by_place(name)[entries.place] for name in ("least_reserve_mw", "most_reserve_mw"))
        for constant, by_signal, by_reserve in Corners.of((start, 1.0), entries.rate_mw, (least, most)).planes():
            per_signal = by_signal / (1.0 - start)
            per_mw = np.divide(by_reserve, most - least, out=np.zeros(len(reserve)), where=most > least)
            terms = [(-1.0, entries.move), (per_signal, entries.signal), (per_mw, reserve)]
            program.add_rows("response envelope", terms, per_signal * start + per_mw * least - constant)

    def departures(self, events: Ints, x: Floats, decision: Decision) -> Floats:
        """For each move variable of the events, the MW by which it falls short of the true response to its signal."""
        entries, room_mw = self._entries(events), np.r_[decision.room_mw(UP), decision.room_mw(DOWN)]
        return response_mw(x[entries.signal], entries.rate_mw, room_mw[entries.place]) - x[entries.move]

    def keep_unsaturated(self) -> None:
        """Each unsaturable unit has the room to follow the largest signal of its island."""
        period, problem, calls = self.period, self.period.problem, self.calls
        with Statement(period.program) as model:
            for direction in (UP, DOWN):
                own = (calls.direction == direction) & ~problem.outages.event_infinite[calls.event]
                signal = cp.multiply(self._most_signal[own], model.known(self.signal[own]))
                largest = model.variable("largest signal", np.zeros(problem.network.island_count), 1.0)
                units = np.flatnonzero(self.unsaturable & np.isfinite(problem.units.stop(direction)))
                asked = cp.multiply(problem.units.response_mw[units], largest[problem.unit_island[units]])
                room = period.room.expression(model, period.room.places(units, direction))
                island = problem.outages.event_island[calls.event[own]]
                model.require("no saturation", [signal <= largest[island], asked <= room])

    def changes(self, events: Ints) -> list[Term]:
        """(G,) rows: the change of each surviving unit's injection in the events of one contingency."""
        terms: list[Term] = []
        for call in np.flatnonzero(np.isin(self.calls.event, events)).tolist():
            direction, move = self.calls.direction[call], self.move[call]
            terms.append((direction * self.follower_rate_mw[call], np.full(len(move), self.signal[call])))
            terms.append((1.0 * direction * (move >= 0), move))
        return terms
