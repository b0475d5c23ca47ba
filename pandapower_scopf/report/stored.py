"""The states of an earlier run, rebuilt from the result tables that it left in the net."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..arrays import Flags, Floats, Sparse, sparse
from ..dc.replay import replay
from ..dc.state import State
from ..errors import ScopfInputError
from ..net.case import Case, read_case
from ..net.existing import existing_decision, existing_dispatch, stored_shift
from ..net.numbering import renumbered_tables
from ..net.switched import stored_switchings
from ..net.tables import check_is_net, numbers, rows, shallow_copy
from ..options import NETWORK_DEFAULTS, parse_options
from ..problem.controls import Actions
from .states import injection_mw, state_net
from .tables import FORMAT_VERSION, has_state, security_tables
from .tables.branches import limit_use_percent
from .tables.columns import limit_column
from .tables.instructions import MOVE, SHED, START, SWITCH, TURN
from .tables.nominal import AGREEMENT
from .tables.remedies import ACTION_FIGURES
from .tables.run import STORED_KEYWORDS

#: The columns that are read from each table that can be empty.
_COLUMNS = {
    "res_scopf_contingency": ["name", "status", "lost_p_mw", "signal", "max_loading_percent", "binding"],
    "res_scopf_outage": ["contingency", "element", "element_index"],
    "res_scopf_branch": [
        "element",
        "element_index",
        "max_loading_percent",
        "nominal_loading_percent",
        "post_outage_loading_percent",
        "overload_mw",
        "binding",
        "limit_percent",
        "post_outage_limit_percent",
        "limit_use_percent",
    ],
    "res_scopf_action": ["contingency", "element", "element_index", "name", "action", *ACTION_FIGURES],
    "res_scopf_redispatch": ["element", "element_index", "name", "p_mw", "delta_p_mw"],
    "res_scopf_price": ["bus", "lam_p"],
}
#: By how much a replayed figure may differ from the stored one: file formats round, and the dispatch is rebalanced.
_NOMINAL_PERCENT, _POST_OUTAGE_PERCENT, _SIGNAL = 1e-3, 1e-2, 1e-3


@dataclass(frozen=True)
class Restored:
    """The case holds the chosen contingencies only, so their positions count from 0; -1 is the nominal state."""

    case: Case
    state: State
    tables: dict[str, pd.DataFrame]  # the res_scopf_* tables of those contingencies
    actions: Actions | None = None  # None if the run had no corrected states

    def injection_mw(self, position: int) -> Floats:
        """(G,) A lost unit has 0."""
        return injection_mw(self.state, position)

    def net(self, position: int, corrected: bool = False) -> pandapowerNet:
        """It shares all but its element tables with the case's net."""
        if corrected and self.actions is None:
            raise ScopfInputError("This run has no corrected states. Run it again with corrective_minutes.")
        return state_net(self.case, self.state, position, self.actions if corrected and position >= 0 else None)


def with_results(net: Any) -> pandapowerNet:
    """A shallow copy of a net that has results, with the empty tables that Excel and SQLite files leave out."""
    check_is_net(net)
    if not isinstance(net.get("res_scopf"), pd.DataFrame) or net["res_scopf"].empty:
        raise ScopfInputError("The net has no SCOPF results. Run runscopf_pr or assess on it first.")
    if net["res_scopf"]["format_version"].iloc[0] > FORMAT_VERSION:
        raise ScopfInputError("The net's results are from a later pandapower_scopf. Upgrade, or run runscopf_pr again.")
    recorded = net["res_scopf"].iloc[0].get("numbering")  # which earlier releases did not store
    if isinstance(recorded, str) and (changed := renumbered_tables(net, recorded)):
        raise stale(f"rows of {', '.join(changed)} have been renumbered, dropped or moved to other buses.")
    complete = shallow_copy(net, [])
    complete.update({name: pd.DataFrame(columns=columns) for name, columns in _COLUMNS.items() if name not in net})
    # A spreadsheet turns a name such as "12" into a number.
    complete["res_scopf_contingency"] = complete["res_scopf_contingency"].astype({"name": str})
    return complete


