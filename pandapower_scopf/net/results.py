"""Result tables from a replayed dispatch."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import ScopfNotSolved
from ..grid.arrays import Floats, Ints, blocks, entry_rows
from ..grid.replay import Replay
from .case import Case
from .converter import dc_power_flow
from .states import net_in_state
from .tables import in_service
from .units import fixed_injections

#: The layout of the ``res_scopf*`` tables, stored with them.
FORMAT_VERSION = 1
#: Beyond this many rows, ``res_scopf_dispatch`` holds the binding contingencies only.
MAX_DISPATCH_ROWS = 5_000_000
_FLOW_COLUMN = {"line": "p_from_mw", "trafo": "p_hv_mw", "impedance": "p_from_mw"}


def clear_results(net: pandapowerNet) -> None:
    for name in [name for name in net if name.startswith("res_scopf") and isinstance(net[name], pd.DataFrame)]:
        net[name] = net[name].iloc[:0].copy()


def nominal_tables(case: Case, replay: Replay, prices: Floats | None) -> dict[str, pd.DataFrame]:
    """The usual ``res_*`` tables, from pandapower's own DC power flow at the dispatch."""
    net, dispatch = case.net, replay.state.dispatch_mw
    found = dc_power_flow(net_in_state(case, dispatch), case.options.network)
    tables = {
        name: table if table.index.equals(net[name].index) else table.reindex(net[name].index)
        for name, table in found.items()
    }
    _check_flows(case, replay, tables)
    for name, units in case.units.assign(injection_mw=dispatch).groupby("element"):
        if name in ("ext_grid", "gen"):
            tables[name].loc[units["index"], "p_mw"] = units["injection_mw"].to_numpy()
    for name, sign in (("asymmetric_load", -1.0), ("asymmetric_sgen", 1.0)):
        if len(net[name]):
            live = in_service(net, name) & (case.bus_node[net[name]["bus"]].to_numpy() >= 0)
            tables[name]["p_mw"] = sign * fixed_injections(net, name) * live
    if prices is not None:
        tables["bus"]["lam_p"] = np.r_[prices, np.nan][case.bus_node] + 0.0
        tables["bus"]["lam_q"] = 0.0
    return {f"res_{name}": table for name, table in tables.items()}


def _check_flows(case: Case, replay: Replay, tables: dict[str, pd.DataFrame]) -> None:
    """The security proof holds only if our network is pandapower's, so compare their flows."""
    for name, column in _FLOW_COLUMN.items():
        here = (case.branches["element"] == name).to_numpy()
        theirs = tables[name][column].loc[case.branches["index"][here]].to_numpy(dtype=float)
        difference = np.abs(np.nan_to_num(theirs) - replay.state.flow_mw[here])
        if (difference > 1e-5 * case.problem.size_mw).any():
            index = case.branches["index"][here].iloc[int(difference.argmax())]
            raise ScopfNotSolved(
                f"The flow on {name} {index} differs from rundcpp's by {difference.max():.3g} MW, so no result is written."
            )


def security_tables(case: Case, replay: Replay) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """The tables per contingency, unit and branch, and the figures that they add to ``res_scopf``."""
    dispatch, complete = _dispatch_table(case, replay)
    members = [(number, *element) for number, group in enumerate(case.listed.groups) for element in group]
    outage = pd.DataFrame(members, columns=["contingency", "element", "element_index"])
    tables = {
        "res_scopf_contingency": _contingency_table(case, replay),
        "res_scopf_outage": outage.astype({"contingency": np.int64, "element_index": np.int64}),
        "res_scopf_dispatch": dispatch,
        "res_scopf_branch": branch_table(case, replay),
    }
    return tables, {"max_response_share": _largest_share(case, replay), "dispatch_complete": complete}


def _numbered(case: Case, position: Ints) -> Ints:
    """The user's numbers of modelled contingencies; -1 stays."""
    return np.r_[case.listed.modelled, -1][position]


