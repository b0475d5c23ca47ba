"""What goes into one solve of the program, and what comes out.

Shapes: k cuts, N nodes, G units, R regulated nodes, P phase shifters, D devices.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ...arrays import Flags, Floats, Ints, Sparse
from ...problem.prices import LimitKind
from ...problem.problem import DOWN, UP
from ...response.law import response_mw
from ..physics.circuit import Controls, Phasors
from ..physics.grid import AcGrid

#: In place of an item, for the cuts of a corrected state and of its cost, and for those of the limits in hertz.
CORRECTED, ACTION_COST = -1, -4
IN_HERTZ = {LimitKind.ROCOF: -2, LimitKind.NADIR: -3}


def reserve_caps(grid: AcGrid) -> Floats:
    """(4, G) the most that each unit can move: up and down by its response, and up and down by corrective action."""
    units, corrective = grid.case.problem.units, grid.case.problem.corrective
    ramps = corrective.ramp_mw if corrective else np.zeros((2, len(units)))
    covers = np.array(2 * [units.cover_mw(UP), units.cover_mw(DOWN)])
    return np.minimum(np.vstack([units.response_mw, units.response_mw, ramps]), covers) / grid.base_mva


def reserves_of(grid: AcGrid, power: Floats) -> Floats:
    """(4G,) the same within its headroom."""
    rooms = [grid.case.problem.units.headroom(power * grid.base_mva, way) / grid.base_mva for way in (UP, DOWN)]
    return response_mw(1.0, reserve_caps(grid), np.array(2 * rooms)).ravel()


@dataclass(frozen=True)
class Cuts:
    """``slopes @ controls - reserves @ reserve - paid @ overloads <= bound + the outage's largest excess``

    For ``ACTION_COST``, the cost of the outage's actions takes the place of its excess.
    """

    position: Ints  # (k,) of the contingency
    item: Ints  # negative if it is no item of the monitor
    slopes: Sparse  # (k, G + R + P + D)
    reserves: Sparse  # (k, 4G) over what ``reserves_of`` gives
    paid: Sparse  # (k, assets)
    bound: Floats
    demand: Phasors  # (k, buses) the slopes by active and reactive demand, for the prices
    idle: Floats  # the rounds since it last bound

    @classmethod
    def single(
        cls,
        grid: AcGrid,
        position: int,
        item: int,
        slopes: Sparse,
        reserves: Sparse,
        bound: Floats,
        demand: np.ndarray,
        paid: Sparse | None = None,
    ) -> Cuts:
        paid = sp.csr_array((1, grid.case.problem.limits.asset_count)) if paid is None else paid
        return cls(np.array([position]), np.array([item]), slopes, reserves, paid, bound, demand[None], np.zeros(1))

    @classmethod
    def joined(cls, parts: list[Cuts]) -> Cuts:
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(sp.vstack(each, "csr") if sp.issparse(each[0]) else np.concatenate(each) for each in columns))

    @property
    def keys(self) -> list[tuple[int, int]]:
        """The contingency and the item of each."""
        return list(zip(self.position.tolist(), self.item.tolist(), strict=True))

    def excess(self, controls: Floats, reserves: Floats) -> Floats:
        """(k,) before any overload is paid."""
        return self.slopes @ controls - self.reserves @ reserves - self.bound

    def excess_at(self, grid: AcGrid, step: Step) -> Floats:
        """(k,) less the overloads that the step pays for."""
        excess = self.excess(step.controls.stacked(), reserves_of(grid, step.controls.power))
        return excess - self.paid @ step.paid_mw / grid.base_mva

    def select(self, rows: Ints) -> Cuts:
        return Cuts(*(values[rows] for values in vars(self).values()))


@dataclass(frozen=True)
class Step:
    """The program's solution. Duals are in the user's money, per unit of the row."""

    controls: Controls
    voltage: Phasors  # (N,)
    paid_mw: Floats  # (assets,) overloads
    cuts: Cuts | None
    excess: dict[int, float]  # by contingency, the largest that the cuts leave
    action_costs: dict[int, float]  # by contingency, as the cuts expect them
    cut_duals: Floats
    binds: Flags  # for each cut
    demand_duals: Phasors  # (N,)
    item_duals: Floats  # of the nominal state's items
    user_values: Floats  # of the user's rows
    user_duals: Floats
    typical_price: float  # per MW
    x: Floats  # the variables that every round has

    @cached_property
    def binding_outages(self) -> set[int]:
        return set() if self.cuts is None else set(self.cuts.position[self.binds].tolist())
