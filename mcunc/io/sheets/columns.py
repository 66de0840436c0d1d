"""Check the columns of a budget spreadsheet against the numbers that mcunc computes.

mcunc computes each row's contribution c·u from a few columns. Every other column of numbers is
compared with the quantities that it might hold, such as u, c·u or the share of the variance. The
quantity that fits most cells is taken as the column's meaning, and each cell that differs gets a
warning. The user is asked about an unexplained column if it could change the result.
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

_SIZES = ("contribution", "u", "uncertainty relative to the value")
_SQUARES = ("variance", "term of Welch-Satterthwaite")
_SHARES = ("share of the variance", "share of the sum", "share of u")
# The quantities that a column of each role may hold, the likeliest first.
_QUANTITIES = {
    "standard": ("u", "contribution", "uncertainty relative to the value"),
    "contribution": ("contribution", "expanded contribution", *_SHARES, *_SQUARES),
    "variance": (*_SQUARES, *_SHARES),
    "share": _SHARES,
    "size": ("size", *_SIZES, "expanded contribution", "width", "total"),
    "divisor": ("divisor",),
    "": (*_SIZES, *_SQUARES, *_SHARES, "expanded contribution", "1/divisor", "total"),
}
# The power to which each quantity raises the contribution. Rounding errors grow by this factor.
_POWERS = {"variance": 2, "term of Welch-Satterthwaite": 4, "share of the variance": 2}
_DERIVED_ROLES = ("standard", "contribution", "variance", "share")
_Cell = tuple[BudgetTerm, SheetNumber]
_Verdict = tuple[LedgerUse, str]  # a column's use, and the detail for the ledger


@dataclass(frozen=True)
class _SheetColumn:
    """One column of a budget spreadsheet, with methods that find out which quantity it holds.

    `cells` is a list of (source of uncertainty, that source's number in this column).
    """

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
        """The index of the column that mcunc reads for the kind of data that this column holds.

        For example, if columns 3 and 5 both hold divisors and mcunc reads column 3, the index is 3
        for both columns.
        """
        return self.rows[0].headings.columns.get(self.role, self.index)

    @property
    def title(self) -> str:
        place = self.rows[0].page.place_of_column(self.index)
        return f"the column {quoted(self.heading)}" if self.heading else place

    def _quantities(self, term: BudgetTerm, unit: str) -> dict[str, list[float]]:
        """Compute the numbers that a budget sheet might show for one source of uncertainty, `term`.

        They are compared with a cell in `unit`, to find out what its column holds. The result is
        like {"u": [0.5], "share of the variance": [25, 0.25], ...}, with the likeliest value first
        in each list.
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
        # Unless a heading says "half" or "full", a column with twice the size may belong to another
        # budget.
        headings = f"{self.heading} {term.row.headings.text(self.first)}"
        is_width = re.search("half|semi|full|halb", headings.lower())
        is_expanded = not self.role or EXPANDED.search(self.heading)
        return {
            "contribution": contributions,
            "u": term.forms_of_u(unit),
            "size": [converted(term.size, term.unit, unit)],
            "uncertainty relative to the value": [
                x * y for x in (term.u, term.size) for y in per_value
            ],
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
        """The numbers that mcunc computes for each row, for comparison with this column's cells.

        An example is {row: {"u": [0.5], "contribution": [1.0], ...}}. Each name has a list, because
        a sheet may show the number in several units or forms.
        """
        return {term.row: self._quantities(term, number.unit) for term, number in self.cells}

    def _agrees(self, term: BudgetTerm, number: SheetNumber, quantity: str, scale: float) -> bool:
        """Return True if a cell's `number` is `scale` × the computed value, apart from rounding.

        `quantity` names the value to compute, such as "contribution", for the source of uncertainty
        `term`.
        """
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
        """Return the cells of this column that disagree with the numbers that mcunc computes.

        For example, misses("contribution", 1000) compares each cell with 1000 × c·u. Each item of
        the list is (source of uncertainty, the cell's number).
        """
        return [cell for cell in self.cells if not self._agrees(*cell, quantity, scale)]

    def _may_have_other_scale(self) -> bool:
        """Return True if the column may differ from mcunc's numbers by an unknown constant factor.

        An example is a column in W/m² in a budget whose other columns are in %.
        """
        term, number = self.cells[0]
        if self.role in ("", "variance"):
            return len(self.cells) > 2
        if self.interpretation.is_relative:
            may_lack_unit = len(self.cells) > 1 and self.role not in ("size", "share", "divisor")
            return number.unit not in RELATIVE and bool(number.unit or may_lack_unit)
        is_relative = number.unit in RELATIVE and term.stated.size.unit not in RELATIVE
        return is_relative and self.role != "share"

    def best_fit(self) -> tuple[str, float]:
        """Guess which quantity this column holds, and return (its name, a scale factor).

        For example, ("contribution", 1000) means that the cells best match 1000 × c·u.
        """
        fits = [(quantity, 1.0) for quantity in _QUANTITIES.get(self.role, ())]
        for quantity, _ in fits[:2] if self._may_have_other_scale() else ():
            pairs = [(abs(y.value), abs(self.computed[x.row][quantity][0])) for x, y in self.cells]
            # The largest cells give the scale most precisely. Two are tried, since one may hold a
            # mistake.
            fits += [(quantity, x / y) for x, y in sorted(filter(all, pairs), reverse=True)[:2]]
        return min(fits, key=lambda fit: len(self.misses(*fit)), default=("", 1.0))

    def disagreements(self, quantity: str, scale: float) -> Iterator[str]:
        """Yield a warning for each cell of this column that differs from the computed value.

        The computed value is `scale` × the named `quantity`, such as "contribution".
        """
        holds_fractions = quantity in _SHARES and sum(x.value for _, x in self.cells) < 2
        for term, number in self.misses(quantity, scale):
            computed = abs(self.computed[term.row][quantity][0]) * (
                0.01 if holds_fractions else scale
            )
            computed = math.copysign(computed, number.value)
            comparison = f"{number.value:g} in {self.title}, but the computed {quantity} is"
            if self.role == "standard" and self.index == self.first:
                comparison = f"u = {number.value:g}, but its uncertainty and divisor give"
            yield (
                f"{term.row.place} states {comparison} {computed:.3g}. mcunc uses the computed "
                "value. Check the numbers and formulas in this row"
            )


def _wrong_sensitivities(cells: Sequence[_Cell], interpretation: Interpretation) -> Iterator[str]:
    """Yield a warning for each sensitivity coefficient that contradicts the model equation."""
    # A sheet may state the coefficient per unit of the estimate, per unit of the uncertainty, or as
    # an exponent. Each of these forms is accepted.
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
                f"gives {c:.4g}. The equation's value is used. Check the sheet's sensitivity "
                "coefficient and the equation"
            )


def _implausible_sizes(cells: Sequence[_Cell]) -> Iterator[str]:
    """Yield a warning for each row whose half-width or expanded uncertainty seems to be wrong.

    That number is compared with the row's standard uncertainty. For example, a half-width of 20
    times the standard uncertainty is not plausible.
    """
    for term, stated in cells:
        u, unit = term.u_as_written, term.stated.size.unit
        size = converted(abs(stated.value), stated.unit, unit)
        largest_divisor = 13 if term.dof else 4  # Student's t is 12.7 at one degree of freedom.
        is_likely = any(0.8 * x <= size <= largest_divisor * x for x in (u, abs(term.contribution)))
        if (stated.unit in RELATIVE) == (unit in RELATIVE) and u and not is_likely:
            yield (
                f"{term.row.place}: the stated uncertainty {stated.value:g} is {size / u:.3g} "
                f"times the row's standard uncertainty of {u:g}, which is an unusual ratio. "
                f"mcunc uses {u:g}. Check both numbers, and give the divisor"
            )


def _question_unexplained(column: _SheetColumn, account: SheetAccount) -> _Verdict:
    """Tell the user, through `account`, that mcunc cannot identify a budget's `column` of numbers.

    Return ("left out", the reason), which the report shows for this column.
    """
    row = column.cells[0][0].row
    number = column.index + 1
    if column.index != column.first:
        purpose = "uncertainty" if column.role in ("size", "standard") else column.role
        message = advised(
            f"both {quoted(row.headings.text(column.first))} and {quoted(column.heading)} may be "
            f"the {purpose}, and they differ",
            f"to leave out the second of them, add the option --column remark={number}. To leave "
            f"out the first, use --column remark={column.first + 1}. If they are lower and upper "
            "limits, write the budget as a TOML scenario file instead",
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
        "say what the numbers are. For example, if they are sensitivity coefficients, add "
        f"the option --column sensitivity={number}. If they are not part of the budget, use "
        f"--column remark={number}",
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
            "uncertainties, which need no divisor",
            f"if the numbers in column {sizes + 1} must still be divided, add the option --column "
            f"uncertainty={sizes + 1}. If they are already divided, use --column u={sizes + 1}. "
            f"In both cases, give --column divisor={number} too",
            Remedy("if they are yet to be divided, say so", "columns", value=undivided),
            Remedy("if they are divided already, say so", "columns", value=divided),
        )
    is_weighted = row.heading("sensitivity") or row.heading("contribution")
    may_be_weight = column.heading and not (is_weighted or column.interpretation.output)
    is_one = all(number.value == 1 for _, number in column.cells)
    account.warnings.append(Ambiguity(message) if may_be_weight and not is_one else message)
    return "left out", "mcunc cannot tell what its numbers are"


def _check_derived(
    column: _SheetColumn, account: SheetAccount, scales: dict[int, float]
) -> _Verdict:
    """Compare a budget's column of calculated numbers, such as u or c·u, with mcunc's own numbers.

    Return ("checked", explanation), or ("left out", explanation) if mcunc cannot tell what the
    column holds. Warnings are added to `account`.
    """
    # If the column holds c·u times a factor, the factor is stored in `scales`. It is needed later
    # to check the column's total.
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
    return "checked", f"against the computed {quantity}{times}: it {verdict}"


def _may_change_meaning(column: _SheetColumn, texts: Sequence[str]) -> bool:
    """Return True if ignoring a spreadsheet's `column` of text could give a wrong uncertainty.

    `texts` are the column's cells. Examples are a column of units, and a column of "yes" and "no"
    that may say which rows to include.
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
    """Return ("used" or "left out", explanation) for a column of text in a budget spreadsheet.

    If ignoring the column could change the result, a message for the user is added to `account`.
    """
    cells = {row: "".join(row.cells[column.index : column.index + 1]) for row in column.rows}
    texts, is_first = list(cells.values()), column.index == column.first
    if any(texts) and column.index in column.rows[0].traceability:
        return "used", "as the traceability"
    if any(texts) and any(column.index in row.descriptions for row in column.rows):
        return "used", "as the description"
    if column.role == "remark" or all(holds_number(text) for text in texts if text):
        return "left out", "it holds remarks" if any(texts) else "no source has a cell in it"
    holds_names = all(text in (*row.names, row.label, "") for row, text in cells.items())
    is_shown = any(text and text == row.shown_name for row, text in cells.items())
    if holds_names and (is_first or is_shown or len(set(texts)) > 2):
        return "used", "for the names of the rows"
    if (column.role and is_first) or column.index in column.rows[0].headings.unit_columns.values():
        words = {"size": "uncertainty", "dof": "degrees of freedom"}
        return "used", f"as the {words.get(column.role, column.role)}"
    examples = listed([quoted(x, 30) if x else "nothing" for x in dict.fromkeys(texts)][:3])
    if _may_change_meaning(column, texts):
        question = advised(
            f"{column.title} holds {examples}, which may change what the rows mean, but mcunc "
            "cannot interpret this column",
            "if the column does not affect the budget, add the option --column "
            f"remark={column.index + 1}. If it holds units, use --column unit={column.index + 1}. "
            "If it marks rows that do not count, remove those rows",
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
    """Check one column of a budget spreadsheet, and return how it was treated, for the report.

    Examples are ("used", "as the divisor") and ("left out", "it numbers the rows"). Warnings are
    added to `account`.
    """
    # `scales` collects, for each column of contributions, the ratio of the sheet's numbers to
    # mcunc's.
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
        return "left out", "every uncertainty is relative"
    is_paired = role == "correlation" and column.rows[0].heading("partner")
    if is_first and (is_paired or role in ("divisor", "dof", "sensitivity", "value")):
        return "used", f"as the {'degrees of freedom' if role == 'dof' else role}"
    unread = [(x, y) for x, y in column.cells if x.row.column(x.stated.role) != column.index]
    if role == "size" and is_first:
        account.disagreements += _implausible_sizes(unread)
        if len(unread) == len(values):
            return "checked", "against the sheet's own u"
    if not unread or (role == "size" and is_first):
        return "used", "as the uncertainty"
    if role == "contribution" and is_first:
        checkable = [cell for cell in unread if FROM_CONTRIBUTION not in cell[0].choices]
        if len(checkable) < len(unread):
            # Where the other rows give their own sensitivities, their contributions are checked.
            if weighted := [cell for cell in checkable if cell[0].row.text("sensitivity")]:
                _check_derived(replace(column, cells=weighted), account, {})
            return "used", "for the sensitivities that the sheet does not state"
    return _check_derived(replace(column, cells=unread), account, scales)


def check_columns(
    budget: SheetBudget,
    sources: Sequence[SheetRow],
    interpretation: Interpretation,
    account: SheetAccount,
) -> dict[int, float]:
    """Compare each column of a budget spreadsheet with the numbers that mcunc computes.

    The findings are added to `account`. Return the scale factor of each column of contributions
    c·u. For example, {5: 1000} means that the column with the index 5 holds 1000 × c·u.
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
