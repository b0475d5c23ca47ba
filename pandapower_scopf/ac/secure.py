"""``power_flow="ac"``: from a case to a dispatch that is secure under AC power flow, and to its tables."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import ScopfNotSolved, ScopfTimeLimit
from ..methods.clock import OVERTIME_S, Clock, OutOfTime
from ..methods.inspection import is_acceptable
from ..methods.search import Progress
from ..methods.solve import Outcome, RunStatus
from ..methods.tuning import TUNING
from ..net.case import Case
from ..net.coupling import horizon_of
from ..net.tables import rows_by_table
from ..options import Options
from ..problem.horizon import Horizon
from ..report.outcome import SolvedPeriod, optimised
from ..wording import first_few
from .optimiser import failure
from .optimiser.commitment import dc_commitment, within_reach
from .optimiser.plans import AcPlan, Iterate, Journal
from .optimiser.prices import AcPricing, priced_outages
from .optimiser.search import AcSearch, Resisted
from .optimiser.symbols import casadi
from .optimiser.whole_steps import on_whole_steps
from .physics.grid import AcGrid, committed
from .physics.monitor import Monitor
from .physics.ranges import Ranges, read_ranges
from .report import settings
from .report.replay import as_replay
from .report.states import States, confirmed_nominal
from .report.tables import AcPhysics

_NOTABLE_MOVE_PU = 1e-4
_WITHOUT_EFFECT = ("solver", "solver_options", "gap", "tolerance_mw")


def solve_ac(case: Case, started: float, report: Callable[[Progress], None]) -> SolvedPeriod:
    _check_options(case)
    horizon = horizon_of(case)
    case = within_reach(committed(case, dc_commitment(case, horizon, started, report)), horizon)
    if named := rows_by_table(case.units[case.problem.units.lower_mw > case.problem.units.upper_mw]):
        raise ScopfNotSolved(
            f"{'; '.join(named)}: no ramp from initial_p_mw reaches the range of min_p_mw to max_p_mw."
        )
    journal = Journal(Clock(started, case.options.time_limit), report, case.problem.outages.count)
    monitor = Monitor(AcGrid(case))
    case.notes.extend(monitor.grid.notes)
    ranges = read_ranges(monitor, case.notes)
    with ExitStack() as stack:
        plain, plan, timed_out = _in_time(monitor, ranges, journal, stack)
    found, clock = plan.point.survey, journal.clock
    clock.reserved_s = 0.0
    solved = confirmed_nominal(found, lambda: clock.seconds_left() > -OVERTIME_S)
    outcome, voltage_prices = _outcome(plan, horizon, timed_out)
    states = States.of(found.flows, found)
    changed = settings.chosen_settings(states, monitor.grid.devices)
    start_cost = horizon.start_costs([outcome.replays[0].state.decision])[0]
    figures = {"method": "ac", "solver": "IPOPT", "cost_acopf": plain + start_cost}
    period = optimised(case, outcome, started, physics=AcPhysics(found, solved, changed, figures, voltage_prices))
    remarks = _moved_ext_grids(states) + _changed_devices(case, changed)
    if (period.tables[settings.TABLE]["contingency"] >= 0).any():
        remarks.append(f"Some corrected states also change voltage set points. See {settings.TABLE}.")
    return replace(period, case=replace(case, notes=period.warnings + remarks))  # in the summary, but no warning


def _moved_ext_grids(states: States) -> list[str]:
    """The grid behind an ext_grid may well not follow the set point that the run has chosen for it."""
    grid, sources = states.grid, states.grid.sources
    chosen = states.controls.voltage[grid.source_regulator]
    moved = (sources.labels["element"] == "ext_grid") & (np.abs(chosen - sources.voltage) > _NOTABLE_MOVE_PU)
    moves = [
        f"{grid.case.name('ext_grid', index)} from {sources.voltage[source]:.4f} to {chosen[source]:.4f} pu"
        for source, index in sources.labels["index"][moved].items()
    ]
    advice = "To hold one, set the columns min_vm_pu and max_vm_pu of its row to its vm_pu."
    return [f"The voltage set point was moved for {first_few(moves)}. {advice}"] if moves else []


def _changed_devices(case: Case, changed: pd.DataFrame) -> list[str]:
    rows = changed[["element", "index", "column", "value"]].itertuples(index=False)
    changes = [f"{column} of {case.name(element, index)} to {value:.4g}" for element, index, column, value in rows]
    return [f"The dispatch relies on setting {first_few(changes)}. See {settings.TABLE}."] if changes else []


def _check_options(case: Case) -> None:
    options = case.options
    casadi()
    if case.problem.units.committable.any():
        case.notes.append("Which units run was decided under DC power flow, so another choice may be cheaper under AC.")
    elif idle := [name for name in _WITHOUT_EFFECT if getattr(options, name) != getattr(Options(), name)]:
        case.notes.append(
            f"{', '.join(idle)}: without effect, since power_flow='ac' is solved by Ipopt and has no gap."
        )


def _in_time(monitor: Monitor, ranges: Ranges, journal: Journal, stack: ExitStack) -> tuple[float, AcPlan, bool]:
    """The cost without outages, the best plan, and whether the time limit ended the search."""
    options, plain = monitor.grid.case.options, np.nan
    try:
        try:
            search = AcSearch(monitor, ranges, journal, stack)
            point = search.plain()
            plain = search.grid.decision(point.step.controls).cost
            return plain, _best_plan(search, point, stack), False
        except Resisted as resisted:
            raise ScopfNotSolved(failure.message(resisted)) from None
    except OutOfTime:
        if options.unsecurable == "skip" and journal.fallback:
            journal.clock.reserved_s = 0.0
            journal.fallback.replay_latest()
    if journal.best is None or (journal.best.given_up and options.unsecurable != "skip"):
        goal = (
            "was feasible before any outage"
            if options.unsecurable == "skip"
            else "had passed the AC power flows of all outages"
        )
        raise ScopfTimeLimit(f"The time limit of {options.time_limit:g} s ran out before a dispatch {goal}.")
    monitor.grid.case.notes.append("The time limit ran out. The dispatch that was written is the best one until then.")
    return plain, journal.best, True


def _best_plan(search: AcSearch, point: Iterate, stack: ExitStack) -> AcPlan:
    skip = search.grid.case.options.unsecurable == "skip"
    plan = search.secure(point, skip) if search.ranges.whole else on_whole_steps(search, point, skip, stack)
    findings = plan.point.survey.findings
    least_first = sorted(plan.given_up, key=lambda each: (not findings[each].converged, findings[each].violation))
    for position in least_first[: TUNING.put_back_size // search.grid.nominal.size]:
        if position in plan.given_up:
            plan = plan.search.put_back(plan, position) or plan
    # A point on the way may be a little cheaper, since it uses the accepted excess. That is no reason to prefer it.
    best = search.journal.best
    return best if best and len(best.given_up) < len(plan.given_up) else plan


def _outcome(plan: AcPlan, horizon: Horizon, timed_out: bool) -> tuple[Outcome, Floats | float]:
    """With the prices of the voltage limits. The plan is accepted as a DC dispatch is, but on its power flows."""
    search, found, step = plan.search, plan.point.survey, None
    try:
        step = None if timed_out else search.priced(plan)
    except OutOfTime:
        search.grid.case.notes.append("The time limit ran out before the prices were found.")
    replay = as_replay(found, plan.given_up, priced_outages(step, search.grid.base_mva) if step else ())
    if not is_acceptable(horizon, [replay]):
        raise ScopfNotSolved(
            "Ipopt's dispatch misses a limit of a unit or one of your constraints, so no result is written."
        )
    if timed_out:
        late = np.isin(np.arange(search.outage_count), list(plan.given_up - search.given_up))
        replay = replace(replay, out_of_time=late)
    pricing = AcPricing(step, found, replay.state.problem) if step else None
    outcome = Outcome(
        replays=(replay,),
        prices=(pricing.prices(),) if pricing else None,
        cost_dcopf=np.full(1, np.nan),
        objective=plan.point.objective,
        lower_bound=np.nan,
        gap=np.nan,
        status=RunStatus.TIME_LIMIT if timed_out else RunStatus.FEASIBLE,
        stopped_by=None,
        iterations=search.journal.rounds,
        given_up_proven=not plan.given_up,
        schedule=horizon.schedule([replay.state.decision]),
    )
    return outcome, pricing.of_voltage_limits() if pricing else np.nan
