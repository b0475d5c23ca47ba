"""Turn a PSS/E case into a pandapower net."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ...errors import ScopfInputError, warn
from ..building import (
    UNKNOWN_KV,
    add_angle_references,
    add_rows,
    choose_slacks,
    islands,
    share_set_points,
    unsupplied_buses,
)
from .branches import add_network
from .checks import ISOLATED_BUS, SWING_BUS, check
from .costs import add_rop_costs
from .dc_lines import add_dc_lines
from .injections import add_bus_shunts, add_generators, add_loads
from .raw import NOT_MODELLED, Raw, read_raw
from .response import add_inl_response
from .transformers import star_buses

_USUAL_HZ = 60.0
_RATING_LETTERS = {"A": "1", "B": "2", "C": "3"}


def read_psse(
    raw: str | os.PathLike[str],
    costs: str | os.PathLike[str] | None = None,
    response: str | os.PathLike[str] | None = None,
    *,
    normal_rating: str | int = "A",
    emergency_rating: str | int = "B",
    ignore: str | Iterable[str] = (),
) -> pp.pandapowerNet:
    """Read a PSS/E case (a RAW file of version 30 to 35, up to 200 MB) into a pandapower net.

    Buses are indexed by their numbers. Each element's ``name`` holds the file's bus numbers, bus names and id.

    Args:
        raw: The RAW file.
        costs: A ROP file with the machines' costs.
        response: An INL file with their inertia, and their droop or participation factors.
        normal_rating, emergency_rating: The ratings that are the limits before and after an outage: "A", "B" or "C"
            or, from version 34, 1 to 12. A rating of 0 is none.
        ignore: Sections to leave out that would otherwise be refused, such as ``"facts"``.

    Raises:
        ScopfInputError: A file is unreadable or inconsistent, or holds something that changes the flows and has no
            model here.
    """
    ignored = [ignore] if isinstance(ignore, str) else list(ignore)
    if unknown := [name for name in ignored if name not in (*NOT_MODELLED, "constraints")]:
        raise ScopfInputError(f"ignore cannot take {unknown[0]!r}. Use {', '.join(NOT_MODELLED)} or constraints.")
    case = read_raw(raw, ignored)
    check(case)
    ratings = [_rating_field(case, rating) for rating in (normal_rating, emergency_rating)]
    net = pp.create_empty_network(name=Path(raw).stem, f_hz=case.f_hz or _USUAL_HZ, sn_mva=case.base_mva)
    _add_buses(net, case)
    add_bus_shunts(net, case)
    notices = add_loads(net, case) + add_generators(net, case)
    tied, found = add_network(net, case, ratings)
    add_dc_lines(net, case)
    notices += found + _add_slacks(net, case, tied)
    if costs is not None:
        notices += add_rop_costs(net, costs, "constraints" in ignored)
    if response is not None:
        notices += add_inl_response(net, response)
    warn(notices)
    return net


def _rating_field(raw: Raw, rating: Any) -> str:
    field = "RATE" + _RATING_LETTERS.get(str(rating).upper(), str(rating))
    if field not in raw["branch"]:
        raise ScopfInputError(f"{raw.file.name} has no rating {rating!r}. Use A, B or C or, from version 34, 1 to 12.")
    return field


def _add_buses(net: pp.pandapowerNet, raw: Raw) -> None:
    """The file's buses, and a star point for each transformer of three windings."""
    bus = raw["bus"].set_index("I", drop=False)
    bus["label"] = [f"{number} {name}".rstrip() for number, name in zip(bus.I, bus.NAME, strict=True)]
    numbers = star_buses(raw)
    transformer = raw["transformer"].loc[numbers.index]
    ends = zip(*(bus.label[transformer[end]] for end in "IJK"), transformer.CKT, transformer.NAME, strict=True)
    star = bus.loc[transformer.I].set_axis(numbers.to_numpy())
    star["label"] = [f"{i} - {j} - {k} ckt {circuit} {own}".rstrip() for i, j, k, circuit, own in ends]
    star["IDE"] = np.where(transformer.STAT == 0, ISOLATED_BUS, 1)
    star[["I", "NVHI", "NVLO", "EVHI", "EVLO"]] = np.nan
    bus = pd.concat([bus, star]) if len(star) else bus
    area_names, zone_names = (dict(zip(raw[name].I, raw[name].NAME, strict=True)) for name in ("area", "zone"))
    add_rows(
        net,
        "bus",
        len(bus),
        name=bus.label,
        vn_kv=bus.BASKV.replace(0.0, UNKNOWN_KV),
        in_service=bus.IDE != ISOLATED_BUS,
        min_vm_pu=bus.NVLO,
        max_vm_pu=bus.NVHI,
        min_vm_nminus1_pu=bus.EVLO,
        max_vm_nminus1_pu=bus.EVHI,
        zone=pd.to_numeric(bus.ZONE, downcast="integer"),
        area=pd.to_numeric(bus.AREA, downcast="integer"),
        owner=pd.to_numeric(bus.OWNER, downcast="integer"),
        zone_name=[zone_names.get(number) for number in bus.ZONE],
        area_name=[area_names.get(number) for number in bus.AREA],
        psse_number=bus.I,
        star_point=bus.I.isna(),
    )
    net.bus.index = bus.index.to_numpy(dtype=np.int64)
    if len(grouped := raw["multi_section_line"]):
        dummies = zip(grouped.I, grouped.J, grouped.ID, grouped.filter(like="DUM").to_numpy(), strict=True)
        lines = {dummy: f"{min(i, j)} {max(i, j)} {id.upper()}" for i, j, id, row in dummies for dummy in row}
        net.bus["multi_section_line"] = [lines.get(number) for number in net.bus.index]


def _add_slacks(net: pp.pandapowerNet, raw: Raw, tied: np.ndarray) -> list[str]:
    """A swing bus balances its island, even if no machine runs there. Returns the warnings."""
    bus, island = raw["bus"], islands(net)
    swing = bus[bus.IDE == SWING_BUS]
    manned = swing.I[swing.I.isin(net.gen.bus[net.gen.in_service])]
    swing_island = island[swing.I].set_axis(swing.index)
    bare = swing[~swing_island.isin(island[manned]) & ~swing_island.duplicated()]
    add_angle_references(net, bare.I, bare.VM, slack=False)
    share_set_points(net, tied)
    choose_slacks(net, swing.I)
    load = raw["load"]
    unsupplied = load.in_service & load.I.isin(net.bus.index[unsupplied_buses(net)])
    return raw.file.at(
        bare.line,
        "no machine runs at this swing bus. It gets a slack gen of 0 MW, which balances a power flow but is not "
        "dispatched. Give that gen limits if the bus stands for a neighbouring grid.",
    ) + raw.at(load, unsupplied, "no running machine is connected to this load, so power flows leave it out.")
