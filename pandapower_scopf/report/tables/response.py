"""``res_scopf_dispatch``: where the primary response takes each unit."""

import numpy as np
import pandas as pd

from ...arrays import blocks, entry_rows
from ...dc.replay import Replay
from ...net.case import Case
from ...problem.problem import DOWN, UP
from ...response.law import saturates
from .columns import contingency_column

#: Beyond this many rows, ``res_scopf_dispatch`` holds the binding contingencies only.
MAX_DISPATCH_ROWS = 5_000_000
#: A unit with less room than this share of the balance tolerance is saturated: the rest is rounding.
_AT_ITS_STOP = 1e-3


def dispatch_table(case: Case, replay: Replay) -> tuple[pd.DataFrame, bool]:
    """The table, and whether it holds every contingency that moves a unit."""
    problem, response = case.problem, replay.state.response
    outages, units = problem.outages, problem.units
    shown = np.flatnonzero(case.units["end"] == 0)
    moving = np.unique(outages.event_contingency)
    complete = len(moving) * len(shown) <= MAX_DISPATCH_ROWS
    moving = moving if complete else moving[replay.binding[moving]]
    power, saturated = np.empty((len(moving), len(shown))), np.empty((len(moving), len(shown)), dtype=bool)
    for block in blocks(len(moving), len(units)):
        after = replay.state.dispatch_mw + response.moves(moving[block]).T
        event = outages.event_in(moving[block, None], problem.unit_island)
        signal = np.r_[response.signal, 0.0][event]
        room = np.where(signal > 0, replay.state.decision.room_mw(UP), replay.state.decision.room_mw(DOWN))
        stopped = saturates(np.abs(signal), units.response_mw, room, _AT_ITS_STOP * problem.balance_tolerance_mw)
        stopped &= (signal != 0) & (units.response_mw > 0) & replay.state.decision.running
        lost = outages.lost_units[moving[block]]
        after[entry_rows(lost), lost.indices], stopped[entry_rows(lost), lost.indices] = 0.0, False
        power[block], saturated[block] = (after * case.units["sign"].to_numpy())[:, shown] + 0.0, stopped[:, shown]
    columns = {
        "contingency": np.repeat(contingency_column(case, moving), len(shown)),
        "element": pd.Series(np.tile(case.units["element"].to_numpy()[shown], len(moving)), dtype=object, copy=False),
        "element_index": np.tile(case.units["index"].to_numpy()[shown], len(moving)),
        "p_mw": power.ravel(),
        "saturated": saturated.ravel(),
    }
    return pd.DataFrame(columns, copy=False), complete
