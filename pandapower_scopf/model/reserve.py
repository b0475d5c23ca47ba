"""Enough response for every event, in as many rows as there are units and events."""

import numpy as np

from ..grid.arrays import Floats, Ints, no_indices, sparse
from ..grid.box import Box
from ..grid.problem import DOWN, UP
from .master import Master


class Reserve:
    """Each responding unit's reserve ``rho <= min(reach, headroom)``, upward and downward where needed."""

    def __init__(self, master: Master, box: Box) -> None:
        self.master = master
        self.column = np.full(2 * len(master.dispatch), -1)  # upward, then downward
        self.total: dict[int, Ints] = {}  # by direction, per island
        self.events: dict[int, Ints] = {}  # by direction, the events that have a row
        self.event_rows: dict[int, Ints] = {}
        self._chords, self._chorded = no_indices(), no_indices()
        self.exact = np.zeros(len(self.column), dtype=bool)
        for direction in (UP, DOWN):
            self._add(direction, box)

    def columns(self, direction: int) -> Ints:
        """(G,) a view of the variables in one direction; -1 where a unit has none."""
        return self.column.reshape(2, -1)[int(direction == DOWN)]

    def _add(self, direction: int, box: Box) -> None:
        """``rho <= headroom`` and ``total = sum(rho)`` per island; ``loss + sum(lost rho) <= total`` per event."""
        master, program, problem = self.master, self.master.program, self.master.problem
        side, outages, islands = box.sides[direction], problem.outages, problem.network.island_count
        units, events = np.flatnonzero(side.reach_mw > 0), np.flatnonzero(side.possible)
        reserve = self.columns(direction)[units] = program.add_columns(len(units), 0.0, side.reach_mw[units])
        stop = problem.units.stop(direction)[units]
        stops = np.isfinite(stop)
        program.add_rows([(1.0, reserve[stops]), (direction, master.dispatch[units[stops]])], direction * stop[stops])

        total = self.total[direction] = program.add_columns(islands)
        in_island = sparse(-1.0, problem.unit_island[units], np.arange(len(units)), (islands, len(units)))
        program.add_rows([(1.0, total), (in_island, reserve)], np.zeros(islands), equal=True, defines=total)
        lost = outages.event_units[events][:, units]
        terms = [(direction, master.loss(events)), (lost, reserve), (-1.0, total[outages.event_island[events]])]
        self.events[direction], self.event_rows[direction] = events, program.add_rows(terms, np.zeros(len(events)))

    def confine(self, box: Box) -> None:
        """Hold dispatch and reserve to a box, and ``rho`` above the chord of ``min(reach, headroom)`` across it."""
        master, program = self.master, self.master.program
        program.lower[master.dispatch], program.upper[master.dispatch] = box.lower_mw, box.upper_mw
        was_tight = self._chorded[program.tight_rows[program.rows(self._chords)]]
        program.drop_rows(self._chords)
        self._chords, self._chorded = no_indices(), no_indices()
        for direction, side in box.sides.items():
            units = np.flatnonzero(self.columns(direction) >= 0)
            reserve, least, most = (
                self.columns(direction)[units],
                side.least_reserve_mw[units],
                side.most_reserve_mw[units],
            )
            program.lower[reserve], program.upper[reserve] = least, most
            width = (box.upper_mw - box.lower_mw)[units]
            sloped = (most - least > 1e-9 * width) & (most > least)
            slope = (most - least)[sloped] / width[sloped]
            near = (box.upper_mw if direction == UP else box.lower_mw)[units[sloped]]
            terms = [(-1.0, reserve[sloped]), (-direction * slope, master.dispatch[units[sloped]])]
            rows = program.add_rows(terms, -least[sloped] - direction * slope * near)
            self._chords, self._chorded = np.r_[self._chords, rows], np.r_[self._chorded, reserve[sloped]]
        program.tight_rows[program.rows(self._chords)] = np.isin(self._chorded, was_tight)

    def make_exact(self, chosen: Ints, box: Box) -> None:
        """``rho = min(reach, headroom)`` for positions in ``column``, by one binary that all events share.

        ``rho >= least + (reach - least) * full`` and ``rho >= headroom - (most headroom - reach) * full``
        """
        master, program, count = self.master, self.master.program, len(self.master.dispatch)
        self.exact[chosen] = True
        for direction, units in ((UP, chosen[chosen < count]), (DOWN, chosen[chosen >= count] - count)):
            side, reserve, full = box.sides[direction], self.columns(direction)[units], program.add_binaries(len(units))
            least, reach = side.least_reserve_mw[units], side.reach_mw[units]
            master.check_big_m(units, side.most_headroom_mw[units] - least)
            program.add_rows([(-1.0, reserve), (reach - least, full)], -least)
            terms = [
                (-1.0, reserve),
                (-direction, master.dispatch[units]),
                (reach - side.most_headroom_mw[units], full),
            ]
            program.add_rows(terms, -direction * master.problem.units.stop(direction)[units])

    def reserve_mw(self, x: Floats) -> Floats:
        """(2 G,)"""
        return np.where(self.column >= 0, x[self.column], 0.0)
