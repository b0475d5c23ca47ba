"""The ``scenarios`` argument, and the net at one of its snapshots."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control.util.characteristic import Characteristic
from pandapower.io_utils import JSONSerializableClass

from ..errors import ScopfInputError
from ..net.columns import OPTIONAL_COLUMNS
from ..net.references import settle
from ..net.tables import TABLES, flags, rows, shallow_copy
from ..wording import did_you_mean, first_few
from .timeline import Timeline, read_timeline

Key = tuple[str, str]  # table, column
#: For each key, the values of one snapshot by element index.
Values = dict[Key, pd.Series]

#: The keyword ``reserve_mw``, where it varies, travels among the scenarios under this key.
RESERVE = ("keywords", "reserve_mw")
#: Set in the ``attrs`` of a file's DataFrame whose labels are the parts of a time.
JOIN_LABELS = "pandapower_scopf: join labels"

_VARIABLE_TABLES = (*TABLES, "poly_cost", "pwl_cost", "flowgate", "flowgate_member", "switching")
#: Cells that every worker can load, and that read the same in every process.
_PLAIN = (str, Number, np.generic, list, tuple, np.ndarray, type(None), type(pd.NA), Characteristic)
_FORM = "a file, or a dict such as {'load.p_mw': DataFrame} with a row per snapshot and a column per element index"


@dataclass(frozen=True)
class Scenarios:
    labels: pd.Index
    frames: dict[Key, pd.DataFrame]  # a row per label, in their order
    timeline: Timeline | None = None  # if the labels are times

    def at(self, position: int) -> Values:
        return {key: frame.iloc[position] for key, frame in self.frames.items()}

    def varied(self, table: str, column: str) -> pd.DataFrame:
        """Without columns if the scenarios leave it alone."""
        return self.frames.get((table, column), pd.DataFrame())


def read_scenarios(scenarios: Any, net: pandapowerNet, timezone: Any, faults: list[str]) -> Scenarios:
    """Checks the layout. A bad value spoils only its own snapshot, so values are checked there."""
    if not isinstance(scenarios, Mapping) or not scenarios:
        faults.append(f"scenarios must be {_FORM}.")
        return Scenarios(pd.Index([]), {})
    labels: pd.Index | None = None
    timeline = None
    frames: dict[Key, pd.DataFrame] = {}
    for given, frame in scenarios.items():
        try:
            key = scenario_key(given, net)
            if key in frames:
                raise ScopfInputError("it is given twice; join the two DataFrames.")
            own, times = _labels(frame, timezone)
            if labels is None:
                labels, timeline = own, times
            same_times = times and timeline and times.starts.is_unique and times.starts.equals(timeline.starts)
            order = np.arange(len(own)) if same_times else _order(own, labels)  # however each spells them
            frames[key] = frame.iloc[order].reset_index(drop=True).set_axis(_elements(frame, key[0], net), axis=1)
        except ScopfInputError as error:
            faults.append(f"scenarios[{given!r}]: {error}")
    return Scenarios(pd.Index([]) if labels is None else labels, frames, timeline)


def with_reserve(scenarios: Scenarios, reserve_mw: pd.Series, timezone: Any) -> Scenarios:
    """The scenarios with a value of ``reserve_mw`` for each snapshot."""
    amounts = pd.to_numeric(reserve_mw, errors="coerce").to_numpy(dtype=float)
    try:
        if (wrong := ~(np.isfinite(amounts) & (amounts >= 0))).any():
            raise ScopfInputError(f"give a number of 0 or more for {first_few(map(str, reserve_mw.index[wrong]))}.")
        order = _order(_labels(reserve_mw.to_frame(), timezone)[0], scenarios.labels)
    except ScopfInputError as error:
        raise ScopfInputError(f"reserve_mw: {error}") from None
    return replace(scenarios, frames=scenarios.frames | {RESERVE: pd.DataFrame(amounts[order])})


def variable_columns(net: pandapowerNet) -> list[Key]:
    """Every table and column that scenarios can vary."""
    tables = [table for table in _VARIABLE_TABLES if table in net]
    return [(table, str(column)) for table in tables for column in [*net[table], *OPTIONAL_COLUMNS.get(table, ())]]


def scenario_key(given: Any, net: pandapowerNet) -> Key:
    parts = given.split(".", 1) if isinstance(given, str) else given
    if not (isinstance(parts, tuple | list) and len(parts) == 2 and all(isinstance(part, str) for part in parts)):
        raise ScopfInputError("a key names a table and a column, as ('load', 'p_mw') or 'load.p_mw'.")
    table, column = parts
    if table not in _VARIABLE_TABLES:
        raise ScopfInputError(f"{table!r} is not a table of elements or costs.{did_you_mean(table, _VARIABLE_TABLES)}")
    if table not in net:
        raise ScopfInputError(f"the net has no table {table!r}; add a flowgate with create_flowgate.")
    known = [*net[table].columns, *OPTIONAL_COLUMNS.get(table, ())]
    if column not in known:
        raise ScopfInputError(f"{table} has no column {column!r}.{did_you_mean(column, known)}")
    return table, column


def _labels(frame: Any, timezone: Any) -> tuple[pd.Index, Timeline | None]:
    """Labels stay as they are written, unless a zone is to be put on them or a file has them in several columns."""
    if not isinstance(frame, pd.DataFrame):
        raise ScopfInputError(f"expected a DataFrame with a column per element index; got {type(frame).__name__}.")
    if not len(frame):
        raise ScopfInputError("it has no rows, so there is no snapshot to solve.")
    labels, timeline = frame.index, read_timeline(frame.index, timezone)
    if timeline and timeline.starts.is_unique and (timezone is not None or frame.attrs.get(JOIN_LABELS)):
        labels = timeline.starts
    if labels.has_duplicates:
        hint = " Local times repeat when the clocks go back: name their time zone, as in timezone='Europe/Berlin'."
        hint *= bool(timeline and timeline.dated and timezone is None)
        repeated = first_few(map(str, labels[labels.duplicated()].unique()))
        raise ScopfInputError(f"each snapshot needs a label of its own, but these repeat: {repeated}.{hint}")
    return labels.to_flat_index(), timeline


def _order(own: pd.Index, labels: pd.Index) -> np.ndarray:
    """Where ``own`` has each of the ``labels``."""
    order = own.astype(object).get_indexer(labels.astype(object))
    if (order < 0).any():
        raise ScopfInputError(f"it lacks snapshots of the first DataFrame: {first_few(map(str, labels[order < 0]))}.")
    if len(own) > len(labels):
        raise ScopfInputError(f"the first DataFrame lacks its snapshots {first_few(map(str, own.delete(order)))}.")
    return order


def _elements(frame: pd.DataFrame, table: str, net: pandapowerNet) -> pd.Index:
    """The columns as element indices. ``read_csv`` makes them text, which is accepted."""
    index = pd.to_numeric(pd.Series([str(column) for column in frame.columns], dtype=object), errors="coerce")
    unknown = ~index.isin(net[table].index).to_numpy()
    if unknown.any():
        named = first_few(map(repr, frame.columns[unknown]))
        raise ScopfInputError(f"the columns must be indices of net.{table}, and these are not: {named}.")
    elements = pd.Index(index.to_numpy(dtype=np.int64))
    if elements.has_duplicates:
        raise ScopfInputError(f"{rows(table, elements[elements.duplicated()].unique())}: in more than one column.")
    return elements


def without_effect(net: pandapowerNet, scenarios: Scenarios, reads_set_points: bool) -> list[str]:
    """What the user may expect to act on the snapshots, and does not."""
    notes = []
    for table in () if reads_set_points else ("gen", "sgen", "load", "storage"):
        if (table, "p_mw") in scenarios.frames and (table, "controllable") not in scenarios.frames:
            dispatched = net[table].index[flags(net[table], "controllable", table == "gen")]
            if len(overruled := dispatched.intersection(scenarios.frames[table, "p_mw"].columns)):
                notes.append(
                    f"{rows(table, overruled)}: dispatchable, so the scenarios' p_mw has no effect. "
                    "Vary max_p_mw instead, or set controllable to False."
                )
    if (scenarios.varied("storage", "soc_percent").nunique() > 1).any():
        notes.append("soc_percent is the charge at the start of a coupled study, so its later values have no effect.")
    if "controller" in net and flags(net.controller, "in_service", True).any():
        notes.append("run_study does not run the net's controllers. Put their values in scenarios.")
    return notes


def free_energy(net: pandapowerNet, scenarios: Scenarios) -> list[str]:
    """The warning for storages in a study whose snapshots are independent."""
    active = pd.Series(True, net.storage.index)
    for column, default in (("in_service", True), ("controllable", False)):
        ever = pd.Series(flags(net.storage, column, default), net.storage.index)
        varied = scenarios.varied("storage", column)
        for index in varied:
            ever[index] = flags(varied, index, default).any()
        active &= ever
    if not active.any():
        return []
    return [
        f"{rows('storage', active.index[active])}: dispatchable, but each snapshot is solved by itself, so a storage "
        "can give energy in every one without ever charging. Use coupled=True to follow its charge."
    ]


def bare_net(net: pandapowerNet) -> pandapowerNet:
    """The net without results, controllers and attachments, which a worker neither needs nor may be able to load."""
    bare = shallow_copy(net, [])
    for name, value in net.items():
        if isinstance(value, pd.DataFrame):
            table = value.iloc[:0] if name.startswith("res_") or _holds_programs(name, value) else value
            bare[name] = _plain_table(table.assign(geo=None) if "geo" in table else table)
        elif name == "user_pf_options":
            bare[name] = dict(value or {})
        elif not isinstance(value, str | Number):
            bare[name] = {} if isinstance(value, dict) else None
    settle(bare)
    return bare


def _holds_programs(name: str, table: pd.DataFrame) -> bool:
    """Whether this is one of pandapower's tables of controllers, output writers and the like."""
    if name in _VARIABLE_TABLES or "object" not in table:
        return False
    objects = [cell for cell in table["object"] if not isinstance(cell, Characteristic)]
    return name == "controller" or any(isinstance(cell, JSONSerializableClass) for cell in objects)


