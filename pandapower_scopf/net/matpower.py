"""Turn a MATPOWER case into a pandapower net with the same DC model, ratings and costs."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..errors import ScopfInputError, ScopfWarning
from .matpower_file import CaseFile, read_case_file

ZERO_REACTANCE_PU = 1e-6
"""Stands in for x = 0, for which no DC model exists."""

UNRATED_MVA = 1e5
"""The nameplate of a branch without ratings. It sets no limit and keeps ``loading_percent`` near zero."""

UNKNOWN_KV = 1.0
"""Stands in for baseKV = 0. Per-unit results do not depend on it."""

PQ_BUS, REFERENCE_BUS, ISOLATED_BUS = 1, 3, 4
PIECEWISE_LINEAR, POLYNOMIAL = 1, 2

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
class _Case:
    """The checked matrices. Bus references are rows of ``bus``, and every table has ``in_service``."""

    file: CaseFile
    base_mva: float
    bus: pd.DataFrame
    gen: pd.DataFrame
    branch: pd.DataFrame


def read_matpower(
    path: str | os.PathLike[str], *, ignore: str | Iterable[str] = (), f_hz: float = 50.0
) -> pp.pandapowerNet:
    """Read a MATPOWER case (``.m`` or ``.mat``, up to 100 MB) into a pandapower net with the same DC model.

    No code in the file is run. Buses and generators are indexed by their row in the file, from 0; lines and
    transformers carry theirs in ``matpower_row``. ``max_loading_percent`` stands for rateA and
    ``max_loading_percent_nminus1`` for rateC.

    Args:
        path: The case file.
        ignore: Fields to leave out that would otherwise be refused, such as ``"reserves"`` or ``"gencost"``.
        f_hz: The net's frequency, which the format does not record. Power flows do not depend on it.

    Raises:
        ScopfInputError: The file is unreadable or inconsistent, computes its data, or holds something that
            changes the problem and cannot be converted.
    """
    if not 0 < f_hz < np.inf:
        raise ScopfInputError(f"f_hz is {f_hz}: give a positive frequency, such as 50 or 60.")
    ignored = {ignore} if isinstance(ignore, str) else set(ignore)
    file = read_case_file(path)
    case = _checked_case(file, ignored)
    net = pp.create_empty_network(name=file.path.stem, f_hz=f_hz, sn_mva=case.base_mva)
    island = _islands(case)
    _add_buses(net, case)
    _add_generators(net, case, island)
    _add_branches(net, case)
    if "gencost" not in ignored:
        _add_costs(net, case)
    for notice in (*_zero_reactances(case), *_binding_angle_limits(case), *_unsupplied_load(case, island)):
        warnings.warn(notice, ScopfWarning, stacklevel=2)
    return net


# Checks


def _checked_case(file: CaseFile, ignored: set[str]) -> _Case:
    _refuse(_shape_faults(file))
    tables = {
        name: pd.DataFrame(file.matrices[name][:, : len(columns)].reshape(-1, len(columns)), columns=columns, copy=True)
        for name, columns in COLUMNS.items()
    }
    _refuse([*_extension_faults(file, ignored), *_value_faults(file, tables)])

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
    return _Case(file, file.matrices["baseMVA"].item(), bus, gen, branch)


def _refuse(faults: Iterable[str]) -> None:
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


# What is read, but not exactly as written


def _zero_reactances(case: _Case) -> Iterator[str]:
    return _at_rows(
        case.file,
        "branch",
        case.branch.in_service & (case.branch.x == 0),
        f"x is 0, for which there is no DC model, so {ZERO_REACTANCE_PU:g} pu is used. Give x to choose another value.",
    )


def _binding_angle_limits(case: _Case) -> Iterator[str]:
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


def _unsupplied_load(case: _Case, island: np.ndarray) -> Iterator[str]:
    bus, gen = case.bus, case.gen
    supplied = np.isin(island, island[gen.bus[gen.in_service]])
    return _at_rows(
        case.file,
        "bus",
        bus.in_service & ~supplied & ((bus.Pd != 0) | (bus.Gs != 0)),
        "no generator in service is connected to this load, so power flows leave it out. Connect it, or set type 4.",
    )


# Tables


def _islands(case: _Case) -> np.ndarray:
    """The number of each bus's synchronous island."""
    closed = case.branch[case.branch.in_service]
    graph = coo_array((np.ones(len(closed)), (closed.fbus, closed.tbus)), shape=(len(case.bus),) * 2)
    return connected_components(graph, directed=False)[1]


