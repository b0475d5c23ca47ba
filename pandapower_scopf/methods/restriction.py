"""Upper bounds: LPs with the saturation pattern fixed, whose solutions are secure."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..dc.screening import Overloads
from ..dc.state import State
from ..model.master import Master, Point
from ..model.prices import prices_of
from ..model.program import Solution
from ..problem.limits import OutageLimits
from ..response.box import Box
from ..response.flow_rows import flow_rows
from ..response.pattern import Chords, Pattern, fixed_pattern
from .bounds import SOLVERS_GAP, relative_gap
from .nominal import solve_quadratic
from .ranges import tight_boxes
from .rounding import Rounding
from .search import Search
from .separation import (
    add_corrective_cuts,
    add_nominal_limits,
    broken_nominal_limits,
    choose_plans,
    find_corrective_cuts,
)
from .tuning import TUNING

#: Turning a phase shifter costs this share of a typical price per MW that it drives, so it turns only where that pays.
#: A degree costs at least the second figure, or a solver could not tell its cost from none.
TRAVEL_PRICE, LEAST_TRAVEL_COST = 1e-6, 1e-6
#: Shares for ``Pattern``: only units without headroom count as saturated, or all that saturate. One that saturates
#: just as the signal settles may count as either.
ONLY_FULL, TIES_MOVE, TIES_STOP = 0.0, 1 - 1e-6, 1 + 1e-6


def states_of(point: Point) -> list[State]:
    return [proposal.state for proposal in point.proposals]


class Restriction:
    """``master`` holds the nominal states and the reserve for ``boxes``. It becomes this object's own."""

    def __init__(self, search: Search, master: Master, boxes: list[Box]) -> None:
        self.search, self.master, self.boxes = search, master, boxes
        first = master.periods[0].problem
        self._few = np.count_nonzero(first.units.response_mw) <= TUNING.few_units
        self._hard = first.overload_penalty is None
        for snapshot in master.snapshots:
            period, problem = snapshot.period, snapshot.period.problem
            snapshot.corrective.holds_choices = True
            travel = TRAVEL_PRICE * problem.price_scale * period.hours * np.abs(problem.shifters.mw_per_degree)
            master.program.cost[period.travel] = np.maximum(travel, LEAST_TRAVEL_COST)
            if self._hard:
                typical, steepest = problem.price_scale, problem.steepest_price
                period.flows.make_elastic(max(TUNING.elastic_price * typical, TUNING.elastic_over_steepest * steepest))
        #: The last solution, secure or not, and its objective with overloads priced in.
        self.last: Point | None = None
        self.value = np.inf
        self._stiffenings = 0
        self._rounding = Rounding(search, master) if TUNING.rounds_steps(first) else None

    @classmethod
    def of_nominal(cls, search: Search, master: Master) -> Restriction:
        """From a master that has no reserve yet."""
        boxes = tight_boxes(search, master)
        master.add_reserve(boxes)
        return cls(search, master, boxes)

    def begin(self, start: Point) -> None:
        """A quick try for a first dispatch, from the master's own solution."""
        if self._rounding and self.search.bounds.incumbent is not None:
            return
        states, turns = states_of(start), any(len(each.turn) or each.on.max() >= 0 for each in self.master.periods)
        self._solve(self._patterns(states, ONLY_FULL, Chords.ALL), states, known=None if turns else start, quick=True)

    def descend(self, start: Point, share: float, seeds: Sequence[OutageLimits] | None, passes: int) -> None:
        """Solve for the pattern chosen at ``start``, then for the pattern of each solution while that pays."""
        bounds, idle = self.search.bounds, 0
        choose_plans(self.search, start)
        self._solve(self._patterns(states_of(start), share, Chords.ALL), states_of(start), seeds)
        for step in range(passes - 1):
            if self.last is None or idle == 2 or bounds.closed:
                break
            before, states = self.value, states_of(self.last)
            choose_plans(self.search, self.last)
            self._solve(self._patterns(states, TIES_MOVE if step % 2 else TIES_STOP, Chords.ENDS), states)
            idle = idle + 1 if before - self.value <= bounds.money_tolerance(self.value, 0.02) else 0

    def finish(self, adopt: bool = True) -> None:
        """Price the incumbent by the LP, or QP, of its pattern. ``adopt`` also takes that program's dispatch."""
        bounds = self.search.bounds
        if bounds.incumbent is not None:
            states = [each.state for each in bounds.incumbent.replays]
            choose_plans(self.search, bounds.incumbent)
            self._solve(self._patterns(states, TIES_MOVE, Chords.ENDS), states, accurate=True, adopt=adopt)
            if bounds.incumbent.prices is None and self.last is not None:
                bounds.incumbent = replace(bounds.incumbent, prices=prices_of(self.master, self.last))

    def _patterns(self, states: list[State], share: float, chords: Chords) -> list[Pattern]:
        return [Pattern(state.response, share, Chords.NONE if self._few else chords) for state in states]

    def _overloads(self, point: Point, thorough: bool) -> list[Overloads]:
        pairs = zip(self.search.inspectors, point.proposals, strict=True)
        return [inspector.overloads(proposal, TUNING.restriction_candidates, thorough) for inspector, proposal in pairs]

    def _solve(
        self,
        patterns: list[Pattern],
        start: list[State],
        seeds: Sequence[OutageLimits] | None = None,
        accurate: bool = False,
        adopt: bool = True,
        known: Point | None = None,
        quick: bool = False,
    ) -> None:
        """Add limits until the solution is secure or pays for its overloads.

        A ``quick`` try gives up once its pattern needs to break a hard limit. It may start from a ``known`` solution.
        """
        search, master = self.search, self.master
        self._restart(patterns, start, seeds)
        if self._rounding:
            self._rounding.release()
            if accurate:
                self._rounding.hold_at([state.decision for state in start])
        self.last, self.value, only_costs_left = None, np.inf, False
        for step in range(TUNING.restriction_rounds):
            curved = solve_quadratic(search, master) if accurate else None
            solution = curved or self._solution(known if step == 0 else None)
            if solution.x is None or solution.duals is None:
                return
            point, tolerance = master.point(solution), search.bounds.money_tolerance(solution.objective)
            tolerance = min(tolerance, SOLVERS_GAP * abs(solution.objective)) if accurate else tolerance
            refined = curved is None and master.refine_costs(point, tolerance)
            if refined and only_costs_left and step < TUNING.restriction_rounds // 2:
                continue  # the last digits move the flows too little to be worth a look in between
            search.visit(point)
            nominal_mw = broken_nominal_limits(search, master, point)[1]
            overloads, settled = self._inspect(point, complete=not (refined or nominal_mw))
            if adopt and point.whole:
                self._propose(point, overloads, settled)
            self.last, self.value = point, solution.objective
            search.record("restriction", max(nominal_mw, *(each.worst_mw for each in overloads)))
            settled = settled and not self._stiffen(point, accurate)
            if settled or (quick and self._fails(point)) or step == TUNING.restriction_rounds - 1:
                return
            only_costs_left = accurate and not nominal_mw and not any(map(len, overloads))
            add_nominal_limits(search, master, point)
            add_corrective_cuts(search, master)
            if not any(map(len, overloads)) or step >= TUNING.restriction_rounds // 2 or (quick and self._rounding):
                self._make_whole(point)
            for number, (found, pattern) in enumerate(zip(overloads, patterns, strict=True)):
                self._add(number, found.limits, point.proposals[number].state, pattern)
            self.last = None

    def _make_whole(self, point: Point) -> None:
        """Steps that are rounded stay so until the pattern changes."""
        if not (self._rounding and self._rounding.round(point)):
            self.master.require_whole(point)

    def _solution(self, known: Point | None) -> Solution:
        if known is not None and known.solution.duals is not None and len(known.x) == len(self.master.program.cost):
            return known.solution
        return self.search.solvers.solve_with_duals(self.master.program, 0.1 * self.search.bounds.target)

    def _inspect(self, point: Point, complete: bool) -> tuple[list[Overloads], bool]:
        """The overloads, and whether the point is final for its pattern.

        Each dearer check is made only if all before it pass, and only if the master is ``complete`` otherwise.
        """
        search, overloads = self.search, self._overloads(point, thorough=False)
        uncorrected = find_corrective_cuts(search, point, thorough=False)
        if not complete or uncorrected or not self._is_settled(point, overloads):
            return overloads, False
        overloads = self._overloads(point, thorough=True)
        if not self._is_settled(point, overloads):
            return overloads, False
        if not point.whole and not self._fails(point):
            self._make_whole(point)
            return overloads, False
        return overloads, not find_corrective_cuts(search, point, thorough=True)

    def _paid_mw(self, point: Point) -> float:
        """The overloads beyond the tolerance that a point pays for."""
        paid: list[Floats] = [
            each.overload_mw[each.overload_mw > each.state.problem.limits.tolerance_mw] for each in point.proposals
        ]
        return float(np.concatenate(paid).sum())

    def _fails(self, point: Point) -> bool:
        """Whether a point's pattern needs to break a hard limit."""
        return self._hard and self._paid_mw(point) > 0

    def _stiffen(self, point: Point, final: bool) -> bool:
        """Raise the elastic price if a point that pays it would close the gap, or give the ``final`` prices."""
        bounds, value = self.search.bounds, point.solution.objective
        too_cheap = value < bounds.upper and (final or relative_gap(value, bounds.lower) <= bounds.target)
        if not too_cheap or not self._fails(point) or self._stiffenings == TUNING.most_stiffenings:
            return False
        self._stiffenings += 1
        for period in self.master.periods:
            period.flows.make_elastic(TUNING.stiffening * (period.flows.penalty or 0.0))
        return True

    def _is_settled(self, point: Point, overloads: list[Overloads]) -> bool:
        """Whether the overloads that a solution does not pay for are too small to be worth another round."""
        bounds, horizon, objective = self.search.bounds, self.search.horizon, point.solution.objective
        excess_mw = np.array([each.excess_mw.sum() for each in overloads])
        if self._hard:  # either there are none, or the pattern has failed anyway
            return bool(excess_mw.sum() <= 0.05 * self._paid_mw(point))
        unpaid = (horizon.hours @ excess_mw) * horizon.periods[0].overload_penalty
        far = 0.0 if bounds.fine else 0.01 * (objective - bounds.lower)
        return bool(unpaid <= max(bounds.money_tolerance(objective), far))

    def _propose(self, point: Point, overloads: list[Overloads], settled: bool) -> None:
        """With soft limits every solution will do at its price, though only those that look good are worth a replay."""
        search, pairs = self.search, list(zip(self.search.inspectors, point.proposals, strict=True))
        replayed = all(inspector.screen.has_replayed(proposal.state) for inspector, proposal in pairs)
        if settled or (replayed and not any(inspector.corrector for inspector, _ in pairs)):
            if not self._fails(point):
                search.offer(point.proposals, prices_of(self.master, point))
            elif settled and (search.nearest is None or self._paid_mw(point) < search.nearest[0]):
                search.nearest = self._paid_mw(point), point.proposals
        elif not self._hard:
            estimates = []
            for proposal, found in zip(point.proposals, overloads, strict=True):
                problem, quantity = proposal.state.problem, found.limits.quantity
                overload = np.maximum(proposal.overload_mw, proposal.state.excess_mw)
                np.maximum.at(overload, quantity, overload[quantity] + found.excess_mw)
                penalty = (problem.overload_penalty or 0.0) * problem.limits.worst_by_asset(overload).sum()
                payments = problem.payment_price * proposal.payment_mw.sum()
                estimates.append(proposal.state.decision.cost + penalty + payments)
            estimate = search.horizon.hours @ estimates + search.horizon.start_costs(point.decisions).sum()
            search.hold(point.proposals, float(estimate), lambda: prices_of(self.master, point))

    def _restart(self, patterns: list[Pattern], start: list[State], seeds: Sequence[OutageLimits] | None) -> None:
        """Restate the master's limits, and the seeds, for new patterns. The units that run at ``start`` stay on."""
        self.master.hold_commitment([state.decision for state in start])
        restated, dropped = [], []
        for number, snapshot in enumerate(self.master.snapshots):
            cuts, outages = snapshot.post_outage, snapshot.period.problem.outages
            patterned = np.isin(cuts.limits.contingency, outages.event_contingency[~outages.event_infinite])
            new = seeds[number].without(cuts.limits) if seeds else OutageLimits.join()
            restated.append(OutageLimits.join(cuts.limits[patterned], new).distinct())
            dropped.append(cuts.forget(patterned))
        self.master.program.drop_rows(np.concatenate(dropped))
        for number, limits in enumerate(restated):
            self._add(number, limits, start[number], patterns[number])
        add_corrective_cuts(self.search, self.master)

    def _add(self, number: int, limits: OutageLimits, point: State, pattern: Pattern) -> None:
        if len(limits):
            snapshot, budget_mw = self.master.snapshots[number], self.search.inspectors[number].sparsity_budget_mw
            period, rows = snapshot.period, flow_rows(snapshot.period.problem, limits)
            estimate = fixed_pattern(period.problem, self.boxes[number], rows, point.response, pattern, budget_mw)
            terms = [
                (estimate.loss, period.loss(rows.event)),
                *period.room.weighted(estimate.room),
                (estimate.reserve, snapshot.reserve.column),
            ]
            snapshot.post_outage.add(rows, terms, estimate.constant_mw + estimate.room @ period.room.constant_mw)
