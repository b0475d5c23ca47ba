"""Units from the element tables: who is dispatched, who responds, and within which limits."""

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..arrays import Flags, Floats, Ints
from ..options import Options
from ..problem.problem import NO_REAL_LIMIT_MW, USUAL_RESPONSE_S
from .columns import RAMPS
from .commitment import GENERATING, check_commitment, committable_rows
from .dclines import dcline_ends
from .faults import AMOUNT, Reader
from .frequency import cover_columns, frequency_columns, own_gammas, refuse_governors
from .tables import flags, in_service, numbers

#: A unit's injection is this times the power in its table.
SIGN = {"ext_grid": 1.0, "gen": 1.0, "sgen": 1.0, "load": -1.0, "storage": -1.0, "dcline": -1.0}
#: Tables whose fixed rows can be lost in a contingency.
FIXED_TABLES = ("load", "sgen", "storage", "motor", "ward", "xward", "shunt", "asymmetric_load", "asymmetric_sgen")


def fixed_injections(net: pandapowerNet, name: str) -> Floats:
    """What each row of one of ``FIXED_TABLES`` injects at its set point."""
    table = net[name]
    if name == "motor":
        power = table["pn_mech_mw"] * table["loading_percent"] / table["efficiency_percent"] * table["scaling"]
    elif name == "shunt":
        power = _shunt_power(net)
    elif name.endswith("ward"):
        power = table["ps_mw"] + table["pz_mw"]
    elif name.startswith("asymmetric"):
        power = (table["p_a_mw"] + table["p_b_mw"] + table["p_c_mw"]) * table["scaling"]
    else:
        power = table["p_mw"] * table["scaling"]
    return power.to_numpy(dtype=float) * (1.0 if name.endswith("sgen") else -1.0)


def _shunt_power(net: pandapowerNet) -> pd.Series:
    """At its bus's rated voltage, and from its characteristic if it has one."""
    table = net.shunt
    power = numbers(table, "p_mw") * numbers(table, "step")
    if (tabular := flags(table, "step_dependency_table", False)).any():
        steps = net["shunt_characteristic_table"]
        keys = zip(numbers(steps, "id_characteristic"), numbers(steps, "step"), strict=True)
        by_step = dict(zip(keys, np.nan_to_num(numbers(steps, "p_mw")), strict=True))
        own = zip(numbers(table, "id_characteristic_table"), numbers(table, "step"), strict=True)
        power = np.where(tabular, [by_step.get(key, 0.0) for key in own], power)
    ratio = numbers(net.bus.loc[table["bus"]], "vn_kv") / numbers(table, "vn_kv")
    return pd.Series(power * np.where(np.isnan(ratio), 1.0, ratio) ** 2, table.index)


def read_units(net: pandapowerNet, options: Options, faults: list[str], notes: list[str]) -> pd.DataFrame:
    """A row per unit in service, in injections. A dcline is two rows: its from and its to end."""

    def reader(name: str) -> Reader:
        return Reader(name, net[name], faults, notes, in_service(net, name))

    tables = ("ext_grid", "gen", "sgen", "load", "storage")
    parts = [_table_units(reader(name), net.f_hz, options) for name in tables]
    for name in ("dcline", *FIXED_TABLES):
        if name not in tables and len(net[name]):
            committable_rows(reader(name))
            refuse_governors(reader(name))
    for end in dcline_ends(reader("dcline")):
        ramps = {column: np.where(end["sends"], rate, np.inf) for column, rate in ramp_columns(net.dcline).items()}
        parts.append(_frame("dcline", net.dcline, in_service(net, "dcline"), **end, **ramps))
    return pd.DataFrame({column: np.concatenate([part[column] for part in parts]) for column in parts[0]})


def _frame(name: str, table: pd.DataFrame, chosen: Flags, **columns: object) -> dict[str, np.ndarray]:
    """The unit columns for the ``chosen`` rows of a table."""
    defaults = {
        "element": np.array(name, dtype=object),
        "index": table.index.to_numpy(dtype=np.int64),
        "sign": SIGN[name],
        "end": 0,
        "slack": False,
        "response_mw": 0.0,
        "capacity_mw": 0.0,
        "responds_by_default": False,
        "own_gamma": False,
        "infinite": False,
        "committable": False,
        "can_run": True,
        "holds_reserve": False,
        "damps": False,
        "inertia_mws": 0.0,
        "response_s": USUAL_RESPONSE_S,
        "sells_response": False,
        "response_price": 0.0,
        "cover_up_mw": np.inf,
        "cover_down_mw": np.inf,
        "any_charge": False,
        "sends": False,
        "reverse_mw": 0.0,
        **ramp_columns(table),
        "initial_p_mw": numbers(table, "initial_p_mw"),
        "initial_h": numbers(table, "initial_h"),
        "least_on_mw": columns["lower_mw"],
        "most_on_mw": columns["upper_mw"],
    }
    return {key: np.full(len(table), value)[chosen] for key, value in (defaults | columns).items()}


