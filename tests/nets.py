"""Builders of tiny nets whose answers can be worked out by hand, and a replay by pandapower's power flow."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

_EMPTY = pp.create_empty_network()
#: Any warning fails the test, but for the one about branches without a limit, which many nets have on purpose.
STRICT_WARNINGS = pytest.mark.filterwarnings(
    "error::pandapower_scopf.ScopfWarning", "error::RuntimeWarning", "ignore:.*not checked for overloads"
)


def buses(count, vn_kv=110.0, index=None):
    net = copy.deepcopy(_EMPTY)
    pp.create_buses(net, count, vn_kv, index=index)
    return net


def line(net, a, b, rating_mw=1000.0, x_ohm=10.0, **columns):
    """A line that is loaded to 100 % by ``rating_mw`` per circuit."""
    max_i_ka = rating_mw / np.sqrt(3) / net.bus.vn_kv[a]
    columns.setdefault("max_loading_percent", 100.0)
    return pp.create_line_from_parameters(net, a, b, 1.0, 0.01 * abs(x_ohm), x_ohm, 0.0, max_i_ka, **columns)


def trafo(net, hv, lv, sn_mva, vk_percent=10.0, **columns):
    rated = {"vn_hv_kv": net.bus.vn_kv[hv], "vn_lv_kv": net.bus.vn_kv[lv], "max_loading_percent": 100.0}
    lossless = {"vkr_percent": 0.0, "pfe_kw": 0.0, "i0_percent": 0.0}
    return pp.create_transformer_from_parameters(
        net, hv, lv, sn_mva, vk_percent=vk_percent, **(rated | lossless | columns)
    )


def trafo3w(net, hv, mv, lv, sn_mva=(200.0, 200.0, 20.0), **columns):
    vn_kv = net.bus.vn_kv[[hv, mv, lv]]
    columns.setdefault("max_loading_percent", 100.0)
    return pp.create_transformer3w_from_parameters(
        net, hv, mv, lv, *vn_kv, *sn_mva, 10.0, 10.0, 10.0, 0.0, 0.0, 0.0, 0.0, 0.0, **columns
    )


def unit(net, bus, max_p_mw, price=None, table="gen", **columns):
    """A dispatchable row of ``table``, from 0 to ``max_p_mw``, at ``price`` per MW."""
    columns = {"min_p_mw": 0.0, "max_p_mw": max_p_mw} | columns
    if table != "ext_grid":
        columns = {"p_mw": 0.0, "controllable": True} | columns
    if table == "storage":
        columns["max_e_mwh"] = 1.0
    index = getattr(pp, f"create_{table}")(net, bus, **columns)
    if price is not None:
        pp.create_poly_cost(net, index, table, price)
    return index


def dcline(net, a, b, max_p_mw, loss_percent=0.0, loss_mw=0.0, p_mw=0.0, vm_pu=1.0):
    return pp.create_dcline(net, a, b, p_mw, loss_percent, loss_mw, vm_pu, vm_pu, max_p_mw=max_p_mw)


def two_zones(count=2, load_mw=100.0, vn_kv=110.0):
    """Gen 0 at bus 0 costs 10; gen 1 costs 30 and sits with the load at bus 1. There are no branches yet."""
    net = buses(count, vn_kv)
    unit(net, 0, 2 * load_mw, 10.0, slack=True)
    unit(net, 1, 2 * load_mw, 30.0)
    pp.create_load(net, 1, load_mw)
    return net


def corridor(*ratings_mw, **columns):
    """``two_zones`` joined by lines of equal reactance."""
    net = two_zones()
    for rating_mw in ratings_mw:
        line(net, 0, 1, rating_mw, **columns)
    return net


def one_bus(load_mw, *units):
    """A gen for each ``(max_p_mw, price)``."""
    net = buses(1)
    pp.create_load(net, 0, load_mw)
    for number, (max_p_mw, price) in enumerate(units):
        unit(net, 0, max_p_mw, price, slack=number == 0)
    return net


def dcopf(net, **keywords):
    return pp.runscopf_pr(net, contingencies=[], **keywords)


def near(expected, tolerance=1e-4):
    return pytest.approx(expected, abs=tolerance, rel=1e-6, nan_ok=True)


def moved(net, contingency, element="gen"):
    """The rows of ``res_scopf_dispatch`` for one contingency and table, by the table's index."""
    table = net.res_scopf_dispatch
    return table[(table.contingency == contingency) & (table.element == element)].set_index("element_index")


def worst_loading(net):
    return pd.concat([net[f"res_{name}"].loading_percent for name in ("line", "trafo", "trafo3w")]).max()


def check_by_rundcpp(net, result):
    """Each post-outage state must balance by itself, and show the reported loading. Voltages must be 1 pu."""
    for number, row in net.res_scopf_contingency.iterrows():
        if row.status.startswith("skipped"):
            continue
        after = result.post_contingency_net(number)
        pp.rundcpp(after, numba=False)
        gens = after.gen[after.gen.in_service]
        assert after.res_gen.p_mw[gens.index].tolist() == near(gens.p_mw.tolist()), row["name"]
        for index, p_mw in moved(net, number, "ext_grid").p_mw.items():
            assert not after.ext_grid.in_service[index] or after.res_ext_grid.p_mw[index] == near(p_mw), row["name"]
        if row.worst_element in ("line", "trafo", "trafo3w"):
            assert np.nan_to_num(worst_loading(after)) == near(row.max_loading_percent), row["name"]
