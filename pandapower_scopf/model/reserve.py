"""Enough response for every event, in as many rows as there are units and events."""

import cvxpy as cp
import numpy as np

from ..arrays import Floats, Ints, no_indices
from ..problem.problem import DOWN, UP
from ..response.box import Box
from ..tolerances import NEGLIGIBLE_EFFECT
from .period import Period
from .statement import Statement, sums


class Reserve:
    """Each responding unit's reserve ``rho <= min(reach, room)``, upward and downward where needed."""

    def __init__(self, period: Period) -> None:
        self.period = period
        self.column = np.full(2 * len(period.dispatch), -1)  # upward, then downward
        self.total: dict[int, Ints] = {}  # by direction, per island
        self.events: dict[int, Ints] = {}  # by direction, the events that have a row
        self.event_rows: dict[int, Ints] = {}
        self.has_binary = np.zeros(len(self.column), dtype=bool)
        self._chords = no_indices()

    def add(self, box: Box) -> None:
        for direction in (UP, DOWN):
            self._add(direction, box)

    def columns(self, direction: int) -> Ints:
        """(G,) a view of the variables in one direction; -1 where a unit has none."""
        return self.column.reshape(2, -1)[int(direction == DOWN)]

    def _add(self, direction: int, box: Box) -> None:
        """``rho <= room``, ``rho <= reach * on`` and ``total = sum(rho)`` per island.

        ``loss + sum(lost rho) <= total`` per event.
        """
        period, program, problem = self.period, self.period.program, self.period.problem
        ranges, outages, islands = box.responses[direction], problem.outages, problem.network.island_count
        units, events = np.flatnonzero(ranges.reach_mw > 0), np.flatnonzero(ranges.possible)
        reserve = self.columns(direction)[units] = program.add_columns(
            "reserve", len(units), 0.0, ranges.reach_mw[units]
        )
        period.limit_by_room("reserve", reserve, units, direction, ranges.most_reserve_mw[units])
        in_island = sums(problem.unit_island[units], islands)
        total = self.total[direction] = program.add_sums("total reserve", [(in_island, reserve)], np.zeros(islands))[0]
        lost = outages.event_units[events][:, units]
        terms = [(direction, period.loss(events)), (lost, reserve), (-1.0, total[outages.event_island[events]])]
        terms += period.waived(outages.event_contingency[events])
        self.events[direction] = events
        self.event_rows[direction] = program.add_rows("reserve", terms, np.zeros(len(events)))

    def confine(self, box: Box) -> None:
        """Hold dispatch and reserve to a box, and ``rho`` above the chord of ``min(reach, room)`` across it."""
        period, program = self.period, self.period.program
        program.lower[period.dispatch], program.upper[period.dispatch] = box.lower_mw, box.upper_mw
        program.drop_rows(self._chords)
        self._chords = no_indices()
        for direction, ranges in box.responses.items():
            units = np.flatnonzero(self.columns(direction) >= 0)
            reserve = self.columns(direction)[units]
            least = ranges.least_reserve_mw[units]
            most = ranges.most_reserve_mw[units]
            program.lower[reserve], program.upper[reserve] = least, most
            with np.errstate(invalid="ignore"):
                width = (ranges.most_room_mw - ranges.least_room_mw)[units]
            sloped = (most - least > NEGLIGIBLE_EFFECT * width) & (most > least)
            slope, places = (most - least)[sloped] / width[sloped], period.room.places(units[sloped], direction)
            terms = [(-1.0, reserve[sloped]), *period.room.at(places, slope)]
            rhs = slope * (ranges.least_room_mw[units[sloped]] - period.room.constant_mw[places]) - least[sloped]
            self._chords = np.r_[self._chords, program.add_rows("reserve chords", terms, rhs, keys=reserve[sloped])]

    def add_binaries(self, places: Ints, box: Box) -> None:
        """``rho = min(reach, room)``, by one binary that all events share."""
        if not len(places):
            return
        least, reach, most = (box.by_place(name)[places] for name in ("least_reserve_mw", "reach_mw", "most_room_mw"))
        self.has_binary[places] = True
        self.period.check_big_m(places % len(self.period.dispatch), most - least)
        with Statement(self.period.program) as model:
            reserve, room = model.known(self.column[places]), self.period.room.expression(model, places)
            full = model.binary("full reserve", len(places))
            family = [
                reserve >= least + cp.multiply(reach - least, full),
                reserve >= room - cp.multiply(most - reach, full),
            ]
            model.require("true reserve", family)

    def reserve_mw(self, x: Floats) -> Floats:
        """(2 G,)"""
        return np.where(self.column >= 0, x[self.column], 0.0)
