"""Phrases that messages of every stage share."""

from collections.abc import Iterable

import numpy as np


def first_few(items: Iterable[str], most: int = 5) -> str:
    listed = list(items)
    return ", ".join(listed[:most]) + (f" and {len(listed) - most} more" if len(listed) > most else "")


def mw(value: float, digits: int = 4) -> str:
    """To so many significant digits, without an exponent."""
    return f"{np.format_float_positional(value, digits, unique=False, fractional=False, trim='-')} MW"
