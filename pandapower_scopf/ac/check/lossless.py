"""DC power flows of states whose units' outputs are given, which ``check_ac`` shows for comparison."""

import numpy as np

from ...arrays import Flags, Floats, Ints, sparse
from ...net.case import Case
from ...net.units import slack_order


def dc_flows(case: Case, shift_degree: Floats, positions: Ints, injection_mw: Floats, lost: Flags) -> Floats:
    """(L, k) with all of a branch's circuits, as ``rundcpp`` gives them. -1 is the nominal state.

    The units have ``injection_mw`` (G, k), and in each island the first slack that is not ``lost`` takes the balance.
    """
    problem, order = case.problem, slack_order(case.units)
    network, outages = problem.network, problem.outages
    after = np.flatnonzero(positions >= 0)
    chosen = sparse(1.0, after, positions[after], (len(positions), outages.count))
    injection = problem.unit_to_bus @ injection_mw - problem.demand_mw[:, None]
    injection -= (chosen @ outages.lost_fixed_mw).T.toarray()
    for island in np.unique(problem.unit_island):
        here = order[problem.unit_island[order] == island]
        slack_bus = problem.units.bus[here[np.argmax(~lost[here], axis=0)]]
        injection[slack_bus, np.arange(len(positions))] -= injection[network.island == island].sum(axis=0)
    no_dispatch = np.zeros(len(problem.units))
    flow = problem.flows(no_dispatch, shift_degree)[:, None]
    flow = flow + network.angle_to_flow @ network.angles(injection + problem.demand_mw[:, None])
    flow[:, after] += outages.flow_changes(network, flow[:, after], positions[after])
    return flow
