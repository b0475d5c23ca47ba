"""The rules on starting and stopping units, and what a schedule comes to under them."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Flags, Floats, Ints

#: Times that differ by less than this are equal: steps of 20 minutes add up to an hour only within rounding.
SAME_HOURS = 1e-9


@dataclass(frozen=True)
class Standing:
    """Where C units stand before a step. Every array is (C,)."""

    on: Floats  # 1 or 0; NaN where the step is free, so that it is neither a start nor a stop
    since_h: Floats  # for how long that is known to have been so
    wait_h: Floats  # and must remain so
    output_mw: Floats  # NaN if it is not known

    @staticmethod
    def free(count: int) -> Standing:
        return Standing(np.full(count, np.nan), np.zeros(count), np.zeros(count), np.full(count, np.nan))


@dataclass(frozen=True)
class Schedule:
    """Arrays are (T, C)."""

    member: tuple[tuple[str, int], ...]
    on: Flags
    started: Flags
    stopped: Flags
    cost: Floats  # of the start or stop
    too_early: Flags  # that start or stop cuts a minimum time short
    excess_mw: Floats  # over the limit of that start or stop
    held: Flags  # the unit was on before the step, and may not stop in it
    after: list[Standing]  # each step


@dataclass(frozen=True)
class Fleet:
    """The C units that are committable in any of T steps. Arrays are (T, C), and hold for a start or stop in the step.

    In a step in which it is not committable, such a unit is on if it is in service.
    """

    unit: Ints  # its position among the period's units, or -1 while it is out of service
    start_cost: Floats
    stop_cost: Floats
    tier_after_h: Floats  # (T, C, tiers) a start after so long off, which may be infinite,
    tier_cost: Floats  # (T, C, tiers) costs this much more
    min_up_h: Floats
    min_down_h: Floats
    start_limit_mw: Floats  # the most in this step, after a start
    stop_limit_mw: Floats  # the most in the step before, ahead of a stop
    can_stop: Flags
    before: Standing
    member: tuple[tuple[str, int], ...]  # each unit's table and index

    def part(self, begin: int, stop: int) -> Fleet:
        """Some consecutive steps. Unless the first of them is ours, it is free."""
        steps = {name: value[begin:stop] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, **steps, before=Standing.free(len(self.member)) if begin else self.before)  # type: ignore[arg-type]

    def schedule(self, on: Flags, output_mw: Floats, hours: Floats) -> Schedule:
        """Follows the units through the steps, from who is on and at what output alone."""
        standing, steps, after = self.before, [], []
        for step, length in enumerate(hours):
            started, stopped = on[step] & (standing.on == 0), ~on[step] & (standing.on == 1)
            in_tier = standing.since_h[:, None] >= self.tier_after_h[step] - SAME_HOURS
            cost = started * (self.start_cost[step] + (in_tier * self.tier_cost[step]).sum(axis=1))
            cost += stopped * self.stop_cost[step]
            too_early = ((started | stopped) & (standing.wait_h > SAME_HOURS)) | (stopped & ~self.can_stop[step])
            over = [output_mw[step] - self.start_limit_mw[step], standing.output_mw - self.stop_limit_mw[step]]
            held = (standing.on == 1) & ((standing.wait_h > SAME_HOURS) | ~self.can_stop[step])
            steps.append((started, stopped, cost, too_early, np.fmax(np.select([started, stopped], over), 0.0), held))
            wait_h = np.select([started, stopped], [self.min_up_h[step], self.min_down_h[step]], standing.wait_h)
            since_h = np.where(started | stopped, 0.0, standing.since_h) + length
            standing = Standing(1.0 * on[step], since_h, np.maximum(wait_h - length, 0.0), output_mw[step])
            after.append(standing)
        started, stopped, cost, too_early, excess_mw, held = map(np.array, zip(*steps, strict=True))
        return Schedule(self.member, on, started, stopped, cost, too_early, excess_mw, held, after)