def ramp_columns(table: pd.DataFrame) -> dict[str, Floats]:
    """Infinite where there is no limit, and where the value is of no use: ``ramp_faults`` names those."""
    up, down = (numbers(table, column) for column in RAMPS)
    up = np.where(up >= 0, up, np.inf)
    return dict(zip(RAMPS, (up, np.where(down >= 0, down, up)), strict=True))


def ramp_rates(units: pd.DataFrame, direction: int) -> Floats:
    """(G,) MW per minute at which each injection can move in a direction. The columns go by their table's sign."""
    rises = direction * np.where(units["end"] == 1, 1.0, units["sign"]) > 0
    return np.where(rises, units[RAMPS[0]], units[RAMPS[1]])


def _table_units(reader: Reader, f_hz: float, options: Options) -> dict[str, np.ndarray]:
    name, table, live = reader.name, reader.table, reader.used
    dispatchable = flags(table, "controllable", name == "gen") | (name == "ext_grid")
    by_default = dispatchable & (name in ("gen", "ext_grid", "sgen"))
    own_gamma = own_gammas(reader, f_hz, options.max_deviation_hz)
    share = np.where(np.isnan(own_gamma), (1.0 if options.gamma is None else options.gamma) * by_default, own_gamma)
    ranged = live & (dispatchable | (share > 0))
    slack = flags(table, "slack", False) if name == "gen" else np.full(len(table), name == "ext_grid")
    minimum, maximum = _limits(reader.only(ranged), dispatchable, slack)
    set_point = _set_points(reader.only(~dispatchable))

    infinite = np.isinf(maximum) & slack
    capacity = reader.only(ranged).numbers("capacity_mw", AMOUNT)
    capacity = np.where(ranged & ~infinite, np.where(np.isnan(capacity), maximum, capacity), 0.0).clip(0.0)
    unsized = np.isinf(capacity)  # a gen with no limit and no capacity, of which a response would be a share
    message = "gamma is a share of the capacity, and it has none; set max_p_mw or capacity_mw, or set gamma to 0."
    reader.fault(unsized & (own_gamma > 0), message)
    reader.note(
        unsized,
        "no max_p_mw and no sn_mva, so the output is unlimited, as in rundcopp, and there is no primary response. "
        "Set max_p_mw, or set controllable to False to hold p_mw.",
    )
    capacity[unsized] = 0.0
    if name == "storage":
        reader.note(
            (share > 0) & np.isnan(numbers(table, "capacity_mw")) & (maximum != -minimum),
            "the response is gamma times max_p_mw, which is the limit on charging and differs from that on "
            "discharging. Set capacity_mw to the power that gamma is a share of.",
        )
    lower, upper = np.where(dispatchable, minimum, set_point), np.where(dispatchable, maximum, set_point)
    # A fixed unit set beyond a limit has no room on that side, and does not jump back.
    minimum = np.where(ranged, np.minimum(minimum, lower), lower)
    maximum = np.where(ranged, np.maximum(maximum, upper), upper)
    response_mw = share * capacity
    own = frequency_columns(reader, response_mw)
    if name == "storage":
        corrects = dispatchable & (options.corrective_minutes is not None)
        own |= cover_columns(reader.only((response_mw > 0) | corrects), options.sustain_minutes)
    damping = (options.load_damping_percent_per_hz or 0.0) * (options.max_deviation_hz or 0.0) / 100
    damps = live & ~ranged & (set_point > 0) & (name == "load" and damping > 0)
    if damps.any():  # such a load never saturates, since it has room for its response to a full signal
        response_mw = np.where(damps, damping * set_point, response_mw)
        own["response_s"] = np.where(damps, USUAL_RESPONSE_S, own["response_s"])
        minimum, maximum = minimum - response_mw * damps, maximum + response_mw * damps
    if SIGN[name] < 0:
        lower, upper, minimum, maximum = -upper, -lower, -maximum, -minimum
    committable = committable_rows(reader)
    check_commitment(reader.only(committable), lower, upper)
    return _frame(
        name,
        table,
        ranged | (live & (committable | damps | (own["inertia_mws"] > 0) | (name == "gen"))),
        bus=table["bus"].to_numpy(dtype=np.int64),
        dispatchable=dispatchable,
        slack=slack,
        lower_mw=np.where(committable, np.minimum(lower, 0.0), lower),
        upper_mw=np.where(committable, np.maximum(upper, 0.0), upper),
        least_on_mw=lower,
        most_on_mw=upper,
        committable=committable,
        holds_reserve=dispatchable & (name in GENERATING),
        min_mw=minimum,
        max_mw=maximum,
        damps=damps,
        **own,
        response_mw=response_mw,
        capacity_mw=capacity,
        responds_by_default=by_default,
        own_gamma=~np.isnan(own_gamma),
        infinite=infinite,
    )


