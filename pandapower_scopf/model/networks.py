"""A whole post-contingency network in angle form, as the extensive form and Benders' subproblems state it."""

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..arrays import Floats, Ints, Sparse, row_columns
from ..problem.problem import Problem
from .period import Period
from .response import ExplicitResponse
from .statement import Statement


def post_outage_injections(period: Period, response: ExplicitResponse, contingencies: Ints) -> tuple[Sparse, Floats]:
    """``matrix @ x + constant``: every bus's injection, for one contingency after the other."""
    problem, outages, program = period.problem, period.problem.outages, period.program
    count, parts = len(period.dispatch), []
    for contingency in contingencies.tolist():
        survives, events = 1.0 - outages.loses(contingency), row_columns(outages.events, contingency)
        terms = [(survives, period.dispatch), *response.changes(events)]
        parts.append(problem.unit_to_bus @ program.combine(terms, count))
    constant = -problem.demand_mw - outages.lost_fixed_mw[contingencies].toarray()
    return sp.vstack(parts, format="csr"), constant.ravel()


def post_outage_networks(
    model: Statement, problem: Problem, contingencies: Ints, injection: cp.Expression, overloads: Ints | None = None
) -> None:
    """Kirchhoff's laws and the emergency limits, for one contingency after the other.

    ``overloads`` (L,) are the columns of soft limits.
    """
    network, outages, count = problem.network, problem.outages, len(contingencies)
    closed = (1.0 - outages.opened[contingencies].toarray()).ravel()
    remaining = (1.0 - outages.derated[contingencies].toarray()).ravel()
    limit = np.full(len(remaining), np.inf)
    np.multiply(np.tile(problem.limits.emergency_mw, count), remaining, out=limit, where=remaining > 0)
    free = np.tile(np.where(np.isin(np.arange(network.bus_count), network.reference), 0.0, np.inf), count)
    angle = model.variable("post-outage angle", -free, free)
    hard = limit if overloads is None else np.full(len(limit), np.inf)
    flow = model.variable("post-outage flow", -hard, hard)
    if overloads is not None:
        limited = np.isfinite(limit)
        allowed = limit[limited] + model.known(np.tile(overloads, count)[limited])
        model.require("soft limits", [flow[limited] <= allowed, -flow[limited] <= allowed])
    each, scale = sp.eye_array(count), np.median(np.abs(network.susceptance)) if network.branch_count else 1.0
    driven = sp.kron(each, network.angle_to_flow / scale, "csr") @ angle + np.tile(network.shift_flow_mw, count)
    model.require("post-outage flows", [flow == cp.multiply(closed, driven)])
    model.require("post-outage balances", [injection == sp.kron(each, network.incidence.T, "csr") @ flow])
