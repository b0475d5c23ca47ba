"""The summary's lines on what the operator is to do, and on the outages that were given up."""

import pandas as pd

from ...net.case import Case
from ...net.tables import flags
from ...wording import first_few, mw
from ..phrases import MOST_LISTED, Line, Tables, by_size, counted, percent, turn
from ..tables import GIVEN_UP
from ..tables.contingencies import NO_PLAN, OUT_OF_TIME
from ..tables.instructions import SHED, SWITCH, TURN
from ..tables.remedies import moved_from_schedule


def remedy_lines(case: Case, tables: Tables) -> list[Line]:
    run, outages, actions = tables["res_scopf"].iloc[0], tables["res_scopf_contingency"], tables["res_scopf_action"]
    lines = []
    if run["given_up"]:
        lines.append(("given up", _given_up(outages, run["given_up_proven"])))
    if case.options.redispatch:
        lines.append(("redispatch", _redispatch(tables["res_scopf_redispatch"])))
    before = actions[actions["contingency"] < 0]
    if case.problem.switchings.preventive.any() and (run["method"] != "assess" or (before["action"] == SWITCH).any()):
        lines.append(("switched", _switched(case, list(before["name"][before["action"] == SWITCH]))))
    if len(shifters := before[before["action"] == TURN]):
        lines.append(("phase shifters", _shifters(shifters)))
    if "moved_mw" in outages:
        kept = outages.dropna(subset=["moved_mw"])
        lines.append(("actions", _actions(kept, actions, case.options.corrective_minutes or 0.0)))
        if case.options.shedding_price is not None:
            sheds = kept.index.isin(actions["contingency"][actions["action"] == SHED])
            lines.append(("load shed", _shedding(kept[sheds])))
    return lines


def _given_up(outages: pd.DataFrame, proven: bool) -> str:
    lost = outages[outages["status"].isin(GIVEN_UP)].sort_values("max_loading_percent", ascending=False, kind="stable")
    names = [
        f"{row.name} with {percent(row.max_loading_percent)} loading" if row.overload_mw > 0 else row.name
        for row in lost.fillna({"max_loading_percent": 0.0}).itertuples()
    ]
    if late := int((lost["status"] == OUT_OF_TIME).sum()):
        return f"{first_few(names, MOST_LISTED)}; the time ran out on {late:,} of them"
    return first_few(names, MOST_LISTED) + ("" if proven else "; it is not proven that each had to be")


def _redispatch(units: pd.DataFrame) -> str:
    moved = by_size(moved_from_schedule(units), "delta_p_mw")
    if moved.empty:
        return "none: the schedule stands"
    moves = [f"{row.name} {'+' if row.delta_p_mw > 0 else ''}{mw(row.delta_p_mw)}" for row in moved.itertuples()]
    total = f"{mw(moved['delta_p_mw'].abs().sum())} moved on {len(moved):,} of {counted(len(units), 'element')}"
    return f"{total}: {first_few(moves, MOST_LISTED)}"


def _switched(case: Case, names: list[str]) -> str:
    """The list of outages is that of the net as it was given, so it may lack a branch that has been closed."""
    if not names:
        return "nothing before an outage"
    wiring, listed = case.wiring, {element for group in case.listed.groups for element in group}
    members = wiring.members[wiring.members["switching"].isin(wiring.table.index[case.problem.switchings.taken])]
    closed = members[flags(members, "closed", False)]
    unlisted = [
        case.name(*key) for key in zip(closed["element"], closed["element_index"], strict=True) if key not in listed
    ]
    text = f"{first_few(names, MOST_LISTED)} before any outage"
    if unlisted and case.problem.outages.opened.nnz:
        text += f"; the loss of {first_few(unlisted, MOST_LISTED)}, now closed, is not among the contingencies"
    return text


def _shifters(shifters: pd.DataFrame) -> str:
    settings = [
        f"{row.name} to {turn(row.shift_degree, row.tap_pos)} ({row.delta_shift_degree:+.3g} degrees)"
        for row in shifters[shifters["delta_shift_degree"] != 0].itertuples()
    ]
    return first_few(settings, MOST_LISTED) or "none is turned before an outage"


def _actions(outages: pd.DataFrame, actions: pd.DataFrame, minutes: float) -> str:
    acted = outages[outages.index.isin(actions["contingency"])]
    text = f"within {minutes:g} minutes after {len(acted):,} of {counted(len(outages), 'outage')}"
    if acted.empty:
        text = "none is needed" if outages["correctable"].all() else "none helps"
    elif (largest := acted.loc[acted["moved_mw"].idxmax()])["moved_mw"] > 0:
        text += f"; the most is {mw(largest['moved_mw'])} moved after losing {largest['name']}"
    if len(acted):
        text += f"; up to {counted(int(acted['actions'].max()), 'action')} for one outage"
    unproven = outages["status"] == NO_PLAN
    if uncorrected := list(outages["name"][~outages["correctable"] & ~unproven]):
        text += f"; the normal limits cannot be restored after losing {first_few(uncorrected, MOST_LISTED)}"
    if unproven.any():
        text += f"; no plan was found after losing {first_few(list(outages['name'][unproven]), MOST_LISTED)}"
    return text


def _shedding(outages: pd.DataFrame) -> str:
    ranked = outages.sort_values("shed_mw", ascending=False, kind="stable")
    each = [f"{mw(row.shed_mw)} after losing {row.name}" for row in ranked.itertuples()]
    total = f"{mw(ranked['shed_mw'].sum())} over {counted(len(ranked), 'outage')}: " if len(ranked) > 1 else ""
    return total + first_few(each, MOST_LISTED) or "none"
