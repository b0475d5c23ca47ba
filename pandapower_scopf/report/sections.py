"""The sections of the report of one run: short tables with headings in words, and the plots."""

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..arrays import Ints
from ..dc.state import State
from .document import Chart, Section, headed
from .instructions import instructions, settings, switchings
from .phrases import Tables, by_size
from .plots.actions import draw_actions
from .plots.bounds import draw_bounds
from .plots.frequency import deepest_dip, draw_frequency
from .plots.geodata import drawing
from .plots.loading import draw_loading
from .plots.maps import draw_grid, draw_prices
from .tables import GIVEN_UP
from .tables.commitment import at_a_loss
from .tables.contingencies import INHERITED, NEW, WORSE
from .tables.instructions import TURN
from .tables.remedies import moved_from_schedule

#: The columns of ``res_scopf_contingency`` that a run has where its data allow.
FREQUENCY = {"deviation_hz": "Steady deviation [Hz]", "nadir_hz": "Nadir [Hz]", "rocof_hz_per_s": "RoCoF [Hz/s]"}
#: Each new value stands beside its change.
CHANGES = {
    "p_mw": "New power [MW]",
    "delta_p_mw": "Change [MW]",
    "shift_degree": "New shift [degrees]",
    "delta_shift_degree": "Change [degrees]",
}
WHY_AT_A_LOSS = (
    "The price at its bus does not cover such a unit's running cost. Where no limit is named, the prices show none: "
    "a limit may break without the unit and have room with it, or a stop and a new start may cost more."
)
_EFFECTS = {NEW: "new overload", WORSE: "nominal overload made worse", INHERITED: "nominal overload, no worse"}
#: Where no branch is at its limit, this many of the nearest are shown.
_FEWEST_BRANCHES = 5


def sections(tables: Tables) -> list[Section]:
    """Those that have any rows, in the order in which a reader needs them."""
    makers = (
        _outages,
        _constraints,
        _commitment,
        _losing_units,
        _redispatch,
        switchings,
        _shifters,
        instructions,
        settings,
        _frequency,
        _branches,
        _flowgates,
    )
    return [section for make in makers if len((section := make(tables)).rows)]


def plots(net: pandapowerNet, history: pd.DataFrame, state: State, position: Ints) -> Section:
    """``net`` holds the ``res_scopf*`` tables, and ``position`` is each contingency's in the state's problem."""

    def draw_dip(ax: Any) -> None:
        number = deepest_dip(net)
        draw_frequency(net["res_scopf_contingency"].loc[number], state, int(position[number]), ax)

    drawn, run = cache(partial(drawing, net)), net["res_scopf"].iloc[0]
    charts = [
        Chart("How near each branch comes to its limit, at worst.", lambda ax: draw_grid(net, "limit", ax, drawn())),
        Chart("What one more MW of demand costs at each bus.", lambda ax: draw_prices(net, "lam_p", ax, drawn())),
        Chart("What the operator is to do.", partial(draw_actions, net, None)),
        Chart("Each branch's loading before and after outages. Dotted lines are limits.", partial(draw_loading, net)),
        Chart("The deepest dip of the frequency, by straight ramps and not by a dynamic simulation.", draw_dip),
        Chart("How the search closed in on the cheapest dispatch.", partial(draw_bounds, history, run)),
    ]
    return Section("Plots", "", charts=charts)


def _outages(tables: Tables) -> Section:
    outages = tables["res_scopf_contingency"]
    status = outages["status"]
    rank = np.select([status.isin(GIVEN_UP), status.str.startswith("skipped")], [0, 2], 1)
    shown = outages.assign(rank=rank, overload_effect=outages["overload_effect"].map(_EFFECTS))[status != "secure"]
    shown["overload_mw"] = shown["overload_mw"].where(shown["overload_mw"] > 0)
    shown = by_size(shown, "added_overload_mw").sort_values("rank", kind="stable")
    headings = {
        "name": "Outage",
        "status": "Status",
        "reason": "Why",
        "overload_mw": "Overload [MW]",
        "overload_effect": "Effect",
    }
    explanation = "The grid is not shown to survive these. One that was skipped and has no figures was not checked."
    rows = headed(shown, headings)
    return Section("Outages that are not secured", explanation, rows, "res_scopf_contingency", printed_whole=True)


def _constraints(tables: Tables) -> Section:
    headings = {
        "name": "Limit",
        "contingency_name": "After losing",
        "state": "State",
        "p_mw": "Power [MW]",
        "limit_mw": "Limit [MW]",
        "shadow_price": "Saving [per MW]",
    }
    explanation = "Each of these limits raises the cost. The saving is what one more MW of room under it would bring."
    rows = headed(tables["res_scopf_constraint"], headings)
    return Section("Limits with a price", explanation, rows, "res_scopf_constraint")


