"""Account for every column: it is used, checked against the terms, or named as left out.

A column of numbers that the terms do not come from is compared with each quantity that it might
hold, such as u, the contribution or the share of the variance. The quantity that fits most of its
cells is taken as its meaning, and each cell that differs gets a warning. A column that we cannot
explain is asked about, if it may change what the rows mean.
"""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from mcunc.base.errors import Remedy, listed, quoted
from mcunc.io.sheets.account import Ambiguity, LedgerUse, SheetAccount
from mcunc.io.sheets.divisors import EXPANDED, stated_divisor
from mcunc.io.sheets.layout import SheetRow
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
    SheetNumber,
    advised,
    are_divisors,
    converted,
    holds_number,
    stating_use,
    unit_in,
)
from mcunc.model.scenario.records import LedgerEntry

_SIZES = ("contribution", "u", "size relative to the value")
_SQUARES = ("variance", "term of Welch-Satterthwaite")
_SHARES = ("share of the variance", "share of the sum", "share of u")
# The quantities that a column of each role may hold, the likeliest first.
_QUANTITIES = {
    "standard": ("u", "contribution", "size relative to the value"),
    "contribution": ("contribution", "expanded contribution", *_SHARES, *_SQUARES),
    "variance": (*_SQUARES, *_SHARES),
    "share": _SHARES,
    "size": ("size", *_SIZES, "expanded contribution", "width", "total"),
    "divisor": ("divisor",),
    "": (*_SIZES, *_SQUARES, *_SHARES, "expanded contribution", "1/divisor", "total"),
}
# The power of the contribution in a quantity, by which a rounding error grows.
_POWERS = {"variance": 2, "term of Welch-Satterthwaite": 4, "share of the variance": 2}
_DERIVED_ROLES = ("standard", "contribution", "variance", "share")
_Cell = tuple[BudgetTerm, SheetNumber]
_Verdict = tuple[LedgerUse, str]  # a column's use, and the detail for the ledger


