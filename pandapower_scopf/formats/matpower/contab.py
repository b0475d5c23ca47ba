"""The outages in a MATPOWER change table, or ``contab`` file."""

from pathlib import Path

import numpy as np
import pandapower as pp

from ...errors import ScopfInputError
from ..content import read_bytes, refuse_file
from ..matlab.program import Dialect, Workspace
from .file import MAX_FILE_BYTES
from .names import NAME_LISTS, STRUCT_LISTS

_CONTAB = Dialect(
    output="chgtab",
    needed=(),
    ragged=(),
    name_lists=NAME_LISTS,
    struct_lists=STRUCT_LISTS,
    remedy="Write the change table as one plain matrix, as MATPOWER's savechgtab does.",
)
_CODE = {name: number for names in NAME_LISTS.values() for name, number in names.items()}
_COLUMNS = ("label", "prob", "table", "row", "col", "chgtype", "newval")
#: By the code of a table: its name, the column that holds its status, and the value that means out of service.
_STATUS = {
    _CODE["CT_TBUS"]: ("bus", _CODE["BUS_TYPE"], _CODE["NONE"]),
    _CODE["CT_TGEN"]: ("gen", _CODE["GEN_STATUS"], 0),
    _CODE["CT_TBRCH"]: ("branch", _CODE["BR_STATUS"], 0),
}
_SOURCES = {"bus": ("bus",), "gen": ("gen", "ext_grid", "sgen"), "branch": ("line", "trafo", "impedance")}


def read_contab(path: Path, net: pp.pandapowerNet) -> list[tuple[str, str, int]]:
    """The label, the table and the index of each element that is lost. Probabilities are not needed."""
    program = Workspace(path, read_bytes(path, MAX_FILE_BYTES, "split it into several files."), _CONTAB)
    name = program.outputs[0]
    changes = program.variables.get(name)
    if not isinstance(changes, np.ndarray) or not len(changes) or changes.shape[1] != len(_COLUMNS):
        raise ScopfInputError(f"{path.name} defines no change table. Give rows of {', '.join(_COLUMNS)}.")
    lines = program.lines.get(name)
    elements = {matrix: _elements_by_row(net, matrix) for matrix in _SOURCES}
    outages, faults = [], []
    for position, (label, _, table, row, column, kind, value) in enumerate(changes.tolist()):
        place = f"{path.name}, " + (f"line {lines[position]}" if lines else f"row {position + 1}")
        matrix, status, out = _STATUS.get(table, ("", None, None))
        sets_status = kind == _CODE["CT_REP"] or (kind == _CODE["CT_REL"] and out == 0)
        if not (column == status and value == out and sets_status):
            faults.append(
                f"{place}: this change is not an outage. Only GEN_STATUS or BR_STATUS set to 0, and BUS_TYPE set to "
                "NONE, can be read."
            )
        elif (known := elements[matrix]) is None:
            faults.append(
                f"{place}: the net does not record which element each row of mpc.{matrix} became. "
                "Read the case with read_matpower, or list the outages in a CSV file."
            )
        elif row not in known:
            faults.append(f"{place}: the net has no element for row {row:.15g} of mpc.{matrix}. Name one row, from 1.")
        else:
            outages.append((f"{label:.15g}", *known[row]))
    refuse_file(path.name, faults, most=5)
    return list(dict.fromkeys(outages))


def _elements_by_row(net: pp.pandapowerNet, matrix: str) -> dict[int, tuple[str, int]] | None:
    """Rows count from 1. None if the net's tables do not tell how the rows were spread over them."""
    if matrix in (lookups := net.get("_from_ppc_lookups") or {}):  # left by pandapower's own converter
        rows = lookups[matrix][["element_type", "element"]].itertuples(index=False)
        return {row: (table, int(index)) for row, (table, index) in enumerate(rows, 1) if table and index >= 0}
    is_ours = "matpower_row" in net.line or "matpower_row" in net.trafo
    if is_ours and matrix == "branch":
        rows = {
            table: net[table]["matpower_row"].dropna() for table in ("line", "trafo") if "matpower_row" in net[table]
        }
        return {int(row) + 1: (table, index) for table in rows for index, row in rows[table].items()}
    if is_ours:
        return {index + 1: (matrix, index) for index in net[matrix].index}
    filled = [table for table in _SOURCES[matrix] if len(net[table])]
    if len(filled) > 1:
        return None
    return {row: (table, index) for table in filled for row, index in enumerate(net[table].index, 1)}
