"""Figures of a fit, from its Dataset."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from mcunc.display.style import (
    GREY,
    LINEAR,
    Axes,
    Panel,
    dots,
    label,
    legend,
    time_axis,
)


def along_records(values: Any, name: str, axes: Axes) -> None:
    x = values["record"].values
    dots(axes, x, values.values)
    along = f"{time_axis(axes, x)} (UTC)" if x.dtype.kind == "M" else "Record"
    label(axes, along, name, "", values.attrs["units"])


def _residuals(dataset: Any, axes: Axes) -> None:
    axes.axhline(0, color=GREY, linewidth=0.8)
    along_records(dataset["residual"], "Residual", axes)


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


def _curve(dataset: Any, axes: Axes) -> None:
    ordered = dataset[["variable", "response", "residual"]].sortby("variable")
    x, measured = ordered["variable"], ordered["response"]
    dots(axes, x.values, measured.values, label="Measured")
    fitted = {**LINEAR, "linewidth": 1, "marker": "", "label": "Fitted"}
    dots(axes, x.values, (measured - ordered["residual"]).values, **fitted)
    label(axes, *(data.attrs[key] for key in ("long_name", "units") for data in (x, measured)))
    legend(axes)


def fit_panels(dataset: Any) -> Iterator[Panel]:
    if "variable" in dataset:
        yield Panel("curve", "The records and the fitted curve", partial(_curve, dataset))
    yield Panel("fit", "Measured against fitted", partial(_agreement, dataset))
    yield Panel("residuals", "Residuals", partial(_residuals, dataset))
