"""Lower bounds: an LP with envelope cuts, tightened under a cutoff, and made exact by binaries where it errs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...grid.arrays import Flags, Floats, Ints, no_indices
from ...grid.box import Box, ranges_from_flows, tight_box
from ...grid.envelope import thinned, under_estimate
from ...grid.flow_rows import flow_rows
from ...grid.problem import DOWN, UP
from ...grid.screening import Pairs
from ...grid.state import State
from ...model.master import Master
from ...model.program import Solution
from ...model.reserve import Reserve
from ...model.response import ExplicitResponse
from ..nominal import add_nominal_limits
from ..search import NoSolution, OutOfTime, Search

#: Contingencies tried per overloaded limit and round.
CANDIDATES = 3
#: A cut that has been slack for this many LP solves is dropped.
MAX_AGE = 6
#: Cuts aimed at the LP's last point make it zigzag. They are aimed this far towards a running mean of its points.
STEADYING, MEMORY = 0.85, 0.8
#: The share of its violation that a cut may give up to become sparser.
THINNING = 0.03
#: Each simplex step touches all entries of the dense cuts, so a round adds only the most violated.
ENTRIES_PER_ROUND = 150_000


@dataclass(frozen=True)
class Point:
    solution: Solution
    x: Floats
    state: State


class Relaxation:
    """Every secure dispatch whose objective is at most ``cutoff`` satisfies all rows and bounds of ``master``."""

    def __init__(self, search: Search, master: Master, reserve: Reserve, box: Box) -> None:
        self.search, self.master, self.reserve, self.box = search, master, reserve, box
        self.cutoff = np.inf
        self.response: ExplicitResponse | None = None
        self._least_response = {
            way: (self._largest_signal(way), np.zeros(search.problem.network.island_count)) for way in (UP, DOWN)
        }
        self._slack_since: dict[int, int] = {}
        self._solves = 0
        self._centre: Floats | None = None
        self._branches_used = 0
        self._explicit_keys = no_indices()
        reserve.confine(box)
        self.narrow_by_flows()

    def _largest_signal(self, direction: int) -> Floats:
        largest = np.zeros(self.search.problem.network.island_count)
        np.maximum.at(largest, self.search.problem.outages.event_island, self.box.sides[direction].most_signal)
        return largest

    def narrow(self, lower: Floats, upper: Floats, total_reserve: dict[int, Floats] | None = None) -> None:
        """Shrink the box to proven dispatch ranges and, per direction and island, a proven least total reserve."""
        problem = self.search.problem
        for direction, (signal, least) in self._least_response.items():
            largest = self._largest_signal(direction)
            known = least * np.divide(largest, signal, out=np.zeros(len(signal)), where=signal > 0)
            self._least_response[direction] = (largest, np.maximum(known, (total_reserve or {}).get(direction, 0.0)))
        lower = np.clip(lower, self.box.lower_mw, self.box.upper_mw)
        self.box = tight_box(problem, lower, np.clip(upper, lower, self.box.upper_mw), self._least_response)
        self.reserve.confine(self.box)

    def narrow_by_flows(self) -> None:
        """Use the nominal limits that have joined the master since the last call."""
        problem, branches = self.search.problem, self.master.flows.branches[self._branches_used :]
        self._branches_used += len(branches)
        if problem.overload_penalty is None and self.response is None and len(branches):
            lower, upper = ranges_from_flows(problem, branches, self.box.lower_mw, self.box.upper_mw)
            if ((upper - lower) < 0.999 * (self.box.upper_mw - self.box.lower_mw)).any():
                self.narrow(lower, upper)

    def solve(self, gap: float = 0.0) -> Point | None:
        """Solve the master and raise the bound. None means that nothing is left below the cutoff."""
        search, master = self.search, self.master
        solution = search.solve(master.program, gap)
        if solution.status == "infeasible":
            if search.incumbent is None:
                raise NoSolution
            search.raise_bound(min(self.cutoff, search.upper_bound))
            return None
        search.raise_bound(min(solution.bound, self.cutoff))
        if solution.x is None:
            raise OutOfTime
        return self.point(solution)

    def point(self, solution: Solution) -> Point:
        assert solution.x is not None
        return Point(solution, solution.x, State(self.search.problem, self.master.dispatch_mw(solution.x)))

    def converge(self, patience: float) -> Point | None:
        """Add cuts until none is violated, or three rounds gain less than ``patience`` of what is left to prove."""
        search, values = self.search, list[float]()
        while (point := self.solve()) is not None:
            values.append(point.solution.objective)
            needed = search.money_tolerance(values[-1], patience)
            if search.incumbent is not None:
                needed = patience * (search.cutoff - values[-1])
            stalled = len(values) > 3 and values[-1] - values[-4] < max(needed, 1e-5 * abs(values[-1]))
            if search.closed or (stalled and self._is_exact_for_nominal(point)):
                search.record("relaxation")
                break
            self._purge(point)
            if not self.separate(point):
                break
            self.narrow_by_flows()
        return point

    def _is_exact_for_nominal(self, point: Point) -> bool:
        excess = np.abs(point.state.flow_mw) - self.search.problem.limits.normal_mw
        return not ((excess > self.search.cut_tolerance_mw) & (self.master.flows.column < 0)).any()

    def _purge(self, point: Point) -> None:
        master, program = self.master, self.master.program
        self._solves += 1
        rows = program.rows(master.cut_rows)
        slack = program.rhs[rows] - (program.matrix @ point.x)[rows] > 1e-4
        dense = np.diff(program.matrix.indptr)[rows] > 30
        self._slack_since = {
            row: self._slack_since.get(row, self._solves) for row in master.cut_rows[slack & dense].tolist()
        }
        old = [row for row, since in self._slack_since.items() if self._solves - since >= MAX_AGE]
        master.drop_cuts(np.flatnonzero(np.isin(master.cut_rows, old)))

    def overloads(self, point: Point, thorough: bool = True) -> tuple[Pairs, Floats]:
        allowed = self.master.flows.overload_mw(point.x) + self.search.cut_tolerance_mw
        return self.search.screen.overloads(point.state, allowed, CANDIDATES, thorough)

    def separate(self, point: Point) -> bool:
        """Add the tangents, nominal limits and cuts that a point violates."""
        search, master = self.search, self.master
        added = master.costs.refine(point.x, search.money_tolerance(point.solution.objective))
        nominal = add_nominal_limits(search, master, point.state)
        pairs, excess = self.overloads(point, thorough=False)
        added |= self._add_cuts(Pairs.join(pairs, self.binding(point)).distinct(), point) or nominal > 0
        if not added:
            search.screen.replay(point.state)
            more, excess = self.overloads(point)
            added = self._add_cuts(more[~np.isin(more.keys, pairs.keys)], point)
        search.record("relaxation", max(nominal, excess.max(initial=0.0)))
        return added

    def binding(self, point: Point) -> Pairs:
        """The limits whose cuts hold with equality."""
        program, rows = self.master.program, self.master.program.rows(self.master.cut_rows)
        return self.master.cuts[program.rhs[rows] - program.matrix[rows] @ self._padded(point) < 1e-5]

    def _padded(self, point: Point) -> Floats:
        """The point, with values for the flows and losses that have become variables since."""
        master = self.master
        x = np.r_[point.x, np.zeros(len(master.program.cost) - len(point.x))]
        x[master.flows.column[master.flows.branches]] = point.state.flow_mw[master.flows.branches]
        master.fill_losses(x)
        return x

    def _is_explicit(self, pairs: Pairs) -> Flags:
        return np.isin(self.events_of(pairs), list(self.response.answers) if self.response else [])

    def events_of(self, pairs: Pairs) -> Ints:
        network = self.search.problem.network
        return self.search.problem.outages.event_in(pairs.contingency, network.island[network.from_bus[pairs.branch]])

    def _add_cuts(self, pairs: Pairs, point: Point) -> bool:
        here = np.r_[point.state.response.loss_mw, self.reserve.reserve_mw(point.x)]
        self._centre = here if self._centre is None else here + MEMORY * (self._centre - here)
        implicit, steadied = pairs[~self._is_explicit(pairs)], here + STEADYING * (self._centre - here)
        added = self._add_envelope_cuts(implicit, point, steadied) or self._add_envelope_cuts(implicit, point, here)
        return self.add_explicit_cuts(pairs) or added

    def add_explicit_cuts(self, pairs: Pairs) -> bool:
        """The exact rows, for those of the limits whose events have their response as variables."""
        pairs = pairs[self._is_explicit(pairs) & ~np.isin(pairs.keys, self._explicit_keys)].distinct()
        if len(pairs) and self.response is not None:
            self._explicit_keys = np.r_[self._explicit_keys, pairs.keys]
            self.master.add_cuts(pairs, *self.response.flow_limits(flow_rows(self.search.problem, pairs)))
        return len(pairs) > 0

    def _add_envelope_cuts(self, pairs: Pairs, point: Point, aim: Floats) -> bool:
        """For each limit, add the cuts that a point violates most, among those that are highest at ``aim``.

        ``aim`` holds losses (E,), then reserves (2 G,).
        """
        if not len(pairs):
            return False
        problem, master = self.search.problem, self.master
        rows = flow_rows(problem, pairs)
        loss, reserve = point.state.response.loss_mw, self.reserve.reserve_mw(point.x)
        estimate = under_estimate(problem, self.box, rows, aim[: len(loss)], aim[len(loss) :])
        response = estimate.loss * loss[rows.event] + estimate.reserve @ reserve + estimate.constant_mw
        violation = (
            rows.flows @ point.state.flow_mw + rows.lost @ point.state.dispatch_mw + rows.offset_mw - rows.limit_mw
        )
        violation[rows.moving] += response
        violation -= master.flows.overload_mw(point.x)[pairs.branch]
        order = np.lexsort((-violation, pairs.limit_keys))
        rank = np.arange(len(order)) - np.searchsorted(pairs.limit_keys[order], pairs.limit_keys[order])
        violated = violation[order] > self.search.cut_tolerance_mw[pairs.branch[order]]
        chosen = order[violated & (rank < (2 if violated.sum() < 200 else 1))]
        if not len(chosen):
            return False
        budget = np.maximum(
            THINNING * violation * (not self.search.exact), self.search.sparsity_budget_mw[pairs.branch]
        )
        estimate = thinned(estimate, self.box, reserve, budget[rows.moving])
        entries = np.zeros(len(pairs))
        entries[rows.moving] = np.diff(estimate.reserve.indptr)
        chosen = chosen[np.argsort(-violation[chosen], kind="stable")]
        chosen = np.sort(chosen[(np.cumsum(entries[chosen]) <= ENTRIES_PER_ROUND) | (entries[chosen] < 10)])
        rows, estimate = rows.select(chosen), estimate.select(np.flatnonzero(np.isin(rows.moving, chosen)))
        terms = [(estimate.loss, master.loss(rows.event)), (estimate.reserve, self.reserve.column)]
        master.add_cuts(rows.pairs, *master.flow_limits(rows, terms, estimate.constant_mw))
        return True

    def withheld_mw(self, point: Point) -> Floats:
        """(2 G,) by how much each reserve variable falls short of ``min(reach, headroom)``."""
        units = self.search.problem.units
        true = [
            np.minimum(units.headroom(point.state.dispatch_mw, way), self.box.sides[way].reach_mw) for way in (UP, DOWN)
        ]
        return np.where(self.reserve.column >= 0, np.concatenate(true) - self.reserve.reserve_mw(point.x), 0.0)
