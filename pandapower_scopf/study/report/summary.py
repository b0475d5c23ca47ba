"""The summary of a study: which snapshots are not secure and why, what it costs, and what binds."""

from collections import Counter

import numpy as np
import pandas as pd

from ...net.tables import numbers
from ...report.phrases import MOST_LISTED, MOST_PRICED, Line, counted, limit_in_state, money, percent, shortened, under
from ...report.summary import Summary
from ...report.summary.costs import NOT_FULLY_SECURE, price_of_security
from ...report.summary.coverage import omissions
from ...report.summary.frequency import worst_line
from ...report.tables import has_state
from ...report.tables.instructions import SHED
from ...wording import first_few, mw
from . import findings
from .assumptions import assumption_lines
from .view import Asked, StudyView

#: A diagnosis can run to a paragraph. The summary has its beginning, and the report and ``res_scopf`` all of it.
_LONGEST_REASON = 300
_MOST_SPANS = 8
#: The warnings of ``security_warnings`` point to these tables.
_OF_THE_VERDICT = r"[Ss]ee res_scopf_(?:branch|contingency)\."
#: Two costs that differ by less than this share are equal, as far as a solver can tell.
_SAME_COST = 1e-5


def summarise(view: StudyView, lower_bound: float, gap: float, asked: Asked) -> Summary:
    runs, steps = view.runs, findings.unsecured_steps(view)
    lines = _failure_lines("not secure", steps[steps["solved"]]) + _failure_lines("not solved", steps[~steps["solved"]])
    if runs["solved"].any():
        lines += _cost_lines(view) + _security_lines(view, lower_bound, gap)
        lines += [] if asked.assessed else _gap_lines(view, lower_bound, gap)
        lines += _coverage_lines(view) + assumption_lines(view)
        lines += _unit_lines(view) + _limit_lines(view) + _action_lines(view)
    lines += _warning_lines(view)
    lines += [("note", note) for note in asked.notes]
    subject = f"{'Assessment' if asked.assessed else 'SCOPF study'} of {counted(len(runs), 'snapshot')}"
    return Summary(f"{subject}: {_verdict(view, asked)}{_unchecked(view)}", lines, steps.empty)


def _failure_lines(label: str, steps: pd.DataFrame) -> list[Line]:
    """The first few with their reasons, and the others as spans of time."""
    first, others = steps.head(MOST_LISTED), steps.iloc[MOST_LISTED:]
    texts = [f"{row.when}: {row.why if row.solved else _beginning(row.why)}" for row in first.itertuples()]
    if len(others):
        in_a_row = others["when"].groupby(others.index - np.arange(len(others)))
        spans = [" to ".join(dict.fromkeys(when.iloc[[0, -1]])) for _, when in in_a_row]
        texts.append(f"and {len(others):,} more: {first_few(spans, _MOST_SPANS)}")
    return under(label, texts)


def _beginning(text: str) -> str:
    """With as many whole sentences as fit."""
    short = shortened(text, _LONGEST_REASON)
    return short[: short.rindex(". ") + 1] if short.endswith("…") and ". " in short else short


def _warning_lines(view: StudyView) -> list[Line]:
    """Without those that say that a snapshot is not secure, as the verdict does."""
    stated = view.runs["warnings"].str.split("\n").explode()
    stated = stated[(stated != "") & ~stated.str.contains(_OF_THE_VERDICT)]
    if stated.empty:
        return []
    step = stated.index[0]
    first = f"{view.when[step]}: {' '.join(map(_beginning, stated[stated.index == step]))}"
    return [("warnings", f"in {counted(stated.index.nunique(), 'snapshot')}, first at {first}")]


def _statuses(status: pd.Series) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in Counter(status).most_common())


def _verdict(view: StudyView, asked: Asked) -> str:
    """It leads with what is not secure. A study that replayed no outage is not called secure."""
    runs, outages, has_outages = view.runs, view.rows("res_scopf_contingency"), asked.has_outages
    if "res_scopf_contingency" in view.tables:
        has_outages = outages is not None and bool(has_state(outages["status"].drop_duplicates()).any())
    good = "secure" if has_outages else "within limits, but no outage was checked"
    if runs["secure"].all():
        return f"all {good}" if asked.assessed else f"{_statuses(runs['status'])}, all {good}"
    insecure, secure = int((runs["solved"] & ~runs["secure"]).sum()), int(runs["secure"].sum())
    parts = [f"{insecure:,} NOT SECURE" * bool(insecure), _statuses(runs["status"][~runs["solved"]])]
    return ", ".join([*filter(None, parts), f"{secure:,} {good}" if secure else "none secure"])


