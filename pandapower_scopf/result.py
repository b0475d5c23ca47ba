"""What a run returns: its summary, the history of its bounds, and the net in any of its states."""

from __future__ import annotations

import copy
import html
from collections import Counter
from numbers import Integral

import numpy as np
import pandapower as pp
import pandas as pd

from .diagnosis import first_few, mw
from .errors import ScopfInputError
from .grid.arrays import Flags, Ints
from .grid.state import State
from .net import results
from .net.case import Case
from .net.states import net_in_state

Line = tuple[str, str]  # of the summary: label and text


class ScopfResult:
    """The attributes are the like-named columns of ``res_scopf``; ``history`` has a row per step of the search."""

    def __init__(
        self, case: Case, state: State, tables: dict[str, pd.DataFrame], history: pd.DataFrame, from_opf: bool = True
    ) -> None:
        self._case, self._state = case, state
        row = tables["res_scopf"].iloc[0]
        self.status: str = row["status"]
        self.secure = bool(row["secure"])
        self.cost = float(row["cost"])
        self.objective = float(row["objective"])
        self.lower_bound = float(row["lower_bound"])
        self.gap = float(row["gap"])
        self.cost_dcopf = float(row["cost_dcopf"])
        self.max_violation_mw = float(row["max_violation_mw"])
        self.runtime_s = float(row["runtime_s"])
        self.iterations = int(row["iterations"])
        self.method = str(row["method"])
        self.solver = str(row["solver"])
        self.history = history
        self._title, self._lines = _summary(case, tables, from_opf)

    def __repr__(self) -> str:
        return "\n".join([self._title, *(f"  {label:<18}{text}" for label, text in self._lines)])

    def _repr_html_(self) -> str:
        cell = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
        body = "".join(cell.format(html.escape(label), html.escape(text)) for label, text in self._lines)
        title = f"<p><b>{html.escape(self._title)}</b></p>"
        return f'<div class="tex2jax_ignore mathjax_ignore">{title}<table>{body}</table></div>'

    def post_contingency_net(self, contingency: int) -> pp.pandapowerNet:
        """A copy of the net after row ``contingency`` of ``res_scopf_contingency``, ready for a power flow.

        Each island keeps one slack; further ext_grids become gens at their output.
        """
        listed = self._case.listed
        if not isinstance(contingency, Integral) or not 0 <= contingency < len(listed.groups):
            raise ScopfInputError(
                f"{contingency!r} is not a row of res_scopf_contingency, which has {len(listed.groups)}."
            )
        if contingency in listed.skipped:
            name = self._case.group_name(listed.groups[contingency])
            raise ScopfInputError(
                f"Contingency {contingency}, {name}, was skipped ({listed.skipped[contingency]}), so it has no state."
            )
        return self._net(int(listed.position[contingency]))

    def nominal_net(self) -> pp.pandapowerNet:
        """A copy of the net with its set points at the dispatch, ready for a power flow."""
        return self._net(-1)

    def _net(self, position: int) -> pp.pandapowerNet:
        injection = self._state.dispatch_mw
        if position >= 0:
            injection = injection + self._state.response.moves(np.array([position]))[:, 0]
        net = net_in_state(self._case, injection, position)
        net["_ppc"], net["converged"], net["OPF_converged"] = None, False, False
        pp.reset_results(net)
        return copy.deepcopy(net)


def _money(value: float) -> str:
    return f"{value:,.2f}" if abs(value) >= 10 or value == 0 else f"{value:.4g}"


def _summary(case: Case, tables: dict[str, pd.DataFrame], from_opf: bool) -> tuple[str, list[Line]]:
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
