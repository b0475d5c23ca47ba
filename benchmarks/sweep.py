"""Every typical PGLib case, unmodified, with gamma = 0.05 and overloads priced at 1500 per MW."""

import argparse
from functools import partial

from instances import pglib, typical_cases
from measure import measure, print_table

COLUMNS = {"case": "", "status": "", "time_s": ".1f", "first_s": ".1f", "peak_gb": ".2f"}
COLUMNS |= {"objective": ",.0f", "gap_percent": ".2f", "overloaded": ""}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="default: all up to 14,000 buses, and 30000_goc")
    parser.add_argument("--contingencies", default="generators", choices=["generators", "branches", "all"])
    parser.add_argument("--time-limit", type=float, help="seconds; default: 300, and 1800 beyond 14,000 buses")
    arguments = parser.parse_args()
    smaller = typical_cases(14_000)

    def run(name: str) -> dict:
        limit = arguments.time_limit or (300 if name in smaller else 1800)
        options = {"gamma": 0.05, "gap": 0.005, "overload_penalty": 1500, "contingencies": arguments.contingencies}
        return {"case": name} | measure(partial(pglib, name), time_limit=limit, **options)

    print_table(COLUMNS, map(run, arguments.cases or [*smaller, "30000_goc"]))


if __name__ == "__main__":
    main()
