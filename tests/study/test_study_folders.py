"""A study's folder never goes stale: not through an earlier release, an empty column or a changed constraint."""

import errno
import gzip
import json
import shutil
import sys
import threading
from dataclasses import replace

import cvxpy as cp
import nets
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import stored_studies
from test_study import COSTS, Inline, loads, study
from three_units import three_units

from pandapower_scopf import ScopfInputError, ScopfWarning, create_flowgate, list_contingencies
from pandapower_scopf.study import folder, snapshot
from pandapower_scopf.study.constraints import constraints_digest

pytestmark = pytest.mark.filterwarnings("ignore:.* snapshots were not solved")


def resume(name, tmp_path, **changes):
    """The result, and the loads that had to be solved."""
    if not (tmp_path / name).exists():
        shutil.copytree(stored_studies.FOLDERS / name, tmp_path / name)
    net, scenarios, keywords = stored_studies.call(name.split("-")[1])
    executor = Inline()
    return study(scenarios, net, folder=tmp_path / name, executor=executor, **keywords | changes), executor.loads


def edit(file, change):
    content = json.loads(gzip.decompress(file.read_bytes()))
    change(content)
    file.write_bytes(gzip.compress(json.dumps(content).encode()))


def everything_in(path):
    files = [each for each in path.rglob("*") if each.is_file()]
    return b"".join(gzip.decompress(each.read_bytes()) if each.suffix == ".gz" else each.read_bytes() for each in files)


@pytest.mark.parametrize("name", sorted(each.name for each in stored_studies.FOLDERS.glob("*-plain")))
def test_a_stored_folder_opens_and_resumes(name, tmp_path):
    result, solved = resume(name, tmp_path)
    assert solved == [] and result.res_scopf["status"].tolist() == ["optimal", "infeasible", "optimal"]
    assert result.res_gen["p_mw"].tolist() == nets.near([40, 0, 0, 50, 50, 20])
    with pytest.raises(ScopfInputError, match=r"corrective_minutes \(null then, 15.0 now\)"):
        resume(name, tmp_path, corrective_minutes=15)
    (tmp_path / name / "snapshots" / "000002.json.gz").unlink()
    result, solved = resume(name, tmp_path)
    assert solved == [120] and result.res_scopf["cost"].tolist() == nets.near([400, np.nan, 3000])


@pytest.mark.slow
def test_a_stored_rolling_study_opens_and_resumes(tmp_path):
    stored, _ = resume("revision1-coupled", tmp_path)
    last = max((tmp_path / "revision1-coupled" / "snapshots").iterdir())
    last.unlink()
    resumed, _ = resume("revision1-coupled", tmp_path)
    # At 45 MW from the cheapest unit throughout, the second gives the rest but for 5 MW at the peak.
    assert (stored.cost, resumed.cost) == nets.near((7 * 450 + 120 * 30 + 5 * 50,) * 2) and last.exists()
    assert resumed.res_scopf["runtime_s"][0] == stored.res_scopf["runtime_s"][0]


def test_a_stored_study_with_commitment_resumes_from_its_units_states(tmp_path):
    shutil.copytree(stored_studies.FOLDERS / "revision2-fleet", tmp_path / "day")
    (last := tmp_path / "day" / "snapshots" / "000006.json.gz").unlink()
    net, scenarios, keywords = stored_studies.call("fleet")
    # Two units at 10 MW secure each other. The peak starts the third, which stands in for the second for an hour.
    assert study(scenarios, net, folder=tmp_path / "day", **keywords).cost == nets.near(5 * 400 + 1600 + 600 + 2 * 100)
    assert last.exists()


def test_an_old_folder_is_checked_against_the_call_and_can_be_read_only(tmp_path, monkeypatch):
    with pytest.raises(ScopfInputError, match=r"gamma \(0.25 then, 0.5 now\)\. "):
        resume("0.1.0-plain", tmp_path, gamma=0.5)

    def refuse(path):
        raise PermissionError(13, "Permission denied")

    monkeypatch.setattr(folder, "replacing", refuse)
    assert resume("0.1.0-plain", tmp_path)[1] == []