def _unchecked(view: StudyView) -> str:
    """As the headline of a single run does, it owns up to what the verdict leaves out."""
    parts = []
    if (outages := view.rows("res_scopf_contingency")) is not None:
        counts = outages.groupby(["step", "status"]).size().reset_index(name="count")
        if len(skipped := counts[~has_state(counts["status"])].groupby("step")["count"].sum()):
            parts.append(f"{'up to ' if skipped.nunique() > 1 else ''}{counted(skipped.max(), 'outage')} not checked")
    if unlimited := int(np.nan_to_num(numbers(view.runs, "unchecked_branches")).max()):
        parts.append(f"{counted(unlimited, 'branch', 'branches')} without a limit")
    return "".join(f"; {part}" for part in parts)


def _cost_lines(view: StudyView) -> list[Line]:
    runs, hours = view.solved, view.hours[view.runs["solved"]].sum()
    cost, starts = view.total("cost"), np.nan_to_num(numbers(runs, "start_cost"))
    text = f"{money(cost)} over {hours:,g} {'coupled ' if 'window' in runs else ''}{'hour' if hours == 1 else 'hours'}"
    if len(runs) < len(view.runs):
        text += f" of {view.hours.sum():,g}, leaving out those that are not solved"
    lines = [("cost", text + (", for leaving the schedule" if view.is_redispatch else ""))]
    running, hourly = cost - starts.sum(), runs["cost"] - starts
    held = view.rows("res_scopf_response")
    parts = {"starts and stops": starts.sum(), "response": 0.0 if held is None else held["cost"] @ held["hours"]}
    if others := [f"{money(amount)} for {name}" for name, amount in parts.items() if amount]:
        listed = ", ".join([f"{money(cost - sum(parts.values()))} for running", *others[:-1]])
        lines.append(("of which", f"{listed}, and {others[-1]}"))
    extremes = f"from {money(hourly.min())} to {money(hourly.max())}"
    extremes += ", without starts and stops" if starts.any() else ""
    lines.append(("per hour", f"{money(running / hours)} on average, {extremes}"))
    if (charges := view.total("objective") - cost) > 0:
        lines.append(("objective", f"{money(cost + charges)}, with {money(charges)} in penalties and other charges"))
    return lines


def _security_lines(view: StudyView, lower_bound: float, gap: float) -> list[Line]:
    """The plain dispatch's starts are not stored apart, so they can be added up only over steps of an hour."""
    plain = view.total("cost_acopf" if "cost_acopf" in view.runs else "cost_dcopf")
    if np.isnan(plain) or (view.rows("res_scopf_commitment") is not None and (view.hours != 1).any()):
        return []
    whole = pd.Series(
        {name: view.total(name) for name in ("cost", "objective")}
        | {"lower_bound": lower_bound, "gap": np.fmin(gap, view.runs["gap"].max())}
        | {"gap_of": view.keywords.get("gap_of")}
    )
    remark = "" if view.solved["secure"].all() else NOT_FULLY_SECURE
    return [("price of security", price_of_security(whole, plain, "the dispatch without outages", remark))]


def _gap_lines(view: StudyView, lower_bound: float, gap: float) -> list[Line]:
    runs = view.solved
    if "window" in runs and runs["window"].nunique() > 1 and np.isfinite(gap):
        text = f"{100 * gap:.3f} %, the largest of {runs['window'].nunique():,} windows; none is proven for the whole"
    elif np.isfinite(lower_bound) and np.isfinite(gap):
        whose = ", for the outages that were kept" if (numbers(runs, "given_up") > 0).any() else ""
        text = f"{100 * gap:.3f} % (proven lower bound {money(lower_bound)}{whose})"
    elif runs["gap"].notna().all():
        text = f"{100 * runs['gap'].max():.3f} %, the largest of any snapshot"
    else:
        text = "not known: no lower bound was proven"
    if not view.runs["secure"].all() and (runs["status"] != "optimal").any():  # the headline has no room for it
        text += f"; {_statuses(runs['status'])}"
    return [("gap", text)]


