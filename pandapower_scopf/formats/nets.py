"""Nets from and to files."""

import copy
import json
import sqlite3
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd
from pandapower.io_utils import to_dict_of_dfs
from pandapower.networks import power_system_test_cases

from ..atomic import replacing
from ..errors import ScopfInputError, ScopfWarning
from .content import MEGABYTE, check_size, damage_refused, decode
from .entsoe.cgmes import CGMES_SUFFIXES, model_files, read_cgmes
from .entsoe.ucte import UCTE_SUFFIXES, read_ucte
from .excel import CELL_LENGTH, EXCEL_ROWS, add_sheet, sheet_names, text_safe_writer
from .matpower.read import read_matpower
from .net_workbook import NAMES_SHEET, read_net_workbook
from .psse.read import read_psse
from .stored_flags import from_json_text, from_pickle, from_sqlite

#: The formats of a pandapower net, by suffix.
NET_FORMATS = {".json": "JSON", ".p": "pickle", ".pkl": "pickle", ".pickle": "pickle", ".xlsx": "Excel"}
NET_FORMATS |= dict.fromkeys((".sqlite", ".sqlite3", ".db"), "SQLite")
MATPOWER_SUFFIXES, RAW_SUFFIX = (".m", ".mat"), ".raw"
#: For JSON, pickle and SQLite. Workbooks have limits of their own.
MAX_NET_BYTES = 1000 * MEGABYTE
#: The names of the cases that come with pandapower begin with these.
_CASE_PREFIXES = ("case", "GB", "iceland")


# Reading


def read_net(source: str, ignore: Iterable[str] = (), **psse: Any) -> pp.pandapowerNet:
    """A bundled case by its name, or the net in a file. The keywords are those of ``read_psse``."""
    cases = {name: case for name, case in vars(power_system_test_cases).items() if name.startswith(_CASE_PREFIXES)}
    path = Path(source).expanduser()
    if case := {name.lower(): case for name, case in cases.items()}.get(source.lower()):
        return case()
    suffix = path.suffix.lower()
    if path.is_dir() and not model_files(path):
        raise ScopfInputError(f"{path} is a folder without CGMES files. Give a file or the name of a bundled case.")
    if not path.exists():
        close = [] if suffix else get_close_matches(source, cases, n=1)
        hint = f" Did you mean {close[0]}?" if close else "" if suffix else f" The cases are {', '.join(cases)}."
        raise ScopfInputError(f"{path}: there is no such file{'' if suffix else ' or bundled case'}.{hint}")
    if path.is_dir() or suffix in CGMES_SUFFIXES:
        return read_cgmes(path)
    if suffix in UCTE_SUFFIXES:
        return read_ucte(path)
    if suffix == RAW_SUFFIX:
        return read_psse(path, ignore=ignore, **psse)
    if suffix in MATPOWER_SUFFIXES:
        return read_matpower(path, ignore=ignore)
    if suffix not in NET_FORMATS:
        suffixes = [*NET_FORMATS, *MATPOWER_SUFFIXES, RAW_SUFFIX, *UCTE_SUFFIXES, *CGMES_SUFFIXES]
        raise ScopfInputError(f"{path}: the name must end in one of {', '.join(suffixes)}.")
    return _read_pandapower(path, NET_FORMATS[suffix])


def _read_pandapower(path: Path, kind: str) -> pp.pandapowerNet:
    readers: dict[str, Callable[[Path], Any]] = {
        "JSON": _from_json,
        "pickle": from_pickle,
        "Excel": read_net_workbook,
        "SQLite": from_sqlite,
    }
    refusal = f"{path} is not a pandapower net in {kind} format"

    def fault(error: Exception) -> str:
        if isinstance(error, OSError):
            return f"{path} cannot be read: {error.strerror or error}."
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error) or type(error).__name__
        return f"{refusal}: {cause.splitlines()[0][:300].rstrip('.')}."

    with damage_refused(fault):
        if not path.stat().st_size:
            raise ValueError("the file is empty")
        if kind != "Excel":
            check_size(path, path.stat().st_size, MAX_NET_BYTES, "save the net without its results.")
        net = readers[kind](path)
    if not isinstance(net, pp.pandapowerNet) or not isinstance(net.get("bus"), pd.DataFrame) or not len(net.bus):
        raise ScopfInputError(f"{refusal}: it has no buses.")
    for name in ("sn_mva", "f_hz"):
        try:
            net[name] = float(net[name])
        except KeyError, TypeError, ValueError:
            raise ScopfInputError(f"{path}: the net's {name} must be a number; got {net.get(name)!r}.") from None
    return net


