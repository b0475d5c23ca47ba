"""Charts over the time of a study. Each draws on the axes that it is given."""

from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...report.phrases import shortened
from ...report.plots.maps import loading_scale
from ...report.plots.style import BLUE, GREEN, PLAIN, RED, Axes, NothingToShow
from ...report.summary.frequency import FIGURES
from .view import STORAGE, StudyView

#: The first six are told apart with any colour vision (Okabe and Ito), and the others nearly so (Tol).
COLOURS = (BLUE, "#e69f00", "#56b4e9", "#d55e00", "#cc79a7", "#f0e442", "#332288", "#999933", "#882255", "#ddcc77")
_OTHERS_COLOUR, _OFF_COLOUR = "#bbbbbb", "#edf0f3"
#: Up to this many units, storages or buses get a colour each, and up to the second number of rows a name each.
MOST_COLOURED, MOST_ROWS = 6, 40
_MOST_TICKS = 8


def draw_output(view: StudyView, by: str | None, most: int, ax: Axes) -> None:
    """What flows in is stacked above zero, and what is charged or exported below."""
    output, storages = view.output(by), view.by_element(STORAGE, "p_mw")
    layers = [(name, output[name], colour) for name, colour in zip(output.columns[:most], COLOURS, strict=False)]
    if len((others := output.iloc[:, most:]).columns):
        name = f"{len(others.columns):,} more" if len(others.columns) > 1 else others.columns[0]
        layers.append((name, others.sum(axis=1), _OTHERS_COLOUR))
    if len(storages.columns):
        layers.append((STORAGE, -storages.sum(axis=1), GREEN))
    _require(len(layers))
    edges, (above, below) = _edges(view), np.zeros((2, len(output)))
    for name, power, colour in layers:
        given, taken = power.fillna(0.0).clip(lower=0).to_numpy(), power.fillna(0.0).clip(upper=0).to_numpy()
        ax.stairs(above + given, edges, baseline=above, fill=True, color=colour, linewidth=0, label=_label(name))
        ax.stairs(below + taken, edges, baseline=below, fill=True, color=colour, linewidth=0)
        above, below = above + given, below + taken
    ax.axhline(0, color="black", linewidth=0.6)
    _finish(ax, view, "Output [MW]")


def draw_commitment(view: StudyView, by: str | None, ax: Axes) -> None:
    """A row per unit. Where there are too many to name, their kinds are named."""
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    on, kinds = view.commitment(by)
    _require(len(kinds))
    _heat(ax, view, on, cmap=ListedColormap([_OFF_COLOUR, BLUE]), vmin=0, vmax=1)
    if len(kinds) > MOST_ROWS:
        groups = pd.Series(np.arange(len(kinds))).groupby(kinds).agg(["min", "size"])
        groups = groups[groups["size"] * MOST_ROWS >= len(kinds)]  # a thinner band has no room for its name
        labels = [f"{shortened(kind) or 'units'} ({size:,})" for kind, size in groups["size"].items()]
        ax.set_yticks(groups["min"] + groups["size"] / 2, labels, **PLAIN)
        for row in {*groups["min"], *(groups["min"] + groups["size"])} - {0, len(kinds)}:
            ax.axhline(row, color="black", linewidth=0.6)
    _mark_time(ax, view)
    _legend(ax, [Patch(color=BLUE, label="on"), Patch(color=_OFF_COLOUR, label="off")])


def draw_charge(view: StudyView, ax: Axes) -> None:
    """The charge is that at the end of each step."""
    charge, ends = view.by_element(STORAGE, "soc_percent"), _edges(view)[1:]
    _require(len(charge.columns))
    if len(charge.columns) > MOST_COLOURED:
        ax.plot(ends, charge.to_numpy(), color=_OTHERS_COLOUR, linewidth=0.8)
        ax.plot(ends, charge.mean(axis=1), color=GREEN, label=f"mean of {len(charge.columns):,}")
    else:
        for (name, column), colour in zip(charge.items(), (GREEN, *COLOURS), strict=False):
            ax.plot(ends, column, color=colour, label=_label(name), marker="." if len(charge) == 1 else "")
    ax.set_ylim(-5, 105)
    _finish(ax, view, "State of charge [%]")


def draw_prices(view: StudyView, ax: Axes) -> None:
    prices, edges = view.prices(), _edges(view)
    _require(len(prices.columns))
    if len(prices.columns) > MOST_COLOURED:
        lowest, highest = prices.min(axis=1).to_numpy(), prices.max(axis=1).to_numpy()
        band: dict[str, Any] = {"align": "edge", "color": BLUE, "alpha": 0.25, "label": "range of the buses"}
        ax.bar(edges[:-1], highest - lowest, np.diff(edges), lowest, linewidth=0, **band)
        prices = prices.median(axis=1).to_frame("median bus")
    for (name, column), colour in zip(prices.items(), COLOURS, strict=False):
        ax.stairs(column, edges, baseline=None, color=colour, linewidth=1.5, label=_label(name))
    _finish(ax, view, "Price [per MWh]")


