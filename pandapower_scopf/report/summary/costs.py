"""The summary's lines on money."""

import numpy as np
import pandas as pd

from ...net.case import Case
from ...wording import mw
from ..phrases import Line, counted, money

#: Two costs that differ by less than this share are equal, as far as a solver can tell.
_SAME_COST = 1e-7
#: A gap this small is the solver's tolerance, and not an open one.
_CLOSED_GAP = 2e-6
#: A range for the price of security says too little if it is wider than this share of its upper end.
_WIDE_RANGE = 0.25
NOT_FULLY_SECURE = ", and that does not buy full security"


def cost_lines(case: Case, run: pd.Series) -> list[Line]:
    options = case.options
    lines = [("cost", money(run["cost"]) + (" for leaving the schedule" if options.redispatch else ""))]
    lines += missing_costs(case)
    priced = {"the overload penalty": options.overload_penalty, "the price of shedding": options.shedding_price}
    priced["the price of actions"] = options.action_price
    priced["the cost of switchings"] = case.problem.switchings.cost.max(initial=0.0) or None
    if additions := [name for name, price in priced.items() if price is not None]:
        lines.append(("objective", f"{money(run['objective'])} with {' and '.join(additions)}"))
    if run["method"] == "assess":
        return lines
    if pd.notna(plain := plain_cost(run)):
        lines.append(("price of security", _price_of_security(case, run, plain)))
    if options.power_flow == "ac":
        lines.append(("gap", "not known: the AC problem is not convex, so a cheaper dispatch may exist"))
        lines.append(("losses", mw(run["losses_mw"])))
    elif np.isfinite(run["lower_bound"]):
        whose = ", for the outages that were kept" if run["given_up"] else ""
        share = f"{100 * run['gap']:.3f} %" + (" of the price of security" if options.gap_of == "security" else "")
        lines.append(("gap", f"{share} (proven lower bound {money(run['lower_bound'])}{whose})"))
    else:
        lines.append(("gap", "not known: no lower bound was proven"))
    return lines


def plain_cost(run: pd.Series) -> float:
    """That of the OPF without outages, or NaN."""
    return run.get("cost_acopf", np.nan) if run["power_flow"] == "ac" else run["cost_dcopf"]


def _has_costs(case: Case) -> bool:
    return bool(len(case.net["poly_cost"]) or len(case.net["pwl_cost"]))


def missing_costs(case: Case) -> list[Line]:
    if case.options.redispatch:
        return []
    if not _has_costs(case):
        return [("missing costs", "the net has none, so every MW counts as 1")]
    costs, units = case.problem.costs, case.problem.units
    free = (costs.linear == 0) & (costs.quadratic == 0)
    free[costs.line_unit] = False
    movable = (units.upper_mw > units.lower_mw) & (case.units["element"].to_numpy() != "dcline")
    if (free & movable).any():
        which = f"{(free & movable).sum():,} of {counted(movable.sum(), 'dispatchable unit')}"
        return [("free units", f"no cost, or a cost of 0, on {which}")]
    return []


def _price_of_security(case: Case, run: pd.Series, plain: float) -> str:
    options, remark = case.options, ""
    if not run["secure"]:
        remark = NOT_FULLY_SECURE
    elif not _over_plain(run["cost"], plain) and not _has_costs(case) and not options.redispatch:
        remark = ", because the net has no costs"
    elif run["shed_mw"] > 0:
        remark = ", besides the load that is shed"
    baseline = "redispatch without outages" if options.redispatch else f"{options.power_flow.upper()} OPF"
    return price_of_security(run, plain, f"the plain {baseline}", remark)


def price_of_security(run: pd.Series, plain: float, baseline: str, remark: str) -> str:
    """With an open gap, the least price lies between what the bound and what this dispatch cost over ``plain``.

    ``run`` has the ``cost``, ``objective``, ``lower_bound``, ``gap`` and ``gap_of`` of a run, or of a whole study.
    """
    extras = [_over_plain(run["cost"], plain)]
    if extras[0] and not run["gap"] <= _CLOSED_GAP:
        # A bound on an objective that holds penalties says nothing of the cost alone.
        if np.isfinite(run["lower_bound"]) and run["objective"] - run["cost"] <= _SAME_COST * abs(run["cost"]):
            extras.insert(0, max(_over_plain(run["lower_bound"], plain), 0.0))
        else:
            remark = f", which is not proven to be the least{remark}"
    if extras[-1] - extras[0] > _WIDE_RANGE * extras[-1] > 0 and run["gap_of"] != "security":
        remark += "; gap_of='security' narrows this range"
    amounts = " to ".join(dict.fromkeys(map(money, extras)))
    shares = " to ".join(dict.fromkeys(f"{100 * extra / abs(plain):+.2f} %" for extra in extras)) if plain else ""
    return f"{amounts}{f' ({shares})' if shares else ''} over {baseline}{remark}"


def _over_plain(cost: float, plain: float) -> float:
    return cost - plain if abs(cost - plain) > _SAME_COST * abs(cost) else 0.0
