"""Coupled periods on nets that can be worked out by hand, and against the reference costs."""

import copy

import nets
import numpy as np
import pandas as pd
import pytest
from extensive_form import horizon_optimum
from nets import near
from pandapower.toolbox import nets_equal
from reference_remedies import COSTS, LOAD_FACTORS, expected, reference_problem
from test_study import after_snapshot, interrupt, loads
from three_units import COST, GAMMA, three_units

from pandapower_scopf import ScopfInfeasible, ScopfInputError, ScopfNotSolved, create_flowgate, run_study
from pandapower_scopf.network import network
from pandapower_scopf.study import coupled


def plant(ramp_mw_per_hour=np.nan, peaker_mw=100.0):
    """100 MW at a price of 10, with a ramp limit, and a peaker at 50."""
    net = nets.one_bus(0.0, (100.0, 10.0), (peaker_mw, 50.0))
    net.gen["ramp_mw_per_min"] = [ramp_mw_per_hour / 60, np.nan]
    return net


def with_battery(net, bus=0, power_mw=30.0, **columns):
    nets.unit(net, bus, power_mw, table="storage", min_p_mw=-power_mw)
    for column, value in ({"max_e_mwh": 40.0, "soc_percent": 0.0} | columns).items():
        net.storage[column] = value
    return net


def day(net, demand, index=None, more=None, **keywords):
    defaults = {"coupled": True, "contingencies": [], "step_minutes": 60 if index is None else None}
    varied = {key: pd.DataFrame(values, index) for key, values in (more or {}).items()}
    return run_study(net, loads(demand, index) | varied, **defaults | keywords)


def powers(study, table="gen", index=0, column="p_mw"):
    return study[f"res_{table}"].query(f"element_index == {index}")[column].tolist()


@pytest.mark.mostly_slow(every=5)
@pytest.mark.parametrize("name", COSTS.index)
def test_the_reference_costs(name):
    net, options = reference_problem(name, "periods")
    scenarios = {"load.p_mw": pd.DataFrame(np.outer(LOAD_FACTORS, net.load["p_mw"]), columns=net.load.index)}
    if expected(name, "periods") is None:
        with pytest.raises(ScopfInfeasible):
            run_study(net, scenarios, coupled=True, step_minutes=60, **options)
    else:
        study = run_study(net, scenarios, coupled=True, step_minutes=60, tables=[], **options)
        assert study.cost == expected(name, "periods") and study.lower_bound == expected(name, "periods")


def test_without_ramps_and_storage_the_steps_are_independent_and_share_one_factorisation(monkeypatch):
    factorised, factor = [], network.Factor
    monkeypatch.setattr(network, "Factor", lambda matrix: factorised.append(matrix) or factor(matrix))
    monkeypatch.setattr(network, "_last_factor", {})
    net = three_units()
    before = copy.deepcopy(net)
    study = day(net, list(COST), contingencies="generators", gamma=GAMMA, step_minutes=30)
    runs = study.res_scopf
    assert runs["cost"].tolist() == near(list(COST.values())) and (runs["status"] == "optimal").all()
    assert (study.cost, study.lower_bound, study.gap) == near((2400, 2400, 0))
    assert runs["cost_dcopf"].tolist() == near([400, 800, 1600])
    assert "2,400.00 over 1.5 coupled hours" in repr(study)
    assert nets_equal(net, before) and len(factorised) == 1


def test_a_ramp_limit_spans_the_time_between_unequal_steps_and_has_a_price():
    times = pd.to_datetime(["2030-01-01 00:00", "2030-01-01 00:30", "2030-01-01 02:30"])
    study = day(plant(20.0), [10, 90, 90], times)
    assert powers(study) == near([10, 20, 60])
    assert study.cost == near(0.5 * 100 + 2 * (200 + 3500) + 2 * (600 + 1500))
    # One more MW in the first half hour lets the cheap unit save 40 per MWh for four hours.
    assert study.res_bus["lam_p"].tolist() == near([10 - 40 * 4 / 0.5, 50, 50])
    ramps = study.res_scopf_constraint.query("kind == 'ramp'")
    assert ramps["snapshot"].tolist() == list(times[1:]) and ramps["limit_mw"].tolist() == near([10, 40])
    assert ramps["shadow_price"].tolist() == near([80, 40])


