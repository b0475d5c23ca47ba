"""The ``pandapower-scopf`` command."""

from __future__ import annotations

import argparse
import io
import json
import os
import re
import sqlite3
import sys
import tempfile
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout, suppress
from pathlib import Path
from typing import Any

from pandapower import pandapowerNet

from .errors import ScopfInfeasible, ScopfInputError, ScopfNotSolved, ScopfTimeLimit, ScopfWarning
from .formats.nets import MATPOWER_SUFFIXES, NET_FORMATS, missing_package, read_net, write_net, write_tables
from .options import METHODS, parse_options
from .run import runscopf_pr
from .version import __version__

SECURE, FAILED, BAD_INPUT, INFEASIBLE, OUT_OF_TIME, NOT_SECURE, INTERRUPTED = 0, 1, 2, 3, 4, 5, 130
_EXIT_CODES = {ScopfInputError: BAD_INPUT, ScopfInfeasible: INFEASIBLE, ScopfTimeLimit: OUT_OF_TIME}
_EPILOG = """\
examples:
  pandapower-scopf case30 --gamma 0.5
  pandapower-scopf grid.json --contingencies all --output solved.json --tables results.xlsx

exit codes:
  0 secure dispatch   2 bad input    4 out of time with no dispatch      130 interrupted
  1 other failure     3 infeasible   5 dispatch with priced overloads"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command on ``argv``, or on the process's arguments, and return its exit code."""
    try:
        arguments = vars(_parser().parse_args(argv))
    except SystemExit as stop:
        return int(stop.code or 0)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name need not fit the console's code page
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", ScopfWarning)
        warnings.showwarning = lambda message, *_, **__: _tell(f"warning: {message}")
        try:
            return _run(**arguments)
        except (ScopfInputError, ScopfNotSolved) as error:
            _tell(f"error: {error}")
            return _EXIT_CODES.get(type(error), FAILED)
        except MemoryError:
            _tell("error: Out of memory.")
            return FAILED
        except KeyboardInterrupt:
            _tell("Interrupted.")
            return INTERRUPTED


