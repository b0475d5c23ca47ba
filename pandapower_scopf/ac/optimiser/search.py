"""From the plain AC optimum to a dispatch that every outage's power flow confirms.

Each round solves the nominal state exactly, with the limits that outages break linearised around their power flows.
A trust region keeps the controls near that point. Only the outages that have cuts, or whose cuts have ever bound, are
watched from round to round; all are replayed whenever these are secure and the cost has settled.
"""

import copy
import time
from collections import Counter
from contextlib import ExitStack, suppress
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...methods.clock import OutOfTime
from ...methods.tuning import TUNING
from ..physics.findings import AcFinding
from ..physics.flow import Flow, PowerFlows
from ..physics.monitor import LOADING_TOLERANCE, Monitor
from ..physics.ranges import Ranges
from ..physics.survey import Survey
from ..physics.workers import Replayer
from .cuts import CutPool
from .plans import AcPlan, Iterate, Journal
from .program import NominalProgram
from .steps import ACTION_COST, Cuts, Step
from .trust_region import TrustRegion


class Resisted(Exception):
    """No dispatch was found. The ``findings`` are of the outages that resisted; none if the nominal state did."""

    def __init__(self, search: AcSearch, findings: list[AcFinding]) -> None:
        super().__init__()
        self.search, self.findings = search, findings


