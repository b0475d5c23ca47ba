"""The tree of regions: its rows hold for every true response, and its bounds for every optimum."""

from functools import cache

import audit
import numpy as np
import pandapower as pp
import pytest
from random_features import featured_problem
from random_grids import optimum, random_grid

from pandapower_scopf.dc.state import State
from pandapower_scopf.methods.auto import steps, tree
from pandapower_scopf.methods.restriction import Restriction
from pandapower_scopf.model.master import Master
from pandapower_scopf.model.ordered_response import OrderedResponse
from pandapower_scopf.net.case import read_case
from pandapower_scopf.options import parse_options
from pandapower_scopf.problem.decision import Decision
from pandapower_scopf.problem.horizon import Horizon
from pandapower_scopf.problem.problem import DOWN, UP
from pandapower_scopf.response.box import tight_box
from pandapower_scopf.response.region import Region, implied_by

pytestmark = pytest.mark.filterwarnings("ignore::pandapower_scopf.ScopfWarning")


def with_pumps_and_twins(seed):
    """Losses of both signs, and two equal units at one bus, whose signals tie."""
    net = random_grid(seed, mixed=True, units=7)
    net.gen.loc[1, ["bus", "min_p_mw", "max_p_mw"]] = net.gen.loc[2, ["bus", "min_p_mw", "max_p_mw"]]
    lost = [[("gen", index)] for index in net.gen.index] + [[("gen", 0), ("load", 1)], [("load", 2)]]
    return read_case(net, lost, parse_options({"gamma": 0.6}, []), []).problem


def balanced_dispatch(problem, rng):
    """Some units at a limit, some just short of it, and the twins equal."""
    units = problem.units
    start = rng.choice([-3.0, 0.2, 0.5, 0.9, 3.0], len(units)) + rng.normal(0, 0.05, len(units))
    start[1] = start[2]
    dispatch = np.zeros(len(units))
    for island, demand in enumerate(problem.island_demand_mw):
        low, high, members = -10.0, 10.0, problem.unit_island == island
        for _ in range(60):
            middle = (low + high) / 2
            output = units.lower_mw + np.clip(start + middle, 0, 1) * (units.upper_mw - units.lower_mw)
            low, high = (middle, high) if output[members].sum() < demand else (low, middle)
        dispatch[members] = output[members]
    return dispatch


def region_around(problem, box, calls, dispatch, signal, headroom, rng):
    """Random conditions that the dispatch meets, many of them with equality."""

    def some(flags):
        return tuple(zip(*np.nonzero(flags & (rng.random(flags.shape) < 0.2)), strict=True))

    rank = np.argsort(np.lexsort((rng.random(len(calls)), signal)))
    free, responds = np.outer(signal, problem.units.response_mw), calls.reaches(problem)
    responds &= problem.units.response_mw > 0
    shares = rng.choice([0.0, 0.1, 1.0, 1.0], (2, len(dispatch)))
    return Region(
        dispatch - shares[0] * (dispatch - box.lower_mw),
        dispatch + shares[1] * (box.upper_mw - dispatch),
        order=some((rank[:, None] < rank) & calls.comparable(problem)),
        unused=tuple(call for call in np.flatnonzero(signal == 0) if rng.random() < 0.5),
        saturated=some(responds & (headroom <= free)),
        following=some(responds & (headroom >= free)),
    )


