"""Which islands are supplied, and which load is not."""

from __future__ import annotations

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..grid.arrays import Flags, Floats, Ints
from .tables import in_service, rows
from .units import FIXED_TABLES, fixed_injections


def supplied_islands(units: pd.DataFrame, unit_island: Ints, node_island: Ints, demand_mw: Floats) -> Flags:
    """An island is supplied if it has a slack, or a dispatchable source and a use for it, or a DC line to one that is."""
    count = node_island.max() + 1

    def has(chosen: Flags) -> Flags:
        return np.bincount(unit_island[np.asarray(chosen)], minlength=count) > 0

    is_link = (units["element"] == "dcline").to_numpy()
    source = has(units["dispatchable"] & (units["upper_mw"] > 0) & ~is_link)
    loaded = (np.bincount(node_island, demand_mw > 0, count) > 0) | has((units["element"] == "load") | is_link)
    supplied = has(units["slack"]) | (source & loaded)
    active = (
        (np.bincount(node_island, demand_mw != 0, count) > 0)
        | has(~is_link)
        | (np.bincount(unit_island, minlength=count) > 1)
    )
    ends = unit_island[is_link].reshape(2, -1)
    while (reached := active[ends] & ~supplied[ends] & supplied[ends[::-1]]).any():
        supplied[ends[reached]] = True
    return supplied


def unsupplied_load(net: pandapowerNet, dead_buses: pd.Index, notes: list[str]) -> float:
    """The MW of load in service at ``dead_buses``."""
    total, names = 0.0, []
    for name in FIXED_TABLES if len(dead_buses) else ():
        drawn = -fixed_injections(net, name)
        lost = in_service(net, name) & net[name]["bus"].isin(dead_buses).to_numpy() & (drawn > 0)
        if lost.any():
            total += drawn[lost].sum()
            names.append(rows(name, net[name].index[lost]))
    if names:
        notes.append(f"{total:.6g} MW of load is cut off from every source and is not supplied: {'; '.join(names)}.")
    return float(total)
