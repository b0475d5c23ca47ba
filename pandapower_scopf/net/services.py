"""The services that a net's units offer, and how much of them its last run has bought."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..arrays import Floats
from ..options import Options
from ..problem.problem import Units
from ..problem.services import SERVICES
from .tables import numbers, rows_by_table


def service_faults(units: Units, labels: pd.DataFrame, options: Options) -> list[str]:
    faults = []
    for service in SERVICES if options.power_flow == "ac" else ():
        if sellers := "; ".join(rows_by_table(labels[service.sellers(units)])):
            faults.append(f"{sellers}: power_flow='ac' cannot take {service.offered_by}; leave out one of the two.")
    return faults


def existing_purchases(net: pandapowerNet, units: Units, labels: pd.DataFrame) -> dict[str, Floats]:
    """``Decision.bought_mw``, while the results of the last SCOPF stand."""
    bought_mw = {}
    for service in SERVICES if net.get("OPF_converged") else ():
        if (table := net.get(service.table)) is not None and (sellers := service.sellers(units)).any():
            keys = pd.MultiIndex.from_frame(labels[["element", "index"]])
            stored = numbers(table.set_index(["element", "element_index"]).reindex(keys), service.name)
            bought_mw[service.name] = np.where(sellers & ~np.isnan(stored), stored, service.otherwise)
    return bought_mw
