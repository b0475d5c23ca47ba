"""The charge of the storages in a solved step of a coupled study: its column, and whether it can back the response."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..dc.replay import Replay
from ..net.case import Case
from ..net.coupling import coupling_warnings, storage_limits, storage_units
from ..net.tables import numbers, rows
from ..problem.horizon import Horizon
from ..report.outcome import SolvedPeriod
from ..report.summary.assumptions import SUSTAINED_MINUTES


def charges_mwh(horizon: Horizon, dispatches: Sequence[Floats], index: list[int]) -> pd.DataFrame:
    """A column per dispatched storage, and a row for the start and for the end of each step."""
    if (storages := horizon.storages) is None:
        return pd.DataFrame(index=range(len(dispatches) + 1))
    energy = storages.energy_mwh(dispatches, horizon.hours).clip(storages.least_mwh, storages.most_mwh)
    return pd.DataFrame(np.vstack([storages.start_mwh[0], energy]), columns=index)


def with_charge(solution: SolvedPeriod, charge_mwh: pd.DataFrame) -> SolvedPeriod:
    """``charge_mwh`` has a row for each end of the step. ``soc_percent`` is NaN without a charge or a capacity."""
    case = solution.case
    capacity = pd.Series(numbers(case.net.storage, "max_e_mwh"), case.net.storage.index)
    soc_percent = 100 * charge_mwh.iloc[-1].astype(float) / capacity.where(capacity > 0)
    tables = solution.tables | {"res_storage": solution.tables["res_storage"].assign(soc_percent=soc_percent)}
    notes = coupling_warnings(case) + _response_warnings(case, solution.replay, charge_mwh)
    return replace(solution, tables=tables, warnings=solution.warnings + notes)


def _response_warnings(case: Case, replay: Replay, charge_mwh: pd.DataFrame) -> list[str]:
    """Of storages that could not hold their response."""
    units, state = storage_units(case), replay.state
    units = units[case.problem.units.response_mw[units] > 0]
    if units.empty or case.options.sustain_minutes or not case.problem.outages.event_count:
        return []
    selection = np.equal.outer(units.to_numpy(), np.arange(len(state.dispatch_mw))).astype(float)
    moves = state.response.weighted_moves(selection)
    after = state.dispatch_mw[units, None] + moves
    # A storage that only charges less, or only discharges less, asks nothing of its charge.
    given_mw, taken_mw = np.minimum(moves, after).max(axis=1), -np.maximum(moves, after).min(axis=1)
    least, most, efficiency = storage_limits(case.net.storage.loc[units.index])
    charge, hours = charge_mwh[units.index].to_numpy(), SUSTAINED_MINUTES / 60
    can_give_mw = (charge.min(axis=0) - least).clip(0.0) * efficiency / hours
    can_take_mw = (most - charge.max(axis=0)).clip(0.0) / efficiency / hours
    notes = []
    for excess_mw, state_of_charge in ((given_mw - can_give_mw, "empty"), (taken_mw - can_take_mw, "full")):
        if (beyond := excess_mw > case.problem.balance_tolerance_mw).any():
            notes.append(
                f"{rows('storage', units.index[beyond])}: too {state_of_charge} to hold the primary response for "
                f"{SUSTAINED_MINUTES} minutes, which only sustain_minutes would limit by the charge."
            )
    return notes
