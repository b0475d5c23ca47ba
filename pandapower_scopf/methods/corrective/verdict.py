"""Whether an LP corrects one outage at one proposal: the best actions, and a cut if they do not suffice."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ...dc.action_space import Choices
from ...dc.correction import CorrectiveCut
from ...problem.problem import Problem
from ...tolerances import LEAST_VIOLATION, SOLVER_FEASIBILITY
from .subproblem import Goal, Plan, Subproblem

#: Beside a price of one for an overload, moves first cost this much. Free moves would break limit after limit.
TRACE_OF_MOVES = 1e-5
#: A master's payment may fall short by this many MW, which its cuts cannot tell from none.
PAYMENT_ROUNDING = 4 * LEAST_VIOLATION


@dataclass(frozen=True)
class Verdict:
    plan: Plan
    price: float  # of its actions and of the soft limits that it breaks
    missed_mw: float = 0.0  # of the balance and of the hard limits
    cut: CorrectiveCut | None = None
    has_fewest_moves: bool = False  # no plan that is as good moves fewer MW
    underpaid: bool = False  # it costs more than the proposal pays

    @property
    def found(self) -> bool:
        return not self.missed_mw

    @property
    def passes(self) -> bool:
        return self.found and not self.underpaid

    def beats(self, other: Verdict) -> bool:
        if self.found != other.found:
            return self.found
        return (self.missed_mw or self.price) + LEAST_VIOLATION < (other.missed_mw or other.price)


def nearest_goal(problem: Problem) -> Goal:
    """The least overload of hard limits, and the least imbalance."""
    soft = problem.overload_penalty is not None
    return Goal(TRACE_OF_MOVES, sheds=True, overload=1.0, imbalance=1.0, granted_mw=np.inf if soft else 0.0)


def cheapest_goal(problem: Problem, nearest: Plan | None) -> Goal:
    """The least price, with no more overload of hard limits and no more imbalance than in the ``nearest`` plan."""
    penalty = problem.overload_penalty and problem.overload_penalty / problem.payment_price
    granted_mw = with_margin(nearest.overload_mw) if nearest and not penalty else 0.0
    imbalance_mw = with_margin(nearest.imbalance_mw) if nearest else 0.0
    return Goal(TRACE_OF_MOVES * min(1.0, penalty or 1.0), True, True, penalty, None, granted_mw, imbalance_mw)


def missed_mw(problem: Problem, plan: Plan) -> float:
    """Its overloads of hard limits and its imbalance, or 0 if these are within the tolerances."""
    overload_mw = np.zeros(len(plan.overload_mw)) if problem.overload_penalty else plan.overload_mw
    within = (
        overload_mw <= problem.limits.tolerance_mw
    ).all() and plan.imbalance_mw.sum() <= problem.balance_tolerance_mw
    return 0.0 if within else float(overload_mw.sum() + plan.imbalance_mw.sum())


def with_margin(granted_mw: Floats) -> Floats:
    """What one LP needed is granted to the next with room for the solver's rounding."""
    return granted_mw + SOLVER_FEASIBILITY * (granted_mw > 0)


class Judge:
    """It holds the ``choices``, or else relaxes them. It looks for a cut if it can ask whether one ``is_violated``."""

    def __init__(
        self,
        subproblem: Subproblem,
        choices: Choices | None = None,
        is_violated: Callable[[CorrectiveCut], bool] | None = None,
    ) -> None:
        self.subproblem, self.problem = subproblem, subproblem.correction.problem
        self.choices, self.is_violated = choices, is_violated

    def at_any_price(self) -> Verdict:
        """A plan that meets the hard limits, or else the one that comes nearest."""
        return self._without_shedding() or self._nearest()

    def at_payment(self, payment_mw: float) -> Verdict:
        """Likewise, and at a price of at most ``payment_mw`` or else the least."""
        paid, best = payment_mw + PAYMENT_ROUNDING, self._without_shedding()
        if best is None or best.price > paid:
            best = self._cheapest(best, paid) or best
        if best is None:  # not even shedding meets the hard limits exactly
            best = self._nearest()
            if best.found or best.cut is None:
                best = self._cheapest(best, paid) or best
        return replace(best, underpaid=best.price > paid)

    def with_fewest_moves(self, verdict: Verdict) -> Verdict:
        if verdict.has_fewest_moves:
            return verdict
        plan = verdict.plan
        goal = Goal(
            move=1.0,
            sheds=bool(plan.amounts[self.subproblem.space.sheds].any()),
            granted_mw=with_margin(plan.overload_mw),
            granted_imbalance_mw=with_margin(plan.imbalance_mw),
            most_paid=plan.paid or np.inf,
        )
        return replace(verdict, plan=self._solve(goal) or plan, has_fewest_moves=True)

    def _without_shedding(self) -> Verdict | None:
        """A plan that keeps all limits, the soft ones too, at least to within rounding."""
        rounding_mw = 0.25 * self.problem.balance_tolerance_mw
        rounding = Goal(1.0, granted_mw=self.subproblem.tolerance_mw, granted_imbalance_mw=rounding_mw)
        plan = self._solve(Goal(1.0)) or self._solve(rounding)
        return Verdict(plan, plan.paid, has_fewest_moves=True) if plan else None

    def _nearest(self) -> Verdict:
        plan, cut = self._least(nearest_goal(self.problem), LEAST_VIOLATION)
        if plan is None:
            raise Unworkable
        return Verdict(plan, plan.paid, missed_mw(self.problem, plan), cut)

    def _cheapest(self, known: Verdict | None, paid: float) -> Verdict | None:
        """Among the plans that miss no more than a ``known`` one. None if there are none, or nothing has a price."""
        if not self.problem.payment_price:
            return None
        plan, cut = self._least(cheapest_goal(self.problem, known.plan if known else None), paid)
        if plan is None:
            return None
        missed, cut = (known.missed_mw, known.cut or cut) if known else (0.0, cut)
        return Verdict(plan, max(plan.price, plan.paid), missed, cut, plan.weighs_moves)

    def _solve(self, goal: Goal) -> Plan | None:
        by_share = self.choices is None and self.is_violated is None and np.isfinite(self.subproblem.most_actions)
        return self.subproblem.solve(replace(goal, by_share=bool(by_share)), self.choices)

    def _least(self, goal: Goal, paid: float) -> tuple[Plan | None, CorrectiveCut | None]:
        """A plan that costs at most what is ``paid``, or else a cheapest one with a cut that the proposal violates."""
        plan = None
        for attempt in (goal, replace(goal, move=0.0)):
            if (found := self._solve(attempt)) is None:
                break
            plan = found
            if plan.price <= paid:
                break
            if plan.duals is not None and self.is_violated is not None:
                cut = self.subproblem.cut(plan, goal.priced)
                if self.is_violated(cut):
                    return plan, cut
        return plan, None


class Unworkable(Exception):
    """The choices that are held contradict the nominal state. Without any, doing nothing is always a plan."""
