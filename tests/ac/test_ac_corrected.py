"""Corrected states under AC, replayed by runpp."""

import copy

import numpy as np
import pandapower as pp
import pytest
from ac_grids import assert_secure, assert_within_limits, empty, gen, line, random_grid, solved, triangle

from pandapower_scopf import ScopfInputError, ScopfNotSolved, assess, check_ac
from pandapower_scopf.methods.tuning import TUNING

pytest.importorskip("casadi")
pytestmark = pytest.mark.filterwarnings("ignore::pandapower_scopf.ScopfWarning")
RULES = {"power_flow": "ac", "contingencies": [("line", 0), ("line", 2)], "emergency_factor": 2.0}


@pytest.fixture
def net():
    net = triangle()
    net.bus["min_vm_nminus1_pu"], net.bus["max_vm_nminus1_pu"] = 0.93, 1.07
    net.gen["ramp_mw_per_min"] = 2.0
    return net


def assert_corrected(net, result, minutes):
    for number in net.res_scopf_contingency.query("status == 'secure'").index:
        state = solved(result.post_contingency_net(number, corrected=True))
        assert_within_limits(state)
        gens = net.gen[state.gen["in_service"][net.gen.index]]
        p_mw = state.res_gen["p_mw"][gens.index]
        assert not ((p_mw - net.res_gen["p_mw"][gens.index]).abs() > minutes * gens["ramp_mw_per_min"] + 0.01).any()
        assert p_mw.between(gens["min_p_mw"] - 0.01, gens["max_p_mw"] + 0.01).all()
        for row in net.res_scopf_action.query("contingency == @number and element == 'gen'").itertuples():
            assert p_mw[row.element_index] == pytest.approx(row.p_mw, abs=1e-3)


@pytest.mark.slow
def test_the_cheap_unit_may_run_as_far_above_the_preventive_dispatch_as_it_can_ramp(net):
    pp.runscopf_pr(net, **RULES | {"emergency_factor": 1.0})
    preventive = net.res_gen.at[0, "p_mw"]
    result = pp.runscopf_pr(net, corrective_minutes=10, **RULES)
    assert net.res_gen.at[0, "p_mw"] == pytest.approx(preventive + 20, abs=4)  # the losses grow after the outage
    assert net.res_scopf_contingency["corrected_loading_percent"].max() == pytest.approx(100, abs=0.2)
    assert_secure(net, result, emergency_factor=2.0)
    assert_corrected(net, result, 10)
    assert result.secure and "within 10 minutes" in str(result)
    assert net.res_bus.at[2, "lam_p"] == pytest.approx(40, abs=0.5)

    table = check_ac(pp.from_json_string(pp.to_json(net)), "all", corrected=True)
    assert table["within_limits"].all() and table["limit_percent"].tolist() == [100] * 3
    assert table["loading_percent"][1:].max() == pytest.approx(100, abs=0.2)
    assert assess(net, corrective_minutes=10.2, **RULES).secure
    assert not assess(net, corrective_minutes=5, **RULES).secure
    assert "best corrective actions" in net.res_scopf_contingency.at[1, "reason"]
    assert not check_ac(net, "all", corrected=True)["within_limits"].all()


def after_the_actions(net, number):
    """The user's own net, edited as the result tables say."""
    state = copy.deepcopy(net)
    state.gen[["p_mw", "vm_pu"]] = net.res_gen[["p_mw", "vm_pu"]]
    state.line.at[net.res_scopf_contingency.at[number, "element_index"], "in_service"] = False
    for row in net.res_scopf_action.query("contingency == @number").itertuples():
        if row.element == "load":
            state.load.at[row.element_index, "q_mvar"] *= row.p_mw / net.load.at[row.element_index, "p_mw"]
        state[row.element].at[row.element_index, "p_mw"] = row.p_mw
    for row in net.res_scopf_setting.query("contingency == @number").itertuples():
        state[row.element].at[row.element_index, row.column] = row.value
    return solved(state)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "pays", "too_dear"), [("shedding_price", 10, 40), ("action_price", 2, 20), ("overload_penalty", 5, 40)]
)
def test_a_remedy_is_bought_where_it_costs_less_than_it_saves(net, name, pays, too_dear, monkeypatch):
    """A MW of cheap power saves 30. It needs a MW shed, 2 MW moved, or up to 2 MW of overload after each outage."""
    monkeypatch.setattr(TUNING, "watch_all_size", 0)
    net.gen.at[0, "ramp_mw_per_min"], cheap_mw = 5.0, []
    for price in (pays, too_dear):
        result = pp.runscopf_pr(net, corrective_minutes=10, **RULES | {name: price})
        states = [after_the_actions(net, number) for number in (0, 1)]
        loading = np.max([each.res_line["loading_percent"].fillna(0) for each in states], axis=0)
        amounts = {
            "shedding_price": sum(200 - each.res_load.at[0, "p_mw"] for each in states),
            "action_price": sum((each.res_gen["p_mw"] - net.res_gen["p_mw"]).abs().sum() for each in states),
            "overload_penalty": (loading / 100 - 1).clip(0).sum() * 3**0.5 * 110 * 0.6,
        }
        assert result.objective - result.cost == pytest.approx(price * amounts[name], abs=0.02 * price)
        assert result.secure == (loading.max() < 100.1) == (name != "overload_penalty" or price == too_dear)
        stored = check_ac(pp.from_json_string(pp.to_json(net)), "all", corrected=True)
        assert stored["loading_percent"][1:].max() == pytest.approx(loading.max(), abs=1e-3)
        cheap_mw.append(net.res_gen.at[0, "p_mw"])
    assert cheap_mw[0] > cheap_mw[1] + 15
    if name != "action_price":
        assert result.objective == pytest.approx(pp.runscopf_pr(net, corrective_minutes=10, **RULES).cost, rel=1e-3)


