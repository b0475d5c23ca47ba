"""The sections of a study's page and workbook, in the order in which a reader needs them."""

from dataclasses import replace
from functools import partial

import pandas as pd

from ...report.document import Chart, Section, headed
from ...report.instructions import instructions
from ...report.sections import CHANGES, WHY_AT_A_LOSS
from . import charts, findings
from .view import StudyView

#: Units are grouped by this column, if the net fills it.
_KIND = "type"
_WIDTH_INCHES, _BRANCHES_DRAWN = 11.0, 25


def sections(view: StudyView) -> list[Section]:
    makers = (_steps, _outages, _output, _commitment, _losing_units, _storages, _prices, _frequency, _loading)
    return [make(view) for make in (*makers, _limits, _redispatch, _actions, _plans)]


def _section(title: str, explanation: str, table: pd.DataFrame, headings: dict[str, str], *drawn: Chart) -> Section:
    """In the workbook, all its rows are on a sheet that is named like it."""
    whole = [name for name in ("hours", "binding_h") if name in table and (table[name] % 1 == 0).all()]
    rows = headed(table.astype(dict.fromkeys(whole, int)), headings).reset_index(drop=True)
    return Section(title, explanation, rows, title, drawn)


def _kind(view: StudyView) -> str | None:
    return _KIND if view.has_kinds(_KIND) else None


def _steps(view: StudyView) -> Section:
    headings = {"when": "Snapshot", "verdict": "Verdict", "why": "Why"}
    explanation = "Each is given with its worst outage, or with the reason why it has no dispatch."
    return _section("Snapshots that are not secure", explanation, findings.unsecured_steps(view), headings)


def _outages(view: StudyView) -> Section:
    headings = {"name": "Outage", "status": "Status", "reason": "At its worst", "when": "Worst at", "hours": "Hours"}
    explanation = "The grid does not survive these in the hours that are counted."
    section = _section("Outages that are not secured", explanation, findings.unsecured_outages(view), headings)
    return replace(section, printed_whole=True)


def _output(view: StudyView) -> Section:
    by = _kind(view)
    headings = {
        "name": "Kind" if by else "Unit",
        "energy_mwh": "Energy [MWh]",
        "share": "Share [%]",
        "lowest_mw": "Lowest [MW]",
        "highest_mw": "Highest [MW]",
    }
    explanation = "The kind of a unit is its type." if by else "Fill the units' column type to see them by kind."
    draw = partial(charts.draw_output, view, by, len(charts.COLOURS) if by else charts.MOST_COLOURED)
    chart = Chart("What is charged or exported lies below zero.", draw, (_WIDTH_INCHES, 3.8))
    return _section("Output", explanation, findings.output(view, by), headings, chart)


def _commitment(view: StudyView) -> Section:
    headings = {
        "name": "Unit",
        "hours": "Hours on",
        "starts": "Starts",
        "revenue": "Revenue",
        "cost": "Running cost",
        "start_cost": "Starts and stops",
        "margin": "Margin",
    }
    table = findings.units(view)
    inches = (_WIDTH_INCHES, 0.6 + charts.rows_inches(len(table)))
    chart = Chart("A row for each committable unit.", partial(charts.draw_commitment, view, _kind(view)), inches)
    return _section("Who is on", "A unit's revenue is its output at the price of its bus.", table, headings, chart)


def _losing_units(view: StudyView) -> Section:
    headings = {"name": "Unit", "kept_on_by": "Kept on by", "hours": "Hours at a loss", "loss": "Loss in them"}
    return _section("Units that run at a loss", WHY_AT_A_LOSS, findings.losing_units(view), headings)


def _storages(view: StudyView) -> Section:
    headings = {
        "name": "Storage",
        "charged_mwh": "Charged [MWh]",
        "discharged_mwh": "Discharged [MWh]",
        "lowest": "Lowest charge [%]",
        "highest": "Highest charge [%]",
        "last": "Final charge [%]",
    }
    chart = Chart("The charge at the end of each step.", partial(charts.draw_charge, view), (_WIDTH_INCHES, 2.4))
    return _section("Storages", "Energy is counted at the grid's side.", findings.storages(view), headings, chart)


def _prices(view: StudyView) -> Section:
    headings = {"name": "Bus", "mean": "Mean [per MWh]", "lowest": "Lowest", "highest": "Highest"}
    chart = Chart("Prices over time.", partial(charts.draw_prices, view), (_WIDTH_INCHES, 2.8))
    explanation = "What one more MWh of demand costs. The dearest buses come first."
    return _section("Prices", explanation, findings.prices(view), headings, chart)


def _frequency(view: StudyView) -> Section:
    headings = {"figure": "Figure", "name": "After losing", "when": "Worst at", "size": "Value"}
    how_far = partial(charts.draw_frequency, view, {"nadir_hz": "nadir", "deviation_hz": "steady"}, "Deviation [Hz]")
    how_fast = partial(charts.draw_frequency, view, {"rocof_hz_per_s": "RoCoF"}, "RoCoF [Hz/s]")
    drawn = (
        Chart("How far the frequency moves.", how_far, (_WIDTH_INCHES, 2.2)),
        Chart("How fast it moves at first.", how_fast, (_WIDTH_INCHES, 2.2)),
    )
    explanation = "Each figure is that of the worst outage of its snapshot."
    return _section("Frequency", explanation, findings.frequency(view), headings, *drawn)


def _loading(view: StudyView) -> Section:
    headings = {"name": "Branch", "when": "Worst at", "use": "Use of its limit [%]", "binding_h": "Hours at its limit"}
    table = findings.branches(view)
    inches = (_WIDTH_INCHES, max(0.6 + charts.rows_inches(min(len(table), _BRANCHES_DRAWN)), 2.6))
    draw = partial(charts.draw_loading, view, _BRANCHES_DRAWN)
    chart = Chart("The branches that come nearest to their limits.", draw, inches)
    explanation = "The use of a limit is the highest in any state, leaving out the outages that were skipped."
    return _section("Loading", explanation, table, headings, chart)


def _limits(view: StudyView) -> Section:
    headings = {
        "name": "Limit",
        "contingency_name": "After losing",
        "state": "State",
        "when": "Dearest at",
        "shadow_price": "Price then [per MWh]",
        "hours": "Hours with a price",
        "saving": "Saving [per MW]",
    }
    explanation = "The saving is what one more MW of room under the limit would bring over the whole study."
    return _section("Limits that cost most", explanation, findings.limits(view), headings)


def _redispatch(view: StudyView) -> Section:
    headings = {"name": "Element", "hours": "Hours", "raised_mwh": "Raised [MWh]", "lowered_mwh": "Lowered [MWh]"}
    headings |= {"cost": "Cost", "when": "Largest at"} | CHANGES
    explanation = "These elements leave their schedule before any outage. The new power is that of the largest change."
    return _section("Redispatch", explanation, findings.redispatch(view), headings)


def _actions(view: StudyView) -> Section:
    table = findings.actions(view)
    worded = "instruction" in table and table["instruction"].notna().all()  # which earlier releases did not store
    what = {"instruction": "What to do, at most"} if worded else {"name": "Element", "action": "Action"} | CHANGES
    headings = {"outage": "After losing"} | what | {"when": "Largest at", "hours": "Hours"}
    explanation = (
        "Each action with its largest change, and the hours that need it. res_scopf_action has every snapshot's."
    )
    return _section("Actions", explanation, table, headings)


def _plans(view: StudyView) -> Section:
    plans = findings.hardest_plans(view)
    if plans is None:
        return Section("", "")
    return instructions(plans, "Each plan is that of the outage's worst snapshot.")