def _fill(net: pp.pandapowerNet, table: str, rows: int, **columns: Any) -> None:
    """Append rows to a table in one step, in pandapower's column order and types."""
    old = net[table]
    if rows == 0 and len(old):
        return
    values = {name: value.to_numpy() if isinstance(value, pd.Series) else value for name, value in columns.items()}
    new = pd.DataFrame(values, index=np.arange(len(old), len(old) + rows))
    for name in old.columns.difference(new.columns):
        new[name] = None if old[name].dtype == object else False if old[name].dtype == bool else np.nan
    new = new[[*old.columns, *new.columns.difference(old.columns, sort=False)]].astype(old.dtypes.to_dict())
    net[table] = pd.concat([old, new]) if len(old) else new


def _add_buses(net: pp.pandapowerNet, case: _Case) -> None:
    bus = case.bus
    _fill(
        net,
        "bus",
        len(bus),
        name=[f"{number:.0f}" for number in bus.bus_i],
        vn_kv=bus.baseKV,
        type="b",
        zone=bus.zone,
        in_service=bus.in_service,
        min_vm_pu=bus.Vmin,
        max_vm_pu=bus.Vmax,
        area=bus.area,
    )
    load = bus[(bus.Pd != 0) | (bus.Qd != 0)]
    _fill(
        net,
        "load",
        len(load),
        name=net.bus.name[load.index],
        bus=load.index,
        p_mw=load.Pd,
        q_mvar=load.Qd,
        const_z_p_percent=0.0,
        const_i_p_percent=0.0,
        const_z_q_percent=0.0,
        const_i_q_percent=0.0,
        scaling=1.0,
        in_service=load.in_service,
        type="wye",
        controllable=False,
    )
    shunt = bus[(bus.Gs != 0) | (bus.Bs != 0)]
    _add_shunts(net, net.bus.name[shunt.index], shunt.index, shunt.Gs, -shunt.Bs, shunt.in_service)


def _add_shunts(net: pp.pandapowerNet, name: Any, bus: Any, p_mw: Any, q_mvar: Any, in_service: Any) -> None:
    _fill(
        net,
        "shunt",
        len(bus),
        name=name,
        bus=bus,
        p_mw=p_mw,
        q_mvar=q_mvar,
        vn_kv=net.bus.vn_kv.to_numpy()[bus],
        step=1,
        max_step=1,
        step_dependency_table=False,
        in_service=in_service,
    )


def _add_generators(net: pp.pandapowerNet, case: _Case, island: np.ndarray) -> None:
    gen = case.gen
    _fill(
        net,
        "gen",
        len(gen),
        name=[f"at bus {bus}" for bus in net.bus.name.to_numpy()[gen.bus]],
        bus=gen.bus,
        p_mw=gen.Pg,
        vm_pu=_voltage_setpoints(case),
        min_q_mvar=gen.Qmin,
        max_q_mvar=gen.Qmax,
        scaling=1.0,
        slack=gen.index.isin(_slacks(case, island)),
        in_service=gen.in_service,
        slack_weight=0.0,
        controllable=True,
        min_p_mw=gen.Pmin,
        max_p_mw=gen.Pmax,
    )


def _voltage_setpoints(case: _Case) -> np.ndarray:
    """One per bus, as pandapower demands: Vg of the last unit in service, as in MATPOWER, or Vm at a PQ bus."""
    gen, bus = case.gen, case.bus
    last = gen.sort_values("in_service", kind="stable").groupby("bus").Vg.last()
    vm_pu = np.where(bus.type[gen.bus] == PQ_BUS, bus.Vm[gen.bus], last[gen.bus])
    return np.where(vm_pu > 0, vm_pu, 1.0)


def _slacks(case: _Case, island: np.ndarray) -> pd.Index:
    """In each island, the first unit in service at a reference bus; failing that, the largest one."""
    running = case.gen[case.gen.in_service]
    at_reference = case.bus.type.to_numpy()[running.bus] == REFERENCE_BUS
    ranked = running.iloc[np.lexsort((np.where(at_reference, 0.0, -running.Pmax), ~at_reference))]
    return ranked.index[np.unique(island[ranked.bus], return_index=True)[1]]


