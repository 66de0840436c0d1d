"""The result of a calibration, with its tables and figures."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from mcunc.base.rounding import percent, rounded, significant
from mcunc.calibration.response import HALVES, Curve
from mcunc.display.document import Blocks, Table, in_unit, pretty, with_unit
from mcunc.display.style import BLUE, SERIES, Axes, Panel, dots, label, legend
from mcunc.fitting.figures import along_records
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.propagation.output import OutputResult
from mcunc.report.figures import quantity_panels
from mcunc.report.tables import evaluation_blocks, level, overview, span
from mcunc.scenario.scenario import Scenario
from mcunc.studies.study import Study


@dataclass(frozen=True)
class ZenithBin:
    half: str
    zenith: float
    records: int
    scatter: float
    result: OutputResult


@dataclass(frozen=True)
class RecordCounts:
    count: int
    used: int
    dropped: Mapping[str, int]  # by reason


@dataclass(frozen=True)
class ConstantResponse:
    basis: str
    zenith: Mapping[str, tuple[float, float]]  # the calibrated range in each half of the day
    zenith_response: float | None


@dataclass(frozen=True)
class FieldUse:
    """What the file gives in the field, as the relative U of the constant and of the function."""

    half: str
    zenith: float
    R_z: float
    U_constant: float
    U_function: float


def _bin_row(zenith_bin: ZenithBin) -> list[str]:
    gum, mc, validation = zenith_bin.result.gum, zenith_bin.result.mc, zenith_bin.result.validation
    intervals = [span(ends, gum.u, 2) for ends in (validation.linear, mc.symmetric)]
    value = rounded(gum.value, gum.u)
    return [
        f"{zenith_bin.zenith:g}°",
        str(zenith_bin.records),
        value,
        *intervals,
        validation.finding,
    ]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Calibration(Study):
    kind: ClassVar[str] = "calibration"
    json_fields = ("records", "residual_sd", "constant", "functions", "field", "bins")

    records: RecordCounts
    residual_sd: float
    constant: ConstantResponse
    functions: Mapping[str, Curve]
    field: Sequence[FieldUse]
    bins: Sequence[ZenithBin]
    calibration_file: Scenario

    @property
    def product(self) -> Scenario:
        return self.calibration_file

    def _quantities(self) -> Iterator[tuple[str, MonteCarlo]]:
        yield from super()._quantities()
        yield from ((f"R at {b.zenith:g}° in the {b.half}", b.result.mc) for b in self.bins)

    def _blocks(self) -> Blocks:
        settings, unit = self.settings, self.outputs["R"].unit
        yield from evaluation_blocks("R", self["R"])
        if len(self.outputs) > 1:
            yield overview("R is the mean of", dict(list(self.outputs.items())[1:]))
        headings = [
            "Zenith",
            "Records",
            "R",
            f"Linear {level(settings)}",
            "Monte Carlo",
            "Linear is",
        ]
        for half, ends in self.constant.zenith.items():
            rows = [_bin_row(zenith_bin) for zenith_bin in self.bins if zenith_bin.half == half]
            note = f"Calibrated from {ends[0]:g}° to {ends[1]:g}°."
            if curve := self.functions.get(half):
                terms = (
                    f"{c:+.7g}·cos^{n} Z" if n else f"{c:+.7g}"
                    for n, c in enumerate(curve.coefficients)
                )
                series = pretty(" ".join(terms).lstrip("+").replace("^1", ""))
                type_a = with_unit(significant(curve.u_type_a), unit)
                note += f" R(z) = {series}, with a Type A term of {type_a}."
            yield Table(in_unit(f"R in the {half}", unit), headings, rows, "rrrrrr", note)
        rows = [
            [
                row.half,
                f"{row.zenith}°",
                f"{row.R_z:.5g}",
                percent(row.U_constant, 2),
                percent(row.U_function, 2),
            ]
            for row in self.field
        ]
        if rows:
            bound = percent(self.constant.zenith_response, 2)
            note = f"The constant carries a zenith response of ±{bound}; "
            note += "a lower --max-zenith narrows it."
            headings = ["", "Zenith", "R(z)", "U as a constant", "U as R(z)"]
            yield Table("What R(z) gains in the field", headings, rows, "lrrrr", note)

    def panels(self) -> Iterator[Panel]:
        if self.bins:
            yield Panel("responsivity", "Responsivity against the zenith", self._responsivity)
        draw = partial(along_records, self.dataset["record_R"], "Responsivity")
        yield Panel("records", "R in each record that was kept", draw)
        yield from quantity_panels("R", self["R"])

    def _responsivity(self, axes: Axes) -> None:
        data, constant = self.dataset, self["R"]
        dots(
            axes,
            data["record_zenith"].values,
            data["record_R"].values,
            color="0.7",
            markersize=2,
            label="Records",
        )
        axes.axhline(
            constant.gum.value, color="black", linestyle=":", linewidth=1, label="Constant R"
        )
        for half, style, marker, face in zip(HALVES, SERIES, "os", (BLUE, "white"), strict=False):
            of_half, colour = data.sel(half=half).dropna("zenith", subset=["value"]), style["color"]
            if of_half.sizes["zenith"]:
                text = f"{half.capitalize()} bins, {100 * self.settings.coverage:g} %"
                axes.vlines(
                    of_half["zenith"], of_half["low"], of_half["high"], color=colour, linewidth=0.8
                )
                axes.plot(
                    of_half["zenith"],
                    of_half["value"],
                    marker,
                    ms=4,
                    color=colour,
                    mfc=face,
                    label=text,
                )
            if curve := self.functions.get(half):
                zenith = np.linspace(curve.zenith[0], curve.zenith[1], 100)
                fitted = np.polynomial.polynomial.polyval(
                    np.cos(np.radians(zenith)), curve.coefficients
                )
                axes.plot(zenith, fitted, linewidth=1, label=f"{half.capitalize()} R(z)", **style)
        label(axes, "Solar zenith", "Responsivity", "deg", constant.unit or "ratio")
        legend(axes, 3)
