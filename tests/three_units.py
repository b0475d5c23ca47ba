"""A net whose optimum can be worked out by hand.

Three units of 100 MW cost 10, 30 and 50 per MW. With gamma = 0.25 the two that survive an outage add 25 MW each, so no
unit may produce more than 50 MW, and more than 150 MW of load is infeasible. The cheapest is behind a line of 100 MW.
"""

import copy
from functools import cache

import numpy as np
import pandapower as pp

GAMMA = 0.25
#: By load.
COST = {40: 400.0, 80: 1400.0, 120: 3000.0}
DISPATCH_MW = {40: [40, 0, 0], 80: [50, 30, 0], 120: [50, 50, 20]}
WORST_LOADING_PERCENT = {40: 40.0, 80: 65.0, 120: 75.0}


def three_units(load_mw=80.0):
    net = copy.deepcopy(_built())
    net.load["p_mw"] = float(load_mw)
    return net


@cache
def _built():
    net = pp.create_empty_network(add_stdtypes=False)
    far, near = pp.create_buses(net, 2, 110.0)
    max_i_ka = 100 / (np.sqrt(3) * 110)
    pp.create_line_from_parameters(net, far, near, 1.0, 0.0, 1.0, 0.0, max_i_ka, max_loading_percent=100.0)
    pp.create_load(net, near, 0.0)
    for bus, price in ((far, 10.0), (near, 30.0), (near, 50.0)):
        gen = pp.create_gen(net, bus, 0.0, min_p_mw=0.0, max_p_mw=100.0, controllable=True, slack=bus == far)
        pp.create_poly_cost(net, gen, "gen", price)
    return net
