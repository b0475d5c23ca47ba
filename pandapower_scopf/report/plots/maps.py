"""The grid as a map: of how near each branch comes to its limit, and of the prices at the buses."""

import json
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...errors import ScopfInputError
from ...net.tables import numbers, shallow_copy
from ..phrases import SAME_PRICE, money
from .geodata import drawing
from .loading import AT_LIMIT, OVERLOADED, branches_by_kind, mention_given_up, name_worst
from .style import GREY, MOST_NAMED, ORANGE, RED, Axes, NothingToShow, axes, label_points

Drawing = tuple[pd.DataFrame, pd.DataFrame]  # what ``geodata.drawing`` returns
_LOADING_COLOURS = ["#c6d4e1", "#74a9cf", "#2b7bba", ORANGE, RED]
_OVERLOAD_STOPS = [(0.5, "#d94fd5"), (1.0, "#1a0033")]
#: The top of the colour scale: a branch that is at its limit within the tolerance is not coloured as beyond it.
_FULL_PERCENT = 100.01
_MEASURES = {"limit": "limit_use_percent", "rating": "max_loading_percent"}
_PRICE_LABELS = {
    "lam_p": "Price",
    "energy": "Part of the price: energy",
    "congestion": "Part of the price: congestion",
    "security": "Part of the price: security",
    "losses": "Part of the price: losses",
}
#: On a large grid this percentage of the buses at each end may lie beyond the colour scale, which a few would use up.
_OUTLYING_PERCENT = 1.0


def draw_grid(net: pandapowerNet, relative_to: str, ax: Axes | None, drawn: Drawing | None = None) -> Axes:
    if not isinstance(relative_to, str) or relative_to not in _MEASURES:
        raise ScopfInputError(f"relative_to must be 'limit' or 'rating'; got {relative_to!r}.")
    ax = axes(ax, height=5.2)
    buses, links = drawn or drawing(net)
    links = links.merge(branches_by_kind(net), how="left", on=["element", "element_index"])
    relative_to = relative_to if links["limit_use_percent"].notna().any() else "rating"
    links["percent"] = links[_MEASURES[relative_to]].astype(float)
    coloured = links.dropna(subset=["percent"]).sort_values("percent", kind="stable")
    width, collections = _line_width(links), []
    if len(coloured) < len(links):
        others = links.drop(coloured.index)
        dotted = {"color": GREY, "linewidths": 0.6 * width, "linestyles": "dotted"}
        collections.append(_line_collection(net, others, label=f"no {relative_to}, or not in service", **dotted))
    if len(coloured):
        percent = coloured["percent"].to_numpy()
        widths = width + 1.5 * np.minimum(percent / 100, 1) ** 3
        scale = loading_scale() | {"z": percent}
        collections.append(_line_collection(net, coloured, linewidths=widths, capstyle="round", zorder=2, **scale))
        label = f"Worst loading [% of the {relative_to}]"
        extend = "max" if percent.max() > _FULL_PERCENT else "neither"
        ax.figure.colorbar(collections[-1], ax=ax, label=label, shrink=0.7, extend=extend)
    if len(buses) <= 10 * MOST_NAMED:
        ax.scatter(buses["x"], buses["y"], s=5 * width**2, color="#333333", linewidths=0, zorder=3)
    _finish_map(ax, buses, collections)
    mention_given_up(ax, net)
    name_worst(ax, net, _mark_tight_branches(ax, coloured), outward=True)
    return ax


def loading_scale(top_percent: float = 0.0) -> dict[str, Any]:
    """All overloads have one colour, unless ``top_percent`` is one. They then get the upper half of the scale."""
    from matplotlib.colors import LinearSegmentedColormap, Normalize, TwoSlopeNorm

    if top_percent <= _FULL_PERCENT:
        colours = LinearSegmentedColormap.from_list("loading", _LOADING_COLOURS).with_extremes(over="#4a0012")
        return {"cmap": colours, "norm": Normalize(0, _FULL_PERCENT)}
    stops = [*zip(np.linspace(0.0, 0.5, len(_LOADING_COLOURS)), _LOADING_COLOURS, strict=True), *_OVERLOAD_STOPS]
    colours = LinearSegmentedColormap.from_list("loading", stops)
    return {"cmap": colours, "norm": TwoSlopeNorm(_FULL_PERCENT, 0, top_percent)}


def draw_prices(net: pandapowerNet, part: str, ax: Axes | None, drawn: Drawing | None = None) -> Axes:
    price = _prices(net, part)
    ax = axes(ax, height=5.2)
    buses, links = drawn or drawing(net)
    links = links.merge(branches_by_kind(net), how="left", on=["element", "element_index"])
    width = _line_width(links)
    collections = [_line_collection(net, links, color="#bbbbbb", linewidths=0.6 * width)] if len(links) else []
    priced = buses.assign(price=price).dropna()
    # The unusual prices are drawn last, so that they lie on top.
    priced = priced.sort_values("price", key=lambda price: (price - price.median()).abs(), kind="stable")
    scale, extend = _price_scale(priced["price"], centred=part not in ("lam_p", "energy"))
    size = float(np.clip(9000 / len(buses), 5, 130))
    outline: dict[str, Any] = {"edgecolors": "#555555", "linewidths": 0.4 if size > 10 else 0.1}
    points = ax.scatter(priced["x"], priced["y"], size, priced["price"], zorder=3, **outline, **scale)
    label = f"{_PRICE_LABELS[part]} [per MW]"
    ax.figure.colorbar(points, ax=ax, label=label, shrink=0.7, extend=extend, format=lambda value, _: f"{value:,.6g}")
    _finish_map(ax, buses, collections)
    _mark_tight_branches(ax, links.dropna(subset=["kind"]))
    if _all_equal(priced["price"]):
        ax.set_title(f"{money(priced['price'].mean())} at every bus", fontsize="medium")
    else:
        ends = priced.loc[[priced["price"].idxmax(), priced["price"].idxmin()]]
        label_points(ax, [(f"bus {bus}: {money(value)}", x, y) for bus, x, y, value in ends.itertuples()])
    return ax


