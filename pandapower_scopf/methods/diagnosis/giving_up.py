"""``unsecurable="skip"``: give up the outages that stand in the way, and secure all others."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...arrays import Flags
from ...dc.replay import Replay
from ...errors import ScopfNotSolved
from ...model.master import Master
from ...options import Options
from ...problem.horizon import Horizon
from ...solvers.base import TIME_LIMIT
from ..bounds import Bounds, target_gap
from ..clock import OutOfTime, Stalled
from ..nominal import solve_dcopf, solve_nominal
from ..scaling import Scales
from ..search import NoSolution, Progress, Search, outage_counts
from ..solve import Outcome, RunStatus, no_dispatch, outcome_of, run_search, stall_patience
from ..tuning import TUNING
from .best_plan import BestPlan, given_up_by
from .selection import ROUGH_GAP, Outage, Selection, rough_options

#: A trial needs any dispatch, not a good one.
TRIAL_GAP = 0.5


def solve_securable(horizon: Horizon, options: Options, started: float, report: Callable[[Progress], None]) -> Outcome:
    """The outcome is that of the best plan. Its bound is on the problem of the outages which that plan keeps."""
    scales = Scales.of(horizon)
    with Search(scales.apply(horizon), rough_options(horizon, options), started) as search:
        planner = _Planner(search, options, lambda step: report(scales.original_progress(step)))
        planner.run()
        return planner.outcome(horizon, scales)


class _Planner:
    """Chooses outages by a relaxation, in ``search``, and solves for those that are kept in searches of their own."""

    selection: Selection

    def __init__(self, search: Search, options: Options, report: Callable[[Progress], None]) -> None:
        self.search, self.options, self.report = search, options, report
        self.horizon, self.small = search.horizon, search.bounds.fine
        self.patience = 1.0 if self.small else TUNING.trial_patience
        self.abandoned = [inspector.screen.ignored for inspector in search.inspectors]
        self.best = BestPlan(
            Bounds(self.horizon, target_gap(self.horizon, options)), self.abandoned, options.time_limit
        )
        self.cost_dcopf = np.full(len(self.horizon.periods), np.nan)
        self.stopped_by: str | None = None  # the limit that ended the last search
        self.solves = 0
        self._choices: dict[bytes, int] = {}
        search.on_solution, search.report = self.best.visit, self._tell

    def run(self) -> None:
        """Raises NoSolution if there is no dispatch even without any outage."""
        try:
            with suppress(Stalled):
                self._choose()
                self._secure_the_rest()
            self.search.effort.stop_watching()
            self._improve()
        except OutOfTime:
            self.stopped_by = TIME_LIMIT
        except ScopfNotSolved:  # a solver has failed
            if self.best.plan is None:
                raise
        self._follow_best()

    def outcome(self, horizon: Horizon, scales: Scales) -> Outcome:
        """``horizon`` is the one that was given, before it was scaled."""
        bounds, plan = self.best.bounds, self.best.plan
        if plan is None:
            raise no_dispatch(self.options, self.stopped_by, self.search.bounds.lower / scales.money)
        bounds.discard_if_contradicted(self.search.bounds.lower)
        self._tell(self.search.progress("final", bounds), given_up_by(plan))
        kept = horizon.giving_up([each.given_up for each in plan.replays])
        solves = self.solves + self.search.solvers.count
        outcome = outcome_of(kept, scales, bounds, self.options, self.cost_dcopf, self.stopped_by, solves)
        doubtful = self.selection.doubtful()
        if not doubtful or self.stopped_by != TIME_LIMIT:
            return replace(outcome, given_up_proven=not doubtful)
        late = [np.zeros(len(flags), dtype=bool) for flags in self.abandoned]
        for period, contingency in doubtful:
            late[period][contingency] = True
        replays = tuple(replace(each, out_of_time=flags) for each, flags in zip(outcome.replays, late, strict=True))
        return replace(
            outcome, replays=replays, status=RunStatus.TIME_LIMIT, stopped_by=TIME_LIMIT, given_up_proven=False
        )

    def _choose(self) -> None:
        """The plain DC OPF is the first plan, and its bound holds for every other."""
        search, master = self.search, Master(self.horizon)
        solve_nominal(search, master, ROUGH_GAP)
        nominal, patience = master.copy(), np.inf if self.small else stall_patience(search, self.options)
        with search.clock.overtime(np.inf):
            self.selection = Selection(search, master)
        self.selection.on_bound = self.best.add_bound
        self.cost_dcopf = self.best.bounds.measure_gap(self.options.gap_of, solve_dcopf(search, nominal).decisions)
        self.best.add_bound(np.ones(sum(map(len, self.abandoned)), dtype=bool), search.bounds.lower)
        search.effort.watch(patience)
        self.selection.choose()

    def _secure_the_rest(self) -> None:
        """The relaxation can hold outages that no dispatch can. Then the worst losses are given up, a few times."""
        if self.selection.corrective_cuts:
            with suppress(NoSolution):
                if self._solve(self.options, self.patience).bounds.incumbent is not None:
                    return
            self.selection.choose(skip_passed=False)
        attempts = 0.0
        while attempts < TUNING.narrow_attempts:
            try:
                search = self._solve(self.options, self.patience, with_nearest=True)
            except NoSolution as failure:
                nearest, attempts = failure.nearest, attempts + TUNING.proof_share
            else:
                if search.bounds.incumbent is not None:
                    return
                nearest, attempts = search.nearest_replays(), attempts + 1.0
            if not (blamed := _worst_losses(nearest or ())):
                return
            self.selection.give_up(blamed)

    def _improve(self) -> None:
        """Try outages back, and give the best plan its gap and its prices. Either can lead to another plan."""
        self._follow_best()
        while self.best.plan is not None:
            self._try_back()
            changed = self._follow_best()
            if not self.best.bounds.closed or self.best.plan.prices is None:
                self._solve(self.options, patience=None)
                changed |= self._follow_best()
            if not changed:
                return

    def _follow_best(self) -> bool:
        """Have the selection give up just what the best plan does, and say if that changes anything."""
        self.best.settle()
        return self.best.plan is not None and self.selection.follow(self.best.plan.replays)

    def _try_back(self) -> None:
        """Settle each outage that is given up without a proof by a solve."""
        selection, failures, stalls = self.selection, 0, 0
        options = replace(self.options, gap=None if self.small else TRIAL_GAP, gap_of="cost")
        for outage in selection.while_affordable(selection.doubtful()):
            size_mw = selection.given_up[outage]
            if not selection.put_back(outage):
                continue
            proven = False
            if self.small or (failures < TUNING.most_trials and stalls < TUNING.most_stalls):
                try:
                    if self._solve(options, self.patience).bounds.incumbent is not None:
                        continue
                except NoSolution:
                    proven = True
                failures, stalls = failures + 1, stalls + (not proven)
            selection.give_up({outage: size_mw})
            if proven:
                selection.mark_proven(outage)

    def _solve(self, options: Options, patience: float | None, with_nearest: bool = False) -> Search:
        """Search among the dispatches that secure the outages which are kept now. The best plan gains what it finds."""
        best, given_up = self.best, np.concatenate(self.abandoned)
        kept, started = self.horizon.giving_up(self.abandoned), self.search.clock.started
        with Search(kept, options, started, lambda step: self._tell(step, given_up)) as search:
            search.on_solution, search.on_incumbent = best.visit, best.keep
            for inspector, cuts in zip(search.inspectors, self.selection.corrective_cuts, strict=False):
                assert inspector.corrector is not None
                inspector.corrector.cuts = cuts
            if best.plan is not None and np.array_equal(given_up_by(best.plan), given_up):
                search.keep(best.plan)
                search.bounds.raise_to(best.bounds.lower)
            try:
                self.stopped_by = run_search(search, patience, with_nearest)[1]
            except NoSolution:
                raise NoSolution(search.nearest_replays() if with_nearest else None) from None
            finally:
                self.solves += search.solvers.count
        best.add_bound(given_up, search.bounds.lower)
        if search.bounds.incumbent is not None:
            best.keep(search.bounds.incumbent)  # it may have been priced since
        if self.stopped_by == TIME_LIMIT:
            raise OutOfTime
        return search

    def _tell(self, step: Progress, given_up: Flags | None = None) -> None:
        """``given_up`` is that of the step's search. Until a search has a dispatch, the best plan is shown instead."""
        step = replace(step, iteration=step.iteration + self.solves)
        if given_up is not None and np.isfinite(step.upper_bound):
            self.report(replace(step, choice=self._choices.setdefault(given_up.tobytes(), len(self._choices) + 1)))
            return
        unsecured, objective = self.best.standing()
        lower, abandoned = min(self.best.bound_for(unsecured), objective), np.concatenate(self.abandoned)
        counts = outage_counts(~unsecured, abandoned)
        gap = self.best.bounds.gap_between(objective, lower)
        self.report(replace(step, lower_bound=lower, upper_bound=objective, gap=gap, **counts))


def _worst_losses(replays: tuple[Replay, ...]) -> dict[Outage, float]:
    """For each limit that is reached, the loss of power that presses on it most. The relaxation errs only on those."""
    found: dict[Outage, float] = {}
    for period, replay in enumerate(replays):
        problem, limits = replay.state.problem, replay.state.problem.limits
        losses = np.unique(problem.outages.event_contingency[~problem.outages.event_given_up])
        tight = np.flatnonzero(replay.binding_branch)
        if len(losses) and len(tight):
            values = replay.state.post_outage_values(tight)[:, losses]
            excess = np.maximum(
                values - limits.emergency_mw[tight, None], limits.emergency_min_mw[tight, None] - values
            )
            worst = losses[excess.argmax(axis=1)][excess.max(axis=1) >= -limits.tolerance_mw[tight]]
            found |= {
                (period, each): float(replay.worst_overload_mw[each]) for each in worst[replay.binding[worst]].tolist()
            }
    return found
