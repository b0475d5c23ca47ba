"""The small LPs over the actions of one corrected state. Limits join them as they are violated."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Floats, Ints, no_indices
from ...dc.action_space import Choices
from ...dc.corrected import room_mw
from ...dc.correction import Correction, CorrectiveCut, Multipliers
from ...errors import ScopfNotSolved
from ...problem.problem import DOWN, UP
from ...problem.switchings import NO_SWITCHING
from ...solvers.small import SmallProgram, SmallSolver
from ...tolerances import STEP_ROUNDING_DEGREE
from ..tuning import TUNING

#: Where few actions are sought, the weights of two differ by at most this factor squared.
WEIGHT_SPREAD = 100.0
#: Otherwise an action with little room costs up to this share more, so that of equal plans a short one wins.
TIE_BREAK = 0.01


@dataclass(frozen=True)
class Goal:
    """Prices per MW. Without a price, there is no overload or imbalance beyond what is ``granted``."""

    move: float
    sheds: bool = False
    priced: bool = False  # the actions cost what is paid for them
    overload: float | None = None
    imbalance: float | None = None
    granted_mw: Floats | float = 0.0  # (Q,)
    granted_imbalance_mw: Floats | float = 0.0  # (islands,)
    most_paid: float = np.inf
    #: Each action is weighed and counted by the share of its present room that it uses. That gives few actions, and a
    #: tighter relaxation of their number, but no cut.
    by_share: bool = False


@dataclass(frozen=True)
class Plan:
    """Prices are in MW, at the problem's ``payment_price``."""

    amounts: Floats  # (J,)
    switching: int
    overload_mw: Floats  # (Q,) beyond what is allowed, the granted included
    imbalance_mw: Floats  # (islands,) likewise
    paid: float  # for the actions and the switching
    price: float  # by the goal, without the weight of the moves
    duals: Floats | None  # of the balances, the DC lines, the counts, any cap on the payment, and the limits
    weighs_moves: bool = True  # no plan of its price moves fewer MW


@dataclass
class PlanProgram(SmallProgram):
    """Each of its first columns is one ``action`` in the direction ``sign``. Imbalances and overloads follow.

    The limits are its last rows.
    """

    action: Ints
    sign: Floats

    def amounts(self, x: Floats, count: int) -> Floats:
        """(J,) those of a solution."""
        return np.bincount(self.action, self.sign * x[: len(self.action)], count).astype(float)


