"""Replays many outages of a large grid on several cores."""

from collections.abc import Callable, Iterable
from concurrent.futures import wait
from contextlib import ExitStack

from ...arrays import Floats
from ...cores import thread_count
from ...processes import CannotSend, CannotStart, ProcessPool
from .circuit import Controls, Phasors
from .flow import PowerFlows
from .monitor import Monitor
from .survey import Survey

#: Below so many nodes times outages, a replay takes less time than it takes workers to start.
_WORTH_WORKERS = 250_000
#: So many nodes times outages take a worker about a second.
_MOST_PER_CALL = 150_000
_POLL_S = 0.5

_monitor: Monitor | None = None  # only a worker has one


class Replayer:
    """Starts its workers when they are first needed, and leaves it to ``stack`` to end them."""

    def __init__(self, monitor: Monitor, stack: ExitStack) -> None:
        self._monitor, self._stack = monitor, stack
        self._pool: ProcessPool | None = None
        large = monitor.grid.case.problem.outages.count * monitor.grid.nominal.size >= _WORTH_WORKERS
        self._cores = thread_count() if large else 1

    def replay(self, positions: Iterable[int], found: Survey, checkpoint: Callable[[], None] = lambda: None) -> None:
        """Add the outages that ``found`` lacks, on however many cores. It has some if ``checkpoint`` raises."""
        missing = [each for each in positions if each not in found.findings]
        if self._cores > 1 and len(missing) >= self._cores:
            try:
                return self._in_workers(missing, found, checkpoint)
            except CannotSend, CannotStart:
                self._cores = 1
        for position in missing:
            checkpoint()
            found.add(position, found.flows.after(position))

    def _in_workers(self, positions: list[int], found: Survey, checkpoint: Callable[[], None]) -> None:
        if self._pool is None:
            self._pool = self._stack.enter_context(ProcessPool(self._cores, setup=(_keep, (self._monitor,))))
        size = min(_MOST_PER_CALL // self._monitor.grid.nominal.size, len(positions) // (2 * self._cores)) + 1
        arguments = found.flows.controls, found.flows.start, found.paid_mw, found.only_secure
        parts = [positions[first : first + size] for first in range(0, len(positions), size)]
        futures = [self._pool.submit(_survey_part, part, *arguments) for part in parts]
        try:
            for future in futures:
                while wait([future], _POLL_S).not_done:
                    checkpoint()
                found.extend(future.result())
                checkpoint()
        finally:
            for future in futures:
                future.cancel()


def _keep(monitor: Monitor) -> None:
    global _monitor
    _monitor = monitor


def _survey_part(
    positions: list[int], controls: Controls, start: Phasors | None, paid_mw: Floats, only_secure: bool
) -> Survey:
    assert _monitor is not None
    flows = PowerFlows(_monitor.grid, controls, start)
    found = Survey(_monitor, flows, paid_mw, only_secure)
    for position in positions:
        found.add(position, flows.after(position))
    return found
