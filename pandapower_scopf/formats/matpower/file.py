"""Read the matrices out of a MATPOWER case file without running it.

A ``.m`` case is a MATLAB program. This module accepts the part of the language that only states data, and refuses
every statement that could make the case differ from the numbers written in it.
"""

from __future__ import annotations

import codecs
import io
import os
import re
import struct
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from ...errors import ScopfInputError

MAX_FILE_BYTES = 100_000_000
"""The largest file read. A compressed ``.mat`` file counts with its unpacked size."""

MATRICES = ("baseMVA", "bus", "gen", "branch", "gencost", "dcline")
MAX_LISTED = 5

_RESAVE = "In MATLAB or Octave, run savecase('plain.m', loadcase(...)) on it and read plain.m."
_CONTINUED = "\v"  # stands for a line break after "...": blank to the parser, yet counted as a line

_COMMENT_OR_STRING = re.compile(r"""[%#].*|\.\.\..*\n?|'(?<![\w\])}.']')(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\"""")
_BLOCK_MARK = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
_BRACKET = re.compile(r"[\[\](){}]")
_BRACKET_OR_END = re.compile(r"[\[\](){};,\n]")
_FUNCTION = re.compile(r"function\b(?:\s*+\[?([\w\s,]*+)\]?\s*+=)?")
_ASSIGNMENT = re.compile(r"(\[[\w\s,~]*+\]|[A-Za-z]\w*+)(?:\.(\w++))?\s*+([.({][^=]*+)?=(?!=)\s*+(.*)", re.DOTALL)
_INERT = re.compile(r"(?:end|endfunction|define_constants|clc|close|disp|display|format|fprintf|warning)\b[^=]*")
_CONTROL = re.compile(r"(?:if|elseif|else|for|parfor|while|switch|case|try|catch|do|until)\b")
_EVALUATES_TEXT = re.compile(r"\b(?:eval|evalc|evalin|assignin|feval|str2func|str2num|run)\s*\(")
_NUMBER = re.compile(r"[+-]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eEdD][+-]?[0-9]++)?|[Ii]nf|NaN|nan)")
_PLAIN_DIGITS = re.compile(r"[0-9eE.+\-\s,;]*+")
_EMPTY = re.compile(r"\[\s*\]|\{\s*\}|zeros\(\s*0\s*,\s*\d+\s*\)")


@dataclass(frozen=True)
class CaseFile:
    """What a case file holds, not yet checked for meaning."""

    path: Path
    version: str = "2"
    matrices: dict[str, np.ndarray] = field(default_factory=dict)  # those of MATRICES that it has, each 2-D
    lines: dict[str, list[int]] = field(default_factory=dict)  # the text line of each matrix row; .m only
    other_fields: tuple[str, ...] = ()  # every other field that is not empty

    def locate(self, matrix: str, rows: Sequence[int] | np.ndarray) -> str:
        """Name the given rows (from 0) as the file's author would look for them: from 1, and by line."""
        lines = self.lines.get(matrix)
        places = [f"{row + 1} (line {lines[row]})" if lines else f"{row + 1}" for row in rows[:MAX_LISTED]]
        more = f" and {len(rows) - MAX_LISTED} more" if len(rows) > MAX_LISTED else ""
        return f"{self.path.name}, mpc.{matrix} row{'s' if len(rows) > 1 else ''} {', '.join(places)}{more}"


def read_case_file(path: str | os.PathLike[str]) -> CaseFile:
    """Read a ``.m`` or ``.mat`` case file."""
    if not isinstance(path, str | os.PathLike):
        raise ScopfInputError(f"Expected the path of a .m or .mat file, not a {type(path).__name__}.")
    path = Path(os.path.expanduser(path))
    if path.suffix.lower() not in (".m", ".mat"):
        raise ScopfInputError(f"{path} is not a MATPOWER case: give a file whose name ends in .m or .mat.")
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ScopfInputError(f"{path} cannot be read ({error.strerror}): check the path.") from error
    _check_size(path, len(content))
    return _read_binary(path, content) if path.suffix.lower() == ".mat" else _read_text(path, _decode(path, content))


