"""Figures in Hz against hand calculations and an integration of the swing equation."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from pandapower_scopf import ScopfInfeasible, ScopfInputError, ScopfWarning, assess, plotting, run_study

pytestmark = pytest.mark.filterwarnings("ignore::pandapower_scopf.ScopfWarning")
TRIP = {"contingencies": [("gen", 0)]}


def island(sn_mva=1.0, net=None):
    """Gen 0 makes 100 MW at 10 per MW. Gen 1, of 400 MVA with an H of 5 s, makes the other 100 at 50."""
    net = pp.create_empty_network(sn_mva=sn_mva) if net is None else net
    one, other = pp.create_buses(net, 2, 110.0)
    pp.create_line_from_parameters(net, one, other, 1.0, 0.0, 0.4, 0.0, 2.0)
    for bus, most_mw, price, own in ((one, 100.0, 10.0, {"inertia_s": 3.0}), (other, 300.0, 50.0, {"inertia_s": 5.0})):
        more = {"sn_mva": 400.0, "slack": True} if bus == other else {}
        index = pp.create_gen(net, bus, 100.0, min_p_mw=0.0, max_p_mw=most_mw, **own, **more)
        pp.create_poly_cost(net, index, "gen", price)
    pp.create_load(net, other, 200.0)
    return net


def figures(net, row=0):
    return tuple(net.res_scopf_contingency.loc[row, ["deviation_hz", "rocof_hz_per_s", "nadir_hz"]])


@pytest.mark.parametrize("sn_mva", [1.0, 100.0])
def test_the_figures_of_one_survivor(sn_mva):
    """It ramps to its headroom of 200 MW in 10 s, so 250 MWs are missing when it makes up the loss after 5 s."""
    net = island(sn_mva)
    net.gen["droop_percent"] = 2.0
    result = assess(net, max_deviation_hz=1.0, **TRIP)
    assert figures(net) == pytest.approx((1 / 3, 1.25, 50 * 250 / 4000))
    assert all(words in str(result) for words in ("1.25 Hz/s at worst, after losing gen 0", "2,300 MWs on line"))
    assert list(net.res_scopf_response.iloc[1][["held_mw", "largest_call_mw"]]) == pytest.approx([200, 100])


def test_figures_without_data_are_unknown():
    net = island()
    assess(net, contingencies=[("gen", 0), ("line", 0)], islanding="rebalance")
    assert np.isnan(figures(net)[0]) and figures(net, 1)[1:] == pytest.approx((1.25, 3.125))
    del net.gen["inertia_s"]
    assess(net, **TRIP)
    assert np.isnan(figures(net)).all()


def test_only_running_survivors_give_inertia_and_at_their_full_rating():
    net = island()
    pp.create_gen(net, 1, 0.0, min_p_mw=10.0, max_p_mw=500.0, inertia_s=9.0, committable=True)
    net.gen.loc[1, "min_p_mw"] = 100.0
    assess(net, **TRIP)
    assert figures(net)[1] == pytest.approx(1.25)


def test_each_island_has_its_own_inertia_and_an_infinite_bus_needs_none():
    net = island(net=island(net=island()))
    net.gen.loc[3, "inertia_s"], net.gen.loc[[4, 5], ["inertia_s", "slack"]] = 10.0, (np.nan, False)
    pp.create_ext_grid(net, 4)
    result = assess(net, contingencies=[("gen", 0), ("gen", 2), ("gen", 4)], max_rocof_hz_per_s=1.0)
    assert list(net.res_scopf_contingency.rocof_hz_per_s) == pytest.approx([1.25, 0.625, 0.0])
    assert not result.secure and list(net.res_scopf_contingency.status) == [
        "frequency limit broken",
        "secure",
        "secure",
    ]


def test_the_loss_of_a_load_raises_the_frequency():
    net = island()
    pump = pp.create_load(net, 1, 0.0, min_p_mw=0.0, max_p_mw=100.0, controllable=True)
    pp.create_poly_cost(net, pump, "load", -90.0)
    pp.runscopf_pr(net, contingencies=[("load", pump)], max_rocof_hz_per_s=0.5)
    assert net.res_load.p_mw[pump] == pytest.approx(0.5 * 2 * 2300 / 50)


def test_damping_acts_at_the_loads_own_bus():
    net = island()
    net.load["bus"], net.gen["gamma"] = 0, 0.3
    result = pp.runscopf_pr(net, max_deviation_hz=0.5, load_damping_percent_per_hz=10.0, **TRIP)
    after = result.post_contingency_net(0)
    pp.rundcpp(after, numba=False)
    assert (net.res_gen.p_mw[0], after.res_load.p_mw[0], after.res_line.p_to_mw[0]) == pytest.approx((100, 190, 190))


def swing(net, governor):
    """The lowest frequency after losing gen 0. ``governor`` gives the rate of change of each survivor's response."""
    held_mw, seconds = net.res_scopf_response.held_mw[1:].to_numpy(), net.gen.response_seconds[1:].to_numpy()

    def slope(time, state):
        return [
            50 * (100 - state[1:].sum()) / (2 * net.res_scopf.inertia_mws[0] - 600),
            *governor(time, state, held_mw, seconds),
        ]

    return solve_ivp(slope, (0, 15), np.zeros(3), max_step=0.01).y[0].max()


