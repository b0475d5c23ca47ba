"""Every single opening and closing that a net offers, as tentative switchings."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..arrays import Flags
from .case import Case
from .switchings import POSITION
from .tables import SWITCHED, TABLES, flags, numbers, shallow_copy
from .wiring import TENTATIVE


def without_switchings(net: pandapowerNet) -> pandapowerNet:
    clone = shallow_copy(net, [])
    clone.update(switching=pd.DataFrame(), switching_member=pd.DataFrame())
    return clone


def with_candidates(net: pandapowerNet, case: Case) -> pandapowerNet:
    """A shallow copy whose only switchings are the candidates. ``case`` is that of the net without any."""
    parts = []
    for name, column in POSITION.items():
        table = case.net[name]
        closed = flags(table, column, True)
        offered = _switches(case, closed) if name == "switch" else _within_an_island(case, table, TABLES[name][0])
        if name == "line":  # one that is out of service may never have been given its data
            offered &= closed | (np.nan_to_num(numbers(table, "x_ohm_per_km") * numbers(table, "length_km")) != 0)
        parts.append(pd.DataFrame({"element": name, "element_index": table.index[offered], "closed": ~closed[offered]}))
    members = pd.concat(parts, ignore_index=True)
    clone = shallow_copy(net, [])
    clone["switching"] = pd.DataFrame({TENTATIVE: True}, members.index)
    clone["switching_member"] = members.assign(switching=members.index)
    return clone


def _within_an_island(case: Case, table: pd.DataFrame, columns: list[str]) -> Flags:
    """Whether the buses in these columns are all supplied, and in one island."""
    node = np.array([case.bus_node.reindex(table[column], fill_value=-1).to_numpy() for column in columns])
    island = case.problem.network.island[node]
    return (node >= 0).all(axis=0) & (island == island[0]).all(axis=0)


def _switches(case: Case, closed: Flags) -> Flags:
    """Those between buses, and the open ones of branches. To open a closed one of these is to open its branch."""
    table = case.net.switch
    offered = (table["et"] == "b").to_numpy() & _within_an_island(case, table, ["bus", "element"])
    for kind, name in SWITCHED.items():
        if kind != "b" and (here := (table["et"] == kind).to_numpy() & ~closed).any():
            branches = case.net[name].loc[table["element"][here]]
            offered[here] = _within_an_island(case, branches, TABLES[name][0]) & flags(branches, "in_service", True)
    return offered
