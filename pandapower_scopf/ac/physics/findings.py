"""What one power flow shows: the limits that it is near to or beyond."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats, Ints, no_indices, no_values
from ...problem.prices import LimitKind
from ...wording import mw
from .flow import Flow
from .monitor import Kind, Monitor

#: How close to its limit an item must be for the search to keep an eye on it, by kind.
NEAR = np.array([0.03, 0.05, 0.003, 0.05, 0.05])


@dataclass(frozen=True)
class AcFinding:
    """One state. Its ``items`` are those near or beyond a limit, and their excess is less the overload that is paid."""

    position: int
    converged: bool
    items: Ints
    excess: Floats
    violation: float  # the largest excess beyond its tolerance, or 0
    miss: float  # the same beyond the aim, which is closer
    corrected: AcFinding | None = None  # of its corrected state, which counts in ``violation`` and ``miss`` too
    off_frequency: LimitKind | None = None  # a limit in hertz that it breaks, which counts there as well

    def at_least(self, violation: float, miss: float) -> AcFinding:
        return replace(self, violation=max(self.violation, violation), miss=max(self.miss, miss))

    @property
    def secure(self) -> bool:
        return self.converged and not self.violation


def unpaid_excess(monitor: Monitor, flow: Flow, paid_mw: Floats, post_outage: bool = True) -> Floats:
    """With ``post_outage``, over the limits that hold after an outage, and else over the normal ones."""
    excess = monitor.excess(flow, post_outage)
    if paid_mw.any():
        items = np.flatnonzero(monitor.quantity >= 0)
        excess[items] -= monitor.easing(flow, items) @ paid_mw / monitor.grid.base_mva
    return excess


def read(monitor: Monitor, flow: Flow | None, position: int, paid_mw: Floats) -> AcFinding:
    if flow is None:
        return AcFinding(position, False, no_indices(), no_values(), 0.0, 0.0)
    paid_mw = paid_mw * (position >= 0 or monitor.grid.case.problem.soft_nominal)
    return finding_of(monitor, unpaid_excess(monitor, flow, paid_mw, position >= 0), position, flow.converged)


def finding_of(monitor: Monitor, excess: Floats, position: int, converged: bool, sight: float = 1.0) -> AcFinding:
    """From the excess of every item. With a greater ``sight``, it holds items that are so many times further inside."""
    items = np.flatnonzero(excess > -sight * NEAR[monitor.kind])
    excess = excess[items]
    violation, miss = (excess[excess > each[items]].max(initial=0.0) for each in (monitor.tolerance, monitor.aim))
    return AcFinding(position, converged, items, excess, float(violation), float(miss))


def broken_kinds(monitor: Monitor, finding: AcFinding) -> set[Kind]:
    return set(map(Kind, monitor.kind[finding.items[finding.excess > monitor.tolerance[finding.items]]].tolist()))


def what_fails(monitor: Monitor, finding: AcFinding, kinds: Sequence[Kind] = tuple(Kind)) -> str:
    """The worst violation of one state, among these kinds of limit."""
    if not finding.converged:
        return "the power flow does not converge"
    broken = (finding.excess > monitor.tolerance[finding.items]) & np.isin(monitor.kind[finding.items], kinds)
    if finding.off_frequency and not broken.any():
        return (
            f"the frequency breaks max_{'rocof_hz_per_s' if finding.off_frequency == LimitKind.ROCOF else 'nadir_hz'}"
        )
    if (corrected := finding.corrected) and not broken.any():
        short = corrected.converged and monitor.kind[corrected.items[corrected.excess.argmax()]] == Kind.RESERVE
        worst = "the units cannot be moved far enough in time" if short else what_fails(monitor, corrected)
        return f"{worst}, with the best corrective actions that were found"
    beyond = np.where(broken, finding.excess, -np.inf)
    item, excess = finding.items[beyond.argmax()], beyond.max()
    case, base, subject, up = monitor.grid.case, monitor.grid.base_mva, monitor.subject[item], monitor.side[item] > 0
    bound, kind = monitor.bounds[int(finding.position >= 0), item], monitor.kind[item]
    if kind == Kind.BRANCH:
        name = monitor.quantity_name(subject)
        return f"{name} is at {100 * (bound + excess):.1f} % for a limit of {100 * bound:.4g} %"
    if kind == Kind.FLOWGATE:
        return f"{monitor.quantity_name(monitor.quantity[item])} is {mw(excess * base)} beyond its limit"
    if kind == Kind.VOLTAGE:
        name = case.name("bus", case.net.bus.index[subject])
        return f"{name} is at {abs(bound + excess):.3f} pu for a limit of {abs(bound):.4g} pu"
    if kind == Kind.REACTIVE:
        element, index = monitor.grid.sources.labels.loc[subject, ["element", "index"]]
        name = case.name(element, index)
        if element == "svc":
            return f"{name} holds its voltage with {excess * base:.4g} Mvar more than its firing angles allow"
        return f"{name} holds its voltage as a slack, {excess * base:.4g} Mvar beyond {'max' if up else 'min'}_q_mvar"
    return f"the {'upward' if up else 'downward'} response is {mw(excess * base)} short"
