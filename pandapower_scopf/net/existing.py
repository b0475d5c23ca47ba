"""The dispatch that a net already has."""

from __future__ import annotations

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import ScopfInputError
from ..grid.arrays import Floats
from .case import Case, slack_order
from .converter import dc_power_flow
from .states import balance_phases
from .tables import TABLES, numbers, rows_by_table, shallow_copy
from .units import SIGN


def existing_dispatch(net: pandapowerNet, case: Case) -> tuple[Floats, bool]:
    """The injections, and whether they come from an OPF's results rather than from the set points."""
    units, problem = case.units, case.problem
    from_opf = bool(net.get("OPF_converged"))
    if from_opf:
        dispatch = _from_results(units, {name: net[f"res_{name}"] for name in set(units["element"])})
        remedy = "no result from the last OPF; run it again, or run rundcpp to assess the set points"
    else:
        dispatch = _from_set_points(net, case)
        remedy = "p_mw or scaling is NaN or infinite; give it a value"
    fixed = ~units["dispatchable"].to_numpy()
    dispatch[fixed] = problem.units.lower_mw[fixed]
    if unknown := rows_by_table(units[~np.isfinite(dispatch)]):
        raise ScopfInputError([f"{named}: {remedy}." for named in unknown])
    links = problem.links
    dispatch[links.receiver] = -links.efficiency * dispatch[links.sender] - links.loss_mw

    imbalance_mw = _balance(case, dispatch)
    if from_opf and imbalance_mw > 1e-4 * problem.size_mw:
        case.notes.append(
            f"The last OPF's results are {imbalance_mw:.6g} MW off the DC balance; the slack takes that up."
        )
    margin = 1e-6 * problem.size_mw
    outside = (dispatch > problem.units.upper_mw + margin) | (dispatch < problem.units.lower_mw - margin)
    for named in rows_by_table(units[outside & ~fixed]):
        case.notes.append(f"{named}: the dispatch is outside min_p_mw and max_p_mw.")
    return dispatch, from_opf


def _balance(case: Case, dispatch_mw: Floats) -> float:
    """Add each island's imbalance to its slack, in place. Returns the MW moved."""
    problem, order = case.problem, slack_order(case.units)
    islands, first = np.unique(problem.unit_island[order], return_index=True)
    missing = problem.island_demand_mw - np.bincount(problem.unit_island, dispatch_mw, problem.network.island_count)
    dispatch_mw[order[first]] += missing[islands]
    return float(np.abs(missing[islands]).sum())


def _from_results(units: pd.DataFrame, results: dict[str, pd.DataFrame]) -> Floats:
    dispatch = np.full(len(units), np.nan)
    for (name, end), group in units.groupby(["element", "end"]):
        column = ("p_from_mw", "p_to_mw")[end] if name == "dcline" else "p_mw"
        dispatch[group.index] = group["sign"].to_numpy() * numbers(results[name].reindex(group["index"]), column)
    return dispatch


def _from_set_points(net: pandapowerNet, case: Case) -> Floats:
    """As ``rundcpp`` has it. Only an island with several slacks needs the power flow, to share its balance out."""
    units = case.units
    dispatch = np.zeros(len(units))
    for name, group in units[~units["slack"]].groupby("element"):
        table = net[name].loc[group["index"]]  # the user's own, since the working copy has its gaps filled
        power = numbers(table, "p_mw")
        if name == "dcline":
            dispatch[group.index] = np.where(group["end"] == 0, -power, power)
        else:
            dispatch[group.index] = SIGN[name] * power * numbers(table, "scaling")
    slacks = np.flatnonzero(units["slack"])
    if len(set(case.problem.unit_island[slacks])) < len(slacks) and np.isfinite(dispatch).all():
        symmetric = shallow_copy(case.net, TABLES)
        balance_phases(symmetric)
        dispatch[slacks] = _from_results(units, dc_power_flow(symmetric, case.options.network))[slacks]
    return dispatch
