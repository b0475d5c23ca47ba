"""The machines' costs in a ROP file, the input of PSS/E's optimal power flow."""

from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from ...errors import ScopfInputError
from ..cost_curves import SMOOTHED, Cost, add_costs, curve_cost
from ..numbering import without_costs
from .injections import listed_machines
from .records import RawRecord, TextFile, refuse

_SECTIONS = (
    "bus voltage attribute",
    "adjustable bus shunt",
    "bus load",
    "adjustable bus load",
    "generator dispatch",
    "dispatch table",
    "generator reserve",
    "reactive capability",
    "adjustable reactance",
    "piecewise linear cost",
    "piecewise quadratic cost",
    "polynomial cost",
    "period reserve",
    "branch flow constraint",
    "interface flow constraint",
    "linear constraint",
)
_LAYOUTS = {
    "generator dispatch": "BUS 'ID'=1 - TABLE",
    "dispatch table": "TABLE - - FUELCOST=1 CTYP=1 - CURVE",
    "piecewise linear cost": "CURVE",
    "piecewise quadratic cost": "CURVE",
    "polynomial cost": "CURVE COST=0 COSTLIN=0 COSTQUAD=0 COSTEXP=0 EXPN=0",
}
#: By the value of CTYP.
_CURVES = {1: "polynomial cost", 2: "piecewise linear cost", 3: "piecewise quadratic cost"}


def add_rop_costs(net: pp.pandapowerNet, path: Any, ignore_constraints: bool) -> list[str]:
    """Returns the warnings."""
    file = TextFile(path, "ROP")
    faults: list[str] = []
    tables, points = _read(file, ignore_constraints, faults)
    unit, dispatch = tables["generator dispatch"], tables["dispatch table"]
    unit["gen"] = listed_machines(net, file, unit, faults)
    for table, wrong, sentence in (
        (unit, ~unit.TABLE.isin([0, *dispatch.TABLE]), "there is no such dispatch table. Add it."),
        (unit, (unit.TABLE != 0) & unit.TABLE.duplicated(keep=False), "machines share a table. Give each its own."),
        *(
            (table, table.iloc[:, 1].duplicated(keep=False), "a table's number is repeated. Keep one.")
            for table in (dispatch, *(tables[name] for name in _CURVES.values()))
        ),
    ):
        faults += file.at(table.line[wrong], sentence)
    refuse(faults)

    curves = {(code, row.CURVE): row for code, name in _CURVES.items() for row in tables[name].itertuples()}
    costs, smoothed = {}, []
    for row in dispatch.merge(unit[["TABLE", "gen"]]).sort_values("gen").itertuples():
        try:
            costs[row.gen] = _cost(net, row, curves.get((row.CTYP, row.CURVE)), points)
        except ScopfInputError as error:
            faults += file.at([row.line], str(error))
        else:
            smoothed += [curves[row.CTYP, row.CURVE].line] * costs[row.gen].smoothed
    refuse(faults)
    add_costs(net, "gen", costs)
    return file.at(smoothed, SMOOTHED) + without_costs(net, file.name)


def _read(file: TextFile, ignore: bool, faults: list[str]) -> tuple[dict[str, pd.DataFrame], dict[int, np.ndarray]]:
    """The tables that bear on costs, and the points of each piecewise curve by the line on which it begins."""
    file.next()  # the code that says whether the file adds to another
    tables, points = {}, {}
    for name in _SECTIONS:
        records = []
        for record in file.section(name, optional=_SECTIONS.index(name) > _SECTIONS.index("piecewise linear cost")):
            records.append(_without_label(file, record) if name.endswith("cost") else record)
            if name.startswith("piecewise"):
                pairs = [file.continued(record) for _ in range(file.count(record, len(record.fields) - 1))]
                points[record.line] = file.table(pairs, "MW COST", faults)[["MW", "COST"]].to_numpy()
        if name in _LAYOUTS:
            tables[name] = file.table(records, _LAYOUTS[name], faults)
        elif not ignore:
            remedy = "To read the costs alone, pass ignore=['constraints'], or --ignore constraints."
            faults += file.at([record.line for record in records], f"{name} data cannot be modelled. {remedy}")
    refuse(faults)
    return tables, points


def _without_label(file: TextFile, record: RawRecord) -> RawRecord:
    """A label need not have quotation marks, and may then hold blanks. It ends at the next comma."""
    parts = file.lines[record.line - 1].partition("/")[0].split(",")
    if len(parts) > 2 and not parts[1].lstrip().startswith(("'", '"')):
        return RawRecord(record.line, [part.strip() for part in (parts[0], *parts[2:])])
    return RawRecord(record.line, record.fields[:1] + record.fields[2:])


def _cost(net: pp.pandapowerNet, dispatch: Any, curve: Any, points: dict[int, np.ndarray]) -> Cost:
    """The curve is in units of fuel, which cost FUELCOST."""
    if curve is None:
        raise ScopfInputError("there is no such cost curve. Add it, or correct CTYP and the curve's number.")
    if _CURVES[dispatch.CTYP] == "piecewise linear cost":
        limits = (net.gen.at[dispatch.gen, column] for column in ("min_p_mw", "max_p_mw"))
        return curve_cost(points[curve.line] * [1.0, dispatch.FUELCOST], *limits)
    if _CURVES[dispatch.CTYP] == "piecewise quadratic cost" or curve.COSTEXP != 0:
        raise ScopfInputError(
            "the cost is piecewise quadratic or exponential. Give a quadratic or piecewise linear one."
        )
    return Cost(*(dispatch.FUELCOST * value for value in (curve.COST, curve.COSTLIN, curve.COSTQUAD)))
