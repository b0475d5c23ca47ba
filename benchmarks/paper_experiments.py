"""The paper's experiments: model sizes, the comparison of methods, the tables over p, and the bounds plot."""

import argparse
from functools import partial
from pathlib import Path

import pandapower as pp
import pandapower.networks as pn
from instances import PAPER_CASES, PAPER_CCGA_SECONDS, paper_instance
from measure import measure, print_table

from pandapower_scopf import plotting
from pandapower_scopf.methods.paper.size import model_size
from pandapower_scopf.net.case import read_case
from pandapower_scopf.options import Options

# Figures from Velloso, Van Hentenryck and Johnson, Tables I, III and IV.
PAPER_SIZES = {
    "case118": (10_604, 2_862, 19_137),
    "1354_pegase": (323_571, 63_455, 513_677),
    "1888_rte": (387_979, 79_032, 624_780),
    "1951_rte": (563_273, 149_370, 1_010_994),
    "2848_rte": (1_104_192, 276_822, 1_934_115),
    "2868_rte": (1_284_568, 348_036, 2_328_081),
    "6468_rte": (5_067_009, 1_563_640, 9_756_668),
}
PAPER_COSTS = {
    "1354_pegase": {0: 1_208_300, 10: 1_195_400, 50: 1_192_600, 100: 1_190_600},
    "6468_rte": {0: 1_628_700, 10: 1_625_800, 100: 1_624_800},
}
SETTINGS = {"gamma": 0.05, "gap": 0.005}


def build(name: str) -> pp.pandapowerNet:
    return pn.case118() if name == "case118" else paper_instance(name)


def sizes(cases: list[str], _: dict) -> None:
    def row(name: str) -> dict:
        size = model_size(read_case(build(name), "generators", Options(gamma=0.05), []).problem, "ef")
        paper = dict(zip(("paper_continuous", "paper_binary", "paper_rows"), PAPER_SIZES[name], strict=True))
        return {"case": name, "continuous": size.continuous, "binary": size.binary, "rows": size.rows} | paper

    counts = ("continuous", "paper_continuous", "binary", "paper_binary", "rows", "paper_rows")
    print_table({"case": ""} | dict.fromkeys(counts, ","), map(row, cases))


def methods(cases: list[str], options: dict) -> None:
    names = ("ef", "bd", "bddc", "ccga", "auto")

    def cell(name: str, method: str) -> str:
        run = measure(partial(build, name), method=method, **options)
        if run["status"] == "optimal":
            return f"{run['time_s']:.1f} s ({run['iterations']})"
        gap = f", gap {run['gap_percent']:.1f} %" if "gap_percent" in run else ""
        return f"{run['status']} after {run['time_s']:.0f} s{gap}"

    rows = (
        {"case": name, "paper_ccga_s": PAPER_CCGA_SECONDS.get(name)} | {each: cell(name, each) for each in names}
        for name in cases
    )
    print_table(dict.fromkeys(("case", *names, "paper_ccga_s"), ""), rows)


def percentages(cases: list[str], options: dict) -> None:
    rows = (
        {"case": name, "p": percent, "paper_cost": cost}
        | measure(partial(build, name), method="ccga", saturating_percent=percent, **options)
        for name in cases
        for percent, cost in PAPER_COSTS.get(name, {}).items()
    )
    print_table(
        {"case": "", "p": "", "status": "", "cost": ",.0f", "paper_cost": ",", "time_s": ".1f", "iterations": ""}, rows
    )


def bounds(_: list[str], options: dict) -> None:
    result = pp.runscopf_pr(build("1354_pegase"), method="ccga", monitor=True, **options)
    path = Path(__file__).with_name("results") / "bounds.png"
    path.parent.mkdir(exist_ok=True)
    plotting.plot_bounds(result).figure.savefig(path, dpi=110, bbox_inches="tight")
    print(f"{result}\nThe plot is in benchmarks/results/{path.name}.")


def main() -> None:
    parts = {"sizes": sizes, "methods": methods, "p": percentages, "bounds": bounds}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--cases", nargs="+", choices=PAPER_SIZES, default=["case118", *PAPER_CASES])
    parser.add_argument("--solver", default="HIGHS")
    parser.add_argument("--time-limit", type=float, default=120, help="seconds per run")
    arguments = parser.parse_args()
    for part in arguments.parts:
        parts[part](arguments.cases, SETTINGS | {"solver": arguments.solver, "time_limit": arguments.time_limit})


if __name__ == "__main__":
    main()
