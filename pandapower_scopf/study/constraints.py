"""A digest of what the ``constraints`` function returns, by which a folder and a worker can tell that it has changed.

The function's code would not do, since its limits may come from a global variable, a module or a file.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.utilities.canonical import Canonical
from pandapower import pandapowerNet


class _NamingModel:
    """Stands in for the model, with variables that are named after what was asked for."""

    def __init__(self, net: pandapowerNet) -> None:
        self._net = net

    def p_mw(self, table: str, index: Any = None) -> cp.Expression:
        return self._variable("p_mw", table, index)

    def flow_mw(self, table: str, index: Any = None) -> cp.Expression:
        return self._variable("flow_mw", table, index)

    def _variable(self, quantity: str, table: str, index: Any) -> cp.Expression:
        chosen = self._net[table].index if index is None else index
        labels = np.array(list(chosen) if isinstance(chosen, Iterable) else [chosen]).tolist()
        return cp.Variable(len(labels), name=f"{quantity} {table} {labels}") if labels else cp.Constant(np.zeros(0))


def constraints_digest(constraints: Callable[[Any], Any] | None, net: pandapowerNet) -> str | None:
    if constraints is None:
        return None
    hashed, waiting = hashlib.sha256(), [constraints(_NamingModel(net))]
    while waiting:  # a sum of a thousand terms may be too deep for recursion
        part, inner = _parts(waiting.pop())
        hashed.update(hashlib.sha256(part).digest() + len(inner).to_bytes(8, "little"))
        waiting += inner
    return hashed.hexdigest()[:16]


def _parts(item: Any) -> tuple[bytes, list[Any]]:
    """What an item says by itself, and the items inside it."""
    if isinstance(item, cp.Variable):
        return item.name().encode(), []
    if isinstance(item, cp.Constant | cp.Parameter):
        return b"", [item.value]
    if isinstance(item, cp.Constraint):  # its data is a serial number
        return f"{type(item).__name__} {getattr(item, 'label', None)}".encode(), list(item.args)
    if isinstance(item, Canonical):
        return type(item).__name__.encode(), [*item.args, item.get_data()]
    if sp.issparse(item):
        entries = sp.coo_array(item)
        return str(item.shape).encode(), [*entries.coords, entries.data]
    if isinstance(item, np.ndarray):
        return str(item.shape).encode() + item.astype("<f8").tobytes(), []
    if isinstance(item, dict):
        return b"dict", list(item.items())
    if isinstance(item, Iterable) and not isinstance(item, str):
        return b"list", list(item)
    return str(item).encode(errors="backslashreplace"), []
