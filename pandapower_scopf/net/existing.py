"""The dispatch that a net already has."""

from dataclasses import replace

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..arrays import Flags, Floats
from ..problem.decision import Decision
from .case import Case
from .schedule import complete, from_results, scheduled, scheduled_on, warn_of_limits
from .services import existing_purchases
from .tables import flags, numbers

#: As a share of the grid's size: a greater imbalance is not an OPF's tolerance, but losses or a changed load.
NOTABLE_IMBALANCE = 1e-4


def existing_dispatch(net: pandapowerNet, case: Case) -> tuple[Floats, bool]:
    """The injections, and whether they come from an OPF's results rather than from the set points."""
    units, problem = case.units, case.problem
    from_opf = bool(net.get("OPF_converged"))
    if from_opf:
        dispatch = from_results(units, {name: net[f"res_{name}"] for name in set(units["element"])})
        remedy = "no result from the last OPF; run it again, or run rundcpp to assess the set points"
        imbalance_mw = complete(dispatch, units, problem, remedy)
        if imbalance_mw > NOTABLE_IMBALANCE * problem.size_mw:
            case.notes.append(
                f"The last OPF's results are {imbalance_mw:.6g} MW off the DC balance; the slack takes that up."
            )
    else:
        dispatch = scheduled(net, case.net, units, problem, case.options.network, case.notes)
    warn_of_limits(dispatch, units, problem, "the dispatch is outside min_p_mw and max_p_mw.", case.notes)
    return dispatch, from_opf


def existing_commitment(net: pandapowerNet, case: Case, dispatch_mw: Floats) -> Flags:
    """(G,) who is on. A committable unit at 0 MW is off, unless the last SCOPF has left it on."""
    on, table = scheduled_on(case.problem, dispatch_mw), net.get("res_scopf_commitment")
    if table is not None and len(table) and net.get("OPF_converged"):
        running = pd.MultiIndex.from_frame(table.loc[flags(table, "on", False), ["element", "element_index"]])
        on |= pd.MultiIndex.from_frame(case.units[["element", "index"]]).isin(running)
    return on


def existing_decision(net: pandapowerNet, case: Case, dispatch_mw: Floats, shift_degree: Floats) -> Decision:
    decision = Decision.of(case.problem, dispatch_mw, shift_degree, existing_commitment(net, case, dispatch_mw))
    return replace(decision, bought_mw=existing_purchases(net, case.problem.units, case.units))


def stored_shift(case: Case, actions: pd.DataFrame) -> Floats:
    """(P,) the nominal angles in ``res_scopf_action``. A shifter that the run did not set is where the net has it."""
    nominal = actions[(actions["contingency"] == -1) & (actions["element"] == "trafo")]
    stored = numbers(nominal.set_index("element_index").reindex(case.shifters["index"]), "shift_degree")
    return np.where(np.isnan(stored), case.problem.shifters.present_degree, stored)


def existing_shift(net: pandapowerNet, case: Case, dispatch_mw: Floats) -> Floats:
    """(P,) the angles that go with ``existing_dispatch``.

    Those of the last SCOPF count only while its flows stand: a later ``rundcopp`` leaves the table, but not the flows.
    """
    problem, shifters, index = case.problem, case.problem.shifters, case.shifters["index"]
    present, actions = shifters.present_degree, net.get("res_scopf_action")
    if not len(shifters) or actions is None or actions.empty or not net.get("OPF_converged"):
        return present
    stored = stored_shift(case, actions)
    turned, unturned = problem.flows(dispatch_mw, stored), problem.flows(dispatch_mw)
    written = numbers(net["res_trafo"].reindex(index), "p_hv_mw")
    misfit = [np.nansum(np.abs(flow[shifters.branch] - written)) for flow in (turned, unturned)]
    return stored if misfit[0] <= misfit[1] else present
