"""Turn MATPOWER's gencost into the coefficients and segments of pandapower's cost tables."""

from __future__ import annotations

import numpy as np

from ...errors import ScopfInputError
from .case import CheckedCase, refuse

PIECEWISE_LINEAR, POLYNOMIAL = 1, 2


def cost_curves(case: CheckedCase) -> tuple[np.ndarray, dict[int, list[list[float]]]]:
    """Each generator's constant, linear and quadratic coefficient, and the segments of those that have any."""
    file, gen = case.file, case.gen
    matrix = file.matrices["gencost"]
    if len(matrix) not in (len(gen), 2 * len(gen)) or matrix.shape[1] < 4:
        raise ScopfInputError(
            f"{file.path.name}: mpc.gencost has {len(matrix)} rows of {matrix.shape[1]} columns. Give one row "
            f"(model, startup, shutdown, n, ...) for each of the {len(gen)} generators, or pass ignore=['gencost']."
        )
    coefficients = np.zeros((len(gen), 3))
    curves: dict[int, list[list[float]]] = {}
    faults: dict[str, list[int]] = {}
    for row, (cost, min_p_mw, max_p_mw) in enumerate(zip(matrix, gen.Pmin, gen.Pmax, strict=False)):
        try:
            values = _cost_values(cost)
            if cost[0] == POLYNOMIAL:
                coefficients[row] = _polynomial(values)
            else:
                coefficients[row, 0], segments = _piecewise_linear(values, min_p_mw, max_p_mw)
                if segments:
                    curves[row] = segments
        except ScopfInputError as error:
            faults.setdefault(str(error), []).append(row)
    refuse(f"{file.locate('gencost', rows)}: {fault}" for fault, rows in faults.items())
    return coefficients, curves


def _cost_values(cost: np.ndarray) -> np.ndarray:
    """The part of a gencost row that its model and ``n`` declare."""
    model, n = cost[0], cost[3]
    if model not in (PIECEWISE_LINEAR, POLYNOMIAL):
        raise ScopfInputError("the cost model is unknown. Use 1 (piecewise linear) or 2 (polynomial).")
    count = 2 * n if model == PIECEWISE_LINEAR else n
    if not (0 <= count <= len(cost) - 4 and n % 1 == 0 and np.isfinite(cost[4 : 4 + int(count)]).all()):
        raise ScopfInputError("the row does not hold the finite values that its n announces. Correct n or the values.")
    return cost[4 : 4 + int(count)]


def _polynomial(values: np.ndarray) -> np.ndarray:
    rising = np.concatenate([values[::-1], np.zeros(3)])
    if rising[3:].any():
        raise ScopfInputError("the cost is cubic or higher. Give a quadratic or a piecewise linear one.")
    return rising[:3]


def _piecewise_linear(values: np.ndarray, min_p_mw: float, max_p_mw: float) -> tuple[float, list[list[float]]]:
    """A constant and pandapower's segments, whose first passes through the origin.

    MATPOWER continues the end segments without limit, so they are stretched over the unit's range.
    """
    points = values.reshape(-1, 2)
    p_mw, cost = points[np.diff(points, axis=0, prepend=np.nan).any(axis=1)].T  # a repeated point is padding
    if len(p_mw) == 0 or (np.diff(p_mw) <= 0).any():
        raise ScopfInputError("the cost curve has no points, or their MW values do not rise. List them in order.")
    if len(p_mw) == 1:
        return cost[0], []
    slopes = np.diff(cost) / np.diff(p_mw)
    constant = cost[0] - slopes[0] * p_mw[0]
    if abs(constant) <= 1e-12 * abs(cost[0]):
        constant = 0.0
    if -np.inf < min_p_mw < p_mw[0]:
        p_mw[0] = min_p_mw
    if p_mw[-1] < max_p_mw < np.inf:
        p_mw[-1] = max_p_mw
    return constant, np.column_stack([p_mw[:-1], p_mw[1:], slopes]).tolist()
