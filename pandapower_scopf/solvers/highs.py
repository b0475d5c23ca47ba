"""The HiGHS adapter: CVXPY's own interface, extended by a warm start, bounds and Ctrl-C."""

from __future__ import annotations

import threading
import time
from collections.abc import Iterator, Mapping
from typing import Any

import cvxpy as cp
import highspy
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.highs_conif import HIGHS

from ..errors import ScopfInputError, ScopfNotSolved
from ..grid.arrays import Flags, Floats, Ints, Sparse
from ..model.program import Program, Solution
from .base import LazyRows, Solver

_Basis, _Model = highspy.HighsBasisStatus, highspy.HighsModelStatus
_BASIS_CODES = np.array([_Basis.kLower, _Basis.kBasic, _Basis.kUpper, _Basis.kZero], dtype=object)
_STATUS = {
    _Model.kOptimal: "optimal",
    _Model.kInfeasible: "infeasible",
    _Model.kUnbounded: "unbounded",
    _Model.kUnboundedOrInfeasible: "infeasible_or_unbounded",
    _Model.kTimeLimit: "time_limit",
    _Model.kSolutionLimit: "time_limit",
    _Model.kIterationLimit: "time_limit",
}
#: Steepest-edge weights cost one solve per row to set up for a given basis; Devex weights cost nothing.
_WARM = {"simplex_dual_edge_weight_strategy": 1}
#: Sub-MIP heuristics and restarts take most of the time on a master that is only solved for its bound.
_BOUNDING = dict.fromkeys(
    ("mip_heuristic_run_rins", "mip_heuristic_run_rens", "mip_heuristic_run_root_reduced_cost", "mip_allow_restart"),
    False,
)
#: On a tiny MILP these heuristics cost many times what the search does.
_SMALL = _BOUNDING | {"mip_rel_gap": 0.0, "mip_abs_gap": 0.0, "mip_heuristic_run_feasibility_jump": False}
#: What to try when HiGHS ends in numerical trouble.
_LP_RETRIES: tuple[dict[str, Any], ...] = ({"simplex_strategy": 4}, {"solver": "ipm"})
_MILP_RETRIES: tuple[dict[str, Any], ...] = ({"presolve": "off"},)
_BY_COLUMN, _MINIMISE = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)
_HINT = "Look for limits, costs or reactances that are many orders of magnitude apart."
#: By how much HiGHS lets a row be broken.
FEASIBILITY = 1e-7


class Highs(Solver):
    gives_duals = True

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        given = dict(options or {})
        super().__init__(cp.HIGHS, given.pop("highs_options", {}) | given)
        _configured(self.options)

    def _solve(self, program: Program, gap: float, deadline: float, lazy: LazyRows | None) -> Solution:
        problem, _ = program.state()
        options = {"mip_rel_gap": gap, "mip_abs_gap": 1e-9} if len(program.integers) else {}
        if options and program.cutoff is not None:
            options |= _BOUNDING | {"objective_bound": program.cutoff}
        interface = _Interface(program, options | self.options, deadline)
        problem.solve(solver=interface, canon_backend=cp.SCIPY_CANON_BACKEND)
        return interface.solution


class _Interface(HIGHS):
    """Hands CVXPY's standard form to HiGHS together with the program's basis, and reads the new basis back."""

    def __init__(self, program: Program, options: dict[str, Any], deadline: float) -> None:
        super().__init__()
        self.program, self.options, self.deadline = program, options, deadline
        self.solution = Solution("time_limit")

    def name(self) -> str:
        return "HIGHS_WARM"

    def solve_via_data(self, data: dict[str, Any], *_: Any, **__: Any) -> Solution:
        program, order = self.program, self.program.stated_order
        mixed = len(program.integers) > 0
        # A warm start can run into numerical trouble that a fresh one, or the interior-point method, avoids.
        attempts: list[dict[str, Any]] = [{}, {"presolve": "off"}] if mixed else [{}, {"solver": "ipm"}]
        for options in ([_WARM] if program.has_basis and not mixed else []) + attempts:
            highs = _configured(options | self.options)
            _load(highs, program, data["c"] + 0.0, data["A"], data["b"], order)
            if options is _WARM:
                _set_basis(highs, program, order)
            status = _run(highs, self.deadline, interruptible=mixed or len(order) > 5000)
            if status is not None:
                self.solution = _read(highs, status, program, order)
                return self.solution
        raise ScopfNotSolved(
            f"HiGHS ended with '{highs.modelStatusToString(highs.getModelStatus())}'. "
            "Look for limits, costs or reactances that are many orders of magnitude apart."
        )

    def invert(self, results: Solution, inverse_data: Any) -> Any:
        if results.x is None:
            return cp.reductions.solution.failure_solution(cp.INFEASIBLE)
        return cp.reductions.solution.Solution(cp.OPTIMAL, results.objective, {self.VAR_ID: results.x}, {}, {})


