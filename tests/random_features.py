"""Random grids with any mixture of remedies, limits and awkward numbers. Each feature is one function."""

import copy

import numpy as np
import pandapower as pp
from extensive_form import FLOWGATES, read_elements
from random_grids import KV, random_grid

import pandapower_scopf

UNITS = 5


def featured_problem(seed, features):
    """A grid and the keywords to run it with. ``features`` is a string of names from ``FEATURES``."""
    net, rng = random_grid(seed, mixed=True, units=UNITS), np.random.default_rng([seed, 2])
    lost = [("gen", index) for index in net.gen.index if rng.random() < 0.5]
    lost += [("line", index) for index in net.line.index if rng.random() < 0.3]
    lost += [("dcline", index) for index in net.dcline.index] + [("load", rng.choice(net.load.index))]
    options = {
        "contingencies": [[each] for each in lost],
        "gamma": float(rng.choice([0.3, 0.5, 1.0])),
        "emergency_factor": float(rng.choice([1.0, 1.3, 1.6])),
    }
    names = features.split()
    assert set(names) <= set(FEATURES), features
    for number, (name, add) in enumerate(FEATURES.items()):
        if name in names:
            add(net, options, np.random.default_rng([seed, 3, number]))
    return net, options


def mixture(seed, names, share):
    """Each of ``names`` with a chance of ``share``."""
    rng = np.random.default_rng([seed, 4])
    return " ".join(name for name in names.split() if rng.random() < share)


def _any_bus(net, rng):
    """A bus of the main island."""
    return int(rng.choice(net.line.to_bus))


def _groups(net, options, rng):
    keys = [(table, index) for table in ("gen", "line", "load") for index in net[table].index]
    options["contingencies"] += [[keys[at] for at in rng.choice(len(keys), 2, replace=False)] for _ in range(2)]


def _islanding(net, options, rng):
    options["islanding"] = "rebalance"
    spur = [("line", net.line.index[-1])]
    options["contingencies"] += [] if spur in options["contingencies"] else [spur]


def _flexible(net, options, rng):
    """A dispatched sgen, load and storage, a fixed sgen, a negative load and a gen that is not dispatched."""
    for create, table, lower, price in ((pp.create_sgen, "sgen", 0.0, 25.0), (pp.create_load, "load", 5.0, -55.0)):
        index = create(net, _any_bus(net, rng), 10.0, min_p_mw=lower, max_p_mw=30.0, controllable=True)
        pp.create_poly_cost(net, index, table, price)
    pp.create_storage(net, _any_bus(net, rng), 0.0, 50.0, min_p_mw=-15.0, max_p_mw=15.0, controllable=True)
    net.storage[["soc_percent", "gamma"]] = 50.0, rng.choice([0.0, 1.0])
    pp.create_poly_cost(net, 0, "storage", -40.0)
    pp.create_sgen(net, _any_bus(net, rng), 16.0, scaling=0.5, controllable=False)
    pp.create_load(net, _any_bus(net, rng), -4.0, controllable=False)
    pp.create_gen(net, _any_bus(net, rng), 6.0, min_p_mw=0.0, max_p_mw=12.0, controllable=False, gamma=1.0)
    options["contingencies"] += [[(str(rng.choice(["sgen", "storage"])), 0)]]


def _infinite(net, options, rng):
    net.gen.loc[0, "slack"] = False
    index = pp.create_ext_grid(net, _any_bus(net, rng), min_p_mw=rng.choice([np.nan, 0.0, -20.0]))
    pp.create_poly_cost(net, index, "ext_grid", rng.integers(30, 90))


def _two_way(net, options, rng):
    """A lossy DC line that can run either way, within the main island or to the other."""
    start = _any_bus(net, rng)
    end, losses = int(rng.choice(net.bus.index.drop(start))), (rng.choice([2.0, 10.0]), rng.choice([0.0, 0.7]))
    index = pp.create_dcline(net, start, end, 5.0, *losses, 1.0, 1.0, max_p_mw=40.0)
    net.dcline.loc[index, "min_p_mw"] = -30.0
    options["contingencies"] += [[("dcline", index)]] if rng.random() < 0.5 else []


