"""Account for every column of numbers: it is used, checked against the terms, or named as unused.

A column that the terms do not come from is compared with each quantity that it might hold, such as
u, the contribution or the share of the variance. The quantity that fits most of its cells is taken
as its meaning, and each cell that differs gets a warning.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from mcunc.base.errors import listed, quoted
from mcunc.io.sheets.account import Ambiguity, LedgerUse, SheetAccount
from mcunc.io.sheets.divisors import (
    ROOTS,
)
from mcunc.io.sheets.terms import (
    FROM_CONTRIBUTION,
    ROW_TOLERANCE,
    USUAL_K,
    BudgetTerm,
    Interpretation,
    SheetBudget,
)
from mcunc.io.sheets.vocabulary import (
    NAME_ROLES,
    RELATIVE,
    SheetHeadings,
    SheetNumber,
    converted,
)
from mcunc.model.scenario.records import LedgerEntry

UNIT_PREFIX_FACTORS = (1e-6, 1e-3, 1e-2, 1e2, 1e3, 1e6)
_LABELLING_ROLES = (*NAME_ROLES, "remark", "type", "unit", "distribution", "partner")
_DERIVED_ROLES = ("standard", "contribution", "variance", "share")
_EXPANDED = re.compile(r"expanded|erweitert|k ?= ?[23]|u ?_?95|95 ?%|^U\b", re.IGNORECASE)
_WIDTH = re.compile(r"half|semi|full|halb", re.IGNORECASE)
_WEIGHT = re.compile(r"weight|gewicht|multipl|fa[ck]tor|[ck]oeff|∂", re.IGNORECASE)
_Cell = tuple[BudgetTerm, SheetNumber]


class _ColumnMeaning(NamedTuple):
    """A quantity that a column may hold, and that we can compute for each term."""

    name: str
    # Takes a term and the unit of its cell. Returns what the cell may hold, the likeliest first.
    values: Callable[[BudgetTerm, str], Sequence[float]]
    power: int = 1  # of the contribution in the quantity, by which a rounding error grows
    is_share: bool = False


def _meanings(budget: SheetBudget, interpretation: Interpretation) -> dict[str, _ColumnMeaning]:
    """Return every quantity that a column may hold, by a short key."""

    def contribution(term: BudgetTerm, unit: str) -> list[float]:
        values = [term.contribution_in(unit, interpretation), term.contribution]
        if interpretation.estimate and unit in RELATIVE:
            values.insert(0, term.contribution / interpretation.estimate / RELATIVE[unit])
        return values

    def relative(term: BudgetTerm, unit: str) -> list[float]:
        sizes, value = (term.u, term.size), term.row.number("value")
        if interpretation.is_relative:  # Then the column holds the absolute sizes.
            return [
                x * (value.value if value else 0) * RELATIVE[interpretation.unit] for x in sizes
            ]
        scales = (RELATIVE.get(unit, 1), 0.01)
        return [size / (term.value or math.inf) / scale for size in sizes for scale in scales]

    def expanded(term: BudgetTerm, _: str) -> list[float]:
        return [k * u for u in (term.contribution, term.u, term.u_as_written) for k in USUAL_K]

    def variance(term: BudgetTerm, _: str) -> list[float]:
        return [u * u for u in (term.contribution, *term.forms_of_u(""))]

    def fourth_power(term: BudgetTerm, _: str) -> list[float]:
        return [math.prod([term.contribution] * 4) / (term.dof or math.inf)]

    def share_of_variance(term: BudgetTerm, _: str) -> list[float]:
        with_covariances = budget.variances[term.row] / (budget.u * budget.u or math.inf)
        uncorrelated = term.contribution * term.contribution / (budget.sum_of_squares or math.inf)
        shares = [budget.share(term), with_covariances, uncorrelated]
        return [*(100 * share for share in shares), *shares]

    def share_of(whole: float) -> Callable[[BudgetTerm, str], list[float]]:
        return lambda term, _: [x * (term.contribution / (whole or math.inf)) for x in (100, 1)]

    return {
        "contribution": _ColumnMeaning("contribution", contribution),
        "u": _ColumnMeaning("u", BudgetTerm.forms_of_u),
        "size": _ColumnMeaning("size", lambda term, unit: [converted(term.size, term.unit, unit)]),
        "width": _ColumnMeaning("width", lambda term, _: [term.size / 2, 2 * term.size]),
        "relative": _ColumnMeaning("size relative to the value", relative),
        "expanded": _ColumnMeaning("expanded contribution", expanded),
        "total": _ColumnMeaning("total", lambda *_: [k * budget.u for k in (1, *USUAL_K)]),
        "1/divisor": _ColumnMeaning(
            "reciprocal of the divisor", lambda term, _: [1 / term.stated.divisor]
        ),
        "variance": _ColumnMeaning("variance", variance, 2),
        "fourth power": _ColumnMeaning("term of Welch-Satterthwaite", fourth_power, 4),
        "share": _ColumnMeaning("share of the variance", share_of_variance, 2, is_share=True),
        "of sum": _ColumnMeaning("share of the sum", share_of(budget.plain_sum), is_share=True),
        "of u": _ColumnMeaning("share of u", share_of(budget.u), is_share=True),
    }


def _slips_in_row(term: BudgetTerm, computed: float) -> Iterator[tuple[float, str]]:
    """Yield what each common slip would make of a computed u or contribution, and the slip."""
    divisor = term.stated.divisor
    yield computed * divisor, "the size were not divided"
    if term.stated.role == "size":
        yield computed * divisor / 2, "the divisor were 2"
        for root in ROOTS.values():
            yield computed * divisor / root, f"the divisor were √{root * root:.0f}"
    if term.stated.distribution in ROOTS:
        yield computed / 2, "the size were a full width"
    if term.sensitivity:
        yield computed / term.sensitivity, "the sensitivity were 1"
    if term.value:
        yield computed * term.value / 100, "the size were a percentage of the value"
    for factor in UNIT_PREFIX_FACTORS:
        yield computed * factor, "it were in another unit"


class _ColumnFit(NamedTuple):
    """How well a column holds `scale` times a quantity."""

    meaning: _ColumnMeaning
    scale: float
    misses: list[_Cell]


@dataclass(frozen=True)
class _SheetColumn:
    """The numbers that the sources have in one column."""

    headings: SheetHeadings
    index: int
    cells: Sequence[_Cell]
    budget: SheetBudget
    interpretation: Interpretation

    @property
    def role(self) -> str:
        return self.headings.role(self.index)

    @property
    def heading(self) -> str:
        return self.headings.text(self.index)

    @property
    def first(self) -> int:
        """The index of the column that is read for this column's role."""
        return self.headings.columns.get(self.role, self.index)

    @property
    def title(self) -> str:
        place = self.cells[0][0].row.page.place_of_column(self.index)
        return f"the column {quoted(self.heading)}" if self.heading else place

    @property
    def is_rival(self) -> bool:
        """Whether the column might have been read in place of the first one with its role."""
        roles = ("size", "standard", "sensitivity", "divisor")
        return self.role in roles and self.index != self.first

    @property
    def is_headed_differently(self) -> bool:
        """Whether a unit or a word like "Expanded" tells the column from the first of its role."""
        texts, units, row = self.headings.texts, self.headings.units, self.cells[0][0].row
        this, first = (
            (units[n], bool(_EXPANDED.search(texts[n])), row.unit_at(n) in RELATIVE)
            for n in (self.index, self.first)
        )
        return this != first

    def _possible_meanings(self) -> list[str]:
        """Return the keys of the quantities that the heading allows, the likeliest first."""
        sizes, squares = ["contribution", "u", "relative"], ["variance", "fourth power"]
        shares = ["share", "of sum", "of u"]
        total = ["total"] if len({number.value for _, number in self.cells}) == 1 else []
        expanded = ["expanded"] if _EXPANDED.search(self.heading) else []
        width = ["width"] if _WIDTH.search(self.heading + self.headings.text(self.first)) else []
        by_role = {
            "standard": ["u", "contribution", "relative"],
            "size": ["size", *sizes, *expanded, *width, *total],
            "contribution": ["contribution", *expanded, *shares, *squares],
            "variance": [*squares, *shares],
            "share": shares,
            "": [*sizes, *squares, *shares, "expanded", "1/divisor", *total],
        }
        return by_role.get(self.role, [])

    def _may_be_scaled(self) -> bool:
        """Return whether the column may be in a unit that we cannot convert, as W/m² beside %."""
        term, number = self.cells[0]
        if self.role in ("", "variance"):
            return len(self.cells) > 2
        if self.interpretation.is_relative:
            has_no_unit = not number.unit and len(self.cells) > 1
            is_absolute = number.unit not in ("", *RELATIVE)
            return is_absolute or (has_no_unit and self.role not in ("size", "share"))
        is_relative = number.unit in RELATIVE and term.stated.size.unit not in RELATIVE
        return is_relative and self.role != "share"

    def _agrees(self, meaning: _ColumnMeaning, scale: float, cell: _Cell) -> bool:
        term, number = cell
        tolerance = ROW_TOLERANCE + term.rounding
        if meaning.is_share:
            tolerance += self.budget.tolerance
        # A square or a share may have been computed from the row's rounded contribution.
        shown = term.row.number("contribution") or term.row.number("standard")
        if (
            shown
            and shown.value
            and shown.half_digit < 0.5
            and (meaning.power > 1 or meaning.is_share)
        ):
            tolerance += min(shown.half_digit / abs(shown.value), 0.1)
        values = meaning.values(term, number.unit)[: None if scale == 1 else 1]
        if meaning.is_share and self.role and number.half_digit == 0.5:  # in whole percent
            return any(abs(abs(x) - number.value) <= 0.5 + tolerance * abs(x) for x in values)
        agrees = number.agrees_with if self.role in _DERIVED_ROLES else number.is_close_to
        return any(agrees(scale * value, meaning.power * tolerance) for value in values)

    def fit(self, key: str, scale: float = 1.0) -> _ColumnFit:
        meaning = _meanings(self.budget, self.interpretation)[key]
        misses = [cell for cell in self.cells if not self._agrees(meaning, scale, cell)]
        return _ColumnFit(meaning, scale, misses)

    def best_fit(self) -> _ColumnFit | None:
        """Return the fit that the fewest cells miss, or None if the heading allows no quantity."""
        keys = self._possible_meanings()
        fits = [self.fit(key) for key in keys]
        for key, unscaled in zip(keys, fits[:2] if self._may_be_scaled() else (), strict=False):
            values = unscaled.meaning.values
            pairs = [(abs(x.value), abs(values(term, x.unit)[0])) for term, x in self.cells]
            # The two largest cells tell the scale best, and one of them may hold a slip.
            largest = sorted(filter(all, pairs), reverse=True)[:2]
            fits += [self.fit(key, stated / computed) for stated, computed in largest]
        return min(fits, key=lambda fit: len(fit.misses), default=None)

    def disagreements(self, fit: _ColumnFit) -> Iterator[str]:
        """Yield a warning for each cell that misses, with a slip that would explain the cell."""
        meaning = fit.meaning
        for term, number in fit.misses:
            computed = abs(meaning.values(term, number.unit)[0]) * fit.scale
            if meaning.is_share and sum(other.value for _, other in self.cells) < 2:
                computed /= 100  # The column holds fractions.
            slips = () if meaning.power > 1 or meaning.is_share else _slips_in_row(term, computed)
            fitting = (slip for x, slip in slips if number.is_close_to(x, ROW_TOLERANCE / 2))
            cause = next((f", as if {slip}" for slip in fitting), "")
            if self.role == "standard" and not self.is_rival:
                comparison = f"u = {number.value:g}{cause}, but its size and divisor give"
            else:
                comparison = f"{number.value:g} in {self.title}{cause}, but our {meaning.name} is"
            yield f"{term.row.place} states {comparison} {computed:.3g}"


