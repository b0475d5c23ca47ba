"""A copy of the net set to a dispatch, and perhaps to a contingency, for pandapower's power flows."""

from __future__ import annotations

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from ..grid.arrays import Flags, Floats, no_indices, row_columns
from .case import Case, slack_order
from .contingencies import Group
from .tables import TABLES, in_service, shallow_copy


def net_in_state(case: Case, injection_mw: Floats, position: int = -1) -> pandapowerNet:
    """The net with its units at ``injection_mw``, after the modelled contingency ``position`` if there is one.

    Each island keeps one slack, since pandapower would hold the angles of several fixed. The copy shares all but
    its element tables with the case's net.
    """
    net, outages = shallow_copy(case.net, TABLES), case.problem.outages
    lost, cut_off = np.zeros(len(case.units), dtype=bool), no_indices()
    if position >= 0:
        lost[outages.event_units[row_columns(outages.events, position)].indices] = True
        cut_off = row_columns(outages.cut_off, position)
        _take_out(net, case.listed.groups[case.listed.modelled[position]])
        net.bus.loc[case.bus_node.isin(cut_off), "in_service"] = False
    units = case.units.assign(injection_mw=injection_mw, lost=lost)
    _set_dispatch(net, units)
    _choose_slacks(net, case, units[~lost], (case.bus_node >= 0) & ~case.bus_node.isin(cut_off))
    _balance_phases(net)
    return net


def _take_out(net: pandapowerNet, group: Group) -> None:
    for name, index in group:
        if name in ("line", "trafo") and net[name].at[index, "parallel"] > 1:
            net[name].at[index, "parallel"] -= 1
        else:
            net[name].at[index, "in_service"] = False


def _set_dispatch(net: pandapowerNet, units: pd.DataFrame) -> None:
    net.dcline["in_service"] = net.dcline.index.isin(units["index"][units["element"] == "dcline"])
    net.dcline["p_mw"] = net.dcline["p_mw"].fillna(0.0)
    for name, rows in units.groupby("element"):
        net[name].loc[rows["index"][rows["lost"]], "in_service"] = False
        if name == "dcline":
            rows = rows[rows["sends"]]
            # pandapower reads the direction, and so the end that bears the losses, from the sign alone.
            power = np.where(rows["injection_mw"] == 0, 1e-15, -rows["injection_mw"])
            net.dcline.loc[rows["index"], "p_mw"] = np.where(rows["end"] == 0, power, -power)
        elif name != "ext_grid":
            net[name].loc[rows["index"], "p_mw"] = (rows["sign"] * rows["injection_mw"]).to_numpy()
            net[name].loc[rows["index"], "scaling"] = 1.0


def _choose_slacks(net: pandapowerNet, case: Case, units: pd.DataFrame, live_buses: Flags) -> None:
    island = case.problem.network.island
    able = units[units["element"].isin(["ext_grid", "gen"])]
    able = able.iloc[slack_order(able)]
    leads = ~pd.Series(island[able["node"]], able.index).duplicated()
    net.gen["slack"] = net.gen.index.isin(able["index"][leads & (able["element"] == "gen")])
    others = able[~leads & (able["element"] == "ext_grid")]
    if len(others):
        net.ext_grid.loc[others["index"], "in_service"] = False
        voltage = net.ext_grid.loc[others["index"], "vm_pu"].to_numpy()
        names = [f"ext_grid {index}" for index in others["index"]]
        pp.create_gens(net, others["bus"].to_numpy(), others["injection_mw"].to_numpy(), vm_pu=voltage, name=names)
    nodes = case.bus_node[live_buses]
    nodes = nodes.iloc[np.argsort(~nodes.isin(units["node"]).to_numpy(), kind="stable")]
    without = nodes[~np.isin(island[nodes], island[able["node"]])]
    for bus in without.index[~pd.Series(island[without]).duplicated().to_numpy()]:
        pp.create_ext_grid(net, bus, name="angle reference")


def _balance_phases(net: pandapowerNet) -> None:
    """Stand in for asymmetric elements with symmetric ones, which ``rundcpp`` does not leave out."""
    for name, create in (("asymmetric_load", pp.create_loads), ("asymmetric_sgen", pp.create_sgens)):
        rows = net[name][in_service(net, name)]
        if len(rows):
            p_mw, q_mvar = (
                sum(rows[pattern.format(phase)] for phase in "abc").to_numpy() for pattern in ("p_{}_mw", "q_{}_mvar")
            )
            names = [f"{name} {index}" for index in rows.index]
            create(net, rows["bus"].to_numpy(), p_mw, q_mvar, scaling=rows["scaling"].to_numpy(), name=names)
            net[name]["in_service"] = False
