"""Result tables from a replayed dispatch."""

from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...dc.replay import Replay
from ...net.case import Case
from ...problem.fleet import Schedule
from ...problem.prices import Prices
from .branches import branch_table, unchecked
from .commitment import commitment_table
from .contingencies import GIVEN_UP, contingency_table, has_state, outage_table
from .flowgates import flowgate_table
from .frequency import largest_calls_mw, response_table
from .nominal import nominal_tables
from .prices import as_replayed, constraint_table, price_table
from .remedies import action_table, redispatch_table
from .response import dispatch_table
from .run import FORMAT_VERSION, history_table, run_table

__all__ = [
    "FORMAT_VERSION",
    "GIVEN_UP",
    "clear_results",
    "has_state",
    "history_table",
    "nominal_tables",
    "run_table",
    "security_tables",
]


def clear_results(net: pandapowerNet) -> None:
    for name in [name for name in net if name.startswith("res_scopf") and isinstance(net[name], pd.DataFrame)]:
        net[name] = net[name].iloc[:0].copy()


def security_tables(
    case: Case, replay: Replay, prices: Prices | None = None, schedule: Schedule | None = None, step: int = 0
) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    """Every ``res_scopf_*`` table, with no rows where it does not apply, and the figures that go to ``res_scopf``."""
    state = replay.state
    actions = replay.corrected.actions if replay.corrected else None
    if prices is not None and case.options.power_flow == "dc":
        prices = as_replayed(prices, state)
    dispatch, complete = dispatch_table(case, replay)
    branches = branch_table(case, replay)
    units, called_mw = case.problem.units, largest_calls_mw(replay)
    sized = units.capacity_mw > 0
    tables = {
        "res_scopf_contingency": contingency_table(case, replay),
        "res_scopf_outage": outage_table(case),
        "res_scopf_dispatch": dispatch,
        "res_scopf_branch": branches,
        "res_scopf_flowgate": flowgate_table(case, replay),
        "res_scopf_action": action_table(case, state, actions),
        "res_scopf_redispatch": redispatch_table(case, state.dispatch_mw),
        "res_scopf_commitment": commitment_table(case, state, schedule, step),
        "res_scopf_response": response_table(case, replay, called_mw),
        "res_scopf_constraint": constraint_table(case, prices),
        "res_scopf_price": price_table(case, prices),
    }
    start_cost = float(tables["res_scopf_commitment"]["start_cost"].sum())
    totals = {
        "secure": replay.secure,
        "cost": state.decision.cost + start_cost,
        "objective": replay.objective + start_cost,
        "start_cost": start_cost,
        "max_violation_mw": float(replay.overload_mw.max(initial=0.0)),
        "max_response_share": float((called_mw[sized] / units.capacity_mw[sized]).max(initial=0.0)),
        "inertia_mws": float(state.decision.inertia_mws.sum()),
        "inertia_price_eur_per_mws": prices.inertia_price if prices else np.nan,
        "response_price_eur_per_mw": prices.response_price if prices else np.nan,
        "dispatch_complete": complete,
        "unchecked_branches": int(unchecked(branches).sum()),
        "given_up": int(replay.given_up.sum()),
        "shed_mw": float(actions.shed_mw[~replay.given_up].sum()) if actions else 0.0,
    }
    return tables, totals
