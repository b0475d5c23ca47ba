"""Read, solve, write."""

from __future__ import annotations

import logging
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from .errors import ScopfInfeasible, ScopfInputError, ScopfWarning
from .grid.replay import Replay, replay
from .grid.state import State
from .methods.diagnosis.causes import explain
from .methods.search import NoSolution, Progress, Unbounded, objective_of, relative_gap
from .methods.solve import Outcome, solve
from .model.master import RangeTooWide
from .net.case import Case, read_case
from .net.existing import existing_dispatch
from .net.tables import rows, rows_by_table
from .options import DEFAULT_GAP, Options, parse_options
from .report.diagnosis import diagnose
from .report.tables import FORMAT_VERSION, clear_results, nominal_tables, security_tables
from .result import ScopfResult

logger = logging.getLogger("pandapower_scopf")


def runscopf_pr(
    net: pandapowerNet,
    *,
    gamma: float | None = None,
    contingencies: Any = "generators",
    method: str = "auto",
    solver: str = "HIGHS",
    solver_options: Mapping[str, Any] | None = None,
    gap: float | None = None,
    tolerance_mw: float | None = None,
    time_limit: float | None = None,
    emergency_factor: float = 1.0,
    islanding: str = "skip",
    overload_penalty: float | None = None,
    soft_limits: str = "all",
    corrective_minutes: float | None = None,
    shedding_price: float | None = None,
    redispatch: bool = False,
    unsecurable: str = "raise",
    constraints: Callable[[Any], Any] | None = None,
    power_flow: str = "dc",
    beta1: float = 5.0,
    beta2: float = 1.2,
    saturating_percent: float = 100.0,
    monitor: bool = False,
    verbose: bool = False,
    **kwargs: Any,
) -> ScopfResult:
    """Find the cheapest DC dispatch that survives every contingency by primary response alone.

    The nominal state goes to the usual ``res_*`` tables, and the rest to ``res_scopf`` and ``res_scopf_*``.

    Args:
        gamma: A unit's response at full signal, as a share of its capacity, where its row has no ``gamma``. None is 1.
        contingencies: ``"generators"``, ``"branches"``, ``"all"``, a list such as
            ``[("gen", 3), [("line", 1), ("line", 2)]]``, or ``{"line": {"index": [...]}}``.
        method: ``"auto"``, or the paper's ``"ccga"``, ``"bddc"``, ``"bd"`` or ``"ef"``.
        solver: ``"HIGHS"``, ``"SCIP"``, ``"GUROBI"`` or another MILP solver of CVXPY.
        solver_options: Passed to the solver.
        gap: The proven relative gap at which to stop. None is 0.005, or optimality on a small net.
        tolerance_mw: The accepted overload. None is 0.05 MW or 0.01 % of the limit, whichever is less.
        time_limit: Seconds for the whole call.
        emergency_factor: Post-outage over normal limit, where a row has no ``max_loading_percent_nminus1``.
        islanding: ``"skip"`` outages that split the grid, or ``"rebalance"`` the main part.
        overload_penalty: Makes limits soft, at this price per MW of each branch's worst overload.
        beta1, beta2: The paper's cut filters.
        saturating_percent: The paper's p: only this percentage of the units may saturate.
        monitor: Run the paper's ladder of p values beside the exact method.
        verbose: Print progress.
        **kwargs: pandapower's ``trafo_model``, ``trafo_loading``, ``switch_rx_ratio`` and ``trafo3w_losses``.

    Raises:
        ScopfInputError: The net or an argument cannot be used.
        ScopfInfeasible: No secure dispatch exists; its ``diagnosis`` says why.
        ScopfTimeLimit: Time ran out with no secure dispatch in hand.
    """
    given = locals()
    keywords = {each.name: given[each.name] for each in fields(Options) if each.name in given} | kwargs
    started = time.monotonic()
    _check_is_net(net)
    try:
        _invalidate(net)
        case = _read(net, contingencies, keywords)
        history: list[Progress] = []
        outcome = _solve(case, started, history)
        figures = _figures(case, outcome)
        tables = nominal_tables(case, outcome.replay, outcome.prices) | _tables(case, outcome.replay, figures, started)
        result = ScopfResult(case, outcome.replay.state, tables, _history_table(history))
        _warn(case.notes + _shortcomings(case, result))
        net.update(tables, res_cost=result.cost, OPF_converged=True, converged=False)
    except BaseException:
        _invalidate(net)
        raise
    logger.info("%s", result)
    return result


def assess(
    net: pandapowerNet,
    *,
    gamma: float | None = None,
    contingencies: Any = "generators",
    tolerance_mw: float | None = None,
    emergency_factor: float = 1.0,
    islanding: str = "skip",
    overload_penalty: float | None = None,
    **kwargs: Any,
) -> ScopfResult:
    """Replay the contingencies on the dispatch that the net already has, and write the ``res_scopf*`` tables.

    That dispatch is the last OPF's if ``net.OPF_converged``; otherwise it is the set points, balanced by the slack.
    The keywords are those of ``runscopf_pr``.
    """
    given = locals()
    keywords = {each.name: given[each.name] for each in fields(Options) if each.name in given} | kwargs
    started = time.monotonic()
    _check_is_net(net)
    clear_results(net)
    case = _read(net, contingencies, keywords)
    dispatch, from_opf = existing_dispatch(net, case)
    found = replay(State(case.problem, dispatch))
    figures = {
        "status": "secure" if found.secure else "insecure",
        "method": "assess",
        "solver": "none",
        "iterations": 0,
    }
    tables = ({} if from_opf else nominal_tables(case, found, None)) | _tables(case, found, figures, started)
    result = ScopfResult(case, found.state, tables, _history_table([]), from_opf)
    _warn(case.notes)
    net.update(tables)
    return result


