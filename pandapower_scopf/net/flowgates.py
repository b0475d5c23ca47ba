"""Flowgates: limits on weighted sums of flows, kept in ``net.flowgate`` and ``net.flowgate_member``."""

import reprlib
from collections.abc import Iterable
from dataclasses import replace
from numbers import Real

import numpy as np
import pandas as pd
import scipy.sparse as sp
from pandapower import pandapowerNet

from ..arrays import Flags, Floats, Ints, Sparse, entry_rows, sparse
from ..options import Options
from ..problem.limits import Limits
from .branches import BRANCH_TABLES, overload_tolerance
from .columns import FLOWGATE_LIMITS
from .faults import Reader, refuse
from .live_grid import LiveGrid
from .members import NO_MEMBERS, Grouping, member_fault
from .tables import complain, has_flow, numbers, positions

#: A limit this large is none. It stands for infinity in the tables, since JSON would turn that into NaN.
UNLIMITED_MW = 1e9


def create_flowgate(
    net: pandapowerNet,
    members: Iterable[tuple[str, int, float] | tuple[str, int]],
    max_p_mw: float | None = None,
    min_p_mw: float | None = None,
    max_p_mw_nminus1: float | None = None,
    min_p_mw_nminus1: float | None = None,
    name: str | None = None,
    in_service: bool = True,
    index: int | None = None,
) -> int:
    """Limit a weighted sum of branch flows, and return the new row's index in ``net.flowgate``.

    Args:
        members: ``(table, index, weight)`` for each branch or dcline, whose flow is taken at its from or hv side.
            The weight is 1 where it is left out. They go to ``net.flowgate_member``.
        max_p_mw, min_p_mw: The limits in the nominal and the corrected states. None is no limit on that side.
        max_p_mw_nminus1, min_p_mw_nminus1: The limits after an outage. None is the nominal limit, widened by
            ``emergency_factor``; infinity is no limit.

    Raises:
        ScopfInputError: An argument cannot be used. The net is then unchanged.
    """
    index = _FLOWGATES.new_index(net, index)
    given = dict(zip(FLOWGATE_LIMITS, (max_p_mw, min_p_mw, max_p_mw_nminus1, min_p_mw_nminus1), strict=True))
    faults = [
        f"{column} must be a number or None; got {reprlib.repr(value)}."
        for column, value in given.items()
        if value is not None and (not isinstance(value, Real) or isinstance(value, bool))
    ]
    entries = _FLOWGATES.read_members(members, faults)
    refuse(faults)
    limits = np.clip(np.array(list(given.values()), dtype=float), -UNLIMITED_MW, UNLIMITED_MW)
    values = dict(zip(given, limits, strict=True), in_service=in_service)
    _FLOWGATES.add(net, index, name, values, entries, salt=f"{name} {limits.tolist()}")
    return index


def _check(net: pandapowerNet, reader: Reader, members: pd.DataFrame) -> None:
    """The faults that the tables alone show."""
    upper, lower, upper_after, lower_after = map(reader.numbers, FLOWGATE_LIMITS)
    reader.flags("in_service", True)
    reader.fault(lower > upper, "min_p_mw is above max_p_mw; correct one of them.")
    reader.fault(lower_after > upper_after, "min_p_mw_nminus1 is above max_p_mw_nminus1; correct one of them.")
    infinite = (np.fmin(upper, upper_after) <= -UNLIMITED_MW) | (np.fmax(lower, lower_after) >= UNLIMITED_MW)
    reader.fault(infinite, "a limit is infinite on the wrong side; correct its sign.")
    gates, owner = reader.table.index, numbers(members, "flowgate")
    reader.fault(~np.isin(gates, owner), NO_MEMBERS)
    reader.fault(np.isin(gates, owner[~np.isfinite(numbers(members, "weight"))]), "a weight is not a finite number.")
    for name, group in members.groupby(members["element"].astype(str)):
        index = numbers(group, "element_index")
        if name in (*BRANCH_TABLES, "dcline"):
            wrong, message = ~np.isin(index, net[name].index), "not in the net; correct or drop the member."
        else:
            wrong = ~np.isin(index, net.switch.index[has_flow(net.switch)]) | (name != "switch")
            message = f"no DC branch. A member is a {', '.join(BRANCH_TABLES)}, dcline, or a bus-bus switch with z_ohm."
        member_fault(reader, group, wrong, message)


