"""Account for every column of numbers: it is used, agrees with what we derive, or is named."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from mcunc.base.errors import listed, quoted
from mcunc.io.sheets.account import Account, Use
from mcunc.io.sheets.checks.budget import Budget
from mcunc.io.sheets.checks.forms import Form, Forms, slip_of_row
from mcunc.io.sheets.page.figures import RELATIVE, Ambiguity, Figure, unit_ratio
from mcunc.io.sheets.page.headings import NAMING, Headings
from mcunc.io.sheets.terms.term import IMPLIED, ROW_SLACK, Reading, Term
from mcunc.scenario.ledger import LedgerEntry

_LABELLING = (*NAMING, "remark", "type", "unit", "distribution", "partner")
_DERIVED = ("standard", "contribution", "variance", "share")
_EXPANDED = re.compile(r"expanded|erweitert|k ?= ?[23]|u ?_?95|95 ?%|^U\b", re.IGNORECASE)
_WIDTH = re.compile(r"half|semi|full|halb", re.IGNORECASE)
_WEIGHT = re.compile(r"weight|gewicht|multipl|fa[ck]tor|[ck]oeff|∂", re.IGNORECASE)
Cell = tuple[Term, Figure]


class _Fit(NamedTuple):
    form: Form
    scale: float
    misses: list[Cell]


@dataclass(frozen=True)
class _Column:
    headings: Headings
    number: int
    cells: Sequence[Cell]
    forms: Forms

    @property
    def role(self) -> str:
        return self.headings.role(self.number)

    @property
    def text(self) -> str:
        return self.headings.title(self.number)

    @property
    def first(self) -> int:
        """The column that is read for its role."""
        return self.headings.columns.get(self.role, self.number)

    @property
    def title(self) -> str:
        page = self.cells[0][0].row.page
        return f"the column {quoted(self.text)}" if self.text else page.place_of_column(self.number)

    @property
    def is_rival(self) -> bool:
        """Whether it might have been read in place of the first."""
        roles = ("size", "standard", "sensitivity", "divisor")
        return self.role in roles and self.number != self.first

    @property
    def is_in_other_terms(self) -> bool:
        """Whether its heading tells it from the first, as its unit or "Expanded" does."""
        texts, units = self.headings.texts, self.headings.units
        pair = (self.number, self.first)
        marks = [(units[n], bool(_EXPANDED.search(texts[n]))) for n in pair]
        relative = [self.cells[0][0].row.unit_at(n) in RELATIVE for n in pair]
        return marks[0] != marks[1] or relative[0] != relative[1]

    def _possible_forms(self) -> list[Form]:
        forms = self.forms
        sizes = [forms.contribution, forms.u, forms.against_value]
        total = [forms.total] * (len({figure.value for _, figure in self.cells}) == 1)
        expanded = [forms.expanded] * bool(_EXPANDED.search(self.text))
        width = [forms.width] * bool(_WIDTH.search(self.text + self.headings.title(self.first)))
        by_role = {
            "standard": [forms.u, forms.contribution, forms.against_value],
            "size": [forms.size, *sizes, *expanded, *width, *total],
            "contribution": [forms.contribution, *expanded, *forms.shares, *forms.squares],
            "variance": [*forms.squares, *forms.shares],
            "share": forms.shares,
            "": [*sizes, *forms.squares, *forms.shares, forms.expanded, forms.reciprocal, *total],
        }
        return by_role.get(self.role, [])

    def _may_be_scaled(self) -> bool:
        """Whether it may be in a unit that we cannot convert to, such as W/m² beside %."""
        term, figure = self.cells[0]
        if self.role in ("", "variance"):
            return len(self.cells) > 2
        if self.forms.reading.is_relative:
            is_unitless = not figure.unit and self.role != "size" and len(self.cells) > 1
            return figure.unit not in ("", *RELATIVE) or (is_unitless and self.role != "share")
        is_relative = figure.unit in RELATIVE and term.spread.size.unit not in RELATIVE
        return is_relative and self.role != "share"

    def _agrees(self, form: Form, scale: float, term: Term, stated: Figure) -> bool:
        slack = ROW_SLACK + term.slack + form.is_share * self.forms.budget.slack
        own = term.row.readable("contribution") or term.row.readable("standard")
        if own and own.value and own.half_digit < 0.5 and (form.power > 1 or form.is_share):
            slack += min(own.half_digit / abs(own.value), 0.1)  # it may come from that figure
        values = form.values(term, stated)[: None if scale == 1 else 1]
        if form.is_share and self.role and stated.half_digit == 0.5:
            return any(abs(abs(x) - stated.value) <= 0.5 + slack * abs(x) for x in values)
        test = stated.shows if self.role in _DERIVED else stated.is_close_to
        return any(test(scale * x, form.power * slack) for x in values)

    def fit(self, form: Form, scale: float = 1.0) -> _Fit:
        return _Fit(form, scale, [x for x in self.cells if not self._agrees(form, scale, *x)])

    def fits(self) -> Iterator[_Fit]:
        forms = self._possible_forms()
        yield from map(self.fit, forms)
        for form in forms[:2] if self._may_be_scaled() else ():
            pairs = [(abs(x.value), abs(form.values(term, x)[0])) for term, x in self.cells]
            for stated, ours in sorted(filter(all, pairs), reverse=True)[:2]:
                yield self.fit(form, stated / ours)

    def disagreements(self, fit: _Fit) -> Iterator[str]:
        for term, stated in fit.misses:
            options = [abs(x) * fit.scale for x in fit.form.values(term, stated)]
            ours, place = options[0], term.row.place
            if fit.form.is_share and sum(x.value for _, x in self.cells) < 2:
                ours /= 100
            slip = (
                "" if fit.form.power > 1 or fit.form.is_share else slip_of_row(term, stated, ours)
            )
            if self.role == "standard" and not self.is_rival:
                said = f"u = {stated.value:g}{slip}, but its size and divisor give"
            else:
                said = f"{stated.value:g} in {self.title}{slip}, but our {fit.form.name} is"
            yield f"{place} states {said} {ours:.3g}"


def _against_equation(cells: Sequence[Cell], reading: Reading) -> Iterator[str]:
    """A sheet may give its sensitivities per unit of the value or of the size, or as exponents."""
    has_signs = any(stated.value < 0 for _, stated in cells)
    for term, stated in cells:
        c, size, own = term.sensitivity, term.spread.size, term.row.readable("contribution")
        forms = [c, c * term.size / abs(size.value) if size.value else c]
        forms += [x * (unit_ratio(reading.unit, own.unit) or 1) for x in forms if own]
        if reading.estimate and any(x.unit in RELATIVE for x in term.row.figures.values()):
            forms.append(c * term.value / reading.estimate)
        fitting = [x for x in forms if stated.shows(x, 0.01)]
        if not fitting or (has_signs and all(x * stated.value < 0 for x in fitting)):
            yield (
                f"{term.row.place} states a sensitivity of {stated.value:g}, but the equation "
                f"gives {c:.4g}, which is taken"
            )


def _against_own_u(cells: Sequence[Cell]) -> Iterator[str]:
    """Where the sheet's u was taken for want of a divisor, the size must be a likely multiple."""
    for term, stated in cells:
        size = abs(stated.value) * (unit_ratio(stated.unit, term.spread.size.unit) or 1)
        is_comparable = (stated.unit in RELATIVE) == (term.spread.size.unit in RELATIVE)
        most, u = 13 if term.dof else 4, term.stated_u
        is_likely = any(0.8 * x <= size <= most * x for x in (u, abs(term.contribution)))
        if is_comparable and u and not is_likely:
            yield (
                f"{term.row.place}: the size {stated.value:g} is {size / u:.3g} times its u of "
                f"{u:g}, which is taken; give the divisor"
            )


