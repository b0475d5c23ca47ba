"""The keywords of a run, checked all at once."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np

from .solvers.choice import solver_fault

METHODS = ("auto", "ccga", "bddc", "bd", "ef")
DEFAULT_GAP = 0.005

#: pandapower's network options with the defaults of ``rundcpp``, and the values that they can take.
NETWORK_DEFAULTS = {"trafo_model": "t", "trafo_loading": "current", "switch_rx_ratio": 2.0, "trafo3w_losses": "hv"}
_CHOICES = {
    "method": METHODS,
    "islanding": ("skip", "rebalance"),
    "soft_limits": ("all", "post-outage"),
    "unsecurable": ("raise", "skip"),
    "power_flow": ("dc", "ac"),
    "trafo_model": ("t", "pi"),
    "trafo_loading": ("current", "power"),
    "trafo3w_losses": ("hv", "mv", "lv", "star"),
}
#: What pandapower's own runners accept or pass along, and what has no bearing on this problem.
_WITHOUT_EFFECT = frozenset(
    [
        "run",
        "recycle",
        "only_v_results",
        "continue_on_divergence",
        "check_connectivity",
        "suppress_warnings",
        "delta",
        "numba",
        "init",
        "calculate_voltage_angles",
        "max_iter",
        "check_each_level",
        "initial_run",
        "output_writer",
        "progress_function",
        "ctrl_variables",
        "start_step",
        "stop_step",
    ]
)
_RANGES: dict[str, tuple[Callable[[float], bool], str]] = {
    "gamma": (lambda value: value >= 0, "0 or more (0.05 lets a unit add 5 % of its capacity)"),
    "gap": (lambda value: 0 <= value < 1, "a fraction from 0 to below 1 (0.005 is 0.5 %)"),
    "tolerance_mw": (lambda value: value >= 0, "0 or more"),
    "time_limit": (lambda value: value > 0, "a positive number of seconds"),
    "emergency_factor": (lambda value: value > 0, "positive"),
    "overload_penalty": (lambda value: value > 0, "a positive price per MW"),
    "corrective_minutes": (lambda value: value >= 0, "0 or more"),
    "shedding_price": (lambda value: value > 0, "a positive price per MW"),
    "beta1": (lambda value: value >= 1, "1 or more"),
    "beta2": (lambda value: value >= 1, "1 or more"),
    "saturating_percent": (lambda value: 0 <= value <= 100, "from 0 to 100"),
    "switch_rx_ratio": (lambda value: value >= 0, "0 or more"),
}


@dataclass(frozen=True)
class Options:
    gamma: float | None = None
    method: str = "auto"
    solver: str = "HIGHS"
    solver_options: Mapping[str, Any] | None = None
    gap: float | None = None
    tolerance_mw: float | None = None
    time_limit: float | None = None
    emergency_factor: float = 1.0
    islanding: str = "skip"
    overload_penalty: float | None = None
    soft_limits: str = "all"
    corrective_minutes: float | None = None
    shedding_price: float | None = None
    redispatch: bool = False
    unsecurable: str = "raise"
    constraints: Callable[[Any], Any] | None = None
    power_flow: str = "dc"
    beta1: float = 5.0
    beta2: float = 1.2
    saturating_percent: float = 100.0
    monitor: bool = False
    verbose: bool = False
    network: Mapping[str, Any] = field(default_factory=lambda: dict(NETWORK_DEFAULTS))


def parse_options(keywords: Mapping[str, Any], faults: list[str], others: Iterable[str] = ()) -> Options:
    """Adds a sentence to ``faults`` for each bad keyword, and takes the default in its place.

    ``others`` are the caller's own keywords, which a misspelt one may have meant.
    """
    defaults = {each.name: each.default for each in fields(Options) if each.name != "network"} | NETWORK_DEFAULTS
    values: dict[str, Any] = dict(defaults)
    for name, value in keywords.items():
        if name in _WITHOUT_EFFECT:
            continue
        if name not in defaults:
            close = get_close_matches(name, [*defaults, "contingencies", *others], n=1, cutoff=0.5)
            faults.append(f"Unknown keyword {name!r}." + (f" Did you mean {close[0]!r}?" if close else ""))
        elif not (value is None and defaults[name] is None) and not (name == "time_limit" and value is math.inf):
            value, fault = _checked(name, value)
            if fault:
                faults.append(fault)
            else:
                values[name] = value
    network = {name: values.pop(name) for name in NETWORK_DEFAULTS}
    if values["method"] == "auto" and (values["monitor"] or values["saturating_percent"] != 100):
        values["method"] = "ccga"  # the restriction and its monitor are the paper's, which runs them on CCGA
    if values["method"] == "bd" and values["overload_penalty"] is not None:
        faults.append("method='bd' cannot take overload_penalty: its cuts only forbid overloads. Use method='auto'.")
    if values["monitor"] and values["saturating_percent"] != 100:
        faults.append("monitor=True runs its own ladder of saturating_percent values; give only one of the two.")
    return Options(**values, network=network)


def _checked(name: str, value: Any) -> tuple[Any, str | None]:
    if name in _CHOICES:
        if isinstance(value, str) and value.lower() in _CHOICES[name]:
            return value.lower(), None
        return None, f"{name}={value!r} is not one of {', '.join(map(repr, _CHOICES[name]))}."
    if name in _RANGES:
        allowed, meaning = _RANGES[name]
        if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value) and allowed(float(value)):
            return float(value), None
        hint = (
            " For a value per unit, add a 'gamma' column to the unit's table."
            if name == "gamma" and np.ndim(value)
            else ""
        )
        return None, f"{name} must be a finite number, {meaning}; got {value!r}.{hint}"
    if name == "constraints":
        example = "lambda model: [model.p_mw('gen').sum() <= 500]"
        return value, None if callable(value) else f"constraints must be a function such as {example}; got {value!r}."
    if name == "solver":
        return str(value).upper(), solver_fault(str(value).upper())
    if name == "solver_options":
        return value, None if isinstance(value, Mapping) else f"solver_options must be a dict; got {value!r}."
    return bool(value), None if value in (True, False) else f"{name} must be True or False; got {value!r}."