def _wrong_sensitivities(cells: Sequence[_Cell], interpretation: Interpretation) -> Iterator[str]:
    """Yield a warning for each stated sensitivity that the user's equation does not give.

    A sheet may state it per unit of the value, per unit of the size, or as an exponent.
    """
    has_signs = any(stated.value < 0 for _, stated in cells)
    for term, stated in cells:
        c, size = term.sensitivity, term.stated.size
        forms = [c, c * term.size / abs(size.value) if size.value else c]
        if contribution := term.row.number("contribution"):
            forms += [converted(form, interpretation.unit, contribution.unit) for form in forms]
        if interpretation.estimate and any(x.unit in RELATIVE for x in term.row.numbers.values()):
            forms.append(c * term.value / interpretation.estimate)
        fitting = [form for form in forms if stated.agrees_with(form, 0.01)]
        if not fitting or (has_signs and all(form * stated.value < 0 for form in fitting)):
            yield (
                f"{term.row.place} states a sensitivity of {stated.value:g}, but the equation "
                f"gives {c:.4g}, which is taken"
            )


def _implausible_sizes(cells: Sequence[_Cell]) -> Iterator[str]:
    """Yield a warning for each size with no divisor that is no likely multiple of its row's u."""
    for term, stated in cells:
        u, unit = term.u_as_written, term.stated.size.unit
        size = converted(abs(stated.value), stated.unit, unit)
        largest_divisor = 13 if term.dof else 4  # Student's t is 12.7 at one degree of freedom.
        is_likely = any(0.8 * x <= size <= largest_divisor * x for x in (u, abs(term.contribution)))
        if (stated.unit in RELATIVE) == (unit in RELATIVE) and u and not is_likely:
            yield (
                f"{term.row.place}: the size {stated.value:g} is {size / u:.3g} times its u of "
                f"{u:g}, which is taken; give the divisor"
            )


