"""Arrange plots (panels) in a matplotlib figure, and save it.

The user's matplotlib settings are ignored, unless the user gives the Axes to draw into.
"""

import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from mcunc.base.errors import InputError, counted, listed, unknown
from mcunc.report.style import Panel, literal

# A Jupyter kernel passes MPLBACKEND to its subprocesses. If their environment lacks that backend,
# importing matplotlib would fail.
_backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
try:
    import matplotlib
    from matplotlib.axes import Axes
    from matplotlib.backend_bases import RendererBase
    from matplotlib.figure import Figure
    from matplotlib.ticker import AutoLocator
finally:
    os.environ.update({"MPLBACKEND": _backend} if _backend else {})
if _backend:
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = _backend

_WIDTH, _HEIGHT = 5.6, 3.9  # of a panel, in inches
_drawing = threading.RLock()  # matplotlib's settings and its parser of formulas are global


@contextmanager
def _default_style() -> Iterator[None]:
    kept = ("backend", "interactive", "toolbar", "webagg", "figure.raise", "figure.max_open")
    defaults: Any = {
        k: v for k, v in dict.items(matplotlib.rcParamsDefault) if not k.startswith(kept)
    }
    with _drawing, matplotlib.rc_context(defaults | {"svg.hashsalt": "mcunc"}):
        yield


class _Figure(Figure):
    def draw(self, renderer: RendererBase) -> None:
        with _default_style():  # ticks are made only now
            super().draw(renderer)

    def _repr_html_(self) -> str | None:
        """Close the figure in pyplot before a notebook displays it,
        so that it is not displayed twice.
        """
        if "inline" in matplotlib.get_backend():
            sys.modules["matplotlib.pyplot"].close(self)
        return super()._repr_html_()


class _SpacedTicks(AutoLocator):
    """Places fewer ticks on the x axis if their labels are long, like 100.001, and would touch."""

    def __call__(self) -> Sequence[float]:
        axis: Any = self.axis
        low, high = axis.get_view_interval()
        room = 3 * axis.get_tick_space()  # the length of the axis, in units of the font size
        for intervals in ("auto", 6, 5, 4, 3, 2, 1):
            self.set_params(nbins=intervals)
            ticks = self.tick_values(low, high)
            longest = max(map(len, axis.get_major_formatter().format_ticks(ticks)))
            if room * (ticks[1] - ticks[0]) >= (0.64 * longest + 0.5) * abs(high - low):
                break
        return ticks


def _draw_panel(panel: Panel, axes: Axes) -> None:
    panel.draw(axes)
    if type(axes.xaxis.get_major_locator()) is AutoLocator:
        axes.xaxis.set_major_locator(_SpacedTicks())


def _compose(panels: Sequence[Panel], make: Callable[..., Figure] = _Figure) -> Figure:
    columns = 1 if len(panels) == 1 else 2 if len(panels) in (2, 4) else 3
    rows = -(-len(panels) // columns)
    figure = make(figsize=(_WIDTH * columns, _HEIGHT * rows), layout="constrained")
    for number, panel in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, columns, number)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="0.9", linewidth=0.6)
        axes.set_axisbelow(True)
        _draw_panel(panel, axes)
        axes.set_title(literal(panel.title, 48), fontsize=10.5)
    return figure


def _put_legend_above_data(axes: Axes) -> None:
    """Put the legend at the top of a plot, and extend the y axis to make room for it."""
    legend = axes.legend(loc="upper center", ncols=2)
    share = min(legend.get_window_extent().height / axes.bbox.height + 0.06, 0.6)
    low, high = axes.get_ylim()
    axes.set_ylim(low, low + (high - low) / (1 - share))


def _draw_into(panels: Sequence[Panel], given: object) -> Figure:
    """Draw each plot in `panels` into one of the Axes `given`, and return their figure."""
    targets = list(np.ravel(np.array(given, object)))
    if not targets or not all(isinstance(axes, Axes) for axes in targets):
        raise InputError('"ax" takes a matplotlib Axes, or a list of them')
    if len(targets) != len(panels):
        raise InputError(
            f"there {'is' if len(panels) == 1 else 'are'} {counted(len(panels), 'plot')} "
            f'({listed(dict.fromkeys(panel.name for panel in panels))}), and "ax" has '
            f'{len(targets)} Axes. Give "ax" one Axes for each plot, or choose one plot '
            'by name with the argument "figure"'
        )
    for panel, axes in zip(panels, targets, strict=True):
        with _drawing:
            _draw_panel(panel, axes)
        axes.set_title(literal(panel.title, 48))
        # The panels fit their legends and names to our layout, which is not the user's.
        axes.tick_params(axis="y", labelsize=matplotlib.rcParams["ytick.labelsize"])
        if axes.get_legend() and panel.name == "totals":
            _put_legend_above_data(axes)
        elif axes.get_legend():
            axes.legend()
    figure: Figure = targets[0].figure.figure  # the top figure, if the Axes are in a subfigure
    return figure


def draw(panels: Sequence[Panel], name: str | None = None, ax: object = None) -> Figure:
    """Return a matplotlib figure of the plots in `panels`, or only of those called `name`.

    `ax` is an Axes to draw into, or a list with one Axes for each plot. Without it, a new pyplot
    figure is made.
    """
    from matplotlib import pyplot

    def managed(**options: Any) -> Figure:
        try:
            return pyplot.figure(FigureClass=_Figure, **options)
        except ImportError:  # the backend is not installed here; the figure can still be saved
            return _Figure(**options)

    if not (chosen := [panel for panel in panels if name in (None, panel.name)]):
        raise unknown("figure", name, dict.fromkeys(panel.name for panel in panels))
    if ax is not None:
        return _draw_into(chosen, ax)
    with suppress(ImportError):
        pyplot.draw_if_interactive()  # a backend sets its style as it loads
    with _default_style():
        return _compose(chosen, managed)


def write_figure(panels: Sequence[Panel], target: Path | IO[bytes], form: str) -> None:
    """Save the plots in `panels` as one figure. `form` is "png", "svg" or "pdf"."""
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(form)
    with _default_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a user's script that the font lacks
        _compose(panels).savefig(target, format=form, dpi=130, metadata=undated)