class Subproblem:
    """``allowed_mw`` (Q,) of overload is free, and up to ``tolerance_mw`` (Q,) more does not bring a limit in.

    Unless some ``Choices`` are held, it relaxes starts, steps and the number of actions.
    """

    def __init__(self, correction: Correction, solver: SmallSolver, allowed_mw: Floats, tolerance_mw: Floats) -> None:
        self.correction, self.solver, self.allowed_mw, self.tolerance_mw = correction, solver, allowed_mw, tolerance_mw
        self.space, state, shifters = correction.space, correction.state, correction.problem.shifters
        space, grid = self.space, correction.grid
        rise = space.joined(room_mw(state, UP), shifters.upper_degree - state.shift_degree, grid.sheddable_mw)
        fall = space.joined(room_mw(state, DOWN), state.shift_degree - shifters.lower_degree, 0.0)
        #: (2, J) the least and the most of each action.
        self.range = np.array([-fall.clip(0.0), rise.clip(0.0)])
        self.range[(np.abs(self.range) <= space.least) | ~grid.most.any(axis=0)] = 0.0
        #: The units that are off, and would jump to their minimum if they were started.
        self.jumping = np.flatnonzero(space.jumps & ~state.decision.running & self.range[:, space.units].any(axis=0))
        switched = correction.switching != NO_SWITCHING
        self.switching_price = float(space.switching_price[correction.switching]) if switched else 0.0
        #: The number of actions beside the switching.
        self.most_actions = space.most_actions - switched
        self.quantity, self.side, self._effects = no_indices(), no_indices(), np.zeros((0, space.count))
        self._add_broken(correction.base_mw, 0.0)

    def _add_broken(self, values_mw: Floats, granted_mw: Floats | float) -> bool:
        quantity, side = self.correction.broken(values_mw, self.allowed_mw + np.maximum(self.tolerance_mw, granted_mw))
        if len(quantity) and len(self.quantity):
            new = ~np.isin(quantity * 2 + (side > 0), self.quantity * 2 + (self.side > 0))
            quantity, side = quantity[new], side[new]
        if not len(quantity):
            return False
        quantity, side = (
            each[: max(TUNING.corrected_limits_per_round, len(self.quantity))] for each in (quantity, side)
        )
        self.quantity, self.side = np.r_[self.quantity, quantity], np.r_[self.side, side]
        self._effects = np.vstack([self._effects, self.correction.effects(quantity, side)])
        return True

    def solve(self, goal: Goal, choices: Choices | None = None) -> Plan | None:
        """The best plan under all limits, or None if there is none."""
        allowed = self.range if choices is None else self._held_range(choices)
        plan = self._solve_once(goal, allowed)
        while plan and self._add_broken(self.correction.values(plan.amounts), goal.granted_mw):
            plan = self._solve_once(goal, allowed)
        return plan

    def is_whole(self, plan: Plan) -> bool:
        """Whether an operator can carry it out."""
        space, state, taken = self.space, self.correction.state, self.space.taken(plan.amounts)
        started = self.jumping[taken[self.jumping]]
        least, most = space.corrective.start_mw[:, started]
        short_mw = np.maximum(least - plan.amounts[started], plan.amounts[started] - most)
        shift = state.shift_degree + plan.amounts[space.turns]
        off_step = np.abs(state.problem.shifters.nearest_step(shift) - shift) * taken[space.turns]
        return bool(
            taken.sum() <= self.most_actions
            and (short_mw <= space.least[started]).all()
            and (off_step <= STEP_ROUNDING_DEGREE).all()
        )

    def choices_of(self, plan: Plan) -> Choices:
        return self.space.choices_of(plan.amounts, self.correction.state.shift_degree, plan.switching)

    def cut(self, plan: Plan, priced: bool) -> CorrectiveCut:
        """From the duals of the latest plan."""
        assert plan.duals is not None
        ends = len(plan.imbalance_mw), len(self.space.equalities), len(plan.duals) - len(self.quantity)
        balances, links, counts, limits = np.split(plan.duals, ends)
        multipliers = Multipliers(np.maximum(-limits, 0.0), balances, links, np.maximum(-counts, 0.0), float(priced))
        return self.correction.cut(self.quantity, self.side, multipliers)

    def _held_range(self, choices: Choices) -> Floats:
        space, open_actions = self.space, self.space.left_open(choices)
        allowed = np.where(open_actions, self.range, 0.0)
        started = np.isin(self.jumping, choices.acting)
        allowed[:, self.jumping] = space.corrective.start_mw[:, self.jumping] * started
        turns = np.array(choices.steps_degree) - self.correction.state.shift_degree[space.stepped]
        allowed[:, space.turns.start + space.stepped] = turns * open_actions[space.turns][space.stepped]
        return allowed

    def program(self, goal: Goal, allowed: Floats) -> PlanProgram:
        """With the limits that are known so far, and each action within its ``allowed`` range (2, J)."""
        correction, space, count = self.correction, self.space, len(self.quantity)
        most, least = np.maximum([allowed[1], -allowed[0]], 0.0), np.maximum([allowed[0], -allowed[1]], 0.0)
        if not goal.sheds:
            most[:, space.sheds] = 0.0
        falls, action = np.nonzero(most)
        sign, upper, weight = 1.0 - 2.0 * falls, most[falls, action], space.weight[action]
        if goal.by_share and len(action):
            typical = min(np.median(upper), correction.problem.size_mw)
            weight = np.clip(typical / upper, 1 / WEIGHT_SPREAD, WEIGHT_SPREAD) * space.counted[action]
        else:
            weight = weight * (1 + TIE_BREAK / (1 + upper))
        overload = np.zeros(len(self.allowed_mw)) + goal.granted_mw
        room = correction.grid.bounds(self.quantity, self.side) - self.side * correction.base_mw[self.quantity]
        loss, imbalance = correction.loss_mw, goal.granted_imbalance_mw
        links = np.zeros(len(space.equalities) - len(loss))
        program = PlanProgram(
            action=action,
            sign=sign,
            cost=goal.move * weight + goal.priced * space.price[action],
            lower=least[falls, action],
            upper=upper,
            matrix=space.equalities[:, action] * sign,
            row_lower=np.concatenate([loss - imbalance, links]),
            row_upper=np.concatenate([loss + imbalance, links]),
        )
        if np.isfinite(self.most_actions):
            whole = upper if goal.by_share else np.maximum(space.most[falls, action], upper)
            sets, numbers = correction.grid.count_rows(self.most_actions)
            program.add_rows(sets[:, falls, action] / whole, -np.inf, numbers)
        if np.isfinite(goal.most_paid):
            program.add_rows(space.price[None, action], -np.inf, goal.most_paid - self.switching_price)
        if goal.imbalance is not None:
            balances = np.eye(len(program.matrix), len(loss))
            program.add_columns(np.hstack([balances, -balances]), goal.imbalance, np.inf)
        first = len(program.matrix)
        program.add_rows(self._effects[:, action] * sign, -np.inf, room + (self.allowed_mw + overload)[self.quantity])
        if goal.overload is not None:
            program.add_columns(-np.eye(first + count, count, -first), goal.overload, np.inf)
        return program

    def _solve_once(self, goal: Goal, allowed: Floats) -> Plan | None:
        program = self.program(goal, allowed)
        try:
            found = self.solver.solve(program)
        except ScopfNotSolved:
            if goal.imbalance is not None:
                raise
            return None  # an LP on the edge of having a solution; no cut and no verdict rests on its having none
        if found.x is None:
            return None
        taken, slack = np.split(np.clip(found.x, program.lower, program.upper), [len(program.action)])
        amounts = program.amounts(taken, self.space.count)
        islands = len(self.correction.loss_mw)
        overload, imbalance = np.zeros(len(self.allowed_mw)) + goal.granted_mw, np.zeros(islands)
        if goal.overload is not None:
            np.add.at(overload, self.quantity, slack[len(slack) - len(self.quantity) :])
        if goal.imbalance is not None:
            imbalance = slack[: 2 * islands].reshape(2, islands).sum(axis=0)
        paid = float(self.space.price @ np.abs(amounts)) + self.switching_price
        price = float(program.cost[len(taken) :] @ slack) + goal.priced * paid
        imbalance += goal.granted_imbalance_mw
        return Plan(amounts, self.correction.switching, overload, imbalance, paid, price, found.duals, goal.move > 0)
