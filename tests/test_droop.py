"""gamma_from_droop: its values, the shapes that it takes, and what it refuses."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

from pandapower_scopf import ScopfInputError, ScopfWarning, gamma_from_droop


@pytest.mark.parametrize(
    ("droop", "deviation", "frequency", "gamma"),
    [
        (4, 0.2, 50, 0.1),
        (5, 0.3, 60, 0.1),
        (8, 0.2, 50, 0.05),
        (0.4, 0.2, 50, 1.0),
        (np.inf, 0.2, 50, 0),
        (4, 0, 50, 0),
    ],
)
def test_numbers_give_a_float(droop, deviation, frequency, gamma):
    found = gamma_from_droop(droop_percent=droop, deviation_hz=deviation, f_hz=frequency)
    assert type(found) is float
    assert found == pytest.approx(gamma)


def test_lists_give_an_array_at_50_hz():
    found = gamma_from_droop(droop_percent=[4, 8, np.nan], deviation_hz=0.2)
    np.testing.assert_allclose(found, [0.1, 0.05, np.nan])
    np.testing.assert_allclose(gamma_from_droop(droop_percent=4, deviation_hz=np.array([0.1, 0.2])), [0.05, 0.1])


@pytest.mark.parametrize("dtype", [float, object, "Int64"])
def test_a_series_keeps_its_index_and_gaps(dtype):
    found = gamma_from_droop(droop_percent=pd.Series([4, None, 2], [7, 3, 5], dtype), deviation_hz=0.2)
    pd.testing.assert_series_equal(found, pd.Series([0.1, np.nan, 0.2], [7, 3, 5], name="gamma"))


def test_the_signal_is_the_share_of_the_allowed_deviation():
    net = pn.case9()
    pp.runscopf_pr(net, gamma=gamma_from_droop(droop_percent=4, deviation_hz=0.8), contingencies=[("gen", 1)])
    outage = net.res_scopf_contingency.loc[0]
    mw_per_hz = (250 + 300) / (0.04 * 50)
    assert 0.8 * outage["signal"] == pytest.approx(outage["lost_p_mw"] / mw_per_hz)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"droop_percent": 0}, "droop_percent must be positive"),
        ({"droop_percent": np.nan}, "droop_percent must be positive"),
        ({"droop_percent": None}, "droop_percent must be positive"),
        ({"droop_percent": pd.Series([4, -1], [10, 11])}, "got -1 in row 11"),
        ({"droop_percent": "4"}, "droop_percent must be a number"),
        ({"droop_percent": True}, "droop_percent must be a number"),
        ({"deviation_hz": 200}, "200 mHz is 0.2"),
        ({"deviation_hz": -0.2}, "deviation_hz must be 0 or more"),
        ({"f_hz": 0}, "^f_hz must be positive"),
        ({"droop_percent": -4, "f_hz": np.inf}, "2 faults"),
        ({"droop_percent": [4, 5], "deviation_hz": [0.1, 0.2, 0.3]}, r"droop_percent has \(2,\)"),
        ({"droop_percent": pd.Series([4], [0]), "deviation_hz": pd.Series([0.2], [1])}, "another index"),
    ],
)
def test_bad_input_is_named(keywords, message):
    with pytest.raises(ScopfInputError, match=message):
        gamma_from_droop(**{"droop_percent": 4, "deviation_hz": 0.2} | keywords)


def test_a_droop_that_looks_like_a_fraction_warns():
    with pytest.warns(ScopfWarning, match="in percent"):
        assert gamma_from_droop(droop_percent=0.04, deviation_hz=0.2) == pytest.approx(10)
