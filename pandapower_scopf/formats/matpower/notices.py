"""The warnings about what a MATPOWER case says and the net cannot hold exactly."""

import numpy as np
import pandapower as pp

from ..building import ZERO_REACTANCE_PU, unsupplied_buses
from .case import UNTYPED_BUS, CheckedCase


def notices(net: pp.pandapowerNet, case: CheckedCase) -> list[str]:
    """What is read, but not exactly as written."""
    bus, branch, dcline, switch, at = case.bus, case.branch, case.dcline, case.switch, case.file.at
    # A flow within rateA moves the angle difference, shift + flow * x * ratio, this far.
    swing = np.degrees(branch.rateA.replace(0.0, np.inf) / case.base_mva * branch.x.abs() * branch.ratio)
    binds = (branch.angle - swing < branch.min_angle_degree) | (branch.angle + swing > branch.max_angle_degree)
    found = at(
        "bus",
        bus.type == UNTYPED_BUS,
        "MATPOWER has no bus type 0, so the bus is read as in service. Use type 4 if it is not.",
    )
    found += at(
        "branch",
        branch.in_service & (branch.x == 0),
        f"x is 0, for which there is no DC model, so {ZERO_REACTANCE_PU:g} pu is used. Give x to choose another value.",
    )
    found += at(
        "branch",
        branch.in_service & binds,
        "angmin or angmax is tighter than rateA. It is held only with angle_limits=True.",
    )
    found += at(
        "dcline",
        dcline.in_service & (dcline.Pmin < 0) & ((dcline.loss0 != 0) | (dcline.loss1 != 0)),
        "when this DC line runs backwards, its losses are taken from the power that it sends. MATPOWER's formula "
        "holds for the forward direction only, so its results can differ.",
    )
    found += at(
        "storage",
        case.storage.in_service,
        "the storage is held at its set point, without its standby and converter losses. "
        "Set net.storage.controllable to True to dispatch it.",
    )
    found += at(
        "switch",
        switch.in_service & (switch.thermal_rating > 0) & np.isfinite(switch.thermal_rating),
        "a closed switch makes one node of its buses, so its rating is not a limit. Make it a branch if it matters.",
    )
    found += at(
        "bus",
        unsupplied_buses(net) & ((bus.Pd != 0) | (bus.Gs != 0)),
        "no generator in service is connected to this load, so power flows leave it out. Connect it, or set type 4.",
    )
    return found
