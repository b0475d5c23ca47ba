"""A sparse LU factorisation that solves for many right-hand sides at once."""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from .arrays import Floats, Ints, Sparse

#: A pivot below this share of its column is zero but for rounding.
SINGULAR_PIVOT = 1e-13


class SingularNetwork(ArithmeticError):
    """Positive and negative reactances cancel, so that the flows are not determined."""


class Factor:
    """SuperLU's factors of a square matrix.

    SuperLU substitutes one right-hand side at a time. For a wide block it is several times faster to
    group the unknowns that do not depend on each other, and to substitute each group with one sparse product.
    """

    def __init__(self, matrix: Sparse) -> None:
        matrix = sp.csc_array(matrix)
        try:
            self._lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.001, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise SingularNetwork from error
        pivots = np.abs(self._lu.U.diagonal())[self._lu.perm_c]
        if (pivots < SINGULAR_PIVOT * abs(matrix).max(axis=0).toarray().ravel()).any():
            raise SingularNetwork

    def solve(self, rhs: Floats) -> Floats:
        if rhs.ndim == 1 or rhs.shape[1] < 16 or len(rhs) < 300:
            return self._lu.solve(rhs)
        gather, forward, diagonal, backward, scatter = self._schedule
        work = rhs[gather]
        for rows, part in forward:
            work[rows] -= part @ work
        work /= diagonal
        for rows, part in backward:
            work[rows] -= part @ work
        return work[scatter]

    @cached_property
    def _schedule(self) -> tuple[Ints, list[tuple[slice, Sparse]], Floats, list[tuple[slice, Sparse]], Ints]:
        diagonal = self._lu.U.diagonal()
        lower = sp.csr_array(sp.tril(self._lu.L, -1))
        upper = sp.csr_array(sp.diags_array(1.0 / diagonal) @ sp.triu(self._lu.U, 1))
        level = _levels(sp.csr_array(abs(lower) + abs(upper).T))
        order = np.argsort(level, kind="stable")
        lower, upper = lower[order][:, order], upper[order][:, order]
        edges = np.searchsorted(level[order], np.arange(level.max() + 2))
        groups = [slice(start, stop) for start, stop in zip(edges[:-1], edges[1:], strict=True)]
        forward = [(rows, lower[rows]) for rows in groups[1:]]
        backward = [(rows, upper[rows]) for rows in reversed(groups[:-1])]
        gather = np.argsort(self._lu.perm_r)[order]
        return gather, forward, diagonal[order, None], backward, np.argsort(order)[self._lu.perm_c]


def _levels(lower: Sparse) -> Ints:
    """The length of the longest chain of unknowns that each row of a strictly lower matrix waits for."""
    level = [0] * lower.shape[0]
    starts, columns = lower.indptr.tolist(), lower.indices.tolist()
    for row in range(len(level)):
        if starts[row + 1] > starts[row]:
            level[row] = 1 + max(level[column] for column in columns[starts[row] : starts[row + 1]])
    return np.array(level)