def _prices(net: pandapowerNet, part: str) -> pd.Series:
    """By bus."""
    run, table = net["res_scopf"].iloc[0], net["res_scopf_price"].set_index("bus")
    if run["format_version"] == 1 and run["method"] != "assess":
        table = net["res_bus"].filter(["lam_p"])
    if not np.isfinite(numbers(table, "lam_p")).any():
        why = "assess does not optimise. Use runscopf_pr" if run["method"] == "assess" else "its solver gave none"
        raise NothingToShow(f"This run has no prices, because {why}.")
    parts = [name for name in _PRICE_LABELS if name in table]
    if not isinstance(part, str) or part not in parts:
        raise ScopfInputError(f"part must be one of {', '.join(map(repr, parts))}; got {part!r}.")
    return table[part].astype(float)


def _all_equal(price: pd.Series) -> bool:
    return bool(np.ptp(price) <= SAME_PRICE * price.abs().max())


def _price_scale(price: pd.Series, centred: bool) -> tuple[dict[str, Any], str]:
    """The colours, and the ends of the colour bar beyond which some prices lie."""
    low, high = price.min(), price.max()
    if len(price) > 10 * MOST_NAMED:
        usual = pd.Series(np.percentile(price, [_OUTLYING_PERCENT, 100 - _OUTLYING_PERCENT]))
        low, high = (low, high) if _all_equal(usual) else usual
    if _all_equal(price):
        low, high = low - (0.1 * abs(low) or 1.0), high + (0.1 * abs(high) or 1.0)
    if centred:
        low, high = -max(abs(low), abs(high)), max(abs(low), abs(high))
    extend = ("neither", "min", "max", "both")[int(price.min() < low) + 2 * int(price.max() > high)]
    return {"cmap": "RdBu_r" if centred else "viridis", "vmin": low, "vmax": high}, extend


def _line_width(links: pd.DataFrame) -> float:
    return float(np.clip(25 / np.sqrt(len(links) + 1), 0.35, 2.0))


def _line_collection(net: pandapowerNet, links: pd.DataFrame, **style: Any) -> Any:
    """Every kind of branch is handed to pandapower as a line, so that all share one colour scale."""
    from pandapower.plotting import create_line_collection

    sketch = shallow_copy(net, [])
    geo = [json.dumps({"coordinates": path.tolist(), "type": "LineString"}) for path in links["path"]]
    sketch["line"] = pd.DataFrame({"geo": geo})
    collection = create_line_collection(sketch, **style)
    collection.info = list(zip(links["element"], links["element_index"], strict=True))
    return collection


def _finish_map(ax: Axes, buses: pd.DataFrame, collections: list[Any]) -> None:
    from matplotlib.patheffects import withStroke
    from pandapower.plotting import draw_collections

    if len(buses) <= MOST_NAMED:
        halo = [withStroke(linewidth=2, foreground="white")]
        below: dict[str, Any] = {"textcoords": "offset points", "verticalalignment": "top", "fontsize": "small"}
        for index, x, y in buses.dropna().itertuples():
            ax.annotate(str(index), (x, y), (5, -4), path_effects=halo, **below)
    draw_collections(collections, ax=ax, plot_colorbars=False, copy_collections=False, draw=False)
    ax.margins(0.06 if len(buses) <= MOST_NAMED else 0.02)
    ax.set_aspect(_aspect(buses), "datalim")
    ax.apply_aspect()


def _aspect(buses: pd.DataFrame) -> float:
    """Away from the equator a degree of longitude is shorter than one of latitude.

    Positions count as degrees if they could be, and lie farther from the equator than they span. A sketch does not.
    """
    x, y = buses["x"].abs(), buses["y"].abs()
    in_degrees = x.max() <= 180 and y.max() <= 85 and y.min() > buses["y"].max() - buses["y"].min()
    return float(1 / np.cos(np.radians(y.mean()))) if in_degrees else 1.0


def _mark_tight_branches(ax: Axes, links: pd.DataFrame) -> pd.DataFrame:
    """Rings, since a transformer or a short line can be too small to see. Returns each branch with its middle."""
    branches = links.drop_duplicates(["element", "element_index"])
    middle = np.array([(path[(len(path) - 1) // 2] + path[len(path) // 2]) / 2 for path in branches["path"]])
    branches = branches.assign(x=middle.reshape(-1, 2)[:, 0], y=middle.reshape(-1, 2)[:, 1])
    for kind, marker in ((AT_LIMIT, "o"), (OVERLOADED, "s")):
        if len(group := branches[branches["kind"] == kind]):
            ring: dict[str, Any] = {"facecolors": "none", "edgecolors": "black", "linewidths": 0.7, "zorder": 4}
            ax.scatter(group["x"], group["y"], s=45, marker=marker, label=f"{kind} ({len(group):,})", **ring)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, fontsize="small", frameon=False)
    return branches