@pytest.mark.mostly_slow(every=6)
@pytest.mark.parametrize("seed", range(6))
def test_the_true_response_meets_the_rows_of_any_region_that_holds_it(seed):
    problem, rng, checked = with_pumps_and_twins(seed), np.random.default_rng(seed), 0
    master, box = Master(Horizon.of(problem)), tight_box(problem, problem.units.lower_mw, problem.units.upper_mw)
    master.add_reserve([box])
    period, reserve, program = master.periods[0], master.snapshots[0].reserve, master.program
    response = OrderedResponse(period, reserve, box)
    response.add(np.flatnonzero(box.responses[UP].possible | box.responses[DOWN].possible))
    calls = response.calls
    for _ in range(40):
        state = State(Decision.of(problem, balanced_dispatch(problem, rng)))
        if state.response.short.any():
            continue
        signal = np.maximum(calls.direction * state.response.signal[calls.event], 0.0)
        headroom = np.array([problem.units.headroom(state.dispatch_mw, each) for each in calls.direction])
        region = region_around(problem, box, calls, state.dispatch_mw, signal, headroom, rng)
        implied = implied_by(problem, calls, region, lambda *ranges: tight_box(problem, *ranges))
        assert implied is not None
        response.confine(implied)

        x = np.zeros(len(program.cost))
        x[period.dispatch], x[response.signal] = state.dispatch_mw, signal
        period.fill(x, state)
        for direction, ranges in implied.box.responses.items():
            true = np.minimum(problem.units.headroom(state.dispatch_mw, direction), ranges.reach_mw)
            columns = reserve.columns(direction)
            x[columns[columns >= 0]] = true[columns >= 0]
            x[reserve.total[direction]] = np.bincount(problem.unit_island, true)
        moves = np.minimum(np.outer(signal, problem.units.response_mw), headroom)
        x[response.move[response.move >= 0]] = moves[response.move >= 0]
        excess = program.matrix @ x - program.rhs
        excess[program.family("DC lines")] = 0.0
        assert np.where(program.equal, np.abs(excess), excess).max() < 1e-6
        assert np.abs(x - np.clip(x, program.lower, program.upper)).max() < 1e-6
        checked += 1
    assert checked >= 3


@pytest.fixture(params=["simplex", "interior"])
def solves(request, monkeypatch):
    """Leaves all the work to the tree, and collects the number of LPs that each one solved."""
    counts, grow = [], tree.Tree.grow

    def counted(self):
        try:
            grow(self)
        finally:
            counts.append(self._solves)

    monkeypatch.setattr(steps, "_bound_and_descend", lambda relaxation, *_: relaxation.solve())
    monkeypatch.setattr(Restriction, "begin", lambda *_: None)
    monkeypatch.setattr(tree.Tree, "grow", counted)
    if request.param == "interior":
        monkeypatch.setattr("pandapower_scopf.methods.tuning.TUNING.simplex_moves", 0)
        monkeypatch.setattr("pandapower_scopf.methods.tuning.TUNING.dense_entries", 3)
    return counts


@cache
def solved_grid(seed):
    net = random_grid(seed, mixed=seed % 2 == 1)
    options = {"contingencies": [[("gen", index)] for index in net.gen.index], "gamma": 0.5}
    options |= {"overload_penalty": 300.0} if seed % 3 == 0 else {}
    return net, options, optimum(net, **options)


@pytest.mark.slow
def test_the_tree_alone_finds_the_optimum_or_proves_that_there_is_none(solves, monkeypatch):
    monkeypatch.setattr(steps, "close_gap", lambda *_: None)
    for net, options, best in map(solved_grid, range(6)):
        audit.check_objective(net, audit.solve(net, **options), best, options)
    assert max(solves) > 8


@pytest.mark.mostly_slow(every=6)
@pytest.mark.parametrize("features", ["groups islanding reordered", "wide_penalty negative", "corrective flowgate"])
def test_the_tree_keeps_its_bounds_valid_on_awkward_grids(solves, features):
    for seed in range(2):
        audit.check_run(*featured_problem(seed, features), replay=False)
    assert solves


@pytest.mark.mostly_slow(every=2)
def test_the_same_input_gives_the_same_tree(solves):
    results = [pp.runscopf_pr(random_grid(0), gamma=0.5, overload_penalty=300.0) for _ in range(2)]
    assert results[0].history.lower_bound.equals(results[1].history.lower_bound)
    assert solves[0] == solves[1]
