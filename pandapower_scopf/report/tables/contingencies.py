"""``res_scopf_contingency`` and ``res_scopf_outage``: what each contingency loses, and how the grid fares."""

from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Flags, Floats, blocks
from ...dc.corrected import CorrectedReplay
from ...dc.peaks import peak_flows
from ...dc.replay import Replay
from ...net.case import Case
from .columns import text_column
from .frequency import frequency_figures
from .reasons import reasons

#: The statuses of the outages that were given up.
GIVEN_UP = UNSECURABLE, OUT_OF_TIME = "skipped: cannot be secured", "skipped: out of time"
#: The status of an outage that was not corrected, without a proof that it cannot be.
NO_PLAN = "no plan found"
#: The values of ``overload_effect``, from the gravest down.
NEW, WORSE, INHERITED = "new", "worse", "inherited"


def has_state(status: pd.Series) -> pd.Series:
    """Whether each contingency was replayed. One that was given up was."""
    return ~status.astype(str).str.startswith("skipped") | status.isin(GIVEN_UP)


def outage_table(case: Case) -> pd.DataFrame:
    groups = case.listed.groups
    return pd.DataFrame(
        {
            "contingency": np.repeat(np.arange(len(groups)), [len(group) for group in groups]),
            "element": text_column(name for group in groups for name, _ in group),
            "element_index": np.array([index for group in groups for _, index in group], dtype=np.int64),
        }
    )


def contingency_table(case: Case, replay: Replay) -> pd.DataFrame:
    listed = case.listed

    def spread(values: np.ndarray, skipped: Any = np.nan) -> np.ndarray:
        """From the modelled contingencies to all that were listed."""
        return np.concatenate([values, np.array([skipped], dtype=values.dtype)])[listed.position]

    rated = np.isfinite(case.problem.limits.rating_mw)
    # Where nothing is loaded, the replay may point at a branch without a rating.
    first_rated = rated.argmax() if rated.any() else -1
    worst = spread(np.where(np.r_[rated, False][replay.worst_branch], replay.worst_branch, first_rated), -1)
    percent = np.where(worst >= 0, 100.0, np.nan)
    status = spread(_statuses(case, replay), "")
    status[list(listed.skipped)] = [f"skipped: {reason}" for reason in listed.skipped.values()]
    lost_mw, signal = _losses(case, replay)
    added_mw, effect = _overload_effects(case, replay)
    columns = {
        "name": text_column(map(case.group_name, listed.groups)),
        "element": text_column(group[0][0] for group in listed.groups),
        "element_index": np.array([group[0][1] for group in listed.groups], dtype=np.int64),
        "status": status,
        "lost_p_mw": spread(lost_mw),
        "signal": spread(signal),
        "max_loading_percent": percent * spread(replay.worst_loading),
        "worst_element": np.r_[case.branches["element"].to_numpy(), [None]][worst],
        "worst_index": np.r_[case.branches["index"].to_numpy(), -1][worst],
        "overload_mw": spread(replay.worst_overload_mw * replay.overloaded),
        "binding": spread(replay.binding, False),
        "added_overload_mw": spread(added_mw),
        "overload_effect": spread(effect, None),
        "reason": spread(reasons(case, replay), None),
    }
    columns |= {column: spread(values) for column, values in frequency_figures(replay.state).items()}
    if corrected := replay.corrected:
        moved_mw = abs(corrected.actions.move_mw) @ (case.units["end"].to_numpy() == 0).astype(float)
        kept = np.where(replay.given_up, np.nan, 1.0)  # an outage that is given up has no corrected state
        columns |= {
            "correctable": spread(_correctable(corrected) & ~replay.given_up, False),
            "corrected_loading_percent": percent * spread(kept * corrected.worst_loading),
            "corrected_overload_mw": spread(kept * corrected.worst_overload_mw * corrected.overloaded),
            "actions": spread(kept * corrected.actions.counts(case.problem.links.receiver)),
            "moved_mw": spread(kept * moved_mw),
            "shed_mw": spread(kept * corrected.actions.shed_mw.sum(axis=1)),
        }
    return pd.DataFrame(columns)


def _correctable(corrected: CorrectedReplay) -> Flags:
    """(S,) by the replay of the actions, whatever their search believed."""
    return ~corrected.overloaded & ~corrected.unbalanced


