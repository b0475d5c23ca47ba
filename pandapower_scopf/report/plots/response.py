"""What the signal asks of each unit after one outage, and what the unit gives."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...net.tables import element_keys
from ..phrases import by_size, shortened
from ..stored import Restored
from .style import BLUE, GREY, MOST_NAMED, ORANGE, PLAIN, Axes, NothingToShow, axes, bars_height


def largest_loss(net: pandapowerNet) -> int:
    lost = net["res_scopf_contingency"].dropna(subset=["signal"])["lost_p_mw"].astype(float).abs()
    if not (lost > 0).any():
        raise NothingToShow("No contingency of this run loses any power, so no unit responds.")
    return int(lost.idxmax())


def draw_response(outage: pd.Series, restored: Restored, ax: Axes | None) -> Axes:
    """``outage`` is a row of ``res_scopf_contingency``, and the only contingency of ``restored``."""
    if pd.isna(outage["signal"]):
        raise NothingToShow(f"The power flow of contingency {outage.name}, {outage['name']}, did not converge.")
    units = _responses(restored)
    if units.empty:
        raise NothingToShow(f"No unit responds to contingency {outage.name}, {outage['name']}.")
    if len(units) <= MOST_NAMED:
        ax = axes(ax, height=bars_height(len(units)))
        _response_bars(ax, units)
    else:
        ax = axes(ax)
        _response_points(ax, units)
    figures = f"{outage['lost_p_mw']:,.5g} MW, signal {outage['signal']:.3g}"
    figures += ", short of reserve" if outage["status"] == "short of reserve" else ""
    ax.set_title(f"Loss of {shortened(outage['name'], 44)}\n{figures}", **PLAIN)
    return ax


def _responses(restored: Restored) -> pd.DataFrame:
    """A row per unit that is called on: name, asked_mw, given_mw and saturated, the largest call first."""
    case, state = restored.case, restored.state
    problem = case.problem
    signal = np.r_[state.response.signal, 0.0][problem.outages.event_in(np.array([[0]]), problem.unit_island)[0]]
    survives = ~problem.outages.loses(0)
    given = (restored.injection_mw(0) - state.dispatch_mw) * survives
    on_line = state.decision.running & survives
    asked = np.where(problem.units.infinite, given, signal * problem.units.response_mw * on_line)
    units = case.units[["element", "index"]].assign(asked_mw=asked, given_mw=given)[asked != 0]
    keys = element_keys(units)
    dispatch = restored.tables["res_scopf_dispatch"].query("saturated")
    saturated = set(zip(dispatch["element"], dispatch["element_index"], strict=True))
    units = units.assign(name=[case.name(*key) for key in keys], saturated=[key in saturated for key in keys])
    return by_size(units, "asked_mw").reset_index(drop=True)


def _by_saturation(units: pd.DataFrame) -> list[tuple[pd.DataFrame, str, bool]]:
    groups = [(units[units["saturated"] == saturated], saturated) for saturated in (False, True)]
    return [
        (group, f"{'saturated' if saturated else 'follows the signal'} ({len(group):,})", saturated)
        for group, saturated in groups
        if len(group)
    ]


def _response_bars(ax: Axes, units: pd.DataFrame) -> None:
    for group, label, saturated in _by_saturation(units):
        ax.barh(group.index, group["given_mw"], height=0.7, color=ORANGE if saturated else BLUE, label=label)
    short = units[units["saturated"] & ~np.isclose(units["given_mw"], units["asked_mw"])]
    if len(short):
        outline: dict[str, Any] = {"fill": False, "edgecolor": ORANGE, "hatch": "///", "label": "asked, not given"}
        ax.barh(short.index, short["asked_mw"] - short["given_mw"], height=0.7, left=short["given_mw"], **outline)
    ax.set_yticks(units.index, [shortened(name) for name in units["name"]], **PLAIN)
    ax.set(xlabel="Change of injection [MW]", ylim=(len(units) + 0.1 + 0.12 * len(units), -0.6))
    ax.use_sticky_edges = False
    ax.legend(loc="lower center", ncols=3, fontsize="small", frameon=False, columnspacing=1.0, handlelength=1.2)


def _response_points(ax: Axes, units: pd.DataFrame) -> None:
    for group, label, saturated in _by_saturation(units):
        style: dict[str, Any] = {"color": ORANGE, "marker": "D"} if saturated else {"color": BLUE}
        label = f"{label}: {round(group['given_mw'].sum(), 6) + 0.0:,.5g} MW"
        ax.scatter(group["asked_mw"], group["given_mw"], s=18, alpha=0.7, linewidths=0, label=label, **style)
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.8, zorder=0)
    ax.set(xlabel="Asked of the unit by the signal [MW]", ylabel="Given by the unit [MW]")
    ax.legend(loc="upper left")
