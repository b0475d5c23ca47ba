"""The true verdict on one outage: a plan with whole starts and steps, few enough actions, and at most one switching."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints
from ...dc.action_space import Choices
from ...dc.corrected_rows import OutageGrid
from ...dc.correction import Correction
from ...dc.state import State
from ...problem.switchings import NO_SWITCHING
from ...solvers.small import SmallSolver
from ..tuning import TUNING
from .subproblem import Subproblem
from .verdict import PAYMENT_ROUNDING, Judge, Unworkable, Verdict, cheapest_goal, missed_mw, nearest_goal
from .whole import Chooser


@dataclass(frozen=True)
class Breadth:
    """How many actions the MILP may choose among, and how many switchings are tried."""

    actions: int
    switchings: int

    @staticmethod
    def quick() -> Breadth:
        return Breadth(TUNING.plan_candidates, TUNING.plan_switchings)

    @staticmethod
    def wide() -> Breadth:
        return Breadth(TUNING.proof_candidates, TUNING.proof_switchings)


class Planner:
    """``complete`` says whether nothing was left untried, so that a verdict which fails is a proof."""

    def __init__(
        self, state: State, grid: OutageGrid, solver: SmallSolver, allowed_mw: Floats, tolerance_mw: Floats
    ) -> None:
        self.state, self.grid, self.complete = state, grid, True
        self._arguments = solver, allowed_mw, tolerance_mw
        self._rounds_steps = TUNING.rounds_steps(state.problem)
        self._subproblems: dict[int, Subproblem] = {}

    def subproblem(self, switching: int = NO_SWITCHING) -> Subproblem:
        if switching not in self._subproblems:
            self._subproblems[switching] = Subproblem(Correction(self.state, self.grid, switching), *self._arguments)
        return self._subproblems[switching]

    @property
    def limits(self) -> set[tuple[int, int]]:
        """The quantities and sides of all limits that a plan has come up against."""
        pairs = (zip(each.quantity.tolist(), each.side.tolist(), strict=True) for each in self._subproblems.values())
        return set().union(*pairs)

    def holding(self, choices: Choices, payment_mw: float) -> Verdict | None:
        """None if the choices cannot be made at this state."""
        judge = Judge(self.subproblem(choices.switching), choices)
        try:
            return judge.with_fewest_moves(judge.at_payment(payment_mw))
        except Unworkable:
            return None

    def best(self, payment_mw: float, hints: Iterable[Choices], breadth: Breadth) -> tuple[Choices, Verdict]:
        """The first plan that passes, or else the one that comes nearest. The ``hints`` are tried first."""
        tried: list[tuple[Choices, Verdict]] = []

        def passes(choices: Choices | None) -> bool:
            verdict = choices and self.holding(choices, payment_mw)
            if choices and verdict and (not tried or verdict.beats(tried[-1][1])):
                tried.append((choices, verdict))
            return bool(tried) and tried[-1][1].passes

        def chosen(switching: int) -> Choices | None:
            return self._choose(switching, payment_mw, breadth, tried[-1][1] if tried else None)

        nothing = self.grid.space.choices_of(np.zeros(self.grid.space.count), self.state.shift_degree, NO_SWITCHING)
        hints = [*hints, nothing] if self._rounds_steps else hints
        if not any(map(passes, dict.fromkeys(hints))) and not passes(chosen(NO_SWITCHING)):
            if not tried:  # the solver has failed
                passes(nothing)
            last, verdict = tried[-1]
            ranked = self.ranked_switchings(verdict.plan.amounts * (last.switching == NO_SWITCHING))
            self.complete &= len(ranked) <= breadth.switchings
            any(passes(chosen(switching)) for switching in ranked[: breadth.switchings].tolist())
        return tried[-1]

    def _choose(self, switching: int, payment_mw: float, breadth: Breadth, rival: Verdict | None) -> Choices | None:
        """The best choices beside this switching, or None if not even their relaxation beats the ``rival``."""
        subproblem, problem = self.subproblem(switching), self.state.problem
        relaxed = Judge(subproblem).at_payment(payment_mw)
        if rival and not relaxed.beats(rival):
            return None
        if subproblem.is_whole(relaxed.plan):
            return subproblem.choices_of(relaxed.plan)
        if self._rounds_steps and not len(subproblem.jumping) and np.isinf(subproblem.most_actions):
            self.complete &= not relaxed.found
            return subproblem.choices_of(relaxed.plan)
        chooser = Chooser(subproblem, breadth.actions)
        found = chooser.solve(nearest_goal(problem))
        may_be_dear = found is not None and (problem.overload_penalty or found[1].paid > payment_mw + PAYMENT_ROUNDING)
        if found and may_be_dear and not missed_mw(problem, found[1]):
            found = chooser.solve(cheapest_goal(problem, found[1])) or found
        self.complete &= not relaxed.found or (chooser.complete and found is not None)
        return found and found[0]

    def ranked_switchings(self, amounts: Floats) -> Ints:
        """Those that may be taken, by the overload that each leaves beside these actions on the limits known so far."""
        allowed, gear = self.grid.switchings, self.grid.space.switchgear
        unswitched = self.subproblem()
        if gear is None or not len(allowed) or not self.limits:
            return allowed
        quantity, side = np.array(sorted(self.limits)).T
        excess = side * unswitched.correction.values(amounts)[quantity] - self.grid.bounds(quantity, side)
        by_entry = self.grid.limit_rows(quantity, side).per_transfer * unswitched.correction.transfers(amounts)
        change = np.array([np.bincount(gear.switching, each, allowed.max() + 1)[allowed] for each in by_entry])
        left_mw = np.maximum((excess - unswitched.allowed_mw[quantity])[:, None] + change, 0.0).sum(axis=0)
        return allowed[np.lexsort((change[np.argmax(excess)], self.grid.space.switching_price[allowed], left_mw))]