def _tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pandapower-scopf",
        usage="%(prog)s NET [options]",
        description="Find the cheapest DC dispatch that survives every contingency by primary response alone.",
        epilog=_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,  # the defaults are those of runscopf_pr
        allow_abbrev=False,
    )
    parser.add_argument(
        "source",
        metavar="NET",
        help="a bundled case such as case118, a pandapower file (.json, .p, .xlsx, .sqlite) or a MATPOWER file "
        "(.m, .mat)",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")

    add = parser.add_argument_group("problem").add_argument
    add("--gamma", type=float, metavar="SHARE", help="response at full signal as a share of capacity (default: 1)")
    add(
        "--contingencies",
        type=_contingencies,
        metavar="WHICH",
        help="generators (default), branches, all, none, or a list such as gen:3,line:1+line:2 (+ is lost together)",
    )
    add("--emergency-factor", type=float, metavar="FACTOR", help="post-outage over normal limit (default: 1)")
    add("--islanding", metavar="{skip,rebalance}", help="for outages that split the grid (default: skip)")
    add("--overload-penalty", type=float, metavar="PRICE", help="make limits soft, at this price per MW")
    add("--trafo-model", metavar="{t,pi}", help="as in pandapower (default: t)")
    add("--trafo-loading", metavar="{current,power}", help="as in pandapower (default: current)")
    add("--ignore", action="append", metavar="FIELD", help="leave out a field of a MATPOWER file; repeatable")

    add = parser.add_argument_group("search").add_argument
    add("--method", metavar=f"{{{','.join(METHODS)}}}", help="(default: auto)")
    add("--solver", metavar="NAME", help="HIGHS (default), SCIP, GUROBI or another MILP solver of CVXPY")
    add(
        "--solver-option",
        dest="solver_options",
        action="append",
        type=_solver_option,
        metavar="NAME=VALUE",
        help="passed to the solver; repeatable",
    )
    add("--gap", type=float, metavar="FRACTION", help="proven gap at which to stop (default: 0.005; small nets: 0)")
    add("--tolerance-mw", type=float, metavar="MW", help="accepted overload (default: at most 0.05)")
    add("--time-limit", type=float, metavar="SECONDS", help="for the solve (default: none)")

    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", type=_path, metavar="FILE", help="save the solved net as .json, .p, .xlsx or .sqlite")
    add("--tables", type=_path, metavar="PATH", help="save the result tables in an .xlsx file, or as CSV in a folder")
    add("--overwrite-input", action="store_true", help="let --output replace the file that is read")
    add("-q", "--quiet", action="store_true", help="show no progress")
    return parser


def _path(text: str) -> Path:
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(os.path.expanduser(text))


def _contingencies(text: str) -> Any:
    if ":" not in text:
        if text.lower() not in ("generators", "branches", "all", "none"):
            raise argparse.ArgumentTypeError(f"{text!r} is not generators, branches, all, none or a list like gen:3")
        return [] if text.lower() == "none" else text
    return [[_element(part) for part in group.split("+")] for group in text.split(",")]


def _element(text: str) -> tuple[str, int]:
    if not (match := re.fullmatch(r"\s*(\w+)\s*:\s*([0-9]{1,18})\s*", text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a table and an index, such as gen:3")
    return match[1], int(match[2])


def _solver_option(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    try:
        return name, json.loads(value.lower() if value in ("True", "False") else value)
    except ValueError:
        return name, value


def _run(
    source: str,
    output: Path | None = None,
    tables: Path | None = None,
    overwrite_input: bool = False,
    quiet: bool = False,
    ignore: Sequence[str] = (),
    contingencies: Any = "generators",
    **keywords: Any,
) -> int:
    if "solver_options" in keywords:
        keywords["solver_options"] = dict(keywords["solver_options"])
    faults: list[str] = []
    parse_options(keywords, faults)
    if ignore and not source.lower().endswith(MATPOWER_SUFFIXES):
        faults.append("--ignore is for MATPOWER files only.")
    faults += _output_faults(Path(os.path.expanduser(source)), output, tables, overwrite_input)
    if faults:
        raise ScopfInputError(faults)

    net = read_net(source, ignore)
    with redirect_stdout(sys.stderr):
        result = runscopf_pr(net, contingencies=contingencies, verbose=not quiet, **keywords)
    try:
        print(result, flush=True)
    except BrokenPipeError:  # the reader has seen enough, but the files are still wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    if not _save(net, output, tables):
        return FAILED
    return SECURE if result.secure else NOT_SECURE


def _output_faults(source: Path, output: Path | None, tables: Path | None, overwrite_input: bool) -> list[str]:
    """Whatever would stop the results from being saved, found before the time to compute them is spent."""
    faults = []
    if output is not None:
        if output.suffix.lower() not in NET_FORMATS:
            faults.append(f"--output {output}: the name must end in .json, .p, .xlsx or .sqlite. For CSV use --tables.")
        elif _same_file(output, source) and not overwrite_input:
            faults.append(f"--output {output} is the input. Give another name, or add --overwrite-input.")
        else:
            faults += _unwritable("--output", output, is_folder=False)
    if tables is not None:
        suffix = tables.suffix.lower()
        if _same_file(tables, source) or (output is not None and _same_file(tables, output)):
            faults.append(f"--tables {tables} is also the input or --output. Give another name.")
        elif suffix != ".xlsx" and suffix in (".csv", ".xls", ".ods", *NET_FORMATS) and not os.path.isdir(tables):
            faults.append(f"--tables {tables}: give an .xlsx file, or a folder to hold one CSV file per table.")
        else:
            faults += _unwritable("--tables", tables, is_folder=suffix != ".xlsx")
    return faults


def _same_file(one: Path, other: Path) -> bool:
    with suppress(OSError):
        return one.samefile(other)
    return os.path.realpath(one) == os.path.realpath(other)


def _unwritable(option: str, given: Path, is_folder: bool) -> list[str]:
    path = Path(os.path.realpath(given))
    try:
        if path.exists() and not (path.is_dir() if is_folder else path.is_file()):
            return [f"{option} {given} exists and is not a {'folder' if is_folder else 'file'}. Give another name."]
        if not path.parent.is_dir():
            return [f"{option} {given}: the folder {path.parent} does not exist."]
        if path.is_file():
            path.open("rb+").close()  # fails if it is read-only, or open in Excel on Windows
        tempfile.TemporaryFile(dir=path if path.is_dir() else path.parent).close()
    except OSError as error:
        return [f"{option} {given} cannot be written: {error.strerror}."]
    return missing_package(given, "xlsxwriter")


def _save(net: pandapowerNet, output: Path | None, tables: Path | None) -> bool:
    """Whether everything was saved. One failure does not stop the other output."""
    saved = True
    for path, write in ((output, write_net), (tables, write_tables)):
        try:
            if path is not None:
                write(net, path)
        except (OSError, ValueError, TypeError, sqlite3.Error) as error:
            _tell(f"error: {path} was not written: {getattr(error, 'strerror', None) or error}")
            saved = False
    return saved
