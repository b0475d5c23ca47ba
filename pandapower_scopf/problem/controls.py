"""What an operator can set beside the units' outputs, and what may be done after an outage.

Shapes: G units, P phase shifters, D loads that can be shed, S contingencies.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..arrays import Flags, Floats, Ints, Sparse, dense_row, no_indices, no_values
from .scaling import POWER


@dataclass(frozen=True)
class Shifters:
    """Controllable phase shifters. Every array is (P,), and every angle is a branch's total shift."""

    branch: Ints = field(default_factory=no_indices)
    mw_per_degree: Floats = field(default_factory=no_values, metadata=POWER)  # that it adds to ``shift_flow_mw``
    present_degree: Floats = field(default_factory=no_values)  # the shift that the network holds
    lower_degree: Floats = field(default_factory=no_values)
    upper_degree: Floats = field(default_factory=no_values)
    steps_degree: tuple[Floats, ...] = ()  # for each, its whole steps in ascending order; empty if it is continuous

    def __len__(self) -> int:
        return len(self.branch)

    @property
    def stepped(self) -> Ints:
        """The shifters that take whole steps."""
        return np.flatnonzero([len(steps) > 0 for steps in self.steps_degree])

    @property
    def reach_degree(self) -> Floats:
        """How far each can get from its present position."""
        return np.maximum(self.upper_degree - self.present_degree, self.present_degree - self.lower_degree)

    def nearest_step(self, shift_degree: Floats) -> Floats:
        """The nearest setting that each shifter can take."""
        nearest = np.clip(shift_degree, self.lower_degree, self.upper_degree)
        for each in self.stepped:
            steps = self.steps_degree[each]
            nearest[each] = steps[np.abs(steps - nearest[each]).argmin()]
        return nearest


@dataclass(frozen=True)
class Corrective:
    """What may move in a corrected state. A running unit stays between its ``min_mw`` and ``max_mw``."""

    ramp_mw: Floats  # (2, G) up and down from the nominal power; 0 if it is not moved, and infinite without a limit
    start_mw: Floats  # (2, G) the least and the most output of a unit that is started; both 0 if it cannot be
    may_turn: Flags  # (P,)
    shed_bus: Ints  # (D,)
    shed_mw: Floats  # (D,) the load's demand, which is positive
    shed_lost: Sparse  # (S, D) ones where the contingency takes the load away, or cuts it off
    shedding_price: float | None  # without one, D is 0
    action_price: float = 0.0  # per MW that units and DC lines move
    max_actions: int | None = None

    def ramp(self, direction: int) -> Floats:
        """(G,)"""
        return self.ramp_mw[int(direction < 0)]


@dataclass(frozen=True)
class Actions:
    """The operator's actions after each contingency, as changes from the nominal state."""

    move_mw: Sparse  # (S, G) of the surviving units' injections; a unit that is off and moves is started
    turn_degree: Sparse  # (S, P)
    shed_mw: Sparse  # (S, D)
    switching: Ints  # (S,) the one that is taken, or -1
    found: Flags  # (S,) False where no actions meet the limits; the row then holds those that come nearest
    proven: Flags  # (S,) where none were found, there are none

    def amounts(self, contingency: int) -> Floats:
        """One state's moves, turns and shedding, end to end."""
        return np.concatenate([dense_row(each, contingency) for each in (self.move_mw, self.turn_degree, self.shed_mw)])

    def counts(self, receivers: Ints) -> Ints:
        """(S,) the number of actions. The ``receivers`` of DC lines only follow their senders."""
        entries = sum((each != 0).sum(axis=1) for each in (self.move_mw, self.turn_degree, self.shed_mw))
        return entries - (self.move_mw[:, receivers] != 0).sum(axis=1) + (self.switching >= 0)

    def replaced(self, chosen: Flags, other: Actions) -> Actions:
        """With the ``chosen`` (S,) states taken from ``other``."""

        def merged(own: Any, new: Any) -> Any:
            if isinstance(own, np.ndarray):
                return np.where(chosen, new, own)
            return sp.csr_array(sp.diags_array(1.0 * ~chosen) @ own + sp.diags_array(1.0 * chosen) @ new)

        return Actions(*(merged(own, vars(other)[name]) for name, own in vars(self).items()))
