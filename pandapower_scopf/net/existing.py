"""The dispatch that a net already has."""

from __future__ import annotations

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import ScopfInputError
from ..grid.arrays import Floats
from .case import Case, slack_order
from .converter import dc_power_flow
from .tables import numbers, rows


def existing_dispatch(net: pandapowerNet, case: Case) -> tuple[Floats, bool]:
    """The injections, and whether they come from an OPF's results rather than from the set points."""
    units, problem = case.units, case.problem
    from_opf = bool(net.get("OPF_converged"))
    if from_opf:
        dispatch = _from_results(units, {name: net[f"res_{name}"] for name in set(units["element"])})
    else:
        dispatch = _from_set_points(case)
    fixed = problem.units.lower_mw == problem.units.upper_mw
    dispatch[fixed] = problem.units.lower_mw[fixed]
    if np.isnan(dispatch).any():
        remedy = (
            "no result from the last OPF; run it again, or run rundcpp to assess the set points"
            if from_opf
            else "p_mw is NaN; give it a value"
        )
        raise ScopfInputError(
            [
                f"{rows(name, group['index'].unique())}: {remedy}."
                for name, group in units[np.isnan(dispatch)].groupby("element")
            ]
        )
    links = problem.links
    dispatch[links.receiver] = -links.efficiency * dispatch[links.sender] - links.loss_mw

    order = slack_order(units)
    islands, first = np.unique(problem.unit_island[order], return_index=True)
    missing = (problem.island_demand_mw - np.bincount(problem.unit_island, dispatch, problem.network.island_count))[
        islands
    ]
    dispatch[order[first]] += missing
    if from_opf and np.abs(missing).max() > 1e-4 * problem.size_mw:
        case.notes.append(
            f"The last OPF's results are {np.abs(missing).sum():.6g} MW off the DC balance; the slack takes that up."
        )
    margin = 1e-6 * problem.size_mw
    for name, group in units[
        (dispatch > problem.units.upper_mw + margin) | (dispatch < problem.units.lower_mw - margin)
    ].groupby("element"):
        case.notes.append(f"{rows(name, group['index'].unique())}: the dispatch is outside min_p_mw and max_p_mw.")
    return dispatch, from_opf


def _from_results(units: pd.DataFrame, results: dict[str, pd.DataFrame]) -> Floats:
    dispatch = np.full(len(units), np.nan)
    for (name, end), group in units.groupby(["element", "end"]):
        column = ("p_from_mw", "p_to_mw")[end] if name == "dcline" else "p_mw"
        dispatch[group.index] = group["sign"].to_numpy() * numbers(results[name].reindex(group["index"]), column)
    return dispatch


def _from_set_points(case: Case) -> Floats:
    """As ``rundcpp`` has it. Only an island with several slacks needs the power flow, to share its balance out."""
    net, units = case.net, case.units
    dispatch = np.zeros(len(units))
    for name, group in units[units["element"] != "ext_grid"].groupby("element"):
        table = net[name].loc[group["index"]]
        power = numbers(table, "p_mw")
        dispatch[group.index] = (
            np.where(group["end"] == 0, -power, power)
            if name == "dcline"
            else group["sign"] * power * numbers(table, "scaling")
        )
    slacks = units[units["slack"]]
    if len(set(case.problem.unit_island[slacks.index])) < len(slacks):
        dispatch[slacks.index] = _from_results(units, dc_power_flow(net, case.options.network))[slacks.index]
    return dispatch
