"""Contingencies as matrices: one notion for every kind and mix of lost elements.

A contingency takes away injections and opens branches. Where it cuts buses off, their injections are
taken away too, and just enough of its branches stay closed to keep the network connected: nothing flows
through those, so the intact network's factorisation serves every contingency.

An *event* is what a contingency takes from one island. Each event has its own signal.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..arrays import Flags, Floats, Ints, Sparse, entry_rows, no_indices, row_columns, sparse
from ..network.factor import SingularNetwork
from ..network.network import Network

#: A compensation matrix with a singular value below this has no inverse but for rounding.
SINGULAR_VALUE = 1e-11


@dataclass
class Contingency:
    units: set[int] = field(default_factory=set)
    injections_mw: dict[int, float] = field(default_factory=dict)  # bus: fixed injection lost there
    branches: dict[int, float] = field(default_factory=dict)  # branch: share of its circuits lost
    cut_off: Ints = field(default_factory=no_indices)  # buses
    ties: list[int] = field(default_factory=list)  # lost branches left closed, see above


@dataclass(frozen=True)
class Outages:
    """Shapes: S contingencies, E events, K opened (contingency, branch) entries."""

    count: int
    island_count: int
    lost_fixed_mw: Sparse  # (S, N)
    cut_off: Sparse  # (S, N) ones
    derated: Sparse  # (S, L) share of each branch that is gone
    opened: Sparse  # (S, L) share of each branch to open; its K entries index `compensation`
    compensation: Sparse  # (K, K) maps flows on opened branches to the transfers that stand in for opening them
    event_contingency: Ints  # (E,) ascending
    event_island: Ints  # (E,)
    event_units: Sparse  # (E, G) ones
    event_fixed_mw: Floats  # (E,)
    event_infinite: Flags  # (E,) an infinite bus is left to take the whole imbalance
    given_up: Flags  # (S,) it is replayed, but need not be secured

    @property
    def event_count(self) -> int:
        return len(self.event_contingency)

    @property
    def event_given_up(self) -> Flags:
        return self.given_up[self.event_contingency]

    @cached_property
    def events(self) -> Sparse:
        """(S, E) ones"""
        return sparse(1.0, self.event_contingency, np.arange(self.event_count), (self.count, self.event_count))

    @cached_property
    def lost_units(self) -> Sparse:
        """(S, G) ones"""
        return (self.events @ self.event_units).sorted_indices()

    def loses(self, contingency: int) -> Flags:
        """(G,) the units that one contingency takes away; none for -1, which stands for the nominal state."""
        lost = np.zeros(self.event_units.shape[1], dtype=bool)
        if contingency >= 0:
            lost[row_columns(self.lost_units, contingency)] = True
        return lost

    def in_any_event(self, flags: Flags) -> Flags:
        """(S,) from (E,)"""
        return self.events @ flags.astype(float) > 0

    @cached_property
    def sole_unit(self) -> Ints:
        """(E,) the unit whose output is all that the event loses, or -1."""
        sole = np.full(self.event_count, -1)
        single = (np.diff(self.event_units.indptr) == 1) & (np.diff(self.lost_fixed_mw.indptr) == 0)[
            self.event_contingency
        ]
        single &= (np.diff(self.cut_off.indptr) == 0)[self.event_contingency]
        sole[single] = self.event_units.indices[self.event_units.indptr[:-1][single]]
        return sole

    def event_in(self, contingency: Ints, island: Ints) -> Ints:
        """The event of each contingency in the given island, or -1."""
        keys = np.r_[self.event_contingency * self.island_count + self.event_island, np.iinfo(np.int64).max]
        wanted = contingency * self.island_count + island
        position = np.searchsorted(keys, wanted)
        return np.where(keys[position] == wanted, position, -1)

    def loss_mw(self, dispatch_mw: Floats) -> Floats:
        """(E,) the injection that each event loses."""
        return self.event_units @ dispatch_mw + self.event_fixed_mw

    def remaining(self, contingency: Ints, quantity: Ints) -> Floats:
        """The share of each branch, and so of its limit, that its contingency leaves. A flowgate keeps its limit."""
        share, is_branch = np.ones(len(quantity)), quantity < self.derated.shape[1]
        if is_branch.any():
            share[is_branch] -= self.derated[contingency[is_branch], quantity[is_branch]]
        return share

    def flow_changes(self, network: Network, flow_mw: Floats, contingencies: Ints) -> Floats | float:
        """(L, k) what the opened branches of k contingencies change in flows (L, k) of the intact network."""
        opened = self.opened[contingencies]
        if not opened.nnz:
            return 0.0
        column = entry_rows(opened)
        entry = self.opened.indptr[contingencies][column] + np.arange(opened.nnz) - opened.indptr[column]
        transfer = self.compensation[entry][:, entry] @ flow_mw[opened.indices, column]
        injections = Sparse((transfer, opened.indices, opened.indptr), opened.shape) @ network.incidence
        return network.angle_to_flow @ network.angles(injections.T.toarray(order="C"))


def assemble(contingencies: Sequence[Contingency], network: Network, unit_bus: Ints, infinite: Flags) -> Outages:
    islands, buses, branches = network.island_count, network.bus_count, network.branch_count
    lost_units = _matrix([dict.fromkeys(each.units, 1.0) for each in contingencies], len(unit_bus))
    lost_fixed = _matrix([each.injections_mw for each in contingencies], buses)
    cut_off = _matrix([dict.fromkeys(each.cut_off.tolist(), 1.0) for each in contingencies], buses)
    opened = _matrix(
        [{k: v for k, v in each.branches.items() if k not in each.ties} for each in contingencies], branches
    )
    derated = _matrix([each.branches for each in contingencies], branches)
    derated = sp.csr_array(derated.maximum((cut_off @ abs(network.incidence).T).sign()))

    unit_key = entry_rows(lost_units) * islands + network.island[unit_bus[lost_units.indices]]
    fixed_key = entry_rows(lost_fixed) * islands + network.island[lost_fixed.indices]
    keys = np.unique(np.r_[unit_key, fixed_key])
    event_units = sparse(1.0, np.searchsorted(keys, unit_key), lost_units.indices, (len(keys), len(unit_bus)))
    infinite_count = np.bincount(network.island[unit_bus], infinite, islands)
    return Outages(
        count=len(contingencies),
        island_count=islands,
        lost_fixed_mw=lost_fixed,
        cut_off=cut_off,
        derated=derated,
        opened=opened,
        compensation=_compensation(opened, network),
        event_contingency=keys // islands,
        event_island=keys % islands,
        event_units=event_units,
        event_fixed_mw=np.bincount(np.searchsorted(keys, fixed_key), lost_fixed.data, len(keys)).astype(float),
        event_infinite=infinite_count[keys % islands] > event_units @ infinite.astype(float),
        given_up=np.zeros(len(contingencies), dtype=bool),
    )


def _matrix(rows: list[dict[int, float]], width: int) -> Sparse:
    row = np.repeat(np.arange(len(rows)), [len(each) for each in rows])
    values = [value for each in rows for value in each.values()]
    return sparse(values, row, [column for each in rows for column in each], (len(rows), width))


def _compensation(opened: Sparse, network: Network) -> Sparse:
    """Per contingency, ``inverse(diag(1 / share) - transfer factors among its opened branches)``.

    Raises SingularNetwork with the contingencies for which there is no inverse.
    """
    sizes = np.diff(opened.indptr)
    total = sp.csr_array((opened.nnz, opened.nnz))
    singular: list[int] = []
    for size in np.unique(sizes[sizes > 0]):
        group = np.flatnonzero(sizes == size)
        entries = opened.indptr[group, None] + np.arange(size)
        row, column = np.repeat(entries, size, axis=1).ravel(), np.tile(entries, size).ravel()
        factors = network.transfer_factors(opened.indices[row], opened.indices[column])
        matrices = ((row == column) / opened.data[row] - factors).reshape(-1, size, size)
        failed = np.linalg.svd(matrices, compute_uv=False)[:, -1] < SINGULAR_VALUE
        singular += group[failed].tolist()
        if not singular:
            total = total + sparse(np.linalg.inv(matrices).ravel(), row, column, total.shape)
    if singular:
        raise SingularNetwork(singular)
    return total
