"""A whole post-contingency network in angle form, as the extensive form and Benders' subproblems state it."""

import numpy as np
import scipy.sparse as sp

from ..grid.arrays import Floats, Ints, Sparse, sparse
from ..grid.problem import Problem
from .period import Period
from .program import Program, Term
from .response import ExplicitResponse


def post_outage_injections(period: Period, response: ExplicitResponse, contingencies: Ints) -> tuple[Sparse, Floats]:
    """``matrix @ x + constant``: every bus's injection, for one contingency after the other."""
    problem, outages, program = period.problem, period.problem.outages, period.program
    count, parts = len(period.dispatch), []
    for contingency in contingencies.tolist():
        events = outages.events[[contingency]].indices
        survives = 1.0 - outages.event_units[events].sum(axis=0)
        terms = [(survives, period.dispatch), *(response.changes(event) for event in events.tolist())]
        parts.append(problem.unit_to_bus @ program.combine(terms, count))
    constant = -problem.demand_mw - outages.lost_fixed_mw[contingencies].toarray()
    return sp.vstack(parts, format="csr"), constant.ravel()


def add_networks(
    program: Program,
    problem: Problem,
    contingencies: Ints,
    injections: list[Term],
    constant_mw: Floats,
    overloads: Ints | None = None,
) -> Ints:
    """``f = susceptance * angle difference``, ``flow out = injection`` and ``|f| <= limit + overload``.

    ``overloads`` (L,) are the variables of soft limits. Gives the rows of the bus balances.
    """
    network, outages, count = problem.network, problem.outages, len(contingencies)
    closed = (1.0 - outages.opened[contingencies].toarray()).ravel()
    remaining = (1.0 - outages.derated[contingencies].toarray()).ravel()
    limit = np.where(remaining > 0, np.tile(problem.limits.emergency_mw, count), np.inf) * np.where(
        remaining > 0, remaining, 1.0
    )
    free = np.tile(np.where(np.isin(np.arange(network.bus_count), network.reference), 0.0, np.inf), count)
    angles = program.add_columns("post-outage angle", len(free), -free, free)
    flows = program.add_columns(
        "post-outage flow", len(limit), *((-limit, limit) if overloads is None else (-np.inf, np.inf))
    )
    if overloads is not None:
        limited = np.isfinite(limit)
        for side in (1.0, -1.0):
            program.add_rows(
                "post-outage network",
                [(side, flows[limited]), (-1.0, np.tile(overloads, count)[limited])],
                limit[limited],
            )

    each = sp.eye_array(count)
    scale = np.median(np.abs(network.susceptance)) if network.branch_count else 1.0
    kirchhoff = sparse(closed, np.arange(len(closed)), np.arange(len(closed)), (len(closed),) * 2) @ sp.kron(
        each, network.angle_to_flow / scale
    )
    program.add_rows(
        "post-outage network",
        [(1.0, flows), (-kirchhoff, angles)],
        closed * np.tile(network.shift_flow_mw, count),
        equal=True,
    )
    return program.add_rows(
        "post-outage network", [(-sp.kron(each, network.incidence.T), flows), *injections], -constant_mw, equal=True
    )
