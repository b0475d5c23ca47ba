"""The injections and the net of any state of a dispatch."""

from dataclasses import replace

import numpy as np
from pandapower import pandapowerNet

from ..arrays import Floats, dense_row
from ..dc.state import State
from ..net.case import Case
from ..net.states import net_in_state
from ..problem.controls import Actions


def injection_mw(state: State, position: int, actions: Actions | None = None) -> Floats:
    """(G,) after the primary response or, with ``actions``, in the corrected state. A lost unit has 0."""
    if position < 0:
        return state.dispatch_mw
    moves = dense_row(actions.move_mw, position) if actions else state.response.moves(np.array([position]))[:, 0]
    return np.where(state.problem.outages.loses(position), 0.0, state.dispatch_mw + moves)


def state_net(case: Case, state: State, position: int, actions: Actions | None = None) -> pandapowerNet:
    """It shares all but its element tables with the case's net. ``position`` -1 is the nominal state."""
    shift_degree, shed_mw, running = state.shift_degree, None, state.decision.running
    if actions is not None:
        shift_degree = shift_degree + dense_row(actions.turn_degree, position)
        shed_mw = dense_row(actions.shed_mw, position)
        running = running | (dense_row(actions.move_mw, position) != 0)
        switched = np.arange(len(case.wiring.table)) == actions.switching[position]
        case = replace(case, net=case.wiring.with_made(case.net, switched))
    return net_in_state(case, injection_mw(state, position, actions), position, shift_degree, shed_mw, running)
