"""Read the matrices out of a MATPOWER case file without running it."""

import io
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from ...errors import ScopfInputError
from ...wording import first_few
from ..content import MEGABYTE, as_path, check_size, damage_refused, decode, read_bytes
from ..matlab.expressions import Unknown
from ..matlab.program import Dialect, Workspace
from .mat_elements import check_elements
from .names import NAME_LISTS, STRUCT_LISTS

MAX_FILE_BYTES = 100 * MEGABYTE
"""The largest file read. A compressed ``.mat`` file counts with its unpacked size."""

MATRICES = ("baseMVA", "bus", "gen", "branch", "gencost", "dcline", "dclinecost")
#: The tables of PowerModels.jl. Other programs use these names for structs, which count among the other fields.
OPTIONAL_MATRICES = ("storage", "switch")

_SMALLER = "save the case alone, without results or other variables."
_CASE = Dialect(
    output="mpc",
    needed=MATRICES,
    ragged=("gencost", "dclinecost"),  # cost rows say how long they are; elsewhere a gap would shift the columns
    name_lists=NAME_LISTS,
    struct_lists=STRUCT_LISTS,
    remedy="In MATLAB or Octave, run savecase('plain.m', loadcase(...)) on it and read plain.m.",
)
_TEXT_OR_COMMENT = r"""'((?:[^'\n]|'')*+)'|"([^"\n]*+)"|%.*+"""
_BUS_NAMES = re.compile(
    rf"^[ \t]*+\w++\.bus_name\s*+=\s*+\{{(?P<list>(?:[\s;,.]++|{_TEXT_OR_COMMENT})*+)\}}", re.MULTILINE
)


@dataclass(frozen=True)
class CaseFile:
    """What a case file holds, not yet checked for meaning."""

    path: Path
    version: str = "2"
    matrices: dict[str, np.ndarray] = field(default_factory=dict)  # those of MATRICES that it has, each 2-D
    lines: dict[str, list[int]] = field(default_factory=dict)  # the text line of each matrix row; .m only
    other_fields: tuple[str, ...] = ()  # every other field that is not empty
    bus_names: Sequence[str] = ()

    def at(self, matrix: str, selected: Any, sentence: str) -> list[str]:
        """The sentence, led by the selected rows as the file's author would look for them: from 1, and by line."""
        rows, lines = np.flatnonzero(selected), self.lines.get(matrix)
        places = first_few(f"{row + 1} (line {lines[row]})" if lines else f"{row + 1}" for row in rows)
        return [f"{self.path.name}, mpc.{matrix} row{'s' * (len(rows) > 1)} {places}: {sentence}"] if places else []


def read_case_file(path: str | os.PathLike[str]) -> CaseFile:
    """Read a ``.m`` or ``.mat`` case file."""
    path = as_path(path, "a .m or .mat file")
    if path.suffix.lower() not in (".m", ".mat"):
        raise ScopfInputError(f"{path} is not a MATPOWER case: give a file whose name ends in .m or .mat.")
    content = read_bytes(path, MAX_FILE_BYTES, _SMALLER)
    return _read_binary(path, content) if path.suffix.lower() == ".mat" else _read_text(path, content)


def _read_text(path: Path, content: bytes) -> CaseFile:
    program = Workspace(path, content, _CASE)
    if len(program.outputs) > 1:  # format version 1 returns each matrix on its own
        version, variables = "1", {name: name for name in program.outputs if name in program.variables}
    else:
        prefix = f"{program.outputs[0]}."
        version = "2"
        variables = {name.removeprefix(prefix): name for name in program.variables if name.startswith(prefix)}
    matrices, lines, others = {}, {}, []
    for name, variable in variables.items():
        value = program.variables[variable]
        if name == "version":
            stated = "?" if isinstance(value, Unknown) or value.size != 1 else f"{value.item():g}"
            version = program.texts.get(variable, stated)
        elif isinstance(value, Unknown):
            others.append(name)
        elif name in (*MATRICES, *OPTIONAL_MATRICES):
            matrices[name], lines[name] = value.astype(float, copy=False), program.lines.get(variable, [])
        elif value.size:
            others.append(name)
    names = _written_bus_names(decode(content)[0]) if "bus_name" in others else []
    return CaseFile(path, version, matrices, lines, tuple(others), names)


def _written_bus_names(text: str) -> list[str]:
    """Those of a plain list. They are taken from the text, as the statements keep only the letters of a string."""
    listed = _BUS_NAMES.search(text)
    entries = re.finditer(_TEXT_OR_COMMENT, listed["list"] if listed else "")
    return [entry[entry.lastindex].replace("''", "'") for entry in entries if entry.lastindex]


# .mat files


def _read_binary(path: Path, content: bytes) -> CaseFile:
    if content.startswith(b"MATLAB 7.3"):
        raise ScopfInputError(f"{path.name} is in MATLAB's HDF5 format (-v7.3): save it again with the option -v7.")
    try:
        check_elements(path, content, MAX_FILE_BYTES, _SMALLER)
        variables = scipy.io.loadmat(io.BytesIO(content))
    except ScopfInputError:
        raise
    except Exception as error:  # SciPy reports a damaged file with many exception types
        raise ScopfInputError(
            f"{path.name} is not a readable MAT-file ({error}): save it again with the option -v7."
        ) from error

    structs = {
        name: value
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and {"bus", "branch"} <= set(value.dtype.names or ())
    }
    if "mpc" in structs:
        structs = {"mpc": structs["mpc"]}
    if sum(value.size for value in structs.values()) > 1:
        raise ScopfInputError(f"{path.name} holds several cases (in {', '.join(structs)}): save one alone, as mpc.")
    fields: dict[str, Any]
    if cases := [case for value in structs.values() for case in value.flat]:
        fields = {name: cases[0][name] for name in cases[0].dtype.names}
        version = "2"
    else:
        fields = {name: value for name, value in variables.items() if not name.startswith("__")}
        version = "1"
    if np.size(stated := fields.pop("version", [])):
        version = str(np.ravel(stated)[0]).removesuffix(".0")
    tables = [name for name in OPTIONAL_MATRICES if name in fields and np.asarray(fields[name]).dtype.kind in "biuf"]
    matrices = {name: _real_matrix(path, name, fields.pop(name)) for name in (*MATRICES, *tables) if name in fields}
    others = tuple(name for name, value in fields.items() if np.size(value))
    names = ["".join(map(str, np.ravel(name))) for name in np.ravel(fields.get("bus_name", []))]
    return CaseFile(path, version, matrices, {}, others, names)


def _real_matrix(path: Path, name: str, value: Any) -> np.ndarray:
    if scipy.sparse.issparse(value):
        check_size(path, 8 * value.shape[0] * value.shape[1], MAX_FILE_BYTES, _SMALLER, unpacked=True)
        if value.format == "csc":
            with damage_refused(lambda error: f"{path.name}: mpc.{name} is damaged ({error}). Save it again."):
                value.check_format()  # toarray would write wherever its positions point
        value = value.toarray()
    value = np.asarray(value)
    if value.size == 0:
        return np.empty((0, 0))
    if value.dtype.kind == "c" and not value.imag.any():
        value = value.real
    if value.dtype.kind not in "biuf" or value.ndim != 2:
        raise ScopfInputError(f"{path.name}: mpc.{name} is not a matrix of real numbers. Save it as one.")
    return value.astype(float)
