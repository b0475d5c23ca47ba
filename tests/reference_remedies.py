"""The nets and calls behind the columns of ``data/remedies.csv``."""

import copy
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

DATA = Path(__file__).parent / "data"
COSTS = pd.read_csv(DATA / "remedies.csv", index_col="net", dtype=str)
SNAPSHOT_COLUMNS = list(COSTS.columns.drop("periods"))
LOAD_FACTORS = (0.7, 1.0, 0.85)
_NETS = {}


def expected(name, column):
    cost = COSTS.loc[name, column]
    return None if cost == "infeasible" else pytest.approx(float(cost), rel=2e-6, abs=2e-3)


def reference_problem(name, column):
    """The net and the keywords. For ``periods`` the net is that of the hour with a load factor of 1."""
    if name not in _NETS:
        _NETS[name] = pp.from_json(DATA / name)
    net, options = copy.deepcopy(_NETS[name]), {"gamma": 0.5}
    ramp = {"corrective": 0.02, "corrective_only": 0.02, "periods": 0.003}.get(column)
    if ramp:
        for table in (net.gen, net.sgen, net.ext_grid):
            table["ramp_mw_per_min"] = ramp * table.max_p_mw
    if "corrective" in column:
        factor = np.inf if column == "corrective_only" else 1.4
        options |= {"contingencies": "all", "emergency_factor": factor, "corrective_minutes": 15}
    if column == "redispatch":
        net.poly_cost["redispatch_up_eur_per_mw"] = net.poly_cost.cp1_eur_per_mw + 5
        net.poly_cost["redispatch_down_eur_per_mw"] = 7.0
        options["redispatch"] = True
    if "shifter" in column:
        ends = net.line.from_bus[0], net.line.to_bus[0]
        pp.create_transformer_from_parameters(net, *ends, 100, 110, 110, 0, 20, 0, 0, max_loading_percent=100.0)
        net.trafo[["controllable", "min_shift_degree", "max_shift_degree"]] = True, -3.0, 3.0
    if column == "periods":
        pp.create_storage(net, 1, 0.0, 60.0, soc_percent=50.0, min_p_mw=-25.0, max_p_mw=25.0, controllable=True)
        net.storage["efficiency_percent"] = 90.0
    return net, options


def with_loads_times(net, factor):
    scaled = copy.deepcopy(net)
    scaled.load["p_mw"] *= factor
    return scaled
