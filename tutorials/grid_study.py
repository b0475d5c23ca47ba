"""A grid study from start to end: is the cheapest dispatch secure, and if not, what does a secure one cost?

    python grid_study.py [output folder]

Writes the solved net, its tables as CSV and an overview as PNG. To study your own grid, change ``load_grid``.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandapower as pp
import pandapower.networks as pn

from pandapower_scopf import ScopfInfeasible, assess, check_ac, gamma_from_droop, plotting

RULES = {
    "gamma": gamma_from_droop(droop_percent=5, deviation_hz=0.6, f_hz=60),
    "contingencies": "all",
    "emergency_factor": 1.05,
}


def load_grid() -> pp.pandapowerNet:
    net = pn.case30()
    net.load["scaling"] = 1.1
    return net


def main(folder: Path) -> None:
    net = load_grid()

    pp.runscopf_pr(net, contingencies=[])  # a plain DC OPF
    print(assess(net, **RULES), end="\n\n")

    try:
        result = pp.runscopf_pr(net, **RULES)
    except ScopfInfeasible as error:
        sys.exit(str(error))
    print(result, end="\n\n")

    ac = check_ac(net)
    print(f"Under AC power flow, {ac['within_limits'].sum()} of {len(ac)} checked states are within their limits:")
    print(ac[["name", "converged", "loading_percent", "limit_percent", "min_vm_pu"]].round(2).to_string(index=False))

    folder.mkdir(parents=True, exist_ok=True)
    pp.to_json(net, str(folder / "net.json"))
    ac.to_csv(folder / "ac_check.csv", index=False)
    net.res_scopf_contingency.to_csv(folder / "contingencies.csv", index_label="contingency")
    net.res_scopf_branch.to_csv(folder / "branches.csv", index=False)

    figure, axes = plt.subplots(2, 2, figsize=(13, 9), layout="constrained")
    plotting.plot_bounds(result, ax=axes[0, 0])
    plotting.plot_response(net, ax=axes[0, 1])
    plotting.plot_loading(net, ax=axes[1, 0])
    plotting.plot_grid(net, ax=axes[1, 1])
    figure.savefig(folder / "overview.png")
    print(f"\nThe results are in {folder}.")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "grid_study_results"))
