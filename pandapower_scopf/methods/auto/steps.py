"""The default method: LP bounds from both sides, tightening, a tree of regions, and binaries for what is left."""

from contextlib import suppress

import numpy as np

from ...model.master import Master, Point
from ..clock import OutOfTime, Stalled
from ..nominal import solve_nominal
from ..ranges import tight_boxes
from ..restriction import ONLY_FULL, TIES_MOVE, Restriction
from ..scheduling import find_schedule
from ..search import NoSolution, Search
from ..tuning import TUNING
from .closure import close_gap
from .relaxation import Relaxation
from .tightening import tighten
from .tree import Tree


def solve_auto(search: Search, master: Master, plain: Point, with_nearest: bool = True) -> None:
    """``master`` holds the nominal states, and ``plain`` is their cheapest dispatch.

    ``with_nearest`` looks for little overload where no dispatch is secure.
    """
    boxes = tight_boxes(search, master)
    master.add_reserve(boxes)
    start = plain if master.commits else solve_nominal(search, master, 0.05 * search.bounds.target)
    restriction = Restriction(search, master.copy(), boxes)
    try:
        if master.commits:
            _commit(Relaxation(search, master, boxes), restriction, plain)
        else:
            # Under hard limits and with a rival's cost to beat, the bound mostly settles the matter, and sooner.
            if np.isinf(search.bounds.cutoff) or master.horizon.periods[0].overload_penalty is not None:
                restriction.begin(start)
            if not search.bounds.closed:
                _close_in(Relaxation(search, master, boxes), restriction, start)
    except NoSolution:
        if with_nearest:
            _seek_nearest(restriction, start)
        raise
    except Stalled:
        if with_nearest and search.bounds.incumbent is None and search.nearest is None:
            _seek_nearest(restriction, start)
        _finish(restriction)
        raise
    _finish(restriction)


def _commit(relaxation: Relaxation, restriction: Restriction, plain: Point) -> None:
    """The plain DC OPF's schedule is tried first, then one near the relaxation's solution, and then binaries."""
    search, bounds = relaxation.search, relaxation.search.bounds
    restriction.begin(plain)
    if bounds.closed:
        return
    point = relaxation.converge(TUNING.first_cut_gain)
    if point is not None and not bounds.closed and not bounds.fine:
        twin = relaxation.copy()
        if scheduled := find_schedule(search, twin.master, point, twin.separate):
            restriction.descend(scheduled, ONLY_FULL, twin.binding(scheduled), passes=4)
    if point is not None:
        close_gap(relaxation, restriction, point)


def _close_in(relaxation: Relaxation, restriction: Restriction, start: Point) -> None:
    if restriction.last is not None:
        for period in relaxation.periods:
            period.aim_at(restriction.last)
    relaxation.separate(start)
    _descend_if_bounds_are_slow(relaxation, restriction)
    bounds = relaxation.search.bounds
    if bounds.closed:
        return
    point = _bound_and_descend(relaxation, restriction, TUNING.first_cut_gain)
    first = relaxation.periods[0].problem
    if first.outages.event_count and np.count_nonzero(first.units.response_mw) > TUNING.few_units:
        point = _tighten_while_it_pays(relaxation, restriction, point)
    # A tree seldom closes the last digits of several periods, since it needs a region for each combination of theirs.
    if point is not None and not bounds.closed and not (bounds.fine and len(relaxation.periods) > 1):
        Tree(relaxation, restriction).grow()
    if point is not None:
        close_gap(relaxation, restriction, point)


def _descend_if_bounds_are_slow(relaxation: Relaxation, restriction: Restriction) -> None:
    """The relaxation's solution is the best start for a descent, but on a large congested grid it is long in coming."""
    search = relaxation.search
    if restriction.last is not None and search.effort.work > TUNING.slow_work:
        relaxation.converge(TUNING.first_cut_gain, most_solves=2)
        if search.bounds.gap > TUNING.far_gap and not search.bounds.closed:
            restriction.descend(restriction.last, TIES_MOVE, None, passes=8)


def _bound_and_descend(relaxation: Relaxation, restriction: Restriction, patience: float) -> Point | None:
    point = relaxation.converge(patience)
    if point is not None and not relaxation.search.bounds.closed:
        restriction.descend(point, ONLY_FULL, relaxation.binding(point), passes=8)
    return point


def _tighten_while_it_pays(relaxation: Relaxation, restriction: Restriction, point: Point | None) -> Point | None:
    bounds, effort = relaxation.search.bounds, relaxation.search.effort
    gain, work = 1.0, effort.work
    while point is not None and not bounds.closed and gain >= TUNING.tightening_gain:
        lower = bounds.lower
        tighten(relaxation, point, work)
        point = _bound_and_descend(relaxation, restriction, TUNING.cut_gain)
        goal = bounds.goal if bounds.incumbent is not None else lower + 10 * bounds.target * abs(lower)
        gain = (bounds.lower - lower) / max(goal - lower, bounds.noise)
        work = effort.work * (1.0 - gain)  # little is left after a good round
    return point


def _seek_nearest(restriction: Restriction, start: Point) -> None:
    """A dispatch with little overload shows which outages to blame."""
    restriction.search.effort.stop_watching()
    with suppress(OutOfTime):
        restriction.descend(start, ONLY_FULL, None, passes=3)


def _finish(restriction: Restriction) -> None:
    """Give the incumbent its prices and, where costs are curved, its last digits."""
    search = restriction.search
    search.effort.stop_watching()
    if search.bounds.incumbent is not None and (
        search.bounds.incumbent.prices is None or restriction.master.has_curves
    ):
        restriction.finish()
