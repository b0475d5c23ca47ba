"""Silences the warnings of other libraries in one thread.

``warnings.catch_warnings`` swaps the filters of the whole process, so two threads that overlap in it can leave all
warnings ignored for good. Here one filter stays in place, and matches only in a thread that has asked for silence.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_silent: ContextVar[bool] = ContextVar("silent", default=False)


class _MatchesWhileSilent(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _silent.get()


class _Silenced(Warning, metaclass=_MatchesWhileSilent):
    """The category of every warning while the thread is silent, and of none otherwise."""


@contextmanager
def silenced() -> Iterator[None]:
    """Ignore all warnings of this thread. Other threads, and the user's own filters, are not affected."""
    if not warnings.filters or warnings.filters[0][2] is not _Silenced:
        warnings.simplefilter("ignore", _Silenced)
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)
