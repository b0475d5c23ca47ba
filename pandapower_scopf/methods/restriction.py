"""Upper bounds: LPs with the saturation pattern fixed, whose solutions are secure."""

from __future__ import annotations

import numpy as np

from ..grid.arrays import Floats
from ..grid.box import plain_box
from ..grid.flow_rows import flow_rows
from ..grid.pattern import fixed_pattern
from ..grid.screening import Pairs
from ..grid.state import State
from ..model.master import Master
from ..model.program import Solution
from ..model.reserve import Reserve
from .nominal import add_nominal_limits, solve_quadratic
from .search import Candidate, Search

MAX_ROUNDS = 60
#: Hard limits are elastic here, at this multiple of the steepest cost, so that a poor pattern still leads somewhere.
ELASTIC_PRICE = 1e3
#: The pattern at a point: a unit that saturates just as the signal settles may count either way.
TIES_MOVE, TIES_STOP = 1 - 1e-6, 1 + 1e-6


class Restriction:
    """``master`` holds the nominal state and the reserve. It becomes this object's own."""

    def __init__(self, search: Search, master: Master) -> None:
        self.search, self.master = search, master
        self._hard = search.problem.overload_penalty is None
        self._budget_mw = 0.0 if search.gap < 1e-5 else 0.1 * float(search.problem.limits.tolerance_mw.max(initial=0.0))
        if self._hard:
            master.flows.make_elastic(ELASTIC_PRICE * search.problem.price_scale)
        #: The last solution, secure or not, and its objective with overloads priced in.
        self.last: State | None = None
        self.value = np.inf
        self.prices: Floats | None = None

    @classmethod
    def of_nominal(cls, search: Search, master: Master) -> Restriction:
        """From a master that has no reserve yet."""
        Reserve(master, plain_box(search.problem))
        return cls(search, master)

    def finish(self, adopt: bool = True) -> None:
        """Price the incumbent by the LP, or QP, of its pattern. ``adopt`` also takes that program's dispatch."""
        search = self.search
        if search.incumbent is not None:
            self.solve(search.incumbent.state, TIES_MOVE, Pairs.join(), accurate=True, keep=adopt)
            if search.incumbent.prices is None and self.prices is not None:
                search.set_prices(self.prices)

    def descend(self, start: State, share: float, seeds: Pairs, passes: int, until_closed: bool = True) -> None:
        """Solve for the pattern chosen at ``start``, then for the pattern of each solution while that pays."""
        search = self.search
        self.solve(start, share, seeds)
        idle = 0
        for step in range(passes - 1):
            if self.last is None or idle == 2 or (until_closed and search.closed):
                break
            before = self.value
            self.solve(self.last, TIES_MOVE if step % 2 else TIES_STOP, Pairs.join())
            idle = idle + 1 if before - self.value <= search.money_tolerance(self.value, 0.02) else 0

    def solve(
        self, reference: State, share: float, seeds: Pairs, accurate: bool = False, keep: bool = True
    ) -> Candidate | None:
        """Add limits until the solution is secure, or pays for all its overloads. ``keep`` offers it to the search."""
        search, master, program = self.search, self.master, self.master.program
        self._restart(reference, share, seeds)
        self.last, self.value = None, np.inf
        for _ in range(MAX_ROUNDS):
            solution = (accurate and solve_quadratic(search, master)) or search.solve(program, solver=search.pricer)
            if solution.x is None or solution.duals is None:
                return None
            state = State(search.problem, master.dispatch_mw(solution.x))
            self.prices = master.prices(solution.duals)
            tolerance = search.money_tolerance(solution.objective) if not accurate else 1e-7 * abs(solution.objective)
            refined = solution.bound > -np.inf and master.costs.refine(solution.x, tolerance)
            nominal = add_nominal_limits(search, master, state)
            pairs, excess = self._overloads(state, solution, thorough=not (refined or nominal))
            search.record("restriction", max(nominal, excess.max(initial=0.0)))
            if not (refined or nominal or len(pairs)):
                break
            self._add(pairs, state, reference, share)
        self.last, self.value = state, solution.objective
        return search.offer(state, self.prices) if keep else None

    def _overloads(self, state: State, solution: Solution, thorough: bool) -> tuple[Pairs, Floats]:
        search = self.search
        assert solution.x is not None
        allowed = self.master.flows.overload_mw(solution.x) + search.cut_tolerance_mw
        return search.screen.overloads(state, allowed, 2, thorough)

    def _restart(self, reference: State, share: float, seeds: Pairs) -> None:
        """Restate the limits that were binding, and the seeds, for the new pattern."""
        master, program, outages = self.master, self.master.program, self.search.problem.outages
        tight = program.tight_rows[program.rows(master.cut_rows)] | (not program.has_basis)
        binding = master.cuts[tight]
        patterned = np.isin(master.cuts.contingency, outages.event_contingency[~outages.event_infinite])
        pairs = Pairs.join(master.cuts[patterned], seeds[~np.isin(seeds.keys, master.cuts.keys)]).distinct()
        master.drop_cuts(np.flatnonzero(patterned))
        self._add(pairs, reference, reference, share)
        added = master.cut_rows[len(master.cuts) - len(pairs) :]
        program.tight_rows[program.rows(added)] = np.isin(pairs.keys, binding.keys)

    def _add(self, pairs: Pairs, point: State, reference: State, share: float) -> None:
        if len(pairs):
            master, rows = self.master, flow_rows(self.search.problem, pairs)
            estimate = fixed_pattern(master.problem, rows, point.response, reference.response, share, self._budget_mw)
            terms = [(estimate.loss, master.loss(rows.event)), (estimate.dispatch, master.dispatch)]
            master.add_cuts(pairs, *master.flow_limits(rows, terms, estimate.constant_mw))
