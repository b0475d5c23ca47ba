"""The part that all master problems share: the nominal state, and post-outage flow limits on top of it."""

from __future__ import annotations

import copy

import numpy as np
import scipy.sparse as sp

from ..grid.arrays import Floats, Ints, Sparse, no_indices, row_columns, sparse
from ..grid.flow_rows import FlowRows, flow_weights
from ..grid.problem import Problem
from ..grid.screening import Pairs
from .costs import CostModel
from .flows import Flows
from .program import Program, Term


class RangeTooWide(Exception):
    """The units, given by position, cannot have a binary that a solver would respect."""


class Master:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.program = problem, Program()
        self.dispatch = self.program.add_columns(len(problem.units), problem.units.lower_mw, problem.units.upper_mw)
        self.costs = CostModel(self.program, problem, self.dispatch)
        self.flows = Flows(self.program, problem, self.dispatch, problem.overload_penalty)
        self.balance_rows = self._add_balance()
        self._add_links()
        sole = problem.outages.sole_unit
        self._loss = np.where(sole >= 0, self.dispatch[sole], -1)
        self._loss_rows = np.full(len(sole), -1)
        self.cuts, self.cut_rows = Pairs.join(), no_indices()

    def copy(self) -> Master:
        return copy.deepcopy(self, {id(self.problem): self.problem, id(self.problem.costs): self.problem.costs})

    def _add_balance(self) -> Ints:
        """``sum(g) = demand`` in each island."""
        problem, count = self.problem, len(self.dispatch)
        in_island = sparse(1.0, problem.unit_island, np.arange(count), (problem.network.island_count, count))
        return self.program.add_rows([(in_island, self.dispatch)], problem.island_demand_mw, equal=True)

    def _add_links(self) -> None:
        """``g[receiver] + efficiency * g[sender] = -loss`` for each DC line."""
        links = self.problem.links
        terms = [(1.0, self.dispatch[links.receiver]), (links.efficiency, self.dispatch[links.sender])]
        self.program.add_rows(terms, -links.loss_mw, equal=True)

    def loss(self, events: Ints) -> Ints:
        """The variable for each event's loss: ``loss = sum(lost g) + lost fixed injection``."""
        outages, new = self.problem.outages, np.unique(events[self._loss[events] < 0])
        if len(new):
            self._loss[new] = self.program.add_columns(len(new))
            terms = [(1.0, self._loss[new]), (-outages.event_units[new], self.dispatch)]
            self._loss_rows[new] = self.program.add_rows(
                terms, outages.event_fixed_mw[new], equal=True, defines=self._loss[new]
            )
        return self._loss[events]

    def check_big_m(self, units: Ints, size_mw: Floats) -> None:
        """A solver takes 1e-6 for zero, so a binary that switches a huge range decides nothing, and bounds go wrong."""
        most = 1e3 * self.problem.size_mw
        if (size_mw > most).any():
            raise RangeTooWide(np.union1d(units[size_mw > most], np.flatnonzero(self.problem.units.response_mw > most)))

    def fill_losses(self, x: Floats) -> None:
        """Set the loss variables of a point to what its dispatch implies."""
        own = self._loss_rows >= 0
        x[self._loss[own]] = self.problem.outages.loss_mw(x[self.dispatch])[own]

    def flow_limits(self, rows: FlowRows, response: list[Term], constant_mw: Floats) -> tuple[Sparse, Floats]:
        """``post-outage flow <= limit + overload``, given terms and a constant for the response in the moving rows."""
        count = len(rows.pairs)
        self.flows.require(rows.flows.indices)
        terms: list[Term] = [(rows.flows, self.flows.column), (rows.lost, self.dispatch)]
        if self.flows.penalty is not None:
            terms.append((-1.0, self.flows.overloads(rows.pairs.branch)))
        spread = sparse(1.0, rows.moving, np.arange(len(rows.moving)), (count, len(rows.moving)))
        block = self.program.combine(terms, count) + spread @ self.program.combine(response, len(rows.moving))
        block.data[np.abs(block.data) < 1e-12] = 0.0  # rounding noise of the factorisation
        block.eliminate_zeros()
        return sp.csr_array(block), rows.limit_mw - rows.offset_mw - spread @ constant_mw

    def add_cuts(self, pairs: Pairs, block: Sparse, rhs: Floats) -> Ints:
        ids = self.program.add_block(block, rhs)
        self.cuts, self.cut_rows = Pairs.join(self.cuts, pairs), np.r_[self.cut_rows, ids]
        return ids

    def drop_cuts(self, chosen: Ints) -> None:
        keep = np.setdiff1d(np.arange(len(self.cuts)), chosen)
        self.program.drop_rows(self.cut_rows[chosen])
        self.cuts, self.cut_rows = self.cuts[keep], self.cut_rows[keep]

    def dispatch_mw(self, x: Floats) -> Floats:
        """The dispatch in a solution, cleared of the solver's rounding at the units' limits."""
        units, dispatch = self.problem.units, x[self.dispatch]
        noise = 1e-11 * self.problem.size_mw
        return np.select(
            [dispatch < units.lower_mw + noise, dispatch > units.upper_mw - noise],
            [units.lower_mw, units.upper_mw],
            dispatch,
        )

    def prices(self, duals: Floats) -> Floats:
        """(N,) the objective's derivative by the demand at each bus."""
        program, problem, outages = self.program, self.problem, self.problem.outages
        prices = duals[program.rows(self.balance_rows)][problem.network.island] + self.flows.congestion_prices(duals)
        # Demand at a bus that a contingency cuts off is lost in it, which changes that loss and those flows.
        cuts_off = np.diff(outages.cut_off.indptr) > 0
        events = np.flatnonzero((self._loss_rows >= 0) & cuts_off[outages.event_contingency])
        for event, dual in zip(events, duals[program.rows(self._loss_rows[events])], strict=True):
            buses = row_columns(outages.cut_off, outages.event_contingency[event])
            prices[buses[problem.network.island[buses] == outages.event_island[event]]] -= dual
        cut_duals = duals[program.rows(self.cut_rows)]
        for cut in np.flatnonzero((cut_duals != 0) & cuts_off[self.cuts.contingency]):
            buses = row_columns(outages.cut_off, self.cuts.contingency[cut])
            sensitivity = problem.network.bus_sensitivity(flow_weights(problem, self.cuts[cut : cut + 1]))[0]
            prices[buses] -= cut_duals[cut] * sensitivity[buses]
        return prices
