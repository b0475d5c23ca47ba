"""Goes through the outages that need action, the worst first, and gathers what a master lacks for them."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...arrays import Flags, Floats, Ints, no_indices
from ...dc.action_space import ActionSpace, Choices
from ...dc.corrected_rows import OutageGrid
from ...dc.correction import CorrectiveCut
from ...dc.replay import Replay
from ...dc.screening import Screen
from ...dc.state import State
from ...model.master import Proposal
from ...problem.controls import Actions
from ...problem.problem import Problem
from ...solvers.small import SmallSolver
from ...tolerances import LEAST_VIOLATION
from ..tuning import TUNING
from .kept import KeptPlan, actions_of
from .planner import Breadth, Planner
from .verdict import Judge


class Corrector:
    """``cuts`` hold for every master of the problem. ``ignored`` (S,) marks the outages that need no correction.

    An outage is *hard* once its relaxed LP has passed where no whole plan did. It then gets a plan of its own.
    """

    def __init__(self, problem: Problem, tolerance_mw: Floats, ignored: Flags, checkpoint: Callable[[], None]) -> None:
        self.problem, self.tolerance_mw, self.checkpoint = problem, tolerance_mw, checkpoint
        self.space = ActionSpace(problem)
        limits = problem.limits.normal_after_outages()
        #: An outage that moves no unit needs action just where it breaks a normal limit, and a screen finds that.
        self._screen = Screen(replace(problem, limits=limits), checkpoint)
        self._screen.ignored = ignored
        self.solver = SmallSolver(checkpoint)
        self.cuts: list[CorrectiveCut] = []
        #: For each hard outage, the choices that a restriction is to hold, and the limits that its plan must keep.
        self.held: dict[int, Choices] = {}
        self.limits: dict[int, set[tuple[int, int]]] = defaultdict(set)
        #: If set, an outage that has passed once is taken to pass again. Only a search that accepts nothing may do so.
        self.skip_passed = False
        #: If set, no cut is sought on what a corrected state costs. That, too, is for such a search alone.
        self.ignore_prices = False
        self._passed = np.zeros(problem.outages.count, dtype=np.int64)  # the last proposal at which it did
        self._last_choices: dict[int, Choices] = {}
        self._proposal: Proposal | None = None
        self._proposals = 0
        self._uncorrected: State
        self._relaxed: dict[int, KeptPlan] = {}
        self._whole: dict[int, KeptPlan] = {}

    def separate(self, proposal: Proposal, thorough: bool) -> bool:
        """Look for what a proposal's master lacks. If ``thorough``, finding nothing means that it lacks nothing."""
        in_need = self._in_order(self.in_need(proposal, thorough), thorough).tolist()
        lacking = sum(self._lacks_limits(proposal, each) for each in proposal.own_plans)
        count = idle = 0
        most_passed = TUNING.most_passed if self.skip_passed else np.inf
        for contingency in [each for each in in_need if each not in proposal.own_plans]:
            fails = self._relaxed_plan(proposal, contingency, final=False).has_cut
            fails = fails or (proposal.holds_choices and self._is_hard(proposal, contingency))
            self._passed[contingency] = 0 if fails else self._proposals
            count, idle = count + fails, 0 if fails else idle + 1
            if count == TUNING.cuts_per_round or idle == (TUNING.most_idle if count or lacking else most_passed):
                break
        return count + lacking > 0

    def corrects(self, proposal: Proposal, contingency: int) -> bool:
        """Whether actions are found for one of the outages that ``in_need`` has just given."""
        return self._whole_plan(proposal, contingency).found

    def misjudged(self, proposal: Proposal) -> list[int]:
        """Some outages without a plan of their own that no whole plan corrects at the price that is paid, if any."""
        found: list[int] = []
        idle = 0
        in_need = [] if self.space.is_convex else self.in_need(proposal).tolist()
        for contingency in sorted(in_need, key=lambda each: each not in self.held):
            if contingency not in proposal.own_plans and self._is_hard(proposal, contingency):
                found, idle = [*found, contingency], 0
            elif found and (idle := idle + 1) > TUNING.most_idle:
                break
        return found

    def choose_at(self, proposal: Proposal) -> None:
        """Hold the best choices at a proposal. An overload of a hard limit that it pays for is no excuse for others."""
        if self.problem.overload_penalty is None and proposal.overload_mw.any():
            proposal = replace(proposal, overload_mw=np.zeros(len(proposal.overload_mw)))
        self._turn_to(proposal)
        self.held = {each: self._whole_plan(proposal, each).choices for each in self.held}

    def choose_as_in(self, replay: Replay) -> None:
        """Hold the choices of a dispatch's actions."""
        assert replay.corrected is not None
        actions, shift_degree = replay.corrected.actions, replay.state.shift_degree
        for each in self.held:
            self.held[each] = self.space.choices_of(actions.amounts(each), shift_degree, int(actions.switching[each]))

    def actions(self, proposal: Proposal) -> Actions:
        plans = {each: self._whole_plan(proposal, each) for each in self.in_need(proposal).tolist()}
        return actions_of(self.space, plans, ~self._screen.ignored)

    def _turn_to(self, proposal: Proposal) -> None:
        if proposal is not self._proposal:
            self._proposal, self._relaxed, self._whole, self._proposals = proposal, {}, {}, self._proposals + 1
            self._uncorrected = State(proposal.state.decision.on_problem(self._screen.problem))

    def in_need(self, proposal: Proposal, thorough: bool = True) -> Ints:
        """The outages that may need action: first those that gave a cut, then the worst overloads and losses."""
        self._turn_to(proposal)
        outages = self.problem.outages
        if thorough:
            self._screen.watch(self._uncorrected)
        allowed_mw = proposal.overload_mw + self.tolerance_mw
        per_limit = outages.count if thorough else TUNING.corrective_candidates
        overloads = self._screen.overloads(self._uncorrected, allowed_mw, per_limit, thorough=False)
        loss = np.abs(outages.loss_mw(proposal.state.dispatch_mw)) * ~self._screen.ignored[outages.event_contingency]
        losing = np.argsort(-loss, kind="stable")[: (loss > 0.25 * self.problem.balance_tolerance_mw).sum()]
        ranked = np.r_[
            np.array([cut.contingency for cut in reversed(self.cuts)], dtype=np.int64),
            outages.event_contingency[losing[: TUNING.most_idle // 2 if thorough else TUNING.corrective_candidates]],
            overloads.limits.contingency[np.argsort(-overloads.excess_mw, kind="stable")],
            outages.event_contingency[losing] if thorough else no_indices(),
        ]
        ranked = ranked[np.sort(np.unique(ranked, return_index=True)[1])]
        return ranked[~self._screen.ignored[ranked]]

    def _in_order(self, contingencies: Ints, thorough: bool) -> Ints:
        """Those with cuts first, then those that have never passed, and then those that passed longest ago."""
        passed = np.where(
            np.isin(contingencies, [cut.contingency for cut in self.cuts]), -1, self._passed[contingencies]
        )
        order = np.argsort(passed, kind="stable")
        return contingencies[order if thorough and not self.skip_passed else order[passed[order] <= 0]]

    def _planner(self, proposal: Proposal, contingency: int) -> Planner:
        self.checkpoint()
        grid = OutageGrid(self.space, contingency)
        return Planner(proposal.state, grid, self.solver, proposal.overload_mw, self.tolerance_mw)

    def _relaxed_plan(self, proposal: Proposal, contingency: int, final: bool) -> KeptPlan:
        """Only a ``final`` plan is sure to heed prices and to move the fewest MW."""
        known, payment_mw = self._relaxed.get(contingency), proposal.payment_mw[contingency]
        if known is not None and (known.final or not final):
            return known

        def is_violated(cut: CorrectiveCut) -> bool:
            return cut.violation(proposal.state, proposal.overload_mw, payment_mw) > LEAST_VIOLATION

        judge = Judge(self._planner(proposal, contingency).subproblem(), is_violated=is_violated)
        if self.ignore_prices and self.problem.payment_price and not final:
            verdict = judge.at_any_price()
        else:
            verdict = judge.at_payment(payment_mw)
            final = final or verdict.cut is None
        if verdict.cut and known is None:
            self.cuts.append(verdict.cut)
        if final:
            verdict = judge.with_fewest_moves(verdict)
        self._relaxed[contingency] = KeptPlan(judge.subproblem, verdict, final=final)
        return self._relaxed[contingency]

    def _whole_plan(self, proposal: Proposal, contingency: int) -> KeptPlan:
        if contingency in self._whole:
            return self._whole[contingency]
        own = proposal.own_plans.get(contingency)
        if own is None:
            relaxed = self._relaxed_plan(proposal, contingency, final=True)
            if self.space.is_convex or (relaxed.is_whole and (relaxed.passes or self.space.switchgear is None)):
                return relaxed
        hints = (own.choices if own else None, self._last_choices.get(contingency), self.held.get(contingency))
        planner = self._planner(proposal, contingency)
        choices, verdict = planner.best(proposal.payment_mw[contingency], filter(None, hints), Breadth.quick())
        self._last_choices[contingency] = choices
        if not verdict.passes:
            self.limits[contingency] |= planner.limits
        subproblem = planner.subproblem(choices.switching)
        self._whole[contingency] = KeptPlan(subproblem, verdict, choices=choices, proven=planner.complete)
        return self._whole[contingency]

    def _is_hard(self, proposal: Proposal, contingency: int) -> bool:
        if self.space.is_convex or (plan := self._whole_plan(proposal, contingency)).passes:
            return False
        self.held[contingency] = plan.choices
        return True

    def _lacks_limits(self, proposal: Proposal, contingency: int) -> bool:
        """Whether the master's own choices for an outage fail, for want of limits that are now known."""
        own = proposal.own_plans[contingency]
        if own.choices is None:
            return False
        planner = self._planner(proposal, contingency)
        verdict = planner.holding(own.choices, proposal.payment_mw[contingency])
        if verdict and verdict.passes:
            self._whole[contingency] = KeptPlan(planner.subproblem(own.choices.switching), verdict, choices=own.choices)
            return False
        self.limits[contingency] |= planner.limits
        return not planner.limits <= own.limits
