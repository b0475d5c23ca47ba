"""Seeded random congested grids."""

import copy
from functools import cache

import numpy as np
import pandapower as pp
from extensive_form import optimum

__all__ = ["optimum", "random_grid", "random_problem"]

KV = 220.0
MW_PER_KA = np.sqrt(3) * KV
#: Making an empty net takes ten times as long as copying one.
_empty_net = cache(pp.create_empty_network)


def random_grid(seed, mixed=False, units=6):
    """A meshed grid with radial spurs, rated close to the flows of a proportional dispatch.

    ``mixed`` adds pumps, units that do not respond, double circuits, a second island and a DC line to it.
    """
    rng = np.random.default_rng(seed)
    net = copy.deepcopy(_empty_net())
    core = int(rng.integers(5, 8))
    edges = [(bus, (bus + 1) % core) for bus in range(core)] + [rng.choice(core, 2, replace=False) for _ in range(3)]
    edges += [(rng.integers(core), core), (rng.integers(core + 1), core + 1)]
    size = core + 2
    pp.create_buses(net, size, KV)
    start, end = np.array(edges).T
    parallel = rng.choice([1, 1, 2], len(edges)) if mixed else 1
    length = rng.uniform(20, 60, len(edges))
    pp.create_lines_from_parameters(net, start, end, length, 0.0, 0.4, 0.0, 1.0, parallel=parallel)
    maximum = rng.uniform(60, 250, units).round()
    minimum = np.where(rng.random(units) < 0.25, 10.0, 0.0)
    if mixed:
        minimum = np.where(rng.random(units) < 0.3, -0.4 * maximum, minimum)
    share = rng.uniform(0.35, 0.55)
    pp.create_gens(net, rng.integers(size, size=units), share * maximum, min_p_mw=minimum, max_p_mw=maximum)
    net.gen.loc[0, "slack"] = True
    pp.create_loads(net, range(size), share * maximum.sum() * rng.dirichlet(np.full(size, 2.0)))
    if mixed and rng.random() < 0.4:
        net.gen["gamma"] = rng.choice([np.nan, np.nan, 0.0, 0.6], units)
    pp.rundcpp(net, numba=False)
    rating = net.res_line.p_from_mw.abs() * rng.uniform(1.0, 1.6, len(edges)) + rng.uniform(30, 90, len(edges))
    net.line["max_i_ka"] = rating / MW_PER_KA / net.line.parallel
    net.line["max_loading_percent"] = 100.0
    if mixed and rng.random() < 0.4:
        far = pp.create_bus(net, KV)
        pp.create_load(net, far, 40.0)
        for slack in (True, False):
            pp.create_gen(net, far, 20.0, min_p_mw=0.0, max_p_mw=120.0, slack=slack, gamma=1.0)
        pp.create_dcline(net, int(rng.integers(size)), far, 10.0, 2.0, 0.5, 1.0, 1.0, max_p_mw=50.0)
    pp.create_poly_costs(net, net.gen.index, "gen", rng.uniform(10, 80, len(net.gen)).round())
    return net


def random_problem(seed, mixed=False):
    """A grid and the keywords to run it with."""
    net, rng = random_grid(seed, mixed), np.random.default_rng([seed, 1])
    groups = [[("gen", index)] for index in net.gen.index]
    options = {"gamma": float(rng.choice([0.2, 0.3, 0.5, 1.0]))}
    if mixed:
        singles = [(name, index) for name in ("line", "load", "dcline") for index in net[name].index]
        everything = singles + [group[0] for group in groups]
        groups = [group for group in groups if rng.random() < 0.7]
        groups += [[each] for each in singles if rng.random() < (0.9 if each[0] == "dcline" else 0.3)]
        groups += [[everything[at] for at in rng.choice(len(everything), 2, replace=False)] for _ in range(2)]
        options |= {
            "emergency_factor": float(rng.choice([0.95, 1.0, 1.3, 1.6])),
            "islanding": str(rng.choice(["skip", "rebalance"])),
        }
        options |= {"overload_penalty": 60.0} if rng.random() < 0.35 else {}
    return net, options | {"contingencies": groups}
