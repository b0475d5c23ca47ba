"""The cuts of the limits in hertz. They are exact: the loss is linear in the powers, and the response concave."""

import numpy as np
import scipy.sparse as sp

from ...model.frequency import mean_response
from ...problem.problem import UP
from ..physics.flow import PowerFlows
from ..physics.frequency import FrequencyLimit
from .steps import IN_HERTZ, Cuts, reserves_of


def frequency_cut(flows: PowerFlows, position: int, limit: FrequencyLimit) -> Cuts:
    grid, at, problem = flows.grid, flows.controls.stacked(), flows.grid.case.problem
    lost = problem.outages.event_units[[limit.event]].toarray()[0]
    direction = flows.frequency.response.direction[limit.event]
    survives = (problem.unit_island == problem.outages.event_island[limit.event]) & (lost == 0)
    helps = np.zeros((4, len(lost)))
    helps[int(direction != UP)] = (
        mean_response(problem.units.response_s, np.array(limit.time_s)) * survives * (problem.units.response_mw > 0)
    )
    row = sp.csr_array([np.r_[direction * lost, np.zeros(len(at) - len(lost))]])
    reserves = sp.csr_array([helps.ravel()])
    bound = row @ at - reserves @ reserves_of(grid, flows.controls.power) - limit.excess_mw / grid.base_mva
    return Cuts.single(grid, position, IN_HERTZ[limit.kind], row, reserves, bound, np.zeros(len(grid.nominal.bus_node)))
