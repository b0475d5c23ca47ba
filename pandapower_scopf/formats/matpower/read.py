"""Turn a MATPOWER case into a pandapower net with the same DC model, ratings and costs."""

import os
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ...errors import ScopfInputError, warn
from ..building import add_branches, add_rows, add_shunts, at_buses, choose_slacks, share_set_points
from .case import PQ_BUS, REFERENCE_BUS, CheckedCase, checked_case
from .costs import add_case_costs
from .file import read_case_file
from .notices import notices
from .reactive import add_capability_curves, add_power_factors


def read_matpower(
    path: str | os.PathLike[str], *, ignore: str | Iterable[str] = (), f_hz: float = 50.0
) -> pp.pandapowerNet:
    """Read a MATPOWER case (``.m`` or ``.mat``, up to 100 MB) into a pandapower net with the same DC model.

    The file is never run, but plain arithmetic on its matrices is evaluated. Buses and generators are indexed by
    their row in the file, from 0; lines and transformers carry theirs in ``matpower_row``. ``max_loading_percent``
    stands for rateA and ``max_loading_percent_nminus1`` for rateC.

    Args:
        path: The case file.
        ignore: Fields to leave out that would otherwise be refused, such as ``"reserves"`` or ``"gencost"``.
        f_hz: The net's frequency, which the format does not record. Power flows do not depend on it.

    Raises:
        ScopfInputError: The file is unreadable or inconsistent, computes its data by other means, or holds
            something that changes the problem and cannot be converted.
    """
    if not 0 < f_hz < np.inf:
        raise ScopfInputError(f"f_hz is {f_hz}: give a positive frequency, such as 50 or 60.")
    ignored = {ignore} if isinstance(ignore, str) else set(ignore)
    file = read_case_file(path)
    case = checked_case(file, ignored)
    net = pp.create_empty_network(name=file.path.stem, f_hz=f_hz, sn_mva=case.base_mva)
    _add_buses(net, case)
    _add_generators(net, case)
    _add_branches(net, case)
    _add_dc_lines(net, case.dcline)
    _add_storage(net, case.storage)
    _add_switches(net, case)
    share_set_points(net)
    choose_slacks(net, case.bus.index[case.bus.type == REFERENCE_BUS])
    found = notices(net, case) + add_power_factors(net, case) + add_capability_curves(net, case)
    for element, name, units in (("gen", "gencost", case.gen), ("dcline", "dclinecost", case.dcline)):
        if len(units) and not {"gencost", name} & ignored and np.size(file.matrices.get(name, ())):
            found += add_case_costs(net, element, file, name, units)
    warn(found)
    return net


def _names(net: pp.pandapowerNet, bus: Any, other_bus: Any = None, prefix: str = "at bus ") -> dict[str, np.ndarray]:
    """``name`` from the numbers of one or two buses and, if the case names its buses, ``long_name`` with those."""
    names = {}
    for column, dash in (("name", "-"), ("long_name", " - ")):
        if column in net.bus and other_bus is None:
            names[column] = prefix + at_buses(net, column, bus)
        elif column in net.bus:
            names[column] = at_buses(net, column, bus) + dash + at_buses(net, column, other_bus)
    return names


def _add_buses(net: pp.pandapowerNet, case: CheckedCase) -> None:
    bus = case.bus
    add_rows(
        net,
        "bus",
        len(bus),
        name=[f"{number:.0f}" for number in bus.bus_i],
        vn_kv=bus.baseKV,
        zone=bus.zone,
        in_service=bus.in_service,
        min_vm_pu=bus.Vmin,
        max_vm_pu=bus.Vmax,
        area=bus.area,
    )
    if len(case.file.bus_names) == len(bus):
        pairs = zip(net.bus.name, case.file.bus_names, strict=True)
        net.bus["long_name"] = [" ".join([number, *name.split()]) for number, name in pairs]
    load = bus[(bus.Pd != 0) | (bus.Qd != 0)]
    names = _names(net, load.index, prefix="")
    add_rows(net, "load", len(load), bus=load.index, p_mw=load.Pd, q_mvar=load.Qd, in_service=load.in_service, **names)
    shunt = bus[(bus.Gs != 0) | (bus.Bs != 0)]
    names = _names(net, shunt.index, prefix="")
    add_shunts(net, shunt.index, shunt.Gs + 1j * shunt.Bs, in_service=shunt.in_service, **names)


