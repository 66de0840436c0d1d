"""The result of a fit, and its tables."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import ClassVar

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError
from mcunc.base.rounding import percent, rounded, significant
from mcunc.display.document import Blocks, Document, Table
from mcunc.display.style import Panel
from mcunc.fitting.figures import fit_panels
from mcunc.report.figures import quantity_panels
from mcunc.report.tables import overview
from mcunc.scenario.scenario import Scenario
from mcunc.studies.study import MOST_CURVES, Study

_ROUNDING = 1e-7  # a part smaller than this fraction of u is shown as 0


@dataclass(frozen=True)
class Coefficient:
    """`u` holds both the scatter about the fit and the instruments' systematic errors.

    Where the stated random errors are used in place of the scatter, `u_scatter` is their part.
    `bias` is what random errors on the right side have added to `value`, if it is not corrected.
    """

    value: float
    u: float
    u_scatter: float
    u_instruments: float
    bias: float = 0.0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FitResult(Study):
    """`result["y1"]` has both evaluations of a coefficient, or of what is derived from them."""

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
        if self.coefficient_file is None:
            raise InputError(
                "the coefficients are so strongly correlated that a file of them would give a "
                "wrong u; centre the variables, as in (t - 20), or use --derive"
            )
        return self.coefficient_file

    def _describe(self, document: Document) -> None:
        fit = self.scenario.fit
        assert fit is not None
        stated = {"fitted": fit.equation, "where": fit.where, "weights": fit.weights}
        stated["start"] = ", ".join(f"{name} = {x:g}" for name, x in (fit.start or {}).items())
        document.equations += [f"{key}: {text}" for key, text in stated.items() if text]
        document.equations += fit.derived
        super()._describe(document)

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
        note = "More records shrink the scatter's part, and never the instruments'."
        parts_named = ["Random errors", "Others"] if is_stated else ["Scatter", "Instruments"]
        headings = ["", *parts_named, "Largest source"]
        return Table("Where u comes from", headings, rows, "lrrl", "" if is_stated else note)

    def _blocks(self) -> Blocks:
        yield overview("Coefficients", self.outputs)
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
        yield from fit_panels(self.dataset)
        for name in list(self.outputs)[:MOST_CURVES] if self.is_nonlinear else ():
            yield next(quantity_panels(name, self.outputs[name]))