def _check_size(path: Path, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise ScopfInputError(
            f"{path.name} holds more than the limit of {MAX_FILE_BYTES / 1e6:g} MB: "
            "save the case alone, without results or other variables."
        )


# .m files


def _decode(path: Path, content: bytes) -> str:
    """Only ASCII carries data, so a wrong guess of the code page can garble nothing but comments and names."""
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif content[:2].count(0) == 1:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        text = content.decode("latin-1")
    text = text.rstrip("\0\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ScopfInputError(
            f"{path.name} is not a text file: line {line} has a NUL byte. "
            "Remove it or, if MATLAB's save wrote the file, rename it to end in .mat."
        )
    for odd, plain in (("\r\n", "\n"), ("\r", "\n"), ("\ufeff", ""), ("\u2212", "-"), (_CONTINUED, " ")):
        text = text.replace(odd, plain)
    return text


def _without_block_comments(text: str) -> str:
    """Blank out ``%{ ... %}``, which nests, keeping the line breaks."""
    kept, start, depth = [], 0, 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            if depth == 0:
                kept.append(text[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if depth == 0:
                kept.append("\n" * text.count("\n", start, mark.end()))
                start = mark.end()
    return "".join(kept) + ("" if depth else text[start:])


def _code(text: str) -> str:
    """The text without comments, and with nothing left in its strings that could pass for syntax."""

    def replace(match: re.Match[str]) -> str:
        token = match[0]
        if token[0] in "%#":
            return ""
        return _CONTINUED if token[0] == "." else "'" + re.sub(r"[^\w .]", "_", token[1:-1]) + "'"

    return _COMMENT_OR_STRING.sub(replace, _without_block_comments(text))


def _line_breaks(code: str) -> int:
    return code.count("\n") + code.count(_CONTINUED)


def _statements(path: Path, code: str) -> Iterator[tuple[int, str]]:
    """Each statement with the line on which it starts."""
    code += "\n"
    line, start, position, depth = 1, 0, 0, 0
    while mark := (_BRACKET if depth else _BRACKET_OR_END).search(code, position):
        position = mark.end()
        if mark[0] in "[({":
            depth += 1
        elif mark[0] in "])}":
            depth = max(depth - 1, 0)
        else:
            if statement := code[start : mark.start()].strip():
                yield line, statement
            line += _line_breaks(code[start:position])
            start = position
    if depth:
        raise ScopfInputError(
            f"{path.name}, line {line}: a bracket in `{_excerpt(code[start:])}` is never closed. "
            "Close it, or fetch the file again if it was cut short."
        )


def _excerpt(code: str) -> str:
    words = " ".join(code[:400].split())
    return words if len(words) <= 60 else words[:57] + "..."


def _read_text(path: Path, text: str) -> CaseFile:
    statements = list(_statements(path, _code(text)))
    outputs = ["mpc"]
    if statements and (header := _FUNCTION.match(statements[0][1])):
        outputs = re.findall(r"\w+", header[1] or "") or outputs
        del statements[0]
    separate = len(outputs) > 1  # format version 1 returns each matrix on its own
    version = "1" if separate else "2"
    matrices: dict[str, np.ndarray] = {}
    lines: dict[str, list[int]] = {}
    others: dict[str, bool] = {}
    faults: list[str] = []

    for line, statement in statements:
        if statement == "return" or _FUNCTION.match(statement):
            break
        assignment = _ASSIGNMENT.fullmatch(statement)
        refusal = f"{path.name}, line {line}: `{_excerpt(statement)}` is MATLAB code, which is never run here. "
        opaque = _CONTROL.match(statement) or ("(" in statement and _EVALUATES_TEXT.search(statement))
        if opaque or assignment is None:
            clears_nothing = re.match(r"clear(vars)?\b", statement) and not matrices
            if opaque or not (clears_nothing or _INERT.fullmatch(statement)):
                faults.append(refusal + f"It may alter the data. {_RESAVE}")
            continue

        variable, name, subscript, value = assignment.groups()
        if separate and variable in outputs:
            name, subscript = variable, name or subscript
        elif variable != outputs[0]:
            name = None
        if name is None:
            starts_empty = not matrices and re.fullmatch(r"struct(\(\s*\))?|\[\s*\]", value)
            if set(re.findall(r"\w+", variable)) & set(outputs) and not starts_empty:
                faults.append(refusal + f"It would set the data. {_RESAVE}")
        elif name in MATRICES:
            if subscript or not _is_literal(value):
                faults.append(refusal + f"It would alter mpc.{name}. {_RESAVE}")
                continue
            first_line = line + _line_breaks(statement[: assignment.start(4)])
            try:
                matrices[name], lines[name] = _matrix(path, name, value, first_line)
            except ScopfInputError as error:
                faults += error.faults
        elif name == "version":
            version = value.strip("'")
        else:
            others[name] = bool(subscript) or not _EMPTY.fullmatch(value)

    if faults:
        raise ScopfInputError(faults[:MAX_LISTED])
    return CaseFile(path, version, matrices, lines, tuple(name for name, filled in others.items() if filled))


def _is_literal(value: str) -> bool:
    return (value.startswith("[") and value.endswith("]")) or bool(_NUMBER.fullmatch(value) or _EMPTY.fullmatch(value))


def _matrix(path: Path, name: str, literal: str, line: int) -> tuple[np.ndarray, list[int]]:
    """The numbers of a literal that starts on ``line``, and the line of each row."""
    body = "" if _EMPTY.fullmatch(literal) else literal.removeprefix("[").removesuffix("]")
    rows, lines = [], []
    for text in body.split("\n"):
        for row in text.split(";"):
            if cells := row.replace(",", " ").split():
                rows.append(cells)
                lines.append(line)
                if "," in row and _has_decimal_comma(name, row):
                    raise ScopfInputError(
                        f"{path.name}, line {line}: `{_excerpt(row)}` in mpc.{name} seems to have decimal commas, "
                        "at which MATLAB would split the numbers. Write decimal points."
                    )
            line += row.count(_CONTINUED)
        line += 1
    if not rows:
        return np.empty((0, 0)), []

    widths = np.array([len(cells) for cells in rows])
    usual = int(np.bincount(widths).argmax())
    if (widths == usual).all() and _PLAIN_DIGITS.fullmatch(body):
        try:
            return np.array(rows, dtype=float), lines
        except ValueError:
            pass  # the search below names the cell
    for cells, line in zip(rows, lines, strict=True):
        for cell in cells:
            if not _NUMBER.fullmatch(cell):
                raise ScopfInputError(
                    f"{path.name}, line {line}: `{_excerpt(cell)}` in mpc.{name} is not a plain number, and "
                    "expressions are never evaluated here. Write its value."
                )
    # Cost rows say how long they are, so short ones are safe to read; elsewhere a gap would shift the columns.
    if (widths != usual).any() and name != "gencost":
        odd = int(np.argmax(widths != usual))
        raise ScopfInputError(
            f"{path.name}, line {lines[odd]}: this row of mpc.{name} has {widths[odd]} values where others have "
            f"{usual}. Give every row the same columns."
        )
    _check_size(path, len(rows) * int(widths.max()))  # as if the short rows had been written out
    matrix = np.full((len(rows), widths.max()), np.nan)
    for values, cells in zip(matrix, rows, strict=True):
        values[: len(cells)] = [float(cell.lower().replace("d", "e")) for cell in cells]
    return matrix, lines


def _has_decimal_comma(name: str, row: str) -> bool:
    """Blanks separate this row's values, yet a comma stands between two digits of one."""
    if name == "baseMVA":
        return True
    return "." not in row and bool(re.search(r"\d,\d", row) and re.search(r"\d\s+[-+\d]", row.replace(_CONTINUED, ",")))


# .mat files


def _check_unpacked_size(path: Path, content: bytes) -> None:
    """Add up the file's variables, unpacking the compressed ones no further than the limit."""
    order = {b"IM": "<", b"MI": ">"}.get(content[126:128])
    position, total, compressed = 128, 0, 15
    while order and position + 8 <= len(content):
        kind, size = struct.unpack_from(order + "II", content, position)
        variable = content[position + 8 : position + 8 + size]
        if kind == compressed:
            variable = zlib.decompressobj().decompress(variable, MAX_FILE_BYTES + 1 - total)
        total += len(variable)
        _check_size(path, total)
        position += 8 + size


def _read_binary(path: Path, content: bytes) -> CaseFile:
    if content.startswith(b"MATLAB 7.3"):
        raise ScopfInputError(f"{path.name} is in MATLAB's HDF5 format (-v7.3): save it again with the option -v7.")
    try:
        _check_unpacked_size(path, content)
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
    matrices = {name: _real_matrix(path, name, fields.pop(name)) for name in MATRICES if name in fields}
    return CaseFile(path, version, matrices, {}, tuple(name for name, value in fields.items() if np.size(value)))


def _real_matrix(path: Path, name: str, value: Any) -> np.ndarray:
    if scipy.sparse.issparse(value):
        _check_size(path, 8 * value.shape[0] * value.shape[1])
        value = value.toarray()
    value = np.asarray(value)
    if value.size == 0:
        return np.empty((0, 0))
    if value.dtype.kind == "c" and not value.imag.any():
        value = value.real
    if value.dtype.kind not in "biuf" or value.ndim != 2:
        raise ScopfInputError(f"{path.name}: mpc.{name} is not a matrix of real numbers. Save it as one.")
    return value.astype(float)
