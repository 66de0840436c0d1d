"""Figures of a fit, a calibration, a collector test and a spectral mismatch."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from mcunc.calibration.response import HALVES
from mcunc.display.style import (
    BLUE,
    GREY,
    LINEAR,
    SERIES,
    SKY,
    Axes,
    Panel,
    dots,
    label,
    legend,
    time_axis,
)
from mcunc.propagation.figures import quantity_panels
from mcunc.spectral.evaluate import CURVES
from mcunc.studies.study import Study


def _along_records(values: Any, name: str, axes: Axes) -> None:
    x = values["record"].values
    dots(axes, x, values.values)
    along = f"{time_axis(axes, x)} (UTC)" if x.dtype.kind == "M" else "Record"
    label(axes, along, name, "", values.attrs["units"])


def _residuals(dataset: Any, axes: Axes) -> None:
    axes.axhline(0, color=GREY, linewidth=0.8)
    _along_records(dataset["residual"], "Residual", axes)


def _agreement(dataset: Any, axes: Axes) -> None:
    measured, about = dataset["response"].values, dataset["response"].attrs
    axes.axline((measured[0], measured[0]), slope=1, linewidth=1, **LINEAR)
    dots(axes, measured - dataset["residual"].values, measured)
    axes.locator_params(axis="x", nbins=6)
    label(
        axes,
        f"Fitted {about['long_name']}",
        f"Measured {about['long_name']}",
        *[about["units"]] * 2,
    )


def fit_panels(result: Study) -> Iterator[Panel]:
    yield Panel("fit", "Measured against fitted", partial(_agreement, result._data))
    yield Panel("residuals", "Residuals", partial(_residuals, result._data))


def _curve(result: Study, level: str, axes: Axes) -> None:
    data, x = result._data, result._data["dT"].values
    tested = np.clip(result._details["tested_dT"], x[0], x[-1])
    axes.axvspan(*tested, color="0.92", zorder=0, label="Tested range")
    for band, colour, text in (
        ("mc", SKY, "with the pyranometers"),
        ("regression", BLUE, "regression alone"),
    ):
        low, high = data[f"{band}_low"], data[f"{band}_high"]
        axes.fill_between(x, low, high, color=colour, linewidth=0, label=f"{level}, {text}")
    for end, text in (("low", "The paper's linear combination"), ("high", "_")):
        axes.plot(x, data[f"paper_{end}"], linewidth=1, label=text, **LINEAR)
    axes.plot(x, data["efficiency"], color="black", linewidth=0.6)
    dead = x[1:][data["mc_high"].values[1:] < 0]
    axes.set_xlim(x[0], dead[0] if len(dead) else x[-1])
    axes.set_ylim(bottom=0)
    label(axes, "Mean fluid temperature above the air", "Efficiency", "K", "fraction")
    legend(axes)


def collector_panels(result: Study) -> Iterator[Panel]:
    level = f"{100 * result._settings.coverage:g} %"
    yield Panel("curve", "Normalised efficiency curve", partial(_curve, result, level))
    yield from fit_panels(result)
    yield from list(quantity_panels("eta0", result["eta0"], result._settings.coverage))[1:]


def _responsivity(result: Study, axes: Axes) -> None:
    data, constant = result._data, result["R"]
    dots(
        axes,
        data["record_zenith"].values,
        data["record_R"].values,
        color="0.7",
        markersize=2,
        label="Records",
    )
    axes.axhline(constant.gum.value, color="black", linestyle=":", linewidth=1, label="Constant R")
    for half, style, marker, face in zip(HALVES, SERIES, "os", (BLUE, "white"), strict=False):
        own, colour = data.sel(half=half).dropna("zenith", subset=["value"]), style["color"]
        if own.sizes["zenith"]:
            text = f"{half.capitalize()} bins, {100 * result._settings.coverage:g} %"
            axes.vlines(own["zenith"], own["low"], own["high"], color=colour, linewidth=0.8)
            axes.plot(own["zenith"], own["value"], marker, ms=4, color=colour, mfc=face, label=text)
        if curve := result._details["functions"].get(half):
            zenith = np.linspace(curve.zenith[0], curve.zenith[1], 100)
            fitted = np.polynomial.polynomial.polyval(
                np.cos(np.radians(zenith)), curve.coefficients
            )
            axes.plot(zenith, fitted, linewidth=1, label=f"{half.capitalize()} R(z)", **style)
    label(axes, "Solar zenith", "Responsivity", "deg", constant.unit or "ratio")
    legend(axes, 3)


def calibration_panels(result: Study) -> Iterator[Panel]:
    if result._details["bins"]:
        yield Panel(
            "responsivity", "Responsivity against the zenith", partial(_responsivity, result)
        )
    draw = partial(_along_records, result._data["record_R"], "Responsivity")
    yield Panel("records", "R in each record that was kept", draw)
    yield from quantity_panels("R", result["R"], result._settings.coverage)


def _spectra(dataset: Any, axes: Axes) -> None:
    for (key, name), style in zip(CURVES.items(), SERIES, strict=False):
        values, text = dataset[name].values, key.replace("_", " ").capitalize()
        axes.plot(dataset["wavelength"], values / values.max(), linewidth=0.9, label=text, **style)
    label(axes, "Wavelength", "Relative to its peak", "nm", "fraction")
    legend(axes)


def mismatch_panels(result: Study) -> Iterator[Panel]:
    yield Panel("spectra", "Spectra and responses", partial(_spectra, result._data))
    if result["M"].gum.u > 1e-12:
        yield from quantity_panels("M", result["M"], result._settings.coverage)