@pytest.mark.slow
def test_the_nadir_against_the_swing_equation():
    net = island()
    pp.create_gen(net, 1, 0.0, min_p_mw=0.0, max_p_mw=40.0, inertia_s=2.0)
    net.gen["response_seconds"] = [10.0, 10.0, 1.0]
    assess(net, **TRIP)
    nadir_hz = figures(net)[2]
    ramping = swing(net, lambda time, _, held, seconds: held / seconds * (time < seconds))
    assert ramping == pytest.approx(nadir_hz, rel=2e-3)
    # Governors with a lag: one that gives 95 % in the response time, and one whose time constant is that time.
    quick, slow = (swing(net, lambda _, x, held, seconds, k=k: k * (held - x[1:]) / seconds) for k in (3, 1))
    assert (quick / nadir_hz, slow / nadir_hz) == pytest.approx((0.42, 1.27), abs=0.01)


@pytest.mark.parametrize("limit", [{"max_rocof_hz_per_s": 1.0}, {"max_nadir_hz": 1.5}, {"gamma": 0.2}])
def test_prices_against_finite_differences(limit):
    def cost(inertia_mws=0.0, response_mw=0.0):
        net = island()
        pp.create_gen(
            net, 1, 0.0, controllable=False, min_p_mw=-1.0, max_p_mw=1.0, gamma=response_mw, inertia_s=inertia_mws
        )
        return pp.runscopf_pr(net, **TRIP, **limit).cost, net

    (base, net), step = cost(), 0.05
    run, kind = (
        net.res_scopf.iloc[0],
        {"max_rocof_hz_per_s": "rocof", "max_nadir_hz": "nadir", "gamma": "reserve"}[min(limit)],
    )
    assert list(net.res_scopf_constraint.kind) == [kind]
    assert run.inertia_price_eur_per_mws == pytest.approx((base - cost(inertia_mws=step)[0]) / step, rel=5e-3, abs=1e-3)
    assert run.response_price_eur_per_mw == pytest.approx((base - cost(response_mw=step)[0]) / step, rel=5e-3, abs=1e-3)


@pytest.mark.parametrize("price", [np.nan, 1.0])
def test_the_frequency_settles_within_the_limit_on_its_nadir(price):
    """Gen 1 is quick, and gives 150 MW per Hz. So 0.4 Hz call 60 MW from it, whatever a signal of 1 stands for."""
    net = island()
    net.gen[["droop_percent", "response_seconds", "response_price_eur_per_mw"]] = 4.0, 0.1, price
    limits = {"max_deviation_hz": 1.0, "max_nadir_hz": 0.4} | TRIP
    assert not assess(net, **limits).secure
    pp.runscopf_pr(net, **limits)
    assert (net.res_gen.p_mw[0], figures(net)[2]) == pytest.approx((60, 0.4))
    assert net.res_scopf_constraint.kind[0] == "nadir"
    assert price > 0 or net.res_scopf.response_price_eur_per_mw[0] == pytest.approx(0.4 * 40)
    net.gen.loc[0, "min_p_mw"] = 100.0
    with pytest.raises(ScopfInfeasible, match=r"max_nadir_hz=0.4.*\(0.\d+ suffices"):
        pp.runscopf_pr(net, **limits)
    assert not pp.runscopf_pr(net, unsecurable="skip", **limits).secure


