"""The AC optimal power flow of the nominal state, with the linearised limits of other states as cuts.

    minimise    cost(power) + penalty * overloads + the cost of actions + a high price * each outage's largest excess
    subject to  the active and reactive balance of every node,
                the limits of units, sources, voltages, branches and flowgates,
                the families of the DC model that know nothing of the grid,
                the cuts, and a trust region around the last controls.

Everything is in per unit, and money in units of what a typical per unit of power costs.
"""

import copy
from dataclasses import replace

import cvxpy as cp
import numpy as np

from ...arrays import Flags, Floats, Ints, no_indices
from ...methods.clock import Clock
from ...methods.tuning import TUNING
from ...model import commitment, nominal
from ...model.costs import running_costs
from ...model.program import Program
from ...model.statement import Statement
from ...problem.horizon import Horizon
from ...problem.problem import DOWN, NO_REAL_LIMIT_MW, UP
from ...problem.scaling import scaled
from ..physics.circuit import Controls, Phasors
from ..physics.correction import dearest_action
from ..physics.monitor import Kind, Monitor
from ..physics.ranges import Ranges
from .ipopt import Answer, Ipopt
from .nonlinear import NonlinearRows
from .steps import ACTION_COST, Cuts, Step, reserve_caps, reserves_of

#: The price of a radian of phase shift. It only keeps a shifter where it is while moving it gains nothing.
_TURN_PRICE = 1e-2
#: A source has left its set point if its voltage is further from it than this.
_OFF_SET_POINT_PU = 1e-6
#: An interior point comes this close to a bound that binds, and to a cut, whose dual is far larger.
_AT_BOUND_PU, _AT_CUT = 1e-4, 1e-5
#: A dual below this, in typical prices, is no reason to fix a source at a reactive limit or to release it.
_NO_GAIN = 1e-4


