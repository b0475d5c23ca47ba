"""The loads, shunts and machines of a RAW file, as elements of the net. Those that add them return warnings."""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ..building import add_rows, add_shunts, at_buses
from ..numbering import Numbering
from .checks import ISOLATED_BUS, LOAD_BUS
from .raw import Raw
from .records import TextFile

#: PSS/E's default for a limit that is not given.
_NO_LIMIT_MW = 9999.0
_LIMITS_BY_POWER_FACTOR, _FIXED_POWER_FACTOR = 2, 3


def _identity(net: pp.pandapowerNet, records: pd.DataFrame, kind: str) -> dict[str, Any]:
    names = [f"{bus} {kind} {id}" for bus, id in zip(at_buses(net, "name", records.I), records.ID, strict=True)]
    return {"name": names, "psse_id": records.ID, "in_service": records.in_service}


def add_loads(net: pp.pandapowerNet, raw: Raw) -> list[str]:
    """A load is the sum of its three parts at 1 pu. YQ is the one part that is negative where it consumes.

    pandapower averages the shares of the parts over a bus's loads, whatever their sizes, so each load gets the shares
    of its whole bus. It also refuses shares that add up to more than 100 %. Then YQ becomes a shunt.
    """
    load = raw["load"]
    as_shunt = (load.YQ != 0) & _shares(load, load.QL, load.IQ, -load.YQ)[0].isna()
    shunt = load[as_shunt]
    add_shunts(net, shunt.I, 1j * shunt.YQ, **_identity(net, shunt, "admittance of load") | {"psse_id": None})
    admittance_mvar = -load.YQ.mask(as_shunt, 0.0)
    shares = {}
    for power, parts in (("p", (load.PL, load.IP, load.YP)), ("q", (load.QL, load.IQ, admittance_mvar))):
        shares[f"const_i_{power}_percent"], shares[f"const_z_{power}_percent"] = _shares(load, *parts)
    add_rows(
        net,
        "load",
        len(load),
        bus=load.I,
        p_mw=load.PL + load.IP + load.YP,
        q_mvar=load.QL + load.IQ + admittance_mvar,
        **_identity(net, load, "load"),
        **{column: share.fillna(0.0) for column, share in shares.items()},
    )
    if len(local := load[(load.DGENP != 0) | (load.DGENQ != 0)]):
        identity = _identity(net, local, "generation of load") | {"in_service": local.in_service & (local.DGENF != 0)}
        add_rows(net, "sgen", len(local), bus=local.I, p_mw=local.DGENP, q_mvar=local.DGENQ, **identity)
    sentence = "the parts of this bus's load have opposite signs, so under AC some do not follow the voltage."
    return raw.at(load, load.in_service & pd.DataFrame(shares).isna().any(axis=1), sentence)


def _shares(load: pd.DataFrame, *parts: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The percentages of constant current and admittance at each load's bus; NaN if pandapower cannot take them."""
    power, current, admittance = ((part * load.in_service).groupby(load.I).transform("sum") for part in parts)
    total = power + current + admittance
    is_constant = (current == 0) & (admittance == 0)
    total = total.where((total != 0) & (power * total >= 0)).mask(is_constant, 1.0)
    current_percent = 100 * current / total
    return current_percent, np.minimum(100 * admittance / total, 100 - current_percent)  # rounding must not exceed it


def add_bus_shunts(net: pp.pandapowerNet, raw: Raw) -> None:
    """A switched shunt stays at BINIT, the admittance that it has in the case."""
    bus, fixed, switched = raw["bus"], raw["fixed_shunt"], raw["switched_shunt"]
    own = bus.assign(ID="1", in_service=bus.IDE != ISOLATED_BUS)[(bus.GL != 0) | (bus.BL != 0)]
    for records, admittance in ((own, own.GL + 1j * own.BL), (fixed, fixed.GL + 1j * fixed.BL)):
        add_shunts(net, records.I, admittance, switched=False, **_identity(net, records, "shunt"))
    add_shunts(net, switched.I, 1j * switched.BINIT, switched=True, **_identity(net, switched, "switched shunt"))


def add_generators(net: pp.pandapowerNet, raw: Raw) -> list[str]:
    gen = raw["generator"]
    bus = raw["bus"].set_index("I").loc[gen.I].set_axis(gen.index)
    is_remote = (gen.IREG != 0) & (gen.IREG.abs() != gen.I)
    at_load_bus = bus.IDE == LOAD_BUS
    power_factor = gen.WPF.where((gen.WPF != 0) & (gen.WPF.abs() <= 1), 1.0)
    q_mvar = gen.PG * np.sqrt(1 - power_factor**2) / power_factor
    modes = [gen.WMOD == _LIMITS_BY_POWER_FACTOR, gen.WMOD == _FIXED_POWER_FACTOR]
    add_rows(
        net,
        "gen",
        len(gen),
        bus=gen.I,
        p_mw=gen.PG,
        vm_pu=gen.VS.mask(is_remote | at_load_bus, bus.VM),
        sn_mva=gen.MBASE.where(gen.MBASE > 0, raw.base_mva),
        min_q_mvar=np.select(modes, [-q_mvar.abs(), q_mvar], gen.QB),
        max_q_mvar=np.select(modes, [q_mvar.abs(), q_mvar], gen.QT),
        min_p_mw=gen.PB,
        max_p_mw=gen.PT,
        **_identity(net, gen, "unit"),
    )
    notices = (
        (is_remote, "the machine regulates another bus. Here it holds its own, at the voltage that the file stores."),
        (at_load_bus, "the machine is at a bus of type 1. It is read as running; set its STAT to 0 if it is not."),
        (
            (gen.PT >= _NO_LIMIT_MW) | (gen.PB <= -_NO_LIMIT_MW),
            "PT or PB is 9999 MW or more, and the machine is dispatched and responds as one of that size. "
            "Give real limits if these only stand for none.",
        ),
    )
    return [notice for selected, sentence in notices for notice in raw.at(gen, gen.in_service & selected, sentence)]


def listed_machines(net: pp.pandapowerNet, file: TextFile, records: pd.DataFrame, faults: list[str]) -> pd.Index:
    """The gen that each record of a ROP or INL file names, or -1."""
    numbering, keys = Numbering(net), zip(records.BUS, records.ID, strict=True)
    gen = pd.Index([next(iter(numbering.at_bus("gen", *key)), -1) for key in keys], dtype=np.int64)
    faults += file.at(records.line[gen < 0], "the RAW file has no such machine. Correct the bus or the id.")
    repeated = (gen >= 0) & gen.duplicated(keep=False)
    faults += file.at(records.line[repeated], "a machine is listed twice. Keep one record.")
    return gen
