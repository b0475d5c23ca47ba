"""Switches the default method's heuristics off one at a time, over a spread of easy and hard cases.

Every run ends at its gap or at a limit on its counted work, so its path does not depend on the machine's speed.
A cell has the work, and the gap in per cent if that stayed open. It is empty if the case never uses the heuristic.
"""

import argparse
import copy
import math
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any
from unittest.mock import patch

import pandapower as pp
from hard_cases import congested
from instances import paper_instance, pglib
from measure import print_table
from remedies import prepared

from pandapower_scopf import ScopfNotSolved, ScopfWarning, runscopf_pr
from pandapower_scopf.methods.auto import steps
from pandapower_scopf.methods.auto.cuts import RelaxedPeriod
from pandapower_scopf.methods.auto.splits import Errors
from pandapower_scopf.methods.auto.tree import Tree
from pandapower_scopf.methods.clock import Effort, Stalled
from pandapower_scopf.methods.diagnosis.selection import Selection
from pandapower_scopf.methods.tuning import TUNING, Tuning

SOFT = {"gamma": 0.05, "overload_penalty": 1500, "gap": 0.005}
#: For each case: what makes its net, the keywords, and the limit on work.
CASES: dict[str, tuple[Callable[[], pp.pandapowerNet], dict[str, Any], float]] = {
    "60_c": (partial(pglib, "60_c"), SOFT | {"gap": 0.0}, 6),
    "240_pserc": (partial(pglib, "240_pserc"), SOFT, 6),
    "300_ieee": (partial(pglib, "300_ieee"), SOFT | {"gap": 0.001}, 6),
    "500_goc api": (partial(congested, "500_goc"), SOFT | {"gamma": 0.1, "gap": 0.01}, 6),
    "1354_pegase paper": (partial(paper_instance, "1354_pegase"), {"gamma": 0.05, "gap": 0.001}, 6),
    "1803_snem": (partial(pglib, "1803_snem"), SOFT | {"gap": 0.01}, 8),
    "2383wp_k all": (partial(pglib, "2383wp_k"), SOFT | {"contingencies": "all"}, 6),
    "6468_rte": (partial(pglib, "6468_rte"), SOFT | {"gap": 0.01}, 10),
    "6468_rte paper": (partial(paper_instance, "6468_rte"), {"gamma": 0.05, "gap": 0.001}, 6),
    "1803_snem api": (partial(congested, "1803_snem"), SOFT | {"gamma": 0.1, "gap": 0.01}, 30),
    "6495_rte": (partial(pglib, "6495_rte"), SOFT | {"gap": 0.01}, 60),
    "6515_rte": (partial(pglib, "6515_rte"), SOFT | {"gap": 0.01}, 60),
    "8387_pegase": (partial(pglib, "8387_pegase"), SOFT | {"gap": 0.01}, 60),
    "1951_rte skip": (partial(prepared, "1951_rte", "preventive"), {"contingencies": "all", "unsecurable": "skip"}, 10),
}
USUAL_CASES = list(CASES)[:8]

NEVER = 10**9


def nothing(*_: Any) -> tuple[()]:
    return ()


#: For each heuristic: the object, its attribute, and the value that switches the heuristic off.
HEURISTICS: dict[str, tuple[Any, str, Any]] = {
    "split on the reserve": (Errors, "_by_reserve", nothing),
    "split on the order": (Errors, "_by_order", nothing),
    "ranges from flows": (RelaxedPeriod, "narrow_by_flows", nothing),
    "first aim of the cuts": (RelaxedPeriod, "aim_at", nothing),
    "steadied cuts": (TUNING, "steadying", 0.0),
    "thinned cuts": (TUNING, "thinning", 0.0),
    "ageing of cuts": (TUNING, "cut_age", NEVER),
    "dense rows left out": (TUNING, "dense_entries", NEVER),
    "interior point": (TUNING, "simplex_moves", NEVER),
    "descents in the tree": (TUNING, "descent_share", -1.0),
    "tightening": (steps, "tighten", nothing),
    "tree": (Tree, "grow", nothing),
    "early descent": (TUNING, "far_gap", NEVER),
    "putting back together": (Selection, "_put_back_together", nothing),
    "putting back by limit": (Selection, "_first_limit", nothing),
}


@cache
def net_of(case: str) -> pp.pandapowerNet:
    return CASES[case][0]()


def solve(case: str, work_factor: float) -> dict[str, Any]:
    _, keywords, most_work = CASES[case]
    efforts: set[Effort] = set()
    finishing: set[Effort] = set()

    def work_left(effort: Effort) -> float:
        efforts.add(effort)
        return math.inf if effort in finishing else work_factor * most_work - effort.work

    def check(effort: Effort, gap: float) -> None:
        if work_left(effort) <= 0:
            raise Stalled

    limit = {"_left": property(work_left), "check": check, "stop_watching": lambda effort: finishing.add(effort)}
    net, started = copy.deepcopy(net_of(case)), time.process_time()
    with patch.multiple(Effort, **limit):
        try:
            result = runscopf_pr(net, **keywords)
            open_gap = "" if result.status == "optimal" else f" ({100 * result.gap:.2f} %)"
        except ScopfNotSolved:
            open_gap = " (no dispatch)"
    return {"cell": f"{sum(each.work for each in efforts):.1f}{open_gap}", "cpu_s": time.process_time() - started}


@contextmanager
def noting_use(used: set[str]) -> Iterator[None]:
    """Collect the names of the constants that are read and of the functions that are called."""

    def read(tuning: Tuning, name: str) -> Any:
        used.add(name)
        return object.__getattribute__(tuning, name)

    def noted(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            used.add(name)
            return function(*arguments)

        return call

    patches = [patch.object(Tuning, "__getattribute__", read)]
    for owner, name, _ in HEURISTICS.values():
        if owner is not TUNING:
            patches.append(patch.object(owner, name, noted(name, getattr(owner, name))))
    for each in patches:
        each.start()
    yield
    patch.stopall()


def rows(cases: list[str], heuristics: list[str], work_factor: float) -> Iterator[dict[str, Any]]:
    used: dict[str, set[str]] = {case: set() for case in cases}
    usual = {}
    for case in cases:
        with noting_use(used[case]):
            usual[case] = solve(case, work_factor)

    def row(label: str, runs: dict[str, dict[str, Any]]) -> dict[str, Any]:
        cpu_s = sum(run["cpu_s"] for run in (usual | runs).values())
        return {"without": label, "cpu_s": cpu_s} | {case: run["cell"] for case, run in runs.items()}

    yield row("nothing", usual)
    for heuristic in heuristics:
        owner, name, off = HEURISTICS[heuristic]
        with patch.object(owner, name, off):
            runs = {case: solve(case, work_factor) for case in cases if name in used[case]}
        yield row(heuristic, runs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", nargs="+", default=USUAL_CASES, choices=CASES, metavar="CASE")
    parser.add_argument("--heuristics", nargs="*", default=list(HEURISTICS), choices=HEURISTICS, metavar="HEURISTIC")
    parser.add_argument("--work-factor", type=float, default=1.0, help="multiplies each case's limit on work")
    given = parser.parse_args()
    warnings.simplefilter("ignore", ScopfWarning)
    columns = {"without": ""} | dict.fromkeys(given.cases, "") | {"cpu_s": ".0f"}
    print_table(columns, rows(given.cases, given.heuristics, given.work_factor))


if __name__ == "__main__":
    main()
