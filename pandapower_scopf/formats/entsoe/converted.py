"""What a net needs, and still lacks, when it comes from one of pandapower's converters."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandapower as pp

from ...errors import ScopfInputError, ScopfWarning
from ...net.tables import flags, numbers
from ...quiet import silenced
from ..content import damage_refused


@contextmanager
def converting(path: Path, kind: str) -> Iterator[None]:
    def fault(error: Exception) -> str:
        cause = f"{type(error).__name__}: {error}".splitlines()[0][:300]
        return f"pandapower cannot convert {path.name} from {kind} ({cause}). Check the file."

    with damage_refused(fault), silenced():
        yield


def finish(net: pp.pandapowerNet, path: Path, missing: list[str]) -> pp.pandapowerNet:
    """Dispatch only the gens that have limits, and warn of what is ``missing``."""
    if not len(net.bus):
        raise ScopfInputError(f"{path.name} has no buses. Give a whole grid model.")
    net["name"] = path.stem
    gen = net.gen
    unlimited = ~(numbers(gen, "max_p_mw") > numbers(gen, "min_p_mw")) & ~(numbers(gen, "max_p_mw") > 0)
    held = unlimited & ~flags(gen, "slack", False)
    gen["controllable"] = ~held
    net.sgen["controllable"] = np.zeros(len(net.sgen), dtype=bool)
    net.dcline["controllable"] = numbers(net.dcline, "max_p_mw") > 0
    missing = ["It has no costs, so each MW costs 1 until you give prices with --units.", *missing]
    if held.any() or len(net.sgen):
        missing.append(
            f"{held.sum()} gens without power limits and {len(net.sgen)} sgens stay at their set points, "
            "unless --units makes them controllable."
        )
    if not net.dcline["controllable"].all():
        missing.append("DC lines without a power limit stay at their set points.")
    warnings.warn(f"{path.name}: {' '.join(missing)}", ScopfWarning, stacklevel=3)
    return net
