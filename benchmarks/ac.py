"""power_flow="ac" on PGLib: without outages, against reference costs with outages, and under the full N-1.

    python benchmarks/ac.py plain [CASE ...]
    python benchmarks/ac.py reference
    python benchmarks/ac.py n-1 CASE [--verify 200] [--remedies]
    python benchmarks/ac.py speed CASE ...
    python benchmarks/ac.py ablation CASE ...

CPU seconds include those of worker processes.
"""

import argparse
import copy
import os
import re
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import pandapower as pp
import pandas as pd
from instances import pglib, pglib_path, typical_cases
from measure import print_table

import pandapower_scopf as scopf
from pandapower_scopf.ac.optimiser import cuts
from pandapower_scopf.ac.optimiser.program import NominalProgram
from pandapower_scopf.ac.physics import workers
from pandapower_scopf.ac.physics.flow import PowerFlows
from pandapower_scopf.ac.physics.grid import AcGrid
from pandapower_scopf.ac.physics.monitor import Monitor
from pandapower_scopf.ac.physics.ranges import read_ranges
from pandapower_scopf.ac.physics.slopes import slopes
from pandapower_scopf.methods.clock import Clock
from pandapower_scopf.methods.tuning import TUNING
from pandapower_scopf.net.case import read_case
from pandapower_scopf.options import Options

#: Case, largest gens lost, gamma, emergency_factor, and the cost of an independent extensive form on Ipopt, in which no
#: unit may saturate and no gen may reach a reactive limit after an outage.
REFERENCES = [
    ("14_ieee", 0, 1.0, 1.0, 2178.1),
    ("118_ieee", 0, 1.0, 1.0, 97043.2),
    ("500_goc", 0, 1.0, 1.0, 454511.9),
    ("1354_pegase", 0, 1.0, 1.0, 1242495.8),
    ("24_ieee_rts", 6, 0.5, 1.2, 71731.0),
    ("118_ieee", 8, 1.0, 1.5, 109147.4),
]
N_1 = {"contingencies": "all", "emergency_factor": 1.3, "unsecurable": "skip"}
GIVEN_UP = "status == 'skipped: cannot be secured'"
#: For each heuristic of the search: the object, its attribute, and the value that switches the heuristic off.
HEURISTICS: dict[str, tuple[Any, str, Any]] = {
    "chords of saturated units": (cuts, "slopes", lambda monitor, flow, items, _: slopes(monitor, flow, items)),
    "earlier cuts": (cuts.CutPool, "_still_valid", lambda _, step, new: new.select(np.arange(0))),
    "guarded sources": (PowerFlows, "released", lambda *_: None),
    "retiring limits": (cuts.CutPool, "retire", lambda *_: None),
    "branches left out": (TUNING, "near_limit", np.inf),
}
_VERIFIED = {"states": "d", "vm_error_pu": ".1e", "vm_excess_pu": ".1e", "loading_excess": ".3f"}


def without_emergency_ratings(name: str) -> pp.pandapowerNet:
    """So that ``emergency_factor`` applies, and not the file's rateC."""
    net = pglib(name)
    for table in (net.line, net.trafo):
        table.drop(columns="max_loading_percent_nminus1", errors="ignore", inplace=True)
    return net


def published_cost(name: str) -> float:
    """PGLib's own AC cost, which limits apparent power where pandapower limits current."""
    baseline = (pglib_path(name).parent / "BASELINE.md").read_text()
    return float(re.findall(rf"\| pglib_opf_case{name} \|(?:[^|]*\|){{3}}([^|]*)", baseline)[0])


def cost_under_pglibs_limits(name: str) -> float:
    """The same program, told to limit apparent power. No keyword does that, since ``runpp`` knows no such limit."""
    case = read_case(pglib(name), [], Options(power_flow="ac"), [])
    monitor = Monitor(AcGrid(case))
    monitor.by_power[:] = True
    ranges = read_ranges(monitor, [])
    step = NominalProgram(monitor, ranges, Clock(0.0, None)).solve(None, None, (ranges.lower, ranges.upper))
    return case.problem.costs.total(step.controls.power * monitor.grid.base_mva) if step else np.nan


def timed(net: pp.pandapowerNet, **options: Any) -> tuple[scopf.ScopfResult, dict[str, Any]]:
    started, wall = sum(os.times()[:4]), time.perf_counter()
    result = pp.runscopf_pr(net, power_flow="ac", **options)
    times = {"time_s": time.perf_counter() - wall, "cpu_s": sum(os.times()[:4]) - started}
    return result, {"cost": result.cost, "rounds": result.iterations} | times


