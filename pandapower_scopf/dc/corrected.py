"""Corrected states: the outage has happened, the operator has acted, and the primary response is released."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats, Ints, Sparse, blocks, dense_row, entry_rows, in_threads, sparse
from ..network.network import Network, components
from ..problem.controls import Actions, Corrective
from ..problem.problem import DOWN, UP, Problem
from ..tolerances import SAME_SHIFT_DEGREE
from .idle import idle_states
from .state import State

#: Of the balance tolerance.
LEAST_ACTION_SHARE = 1e-2


@dataclass(frozen=True)
class CorrectedReplay:
    """Loadings are shares of the rating. The figures per quantity leave out the contingencies that are given up."""

    actions: Actions
    worst_loading: Floats  # (S,)
    worst_overload_mw: Floats  # (S,)
    overloaded: Flags  # (S,) beyond the tolerance
    unbalanced: Flags  # (S,) the actions leave an imbalance, or go beyond what the elements can do
    peak_loading: Floats  # (Q,)
    excess_mw: Floats  # (Q,) the worst over the normal limits; negative within them, and exact only near them
    excess_contingency: Ints  # (Q,)


def corrective_of(problem: Problem) -> Corrective:
    assert problem.corrective is not None
    return problem.corrective


def least_action_mw(problem: Problem) -> float:
    """A smaller move is rounding. Many of them still add up to no imbalance."""
    return LEAST_ACTION_SHARE * problem.balance_tolerance_mw


def start_room_mw(problem: Problem, direction: int) -> Floats:
    """(G,) how far a start can move each unit that is off."""
    return (direction * corrective_of(problem).start_mw).max(axis=0).clip(0.0) * problem.units.committable


def room_mw(state: State, direction: int) -> Floats:
    """(G,) how far each unit can be moved in time, by its ramp or by a start."""
    problem, decision, units = state.problem, state.decision, state.problem.units
    ramp_mw = decision.on * np.minimum(corrective_of(problem).ramp(direction), units.max_mw - units.min_mw)
    return np.minimum(decision.headroom_mw(direction), ramp_mw) + (1 - decision.on) * start_room_mw(problem, direction)


def paid_for_actions(problem: Problem, actions: Actions, rounding_mw: float) -> Floats:
    """(S,) for the MW that are moved and shed, and for the switching."""
    corrective, shed_mw = corrective_of(problem), actions.shed_mw.sum(axis=1)
    moved_mw = abs(actions.move_mw).sum(axis=1) - abs(actions.move_mw[:, problem.links.receiver]).sum(axis=1)
    paid = corrective.action_price * moved_mw + (corrective.shedding_price or 0.0) * shed_mw * (shed_mw > rounding_mw)
    return paid + np.r_[problem.switchings.cost, 0.0][actions.switching]


def switched_network(problem: Problem, contingency: int, switching: int) -> tuple[Ints, Floats, Floats, Ints] | None:
    """The branches' ``to_bus``, shift flows and shares that carry flow, and each bus's part, after both changes.

    None if the switching cuts a bus off. It does not bring back what the outage has taken.
    """
    network, switchings = problem.network, problem.switchings
    is_open, cut_off = switchings.is_open(switching), dense_row(problem.outages.cut_off, contingency) > 0
    to_bus, shift_flow_mw = switchings.ends_and_shifts(network, is_open)
    share = (1.0 - dense_row(problem.outages.derated, contingency)) * ~(cut_off[network.from_bus] | cut_off[to_bus])
    share[switchings.branch[is_open]] = 0.0
    part = components(network.bus_count, network.from_bus[share > 0], to_bus[share > 0])
    whole = len(np.unique(part[~cut_off])) == len(np.unique(network.island[~cut_off]))
    return (to_bus, shift_flow_mw, share, part) if whole else None


def _switched_flows(state: State, actions: Actions, contingency: int, change_mw: Floats) -> Floats:
    """(L,) from a factorisation of this very state, so that the replay shares nothing with the search for it."""
    problem, network, shifters = state.problem, state.problem.network, state.problem.shifters
    if (switched := switched_network(problem, contingency, int(actions.switching[contingency]))) is None:
        return np.zeros(network.branch_count)  # such a state is out of range
    to_bus, shift_flow_mw, share, part = switched
    turn = state.shift_degree + dense_row(actions.turn_degree, contingency) - shifters.present_degree
    shift_flow_mw[shifters.branch] += shifters.mw_per_degree * turn
    reference = np.unique(part, return_index=True)[1]
    reference[part[network.reference]] = network.reference
    own = Network(network.from_bus, to_bus, share * network.susceptance, share * shift_flow_mw, part, reference)
    return own.flows(problem.unit_to_bus @ state.dispatch_mw - problem.demand_mw + change_mw)


def injection_changes(state: State, actions: Actions, contingencies: Ints) -> Sparse:
    """(k, N) from the nominal state."""
    problem, outages = state.problem, state.problem.outages
    shed_bus = corrective_of(problem).shed_bus
    lost = outages.lost_units[contingencies].multiply(state.dispatch_mw)
    to_bus = sparse(1.0, np.arange(len(shed_bus)), shed_bus, (len(shed_bus), problem.network.bus_count))
    changes = (actions.move_mw[contingencies] - lost) @ problem.unit_to_bus.T + actions.shed_mw[contingencies] @ to_bus
    return Sparse(changes - outages.lost_fixed_mw[contingencies])


def corrected_values(state: State, actions: Actions, contingencies: Ints) -> Floats:
    """(Q, k) the quantities in some corrected states. An island's reference bus takes any imbalance."""
    problem, network, outages = state.problem, state.problem.network, state.problem.outages
    changes = injection_changes(state, actions, contingencies)
    flows = np.repeat(state.flow_mw[:, None], len(contingencies), axis=1)
    changed = np.flatnonzero(np.diff(changes.indptr))
    if len(changed):
        flows[:, changed] += network.angle_to_flow @ network.angles(changes[changed].T.toarray(order="C"))
    if len(problem.shifters):
        flows += (actions.turn_degree[contingencies] @ problem.shift_effect.T).T
    flows += outages.flow_changes(network, flows, contingencies)
    derated = outages.derated[contingencies]
    flows[derated.indices, entry_rows(derated)] *= 1.0 - derated.data
    for place in np.flatnonzero(actions.switching[contingencies] >= 0).tolist():
        flows[:, place] = _switched_flows(state, actions, contingencies[place], changes[[place]].toarray()[0])
    gates = problem.limits.flowgates
    if not len(gates):
        return flows
    values, links = problem.limits.weights[gates] @ flows, problem.limits.link_weights[gates]
    if links.nnz:
        lost = outages.lost_units[contingencies].multiply(state.dispatch_mw)
        values += (links @ state.dispatch_mw)[:, None] + (links @ (actions.move_mw[contingencies] - lost).T).toarray()
    return np.vstack([flows, values])


