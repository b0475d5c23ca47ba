"""The bytes and the text of a file, within the size limit of its format, and the refusal of a file."""

import codecs
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import ScopfInputError, ScopfWarning
from ..net.faults import refuse

MEGABYTE = 1_000_000
#: In one file of tables, counting the empty cells to the left of filled ones and below headings.
MAX_CELLS = 30_000_000


def as_path(given: Any, expected: str) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise ScopfInputError(f"Expected the path of {expected}, not a {type(given).__name__}.")
    return Path(os.path.expanduser(given))


def check_size(path: Path, size: int, limit: int, remedy: str, unpacked: bool = False) -> None:
    if size > limit:
        verb = "unpacks to" if unpacked else "holds"
        raise ScopfInputError(f"{path.name} {verb} more than the limit of {limit / MEGABYTE:g} MB: {remedy}")


def check_cell_count(path: Path, count: int) -> None:
    if count > MAX_CELLS:
        raise ScopfInputError(
            f"{path.name} has more than the limit of {MAX_CELLS:,} cells: split it, or delete stray cells "
            "far from the table."
        )


def read_bytes(path: Path, limit: int, remedy: str) -> bytes:
    """``remedy`` ends the message for a file of more than ``limit`` bytes."""
    try:
        with path.open("rb") as file:
            check_size(path, os.fstat(file.fileno()).st_size, limit, remedy)
            content = file.read(limit + 1)  # a pipe does not tell its size
    except OSError as error:
        raise ScopfInputError(f"{path} cannot be read ({error.strerror}): check the path.") from error
    check_size(path, len(content), limit, remedy)
    return content


def decode(content: bytes) -> tuple[str, bool]:
    """The text with plain line ends, and whether it is a guess: damaged Unicode, or Windows-1252 for any code page."""
    encoding = json.detect_encoding(content).removesuffix("-sig")  # by its byte order mark, or by its zero bytes
    try:
        text, guessed = content.decode(encoding), False
    except UnicodeDecodeError:
        text, guessed = content.decode(encoding, errors="replace"), True
        damaged = text.count("\ufffd")
        outside_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
        if encoding == "utf-8" and 2 * damaged > outside_ascii:  # more than a few stray bytes
            text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n"), guessed


def refuse_file(place: str, faults: list[str], most: int = 20) -> None:
    """Raise the first of the faults, if there are any, and count the rest."""
    rest = [f"{place}: it has {len(faults) - most} more faults."] if len(faults) > most else []
    refuse(faults[:most] + rest)


@contextmanager
def damage_refused(fault: Callable[[Exception], str]) -> Iterator[None]:
    """Libraries raise many types of error for a file that they cannot read. ``fault`` words each for the user."""
    try:
        yield
    except MemoryError, ScopfInputError, ScopfWarning:
        raise
    except Exception as error:
        raise ScopfInputError(fault(error)) from error