def contingency_numbers(net: pandapowerNet, listed: Iterable[Any]) -> list[int]:
    """``listed`` without repeats, if each is a row of ``res_scopf_contingency`` that has a state."""
    table, chosen, faults = net["res_scopf_contingency"], [], []
    replayed = has_state(table["status"])
    for number in listed:
        if not isinstance(number, Integral) or isinstance(number, bool) or number not in table.index:
            faults.append(f"{number!r} is not a row of res_scopf_contingency, which has {len(table)}.")
        elif not replayed[number]:
            name, status = table.loc[number, ["name", "status"]]
            faults.append(f"Contingency {number}, {name}, has no state ({status}).")
        else:
            chosen.append(int(number))
    if faults:
        raise ScopfInputError(list(dict.fromkeys(faults)))
    return list(dict.fromkeys(chosen))


def stored_case(net: pandapowerNet, chosen: list[int]) -> Case:
    """The net read again with the keywords of its last run, and with the ``chosen`` contingencies only."""
    run = net["res_scopf"].iloc[0]
    members: dict[int, list[tuple[str, int]]] = {number: [] for number in chosen}
    for row in net["res_scopf_outage"].itertuples():
        members.get(row.contingency, []).append((row.element, int(row.element_index)))
    # Format 1 lacks the keywords that came later, and NaN stands for None.
    keywords = {name: run[name] for name in (*STORED_KEYWORDS, *NETWORK_DEFAULTS) if pd.notna(run.get(name))}
    keywords.setdefault("max_switchings", 0)
    keywords.setdefault("emergency_factor", np.inf)  # which JSON stores as NaN
    faults: list[str] = []
    try:
        case = read_case(_flagged(net), list(members.values()), parse_options(keywords, faults), faults)
    except ScopfInputError as error:
        raise stale(" ".join(error.faults)) from None
    if (switched := stored_switchings(case, net["res_scopf_action"])) is None:
        raise stale("the switchings that were made before any outage.")
    return switched


def branches_with_limits(net: pandapowerNet) -> pd.DataFrame:
    """``res_scopf_branch``. Format 1 lacks the limits, which are then read from the net, if it can still be read."""
    table = net["res_scopf_branch"]
    if "limit_use_percent" in table:
        return table
    table = table.assign(limit_percent=np.nan, post_outage_limit_percent=np.nan)
    with suppress(ScopfInputError):
        case = stored_case(net, [])
        limits, keys = case.problem.limits, pd.MultiIndex.from_frame(case.branches[["element", "index"]])
        wanted = pd.MultiIndex.from_frame(table[["element", "element_index"]])
        for column, limit_mw in (("limit", limits.normal_mw), ("post_outage_limit", limits.emergency_mw)):
            percent = pd.Series((100.0 * limit_column(limit_mw) / limits.rating_mw)[: len(keys)], keys)
            table[f"{column}_percent"] = percent[~keys.duplicated()].reindex(wanted).to_numpy()
    return table.assign(limit_use_percent=limit_use_percent(table))


def _flagged(net: pandapowerNet) -> pandapowerNet:
    """Not every file format keeps ``OPF_converged``. Overwritten results show when they are compared."""
    source = shallow_copy(net, [])
    source["OPF_converged"] = net["res_scopf"]["method"].iloc[0] != "assess" or bool(net.get("OPF_converged"))
    return source


def restore(net: pandapowerNet, chosen: list[int]) -> Restored:
    """Replay the ``chosen`` contingencies on the stored dispatch, and refuse results that no longer fit the net."""
    case = stored_case(net, chosen)
    try:
        dispatch, _ = existing_dispatch(_flagged(net), case)
    except ScopfInputError as error:
        raise stale(" ".join(error.faults)) from None
    # The actions are read from their table, and need not be searched for again.
    case = replace(case, problem=replace(case.problem, corrective=None))
    shift = stored_shift(case, net["res_scopf_action"])
    found = replay(State(existing_decision(_flagged(net), case, dispatch, shift)))
    actions = None if case.options.corrective_minutes is None else stored_actions(net, case, dispatch, chosen)
    restored = Restored(case, found.state, security_tables(case, found)[0], actions)
    _compare_nominal_state(net, restored)
    _compare_contingencies(net, restored, chosen)
    return restored