def test_a_unit_saturates_at_the_response_that_it_sold(tmp_path):
    net = island()
    pp.create_poly_cost(net, pp.create_gen(net, 1, 0.0, min_p_mw=0.0, max_p_mw=30.0), "gen", 99.0)
    net.gen["response_price_eur_per_mw"] = [np.nan, 8.0, np.nan]
    result = pp.runscopf_pr(net, **TRIP)
    assert (result.cost, *net.res_scopf_response.loc[1, ["held_mw", "cost"]]) == pytest.approx((6560, 70, 560))
    assert list(result.post_contingency_net(0).gen.p_mw[1:]) == pytest.approx([170, 30])
    pp.to_json(net, tmp_path / "net.json")
    assert plotting.plot_response(pp.from_json(tmp_path / "net.json")).get_title().endswith("signal 1")
    assert assess(net, **TRIP).cost == pytest.approx(6560)


@pytest.mark.parametrize("keywords", [{"method": "ccga"}, {"power_flow": "ac"}])
def test_a_service_is_refused_by_name_where_it_is_not_honoured(keywords):
    net = island()
    net.gen["response_price_eur_per_mw"] = [np.nan, 8.0]
    with pytest.raises(ScopfInputError, match="response_price_eur_per_mw"):
        pp.runscopf_pr(net, **TRIP, **keywords)


def battery(soc_percent):
    net = island()
    net.gen["gamma"] = 0.0
    pp.create_storage(net, 1, 0.0, 100.0, soc_percent=soc_percent, min_p_mw=-100.0, max_p_mw=100.0, gamma=1.0)
    return net


@pytest.mark.parametrize(("soc_percent", "secured_mw"), [(0.0, 0.0), (10.0, 40.0), (90.0, 100.0)])
def test_a_storage_secures_what_its_charge_can_sustain(soc_percent, secured_mw):
    net = battery(soc_percent)
    assert ("sustain_minutes" in str(pp.runscopf_pr(net, **TRIP))) == (secured_mw < 100)
    pp.runscopf_pr(net, sustain_minutes=15, **TRIP)
    assert net.res_gen.p_mw[0] == pytest.approx(secured_mw)


def test_the_charge_counts_at_both_ends_of_a_step():
    net = battery(0.0)
    net.storage["controllable"] = True
    loads = {"load.p_mw": pd.DataFrame({0: [200.0, 200.0]})}
    study = run_study(net, loads, coupled=True, step_minutes=60, sustain_minutes=6, **TRIP)
    assert list(study.res_gen.query("element_index == 0").p_mw) == pytest.approx([0, 100])


def behind_a_weak_line(max_e_mwh):
    """When gen 0 is lost, the storage answers as strongly as gen 1, through a line of 10 MW."""
    net = island()
    bus = pp.create_bus(net, 110.0)
    pp.create_line_from_parameters(net, 1, bus, 1.0, 0.0, 0.4, 0.0, 10 / 110 / np.sqrt(3), max_loading_percent=100.0)
    pp.create_storage(net, bus, 0.0, max_e_mwh, soc_percent=50.0, min_p_mw=-300.0, max_p_mw=300.0, gamma=1.0)
    return net


@pytest.mark.parametrize(("max_e_mwh", "held_mw", "cheap_mw"), [(1000.0, 300, 20), (6.0, 12, 20), (4.0, 8, 100)])
def test_a_storage_does_not_hold_back_what_its_charge_sustains(max_e_mwh, held_mw, cheap_mw):
    net = behind_a_weak_line(max_e_mwh)
    result = pp.runscopf_pr(net, sustain_minutes=15, **TRIP)
    assert (net.res_gen.p_mw[0], result.lower_bound) == pytest.approx((cheap_mw, 10_000 - 40 * cheap_mw))
    assert list(net.res_scopf_response.iloc[-1][["held_mw", "held_down_mw"]]) == pytest.approx([held_mw] * 2)
    net.storage["max_e_mwh"] = 1000.0
    assert assess(net, sustain_minutes=15, **TRIP).secure == (cheap_mw == 20)