def _add_shifter(net, options, rng, **columns):
    line = net.line.loc[rng.integers(5)]
    rating = rng.uniform(60, 120)
    index = pp.create_transformer_from_parameters(
        net, line.from_bus, line.to_bus, rating, KV, KV, 0, 8, 0, 0, max_loading_percent=100.0, **columns
    )
    net.trafo["controllable"] = True
    options["contingencies"] += [[("trafo", index)]] if rng.random() < 0.4 else []


def _shifter(net, options, rng):
    reach = rng.uniform(1, 5)
    present = rng.choice([0.0, 0.5])
    _add_shifter(net, options, rng, shift_degree=present, min_shift_degree=-reach, max_shift_degree=reach)


def _taps(net, options, rng):
    neutral = int(rng.choice([0, 5]))
    taps = {"tap_neutral": neutral, "tap_min": neutral - 3, "tap_max": neutral + 2}
    taps |= {"tap_pos": neutral + rng.integers(-1, 2), "tap_side": str(rng.choice(["hv", "lv"]))}
    taps |= {"tap_step_degree": rng.choice([0.7, 1.5]), "tap_changer_type": "Ideal"}
    _add_shifter(net, options, rng, shift_degree=rng.choice([0.0, 0.4]), **taps)


def _own_emergency_limits(net, options, rng):
    net.line["max_loading_percent_nminus1"] = rng.choice([np.nan, 95.0, 140.0], len(net.line))


def _tight(net, options, rng):
    """Ratings at which some outages cannot be secured."""
    net.line["max_i_ka"] *= rng.uniform(0.55, 0.85)


def _flowgate(net, options, rng):
    pp.rundcpp(net, numba=False)
    net[FLOWGATES] = []
    for number in range(2):
        lines, weights = rng.choice(net.line.index, 3, replace=False), rng.choice([1.0, -1.0, 0.5], 3)
        scheduled = net.res_line.p_from_mw[lines] @ weights
        limits = {
            "max_p_mw": max(scheduled, 0) + rng.uniform(5, 50),
            "min_p_mw": min(scheduled, 0) - rng.uniform(5, 50),
        }
        limits |= {f"{name}_nminus1": 1.5 * limit for name, limit in limits.items() if rng.random() < 0.4}
        limits = {name: limit for name, limit in limits.items() if name == "max_p_mw" or rng.random() < 0.8}
        members = [("line", int(line), float(weight)) for line, weight in zip(lines, weights, strict=True)]
        pandapower_scopf.create_flowgate(net, members, name=f"gate {number}", **limits)
        net[FLOWGATES].append({"members": members} | limits)


def _constraints(net, options, rng):
    pp.rundcpp(net, numba=False)
    zone, pair = (rng.choice(UNITS, 2, replace=False).tolist() for _ in range(2))
    lines = rng.choice(net.line.index, 2, replace=False).tolist()
    output, apart = net.gen.p_mw[zone].sum(), net.gen.p_mw[pair] @ [1, -1]
    flow, tied = net.res_line.p_from_mw[lines].to_numpy(), rng.random() < 0.4

    def constraints(model):
        first, second = (model.p_mw("gen", [index]) for index in pair)
        return [
            model.p_mw("gen", zone).sum() <= output + 10,
            model.flow_mw("line", lines) >= flow - 25,
            first - second == apart if tied else first - second <= apart + 20,
        ]

    options["constraints"] = constraints


