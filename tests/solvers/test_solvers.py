"""Each adapter reads status, incumbent and bound correctly, and says what is wrong when it cannot run."""

import _thread
import itertools
import signal
import threading
import traceback
import warnings
from copy import deepcopy

import gurobipy as gp
import highspy
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pyscipopt
import pytest
from random_grids import optimum, random_problem
from scipy.optimize import Bounds, LinearConstraint, milp

from pandapower_scopf import ScopfInputError, ScopfNotSolved, ScopfTimeLimit, ScopfWarning
from pandapower_scopf.model.program import Program
from pandapower_scopf.quiet import silenced
from pandapower_scopf.solvers import choice as solvers
from pandapower_scopf.solvers import gurobi, highs_api, scip
from pandapower_scopf.solvers.base import WORK_LIMIT, Solver, StandardForm
from pandapower_scopf.solvers.gurobi import Gurobi
from pandapower_scopf.solvers.highs import Probe
from pandapower_scopf.solvers.secrets import is_secret, redacted
from pandapower_scopf.solvers.small import SmallProgram, SmallSolver

SOLVERS = ["HIGHS", "SCIP", "GUROBI", "SCIPY"]
OFFSET = 1000.0


def knapsack(items, rows, seed=0):
    rng = np.random.default_rng(seed)
    weights, values = rng.uniform(10, 100, (rows, items)), rng.uniform(40, 60, items)
    program = Program()
    chosen = program.add_columns("chosen", items, 0.0, 1.0, binary=True)
    program.cost[chosen], program.offset = -values, OFFSET
    program.add_rows("rows", [(weights, chosen)], weights.sum(axis=1) / 2)
    return program, weights, values


