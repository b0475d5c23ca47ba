"""One or more periods that are solved as one problem. T is their number."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .arrays import Floats, Ints
from .problem import Problem


@dataclass(frozen=True)
class Ramps:
    """An entry for each unit and step with a ramp limit: ``|g[period, unit] - g[period - 1, before]| <= limit``."""

    period: Ints
    unit: Ints
    before: Ints  # the same element's position in the period before, or -1 to compare with ``before_mw``
    before_mw: Floats  # an injection that is already settled, as at the start of a rolling window
    limit_mw: Floats

    def scaled(self, power: float) -> Ramps:
        return replace(self, before_mw=self.before_mw * power, limit_mw=self.limit_mw * power)


@dataclass(frozen=True)
class Storages:
    """B dispatchable storages. The limits on energy hold at the end of each step, and include the final one."""

    unit: Ints  # (T, B) its position among each period's units, or -1 while it is out of service
    start_mwh: Floats  # (B,)
    least_mwh: Floats  # (T, B)
    most_mwh: Floats  # (T, B)
    efficiency: Floats  # (T, B) applies on the way in, and again on the way out

    def scaled(self, power: float) -> Storages:
        return replace(self, **{name: value * power for name, value in vars(self).items() if name.endswith("_mwh")})


@dataclass(frozen=True)
class Horizon:
    """The objective is the sum of the periods' objectives, each times its length in hours."""

    periods: tuple[Problem, ...]
    hours: Floats  # (T,)
    ramps: Ramps | None = None
    storages: Storages | None = None

    def __post_init__(self) -> None:
        for problem in self.periods[1:]:
            problem.network.share_rows(self.periods[0].network)

    @staticmethod
    def of(problem: Problem) -> Horizon:
        """A single snapshot."""
        return Horizon((problem,), np.ones(1))

    @property
    def price_scale(self) -> float:
        """A typical price of one MW for one step."""
        return float(np.median([problem.price_scale for problem in self.periods] * self.hours))

    @property
    def steepest_price(self) -> float:
        return float(np.max([problem.steepest_price for problem in self.periods] * self.hours))

    @property
    def cost_noise(self) -> float:
        """A difference of objectives that is rounding."""
        return float(self.hours @ [problem.cost_noise for problem in self.periods])

    def scaled(self, power: float, price: float) -> Horizon:
        periods = tuple(problem.scaled(power, price) for problem in self.periods)
        ramps, storages = self.ramps and self.ramps.scaled(power), self.storages and self.storages.scaled(power)
        return Horizon(periods, self.hours, ramps, storages)