def _ramps(net, options, rng):
    for table in ("gen", "sgen", "storage", "dcline"):
        if len(net[table]):
            shares = rng.choice([np.nan, 0.0, 0.01, 0.02, 0.04], len(net[table]), p=[0.15, 0.05, 0.2, 0.3, 0.3])
            net[table]["ramp_mw_per_min"] = shares * net[table].max_p_mw
    net.ext_grid["ramp_mw_per_min"] = 3.0


def _corrective(net, options, rng):
    _ramps(net, options, rng)
    if "min_p_mw" in net.dcline:  # a lossy two-way line is refused beside corrected states
        net.dcline.loc[net.dcline.min_p_mw < 0, ["loss_percent", "loss_mw"]] = 0.0
    options |= {"corrective_minutes": 15, "emergency_factor": float(rng.choice([1.3, 1.6, 2.0]))}


def _shedding(net, options, rng):
    _corrective(net, options, rng)
    net.load["sheddable"] = rng.random(len(net.load)) < 0.7
    options |= {"corrective_minutes": 10, "shedding_price": float(rng.choice([5.0, 40.0, 1000.0]))}


def _unlimited(net, options, rng):
    options["emergency_factor"] = np.inf


def _soft(net, options, rng):
    net.line["max_i_ka"] *= 0.8
    options["overload_penalty"] = float(rng.choice([15.0, 60.0, 500.0]))


def _soft_after(net, options, rng):
    _soft(net, options, rng)
    options["soft_limits"] = "post-outage"


def _ties(net, options, rng):
    net.poly_cost["cp1_eur_per_mw"] = (net.poly_cost.cp1_eur_per_mw / 40).round() * 40
    net.line["length_km"] = 40.0


def _negative(net, options, rng):
    net.poly_cost["cp1_eur_per_mw"] -= rng.choice([30.0, 60.0, 100.0])


def _backstop(net, options, rng):
    for _ in range(rng.integers(1, 3)):
        gamma = rng.choice([0.0, np.nan])
        index = pp.create_gen(net, _any_bus(net, rng), 0.0, min_p_mw=0.0, max_p_mw=200.0, gamma=gamma)
        pp.create_poly_cost(net, index, "gen", 10 ** rng.uniform(6, 9))


def _tiny_prices(net, options, rng):
    """Of all units, or of some."""
    chosen = rng.random(len(net.poly_cost)) < rng.choice([0.5, 1.0])
    net.poly_cost.loc[chosen, "cp1_eur_per_mw"] *= 10 ** rng.uniform(-7, -3)


def _wide_penalty(net, options, rng):
    options["overload_penalty"] = 10 ** rng.uniform(-3, 9)
    if "shedding_price" in options:
        options["shedding_price"] = 10 ** rng.uniform(-3, 9)


def _wide_ratings(net, options, rng):
    """Some lines are as good as unlimited, and one feeds a bus of a few kilowatts."""
    net.line["max_i_ka"] *= np.where(rng.random(len(net.line)) < 0.3, 10 ** rng.uniform(2, 7, len(net.line)), 1.0)
    bus, small = pp.create_bus(net, KV), 10 ** rng.uniform(-3, -1)
    rating_ka = small / np.sqrt(3) / KV
    pp.create_line_from_parameters(net, _any_bus(net, rng), bus, 30, 0, 0.4, 0, rating_ka, max_loading_percent=100.0)
    index = pp.create_gen(net, bus, 0.0, min_p_mw=0.0, max_p_mw=3 * small)
    pp.create_poly_cost(net, index, "gen", 1.0)


def _wide_sizes(net, options, rng):
    for size in (10 ** rng.uniform(-4, -1), 10 ** rng.uniform(3, 5)):
        gamma = rng.choice([np.nan, min(1.0, 50 / size)])
        index = pp.create_gen(net, _any_bus(net, rng), 0.0, min_p_mw=0.0, max_p_mw=size, gamma=gamma)
        pp.create_poly_cost(net, index, "gen", rng.integers(10, 100))
        options["contingencies"] += [[("gen", index)]]