def draw_frequency(view: StudyView, columns: dict[str, str], label: str, ax: Axes) -> None:
    """``columns`` of ``res_scopf_contingency``, each with its name."""
    worst = {column: view.worst_of_outages(column).set_index("step")["size"] for column in columns}
    worst = {key: size.replace(np.inf, np.nan) for key, size in worst.items() if size.between(1e-12, 1e12).any()}
    _require(len(worst))
    highest = 0.0
    for (column, size), colour in zip(worst.items(), COLOURS, strict=False):
        name, limit = columns[column], view.keywords.get(FIGURES[column][2], np.nan)
        ax.stairs(size.reindex(view.runs.index), _edges(view), baseline=None, color=colour, linewidth=1.5, label=name)
        if np.isfinite(limit):
            ax.axhline(limit, color=colour, linestyle=":", label=f"limit, {limit:g}")
        highest = np.nanmax([highest, size.max(), limit])
    ax.set_ylim(0, 1.15 * highest)
    _finish(ax, view, label)


def draw_loading(view: StudyView, most: int, ax: Axes) -> None:
    use = view.loading().iloc[:, :most]
    _require(len(use.columns))
    top_percent = use.to_numpy().max(where=np.isfinite(use.to_numpy()), initial=0.0)
    mesh = _heat(ax, view, use, **loading_scale(top_percent))
    ax.figure.colorbar(mesh, ax=ax, label="Worst loading [% of the limit]", pad=0.02)
    _mark_time(ax, view)


def rows_inches(count: int) -> float:
    """The height that a chart with so many rows needs."""
    return max(0.17 * count, 1.0) if count <= MOST_ROWS else 4.5


def _require(count: int) -> None:
    if not count:
        raise NothingToShow("The study has nothing to show in this plot: it has no such results, or did not keep them.")


def _label(name: Any) -> str:
    """Matplotlib leaves a label that starts with an underscore out of the legend."""
    text = shortened(str(name))
    return f" {text}" if text.startswith("_") else text


def _heat(ax: Axes, view: StudyView, table: pd.DataFrame, **scale: Any) -> Any:
    """A row of cells for each column of the table, the first on top."""
    count = len(table.columns)
    mesh = ax.pcolormesh(_edges(view), np.arange(count + 1), table.T.to_numpy(), rasterized=True, **scale)
    ax.set_ylim(count, 0)
    if count <= MOST_ROWS:
        ax.set_yticks(np.arange(count) + 0.5, [shortened(name) for name in table.columns], fontsize="small", **PLAIN)
        for row in range(1, count):
            ax.axhline(row, color="white", linewidth=1)
    ax.tick_params(axis="y", length=0)
    return mesh


def _finish(ax: Axes, view: StudyView, label: str) -> None:
    """Steps without a solution are hatched, and a red bar on top marks those that are not secure."""
    edges, runs = _edges(view), view.runs
    marks: list[tuple[str, pd.Series, float, dict[str, Any]]] = [
        ("not solved", ~runs["solved"], 0.0, {"facecolor": "none", "edgecolor": _OTHERS_COLOUR, "hatch": "///"}),
        ("not secure", runs["solved"] & ~runs["secure"], 0.97, {"facecolor": RED}),
    ]
    for name, chosen, bottom, style in marks:
        if chosen.any():
            spans = np.c_[edges[:-1], np.diff(edges)][chosen].tolist()
            ax.broken_barh(
                spans, (bottom, 1 - bottom), transform=ax.get_xaxis_transform(), label=name, linewidth=0, **style
            )
    ax.use_sticky_edges = False
    ax.margins(y=0.08)
    ax.grid(axis="y", alpha=0.3)
    ax.set_ylabel(label)
    _mark_time(ax, view)
    _legend(ax, ax.get_legend_handles_labels()[0])


def _legend(ax: Axes, handles: list[Any]) -> None:
    for text in ax.legend(handles=handles, loc="upper left", bbox_to_anchor=(1, 1), frameon=False).get_texts():
        text.set(**PLAIN)


def _times(view: StudyView) -> pd.DatetimeIndex | None:
    """None unless each step begins when the last has ended. A step would be drawn across a gap, as between two days."""
    if not isinstance(labels := view.labels, pd.DatetimeIndex):
        return None
    between_h = (labels[1:] - labels[:-1]) / pd.Timedelta(hours=1)
    return labels if np.allclose(between_h, view.hours[:-1]) else None


def _edges(view: StudyView) -> Floats:
    """Where the steps begin and end: matplotlib's dates if the labels are times that run on, or else positions."""
    from matplotlib.dates import date2num

    if (times := _times(view)) is None:
        return np.arange(len(view.runs) + 1.0)
    begins = date2num(times.to_pydatetime())
    return np.r_[begins, begins[-1] + view.hours[-1] / 24]


def _mark_time(ax: Axes, view: StudyView) -> None:
    from matplotlib import dates

    ax.set_xlim(*_edges(view)[[0, -1]])
    if (times := _times(view)) is not None:
        locator = dates.AutoDateLocator(tz=times.tz)
        ax.xaxis.set_major_locator(locator)
        formats = ["%Y", "%b", "%b-%d", "%H:%M", "%H:%M", "%S"]  # with the month beside each day
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, times.tz, formats, show_offset=False))
    else:
        shown = np.arange(0, len(view.when), -(-len(view.when) // _MOST_TICKS))
        labels = [shortened(label, 16) for label in view.when[shown]]
        slant: dict[str, Any] = {"rotation": 20, "ha": "right"} if sum(map(len, labels)) > 60 else {}
        ax.set_xticks(shown + 0.5, labels, **slant, **PLAIN)
