"""Four plots of a run. Each draws on ``ax``, or on a new figure, and returns the axes. They need matplotlib."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from .errors import ScopfInputError
from .net.tables import shallow_copy
from .report.geodata import drawing
from .report.stored import contingency_numbers, restore, with_results
from .result import ScopfResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["plot_bounds", "plot_grid", "plot_loading", "plot_response"]

_BLUE, _ORANGE, _RED, _GREY = "#0072b2", "#e69f00", "#b2182b", "#999999"
_LOADING_COLOURS = ["#c6d4e1", "#74a9cf", "#2b7bba", _ORANGE, _RED]
#: Up to this many units or buses, each is named.
_MOST_NAMED = 30
#: Keeps matplotlib from reading a name with "$" or "_" in it as a formula.
_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def plot_bounds(result: ScopfResult, ax: Axes | None = None) -> Axes:
    """The best dispatch's objective and the proven lower bound over time, from ``result.history``."""
    if not isinstance(result, ScopfResult):
        raise ScopfInputError(f"plot_bounds takes what runscopf_pr returns; got {type(result).__name__}.")
    if result.history.empty:
        raise ScopfInputError("This result has no bounds, because assess does not optimise. Use runscopf_pr.")
    ax = _axes(ax)
    time = result.history["time_s"].to_numpy(dtype=float)
    upper, lower = (
        result.history[column].astype(float).replace([np.inf, -np.inf], np.nan).to_numpy()
        for column in ("upper_bound", "lower_bound")
    )
    for values, label, colour in ((upper, "best dispatch", _ORANGE), (lower, "proven lower bound", _BLUE)):
        moved = (np.diff(values, prepend=np.nan, append=np.nan)[:-1] != 0) & np.isfinite(values)
        ax.step(time, values, where="post", color=colour, label=label, marker="o", markersize=4, markevery=list(moved))
    ax.fill_between(time, lower, upper, step="post", color=_GREY, alpha=0.2, linewidth=0)
    ax.axhline(result.cost_dcopf, color=_GREY, linestyle=":", label="plain DC OPF", zorder=1)
    low, high = ax.get_ylim()
    if high - low < (least := 1e-4 * abs(result.objective)):  # do not magnify rounding errors
        ax.set_ylim(low - least, high + least)
    ax.set_xlim(left=0)
    ax.ticklabel_format(axis="y", style="plain", useOffset=False)
    title = f"{result.method} on {result.solver}: gap {100 * result.gap:.3f} %"
    ax.set(xlabel="Time [s]", ylabel="Objective", title=title)
    ax.legend()
    return ax


def plot_response(net: pandapowerNet, contingency: int | None = None, ax: Axes | None = None) -> Axes:
    """What the signal asks of each unit after one outage, and what it gives, with saturated units marked.

    ``contingency`` is a row of ``res_scopf_contingency``; None is the one that loses most power. Up to 30 units
    get a named bar each, and more get a point each.
    """
    net = with_results(net)
    outages = net["res_scopf_contingency"]
    if contingency is None:
        lost = outages["lost_p_mw"].astype(float).abs()
        if not (lost > 0).any():
            raise ScopfInputError("No contingency of this run loses any power, so no unit responds.")
        contingency = int(lost.idxmax())
    (number,) = contingency_numbers(net, [contingency])
    outage, units = outages.loc[number], _responses(net, number)
    if units.empty:
        raise ScopfInputError(f"No unit responds to contingency {number}, {outage['name']}.")
    if len(units) <= _MOST_NAMED:
        ax = _axes(ax, height=max(3.0, 1.6 + 0.22 * len(units)))
        _response_bars(ax, units)
    else:
        ax = _axes(ax)
        _response_points(ax, units)
    figures = f"{outage['lost_p_mw']:,.5g} MW, signal {outage['signal']:.3g}"
    figures += ", short of reserve" if outage["status"] == "short of reserve" else ""
    ax.set_title(f"Loss of {_shortened(outage['name'], 44)}\n{figures}", **_PLAIN)
    return ax


