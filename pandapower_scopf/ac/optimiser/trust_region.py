"""The trust region of the search."""

import numpy as np

from ...arrays import Floats
from ...methods.tuning import TUNING
from ..physics.grid import AcGrid
from ..physics.ranges import Ranges


class TrustRegion:
    """How far each control may move in one round: less after it has turned back, and more while it presses on."""

    def __init__(self, grid: AcGrid, ranges: Ranges) -> None:
        problem, span = grid.case.problem, ranges.upper - ranges.lower
        self._ranges = ranges
        self._first = np.r_[
            np.minimum(span[: len(problem.units)] / 2, problem.size_mw / grid.base_mva),
            np.full(len(grid.regulated), TUNING.voltage_reach_pu),
            np.full(len(problem.shifters), TUNING.turn_reach_radians),
            np.where(grid.devices.is_tap, TUNING.voltage_reach_pu, np.ptp(grid.devices.ends, axis=0) / 2),
        ]
        self._reach, self._last_move = self._first.copy(), np.zeros(len(span))
        #: The end of a DC line that receives follows the other, and jumps by the fixed losses when the line is turned.
        self._least = np.zeros(len(span))
        for end in (problem.links.sender, problem.links.receiver):
            self._least[end] = 2 * problem.links.loss_mw / grid.base_mva

    def around(self, at: Floats) -> tuple[Floats, Floats]:
        lower, upper, reach = self._ranges.lower, self._ranges.upper, np.maximum(self._reach, self._least)
        return np.clip(at - reach, lower, upper), np.clip(at + reach, lower, upper)

    def follow(self, move: Floats, closing: bool) -> None:
        """When ``closing``, every reach shrinks that is not used up, so that the rounds come to an end."""
        turned = (move * self._last_move < 0) & (np.abs(move) > 0.5 * self._reach)
        pressing = ~turned & (np.abs(move) > 0.95 * self._reach)
        self.scale(np.select([turned, pressing], [0.4, 1.2 if closing else 2.0], 0.6 if closing else 1.0))
        self._last_move = move

    def scale(self, factor: Floats | float) -> None:
        self._reach = np.clip(self._reach * factor, TUNING.least_reach * self._first, self._first)

    def open(self, share: float) -> None:
        """To at least this share of the first reach."""
        self._reach = np.maximum(self._reach, share * self._first)
