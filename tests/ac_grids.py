"""Small grids for AC tests, and a judge of AC results that uses nothing but runpp and the result tables."""

import copy

import numpy as np
import pandapower as pp
import pytest

SIGN = {"gen": 1, "ext_grid": 1, "sgen": 1, "load": -1, "storage": -1}


def line(net, start, end, km=40.0, max_i_ka=0.6, **columns):
    columns.setdefault("max_loading_percent", 100.0)
    return pp.create_line_from_parameters(net, start, end, km, 0.06, 0.35, 9.0, max_i_ka, **columns)


def gen(net, bus, max_p_mw, price, q_mvar=80.0, **columns):
    limits = {"min_p_mw": 0.0, "max_p_mw": max_p_mw, "min_q_mvar": -q_mvar, "max_q_mvar": q_mvar, "controllable": True}
    index = pp.create_gen(net, bus, **{"p_mw": 0.0} | limits | columns)
    pp.create_poly_cost(net, index, "gen", price)
    return index


def empty(buses):
    net = pp.create_empty_network()
    pp.create_buses(net, buses, 110.0, min_vm_pu=0.93, max_vm_pu=1.07)
    return net


def triangle():
    """Cheap power at bus 0 and dear power beside the load at bus 2. The direct line 2 limits the cheap one."""
    net = empty(3)
    for start, end in ((0, 1), (1, 2), (0, 2)):
        line(net, start, end)
    gen(net, 0, 300.0, 10.0, slack=True)
    gen(net, 2, 200.0, 40.0)
    pp.create_load(net, 2, 200.0, 40.0)
    return net


def random_grid(seed):
    """A meshed ring, and by chance each kind of element that has its own place in the AC model."""
    rng = np.random.default_rng(seed)
    count = int(rng.integers(5, 8))
    net = empty(count)
    net.sn_mva = float(rng.choice([1.0, 100.0]))

    def bus():
        return int(rng.integers(count))

    def chance():
        return rng.random() < 0.4

    pairs = [(each, (each + 1) % count) for each in range(count)] + [rng.choice(count, 2, replace=False)]
    for start, end in pairs:
        line(net, start, end, rng.uniform(15, 50), rng.uniform(0.3, 0.6), parallel=int(rng.choice([1, 1, 2])))
    for each in range(count):
        pp.create_load(net, each, rng.uniform(10, 40), rng.uniform(0, 12), scaling=rng.choice([1.0, 0.9]))
    for number, each in enumerate(rng.permutation(count)[:4]):
        gen(
            net,
            each,
            rng.uniform(70, 140),
            rng.uniform(10, 50),
            rng.uniform(10, 40) if number else 90,
            slack=not number,
        )
    if chance():
        net.gen["slack"] = False
        limits = {"min_p_mw": -50.0, "max_p_mw": 100.0} if chance() else {}
        pp.create_poly_cost(net, pp.create_ext_grid(net, bus(), va_degree=20.0, **limits), "ext_grid", 35.0)
    if chance():
        limits = {"min_p_mw": 0.0, "max_p_mw": 30.0, "min_q_mvar": -2.0, "max_q_mvar": 2.0, "controllable": True}
        pp.create_poly_cost(net, pp.create_sgen(net, bus(), 0.0, 5.0, **limits), "sgen", 5.0)
    if chance():
        pp.create_shunt(net, bus(), -5.0, 0.3)
    if chance():
        low = pp.create_bus(net, 20.0, min_vm_pu=0.9, max_vm_pu=1.1)
        for tap in (0, 1):
            pp.create_transformer(net, bus(), low, "25 MVA 110/20 kV", tap_pos=tap, max_loading_percent=100.0)
        pp.create_load(net, low, 10.0, 3.0)
        gen(net, low, 10.0, 20.0, 2.0, p_mw=5.0, controllable=False, vm_pu=1.03)
    if chance():
        middle, low = pp.create_bus(net, 20.0), pp.create_bus(net, 10.0)
        pp.create_transformer3w(net, bus(), middle, low, "63/25/38 MVA 110/20/10 kV", max_loading_percent=40.0)
        pp.create_load(net, middle, 5.0, 1.0)
        gen(net, low, 30.0, 8.0, 10.0, min_vm_pu=0.95, max_vm_pu=1.05)
    if chance():
        pp.create_impedance(net, 0, 2, 0.01, 0.05, 40.0, xtf_pu=0.051)
    if chance():
        pp.create_switch(net, 1, line(net, 1, 3), "l", closed=False)
    if chance():
        pp.create_xward(net, bus(), 4.0, 1.0, 2.0, 1.0, 1.0, 200.0, 1.02)
    if chance():
        ends = [pp.create_bus(net, 110.0) for _ in range(2)]
        for end, other in zip(ends, (0, 3), strict=True):
            line(net, end, other, 10.0, parallel=2)
        limits = {
            f"{name}_q_{end}_mvar": side * 5.0 for name, side in (("min", -1), ("max", 1)) for end in ("from", "to")
        }
        pp.create_dcline(net, *ends, 10.0, 2.0, 0.2, 1.02, 1.03, max_p_mw=30.0, **limits)
    return net


