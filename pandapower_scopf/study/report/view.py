"""A study's stacked tables, read over time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ...arrays import Floats
from ...net.commitment import GENERATING
from ...net.tables import numbers
from ...report.phrases import Line, Tables, element_names
from ...report.tables import GIVEN_UP

STORAGE = "storage"
#: pandapower puts the connection of an sgen's phases into ``type``, which says nothing of its kind.
_NO_KIND = ("", "wye", "delta")


@dataclass(frozen=True)
class Asked:
    """What the report tells of the call, beyond the result tables."""

    net: pandapowerNet | None = None
    about: Sequence[Line] = ()
    assessed: bool = False
    has_outages: bool = True
    notes: Sequence[str] = ()  # what the call warned of before it began


class StudyView:
    """A *step* is the position of a snapshot. With ``net``, elements have their names and kinds."""

    def __init__(self, tables: Tables, net: pandapowerNet | None) -> None:
        self.tables, self.net, self.runs = tables, net, tables["res_scopf"]
        self.solved = self.runs[self.runs["solved"]]
        self.hours = np.nan_to_num(numbers(self.runs, "duration_h"), nan=1.0)
        self.labels = pd.Index(self.runs["snapshot"], tupleize_cols=False)
        self._rows: dict[str, pd.DataFrame] = {}

    @cached_property
    def when(self) -> np.ndarray:
        """Each step's label in words."""
        labels = self.labels
        if isinstance(labels, pd.DatetimeIndex) and (short := labels.strftime("%Y-%m-%d %H:%M")).is_unique:
            return short.to_numpy(dtype=object)
        return np.array([str(label) for label in labels], dtype=object)

    @property
    def is_redispatch(self) -> bool:
        """Costs are then those of leaving the schedule, and cannot be set against revenues."""
        return bool((numbers(self.runs, "redispatch") == 1).any())

    @cached_property
    def keywords(self) -> pd.Series:
        """A row of ``res_scopf`` that has them, which that of a snapshot without a dispatch does not."""
        return self.runs.iloc[self.runs["solved"].to_numpy().argmax()]

    def rows(self, name: str, *needed: str) -> pd.DataFrame | None:
        """A table with the ``step``, ``when`` and ``hours`` of each row. None if it lacks rows or a needed column."""
        table = self.tables.get(name)
        if table is None or table.empty or not set(needed) <= set(table.columns):
            return None
        if name not in self._rows:
            step = self.labels.get_indexer(pd.Index(table["snapshot"], tupleize_cols=False))
            self._rows[name] = table.assign(step=step, when=self.when[step], hours=self.hours[step])
        return self._rows[name]

    def over_time(self, name: str, column: str, key: str = "element_index") -> pd.DataFrame:
        """A row per step, and a column for each ``key`` that has values."""
        if (rows := self.rows(name, column)) is None:
            return pd.DataFrame(index=range(len(self.runs)))
        wide = rows.pivot(index="step", columns=key, values=column).astype(float)
        return wide.reindex(range(len(self.runs))).dropna(axis=1, how="all")

    def by_element(self, element: str, column: str) -> pd.DataFrame:
        wide = self.over_time(f"res_{element}", column)
        return wide.set_axis(element_names(self.net, element, wide.columns), axis=1)

    def kinds(self, element: str, index: Sequence[int] | pd.Index, column: str) -> list[str]:
        """A unit that has no value in the column counts under the name of its table."""
        if self.net is None or column not in self.net[element]:
            return [element] * len(index)
        values = self.net[element][column].reindex(index)
        return [element if pd.isna(value) or str(value) in _NO_KIND else str(value) for value in values]

    def has_column(self, column: str) -> bool:
        return self.net is not None and any(column in self.net[name] for name in GENERATING)

    def has_kinds(self, column: str) -> bool:
        net = self.net
        return net is not None and any({*self.kinds(name, net[name].index, column)} - {name} for name in GENERATING)

    def output(self, by: str | None = None) -> pd.DataFrame:
        """The MW of each unit or, with ``by``, of each kind. Those with the most energy come first."""
        parts = []
        for name in GENERATING:
            wide = self.over_time(f"res_{name}", "p_mw")
            labels = element_names(self.net, name, wide.columns) if by is None else self.kinds(name, wide.columns, by)
            parts.append(wide.set_axis(labels, axis=1))
        output = pd.concat(parts, axis=1).T.groupby(level=0, sort=False).sum(min_count=1).T
        energy = output.abs().mul(self.hours, axis=0).sum().sort_values(ascending=False, kind="stable")
        return output[energy.index[energy > 0]]

    def commitment(self, by: str | None = None) -> tuple[pd.DataFrame, list[str]]:
        """1 where a committable unit is on, and each unit's kind. Within a kind, the longest running come first."""
        on = self.over_time("res_scopf_commitment", "on", "name")
        if (rows := self.rows("res_scopf_commitment")) is None:
            return on, []
        units = rows.drop_duplicates("name").set_index("name").assign(hours=on.mul(self.hours, axis=0).sum(), kind="")
        for element, group in units.groupby("element") if by else ():
            units.loc[group.index, "kind"] = self.kinds(str(element), group["element_index"].tolist(), str(by))
        units["usual"] = units.groupby("kind")["hours"].transform("mean")
        units = units.sort_values(["usual", "kind", "hours"], ascending=False, kind="stable")
        return on[units.index], units["kind"].tolist()

    def prices(self) -> pd.DataFrame:
        """By bus, from whichever of the two tables was kept."""
        if len((prices := self.by_element("bus", "lam_p")).columns):
            return prices
        prices = self.over_time("res_scopf_price", "lam_p", "bus")
        return prices.set_axis(element_names(self.net, "bus", prices.columns), axis=1)

    def loading(self) -> pd.DataFrame:
        """Each branch's use of its limit in its worst state, the highest first."""
        use = self.over_time("res_scopf_branch", "limit_use_percent", "name")
        rank = pd.DataFrame({"highest": use.max().round(1), "mean": use.mean()})
        return use[rank.sort_values(["highest", "mean"], ascending=False, kind="stable").index]

    def worst_of_outages(self, column: str) -> pd.DataFrame:
        """For each step that has such a figure, the row of the kept outage with the largest, as its ``size``."""
        rows = self.rows("res_scopf_contingency", column)
        if rows is None:
            return pd.DataFrame(columns=["step", "when", "name", "size"])
        rows = rows[rows[column].notna() & ~rows["status"].isin(GIVEN_UP)]
        rows = rows.assign(size=np.abs(numbers(rows, column)))
        return rows.loc[rows.groupby("step")["size"].idxmax()]

    def total(self, column: str) -> float:
        """Over the steps that were solved."""
        return float(per_step(self.runs, column)[self.runs["solved"].to_numpy(dtype=bool)].sum())


def per_step(runs: pd.DataFrame, column: str) -> Floats:
    """A cost per hour in ``res_scopf``, times each step's length. Starts and stops count once, however long it is."""
    once = np.nan_to_num(numbers(runs, "start_cost"))
    return (numbers(runs, column) - once) * np.nan_to_num(numbers(runs, "duration_h"), nan=1.0) + once