def split_exactly(items=60, rows=7):
    """A market-split problem: solvers find neither a solution nor a proof that there is none for hours."""
    weights = np.random.default_rng(0).integers(1, 100, (rows, items)).astype(float)
    program = Program()
    chosen = program.add_columns("chosen", items, 0.0, 1.0, binary=True)
    program.cost[chosen] = 1.0
    program.add_rows("rows", [(weights, chosen)], weights.sum(axis=1) // 2, equal=True)
    return program


@pytest.mark.parametrize("name", SOLVERS)
def test_objective_and_bound_include_the_constant(name):
    program, weights, values = knapsack(12, 3)
    choices = np.array(list(itertools.product([0, 1], repeat=12)))
    best = OFFSET - (choices[(choices @ weights.T <= weights.sum(axis=1) / 2).all(axis=1)] @ values).max()
    exact, rough = (solvers.make_solver(name, None).solve(program, gap) for gap in (0.0, 0.3))
    assert exact.status == rough.status == "optimal"
    assert (exact.objective, exact.bound) == pytest.approx((best, best))
    assert rough.bound <= best + 1e-6 and best <= rough.objective + 1e-6
    assert rough.objective == pytest.approx(OFFSET - values @ rough.x)


@pytest.mark.parametrize("name", SOLVERS)
def test_out_of_time_without_an_incumbent_gives_no_point(name):
    found = solvers.make_solver(name, None).solve(split_exactly(), seconds=0.3)
    assert (found.status, found.x) == ("time_limit", None)


@pytest.mark.mostly_slow(every=4)
@pytest.mark.parametrize("name", SOLVERS)
def test_out_of_time_with_an_incumbent_gives_it_and_a_bound(name):
    program, weights, values = knapsack(200, 30)
    found = solvers.make_solver(name, None).solve(program, seconds=1.0)
    assert found.status == "time_limit"
    assert (weights @ found.x <= weights.sum(axis=1) / 2 + 1e-5).all()
    assert OFFSET - values.sum() < found.bound < found.objective == pytest.approx(OFFSET - values @ found.x)


@pytest.mark.parametrize("name", SOLVERS)
def test_infeasible_unbounded_and_fixed_binaries(name):
    solver = solvers.make_solver(name, None)
    program, _, values = knapsack(6, 1)
    with program.holding(np.arange(5), np.zeros(5)):
        assert solver.solve(program).objective == pytest.approx(OFFSET - values[5])
    empty_row = program.add_rows("rows", [], np.array([-1.0]))
    assert solver.solve(program).status == "infeasible"
    program.drop_rows(empty_row)
    program.add_rows("rows", [(-np.ones((1, 6)), np.arange(6))], np.array([-6.0]))
    assert solver.solve(program).status == "infeasible"
    program = Program()
    free = program.add_columns("x", 2, cost=[1.0, 2.0])
    program.add_rows("rows", [(np.ones((1, 2)), free)], np.array([5.0]), equal=True)
    assert solver.solve(program).status == "unbounded"


@pytest.mark.parametrize("name", SOLVERS)
def test_duals_are_derivatives_by_the_right_hand_side(name):
    program = Program()
    output = program.add_columns("x", 2, 0.0, 100.0, cost=[10.0, 30.0])
    program.add_rows("rows", [(1.0, output[:1])], np.array([40.0]))
    program.add_rows("rows", [(np.ones((1, 2)), output)], np.array([70.0]), equal=True)
    assert solvers.make_solver(name, None).solve(program).duals == pytest.approx([-20.0, 30.0])


@pytest.mark.slow
def test_a_solver_of_unknown_ways_is_not_credited_with_a_closed_gap(monkeypatch):
    monkeypatch.setattr(solvers, "Scipy", lambda options: Solver("SCIPY", options))
    net, options = random_problem(4)
    best = optimum(net, **options)
    with pytest.warns(ScopfWarning, match="could not prove the gap"):
        result = pp.runscopf_pr(net, solver="scipy", method="ef", **options)
    assert (result.status, result.solver) == ("feasible", "SCIPY")
    assert result.objective == pytest.approx(best, rel=2e-4)
    assert result.lower_bound < best and 5e-5 < result.gap < 3e-4


@pytest.mark.slow
def test_bddc_uses_a_callback_on_gurobi_and_a_loop_elsewhere(monkeypatch):
    added, solve = [], Gurobi._solve

    def watched(self, program, gap, deadline, lazy):
        def counted(x):
            rows = lazy(x)
            added.append(len(rows[1]))
            return rows

        return solve(self, program, gap, deadline, lazy and counted)

    monkeypatch.setattr(Gurobi, "_solve", watched)
    net, options = random_problem(4)
    with_callback, with_loop = (
        pp.runscopf_pr(net, method="bddc", solver=name, **options) for name in ("gurobi", "highs")
    )
    assert sum(added) > 0
    assert with_callback.iterations == 1 < with_loop.iterations
    assert with_callback.cost == pytest.approx(with_loop.cost)


def test_a_missing_solver_says_what_to_install(monkeypatch):
    monkeypatch.setattr(solvers, "INSTALLED_MI_SOLVERS", ["HIGHS"])
    with pytest.raises(ScopfInputError, match="GUROBI is not installed.*pip install gurobipy.*HIGHS"):
        pp.runscopf_pr(pn.case9(), solver="gurobi")
    with pytest.raises(ScopfInputError, match="not a MILP solver.*Did you mean 'HIGHS'"):
        pp.runscopf_pr(pn.case9(), solver="hihgs")


def test_gurobis_size_limit_is_explained():
    program = Program()
    program.add_rows(
        "rows", [(np.ones((1, 2500)), program.add_columns("x", 2500, 0.0, 1.0, cost=-1.0))], np.array([7.0])
    )
    try:
        assert solvers.make_solver("GUROBI", None).solve(program).objective == -7.0  # with a full licence
    except ScopfNotSolved as error:
        assert "size-limited licence" in str(error) and "2,500" in str(error) and "HIGHS" in str(error)


@pytest.mark.parametrize("name", SOLVERS)
def test_a_bad_solver_option_is_named(name):
    with pytest.raises(ScopfInputError, match="no_such_option"):
        pp.runscopf_pr(pn.case9(), solver=name, solver_options={"no_such_option": 1})


@pytest.mark.slow
def test_highs_takes_a_change_of_threads():
    net, options = random_problem(4)
    costs = [pp.runscopf_pr(net, solver_options={"threads": count}, **options).cost for count in (1, 2)]
    assert costs == pytest.approx([optimum(net, **options)] * 2)
    assert pp.runscopf_pr(net, **options).cost == pytest.approx(costs[0])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("HIGHS", {"time_limit": "soon"}),
        ("HIGHS", {"presolve": [1]}),
        ("HIGHS", {"solve_relaxation": True}),
        ("HIGHS", {"highs_options": 3}),
        ("SCIP", {"limits/nodes": "few"}),
        ("SCIP", {"limits/time": -1}),
        ("SCIPY", {"node_limt": 5}),
        ("SCIPY", {"presolve": "off"}),
        ("SCIPY", {"method": "simplex"}),
        ("GUROBI", {"NodeLimit": "few"}),
    ],
)
def test_a_bad_value_is_refused(name, options):
    with pytest.raises(ScopfInputError, match=next(iter(options))):
        solvers.make_solver(name, options).solve(knapsack(6, 1)[0])


