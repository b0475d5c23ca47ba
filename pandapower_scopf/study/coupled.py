"""A coupled study: the snapshots as one problem, or as windows that each begin where the one before has ended."""

import math
import time
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import ScopfInputError, ScopfNotSolved
from ..net.case import Case
from ..net.commitment import GENERATING
from ..net.coupling import Start, coupling_faults
from ..net.tables import flags
from ..quiet import silenced
from ..wording import first_few
from .demand import Template
from .folder import Folder
from .job import Job, Record
from .progress import StudyProgress
from .scenarios import Scenarios
from .window import DeadEnd, Steps, Window, solve_window, start_digest

#: A window also solves this share of its length beyond its end, and no fewer steps than the second figure.
LOOK_AHEAD_SHARE, LEAST_LOOK_AHEAD = 0.25, 4
#: A window that cannot go on from where the one before it ended is solved together with up to this many before it.
MOST_RETRACED = 2


class CoupledStudy:
    def __init__(self, job: Job, scenarios: Scenarios, hours: Floats, shown: StudyProgress) -> None:
        self._job, self._scenarios, self._hours, self._shown = job, scenarios, hours, shown
        self._count = len(hours)
        self._length = job.coupling["window"] or self._count

    def run(self, store: Folder | None) -> list[Record]:
        self._read(_with_gaps(self._scenarios))
        done: list[Window] = []
        while (begin := done[-1].end if done else 0) < self._count:
            start = done[-1].finish if done else Start(committable=_ever_committable(self._scenarios))
            stored = store and _stored_window(store, begin, start)
            if stored and not stored.records[0].wants_more_time(self._job.keywords["time_limit"]):
                done.append(stored)
                self._shown.found(len(stored.records))
                continue
            self._shown.start()
            try:
                window = self._advance(begin, start, done)
            except ScopfNotSolved:
                if not stored:
                    raise
                window = stored  # a dispatch in hand is not given up for a failed attempt
            done = [each for each in done if each.begin < window.begin] + [window]
            if store:
                for position, record in enumerate(window.records, window.begin):
                    store.save(position, record)
            for position in range(begin, window.end):
                self._shown.solved(position, window.records[position - window.begin])
        return [record for window in done for record in window.records]

    def _advance(self, begin: int, start: Start, done: list[Window]) -> Window:
        end = begin + self._length
        for before in reversed(done[-MOST_RETRACED:]):
            with suppress(DeadEnd):
                return self._solve(begin, end, start)
            begin, start = before.begin, before.start
        return self._solve(begin, end, start)

    def _solve(self, begin: int, end: int, start: Start) -> Window:
        """A look-ahead that reaches the end of the study is settled too, since nothing more can come to light."""
        started = time.monotonic()
        stop = min(end + max(math.ceil(LOOK_AHEAD_SHARE * self._length), LEAST_LOOK_AHEAD), self._count)
        final, labels, hours = stop == self._count, self._scenarios.labels[begin:stop], self._hours[begin:stop]
        with silenced():
            cases = self._read(range(begin, stop))
            steps = Steps(begin, (stop if final else end) - begin, cases, labels, hours, final, started)
            with self._shown.searching(started) as report:
                return solve_window(self._job, steps, start, report)

    def _read(self, positions: Iterable[int]) -> list[Case]:
        """Raises the faults of all these snapshots together, each with the snapshots that have it."""
        cases, faulty = [], dict[str, list[str]]()
        template: Template | None = None  # the last that was read in full
        for position in positions:
            values = self._scenarios.at(position)
            try:
                if not (case := template and template.case_for(values)):
                    fresh = self._job.template(values)
                    if faults := coupling_faults(fresh.case):
                        raise ScopfInputError(faults)
                    template, case = fresh, fresh.case
                cases.append(case)
            except ScopfInputError as error:
                for fault in error.faults:
                    faulty.setdefault(fault, []).append(str(self._scenarios.labels[position]))
        if faulty:
            raise ScopfInputError(
                f"Snapshot{'s' * (len(labels) > 1)} {first_few(labels, 3)}: {fault}" for fault, labels in faulty.items()
            )
        return cases


def _ever_committable(scenarios: Scenarios) -> list[str]:
    """A window must follow these units even while they have to run."""
    frames = {name: scenarios.varied(name, "committable") for name in GENERATING}
    return [f"{name} {index}" for name, frame in frames.items() for index in frame if flags(frame, index, False).any()]


def _with_gaps(scenarios: Scenarios) -> list[int]:
    """Missing values and text among numbers are cheap to find, so a rolling study need not run into them late."""
    gaps = np.zeros(len(scenarios.labels), dtype=bool)
    for frame in scenarios.frames.values():
        mixed = frame.select_dtypes(object).apply(pd.to_numeric, errors="coerce").dropna(axis=1, how="all")
        gaps |= frame.isna().any(axis=1).to_numpy() | mixed.isna().any(axis=1).to_numpy()
    return list(map(int, np.flatnonzero(gaps)))


def _stored_window(store: Folder, begin: int, start: Start) -> Window | None:
    """The window that the folder has from here on, if it is whole and follows on this start."""
    first = store.load(begin)
    if first is None or first.handover["start"] != start_digest(start):
        return None
    loaded = [first, *(store.load(position) for position in range(begin + 1, begin + first.handover["steps"]))]
    records = [each for each in loaded if each and each.handover["solve"] == first.handover["solve"]]
    return Window(begin, start, records) if len(records) == len(loaded) else None
