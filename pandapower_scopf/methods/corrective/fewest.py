"""The last word on a dispatch's plans: the fewest actions at no higher price, and a wide search for any that lack."""

import time
from dataclasses import replace

import numpy as np

from ...arrays import Floats, Ints, no_values
from ...dc.action_space import ActionSpace
from ...dc.corrected import room_mw
from ...dc.corrected_rows import OutageGrid
from ...dc.replay import Replay
from ...problem.controls import Actions
from ...problem.problem import DOWN, UP
from ...problem.switchings import NO_SWITCHING
from ...solvers.small import SmallSolver
from ...tolerances import LEAST_VIOLATION, SOLVER_FEASIBILITY
from ..tuning import TUNING
from .kept import KeptPlan, actions_of
from .planner import Breadth, Planner
from .subproblem import Goal, Plan, Subproblem
from .verdict import Verdict, with_margin
from .whole import Chooser


def with_fewest_actions(replay: Replay, deadline: float = np.inf) -> Replay:
    """A plan is replaced only by one that passes the replay too. Those not reached by the ``deadline`` stay."""
    if replay.corrected is None:
        return replay
    old, problem = replay.corrected.actions, replay.state.problem
    space, solver, soft = ActionSpace(problem), SmallSolver(), problem.overload_penalty is not None
    allowed_mw = with_margin(replay.overload_mw) if soft else np.zeros(len(problem.limits))
    tolerance_mw = np.full(len(allowed_mw), LEAST_VIOLATION)
    counts, plans, proven = old.counts(problem.links.receiver), {}, old.proven.copy()
    open_cases = np.where(old.found, counts > 0, ~old.proven) & ~replay.given_up
    open_cases &= ~old.found | (counts > _least_counts(replay, space))
    longest_first = sorted(np.flatnonzero(open_cases).tolist(), key=lambda each: -counts[each])
    for each in longest_first[: TUNING.shortened_plans if space.is_convex else None]:
        if time.monotonic() > deadline:
            break
        planner = Planner(replay.state, OutageGrid(space, each), solver, allowed_mw, tolerance_mw)
        amounts, switching, count = old.amounts(each), int(old.switching[each]), int(counts[each])
        if not old.found[each]:
            _, verdict = planner.best(0.0, [], Breadth.wide())
            proven[each] = planner.complete
            if not verdict.found:
                continue
            plans[each] = KeptPlan(planner.subproblem(verdict.plan.switching), verdict)
            amounts, switching, count = verdict.plan.amounts, verdict.plan.switching, _count(space, verdict.plan)
        paid = space.price @ np.abs(amounts) + np.r_[space.switching_price, 0.0][switching]
        if plan := _shorter(planner, count, float(paid)):
            plans[each] = KeptPlan(planner.subproblem(plan.switching), Verdict(plan, plan.paid))
    old = replace(old, proven=proven)
    if not plans:
        return replace(replay, corrected=replace(replay.corrected, actions=old))
    return _adopted(replay, old, actions_of(space, plans, np.zeros(len(counts), dtype=bool)))


def _least_counts(replay: Replay, space: ActionSpace) -> Ints:
    """(S,) how many of the largest actions it takes to make up what is lost. No plan has fewer."""
    state, outages = replay.state, space.problem.outages
    loss_mw = outages.events @ outages.loss_mw(state.dispatch_mw)
    rooms = {UP: np.r_[room_mw(state, UP), space.corrective.shed_mw], DOWN: room_mw(state, DOWN)}
    least = np.zeros(outages.count, dtype=np.int64)
    for direction, room in rooms.items():
        reach_mw = np.cumsum(np.r_[space.problem.balance_tolerance_mw, -np.sort(-room)])
        least = np.maximum(least, np.searchsorted(reach_mw, direction * loss_mw))
    return least


def _adopted(replay: Replay, old: Actions, new: Actions) -> Replay:
    assert replay.corrected is not None
    trial = replay.with_actions(old.replaced(new.found, new))
    assert trial.corrected is not None
    worse = trial.corrected.unbalanced | (trial.corrected.overloaded & (replay.state.problem.overload_penalty is None))
    return replay.with_actions(old.replaced(new.found & ~worse, new)) if (worse & new.found).any() else trial


def _count(space: ActionSpace, plan: Plan) -> int:
    return int(space.taken(plan.amounts).sum()) + (plan.switching != NO_SWITCHING)


def _shorter(planner: Planner, count: int, paid: float) -> Plan | None:
    """The plan with the fewest actions that costs no more than is ``paid``, if it has fewer than ``count``."""
    space, problem, best = planner.grid.space, planner.state.problem, None
    goal = Goal(1.0, sheds=paid > 0, most_paid=paid * (1 + SOLVER_FEASIBILITY) if paid else np.inf)
    ranked = planner.ranked_switchings(np.zeros(space.count))
    affordable = ranked[space.switching_price[ranked] <= paid * (1 + SOLVER_FEASIBILITY)]
    breadth = Breadth.wide() if problem.network.bus_count <= TUNING.few_plan_buses else Breadth.quick()
    for switching in [NO_SWITCHING, *affordable[: breadth.switchings].tolist()]:
        if count <= (switching != NO_SWITCHING):
            break
        if plan := _fewest_beside(planner.subproblem(switching), goal, count, breadth):
            best, count = plan, _count(space, plan)
    return best


def _fewest_beside(subproblem: Subproblem, goal: Goal, count: int, breadth: Breadth) -> Plan | None:
    space, correction = subproblem.space, subproblem.correction
    most = count - 1 - (correction.switching != NO_SWITCHING)
    if _needs_nothing(subproblem):
        price = subproblem.switching_price
        return Plan(np.zeros(space.count), correction.switching, no_values(), no_values(), price, price, None)
    in_pairs = not (
        correction.loss_mw.any() or len(correction.problem.shifters) or len(correction.problem.links.sender)
    )
    if most < 1 + in_pairs:
        return None
    subproblem.most_actions = most
    relaxed = subproblem.solve(replace(goal, by_share=True))
    if relaxed is None:
        return None
    is_cheap = not space.is_convex or correction.problem.network.bus_count <= TUNING.few_plan_buses
    has_milp = (is_cheap or most <= TUNING.few_actions) and not TUNING.rounds_steps(correction.problem)
    found = Chooser(subproblem, breadth.actions, fewest=True).solve(goal) if has_milp else None
    return found[1] if found else relaxed if subproblem.is_whole(relaxed) else None


def _needs_nothing(subproblem: Subproblem) -> bool:
    """An overload or a loss within half the tolerance is rounding, unless limits are soft and it would be paid for."""
    correction, problem = subproblem.correction, subproblem.correction.problem
    rounding_mw: Floats = subproblem.tolerance_mw if problem.overload_penalty else 0.5 * problem.limits.tolerance_mw
    broken, _ = correction.broken(correction.base_mw, subproblem.allowed_mw + rounding_mw)
    return not len(broken) and np.abs(correction.loss_mw).sum() <= 0.5 * problem.balance_tolerance_mw