def random_lp(seed, spread=False, columns=30, rows=20):
    """Feasible and bounded, with rows of one entry and equalities among the inequalities."""
    rng, program = np.random.default_rng(seed), Program()
    cost = 10 ** rng.uniform(-3, 9, columns) if spread else rng.uniform(-10, 50, columns)
    x = program.add_columns("x", columns, 0.0, 100.0, cost=cost)
    point = rng.uniform(0, 100, columns) * (cost < 10 ** rng.uniform(2, 9))
    for row in range(rows):
        weights = rng.normal(size=columns) * (rng.random(columns) < 0.4) if row % 5 else -np.eye(columns)[row]
        equal = row % 4 == 1
        program.add_rows("rows", [(weights[None], x)], np.array([weights @ point + (0 if equal else 3)]), equal=equal)
    program.offset = OFFSET
    return program


def dual_bound(program, duals):
    """The Lagrangian bound, which meets the objective only if the point and the duals are both optimal."""
    duals = np.where(program.equal, duals, np.minimum(duals, 0))
    reduced = program.cost - program.matrix.T @ duals
    return program.offset + duals @ program.rhs + reduced @ np.where(reduced > 0, program.lower, program.upper)


@pytest.mark.parametrize("spread", [False, True], ids=["usual prices", "prices from 1e-3 to 1e9"])
@pytest.mark.parametrize("name", SOLVERS)
def test_the_duals_prove_the_objective(name, spread):
    with solvers.make_solver(name, None) as solver:
        for seed in range(8):
            program = random_lp(seed, spread)
            found = solver.solve(program)
            assert solver.gives_duals and solver.last_limit is None
            assert dual_bound(program, found.duals) == pytest.approx(found.objective, rel=1e-6)
            assert found.reduced_costs == pytest.approx(
                program.cost - program.matrix.T @ found.duals, abs=1e-9 * program.cost.max()
            )


@pytest.mark.parametrize("name", SOLVERS)
def test_the_duals_of_a_symmetric_lp(name):
    """Two like lines carry half each of the cheap unit's output, and their sum is limited."""
    program = Program()
    x = program.add_columns("x", 4, [0, 0, -200, -200], 200.0, cost=[10, 30, 0, 0])
    equalities = np.array([[1, 1, 0, 0], [-0.5, 0, 1, 0], [-0.5, 0, 0, 1]])
    program.add_rows("flows", [(equalities, x)], np.array([100.0, 0, 0]), equal=True)
    program.add_rows("limit", [(np.ones((1, 2)), x[2:])], np.array([70.0]))
    assert solvers.make_solver(name, None).solve(program).duals == pytest.approx([30, 20, 20, -20])


@pytest.mark.parametrize("name", SOLVERS)
def test_programs_without_rows_or_columns(name):
    solver, program = solvers.make_solver(name, None), Program()
    assert solver.solve(program).objective == 0
    program.add_columns("x", 2, 1.0, 3.0, cost=[2.0, -1.0])
    assert solver.solve(program).objective == pytest.approx(-1)
    program.add_columns("chosen", 1, 0.0, 1.0, binary=True)
    program.cost[2] = -4.0
    found = solver.solve(program)
    assert (found.objective, found.bound) == pytest.approx((-5, -5))


