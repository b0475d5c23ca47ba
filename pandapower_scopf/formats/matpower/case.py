"""Check the matrices of a MATPOWER case, and give their columns names."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...errors import ScopfInputError
from ...grid.network import components
from .file import CaseFile

ZERO_REACTANCE_PU = 1e-6
"""Stands in for x = 0, for which no DC model exists."""

UNKNOWN_KV = 1.0
"""Stands in for baseKV = 0. Per-unit results do not depend on it."""

PQ_BUS, REFERENCE_BUS, ISOLATED_BUS = 1, 3, 4

# The leading columns of each matrix, as in the headers of MATPOWER's own cases. Any further ones are not needed.
COLUMNS = {
    "bus": ["bus_i", "type", "Pd", "Qd", "Gs", "Bs", "area", "Vm", "Va", "baseKV", "zone", "Vmax", "Vmin"],
    "gen": ["bus", "Pg", "Qg", "Qmax", "Qmin", "Vg", "mBase", "status", "Pmax", "Pmin"],
    "branch": ["fbus", "tbus", "r", "x", "b", "rateA", "rateB", "rateC", "ratio", "angle", "status"],
}
_BUS_COLUMNS = {"gen": ["bus"], "branch": ["fbus", "tbus"]}
_MAY_BE_INFINITE = {"Vmax", "Vmin", "Qmax", "Qmin", "Pmax", "Pmin", "rateA", "rateC"}
_MAY_BE_ANYTHING = {"area", "zone", "Va", "Qg", "mBase", "rateB"}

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
    "storage": ["storage"],
    "switches": ["switch"],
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
    island: np.ndarray  # the number of each bus's synchronous island


def checked_case(file: CaseFile, ignored: set[str]) -> CheckedCase:
    refuse(_shape_faults(file))
    tables = {
        name: pd.DataFrame(file.matrices[name][:, : len(columns)].reshape(-1, len(columns)), columns=columns, copy=True)
        for name, columns in COLUMNS.items()
    }
    refuse([*_extension_faults(file, ignored), *_value_faults(file, tables)])

    bus, gen, branch = tables["bus"], tables["gen"], tables["branch"]
    numbers = pd.Index(bus.bus_i)
    bus["in_service"] = bus.type != ISOLATED_BUS
    bus["baseKV"] = bus.baseKV.replace(0.0, UNKNOWN_KV)
    branch["ratio"] = branch.ratio.replace(0.0, 1.0)
    for name, columns in _BUS_COLUMNS.items():
        table = tables[name]
        table["in_service"] = table.status > 0
        for column in columns:
            table[column] = numbers.get_indexer(table[column])
            table["in_service"] &= bus.in_service.to_numpy()[table[column]]
    closed = branch[branch.in_service]
    island = components(len(bus), closed.fbus.to_numpy(), closed.tbus.to_numpy())
    return CheckedCase(file, file.matrices["baseMVA"].item(), bus, gen, branch, island)


def refuse(faults: Iterable[str]) -> None:
    if found := list(faults):
        raise ScopfInputError(found)


def _at_rows(file: CaseFile, matrix: str, selected: Any, sentence: str) -> Iterator[str]:
    """The sentence, led by the place of the selected rows; nothing if there are none."""
    if len(rows := np.flatnonzero(selected)):
        yield f"{file.locate(matrix, rows)}: {sentence}"


def _shape_faults(file: CaseFile) -> Iterator[str]:
    name = file.path.name
    if missing := [f"mpc.{matrix}" for matrix in ("baseMVA", *COLUMNS) if matrix not in file.matrices]:
        yield f"{name} does not define {', '.join(missing)}: give a complete MATPOWER case."
        return
    if file.version not in ("1", "2"):
        yield f"{name} has case format version {file.version}: save it in version 2."
    base_mva = file.matrices["baseMVA"]
    if base_mva.size != 1 or not 0 < base_mva.item() < np.inf:
        yield f"{name}: mpc.baseMVA must be one positive number, such as 100."
    for matrix, columns in COLUMNS.items():
        rows, width = file.matrices[matrix].shape
        if rows == 0 and matrix != "branch":
            yield f"{name}: mpc.{matrix} is empty. Give it at least one row."
        elif rows and width < len(columns):
            yield f"{name}: mpc.{matrix} has only {width} columns. Give all of {', '.join(columns)}."


def _extension_faults(file: CaseFile, ignored: set[str]) -> Iterator[str]:
    dcline = file.matrices.get("dcline", np.empty((0, 0)))
    if dcline.size and "dcline" not in ignored:
        yield from _at_rows(
            file,
            "dcline",
            (dcline[:, 2:3] != 0).all(axis=1),
            "a DC line in service is not converted, since pandapower's has no equivalent of PMIN. "
            "Pass ignore=['dcline'], then add it with pp.create_dcline.",
        )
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
            yield from _at_rows(file, name, bad, f"{column} is NaN or infinite. Give it a value.")
    bus, branch = tables["bus"], tables["branch"]
    yield from _at_rows(file, "bus", bus.bus_i.duplicated(keep=False), "a bus number is repeated. Renumber the buses.")
    yield from _at_rows(file, "bus", bus.bus_i % 1 > 0, "the bus number is a fraction. Use whole numbers.")
    yield from _at_rows(file, "bus", ~bus.type.isin([1, 2, 3, 4]), "the bus type is unknown. Use 1, 2, 3 or 4.")
    yield from _at_rows(file, "bus", bus.baseKV < 0, "baseKV is negative. Give the voltage, or 0 if it is unknown.")
    for name, columns in _BUS_COLUMNS.items():
        for column in columns:
            unknown = ~tables[name][column].isin(bus.bus_i)
            yield from _at_rows(file, name, unknown, f"{column} is not in mpc.bus. Add the bus or correct the number.")
    yield from _at_rows(file, "branch", ~branch.status.isin([0, 1]), "the status is unknown. Use 0 or 1.")
    for column, zero in (("rateA", "no limit"), ("rateC", "no limit"), ("ratio", "a line")):
        yield from _at_rows(file, "branch", branch[column] < 0, f"{column} is negative. Use 0 for {zero}.")


def notices(case: CheckedCase) -> list[str]:
    """What is read, but not exactly as written."""
    return [*_zero_reactances(case), *_binding_angle_limits(case), *_unsupplied_load(case)]


def _zero_reactances(case: CheckedCase) -> Iterator[str]:
    return _at_rows(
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
    yield from _at_rows(
        case.file,
        "branch",
        branch.in_service & limited & (below | above),
        "angmin or angmax is tighter than rateA, but pandapower has no angle limits, so only rateA applies. "
        "Lower rateA if the angle matters.",
    )


def _unsupplied_load(case: CheckedCase) -> Iterator[str]:
    bus, gen = case.bus, case.gen
    supplied = np.isin(case.island, case.island[gen.bus[gen.in_service]])
    return _at_rows(
        case.file,
        "bus",
        bus.in_service & ~supplied & ((bus.Pd != 0) | (bus.Gs != 0)),
        "no generator in service is connected to this load, so power flows leave it out. Connect it, or set type 4.",
    )