def corrected_excess(problem: Problem, values_mw: Floats, contingencies: Ints) -> Floats:
    """(Q, k) over the normal limits, of which a branch keeps the share that is left of it."""
    limits, derated = problem.limits, problem.outages.derated[contingencies]
    excess = np.maximum(values_mw - limits.normal_mw[:, None], limits.normal_min_mw[:, None] - values_mw)
    branch, column, left = derated.indices, entry_rows(derated), 1.0 - derated.data
    flow, share = values_mw[branch, column], np.where(left > 0, left, 1.0)
    beyond = np.maximum(flow - share * limits.normal_mw[branch], share * limits.normal_min_mw[branch] - flow)
    excess[branch, column] = np.where(left > 0, beyond, -np.inf)
    return excess


def replay_corrected(state: State, actions: Actions, checkpoint: Callable[[], None]) -> CorrectedReplay:
    problem, limits, count = state.problem, state.problem.limits, state.problem.outages.count
    idle = idle_states(state, actions, checkpoint)
    worst_loading, worst_overload, overloaded = idle.worst_loading, np.zeros(count), np.zeros(count, dtype=bool)
    unsettled = np.flatnonzero(~idle.settled)

    def replay_block(block: Ints) -> tuple[Floats, Floats, Ints]:
        checkpoint()
        values = corrected_values(state, actions, block)
        loading, excess = np.abs(values) / limits.rating_mw[:, None], corrected_excess(problem, values, block)
        derated = problem.outages.derated[block]  # the circuits that are left have that share of the rating
        loading[derated.indices, entry_rows(derated)] /= np.where(derated.data < 1.0, 1.0 - derated.data, 1.0)
        worst_loading[block], worst_overload[block] = loading.max(axis=0), excess.max(axis=0, initial=0.0)
        overloaded[block] = (excess > limits.tolerance_mw[:, None]).any(axis=0)
        given_up = problem.outages.given_up[block]
        loading[:, given_up], excess[:, given_up] = 0.0, -np.inf
        return loading.max(axis=1), excess.max(axis=1), block[excess.argmax(axis=1)]

    peak_loading, peak_excess, peak_at = idle.peak_loading, np.full(len(limits), -np.inf), np.full(len(limits), -1)
    parts = [unsettled[part] for part in blocks(len(unsettled) if len(limits) else 0, len(limits))]
    for loading, excess, at in in_threads(replay_block, parts):
        np.maximum(peak_loading, loading, out=peak_loading)
        higher = excess > peak_excess
        peak_excess[higher], peak_at[higher] = excess[higher], at[higher]
    unbalanced = _unbalanced(state, actions) | _out_of_range(state, actions) | _not_allowed(state, actions)
    return CorrectedReplay(
        actions, worst_loading, worst_overload, overloaded, unbalanced, peak_loading, peak_excess, peak_at
    )


