"""The ``contingencies`` argument: from the forms that users give to groups of elements that are lost together."""

import reprlib
from collections.abc import Iterable, Mapping, Set
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..wording import did_you_mean
from .branches import BRANCH_TABLES
from .tables import Element, complain, element_keys, flags, joins_buses, numbers, own_names, rows, supplied
from .units import FIXED_TABLES, fixed_injections

Group = tuple[Element, ...]
OUTAGE_TABLES = ("gen", "ext_grid", "dcline", *FIXED_TABLES, *BRANCH_TABLES, "bus", "switch")
WORDS = ("generators", "branches", "all", "infeeds", "buses", "switches")
_FORMS = (
    f"Use {', '.join(map(repr, WORDS))}, a list such as [('gen', 3), [('line', 1), ('line', 2)]], "
    "a DataFrame from list_contingencies or read_contingencies, or {'line': {'index': [...]}}."
)


class NamedGroup(tuple[Element, ...]):
    """A group with the name that the user gave it."""

    name: str
    long_name: str  # what results show

    def __new__(cls, elements: Iterable[Element], name: str = "", long_name: str = "") -> NamedGroup:
        group = super().__new__(cls, elements)
        group.name, group.long_name = name, long_name or name
        return group

    def __repr__(self) -> str:
        return f"NamedGroup({tuple(self)!r}, {self.name!r})"


def named_groups(argument: Any, net: pandapowerNet, faults: list[str]) -> list[Group | str] | str:
    """The argument's word, or the words and groups that it lists. The result is itself a valid argument."""
    if isinstance(argument, str):
        if argument.lower() in WORDS:
            return argument.lower()
        remedy = did_you_mean(argument, WORDS).lstrip() or _FORMS
        faults.append(f"contingencies={argument!r} is not known. {remedy}")
        return []
    listed: list[Group | str] = []
    unreadable = []
    for entry in _entries(argument):
        if isinstance(entry, pd.DataFrame):
            listed += _frame_groups(entry, faults)
        elif isinstance(entry, str) and entry.lower() in WORDS:
            listed.append(entry.lower())
        elif group := _group(entry):
            listed.append(group)
        else:
            unreadable.append(reprlib.repr(entry))
    if unreadable:
        faults.append(f"contingencies: {rows('cannot read', unreadable)}. {_FORMS}")
    for name, indices in by_table(element for group in listed if isinstance(group, tuple) for element in group).items():
        if name not in OUTAGE_TABLES:
            faults.append(
                f"contingencies: {name!r} is not a table whose rows can be lost; those are {', '.join(OUTAGE_TABLES)}."
            )
        elif unknown := [index for index in indices if index not in net[name].index]:
            faults.append(f"contingencies: {rows(name, unknown)}: not in the net.")
    return listed


def _frame_groups(table: pd.DataFrame, faults: list[str]) -> list[Group]:
    """Rows with one name are one group, in the order of their first rows. A row without a name stands alone."""
    counts = {column: list(table.columns).count(column) for column in ("element", "element_index", "name")}
    if counts["element"] != 1 or counts["element_index"] != 1 or counts["name"] > 1:
        faults.append(
            "contingencies: a DataFrame needs the columns 'element' and 'element_index', and may have 'name', "
            f"each once; got {reprlib.repr(list(table.columns))}."
        )
        return []
    index = numbers(table, "element_index")
    readable = np.array([_is_element(pair) for pair in zip(table["element"], index.tolist(), strict=True)], dtype=bool)
    readable &= np.array([not isinstance(each, bool) for each in table["element_index"].tolist()], dtype=bool)
    message = "element must be the name of a table, and element_index a whole number."
    complain(faults, "contingencies: row", table.index, ~readable, message)
    names = np.where(table["name"].isna(), "", table["name"].astype(object)) if counts["name"] else [""] * len(table)
    members: dict[str | int, list[Element]] = {}
    for row, (name, element) in enumerate(zip(map(str, names), table["element"], strict=True)):
        if readable[row]:
            members.setdefault(name if name.strip() else row, []).append((str(element), int(index[row])))
    shown = dict(zip(map(str, names), map(str, own_names(table)), strict=True))
    return [
        NamedGroup(group, key, shown[key]) if isinstance(key, str) else tuple(group) for key, group in members.items()
    ]


def by_table(elements: Iterable[Element]) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}
    for name, index in dict.fromkeys(elements):
        found.setdefault(name, []).append(index)
    return found


def _items(value: Any) -> list[Any]:
    """The items of a collection, in an order that is the same in every process. Anything else is one item."""
    if isinstance(value, Set):
        return sorted(value, key=lambda item: (len(text := repr(item)), text))
    is_single = isinstance(value, str | Mapping) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0
    return [value] if is_single else list(value)


