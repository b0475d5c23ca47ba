"""AC power flows of the states that a run has found secure under DC power flow."""

from __future__ import annotations

import copy
import inspect
import warnings
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from importlib.util import find_spec
from numbers import Integral
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet
from pandapower.auxiliary import ControllerNotConverged, LoadflowNotConverged, NetCalculationNotConverged

from ..errors import ScopfInputError
from ..grid.arrays import Floats
from ..net.case import Case
from ..net.converter import dc_power_flow
from ..net.states import net_in_state
from ..net.tables import numbers
from ..options import NETWORK_DEFAULTS
from ..report.stored import Restored, contingency_numbers, restore, with_results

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
}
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
_LOADING_TOLERANCE, _VOLTAGE_TOLERANCE_PU = 1e-4, 1e-6


def check_ac(net: pandapowerNet, contingencies: str | int | Iterable[int] = "binding", **kwargs: Any) -> pd.DataFrame:
    """Run an AC power flow of the nominal state and of contingencies of the last ``runscopf_pr`` or ``assess``.

    The units stay at their DC output, and each island's slack picks up the losses. ``net`` is not changed.

    Args:
        contingencies: ``"binding"`` (which includes those that fail), ``"all"``, or rows of ``res_scopf_contingency``.
        **kwargs: Passed to ``runpp``, such as ``enforce_q_lims=True``.

    Returns:
        A row per state, the nominal one first with ``contingency`` -1. A state whose power flow does not converge
        has ``converged`` False and no figures.

    Raises:
        ScopfInputError: The net has no results, they no longer fit it, or an argument cannot be used.
    """
    net = with_results(net)
    _check_keywords(kwargs)
    chosen = _choose(net, contingencies)
    restored = restore(net, chosen)
    defaults = {**restored.case.options.network, "max_iteration": 30, "numba": find_spec("numba") is not None}
    options = defaults | dict(net.get("user_pf_options") or {}) | kwargs
    names = ["nominal", *net["res_scopf_contingency"].loc[chosen, "name"]]
    states = [
        {"contingency": number, "name": name} | _check_state(restored, position, options)
        for position, (number, name) in enumerate(zip([-1, *chosen], names, strict=True), start=-1)
    ]
    return pd.DataFrame(states, columns=list(_COLUMNS)).astype(_COLUMNS)


def _check_keywords(keywords: Iterable[str]) -> None:
    known = {*inspect.signature(pp.runpp).parameters, *_RUNPP_EXTRAS} - {"net", "kwargs"}
    faults = []
    for name in keywords:
        if name not in known:
            close = get_close_matches(name, [*sorted(known), "contingencies"], n=1)
            faults.append(f"Unknown keyword {name!r}." + (f" Did you mean {close[0]!r}?" if close else ""))
    if faults:
        raise ScopfInputError(faults)


def _choose(net: pandapowerNet, contingencies: Any) -> list[int]:
    table = net["res_scopf_contingency"]
    if isinstance(contingencies, str) and contingencies.lower() in ("binding", "all"):
        status = table["status"].astype(str)
        wanted = table["binding"].astype(bool) | (status != "secure") | (contingencies.lower() == "all")
        return table.index[wanted & ~status.str.startswith("skipped")].tolist()
    if isinstance(contingencies, Integral):
        return contingency_numbers(net, [contingencies])
    if isinstance(contingencies, str | Mapping) or not isinstance(contingencies, Iterable):
        raise ScopfInputError(
            f"contingencies must be 'binding', 'all' or rows of res_scopf_contingency; got {contingencies!r}."
        )
    return contingency_numbers(net, contingencies)


def _check_state(restored: Restored, position: int, options: Mapping[str, Any]) -> dict[str, Any]:
    case, injection = restored.case, restored.injection_mw(position)
    state = net_in_state(case, injection, position)
    if options.get("distributed_slack"):
        _schedule_ext_grids(state, case.units.assign(injection_mw=injection))
    solved = _ac_power_flow(state, options)
    if solved is None:
        return {"converged": False, "within_limits": False}
    found = _branch_figures(case, position, solved, dc_power_flow(state, case.options.network))
    found |= _voltage_figures(solved)
    scheduled = injection[case.units["element"].isin(["gen", "ext_grid"])].sum()
    found["slack_pickup_mw"] = solved.res_gen["p_mw"].sum() + solved.res_ext_grid["p_mw"].sum() - scheduled
    within = not found["overloaded_branches"] and not found["voltage_violations"]
    return found | {"converged": True, "within_limits": within}


