"""Evaluate a solar thermal collector's test: its coefficients and its efficiency curve.

The method is that of Kratzenberg (2006), called "the paper" here. The paper's linear uncertainty of
the efficiency is compared with a Monte Carlo evaluation.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, asdict, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mcunc.analysis.fitting.derived import Estimates
from mcunc.analysis.fitting.evaluate import evaluate_fit
from mcunc.analysis.fitting.result import FitResult
from mcunc.base.arrays import Interval
from mcunc.base.errors import InputError, located
from mcunc.base.rounding import concise, rounded, significant
from mcunc.gum.budget import Gum, combined_uncertainty, coverage_factor
from mcunc.io.records.datafile import DataFile
from mcunc.io.records.files import ROWS, Request, peek
from mcunc.io.records.reading import read_records
from mcunc.model.scenario.records import Data, Records, named
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import Settings
from mcunc.model.system.assembly import assemble
from mcunc.model.system.values import read_column
from mcunc.model.units.units import parse_unit
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.procedures.collectors.model import (
    DIFFUSE,
    GLOBAL,
    HEAT,
    INCIDENCE,
    collector_scenario,
    efficiency_at,
)
from mcunc.procedures.collectors.options import CollectorTest
from mcunc.propagation.output import OutputResult
from mcunc.report.document import Blocks, Document, Table
from mcunc.report.figures import quantity_panels
from mcunc.report.style import BLUE, LINEAR, SKY, Axes, Panel, label, legend
from mcunc.report.tables import answer, level, overview
from mcunc.validation.verdict import Validation, worst

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

MODIFIER = 1 / math.cos(math.radians(INCIDENCE)) - 1
_DIFFERENCES = range(0, 81, 5)  # of the mean fluid temperature above the air, in K


@dataclass(frozen=True)
class PaperBand:
    """The uncertainty of a collector's efficiency by the linear method of Kratzenberg (2006).

    `u` is the standard uncertainty and `interval` the coverage interval. `verdict` says whether the
    Monte Carlo evaluation validates that interval (JCGM 101 clause 8).
    """

    u: float
    interval: Interval
    verdict: str


@dataclass(frozen=True, repr=False)
class CurvePoint(OutputResult):
    """One point of a collector's efficiency curve, with its uncertainty.

    `dT` is the mean fluid temperature minus the air temperature, in K. `regression` is the coverage
    interval from the scatter of the fit alone, and `paper` is the result by Kratzenberg's (2006)
    linear method. `extrapolated` is true if `dT` lies over 2.5 K outside the tested range.
    """

    _: KW_ONLY
    dT: float
    efficiency: float
    regression: Interval
    paper: PaperBand
    extrapolated: bool


def _plot_curve(data: "xr.Dataset", tested_dT: Interval, level: str, axes: Axes) -> None:
    """Plot the collector's efficiency against the temperature difference, with its coverage bands.

    The tested range `tested_dT`, in K, is shaded. `level` is the coverage probability as text, for
    the legend.
    """
    x = data["dT"].values
    tested = np.clip(tested_dT, x[0], x[-1])
    axes.axvspan(*tested, color="0.92", zorder=0, label="Tested range")
    for band, colour, text in (
        ("mc", SKY, "with the pyranometers"),
        ("regression", BLUE, "regression alone"),
    ):
        low, high = data[f"{band}_low"], data[f"{band}_high"]
        axes.fill_between(x, low, high, color=colour, linewidth=0, label=f"{level}, {text}")
    for end, text in (("low", "Kratzenberg's linear band"), ("high", "_")):
        axes.plot(x, data[f"paper_{end}"], linewidth=1, label=text, **LINEAR)
    axes.plot(x, data["efficiency"], color="black", linewidth=0.6)
    negative = x[1:][data["mc_high"].values[1:] < 0]
    axes.set_xlim(x[0], negative[0] if len(negative) else x[-1])
    axes.set_ylim(bottom=0)
    label(axes, "Mean fluid temperature above the air", "Efficiency", "K", "fraction")
    legend(axes)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CollectorResult(FitResult):
    """The result of a collector test: the fitted coefficients and the efficiency curve.

    `tested_dT` is the measured range of the mean fluid temperature minus the air temperature, in K.
    """

    kind: ClassVar[str] = "collector"
    json_fields = ("curve", "tested_dT", *FitResult.json_fields)

    curve: Sequence[CurvePoint]
    tested_dT: Interval

    def _quantities(self) -> Iterator[tuple[str, MonteCarlo]]:
        yield from super()._quantities()
        yield from ((f"the efficiency at {point.dT:g} K", point.mc) for point in self.curve)

    def _put_answer_first(self, document: Document) -> None:
        document.conclusions[:0] = answer("eta0", self["eta0"])
        document.body.insert(0, overview("Coefficients", self.outputs))

    def _blocks(self) -> Blocks:
        yield from super()._blocks()
        points = [point for point in self.curve if point.dT % 10 == 0]
        rows = [
            [
                f"*{point.dT}" if point.extrapolated else str(point.dT),
                rounded(point.efficiency, point.gum.u),
                *(
                    significant((high - low) / 2, 3)
                    for low, high in (point.regression, point.mc.symmetric, point.paper.interval)
                ),
                point.paper.verdict,
            ]
            for point in points
        ]
        headings = [
            "ΔT (K)",
            "Efficiency",
            "Regression",
            "Monte Carlo",
            "Kratzenberg",
            "Its verdict",
        ]
        note = "* Beyond the tested range." if any(point.extrapolated for point in points) else ""
        title = f"Efficiency curve, with half-widths of its {level(self.settings)} bands"
        yield Table(title, headings, rows, "rrrrrr", note)

    def panels(self) -> Iterator[Panel]:
        draw = partial(_plot_curve, self.dataset, self.tested_dT, level(self.settings))
        yield Panel("curve", "Normalised efficiency curve", draw)
        yield from super().panels()
        yield from list(quantity_panels("eta0", self["eta0"]))[1:]


def _paper_variance(scenario: Scenario, estimates: Estimates) -> float:
    """Return the variance of the collector's efficiency that the two pyranometers contribute.

    The formula is from Kratzenberg (2006), where it is the second of two equations numbered 12. It
    is evaluated for 800 W/m² of global irradiance, 120 W/m² of diffuse irradiance and 15° of
    incidence. `estimates` holds the collector's fitted coefficients.
    """
    a = dict(zip(estimates.names, estimates.values, strict=True))
    by_beam = a["a1"] + a.get("a2", 0) * MODIFIER
    sensitivities = {"G": by_beam, **({"Gd": a["a3"] - by_beam} if "a3" in a else {})}
    at = {"G": GLOBAL, "Gd": DIFFUSE, "theta": INCIDENCE}
    inputs = {
        n: replace(e, value=at.get(n, 1), column=None) if e.column else e
        for n, e in scenario.inputs.items()
    }
    system = assemble(
        Scenario((), inputs, outputs=list(sensitivities), correlations=scenario.correlations)
    )
    numbers = {quantity.name: number for number, quantity in enumerate(system.inputs)}
    parts = (
        combined_uncertainty(system, {numbers[n]: slope / GLOBAL})[0]
        for n, slope in sensitivities.items()
    )
    return float(sum(part[0] ** 2 for part in parts))


def _random_part(gum: Gum) -> float:
    """Return the root sum of squares of the budget's contributions from random errors.

    An example of a random error is the scatter of the data about the fitted curve.
    """
    return math.hypot(*(row.contribution or 0.0 for row in gum.budget if row.effect == "random"))


def _point(
    difference: float,
    tested: Interval,
    efficiency: OutputResult,
    paper: float,
    estimates: Estimates,
    settings: Settings,
) -> CurvePoint:
    """Return one point of a collector's efficiency curve, with its coverage intervals.

    `difference` is the mean fluid temperature minus the air temperature, in K. `tested` is the
    range of that difference during the test. `paper` is the pyranometers' contribution to the
    variance of the efficiency, according to Kratzenberg (2006).
    """
    gum, mc = efficiency.gum, efficiency.mc
    dof = estimates.statistics.dof
    scatter = _random_part(gum)
    u = math.sqrt(paper + scatter**2)
    alone = float(coverage_factor(dof, settings)) * scatter
    half = float(coverage_factor(dof * (u / scatter) ** 4 if scatter else math.inf, settings)) * u
    interval = (gum.value - half, gum.value + half)
    verdict = Validation(replace(gum, u=half, coverage_factor=1.0), mc, settings).verdict
    return CurvePoint(
        **efficiency.parts(),
        dT=difference,
        efficiency=gum.value,
        regression=(gum.value - alone, gum.value + alone),
        paper=PaperBand(u, interval, verdict),
        extrapolated=not tested[0] - 2.5 <= difference <= tested[1] + 2.5,
    )


def _curve_table(points: list[CurvePoint]) -> "pd.DataFrame":
    """Return the efficiency curve as a DataFrame, with one row for each point."""
    import pandas as pd

    def row(point: CurvePoint) -> dict[str, Any]:
        intervals = {"regression": point.regression, "paper": point.paper.interval}
        intervals |= {"linear": point.validation.linear, "mc": point.mc.symmetric}
        return {
            **{key: getattr(point, key) for key in ("dT", "efficiency", "extrapolated")},
            **{
                f"{k}_{end}": x
                for k, pair in intervals.items()
                for end, x in zip(("low", "high"), pair, strict=True)
            },
            "paper_verdict": point.paper.verdict,
            "linear_verdict": point.validation.verdict,
        }

    return pd.DataFrame(map(row, points))


def _evaluate(
    records: Records, test: CollectorTest, instruments: Scenario | None, settings: Settings
) -> CollectorResult:
    """Fit the collector's coefficients to the records, and evaluate its efficiency curve."""
    scenario = collector_scenario(records, test, instruments)
    fitted, regression = evaluate_fit(scenario, settings)
    estimates, eta0 = regression.estimates, fitted["eta0"]
    if not 0.05 < eta0.gum.value < 1.1:
        raise InputError(
            f"the fitted efficiency at no heat loss, eta0, is {eta0.gum.value:.3g}, but a real "
            "collector has an eta0 between 0.05 and 1.1. Check the area (--area), the choice of "
            "columns (--column), and the columns' units (--unit)"
        )
    equations = [f"eta_{step} = {efficiency_at(test, step)}" for step in _DIFFERENCES]
    efficiencies = estimates.derive(
        equations, {f"eta_{step}": "" for step in _DIFFERENCES}, settings, []
    )
    paper = _paper_variance(scenario, estimates)
    columns = {
        name: read_column(records, name, parse_unit("degC")) for name in ("Tin", "Tout", "Ta")
    }
    measured = ((columns["Tin"] + columns["Tout"]) / 2 - columns["Ta"])[
        estimates.statistics.system.rows
    ]
    extent = float(measured.min()), float(measured.max())
    points = [
        _point(step, extent, efficiency, paper, estimates, settings)
        for step, efficiency in zip(_DIFFERENCES, efficiencies.values(), strict=True)
    ]
    tested = [point for point in points if not point.extrapolated] or points
    finding = (
        f"eta0 = {concise(eta0.gum.value, eta0.gum.u)} from {len(measured):,} records. The "
        f"regression alone would give u = {significant(_random_part(eta0.gum))}. Kratzenberg's "
        f"linear band of the efficiency is {worst(p.paper.verdict for p in tested)} over the "
        f"tested range, {measured.min():.0f} to {measured.max():.0f} K."
    )
    budgets = (
        f"ISO 9060 class {test.instrument_class}"
        if test.instrument_class
        else "Tables 1 and 2 of Kratzenberg (2006)"
    )
    notes = [
        f"The efficiency curve is for a global irradiance of {GLOBAL:g} W/m², of which "
        f"{DIFFUSE:g} W/m² is diffuse, at {INCIDENCE:g}° of incidence.",
        f"The pyranometers' budgets are those of {budgets}"
        + (
            ", where the instruments file gives none."
            if instruments
            else (
                ". Flow, temperatures and area count as exact. To give them uncertainties, use "
                "--instruments."
            )
        ),
    ]
    table = _curve_table(points)
    curve = (
        table.select_dtypes(float)
        .drop(columns="dT", errors="ignore")
        .set_index(table["dT"])
        .to_xarray()
    )
    changed: dict[str, Any] = {
        "finding": finding,
        "notes": [*notes, *fitted.notes],
        "options": asdict(test),
    }
    changed |= {"rows": table, "dataset": fitted.dataset.merge(curve)}
    return CollectorResult(**vars(fitted) | changed, curve=points, tested_dT=extent)


def _has_seconds(file: DataFile, data: Data) -> bool:
    """Return whether the time column counts seconds, instead of holding time stamps."""
    column = None if data.time else file.find("time", data)
    try:
        return column is not None and bool(np.nanmedian(np.diff(file.numbers(column))) >= 1)
    except InputError:
        return False


def evaluate_collector(
    request: Request, test: CollectorTest, instruments: Scenario | None, settings: Settings
) -> CollectorResult:
    """Read a collector test's data files, and return the fitted coefficients and efficiency curve.

    `request` names the files, and `test` holds the collector's area and the test's options.
    `instruments` is a scenario whose sources of uncertainty replace the default ones, or None.
    """
    data, required = request.data, test.columns
    (_, first, _), files = peek(data, request.in_memory)
    if test.steady or _has_seconds(first, data):
        data, required = replace(data, axis=ROWS), required if test.steady else [*required, "time"]
    records = read_records(
        Request(data, required, [*HEAT, "theta"], needs_edge=False, peeked=files)
    )
    with located(named(data)):
        return _evaluate(records, test, instruments, settings)
