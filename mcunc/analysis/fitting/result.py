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
        """A scenario that states the fitted coefficients and their covariance.

        Once it is saved, other scenarios can use the coefficients as input quantities.
        """
        if self.coefficient_file is None:
            raise InputError(
                "the coefficients are so strongly correlated that a file of them would give a "
                "wrong u; centre the variables, as in (t - 20), or use --derive"
            )
        return self.coefficient_file

    def draws(self, n: int | None = None) -> "xr.Dataset":
        """Return the Monte Carlo draws of the first `n` trials as a Dataset, computed when read.

        The Dataset holds the coefficients and the quantities derived from them. It also holds each
        input quantity and each error that has one value for all the records.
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
        note = "More records reduce the part from the scatter, but not that from the instruments."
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
        yield Panel("residuals", "Residuals", partial(_plot_residuals, self.dataset))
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
    text = f"The residuals are autocorrelated (r = {scatter.autocorrelation:.2f} for neighbours)"
    if scatter.is_below_stated:
        return Remarks([f"{text}, but the stated random errors still give the larger u."], [])
    if regression.estimates.statistics.scatter is None:
        warning = (
            f'{text}, but errors = "stated" takes the errors as independent, so u may be too '
            f"small. "
            "Without that option, u allows for the autocorrelation."
        )
        return Remarks([], [warning])
    factor = np.linalg.norm(scatter.root, 2) / scatter.deviation
    note = (
        f"{text}. The scatter's part of u allows for that (GUM 4.2.7): it is up to {factor:.1f} "
        f"times the textbook value, and has {scatter.dof:,} degrees of freedom. The option "
        '"independent" gives the textbook value.'
    )
    if not scatter.is_trend:
        return Remarks([note], [])
    warning = (
        "The residuals vary so slowly that their autocorrelation, and with it u, is known only "
        "roughly. Look at them for a trend that the equation lacks, or add more records."
    )
    return Remarks([note], [warning])


def on_birge_ratio(
    errors: RandomErrors, chi_squared: float, dof: int, choice: str | None
) -> Remarks:
    """Return a note or a warning that compares a fit's scatter with the stated random errors.

    `choice` says which of the two the user chose as the basis of u. It is "scatter", "stated", or
    None for whichever is larger.
    """
    from scipy.special import chdtr

    if not dof:
        return Remarks([], [])
    ratio, probability = math.sqrt(chi_squared / dof), float(chdtr(dof, chi_squared))
    text = (
        f"The scatter is {significant(ratio)} times what the stated random errors give (the Birge "
        f"ratio; χ² = {significant(chi_squared, 3)} on {dof:,} degrees of freedom)."
    )
    is_large = ratio > (_SLIGHT_RATIO if 1 - probability < _UNLIKELY else _GROSS_RATIO)
    is_small = ratio * (_SLIGHT_RATIO if probability < _UNLIKELY else _GROSS_RATIO) < 1
    system = errors.problem.system
    # Errors that change by the hour or the day add to the scatter, and χ² does not count them.
    has_others = any(system.variates[n].effect not in (RANDOM, SYSTEMATIC) for n in system.acting)
    if is_large and choice == "stated":
        problem = (
            "u depends on those errors alone, and may be too small; add what is missing, or drop "
            'the option errors = "stated".'
        )
    elif is_small and choice == "scatter":
        problem = 'u depends on the scatter alone, and may be too small; drop errors = "scatter".'
    elif is_large and errors.has_y and not has_others:
        problem = "u allows for that, but an error is understated or the equation lacks a term."
    else:
        return Remarks([text if choice else f"{text} The larger of the two gives u."], [])
    return Remarks([], [f"{text} {problem}"])


def on_bias(errors: RandomErrors, coefficients: Mapping[str, Coefficient]) -> list[str]:
    """Return a warning if random errors in x, which the fit ignores, bias its coefficients."""
    inputs = listed(errors.of_x)
    if any(math.isnan(coefficient.bias) for coefficient in coefficients.values()):
        return [
            f"The random errors stated for {inputs} are too large for its spread in these records, "
            "so the bias of the fit cannot be estimated. Check those errors, or widen the range."
        ]
    changes = [
        f"{name} would be {rounded(c.value - c.bias, c.u)} and not {concise(c.value, c.u)}"
        for name, c in coefficients.items()
        if abs(c.bias) > _NOTABLE_BIAS * c.u > 1e-12 * abs(c.value)
    ]
    if not changes:
        return []
    return [
        f"Random errors in {inputs} bias the fit, and no interval here allows for that. Without "
        f'the bias, {listed(changes, most=4)}. To correct it, drop the option errors = "scatter".'
    ]


def on_failures(failed: int, trials: int, settings: Settings) -> list[str]:
    """Return a warning if the fit failed to converge in some Monte Carlo trials.

    Raise InputError if the failed fraction exceeds (1 − p)/2, which is 2.5 % for a coverage
    probability p of 95 %. With the setting invalid = "drop", that case too gives only a warning.
    """
    if not failed:
        return []
    text = f"{failed:,} of {trials:,} refits ({percent(failed / trials, 2)}) find no best fit"
    if failed / trials <= (1 - settings.coverage) / 2:
        effect = "They are probably the most extreme, so the intervals may be a little narrow"
    elif settings.invalid == "drop":
        effect = "These records may not bound the coefficients, and the intervals are too narrow"
    else:
        raise InputError(
            question(
                f"{text}, so these records do not bound the coefficients at this coverage "
                f"probability",
                Remedy(
                    "add records or fix a coefficient, or leave those refits out",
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


def _plot_residuals(dataset: Any, axes: Axes) -> None:
    axes.axhline(0, color=GREY, linewidth=0.8)
    along_records(dataset["residual"], "Residual", axes)


def along_records(values: Any, name: str, axes: Axes) -> None:
    """Plot a DataArray against its "record" coordinate, with `name` on the vertical axis."""
    x = values["record"].values
    dots(axes, x, values.values)
    along = f"{time_axis(axes, x)} (UTC)" if x.dtype.kind == "M" else "Record"
    label(axes, along, name, "", values.attrs["units"])
