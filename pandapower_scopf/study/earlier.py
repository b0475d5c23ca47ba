"""Folders of earlier releases, and which of their results may suffer from a fault that has since been corrected."""

import json
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from ..methods.solve import RunStatus
from ..net.columns import SELF_DISCHARGE
from ..net.tables import flags, numbers, shallow_copy
from ..net.units import FIXED_TABLES
from ..solvers.secrets import redacted
from .identity import Identity, identity, is_curves, option_text
from .job import Failure, Job, Record
from .scenarios import Scenarios, snapshot_net

#: The ratio of the steepest to the flattest price from which the flattest may have sunk below a solver's tolerance.
WIDE_SPREAD = 1e4
#: With ``gap=None``, a net of up to this many buses, or one without outages of units, is due this gap.
SMALL_BUSES, OPTIMAL_GAP = 300, 1e-6
#: The columns that pandapower reads otherwise when they are empty than when they are absent.
_READ_WHEN_EMPTY = re.compile(r"loss_side|leakage_.*|tap2_.*|.*_characteristic")


def identity_then(job: Job, scenarios: Scenarios) -> Identity:
    """As release 0.1.0 saw this call: without empty columns, and without any table that has a column ``object``."""
    net = shallow_copy(job.net, [])
    for name in _emptied(job.net):
        del net[name]
    return identity(replace(job, net=net), scenarios, count_empty_columns=False)


def options_now(options: dict[str, str]) -> dict[str, str]:
    """That release's keywords, as this one would store them."""
    kept = {name: text for name, text in options.items() if name != "time_limit"}
    return kept | {"solver_options": option_text(redacted(json.loads(options["solver_options"])))}


def _emptied(net: pandapowerNet) -> list[str]:
    tables = {name: table for name, table in net.items() if isinstance(table, pd.DataFrame)}
    return [name for name, table in tables.items() if len(table) and "object" in table and not is_curves(table)]


def doubt(record: Record, job: Job, scenarios: Scenarios, position: int) -> str | None:
    """What the release that stored this record may have done wrong in it."""
    fault = _doubt_of_revision_0(record, job, scenarios, position) if record.revision == 0 else None
    return fault or _doubt_of_revision_1(record, job, scenarios)


def _doubt_of_revision_1(record: Record, job: Job, scenarios: Scenarios) -> str | None:
    def has(table: str, column: str) -> bool:
        return (table, column) in scenarios.frames or bool(np.nan_to_num(numbers(job.net[table], column)).any())

    if record.status == Failure.BAD_INPUT:
        return "refused some input that is now accepted"
    if job.keywords["power_flow"] == "ac":
        if job.net.get("user_pf_options"):
            return "ignored user_pf_options"
        listed = job.keywords["contingencies"]
        if not isinstance(listed, str) and any(f"'{table}'" in str(listed) for table in FIXED_TABLES):
            return "could ignore the loss of a fixed injection under AC"
    if job.coupling and has("storage", SELF_DISCHARGE):
        return "ignored self-discharge"
    if job.coupling and all(has("dcline", column) for column in ("ramp_mw_per_min", "min_p_mw", "loss_percent")):
        return "let a DC line ramp too fast backwards"
    return None


def _doubt_of_revision_0(record: Record, job: Job, scenarios: Scenarios, position: int) -> str | None:
    if record.status == Failure.BAD_INPUT:
        return "took a failing licence for bad input, and refused some input that is now accepted"
    if _emptied(job.net):
        return "dropped every table with a column named 'object'"
    if _has_telling_empty_column(job.net):
        return "did not notice when an empty column was added to a transformer table"
    if len(job.net.dcline) and "res_bus" in record.tables:
        return "left DC lines out of res_bus.p_mw"
    if _may_miss_optimum(record, job):
        return "gave the wrong status where gap=None calls for the optimum"
    bearing = {key: value for key, value in scenarios.at(position).items() if key[0].endswith(("cost", "trafo"))}
    net = snapshot_net(job.net, bearing)
    if _price_spread(net, job.keywords["overload_penalty"]) >= WIDE_SPREAD:
        return "could give a wrong cost and bound where prices lie far apart"
    if flags(net.trafo, "controllable", False).any():
        return "did not set phase shifters"
    return None


def _has_telling_empty_column(net: pandapowerNet) -> bool:
    columns = [item for name in ("trafo", "trafo3w") if len(net[name]) for item in net[name].items()]
    return any(_READ_WHEN_EMPTY.fullmatch(str(name)) and column.isna().all() for name, column in columns)


def _may_miss_optimum(record: Record, job: Job) -> bool:
    if record.status not in (RunStatus.OPTIMAL, RunStatus.FEASIBLE) or job.keywords["saturating_percent"] != 100:
        return False
    if record.status == RunStatus.FEASIBLE:  # as an optimum of exactly 0 was called
        return True
    small = len(job.net.bus) <= SMALL_BUSES or job.keywords["contingencies"] in ("branches", [])
    return bool(small and job.keywords["gap"] is None and record.tables["res_scopf"].at[0, "gap"] > OPTIMAL_GAP)


def _price_spread(net: pandapowerNet, overload_penalty: float | None) -> float:
    segments: list[Any] = [each for points in net.pwl_cost["points"] if np.ndim(points) == 2 for each in points]
    linear, quadratic = numbers(net.poly_cost, "cp1_eur_per_mw"), numbers(net.poly_cost, "cp2_eur_per_mw2")
    at_one_mw = np.abs(np.nan_to_num(linear)) + np.abs(np.nan_to_num(quadratic))
    prices = np.abs(np.r_[at_one_mw, [float(each[-1]) for each in segments], overload_penalty or 0.0])
    prices = prices[prices > 0]
    return float(prices.max() / prices.min()) if len(prices) else 1.0
