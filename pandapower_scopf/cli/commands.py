"""What each command does. Each takes its arguments by name, and returns the exit code."""

import os
import sys
from collections.abc import Callable, Iterable
from contextlib import redirect_stdout
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ..ac.check import check_ac
from ..errors import ScopfInputError
from ..formats.nets import write_net
from ..net.faults import refuse
from ..options import parse_options
from ..report.stored import with_results
from ..report.workbook import is_workbook, write_folder, write_results
from ..result import ScopfResult
from ..run import assess, runscopf_pr
from ..study.command import OWN_ARGUMENTS, run_study_command, worst_status
from ..study.result import tables_for_files
from .arguments import SOLVE
from .console import BAD_INPUT, FAILED, INFEASIBLE, NOT_SECURE, NOT_SECURE_UNDER_AC, OUT_OF_TIME, SECURE, show, tell
from .inputs import Inputs
from .outputs import output_faults, save, write_plots, write_study_plot

_OUTPUTS = ("output", "tables", "report", "plots", "plot")
_STUDY_CODES = {
    "secure": SECURE,
    "not_secure": NOT_SECURE,
    "bad_input": BAD_INPUT,
    "error": FAILED,
    "infeasible": INFEASIBLE,
    "out_of_time": OUT_OF_TIME,
}
_AC_COLUMNS = ["name", "converged", "worst_element", "worst_index", "loading_percent", "limit_percent"]
_AC_COLUMNS += ["min_vm_pu", "max_vm_pu", "voltage_violations"]
_MOST_AC_STATES = 20


def _take(arguments: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
    return {name: arguments.pop(name) for name in names if name in arguments}


def _checked(arguments: dict[str, Any], further_inputs: Iterable[Path] = ()) -> tuple[Inputs, dict[str, Path]]:
    """Takes the inputs and outputs out of ``arguments``, and raises every fault that shows before a file is read."""
    inputs = Inputs(**_take(arguments, [each.name for each in fields(Inputs)]))
    outputs = _take(arguments, _OUTPUTS)
    overwrite_input = arguments.pop("overwrite_input", False)
    if "solver_options" in arguments:
        arguments["solver_options"] = dict(arguments["solver_options"])
    faults: list[str] = []
    parse_options({name: value for name, value in arguments.items() if name not in OWN_ARGUMENTS}, faults)
    faults += inputs.faults(uses_ramps="corrective_minutes" in arguments or "coupled" in arguments)
    faults += output_faults(outputs, inputs.net_file, [*inputs.other_files, *further_inputs], overwrite_input)
    refuse(faults)
    return inputs, outputs


def _solve(quiet: bool = False, **arguments: Any) -> int:
    def run(net: pandapowerNet, **keywords: Any) -> ScopfResult:
        with redirect_stdout(sys.stderr):
            return runscopf_pr(net, verbose=not quiet, **keywords)

    return _run_once(run, arguments)


def _assess(quiet: bool = False, set_points: bool = False, **arguments: Any) -> int:
    def run(net: pandapowerNet, **keywords: Any) -> ScopfResult:
        if set_points:
            net["OPF_converged"] = False
        return assess(net, **keywords)

    return _run_once(run, arguments)


def _run_once(run: Callable[..., ScopfResult], arguments: dict[str, Any]) -> int:
    ac_arguments = _take(arguments, ("check_ac", "ac_states", "losses"))
    inputs, outputs = _checked(arguments)
    net, contingencies = inputs.read()
    result = run(net, contingencies=contingencies, **arguments)
    show(result)
    code, states = SECURE if result.secure else NOT_SECURE, pd.DataFrame(columns=_AC_COLUMNS)
    if ac_arguments:
        ac_arguments.pop("check_ac", None)
        try:
            states = _ac_states(net, **ac_arguments)
        except ScopfInputError as error:  # the dispatch is still worth saving
            tell(f"error: The AC check could not be run: {error}")
            code = FAILED
        else:
            # The page and the workbook must not keep quiet about it.
            result.summary = result.summary.with_ac_check(_ac_verdict(states), _ac_code(states) == SECURE)
            code = code or _ac_code(states)
    writers: dict[str, Callable[[Path], None]] = {
        "output": partial(write_net, net),
        "tables": lambda path: write_results(net, result._document(with_plots=False), {"ac_check": states}, path),
        "report": result.to_html,
        "plots": partial(write_plots, net, result),
    }
    return code if save(outputs, writers) else FAILED


def _ac_states(net: pandapowerNet, ac_states: str = "binding", **keywords: Any) -> pd.DataFrame:
    """Runs the check, and shows the states that fail."""
    states = check_ac(net, ac_states, **keywords)
    show(f"AC check: {_ac_verdict(states)}")
    if len(failed := states.loc[~states["within_limits"], _AC_COLUMNS]):
        shown = failed.head(_MOST_AC_STATES)
        show(shown.astype(object).where(shown.notna(), "").to_string(index=False, float_format="{:.4g}".format))
    if len(failed) > _MOST_AC_STATES:
        show(f"and {len(failed) - _MOST_AC_STATES:,} more")
    return states


def _ac_verdict(states: pd.DataFrame) -> str:
    failed, diverged = (~states["within_limits"]).sum(), (~states["converged"]).sum()
    if not failed:
        return f"within limits in {len(states):,} of {len(states):,} states that were checked"
    without_solution = f", of which {diverged:,} did not converge" if diverged else ""
    return f"NOT WITHIN LIMITS in {failed:,} of {len(states):,} states that were checked{without_solution}"


def _ac_code(states: pd.DataFrame) -> int:
    return SECURE if states["within_limits"].all() else NOT_SECURE_UNDER_AC


def _check_ac(source: str, **arguments: Any) -> int:
    net, _ = Inputs(source).read()
    return _ac_code(_ac_states(net, **arguments))


def _plot(**arguments: Any) -> int:
    inputs, outputs = _checked(arguments)
    net = with_results(inputs.read()[0])
    return SECURE if save(outputs, {"plots": partial(write_plots, net, None)}) else FAILED


def _study(quiet: bool = False, **arguments: Any) -> int:
    # A scenario may be given as key=path.
    texts = [part for text in arguments["scenarios"] for part in (text, text.partition("=")[2])]
    own_files = [Path(os.path.expanduser(text)) for text in [*texts, arguments.get("folder")] if text]
    inputs, outputs = _checked(arguments, own_files)
    net, contingencies = inputs.read()
    study = run_study_command(net, quiet=quiet, contingencies=contingencies, **arguments)
    show(study)
    code = _STUDY_CODES[worst_status(study)]
    writers: dict[str, Callable[[Path], None]] = {
        "tables": lambda path: (
            study.to_excel(path) if is_workbook(path) else write_folder(tables_for_files(study), path)
        ),
        "report": study.to_html,
        "plot": partial(write_study_plot, study, net),
    }
    return code if save(outputs, writers) else FAILED


COMMANDS: dict[str, Callable[..., int]] = {
    SOLVE: _solve,
    "assess": _assess,
    "study": _study,
    "check-ac": _check_ac,
    "plot": _plot,
}
