"""Why no secure dispatch exists, in the net's own names."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats
from ..dc.replay import Replay
from ..dc.state import State
from ..diagnosis import BRANCH_COLUMNS, OUTAGE_COLUMNS, Diagnosis
from ..methods.diagnosis.causes import Cause, Finding
from ..net.case import Case
from ..net.tables import element_keys, rows, rows_by_table
from ..tolerances import SAFETY_SHARE
from ..wording import first_few, mw

#: An overload below this share of the grid's size is rounding.
OVERLOAD_NOISE = 1e-9


def diagnose(case: Case, finding: Finding) -> Diagnosis:
    found, switchings, remarks = _cause(case, finding), case.problem.switchings, []
    if found.kind in ("security", "correction") and case.options.max_actions is not None:
        remarks.append(f"Each outage may take only max_actions={case.options.max_actions}; more may suffice.")
    if found.kind in ("congestion", "security") and switchings.preventive.any():
        remarks.append("No switching that is allowed cures this. The figures are those of the net's own topology.")
    return replace(found, message=" ".join([found.message, *remarks]))


def _cause(case: Case, finding: Finding) -> Diagnosis:
    if finding.kind == Cause.CAPACITY:
        return _capacity(case, finding)
    if finding.kind == Cause.RESERVE:
        return _reserve(case, finding)
    if finding.kind == Cause.CONSTRAINTS:
        return _constraints(finding.constraints)
    if finding.in_the_way is not None:
        return _correction(case, finding.in_the_way)
    if finding.replay is not None:
        return _overloads(case, finding.kind.value, finding.replay)
    message = "No secure dispatch exists. The time limit ran out before the cause was found; allow more time."
    return Diagnosis("unknown", message)


def frequency_diagnosis(case: Case, state: State, rocof_alone: bool) -> Diagnosis:
    """``state`` is secure but for the limits in Hz, of which that on the RoCoF may leave no dispatch by itself."""
    found, outages = state.frequency, case.problem.outages
    keyword, broken, values = ("max_nadir_hz", found.too_deep, found.nadir_hz)
    remedy = "add inertia, or more or faster response"
    if rocof_alone or not broken.any():
        keyword, broken, values, remedy = "max_rocof_hz_per_s", found.too_fast, found.rocof_hz_per_s, "add inertia"
    failing = outages.in_any_event(broken) & ~outages.given_up
    table = _outage_table(case, failing)
    worst = values[~outages.event_given_up].max(initial=0.0)
    suffices = f" ({_round_up(worst):g} suffices for it)" if 0 < worst < np.inf else ""
    message = (
        f"No secure dispatch keeps the frequency within {keyword}={getattr(case.options, keyword):g}. One that is "
        f"secure otherwise breaks it after losing {first_few(table['name'])}. Raise the limit{suffices}, "
        f"{remedy}{_or_skip(case)}."
    )
    return Diagnosis("frequency", message, outages=table)


def _constraints(items: tuple[int, ...]) -> Diagnosis:
    named = rows("constraint" if len(items) == 1 else "constraints", items)
    message = (
        f"No secure dispatch meets your own constraints: {named} "
        f"of your list (counted from 0) {'leaves' if len(items) == 1 else 'together leave'} none. Loosen or drop "
        f"{'it' if len(items) == 1 else 'one of them'}."
    )
    return Diagnosis("constraints", message, constraints=items)


def _correction(case: Case, in_the_way: Flags) -> Diagnosis:
    table = _outage_table(case, in_the_way)
    shedding = "" if case.options.shedding_price else ", set shedding_price to let load be shed"
    message = (
        f"No secure dispatch exists: the loss of {first_few(table['name']) or 'some outages'} cannot be corrected "
        f"within {case.options.corrective_minutes:g} minutes, because the units cannot be moved far enough to balance "
        f"the grid. Raise corrective_minutes or ramp_mw_per_min{shedding}{_or_skip(case)}."
    )
    return Diagnosis("correction", message, outages=table)


def _or_skip(case: Case) -> str:
    return "" if case.options.unsecurable == "skip" else ", or set unsecurable='skip' to secure all other outages"


def _round_up(value: float, digits: int = 4) -> float:
    """Rounded so that the printed figure still suffices."""
    step = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    return float(f"{math.ceil(value * (1 - SAFETY_SHARE) / step) * step:.{digits}g}")


def _capacity(case: Case, finding: Finding) -> Diagnosis:
    problem, shortfall, parts = case.problem, finding.island_shortfall_mw, []
    demand_mw = problem.island_demand_mw + np.bincount(problem.unit_island, problem.damping_load_mw, len(shortfall))
    islands = np.argsort(-np.abs(shortfall), kind="stable")[: np.count_nonzero(shortfall)]
    for island in islands[:5]:
        buses = case.bus_node.index[(case.bus_node >= 0) & (problem.network.island[case.bus_node] == island)]
        where = f" in the island of {rows('bus', buses)}" if len(shortfall) > 1 else ""
        demand, size = f"the demand of {mw(demand_mw[island], 6)}{where}", mw(abs(shortfall[island]), 6)
        if shortfall[island] > 0:
            parts.append(f"{demand} is {size} beyond the units' capacity. Raise max_p_mw, add units or shed load.")
        else:
            parts.append(f"the units' minimum output is {size} above {demand}. Lower min_p_mw, or switch units off.")
    if len(islands) > 5:
        parts.append(f"{len(islands) - 5} more of the islands cannot be balanced.")
    message = "No dispatch exists: " + " Also, ".join(parts)
    if held := rows_by_table(case.units[case.units["slack"] & ~case.units["dispatchable"]]):
        message += f" The slack, {'; '.join(held)}, is held at its p_mw: set controllable to True to let it balance."
    if case.options.redispatch:
        message += " With redispatch=True, a unit moves only if it has redispatch prices."
    return Diagnosis("capacity", message, shortfall_mw=float(shortfall[islands[0]]))


def _outage_table(case: Case, size: Floats | Flags, column: str | None = None) -> pd.DataFrame:
    """The modelled contingencies that have a ``size``, the worst first. It is their figure in ``column``."""
    positions = np.argsort(-np.abs(size, dtype=float), kind="stable")[: np.count_nonzero(size)]
    groups = [(number, case.listed.groups[number]) for number in case.listed.modelled[positions]]
    labels = [(number, case.group_name(group), *group[0]) for number, group in groups]
    table = pd.DataFrame(labels, columns=OUTAGE_COLUMNS[:4]).assign(shortfall_mw=0.0, overload_mw=0.0)
    return table.assign(**{column: size[positions]}) if column else table


def _reserve(case: Case, finding: Finding) -> Diagnosis:
    outages = case.problem.outages
    order = np.argsort(np.abs(finding.event_shortfall_mw), kind="stable")
    shortfall = np.zeros(outages.count)
    shortfall[outages.event_contingency[order]] = finding.event_shortfall_mw[order]  # the largest is written last
    table = _outage_table(case, shortfall, "shortfall_mw")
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
    remedy = f"No value of the gamma argument gives enough. {column} responding units or headroom{_or_skip(case)}."
    if (outages["element"] == "ext_grid").any():
        remedy += " An ext_grid that stands for a large grid needs no max_p_mw, and is then not lost by default."
    return remedy


def _overloads(case: Case, kind: str, replay: Replay) -> Diagnosis:
    branches, causes = _relief_table(case, replay, kind)
    if branches.empty:
        message = "No secure dispatch exists, but only by a rounding error. Raise the limits or gamma a little."
        return Diagnosis(kind, message)
    total = float(branches["relief_mw"].sum())
    by_angle = set(element_keys(case.branches[case.by_angle.any(axis=0)]))
    reliefs = [
        f"{row.name}{' or of its angle' * ((row.element, row.element_index) in by_angle)} by {mw(row.relief_mw)}"
        + (f" to {row.max_loading_percent:g} %" if row.element != "flowgate" else "")
        for row in branches.itertuples()
    ]
    if kind == "congestion":
        soften = "leave out soft_limits" if case.options.overload_penalty else "set overload_penalty"
        message = (
            f"No dispatch exists: the grid is congested even before any outage. {mw(total, 5)} of relief suffices "
            f"for that: raise the limit of {first_few(reliefs)}. Or {soften} to price overloads instead."
        )
        return Diagnosis(kind, message, relief_mw=total, branches=branches)
    outages, factor = _failing_outages(case, replay), _sufficient_factor(case, replay)
    named = first_few(f"{relief} (loss of {cause})" for relief, cause in zip(reliefs, causes, strict=True))
    which = "normal limit, which holds in corrected states," if _uncorrected(replay) else "post-outage limit"
    message = (
        "No secure dispatch exists: every dispatch with enough reserve overloads a branch after some outage. "
        f"{_in_the_way(outages)} Any one of these remedies helps:"
    )
    remedies = [f"{mw(total, 5)} of relief suffices: raise the {which} of {named}.", *_remedies(case, outages, factor)]
    message += "".join(f"\n- {remedy}" for remedy in remedies)
    return Diagnosis(kind, message, relief_mw=total, outages=outages, branches=branches, emergency_factor=factor)


def _uncorrected(replay: Replay) -> bool:
    return replay.corrected is not None and bool(replay.corrected.overloaded.any())


def _failing_outages(case: Case, replay: Replay) -> pd.DataFrame:
    overload = replay.worst_overload_mw
    if replay.corrected is not None:
        overload = np.maximum(overload, replay.corrected.worst_overload_mw)
    overload = np.where((overload > OVERLOAD_NOISE * case.problem.size_mw) & ~replay.given_up, overload, 0.0)
    return _outage_table(case, overload, "overload_mw")


def _in_the_way(outages: pd.DataFrame) -> str:
    count = f"{len(outages)} outages stand" if len(outages) != 1 else "One outage stands"
    return f"{count} in the way of the dispatch that comes closest to secure: {first_few(outages['name'])}."


def _sufficient_factor(case: Case, replay: Replay) -> float | None:
    """An emergency_factor with which the replayed dispatch is secure, if that keyword sets all the broken limits."""
    limits, noise = case.problem.limits, OVERLOAD_NOISE * case.problem.size_mw
    over = np.flatnonzero((replay.overload_mw > noise) & (replay.overload_contingency >= 0))
    if _uncorrected(replay) or not len(over) or not np.isfinite(limits.rating_mw[over]).all():
        return None
    if not np.allclose(limits.emergency_mw[over], case.options.emergency_factor * limits.normal_mw[over]):
        return None
    return _round_up(float((replay.peak_loading[over] * limits.rating_mw[over] / limits.normal_mw[over]).max()))


def _remedies(case: Case, outages: pd.DataFrame, factor: float | None) -> list[str]:
    options, remedies = case.options, []
    if factor is not None:
        later = " Add corrective_minutes to have the flows brought back within their normal limits."
        remedies.append(f"emergency_factor={factor:g} suffices.{'' if case.problem.corrective else later}")
    if case.problem.corrective and factor is None:
        shedding = "" if options.shedding_price else " shedding_price lets load be shed in corrected states."
        remedies.append(f"More corrective_minutes or ramp_mw_per_min give the operator more room.{shedding}")
    if options.unsecurable != "skip":
        remedies.append("unsecurable='skip' gives up only what stands in the way, and secures all other outages.")
    if options.overload_penalty is None:
        remedies.append("overload_penalty with soft_limits='post-outage' prices overloads instead of forbidding them.")
    return remedies


def no_dispatch_message(case: Case, nearest: Replay | None, lower_bound: float) -> str:
    """For a search that has stalled with neither a dispatch nor a proof that there is none."""
    message = "The search stalled with no secure dispatch, and with no proof that there is none."
    if nearest is not None:
        branches, outages = _relief_table(case, nearest, "security")[0], _failing_outages(case, nearest)
        overloads = first_few(f"{row.name} by {mw(row.relief_mw)}" for row in branches.itertuples())
        message += (
            f" The least overload found is {mw(branches['relief_mw'].sum(), 5)}: {overloads}. {_in_the_way(outages)}"
        )
    if np.isfinite(lower_bound):
        message += f" A secure dispatch would cost at least {lower_bound:,.2f}."
    options, remedies = case.options, []
    if options.time_limit is None and options.gap is None:
        remedies.append("Set time_limit or gap to search on.")
    if keywords := options.ways_out():
        remedies.append(f"For a dispatch that is not wholly secure, use {' or '.join(keywords)}.")
    return " ".join([message, *remedies])


def _relief_table(case: Case, replay: Replay, kind: str) -> tuple[pd.DataFrame, list[str]]:
    """The overloaded table rows, the worst first, and the name of the contingency that overloads each most."""
    limits = case.problem.limits
    if kind == "congestion":
        overload, loading = replay.overload_mw, replay.nominal_loading
    else:
        overload, loading = replay.overload_mw * (replay.overload_contingency >= 0), replay.peak_loading
        if replay.corrected is not None:
            loading = np.where(replay.corrected.excess_mw >= overload, replay.corrected.peak_loading, loading)
    order = np.argsort(-overload, kind="stable")
    worst = order[np.sort(np.unique(limits.asset[order], return_index=True)[1])]
    worst = worst[overload[worst] > OVERLOAD_NOISE * case.problem.size_mw]
    position, worst_loading = replay.overload_contingency[worst], limits.worst_by_asset(loading)[limits.asset[worst]]
    element, index = (
        np.r_[case.branches[column].to_numpy(), case.flowgates[column].to_numpy()][worst]
        for column in ("element", "index")
    )
    columns = [
        [case.name(*each) for each in zip(element, index, strict=True)],
        element,
        index,
        np.r_[case.listed.modelled, -1][position],
        [_round_up(value) for value in overload[worst]],
        [_round_up(100.0 * value, 5) if value else np.nan for value in worst_loading],
    ]
    table = pd.DataFrame(dict(zip(BRANCH_COLUMNS, columns, strict=True)))
    return table, [case.contingency_name(each) for each in position]
