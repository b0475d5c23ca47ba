"""All use of pandapower's private API: its network converter and its DC power flow."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.auxiliary import _add_pf_options, _add_ppc_options
from pandapower.pd2ppc import _pd2ppc
from pandapower.powerflow import _powerflow
from pandapower.pypower.idx_brch import BR_STATUS, BR_X, F_BUS, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BUS_TYPE, GS, NONE, PD
from pandapower.results import get_relevant_elements, init_results

from ..arrays import Flags, Floats, Ints
from ..errors import ScopfInputError
from ..quiet import silenced
from .columns import without_extras
from .tables import TABLES, UNSUPPORTED, flags, numbers, shallow_copy

RESULT_ELEMENTS: list[str] = get_relevant_elements("dc")
_WITHOUT_ACTIVE_POWER = ("svc", "ssc", *UNSUPPORTED)  # the unsupported ones are known to be out of service
_VOLTAGE_SET_POINTS = {
    "gen": ["vm_pu"],
    "ext_grid": ["vm_pu"],
    "xward": ["vm_pu"],
    "dcline": ["vm_from_pu", "vm_to_pu"],
}


@dataclass(frozen=True)
class Converted:
    """pandapower's bus-branch model. Its *nodes* are fused buses, star points and the ends of open branches."""

    bus_node: Ints  # per row of the bus table
    node_kv: Floats
    node_shunt_mw: Floats
    node_load_mw: Floats
    from_node: Ints
    to_node: Ints
    closed: Flags
    reactance_pu: Floats  # tap ratio included
    shift_degree: Floats
    element: np.ndarray  # the table of each branch
    row: Ints  # its position in that table
    coupler: Flags  # half of the stand-in for a switch without impedance


@contextmanager
def quietly(task: str) -> Iterator[None]:
    with silenced(), np.errstate(all="ignore"):
        try:
            yield
        except MemoryError:
            raise
        except Exception as error:  # pandapower raises many types, UserWarning among them, for data it cannot use
            raise ScopfInputError(f"pandapower cannot {task}: {type(error).__name__}: {error}") from error


def _prepared(net: pandapowerNet, options: Mapping[str, Any], check_connectivity: bool) -> pandapowerNet:
    """A copy with the options of ``rundcpp``, which itself would log a notice about numba on every call."""
    clone = shallow_copy(net, ["shunt", "trafo", "trafo3w"])
    clone["gen"] = without_extras(net.gen, "gen")  # each DC line adds two
    for name in _WITHOUT_ACTIVE_POWER:
        if len(net[name]):
            clone[name] = net[name].iloc[:0]
    clone["_options"], clone["_ppc"] = {}, None
    clone["_pd2ppc_lookups"] = dict.fromkeys(
        ("bus", "bus_dc", "ext_grid", "gen", "branch", "branch_dc"), np.zeros(0, dtype=np.int64)
    )
    shared = {name: options[name] for name in ("trafo_model", "switch_rx_ratio", "trafo3w_losses")}
    fixed = {
        "enforce_p_lims": False,
        "enforce_q_lims": False,
        "recycle": None,
        "init_vm_pu": "flat",
        "init_va_degree": "flat",
    }
    _add_ppc_options(clone, True, check_connectivity=check_connectivity, mode="dc", delta=0, **shared, **fixed)
    _add_pf_options(clone, None, options["trafo_loading"], False, False, None, None, only_v_results=False)
    return clone


