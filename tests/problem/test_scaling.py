"""Other units of power and price change the figures, and nothing else."""

from dataclasses import dataclass

import numpy as np
import pandapower as pp
import pytest
from three_units import three_units

from pandapower_scopf.net.case import read_case
from pandapower_scopf.options import Options
from pandapower_scopf.problem.decision import Decision
from pandapower_scopf.problem.scaling import scaled


def test_a_new_field_is_scaled_by_its_name():
    @dataclass
    class Data:
        limit_mw: float | None
        stored_mwh: dict
        start_cost: float
        shedding_price: float
        efficiency: float

    data = Data(None, {"up": 1.0}, 1.0, 1.0, 1.0)
    assert scaled(data, 2.0, 3.0) == Data(None, {"up": 2.0}, 6.0, 3.0, 1.0)


def test_a_decision_costs_the_same_in_other_units():
    net = three_units()
    net.poly_cost[["cp0_eur", "cp2_eur_per_mw2"]] = 7.0, 0.1
    net.poly_cost = net.poly_cost.iloc[:2]
    pp.create_pwl_cost(net, 2, "gen", [[0, 10, 20.0], [10, 100, 50.0]])
    net.gen["response_price_eur_per_mw"] = 2.0
    problem = read_case(net, "generators", Options(gamma=0.25), []).problem
    decision = Decision.of(problem, np.array([30.0, 20.0, 30.0]))
    by_hand = (7 + 300 + 90) + (7 + 600 + 40) + (200 + 1000) + 3 * 25 * 2

    assert decision.cost == pytest.approx(by_hand)
    assert decision.on_problem(scaled(problem, 8.0, 0.25), 8.0).cost == pytest.approx(2 * by_hand)
