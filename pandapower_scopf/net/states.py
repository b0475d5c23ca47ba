"""A copy of the net set to a dispatch, and perhaps to a contingency, for pandapower's power flows."""

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from ..arrays import Flags, Floats, Ints, row_columns
from .case import Case
from .contingencies import Group
from .dclines import sending_ends
from .shifters import set_shifts
from .stand_ins import add_rows, balance_phases
from .tables import TABLES, numbers, shallow_copy, write
from .units import SIGN, slack_order

#: What an idle DC line sends, so that its power has a sign.
_STANDSTILL_MW = 1e-15


def net_in_state(
    case: Case,
    injection_mw: Floats,
    position: int = -1,
    shift_degree: Floats | None = None,
    shed_mw: Floats | None = None,
    running: Flags | None = None,
) -> pandapowerNet:
    """The net with its units at ``injection_mw``, after the modelled contingency ``position`` if there is one.

    ``shift_degree`` (P,) holds the phase shifters' total angles, and ``shed_mw`` (D,) what each sheddable load loses.
    Units that are not ``running`` (G,) are out of service.
    Each island keeps one slack, since pandapower would hold the angles of several fixed. The copy shares all but
    its element tables with the case's net.
    """
    net, outages = shallow_copy(case.net, TABLES), case.problem.outages
    lost, bus_node = np.zeros(len(case.units), dtype=bool) if running is None else ~running, case.bus_node.to_numpy()
    if position >= 0:
        lost |= outages.loses(position)
        _take_out(net, case.listed.groups[case.listed.modelled[position]])
        cut_off = np.isin(bus_node, row_columns(outages.cut_off, position))
        net.bus.loc[cut_off, "in_service"] = False
        bus_node = np.where(cut_off, -1, bus_node)
    units = case.units.assign(injection_mw=injection_mw, sends=sending_ends(case.problem.links, injection_mw))
    _set_dispatch(net, units, lost)
    if shift_degree is not None and len(case.shifters):
        set_shifts(net.trafo, case.problem.shifters, case.shifters, shift_degree)
    if shed_mw is not None and len(case.sheddable):
        _shed(net.load, case.sheddable, shed_mw)
    _set_dclines(net, units[~lost & (units["element"].to_numpy() == "dcline")])
    _choose_slacks(net, units[~lost], case.problem.network.island, bus_node)
    balance_phases(net)
    return net


def _take_out(net: pandapowerNet, group: Group) -> None:
    for name, index in group:
        if name in ("line", "trafo") and net[name].at[index, "parallel"] > 1:
            net[name].at[index, "parallel"] -= 1
        elif name == "switch":
            net.switch.at[index, "closed"] = False
        else:
            net[name].at[index, "in_service"] = False


def _set_dispatch(net: pandapowerNet, units: pd.DataFrame, lost: Flags) -> None:
    element, index, injection = (units[column].to_numpy() for column in ("element", "index", "injection_mw"))
    for name in set(element) - {"dcline"}:
        table, here = net[name], element == name
        row = table.index.get_indexer(index[here])
        if lost[here].any():
            table.loc[index[here & lost], "in_service"] = False
        if name == "ext_grid":
            continue
        if name != "gen":  # scaling is about to become 1, and runpp applies it to reactive power after clipping that
            for column in {"q_mvar", "min_q_mvar", "max_q_mvar"}.intersection(table.columns):
                write(table, column, row, (numbers(table, column) * numbers(table, "scaling"))[row])
        write(table, "p_mw", row, SIGN[name] * injection[here] + 0.0)
        write(table, "scaling", row, 1.0)


def _shed(load: pd.DataFrame, sheddable: pd.DataFrame, shed_mw: Floats) -> None:
    """A load that is shed keeps its power factor."""
    row, left = load.index.get_indexer(sheddable["index"]), 1.0 - shed_mw / sheddable["p_mw"].to_numpy()
    for column in ("p_mw", "q_mvar"):
        write(load, column, row, numbers(load, column)[row] * left)


def _set_dclines(net: pandapowerNet, ends: pd.DataFrame) -> None:
    table = net.dcline
    if len(table):
        senders = ends[ends["sends"]]
        table["in_service"] = table.index.isin(senders["index"])
        table["p_mw"] = table["p_mw"].fillna(0.0)
        # pandapower reads the direction, and so the end that bears the losses, from the sign alone.
        power = np.where(senders["injection_mw"] == 0, _STANDSTILL_MW, -senders["injection_mw"])
        table.loc[senders["index"], "p_mw"] = np.where(senders["end"] == 0, power, -power)


def _choose_slacks(net: pandapowerNet, units: pd.DataFrame, island: Ints, bus_node: Ints) -> None:
    """``bus_node`` is -1 for a bus that is not supplied."""
    order = slack_order(units)
    element, index, node = (units[column].to_numpy()[order] for column in ("element", "index", "node"))
    able = np.flatnonzero((element == "ext_grid") | (element == "gen"))
    led, first = np.unique(island[node[able]], return_index=True)
    leads = np.isin(np.arange(len(units)), able[first])
    net.gen["slack"] = net.gen.index.isin(index[leads & (element == "gen")])
    if len(further := order[~leads & (element == "ext_grid")]):
        _replace_by_gens(net, units.iloc[further])
    for each in np.setdiff1d(island[bus_node[bus_node >= 0]], led):
        _add_reference(net, units[island[units["node"]] == each], (bus_node >= 0) & (island[bus_node] == each))


def _replace_by_gens(net: pandapowerNet, ext_grids: pd.DataFrame) -> None:
    index, bus, p_mw = (ext_grids[column].to_numpy() for column in ("index", "bus", "injection_mw"))
    net.ext_grid.loc[index, "in_service"] = False
    names = [f"ext_grid {each}" for each in index]
    add_rows(net, "gen", pp.create_gens, bus, p_mw, vm_pu=net.ext_grid.loc[index, "vm_pu"].to_numpy(), name=names)


def _add_reference(net: pandapowerNet, units: pd.DataFrame, buses: Flags) -> None:
    """An ext_grid for an island without gens. It carries nothing, since the island's ``units`` are in balance."""
    bus, vm_pu = units["bus"].iloc[0] if len(units) else net.bus.index[buses][0], 1.0
    for end in units[units["element"] == "dcline"].head(1).to_dict("records"):
        # pandapower refuses two voltage set points at one bus.
        bus, vm_pu = end["bus"], net.dcline.at[end["index"], ("vm_from_pu", "vm_to_pu")[end["end"]]]
    add_rows(net, "ext_grid", pp.create_ext_grid, bus, vm_pu=vm_pu, name="angle reference")
