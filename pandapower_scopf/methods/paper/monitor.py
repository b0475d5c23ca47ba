"""Paper methods in processes of their own: for the bound monitor, and for time limits on very large models.

A solver that is busy with a model of millions of rows looks at the clock too rarely, and only a process can be
stopped from outside. Workers are plain subprocesses, so they need no ``__main__`` guard and work from notebooks.
"""

from __future__ import annotations

import os
import pickle
import queue
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import replace
from typing import IO, Any

from ...errors import ScopfNotSolved
from ...grid.state import State
from ...model.master import Master
from ..search import OutOfTime, Progress, Search
from .decompositions import PAPER_METHODS, NoRestrictedSolution

#: The values of ``saturating_percent`` that the monitor climbs for upper bounds.
LADDER = (0.0, 10.0, 50.0)
#: Seconds past the deadline in which a worker may still hand in what its solver had found.
GRACE_S = 1.5


def run_in_workers(search: Search, ladders: list[tuple[float, ...]]) -> None:
    """Run one worker per ladder of percentages, until the gap is closed or the first worker ends."""
    messages: queue.Queue[tuple[int, str, Any]] = queue.Queue()
    workers: list[tuple[subprocess.Popen[bytes], threading.Thread]] = []
    try:
        for number, ladder in enumerate(ladders):
            process = subprocess.Popen(
                [sys.executable, "-c", f"from {__name__} import work; work()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                start_new_session=True,  # Ctrl-C reaches the caller alone, which then ends the workers
            )
            job = (search.problem, search.options, search.started, ladder)
            workers.append(
                (process, threading.Thread(target=_relay, args=(process, job, number, messages), daemon=True))
            )
            workers[-1][1].start()
        _supervise(search, messages)
    finally:
        for process, _ in workers:
            process.kill()
        for process, relay in workers:
            process.wait()
            if relay.is_alive():
                relay.join()
            for pipe in (process.stdin, process.stdout):
                with suppress(OSError):
                    pipe.close()  # type: ignore[union-attr]


def _relay(
    process: subprocess.Popen[bytes], job: Any, number: int, messages: queue.Queue[tuple[int, str, Any]]
) -> None:
    assert process.stdin is not None and process.stdout is not None
    try:
        _send(process.stdin, job)
        while True:
            kind, content = pickle.load(process.stdout)
            messages.put((number, kind, content))
    except (EOFError, OSError, pickle.UnpicklingError):
        messages.put(
            (number, "end", ScopfNotSolved("A worker process ended without an answer; it may have run out of memory."))
        )
    except (TypeError, pickle.PicklingError) as error:
        messages.put((number, "end", ScopfNotSolved(f"solver_options cannot be sent to a worker process: {error}")))


def _supervise(search: Search, messages: queue.Queue[tuple[int, str, Any]]) -> None:
    restricted = search.options.saturating_percent < 100
    while restricted or not search.closed:
        if search.seconds_left() < -GRACE_S:
            raise OutOfTime
        try:
            number, kind, content = messages.get(timeout=0.1)
        except queue.Empty:
            continue
        if kind == "dispatch":
            with search.overtime():
                search.offer(State(search.problem, content))
            search.record(search.options.method if number == 0 else "ladder")
        elif kind == "progress" and number == 0:
            search.iterations += 1
            search.raise_bound(content.lower_bound)
            search.record(content.stage, content.max_violation_mw)
        elif kind == "end" and number == 0:
            if content is not None:
                raise content
            return


def _send(pipe: IO[bytes], message: Any) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def work() -> None:
    """A worker's main function. It ends at once when its caller's end of the pipe closes."""
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a solver prints must not get among the messages
    problem, options, started, ladder = pickle.load(sys.stdin.buffer)

    def follow_caller() -> None:
        os.read(0, 1)
        os._exit(0)

    def report(progress: Progress) -> None:
        _send(output, ("progress", progress))

    threading.Thread(target=follow_caller, daemon=True).start()
    outcome: Exception | None = None
    for percent in ladder:
        try:
            search = Search(problem, replace(options, saturating_percent=percent), started, report)
            search.on_incumbent = lambda found: _send(output, ("dispatch", found.state.dispatch_mw))
            PAPER_METHODS[options.method](search, Master(problem), percent).run()
        except NoRestrictedSolution as error:
            outcome = error
        except Exception as error:  # the caller raises it
            outcome = error
            break
    _send(output, ("end", outcome))