def _add_generators(net: pp.pandapowerNet, case: CheckedCase) -> None:
    gen, bus = case.gen, case.bus
    add_rows(
        net,
        "gen",
        len(gen),
        **_names(net, gen.bus),
        bus=gen.bus,
        p_mw=gen.Pg,
        vm_pu=np.where(bus.type[gen.bus] == PQ_BUS, bus.Vm[gen.bus], gen.Vg),
        min_q_mvar=gen.Qmin,
        max_q_mvar=gen.Qmax,
        in_service=gen.in_service,
        min_p_mw=gen.Pmin,
        max_p_mw=gen.Pmax,
    )


def _add_branches(net: pp.pandapowerNet, case: CheckedCase) -> None:
    renamed = {"fbus": "from_bus", "tbus": "to_bus", "rateA": "normal_mva", "rateC": "emergency_mva"}
    branch = case.branch.rename(columns=renamed)
    kv = case.bus.baseKV.to_numpy()
    is_line = (kv[branch.from_bus] == kv[branch.to_bus]) & (branch.ratio == 1) & (branch.angle == 0)
    names = _names(net, branch.from_bus, branch.to_bus)
    branch = branch.assign(table=np.where(is_line, "line", "trafo"), matpower_row=branch.index, **names)
    angles = ["min_angle_degree", "max_angle_degree"]
    if branch[angles].isna().all(axis=None):
        branch = branch.drop(columns=angles)
    add_branches(net, branch, [column for column in ("matpower_row", "long_name", *angles) if column in branch])


def _add_dc_lines(net: pp.pandapowerNet, dcline: pd.DataFrame) -> None:
    """Both programs limit the power at the end that sends it."""
    if not len(dcline):
        return
    backwards = dcline.Pmax < 0  # then the sign of p_mw gives the direction, and the limits are magnitudes
    add_rows(
        net,
        "dcline",
        len(dcline),
        **_names(net, dcline.fbus, dcline.tbus),
        from_bus=dcline.fbus,
        to_bus=dcline.tbus,
        p_mw=dcline.Pf.clip(dcline.Pmin, dcline.Pmax),
        loss_percent=100 * dcline.loss1,
        loss_mw=dcline.loss0,
        vm_from_pu=dcline.Vf,
        vm_to_pu=dcline.Vt,
        min_p_mw=np.where(backwards, -dcline.Pmax, dcline.Pmin),
        max_p_mw=np.where(backwards, -dcline.Pmin, dcline.Pmax),
        min_q_from_mvar=dcline.QminF,
        max_q_from_mvar=dcline.QmaxF,
        min_q_to_mvar=dcline.QminT,
        max_q_to_mvar=dcline.QmaxT,
        in_service=dcline.in_service,
    )


def _add_storage(net: pp.pandapowerNet, storage: pd.DataFrame) -> None:
    """The one efficiency applies in both directions, so it is the root of the round trip's."""
    if not len(storage):
        return
    converter_mw = storage.thermal_rating.where(storage.thermal_rating > 0, np.inf)
    add_rows(
        net,
        "storage",
        len(storage),
        **_names(net, storage.bus),
        bus=storage.bus,
        p_mw=storage.ps,
        q_mvar=storage.qs,
        soc_percent=(100 * storage.energy / storage.energy_rating).where(storage.energy_rating > 0, 0.0),
        min_e_mwh=0.0,
        max_e_mwh=storage.energy_rating,
        in_service=storage.in_service,
        min_p_mw=-np.minimum(storage.discharge_rating, converter_mw),
        max_p_mw=np.minimum(storage.charge_rating, converter_mw),
        min_q_mvar=storage.qmin,
        max_q_mvar=storage.qmax,
        efficiency_percent=100 * (storage.charge_efficiency * storage.discharge_efficiency) ** 0.5,
    )


def _add_switches(net: pp.pandapowerNet, case: CheckedCase) -> None:
    switch = case.switch
    if not len(switch):
        return
    rating_mva = switch.thermal_rating.replace([0.0, np.inf], np.nan)
    add_rows(
        net,
        "switch",
        len(switch),
        **_names(net, switch.fbus, switch.tbus),
        bus=switch.fbus,
        element=switch.tbus,
        closed=switch.in_service,
        in_ka=rating_mva / (np.sqrt(3) * case.bus.baseKV.to_numpy()[switch.fbus]),
    )
