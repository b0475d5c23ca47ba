"""Check the matrices of a MATPOWER case, and give their columns names."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...net.faults import refuse
from ..building import UNKNOWN_KV
from .file import CaseFile

UNTYPED_BUS, PQ_BUS, REFERENCE_BUS, ISOLATED_BUS = 0, 1, 3, 4

# The leading columns of each matrix, as in the headers of MATPOWER's own cases. Any further ones are not needed.
COLUMNS = {
    "bus": "bus_i type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
    "branch": "fbus tbus r x b rateA rateB rateC ratio angle status",
    "dcline": "fbus tbus status Pf Pt Qf Qt Vf Vt Pmin Pmax QminF QmaxF QminT QmaxT loss0 loss1",
    "storage": "bus ps qs energy energy_rating charge_rating discharge_rating charge_efficiency discharge_efficiency "
    "thermal_rating qmin qmax r x p_loss q_loss status",
    "switch": "fbus tbus psw qsw state thermal_rating status",
}
_REQUIRED = ("bus", "gen", "branch")
# By their number of columns, what the storage tables of older releases of PowerModels.jl lack.
_OLD_STORAGE_LACKS = {14: ("ps", "qs", "q_loss"), 16: ("q_loss",)}
_BUS_COLUMNS = dict.fromkeys(("gen", "storage"), ("bus",)) | dict.fromkeys(
    ("branch", "dcline", "switch"), ("fbus", "tbus")
)
_MAY_BE_INFINITE = {"Vmax", "Vmin", "Qmax", "Qmin", "Pmax", "Pmin", "rateA", "rateC"}
_MAY_BE_INFINITE |= {"QminF", "QmaxF", "QminT", "QmaxT", "qmin", "qmax", "thermal_rating"}
_MAY_BE_ANYTHING = {"area", "zone", "Va", "Qg", "mBase", "rateB", "Pt", "Qf", "Qt", "psw", "qsw"}

# Fields that change the optimisation problem and have no counterpart in the net.
_EXTENSIONS = {
    "user-defined constraints": ["A", "l", "u"],
    "user-defined costs": ["N", "H", "Cw", "fparm"],
    "user-defined variables": ["z0", "zl", "zu"],
    "callbacks": ["userfcn", "user_constraints"],
    "zonal reserves": ["reserves"],
    "interface limits": ["if"],
    "soft limits": ["softlims"],
    "a DC grid": ["dcbus", "dcconv", "dcbranch", "busdc", "convdc", "branchdc", "bus_dc", "branch_dc", "vsc"],
    "controlled series capacitors": ["tcsc"],
    "storage in a form other than the table of PowerModels.jl": ["storage"],
    "switches in a form other than the table of PowerModels.jl": ["switch"],
    "three-phase elements": ["bus3p", "line3p", "load3p", "gen3p", "xfmr3p", "buslink"],
}


@dataclass(frozen=True)
class CheckedCase:
    """The checked matrices. Bus references are rows of ``bus``, and every table has ``in_service``."""

    file: CaseFile
    base_mva: float
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame
    dcline: pd.DataFrame
    storage: pd.DataFrame
    switch: pd.DataFrame  # in service if it is closed


def checked_case(file: CaseFile, ignored: set[str]) -> CheckedCase:
    matrices = _table_matrices(file, ignored)
    refuse(_shape_faults(file, matrices))
    tables = {}
    for name, matrix in matrices.items():
        columns = COLUMNS[name].split()
        tables[name] = pd.DataFrame(matrix[:, : len(columns)].reshape(-1, len(columns)), columns=columns, copy=True)
    refuse([*_extension_faults(file, ignored), *_value_faults(file, tables), *_device_faults(file, tables)])

    bus, branch, switch = tables["bus"], tables["branch"], tables["switch"]
    numbers = pd.Index(bus.bus_i)
    bus["in_service"] = bus.type != ISOLATED_BUS
    bus["baseKV"] = bus.baseKV.replace(0.0, UNKNOWN_KV)
    branch["ratio"] = branch.ratio.replace(0.0, 1.0)
    for name, ends in _BUS_COLUMNS.items():
        table = tables[name]
        table["in_service"] = table.status > 0
        for column in ends:
            table[column] = numbers.get_indexer(table[column])
            table["in_service"] &= bus.in_service.to_numpy()[table[column]]
    switch["in_service"] &= switch.state > 0
    kv = bus.baseKV.to_numpy()
    uneven = switch.in_service & (kv[switch.fbus] != kv[switch.tbus])
    refuse(file.at("switch", uneven, "it joins buses of different baseKV. Make it a branch."))
    branch["min_angle_degree"], branch["max_angle_degree"] = _angle_limits(file)
    return CheckedCase(file, file.matrices["baseMVA"].item(), **tables)


def _table_matrices(file: CaseFile, ignored: set[str]) -> dict[str, np.ndarray]:
    """One for each of ``COLUMNS``, without rows where the file lacks it or it is to be ignored."""
    matrices = {}
    for name in COLUMNS:
        matrix = file.matrices.get(name, np.empty((0, 0)))
        matrices[name] = matrix if matrix.size and (name in _REQUIRED or name not in ignored) else np.empty((0, 0))
    for column in _OLD_STORAGE_LACKS.get(matrices["storage"].shape[1], ()):
        matrices["storage"] = np.insert(matrices["storage"], COLUMNS["storage"].split().index(column), 0.0, axis=1)
    if not (matrices["dcline"][:, 2:3] > 0).any() and matrices["dcline"].shape[1] in range(3, 17):
        matrices["dcline"] = np.empty((0, 0))  # none is in service, so the missing columns do not matter
    return matrices


def _angle_limits(file: CaseFile) -> tuple[Any, Any]:
    """NaN where there is none: at 360 degrees and beyond, or if angmin and angmax are both 0."""
    matrix = file.matrices["branch"]
    if file.version == "1" or not matrix.size or matrix.shape[1] < 13:
        return np.nan, np.nan
    lowest, highest = matrix[:, 11], matrix[:, 12]
    limited = (lowest != 0) | (highest != 0)
    return np.where(limited & (lowest > -360), lowest, np.nan), np.where(limited & (highest < 360), highest, np.nan)


def _shape_faults(file: CaseFile, matrices: dict[str, np.ndarray]) -> Iterator[str]:
    name = file.path.name
    if missing := [f"mpc.{matrix}" for matrix in ("baseMVA", *_REQUIRED) if matrix not in file.matrices]:
        yield f"{name} does not define {', '.join(missing)}: give a complete MATPOWER case."
        return
    if file.version not in ("1", "2"):
        yield f"{name} has case format version {file.version}: save it in version 2."
    base_mva = file.matrices["baseMVA"]
    if base_mva.size != 1 or not 0 < base_mva.item() < np.inf:
        yield f"{name}: mpc.baseMVA must be one positive number, such as 100."
    for matrix, columns in COLUMNS.items():
        rows, width = matrices[matrix].shape
        if rows == 0 and matrix in ("bus", "gen"):
            yield f"{name}: mpc.{matrix} is empty. Give it at least one row."
        elif rows and width < len(columns.split()):
            other = "" if matrix in _REQUIRED else f", or pass ignore=['{matrix}']"
            yield f"{name}: mpc.{matrix} has only {width} columns. Give all of {', '.join(columns.split())}{other}."


def _extension_faults(file: CaseFile, ignored: set[str]) -> Iterator[str]:
    present = set(file.other_fields) - ignored
    for meaning, fields in _EXTENSIONS.items():
        if found := [name for name in fields if name in present]:
            yield (
                f"{file.path.name} defines {meaning} ({', '.join(f'mpc.{name}' for name in found)}), which cannot "
                f"be converted. To read the rest of the case, pass ignore={found}."
            )


def _value_faults(file: CaseFile, tables: dict[str, pd.DataFrame]) -> Iterator[str]:
    for name, table in tables.items():
        for column in table.columns.difference(list(_MAY_BE_ANYTHING), sort=False):
            bad = table[column].isna() if column in _MAY_BE_INFINITE else ~np.isfinite(table[column])
            yield from file.at(name, bad, f"{column} is NaN or infinite. Give it a value.")
    bus, branch = tables["bus"], tables["branch"]
    yield from file.at("bus", bus.bus_i.duplicated(keep=False), "a bus number is repeated. Renumber the buses.")
    yield from file.at("bus", bus.bus_i % 1 > 0, "the bus number is a fraction. Use whole numbers.")
    yield from file.at("bus", ~bus.type.isin([0, 1, 2, 3, 4]), "the bus type is unknown. Use 1, 2, 3 or 4.")
    yield from file.at("bus", bus.baseKV < 0, "baseKV is negative. Give the voltage, or 0 if it is unknown.")
    for name, columns in _BUS_COLUMNS.items():
        for column in columns:
            unknown = ~tables[name][column].isin(bus.bus_i)
            yield from file.at(name, unknown, f"{column} is not in mpc.bus. Add the bus or correct the number.")
    yield from file.at("branch", ~branch.status.isin([0, 1]), "the status is unknown. Use 0 or 1.")
    for column, zero in (("rateA", "no limit"), ("rateC", "the normal limit"), ("ratio", "a line")):
        yield from file.at("branch", branch[column] < 0, f"{column} is negative. Use 0 for {zero}.")


def _device_faults(file: CaseFile, tables: dict[str, pd.DataFrame]) -> Iterator[str]:
    dcline, storage = tables["dcline"], tables["storage"]
    efficiencies = storage[["charge_efficiency", "discharge_efficiency"]]
    for name, wrong, sentence in (
        ("dcline", dcline.Pmin > dcline.Pmax, "Pmin is above Pmax. Correct one of them."),
        ("dcline", (dcline.loss1 < 0) | (dcline.loss1 >= 1), "loss1 is a share. Give it from 0 to below 1."),
        ("storage", ((efficiencies <= 0) | (efficiencies > 1)).any(axis=1), "give efficiencies above 0 and up to 1."),
    ):
        yield from file.at(name, wrong & (tables[name].status > 0), sentence)
