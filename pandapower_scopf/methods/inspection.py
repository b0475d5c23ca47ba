"""What is wrong with one period's setting: quickly while searching, and in full before it is accepted."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..grid.problem import Problem
from ..grid.replay import Replay
from ..grid.screening import Overloads, Screen
from ..grid.tolerances import LEAST_VIOLATION
from ..model.master import Setting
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

    def overloads(self, setting: Setting, per_limit: int, thorough: bool) -> Overloads:
        """The overloads after outages that a setting does not pay for. If ``thorough``, it is replayed for them."""
        if thorough:
            self.screen.replay(setting.state)
        return self.screen.overloads(setting.state, setting.overload_mw + self.cut_tolerance_mw, per_limit, thorough)

    def replay(self, setting: Setting) -> Replay:
        """Of every state, the corrected ones included."""
        found = self.screen.replay(setting.state)
        return found.with_actions(self.corrector.actions(setting), self.checkpoint) if self.corrector else found

    def accepted(self, setting: Setting) -> Replay | None:
        """The replay, if the setting is secure or only overloads what is soft."""
        problem, state, hard = self.problem, setting.state, self.problem.overload_penalty is None
        if not state.balanced or (state.response.short & ~problem.outages.event_given_up).any():
            return None
        if not problem.nominal_is_soft and (state.excess_mw > problem.limits.tolerance_mw).any():
            return None
        if hard and not self.screen.replay(state).within_limits:
            return None
        found = self.replay(setting)
        return found if found.balanced and (found.within_limits or not hard) else None
