"""The paper's four methods. They share one master and one loop, and differ in what they add to it."""

import cvxpy as cp
import numpy as np

from ...arrays import Flags, Floats, Ints, Sparse, no_indices
from ...model.master import Master, Point
from ...model.networks import post_outage_injections, post_outage_networks
from ...model.program import Program, Solution, Status
from ...model.response import ExplicitResponse
from ...model.statement import Statement
from ...problem.limits import OutageLimits
from ...problem.problem import Problem
from ...response.flow_rows import flow_rows
from ...solvers.base import LazyRows
from ..bounds import SOLVERS_GAP
from ..clock import OutOfTime
from ..ranges import paper_box
from ..search import NoSolution, Search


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
        (snapshot,), (self.inspector,) = master.snapshots, search.inspectors
        self.search, self.master, self.period, self.cuts = search, master, snapshot.period, snapshot.post_outage
        self.problem, self.restricted = self.period.problem, percent < 100
        self.events = np.arange(self.problem.outages.event_count)
        master.program.through_cvxpy = True
        self.period.flows.limit(np.flatnonzero(self.problem.limits.has_normal))
        self.response = ExplicitResponse(
            self.period, paper_box(search, master), unsaturable_units(self.problem, percent)
        )
        self.response.add(self.events)
        if self.restricted:
            self.response.keep_unsaturated()
        self.lazy: LazyRows | None = None
        self.build()

    def build(self) -> None:
        """Add what the method has from the start."""

    def cut(self, x: Floats, broken: OutageLimits, excess: Floats) -> bool:
        """Add what the method makes of a solution's overloads, and say if that was anything."""
        return False

    def overloads(self, point: Point) -> tuple[OutageLimits, Floats]:
        """All of them, on every branch, as in the paper."""
        found = self.inspector.overloads(point.proposals[0], self.problem.outages.count, thorough=True)
        return found.limits, found.excess_mw

    def run(self) -> None:
        search, master, bounds, gap = self.search, self.master, self.search.bounds, self.search.bounds.target
        while True:
            solution = search.solvers.solve(master.program, gap, lazy=self.lazy)
            if solution.status == Status.INFEASIBLE:
                raise NoRestrictedSolution if self.restricted else NoSolution
            if not self.restricted:
                bounds.raise_to(solution.bound)
            if solution.x is None:
                search.record(search.options.method)
                raise OutOfTime
            point = master.point(solution)
            with search.clock.overtime():
                broken, excess = self.overloads(point)
                if point.whole:
                    search.offer(point.proposals)
            search.record(search.options.method, excess.max(initial=0.0))
            if bounds.closed and not self.restricted:
                return
            if solution.status == Status.TIME_LIMIT:
                raise OutOfTime
            added = master.refine_costs(point, bounds.money_tolerance(solution.objective)) | master.require_whole(point)
            if not (len(broken) and self.cut(solution.x, broken, excess)) and not added:
                if self.restricted or gap == 0:
                    return
                gap = gap / 4 if gap > SOLVERS_GAP else 0.0

    def add_dedicated_cuts(self, broken: OutageLimits) -> bool:
        """The PTDF rows of the given limits, unless the master has them already."""
        broken = broken.without(self.cuts.limits)
        if len(broken):
            rows = flow_rows(self.problem, broken)
            self.cuts.add(rows, *self.response.in_rows(rows))
        return len(broken) > 0


class ExtensiveForm(Decomposition):
    """One MILP with every contingency's disjunctions and network."""

    def build(self) -> None:
        period, problem = self.period, self.problem
        self.response.saturate(self.events)
        contingencies = np.arange(problem.outages.count)
        if len(contingencies):
            soft = problem.overload_penalty is not None
            overloads = period.flows.overloads(np.arange(problem.network.branch_count)) if soft else None
            matrix, constant = post_outage_injections(period, self.response, contingencies)
            with Statement(period.program) as model:
                injection = model.sum_of([(matrix, np.arange(matrix.shape[1]))], len(constant)) + constant
                post_outage_networks(model, problem, contingencies, injection, overloads)


