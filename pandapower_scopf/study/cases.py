"""Reads the snapshots of a coupled study one after the other, and reuses what has not changed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import ScopfInputError
from ..net.case import Case
from ..net.tables import in_service, numbers, shallow_copy
from ..options import Options
from ..run import read
from ..wording import first_few
from .coupling import coupling_faults
from .scenarios import Scenarios, Values, snapshot_net
from .snapshot import Job

#: The sign with which the fixed rows of a table count as demand.
_DEMAND_SIGN = {"load": 1.0, "storage": 1.0, "sgen": -1.0}
_DEMAND_COLUMNS = ("p_mw", "scaling", "q_mvar")


class CaseReader:
    def __init__(self, job: Job, scenarios: Scenarios, options: Options) -> None:
        self._job, self._scenarios, self._options = job, scenarios, options
        self._base: tuple[Values, Case] | None = None  # the last that was read in full

    def read(self, positions: Iterable[int]) -> list[Case]:
        """Raises the faults of all these snapshots together, each with the snapshots that have it."""
        cases, faulty = [], dict[str, list[int]]()
        for position in positions:
            try:
                cases.append(self._read(self._scenarios.at(position)))
            except ScopfInputError as error:
                for fault in error.faults:
                    faulty.setdefault(fault, []).append(position)
        if faulty:
            raise ScopfInputError(self._located(fault, where) for fault, where in faulty.items())
        return cases

    def check_for_gaps(self) -> None:
        """Missing values and text among numbers are cheap to find, so a rolling study need not run into them late."""
        gaps = np.zeros(len(self._scenarios.labels), dtype=bool)
        for frame in self._scenarios.frames.values():
            mixed = frame.select_dtypes(object).apply(pd.to_numeric, errors="coerce").dropna(axis=1, how="all")
            gaps |= frame.isna().any(axis=1).to_numpy() | mixed.isna().any(axis=1).to_numpy()
        self.read(np.flatnonzero(gaps).tolist())

    def _located(self, fault: str, positions: list[int]) -> str:
        named = first_few(map(str, self._scenarios.labels[positions]), 3)
        return f"Snapshot{'s' * (len(positions) > 1)} {named}: {fault}"

    def _read(self, values: Values) -> Case:
        if self._base is not None:
            base_values, base = self._base
            changed = {key: given[given != base_values[key]] for key, given in values.items()}
            changed = {key: given for key, given in changed.items() if len(given)}
            if _changes_demand_only(base, changed):
                return _with_demand(base, changed)
        case = read(snapshot_net(self._job.net, values), self._job.keywords["contingencies"], self._options, [])
        if faults := coupling_faults(case):
            raise ScopfInputError(faults)
        self._base = values, case
        return case


def _changes_demand_only(case: Case, changed: Values) -> bool:
    """Whether the changed values are those of fixed injections on which nothing in the problem rests but its demand."""
    options, problem = case.options, case.problem
    if options.redispatch or options.shedding_price is not None or options.constraints is not None:
        return False
    if problem.network.island_count > 1 or (case.bus_node[case.net.bus["in_service"]] < 0).any():
        return False  # whether an island is supplied, and the load that is not, depend on the demand
    lost = {element for group in case.listed.groups for element in group}
    for (table, column), given in changed.items():
        if table not in _DEMAND_SIGN or column not in _DEMAND_COLUMNS:
            return False
        if given.dtype.kind not in "iuf" or not np.isfinite(given).all():
            return False
        is_unit = given.index.isin(case.units["index"][case.units["element"] == table])
        nodes = case.bus_node[case.net[table].loc[given.index, "bus"]]
        is_lost = np.isin(nodes, problem.outages.cut_off.indices) | [(table, each) in lost for each in given.index]
        if is_unit.any() or is_lost.any():
            return False
    return True


def _with_demand(case: Case, changed: Values) -> Case:
    tables = {table for table, _ in changed}
    net, demand = shallow_copy(case.net, tables), case.problem.demand_mw.copy()
    for (table, column), given in changed.items():
        net[table].loc[given.index, column] = given.astype(float)
    for table in sorted(tables):
        before, after = (numbers(each[table], "p_mw") * numbers(each[table], "scaling") for each in (case.net, net))
        moved = in_service(net, table) & (before != after) & np.isfinite(after)
        nodes = case.bus_node[net[table]["bus"][moved]].to_numpy()
        np.add.at(demand, nodes, _DEMAND_SIGN[table] * (after - before)[moved])
    return replace(case, net=net, problem=replace(case.problem, demand_mw=demand))