@dataclass(frozen=True)
class _SheetColumn:
    """One column, and the numbers that the sources have in it."""

    index: int
    rows: Sequence[SheetRow]  # of the sources
    cells: Sequence[_Cell]
    budget: SheetBudget
    interpretation: Interpretation

    @property
    def role(self) -> str:
        return self.rows[0].headings.role(self.index)

    @property
    def heading(self) -> str:
        return self.rows[0].headings.text(self.index)

    @property
    def first(self) -> int:
        """The index of the column that is read for this column's role."""
        return self.rows[0].headings.columns.get(self.role, self.index)

    @property
    def title(self) -> str:
        place = self.rows[0].page.place_of_column(self.index)
        return f"the column {quoted(self.heading)}" if self.heading else place

    def _quantities(self, term: BudgetTerm, unit: str) -> dict[str, list[float]]:
        """Return each form in which a cell in `unit` may show each quantity, the likeliest
        first.
        """
        budget, interpretation, part = self.budget, self.interpretation, term.contribution
        contributions = [term.contribution_in(unit, interpretation), part]
        if interpretation.estimate and unit in RELATIVE:
            contributions.insert(0, part / interpretation.estimate / RELATIVE[unit])
        per_value = [1 / (term.value or math.inf) / x for x in (RELATIVE.get(unit, 1), 0.01)]
        if interpretation.is_relative and (value := term.row.number("value")):
            per_value = [value.value * RELATIVE[interpretation.unit]]  # The column is absolute.
        shares = [
            budget.share(term),
            budget.variances[term.row] / (budget.u * budget.u or math.inf),
            part * part / (budget.sum_of_squares or math.inf),
        ]
        # Without a word that says so, twice the size may well be the size in another budget.
        headings = f"{self.heading} {term.row.headings.text(self.first)}"
        is_width = re.search("half|semi|full|halb", headings.lower())
        is_expanded = not self.role or EXPANDED.search(self.heading)
        return {
            "contribution": contributions,
            "u": term.forms_of_u(unit),
            "size": [converted(term.size, term.unit, unit)],
            "size relative to the value": [x * y for x in (term.u, term.size) for y in per_value],
            "width": [term.size / 2, 2 * term.size] if is_width else [math.nan],
            "expanded contribution": [
                k * u if is_expanded else math.nan
                for u in (part, term.u, term.u_as_written)
                for k in USUAL_K
            ],
            "total": [k * budget.u for k in (1, *USUAL_K)],
            "divisor": [stated_divisor(term.row) or math.nan],
            "1/divisor": [1 / term.stated.divisor],
            "variance": [u * u for u in (part, *term.forms_of_u(""))],
            "term of Welch-Satterthwaite": [math.prod([part] * 4) / (term.dof or math.inf)],
            "share of the variance": [scale * share for scale in (100, 1) for share in shares],
            "share of the sum": [x * part / (budget.plain_sum or math.inf) for x in (100, 1)],
            "share of u": [x * part / (budget.u or math.inf) for x in (100, 1)],
        }

    @cached_property
    def computed(self) -> dict[SheetRow, dict[str, list[float]]]:
        """The quantities of each row that has a number in this column."""
        return {term.row: self._quantities(term, number.unit) for term, number in self.cells}

    def _agrees(self, term: BudgetTerm, number: SheetNumber, quantity: str, scale: float) -> bool:
        """Return whether a cell holds `scale` times a quantity of its term, within the rounding."""
        power, is_share = _POWERS.get(quantity, 1), quantity in _SHARES
        tolerance = ROW_TOLERANCE + term.rounding + (self.budget.tolerance if is_share else 0)
        # A square or a share may have been computed from the row's rounded contribution.
        shown = term.row.number("contribution") or term.row.number("standard")
        if (power > 1 or is_share) and shown and shown.value and shown.half_digit < 0.5:
            tolerance += min(shown.half_digit / abs(shown.value), 0.1)
        values = self.computed[term.row][quantity][: None if scale == 1 else 1]
        if is_share and self.role and number.half_digit == 0.5:  # in whole percent
            return any(abs(abs(x) - number.value) <= 0.5 + tolerance * abs(x) for x in values)
        agrees = number.agrees_with if self.role in _DERIVED_ROLES else number.is_close_to
        return any(agrees(scale * value, power * tolerance) for value in values)

    def misses(self, quantity: str, scale: float) -> list[_Cell]:
        """Return the cells that do not hold `scale` times the quantity."""
        return [cell for cell in self.cells if not self._agrees(*cell, quantity, scale)]

    def _may_be_scaled(self) -> bool:
        """Return whether the column may be in a unit that we cannot convert, as W/m² beside %."""
        term, number = self.cells[0]
        if self.role in ("", "variance"):
            return len(self.cells) > 2
        if self.interpretation.is_relative:
            may_lack_unit = len(self.cells) > 1 and self.role not in ("size", "share", "divisor")
            return number.unit not in RELATIVE and bool(number.unit or may_lack_unit)
        is_relative = number.unit in RELATIVE and term.stated.size.unit not in RELATIVE
        return is_relative and self.role != "share"

    def best_fit(self) -> tuple[str, float]:
        """Return the quantity and the scale that the fewest cells miss."""
        fits = [(quantity, 1.0) for quantity in _QUANTITIES.get(self.role, ())]
        for quantity, _ in fits[:2] if self._may_be_scaled() else ():
            pairs = [(abs(y.value), abs(self.computed[x.row][quantity][0])) for x, y in self.cells]
            # The two largest cells tell the scale best, and one of them may hold a slip.
            fits += [(quantity, x / y) for x, y in sorted(filter(all, pairs), reverse=True)[:2]]
        return min(fits, key=lambda fit: len(self.misses(*fit)), default=("", 1.0))

    def disagreements(self, quantity: str, scale: float) -> Iterator[str]:
        """Yield a warning for each cell that does not hold `scale` times the quantity."""
        holds_fractions = quantity in _SHARES and sum(x.value for _, x in self.cells) < 2
        for term, number in self.misses(quantity, scale):
            ours = abs(self.computed[term.row][quantity][0]) * (0.01 if holds_fractions else scale)
            comparison = f"{number.value:g} in {self.title}, but our {quantity} is"
            if self.role == "standard" and self.index == self.first:
                comparison = f"u = {number.value:g}, but its size and divisor give"
            yield f"{term.row.place} states {comparison} {ours:.3g}"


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


