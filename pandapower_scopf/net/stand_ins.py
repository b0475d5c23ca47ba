"""Rows that are added to a copy of the net, where pandapower's power flow needs them."""

from __future__ import annotations

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from .tables import coerce, in_service, numbers


def balance_phases(net: pandapowerNet) -> None:
    """Stand in for asymmetric elements with symmetric ones, which ``rundcpp`` does not leave out."""
    for name, create in (("asymmetric_load", pp.create_loads), ("asymmetric_sgen", pp.create_sgens)):
        live = in_service(net, name)
        if live.any():
            rows = net[name][live]
            p_mw, q_mvar = (
                np.nansum([numbers(rows, pattern.format(phase)) for phase in "abc"], axis=0)
                for pattern in ("p_{}_mw", "q_{}_mvar")
            )
            names = [f"{name} {index}" for index in rows.index]
            create(net, rows["bus"].to_numpy(), p_mw, q_mvar, scaling=rows["scaling"].to_numpy(), name=names)
            coerce(net[name.removeprefix("asymmetric_")], name, [])
            net[name]["in_service"] = False