def _entries(argument: Any) -> list[Any]:
    """One entry per contingency, as the user wrote it."""
    if not isinstance(argument, Mapping):
        return [argument] if _is_element(argument) or isinstance(argument, pd.DataFrame) else _items(argument)
    return [
        (name, index)
        for name, entry in argument.items()
        for index in _items(entry.get("index", entry) if isinstance(entry, Mapping) else entry)
    ]


def _group(entry: Any) -> Group:
    """Empty if the entry cannot be read."""
    if isinstance(entry, NamedGroup):
        return entry
    members = [entry] if _is_element(entry) else _items(entry)
    return tuple((str(name), int(index)) for name, index in members) if all(map(_is_element, members)) else ()


def _is_element(entry: Any) -> bool:
    if not isinstance(entry, list | tuple | np.ndarray) or getattr(entry, "ndim", 1) != 1 or len(entry) != 2:
        return False
    name, index = entry
    return isinstance(name, str) and isinstance(index, Real) and not isinstance(index, bool) and index % 1 == 0


def with_busbars(entries: list[Group | str], net: pandapowerNet) -> list[Group | str]:
    """With the words spelt out that the network's own shape depends on: ``"buses"`` and ``"switches"``."""
    if "buses" not in entries and "switches" not in entries:
        return entries
    live, switch = net.bus.index[net.bus["in_service"]], net.switch
    couples = joins_buses(net) & switch["closed"].astype(bool)
    meaning: dict[Group | str, list[Group | str]] = {
        "buses": [(("bus", index),) for index in live.tolist()],
        "switches": [(("switch", index),) for index in switch.index[couples].tolist()],
    }
    return [group for entry in entries for group in meaning.get(entry, [entry])]


def all_groups(
    entries: list[Group | str], net: pandapowerNet, units: pd.DataFrame, branches: pd.DataFrame, bus_node: pd.Series
) -> list[Group]:
    """With the remaining words spelt out, from the units and branches that are supplied."""
    groups: list[Group] = []
    for entry in entries:
        if entry == "infeeds":
            infeeds = _default_groups("generators", units, branches) + _other_infeeds(net, units, bus_node)
            groups += dict.fromkeys(infeeds)
        elif isinstance(entry, str):
            groups += _whole_transformers(net, _default_groups(entry, units, branches))
        else:
            groups.append(entry)
    return groups


def _whole_transformers(net: pandapowerNet, groups: list[Group]) -> list[Group]:
    """The trafos at a bus that is a ``star_point`` are the windings of one transformer, and are lost with that bus."""
    points = net.bus.index[flags(net.bus, "star_point", False)]
    whole: dict[Group, Group] = {
        (("trafo", index),): (("bus", bus),)
        for end in (net.trafo["hv_bus"], net.trafo["lv_bus"])
        for index, bus in end[end.isin(points)].items()
    }
    return list(dict.fromkeys(whole.get(group, group) for group in groups))


def _other_infeeds(net: pandapowerNet, units: pd.DataFrame, bus_node: pd.Series) -> list[Group]:
    """Each sgen and storage that feeds in at its set point or, if it is dispatched, can do so."""
    groups: list[Group] = []
    for name in ("sgen", "storage"):
        table, own = net[name], units[units["element"] == name]
        most_mw = pd.Series(fixed_injections(net, name), table.index)
        most_mw.loc[own["index"]] = own["upper_mw"].to_numpy()
        live = supplied(net, name, bus_node)
        groups += [((name, index),) for index in table.index[live & (most_mw.to_numpy() > 0)].tolist()]
    return groups


def _default_groups(keyword: str, units: pd.DataFrame, branches: pd.DataFrame) -> list[Group]:
    element = units["element"].to_numpy()
    carries = (units["lower_mw"].to_numpy() != 0) | (units["upper_mw"].to_numpy() != 0)
    carries |= units["slack"].to_numpy() & ~units["dispatchable"].to_numpy()  # an assessed net's balance falls on it
    generates = carries & ~units["infinite"].to_numpy() & (units["dispatchable"].to_numpy() | (element == "gen"))
    chosen = []
    if keyword != "branches":
        chosen += [units[generates & (element == name)] for name in ("gen", "ext_grid", "sgen")]
    if keyword != "generators":
        chosen.append(branches[branches["element"].isin(BRANCH_TABLES)])
    if keyword == "all":
        chosen.append(units[carries & (element == "dcline")])
    return [(key,) for key in dict.fromkeys(key for part in chosen for key in element_keys(part))]
