"""``check_ac``: AC power flows of the states of an earlier run, and how each fares against its limits."""

import inspect
import warnings
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from ...arrays import Ints, blocks
from ...cores import one_blas_thread
from ...errors import ScopfInputError, ScopfWarning
from ...net.pf_options import gap_notes
from ...options import NETWORK_DEFAULTS
from ...report.stored import contingency_numbers, with_results
from ...report.tables import GIVEN_UP, has_state
from ...wording import did_you_mean, first_few
from ..report.readout import asset_loading
from .judge import AcJudge
from .lossless import dc_flows
from .rerun import Rerun

_COLUMNS = {
    "contingency": "int64",
    "name": "object",
    "converged": "bool",
    "within_limits": "bool",
    "worst_element": "object",
    "worst_index": "Int64",
    "loading_percent": "float64",
    "dc_loading_percent": "float64",
    "limit_percent": "float64",
    "overloaded_branches": "Int64",
    "min_vm_pu": "float64",
    "min_vm_bus": "Int64",
    "max_vm_pu": "float64",
    "max_vm_bus": "Int64",
    "voltage_violations": "Int64",
    "slack_pickup_mw": "float64",
    "overloaded_flowgates": "Int64",
    "new_overloads": "Int64",
    "new_voltage_violations": "Int64",
    "effect": "object",
    "reserve_short_mw": "float64",
    "reactive_violations": "Int64",
}
_FAULTS = (
    "overloaded_branches",
    "overloaded_flowgates",
    "voltage_violations",
    "reserve_short_mw",
    "reactive_violations",
)
_CHOICES = {"losses": ("slack", "shared"), "engine": ("auto", "runpp")}
#: What ``runpp`` reads from its ``**kwargs``, where it would ignore a misspelt name.
_RUNPP_EXTRAS = (
    "delta_q",
    "init_va_degree",
    "init_vm_pu",
    "lightsim2grid",
    "neglect_open_switch_branches",
    "numba",
    "permc_spec",
    "tdpf_update_r_theta",
    "use_umfpack",
    *NETWORK_DEFAULTS,
)
#: So many states without a power flow are tried again with shared losses, to tell the user if that helps.
_SECOND_TRIES = 3


def check_ac(
    net: pandapowerNet,
    contingencies: str | int | Iterable[int] = "binding",
    *,
    losses: str = "slack",
    engine: str = "auto",
    corrected: bool = False,
    **kwargs: Any,
) -> pd.DataFrame:
    """Run an AC power flow of the nominal state and of contingencies of the last ``runscopf_pr`` or ``assess``.

    ``net`` is not changed.

    Args:
        contingencies: ``"binding"`` (which includes those that fail), ``"all"``, or rows of ``res_scopf_contingency``.
        losses: With ``"slack"``, the units stay at their output and each island's slack picks up the losses. With
            ``"shared"``, the primary response covers them, and gens keep to their reactive limits.
        engine: ``"auto"`` is the fast power flow wherever it gives the result of ``runpp``. ``"runpp"`` is that always.
        corrected: Check the states after the operator's actions, against the normal limits.
        **kwargs: Options of ``runpp``, such as ``enforce_q_lims=True``.

    Returns:
        A row per state, the nominal one first with ``contingency`` -1. A state whose power flow does not converge
        has ``converged`` False and no figures.

    Raises:
        ScopfInputError: The net has no results, they no longer fit it, or an argument cannot be used.
    """
    net = with_results(net)
    _check_keywords({"losses": losses, "engine": engine}, kwargs)
    chosen = _choose(net, contingencies)
    if corrected:
        if pd.isna(net["res_scopf"].iloc[0].get("corrective_minutes")):
            raise ScopfInputError("This run has no corrected states. Run it again with corrective_minutes.")
        if losses == "shared":
            raise ScopfInputError("losses='shared' cannot take corrected=True: the response is released by then.")
        chosen = [each for each in chosen if net["res_scopf_contingency"].at[each, "status"] not in GIVEN_UP]
    with one_blas_thread():
        rerun = Rerun(net, chosen, losses == "shared", engine == "runpp", kwargs, bool(corrected))
        judge = AcJudge(rerun.case, lenient=rerun.from_ac or rerun.shared, corrected=rerun.corrected)
        positions, size = np.arange(-1, len(chosen)), len(rerun.case.branches) + len(rerun.case.net.bus)
        rows = [row for block in blocks(len(positions), size) for row in _rows(rerun, judge, positions[block])]
    table = pd.DataFrame(rows, columns=list(_COLUMNS))
    table["contingency"], table["name"] = [-1, *chosen], ["nominal", *net["res_scopf_contingency"].loc[chosen, "name"]]
    notes = [] if rerun.from_ac else gap_notes(net, rerun.case.net) + rerun.notes
    if not (rerun.shared or rerun.from_ac or corrected):
        failed = positions[~table["converged"]][:_SECOND_TRIES]
        if helped := [rerun.case.contingency_name(each) for each in failed if rerun.converges_if_shared(each)]:
            notes.append(
                f"With all losses on the slack, the power flow does not converge for {first_few(helped)}. "
                "It does when the responding units share them: pass losses='shared'."
            )
    for note in notes:
        warnings.warn(note, ScopfWarning, stacklevel=2)
    return table.astype(_COLUMNS)


