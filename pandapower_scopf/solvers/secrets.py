"""Keeps the credentials among ``solver_options`` out of files, logs and messages."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

HIDDEN = "***"
#: Matched against a name in small letters without separators. "passes" and "objpassnumber" are tuning parameters,
#: and a proxy's address may carry a password.
_SECRET = re.compile(
    "passw|passphrase|pwd|secret|token(?!duration|refresh)|credential|licen[cs]e|accessid|username|proxy|wlsconfig|auth"
    "|key$|pass$"
)


def is_secret(name: object) -> bool:
    """Whether an option of this name holds a password, a key, or the account that one belongs to."""
    return bool(_SECRET.search(re.sub("[^a-z]", "", str(name).lower())))


def redacted(options: Mapping[str, Any] | None) -> dict[str, Any]:
    """A copy of the options, nested or not, with a placeholder for each secret."""
    return {
        name: HIDDEN if is_secret(name) else redacted(value) if isinstance(value, Mapping) else value
        for name, value in (options or {}).items()
    }


def scrubbed(text: str, options: Mapping[str, Any] | None) -> str:
    """A text, such as a solver's error message, without the secrets among the options."""
    for secret in sorted(_secrets(options or {}), key=len, reverse=True):
        text = text.replace(secret, HIDDEN)
    return text


def _secrets(options: Mapping[str, Any], all_secret: bool = False) -> Iterator[str]:
    for name, value in options.items():
        secret = all_secret or is_secret(name)
        if isinstance(value, Mapping):
            yield from _secrets(value, secret)
        elif secret and str(value):
            yield from (str(value), repr(str(value))[1:-1])