def verify(net: pp.pandapowerNet, result: scopf.ScopfResult, factor: float, most: int) -> dict[str, Any]:
    """``runpp`` on the nominal state and on up to ``most`` secure outages, the binding ones first."""
    outages = net.res_scopf_contingency.query("status == 'secure'").sample(frac=1.0, random_state=0)
    chosen = outages.sort_values("binding", ascending=False, kind="stable").index[:most]
    worst = np.zeros(3)
    for number in [-1, *chosen]:
        state = result.nominal_net() if number < 0 else result.post_contingency_net(number)
        pp.runpp(state, enforce_q_lims=True, numba=False)
        voltage, scale = state.res_bus["vm_pu"], 1.0 if number < 0 else factor
        told = net.res_bus["vm_pu"].min() if number < 0 else outages.at[number, "min_vm_pu"]
        beyond = np.maximum(voltage - state.bus["max_vm_pu"], state.bus["min_vm_pu"] - voltage).max()
        over = [
            (state[f"res_{name}"]["loading_percent"] - scale * state[name]["max_loading_percent"]).max()
            for name in ("line", "trafo")
        ]
        worst = np.fmax(worst, [abs(voltage.min() - told), beyond, np.fmax(*over)])
    return dict(zip(_VERIFIED, [1 + len(chosen), *worst], strict=True))


def plain(names: list[str]) -> Iterator[dict[str, Any]]:
    for name in names:
        row, published = timed(pglib(name), contingencies=[])[1], published_cost(name)
        row |= {"case": name, "published": published, "difference_percent": 100 * (row["cost"] / published - 1)}
        if abs(row["difference_percent"]) > 0.5:
            row["same_limits_percent"] = 100 * (cost_under_pglibs_limits(name) / published - 1)
        yield row


def reference() -> Iterator[dict[str, Any]]:
    for name, lost, gamma, factor, cost in REFERENCES:
        net = without_emergency_ratings(name)
        largest = net.gen["max_p_mw"][net.gen["in_service"]].sort_values(ascending=False, kind="stable").index[:lost]
        result, row = timed(
            net, contingencies=[("gen", each) for each in largest], gamma=gamma, emergency_factor=factor
        )
        yield row | {"case": name, "outages": lost, "reference": cost} | verify(net, result, factor, lost)


