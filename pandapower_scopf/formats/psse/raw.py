"""Split a RAW file into its tables of records."""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .layouts import HEADER, OPTIONAL_SECTIONS, VERSIONS, layouts, sections
from .records import RawRecord, TextFile, refuse

#: The sections that would change flows and have no model here.
NOT_MODELLED = {
    "multi_terminal_dc": "a multi-terminal DC line",
    "facts": "a FACTS device",
    "gne": "a user-defined (GNE) device",
    "induction_machine": "an induction machine",
    "substation": "an open switch within a substation",
}
_TITLE_LINES = 2
_SURELY_A_BUS = re.compile(r"""\s*+[0-9]++[\s,]++('[^']*+'|"[^"]*+")[\s,]++[0-9.]++[\s,]++[1-4]\b""")
_MAYBE_A_BUS = re.compile(r"""\s*+[0-9]++(\s*+([,'"]|$)|\s++\S++\s++[0-9.]++(\s|$))""")
_NODE, _NTP = 17, 21
_VALUES_PER_GNE_LINE, _POINTS_PER_CORRECTION_LINE = 10, 6


@dataclass(frozen=True)
class Raw:
    file: TextFile
    base_mva: float
    f_hz: float  # 0 if the file does not say
    parts: dict[str, list[pd.DataFrame]]  # by section, a table for each line of its records
    corrections: dict[float, tuple[np.ndarray, np.ndarray]]  # by table number: ratios or angles, and complex factors

    def __getitem__(self, section: str) -> pd.DataFrame:
        return self.parts[section][0]

    def at(self, table: pd.DataFrame, selected: Any, sentence: str) -> list[str]:
        return self.file.at(table.line.to_numpy()[np.asarray(selected, dtype=bool)], sentence)


def read_raw(path: Any, ignored: Collection[str]) -> Raw:
    file = TextFile(path, "RAW")
    version, base_mva, f_hz = _header(file)
    _skip_preamble(file, version)
    layout = layouts(version)
    records: dict[str, list[list[RawRecord]]] = {name: [] for name in (*layout, *sections(version))}
    for name in sections(version):
        if not (name == "switching_device" and _transformers_follow(file)):
            found = file.section(name.replace("_", " "), optional=name in OPTIONAL_SECTIONS)
            records[name] = [[first, *_further_lines(file, name, first, version)] for first in found]
    if not file.has_quit and (rest := file.next()) and not (rest.ends_file or rest.ends_section):
        raise file.error(rest.line, f"version {version} has no further section. Correct the version in the first line.")

    faults: list[str] = []
    parts = {
        name: [file.table([record[at] for record in records[name]], each, faults) for at, each in enumerate(lines)]
        for name, lines in layout.items()
    }
    corrections = dict(_correction(file, lines, version, faults) for lines in records["impedance_correction"])
    for name, meaning in NOT_MODELLED.items():
        if name not in ignored:
            remedy = f"To read the rest of the case, pass ignore=['{name}'], or --ignore {name}."
            active = _active_lines(name, records.get(name, []), parts)
            faults += file.at(active, f"{meaning} would change the flows, and cannot be modelled. {remedy}")
    refuse(faults)
    return Raw(file, base_mva, f_hz, parts, corrections)


def _header(file: TextFile) -> tuple[int, float, float]:
    """The version, the base power and the frequency."""
    record = file.next()
    if record is None:
        raise file.error(1, "the file is empty. Give a RAW file of version 30 to 35.")
    faults: list[str] = []
    header = file.table([record], HEADER, faults).iloc[0]
    if faults:
        raise file.error(record.line, "this is not the first line of a RAW file, such as `0, 100.0, 33`.")
    stated = re.search(r"/.*?PSS.{0,4}E[- ]*+([0-9]{2})", file.lines[record.line - 1], re.IGNORECASE)
    version = header.REV or (int(stated[1]) if stated else 0)
    if version not in VERSIONS:
        said = f"the file has version {version:g}" if version else "the third field should state the version"
        raise file.error(record.line, f"{said}. Save the case in one of the versions 30 to 35.")
    if header.IC != 0:
        raise file.error(record.line, "the file only changes another case, as IC is not 0. Save the whole case.")
    if header.SBASE <= 0 or header.BASFRQ < 0:
        raise file.error(record.line, "SBASE and BASFRQ must be positive, such as 100 and 60.")
    return int(version), header.SBASE, header.BASFRQ


