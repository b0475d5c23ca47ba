"""What units sell beside their power, by an amount that is decided.

Whatever is listed in ``SERVICES`` is read from a solution into ``Decision.bought_mw``, is restored from the result
tables, and is refused by the paper's methods and under AC.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Flags
from .problem import Units


class Service(NamedTuple):
    name: str  # of its ``Statement.unit_variable``, and of its column in the result table
    table: str  # which has a row for each seller
    offered_by: str  # the net's column
    sellers: Callable[[Units], Flags]
    otherwise: float  # the amount of any other unit, and of a seller that no run has decided on


#: Upward primary response. Any other unit holds all that it can.
HELD = Service("held_mw", "res_scopf_response", "response_price_eur_per_mw", lambda units: units.sells_response, np.inf)
SERVICES = (HELD,)
