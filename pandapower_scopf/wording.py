"""Phrases that messages of every stage share."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

import numpy as np

#: Control characters, line separators, marks that turn the direction of writing, and what no encoding can hold.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """With a blank for each character that would act on a terminal or a page instead of showing."""
    return _UNPRINTABLE.sub(" ", text)


def first_few(items: Iterable[str], most: int = 5) -> str:
    listed = list(items)
    return printable(", ".join(listed[:most])) + (f" and {len(listed) - most} more" if len(listed) > most else "")


def did_you_mean(word: object, known: Iterable[object]) -> str:
    """A question to put after a sentence, if one of the ``known`` words is close."""
    close = get_close_matches(str(word), [str(each) for each in known], n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def mw(value: float, digits: int = 4) -> str:
    """To so many significant digits, without an exponent."""
    return f"{np.format_float_positional(value, digits, unique=False, fractional=False, trim='-')} MW"
