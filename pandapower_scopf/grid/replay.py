"""The certificate: every contingency replayed on every branch, in blocks of bounded memory."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .arrays import Flags, Floats, Ints, blocks, entry_rows, in_threads
from .state import State


@dataclass(frozen=True)
class Replay:
    """Loadings are shares of the rating. An index of -1 stands for none."""

    state: State
    nominal_loading: Floats  # (L,)
    peak_loading: Floats  # (L,) the highest after any contingency
    peak_contingency: Ints  # (L,)
    overload_mw: Floats  # (L,) the worst of all states, the nominal one included
    overload_contingency: Ints  # (L,)
    worst_loading: Floats  # (S,) the highest of any branch
    worst_branch: Ints  # (S,)
    worst_overload_mw: Floats  # (S,)
    overloaded: Flags  # (S,) beyond the tolerance
    binding: Flags  # (S,) drives a branch to its limit, or uses up the reserve
    short: Flags  # (S,) of reserve
    binding_branch: Flags  # (L,) at its limit in some state

    @property
    def within_limits(self) -> bool:
        return bool((self.overload_mw <= self.state.problem.limits.tolerance_mw).all())

    @property
    def secure(self) -> bool:
        return self.within_limits and not self.short.any()


def replay(state: State, checkpoint: Callable[[], None] = lambda: None) -> Replay:
    """``checkpoint`` is called between blocks, and may raise to abandon the replay."""
    problem = state.problem
    limits, outages, network = problem.limits, problem.outages, problem.network
    count = outages.count
    nominal = state.flow_mw / limits.rating_mw
    angle_to_loading = sp.csr_array(sp.diags_array(1.0 / limits.rating_mw) @ network.angle_to_flow)
    limited = np.isfinite(limits.emergency_mw)
    near = np.full(network.branch_count, np.inf)
    near[limited] = (limits.emergency_mw - limits.tolerance_mw)[limited] / limits.rating_mw[limited]
    worst_loading, worst_overload, worst_branch = np.zeros(count), np.zeros(count), np.full(count, -1)
    overloaded, binding = np.zeros((2, count), dtype=bool)

    def replay_block(block: slice) -> tuple[Floats, Ints, Ints, Floats, Ints]:
        checkpoint()
        loading = angle_to_loading @ state.angle_changes(np.arange(block.start, block.stop))
        loading += nominal[:, None]
        np.abs(loading, out=loading)
        derated = outages.derated[block]
        gone = derated.data >= 1.0
        loading[derated.indices[gone], entry_rows(derated)[gone]] = 0.0
        at = loading.argmax(axis=1)
        peak = loading[np.arange(len(at)), at]
        worst_loading[block] = loading.max(axis=0)
        leading = np.flatnonzero(peak >= worst_loading[block].min())
        worst_branch[block] = leading[loading[leading].argmax(axis=0)]

        tight = np.flatnonzero(peak >= near)
        flow, tolerance = loading[tight] * limits.rating_mw[tight, None], limits.tolerance_mw[tight, None]
        remaining = 1.0 - derated[:, tight].T.toarray()
        excess = np.where(remaining > 0, remaining * (flow - limits.emergency_mw[tight, None]), -np.inf)
        worst_overload[block] = excess.max(axis=0, initial=0.0)
        overloaded[block] = (excess > tolerance).any(axis=0)
        # A branch that is at its limit anyway does not make every contingency binding.
        pushed = flow > np.abs(state.flow_mw[tight, None]) + 1e-3 * tolerance
        pushed |= (limits.emergency_mw < limits.normal_mw)[tight, None]
        binding[block] = ((excess >= -tolerance) & pushed).any(axis=0)
        return peak, at + block.start, tight, excess.max(axis=1), excess.argmax(axis=1) + block.start

    peak_loading, peak_contingency = np.zeros(network.branch_count), np.full(network.branch_count, -1)
    overload, overload_contingency = np.abs(state.flow_mw) - limits.normal_mw, np.full(network.branch_count, -1)
    if count and network.branch_count:
        state.angle_changes(np.zeros(0, dtype=np.int64))  # fills the state's caches before threads share it
        for peak, at, tight, excess, excess_at in in_threads(replay_block, blocks(count, network.branch_count)):
            higher = peak > peak_loading
            peak_loading[higher], peak_contingency[higher] = peak[higher], at[higher]
            higher = excess > overload[tight] + 1e-12 * problem.size_mw
            overload[tight[higher]], overload_contingency[tight[higher]] = excess[higher], excess_at[higher]

    response = state.response
    exhausted = (response.spare_mw <= 10 * problem.balance_tolerance_mw) & (response.size > 0)
    short = outages.events @ response.short.astype(float) > 0
    return Replay(
        state=state,
        nominal_loading=np.abs(nominal),
        peak_loading=peak_loading,
        peak_contingency=peak_contingency,
        overload_mw=np.maximum(overload, 0.0),
        overload_contingency=overload_contingency,
        worst_loading=worst_loading,
        worst_branch=worst_branch,
        worst_overload_mw=worst_overload,
        overloaded=overloaded,
        binding=binding | short | (outages.events @ exhausted.astype(float) > 0),
        short=short,
        binding_branch=overload >= -limits.tolerance_mw,
    )
