"""What flatters a study's verdict: how each snapshot stores it in ``res_scopf.assumptions``, and the worst of them."""

import re
from collections import defaultdict

from ...report.outcome import SolvedPeriod
from ...report.phrases import Line, counted
from ...report.summary.assumptions import assumptions, response_line
from ...report.summary.costs import missing_costs
from ...wording import mw, printable
from .view import StudyView

#: A line is a label, perhaps its size, and the text of a single run's summary.
_LINE = re.compile(r"^([a-z ]+)(?: \(([\d.]+) MW\))?: (.*)$", re.MULTILINE)


def stored_assumptions(solution: SolvedPeriod) -> str:
    case = solution.case
    lines = missing_costs(case) + [response_line(case)] * bool(case.problem.outages.count)
    lines += [(f"{each.label} ({mw(each.size_mw)})", each.text) for each in assumptions(case, solution.replay.state)]
    return "\n".join(printable(f"{label}: {text}") for label, text in lines)


def assumption_lines(view: StudyView) -> list[Line]:
    """Each as it stands in the snapshot in which it is largest."""
    found = defaultdict(list)
    for when, stated in zip(view.when, view.runs.get("assumptions", ()), strict=False):
        for label, size_mw, text in _LINE.findall(stated) if isinstance(stated, str) else ():
            found[label].append((float(size_mw or 0), when, text))
    lines = []
    for label, each in found.items():
        size_mw, when, text = max(each, key=lambda snapshot: snapshot[0])
        if len(each) < view.runs["solved"].sum() or any(other != text for *_, other in each):
            text = f"in {counted(len(each), 'snapshot')}, {'most' if size_mw else 'first'} at {when}: {text}"
        lines.append((label, text))
    return lines