_FLOWGATES = Grouping(
    name="flowgate",
    value="weight",
    read_value=lambda weight: float(weight) if isinstance(weight, Real) else None,
    default=1.0,
    example="[('line', 0, 1.0), ('trafo', 2, -1.0)]",
    check=_check,
)


def add_flowgates(
    limits: Limits, net: pandapowerNet, grid: LiveGrid, options: Options, size_mw: float, faults: list[str]
) -> tuple[Limits, pd.DataFrame]:
    """The branches' limits followed by those of the flowgates in service, and the labels of those."""
    gates, members = _FLOWGATES.stated(net, faults)
    index = gates.index.to_numpy(dtype=np.int64)
    labels = pd.DataFrame({"element": np.full(len(gates), "flowgate", dtype=object), "index": index})
    limits = replace(limits, link_weights=sp.csr_array((len(limits), len(grid.units))))
    if not len(gates):
        return limits, labels
    weights = _weights(index, members, grid.branches, grid.branches["winding"] == 0)
    from_ends = (grid.units["element"] == "dcline") & (grid.units["end"] == 0)
    link_weights = -_weights(index, members, grid.units, from_ends)  # what flows in is a negative injection
    if options.power_flow == "ac":
        message = "power_flow='ac' cannot hold a flowgate with a dcline; take it out of service, or use DC power flow."
        complain(faults, "flowgate", gates.index, np.diff(link_weights.indptr) > 0, message)
    islands = pd.Series(grid.island[grid.from_node[weights.indices]]).groupby(entry_rows(weights)).nunique()
    message = "its members lie in different synchronous islands; make a flowgate for each island."
    complain(faults, "flowgate", gates.index, np.isin(np.arange(len(gates)), islands.index[islands > 1]), message)
    upper, upper_after = _one_side(gates, "max_p_mw", 1.0, options.emergency_factor)
    lower, lower_after = _one_side(gates, "min_p_mw", -1.0, options.emergency_factor)
    tightest = np.abs([upper, upper_after, lower, lower_after]).min(axis=0)
    combined = Limits(
        sp.vstack([limits.weights, weights], format="csr"),
        np.r_[limits.rating_mw, np.full(len(gates), np.inf)],
        np.r_[limits.normal_mw, upper],
        np.r_[limits.emergency_mw, upper_after],
        np.r_[limits.normal_min_mw, lower],
        np.r_[limits.emergency_min_mw, lower_after],
        np.r_[limits.tolerance_mw, overload_tolerance(tightest, options, size_mw)],
        np.r_[limits.asset, limits.asset_count + np.arange(len(gates))],
        sp.vstack([limits.link_weights, link_weights], format="csr"),
    )
    return combined, labels


def _weights(index: Ints, members: pd.DataFrame, labels: pd.DataFrame, among: Flags) -> Sparse:
    """(flowgates, labels) on some of the branches or units. A member out of service or not supplied has none."""
    column = positions(labels, among, zip(members["element"], members["element_index"], strict=True))
    gate, kept = pd.Index(index).get_indexer(members["flowgate"]), column >= 0
    weights = sparse(numbers(members, "weight")[kept], gate[kept], column[kept], (len(index), len(labels)))
    weights.eliminate_zeros()
    return weights


def _one_side(gates: pd.DataFrame, column: str, side: float, emergency_factor: float) -> tuple[Floats, Floats]:
    """The normal and the post-outage limits. A factor above 1 widens a limit of either sign, by that share of it."""
    normal, after = side * numbers(gates, column), side * numbers(gates, f"{column}_nminus1")
    limited = normal < UNLIMITED_MW
    widened = np.full(len(gates), np.inf)
    if np.isfinite(emergency_factor):
        widened[limited] = normal[limited] + (emergency_factor - 1.0) * np.abs(normal[limited])
    after = np.select([np.isnan(after), after < UNLIMITED_MW], [widened, after], np.inf)
    return side * np.where(limited, normal, np.inf), side * after
