"""Branch ratings and limits, as the ``loading_percent`` of pandapower's result tables measures them."""

from __future__ import annotations

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..grid.arrays import Floats, Ints
from ..grid.problem import Limits
from ..options import Options
from .converter import Converted
from .tables import complain, numbers

BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance")
_EMERGENCY_COLUMNS = ("max_loading_percent_nminus1", "max_loading_nminus1_percent")


def branch_labels(net: pandapowerNet, converted: Converted, chosen: Ints) -> pd.DataFrame:
    """Table, index and number of circuits of the ``chosen`` branches."""
    element, row = converted.element[chosen], converted.row[chosen]
    index, circuits = np.zeros(len(chosen), dtype=np.int64), np.ones(len(chosen))
    for name in pd.unique(element):
        here = element == name
        index[here] = net[name].index.to_numpy()[row[here]]
        if name in ("line", "trafo"):
            circuits[here] = numbers(net[name], "parallel")[row[here]]
    return pd.DataFrame({"element": element, "index": index, "circuits": circuits})


def check_reactances(converted: Converted, chosen: Ints, labels: pd.DataFrame, faults: list[str]) -> None:
    reactance = converted.reactance_pu[chosen]
    unknown = ~np.isfinite(reactance + converted.shift_degree[chosen])
    for wrong, message in (
        (
            reactance == 0,
            "zero reactance, so its DC flow is not defined; give it one, or use a closed bus-bus switch instead.",
        ),
        (unknown, "its reactance or phase shift works out as NaN; check its impedance and tap data."),
    ):
        for name, group in labels[wrong].groupby("element"):
            index = pd.Index(group["index"].unique())
            complain(faults, name, index, np.ones(len(index), dtype=bool), message)


def read_limits(
    net: pandapowerNet, converted: Converted, chosen: Ints, options: Options, size_mw: float, faults: list[str]
) -> Limits:
    rating, normal, emergency = np.full((3, len(converted.row)), np.inf)
    live = np.isin(np.arange(len(rating)), chosen)
    for name in (*BRANCH_TABLES, "switch"):
        here = np.flatnonzero(converted.element == name)
        if not len(here):
            continue
        table, row = net[name], converted.row[here]
        rated = _rating(
            table,
            name,
            row,
            converted.node_kv[converted.from_node[here]],
            converted.node_kv[converted.to_node[here]],
            options,
        )
        percent, after = numbers(table, "max_loading_percent")[row], np.full(len(row), np.nan)
        for column in _EMERGENCY_COLUMNS:
            after = np.where(np.isnan(after) | (after == 0), numbers(table, column)[row], after)
        if name == "impedance":
            percent = np.where(np.isnan(percent), 100.0, percent)
        negative = (percent < 0) | (after < 0)
        percent = np.where(percent > 0, percent, np.inf)
        after = np.where(after > 0, after, percent * options.emergency_factor)
        for wrong, message in (
            (negative, "a loading limit is negative; use NaN or 0 for none."),
            (
                np.isfinite(np.minimum(percent, after)) & ~(rated > 0),
                f"it has a loading limit but no positive {'in_ka' if name == 'switch' else 'max_i_ka'}.",
            ),
        ):
            complain(faults, name, table.index, np.isin(np.arange(len(table)), row[wrong & live[here]]), message)
        rating[here] = np.where(rated > 0, rated, np.inf)
        normal[here], emergency[here] = rating[here] * percent / 100.0, rating[here] * after / 100.0
    rating, normal, emergency = rating[chosen], normal[chosen], emergency[chosen]
    tolerance = (
        np.minimum(0.05, 1e-4 * np.minimum(normal, emergency))
        if options.tolerance_mw is None
        else np.full(len(chosen), options.tolerance_mw)
    )
    asset = pd.factorize(
        pd.factorize(converted.element[chosen])[0] * (len(converted.row) + len(net.switch)) + converted.row[chosen]
    )[0]
    return Limits(rating, normal, emergency, np.maximum(tolerance, min(1e-5, 2e-8 * size_mw)), asset.astype(np.int64))


def _rating(table: pd.DataFrame, name: str, row: Ints, from_kv: Floats, to_kv: Floats, options: Options) -> Floats:
    """The MW that load each branch to 100 % at 1 pu voltage."""

    def column(label: str) -> Floats:
        return numbers(table, label)[row]

    by_current = options.network["trafo_loading"] == "current"
    if name == "line":
        return np.sqrt(3) * np.minimum(from_kv, to_kv) * column("max_i_ka") * column("df") * column("parallel")
    if name == "switch":
        return np.sqrt(3) * np.minimum(from_kv, to_kv) * column("in_ka")
    if name == "trafo":
        voltage = np.minimum(from_kv / column("vn_hv_kv"), to_kv / column("vn_lv_kv")) if by_current else 1.0
        return column("sn_mva") * column("df") * column("parallel") * voltage
    if name == "trafo3w":
        power, winding_kv = (
            np.concatenate([numbers(table, label.format(side)) for side in ("hv", "mv", "lv")])
            for label in ("sn_{}_mva", "vn_{}_kv")
        )
        return power * (np.r_[from_kv[: len(table)], to_kv[len(table) :]] / winding_kv if by_current else 1.0)
    return column("sn_mva")
