"""Switchings as users state them: in ``net.switching`` and ``net.switching_member``."""

import reprlib
from collections.abc import Iterable
from functools import partial
from numbers import Real

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from .faults import AMOUNT, Reader, refuse
from .members import NO_MEMBERS, Grouping, member_fault
from .tables import flags, numbers, shallow_copy
from .truth import truth

#: The tables that a member can be in, each with its column that is True while the member is closed.
POSITION = {"line": "in_service", "trafo": "in_service", "impedance": "in_service", "switch": "closed"}
_FLAGS = ("preventive", "corrective", "in_service")


def create_switching(
    net: pandapowerNet,
    members: Iterable[tuple[str, int, bool]],
    name: str | None = None,
    preventive: bool = True,
    corrective: bool = True,
    cost: float = 0.0,
    in_service: bool = True,
    index: int | None = None,
) -> int:
    """Allow a change of topology, and return the new row's index in ``net.switching``.

    Args:
        members: ``(table, index, closed)`` for each line, trafo, impedance or switch that changes its position, with
            the position afterwards. They go to ``net.switching_member``.
        preventive: It may be taken before any outage.
        corrective: It may be taken in a corrected state.
        cost: Counts in the objective each time that it is taken.

    Raises:
        ScopfInputError: An argument cannot be used. The net is then unchanged.
    """
    index = SWITCHINGS.new_index(net, index)
    given = dict(zip(_FLAGS, (preventive, corrective, in_service), strict=True))
    faults = [
        f"{column} must be True or False; got {reprlib.repr(value)}."
        for column, value in given.items()
        if truth(value) is None
    ]
    if not isinstance(cost, Real) or isinstance(cost, bool):
        faults.append(f"cost must be a number; got {reprlib.repr(cost)}.")
    entries = SWITCHINGS.read_members(members, faults)
    refuse(faults)
    values = {"cost": float(cost)} | {column: truth(value) for column, value in given.items()}
    SWITCHINGS.add(net, index, name, values, entries, salt=str(name))
    return index


def _check(net: pandapowerNet, reader: Reader, members: pd.DataFrame) -> None:
    """The faults that the tables alone show."""
    for column in _FLAGS:
        reader.flags(column, True)
    reader.numbers("cost", AMOUNT)
    switchings, owner = reader.table.index, numbers(members, "switching")
    unclear = np.array([truth(each) is None for each in members["closed"]], dtype=bool)
    reader.fault(~np.isin(switchings, owner), NO_MEMBERS)
    reader.fault(np.isin(switchings, owner[unclear]), "closed must be True or False for each member.")
    for name, group in members[~unclear].groupby(members["element"][~unclear].astype(str)):
        fault = partial(member_fault, reader, group)
        if name not in POSITION:
            fault(np.ones(len(group), dtype=bool), f"cannot be switched. A member is a {', '.join(POSITION)}.")
            continue
        index, closes = numbers(group, "element_index"), flags(group, "closed", False)
        exists = np.isin(index, net[name].index)
        is_closed = np.isin(index, net[name].index[flags(net[name], POSITION[name], True)])
        fault(~exists, "not in the net; correct or drop the member.")
        fault(exists & is_closed & closes, "already closed, so there is nothing to switch; correct the member.")
        fault(exists & ~is_closed & ~closes, "already open, so there is nothing to switch; correct the member.")


SWITCHINGS = Grouping(
    name="switching",
    value="closed",
    read_value=truth,
    default=None,
    example="[('line', 3, False), ('switch', 7, True)]",
    check=_check,
)


def switched(net: pandapowerNet, members: pd.DataFrame) -> pandapowerNet:
    """The net with the ``members`` in their new positions. It shares the tables that these leave alone."""
    if not len(members):
        return net
    clone = shallow_copy(net, set(members["element"]))
    for name, group in members.groupby("element"):
        clone[name].loc[group["element_index"], POSITION[name]] = flags(group, "closed", False)
    return clone