@pytest.mark.slow
def test_a_storage_is_drained_so_that_its_response_fits_a_line():
    """From 3 MWh, giving g MW leaves it 12 - 4 g to answer with. The line carries 12 - 3 g, so g is at least 2/3."""
    net = behind_a_weak_line(6.0)
    net.storage["controllable"] = True
    pp.create_pwl_cost(net, 0, "storage", [[-300, 0, 47], [0, 300, 53]])
    loads = {"load.p_mw": pd.DataFrame({0: [200.0, 200.0]})}
    study = run_study(net, loads, coupled=True, step_minutes=60, sustain_minutes=15, **TRIP)
    assert list(study.res_storage.p_mw) == pytest.approx([-2 / 3, 2 / 3])
    assert study.lower_bound == pytest.approx(2 * 6000 + 6 * 2 / 3)


def test_a_corrective_action_is_sustained_too():
    net = battery(10.0)
    net.storage[["controllable", "gamma", "min_p_mw", "max_p_mw"]] = True, 0.0, -100.0, 0.0
    net.gen[["gamma", "ramp_mw_per_min"]] = 1.0, 0.0
    pp.create_poly_cost(net, 0, "storage", -99.0)
    pp.runscopf_pr(net, sustain_minutes=15, corrective_minutes=10, **TRIP)
    assert net.res_gen.p_mw[0] == pytest.approx(40)


def test_an_outage_that_no_dispatch_survives_is_named_or_given_up():
    net = island()
    net.gen.loc[0, "min_p_mw"] = 100.0
    for keyword in ("max_rocof_hz_per_s", "max_nadir_hz"):
        with pytest.raises(ScopfInfeasible, match=f"{keyword}=1.*gen 0") as caught:
            pp.runscopf_pr(net, **{keyword: 1.0}, **TRIP)
        assert caught.value.diagnosis.kind == "frequency"
        assert not pp.runscopf_pr(net, unsecurable="skip", **{keyword: 1.0}, **TRIP).secure
        assert list(net.res_scopf_contingency.status) == ["skipped: cannot be secured"]


def test_the_plot_ends_at_the_nadir():
    net = island()
    pp.runscopf_pr(net, max_nadir_hz=1.5, **TRIP)
    assert plotting.plot_frequency(net).lines[0].get_ydata()[[0, -1]] == pytest.approx([50, 48.5], abs=1e-3)


def test_bad_input():
    net = island()
    net.gen[["gamma", "droop_percent"]] = [[0.5, 4.0], [np.nan, 0.04]]
    with pytest.warns(ScopfWarning) as caught:
        pp.runscopf_pr(net, max_deviation_hz=0.2, **TRIP)
    said = " ".join(str(each.message) for each in caught)
    assert "gen 0: gamma and droop_percent disagree" in said and "gen 1: droop_percent looks like a fraction" in said
    with pytest.raises(ScopfInputError, match="needs max_deviation_hz"):
        pp.runscopf_pr(net, load_damping_percent_per_hz=2.0)
    with pytest.raises(ScopfInputError, match="the paper, which has no load_damping_percent_per_hz"):
        pp.runscopf_pr(net, load_damping_percent_per_hz=2.0, max_deviation_hz=0.2, method="ccga")
    with pytest.raises(ScopfInputError, match="gen 0 and 1: inertia_s must be 0 or more"):
        pp.runscopf_pr(pp.pandapowerNet(net | {"gen": net.gen.assign(inertia_s=-1.0)}))
    net.gen["inertia_s"] = np.nan
    with pytest.raises(ScopfInputError, match="max_nadir_hz: the island of bus 0 and 1 has no inertia.*gen 0 and 1"):
        pp.runscopf_pr(net, max_nadir_hz=1.0)
