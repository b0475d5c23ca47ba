"""Which outages a relaxation cannot hold together. Whatever it excludes, no dispatch can secure."""

from __future__ import annotations

import numpy as np

from ...grid.arrays import Flags
from ...grid.tolerances import LEAST_VIOLATION
from ...model.master import Master, Point
from ..auto.relaxation import Relaxation
from ..nominal import solve_nominal
from ..ranges import tight_boxes
from ..restriction import ELASTIC_PRICE
from ..search import NoSolution, Search

Outage = tuple[int, int]  # period and contingency

#: The LPs need only be feasible, so their costs may be this rough.
ROUGH_GAP = 0.02
#: Rounds of cuts in all, and in a row that raise the cost by less than ``SLOW_RISE``: envelope cuts never quite end.
MAX_ROUNDS, SLOW_ROUNDS, SLOW_RISE = 80, 6, 1e-3
#: A round gives up only the outages that need this share of the largest excuse: the others may stem from them.
WORST_SHARE = 0.5
#: How often all outages are tried back, as long as that leads to others being given up.
PASSES = 3


class Selection:
    """One LP in which a variable for each outage can excuse all its rows: at a price, for free, or not at all."""

    def __init__(self, search: Search) -> None:
        self.search, self.master = search, Master(search.horizon)
        self.program = self.master.program
        solve_nominal(search, self.master, ROUGH_GAP)
        self._waivers = []
        for period in self.master.periods:
            period.waiver = self.program.add_columns("waiver", period.problem.outages.count, lower=0.0)
            self._waivers.append(period.waiver)
        boxes = tight_boxes(search, self.master)  # with every outage excused, so they hold for any selection
        self.master.add_reserve(boxes)
        self._relaxation = Relaxation(search, self.master, boxes)
        #: By how many MW each outage that is given up had to be excused.
        self.given_up: dict[Outage, float] = {}
        #: Those of them that are proven not to fit beside the outages that are kept.
        self.proven: set[Outage] = set()

    @property
    def flags(self) -> list[Flags]:
        """For each period, the contingencies that are given up."""
        return [inspector.screen.ignored for inspector in self.search.inspectors]

    def choose(self) -> None:
        """Give up outages until the relaxation holds, and then put back all that it can hold after all."""
        self._thin_out()
        for _ in range(PASSES):
            restored = [outage for outage in self.doubtful() if self.put_back(outage)]
            if not restored or self._settle(elastic=False, thorough=True):
                return
            self._thin_out()

    def doubtful(self) -> list[Outage]:
        """The outages that are given up without a proof, the nearest to being secure first."""
        return sorted(self.given_up.keys() - self.proven, key=lambda outage: (self.given_up[outage], outage))

    def give_up(self, outages: dict[Outage, float], keep_proofs: bool = False) -> None:
        """Fewer outages leave more room, so earlier proofs lapse, unless this only undoes a ``put_back``."""
        for period, contingency in outages:
            self.flags[period][contingency] = True
        self.given_up |= outages
        if not keep_proofs:
            self.proven.clear()

    def put_back(self, outage: Outage) -> bool:
        """Keep an outage again, unless the relaxation proves that it cannot be."""
        size_mw = self.given_up.pop(outage)
        self.flags[outage[0]][outage[1]] = False
        if self._settle(elastic=False, thorough=False):
            return True
        self.give_up({outage: size_mw}, keep_proofs=True)
        self.proven.add(outage)
        return False

    def _thin_out(self) -> None:
        if not self._settle(elastic=True, thorough=True):
            raise NoSolution

    def _settle(self, elastic: bool, thorough: bool) -> bool:
        """Add cuts while they bite, and say if a solution is left. If ``elastic``, give up what has to be excused."""
        values: list[float] = []
        while len(values) < MAX_ROUNDS:
            self._price_waivers(elastic)
            solution = self.search.solvers.solve(self.program)
            if solution.x is None:
                return False
            point = self.master.point(solution)
            if elastic and (excused := self._excused(point)):
                least_mw = WORST_SHARE * max(excused.values())
                self.give_up({outage: size_mw for outage, size_mw in excused.items() if size_mw >= least_mw})
                values.clear()
                continue
            values.append(solution.objective)
            if len(values) > SLOW_ROUNDS and values[-1] - values[-1 - SLOW_ROUNDS] < SLOW_RISE * abs(values[-1]):
                break
            self._relaxation.purge(point)
            if not self._relaxation.separate(point, thorough):
                break
        return True

    def _price_waivers(self, elastic: bool) -> None:
        price = ELASTIC_PRICE * self.search.horizon.price_scale
        for columns, free in zip(self._waivers, self.flags, strict=True):
            self.program.cost[columns] = np.where(free, 0.0, price)
            self.program.upper[columns] = np.where(free | elastic, np.inf, 0.0)

    def _excused(self, point: Point) -> dict[Outage, float]:
        return {
            (period, contingency): float(point.x[columns[contingency]])
            for period, (columns, free) in enumerate(zip(self._waivers, self.flags, strict=True))
            for contingency in np.flatnonzero((point.x[columns] > LEAST_VIOLATION) & ~free).tolist()
        }
