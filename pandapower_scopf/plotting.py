"""The plots of a run. Each draws on ``ax``, or on a new figure, and returns the axes. They need matplotlib."""

from numbers import Integral

import pandas as pd
from pandapower import pandapowerNet

from .ac.stored import restore_ac
from .errors import ScopfInputError
from .report.plots.actions import draw_actions
from .report.plots.bounds import draw_bounds
from .report.plots.frequency import deepest_dip, draw_frequency
from .report.plots.loading import draw_loading
from .report.plots.maps import draw_grid, draw_prices
from .report.plots.response import draw_response, largest_loss
from .report.plots.style import Axes
from .report.stored import Restored, contingency_numbers, restore, with_results
from .result import ScopfResult
from .study.plot import plot_commitment, plot_study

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


def _replayed(net: pandapowerNet, contingency: int) -> tuple[pd.Series, Restored]:
    (number,) = contingency_numbers(net, [contingency])
    is_ac = net["res_scopf"].iloc[0].get("power_flow") == "ac"
    return net["res_scopf_contingency"].loc[number], (restore_ac if is_ac else restore)(net, [number])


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