def plot_loading(net: pandapowerNet, ax: Axes | None = None) -> Axes:
    """Each branch's worst loading after any outage against its nominal loading."""
    net = with_results(net)
    branches = _branches(net).dropna(subset=["post_outage_loading_percent"])
    if branches.empty:
        raise ScopfInputError("This run has no post-outage loadings: it had no contingency, or the net no branch.")
    ax = _axes(ax)
    x, y = (branches[f"{state}_loading_percent"].astype(float) for state in ("nominal", "post_outage"))
    size = float(np.clip(6000 / len(branches), 5, 30))
    styles: dict[str, dict[str, Any]] = {
        "below its limit": {"color": _BLUE, "s": size, "alpha": 0.8 if size > 10 else 0.4},
        "at its limit": {"color": _ORANGE, "s": 30, "marker": "D"},
        "overloaded": {"color": _RED, "s": 45, "marker": "X"},
    }
    for kind, style in styles.items():
        if (here := branches["kind"] == kind).any():
            ax.scatter(x[here], y[here], label=f"{kind} ({here.sum():,})", linewidths=0, **style)
    ax.axline((0, 0), slope=1, color=_GREY, linewidth=0.8, zorder=0)
    ax.axhline(100, color=_GREY, linewidth=0.8, linestyle=":", zorder=0)
    ax.set(xlim=(0, 1.05 * max(x.max(), 100)), ylim=(0, 1.12 * max(y.max(), 100)))
    ax.set(xlabel="Nominal loading [%]", ylabel="Worst loading after an outage [%]")
    ax.legend(loc="lower right")
    _name_worst(ax, net, branches.assign(x=x, y=y))
    return ax


def plot_grid(net: pandapowerNet, ax: Axes | None = None) -> Axes:
    """The grid, each branch coloured by its worst loading in any state. A net without geodata is laid out."""
    net = with_results(net)
    ax = _axes(ax, height=5.2)
    from matplotlib.colors import LinearSegmentedColormap, Normalize
    from matplotlib.patheffects import withStroke
    from pandapower.plotting import draw_collections

    buses, links = drawing(net)
    links = links.merge(_branches(net), how="left", on=["element", "element_index"])
    links["max_loading_percent"] = links["max_loading_percent"].astype(float)
    rated = links.dropna(subset=["max_loading_percent"]).sort_values("max_loading_percent", kind="stable")
    width = float(np.clip(25 / np.sqrt(len(links) + 1), 0.35, 2.0))
    collections = []
    if len(rated) < len(links):
        others = links.drop(rated.index)
        collections.append(_line_collection(net, others, color=_GREY, linewidths=0.6 * width, linestyles="dotted"))
    if len(rated):
        loading = rated["max_loading_percent"].to_numpy()
        colours = LinearSegmentedColormap.from_list("loading", _LOADING_COLOURS).with_extremes(over="#4a0012")
        widths = width + 1.5 * np.minimum(loading / 100, 1) ** 3
        scale = {"cmap": colours, "norm": Normalize(0, 100.01), "z": loading}
        collections.append(_line_collection(net, rated, linewidths=widths, capstyle="round", zorder=2, **scale))
        extend = "max" if loading.max() > 100.01 else "neither"
        ax.figure.colorbar(collections[-1], ax=ax, label="Worst loading [%]", shrink=0.7, extend=extend)
    if len(buses) <= 10 * _MOST_NAMED:
        ax.scatter(buses["x"], buses["y"], s=5 * width**2, color="#333333", linewidths=0, zorder=3)
    if len(buses) <= _MOST_NAMED:
        halo = [withStroke(linewidth=2, foreground="white")]
        for index, x, y in buses.dropna().itertuples():
            ax.annotate(str(index), (x, y), (4, 4), textcoords="offset points", fontsize="small", path_effects=halo)
    draw_collections(collections, ax=ax, plot_colorbars=False, copy_collections=False, draw=False)
    ax.margins(0.06 if len(buses) <= _MOST_NAMED else 0.01)
    ax.apply_aspect()
    _mark_tight_branches(ax, net, rated)
    return ax


