"""What each action of a plan does for the limit that is most overloaded before the operator acts."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..problem.controls import Actions
from ..problem.limits import OutageLimits
from ..problem.switchings import NO_SWITCHING
from ..response.flow_rows import flow_weights
from .action_space import ActionSpace
from .corrected import corrected_excess, corrected_values
from .state import State


@dataclass(frozen=True)
class Reliefs:
    """In MW taken off each plan's ``quantity``. That is -1, and they are NaN, if a plan only restores the balance."""

    quantity: Ints  # (k,)
    by_action: Floats  # (k, J)
    by_switching: Floats  # (k,)


def reliefs_of(space: ActionSpace, state: State, actions: Actions, contingencies: Ints) -> Reliefs:
    """A move counts against the primary response that it replaces, or else against the mean of its plan's moves.

    The choice of the slack then does not matter, and the reliefs add up to the change of the flow.
    """
    problem, links = state.problem, state.problem.links
    worst, overloaded = _most_overloaded(state, contingencies)
    parts = actions.move_mw, actions.turn_degree, actions.shed_mw
    amounts = np.hstack([part[contingencies].toarray() for part in parts])
    effect, in_island = _effects(space, worst), space.equalities[problem.quantity_island[worst.quantity]]
    response = np.zeros(amounts.shape)
    response[:, space.units] = state.response.moves(contingencies).T
    response[problem.outages.lost_units[contingencies].nonzero()] = 0.0
    size_mw = np.abs(np.where((response * in_island).any(axis=1, keepdims=True), response, amounts)) * in_island
    total_mw = size_mw.sum(axis=1, keepdims=True)
    mean = (effect * size_mw).sum(axis=1, keepdims=True) / np.where(total_mw > 0, total_mw, 1.0)
    by_action = (in_island * mean - effect) * amounts
    by_action[:, links.sender] = by_action[:, links.receiver] = (
        by_action[:, links.sender] + by_action[:, links.receiver]
    )

    by_switching = np.zeros(len(contingencies))
    if len(switched := np.flatnonzero(actions.switching[contingencies] != NO_SWITCHING)):
        unswitched = replace(actions, switching=np.full(len(actions.switching), NO_SWITCHING))
        before, after = (corrected_values(state, each, contingencies[switched]) for each in (unswitched, actions))
        change_mw = (before - after)[worst.quantity[switched], np.arange(len(switched))]
        by_switching[switched] = worst.side[switched] * change_mw
    by_action[~overloaded] = by_switching[~overloaded] = np.nan
    return Reliefs(np.where(overloaded, worst.quantity, -1), by_action, by_switching)


def _most_overloaded(state: State, contingencies: Ints) -> tuple[OutageLimits, Flags]:
    """After the primary response, by the share of its value that is beyond the normal limit; and whether any is."""
    limits, each = state.problem.limits, np.arange(len(contingencies))
    values = state.values_after(contingencies)
    excess = corrected_excess(state.problem, values, contingencies)
    broken = excess > limits.tolerance_mw[:, None]
    quantity = np.where(broken, excess / np.maximum(np.abs(values), 1e-9), -np.inf).argmax(axis=0)
    above = values[quantity, each] > limits.normal_mw[quantity] * state.problem.outages.remaining(
        contingencies, quantity
    )
    return OutageLimits(quantity, np.where(above, 1, -1), contingencies), broken[quantity, each]


def _effects(space: ActionSpace, limits: OutageLimits) -> Floats:
    """(k, J) the change of each limit's value per unit of each action."""
    problem, weights = space.problem, flow_weights(space.problem, limits)
    used = np.unique(weights.indices).astype(np.int64)
    per_injection = weights[:, used] @ problem.network.ptdf(used)
    per_link = limits.side[:, None] * problem.limits.link_weights[limits.quantity].toarray()
    by_move = per_injection[:, problem.units.bus] + per_link
    return np.hstack([by_move, weights @ problem.shift_effect, per_injection[:, space.corrective.shed_bus]])
