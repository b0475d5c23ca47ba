"""The limits in hertz. They hold on the lost active power, by the formulas of the DC model."""

from typing import NamedTuple

import numpy as np

from ...arrays import row_columns
from ...problem.prices import LimitKind
from ...response.frequency import Frequency

#: Stands for the turning point of an event that the response never makes up.
_NEVER_S = 1e9


class FrequencyLimit(NamedTuple):
    """One entry of a ``LossLimit``."""

    kind: LimitKind
    event: int
    time_s: float
    excess_mw: float
    broken: bool


def frequency_limits(found: Frequency, position: int) -> list[FrequencyLimit]:
    """Each kind of limit, in the island of a contingency that is nearest to it or furthest beyond."""
    events, short, limits = row_columns(found.problem.outages.events, position), found.response.short, []
    if not len(events := events[found.loss_mw[events] > 0]):
        return []
    for kind, time_s, _, excess_mw in found.loss_limits(np.where(short, _NEVER_S, found.turning_s.clip(1 / _NEVER_S))):
        if kind == LimitKind.NADIR:
            excess_mw = np.where(short, -found.response.spare_mw, excess_mw)
        worst = events[excess_mw[events].argmax()]
        broken = found.too_deep if kind == LimitKind.NADIR else found.too_fast
        limits.append(FrequencyLimit(kind, worst, time_s[worst], excess_mw[worst], bool(broken[events].any())))
    return limits