class Probe:
    """Minimises many objectives over one LP without leaving HiGHS: the helper for bound tightening."""

    def __init__(self, program: Program, deadline: float) -> None:
        self._deadline, self._order = deadline, np.arange(len(program.rhs))
        self._highs = _configured(_WARM | {"simplex_strategy": 4})  # primal simplex: the last point stays feasible
        _load(self._highs, program, np.zeros(len(program.cost)), program.matrix, program.rhs, self._order, relax=True)
        if program.has_basis:
            _set_basis(self._highs, program, self._order)

    def minimise(self, columns: Ints, weights: Floats) -> Solution:
        highs, indices = self._highs, columns.astype(np.int32)
        highs.changeColsCost(len(indices), indices, weights)
        status = _run(highs, self._deadline, interruptible=False)
        found = Solution(status or "failed")
        if status == "optimal":
            value = highs.getInfo().objective_function_value
            values = highs.getSolution()
            x, duals, reduced = (np.array(each) for each in (values.col_value, values.row_dual, values.col_dual))
            found = Solution(status, x, value, value, duals, reduced)
        highs.changeColsCost(len(indices), indices, np.zeros(len(indices)))
        return found

    def narrow(self, column: int, lower: float, upper: float) -> None:
        self._highs.changeColBounds(column, lower, upper)


class SmallSolver:
    """Solves thousands of tiny dense LPs and MILPs, one after another, in one HiGHS object. Not for several threads."""

    def __init__(self) -> None:
        self._highs = _configured(_SMALL)

    def solve(
        self,
        cost: Floats,
        lower: Floats,
        upper: Floats,
        matrix: Floats,
        row_lower: Floats,
        row_upper: Floats,
        binary: Flags | None = None,
    ) -> Solution:
        """Minimise ``cost @ x`` with ``row_lower <= matrix @ x <= row_upper``, to a gap of zero.

        ``binary`` flags the columns that take whole values between their bounds. The status is "optimal", "infeasible"
        or "unbounded". An LP's duals are the objective's derivatives by each row's active bound.
        """
        height, width = matrix.shape
        if width == 0:
            holds = (row_lower <= FEASIBILITY).all() and (row_upper >= -FEASIBILITY).all()
            return Solution("optimal", cost, 0.0, 0.0, np.zeros(height), cost) if holds else Solution("infeasible")
        integrality = np.zeros(width, dtype=np.int32)
        if binary is not None:
            integrality[binary] = 1
        mixed = bool(integrality.any())
        starts = np.arange(width + 1, dtype=np.int32) * np.int32(height)
        rows = np.tile(np.arange(height, dtype=np.int32), width)
        model = (width, height, matrix.size, _BY_COLUMN, _MINIMISE, 0.0, cost, lower, upper, row_lower, row_upper)
        model += (starts, rows, matrix.ravel(order="F"), integrality)  # HiGHS drops the zeros faster than NumPy can
        for highs in self._attempts(mixed):
            _check_loaded(highs.passModel(*model))
            highs.run()
            status = _STATUS.get(highs.getModelStatus())
            if status == "optimal":
                values, value = highs.getSolution(), highs.getObjectiveValue()
                if mixed:
                    return Solution(status, np.array(values.col_value), value, highs.getInfo().mip_dual_bound)
                duals = np.array(values.row_dual)
                return Solution(status, np.array(values.col_value), value, value, duals, cost - duals @ matrix)
            if status == "infeasible_or_unbounded" and cost.any():
                feasible = self.solve(np.zeros(width), lower, upper, matrix, row_lower, row_upper, binary).x is not None
                return Solution("unbounded" if feasible else "infeasible")
            if status in ("infeasible", "unbounded"):
                return Solution(status)
        raise _failure(highs)

    def _attempts(self, mixed: bool) -> Iterator[highspy.Highs]:
        self._highs.setOptionValue("presolve", "on" if mixed else "off")
        yield self._highs
        for options in _MILP_RETRIES if mixed else ({}, *_LP_RETRIES):
            yield _configured(_SMALL | options)


