"""Redispatch prices, ramps and sheddable loads, on nets that can be worked out by hand."""

import numpy as np
import pandapower as pp
import pytest
from nets import STRICT_WARNINGS, corridor, dcline, dcopf, near, unit

from pandapower_scopf import ScopfInfeasible, ScopfInputError, ScopfWarning

pytestmark = STRICT_WARNINGS

PRICES = ["redispatch_up_eur_per_mw", "redispatch_down_eur_per_mw"]


def congested(*prices):
    """The schedule sends 90 MW over a line of 60 MW. The slack's own set point is wrong, and does not count."""
    net = corridor(60)
    net.gen["p_mw"], net.gen["scaling"] = [5.0, 20.0], [1.0, 0.5]
    if prices:
        net.poly_cost[PRICES] = prices
    return net


def test_redispatch_costs_what_the_moves_cost():
    net = congested((12.0, -8.0), (35.0, 1.0))
    assert dcopf(net, redispatch=True).cost == near(30 * (35 - 8))
    assert net.res_gen.p_mw.tolist() == near([60.0, 40.0])


def test_without_prices_redispatch_counts_the_mw_and_ignores_other_costs():
    net = congested()
    net.poly_cost["cp2_eur_per_mw2"] = -1.0
    assert dcopf(net, redispatch=True).cost == near(60.0)


def test_a_load_is_priced_by_its_consumption_and_an_unpriced_unit_stays_put():
    net = congested((1.0, 2.0), (np.nan, np.nan))
    index = unit(net, 1, 50.0, table="load", p_mw=45.0)
    pp.create_poly_cost(net, index, "load", 0.0, **dict(zip(PRICES, (1000.0, 7.0), strict=True)))
    net.load.loc[0, "p_mw"] = 55.0
    assert dcopf(net, redispatch=True).cost == near(30 * (2 + 7))
    assert net.res_gen.p_mw.tolist() == near([60.0, 10.0])


def test_a_unit_that_stays_put_still_responds_and_is_still_lost():
    net = congested((1.0, 1.0), (np.nan, np.nan))
    net.line["max_loading_percent"] = 200.0
    assert pp.runscopf_pr(net, redispatch=True).cost == near(0.0)
    assert net.res_scopf_contingency.lost_p_mw.tolist() == near([90.0, 10.0])


def test_a_dc_line_is_redispatched_by_its_from_power():
    net = congested((3.0, 3.0), (np.nan, np.nan))
    dcline(net, 0, 1, 50.0, loss_percent=20.0, p_mw=10.0)
    with pytest.raises(ScopfInfeasible):
        dcopf(net, redispatch=True)
    pp.create_poly_cost(net, 0, "dcline", 0.0, **dict(zip(PRICES, (2.0, 0.0), strict=True)))
    # It must deliver 30 MW in place of 8, and the slack covers the further losses.
    assert dcopf(net, redispatch=True).cost == near(27.5 * 2 + 5.5 * 3)


@pytest.mark.parametrize(
    ("prices", "expected"), [((5.0, -6.0), "add up to less than 0"), ((np.inf, 1.0), "not a finite")]
)
def test_bad_redispatch_prices_are_faults_only_when_used(prices, expected):
    net = congested(prices, (1.0, 1.0))
    assert dcopf(net).cost == near(1800.0)
    with pytest.raises(ScopfInputError, match=f"poly_cost 0: .*{expected}"):
        dcopf(net, redispatch=True)


def test_half_a_pair_of_prices_is_named():
    net = congested((1.0, 1.0), (1.0, np.nan))
    net.line["max_loading_percent"] = 200.0
    with pytest.warns(ScopfWarning, match="poly_cost 1: one redispatch price counts as none"):
        dcopf(net, redispatch=True)


def corrected(net, **keywords):
    """One line of 40 MW is left, which may carry anything until the operator has acted."""
    return pp.runscopf_pr(net, contingencies=[("line", 0)], emergency_factor=np.inf, corrective_minutes=10, **keywords)


@pytest.mark.parametrize(("ramps", "import_mw"), [([np.nan, np.nan], 80), ([np.nan, 1.5], 55), ([0.0, np.inf], 40)])
def test_ramps_limit_the_correction(ramps, import_mw):
    net = corridor(40, 40)
    net.gen["ramp_mw_per_min"] = ramps
    corrected(net)
    assert net.res_gen.p_mw[0] == near(import_mw)


def test_a_dc_line_ramps_at_its_sending_end():
    net = corridor(40, 40)
    net.gen["ramp_mw_per_min"] = [np.nan, 0.0]
    dcline(net, 1, 0, 100.0, loss_percent=50.0, p_mw=-1.0)
    net.dcline["ramp_mw_per_min"] = 2.0
    corrected(net)
    assert net.res_line.p_from_mw.sum() == near(40 + 0.5 * 20)


@pytest.mark.parametrize(("value", "cause"), [(-1.0, "is negative"), ("fast", "is not a number")])
def test_a_bad_ramp_is_a_fault_only_when_used(value, cause):
    net = corridor(40, 40)
    net.gen["ramp_mw_per_min"] = [value, 1.0]
    assert dcopf(net).cost == near(1400.0)
    with pytest.raises(ScopfInputError, match=f"gen 0: ramp_mw_per_min {cause}"):
        corrected(net)


def test_only_sheddable_loads_are_shed_and_keep_their_power_factor():
    net = corridor(40, 40)
    net.gen["ramp_mw_per_min"] = [np.nan, 0.0]
    net.load.loc[0, "p_mw"] = 80.0
    pp.create_load(net, 1, 40.0, q_mvar=8.0, scaling=0.5)
    net.load["sheddable"] = [False, None]
    result = corrected(net, shedding_price=5.0)
    assert (result.cost, result.objective) == near((60 * 10 + 40 * 30, 1800 + 20 * 5))
    after = result.post_contingency_net(0, corrected=True)
    pp.rundcpp(after, numba=False)
    assert after.res_load.p_mw.tolist() == near([80.0, 0.0]) and after.load.q_mvar[1] == near(0.0)
    assert after.res_line.loading_percent[1] == near(100.0)


def test_a_load_that_is_lost_cannot_be_shed_again():
    net = corridor(40, 40)
    net.gen["ramp_mw_per_min"] = [np.nan, 0.0]
    pp.create_load(net, 1, 10.0)
    net.load["sheddable"] = [False, True]
    keywords = {"emergency_factor": np.inf, "corrective_minutes": 10, "shedding_price": 1.0}
    pp.runscopf_pr(net, contingencies=[[("line", 0), ("load", 1)]], **keywords)
    assert net.res_gen.p_mw[0] == near(50.0)