class AcSearch:
    """``stack`` ends any worker processes that it starts."""

    def __init__(self, monitor: Monitor, ranges: Ranges, journal: Journal, stack: ExitStack) -> None:
        self._replayer = Replayer(monitor, stack)
        self.monitor, self.grid, self.ranges = monitor, monitor.grid, ranges
        self.journal, self.clock = journal, journal.clock
        self.program, self.region = NominalProgram(monitor, ranges, self.clock), TrustRegion(monitor.grid, ranges)
        self.pool = CutPool(monitor, ranges, self.clock.check)
        self.outage_count = self.grid.case.problem.outages.count
        every = range(self.outage_count)
        small = len(every) * self.grid.nominal.size <= TUNING.watch_all_size
        self.watched = set(every if small else ())
        self.given_up: set[int] = set()
        #: The outages that may use the accepted excess, since they could not be brought to the limit itself.
        self._tolerated: set[int] = set()
        self.latest: Iterate | None = None
        self._replay_s = 0.0

    def plain(self) -> Iterate:
        """The optimum without outages."""
        point = self._solve(None, None, (self.ranges.lower, self.ranges.upper))
        if point is None:
            raise Resisted(self, [])
        self.latest = point
        if self.ranges.whole:
            self.journal.fallback = self
        self.journal.tell("AC OPF", np.inf, 0.0, ())
        return point

    def secure(self, point: Iterate, skip: bool) -> AcPlan:
        """With ``skip``, outages that resist are given up. Without it, they raise ``Resisted``."""
        if self.watched:
            point = self._settle(point, skip)
        while (failed := self._failed(self._replay(point))) or point.survey.action_costs.keys() - self.watched:
            if not all(each.secure for each in failed):
                self.region.open(0.3)
            if first := not self.watched:  # the first moves are large, so look at all again before the fine ones
                point = self._settle(point, skip, TUNING.rough_tolerances)
                failed = self._failed(self._replay(point))
            worst_first = sorted(failed, key=lambda each: (each.converged, -each.miss))
            self.watched.update(each.position for each in worst_first[: TUNING.watched_per_replay])
            self.watched |= point.survey.action_costs.keys()
            point = self._settle(point, skip, moved=first)
        return AcPlan.at(self, point)

    def put_back(self, plan: AcPlan, position: int) -> AcPlan | None:
        """Secure one more of the outages that were given up. If that fails, nothing changes."""
        before = copy.deepcopy((self.watched, self.given_up, self.pool.followed, self.pool.guards, self.pool.blends))
        found = None
        self.given_up.remove(position)
        self.watched.add(position)
        self.region.open(1.0)
        try:
            found = self.secure(plan.point, skip=False)
        except Resisted:
            pass
        finally:
            if found is None:
                self.watched, self.given_up, self.pool.followed, self.pool.guards, self.pool.blends = before
        return found

    def replay_latest(self) -> None:
        """Once time has run out, make a plan of the latest point, as far as the time that was kept back allows."""
        assert self.latest is not None
        with self.clock.overtime(), suppress(OutOfTime):
            self._replay(self.latest)

    def priced(self, plan: AcPlan) -> Step:
        """The last linearisation, in a box too wide to set the prices, and with its cuts eased to admit the point."""
        point, step = plan.point, plan.point.step
        self.pool.drop(plan.given_up)
        if (cuts := self.pool.cuts(point.survey, self._states(point), step)) is None:
            return step
        self.region.open(0.3)
        box = self.region.around(step.controls.stacked())
        eased = replace(cuts, bound=cuts.bound + cuts.excess_at(self.grid, step).clip(0.0) * (cuts.item != ACTION_COST))
        return self.program.solve(step, eased, box) or step

    def _replay(self, point: Iterate) -> Survey:
        """All outages. One that was given up and turns out to be secure counts again."""
        found, began, self.clock.reserved_s = point.survey, time.monotonic(), 0.0
        missing = self.outage_count - len(found.findings)
        try:
            self._replayer.replay(range(self.outage_count), found, self.clock.check)
        finally:
            if self.ranges.whole:
                self.journal.offer(AcPlan.at(self, point))
        if 2 * missing > self.outage_count:
            self._replay_s = (time.monotonic() - began) * self.outage_count / missing
        self.clock.reserved_s = self._replay_s * (self.grid.case.options.unsecurable == "skip")
        self.given_up -= {each for each in self.given_up if found.findings[each].secure}
        self._tell("replay", point, [each for each in self._failed(found) if not each.secure], complete=True)
        return found

    def _states(self, point: Iterate) -> dict[int, Flow | None]:
        """Of the outages that have cuts."""
        for position in self.pool.followed:
            self.clock.check()
            point.after(position)
        return point.states

    def _failed(self, found: Survey) -> list[AcFinding]:
        return [each for each in found.findings.values() if self._fails(each) and each.position not in self.given_up]

    def _fails(self, finding: AcFinding) -> bool:
        return not finding.secure or (finding.miss > 0 and finding.position not in self._tolerated)

    def _settle(self, point: Iterate, skip: bool, roughness: float = 1.0, moved: bool = False) -> Iterate:
        """Rounds on the watched outages, until they are secure and the cost has settled, to within ``roughness``."""
        best: Iterate | None = None
        resisting: Counter[int] = Counter()
        rounds, since_best, change = 0, 0, np.inf if moved or roughness > 1 else 0.0
        while True:
            self.latest = point
            findings = self._watch(point)
            if rounds >= TUNING.aiming_rounds:
                self._tolerated |= {each.position for each in findings if each.secure and each.miss}
            failed = [each for each in findings if self._fails(each)]
            self._tell("cuts", point, failed)
            if point.survey.action_costs.keys() - point.step.action_costs.keys() - self.given_up:
                change = np.inf  # the step knew nothing of these
            if not failed and (best is None or point.objective < best.objective):
                best, since_best = point, 0
            if best and (since_best := since_best + 1) > TUNING.fruitless_rounds:
                return best
            near = all(each.converged and each.miss < (roughness - 1) * LOADING_TOLERANCE for each in failed)
            if near and change <= roughness * TUNING.settled:
                return point if failed or best is None else best
            self.pool.retire(point.step, findings)
            self.pool.add_worst(findings, point.survey.corrections)
            following = self._advance(point) if rounds < TUNING.most_rounds else None
            held = self._held(following, failed)
            resisting = Counter({each.position: resisting[each.position] + 1 for each in held})
            lost = self._lost(failed, resisting) if following else failed
            if best and (lost or following is None):
                return best
            if tolerable := {each.position for each in lost if each.secure}:
                self._tolerated |= tolerable
                continue
            if lost and not skip:
                raise Resisted(self, lost)
            if following is None or lost:  # stay here: the step was bent towards what is now given up
                self._give_up({each.position for each in lost})
                rounds, change = 0, np.inf
                continue
            rounds += 1
            move = following.step.controls.stacked() - point.step.controls.stacked()
            self.region.follow(move, closing=rounds >= TUNING.free_rounds and bool(failed))
            if any(each.converged for each in held):  # the box may be all that is in the way
                self.region.open(TUNING.wide_reach)
            point, change = following, abs(following.objective - point.objective) / self._money(point)

    def _watch(self, point: Iterate) -> list[AcFinding]:
        """All findings at a point, once those of the outages that are watched or have cuts are among them."""
        found = point.survey
        self.watched |= point.step.binding_outages
        for position in sorted(self.pool.followed.keys() - found.findings.keys()):  # their cuts need the flows
            self.clock.check()
            found.add(position, point.after(position))
        self._replayer.replay(sorted(self.watched - self.given_up), found, self.clock.check)
        return [found.findings[each] for each in sorted(found.findings.keys() - self.given_up)]

    def _advance(self, point: Iterate) -> Iterate | None:
        at = point.step.controls.stacked()
        cuts = self.pool.cuts(point.survey, self._states(point), point.step, self.region.around(at))
        for _ in range(3):
            if following := self._solve(point.step, cuts, self.region.around(at)):
                return following
            self.region.scale(0.3)
        return None

    def _solve(self, last: Step | None, cuts: Cuts | None, box: tuple[Floats, Floats]) -> Iterate | None:
        """None unless the power flow of the nominal state confirms the program's solution."""
        for _ in range(TUNING.confirming_tries):
            step = last = self.program.solve(last, cuts, box)
            if step is None:
                return None
            flows = PowerFlows(self.grid, step.controls, step.voltage)
            if (survey := Survey(self.monitor, flows, step.paid_mw, only_secure=True)).nominal_finding.secure:
                penalty = (self.grid.case.problem.overload_penalty or 0.0) * step.paid_mw.sum()
                return Iterate(step, self.grid.decision(step.controls).cost + penalty, survey)
            self.program.status = "the power flow does not confirm it"
            if not self.program.stay_closer(step):
                break
        return None

    def _held(self, following: Iterate | None, failed: list[AcFinding]) -> list[AcFinding]:
        """The outages that have no power flow, or whose cuts leave most of their violation."""
        left = following.step.excess if following else {}
        return [
            each
            for each in failed
            if not each.converged or left.get(each.position, 0) > TUNING.resisting_share * each.miss
        ]

    def _lost(self, failed: list[AcFinding], resisting: Counter[int]) -> list[AcFinding]:
        """Those that have resisted long enough. Lesser ones wait, since the worst may be what holds them."""
        lost = [
            each
            for each in failed
            if resisting[each.position] >= (TUNING.resisting_rounds if each.converged else TUNING.collapsed_rounds)
        ]
        worst = max((each.violation for each in failed if resisting[each.position] and each.converged), default=0.0)
        return [each for each in lost if not each.converged or each.violation >= 0.1 * worst]

    def _give_up(self, positions: set[int]) -> None:
        self.given_up |= positions
        self.pool.drop(positions)
        self.region.open(TUNING.wide_reach)

    def _money(self, point: Iterate) -> float:
        """The size of the objective. Where costs nearly cancel, it is a small part of what the load would cost."""
        return max(abs(point.objective), 1e-3 * self.program.price * self.grid.case.problem.size_mw)

    def _tell(self, stage: str, point: Iterate, failed: list[AcFinding], complete: bool = False) -> None:
        """The objective counts as an upper bound only once all outages have passed."""
        sizes = (each.excess * self.monitor.mw_per_excess(point.survey.nominal, each.items) for each in failed)
        overload_mw = max((float(size.max(initial=0.0)) for size in sizes), default=0.0)
        self.journal.tell(
            stage, point.objective if complete and not failed else np.inf, overload_mw + 0.0, self.given_up
        )
