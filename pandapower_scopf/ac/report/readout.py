"""The loadings and voltages of one state, from our power flow or from ``runpp``."""

from dataclasses import dataclass

import numpy as np
from pandapower import pandapowerNet

from ...arrays import Floats
from ...net.case import Case
from ...net.schedule import from_results
from ...net.tables import numbers
from ...report.tables.nominal import FLOW_COLUMN
from ..physics.flow import Flow
from ..physics.monitor import Monitor


@dataclass(frozen=True)
class Readout:
    loading_percent: Floats  # (L,) NaN without a rating; each winding has that of its transformer
    flow_mw: Floats  # (L,)
    link_mw: Floats  # (G,) the injections of the DC lines' ends; the other units' do not count
    vm_pu: Floats  # by row of the bus table

    @staticmethod
    def of_flow(monitor: Monitor, flow: Flow) -> Readout:
        base, (loading, active) = monitor.grid.base_mva, monitor.branch_figures(flow)
        return Readout(
            100.0 * asset_loading(monitor.grid.case, loading.reshape(2, -1).max(axis=0)),
            active * flow.circuit.share[: len(active)] * base,
            flow.unit_power * base,
            flow.bus_magnitude,
        )

    @staticmethod
    def of_net(case: Case, solved: pandapowerNet) -> Readout:
        """pandapower gives no loading for an impedance, which is rated at its sn_mva."""
        loading, flow_mw = np.full(len(case.branches), np.nan), np.zeros(len(case.branches))
        for name, group in case.branches[case.branches["element"] != "xward"].groupby("element"):
            table = solved[f"res_{name}"].reindex(group["index"])
            loading[group.index] = numbers(table, "loading_percent")
            if name == "impedance":
                ends = [
                    np.hypot(numbers(table, f"p_{end}_mw"), numbers(table, f"q_{end}_mvar")) for end in ("from", "to")
                ]
                loading[group.index] = 100.0 * np.maximum(*ends) / case.problem.limits.rating_mw[group.index]
            if name in FLOW_COLUMN:
                flow_mw[group.index] = np.nan_to_num(numbers(table, FLOW_COLUMN[name])) * (group["winding"] == 0)
        link_mw = np.nan_to_num(unit_results(case, solved))
        vm_pu = numbers(solved.res_bus.reindex(case.net.bus.index), "vm_pu")
        return Readout(np.where(np.isfinite(loading), loading, np.nan), flow_mw, link_mw, vm_pu)


def unit_results(case: Case, net: pandapowerNet) -> Floats:
    """(G,) the injections in a net's result tables."""
    return from_results(case.units, {name: net[f"res_{name}"] for name in set(case.units["element"])})


def asset_loading(case: Case, loading: Floats) -> Floats:
    """(L,) for each branch the highest loading of its asset, or NaN if it has no rating."""
    limits, count = case.problem.limits, len(loading)
    highest = limits.worst_by_asset(loading)
    return np.where(np.isfinite(limits.rating_mw[:count]), highest[limits.asset[:count]], np.nan)
