"""Each branch's loading after outages against its nominal loading, and how near each comes to its limit."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..phrases import counted, element_names, shortened
from ..stored import branches_with_limits
from .style import BLUE, GREY, ORANGE, RED, Axes, NothingToShow, axes, label_points

NO_LIMIT, BELOW, AT_LIMIT, OVERLOADED = "without a limit", "below its limit", "at its limit", "overloaded"
#: With soft limits the table also lists overloads that are the solver's rounding.
_ROUNDING_MW = 1e-6
#: Up to this many different limits get a line each.
_MOST_LIMIT_LINES = 3


def branches_by_kind(net: pandapowerNet) -> pd.DataFrame:
    """``res_scopf_branch`` with each branch's ``kind``."""
    table, run = branches_with_limits(net), net["res_scopf"].iloc[0]
    accepted_mw = _ROUNDING_MW if pd.isna(run["tolerance_mw"]) else run["tolerance_mw"]
    over = (table["overload_mw"].astype(float) > accepted_mw) & (not run["secure"])
    tests = [over, table["binding"].astype(bool), table["limit_use_percent"].isna()]
    return table.assign(kind=np.select(tests, [OVERLOADED, AT_LIMIT, NO_LIMIT], BELOW))


def name_worst(ax: Axes, net: pandapowerNet, branches: pd.DataFrame, outward: bool = False) -> None:
    """Name the worst branches at their ``x`` and ``y``."""
    order = ["overload_mw", "limit_use_percent", "max_loading_percent"]
    ranked = branches.sort_values(order, ascending=False, kind="stable")
    tight = ranked[ranked["kind"].isin([AT_LIMIT, OVERLOADED])]
    points = []
    for row in (tight.head(20) if len(tight) else ranked.head(1)).itertuples():
        (name,) = element_names(net, row.element, [row.element_index])
        points.append((shortened(name), row.x, row.y))
    label_points(ax, points, outward)


def mention_given_up(ax: Axes, net: pandapowerNet) -> None:
    if count := int(net["res_scopf"].iloc[0].get("given_up", 0)):
        ax.set_title(f"Without {counted(count, 'outage')} given up", fontsize="medium")


def draw_loading(net: pandapowerNet, ax: Axes | None) -> Axes:
    branches = branches_by_kind(net).dropna(subset=["post_outage_loading_percent"])
    if branches.empty:
        raise NothingToShow("This run has no post-outage loadings: it had no contingency, or the net no branch.")
    ax = axes(ax)
    x, y = (branches[f"{state}_loading_percent"].astype(float) for state in ("nominal", "post_outage"))
    size = float(np.clip(6000 / len(branches), 5, 30))
    styles: dict[str, dict[str, Any]] = {
        NO_LIMIT: {"color": GREY, "s": size, "alpha": 0.6},
        BELOW: {"color": BLUE, "s": size, "alpha": 0.8 if size > 10 else 0.4},
        AT_LIMIT: {"color": ORANGE, "s": 30, "marker": "D"},
        OVERLOADED: {"color": RED, "s": 45, "marker": "X"},
    }
    for kind, style in styles.items():
        if (here := branches["kind"] == kind).any():
            ax.scatter(x[here], y[here], label=f"{kind} ({here.sum():,})", linewidths=0, **style)
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.8, zorder=0)
    tops = []
    for draw, column, loading in ((ax.axvline, "limit_percent", x), (ax.axhline, "post_outage_limit_percent", y)):
        limits = branches[column].astype(float).dropna().round(3).unique().tolist()
        limits = limits if len(limits) <= _MOST_LIMIT_LINES else []
        for limit in limits:
            draw(limit, color=GREY, linewidth=0.8, linestyle=":", zorder=0)
        tops.append(max(loading.max(), min(limits, default=100.0)))
    ax.set(xlim=(0, 1.05 * tops[0]), ylim=(0, 1.12 * tops[1]))
    ax.set(xlabel="Nominal loading [%]", ylabel="Worst loading after an outage [%]")
    ax.legend(loc="lower right")
    mention_given_up(ax, net)
    name_worst(ax, net, branches.assign(x=x, y=y))
    return ax
