"""The marginal prices of a dispatch, with its saturation pattern and its whole steps held fixed."""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from ..arrays import Floats, no_values
from .scaling import PRICE


class LimitKind(StrEnum):
    """What is limited, and so what the ``item`` of a ``ShadowPrice`` counts."""

    FLOW = "flow"  # a monitored quantity: a branch or a flowgate
    RESERVE = "reserve"  # an event
    SPINNING = "spinning"  # nothing: it is the headroom of all running units together
    ROCOF = "rocof"  # an event
    NADIR = "nadir"  # an event
    RAMP = "ramp"  # a unit
    USER = "user"  # a position in the user's list


class GridState(StrEnum):
    NOMINAL = "nominal"
    POST_OUTAGE = "post-outage"
    CORRECTED = "corrected"


@dataclass(frozen=True)
class ShadowPrice:
    """What one more MW of room under one limit saves."""

    kind: LimitKind
    item: int
    contingency: int  # its position among those that are modelled, or -1
    state: GridState
    value_mw: float  # signed, as is the limit
    limit_mw: float
    price: float  # positive
    row: int = -1  # within a user's constraint that is a vector
    side: int = 1  # -1 where the lower limit of a flow, or of a user's equality, has the price
    #: Under AC, the room that one more MW of demand takes, by row of the bus table. DC flows need no such record.
    per_demand: Floats | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Prices:
    """The price of demand at each bus, in parts that are each (N,), and the limits that have a price."""

    energy: Floats = field(metadata=PRICE)  # the price at the island's reference bus
    congestion: Floats = field(metadata=PRICE)  # from the limits of the nominal state
    security: Floats = field(metadata=PRICE)  # from all limits after outages
    limits: tuple[ShadowPrice, ...] = ()
    #: (G,) what one more MW from each unit saves, its own piecewise cost and its range apart
    worth: Floats = field(default_factory=no_values, metadata=PRICE)
    inertia_price: float = 0.0  # what one more MWs saves, in the island where that is most
    response_price: float = 0.0  # likewise one more MW of upward response of the usual speed, flows apart
    #: Under AC, a fourth part, and the price per Mvar. The limits of voltage and reactive power count as the others do.
    losses: Floats | None = field(default=None, metadata=PRICE)
    reactive: Floats | None = field(default=None, metadata=PRICE)

    @property
    def parts(self) -> dict[str, Floats]:
        parts = {"energy": self.energy, "congestion": self.congestion, "security": self.security}
        return parts if self.losses is None else parts | {"losses": self.losses}

    @property
    def total(self) -> Floats:
        return np.sum(list(self.parts.values()), axis=0)
