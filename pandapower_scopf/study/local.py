"""The default executor: processes on this machine, each replaced if it dies.

``ProcessPoolExecutor`` would not do: one death breaks all its workers, it cannot stop a running solve, and it needs a
``__main__`` guard in the user's script.
"""

from __future__ import annotations

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from typing import IO, Any

from ..errors import ScopfNotSolved

#: Workers that may die in a row before they are ready, until the study gives up.
FAILED_STARTS = 3
# Whatever an import or a solver prints must not get among the answers, so stdout is set aside first.
_COMMAND = f"import os; answers = os.dup(1); os.dup2(2, 1); from {__name__} import work; work(answers)"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class CannotStart(ScopfNotSolved):
    """No worker gets as far as its first snapshot."""


class WorkerDied(Exception):
    """A worker ended before it answered."""


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalProcesses(Executor):
    """Each of ``count`` threads talks to a process of its own, which first runs ``setup``: a function and arguments."""

    def __init__(self, count: int, setup: tuple[Callable[..., Any], tuple[Any, ...]]) -> None:
        self._setup = setup
        self._threads = ThreadPoolExecutor(count, "pandapower_scopf")
        self._processes: dict[int, subprocess.Popen[bytes]] = {}  # by thread
        self._lock = threading.Lock()
        self._closed = False

    def submit(self, fn: Callable[..., Any], /, *args: Any) -> Future[Any]:  # type: ignore[override]
        return self._threads.submit(lambda: self._call(self._process(), (fn, args)))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Ends the processes at once, whatever they are doing."""
        with self._lock:
            self._closed = True
            for process in self._processes.values():
                process.kill()
        self._threads.shutdown(cancel_futures=True)
        for process in self._processes.values():
            _reap(process)

    def _process(self) -> subprocess.Popen[bytes]:
        if process := self._processes.get(threading.get_ident()):
            if process.poll() is None:
                return process
            _reap(process)
        for _ in range(FAILED_STARTS):
            try:
                process = self._start()
                self._call(process, self._setup)
                return process
            except (WorkerDied, OSError) as error:
                cause = error
        raise CannotStart(f"Worker processes of {sys.executable} do not start: {cause}")

    def _start(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._closed:
                raise WorkerDied("The study has ended.")
            process = self._processes[threading.get_ident()] = subprocess.Popen(
                [sys.executable, "-P", "-c", _COMMAND],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=_ONE_THREAD | dict(os.environ) | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                start_new_session=True,  # Ctrl-C reaches the caller alone, which then ends the workers
            )
            return process

    @staticmethod
    def _call(process: subprocess.Popen[bytes], call: tuple[Callable[..., Any], tuple[Any, ...]]) -> Any:
        assert process.stdin is not None and process.stdout is not None
        try:
            _send(process.stdin, call)
            return pickle.load(process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            _reap(process)
            raise WorkerDied(
                f"The worker process ended with exit code {process.returncode}; it may have run out of memory."
            ) from None


def _reap(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()
    for pipe in (process.stdin, process.stdout):
        with suppress(OSError):
            pipe.close()  # type: ignore[union-attr]


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def work(answers: int) -> None:
    """A worker's main function. It ends at once when its caller's end of the pipe closes, even in mid-solve."""
    calls: queue.SimpleQueue[tuple[Callable[..., Any], tuple[Any, ...]]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            with open(0, "rb", closefd=False) as pipe:
                while True:
                    calls.put(pickle.load(pipe))
        finally:
            os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    with suppress(BrokenPipeError), open(answers, "wb") as pipe:
        while True:
            function, arguments = calls.get()
            _send(pipe, function(*arguments))
