"""The points of a search, and the best plan among them so far."""

from __future__ import annotations

import time
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ...methods.clock import Clock
from ...methods.search import Progress, outage_counts
from ..physics.flow import Flow
from ..physics.survey import Survey
from .steps import Step

if TYPE_CHECKING:
    from .search import AcSearch


@dataclass(frozen=True)
class Iterate:
    """A solution of the program. It keeps what has been found out about its outages, so that none is solved twice."""

    step: Step
    nominal_cost: float  # with the penalty for overloads
    survey: Survey
    states: dict[int, Flow | None] = field(default_factory=dict)  # of the outages that have cuts

    @property
    def objective(self) -> float:
        """Actions count at what the cuts expect, until their outage has been replayed."""
        expected = {each: cost for each, cost in self.step.action_costs.items() if each not in self.survey.findings}
        return self.nominal_cost + sum((expected | self.survey.action_costs).values())

    def after(self, position: int) -> Flow | None:
        if position not in self.states:
            self.states[position] = self.survey.flows.after(position)
        return self.states[position]


@dataclass(frozen=True)
class AcPlan:
    """A point at which all outages have passed their power flows, but for those ``given_up``."""

    search: AcSearch
    point: Iterate
    given_up: frozenset[int]

    @staticmethod
    def at(search: AcSearch, point: Iterate) -> AcPlan:
        secure = {position for position, finding in point.survey.findings.items() if finding.secure}
        return AcPlan(search, point, frozenset(range(search.outage_count)) - secure)

    @property
    def rank(self) -> tuple[int, float]:
        """Less is better."""
        return len(self.given_up), self.point.objective


class Journal:
    """Holds the best plan of all searches of one run, and reports their rounds."""

    def __init__(self, clock: Clock, report: Callable[[Progress], None], outage_count: int) -> None:
        self.clock, self._report, self._positions = clock, report, np.arange(outage_count)
        self.rounds = 0
        self.best: AcPlan | None = None
        #: The search that can make a plan of its latest point if time runs out.
        self.fallback: AcSearch | None = None

    def offer(self, plan: AcPlan) -> None:
        if self.best is None or plan.rank < self.best.rank:
            self.best = plan

    def tell(self, stage: str, objective: float, overload_mw: float, given_up: Collection[int]) -> None:
        self.rounds += 1
        secured = ~np.isin(self._positions, list(self.best.given_up) if self.best else self._positions)
        counts = outage_counts(secured, np.isin(self._positions, list(given_up)))
        elapsed = time.monotonic() - self.clock.started
        self._report(Progress(elapsed, self.rounds, stage, np.nan, objective, overload_mw, **counts))
