"""Reads and checks a table's columns, and names the rows that are wrong."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats
from ..errors import ScopfInputError
from .tables import complain, flags, not_flags, not_numbers, numbers


@dataclass(frozen=True)
class Rule:
    """The numbers that a column must not hold, and the words that follow its name if it does. NaN breaks no rule."""

    forbids: Callable[[Floats], Flags]
    message: str


FINITE = Rule(np.isinf, "must be finite.")
NOT_NEGATIVE = Rule(lambda values: values < 0, "is negative; make it 0 or more, or NaN for none.")
AMOUNT = Rule(lambda values: (values < 0) | np.isinf(values), "must be 0 or more, and finite.")


@dataclass(frozen=True)
class Reader:
    """One table, of which only the ``used`` rows are named in ``faults`` and ``notes``."""

    name: str
    table: pd.DataFrame
    faults: list[str]
    notes: list[str] = field(default_factory=list)
    used: Flags | bool = True

    def only(self, chosen: Flags | bool) -> Reader:
        return replace(self, used=self.used & chosen)

    def fault(self, wrong: Flags, message: str) -> None:
        complain(self.faults, self.name, self.table.index, wrong & self.used, message)

    def note(self, chosen: Flags, message: str) -> None:
        complain(self.notes, self.name, self.table.index, chosen & self.used, message)

    def numbers(self, column: str, rule: Rule | None = None) -> Floats:
        """NaN for a gap, and for a value that is wrong, so that the search for other faults can go on."""
        values = numbers(self.table, column)
        self.fault(not_numbers(self.table, column), f"{column} is not a number; correct it.")
        if rule:
            self.fault(rule.forbids(values), f"{column} {rule.message}")
            values[rule.forbids(values)] = np.nan
        return values

    def flags(self, column: str, default: bool) -> Flags:
        self.fault(not_flags(self.table, column), f"{column} must be True or False.")
        return flags(self.table, column, default)


def refuse(faults: Iterable[str]) -> None:
    """Raise the faults together, if there are any."""
    if found := list(faults):
        raise ScopfInputError(found)
