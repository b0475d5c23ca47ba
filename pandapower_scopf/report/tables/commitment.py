"""``res_scopf_commitment``: which committable units run, start and stop, what they earn, and what keeps them on."""

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...dc.state import State
from ...net.case import Case
from ...net.tables import positions
from ...problem.fleet import Schedule
from ...problem.prices import GridState, LimitKind, ShadowPrice
from ...problem.problem import UP
from ...response.frequency import delivered_mws
from ...response.law import response_mw
from ..phrases import Tables, limit_in_state
from .columns import element_columns
from .prices import shift_factors

#: A revenue that falls short of the cost by less than this share covers it, as far as a solver can tell.
_COVERED = 1e-6
#: In a meshed grid most units relieve a limit a little. It is named if that is worth this share of the unit's loss.
_NOTABLE_SHARE = 0.1


def commitment_table(case: Case, state: State, schedule: Schedule | None, step: int = 0) -> pd.DataFrame:
    """``start_cost`` is that of a start or of a stop. ``with_earnings`` fills in what needs prices."""
    members = np.array(schedule.member if schedule else (), dtype=object).reshape(-1, 2)
    columns = element_columns(case, *members.T)
    for name in ("on", "started", "stopped"):
        columns[name] = getattr(schedule, name)[step] if schedule else np.zeros(0, dtype=bool)
    columns["start_cost"] = schedule.cost[step] if schedule else np.zeros(0)
    columns["revenue"], columns["cost"] = np.full((2, len(members)), np.nan)
    columns["kept_on_by"] = np.full(len(members), None, dtype=object)
    if schedule:
        unit, on = _positions(case, columns["element"], columns["element_index"]), columns["on"]
        columns["cost"] = np.r_[case.problem.costs.of_units(state.dispatch_mw, state.decision.on), 0.0][unit] + 0.0
        columns["kept_on_by"][on & schedule.held[step]] = "its minimum up time or stop limit"
        columns["kept_on_by"][on & ~case.problem.units.committable[unit]] = "must run"
    return pd.DataFrame(columns)


def _positions(case: Case, element: np.ndarray, index: np.ndarray) -> np.ndarray:
    """Among the case's units; -1 for one that is out of service."""
    return positions(case.units, np.ones(len(case.units), dtype=bool), zip(element, index, strict=True))


def at_a_loss(table: pd.DataFrame) -> pd.DataFrame:
    """The units whose revenue does not cover their running cost, with that ``loss`` per hour."""
    table = table.assign(loss=table["cost"] - table["revenue"])
    return table[table["on"].astype(bool) & (table["loss"] > _COVERED * table["cost"].abs())]


def with_earnings(case: Case, state: State, limits: list[ShadowPrice], tables: Tables) -> pd.DataFrame:
    """The table with revenues and, for a unit at a loss, the limit to which it is worth most.

    ``limits`` are the rows of ``res_scopf_constraint``.
    """
    table, prices = tables["res_scopf_commitment"], tables["res_scopf_price"]
    if table.empty or prices.empty:
        return table
    unit = _positions(case, table["element"].to_numpy(), table["element_index"].to_numpy())
    earned = prices["lam_p"].reindex(case.units["bus"]).to_numpy() * state.dispatch_mw
    table = table.assign(revenue=np.r_[earned, 0.0][unit] + 0.0)
    losing = at_a_loss(table[table["kept_on_by"].isna()])
    if len(losing) and limits and not case.options.redispatch:
        worth = np.array([limit.price * _support_mw(state, limit)[unit[losing.index]] for limit in limits])
        named = tables["res_scopf_constraint"].iloc[worth.argmax(axis=0)]
        texts = np.array([limit_in_state(row.name, row.contingency_name, row.state) for row in named.itertuples()])
        notable = worth.max(axis=0) >= _NOTABLE_SHARE * losing["loss"].to_numpy()
        table.loc[losing.index[notable], "kept_on_by"] = texts[notable].tolist()
    return table


def _support_mw(state: State, limit: ShadowPrice) -> Floats:
    """(G,) the room under a limit that would go with each unit."""
    problem, decision, units = state.problem, state.decision, state.problem.units
    survives = ~problem.outages.loses(limit.contingency)
    if limit.kind == LimitKind.SPINNING:
        return decision.headroom_mw(UP) * units.holds_reserve
    if limit.kind in (LimitKind.RESERVE, LimitKind.ROCOF, LimitKind.NADIR):
        helps = survives & (problem.unit_island == problem.outages.event_island[limit.item])
        return np.where(helps, _loss_covered_mw(state, limit.kind, limit.item), 0.0)
    if limit.kind == LimitKind.RAMP:  # in a corrected state it is the unit's own move that is wanted
        return abs(limit.limit_mw) * (np.arange(len(units)) == limit.item) * (limit.state == GridState.CORRECTED)
    if limit.kind != LimitKind.FLOW:
        return np.zeros(len(units))
    factor = shift_factors(problem, limit)[units.bus]
    support_mw = _relief_mw(factor, state.dispatch_mw, problem.unit_island)
    if limit.state == GridState.POST_OUTAGE:
        moves_mw = state.response.moves(np.array([limit.contingency]))[:, 0] * survives
        support_mw += _relief_mw(factor, moves_mw, problem.unit_island)
    return support_mw * survives


def _loss_covered_mw(state: State, kind: LimitKind, event: int) -> Floats:
    """(G,) by how much each unit's response or inertia lets the loss of an event be larger."""
    units, rules = state.problem.units, state.problem.frequency
    reserve_mw = response_mw(1.0, units.response_mw, state.decision.room_mw(int(state.response.direction[event])))
    if kind == LimitKind.RESERVE:
        return reserve_mw
    mws_per_hz = 2 * state.decision.inertia_mws / rules.f_hz
    if kind == LimitKind.ROCOF:
        return mws_per_hz * rules.most_rocof_hz_per_s
    time_s = state.frequency.turning_s[event]
    if not 0 < time_s < np.inf:
        return np.zeros(len(units))
    return (mws_per_hz * rules.most_nadir_hz + reserve_mw * delivered_mws(units.response_s, time_s)) / time_s


def _relief_mw(factor: Floats, power_mw: Floats, island: np.ndarray) -> Floats:
    """(G,) what it adds to a flow if each unit's power comes from the others of its island, in proportion to theirs."""
    size_mw = np.abs(power_mw)
    others_mw = np.bincount(island, size_mw)[island] - size_mw
    weighted = np.bincount(island, size_mw * factor)[island] - size_mw * factor
    return power_mw * (factor - np.divide(weighted, others_mw, out=factor.copy(), where=others_mw > 0))
