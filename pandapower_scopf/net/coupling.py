"""From cases to a horizon, with what links its steps: ramp limits, starts and stops, and the charge of storages."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..errors import ScopfInputError
from ..problem.horizon import Horizon, Storages
from ..problem.problem import Problem
from .case import Case
from .columns import ENERGY, SELF_DISCHARGE
from .corrective import ramp_faults
from .faults import Reader, refuse
from .fleet import read_fleet
from .frequency import sustained_mw
from .ramps import initial_injections, read_ramps
from .tables import complain, numbers, rows, supplied

#: A charge this far outside its limits, as a share of the capacity, is the rounding of ``soc_percent``.
SOC_ROUNDING = 1e-9


@dataclass(frozen=True)
class Start:
    """What the steps before a window have settled."""

    injection_mw: dict[str, float] = field(default_factory=dict)  # of the step before, by ``unit_keys``
    hours: float = 0.0  # the length of that step
    charge_mwh: dict[int, float] = field(default_factory=dict)  # by storage, once it has been dispatched
    first_charge_mwh: dict[int, float] = field(default_factory=dict)  # what each had when the study began
    charge_range_mwh: dict[int, list[float]] = field(default_factory=dict)  # the least and the most that it might have
    window: int = 0  # the number of the one that starts here
    committable: list[str] = field(default_factory=list)  # the units that the scenarios make so in any step
    standings: dict[str, list[float]] = field(default_factory=dict)  # of the committable units
    planned_on: dict[str, bool] = field(default_factory=dict)  # the same units, in the schedule of a redispatch


def storage_units(case: Case) -> pd.Series:
    """The positions of the dispatchable storages among the units, by their index."""
    chosen = np.flatnonzero((case.units["element"] == "storage") & case.units["dispatchable"])
    return pd.Series(chosen, case.units["index"].to_numpy()[chosen])


def coupling_faults(case: Case) -> list[str]:
    """What is wrong with the columns that only a coupled study reads."""
    faults = ramp_faults(case.net, case.units)
    reader = Reader("storage", case.net.storage.loc[storage_units(case).index], faults)
    for column in ENERGY:
        reader.numbers(column)
    least, most, efficiency = storage_limits(reader.table)
    self_discharge = numbers(reader.table, SELF_DISCHARGE)
    reader.fault(~(np.isfinite(most) & (most >= 0)), "coupled=True needs a finite max_e_mwh of 0 or more; set it.")
    reader.fault(least < 0, "min_e_mwh must be 0 or more.")
    reader.fault(least > most, "min_e_mwh is above max_e_mwh; correct one of them.")
    reader.fault((efficiency <= 0) | (efficiency > 1), "efficiency_percent must be above 0 and at most 100.")
    reader.fault((self_discharge < 0) | (self_discharge > 100), f"{SELF_DISCHARGE} must be from 0 to 100.")
    return faults


def coupling_warnings(case: Case) -> list[str]:
    table = case.net.storage.loc[storage_units(case).index]
    notes: list[str] = []
    message = "efficiency_percent is 1 or less, and is read as a percentage. If it is a fraction, multiply it by 100."
    complain(notes, "storage", table.index, numbers(table, "efficiency_percent") <= 1, message)
    return notes


def storage_limits(table: pd.DataFrame) -> tuple[Floats, Floats, Floats]:
    """The least and the most energy, and the efficiency as a fraction."""
    efficiency = numbers(table, "efficiency_percent")
    least = numbers(table, "min_e_mwh")
    least[np.isnan(least)] = 0.0
    return least, numbers(table, "max_e_mwh"), np.where(np.isnan(efficiency), 1.0, efficiency / 100)


def first_charges(cases: Sequence[Case], start: Start) -> dict[int, float]:
    """The charge with which each storage enters the study: as in the first step that dispatches it."""
    charges, faults = dict(start.first_charge_mwh), list[str]()
    for case in cases:
        table = case.net.storage.loc[storage_units(case).index.difference(list(charges))]
        least, most, _ = storage_limits(table)
        percent = numbers(table, "soc_percent")
        charge = percent / 100 * most
        message = "coupled=True needs soc_percent, the charge at the start, from 0 to 100; set it."
        unusable = ~((percent >= 0) & (percent <= 100))
        complain(faults, "storage", table.index, unusable, message)
        message = "soc_percent of max_e_mwh is less than min_e_mwh; correct one of them."
        complain(faults, "storage", table.index, ~unusable & (charge < least - SOC_ROUNDING * most), message)
        charges |= dict(zip(table.index.tolist(), np.maximum(charge, least).tolist(), strict=True))
    refuse(faults)
    return charges


def read_horizon(cases: Sequence[Case], hours: Floats, start: Start, refill: bool = True) -> Horizon:
    """With ``refill``, each storage ends no lower than it began the study. They stand in the order of its charges."""
    storages = _storages(cases, hours, start, refill) if start.first_charge_mwh else None
    settled_mw = dict(start.injection_mw) if start.window else initial_injections(cases[0])
    fleet = read_fleet(cases, start.committable, start.standings, start.planned_on)
    was_off = {"{} {} 0".format(*key) for key in compress(fleet.member, fleet.before.on == 0)} if fleet else set()
    settled_mw = {key: injection_mw for key, injection_mw in settled_mw.items() if key not in was_off}
    ramps = read_ramps(cases, np.r_[start.hours or hours[0], hours[:-1]], settled_mw)
    periods = tuple(_with_any_charge(case) if storages else case.problem for case in cases)
    return Horizon(periods, hours, ramps, storages, fleet)


def horizon_of(case: Case) -> Horizon:
    """A period by itself is one step of an hour, in which no charge is followed."""
    return read_horizon([case], np.ones(1), Start())


def _storages(cases: Sequence[Case], hours: Floats, start: Start, refill: bool) -> Storages:
    """One that is out of service keeps its charge, whatever its limits then are."""
    index = pd.Index(list(start.first_charge_mwh))
    unit: Ints = np.array([storage_units(case).reindex(index, fill_value=-1) for case in cases], dtype=np.int64)
    for case, positions in zip(cases, unit, strict=True):
        running = supplied(case.net, "storage", case.bus_node)[case.net.storage.index.get_indexer(index)]
        if (fixed := running & (positions < 0)).any():
            raise ScopfInputError(
                f"{rows('storage', index[fixed])}: controllable in some steps only, so the charge cannot be followed. "
                "Keep it controllable, and hold it with equal min_p_mw and max_p_mw."
            )
    least, most, efficiency = np.stack([storage_limits(case.net.storage.loc[index]) for case in cases], axis=1)
    first = np.array(list(start.first_charge_mwh.values()))
    charge = np.array([start.charge_mwh.get(each, start.first_charge_mwh[each]) for each in index])
    idle = unit < 0
    roomiest = np.maximum(np.where(idle, 0.0, most).max(axis=0), np.maximum(first, charge))
    least, most = np.where(idle, 0.0, least), np.where(idle, roomiest, most)
    empty, full = least.copy(), most
    if refill:
        least[-1] = np.maximum(least[-1], first)
    lost_per_day = np.nan_to_num([numbers(case.net.storage.loc[index], SELF_DISCHARGE) for case in cases]) / 100
    retention = np.where(idle, 1.0, 1.0 - lost_per_day) ** (hours[:, None] / 24)
    # One that cannot charge cannot make up for its self-discharge either, so its lower limits sink with it.
    charges = np.array([case.problem.units.lower_mw[each] < 0 for case, each in zip(cases, unit, strict=True)]) & ~idle
    sinks = ~charges.any(axis=0) & (retention < 1).any(axis=0)
    least = np.where(sinks, np.minimum(least, charge * np.cumprod(retention, axis=0)), least)
    # The step before may have left it outside this step's limits.
    empty = np.min([empty, least, np.vstack([charge, least[:-1]])], axis=0)
    full = np.maximum(full, np.vstack([charge, most[:-1]]))
    sustained = np.array([np.r_[case.problem.units.sustained, False][at] for case, at in zip(cases, unit, strict=True)])
    sustain_h = sustained * (cases[0].options.sustain_minutes or 0.0) / 60
    efficiency = np.where(idle, 1.0, efficiency)
    return Storages(unit, np.array([charge, charge]), least, most, efficiency, retention, empty, full, sustain_h)


def _with_any_charge(case: Case) -> Problem:
    """What the charge of a dispatched storage covers is then no longer a matter of its ``soc_percent``."""
    units, own = case.problem.units, storage_units(case)
    if not units.sustained.any():
        return case.problem
    table, minutes = case.net.storage.loc[own.index], case.options.sustain_minutes or 0.0
    up_mw, down_mw = units.cover_up_mw.copy(), units.cover_down_mw.copy()
    up_mw[own] = np.where(units.sustained[own], sustained_mw(table, np.ones(len(own)), minutes)[0], np.inf)
    down_mw[own] = np.where(units.sustained[own], sustained_mw(table, np.zeros(len(own)), minutes)[1], np.inf)
    any_charge = units.sustained & np.isin(np.arange(len(units)), own)
    return replace(case.problem, units=replace(units, cover_up_mw=up_mw, cover_down_mw=down_mw, any_charge=any_charge))
