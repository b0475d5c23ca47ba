"""The net and the contingencies that a command's arguments stand for."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import ScopfInputError
from ..formats.contingencies import read_contingencies
from ..formats.nets import MATPOWER_SUFFIXES, read_net
from ..net.branches import BRANCH_TABLES
from ..net.tables import numbers, rows

_RAMPED_TABLES = ("gen", "sgen", "ext_grid", "storage")


@dataclass(frozen=True)
class Inputs:
    source: str
    ignore: Sequence[str] = ()
    contingencies: Any = "generators"
    ramp_percent: float | None = None
    shifters: Sequence[int] = ()
    ignore_emergency_limits: bool = False

    @classmethod
    def take(cls, arguments: dict[str, Any]) -> Inputs:
        """Removes its own from ``arguments``."""
        return cls(**{each.name: arguments.pop(each.name) for each in fields(cls) if each.name in arguments})

    @property
    def net_file(self) -> Path:
        return Path(os.path.expanduser(self.source))

    @property
    def other_files(self) -> list[Path]:
        return [self.contingencies] if isinstance(self.contingencies, Path) else []

    def faults(self, uses_ramps: bool) -> list[str]:
        """Those that show before any file is read."""
        faults = []
        if self.ignore and not self.source.lower().endswith(MATPOWER_SUFFIXES):
            faults.append("--ignore is for MATPOWER files only.")
        if self.ramp_percent is not None and not 0 <= self.ramp_percent < math.inf:
            faults.append(f"--ramp-percent must be a finite number, 0 or more; got {self.ramp_percent}.")
        if self.ramp_percent is not None and not uses_ramps:
            faults.append("--ramp-percent needs --corrective-minutes or a study's --coupled; nothing else has ramps.")
        return faults

    def read(self) -> tuple[pandapowerNet, Any]:
        """The net, with the columns that the options set, and the ``contingencies`` argument."""
        net = read_net(self.source, self.ignore)
        if self.ramp_percent is not None:
            _set_ramps(net, self.ramp_percent)
        if self.ignore_emergency_limits:
            for name in (*BRANCH_TABLES, "switch"):
                net[name] = net[name].drop(columns=net[name].filter(regex="^max_loading_.*nminus1").columns)
        if unknown := [index for index in self.shifters if index not in net.trafo.index]:
            raise ScopfInputError(f"--shifters: {rows('trafo', unknown)}: not in the net.")
        if self.shifters:
            controllable = net.trafo.get("controllable", pd.Series(False, net.trafo.index))
            net.trafo["controllable"] = controllable.mask(net.trafo.index.isin(self.shifters), True)
        if isinstance(self.contingencies, Path):
            return net, read_contingencies(self.contingencies, net)
        return net, self.contingencies


def _set_ramps(net: pandapowerNet, percent: float) -> None:
    """A unit that has a ramp keeps it, and one without a finite ``max_p_mw`` gets none."""
    for table in (net[name] for name in _RAMPED_TABLES if len(net[name])):
        size_mw = np.abs(numbers(table, "max_p_mw"))
        ramp = np.where(np.isfinite(size_mw), size_mw, np.nan) * percent / 100.0
        own = table.get("ramp_mw_per_min")
        table["ramp_mw_per_min"] = ramp if own is None else own.where(own.notna(), ramp)
