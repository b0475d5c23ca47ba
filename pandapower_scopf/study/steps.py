"""How long each snapshot lasts."""

from __future__ import annotations

from datetime import datetime
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ScopfInputError
from ..grid.arrays import Floats

HOUR = pd.Timedelta(hours=1)
_SUNDAY, _LATEST_CHANGE_HOUR = 6, 4  # when clocks go forward


def step_hours(labels: pd.Index, step_minutes: Any, coupled: bool, notes: list[str]) -> Floats:
    """A snapshot lasts until the next, and the last as long as the one before it.

    Independent snapshots need not follow each other; without a known step, each counts as an hour.
    """
    given = None if step_minutes is None else _given_hours(step_minutes, len(labels))
    times = _times(labels)
    if times is not None and times.is_monotonic_increasing and not times.hasnans:
        if (hours := _own_hours(labels, times)) is not None:
            if given is not None and not np.allclose(given[:-1], hours[:-1]):
                notes.append("step_minutes differs from the steps between the snapshots' times, which are used.")
            elif given is not None:
                hours[-1] = given[-1]
            notes += _lost_hour(times, hours) if coupled else []
            return hours
    elif times is not None and coupled:
        wrong = int(np.flatnonzero(times.isna() | ~np.r_[True, times[1:] > times[:-1]])[0])
        raise ScopfInputError(
            f"coupled=True needs the snapshots in the order of time, and {labels[wrong]} in row {wrong} is out of "
            "place. Sort the scenarios by their index."
        )
    if given is None and coupled:
        raise ScopfInputError(
            "coupled=True needs the length of a step. Index the scenarios by time, or give step_minutes."
        )
    return np.ones(len(labels)) if given is None else given


def _given_hours(step_minutes: Any, count: int) -> Floats:
    is_list = isinstance(step_minutes, list | tuple | pd.Series) or getattr(step_minutes, "ndim", 0) == 1
    minutes = list(step_minutes) if is_list else [step_minutes] * count
    usable = all(isinstance(each, Real) and not isinstance(each, bool) and 0 < float(each) < np.inf for each in minutes)
    if not usable or len(minutes) != count:
        raise ScopfInputError(
            f"step_minutes must be a positive number, or one for each of the {count} snapshots; "
            f"got {repr(step_minutes)[:60]}."
        )
    return np.array(minutes, dtype=float) / 60


def _times(labels: pd.Index) -> pd.Index | None:
    if isinstance(labels, pd.PeriodIndex):
        return labels.start_time
    if isinstance(labels, pd.DatetimeIndex | pd.TimedeltaIndex):
        return labels
    if len(labels) and all(isinstance(each, datetime) and each.tzinfo for each in labels):  # their offsets differ
        return pd.to_datetime(labels, utc=True)
    return None


def _own_hours(labels: pd.Index, times: pd.Index) -> Floats | None:
    if getattr(labels, "freq", None) is not None:
        end = (labels[-1] + 1).start_time if isinstance(labels, pd.PeriodIndex) else labels.shift(1)[-1]
    elif len(times) > 1:
        end = times[-1] + (times[-1] - times[-2])
    else:
        return None
    return np.r_[(times[1:] - times[:-1]) / HOUR, (end - times[-1]) / HOUR]


def _lost_hour(times: pd.Index, hours: Floats) -> list[str]:
    """Local times without a zone show the night on which the clocks go forward as a step that is an hour too long."""
    if not isinstance(times, pd.DatetimeIndex) or times.tz is not None:
        return []
    at_night = (times.dayofweek == _SUNDAY) & (times.hour < _LATEST_CHANGE_HOUR)
    longer = np.flatnonzero(at_night & np.isclose(hours, hours.min() + 1))
    return [
        f"The step after {times[position]} counts as {hours[position]:g} hours. If the clocks went forward then, "
        "name the zone, as in timezone='Europe/Berlin'."
        for position in longer[:1]
    ]
