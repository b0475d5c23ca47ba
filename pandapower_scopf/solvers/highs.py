"""The HiGHS adapter, and a lean way to many objectives over one LP."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import cvxpy as cp
import highspy
import numpy as np

from ..arrays import Floats, Ints
from ..model.bound import proves_infeasible
from ..model.program import Program, Solution, Status
from . import highs_api as api
from .base import WORK_LIMIT, LazyRows, Solver, StandardForm, allowed_threads, node_limit

#: Steepest-edge weights cost one solve per row to set up for a given basis; Devex weights cost nothing.
DEVEX = {"simplex_dual_edge_weight_strategy": 1}
_PRIMAL = {"simplex_strategy": 4}
#: Sub-MIP heuristics and restarts take most of the time on a master that is only solved for its bound.
BOUNDING = dict.fromkeys(
    ("mip_heuristic_run_rins", "mip_heuristic_run_rens", "mip_heuristic_run_root_reduced_cost", "mip_allow_restart"),
    False,
)
#: What to try when HiGHS ends in numerical trouble. The dual simplex method gives up on very large duals.
_INTERIOR = {"solver": "ipm"}
MILP_RETRIES: tuple[dict[str, Any], ...] = ({"presolve": "off"},)
ITERATION_LIMIT = "simplex_iteration_limit"
_USERS_ITERATION_LIMITS = {ITERATION_LIMIT, "ipm_iteration_limit", "pdlp_iteration_limit"}
#: The primal simplex method can stall. A probe fails after this many iterations, and one more for each row.
_PROBE_ITERATIONS = 1000
#: From scratch, the simplex method needs about one iteration for each row, and seldom more than some thousands. A warm
#: start that has had as many is dropped. On an LP with many equal costs it might otherwise go on for minutes.
_SPARE_ITERATIONS = 2000
#: A fresh start has stalled after so many iterations for each row and column. The next method is then tried.
_STALLED_PER_LINE = 10
#: HiGHS's default of 1e-6 would be a wide relative gap on an objective near zero.
_ABSOLUTE_GAP = 1e-9
#: An LP with fewer rows and entries ends too soon to need Ctrl-C, which costs a thread and a callback per iteration.
_INTERRUPTIBLE_ROWS, _INTERRUPTIBLE_ENTRIES = 2500, 60_000
#: After so many new inequalities, and this share of the old ones, presolve is worth more than a start from the basis.
_MANY_NEW_ROWS, _NEW_ROW_SHARE = 1000, 0.1


class Highs(Solver):
    """A program goes straight to HiGHS, so that an LP can start from its basis, unless it asks for CVXPY."""

    gives_duals = True
    keeps_time = True

    def __init__(self, options: Mapping[str, Any] | None = None) -> None:
        super().__init__(cp.HIGHS, options)
        self._unnest("highs_options")
        self._take_time_limit("time_limit")
        for name, value in self.options.items():
            if not api.accepts(name, value):
                raise self._refusal(name)
        if threads := allowed_threads():
            self.options.setdefault("threads", threads)

    def _solve(self, program: Program, gap: float, deadline: float, lazy: LazyRows | None) -> Solution:
        return self._milp(program, gap, deadline) if len(program.integers) else self._lp(program, deadline)

    def _lp(self, program: Program, deadline: float) -> Solution:
        form = StandardForm.of(program)
        warm = program.has_basis and (program.needs_steepest_edges or not _has_outgrown_basis(program))
        attempts = lp_attempts(*form.matrix.shape)
        if warm:
            weights = {} if program.needs_steepest_edges else DEVEX
            attempts.insert(0, weights | {ITERATION_LIMIT: _SPARE_ITERATIONS + len(form.rhs)})
        highs, status = self._run(program, form, attempts, deadline, warm=warm)
        if status != Status.OPTIMAL:
            return Solution(status)
        found = _lp_solution(highs, form)
        assert found.x is not None
        api.keep_basis(highs, program, form, found.x)
        return found

    def _milp(self, program: Program, gap: float, deadline: float) -> Solution:
        own = np.inf if program.cutoff is None else program.cutoff
        given = float(self.options.get("objective_bound", np.inf))
        options = {"mip_rel_gap": gap, "mip_abs_gap": _ABSOLUTE_GAP} | ({} if program.cutoff is None else BOUNDING)
        attempts = [options | retry for retry in ({}, *MILP_RETRIES)]
        nodes = node_limit(program, self.options.get("mip_max_nodes", np.inf))
        limits = {"objective_bound": min(own, given)} | ({"mip_max_nodes": nodes} if nodes else {})
        highs, status = self._run(program, StandardForm.of(program), attempts, deadline, limits)
        found, info = Solution(status), highs.getInfo()
        if nodes and highs.getModelStatus() == api.ModelStatus.kSolutionLimit and info.mip_node_count >= nodes:
            self._stop(WORK_LIMIT)
        if status in (Status.OPTIMAL, Status.TIME_LIMIT) and info.valid:
            searched = info.mip_node_count >= 0  # otherwise the bound is a placeholder of zero
            found = Solution(status, bound=min(info.mip_dual_bound, own) if searched else -np.inf)
            if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
                x = np.array(highs.getSolution().col_value)
                found = replace(found, x=x, objective=info.objective_function_value)
        return self._under_cutoff(found, given) if given < own else found

    def _run(
        self,
        program: Program,
        form: StandardForm,
        attempts: list[dict[str, Any]],
        deadline: float,
        limits: Mapping[str, Any] | None = None,
        warm: bool = False,
    ) -> tuple[highspy.Highs, Status]:
        """Try one set of options after another, until one ends in a verdict or at a limit of the caller or the user.

        If ``warm``, the first attempt starts from the program's basis.
        """
        for number, options in enumerate(attempts):
            from_basis = warm and number == 0
            highs = api.configured(options | self.options | dict(limits or {}))
            api.load(highs, program, form)
            if from_basis:
                api.set_basis(highs, program, form)
            status = api.run(highs, deadline, len(program.integers) > 0 or _is_large(form))
            self._iterations += max(highs.getInfo().simplex_iteration_count, 0)
            stalled = status == api.ModelStatus.kIterationLimit and not self.options.keys() & _USERS_ITERATION_LIMITS
            if stalled or (from_basis and _needs_a_cold_start(highs, program, form)):
                continue
            if status in api.VERDICTS:
                return highs, api.VERDICTS[status]
            if limit := api.limit_of(status, self.options):
                return highs, self._stop(limit)
        raise self._failure(ending(highs))


class Probe:
    """Minimises many objectives over one LP without leaving HiGHS: the helper for bound tightening."""

    def __init__(self, program: Program, deadline: float) -> None:
        self._deadline = deadline
        self._form = replace(StandardForm.direct(program), cost=np.zeros(len(program.cost)))
        self._highs = api.configured(DEVEX | _PRIMAL)  # the last point stays feasible
        self._highs.setOptionValue(ITERATION_LIMIT, _PROBE_ITERATIONS + len(program.rhs))
        api.load(self._highs, program, self._form, relax=True)
        if program.has_basis:
            api.set_basis(self._highs, program, self._form)

    def minimise(self, columns: Ints, weights: Floats) -> Solution:
        """Any status but "optimal" comes without a bound; "failed" stands for numerical trouble."""
        highs, indices = self._highs, columns.astype(np.int32)
        highs.changeColsCost(len(indices), indices, weights)
        status = api.run(highs, self._deadline, _is_large(self._form))
        if status == api.ModelStatus.kOptimal:
            found = _lp_solution(highs, self._form)
        elif status == api.ModelStatus.kTimeLimit:
            found = Solution(Status.TIME_LIMIT)
        else:
            found = Solution(api.VERDICTS.get(status, Status.FAILED))
        found = replace(found, iterations=max(highs.getInfo().simplex_iteration_count, 0))
        highs.changeColsCost(len(indices), indices, np.zeros(len(indices)))
        return found

    def narrow(self, column: int, lower: float, upper: float) -> None:
        self._highs.changeColBounds(column, lower, upper)


def _is_large(form: StandardForm) -> bool:
    return len(form.rhs) > _INTERRUPTIBLE_ROWS or form.matrix.nnz > _INTERRUPTIBLE_ENTRIES


def stalled_after(rows: int, columns: int) -> int:
    return _SPARE_ITERATIONS + _STALLED_PER_LINE * (rows + columns)


def lp_attempts(rows: int, columns: int) -> list[dict[str, Any]]:
    """The options of one fresh start after another. The interior-point method comes last."""
    limit = {ITERATION_LIMIT: stalled_after(rows, columns)}
    return [limit, limit | _PRIMAL, _INTERIOR]


def _has_outgrown_basis(program: Program) -> bool:
    new = np.count_nonzero(~program.equal) - program.basis_inequalities
    return bool(new > max(_MANY_NEW_ROWS, _NEW_ROW_SHARE * program.basis_inequalities))


def _needs_a_cold_start(highs: highspy.Highs, program: Program, form: StandardForm) -> bool:
    """A bad basis can make HiGHS deny an optimum that exists, so such a verdict counts only with a proof."""
    status = highs.getModelStatus()
    if status != api.ModelStatus.kInfeasible:
        return status in (api.ModelStatus.kUnbounded, api.ModelStatus.kUnboundedOrInfeasible)
    if not highs.getDualRayExist()[1]:  # asking for a ray that is not at hand would start another solve
        return True
    ray = form.in_program_order(highs.getDualRay()[2])
    return not (proves_infeasible(program, ray) or proves_infeasible(program, -ray))


def _lp_solution(highs: highspy.Highs, form: StandardForm) -> Solution:
    values, value = highs.getSolution(), highs.getObjectiveValue()
    duals = form.in_program_order(values.row_dual)
    return Solution(Status.OPTIMAL, np.array(values.col_value), value, value, duals, np.array(values.col_dual))


def ending(highs: highspy.Highs) -> str:
    return f"ended with '{highs.modelStatusToString(highs.getModelStatus())}'"
