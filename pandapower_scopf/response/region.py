"""Regions of the dispatches, told apart by how the units respond, and what follows within one.

All events of an island draw on one curve per unit, ``d = min(n r, h)``. So of two events, the one with the larger
signal gets at least as much from every unit, and every unit falls at least as far short of ``n r`` in it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats, Ints, no_indices
from ..problem.problem import DOWN, UP, Problem
from ..tolerances import SAFETY_SHARE
from .box import Box
from .law import response_mw


@dataclass(frozen=True)
class Calls:
    """K calls for response, each by one event in one direction. Its signal is 0 if the event goes the other way."""

    event: Ints
    direction: Ints

    @staticmethod
    def none() -> Calls:
        return Calls(no_indices(), no_indices())

    def __len__(self) -> int:
        return len(self.event)

    def comparable(self, problem: Problem) -> Flags:
        """(K, K) the two calls go to the same units in the same direction."""
        kind = problem.outages.event_island[self.event] * 2 + (self.direction == UP)
        return kind[:, None] == kind

    def reaches(self, problem: Problem) -> Flags:
        """(K, G) the unit is in the call's island."""
        return problem.outages.event_island[self.event, None] == problem.unit_island

    def of_units(self, box: Box, name: str) -> Floats:
        """(K, G) one of the box's ranges of the units, in each call's direction."""
        up, down = (getattr(box.responses[direction], name) for direction in (UP, DOWN))
        return np.where(self.direction[:, None] == UP, up, down)

    def of_events(self, box: Box, name: str) -> Floats:
        """(K,) one of the box's ranges of the events, in each call's direction."""
        up, down = (getattr(box.responses[direction], name)[self.event] for direction in (UP, DOWN))
        return np.where(self.direction == UP, up, down)


@dataclass(frozen=True)
class Region:
    """The dispatches within some ranges whose true response meets some conditions. Calls are given by position."""

    lower_mw: Floats  # (G,)
    upper_mw: Floats  # (G,)
    order: tuple[tuple[int, int], ...] = ()  # the first call's signal is at most the second's
    unused: tuple[int, ...] = ()  # the call's signal is zero
    saturated: tuple[tuple[int, int], ...] = ()  # in the call, the unit gives all its headroom
    following: tuple[tuple[int, int], ...] = ()  # in the call, the unit follows the signal


@dataclass(frozen=True)
class Implied:
    """What holds for every dispatch of a region."""

    box: Box
    below: Flags  # (K, K) the row's signal is at most the column's; False on the diagonal
    least_signal: Floats  # (K,)
    most_signal: Floats  # (K,)
    saturated: Flags  # (K, G)
    following: Flags  # (K, G)


def implied_by(
    problem: Problem, calls: Calls, region: Region, box_of: Callable[[Floats, Floats], Box]
) -> Implied | None:
    """None if the region is empty. ``box_of`` gives a proven box for ranges of the dispatch."""
    below = _marked(region.order, (len(calls), len(calls)))
    saturated, following = (
        _marked(each, (len(calls), len(problem.units))) for each in (region.saturated, region.following)
    )
    at_most = _chained(below) | np.eye(len(calls), dtype=bool)
    box = box_of(region.lower_mw, region.upper_mw)
    least, most = _signal_ranges(calls, region, box, at_most)

    lower, upper = _dispatch_ranges(problem, calls, box, at_most, least, most, saturated, following)
    margin = SAFETY_SHARE * problem.size_mw
    if (lower > upper + margin).any():
        return None
    if (lower > box.lower_mw + margin).any() or (upper < box.upper_mw - margin).any():
        box = box_of(np.maximum(lower - margin, box.lower_mw), np.minimum(upper + margin, box.upper_mw))
        least, most = _signal_ranges(calls, region, box, at_most)
    if (least * (1 - SAFETY_SHARE) > most).any():
        return None

    least = np.minimum(least, most)
    below = _chained(below | (calls.comparable(problem) & (most[:, None] < least)))
    return Implied(box, below, least, most, saturated | (below.T @ saturated), following | (below @ following))


def _marked(places: tuple[tuple[int, int], ...], shape: tuple[int, int]) -> Flags:
    flags = np.zeros(shape, dtype=bool)
    for place in places:
        flags[place] = True
    return flags


def _chained(below: Flags) -> Flags:
    """The transitive closure."""
    below = below.copy()
    for middle in np.flatnonzero(below.any(axis=0) & below.any(axis=1)):
        below |= np.outer(below[:, middle], below[middle])
    return below


def _signal_ranges(calls: Calls, region: Region, box: Box, at_most: Flags) -> tuple[Floats, Floats]:
    """A signal is at least that of any call below it, and at most that of any above."""
    least, most = calls.of_events(box, "least_signal"), calls.of_events(box, "most_signal")
    most[list(region.unused)] = 0.0
    least = np.where(at_most, least[:, None], 0.0).max(axis=0, initial=0.0)
    return least, np.where(at_most, most, 1.0).min(axis=1, initial=1.0)


def _dispatch_ranges(
    problem: Problem,
    calls: Calls,
    box: Box,
    at_most: Flags,
    least: Floats,
    most: Floats,
    saturated: Flags,
    following: Flags,
) -> tuple[Floats, Floats]:
    """The ranges that the signals leave to lost units, and to units that are known to saturate or to follow."""
    units, outages = problem.units, problem.outages
    lower, upper = box.lower_mw.copy(), box.upper_mw.copy()

    def cap(unit: int, sign: int, value_mw: float) -> None:
        """``sign * output <= value_mw``"""
        if sign > 0:
            upper[unit] = min(upper[unit], value_mw)
        else:
            lower[unit] = max(lower[unit], -value_mw)

    # A call's total is its loss plus what its lost units would have given. It rises with the signal.
    most_moves = response_mw(most[:, None], units.response_mw, calls.of_units(box, "most_room_mw"))
    most_moves *= calls.reaches(problem)
    lost = outages.event_units[calls.event].toarray()
    total = np.maximum(calls.of_events(box, "most_loss_mw"), 0.0) + (most_moves * lost).sum(axis=1)
    total = np.minimum(total, most_moves.sum(axis=1))
    most_loss = np.where(at_most, total, np.inf).min(axis=1, initial=np.inf)
    for call in np.flatnonzero(outages.sole_unit[calls.event] >= 0):
        cap(outages.sole_unit[calls.event[call]], calls.direction[call], most_loss[call])

    tied = ~units.room_is_decided(lower, upper, calls.direction[:, None])
    for call, unit in zip(*np.nonzero(saturated & tied), strict=True):
        direction = calls.direction[call]
        cap(unit, -direction, most[call] * units.response_mw[unit] - direction * units.stop(direction)[unit])
    for call, unit in zip(*np.nonzero(following & tied), strict=True):
        direction = calls.direction[call]
        cap(unit, direction, direction * units.stop(direction)[unit] - least[call] * units.response_mw[unit])
    return lower, upper