def test_the_night_on_which_the_clocks_go_forward_has_no_long_step():
    local = pd.to_datetime(["2025-03-30 01:00", "2025-03-30 03:00"])
    study = day(plant(20.0), [10, 90], local, timezone="Europe/Berlin")
    assert powers(study) == near([10, 30]) and study.cost == near(100 + 300 + 3000)


def test_a_battery_loses_energy_both_ways_and_ends_as_it_began():
    net = with_battery(plant(), soc_percent=50.0, min_e_mwh=10.0, efficiency_percent=80.0)
    study = day(net, [130, 50])
    assert powers(study, "storage") == near([-8, 12.5])
    assert powers(study, "storage", column="soc_percent") == near([25, 50])


@pytest.mark.parametrize("solver", ["HIGHS", "SCIP"])
def test_a_full_battery_burns_no_energy_at_negative_prices(solver):
    net = with_battery(nets.one_bus(0.0, (100.0, -20.0)), soc_percent=100.0, efficiency_percent=50.0)
    assert day(net, [10], solver=solver).cost == near(-200)
    # It can burn energy by taking turns: 7.5 MW out cost 15 MWh, which 30 MW put back.
    study = day(net, [10, 10], solver=solver)
    assert powers(study, "storage") == near([-7.5, 30]) and study.lower_bound == near(-850)


@pytest.mark.slow
def test_what_is_out_of_service_keeps_its_charge_and_has_no_ramp():
    off = {"storage.in_service": {0: [True, False, True]}}
    study = day(with_battery(plant()), [50, 130, 130], more=off)
    assert powers(study, "storage") == near([30, 0, -30])
    assert powers(study, "storage", column="soc_percent") == near([75, 75, 0])
    assert powers(day(plant(1.0), [80, 80, 60], more={"gen.in_service": {0: [True, False, True]}})) == near([80, 0, 60])


@pytest.mark.slow
def test_flowgates_constraints_and_remedies_hold_in_every_step():
    net = nets.corridor(60.0, 60.0)
    net.gen["ramp_mw_per_min"] = [np.nan, 1.0]
    create_flowgate(net, [("line", 0, 1.0), ("line", 1, 1.0)], max_p_mw=100.0)
    remedies = {"contingencies": "branches", "emergency_factor": np.inf, "corrective_minutes": 15}
    study = day(net, [100, 100], more={"flowgate.max_p_mw": {0: [100.0, 70.0]}}, **remedies)
    assert powers(study) == near([75, 70]) and study.res_scopf_flowgate["flowgate"].tolist() == [0, 0]
    assert study.res_scopf_action["snapshot"].unique().tolist() == [0, 1]
    capped = day(net, [100, 40], constraints=lambda model: [model.p_mw("gen", [0]) <= 0.5 * model.p_mw("load").sum()])
    assert powers(capped) == near([50, 20])


