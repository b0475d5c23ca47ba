"""The ``constraints`` argument: the user's CVXPY constraints, read into matrices."""

import traceback
from itertools import pairwise
from numbers import Integral
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
import scipy.sparse as sp
from cvxpy.constraints import Equality, Inequality, NonNeg, NonPos, Zero
from pandapower import pandapowerNet

from ..arrays import Floats, Ints, Sparse, sparse
from ..errors import ScopfInputError
from ..problem.user_rows import UserRows
from .branches import BRANCH_TABLES
from .commitment import GENERATING
from .faults import refuse
from .tables import rows, supplied
from .units import FIXED_TABLES, SIGN, fixed_injections

#: The attributes of a user's variable that only set its range.
_RANGE_ATTRIBUTES = {"nonneg", "nonpos", "pos", "neg", "bounds"}
#: Where pandas fails if it is asked to compute with a CVXPY expression.
_PANDAS_OPERATORS = {"dot", "_arith_method", "_cmp_method"}


class Model:
    """What a user's constraints are written in: the powers and flows of the nominal state, in MW."""

    def __init__(self, net: pandapowerNet, units: pd.DataFrame, branches: pd.DataFrame, bus_node: pd.Series) -> None:
        self._net, self._units, self._branches, self._bus_node = net, units, branches, bus_node
        # One entry more than is needed keeps a net without branches from having an empty variable.
        self._dispatch = cp.Variable(len(units) + 1, name="p_mw")
        self._on = cp.Variable(len(units) + 1, name="on")
        self._flow = cp.Variable(len(branches) + 1, name="flow_mw")

    def p_mw(self, table: str, index: Any = None) -> cp.Expression:
        """The powers of some rows of a table, with that table's sign. A row that is not dispatched has its set point.

        ``index`` is an index of the table, a list of them or a mask, and None is all rows. One that is out of service
        has 0. A DC line has the power at its from bus.
        """
        chosen = self._index(table, index, (*dict.fromkeys([*SIGN, *FIXED_TABLES]),), "p_mw")
        position = _positions(self._units, self._units["end"] == 0, table, chosen)
        fixed = np.zeros(len(chosen))
        if table in FIXED_TABLES and len(chosen):
            frame, live = self._net[table], supplied(self._net, table, self._bus_node)
            power = np.where(live, fixed_injections(self._net, table), 0.0) * (1.0 if table.endswith("sgen") else -1.0)
            fixed = np.where(position < 0, power[frame.index.get_indexer(chosen)], 0.0)
        return _picked(self._dispatch, position, SIGN.get(table, 0.0)) + fixed

    def on(self, table: str, index: Any = None) -> cp.Expression:
        """1 for each of some rows that is on, and 0 for one that is off or out of service. ``index`` is as above."""
        chosen, frame = self._index(table, index, GENERATING, "on"), self._net[table]
        position = _positions(self._units, self._units["committable"], table, chosen)
        live = supplied(self._net, table, self._bus_node)
        return _picked(self._on, position, 1.0) + live[frame.index.get_indexer(chosen)] * (position < 0)

    def flow_mw(self, table: str, index: Any = None) -> cp.Expression:
        """The flows into some branches at their from or hv side. ``index`` is as in ``p_mw``."""
        chosen = self._index(table, index, (*BRANCH_TABLES, "dcline"), "flow_mw")
        if table == "dcline":
            return self.p_mw(table, chosen)
        return _picked(self._flow, _positions(self._branches, self._branches["winding"] == 0, table, chosen), 1.0)

    def _index(self, table: str, index: Any, known: tuple[str, ...], method: str) -> pd.Index:
        if table not in known:
            raise ScopfInputError(f"constraints: model.{method} takes one of {', '.join(known)}; got {table!r}.")
        own = self._net[table].index
        if index is None:
            return own
        given = np.atleast_1d(np.asarray(sorted(index) if isinstance(index, set | frozenset) else index))
        if given.dtype == bool and len(given) == len(own):
            return index.index[given] if isinstance(index, pd.Series) else own[given]
        if unknown := [
            each
            for each in given.tolist()
            if not isinstance(each, Integral) or isinstance(each, bool) or each not in own
        ]:
            raise ScopfInputError(f"constraints: {rows(table, map(repr, unknown))}: not in the net.")
        return pd.Index(given.astype(np.int64))


def _positions(labels: pd.DataFrame, among: pd.Series, table: str, chosen: pd.Index) -> Ints:
    """Where ``labels`` has each of the chosen rows of a table, or -1. It stays quick if it is called for each row."""
    own = (labels["element"].to_numpy() == table) & among.to_numpy()
    return np.r_[np.flatnonzero(own), -1][pd.Index(labels["index"][own]).get_indexer(chosen)]


def _picked(variable: cp.Variable, position: Ints, sign: float) -> cp.Expression:
    if not len(position):
        return cp.Constant(np.zeros(0))
    present = np.flatnonzero(position >= 0)
    return sparse(sign, present, position[present], (len(position), variable.size)) @ variable


