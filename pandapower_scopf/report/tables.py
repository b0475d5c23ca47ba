"""Result tables from a replayed dispatch."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import ScopfNotSolved
from ..grid.arrays import Floats, Ints, blocks, entry_rows
from ..grid.replay import Replay
from ..net.case import Case
from ..net.converter import dc_power_flow
from ..net.states import net_in_state
from ..net.tables import in_service, numbers
from ..net.units import fixed_injections

#: The layout of the ``res_scopf*`` tables, stored with them.
FORMAT_VERSION = 1
#: Beyond this many rows, ``res_scopf_dispatch`` holds the binding contingencies only.
MAX_DISPATCH_ROWS = 5_000_000
_FLOW_COLUMN = {"line": "p_from_mw", "trafo": "p_hv_mw", "trafo3w": "p_hv_mw", "impedance": "p_from_mw"}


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
    for name in ("ext_grid", "gen"):  # further ext_grids were gens in the power flow
        here = case.units["element"].to_numpy() == name
        if here.any():
            tables[name].loc[case.units["index"].to_numpy()[here], "p_mw"] = dispatch[here] + 0.0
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
    element, index = case.branches["element"].to_numpy(), case.branches["index"].to_numpy()
    for name, column in _FLOW_COLUMN.items():
        here = np.flatnonzero((element == name) & (case.branches["winding"].to_numpy() == 0))
        if not len(here):
            continue
        theirs = numbers(tables[name], column)[tables[name].index.get_indexer(index[here])]
        difference = np.abs(np.nan_to_num(theirs) - replay.state.flow_mw[here])
        if difference.max() > 1e-5 * case.problem.size_mw:
            raise ScopfNotSolved(
                f"The flow on {name} {index[here][difference.argmax()]} differs from rundcpp's "
                f"by {difference.max():.3g} MW, so no result is written."
            )


def security_tables(case: Case, replay: Replay) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """The tables per contingency, unit and branch, and the figures that they add to ``res_scopf``."""
    dispatch, complete = _dispatch_table(case, replay)
    tables = {
        "res_scopf_contingency": _contingency_table(case, replay),
        "res_scopf_outage": _outage_table(case),
        "res_scopf_dispatch": dispatch,
        "res_scopf_branch": _branch_table(case, replay),
    }
    return tables, {"max_response_share": _largest_share(case, replay), "dispatch_complete": complete}


def _outage_table(case: Case) -> pd.DataFrame:
    groups = case.listed.groups
    return pd.DataFrame(
        {
            "contingency": np.repeat(np.arange(len(groups)), [len(group) for group in groups]),
            "element": np.array([name for group in groups for name, _ in group], dtype=object),
            "element_index": np.array([index for group in groups for _, index in group], dtype=np.int64),
        }
    )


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

    rated = np.r_[np.isfinite(case.problem.limits.rating_mw), False][replay.worst_branch]
    any_rated = np.flatnonzero(np.isfinite(case.problem.limits.rating_mw))
    # Where nothing is loaded, the replay may point at a branch without a rating.
    worst = spread(np.where(rated, replay.worst_branch, any_rated[0] if len(any_rated) else -1), -1)
    status = spread(status, "")
    status[list(listed.skipped)] = [f"skipped: {reason}" for reason in listed.skipped.values()]
    return pd.DataFrame(
        {
            "name": np.array([case.group_name(group) for group in listed.groups], dtype=object),
            "element": np.array([group[0][0] for group in listed.groups], dtype=object),
            "element_index": np.array([group[0][1] for group in listed.groups], dtype=np.int64),
            "status": status,
            "lost_p_mw": spread(outages.events @ (response.loss_mw * counted), np.nan),
            "signal": spread(np.where(imports, size, -size) + 0.0, np.nan),
            "max_loading_percent": np.where(worst >= 0, spread(100.0 * replay.worst_loading, np.nan), np.nan),
            "worst_element": np.r_[case.branches["element"].to_numpy(), [None]][worst],
            "worst_index": np.r_[case.branches["index"].to_numpy(), -1][worst],
            "overload_mw": spread(replay.worst_overload_mw * replay.overloaded, np.nan),
            "binding": spread(replay.binding, False),
        }
    )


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
        room = np.where(signal > 0, units.max_mw - after, after - units.min_mw)
        stopped = (room <= 1e-3 * problem.balance_tolerance_mw) & (signal != 0) & (units.response_mw > 0)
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


def _branch_table(case: Case, replay: Replay) -> pd.DataFrame:
    """A row per table row: a trafo3w is reported by its worst winding."""
    limits, element = case.problem.limits, case.branches["element"].to_numpy()
    loading = np.maximum(replay.peak_loading, replay.nominal_loading)
    order = np.lexsort((-loading, limits.asset))
    shown = order[np.unique(limits.asset[order], return_index=True)[1]]
    shown = shown[element[shown] != "xward"]

    def worst(values: Floats) -> Floats:
        return limits.worst_by_asset(values)[limits.asset[shown]]

    percent = np.where(np.isfinite(limits.rating_mw[shown]), 100.0, np.nan)
    overloaded = replay.overload_mw > (limits.tolerance_mw if case.problem.overload_penalty is None else 0.0)
    in_outage = replay.peak_loading > replay.nominal_loading + 1e-12
    post_outage = worst(replay.peak_loading) if case.problem.outages.count else np.nan
    return pd.DataFrame(
        {
            "element": element[shown],
            "element_index": case.branches["index"].to_numpy()[shown],
            "max_loading_percent": percent * loading[shown],
            "contingency": _numbered(case, np.where(in_outage, replay.peak_contingency, -1)[shown]),
            "overload_mw": worst(replay.overload_mw * overloaded),
            "nominal_loading_percent": percent * worst(replay.nominal_loading),
            "post_outage_loading_percent": percent * post_outage,
            "binding": worst(replay.binding_branch.astype(float)) > 0,
        }
    )
