"""The default method on the paper's six instances: time, peak memory, cost, bound and gap."""

import argparse
import csv
from functools import partial
from pathlib import Path

from instances import PAPER_CASES, PAPER_CCGA_SECONDS, paper_instance
from measure import measure, print_table

COLUMNS = {"case": "", "status": "", "time_s": ".2f", "first_s": ".2f", "peak_gb": ".2f", "cost": ",.0f"}
COLUMNS |= {"lower_bound": ",.0f", "gap_percent": ".3f", "paper_s": "", "in_range": ""}


def reference_ranges() -> dict[str, tuple[float, float]]:
    with open(Path(__file__).with_name("reference.csv"), newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["contingencies"] == "generators"]
    return {row["case"]: (float(row["optimum_at_least"]), float(row["optimum_at_most"])) for row in rows}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=PAPER_CASES, help="PGLib names, to which the recipe is applied")
    parser.add_argument("--gap", type=float, default=0.005)
    parser.add_argument("--gamma", type=float, default=0.05)
    parser.add_argument("--time-limit", type=float, default=600)
    parser.add_argument("--ccga", type=float, metavar="SECONDS", help="also run method='ccga', for at most this long")
    arguments = parser.parse_args()
    ranges = reference_ranges() if arguments.gamma == 0.05 else {}

    def run(name: str) -> dict:
        solve = partial(measure, partial(paper_instance, name), gamma=arguments.gamma, gap=arguments.gap)
        row = {"case": name, "paper_s": PAPER_CCGA_SECONDS.get(name)} | solve(time_limit=arguments.time_limit)
        if name in ranges and "cost" in row:
            # Accepted overloads of up to 0.05 MW can take a cost a little below the exact optimum.
            row["in_range"] = row["cost"] >= ranges[name][0] * (1 - 1e-5) and row["lower_bound"] <= ranges[name][1]
        if arguments.ccga:
            other = solve(method="ccga", time_limit=arguments.ccga)
            more = "" if other["status"] == "optimal" else "> "
            row |= {"ccga_s": f"{more}{other['time_s']:.1f}", "ratio": f"{more}{other['time_s'] / row['time_s']:.0f}"}
        return row

    print_table(COLUMNS | ({"ccga_s": "", "ratio": ""} if arguments.ccga else {}), map(run, arguments.cases))


if __name__ == "__main__":
    main()