def _redispatch(net, options, rng):
    """Some units have no prices and stay put, and some get a refund. In one grid of five, none has prices."""
    options["redispatch"] = True
    if rng.random() < 0.8:
        price = net.poly_cost.cp1_eur_per_mw.abs()
        slacks = [key for key, element in read_elements(net, 1.0).items() if element.slack]
        keys = zip(net.poly_cost.et, net.poly_cost.element, strict=True)
        priced = np.array([key in slacks or rng.random() < 0.85 for key in keys])
        net.poly_cost["redispatch_up_eur_per_mw"] = (1.1 * price).where(priced)
        net.poly_cost["redispatch_down_eur_per_mw"] = (price * rng.choice([-1.1, -0.8, 0.2], len(price))).where(priced)


def _reordered(net, options, rng):
    pp.toolbox.reindex_buses(net, dict(zip(net.bus.index, 100 + 3 * rng.permutation(len(net.bus)), strict=True)))
    for table in ("bus", "line", "trafo", "gen", "sgen", "load", "dcline", "poly_cost"):
        net[table] = net[table].iloc[rng.permutation(len(net[table]))]
    options["contingencies"] = [options["contingencies"][at] for at in rng.permutation(len(options["contingencies"]))]


def _every_gen(net, options, rng):
    """Three more units, and the loss of each unit, which makes for many orders of the signals."""
    for size in rng.uniform(40, 120, 3).round():
        index = pp.create_gen(net, _any_bus(net, rng), 0.0, min_p_mw=0.0, max_p_mw=size)
        pp.create_poly_cost(net, index, "gen", rng.integers(10, 80))
    each = [[("gen", index)] for index in net.gen.index]
    options["contingencies"] += [lost for lost in each if lost not in options["contingencies"]]


#: In the order in which they are applied.
FEATURES = {
    add.__name__.removeprefix("_"): add
    for add in (
        *(_groups, _islanding, _flexible, _infinite, _two_way, _shifter, _taps, _own_emergency_limits, _tight),
        *(_flowgate, _constraints, _ramps, _corrective, _shedding, _unlimited, _soft, _soft_after, _ties, _negative),
        *(_wide_ratings, _wide_sizes, _tiny_prices, _backstop, _wide_penalty, _redispatch, _reordered),
        _every_gen,
    )
}
WIDE = "backstop tiny_prices wide_penalty wide_ratings wide_sizes"
REMEDIES = "corrective shedding shifter taps redispatch soft soft_after unlimited flowgate constraints"
ODDITIES = "groups islanding flexible infinite two_way own_emergency_limits ties negative reordered"


def random_horizon(seed, features="", periods=3):
    """A net with ramps and a storage, the loads of each period, the steps in hours, and the keywords."""
    net, options = featured_problem(seed, features)
    rng = np.random.default_rng([seed, 5])
    options["contingencies"] = options["contingencies"][::2]
    if "corrective_minutes" not in options:
        net.gen["ramp_mw_per_min"] = net.gen.max_p_mw * rng.choice([np.nan, 0.001, 0.003, 0.006], len(net.gen))
    limits = {"min_p_mw": -rng.uniform(15, 40), "max_p_mw": rng.uniform(15, 40), "min_e_mwh": rng.choice([0.0, 5.0])}
    index = pp.create_storage(net, _any_bus(net, rng), 0.0, 30.0, soc_percent=50.0, controllable=True, **limits)
    net.storage.loc[index, "efficiency_percent"] = rng.choice([100.0, 90.0, 70.0])
    loads = np.outer(rng.uniform(0.7, 1.1, periods), net.load.p_mw)
    hours = rng.choice([0.25, 1.0, 2.0], periods)
    hours[-1] = hours[-2]
    return net, loads, hours, options


def with_loads(net, p_mw):
    changed = copy.deepcopy(net)
    changed.load["p_mw"] = p_mw
    return changed
