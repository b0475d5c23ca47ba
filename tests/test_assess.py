"""How a dispatch that the net already has fares under outages."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from nets import STRICT_WARNINGS, check_by_rundcpp, corridor, dcline, moved, near, unit

from pandapower_scopf import ScopfInputError, ScopfWarning, assess

pytestmark = STRICT_WARNINGS


def test_set_points_are_scaled_and_balanced_by_the_slack():
    net = corridor(60, 60)
    net.gen.p_mw, net.gen.scaling = [np.nan, 40.0], 0.5
    result = assess(net, contingencies="all", gamma=0.25)
    assert (result.status, result.cost, result.max_violation_mw) == ("insecure", near(1400), near(20))
    assert net.res_gen.p_mw.tolist() == near([80, 20])
    assert net.res_scopf_contingency.status.tolist() == ["short of reserve", "secure", "overloaded", "overloaded"]
    assert net.res_scopf_branch.overload_mw.tolist() == near([20, 20])
    assert moved(net, 0).p_mw.tolist() == near([0, 70])
    assert str(result).startswith("Assessment of the set points: NOT SECURE")
    assert not net.OPF_converged
    assert assess(net, contingencies="branches", overload_penalty=3).objective == near(1400 + 3 * 40)
    assert assess(net, contingencies="branches", emergency_factor=1.5).secure


def test_the_dispatch_of_rundcopp_is_assessed_and_left_in_place():
    net = corridor(60, 60)
    pp.rundcopp(net)
    res_gen = net.res_gen.copy()
    result = assess(net, contingencies="branches")
    assert result.cost == near(net.res_cost, 1e-2) and result.max_violation_mw == near(40, 1e-2)
    assert net.OPF_converged and net.res_gen.equals(res_gen)
    check_by_rundcpp(net, result)


def test_assessing_a_secure_dispatch_gives_its_own_tables():
    net = pn.case9()
    pp.runscopf_pr(net, gamma=0.2)
    tables = {name: net[name] for name in ("res_scopf_contingency", "res_scopf_dispatch")}
    assert assess(net, gamma=0.2).secure
    for name, table in tables.items():
        pd.testing.assert_frame_equal(net[name], table, atol=1e-6)


@pytest.mark.parametrize("p_mw", [10.0, -10.0])
def test_several_slacks_and_a_dcline_are_as_in_rundcpp(p_mw):
    net = corridor(60, 60)
    unit(net, 1, 200, 20.0, "ext_grid", va_degree=-1.0)
    dcline(net, 0, 1, 20, loss_percent=10, p_mw=p_mw)
    assess(net)
    ours = {name: net[name].copy() for name in ("res_gen", "res_ext_grid", "res_dcline", "res_line")}
    pp.rundcpp(net, numba=False)
    for name, table in ours.items():
        assert table.iloc[:, 0].tolist() == near(net[name].iloc[:, 0].tolist())


def test_a_dispatch_outside_its_limits_is_taken_as_it_is_with_a_warning():
    net = corridor(100)
    net.gen.loc[1, ["p_mw", "min_p_mw", "max_p_mw"]] = 30.0, 20.0, 20.0
    with pytest.warns(ScopfWarning, match="gen 1: the dispatch is outside"):
        assess(net)
    assert net.res_gen.p_mw.tolist() == near([70, 30])


def test_opf_results_that_no_longer_fit_the_net():
    net = corridor(200)
    pp.runscopf_pr(net)
    net.load.p_mw = 110.0
    with pytest.warns(ScopfWarning, match="10 MW off the DC balance"):
        assess(net)
    unit(net, 1, 50, 1.0)
    with pytest.raises(ScopfInputError, match="gen 2: no result from the last OPF"):
        assess(net)
    assert net.res_scopf.empty


def test_a_slack_that_is_not_controllable_is_priced_and_lost_at_its_true_output():
    net = corridor(100)
    net.gen.controllable, net.gen.p_mw = [False, True], [0.0, 60.0]
    assert assess(net).cost == near(40 * 10 + 60 * 30)
    assert net.res_scopf_contingency.lost_p_mw.tolist() == near([40, 60])


def test_a_missing_set_point_is_named():
    net = corridor(100)
    net.gen.loc[1, "p_mw"] = np.nan
    with pytest.raises(ScopfInputError, match="gen 1: p_mw or scaling is NaN"):
        assess(net)