def test_a_warm_lp_skips_cvxpy_and_agrees_with_the_stated_one(monkeypatch):
    stated, state = [], StandardForm.stated
    monkeypatch.setattr(StandardForm, "stated", lambda program: stated.append(program) or state(program))
    solver, program, rng = solvers.make_solver("HIGHS", None), random_lp(0), np.random.default_rng(0)
    x = solver.solve(program).x
    for step in range(15):
        if step % 5 == 0:
            weights = rng.normal(size=(2, len(x)))
            added = program.add_rows("rows", [(weights, np.arange(len(x)))], weights @ x - 1)
        elif step % 5 == 1:
            program.add_slacks("slacks", added[:1], -1.0)
            program.upper[-1] = 100.0
        elif step % 5 == 2:
            program.drop_rows(added)
        elif step % 5 == 3:
            program.upper[np.argmax(x)] *= 0.99
        else:
            program.cost = program.cost + rng.normal(size=len(x))
        fresh = deepcopy(program)
        fresh.has_basis, fresh.through_cvxpy = False, True
        warm, cold = solver.solve(program), solver.solve(fresh)
        assert stated[-1] is fresh and len(stated) == step + 1
        assert warm.x == pytest.approx(cold.x, abs=1e-6) and warm.duals == pytest.approx(cold.duals, abs=1e-6)
        x = warm.x


@pytest.mark.parametrize("verdict", ["kUnbounded", "kUnboundedOrInfeasible", "kInfeasible"])
def test_a_warm_start_that_denies_the_optimum_is_not_believed(verdict, monkeypatch):
    solver, program = solvers.make_solver("HIGHS", None), random_lp(0)
    best = solver.solve(program).objective

    def spoil(highs, *_):
        highs.getModelStatus = lambda: getattr(highspy.HighsModelStatus, verdict)
        highs.getDualRayExist = lambda: (None, True)
        highs.getDualRay = lambda: (None, True, np.ones(len(program.rhs)))

    monkeypatch.setattr(highs_api, "set_basis", spoil)
    assert solver.solve(program).objective == pytest.approx(best)


def test_a_warm_start_whose_ray_proves_infeasibility_is_not_repeated(monkeypatch):
    solver, program = solvers.make_solver("HIGHS", None), random_lp(0)
    best, runs, run = solver.solve(program).objective, [], highs_api.run
    program.add_rows("too cheap", [(program.cost[None], np.arange(30))], np.array([best - OFFSET - 1]))
    monkeypatch.setattr(highs_api, "run", lambda *arguments: runs.append(1) or run(*arguments))
    assert (solver.solve(program).status, len(runs)) == ("infeasible", 1)


@pytest.mark.parametrize(("per_line", "attempts"), [(10, 2), (0, 4)])
def test_a_start_that_takes_too_many_iterations_gives_way_to_the_next(per_line, attempts, monkeypatch):
    solver, program = solvers.make_solver("HIGHS", None), random_lp(0)
    solver.solve(program)
    program.cost = -program.cost
    best = solvers.make_solver("SCIPY", None).solve(deepcopy(program)).objective
    monkeypatch.setattr("pandapower_scopf.solvers.highs._SPARE_ITERATIONS", 1 - len(program.rhs))
    monkeypatch.setattr("pandapower_scopf.solvers.highs.stalled_after", lambda rows, columns: per_line * rows)
    runs, run = [], highs_api.run
    monkeypatch.setattr(highs_api, "run", lambda *arguments: runs.append(1) or run(*arguments))
    assert solver.solve(program).objective == pytest.approx(best)
    assert (len(runs), solver.last_limit) == (attempts, None)


def test_a_probe_gives_duals():
    program = random_lp(1)
    program.offset = 0.0
    found = Probe(program, np.inf).minimise(np.arange(30), program.cost)
    assert dual_bound(program, found.duals) == pytest.approx(found.objective) and found.iterations > 0


def test_the_small_solver_agrees_with_scipy():
    small, rng, seen = SmallSolver(), np.random.default_rng(0), set()
    for trial in range(30):
        matrix, cost, middle = rng.normal(size=(4, 12)), rng.normal(size=12), rng.normal(size=4) * 2
        binary = np.arange(12) < 4 * (trial % 2)
        found = small.solve(SmallProgram(cost, np.zeros(12), np.ones(12), matrix, middle - 0.2, middle + 0.2), binary)
        rows = LinearConstraint(matrix, middle - 0.2, middle + 0.2)
        other = milp(cost, integrality=binary, bounds=Bounds(0, 1), constraints=rows, options={"mip_rel_gap": 0})
        seen.add(found.status)
        assert (found.objective, found.bound if other.success else np.inf) == pytest.approx(
            (other.fun if other.success else np.inf,) * 2, abs=1e-5
        )
        if other.success and not binary.any():
            active = middle - 0.2 * np.sign(found.duals)
            assert found.duals @ active + found.reduced_costs.clip(max=0).sum() == pytest.approx(found.objective)
    assert seen == {"optimal", "infeasible"}
    free, one = np.full(2, np.inf), np.ones(1)
    assert small.solve(SmallProgram(np.array([1.0, 2.0]), -free, free, np.ones((1, 2)), one, one)).status == "unbounded"
    assert small.solve(SmallProgram(*[np.zeros(0)] * 3, np.zeros((1, 0)), one, one)).status == "infeasible"


