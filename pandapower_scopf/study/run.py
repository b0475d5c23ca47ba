"""Check the study, solve what its folder lacks, and stack the results."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import fields, replace
from inspect import getfullargspec
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..arrays import Floats
from ..errors import ScopfInputError, warn
from ..net.contingencies import named_groups
from ..net.converter import RESULT_ELEMENTS
from ..net.tables import check_is_net
from ..options import Options, parse_options
from ..pipeline import drop_unassessed
from ..report.document import about
from ..report.tables.contents import CONTENTS
from ..wording import did_you_mean
from .constraints import constraints_digest
from .coupled import CoupledStudy
from .files import frames_of
from .folder import Folder
from .identity import digest
from .job import Job, Record
from .progress import StudyProgress
from .report.view import Asked
from .result import StudyResult, collect
from .scenarios import Scenarios, bare_net, free_energy, read_scenarios, with_reserve, without_effect
from .schedule import TaskQueue
from .steps import step_hours

_RESULT_TABLES = (*CONTENTS, *(f"res_{name}" for name in RESULT_ELEMENTS))

Path = str | os.PathLike[str]


def run_study(
    net: pandapowerNet,
    scenarios: Mapping[Any, pd.DataFrame | Path] | Path | Sequence[Path],
    *,
    assess: bool = False,
    coupled: bool = False,
    step_minutes: float | Sequence[float] | None = None,
    window: int | None = None,
    timezone: str | None = None,
    executor: Any = None,
    workers: int | None = None,
    folder: Path | None = None,
    tables: Iterable[str] | None = None,
    verbose: bool = False,
    progress: bool | None = None,
    **kwargs: Any,
) -> StudyResult:
    """Run ``runscopf_pr`` on many snapshots of a net: each by itself and in parallel, or coupled in time.

    The net is not changed. An independent snapshot that fails has its ``status`` and ``reason`` in ``res_scopf``, and
    costs no other its result.

    Args:
        scenarios: ``{("load", "p_mw"): DataFrame}`` or ``{"load.p_mw": DataFrame}``, each with a row per snapshot and a
            column per element index. Whatever they leave out keeps the net's value. CSV and Excel files may stand in
            for a DataFrame, or for the whole dict.
        assess: Assess the set points of each snapshot, as ``assess`` does, instead of optimising.
        coupled: Solve the snapshots as one problem, in which ramp limits and the charge of storages link each step to
            the next. It is solved in this process.
        step_minutes: How long a snapshot lasts, or each of them. It overrules the times in the labels.
        window: With ``coupled``, solve this many steps at a time, and carry outputs and charge forward.
        timezone: The zone of labels that are local times, such as ``"Europe/Berlin"``.
        executor: A ``concurrent.futures`` executor or a Dask ``Client``, which is left running. None is local
            processes, which end with the call.
        workers: Snapshots under way at a time. None is the executor's size, or else the number of cores.
        folder: Where each snapshot is saved as it finishes. The same call on the same folder solves only the rest.
        tables: The result tables to keep beside ``res_scopf``. None is all but the large ``res_scopf_dispatch``.
        verbose: Print a line per snapshot.
        progress: Show a progress bar. None shows it in a terminal or a notebook, unless ``verbose``.
        **kwargs: The keywords of ``runscopf_pr``. ``time_limit`` is per snapshot, or with ``coupled`` per window.
            ``reserve_mw`` may be a Series by snapshot.

    Raises:
        ScopfInputError: The net, the layout of the scenarios or an argument cannot be used, or ``folder`` holds
            another study. With ``coupled``, also a bad value in any snapshot.
        ScopfInfeasible, ScopfTimeLimit: With ``coupled`` only, as in ``runscopf_pr``.
    """
    check_is_net(net)
    faults = _argument_faults(executor, workers, folder)
    notes: list[str] = []
    frames = frames_of(scenarios, net, faults)
    listed = read_scenarios(frames, net, timezone, faults) if frames is not None or scenarios is None else None
    groups = named_groups(kwargs.pop("contingencies", "generators"), net, faults)
    faults += _assessing_faults(assess, coupled, kwargs)
    reserve_mw = kwargs.pop("reserve_mw") if isinstance(kwargs.get("reserve_mw"), pd.Series) else None
    own_keywords = getfullargspec(run_study).kwonlyargs
    options, kept = parse_options(kwargs, faults, own_keywords), _kept_tables(tables, faults)
    faults += _coupling_faults(coupled, window, options)
    try:
        if listed is not None and len(listed.labels):
            hours = step_hours(listed.labels, listed.timeline, step_minutes, bool(coupled), notes)
    except ScopfInputError as error:
        faults += error.faults
    if faults or listed is None:
        raise ScopfInputError(faults)
    coupling = (
        {"coupled": True, "window": window and int(window), "step_minutes": _steps_text(hours)} if coupled else {}
    )
    notes += without_effect(net, listed, options.redispatch or assess)
    notes += [] if coupled or assess else free_energy(net, listed)
    listed = listed if reserve_mw is None else with_reserve(listed, reserve_mw, timezone)
    job = Job(
        bare_net(net),
        _keywords(options) | {"contingencies": groups},
        kept,
        listed.at(0),
        coupling=coupling,
        assess=bool(assess),
    )
    _check_net(job, listed)
    job = replace(job, constraints_digest=constraints_digest(options.constraints, job.net))
    warn(notes)

    schedule = None if coupled else TaskQueue(job, listed, executor, workers and int(workers))
    store = None if folder is None else Folder(folder, job, listed)
    with closing(StudyProgress(listed.labels, verbose, progress)) as shown:
        if schedule is None:
            records = CoupledStudy(job, listed, hours, shown).run(store)
        else:
            records = _solve_each(schedule, len(listed.labels), options.time_limit, store, shown)
    own: dict[str, Any] = {"assess": job.assess or None, **coupling, "step_minutes": step_minutes, "timezone": timezone}
    own |= {"reserve_mw": reserve_mw, "contingencies": groups}
    asked = Asked(job.net, about(net, options, own), job.assess, bool(groups), notes)
    result = collect(listed.labels, records, hours, asked)
    warn([note for part in (store, schedule) if part for note in part.notes])
    warn(_shortcomings(result["res_scopf"], records))
    return result


def _solve_each(
    schedule: TaskQueue, count: int, time_limit: float | None, store: Folder | None, shown: StudyProgress
) -> list[Record]:
    records = {position: record for position in range(count) if store and (record := store.load(position))}
    waiting = [each for each in range(count) if each not in records or records[each].wants_more_time(time_limit)]
    shown.found(count - len(waiting))

    def deliver(position: int, record: Record) -> None:
        if record.tables or position not in records:  # a dispatch in hand is not given up for a failed attempt
            records[position] = record
            if store and record.final:
                store.save(position, record)
        shown.solved(position, records[position])

    shown.start()
    schedule.run(waiting, deliver)
    return [records[position] for position in range(count)]


def _steps_text(hours: Floats) -> str:
    minutes = [f"{60 * each:.12g}" for each in hours]
    return minutes[0] if len(set(minutes)) == 1 else f"unequal, {digest(minutes)[:12]}"


def _is_count(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1


def _argument_faults(executor: Any, workers: Any, folder: Any) -> list[str]:
    faults = []
    if executor is not None and (isinstance(executor, type) or not callable(getattr(executor, "submit", None))):
        faults.append(f"executor must be a concurrent.futures executor or a Dask Client; got {executor!r}.")
    if workers is not None and not _is_count(workers):
        faults.append(f"workers must be a whole number, 1 or more; got {workers!r}.")
    if folder is not None and not (isinstance(folder, str | os.PathLike) and os.fspath(folder)):
        faults.append(f"folder must be a path; got {folder!r}.")
    return faults


def _assessing_faults(assess: Any, coupled: Any, keywords: dict[str, Any]) -> list[str]:
    if not isinstance(assess, bool | np.bool_):
        return [f"assess must be True or False; got {assess!r}."]
    faults = drop_unassessed(keywords) if assess else []
    if assess and isinstance(coupled, bool | np.bool_) and coupled:
        faults.append("assess=True cannot take coupled=True: it assesses each snapshot alone, without ramps or charge.")
    return faults


def _coupling_faults(coupled: Any, window: Any, options: Options) -> list[str]:
    faults = []
    if not isinstance(coupled, bool | np.bool_):
        return [f"coupled must be True or False; got {coupled!r}."]
    if window is not None and not _is_count(window):
        faults.append(f"window must be a whole number of steps, 1 or more; got {window!r}.")
    if window is not None and not coupled:
        faults.append("window needs coupled=True: independent snapshots carry nothing forward.")
    if coupled and options.power_flow == "ac":
        faults.append("coupled=True cannot take power_flow='ac': periods are coupled under DC power flow only.")
    if coupled and options.method != "auto":
        faults.append(
            f"coupled=True cannot take method={options.method!r}, monitor or saturating_percent: they belong to the "
            "paper, which has no coupled periods."
        )
    return faults


def _kept_tables(tables: Any, faults: list[str]) -> tuple[str, ...] | None:
    if tables is None:
        return None
    names = {
        str(name) for name in (tables if isinstance(tables, Iterable) and not isinstance(tables, str) else [tables])
    }
    for name in sorted(names.difference(_RESULT_TABLES)):
        faults.append(f"tables: {name!r} is not a result table.{did_you_mean(name, _RESULT_TABLES)}")
    return tuple(sorted(names | {"res_scopf"}))


def _keywords(options: Options) -> dict[str, Any]:
    """With the defaults spelt out, so that equal studies have equal keywords."""
    keywords = {each.name: getattr(options, each.name) for each in fields(Options) if each.name != "verbose"}
    keywords["solver_options"] = dict(options.solver_options or {})
    return dict(keywords.pop("network")) | keywords


def _check_net(job: Job, scenarios: Scenarios) -> None:
    """Raise the net's own faults once, not for every snapshot, unless the scenarios cure them."""
    standing: list[str] | None = None
    for values in ({}, scenarios.at(0), scenarios.at(-1)):
        try:
            job.read(values)
            return
        except ScopfInputError as error:
            standing = [fault for fault in error.faults if standing is None or fault in standing]
    if standing:
        raise ScopfInputError(standing)


def _shortcomings(runs: pd.DataFrame, records: list[Record]) -> list[str]:
    found = []
    for column, what in (("reason", "were not solved"), ("warnings", "were solved with a warning")):
        if len(affected := runs[runs[column] != ""]):
            found.append(
                f"{len(affected)} of {len(runs)} snapshots {what}; see res_scopf[{column!r}]. "
                f"The first is {affected['snapshot'].iloc[0]}: {affected[column].iloc[0]}"
            )
    is_oldest = [record.revision == 0 for record in records if record.tables]
    if len(set(is_oldest)) > 1:
        found.append(
            f"{sum(is_oldest)} of {len(runs)} snapshots were stored by an earlier release, and lack "
            "the tables and columns that it did not have. Give a new folder to have those for all."
        )
    return found
