"""The ways in which a cell may show a budget's total: as u or U, squared, relative or absolute."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from mcunc.io.sheets.checks.budget import USUAL_K, Budget
from mcunc.io.sheets.checks.results import Result
from mcunc.io.sheets.page.figures import FRACTION, RELATIVE, Figure, stated_k, unit_ratio
from mcunc.io.sheets.page.headings import SIZING, is_relative
from mcunc.io.sheets.page.rows import Row
from mcunc.io.sheets.terms.term import Reading

_COVERAGE = re.compile(r"\b((?:68|9[0-9])(?:[.,][0-9]+)?) ?%")
_OWN_ROUNDING = 0.05  # the most by which a total of the sheet's rounded rows may leave ours


@dataclass(frozen=True)
class Showing:
    whole: Budget
    results: Sequence[Result]
    reading: Reading
    scales: Mapping[int, float]  # of the columns that were found to hold contributions
    others: Sequence[Row]  # with no size, which may hold the result's estimate

    @cached_property
    def known_estimates(self) -> list[float]:
        """Of the result, which a relative total is relative to."""
        stated = [x.row.readable("value") for x in self.results if x.kind == "combined"]
        stated += [y for x in self.results if x.kind == "estimate" for y in x.row.results.values()]
        converted = [x.value * (unit_ratio(x.unit, self.reading.unit) or 1) for x in stated if x]
        return [x for x in [self.reading.estimate, *converted] if x]

    @cached_property
    def _estimates(self) -> list[float]:
        rows = [*self.others, *(result.row for result in self.results if result.kind is None)]
        stated = [figure.value for row in rows for figure in row.figures.values()]
        values = [x.value for term in self.whole.terms if (x := term.row.readable("value"))]
        summed = sum(term.sensitivity * term.value for term in self.whole.terms)
        scaled = [
            scale / RELATIVE.get(self.reading.unit, 1)
            for scale in self.scales.values()
            if scale != 1
        ]
        found = [
            *self.known_estimates,
            summed,
            *values[:1],
            *scaled * self.reading.is_relative,
            *stated[:50],
        ]
        return [abs(x) for x in found if x]

    def needs_estimate(self, row: Row, figure: Figure) -> bool:
        if self.reading.is_relative:
            return bool(figure.unit) and figure.unit not in RELATIVE
        is_own_unit = figure.unit == self.reading.unit != ""
        return (figure.unit in RELATIVE or is_relative(row.label)) and not is_own_unit

    def _by_estimate(self, u: float, figure: Figure) -> list[float]:
        if self.reading.is_relative:
            return [u * RELATIVE[self.reading.unit] * y for y in self._estimates]
        scales = [RELATIVE.get(figure.unit, 1)] + [0.01] * (figure.unit in ("", FRACTION))
        return [u / y / scale for y in self._estimates for scale in scales]

    def forms(self, budget: Budget, row: Row, column: int) -> list[float]:
        """How this cell might show the combined standard uncertainty. The likeliest is first."""
        unit, u, figure = self.reading.unit, budget.u, row.results[column]
        forms = [u * (unit_ratio(unit, figure.unit) or 1)]
        if self.needs_estimate(row, figure):
            is_open = not unit or not self.known_estimates
            forms = self._by_estimate(u, figure) + forms * is_open
        elif not figure.unit and (len(row.results) > 1 or not row.naming):
            forms += self._by_estimate(u, figure)
        if self.reading.is_relative and not figure.unit:
            forms.append(u * RELATIVE[unit])
        if column in self.scales and row.headings is budget.terms[0].row.headings:
            forms.append(u * self.scales[column])
        weights = {abs(term.sensitivity) for term in budget.terms}
        if len(weights) == 1 and all(weights) and len(budget.terms) < len(self.whole.terms):
            forms.append(u / weights.pop())  # the u of one input
        for number, scale in self.scales.items() if u and not budget.links else ():
            own = budget.own_total(number) / scale
            forms += [forms[0] * own / u] * math.isclose(own, u, rel_tol=_OWN_ROUNDING)
        return forms

    def factors(self, row: Row, budget: Budget) -> list[float]:
        """The k that the row states, or else another row, or else the usual ones."""
        own = row.readable("divisor")
        if k := stated_k(" ".join(row.cells)) or (own.value if own and own.value > 1 else None):
            return [k]
        rows = [result.row for result in self.results if result.kind == "k"]
        stated = [figure.value for other in rows for figure in other.results.values()]
        stated += filter(None, (stated_k(" ".join(other.cells)) for other in rows))
        text = " ".join(cell for result in self.results for cell in result.row.cells)
        coverages = [float(x.replace(",", ".")) / 100 for x in _COVERAGE.findall(text)]
        return stated or [*USUAL_K, *budget.coverage_factors([*coverages, 0.95, 0.9545])]

    def as_total(self, result: Result, budget: Budget, column: int) -> str | None:
        """Our figure that this cell agrees with, if there is one."""
        row, figure = result.row, result.row.results[column]
        forms = self.forms(budget, row, column)
        is_open = len(row.results) > 1 or row.naming is None
        factors = [1.0] * (result.kind != "expanded" or is_open)
        if result.kind == "expanded" or is_open or stated_k(row.label):
            factors += self.factors(row, budget)
        factors += filter(None, [stated_k(row.headings.title(column))])
        # U is often worked out from the rounded u.
        shown = (x for other in self.results for x in other.row.results.values() if x is not figure)
        rounded = [abs(x.value) for x in shown if x.digits > 1 and x.covers(forms[0], budget.slack)]
        for k in factors:
            for form in [*forms, *rounded * (k != 1)]:
                if figure.covers(k * form, budget.slack):
                    ours = forms[0] if math.isclose(form, forms[0], rel_tol=0.1) else form
                    return f"our {k * ours:.5g}" + f" (k = {k:.3g})" * (k != 1)
        is_squared = re.search(r"^(?!.*root).*(varian|squares)", row.label.lower())
        may_be_squared = is_squared or row.headings.role(column) == "variance" or not row.naming
        if may_be_squared and any(figure.shows(x * x, 2 * budget.slack) for x in forms):
            return "our variance"
        return None

    def as_other(self, result: Result, budget: Budget, column: int) -> str | None:
        """What else the cell is, that tells nothing of the total."""
        row, figure = result.row, result.row.results[column]
        own = sum(abs(x.value) for x in budget.column(column))
        is_sum = row.label.lower() in ("sum", "summe") or len(row.results) > 1
        if own and (is_sum or row.headings.role(column) not in SIZING) and figure.shows(own, 0.01):
            return "the sum of its column"
        factors = [*USUAL_K, *budget.coverage_factors()] if result.kind is None else []
        return "a coverage factor" if any(map(figure.is_close_to, factors)) else None
