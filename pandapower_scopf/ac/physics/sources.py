"""Whatever holds a voltage: gens, ext_grids, the ends of DC lines, xwards and controllable SVCs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...arrays import Flags, Floats, Ints
from ...net.case import Case
from ...net.tables import about, flags, in_service, numbers
from .capability import Capability

#: ``runpp`` takes this for a missing reactive limit, and loses its precision on larger ones.
NO_LIMIT_MVAR = 1e9


@dataclass(frozen=True)
class Sources:
    """Arrays are (K,), in per unit."""

    labels: pd.DataFrame  # element, index, end, and unit
    unit: Ints  # -1 for an xward or an SVC
    voltage: Floats  # the set point that the net has
    free: Flags  # a run may choose the set point
    lowest: Floats  # the row's own range for its set point, or NaN
    highest: Floats
    reactive_min: Floats  # where a capability curve is widest
    reactive_max: Floats
    firm: Flags  # runpp lets it hold its voltage even beyond its reactive limits


def read_sources(case: Case, capability: Capability, base_mva: float, faults: list[str]) -> Sources:
    net, units = case.net, case.units.assign(unit=np.arange(len(case.units)))
    holding = units["element"].isin(["gen", "ext_grid", "dcline"]) & case.problem.units.can_run
    labels = units.loc[holding, ["element", "index", "end", "unit"]]
    regulating = flags(net.svc, "in_service", True) & flags(net.svc, "controllable", True)
    for name, live in (("xward", in_service(net, "xward")), ("svc", regulating)):
        index = net[name].index[live & (case.bus_node.reindex(net[name]["bus"]).to_numpy() >= 0)]
        if len(index):
            labels = pd.concat([labels, pd.DataFrame({"element": name, "index": index, "end": 0, "unit": -1})])
    labels = labels.reset_index(drop=True)

    def column(pattern: str) -> Floats:
        values = np.full(len(labels), np.nan)
        for (name, end), group in labels.groupby(["element", "end"]):
            label = pattern.format(("_from", "_to")[end] if name == "dcline" else "")
            values[group.index] = numbers(net[name], label)[net[name].index.get_indexer(group["index"])]
        return values

    element, unit = labels["element"].to_numpy(), labels["unit"].to_numpy()
    is_svc, voltage = element == "svc", column("vm{}_pu")
    least, most = column("min_q{}_mvar"), column("max_q{}_mvar")
    if is_svc.any():
        svc = net.svc.loc[labels["index"][is_svc]]
        voltage[is_svc] = numbers(svc, "set_vm_pu")
        ends = [svc_mvar(svc, net.bus, f"{side}_angle_degree") * voltage[is_svc] ** 2 for side in ("min", "max")]
        least[is_svc], most[is_svc] = np.sort(ends, axis=0)
    limits = np.array([np.where(least > -NO_LIMIT_MVAR, least, -np.inf), np.where(most < NO_LIMIT_MVAR, most, np.inf)])
    widest = np.c_[capability.widest, [np.nan, np.nan]][:, unit]
    least, most = np.where(np.isnan(widest), limits / base_mva, widest)
    for wrong, message in (
        ((least > most) | (least == np.inf) | (most == -np.inf), "min_q_mvar is above max_q_mvar; correct one."),
        (~(np.isfinite(voltage) & (voltage > 0)), "its voltage set point must be a positive number."),
    ):
        faults += about(labels[wrong], message)
    free = np.r_[units["dispatchable"].to_numpy(), False][unit] & (element != "dcline")
    lowest, highest = column("min_vm_pu"), column("max_vm_pu")
    lowest, highest = np.where(lowest > 0, lowest, np.nan), np.where(highest < 2, highest, np.nan)
    return Sources(labels, unit, voltage, free, lowest, highest, least, most, (element == "ext_grid") | (unit < 0))


def svc_mvar(svc: pd.DataFrame, bus: pd.DataFrame, angle_column: str) -> Floats:
    """What each SVC injects at 1 pu: its capacitor's power, less the part of its reactor's that the thyristors pass."""
    angle = np.deg2rad(numbers(svc, angle_column))
    conducting = (2 * (np.pi - angle) + np.sin(2 * angle)) / np.pi
    siemens = conducting / numbers(svc, "x_l_ohm") + 1 / numbers(svc, "x_cvar_ohm")
    return -siemens * numbers(bus.reindex(svc["bus"]), "vn_kv") ** 2
