"""The contingencies of a net as a table, to filter and hand back."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..options import Options
from .case import read_case
from .contingencies import OUTAGE_TABLES
from .tables import TABLES, check_is_net


def list_contingencies(net: pandapowerNet, which: Any = "all") -> pd.DataFrame:
    """A row per element that ``which`` loses. Filter it, and pass it as ``contingencies``.

    Args:
        which: Anything that ``contingencies`` takes, such as ``"generators"``, ``"branches"``, ``"all"``, ``"buses"``
            or ``"switches"``.

    Returns:
        The columns ``name``, ``element``, ``element_index``, ``vn_kv`` (the highest among the element's buses) and
        ``zone`` (that of its own, its from or its hv bus). Rows with one name are lost together.
    """
    check_is_net(net)
    case = read_case(net, which, Options(), [])
    named = {case.group_name(group): group for group in case.listed.groups}
    entries = [(name, *element) for name, group in named.items() for element in group]
    table = pd.DataFrame(entries, columns=["name", "element", "element_index"]).astype({"element_index": np.int64})
    vn_kv, first_bus = np.zeros(len(table)), np.zeros(len(table), dtype=np.int64)
    for name in set(OUTAGE_TABLES) & set(table["element"]):
        here = table["element"].to_numpy() == name
        index = table["element_index"].to_numpy()[here]
        buses = index[:, None] if name == "bus" else case.net[name].loc[index, TABLES[name][0]].to_numpy()
        position = case.net.bus.index.get_indexer(buses.ravel()).reshape(buses.shape)
        vn_kv[here], first_bus[here] = case.net.bus["vn_kv"].to_numpy()[position].max(axis=1), position[:, 0]
    zone = net.bus["zone"].to_numpy()[first_bus] if "zone" in net.bus else None
    return table.assign(vn_kv=vn_kv, zone=zone)
