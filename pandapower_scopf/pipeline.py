"""The one way from a net to its result tables, for a single run, a snapshot and a coupled window.

``read`` makes a ``Case`` of a net, and ``optimise`` or ``evaluate`` a ``SolvedPeriod`` of that. A window solves several
cases by ``optimise_horizon``. None of them changes the net or warns: that is left to the caller.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from pandapower import pandapowerNet

from .ac.assess import assess_ac
from .ac.secure import solve_ac
from .arrays import Flags
from .blame import Blame
from .cores import one_blas_thread
from .errors import ScopfInfeasible
from .methods.corrective.fewest import with_fewest_actions
from .methods.diagnosis.giving_up import solve_securable
from .methods.inspection import Inspector
from .methods.search import NoSolution, Progress
from .methods.solve import Outcome, solve
from .methods.switching.choice import has_topologies, solve_topologies
from .methods.switching.topologies import Topologies
from .model.master import Proposal
from .net.case import Case, read_case
from .net.coupling import horizon_of
from .net.existing import existing_decision, existing_dispatch, existing_shift
from .net.fleet import broken_rules
from .net.switched import as_last_run, switched_problem
from .net.user_constraints import Model, read_user_rows
from .options import Options, parse_options
from .problem.horizon import Horizon
from .problem.problem import Problem
from .report.explanation import check_reference
from .report.outcome import SolvedPeriod, assessed, naming_failures, optimised

Report = Callable[[Progress], None]

#: The keywords that only bear on an optimisation, and that ``assess`` would otherwise seem to honour.
_NOT_ASSESSED = {
    "constraints": "assess does not optimise, so it takes no constraints. A sum of flows can be a flowgate.",
    "reserve_mw": "assess does not optimise, so it keeps no reserve; leave out reserve_mw.",
    "max_switchings": "assess chooses no switching before an outage; leave out max_switchings.",
    "voltage_controls": "assess chooses no taps, steps or reactive powers; leave out voltage_controls.",
    "unsecurable": "assess gives up no outage; leave out unsecurable.",
}


def drop_unassessed(keywords: dict[str, Any]) -> list[str]:
    """Takes those keywords out that an assessment cannot honour. Gives a fault for each that was set."""
    given = {name: keywords.pop(name) for name in _NOT_ASSESSED if name in keywords}
    return [_NOT_ASSESSED[name] for name, value in given.items() if str(value) != str(getattr(Options, name))]


@one_blas_thread()
def read(net: pandapowerNet, keywords: Mapping[str, Any], faults: Sequence[str] = ()) -> Case:
    """``keywords`` are those of ``runscopf_pr``. The ``faults`` found so far are raised together with any others."""
    found: list[str] = []
    options = parse_options({name: value for name, value in keywords.items() if name != "contingencies"}, found)
    case = read_case(net, keywords["contingencies"], options, [*found, *faults])
    check_reference(case)
    if options.constraints is None:
        return case
    user_rows = read_user_rows(options.constraints, Model(case.net, case.units, case.branches, case.bus_node))
    return replace(case, problem=replace(case.problem, user_rows=user_rows))


@one_blas_thread()
def optimise(case: Case, started: float, report: Report = lambda _: None) -> SolvedPeriod:
    """One period by itself. Raises the user's errors."""
    if case.options.power_flow == "ac":
        return solve_ac(case, started, report)
    horizon = horizon_of(case)
    try:
        return optimised(case, optimise_horizon([case], horizon, started, report), started)
    except NoSolution as failure:
        nearest = failure.nearest[0] if failure.nearest else None
    raise ScopfInfeasible(Blame([case], horizon, started).of_one_step(nearest))


@one_blas_thread()
def optimise_horizon(cases: Sequence[Case], horizon: Horizon, started: float, report: Report) -> Outcome:
    """``cases`` name the horizon's periods. Raises the user's errors, or NoSolution for the caller to diagnose."""
    options = cases[0].options

    def switch(period: int, problem: Problem, taken: Flags) -> Problem | None:
        return switched_problem(cases[period], problem, taken)

    try:
        with naming_failures(cases):
            if has_topologies(horizon):
                outcome = solve_topologies(Topologies(horizon, options, switch), started, report)
            else:
                method = solve_securable if options.unsecurable == "skip" else solve
                outcome = method(horizon, options, started, report)
        replays = tuple(
            with_fewest_actions(each, started + (options.time_limit or math.inf)) for each in outcome.replays
        )
        return replace(outcome, replays=replays, schedule=horizon.schedule([each.state.decision for each in replays]))
    finally:
        for problem in horizon.periods:
            problem.network.forget_rows()  # a result keeps its network, and so does a worker


@one_blas_thread()
def evaluate(case: Case, net: pandapowerNet, started: float) -> SolvedPeriod:
    """Replay the dispatch that ``net`` has, from its last OPF or else from its set points."""
    if case.options.power_flow == "ac":
        return assess_ac(case, net, started)
    case = as_last_run(case, net)
    dispatch, from_opf = existing_dispatch(net, case)
    decision = existing_decision(net, case, dispatch, existing_shift(net, case, dispatch))
    replay = Inspector(case.problem, fine=False, checkpoint=lambda: None).replay(Proposal.of(decision))
    horizon = horizon_of(case)
    schedule = horizon.schedule([decision])
    case.notes.extend(broken_rules(schedule, horizon.accepted_excess_mw))
    return assessed(case, with_fewest_actions(replay), started, from_opf, schedule)
