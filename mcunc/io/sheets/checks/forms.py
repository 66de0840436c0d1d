"""What a column may hold that we can derive too, and the slips that make it differ."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mcunc.base.errors import quoted
from mcunc.io.sheets.checks.budget import USUAL_K, Budget
from mcunc.io.sheets.page.figures import RELATIVE, Figure, unit_ratio
from mcunc.io.sheets.terms.spreads import ROOTS
from mcunc.io.sheets.terms.term import ROW_SLACK, Reading, Term

POWERS_OF_TEN = (1e-6, 1e-3, 1e-2, 1e2, 1e3, 1e6)


class Form(NamedTuple):
    name: str
    values: Callable[[Term, Figure], Sequence[float]]  # the likeliest first
    power: int = 1  # of the contribution in it, by which its rounding grows
    is_share: bool = False


def _in_percent(*shares: float) -> list[float]:
    return [*(100 * share for share in shares), *shares]


@dataclass(frozen=True)
class Forms:
    budget: Budget
    reading: Reading

    def _contribution(self, term: Term, stated: Figure) -> list[float]:
        ours = [term.contribution_in(stated.unit, self.reading), term.contribution]
        if self.reading.estimate and stated.unit in RELATIVE:
            ours.insert(0, term.contribution / self.reading.estimate / RELATIVE[stated.unit])
        return ours

    def _against_value(self, term: Term, stated: Figure) -> list[float]:
        sizes, value = (term.u, term.size), term.row.readable("value")
        if self.reading.is_relative:
            return [x * (value.value if value else 0) * RELATIVE[self.reading.unit] for x in sizes]
        scales = (RELATIVE.get(stated.unit, 1), 0.01)
        return [x / (term.value or math.inf) / scale for x in sizes for scale in scales]

    def _share_of_variance(self, term: Term, _: Figure) -> list[float]:
        variance = self.budget.u * self.budget.u or math.inf
        uncorrelated = term.contribution * term.contribution / (self.budget.squares or math.inf)
        with_covariances = self.budget.variances[term.row] / variance
        return _in_percent(self.budget.share(term), with_covariances, uncorrelated)

    @property
    def contribution(self) -> Form:
        return Form("contribution", self._contribution)

    @property
    def u(self) -> Form:
        return Form("u", lambda term, stated: term.standard_forms(stated.unit))

    @property
    def size(self) -> Form:
        return Form("size", lambda term, x: [term.size * (unit_ratio(term.unit, x.unit) or 1)])

    @property
    def width(self) -> Form:
        return Form("width", lambda term, _: [term.size / 2, 2 * term.size])

    @property
    def against_value(self) -> Form:
        return Form("size relative to the value", self._against_value)

    @property
    def expanded(self) -> Form:
        def values(term: Term, _: Figure) -> list[float]:
            return [k * x for x in (term.contribution, term.u, term.stated_u) for k in USUAL_K]

        return Form("expanded contribution", values)

    @property
    def total(self) -> Form:
        return Form("total", lambda *_: [k * self.budget.u for k in (1, *USUAL_K)])

    @property
    def reciprocal(self) -> Form:
        return Form("reciprocal of the divisor", lambda term, _: [1 / term.spread.divisor])

    @property
    def squares(self) -> list[Form]:
        def variance(term: Term, _: Figure) -> list[float]:
            return [x * x for x in (term.contribution, *term.standard_forms(""))]

        def fourth_power(term: Term, _: Figure) -> list[float]:
            return [math.prod([term.contribution] * 4) / (term.dof or math.inf)]

        return [Form("variance", variance, 2), Form("term of Welch-Satterthwaite", fourth_power, 4)]

    @property
    def shares(self) -> list[Form]:
        def part_of(whole: float) -> Callable[[Term, Figure], list[float]]:
            return lambda term, _: _in_percent(term.contribution / (whole or math.inf))

        return [
            Form("share of the variance", self._share_of_variance, 2, is_share=True),
            Form("share of the sum", part_of(self.budget.plain_sum), is_share=True),
            Form("share of u", part_of(self.budget.u), is_share=True),
        ]


def _slips(term: Term, ours: float) -> Iterator[tuple[float, str]]:
    divisor = term.spread.divisor
    yield ours * divisor, "the size were not divided"
    if term.spread.role == "size":
        yield ours * divisor / 2, "the divisor were 2"
        for root in ROOTS.values():
            yield ours * divisor / root, f"the divisor were √{root * root:.0f}"
    if term.spread.shape in ROOTS:
        yield ours / 2, "the size were a full width"
    if term.sensitivity:
        yield ours / term.sensitivity, "the sensitivity were 1"
    if term.value:
        yield ours * term.value / 100, "the size were a percentage of the value"
    for power in POWERS_OF_TEN:
        yield ours * power, "it were in another unit"


def slip_of_row(term: Term, stated: Figure, ours: float) -> str:
    """What would give the sheet's figure, as a clause to follow it."""
    fitting = (why for x, why in _slips(term, ours) if stated.is_close_to(x, ROW_SLACK / 2))
    return next((f", as if {why}" for why in fitting), "")


def _wrong_totals(budget: Budget) -> Iterator[tuple[float, str]]:
    terms = budget.terms
    yield budget.plain_sum, "the plain sum of the rows"
    yield math.sqrt(budget.squares), "the total without the correlations"
    yield math.hypot(*(x.u for x in terms)), "the total without the sensitivities"
    yield math.hypot(*(x.sensitivity * x.size for x in terms)), "the total without the divisors"
    as_written = math.hypot(*(x.stated_u * x.row.weight for x in terms))
    yield as_written, "the total of the figures as they stand, whatever their units"
    for term in terms[:100]:
        others = [x for x in terms if x is not term]
        yield budget.of(others).u, f"the total without {term.row.title}"
    yield 2 * budget.u, "twice ours"
    yield budget.u / 2, "half of ours"
    for power in POWERS_OF_TEN:
        yield budget.u * power, f"{power:g} times ours, as in another unit"


def slip_of_total(budget: Budget, stated: Figure, ours: float) -> str:
    """Where several slips would give it, none is named: that would be a guess."""
    scale = ours / (budget.u or math.inf)
    for role in ("contribution", "standard"):
        own = [term.row.readable(role) for term in budget.terms]
        total = math.hypot(*(figure.value for figure in own if figure))
        is_ours = math.isclose(total * total, budget.squares, rel_tol=2 * budget.slack)
        if all(own) and not is_ours and stated.is_close_to(total * scale, budget.slack):
            return f"; it is the total of the column {quoted(budget.terms[0].row.heading(role))}"
    totals = _wrong_totals(budget)
    fitting = [(x, why) for x, why in totals if stated.is_close_to(x * scale, budget.slack)]
    is_one = fitting and all(math.isclose(x, fitting[0][0]) for x, _ in fitting)
    return f"; it is {fitting[0][1]}" if is_one else ""
