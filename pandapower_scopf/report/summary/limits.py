"""The summary's lines on what fails, what binds and what is dear, the worst first."""

import numpy as np
import pandas as pd

from ...net.case import Case
from ...wording import first_few, mw
from ..phrases import MOST_LISTED, MOST_PRICED, Line, Tables, by_size, counted, limit_in_state, money, percent, under
from ..tables.contingencies import INHERITED
from .coverage import failed

#: With soft limits the tables also hold the solver's rounding, which is not worth a line: an overload of this share of
#: the grid's size, or of the default tolerance if that is less.
_ROUNDING_SHARE, _ROUNDING_MW = 1e-7, 0.05


def limit_lines(case: Case, tables: Tables) -> list[Line]:
    run, outages = tables["res_scopf"].iloc[0], tables["res_scopf_contingency"]
    branches, flowgates = tables["res_scopf_branch"], tables["res_scopf_flowgate"]
    least_mw = np.inf if run["secure"] else min(_ROUNDING_MW, _ROUNDING_SHARE * case.problem.size_mw)
    overloads = [
        (overload_mw, name)
        for table in (branches, flowgates)
        for name, overload_mw in zip(table["name"], table["overload_mw"], strict=True)
        if overload_mw > least_mw
    ]
    overloads.sort(key=lambda each: -each[0])
    inherits = (outages["status"] == "overloaded") & (outages["overload_effect"] == INHERITED)
    priced = outages.index.isin(tables["res_scopf_constraint"]["contingency"])  # perhaps in its corrected state alone
    binding = (outages["binding"] | priced) & (outages["status"] == "secure")
    listings = {
        "before any outage": list(nominal_overloads(branches[branches["overload_mw"] > least_mw])["text"]),
        "failed outages": list(by_size(outages[failed(outages["status"]) & ~inherits], "added_overload_mw")["name"]),
        "overloads": [f"{name} by {mw(overload_mw)}" for overload_mw, name in overloads],
        "binding outages": list(by_size(outages[binding], "lost_p_mw")["name"]),
        "binding branches": list(branches["name"][branches["binding"] & (branches["overload_mw"] <= least_mw)]),
        "binding flowgates": list(flowgates["name"][flowgates["binding"] & (flowgates["overload_mw"] <= least_mw)]),
    }
    lines = [(label, first_few(names, MOST_LISTED)) for label, names in listings.items() if names]
    if not branches["binding"].any() and branches["limit_use_percent"].notna().any():
        lines.append(("tightest branch", _tightest(branches, outages)))
    if case.options.angle_limits:
        narrowed = counted(int(case.by_angle.any(axis=0).sum()), "branch", "branches")
        lines.append(("angle limits", f"narrow the normal limit of {narrowed}"))
    if run["power_flow"] == "ac":
        voltages = tables["res_scopf_bus"][["vm_pu", "min_vm_pu", "max_vm_pu"]]
        lowest, highest = voltages.min(axis=None), voltages.max(axis=None)
        lines.append(("voltages", f"from {lowest:.3f} to {highest:.3f} pu in the states that were kept"))
    return lines + _dearest(tables["res_scopf_constraint"])


def nominal_overloads(branches: pd.DataFrame) -> pd.DataFrame:
    """The rows that pass their limit before any outage, the worst first, each with a ``text`` that says so."""
    use = (100 * branches["nominal_loading_percent"] / branches["limit_percent"]).round(1)
    over = by_size(branches.assign(use=use)[use > 100], "use")
    return over.assign(text=[f"{row.name} at {percent(row.use)} of its limit" for row in over.itertuples()])


def _tightest(branches: pd.DataFrame, outages: pd.DataFrame) -> str:
    branch = branches.loc[branches["limit_use_percent"].idxmax()]
    use = branch["limit_use_percent"]
    if np.isclose(use, 100 * branch["nominal_loading_percent"] / branch["limit_percent"]):
        state = "before any outage"
    elif not np.isclose(use, 100 * branch["post_outage_loading_percent"] / branch["post_outage_limit_percent"]):
        state = "in a corrected state"
    elif branch["contingency"] >= 0:
        state = f"after losing {outages.at[branch['contingency'], 'name']}"
    else:
        state = "after an outage"
    return f"{branch['name']} at {percent(use)} of its limit, {state}"


def overridden_factor(branches: pd.DataFrame, factor: float) -> list[Line]:
    """A MATPOWER case often gives every branch a limit of its own, and the factor then does nothing."""
    limited = branches.dropna(subset=["limit_mw"])
    own = ~np.isclose(limited["post_outage_limit_mw"].fillna(np.inf), factor * limited["limit_mw"])
    if factor == 1 or not own.any():
        return []
    which = f"{own.sum():,} of {counted(len(limited), 'branch', 'branches')}"
    return [("note", f"emergency_factor does not apply to {which}, which have their own max_loading_percent_nminus1.")]


def _dearest(constraints: pd.DataFrame) -> list[Line]:
    texts = [
        f"{limit_in_state(row.name, row.contingency_name, row.state)}: {money(row.shadow_price)} per MW"
        for row in constraints.head(MOST_PRICED).itertuples()
    ]
    if len(constraints) > MOST_PRICED:
        texts.append(f"{len(constraints) - MOST_PRICED:,} more in res_scopf_constraint")
    return under("dearest limits", texts)
