"""The usual ``res_*`` tables of pandapower, for the nominal state."""

import numpy as np
import pandas as pd

from ...dc.replay import Replay
from ...errors import ScopfNotSolved
from ...net.case import Case
from ...net.converter import dc_power_flow
from ...net.states import net_in_state
from ...net.tables import in_service, numbers
from ...net.units import fixed_injections
from .direct import agree, direct_tables

#: Two workings of one power may differ by this share of the grid's size, which an ill-conditioned network needs.
AGREEMENT = 1e-5
FLOW_COLUMN = {"line": "p_from_mw", "trafo": "p_hv_mw", "trafo3w": "p_hv_mw", "impedance": "p_from_mw"}


def nominal_tables(case: Case, replay: Replay) -> dict[str, pd.DataFrame]:
    """The usual ``res_*`` tables. Snapshots that share a network have pandapower's worked out only once."""
    tables = direct_tables(case, replay.state, case.pattern) if case.pattern else None
    if tables is None:
        tables = _by_pandapower(case, replay)
        if case.pattern == {} and (direct := direct_tables(case, replay.state, tables)) and agree(direct, tables):
            case.pattern.update(tables)
            tables = direct
    return {f"res_{name}": table for name, table in tables.items()}


def _by_pandapower(case: Case, replay: Replay) -> dict[str, pd.DataFrame]:
    """By element, from pandapower's own DC power flow at the dispatch."""
    net, dispatch = case.net, replay.state.dispatch_mw
    found = dc_power_flow(
        net_in_state(case, dispatch, shift_degree=replay.state.shift_degree, running=replay.state.decision.running),
        case.options.network,
    )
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
    return tables


def _check_flows(case: Case, replay: Replay, tables: dict[str, pd.DataFrame]) -> None:
    """The security proof holds only if our network is pandapower's, so compare their flows."""
    element, index = case.branches["element"].to_numpy(), case.branches["index"].to_numpy()
    for name, column in FLOW_COLUMN.items():
        here = np.flatnonzero((element == name) & (case.branches["winding"].to_numpy() == 0))
        if not len(here):
            continue
        theirs = numbers(tables[name], column)[tables[name].index.get_indexer(index[here])]
        difference = np.abs(np.nan_to_num(theirs) - replay.state.flow_mw[here])
        if difference.max() > AGREEMENT * case.problem.size_mw:
            raise ScopfNotSolved(
                f"The flow on {name} {index[here][difference.argmax()]} differs from rundcpp's "
                f"by {difference.max():.3g} MW, so no result is written."
            )
