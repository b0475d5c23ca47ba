"""The contingencies of a net as a table, to filter and hand back."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..options import Options
from .case import read_case
from .contingencies import Group
from .tables import TABLES, check_is_net, numbers

Outage = tuple[str, str, int]  # name, table, index


def list_contingencies(net: pandapowerNet, which: Any = "all") -> pd.DataFrame:
    """A row per element that ``which`` loses. Filter it, and pass it as ``contingencies``.

    Args:
        which: Anything that ``contingencies`` takes, such as ``"generators"``, ``"branches"``, ``"all"``,
            ``"infeeds"``, ``"buses"`` or ``"switches"``.

    Returns:
        The columns ``name``, ``element``, ``element_index``, ``vn_kv`` (the highest among the element's buses) and
        ``zone`` (that of its own, its from or its hv bus). Rows with one name are lost together.
    """
    check_is_net(net)
    case = read_case(net, which, Options(), [])
    named: dict[str, Group] = {}
    for group in case.listed.groups:
        name, count = case.group_name(group), 1
        while named.setdefault(name, group) != group:  # under one name, the two would be lost together
            count += 1
            name = f"{case.group_name(group)} ({count})"
    return outage_table(net, [(name, *element) for name, group in named.items() for element in group])


def outage_table(net: pandapowerNet, outages: list[Outage]) -> pd.DataFrame:
    """With the highest voltage among each element's buses, and the zone of its first. The elements are in the net."""
    listed = pd.DataFrame(outages, columns=["name", "element", "element_index"]).astype({"element_index": np.int64})
    element, index = listed["element"].to_numpy(), listed["element_index"].to_numpy()
    vn_kv, zone = np.full(len(index), np.nan), np.full(len(index), None, dtype=object)
    for name in set(element):
        here = element == name
        table = net[name][~net[name].index.duplicated()].loc[index[here]]
        ends = [index[here]] if name == "bus" else [numbers(table, column) for column in TABLES[name][0]]
        buses = [net.bus[~net.bus.index.duplicated()].reindex(each) for each in ends]
        vn_kv[here] = np.max([numbers(each, "vn_kv") for each in buses], axis=0)
        if "zone" in net.bus:
            zone[here] = buses[0]["zone"].to_numpy(dtype=object)
    return listed.assign(vn_kv=vn_kv, zone=zone)
