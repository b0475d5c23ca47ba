"""A solve's outcome, or its failure, in the words of the net."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..dc.replay import Replay
from ..errors import ScopfInputError, ScopfNotSolved
from ..methods.search import Unbounded
from ..methods.solve import STALL, NoDispatch, Outcome, RunStatus
from ..model.period import RangeTooWide
from ..net.case import Case
from ..net.redispatch import schedule_prices
from ..net.switched import as_switched
from ..net.tables import rows_by_table
from ..problem.fleet import Schedule
from ..problem.prices import Prices, ShadowPrice
from ..solvers.base import TIME_LIMIT
from ..wording import first_few
from .diagnosis import no_dispatch_message
from .explanation import with_reference
from .tables import nominal_tables, run_table, security_tables
from .tables.commitment import with_earnings
from .tables.prices import by_bus, dearest_first

Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class SolvedPeriod:
    """What was found for one period."""

    case: Case
    replay: Replay
    tables: Tables  # every res_* table
    warnings: list[str]
    from_opf: bool = True  # False for the net's own set points
    net_of: Callable[[int, bool], pandapowerNet] | None = None  # under AC, after a contingency, perhaps corrected
    limits: list[ShadowPrice] = field(default_factory=list)  # the rows of ``res_scopf_constraint``


class Physics:
    """The results that depend on the power flow. These are DC's, and ``AcPhysics`` gives its own."""

    net_of: Callable[[int, bool], pandapowerNet] | None = None
    reactive_price = 0.0  # where none was found

    def nominal_tables(self, case: Case, replay: Replay) -> Tables:
        return nominal_tables(case, replay)

    def security_tables(
        self, case: Case, replay: Replay, prices: Prices | None, schedule: Schedule | None, step: int
    ) -> tuple[Tables, dict[str, Any]]:
        return security_tables(case, replay, prices, schedule, step)


DC = Physics()


@contextmanager
def naming_failures(cases: Sequence[Case]) -> Iterator[None]:
    """Turns what a solve of these periods raises into the user's errors. NoSolution still needs a diagnosis."""
    try:
        yield
    except NoDispatch as stall:
        nearest = list(stall.nearest or [])
        worst = int(np.argmax([each.overload_mw.sum() for each in nearest] or [0]))
        raise ScopfNotSolved(
            no_dispatch_message(cases[worst], nearest[worst] if nearest else None, stall.lower_bound)
        ) from None
    except RangeTooWide as error:
        units, period = error.args
        raise ScopfInputError(
            f"{'; '.join(rows_by_table(cases[period].units.iloc[units]))}: the range from min_p_mw to max_p_mw is "
            "missing or far beyond the size of the grid, so saturation, or an action, cannot be decided reliably. "
            "Give realistic limits. For saturation alone, you can leave out max_p_mw of an ext_grid to make it an "
            "infinite bus."
        ) from None
    except Unbounded:
        units = cases[0].units
        free = "; ".join(rows_by_table(units[np.isinf(units["upper_mw"] - units["lower_mw"])]))
        raise ScopfInputError(
            f"{free}: the cost is unbounded before any outage, because power can be bought "
            "from one and sold to another without limit. Give them min_p_mw and max_p_mw, or give the branches "
            "between them a max_loading_percent."
        ) from None


