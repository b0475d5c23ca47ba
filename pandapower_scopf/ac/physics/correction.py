"""The search for a corrected state: actions after which an outage's power flow is within the normal limits.

Each step is a small LP on the slopes of the last power flow. The first looks for the cheapest actions, and the later
ones for the least change that mends what is left. Actions that hold but cost something start this over.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from ...arrays import Floats, Ints, dense_row, no_indices, no_values
from ...dc.corrected import corrective_of
from ...methods.tuning import TUNING
from ...problem.problem import DOWN, UP, Problem
from .circuit import Controls
from .findings import AcFinding, finding_of, unpaid_excess
from .flow import Flow, PowerFlows
from .monitor import POWER_TOLERANCE_PU, Kind, Monitor
from .ranges import Ranges
from .slopes import Slopes, slopes

#: What one per unit of the dearest action weighs against one of excess. With a lesser slope it is not worth taking.
LEAST_SLOPE = 1e-4
#: What a set point or an angle weighs, as a multiple of a unit's move: 0.01 pu counts as 0.1 per unit of power.
_SETTING_WEIGHT = 10.0
#: Beside shedding, a move that is free weighs this share of it, so that none is made for nothing. A setting weighs
#: more, or the steps would swing it about its flat optimum.
_LEAST_MOVE_WEIGHT, _LEAST_SETTING_WEIGHT = 1e-4, 0.1


@dataclass(frozen=True)
class AcCorrection:
    """The best actions that were found, and how much each of the ``items`` is in the way.

    If the actions fail, the ``weights`` add up to 1. If they hold, each is what a unit of its item's excess costs, in
    per unit of the dearest action.
    """

    controls: Controls
    finding: AcFinding
    cost: float  # in the user's money
    items: Ints = field(default_factory=no_indices)
    weights: Floats = field(default_factory=no_values)

    @property
    def holds(self) -> bool:
        return self.finding.converged and not self.finding.miss


class _Proposal(NamedTuple):
    """What an LP expects."""

    controls: Floats  # stacked
    excess: float
    items: Ints
    duals: Floats  # per unit of excess, in per unit of the dearest action


def dearest_action(problem: Problem) -> float:
    """Its price per MW, or 1 if all actions are free."""
    corrective = corrective_of(problem)
    return max(corrective.action_price, corrective.shedding_price or 0.0) or 1.0


def action_slopes(monitor: Monitor, linear: Slopes) -> Floats:
    """By the stacked controls of a corrected state."""
    grid = monitor.grid
    return np.c_[linear.controls, -(linear.demand[:, grid.shed_bus] * grid.shed_mix.conj()).real]


class ActionRanges:
    """What the operator may do after one outage. Arrays are over the stacked controls of its corrected state."""

    def __init__(self, monitor: Monitor, ranges: Ranges, nominal: Controls, position: int) -> None:
        grid, problem = monitor.grid, monitor.grid.case.problem
        corrective, decision, units = corrective_of(problem), grid.decision(nominal), len(nominal.power)
        down, up = (np.minimum(decision.headroom_mw(way), corrective.ramp(way)) / grid.base_mva for way in (DOWN, UP))
        at, free = nominal.stacked(), np.r_[np.zeros(units), ranges.free, corrective.may_turn, 0 * nominal.setting] > 0
        ends = np.where(free, [np.minimum(ranges.lower, at), np.maximum(ranges.upper, at)], at)
        ends[:, :units] = (nominal.power + np.array([-down, up])) * (grid.circuit(position).unit_node >= 0)
        sheddable = corrective.shed_mw * (dense_row(corrective.shed_lost, position) == 0) / grid.base_mva
        self.nominal = replace(nominal, shed=0 * sheddable)
        #: (2, controls) the least and the most of each.
        self.ends = np.c_[ends, np.array([self.nominal.shed, sheddable])]
        self.idle = np.clip(self.nominal.stacked(), *self.ends)
        place = np.arange(len(self.idle))
        self.is_setting = (place >= units) & (place < len(at))
        #: Per unit of each, in per unit of the dearest action.
        self.price = np.where(place < units, corrective.action_price, corrective.shedding_price or 0.0)
        self.price = self.price * ~self.is_setting / dearest_action(problem)
        self.price[problem.links.receiver] = 0.0
        move = max(corrective.action_price / dearest_action(problem), _LEAST_MOVE_WEIGHT) if self.price.any() else 1.0
        #: The same for an LP, to which nothing is free.
        self.weight = np.where(place < units, move, self.price)
        self.weight[self.is_setting] = max(_SETTING_WEIGHT * move, _LEAST_SETTING_WEIGHT)
        self._money = dearest_action(problem) * grid.base_mva

    def cost(self, controls: Floats) -> float:
        """In the user's money. An action that is no more than rounding is free."""
        size = np.abs(controls - self.idle)
        return float(self._money * self.price @ (size * (size > POWER_TOLERANCE_PU)))