def convert(net: pandapowerNet, options: Mapping[str, Any]) -> Converted:
    """The whole network, with or without a slack. Gens, ext_grids and DC lines are left out."""
    clone = _prepared(net, options, check_connectivity=False)
    clone["gen"], clone["dcline"] = net.gen.iloc[:0], net.dcline.iloc[:0]
    slack = {
        "bus": net.bus.index[net.bus["in_service"]][:1],
        "vm_pu": 1.0,
        "va_degree": 0.0,
        "slack_weight": 1.0,
        "in_service": True,
    }
    clone["ext_grid"] = pd.DataFrame(slack)
    with quietly("convert the net"):
        ppc, _ = _pd2ppc(clone)
    bus, branch, lookups = ppc["bus"], ppc["branch"].real, clone["_pd2ppc_lookups"]
    element, row = np.empty(len(branch), dtype=object), np.zeros(len(branch), dtype=np.int64)
    for name, (start, stop) in lookups["branch"].items():
        element[start:stop] = name
        if name == "switch":
            row[start:stop] = np.flatnonzero(clone["_impedance_bb_switches"])
        else:  # a trafo3w table comes three times, once for each winding
            row[start:stop] = np.arange(stop - start) % len(net[name])
    from_node, to_node = branch[:, F_BUS].astype(np.int64), branch[:, T_BUS].astype(np.int64)
    alive = bus[:, BUS_TYPE] != NONE
    return Converted(
        bus_node=np.asarray(lookups["bus"][net.bus.index.to_numpy()], dtype=np.int64),
        node_kv=bus[:, BASE_KV],
        node_shunt_mw=bus[:, GS],
        node_load_mw=bus[:, PD],
        from_node=from_node,
        to_node=to_node,
        closed=(branch[:, BR_STATUS] > 0) & alive[from_node] & alive[to_node],
        reactance_pu=branch[:, BR_X] * np.where(branch[:, TAP] == 0, 1.0, branch[:, TAP]),
        shift_degree=branch[:, SHIFT],
        element=element,
        row=row,
        coupler=np.zeros(len(row), dtype=bool),
    )


def characteristic(net: pandapowerNet, trafo: pd.DataFrame) -> pd.DataFrame | None:
    """One trafo's rows of ``trafo_characteristic_table``, if it takes its taps from there."""
    if not flags(trafo, "tap_dependency_table", False)[0]:
        return None
    table = net["trafo_characteristic_table"]
    return table[numbers(table, "id_characteristic") == numbers(trafo, "id_characteristic_table")[0]]


def tap_effects(
    net: pandapowerNet, trafo: pd.DataFrame, column: str, positions: Floats, options: Mapping[str, Any]
) -> tuple[Floats, Floats]:
    """The total shift and the reactance that one row of ``net.trafo`` has at each of the tap ``positions``."""
    clone = shallow_copy(net, [])
    clone.update({name: net[name].iloc[:0] for name in TABLES})
    clone["bus"] = net.bus[net.bus.index.isin(trafo[["hv_bus", "lv_bus"]].to_numpy()[0])]
    copies = trafo.iloc[np.zeros(len(positions), dtype=np.int64)].reset_index(drop=True)
    clone["trafo"] = copies.assign(**{column: positions})
    if (own := characteristic(net, trafo)) is not None:  # pandapower looks up one step per characteristic
        clone["trafo_characteristic_table"] = pd.concat([own.assign(id_characteristic=each) for each in copies.index])
        clone["trafo"]["id_characteristic_table"] = copies.index
    converted = convert(clone, options)
    return converted.shift_degree, converted.reactance_pu


def dc_power_flow(net: pandapowerNet, options: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """The result tables of ``rundcpp``, by element, with loadings at 1 pu voltage. ``net`` is not changed."""
    clone = _prepared(net, options, check_connectivity=True)
    for name, columns in _VOLTAGE_SET_POINTS.items():
        if len(clone[name]):
            clone[name] = clone[name].assign(**dict.fromkeys(columns, 1.0))
    with quietly("run a DC power flow on the net"):
        init_results(clone, "dc")
        _powerflow(clone)
    results = {name: clone[f"res_{name}"] for name in RESULT_ELEMENTS if f"res_{name}" in clone}
    if len(net.dcline):
        results["bus"]["p_mw"] = _bus_demand(net, results).where(results["bus"]["p_mw"].notna())
    return results


def _bus_demand(net: pandapowerNet, results: Mapping[str, pd.DataFrame]) -> pd.Series:
    """What the elements at each bus draw. pandapower's own sum leaves the DC lines out."""
    ports = [(name, "bus", "p_mw", 1.0) for name in ("load", "motor", "storage", "ward", "xward", "shunt")]
    ports += [(name, "bus", "p_mw", -1.0) for name in ("ext_grid", "gen", "sgen")]
    ports += [("dcline", f"{end}_bus", f"p_{end}_mw", 1.0) for end in ("from", "to")]
    demand = np.zeros(len(net.bus))
    for name, bus, power, sign in ports:
        if len(net[name]):
            drawn = sign * np.nan_to_num(numbers(results[name].reindex(net[name].index), power))
            np.add.at(demand, net.bus.index.get_indexer(net[name][bus]), drawn)
    return pd.Series(demand, net.bus.index)
