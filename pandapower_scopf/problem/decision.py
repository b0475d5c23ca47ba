"""What is decided for one period before any outage. A method proposes it, and the replay judges it."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Flags, Floats, no_values
from ..tolerances import SAME_SHIFT_DEGREE
from .problem import DOWN, UP, Problem
from .scaling import POWER, scaled
from .services import HELD, Service

Caps = dict[int, Floats]


def no_caps() -> Caps:
    return dict.fromkeys((UP, DOWN), np.array(np.inf))


@dataclass(frozen=True)
class Decision:
    problem: Problem
    dispatch_mw: Floats  # (G,)
    shift_degree: Floats  # (P,)
    on: Floats  # (G,) 1 or 0. Only a relaxation proposes a fraction, and that is never accepted.
    own: Floats = field(default_factory=no_values, metadata=POWER)  # (X,) the variables of the user's constraints
    #: By direction, (2, G) or infinite: in coupled periods, the move that the charge sustains at each end of the step.
    covered_mw: Caps = field(default_factory=no_caps)
    #: (G,) by the name of each service that is on offer. See ``amount``.
    bought_mw: dict[str, Floats] = field(default_factory=dict)

    @staticmethod
    def of(
        problem: Problem, dispatch_mw: Floats, shift_degree: Floats | None = None, on: Flags | None = None
    ) -> Decision:
        """A dispatch. Unless they are given, the phase shifters are where the net has them, and every unit is on."""
        shift_degree = problem.shifters.present_degree if shift_degree is None else shift_degree
        return Decision(
            problem, dispatch_mw, shift_degree, np.ones(len(dispatch_mw)) if on is None else on.astype(float)
        )

    def on_problem(self, problem: Problem, power: float = 1.0) -> Decision:
        """The same decision for a variant of the problem, whose powers are ``power`` times ours."""
        return scaled(self, power, problem=problem)

    @property
    def cost(self) -> float:
        """Per hour, without starts and stops."""
        costs = self.problem.costs
        return costs.total(self.dispatch_mw, self.on) + float(costs.response @ self.most_response_mw(UP))

    def amount(self, service: Service) -> Floats | float:
        """(G,) or the same for all units."""
        return self.bought_mw.get(service.name, service.otherwise)

    @property
    def inertia_mws(self) -> Floats:
        """(G,)"""
        return self.on * self.problem.units.inertia_mws

    @property
    def running(self) -> Flags:
        """(G,)"""
        return self.on > 0

    def headroom_mw(self, direction: int) -> Floats:
        """(G,) how far each unit can move. One that is off cannot."""
        units = self.problem.units
        cover_mw = np.minimum(units.cover_mw(direction), np.atleast_2d(self.covered_mw[direction]).min(axis=0))
        return np.minimum(units.headroom(self.dispatch_mw, direction, self.on), cover_mw)

    def room_mw(self, direction: int) -> Floats:
        """(G,) how far each unit's primary response can go before it saturates."""
        return np.minimum(self.headroom_mw(direction), self.amount(HELD) if direction == UP else np.inf)

    def most_response_mw(self, direction: int) -> Floats:
        """(G,) at a full signal."""
        return np.minimum(self.on * self.problem.units.response_mw, self.room_mw(direction))

    @property
    def spinning_reserve_mw(self) -> float:
        return float(self.headroom_mw(UP)[self.problem.units.holds_reserve].sum())

    @property
    def is_possible(self) -> bool:
        """Units, DC lines and phase shifters can be set like this, and it keeps the spinning reserve."""
        problem, units, on, p = self.problem, self.problem.units, self.on, self.dispatch_mw
        if not np.where(on == 1, units.can_run, (on == 0) & units.committable).all():
            return False
        beyond_mw = np.r_[
            np.maximum(p - on * units.most_on_mw, on * units.least_on_mw - p),
            problem.links.misfit_mw(p),
            problem.spinning_reserve_mw - self.spinning_reserve_mw,
        ]
        off_step = np.abs(problem.shifters.nearest_step(self.shift_degree) - self.shift_degree)
        return bool((beyond_mw <= problem.balance_tolerance_mw).all() and (off_step <= SAME_SHIFT_DEGREE).all())

    def meets_user_constraints(self, flow_mw: Floats) -> bool:
        """``flow_mw`` (L,) are the nominal flows that follow from this decision."""
        user = self.problem.user_rows
        if user is None:
            return True
        return bool(
            (user.excess_mw(self.dispatch_mw, self.on, flow_mw, self.own) <= self.problem.balance_tolerance_mw).all()
        )