def _statuses(case: Case, replay: Replay) -> np.ndarray:
    """(S,) the first that applies."""
    statuses = [] if replay.out_of_time is None else [(OUT_OF_TIME, replay.given_up & replay.out_of_time)]
    statuses += [(UNSECURABLE, replay.given_up), ("short of reserve", replay.short)]
    statuses += [("frequency limit broken", replay.state.off_frequency), ("overloaded", replay.overloaded)]
    if corrected := replay.corrected:
        if case.problem.overload_penalty is not None:
            statuses.append(("overloaded", corrected.overloaded & ~corrected.unbalanced))
        statuses.append(("cannot be corrected", ~_correctable(corrected) & corrected.actions.proven))
        statuses.append((NO_PLAN, ~_correctable(corrected)))
    return np.select([flags for _, flags in statuses], [status for status, _ in statuses], "secure").astype(object)


def _losses(case: Case, replay: Replay) -> tuple[Floats, Floats]:
    """(S,) the lost injection and the signal.

    A contingency that touches several islands is reported by those that lose an import, if there are any.
    """
    outages, response = case.problem.outages, replay.state.response
    imports = outages.in_any_event(response.loss_mw > 0)
    counted = (response.loss_mw > 0) | ~imports[outages.event_contingency]
    size = np.zeros(outages.count)
    np.maximum.at(size, outages.event_contingency[counted], np.abs(response.signal[counted]))
    return outages.events @ (response.loss_mw * counted), np.where(imports, size, -size) + 0.0


def _overload_effects(case: Case, replay: Replay) -> tuple[Floats, np.ndarray]:
    """(S,) the most that each outage adds to an overload, and whether it makes a new one or an old one worse."""
    limits, state, overloaded = case.problem.limits, replay.state, replay.overloaded
    was_overloaded = limits.normal_excess(state.value_mw) > limits.tolerance_mw
    before_mw = np.maximum(state.value_mw - limits.emergency_mw, limits.emergency_min_mw - state.value_mw).clip(0.0)
    was_overloaded |= before_mw > limits.tolerance_mw
    added_mw, new, worse = replay.worst_overload_mw, overloaded, overloaded
    if was_overloaded.any() and overloaded.any():
        added_mw, new, worse = _compare_with_nominal(case, replay, before_mw, was_overloaded)
    effect = np.select([new, worse], [NEW, WORSE], INHERITED).astype(object)
    effect[~overloaded] = None
    return added_mw * (overloaded & worse), effect


def _compare_with_nominal(
    case: Case, replay: Replay, before_mw: Floats, was_overloaded: Flags
) -> tuple[Floats, Flags, Flags]:
    problem = case.problem
    limits, count = problem.limits, problem.outages.count
    added_mw, (new, worse) = np.zeros(count), np.zeros((2, count), dtype=bool)
    suspect = replay.overload_mw > limits.tolerance_mw
    if replay.given_up.any():  # the overloads of those outages are in no figure by quantity
        branches = np.arange(problem.network.branch_count)
        suspect = limits.has_emergency.copy()
        suspect[branches] = peak_flows(replay.state, branches, lambda: None) > limits.emergency_mw[branches]
    suspects = np.flatnonzero(suspect)
    for block in blocks(len(suspects), max(count, problem.network.bus_count)):
        chosen = suspects[block]
        value, is_branch = replay.state.post_outage_values(chosen), chosen < problem.network.branch_count
        share = np.ones(value.shape)  # of its limit that a branch keeps; one that is gone carries nothing anyway
        lost = problem.outages.derated[:, chosen[is_branch]].T.toarray()
        share[is_branch] = np.where(lost < 1.0, 1.0 - lost, 1.0)
        upper, lower = share * limits.emergency_mw[chosen, None], share * limits.emergency_min_mw[chosen, None]
        excess = np.maximum(value - upper, lower - value).clip(0.0)
        growth = excess - before_mw[chosen, None]
        grows = growth > limits.tolerance_mw[chosen, None]
        added_mw = np.maximum(added_mw, growth.max(axis=0))
        worse |= grows.any(axis=0)
        new |= grows[~was_overloaded[chosen]].any(axis=0)
    return added_mw, new, worse
