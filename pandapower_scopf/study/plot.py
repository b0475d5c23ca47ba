"""A study over time: output by unit, state of charge, and prices."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import ScopfInputError
from .result import StudyResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Told apart with any colour vision (Okabe and Ito). Units beyond these are summed up in grey.
_COLOURS = ("#0072b2", "#e69f00", "#56b4e9", "#d55e00", "#cc79a7", "#f0e442")
_STORAGE_COLOUR, _OTHERS_COLOUR = "#009e73", "#bbbbbb"
_MOST_TICKS, _LONGEST_NAME = 8, 30


def plot_study(study: StudyResult, net: pandapowerNet | None = None, axes: Any = None) -> list[Axes]:
    """Output by unit, the storages' state of charge and the bus prices, one above the other. Returns their axes.

    A panel is left out if the study has no table for it. With ``net``, units carry their names. ``axes`` are
    drawn on instead of a new figure's.
    """
    if not isinstance(study, StudyResult):
        raise ScopfInputError(f"plot_study takes what run_study returns; got {type(study).__name__}.")
    panels = [
        (_draw_output, _output(study, net)),
        (_draw_charge, _by_element(study, "storage", "soc_percent", net)),
        (_draw_prices, _by_element(study, "bus", "lam_p", net)),
    ]
    panels = [(draw, table) for draw, table in panels if len(table.columns)]
    if not panels:
        raise ScopfInputError("There is nothing to plot: no snapshot was solved, or tables leaves out res_gen.")
    axes = _new_axes(len(panels)) if axes is None else list(np.ravel(axes))
    if len(axes) < len(panels):
        raise ScopfInputError(f"This study has {len(panels)} panels, so give as many axes; got {len(axes)}.")
    runs = study["res_scopf"]
    edges = _edges(runs)
    for ax, (draw, table) in zip(axes, panels, strict=False):
        draw(ax, edges, table)
        ax.margins(x=0)
        ax.grid(axis="y", alpha=0.3)
        for text in ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False).get_texts():
            text.set(parse_math=False, usetex=False)
        _mark_time(ax, runs, edges)
    return axes[: len(panels)]


def _new_axes(count: int) -> list[Axes]:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Plots need matplotlib: pip install matplotlib.") from error
    ratios = [1.6] + [1.0] * (count - 1)
    size = (9, 1 + 1.8 * sum(ratios))
    figure = pyplot.figure(figsize=size, layout="constrained")
    return list(figure.subplots(count, sharex=True, squeeze=False, height_ratios=ratios)[:, 0])


def _by_element(study: StudyResult, element: str, column: str, net: pandapowerNet | None) -> pd.DataFrame:
    """A row per snapshot, and a named column per element that has values."""
    labels, table = pd.Index(study["res_scopf"]["snapshot"], tupleize_cols=False), study.get(f"res_{element}")
    if table is None or column not in table:
        return pd.DataFrame(index=range(len(labels)))
    position = labels.get_indexer(pd.Index(table["snapshot"], tupleize_cols=False))
    wide = table.assign(position=position).pivot(index="position", columns="element_index", values=column)
    wide = wide.astype(float).reindex(range(len(labels))).dropna(axis=1, how="all")
    names = {} if net is None or "name" not in net[element] else net[element]["name"].dropna().to_dict()
    return wide.rename(columns=lambda index: f"{element} {index} {str(names.get(index, ''))[:_LONGEST_NAME]}".strip())


def _output(study: StudyResult, net: pandapowerNet | None) -> pd.DataFrame:
    """The units with the most energy by themselves, then all others, then the storages together."""
    units = pd.concat([_by_element(study, name, "p_mw", net) for name in ("ext_grid", "gen", "sgen")], axis=1)
    energy = units.abs().sum().sort_values(ascending=False, kind="stable")
    ranked = energy.index[energy > 0]
    output, others = units[ranked[: len(_COLOURS)]].copy(), ranked[len(_COLOURS) :]
    if len(others):
        output[f"{len(others):,} more"] = units[others].sum(axis=1)
    if len((storages := _by_element(study, "storage", "p_mw", net)).columns):
        output["storage"] = -storages.sum(axis=1)
    return output


def _draw_output(ax: Axes, edges: Any, output: pd.DataFrame) -> None:
    """What flows in is stacked above zero, and what is charged or exported below."""
    above, below = np.zeros(len(output)), np.zeros(len(output))
    for number, (name, column) in enumerate(output.fillna(0.0).items()):
        colour = _STORAGE_COLOUR if name == "storage" else (*_COLOURS, _OTHERS_COLOUR)[number]
        given, taken = column.clip(lower=0).to_numpy(), column.clip(upper=0).to_numpy()
        ax.stairs(above + given, edges, baseline=above, fill=True, color=colour, linewidth=0, label=name)
        ax.stairs(below + taken, edges, baseline=below, fill=True, color=colour, linewidth=0)
        above, below = above + given, below + taken
    ax.axhline(0, color="black", linewidth=0.6)
    ax.use_sticky_edges = False
    ax.set_ylabel("Output [MW]")


def _draw_charge(ax: Axes, edges: Any, charge: pd.DataFrame) -> None:
    """The charge is that at the end of each step."""
    if len(charge.columns) > len(_COLOURS):
        ax.plot(edges[1:], charge.to_numpy(), color=_OTHERS_COLOUR, linewidth=0.8)
        ax.plot(edges[1:], charge.mean(axis=1), color=_STORAGE_COLOUR, label=f"mean of {len(charge.columns):,}")
    else:
        marker = "." if len(charge) == 1 else ""
        for (name, column), colour in zip(charge.items(), (_STORAGE_COLOUR, *_COLOURS), strict=False):
            ax.plot(edges[1:], column, color=colour, label=name, marker=marker)
    ax.set(ylabel="State of charge [%]", ylim=(-5, 105))


def _draw_prices(ax: Axes, edges: Any, prices: pd.DataFrame) -> None:
    if len(prices.columns) > len(_COLOURS):
        lowest, highest = prices.min(axis=1).to_numpy(), prices.max(axis=1).to_numpy()
        ax.stairs(highest, edges, baseline=lowest, fill=True, color=_COLOURS[0], alpha=0.25, label="range of the buses")
        prices = prices.median(axis=1).to_frame("median bus")
    for (name, column), colour in zip(prices.items(), _COLOURS, strict=False):
        ax.stairs(column, edges, baseline=None, color=colour, linewidth=1.5, label=name)
    ax.use_sticky_edges = False
    ax.set_ylabel("Price [per MWh]")


def _edges(runs: pd.DataFrame) -> Any:
    """Where the steps begin and end: times if the labels are rising times, and otherwise positions."""
    labels = pd.Index(runs["snapshot"], tupleize_cols=False)
    if isinstance(labels, pd.DatetimeIndex) and labels.is_monotonic_increasing:
        end = labels[-1] + pd.Timedelta(hours=runs["duration_h"].iloc[-1])
        return labels.insert(len(labels), end).to_pydatetime()
    return np.arange(len(labels) + 1.0)


def _mark_time(ax: Axes, runs: pd.DataFrame, edges: Any) -> None:
    from matplotlib import dates

    if edges.dtype == object:
        locator = dates.AutoDateLocator(tz=edges[0].tzinfo)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=edges[0].tzinfo, show_offset=False))
    else:
        shown = np.arange(0, len(runs), -(-len(runs) // _MOST_TICKS))
        labels = [str(label)[:_LONGEST_NAME] for label in runs["snapshot"].iloc[shown]]
        ax.set_xticks(shown + 0.5, labels, parse_math=False)
