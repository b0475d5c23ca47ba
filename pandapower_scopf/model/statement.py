"""Named CVXPY variables and constraint families, compiled once into the columns and rows of a program."""

from collections.abc import Iterable
from typing import Self

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Flags, Floats, Ints, Sparse, entry_rows, sparse
from .program import Program, Term

Family = list[cp.Constraint]


class Statement:
    """What is stated within ``with Statement(program) as model:`` joins the program when the block ends.

    Constraints must be linear. A family's rows keep the order of its constraints, and a matrix goes row by row.
    """

    def __init__(self, program: Program) -> None:
        self.program = program
        self._columns: dict[int, Ints] = {}  # by the variable's id, in the variable's shape
        self._constraints: list[tuple[str, cp.Constraint]] = []
        self._costs: list[cp.Expression] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if error is None and (self._constraints or self._costs):
            self._compile()

    def variable(self, name: str, lower: ArrayLike, upper: ArrayLike, binary: bool = False) -> cp.Variable:
        """A new variable, in the shape of its bounds."""
        lower, upper = np.broadcast_arrays(lower, upper)
        columns = self.program.add_columns(name, lower.size, lower.ravel(), upper.ravel(), binary=binary)
        return self.known(columns.reshape(lower.shape), name)

    def unit_variable(self, name: str, owners: Flags, lower: ArrayLike, upper: ArrayLike) -> cp.Variable:
        """A variable for each of the ``owners`` among the units of all periods. See ``Period.of_units``."""
        variable = self.variable(name, lower, upper)
        self.program.by_unit[name] = np.full(len(owners), -1)
        self.program.by_unit[name][owners] = self.columns(variable)
        return variable

    def binary(self, name: str, count: int) -> cp.Variable:
        return self.variable(name, np.zeros(count), 1.0, binary=True)

    def known(self, columns: Ints, name: str | None = None) -> cp.Variable:
        """A variable for columns that the program has already."""
        variable = cp.Variable(columns.shape, name)
        self._columns[variable.id] = columns
        return variable

    def sum_of(self, terms: Iterable[Term], count: int) -> cp.Expression:
        """The expression for ``count`` sparse rows."""
        matrix = self.program.combine(terms, count)
        used = np.unique(matrix.indices).astype(np.int64)
        return matrix[:, used] @ self.known(used)

    def columns(self, variable: cp.Variable) -> Ints:
        return self._columns[variable.id]

    def require(self, name: str, family: Family) -> None:
        self._constraints += [(name, constraint) for constraint in family if constraint.size]

    def pay(self, cost: cp.Expression) -> None:
        """Add a term to the objective."""
        self._costs.append(cost)

    def _compile(self) -> None:
        program, expressions = self.program, [constraint.expr for _, constraint in self._constraints]
        matrix, rhs = self._matrices(expressions + self._costs)
        start = 0
        for name, constraint in self._constraints:
            rows = start + np.arange(constraint.size).reshape(constraint.shape, order="F").ravel()
            program.add_rows(name, matrix[rows], rhs[rows], equal=isinstance(constraint, cp.constraints.Equality))
            start += constraint.size
        program.cost += matrix[start:].sum(axis=0)
        program.offset -= float(rhs[start:].sum())

    def _matrices(self, expressions: list[cp.Expression]) -> tuple[Sparse, Floats]:
        """``matrix @ x - rhs`` over the program's columns. Stated as inequalities, the expressions keep their order."""
        problem = cp.Problem(cp.Minimize(0), [cp.NonNeg(-expression) for expression in expressions])
        data = problem.get_problem_data(cp.HIGHS, canon_backend=cp.SCIPY_CANON_BACKEND)[0]
        compiled, column = Sparse(data["A"]), np.zeros(data["A"].shape[1], dtype=np.int64)
        for variable, first in data[cp.settings.PARAM_PROB].var_id_to_col.items():
            own = self._columns[variable].ravel(order="F")
            column[first : first + len(own)] = own
        shape = (compiled.shape[0], len(self.program.cost))
        matrix = sparse(compiled.data, entry_rows(compiled), column[compiled.indices], shape)
        matrix.eliminate_zeros()
        return matrix, data["b"] + 0.0


def sums(group: Ints, count: int, weights: ArrayLike = 1.0) -> Sparse:
    """The matrix that adds up the weighted entries of a vector within each of ``count`` groups."""
    return sparse(weights, group, np.arange(len(group)), (count, len(group)))


def picks(position: Ints, count: int) -> Sparse:
    """The matrix that picks entries from a vector of length ``count``, and gives 0 for a position of -1."""
    return sparse(1.0, np.flatnonzero(position >= 0), position[position >= 0], (len(position), count))
