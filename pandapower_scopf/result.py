"""What a run returns: its summary, the history of its bounds, and the net in any of its states."""

from __future__ import annotations

import copy
import html
from numbers import Integral

import numpy as np
import pandapower as pp
import pandas as pd

from .diagnosis import first_few
from .errors import ScopfInputError
from .grid.state import State
from .net.case import Case
from .net.states import net_in_state


class ScopfResult:
    """The attributes are the like-named columns of ``res_scopf``; ``history`` has a row per step of the search."""

    def __init__(
        self, case: Case, state: State, tables: dict[str, pd.DataFrame], history: pd.DataFrame, from_opf: bool = True
    ) -> None:
        self._case, self._state = case, state
        row = tables["res_scopf"].iloc[0]
        self.status: str = row["status"]
        self.secure = bool(row["secure"])
        self.cost, self.objective, self.cost_dcopf = (
            float(row["cost"]),
            float(row["objective"]),
            float(row["cost_dcopf"]),
        )
        self.lower_bound, self.gap = float(row["lower_bound"]), float(row["gap"])
        self.max_violation_mw, self.runtime_s = float(row["max_violation_mw"]), float(row["runtime_s"])
        self.iterations, self.method, self.solver = int(row["iterations"]), str(row["method"]), str(row["solver"])
        self.history = history
        self._title, self._lines = _summary(case, tables, from_opf)

    def __repr__(self) -> str:
        return "\n".join([self._title, *(f"  {label:<18}{text}" for label, text in self._lines)])

    def _repr_html_(self) -> str:
        cell = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
        body = "".join(cell.format(html.escape(label), html.escape(text)) for label, text in self._lines)
        return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{html.escape(self._title)}</b></p><table>{body}</table></div>'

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


def _summary(case: Case, tables: dict[str, pd.DataFrame], from_opf: bool) -> tuple[str, list[tuple[str, str]]]:
    run, outages, branches = tables["res_scopf"].iloc[0], tables["res_scopf_contingency"], tables["res_scopf_branch"]
    lines = [("cost", _money(run["cost"]))]
    if run["method"] == "assess":
        title = f"Assessment of {'the last OPF result' if from_opf else 'the set points'}: {'secure' if run['secure'] else 'NOT SECURE'}"
    else:
        verdict = "secure" if run["secure"] else "NOT SECURE: branches are overloaded"
        title = f"SCOPF {run['status']}, {verdict} ({run['method']} on {run['solver']}, {run['runtime_s']:.2f} s)"
        extra = run["cost"] - run["cost_dcopf"]
        extra *= abs(extra) > 1e-7 * abs(run["cost"])
        share = f" ({100 * extra / abs(run['cost_dcopf']):+.2f} %)" if run["cost_dcopf"] else ""
        lines += [("price of security", f"{_money(extra + 0.0)}{share} over the plain DC OPF")]
        lines += [("gap", f"{100 * run['gap']:.3f} % (proven lower bound {_money(run['lower_bound'])})")]
    if case.options.overload_penalty is not None:
        lines.insert(1, ("objective", f"{_money(run['objective'])} with the overload penalty"))

    counts = outages["status"].value_counts()
    lines += [("contingencies", ", ".join(f"{count} {status}" for status, count in counts.items()) or "none")]
    lines += _response_lines(case, run)
    failed = outages[outages["status"].isin(["overloaded", "short of reserve"])].sort_values(
        "overload_mw", ascending=False, kind="stable"
    )
    binding = outages[outages["binding"] & (outages["status"] == "secure")].sort_values(
        "lost_p_mw", ascending=False, kind="stable"
    )
    overloaded = (
        branches["overload_mw"] > min(0.05, 1e-6 * case.problem.size_mw)
        if not run["secure"]
        else branches["overload_mw"] < 0
    )
    over = branches[overloaded].sort_values("overload_mw", ascending=False, kind="stable")
    tight = branches[branches["binding"] & ~overloaded]
    listings = {
        "failed outages": failed["name"],
        "overloads": [
            f"{case.name(row.element, row.element_index)} by {row.overload_mw:,.4g} MW" for row in over.itertuples()
        ],
        "binding outages": binding["name"],
        "binding branches": [case.name(*each) for each in zip(tight["element"], tight["element_index"], strict=True)],
    }
    lines += [(label, first_few(names, 4)) for label, names in listings.items() if len(names)]
    if not run["dispatch_complete"]:
        lines.append(
            ("note", "res_scopf_dispatch holds the binding contingencies only, to stay within 5 million rows.")
        )
    return title, lines + [("note", note) for note in case.notes]


def _response_lines(case: Case, run: pd.Series) -> list[tuple[str, str]]:
    units, gamma = case.problem.units, case.options.gamma
    own, others = (
        (units.own_gamma & ~units.infinite).sum(),
        (units.responds_by_default & ~units.own_gamma & ~units.infinite).sum(),
    )
    general = (
        "gamma = 1 by default, so only headroom limits it" if gamma is None else f"gamma = {gamma:g} from the argument"
    )
    sources = [f"gamma from the column for {own} unit{'s' * int(own != 1)}"] if own else []
    sources += [general + (" for the others" if own else "")] if others or not own else []
    sources += ["an ext_grid without max_p_mw takes its island's whole imbalance"] if units.infinite.any() else []
    return [
        ("response", "; ".join(sources)),
        ("largest call", f"{100 * run['max_response_share']:.3g} % of a unit's capacity"),
    ]
