"""What all plots share: axes, colours, and names that stay text."""

import io
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ...errors import ScopfInputError
from ...quiet import silenced

if TYPE_CHECKING:
    import matplotlib.axes

#: For annotations alone, which can thus name it where matplotlib is not installed.
type Axes = matplotlib.axes.Axes

BLUE, ORANGE, RED, GREY, GREEN = "#0072b2", "#e69f00", "#b2182b", "#999999", "#009e73"
#: Up to this many units or buses, each is named.
MOST_NAMED = 30
FIGURE_INCHES = (6.8, 5.2)
#: Keeps matplotlib from reading a name with "$" or "_" in it as a formula.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


class NothingToShow(ScopfInputError):
    """The run has no figures of the kind that a plot shows."""


def new_figure(width: float, height: float) -> Any:
    """Of pyplot, with its size in inches."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("The plots need matplotlib. Run 'pip install matplotlib'.", name="matplotlib") from error
    return pyplot.figure(figsize=(width, height), layout="constrained")


def axes(ax: Axes | None, height: float = 4.2) -> Axes:
    """``ax``, or those of a new figure that is ``height`` inches high."""
    if ax is None:
        return new_figure(FIGURE_INCHES[0], height).subplots()
    import matplotlib.axes

    if not isinstance(ax, matplotlib.axes.Axes):
        raise ScopfInputError(f"ax must be one matplotlib Axes, or None; got {type(ax).__name__}.")
    return ax


def picture(draw: Callable[..., Any], inches: tuple[float, float] = FIGURE_INCHES) -> bytes | None:
    """What ``draw(ax=...)`` makes, as a PNG file's content. None if the run has nothing to show in that plot."""
    from matplotlib.figure import Figure  # unlike pyplot, it opens no window and keeps no figure

    figure, content = Figure(figsize=inches, layout="constrained"), io.BytesIO()
    with silenced():  # matplotlib warns of each letter in a name that its font lacks
        try:
            draw(ax=figure.subplots())
        except NothingToShow:
            return None
        figure.savefig(content, format="png", dpi=150)
    return content.getvalue()


def bars_height(count: int) -> float:
    return max(3.0, 1.6 + 0.22 * count)


def label_points(ax: Axes, points: list[tuple[str, float, float]], outward: bool = False, most: int = 4) -> None:
    """Write each text at its x and y, leaving out one that would cover an earlier one.

    A text runs towards the middle of the axes or, if ``outward`` and there is room, away from it.
    """
    taken: list[Any] = []
    for text, x, y in points:
        off_centre = ax.transLimits.transform((x, y))[0] - 0.5
        leftward = (off_centre > 0) != (outward and abs(off_centre) < 0.25)
        label = ax.annotate(
            text,
            (x, y),
            (-5 if leftward else 5, 6),
            textcoords="offset points",
            horizontalalignment="right" if leftward else "left",
            fontsize="small",
            bbox={"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 1},
            zorder=5,
            **PLAIN,
        )
        box = label.get_window_extent().padded(4)
        if len(taken) == most or box.count_overlaps(taken):
            label.remove()
        else:
            taken.append(box)