def _limits(reader: Reader, dispatchable: Flags, slack: Flags) -> tuple[Floats, Floats]:
    """An ext_grid needs no limits, nor does a dispatchable gen. A slack without ``max_p_mw`` is an infinite bus."""
    name, table = reader.name, reader.table
    minimum, maximum, rated = numbers(table, "min_p_mw"), numbers(table, "max_p_mw"), numbers(table, "sn_mva")
    usable = np.isfinite(rated) & (rated > 0) & (name != "ext_grid")
    optional = dispatchable & (name in ("gen", "ext_grid"))

    def from_rating(limit: Floats, column: str, sign: float) -> Floats:
        missing = np.isnan(limit) | (limit == sign * np.inf)
        lacking = missing & ~usable & ~optional
        responds = numbers(table, "gamma") > 0
        for wrong, other in (
            (lacking & ~responds, "set controllable to False"),
            (lacking & responds & dispatchable, "set controllable to False and gamma to 0"),
            (lacking & responds & ~dispatchable, "set gamma to 0"),
        ):
            reader.fault(wrong, f"no finite {column} and no sn_mva; set {column}, or {other}.")
        reader.note(missing & usable, f"no {column}, so sn_mva is used.")
        return np.select([~missing, usable, optional], [limit, sign * rated, sign * np.inf], sign * NO_REAL_LIMIT_MW)

    maximum = from_rating(maximum, "max_p_mw", 1.0)
    if name == "storage":
        minimum = from_rating(minimum, "min_p_mw", -1.0)
    infinite = slack & (maximum == np.inf)
    minimum = np.select([~np.isnan(minimum), infinite | (name == "ext_grid")], [minimum, -np.inf], 0.0)
    reader.note(
        infinite & (name == "gen"),
        "a slack without max_p_mw or sn_mva is an infinite bus, like an ext_grid: it makes up every loss alone. "
        "Set max_p_mw if it is a power plant.",
    )
    reader.fault(~optional & (minimum == -np.inf), "min_p_mw must be finite.")
    wrong = (minimum > maximum) | (minimum == np.inf) | (maximum == -np.inf)
    reader.fault(wrong, "min_p_mw is above max_p_mw; correct one of them.")
    return np.where(wrong, 0.0, minimum), np.where(wrong, 0.0, maximum)


def _set_points(reader: Reader) -> Floats:
    """``p_mw * scaling``. Gaps are filled in the working copy, where they would spread through pandapower's sums."""
    table = reader.table
    if reader.name == "ext_grid":
        return np.zeros(len(table))
    for column, filler in (("p_mw", 0.0), ("scaling", 1.0)):
        missing = ~np.isfinite(numbers(table, column))
        reader.fault(missing, f"{column} is NaN or infinite; give it a value.")
        if missing.any():
            table[column] = np.where(missing, filler, numbers(table, column))
    return numbers(table, "p_mw") * numbers(table, "scaling")


def slack_order(units: pd.DataFrame) -> Ints:
    """The units' positions, from the best to the worst choice of a slack.

    An infinite bus comes first, then the net's other slacks in their order, then gens, then any unit, by capacity.
    """
    element, slack, infinite, capacity = (
        units[column].to_numpy() for column in ("element", "slack", "infinite", "capacity_mw")
    )
    return np.lexsort((-capacity * ~slack, element != "gen", element != "ext_grid", ~slack, ~infinite))


def island_slacks(units: pd.DataFrame, unit_island: Ints) -> tuple[Ints, Ints]:
    """The islands that have a unit, and the position of the best slack in each."""
    order = slack_order(units)
    islands, first = np.unique(unit_island[order], return_index=True)
    return islands, order[first]