def _contingency_table(case: Case, replay: Replay) -> pd.DataFrame:
    listed, outages, response = case.listed, case.problem.outages, replay.state.response
    # A contingency that touches several islands is reported by those that lose an import, if there are any.
    imports = outages.events @ (response.loss_mw > 0).astype(float) > 0
    counted = (response.loss_mw > 0) | ~imports[outages.event_contingency]
    size = np.zeros(outages.count)
    np.maximum.at(size, outages.event_contingency[counted], np.abs(response.signal[counted]))
    status = np.select([replay.short, replay.overloaded], ["short of reserve", "overloaded"], "secure").astype(object)

    def spread(values: np.ndarray, skipped: Any) -> np.ndarray:
        return np.concatenate([values, np.array([skipped], dtype=values.dtype)])[listed.position]

    worst = spread(replay.worst_branch, -1)
    table = pd.DataFrame(
        {
            "name": np.array([case.group_name(group) for group in listed.groups], dtype=object),
            "element": np.array([group[0][0] for group in listed.groups], dtype=object),
            "element_index": np.array([group[0][1] for group in listed.groups], dtype=np.int64),
            "status": spread(status, ""),
            "lost_p_mw": spread(outages.events @ (response.loss_mw * counted), np.nan),
            "signal": spread(np.where(imports, size, -size) + 0.0, np.nan),
            "max_loading_percent": spread(100.0 * replay.worst_loading, np.nan),
            "worst_element": np.r_[case.branches["element"].to_numpy(), [None]][worst],
            "worst_index": np.r_[case.branches["index"].to_numpy(), -1][worst],
            "overload_mw": spread(replay.worst_overload_mw * replay.overloaded, np.nan),
            "binding": spread(replay.binding, False),
        }
    )
    table.loc[list(listed.skipped), "status"] = [f"skipped: {reason}" for reason in listed.skipped.values()]
    return table


def _dispatch_table(case: Case, replay: Replay) -> tuple[pd.DataFrame, bool]:
    problem, response = case.problem, replay.state.response
    outages, units = problem.outages, problem.units
    shown = np.flatnonzero(case.units["end"] == 0)
    moving = np.unique(outages.event_contingency)
    complete = len(moving) * len(shown) <= MAX_DISPATCH_ROWS
    moving = moving if complete else moving[replay.binding[moving]]
    power, saturated = np.empty((len(moving), len(shown))), np.empty((len(moving), len(shown)), dtype=bool)
    for block in blocks(len(moving), len(units)):
        after = replay.state.dispatch_mw + response.moves(moving[block]).T
        event = outages.event_in(moving[block, None], problem.unit_island)
        signal = np.r_[response.signal, 0.0][event]
        stopped = (
            np.where(signal > 0, units.max_mw - after, after - units.min_mw) <= 1e-3 * problem.balance_tolerance_mw
        )
        stopped &= (signal != 0) & (units.response_mw > 0)
        lost = outages.events[moving[block]] @ outages.event_units
        after[entry_rows(lost), lost.indices], stopped[entry_rows(lost), lost.indices] = 0.0, False
        power[block], saturated[block] = (after * case.units["sign"].to_numpy())[:, shown] + 0.0, stopped[:, shown]
    columns = {
        "contingency": np.repeat(_numbered(case, moving), len(shown)),
        "element": pd.Series(np.tile(case.units["element"].to_numpy()[shown], len(moving)), dtype=object, copy=False),
        "element_index": np.tile(case.units["index"].to_numpy()[shown], len(moving)),
        "p_mw": power.ravel(),
        "saturated": saturated.ravel(),
    }
    return pd.DataFrame(columns, copy=False), complete


def _largest_share(case: Case, replay: Replay) -> float:
    """The largest share of its capacity by which any outage moves a unit."""
    units, response, largest = case.problem.units, replay.state.response, 0.0
    for pool in response.pools:
        if len(pool.units) and not units.infinite[pool.units[0]]:
            events = pool.events[np.argsort(-response.size[pool.events], kind="stable")[:64]]
            survives = case.problem.outages.event_units[events][:, pool.units].toarray() == 0
            moves = np.minimum(np.outer(response.size[events], pool.rate_mw), pool.room_mw) * survives
            largest = max(largest, float((moves / units.capacity_mw[pool.units]).max()))
    return largest


def branch_table(case: Case, replay: Replay) -> pd.DataFrame:
    limits = case.problem.limits
    overloaded = replay.overload_mw > (limits.tolerance_mw if case.problem.overload_penalty is None else 0.0)
    in_outage = replay.peak_loading > replay.nominal_loading + 1e-12
    contingency = np.where(in_outage, replay.peak_contingency, -1)
    table = pd.DataFrame(
        {
            "element": case.branches["element"],
            "element_index": case.branches["index"],
            "max_loading_percent": 100.0 * np.maximum(replay.peak_loading, replay.nominal_loading),
            "contingency": _numbered(case, contingency),
            "overload_mw": limits.worst_by_asset(replay.overload_mw * overloaded)[limits.asset],
            "nominal_loading_percent": 100.0 * limits.worst_by_asset(replay.nominal_loading)[limits.asset],
            "post_outage_loading_percent": 100.0 * limits.worst_by_asset(replay.peak_loading)[limits.asset]
            if case.problem.outages.count
            else np.nan,
            "binding": limits.worst_by_asset(1.0 * replay.binding_branch)[limits.asset] > 0,
        }
    )
    leading = np.lexsort((-table["max_loading_percent"].to_numpy(), limits.asset))
    table = table.iloc[leading[np.unique(limits.asset[leading], return_index=True)[1]]]
    return table[table["element"] != "xward"].reset_index(drop=True)