def _axes(ax: Axes | None, height: float = 4.2) -> Axes:
    try:
        from matplotlib.axes import Axes
    except ImportError as error:
        raise ImportError("The plots need matplotlib. Run 'pip install matplotlib'.", name="matplotlib") from error
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=(6.8, height), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise ScopfInputError(f"ax must be one matplotlib Axes, or None; got {type(ax).__name__}.")
    return ax


def _shortened(name: str, most: int = 30) -> str:
    name = " ".join(name.split())
    return name if len(name) <= most else name[: most - 1] + "…"


def _responses(net: pandapowerNet, number: int) -> pd.DataFrame:
    """A row per unit that is called on: name, asked_mw, given_mw and saturated, the largest call first."""
    restored = restore(net, [number])
    case, state = restored.case, restored.state
    problem = case.problem
    signal = np.r_[state.response.signal, 0.0][problem.outages.event_in(np.array([[0]]), problem.unit_island)[0]]
    given = (restored.injection_mw(0) - state.dispatch_mw) * ~restored.lost_units(0)
    asked = np.where(problem.units.infinite, given, signal * problem.units.response_mw * ~restored.lost_units(0))
    units = case.units[["element", "index"]].assign(asked_mw=asked, given_mw=given)[asked != 0]
    keys = list(zip(units["element"], units["index"], strict=True))
    dispatch = restored.tables["res_scopf_dispatch"].query("saturated")
    saturated = set(zip(dispatch["element"], dispatch["element_index"], strict=True))
    units = units.assign(name=[case.name(*key) for key in keys], saturated=[key in saturated for key in keys])
    return units.sort_values("asked_mw", key=np.abs, ascending=False, kind="stable").reset_index(drop=True)


def _by_saturation(units: pd.DataFrame) -> list[tuple[pd.DataFrame, str, bool]]:
    groups = [(units[units["saturated"] == saturated], saturated) for saturated in (False, True)]
    return [
        (group, f"{'saturated' if saturated else 'follows the signal'} ({len(group):,})", saturated)
        for group, saturated in groups
        if len(group)
    ]


def _response_bars(ax: Axes, units: pd.DataFrame) -> None:
    for group, label, saturated in _by_saturation(units):
        ax.barh(group.index, group["given_mw"], height=0.7, color=_ORANGE if saturated else _BLUE, label=label)
    short = units[units["saturated"] & ~np.isclose(units["given_mw"], units["asked_mw"])]
    if len(short):
        outline: dict[str, Any] = {"fill": False, "edgecolor": _ORANGE, "hatch": "///", "label": "asked, not given"}
        ax.barh(short.index, short["asked_mw"] - short["given_mw"], height=0.7, left=short["given_mw"], **outline)
    ax.set_yticks(units.index, [_shortened(name) for name in units["name"]], **_PLAIN)
    ax.set(xlabel="Change of injection [MW]", ylim=(len(units) + 0.1 + 0.12 * len(units), -0.6))
    ax.use_sticky_edges = False
    ax.legend(loc="lower center", ncols=3, fontsize="small", frameon=False, columnspacing=1.0, handlelength=1.2)


def _response_points(ax: Axes, units: pd.DataFrame) -> None:
    for group, label, saturated in _by_saturation(units):
        style: dict[str, Any] = {"color": _ORANGE, "marker": "D"} if saturated else {"color": _BLUE}
        label = f"{label}: {round(group['given_mw'].sum(), 6) + 0.0:,.5g} MW"
        ax.scatter(group["asked_mw"], group["given_mw"], s=18, alpha=0.7, linewidths=0, label=label, **style)
    ax.axline((0, 0), slope=1, color=_GREY, linewidth=0.8, zorder=0)
    ax.set(xlabel="Asked of the unit by the signal [MW]", ylabel="Given by the unit [MW]")
    ax.legend(loc="upper left")


