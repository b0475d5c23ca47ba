"""Tiny nets that each need one remedy, with the keywords that apply it. The answers are worked out by hand."""

import numpy as np
import pandapower as pp
from nets import corridor, line, trafo, two_zones

from pandapower_scopf import create_flowgate

CORRECTIVE = {"contingencies": [("line", 0)], "emergency_factor": np.inf, "corrective_minutes": 10}


def slow_ramp():
    """One line carries 60 of the 100 MW. Gen 1 can add 20 MW in time, so it runs at 20 MW, or 20 MW are shed."""
    net = corridor(60, 60)
    net.gen["ramp_mw_per_min"] = [np.nan, 2.0]
    return net


def weak_spur():
    """Lines 2 and 3 carry 8 MW each to a load of 10 MW, so the loss of either cannot be secured."""
    net = two_zones(3)
    for start, rating_mw in ((0, 60), (0, 60), (1, 8), (1, 8)):
        line(net, start, start + 1, rating_mw)
    pp.create_load(net, 2, 10)
    return net


def shifted(**columns):
    """Line 0 and the transformer have equal reactances, and the transformer must be turned to take 60 of 100 MW."""
    net = two_zones()
    line(net, 0, 1, 40, x_ohm=12.1)
    trafo(net, 0, 1, 100.0)
    for name, value in ({"controllable": True} | (columns or {"min_shift_degree": -5, "max_shift_degree": 5})).items():
        net.trafo[name] = value
    return net


def stepped():
    """A degree moves 8.7 MW, so two steps are needed."""
    taps = {"tap_neutral": 0, "tap_pos": 0, "tap_min": -2, "tap_max": 2, "tap_step_degree": 1.0}
    return shifted(tap_side="hv", tap_changer_type="Ideal", **taps)


def gated():
    """The flowgate lets 70 MW through before an outage."""
    net = corridor(200, 200)
    create_flowgate(net, [("line", 0, 1.0), ("line", 1, 1.0)], max_p_mw=70, max_p_mw_nminus1=90, name="East")
    return net


def scheduled():
    """Gen 0 is scheduled at 100 MW, of which one line carries 60."""
    net = corridor(60, 60)
    net.gen["p_mw"] = [100.0, 0.0]
    net.poly_cost["redispatch_up_eur_per_mw"], net.poly_cost["redispatch_down_eur_per_mw"] = 35.0, 7.0
    return net
