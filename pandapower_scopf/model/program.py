"""A mixed-integer program kept as matrices, and its statement in CVXPY.

Masters are solved dozens of times. CVXPY's cost per solve grows with the number of expressions, so the
constraint families add blocks of rows to one matrix, and CVXPY gets one variable and two constraints.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..grid.arrays import Flags, Floats, Ints, Sparse, no_indices, sparse

#: Coefficients and the columns that they multiply: a matrix over them, or one coefficient and column per row.
Term = tuple[Any, Ints]


@dataclass(frozen=True)
class Solution:
    status: str  # "optimal" (within the gap), "infeasible", "unbounded" or "time_limit"
    x: Floats | None = None
    objective: float = np.inf  # constant included, as in the bound
    bound: float = -np.inf
    duals: Floats | None = None  # per row, the objective's derivative by its right-hand side
    reduced_costs: Floats | None = None
    iterations: int = 0  # of the simplex method, where the solver tells


class Program:
    """Minimise ``cost @ x + quadratic @ x**2 + offset`` with ``matrix @ x`` at most, or equal to, ``rhs``.

    Columns keep their position; rows keep the id that ``add_rows`` gave them. The last simplex basis is kept
    through all edits, for solvers that can start from one.
    """

    def __init__(self) -> None:
        self.offset = 0.0
        #: If set, the caller finds its own solutions and wants a bound. A solver may then discard all that costs more,
        #: so neither its bound nor "infeasible" says anything beyond the cutoff.
        self.cutoff: float | None = None
        #: If set, a mixed-integer solve stops after about so many simplex iterations.
        self.iteration_limit: int | None = None
        self.lower, self.upper, self.cost, self.quadratic = (np.zeros(0) for _ in range(4))
        self.binary: Flags = np.zeros(0, dtype=bool)
        self.rhs = np.zeros(0)
        self.equal: Flags = np.zeros(0, dtype=bool)
        self.row_ids = no_indices()
        self.has_basis = False
        self.basic_columns: Flags = np.zeros(0, dtype=bool)
        self.at_upper: Flags = np.zeros(0, dtype=bool)
        self.tight_rows: Flags = np.zeros(0, dtype=bool)
        self._blocks: list[Sparse] = []
        self._next_id = 0

    @property
    def matrix(self) -> Sparse:
        width = len(self.cost)
        parts = [Sparse((block.data, block.indices, block.indptr), (block.shape[0], width)) for block in self._blocks]
        self._blocks = [parts[0] if len(parts) == 1 else sp.vstack([Sparse((0, width)), *parts], format="csr")]
        return self._blocks[0]

    @property
    def nonzeros(self) -> int:
        return sum(block.nnz for block in self._blocks)

    def add_columns(
        self,
        count: int,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
        binary: bool = False,
    ) -> Ints:
        first = len(self.cost)
        added = {"lower": lower, "upper": upper, "cost": cost, "quadratic": 0.0, "binary": binary}
        for name, value in (added | {"basic_columns": False, "at_upper": False}).items():
            setattr(self, name, _extended(getattr(self, name), value, count))
        return np.arange(first, first + count)

    def add_binaries(self, count: int) -> Ints:
        return self.add_columns(count, 0.0, 1.0, binary=True)

    def combine(self, terms: Iterable[Term], count: int) -> Sparse:
        """The sum of the terms, as ``count`` rows over all columns."""
        values, rows, columns = [np.zeros(0)], [no_indices()], [no_indices()]
        for coefficients, variables in terms:
            if np.ndim(coefficients) == 2 or sp.issparse(coefficients):
                entries = sp.coo_array(coefficients)
                value, row, column = entries.data, entries.row, variables[entries.col]
            else:
                value, row, column = np.broadcast_to(coefficients, count), np.arange(count), variables
            values.append(value[value != 0])
            rows.append(row[value != 0])
            columns.append(column[value != 0])
        block = sparse(np.concatenate(values), np.concatenate(rows), np.concatenate(columns), (count, len(self.cost)))
        block.eliminate_zeros()
        return block

    def add_rows(self, terms: Iterable[Term], rhs: Floats, equal: bool = False, defines: Ints | None = None) -> Ints:
        """Add ``sum of terms <= rhs``. Equalities that ``define`` new columns enter the basis with them."""
        return self.add_block(self.combine(terms, len(rhs)), rhs, equal, defines)

    def add_block(self, block: Sparse, rhs: Floats, equal: bool = False, defines: Ints | None = None) -> Ints:
        count = len(rhs)
        ids = np.arange(self._next_id, self._next_id + count)
        self._next_id += count
        self._blocks.append(block)
        self.rhs, self.row_ids = np.r_[self.rhs, rhs], np.r_[self.row_ids, ids]
        self.equal = _extended(self.equal, equal, count)
        self.tight_rows = _extended(self.tight_rows, defines is not None, count)
        if defines is not None:
            self.basic_columns[defines] = True
        return ids

    def add_slacks(self, ids: Ints, sign: float) -> Ints:
        """Give each of the rows a variable from 0 up, with coefficient ``sign`` and a cost of one."""
        slacks = self.add_columns(len(ids), lower=0.0, cost=1.0)
        self._blocks = [self.matrix + sparse(sign, self.rows(ids), slacks, self.matrix.shape)]
        return slacks

    def rows(self, ids: Ints) -> Ints:
        """The positions of rows."""
        return np.searchsorted(self.row_ids, ids)

    def drop_rows(self, ids: Ints) -> None:
        if len(ids):
            keep = np.ones(len(self.rhs), dtype=bool)
            keep[self.rows(ids)] = False
            self._blocks = [self.matrix[keep]]
            self.rhs, self.equal, self.row_ids = self.rhs[keep], self.equal[keep], self.row_ids[keep]
            self.tight_rows = self.tight_rows[keep]

    @contextmanager
    def holding(self, columns: Ints, values: Floats) -> Iterator[None]:
        """Fix some columns for a while."""
        lower, upper = self.lower[columns], self.upper[columns]
        self.lower[columns] = self.upper[columns] = values
        try:
            yield
        finally:
            self.lower[columns], self.upper[columns] = lower, upper

    @property
    def integers(self) -> Ints:
        """The binaries that their bounds leave open."""
        return np.flatnonzero(self.binary & (self.lower < self.upper))

    def contradictory(self) -> bool:
        """A row without entries, or a column, that cannot hold; some solvers drop these unseen."""
        empty = np.diff(self.matrix.indptr) == 0
        broken = np.where(self.equal, np.abs(self.rhs), -self.rhs) > 1e-7
        return bool((empty & broken).any() or (self.lower > self.upper).any())

    def state(self) -> tuple[cp.Problem, cp.Variable]:
        """The CVXPY problem, without the offset. Its constraints are the equalities, then the inequalities."""
        integers = self.integers
        x = cp.Variable(
            len(self.cost), bounds=[self.lower, self.upper], boolean=(integers,) if len(integers) else False
        )
        objective = self.cost @ x
        if self.quadratic.any():
            objective += cp.quad_form(x, sp.diags_array(self.quadratic, format="csc"), assume_PSD=True)
        matrix, equal = self.matrix, self.equal
        constraints = [matrix[equal] @ x == self.rhs[equal]] if equal.any() else []
        constraints += [] if equal.all() else [matrix[~equal] @ x <= self.rhs[~equal]]
        return cp.Problem(cp.Minimize(objective), constraints), x

    @property
    def stated_order(self) -> Ints:
        """The position here of each row of the CVXPY problem."""
        return np.argsort(~self.equal, kind="stable")


def _extended(array: Any, value: ArrayLike, count: int) -> Any:
    return np.concatenate([array, np.broadcast_to(np.asarray(value, dtype=array.dtype), count)])
