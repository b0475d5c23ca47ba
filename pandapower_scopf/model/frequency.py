"""The limits on the rate of change of frequency and on its nadir, added one by one as they are violated."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints, no_indices, no_values
from ..problem.problem import UP
from ..response.frequency import ACCEPTED_SHARE, Frequency, delivered_mws
from ..tolerances import LEAST_VIOLATION
from .period import Period
from .program import Term
from .statement import sums

FAMILY = "frequency"


class FrequencyRows(NamedTuple):
    """Some entries of ``LossLimit``. Inertia and response are those of the survivors."""

    event: Ints
    direction: Ints
    time_s: Floats
    mw_per_mws: Floats


class Responses(NamedTuple):
    """Variables for the most that each unit can give, and for the total of each island's units of one speed."""

    by_unit: Ints
    total: Ints
    island: Floats
    ramp_s: Floats


class FrequencyLimits:
    """They count from when the master has its reserve, since the plain DC OPF has no outages."""

    def __init__(self, period: Period) -> None:
        self.period, self.rules = period, period.problem.frequency
        self.in_force = False
        self.ids, self.rows = no_indices(), FrequencyRows(no_indices(), no_indices(), no_values(), no_values())
        self._responses: dict[tuple[int, float], Responses] = {}  # by direction and signal

    def violated(self, found: Frequency, ignored: Flags, fine: bool, most: int) -> tuple[FrequencyRows, Floats]:
        """The rows of each kind that a decision breaks by the most MW, and those MW. ``ignored`` is (S,)."""
        counted = ~ignored[found.problem.outages.event_contingency] & ~found.response.short & (found.turning_s > 0)
        parts = []
        for _, time_s, mw_per_mws, excess_mw in found.loss_limits(np.where(counted, found.turning_s, 1.0)):
            tolerated_mw = 0.5 * ACCEPTED_SHARE * (not fine) * mw_per_mws * found.inertia_mws
            broken = np.flatnonzero(counted & (excess_mw > np.maximum(tolerated_mw, LEAST_VIOLATION)))
            at = broken[np.argsort(-excess_mw[broken], kind="stable")[:most]]
            parts.append((at, found.response.direction[at], time_s[at], mw_per_mws[at], excess_mw[at]))
        *rows, excess_mw = map(np.concatenate, zip(*parts, strict=True))
        return FrequencyRows(*rows), excess_mw

    def add(self, rows: FrequencyRows) -> None:
        """A row takes the lost units off its island's totals, and so has few entries."""
        period, units, outages = self.period, self.period.problem.units, self.period.problem.outages
        if not len(rows.event):
            return
        island, lost = outages.event_island[rows.event], outages.event_units[rows.event].toarray()
        lost_inertia = rows.mw_per_mws[:, None] * units.inertia_mws * lost
        terms: list[Term] = [(rows.direction, period.loss(rows.event)), (-rows.mw_per_mws, self._inertia[island])]
        terms.append((lost_inertia * units.committable, period.on))
        signals, timed = self.signals(rows), rows.time_s > 0
        for key in sorted(set(zip(rows.direction[timed].tolist(), signals[timed].tolist(), strict=True))):
            if key not in self._responses:
                self._responses[key] = self._add_responses(*key)
            own = (rows.direction == key[0]) & (signals == key[1])
            response, time_s = self._responses[key], np.where(own, rows.time_s, 0.0)[:, None]
            in_island = island[:, None] == response.island
            terms.append((-mean_response(response.ramp_s, time_s) * in_island, response.total))
            terms.append((mean_response(units.response_s, time_s) * lost * (units.response_mw > 0), response.by_unit))
        terms += period.waived(outages.event_contingency[rows.event])
        self.ids = np.r_[self.ids, period.program.add_rows(FAMILY, terms, -lost_inertia @ ~units.committable)]
        self.rows = FrequencyRows(*(np.r_[old, new] for old, new in zip(self.rows, rows, strict=True)))

    def signals(self, rows: FrequencyRows) -> Floats:
        """The signal whose response counts in each row."""
        return np.where(np.isinf(rows.time_s), self.rules.most_signal, 1.0)

    @cached_property
    def _inertia(self) -> Ints:
        """A variable for the stored energy of each island's running units."""
        problem, program, units = self.period.problem, self.period.program, self.period.problem.units
        stored = sums(problem.unit_island, problem.network.island_count, units.inertia_mws)
        terms = [(stored.multiply(units.committable), self.period.on)]
        return program.add_sums("inertia", terms, stored @ ~units.committable)[0]

    def _add_responses(self, direction: int, signal: float) -> Responses:
        """The most that each unit can give is ``a <= signal * rate * on`` and ``a <= room``."""
        period, program, units = self.period, self.period.program, self.period.problem.units
        sold = units.sells_response & (direction == UP) & (signal == 1)  # what is held is just that
        columns, own = np.where(sold, period.held, -1), np.flatnonzero((units.response_mw > 0) & ~sold)
        columns[own] = program.add_columns("most response", len(own), 0.0, signal * units.response_mw[own])
        period.limit_by_room("most response", columns[own], own, direction, signal * units.response_mw[own])
        kinds = np.c_[period.problem.unit_island, units.response_s][columns >= 0]
        groups, group = np.unique(kinds, axis=0, return_inverse=True)
        terms = [(sums(group, len(groups)), columns[columns >= 0])]
        return Responses(columns, program.add_sums("total response", terms, np.zeros(len(groups)))[0], *groups.T)


def mean_response(ramp_s: Floats | float, time_s: Floats) -> Floats:
    """The share of a response that is given on average until some time, which may be 0 or infinite."""
    divisor_s = np.where((time_s > 0) & np.isfinite(time_s), time_s, 1.0)
    return np.where(np.isinf(time_s), 1.0, delivered_mws(np.asarray(ramp_s), time_s) / divisor_s)
