"""Governors, inertia, load damping, response bids, and how long a storage can sustain its response."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..arrays import Floats
from ..options import Options
from ..problem.problem import USUAL_RESPONSE_S, FrequencyRules, Problem
from .faults import AMOUNT, Reader, Rule
from .tables import numbers, rows, rows_by_table

_AMOUNTS = ("inertia_s", "response_seconds", "response_price_eur_per_mw")
COLUMNS = ("droop_percent", *_AMOUNTS)
_DROOP = Rule(lambda values: values <= 0, "must be positive (4 is 4 %); use NaN for none.")
#: Even batteries have about 0.4 %, so a droop below this was probably meant as a fraction.
LEAST_LIKELY_DROOP_PERCENT = 0.2
#: A response that is there at once takes this long, which keeps its slope finite.
_INSTANT_S = 1e-4
#: A gamma within this share of what the droop gives is that value, rounded.
_SAME_GAMMA = 1e-3


def droop_share(droop_percent: Floats, deviation_hz: Floats | float, f_hz: Floats | float) -> Floats:
    return 100.0 * deviation_hz / (f_hz * droop_percent)


def own_gammas(reader: Reader, f_hz: float, deviation_hz: float | None) -> Floats:
    """The ``gamma`` column, filled from ``droop_percent``."""
    gamma = reader.numbers("gamma", AMOUNT)
    droop = reader.only(deviation_hz is not None).numbers("droop_percent", _DROOP)
    if deviation_hz is None:
        reader.note(~np.isnan(droop) & np.isnan(gamma), "droop_percent has no effect without max_deviation_hz.")
        return gamma
    share = droop_share(droop, deviation_hz, f_hz)
    message = "droop_percent looks like a fraction, and is read as a percentage (4 is 4 %)."
    reader.note(droop < LEAST_LIKELY_DROOP_PERCENT, message)
    message = "gamma and droop_percent disagree at this max_deviation_hz, and gamma is used. Give only one of them."
    reader.note(np.abs(gamma - share) > _SAME_GAMMA * share, message)
    return np.where(np.isnan(gamma), share, gamma)


def refuse_governors(reader: Reader) -> None:
    """For a table whose rows neither respond nor store energy."""
    for column in ("droop_percent", "inertia_s", "response_price_eur_per_mw"):
        message = f"{column} is read only on a gen, sgen, ext_grid, load or storage; move it to one, or remove it."
        reader.fault(numbers(reader.table, column) > 0, message)


def frequency_columns(reader: Reader, response_mw: Floats) -> dict[str, np.ndarray]:
    """Those of the units' table. ``response_mw`` is that of each row's own governor."""
    inertia_s, response_s, price = (reader.numbers(column, AMOUNT) for column in _AMOUNTS)
    base_mva = numbers(reader.table, "sn_mva")
    for column in ("capacity_mw", "max_p_mw") if (inertia_s > 0).any() else ():
        base_mva = np.where(np.isfinite(base_mva) & (base_mva > 0), base_mva, numbers(reader.table, column))
    sized = np.isfinite(base_mva) & (base_mva >= 0)
    message = "inertia_s has no base; set sn_mva, capacity_mw or max_p_mw."
    reader.fault((inertia_s > 0) & ~sized & (reader.name != "ext_grid"), message)
    return {
        "inertia_mws": np.where(sized & (inertia_s > 0), inertia_s, 0.0) * np.where(sized, base_mva, 0.0),
        "response_s": np.where(np.isfinite(response_s), np.maximum(response_s, _INSTANT_S), USUAL_RESPONSE_S),
        "sells_response": (price >= 0) & (response_mw > 0),
        "response_price": np.where((price >= 0) & (response_mw > 0), price, 0.0),
    }


def sustained_mw(table: pd.DataFrame, charge_share: Floats, minutes: float) -> tuple[Floats, Floats]:
    """How far up and down storages can move for so long, from a charge that is a share of ``max_e_mwh``."""
    full_mwh, empty_mwh = numbers(table, "max_e_mwh"), np.fmax(numbers(table, "min_e_mwh"), 0.0)
    efficiency, charge_mwh = np.fmin(numbers(table, "efficiency_percent"), 100.0) / 100, charge_share * full_mwh
    up_mw, down_mw = (charge_mwh - empty_mwh) * efficiency, (full_mwh - charge_mwh) / efficiency
    return np.maximum(up_mw * 60 / minutes, 0.0), np.maximum(down_mw * 60 / minutes, 0.0)


def cover_columns(reader: Reader, minutes: float | None) -> dict[str, np.ndarray]:
    """What the charge of each storage covers. The reader's rows are those that respond or can be corrected."""
    if not minutes:
        return {}
    table = reader.table
    share, full_mwh = numbers(table, "soc_percent") / 100, numbers(table, "max_e_mwh")
    known = (share >= 0) & (share <= 1) & np.isfinite(full_mwh) & ~(numbers(table, "efficiency_percent") <= 0)
    message = "sustain_minutes needs soc_percent from 0 to 100, a finite max_e_mwh and an efficiency above 0; set them."
    reader.fault(~known, message)
    with np.errstate(divide="ignore", invalid="ignore"):
        up_mw, down_mw = np.where(reader.used & known, sustained_mw(table, share, minutes), np.inf)
    return {"cover_up_mw": up_mw, "cover_down_mw": down_mw}


def with_frequency(problem: Problem, units: pd.DataFrame, net: pandapowerNet, options: Options) -> Problem:
    limits = (options.max_rocof_hz_per_s or np.inf, options.max_nadir_hz or np.inf)
    rules = FrequencyRules(float(net.f_hz), options.max_deviation_hz or np.nan, *limits, options.power_flow == "dc")
    return replace(problem, frequency=rules, costs=replace(problem.costs, response=units["response_price"].to_numpy()))


def frequency_notes(options: Options) -> list[str]:
    if options.power_flow == "dc" or not 0 < (options.max_nadir_hz or 0.0) < (options.max_deviation_hz or 0.0):
        return []
    return [
        "max_nadir_hz is below max_deviation_hz, so under AC the frequency may settle beyond it, as nadir_hz shows. "
        f"To rule it out, set max_deviation_hz={options.max_nadir_hz:g}."
    ]


def frequency_faults(problem: Problem, units: pd.DataFrame, bus_node: pd.Series, options: Options) -> list[str]:
    """A limit in Hz needs inertia in each island that can lose power."""
    faults, outages = [], problem.outages
    limits = " and ".join(name for name in ("max_rocof_hz_per_s", "max_nadir_hz") if getattr(options, name))
    stored_mws = np.bincount(problem.unit_island, problem.units.inertia_mws, outages.island_count)
    for island in np.unique(outages.event_island[~outages.event_infinite]) if limits else ():
        if stored_mws[island] == 0:
            buses = bus_node.index[(bus_node >= 0) & (problem.network.island[bus_node] == island)]
            named = "; ".join(rows_by_table(units[(problem.unit_island == island) & ~problem.units.damps]))
            faults.append(f"{limits}: the island of {rows('bus', buses)} has no inertia. Set inertia_s on {named}.")
    return faults
