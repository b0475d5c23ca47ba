"""The default method: LP bounds from both sides, then tightening, then as few binaries as will close the gap."""

import numpy as np

from ...grid.box import tight_box
from ...model.master import Master
from ...model.reserve import Reserve
from ..nominal import solve_nominal
from ..ranges import unit_ranges
from ..restriction import FEW_UNITS, PARKED, Restriction
from ..search import Search
from .closure import close_gap
from .relaxation import Point, Relaxation
from .tightening import tighten

#: Tightening goes on while a round takes at least this share off what is left to prove.
TIGHTENING_GAIN = 0.05
#: The like share for three rounds of cuts: before the first good incumbent, and after it.
FIRST_PATIENCE, PATIENCE = 0.05, 0.015


def solve_auto(search: Search, master: Master) -> None:
    """``master`` holds the nominal state."""
    problem = search.problem
    box = tight_box(problem, *unit_ranges(search, master))
    reserve = Reserve(master, box)
    solution, start = solve_nominal(search, master, 0.05 * search.gap)
    restriction = Restriction(search, master.copy(), reserve, box)
    restriction.begin(solution, start)

    if not search.closed:
        relaxation = Relaxation(search, master, reserve, box)
        relaxation.separate(relaxation.point(solution))
        point = _bound_and_descend(relaxation, restriction, FIRST_PATIENCE)
        gain = float(np.count_nonzero(problem.units.response_mw) > FEW_UNITS)
        while point is not None and not search.closed and gain >= TIGHTENING_GAIN:
            before = search.lower_bound
            tighten(relaxation, point)
            point = _bound_and_descend(relaxation, restriction, PATIENCE)
            goal = search.cutoff if search.incumbent is not None else before + 10 * search.gap * abs(before)
            gain = (search.lower_bound - before) / max(goal - before, 1e-12)
            restriction.refine()
        if point is not None:
            close_gap(relaxation, restriction, point)
    if search.incumbent is not None and (search.incumbent.prices is None or len(master.costs.curved)):
        restriction.finish()


def _bound_and_descend(relaxation: Relaxation, restriction: Restriction, patience: float) -> Point | None:
    point = relaxation.converge(patience)
    if point is not None and not relaxation.search.closed:
        restriction.descend(point.state, PARKED, relaxation.binding(point), passes=8)
    return point