def _check_loaded(status: highspy.HighsStatus) -> None:
    if status == highspy.HighsStatus.kError:
        raise ScopfNotSolved(f"HiGHS refused the problem's numbers. {_HINT}")


def _failure(highs: highspy.Highs) -> ScopfNotSolved:
    return ScopfNotSolved(f"HiGHS ended with '{highs.modelStatusToString(highs.getModelStatus())}'. {_HINT}")


def _configured(options: Mapping[str, Any]) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in ({"output_flag": False, "small_matrix_value": 1e-12} | dict(options)).items():
        if highs.setOptionValue(name, value) == highspy.HighsStatus.kError:
            raise ScopfInputError(f"solver_options: HiGHS does not accept {name}={value!r}.")
    if "threads" in options:
        highspy.Highs.resetGlobalScheduler(True)
    return highs


def _load(
    highs: highspy.Highs, program: Program, cost: Floats, matrix: Sparse, rhs: Floats, order: Ints, relax: bool = False
) -> None:
    integrality = np.zeros(len(cost), dtype=np.int32)
    integrality[program.integers] = not relax
    columns = matrix.tocsc()
    highs.passModel(
        *(len(cost), len(rhs), columns.nnz, int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)),
        *(0.0 if relax else program.offset, cost, program.lower, program.upper),
        *(np.where(program.equal[order], rhs, -np.inf), rhs),
        *(columns.indptr.astype(np.int32), columns.indices.astype(np.int32), columns.data, integrality),
    )


def _set_basis(highs: highspy.Highs, program: Program, order: Ints) -> None:
    upper = np.isfinite(program.upper) & (program.at_upper | np.isinf(program.lower))
    columns = np.select([program.basic_columns, upper, np.isinf(program.lower)], [1, 2, 3], 0)
    basis = highspy.HighsBasis()
    basis.col_status = _BASIS_CODES[columns].tolist()
    basis.row_status = _BASIS_CODES[np.where(program.tight_rows[order], 2, 1)].tolist()
    basis.alien = True  # HiGHS mends a basis that edits have left singular or of the wrong size
    highs.setBasis(basis)


def _run(highs: highspy.Highs, deadline: float, interruptible: bool) -> str | None:
    limit = highs.getRunTime() + max(deadline - time.monotonic(), 0.0)
    if np.isfinite(limit):
        highs.setOptionValue("time_limit", limit)
    if interruptible and threading.current_thread() is threading.main_thread():
        _run_in_thread(highs)
    else:
        highs.run()
    return _STATUS.get(highs.getModelStatus())


def _run_in_thread(highs: highspy.Highs) -> None:
    """Python handles Ctrl-C only in its main thread, and only while that is not inside HiGHS."""
    cancelled, finished = threading.Event(), threading.Event()

    def poll(event: Any) -> None:
        if cancelled.is_set():
            event.interrupt()

    def run() -> None:
        try:
            highs.run()
        finally:
            highspy.Highs.resetGlobalScheduler(False)  # this thread's pool of HiGHS workers ends with it
            finished.set()

    for callback in (highs.cbMipInterrupt, highs.cbSimplexInterrupt, highs.cbIpmInterrupt):
        callback.subscribe(poll)
    threading.Thread(target=run, daemon=True).start()
    try:
        while not finished.wait(0.2):
            pass
    finally:
        cancelled.set()
        finished.wait(10.0)


def _read(highs: highspy.Highs, status: str, program: Program, order: Ints) -> Solution:
    info, values = highs.getInfo(), highs.getSolution()
    if len(program.integers) and status in ("optimal", "time_limit"):
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible:
            return Solution(status, bound=info.mip_dual_bound)
        return Solution(status, np.array(values.col_value), info.objective_function_value, info.mip_dual_bound)
    if status != "optimal":
        return Solution(status)
    x, duals = np.array(values.col_value), np.empty(len(order))
    duals[order] = values.row_dual
    if program.matrix.nnz and info.basis_validity:
        basic = highs.getBasicVariables()[1]
        program.has_basis, program.at_upper = True, x >= program.upper
        program.basic_columns[:], program.tight_rows[:] = False, True
        program.basic_columns[basic[basic >= 0]], program.tight_rows[order[-1 - basic[basic < 0]]] = True, False
    value = info.objective_function_value
    return Solution(status, x, value, value, duals, np.array(values.col_dual))
