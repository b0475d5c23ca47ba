"""What is wrong with one period's proposal: quickly while searching, and in full before it is accepted."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from ..arrays import Flags
from ..dc.replay import Replay
from ..dc.screening import Overloads, Screen
from ..dc.state import State
from ..model.master import Proposal
from ..problem.horizon import Horizon
from ..problem.problem import Problem
from ..tolerances import LEAST_VIOLATION
from .corrective.corrector import Corrector


class Inspector:
    """A ``fine`` run leaves next to no overload, and drops no coefficient."""

    def __init__(self, problem: Problem, fine: bool, checkpoint: Callable[[], None]) -> None:
        self.problem, self.checkpoint = problem, checkpoint
        #: (Q,) the overload at which a limit is added to a master.
        self.cut_tolerance_mw = np.clip(
            0.5 * problem.limits.tolerance_mw, LEAST_VIOLATION, 4 * LEAST_VIOLATION if fine else None
        )
        #: (Q,) the flow that the dropped small coefficients of one cut may amount to.
        self.sparsity_budget_mw = (0.0 if fine else 0.4) * self.cut_tolerance_mw
        self.screen = Screen(problem, checkpoint)
        self.corrector = (
            Corrector(problem, self.cut_tolerance_mw, self.screen.ignored, checkpoint) if problem.corrective else None
        )

    def tolerate_at_most(self, overload_mw: float) -> None:
        """With soft limits even a tolerated overload is paid for, so it must be small beside the gap."""
        np.minimum(self.cut_tolerance_mw, max(overload_mw, LEAST_VIOLATION), out=self.cut_tolerance_mw)
        np.minimum(self.sparsity_budget_mw, 0.4 * self.cut_tolerance_mw, out=self.sparsity_budget_mw)

    @contextmanager
    def ignoring(self, contingencies: Flags) -> Iterator[None]:
        """Look for no overloads and no actions after just these (S,), for a while."""
        before = self.screen.ignored.copy()
        self.screen.ignored[:] = contingencies
        try:
            yield
        finally:
            self.screen.ignored[:] = before

    def overloads(self, proposal: Proposal, per_limit: int, thorough: bool) -> Overloads:
        """The overloads after outages that a proposal does not pay for. If ``thorough``, it is replayed for them."""
        if thorough:
            self.screen.replay(proposal.state)
        return self.screen.overloads(proposal.state, proposal.overload_mw + self.cut_tolerance_mw, per_limit, thorough)

    def replay(self, proposal: Proposal) -> Replay:
        """Of every state, the corrected ones included."""
        found = self.screen.replay(proposal.state)
        return found.with_actions(self.corrector.actions(proposal), self.checkpoint) if self.corrector else found


def accept(
    horizon: Horizon, inspectors: Sequence[Inspector], proposals: Sequence[Proposal]
) -> tuple[Replay, ...] | None:
    """The replays of a decision for each period, if these are acceptable. It stops at the first sign of a fault."""
    if not holds_before_outages(horizon, [each.state for each in proposals]):
        return None
    replays = []
    for inspector, proposal in zip(inspectors, proposals, strict=True):
        state, hard = proposal.state, inspector.problem.overload_penalty is None
        if (state.response.short & ~inspector.problem.outages.event_given_up).any():
            return None
        if hard and not inspector.screen.replay(state).within_limits:  # before the dearer search for actions
            return None
        replays.append(inspector.replay(proposal))
        if not passes(replays[-1]):
            return None
    return tuple(replays)


def is_acceptable(horizon: Horizon, replays: Sequence[Replay]) -> bool:
    """Whether a decision for each period keeps every limit that is hard, under the power flow that replayed it."""
    return holds_before_outages(horizon, [each.state for each in replays]) and all(map(passes, replays))


def passes(replay: Replay) -> bool:
    """Whether the states after the outages that are kept are balanced, and keep every limit that is hard."""
    return replay.balanced and (replay.state.problem.overload_penalty is not None or replay.within_limits)


def holds_before_outages(horizon: Horizon, states: Sequence[State]) -> bool:
    return horizon.allows([each.decision for each in states]) and all(map(_holds_before_outages, states))


def _holds_before_outages(state: State) -> bool:
    problem, decision = state.problem, state.decision
    within_limits = problem.nominal_is_soft or (state.excess_mw <= problem.limits.tolerance_mw).all()
    return bool(
        decision.is_possible and state.balanced and within_limits and decision.meets_user_constraints(state.flow_mw)
    )
