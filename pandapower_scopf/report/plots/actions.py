"""What the operator is to do: before any outage, after one, or after each."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...net.units import SIGN
from ..phrases import counted, shortened, turn
from ..tables.instructions import SHED, SWITCH, TURN
from ..tables.remedies import moved_from_schedule
from .style import BLUE, GREEN, GREY, MOST_NAMED, ORANGE, PLAIN, RED, Axes, NothingToShow, axes, bars_height

_COLOURS = {"raised": BLUE, "lowered": ORANGE, "load shed": RED, "DC line": GREEN}
#: A plot of all outages shows this many, which leaves room for their names on a figure of the usual size.
_MOST_OUTAGES = 20


def draw_actions(net: pandapowerNet, number: int | None, ax: Axes | None) -> Axes:
    """``number`` is a row of ``res_scopf_contingency``, -1 for the nominal state, or None for all outages."""
    actions, outages = net["res_scopf_action"], net["res_scopf_contingency"]
    if number is None:
        if len(corrective := actions[actions["contingency"] >= 0]):
            return _draw_outages(_classified(corrective), outages, ax)
    elif number >= 0:
        own, name = actions[actions["contingency"] == number], outages.at[number, "name"]
        if own.empty:
            raise NothingToShow(f"No action is listed for contingency {number}, {name}.")
        failure = "" if outages.at[number, "correctable"] else "\nThey do not bring the grid within its limits"
        return _draw_elements(_classified(own), f"Actions after losing {shortened(name, 44)}{failure}", ax)
    turned = actions[(actions["contingency"] < 0) & (actions["delta_shift_degree"] != 0)]
    parts = [part for part in (moved_from_schedule(net["res_scopf_redispatch"]), turned) if len(part)]
    if not parts:
        raise NothingToShow(
            "This run has no actions to show. They come from corrective_minutes, redispatch=True, phase shifters "
            "or switchings."
        )
    nominal = pd.concat(parts, ignore_index=True).reindex(columns=actions.columns)
    return _draw_elements(_classified(nominal), "Actions before any outage", ax)


def _classified(actions: pd.DataFrame) -> pd.DataFrame:
    """With the change of each element's injection, and its ``kind``. That of a DC line is the change of its flow."""
    is_link = actions["element"] == "dcline"
    change_mw = actions["delta_p_mw"].astype(float).fillna(0.0) * actions["element"].map(SIGN).where(~is_link).fillna(1)
    tests = [actions["action"] == SWITCH, actions["action"] == TURN, actions["action"] == SHED, is_link, change_mw > 0]
    return actions.assign(
        change_mw=change_mw, kind=np.select(tests, [SWITCH, TURN, "load shed", "DC line", "raised"], "lowered")
    )


def _draw_elements(actions: pd.DataFrame, title: str, ax: Axes | None) -> Axes:
    size = actions["change_mw"].abs().where(~actions["kind"].isin([SWITCH, TURN]), np.inf)
    shown = actions.loc[size.sort_values(ascending=False, kind="stable").index[:MOST_NAMED]].reset_index(drop=True)
    ax = axes(ax, height=bars_height(len(shown)))
    for kind, colour in _COLOURS.items():
        if len(group := shown[shown["kind"] == kind]):
            bars = ax.barh(group.index, group["change_mw"], height=0.7, color=colour, label=kind)
            ax.bar_label(bars, fmt="{:+.4g}", padding=3, fontsize="small")
    for row in shown[shown["kind"] == TURN].itertuples():
        _remark(ax, f"to {turn(row.shift_degree, row.tap_pos)}", 0.0, row.Index)
    for row in shown[shown["kind"] == SWITCH].itertuples():
        _remark(ax, shortened(row.instruction, 40), 0.0, row.Index)
    title += f"\nThe {len(shown)} largest of {len(actions):,}" if len(shown) < len(actions) else ""
    _finish(ax, shown["name"], title)
    return ax


def _draw_outages(actions: pd.DataFrame, outages: pd.DataFrame, ax: Axes | None) -> Axes:
    """A bar per outage, with what is raised or shed on the right and what is lowered on the left."""
    size = actions.assign(size_mw=actions["change_mw"].abs())
    by_kind = size.pivot_table("size_mw", "contingency", "kind", aggfunc="sum", fill_value=0.0)
    by_kind = by_kind.reindex(columns=list(_COLOURS), fill_value=0.0)
    ranked = by_kind.assign(total=by_kind.sum(axis=1)).sort_values(
        ["load shed", "total"], ascending=False, kind="stable"
    )
    shown = ranked.head(_MOST_OUTAGES)
    ax = axes(ax, height=bars_height(len(shown)))
    rows, right = np.arange(len(shown)), np.zeros(len(shown))
    for kind, colour in _COLOURS.items():
        width = shown[kind].to_numpy(dtype=float)
        if width.any() and kind == "lowered":
            ax.barh(rows, -width, height=0.7, color=colour, label=kind)
        elif width.any():
            ax.barh(rows, width, height=0.7, left=right, color=colour, label=kind)
            right = right + width
    counts = pd.crosstab(size["contingency"], size["kind"]).reindex(index=shown.index, columns=[TURN, SWITCH]).fillna(0)
    for row, (turns, switches) in enumerate(counts.to_numpy(dtype=int).tolist()):
        others = [counted(turns, "shifter")] * (turns > 0) + ["a switching"] * switches
        if others:
            _remark(ax, "and " * bool(shown["total"].iloc[row]) + " and ".join(others), right[row], row)
    which = f"the {len(shown)} largest of {len(ranked):,}" if len(shown) < len(ranked) else f"{len(ranked):,}"
    marks = np.where(outages.loc[shown.index, "correctable"].astype(bool), "", "not enough: ")
    _finish(ax, marks + outages.loc[shown.index, "name"], f"Actions after outages ({which})")
    return ax


def _remark(ax: Axes, text: str, x: float, y: float) -> None:
    ax.annotate(text, (x, y), (4, 0), textcoords="offset points", verticalalignment="center", fontsize="small", **PLAIN)


def _finish(ax: Axes, names: pd.Series, title: str) -> None:
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_yticks(range(len(names)), [shortened(name) for name in names], **PLAIN)
    ax.use_sticky_edges = False
    ax.margins(x=0.2)
    ax.set(xlabel="Change of injection [MW]", ylim=(len(names) + 0.1 + 0.1 * len(names), -0.6))
    ax.set_title(title, **PLAIN)
    if ax.containers:
        ax.legend(loc="lower center", ncols=4, fontsize="small", frameon=False, columnspacing=1.0, handlelength=1.2)
