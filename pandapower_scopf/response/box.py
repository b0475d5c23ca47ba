"""Proven ranges of the dispatch, the losses and the signals. The narrower they are, the tighter the envelopes."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats, Ints, blocks, entry_rows
from ..problem.problem import DOWN, UP, Problem
from ..tolerances import SAFETY_SHARE, SENSITIVITY_NOISE, TINY
from .law import response_mw

#: The share of a sum of limits that rounding can amount to; it matters where one of them is 1e9.
SUM_ROUNDING = 1e-14
#: A unit with a smaller effect on a branch gets no range from it, since dividing by the effect would magnify rounding.
LEAST_EFFECT = 1e-6
#: The signals that are tried start at this, or at the one that calls for so small a share of the grid's size.
FIRST_SIGNAL, FIRST_RESPONSE_SHARE = 1e-3, 1e-4


@dataclass(frozen=True)
class ResponseRanges:
    """Ranges for the response in one direction; losses and signals are magnitudes."""

    possible: Flags  # (E,) the event can call for droop response in this direction
    least_loss_mw: Floats  # (E,) negative if the event can also go the other way
    most_loss_mw: Floats  # (E,)
    least_signal: Floats  # (E,)
    most_signal: Floats  # (E,)
    least_room_mw: Floats  # (G,)
    most_room_mw: Floats  # (G,)
    largest_signal: Floats  # (G,) of any event in the unit's island
    rate_mw: Floats  # (G,)

    @property
    def reach_mw(self) -> Floats:
        """(G,) the response to the largest signal, were the unit not to saturate."""
        return self.largest_signal * self.rate_mw

    def reserve_mw(self, room_mw: Floats) -> Floats:
        """(G,) a unit's *reserve* is its response to the largest signal."""
        return response_mw(self.largest_signal, self.rate_mw, room_mw)

    @property
    def least_reserve_mw(self) -> Floats:
        return self.reserve_mw(self.least_room_mw)

    @property
    def most_reserve_mw(self) -> Floats:
        return self.reserve_mw(self.most_room_mw)


@dataclass(frozen=True)
class Box:
    lower_mw: Floats  # (G,)
    upper_mw: Floats  # (G,)
    responses: dict[int, ResponseRanges]  # by direction

    def by_place(self, name: str) -> Floats:
        """One of the ranges, upward and then downward."""
        return np.r_[getattr(self.responses[UP], name), getattr(self.responses[DOWN], name)]


def plain_box(problem: Problem, ranges: tuple[Floats, Floats] | None = None) -> Box:
    """What follows from the units' own limits, or the given ranges, and the balance, with every signal in [0, 1]."""
    lower, upper = balanced_ranges(problem, *(ranges or (problem.units.lower_mw, problem.units.upper_mw)))
    return Box(lower, upper, {each: _response_ranges(problem, lower, upper, each, False) for each in (UP, DOWN)})


def tight_box(
    problem: Problem, lower: Floats, upper: Floats, reserve: dict[int, tuple[Floats, Floats]] | None = None
) -> Box:
    """The box of the given dispatch ranges, with the signals bounded too.

    ``reserve[direction]`` may give, per island, a signal and a proven least total response to that signal.
    """
    lower, upper = balanced_ranges(problem, lower, upper)
    known = reserve or {}
    responses = {each: _response_ranges(problem, lower, upper, each, True, known.get(each)) for each in (UP, DOWN)}
    return Box(lower, upper, responses)