@pytest.mark.slow
def test_the_price_at_a_bus_counts_the_load_that_must_be_shed(net):
    net.gen["ramp_mw_per_min"], net.gen.at[1, "max_p_mw"] = 10.0, 60.0
    net.gen.at[1, "min_p_mw"] = 60.0
    pp.create_load(net, 2, 0.0, 0.0)
    objectives = []
    for more_mw in (0.0, 1.0):
        net.load.loc[1, ["p_mw", "sheddable"]] = more_mw, False
        objectives.append(pp.runscopf_pr(net, corrective_minutes=10, shedding_price=100, **RULES).objective)
    assert net.res_bus.at[2, "lam_p"] == pytest.approx(objectives[1] - objectives[0], rel=0.02)
    assert net.res_bus.at[2, "lam_p"] == pytest.approx(10 + 2 * 100, rel=0.05)
    assert assess(net, corrective_minutes=10, shedding_price=100, **RULES).secure
    assert not assess(net, corrective_minutes=10, **RULES).secure


def test_a_set_point_is_raised_in_a_corrected_state():
    net = empty(2)
    line(net, 0, 1, 60.0, parallel=2)
    gen(net, 0, 200.0, 10.0, slack=True, vm_pu=1.0)
    pp.create_load(net, 1, 50.0, 35.0)
    net.bus["min_vm_nminus1_pu"], net.gen["ramp_mw_per_min"] = 0.85, 1.0
    result = assess(net, power_flow="ac", contingencies="branches", corrective_minutes=5)
    assert result.secure and net.res_scopf_contingency.at[0, "min_vm_pu"] < 0.92
    (row,) = net.res_scopf_setting.itertuples()
    state = solved(result.post_contingency_net(0, corrected=True))
    assert (row.column, row.before, row.value) == ("vm_pu", 1.0, state.gen.at[0, "vm_pu"])
    assert state.res_bus.at[1, "vm_pu"] == pytest.approx(0.93, abs=2e-3)
    assert check_ac(net, "all", corrected=True).at[1, "min_vm_pu"] == pytest.approx(state.res_bus.at[1, "vm_pu"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_every_corrected_state_of_a_random_grid_holds_under_runpp(seed):
    net = random_grid(seed)
    net.gen["ramp_mw_per_min"] = 2.5
    result = pp.runscopf_pr(net, **RULES | {"contingencies": "all"}, corrective_minutes=10, unsecurable="skip")
    assert net.res_scopf.at[0, "given_up"] <= 1
    assert_corrected(net, result, 10)


def test_the_check_takes_the_corrected_states_of_a_dc_run(net):
    result = pp.runscopf_pr(net, **RULES | {"power_flow": "dc"}, corrective_minutes=10)
    state = result.post_contingency_net(1, corrected=True)
    pp.runpp(state, numba=False)
    row = check_ac(net, 1, corrected=True).iloc[1]
    assert row["loading_percent"] == pytest.approx(np.nanmax(state.res_line["loading_percent"]))
    assert not row["within_limits"] and check_ac(net, 1).at[1, "within_limits"]


def test_what_cannot_be_corrected_is_named(net):
    net.gen["ramp_mw_per_min"] = 0.0
    with pytest.raises(ScopfNotSolved, match="cannot be moved far enough"):
        pp.runscopf_pr(net, power_flow="ac", contingencies=[("load", 0)], corrective_minutes=10)
    with pytest.raises(ScopfInputError, match="cannot take max_actions"):
        pp.runscopf_pr(net, corrective_minutes=10, max_actions=2, **RULES)
