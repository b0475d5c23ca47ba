"""The variables of one snapshot, within a program that other snapshots may share."""

import numpy as np

from ..arrays import Floats, Ints, no_indices
from ..dc.state import State
from ..problem.decision import Decision, no_caps
from ..problem.horizon import Horizon
from ..problem.problem import DOWN, UP
from ..problem.services import HELD, SERVICES
from ..tolerances import SAME_SHIFT_DEGREE, STEP_ROUNDING_DEGREE
from .charge import Cover
from .costs import CurvedCosts
from .flows import Flows
from .program import Program, Term
from .room import Room

#: A unit within this share of the grid's size of a limit is at that limit: the rest is a solver's rounding.
AT_LIMIT_SHARE = 1e-11
#: A solver takes a binary for whole within 1e-6.
BINARY_ROUNDING = 2e-6
#: Solvers take 1e-6 for zero, so a binary that switches more than this many times the grid's size decides nothing.
WIDEST_SWITCH = 1e3


class RangeTooWide(Exception):
    """The units, given by position, cannot have a binary that a solver would respect. Then follows the period."""


class Period:
    """Constraint families are written in ``dispatch`` (G,), ``turn`` (P,), ``room``, ``flows.column`` and ``loss``.

    Demand reaches a family only through these, so a new family needs no term of its own in the prices.
    """

    def __init__(self, program: Program, horizon: Horizon, number: int, covers: dict[int, Cover]) -> None:
        problem, hours, stack = horizon.periods[number], float(horizon.hours[number]), horizon.stack
        self.program, self.problem, self.number, self.hours = program, problem, number, hours
        self._units = slice(*stack.first_unit[number : number + 2])
        shifters = slice(*stack.first_shifter[number : number + 2])
        self.dispatch = program.block("dispatch")[self._units]
        self.turn, self.travel = program.block("turn")[shifters], program.block("travel")[shifters]
        self.on, self.held = self.of_units("on"), self.of_units(HELD.name)
        self.usable = {way: self.of_units(f"usable {way}") for way in (UP, DOWN)}
        self.own, self.cover = no_indices(), {way: each.part(self._units) for way, each in covers.items()}
        self.costs = CurvedCosts(program, problem, self.dispatch, self.on, hours)
        self.flows = Flows(program, problem, self.dispatch, self.turn, hours)
        to_limits = Room.up_to_limits(problem.units, self.dispatch, self.on)
        self.headroom = to_limits.decided(np.r_[self.usable[UP], self.usable[DOWN]])
        self.room = self.headroom.decided(np.r_[self.held, np.full(len(self.held), -1)])
        links, two_way = problem.links, problem.links.reverse_mw > 0
        self.check_big_m(
            links.sender[two_way], np.maximum(-problem.units.lower_mw[links.sender], links.reverse_mw)[two_way]
        )
        sole = problem.outages.sole_unit
        self._loss = np.where(sole >= 0, self.dispatch[sole], -1)
        self.loss_rows = np.full(len(sole), -1)
        #: (S,) if set, variables that waive all rows of their contingency by so many MW. They start fixed at zero.
        self.waiver: Ints | None = None

    def of_units(self, name: str) -> Ints:
        """(G,) the columns of a ``Statement.unit_variable``, and -1 for a unit that has none."""
        columns = self.program.by_unit.get(name)
        return np.full(len(self.dispatch), -1) if columns is None else columns[self._units]

    def loss(self, events: Ints) -> Ints:
        """The variable for each event's loss: ``loss = sum(lost g) + lost fixed injection``."""
        outages, new = self.problem.outages, np.unique(events[self._loss[events] < 0])
        if len(new):
            terms = [(outages.event_units[new], self.dispatch)]
            self._loss[new], self.loss_rows[new] = self.program.add_sums("losses", terms, outages.event_fixed_mw[new])
        return self._loss[events]

    def waived(self, contingencies: Ints) -> list[Term]:
        """The term that every row of a contingency must have, so that the contingency can be given up."""
        return [] if self.waiver is None else [(-1.0, self.waiver[contingencies])]

    def limit_by_room(self, name: str, columns: Ints, units: Ints, direction: int, most_mw: Floats) -> None:
        """``x <= room`` and ``x <= most * on``, for a variable of each of some units."""
        places = self.room.places(units, direction)
        stops, switched = np.isfinite(self.room.constant_mw[places]), self.on[units] >= 0
        terms = [(1.0, columns[stops]), *self.room.at(places[stops], -1.0)]
        self.program.add_rows(f"{name} within room", terms, self.room.constant_mw[places[stops]])
        terms = [(1.0, columns[switched]), (-most_mw[switched], self.on[units[switched]])]
        self.program.add_rows(f"{name} of running units", terms, np.zeros(switched.sum()))

    def check_big_m(self, units: Ints, size_mw: Floats) -> None:
        most = WIDEST_SWITCH * self.problem.size_mw
        if (size_mw > most).any():
            wide = np.union1d(units[size_mw > most], np.flatnonzero(self.problem.units.response_mw > most))
            raise RangeTooWide(wide, self.number)

    def decision(self, x: Floats) -> Decision:
        """The one in a solution, cleared of the solver's rounding at limits and steps."""
        units, shifters, dispatch = self.problem.units, self.problem.shifters, x[self.dispatch]
        noise = AT_LIMIT_SHARE * self.problem.size_mw
        on = np.where(self.on >= 0, x[self.on], 1.0)
        on = np.where(np.abs(on - on.round()) <= BINARY_ROUNDING, on.round() + 0.0, on)
        limits = [on * units.least_on_mw + 0.0, on * units.most_on_mw + 0.0]
        at_limit = [dispatch < limits[0] + noise, dispatch > limits[1] - noise]
        shift = shifters.present_degree + x[self.turn]
        shift = np.where(np.abs(shift - shifters.present_degree) <= SAME_SHIFT_DEGREE, shifters.present_degree, shift)
        nearest = shifters.nearest_step(shift)
        shift = np.where(np.abs(shift - nearest) <= STEP_ROUNDING_DEGREE, nearest, shift)
        covered = no_caps() | {way: each.mw(x) for way, each in self.cover.items()}
        bought = {}
        for service in SERVICES:
            if ((columns := self.of_units(service.name)) >= 0).any():
                bought[service.name] = np.where(columns >= 0, np.maximum(x[columns], 0.0), service.otherwise)
        return Decision(self.problem, np.select(at_limit, limits, dispatch), shift, on, x[self.own], covered, bought)

    def fill(self, x: Floats, state: State) -> None:
        """Set the flow and loss variables of a point to what its state implies."""
        x[self.flows.column[self.flows.branches]] = state.flow_mw[self.flows.branches]
        own = self.loss_rows >= 0
        x[self._loss[own]] = self.problem.outages.loss_mw(state.dispatch_mw)[own]