@pytest.mark.parametrize(
    ("columns", "more", "message"),
    [
        ({"soc_percent": np.nan}, {}, "storage 0: coupled=True needs soc_percent"),
        ({"soc_percent": 10.0, "min_e_mwh": 5.0}, {}, "less than min_e_mwh"),
        ({"max_e_mwh": np.nan}, {}, "Snapshots 0, 1: storage 0: .*finite max_e_mwh"),
        ({"efficiency_percent": 120.0}, {}, "at most 100"),
        ({}, {"gen.ramp_mw_per_min": {0: [1.0, -1.0]}}, "Snapshot 1: gen 0: ramp_mw_per_min"),
        ({}, {"load.scaling": {0: [1.0, np.nan]}}, "Snapshot 1: load 0: scenarios has no value"),
        ({}, {"load.scaling": {0: [1.0, "x"]}}, "Snapshot 1: load 0: scaling is not a number"),
        ({}, {"storage.controllable": {0: [True, False]}}, "controllable in some steps only"),
    ],
)
def test_bad_values_are_named(columns, more, message):
    with pytest.raises(ScopfInputError, match=message):
        day(with_battery(plant(), **columns), [50, 50], more=more)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"power_flow": "ac"}, "coupled=True cannot take power_flow"),
        ({"method": "ccga"}, "paper"),
        ({"window": 0}, "window must be"),
        ({"window": 2, "coupled": False}, "window needs coupled=True"),
    ],
)
def test_what_cannot_be_coupled_is_refused(keywords, message):
    with pytest.raises(ScopfInputError, match=message):
        day(plant(), [50], **keywords)


@pytest.mark.parametrize(
    ("net", "demand", "keywords", "kind", "snapshots", "words"),
    [
        (plant(20.0, 10.0), [10, 10, 10, 60, 60], {}, "ramps", [2, 3], "ramp limits"),
        (with_battery(plant(peaker_mw=0.0)), [50, 50, 50, 125, 125, 50], {}, "energy", [3, 4], "storages"),
        (with_battery(plant(peaker_mw=0.0), soc_percent=100.0), [50, 110], {}, "energy", [1], "no lower than"),
        (
            three_units(),
            [40, 160, 40, 170],
            {"contingencies": "generators", "gamma": GAMMA},
            "reserve",
            [1, 3],
            "itself",
        ),
    ],
)
def test_an_infeasible_horizon_names_its_hours_and_the_cause(net, demand, keywords, kind, snapshots, words):
    with pytest.raises(ScopfInfeasible, match=words) as caught:
        day(net, demand, **keywords)
    assert (caught.value.diagnosis.kind, list(caught.value.diagnosis.snapshots)) == (kind, snapshots)


def test_security_is_named_where_ramps_alone_would_do():
    net = nets.corridor(50.0, 50.0)
    net.gen["ramp_mw_per_min"] = [np.nan, 10 / 60]
    assert day(net, [20, 100]).cost == near(1200)
    with pytest.raises(ScopfInfeasible, match="ramp limits.*Without the contingencies"):
        day(net, [20, 100], contingencies="branches")


@pytest.mark.slow
def test_rolling_windows_carry_outputs_and_charge_and_resume(tmp_path, monkeypatch):
    net, demand = with_battery(plant(30.0), soc_percent=50.0, efficiency_percent=90.0), [40, 60, 130, 120] * 3
    with after_snapshot(3, interrupt), pytest.raises(KeyboardInterrupt):
        day(net, demand, window=3, folder=tmp_path)
    fresh, whole = day(net, demand, window=3), day(net, demand)
    begun, solve = [], coupled.CoupledStudy._solve
    monkeypatch.setattr(coupled.CoupledStudy, "_solve", lambda self, *call: begun.append(call[0]) or solve(self, *call))
    study = day(net, demand, window=3, folder=tmp_path)
    assert begun == [3, 6] and study.res_storage.equals(fresh.res_storage)
    assert study.res_scopf["window"].tolist() == [0] * 3 + [1] * 3 + [2] * 6
    assert np.isnan(study.lower_bound) and study.gap == near(0) and study.cost >= whole.lower_bound - 1e-6

    power = np.array(powers(study, "storage"))
    charge = 20 + np.cumsum(np.where(power > 0, 0.9 * power, power / 0.9))
    assert powers(study, "storage", column="soc_percent") == near(list(charge / 0.4)) and charge[-1] == near(20)
    assert np.abs(np.diff(powers(study))).max() == near(30)
    with pytest.raises(ScopfInputError, match=r"window \(3 then, 4 now\)"):
        day(net, demand, window=4, folder=tmp_path)


