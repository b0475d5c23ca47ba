"""What an event does to its island's frequency: how fast it falls, how deep it dips, and where it settles."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Sparse, sparse
from ..problem.prices import LimitKind
from .events import Pool, Response
from .law import Curve, response_mw

#: A limit in Hz may be passed by this share, like that of a branch.
ACCEPTED_SHARE = 1e-4


def delivered_mws(ramp_s: Floats, time_s: Floats | float) -> Floats:
    """The energy by some time, per MW of a response that rises evenly over ``ramp_s`` and then stays."""
    rising_s = np.minimum(time_s, ramp_s)
    return rising_s**2 / (2 * ramp_s) + time_s - rising_s


class LossLimit(NamedTuple):
    """A limit in Hz, as ``loss <= mw_per_mws * inertia + the mean response until time_s``. Arrays are (E,)."""

    kind: LimitKind
    time_s: Floats  # 0 for the rate of change, in which no response counts; infinite for the steady state
    mw_per_mws: Floats
    excess_mw: Floats


class Frequency:
    """Arrays are (E,) magnitudes. An event that an infinite bus makes up has no effect."""

    def __init__(self, response: Response) -> None:
        self.response, self.problem = response, response.problem
        outages, self.rules = self.problem.outages, self.problem.frequency
        stored_mws = response.decision.inertia_mws
        self.island_inertia_mws = np.bincount(self.problem.unit_island, stored_mws, outages.island_count)
        #: Of the running units that survive.
        self.inertia_mws = np.maximum(
            self.island_inertia_mws[outages.event_island] - outages.event_units @ stored_mws, 0
        )
        self.loss_mw = np.abs(response.loss_mw) * ~outages.event_infinite
        #: When the response has risen to the loss, and the energy that is missing by then. Infinite if it never does.
        self.turning_s, self.missing_mws = np.zeros((2, outages.event_count))
        for pool in response.pools:
            if not outages.event_infinite[pool.events[0]]:
                self.turning_s[pool.events], self.missing_mws[pool.events] = self._turning_point(pool)
        self.missing_mws[response.short] = np.inf

    def _turning_point(self, pool: Pool) -> tuple[Floats, Floats]:
        """In time, the units rise and stop just as they do with a signal."""
        movers = np.flatnonzero(pool.room_mw > 0)
        ramp_s = self.problem.units.response_s[pool.units[movers]]
        order = np.argsort(ramp_s, kind="stable")
        units, most_mw, ramp_s = pool.units[movers[order]], pool.room_mw[movers[order]], ramp_s[order]
        lost = Sparse(self.problem.outages.event_units[pool.events][:, units])
        time_s = Curve(most_mw / ramp_s, most_mw).signals(self.loss_mw[pool.events], lost)[0]
        speeds, group = np.unique(ramp_s, return_inverse=True)
        by_speed = sparse(most_mw, np.arange(len(units)), group, (len(units), len(speeds)))
        given_mws = (by_speed.sum(axis=0) - (lost @ by_speed).toarray()) * delivered_mws(speeds, time_s[:, None])
        return time_s, np.maximum(self.loss_mw[pool.events] * time_s - given_mws.sum(axis=1), 0.0)

    def _in_hz(self, missing: Floats) -> Floats:
        """The swing equation. A loss within rounding does nothing, even without inertia."""
        felt = self.loss_mw > self.problem.balance_tolerance_mw
        with np.errstate(divide="ignore"):
            return np.divide(self.rules.f_hz * missing, 2 * self.inertia_mws, out=np.zeros(len(felt)), where=felt)

    @property
    def rocof_hz_per_s(self) -> Floats:
        return self._in_hz(self.loss_mw)

    @property
    def dip_hz(self) -> Floats:
        return self._in_hz(self.missing_mws)

    @property
    def deviation_hz(self) -> Floats:
        """NaN unless a signal of 1 has a value in Hz."""
        return np.abs(self.response.signal) * self.rules.deviation_hz

    @property
    def nadir_hz(self) -> Floats:
        """What the limit on the nadir applies to."""
        return np.fmax(self.dip_hz, self.deviation_hz) if self.rules.holds_deviation else self.dip_hz

    def loss_limits(self, time_s: Floats) -> Iterator[LossLimit]:
        """Each limit that is set. ``time_s`` (E,) is ``turning_s``, or any time where that is 0 or does not count."""
        rules, limits = self.rules, []
        if np.isfinite(rules.most_rocof_hz_per_s):
            limits.append((LimitKind.ROCOF, 0.0 * time_s, rules.most_rocof_hz_per_s + 0.0 * time_s, self.loss_mw))
        if np.isfinite(rules.most_nadir_hz):
            limits.append((LimitKind.NADIR, time_s, rules.most_nadir_hz / time_s, self.missing_mws / time_s))
        if rules.most_signal < 1:
            limits.append((LimitKind.NADIR, np.inf * time_s, 0.0 * time_s, self._lacking_mw(rules.most_signal)))
        for kind, times, hz_per_s, needed_mw in limits:
            mw_per_mws = 2 * hz_per_s / rules.f_hz
            yield LossLimit(kind, times, mw_per_mws, needed_mw - mw_per_mws * self.inertia_mws)

    def _lacking_mw(self, signal: float) -> Floats:
        """What the survivors' response to a signal leaves of each loss."""
        lacking_mw = self.loss_mw.copy()
        for pool in self.response.pools:
            given_mw = response_mw(signal, pool.rate_mw, pool.room_mw)
            lost = self.problem.outages.event_units[pool.events][:, pool.units]
            lacking_mw[pool.events] -= given_mw.sum() - lost @ given_mw
        return lacking_mw

    @property
    def too_fast(self) -> Flags:
        return self.rocof_hz_per_s > self.rules.most_rocof_hz_per_s * (1 + ACCEPTED_SHARE)

    @property
    def too_deep(self) -> Flags:
        return self.nadir_hz > self.rules.most_nadir_hz * (1 + ACCEPTED_SHARE)

    @property
    def at_limit(self) -> Flags:
        return (self.rocof_hz_per_s > self.rules.most_rocof_hz_per_s * (1 - ACCEPTED_SHARE)) | (
            self.nadir_hz > self.rules.most_nadir_hz * (1 - ACCEPTED_SHARE)
        )

    def course_hz(self, event: int, time_s: Floats) -> Floats:
        """The deviation at some times up to the turning point."""
        (pool,) = (each for each in self.response.pools if event in each.events)
        survives = 1.0 - self.problem.outages.event_units[[event]].toarray()[0, pool.units]
        given_mws = delivered_mws(self.problem.units.response_s[pool.units], time_s[:, None]) @ (
            pool.room_mw * survives
        )
        return self.rules.f_hz * (self.loss_mw[event] * time_s - given_mws) / (2 * self.inertia_mws[event])
