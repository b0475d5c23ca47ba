"""The family of response that is a decision, because the unit sells it."""

import cvxpy as cp
import numpy as np

from ..problem.problem import UP
from ..problem.services import HELD
from ..problem.stack import Stack
from .statement import Family, Statement


def held_response(model: Statement, p: cp.Expression, running: cp.Expression, stack: Stack) -> Family:
    """A unit holds at most its response to a full signal, within its headroom, and is paid for it by the hour."""
    units = stack.units
    if not len(chosen := np.flatnonzero(units.sells_response)):
        return []
    held, on = model.unit_variable(HELD.name, units.sells_response, 0.0, units.response_mw[chosen]), running[chosen]
    model.pay((stack.unit_hours * stack.costs.response)[chosen] @ held)
    switched, capped, stores = (
        each[chosen] for each in (units.committable, np.isfinite(units.max_mw), units.sustained)
    )
    usable = model.known(model.program.block(f"usable {UP}")[units.sells_response[units.sustained]])
    return [
        held[switched] <= cp.multiply(units.response_mw[chosen][switched], on[switched]),
        held[capped] <= cp.multiply(units.max_mw[chosen][capped], on[capped]) - p[chosen[capped]],
        held[stores] <= usable,
    ]