def stored_actions(net: pandapowerNet, case: Case, dispatch_mw: Floats, chosen: list[int]) -> Actions:
    table = net["res_scopf_action"]
    table = table[table["contingency"].isin(chosen)]

    def matrix(taken: pd.DataFrame, labels: pd.DataFrame, values: Floats, end: int = 0) -> Sparse:
        """A row per chosen contingency, and a column per row of ``labels``."""
        keys = zip(labels["element"], labels["index"], labels.get("end", [0] * len(labels)), strict=True)
        columns = {key: column for column, key in enumerate(keys)}
        wanted = [(row.element, row.element_index, end) for row in taken.itertuples()]
        for element, index, _ in [key for key in wanted if key not in columns]:
            raise stale(f"the action on {element} {index}.")
        position = pd.Index(chosen).get_indexer(taken["contingency"])
        return sparse(values, position, [columns[key] for key in wanted], (len(chosen), len(labels)))

    kinds = ([MOVE, START], [TURN], [SHED], [SWITCH])
    moves, turns, sheds, switched = (table[table["action"].isin(each)] for each in kinds)
    offered = pd.DataFrame({"element": "switching", "index": case.wiring.table.index})
    switching = matrix(switched, offered, np.ones(len(switched))) @ (1.0 + np.arange(len(offered)))
    links = moves[moves["element"] == "dcline"]
    move_mw = matrix(moves, case.units, numbers(moves, "delta_p_mw"))
    move_mw.data *= case.units["sign"].to_numpy()[move_mw.indices]
    far_ends = matrix(links, case.units, numbers(links, "p_to_mw"), end=1)
    far_ends.data = -far_ends.data - dispatch_mw[far_ends.indices]
    return Actions(
        move_mw=move_mw + far_ends,
        turn_degree=matrix(turns, case.shifters, numbers(turns, "delta_shift_degree")),
        shed_mw=matrix(sheds, case.sheddable, -numbers(sheds, "delta_p_mw")),
        switching=switching.astype(np.int64) - 1,
        proven=np.ones(len(chosen), dtype=bool),
        found=numbers(net["res_scopf_contingency"].loc[chosen], "correctable") > 0,
    )


def stale(evidence: str) -> ScopfInputError:
    return ScopfInputError(
        "The SCOPF results are stale: the net has changed since, or another calculation has overwritten its res_* "
        f"tables. Run runscopf_pr or assess again. What does not fit: {evidence}"
    )


def _differ(stored: Floats, replayed: Floats, tolerance: float) -> Flags:
    return ~np.isclose(stored, replayed, rtol=AGREEMENT, atol=tolerance, equal_nan=True)


def _compare_nominal_state(net: pandapowerNet, restored: Restored) -> None:
    keys, column = ["element", "element_index"], "nominal_loading_percent"
    stored, replayed = (
        tables["res_scopf_branch"].set_index(keys)[column].astype(float) for tables in (net, restored.tables)
    )
    if len(stored) or len(replayed):
        stored, replayed = stored.align(replayed)
        changed = stored.index[_differ(stored.to_numpy(), replayed.to_numpy(), _NOMINAL_PERCENT)].to_frame(index=False)
        for name, group in changed.groupby("element"):
            raise stale(f"the loading of {rows(name, group['element_index'])}.")
    # Where no branch is rated, a changed demand shows only in the slack that has taken it up.
    units = restored.case.units.assign(injection_mw=restored.state.dispatch_mw)
    if net["res_scopf"]["method"].iloc[0] != "assess":
        for name, group in units[units["element"] != "dcline"].groupby("element"):
            stored_mw = group["sign"].to_numpy() * numbers(net[f"res_{name}"].reindex(group["index"]), "p_mw")
            wrong = _differ(stored_mw, group["injection_mw"].to_numpy(), AGREEMENT * restored.case.problem.size_mw)
            if wrong.any():
                raise stale(f"the power of {rows(name, group['index'][wrong])}.")


def _compare_contingencies(net: pandapowerNet, restored: Restored, chosen: list[int]) -> None:
    stored, replayed = net["res_scopf_contingency"].loc[chosen], restored.tables["res_scopf_contingency"]
    tolerances = {
        "lost_p_mw": AGREEMENT * restored.case.problem.size_mw,
        "max_loading_percent": _POST_OUTAGE_PERCENT,
        "signal": _SIGNAL,
    }
    for column, tolerance in tolerances.items():
        wrong = _differ(numbers(stored, column), numbers(replayed, column), tolerance)
        if wrong.any():
            raise stale(f"{column} of {rows('contingency', stored.index[wrong])}.")
