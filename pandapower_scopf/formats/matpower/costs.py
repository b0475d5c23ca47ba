"""Turn MATPOWER's gencost and dclinecost into the coefficients and segments of pandapower's cost tables."""

from __future__ import annotations

from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pandas as pd

from ...errors import ScopfInputError
from .case import refuse
from .file import CaseFile

PIECEWISE_LINEAR, POLYNOMIAL = 1, 2
#: A dent in a curve of more than this share of its range of costs is meant, however few digits are printed.
_LARGEST_ROUNDING = 1e-3
#: A dent of less than this share changes no digit of a reported cost that matters, so it is removed without a warning.
_NEGLIGIBLE_ROUNDING = 1e-6
#: What floating-point arithmetic may leave of a number that is zero, relative to the terms that made it.
_FLOAT_NOISE = 1e-12


@dataclass(frozen=True)
class Costs:
    coefficients: np.ndarray  # (rows, 3): constant, linear and quadratic
    curves: dict[int, list[list[float]]]  # the segments of the rows that have any
    notices: list[str]


def read_costs(file: CaseFile, name: str, units: pd.DataFrame) -> Costs:
    """The costs in the matrix ``name``, for generators or DC lines."""
    matrix = file.matrices[name]
    if len(matrix) not in (len(units), 2 * len(units)) or matrix.shape[1] < 4:
        raise ScopfInputError(
            f"{file.path.name}: mpc.{name} has {len(matrix)} rows of {matrix.shape[1]} columns. Give one row "
            f"(model, startup, shutdown, n, ...) for each of the {len(units)} "
            f"{'generators' if name == 'gencost' else 'DC lines'}, or pass ignore=['{name}']."
        )
    coefficients = np.zeros((len(units), 3))
    curves: dict[int, list[list[float]]] = {}
    faults: dict[str, list[int]] = {}
    smoothed = []
    for row, (cost, min_p_mw, max_p_mw) in enumerate(zip(matrix, units.Pmin, units.Pmax, strict=False)):
        try:
            values = _cost_values(cost)
            if cost[0] == POLYNOMIAL:
                coefficients[row] = _polynomial(values)
                continue
            points, dent = _without_rounding_dents(_points(values))
            coefficients[row, 0], segments = _piecewise_linear(points, min_p_mw, max_p_mw)
            if segments:
                curves[row] = segments
            if dent > _NEGLIGIBLE_ROUNDING:
                smoothed.append(row)
        except ScopfInputError as error:
            faults.setdefault(str(error), []).append(row)
    refuse(f"{file.locate(name, rows)}: {fault}" for fault, rows in faults.items())
    sentence = "the curve is convex only up to the rounding of its points, so those that lie too high are left out."
    return Costs(coefficients, curves, [f"{file.locate(name, smoothed)}: {sentence}"] if smoothed else [])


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


def _points(values: np.ndarray) -> np.ndarray:
    """A row of MW and cost for each point."""
    points = values.reshape(-1, 2)
    points = points[np.diff(points, axis=0, prepend=np.nan).any(axis=1)]  # a repeated point is padding
    if len(points) == 0 or (np.diff(points[:, 0]) <= 0).any():
        raise ScopfInputError("the cost curve has no points, or their MW values do not rise. List them in order.")
    return points


def _without_rounding_dents(points: np.ndarray) -> tuple[np.ndarray, float]:
    """The lower hull of the points if rounding explains all that lie above it, and the deepest dent as a share.

    A curve that is really not convex stays as it is: that is harmless for a unit that is fixed or out of service.
    """
    p_mw, cost = points.T
    slopes = np.diff(cost) / np.diff(p_mw)
    if (np.diff(slopes) >= 0).all():
        return points, 0.0
    hull: list[int] = []
    for point in range(len(points)):
        while len(hull) > 1 and _slope(points, hull[-2], hull[-1]) > _slope(points, hull[-1], point):
            hull.pop()
        hull.append(point)
    excess = cost - np.interp(p_mw, p_mw[hull], cost[hull])
    # A point and the chord below it may each be off by half of the last printed digit.
    explained = _last_digit(cost) + np.abs(slopes).max() * _last_digit(p_mw) + _FLOAT_NOISE * np.abs(cost).max()
    dent = float(excess.max() / np.ptp(cost))
    return (points[hull], dent) if excess.max() <= explained and dent <= _LARGEST_ROUNDING else (points, 0.0)


def _slope(points: np.ndarray, left: int, right: int) -> float:
    run, rise = points[right] - points[left]
    return float(rise / run)


def _last_digit(values: np.ndarray) -> float:
    """The coarsest step to which the values may be rounded, whether to fixed decimals or to significant digits."""
    written = [Decimal(repr(value)).normalize() for value in values.tolist()]
    decimals = max(0, *(-int(value.as_tuple().exponent) for value in written))
    digits = max(len(value.as_tuple().digits) for value in written)
    return 10.0 ** min(0, max(-decimals, max(value.adjusted() for value in written) + 1 - digits))


def _piecewise_linear(points: np.ndarray, min_p_mw: float, max_p_mw: float) -> tuple[float, list[list[float]]]:
    """A constant and pandapower's segments, whose first passes through the origin.

    MATPOWER continues the end segments without limit, so they are stretched over the unit's range.
    """
    p_mw, cost = points.T.copy()
    if len(p_mw) == 1:
        return cost[0], []
    slopes = np.diff(cost) / np.diff(p_mw)
    constant = cost[0] - slopes[0] * p_mw[0]
    if abs(constant) <= _FLOAT_NOISE * abs(cost[0]):
        constant = 0.0
    if -np.inf < min_p_mw < p_mw[0]:
        p_mw[0] = min_p_mw
    if p_mw[-1] < max_p_mw < np.inf:
        p_mw[-1] = max_p_mw
    return constant, np.column_stack([p_mw[:-1], p_mw[1:], slopes]).tolist()
