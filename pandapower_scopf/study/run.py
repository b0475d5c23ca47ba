"""Check the study, solve what its folder lacks, and stack the results."""

from __future__ import annotations

import logging
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import fields
from numbers import Integral
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ..errors import ScopfInputError, ScopfWarning
from ..net.case import read_case
from ..net.contingencies import named_groups
from ..net.converter import RESULT_ELEMENTS
from ..options import Options, parse_options
from .folder import Folder
from .result import StudyResult, collect
from .scenarios import Scenarios, bare_net, read_scenarios, snapshot_net, suggestion, without_effect
from .schedule import Schedule
from .snapshot import Job, Record

_RESULT_TABLES = (
    "res_scopf",
    *(f"res_scopf_{name}" for name in ("contingency", "outage", "dispatch", "branch")),
    *(f"res_{name}" for name in RESULT_ELEMENTS),
)

_OWN_KEYWORDS = ("executor", "workers", "folder", "tables")

logger = logging.getLogger("pandapower_scopf")


def run_study(
    net: pandapowerNet,
    scenarios: Mapping[Any, pd.DataFrame],
    *,
    executor: Any = None,
    workers: int | None = None,
    folder: str | os.PathLike[str] | None = None,
    tables: Iterable[str] | None = None,
    verbose: bool = False,
    **kwargs: Any,
) -> StudyResult:
    """Run ``runscopf_pr`` on many independent snapshots of a net, in parallel. The net is not changed.

    A snapshot that fails has its ``status`` and ``reason`` in ``res_scopf``, and costs no other its result.

    Args:
        scenarios: ``{("load", "p_mw"): DataFrame}`` or ``{"load.p_mw": DataFrame}``, each with a row per snapshot and a
            column per element index. Whatever they leave out keeps the net's value.
        executor: A ``concurrent.futures`` executor or a Dask ``Client``, which is left running. None is local
            processes, which end with the call.
        workers: Snapshots under way at a time. None is the executor's size, or else the number of cores.
        folder: Where each snapshot is saved as it finishes. The same call on the same folder solves only the rest.
        tables: The result tables to keep beside ``res_scopf``. None is all but the large ``res_scopf_dispatch``.
        verbose: Print a line per snapshot.
        **kwargs: The keywords of ``runscopf_pr``. ``time_limit`` is per snapshot.

    Raises:
        ScopfInputError: The net, the layout of the scenarios or an argument cannot be used, or ``folder`` holds
            another study.
    """
    if not isinstance(net, pandapowerNet):
        raise ScopfInputError(f"The first argument must be a pandapower net; got {type(net).__name__}.")
    faults = _argument_faults(executor, workers, folder)
    listed = read_scenarios(scenarios, net, faults)
    groups = named_groups(kwargs.pop("contingencies", "generators"), net, faults)
    options, kept = parse_options(kwargs, faults, _OWN_KEYWORDS), _kept_tables(tables, faults)
    if faults:
        raise ScopfInputError(faults)
    job = Job(bare_net(net), _keywords(options) | {"contingencies": groups}, kept)
    _check_net(job, listed, options)
    for note in without_effect(net, listed):
        warnings.warn(note, ScopfWarning, stacklevel=2)

    schedule = Schedule(job, listed, executor, workers and int(workers))
    store = None if folder is None else Folder(folder, job, listed)
    count = len(listed.labels)
    records = {position: record for position in range(count) if store and (record := store.load(position))}
    if verbose and records:
        print(f"{len(records)} of {count} snapshots are in {folder} already.", flush=True)

    def deliver(position: int, record: Record) -> None:
        if store and record.final:
            store.save(position, record)
        records[position] = record
        cost = f", cost {record.tables['res_scopf'].at[0, 'cost']:,.2f}" if record.tables else ""
        line = f"{len(records):>{len(str(count))}}/{count}  {listed.labels[position]}: {record.status}{cost}"
        logger.debug(line)
        if verbose:
            print(line, flush=True)

    schedule.run([position for position in range(count) if position not in records], deliver)
    result = collect(listed.labels, [records[position] for position in range(count)])
    for note in schedule.notes + _shortcomings(result["res_scopf"]):
        warnings.warn(note, ScopfWarning, stacklevel=2)
    return result


def _argument_faults(executor: Any, workers: Any, folder: Any) -> list[str]:
    faults = []
    if executor is not None and (isinstance(executor, type) or not callable(getattr(executor, "submit", None))):
        faults.append(f"executor must be a concurrent.futures executor or a Dask Client; got {executor!r}.")
    if workers is not None and (not isinstance(workers, Integral) or isinstance(workers, bool) or workers < 1):
        faults.append(f"workers must be a whole number, 1 or more; got {workers!r}.")
    if folder is not None and not (isinstance(folder, str | os.PathLike) and os.fspath(folder)):
        faults.append(f"folder must be a path; got {folder!r}.")
    return faults


def _kept_tables(tables: Any, faults: list[str]) -> tuple[str, ...] | None:
    if tables is None:
        return None
    names = {
        str(name) for name in (tables if isinstance(tables, Iterable) and not isinstance(tables, str) else [tables])
    }
    for name in sorted(names.difference(_RESULT_TABLES)):
        faults.append(f"tables: {name!r} is not a result table.{suggestion(name, _RESULT_TABLES)}")
    return tuple(sorted(names | {"res_scopf"}))


def _keywords(options: Options) -> dict[str, Any]:
    """With the defaults spelt out, so that equal studies have equal keywords."""
    keywords = {each.name: getattr(options, each.name) for each in fields(Options) if each.name != "verbose"}
    keywords["solver_options"] = dict(options.solver_options or {})
    return dict(keywords.pop("network")) | keywords


def _check_net(job: Job, scenarios: Scenarios, options: Options) -> None:
    """Raise the net's own faults once, not for every snapshot, unless the scenarios cure them."""
    standing: list[str] | None = None
    for values in ({}, scenarios.at(0), scenarios.at(-1)):
        try:
            read_case(snapshot_net(job.net, values), job.keywords["contingencies"], options, [])
            return
        except ScopfInputError as error:
            standing = [fault for fault in error.faults if standing is None or fault in standing]
    if standing:
        raise ScopfInputError(standing)


def _shortcomings(runs: pd.DataFrame) -> list[str]:
    found = []
    for column, what in (("reason", "were not solved"), ("warnings", "were solved with a warning")):
        if len(affected := runs[runs[column] != ""]):
            found.append(
                f"{len(affected)} of {len(runs)} snapshots {what}; see res_scopf[{column!r}]. "
                f"The first is {affected['snapshot'].iloc[0]}: {affected[column].iloc[0]}"
            )
    return found
