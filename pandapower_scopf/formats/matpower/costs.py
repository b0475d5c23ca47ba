"""Turn MATPOWER's gencost and dclinecost into pandapower's cost tables."""

import numpy as np
import pandapower as pp
import pandas as pd

from ...errors import ScopfInputError
from ...net.faults import refuse
from ..cost_curves import SMOOTHED, Cost, add_costs, curve_cost
from .file import CaseFile

PIECEWISE_LINEAR, POLYNOMIAL = 1, 2


def add_case_costs(net: pp.pandapowerNet, element: str, file: CaseFile, name: str, units: pd.DataFrame) -> list[str]:
    """The costs in the matrix ``name``, for generators or DC lines. Returns the warnings."""
    matrix = file.matrices[name]
    if len(matrix) not in (len(units), 2 * len(units)) or matrix.shape[1] < 4:
        raise ScopfInputError(
            f"{file.path.name}: mpc.{name} has {len(matrix)} rows of {matrix.shape[1]} columns. Give one row "
            f"(model, startup, shutdown, n, ...) for each of the {len(units)} "
            f"{'generators' if name == 'gencost' else 'DC lines'}, or pass ignore=['{name}']."
        )
    costs: dict[int, Cost] = {}
    faults = np.full(len(units), "", dtype=object)
    for row, (cost, min_p_mw, max_p_mw) in enumerate(zip(matrix, units.Pmin, units.Pmax, strict=False)):
        try:
            values = _cost_values(cost)
            costs[row] = _polynomial(values) if cost[0] == POLYNOMIAL else curve_cost(values, min_p_mw, max_p_mw)
        except ScopfInputError as error:
            faults[row] = str(error)
    refuse(each for fault in dict.fromkeys(filter(None, faults)) for each in file.at(name, faults == fault, fault))
    add_costs(net, element, costs)
    if element == "gen":
        net.gen["start_cost_eur"], net.gen["stop_cost_eur"] = map(pd.Series, matrix[: len(units), 1:3].T)
    return file.at(name, [cost.smoothed for cost in costs.values()], SMOOTHED)


def _cost_values(cost: np.ndarray) -> np.ndarray:
    """The part of a gencost row that its model and ``n`` declare."""
    model, n = cost[0], cost[3]
    if model not in (PIECEWISE_LINEAR, POLYNOMIAL):
        raise ScopfInputError("the cost model is unknown. Use 1 (piecewise linear) or 2 (polynomial).")
    count = 2 * n if model == PIECEWISE_LINEAR else n
    if not (0 <= count <= len(cost) - 4 and n % 1 == 0 and np.isfinite(cost[4 : 4 + int(count)]).all()):
        raise ScopfInputError("the row does not hold the finite values that its n announces. Correct n or the values.")
    return cost[4 : 4 + int(count)]


def _polynomial(values: np.ndarray) -> Cost:
    rising = np.concatenate([values[::-1], np.zeros(3)])
    if rising[3:].any():
        raise ScopfInputError("the cost is cubic or higher. Give a quadratic or a piecewise linear one.")
    return Cost(*rising[:3].tolist())
