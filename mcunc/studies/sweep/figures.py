"""Figures of a sweep, from its Dataset."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from mcunc.display.style import (
    LINEAR,
    MONTE_CARLO,
    RED,
    SERIES,
    SKY,
    Axes,
    Panel,
    label,
    legend,
    literal,
)
from mcunc.studies.study import MOST_CURVES


def _label(line: Any, axes: Axes, y: str, unit: str) -> None:
    (axis,) = line["value"].dims
    label(axes, axis, y, line[axis].attrs.get("units", ""), unit)
    if axes.get_legend_handles_labels()[0]:
        legend(axes)


def _mark_verdicts(line: Any, axes: Axes) -> Any:
    """Shades where the linear budget fails, and returns the swept values."""
    x = line[line["value"].dims[0]].values
    edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    failing = np.diff(line["verdict"].values == "not validated", prepend=False, append=False)
    for number, (start, stop) in enumerate(np.flatnonzero(failing).reshape(-1, 2)):
        text = None if number else "Not validated"
        axes.axvspan(edges[start], edges[stop], color="0.9", zorder=0, label=text)
    if "breakdown" in line and x[0] < (at := float(line["breakdown"])):
        axes.axvline(
            at, color="black", linestyle=":", linewidth=1.2, label=f"Stops holding at {at:g}"
        )
    return x


def _bands(line: Any, level: str, axes: Axes) -> None:
    x, value = _mark_verdicts(line, axes), line["value"].values
    axes.fill_between(
        x, line["low"] - value, line["high"] - value, color=SKY, alpha=0.7, linewidth=0
    )
    for suffix, style, method in (("", MONTE_CARLO, "Monte Carlo"), ("_gum", LINEAR, "Linear")):
        for end, text in (("low", f"{method} {level}"), ("high", "_")):
            gaps = line[end + suffix] - value
            axes.plot(x, gaps, marker="." * (len(x) < 15), linewidth=1.2, label=text, **style)
    _label(line, axes, f"Interval about {line['output'].values}", str(line["unit"].values))


def _coverage(line: Any, coverage: float, axes: Axes) -> None:
    x = _mark_verdicts(line, axes)
    axes.axhline(100 * coverage, label="Claimed", linewidth=1, **LINEAR)
    axes.plot(
        x, 100 * line["true_coverage"], marker="." * (len(x) < 15), label="True", **MONTE_CARLO
    )
    axes.ticklabel_format(axis="y", useOffset=False)
    _label(line, axes, "Coverage", "%")


def _shares(line: Any, axes: Axes) -> None:
    (axis,) = line["value"].dims
    largest = line["share"].fillna(0).max(axis).values
    for number, style in zip(np.argsort(-largest), SERIES, strict=False):
        if largest[number] > 0.005:
            own = line["share"].isel(source=number)
            axes.plot(line[axis], 100 * own, label=literal(own["source"].values, 30), **style)
    _label(line, axes, "Share of the variance", "%")


def _relative(line: Any, axes: Axes) -> None:
    (axis,) = line["value"].dims
    relative = 100 * line["u_gum"] / abs(line["value"].where(line["value"] != 0))
    axes.plot(line[axis], relative, **MONTE_CARLO)
    if relative.notnull().any():
        peak = relative.isel(relative.argmax(...))
        axes.plot(peak[axis], peak, "o", color=RED, label=f"Largest: {float(peak):.3g} %")
    _label(line, axes, "Linear u", "% of the value")


def sweep_panels(dataset: Any) -> Iterator[Panel]:
    (axis, *others), coverage = dataset["value"].dims, dataset.attrs["coverage"]
    for index in list(np.ndindex(dataset["value"].shape[1:]))[:MOST_CURVES]:
        line = dataset.isel(dict(zip(others, index, strict=True))).sortby(axis)
        held = [f"{other} = {float(line[other]):g}" for other in others[:-1]]
        about = ", ".join([str(line["output"].values), *held])
        yield Panel(
            "bands", f"Both intervals of {about}", partial(_bands, line, f"{100 * coverage:g} %")
        )
        yield Panel(
            "coverage",
            f"What the linear interval of {about} covers",
            partial(_coverage, line, coverage),
        )
        yield Panel("shares", f"Linear shares of {about}", partial(_shares, line))
        yield Panel("relative", f"Relative uncertainty of {about}", partial(_relative, line))
