"""runscopf_pr as the run function of pandapower's run_timeseries and run_control."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.auxiliary import NetCalculationNotConverged
from pandapower.control import ConstControl, run_control
from pandapower.control.basic_controller import Controller
from pandapower.timeseries import DFData, OutputWriter, run_timeseries
from three_units import COST, DISPATCH_MW, GAMMA, WORST_LOADING_PERCENT, three_units

from pandapower_scopf import ScopfInfeasible, ScopfInputError


def with_profile(loads, folder=None):
    net = three_units()
    ConstControl(net, "load", "p_mw", [0], [0], DFData(pd.DataFrame({0: loads}, dtype=float)))
    writer = OutputWriter(net, output_path=folder, output_file_type=".csv", log_variables=[("res_gen", "p_mw")])
    writer.log_variable("res_scopf", "cost", index=[0])
    writer.log_variable("res_scopf_branch", "max_loading_percent", index=[0])
    writer.log_variable("res_scopf_contingency", "lost_p_mw", index=[0, 1, 2])
    return net, writer


def run(net, **keywords):
    run_timeseries(net, run=pp.runscopf_pr, verbose=False, gamma=GAMMA, **keywords)


def test_the_output_writer_logs_our_tables(tmp_path):
    net, writer = with_profile(list(COST), str(tmp_path))
    steps = []
    run(net, progress_function=lambda number, *_, **__: steps.append(number))
    assert steps == [0, 1, 2]
    np.testing.assert_allclose(writer.output["res_gen.p_mw"], list(DISPATCH_MW.values()), atol=1e-4)
    np.testing.assert_allclose(writer.output["res_scopf_contingency.lost_p_mw"], list(DISPATCH_MW.values()), atol=1e-4)
    worst = writer.output["res_scopf_branch.max_loading_percent"][0]
    np.testing.assert_allclose(worst, list(WORST_LOADING_PERCENT.values()), atol=1e-4)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "res_scopf" / "cost.csv", sep=";")["0"], list(COST.values()))


@pytest.mark.parametrize("loads", [[40, 160, 120], [160, 40, 160]])
def test_an_infeasible_step_is_flagged_and_logs_nothing_stale(loads):
    net, writer = with_profile(loads)
    run(net, continue_on_divergence=True)
    assert writer.output["Parameters"]["powerflow_failed"].tolist() == [load == 160 for load in loads]
    # The OutputWriter leaves zeros in the rows of failed steps.
    np.testing.assert_allclose(writer.output["res_scopf.cost"][0], [COST.get(load, 0) for load in loads])
    np.testing.assert_allclose(writer.output["res_gen.p_mw"].sum(axis=1), [load * (load in COST) for load in loads])


def test_without_continue_on_divergence_the_diagnosis_is_the_errors_context():
    with pytest.raises(pp.LoadflowNotConverged) as caught:
        run(with_profile([40, 160])[0])
    assert isinstance(caught.value.__context__, ScopfInfeasible)


def test_a_misspelt_keyword_stops_the_series():
    with pytest.raises(ScopfInputError, match="Did you mean 'islanding'"):
        run(with_profile([40])[0], continue_on_divergence=True, islandng="skip")


class Curtail(Controller):
    """Sheds 40 MW at a time until the cost is within a budget, or when there is no dispatch."""

    def is_converged(self, net):
        return net.res_scopf.at[0, "cost"] < 1000

    def control_step(self, net):
        net.load["p_mw"] -= 40.0

    repair_control = control_step


def test_a_controller_acts_on_our_results():
    net = three_units(120.0)
    Curtail(net)
    run_control(net, run=pp.runscopf_pr, gamma=GAMMA)
    assert (net.load.at[0, "p_mw"], net.res_cost) == pytest.approx((40, 400))


def test_run_control_does_not_take_an_infeasible_run_for_converged():
    net = with_profile([160])[0]
    net.controller.at[0, "object"].time_step(net, 0)
    with pytest.raises(NetCalculationNotConverged):
        run_control(net, run=pp.runscopf_pr, gamma=GAMMA, continue_on_divergence=True)
