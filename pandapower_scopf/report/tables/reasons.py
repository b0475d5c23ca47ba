"""Why an outage fails or was given up, in words: the ``reason`` of ``res_scopf_contingency``."""

from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints, blocks, entry_rows, sparse
from ...dc.corrected import corrected_excess, corrected_values, room_mw
from ...dc.replay import Replay
from ...net.case import Case
from ...problem.controls import Actions
from ...problem.problem import DOWN, UP
from ...wording import mw
from .flowgates import flowgate_names


def reasons(case: Case, replay: Replay) -> np.ndarray:
    """(S,) None for an outage that breaks no limit on power or frequency."""
    found = np.full(case.problem.outages.count, None, dtype=object)
    if corrected := replay.corrected:
        found[corrected.unbalanced & ~replay.given_up] = "the units cannot be moved far enough in time"
        overloaded = np.flatnonzero(corrected.overloaded & ~corrected.unbalanced & ~replay.given_up)
        for block in blocks(len(overloaded), len(case.problem.limits)):
            values = corrected_values(replay.state, corrected.actions, overloaded[block])
            texts = _worst(case, replay, np.arange(len(values)), overloaded[block], values, normal=True)
            found[overloaded[block]] = [f"{text}, once corrected" for text in texts]
        for position in np.flatnonzero(replay.given_up & ~replay.overloaded & ~replay.short).tolist():
            late = replay.out_of_time is not None and replay.out_of_time[position]
            found[position] = "no actions were found in time" if late else _uncorrected(case, replay, position)
    overloaded = np.flatnonzero(replay.overloaded & ~replay.short)
    found[overloaded] = _overloads(case, replay, overloaded)
    for position in np.flatnonzero(replay.state.off_frequency & ~replay.short).tolist():
        found[position] = _off_frequency(replay, position)
    for position in np.flatnonzero(replay.short).tolist():
        found[position] = _missing_reserve(replay, position)
    return found


def _off_frequency(replay: Replay, position: int) -> str:
    found, events = replay.state.frequency, replay.state.problem.outages.event_contingency == position
    if found.too_fast[events].any():
        rocof, limit = found.rocof_hz_per_s[events].max(), found.rules.most_rocof_hz_per_s
        return f"a RoCoF of {rocof:.4g} Hz/s, against a limit of {limit:g} Hz/s"
    nadir_hz = np.fmax(found.dip_hz, found.deviation_hz)[events].max()
    return f"a nadir of {nadir_hz:.4g} Hz, against a limit of {found.rules.most_nadir_hz:g} Hz"


def _missing_reserve(replay: Replay, position: int) -> str:
    response, events = replay.state.response, replay.state.problem.outages.event_contingency == position
    missing_mw, loss_mw = (-response.spare_mw[events]).clip(0.0).sum(), np.abs(response.loss_mw[events]).sum()
    if missing_mw <= replay.state.problem.balance_tolerance_mw:
        return "the response cannot make up the loss"
    return f"the response lacks {mw(missing_mw)} of the {mw(loss_mw)} that are lost"


def _uncorrected(case: Case, replay: Replay, position: int) -> str | None:
    """For an outage that the grid survives, and that was given up for want of a corrected state."""
    state, problem = replay.state, replay.state.problem
    for event in np.flatnonzero(problem.outages.event_contingency == position):
        loss_mw, helps = state.response.loss_mw[event], problem.unit_island == problem.outages.event_island[event]
        helps[problem.outages.event_units[[event]].indices] = False
        movable_mw = room_mw(state, UP if loss_mw > 0 else DOWN)[helps].sum()
        if movable_mw < abs(loss_mw) - problem.balance_tolerance_mw:
            return f"the running units can move only {mw(movable_mw)} in time, of the {mw(abs(loss_mw))} that are lost"
    chosen = np.array([position])
    values = corrected_values(state, _left_to_the_response(replay, position), chosen)
    if not (corrected_excess(problem, values, chosen)[:, 0] > problem.limits.tolerance_mw).any():
        return None
    worst = _worst(case, replay, np.arange(len(values)), chosen, values, normal=True)[0]
    return f"{worst} in normal operation, and no actions were found that restore it"


