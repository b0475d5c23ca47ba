"""Runs one of the paper's methods, here or in processes that can be stopped, and prices its dispatch."""

from contextlib import suppress

from ...errors import ScopfInputError, ScopfNotSolved
from ...model.master import Master
from ...options import Options
from ...problem.horizon import Horizon
from ...problem.services import SERVICES
from ..clock import OutOfTime
from ..restriction import Restriction
from ..search import Search
from .decompositions import PAPER_METHODS, NoRestrictedSolution
from .monitor import LADDER, run_in_workers
from .size import check_fits, model_size

#: With a time limit, a paper method whose model has more nonzeros than this runs in a process that can be stopped.
STOPPABLE_NONZEROS = 100_000


def check_paper_method(horizon: Horizon, options: Options) -> None:
    """Refuse what the paper lacks, and a model that would not fit in memory."""
    problem = horizon.periods[0]
    features = {
        "coupled periods": len(horizon.periods) > 1 or horizon.storages,
        "ramps from initial_p_mw": len(horizon.periods) == 1 and horizon.ramps,
        "controllable phase shifters (trafo.controllable)": len(problem.shifters),
        "committable units": problem.units.committable.any(),
        **{service.offered_by: service.sellers(problem.units).any() for service in SERVICES},
        "reserve_mw": problem.spinning_reserve_mw,
        "flowgates": len(problem.limits.flowgates),
    }
    if lacking := [name for name, used in features.items() if used]:
        raise ScopfInputError(
            [f"method={options.method!r} is the paper's, which has no {name}. Use method='auto'." for name in lacking]
        )
    check_fits(model_size(problem, options.method, options.saturating_percent), options.method)


def solve_by_paper(search: Search, master: Master) -> None:
    options, percent = search.options, search.options.saturating_percent
    large = model_size(search.horizon.periods[0], options.method).nonzeros > STOPPABLE_NONZEROS
    search.solvers.count = 0
    try:
        if options.monitor:
            run_in_workers(search, [(100.0,), LADDER])
        elif options.time_limit is not None and (large or not search.solvers.chosen.keeps_time):
            run_in_workers(search, [(percent,)])
        else:
            PAPER_METHODS[options.method](search, master.copy(), percent).run()
    except NoRestrictedSolution:
        raise ScopfNotSolved(
            f"The restriction to saturating_percent={percent:g} has no solution. "
            "The problem itself may well have one: raise saturating_percent, or leave it out."
        ) from None
    except OutOfTime:
        _price(search, master)
        raise
    _price(search, master)


def _price(search: Search, master: Master) -> None:
    """The final LP, which is no iteration of the method. A restricted run keeps its own dispatch."""
    count, report, limit = search.solvers.count, search.report, search.solvers.chosen.last_limit
    search.report = lambda _: None
    search.effort.stop_watching()
    if search.bounds.incumbent is not None:
        with suppress(OutOfTime), search.clock.overtime():
            Restriction.of_nominal(search, master).finish(adopt=search.options.saturating_percent == 100)
    search.solvers.count, search.report, search.solvers.chosen.last_limit = count, report, limit