def _check_is_net(net: Any) -> None:
    if not isinstance(net, pandapowerNet):
        raise ScopfInputError(f"The first argument must be a pandapower net; got {type(net).__name__}.")


def _invalidate(net: pandapowerNet) -> None:
    # run_control takes either flag for success, and sets ``converged`` itself before the first run.
    net["OPF_converged"] = net["converged"] = False
    net.pop("res_cost", None)
    clear_results(net)


def _read(net: pandapowerNet, contingencies: Any, keywords: Mapping[str, Any]) -> Case:
    faults: list[str] = []
    return read_case(net, contingencies, parse_options(keywords, faults), faults)


def _solve(case: Case, started: float, history: list[Progress]) -> Outcome:
    def report(progress: Progress) -> None:
        history.append(progress)
        line = _progress_line(progress)
        logger.debug(line)
        if case.options.verbose:
            if len(history) == 1:
                print(
                    f"{'time':>9}  {'stage':<12}{'lower bound':>17}{'upper bound':>17}{'gap':>11}{'worst overload':>17}"
                )
            print(line, flush=True)

    try:
        return solve(case.problem, case.options, started, report)
    except NoSolution:
        raise ScopfInfeasible(diagnose(case, explain(case.problem, case.options, started))) from None
    except RangeTooWide as error:
        raise ScopfInputError(
            f"{'; '.join(rows_by_table(case.units.iloc[error.args[0]]))}: the range from min_p_mw to max_p_mw is "
            "missing or far beyond the size of the grid, so saturation cannot be decided reliably. Give realistic "
            "limits, or leave out max_p_mw of an ext_grid to make it an infinite bus."
        ) from None
    except Unbounded:
        free = case.units[np.isinf(case.units["upper_mw"] - case.units["lower_mw"])]
        raise ScopfInputError(
            f"{rows('ext_grid', free['index'])}: the cost is unbounded before any outage, because power can be bought "
            "from one and sold to another without limit. Give them min_p_mw and max_p_mw, or give the branches "
            "between them a max_loading_percent."
        ) from None


def _progress_line(progress: Progress) -> str:
    gap = 100 * relative_gap(progress.upper_bound, progress.lower_bound)
    lower, upper = (
        f"{value:,.2f}" if np.isfinite(value) else "-" for value in (progress.lower_bound, progress.upper_bound)
    )
    shown = f"{gap:.3f} %" if np.isfinite(gap) else "-"
    bounds = f"{lower:>17}{upper:>17}{shown:>11}"
    return f"{progress.time_s:7.2f} s  {progress.stage:<12}{bounds}{progress.max_violation_mw:14.3f} MW"


def _history_table(history: list[Progress]) -> pd.DataFrame:
    table = pd.DataFrame([asdict(each) for each in history], columns=[each.name for each in fields(Progress)])
    table["gap"] = [relative_gap(each.upper_bound, each.lower_bound) for each in history]
    return table


def _figures(case: Case, outcome: Outcome) -> dict[str, Any]:
    options, objective = case.options, objective_of(outcome.replay)
    bound = min(outcome.lower_bound, objective)
    gap = relative_gap(objective, bound)
    # The solvers' own tolerances leave about 1e-6, whatever is asked.
    proven = options.saturating_percent == 100 and gap <= max(
        DEFAULT_GAP if options.gap is None else options.gap * (1 + 1e-9), 1e-6
    )
    status = "time_limit" if outcome.timed_out else "optimal" if proven else "feasible"
    figures = {"status": status, "lower_bound": bound, "gap": gap, "cost_dcopf": outcome.cost_dcopf}
    return figures | {"iterations": outcome.iterations, "method": options.method, "solver": options.solver}


def _tables(case: Case, found: Replay, figures: dict[str, Any], started: float) -> dict[str, pd.DataFrame]:
    options = case.options
    tables, totals = security_tables(case, found)
    row: dict[str, Any] = {
        "status": None,
        "secure": found.secure,
        "cost": case.problem.costs.total(found.state.dispatch_mw),
    }
    row |= {"objective": objective_of(found), "lower_bound": np.nan, "gap": np.nan, "cost_dcopf": np.nan}
    row |= {"max_violation_mw": float(found.overload_mw.max(initial=0.0)), "runtime_s": time.monotonic() - started}
    row |= figures | totals | {"unsupplied_mw": case.unsupplied_mw, "islanding": options.islanding}
    for name in ("gamma", "emergency_factor", "overload_penalty", "tolerance_mw"):
        row[name] = np.nan if getattr(options, name) is None else getattr(options, name)
    return {"res_scopf": pd.DataFrame([row | dict(options.network) | {"format_version": FORMAT_VERSION}])} | tables


def _shortcomings(case: Case, result: ScopfResult) -> list[str]:
    found = []
    if result.status == "time_limit":
        found.append(
            f"The time limit ran out. The dispatch that was written has a proven gap of {100 * result.gap:.3g} %."
        )
    if result.status == "feasible" and case.options.saturating_percent == 100:
        found.append(f"{result.solver} could not prove a gap below {100 * result.gap:.3g} %.")
    if not result.secure:
        found.append(
            f"The dispatch is not secure: it overloads branches by up to {result.max_violation_mw:.4g} MW, "
            "see res_scopf_branch."
        )
    return found


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, ScopfWarning, stacklevel=3)
