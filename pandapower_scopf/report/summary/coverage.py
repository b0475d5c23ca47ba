"""The verdict, with what was checked and what was not."""

from collections import Counter

import pandas as pd

from ...net.branches import BRANCH_TABLES
from ...net.commitment import GENERATING
from ..phrases import Line, Tables, counted, percent
from ..tables import GIVEN_UP, has_state
from ..tables.contingencies import INHERITED, NEW, WORSE

AC_LEFT_OUT = "voltages, reactive power and losses (see check_ac)"
_EFFECTS = {NEW: "with a new overload", WORSE: "with a nominal one made worse", INHERITED: "no worse than before"}


def failed(status: pd.Series) -> pd.Series:
    return (status != "secure") & ~status.str.startswith("skipped")


def verdict(tables: Tables) -> str:
    run, status = tables["res_scopf"].iloc[0], tables["res_scopf_contingency"]["status"]
    checked = int(has_state(status).sum())
    if not run["secure"]:
        parts = [f"NOT SECURE: {_shortfalls(tables)}"]
    elif checked:
        under = " under AC" if run["power_flow"] == "ac" else ""
        shedding = " by shedding load" if run["shed_mw"] > 0 else ""
        parts = [f"secure{under} against {counted(checked, _kind_of_outage(tables))}{shedding}"]
    else:
        parts = ["but no outage was checked" if run["method"] != "assess" else "no outage was checked"]
    if 0 < checked < len(status):
        parts.append(f"{len(status) - checked:,} of {len(status):,} outages not checked")
    return "; ".join(parts + _nearness(tables))


def _shortfalls(tables: Tables) -> str:
    """What is not secured, and then what is."""
    run, status = tables["res_scopf"].iloc[0], tables["res_scopf_contingency"]["status"]
    counts = Counter(status[failed(status)]).most_common()
    counts += [("given up", int(run["given_up"]))] if run["given_up"] else []
    found = [f"{counted(count, 'outage')} {what}" for what, count in counts]
    if not (status == "overloaded").any():
        watched = (("branches", "res_scopf_branch"), ("flowgates", "res_scopf_flowgate"))
        found += [f"{what} are overloaded" for what, name in watched if (tables[name]["overload_mw"] > 0).any()]
    secured = int((status == "secure").sum())
    if counts:
        return ", ".join([*found, f"{secured:,} secured" if secured else "none secured"])
    rest = f", {counted(secured, 'outage')} secured" if secured else ""
    return f"{', '.join(found) or 'limits are passed'} before any outage{rest}"


def _lost_tables(tables: Tables) -> set[str]:
    """The tables of the elements that the replayed contingencies lose."""
    lost, replayed = tables["res_scopf_outage"], has_state(tables["res_scopf_contingency"]["status"]).to_numpy()
    return set(lost["element"][replayed[lost["contingency"].to_numpy()]])


def _kind_of_outage(tables: Tables) -> str:
    lost = _lost_tables(tables)
    return "unit outage" if lost <= {*GENERATING} else "branch outage" if lost <= {*BRANCH_TABLES} else "outage"


def _nearness(tables: Tables) -> list[str]:
    """How many branches have no limit, and how near the others and the flowgates come to theirs."""
    run, branches = tables["res_scopf"].iloc[0], tables["res_scopf_branch"]
    use, unchecked = branches["limit_use_percent"], int(run["unchecked_branches"])
    parts = []
    if unchecked:
        total = int((branches["element"] != "switch").sum())
        some = f"{unchecked:,} of {total:,} branches without a limit"
        parts.append(some if unchecked < total else "no branch has a limit")
    reached = int(branches["binding"].sum() + tables["res_scopf_flowgate"]["binding"].sum())
    if not run["secure"] and (branches["overload_mw"] > 0).any():
        parts.append(f"the worst branch at {percent(use.max())} of its limit")
    elif reached:
        parts.append(f"{counted(reached, 'limit')} reached")
    elif use.notna().any():
        parts.append(f"the tightest branch at {percent(use.max())} of its limit")
    if run["power_flow"] == "ac" and (buses := int(tables["res_scopf_bus"]["binding"].sum())):
        parts.append(f"{counted(buses, 'bus', 'buses')} at a voltage limit")
    return parts


def coverage_lines(tables: Tables) -> list[Line]:
    outages = tables["res_scopf_contingency"]
    counts = Counter(outages["status"].tolist()).most_common()
    lines = [("contingencies", ", ".join(f"{count} {status}" for status, count in counts) or "none")]
    effects = Counter(outages["overload_effect"][outages["status"] == "overloaded"])
    if effects[WORSE] or effects[INHERITED]:
        apart = ", ".join(f"{effects[effect]} {meaning}" for effect, meaning in _EFFECTS.items() if effects[effect])
        lines.append(("of the overloaded", apart))
    if left_out := omissions(tables):
        lines.append(("not checked", "; ".join(left_out)))
    return lines


def omissions(tables: Tables) -> list[str]:
    run, branches = tables["res_scopf"].iloc[0], tables["res_scopf_branch"]
    status, lost = tables["res_scopf_contingency"]["status"], _lost_tables(tables)
    found = []
    if splitting := int((status == "skipped: splits the grid").sum()):
        found.append(f"{counted(splitting, 'outage')} that would split the grid (see islanding='rebalance')")
    if not lost & {*GENERATING, "bus"}:
        found.append("the loss of any unit")
    if len(branches) and not lost & {*BRANCH_TABLES, "bus", "switch"}:
        found.append("the loss of any branch")
    if run["unchecked_branches"]:
        found.append(f"{counted(int(run['unchecked_branches']), 'branch', 'branches')} without max_loading_percent")
    unlimited = int((branches["limit_mw"].notna() & branches["post_outage_limit_mw"].isna()).sum())
    if unlimited and (has_state(status) & ~status.isin(GIVEN_UP)).any():
        found.append(f"{counted(unlimited, 'branch', 'branches')} just after an outage, for want of a limit then")
    if run["power_flow"] == "dc":
        found.append(AC_LEFT_OUT)
    return found
