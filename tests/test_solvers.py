"""Each adapter reads status, incumbent and bound correctly, and says what is wrong when it cannot run."""

import itertools

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from random_grids import optimum, random_problem

from pandapower_scopf import ScopfInputError
from pandapower_scopf.model.program import Program
from pandapower_scopf.solvers import choice as solvers
from pandapower_scopf.solvers.base import Solver
from pandapower_scopf.solvers.gurobi import Gurobi

SOLVERS = ["HIGHS", "SCIP", "GUROBI", "SCIPY"]
OFFSET = 1000.0


def knapsack(items, rows, seed=0):
    rng = np.random.default_rng(seed)
    weights, values = rng.uniform(10, 100, (rows, items)), rng.uniform(40, 60, items)
    program = Program()
    chosen = program.add_binaries(items)
    program.cost[chosen], program.offset = -values, OFFSET
    program.add_rows([(weights, chosen)], weights.sum(axis=1) / 2)
    return program, weights, values


def split_exactly(items=60, rows=7):
    """A market-split problem: solvers find neither a solution nor a proof that there is none for hours."""
    weights = np.random.default_rng(0).integers(1, 100, (rows, items)).astype(float)
    program = Program()
    chosen = program.add_binaries(items)
    program.cost[chosen] = 1.0
    program.add_rows([(weights, chosen)], weights.sum(axis=1) // 2, equal=True)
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


@pytest.mark.parametrize("name", SOLVERS)
def test_out_of_time_with_an_incumbent_gives_it_and_a_bound(name):
    program, weights, values = knapsack(200, 30)
    found = solvers.make_solver(name, None).solve(program, seconds=2.0)
    assert found.status == "time_limit"
    assert (weights @ found.x <= weights.sum(axis=1) / 2 + 1e-5).all()
    assert OFFSET - values.sum() < found.bound < found.objective == pytest.approx(OFFSET - values @ found.x)


@pytest.mark.parametrize("name", SOLVERS)
def test_infeasible_unbounded_and_fixed_binaries(name):
    solver = solvers.make_solver(name, None)
    program, _, values = knapsack(6, 1)
    with program.holding(np.arange(5), np.zeros(5)):
        assert solver.solve(program).objective == pytest.approx(OFFSET - values[5])
    empty_row = program.add_rows([], np.array([-1.0]))
    assert solver.solve(program).status == "infeasible"
    program.drop_rows(empty_row)
    program.add_rows([(-np.ones((1, 6)), np.arange(6))], np.array([-6.0]))
    assert solver.solve(program).status == "infeasible"
    program = Program()
    free = program.add_columns(2, cost=[1.0, 2.0])
    program.add_rows([(np.ones((1, 2)), free)], np.array([5.0]), equal=True)
    assert solver.solve(program).status == "unbounded"


@pytest.mark.parametrize("name", ["HIGHS", "GUROBI"])
def test_duals_are_derivatives_by_the_right_hand_side(name):
    program = Program()
    output = program.add_columns(2, 0.0, 100.0, cost=[10.0, 30.0])
    program.add_rows([(1.0, output[:1])], np.array([40.0]))
    program.add_rows([(np.ones((1, 2)), output)], np.array([70.0]), equal=True)
    assert solvers.make_solver(name, None).solve(program).duals == pytest.approx([-20.0, 30.0])


def test_a_solver_of_unknown_ways_is_not_credited_with_a_closed_gap(monkeypatch):
    monkeypatch.setattr(solvers, "Scipy", Solver)
    net, options = random_problem(4)
    best = optimum(net, **options)
    result = pp.runscopf_pr(net, solver="scipy", method="ef", **options)
    assert (result.status, result.solver) == ("optimal", "SCIPY")
    assert result.objective == pytest.approx(best, rel=2e-4)
    assert result.lower_bound < best and 5e-5 < result.gap < 3e-4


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
    program.add_rows([(np.ones((1, 2500)), program.add_columns(2500, 0.0, 1.0, cost=-1.0))], np.array([7.0]))
    try:
        assert solvers.make_solver("GUROBI", None).solve(program).objective == -7.0  # with a full licence
    except ScopfInputError as error:
        assert "size-limited licence" in str(error) and "2,500" in str(error) and "HIGHS" in str(error)


@pytest.mark.parametrize("name", ["HIGHS", "SCIP", "GUROBI"])
def test_a_bad_solver_option_is_named(name):
    with pytest.raises(ScopfInputError, match="no_such_option"):
        pp.runscopf_pr(pn.case9(), solver=name, solver_options={"no_such_option": 1})


def test_highs_takes_a_change_of_threads():
    net, options = random_problem(4)
    costs = [pp.runscopf_pr(net, solver_options={"threads": count}, **options).cost for count in (1, 2)]
    assert costs == pytest.approx([optimum(net, **options)] * 2)
    assert pp.runscopf_pr(net, **options).cost == pytest.approx(costs[0])
