"""Why a horizon is infeasible: which steps, and which rules of which units stand in the way.

Every statement rests on solving a part of the horizon, or the horizon without some of its rules.
"""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .dc.replay import Replay
from .dc.state import State
from .diagnosis import Diagnosis
from .errors import ScopfNotSolved
from .methods.diagnosis.causes import explain
from .methods.diagnosis.conflict import Item, Rule, Rules, conflict
from .methods.search import NoSolution
from .methods.solve import Outcome, solve
from .methods.switching.choice import has_topologies
from .methods.switching.search import TopologySearch
from .methods.switching.topologies import Topologies
from .net.case import Case
from .net.contingencies import element_keys
from .net.switched import switched_problem
from .problem.horizon import Horizon
from .problem.problem import Problem
from .report.diagnosis import diagnose, frequency_diagnosis
from .report.outcome import naming_failures
from .wording import first_few, mw

#: With this gap, a solve ends at about its first secure dispatch.
ANY_DISPATCH = 0.99
#: So many infeasible runs of steps are compared at most, since each takes several solves.
MOST_RUNS = 8
#: Each rule in words, with the columns that state it.
_RULES = {
    Rule.RAMPS: "the ramp limits (ramp_mw_per_min)",
    Rule.ENERGY: "the limits on energy (max_e_mwh, soc_percent)",
    Rule.START_LIMITS: "the start and stop limits (start_limit_mw, stop_limit_mw)",
    Rule.MINIMUM_TIMES: "the minimum up and down times (min_up_h, min_down_h)",
    Rule.INITIAL_STATE: "the initial state (initial_h, initial_p_mw)",
    Rule.MINIMUM_OUTPUT: "the minimum output (min_p_mw)",
}


@dataclass(frozen=True, eq=False)
class HorizonDiagnosis(Diagnosis):
    """``snapshots`` are the labels of the steps concerned."""

    snapshots: list[Any] = field(default_factory=list)


