"""The master problem: what it consists of, and what one of its solutions means."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, no_indices
from ..dc.state import State
from ..problem.decision import Decision
from ..problem.horizon import Horizon
from ..problem.problem import DOWN, UP
from ..response.box import Box
from . import charge, commitment, coupling, holding, nominal
from .choices import whole_steps
from .corrective import CorrectiveCuts
from .costs import running_costs
from .frequency import FrequencyLimits
from .full_room import FullRoom
from .own_plan import OwnChoices
from .period import Period
from .post_outage import PostOutageCuts
from .program import Program, Solution
from .reserve import Reserve
from .statement import Statement


class Snapshot:
    """The sparse rows of one period. Those of the states after outages start empty, and the methods fill them."""

    def __init__(self, period: Period) -> None:
        self.period = period
        self.user_rows = nominal.user_constraints(period)
        self.reserve = Reserve(period)
        self.full_rooms: list[FullRoom] = []
        self.frequency = FrequencyLimits(period)
        self.post_outage = PostOutageCuts(period)
        self.corrective = CorrectiveCuts(period)
        period.program.offset += period.hours * period.problem.switchings.taken_cost


@dataclass(frozen=True)
class Proposal:
    """One period of a master's solution: the state of its decision, and what the master pays for beside it."""

    state: State
    overload_mw: Floats  # (Q,) that is paid for
    payment_mw: Floats  # (S,) for each corrected state
    own_plans: dict[int, OwnChoices]  # by contingency, where the master has variables for its corrected state
    holds_choices: bool = False  # the master is a restriction

    @staticmethod
    def of(decision: Decision) -> Proposal:
        """One that pays for nothing."""
        state = State(decision)
        return Proposal(state, np.zeros(len(state.value_mw)), np.zeros(state.problem.outages.count), {})


@dataclass(frozen=True)
class Point:
    solution: Solution
    x: Floats
    proposals: tuple[Proposal, ...]
    whole: bool  # it uses no fraction of a decision that must be whole

    @property
    def decisions(self) -> list[Decision]:
        return [each.state.decision for each in self.proposals]


class Master:
    """The model of a horizon. Nominal flows and their limits join it as they are violated, see ``Flows``."""

    def __init__(self, horizon: Horizon) -> None:
        self.horizon, self.program = horizon, Program()
        self.program.needs_steepest_edges = self.commits
        stack, units, shifters = horizon.stack, horizon.stack.units, horizon.stack.shifters
        with Statement(self.program) as model:
            p = model.variable("dispatch", units.lower_mw, units.upper_mw)
            present = shifters.present_degree
            turn = model.variable("turn", shifters.lower_degree - present, shifters.upper_degree - present)
            running = commitment.running_units(model, horizon)

            model.pay(running_costs(model, p, running, stack))
            model.require("balance", nominal.balance(p, stack))
            model.require("DC lines", nominal.dc_lines(p, stack.links) + nominal.two_way_dc_lines(model, p, stack))
            model.require("travel of phase shifters", nominal.shifter_travel(model, turn, shifters))
            model.require("whole steps", whole_steps(model, model.columns(turn)[shifters.stepped], shifters))
            model.require("output limits", commitment.output_limits(p, running, stack))
            model.require("spinning reserve", commitment.spinning_reserve(p, running, stack))
            switching = None
            if fleet := horizon.fleet:
                switching = commitment.starts_and_stops(model, running, horizon, fleet)
                model.pay(commitment.start_and_stop_costs(model, switching, horizon, fleet))
                model.require("minimum times", commitment.minimum_times(switching, horizon, fleet))
                model.require("start and stop limits", commitment.start_and_stop_limits(p, switching, horizon, fleet))
            model.require("ramps", coupling.ramps(p, switching, horizon))
            model.require("storage", coupling.storages(model, p, horizon))
            model.require("sustained headroom", charge.sustained_headroom(model, p, horizon))
            model.require("held response", holding.held_response(model, p, running, stack))

        covers = {way: charge.Cover.of(self.program, horizon, way) for way in (UP, DOWN) if units.sustained.any()}
        self.periods = [Period(self.program, horizon, number, covers) for number in range(len(horizon.periods))]
        self.snapshots = [Snapshot(period) for period in self.periods]

    def copy(self) -> Master:
        """A master that can be changed apart from this one. The problem's data is shared."""
        shared = [self.horizon, *self.horizon.periods, *(problem.costs for problem in self.horizon.periods)]
        shared += [cut for snapshot in self.snapshots for cut in snapshot.corrective.cuts]
        shared += [plan.space for snapshot in self.snapshots for plan in snapshot.corrective.plans.values()]
        return copy.deepcopy(self, {id(each): each for each in shared})

    def hold_commitment(self, decisions: Sequence[Decision]) -> None:
        """Fix who is on, and what limits each storage's response. A unit that is on in part counts as on."""
        for snapshot, decision in zip(self.snapshots, decisions, strict=True):
            for each in snapshot.full_rooms:
                each.hold(snapshot.period, decision)
        program, columns = self.program, self.program.block("on")
        running = np.concatenate([each.running for each in decisions])[self.horizon.stack.units.committable]
        if (program.lower[columns] != running).any() or (program.upper[columns] != running).any():
            program.lower[columns] = program.upper[columns] = running
            program.has_basis = False  # presolve then does more than a basis

    def add_reserve(self, boxes: list[Box]) -> None:
        for snapshot, box in zip(self.snapshots, boxes, strict=True):
            snapshot.reserve.add(box)
            snapshot.full_rooms = [FullRoom.add(snapshot.period, box, way) for way in snapshot.period.cover]
            snapshot.frequency.in_force = snapshot.period.problem.frequency.has_limits

    def point(self, solution: Solution) -> Point:
        x = solution.x
        assert x is not None
        padded = np.r_[x, np.zeros(len(self.program.cost) - len(x))]
        proposals = tuple(
            Proposal(
                State(each.period.decision(x)),
                each.period.flows.overload_mw(padded),
                each.corrective.payment_mw(padded),
                each.corrective.own_plans(padded),
                each.corrective.holds_choices,
            )
            for each in self.snapshots
        )
        return Point(solution, x, proposals, not len(self._fractions(padded)))

    @property
    def commits(self) -> bool:
        return bool(self.horizon.stack.units.committable.any())

    @property
    def has_curves(self) -> bool:
        return any(len(period.costs.curved) for period in self.periods)

    def refine_costs(self, point: Point, tolerance: float) -> bool:
        """Add tangents, if the point's cost is under-estimated by more than ``tolerance``."""
        per_hour = tolerance / self.horizon.hours.sum()
        return sum(period.costs.refine(point.x, per_hour) for period in self.periods) > 0

    def _fractions(self, x: Floats) -> Ints:
        columns = np.concatenate([no_indices(), *(fractions(x) for fractions in self.program.choices)])
        return columns[~self.program.binary[columns] & (self.program.lower < self.program.upper)[columns]]

    def require_whole(self, point: Point) -> bool:
        """Make binaries of the decisions of which a point uses a fraction, and say if there were any."""
        if point.whole:
            return False
        columns = self._fractions(np.r_[point.x, np.zeros(len(self.program.cost) - len(point.x))])
        self.program.binary[columns] = True
        return len(columns) > 0
