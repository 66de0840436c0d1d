"""The result of a calibration, with its tables and plots, and the calibration file.

The calibration file is a scenario from which other scenarios can take the responsivity as an input.
It gives the responsivity as a constant R, and as a function R_z of the solar zenith angle.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from mcunc.analysis.fitting.result import along_records
from mcunc.analysis.study import Study
from mcunc.base.rounding import percent, rounded, significant
from mcunc.gum.budget import Gum
from mcunc.model.scenario.scenario import Check, Input, Output, Scenario
from mcunc.model.scenario.source import Source
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.propagation.output import OutputResult
from mcunc.report.document import Blocks, Document, Line, Table, in_unit, pretty, with_unit
from mcunc.report.figures import quantity_panels
from mcunc.report.style import BLUE, SERIES, Axes, Panel, dots, label, legend
from mcunc.report.tables import (
    answer,
    evaluation_blocks,
    is_uncertain,
    level,
    overview,
    span,
    undecided_notes,
)

CONSTANT, FUNCTION = "R", "R_z"
HALVES = ("morning", "afternoon")
_SIMPLE_DISTRIBUTIONS = ("normal", "rectangular", "triangular", "arcsine")


@dataclass(frozen=True)
class ResponseCurve:
    """The responsivity in the morning or the afternoon, as a function of the solar zenith angle Z.

    With c = `coefficients`, the function is c[0] + c[1]·cos Z + c[2]·cos² Z + ...
    """

    coefficients: Sequence[float]
    u_type_a: float
    dof: int
    zenith: tuple[float, float]


def _parts(gum: Gum, *, scatter: bool) -> dict[str, tuple[str, float, float]]:
    """Summarise the uncertainty budget `gum` of a responsivity, for the calibration file.

    The result maps the name of each source of uncertainty to (distribution, degrees of freedom, u
    in %). Pass `scatter=False` to leave out the Type A uncertainty of the fit.
    """
    # If the budget has correlations, all sources except the scatter are combined into one.
    rows = [row for row in gum.budget if row.contribution and (scatter or row.input)]
    parts = {
        row.label.replace(".", " "): (
            row.distribution if row.distribution in _SIMPLE_DISTRIBUTIONS else "normal",
            row.dof,
            abs(100 * (row.contribution or 0) / gum.value),
        )
        for row in rows
    }
    if any(row.source == "correlation" for row in gum.budget):
        of_scatter = sum((row.contribution or 0) ** 2 for row in gum.budget if not row.input)
        joined = (
            "normal",
            math.inf,
            100 * math.sqrt(max(gum.u**2 - of_scatter, 0)) / abs(gum.value),
        )
        return {"references": joined, **{k: v for k, v in parts.items() if k == "scatter"}}
    return parts


def _source(name: str, distribution: str, dof: float, u: str) -> Source:
    kind = "A" if name == "scatter" else None
    return Source(name, distribution, u=u, dof=dof if math.isfinite(dof) else None, type=kind)


def _by_half(texts: Mapping[str, str]) -> str:
    """Join a formula for the morning and a formula for the afternoon into one formula, as text.

    `texts` has the keys "morning" and "afternoon". The result chooses between the two by the solar
    azimuth. If `texts` has only one formula, that formula is used all day.
    """
    morning, afternoon = (texts.get(half) or next(iter(texts.values())) for half in HALVES)
    return morning if morning == afternoon else f"where(Az > 180, {afternoon}, {morning})"


def _function_inputs(
    curves: Mapping[str, ResponseCurve], bins: Mapping[float, Gum], unit: str, spread: float
) -> dict[str, Input]:
    """Return the input quantities that define the responsivity as a function of solar zenith angle.

    `curves` holds the fitted functions for the morning and the afternoon. `bins` maps several
    zenith angles to the uncertainty budget of the responsivity at that angle.
    """

    # Each source's u is interpolated between the bins. Outside the calibrated range of angles, a
    # rectangular error with the relative half-width `spread` is added.
    def series(curve: ResponseCurve) -> str:
        return " + ".join(
            f"{c!r}*x^{n}" if n else repr(c) for n, c in enumerate(curve.coefficients)
        )

    held = {h: f"min(max(Z, {c.zenith[0]:g}), {c.zenith[1]:g})" for h, c in curves.items()}
    by_zenith = {zenith: _parts(gum, scatter=False) for zenith, gum in sorted(bins.items())}
    sources = []
    for name, (distribution, dof, _) in {
        k: v for parts in by_zenith.values() for k, v in parts.items()
    }.items():
        knots = [
            f"{z:g}, {parts[name][2] if name in parts else 0:.5g}" for z, parts in by_zenith.items()
        ]
        sources.append(_source(name, distribution, dof, f"1% * interp(Z, {', '.join(knots)})"))
    scatter = _by_half({half: f"{curve.u_type_a:.6g}" for half, curve in curves.items()})
    sources.append(_source("scatter", "normal", min(c.dof for c in curves.values()), scatter))
    sources.append(
        Source("out of range", "rectangular", half_width=f"{100 * spread:.5g}% * outside")
    )
    value = _by_half({half: series(curve) for half, curve in curves.items()})
    return {
        "x": Input(f"cosd({_by_half(held)})", description="held at the ends of the range"),
        "curve": Input(value, sources, unit=unit),
    }


def calibration_file(
    title: str,
    unit: str,
    constant: Gum,
    spread: float,
    ranges: Mapping[str, tuple[float, float]],
    curves: Mapping[str, ResponseCurve],
    bins: Mapping[float, Gum],
) -> Scenario:
    """Return the content of a calibration file, as a scenario.

    Its outputs are a constant responsivity R and, if `curves` is not empty, the responsivity R_z as
    a function of the solar zenith angle. `ranges` holds the calibrated range of that angle in the
    morning and the afternoon. `spread` is the largest relative difference between R and the
    responsivity measured at any angle.
    """
    sources = [
        _source(name, distribution, dof, f"{u:.6g}%")
        for name, (distribution, dof, u) in _parts(constant, scatter=True).items()
    ]
    if ranges:
        sources.append(Source("zenith response", "rectangular", half_width=f"{100 * spread:.5g}%"))
    inputs = {"constant": Input(constant.value, sources, unit=unit)}
    equations, outputs, checks = [f"{CONSTANT} = constant"], {CONSTANT: Output(unit)}, []
    if ranges:
        half, (low, high) = next(iter(ranges.items()))
        usual = 45 if low < 45 < high else (low + high) / 2
        inputs["Z"] = Input(f"known(zenith, {usual:g})", unit="deg")
        inputs["Az"] = Input(f"known(azimuth, {90 if half == HALVES[0] else 270})", unit="deg")
        beyond = {h: f"Z < {low:g} or Z > {high:g}" for h, (low, high) in ranges.items()}
        inputs["outside"] = Input(_by_half(dict.fromkeys(HALVES, "1") | beyond))
        spans = ", ".join(f"{low:g}° to {high:g}° in the {h}" for h, (low, high) in ranges.items())
        message = f"the zenith is outside the calibrated range ({spans})"
        checks.append(Check("outside == 0", message, "flag"))
    if curves:
        inputs |= _function_inputs(curves, bins, unit, spread)
        equations.append(f"{FUNCTION} = curve")
        outputs[FUNCTION] = Output(unit, needs=("Z", "Az"))
    return Scenario(equations, inputs, outputs=outputs, checks=checks, title=title)


@dataclass(frozen=True)
class ZenithBin:
    """The responsivity in one 2° range of solar zenith angle, in the morning or the afternoon."""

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
    """The relative expanded uncertainty of a calibrated responsivity at one solar zenith angle.

    `U_constant` applies if one constant responsivity is used at all angles. `U_function` applies if
    the responsivity is taken as a function of the angle. `R_z` is the value of that function.
    """

    half: str
    zenith: float
    R_z: float
    U_constant: float
    U_function: float


def _bin_row(zenith_bin: ZenithBin) -> list[str]:
    gum, mc, validation = zenith_bin.result.gum, zenith_bin.result.mc, zenith_bin.result.validation
    intervals = [span(interval, gum.u, 2) for interval in (validation.linear, mc.symmetric)]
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
    """The result of a radiometer's calibration.

    `result["R"]` is the constant responsivity. Where the data allow, `bins` holds the responsivity
    in each 2° range of solar zenith angle, and `functions` holds smooth functions of that angle.
    """

    kind: ClassVar[str] = "calibration"
    json_fields = ("records", "residual_sd", "constant", "functions", "field", "bins")

    records: RecordCounts
    residual_sd: float
    constant: ConstantResponse
    functions: Mapping[str, ResponseCurve]
    field: Sequence[FieldUse]
    bins: Sequence[ZenithBin]
    calibration_file: Scenario

    @property
    def product(self) -> Scenario:
        return self.calibration_file

    def _quantities(self) -> Iterator[tuple[str, MonteCarlo]]:
        yield from super()._quantities()
        yield from ((f"R at {b.zenith:g}° in the {b.half}", b.result.mc) for b in self.bins)

    def _describe(self, document: Document) -> None:
        document.conclusions += answer("R", self["R"]) if is_uncertain(self["R"]) else []
        super()._describe(document)
        document.details += self._bin_tables()

    def _bin_tables(self) -> Blocks:
        settings, unit = self.settings, self["R"].unit
        headings = [
            "Zenith",
            "Records",
            "R",
            f"Linear {level(settings)}",
            "Monte Carlo",
            "Verdict",
        ]
        for half in self.constant.zenith:
            bins = [zenith_bin for zenith_bin in self.bins if zenith_bin.half == half]
            note = "\n".join(undecided_notes((f"{x.zenith:g}°", x.result) for x in bins))
            rows = list(map(_bin_row, bins))
            yield Table(in_unit(f"R in the {half}", unit), headings, rows, "rrrrrr", note)

    def _blocks(self) -> Blocks:
        unit = self["R"].unit
        if is_uncertain(self["R"]):
            yield from evaluation_blocks("R", self["R"])
        if len(self.outputs) > 1:
            yield overview("R is the mean of these values", dict(list(self.outputs.items())[1:]))
        for half, limits in self.constant.zenith.items():
            text = (
                f"In the {half}, R is calibrated from {limits[0]:g}° to {limits[1]:g}° of zenith."
            )
            if curve := self.functions.get(half):
                terms = (
                    f"{c:+.7g}·cos^{n} Z" if n else f"{c:+.7g}"
                    for n, c in enumerate(curve.coefficients)
                )
                series = pretty(" ".join(terms).lstrip("+").replace("^1", ""))
                type_a = with_unit(significant(curve.u_type_a), unit)
                text += f"\nR(z) = {series}\nThe Type A uncertainty of R(z) is {type_a}."
            yield Line(text)
        rows = [
            [
                row.half,
                f"{row.zenith}°",
                significant(row.R_z, 5),
                percent(row.U_constant, 2),
                percent(row.U_function, 2),
            ]
            for row in self.field
        ]
        if rows:
            bound = percent(self.constant.zenith_response, 2)
            note = (
                f"U of the constant R includes ±{bound} for the variation of R with the zenith "
                "angle. A lower limit of the zenith angle reduces that part."
            )
            headings = ["", "Zenith", "R(z)", "U of constant R", "U of R(z)"]
            yield Table("Expanded uncertainty in the field", headings, rows, "lrrrr", note)

    def panels(self) -> Iterator[Panel]:
        if self.bins:
            yield Panel("responsivity", "Responsivity against the zenith", self._responsivity)
        draw = partial(along_records, self.dataset["record_R"], "Responsivity", self.scenario)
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
