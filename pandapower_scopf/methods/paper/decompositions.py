"""The paper's four methods. They share one master and one loop, and differ in what they add to it."""

from __future__ import annotations

import numpy as np

from ...grid.arrays import Flags, Floats, Ints, Sparse, no_indices
from ...grid.flow_rows import flow_rows
from ...grid.problem import Problem
from ...grid.screening import Pairs
from ...grid.state import State
from ...model.master import Master
from ...model.program import Program
from ...model.response import ExplicitResponse
from ...model.states import add_networks, post_outage_injections
from ...solvers.base import LazyRows
from ..ranges import paper_box
from ..search import NoSolution, OutOfTime, Search


class NoRestrictedSolution(Exception):
    """The restriction has no solution, which says nothing about the problem."""


def unsaturable_units(problem: Problem, percent: float) -> Flags:
    """The responding units beyond the ``percent`` with the lowest cost per MW over maximum output."""
    units = problem.units
    responders = np.flatnonzero(units.response_mw > 0)
    low, high = (np.clip(end, -problem.size_mw, problem.size_mw) for end in (units.lower_mw, units.upper_mw))
    mean_cost = (problem.costs.by_unit(high) - problem.costs.by_unit(low)) / np.where(high > low, high - low, np.inf)
    ranking = responders[np.argsort(mean_cost[responders] / units.capacity_mw[responders], kind="stable")]
    return np.isin(np.arange(len(units)), ranking[int(round(len(ranking) * percent / 100)) :])


class Decomposition:
    """The nominal state with all its limits, and a provisional response to every event."""

    def __init__(self, search: Search, master: Master, percent: float) -> None:
        self.search, self.master, self.problem = search, master, search.problem
        unsaturable = unsaturable_units(self.problem, percent)
        self.restricted = percent < 100
        self.events = np.arange(self.problem.outages.event_count)
        master.flows.require(np.flatnonzero(np.isfinite(self.problem.limits.normal_mw)))
        self.response = ExplicitResponse(master, paper_box(search, master), unsaturable)
        self.response.add(self.events)
        if self.restricted:
            self.response.keep_unsaturated()
        self.lazy: LazyRows | None = None
        self.build()

    def build(self) -> None:
        """Add what the method has from the start."""

    def cut(self, x: Floats, pairs: Pairs, excess: Floats) -> bool:
        """Add what the method makes of a solution's overloads, and say if that was anything."""
        return False

    def overloads(self, x: Floats) -> tuple[State, Pairs, Floats]:
        state = State(self.problem, self.master.dispatch_mw(x))
        allowed = self.master.flows.overload_mw(x) + self.search.cut_tolerance_mw
        return state, *self.search.screen.overloads(state, allowed, self.problem.outages.count)

    def run(self) -> None:
        search, master, gap = self.search, self.master, self.search.gap
        while True:
            solution = search.solve(master.program, gap, lazy=self.lazy)
            if solution.status == "infeasible":
                raise NoRestrictedSolution if self.restricted else NoSolution
            if not self.restricted:
                search.raise_bound(solution.bound)
            if solution.x is None:
                search.record(search.options.method)
                raise OutOfTime
            with search.overtime():
                state, pairs, excess = self.overloads(solution.x)
                search.offer(state)
            search.record(search.options.method, excess.max(initial=0.0))
            if search.closed and not self.restricted:
                return
            if solution.status == "time_limit":
                raise OutOfTime
            added = master.costs.refine(solution.x, search.money_tolerance(solution.objective))
            if not (len(pairs) and self.cut(solution.x, pairs, excess)) and not added:
                if self.restricted or gap == 0:
                    return
                gap = gap / 4 if gap > 1e-6 else 0.0

    def add_dedicated_cuts(self, pairs: Pairs) -> bool:
        """The PTDF rows of the given limits, unless the master has them already."""
        pairs = pairs[~np.isin(pairs.keys, self.master.cuts.keys)]
        if len(pairs):
            self.master.add_cuts(pairs, *self.response.flow_limits(flow_rows(self.problem, pairs)))
        return len(pairs) > 0


