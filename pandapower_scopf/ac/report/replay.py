"""The power flows of a dispatch in the form of a ``Replay``, from which the usual result tables are made."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...arrays import Flags, Floats, Ints, Sparse, entry_rows, sparse
from ...dc.corrected import CorrectedReplay
from ...dc.replay import Replay
from ...dc.state import State
from ...problem.controls import Actions
from ...problem.outages import Outages
from ...problem.problem import Problem
from ...response.events import Response
from ...response.frequency import Frequency
from ..physics.monitor import LOADING_TOLERANCE, Kind, Monitor
from ..physics.survey import Peaks, Survey, Tally, add_state

#: An island whose units give less than this, in per unit, has not felt the outage: the rest is the power flow's error.
_UNTOUCHED_PU = 1e-7


class AcState(State):
    """A branch's value is its loading times its rating, so that it can be set against its limits in MW.

    Its problem's events lose the change in losses too. The response to those is the one that the power flows found.
    """

    def __init__(self, problem: Problem, found: Survey) -> None:
        monitor, grid = found.monitor, found.monitor.grid
        super().__init__(replace(grid.decision(found.flows.controls), problem=problem))
        loading, active = monitor.branch_figures(found.nominal)
        rating = problem.limits.rating_mw[: len(active)]
        apparent = loading.reshape(2, -1).max(axis=0) * np.where(np.isfinite(rating), rating, 0.0)
        self.flow_mw = active * grid.base_mva
        self.value_mw = np.r_[np.copysign(apparent, active), monitor.gate_weights @ self.flow_mw]
        self._figures, self._plain = found.figures, grid.case.problem.outages

    @property
    def balanced(self) -> bool:
        """The nominal power flow has converged, losses included."""
        return True

    @cached_property
    def frequency(self) -> Frequency:
        """Of the lost power alone."""
        outages, plain = self.problem.outages, self._plain
        fixed_mw = np.zeros(outages.event_count)
        fixed_mw[outages.event_in(plain.event_contingency, plain.event_island)] = plain.event_fixed_mw
        problem = replace(self.problem, outages=replace(outages, event_fixed_mw=fixed_mw))
        return Frequency(Response(self.decision.on_problem(problem)))

    def post_outage_values(self, quantities: Ints) -> Floats:
        """(k, S) A branch reads 0 wherever it is within its limit."""
        values = np.zeros((len(quantities), self.problem.outages.count))
        for position, figures in self._figures.items():
            every = np.zeros(len(self.value_mw))
            np.maximum.at(every, *figures.overloaded_values)
            every[self.problem.limits.flowgates] = figures.flowgate_mw
            values[:, position] = every[quantities]
        return values


def as_replay(found: Survey, given_up: Collection[int] = (), priced: Collection[int] = ()) -> Replay:
    """The outages in ``priced`` have a limit with a shadow price. Those without a power flow have NaN for figures."""
    monitor, problem = found.monitor, found.monitor.grid.case.problem
    count, limits, branches = problem.outages.count, problem.limits, monitor.branch_count
    tolerance = limits.tolerance_mw.copy()
    tolerance[:branches] = LOADING_TOLERANCE * np.where(np.isfinite(limits.rating_mw), limits.rating_mw, 0.0)[:branches]
    outages = _with_losses(found)
    problem = replace(problem, outages=outages, limits=replace(limits, tolerance_mw=tolerance))
    problem = problem.giving_up(np.isin(np.arange(count), list(given_up)))

    before, after = Peaks(monitor), found.peaks
    add_state(monitor, found.nominal, -1, before, post_outage=False)
    before_overload = _by_quantity(monitor, before.overload_mw, before.position)[0]
    overload, overload_position = _by_quantity(monitor, after.overload_mw, after.overload_position)
    peak, peak_position = _by_quantity(monitor, after.value, after.position)
    is_branch, worst = np.arange(len(limits)) < branches, np.maximum(overload, before_overload)
    binding, short = _binding_and_short(found, count)
    replay = Replay(
        state=AcState(problem, found),
        nominal_loading=_by_quantity(monitor, before.value, before.position)[0].clip(0.0) * is_branch,
        peak_loading=peak.clip(0.0) * is_branch,
        peak_contingency=np.where(is_branch, peak_position, -1),
        overload_mw=worst.clip(0.0),
        overload_contingency=np.where(overload > before_overload, overload_position, -1),
        worst_loading=_by_outage(found, count, "worst_loading"),
        worst_branch=_by_outage(found, count, "worst_branch", -1),
        worst_overload_mw=_by_outage(found, count, "worst_overload_mw"),
        overloaded=_by_outage(found, count, "overloaded", False),
        binding=binding | np.isin(np.arange(count), list(priced)),
        short=short,
        binding_branch=worst >= -2 * tolerance,
    )
    return replay.with_corrected(_corrected(found, problem)) if problem.corrective else replay


def _by_outage(found: Tally, count: int, name: str, missing: float = np.nan) -> np.ndarray:
    values = [getattr(found.figures[each], name) if each in found.figures else missing for each in range(count)]
    return np.array(values, dtype=type(missing))


def _corrected(found: Survey, problem: Problem) -> CorrectedReplay:
    """A corrected state that fails on anything but an overload counts as unbalanced."""
    monitor, grid = found.monitor, found.monitor.grid
    count, nominal, tally = problem.outages.count, found.flows.controls, found.corrected
    moves = sp.lil_array((count, len(nominal.power)))
    turns = sp.lil_array((count, len(nominal.turn)))
    secure = np.zeros(count, dtype=bool)
    sheds = sp.lil_array((count, len(grid.shed_bus)))
    for position, each in found.corrections.items():
        if not problem.outages.given_up[position]:
            move = (each.controls.power - nominal.power) * (grid.circuit(position).unit_node >= 0)
            moves[position] = move * (np.abs(move) > _UNTOUCHED_PU) * grid.base_mva
            if len(nominal.turn):
                turns[position] = np.rad2deg(each.controls.turn - nominal.turn)
            if len(shed := each.controls.shed):
                sheds[position] = shed * (shed > _UNTOUCHED_PU) * grid.base_mva
        secure[position] = each.finding.secure
    actions = Actions(
        Sparse(moves), Sparse(turns), Sparse(sheds), np.full(count, -1), secure, np.zeros(count, dtype=bool)
    )
    overloaded = _by_outage(tally, count, "overloaded", False)
    is_branch = np.arange(len(problem.limits)) < monitor.branch_count
    return CorrectedReplay(
        actions,
        _by_outage(tally, count, "worst_loading"),
        _by_outage(tally, count, "worst_overload_mw"),
        overloaded,
        ~secure & ~overloaded,
        _by_quantity(monitor, tally.peaks.value, tally.peaks.position)[0].clip(0.0) * is_branch,
        *_by_quantity(monitor, tally.peaks.overload_mw, tally.peaks.overload_position),
    )


def _by_quantity(monitor: Monitor, values: Floats, positions: Ints) -> tuple[Floats, Ints]:
    """(Q,) the higher of each quantity's two items, and the position that belongs to it."""
    pairs = np.hstack(
        [np.arange(len(values))[monitor.block(kind)].reshape(2, -1) for kind in (Kind.BRANCH, Kind.FLOWGATE)]
    )
    higher = np.where(values[pairs[0]] >= values[pairs[1]], *pairs)
    return values[higher], positions[higher]