def _unbalanced(state: State, actions: Actions) -> Flags:
    """(S,) in an island, or between the ends of a DC line."""
    problem, network, links = state.problem, state.problem.network, state.problem.links
    to_island = sparse(1.0, np.arange(network.bus_count), network.island, (network.bus_count, network.island_count))
    islands = injection_changes(state, actions, np.arange(problem.outages.count)) @ to_island
    lines = actions.move_mw[:, links.receiver] + actions.move_mw[:, links.sender].multiply(links.efficiency)
    return abs(islands).sum(axis=1) + abs(lines).sum(axis=1) > problem.balance_tolerance_mw


def _out_of_range(state: State, actions: Actions) -> Flags:
    """(S,) an action is beyond a limit or a ramp, off a step, or taken by something that is lost."""
    problem, corrective, outages = state.problem, corrective_of(state.problem), state.problem.outages
    move, shed, tolerance = actions.move_mw, actions.shed_mw, problem.balance_tolerance_mw
    wrong = np.zeros(outages.count, dtype=bool)
    room = np.where(move.data > 0, room_mw(state, UP)[move.indices], room_mw(state, DOWN)[move.indices])
    wrong[entry_rows(move)[np.abs(move.data) > room + tolerance]] = True
    wrong[entry_rows(shed)[(shed.data < 0) | (shed.data > corrective.shed_mw[shed.indices] + tolerance)]] = True
    for taken, lost in ((move, outages.lost_units), (shed, corrective.shed_lost)):
        wrong |= abs(taken).multiply(lost).sum(axis=1) > 0
    for contingency in np.flatnonzero(np.diff(actions.turn_degree.indptr)):
        turn = actions.turn_degree[[contingency]].toarray()[0]
        off_step = np.abs(problem.shifters.nearest_step(state.shift_degree + turn) - state.shift_degree - turn)
        wrong[contingency] |= ((off_step > SAME_SHIFT_DEGREE) | ~corrective.may_turn)[turn != 0].any()
    least_mw, most_mw = corrective.start_mw[:, move.indices]
    started = ~state.decision.running[move.indices] & (move.data != 0)
    wrong[entry_rows(move)[started & (np.maximum(least_mw - move.data, move.data - most_mw) > tolerance)]] = True
    return wrong


def _not_allowed(state: State, actions: Actions) -> Flags:
    """(S,) there are too many actions, or the switching is not a corrective one, or it cuts a bus off."""
    problem, most = state.problem, corrective_of(state.problem).max_actions
    wrong = actions.counts(problem.links.receiver) > (np.inf if most is None else most)
    for contingency in np.flatnonzero(actions.switching >= 0).tolist():
        switching = int(actions.switching[contingency])
        cuts_off = switched_network(problem, contingency, switching) is None
        wrong[contingency] |= cuts_off or not problem.switchings.corrective[switching]
    return wrong