def _from_json(path: Path) -> Any:
    text, guessed = decode(path.read_bytes())
    if guessed:  # only names can lie outside ASCII
        warnings.warn(f"{path} is not in UTF-8; names outside Windows-1252 may be garbled.", ScopfWarning, stacklevel=2)
    plain = json.loads(text)
    if not isinstance(plain, dict) or not ("bus" in plain or plain.get("_class") == "pandapowerNet"):
        raise ValueError("it was not written by pandapower's to_json")
    return from_json_text(text, plain, path)


# Writing


def write_net(net: pp.pandapowerNet, path: Path) -> None:
    """With its results, so that pandapower's reader for the format opens it."""
    kind = NET_FORMATS[path.suffix.lower()]
    with replacing(path) as draft:
        if kind == "JSON":
            pp.to_json(net, str(draft))
        elif kind == "pickle":
            with draft.open("wb") as file:
                pp.to_pickle(net, file)
        elif kind == "Excel":
            _write_workbook(_flat_tables(fit_for_excel(net), include_empty_tables=False), draft)
        else:
            with closing(sqlite3.connect(draft)) as connection:
                connection.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")  # it is a draft
                for name, table in _flat_tables(net, include_empty_tables=True).items():
                    table.to_sql(name, connection, index_label="index")


def _flat_tables(net: pp.pandapowerNet, include_empty_tables: bool) -> dict[str, pd.DataFrame]:
    net = copy.copy(net)
    net["pwl_cost"] = net.pwl_cost.assign(
        points=net.pwl_cost["points"].map(lambda points: json.dumps(points, default=lambda array: array.tolist()))
    )
    return to_dict_of_dfs(net, include_results=True, include_empty_tables=include_empty_tables)


def fit_for_excel(net: pp.pandapowerNet) -> pp.pandapowerNet:
    dispatch = net.res_scopf_dispatch
    if len(dispatch) <= EXCEL_ROWS:
        return net
    binding = dispatch[dispatch["contingency"].map(net.res_scopf_contingency["binding"])]
    kept = binding if len(binding) <= EXCEL_ROWS else binding.iloc[:0]
    what = "the binding contingencies only" if len(kept) else "no rows"
    message = f"res_scopf_dispatch is too long for an Excel sheet, which gets {what}. CSV and JSON take it whole."
    warnings.warn(message, ScopfWarning, stacklevel=2)
    net = copy.copy(net)
    net.update(res_scopf_dispatch=kept.reset_index(drop=True), res_scopf=net.res_scopf.assign(dispatch_complete=False))
    return net


def _write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """A table whose name Excel does not allow gets another, and a sheet says which."""
    sheets = sheet_names([NAMES_SHEET, *tables])
    renamed = [(sheet, name) for name, sheet in sheets.items() if sheet != name]
    if renamed:
        tables = {**tables, NAMES_SHEET: pd.DataFrame(renamed, columns=["sheet", "table"])}
    with text_safe_writer(path) as writer:
        for name, table in tables.items():
            for column, values in table.select_dtypes(["object", "string"]).items():
                if any(len(str(value)) > CELL_LENGTH for value in values):
                    raise ValueError(f"a value in {name}.{column} is too long for an Excel cell. Save the net as JSON.")
            add_sheet(writer, sheets[name])
            table.to_excel(writer, sheet_name=sheets[name], freeze_panes=(1, 0))
