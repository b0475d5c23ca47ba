"""Which outages a relaxation cannot hold together. Whatever it excludes, no dispatch can secure."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np

from ...arrays import Flags, Ints
from ...dc.correction import CorrectiveCut
from ...dc.replay import Replay
from ...errors import ScopfNotSolved
from ...model.master import Master, Point
from ...model.program import Status
from ...options import Options
from ...problem.horizon import Horizon
from ...response.flow_rows import flow_rows
from ...tolerances import LEAST_VIOLATION
from ..auto.relaxation import Relaxation
from ..bounds import FINE_GAP, target_gap
from ..ranges import tight_boxes
from ..search import NoSolution, Search
from ..separation import add_corrective_cuts, add_nominal_limits, find_corrective_cuts
from ..solving import Extremes
from ..tuning import TUNING

Outage = tuple[int, int]  # period and contingency

#: The LPs need only be feasible, so their costs may be this rough.
ROUGH_GAP = 0.02


def rough_options(horizon: Horizon, options: Options) -> Options:
    """Those for the search of a selection."""
    gap = target_gap(horizon, options)
    return replace(options, solver="HIGHS", solver_options=None, gap=gap if gap <= FINE_GAP else ROUGH_GAP)


class Selection:
    """One LP in which a variable for each outage can waive all its rows: at a price, for free, or not at all.

    ``master`` holds the nominal states, and has been solved. It becomes this object's own.
    """

    def __init__(self, search: Search, master: Master) -> None:
        self.search, self.master, self.program = search, master, master.program
        self._patience, self._most_work = search.effort.usual_patience(), np.inf
        self._waivers = []
        for period in self.master.periods:
            period.waiver = self.program.add_columns("waiver", period.problem.outages.count, lower=0.0)
            self._waivers.append(period.waiver)
        boxes = tight_boxes(search, self.master)  # with every outage waived, so they hold for any selection
        self.master.add_reserve(boxes)
        self._relaxation = Relaxation(search, self.master, boxes)
        #: By how many MW each outage that is given up had to be waived.
        self.given_up: dict[Outage, float] = {}
        #: Those of them that are proven not to fit, each with the variables of the kept outages that its proof needs.
        self._proofs: dict[Outage, Ints] = {}
        self._restored: list[int] = []  # the variables of those that were put back
        self._undecided: set[Outage] = set()
        self._extremes: Extremes | None = None
        #: Takes each bound that is proven, and the outages that may be given up without voiding it.
        self.on_bound: Callable[[Flags, float], None] = lambda *_: None

    @property
    def corrective_cuts(self) -> list[list[CorrectiveCut]]:
        return [inspector.corrector.cuts for inspector in self.search.inspectors if inspector.corrector]

    @property
    def flags(self) -> list[Flags]:
        """For each period, the contingencies that are given up."""
        return [inspector.screen.ignored for inspector in self.search.inspectors]

    def choose(self, skip_passed: bool = True) -> None:
        """Give up outages until the relaxation holds, and then put back all that it can hold after all.

        If ``skip_passed``, an outage that could be corrected once is not checked again: the solve that follows will.
        """
        for inspector in self.search.inspectors:
            if inspector.corrector:
                inspector.corrector.skip_passed, inspector.corrector.ignore_prices = skip_passed, True
        add_corrective_cuts(self.search, self.master)
        effort = self.search.effort
        self._thin_out()
        if not self.search.bounds.fine and self.search.options.time_limit is None:
            self._most_work = effort.total + TUNING.retry_work_share * self._patience
        self._put_back_together()
        for _ in range(TUNING.selection_passes):
            if not [outage for outage in self.while_affordable(self.doubtful()) if self.put_back(outage)]:
                return
            self._thin_out()  # putting back looks only at the limits that are watched

    def _put_back_together(self) -> None:
        """Many outages may have been given up for one that is gone by now."""
        for _ in range(TUNING.selection_passes):
            count, by_limit = len(self.given_up), sorted(self.doubtful(), key=self._first_limit)
            hopeful = [outage for outage in self.while_affordable(by_limit) if not self._needs_waiver(outage)]
            if len(hopeful) < 2:
                break
            for outage in hopeful:
                self._keep(outage)
            self._thin_out()
            if len(self.given_up) > count - 2:
                break

    def while_affordable(self, outages: list[Outage]) -> Iterator[Outage]:
        """A dispatch comes before the last proofs, so these get only a share of the time or of the usual work."""
        effort, clock, time_limit = self.search.effort, self.search.clock, self.search.options.time_limit
        kept_back_s = (1 - TUNING.retry_time_share) * (time_limit or 0.0)
        return takewhile(lambda _: effort.total < self._most_work and clock.seconds_left() > kept_back_s, outages)

    def doubtful(self) -> list[Outage]:
        """The outages that are given up without a proof, the nearest to being secure first."""
        return sorted(self.given_up.keys() - self._proofs.keys(), key=lambda outage: (self.given_up[outage], outage))

    def give_up(self, outages: dict[Outage, float]) -> None:
        """The proofs that rest on any of them lapse."""
        for period, contingency in outages:
            self.flags[period][contingency] = True
        self.given_up |= outages
        free = np.zeros(len(self.program.cost), dtype=bool)
        free[[self._waivers[period][contingency] for period, contingency in outages]] = True
        self._proofs = {outage: needed for outage, needed in self._proofs.items() if not free[needed].any()}
        self._extremes = None

    def follow(self, plan: Sequence[Replay]) -> bool:
        """Give up just what the replays of a plan do, and say if that changes anything."""
        wanted = {
            (period, contingency): float(replay.worst_overload_mw[contingency])
            for period, replay in enumerate(plan)
            for contingency in np.flatnonzero(replay.given_up).tolist()
        }
        if wanted.keys() == self.given_up.keys():
            return False
        for outage in self.given_up.keys() - wanted.keys():
            self._keep(outage)
            self._proofs.pop(outage, None)
        self.give_up({outage: size_mw for outage, size_mw in wanted.items() if outage not in self.given_up})
        return True

    def mark_proven(self, outage: Outage) -> None:
        """No dispatch secures this outage, which is given up, beside all that are kept."""
        self._proofs[outage] = np.concatenate(self._waivers)[~np.concatenate(self.flags)]

    def _first_limit(self, outage: Outage) -> tuple[int, ...]:
        """In this order, one LP starts near the end of the one before."""
        limits = self.master.snapshots[outage[0]].post_outage.limits
        return outage[0], *limits.side_keys[limits.contingency == outage[1]][:1].tolist()

    def put_back(self, outage: Outage) -> bool:
        """Keep an outage again, unless the relaxation proves that it cannot be, or takes too long to tell."""
        if outage in self._undecided or self._needs_waiver(outage):
            return False
        size_mw, holds = self._keep(outage), self._holds_with(outage)
        if holds:
            self._restored.append(self._waivers[outage[0]][outage[1]])
            return True
        self.give_up({outage: size_mw})
        if holds is None:
            self._undecided.add(outage)
        elif outage not in self._proofs:
            self.mark_proven(outage)
        return False

    def _keep(self, outage: Outage) -> float:
        self.flags[outage[0]][outage[1]] = False
        return self.given_up.pop(outage)

    def _needs_waiver(self, outage: Outage) -> bool:
        """Whether its least waiver is proven positive. Solvers settle that far more surely than an infeasible LP."""
        if self._extremes is None:  # an older LP has fewer rows, so its proofs hold too
            self._price_waivers(priced=self._waivers[outage[0]][[outage[1]]])
            self._extremes = Extremes(self.master.copy().program, self.search.solvers)
        own, waivers = self._waivers[outage[0]][outage[1]], np.concatenate(self._waivers)
        found = self._extremes.minimise(own, 1.0)
        if found.bound > LEAST_VIOLATION and found.reduced_costs is not None:
            self._proofs[outage] = waivers[(found.reduced_costs[waivers] < 0) & (waivers != own)]
        return outage in self._proofs

    def _holds_with(self, outage: Outage) -> bool | None:
        waiver, values = self._waivers[outage[0]][[outage[1]]], list[float]()
        moves_units = outage[1] in self.master.periods[outage[0]].problem.outages.event_contingency
        for _ in range(TUNING.selection_rounds if self.search.bounds.fine else TUNING.rounds_per_outage):
            if (point := self._solve(priced=waiver)) is None:
                return False
            if point.x[waiver[0]] > LEAST_VIOLATION:  # the waiver is needed, or only cheaper
                self._extremes = None
                if self._needs_waiver(outage) or (point := self._solve(priced=waiver[:0])) is None:
                    return False
            if not self._add_exact_rows(point) and not (moves_units and self._add_cuts(point, values)):
                return True
        return True if self.search.bounds.fine else None

    def _thin_out(self) -> None:
        """Give up what has to be waived, until no row is missing. What was put back is waived last."""
        values, effort = list[float](), self.search.effort
        most_work = np.inf if self.search.bounds.fine else effort.work + TUNING.envelope_share * self._patience
        while True:
            point = self._solve(priced=np.setdiff1d(np.concatenate(self._waivers), self._restored))
            if point is None:
                if not self._restored:
                    raise NoSolution
                self._restored.clear()
                continue
            self._tell_bound(point)
            if waived := self._waived(point):
                least_mw = TUNING.worst_share * max(waived.values())
                self.give_up({outage: size_mw for outage, size_mw in waived.items() if size_mw >= least_mw})
                values.clear()
            if self._add_exact_rows(point) or waived:
                continue
            if effort.work < most_work and self._add_cuts(point, values):
                continue
            if not self._add_exact_rows(point, thorough=True):
                return

    def _tell_bound(self, point: Point) -> None:
        """A bound from duals rests only on those outages that are kept and whose rows have one."""
        if (duals := point.solution.duals) is not None:
            priced = (abs(self.program.matrix).T @ np.abs(duals))[np.concatenate(self._waivers)] > 0
            self.on_bound(~priced | np.concatenate(self.flags), point.solution.bound)

    def _solve(self, priced: Ints) -> Point | None:
        self._price_waivers(priced)
        solution = self.search.solvers.solve(self.program)
        if solution.status == Status.UNBOUNDED:  # the nominal problem is not, and waivers never earn anything
            raise ScopfNotSolved("HiGHS failed on the choice of the outages to give up. Try a shorter list of them.")
        if solution.x is None:
            return None
        point = self.master.point(solution)
        self.search.visit(point)
        self.search.record("selection")
        return point

    def _add_cuts(self, point: Point, values: list[float]) -> bool:
        """Says if any were worth adding. ``values`` gathers the objectives, to tell when that has ceased."""
        values.append(point.solution.objective)
        rise = values[-1] - values[-1 - TUNING.slow_rounds] if len(values) > TUNING.slow_rounds else np.inf
        if rise < TUNING.slow_rise * abs(values[-1]) or len(values) > TUNING.selection_rounds:
            return False
        self._relaxation.purge(point)
        return self._relaxation.separate(point, thorough=False)

    def _add_exact_rows(self, point: Point, thorough: bool = False) -> bool:
        """The limits of the nominal state, of outages that move no unit, and of corrected states."""
        added = add_nominal_limits(self.search, self.master, point) > 0
        for snapshot, inspector, proposal in zip(
            self.master.snapshots, self.search.inspectors, point.proposals, strict=True
        ):
            problem, cuts = snapshot.period.problem, snapshot.post_outage
            limits = inspector.overloads(proposal, TUNING.selection_candidates, thorough).limits.without(cuts.limits)
            limits = limits[~np.isin(limits.contingency, problem.outages.event_contingency)]
            if len(limits):
                cuts.add(flow_rows(problem, limits), [], np.zeros(0))
                added = True
        added = added or find_corrective_cuts(self.search, point, thorough)
        add_corrective_cuts(self.search, self.master)
        return added

    def _price_waivers(self, priced: Ints) -> None:
        """Outages that are given up are waived for free, the ``priced`` ones at a price, and the others not at all."""
        columns, free = np.concatenate(self._waivers), np.concatenate(self.flags)
        self.program.cost[columns] = np.where(free, 0.0, TUNING.elastic_price * self.search.horizon.price_scale)
        self.program.upper[columns] = np.where(free | np.isin(columns, priced), np.inf, 0.0)

    def _waived(self, point: Point) -> dict[Outage, float]:
        return {
            (period, contingency): float(point.x[columns[contingency]])
            for period, (columns, free) in enumerate(zip(self._waivers, self.flags, strict=True))
            for contingency in np.flatnonzero((point.x[columns] > LEAST_VIOLATION) & ~free).tolist()
        }
