"""Nominal flows and their limits, added branch by branch as they come to matter."""

import numpy as np

from ..grid.arrays import Floats, Ints, no_indices, sparse
from ..grid.box import centred_ptdf
from ..grid.problem import Problem
from .program import Program

#: Dense PTDF rows give way to sparse angle rows once they have this many entries per bus and branch.
DENSE_ENTRIES = 12


class Flows:
    """With a ``penalty``, limits may be exceeded at that price per MW of each asset's worst overload."""

    def __init__(self, program: Program, problem: Problem, dispatch: Ints, penalty: float | None) -> None:
        self.program, self.problem, self.dispatch, self.penalty = program, problem, dispatch, penalty
        self.column = np.full(problem.network.branch_count, -1)  # (L,) flow
        self.overload_column = np.full(problem.limits.asset_count, -1)
        self.branches, self._rows, self._centre = no_indices(), no_indices(), np.zeros(0)
        self._angles: Ints | None = None
        self._dense_entries = 0
        # Angles are scaled so that a typical branch has a coefficient of one.
        self._angle_scale = float(np.median(np.abs(problem.network.susceptance))) if len(self.column) else 1.0

    def require(self, branches: Ints) -> None:
        """Give each branch a flow variable within its limit: ``|f| <= limit + overload``."""
        new = np.unique(branches[self.column[branches] < 0])
        if not len(new):
            return
        program, limit = self.program, self.problem.limits.normal_mw[new]
        if self.problem.overload_penalty is None:
            self.column[new] = program.add_columns(len(new), -limit, limit)
        else:
            self.column[new] = program.add_columns(len(new))
            limited = new[np.isfinite(limit)]
            overload = self.overloads(limited)
            for side in (1.0, -1.0):
                program.add_rows([(side, self.column[limited]), (-1.0, overload)], limit[np.isfinite(limit)])
        self.branches = np.r_[self.branches, new]
        network = self.problem.network
        budget = DENSE_ENTRIES * (network.bus_count + network.branch_count) + 20_000
        if self._angles is None and self._dense_entries + len(new) * len(self.dispatch) // 2 > budget:
            self._switch_to_angles()
        elif self._angles is None:
            self._define_by_ptdf(new)
        else:
            self._define_by_angles(new, self._angles, self.column[new])

    def make_elastic(self, penalty: float) -> None:
        """Let post-outage limits, but not nominal ones, be exceeded at a price."""
        self.penalty = penalty

    def overloads(self, branches: Ints) -> Ints:
        """The overload variable of each branch's asset."""
        asset = self.problem.limits.asset[branches]
        new = np.unique(asset[self.overload_column[asset] < 0])
        self.overload_column[new] = self.program.add_columns(len(new), lower=0.0, cost=self.penalty or 0.0)
        return self.overload_column[asset]

    def overload_mw(self, x: Floats) -> Floats:
        """(L,) the overload that a solution pays for."""
        column = self.overload_column[self.problem.limits.asset]
        return np.where((column >= 0) & (column < len(x)), x[np.clip(column, 0, len(x) - 1)], 0.0).clip(0.0)

    def _define_by_ptdf(self, branches: Ints) -> None:
        """``f = ptdf @ g + constant``"""
        ptdf, constant, centre = centred_ptdf(self.problem, branches)
        flow = self.column[branches]
        rows = self.program.add_rows([(1.0, flow), (-ptdf, self.dispatch)], constant, equal=True, defines=flow)
        self._rows, self._centre = np.r_[self._rows, rows], np.r_[self._centre, centre]
        self._dense_entries += int(np.count_nonzero(ptdf))

    def _switch_to_angles(self) -> None:
        """``B @ angle = injection`` at every bus but the references. The basis stays optimal."""
        program, problem, network = self.program, self.problem, self.problem.network
        was_tight = program.tight_rows[program.rows(self._rows)]
        program.drop_rows(self._rows)
        free = np.setdiff1d(np.arange(network.bus_count), network.reference)
        self._angles = np.full(network.bus_count, -1)
        self._angles[free] = program.add_columns(len(free))
        laplacian = (network.incidence.T @ network.angle_to_flow).tocsr()[free][:, free] / self._angle_scale
        withdrawal = problem.demand_mw + network.incidence.T @ network.shift_flow_mw
        terms = [(laplacian, self._angles[free]), (-problem.unit_to_bus[free], self.dispatch)]
        program.add_rows(terms, -withdrawal[free], equal=True, defines=self._angles[free])
        self._rows, self._centre = no_indices(), np.zeros(0)
        self._define_by_angles(self.branches, self._angles, self.column[self.branches[len(was_tight) :]])
        program.tight_rows[program.rows(self._rows[: len(was_tight)])] = was_tight

    def _define_by_angles(self, branches: Ints, angles: Ints, new_columns: Ints) -> None:
        """``f = susceptance * (angle[from] - angle[to]) + shift_flow``"""
        network, free = self.problem.network, np.flatnonzero(angles >= 0)
        terms = [
            (1.0, self.column[branches]),
            (-network.angle_to_flow[branches][:, free] / self._angle_scale, angles[free]),
        ]
        rows = self.program.add_rows(terms, network.shift_flow_mw[branches], equal=True, defines=new_columns)
        self._rows, self._centre = np.r_[self._rows, rows], np.r_[self._centre, np.zeros(len(rows))]

    def congestion_prices(self, duals: Floats) -> Floats:
        """(N,) what one more MW of demand at each bus costs through the flows."""
        network = self.problem.network
        dual = duals[self.program.rows(self._rows)]
        weights = sparse(dual, np.zeros(len(dual)), self.branches, (1, network.branch_count))
        centre = np.bincount(network.island[network.from_bus[self.branches]], dual * self._centre, network.island_count)
        return centre[network.island] - network.bus_sensitivity(weights)[0]
