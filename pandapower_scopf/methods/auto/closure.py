"""Makes the relaxation exact, by binaries for just those decisions that it gets wrong."""

import numpy as np

from ...dc.screening import Overloads
from ...model.master import Point
from ...model.program import Status
from ...model.response import ExplicitResponse
from ...problem.limits import OutageLimits
from ..clock import OutOfTime
from ..restriction import TIES_MOVE, Restriction
from ..separation import add_own_plans
from ..tuning import TUNING
from .cuts import RelaxedPeriod
from .relaxation import Relaxation
from .splits import NOISE_SHARE


def close_gap(relaxation: Relaxation, restriction: Restriction, point: Point) -> None:
    """Each round adds a cut, a tangent, an event or a binary, or else asks the solver for a smaller gap."""
    search, bounds, share = relaxation.search, relaxation.search.bounds, 0.3
    responses = [ExplicitResponse(period.period, period.box) for period in relaxation.periods]
    for period, response in zip(relaxation.periods, responses, strict=True):
        period.response = response
    while not bounds.closed:
        if not _refine(relaxation, responses, point):
            if share == 0:
                return
            share = share / 4 if share > 0.05 else 0.0
        bounds.cut_off_at_goal()
        # While the bounds are far apart, a rough answer shows as well as an exact one what the master lacks.
        explicit = any(len(response.events) for response in responses)
        found = relaxation.solve(0.0 if bounds.fine and explicit else share * min(bounds.gap, 0.1))
        search.record("branching")
        if found is None or bounds.closed:
            return
        point = found
        if point.whole:
            search.offer(point.proposals)
        if point.solution.status == Status.TIME_LIMIT:
            raise OutOfTime
        if not bounds.closed:
            nearby = point if bounds.fine else _gather_cuts(relaxation, point)
            restriction.descend(nearby, TIES_MOVE, relaxation.binding(nearby), passes=1 if bounds.fine else 4)


def _gather_cuts(relaxation: Relaxation, point: Point) -> Point:
    """With the binaries held at a MILP solution, LP solves find the cuts that would each cost a MILP solve."""
    search, program = relaxation.search, relaxation.master.program
    with program.holding(program.integers, point.x[program.integers].round()):
        for _ in range(TUNING.rounds_per_solution):
            if not relaxation.separate(point):
                break
            solution = search.solvers.solve(program)
            if solution.x is None:
                break
            point = relaxation.master.point(solution)
    return point


def _refine(relaxation: Relaxation, responses: list[ExplicitResponse], point: Point) -> bool:
    """Add what a point shows to be missing: cuts, binaries for the response, whole steps and whole plans."""
    overloads, binding = relaxation.overloads(point), relaxation.binding(point)
    added = relaxation.separate(point)
    if relaxation.master.commits and relaxation.master.require_whole(point):
        return True  # a fraction of a unit says little about the response
    for each in zip(relaxation.periods, responses, overloads, binding, strict=True):
        added |= _refine_response(*each, point)
    added |= relaxation.master.require_whole(point)
    return added or add_own_plans(relaxation.search, relaxation.master, point)


def _refine_response(
    period: RelaxedPeriod, response: ExplicitResponse, overloads: Overloads, binding: OutageLimits, point: Point
) -> bool:
    """First the units' reserves become exact, by one binary each; then the events that are still misjudged."""
    noise, known = NOISE_SHARE * period.problem.size_mw, response.events
    withheld = np.flatnonzero(~period.reserve.has_binary & (period.withheld_mw(point) > noise))
    departed = response.departures(known, point.x, point.decisions[period.period.number]) > noise
    period.reserve.add_binaries(withheld, period.box)
    if len(withheld) and not period.fine:
        return True
    added = response.saturate(known, departed) > 0 or len(withheld) > 0
    events = period.events_of(overloads.limits)[np.argsort(-overloads.excess_mw, kind="stable")]
    events = events[(events >= 0) & ~np.isin(events, known)]
    new = events[np.sort(np.unique(events, return_index=True)[1])][: TUNING.events_per_round]
    if len(new):
        response.add(new)
        response.add_envelope(response.follow_signal(new), period.reserve.column)
        if period.fine and len(departed) < 400:
            response.saturate(new)
        period.add_explicit_cuts(OutageLimits.join(overloads.limits, binding))
    return added or len(new) > 0
