"""The committable units of one or more steps, with the rules on their starts and stops."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..problem.fleet import Fleet, Schedule, Standing
from .case import Case
from .commitment import COLUMNS, GENERATING, TIERS
from .contingencies import by_table
from .tables import Element, about, flags, numbers, positions


def read_fleet(
    cases: Sequence[Case],
    others: Collection[str] = (),
    carried: Mapping[str, Sequence[float]] | None = None,
    planned: Mapping[str, bool] | None = None,
) -> Fleet | None:
    """The rows that are committable in any of the steps, and the ``others``, which are named like ``"gen 3"``.

    ``carried`` and ``planned`` are ``standings`` and ``planned_on`` of the step before. Without them,
    the net says where the units stand.
    """
    keys = {(name, int(index)) for name, index in map(str.split, others)}
    for name in GENERATING:
        for table in {id(case.net[name]): case.net[name] for case in cases}.values():
            keys.update((name, index) for index in table.index[flags(table, "committable", False)].tolist())
    if not keys:
        return None
    members = tuple(sorted(keys))
    unit = np.array([_positions(case, members) for case in cases])
    steps = [_columns(case, members) for case in cases]
    value = {column: np.array([step[column] for step in steps]) for column in COLUMNS}
    least_mw = np.array(
        [np.r_[case.problem.units.least_on_mw, -np.inf][at] for case, at in zip(cases, unit, strict=True)]
    )
    start_cost, stop_cost, min_up_h, min_down_h = (
        np.fmax(value[column], 0.0) for column in ("start_cost_eur", "stop_cost_eur", "min_up_h", "min_down_h")
    )
    start_limit_mw, stop_limit_mw = (np.fmin(value[column], np.inf) for column in ("start_limit_mw", "stop_limit_mw"))
    tiers = np.stack([start_cost, *(value[cost] for cost, _ in TIERS)], axis=2)
    last_running = np.maximum(np.arange(len(cases)) - 1, 0)  # for a stop in each step
    fleet = Fleet(
        unit=unit,
        start_cost=start_cost,
        stop_cost=stop_cost,
        tier_after_h=np.stack([np.fmin(value[hours], np.inf) for _, hours in TIERS], axis=2),
        tier_cost=np.diff(np.fmax.accumulate(tiers, axis=2)),
        min_up_h=min_up_h,
        min_down_h=min_down_h,
        start_limit_mw=start_limit_mw,
        stop_limit_mw=stop_limit_mw[last_running],
        can_stop=(stop_limit_mw >= least_mw)[last_running],
        before=_carried(carried, members) if carried else _initial(steps[0], unit[0] >= 0),
        member=members,
    )
    return _around_schedule(fleet, cases, planned or {}) if cases[0].options.redispatch else fleet


def standings(schedule: Schedule, step: int) -> dict[str, list[float]]:
    """Where a step leaves each unit, in a form that can be stored."""
    values = np.transpose(list(vars(schedule.after[step]).values())).clip(max=np.finfo(float).max)
    return {f"{name} {index}": own for (name, index), own in zip(schedule.member, values.tolist(), strict=True)}


def planned_on(case: Case, schedule: Schedule) -> dict[str, bool]:
    """Who is on in the schedule that a redispatch starts from."""
    if not case.options.redispatch:
        return {}
    on = np.r_[case.units["scheduled_on"], False][_positions(case, schedule.member)]
    return {f"{name} {index}": own for (name, index), own in zip(schedule.member, on.tolist(), strict=True)}


def broken_rules(schedule: Schedule | None, accepted_mw: float) -> list[str]:
    """Notes on the starts and stops of an assessed step that its units cannot make from their initial state."""
    if schedule is None:
        return []
    members = pd.DataFrame(schedule.member, columns=["element", "index"])
    early = "the start or stop comes before min_up_h or min_down_h has passed, or the unit cannot stop."
    steep = "the start or stop passes start_limit_mw or stop_limit_mw."
    return about(members[schedule.too_early[0]], early) + about(members[schedule.excess_mw[0] > accepted_mw], steep)


def _carried(carried: Mapping[str, Sequence[float]], members: Sequence[Element]) -> Standing:
    return Standing(*np.transpose([carried[f"{name} {index}"] for name, index in members]))


def _positions(case: Case, members: Sequence[Element]) -> Ints:
    """(C,) among the case's units, or -1."""
    return positions(case.units, case.units["element"].isin(GENERATING), members)


def _columns(case: Case, members: Sequence[Element]) -> dict[str, Floats]:
    """The members' own values, whether they are in service or not."""
    indices = by_table(members)
    tables = [(case.net[name], case.net[name].index.get_indexer(own)) for name, own in indices.items()]
    return {column: np.concatenate([numbers(table, column)[row] for table, row in tables]) for column in COLUMNS}


def _initial(value: Mapping[str, Floats], present: np.ndarray) -> Standing:
    """A unit that was on, and is out of service in the first step, has stopped just before it."""
    on, hours = np.sign(value["initial_h"]).clip(0.0), np.fmax(np.abs(value["initial_h"]), 0.0)
    on, hours = np.where((on == 1) & ~present, 0.0, [on, hours])
    least_h = np.select([on == 1, on == 0], [value["min_up_h"], value["min_down_h"]])
    with np.errstate(invalid="ignore"):  # both may be infinite
        return Standing(on, hours, np.fmax(least_h - hours, 0.0), value["initial_p_mw"])


def _around_schedule(fleet: Fleet, cases: Sequence[Case], planned: Mapping[str, bool]) -> Fleet:
    """The schedule's own starts and stops cost nothing. Where the first step is free, the schedule holds before it."""
    on = np.array([np.r_[case.units["scheduled_on"], False][at] for case, at in zip(cases, fleet.unit, strict=True)])
    before = replace(fleet.before, on=np.where(np.isnan(fleet.before.on), on[0], fleet.before.on))
    earlier = [planned.get(f"{name} {index}", was) for (name, index), was in zip(fleet.member, before.on, strict=True)]
    change = np.diff(np.vstack([np.array(earlier, dtype=float), on]), axis=0)
    return replace(
        fleet,
        start_cost=fleet.start_cost * (change <= 0),
        tier_cost=fleet.tier_cost * (change <= 0)[:, :, None],
        stop_cost=fleet.stop_cost * (change >= 0),
        before=before,
    )
