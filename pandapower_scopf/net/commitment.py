"""The columns of committable units, and what is wrong with them."""

from dataclasses import replace

import numpy as np

from ..arrays import Flags, Floats
from ..problem.problem import NO_REAL_LIMIT_MW
from .faults import AMOUNT, FINITE, NOT_NEGATIVE, Reader

#: The tables whose rows can be committable.
GENERATING = ("ext_grid", "gen", "sgen")
#: Each tier of start costs: its cost, and the hours off from which it holds.
TIERS = (("warm_start_cost_eur", "warm_start_after_h"), ("cold_start_cost_eur", "cold_start_after_h"))
#: The numeric columns that bear on commitment.
COLUMNS = {
    **dict.fromkeys(("start_cost_eur", "stop_cost_eur", "warm_start_cost_eur", "cold_start_cost_eur"), AMOUNT),
    **dict.fromkeys(("warm_start_after_h", "cold_start_after_h", "min_up_h", "min_down_h"), NOT_NEGATIVE),
    **dict.fromkeys(("start_limit_mw", "stop_limit_mw", "start_minutes"), NOT_NEGATIVE),
    "initial_h": None,
    "initial_p_mw": FINITE,
}


def committable_rows(reader: Reader) -> Flags:
    """The rows of a table that are marked as committable."""
    marked = replace(reader, used=True).flags("committable", False)
    if reader.name not in GENERATING:
        reader.fault(marked, f"only a row of {', '.join(GENERATING)} can be committable; set committable to False.")
    return marked & (reader.name in GENERATING)


def check_commitment(reader: Reader, least_mw: Floats, most_mw: Floats) -> None:
    """The reader's rows are the committable ones, and ``least_mw`` to ``most_mw`` is their range when they are on."""
    if not np.any(reader.used):
        return
    value = {column: reader.numbers(column, rule) for column, rule in COLUMNS.items()}
    fault = reader.fault
    fault(
        np.maximum(most_mw, -least_mw) >= NO_REAL_LIMIT_MW,
        "an infinite bus, or a unit without finite limits, cannot be committable; set min_p_mw and max_p_mw, or set "
        "committable to False.",
    )
    fault(value["start_limit_mw"] < least_mw, "start_limit_mw is below min_p_mw, so it could never start; raise it.")
    fault(value["initial_h"] == 0, "initial_h is 0; give the hours on, or minus the hours off, or NaN if not known.")
    fault(
        (value["initial_h"] < 0) & (np.abs(value["initial_p_mw"]) > 0),
        "initial_p_mw is not 0, but initial_h says that the unit is off; correct one of them.",
    )
    cost, after_h = np.nan_to_num(value["start_cost_eur"]), np.zeros(len(reader.table))
    for price, hours in TIERS:
        fault(np.isnan(value[price]) != np.isnan(value[hours]), f"{price} and {hours} go together; give both or none.")
        fault(
            (value[price] < cost) | (value[hours] < after_h),
            f"{price} or {hours} is below that of a hotter start, so the cost would fall with the time off; raise it.",
        )
        cost, after_h = np.fmax(cost, value[price]), np.fmax(after_h, value[hours])
