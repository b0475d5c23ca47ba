"""Snapshots that differ from another in their demand alone, so that the net need not be read again."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..net.branches import SOLVER_PRECISION_MW
from ..net.case import Case
from ..net.tables import element_keys, in_service, numbers, shallow_copy, write
from .scenarios import RESERVE, Values

#: The sign with which the fixed rows of a table count as demand.
_DEMAND_SIGN = {"load": 1.0, "storage": 1.0, "sgen": -1.0}
_DEMAND_COLUMNS = ("p_mw", "scaling", "q_mvar")


@dataclass(frozen=True)
class Template:
    """A snapshot that was read in full, with the ``contingencies`` that were asked for."""

    values: Values
    case: Case
    contingencies: Any
    _pattern: dict[str, pd.DataFrame] = field(default_factory=dict)

    def case_for(self, values: Values) -> Case | None:
        """None if the snapshot has to be read in full."""
        changed = {key: given for key, given in values.items() if not given.equals(self.values[key])}
        if (reserve := changed.pop(RESERVE, None)) is not None:
            other = self.case_for(values | {RESERVE: self.values[RESERVE]})
            return other and _with_reserve(other, reserve.item())
        if not changed:
            return replace(self.case, notes=list(self.case.notes), pattern=self._pattern)
        for (table, column), given in changed.items():
            if table not in self._plain_rows or column not in _DEMAND_COLUMNS:
                return None
            if given.dtype.kind not in "iuf" or not np.isfinite(given.to_numpy()).all():
                return None
            changed[table, column] = given = given[given.to_numpy() != self.values[table, column].to_numpy()]
            if not given.index.isin(self._plain_rows[table]).all():
                return None
        case = self._with_demand(changed)
        return case if (case.problem.demand_mw > 0).any() else None  # a grid without load may count as unsupplied

    @cached_property
    def _plain_rows(self) -> dict[str, pd.Index]:
        """By table, the fixed injections on which nothing in the problem rests but its demand."""
        case, options, problem = self.case, self.case.options, self.case.problem
        if options.redispatch or options.shedding_price or options.constraints or options.power_flow == "ac":
            return {}
        if problem.network.island_count > 1 or (case.bus_node[case.net.bus["in_service"]] < 0).any():
            return {}  # whether an island is supplied, and the load that is not, depend on the demand
        if (problem.limits.tolerance_mw <= SOLVER_PRECISION_MW).any():
            return {}  # so does the least tolerance
        named = {element for group in case.listed.groups for element in group}
        named |= set(element_keys(case.units))
        words = [self.contingencies] if isinstance(self.contingencies, str) else self.contingencies
        plain = {}
        for name in ("load",) if "infeeds" in words else _DEMAND_SIGN:  # what feeds in depends on its power
            table = case.net[name]
            cut_off = np.isin(case.bus_node[table["bus"]], problem.outages.cut_off.indices)
            plain[name] = table.index[~cut_off].difference([index for own, index in named if own == name])
        return plain

    def _with_demand(self, changed: Values) -> Case:
        case, tables = self.case, sorted({table for table, _ in changed})
        net, demand = shallow_copy(case.net, tables), case.problem.demand_mw.copy()
        for (name, column), given in changed.items():
            write(net[name], column, net[name].index.get_indexer(given.index), given.to_numpy())
        for name in tables:
            before, after = (numbers(each[name], "p_mw") * numbers(each[name], "scaling") for each in (case.net, net))
            moved = in_service(net, name) & (before != after) & np.isfinite(after)
            nodes = case.bus_node.to_numpy()[net.bus.index.get_indexer(net[name]["bus"])]
            np.add.at(demand, nodes[moved], _DEMAND_SIGN[name] * (after - before)[moved])
        problem = replace(case.problem, demand_mw=demand)
        return replace(case, net=net, problem=problem, notes=list(case.notes), pattern=self._pattern)


def _with_reserve(case: Case, reserve_mw: float) -> Case:
    problem = replace(case.problem, spinning_reserve_mw=reserve_mw)
    return replace(case, problem=problem, options=replace(case.options, reserve_mw=reserve_mw))
