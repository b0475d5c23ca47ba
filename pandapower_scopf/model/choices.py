"""Decisions that must be whole. Their variables stay continuous until a solution makes use of a fraction."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..grid.arrays import Floats, Ints
from ..grid.controls import Shifters
from ..grid.tolerances import SAME_SHIFT_DEGREE
from .program import Program


@dataclass(frozen=True)
class Choice:
    """``broken`` gives, for a solution, the variables between 0 and 1 that have to become binaries."""

    broken: Callable[[Floats], Ints]


def whole_steps(program: Program, shifters: Shifters, shifter: int, turn: int) -> Choice:
    """``turn = first step + sum(height * taken)``, and ``taken[k + 1] <= taken[k]``: steps are taken in order."""
    steps = shifters.steps_degree[shifter] - shifters.present_degree[shifter]
    taken = program.add_columns("step taken", len(steps) - 1, 0.0, 1.0)
    terms = [(1.0, np.array([turn])), (-np.diff(steps)[None, :], taken)]
    program.add_rows("whole steps", terms, steps[:1], equal=True)
    program.add_rows("order of steps", [(1.0, taken[1:]), (-1.0, taken[:-1])], np.zeros(len(taken[1:])))
    return Choice(lambda x: taken if np.abs(steps - x[turn]).min() > SAME_SHIFT_DEGREE else taken[:0])


def either_or(
    program: Program, name: str, first: Ints, second: Ints, tolerance_mw: float, switched: Floats | None = None
) -> tuple[Ints, Choice]:
    """``first <= its upper limit * uses_first`` and ``second <= its upper limit * (1 - uses_first)``.

    Gives ``uses_first``. ``switched`` are the MW that hang on it directly, if any do.
    """
    count = len(first)
    uses_first = program.add_columns(name, count, 0.0, 1.0)
    most_first, most_second = program.upper[first], program.upper[second]
    program.add_rows(name, [(1.0, first), (-most_first, uses_first)], np.zeros(count))
    program.add_rows(name, [(1.0, second), (most_second, uses_first)], most_second)

    def broken(x: Floats) -> Ints:
        fraction = np.minimum(x[uses_first], 1.0 - x[uses_first]) * (0.0 if switched is None else switched)
        return uses_first[np.minimum(x[first], x[second]) + fraction > tolerance_mw]

    return uses_first, Choice(broken)
