"""Power flows of many outages for one setting of the controls, boiled down to what the search and the tables need."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...arrays import Floats, Ints, no_indices, no_values
from .correction import AcCorrection, correct
from .findings import AcFinding, read
from .flow import Flow, PowerFlows
from .frequency import frequency_limits
from .monitor import POWER_TOLERANCE_PU, Kind, Monitor
from .ranges import read_ranges

#: The violation that stands for a corrected state which does not converge.
_WITHOUT_POWER_FLOW = 1e-2


@dataclass(frozen=True)
class Figures:
    """Of one converged state."""

    totals_mw: Floats  # (islands,) what the surviving units give beyond their nominal power
    losses_mw: float
    worst_loading: float
    worst_branch: int
    worst_overload_mw: float
    overloaded: bool
    min_vm_pu: float
    max_vm_pu: float
    flowgate_mw: Floats
    overloaded_values: tuple[Ints, Floats]  # the branches beyond their limit, and their loading times their rating


class Peaks:
    """For each item, its highest value in any outage and its largest overload, with the outages that cause them."""

    def __init__(self, monitor: Monitor) -> None:
        count = len(monitor.kind)
        self.value, self.overload_mw = np.full((2, count), -np.inf)
        self.position, self.overload_position = np.full((2, count), -1)
        self.active_mw = np.zeros(count)  # a branch's flow in the outage that loads it most

    def add(self, position: Ints | int, value: Floats, active_mw: Floats) -> None:
        higher = value > self.value
        self.value, self.position = np.where(higher, value, self.value), np.where(higher, position, self.position)
        self.active_mw = np.where(higher, active_mw, self.active_mw)

    def add_overloads(self, position: Ints | int, overload_mw: Floats) -> None:
        higher = overload_mw > self.overload_mw
        self.overload_mw = np.where(higher, overload_mw, self.overload_mw)
        self.overload_position = np.where(higher, position, self.overload_position)


class Tally:
    """The figures of one kind of state, by outage and by item."""

    def __init__(self, monitor: Monitor) -> None:
        self.figures: dict[int, Figures] = {}
        self.peaks = Peaks(monitor)

    def merge(self, other: Tally) -> None:
        self.figures.update(other.figures)
        self.peaks.add(other.peaks.position, other.peaks.value, other.peaks.active_mw)
        self.peaks.add_overloads(other.peaks.overload_position, other.peaks.overload_mw)


class Survey(Tally):
    """With ``only_secure``, an outage that fails has its own figures, and counts in none of the peaks."""

    def __init__(
        self, monitor: Monitor, flows: PowerFlows, paid_mw: Floats | None = None, only_secure: bool = False
    ) -> None:
        super().__init__(monitor)
        self.monitor, self.flows, self.only_secure = monitor, flows, only_secure
        self.paid_mw = np.zeros(monitor.grid.case.problem.limits.asset_count) if paid_mw is None else paid_mw
        self.findings: dict[int, AcFinding] = {}
        self.corrections: dict[int, AcCorrection] = {}
        self.corrected = Tally(monitor)
        self._ranges = read_ranges(monitor, []) if monitor.grid.case.problem.corrective else None

    def __getstate__(self) -> dict[str, Any]:
        """A worker sends back only what it has found."""
        return {name: value for name, value in vars(self).items() if name not in ("monitor", "flows")}

    @property
    def nominal(self) -> Flow:
        assert self.flows.nominal is not None
        return self.flows.nominal

    @property
    def nominal_finding(self) -> AcFinding:
        return read(self.monitor, self.flows.nominal, -1, self.paid_mw)

    def add(self, position: int, flow: Flow | None) -> None:
        """``flow`` is the state after the primary response. Actions are sought only if there is one."""
        monitor, flows = self.monitor, self.flows
        finding = self.findings[position] = read(monitor, flow, position, self.paid_mw)
        if flow is None or not flow.converged:
            return
        if monitor.grid.case.problem.frequency.has_limits:
            for limit in frequency_limits(flows.frequency, position):
                if limit.broken:
                    excess = max(limit.excess_mw / monitor.grid.base_mva, POWER_TOLERANCE_PU)
                    finding = replace(finding.at_least(excess, excess), off_frequency=limit.kind)
        corrected: Flow | None = None
        if self._ranges is not None:
            own = AcFinding(-1, False, no_indices(), no_values(), 0.0, 0.0)
            if found := correct(monitor, self._ranges, flows, position, flow, self.paid_mw):
                self.corrections[position], corrected = found
                own = found[0].finding
            least = 0.0 if own.converged else _WITHOUT_POWER_FLOW
            finding = replace(finding.at_least(own.violation, own.miss).at_least(least, least), corrected=own)
        self.findings[position] = finding
        for tally, state in ((self, flow), (self.corrected, corrected)):
            if state is not None and state.converged:
                peaks = tally.peaks if finding.secure or not self.only_secure else Peaks(monitor)
                tally.figures[position] = add_state(monitor, state, position, peaks, post_outage=tally is self)

    @property
    def action_costs(self) -> dict[int, float]:
        """By secure outage whose actions cost anything."""
        corrections = self.corrections.items()
        return {position: each.cost for position, each in corrections if each.cost and self.findings[position].secure}

    def extend(self, other: Survey) -> None:
        self.merge(other)
        self.corrected.merge(other.corrected)
        self.findings.update(other.findings)
        self.corrections.update(other.corrections)


def add_state(monitor: Monitor, flow: Flow, position: int, peaks: Peaks, post_outage: bool) -> Figures:
    """Add a converged state to ``peaks``, and give its own figures."""
    base, circuit = monitor.grid.base_mva, flow.circuit
    values = monitor.values(flow)
    excess, limited = values - monitor.bounds[int(post_outage)], np.flatnonzero(monitor.quantity >= 0)
    limited = limited[excess[limited] > -np.inf]
    overload, active = np.full(len(values), -np.inf), np.zeros(len(values))
    size = monitor.mw_per_excess(flow, limited)
    rounding = (excess[limited] > 0) & (excess[limited] <= monitor.aim[limited])  # which no penalty is charged for
    overload[limited[size > 0]] = (excess[limited] * size * ~rounding)[size > 0]
    ends = monitor.block(Kind.BRANCH)
    active[ends] = np.tile(monitor.branch_figures(flow)[1] * circuit.share[: monitor.branch_count] * base, 2)
    peaks.add(position, values, active)
    peaks.add_overloads(position, overload)

    totals = np.zeros(monitor.grid.case.problem.network.island_count)
    totals[circuit.islands] = flow.totals * base
    loading, magnitude = values[ends], flow.bus_magnitude[circuit.bus_node >= 0]
    over = np.flatnonzero(excess[ends] > 0)
    branch, limits = monitor.subject[over], monitor.grid.case.problem.limits
    return Figures(
        totals_mw=totals,
        losses_mw=flow.losses * base,
        worst_loading=float(loading.max(initial=0.0)),
        worst_branch=int(monitor.subject[loading.argmax()]) if len(loading) else -1,
        worst_overload_mw=float(overload.max(initial=0.0)),
        overloaded=bool((excess[limited] > monitor.tolerance[limited]).any()),
        min_vm_pu=float(magnitude.min()),
        max_vm_pu=float(magnitude.max()),
        flowgate_mw=values[monitor.block(Kind.FLOWGATE)][: len(limits.flowgates)] * base,
        overloaded_values=(branch, loading[over] * limits.rating_mw[branch]),
    )
