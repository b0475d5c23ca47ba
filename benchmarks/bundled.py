"""Run every transmission case that comes with pandapower, and a SimBench HV and EHV grid.

    python benchmarks/bundled.py [--time-limit SECONDS] [--contingencies all] [NAME ...]

Each grid is solved without contingencies, beside ``rundcopp``, and then with them. The exit status is 1 if a
call ends in anything but a result, a diagnosis or a time limit, or if ``rundcopp`` finds another cost.
"""

from __future__ import annotations

import argparse
import copy
import logging
import re
import sys
import time
import traceback
import warnings

import pandapower as pp
import pandapower.networks as pn

from pandapower_scopf import ScopfInfeasible, ScopfInputError, ScopfTimeLimit, runscopf_pr

SIMBENCH = ("1-HV-mixed--0-sw", "1-EHV-mixed--0-sw")
ROW = "{:<24}{:>6}  {:>15}  {:<23}{:>6}  {:<38}{:>6}"


def grid_names() -> list[str]:
    cases = [name for name in dir(pn) if re.match(r"case_?\D*\d", name)]
    cases.sort(key=lambda name: int(re.search(r"\d+", name)[0]))
    return [*cases, "iceland", "GBreducednetwork", "GBnetwork", *SIMBENCH]


def load(name: str) -> pp.pandapowerNet:
    if name not in SIMBENCH:
        return getattr(pn, name)()
    import simbench

    return simbench.get_simbench_net(name)


def rundcopp_cost(net: pp.pandapowerNet) -> float | None:
    net = copy.deepcopy(net)
    try:
        pp.rundcopp(net)
    except Exception:  # it raises several types for the nets that it cannot solve
        return None
    return float(net.res_cost)


def attempt(net: pp.pandapowerNet, verbose: bool, **keywords: object) -> tuple[str, float | None, str]:
    """How the call ends, its cost, and its seconds."""
    started, cost, message = time.perf_counter(), None, ""
    try:
        result = runscopf_pr(net, **keywords)
        cost = result.cost
        outcome = f"{cost:,.2f}" if result.status == "optimal" else f"{cost:,.2f} (gap {100 * result.gap:.2f} %)"
    except ScopfInfeasible as error:
        outcome, message = f"infeasible: {error.diagnosis.kind}", str(error)
    except ScopfInputError as error:
        outcome, message = "input refused", str(error)
    except ScopfTimeLimit:
        outcome = "time limit"
    except Exception as error:
        traceback.print_exc()
        outcome = f"FAILED: {type(error).__name__}"
    if verbose and message:
        print(f"    {message}")
    return outcome, cost, f"{time.perf_counter() - started:.1f}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help="the grids to run; all by default")
    parser.add_argument("--time-limit", type=float, default=60.0, help="seconds for each call")
    parser.add_argument("--contingencies", default="generators", choices=["generators", "branches", "all"])
    parser.add_argument("--verbose", action="store_true", help="print each diagnosis above its row")
    arguments = parser.parse_args()
    logging.disable(logging.ERROR)
    warnings.simplefilter("ignore")

    print(ROW.format("grid", "buses", "rundcopp", "contingencies=[]", "s", arguments.contingencies, "s"))
    failed = False
    for name in arguments.names or grid_names():
        net, limit = load(name), arguments.time_limit
        theirs = rundcopp_cost(net)
        plain, cost, plain_s = attempt(net, arguments.verbose, contingencies=[], time_limit=limit)
        if theirs is not None and plain != "time limit":
            agrees = cost is not None and abs(cost - theirs) <= 1e-5 * max(abs(theirs), 1.0)
            plain += "" if agrees else " DIFFERS"
        secure, _, secure_s = attempt(net, arguments.verbose, contingencies=arguments.contingencies, time_limit=limit)
        reference = "fails" if theirs is None else f"{theirs:,.2f}"
        print(ROW.format(name, len(net.bus), reference, plain, plain_s, secure, secure_s), flush=True)
        failed |= "DIFFERS" in plain or "FAILED" in plain + secure
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
