"""The arithmetic that a sheet does with its terms, done again to compare with its figures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from mcunc.distributions.shapes import student_k
from mcunc.io.sheets.page.figures import Figure, stated_k, unit_ratio
from mcunc.io.sheets.page.rows import Row
from mcunc.io.sheets.terms.term import Term

USUAL_K = (2.0, 1.96)


class Link(NamedTuple):
    first: Row
    second: Row
    r: float


@dataclass(frozen=True)
class Budget:
    """Some or all of a sheet's terms."""

    terms: Sequence[Term]
    links: Sequence[Link] = ()

    def of(self, terms: Sequence[Term]) -> "Budget":
        return replace(self, terms=terms)

    @cached_property
    def variances(self) -> dict[Row, float]:
        """Each row's part of the variance, with half of its covariances (GUM 5.2.2)."""
        contributions = {term.row: term.contribution for term in self.terms}
        parts = {row: part * part for row, part in contributions.items()}
        for first, second, r in self.links:
            if first in parts and second in parts:
                for row in (first, second):
                    parts[row] += r * contributions[first] * contributions[second]
        return parts

    @cached_property
    def u(self) -> float:
        return math.sqrt(max(sum(self.variances.values()), 0))

    @cached_property
    def squares(self) -> float:
        """The variance, were there no correlations."""
        return sum(term.contribution * term.contribution for term in self.terms)

    @cached_property
    def plain_sum(self) -> float:
        return sum(abs(term.contribution) for term in self.terms)

    def share(self, term: Term) -> float:
        ratio = term.contribution / (self.u or math.inf)
        return ratio * ratio

    def is_changed_by(self, term: Term, contribution: float) -> bool:
        """Return whether u would change by over 1 % if the term had this contribution instead."""
        change = contribution * contribution - term.contribution * term.contribution
        return abs(change) > 0.02 * self.u * self.u

    @cached_property
    def slack(self) -> float:
        """The share of u that may be the rounding of the rows."""
        return 0.002 + min(sum(self.share(term) * term.slack for term in self.terms), 0.05)

    @cached_property
    def dof(self) -> float:
        """GUM G.4.1."""
        inverse = sum(self.share(term) ** 2 / term.dof for term in self.terms if term.dof)
        return 1 / inverse if inverse else math.inf

    def coverage_factors(self, coverages: Sequence[float] = (0.95, 0.9545)) -> list[float]:
        """With the degrees of freedom as they are, and rounded down."""
        dofs = {self.dof, max(math.floor(self.dof), 1) if math.isfinite(self.dof) else self.dof}
        return [student_k(coverage, dof) for coverage in coverages for dof in sorted(dofs)]

    def column(self, column: int) -> list[Figure]:
        return [term.row.figures[column] for term in self.terms if column in term.row.figures]

    def own_total(self, column: int) -> float:
        """The root sum of squares of the sheet's own figures, however we read the rows."""
        return math.hypot(*(figure.value for figure in self.column(column)))


class Match(NamedTuple):
    group: Sequence[Term]
    digits: int  # that tell it from chance


def find_total(row: Row, budget: Budget, unit: str) -> Match | None:
    """Whether a row holds this budget's total, as we have it or as the sheet's own figures give."""
    is_named = row.naming is not None and not row.naming.is_passing
    if len(budget.terms) < (1 if is_named else 2):
        return None
    for column, figure in row.results.items():
        role = row.headings.role(column)
        ratio = unit_ratio(unit, figure.unit) or 1
        largest = max(abs(term.contribution) for term in budget.terms)
        totals = [(budget.u * ratio, budget.slack, largest * ratio)]
        is_summed = role in ("standard", "contribution") or (role == "size" and is_named)
        # A total of the contributions often stands in the column of u.
        for number in (column, row.headings.columns.get("contribution")) if is_summed else ():
            if number is not None and len(own := budget.column(number)) == len(budget.terms):
                main = max(own, key=lambda x: abs(x.value))
                rounding = main.slack * (role != "size" and figure.half_digit < main.half_digit)
                totals.append((budget.own_total(number), 0.002 + rounding, abs(main.value)))
        for total, slack, part in totals if figure.value and role != "share" else ():
            if figure.is_close_to(total, slack) or (is_named and figure.shows(total, slack)):
                # Beside a term that outweighs the rest, any repeat of that term would fit.
                is_telling = not figure.is_close_to(part, slack)
                gap = max(abs(abs(figure.value) - total) - figure.half_digit, 0) / abs(figure.value)
                digits = min(figure.digits, round(0.7 - math.log10(gap + 1e-5)))
                return Match(budget.terms, digits if is_telling else min(digits - 1, 2))
    return None


def is_derived(row: Row, budget: Budget, results: Sequence[Row], estimate: float | None) -> bool:
    """Whether a row holds U, k, the variance or a relative form of this budget's total."""
    stated = [x.value for other in results for x in other.figures.values() if x.value]
    stated += filter(
        None, [stated_k(" ".join(row.cells)), *(x.value for x in [row.readable("divisor")] if x)]
    )
    factors = [*USUAL_K, *budget.coverage_factors(), *(x for x in stated if 1.6 < x < 5)]
    sizes = [budget.u * k for k in (1, *factors)]
    estimates = [x for x in [estimate, *stated] if x and abs(x) > 5 * budget.u]
    forms = [*sizes, *factors, budget.u * budget.u, budget.dof]
    forms += [size / y * scale for size in sizes for y in estimates[:20] for scale in (1, 100)]
    slack = budget.slack + 0.005
    return any(x.is_close_to(form, slack) for x in row.results.values() for form in forms)
