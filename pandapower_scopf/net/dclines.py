"""DC lines: the ranges of their two ends, and the losses that tie those together."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..arrays import Flags, Floats
from ..problem.problem import Links
from .faults import Reader
from .tables import about, flags, numbers

_ONE_WAY = "set min_p_mw to 0, so that the sign of p_mw gives its direction, or set controllable to False"


def dcline_ends(reader: Reader) -> list[dict[str, np.ndarray]]:
    """The unit columns of the from ends and of the to ends.

    As in ``rundcpp``, the sign of ``p_mw`` gives the direction, and the losses fall on the receiving end. A line with
    a negative ``min_p_mw`` runs in both directions, and its from end counts as the sender.
    """
    table = reader.table
    dispatchable, set_point = flags(table, "controllable", True), numbers(table, "p_mw")
    minimum, maximum = numbers(table, "min_p_mw"), numbers(table, "max_p_mw")
    reader.note(
        dispatchable & np.isnan(maximum),
        "no max_p_mw, so the transfer is unlimited, as in rundcopp. "
        "Set max_p_mw, or set controllable to False to hold p_mw.",
    )
    minimum, maximum = np.where(np.isnan(minimum), 0.0, minimum), np.where(np.isnan(maximum), np.inf, maximum)
    efficiency, loss = _losses(table)
    reversible = dispatchable & (minimum < 0)
    lossy_both_ways = reversible & ((efficiency != 1) | (loss != 0))
    dispatched = reader.only(dispatchable)
    dispatched.fault(maximum < 0, "max_p_mw is negative; give its size, and let a negative p_mw reverse the line.")
    crossed = (maximum >= 0) & ((minimum > maximum) | (minimum == np.inf))
    dispatched.fault(crossed, "min_p_mw is above max_p_mw; correct one of them.")
    reader.fault(~dispatchable & ~np.isfinite(set_point), "p_mw is NaN or infinite; give it a value.")
    reader.fault((efficiency <= 0) | (efficiency > 1), "loss_percent must be from 0 to below 100.")
    unlimited = lossy_both_ways & (np.isinf(minimum) | np.isinf(maximum))
    reader.fault(unlimited, f"a line with losses that runs both ways needs finite limits; give both, {_ONE_WAY}.")
    reader.fault(numbers(table, "gamma") > 0, "a DC line cannot respond; remove its gamma.")
    efficiency = np.where(efficiency > 0, efficiency, 1.0)
    least, most = (np.where(dispatchable, end, np.nan_to_num(np.abs(set_point))) for end in (minimum, maximum))
    reverse = np.where(lossy_both_ways, -least, 0.0)
    sent, received = -np.array([most, least]), efficiency * np.array([least, most]) - loss
    sent = np.where(lossy_both_ways, _either_role(most, reverse, efficiency, loss), sent)
    received = np.where(lossy_both_ways, _either_role(reverse, most, efficiency, loss), received)
    forward = ~(set_point < 0) | reversible
    initial = numbers(table, "initial_p_mw")  # like p_mw, it is sent from the end that its sign says
    was_forward, ends = np.where(initial == 0, forward, initial > 0), []
    for end, column in enumerate(("from_bus", "to_bus")):
        sends = forward == (end == 0)
        lower, upper = np.where(sends, sent, received)
        ranges = {"lower_mw": lower, "upper_mw": upper, "min_mw": lower, "max_mw": upper, "reverse_mw": reverse}
        roles = {"end": np.full(len(table), end), "sends": sends, "dispatchable": dispatchable}
        ranges["initial_p_mw"] = np.where(was_forward == (end == 0), abs(initial), loss - efficiency * abs(initial))
        ends.append({"bus": table[column].to_numpy(dtype=np.int64), **roles, **ranges})
    return ends


def _losses(table: pd.DataFrame) -> tuple[Floats, Floats]:
    """The efficiency, and the loss that does not depend on the transfer."""
    return 1.0 - numbers(table, "loss_percent") / 100.0, numbers(table, "loss_mw")


def _either_role(sends_mw: Floats, other_sends_mw: Floats, efficiency: Floats, loss_mw: Floats) -> Floats:
    """(2, k) the range of an end's injection, given the most that it and the other end can send."""
    return np.array([np.minimum(-sends_mw, -loss_mw), np.maximum(efficiency * other_sends_mw - loss_mw, 0.0)])


def read_links(net: pandapowerNet, units: pd.DataFrame) -> Links:
    index, sends = units["index"].to_numpy(), units["sends"].to_numpy()
    ends = np.flatnonzero(units["element"].to_numpy() == "dcline")
    ends = ends[np.argsort(index[ends], kind="stable")]
    sender, receiver = ends[sends[ends]], ends[~sends[ends]]
    efficiency, loss = _losses(net.dcline.loc[index[sender]])
    return Links(sender, receiver, efficiency, loss, units["reverse_mw"].to_numpy()[sender])


def two_way_faults(units: pd.DataFrame, keyword: str) -> list[str]:
    """For a ``keyword`` that cannot be combined with lines that have losses and run both ways."""
    message = f"a line with losses that runs both ways cannot be combined with {keyword}; {_ONE_WAY}."
    return about(units[units["reverse_mw"] > 0], message)


def sending_ends(links: Links, injection_mw: Floats) -> Flags:
    """(G,) the end of each DC line that sends. Where either can, it is the one that fits the injections better."""

    def misfit(sent: Floats, received: Floats) -> Floats:
        return np.abs(received + links.efficiency * sent + links.loss_mw) + np.maximum(sent, 0.0)

    first, second = injection_mw[links.sender], injection_mw[links.receiver]
    backwards = (links.reverse_mw > 0) & (misfit(second, first) < misfit(first, second))
    sends = np.zeros(len(injection_mw), dtype=bool)
    sends[np.where(backwards, links.receiver, links.sender)] = True
    return sends


def apply_losses(links: Links, injection_mw: Floats, sends: Flags) -> None:
    """Set each receiving end to what the sending one delivers, in place."""
    forward = sends[links.sender]
    sender, receiver = np.where(forward, [links.sender, links.receiver], [links.receiver, links.sender])
    injection_mw[receiver] = -links.efficiency * injection_mw[sender] - links.loss_mw
