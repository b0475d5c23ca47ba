"""What a report holds, for one run or for a study. The page and the workbook only lay it out."""

import os
from collections.abc import Callable, Mapping, Sequence, Sized
from dataclasses import dataclass, field, fields
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from ..errors import ScopfInputError
from ..options import NETWORK_DEFAULTS, Options
from ..solvers.secrets import redacted
from ..version import __version__
from .phrases import Line
from .plots.style import FIGURE_INCHES, picture
from .summary import Summary

#: A keyword's list is spelt out if it takes no more characters than this, and otherwise counted.
_LONGEST_LIST = 100


@dataclass(frozen=True)
class Chart:
    caption: str
    draw: Callable[..., Any]  # takes ``ax``, and may raise NothingToShow
    inches: tuple[float, float] = FIGURE_INCHES


@dataclass(frozen=True)
class Section:
    title: str
    explanation: str
    rows: pd.DataFrame = field(default_factory=pd.DataFrame)  # the most important first, with headings in words
    source: str = ""  # the table or sheet that holds them all
    charts: Sequence[Chart] = ()
    printed_whole: bool = False  # on paper, the rows behind the click are shown too

    def pictures(self) -> list[tuple[Chart, bytes]]:
        """The charts that have something to show, as PNG."""
        drawn = [(chart, picture(chart.draw, chart.inches)) for chart in self.charts if can_draw()]
        return [(chart, content) for chart, content in drawn if content is not None]


@dataclass(frozen=True)
class Document:
    summary: Summary
    about: Sequence[Line] = ()  # see ``about``
    sections: Sequence[Section] = ()


def can_draw() -> bool:
    return find_spec("matplotlib") is not None


def headed(table: pd.DataFrame, headings: Mapping[str, str]) -> pd.DataFrame:
    """The columns that ``table`` has and fills, under their headings."""
    return table.filter(list(headings)).dropna(axis=1, how="all").rename(columns=headings)


def about(net: pandapowerNet, options: Options, further: Mapping[str, Any]) -> list[Line]:
    """What was asked: the net, the ``further`` keywords and the options that are not at their defaults."""
    own = {each.name: (getattr(options, each.name), each.default) for each in fields(Options) if each.name != "network"}
    own |= {name: (value, NETWORK_DEFAULTS.get(name)) for name, value in options.network.items()}
    given = dict(further) | {name: value for name, (value, default) in own.items() if value != default}
    keywords = [f"{name}={_spelt(value)}" for name, value in given.items() if name != "verbose" and value is not None]
    name = net.get("name")
    named = [("net", name)] if isinstance(name, str) and name.strip() else []
    return [*named, ("keywords", ", ".join(keywords)), ("version", f"pandapower_scopf {__version__}")]


def _spelt(value: Any) -> str:
    if callable(value):
        return "a function"
    if isinstance(value, Mapping):
        return repr(redacted(value))
    if isinstance(value, list | tuple) and len(value) < _LONGEST_LIST and len(text := repr(value)) <= _LONGEST_LIST:
        return text
    if isinstance(value, Sized) and not isinstance(value, str):
        return f"a list of {len(value):,}"
    return f"{value:.12g}" if isinstance(value, float) else repr(value)


def file_to_write(path: Any, method: str) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise ScopfInputError(f"{method} needs the path of a file; got {path!r}.")
    file = Path(path).expanduser()
    if file.is_dir() or not file.parent.is_dir():
        why = "it is a folder" if file.is_dir() else f"the folder {file.parent} does not exist"
        raise ScopfInputError(f"{file} cannot be written: {why}.")
    return file
