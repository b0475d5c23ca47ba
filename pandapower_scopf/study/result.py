"""The snapshots' tables, stacked."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import ScopfInputError
from ..formats.excel import missing_package
from ..methods.bounds import relative_gap
from ..net.tables import numbers
from ..report.document import Document, file_to_write
from ..report.page import notebook_summary, write_page
from ..report.phrases import Tables
from ..report.summary import Summary
from ..report.workbook import is_workbook, write_workbook
from .job import Record
from .report.sections import sections
from .report.summary import summarise
from .report.view import Asked, StudyView, per_step

#: Columns that ``res_scopf`` has even if no snapshot was solved.
_FIGURES = ("cost", "objective", "lower_bound", "gap", "cost_dcopf", "max_violation_mw", "iterations", "runtime_s")
#: What the index of a run's table means, where it is more than a row number.
_INDEXED_BY = {f"res_scopf_{name}": name for name in ("contingency", "flowgate", "bus")} | {"res_scopf_price": "bus"}


class StudyResult(Mapping[str, pd.DataFrame]):
    """Tables by name, as ``study["res_gen"]`` or ``study.res_gen``. Each starts with a ``snapshot`` column.

    ``res_scopf`` has a row for every snapshot, with ``status``, ``solved`` and ``reason``. The other tables have the
    rows of the solved ones.

    Attributes:
        cost, objective: The snapshots' figures per hour, weighted by their ``duration_h``, plus their starts and
            stops; NaN if one is not solved.
        lower_bound: A proven bound on ``objective``. Rolling windows prove none for the whole, and it is then NaN.
        gap: The proven relative gap of the whole, or the largest of the windows.
    """

    def __init__(
        self,
        tables: dict[str, pd.DataFrame],
        lower_bound: float = np.nan,
        gap: float = np.nan,
        asked: Asked | None = None,
    ) -> None:
        self._tables, self._asked = tables, asked or Asked()
        self.cost, self.objective = (_total(tables["res_scopf"], column) for column in ("cost", "objective"))
        self.lower_bound, self.gap = lower_bound, gap

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self._tables[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)

    def __getattr__(self, name: str) -> pd.DataFrame:
        if name.startswith("res_") and name in self._tables:
            return self._tables[name]
        hint = f" Its tables are {', '.join(self._tables)}." if name.startswith("res_") else ""
        raise AttributeError(f"The study has no {name!r}.{hint}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._tables]

    @cached_property
    def summary(self) -> Summary:
        """What ``print`` shows, as a ``title`` and ``lines`` of a label and a text each."""
        return summarise(StudyView(self, self._asked.net), self.lower_bound, self.gap, self._asked)

    def __repr__(self) -> str:
        """With the names of the tables, for the programmer. The page and the workbook have no use for them."""
        return str(replace(self.summary, lines=[*self.summary.lines, ("tables", ", ".join(self))]))

    def _repr_html_(self) -> str:
        return notebook_summary(self.summary)

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained page: the verdict, the output, who is on, prices, loadings, limits and actions."""
        file = file_to_write(path, "to_html")
        write_page(self._document(), file)

    def to_excel(self, path: str | os.PathLike[str], tables: Iterable[str] | None = None) -> None:
        """Write a workbook with the content of the page, and behind it the result ``tables``. None is all."""
        file = file_to_write(path, "to_excel")
        names = list(self) if tables is None else [tables] if isinstance(tables, str) else list(tables)
        faults = missing_package(file, "xlsxwriter") if is_workbook(file) else [f"{file}: the name must end in .xlsx."]
        faults += [f"tables: the study has no {name!r}." for name in names if name not in self]
        if faults:
            raise ScopfInputError(faults)
        write_workbook(tables_for_files({name: self[name] for name in names}), self._document(), file)

    def _document(self) -> Document:
        return Document(self.summary, self._asked.about, sections(StudyView(self, self._asked.net)))


def tables_for_files(tables: Tables) -> dict[str, pd.DataFrame]:
    """With text for the labels that a spreadsheet cannot hold, such as times with a zone."""

    def fitted(table: pd.DataFrame) -> pd.DataFrame:
        labels = table["snapshot"]
        fits = labels.dtype.kind in "iuf" or pd.api.types.is_datetime64_dtype(labels)
        return table if fits else table.assign(snapshot=labels.map(str))

    return {name: fitted(table) for name, table in tables.items()}


def _total(runs: pd.DataFrame, column: str) -> float:
    return float(per_step(runs, column).sum())


def collect(labels: pd.Index, records: Sequence[Record], hours: Floats, asked: Asked) -> StudyResult:
    runs = _runs(labels, records).assign(duration_h=hours)
    tables = {"res_scopf": runs}
    for name in sorted({name for record in records for name in record.tables} - {"res_scopf"}):
        parts = {position: record.tables[name] for position, record in enumerate(records) if name in record.tables}
        table = pd.concat([part for part in parts.values() if len(part)] or list(parts.values())[:1])
        if not name.startswith("res_scopf"):
            table.insert(0, "element_index", table.index.astype(np.int64))
        elif name in _INDEXED_BY and _INDEXED_BY[name] not in table:
            table.insert(0, _INDEXED_BY[name], table.index.astype(np.int64))
        table = table.reset_index(drop=True)
        table.insert(0, "snapshot", labels.take(np.repeat(list(parts), [len(part) for part in parts.values()])))
        tables[name] = table
    return StudyResult(tables, *_bound_and_gap(runs, records[-1]), asked)


def _bound_and_gap(runs: pd.DataFrame, last: Record) -> tuple[float, float]:
    if "window" in runs:
        return last.handover["lower_bound"], float(runs["gap"].max())
    if (np.nan_to_num(numbers(runs, "start_cost")) * (runs["duration_h"] != 1)).any():
        # Each bound is for a step of an hour, in which a start weighs otherwise.
        return np.nan, float(runs["gap"].max())
    objective, bound = _total(runs, "objective"), _total(runs, "lower_bound")
    gap = 0.0 if (runs["gap"] == 0).all() else relative_gap(objective, bound)  # each may have allowed for rounding
    return bound, gap if np.isfinite(gap) else np.nan


def _runs(labels: pd.Index, records: Sequence[Record]) -> pd.DataFrame:
    rows: list[dict[str, Any]] = [
        record.tables["res_scopf"].iloc[0].to_dict() if record.tables else {} for record in records
    ]
    figures = pd.DataFrame(rows, range(len(rows)), list(dict.fromkeys([*_FIGURES, *max(rows, key=len)])))
    own = {
        "snapshot": labels,
        "status": [str(record.status) for record in records],
        "solved": [bool(row) for row in rows],
        "secure": [bool(row.get("secure")) for row in rows],
        "reason": [record.reason for record in records],
        "warnings": ["\n".join(record.warnings) for record in records],
    }
    figures = figures.drop(columns=list(own), errors="ignore").astype(dict.fromkeys(_FIGURES, float))
    return pd.concat([pd.DataFrame(own), figures], axis=1)
