"""Usable ranges for units whose own limits are missing, or so wide that they stand for none."""

import numpy as np

from ..grid.arrays import Floats
from ..grid.box import Box, plain_box, tight_box
from ..model.master import Master
from ..model.reserve import Reserve
from ..solvers.highs import Probe
from .search import Search

#: A range or response of more than this many times the grid's size is too wide to work with.
WIDE = 100.0


def unit_ranges(search: Search, master: Master) -> tuple[Floats, Floats]:
    """The wide ranges are narrowed by LP, to what the nominal limits and the reserve allow."""
    problem, box = search.problem, plain_box(search.problem)
    lower, upper = box.lower_mw.copy(), box.upper_mw.copy()
    wide = np.flatnonzero(upper - lower > WIDE * problem.size_mw)
    if len(wide) and any(side.possible.any() for side in box.sides.values()):
        master = master.copy()
        master.flows.require(np.flatnonzero(np.isfinite(problem.limits.normal_mw)))
        Reserve(master, box)
        probe, margin = Probe(master.program, search.deadline), 1e-3 * problem.size_mw
        for unit in wide:
            least, most = (probe.minimise(master.dispatch[[unit]], np.array([sign])).bound for sign in (1.0, -1.0))
            lower[unit], upper[unit] = np.clip([least - margin, margin - most], lower[unit], upper[unit])
    return lower, upper


def paper_box(search: Search, master: Master) -> Box:
    """Signals range over [0, 1], as in the paper, unless a huge capacity would hide them in the solver's tolerance."""
    problem, ranges = search.problem, unit_ranges(search, master)
    huge = (problem.units.response_mw > WIDE * problem.size_mw).any()
    return tight_box(problem, *ranges) if huge else plain_box(problem, ranges)
