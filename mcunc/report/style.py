"""Colours and helper functions for all plots.

The colours are from the Okabe-Ito palette for colour-blind readers. Each colour has its own line
style, so that plots can also be read in black and white.
"""

import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcunc.base.arrays import even_sample
from mcunc.report.document import in_unit, printable

Axes = Any
BLUE, RED, SKY, GREY = "#0072B2", "#D55E00", "#A6D4F0", "#555555"
SERIES: list[dict[str, Any]] = [
    {"color": colour, "linestyle": dash}
    for colour, dash in zip(
        (BLUE, RED, "#009E73", "#E69F00", "#CC79A7", GREY),
        ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (1, 3))),
        strict=True,
    )
]
MONTE_CARLO, LINEAR = SERIES[:2]
MOST_BARS = 14
_MOST_MARKS = 6000


@dataclass(frozen=True)
class Panel:
    """One plot of a result. The function `draw(axes)` draws it, and users select it by `name`."""

    name: str
    title: str
    draw: Callable[[Axes], None]


def literal(text: object, width: int = 70) -> str:
    """Return `text` wrapped to `width` characters, and escaped for matplotlib.

    Matplotlib reads $ as mathematics, and hides a legend entry that starts with _.
    """
    lines = textwrap.wrap(printable(str(text)), width, max_lines=3, placeholder="...")
    shown = "\n".join(lines).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def label(axes: Axes, x: str, y: str, x_unit: str = "", y_unit: str = "") -> None:
    """Label the two axes with the names `x` and `y` and their units."""
    from matplotlib.ticker import ScalarFormatter

    for axis in (axes.xaxis, axes.yaxis):
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)  # It would show 10.002 as 0.002, with "+1e1" beside it.
            formatter.set_powerlimits((-5, 8))
    axes.set_xlabel(literal(in_unit(x, x_unit)))
    axes.set_ylabel(literal(in_unit(y, y_unit), 34))


def legend(axes: Axes, columns: int = 2) -> None:
    """Put the legend under the axes, where it hides no data."""
    from matplotlib.transforms import offset_copy

    below = offset_copy(axes.transAxes, axes.figure, y=-32, units="points")
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    axes.legend(ncols=columns, frameon=False, fontsize=9, columnspacing=1.2, **place)


def ranked_axis(axes: Axes, names: Sequence[str]) -> Any:
    """List `names` down the y axis, and return their y coordinates."""
    places = np.arange(len(names))
    axes.set_yticks(
        places, [literal(name, 34) for name in names], fontsize=8 if len(names) > 7 else 9
    )
    axes.set_ylim(max(len(names), 3) - 0.4, -0.6)
    axes.grid(axis="y", visible=False)
    return places


def dots(axes: Axes, x: Any, y: Any, **style: Any) -> None:
    """Plot `y` against `x`, both of shape (records,). A long series is thinned evenly."""
    chosen = even_sample(len(x), _MOST_MARKS) if len(x) > _MOST_MARKS else np.arange(len(x))
    style = {"marker": ".", "markersize": 3 if len(x) > 100 else 7, "color": BLUE, **style}
    axes.plot(x[chosen], y[chosen], rasterized=len(chosen) > 500, **{"linestyle": "", **style})


def time_axis(axes: Axes, times: Any) -> str:
    """Format the x axis for dates and times, and return the range of `times`
    as text for the axis label.
    """
    from matplotlib import dates

    locator = dates.AutoDateLocator("UTC", minticks=3, maxticks=7)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, "UTC", show_offset=False))
    return " to ".join(dict.fromkeys(np.datetime_as_string(times[[0, -1]], "D")))
