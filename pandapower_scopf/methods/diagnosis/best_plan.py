"""The best answer so far, where outages may be given up.

Any dispatch that keeps the limits before an outage is a *plan*: it gives up the outages that its replay fails. Of two
plans, the one that gives up fewer is the better, and then the cheaper one.
"""

import time
from bisect import insort
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...arrays import Flags, Ints
from ...dc.replay import Replay, replay
from ...dc.state import State
from ...model.master import Proposal
from ..bounds import Bounds, Candidate
from ..clock import Clock, OutOfTime
from ..inspection import Inspector, holds_before_outages, passes
from ..search import Search

#: A dispatch is made a plan when this share of the time limit is left, since its corrected states may take as long.
FIRST_PLAN_SHARE = 0.5
#: That is done again when what is left is this multiple of what it took.
LAST_PLAN_MARGIN = 1.5
#: Once its actions are found, a plan and its tables take about as long as so many replays.
CLOSING_REPLAYS = 3


def given_up_by(plan: Candidate) -> Flags:
    """Over the outages of one period after the other."""
    return np.concatenate([each.given_up for each in plan.replays])


@dataclass(frozen=True)
class _Dispatch:
    """A solution of some master, with the search that can inspect it."""

    search: Search
    proposals: Sequence[Proposal]

    @property
    def parts(self) -> list[tuple[Inspector, Proposal]]:
        return list(zip(self.search.inspectors, self.proposals, strict=True))


@dataclass(frozen=True)
class _Draft:
    """A dispatch that has been replayed up to its primary response. ``failing`` is by period."""

    dispatch: _Dispatch
    failing: list[Flags]
    objective: float


class BestPlan:
    """``bounds`` has the plan as its incumbent, and a bound on the problem of the outages that this plan keeps.

    ``abandoned`` marks, by period, the outages that the caller has stopped trying to secure, as that changes.
    """

    def __init__(self, bounds: Bounds, abandoned: list[Flags], time_limit: float | None) -> None:
        self.bounds, self._abandoned = bounds, abandoned
        self._corrective = bounds.horizon.periods[0].corrective is not None
        self._proven: list[tuple[float, Ints]] = []  # the highest first, each with the outages that it rests on
        self._latest: _Dispatch | None = None
        self._draft: _Draft | None = None
        self._settling_s, self._needed_s = 0.0, FIRST_PLAN_SHARE * (time_limit or 0.0)

    @property
    def plan(self) -> Candidate | None:
        return self.bounds.incumbent

    def keep(self, plan: Candidate) -> None:
        """Keep a plan if it is the best so far."""
        count, best = given_up_by(plan).sum(), self._count
        if count < best:
            self.bounds.incumbent = plan
        elif count == best:
            self.bounds.keep_if_best(plan)
        self._update_bound()

    def add_bound(self, given_up: Flags, bound: float) -> None:
        """To secure more outages never costs less, so the bound holds for each plan that gives up none but these."""
        insort(self._proven, (bound, np.flatnonzero(~given_up)), key=lambda each: -each[0])
        self._update_bound()

    def visit(self, search: Search, proposals: Sequence[Proposal]) -> None:
        """Take note of a master's solution. That costs no replay until time gets short."""
        if self._latest and all(each.screen.has_replayed(proposal.state) for each, proposal in self._latest.parts):
            self._rank_latest()
        if holds_before_outages(search.horizon, [each.state for each in proposals]):
            self._latest = _Dispatch(search, proposals)
            if search.clock.seconds_left() < self._needed_s:
                self.settle()

    def settle(self) -> None:
        """Make a plan of the most promising dispatch that was visited, if it may be better than the best."""
        started = time.monotonic()
        self._rank_latest()
        draft, self._draft = self._draft, None
        if draft is not None and (plan := self._plan_of(draft)) is not None:
            self.keep(plan)
        self._settling_s = max(self._settling_s, time.monotonic() - started)
        self._needed_s = LAST_PLAN_MARGIN * self._settling_s

    def standing(self) -> tuple[Flags, float]:
        """What the best dispatch so far leaves unsecured, and its objective."""
        draft = None if self._corrective else self._draft
        if draft is not None and self._may_win(draft.failing, draft.objective):
            return np.concatenate(draft.failing), draft.objective
        if self.plan is not None:
            return given_up_by(self.plan), self.plan.objective
        return np.ones(sum(map(len, self._abandoned)), dtype=bool), np.inf

    def bound_for(self, given_up: Flags) -> float:
        return next((bound for bound, kept in self._proven if not given_up[kept].any()), -np.inf)

    @property
    def _count(self) -> float:
        return np.inf if self.plan is None else int(given_up_by(self.plan).sum())

    def _update_bound(self) -> None:
        if self.plan is not None:
            self.bounds.lower = self.bound_for(given_up_by(self.plan))

    def _plan_of(self, draft: _Draft) -> Candidate | None:
        """None as soon as it is clear that the best plan is better."""
        search, parts, unsecured = draft.dispatch.search, draft.dispatch.parts, self._unsecured(draft)
        if self._corrective and self._may_win(unsecured, draft.objective):
            unsecured = _with_uncorrected(search.clock, parts, unsecured)
        if not self._may_win(unsecured, draft.objective):
            return None
        with search.clock.overtime(np.inf):
            replays = tuple(_replay_without(*part, flags) for part, flags in zip(parts, unsecured, strict=True))
        return search.candidate(replays) if all(map(passes, replays)) else None

    def _may_win(self, unsecured: list[Flags], objective: float) -> bool:
        """A saving within the gap is not worth the loss of a plan's prices and bound."""
        count = sum(each.sum() for each in unsecured)
        cheaper = not self._corrective and objective < self.bounds.goal  # a draft's objective lacks what is shed
        return bool(count < self._count or (count == self._count and cheaper))

    def _unsecured(self, draft: _Draft) -> list[Flags]:
        """Corrected states are dear, so none is sought for an outage that has been abandoned."""
        if not self._corrective:
            return draft.failing
        return [failing | abandoned for failing, abandoned in zip(draft.failing, self._abandoned, strict=True)]

    def _rank(self, draft: _Draft) -> tuple[int, float]:
        """With corrected states a cheaper draft mostly lacks some of their cuts, so of equals the later is taken."""
        return sum(int(each.sum()) for each in self._unsecured(draft)), 0.0 if self._corrective else draft.objective

    def _rank_latest(self) -> None:
        latest, self._latest = self._latest, None
        if latest is None:
            return
        with latest.search.clock.overtime(np.inf):
            replays = tuple(inspector.screen.replay(proposal.state) for inspector, proposal in latest.parts)
        draft = _Draft(latest, [_unacceptable(each) for each in replays], latest.search.candidate(replays).objective)
        if self._draft is None or self._rank(draft) <= self._rank(self._draft):
            self._draft = draft