class ExtensiveForm(Decomposition):
    """One MILP with every contingency's disjunctions and network."""

    def build(self) -> None:
        master, problem = self.master, self.problem
        self.response.saturate(self.events)
        contingencies = np.arange(problem.outages.count)
        if len(contingencies):
            soft = problem.overload_penalty is not None
            overloads = master.flows.overloads(np.arange(problem.network.branch_count)) if soft else None
            matrix, constant = post_outage_injections(master, self.response, contingencies)
            add_networks(
                master.program, problem, contingencies, [(matrix, np.arange(matrix.shape[1]))], constant, overloads
            )


class Benders(Decomposition):
    """All disjunctions in the master; each contingency's network is a feasibility subproblem."""

    def build(self) -> None:
        self.response.saturate(self.events)

    def cut(self, x: Floats, pairs: Pairs, excess: Floats) -> bool:
        """``imbalance + slope @ (injection - its value now) <= 0`` for each contingency with an imbalance."""
        added = False
        for contingency in np.unique(pairs.contingency)[:, None]:
            matrix, constant = post_outage_injections(self.master, self.response, contingency)
            now = matrix[:, : len(x)] @ x
            imbalance, slope = self._subproblem(contingency, now + constant)
            if imbalance > 0.1 * self.search.cut_tolerance_mw.min():
                self.master.program.add_block(Sparse(slope[None, :]) @ matrix, np.array([slope @ now - imbalance]))
                added = True
        return added

    def _subproblem(self, contingency: Ints, injection_mw: Floats) -> tuple[float, Floats]:
        """The least total of surplus and deficit with which the network carries the injections, and its slope."""
        program = Program()
        surplus, deficit = (program.add_columns(len(injection_mw), lower=0.0, cost=1.0) for _ in range(2))
        rows = add_networks(program, self.problem, contingency, [(-1.0, surplus), (1.0, deficit)], injection_mw)
        self.search.check_time()
        solution = self.search.pricer.solve(program, seconds=self.search.seconds_left())
        if solution.status == "infeasible":  # phase shifts alone overload a loop, whatever is injected
            raise NoSolution
        if solution.duals is None:
            raise OutOfTime
        return solution.objective, -solution.duals[program.rows(rows)]


class DedicatedCuts(Decomposition):
    """All disjunctions in the master; PTDF rows join it when violated by at least the worst violation over beta1."""

    def build(self) -> None:
        self.response.saturate(self.events)
        if self.search.solver.lazy:  # a callback can add rows, but not the variables that they need
            branches = np.arange(self.problem.network.branch_count)
            self.master.flows.require(branches)
            if self.problem.overload_penalty is not None:
                self.master.flows.overloads(branches)
            self.lazy = self._lazy_rows

    def _worst(self, pairs: Pairs, excess: Floats) -> Pairs:
        return pairs[excess >= excess.max(initial=0.0) / self.search.options.beta1]

    def _lazy_rows(self, x: Floats) -> tuple[Sparse, Floats]:
        with self.search.overtime():
            pairs = self._worst(*self.overloads(x)[1:])
        return (
            self.response.flow_limits(flow_rows(self.problem, pairs))
            if len(pairs)
            else (Sparse((0, len(x))), np.zeros(0))
        )

    def cut(self, x: Floats, pairs: Pairs, excess: Floats) -> bool:
        return self.add_dedicated_cuts(self._worst(pairs, excess))


class ColumnAndConstraintGeneration(Decomposition):
    """Disjunctions join for the worst contingency of each round, and PTDF rows as beta1 and beta2 allow."""

    def build(self) -> None:
        self._disjunctive = no_indices()

    def cut(self, x: Floats, pairs: Pairs, excess: Floats) -> bool:
        options, outages = self.search.options, self.problem.outages
        worst = pairs.contingency[excess.argmax()]
        new = worst not in self._disjunctive
        if new:
            self._disjunctive = np.r_[self._disjunctive, worst]
            self.response.saturate(np.flatnonzero(outages.event_contingency == worst))
        exact = np.isin(pairs.contingency, self._disjunctive) | ~np.isin(pairs.contingency, outages.event_contingency)
        return (
            self.add_dedicated_cuts(pairs[excess >= excess.max() / np.where(exact, options.beta1, options.beta2)])
            or new
        )


PAPER_METHODS = {"ef": ExtensiveForm, "bd": Benders, "bddc": DedicatedCuts, "ccga": ColumnAndConstraintGeneration}
