"""The figure of Sobol' indices, from the study's Dataset."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from mcunc.display.style import BLUE, MOST_BARS, RED, SKY, Axes, Panel, label, legend, ranked_axis
from mcunc.studies.study import MOST_CURVES


def _indices(found: Any, axes: Axes) -> None:
    found = found.isel(source=np.argsort(-found["total"].values)[: MOST_BARS - 4])
    places = ranked_axis(axes, found["source"].values)
    for shift, key, text, style in (
        (-0.27, "share", "Linear share", {"color": "white", "edgecolor": RED, "hatch": "////"}),
        (0, "first", "First order", {"color": SKY}),
        (0.27, "total", "Total", {"color": BLUE}),
    ):
        errors = None if key == "share" else 200 * found[f"{key}_error"].values
        axes.barh(places + shift, 100 * found[key].values, 0.25, xerr=errors, label=text, **style)
    label(axes, "Share of the variance, ± 2 standard errors", "", "%")
    legend(axes, 3)


def sensitivity_panels(dataset: Any) -> Iterator[Panel]:
    for name in dataset["output"].values[:MOST_CURVES]:
        yield Panel(
            "sobol", f"Sobol' indices of {name}", partial(_indices, dataset.sel(output=name))
        )