def _plain_table(table: pd.DataFrame) -> pd.DataFrame:
    """A copy in which the user's own objects have become text, without their addresses in memory."""
    plain = table.copy()
    for position in np.flatnonzero(table.dtypes == "object") if len(table) else ():
        cells = table.iloc[:, position].to_numpy(copy=True)
        for row, cell in enumerate(cells):
            if not isinstance(cell, _PLAIN) and cell is not pd.NaT:
                cells[row] = re.sub(r" at 0x[0-9a-fA-F]+", "", str(cell))
        plain.isetitem(position, pd.Series(cells, table.index, dtype=object))
    return plain


def snapshot_net(net: pandapowerNet, values: Values) -> pandapowerNet:
    """A copy of the net with one snapshot's values. A gap is refused, since in a limit it would mean "unlimited"."""
    gaps = [
        f"{rows(table, given.index[given.isna()])}: scenarios has no value for {column} in this snapshot."
        for (table, column), given in values.items()
        if given.hasnans
    ]
    if gaps:
        raise ScopfInputError(gaps)
    changed = shallow_copy(net, {table for table, _ in values})
    for (name, column), given in values.items():
        table = changed[name]
        cells = table.get(column, pd.Series(np.nan, table.index)).to_numpy(dtype=object, copy=True)
        cells[table.index.get_indexer(given.index)] = given.to_numpy(dtype=object)
        table[column] = pd.Series(cells, table.index).infer_objects()
    return changed