@dataclass(frozen=True)
class Blame:
    """For a horizon that is known to be infeasible. ``storages`` are the indices of its storages."""

    cases: Sequence[Case]
    horizon: Horizon
    started: float
    storages: Sequence[int] = ()

    def feasible(self, horizon: Horizon, begin: int = 0) -> bool:
        """For some steps from ``begin`` on, in any topology. Raises ScopfNotSolved if that cannot be told."""
        return self._solved(horizon, begin) is not None

    def _solved(self, horizon: Horizon, begin: int = 0) -> Outcome | None:
        options = replace(self.cases[0].options, gap=ANY_DISPATCH)
        if options.unsecurable == "skip":  # no outage can then be to blame
            horizon = _unsecured(horizon)
        try:
            with naming_failures(cases := self.cases[begin:]):
                if has_topologies(horizon):
                    topologies = Topologies(horizon, options, lambda step, *how: switched_problem(cases[step], *how))
                    return TopologySearch(topologies, self.started, lambda _: None).run()
                return solve(horizon, options, self.started, patience=1.0, with_nearest=False)
        except NoSolution:
            return None

    def of_one_step(self, nearest: Replay | None = None) -> Diagnosis:
        """``nearest`` is a dispatch that only overloads some limits after outages, if the search has found one."""
        (case,), problem = self.cases, self.horizon.periods[0]
        try:
            if problem.spinning_reserve_mw:
                without = replace(self.horizon, periods=(replace(problem, spinning_reserve_mw=0.0),))
                if not self.feasible(without):
                    return replace(self, horizon=without).of_one_step()
                amount = mw(problem.spinning_reserve_mw, 6)
                message = f"No secure dispatch keeps the {amount} of headroom that reserve_mw asks for. Lower it."
                return Diagnosis("reserve", message)
            if problem.frequency.has_limits:
                return self._frequency(problem)
            if found := self._conflict(0, 1):
                kind, cause = _kind_and_cause(found)
                return Diagnosis(kind, " ".join([f"No secure dispatch exists: {cause}", *self._security(self.horizon)]))
        except ScopfNotSolved:
            return Diagnosis("unknown", "No secure dispatch exists. The search for the cause did not finish.")
        problem = _without_outages(problem) if case.options.unsecurable == "skip" else problem
        with naming_failures(self.cases):
            return diagnose(case, explain(problem, case.options, self.started, nearest))

    def _frequency(self, problem: Problem) -> Diagnosis:
        """Names the limits in Hz if there is a dispatch without them, and otherwise what stands in the way of that."""

        def without_nadir(rocof: float) -> Horizon:
            rules = replace(problem.frequency, most_rocof_hz_per_s=rocof, most_nadir_hz=np.inf)
            return replace(self.horizon, periods=(replace(problem, frequency=rules),))

        unlimited = without_nadir(np.inf)
        if (found := self._solved(unlimited)) is None:
            return replace(self, horizon=unlimited).of_one_step()
        state = State(found.replays[0].state.decision.on_problem(problem))
        limits = problem.frequency
        rocof_alone = np.isinf(limits.most_nadir_hz) or not self.feasible(without_nadir(limits.most_rocof_hz_per_s))
        return frequency_diagnosis(self.cases[0], state, rocof_alone)

    def of_steps(self, labels: Sequence[Any], refills: bool) -> HorizonDiagnosis:
        """``refills`` says that the last step is the study's, which the storages must end as full as they began."""
        try:
            return self._steps_alone(labels) or self._links(labels, refills)
        except ScopfNotSolved:
            message = (
                f"No secure dispatch exists from {labels[0]} to {labels[-1]}. The search for the cause did "
                "not finish. Allow it more time, or see with coupled=False whether a step is infeasible by itself."
            )
            return HorizonDiagnosis("unknown", message, snapshots=list(labels))

    def _steps_alone(self, all_labels: Sequence[Any]) -> HorizonDiagnosis | None:
        alone = [Horizon.of(problem) for problem in self.horizon.periods]
        failing = [step for step, horizon in enumerate(alone) if not self.feasible(horizon, step)]
        if not failing:
            return None
        first = Blame([self.cases[failing[0]]], alone[failing[0]], self.started).of_one_step()
        labels = [all_labels[step] for step in failing]
        by_outages = len(first.outages) and first.kind in ("reserve", "security", "frequency")
        which = f"snapshot {labels[0]} is infeasible by itself"
        if len(labels) > 1:
            which = f"each of the snapshots {first_few(map(str, labels))} is infeasible by itself"
        lead = f"Security is to blame: {which}" if by_outages else which[0].upper() + which[1:]
        message = f"{lead}, whatever the steps around it do.\nAt {labels[0]}: {first.message}"
        return HorizonDiagnosis(**vars(replace(first, message=message)), snapshots=labels)

    def _shortest_run(self) -> tuple[int, int]:
        """Of the infeasible runs of steps that cannot be shortened, the shortest and then the earliest."""
        count = len(self.cases)

        def feasible(begin: int, stop: int) -> bool:
            return self.feasible(self.horizon.part(begin, stop), begin)

        def earliest(first: int) -> tuple[int, int]:
            stop = bisect_left(range(count), True, first + 1, key=lambda stop: not feasible(first, stop))
            return bisect_left(range(stop), True, first + 1, key=lambda begin: feasible(begin, stop)) - 1, stop

        runs = [earliest(0)]
        with suppress(ScopfNotSolved):
            while len(runs) < MOST_RUNS and runs[-1][1] - runs[-1][0] > 2 and not feasible(runs[-1][0] + 1, count):
                runs.append(earliest(runs[-1][0] + 1))
        return min(runs, key=lambda run: run[1] - run[0])

    def _links(self, all_labels: Sequence[Any], refills: bool) -> HorizonDiagnosis:
        count, part, (begin, stop) = len(self.cases), self.horizon.part, self._shortest_run()
        labels, found = list(all_labels[begin:stop]), self._conflict(begin, stop)
        kind, cause = _kind_and_cause(found)
        where = f"at {labels[0]}" if len(labels) == 1 else f"from {labels[0]} to {labels[-1]}"
        sentences = [f"No secure dispatch exists {where}: {cause} Each step is feasible by itself."]
        if refills and stop == count and any(rule is Rule.ENERGY for rule, _ in found):
            sentences.append("Mind that each storage must end the study no lower than it began.")
        return HorizonDiagnosis(kind, " ".join(sentences + self._security(part(begin, stop), begin)), snapshots=labels)

    def _conflict(self, begin: int, stop: int) -> list[Item]:
        def names(keys: Iterable[tuple[str, int]]) -> np.ndarray:
            return np.array([self.cases[0].name(*each) for each in keys], dtype=object)

        horizon = self.horizon.part(begin, stop)
        units = [names(element_keys(case.units)) for case in self.cases[begin:stop]]
        storages = names(("storage", each) for each in self.storages)
        fleet = names(horizon.fleet.member if horizon.fleet else ())
        return conflict(Rules(horizon, units, storages, fleet), lambda rest: self.feasible(rest, begin))

    def _security(self, horizon: Horizon, begin: int = 0) -> list[str]:
        if self.cases[0].options.unsecurable == "skip" or not any(each.outages.count for each in horizon.periods):
            return []
        if self.feasible(_unsecured(horizon), begin):
            return ["Without the contingencies there is a dispatch, so security shares the blame."]
        return ["Security is not to blame: there is no dispatch without any contingency either."]


def _kind_and_cause(found: list[Item]) -> tuple[str, str]:
    rules = {rule for rule, _ in found}
    involved = [
        f"{words} of {first_few(name for own, name in found if own is rule)}"
        for rule, words in _RULES.items()
        if rule in rules
    ]
    if rules - {Rule.RAMPS, Rule.ENERGY, Rule.INITIAL_STATE}:
        kind, cause = "commitment", "no choice of the units that run will do"
    elif Rule.RAMPS in rules:
        kind, cause = "ramps", "the ramp limits cannot be kept"
    else:
        kind, cause = "energy", "the storages lack the energy, or the room for it"
    return kind, f"{cause}. It is ruled out by {', with '.join(involved)}."


def _without_outages(problem: Problem) -> Problem:
    return problem.giving_up(np.ones(problem.outages.count, dtype=bool))


def _unsecured(horizon: Horizon) -> Horizon:
    return replace(horizon, periods=tuple(map(_without_outages, horizon.periods)))
