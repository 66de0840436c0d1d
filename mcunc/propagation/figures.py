"""Figures of one quantity: its distribution and its budget."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.rounding import percent
from mcunc.display.style import (
    BLUE,
    LINEAR,
    MONTE_CARLO,
    MOST_BARS,
    RED,
    SKY,
    Axes,
    Panel,
    label,
    legend,
    ranked_axis,
)
from mcunc.gum.budget import Gum
from mcunc.propagation.comparison import Comparison


def linear_density(x: Floats, gum: Gum) -> Floats:
    z, dof = (x - gum.value) / gum.u, min(gum.dof, 1e6)
    scale = math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2) - math.log(dof * math.pi) / 2
    return np.asarray(np.exp(scale - (dof + 1) / 2 * np.log1p(z * z / dof)) / gum.u)


def _distribution(name: str, cell: Comparison, level: str, axes: Axes) -> None:
    edges, density = cell.mc.outline
    if np.isfinite(density).all():
        axes.stairs(density, edges, fill=True, color=SKY, label="Monte Carlo")
    if 0 < cell.gum.u < math.inf:
        reach = cell.gum.value + 1.5 * (np.array(cell.validation.linear) - cell.gum.value)
        x = np.linspace(min(edges[0], reach[0]), max(edges[-1], reach[1]), 400)
        text = f"Linear GUM ({'Gaussian' if math.isinf(cell.gum.dof) else 't'})"
        axes.plot(x, linear_density(x, cell.gum), color=RED, linewidth=1.2, label=text)
    upright = axes.get_xaxis_transform()
    for ends, style, text in (
        (cell.mc.interval, MONTE_CARLO, "Monte Carlo"),
        (cell.validation.linear, LINEAR, "Linear"),
    ):
        if np.isfinite(ends).all():
            axes.vlines(ends, 0, 0.6, transform=upright, label=f"{text} {level} interval", **style)
    axes.set_ylim(bottom=0)
    axes.locator_params(axis="x", nbins=6)
    label(axes, name, "Probability density", cell.unit, f"per {cell.unit}" * bool(cell.unit))
    legend(axes)


def _ranked_budget(name: str, cell: Comparison, axes: Axes) -> None:
    rows = [row for row in cell.gum.budget if row.contribution and math.isfinite(row.contribution)]
    rows = sorted(rows, key=lambda row: -row.share)[:MOST_BARS]
    places = ranked_axis(axes, [row.label for row in rows])
    bars = axes.barh(places, [abs(row.contribution or 0) for row in rows], 0.65, color=BLUE)
    axes.bar_label(bars, [percent(row.share) for row in rows], padding=3, fontsize=9)
    axes.margins(x=0.18)
    axes.locator_params(axis="x", nbins=5)
    label(axes, f"Contribution to u of {name}", "", cell.unit)


def quantity_panels(name: str, cell: Comparison, coverage: float) -> Iterator[Panel]:
    title = f"Distribution of {name}: linear budget {cell.validation.verdict}"
    yield Panel("distribution", title, partial(_distribution, name, cell, f"{100 * coverage:g} %"))
    if 0 < cell.gum.u < math.inf:
        title = f"Budget of {name}, with shares of the variance"
        yield Panel("budget", title, partial(_ranked_budget, name, cell))