def _commitment(tables: Tables) -> Section:
    units = tables["res_scopf_commitment"]
    on, started, stopped = (units[name].to_numpy(dtype=bool) for name in ("on", "started", "stopped"))
    rank = np.select([started, stopped, on], [0, 1, 2], 3)
    units = units.assign(state=np.array(["starts", "stops", "on", "off"])[rank]).iloc[np.argsort(rank, kind="stable")]
    headings = {"name": "Unit", "state": "State", "cost": "Running cost", "start_cost": "Start or stop"}
    explanation = "The committable units. Those that start or stop come first."
    return Section("Who is on", explanation, headed(units, headings), "res_scopf_commitment")


def _losing_units(tables: Tables) -> Section:
    """In a redispatch the cost is only that of the change, and cannot be set against the revenue."""
    headings = {
        "name": "Unit",
        "kept_on_by": "Kept on by",
        "revenue": "Revenue",
        "cost": "Running cost",
        "loss": "Loss",
    }
    losing = by_size(at_a_loss(tables["res_scopf_commitment"]), "loss")
    rows = pd.DataFrame() if tables["res_scopf"]["redispatch"].any() else headed(losing, headings)
    explanation = f"All figures are per hour. {WHY_AT_A_LOSS}"
    return Section("Units that run at a loss", explanation, rows, "res_scopf_commitment")


def _redispatch(tables: Tables) -> Section:
    headings = {"name": "Element", "scheduled_p_mw": "Scheduled [MW]"} | CHANGES | {"cost": "Cost"}
    rows = headed(by_size(moved_from_schedule(tables["res_scopf_redispatch"]), "delta_p_mw"), headings)
    return Section("Redispatch", "These elements leave their schedule before any outage.", rows, "res_scopf_redispatch")


def _shifters(tables: Tables) -> Section:
    actions = tables["res_scopf_action"]
    headings = {"name": "Transformer"} | CHANGES | {"tap_pos": "New tap"}
    turned = actions[(actions["contingency"] < 0) & (actions["action"] == TURN)]
    rows = headed(by_size(turned, "delta_shift_degree"), headings)
    return Section("Phase shifters", "These are their settings before any outage.", rows, "res_scopf_action")


def _frequency(tables: Tables) -> Section:
    outages = tables["res_scopf_contingency"]
    figures = outages[list(FREQUENCY)]
    rank = figures.where(figures > 0).rank(ascending=False).min(axis=1)
    worst_first = outages.loc[rank.dropna().sort_values(kind="stable").index]
    rows = headed(worst_first, {"name": "Outage", "status": "Status", "lost_p_mw": "Lost [MW]"} | FREQUENCY)
    return Section("Frequency", "How far and how fast it moves after each outage.", rows, "res_scopf_contingency")


def _branches(tables: Tables) -> Section:
    branches = by_size(tables["res_scopf_branch"].dropna(subset=["limit_use_percent"]), "limit_use_percent")
    shown = branches.head(max(branches["binding"].sum(), _FEWEST_BRANCHES))
    shown = shown.assign(outage=shown["contingency"].map(tables["res_scopf_contingency"]["name"]))
    headings = {
        "name": "Branch",
        "outage": "Most loaded after losing",
        "p_mw": "Nominal flow [MW]",
        "limit_mw": "Limit [MW]",
        "post_outage_p_mw": "Highest flow after an outage [MW]",
        "post_outage_limit_mw": "Limit after an outage [MW]",
        "corrected_loading_percent": "Highest loading once corrected [%]",
        "limit_use_percent": "Use of its limit [%]",
    }
    explanation = "The use of a limit is the highest in any state, leaving out the outages that were skipped."
    return Section("Branches nearest to their limits", explanation, headed(shown, headings), "res_scopf_branch")


def _flowgates(tables: Tables) -> Section:
    headings = {
        "name": "Flowgate",
        "p_mw": "Nominal flow [MW]",
        "min_p_mw": "Lower limit [MW]",
        "max_p_mw": "Upper limit [MW]",
        "lowest_p_mw": "Lowest after an outage [MW]",
        "highest_p_mw": "Highest after an outage [MW]",
        "overload_mw": "Overload [MW]",
    }
    rows = headed(tables["res_scopf_flowgate"].sort_values("binding", ascending=False, kind="stable"), headings)
    return Section("Flowgates", "Each is a weighted sum of branch flows.", rows, "res_scopf_flowgate")
