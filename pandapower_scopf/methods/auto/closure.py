"""Makes the relaxation exact, by binaries for just those decisions that it gets wrong."""

from __future__ import annotations

import numpy as np

from ...grid.screening import Pairs
from ...model.response import ExplicitResponse
from ..restriction import TIES_MOVE, Restriction
from ..search import relative_gap
from .relaxation import Point, Relaxation

#: Events that get their response as variables in one round.
EVENTS_PER_ROUND = 3
#: LP rounds that gather cuts around each MILP solution.
ROUNDS_PER_SOLUTION = 6


def close_gap(relaxation: Relaxation, restriction: Restriction, point: Point) -> None:
    """Each round adds a cut, a tangent, an event or a binary, or else asks the solver for a smaller gap."""
    search, share = relaxation.search, 0.3
    response = relaxation.response = ExplicitResponse(relaxation.master, relaxation.box)
    while not search.closed:
        if not _refine(relaxation, response, point):
            if share == 0:
                return
            share = share / 4 if share > 0.05 else 0.0
        # While the bounds are far apart, a rough answer shows as well as an exact one what the master lacks.
        open_gap = min(relative_gap(search.upper_bound, search.lower_bound), 0.1)
        relaxation.cutoff = relaxation.master.program.cutoff = search.cutoff
        found = relaxation.solve(0.0 if search.exact and response.answers else share * open_gap)
        search.record("branching")
        if found is None or search.closed:
            return
        point = found
        search.offer(point.state)
        if not search.closed:
            nearby = point if search.exact else _gather_cuts(relaxation, point)
            restriction.descend(nearby.state, TIES_MOVE, relaxation.binding(nearby), passes=1 if search.exact else 4)


def _gather_cuts(relaxation: Relaxation, point: Point) -> Point:
    """With the binaries held at a MILP solution, LP solves find the cuts that would each cost a MILP solve."""
    search, program = relaxation.search, relaxation.master.program
    with program.holding(program.integers, point.x[program.integers].round()):
        for _ in range(ROUNDS_PER_SOLUTION):
            if not relaxation.separate(point):
                break
            solution = search.solve(program)
            if solution.x is None:
                break
            point = relaxation.point(solution)
    return point


def _refine(relaxation: Relaxation, response: ExplicitResponse, point: Point) -> bool:
    """First the units' reserves become exact, by one binary each; then the events that are still misjudged."""
    search = relaxation.search
    noise = 1e-8 * search.problem.size_mw
    known = np.array(sorted(response.answers), dtype=np.int64)
    pairs, excess = relaxation.overloads(point)
    withheld = np.where(relaxation.reserve.exact, 0.0, relaxation.withheld_mw(point))
    departed, binding = response.departures(known, point.x) > noise, relaxation.binding(point)

    added = relaxation.separate(point)
    relaxation.reserve.make_exact(np.flatnonzero(withheld > noise), relaxation.box)
    if (withheld > noise).any() and not search.exact:
        return True
    added |= response.saturate(known, departed) > 0 or bool((withheld > noise).any())
    events = relaxation.events_of(pairs)[np.argsort(-excess, kind="stable")]
    events = events[(events >= 0) & ~np.isin(events, known)]
    new = events[np.sort(np.unique(events, return_index=True)[1])][:EVENTS_PER_ROUND]
    if len(new):
        response.add(new)
        response.add_envelope(response.follow_signal(new), relaxation.reserve.column)
        if search.exact and len(departed) < 400:
            response.saturate(new)
        relaxation.add_explicit_cuts(Pairs.join(pairs, binding))
    return added or len(new) > 0