@pytest.mark.parametrize(("name", "fault"), [("object", "column named 'object'"), ("spread", "prices lie far apart")])
def test_what_an_earlier_fault_may_have_spoilt_is_solved_again_once(name, fault, tmp_path):
    with pytest.warns(ScopfWarning, match=f"1 of the snapshots .* solved again: .*{fault}"):
        result, solved = resume(f"0.1.0-{name}", tmp_path)
    assert solved == [80] and result.cost == nets.near(1400)
    assert resume(f"0.1.0-{name}", tmp_path)[1] == []


def test_an_old_optimum_with_a_gap_and_an_old_time_limit_are_solved_again(tmp_path):
    shutil.copytree(stored_studies.FOLDERS / "0.1.0-plain", tmp_path / "0.1.0-plain")
    first, _, last = sorted((tmp_path / "0.1.0-plain" / "snapshots").iterdir())
    edit(first, lambda content: content["tables"]["res_scopf"]["columns"].update(gap=[0.004]))
    edit(last, lambda content: content.update(status="time_limit"))
    with pytest.warns(ScopfWarning) as caught:
        assert resume("0.1.0-plain", tmp_path)[1] == [40]
    assert "gap=None" in str(caught[0].message) and "1 of 3 snapshots were stored by an earl" in str(caught[-1].message)
    assert resume("0.1.0-plain", tmp_path, time_limit=61)[1] == [120]


def test_old_and_new_snapshots_share_a_summary(tmp_path):
    shutil.copytree(stored_studies.FOLDERS / "0.1.0-plain", tmp_path / "0.1.0-plain")
    (tmp_path / "0.1.0-plain" / "snapshots" / "000000.json.gz").unlink()
    with pytest.warns(ScopfWarning, match="stored by an earlier release"):
        result, _ = resume("0.1.0-plain", tmp_path)
    assert "voltages" in dict(result.summary.lines)["not checked"]


def test_an_old_licence_failure_is_tried_again_and_the_password_is_removed(tmp_path):
    pytest.importorskip("gurobipy")
    old = stored_studies.FOLDERS / "0.1.0-licence"
    old_id = json.loads(everything_in(old / "snapshots"))["study"].encode()
    assert b"hunter2" in everything_in(old)
    with pytest.warns(ScopfWarning) as caught:
        assert resume("0.1.0-licence", tmp_path)[1] == [80]
    assert "have been removed" in str(caught[0].message) and "failing licence" in str(caught[1].message)
    assert b"hunter2" not in everything_in(tmp_path) and old_id not in everything_in(tmp_path)


def test_secrets_stay_out_of_the_folder_and_may_change(tmp_path, monkeypatch):
    def fail(*_, **__):
        raise OSError("no server takes hunter2")

    monkeypatch.setattr("pandapower_scopf.pipeline.optimise", fail)
    result = study(folder=tmp_path, solver_options={"password": "hunter2"})
    assert result.res_scopf["reason"][0] == "OSError: no server takes ***"
    study(folder=tmp_path, solver_options={"password": "another"})
    with pytest.raises(ScopfInputError, match="solver_options") as caught:
        study(folder=tmp_path, solver_options={"password": "hunter2", "presolve": "off"})
    assert "hunter2" not in str(caught.value) and b"hunter2" not in everything_in(tmp_path)


@pytest.mark.slow
def test_a_longer_time_limit_redoes_only_what_ran_out(tmp_path, monkeypatch):
    solve = snapshot.Worker.solve

    def hurried(worker, values):
        load = values["load", "p_mw"][0]
        if worker.job.keywords["time_limit"] == 20 or load == 120:
            return snapshot.Record("out_of_time", "too slow")
        return replace(solve(worker, values), status="time_limit") if load == 80 else solve(worker, values)

    def redone(time_limit):
        executor = Inline()
        runs = study(folder=tmp_path, time_limit=time_limit, executor=executor).res_scopf
        return executor.loads, runs["status"].tolist()

    monkeypatch.setattr(snapshot.Worker, "solve", hurried)
    short = ["optimal", "time_limit", "out_of_time"]
    assert [redone(10), redone(10), redone(5)] == [([40, 80, 120], short), ([120], short), ([120], short)]
    assert redone(20) == ([80, 120], short)  # the dispatch in hand outlasts a failed attempt
    monkeypatch.undo()
    assert redone(None) == ([80, 120], ["optimal"] * 3)


