"""How a reading's interval settles as the trials grow."""

from collections.abc import Callable, Iterable

import numpy as np

from mcunc.display.style import LINEAR, MONTE_CARLO, Axes, label, legend
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.propagation.comparison import Comparison, coverage_query
from mcunc.scenario.settings import Settings
from mcunc.system.system import System
from mcunc.tangent.readings import TangentEngine

_MOST_TRIALS = 4 * 10**6  # beyond this, only the result itself is shown


def earlier_runs(
    system: System, cells: Iterable[Comparison], trials: int, settings: Settings
) -> list[list[MonteCarlo | None]]:
    """The outputs after the first so many of the same draws."""
    least, most = round(20 / (1 - settings.coverage)), min(trials // 2, _MOST_TRIALS)
    engine = TangentEngine([system], [coverage_query(system, cell.gum) for cell in cells], settings)
    stages = np.geomspace(least, most, 12).astype(int).tolist() if least < most else []
    return [engine.run(trials).outputs for trials in stages]


def draw_convergence(
    cell: Comparison, runs: Callable[[], list[list[MonteCarlo | None]]], output: int, axes: Axes
) -> None:
    stages = [*filter(None, (run[output] for run in runs())), cell.mc]
    trials, delta = [stage.trials for stage in stages], cell.validation.delta
    axes.axhspan(-delta, delta, color="0.85", label="Tolerance of the verdict")
    linear = np.nan_to_num(cell.validation.linear, posinf=0, neginf=0)
    for n, (end, style, marker) in enumerate((("low", MONTE_CARLO, "v"), ("high", LINEAR, "^"))):
        gaps = [stage.interval[n] - linear[n] for stage in stages]
        errors = [2 * getattr(stage.error, end) for stage in stages]
        text = f"{end.capitalize()} end, ± 2 standard errors"
        axes.errorbar(
            trials, gaps, errors, marker=marker, markersize=4, linewidth=1, label=text, **style
        )
    axes.set_xscale("log")
    label(axes, "Trials", "Monte Carlo minus linear", "", cell.unit)
    legend(axes)
