"""Time limits under AC, on a fake clock that only solves and power flows move."""

import time

import numpy as np
import pandapower as pp
import pytest
from ac_grids import assert_secure, triangle

from pandapower_scopf import ScopfTimeLimit
from pandapower_scopf.ac.optimiser.ipopt import Ipopt
from pandapower_scopf.ac.physics.flow import PowerFlows
from pandapower_scopf.methods.tuning import TUNING

pytest.importorskip("casadi")
pytestmark = pytest.mark.filterwarnings("ignore::pandapower_scopf.ScopfWarning")
LATE = "skipped: out of time"


@pytest.fixture
def run_for(monkeypatch):
    now, costs = [0.0], {"_solver": 1.0, "after": 0.2}

    def charge(owner, name):
        function = getattr(owner, name)

        def charged(*arguments):
            now[0] += costs[name] * (name != "after" or arguments[1] >= 0)
            return function(*arguments)

        monkeypatch.setattr(owner, name, charged)

    def run(net, seconds, per_outage=0.2, **keywords):
        started, costs["after"] = now[0], per_outage
        try:
            return pp.runscopf_pr(net, power_flow="ac", contingencies="branches", time_limit=seconds, **keywords)
        finally:
            assert now[0] - started <= 1.1 * seconds + 3

    charge(Ipopt, "_solver")
    charge(PowerFlows, "after")
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(TUNING, "watch_all_size", 0)
    return run


@pytest.mark.slow
def test_more_time_never_gives_a_worse_plan(run_for):
    net, given_up = triangle(), []
    for seconds in (1.5, 4.5, 100.0):
        result = run_for(net, seconds, unsecurable="skip")
        assert_secure(net, result)
        table, last = net.res_scopf_contingency, result.history.iloc[-1]
        late = table[table["status"] == LATE]
        assert ((late["max_loading_percent"] > 100) | (late["min_vm_pu"] < 0.93) | (late["max_vm_pu"] > 1.07)).all()
        assert table["status"].isin([LATE, "secure"]).all()
        assert (last["secured"], last["open"]) == (3 - len(late), len(late))
        assert (result.status == "time_limit") == np.isnan(net.res_bus["lam_p"]).all() == (seconds < 100)
        given_up.append(len(late))
    assert given_up[0] == 3 and given_up[2] == 0 and given_up == sorted(given_up, reverse=True)


def test_an_outage_that_was_not_replayed_is_not_secure(run_for):
    net = triangle()
    net.line["max_i_ka"] = 2.0
    result = run_for(net, 1.05, per_outage=1.55, unsecurable="skip")
    assert net.res_scopf_contingency["status"].tolist()[::2] == ["secure", LATE]
    assert np.isnan(net.res_scopf_contingency.at[2, "max_loading_percent"])
    assert not result.secure and "time" in str(result)


def test_without_skip_only_a_secure_dispatch_is_written(run_for):
    with pytest.raises(ScopfTimeLimit, match="had passed the AC power flows"):
        run_for(triangle(), 2.0)
