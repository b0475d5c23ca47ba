"""The default method: LP bounds from both sides, then tightening, then as few binaries as will close the gap."""

import numpy as np

from ..grid.box import tight_box
from ..grid.screening import Pairs
from ..model.master import Master
from ..model.reserve import Reserve
from .closure import close_gap
from .nominal import solve_nominal
from .relaxation import Point, Relaxation
from .restriction import FEW_UNITS, PARKED, Restriction
from .search import Search
from .tightening import tighten

#: Tightening goes on while a round takes at least this share off what is left to prove.
TIGHTENING_GAIN = 0.1


def solve_auto(search: Search, master: Master) -> None:
    """``master`` holds the nominal state."""
    problem = search.problem
    box = tight_box(problem, problem.units.lower_mw, problem.units.upper_mw)
    reserve = Reserve(master, box)
    _, start = solve_nominal(search, master, 0.05 * search.gap)
    restriction = Restriction(search, master.copy(), reserve, box)
    restriction.descend(start, PARKED, Pairs.join(), passes=1)

    if not search.closed:
        relaxation = Relaxation(search, master, reserve, box)
        point = _bound_and_descend(relaxation, restriction)
        gain = float(np.count_nonzero(problem.units.response_mw) > FEW_UNITS)
        while point is not None and not search.closed and search.incumbent is not None and gain >= TIGHTENING_GAIN:
            left = search.cutoff - search.lower_bound
            tighten(relaxation, point)
            point = _bound_and_descend(relaxation, restriction)
            gain = 1.0 - (search.cutoff - search.lower_bound) / left
        if point is not None:
            close_gap(relaxation, restriction, point)
    if search.incumbent is not None and (search.incumbent.prices is None or len(master.costs.curved)):
        restriction.finish()


def _bound_and_descend(relaxation: Relaxation, restriction: Restriction) -> Point | None:
    point = relaxation.converge()
    if point is not None and not relaxation.search.closed:
        restriction.descend(point.state, PARKED, relaxation.binding(point), passes=8)
    return point
