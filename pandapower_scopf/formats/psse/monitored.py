"""Apply a MON file to a net."""

import os
from typing import Any

import numpy as np
import pandapower as pp

from ...net.branches import BRANCH_TABLES
from ...net.flowgates import create_flowgate
from ...net.members import Member
from ...net.tables import TABLES, Element, check_is_net, numbers
from ..numbering import Branch
from .statements import BRANCH, ENDS, LISTED_BRANCHES, NUMBER, Grammar, Script, Unusable
from .subsystems import SCOPE, Subsystems, branches_of

_TIES_BETWEEN = r"TIES FROM (?P<first>.+?) TO (?P<second>.+)"
_LISTED_TIES = (rf"(?:MONITOR )?{_TIES_BETWEEN}", r"(?:MONITOR )?TIES FROM (?P<first>.+)")
_NO_DEVIATION = "a limit on the change of voltage is not applied."


def read_monitored(
    path: str | os.PathLike[str],
    net: pp.pandapowerNet,
    subsystems: str | os.PathLike[str] | None = None,
    *,
    skip_unknown: bool = False,
) -> None:
    """Apply a PSS/E MON file to the net.

    The branches that it does not monitor lose their limits, its interfaces become flowgates, and its voltage ranges
    become the buses' limits.

    Args:
        path: The MON file.
        net: The net, which is changed.
        subsystems: The SUB file that defines the subsystems which it names.
        skip_unknown: Warn of the statements that are not understood or match nothing, instead of refusing the file.

    Raises:
        ScopfInputError: A file is unreadable or has such statements. The net is then unchanged.
    """
    check_is_net(net)
    reader = _MonitoredReader(path, net, subsystems)
    if not (reader.watched or reader.interfaces or reader.ranges):
        raise reader.script.file.error(1, " ".join(["nothing is monitored.", *reader.script.faults[:3]]))
    reader.script.finish(skip_unknown)
    for name in BRANCH_TABLES:
        table, no_limit = net[name], 0.0 if name == "impedance" else np.nan  # NaN is 100 % for an impedance
        unwatched = np.array([(name, index) not in reader.watched for index in table.index], dtype=bool)
        for column in {"max_loading_percent", *table.filter(regex="^max_loading_").columns}:
            table[column] = np.where(unwatched, no_limit, numbers(table, column))
    for interface in reader.interfaces:
        create_flowgate(net, **interface)
    for buses, lowest, highest in reader.ranges:
        net.bus.loc[buses, ["min_vm_pu", "min_vm_nminus1_pu"]] = lowest
        net.bus.loc[buses, ["max_vm_pu", "max_vm_nminus1_pu"]] = highest


class _MonitoredReader:
    def __init__(self, path: Any, net: pp.pandapowerNet, subsystems: Any) -> None:
        self.net, self.script = net, Script(path, "MON", net)
        self.subsystems = Subsystems(subsystems, net, self.script)
        self.watched: set[Element] = set()
        self.interfaces: list[dict[str, Any]] = []
        self.ranges: list[tuple[list[int], float, float]] = []
        ratings = rf"(?: RATING (?P<normal>{NUMBER})(?: (?P<emergency>{NUMBER}))?(?: (?:{NUMBER}))*(?: ?MW)?)?"
        grammar: Grammar = {
            rf"MONITOR (?P<kind>BRANCHES|LINES|TIES) (?:IN|FROM) {SCOPE}": self._all_of,
            rf"MONITOR {_TIES_BETWEEN}": lambda **scopes: self._watch(self._ties(**scopes)[1]),
            r"MONITOR ALL (?P<kind>BRANCHES|LINES)": self._all_of,
            rf"MONITOR {BRANCH} FROM {ENDS}": self._one,
            r"(?:MONITOR )?(?:BRANCHES|LINES)": self._listed,
            rf"(?:MONITOR )?INTERFACE (?P<name>[^ ]+){ratings}": self._interface,
            rf"MONITOR VOLTAGE RANGE {SCOPE} (?P<lowest>{NUMBER}) (?P<highest>{NUMBER})": self._voltage_range,
            r"MONITOR VOLTAGE DEVIATION .*": lambda: self.script.tell(_NO_DEVIATION),
        }
        self.script.follow_file(grammar)

    def _watch(self, branches: list[Branch]) -> None:
        self.watched.update(element for branch in branches for element in branch.elements)
        if not branches:  # such as the ties of a whole grid, which PSS/E's own file builder asks for
            self.script.tell("the statement matches no branch.")

    def _all_of(self, kind: str, **scope: str) -> None:
        self._watch(branches_of(self.script, self.subsystems.buses(**scope), ties=kind.upper() == "TIES"))

    def _ties(self, first: str, second: str | None = None) -> tuple[set[int], list[Branch]]:
        """The buses of the first scope, and the branches from them to the second, or to anywhere else."""
        near = self.subsystems.written(first)
        far = (self.subsystems.written(second) if second else set(self.net.bus.index)) - near
        return near, [tie for tie in branches_of(self.script, near, ties=True) if far.intersection(tie.buses)]

    def _one(self, **ends: str) -> None:
        self._watch([self.script.branch(**ends)])

    def _listed(self) -> None:
        self.script.follow_block(dict.fromkeys(LISTED_BRANCHES, self._one))

    def _interface(self, name: str, normal: str = "0", emergency: str = "0") -> None:
        """Its ratings hold in both directions. It is left out whole if one of its branches cannot be used."""
        grammar: dict[str, Any] = dict.fromkeys(_LISTED_TIES, self._tied_members)
        grammar |= dict.fromkeys(LISTED_BRANCHES, self._listed_member)
        members = self.script.whole_block(grammar, "interface", name, if_empty="has no branches")
        if not members:
            return
        if len({member[:2] for member in members}) < len(members):
            raise Unusable("counts a branch in both directions")
        interface: dict[str, Any] = {"members": members, "name": name}
        for state, rating_mw in (("", float(normal)), ("_nminus1", float(emergency))):
            if rating_mw > 0:
                interface |= {f"max_p_mw{state}": rating_mw, f"min_p_mw{state}": -rating_mw}
        self.interfaces.append(interface)

    def _listed_member(self, **ends: str) -> list[Member]:
        return [self._member(self.script.branch(**ends), self.script.bus(ends["i"]))]

    def _tied_members(self, first: str, second: str | None = None) -> list[Member]:
        """Of a transformer of three windings, each winding in the first scope counts."""
        near, ties = self._ties(first, second)
        if not ties:
            raise Unusable("matches no branch")
        return [self._member(tie, bus) for tie in ties for bus in tie.buses if bus in near]

    def _member(self, branch: Branch, first: int) -> Member:
        """The flow counts away from the ``first`` bus."""
        table, index = branch.elements[0 if branch.star_point is None else branch.buses.index(first)]
        if table == "switch" or (table == "trafo3w" and first != branch.buses[0]):
            raise Unusable("names a switch or a winding whose flow cannot be limited")
        from_bus = self.net[table].at[index, TABLES[table][0][0]]  # where a flowgate takes the flow
        return table, index, 1.0 if from_bus == first else -1.0

    def _voltage_range(self, lowest: str, highest: str, **scope: str) -> None:
        if float(lowest) > float(highest):
            raise Unusable("has its lower limit above its upper one")
        if not (buses := self.subsystems.buses(**scope)):
            self.script.tell("the statement matches no bus.")
        self.ranges.append((sorted(buses), float(lowest), float(highest)))
