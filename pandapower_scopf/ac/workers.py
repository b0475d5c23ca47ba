"""Replays all outages of a large grid on several cores."""

from __future__ import annotations

from collections.abc import Callable, Collection
from concurrent.futures import wait
from contextlib import ExitStack

from ..grid.arrays import Floats, thread_count
from ..processes import CannotSend, CannotStart, ProcessPool
from .circuit import Controls, Phasors
from .flow import Flows
from .monitor import Monitor
from .survey import Survey, survey

#: Below so many nodes times outages, a replay takes less time than it takes workers to start.
_WORTH_WORKERS = 1_000_000
_OUTAGES_PER_CALL = 200
_POLL_S = 0.5

_monitor: Monitor | None = None  # only a worker has one


class Replayer:
    """Starts its workers when they are first needed, and leaves it to ``stack`` to end them."""

    def __init__(self, monitor: Monitor, stack: ExitStack) -> None:
        self._monitor, self._stack = monitor, stack
        self._all = range(monitor.grid.case.problem.outages.count)
        self._pool: ProcessPool | None = None
        large = len(self._all) * monitor.grid.nominal.size >= _WORTH_WORKERS
        self._cores = thread_count() if large else 1

    def replay(
        self, flows: Flows, start: Phasors, paid_mw: Floats, given_up: Collection[int], checkpoint: Callable[[], object]
    ) -> Survey:
        """``flows`` began at the voltages ``start``. The result does not depend on the number of cores."""
        if self._cores > 1:
            try:
                return self._in_workers((flows.controls, start, paid_mw, given_up), checkpoint)
            except (CannotSend, CannotStart):
                self._cores = 1
        return survey(self._monitor, flows, self._all, paid_mw, given_up, checkpoint)

    def _in_workers(self, arguments: tuple[object, ...], checkpoint: Callable[[], object]) -> Survey:
        if self._pool is None:
            self._pool = self._stack.enter_context(ProcessPool(self._cores, setup=(_keep, (self._monitor,))))
        parts = [self._all[first : first + _OUTAGES_PER_CALL] for first in self._all[::_OUTAGES_PER_CALL]]
        futures = [self._pool.submit(_survey_part, part, *arguments) for part in parts]
        while wait(futures, _POLL_S).not_done:
            checkpoint()
        found: Survey = futures[0].result()
        for future in futures[1:]:
            found.merge(future.result())
        return found


def _keep(monitor: Monitor) -> None:
    global _monitor
    _monitor = monitor


def _survey_part(
    positions: range, controls: Controls, start: Phasors, paid_mw: Floats, given_up: Collection[int]
) -> Survey:
    assert _monitor is not None
    return survey(_monitor, Flows(_monitor.grid, controls, start), positions, paid_mw, given_up)
