"""Build a pandapower net from per-unit data, table by table. The MATPOWER and PSS/E readers share this."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ..net.tables import TABLES
from ..network.network import components

UNRATED_MVA = 1e5
"""The nameplate of a branch without ratings. It sets no limit and keeps ``loading_percent`` near zero."""

ZERO_REACTANCE_PU = 1e-6
"""Stands in for x = 0, for which no DC model exists."""

UNKNOWN_KV = 1.0
"""Stands in for a base voltage of 0. Per-unit results do not depend on it."""

ZIP_COLUMNS = ("const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent")
_COEFFICIENTS = ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2", "cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2")
#: What pandapower needs in each table, and the files do not say.
_DEFAULTS: dict[str, dict[str, Any]] = {
    "bus": {"type": "b"},
    "load": {"scaling": 1.0, "type": "wye", "controllable": False} | dict.fromkeys(ZIP_COLUMNS, 0.0),
    "shunt": {"step": 1, "max_step": 1, "step_dependency_table": False},
    "gen": {"scaling": 1.0, "slack": False, "slack_weight": 0.0, "controllable": True},
    "sgen": {"scaling": 1.0, "type": "wye", "controllable": False},
    "storage": {"scaling": 1.0, "controllable": False},
    "switch": {"et": "b", "z_ohm": 0.0},
    "line": {"length_km": 1.0, "g_us_per_km": 0.0, "type": "ol", "parallel": 1, "df": 1.0},
    "trafo": {"parallel": 1, "df": 1.0, "tap_changer_type": "Ratio", "tap_dependency_table": False}
    | {"tap_neutral": 0, "tap_min": -1, "tap_max": 1, "tap_step_degree": 0.0},
    "poly_cost": dict.fromkeys(_COEFFICIENTS, 0.0),
    "pwl_cost": {"power_type": "p"},
}
#: The admittances to ground that a branch may have besides its charging, in pu. They are 0 if not given.
_ADMITTANCES = ("y_from", "y_to", "y_magnetising")


def add_rows(net: pp.pandapowerNet, table: str, rows: int, **columns: Any) -> None:
    """Append rows to a table in one step, in pandapower's column order and types."""
    old = net[table]
    if rows == 0 and len(old):
        return
    values = {name: value.to_numpy() if isinstance(value, pd.Series) else value for name, value in columns.items()}
    first = old.index.max() + 1 if len(old) else 0
    new = pd.DataFrame(_DEFAULTS.get(table, {}) | values, index=np.arange(first, first + rows))
    for name in old.columns.difference(new.columns):
        new[name] = None if old[name].dtype == object else False if old[name].dtype == bool else np.nan
    new = new[[*old.columns, *new.columns.difference(old.columns, sort=False)]].astype(old.dtypes.to_dict())
    net[table] = pd.concat([old, new]) if len(old) else new


def at_buses(net: pp.pandapowerNet, column: str, buses: Any) -> np.ndarray:
    return net.bus[column].loc[buses].to_numpy()


def add_shunts(net: pp.pandapowerNet, bus: Any, admittance_mva: Any, **columns: Any) -> None:
    """``admittance_mva`` is G + jB at 1 pu voltage, so a capacitor's is positive."""
    admittance = np.asarray(admittance_mva, dtype=complex)
    kv = at_buses(net, "vn_kv", bus)
    add_rows(net, "shunt", len(bus), bus=bus, p_mw=admittance.real, q_mvar=0.0 - admittance.imag, vn_kv=kv, **columns)


# Branches


