"""The bounds of a search over time."""

import numpy as np
import pandas as pd

from ..summary.costs import plain_cost
from .style import BLUE, GREY, ORANGE, Axes, NothingToShow, axes

#: The axis spans at least this share of the objective, so that it does not magnify rounding errors.
_LEAST_SPAN = 1e-4


def draw_bounds(history: pd.DataFrame, run: pd.Series, ax: Axes | None) -> Axes:
    if history.empty:
        raise NothingToShow("This result has no bounds, because assess does not optimise. Use runscopf_pr.")
    ax = axes(ax)
    time = history["time_s"].to_numpy(dtype=float)
    upper, lower = (
        history[column].astype(float).replace([np.inf, -np.inf], np.nan).to_numpy()
        for column in ("upper_bound", "lower_bound")
    )
    for values, label, colour in ((upper, "best dispatch", ORANGE), (lower, "proven lower bound", BLUE)):
        if np.isnan(values).all():  # under AC no bound is proven
            continue
        moved = (np.diff(values, prepend=np.nan, append=np.nan)[:-1] != 0) & np.isfinite(values)
        ax.step(time, values, where="post", color=colour, label=label, marker="o", markersize=4, markevery=list(moved))
    ax.fill_between(time, lower, upper, step="post", color=GREY, alpha=0.2, linewidth=0)
    if pd.notna(plain := plain_cost(run)):
        ax.axhline(plain, color=GREY, linestyle=":", label=f"plain {run['power_flow'].upper()} OPF", zorder=1)
    low, high = ax.get_ylim()
    if high - low < (least := _LEAST_SPAN * abs(run["objective"])):
        ax.set_ylim(low - least, high + least)
    ax.set_xlim(left=0)
    ax.ticklabel_format(axis="y", style="plain", useOffset=False)
    gap = f": gap {100 * run['gap']:.3f} %" if np.isfinite(run["gap"]) else ""
    ax.set(xlabel="Time [s]", ylabel="Objective", title=f"{run['method']} on {run['solver']}{gap}")
    ax.legend()
    return ax
