"""The result tables of an AC run: the usual ones, and what voltages and losses add to them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...arrays import Floats
from ...dc.replay import Replay
from ...net.case import Case
from ...net.converter import RESULT_ELEMENTS
from ...net.tables import in_service, numbers
from ...problem.fleet import Schedule
from ...problem.prices import Prices
from ...report.outcome import Physics, Tables
from ...report.tables import has_state, security_tables
from ...report.tables.columns import contingency_column
from ...report.tables.contingencies import NO_PLAN
from ..physics.capability import LEAST, MOST, sgen_reactive_mvar
from ..physics.findings import broken_kinds, what_fails
from ..physics.flow import Flow
from ..physics.grid import AcGrid
from ..physics.monitor import POWER_TOLERANCE_PU, VOLTAGE_TOLERANCE_PU, Kind
from ..physics.survey import Survey
from . import settings
from .states import States

NOT_CONVERGED = "not converged"
#: The status of an outage that is neither overloaded nor short of reserve: the first that applies.
STATUSES = {Kind.VOLTAGE: "outside voltage limits", Kind.REACTIVE: "beyond reactive limits"}


@dataclass(frozen=True)
class AcPhysics(Physics):
    found: Survey
    solved: pandapowerNet  # the nominal state, by runpp
    changed: pd.DataFrame  # the devices that were set before any outage
    figures: Mapping[str, Any] = field(default_factory=dict)  # for ``res_scopf``
    voltage_prices: Floats | float = np.nan  # by row of the bus table

    reactive_price = np.nan

    @property
    def net_of(self) -> Callable[[int, bool], pandapowerNet]:  # type: ignore[override]
        return States.of(self.found.flows, self.found).net

    def nominal_tables(self, case: Case, replay: Replay) -> Tables:
        return _nominal_tables(self.found.monitor.grid, self.found.nominal, self.solved)

    def security_tables(
        self, case: Case, replay: Replay, prices: Prices | None, schedule: Schedule | None, step: int
    ) -> tuple[Tables, dict[str, Any]]:
        found, given_up = self.found, np.flatnonzero(replay.given_up).tolist()
        tables, totals = outage_tables(found, replay, prices, schedule)
        tables["res_scopf_bus"]["shadow_price"] = self.voltage_prices * tables["res_scopf_bus"]["binding"]
        tables[settings.TABLE] = settings.setting_table(States.of(found.flows, found), self.changed, given_up)
        totals["secure"] &= all(each.secure for each in (found.nominal_finding, *found.findings.values()))
        return tables, totals | dict(self.figures)


def _nominal_tables(grid: AcGrid, nominal: Flow, solved: pandapowerNet) -> Tables:
    """The ``res_*`` tables of ``runpp``. Elements that had stand-ins in the power flow get their own rows back."""
    net = grid.case.net
    tables = {
        name: solved[f"res_{name}"].reindex(net[name].index) for name in RESULT_ELEMENTS if f"res_{name}" in solved
    }
    for name, table in (("ext_grid", "gen"), ("asymmetric_load", "load"), ("asymmetric_sgen", "sgen")):
        added = solved[table].index.difference(net[table].index)
        stand_ins = solved[f"res_{table}"].loc[added].set_axis(solved[table].loc[added, "name"])
        for index in net[name].index[in_service(net, name)]:
            if f"{name} {index}" in stand_ins.index:
                for column in ("p_mw", "q_mvar"):
                    tables[name].loc[index, column] = stand_ins.at[f"{name} {index}", column]
    _share_reactive_power(grid, nominal, tables)
    if grid.curves:  # runpp reports an sgen's reactive power without regard to its curve
        given = sgen_reactive_mvar(solved.sgen, grid.curves)[0] * numbers(solved.sgen, "scaling")
        tables["sgen"]["q_mvar"] = (given * in_service(solved, "sgen"))[: len(net.sgen)]
    return {f"res_{name}": table for name, table in tables.items()}


def _share_reactive_power(grid: AcGrid, nominal: Flow, tables: Tables) -> None:
    """Bring the gens and ext_grids of one bus within their own limits. ``runpp`` does not read those of an ext_grid."""
    sources, base = grid.sources, grid.base_mva
    changes = grid.capability.at(nominal.unit_power)[[LEAST, MOST]][:, sources.unit]
    limits = (np.array([sources.reactive_min, sources.reactive_max]) + changes) * base
    labels = sources.labels.assign(regulator=grid.source_regulator)
    labels = labels[labels["element"].isin(["gen", "ext_grid"])]
    for _, group in labels[labels.duplicated("regulator", keep=False)].groupby("regulator"):
        cells, ends = list(zip(group["element"], group["index"], strict=True)), limits[:, group.index]
        given = np.array([tables[name].at[index, "q_mvar"] for name, index in cells])
        shared = np.clip(given, *ends)
        if np.abs(shared - given).max() > POWER_TOLERANCE_PU * base and ends[0].sum() <= given.sum() <= ends[1].sum():
            for each, (name, index) in enumerate(cells):
                shared[each] = np.clip(shared[each] + given.sum() - shared.sum(), *ends[:, each])
                tables[name].at[index, "q_mvar"] = shared[each]


def outage_tables(
    found: Survey, replay: Replay, prices: Prices | None = None, schedule: Schedule | None = None
) -> tuple[Tables, dict[str, Any]]:
    """``security_tables`` with what voltages and losses add to them."""
    monitor = found.monitor
    case, losses_mw = monitor.grid.case, found.nominal.losses * monitor.grid.base_mva
    tables, figures = security_tables(replace(case, problem=replay.state.problem), replay, prices, schedule)
    _add_outage_figures(tables, case, replay, losses_mw, found)
    _add_verdicts(tables["res_scopf_contingency"], found, replay)
    if replay.corrected:
        peaks = found.corrected.peaks.value[monitor.block(Kind.FLOWGATE)].reshape(2, -1) * monitor.grid.base_mva
        highest, lowest = np.where(np.isinf(peaks), np.nan, peaks)
        tables["res_scopf_flowgate"] = tables["res_scopf_flowgate"].assign(
            corrected_lowest_p_mw=-lowest, corrected_highest_p_mw=highest
        )
    return tables | {"res_scopf_bus": _bus_table(found)}, figures | {"losses_mw": losses_mw}


def _add_verdicts(table: pd.DataFrame, found: Survey, replay: Replay) -> None:
    """The statuses and the reasons that only AC power flow can give."""
    status, reason = (table[column].to_numpy(dtype=object, copy=True) for column in ("status", "reason"))
    monitor, explained = found.monitor, replay.overloaded | replay.short | replay.state.off_frequency
    for position, row in enumerate(monitor.grid.case.listed.modelled):
        finding = found.findings.get(position)
        if not explained[position]:
            reason[row] = what_fails(monitor, finding) if finding and not finding.secure else None
        if finding is None or replay.given_up[position]:
            continue
        if not finding.converged:
            status[row] = NOT_CONVERGED
        elif status[row] in ("secure", NO_PLAN) and (broken := broken_kinds(monitor, finding)):
            status[row] = STATUSES[min(broken)]
    table["status"], table["reason"] = status, reason


def _bus_table(found: Survey) -> pd.DataFrame:
    """Each bus's nominal voltage, and its extremes after the outages that were not given up."""
    monitor, case, block = found.monitor, found.monitor.grid.case, found.monitor.block(Kind.VOLTAGE)
    before, after = monitor.values(found.nominal)[block], found.peaks.value[block]
    excess = np.maximum(before - monitor.bounds[0, block], after - monitor.bounds[1, block])
    highest, lowest = np.where(np.isinf(after), np.nan, after).reshape(2, -1)
    highest_in, lowest_in = contingency_column(case, found.peaks.position[block]).reshape(2, -1)
    buses = case.net.bus.index.to_numpy(dtype=np.int64)
    binding = excess.reshape(2, -1).max(axis=0) >= -VOLTAGE_TOLERANCE_PU
    columns = {
        "bus": buses,
        "vm_pu": np.where(np.isinf(before), np.nan, before)[: len(buses)],
        "min_vm_pu": -lowest,
        "min_contingency": lowest_in,
        "max_vm_pu": highest,
        "max_contingency": highest_in,
        "binding": binding,
    }
    return pd.DataFrame(columns, buses)