def _account_for_rival(
    column: _SheetColumn, cells: Sequence[_Cell], account: SheetAccount
) -> tuple[LedgerUse, str]:
    """Ask which of two columns with one role is meant, if they differ in any of the `cells`."""
    first, first_heading = column.first, quoted(column.headings.texts[column.first])
    differing = [(x, y) for x, y in cells if x.row.cells[first] != x.row.cells[column.index]]
    if not differing:
        return "checked", f"it repeats {first_heading}"
    (term, number), role = differing[0], column.role.replace("standard", "size")
    message = (
        f"both {first_heading} and {quoted(column.heading)} may be the {role} ({term.row.place} "
        f"has {term.row.cells[first] or 'nothing'} and {number.value:g})"
    )
    if first_heading == quoted(column.heading):
        message += ", as if there were several budgets side by side"
    is_first_filled = all(other.row.cells[first] for other, _ in differing)
    is_other_form_of_u = (
        column.role == "standard" and column.is_headed_differently and is_first_filled
    )
    if role == "divisor" and not any(map(term.row.number, ("standard", "contribution"))):
        account.warnings.append(Ambiguity(f"{message}; rename or remove one"))
    elif role == "divisor" or is_other_form_of_u:
        account.warnings.append(f"{message}; the first is taken")
    elif re.search(r"upper|lower|\bm(in|ax)|obere|untere", column.heading.lower()):
        account.questions.append(f"{message}; give one half-width, or use limits in a scenario")
    else:
        account.questions.append(f"{message}; rename or remove one")
    return "left out", f"{first_heading} is taken"