class NominalProgram:
    """With ``elastic``, it finds the least by which the nominal state must break its limits, whatever that costs."""

    def __init__(self, monitor: Monitor, ranges: Ranges, clock: Clock, elastic: bool = False) -> None:
        grid, problem = monitor.grid, monitor.grid.case.problem
        self.monitor, self.grid, self.problem, self.ranges, self.elastic = monitor, grid, problem, ranges, elastic
        self.status = ""
        reach = np.minimum(np.maximum(np.abs(problem.units.lower_mw), np.abs(problem.units.upper_mw)), problem.size_mw)
        prices = np.abs(np.r_[np.abs(problem.costs.linear) + problem.costs.quadratic * reach, problem.costs.line_slope])
        self.price = float(np.quantile(prices[prices > 0], 0.5, method="lower")) if prices.any() else 1.0
        self.money = self.price * grid.base_mva
        self._excess_price = (
            TUNING.excess_price * max(problem.steepest_price, problem.overload_penalty or 0.0) / self.price
        )
        self._action_price = dearest_action(problem) if problem.corrective else 0.0
        self._soft = elastic or problem.overload_penalty is not None
        self._soft_nominal = elastic or (self._soft and problem.soft_nominal)
        self._nonlinear = NonlinearRows(monitor, ranges, self._soft, self._soft_nominal, elastic)
        self._parts, self._items = self._nonlinear.parts, self._nonlinear.items
        self._yielding = np.flatnonzero(ranges.yields.any(axis=0))
        self._set_points = np.array([ranges.lower, ranges.upper])[:, len(problem.units) :][:, : len(grid.regulated)]
        #: For each regulator: +1 or -1 while it is at that side of its reactive range and off its set point, else 0.
        self._limited = np.zeros(len(grid.regulated))
        #: How far each may go from its set point where that only saves cost, and which cannot hold it anyway.
        self._leeway, self._forced = np.full(len(grid.regulated), np.inf), np.zeros(len(grid.regulated), dtype=bool)
        self._reversed = np.zeros(len(problem.links.sender), dtype=bool)
        branch_rows = 2 * grid.nominal.size + np.flatnonzero(monitor.kind[self._items] == Kind.BRANCH)
        self._ipopt = Ipopt(self._nonlinear, branch_rows, TUNING.near_limit, clock)
        self._state_families()

    def solve(self, last: Step | None, cuts: Cuts | None, box: tuple[Floats, Floats]) -> Step | None:
        """None if Ipopt finds no solution; ``status`` then says why. ``box`` bounds the stacked controls."""
        found = None
        for attempt in range(TUNING.most_switches):
            program, start, set_points = self._posed(found or last, cuts, box)
            answer = self._ipopt.solve(program, start, (found or last) is not None)
            self.status, two_way = answer.status, self.problem.links.reverse_mw > 0
            if answer.solved:
                found = self._step(answer, program, cuts)
                holding_duals = answer.row_duals[program.family("set points")]
                if not self._update_limited(answer, set_points, holding_duals) | self._reverse_links(answer):
                    break
            elif attempt or not two_way.any():
                break
            else:
                self._reverse(two_way)
        return found

    def stay_closer(self, step: Step) -> bool:
        """Shorten the leeway of the sources that left their set points only to save cost. False if there is none.

        ``runpp`` starts with every source at its set point. From far off, that takes others to a limit for good.
        """
        chosen = (self._limited != 0) & ~self._forced
        leeway = TUNING.leeway_share * np.abs(np.abs(step.voltage[self.grid.regulated]) - step.controls.voltage)
        self._leeway[chosen] = np.where(leeway > TUNING.least_leeway_pu, leeway, 0.0)[chosen]
        self._limited[chosen] = 0.0
        return bool(chosen.any())

    def lacking_power(self, step: Step) -> Phasors:
        """(N,) what each node lacks in the solution of an elastic program."""
        surplus, lack = step.x[self._parts.lacking].reshape(2, 2, -1)
        return (lack - surplus)[0] + 1j * (lack - surplus)[1]

    def _state_families(self) -> None:
        """Those that are the same in every round. A two-way DC line keeps to the way in which it is turned."""
        problem, parts = scaled(self.problem, 1 / self.grid.base_mva, 1 / self.price), self._parts
        stack, on, (sender, receiver) = Horizon.of(problem).stack, 1.0 * self.grid.running, self._link_ends()
        links = replace(problem.links, sender=sender, receiver=receiver, reverse_mw=np.zeros(len(sender)))
        program = self._families = Program()
        program.add_columns("nominal state", self._nonlinear.width)
        with Statement(program) as model:
            p, running = model.known(parts.power), cp.Constant(on)
            if not self.elastic:
                model.pay(running_costs(model, p, running, stack))
                program.quadratic[parts.power] = problem.costs.quadratic
            model.require("DC lines", nominal.dc_lines(p, links))
            model.require("direction of DC lines", [p[each] <= 0 for each in sender[problem.links.reverse_mw > 0]])
            model.require("travel", nominal.shifter_travel(model, model.known(parts.turn), problem.shifters))
            model.require("spinning reserve", commitment.spinning_reserve(p, running, stack))
        program.cost[program.block("travel")] = _TURN_PRICE
        program.lower[parts.paid] = program.lower[parts.lacking] = 0.0
        program.cost[parts.paid], program.cost[parts.lacking] = 1.0 if self.elastic else problem.overload_penalty, 2.0
        self._user_rows = no_indices()
        if user := problem.user_rows:
            own = program.add_columns("user's variable", len(user.own_lower), user.own_lower, user.own_upper)
            flows = np.full(user.flows.shape[1], -1)
            flows[self._nonlinear.user_branches] = parts.flows
            fixed_on = program.add_columns("on", len(on), on, on)
            self._user_rows = nominal.user_rows(program, user, parts.power, fixed_on, flows, own)

    def _posed(self, last: Step | None, cuts: Cuts | None, box: tuple[Floats, Floats]) -> tuple[Program, Floats, Ints]:
        """The program of one round, its start, and the columns of the voltage set points."""
        program, ranges, parts, circuit = copy.deepcopy(self._families), self.ranges, self._parts, self.grid.nominal
        x, regulated = self._cold_start() if last is None else last.x, self.grid.regulated
        splits = np.cumsum([len(self.problem.units), len(regulated), len(parts.turn)])
        power, voltage, turn, setting = np.split(np.array(box), splits, axis=1)
        references, boxed = parts.angle[circuit.unit_node[self.grid.slacks(circuit)]], ~ranges.yields.any(axis=0)
        reactive = ranges.reactive + [ranges.margin, -ranges.margin]
        reactive = np.where(
            self._limited > 0, ranges.reactive[1], np.where(self._limited < 0, ranges.reactive[0], reactive)
        )
        limited = ((self._limited != 0) | ((reactive[0] == reactive[1]) & ~ranges.firm))[: len(parts.limited)]
        for columns, lower, upper in (
            (references, x[references], x[references]),
            (parts.magnitude, ranges.lowest, ranges.highest),
            (parts.magnitude[regulated[boxed]], *voltage[:, boxed]),
            (parts.power, *power),
            (parts.reactive, *reactive),
            (parts.turn, *turn),
            (parts.setting, *setting),
            (parts.limited, limited, limited),
        ):
            program.lower[columns], program.upper[columns] = lower, upper

        set_points = self._add_set_points(program, parts.magnitude[regulated], voltage)
        controls = np.r_[parts.power, set_points, parts.turn, parts.setting]
        slacks = self._add_cuts(program, cuts, controls) if cuts else no_indices()
        start = np.r_[x, np.zeros(len(program.cost) - len(x))]
        start[set_points[self._yielding]] = self.grid.set_points_at(x[parts.magnitude[regulated]])[self._yielding]
        if cuts:
            reserve = reserves_of(self.grid, x[parts.power])
            start[program.block("reserve")] = reserve[np.unique(cuts.reserves.indices)]
            np.maximum.at(start, slacks, cuts.excess(start[controls], reserve))
        return program, start, set_points

    def _cold_start(self) -> Floats:
        circuit, ranges, x = self.grid.nominal, self.ranges, np.zeros(len(self._families.cost))
        references = circuit.unit_node[self.grid.slacks(circuit)]
        x[self._parts.angle] = circuit.lossless_angles(np.zeros(circuit.size), references)
        x[self._parts.magnitude] = 1.0
        ends = np.array([ranges.lower, ranges.upper])[:, : len(self.problem.units)]
        x[self._parts.power] = np.where(np.abs(ends) * self.grid.base_mva < NO_REAL_LIMIT_MW, ends, 0.0).mean(axis=0)
        return x

    def _link_ends(self) -> tuple[Ints, Ints]:
        links = self.problem.links
        sender, receiver = np.where(self._reversed, [links.receiver, links.sender], [links.sender, links.receiver])
        return sender, receiver

    def _reverse(self, lines: Flags) -> None:
        self._reversed ^= lines
        self._state_families()

    def _reverse_links(self, answer: Answer) -> bool:
        """Turn each idle two-way line towards the end where power is dearer. True if there is one."""
        links, node = self.problem.links, self.grid.nominal.unit_node
        sender, receiver = self._link_ends()
        idle = (links.reverse_mw > 0) & (answer.x[self._parts.power][sender] > -_AT_BOUND_PU)
        turning = idle & (
            links.efficiency * answer.nonlinear_duals[node[sender]] > answer.nonlinear_duals[node[receiver]]
        )
        if turning.any():
            self._reverse(turning)
        return bool(turning.any())

    def _add_set_points(self, program: Program, magnitude: Ints, box: Floats) -> Ints:
        """Leaving a set point is dear, but free for a source that is at the reactive limit which forces it to."""
        each, (lowest, highest) = self._yielding, self._set_points
        limited, count = self._limited[each], len(each)
        no_range = np.equal(*self.ranges.reactive[:, each])
        leeway = np.where(self._forced[each] | no_range, np.inf, self._leeway[each])
        set_points = magnitude.copy()
        ends = np.where(self._limited > 0, lowest, np.where(self._limited < 0, highest, box))
        set_points[each] = program.add_columns("set point", count, *ends[:, each])
        least, most = (np.where((limited == side) | no_range, -side * leeway, 0.0) for side in (1, -1))
        free = program.add_columns("leeway", count, least, most)
        above, below = (program.add_columns("off set point", count, 0.0, cost=self._excess_price) for _ in range(2))
        terms = [(1.0, magnitude[each]), (-1.0, set_points[each]), (-1.0, free), (-1.0, above), (1.0, below)]
        program.add_rows("set points", terms, np.zeros(count), equal=True)
        return set_points

    def _update_limited(self, answer: Answer, set_points: Ints, holding_duals: Floats) -> bool:
        """Fix a source at a reactive limit, or release it, wherever that gains. True if there is one.

        At its limit and its set point together a source fits both ways, so such a change never costs more.
        """
        each, ranges, before = self._yielding, self.ranges, self._limited.copy()
        node, reactive = self.grid.regulated[each], answer.x[self._parts.reactive][each]
        magnitude, set_point = answer.x[self._parts.magnitude][node], answer.x[set_points][each]
        saved_by_reactive = answer.nonlinear_duals[self.grid.nominal.size + node]
        has_range, limited = np.less(*ranges.reactive[:, each]), np.zeros(len(each))
        for end, side in enumerate((1, -1)):  # the most reactive power goes with the lowest set point
            room = side * (ranges.reactive[1 - end, each] - reactive) - ranges.margin[each]
            able = ranges.yields[end, each] & has_range & (room < _AT_BOUND_PU)
            able &= np.abs(set_point - self._set_points[end, each]) < _AT_BOUND_PU
            off = side * (set_point - magnitude) > _OFF_SET_POINT_PU
            enters = (-side * holding_duals > _NO_GAIN) & (self._leeway[each] > 0)
            self._forced[each] |= able & off & (before[each] != side)
            stays = side * saved_by_reactive > -_NO_GAIN
            limited[able & (off | np.where(before[each] == side, stays, enters))] = side
        self._limited[each] = limited
        return not np.array_equal(before, self._limited)

    def _add_cuts(self, program: Program, cuts: Cuts, controls: Ints) -> Ints:
        """A unit's reserve is at most its response or its ramp, and at most its headroom. Gives each cut's slack."""
        units, base = self.problem.units, self.grid.base_mva
        used = np.unique(cuts.reserves.indices)
        unit, direction = used % len(units), np.where(used // len(units) % 2, DOWN, UP)
        stop = np.where(direction == UP, units.max_mw[unit], -units.min_mw[unit]) / base
        reserve = program.add_columns("reserve", len(used), upper=reserve_caps(self.grid).ravel()[used])
        program.add_rows("reserve within room", [(1.0, reserve), (direction, controls[unit])], stop)
        positions, outage = np.unique(cuts.position, return_inverse=True)
        excess = program.add_columns("excess", len(positions), 0.0, cost=self._excess_price)
        slack, is_cost = excess[outage], cuts.item == ACTION_COST
        costly, outage = np.unique(cuts.position[is_cost], return_inverse=True)
        costs = program.add_columns("cost of actions", len(costly), 0.0, cost=self._action_price / self.price)
        slack[is_cost] = costs[outage]
        terms = [(cuts.slopes, controls), (-cuts.reserves[:, used], reserve), (-1.0, slack)]
        program.add_rows("cuts", terms + [(-cuts.paid, self._parts.paid)] * self._soft, cuts.bound)
        return slack

    def _step(self, answer: Answer, program: Program, cuts: Cuts | None) -> Step:
        monitor, grid = self.monitor, self.grid
        angle, magnitude, power, _, turn, setting, paid, *_ = (answer.x[part] for part in self._parts)
        set_points = grid.set_points_at(magnitude[grid.regulated])
        duals, row_duals, size = answer.nonlinear_duals * self.money, answer.row_duals * self.money, grid.nominal.size
        item_duals = np.zeros(len(monitor.kind))
        chain = np.where(monitor.kind[self._items] == Kind.BRANCH, 2 * monitor.bounds[0, self._items], 1.0)
        item_duals[self._items] = duals[2 * size : 2 * size + len(self._items)] * chain
        if self._soft_nominal:  # a branch's row is the square of its limit, paid overload included
            rated = self._items[monitor.kind[self._items] == Kind.BRANCH]
            limits, branch = self.problem.limits, monitor.subject[rated]
            item_duals[rated] *= 1.0 + paid[limits.asset[branch]] * grid.base_mva / limits.normal_mw[branch]
        node, first_bus = np.unique(grid.nominal.bus_node, return_index=True)
        by_voltage = np.zeros(len(grid.nominal.bus_node))
        by_voltage[first_bus] = np.r_[answer.bound_duals[self._parts.magnitude], 0.0][node] * self.money
        item_duals[monitor.block(Kind.VOLTAGE)] = np.maximum(np.r_[by_voltage, -by_voltage], 0.0)
        by_reactive = np.zeros(len(grid.source_regulator))
        by_reactive[np.unique(grid.source_regulator, return_index=True)[1]] = (
            answer.bound_duals[self._parts.reactive] * self.money
        )
        item_duals[monitor.block(Kind.REACTIVE)] = np.maximum(np.r_[by_reactive, -by_reactive], 0.0)
        x, cut_rows = answer.x[: len(self._families.cost)], program.family("cuts")
        position, item = (cuts.position, cuts.item) if cuts else (no_indices(), no_indices())
        costs = answer.x[program.block("cost of actions")] * self._action_price * grid.base_mva
        return Step(
            controls=Controls(power, set_points, turn, setting),
            voltage=magnitude * np.exp(1j * angle),
            paid_mw=paid * grid.base_mva if self._soft else np.zeros(self.problem.limits.asset_count),
            cuts=cuts,
            excess=dict(zip(np.unique(position).tolist(), answer.x[program.block("excess")], strict=True)),
            action_costs=dict(zip(np.unique(position[item == ACTION_COST]).tolist(), costs, strict=True)),
            cut_duals=row_duals[cut_rows],
            binds=(program.rhs - program.matrix @ answer.x)[cut_rows] < _AT_CUT,
            demand_duals=duals[:size] + 1j * duals[size : 2 * size],
            item_duals=item_duals,
            user_values=self._families.matrix[self._user_rows] @ x,
            user_duals=row_duals[self._user_rows],
            typical_price=self.price,
            x=x,
        )
