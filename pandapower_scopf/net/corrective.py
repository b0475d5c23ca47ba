"""What may move after an outage: units within their ramps, units that start quickly, and load that can be shed."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import scipy.sparse as sp
from pandapower import pandapowerNet

from ..arrays import Flags, Floats, Sparse, sparse
from ..options import Options
from ..problem.controls import Corrective
from ..problem.outages import Outages
from ..problem.problem import DOWN, UP
from .columns import CORRECTIVE_RAMP, RAMPS
from .contingencies import Group
from .faults import FINITE, NOT_NEGATIVE, Reader, Rule
from .tables import flags, in_service, numbers, supplied
from .units import SIGN, fixed_injections, ramp_rates


def ramp_faults(net: pandapowerNet, units: pd.DataFrame, columns: tuple[str, ...] = RAMPS) -> list[str]:
    """What is wrong with the ramps of dispatchable units, for whoever is about to use them."""
    return _column_faults(net, units, units["dispatchable"], columns, NOT_NEGATIVE)


def initial_faults(net: pandapowerNet, units: pd.DataFrame) -> list[str]:
    """``check_commitment`` has seen to the committable units."""
    return _column_faults(net, units, units["dispatchable"] & ~units["committable"], ("initial_p_mw",), FINITE)


def _column_faults(
    net: pandapowerNet, units: pd.DataFrame, chosen: pd.Series, columns: tuple[str, ...], rule: Rule
) -> list[str]:
    faults: list[str] = []
    for name in SIGN:
        for column in [column for column in columns if column in net[name]]:
            used = net[name].index.isin(units["index"][chosen & (units["element"] == name)])
            Reader(name, net[name], faults, used=used).numbers(column, rule)
    return faults


def sheddable_loads(net: pandapowerNet, bus_node: pd.Series, options: Options, faults: list[str]) -> pd.DataFrame:
    """The fixed loads that draw power and may be shed; none without a price for that."""
    table, chosen = net.load, np.zeros(len(net.load), dtype=bool)
    node, drawn = bus_node[table["bus"]].to_numpy(), -fixed_injections(net, "load")
    if options.corrective_minutes is not None and options.shedding_price is not None:
        fixed = supplied(net, "load", bus_node) & ~flags(table, "controllable", False) & (drawn > 0)
        chosen = fixed & Reader("load", table, faults, used=fixed).flags("sheddable", True) & _may_act(table)
    labels = {"element": "load", "index": table.index.to_numpy(dtype=np.int64), "node": node, "p_mw": drawn}
    return pd.DataFrame(labels)[chosen].reset_index(drop=True)


def action_faults(net: pandapowerNet, units: pd.DataFrame) -> list[str]:
    """What is wrong with the columns that bear on corrected states alone."""
    faults = ramp_faults(net, units, (*RAMPS, CORRECTIVE_RAMP))
    for name in (*SIGN, "trafo"):
        Reader(name, net[name], faults, used=in_service(net, name)).flags("corrective", True)
    return faults


def read_corrective(
    net: pandapowerNet,
    units: pd.DataFrame,
    shifters: pd.DataFrame,
    sheddable: pd.DataFrame,
    shed_lost: Sparse,
    options: Options,
) -> Corrective:
    minutes, movable = options.corrective_minutes or 0.0, _column(net, units, _may_act) > 0
    own = _column(net, units, lambda table: numbers(table, CORRECTIVE_RAMP))
    own[(units["element"] == "dcline") & ~units["sends"]] = np.nan  # it limits what is sent
    ramp_mw = np.where(np.isnan(own), [ramp_rates(units, UP), ramp_rates(units, DOWN)], own)
    ramp_mw[np.isfinite(ramp_mw)] *= minutes
    ramp_mw[:, ~(movable & units["dispatchable"].to_numpy())] = 0.0
    quick = _column(net, units, lambda table: numbers(table, "start_minutes")) <= minutes
    most_mw = np.fmin(units["most_on_mw"], _column(net, units, lambda table: numbers(table, "start_limit_mw")))
    return Corrective(
        ramp_mw=ramp_mw,
        start_mw=np.where(quick & movable & units["committable"].to_numpy(), [units["least_on_mw"], most_mw], 0.0),
        may_turn=_column(net, shifters, _may_act) > 0,
        shed_bus=sheddable["node"].to_numpy(),
        shed_mw=sheddable["p_mw"].to_numpy(),
        shed_lost=shed_lost,
        shedding_price=options.shedding_price,
        action_price=options.action_price or 0.0,
        max_actions=options.max_actions,
    )


def _may_act(table: pd.DataFrame) -> Flags:
    return flags(table, "corrective", True)


def _column(net: pandapowerNet, labels: pd.DataFrame, read: Callable[[pd.DataFrame], Floats | Flags]) -> Floats:
    """What ``read`` finds in the row of each ``element`` and ``index``."""
    values, element = np.zeros(len(labels)), labels["element"].to_numpy()
    for name in set(element):
        values[element == name] = read(net[name])[net[name].index.get_indexer(labels["index"][element == name])]
    return values


def lost_loads(sheddable: pd.DataFrame, groups: list[Group], outages: Outages) -> Sparse:
    """(S, D) ones where a modelled contingency names the load, or cuts it off."""
    column = {("load", index): position for position, index in enumerate(sheddable["index"].tolist())}
    entries = [(row, column[member]) for row, group in enumerate(groups) for member in set(group) if member in column]
    rows, columns = np.array(entries, dtype=np.int64).reshape(-1, 2).T
    named = sparse(1.0, rows, columns, (len(groups), len(sheddable)))
    return sp.csr_array(named.maximum(outages.cut_off[:, sheddable["node"].to_numpy()]))
