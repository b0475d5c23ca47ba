"""The objective: linear terms directly, curves through lines below them."""

import numpy as np

from ..grid.arrays import Floats, Ints, no_indices
from ..grid.problem import Problem
from .program import Program


class CostModel:
    """Quadratic terms are under-estimated by tangents, so every master is a MILP and every bound stays valid."""

    def __init__(self, program: Program, problem: Problem, dispatch: Ints) -> None:
        self.program, self.costs, self.dispatch = program, problem.costs, dispatch
        program.offset, program.cost[dispatch] = self.costs.constant, self.costs.linear
        self._add_piecewise()
        self.curved = np.flatnonzero(self.costs.quadratic > 0)
        self._height = program.add_columns(len(self.curved), lower=0.0, cost=1.0)
        self._tangents = no_indices()
        # The outer tangents of an unbounded unit must be steeper than any linear cost, or the master is unbounded.
        far = problem.size_mw + problem.price_scale / self.costs.quadratic[self.curved]
        lower, upper = (
            np.clip(end[self.curved], -far, far) for end in (problem.units.lower_mw, problem.units.upper_mw)
        )
        for share in (0.0, 0.5, 1.0):
            self._add_tangents(np.arange(len(self.curved)), lower + share * (upper - lower))

    def _add_piecewise(self) -> None:
        """``slope * g + intercept <= height`` for each segment."""
        costs = self.costs
        units, curve = np.unique(costs.line_unit, return_inverse=True)
        height = self.program.add_columns(len(units), cost=1.0)
        self.program.add_rows(
            [(costs.line_slope, self.dispatch[costs.line_unit]), (-1.0, height[curve])], -costs.line_intercept
        )

    def _add_tangents(self, curves: Ints, at_mw: Floats) -> None:
        """``q * (2 p g - p**2) <= height``, the tangent at p."""
        curves, at_mw = curves[at_mw != 0], at_mw[at_mw != 0]
        units = self.curved[curves]
        quadratic = self.costs.quadratic[units]
        terms = [(2 * quadratic * at_mw, self.dispatch[units]), (-1.0, self._height[curves])]
        self._tangents = np.r_[self._tangents, self.program.add_rows(terms, quadratic * at_mw**2)]

    def refine(self, x: Floats, tolerance: float) -> bool:
        """Add tangents at a solution whose cost is under-estimated by more than ``tolerance``."""
        output = x[self.dispatch[self.curved]]
        error = self.costs.quadratic[self.curved] * output**2 - x[self._height]
        if error.sum() <= tolerance:
            return False
        curves = np.flatnonzero(error > max(0.25 * tolerance / len(error), 2e-6))
        self._add_tangents(curves, output[curves])
        return len(curves) > 0

    def make_exact(self) -> None:
        """Swap the tangents for the true curves, which turns the program into a QP."""
        self.program.drop_rows(self._tangents)
        self.program.upper[self._height] = 0.0
        self.program.quadratic[self.dispatch[self.curved]] = self.costs.quadratic[self.curved]
        self.curved = self._height = self._tangents = no_indices()