def solved(state):
    state = copy.deepcopy(state)
    pp.runpp(state, enforce_q_lims=True, numba=False)
    return state


def assert_within_limits(state, factor=1.0):
    for name in ("line", "trafo", "trafo3w"):
        if "max_loading_percent" in state[name]:
            assert not (
                state[f"res_{name}"]["loading_percent"] > factor * state[name]["max_loading_percent"] + 0.1
            ).any()
    ends = [
        np.hypot(state.res_impedance[f"p_{end}_mw"], state.res_impedance[f"q_{end}_mvar"]) for end in ("from", "to")
    ]
    assert not (np.maximum(*ends) > (factor + 1e-3) * state.impedance["sn_mva"]).any()
    assert not (state.res_bus["vm_pu"] < state.bus["min_vm_pu"] - 1e-3).any()
    assert not (state.res_bus["vm_pu"] > state.bus["max_vm_pu"] + 1e-3).any()
    running = state.gen["in_service"] & state.res_bus["vm_pu"][state.gen["bus"]].notna().to_numpy()
    assert not (state.res_gen["q_mvar"] > state.gen["max_q_mvar"] + 1e-2)[running].any()
    assert not (state.res_gen["q_mvar"] < state.gen["min_q_mvar"] - 1e-2)[running].any()


def output_mw(state, name, index):
    """An ext_grid that is not the slack is a gen in the net of a state."""
    stand_in = state.gen.index[state.gen["name"] == f"{name} {index}"]
    return state.res_gen.at[stand_in[0], "p_mw"] if len(stand_in) else state[f"res_{name}"].at[index, "p_mw"]


def assert_droop(net, state, number, gamma):
    """Each surviving unit is at ``clip(nominal + signal * gamma * capacity)``, unless an infinite bus takes it all."""
    signal = net.res_scopf_contingency.at[number, "signal"]
    assert abs(signal) <= 1
    for name in ("gen", "sgen", "ext_grid"):
        for index, unit in net[name].iterrows():
            lost = not state[name].at[index, "in_service"] and f"{name} {index}" not in state.gen["name"].tolist()
            if lost or not unit["in_service"] or np.isnan(state.res_bus.at[unit["bus"], "vm_pu"]):
                continue
            if np.isnan(unit.get("max_p_mw", np.nan)):
                assert name != "ext_grid" or signal == 0
                continue
            responds = name == "ext_grid" or unit["controllable"]
            asked = net[f"res_{name}"].at[index, "p_mw"] + signal * gamma * unit["max_p_mw"] * responds
            assert output_mw(state, name, index) == pytest.approx(
                np.clip(asked, unit["min_p_mw"], unit["max_p_mw"]), abs=0.02
            )


def assert_secure(net, result, gamma=1.0, emergency_factor=1.0):
    """Every state that is called secure is so under runpp, follows the droop law, and is what the tables say."""
    nominal = solved(result.nominal_net())
    assert_within_limits(nominal)
    for name, column in (("bus", "vm_pu"), ("line", "loading_percent"), ("gen", "p_mw"), ("gen", "q_mvar")):
        found = nominal[f"res_{name}"][column][net[name].index]
        assert found.to_numpy() == pytest.approx(net[f"res_{name}"][column].to_numpy(), abs=1e-4, nan_ok=True)
    for number, row in net.res_scopf_contingency.query("status == 'secure'").iterrows():
        state = solved(result.post_contingency_net(number))
        assert_within_limits(state, emergency_factor)
        assert_droop(net, state, number, gamma)
        assert state.gen["vm_pu"][net.gen.index].tolist() == nominal.gen["vm_pu"][net.gen.index].tolist()
        voltage = state.res_bus["vm_pu"]
        assert (voltage.min(), voltage.max()) == pytest.approx((row["min_vm_pu"], row["max_vm_pu"]), abs=1e-5)
        if row["worst_element"] != "impedance":
            loading = state[f"res_{row['worst_element']}"].at[row["worst_index"], "loading_percent"]
            assert loading == pytest.approx(row["max_loading_percent"], abs=1e-3)
        for unit in net.res_scopf_dispatch.query("contingency == @number and element == 'gen'").itertuples():
            assert np.nan_to_num(state.res_gen.at[unit.element_index, "p_mw"]) == pytest.approx(unit.p_mw, abs=0.02)
