"""The default method: LP bounds from both sides, then tightening, then as few binaries as will close the gap."""

import numpy as np

from ..grid.box import tight_box
from ..grid.screening import Pairs
from ..model.master import Master
from ..model.reserve import Reserve
from ..model.response import ExplicitResponse
from .nominal import solve_nominal
from .relaxation import Point, Relaxation
from .restriction import TIES_MOVE, Restriction
from .search import Search
from .tightening import tighten


def solve_auto(search: Search, master: Master) -> None:
    problem = search.problem
    box = tight_box(problem, problem.units.lower_mw, problem.units.upper_mw)
    reserve = Reserve(master, box)
    _, start = solve_nominal(search, master, 0.05 * max(search.gap, 1e-4))
    restriction = Restriction(search, master.copy(), reserve, box)
    relaxation = Relaxation(search, master, reserve, box)
    relaxation.narrow_by_flows()

    restriction.descend(start, 0.0, Pairs.join(), 1)
    point = None if search.closed else relaxation.converge(0.05)
    if point is not None and not search.closed:
        restriction.descend(point.state, 0.0, relaxation.binding(point), 8)
    point = _tighten(relaxation, restriction, point)
    _close(relaxation, restriction, point)
    if search.incumbent is not None and (search.incumbent.prices is None or len(master.costs.curved)):
        restriction.finish()


def _tighten(relaxation: Relaxation, restriction: Restriction, point: Point | None) -> Point | None:
    search = relaxation.search
    while point is not None and not search.closed and search.incumbent is not None:
        before = search.cutoff - search.lower_bound
        tighten(relaxation, point, 60)
        search.record("tightening")
        point = relaxation.converge(0.05)
        if point is not None and not search.closed:
            restriction.descend(point.state, 0.0, relaxation.binding(point), 8)
        if search.cutoff - search.lower_bound > 0.9 * before:
            break
    return point


def _close(relaxation: Relaxation, restriction: Restriction, point: Point | None) -> None:
    search = relaxation.search
    gap = 0.5 * search.gap
    while point is not None and not search.closed:
        if not _add_binaries(relaxation, point):
            if gap == 0:
                break
            gap = 0.0
        point = relaxation.solve(gap)
        if point is not None and not search.closed:
            search.record("branching")
            search.offer(point.state)
            restriction.descend(point.state, TIES_MOVE, relaxation.binding(point), 3)


def _add_binaries(relaxation: Relaxation, point: Point) -> bool:
    problem, box = relaxation.search.problem, relaxation.box
    noise = 1e-8 * problem.size_mw
    pairs, excess = relaxation.overloads(point)
    withheld = np.flatnonzero((relaxation.withheld_mw(point) > noise) & ~relaxation.reserve.exact)
    if relaxation.response is None:
        relaxation.response = ExplicitResponse(relaxation.master, box)
    response = relaxation.response
    known = np.array(sorted(response.answers), dtype=np.int64)
    departed = response.departures(known, point.x) > noise
    binding = relaxation.binding(point)
    added = relaxation.separate(point)
    if len(withheld):
        relaxation.reserve.make_exact(withheld, box)
        return True
    added |= response.saturate(known, departed) > 0
    events = relaxation.events_of(pairs)
    open_ = (events >= 0) & ~np.isin(events, known)
    new = np.unique(events[open_][np.argsort(-excess[open_])[:3]])
    if len(new):
        response.add(new)
        response.add_envelope(response.follow_signal(new), relaxation.reserve.column)
        both = Pairs.join(pairs, binding)
        relaxation.add_explicit_cuts(both[relaxation.is_explicit(both)])
    return added or len(new) > 0