def optimised(case: Case, outcome: Outcome, started: float, period: int = 0, physics: Physics = DC) -> SolvedPeriod:
    """Among several, a period has the gap of the whole and no bound of its own."""
    replay, prices = outcome.replays[period], outcome.prices[period] if outcome.prices else None
    case = as_switched(case, replay.state.problem)
    if prices is not None and case.options.redispatch:
        saved = schedule_prices(case.problem, case.units, replay.state.dispatch_mw, prices.worth)
        prices = replace(prices, energy=prices.energy - saved)
    tables, totals = physics.security_tables(case, replay, prices, outcome.schedule, period)
    figures = {
        "status": outcome.status.value,
        "lower_bound": min(outcome.lower_bound, totals["objective"]) if len(outcome.replays) == 1 else np.nan,
        "gap": outcome.gap,
        "cost_dcopf": float(outcome.cost_dcopf[period]),
        "iterations": outcome.iterations,
        "method": case.options.method,
        "solver": case.options.solver,
        "given_up_proven": outcome.given_up_proven,
    }
    nominal, reactive = physics.nominal_tables(case, replay), prices.reactive if prices else None
    nominal["res_bus"]["lam_p"] = np.nan if prices is None else by_bus(case, prices.total)
    nominal["res_bus"]["lam_q"] = physics.reactive_price if reactive is None else by_bus(case, reactive)
    tables = nominal | {"res_scopf": run_table(case, figures | totals, started)} | tables
    tables["res_scopf_price"], limits = with_reference(case, tables), dearest_first(prices)
    tables["res_scopf_commitment"] = with_earnings(case, replay.state, limits, tables)
    notes = case.notes + _gap_warnings(case, outcome) + _security_warnings(case, replay, outcome.given_up_proven)
    return SolvedPeriod(case, replay, tables, notes, net_of=physics.net_of, limits=limits)


def assessed(
    case: Case, replay: Replay, started: float, from_opf: bool, schedule: Schedule | None, physics: Physics = DC
) -> SolvedPeriod:
    """The nominal tables of an OPF stand as they are."""
    tables, totals = physics.security_tables(case, replay, None, schedule, 0)
    status = "secure" if totals["secure"] else "insecure"
    figures = {"status": status, "method": "assess", "solver": "none", "iterations": 0}
    nominal = {} if from_opf else physics.nominal_tables(case, replay)
    tables = nominal | {"res_scopf": run_table(case, figures | totals, started)} | tables
    return SolvedPeriod(case, replay, tables, case.notes, from_opf, physics.net_of)


def _gap_warnings(case: Case, outcome: Outcome) -> list[str]:
    """Why the gap that was asked for is not proven."""
    if case.options.power_flow == "ac":  # which has none
        return []
    gap = f"a proven gap of {100 * outcome.gap:.3g} %" if np.isfinite(outcome.gap) else "no proven gap"
    if outcome.stopped_by == TIME_LIMIT:
        return [f"The time limit ran out. The dispatch that was written has {gap}."]
    if outcome.stopped_by == STALL:
        return [
            f"The search stopped because its gap had stalled. The dispatch that was written has {gap}. "
            "To search on, give a time_limit, or the gap that you need."
        ]
    if outcome.stopped_by is not None:
        return [f"{case.options.solver} stopped at {outcome.stopped_by}. The dispatch that was written has {gap}."]
    if outcome.status is RunStatus.FEASIBLE and case.options.saturating_percent == 100:
        return [f"{case.options.solver} could not prove the gap asked for. The dispatch that was written has {gap}."]
    return []


def _security_warnings(case: Case, replay: Replay, given_up_proven: bool) -> list[str]:
    """Why a dispatch that was written is not secure."""
    found = []
    if replay.given_up.any():
        names = first_few(case.contingency_name(each) for each in np.flatnonzero(replay.given_up).tolist())
        doubt = "" if given_up_proven else " It is not proven that each of them had to be."
        what = "cannot be secured and were given up"
        if replay.out_of_time is not None and replay.out_of_time.any():
            what, doubt = f"were given up, {replay.out_of_time.sum()} of them for lack of time", ""
        found.append(
            f"{replay.given_up.sum()} of {len(replay.given_up)} outages {what}: {names}. "
            f"See res_scopf_contingency.{doubt}"
        )
    if not replay.within_limits:
        found.append(
            f"The dispatch is not secure: it overloads branches by up to {replay.overload_mw.max():.4g} MW, "
            "see res_scopf_branch."
        )
    return found
