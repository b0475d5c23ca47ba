"""Which limits after outages the program is told of, and their linearisation."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import compress

import numpy as np
import scipy.sparse as sp

from ...arrays import Floats, Ints
from ...methods.tuning import TUNING
from ..physics.correction import AcCorrection
from ..physics.findings import NEAR, AcFinding, unpaid_excess
from ..physics.flow import Flow, PowerFlows
from ..physics.frequency import frequency_limits
from ..physics.monitor import Kind, Monitor
from ..physics.ranges import Ranges
from ..physics.slopes import slopes
from ..physics.survey import Survey
from .corrected import Blend, corrected_cuts
from .frequency import frequency_cut
from .steps import ACTION_COST, CORRECTED, Cuts, Step

#: A cut aims this far inside a limit of reserve or reactive power, since next to no excess is accepted there.
_POWER_MARGIN_PU = 2e-4
#: A guarded source aims this far inside, since the least excess fixes it at its limit.
_GUARD_MARGIN_PU = 5e-3


class CutPool:
    """The items that are ``followed`` in each outage, in the order in which they were found."""

    def __init__(self, monitor: Monitor, ranges: Ranges, checkpoint: Callable[[], None]) -> None:
        self.monitor, self._ranges, self._checkpoint = monitor, ranges, checkpoint
        self._movable = ranges.lower < ranges.upper
        self.followed: dict[int, list[int]] = {}
        #: By outage, the reactive items that no round of ``runpp`` may pass, since it would not release the source.
        self.guards: dict[int, set[int]] = {}
        #: By outage, the last blend under which its corrected state failed, and the last under which it had a cost.
        self.blends: dict[int, dict[int, Blend]] = {}
        self._idle: Counter[tuple[int, int]] = Counter()  # by outage and item, the rounds since it was in use

    def add_worst(self, findings: Iterable[AcFinding], corrections: Mapping[int, AcCorrection]) -> None:
        """Follow the worst violations that are not followed yet, and what is near its limit in the same outages."""
        monitor, found = self.monitor, []
        for finding in findings:
            if finding.off_frequency:
                self.followed.setdefault(finding.position, [])
            if (own := corrections.get(finding.position)) and len(own.items) and (own.cost or not own.holds):
                kind = ACTION_COST if own.holds else CORRECTED
                self.blends.setdefault(finding.position, {})[kind] = Blend(own.items, own.weights)
                self.followed.setdefault(finding.position, [])
            known = self.followed.get(finding.position, [])
            if known or finding.miss or not finding.converged:
                found += [
                    (-excess, finding.position, item)
                    for item, excess in self._worse_sides(finding)
                    if excess > monitor.aim[item] / 2 and item not in known
                ]
        by_outage: Counter[int] = Counter()
        by_item: Counter[int] = Counter()
        for _, position, item in sorted(found):
            if by_outage[position] < TUNING.cuts_per_outage and by_item[item] < TUNING.cuts_per_limit:
                by_outage[position] += 1
                by_item[item] += 1
                self.followed.setdefault(position, []).append(item)

    def _worse_sides(self, finding: AcFinding) -> Iterable[tuple[int, float]]:
        """Items with their excess. The two ends of a branch give nearly the same cut, so only the worse one counts."""
        kind, subject = self.monitor.kind, self.monitor.subject
        ascending = sorted(zip(finding.excess.tolist(), finding.items.tolist(), strict=True))
        return {(kind[item], subject[item]): (item, excess) for excess, item in ascending}.values()

    def retire(self, step: Step, findings: Iterable[AcFinding]) -> None:
        """Stop following the items that hold, and whose cuts have not bound for some rounds."""
        if step.cuts is None:
            return
        bound = set(compress(step.cuts.keys, step.binds))
        for finding in findings:
            if not (known := self.followed.get(position := finding.position)):
                continue
            broken = finding.items[finding.excess > self.monitor.aim[finding.items] / 2]
            for item in list(known):
                in_use = (position, item) in bound or item in broken or not finding.converged
                self._idle[position, item] = 0 if in_use else self._idle[position, item] + 1
                if self._idle[position, item] > TUNING.idle_rounds:
                    known.remove(item)
                    del self._idle[position, item]
            if not (known or position in self.blends or position in step.binding_outages):
                self.drop([position])

    def drop(self, positions: Iterable[int]) -> None:
        for position in positions:
            self.followed.pop(position, None)
            self.guards.pop(position, None)
            self.blends.pop(position, None)

    def cuts(
        self, survey: Survey, states: Mapping[int, Flow | None], step: Step, box: tuple[Floats, Floats] | None = None
    ) -> Cuts | None:
        """Linearised around the ``states``, which are the flows of the followed outages, for use within ``box``."""
        parts: list[Cuts | None] = []
        flows, power = survey.flows, step.controls.power
        moves = None if box is None else np.abs(np.array(box)[:, : len(power)] - power)
        for position, known in sorted(self.followed.items()):
            self._checkpoint()
            if self.monitor.grid.case.problem.frequency.has_limits:
                parts += [frequency_cut(flows, position, each) for each in frequency_limits(flows.frequency, position)]
            if (blends := self.blends.get(position)) and (own := survey.corrections.get(position)):
                parts += corrected_cuts(self.monitor, self._ranges, flows, position, own, blends, step.paid_mw)
            if (flow := states[position]) is None or not known:
                continue
            items = np.array(known)
            margin = _POWER_MARGIN_PU * (self.monitor.kind[items] >= Kind.REACTIVE)
            guide = self._guide(flows, flow, position, items, step.paid_mw)
            parts.append(self._linearised(position, guide, items, margin, step, moves))
            parts += [
                self._linearised(position, each, guarded, np.full(len(guarded), _GUARD_MARGIN_PU), step, moves)
                for each, guarded in self._guarded_rounds(flow, position)
            ]
        found = [part for part in parts if part is not None]
        if not found:
            return None
        new = Cuts.joined(found)
        return new if step.cuts is None else Cuts.joined([new, self._still_valid(step, new)])

    def _still_valid(self, step: Step, new: Cuts) -> Cuts:
        """The last round's cuts that bound it or are young, eased where they overstate the present excess.

        A limit has a kink wherever a unit saturates or a source reaches a limit. Cuts from both sides of it stop
        the rounds from crossing it back and forth.
        """
        old, grid = step.cuts, self.monitor.grid
        assert old is not None
        floor = np.where(np.isin(new.item, [CORRECTED, ACTION_COST]), 0.0, -np.inf)  # another blend may come up to 0
        now = dict(zip(new.keys, np.maximum(new.excess_at(grid, step), floor), strict=True))
        actual = np.array([now.get(key, -np.inf) for key in old.keys])
        overstated = old.excess_at(grid, step) - actual
        easing = np.maximum(2 * overstated + self.monitor.aim[old.item] / 4, 0.0)
        idle = np.where(step.binds & (easing == 0), 0, old.idle + 1)
        kept = np.flatnonzero(np.isfinite(easing) & (idle <= TUNING.idle_rounds))
        return replace(old, bound=old.bound + easing, idle=idle).select(kept)

    def _guide(self, flows: PowerFlows, flow: Flow, position: int, items: Ints, paid_mw: Floats) -> Flow:
        """The state to linearise: ``flow``, unless it fails only through sources that are fixed at the wrong limit.

        The slopes of such a state lead nowhere. So its sources are guarded from now on, and the cuts are those of the
        state in which they are released.
        """
        monitor = self.monitor
        excess, tolerance = unpaid_excess(monitor, flow, paid_mw)[items], monitor.tolerance[items]
        released = flows.released(flow) if not flow.converged or (excess > tolerance).any() else None
        if released is None:
            return flow
        gain = excess - np.maximum(unpaid_excess(monitor, released, paid_mw)[items], 0.0)
        if flow.converged and not (gain > np.maximum(2 * tolerance, excess / 3)).any():
            return flow
        overshoot, sources = flows.overshoot(flow), len(flow.circuit.source_node)
        node = np.flatnonzero(np.abs(overshoot) >= np.abs(overshoot).max() / 2)
        guarded = monitor.block(Kind.REACTIVE).start + flow.regulation.source[node] + sources * (overshoot[node] < 0)
        self.guards.setdefault(position, set()).update(guarded.tolist())
        return released

    def _guarded_rounds(self, flow: Flow, position: int) -> list[tuple[Flow, Ints]]:
        """Each guarded item, with the round in which it is closest to its limit or furthest beyond."""
        guarded = np.array(sorted(self.guards.get(position, ())), dtype=np.int64)
        if not len(guarded):
            return []
        rounds = [*flow.rounds, replace(flow, converged=False)]
        worst = np.argmax([self.monitor.excess(each)[guarded] for each in rounds], axis=0)
        return [(rounds[each], guarded[worst == each]) for each in np.unique(worst)]

    def _linearised(
        self, position: int, flow: Flow, items: Ints, margin: Floats, step: Step, moves: Floats | None
    ) -> Cuts | None:
        monitor = self.monitor
        relevant = unpaid_excess(monitor, flow, step.paid_mw)[items] > -10 * NEAR[monitor.kind[items]]
        items, margin = items[relevant], margin[relevant]
        found = slopes(monitor, flow, items, moves) if len(items) else None
        if found is None:
            return None
        rows = found.controls * self._movable
        steepest = np.abs(rows[:, : len(step.controls.power)]).max(axis=1, keepdims=True)
        rows[np.abs(rows) < TUNING.least_slope * steepest] = 0.0
        reserves, available = self._reserves(flow, items)
        bound = rows @ step.controls.stacked() - monitor.excess(flow)[items] - available - margin
        return Cuts(
            np.full(len(items), position),
            items,
            sp.csr_array(rows),
            reserves,
            monitor.easing(flow, items),
            bound,
            found.demand,
            np.zeros(len(items)),
        )

    def _reserves(self, flow: Flow, items: Ints) -> tuple[sp.csr_array, Floats]:
        """Whose reserve each item counts, and how much they have now."""
        monitor, count = self.monitor, len(flow.circuit.unit_node)
        counted, available = np.zeros((len(items), 4, count)), np.zeros(len(items))
        for row in np.flatnonzero(monitor.kind[items] == Kind.RESERVE):
            sharing = flow.equations.sharing[np.searchsorted(flow.circuit.islands, monitor.subject[items[row]])]
            upward = monitor.side[items[row]] > 0
            counted[row, int(not upward), sharing.units] = 1.0
            available[row] = sharing.totals[-1] if upward else -sharing.totals[0]
        return sp.csr_array(counted.reshape(len(items), -1)), available
