"""A study over time: output, who is on, state of charge, and prices."""

from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from pandapower import pandapowerNet

from ..errors import ScopfInputError
from ..net.tables import check_is_net
from ..report.plots.style import Axes, new_figure
from ..report.plots.style import axes as one_axes
from .report import charts
from .report.view import STORAGE, StudyView
from .result import StudyResult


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
        axes = new_figure(10, 1 + sum(heights)).subplots(len(heights), sharex=True, height_ratios=heights)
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
    ax = one_axes(ax, height=1 + charts.rows_inches(count))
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