def add_branches(net: pp.pandapowerNet, branch: pd.DataFrame, kept: Sequence[str]) -> None:
    """Add each row to the ``table`` that it names: line, trafo or impedance. The columns ``kept`` go with it.

    The model is MATPOWER's: an ideal transformer of ``ratio`` and ``angle`` at ``from_bus``, and then ``r``, ``x`` and
    ``b`` in pu. ``normal_mva`` and ``emergency_mva`` are 0 or infinite for no limit. Only an impedance can hold
    ``y_from`` and ``y_to``, and only a trafo ``y_magnetising``, which lies behind the ideal transformer.
    """
    branch = branch.assign(**{name: 0j for name in _ADMITTANCES if name not in branch})
    branch["from_kv"], branch["to_kv"] = (at_buses(net, "vn_kv", branch[end]) for end in ("from_bus", "to_bus"))
    branch["x"] = branch.x.replace(0.0, ZERO_REACTANCE_PU)
    normal, emergency = (branch[rating].replace([0.0, np.inf], np.nan) for rating in ("normal_mva", "emergency_mva"))
    branch["sn_mva"] = normal.fillna(emergency).fillna(UNRATED_MVA)
    branch["max_loading_percent"] = 100 * (normal / branch.sn_mva)
    branch["max_loading_percent_nminus1"] = 100 * (emergency / branch.sn_mva)
    common = ["name", "in_service", "max_loading_percent", "max_loading_percent_nminus1", *kept]
    for table, columns_of in (("line", _line_columns), ("trafo", _trafo_columns), ("impedance", _impedance_columns)):
        rows = branch[branch.table == table]
        if len(rows) or table != "impedance":
            add_rows(net, table, len(rows), **(dict(rows[common].items()) | columns_of(net, rows)))
    # As a magnetising branch, charging could only be inductive, and pandapower's T model would change the reactance.
    charged = branch[(branch.table == "trafo") & (branch.b != 0)]
    half = 0.5j * charged.b * net.sn_mva
    for bus, admittance in ((charged.from_bus, half / charged.ratio**2), (charged.to_bus, half)):
        add_shunts(net, bus, admittance, name="charging of " + charged["name"], in_service=charged.in_service)


def _line_columns(net: pp.pandapowerNet, branch: pd.DataFrame) -> dict[str, Any]:
    base_ohm = branch.from_kv**2 / net.sn_mva
    return {
        "from_bus": branch.from_bus,
        "to_bus": branch.to_bus,
        "r_ohm_per_km": branch.r * base_ohm,
        "x_ohm_per_km": branch.x * base_ohm,
        "c_nf_per_km": branch.b / base_ohm / (2 * np.pi * net.f_hz) * 1e9,
        "max_i_ka": branch.sn_mva / (np.sqrt(3) * branch.from_kv),
    }


def _impedance_columns(net: pp.pandapowerNet, branch: pd.DataFrame) -> dict[str, Any]:
    own_base = branch.sn_mva / net.sn_mva
    at_from, at_to = (((branch[end] + 0.5j * branch.b) / own_base).to_numpy() for end in ("y_from", "y_to"))
    return {
        "from_bus": branch.from_bus,
        "to_bus": branch.to_bus,
        "sn_mva": branch.sn_mva,
        **dict.fromkeys(("rft_pu", "rtf_pu"), branch.r * own_base),
        **dict.fromkeys(("xft_pu", "xtf_pu"), branch.x * own_base),
        "gf_pu": at_from.real,
        "bf_pu": at_from.imag,
        "gt_pu": at_to.real,
        "bt_pu": at_to.imag,
        "max_loading_percent": branch.max_loading_percent.fillna(0.0),  # NaN would hold an impedance to 100 %
    }


def _trafo_columns(net: pp.pandapowerNet, branch: pd.DataFrame) -> dict[str, Any]:
    """Windings are rated at their buses' voltages, so 100 % loading is ``sn_mva`` on either side.

    The off-nominal ratio is one step of a tap changer on the file's from side.
    """
    from_hv = branch.from_kv >= branch.to_kv
    percent = 100 * branch.sn_mva / net.sn_mva
    magnetising_mva = branch.y_magnetising.to_numpy() * net.sn_mva
    columns = {
        "hv_bus": branch.from_bus.where(from_hv, branch.to_bus),
        "lv_bus": branch.to_bus.where(from_hv, branch.from_bus),
        "sn_mva": branch.sn_mva,
        "vn_hv_kv": np.maximum(branch.from_kv, branch.to_kv),
        "vn_lv_kv": np.minimum(branch.from_kv, branch.to_kv),
        "vk_percent": np.sign(branch.x) * np.hypot(branch.r, branch.x) * percent,
        "vkr_percent": branch.r * percent,
        "pfe_kw": 1000 * magnetising_mva.real,
        "i0_percent": 100 * np.abs(magnetising_mva) / branch.sn_mva,
        "shift_degree": np.where(from_hv, branch.angle, 0.0 - branch.angle),
        "tap_side": np.where(from_hv, "hv", "lv"),
        "tap_pos": np.sign(branch.ratio - 1),
        "tap_step_percent": 100 * (branch.ratio - 1).abs(),
    }
    for angle in ("angle_degree", "shift_degree"):  # a range of angles is mirrored if the ends change places
        if f"min_{angle}" in branch:
            lowest, highest = branch[f"min_{angle}"], branch[f"max_{angle}"]
            columns[f"min_{angle}"] = lowest.where(from_hv, -highest)
            columns[f"max_{angle}"] = highest.where(from_hv, -lowest)
    return columns


