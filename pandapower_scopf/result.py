"""What a run returns: its summary, the history of its bounds, and the net in any of its states."""

from __future__ import annotations

import copy
import html
from numbers import Integral

import numpy as np
import pandapower as pp
import pandas as pd

from .errors import ScopfInputError
from .grid.state import State
from .net.case import Case
from .net.states import net_in_state
from .report.summary import summary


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
        self._title, self._lines = summary(case, tables, from_opf)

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
