"""The summary's lines on assumptions that flatter the verdict, each with its figure and its remedy."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Flags, Floats, Ints, blocks
from ...dc.state import State
from ...net.case import Case
from ...net.commitment import GENERATING
from ...net.tables import flags, numbers
from ...net.units import fixed_injections
from ...wording import first_few, mw
from ..phrases import MOST_LISTED, Line, counted

#: How long a primary response has to last, until other reserves have taken over.
SUSTAINED_MINUTES = 15


class Assumption(NamedTuple):
    label: str
    text: str
    size_mw: float  # by which a study picks the snapshot that it quotes


def assumptions(case: Case, state: State) -> list[Assumption]:
    found = [_held_slacks(case)]
    if case.problem.outages.count:
        found += [_idle_response(case, state), _largest_kept_infeed(case, state), _beyond_charge(case, state)]
    return [each for each in found if each]


def response_line(case: Case) -> Line:
    units, gamma = case.problem.units, case.options.gamma
    own = int((units.own_gamma & ~units.infinite).sum())
    column = "the column" if case.options.max_deviation_hz is None else "the column or droop_percent"
    sources = [f"gamma from {column} for {counted(own, 'unit')}"] if own else []
    if not own or (units.responds_by_default & ~units.own_gamma & ~units.infinite).any():
        whom = " for the others" if own else ""
        if gamma is None:
            sources.append(f"gamma = 1 by default{whom}, so only headroom limits it")
        else:
            sources.append(f"gamma = {gamma:g} from the argument{whom}")
    if units.infinite.any():
        sources.append("an ext_grid without max_p_mw takes its island's whole imbalance")
    return "response", "; ".join(sources)


def _moves(state: State, units: Ints) -> tuple[Ints, Floats]:
    """The k secured contingencies that call for a response, and the moves (units, k) of the units that survive."""
    outages = state.problem.outages
    moving = np.unique(outages.event_contingency[~outages.event_given_up])
    parts = [state.response.moves(moving[block])[units] for block in blocks(len(moving), len(state.dispatch_mw))]
    lost = outages.lost_units[moving][:, units].T.toarray() > 0
    return moving, np.where(lost, 0.0, np.hstack([np.zeros((len(units), 0)), *parts]))


def _idle_response(case: Case, state: State) -> Assumption | None:
    units, noise = case.units, case.problem.balance_tolerance_mw
    is_plant = units["element"].isin(GENERATING) & ~units["infinite"] & (units["response_mw"] > 0)
    idle = np.flatnonzero(is_plant & (np.abs(state.dispatch_mw) <= noise))
    if not len(idle):
        return None
    moving, moves = _moves(state, idle)
    given_mw = moves.clip(0.0).sum(axis=0)
    if given_mw.max(initial=0.0) <= noise:
        return None
    worst, outages = int(given_mw.argmax()), state.problem.outages
    loss_mw = state.response.loss_mw[outages.event_contingency == moving[worst]].clip(0.0).sum()
    called = units.iloc[idle[moves[:, worst] > 0]]
    text = (
        f"{mw(given_mw[worst])} of the {mw(loss_mw)} after losing {case.contingency_name(moving[worst])} come from "
        f"{counted(len(called), 'idle unit')}, at 0 MW but taken to be running"
    )
    text += "" if _committable(case, called).all() else "; set committable to True where a unit would be off"
    return Assumption("idle response", text, given_mw[worst])


def _committable(case: Case, units: pd.DataFrame) -> Flags:
    groups = units.groupby("element")["index"]
    return np.concatenate([flags(case.net[name].loc[index], "committable", False) for name, index in groups])


def _largest_kept_infeed(case: Case, state: State) -> Assumption | None:
    """An infinite bus stands for a whole grid, which is not lost."""
    units, outages = case.units, case.problem.outages
    infeed_mw: dict[tuple[str, int], float] = {}
    for name in ("sgen", "storage", "asymmetric_sgen", "load", "ward", "xward"):
        if not len(table := case.net[name]) or not ((power_mw := fixed_injections(case.net, name)) > 0).any():
            continue
        node = case.bus_node[table["bus"]].to_numpy()
        kept = flags(table, "in_service", True) & (node >= 0) & ~np.isin(node, outages.cut_off.indices)
        keys = [(name, index) for index in table.index[kept].tolist()]
        infeed_mw.update(zip(keys, power_mw[kept], strict=True))
    kept = ~units["infinite"].to_numpy() & ~np.isin(np.arange(len(units)), outages.event_units.indices)
    by_unit = pd.Series(np.where(kept, state.dispatch_mw, 0.0)).groupby([units["element"], units["index"]])
    infeed_mw.update(by_unit.max().to_dict())  # of a DC line, the end that receives
    for number in case.listed.modelled:
        infeed_mw.update(dict.fromkeys(case.listed.groups[number], 0.0))
    largest = max(infeed_mw, key=infeed_mw.__getitem__)
    if infeed_mw[largest] <= case.problem.balance_tolerance_mw:
        return None
    name, index = largest
    if name not in (*GENERATING, "storage"):
        remedy = f"add ({name!r}, {index}) to contingencies"
    else:  # in place of the list, the word would drop the branches
        remedy = "add 'infeeds' to contingencies" if outages.opened.nnz else "contingencies='infeeds' loses it"
    text = f"{case.name(name, index)} with {mw(infeed_mw[largest])} is the largest that no outage loses; {remedy}"
    return Assumption("infeed not lost", text, infeed_mw[largest])


def _beyond_charge(case: Case, state: State) -> Assumption | None:
    units = case.units
    storages = np.flatnonzero((units["element"] == "storage") & (units["response_mw"] > 0))
    if not len(storages) or case.options.sustain_minutes:
        return None
    table, moves = case.net.storage.loc[units["index"].iloc[storages]], _moves(state, storages)[1]
    full_mwh, hours = numbers(table, "max_e_mwh"), SUSTAINED_MINUTES / 60
    charge_mwh = numbers(table, "soc_percent") / 100 * full_mwh
    stock_mwh = charge_mwh - np.nan_to_num(numbers(table, "min_e_mwh"))
    found, total_mw, noise = [], 0.0, case.problem.balance_tolerance_mw
    for side, verb, left, left_mwh in ((1, "gives", "charge", stock_mwh), (-1, "takes", "room", full_mwh - charge_mwh)):
        move_mw = (side * moves).max(axis=1, initial=0.0)
        power_mw = side * state.dispatch_mw[storages] + move_mw
        for each in np.flatnonzero((np.minimum(move_mw, power_mw) > noise) & ~(power_mw * hours <= left_mwh + noise)):
            known = f"{max(left_mwh[each], 0.0):.4g} MWh of {left}"
            has = known if np.isfinite(left_mwh[each]) else "an unknown charge"
            found.append(f"{case.name('storage', table.index[each])} {verb} {mw(power_mw[each])} with {has}")
            total_mw += power_mw[each]
    remedy = f"that may not last {SUSTAINED_MINUTES} minutes, so set sustain_minutes"
    return Assumption("storage response", f"{first_few(found, MOST_LISTED)}; {remedy}", total_mw) if found else None


def _held_slacks(case: Case) -> Assumption | None:
    if not case.options.redispatch:
        return None
    priced = np.isin(np.arange(len(case.units)), case.problem.costs.line_unit)
    held = case.units[case.units["slack"] & case.units["dispatchable"] & ~priced]
    named = [
        f"{case.name(element, index)} at {mw(power_mw)}"
        for element, index, power_mw in zip(held["element"], held["index"], held["scheduled_mw"], strict=True)
    ]
    remedy = "give it both redispatch prices in poly_cost to let it move"
    text = f"{first_few(named, MOST_LISTED)} is held at its schedule; {remedy}"
    return Assumption("held slack", text, held["scheduled_mw"].abs().sum()) if named else None