def _as_rival(column: _Column, fit: _Fit | None, account: Account) -> tuple[Use, str]:
    first, other = column.first, quoted(column.headings.texts[column.first])
    cells = fit.misses if fit else column.cells
    differing = [(x, y) for x, y in cells if x.row.cells[first] != x.row.cells[column.number]]
    if not differing:
        return "checked", f"it repeats {other}"
    (term, stated), role = differing[0], column.role.replace("standard", "size")
    said = (
        f"both {other} and {quoted(column.text)} may be the {role} ({term.row.place} has "
        f"{term.row.cells[first] or 'nothing'} and {stated.value:g})"
    )
    if other == quoted(column.text):
        said += ", as if there were several budgets side by side"
    is_same_row = all(x.row.cells[first] for x, _ in differing)
    if role == "divisor" or (
        column.role == "standard" and column.is_in_other_terms and is_same_row
    ):
        is_checked = role != "divisor" or any(map(term.row.readable, ("standard", "contribution")))
        account.warnings.append(
            f"{said}; the first is taken"
            if is_checked
            else Ambiguity(f"{said}; rename or remove one")
        )
    else:
        is_limit = re.search(r"upper|lower|\bm(in|ax)|obere|untere", column.text.lower())
        remedy = "give one half-width, or use limits in a scenario" if is_limit else ""
        account.questions.append(f"{said}; {remedy or 'rename or remove one'}")
    return "left out", f"{other} is taken"


