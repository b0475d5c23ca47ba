"""Why no secure dispatch exists, in the net's own names."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .grid.replay import Replay
from .methods.explain import Finding
from .net.case import Case
from .net.tables import rows

_OUTAGE_COLUMNS = ["contingency", "name", "element", "element_index", "shortfall_mw", "overload_mw"]
_BRANCH_COLUMNS = ["name", "element", "element_index", "contingency", "relief_mw"]


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """``kind`` is ``"capacity"``, ``"congestion"``, ``"reserve"``, ``"security"``, or ``"unknown"`` if time ran out."""

    kind: str
    message: str
    shortfall_mw: float = 0.0  # of generation or of response; negative for a surplus
    min_gamma: float | None = None
    relief_mw: float = 0.0
    outages: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=_OUTAGE_COLUMNS), repr=False)
    branches: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=_BRANCH_COLUMNS), repr=False)

    def __str__(self) -> str:
        return self.message


def diagnose(case: Case, finding: Finding) -> Diagnosis:
    if finding.kind == "capacity":
        return _capacity(case, finding)
    if finding.kind == "reserve":
        return _reserve(case, finding)
    if finding.replay is not None:
        return _overloads(case, finding.kind, finding.replay)
    return Diagnosis(
        "unknown", "No secure dispatch exists. The time limit ran out before the cause was found; allow more time."
    )


def first_few(items: Iterable[str], most: int = 5) -> str:
    listed = list(items)
    return ", ".join(listed[:most]) + (f" and {len(listed) - most} more" if len(listed) > most else "")


def _round_up(value: float, digits: int = 4) -> float:
    """Rounded so that the printed figure still suffices."""
    step = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    return float(f"{math.ceil(value * (1 + 1e-7) / step) * step:.{digits}g}")


def _capacity(case: Case, finding: Finding) -> Diagnosis:
    problem, shortfall, parts = case.problem, finding.island_shortfall_mw, []
    for island in np.flatnonzero(shortfall):
        buses = case.bus_node.index[(case.bus_node >= 0) & (problem.network.island[case.bus_node] == island)]
        where = f" in the island of {rows('bus', buses[:3])}" if len(shortfall) > 1 else ""
        demand = f"the demand of {problem.island_demand_mw[island]:,.6g} MW{where}"
        if shortfall[island] > 0:
            parts.append(
                f"{demand} is {shortfall[island]:,.6g} MW beyond the capacity of the units. Raise max_p_mw, add units or shed load."
            )
        else:
            parts.append(
                f"the units' minimum output is {-shortfall[island]:,.6g} MW above {demand}. Lower min_p_mw, or take units out of service."
            )
    return Diagnosis(
        "capacity",
        "No dispatch exists: " + " Also, ".join(parts),
        shortfall_mw=float(shortfall[np.abs(shortfall).argmax()]),
    )


def _outage_table(case: Case, shortfall_mw: np.ndarray, overload_mw: np.ndarray) -> pd.DataFrame:
    size = np.abs(shortfall_mw) + overload_mw
    positions = np.argsort(-size, kind="stable")[: np.count_nonzero(size)]
    groups = [(number, case.listed.groups[number]) for number in case.listed.modelled[positions]]
    table = pd.DataFrame(
        [(number, case.group_name(group), *group[0]) for number, group in groups], columns=_OUTAGE_COLUMNS[:4]
    )
    return table.assign(shortfall_mw=shortfall_mw[positions], overload_mw=overload_mw[positions])


def _reserve(case: Case, finding: Finding) -> Diagnosis:
    outages = case.problem.outages
    order = np.argsort(np.abs(finding.event_shortfall_mw), kind="stable")
    shortfall = np.zeros(outages.count)
    shortfall[outages.event_contingency[order]] = finding.event_shortfall_mw[order]  # the largest is written last
    table = _outage_table(case, shortfall, np.zeros(outages.count))
    named = first_few(
        f"{row.name} ({abs(row.shortfall_mw):,.4g} MW short{'' if row.shortfall_mw > 0 else ', downward'})"
        for row in table.itertuples()
    )
    gamma = None if not finding.least_gamma else _round_up(finding.least_gamma)
    if gamma is not None:
        remedy = f"gamma={gamma:g} is the smallest that gives enough reserve; branch limits after the outages may call for more."
    else:
        own = " Raise the gamma column of the units' tables, or add" if case.problem.units.own_gamma.any() else " Add"
        remedy = f"No value of the gamma argument gives enough: the other units lack the headroom.{own} responding units, or leave these outages out of contingencies."
    message = f"No secure dispatch exists: there is too little reserve to make up for the loss of {named}. {remedy}"
    return Diagnosis(
        "reserve", message, shortfall_mw=float(table["shortfall_mw"].iloc[0]), min_gamma=gamma, outages=table
    )


def _overloads(case: Case, kind: str, replay: Replay) -> Diagnosis:
    limits, noise = case.problem.limits, 1e-9 * case.problem.size_mw
    order = np.argsort(-replay.overload_mw, kind="stable")
    worst = order[np.sort(np.unique(limits.asset[order], return_index=True)[1])]
    worst = worst[replay.overload_mw[worst] > max(noise, 1e-4 * replay.overload_mw.max())]
    position = replay.overload_contingency[worst]
    labels = case.branches.iloc[worst]
    branches = pd.DataFrame(
        {
            "name": [case.name(*each) for each in zip(labels["element"], labels["index"], strict=True)],
            "element": labels["element"].to_numpy(),
            "element_index": labels["index"].to_numpy(),
            "contingency": np.r_[case.listed.modelled, -1][position],
            "relief_mw": [_round_up(value) for value in replay.overload_mw[worst]],
        }
    )
    total = float(branches["relief_mw"].sum())
    if kind == "congestion":
        named = first_few(f"{row.name} by {row.relief_mw:,.4g} MW" for row in branches.itertuples())
        message = f"No dispatch exists: the grid is congested even before any outage. The least relief is {total:,.5g} MW: raise the limit of {named}."
        return Diagnosis(
            kind, f"{message} Or set overload_penalty to price overloads instead.", relief_mw=total, branches=branches
        )
    named = first_few(
        f"{row.name} by {row.relief_mw:,.4g} MW (loss of {case.contingency_name(at)})"
        for row, at in zip(branches.itertuples(), position, strict=True)
    )
    outages = _outage_table(
        case, np.zeros(len(replay.short)), np.where(replay.worst_overload_mw > noise, replay.worst_overload_mw, 0.0)
    )
    message = (
        f"No secure dispatch exists: every dispatch with enough reserve overloads a branch after some outage. {total:,.5g} MW of relief "
        f"suffices: raise the post-outage limit of {named}. Or raise emergency_factor, or set overload_penalty to price overloads instead."
    )
    return Diagnosis(kind, message, relief_mw=total, outages=outages, branches=branches)
