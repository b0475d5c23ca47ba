"""What CON, MON and SUB files share: their statements, and the buses and branches that these name."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import pandapower as pp

from ...errors import ScopfWarning
from ..numbering import Branch, Numbering
from .records import TextFile, refuse

_WORD = re.compile(r"""'([^']*+)'|"([^"]*+)"|((?:/|!|#(?!\S)).*+)|([^\s,/]++)""")
#: Stands for a blank within quotation marks, so that each word of a statement matches ``[^ ]+``.
_GLUE = "\xa0"
NUMBER = r"[0-9]++\.?[0-9]*+|\.[0-9]++"
CIRCUIT = r"(?: (?:CKT|CIRCUIT) (?P<circuit>[^ ]+))?"
ENDS = r"(?:BUS )?(?P<i>[^ ]+) TO (?:BUS )?(?P<j>[^ ]+)(?: TO (?:BUS )?(?P<k>[^ ]+))?" + CIRCUIT
BRANCH = r"(?:BRANCH|LINE|TRANSFORMER|BREAKER|SWITCH)"
#: A line of a block that lists branches, such as ``1 2 A`` or ``BRANCH FROM BUS 1 TO BUS 2 CKT A``.
LISTED_BRANCHES = (
    rf"(?:MONITOR )?(?:{BRANCH} )?(?:FROM )?{ENDS}",
    r"(?P<i>[0-9]+) (?P<j>[0-9]+)(?: (?P<k>[0-9]+)(?= ))?(?: (?P<circuit>[^ ]+))?",
)
#: These only say how buses are written, and both ways are always read.
_SETTINGS = ("BUSNUMBERS", "BUSNAMES")
_KV_ROUNDING = 0.05

Grammar = Mapping[str, Callable[..., Any]]  # for each pattern, the function that takes its named groups


class ListStatement(NamedTuple):
    line: int
    text: str  # its words, with single blanks and without quotation marks


class Unusable(Exception):
    """Its text continues a sentence that begins with the statement."""


class Script:
    """A file of statements about a net. It gathers those that cannot be used."""

    def __init__(self, path: Any, kind: str, net: pp.pandapowerNet) -> None:
        self.file, self.net, self.numbering = TextFile(path, kind), net, Numbering(net)
        self.faults: list[str] = []
        self.notices: list[str] = []
        self.line = 0  # of the statement in hand
        self._statements = self._split()

    def _split(self) -> Iterator[ListStatement]:
        for line, written in enumerate(self.file.lines, 1):
            found = _WORD.findall(written)
            words = [_GLUE.join((single or double or bare).split()) for single, double, _, bare in found]
            text = " ".join(filter(None, words))
            if text and not text.startswith(("#", "@!")) and text.split(" ")[0].upper() not in ("COM", *_SETTINGS):
                yield ListStatement(line, text)

    def follow_file(self, grammar: Grammar) -> None:
        """The statements outside blocks. Files that were joined have an END in their midst, so reading goes on."""
        is_closed = False
        for statement in self._statements:
            if not (is_closed := statement.text.upper() == "END"):
                self._follow(statement, grammar)
        if not is_closed:
            self.notices.append(f"{self.file.name} has no END of its own as its last line. Check that it is complete.")

    def follow_block(self, grammar: Grammar) -> list[Any]:
        """What each statement gives, up to the END of the block that the statement in hand opens."""
        first = self.line
        results: list[Any] = []
        for statement in self._statements:
            if statement.text.upper() == "END":
                return results
            if statement.text.split(" ")[0].upper() in ("CONTINGENCY", "SUBSYSTEM"):
                break
            results.append(self._follow(statement, grammar))
        raise self.file.error(first, "this block has no END. Add it, or fetch the file again if it was cut short.")

    def whole_block(self, grammar: Grammar, kind: str, name: str, if_empty: str) -> list[Any]:
        """The distinct items that a block's statements list. There are none if one statement cannot be used."""
        parts = self.follow_block(grammar)
        if not parts:
            raise Unusable(if_empty)
        if None in parts:
            self.faults[-1] += f" It belongs to the {kind} {name[:60]}."
            return []
        return list(dict.fromkeys(item for part in parts for item in part))

    def tell(self, sentence: str) -> None:
        """A warning about the statement in hand."""
        self.notices += self.file.at([self.line], sentence)

    def _follow(self, statement: ListStatement, grammar: Grammar) -> Any:
        """What the function of the first pattern that fits returns. None if the statement cannot be used."""
        self.line = statement.line
        try:
            for pattern, action in grammar.items():
                if match := re.fullmatch(pattern, statement.text, re.IGNORECASE):
                    given = match.groupdict().items()
                    return action(**{name: text.replace(_GLUE, " ") for name, text in given if text is not None})
            raise Unusable("is not understood")
        except Unusable as reason:
            self.faults += self.file.at([statement.line], f"`{statement.text.replace(_GLUE, ' ')[:100]}` {reason}.")
            return None

    def finish(self, skip_unknown: bool) -> None:
        """Raise the faults or, if they are to be skipped, warn of each."""
        if self.faults and not skip_unknown:
            remedy = "Correct the statements, or leave them out with skip_unknown=True (--skip-unknown)."
            refuse(self.faults, remedy)
        for notice in [*(f"Left out: {fault}" for fault in self.faults), *self.notices]:
            warnings.warn(notice, ScopfWarning, stacklevel=4)

    def bus(self, word: str) -> int:
        """The index of a bus that is given by its number, or by its name and voltage as in ``'ABEL 138'``."""
        if re.fullmatch(r"[0-9]+", word):
            found = [self.numbering.bus_of[int(word)]] if int(word) in self.numbering.bus_of else []
        else:
            parts = re.fullmatch(rf"(.*?) ?({NUMBER})", word)
            namesakes = self._buses_by_name.get(parts[1].upper(), []) if parts else []
            found = [bus for bus, kv in namesakes if parts and abs(kv - float(parts[2])) <= _KV_ROUNDING]
        if len(found) != 1:
            raise Unusable(f"names bus {word[:40]}, which {'is ambiguous' if found else 'the net lacks'}")
        return found[0]

    @cached_property
    def _buses_by_name(self) -> dict[str, list[tuple[int, float]]]:
        found: dict[str, list[tuple[int, float]]] = {}
        for bus, name, kv in zip(self.net.bus.index, self.net.bus["name"], self.net.bus["vn_kv"], strict=True):
            found.setdefault(str(name).partition(" ")[2].upper(), []).append((bus, kv))
        return found

    def branch(self, i: str, j: str, k: str | None = None, circuit: str = "1") -> Branch:
        branch = self.numbering.branch([self.bus(word) for word in (i, j, k) if word and word != "0"], circuit)
        if branch is None:
            raise Unusable("matches no branch")
        return branch