def _account_for_derived(
    column: _SheetColumn, account: SheetAccount, scales: dict[int, float]
) -> tuple[LedgerUse, str]:
    """Check a column that no term comes from. Add it to `scales` if it holds the contributions."""
    fit = column.best_fit()
    mostly_fits = fit is not None and 3 * len(fit.misses) <= len(column.cells)
    if column.is_rival:
        is_identified = mostly_fits and column.is_headed_differently
    else:
        is_identified = mostly_fits or column.role in _DERIVED_ROLES
    if fit and (is_identified or not fit.misses):
        account.disagreements += column.disagreements(fit)
        if not column.fit("contribution", fit.scale).misses:
            scales[column.index] = fit.scale
        times = f" times {fit.scale:.4g}" if fit.scale != 1 else ""
        places = listed(term.row.place for term, _ in fit.misses)
        verdict = f"differs in {places}" if places else "agrees"
        return "checked", f"against our {fit.meaning.name}{times}: it {verdict}"
    if column.is_rival:
        return _account_for_rival(column, fit.misses if fit else column.cells, account)
    message = (
        f"{column.title} holds numbers but is not used; head it Divisor, Sensitivity, DoF or Value "
        "if it should be, and Remark if not"
    )
    is_weight = _WEIGHT.search(column.heading) and any(abs(x.value) != 1 for _, x in column.cells)
    weighting_roles = column.headings.columns.keys() & {"sensitivity", "contribution"}
    may_be_sensitivity = is_weight and not (weighting_roles or column.interpretation.inputs)
    account.warnings.append(Ambiguity(message) if may_be_sensitivity else message)
    return "left out", "it is nothing that we can derive"


