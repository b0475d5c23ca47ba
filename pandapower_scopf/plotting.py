"""The plots of runs and studies. Each draws on ``ax`` or a new figure, and returns the axes. They need matplotlib."""

from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from .ac.stored import restore_ac
from .errors import ScopfInputError
from .net.tables import check_is_net
from .report.plots import style
from .report.plots.actions import draw_actions
from .report.plots.bounds import draw_bounds
from .report.plots.frequency import deepest_dip, draw_frequency
from .report.plots.loading import draw_loading
from .report.plots.maps import draw_grid, draw_prices
from .report.plots.response import draw_response, largest_loss
from .report.plots.style import Axes
from .report.stored import Restored, contingency_numbers, restore, with_results
from .result import ScopfResult
from .study.report import charts
from .study.report.view import STORAGE, StudyView
from .study.result import StudyResult

__all__ = [
    "plot_actions",
    "plot_bounds",
    "plot_commitment",
    "plot_frequency",
    "plot_grid",
    "plot_loading",
    "plot_prices",
    "plot_response",
    "plot_study",
]


def plot_bounds(result: ScopfResult, ax: Axes | None = None) -> Axes:
    """The best dispatch's objective and the proven lower bound over time, from ``result.history``."""
    if not isinstance(result, ScopfResult):
        raise ScopfInputError(f"plot_bounds takes what runscopf_pr returns; got {type(result).__name__}.")
    return draw_bounds(result.history, result._tables["res_scopf"].iloc[0], ax)


def plot_response(net: pandapowerNet, contingency: int | None = None, ax: Axes | None = None) -> Axes:
    """What the signal asks of each unit after one outage, and what it gives, with saturated units marked.

    ``contingency`` is a row of ``res_scopf_contingency``; None is the one that loses most power. Up to 30 units
    get a named bar each, and more get a point each.
    """
    net = with_results(net)
    outage, restored = _replayed(net, largest_loss(net) if contingency is None else contingency)
    return draw_response(outage, restored, ax)


def plot_frequency(net: pandapowerNet, contingency: int | None = None, ax: Axes | None = None) -> Axes:
    """The frequency after one outage, down to its nadir. None is the outage after which it dips most."""
    net = with_results(net)
    outage, restored = _replayed(net, deepest_dip(net) if contingency is None else contingency)
    return draw_frequency(outage, restored.state, 0, ax)


def plot_loading(net: pandapowerNet, ax: Axes | None = None) -> Axes:
    """Each branch's worst loading after any outage against its nominal loading."""
    return draw_loading(with_results(net), ax)


def plot_grid(net: pandapowerNet, ax: Axes | None = None, *, relative_to: str = "limit") -> Axes:
    """The grid, each branch coloured by its worst loading in any state. A net without geodata is laid out.

    The loading is in percent of the ``"limit"`` that applies in that state, or of the branch's ``"rating"``.
    """
    return draw_grid(with_results(net), relative_to, ax)


def plot_prices(net: pandapowerNet, ax: Axes | None = None, *, part: str = "lam_p") -> Axes:
    """The grid, each bus coloured by its price. ``part`` is a column of ``res_scopf_price``, such as ``"security"``."""
    return draw_prices(with_results(net), part, ax)


def plot_actions(net: pandapowerNet, contingency: int | None = None, ax: Axes | None = None) -> Axes:
    """What the operator is to do.

    A row of ``res_scopf_contingency`` gives a bar per element that acts after that outage, and -1 gives the redispatch
    and the phase shifters before any outage. None gives a bar per outage that needs action or, if none does, as -1.
    """
    net = with_results(net)
    if contingency is not None and not (isinstance(contingency, Integral) and contingency == -1):
        (contingency,) = contingency_numbers(net, [contingency])
    return draw_actions(net, contingency, ax)


def plot_study(
    study: StudyResult,
    net: pandapowerNet | None = None,
    axes: Any = None,
    *,
    by: str | None = None,
    most: int = charts.MOST_COLOURED,
) -> list[Axes]:
    """The output, who is on, the storages' charge and the bus prices, one above the other. Returns their axes.

    A panel is left out if the study has no table for it.

    Args:
        net: Where the units' names and columns are read. None is the net as the study had it.
        axes: Drawn on instead of a new figure's.
        by: A column of the units' tables, such as ``"type"``, by which they are added up.
        most: So many of the largest units or groups are shown by themselves, and the rest as one.
    """
    view = _view(study, net, by)
    if not isinstance(most, Integral) or not 1 <= most <= len(charts.COLOURS):
        raise ScopfInputError(f"most must be a whole number from 1 to {len(charts.COLOURS)}; got {most!r}.")
    committable = len(view.commitment()[1])
    panels = [  # each with its height in inches, which is 0 if it has nothing to show
        (partial(charts.draw_output, view, by, most), 2.9 * bool(len(view.output(by).columns))),
        (partial(charts.draw_commitment, view, by), charts.rows_inches(committable) * bool(committable)),
        (partial(charts.draw_charge, view), 1.8 * bool(len(view.by_element(STORAGE, "soc_percent").columns))),
        (partial(charts.draw_prices, view), 1.8 * bool(len(view.prices().columns))),
    ]
    panels = [(draw, inches) for draw, inches in panels if inches]
    if not panels:
        raise ScopfInputError("There is nothing to plot: no snapshot was solved, or tables leaves out res_gen.")
    if axes is None:
        heights = [inches for _, inches in panels]
        axes = style.new_figure(10, 1 + sum(heights)).subplots(len(heights), sharex=True, height_ratios=heights)
    axes = list(np.ravel(axes))
    if len(axes) < len(panels):
        raise ScopfInputError(f"This study has {len(panels)} panels, so give as many axes; got {len(axes)}.")
    for ax, (draw, _) in zip(axes, panels, strict=False):
        draw(ax)
    return axes[: len(panels)]


def plot_commitment(
    study: StudyResult, net: pandapowerNet | None = None, ax: Axes | None = None, *, by: str | None = None
) -> Axes:
    """Which committable unit is on in which snapshot. ``net`` and ``by`` are as for ``plot_study``."""
    view = _view(study, net, by)
    if not (count := len(view.commitment()[1])):
        raise ScopfInputError("This study has no committable units, or tables leaves out res_scopf_commitment.")
    ax = style.axes(ax, height=1 + charts.rows_inches(count))
    charts.draw_commitment(view, by, ax)
    return ax


def _view(study: StudyResult, net: pandapowerNet | None, by: str | None) -> StudyView:
    if not isinstance(study, StudyResult):
        raise ScopfInputError(f"This plot takes what run_study returns; got {type(study).__name__}.")
    if net is not None:
        check_is_net(net)
    view = StudyView(study, study._asked.net if net is None else net)
    if by is not None and not (isinstance(by, str) and view.has_column(by)):
        raise ScopfInputError(f"by={by!r} is not a column of the net's gen, sgen or ext_grid table.")
    return view


def _replayed(net: pandapowerNet, contingency: int) -> tuple[pd.Series, Restored]:
    (number,) = contingency_numbers(net, [contingency])
    is_ac = net["res_scopf"].iloc[0].get("power_flow") == "ac"
    return net["res_scopf_contingency"].loc[number], (restore_ac if is_ac else restore)(net, [number])
