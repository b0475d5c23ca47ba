"""Stored tables that point at rows of the net, and follow them when pandapower renumbers those.

pandapower's toolbox knows nothing of our tables, but it carries every column of an element along. So a row that is
pointed at gets a key in the column ``scopf_key``, and the pointer notes ``"<table> <index> <key>"`` beside its index.
A pointer whose note does not match its table and index was set by the user, and is taken at its word.
"""

import hashlib
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from .tables import TABLES, numbers, rows

KEY = "scopf_key"
#: What a pointer holds once its row is gone.
NOWHERE = -1


@dataclass(frozen=True)
class Reference:
    """The ``column`` of ``table`` holds indices of ``target`` or, without one, of the table named in ``element``."""

    table: str
    column: str
    target: str | None = None

    @property
    def note(self) -> str:
        return f"{self.column}_key"

    def pointers(self, table: pd.DataFrame) -> list[tuple[str, int, str | None]]:
        """The table and index that each row names, and the key that it has noted for them, if any."""
        names = [self.target] * len(table) if self.target else table.get("element", [""] * len(table))
        index = numbers(table, self.column)
        index = np.where(np.isfinite(index) & (np.floor(index) == index), index, NOWHERE).astype(np.int64)
        found = []
        for name, each, note in zip(names, index.tolist(), table.get(self.note, [None] * len(table)), strict=True):
            place, _, key = str(note).rpartition(" ")
            found.append((str(name), each, key if place == f"{name} {each}" else None))
        return found


@dataclass(frozen=True)
class Lost:
    """Why a pointer cannot be followed: its row is gone, or is ``ambiguous`` because it has been copied."""

    text: str
    ambiguous: bool


def member_references(name: str) -> tuple[Reference, Reference]:
    """From a member to the row of the table ``name`` that it belongs to, and to its element."""
    return Reference(f"{name}_member", name, name), Reference(f"{name}_member", "element_index")


#: Every stored pointer. A new table of pointers is listed here, calls ``anchor`` when made and ``follow`` when read.
REFERENCES = (*member_references("flowgate"), *member_references("switching"))


def anchor(net: pandapowerNet, reference: Reference, salt: str) -> None:
    """Tie the pointers that have no key yet to the rows that they name now.

    Keys are hashes, so that one script always makes one net. ``salt`` tells nets apart that may later be merged.
    """
    table = net[reference.table]
    notes = list(table.get(reference.note, [None] * len(table)))
    for row, (name, index, key) in enumerate(reference.pointers(table)):
        target = net.get(name)
        if key is None and isinstance(target, pd.DataFrame) and (target.index == index).sum() == 1:
            notes[row] = f"{name} {index} {_key_of(target, index, salt)}"
    table[reference.note] = pd.Series(notes, table.index, dtype=object)


def _key_of(table: pd.DataFrame, index: int, salt: str) -> str:
    """The row's key, which is made if it has none of its own."""
    keys = table[KEY].astype(object) if KEY in table else pd.Series([None] * len(table), table.index, dtype=object)
    if not isinstance(keys[index], str) or (keys == keys[index]).sum() > 1:
        content = f"{salt} {index} {table.loc[index].tolist()} {keys.count()}"
        keys[index] = "k" + hashlib.sha256(content.encode(errors="replace")).hexdigest()[:12]  # text to Excel, too
        with pd.option_context("mode.chained_assignment", None):  # the tables of a subnet are slices
            table[KEY] = keys
    return str(keys[index])


def follow(net: pandapowerNet, reference: Reference, table: pd.DataFrame) -> tuple[pd.DataFrame, dict[int, Lost]]:
    """A copy of the pointers' ``table`` with the present indices, and by position why a row points ``NOWHERE``."""
    if reference.note not in table or reference.column not in table:
        return table, {}
    holders: dict[str, dict[str, list[int]]] = {}
    present, lost = table[reference.column].tolist(), {}
    for row, (name, index, key) in enumerate(reference.pointers(table)):
        if key is None or KEY not in net.get(name, ()):
            continue
        if name not in holders:
            holders[name] = defaultdict(list)
            for each, own in net[name][KEY].dropna().items():
                holders[name][own].append(each)
        found = holders[name][key]
        present[row] = found[0] if len(found) == 1 else NOWHERE
        if not found:
            lost[row] = Lost(f"{name} {index}: not in the net any more; correct or drop the member.", False)
        elif len(found) > 1:
            remedy = f"clear {KEY} in all but the one that is meant"
            lost[row] = Lost(
                f"{rows(name, found)}: copies of one {name}, so it is not clear which counts; {remedy}.", True
            )
    return table.assign(**{reference.column: present}), lost


def settle(net: pandapowerNet) -> None:
    """Leave plain indices and no keys in a copy of a net that nobody will renumber. Its tables are replaced.

    A net with a pointer that cannot be followed keeps its keys, so that whoever reads the pointer can say why.
    """
    settled: dict[str, pd.DataFrame] = {}
    for reference in REFERENCES:
        if isinstance(table := settled.get(reference.table, net.get(reference.table)), pd.DataFrame):
            table, lost = follow(net, reference, table)
            if lost:
                return
            settled[reference.table] = table.drop(columns=reference.note, errors="ignore")
    if settled:
        net.update(settled)
        net.update({name: net[name].drop(columns=KEY) for name in _keyed_tables(net)})


def _keyed_tables(net: pandapowerNet) -> list[str]:
    return [name for name, table in net.items() if isinstance(table, pd.DataFrame) and KEY in table.columns]


def left_behind(net: pandapowerNet) -> list[str]:
    """The warning for a net whose elements were pointed at by tables that it no longer has."""
    if any(reference.table in net for reference in REFERENCES):
        return []
    keyed = {name: net[name][KEY].dropna().index for name in TABLES if KEY in net[name]}
    named = "; ".join(rows(name, index) for name, index in keyed.items() if len(index))
    message = (
        f"{named}: once in a flowgate or a switching, but the net has no flowgates or switchings now. select_subnet "
        f"drops them unless it is given keep_everything_else=True. If that is meant, drop the column {KEY}."
    )
    return [message] if named else []