def balanced_ranges(problem: Problem, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """No unit gives more than the demand that the others leave, nor less than what they cannot serve."""
    island, demand = problem.unit_island, problem.island_demand_mw[problem.unit_island]
    margin = SAFETY_SHARE * problem.size_mw

    def others(bound: Floats, infinity: float) -> Floats:
        finite = np.where(np.isfinite(bound), bound, 0.0)
        unbounded = np.bincount(island, np.isinf(bound))[island] > np.isinf(bound)
        rounding = SUM_ROUNDING * np.bincount(island, np.abs(finite))[island] + margin
        return np.where(
            unbounded, infinity, np.bincount(island, finite)[island] - finite + np.sign(infinity) * rounding
        )

    new_lower = np.clip(demand - others(upper, np.inf), lower, upper)
    return new_lower, np.clip(demand - others(lower, -np.inf), new_lower, upper)


def ranges_from_flows(problem: Problem, branches: Ints, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Narrow the ranges by each branch's nominal limit alone. It bites on units behind radial branches."""
    if not len(branches) or not (np.isfinite(lower).all() and np.isfinite(upper).all()):
        return lower, upper
    for weight, slack in flow_slack(problem, branches, lower, upper):
        span = (np.maximum(slack, 0.0)[:, None] + SAFETY_SHARE * problem.size_mw) / np.maximum(np.abs(weight), TINY)
        up, down = (np.where(sign * weight > LEAST_EFFECT, span, np.inf).min(axis=0) for sign in (1, -1))
        new_upper = np.minimum(upper, lower + up)
        lower, upper = np.minimum(np.maximum(lower, upper - down), new_upper), new_upper
    return lower, upper


def flow_slack(problem: Problem, branches: Ints, lower: Floats, upper: Floats) -> list[tuple[Floats, Floats]]:
    """For each side of the nominal limits, the units' effects (k, G), and what is left (k,) with all at their best."""
    ptdf, constant, _ = centred_ptdf(problem, branches)
    reach = np.abs(problem.shift_effect[branches]) @ problem.shifters.reach_degree

    def slack(side: int) -> Floats:
        limit = problem.limits.normal_bound(branches, np.full(len(branches), side)) + reach
        least = (side * ptdf * np.select([side * ptdf > 0, side * ptdf < 0], [lower, upper], 0.0)).sum(axis=1)
        return limit - side * constant - least

    return [(side * ptdf, slack(side)) for side in (1, -1)]


def centred_ptdf(problem: Problem, branches: Ints) -> tuple[Floats, Floats, Floats]:
    """``flow = ptdf (k, G) @ g + constant``, and the multiple of the island's balance taken off to make it sparse."""
    network = problem.network
    island = network.island[network.from_bus[branches]]
    ptdf = np.vstack(
        [network.ptdf(branches[block])[:, problem.units.bus] for block in blocks(len(branches), network.bus_count)]
    )
    centre = np.zeros(len(branches))
    for each in np.unique(island):
        rows, members = np.flatnonzero(island == each), np.flatnonzero(problem.unit_island == each)
        if len(members):
            centre[rows] = np.quantile(ptdf[np.ix_(rows, members)], 0.5, axis=1, method="lower")
            ptdf[np.ix_(rows, members)] -= centre[rows, None]
    ptdf[np.abs(ptdf) < SENSITIVITY_NOISE] = 0.0
    constant = problem.flows(np.zeros(len(problem.units)))[branches] + centre * problem.island_demand_mw[island]
    return ptdf, constant, centre


def _response_ranges(
    problem: Problem,
    lower: Floats,
    upper: Floats,
    direction: int,
    tight: bool,
    reserve: tuple[Floats, Floats] | None = None,
) -> ResponseRanges:
    units, outages = problem.units, problem.outages
    near, far = (upper, lower) if direction == UP else (lower, upper)
    responds = units.response_mw > 0
    with np.errstate(invalid="ignore"):
        near_room, most_room = (
            np.where(np.isinf(units.stop(direction)), np.inf, units.headroom(end, direction))
            for end in (near, np.clip(far, units.least_on_mw, units.most_on_mw))
        )
    # Backing off need not give any room to a unit whose room is a decision.
    loose = units.room_is_decided(lower, upper, direction)
    most_room = np.minimum(most_room, units.cover_mw(direction))
    most_room = np.where(units.sells_response & (direction == UP), np.minimum(most_room, units.response_mw), most_room)
    near_room, most_room = np.where(responds, near_room, 0.0), np.where(responds, most_room, 0.0)
    least_room, far_room = np.where(loose, 0.0, np.minimum(near_room, most_room)), np.where(loose, 0.0, most_room)

    total = np.bincount(problem.unit_island, units.response_mw, outages.island_count)[outages.event_island]
    most_loss, least_loss = direction * outages.loss_mw(near), direction * outages.loss_mw(far)
    possible = ~outages.event_infinite & ~outages.event_given_up & (most_loss > 0)
    most_loss, least_loss = np.minimum(most_loss, total), np.maximum(least_loss, -total)
    least_signal, most_signal = np.zeros(outages.event_count), possible.astype(float)
    largest = np.zeros(outages.island_count)
    for island in np.unique(outages.event_island[possible]):
        events = np.flatnonzero(possible & (outages.event_island == island))
        members = np.flatnonzero(problem.unit_island == island)
        rate = units.response_mw[members]
        if tight and rate.any():
            signals = np.r_[
                0.0, np.geomspace(min(FIRST_SIGNAL, FIRST_RESPONSE_SHARE * problem.size_mw / rate.sum()), 1.0, 96)
            ]
            slack = direction * (near[members].sum() - problem.island_demand_mw[island])
            least = _least_response(
                signals, rate, least_room[members], far_room[members], (upper - lower)[members], slack
            )
            if reserve is not None and reserve[0][island] > 0:
                least = np.maximum(least, np.minimum(signals / reserve[0][island], 1.0) * reserve[1][island])
            lost = outages.event_units[events]
            own = response_mw(signals, units.response_mw[lost.indices, None], near_room[lost.indices, None])
            needed = np.tile((direction * outages.loss_mw(near))[events, None], len(signals))
            np.add.at(needed, entry_rows(lost), own)
            most_signal[events] = _sufficient_signal(signals, least, needed)
            if reserve is not None and reserve[0][island] > 0:
                most_signal[events] = np.minimum(most_signal[events], reserve[0][island])
            able = rate[most_room[members] > 0].sum()
            least_signal[events] = np.clip(least_loss[events] / max(able, TINY), 0.0, most_signal[events]) * (
                1 - SAFETY_SHARE
            )
        largest[island] = most_signal[events].max()
    of_events, of_units = (least_loss, most_loss, least_signal, most_signal), (least_room, most_room)
    return ResponseRanges(possible, *of_events, *of_units, largest[problem.unit_island], units.response_mw)


def _least_response(
    signals: Floats, rate: Floats, least_room: Floats, most_room: Floats, width: Floats, slack: float
) -> Floats:
    """A lower bound on the island's total response to each signal.

    The units must back off by ``slack`` MW in all. Each one's response is concave in that, so it lies above
    its chord, and a continuous knapsack gives the worst way to share the slack out.
    """
    base = response_mw(signals[:, None], rate, least_room)
    if not (np.isfinite(slack) and np.isfinite(width).all()):
        return base.sum(axis=1)
    slope = (response_mw(signals[:, None], rate, most_room) - base) / np.where(width > 0, width, 1.0)
    order = np.argsort(slope, axis=1)
    widths = width[order]
    taken = np.clip(slack - (np.cumsum(widths, axis=1) - widths), 0.0, widths)
    return base.sum(axis=1) + (np.take_along_axis(slope, order, axis=1) * taken).sum(axis=1)


def _sufficient_signal(signals: Floats, least: Floats, needed: Floats) -> Floats:
    """For each row of ``needed``, a signal at which the response, concave and above ``least``, covers it."""
    enough = least >= needed * (1 + SAFETY_SHARE)
    enough[:, 0] = False
    high = np.maximum(enough.argmax(axis=1), 1)
    need, rise = needed[np.arange(len(high)), high] * (1 + SAFETY_SHARE), least[high] - least[high - 1]
    share = np.clip(np.divide(need - least[high - 1], rise, out=np.ones(len(high)), where=rise > 0), 0.0, 1.0)
    return np.where(enough.any(axis=1), signals[high - 1] + share * (signals[high] - signals[high - 1]), 1.0)