# Voltage set points and slacks, once all elements are there


def share_set_points(net: pp.pandapowerNet, tied: Any = ()) -> None:
    """pandapower demands one set point at each node. That of its last unit in service counts, or else a DC line's.

    Closed switches make one node of their buses, and so do the pairs of buses that are ``tied``.
    """
    node = _joined(net, [_closed_switches(net), np.reshape(tied, (-1, 2))])
    holders = [(net.dcline, "from_bus", "vm_from_pu"), (net.dcline, "to_bus", "vm_to_pu"), (net.gen, "bus", "vm_pu")]
    wishes = pd.concat(
        pd.DataFrame({"node": node[table[bus]].to_numpy(), "vm_pu": table[vm], "in_service": table.in_service})
        for table, bus, vm in holders
    )
    last = wishes.sort_values("in_service", kind="stable").groupby("node").vm_pu.last()
    for table, bus, vm in holders:
        vm_pu = last.reindex(node[table[bus]]).to_numpy(dtype=float)
        table[vm] = np.where(vm_pu > 0, vm_pu, 1.0)


def choose_slacks(net: pp.pandapowerNet, reference_buses: Any) -> None:
    """In each island, the first unit in service at a reference bus; failing that, the largest one.

    pandapower leaves out an island without a slack, so one that only DC lines supply gets a slack of 0 MW.
    """
    island = islands(net)
    running = net.gen[net.gen.in_service]
    at_reference = running.bus.isin(reference_buses).to_numpy()
    ranked = running.iloc[np.lexsort((np.where(at_reference, 0.0, -running.max_p_mw), ~at_reference))]
    net.gen["slack"] = net.gen.index.isin(ranked.index[~island[ranked.bus].duplicated().to_numpy()])
    dcline = net.dcline[net.dcline.in_service]
    ends = pd.Series(dcline[["vm_from_pu", "vm_to_pu"]].values.ravel(), dcline[["from_bus", "to_bus"]].values.ravel())
    ends = ends[~island[ends.index].isin(island[running.bus]).to_numpy()]
    ends = ends.iloc[np.unique(island[ends.index], return_index=True)[1]]
    add_angle_references(net, ends.index, ends, slack=True)


def add_angle_references(net: pp.pandapowerNet, buses: Any, vm_pu: Any, slack: bool) -> None:
    """Gens that can balance a power flow, and of which the optimiser can take nothing."""
    add_rows(
        net,
        "gen",
        len(buses),
        name=[f"angle reference at bus {bus}" for bus in at_buses(net, "name", buses)],
        bus=buses,
        vm_pu=vm_pu,
        slack=slack,
        in_service=True,
        **dict.fromkeys(("p_mw", "min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"), 0.0),
    )


def islands(net: pp.pandapowerNet) -> pd.Series:
    """The number of each bus's synchronous island."""
    tables = ("line", "impedance", "trafo")
    pairs = [net[table].loc[net[table].in_service, TABLES[table][0]].to_numpy() for table in tables]
    return _joined(net, [*pairs, _closed_switches(net)])


def unsupplied_buses(net: pp.pandapowerNet) -> np.ndarray:
    """For each bus, whether it is in service in an island without a slack."""
    island = islands(net)
    return (net.bus.in_service & ~island.isin(island[net.gen.bus[net.gen.slack]])).to_numpy()


def _closed_switches(net: pp.pandapowerNet) -> np.ndarray:
    return net.switch.loc[net.switch.closed, ["bus", "element"]].to_numpy()


def _joined(net: pp.pandapowerNet, pairs: list[np.ndarray]) -> pd.Series:
    ends = (net.bus.index.get_indexer(end) for end in np.vstack(pairs).astype(np.int64).T)
    return pd.Series(components(len(net.bus), *ends), net.bus.index)
