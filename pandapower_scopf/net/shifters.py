"""Controllable phase shifters: their ranges from ``net.trafo``, and a setting written back to it."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..arrays import Flags, Floats, no_values
from ..options import Options
from ..problem.controls import Shifters
from .converter import characteristic, tap_effects
from .faults import Reader
from .live_grid import LiveGrid
from .tables import complain, flags, in_service, numbers, write

#: Angles that differ by less are one angle. A ratio changer at 180 degrees, for one, shifts by rounding alone.
SAME_ANGLE_DEGREE = 1e-9
#: A reactance that changes by a smaller share over the taps is constant: no flow changes by a greater one.
SAME_REACTANCE = 1e-7
#: Real tap changers have fewer than 100 steps.
MOST_STEPS = 1000
_CONTINUOUS = "give it min_shift_degree and max_shift_degree, or set controllable to False"


def read_shifters(
    net: pandapowerNet, grid: LiveGrid, options: Options, faults: list[str], notes: list[str]
) -> tuple[Shifters, pd.DataFrame]:
    """The shifters among the grid's branches, and their labels."""
    _check_three_windings(net, faults)
    converted, chosen = grid.converted, grid.chosen
    branch = np.flatnonzero(grid.branches["element"].to_numpy() == "trafo")
    branch = branch[flags(net.trafo, "controllable", False)[converted.row[chosen[branch]]]]
    table = net.trafo.iloc[converted.row[chosen[branch]]]
    lower, upper = numbers(table, "min_shift_degree"), numbers(table, "max_shift_degree")
    continuous = ~np.isnan(lower) | ~np.isnan(upper)
    bounded = np.isfinite(lower) & np.isfinite(upper)
    reader = Reader("trafo", table, faults, notes)
    message = "min_shift_degree and max_shift_degree must both be finite; give both, or neither."
    reader.fault(continuous & ~bounded, message)
    reader.fault(lower > upper, "min_shift_degree is above max_shift_degree; correct one of them.")

    changer, steps, taps = [""] * len(table), [no_values()] * len(table), [no_values()] * len(table)
    refusals = np.full(len(table), "", dtype=object)
    for each in np.flatnonzero(~continuous):
        row = table.iloc[[each]]
        prefix = "tap2" if _turns(row, "tap2")[0] and not _turns(row, "tap")[0] else "tap"
        taps[each], steps[each], refusals[each] = _steps_of(net, row, prefix, options)
        if len(steps[each]):
            changer[each], lower[each], upper[each] = f"{prefix}_pos", steps[each][0], steps[each][-1]
    for refusal in dict.fromkeys(filter(None, refusals)):
        reader.fault(refusals == refusal, refusal)
    if "taps" not in options.voltage_controls:
        reader.note(
            ~continuous & np.isnan(lower) & (refusals == ""),
            "controllable has no effect, as no tap changer shifts the phase. "
            "For a phase shifter, give min_shift_degree and max_shift_degree.",
        )
    kept = np.flatnonzero(np.isfinite(lower + upper))
    at = chosen[branch[kept]]
    with np.errstate(divide="ignore"):  # a zero reactance is refused elsewhere
        mw_per_degree = -np.deg2rad(net.sn_mva) / converted.reactance_pu[at]
    shifters = Shifters(
        branch[kept],
        mw_per_degree,
        converted.shift_degree[at],
        lower[kept],
        upper[kept],
        tuple(steps[each] for each in kept),
    )
    labels = {
        "element": pd.Series(["trafo"] * len(kept), dtype=object),
        "index": table.index.to_numpy(dtype=np.int64)[kept],
        "tap_column": pd.Series([changer[each] for each in kept], dtype=object),
        "taps": pd.Series([taps[each] for each in kept], dtype=object),
    }
    return shifters, pd.DataFrame(labels)


def _check_three_windings(net: pandapowerNet, faults: list[str]) -> None:
    table = net.trafo3w
    if "controllable" in table:
        ranged = ~np.isnan(numbers(table, "min_shift_degree")) | ~np.isnan(numbers(table, "max_shift_degree"))
        wrong = flags(table, "controllable", False) & in_service(net, "trafo3w") & (ranged | _turns(table, "tap"))
        message = "only a two-winding trafo can be a controllable phase shifter; set controllable to False."
        complain(faults, "trafo3w", table.index, wrong, message)


