"""The master problem: what it consists of, and what one of its solutions means."""

from __future__ import annotations

import copy
from dataclasses import dataclass

import numpy as np

from ..grid.arrays import Floats, Ints, no_indices
from ..grid.box import Box
from ..grid.horizon import Horizon
from ..grid.state import State
from . import coupling, nominal
from .corrective import CorrectiveCuts
from .period import Period
from .post_outage import PostOutageCuts
from .program import Program, Solution
from .reserve import Reserve


class Snapshot:
    """The whole problem for one period. Each line names a constraint family; see its docstring for the inequality."""

    def __init__(self, period: Period) -> None:
        # The variables, the costs, and the nominal flows with their limits, which join as they are violated.
        self.period = period
        # The nominal state.
        self.balance = nominal.balance(period)
        nominal.dc_lines(period)
        nominal.two_way_dc_lines(period)
        self.travel = nominal.phase_shifters(period)
        self.user_rows = nominal.user_constraints(period)
        # The states after outages. These families start empty, and the methods fill them.
        self.reserve = Reserve(period)
        self.post_outage = PostOutageCuts(period)
        self.corrective = CorrectiveCuts(period)


@dataclass(frozen=True)
class Setting:
    """One period of a master's solution."""

    state: State
    overload_mw: Floats  # (Q,) that is paid for
    payment_mw: Floats  # (S,) for each corrected state
    own_turns: dict[int, Floats]  # by contingency, where the master sets the stepped shifters of its corrected state

    @staticmethod
    def of(state: State) -> Setting:
        """A state that pays for nothing."""
        return Setting(state, np.zeros(len(state.value_mw)), np.zeros(state.problem.outages.count), {})


@dataclass(frozen=True)
class Point:
    solution: Solution
    x: Floats
    settings: tuple[Setting, ...]
    whole: bool  # it uses no fraction of a decision that must be whole


class Master:
    """The snapshots of a horizon, and the families that tie them together. ``program.state()`` gives it in CVXPY."""

    def __init__(self, horizon: Horizon) -> None:
        self.horizon, self.program = horizon, Program()
        self.periods = [
            Period(self.program, problem, number, float(hours))
            for number, (problem, hours) in enumerate(zip(horizon.periods, horizon.hours, strict=True))
        ]
        self.snapshots = [Snapshot(period) for period in self.periods]
        self.ramps = coupling.ramps(horizon, self.periods)
        coupling.storages(horizon, self.periods)

    def copy(self) -> Master:
        """A master that can be changed apart from this one. The problem's data is shared."""
        shared = [self.horizon, *self.horizon.periods, *(problem.costs for problem in self.horizon.periods)]
        shared += [cut for snapshot in self.snapshots for cut in snapshot.corrective.cuts]
        return copy.deepcopy(self, {id(each): each for each in shared})

    def add_reserve(self, boxes: list[Box]) -> None:
        for snapshot, box in zip(self.snapshots, boxes, strict=True):
            snapshot.reserve.add(box)

    def point(self, solution: Solution) -> Point:
        x = solution.x
        assert x is not None
        padded = np.r_[x, np.zeros(len(self.program.cost) - len(x))]
        settings = tuple(
            Setting(
                each.period.state(x),
                each.period.flows.overload_mw(padded),
                each.corrective.payment_mw(padded),
                each.corrective.own_turns(padded),
            )
            for each in self.snapshots
        )
        return Point(solution, x, settings, not len(self._fractions(padded)))

    @property
    def has_curves(self) -> bool:
        return any(len(period.costs.curved) for period in self.periods)

    def refine_costs(self, point: Point, tolerance: float) -> bool:
        """Add tangents, if the point's cost is under-estimated by more than ``tolerance``."""
        per_hour = tolerance / self.horizon.hours.sum()
        return sum(period.costs.refine(point.x, per_hour) for period in self.periods) > 0

    def _fractions(self, x: Floats) -> Ints:
        columns = np.concatenate(
            [no_indices(), *(each.broken(x) for period in self.periods for each in period.choices)]
        )
        return columns[~self.program.binary[columns]]

    def require_whole(self, point: Point) -> bool:
        """Make binaries of the decisions of which a point uses a fraction, and say if there were any."""
        if point.whole:
            return False
        columns = self._fractions(np.r_[point.x, np.zeros(len(self.program.cost) - len(point.x))])
        self.program.binary[columns] = True
        return len(columns) > 0