def _account_for_column(
    column: _SheetColumn, account: SheetAccount, scales: dict[int, float]
) -> tuple[LedgerUse, str]:
    """Check one column, and return its use and the detail for the ledger."""
    role, interpretation, is_first = (
        column.role,
        column.interpretation,
        column.index == column.first,
    )
    if role == "sensitivity" and is_first and interpretation.output:
        account.disagreements += _wrong_sensitivities(column.cells, interpretation)
        return "checked", "against the equation's derivatives"
    if role == "value" and is_first and interpretation.is_relative:
        return "left out", "every size is relative"
    is_paired = role == "correlation" and "partner" in column.headings.columns
    if is_first and (is_paired or role in ("divisor", "dof", "sensitivity", "value")):
        return "used", f"as the {role}"
    values = [number.value for _, number in column.cells]
    is_numbering = values == sorted(set(values)) and (column.index == 0 or role in NAME_ROLES)
    is_text = len(values) < len(column.budget.terms) or role not in NAME_ROLES
    if (role in _LABELLING_ROLES and is_text) or (role in ("", *NAME_ROLES) and is_numbering):
        return "left out", "it labels the rows"
    unread = [(x, y) for x, y in column.cells if x.row.column(x.stated.role) != column.index]
    if not unread:
        return "used", "as the size"
    if role == "contribution" and is_first and interpretation.choice == FROM_CONTRIBUTION:
        return "used", "for the sensitivities"
    if role == "size" and is_first:
        account.disagreements += _implausible_sizes(unread)
        is_used = len(unread) < len(column.cells)
        return ("used", "as the size") if is_used else ("checked", "against the sheet's own u")
    return _account_for_derived(replace(column, cells=unread), account, scales)


def check_columns(
    budget: SheetBudget, interpretation: Interpretation, account: SheetAccount
) -> dict[int, float]:
    """Enter each column of numbers in `account`, with a warning for each cell that disagrees.

    Return the columns that hold the contributions, as {index: stated / computed}. The ratio is 1
    unless the column is in another unit, such as W/m² in a relative budget.
    """
    scales: dict[int, float] = {}
    tables = {term.row.headings.texts: term.row.headings for term in budget.terms}
    for texts, headings in tables.items():
        terms = [term for term in budget.terms if term.row.headings.texts == texts]
        for index in sorted({n for term in terms for n in term.row.numbers}):
            cells = [(x, x.row.numbers[index]) for x in terms if index in x.row.numbers]
            column = _SheetColumn(headings, index, cells, budget, interpretation)
            use, detail = _account_for_column(column, account, scales)
            place = terms[0].row.page.place_of_column(index)
            account.other_entries.append(LedgerEntry(place, column.heading, use, detail))
    return scales if len(tables) == 1 else {}