def _left_to_the_response(replay: Replay, position: int) -> Actions:
    """The primary response to one outage, as if those moves were the operator's."""
    state, outages = replay.state, replay.state.problem.outages
    moves_mw = state.response.moves(np.array([position]))[:, 0] * ~outages.loses(position)
    units = np.arange(len(moves_mw))
    assert replay.corrected is not None
    actions = replay.corrected.actions  # which has none for an outage that was given up
    return replace(actions, move_mw=sparse(moves_mw, np.full(len(units), position), units, actions.move_mw.shape))


def _overloads(case: Case, replay: Replay, positions: Ints) -> np.ndarray:
    """The most loaded branch is named if it is overloaded. Only otherwise must the flows be worked out again."""
    limits, branch = replay.state.problem.limits, replay.worst_branch[positions]
    texts = np.full(len(positions), None, dtype=object)
    with np.errstate(invalid="ignore"):
        flow_mw = replay.worst_loading[positions] * limits.rating_mw[branch]
        known = (branch >= 0) & (flow_mw > (limits.emergency_mw + limits.tolerance_mw)[branch])
    if known.any():
        texts[known] = _beyond(case, branch[known], flow_mw[known], limits.emergency_mw[branch[known]])
    kept = np.flatnonzero(~known & ~replay.given_up[positions])
    if len(kept) > len(broken := np.flatnonzero(replay.overload_mw > limits.tolerance_mw)) > 0:
        # These break no other limits, and a solve for each of those is less work than one for each outage.
        parts = blocks(len(broken), replay.state.problem.outages.count)
        values = np.vstack([replay.state.post_outage_values(broken[part])[:, positions[kept]] for part in parts])
        texts[kept], known[kept] = _worst(case, replay, broken, positions[kept], values, normal=False), True
    others = np.flatnonzero(~known)
    for block in blocks(len(others), len(limits)):
        chosen = positions[others[block]]
        values = replay.state.values_after(chosen)
        texts[others[block]] = _worst(case, replay, np.arange(len(limits)), chosen, values, normal=False)
    return texts


def _worst(case: Case, replay: Replay, quantities: Ints, positions: Ints, values: Floats, normal: bool) -> list[str]:
    """For each of k contingencies, the greatest overload among ``values`` (quantities, k), which it overwrites."""
    problem, ones = replay.state.problem, np.ones_like(quantities)
    bound = problem.limits.normal_bound if normal else problem.limits.emergency_bound
    upper, lower = bound(quantities, ones), -bound(quantities, -ones)
    derated = problem.outages.derated[positions][:, quantities[quantities < problem.network.branch_count]]
    left = np.where(derated.data < 1.0, 1.0 - derated.data, np.inf)
    values[derated.indices, entry_rows(derated)] /= left  # as if no circuit were lost
    worst = np.maximum(values - upper[:, None], lower[:, None] - values).argmax(axis=0)
    value_mw = values[worst, np.arange(len(positions))]
    limit_mw = np.where(value_mw > upper[worst], upper[worst], lower[worst])
    return _beyond(case, quantities[worst], value_mw, limit_mw)


def _beyond(case: Case, quantities: Ints, value_mw: Floats, limit_mw: Floats) -> list[str]:
    labels, gates = case.branches[["element", "index"]].to_numpy(), list(flowgate_names(case))
    loadings = (100 * np.abs([value_mw, limit_mw]) / case.problem.limits.rating_mw[quantities]).round(2).T.tolist()
    return [
        f"{case.name(*labels[quantity])} at {loading:g} %, against a limit of {limit:g} %"
        if quantity < len(labels)
        else f"{gates[quantity - len(labels)]} at {mw(value_mw[row], 5)}, against a limit of {mw(limit_mw[row], 5)}"
        for row, (quantity, (loading, limit)) in enumerate(zip(quantities.tolist(), loadings, strict=True))
    ]
