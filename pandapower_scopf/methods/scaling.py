"""Brings a kW grid, or costs in millions, into the range in which solvers' tolerances make sense, and back."""

from dataclasses import dataclass, replace

import numpy as np

from ..dc.replay import Replay, replay
from ..dc.state import State
from ..problem.horizon import Horizon
from ..problem.scaling import scaled
from .search import Progress

#: A typical price below the first of these is raised to the second.
LOW_PRICE, GOOD_PRICE = 1.0, 100.0
#: Rounding in a price above this would reach the solvers' tolerance on reduced costs.
HIGHEST_PRICE = 2.0**24
#: But typical prices are never scaled below this, where they would come near that tolerance themselves.
LOWEST_PRICE = 0.01


@dataclass(frozen=True)
class Scales:
    """Powers of two, which change no digit, for MW and for prices."""

    power: float
    price: float

    @staticmethod
    def of(horizon: Horizon) -> Scales:
        size_mw, typical = min(problem.size_mw for problem in horizon.periods), horizon.price_scale
        price = 1.0 if typical >= LOW_PRICE else GOOD_PRICE / typical
        price = max(min(price, HIGHEST_PRICE / horizon.steepest_price), LOWEST_PRICE / typical)
        power = 2.0 ** np.ceil(np.log2(1000 / size_mw)) if size_mw < 100 else 1.0
        return Scales(float(power), float(2.0 ** np.round(np.log2(price))))

    @property
    def money(self) -> float:
        return self.power * self.price

    def apply(self, horizon: Horizon) -> Horizon:
        return horizon if self.power == self.price == 1 else scaled(horizon, self.power, self.price)

    def original_progress(self, progress: Progress) -> Progress:
        bounds = {name: getattr(progress, name) / self.money for name in ("lower_bound", "upper_bound")}
        return replace(progress, max_violation_mw=progress.max_violation_mw / self.power, **bounds)

    def original_replays(self, horizon: Horizon, replays: tuple[Replay, ...]) -> tuple[Replay, ...]:
        """The same proposals and actions, replayed on the problem as it was given."""
        if self.power == self.price == 1:
            return replays
        found = []
        for problem, each in zip(horizon.periods, replays, strict=True):
            again = replay(State(each.state.decision.on_problem(problem, 1 / self.power)))
            if each.corrected:
                again = again.with_actions(scaled(each.corrected.actions, 1 / self.power))
            found.append(again)
        return tuple(found)
