"""The result of a fit, with its tables, figures, notes and warnings."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from mcunc.analysis.fitting.regression import Regression
from mcunc.analysis.fitting.stated import RandomErrors
from mcunc.analysis.study import MOST_CURVES, Study
from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, Remedy, listed, question
from mcunc.base.rounding import concise, percent, rounded, significant
from mcunc.model.scenario.correlation import (
    RANDOM,
    SYSTEMATIC,
)
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import Settings
from mcunc.model.scenario.times import wall_clock
from mcunc.report.datasets import all_draws
from mcunc.report.document import Blocks, Document, Table
from mcunc.report.figures import quantity_panels
from mcunc.report.style import GREY, LINEAR, Axes, Panel, dots, label, legend, time_axis
from mcunc.report.tables import overview, verdict
from mcunc.validation.verdict import VALIDATED

if TYPE_CHECKING:
    import xarray as xr

_ROUNDING = 1e-7  # a part smaller than this fraction of u is shown as 0
_NOTABLE_BIAS = 1 / 3  # as a fraction of u; a 95 % interval then covers 93.7 %
_UNLIKELY = 0.025  # the probability in either tail of χ²
# A Birge ratio never matters below the first of these, and always does above the second.
_SLIGHT_RATIO, _GROSS_RATIO = 1.1, 2


@dataclass(frozen=True)
class Coefficient:
    """A fitted coefficient, with its standard uncertainty `u` and the two parts of that `u`.

    `u_scatter` comes from the scatter of the residuals, or from the stated random errors if the fit
    uses those instead. `u_instruments` comes from all other errors. `bias` is the estimated bias
    that remains in `value` because x, the independent variable, has random errors.
    """

    value: float
    u: float
    u_scatter: float
    u_instruments: float
    bias: float = 0.0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitResult(Study):
    """The result of a least-squares fit.

    For a coefficient or a derived quantity b, `result["b"]` holds its GUM and Monte Carlo results.
    """

    kind: ClassVar[str] = "fit"
    json_fields: ClassVar[tuple[str, ...]] = (
        "coefficients",
        "correlation",
        "covariance",
        "dof",
        "residual_sd",
        "residuals",
        "birge_ratio",
        "failed_refits",
    )

    coefficients: Mapping[str, Coefficient]
    covariance: Floats
    correlation: Floats
    dof: int
    residual_sd: float
    residuals: Floats
    coefficient_file: Scenario | None  # None if a file cannot hold the covariance
    birge_ratio: float | None = None  # the scatter, over what the stated random errors give
    failed_refits: int = 0
    is_nonlinear: bool = False
    uses_stated_errors: bool = False

    @property
    def product(self) -> Scenario:
        """The fitted coefficients and their covariance, as a Scenario that can be saved to a file.

        Other uncertainty budgets can then use the coefficients as input quantities.
        """
        if self.coefficient_file is None:
            problem = (
                "the coefficients cannot be saved as a scenario. They are so strongly correlated "
                "that the saved numbers would give a wrong u. To reduce the correlation, centre "
                "the variables: for example, write (t - 20) for a variable t near 20"
            )
            remedy = Remedy("or compute the quantity that you need in the fit itself,", "derive")
            raise InputError(question(problem, remedy))
        return self.coefficient_file

    def draws(self, n: int | None = None) -> "xr.Dataset":
        """Return the Monte Carlo draws of the first `n` trials as a Dataset.

        The Dataset holds the coefficients and the quantities derived from them. It also holds the
        inputs and errors that are common to all records, such as a calibration error. Each draw is
        computed only when it is read.
        """
        return all_draws(self.outputs, self.trials if n is None else n)

    def _describe(self, document: Document) -> None:
        fit = self.scenario.fit
        assert fit is not None
        stated = {"fitted": fit.equation, "where": fit.where, "weights": fit.weights}
        stated["start"] = ", ".join(f"{name} = {x:g}" for name, x in (fit.start or {}).items())
        document.equations += [f"{key}: {text}" for key, text in stated.items() if text]
        document.equations += fit.derived
        super()._describe(document)
        self._put_answer_first(document)

    def _put_answer_first(self, document: Document) -> None:
        """Start the report with the table of coefficients.

        If Monte Carlo does not validate all the results, also explain the worst verdict.
        """
        document.lead.append(overview("Coefficients", self.outputs))
        name = next(n for n, x in self.outputs.items() if x.validation.verdict == self.verdict)
        if self.verdict != VALIDATED and self[name].validation.reason not in self.finding:
            document.conclusions.append(verdict(name, self[name]))

    def _origins(self) -> Table:
        is_stated, rows = self.uses_stated_errors, []
        for name in self.coefficients if is_stated else self.outputs:
            gum = self.outputs[name].gum
            if is_stated:
                uncertainties = (
                    self.coefficients[name].u_scatter,
                    self.coefficients[name].u_instruments,
                )
            else:
                scatter = gum.budget[-1].u or 0.0
                uncertainties = scatter, max(gum.u**2 - scatter**2, 0) ** 0.5
            parts = (significant(u if u > _ROUNDING * gum.u else 0.0) for u in uncertainties)
            top = max(gum.budget, key=lambda row: row.share)
            rows.append([name, *parts, f"{top.label}, {percent(top.share, 0)}"])
        note = (
            "More records would reduce the uncertainty from the scatter, but not the uncertainty "
            "from the instruments."
        )
        parts_named = ["Random errors", "Others"] if is_stated else ["Scatter", "Instruments"]
        headings = ["", *parts_named, "Largest source"]
        return Table(
            "The parts of each standard uncertainty",
            headings,
            rows,
            "lrrl",
            "" if is_stated else note,
        )

    def _blocks(self) -> Blocks:
        if any(c.u_instruments for c in self.coefficients.values()):
            yield self._origins()
        names = list(self.coefficients)
        rows = [
            [name, *(rounded(r, 0.01) if j < i else "" for j, r in enumerate(row[:-1]))]
            for i, (name, row) in enumerate(zip(names, self.correlation, strict=True))
        ]
        if 1 < len(names) <= 12:
            yield Table("Correlations", ["", *names[:-1]], rows[1:], "l" + "r" * (len(names) - 1))

    def panels(self) -> Iterator[Panel]:
        if "variable" in self.dataset:
            yield Panel(
                "curve", "The records and the fitted curve", partial(_plot_curve, self.dataset)
            )
        yield Panel("fit", "Measured against fitted", partial(_plot_agreement, self.dataset))
        yield Panel("residuals", "Residuals", partial(_plot_residuals, self.dataset, self.scenario))
        for name in list(self.outputs)[:MOST_CURVES] if self.is_nonlinear else ():
            yield next(quantity_panels(name, self.outputs[name]))


class Remarks(NamedTuple):
    notes: list[str]
    warnings: list[str]


def on_autocorrelation(regression: Regression) -> Remarks:
    """Return the notes and warnings that say how autocorrelation of the residuals has changed u."""
    scatter = regression.scatter
    if not scatter.autocorrelation:
        return Remarks([], [])
    text = (
        f"The residuals are autocorrelated (r = {scatter.autocorrelation:.2f} between "
        "neighbouring records)"
    )
    if scatter.is_below_stated:
        return Remarks([f"{text}, but the stated random errors still give the larger u."], [])
    if regression.estimates.statistics.scatter is None:
        warning = (
            f'{text}. The option errors = "stated" takes the errors as independent, so u may be '
            "too small. Remove that option to include the autocorrelation in u."
        )
        return Remarks([], [warning])
    factor = np.linalg.norm(scatter.root, 2) / scatter.deviation
    note = (
        f"{text}. The Type A part of u includes this effect (GUM 4.2.7). That part is up to "
        f"{factor:.1f} times its value for independent residuals, and has {scatter.dof:,} degrees "
        'of freedom. To ignore the autocorrelation, use the option "independent".'
    )
    if not scatter.is_trend:
        return Remarks([note], [])
    warning = (
        "The residuals of the fit vary so slowly that their autocorrelation is known only "
        "roughly. The uncertainty u is therefore also rough. Plot the residuals, and look for a "
        "trend that the equation does not describe. If there is no trend, add more records."
    )
    return Remarks([note], [warning])


def on_birge_ratio(
    errors: RandomErrors, chi_squared: float, dof: int, choice: str | None
) -> Remarks:
    """Return a note or a warning that compares a fit's scatter with the stated random errors.

    `choice` says how the user wants the random part of u to be evaluated: from the residuals
    ("scatter"), from the stated errors ("stated"), or from whichever gives the larger u (None).
    """
    from scipy.special import chdtr

    if not dof:
        return Remarks([], [])
    ratio, probability = math.sqrt(chi_squared / dof), float(chdtr(dof, chi_squared))
    text = (
        f"The scatter of the fit's residuals is {significant(ratio)} times the scatter that the "
        f"stated random errors predict (the Birge ratio; χ² = {significant(chi_squared, 3)} on "
        f"{dof:,} degrees of freedom)."
    )
    is_large = ratio > (_SLIGHT_RATIO if 1 - probability < _UNLIKELY else _GROSS_RATIO)
    is_small = ratio * (_SLIGHT_RATIO if probability < _UNLIKELY else _GROSS_RATIO) < 1
    system = errors.problem.system
    # Errors that change by the hour or the day add to the scatter, and χ² does not count them.
    has_others = any(system.variates[n].effect not in (RANDOM, SYSTEMATIC) for n in system.acting)
    if is_large and choice == "stated":
        problem = (
            'u may be too small, because the option errors = "stated" ignores the observed '
            "scatter. Remove that option, or add the missing sources of uncertainty with "
            'effect = "random".'
        )
    elif is_small and choice == "scatter":
        problem = (
            'u may be too small, because the option errors = "scatter" ignores the stated random '
            "errors. Remove that option to use the larger of the two."
        )
    elif is_large and errors.has_y and not has_others:
        problem = (
            "u already includes this larger scatter. Check whether a stated uncertainty is "
            "understated, or whether the equation fails to describe the data."
        )
    else:
        return Remarks(
            [text if choice else f"{text} u is computed from the larger of the two."], []
        )
    return Remarks([], [f"{text} {problem}"])


def on_bias(errors: RandomErrors, coefficients: Mapping[str, Coefficient]) -> list[str]:
    """Return a warning if random errors in x, which the fit ignores, bias its coefficients."""
    inputs = listed(errors.of_x)
    if any(math.isnan(coefficient.bias) for coefficient in coefficients.values()):
        return [
            "The bias of the fit cannot be estimated, because the random errors stated for "
            f"{inputs} are too large compared with the spread of the data. Check those "
            "uncertainties, or add data over a wider range."
        ]
    changes = [
        f"{name} would be {rounded(c.value - c.bias, c.u)} and not {concise(c.value, c.u)}"
        for name, c in coefficients.items()
        if abs(c.bias) > _NOTABLE_BIAS * c.u > 1e-12 * abs(c.value)
    ]
    if not changes:
        return []
    return [
        f"Random errors in {inputs} bias the fit, and the coverage intervals do not include this "
        f"bias. Without the bias, {listed(changes, most=4)}. To correct the bias, remove the "
        'option errors = "scatter".'
    ]


def on_failures(failed: int, trials: int, settings: Settings) -> list[str]:
    """Return a warning if the fit failed to converge in some Monte Carlo trials.

    Raise InputError if the failed fraction exceeds (1 − p)/2, which is 2.5 % for a coverage
    probability p of 95 %. With the setting invalid = "drop", that case too gives only a warning.
    """
    if not failed:
        return []
    text = (
        f"{failed:,} of {trials:,} Monte Carlo trials ({percent(failed / trials, 2)}) find no "
        "best fit for their simulated data"
    )
    if failed / trials <= (1 - settings.coverage) / 2:
        effect = (
            "These trials are probably the most extreme ones, so the coverage intervals may be a "
            "little too narrow. To avoid such failures, add records or fit fewer coefficients"
        )
    elif settings.invalid == "drop":
        effect = (
            "The coverage intervals are therefore too narrow, and the data may set no limit on "
            "the coefficients. Add records, or replace a coefficient by a known number"
        )
    else:
        raise InputError(
            question(
                f"{text}. The data therefore do not bound the coefficients at this coverage "
                "probability. Add records, or replace a coefficient by a known number",
                Remedy(
                    "if you accept coverage intervals that are too narrow, leave the failed "
                    "trials out",
                    "invalid",
                    value="drop",
                ),
            )
        )
    return [f"{text}, and are left out. {effect}."]


def _plot_curve(dataset: Any, axes: Axes) -> None:
    ordered = dataset[["variable", "response", "residual"]].sortby("variable")
    x, measured = ordered["variable"], ordered["response"]
    dots(axes, x.values, measured.values, label="Measured")
    fitted = {**LINEAR, "linewidth": 1, "marker": "", "label": "Fitted"}
    dots(axes, x.values, (measured - ordered["residual"]).values, **fitted)
    label(axes, *(data.attrs[key] for key in ("long_name", "units") for data in (x, measured)))
    legend(axes)


def _plot_agreement(dataset: Any, axes: Axes) -> None:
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


def _plot_residuals(dataset: Any, scenario: Scenario, axes: Axes) -> None:
    axes.axhline(0, color=GREY, linewidth=0.8)
    along_records(dataset["residual"], "Residual", scenario, axes)


def along_records(values: Any, name: str, scenario: Scenario, axes: Axes) -> None:
    """Plot a DataArray against its "record" coordinate, with `name` on the vertical axis.

    Times are shown in the time zone of the records of `scenario`.
    """
    x, zone = values["record"].values, scenario.records.timezone if scenario.records else "UTC"
    if is_time := x.dtype.kind == "M":
        x = wall_clock(x.astype("datetime64[ms]"), zone)
    dots(axes, x, values.values)
    along = f"{time_axis(axes, x)} ({zone})" if is_time else "Record"
    label(axes, along, name, "", values.attrs["units"])