def _turns(table: pd.DataFrame, prefix: str) -> Flags:
    """Whether the columns of a tap changer describe one that turns the phase."""
    kind = table.get(f"{prefix}_changer_type", pd.Series("", table.index)).astype(str).to_numpy()
    ideal = (kind == "Ideal") | flags(table, f"{prefix}_phase_shifter", False)
    degree, percent = (np.nan_to_num(numbers(table, f"{prefix}_step_{unit}")) for unit in ("degree", "percent"))
    return np.where(ideal, (degree != 0) | (percent != 0), (degree % 180 != 0) & (percent != 0))


def _steps_of(net: pandapowerNet, row: pd.DataFrame, prefix: str, options: Options) -> tuple[Floats, Floats, str]:
    """One trafo's positions and ascending angles, none if it shifts no phase; or what is wrong with it."""
    none = no_values(), no_values()
    listed = characteristic(net, row)
    if not (_turns(row, prefix)[0] if listed is None else listed["angle_deg"].nunique() > 1):
        return *none, ""
    first, last = np.ceil(numbers(row, f"{prefix}_min")[0]), np.floor(numbers(row, f"{prefix}_max")[0])
    if not 0 <= last - first <= MOST_STEPS:
        span = f"{prefix}_min to {prefix}_max must span from 0 to {MOST_STEPS} whole steps"
        return *none, f"{span}; correct them, {_CONTINUOUS}."
    positions = np.arange(first, last + 1) + 0.0
    if listed is not None and not np.isin(positions, numbers(listed, "step")).all():
        return *none, f"trafo_characteristic_table lacks some of its steps; add them, {_CONTINUOUS}."
    if listed is not None and net.trafo["id_characteristic_table"].isin(row["id_characteristic_table"]).sum() > 1:
        shared = "pandapower gives one angle to all trafos that share an id_characteristic_table"
        return *none, f"{shared}; give it rows of its own, {_CONTINUOUS}."
    present = numbers(row, f"{prefix}_pos")
    angles, reactance = tap_effects(net, row, f"{prefix}_pos", np.r_[present, positions], options.network)
    if not np.isfinite(angles[1:]).all():
        return *none, f"the angle of some taps works out as NaN; check its tap data, {_CONTINUOUS}."
    if np.ptp(angles) <= SAME_ANGLE_DEGREE:
        return *none, ""
    if np.ptp(reactance) > SAME_REACTANCE * abs(reactance[0]):
        return *none, (
            "its taps change the ratio or the impedance along with the angle, and the DC model holds those fixed. "
            f"Make it an ideal shifter ({prefix}_changer_type 'Ideal' with {prefix}_step_degree per step, no "
            f"{prefix}_step_percent and no tap_dependency_table), {_CONTINUOUS}."
        )
    nearest_first = np.argsort(np.abs(positions - present), kind="stable")
    angles, first_seen = np.unique(angles[1:][nearest_first], return_index=True)
    return positions[nearest_first[first_seen]], angles, ""


def tap_positions(shifters: Shifters, labels: pd.DataFrame, shift_degree: Floats) -> Floats:
    """For angles (..., P), the nearest tap of each stepped shifter, and NaN for a continuous one."""
    taps = np.full(np.shape(shift_degree), np.nan)
    for each in shifters.stepped:
        distance = np.abs(shift_degree[..., each, None] - shifters.steps_degree[each])
        taps[..., each] = labels["taps"].iloc[each][distance.argmin(axis=-1)]
    return taps


def set_shifts(trafo: pd.DataFrame, shifters: Shifters, labels: pd.DataFrame, shift_degree: Floats) -> None:
    """Turn the taps of stepped shifters, and put the rest of each total shift in ``shift_degree``."""
    row = trafo.index.get_indexer(labels["index"])
    turned = np.abs(shift_degree - shifters.present_degree) > SAME_ANGLE_DEGREE
    taps, reached = tap_positions(shifters, labels, shift_degree), shifters.present_degree.copy()
    nearest = shifters.nearest_step(shift_degree)
    for each in shifters.stepped[turned[shifters.stepped]]:
        write(trafo, labels["tap_column"].iloc[each], row[[each]], taps[each])
        reached[each] = nearest[each]
    rest = np.where(np.abs(shift_degree - reached) > SAME_ANGLE_DEGREE, shift_degree - reached, 0.0)
    write(trafo, "shift_degree", row, numbers(trafo, "shift_degree")[row] + rest)