def test_a_small_lp_hears_its_checkpoint_once_the_first_attempt_has_stalled(monkeypatch):
    def checkpoint():
        raise TimeoutError

    rng = np.random.default_rng(2)
    lp = rng.normal(size=40), np.zeros(40), np.ones(40), rng.normal(size=(20, 40)), -np.ones(20), np.ones(20)
    assert SmallSolver(checkpoint).solve(SmallProgram(*lp)).status == "optimal"
    monkeypatch.setattr("pandapower_scopf.solvers.small.stalled_after", lambda *_: 0)
    with pytest.raises(TimeoutError):
        SmallSolver(checkpoint).solve(SmallProgram(*lp))


@pytest.fixture(scope="module")
def best_knapsack():
    return solvers.make_solver("GUROBI", None).solve(knapsack(40, 5)[0]).objective


@pytest.mark.mostly_slow(every=11)
@pytest.mark.parametrize(
    ("name", "options", "limit"),
    [
        ("HIGHS", {"mip_max_nodes": 1}, "node limit"),
        ("HIGHS", {"mip_max_nodes": 0}, "node limit"),
        ("HIGHS", {"mip_max_improving_sols": 1}, "solution limit"),
        ("HIGHS", {"objective_target": 500.0}, "objective target"),
        ("HIGHS", {"objective_bound": -500.0}, "objective cutoff"),
        ("HIGHS", {"highs_options": {"time_limit": 0}}, "time limit"),
        ("SCIPY", {"node_limit": 1}, "node limit"),
        ("SCIPY", {"objective_bound": -1500.0}, "objective cutoff"),
        ("SCIPY", {"scipy_options": {"time_limit": 0}}, "time limit"),
        ("SCIP", {"limits/nodes": 1}, "node limit"),
        ("SCIP", {"limits/totalnodes": 0}, "node limit"),
        ("SCIP", {"limits/solutions": 1}, "solution limit"),
        ("SCIP", {"limits/bestsol": 1}, "solution limit"),
        ("SCIP", {"limits/stallnodes": 1}, "stall limit"),
        ("SCIP", {"limits/memory": 0}, "memory limit"),
        ("SCIP", {"limits/primal": 500}, "objective target"),
        ("SCIP", {"limits/dual": -500}, "bound target"),
        ("SCIP", {"scip_params": {"limits/time": 0}}, "time limit"),
        ("GUROBI", {"NodeLimit": 0}, "node limit"),
        ("GUROBI", {"SolutionLimit": 1}, "solution limit"),
        ("GUROBI", {"IterationLimit": 1}, "iteration limit"),
        ("GUROBI", {"WorkLimit": 0}, "work limit"),
        ("GUROBI", {"SoftMemLimit": 1e-9}, "memory limit"),
        ("GUROBI", {"MemLimit": 1e-4}, "memory limit"),
        ("GUROBI", {"BestObjStop": 500}, "objective target"),
        ("GUROBI", {"BestBdStop": -500}, "objective target"),
        ("GUROBI", {"Cutoff": -500}, "objective cutoff"),
        ("GUROBI", {"time_limit": 0}, "time limit"),
    ],
)
def test_a_users_limit_is_named_and_claims_nothing_false(name, options, limit, best_knapsack):
    program, weights, _ = knapsack(40, 5)
    with solvers.make_solver(name, options) as solver:
        found = solver.solve(program, seconds=60)
    assert (found.status, solver.last_limit) == ("time_limit", f"the {limit} in solver_options")
    assert found.bound <= best_knapsack + 1e-6 and best_knapsack <= found.objective + 1e-6
    assert found.x is None or (weights @ found.x <= weights.sum(axis=1) / 2 + 1e-5).all()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("HIGHS", {"simplex_iteration_limit": 1}),
        ("HIGHS", {"objective_bound": -1e6, "presolve": "off"}),
        ("SCIPY", {"maxiter": 1}),
        ("GUROBI", {"IterationLimit": 1}),
        ("GUROBI", {"Cutoff": -1e6}),
        ("SCIP", {"limits/time": 0}),
    ],
)
def test_an_lp_that_stops_at_a_limit_gives_neither_point_nor_bound(name, options):
    solver = solvers.make_solver(name, options)
    found = solver.solve(random_lp(0))
    assert (found.status, found.x, found.bound) == ("time_limit", None, -np.inf)
    assert "solver_options" in solver.last_limit


