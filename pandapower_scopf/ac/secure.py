"""``power_flow="ac"``: from a case to a dispatch that is secure under AC power flow, and to its tables."""

from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from ..dc.replay import Replay
from ..errors import ScopfNotSolved, ScopfTimeLimit
from ..methods.clock import OVERTIME_S, Clock, OutOfTime
from ..methods.search import Progress
from ..methods.tuning import TUNING
from ..net.case import Case
from ..net.coupling import horizon_of
from ..net.tables import rows_by_table
from ..options import Options
from ..problem.horizon import Horizon
from ..problem.prices import Prices
from ..report.outcome import SolvedPeriod, security_warnings
from ..report.tables import run_table
from ..report.tables.prices import dearest_first
from ..wording import first_few
from .optimiser import failure
from .optimiser.commitment import dc_commitment, within_reach
from .optimiser.plans import AcPlan, Iterate, Journal
from .optimiser.prices import bus_prices, limit_prices, priced_outages
from .optimiser.search import AcSearch, Resisted
from .optimiser.steps import Step
from .optimiser.symbols import casadi
from .optimiser.whole_steps import on_whole_steps
from .physics.grid import AcGrid, committed
from .physics.monitor import Monitor
from .physics.ranges import Ranges, read_ranges
from .report import settings
from .report.replay import as_replay
from .report.states import States, confirmed_nominal
from .report.tables import nominal_tables, outage_tables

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
    _accept(plan, horizon)
    tables, replay, prices = _tables(plan, plain, horizon, timed_out)
    states = States.of(plan.point.flows, plan.point.survey)
    changed = settings.chosen_settings(states, monitor.grid.devices)
    tables[settings.TABLE] = settings.setting_table(states, changed, plan.given_up)
    remarks = _moved_ext_grids(states) + _changed_devices(case, changed)
    if (tables[settings.TABLE]["contingency"] >= 0).any():
        remarks.append(f"Some corrected states also change voltage set points. See {settings.TABLE}.")
    summarised = replace(case, notes=case.notes + remarks)  # in the summary, but no warning
    return SolvedPeriod(summarised, replay, tables, case.notes, net_of=states.net, limits=dearest_first(prices))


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


def _accept(plan: AcPlan, horizon: Horizon) -> None:
    """The power flows have judged the limits of the grid. All others are judged as under DC."""
    monitor, flows = plan.search.monitor, plan.point.flows
    assert flows.nominal is not None
    decision = monitor.grid.decision(flows.controls)
    flow_mw = monitor.branch_figures(flows.nominal)[1] * monitor.grid.base_mva
    if not (decision.is_possible and decision.meets_user_constraints(flow_mw) and horizon.allows([decision])):
        raise ScopfNotSolved(
            "Ipopt's dispatch misses a limit of a unit or one of your constraints, so no result is written."
        )


def _tables(
    plan: AcPlan, plain: float, horizon: Horizon, timed_out: bool
) -> tuple[dict[str, pd.DataFrame], Replay, Prices | None]:
    search, flows, found = plan.search, plan.point.flows, plan.point.survey
    monitor, case, clock, nominal = search.monitor, search.grid.case, search.clock, flows.nominal
    assert nominal is not None
    clock.reserved_s = 0.0
    solved = confirmed_nominal(monitor, flows, found, lambda: clock.seconds_left() > -OVERTIME_S)
    step: Step | None = None
    with suppress(OutOfTime):
        step = None if timed_out else search.priced(plan)
    if step is None and not timed_out:
        case.notes.append("The time limit ran out before the prices were found.")
    priced = priced_outages(step, monitor.grid.base_mva) if step else set()
    replay = as_replay(monitor, States.of(flows), nominal, found, plan.given_up, priced)
    if timed_out:
        late = np.isin(np.arange(search.outage_count), list(plan.given_up - search.given_up))
        replay = replace(replay, out_of_time=late)
    prices = limit_prices(monitor, nominal, step, found, replay.state.problem) if step else None
    tables, figures = outage_tables(monitor, nominal, found, replay, prices, horizon.schedule([replay.state.decision]))
    figures |= {
        "status": "time_limit" if timed_out else "feasible",
        "cost_acopf": plain + figures["start_cost"],
        "iterations": search.journal.rounds,
        "method": "ac",
        "solver": "IPOPT",
    }
    case.notes.extend(security_warnings(case, replay, given_up_proven=False))
    run = {"res_scopf": run_table(case, figures, clock.started)}
    tables = nominal_tables(monitor.grid, nominal, solved) | run | tables
    if step:
        bus_prices(monitor, nominal, step).write(tables)
    else:
        tables["res_bus"] = tables["res_bus"].assign(lam_p=np.nan, lam_q=np.nan)
    return tables, replay, prices