def _add_outage_figures(tables: Tables, case: Case, replay: Replay, nominal_losses_mw: float, found: Survey) -> None:
    """``case`` has the outages as they were read, whose events lose no more than the elements' own power."""
    table, outages = tables["res_scopf_contingency"], case.problem.outages
    figures = [found.figures.get(position) for position in case.listed.position.tolist()]

    def column(name: str) -> Floats:
        return np.array([getattr(each, name, np.nan) for each in figures], dtype=float)

    loss_mw = outages.loss_mw(replay.state.dispatch_mw)
    imports, exports = outages.events @ loss_mw.clip(min=0.0), outages.events @ loss_mw.clip(max=0.0)
    table["lost_p_mw"] = np.r_[np.where(imports > 0, imports, exports), np.nan][case.listed.position]
    table["converged"] = np.array([each is not None for each in figures], dtype=bool)
    table["delta_losses_mw"] = column("losses_mw") - nominal_losses_mw
    table["min_vm_pu"], table["max_vm_pu"] = column("min_vm_pu"), column("max_vm_pu")
    collapsed = has_state(table["status"]) & ~table["converged"]
    unknown: dict[str, Any] = {"signal": np.nan, "added_overload_mw": np.nan, "worst_element": None, "worst_index": -1}
    for name, value in unknown.items():
        table.loc[collapsed, name] = value
    dispatch = tables["res_scopf_dispatch"]
    tables["res_scopf_dispatch"] = dispatch[~dispatch["contingency"].isin(table.index[collapsed])].reset_index(
        drop=True
    )

    branches = tables["res_scopf_branch"]
    first = case.branches.assign(position=np.arange(len(case.branches))).drop_duplicates(["element", "index"])
    shown = first.set_index(["element", "index"])["position"]
    position = shown.reindex(pd.MultiIndex.from_frame(branches[["element", "element_index"]])).to_numpy(dtype=np.int64)
    ends = slice(2 * len(case.branches))
    value, active = found.peaks.value[ends].reshape(2, -1), found.peaks.active_mw[ends].reshape(2, -1)
    peak_mw = np.abs(np.where(value[0] >= value[1], *active))[position]
    branches["post_outage_p_mw"] = np.where(np.isnan(numbers(branches, "post_outage_p_mw")), np.nan, peak_mw)