def _coverage_lines(view: StudyView) -> list[Line]:
    runs, lines = view.solved, []
    if (outages := view.rows("res_scopf_contingency")) is not None:
        lines.append(("contingencies", f"{_statuses(outages['status'])}, over all snapshots"))
    names = ("res_scopf_contingency", "res_scopf_outage", "res_scopf_branch")
    if all(name in view.tables for name in names) and "limit_mw" in view.tables["res_scopf_branch"]:
        run = runs.dropna(subset=["unchecked_branches"]).tail(1)  # which a snapshot of release 0.1.0 lacks
        last = {name: view.tables[name][view.tables[name]["snapshot"].isin(run["snapshot"])] for name in names}
        if left_out := omissions(last | {"res_scopf": run}):
            lines.append(("not checked", "; ".join(left_out)))
    if (share := np.nan_to_num(numbers(view.runs, "max_response_share"))).any():
        lines.append(
            ("largest call", f"{100 * share.max():.3g} % of a unit's capacity, at {view.when[share.argmax()]}")
        )
    lines += [
        worst_line(row.column, row.size, f"{row.name} at {row.when}", view.keywords)
        for row in findings.frequency(view).itertuples()
    ]
    if ((inertia_mws := numbers(view.runs, "inertia_mws")) > 0).any():
        least = np.nanargmin(inertia_mws)
        lines.append(("inertia", f"at least {inertia_mws[least]:,.0f} MWs on line, at {view.when[least]}"))
    return lines


def _unit_lines(view: StudyView) -> list[Line]:
    if (rows := view.rows("res_scopf_commitment")) is None:
        return []
    running = rows.groupby("step")["on"].sum()
    span = " to ".join(dict.fromkeys(f"{count:,}" for count in (running.min(), running.max())))
    switched = f"{counted(rows['started'].sum(), 'start')} and {counted(rows['stopped'].sum(), 'stop')}"
    text = f"{span} of {counted(rows['name'].nunique(), 'committable unit')} on"
    lines = [("commitment", f"{text}; {switched}" if (rows["started"] | rows["stopped"]).any() else text)]
    if "window" not in view.runs and len(running) > 1:
        lines.append(("", "each snapshot is decided alone; coupled=True keeps minimum times and starts between them"))
    units = findings.units(view)
    if "margin" in units and len(losing := units[units["margin"] < -_SAME_COST * units["cost"].abs()]):
        losses = [f"{row.name} by {money(-row.margin)}" for row in losing.itertuples()]
        lines.append(("at a loss overall", first_few(losses, MOST_LISTED)))
    return lines


def _limit_lines(view: StudyView) -> list[Line]:
    lines = []
    if len(prices := findings.prices(view)):
        lines.append(("prices", f"from {money(prices['lowest'].min())} to {money(prices['highest'].max())} per MWh"))
    if len(branches := findings.branches(view)):
        worst, reached = branches.iloc[0], int((branches["binding_h"] > 0).sum())
        nearest = f"{worst['name']} at {percent(worst['use'])} of its limit, at {worst['when']}"
        lines.append(("tightest branch", nearest + f"; {reached:,} reach their limits at some time" * (reached > 1)))
    dearest = [
        f"{limit_in_state(row.name, row.contingency_name, row.state)}: {money(row.saving)} per MW over {row.hours:,g} h"
        for row in findings.limits(view).itertuples()
    ]
    if len(dearest) > MOST_PRICED:
        dearest[MOST_PRICED:] = [f"and {len(dearest) - MOST_PRICED:,} more"]
    return lines + under("dearest limits", dearest)


def _action_lines(view: StudyView) -> list[Line]:
    lines = []
    if len(moved := findings.redispatch(view)):
        energy = f"{moved['raised_mwh'].sum():,.1f} MWh raised and {moved['lowered_mwh'].sum():,.1f} MWh lowered"
        lines.append(("redispatch", f"{energy} on {counted(len(moved), 'element')}"))
    if (actions := view.rows("res_scopf_action")) is not None and len(after := actions[actions["contingency"] >= 0]):
        most = after.groupby("step")["contingency"].nunique()
        lines.append(("actions", f"in {counted(len(most), 'snapshot')}, after up to {counted(most.max(), 'outage')}"))
        shed_mw = -after[after["action"] == SHED].groupby(["step", "contingency"])["delta_p_mw"].sum()
        if len(shed_mw):
            when = view.when[shed_mw.idxmax()[0]]
            lines.append(("load shed", f"up to {mw(shed_mw.max())} after one outage, at {when}"))
    return lines
