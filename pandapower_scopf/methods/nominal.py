"""The plain DC OPF, with which every method starts."""

import numpy as np

from ..errors import ScopfNotSolved
from ..grid.arrays import Floats
from ..grid.state import State
from ..model.master import Master
from ..model.program import Solution
from ..solvers.base import Clarabel
from .search import NoSolution, Search, Unbounded

#: Limits added per round. The worst overloads tend to settle the others, and each row is dense at first.
LIMITS_PER_ROUND = 60
#: The largest program, in nonzeros, whose quadratic costs are finished by a QP rather than by more tangents.
QP_NONZEROS = 25_000


def add_nominal_limits(search: Search, master: Master, state: State) -> float:
    """Add the limits that a dispatch breaks most, and give the worst excess among them."""
    limit = search.problem.limits.normal_mw
    excess = np.abs(state.flow_mw) - limit
    over = np.flatnonzero((excess > search.cut_tolerance_mw) & (master.flows.column < 0))
    count = max(LIMITS_PER_ROUND, len(master.flows.branches))
    master.flows.require(over[np.argsort(-excess[over] / limit[over], kind="stable")[:count]])
    return float(excess[over].max(initial=0.0))


def solve_nominal(search: Search, master: Master, cost_share: float = 1e-6) -> tuple[Solution, State]:
    """Solve a master with all nominal limits, and its costs right to ``cost_share``."""
    while True:
        solution = search.solve(master.program)
        if solution.status == "unbounded":
            limited = np.flatnonzero(np.isfinite(search.problem.limits.normal_mw) & (master.flows.column < 0))
            if not len(limited):
                raise Unbounded
            master.flows.require(limited)
            continue
        if solution.x is None:
            raise NoSolution
        search.raise_bound(solution.bound)
        state = State(search.problem, master.dispatch_mw(solution.x))
        refined = master.costs.refine(solution.x, cost_share * abs(solution.objective))
        if not add_nominal_limits(search, master, state) and not refined:
            return solution, state


def solve_quadratic(search: Search, master: Master) -> Solution | None:
    """A master's solution under the true quadratic costs, if it has any and the QP is small and well-behaved."""
    if not len(master.costs.curved) or master.program.nonzeros > QP_NONZEROS:
        return None
    exact = master.copy()
    exact.costs.make_exact()
    try:
        solution = Clarabel().solve(exact.program, seconds=search.seconds_left())
    except ScopfNotSolved:
        return None
    if solution.x is None or solution.duals is None:
        return None
    duals: Floats = np.zeros(len(master.program.rhs))
    duals[master.program.rows(exact.program.row_ids)] = solution.duals
    return Solution(solution.status, solution.x, solution.objective, duals=duals)


def solve_dcopf(search: Search, master: Master) -> float:
    """The cost of the plain DC OPF, overload penalties left out."""
    _, state = solve_nominal(search, master, 1e-7 if search.exact else 1e-5)
    while search.exact and (exact := solve_quadratic(search, master)) is not None and exact.x is not None:
        state = State(search.problem, master.dispatch_mw(exact.x))
        if not add_nominal_limits(search, master, state):
            break
    search.record("dcopf")
    return search.problem.costs.total(state.dispatch_mw)