@pytest.mark.parametrize(
    ("name", "option"), list(zip(SOLVERS, ["time_limit", "limits/time", "TimeLimit", "time_limit"], strict=True))
)
def test_the_lesser_time_limit_holds(name, option):
    solver = solvers.make_solver(name, {option: np.inf})
    assert solver.solve(split_exactly(), seconds=0.05).status == "time_limit"
    assert solver.last_limit == "the time limit"
    assert solver.solve(knapsack(6, 1)[0]).status == "optimal" and solver.last_limit is None


@pytest.mark.mostly_slow(every=4)
@pytest.mark.parametrize("name", SOLVERS)
def test_an_iteration_limit_stops_a_milp_at_the_same_point_each_time(name, best_knapsack):
    program, solver = knapsack(40, 5)[0], solvers.make_solver(name, None)
    program.iteration_limit = 60
    first, second = solver.solve(program), solver.solve(program)
    assert (first.status, solver.last_limit) == ("time_limit", WORK_LIMIT)
    assert -np.inf < first.bound == second.bound < best_knapsack <= first.objective + 1e-6 < np.inf
    assert first.iterations > 0 or name == "SCIPY"
    program = random_lp(0)
    program.iteration_limit = 1
    found = solver.solve(program)
    assert found.status == "optimal" and found.iterations > 1


@pytest.mark.parametrize(
    ("name", "options"),
    [("HIGHS", {"time_limit": 0}), ("SCIP", {"limits/time": 0}), ("GUROBI", {"Cutoff": -1}), ("SCIPY", {"maxiter": 0})],
)
def test_a_run_that_a_users_limit_stops_says_so(name, options):
    net, keywords = random_problem(4)
    with pytest.raises(ScopfTimeLimit, match="(limit|cutoff) in solver_options"):
        pp.runscopf_pr(net, solver=name, solver_options=options, **keywords)


def test_every_status_of_every_solver_is_a_verdict_a_limit_or_a_known_failure():
    others = {
        name
        for name, status in highspy.HighsModelStatus.__members__.items()
        if status not in highs_api.VERDICTS and not highs_api.limit_of(status, {})
    }
    assert {name for name in others if "Error" not in name} <= {"kNotset", "kModelEmpty", "kUnknown", "kHighsInterrupt"}
    known = {*gurobi._VERDICTS, *gurobi._LIMITS, gp.GRB.INTERRUPTED}
    others = {name for name in dir(gp.GRB.Status) if name.isupper() and getattr(gp.GRB, name) not in known}
    assert others <= {"LOADED", "NUMERIC", "SUBOPTIMAL", "INPROGRESS", "LOCALLY_OPTIMAL", "LOCALLY_INFEASIBLE"}
    names = {name.lower() for name in dir(pyscipopt.SCIP_STATUS) if name.isupper()}
    assert names - {*scip._VERDICTS, *scip._LIMITS} <= {"unknown", "userinterrupt", "terminate"}


@pytest.mark.parametrize("name", ["HIGHS", "SCIPY"])
def test_numbers_that_the_solver_refuses_are_not_called_infeasible(name):
    program = Program()
    program.add_rows(
        "rows", [(np.array([[1e18, 1.0]]), program.add_columns("x", 2, 0.0, 1.0, cost=1.0))], np.array([1.0])
    )
    with pytest.raises(ScopfNotSolved, match="orders of magnitude"):
        solvers.make_solver(name, None).solve(program)


