"""The summary of a run, as a title and labelled lines."""

from __future__ import annotations

from collections import Counter

import numpy as np
import pandas as pd

from ..grid.arrays import Flags, Ints
from ..net.case import Case
from ..wording import first_few, mw
from . import tables as results

Line = tuple[str, str]  # label and text


def _money(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 10 or value == 0 else f"{value:.4g}"


def summary(case: Case, tables: dict[str, pd.DataFrame], from_opf: bool) -> tuple[str, list[Line]]:
    run, outages = tables["res_scopf"].iloc[0], tables["res_scopf_contingency"]
    counts = Counter(outages["status"].tolist()).most_common()
    lines = _cost_lines(case, run)
    lines.append(("contingencies", ", ".join(f"{count} {status}" for status, count in counts) or "none"))
    lines += _response_lines(case, run)
    lines += _limit_lines(case, run["secure"], outages, tables["res_scopf_branch"])
    if not run["dispatch_complete"]:
        most = f"{results.MAX_DISPATCH_ROWS:,}"
        lines.append(("note", f"res_scopf_dispatch holds the binding contingencies only; all would pass {most} rows."))
    return _title(run, from_opf), lines + [("note", note) for note in case.notes]


def _title(run: pd.Series, from_opf: bool) -> str:
    if run["method"] == "assess":
        subject = "the last OPF result" if from_opf else "the set points"
        return f"Assessment of {subject}: {'secure' if run['secure'] else 'NOT SECURE'}"
    verdict = "secure" if run["secure"] else "NOT SECURE: branches are overloaded"
    return f"SCOPF {run['status']}, {verdict} ({run['method']} on {run['solver']}, {run['runtime_s']:.2f} s)"


def _cost_lines(case: Case, run: pd.Series) -> list[Line]:
    lines = [("cost", _money(run["cost"]))]
    if case.options.overload_penalty is not None:
        lines.append(("objective", f"{_money(run['objective'])} with the overload penalty"))
    if run["method"] != "assess":
        extra = run["cost"] - run["cost_dcopf"]
        extra = extra if abs(extra) > 1e-7 * abs(run["cost"]) else 0.0
        share = f" ({100 * extra / abs(run['cost_dcopf']):+.2f} %)" if run["cost_dcopf"] else ""
        lines.append(("price of security", f"{_money(extra)}{share} over the plain DC OPF"))
        lines.append(("gap", f"{100 * run['gap']:.3f} % (proven lower bound {_money(run['lower_bound'])})"))
    return lines


def _response_lines(case: Case, run: pd.Series) -> list[Line]:
    units, gamma = case.problem.units, case.options.gamma
    own = int((units.own_gamma & ~units.infinite).sum())
    sources = [f"gamma from the column for {own} unit{'' if own == 1 else 's'}"] if own else []
    if not own or (units.responds_by_default & ~units.own_gamma & ~units.infinite).any():
        whom = " for the others" if own else ""
        if gamma is None:
            sources.append(f"gamma = 1 by default{whom}, so only headroom limits it")
        else:
            sources.append(f"gamma = {gamma:g} from the argument{whom}")
    if units.infinite.any():
        sources.append("an ext_grid without max_p_mw takes its island's whole imbalance")
    largest = f"{100 * run['max_response_share']:.3g} % of a unit's capacity"
    return [("response", "; ".join(sources)), ("largest call", largest)]


def _limit_lines(case: Case, secure: bool, outages: pd.DataFrame, branches: pd.DataFrame) -> list[Line]:
    """What fails and what binds, the worst first."""

    def ranked(chosen: Flags, size: pd.Series) -> Ints:
        return np.flatnonzero(chosen)[np.argsort(-np.abs(size.to_numpy()[chosen]), kind="stable")]

    name, status = outages["name"].to_numpy(), outages["status"].to_numpy()
    failed = (status == "overloaded") | (status == "short of reserve")
    binding = outages["binding"].to_numpy() & (status == "secure")
    element, index, overload = (branches[column].to_numpy() for column in ("element", "element_index", "overload_mw"))
    # With soft limits the table also holds the solver's rounding, which is not worth a line.
    overloaded = overload > (np.inf if secure else min(0.05, 1e-7 * case.problem.size_mw))
    listings = {
        "failed outages": list(name[ranked(failed, outages["overload_mw"])]),
        "overloads": [
            f"{case.name(element[row], index[row])} by {mw(overload[row])}"
            for row in ranked(overloaded, branches["overload_mw"])
        ],
        "binding outages": list(name[ranked(binding, outages["lost_p_mw"])]),
        "binding branches": [
            case.name(element[row], index[row]) for row in np.flatnonzero(branches["binding"].to_numpy() & ~overloaded)
        ],
    }
    return [(label, first_few(names, 4)) for label, names in listings.items() if names]
