"""The flows on many branches in every contingency, in tiles that are small enough for the processor's cache."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .arrays import Floats, Ints, Sparse, blocks, entry_rows, in_threads
from .state import State
from .zones import Zones

#: Contingencies in one tile of a zone.
TILE_WIDTH = 768


class Sweep:
    """Tiles of ``scale`` (L,) times the post-outage flows of ``branches``; zero where a branch is gone.

    A tile has some of the branches as rows, and one of ``blocks`` of contingencies as columns. Threads may share it.
    """

    def __init__(self, state: State, branches: Ints, scale: Floats) -> None:
        network, outages = state.problem.network, state.problem.outages
        self._state, self._changes = state, state.fixed_changes
        self._moves = state.response.moves
        self._zones = network.zones_for(outages.count)
        if self._zones is None:
            self.branches, self._edges = branches, np.array([0, len(branches)])
            self.blocks = list(blocks(outages.count, network.branch_count))
            self._angle_to_tile = sp.csr_array(sp.diags_array(scale[branches]) @ network.angle_to_flow[branches])
        else:
            self.branches = branches[np.argsort(self._zones.zone[branches], kind="stable")]
            self._edges = np.r_[np.unique(self._zones.zone[self.branches], return_index=True)[1], len(branches)]
            self.blocks = [slice(at, min(at + TILE_WIDTH, outages.count)) for at in range(0, outages.count, TILE_WIDTH)]
        self._nominal = (scale * state.flow_mw)[self.branches]
        self._gone = sp.csr_array(outages.derated[:, self.branches] >= 1.0)
        if self._zones is not None:
            self._prepare(self._zones, scale[self.branches])

    def tiles(self, block: slice) -> Iterator[tuple[slice, Floats]]:
        """Each tile with its place in ``branches``. The caller may overwrite it, and must not keep it."""
        gone = _Entries.of(self._gone[block], self._edges)
        values = self._solved(block) if self._zones is None else self._by_zone(self._zones, block)
        for number, tile in enumerate(values):
            tile.ravel()[gone.places[gone.part(number)]] = 0.0
            yield slice(self._edges[number], self._edges[number + 1]), tile

    def _solved(self, block: slice) -> Iterator[Floats]:
        tile = self._angle_to_tile @ self._state.angle_changes(np.arange(block.start, block.stop))
        tile += self._nominal[:, None]
        yield np.ascontiguousarray(tile)

    def _prepare(self, zones: Zones, scale: Floats) -> None:
        """Each zone's tile is a dense matrix times some *sources*: a one, the border angles and the units' moves."""
        problem = self._state.problem
        self._scale = scale
        self._units_to_border = sp.csr_array(zones.to_border[problem.units.bus].T)
        by_unit = zones.inner_ptdf[problem.units.bus][:, self.branches].T
        parts = [sp.csr_array(self._state.flow_mw[self.branches, None]), zones.border_to_flow[self.branches], by_unit]
        weights = sp.hstack([sp.csr_array(part) for part in parts], format="csr")
        row = entry_rows(weights)
        self._products: list[tuple[Floats, Ints]] = []
        for start, stop in zip(self._edges, self._edges[1:], strict=False):
            entries = slice(weights.indptr[start], weights.indptr[stop])
            sources, column = np.unique(weights.indices[entries], return_inverse=True)
            matrix = np.zeros((stop - start, len(sources)))
            matrix[row[entries] - start, column] = weights.data[entries] * scale[row[entries]]
            self._products.append((matrix, sources))
        whole = len(self.branches) == problem.network.branch_count
        self._inner_ptdf = zones.inner_ptdf if whole else zones.inner_ptdf[:, self.branches]
        self._columns = self.branches if whole else None

    def _by_zone(self, zones: Zones, block: slice) -> Iterator[Floats]:
        changes, width = self._changes[block], block.stop - block.start
        sources = self._sources(zones, block)
        inner = changes @ self._inner_ptdf
        inner = _Entries.of(inner if self._columns is None else inner[:, self._columns], self._edges, self._scale)
        space = np.empty((np.diff(self._edges).max(initial=0), width))
        for number, (matrix, used) in enumerate(self._products):
            count = np.searchsorted(used, len(sources))
            tile = np.matmul(matrix[:, :count], sources[used[:count]], out=space[: len(matrix)])
            part = inner.part(number)
            tile.ravel()[inner.places[part]] += inner.values[part]
            yield tile

    def _sources(self, zones: Zones, block: slice) -> Floats:
        """(1 + T + G, k), or (1 + T, k) if no unit moves."""
        problem, border = self._state.problem, len(zones.border_inverse)
        moving = problem.outages.events[block].nnz > 0
        sources = np.empty((1 + border + moving * len(problem.units), block.stop - block.start))
        sources[0] = 1.0
        sources[1 : 1 + border] = zones.border_angles(self._changes[block]).T
        if moving:
            sources[1 + border :] = self._moves(np.arange(block.start, block.stop))
            sources[1 : 1 + border] += zones.border_inverse @ (self._units_to_border @ sources[1 + border :])
        return sources


def peak_flows(state: State, branches: Ints, checkpoint: Callable[[], None]) -> Floats:
    """(k,) the largest magnitude of some branches' flows in any contingency."""
    sweep = Sweep(state, branches, np.ones(len(state.flow_mw)))

    def block_peaks(block: slice) -> Floats:
        checkpoint()
        return np.concatenate([np.abs(tile, out=tile).max(axis=1) for _, tile in sweep.tiles(block)])

    peak_mw = np.zeros(len(state.flow_mw))
    for peaks in in_threads(block_peaks, sweep.blocks):
        peak_mw[sweep.branches] = np.maximum(peak_mw[sweep.branches], peaks)
    return peak_mw[branches]


@dataclass(frozen=True)
class _Entries:
    """The entries of a sparse matrix (contingencies, branches), tile by tile."""

    places: Ints  # in the flattened tile
    values: Floats
    starts: list[int]

    @staticmethod
    def of(matrix: Sparse, edges: Ints, scale: Floats | None = None) -> _Entries:
        by_branch = sp.csr_array(matrix.T)
        row, starts = entry_rows(by_branch), by_branch.indptr[edges]
        places = (row - np.repeat(edges[:-1], np.diff(starts))) * matrix.shape[0] + by_branch.indices
        return _Entries(places, by_branch.data if scale is None else by_branch.data * scale[row], starts.tolist())

    def part(self, tile: int) -> slice:
        return slice(self.starts[tile], self.starts[tile + 1])
