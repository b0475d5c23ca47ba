"""From a governor's droop to ``gamma``."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .arrays import Flags, Floats
from .errors import ScopfInputError, warn
from .net.faults import refuse
from .net.frequency import LEAST_LIKELY_DROOP_PERCENT, droop_share
from .wording import first_few


def gamma_from_droop(*, droop_percent: ArrayLike, deviation_hz: ArrayLike, f_hz: ArrayLike = 50.0) -> Any:
    """The share of its capacity that a unit adds at the largest allowed frequency deviation.

    ``gamma = (deviation_hz / f_hz) / (droop_percent / 100)``

    Args:
        droop_percent: 4 means that a 4 % change of frequency moves the unit by its whole capacity. Infinity is a
            unit that does not respond. In an array or Series, NaN gives NaN.
        deviation_hz: The largest allowed steady-state deviation, such as 0.2.
        f_hz: The nominal frequency.

    Returns:
        A Series if any argument is one, else an array if any is one, else a float.
    """
    given = {"droop_percent": droop_percent, "deviation_hz": deviation_hz, "f_hz": f_hz}
    index, values = _aligned(given)
    droop, deviation, frequency = values.values()
    rules = {
        "droop_percent": ((droop <= 0) | (np.isnan(droop) & (np.ndim(droop_percent) == 0)), "positive (4 is 4 %)"),
        "deviation_hz": (
            ~(deviation >= 0) | ((deviation >= frequency) & (frequency > 0)),
            "0 or more and below f_hz (200 mHz is 0.2)",
        ),
        "f_hz": (~((frequency > 0) & np.isfinite(frequency)), "positive and finite"),
    }
    refuse(
        f"{name} must be {meaning}; got {_offenders(given[name], values[name], wrong, index)}."
        for name, (wrong, meaning) in rules.items()
        if wrong.any()
    )
    if (tiny := droop < LEAST_LIKELY_DROOP_PERCENT).any():
        warn([f"droop_percent is in percent (4 is 4 %); got {_offenders(droop_percent, droop, tiny, index)}."])
    gamma = droop_share(droop, deviation, frequency)
    if index is not None:
        return pd.Series(gamma, index, name="gamma")
    return gamma if gamma.ndim else float(gamma)


def _aligned(given: dict[str, Any]) -> tuple[pd.Index | None, dict[str, Floats]]:
    """The index of the first Series, if there is one, and the arguments as arrays of one shape."""
    index = next((value.index for value in given.values() if isinstance(value, pd.Series)), None)
    arrays, faults = {}, []
    for name, value in given.items():
        if isinstance(value, pd.Series):
            if not value.index.equals(index):
                faults.append(f"{name} has another index than the Series before it; reindex one of them.")
            value = value.to_numpy(dtype=object, na_value=np.nan)
        try:
            if np.asarray(value).dtype.kind not in "iufO":
                raise TypeError
            arrays[name] = np.asarray(value, dtype=float)
        except TypeError, ValueError:
            faults.append(f"{name} must be a number, or an array or Series of numbers; got {value!r}.")
    refuse(faults)
    try:
        shape = np.broadcast_shapes(*(each.shape for each in arrays.values())) if index is None else index.shape
        return index, {name: np.broadcast_to(each, shape) for name, each in arrays.items()}
    except ValueError:
        shapes = ", ".join(f"{name} has {each.shape}" for name, each in arrays.items() if each.ndim)
        raise ScopfInputError(f"The shapes of the arguments do not match: {shapes}.") from None


def _offenders(given: Any, values: Floats, wrong: Flags, index: pd.Index | None) -> str:
    if np.ndim(given) == 0:
        return str(given)
    return first_few(f"{values.flat[at]:g} in row {at if index is None else index[at]}" for at in np.flatnonzero(wrong))
