"""``assess(power_flow="ac")``: the power flow of every outage on a given dispatch. It needs no optimiser."""

from contextlib import ExitStack

from pandapower import pandapowerNet

from ..errors import ScopfNotSolved
from ..net.case import Case
from ..net.coupling import horizon_of
from ..net.existing import existing_shift
from ..net.schedule import warn_of_limits
from ..report.outcome import SolvedPeriod, assessed
from .physics.findings import broken_kinds, what_fails
from .physics.monitor import Monitor
from .physics.survey import Survey
from .physics.workers import Replayer
from .report import settings
from .report.given import given_dispatch, given_flows, given_settings
from .report.replay import as_replay
from .report.states import confirmed_nominal
from .report.tables import STATUSES, AcPhysics


def assess_ac(case: Case, net: pandapowerNet, started: float) -> SolvedPeriod:
    """``net`` is the user's, with the results that it had."""
    changed = given_settings(net)
    case = settings.with_settings(case, changed)
    dispatch_mw, from_opf = given_dispatch(net, case), bool(net.get("OPF_converged"))
    flows = given_flows(net, case, dispatch_mw, existing_shift(net, case, dispatch_mw))
    monitor = Monitor(flows.grid)
    if flows.nominal is None:
        raise ScopfNotSolved(
            "The AC power flow of the nominal state does not converge, so no outage was assessed. Check the voltage "
            "set points and the reactive limits, and whether the slack can take up the losses."
        )
    found = Survey(monitor, flows)
    with ExitStack() as stack:
        Replayer(monitor, stack).replay(range(case.problem.outages.count), found)
    physics, replay = AcPhysics(found, confirmed_nominal(found), changed), as_replay(found)
    case.notes.extend(flows.grid.notes)
    message = "the dispatch is outside min_p_mw and max_p_mw."
    warn_of_limits(replay.state.dispatch_mw, case.units, case.problem, message, case.notes)
    if broken_kinds(monitor, before := found.nominal_finding) & STATUSES.keys():
        case.notes.append(f"Even before any outage, {what_fails(monitor, before, list(STATUSES))}.")
    return assessed(case, replay, started, from_opf, horizon_of(case).schedule([replay.state.decision]), physics)
