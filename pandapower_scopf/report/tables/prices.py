"""``res_scopf_price`` and ``res_scopf_constraint``: why a bus is dear, and what each limit costs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...arrays import Floats, Sparse, no_indices, no_values
from ...dc.state import State
from ...net.case import Case
from ...problem.limits import OutageLimits
from ...problem.prices import GridState, LimitKind, Prices, ShadowPrice
from ...problem.problem import Problem
from ...response.flow_rows import flow_weights
from .columns import text_column
from .flowgates import flowgate_names

_CONSTRAINT_COLUMNS = {
    "kind": object,
    "name": object,
    "element": object,
    "element_index": np.int64,
    "contingency": np.int64,
    "contingency_name": object,
    "state": object,
    "p_mw": float,
    "limit_mw": float,
    "shadow_price": float,
}


def by_bus(case: Case, values: Floats) -> Floats:
    """From the network's buses to the net's; NaN where a bus is not supplied."""
    return np.r_[values, np.nan][case.bus_node.to_numpy()] + 0.0


def price_table(case: Case, prices: Prices | None) -> pd.DataFrame:
    """Indexed like ``net.bus``."""
    if prices is None:
        buses, parts = no_indices(), dict.fromkeys(("lam_p", "energy", "congestion", "security"), no_values())
    else:
        buses = case.bus_node.index.to_numpy(dtype=np.int64)
        parts = {name: by_bus(case, values) for name, values in ({"lam_p": prices.total} | prices.parts).items()}
    return pd.DataFrame({"bus": buses} | parts, buses)


def as_replayed(prices: Prices, state: State) -> Prices:
    """With the flows after outages as the replay has them. The program that gave the prices may overstate them."""
    after = [each for each in prices.limits if each.kind == LimitKind.FLOW and each.state == GridState.POST_OUTAGE]
    if not after:
        return prices
    quantity, contingency = np.array([(each.item, each.contingency) for each in after]).T
    quantities, row = np.unique(quantity, return_inverse=True)
    value_mw = state.post_outage_values(quantities)[row, contingency]
    replayed = {each: replace(each, value_mw=float(value)) for each, value in zip(after, value_mw, strict=True)}
    return replace(prices, limits=tuple(replayed.get(each, each) for each in prices.limits))


def dearest_first(prices: Prices | None) -> list[ShadowPrice]:
    """In the order of ``res_scopf_constraint``."""
    return sorted(prices.limits if prices else (), key=lambda each: -each.price)


def shift_factors(problem: Problem, limit: ShadowPrice) -> Floats:
    """(N,) the MW of room under a limit that one more MW of demand at each bus takes, if the slack supplies it."""
    factors = -problem.network.bus_sensitivity(_on_flows(problem, limit))[0]
    if limit.contingency >= 0:
        factors[problem.outages.cut_off[[limit.contingency]].indices] = 0.0
    return factors


def _on_flows(problem: Problem, limit: ShadowPrice) -> Sparse:
    """(1, L) what is limited from above, in terms of the nominal flows."""
    if limit.kind == LimitKind.FLOW and limit.state == GridState.NOMINAL:
        return limit.side * problem.limits.weights[[limit.item]]
    if limit.kind == LimitKind.FLOW:
        return flow_weights(problem, OutageLimits(*np.array([[limit.item], [limit.side], [limit.contingency]])))
    if limit.kind == LimitKind.USER and (user := problem.user_rows):
        return limit.side * user.flows[np.flatnonzero((user.item == limit.item) & (user.row == limit.row))[:1]]
    return Sparse((1, problem.network.branch_count))


def constraint_table(case: Case, prices: Prices | None) -> pd.DataFrame:
    labels = _Labels(case)
    rows = [labels.row(each) for each in dearest_first(prices)]
    return pd.DataFrame(
        {
            name: np.array([row[number] for row in rows], dtype=dtype)
            for number, (name, dtype) in enumerate(_CONSTRAINT_COLUMNS.items())
        }
    )


class _Labels:
    """Names the limit behind a shadow price."""

    def __init__(self, case: Case) -> None:
        self.case, self.modelled = case, case.listed.modelled
        self.branches = [case.branches[column].to_numpy() for column in ("element", "index")]
        self.units = [case.units[column].to_numpy() for column in ("element", "index", "sign")]
        self.flowgates = [text_column(flowgate_names(case)), case.flowgates["index"].to_numpy()]

    def row(self, price: ShadowPrice) -> tuple[object, ...]:
        case, kind, item, sign = self.case, price.kind.value, price.item, 1.0
        number = int(self.modelled[price.contingency]) if price.contingency >= 0 else -1
        if price.kind == LimitKind.FLOW and item < len(case.branches):
            element, index = (column[item] for column in self.branches)
            kind, name = "branch", case.name(element, index)
            if price.state != GridState.POST_OUTAGE and case.by_angle[int(price.side > 0), item]:
                kind, name = "angle", f"angle of {name}"
        elif price.kind == LimitKind.FLOW:
            name, index = (column[item - len(case.branches)] for column in self.flowgates)
            kind = element = "flowgate"
        elif price.kind in (LimitKind.RESERVE, LimitKind.ROCOF, LimitKind.NADIR):
            number = int(self.modelled[case.problem.outages.event_contingency[item]])
            element, index = case.listed.groups[number][0]
            name = f"{kind} for {case.group_name(case.listed.groups[number])}"
        elif price.kind == LimitKind.SPINNING:
            kind, element, index, name = "reserve", "reserve_mw", -1, "spinning reserve"
        elif price.kind == LimitKind.RAMP:
            element, index, sign = (column[item] for column in self.units)
            name = f"ramp of {case.name(element, index)}"
        else:
            element, index = "constraint", item
            name = f"constraint {item}" + (f", row {price.row}" if price.row >= 0 else "")
        outage = case.group_name(case.listed.groups[number]) if number >= 0 else None
        p_mw, limit_mw = sign * price.value_mw + 0.0, sign * price.limit_mw + 0.0
        return kind, name, element, index, number, outage, price.state.value, p_mw, limit_mw, price.price