def _question_unexplained(column: _SheetColumn, account: SheetAccount) -> _Verdict:
    """Ask about a column of numbers that is not read, and that holds nothing we can compute."""
    row = column.cells[0][0].row
    number = column.index + 1
    if column.index != column.first:
        message = advised(
            f"both {quoted(row.headings.text(column.first))} and {quoted(column.heading)} may be "
            f"the {column.role.replace('standard', 'size')}, and they differ",
            f'to leave out the second, head it Remark or give --column USE={number} with "remark" '
            f"as USE (or remark={column.first + 1} for the first). Unequal limits need a scenario",
            stating_use("leave out the first", column.first + 1, "remark"),
            stating_use("or leave out the second", number, "remark"),
        )
        # A total that follows one column of sizes may be that of one of two budgets.
        is_other_form = column.role == "divisor" or row.unit_at(column.index) != row.unit_at(
            column.first
        )
        (account.warnings if is_other_form else account.questions).append(Ambiguity(message))
        return "left out", "an earlier column is read in its place"
    message = advised(
        f"{column.title} holds numbers but is not used",
        f'give --column USE={number} with its use, such as "sensitivity" or "dof". If it has no '
        f'part in the budget, head it Remark, or give "remark" as USE',
        stating_use("say what it holds", number, "sensitivity", "divisor", "dof"),
        stating_use("or leave it out", number, "remark"),
    )
    sizes = row.column("standard")
    if (
        sizes is not None
        and not row.heading("size")
        and are_divisors(x.cells[column.index] for x in column.rows)
    ):
        divisor = ("columns", f"divisor={number}")
        undivided, divided = (
            [("columns", f"{x}={sizes + 1}"), divisor] for x in ("uncertainty", "u")
        )
        message = advised(
            f"{column.title} seems to hold divisors, but column {sizes + 1} is read as standard "
            f"uncertainties",
            f'give --column USE={sizes + 1} with "uncertainty" as USE if they are yet to be '
            f'divided, or "u" if they are not, and give --column divisor={number} too',
            Remedy("if they are yet to be divided, say so", "columns", value=undivided),
            Remedy("if they are divided already, say so", "columns", value=divided),
        )
    is_weighted = row.heading("sensitivity") or row.heading("contribution")
    may_be_weight = column.heading and not (is_weighted or column.interpretation.output)
    is_one = all(number.value == 1 for _, number in column.cells)
    account.warnings.append(Ambiguity(message) if may_be_weight and not is_one else message)
    return "left out", "it is nothing that we can derive"


def _check_derived(
    column: _SheetColumn, account: SheetAccount, scales: dict[int, float]
) -> _Verdict:
    """Check a column that no term comes from. Add it to `scales` if it holds the contributions."""
    row, (quantity, scale) = column.rows[0], column.best_fit()
    if column.index != column.first and all(
        x.row.cells[column.index] == x.row.cells[column.first] for x, _ in column.cells
    ):
        return "checked", f"it repeats {quoted(row.headings.text(column.first))}"
    misses = column.misses(quantity, scale) if quantity else column.cells
    is_identified = 3 * len(misses) <= len(column.cells) or column.role in _DERIVED_ROLES
    if misses and quantity in ("1/divisor", "total") and not column.role:
        is_identified = False  # Sensitivities that are mostly 1 fit these by chance.
    if column.index != column.first and column.role not in ("contribution", "variance", "share"):
        # Of two columns of sizes, only one with another unit or coverage may be derived.
        this, first = (
            (row.unit_at(n), bool(EXPANDED.search(row.headings.text(n))))
            for n in (column.index, column.first)
        )
        is_identified = not misses or (this != first and 3 * len(misses) <= len(column.cells))
    if not is_identified:
        return _question_unexplained(column, account)
    account.disagreements += column.disagreements(quantity, scale)
    if not column.misses("contribution", scale):
        scales[column.index] = scale
    times = f" times {scale:.4g}" if scale != 1 else ""
    verdict = f"differs in {listed(term.row.place for term, _ in misses)}" if misses else "agrees"
    return "checked", f"against our {quantity}{times}: it {verdict}"


def _may_change_meaning(column: _SheetColumn, texts: Sequence[str]) -> bool:
    """Return whether a column's words are units, or sort the rows into two classes as ticks do.

    Free text does not count, nor do the groups that stand to the left of the rows' names.
    """
    classes = {text.lower() for text in texts}
    has_units = any(
        re.match(r"rel(\.|ativ|$)|(% )?of ", text.lower()) or unit_in(f"x [{text}]")
        for text in texts
        if len(text) > 1 or text == "%"
    )
    sorts_rows = (
        len(classes) == 2
        and (max(map(len, classes)) <= len("yes") or (len(texts) > 2 and column.heading != ""))
        and not (column.role or column.index < column.rows[0].label_column)
        and not classes <= {"a", "b", "type a", "type b", "random", "systematic", ""}
    )
    return (has_units or sorts_rows) and all(len(text.split()) <= 3 for text in texts)


