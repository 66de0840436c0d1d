"""Which figures a result has, and how they are laid out and saved."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from mcunc.base.errors import InputError, unknown
from mcunc.display.style import Panel, literal
from mcunc.fitting import figures as plot_fits
from mcunc.propagation import figures as plot_readings
from mcunc.propagation.evaluation import Evaluation
from mcunc.propagation.series import figures as plot_series
from mcunc.report import plot_studies

_OF_RESULTS: dict[str, Callable[[Any], Iterator[Panel]]] = {
    "reading": plot_readings.reading_panels,
    "series": plot_series.series_panels,
    "station": plot_series.series_panels,
    "fit": plot_fits.fit_panels,
    "collector": plot_fits.collector_panels,
    "calibration": plot_fits.calibration_panels,
    "mismatch": plot_fits.mismatch_panels,
}
_OF_DATASETS: dict[str, Callable[[Any], Iterator[Panel]]] = {
    "sweep": plot_studies.sweep_panels,
    "shapes": plot_studies.shapes_panels,
    "sensitivity": plot_studies.sensitivity_panels,
}
_WIDTH, _HEIGHT = 5.6, 3.9  # of a panel, in inches


def panels_of(result: Any) -> list[Panel]:
    if isinstance(result, Evaluation) and result.kind in _OF_RESULTS:
        return list(_OF_RESULTS[result.kind](result))
    dataset = result.to_xarray() if isinstance(result, Evaluation) else result
    if (kind := getattr(dataset, "attrs", {}).get("kind")) not in _OF_DATASETS:
        raise InputError("plot takes a result, or the Dataset of sweep, shapes or sensitivity")
    return list(_OF_DATASETS[kind](dataset))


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


def draw(result: Any, name: str | None = None) -> Figure:
    """Through pyplot, so that `show` and notebooks find it."""
    from matplotlib import pyplot

    panels = panels_of(result)
    if not (chosen := [panel for panel in panels if name in (None, panel.name)]):
        raise unknown("figure", name, dict.fromkeys(panel.name for panel in panels))
    return compose(chosen, pyplot.figure)


def write_figure(panels: Sequence[Panel], target: Path | IO[bytes], form: str) -> None:
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(form)
    with rc_context({"svg.hashsalt": "mcunc"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a user's script that the font lacks
        compose(panels).savefig(target, format=form, dpi=130, metadata=undated)