def test_an_empty_column_makes_another_study(tmp_path):
    study(loads([40]), folder=tmp_path)
    net = three_units()
    net.line["df_winter"] = np.nan
    with pytest.raises(ScopfInputError, match="these differ: net.line"):
        study(loads([40]), net, folder=tmp_path)


def test_columns_of_any_name_and_type_are_harmless(tmp_path):
    def decorated():
        net = three_units()
        for table in ("bus", "line", "gen", "load", "poly_cost"):
            net[table]["object"] = [threading.Lock() for _ in net[table].index]
            net[table]["built"], net[table]["z"], net[table][7] = pd.Timestamp("2001"), 1j, "seven"
            net[table]["owner"] = pd.Categorical(["a"] * len(net[table]))
        return net

    executor, first, second = Inline(), decorated(), decorated()
    assert study(net=first, folder=tmp_path).res_scopf["cost"].tolist() == pytest.approx(COSTS)
    assert study(net=second, folder=tmp_path, executor=executor).cost == pytest.approx(sum(COSTS))
    assert executor.calls == 0


def test_the_digest_follows_what_the_constraints_say_and_not_how_they_are_written(monkeypatch):
    net, module = three_units(), sys.modules[__name__]
    monkeypatch.setattr(module, "CAP_MW", 30, raising=False)

    def capped(model):
        return [model.p_mw("gen", [0]) <= module.CAP_MW]

    functions = [
        capped,
        lambda model: [model.p_mw("gen", [0]) >= 30],
        lambda model: [model.p_mw("gen", [True, True, False]) <= 30],
        lambda model: [model.p_mw("gen", [0]) == 30],
        lambda model: [model.p_mw("gen", [1]) <= 30],
        lambda model: [model.p_mw("load", [0]) <= 30],
        lambda model: [model.flow_mw("line", [0]) <= 30],
        lambda model: [model.p_mw("gen")[[0, 2]] <= 30],
        lambda model: [model.p_mw("gen")[[1, 2]] <= 30],
        lambda model: [np.array([1, 2, 3]) @ model.p_mw("gen") <= cp.Parameter(value=30)],
        lambda model: [np.array([1, 2, 4]) @ model.p_mw("gen") <= cp.Parameter(value=30)],
        lambda model: [np.array([1, 2, 4]) @ model.p_mw("gen") <= cp.Parameter(value=31)],
    ]
    digests = [constraints_digest(each, net) for each in functions]
    assert len(set(digests)) == len(digests) and digests == [constraints_digest(each, net) for each in functions]
    assert constraints_digest(lambda model: [model.p_mw("gen")[0] <= 30.0], net) == digests[0]
    monkeypatch.setattr(module, "CAP_MW", 30.000001)
    assert constraints_digest(capped, net) not in digests


@pytest.mark.slow
def test_constraints_reach_a_worker_process_and_a_changed_limit_is_never_resumed(tmp_path):
    cap = {"mw": 30.0}
    keywords = {"constraints": lambda model: [model.p_mw("gen", [0]) <= cap["mw"]], "folder": tmp_path}
    assert study(loads([40]), executor=None, **keywords).cost == nets.near(600)
    cap["mw"] = 20.0
    with pytest.raises(ScopfInputError, match="these differ: constraints"):
        study(loads([40]), **keywords)
    with pytest.raises(ScopfInputError, match="not linear"):
        study(constraints=lambda model: [cp.sum_squares(model.p_mw("gen")) <= 1])


def test_a_worker_with_other_constraints_than_the_caller_says_so(monkeypatch):
    monkeypatch.setattr(snapshot, "constraints_digest", lambda *_: "another")
    assert "other constraints in the worker" in study(loads([40]), constraints=lambda _: []).res_scopf["reason"][0]


