"""Why a bus is dear: its price against a reference, and the share of each limit in it."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import ScopfInputError
from ..net.case import Case
from ..net.tables import numbers
from ..problem.prices import ShadowPrice
from ..problem.problem import Problem
from .phrases import Tables, by_size
from .tables.instructions import SWITCH
from .tables.prices import by_bus, shift_factors

#: The parts of ``lam_p`` that differ between the buses of an island.
LOCAL_PARTS = ("congestion", "security", "losses")
#: What the limits leave unexplained is rounding if it is less than this share of the highest price.
_ROUNDING = 1e-7


def check_reference(case: Case) -> None:
    bus = case.options.price_reference
    if not isinstance(bus, str) and case.bus_node.get(bus, -1) < 0:
        why = "is not supplied" if bus in case.bus_node.index else "is not in the net"
        raise ScopfInputError(f"price_reference: bus {bus} {why}. Give another bus, 'slack' or 'load'.")


class PriceReference:
    """Where ``energy`` is taken: a weighted mean over buses. An island that has none of them keeps its slack."""

    def __init__(self, case: Case, tables: Tables) -> None:
        network, choice = case.problem.network, case.options.price_reference
        self._island = np.r_[network.island, network.island_count][case.bus_node.to_numpy()]
        weight = pd.Series(1.0 * (case.bus_node.index == choice), case.bus_node.index)
        if choice == "load":
            drawn_mw = tables["res_load"]["p_mw"].clip(lower=0.0).groupby(case.net.load["bus"]).sum()
            weight = drawn_mw.reindex(weight.index, fill_value=0.0)
        self._weight = weight.to_numpy(dtype=float) * (case.bus_node.to_numpy() >= 0)

    def of(self, values: Floats) -> Floats:
        """For each row of the bus table, the value at its reference, of a quantity that is 0 at the slack."""
        total = np.bincount(self._island, self._weight)
        weighted = np.bincount(self._island, self._weight * np.nan_to_num(values))
        return (weighted / np.where(total > 0, total, 1.0))[self._island]


def with_reference(case: Case, tables: Tables) -> pd.DataFrame:
    """``res_scopf_price``, whose ``energy`` is that of the slack, with that of ``price_reference`` instead."""
    prices = tables["res_scopf_price"]
    if case.options.price_reference == "slack" or prices.empty:
        return prices
    reference = PriceReference(case, tables)
    moved = {part: reference.of(numbers(prices, part)) for part in LOCAL_PARTS if part in prices}
    parts = {part: prices[part] - amount for part, amount in moved.items()}
    return prices.assign(energy=prices["energy"] + sum(moved.values()), **parts)


def explain_price(case: Case, problem: Problem, limits: list[ShadowPrice], tables: Tables, bus: Any) -> pd.DataFrame:
    """``limits`` are the rows of ``res_scopf_constraint``, and ``problem`` is the one that they were priced in."""
    prices = tables["res_scopf_price"]
    if prices.empty:
        raise ScopfInputError("This run has no prices: assess gives none, and nor does a solver without duals.")
    if not isinstance(bus, Integral) or isinstance(bus, bool) or bus not in prices.index:
        raise ScopfInputError(f"explain_price takes the index of a bus of the net; got {bus!r}.")
    if np.isnan(prices.at[bus, "lam_p"]):
        raise ScopfInputError(f"bus {bus} is not supplied, so it has no price.")
    reference, row, factors = PriceReference(case, tables), prices.index.get_loc(bus), []
    for limit in limits:
        factor = by_bus(case, shift_factors(problem, limit)) if limit.per_demand is None else limit.per_demand
        factors.append(factor[row] - reference.of(factor)[row] + 0.0)
    table = tables["res_scopf_constraint"][["name", "contingency", "contingency_name", "state", "shadow_price"]]
    table = table.assign(shift_factor=np.array(factors), contribution=table["shadow_price"] * factors)
    table = by_size(table, "contribution")

    losses = prices.loc[bus].get("losses", 0.0)
    rest = prices.at[bus, "lam_p"] - prices.at[bus, "energy"] - losses - table["contribution"].sum()
    others = {"losses": losses, _name_of_the_rest(case, tables): rest}
    for name, amount in others.items():
        if abs(amount) > _ROUNDING * prices["lam_p"].abs().max():
            table.loc[len(table)] = [name, -1, None, None, np.nan, np.nan, amount]
    return table


def _name_of_the_rest(case: Case, tables: Tables) -> str:
    """What acts on a price without a shift factor. Those are of the grid without any switching after an outage."""
    if case.options.power_flow == "ac":
        return "voltages and reactive power"
    actions = tables["res_scopf_action"]
    if ((actions["action"] == SWITCH) & (actions["contingency"] >= 0)).any():
        return "switchings after outages, and demand that is shed or cut off"
    return "demand that is shed or cut off"
