"""A study's output folder: ``study.json`` says what was asked, and ``snapshots/`` has a file per finished snapshot."""

from __future__ import annotations

import gzip
import hashlib
import json
import logging
import os
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..atomic import replacing
from ..errors import ScopfInputError
from ..wording import first_few
from .scenarios import Scenarios
from .snapshot import Job, Record

FORMAT = "pandapower_scopf study"
FORMAT_VERSION = 1

logger = logging.getLogger("pandapower_scopf")


class Folder:
    def __init__(self, path: str | os.PathLike[str], job: Job, scenarios: Scenarios) -> None:
        """Starts the folder, or checks that it is this study's."""
        self.path = Path(os.path.expanduser(path))
        inputs = _inputs(job, scenarios)
        self._study = _digest([json.dumps(inputs, sort_keys=True)])
        manifest = self.path / "study.json"
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            if manifest.exists():
                self._check(manifest.read_bytes(), inputs)
            elif any(not entry.name.startswith(".") for entry in self.path.iterdir()):
                raise ScopfInputError(f"folder: {self.path} holds other files and no study. Give a new or empty one.")
            else:
                head = {"format": FORMAT, "format_version": FORMAT_VERSION, "written_by": job.version}
                with replacing(manifest) as draft:
                    draft.write_text(json.dumps(head | inputs, indent=1), encoding="utf-8")
            (self.path / "snapshots").mkdir(exist_ok=True)
        except OSError as error:
            raise ScopfInputError(f"folder: {self.path} cannot be used as a folder ({error.strerror}).") from error

    def _check(self, content: bytes, inputs: dict[str, dict[str, str]]) -> None:
        try:
            stored = json.loads(content)
            if (stored["format"], stored["format_version"]) != (FORMAT, FORMAT_VERSION):
                found = f"is in format {stored['format_version']}, and this release reads format {FORMAT_VERSION}"
            elif changes := [each for part in inputs for each in _changes(part, stored[part], inputs[part])]:
                found = f"is of another study; these differ: {first_few(changes, 8)}"
            else:
                return
        except (ValueError, KeyError, TypeError, AttributeError):
            found = "is damaged, or was not written by run_study"
        raise ScopfInputError(f"folder: {self.path / 'study.json'} {found}. Give another folder.")

    def _file(self, position: int) -> Path:
        return self.path / "snapshots" / f"{position:06d}.json.gz"

    def save(self, position: int, record: Record) -> None:
        content = {
            "study": self._study,
            "position": position,
            "status": record.status,
            "reason": record.reason,
            "warnings": record.warnings,
            "tables": {name: _encoded(table) for name, table in record.tables.items()},
        }
        with replacing(self._file(position)) as draft:
            draft.write_bytes(gzip.compress(json.dumps(content).encode(), 1, mtime=0))

    def load(self, position: int) -> Record | None:
        """None if the snapshot has to be solved."""
        try:
            content = json.loads(gzip.decompress(self._file(position).read_bytes()))
            if (content["study"], content["position"]) != (self._study, position):
                raise ValueError("it belongs to another snapshot")
            tables = {name: _decoded(table) for name, table in content["tables"].items()}
            return Record(content["status"], content["reason"], content["warnings"], tables)
        except FileNotFoundError:
            return None
        except (OSError, EOFError, zlib.error, ValueError, KeyError, TypeError) as error:
            logger.warning("%s is unusable (%s), so its snapshot is solved again.", self._file(position), error)
            return None


def _encoded(table: pd.DataFrame) -> dict[str, Any]:
    return {
        "index": table.index.tolist(),
        "dtypes": {name: str(dtype) for name, dtype in table.dtypes.items()},
        "columns": {name: column.tolist() for name, column in table.items()},
    }


def _decoded(table: Mapping[str, Any]) -> pd.DataFrame:
    columns = {name: np.array(values, dtype=table["dtypes"][name]) for name, values in table["columns"].items()}
    return pd.DataFrame(columns, np.array(table["index"], dtype=np.int64))


def _changes(part: str, stored: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    names = [name for name in {**stored, **now} if stored.get(name) != now.get(name)]
    if part == "options":
        return [f"{name} ({stored.get(name)} then, {now.get(name)} now)" for name in names]
    return [f"net.{name}" if part == "net" else f"the scenarios' {name}" for name in names]


def _inputs(job: Job, scenarios: Scenarios) -> dict[str, dict[str, str]]:
    """Everything that bears on the results, in parts that a refusal can name."""
    tables = {name: table for name, table in job.net.items() if isinstance(table, pd.DataFrame) and len(table)}
    net = {name: _table_digest(table) for name, table in tables.items()}
    values = {".".join(key): _table_digest(frame) for key, frame in scenarios.frames.items()}
    options = {name: json.dumps(value, sort_keys=True, default=str) for name, value in job.keywords.items()}
    if not isinstance(listed := job.keywords["contingencies"], str):
        options["contingencies"] = f"list {_digest([options['contingencies']])[:12]} of {len(listed)}"
    return {
        "net": net | {name: repr(float(job.net[name])) for name in ("sn_mva", "f_hz")},
        "scenarios": values | {"snapshot labels": _digest(map(str, scenarios.labels))},
        "options": options | {"tables": json.dumps(job.tables)},
    }


def _table_digest(table: pd.DataFrame) -> str:
    """Of the values alone: column order, empty columns and the types of numbers do not count."""
    parts: list[str | bytes] = [str(table.index.tolist())]
    for name, column in sorted(table.items(), key=lambda item: str(item[0])):
        if column.notna().any():
            column = column.infer_objects()
            if pd.api.types.is_numeric_dtype(column):
                numbers = column.to_numpy(dtype=float, na_value=np.nan)
                parts += [str(name), np.where(np.isnan(numbers), np.nan, numbers + 0.0).astype("<f8").tobytes()]
            else:
                parts += [str(name), *np.where(column.isna(), "", column.map(str))]
    return _digest(parts)


def _digest(parts: Iterable[str | bytes]) -> str:
    digest = hashlib.sha256()
    for part in parts:
        data = part if isinstance(part, bytes) else part.encode(errors="backslashreplace")
        digest.update(len(data).to_bytes(8, "little") + data)
    return digest.hexdigest()