def _account_for_words(column: _SheetColumn, account: SheetAccount) -> _Verdict:
    """Return the use of a column of words, and ask about an unread one that may matter."""
    cells = {row: "".join(row.cells[column.index : column.index + 1]) for row in column.rows}
    texts, is_first = list(cells.values()), column.index == column.first
    if any(texts) and column.index in column.rows[0].traceability:
        return "used", "as the traceability"
    if any(texts) and any(column.index in row.descriptions for row in column.rows):
        return "used", "as the description"
    if column.role == "remark" or all(holds_number(text) for text in texts if text):
        return "left out", "it holds remarks" if any(texts) else "no source has a cell in it"
    holds_names = all(text in (*row.names, row.label, "") for row, text in cells.items())
    if holds_names and (is_first or len(set(texts)) > 2):
        return "used", "for the names of the rows"
    if (column.role and is_first) or column.index in column.rows[0].headings.unit_columns.values():
        return "used", f"as the {column.role}"
    examples = listed([quoted(x, 30) if x else "nothing" for x in dict.fromkeys(texts)][:3])
    if _may_change_meaning(column, texts):
        question = advised(
            f"{column.title} holds {examples}, which may change what the rows mean",
            f'head it Remark if it does not, or give --column USE={column.index + 1} with "remark" '
            f'as USE. Otherwise give its use, such as "unit", or remove the rows that do not count',
            stating_use("if it does not, leave it out", column.index + 1, "remark"),
            stating_use(
                "otherwise remove the rows that do not count, or say what it holds",
                column.index + 1,
            ),
        )
        account.warnings.append(Ambiguity(question))
    return "left out", f"it holds words that are not read: {examples}"


def _account_for_column(
    column: _SheetColumn, account: SheetAccount, scales: dict[int, float]
) -> _Verdict:
    """Check one column, and return its use and the detail for the ledger."""
    role, interpretation = column.role, column.interpretation
    is_first, values = column.index == column.first, [number.value for _, number in column.cells]
    is_numbering = values == sorted(set(values)) and (column.index == 0 or role in NAME_ROLES)
    is_text = role in NAME_ROLES and len(values) < len(column.rows)
    if not values or is_text or role in ("remark", "type", "unit", "distribution", "partner"):
        return _account_for_words(column, account)
    if role in ("", *NAME_ROLES) and is_numbering:
        return "left out", "it numbers the rows"
    if role == "sensitivity" and is_first and interpretation.output:
        account.disagreements += _wrong_sensitivities(column.cells, interpretation)
        return "checked", "against the equation's derivatives"
    if role == "value" and is_first and interpretation.is_relative:
        return "left out", "every size is relative"
    is_paired = role == "correlation" and column.rows[0].heading("partner")
    if is_first and (is_paired or role in ("divisor", "dof", "sensitivity", "value")):
        return "used", f"as the {role}"
    unread = [(x, y) for x, y in column.cells if x.row.column(x.stated.role) != column.index]
    if role == "size" and is_first:
        account.disagreements += _implausible_sizes(unread)
        if len(unread) == len(values):
            return "checked", "against the sheet's own u"
    if not unread or (role == "size" and is_first):
        return "used", "as the size"
    if role == "contribution" and is_first and interpretation.choice == FROM_CONTRIBUTION:
        return "used", "for the sensitivities"
    return _check_derived(replace(column, cells=unread), account, scales)


def check_columns(
    budget: SheetBudget,
    sources: Sequence[SheetRow],
    interpretation: Interpretation,
    account: SheetAccount,
) -> dict[int, float]:
    """Enter each column in `account`, with a warning for each cell that disagrees with the terms.

    `sources` are the rows of the terms, and any that could not be read.
    Return the columns that hold the contributions, as {index: stated / computed}. The ratio is 1
    unless the column is in another unit, such as W/m² in a relative budget.
    """
    scales: dict[int, float] = {}
    all_headings = dict.fromkeys(row.headings.texts for row in sources)
    for texts in all_headings:
        terms = [term for term in budget.terms if term.row.headings.texts == texts]
        rows = [row for row in sources if row.headings.texts == texts]
        lines = [texts, *(row.cells for row in rows)]
        for index in sorted({n for cells in lines for n, cell in enumerate(cells) if cell}):
            cells = [(x, x.row.numbers[index]) for x in terms if index in x.row.numbers]
            column = _SheetColumn(index, rows, cells, budget, interpretation)
            place, verdict = (
                rows[0].page.place_of_column(index),
                _account_for_column(column, account, scales),
            )
            account.other_entries.append(LedgerEntry(place, column.heading, *verdict))
    return scales if len(all_headings) == 1 else {}
