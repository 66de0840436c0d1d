"""Figures of the moves of the interval, from the study's Dataset."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from mcunc.display.style import BLUE, GREY, RED, Axes, Panel, label, legend, ranked_axis
from mcunc.studies.shapes.questions import CORRELATION, QUESTIONS
from mcunc.studies.study import MOST_CURVES


def _moves(cases: Any, axes: Axes) -> None:
    is_pair = cases["question"].values[0] == CORRELATION
    pairs = zip(cases["source"].values, cases["assumption"].values, strict=True)
    places, delta = (
        ranked_axis(axes, [b if is_pair else f"{a}: {b}" for a, b in pairs]),
        float(cases["delta"][0]),
    )
    axes.axvspan(-delta, delta, color="0.88", zorder=0, label="Tolerance")
    axes.axvline(0, color=GREY, linewidth=0.8)
    for end, shift, style in (
        ("low", -0.12, {"fmt": "o", "color": BLUE}),
        ("high", 0.12, {"fmt": "s", "color": RED, "markerfacecolor": "white"}),
    ):
        moves, errors = cases[f"d_{end}"].values, 2 * cases[f"d_{end}_error"].values
        text = f"{end.capitalize()} end"
        axes.errorbar(moves, places + shift, xerr=errors, markersize=4, label=text, **style)
    axes.locator_params(axis="x", nbins=5)
    label(axes, "Move, ± 2 standard errors", "", str(cases["unit"].values[0]))
    legend(axes, 3)


def shapes_panels(dataset: Any) -> Iterator[Panel]:
    for name in list(dict.fromkeys(dataset["output"].values))[:MOST_CURVES]:
        for question, title in QUESTIONS.items():
            chosen = np.flatnonzero((dataset["output"] == name) & (dataset["question"] == question))
            if len(chosen):
                title += f" of {dataset['source'].values[chosen[0]]}" * (question == CORRELATION)
                yield Panel(
                    "shapes",
                    f"{name}: {title[0].lower()}{title[1:]}",
                    partial(_moves, dataset.isel(case=chosen[:8])),
                )
