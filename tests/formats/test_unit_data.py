"""Tables of units."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from raw_files import raw_text, read

from pandapower_scopf import ScopfInputError, ScopfWarning, read_unit_data, runscopf_pr

CSV = "bus,id,price,max_p_mw,committable,min_up_h\n10,1,10.5,120,yes,4\n20,1,30,,,\n20,B,20,50,no,\n"


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return read(tmp_path_factory.mktemp("units"), raw_text())


@pytest.fixture
def net(stored):
    return copy.deepcopy(stored)


@pytest.fixture
def merge(net, tmp_path):
    def run(content):
        if isinstance(content, pd.DataFrame):
            content.to_excel(path := tmp_path / "units.xlsx", index=False, startrow=2)
        else:
            (path := tmp_path / "units.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_unit_data(path, net)

    return run


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        ("Units 2030\n\n" + CSV.swapcase().replace(",", ";").replace(".", ",").replace("\n", "\r\n\r\n")).encode(
            "utf-16"
        ),
        CSV.replace("bus,id,price,max_p_mw", "Bus No.,Unit ID,Marginal cost ($/MWh),Pmax [MW]").replace("p_h", "p"),
        pd.DataFrame(
            {
                "Name": ["10 north unit 1", "20 A, B/C unit 1", "20 A, B/C unit B"],
                "cp1_eur_per_mw": [10.5, 30, 20],
                "max_p_mw": [120, None, 50],
                "committable": [True, None, False],
                "min_up_h": [4, None, None],
            }
        ),
    ],
    ids=["plain", "saved otherwise", "other headings", "workbook by name"],
)
def test_the_table_reaches_the_net_and_the_dispatch(net, merge, content):
    assert merge(content).element_index.tolist() == [0, 1, 2]
    assert net.gen.max_p_mw.tolist() == [120, 300, 50] and net.gen.committable.tolist() == [True, False, False]
    np.testing.assert_array_equal(net.gen.min_up_h, [4, np.nan, np.nan])
    assert runscopf_pr(net, contingencies=[]).cost == pytest.approx(120 * 10.5 + 50 * 20 + 30 * 30)


def test_a_price_replaces_a_curve_and_other_tables_can_be_named(net, merge):
    pp.create_pwl_cost(net, 0, "gen", [[0, 300, 99]])
    pp.create_poly_cost(net, 0, "gen", 0, cp0_eur=-500, check=False)
    pp.create_poly_costs(net, [1, 2], "gen", [1, 2], cp0_eur=7)
    merge("element,index,price,corrective\ngenerator,0,11,\ngen,1,12,false\nload,0,-50,")
    assert net.pwl_cost.empty and net.gen.corrective.tolist() == [True, False, True]
    assert net.poly_cost[["et", "cp0_eur", "cp1_eur_per_mw"]].values.tolist() == [
        ["gen", 0, 11],
        ["gen", 7, 12],
        ["gen", 7, 2],
        ["load", 0, -50],
    ]


def test_what_matched_nothing_is_reported(merge):
    with pytest.warns(ScopfWarning) as heard:
        matches = merge("bus,id,price,Pmax (kW)\n10,1,5,1\n20,7,5,1")
    said = " ".join(str(warning.message) for warning in heard)
    assert "matches row 3 (20 7)" in said and "column D (Pmax (kW))" in said and "no cost for 20 A, B/C unit 1" in said
    assert matches.element.tolist() == ["gen", None]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("bus,price\n10,1\n20,5", "row 3: it fits gen 1, gen 2"),
        (CSV + "10,1,3", "row 5: row 2 is for the same unit"),
        (CSV.replace("yes", "perhaps"), "row 2, column E"),
        (CSV.replace("min_up_h", "cost"), "both give cp1_eur_per_mw"),
        ("name,bus,id,price\n10 NORTH unit 1,20,B,1", "belong to different units"),
        ("price,max_p_mw\n1,2", "needs a header with name, or bus and id"),
    ],
)
def test_faults_change_nothing(net, stored, merge, content, message):
    with pytest.raises(ScopfInputError, match=message):
        merge(content)
    assert net.gen.equals(stored.gen) and net.poly_cost.empty


def test_a_percentage_follows_the_column_that_it_goes_to(net, merge):
    pp.create_storage(net, 30, 0, 10)
    with pytest.warns(ScopfWarning, match=r"units.csv, column E \(ramp\): a percentage is not taken of any rating"):
        merge("bus,id,droop,gamma,ramp,efficiency,self-discharge\n10.0,1.0,5 %,20%,5%,,\n30,1,,,,90 %,2 %")
    assert net.gen.loc[0, ["droop_percent", "gamma"]].tolist() == [5, 0.2]
    assert net.storage.loc[0, ["efficiency_percent", "self-discharge_percent_per_day"]].tolist() == [90, 2]


def test_a_net_of_the_wrong_type_is_named_by_its_argument():
    with pytest.raises(ScopfInputError, match="^net must be a pandapower net; got str"):
        read_unit_data("units.csv", "case9")