def _add_branches(net: pp.pandapowerNet, case: _Case) -> None:
    branch = case.branch.copy()
    kv, number = case.bus.baseKV.to_numpy(), net.bus.name.to_numpy()
    branch["from_kv"], branch["to_kv"] = kv[branch.fbus], kv[branch.tbus]
    branch["label"] = number[branch.fbus] + "-" + number[branch.tbus]
    branch["x"] = branch.x.replace(0.0, ZERO_REACTANCE_PU)
    normal, emergency = (branch[rating].replace([0.0, np.inf], np.nan) for rating in ("rateA", "rateC"))
    branch["sn_mva"] = normal.fillna(emergency).fillna(UNRATED_MVA)
    branch["normal_percent"] = 100 * (normal / branch.sn_mva)
    branch["emergency_percent"] = 100 * (emergency / branch.sn_mva)
    is_line = (branch.from_kv == branch.to_kv) & (branch.ratio == 1) & (branch.angle == 0)
    _add_lines(net, branch[is_line])
    _add_transformers(net, branch[~is_line])


def _branch_columns(branch: pd.DataFrame) -> dict[str, Any]:
    """The columns that lines and transformers have in common."""
    return {
        "name": branch.label,
        "parallel": 1,
        "df": 1.0,
        "in_service": branch.in_service,
        "max_loading_percent": branch.normal_percent,
        "max_loading_percent_nminus1": branch.emergency_percent,
        "matpower_row": branch.index,
    }


def _add_lines(net: pp.pandapowerNet, branch: pd.DataFrame) -> None:
    base_ohm = branch.from_kv**2 / net.sn_mva
    _fill(
        net,
        "line",
        len(branch),
        from_bus=branch.fbus,
        to_bus=branch.tbus,
        length_km=1.0,
        r_ohm_per_km=branch.r * base_ohm,
        x_ohm_per_km=branch.x * base_ohm,
        c_nf_per_km=branch.b / base_ohm / (2 * np.pi * net.f_hz) * 1e9,
        g_us_per_km=0.0,
        max_i_ka=branch.sn_mva / (np.sqrt(3) * branch.from_kv),
        type="ol",
        **_branch_columns(branch),
    )


def _add_transformers(net: pp.pandapowerNet, branch: pd.DataFrame) -> None:
    """Windings are rated at their buses' voltages, so 100 % loading is ``sn_mva`` on either side.

    The off-nominal ratio is one step of a tap changer on the file's from side. Charging becomes a shunt at each end:
    as a magnetising branch it could only be inductive, and pandapower's T model would change the series reactance.
    """
    from_hv = branch.from_kv >= branch.to_kv
    percent = 100 * branch.sn_mva / net.sn_mva
    _fill(
        net,
        "trafo",
        len(branch),
        hv_bus=branch.fbus.where(from_hv, branch.tbus),
        lv_bus=branch.tbus.where(from_hv, branch.fbus),
        sn_mva=branch.sn_mva,
        vn_hv_kv=np.maximum(branch.from_kv, branch.to_kv),
        vn_lv_kv=np.minimum(branch.from_kv, branch.to_kv),
        vk_percent=np.sign(branch.x) * np.hypot(branch.r, branch.x) * percent,
        vkr_percent=branch.r * percent,
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=np.where(from_hv, branch.angle, 0.0 - branch.angle),
        tap_side=np.where(from_hv, "hv", "lv"),
        tap_neutral=0,
        tap_min=-1,
        tap_max=1,
        tap_pos=np.sign(branch.ratio - 1),
        tap_step_percent=100 * (branch.ratio - 1).abs(),
        tap_step_degree=0.0,
        tap_changer_type="Ratio",
        tap_dependency_table=False,
        **_branch_columns(branch),
    )
    charged = branch[branch.b != 0]
    q_mvar = -charged.b / 2 * net.sn_mva
    name = "charging of " + charged.label
    _add_shunts(net, name, charged.fbus, 0.0, q_mvar / charged.ratio**2, charged.in_service)
    _add_shunts(net, name, charged.tbus, 0.0, q_mvar, charged.in_service)


# Costs


