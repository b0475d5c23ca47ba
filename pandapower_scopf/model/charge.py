"""A storage's room to move is the lesser of its headroom and what its charge can sustain, at both ends of the step."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from ..arrays import Floats, Ints
from ..problem.horizon import Horizon
from ..problem.problem import DOWN, UP
from .program import Program
from .statement import Family, Statement


class Cover(NamedTuple):
    """What the charge sustains in one direction, ``offset_mw + slope * x[column]``. Arrays are (2 ends, G)."""

    offset_mw: Floats  # infinite for a unit whose charge is no variable
    slope: Floats
    column: Ints

    @staticmethod
    def of(program: Program, horizon: Horizon, direction: int) -> Cover:
        """For the units of all periods."""
        units, shape = horizon.stack.units, (2, len(horizon.stack.units))
        offset_mw, slope, column = np.full(shape, np.inf), np.zeros(shape), np.zeros(shape, dtype=np.int64)
        # Without its neighbours, a step of a coupled study may have any charge, and so any room up to the most.
        offset_mw[:, units.any_charge], slope[:, units.any_charge] = 0.0, 1.0
        column[:, units.any_charge] = program.by_unit[f"usable {direction}"][units.any_charge]
        if store := horizon.storages:
            unit = horizon.stack.position(np.arange(len(horizon.hours))[:, None], store.unit)
            followed = (unit >= 0) & units.sustained[unit]
            energy, at = program.block("energy").reshape(-1, unit.shape[1]), unit[followed]
            per_mwh = direction * store.efficiency[followed] ** direction / store.sustain_h[followed]
            offset_mw[:, at] = -per_mwh * (store.empty_mwh if direction == UP else store.full_mwh)[followed]
            slope[:, at], column[:, at] = per_mwh, [energy[:-1][followed], energy[1:][followed]]
        return Cover(offset_mw, slope, column)

    def part(self, units: slice | Ints) -> Cover:
        return Cover(self.offset_mw[:, units], self.slope[:, units], self.column[:, units])

    def mw(self, x: Floats) -> Floats:
        return np.maximum(self.offset_mw + self.slope * x[self.column], 0.0)


def sustained_headroom(model: Statement, p: cp.Expression, horizon: Horizon) -> Family:
    """A storage can use no more than that room. ``FullRoom`` sees to it that its response uses no less."""
    units, family = horizon.stack.units, []
    if not len(chosen := np.flatnonzero(units.sustained)):
        return []
    for way in (UP, DOWN):
        usable = model.unit_variable(f"usable {way}", units.sustained, 0.0, units.cover_mw(way)[chosen])
        family.append(usable <= way * (units.stop(way)[chosen] - p[chosen]))
        cover = Cover.of(model.program, horizon, way).part(chosen)
        if (followed := np.isfinite(cover.offset_mw) & (cover.column != model.columns(usable))).any():
            by_charge = cp.multiply(cover.slope[followed], model.known(cover.column[followed]))
            family.append(usable[np.nonzero(followed)[1]] <= cover.offset_mw[followed] + by_charge)
    return family
