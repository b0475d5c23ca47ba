"""A mixed-integer program as matrices, with named blocks of variables and named families of rows.

Masters are solved dozens of times, with a few rows more each time. So the families that are stated in CVXPY are
compiled into it once, see ``Statement``, and lazy cuts join them as sparse rows.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..arrays import Flags, Floats, Ints, Sparse, no_indices, sparse
from ..tolerances import SOLVER_FEASIBILITY

#: Coefficients and the columns that they multiply: a matrix over them, or one coefficient and column per row.
Term = tuple[Any, Ints]


class Status(StrEnum):
    """How a solve ended."""

    OPTIMAL = "optimal"  # within the gap
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time_limit"  # or any other limit
    UNSETTLED = "infeasible_or_unbounded"  # only between an adapter and ``Solver.solve``, which settles it
    FAILED = "failed"  # only of a probe


@dataclass(frozen=True)
class Solution:
    status: Status
    x: Floats | None = None
    objective: float = np.inf  # constant included, as in the bound
    bound: float = -np.inf
    duals: Floats | None = None  # per row, the objective's derivative by its right-hand side
    reduced_costs: Floats | None = None
    iterations: int = 0  # of the simplex method, where the solver tells
    cheap_ends: Floats | None = None  # once the bound is proven, the end of each variable's range that it counts on


class Program:
    """Minimise ``cost @ x + quadratic @ x**2 + offset`` with ``matrix @ x`` at most, or equal to, ``rhs``.

    Columns keep their position; rows keep the id that ``add_rows`` gave them. The last simplex basis is kept
    through all edits, for solvers that can start from one; only this class and those solvers touch it.
    """

    def __init__(self) -> None:
        self.offset = 0.0
        #: If set, the caller finds its own solutions and wants a bound. A solver may then discard all that costs more,
        #: so neither its bound nor "infeasible" says anything beyond the cutoff.
        self.cutoff: float | None = None
        #: If set, a mixed-integer solve stops after about so many simplex iterations.
        self.iteration_limit: int | None = None
        #: If set, every solve goes through CVXPY. Otherwise HiGHS gets the matrices as they are.
        self.through_cvxpy = False
        #: If set, a start from a basis needs steepest-edge weights. Cheaper ones lose their way in a fleet's LP.
        self.needs_steepest_edges = False
        #: Each gives, for a solution, the variables between 0 and 1 of which it uses a fraction that it must not.
        self.choices: list[Callable[[Floats], Ints]] = []
        #: By column, the values that a stepped variable may take, in the order in which it is best to round them.
        self.steps: dict[int, Floats] = {}
        #: By name, the column of a variable for each unit of all periods, or -1 for a unit without it.
        self.by_unit: dict[str, Ints] = {}
        self.lower, self.upper, self.cost, self.quadratic = (np.zeros(0) for _ in range(4))
        self.binary: Flags = np.zeros(0, dtype=bool)
        self.rhs = np.zeros(0)
        self.equal: Flags = np.zeros(0, dtype=bool)
        self.row_ids = no_indices()
        self.has_basis = False
        self.basis_inequalities = 0  # how many the program had when its basis was found
        self.basic_columns: Flags = np.zeros(0, dtype=bool)
        self.at_upper: Flags = np.zeros(0, dtype=bool)
        self.tight_rows: Flags = np.zeros(0, dtype=bool)
        #: For each column, the id of the equality that defines it in terms of others, or -1.
        self.defined_by = no_indices()
        self._names: list[str] = []
        self._column_name, self._row_name, self._row_keys = no_indices(), no_indices(), no_indices()
        self._tight_keys: dict[int, Ints] = {}  # by name, the keys of dropped rows that were tight
        self._blocks: list[Sparse] = []
        self._next_id = 0

    @property
    def matrix(self) -> Sparse:
        width = len(self.cost)
        if len(self._blocks) == 1 and self._blocks[0].shape[1] == width:
            return self._blocks[0]
        parts = [Sparse((block.data, block.indices, block.indptr), (block.shape[0], width)) for block in self._blocks]
        self._blocks = [parts[0] if len(parts) == 1 else sp.vstack([Sparse((0, width)), *parts], format="csr")]
        return self._blocks[0]

    @property
    def nonzeros(self) -> int:
        return sum(block.nnz for block in self._blocks)

    def _number(self, name: str) -> int:
        if name not in self._names:
            self._names.append(name)
        return self._names.index(name)

    def block(self, name: str) -> Ints:
        """The columns of a block of variables."""
        return np.flatnonzero(self._column_name == self._number(name))

    def family(self, name: str) -> Ints:
        """The positions of a family's rows, and so of their duals in a solution."""
        return np.flatnonzero(self._row_name == self._number(name))

    def __repr__(self) -> str:
        lines = [
            f"{kind:<10}{count:>9,}  {name}"
            for kind, named in (("variables", self._column_name), ("rows", self._row_name))
            for name, count in zip(self._names, np.bincount(named, minlength=len(self._names)), strict=True)
            if count
        ]
        return "\n".join(lines)

    def add_columns(
        self,
        name: str,
        count: int,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        cost: ArrayLike = 0.0,
        binary: bool = False,
    ) -> Ints:
        first = len(self.cost)
        added = {"lower": lower, "upper": upper, "cost": cost, "quadratic": 0.0, "binary": binary}
        added |= {"basic_columns": False, "at_upper": False, "defined_by": -1, "_column_name": self._number(name)}
        for array, value in added.items():
            setattr(self, array, _extended(getattr(self, array), value, count))
        return np.arange(first, first + count)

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

    def add_rows(
        self,
        name: str,
        terms: Iterable[Term] | Sparse,
        rhs: Floats,
        equal: bool = False,
        defines: Ints | None = None,
        keys: Ints | None = None,
    ) -> Ints:
        """Add ``sum of terms <= rhs`` to a family, and give the rows' ids. The terms may be combined already.

        Two hints keep the basis useful. Equalities may each ``define`` a column. And rows that restate dropped ones of
        their family say so by having the same ``keys``.
        """
        count, number = len(rhs), self._number(name)
        ids = np.arange(self._next_id, self._next_id + count)
        if not count:
            return ids
        self._next_id += count
        self._blocks.append(terms if isinstance(terms, sp.csr_array) else self.combine(terms, count))
        self.rhs, self.row_ids = np.r_[self.rhs, rhs], np.r_[self.row_ids, ids]
        self.equal, self._row_name = _extended(self.equal, equal, count), _extended(self._row_name, number, count)
        self._row_keys = _extended(self._row_keys, -1 if keys is None else keys, count)
        tight = np.zeros(count, dtype=bool)
        if keys is not None and number in self._tight_keys:
            tight = np.isin(keys, self._tight_keys[number])
            self._tight_keys[number] = np.setdiff1d(self._tight_keys[number], keys)
        if defines is not None:
            fresh = self.defined_by[defines] < 0
            self.basic_columns[defines[fresh]], self.defined_by[defines] = True, ids
            tight |= fresh
        self.tight_rows = np.r_[self.tight_rows, tight]
        return ids

    def add_sums(self, name: str, terms: list[Term], constant: Floats) -> tuple[Ints, Ints]:
        """New variables that equal ``sum of terms + constant``, and the ids of the rows that say so."""
        sums = self.add_columns(name, len(constant))
        terms = [(1.0, sums), *((-coefficients, columns) for coefficients, columns in terms)]
        return sums, self.add_rows(name, terms, constant, equal=True, defines=sums)

    def add_slacks(self, name: str, ids: Ints, sign: float) -> Ints:
        """Give each of the rows a variable from 0 up, with coefficient ``sign`` and a cost of one."""
        slacks = self.add_columns(name, len(ids), lower=0.0, cost=1.0)
        self._blocks = [self.matrix + sparse(sign, self.rows(ids), slacks, self.matrix.shape)]
        return slacks

    def rows(self, ids: Ints) -> Ints:
        """The positions of rows."""
        return np.searchsorted(self.row_ids, ids)

    def drop_rows(self, ids: Ints) -> None:
        if not len(ids):
            return
        keep = np.ones(len(self.rhs), dtype=bool)
        keep[self.rows(ids)] = False
        remembered = ~keep & self.tight_rows & (self._row_keys >= 0)
        for number in np.unique(self._row_name[remembered]).tolist():
            keys = self._row_keys[remembered & (self._row_name == number)]
            self._tight_keys[number] = np.r_[self._tight_keys.get(number, no_indices()), keys]
        self._blocks = [self.matrix[keep]]
        for array in ("rhs", "equal", "row_ids", "tight_rows", "_row_name", "_row_keys"):
            setattr(self, array, getattr(self, array)[keep])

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
        broken = np.where(self.equal, np.abs(self.rhs), -self.rhs) > SOLVER_FEASIBILITY
        return bool((empty & broken).any() or (self.lower > self.upper).any())

    def state(self) -> tuple[cp.Problem, cp.Variable]:
        """The CVXPY problem, without the offset. It has a constraint for each family, the equalities first."""
        integers = self.integers
        x = cp.Variable(
            len(self.cost), bounds=[self.lower, self.upper], boolean=(integers,) if len(integers) else False
        )
        objective = self.cost @ x
        order, constraints = self.stated_order, []
        starts = np.flatnonzero(np.diff(self._stated_group[order], prepend=-1))
        for rows in np.split(order, starts)[1:]:
            value, rhs = self.matrix[rows] @ x, self.rhs[rows]
            constraints.append(value == rhs if self.equal[rows[0]] else value <= rhs)
        return cp.Problem(cp.Minimize(objective), constraints), x

    @property
    def _stated_group(self) -> Ints:
        return self._row_name + len(self._names) * ~self.equal

    @property
    def stated_order(self) -> Ints:
        """The position here of each row of the CVXPY problem."""
        return np.argsort(self._stated_group, kind="stable")


def _extended(array: Any, value: ArrayLike, count: int) -> Any:
    return np.concatenate([array, np.broadcast_to(np.asarray(value, dtype=array.dtype), count)])
