"""How panels are laid out in a figure, and saved."""

import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO

from matplotlib import rc_context
from matplotlib.figure import Figure

from mcunc.base.errors import unknown
from mcunc.display.style import Panel, literal

_WIDTH, _HEIGHT = 5.6, 3.9  # of a panel, in inches


def compose(panels: Sequence[Panel], make: Callable[..., Figure] = Figure) -> Figure:
    columns = 1 if len(panels) == 1 else 2 if len(panels) in (2, 4) else 3
    rows = -(-len(panels) // columns)
    figure = make(figsize=(_WIDTH * columns, _HEIGHT * rows), layout="constrained")
    for number, panel in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, columns, number)
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="0.9", linewidth=0.6)
        axes.set_axisbelow(True)
        panel.draw(axes)
        axes.set_title(literal(panel.title, 48), fontsize=10.5)
    return figure


def draw(panels: Sequence[Panel], name: str | None = None) -> Figure:
    """Through pyplot, so that `show` and notebooks find it."""
    from matplotlib import pyplot

    if not (chosen := [panel for panel in panels if name in (None, panel.name)]):
        raise unknown("figure", name, dict.fromkeys(panel.name for panel in panels))
    return compose(chosen, pyplot.figure)


def write_figure(panels: Sequence[Panel], target: Path | IO[bytes], form: str) -> None:
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(form)
    with rc_context({"svg.hashsalt": "mcunc"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a user's script that the font lacks
        compose(panels).savefig(target, format=form, dpi=130, metadata=undated)