def correct(
    monitor: Monitor, ranges: Ranges, flows: PowerFlows, position: int, after: Flow, paid_mw: Floats
) -> tuple[AcCorrection, Flow] | None:
    """``after`` is the state after the primary response. None if no actions lead to a power flow."""
    assert flows.nominal is not None
    allowed = ActionRanges(monitor, ranges, flows.controls, position)
    loses_power = (
        not np.array_equal(after.circuit.demand, flows.nominal.circuit.demand) or (after.circuit.unit_node < 0).any()
    )
    responded = np.clip(replace(allowed.nominal, power=after.unit_power).stacked(), *allowed.ends)
    at = responded if loses_power else allowed.idle
    reach = np.where(allowed.is_setting, TUNING.voltage_reach_pu, np.inf)
    best = base = None
    afresh = False  # the last LP was free to undo what had been reached
    for count in range(TUNING.correcting_steps):
        controls = allowed.nominal.unstacked(at)
        flow = flows.corrected(position, controls, base[1] if base else after)
        tried = (_judged(monitor, flow, controls, allowed, paid_mw), flow) if flow else None
        if tried and (base is None or afresh and tried[1].converged or _rank(tried) < _rank(base)):
            base = tried
        elif base is None:
            return None
        else:
            reach = np.minimum(reach, np.abs(at - base[0].controls.stacked()) / 2 + reach.min() / 4)
        best = base if best is None or _rank(base) <= _rank(best) else best
        found, cost = base[0].finding, base[0].cost
        holds = base[0].holds and bool(count or not loses_power)
        if holds and not cost:
            return base
        afresh = holds or not count
        if (proposal := _propose(monitor, *base, allowed, reach, afresh)) is None:
            break
        at = proposal.controls
        if best is base:
            weights = proposal.duals / (1.0 if base[0].holds else proposal.duals.sum() or 1.0)
            best = base = replace(base[0], items=proposal.items[weights > 0], weights=weights[weights > 0]), base[1]
        if holds and (best is not base or allowed.cost(at) > (1 - TUNING.least_saving) * cost):
            break
        if not afresh and found.converged and proposal.excess > TUNING.resisting_correction * found.miss:
            break
    return best


def _rank(tried: tuple[AcCorrection, Flow]) -> tuple[bool, float, float, float]:
    finding = tried[0].finding
    return not finding.converged, finding.violation, finding.miss, tried[0].cost


def _judged(monitor: Monitor, flow: Flow, controls: Controls, allowed: ActionRanges, paid_mw: Floats) -> AcCorrection:
    """In place of an island's reserve stands how far its slack is beyond its range."""
    excess, slacks = unpaid_excess(monitor, flow, paid_mw, post_outage=False), monitor.grid.slacks(flow.circuit)
    power, reserve = flow.unit_power, excess[monitor.block(Kind.RESERVE)].reshape(2, -1)
    least, most = allowed.ends[:, slacks]
    reserve[:, flow.circuit.islands] = power[slacks] - most, least - power[slacks]
    finding = finding_of(monitor, excess, -1, flow.converged, TUNING.correcting_sight)
    controls = replace(controls, power=power)
    return AcCorrection(controls, finding, allowed.cost(controls.stacked()))


def _propose(
    monitor: Monitor, found: AcCorrection, flow: Flow, allowed: ActionRanges, reach: Floats, afresh: bool
) -> _Proposal | None:
    """The controls within ``reach`` that leave the least excess, and are nearest to idle if ``afresh``, or else to
    those ``found``. The two items of an island's reserve stand for its balance.
    """
    links, slacks = monitor.grid.case.problem.links, monitor.grid.slacks(flow.circuit)
    limit = monitor.kind[found.finding.items] != Kind.RESERVE
    balances = np.flatnonzero(monitor.kind == Kind.RESERVE).reshape(2, -1)[:, flow.circuit.islands].ravel()
    items, excess = np.r_[found.finding.items[limit], balances], np.r_[found.finding.excess[limit], 0.0 * balances]
    if (linear := slopes(monitor, flow, items)) is None:
        return None
    origin, reach, weight = found.controls.stacked(), reach.copy(), allowed.weight.copy()
    reach[slacks], weight[slacks] = np.inf, allowed.price[slacks]  # it gives what the others leave
    room, count, rows = np.clip(allowed.ends - origin, -reach, reach), len(origin), action_slopes(monitor, linear)
    target = np.clip((allowed.idle - origin) * afresh, *room)
    on_lines = np.zeros((len(links.sender), count))
    line = np.arange(len(links.sender))
    on_lines[line, links.receiver], on_lines[line, links.sender] = 1.0, links.efficiency
    cost, matrix = np.r_[weight, weight, 1.0 / LEAST_SLOPE], np.c_[rows, -rows, -np.ones(len(items))]
    spare = -excess - rows @ target
    others = {
        "A_eq": np.c_[on_lines, -on_lines, np.zeros(len(line))],
        "b_eq": -on_lines @ target,
        "bounds": np.c_[np.zeros(2 * count + 1), np.r_[room[1] - target, target - room[0], np.inf]],
        "options": {"presolve": False},
    }
    stated, broken = monitor.kind[items] == Kind.RESERVE, spare < 0
    while True:  # most limits stay out of the way, and their rows are dense
        stated |= broken
        if not (solved := linprog(cost, matrix[stated], spare[stated], **others)).success:
            return None
        if not (broken := ~stated & (matrix @ solved.x > spare)).any():
            break
    duals = np.zeros(len(items))
    duals[stated] = -solved.ineqlin.marginals
    opposed = duals[-len(balances) :].reshape(2, -1)
    opposed -= opposed.min(axis=0)
    return _Proposal(origin + target + solved.x[:count] - solved.x[count:-1], solved.x[-1], items, duals)
