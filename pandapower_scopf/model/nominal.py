"""The constraint families of the nominal state that are stated whole from the start."""

import numpy as np

from ..grid.arrays import Ints, no_indices, sparse
from ..grid.tolerances import LEAST_VIOLATION
from .choices import either_or, whole_steps
from .period import Period


def balance(period: Period) -> Ints:
    """``sum(g) = demand`` in each island."""
    problem, count = period.problem, len(period.dispatch)
    in_island = sparse(1.0, problem.unit_island, np.arange(count), (problem.network.island_count, count))
    return period.program.add_rows("balance", [(in_island, period.dispatch)], problem.island_demand_mw, equal=True)


def dc_lines(period: Period) -> None:
    """``g[receiver] + efficiency * g[sender] = -loss`` for each DC line whose losses fall on one end."""
    links = period.problem.links
    plain = links.reverse_mw == 0
    sender, receiver = period.dispatch[links.sender[plain]], period.dispatch[links.receiver[plain]]
    terms = [(1.0, receiver), (links.efficiency[plain], sender)]
    period.program.add_rows("DC lines", terms, -links.loss_mw[plain], equal=True)


def two_way_dc_lines(period: Period) -> None:
    """A line with losses sends either ``out`` or ``back``, and the end that receives bears the losses.

    ``g[sender] = efficiency * back - out - loss * (1 - sends_out)``, and
    ``g[receiver] = efficiency * out - back - loss * sends_out``
    """
    problem, program, links = period.problem, period.program, period.problem.links
    both = np.flatnonzero(links.reverse_mw > 0)
    if not len(both):
        return
    sender, receiver, efficiency, loss = (
        links.sender[both],
        links.receiver[both],
        links.efficiency[both],
        links.loss_mw[both],
    )
    out = program.add_columns("sent out", len(both), 0.0, np.maximum(-problem.units.lower_mw[sender], 0.0))
    back = program.add_columns("sent back", len(both), 0.0, links.reverse_mw[both])
    period.check_big_m(sender, np.maximum(program.upper[out], program.upper[back]))
    sends_out, choice = either_or(program, "direction of DC lines", out, back, LEAST_VIOLATION, np.abs(loss))
    period.choices.append(choice)
    terms = [(1.0, period.dispatch[sender]), (-efficiency, back), (1.0, out), (-loss, sends_out)]
    program.add_rows("DC lines", terms, -loss, equal=True)
    terms = [(1.0, period.dispatch[receiver]), (-efficiency, out), (1.0, back), (loss, sends_out)]
    program.add_rows("DC lines", terms, np.zeros(len(both)), equal=True)


def phase_shifters(period: Period) -> Ints:
    """``|turn| <= travel``, and whole steps where a shifter has them. Gives ``travel``, which costs nothing."""
    program, shifters = period.program, period.problem.shifters
    travel = program.add_columns("travel", len(shifters), 0.0, shifters.reach_degree)
    for side in (1.0, -1.0):
        program.add_rows("travel of phase shifters", [(side, period.turn), (-1.0, travel)], np.zeros(len(shifters)))
    period.choices += [whole_steps(program, shifters, each, period.turn[each]) for each in shifters.stepped]
    return travel


def user_constraints(period: Period) -> Ints:
    """``dispatch @ g + flows @ f + own @ z <= limit``, or equal to it, as the user wrote. Gives the rows in order."""
    program, user = period.program, period.problem.user_rows
    if user is None:
        return no_indices()
    period.flows.require(user.flows.indices)
    own = program.add_columns("user's variable", len(user.own_lower), user.own_lower, user.own_upper)
    ids = np.zeros(len(user.limit_mw), dtype=np.int64)
    for equal in (True, False):
        part = user.select(user.equal == equal)
        terms = [(part.dispatch, period.dispatch), (part.flows, period.flows.column), (part.own, own)]
        ids[user.equal == equal] = program.add_rows("user's constraints", terms, part.limit_mw, equal=equal)
    return ids