@pytest.mark.slow
def test_named_contingencies_and_the_tables_of_remedies_are_stored(tmp_path):
    net = nets.corridor(60.0, 60.0)
    create_flowgate(net, [("line", 0, 1.0)], max_p_mw=100.0)
    listed = list_contingencies(net, "branches")
    scenarios = loads([100.0, 100.0]) | {"gen.ramp_mw_per_min": pd.DataFrame({1: [1.0, 2.0]})}
    keywords = {"contingencies": listed, "emergency_factor": np.inf, "corrective_minutes": 15, "folder": tmp_path}
    first, again = (study(scenarios, net, **keywords) for _ in range(2))
    assert first.res_gen.query("element_index == 0")["p_mw"].tolist() == nets.near([75, 90])
    assert first.res_scopf_price["bus"].tolist() == [0, 1, 0, 1] and len(first.res_scopf_action) == 8
    assert list(again) == list(first)
    for name in first:
        pd.testing.assert_frame_equal(again[name], first[name])
    with pytest.raises(ScopfInputError, match="these differ: contingencies"):
        study(scenarios, net, **keywords | {"contingencies": listed.assign(name=["north", "south"])})


@pytest.mark.slow
@pytest.mark.parametrize("coupled", [False, True])
def test_characteristics_reach_the_snapshots_and_the_identity(tmp_path, coupled):
    """The curve triples one of two parallel trafos' reactance, so that one carries a quarter of the load."""
    net = nets.one_bus(0.0, (100.0, 10.0))
    net.load["bus"] = pp.create_bus(net, 20.0)
    for _ in range(2):
        pp.create_transformer_from_parameters(net, 0, 1, 100, net.bus.vn_kv[0], 20, 0, 10, 0, 0, tap_pos=0)
    curve = pp.control.Characteristic(net, [-1.0, 1.0], [30.0, 30.0])
    net.trafo["tap_dependent_impedance"], net.trafo["vk_percent_characteristic"] = [True, False], [0, None]
    net.trafo = net.trafo.drop(columns="tap_dependency_table", errors="ignore")
    keywords = {"workers": 2, "executor": None, "contingencies": [], "coupled": coupled, "step_minutes": 60}
    result = study(loads([40, 80]), net, folder=tmp_path, **keywords)
    assert result.res_trafo["p_hv_mw"].tolist() == nets.near([10, 30, 20, 60])
    curve.y_vals = [20.0, 20.0]
    with pytest.raises(ScopfInputError, match="these differ: net.characteristics"):
        study(loads([40, 80]), net, folder=tmp_path, **keywords)


def test_user_pf_options_reach_the_snapshots():
    pytest.importorskip("casadi")
    pp.set_user_pf_options(net := three_units(), tdpf=True)
    try:
        said = study(loads([40]), net, power_flow="ac", contingencies=[]).res_scopf["reason"][0]
    except ScopfInputError as error:
        said = str(error)
    assert "tdpf" in said


def test_a_folder_without_a_record_of_user_pf_options_resumes_and_then_has_one(tmp_path):
    shutil.copytree(stored_studies.FOLDERS / "revision1-plain", tmp_path / "old")
    net, scenarios, keywords = stored_studies.call("plain")
    pp.set_user_pf_options(net, tolerance_mva=1e-7)
    study(scenarios, net, folder=tmp_path / "old", executor=(executor := Inline()), **keywords)
    assert executor.loads == []
    pp.set_user_pf_options(net, tolerance_mva=1e-6)
    with pytest.raises(ScopfInputError, match="these differ: net.user_pf_options"):
        study(scenarios, net, folder=tmp_path / "old", **keywords)


@pytest.mark.parametrize("keywords", [{}, {"coupled": True, "step_minutes": 60}])
@pytest.mark.parametrize(("writes", "raised"), [(0, ScopfInputError), (2, OSError)])
def test_a_full_disk_names_the_folder_and_the_study_resumes(tmp_path, monkeypatch, keywords, writes, raised):
    left = [None] * writes

    def fsync(_):
        if not left:
            raise OSError(errno.ENOSPC, "No space left on device")
        left.pop()

    with monkeypatch.context() as patch, pytest.raises(raised, match="monday .*No space.*can resume"):
        patch.setattr("os.fsync", fsync)
        study(loads([40, 80]), folder=tmp_path / "monday", **keywords)
    assert study(loads([40, 80]), folder=tmp_path / "monday", **keywords).res_scopf["solved"].all()
