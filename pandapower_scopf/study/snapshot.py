"""What a worker does: keep the study's net, and solve one snapshot of it at a time."""

from __future__ import annotations

import pickle
import threading
import warnings
import zlib
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ..errors import ScopfInfeasible, ScopfInputError, ScopfNotSolved, ScopfTimeLimit, ScopfWarning
from ..run import runscopf_pr
from ..version import __version__
from .scenarios import Values, snapshot_net

#: Studies that a worker keeps. A foreign executor's workers cannot be told when one has ended.
KEPT_STUDIES = 4
_FAILURES = {ScopfInputError: "bad_input", ScopfInfeasible: "infeasible", ScopfTimeLimit: "out_of_time"}

_jobs: dict[str, Job] = {}
#: Solves in one process take turns: CVXPY's numbering of variables and Python's warning filters are process-wide.
_solving = threading.Lock()


@dataclass(frozen=True)
class Job:
    """What all snapshots share."""

    net: pandapowerNet
    keywords: dict[str, Any]
    tables: tuple[str, ...] | None
    version: str = __version__

    def packed(self) -> bytes:
        try:
            return zlib.compress(pickle.dumps(self), 1)
        except (pickle.PicklingError, TypeError, AttributeError) as error:
            raise ScopfInputError(f"The net or solver_options cannot be sent to a worker: {error}") from None

    def keeps(self, name: str) -> bool:
        return name == "res_scopf" or (name != "res_scopf_dispatch" if self.tables is None else name in self.tables)


@dataclass(frozen=True)
class Record:
    """One snapshot's outcome. It has tables if it was solved."""

    status: str
    reason: str = ""
    warnings: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)

    @property
    def final(self) -> bool:
        """Whether another attempt would end the same way."""
        return self.status not in ("error", "out_of_time")


def install(study: str, packed: bytes) -> None:
    if study not in _jobs:
        _jobs[study] = pickle.loads(zlib.decompress(packed))
    for old in list(_jobs)[:-KEPT_STUDIES]:
        forget(old)


def forget(study: str) -> None:
    _jobs.pop(study, None)


def solve_snapshot(study: str, values: Values, packed: bytes | None, ticket: int) -> Record | None:
    """None asks for the job. ``ticket`` differs per call, so that an executor that caches answers has none for it."""
    with _solving:
        if packed is not None:
            install(study, packed)
        job = _jobs.get(study)
        if job is None:
            return None
        if job.version != __version__:
            return Record("error", f"The worker has pandapower_scopf {__version__}; install {job.version} there.")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                net = snapshot_net(job.net, values)
                status = runscopf_pr(net, **job.keywords).status
            except (ScopfInputError, ScopfNotSolved) as error:
                return Record(_FAILURES.get(type(error), "error"), str(error))
            except Exception as error:  # whatever went wrong, the other snapshots are still worth having
                return Record("error", f"{type(error).__name__}: {error}")
    notes = [str(each.message) for each in caught if issubclass(each.category, ScopfWarning)]
    tables = {
        name: table
        for name, table in net.items()
        if name.startswith("res_") and isinstance(table, pd.DataFrame) and job.keeps(name)
        if len(table) or name.startswith("res_scopf") or job.tables is not None
    }
    return Record(status, warnings=notes, tables=tables)
