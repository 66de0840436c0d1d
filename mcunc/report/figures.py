"""Plots of one output quantity: its distribution, its budget, and the convergence of its
interval.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.rounding import percent, rounded
from mcunc.gum.budget import Gum
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.propagation.output import OutputResult
from mcunc.report.style import (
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
from mcunc.report.tables import level


def linear_density(x: Floats, gum: Gum) -> Floats:
    """Return the probability density at x that the linear result implies: a Gaussian,
    or a scaled and shifted t.
    """
    z, dof = (x - gum.value) / gum.u, min(gum.dof, 1e6)
    scale = math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2) - math.log(dof * math.pi) / 2
    return np.asarray(np.exp(scale - (dof + 1) / 2 * np.log1p(z * z / dof)) / gum.u)


def _distribution(name: str, result: OutputResult, probability: str, axes: Axes) -> None:
    edges, density = result.mc.outline
    # Ticks of a narrow distribution far from zero would be long, so they are offsets from a number.
    width, origin = np.ptp(edges), 0.0
    if 0 < width < 1e-4 * abs(result.gum.value):
        text = rounded(result.gum.value, 10 * width, 1)
        origin, name = (
            float(text),
            f"{name} {'+' if text.startswith('-') else '−'} {text.lstrip('-')}",
        )
    if np.isfinite(density).all():
        axes.stairs(density, edges - origin, fill=True, color=SKY, label="Monte Carlo")
        if np.diff(edges).min() < np.diff(edges).max() / 2:  # Set a discrete quantity's bars apart.
            axes.stairs(density, edges - origin, color="white", linewidth=1.5)
    if 0 < result.gum.u < math.inf:
        reach = result.gum.value + 1.5 * (np.array(result.validation.linear) - result.gum.value)
        x = np.linspace(min(edges[0], reach[0]), max(edges[-1], reach[1]), 400)
        text = f"Linear GUM ({'Gaussian' if math.isinf(result.gum.dof) else 't'})"
        axes.plot(x - origin, linear_density(x, result.gum), color=RED, linewidth=1.2, label=text)
    upright = axes.get_xaxis_transform()
    for endpoints, style, text in (
        (result.mc.interval, MONTE_CARLO, "Monte Carlo"),
        (result.validation.linear, LINEAR, "Linear"),
    ):
        if np.isfinite(endpoints).all():
            axes.vlines(
                np.subtract(endpoints, origin),
                0,
                0.6,
                transform=upright,
                label=f"{text} {probability} interval",
                **style,
            )
    axes.set_ylim(bottom=0)
    axes.locator_params(axis="x", nbins=6)
    label(axes, name, "Probability density", result.unit, result.unit and f"per {result.unit}")
    legend(axes)


def _ranked_budget(name: str, result: OutputResult, axes: Axes) -> None:
    # The row of the correlations has a share of the variance, but no contribution to draw.
    rows = [row for row in result.gum.budget if row.share and math.isfinite(row.contribution or 0)]
    rows = sorted(rows, key=lambda row: -abs(row.share))[:MOST_BARS]
    places = ranked_axis(axes, [row.label for row in rows])
    bars = axes.barh(places, [abs(row.contribution or 0) for row in rows], 0.65, color=BLUE)
    axes.bar_label(bars, [percent(row.share) for row in rows], padding=3, fontsize=9)
    axes.margins(x=0.18)
    axes.locator_params(axis="x", nbins=5)
    label(axes, f"Contribution to u of {name}", "", result.unit)


def quantity_panels(name: str, result: OutputResult) -> Iterator[Panel]:
    """Yield the figures of a quantity's distribution and, if it has one, of its budget."""
    title = f"Distribution of {name}: linear budget {result.validation.verdict}"
    yield Panel("distribution", title, partial(_distribution, name, result, level(result.settings)))
    if 0 < result.gum.u < math.inf:
        title = f"Budget of {name}, with shares of the variance"
        yield Panel("budget", title, partial(_ranked_budget, name, result))


def draw_convergence(
    result: OutputResult, earlier: Callable[[], Sequence[MonteCarlo]], axes: Axes
) -> None:
    """Plot how the endpoints of the Monte Carlo coverage interval converge as trials are added.

    The y axis shows each endpoint minus the same endpoint from the linear GUM method. `earlier()`
    returns the Monte Carlo results for smaller numbers of trials.
    """
    stages = [*(mc for mc in earlier() if mc.is_defined), result.mc]
    trials, delta = [stage.trials for stage in stages], result.validation.delta
    has_linear = np.isfinite(result.validation.linear).all()
    reference = result.validation.linear if has_linear else result.mc.interval
    if math.isfinite(delta):
        text = "Tolerance of the verdict" if has_linear else "Numerical tolerance"
        axes.axhspan(-delta, delta, color="0.85", label=text)
    for n, (end, style, marker) in enumerate((("low", MONTE_CARLO, "v"), ("high", LINEAR, "^"))):
        gaps = [stage.interval[n] - reference[n] for stage in stages]
        errors = [2 * getattr(stage.error, end) for stage in stages]
        text = f"{('Lower', 'Upper')[n]} endpoint, ± 2 standard errors"
        axes.errorbar(
            trials, gaps, errors, marker=marker, markersize=4, linewidth=1, label=text, **style
        )
    axes.set_xscale("log")
    # The first runs are far noisier than the last, and would flatten all the rest.
    late = [
        stage.interval[n] - reference[n] + side * 2 * error
        for stage in stages[len(stages) // 2 :]
        for n, error in enumerate((stage.error.low, stage.error.high))
        for side in (-1, 1)
    ]
    low, high = np.nanmin([*late, -delta]), np.nanmax([*late, delta])
    if low < high < math.inf:
        axes.set_ylim(low - 0.3 * (high - low), high + 0.3 * (high - low))
    quantity = "Monte Carlo minus linear" if has_linear else "Endpoint minus its last value"
    label(axes, "Trials", quantity, "", result.unit)
    legend(axes, columns=1)