def _unacceptable(found: Replay) -> Flags:
    """(S,) Soft limits may be broken, at their price."""
    return found.failing if found.state.problem.overload_penalty is None else found.unbalanced


def _with_uncorrected(clock: Clock, parts: list[tuple[Inspector, Proposal]], unsecured: list[Flags]) -> list[Flags]:
    """Adds the outages for which no actions are found in time. The mildest are tried first, as they are quickest."""
    with clock.overtime(np.inf):
        in_need = []
        for (inspector, proposal), flags in zip(parts, unsecured, strict=True):
            assert inspector.corrector is not None
            with inspector.ignoring(flags):
                in_need.append((inspector.corrector, proposal, inspector.corrector.in_need(proposal)))
    found = [flags.copy() for flags in unsecured]
    with clock.overtime(-CLOSING_REPLAYS * sum(inspector.screen.replay_seconds for inspector, _ in parts)):
        for (corrector, proposal, outages), flags in zip(in_need, found, strict=True):
            flags[outages] = True
            for outage in outages[::-1].tolist():
                with suppress(OutOfTime):  # an outage that the search has looked at takes no time
                    flags[outage] = not corrector.corrects(proposal, outage)
    return found


def _replay_without(inspector: Inspector, proposal: Proposal, given_up: Flags) -> Replay:
    """The replay of every state, with these outages given up, and any others that it fails."""
    while True:
        found = replay(State(proposal.state.decision.on_problem(inspector.problem.giving_up(given_up))))
        if inspector.corrector:
            with inspector.ignoring(given_up):
                found = found.with_actions(inspector.corrector.actions(proposal))
        if not (failing := _unacceptable(found) & ~given_up).any():
            return found
        given_up = given_up | failing