def _branches(net: pandapowerNet) -> pd.DataFrame:
    """``res_scopf_branch`` with each branch's ``kind``."""
    table, tolerance = net["res_scopf_branch"], net["res_scopf"]["tolerance_mw"].iloc[0]
    overload = table["overload_mw"].astype(float)
    # With soft limits the table also lists overloads that are within the tolerance.
    over = (overload > (1e-6 if pd.isna(tolerance) else tolerance)) & (not net["res_scopf"]["secure"].iloc[0])
    kind = np.select([over, table["binding"].astype(bool)], ["overloaded", "at its limit"], "below its limit")
    return table.assign(kind=kind)


def _line_collection(net: pandapowerNet, links: pd.DataFrame, **style: Any) -> Any:
    """Every kind of branch is handed to pandapower as a line, so that all share one colour scale."""
    from pandapower.plotting import create_line_collection

    sketch = shallow_copy(net, [])
    geo = [json.dumps({"coordinates": path.tolist(), "type": "LineString"}) for path in links["path"]]
    sketch["line"] = pd.DataFrame({"geo": geo})
    collection = create_line_collection(sketch, **style)
    collection.info = list(zip(links["element"], links["element_index"], strict=True))
    return collection


def _mark_tight_branches(ax: Axes, net: pandapowerNet, rated: pd.DataFrame) -> None:
    """Rings, since a transformer or a short line can be too small to see."""
    branches = rated.drop_duplicates(["element", "element_index"])
    middle = np.array([(path[(len(path) - 1) // 2] + path[len(path) // 2]) / 2 for path in branches["path"]])
    branches = branches.assign(x=middle.reshape(-1, 2)[:, 0], y=middle.reshape(-1, 2)[:, 1])
    for kind, marker in (("at its limit", "o"), ("overloaded", "s")):
        if len(group := branches[branches["kind"] == kind]):
            ring: dict[str, Any] = {"facecolors": "none", "edgecolors": "black", "linewidths": 0.7, "zorder": 4}
            ax.scatter(group["x"], group["y"], s=45, marker=marker, label=f"{kind} ({len(group):,})", **ring)
    if (branches["kind"] != "below its limit").any():
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, fontsize="small", frameon=False)
    _name_worst(ax, net, branches, outward=True)


def _name_worst(ax: Axes, net: pandapowerNet, branches: pd.DataFrame, outward: bool = False, most: int = 4) -> None:
    """Name the worst branches at their ``x`` and ``y``, leaving out a name that would cover an earlier one.

    A name runs towards the middle of the axes or, if ``outward`` and there is room, away from it.
    """
    ranked = branches.sort_values(["overload_mw", "max_loading_percent"], ascending=False, kind="stable")
    tight = ranked[ranked["kind"] != "below its limit"]
    taken: list[Any] = []
    for row in (tight.head(5 * most) if len(tight) else ranked.head(1)).itertuples():
        own = net[row.element].get("name", {}).get(row.element_index)
        name = f"{row.element} {row.element_index}" + ("" if pd.isna(own) or own == "" else f" ({own})")
        off_centre = ax.transLimits.transform((row.x, row.y))[0] - 0.5
        leftward = (off_centre > 0) != (outward and abs(off_centre) < 0.25)
        label = ax.annotate(
            _shortened(name),
            (row.x, row.y),
            (-5 if leftward else 5, 6),
            textcoords="offset points",
            horizontalalignment="right" if leftward else "left",
            fontsize="small",
            bbox={"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1},
            zorder=5,
            **_PLAIN,
        )
        box = label.get_window_extent().padded(4)
        if len(taken) == most or box.count_overlaps(taken):
            label.remove()
        else:
            taken.append(box)