def _schedule_ext_grids(state: pandapowerNet, units: pd.DataFrame) -> None:
    """Make them slack gens: a distributed slack takes an ext_grid's set point as 0, and shares out its whole output."""
    scheduled = units[units["element"] == "ext_grid"].set_index("index")["injection_mw"]
    for index, row in state.ext_grid[state.ext_grid["in_service"]].iterrows():
        weight = row.get("slack_weight", 1.0)
        pp.create_gen(state, row["bus"], scheduled.get(index, 0.0), row["vm_pu"], slack=True, slack_weight=weight)
    state.ext_grid["in_service"] = False


def _ac_power_flow(state: pandapowerNet, options: Mapping[str, Any]) -> pandapowerNet | None:
    """A solved copy, or None if the power flow does not converge."""
    net = copy.copy(state)
    net["_ppc"], net["user_pf_options"] = None, {}
    net = copy.deepcopy(net)
    pp.reset_results(net)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            pp.runpp(net, **options)
        except (LoadflowNotConverged, ControllerNotConverged, NetCalculationNotConverged):
            return None
        except MemoryError:
            raise
        except Exception as error:  # pandapower raises many types, UserWarning among them, for data it cannot use
            raise ScopfInputError(
                f"pandapower cannot run an AC power flow on the net: {type(error).__name__}: {error}"
            ) from error
    return net


def _loading_percent(case: Case, results: Mapping[str, pd.DataFrame], prefix: str = "") -> Floats:
    """(L,) NaN where a branch has no rating. pandapower gives none for an impedance, which is rated at its sn_mva."""
    loading = np.full(len(case.branches), np.nan)
    for name, group in case.branches[case.branches["element"] != "xward"].groupby("element"):
        table = results[prefix + name].reindex(group["index"])
        if name == "impedance":
            ends = [
                np.hypot(numbers(table, f"p_{end}_mw"), np.nan_to_num(numbers(table, f"q_{end}_mvar")))
                for end in ("from", "to")
            ]
            loading[group.index] = 100.0 * np.maximum(*ends) / case.problem.limits.rating_mw[group.index]
        else:
            loading[group.index] = numbers(table, "loading_percent")
    return np.where(np.isfinite(loading), loading, np.nan)


def _branch_figures(
    case: Case, position: int, solved: pandapowerNet, dc_results: Mapping[str, pd.DataFrame]
) -> dict[str, Any]:
    """The worst branch is the one that uses most of its limit or, if none has a limit, the most loaded."""
    limits, loading = case.problem.limits, _loading_percent(case, solved, "res_")
    limit_mw = limits.normal_mw if position < 0 else limits.emergency_mw
    limit = 100.0 * np.where(np.isfinite(limit_mw), limit_mw, np.nan) / limits.rating_mw
    used = loading / limit
    found: dict[str, Any] = {"overloaded_branches": len(np.unique(limits.asset[used > 1.0 + _LOADING_TOLERANCE]))}
    ranking = used if np.isfinite(used).any() else loading
    if np.isfinite(ranking).any():
        worst = int(np.nanargmax(ranking))
        found |= {
            "worst_element": case.branches["element"].iloc[worst],
            "worst_index": case.branches["index"].iloc[worst],
            "loading_percent": loading[worst],
            "dc_loading_percent": _loading_percent(case, dc_results)[worst],
            "limit_percent": limit[worst],
        }
    return found


def _voltage_figures(solved: pandapowerNet) -> dict[str, Any]:
    voltage = solved.res_bus["vm_pu"].reindex(solved.bus.index)
    low = voltage < numbers(solved.bus, "min_vm_pu") - _VOLTAGE_TOLERANCE_PU
    high = voltage > numbers(solved.bus, "max_vm_pu") + _VOLTAGE_TOLERANCE_PU
    return {
        "min_vm_pu": voltage.min(),
        "min_vm_bus": voltage.idxmin(),
        "max_vm_pu": voltage.max(),
        "max_vm_bus": voltage.idxmax(),
        "voltage_violations": int((low | high).sum()),
    }
