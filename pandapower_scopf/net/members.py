"""What flowgates and switchings share: each has a table of its own, and a table of members that point at branches."""

import reprlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..arrays import Flags
from ..errors import ScopfInputError
from .faults import Reader, refuse
from .references import anchor, follow, member_references
from .tables import check_is_net, flags, numbers, rows

Member = tuple[str, int, Any]  # table, index and value
NO_MEMBERS = "it has no members; give it some, or drop it."


@dataclass(frozen=True)
class Grouping:
    """The tables ``name`` and ``name_member``. Each member has a ``value``, such as its weight."""

    name: str
    value: str
    read_value: Callable[[Any], Any]  # None if it cannot be read
    default: Any  # the value of a member that is given without one
    example: str
    check: Callable[[pandapowerNet, Reader, pd.DataFrame], None]  # finds the faults of some rows and their members

    @property
    def member_table(self) -> str:
        return f"{self.name}_member"

    @property
    def columns(self) -> list[str]:
        return [self.name, "element", "element_index", self.value]

    def new_index(self, net: pandapowerNet, index: Any) -> int:
        """The one that is given, or else the next that neither table has."""
        check_is_net(net)
        table, members = (net.get(each, pd.DataFrame()) for each in (self.name, self.member_table))
        if index is None:
            return int(np.nanmax(np.r_[-1, table.index, numbers(members, self.name)])) + 1
        if not isinstance(index, Integral) or index < 0 or index in table.index:
            raise ScopfInputError(
                f"index must be an integer from 0 up that net.{self.name} does not have; got {index!r}."
            )
        return int(index)

    def read_members(self, members: Any, faults: list[str]) -> list[Member]:
        found = []
        for member in members if isinstance(members, Iterable) and not isinstance(members, str) else [members]:
            match member:
                case (str(table), Integral() as index) if self.default is not None:
                    found.append((table, int(index), self.default))
                case (str(table), Integral() as index, value) if self.read_value(value) is not None:
                    found.append((table, int(index), self.read_value(value)))
                case _:
                    faults.append(f"members: cannot read {reprlib.repr(member)}. Use a list such as {self.example}.")
        return found

    def add(
        self, net: pandapowerNet, index: int, name: Any, values: Mapping[str, Any], members: list[Member], salt: str
    ) -> None:
        """Add a row, or raise its faults and leave the net unchanged."""
        label = pd.Series([None if name is None else str(name)], [index], dtype=object)
        row = pd.DataFrame({"name": label, **values})
        added = pd.DataFrame([(index, *member) for member in members], columns=self.columns)
        reader = Reader(self.name, row, [])
        self.check(net, reader, added)
        refuse(reader.faults)
        table, known = (net.get(each, pd.DataFrame()) for each in (self.name, self.member_table))
        owner, element = member_references(self.name)
        known = known[numbers(follow(net, owner, known)[0], self.name) != index]  # left by a row that was dropped
        net[self.name] = pd.concat([table, row]) if len(table) else row
        net[self.member_table] = pd.concat([known, added], ignore_index=True) if len(known) else added
        for reference in (owner, element):
            anchor(net, reference, f"{salt} {members} {net.name} {len(net.bus)}")

    def stated(self, net: pandapowerNet, faults: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The rows in service, and their members under their present indices; none if there is a fault."""
        none = pd.DataFrame(), pd.DataFrame(columns=self.columns)
        table, members = net.get(self.name), net.get(self.member_table, none[1])
        if not isinstance(table, pd.DataFrame) or not len(table):
            return none
        missing = [column for column in self.columns if column not in members]
        found = [f"{self.member_table}: the column {column!r} is missing; add it." for column in missing]
        if not pd.api.types.is_integer_dtype(table.index.infer_objects()) or table.index.has_duplicates:
            found.append(f"{self.name}: the index must hold distinct integers; reindex the table.")
        if not found:
            table = table[flags(table, "in_service", True)]
            members = self._followed(net, members, table.index, found)
        if not found:
            self.check(net, Reader(self.name, table, found), members)
        faults += found
        if found:
            return none
        indices = {column: numbers(members, column).astype(np.int64) for column in (self.name, "element_index")}
        return table, members.assign(**indices)

    def _followed(self, net: pandapowerNet, members: pd.DataFrame, used: pd.Index, faults: list[str]) -> pd.DataFrame:
        """The members of the ``used`` rows, under their present indices."""
        owner, element = member_references(self.name)
        members, unowned = follow(net, owner, members)
        faults += dict.fromkeys(why.text for why in unowned.values() if why.ambiguous)
        members, lost = follow(net, element, members[np.isin(numbers(members, self.name), used)])
        faults += [f"{self.name} {numbers(members, self.name)[row]:.0f}: {why.text}" for row, why in lost.items()]
        return members


def member_fault(reader: Reader, members: pd.DataFrame, wrong: Flags, message: str) -> None:
    """Name the wrong ones among some members of one table, after the rows that they belong to."""
    if wrong.any():
        owners, indices = (members[column][wrong].unique() for column in (reader.name, "element_index"))
        table = str(members["element"].iloc[0])
        reader.faults.append(f"{rows(reader.name, owners)}: {rows(table, indices)}: {message}")
