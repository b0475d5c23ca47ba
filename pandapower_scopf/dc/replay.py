"""The certificate: every contingency replayed on every limit, in blocks of bounded memory."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Flags, Floats, Ints, Sparse, in_threads
from ..problem.controls import Actions
from ..tolerances import UNCHARGED_MW
from .corrected import CorrectedReplay, paid_for_actions, replay_corrected
from .state import State
from .sweep import Sweep

#: An outage binds only if it adds this share of the tolerance to a flow: a branch may be at its limit anyway.
PUSH_SHARE = 1e-3
#: Overloads that differ by less than this share of the grid's size are a tie, which the earlier state wins.
TIE_SHARE = 1e-12
#: Loadings near their limit are gathered from several tiles until there are this many, and then judged together.
JUDGED_ENTRIES = 50_000


@dataclass(frozen=True)
class Replay:
    """Loadings are shares of the rating. An index of -1 stands for none.

    A contingency that is given up has its own figures, and counts in none of those per quantity.
    """

    state: State
    nominal_loading: Floats  # (Q,)
    peak_loading: Floats  # (Q,) the highest after any contingency
    peak_contingency: Ints  # (Q,)
    overload_mw: Floats  # (Q,) the worst of all states, the nominal and the corrected ones included
    overload_contingency: Ints  # (Q,)
    worst_loading: Floats  # (S,) the highest of any branch
    worst_branch: Ints  # (S,)
    worst_overload_mw: Floats  # (S,)
    overloaded: Flags  # (S,) beyond the tolerance
    binding: Flags  # (S,) drives a quantity or the frequency to its limit, or uses up the reserve
    short: Flags  # (S,) of reserve
    binding_branch: Flags  # (Q,) at its limit in some state
    corrected: CorrectedReplay | None = None
    out_of_time: Flags | None = None  # (S,) of those that are given up, the ones that more time might have secured

    @property
    def given_up(self) -> Flags:
        """(S,)"""
        return self.state.problem.outages.given_up

    @property
    def within_limits(self) -> bool:
        return bool((self.overload_mw <= self.state.problem.limits.tolerance_mw).all())

    @property
    def unbalanced(self) -> Flags:
        """(S,) lacks response, or lacks it in time; or, if it is corrected, lacks actions that balance it."""
        lacking = self.short | self.state.off_frequency
        return lacking if self.corrected is None else lacking | self.corrected.unbalanced

    @property
    def balanced(self) -> bool:
        """In every state that is to be secured."""
        return not (self.unbalanced & ~self.given_up).any()

    @property
    def failing(self) -> Flags:
        """(S,) the contingencies that are not secure."""
        failing = self.overloaded | self.unbalanced
        return failing if self.corrected is None else failing | self.corrected.overloaded

    @property
    def secure(self) -> bool:
        return self.within_limits and self.balanced and not self.given_up.any()

    @property
    def objective(self) -> float:
        """The cost, with what is paid for overloads, actions and switchings. A grid below 100 MW is solved scaled up,
        and has that much less rounding.
        """
        problem = self.state.problem
        total = self.state.decision.cost + problem.switchings.taken_cost
        rounding_mw = max(UNCHARGED_MW * min(problem.size_mw / 100, 1.0), TIE_SHARE * problem.size_mw)
        overload_mw = np.where(self.overload_mw > rounding_mw, self.overload_mw, 0.0)
        total += (problem.overload_penalty or 0.0) * problem.limits.worst_by_asset(overload_mw).sum()
        if self.corrected is not None and problem.corrective is not None:
            total += paid_for_actions(problem, self.corrected.actions, rounding_mw)[~self.given_up].sum()
        return float(total)

    def with_actions(self, actions: Actions, checkpoint: Callable[[], None] = lambda: None) -> Replay:
        """This replay, and that of the corrected states which the actions lead to."""
        if self.corrected is not None:  # the figures of those actions must not linger
            return replace(replay(self.state, checkpoint), out_of_time=self.out_of_time).with_actions(
                actions, checkpoint
            )
        return self.with_corrected(replay_corrected(self.state, actions, checkpoint))

    def with_corrected(self, corrected: CorrectedReplay) -> Replay:
        higher = corrected.excess_mw > self.overload_mw + TIE_SHARE * self.state.problem.size_mw
        return replace(
            self,
            corrected=corrected,
            overload_mw=np.where(higher, corrected.excess_mw, self.overload_mw),
            overload_contingency=np.where(higher, corrected.excess_contingency, self.overload_contingency),
            binding_branch=self.binding_branch | (corrected.excess_mw >= -self.state.problem.limits.tolerance_mw),
        )


def replay(state: State, checkpoint: Callable[[], None] = lambda: None) -> Replay:
    """``checkpoint`` is called between blocks, and may raise to abandon the replay."""
    problem, response = state.problem, state.response
    limits, outages = problem.limits, problem.outages
    tally = _Tally(state)
    if outages.count and problem.network.branch_count:
        tally.add_branches(checkpoint)
    if state.flowgate_values.size:
        tally.add_flowgates()
    exhausted = (response.spare_mw <= 10 * problem.balance_tolerance_mw) & (response.size > 0)
    if problem.frequency.has_limits:
        exhausted |= state.frequency.at_limit
    short = outages.in_any_event(response.short)
    return Replay(
        state=state,
        nominal_loading=np.abs(state.value_mw) / limits.rating_mw,
        peak_loading=tally.peak_loading,
        peak_contingency=tally.peak_contingency,
        overload_mw=np.maximum(tally.excess_mw, 0.0),
        overload_contingency=tally.excess_contingency,
        worst_loading=tally.worst_loading,
        worst_branch=tally.worst_branch,
        worst_overload_mw=tally.worst_overload_mw,
        overloaded=tally.overloaded,
        binding=(tally.binding | short | outages.in_any_event(exhausted)) & ~outages.given_up,
        short=short,
        binding_branch=tally.excess_mw >= -limits.tolerance_mw,
    )


def _row_peaks(values: Floats) -> tuple[Floats, Ints]:
    at = values.argmax(axis=1)
    return values[np.arange(len(at)), at], at


class _Tally:
    """The figures of ``Replay``, gathered block by block."""

    def __init__(self, state: State) -> None:
        self.state, self.problem = state, state.problem
        quantities, count = len(state.value_mw), state.problem.outages.count
        self.peak_loading, self.peak_contingency = np.zeros(quantities), np.full(quantities, -1)
        self.excess_mw, self.excess_contingency = state.excess_mw, np.full(quantities, -1)
        self.worst_loading, self.worst_overload_mw = np.zeros((2, count))
        self.worst_branch = np.full(count, -1)
        self.overloaded, self.binding = np.zeros((2, count), dtype=bool)

    def add_branches(self, checkpoint: Callable[[], None]) -> None:
        limits, count = self.problem.limits, self.problem.network.branch_count
        rating, emergency = limits.rating_mw[:count], limits.emergency_mw[:count]
        limited, near = np.isfinite(emergency), np.full(count, np.inf)
        near[limited] = (emergency - limits.tolerance_mw[:count])[limited] / rating[limited]
        sweep = Sweep(self.state, np.arange(count), 1.0 / rating)
        branches = sweep.branches

        def replay_block(block: slice) -> tuple[Floats, Ints, list[tuple[Ints, Floats, Ints]]]:
            checkpoint()
            return self._add_block(sweep, block, near[branches])

        for peak, at, excesses in in_threads(replay_block, sweep.blocks):
            higher = np.flatnonzero(peak > self.peak_loading[branches])
            self.peak_loading[branches[higher]], self.peak_contingency[branches[higher]] = peak[higher], at[higher]
            for each in excesses:
                self._keep_worst(*each)

    def _add_block(
        self, sweep: Sweep, block: slice, near: Floats
    ) -> tuple[Floats, Ints, list[tuple[Ints, Floats, Ints]]]:
        """In the sweep's order, the peak loadings and their contingencies; and the worst excess of those ``near``."""
        given_up = np.flatnonzero(self.problem.outages.given_up[block])
        peak, at = np.empty(len(near)), np.empty(len(near), dtype=np.int64)
        derated = Sparse(self.problem.outages.derated[block].T)
        excesses, waiting = [], []
        for rows, loading in sweep.tiles(block):
            branches = sweep.branches[rows]
            np.abs(loading, out=loading)
            peak[rows], at[rows] = _row_peaks(loading)
            self._keep_leaders(branches, block, loading, peak[rows])
            tight = np.flatnonzero(peak[rows] >= near[rows])
            if len(tight):
                waiting.append((branches[tight], loading[tight]))
            if waiting and (rows.stop == len(near) or sum(each.size for _, each in waiting) > JUDGED_ENTRIES):
                tight, loadings = map(np.concatenate, zip(*waiting, strict=True))
                excesses.append((tight, *self._judge_branches(tight, block, loadings, 1.0 - derated[tight].toarray())))
                waiting = []
            if len(given_up):
                loading[:, given_up] = 0.0
                peak[rows], at[rows] = _row_peaks(loading)
        return peak, at + block.start, excesses

    def _keep_leaders(self, branches: Ints, block: slice, loading: Floats, peak: Floats) -> None:
        """Update each contingency's most loaded branch. Of equal ones, the first is kept."""
        worst, leader = self.worst_loading[block], self.worst_branch[block]
        leading = peak >= worst.min()
        if not leading.any():
            return
        highest = (loading if leading.all() else loading[leading]).max(axis=0)
        columns = np.flatnonzero(highest >= worst)
        if len(columns):
            rows = np.flatnonzero(peak >= highest[columns].min())
            branch = branches[rows[loading[rows][:, columns].argmax(axis=0)]]
            wins = (highest[columns] > worst[columns]) | (branch < leader[columns]) | (leader[columns] < 0)
            worst[columns], leader[columns[wins]] = highest[columns], branch[wins]

    def _judge_branches(self, branches: Ints, block: slice, loading: Floats, remaining: Floats) -> tuple[Floats, Ints]:
        limits = self.problem.limits
        flow = loading * limits.rating_mw[branches, None]
        excess = np.where(remaining > 0, remaining * (flow - limits.emergency_mw[branches, None]), -np.inf)
        return self._judge(branches, block, excess, flow - np.abs(self.state.flow_mw[branches, None]))

    def add_flowgates(self) -> None:
        limits, values = self.problem.limits, self.state.flowgate_values
        gates = limits.flowgates
        above, below = values - limits.emergency_mw[gates, None], limits.emergency_min_mw[gates, None] - values
        push = np.where(above >= below, 1.0, -1.0) * (values - self.state.value_mw[gates, None])
        self._keep_worst(gates, *self._judge(gates, slice(0, values.shape[1]), np.maximum(above, below), push))

    def _judge(self, quantities: Ints, block: slice, excess_mw: Floats, push_mw: Floats) -> tuple[Floats, Ints]:
        """Mark a block's contingencies, and give each quantity's worst excess with its contingency."""
        limits = self.problem.limits
        tolerance = limits.tolerance_mw[quantities, None]
        self.worst_overload_mw[block] = np.maximum(self.worst_overload_mw[block], excess_mw.max(axis=0, initial=0.0))
        self.overloaded[block] |= (excess_mw > tolerance).any(axis=0)
        stricter = (limits.emergency_mw < limits.normal_mw) | (limits.emergency_min_mw > limits.normal_min_mw)
        pushed = (push_mw > PUSH_SHARE * tolerance) | stricter[quantities, None]
        self.binding[block] |= ((excess_mw >= -tolerance) & pushed).any(axis=0)
        excess_mw[:, self.problem.outages.given_up[block]] = -np.inf
        return excess_mw.max(axis=1), excess_mw.argmax(axis=1) + block.start

    def _keep_worst(self, quantities: Ints, excess_mw: Floats, contingency: Ints) -> None:
        higher = excess_mw > self.excess_mw[quantities] + TIE_SHARE * self.problem.size_mw
        self.excess_mw[quantities[higher]] = excess_mw[higher]
        self.excess_contingency[quantities[higher]] = contingency[higher]
