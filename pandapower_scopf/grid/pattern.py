"""The flow that the response causes with the saturation pattern fixed: the rows behind the upper bound.

If the set P saturates, the others share what is left in proportion to their rates, and the flow is exactly
``mean * loss + sum over P of (c - mean) * headroom``, where ``mean`` is the others' rate-weighted effect c.
Putting a unit on the wrong side of P errs upward if it is *harmful* (c > mean), and downward if it is not.
So the helpful units are classed as they truly are, which takes a few rows, and the harmful ones by choice.
"""

from __future__ import annotations

import numpy as np

from .arrays import Flags, Floats, negligible
from .flow_rows import Estimate, FlowRows, droop_groups, infinite_bus_share, scatter
from .problem import Problem
from .response import Response


def fixed_pattern(
    problem: Problem, rows: FlowRows, point: Response, reference: Response, share: float, budget_mw: float
) -> Estimate:
    """An estimate that is at least the true flow at ``point``.

    A harmful unit counts as saturated if, at ``reference``, it stops within ``share`` of the signal.
    """
    units = problem.units
    count, width = len(rows.event), len(units)
    loss, constant, parts = infinite_bus_share(problem, rows), np.zeros(count), []
    for members, way, responders, survives in droop_groups(problem, rows, point.direction[rows.event]):
        events = rows.event[members]
        effect = way * rows.sensitivity[np.ix_(members, responders)]
        full_rate = units.response_mw[responders]
        rate = full_rate * survives
        room, reference_room = (units.headroom(each.dispatch_mw, way)[responders] for each in (point, reference))
        stoppable = np.isfinite(room) & (survives > 0)
        room = np.where(np.isfinite(room), room, 0.0)
        size = point.size[events, None]
        reference_size = np.where(reference.direction[events] == way, reference.size[events], point.size[events])[
            :, None
        ]
        noise = 1e-10 * problem.size_mw
        saturated = stoppable & (room < np.maximum(size * full_rate * (1 - 1e-9) - noise, noise * (size < 1e-12)))
        chosen = stoppable & (reference_room <= share * reference_size * full_rate + noise)

        magnitude = np.abs(point.loss_mw[events])
        true_mean, true_weights = _linear_form(effect, rate, saturated)
        mean, weights, pattern = true_mean, true_weights, saturated
        for _ in range(3):
            pattern = np.where(effect > mean[:, None], chosen, saturated)
            mean, weights = _linear_form(effect, rate, pattern)
        safe = mean * magnitude + weights @ room >= true_mean * magnitude + true_weights @ room - noise
        safe &= (rate * ~pattern).any(axis=1)
        mean, weights = np.where(safe, mean, true_mean), np.where(safe[:, None], weights, true_weights)

        frozen = negligible(np.abs(weights) * np.maximum(size * full_rate, room), budget_mw) | (np.abs(weights) < 1e-9)
        kept = weights * ~frozen
        loss[members] = way * mean
        constant[members] = weights @ room + way * (kept @ point.dispatch_mw[responders])
        parts.append((members, responders, -way * kept))
    return Estimate(loss, constant, scatter(parts, (count, width)), scatter([], (count, 2 * width)))


def _linear_form(effect: Floats, rate: Floats, saturated: Flags) -> tuple[Floats, Floats]:
    """The weight on the loss, and the weights on the headroom."""
    moving = rate * ~saturated
    mean = np.einsum("ij,ij->i", effect, moving) / np.maximum(moving.sum(axis=1), 1e-300)
    return mean, (effect - mean[:, None]) * saturated
