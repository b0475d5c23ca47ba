"""The warnings about what a MATPOWER case says and the net cannot hold exactly."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .case import UNTYPED_BUS, ZERO_REACTANCE_PU, CheckedCase, at_rows


def notices(case: CheckedCase) -> list[str]:
    """What is read, but not exactly as written."""
    kinds = (_untyped_buses, _zero_reactances, _binding_angle_limits, _unsupplied_load, _devices)
    return [notice for kind in kinds for notice in kind(case)]


def _untyped_buses(case: CheckedCase) -> Iterator[str]:
    sentence = "MATPOWER has no bus type 0, so the bus is read as in service. Use type 4 if it is not."
    return at_rows(case.file, "bus", case.bus.type == UNTYPED_BUS, sentence)


def _zero_reactances(case: CheckedCase) -> Iterator[str]:
    return at_rows(
        case.file,
        "branch",
        case.branch.in_service & (case.branch.x == 0),
        f"x is 0, for which there is no DC model, so {ZERO_REACTANCE_PU:g} pu is used. Give x to choose another value.",
    )


def _binding_angle_limits(case: CheckedCase) -> Iterator[str]:
    """Limits on the angle difference ``shift + flow * x * ratio`` that a flow within rateA can break."""
    matrix, branch = case.file.matrices["branch"], case.branch
    if case.file.version == "1" or matrix.shape[1] < 13:
        return
    lowest, highest = matrix[:, 11], matrix[:, 12]
    limited = (lowest != 0) | (highest != 0)
    swing = np.degrees(branch.rateA.replace(0.0, np.inf) / case.base_mva * branch.x.abs() * branch.ratio)
    below = (lowest > -360) & (branch.angle - swing < lowest)
    above = (highest < 360) & (branch.angle + swing > highest)
    yield from at_rows(
        case.file,
        "branch",
        branch.in_service & limited & (below | above),
        "angmin or angmax is tighter than rateA, but pandapower has no angle limits, so only rateA applies. "
        "Lower rateA if the angle matters.",
    )


def _unsupplied_load(case: CheckedCase) -> Iterator[str]:
    bus, gen, dcline = case.bus, case.gen, case.dcline[case.dcline.in_service]
    supplied = np.isin(case.island, case.island[np.r_[gen.bus[gen.in_service], dcline.fbus, dcline.tbus]])
    return at_rows(
        case.file,
        "bus",
        bus.in_service & ~supplied & ((bus.Pd != 0) | (bus.Gs != 0)),
        "no generator in service is connected to this load, so power flows leave it out. Connect it, or set type 4.",
    )


def _devices(case: CheckedCase) -> Iterator[str]:
    dcline, switch = case.dcline, case.switch
    yield from at_rows(
        case.file,
        "dcline",
        dcline.in_service & (dcline.Pmin < 0) & ((dcline.loss0 != 0) | (dcline.loss1 != 0)),
        "when this DC line runs backwards, its losses are taken from the power that it sends. MATPOWER's formula "
        "holds for the forward direction only, so its results can differ.",
    )
    yield from at_rows(
        case.file,
        "storage",
        case.storage.in_service,
        "the storage is held at its set point, without its standby and converter losses. "
        "Set net.storage.controllable to True to dispatch it.",
    )
    yield from at_rows(
        case.file,
        "switch",
        switch.in_service & (switch.thermal_rating > 0) & np.isfinite(switch.thermal_rating),
        "a closed switch makes one node of its buses, so its rating is not a limit. Make it a branch if it matters.",
    )