def _binding_and_short(found: Survey, count: int) -> tuple[Flags, Flags]:
    """An outage binds if it takes an item to its limit, not if the item is there anyway."""
    binding, short = np.zeros((2, count), dtype=bool)
    monitor, before = found.monitor, found.monitor.excess(found.nominal)
    before[monitor.block(Kind.RESERVE)] = -np.inf
    for position, finding in found.findings.items():
        excess, tolerance = finding.excess, monitor.tolerance[finding.items]
        pushed = (excess >= -tolerance) & (excess > before[finding.items] + tolerance)
        is_reserve = monitor.kind[finding.items] == Kind.RESERVE
        binding[position] = not finding.secure or (pushed & ~is_reserve).any()
        short[position] = finding.converged and (is_reserve & (excess > tolerance)).any()
    return binding, short


def _with_losses(found: Survey) -> Outages:
    """The outages with an event wherever an island's units move, which loses all that they give."""
    problem, base = found.monitor.grid.case.problem, found.monitor.grid.base_mva
    outages, islands, power_mw = problem.outages, problem.outages.island_count, found.flows.controls.power * base
    old = outages.event_contingency * islands + outages.event_island
    totals = np.zeros((outages.count, islands))
    totals.flat[old] = outages.loss_mw(power_mw)
    for position, figures in found.figures.items():
        totals[position] = figures.totals_mw
    keys = np.union1d(old, np.flatnonzero(np.abs(totals) > _UNTOUCHED_PU * base))
    lost, units = outages.event_units, problem.units
    event_units = sparse(1.0, np.searchsorted(keys, old)[entry_rows(lost)], lost.indices, (len(keys), len(units)))
    infinite = np.bincount(problem.unit_island, units.infinite, islands)
    return replace(
        outages,
        event_contingency=keys // islands,
        event_island=keys % islands,
        event_units=event_units,
        event_fixed_mw=totals.flat[keys] - event_units @ power_mw,
        event_infinite=infinite[keys % islands] > event_units @ units.infinite.astype(float),
    )
