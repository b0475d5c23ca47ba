"""The summary, the page, the workbook and the plots of a study, and studies that assess."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openpyxl
import pandapower as pp
import pandas as pd
import pytest
from nets import corridor
from pytest import approx

from pandapower_scopf import ScopfInputError, assess, plotting, run_study
from pandapower_scopf.cli import main
from pandapower_scopf.report import document

pytestmark = pytest.mark.filterwarnings("ignore::pandapower_scopf.ScopfWarning")
HOSTILE = '=2+2"><script>alert(1)</script>$\\x'
TIMES = pd.date_range("2030-01-01", periods=3, freq="2h", tz="CET")


def study(net, demand_mw, further=None, **keywords):
    scenarios = {"load.p_mw": pd.DataFrame({0: demand_mw}, TIMES[: len(demand_mw)])} | (further or {})
    with ThreadPoolExecutor(1) as executor:
        return run_study(net, scenarios, executor=executor, **keywords)


def table(result, title):
    return next(each.rows for each in result._document().sections if each.title == title)


@pytest.fixture(scope="module")
def day():
    """Two hours each of 50, 100 and 100 MW. One line carries 60 MW, and the dear unit runs from 45 MW up."""
    net = corridor(60, 60)
    net.name = net.line["name"] = HOSTILE
    net.gen["type"], net.gen["committable"], net.gen["min_p_mw"] = ["wind", HOSTILE], [False, True], [0.0, 45.0]
    net.gen["start_cost_eur"], net.gen["initial_h"] = 70.0, -5.0
    return study(net, [50.0, 100.0, 100.0], coupled=True, contingencies=[("line", 0)])


@pytest.mark.slow
def test_the_summary_and_the_tables_add_up_the_day(day):
    lines = dict(day.summary.lines)
    assert day.summary.title == "SCOPF study of 3 snapshots: 3 optimal, all secure"
    assert lines["cost"] == "8,670.00 over 6 coupled hours"  # 2 * 500 + 4 * (550 + 1350) + 70
    assert lines["of which"] == "8,600.00 for running, and 70.00 for starts and stops"
    assert table(day, "Output")[["Kind", "Energy [MWh]"]].values.tolist() == [
        ["wind", approx(320)],
        [HOSTILE, approx(180)],
    ]
    assert table(day, "Who is on").iloc[0, 1:].tolist() == approx([4, 1, 1800, 5400, 70, -3670])
    assert table(day, "Units that run at a loss").iloc[0].tolist() == ["gen 1", 4, approx(3600)]
    assert str(pickle.loads(pickle.dumps(day))) == str(day)


def test_a_limit_saves_its_price_in_every_hour():
    result = study(corridor(60, 60), [50.0, 100.0, 80.0], contingencies=[("line", 0)])
    limit = table(result, "Limits that cost most").iloc[0]
    assert limit[["Limit", "Hours with a price", "Saving [per MW]"]].tolist() == ["line 1", 4, approx(4 * 20)]


@pytest.mark.slow
def test_the_page_and_the_workbook_have_the_same_content_and_keep_text_as_text(day, tmp_path):
    pytest.importorskip("matplotlib")
    day.to_html(tmp_path / "day.html")
    day.to_excel(tmp_path / "day.xlsx", tables=["res_gen"])
    page, book = (tmp_path / "day.html").read_text(encoding="utf-8"), openpyxl.load_workbook(tmp_path / "day.xlsx")
    assert "<script" not in page and "&lt;script" in page and page.count("<img") == 4
    assert not any(cell.data_type == "f" for sheet in book for row in sheet for cell in row)
    titles = ["Output", "Who is on", "Units that run at a loss", "Prices", "Loading"]
    assert book.sheetnames == ["Summary", *titles, "res_gen"] and all(f"<h2>{each}</h2>" in page for each in titles)
    front = [cell.value for row in book["Summary"] for cell in row]
    assert day.summary.title in front and HOSTILE in front
    assert any(str(text).startswith("coupled=True, contingencies=") and "('line', 0)" in text for text in front)
    assert ">written<" in page and "Written" not in front
    for path, tables, message in (("day.csv", None, "end in .xlsx"), ("day.xlsx", ["res_x"], "no 'res_x'")):
        with pytest.raises(ScopfInputError, match=message):
            day.to_excel(tmp_path / path, tables)


@pytest.mark.slow
def test_the_verdict_says_which_hours_fail_and_why():
    result = study(corridor(60, 60), [50.0, 100.0, 900.0], contingencies=[("line", 0)], overload_penalty=1)
    assert result.summary.title == "SCOPF study of 3 snapshots: 1 NOT SECURE, 1 infeasible, 1 secure"
    label, text = result.summary.lines[0]
    assert (label, text) == (
        "not secure",
        "2030-01-01 02:00: after losing line 0, line 1 at 166.67 %, against a limit of 100 %",
    )
    assert dict(result.summary.lines)["cost"].startswith("3,000.00 over 4 hours of 6") and np.isnan(result.cost)
    assert "no outage was checked" in study(corridor(60), [50.0], contingencies=[], tables=[]).summary.title


@pytest.mark.parametrize(("demand_mw", "tables"), [(900.0, None), (50.0, []), (50.0, ["res_scopf_constraint"])])
def test_a_study_with_little_to_show_still_has_its_report(demand_mw, tables, tmp_path):
    result = study(corridor(60, 60), [demand_mw], tables=tables)
    result.to_html(tmp_path / "day.html")
    result.to_excel(tmp_path / "day.xlsx")
    page = (tmp_path / "day.html").read_text(encoding="utf-8")
    assert "<img" not in page and ("1 infeasible, none secure" in page) == (demand_mw == 900)


def test_plots_group_a_fleet(day):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    net = corridor(500)
    for number in range(9):
        pp.create_sgen(net, 1, number + 1.0, type=("sun", "wind", "wye")[number % 3])
    result = study(net, [100.0], contingencies=[])

    def layers(**keywords):
        ax = plotting.plot_study(result, **keywords)[0]
        return [text.get_text() for text in ax.get_legend().get_texts()], [
            each.get_data().values[0] for each in ax.patches[::2]
        ]

    assert layers(by="type") == (["gen", "sgen", "wind", "sun"], approx([55, 73, 88, 100]))
    assert layers(most=2) == (["gen 0", "sgen 8", "8 more"], approx([55, 64, 100]))
    assert plotting.plot_commitment(day).collections[0].get_array().tolist() == [[0, 1, 1]]
    for keywords in ({"by": "fuel"}, {"most": 0}):
        with pytest.raises(ScopfInputError, match=next(iter(keywords))):
            plotting.plot_study(result, **keywords)
    with pytest.raises(ScopfInputError, match="no committable"):
        plotting.plot_commitment(result)
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("power_flow", ["dc", "ac"])
def test_a_study_assesses_the_set_points_of_each_snapshot(power_flow, tmp_path):
    net, keywords = corridor(60, 60), {"contingencies": [("line", 0)], "power_flow": power_flow}
    pp.rundcopp(net)  # whose result must not be taken for the set points
    local = {"gen.p_mw": pd.DataFrame({1: [50.0, 10.0]}, TIMES[:2])}
    result = study(net, [100.0, 90.0], local, assess=True, folder=tmp_path, **keywords)
    assert result.summary.title == "Assessment of 2 snapshots: 1 NOT SECURE, 1 secure"
    assert result.res_scopf["status"].tolist() == ["secure", "insecure"]
    net.load["p_mw"], net.gen.loc[1, "p_mw"], net["OPF_converged"] = 90.0, 10.0, False
    assess(net, **keywords)
    loading = result.res_scopf_contingency["max_loading_percent"]
    assert loading[1] == approx(net.res_scopf_contingency.at[0, "max_loading_percent"]) == approx(133.3, abs=1)


def test_an_assessment_follows_the_demand_and_has_a_folder_of_its_own(tmp_path):
    net = corridor(60, 60)
    result = study(net, [30.0, 90.0], assess=True, contingencies=[("line", 0)], folder=tmp_path)
    assert result.res_scopf_contingency["max_loading_percent"].tolist() == approx([50, 150])
    with pytest.raises(ScopfInputError, match=r"assess \(true then, false now\)"):
        study(net, [30.0, 90.0], contingencies=[("line", 0)], folder=tmp_path)
    for keywords in ({"coupled": True}, {"unsecurable": "skip"}, {"reserve_mw": pd.Series(5.0, TIMES[:1])}):
        with pytest.raises(ScopfInputError, match=next(iter(keywords))):
            study(net, [30.0], assess=True, **keywords)


@pytest.mark.slow
def test_the_command_assesses_a_study_and_writes_its_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(document, "find_spec", lambda name: None)
    pp.to_json(corridor(60, 60), "grid.json")
    pd.DataFrame({0: [30.0, 90.0]}).to_csv("load.p_mw.csv")
    command = "study grid.json load.p_mw.csv --assess --contingencies line:0 --workers 1 --report a.html"
    assert main(command.split()) == 5
    assert "line 1 at 150 %" in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_the_summary_owns_up_to_what_flatters_the_verdict():
    net = corridor(500)
    pp.create_sgen(net, 1, 0.0, name="Sun (900 MW)")
    sun = {"sgen.p_mw": pd.DataFrame({0: [3.0, 25.0, 0.0]}, TIMES)}
    lines = dict(study(net, [50.0, 60.0, 70.0], sun, contingencies=[("gen", 0)]).summary.lines)
    assert lines["idle response"].startswith("in 3 snapshots, most at 2030-01-01 04:00: 70 MW of the 70 MW")
    assert lines["infeed not lost"].startswith(
        "in 2 snapshots, most at 2030-01-01 02:00: sgen 0 (Sun (900 MW)) with 25"
    )
    assert lines["response"].startswith("gamma")


def test_the_summary_says_that_separate_snapshots_keep_no_minimum_times(day):
    net = corridor(500)
    net.gen["committable"], net.gen["min_up_h"] = True, 8.0
    assert "decided alone" in str(study(net, [50.0, 60.0], contingencies=[])) and "decided alone" not in str(day)


def test_the_summary_gives_every_hour_that_fails_and_the_warnings_beside_the_verdict():
    demand = pd.DataFrame({0: [70.0] * 4 + [10.0, 70.0, 70.0, 70.0, 10.0, 400.0]})
    net = corridor(60)
    net.gen.loc[0, "max_p_mw"] = 300.0
    with ThreadPoolExecutor(1) as executor:
        lines = run_study(net, {"load.p_mw": demand}, assess=True, contingencies=[], executor=executor).summary.lines
    assert lines[4] == ("", "and 4 more: 5 to 7, 9")
    assert dict(lines)["warnings"].startswith("in 1 snapshot, first at 9: gen 0: the dispatch is outside")


def test_the_report_gives_each_outage_the_plan_of_its_worst_snapshot():
    keywords = {"contingencies": [("line", 0)], "emergency_factor": 2, "corrective_minutes": 15}
    plan = table(study(corridor(60, 60), [70.0, 90.0, 50.0], **keywords), "Actions after outages")
    assert set(plan["After losing"]) == {"line 0 at 2030-01-01 02:00"} and list(plan["Step"]) == ["1 of 2", "2 of 2"]
    assert sorted(plan["Change [MW]"]) == approx([-30, 30], abs=0.01)
    assert plan[["Loading before [%]", "Loading after [%]"]].values.tolist() == [approx([150, 100], abs=0.02)] * 2


def test_a_chart_draws_no_step_across_a_gap_between_days():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    times = pd.to_datetime(["2030-01-01 00:00", "2030-01-01 01:00", "2030-07-01 00:00", "2030-07-01 01:00"])
    scenarios = {"load.p_mw": pd.DataFrame({0: [50.0, 60.0, 70.0, 80.0]}, times)}
    with ThreadPoolExecutor(1) as executor:
        result = run_study(corridor(500), scenarios, contingencies=[], step_minutes=60, executor=executor)
    widths = np.diff(plotting.plot_study(result)[0].patches[0].get_data().edges)
    assert widths == approx([widths[0]] * 4)
    pyplot.close("all")


def test_the_summary_says_that_storages_in_separate_snapshots_never_run_empty():
    net = corridor(500)
    pp.create_storage(net, 1, 0.0, 10.0, min_p_mw=-10.0, max_p_mw=10.0, controllable=True)
    assert "without ever charging" in dict(study(net, [50.0], contingencies=[]).summary.lines)["note"]


def test_constraints_on_who_is_on_reach_the_snapshots():
    net = corridor(500)
    net.gen["committable"], net.gen["min_p_mw"] = True, 10.0
    result = study(net, [50.0], contingencies=[], constraints=lambda model: [model.on("gen").sum() >= 2])
    assert result.res_gen["p_mw"].tolist() == approx([40, 10])


def test_a_long_name_stands_in_for_the_name():
    net = corridor(60, 60)
    net.gen["name"], net.gen["long_name"] = ["1", "2"], ["1 Glen Lyn", None]
    result = study(net, [100.0], contingencies=[("line", 0)])
    assert table(result, "Output")["Unit"].tolist() == ["gen 0 (1 Glen Lyn)", "gen 1 (2)"]


def test_the_heat_map_tells_overloads_apart():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    result = study(corridor(60, 60), [60.0, 70.0, 100.0], contingencies=[("line", 0)], overload_penalty=1)
    (chart,) = next(each.charts for each in result._document().sections if each.title == "Loading")
    chart.draw(ax=figure.subplots())
    mesh = figure.axes[0].collections[0]
    assert mesh.get_array()[0].tolist() == approx([100, 116.67, 166.67], abs=0.01)
    assert len({tuple(colour) for colour in mesh.to_rgba(mesh.get_array()[0])}) == 3
