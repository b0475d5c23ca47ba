"""What explaining adds to a solve of the paper's instances, in CPU time: the prices, their tables and the summary."""

import argparse
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

from instances import PAPER_CASES, paper_instance
from measure import print_table

from pandapower_scopf import runscopf_pr
from pandapower_scopf.model.prices import prices_of
from pandapower_scopf.report import tables
from pandapower_scopf.report.summary import summarise

#: The table of branches counts in full, though only its names, powers and limits are there to explain.
PARTS: dict[str, list[Callable]] = {
    "prices_s": [prices_of],
    "tables_s": [
        tables.branch_table,
        tables.flowgate_table,
        tables.action_table,
        tables.redispatch_table,
        tables.as_replayed,
        tables.constraint_table,
        tables.price_table,
    ],
    "summary_s": [summarise],
}
COLUMNS = {"case": "", "total_s": ".2f", **dict.fromkeys(PARTS, ".3f"), "added_percent": ".1f"}


@contextmanager
def timing(function: Callable, part: str, spent: Counter) -> Iterator[None]:
    """Adds the function's time to ``spent[part]``, whichever module of the package calls it."""

    def timed(*arguments: Any, **keywords: Any) -> Any:
        started = time.process_time()
        result = function(*arguments, **keywords)
        spent[part] += time.process_time() - started
        return result

    with ExitStack() as patches:
        for name, module in list(sys.modules.items()):
            if name.startswith("pandapower_scopf") and getattr(module, function.__name__, None) is function:
                patches.enter_context(patch.object(module, function.__name__, timed))
        yield


def run(name: str) -> dict:
    net, spent = paper_instance(name), Counter(dict.fromkeys(PARTS, 0.0))
    with ExitStack() as timers:
        for part, functions in PARTS.items():
            for function in functions:
                timers.enter_context(timing(function, part, spent))
        started = time.process_time()
        str(runscopf_pr(net, gamma=0.05, gap=0.005))
        total = time.process_time() - started
    return {"case": name, "total_s": total, **spent, "added_percent": 100 * spent.total() / (total - spent.total())}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=PAPER_CASES, help="PGLib names, to which the recipe is applied")
    print_table(COLUMNS, map(run, parser.parse_args().cases))


if __name__ == "__main__":
    main()
