"""Upper bounds: LPs with the saturation pattern fixed, whose solutions are secure."""

from __future__ import annotations

import numpy as np

from ..grid.arrays import Floats
from ..grid.box import Box, tight_box
from ..grid.flow_rows import flow_rows
from ..grid.pattern import Pattern, fixed_pattern
from ..grid.screening import Pairs
from ..grid.state import State
from ..model.master import Master
from ..model.program import Solution
from ..model.reserve import Reserve
from .nominal import add_nominal_limits, solve_quadratic
from .ranges import unit_ranges
from .search import Search

MAX_ROUNDS = 60
#: Contingencies added per overloaded limit and round.
CANDIDATES = 4
#: Hard limits are elastic here, at this multiple of the steepest cost, so that a poor pattern still leads somewhere.
ELASTIC_PRICE = 1e3
#: Shares for ``Pattern``. A unit that saturates just as the signal settles may count either way.
PARKED, TIES_MOVE, TIES_STOP = 0.0, 1 - 1e-6, 1 + 1e-6
#: With up to this many responding units, each is followed across its kink rather than along its chord.
FEW_UNITS = 40


class Restriction:
    """``master`` holds the nominal state and the reserve. It becomes this object's own."""

    def __init__(self, search: Search, master: Master, reserve: Reserve, box: Box) -> None:
        self.search, self.master, self.reserve_columns, self.box = search, master, reserve.column, box
        self._few = np.count_nonzero(search.problem.units.response_mw) <= FEW_UNITS
        self._hard = search.problem.overload_penalty is None
        if self._hard:
            master.flows.make_elastic(ELASTIC_PRICE * search.problem.price_scale)
        #: The last solution, secure or not, its objective with overloads priced in, and its prices.
        self.last: State | None = None
        self.value = np.inf
        self.prices: Floats | None = None

    @classmethod
    def of_nominal(cls, search: Search, master: Master) -> Restriction:
        """From a master that has no reserve yet."""
        box = tight_box(search.problem, *unit_ranges(search, master))
        return cls(search, master, Reserve(master, box), box)

    def begin(self, solution: Solution, start: State) -> None:
        """A quick try for a first dispatch, from the master's own solution."""
        self._solve(self._first_pattern(start, PARKED), start, Pairs.join(), known=solution)

    def descend(self, start: State, share: float, seeds: Pairs, passes: int) -> None:
        """Solve for the pattern chosen at ``start``, then for the pattern of each solution while that pays."""
        search = self.search
        self._solve(self._first_pattern(start, share), start, seeds)
        idle = 0
        for step in range(passes - 1):
            if self.last is None or idle == 2 or search.closed:
                break
            before = self.value
            self._solve(self._pattern_at(self.last, TIES_MOVE if step % 2 else TIES_STOP), self.last, Pairs.join())
            idle = idle + 1 if before - self.value <= search.money_tolerance(self.value, 0.02) else 0

    def refine(self) -> None:
        """Follow every helpful unit across its kink. That takes many rounds, but finds the best partial reserves."""
        start = self.last if self.search.incumbent is None else self.search.incumbent.state
        if start is not None and not self.search.closed:
            self._solve(Pattern(start.response, TIES_STOP, "none"), start, Pairs.join())

    def finish(self, adopt: bool = True) -> None:
        """Price the incumbent by the LP, or QP, of its pattern. ``adopt`` also takes that program's dispatch."""
        search = self.search
        if search.incumbent is not None:
            state = search.incumbent.state
            self._solve(self._pattern_at(state, TIES_MOVE), state, Pairs.join(), accurate=True, adopt=adopt)
            if search.incumbent.prices is None and self.prices is not None:
                search.set_prices(self.prices)

    def _first_pattern(self, state: State, share: float) -> Pattern:
        return Pattern(state.response, share, "none" if self._few else "all")

    def _pattern_at(self, state: State, share: float) -> Pattern:
        return Pattern(state.response, share, "none" if self._few else "ends")

    def _solve(
        self,
        pattern: Pattern,
        start: State,
        seeds: Pairs,
        accurate: bool = False,
        adopt: bool = True,
        known: Solution | None = None,
    ) -> None:
        """Add limits until the solution is secure, or pays for its overloads.

        A quick try starts from the ``known`` solution, and gives up once its pattern needs to break a hard limit.
        """
        search, master = self.search, self.master
        self._restart(pattern, start, seeds)
        self.last, self.value = None, np.inf
        for step in range(MAX_ROUNDS):
            exact = solve_quadratic(search, master) if accurate else None
            reused = known if step == 0 and known and known.duals is not None else None
            solution = exact or reused or search.solve(master.program, solver=search.pricer)
            if solution.x is None or solution.duals is None:
                return
            state = State(search.problem, master.dispatch_mw(solution.x))
            self.prices = master.prices(solution.duals)
            tolerance = search.money_tolerance(solution.objective)
            tolerance = min(tolerance, 1e-6 * abs(solution.objective)) if accurate else tolerance
            refined = exact is None and master.costs.refine(solution.x, tolerance)
            nominal = add_nominal_limits(search, master, state)
            paid = master.flows.overload_mw(solution.x)
            pairs, excess = search.screen.overloads(state, paid + search.cut_tolerance_mw, CANDIDATES, thorough=False)
            settled = not (refined or nominal) and self._is_settled(solution, paid, excess)
            if settled:
                search.screen.replay(state)
                pairs, excess = search.screen.overloads(state, paid + search.cut_tolerance_mw, CANDIDATES)
                settled = self._is_settled(solution, paid, excess)
            if adopt:
                self._propose(state, solution, pairs, excess)
            search.record("restriction", max(nominal, excess.max(initial=0.0)))
            if settled or (known and self._hard and (paid > search.problem.limits.tolerance_mw).any()):
                break
            self._add(pairs, state, pattern)
        self.last, self.value = state, solution.objective

    def _is_settled(self, solution: Solution, paid_mw: Floats, excess_mw: Floats) -> bool:
        """Whether the overloads that a solution does not pay for are too small to be worth another round."""
        search = self.search
        if self._hard:  # either there are none, or the pattern has failed anyway
            return bool(excess_mw.sum() <= 0.05 * paid_mw[paid_mw > search.problem.limits.tolerance_mw].sum())
        unpaid = excess_mw.sum() * (search.problem.overload_penalty or 0.0)
        far = 0.0 if search.exact else 0.01 * (solution.objective - search.lower_bound)
        return bool(unpaid <= max(search.money_tolerance(solution.objective), far))

    def _propose(self, state: State, solution: Solution, pairs: Pairs, excess: Floats) -> None:
        """With soft limits every solution will do at its price, though only those that look good are worth a replay."""
        search, problem = self.search, self.search.problem
        if search.screen.has_replayed(state):
            search.offer(state, self.prices)
        elif problem.overload_penalty is not None and solution.x is not None:
            overload = np.maximum(
                self.master.flows.overload_mw(solution.x), np.abs(state.flow_mw) - problem.limits.normal_mw
            )
            np.maximum.at(overload, pairs.branch, overload[pairs.branch] + excess)
            penalty = problem.overload_penalty * problem.limits.worst_by_asset(overload).sum()
            search.hold(state, problem.costs.total(state.dispatch_mw) + penalty, self.prices)

    def _restart(self, pattern: Pattern, start: State, seeds: Pairs) -> None:
        """Restate the master's limits, and the seeds, for a new pattern."""
        master, program, outages = self.master, self.master.program, self.search.problem.outages
        binding = master.cuts[program.tight_rows[program.rows(master.cut_rows)]]
        patterned = np.isin(master.cuts.contingency, outages.event_contingency[~outages.event_infinite])
        pairs = Pairs.join(master.cuts[patterned], seeds[~np.isin(seeds.keys, master.cuts.keys)]).distinct()
        master.drop_cuts(np.flatnonzero(patterned))
        self._add(pairs, start, pattern)
        added = master.cut_rows[len(master.cuts) - len(pairs) :]
        program.tight_rows[program.rows(added)] = np.isin(pairs.keys, binding.keys)

    def _add(self, pairs: Pairs, point: State, pattern: Pattern) -> None:
        if len(pairs):
            master, rows = self.master, flow_rows(self.search.problem, pairs)
            estimate = fixed_pattern(
                master.problem, self.box, rows, point.response, pattern, self.search.sparsity_budget_mw
            )
            terms = [
                (estimate.loss, master.loss(rows.event)),
                (estimate.dispatch, master.dispatch),
                (estimate.reserve, self.reserve_columns),
            ]
            master.add_cuts(pairs, *master.flow_limits(rows, terms, estimate.constant_mw))
