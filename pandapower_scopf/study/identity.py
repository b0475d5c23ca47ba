"""What makes two calls the same study: everything that bears on the results, in parts that a refusal can name."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from pandapower.control.util.characteristic import Characteristic

from ..net.columns import ANGLE_COLUMNS
from ..options import Options
from ..solvers.secrets import redacted
from .job import Job
from .scenarios import Scenarios

#: For ``net``, ``scenarios`` and ``options``, a text per item that changes whenever the item does.
Identity = dict[str, dict[str, str]]

#: What a folder that does not name a keyword was solved with, since its release did not have that keyword.
_DEFAULTS = {each.name: json.dumps(each.default) for each in fields(Options) if each.name != "network"}
_DEFAULTS["assess"] = "false"
#: Parts of the net that older folders have no record of.
LATER_PARTS = ("user_pf_options", "characteristics")


def identity(job: Job, scenarios: Scenarios, count_empty_columns: bool = True) -> Identity:
    """``time_limit`` is no part of it, and nor is the value of a secret."""
    tables = {name: table for name, table in job.net.items() if isinstance(table, pd.DataFrame) and len(table)}
    unread = _unread_matpower_columns(job, scenarios)
    tables = {name: table.drop(columns=unread, errors="ignore") for name, table in tables.items()}
    net = {name: _table_digest(table, count_empty_columns) for name, table in tables.items() if not is_curves(table)}
    net["user_pf_options"] = digest([option_text(job.net.get("user_pf_options") or {})])
    net["characteristics"] = digest(_curve_texts(tables))
    values = {".".join(key): _table_digest(frame, count_empty_columns) for key, frame in scenarios.frames.items()}
    keywords = job.keywords | {"constraints": job.constraints_digest, "tables": job.tables, "assess": job.assess}
    keywords["solver_options"] = redacted(job.keywords["solver_options"])
    del keywords["time_limit"]
    options = {name: option_text(value) for name, value in (keywords | job.coupling).items()}
    if not isinstance(listed := job.keywords["contingencies"], str):
        names = [f"{number} {group.name}" for number, group in enumerate(listed) if getattr(group, "name", None)]
        options["contingencies"] = f"list {digest([options['contingencies'], *names])[:12]} of {len(listed)}"
    return {
        "net": net | {name: repr(float(job.net[name])) for name in ("sn_mva", "f_hz")},
        "scenarios": values | {"snapshot labels": digest(map(str, scenarios.labels))},
        "options": options,
    }


def _unread_matpower_columns(job: Job, scenarios: Scenarios) -> list[str]:
    """Those that bear on no result of this study. Older folders were solved before ``read_matpower`` filled them."""
    if "matpower_row" not in job.net.line:
        return []
    commits = "committable" in job.net.gen or ("gen", "committable") in scenarios.frames
    angles = () if job.keywords["angle_limits"] else ANGLE_COLUMNS
    return ["long_name", *angles, *([] if commits else ["start_cost_eur", "stop_cost_eur"])]


def is_curves(table: pd.DataFrame) -> bool:
    """Whether this is one of pandapower's tables that only list characteristics."""
    return "object" in table and any(isinstance(cell, Characteristic) for cell in table["object"])


def _curve_texts(tables: Mapping[str, pd.DataFrame]) -> Iterator[str]:
    for name in sorted(tables):
        for column, cells in tables[name].select_dtypes(object).items():
            for index, cell in cells.items():
                if isinstance(cell, Characteristic):
                    shape = [cell.x_vals, cell.y_vals, vars(cell).get("interpolator_kind"), vars(cell).get("kwargs")]
                    yield option_text([name, column, index, type(cell).__name__, *shape])


def option_text(value: Any) -> str:
    return json.dumps(value, sort_keys=True, default=_plain)


def _plain(value: Any) -> Any:
    """The text of a large table or array leaves out its middle, so it cannot stand for one."""
    if isinstance(value, pd.DataFrame):
        return _table_digest(value.reset_index(drop=True), False)
    return value.tolist() if isinstance(value, np.ndarray) else str(value)


def differences(stored: Mapping[str, Mapping[str, str]], now: Identity) -> list[str]:
    unrecorded = {name: now["net"][name] for name in LATER_PARTS}
    found = [f"net.{name}" for name in _differing(unrecorded | dict(stored["net"]), now["net"])]
    found += [f"the scenarios' {name}" for name in _differing(stored["scenarios"], now["scenarios"])]
    before, after = (_DEFAULTS | dict(each["options"]) for each in (stored, now))
    return found + [f"{name} ({before.get(name)} then, {after.get(name)} now)" for name in _differing(before, after)]


def _differing(one: Mapping[str, str], other: Mapping[str, str]) -> list[str]:
    return [name for name in {**one, **other} if one.get(name) != other.get(name)]


def _table_digest(table: pd.DataFrame, count_empty_columns: bool) -> str:
    """Of the values alone: the order of the columns and the types of numbers do not count."""
    parts: list[str | bytes] = [str(table.index.tolist())]
    for name, column in sorted(table.items(), key=lambda item: str(item[0])):
        if column.isna().all():
            parts += [str(name)] * count_empty_columns
            continue
        column = column.infer_objects()
        if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_complex_dtype(column):
            numbers = column.to_numpy(dtype=float, na_value=np.nan)
            parts += [str(name), np.where(np.isnan(numbers), np.nan, numbers + 0.0).astype("<f8").tobytes()]
        else:
            parts += [str(name), *np.where(column.isna(), "", column.astype(object).map(str))]
    return digest(parts)


def digest(parts: Iterable[str | bytes]) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        data = part if isinstance(part, bytes) else part.encode(errors="backslashreplace")
        hashed.update(len(data).to_bytes(8, "little") + data)
    return hashed.hexdigest()
