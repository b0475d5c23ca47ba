"""The dispatch that a net's set points or result tables describe."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from ..arrays import Flags, Floats
from ..errors import ScopfInputError
from ..problem.problem import Problem
from .converter import dc_power_flow
from .dclines import apply_losses, sending_ends
from .faults import refuse
from .stand_ins import add_rows, balance_phases
from .tables import TABLES, about, not_numbers, numbers, rows, shallow_copy
from .units import SIGN, island_slacks

#: As a share of the grid's size: a solver leaves a unit this far beyond the limit at which it stands.
AT_LIMIT = 1e-6


def from_results(units: pd.DataFrame, results: dict[str, pd.DataFrame]) -> Floats:
    dispatch = np.full(len(units), np.nan)
    for (name, end), group in units.groupby(["element", "end"]):
        column = ("p_from_mw", "p_to_mw")[end] if name == "dcline" else "p_mw"
        dispatch[group.index] = group["sign"].to_numpy() * numbers(results[name].reindex(group["index"]), column)
    return dispatch


def scheduled(
    net: pandapowerNet,
    work: pandapowerNet,
    units: pd.DataFrame,
    problem: Problem,
    network: Mapping[str, Any],
    notes: list[str],
) -> Floats:
    """The set points, balanced as ``rundcpp`` does it. ``net`` is the user's: ``work`` has its gaps filled."""
    dispatch = np.zeros(len(units))
    for name, group in units[~units["slack"]].groupby("element"):
        table = net[name].loc[group["index"]]
        power = numbers(table, "p_mw")
        if name == "dcline":
            dispatch[group.index] = np.where(group["end"] == 0, -power, power)
        else:
            dispatch[group.index] = SIGN[name] * power * numbers(table, "scaling")
    links, sends = problem.links, units["sends"].to_numpy(copy=True)
    sends[links.sender[(links.reverse_mw > 0) & (dispatch[links.sender] > 0)]] = False
    apply_losses(links, dispatch, sends)
    own_mw = _own_schedules(work, units)
    given = ~np.isnan(own_mw)
    dispatch[given] = own_mw[given]
    units = units.assign(slack=units["slack"] & ~given, infinite=units["infinite"] & ~given)
    slacks = np.flatnonzero(units["slack"])
    # Only an island with several slacks needs the power flow, to share its balance out.
    if len(set(problem.unit_island[slacks])) < len(slacks) and np.isfinite(dispatch).all():
        symmetric = shallow_copy(work, TABLES)
        balance_phases(symmetric)
        if given.any():
            symmetric.ext_grid.loc[units["index"][given], "in_service"] = False
            add_rows(symmetric, "sgen", pp.create_sgens, units["bus"][given].to_numpy(), own_mw[given])
        dispatch[slacks] = from_results(units, dc_power_flow(symmetric, network))[slacks]
    complete(dispatch, units, problem, "p_mw or scaling is NaN or infinite; give it a value")
    if (missed := np.abs(dispatch - own_mw) > AT_LIMIT * problem.size_mw).any():
        notes.append(
            f"{rows('ext_grid', units['index'][missed])}: every slack of its island has a scheduled_p_mw, and these "
            f"leave {(dispatch - own_mw)[missed].sum():.6g} MW unbalanced, which this one takes up."
        )
    return dispatch


def _own_schedules(net: pandapowerNet, units: pd.DataFrame) -> Floats:
    """(G,) ``scheduled_p_mw`` of the ext_grids, or NaN."""
    table, own_mw, here = net.ext_grid, np.full(len(units), np.nan), (units["element"] == "ext_grid").to_numpy()
    values, row = numbers(table, "scheduled_p_mw"), table.index.get_indexer(units["index"][here])
    if (wrong := (not_numbers(table, "scheduled_p_mw") | np.isinf(values))[row]).any():
        remedy = "scheduled_p_mw must be a finite number; use NaN for an ext_grid that shares the rest."
        raise ScopfInputError(f"{rows('ext_grid', table.index[row[wrong]])}: {remedy}")
    own_mw[here] = values[row]
    return own_mw


def complete(dispatch_mw: Floats, units: pd.DataFrame, problem: Problem, remedy: str) -> float:
    """Set the fixed units, the DC lines' losses and each island's slack, in place. Returns the MW that slacks took."""
    fixed = ~units["dispatchable"].to_numpy() & ~problem.units.committable
    dispatch_mw[fixed] = problem.units.lower_mw[fixed]
    refuse(about(units[~np.isfinite(dispatch_mw)], f"{remedy}."))
    links = problem.links
    apply_losses(links, dispatch_mw, sending_ends(links, dispatch_mw))

    islands, leading = island_slacks(units, problem.unit_island)
    missing = problem.island_demand_mw - np.bincount(problem.unit_island, dispatch_mw, problem.network.island_count)
    dispatch_mw[leading] += missing[islands]
    return float(np.abs(missing[islands]).sum())


def scheduled_on(problem: Problem, dispatch_mw: Floats) -> Flags:
    """(G,) in a schedule, a committable unit at 0 MW is off."""
    return ~problem.units.committable | (np.abs(dispatch_mw) > problem.balance_tolerance_mw)


def warn_of_limits(dispatch_mw: Floats, units: pd.DataFrame, problem: Problem, message: str, notes: list[str]) -> None:
    """Name the dispatchable ones among ``units``, which may be some rows only, that are beyond their range."""
    margin = AT_LIMIT * problem.size_mw
    outside = (dispatch_mw > problem.units.max_mw + margin) | (dispatch_mw < problem.units.min_mw - margin)
    outside &= scheduled_on(problem, dispatch_mw)
    notes += about(units[outside[units.index] & units["dispatchable"]], message)
