"""Runs a method from the plain DC OPF to the final prices."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..errors import ScopfNotSolved, ScopfTimeLimit
from ..grid.arrays import Floats
from ..grid.problem import Problem
from ..grid.replay import Replay, replay
from ..grid.state import State
from ..model.master import Master
from ..options import Options
from ..solvers.base import Solver
from .auto.steps import solve_auto
from .nominal import solve_dcopf
from .paper.decompositions import PAPER_METHODS, NoRestrictedSolution
from .paper.monitor import LADDER, run_in_workers
from .paper.size import check_fits, model_size
from .restriction import Restriction
from .search import OutOfTime, Progress, Search

#: With a time limit, a paper method whose model has more nonzeros than this runs in a process that can be stopped.
STOPPABLE_NONZEROS = 100_000


@dataclass(frozen=True)
class Outcome:
    replay: Replay
    prices: Floats
    lower_bound: float
    cost_dcopf: float
    iterations: int
    timed_out: bool


def solver_scales(problem: Problem) -> tuple[float, float]:
    """Powers of two for MW and for prices that bring a kW grid, or costs in millions, into the solvers' range."""
    power = 2.0 ** np.ceil(np.log2(1000 / problem.size_mw)) if problem.size_mw < 100 else 1.0
    price = 1.0 if 1 <= problem.price_scale <= 1e5 else 2.0 ** np.round(np.log2(100 / problem.price_scale))
    return float(power), float(price)


def solve(problem: Problem, options: Options, started: float, report: Callable[[Progress], None]) -> Outcome:
    """Raises NoSolution or Unbounded for the caller to explain."""
    power, price = solver_scales(problem)
    money = power * price

    def report_unscaled(progress: Progress) -> None:
        lower, upper, violation = (
            progress.lower_bound / money,
            progress.upper_bound / money,
            progress.max_violation_mw / power,
        )
        report(replace(progress, lower_bound=lower, upper_bound=upper, max_violation_mw=violation))

    search = Search(problem if power == price == 1 else problem.scaled(power, price), options, started, report_unscaled)
    cost_dcopf, nominal_bound, timed_out = np.nan, -np.inf, False
    if options.method != "auto":
        check_fits(model_size(problem, options.method, options.saturating_percent), options.method)
    master = Master(search.problem)
    try:
        cost_dcopf = solve_dcopf(search, master)
        nominal_bound = search.lower_bound
        if options.method == "auto":
            solve_auto(search, master)
        else:
            _solve_by_paper(search, master)
    except OutOfTime:
        search.offer_waiting()
        timed_out = not search.closed
    except NoRestrictedSolution:
        raise ScopfNotSolved(
            f"The restriction to saturating_percent={options.saturating_percent:g} has no solution. "
            "The problem itself may well have one: raise saturating_percent, or leave it out."
        ) from None
    if search.incumbent is None:
        raise _no_dispatch(search, timed_out, search.lower_bound / money)
    if search.bound_is_contradicted():
        search.lower_bound = nominal_bound
    search.record("final")
    best = search.incumbent
    if problem.overload_penalty is None:  # a secure dispatch solves the DC OPF too, and may be the more accurate
        cost_dcopf = min(cost_dcopf, best.objective)
    return Outcome(
        replay=best.replay if search.problem is problem else replay(State(problem, best.state.dispatch_mw / power)),
        prices=np.full(problem.network.bus_count, np.nan) if best.prices is None else best.prices / price,
        lower_bound=min(search.lower_bound, best.objective) / money,
        cost_dcopf=cost_dcopf / money,
        iterations=search.iterations,
        timed_out=timed_out,
    )


def _no_dispatch(search: Search, timed_out: bool, bound: float) -> ScopfNotSolved:
    if not timed_out:
        return ScopfNotSolved(
            "The solver's answers do not pass the replay; tolerance_mw may be below its accuracy. "
            "Raise it, or try another solver."
        )
    own = search.seconds_left() > 1
    limit = "A limit in solver_options" if own else f"The time limit of {search.options.time_limit:g} s"
    known = f" The cost is at least {bound:,.2f}." if np.isfinite(bound) else ""
    return ScopfTimeLimit(
        f"{limit} ran out before a secure dispatch was found.{known} Allow more time, or use overload_penalty."
    )


def _solve_by_paper(search: Search, master: Master) -> None:
    options, percent = search.options, search.options.saturating_percent
    large = model_size(search.problem, options.method).nonzeros > STOPPABLE_NONZEROS
    search.iterations = 0
    try:
        if options.monitor:
            run_in_workers(search, [(100.0,), LADDER])
        elif options.time_limit is not None and (large or type(search.solver) is Solver):
            run_in_workers(search, [(percent,)])
        else:
            PAPER_METHODS[options.method](search, master.copy(), percent).run()
    except OutOfTime:
        _price(search, master)
        raise
    _price(search, master)


def _price(search: Search, master: Master) -> None:
    """The final LP, which is no iteration of the method. A restricted run keeps its own dispatch."""
    iterations, report = search.iterations, search.report
    search.report = lambda _: None
    if search.incumbent is not None:
        with suppress(OutOfTime), search.overtime():
            Restriction.of_nominal(search, master).finish(adopt=search.options.saturating_percent == 100)
    search.iterations, search.report = iterations, report
