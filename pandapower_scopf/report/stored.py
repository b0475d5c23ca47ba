"""The states of an earlier run, rebuilt from the result tables that it left in the net."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import ScopfInputError
from ..grid.arrays import Flags, Floats
from ..grid.replay import replay
from ..grid.state import State
from ..net.case import Case, read_case
from ..net.existing import existing_dispatch
from ..net.tables import numbers, rows, shallow_copy
from ..options import NETWORK_DEFAULTS, parse_options
from .tables import FORMAT_VERSION, security_tables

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
    ],
}
_OPTIONS = ("gamma", "emergency_factor", "islanding", "tolerance_mw", *NETWORK_DEFAULTS)


@dataclass(frozen=True)
class Restored:
    """The case holds the chosen contingencies only, so their positions count from 0; -1 is the nominal state."""

    case: Case
    state: State
    tables: dict[str, pd.DataFrame]  # the res_scopf_* tables of those contingencies

    def lost_units(self, position: int) -> Flags:
        """(G,)"""
        outages = self.case.problem.outages
        return (outages.events[[position]] @ outages.event_units).toarray()[0] > 0

    def injection_mw(self, position: int) -> Floats:
        """(G,) A lost unit has 0."""
        if position < 0:
            return self.state.dispatch_mw
        moved = self.state.dispatch_mw + self.state.response.moves(np.array([position]))[:, 0]
        return np.where(self.lost_units(position), 0.0, moved)


def with_results(net: Any) -> pandapowerNet:
    """A shallow copy of a net that has results, with the empty tables that Excel and SQLite files leave out."""
    if not isinstance(net, pandapowerNet):
        raise ScopfInputError(f"The first argument must be a pandapower net; got {type(net).__name__}.")
    if not isinstance(net.get("res_scopf"), pd.DataFrame) or net["res_scopf"].empty:
        raise ScopfInputError("The net has no SCOPF results. Run runscopf_pr or assess on it first.")
    if net["res_scopf"]["format_version"].iloc[0] > FORMAT_VERSION:
        raise ScopfInputError("The net's results are from a later pandapower_scopf. Upgrade, or run runscopf_pr again.")
    complete = shallow_copy(net, [])
    complete.update({name: pd.DataFrame(columns=columns) for name, columns in _COLUMNS.items() if name not in net})
    return complete


def contingency_numbers(net: pandapowerNet, listed: Iterable[Any]) -> list[int]:
    """``listed`` without repeats, if each is a row of ``res_scopf_contingency`` that has a state."""
    table, chosen, faults = net["res_scopf_contingency"], [], []
    for number in listed:
        if not isinstance(number, Integral) or isinstance(number, bool) or number not in table.index:
            faults.append(f"{number!r} is not a row of res_scopf_contingency, which has {len(table)}.")
        elif (status := table.at[number, "status"]).startswith("skipped"):
            faults.append(f"Contingency {number}, {table.at[number, 'name']}, has no state ({status}).")
        else:
            chosen.append(int(number))
    if faults:
        raise ScopfInputError(list(dict.fromkeys(faults)))
    return list(dict.fromkeys(chosen))


def restore(net: pandapowerNet, chosen: list[int]) -> Restored:
    """Replay the ``chosen`` contingencies on the stored dispatch, and refuse results that no longer fit the net."""
    run = net["res_scopf"].iloc[0]
    members: dict[int, list[tuple[str, int]]] = {number: [] for number in chosen}
    for row in net["res_scopf_outage"].itertuples():
        members.get(row.contingency, []).append((row.element, int(row.element_index)))
    source = shallow_copy(net, [])
    # Not every file format keeps this flag. Overwritten results show in the comparison below.
    source["OPF_converged"] = run["method"] != "assess" or bool(net.get("OPF_converged"))
    faults: list[str] = []
    options = parse_options({name: run[name] for name in _OPTIONS if pd.notna(run[name])}, faults)
    try:
        case = read_case(source, list(members.values()), options, faults)
        dispatch, _ = existing_dispatch(source, case)
    except ScopfInputError as error:
        raise _stale(" ".join(error.faults)) from None
    found = replay(State(case.problem, dispatch))
    restored = Restored(case, found.state, security_tables(case, found)[0])
    _compare_nominal_state(net, restored)
    _compare_contingencies(net, restored, chosen)
    return restored


def _stale(evidence: str) -> ScopfInputError:
    return ScopfInputError(
        "The SCOPF results are stale: the net has changed since, or another calculation has overwritten its res_* "
        f"tables. Run runscopf_pr or assess again. What does not fit: {evidence}"
    )


def _differ(stored: Floats, replayed: Floats, tolerance: float) -> Flags:
    return ~np.isclose(stored, replayed, rtol=1e-5, atol=tolerance, equal_nan=True)


def _compare_nominal_state(net: pandapowerNet, restored: Restored) -> None:
    keys, column = ["element", "element_index"], "nominal_loading_percent"
    stored, replayed = (
        tables["res_scopf_branch"].set_index(keys)[column].astype(float) for tables in (net, restored.tables)
    )
    if len(stored) or len(replayed):
        stored, replayed = stored.align(replayed)
        changed = stored.index[_differ(stored.to_numpy(), replayed.to_numpy(), 1e-3)].to_frame(index=False)
        for name, group in changed.groupby("element"):
            raise _stale(f"the loading of {rows(name, group['element_index'])}.")
    # Where no branch is rated, a changed demand shows only in the slack that has taken it up.
    units = restored.case.units.assign(injection_mw=restored.state.dispatch_mw)
    if net["res_scopf"]["method"].iloc[0] != "assess":
        for name, group in units[units["element"] != "dcline"].groupby("element"):
            stored_mw = group["sign"].to_numpy() * numbers(net[f"res_{name}"].reindex(group["index"]), "p_mw")
            wrong = _differ(stored_mw, group["injection_mw"].to_numpy(), 1e-5 * restored.case.problem.size_mw)
            if wrong.any():
                raise _stale(f"the power of {rows(name, group['index'][wrong])}.")


def _compare_contingencies(net: pandapowerNet, restored: Restored, chosen: list[int]) -> None:
    stored, replayed = net["res_scopf_contingency"].loc[chosen], restored.tables["res_scopf_contingency"]
    tolerances = {"lost_p_mw": 1e-5 * restored.case.problem.size_mw, "max_loading_percent": 1e-2, "signal": 1e-3}
    for column, tolerance in tolerances.items():
        wrong = _differ(numbers(stored, column), numbers(replayed, column), tolerance)
        if wrong.any():
            raise _stale(f"{column} of {rows('contingency', stored.index[wrong])}.")
