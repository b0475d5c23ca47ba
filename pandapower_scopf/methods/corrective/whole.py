"""The small MILP that makes the choices of a plan: which actions, which starts and which steps."""

from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints
from ...dc.action_space import Choices
from ...tolerances import LEAST_VIOLATION
from .subproblem import Goal, Plan, PlanProgram, Subproblem

#: An action with endless room gets this many times the grid's size, since its binary needs some bound.
WIDEST_ACTION = 100.0


class Chooser:
    """It chooses among about ``most_candidates`` actions, and ``complete`` says if it has never left one out.

    With ``fewest``, the best plan is the one with the fewest actions.
    """

    def __init__(self, subproblem: Subproblem, most_candidates: int, fewest: bool = False) -> None:
        self.subproblem, self.space = subproblem, subproblem.space
        self.most_candidates, self.fewest, self.complete = most_candidates, fewest, True
        self._exclusive = fewest or bool(np.isfinite(subproblem.most_actions))
        starts = np.isin(np.arange(self.space.count), subproblem.jumping)
        self._has_binary = self.space.counted if self._exclusive else starts

    def solve(self, goal: Goal) -> tuple[Choices, Plan] | None:
        """The best choices with their plan, or None if there are none."""
        subproblem = self.subproblem
        if (relaxed := subproblem.solve(replace(goal, by_share=True))) is None:
            return None
        allowed = self._shortlisted(goal, relaxed)
        while True:
            known = len(subproblem.quantity)
            if (found := self._choose(subproblem.program(replace(goal, move=0.0), allowed))) is None:
                return None
            choices, value = found
            plan = subproblem.solve(goal, choices)
            promised = np.inf if self.fewest else value + goal.priced * subproblem.switching_price + LEAST_VIOLATION
            if (plan and plan.price <= promised) or len(subproblem.quantity) == known:
                return None if plan is None else (choices, plan)

    def _shortlisted(self, goal: Goal, relaxed: Plan) -> Floats:
        """(2, J) the actions' ranges, without those that the relaxation's duals value least."""
        subproblem, space = self.subproblem, self.space
        widest = WIDEST_ACTION * space.problem.size_mw
        allowed = np.clip(subproblem.range, -widest, widest)
        program = subproblem.program(goal, allowed)
        columns = np.flatnonzero(self._has_binary[program.action])
        if len(np.unique(program.action[columns])) <= self.most_candidates or relaxed.duals is None:
            return allowed
        self.complete, rows = False, np.r_[: len(space.equalities), -len(subproblem.quantity) : 0]
        worth = relaxed.duals[rows] @ program.matrix[rows][:, columns]
        worth -= goal.priced * space.price[program.action[columns]]
        ranked = columns[np.argsort(-worth * program.upper[columns], kind="stable")]
        kept = ~self._has_binary
        for sign in (1.0, -1.0):
            kept[program.action[ranked[program.sign[ranked] == sign][: self.most_candidates // 2]]] = True
        kept[np.argsort(-np.abs(relaxed.amounts), kind="stable")[: self.most_candidates // 4]] = True
        return allowed * kept

    def _choose(self, program: PlanProgram) -> tuple[Choices, float] | None:
        correction, continuous = self.subproblem.correction, len(program.cost)
        actions = np.unique(program.action[self._has_binary[program.action]])
        taken = self._add_taken(program, actions)
        for shifter in self.space.stepped.tolist():
            self._add_steps(program, shifter)
        found = self.subproblem.solver.solve(program, np.arange(len(program.cost)) >= continuous)
        if found.x is None:
            return None
        amounts = program.amounts(found.x, self.space.count)
        choices = self.space.choices_of(amounts, correction.state.shift_degree, correction.switching)
        acting = tuple(actions[found.x[taken] > 0.5].tolist())
        return replace(choices, acting=acting, exclusive=self._exclusive), found.objective

    def _add_taken(self, program: PlanProgram, actions: Ints) -> Ints:
        """An action has room only if it is taken, few are taken, and a unit that is started reaches its minimum."""
        taken = program.add_columns(np.zeros((len(program.matrix), len(actions))), float(self.fewest), 1.0)
        size, binary = np.zeros((len(actions), len(program.cost))), np.arange(len(program.cost)) == taken[:, None]
        size[:, : len(program.action)] = program.action == actions[:, None]
        room = np.where(size > 0, program.upper, 0.0).max(axis=1, keepdims=True, initial=0.0)
        program.add_rows(size - room * binary, -np.inf, 0.0)
        program.add_rows(binary.sum(axis=0, keepdims=True), -np.inf, self.subproblem.most_actions)
        starts = np.isin(actions, self.subproblem.jumping)
        least_mw = np.abs(self.space.corrective.start_mw[:, actions[starts]]).min(axis=0)
        program.add_rows(size[starts] - least_mw[:, None] * binary[starts], 0.0, np.inf)
        return taken

    def _add_steps(self, program: PlanProgram, shifter: int) -> None:
        """``turn = sum(chosen * (step - shift))``, with at most one step chosen."""
        state = self.subproblem.correction.state
        turns = state.problem.shifters.steps_degree[shifter] - state.shift_degree[shifter]
        chosen = program.add_columns(np.zeros((len(program.matrix), len(turns))), 0.0, 1.0)
        rows = np.zeros((2, len(program.cost)))
        rows[0, : len(program.action)] = program.sign * (program.action == self.space.turns.start + shifter)
        rows[0, chosen], rows[1, chosen] = -turns, 1.0
        program.add_rows(rows, 0.0, np.array([0.0, 1.0]))
