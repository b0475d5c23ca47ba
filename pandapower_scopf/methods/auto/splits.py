"""The ways to split a region in two, each valued by what the relaxation gains from the error that it removes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ...model.master import Point
from ...model.ordered_response import OrderedResponse
from ...problem.problem import DOWN, UP
from ...response.law import response_mw
from ...response.region import Implied, Region

#: A reserve or a move that errs by less than this share of the grid's size is right but for a solver's rounding.
NOISE_SHARE = 1e-8


@dataclass(frozen=True)
class Split:
    """Every dispatch of a region lies in one of ``halves``. ``value`` only guides the choice."""

    period: int
    value: float
    halves: tuple[Region, Region]


class Errors:
    """How a solution's response departs from a true one. Arrays are (K, G), by call and unit.

    ``price`` is what the objective would rise by for each MW more of a move, if the other units gave way.
    """

    def __init__(
        self, response: OrderedResponse, region: Region, implied: Implied, point: Point, price: Floats
    ) -> None:
        self.response, self.region, self.implied, self.price = response, region, implied, price
        problem, calls, x = response.period.problem, response.calls, point.x
        self.units, self.noise_mw = problem.units, NOISE_SHARE * problem.size_mw
        self.signal, self.move_mw = x[response.signal], response.moves_mw(x)
        self.is_open = response.move >= 0
        up, down = (point.decisions[response.period.number].room_mw(direction) for direction in (UP, DOWN))
        self.room_mw = np.where(calls.direction[:, None] == UP, up, down)
        self.free_mw = np.outer(self.signal, self.units.response_mw)
        true_mw = response_mw(self.signal[:, None], self.units.response_mw, self.room_mw)
        self.withheld_mw = self._beyond_noise(true_mw - self.move_mw)

    def _beyond_noise(self, error_mw: Floats) -> Floats:
        return np.where(self.is_open & (error_mw > self.noise_mw), error_mw, 0.0)

    def _split(self, value: float, halves: tuple[Region, Region]) -> Split:
        return Split(self.response.period.number, float(value), halves)

    def splits(self) -> list[Split]:
        kinds = (self._by_direction, self._by_order, self._by_reserve, self._by_saturation)
        return [split for kind in kinds for split in kind() if split.value > 0]

    def _by_direction(self) -> Iterator[Split]:
        """An event goes up or down, where the solution has some units rise and others fall."""
        total = self.move_mw.sum(axis=1)
        for calls in zip(*self.response.opposed(), strict=True):
            lesser = min(calls, key=lambda call: total[call])
            if total[lesser] > self.noise_mw and (self.implied.most_signal[list(calls)] > 0).all():
                first, second = (replace(self.region, unused=(*self.region.unused, call)) for call in calls)
                yield self._split(2 * np.abs(self.price[lesser]) @ self.move_mw[lesser], (first, second))

    def _by_order(self) -> Iterator[Split]:
        """One of two signals is the larger, where the solution has some units give more to each of the calls."""
        below, weight, shortfall = self.implied.below, np.sqrt(np.abs(self.price)), self.free_mw - self.move_mw
        against = np.zeros(below.shape)  # what speaks against the row's being below the column
        for call in range(len(below)):
            excess = np.maximum(self.move_mw[call] - self.move_mw, shortfall[call] - shortfall)
            against[call] = (self._beyond_noise(excess) * weight) @ weight[call]
        unordered = self.response.calls.comparable(self.response.period.problem) & ~below & ~below.T
        value = np.minimum(against, against.T) * unordered
        one, other = (int(each) for each in np.unravel_index(value.argmax(), value.shape))
        first, second = (
            replace(self.region, order=(*self.region.order, pair)) for pair in ((one, other), (other, one))
        )
        yield self._split(value[one, other], (first, second))

    def _by_reserve(self) -> Iterator[Split]:
        """A unit has its full reserve or less room than that, where the solution withholds a full one."""
        calls = self.response.calls
        reach = calls.of_units(self.implied.box, "reach_mw")
        inside = calls.of_units(self.implied.box, "least_room_mw") < reach - self.noise_mw
        inside &= ~self.units.room_is_decided(self.region.lower_mw, self.region.upper_mw, calls.direction[:, None])
        gain = self.withheld_mw * np.maximum(self.price, 0.0) * (inside & (self.room_mw > reach + self.noise_mw))
        for direction in np.unique(calls.direction).tolist():
            value = gain[calls.direction == direction].sum(axis=0)
            unit = int(value.argmax())
            lower, upper = self.region.lower_mw.copy(), self.region.upper_mw.copy()
            lower[unit] = upper[unit] = (
                self.units.stop(direction)[unit] - direction * self.implied.box.responses[direction].reach_mw[unit]
            )
            yield self._split(value[unit], (replace(self.region, lower_mw=lower), replace(self.region, upper_mw=upper)))

    def _by_saturation(self) -> Iterator[Split]:
        """In one call, a unit saturates or follows the signal, where the solution has it do neither."""
        value = self.withheld_mw * np.abs(self.price) * ~self.implied.saturated * ~self.implied.following
        value *= np.isfinite(self.room_mw)
        call, unit = (int(each) for each in np.unravel_index(value.argmax(), value.shape))
        saturated = replace(self.region, saturated=(*self.region.saturated, (call, unit)))
        following = replace(self.region, following=(*self.region.following, (call, unit)))
        yield self._split(value[call, unit], (saturated, following))
