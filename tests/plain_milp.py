"""A small modelling layer for the extensive form, which stays right when prices span many orders of magnitude."""

import highspy
import numpy as np
import scipy.sparse as sp

#: Tighter than HiGHS's default, at which a binary of 1e-6 would let a large unit leak a kilowatt.
FEASIBILITY = 1e-9
GAP = 1e-9
#: One solve can be trusted for the prices within this factor of the typical one.
NARROW_SPREAD = 1e3
#: A value this near to zero is rounding, which a price of 1e9 would turn into money.
NOISE = 1e-9
#: On models this small, heuristics and restarts take most of the time.
PLAIN_SEARCH = {
    f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost", "feasibility_jump")
}
PLAIN_SEARCH |= {"mip_allow_restart": False, "mip_pscost_minreliable": 0}


class Sum:
    """A weighted sum of columns, plus a constant."""

    __array_ufunc__ = None

    def __init__(self, terms=(), constant=0.0):
        self.terms, self.constant = list(terms), constant

    def __add__(self, other):
        if isinstance(other, Sum):
            return Sum(self.terms + other.terms, self.constant + other.constant)
        return Sum(self.terms, self.constant + other)

    def __mul__(self, factor):
        return Sum([(column, factor * weight) for column, weight in self.terms], factor * self.constant)

    def __neg__(self):
        return self * -1.0

    def __sub__(self, other):
        return self + -other

    def __rsub__(self, other):
        return -self + other

    __radd__, __rmul__ = __add__, __mul__


class Milp:
    def __init__(self):
        self.columns, self.rows, self.objective = [], [], Sum()

    def variable(self, lower=-np.inf, upper=np.inf, integer=False):
        self.columns.append((lower, upper, integer))
        return Sum([(len(self.columns) - 1, 1.0)])

    def binary(self):
        return self.variable(0, 1, integer=True)

    def require(self, value, lower=-np.inf, upper=np.inf):
        value = Sum() + value
        self.rows.append((value.terms, lower - value.constant, upper - value.constant))

    def equate(self, left, right):
        self.require(left - right, 0.0, 0.0)

    def pay(self, amount):
        self.objective += amount

    def minimum(self):
        """The least objective, or None if there is no solution.

        No one scaling suits both a backstop price and a tiny one, so a wide spread is solved at several. Each answer
        is a feasible point valued at the true prices, so the least of them is the best.
        """
        cost = np.zeros(len(self.columns))
        for column, weight in self.objective.terms:
            cost[column] += weight
        prices = np.abs(cost[cost != 0]) if cost.any() else np.ones(1)
        typical = np.median(prices)
        answers = [self._solve(cost / typical, "on")]
        first = answers[0][1]
        if prices.min() < typical / NARROW_SPREAD:
            answers.append(self._solve(cost / prices.min(), "on"))
        if first is None or first[np.abs(cost) > typical * NARROW_SPREAD].any():
            answers.append(self._solve(cost / max(typical, prices.max() / NARROW_SPREAD), "off"))
        if prices.max() > NARROW_SPREAD * prices.min():
            answers.append(self._solve(cost / typical, "off"))
        values = [float(cost @ point) for _, point in answers if point is not None]
        statuses = [status for status, _ in answers]
        assert values or highspy.HighsModelStatus.kInfeasible in statuses, statuses
        return min(values) + self.objective.constant if values else None

    def _solve(self, cost, presolve):
        """The status and the point of the MILP, polished by the LP with its integers rounded and fixed."""
        lower, upper, integer = np.array(self.columns, dtype=float).T
        row, column, weight = zip(
            *[(row, *term) for row, (terms, _, _) in enumerate(self.rows) for term in terms], strict=True
        )
        matrix = sp.csr_array((weight, (row, column)), shape=(len(self.rows), len(cost)))
        below, above = np.array([each[1:] for each in self.rows]).T
        highs = highspy.Highs()
        settings = {"output_flag": False, "presolve": presolve, "mip_rel_gap": GAP, "mip_abs_gap": GAP}
        settings |= {"mip_feasibility_tolerance": FEASIBILITY, "primal_feasibility_tolerance": FEASIBILITY}
        for name, value in (settings | PLAIN_SEARCH).items():
            highs.setOptionValue(name, value)
        highs.addVars(len(cost), lower, upper)
        highs.changeColsCost(len(cost), np.arange(len(cost)), cost)
        highs.addRows(len(below), below, above, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        whole = np.flatnonzero(integer)
        highs.changeColsIntegrality(len(whole), whole, np.ones(len(whole), dtype=np.uint8))
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return highs.getModelStatus(), None
        point = np.array(highs.getSolution().col_value)
        highs.changeColsIntegrality(len(whole), whole, np.zeros(len(whole), dtype=np.uint8))
        highs.changeColsBounds(len(whole), whole, point[whole].round(), point[whole].round())
        highs.run()
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            point = np.array(highs.getSolution().col_value)
        return highspy.HighsModelStatus.kOptimal, np.where(np.abs(point) < NOISE, 0.0, point)
