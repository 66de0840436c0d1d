"""Figures of a target: what each source must become, and how far it alone can go."""

import itertools
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from mcunc.display.style import BLUE, GREY, MOST_BARS, RED, Axes, Panel, label, legend, ranked_axis
from mcunc.studies.study import MOST_CURVES
from mcunc.studies.target.rows import TargetOutput


def _pairs(axes: Axes, names: list[str], linear: Any, sampled: Any) -> None:
    places = ranked_axis(axes, names)
    hatched = {"color": "white", "edgecolor": RED, "hatch": "////"}
    for shift, values, text, style in (
        (-0.19, linear, "Linear", hatched),
        (0.19, sampled, "Monte Carlo", {"color": BLUE}),
    ):
        lengths = np.where(np.isfinite(values), values, 0)
        axes.barh(places + shift, lengths, 0.35, label=text, **style)
        for place, value in zip(places, values, strict=True):
            if not np.isfinite(value):
                word = " cannot" if np.isnan(value) else " any"
                axes.text(0, place + shift, word, va="center", fontsize=7, color=GREY)


def _required(output: TargetOutput, axes: Axes) -> None:
    rows, aim = [row for row in output.required if row.u][: MOST_BARS - 5], output.target
    sizes = [(row.u_linear, row.u_mc, row.u) for row in rows]
    linear, sampled, now = np.array([*sizes, (aim.factor_linear, aim.factor_mc, 1)], float).T
    names = [*(row.label for row in rows), "All together"]
    _pairs(axes, names, 100 * linear / now, 100 * sampled / now)
    axes.axvline(100, color=GREY, linestyle=":", label="As stated")
    label(axes, "Required u, over the stated one", "", "%")
    legend(axes, 3)


def _floors(output: TargetOutput, axes: Axes) -> None:
    rows = output.required[: MOST_BARS - 4]
    linear, sampled = np.array([(row.floor_linear, row.floor_mc) for row in rows]).T
    _pairs(
        axes,
        [row.label for row in rows],
        *(np.where(np.isfinite(x), x, np.nan) for x in (linear, sampled)),
    )
    axes.axvline(output.target.expanded, color="black", label="Target")
    axes.axvline(output.target.U_mc, color=GREY, linestyle=":", label="As stated")
    label(axes, "Least U by that source alone", "", output.unit)
    legend(axes, 2)


def target_panels(outputs: Mapping[str, TargetOutput]) -> Iterator[Panel]:
    for name, output in itertools.islice(outputs.items(), MOST_CURVES):
        yield Panel("required", f"What {name} needs of each source", partial(_required, output))
        yield Panel("floors", f"How far each source can take {name}", partial(_floors, output))
