"""HiGHS's own interface: options, models, bases, statuses and Ctrl-C."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import highspy
import numpy as np

from ..arrays import Floats
from ..errors import ScopfNotSolved
from ..model.program import Program, Status
from .base import SCALING_HINT, TIME_LIMIT, StandardForm, seconds_until, users
from .interruption import interruptibly

ModelStatus = highspy.HighsModelStatus
#: The statuses that settle a problem. Those that are neither here nor in ``limit_of`` are failures.
VERDICTS = {
    ModelStatus.kOptimal: Status.OPTIMAL,
    ModelStatus.kInfeasible: Status.INFEASIBLE,
    ModelStatus.kUnbounded: Status.UNBOUNDED,
    ModelStatus.kUnboundedOrInfeasible: Status.UNSETTLED,
}
_LIMITS = {
    ModelStatus.kTimeLimit: TIME_LIMIT,
    ModelStatus.kIterationLimit: users("iteration limit"),
    ModelStatus.kObjectiveBound: users("objective cutoff"),
    ModelStatus.kObjectiveTarget: users("objective target"),
    ModelStatus.kMemoryLimit: "the memory",
    ModelStatus.kInterrupt: "an interruption",
}
#: HiGHS calls a stop at any of these a solution limit.
_COUNTS = {
    "mip_max_nodes": "node limit",
    "mip_max_leaves": "leaf limit",
    "mip_max_stall_nodes": "stall limit",
    "mip_max_improving_sols": "solution limit",
}
_Basis = highspy.HighsBasisStatus
_BASIS_CODES = np.array([_Basis.kLower, _Basis.kBasic, _Basis.kUpper, _Basis.kZero], dtype=object)
BY_ROW = int(highspy.MatrixFormat.kRowwise)
MINIMISE = int(highspy.ObjSense.kMinimize)
#: The least that HiGHS allows; by default it drops sensitivities that, times thousands of MW, break a limit.
_SMALLEST_ENTRY = 1e-12


def limit_of(status: highspy.HighsModelStatus, options: Mapping[str, Any]) -> str | None:
    """The phrase for the limit behind a status, if it is a stop at one."""
    if status == ModelStatus.kSolutionLimit:
        return users(" or ".join(limit for name, limit in _COUNTS.items() if name in options) or "solution limit")
    return _LIMITS.get(status)


def accepts(name: object, value: object) -> bool:
    """Whether HiGHS takes an option. Dropping integrality is refused, as the answers would be read as a MILP's."""
    if name == "solve_relaxation" and value:
        return False
    if isinstance(value, str) and name in ("objective_bound", "mip_max_nodes"):  # these are compared with our own
        return False
    try:
        return configured({}).setOptionValue(name, value) != highspy.HighsStatus.kError
    except TypeError:
        return False


def configured(options: Mapping[str, Any]) -> highspy.Highs:
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "small_matrix_value": _SMALLEST_ENTRY, **options}.items():
        highs.setOptionValue(name, value)
    if "threads" in options:
        highspy.Highs.resetGlobalScheduler(True)
    return highs


def pass_model(highs: highspy.Highs, *model: Any) -> None:
    if highs.passModel(*model) == highspy.HighsStatus.kError:
        raise ScopfNotSolved(f"HiGHS refused the problem's numbers. {SCALING_HINT}")


def load(highs: highspy.Highs, program: Program, form: StandardForm, relax: bool = False) -> None:
    """``relax`` leaves out the integrality and the offset."""
    integrality = np.zeros(len(form.cost), dtype=np.int32)
    integrality[program.integers] = not relax
    matrix = form.matrix
    pass_model(
        highs,
        *(len(form.cost), len(form.rhs), matrix.nnz, BY_ROW, MINIMISE),
        *(0.0 if relax else program.offset, form.cost, program.lower, program.upper),
        *(form.row_lower, form.rhs),
        *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data, integrality),
    )


def set_basis(highs: highspy.Highs, program: Program, form: StandardForm) -> None:
    upper = np.isfinite(program.upper) & (program.at_upper | np.isinf(program.lower))
    columns = np.select([program.basic_columns, upper, np.isinf(program.lower)], [1, 2, 3], 0)
    basis = highspy.HighsBasis()
    basis.col_status = _BASIS_CODES[columns].tolist()
    basis.row_status = _BASIS_CODES[np.where(program.tight_rows[form.order], 2, 1)].tolist()
    basis.alien = True  # HiGHS mends a basis that edits have left singular or of the wrong size
    highs.setBasis(basis)


def keep_basis(highs: highspy.Highs, program: Program, form: StandardForm, x: Floats) -> None:
    if not (highs.getNumNz() and highs.getInfo().basis_validity):
        return
    basic = highs.getBasicVariables()[1]
    program.has_basis, program.at_upper = True, x >= program.upper
    program.basis_inequalities = int(np.count_nonzero(~program.equal))
    program.basic_columns = np.zeros(len(x), dtype=bool)
    program.basic_columns[basic[basic >= 0]] = True
    program.tight_rows = np.ones(len(form.order), dtype=bool)
    program.tight_rows[form.order[-1 - basic[basic < 0]]] = False


def run(highs: highspy.Highs, deadline: float, interruptible: bool) -> highspy.HighsModelStatus:
    highs.setOptionValue("time_limit", highs.getRunTime() + seconds_until(deadline))
    if interruptible and threading.current_thread() is threading.main_thread():
        interruptibly(partial(_run_until_cancelled, highs))
    else:
        highs.run()
    return highs.getModelStatus()


def _run_until_cancelled(highs: highspy.Highs, cancelled: threading.Event) -> None:
    try:
        with polling(cancelled.is_set, highs.cbMipInterrupt, highs.cbSimplexInterrupt, highs.cbIpmInterrupt):
            highs.run()
    finally:
        highspy.Highs.resetGlobalScheduler(False)  # this thread's pool of HiGHS workers ends with it


@contextmanager
def polling(is_to_stop: Callable[[], bool], *callbacks: Any) -> Iterator[None]:
    """Interrupts HiGHS from some of its callbacks."""

    def poll(event: Any) -> None:
        event.interrupt(is_to_stop())

    for callback in callbacks:
        callback.subscribe(poll)
    try:
        yield
    finally:
        for callback in callbacks:
            callback.unsubscribe(poll)
