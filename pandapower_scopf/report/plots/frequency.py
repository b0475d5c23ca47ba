"""The frequency over time after one outage."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...dc.state import State
from ...wording import mw
from ..phrases import shortened
from .style import BLUE, GREY, ORANGE, PLAIN, Axes, NothingToShow, axes


def deepest_dip(net: pandapowerNet) -> int:
    """Among the outages that leave some inertia, since there is no course to draw without."""
    figures = net["res_scopf_contingency"].reindex(columns=["nadir_hz", "rocof_hz_per_s"]).astype(float)
    nadir = figures["nadir_hz"][figures["rocof_hz_per_s"] < np.inf]
    if not (nadir > 0).any():
        raise NothingToShow("No outage of this run has a known course of the frequency. The survivors need inertia_s.")
    return int(nadir.idxmax())


def draw_frequency(outage: pd.Series, state: State, position: int, ax: Axes | None) -> Axes:
    """``outage`` is a row of ``res_scopf_contingency``, and has this ``position`` in the state's problem."""
    found, rules = state.frequency, state.problem.frequency
    moved = (state.problem.outages.event_contingency == position) & (found.dip_hz > 0)
    felt = moved & (found.inertia_mws > 0)
    if not felt.any():
        why = "leaves no inertia on line" if moved.any() else "does not move the frequency"
        raise NothingToShow(f"Contingency {outage.name}, {outage['name']}, {why}, so there is no course to draw.")
    event = int(np.where(felt, found.dip_hz, 0.0).argmax())
    away, turns = -found.response.direction[event], np.isfinite(found.dip_hz[event])
    end_s = found.turning_s[event] if turns else 1.5 * state.problem.units.response_s.max()
    time_s = np.linspace(0.0, end_s, 200)
    course_hz = rules.f_hz + away * found.course_hz(event, time_s)
    ax = axes(ax, height=4.8)
    ax.plot(time_s, course_hz, color=BLUE, label="until the response meets the loss" if turns else "short of reserve")
    dip_hz, settled = found.dip_hz[event], found.deviation_hz[event]
    if turns:
        name = "dip at full response" if settled > dip_hz else "nadir"
        ax.plot(end_s, course_hz[-1], "o", color=BLUE, zorder=3, label=f"{name}: {dip_hz:.3g} Hz at {end_s:.2g} s")
    rocof = found.rocof_hz_per_s[event]
    first_s = abs(course_hz[-1] - rules.f_hz) / rocof
    slope = f"RoCoF: {rocof:.3g} Hz/s"
    ax.plot([0.0, first_s], [rules.f_hz, course_hz[-1]], color=GREY, linewidth=0.8, label=slope)
    if turns and np.isfinite(settled):
        ax.axhline(rules.f_hz + away * settled, color=BLUE, linestyle=":", label=f"steady deviation: {settled:.3g} Hz")
    if np.isfinite(limit_hz := rules.most_nadir_hz):
        ax.axhline(rules.f_hz + away * limit_hz, color=ORANGE, linestyle="--", label=f"nadir limit: {limit_hz:g} Hz")
    ax.set(xlabel="Time after the outage [s]", ylabel="Frequency [Hz]", xlim=(0.0, 1.15 * end_s))
    ax.ticklabel_format(axis="y", useOffset=False)
    lost = f"{mw(found.loss_mw[event])} of {'infeed' if away < 0 else 'demand'}"
    left = f"{found.inertia_mws[event]:,.0f} MWs of inertia left"
    ax.set_title(f"Loss of {shortened(outage['name'], 44)}\n{lost}, with {left}", **PLAIN)
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=2, frameon=False, fontsize="small")
    return ax
