"""One or more periods that are solved as one problem. T is their number."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..tolerances import TINY
from .decision import Decision
from .fleet import Fleet, Schedule, Standing
from .problem import DOWN, UP, Problem
from .stack import Stack

#: A ramp or a storage may pass its limit by this share of the grid's size, which the solvers' tolerances can add up to.
ACCEPTED_EXCESS = 1e-7


@dataclass(frozen=True)
class Ramps:
    """Limits ``direction * (g[period, unit] - g[period - 1, before]) <= limit``, while the unit is on in both steps."""

    period: Ints
    unit: Ints
    before: Ints  # the same element's position in the period before, or -1 to compare with ``before_mw``
    before_mw: Floats  # an injection that is already settled, as at the start of a rolling window
    direction: Ints
    limit_mw: Floats

    def select(self, chosen: Flags) -> Ramps | None:
        return Ramps(*(values[chosen] for values in vars(self).values())) if chosen.any() else None

    def part(self, begin: int, stop: int) -> Ramps | None:
        """Those of some consecutive periods. Unless the first of them is ours, it is free."""
        chosen = self.select((self.period < stop) & ((self.period > begin) | (begin == 0)))
        return chosen and replace(chosen, period=chosen.period - begin)


@dataclass(frozen=True)
class Storages:
    """B dispatchable storages. The limits on energy hold at the end of each step, and include the final one."""

    unit: Ints  # (T, B) its position among each period's units, or -1 while it is out of service
    start_mwh: Floats  # (2, B) the least and the most to start with, which are equal where the start is known
    least_mwh: Floats  # (T, B)
    most_mwh: Floats  # (T, B)
    efficiency: Floats  # (T, B) applies on the way in, and again on the way out
    retention: Floats  # (T, B) the share of the charge that self-discharge leaves at the end of the step
    empty_mwh: Floats  # (T, B) between these two, the charge can sustain a move
    full_mwh: Floats  # (T, B)
    sustain_h: Floats  # (T, B) for so long

    def part(self, begin: int, stop: int) -> Storages:
        """Those of some consecutive periods, with any start that the period before them allows."""
        start = np.array([self.least_mwh[begin - 1], self.most_mwh[begin - 1]]) if begin else self.start_mwh
        return replace(Storages(*(values[begin:stop] for values in vars(self).values())), start_mwh=start)

    def select(self, chosen: Flags) -> Storages | None:
        return Storages(*(values[:, chosen] for values in vars(self).values())) if chosen.any() else None

    def excess_mwh(self, decisions: Sequence[Decision], hours: Floats) -> float:
        """The most by which a charge passes its limits, or would pass empty or full while it sustains a move."""
        up_mw, down_mw = (
            np.array([np.r_[each.headroom_mw(way), 0.0][unit] for each, unit in zip(decisions, self.unit, strict=True)])
            for way in (UP, DOWN)
        )
        least, most = np.vstack([self.start_mwh[0], self.least_mwh]), np.vstack([self.start_mwh[1], self.most_mwh])
        sustains = self.sustain_h > 0
        lowest = self.empty_mwh + np.where(sustains, up_mw, 0.0) * self.sustain_h / self.efficiency
        highest = self.full_mwh - np.where(sustains, down_mw, 0.0) * self.sustain_h * self.efficiency
        for end in (slice(None, -1), slice(1, None)):
            least[end] = np.where(sustains, np.maximum(least[end], lowest), least[end])
            most[end] = np.where(sustains, np.minimum(most[end], highest), most[end])
        energy = self._course_mwh([each.dispatch_mw for each in decisions], hours, least)
        return float(np.maximum(energy - most, least - energy).max())

    def energy_mwh(self, dispatches: Sequence[Floats], hours: Floats) -> Floats:
        """(T, B) at the end of each step."""
        return self._course_mwh(dispatches, hours, np.vstack([self.start_mwh[0], self.least_mwh]))[1:]

    def _course_mwh(self, dispatches: Sequence[Floats], hours: Floats, least_mwh: Floats) -> Floats:
        """(T + 1, B) from the lowest start that keeps it above ``least_mwh``. A storage never charges as it gives."""
        given = np.array([each[unit] * (unit >= 0) for each, unit in zip(dispatches, self.unit, strict=True)])
        drawn = np.where(given > 0, given / self.efficiency, given * self.efficiency)
        from_empty = [np.zeros(drawn.shape[1])]
        for retention, drawn_mwh in zip(self.retention, hours[:, None] * drawn, strict=True):
            from_empty.append(retention * from_empty[-1] - drawn_mwh)
        left = np.cumprod(np.vstack([np.ones(drawn.shape[1]), self.retention]), axis=0)  # of the start
        needed_mwh = ((least_mwh - from_empty) / np.maximum(left, TINY)).max(axis=0)
        return from_empty + left * np.clip(needed_mwh, *self.start_mwh)


@dataclass(frozen=True)
class Horizon:
    """The objective is that of each period times its length in hours, plus the starts and stops."""

    periods: tuple[Problem, ...]
    hours: Floats  # (T,)
    ramps: Ramps | None = None
    storages: Storages | None = None
    fleet: Fleet | None = None

    def __post_init__(self) -> None:
        for problem in self.periods[1:]:
            problem.network.share_rows(self.periods[0].network)

    @staticmethod
    def of(problem: Problem) -> Horizon:
        """A single snapshot."""
        return Horizon((problem,), np.ones(1))

    def part(self, begin: int, stop: int) -> Horizon:
        """Some consecutive periods. What is feasible for the whole is so for a part."""
        ramps = self.ramps and self.ramps.part(begin, stop)
        storages = self.storages and self.storages.part(begin, stop)
        fleet = self.fleet and self.fleet.part(begin, stop)
        return Horizon(self.periods[begin:stop], self.hours[begin:stop], ramps, storages, fleet)

    def with_free_start(self) -> Horizon:
        """The same, whatever the units did before the first step."""
        fleet = self.fleet and replace(self.fleet, before=Standing.free(self.fleet.unit.shape[1]))
        return replace(self, ramps=self.ramps and self.ramps.select(self.ramps.period > 0), fleet=fleet)

    def giving_up(self, contingencies: Sequence[Flags]) -> Horizon:
        """With these contingencies of each period given up, and no others."""
        pairs = zip(self.periods, contingencies, strict=True)
        return replace(self, periods=tuple(problem.giving_up(flags) for problem, flags in pairs))

    @cached_property
    def stack(self) -> Stack:
        return Stack(self.periods, self.hours)

    @property
    def begins_h(self) -> Floats:
        """(T,) when each step begins."""
        return np.cumsum(self.hours) - self.hours

    @property
    def fleet_positions(self) -> Ints:
        """(T, C) the fleet's units in the stack, or -1."""
        unit = self.fleet.unit if self.fleet else np.zeros((len(self.hours), 0), dtype=np.int64)
        return self.stack.position(np.arange(len(self.hours))[:, None], unit)

    @cached_property
    def committable_member(self) -> Ints:
        """For each committable unit of the stack, a number that is the same for the same unit in every step."""
        member, positions = np.arange(len(self.stack.units)), self.fleet_positions
        member[positions[positions >= 0]] = np.nonzero(positions >= 0)[1]
        return member[self.stack.units.committable]

    @property
    def accepted_excess_mw(self) -> float:
        return ACCEPTED_EXCESS * max(problem.size_mw for problem in self.periods)

    def schedule(self, decisions: Sequence[Decision]) -> Schedule | None:
        """The starts and stops that one decision for each period comes to."""
        if self.fleet is None:
            return None
        on, output_mw = (
            np.concatenate([*(getattr(each, name) for each in decisions), [0.0]])[self.fleet_positions]
            for name in ("on", "dispatch_mw")
        )
        return self.fleet.schedule(on > 0, output_mw, self.hours)

    def start_costs(self, decisions: Sequence[Decision]) -> Floats:
        """(T,) of all starts and stops."""
        schedule = self.schedule(decisions)
        return schedule.cost.sum(axis=1) if schedule else np.zeros(len(self.hours))

    def _around_ramps(self, ramps: Ramps, by_unit: list[Floats], settled: float) -> tuple[Floats, Floats]:
        """For each ramp limit, its unit's value in its period and in the one before."""
        values, position = np.concatenate([*by_unit, [settled]]), self.stack.position
        return values[position(ramps.period, ramps.unit)], values[position(ramps.period - 1, ramps.before)]

    def ramps_in_force(self, decisions: Sequence[Decision]) -> Flags:
        """The ramp limits whose units neither start nor stop, nor stay off."""
        assert self.ramps is not None
        return np.minimum(*self._around_ramps(self.ramps, [each.on for each in decisions], 1.0)) > 0

    def allows(self, decisions: Sequence[Decision]) -> bool:
        """Whether one decision for each period keeps to the limits that tie the periods together."""
        excess_mw = 0.0
        if ramps := self.ramps:
            now, before = self._around_ramps(ramps, [each.dispatch_mw for each in decisions], 0.0)
            beyond = ramps.direction * (now - before - ramps.before_mw) - ramps.limit_mw
            excess_mw = beyond[self.ramps_in_force(decisions)].max(initial=0.0)
        if schedule := self.schedule(decisions):
            excess_mw = np.inf if schedule.too_early.any() else max(excess_mw, schedule.excess_mw.max())
        if self.storages:
            excess_mw = max(excess_mw, self.storages.excess_mwh(decisions, self.hours) / self.hours.sum())
        return bool(excess_mw <= self.accepted_excess_mw)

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