def test_ctrl_c_stops_highs(monkeypatch):
    ended, run = [], highspy.Highs.run

    def pressed_while_running(highs):
        pressed = []
        highs.cbMipInterrupt.subscribe(lambda _: pressed or pressed.append(_thread.interrupt_main()))
        try:
            run(highs)
        finally:
            ended.append(highs.getModelStatus())

    monkeypatch.setattr(highspy.Highs, "run", pressed_while_running)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores Ctrl-C
    try:
        with pytest.raises(KeyboardInterrupt):
            solvers.make_solver("HIGHS", None).solve(split_exactly(), seconds=30)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert ended == [highspy.HighsModelStatus.kInterrupt]


def test_a_small_milp_stops_when_its_checkpoint_raises_and_the_next_is_solved():
    program, late = split_exactly(), [True]

    def checkpoint():
        if late:
            raise TimeoutError

    small = SmallSolver(checkpoint)
    rows = program.matrix.toarray(), np.where(program.equal, program.rhs, -np.inf), program.rhs
    with pytest.raises(TimeoutError):
        small.solve(SmallProgram(program.cost, program.lower, program.upper, *rows), program.binary)
    late.clear()
    weights, one = np.array([[3.0, 5.0, 7.0]]), np.ones(3)
    packing = SmallProgram(-np.array([4.0, 6.0, 9.0]), 0 * one, one, weights, np.zeros(1), np.array([11.0]))
    found = small.solve(packing, one > 0)
    assert found.objective == pytest.approx(-13.0)


@pytest.mark.slow
def test_a_call_takes_one_gurobi_environment_and_gives_it_back(monkeypatch):
    events = []

    class Counted(gp.Env):
        def start(self):
            events.append("start")
            return super().start()

        def dispose(self):
            events.append("dispose")
            super().dispose()

    monkeypatch.setattr(gp, "Env", Counted)
    net, options = random_problem(4)
    assert pp.runscopf_pr(net, solver="gurobi", **options).iterations > 3
    assert events.count("start") == 1 and events[:2] == ["start", "dispose"]


def test_a_licence_failure_is_the_solvers_and_shows_no_secret(monkeypatch):
    class Unlicensed:
        def __init__(self, empty):
            self.given = {}

        def setParam(self, name, value):  # noqa: N802
            self.given[name] = value

        def start(self):
            raise gp.GurobiError(gp.GRB.Error.NO_LICENSE, f"No licence for {self.given}")

        def dispose(self):
            pass

    monkeypatch.setattr(gp, "Env", Unlicensed)
    options = {"WLSSecret": "hunter2", "LicenseID": 987654}
    with pytest.raises(ScopfNotSolved, match="No licence.*Check its licence") as raised:
        pp.runscopf_pr(pn.case9(), solver="gurobi", solver_options=options)
    shown = "".join(traceback.format_exception(raised.value))
    assert "hunter2" not in shown and "987654" not in shown


@pytest.mark.parametrize("name", SOLVERS)
def test_a_password_under_a_misspelt_name_is_not_shown(name, capfd):
    options = {"ServerPasword": "hunter2"}
    with pytest.raises(ScopfInputError, match="ServerPasword") as raised:
        solvers.make_solver(name, options).solve(knapsack(6, 1)[0])
    assert "hunter2" not in "".join([*traceback.format_exception(raised.value), *capfd.readouterr()])


def test_which_options_are_secret():
    secret = "WLSSecret WLSAccessID WLSToken LicenseID CloudSecretKey CSAPISecret CSAuthToken ServerPassword api_key"
    assert all(map(is_secret, secret.split()))
    assert not any(map(is_secret, ["PrePasses", "MIPGap", "threads", "limits/nodes", "WLSTokenDuration"]))
    assert redacted({"a": {"Password": "x"}, "b": 1}) == {"a": {"Password": "***"}, "b": 1}


def test_silence_holds_in_its_own_thread_only_and_leaves_none_behind():
    inside, leave = threading.Event(), threading.Event()

    def other():
        with silenced():
            inside.set()
            leave.wait(30)
            warnings.warn("hidden in the other thread", stacklevel=1)

    with pytest.warns(UserWarning) as caught:
        thread = threading.Thread(target=other)
        with silenced():
            thread.start()
            inside.wait(30)
            warnings.warn("hidden here", stacklevel=1)
        warnings.warn("during", stacklevel=1)
        leave.set()
        thread.join()
        warnings.warn("after", stacklevel=1)
    assert [str(each.message) for each in caught] == ["during", "after"]