class Benders(Decomposition):
    """All disjunctions in the master; each contingency's network is a feasibility subproblem."""

    def build(self) -> None:
        self.response.saturate(self.events)

    def cut(self, x: Floats, broken: OutageLimits, excess: Floats) -> bool:
        """``imbalance + slope @ (injection - its value now) <= 0`` for each contingency with an imbalance."""
        added = False
        for contingency in np.unique(broken.contingency)[:, None]:
            matrix, constant = post_outage_injections(self.period, self.response, contingency)
            now = matrix[:, : len(x)] @ x
            imbalance, slope = self._subproblem(contingency, now + constant)
            if imbalance > 0.1 * self.inspector.cut_tolerance_mw.min():
                row, rhs = Sparse(slope[None, :]) @ matrix, np.array([slope @ now - imbalance])
                self.master.program.add_rows("Benders cuts", row, rhs)
                added = True
        return added

    def _subproblem(self, contingency: Ints, injection_mw: Floats) -> tuple[float, Floats]:
        """The least total of surplus and deficit with which the network carries the injections, and its slope."""
        program = Program()
        with Statement(program) as model:
            surplus, deficit = (model.variable(name, 0.0 * injection_mw, np.inf) for name in ("surplus", "deficit"))
            model.pay(cp.sum(surplus + deficit))
            post_outage_networks(model, self.problem, contingency, injection_mw - surplus + deficit)
        self.search.clock.check()
        solution = self.search.solvers.for_lps.solve(program, seconds=self.search.clock.seconds_left())
        if solution.status == Status.INFEASIBLE:  # phase shifts alone overload a loop, whatever is injected
            raise NoSolution
        if solution.duals is None:
            raise OutOfTime
        return solution.objective, -solution.duals[program.family("post-outage balances")]


class DedicatedCuts(Decomposition):
    """All disjunctions in the master; PTDF rows join it when violated by at least the worst violation over beta1."""

    def build(self) -> None:
        self.response.saturate(self.events)
        if self.search.solvers.chosen.lazy:  # a callback can add rows, but not the variables that they need
            branches = np.arange(self.problem.network.branch_count)
            self.period.flows.require(branches)
            if self.problem.overload_penalty is not None:
                self.period.flows.overloads(branches)
            self.lazy = self._lazy_rows

    def _worst(self, broken: OutageLimits, excess: Floats) -> OutageLimits:
        return broken[excess >= excess.max(initial=0.0) / self.search.options.beta1]

    def _lazy_rows(self, x: Floats) -> tuple[Sparse, Floats]:
        with self.search.clock.overtime():
            broken = self._worst(*self.overloads(self.master.point(Solution(Status.OPTIMAL, x))))
        if not len(broken):
            return Sparse((0, len(x))), np.zeros(0)
        rows = flow_rows(self.problem, broken)
        return self.cuts.stated(rows, *self.response.in_rows(rows))

    def cut(self, x: Floats, broken: OutageLimits, excess: Floats) -> bool:
        return self.add_dedicated_cuts(self._worst(broken, excess))


class ColumnAndConstraintGeneration(Decomposition):
    """Disjunctions join for the worst contingency of each round, and PTDF rows as beta1 and beta2 allow."""

    def build(self) -> None:
        self._disjunctive = no_indices()

    def cut(self, x: Floats, broken: OutageLimits, excess: Floats) -> bool:
        options, outages = self.search.options, self.problem.outages
        worst = broken.contingency[excess.argmax()]
        new = worst not in self._disjunctive
        if new:
            self._disjunctive = np.r_[self._disjunctive, worst]
            self.response.saturate(np.flatnonzero(outages.event_contingency == worst))
        exact = np.isin(broken.contingency, self._disjunctive) | ~np.isin(broken.contingency, outages.event_contingency)
        least_mw = excess.max() / np.where(exact, options.beta1, options.beta2)
        return self.add_dedicated_cuts(broken[excess >= least_mw]) or new


PAPER_METHODS = {"ef": ExtensiveForm, "bd": Benders, "bddc": DedicatedCuts, "ccga": ColumnAndConstraintGeneration}
