"""Seeded random congested grids, and an extensive form of the problem that shares no code with the package."""

import networkx as nx
import numpy as np
import pandapower as pp
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp

KV = 220.0
MW_PER_KA = np.sqrt(3) * KV


def random_grid(seed, mixed=False, units=6):
    """A meshed grid with radial spurs, rated close to the flows of a proportional dispatch.

    ``mixed`` adds pumps, units that do not respond, double circuits, a second island and a DC line to it.
    """
    rng = np.random.default_rng(seed)
    net = pp.create_empty_network()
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


class _Model:
    def __init__(self):
        self.columns, self.rows = [], []

    def variable(self, lower=-np.inf, upper=np.inf, cost=0.0, integer=False):
        self.columns.append((lower, upper, cost, integer))
        return len(self.columns) - 1

    def add(self, terms, lower=-np.inf, upper=np.inf):
        self.rows.append((terms, lower, upper))

    def minimum(self):
        lower, upper, cost, integer = np.array(self.columns, dtype=float).T
        row, column, value = zip(
            *[(row, column, value) for row, (terms, _, _) in enumerate(self.rows) for value, column in terms],
            strict=True,
        )
        matrix = sp.csr_array((value, (row, column)), shape=(len(self.rows), len(cost)))
        rows = LinearConstraint(matrix, [each[1] for each in self.rows], [each[2] for each in self.rows])
        found = milp(
            cost, constraints=rows, bounds=Bounds(lower, upper), integrality=integer, options={"mip_rel_gap": 1e-9}
        )
        assert found.status in (0, 2), found.message
        return found.fun if found.status == 0 else None


def _islands(net, circuits):
    graph = nx.Graph()
    graph.add_nodes_from(net.bus.index)
    graph.add_edges_from((line.from_bus, line.to_bus) for line in net.line.itertuples() if circuits[line.Index] > 0)
    return list(nx.connected_components(graph))


def optimum(net, contingencies, gamma, emergency_factor=1.0, islanding="skip", overload_penalty=None):
    """The least objective of a grid from ``random_grid``, or None if it has no secure dispatch."""
    model, gens = _Model(), list(net.gen.itertuples())
    rate = net.gen.get("gamma", net.gen.p_mw * np.nan).fillna(gamma) * net.gen.max_p_mw
    output = [model.variable(gen.min_p_mw, gen.max_p_mw, net.poly_cost.cp1_eur_per_mw[gen.Index]) for gen in gens]
    sent = [model.variable(0.0, limit) for limit in net.dcline.max_p_mw]
    overload = [
        model.variable(0.0, np.inf if overload_penalty else 0.0, overload_penalty or 0.0) for _ in net.line.index
    ]

    def add_network(outputs, lost, circuits, buses, factor):
        angle = {bus: model.variable() for bus in buses}
        terms, demand = {bus: [] for bus in buses}, dict.fromkeys(buses, 0.0)
        for index, column in outputs.items():
            terms[gens[index].bus].append((1.0, column))
        for load in net.load.itertuples():
            if load.bus in buses and ("load", load.Index) not in lost:
                demand[load.bus] += load.p_mw
        for link in net.dcline.itertuples():
            if {link.from_bus, link.to_bus} <= buses and ("dcline", link.Index) not in lost:
                terms[link.from_bus].append((-1.0, sent[link.Index]))
                terms[link.to_bus].append((1 - link.loss_percent / 100, sent[link.Index]))
                demand[link.to_bus] += link.loss_mw
        for line in net.line.itertuples():
            if circuits[line.Index] > 0 and line.from_bus in buses:
                b, flow = 40 * circuits[line.Index] / line.length_km, model.variable()
                model.add([(1.0, flow), (-b, angle[line.from_bus]), (b, angle[line.to_bus])], 0.0, 0.0)
                terms[line.from_bus].append((-1.0, flow))
                terms[line.to_bus].append((1.0, flow))
                for side in (1.0, -1.0):
                    model.add(
                        [(side, flow), (-1.0, overload[line.Index])],
                        upper=factor * circuits[line.Index] * line.max_i_ka * MW_PER_KA,
                    )
        for bus in buses:
            model.add(terms[bus], demand[bus], demand[bus])

    def add_signal():
        signal, rising = model.variable(-1.0, 1.0), model.variable(0, 1, integer=True)
        model.add([(1.0, signal), (-1.0, rising)], -1.0, 0.0)
        return signal, rising

    def respond(gen, signal, rising):
        """clip(output + signal * rate), by one binary for each limit."""
        span, after = gen.max_p_mw - gen.min_p_mw, model.variable(gen.min_p_mw, gen.max_p_mw)
        top, bottom = (model.variable(0, 1, integer=True) for _ in range(2))
        beyond = [(1.0, output[gen.Index]), (rate[gen.Index], signal), (-1.0, after)]
        model.add([*beyond, (-rate[gen.Index], top)], upper=0.0)
        model.add([*beyond, (rate[gen.Index], bottom)], lower=0.0)
        model.add([(1.0, after), (-span, top)], lower=gen.min_p_mw)
        model.add([(1.0, after), (span, bottom)], upper=gen.max_p_mw)
        model.add([(1.0, top), (-1.0, rising)], upper=0.0)
        model.add([(1.0, bottom), (1.0, rising)], upper=1.0)
        model.add([(1.0, after), (-1.0, output[gen.Index]), (-rate[gen.Index], rising)], -rate[gen.Index], 0.0)
        return after

    intact = _islands(net, net.line.parallel)
    add_network(dict(enumerate(output)), [], net.line.parallel, set(net.bus.index), 1.0)
    responsive = set(net.gen.bus[rate > 0])
    for lost in contingencies:
        circuits = {index: count - lost.count(("line", index)) for index, count in net.line.parallel.items()}
        parts = _islands(net, circuits)
        if len(parts) > len(intact) and islanding == "skip":
            continue
        if len(parts) == len(intact) and all(name == "line" for name, _ in lost):
            add_network(dict(enumerate(output)), lost, circuits, set(net.bus.index), emergency_factor)
            continue
        slacks = set(net.gen.bus[net.gen.slack])
        mains = [
            max(
                (part for part in parts if part <= island),
                key=lambda part: (bool(part & responsive), len(part), bool(part & slacks)),
            )
            for island in intact
        ]
        after = {}
        for main in mains:
            signal = add_signal()
            after |= {
                gen.Index: respond(gen, *signal) for gen in gens if gen.bus in main and ("gen", gen.Index) not in lost
            }
        add_network(after, lost, circuits, set().union(*mains), emergency_factor)
    return model.minimum()