def _skip_preamble(file: TextFile, version: int) -> None:
    """The two title lines, even if blank lines have been added or removed, and the settings of PSS/E's solvers."""
    first, titles = file.position, 0
    while titles < _TITLE_LINES and file.position < len(file.lines):
        text = file.lines[file.position]
        if (_SURELY_A_BUS if file.position < first + _TITLE_LINES else _MAYBE_A_BUS).match(text):
            break
        file.position += 1
        titles += bool(text.strip())
    if version >= 34 and (record := file.peek()) and (record.ends_section or record.fields[0][:1].isalpha()):
        list(file.section("system-wide"))


def _transformers_follow(file: TextFile) -> bool:
    """Some programs leave out the section of switching devices."""
    if re.search(r"BEGIN\s++TRANSFORMER", file.lines[file.position - 1], re.IGNORECASE):
        return True
    record = file.peek()
    return record is not None and "".join(record.fields[3:4]).startswith(("'", '"'))  # a circuit id, not a reactance


def _further_lines(file: TextFile, section: str, first: RawRecord, version: int) -> Iterator[RawRecord]:
    """Those of a record that takes several."""
    if section == "transformer":
        has_third = bool("".join(first.fields[2:3]).strip("0. "))
        yield file.continued(first)
        yield from (_winding(file, file.continued(first), version) for _ in range(2 + has_third))
        yield from [RawRecord(first.line, [])] * (not has_third)
    elif section in ("two_terminal_dc", "vsc_dc"):
        yield from (file.continued(first) for _ in range(2))
    elif section == "multi_terminal_dc":
        yield from (file.continued(first) for _ in range(sum(file.count(first, at) for at in (1, 2, 3))))
    elif section == "gne":
        counts = (file.count(first, 3 + file.count(first, 2) + at) for at in range(3))
        lines = 1 + sum(math.ceil(count / _VALUES_PER_GNE_LINE) for count in counts)
        yield from (file.continued(first) for _ in range(lines))
    elif section == "substation":
        _, switches, _ = (list(file.section("substation")) for _ in ("nodes", "switches", "terminals"))
        yield from switches
    elif section == "impedance_correction" and version >= 34:
        last = first  # a full line is continued, unless the section ends or a number begins the next table
        while (
            len(last.fields) >= 3 * _POINTS_PER_CORRECTION_LINE and (more := file.peek()) and len(more.fields) % 3 == 0
        ):
            yield (last := file.continued(first))


def _winding(file: TextFile, record: RawRecord, version: int) -> RawRecord:
    """Some programs write version 34 with the field NODE where 35 has it. A voltage then stands in the place of NTP."""
    fields = record.fields
    if fields == ["0"]:
        raise file.error(record.line, "the section ends within a transformer's record. Add the line that it lacks.")
    if version == 34 and len(fields) > _NTP and fields[_NODE].isdigit() and re.search(r"\.0*[1-9]", fields[_NTP]):
        del fields[_NODE]
    return record


def _active_lines(section: str, records: list[list[RawRecord]], parts: dict[str, list[pd.DataFrame]]) -> list[int]:
    """Where a section that is not modelled has something that counts."""
    if section in parts:
        return parts[section][0].query("STAT != 0").line.tolist()
    if section == "substation":
        return [switch.line for record in records for switch in record[1:] if switch.fields[5:6] == ["0"]]
    if section == "gne":
        return [record[0].line for record in records if record[1].fields[0] != "0"]
    return [record[0].line for record in records if record[0].fields[4:5] not in (["0"], [""], [])]


def _correction(file: TextFile, lines: list[RawRecord], version: int, faults: list[str]) -> tuple[float, Any]:
    """A table of impedance correction. A factor of 0 ends it."""
    fields = [field for record in lines for field in record.fields]
    values = file.table([RawRecord(lines[0].line, [field]) for field in fields], "T=0", faults)["T"].to_numpy()
    width = 3 if version >= 34 else 2
    points = np.r_[values[1:], np.zeros(-len(values[1:]) % width)].reshape(-1, width)
    points = points[np.cumprod(points[:, 1:].any(axis=1), dtype=bool)]
    if not len(points) or (np.diff(points[:, 0]) <= 0).any():
        faults += file.at([lines[0].line], "the table has no points, or their T does not rise. List them in order.")
    return values[0], (points[:, 0], points[:, 1:] @ [1, 1j][: width - 1])