def read_user_rows(function: Any, model: Model) -> UserRows | None:
    """Calls the user's function. None if it gives no constraints."""
    constraints = _called(function, model)
    refuse(f"constraints[{item}]: {fault}" for item, each in enumerate(constraints) if (fault := _fault(each)))
    if not constraints:
        return None
    ours = [model._dispatch, model._on, model._flow]
    used = {variable.id: variable for constraint in constraints for variable in constraint.variables()}
    own = [variable for variable in used.values() if all(variable.id != each.id for each in ours)]
    parts = [_rows(constraint, ours + own) for constraint in constraints]
    matrix, limit = sp.vstack([part[0] for part in parts], format="csr"), np.concatenate([part[1] for part in parts])
    sizes = [len(part[1]) for part in parts]
    item = np.repeat(np.arange(len(parts)), sizes)
    row = np.concatenate([np.arange(size) if size != 1 else [-1] for size in sizes]).astype(np.int64)
    equal = np.repeat([isinstance(each, Equality | Zero) for each in constraints], sizes)
    sign = np.repeat([-1.0 if _is_lower_limit(each) else 1.0 for each in constraints], sizes)
    wrong = np.isnan(limit) | (limit == -np.inf) | (equal & np.isinf(limit)) | ~np.isfinite(abs(matrix).sum(axis=1))
    refuse(f"constraints[{each}]: it holds a NaN or an impossible infinity." for each in np.unique(item[wrong]))
    edges = np.cumsum([0, *(each.size for each in ours)])
    dispatch, on, flows = (matrix[:, start : stop - 1] for start, stop in pairwise(edges))
    blocks = dispatch, on, flows, matrix[:, edges[-1] :]
    lower, upper = np.concatenate([np.zeros((2, 0)), *map(_range, own)], axis=1)
    return UserRows(*blocks, limit, equal, sign, item, row, lower, upper).select(np.isfinite(limit))


def _is_lower_limit(constraint: cp.Constraint) -> bool:
    return isinstance(constraint, NonNeg) or (isinstance(constraint, Inequality) and constraint.args[0].is_constant())


def _called(function: Any, model: Model) -> list[Any]:
    try:
        given = function(model)
        if given is None:
            raise ScopfInputError("constraints: the function returned None; it must return a list of constraints.")
        return list(given) if np.iterable(given) and not isinstance(given, cp.Expression | str) else [given]
    except ScopfInputError:
        raise
    except Exception as error:  # it is the user's code, and the cause stays attached
        mixed = any(frame.f_code.co_name in _PANDAS_OPERATORS for frame, _ in traceback.walk_tb(error.__traceback__))
        hint = " Put a pandas Series on the right of a CVXPY expression, or use .to_numpy()." if mixed else ""
        raise ScopfInputError(f"constraints: the function raised {type(error).__name__}: {error}.{hint}") from error


def _fault(constraint: Any) -> str | None:
    if not isinstance(constraint, cp.Constraint):
        return f"it is a {type(constraint).__name__}, not a CVXPY constraint such as model.p_mw('gen').sum() <= 500."
    for variable in constraint.variables():
        for name, value in variable.attributes.items():
            if name not in _RANGE_ATTRIBUTES and value is not False and value is not None:
                advice = "only continuous, real variables can be used, no integer ones"
                return f"it has a variable that is {name}; {advice}."
    linear = isinstance(constraint, Equality | Inequality | NonNeg | NonPos | Zero)
    if not linear or not constraint.expr.is_affine() or constraint.expr.is_complex():
        return "it is not linear. Write a limit on a magnitude or a maximum as several linear constraints."
    if any(each.value is None for each in constraint.parameters()):
        return "it has a Parameter without a value."
    return None


def _rows(constraint: cp.Constraint, variables: list[cp.Variable]) -> tuple[Sparse, Floats]:
    """``matrix @ variables <= limit``, in the order in which NumPy would list the constraint's entries."""
    expression = -constraint.expr if isinstance(constraint, NonNeg) else constraint.expr
    size = expression.size
    if not size:
        return Sparse((0, sum(each.size for each in variables))), np.zeros(0)
    earlier = [each.value for each in variables]
    try:
        for each in variables:
            each.save_value(np.zeros(each.shape))
        constant, gradient = np.ravel(expression.value), expression.grad
    finally:
        for each, value in zip(variables, earlier, strict=True):
            each.save_value(value)
    by_id = {each.id: value for each, value in gradient.items()}
    blocks = [
        Sparse((size, each.size)) if each.id not in by_id else Sparse(_as_matrix(by_id[each.id], each.size, size).T)
        for each in variables
    ]
    by_rows = np.arange(size).reshape(expression.shape, order="F").ravel()
    return sp.hstack(blocks, format="csr")[by_rows], -constant.astype(float)


def _as_matrix(gradient: Any, height: int, width: int) -> Any:
    return gradient if sp.issparse(gradient) else np.reshape(gradient, (height, width))


def _range(variable: cp.Variable) -> Floats:
    """(2, size) of a variable of the user's own."""
    ends = [-np.inf, np.inf] if variable.bounds is None else [getattr(end, "value", end) for end in variable.bounds]
    lower, upper = (np.broadcast_to(end, variable.shape).ravel(order="F").astype(float) for end in ends)
    lower = np.maximum(lower, 0.0) if variable.attributes["nonneg"] or variable.attributes["pos"] else lower
    upper = np.minimum(upper, 0.0) if variable.attributes["nonpos"] or variable.attributes["neg"] else upper
    return np.array([lower, upper])
