"""The net and the contingencies that a command's arguments stand for."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..errors import ScopfInputError
from ..formats.contingencies import read_contingencies
from ..formats.nets import MATPOWER_SUFFIXES, RAW_SUFFIX, read_net
from ..formats.psse.monitored import read_monitored
from ..formats.unit_data import read_unit_data
from ..net.branches import BRANCH_TABLES
from ..net.tables import flags, numbers, rows

_RAMPED_TABLES = ("gen", "sgen", "ext_grid", "storage")
_FOR_RAW = ("costs", "response", "normal_rating", "emergency_rating")


@dataclass(frozen=True)
class Inputs:
    source: str
    ignore: Sequence[str] = ()
    contingencies: Any = "generators"
    ramp_percent: float | None = None
    shifters: Sequence[int] = ()
    ignore_emergency_limits: bool = False
    committable: bool = False
    costs: Path | None = None
    response: Path | None = None
    normal_rating: str | None = None
    emergency_rating: str | None = None
    subsystems: Path | None = None
    monitored: Path | None = None
    skip_unknown: bool = False
    units: Path | None = None

    @property
    def net_file(self) -> Path:
        return Path(os.path.expanduser(self.source))

    @property
    def other_files(self) -> list[Path]:
        given = (self.contingencies, self.costs, self.response, self.subsystems, self.monitored, self.units)
        return [path for path in given if isinstance(path, Path)]

    @property
    def _for_raw(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _FOR_RAW if getattr(self, name) is not None}

    @property
    def _has_con_file(self) -> bool:
        return isinstance(self.contingencies, Path) and self.contingencies.suffix.lower() == ".con"

    def faults(self, uses_ramps: bool) -> list[str]:
        """Those that show before any file is read."""
        faults = []
        if self.ignore and not self.source.lower().endswith((*MATPOWER_SUFFIXES, RAW_SUFFIX)):
            faults.append("--ignore is for RAW and MATPOWER files only.")
        if not self.source.lower().endswith(RAW_SUFFIX):
            faults += [f"--{name.replace('_', '-')} is for RAW files only." for name in self._for_raw]
        if (self.subsystems or self.skip_unknown) and not (self.monitored or self._has_con_file):
            faults.append("--subsystems and --skip-unknown need --monitored, or a CON file for --contingencies.")
        if self.ramp_percent is not None and not 0 <= self.ramp_percent < math.inf:
            faults.append(f"--ramp-percent must be a finite number, 0 or more; got {self.ramp_percent}.")
        if self.ramp_percent is not None and not uses_ramps:
            faults.append("--ramp-percent needs --corrective-minutes or a study's --coupled; nothing else has ramps.")
        return faults

    def read(self) -> tuple[pandapowerNet, Any]:
        """The net, with the columns that the options set, and the ``contingencies`` argument."""
        net = read_net(self.source, self.ignore, **self._for_raw)
        lists: dict[str, Any] = {"subsystems": self.subsystems, "skip_unknown": self.skip_unknown}
        if self.units:
            read_unit_data(self.units, net)
        if self.monitored:
            read_monitored(self.monitored, net, **lists)
        if self.ramp_percent is not None:
            _set_ramps(net, self.ramp_percent)
        if self.committable:
            for name in ("gen", "sgen"):
                dispatched = flags(net[name], "controllable", name == "gen")
                net[name]["committable"] = dispatched | flags(net[name], "committable", False)
        if self.ignore_emergency_limits:
            for name in (*BRANCH_TABLES, "switch"):
                net[name] = net[name].drop(columns=net[name].filter(regex="^max_loading_.*nminus1").columns)
        if unknown := [index for index in self.shifters if index not in net.trafo.index]:
            raise ScopfInputError(f"--shifters: {rows('trafo', unknown)}: not in the net.")
        if self.shifters:
            controllable = net.trafo.get("controllable", pd.Series(False, net.trafo.index))
            net.trafo["controllable"] = controllable.mask(net.trafo.index.isin(self.shifters), True)
        if isinstance(self.contingencies, Path):
            return net, read_contingencies(self.contingencies, net, **(lists if self._has_con_file else {}))
        return net, self.contingencies


def _set_ramps(net: pandapowerNet, percent: float) -> None:
    """A unit that has a ramp keeps it, and one without a finite ``max_p_mw`` gets none."""
    for table in (net[name] for name in _RAMPED_TABLES if len(net[name])):
        size_mw = np.abs(numbers(table, "max_p_mw"))
        ramp = np.where(np.isfinite(size_mw), size_mw, np.nan) * percent / 100.0
        own = table.get("ramp_mw_per_min")
        table["ramp_mw_per_min"] = ramp if own is None else own.where(own.notna(), ramp)