@pytest.mark.parametrize("value", [np.nan, "n/a"])
def test_a_late_gap_is_found_before_the_first_window(value, tmp_path):
    with pytest.raises(ScopfInputError, match="Snapshot 9: load 0"):
        day(plant(), [50] * 9 + [value], window=2, folder=tmp_path)
    assert not list((tmp_path / "snapshots").iterdir())


@pytest.mark.slow
def test_a_later_window_that_is_infeasible_from_any_start_proves_it():
    with pytest.raises(ScopfInfeasible, match="from 7 to 8: the storages") as caught:
        day(with_battery(plant(peaker_mw=0.0)), [50] * 7 + [125, 125, 50], window=3)
    assert caught.value.diagnosis.kind == "energy"


@pytest.mark.slow
def test_a_window_that_is_led_into_a_dead_end_goes_back():
    """The slow unit has to start down nine steps before the load drops, which is beyond the look-ahead."""
    net, demand = plant(10.0), [100] * 11 + [10]
    assert powers(day(net, demand, window=3)) == near([100] * 3 + list(range(90, 0, -10)))
    with pytest.raises(ScopfNotSolved, match="longer window") as caught:
        day(net, demand, window=1)
    assert not isinstance(caught.value, ScopfInfeasible)


@pytest.mark.slow
def test_the_plot_shows_output_charge_and_prices():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    from pandapower_scopf.plotting import plot_study

    net = with_battery(plant())
    net.gen["name"] = ["$\\base", None]
    output, charge, prices = plot_study(day(net, [50, 140], pd.date_range("2030", periods=2, freq="h", tz="CET")), net)
    output.figure.canvas.draw()
    assert [text.get_text() for text in output.get_legend().get_texts()] == ["gen 0 ($\\base)", "gen 1", "storage"]
    assert output.patches[-2].get_data().values.tolist() == near([80, 140])
    assert output.patches[-1].get_data().values.tolist() == near([-30, 0])
    assert list(charge.lines[0].get_ydata()) == near([75, 0])
    assert prices.patches[-1].get_data().values.tolist() == near([10, 50])
    assert len(plot_study(day(plant(), [50], ["peak"], step_minutes=60))) == 2
    pyplot.close("all")


@pytest.mark.mostly_slow(every=3)
@pytest.mark.parametrize("seed", range(3))
def test_rolling_windows_and_their_verdicts_against_the_extensive_form(seed):
    rng = np.random.default_rng(seed)
    efficiency, start_percent = rng.choice([0.8, 1.0]), rng.uniform(0, 100)
    net = plant(rng.uniform(10, 60), rng.uniform(0, 50))
    with_battery(net, soc_percent=start_percent, efficiency_percent=100 * efficiency)
    demand, hours = rng.uniform(40, 115, 8), rng.choice([0.5, 1.0, 2.0], 8)
    steps = [copy.deepcopy(net) for _ in demand]
    for step, load_mw in zip(steps, demand, strict=True):
        step.load["p_mw"] = load_mw
    best = horizon_optimum(steps, hours, [])
    try:
        study = day(net, demand, step_minutes=60 * hours, window=2, tables=["res_gen", "res_storage"])
    except ScopfInfeasible:
        assert best is None
        return
    power = np.array(powers(study, "storage"))
    charge = 0.4 * start_percent + np.cumsum(hours * np.where(power > 0, efficiency * power, power / efficiency))
    assert study.cost >= best - 1e-4 and charge.min() > -1e-6 and charge.max() < 40 + 1e-6
    assert charge[-1] > 0.4 * start_percent - 1e-6
    assert (np.abs(np.diff(powers(study))) <= 60 * net.gen.at[0, "ramp_mw_per_min"] * hours[:-1] + 1e-6).all()