def _as_derived(column: _Column, account: Account, scales: dict[int, float]) -> tuple[Use, str]:
    fit = min(column.fits(), key=lambda fit: len(fit.misses), default=None)
    is_mostly = fit is not None and 3 * len(fit.misses) <= len(column.cells)
    if column.is_rival:
        is_known = is_mostly and column.is_in_other_terms
    else:
        is_known = is_mostly or column.role in _DERIVED
    if fit and (is_known or not fit.misses):
        account.disagreements += column.disagreements(fit)
        if not column.fit(column.forms.contribution, fit.scale).misses:
            scales[column.number] = fit.scale
        times = f" times {fit.scale:.4g}" * (fit.scale != 1)
        places = listed(term.row.place for term, _ in fit.misses)
        verdict = f"differs in {places}" if places else "agrees"
        return "checked", f"against our {fit.form.name}{times}: it {verdict}"
    if column.is_rival:
        return _as_rival(column, fit, account)
    message = (
        f"{column.title} holds numbers but is not used; head it Divisor, Sensitivity, DoF or Value "
        "if it should be, and Remark if not"
    )
    is_weight = _WEIGHT.search(column.text) and any(abs(x.value) != 1 for _, x in column.cells)
    is_weighted = (
        column.headings.columns.keys() & {"sensitivity", "contribution"}
        or column.forms.reading.bindings
    )
    account.warnings.append(Ambiguity(message) if is_weight and not is_weighted else message)
    return "left out", "it is nothing that we can derive"


def _account_for(column: _Column, account: Account, scales: dict[int, float]) -> tuple[Use, str]:
    role, reading, is_first = column.role, column.forms.reading, column.number == column.first
    if role == "sensitivity" and is_first and reading.output:
        account.disagreements += _against_equation(column.cells, reading)
        return "checked", "against the equation's derivatives"
    if role == "value" and is_first and reading.is_relative:
        return "left out", "every size is relative"
    is_paired = role == "correlation" and "partner" in column.headings.columns
    if is_first and (is_paired or role in ("divisor", "dof", "sensitivity", "value")):
        return "used", f"as the {role}"
    values = [figure.value for _, figure in column.cells]
    is_count = values == sorted(set(values)) and (column.number == 0 or role in NAMING)
    is_text = len(values) < len(column.forms.budget.terms) or role not in NAMING
    if (role in _LABELLING and is_text) or (role in ("", *NAMING) and is_count):
        return "left out", "it labels the rows"
    unread = [(x, y) for x, y in column.cells if x.row.column(x.spread.role) != column.number]
    if not unread:
        return "used", "as the size"
    if role == "contribution" and is_first and reading.way == IMPLIED:
        return "used", "for the sensitivities"
    if role == "size" and is_first:
        account.disagreements += _against_own_u(unread)
        is_used = len(unread) < len(column.cells)
        return ("used", "as the size") if is_used else ("checked", "against the sheet's own u")
    return _as_derived(replace(column, cells=unread), account, scales)


def check_columns(budget: Budget, reading: Reading, account: Account) -> dict[int, float]:
    """Gives the columns that were found to hold the contributions, each with its scale."""
    scales: dict[int, float] = {}
    tables = {term.row.headings.texts: term.row.headings for term in budget.terms}
    for texts, headings in tables.items():
        terms = [term for term in budget.terms if term.row.headings.texts == texts]
        for number in sorted({n for term in terms for n in term.row.figures}):
            cells = [(x, x.row.figures[number]) for x in terms if number in x.row.figures]
            column = _Column(headings, number, cells, Forms(budget, reading))
            use, detail = _account_for(column, account, scales)
            place = terms[0].row.page.place_of_column(number)
            account.others.append(LedgerEntry(place, column.text, use, detail))
    return scales if len(tables) == 1 else {}
