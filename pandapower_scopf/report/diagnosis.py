"""Why no secure dispatch exists, in the net's own names."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from ..diagnosis import BRANCH_COLUMNS, OUTAGE_COLUMNS, Diagnosis
from ..grid.arrays import Floats
from ..grid.replay import Replay
from ..methods.diagnosis.causes import Finding
from ..net.case import Case
from ..net.tables import rows
from ..wording import first_few, mw


def diagnose(case: Case, finding: Finding) -> Diagnosis:
    if finding.kind == "capacity":
        return _capacity(case, finding)
    if finding.kind == "reserve":
        return _reserve(case, finding)
    if finding.replay is not None:
        return _overloads(case, finding.kind, finding.replay)
    message = "No secure dispatch exists. The time limit ran out before the cause was found; allow more time."
    return Diagnosis("unknown", message)


def _round_up(value: float, digits: int = 4) -> float:
    """Rounded so that the printed figure still suffices."""
    step = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    return float(f"{math.ceil(value * (1 - 1e-9) / step) * step:.{digits}g}")


def _capacity(case: Case, finding: Finding) -> Diagnosis:
    problem, shortfall, parts = case.problem, finding.island_shortfall_mw, []
    islands = np.argsort(-np.abs(shortfall), kind="stable")[: np.count_nonzero(shortfall)]
    for island in islands[:5]:
        buses = case.bus_node.index[(case.bus_node >= 0) & (problem.network.island[case.bus_node] == island)]
        where = f" in the island of {rows('bus', buses)}" if len(shortfall) > 1 else ""
        demand, size = f"the demand of {mw(problem.island_demand_mw[island], 6)}{where}", mw(abs(shortfall[island]), 6)
        if shortfall[island] > 0:
            parts.append(f"{demand} is {size} beyond the units' capacity. Raise max_p_mw, add units or shed load.")
        else:
            parts.append(f"the units' minimum output is {size} above {demand}. Lower min_p_mw, or switch units off.")
    if len(islands) > 5:
        parts.append(f"{len(islands) - 5} more of the islands cannot be balanced.")
    message = "No dispatch exists: " + " Also, ".join(parts)
    return Diagnosis("capacity", message, shortfall_mw=float(shortfall[islands[0]]))


def _outage_table(case: Case, shortfall_mw: Floats, overload_mw: Floats) -> pd.DataFrame:
    """The modelled contingencies with a shortfall or an overload, the worst first."""
    size = np.abs(shortfall_mw) + overload_mw
    positions = np.argsort(-size, kind="stable")[: np.count_nonzero(size)]
    groups = [(number, case.listed.groups[number]) for number in case.listed.modelled[positions]]
    labels = [(number, case.group_name(group), *group[0]) for number, group in groups]
    table = pd.DataFrame(labels, columns=OUTAGE_COLUMNS[:4])
    return table.assign(shortfall_mw=shortfall_mw[positions], overload_mw=overload_mw[positions])


def _reserve(case: Case, finding: Finding) -> Diagnosis:
    outages = case.problem.outages
    order = np.argsort(np.abs(finding.event_shortfall_mw), kind="stable")
    shortfall = np.zeros(outages.count)
    shortfall[outages.event_contingency[order]] = finding.event_shortfall_mw[order]  # the largest is written last
    table = _outage_table(case, shortfall, np.zeros(outages.count))
    named = first_few(
        f"{name} ({mw(abs(short))} short{'' if short > 0 else ', downward'})"
        for name, short in zip(table["name"], table["shortfall_mw"], strict=True)
    )
    gamma = _round_up(finding.least_gamma) if finding.least_gamma else None
    message = f"No secure dispatch exists: there is too little reserve to make up for the loss of {named}. "
    message += _reserve_remedy(case, gamma, table)
    worst = float(table["shortfall_mw"].iloc[0])
    return Diagnosis("reserve", message, shortfall_mw=worst, min_gamma=gamma, outages=table)


def _reserve_remedy(case: Case, gamma: float | None, outages: pd.DataFrame) -> str:
    if gamma is not None:
        return (
            f"gamma={gamma:g} is the smallest that gives enough reserve; "
            "branch limits after the outages may call for more."
        )
    column = "Raise the gamma column of the units' tables, add" if case.problem.units.own_gamma.any() else "Add"
    remedy = (
        f"No value of the gamma argument gives enough. {column} responding units or headroom, "
        "or leave these outages out of contingencies."
    )
    if (outages["element"] == "ext_grid").any():
        remedy += " An ext_grid that stands for a large grid needs no max_p_mw, and is then not lost by default."
    return remedy


def _overloads(case: Case, kind: str, replay: Replay) -> Diagnosis:
    noise = 1e-9 * case.problem.size_mw
    branches, causes = _relief_table(case, replay, noise, kind)
    if branches.empty:
        message = "No secure dispatch exists, but only by a rounding error. Raise the limits or gamma a little."
        return Diagnosis(kind, message)
    total = float(branches["relief_mw"].sum())
    reliefs = [f"{row.name} by {mw(row.relief_mw)} to {row.max_loading_percent:g} %" for row in branches.itertuples()]
    if kind == "congestion":
        message = (
            f"No dispatch exists: the grid is congested even before any outage. {mw(total, 5)} of relief suffices "
            f"for that: raise the limit of {first_few(reliefs)}. Or set overload_penalty to price overloads instead."
        )
        return Diagnosis(kind, message, relief_mw=total, branches=branches)
    named = first_few(f"{relief} (loss of {cause})" for relief, cause in zip(reliefs, causes, strict=True))
    message = (
        "No secure dispatch exists: every dispatch with enough reserve overloads a branch after some outage. "
        f"{mw(total, 5)} of relief suffices: raise the post-outage limit of {named}. "
        "Or raise emergency_factor, or set overload_penalty to price overloads instead."
    )
    overload = np.where(replay.worst_overload_mw > noise, replay.worst_overload_mw, 0.0)
    outages = _outage_table(case, np.zeros(len(overload)), overload)
    return Diagnosis(kind, message, relief_mw=total, outages=outages, branches=branches)


def _relief_table(case: Case, replay: Replay, noise_mw: float, kind: str) -> tuple[pd.DataFrame, list[str]]:
    """The overloaded table rows, the worst first, and the name of the contingency that overloads each most."""
    limits = case.problem.limits
    if kind == "congestion":
        overload, loading = replay.overload_mw, replay.nominal_loading
    else:
        overload, loading = replay.overload_mw * (replay.overload_contingency >= 0), replay.peak_loading
    order = np.argsort(-overload, kind="stable")
    worst = order[np.sort(np.unique(limits.asset[order], return_index=True)[1])]
    worst = worst[overload[worst] > noise_mw]
    position = replay.overload_contingency[worst]
    element, index = (case.branches[column].to_numpy()[worst] for column in ("element", "index"))
    columns = [
        [case.name(*each) for each in zip(element, index, strict=True)],
        element,
        index,
        np.r_[case.listed.modelled, -1][position],
        [_round_up(value) for value in overload[worst]],
        [_round_up(100.0 * value, 5) for value in limits.worst_by_asset(loading)[limits.asset[worst]]],
    ]
    table = pd.DataFrame(dict(zip(BRANCH_COLUMNS, columns, strict=True)))
    return table, [case.contingency_name(each) for each in position]