def _add_costs(net: pp.pandapowerNet, case: _Case) -> None:
    file, gen = case.file, case.gen
    matrix = file.matrices.get("gencost", np.empty((0, 0)))
    if matrix.size == 0:
        return
    if len(matrix) not in (len(gen), 2 * len(gen)) or matrix.shape[1] < 4:
        raise ScopfInputError(
            f"{file.path.name}: mpc.gencost has {len(matrix)} rows of {matrix.shape[1]} columns. Give one row "
            f"(model, startup, shutdown, n, ...) for each of the {len(gen)} generators, or pass ignore=['gencost']."
        )
    coefficients = np.zeros((len(gen), 3))  # constant, linear, quadratic
    curves: dict[int, list[list[float]]] = {}
    faults: dict[str, list[int]] = {}
    for row, (cost, min_p_mw, max_p_mw) in enumerate(zip(matrix, gen.Pmin, gen.Pmax, strict=False)):
        try:
            values = _cost_values(cost)
            if cost[0] == POLYNOMIAL:
                coefficients[row] = _polynomial(values)
            else:
                coefficients[row, 0], segments = _piecewise_linear(values, min_p_mw, max_p_mw)
                if segments:
                    curves[row] = segments
        except ScopfInputError as error:
            faults.setdefault(str(error), []).append(row)
    _refuse(f"{file.locate('gencost', rows)}: {fault}" for fault, rows in faults.items())

    rows = gen.index[~gen.index.isin(curves) | (coefficients[:, 0] != 0)]
    _fill(
        net,
        "poly_cost",
        len(rows),
        element=rows,
        et="gen",
        cp0_eur=coefficients[rows, 0],
        cp1_eur_per_mw=coefficients[rows, 1],
        cp2_eur_per_mw2=coefficients[rows, 2],
        cq0_eur=0.0,
        cq1_eur_per_mvar=0.0,
        cq2_eur_per_mvar2=0.0,
    )
    points = pd.Series(list(curves.values()), dtype=object)
    _fill(net, "pwl_cost", len(curves), power_type="p", element=list(curves), et="gen", points=points)


def _cost_values(cost: np.ndarray) -> np.ndarray:
    """The part of a gencost row that its model and ``n`` declare."""
    model, n = cost[0], cost[3]
    if model not in (PIECEWISE_LINEAR, POLYNOMIAL):
        raise ScopfInputError("the cost model is unknown. Use 1 (piecewise linear) or 2 (polynomial).")
    count = 2 * n if model == PIECEWISE_LINEAR else n
    if not (0 <= count <= len(cost) - 4 and n % 1 == 0 and np.isfinite(cost[4 : 4 + int(count)]).all()):
        raise ScopfInputError("the row does not hold the finite values that its n announces. Correct n or the values.")
    return cost[4 : 4 + int(count)]


def _polynomial(values: np.ndarray) -> np.ndarray:
    rising = np.concatenate([values[::-1], np.zeros(3)])
    if rising[3:].any():
        raise ScopfInputError("the cost is cubic or higher. Give a quadratic or a piecewise linear one.")
    return rising[:3]


def _piecewise_linear(values: np.ndarray, min_p_mw: float, max_p_mw: float) -> tuple[float, list[list[float]]]:
    """A constant and pandapower's segments, whose first passes through the origin.

    MATPOWER continues the end segments without limit, so they are stretched over the unit's range.
    """
    points = values.reshape(-1, 2)
    p_mw, cost = points[np.diff(points, axis=0, prepend=np.nan).any(axis=1)].T  # a repeated point is padding
    if len(p_mw) == 0 or (np.diff(p_mw) <= 0).any():
        raise ScopfInputError("the cost curve has no points, or their MW values do not rise. List them in order.")
    if len(p_mw) == 1:
        return cost[0], []
    slopes = np.diff(cost) / np.diff(p_mw)
    constant = cost[0] - slopes[0] * p_mw[0]
    if abs(constant) <= 1e-12 * abs(cost[0]):
        constant = 0.0
    if -np.inf < min_p_mw < p_mw[0]:
        p_mw[0] = min_p_mw
    if p_mw[-1] < max_p_mw < np.inf:
        p_mw[-1] = max_p_mw
    return constant, np.column_stack([p_mw[:-1], p_mw[1:], slopes]).tolist()