def with_remedies(name: str, outages: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """The same run on some outages, with all taps and shunts, and then with corrective actions too.

    These can only help where a state before them may be worse than one after, so the voltages get more room there.
    """
    net = without_emergency_ratings(name)
    net.trafo["controllable"], net.shunt["controllable"] = net.trafo["tap_step_percent"] > 0, True
    listed = list(zip(outages["element"], outages["element_index"], strict=True))
    options = N_1 | {"contingencies": listed, "voltage_controls": ("taps", "shunts")}
    for more in ({}, {"corrective_minutes": 15}):
        if more:
            net.gen["ramp_mw_per_min"] = 0.02 * net.gen["max_p_mw"]
            net.bus[["min_vm_nminus1_pu", "max_vm_nminus1_pu"]] = net.bus[["min_vm_pu", "max_vm_pu"]] + [-0.05, 0.05]
        row = timed(net, **options | more)[1] | {"corrective": str(bool(more)), "outages": len(listed)}
        yield row | {"given_up": ", ".join(net.res_scopf_contingency.query(GIVEN_UP)["name"])}


def full_n_1(name: str, most: int, verbose: bool, remedies: bool) -> None:
    net = without_emergency_ratings(name)
    result, row = timed(net, verbose=verbose, **N_1)
    given_up = net.res_scopf_contingency.query(GIVEN_UP)
    given_up = given_up[["name", "converged", "max_loading_percent", "min_vm_pu", "max_vm_pu"]]
    print(f"{result}\n{row}\n{given_up.to_string()}")
    print(verify(net, result, 1.3, most), flush=True)
    dc = without_emergency_ratings(name)
    dc_cost = pp.runscopf_pr(dc, **N_1).cost
    print(f"DC: {dc_cost:,.1f}, {dc.res_scopf.at[0, 'given_up']} given up. AC: {result.cost / dc_cost - 1:+.2%}")
    if remedies:
        chosen = net.res_scopf_contingency.query(f"binding or {GIVEN_UP}")
        columns = {"corrective": "", "outages": "d", "cost": ",.1f", "cpu_s": ".1f", "given_up": ""}
        print_table(columns, with_remedies(name, chosen))


def ablation(names: list[str]) -> Iterator[dict[str, Any]]:
    """The full N-1 in one process, without each heuristic in turn."""
    for name in names:
        for heuristic, switch in ({"nothing": (TUNING, "near_limit", TUNING.near_limit)} | HEURISTICS).items():
            net = without_emergency_ratings(name)
            with patch.object(*switch), patch.object(workers, "thread_count", lambda: 1):
                row = timed(net, **N_1)[1]
            run = net.res_scopf.loc[0, ["given_up", "max_violation_mw"]].to_dict()
            yield row | run | {"case": name, "without": heuristic}


def at_ac_optimum(name: str) -> pp.pandapowerNet:
    """With that as its set points. Many gens are then at a reactive limit, which makes for slow power flows."""
    net = without_emergency_ratings(name)
    pp.runscopf_pr(net, power_flow="ac", contingencies=[])
    live = net.gen["in_service"]
    net.gen.loc[live, ["p_mw", "vm_pu"]] = net.res_gen.loc[live, ["p_mw", "vm_pu"]]
    net.OPF_converged = False
    return net


def cpu_ms(function: Callable[[], object], states: int) -> float:
    started = time.process_time()
    function()
    return 1e3 * (time.process_time() - started) / states


def lightsim_ms(net: pp.pandapowerNet, lines: list[int]) -> float:
    """Its contingency analysis, which has neither reactive limits nor a response. The set-up is not counted."""
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
    from lightsim2grid.network import init_from_pandapower

    net = copy.deepcopy(net)
    net.trafo[["tap_min", "tap_max"]] = np.nan  # its converter fails on some ranges of taps
    grid = init_from_pandapower(net)
    start = grid.ac_pf((net.res_bus["vm_pu"] * np.exp(1j * np.deg2rad(net.res_bus["va_degree"]))).to_numpy(), 20, 1e-8)
    analysis = ContingencyAnalysisCPP(grid)
    analysis.add_multiple_n1(net.line.index.get_indexer(lines).tolist())
    return cpu_ms(lambda: (analysis.compute(start, 20, 1e-8), analysis.compute_flows()), len(lines))


def speed(names: list[str], most: int) -> Iterator[dict[str, Any]]:
    """CPU milliseconds for each line outage, set-up included, and the agreement with ``runpp`` on ``most`` of them."""
    for name in names:
        net = at_ac_optimum(name)
        started, cpu_s = time.perf_counter(), sum(os.times()[:4])
        result = scopf.assess(net, power_flow="ac", contingencies="all")
        outages = net.res_scopf_contingency.query("converged")
        row = {"case": name, "outages": len(outages), "assess_s": time.perf_counter() - started}
        row["cpu_s"] = sum(os.times()[:4]) - cpu_s
        row |= against_runpp(result, outages.sample(min(most, len(outages)), random_state=0))
        lines = outages.query("element == 'line'")
        row["shared_ms"] = cpu_ms(partial(scopf.check_ac, net, lines.index), len(lines))
        row["lightsim_ms"] = lightsim_ms(net, lines["element_index"].tolist())
        scopf.assess(net, contingencies=[("line", each) for each in lines["element_index"]])
        row["slack_ms"] = cpu_ms(partial(scopf.check_ac, net, "all"), len(lines))
        row["by_runpp_ms"] = cpu_ms(partial(scopf.check_ac, net, range(most), engine="runpp"), most + 1)
        yield row


def against_runpp(result: scopf.ScopfResult, outages: pd.DataFrame) -> dict[str, float]:
    times, errors = [], []
    for number, row in outages.iterrows():
        state = result.post_contingency_net(number)
        times.append(cpu_ms(partial(pp.runpp, state, enforce_q_lims=True, numba=False), 1))
        loading = state[f"res_{row['worst_element']}"].at[row["worst_index"], "loading_percent"]
        extremes = state.res_bus["vm_pu"].agg(["min", "max"]).to_numpy()
        errors.append([abs(loading - row["max_loading_percent"]), max(abs(extremes - row[["min_vm_pu", "max_vm_pu"]]))])
    return {"runpp_ms": np.mean(times)} | dict(
        zip(["loading_error", "vm_error_pu"], np.max(errors, axis=0), strict=True)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("task", choices=["plain", "reference", "n-1", "speed", "ablation"])
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--verify", type=int, default=50, help="outages that runpp solves again")
    parser.add_argument("--verbose", action="store_true")
    parser.add_argument("--remedies", action="store_true", help="try the outages that were given up again, with more")
    given = parser.parse_args()
    warnings.simplefilter("ignore", scopf.ScopfWarning)
    if given.task == "plain":
        columns = {"case": "", "cost": ",.1f", "published": ",.0f", "difference_percent": "+.2f", "cpu_s": ".1f"}
        print_table(columns | {"same_limits_percent": "+.2f"}, plain(given.cases or typical_cases(3000)))
    elif given.task == "reference":
        columns = {"case": "", "outages": "d", "cost": ",.1f", "reference": ",.1f", "cpu_s": ".1f"}
        print_table(columns | _VERIFIED, reference())
    elif given.task == "speed":
        columns = {"case": "", "outages": "d", "assess_s": ".1f", "cpu_s": ".1f"}
        columns |= {"loading_error": ".0e", "vm_error_pu": ".0e"}
        times = {f"{each}_ms": ".1f" for each in ("slack", "shared", "lightsim", "runpp", "by_runpp")}
        print_table(columns | times, speed(given.cases, given.verify))
    elif given.task == "ablation":
        columns = {"case": "", "without": "", "given_up": "d", "cost": ",.1f", "rounds": "d", "cpu_s": ".1f"}
        print_table(columns | {"max_violation_mw": ".3f"}, ablation(given.cases))
    else:
        for name in given.cases:
            full_n_1(name, given.verify, given.verbose, given.remedies)


if __name__ == "__main__":
    main()
