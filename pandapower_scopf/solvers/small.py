"""The tiny dense LPs and MILPs of corrected states, of which a run solves thousands."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import highspy
import numpy as np

from ..arrays import Flags, Floats, Ints
from ..errors import ScopfNotSolved
from ..model.program import Solution, Status
from ..tolerances import SOLVER_FEASIBILITY
from . import highs_api as api
from .base import SCALING_HINT
from .highs import BOUNDING, DEVEX, ITERATION_LIMIT, MILP_RETRIES, ending, lp_attempts, stalled_after

#: On a tiny MILP the heuristics cost many times what the search does.
_SMALL = BOUNDING | {"mip_rel_gap": 0.0, "mip_abs_gap": 0.0, "mip_heuristic_run_feasibility_jump": False}
#: The entries are shift factors, which need no scaling.
_UNSCALED = DEVEX | {"simplex_scale_strategy": 0}
#: The interior-point method needs a few dozen iterations. On an LP at the edge of having a solution it may never end.
_FEW_INTERIOR_STEPS = {"ipm_iteration_limit": 100}


@dataclass
class SmallProgram:
    """Minimise ``cost @ x`` with ``lower <= x <= upper`` and ``row_lower <= matrix @ x <= row_upper``."""

    cost: Floats
    lower: Floats
    upper: Floats
    matrix: Floats
    row_lower: Floats
    row_upper: Floats

    def add_rows(self, matrix: Floats, lower: Floats | float, upper: Floats | float) -> None:
        """``matrix`` may lack the last columns."""
        rows = np.zeros((len(matrix), len(self.cost)))
        rows[:, : matrix.shape[1]] = matrix
        self.matrix = np.vstack([self.matrix, rows])
        self.row_lower = np.concatenate([self.row_lower, np.broadcast_to(lower, len(rows))])
        self.row_upper = np.concatenate([self.row_upper, np.broadcast_to(upper, len(rows))])

    def add_columns(self, matrix: Floats, cost: float, upper: float) -> Ints:
        first, ones = len(self.cost), np.ones(matrix.shape[1])
        self.matrix = np.hstack([self.matrix, matrix])
        self.cost, self.lower = np.concatenate([self.cost, cost * ones]), np.concatenate([self.lower, 0.0 * ones])
        self.upper = np.concatenate([self.upper, upper * ones])
        return np.arange(first, len(self.cost))


class SmallSolver:
    """Solves one program after another in one HiGHS object. Not for several threads.

    ``checkpoint`` is called while a MILP or a second attempt runs, and may raise to abandon it.
    """

    def __init__(self, checkpoint: Callable[[], None] = lambda: None) -> None:
        self._highs, self._checkpoint = api.configured(_SMALL | _UNSCALED), checkpoint
        #: The number of programs so far, and of the entries in their matrices.
        self.count = self.entries = 0

    def solve(self, program: SmallProgram, binary: Flags | None = None) -> Solution:
        """To a gap of zero.

        ``binary`` flags the columns that take whole values between their bounds. The status is "optimal", "infeasible"
        or "unbounded". An LP's duals are the objective's derivatives by each row's active bound.
        """
        cost, matrix, (height, width) = program.cost, program.matrix, program.matrix.shape
        self.count, self.entries = self.count + 1, self.entries + matrix.size
        if width == 0:
            if (program.row_lower <= SOLVER_FEASIBILITY).all() and (program.row_upper >= -SOLVER_FEASIBILITY).all():
                return Solution(Status.OPTIMAL, cost, 0.0, 0.0, np.zeros(height), cost)
            return Solution(Status.INFEASIBLE)
        mixed = binary is not None and bool(binary.any())
        integrality = np.zeros(width, dtype=np.int32) if binary is None else binary.astype(np.int32)
        head = (width, height, matrix.size, api.BY_ROW, api.MINIMISE, 0.0, cost, program.lower, program.upper)
        for highs in self._attempts(mixed, height):
            api.pass_model(highs, *head, program.row_lower, program.row_upper, *_by_row(matrix), integrality)
            self._run(highs, mixed)
            status = api.VERDICTS.get(highs.getModelStatus())
            if status == Status.OPTIMAL:
                values, value = highs.getSolution(), highs.getObjectiveValue()
                if mixed:
                    return Solution(status, np.array(values.col_value), value, highs.getInfo().mip_dual_bound)
                duals = np.array(values.row_dual)
                return Solution(status, np.array(values.col_value), value, value, duals, cost - duals @ matrix)
            if status == Status.UNSETTLED and cost.any():
                feasible = self.solve(replace(program, cost=np.zeros(width)), binary).x is not None
                return Solution(Status.UNBOUNDED if feasible else Status.INFEASIBLE)
            if status in (Status.INFEASIBLE, Status.UNBOUNDED):
                return Solution(status)
        raise ScopfNotSolved(f"HiGHS {ending(highs)}. {SCALING_HINT}")

    def _run(self, highs: highspy.Highs, mixed: bool) -> None:
        raised: list[BaseException] = []

        def is_to_stop() -> bool:
            try:
                self._checkpoint()
            except BaseException as error:  # it must not pass through HiGHS
                raised.append(error)
            return bool(raised)

        retried = [] if highs is self._highs else [highs.cbSimplexInterrupt, highs.cbIpmInterrupt]
        with api.polling(is_to_stop, *([highs.cbMipInterrupt] if mixed else retried)):
            highs.run()
        if raised:
            raise raised[0]

    def _attempts(self, mixed: bool, height: int) -> Iterator[highspy.Highs]:
        self._highs.setOptionValue("presolve", "on" if mixed else "off")
        self._highs.setOptionValue(ITERATION_LIMIT, highspy.kHighsIInf if mixed else stalled_after(height, 0))
        yield self._highs
        for options in MILP_RETRIES if mixed else lp_attempts(height, 0):
            yield api.configured(_SMALL | _FEW_INTERIOR_STEPS | options)


def _by_row(matrix: Floats) -> tuple[np.ndarray, np.ndarray, Floats]:
    """The starts, columns and values of all entries. HiGHS drops the zeros faster than NumPy can."""
    height, width = matrix.shape
    starts = np.arange(height + 1, dtype=np.int32) * np.int32(width)
    return starts, np.tile(np.arange(width, dtype=np.int32), height), matrix.ravel()
