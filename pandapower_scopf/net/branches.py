"""Branch ratings and limits, as the ``loading_percent`` of pandapower's result tables measures them."""

import numpy as np
import pandas as pd
import scipy.sparse as sp
from pandapower import pandapowerNet

from ..arrays import Floats, Ints
from ..options import Options
from ..problem.limits import Limits
from .columns import LOADING
from .converter import Converted
from .tables import about, complain, numbers, rows_by_table

BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance")
#: The default tolerance is the lesser of the paper's, and a share of the limit that keeps it small on a small branch.
ACCEPTED_OVERLOAD_MW, ACCEPTED_OVERLOAD_SHARE = 0.05, 1e-4
#: No solver is more exact than the lesser of these, the second being a share of the grid's demand.
SOLVER_PRECISION_MW, SOLVER_PRECISION_SHARE = 1e-5, 2e-8


def branch_labels(net: pandapowerNet, converted: Converted, chosen: Ints) -> pd.DataFrame:
    """Table, index, circuits, winding (0 but for a trafo3w's mv and lv) and coupler flag of the ``chosen`` branches."""
    element, row = converted.element[chosen], converted.row[chosen]
    index, circuits = np.zeros(len(chosen), dtype=np.int64), np.ones(len(chosen))
    for name in pd.unique(element):
        here = element == name
        index[here] = net[name].index.to_numpy()[row[here]]
        if name in ("line", "trafo"):
            circuits[here] = numbers(net[name], "parallel")[row[here]]
    is_winding = converted.element == "trafo3w"
    winding = is_winding * (np.cumsum(is_winding) - 1) // max(len(net.trafo3w), 1)
    labels = {"element": element, "index": index, "circuits": circuits, "winding": winding[chosen]}
    return pd.DataFrame(labels | {"coupler": converted.coupler[chosen]})


def without_limits(labels: pd.DataFrame, limits: Limits, notes: list[str]) -> pd.DataFrame:
    """The table rows whose flow is not checked in any state."""
    counted = labels["element"].isin(BRANCH_TABLES).to_numpy() & ~labels.duplicated(["element", "index"]).to_numpy()
    limited = (limits.has_normal | limits.has_emergency)[: len(labels)]
    found = labels.loc[counted & ~limited, ["element", "index"]].reset_index(drop=True)
    if len(found) == counted.sum() > 0:
        notes.append(
            f"No branch has a limit, so {len(found)} of {len(found)} branches were not checked for overloads. "
            "Set max_loading_percent, as in net.line['max_loading_percent'] = 100."
        )
    elif len(found):
        notes.append(
            f"{len(found)} of {counted.sum()} branches {'has' if len(found) == 1 else 'have'} no limit and "
            f"{'was' if len(found) == 1 else 'were'} not checked for overloads: {'; '.join(rows_by_table(found))}. "
            "Set max_loading_percent where a limit applies."
        )
    return found


def check_reactances(converted: Converted, chosen: Ints, labels: pd.DataFrame, faults: list[str]) -> None:
    reactance = converted.reactance_pu[chosen]
    unknown = ~np.isfinite(reactance + converted.shift_degree[chosen])
    message = "zero reactance, so its DC flow is not defined; give it one, or use a closed bus-bus switch instead."
    faults += about(labels[reactance == 0], message)
    faults += about(labels[unknown], "its reactance or phase shift works out as NaN; check its impedance and tap data.")


def read_limits(
    net: pandapowerNet, converted: Converted, chosen: Ints, options: Options, size_mw: float, faults: list[str]
) -> Limits:
    rating, normal, emergency = np.full((3, len(converted.row)), np.inf)
    asset, assets = np.arange(len(rating)), len(rating)
    live = np.isin(np.arange(len(rating)), chosen)
    for name in (*BRANCH_TABLES, "switch"):
        here = np.flatnonzero((converted.element == name) & ~converted.coupler)
        if not len(here):
            continue
        table, row = net[name], converted.row[here]
        from_kv, to_kv = converted.node_kv[converted.from_node[here]], converted.node_kv[converted.to_node[here]]
        rated = _rating(table, name, row, from_kv, to_kv, options)
        percent, after = (values[row] for values in _loading_limits(table, name))
        negative = (percent < 0) | (after < 0)
        percent = np.where(percent > 0, percent, np.inf)
        after = np.where(after > 0, after, percent * options.emergency_factor)
        unrated = np.isfinite(np.minimum(percent, after)) & ~(rated > 0)
        current = "in_ka" if name == "switch" else "max_i_ka"
        for wrong, message in (
            (negative, "a loading limit is negative; use NaN or 0 for none."),
            (unrated, f"it has a loading limit but no positive {current}; set that, or remove the limit."),
        ):
            complain(faults, name, table.index, np.isin(np.arange(len(table)), row[wrong & live[here]]), message)
        rating[here] = np.where(rated > 0, rated, np.inf)
        normal[here], emergency[here] = rating[here] * percent / 100.0, rating[here] * after / 100.0
        asset[here], assets = assets + row, assets + len(table)
    rating, normal, emergency = rating[chosen], normal[chosen], emergency[chosen]
    tolerance = overload_tolerance(np.minimum(normal, emergency), options, size_mw)
    weights, asset = sp.eye_array(len(chosen), format="csr"), pd.factorize(asset[chosen])[0].astype(np.int64)
    return Limits(
        weights, rating, normal, emergency, -normal, -emergency, tolerance, asset, sp.csr_array((len(chosen), 0))
    )


def overload_tolerance(limit_mw: Floats, options: Options, size_mw: float) -> Floats:
    """The overload that is accepted on limits of the given size."""
    if options.tolerance_mw is None:
        tolerance = np.minimum(ACCEPTED_OVERLOAD_MW, ACCEPTED_OVERLOAD_SHARE * limit_mw)
    else:
        tolerance = np.full(len(limit_mw), options.tolerance_mw)
    return np.maximum(tolerance, min(SOLVER_PRECISION_MW, SOLVER_PRECISION_SHARE * size_mw))


def _loading_limits(table: pd.DataFrame, name: str) -> tuple[Floats, Floats]:
    """The normal and post-outage limits in percent, as far as the table gives them."""
    normal, first, second = (numbers(table, column) for column in LOADING)
    if name == "impedance":
        normal[np.isnan(normal)] = 100.0
    return normal, np.where(np.isnan(first) | (first == 0), second, first)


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