def _rows(rerun: Rerun, judge: AcJudge, positions: Ints) -> list[dict[str, Any]]:
    case, states = rerun.case, [rerun.solve(position) for position in positions.tolist()]
    injection_mw = np.transpose([each.injection_mw for each in states])
    lost = np.transpose([each.lost for each in states])
    dc_loading = np.abs(dc_flows(case, rerun.shift_degree, positions, injection_mw, lost).T)
    dc_loading *= 100.0 / case.problem.limits.rating_mw[: len(case.branches)]
    labels, rows = case.branches[["element", "index"]].to_numpy(), []
    for position, state, under_dc in zip(positions.tolist(), states, dc_loading, strict=True):
        row: dict[str, Any] = {"converged": state.solution is not None, "within_limits": False}
        if state.solution is not None:
            row |= judge.figures(position, state.solution) | state.figures
            row["within_limits"] = not any(row.get(column) for column in _FAULTS)
        if (worst := row.get("worst_branch")) is not None:
            row["worst_element"], row["worst_index"] = labels[worst]
            row["dc_loading_percent"] = (
                np.nan if rerun.corrected and position >= 0 else asset_loading(case, under_dc)[worst]
            )
        rows.append(row)
    return rows


def _check_keywords(own: Mapping[str, Any], keywords: Iterable[str]) -> None:
    known = {*inspect.signature(pp.runpp).parameters, *_RUNPP_EXTRAS} - {"net", "kwargs"}
    faults = [
        f"{name}={value!r} is not one of {', '.join(map(repr, _CHOICES[name]))}."
        for name, value in own.items()
        if not (isinstance(value, str) and value in _CHOICES[name])
    ]
    meant = [*sorted(known), "contingencies", "corrected", *own]
    faults += [f"Unknown keyword {name!r}.{did_you_mean(name, meant)}" for name in keywords if name not in known]
    if faults:
        raise ScopfInputError(faults)


def _choose(net: pandapowerNet, contingencies: Any) -> list[int]:
    table = net["res_scopf_contingency"]
    if isinstance(contingencies, str) and contingencies.lower() in ("binding", "all"):
        status = table["status"].astype(str)
        wanted = table["binding"].astype(bool) | (status != "secure") | (contingencies.lower() == "all")
        return table.index[wanted & has_state(status)].tolist()
    if isinstance(contingencies, Integral):
        return contingency_numbers(net, [contingencies])
    if isinstance(contingencies, str | Mapping) or not isinstance(contingencies, Iterable):
        raise ScopfInputError(
            f"contingencies must be 'binding', 'all' or rows of res_scopf_contingency; got {contingencies!r}."
        )
    return contingency_numbers(net, contingencies)
