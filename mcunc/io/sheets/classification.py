"""Decide which rows of a budget spreadsheet are sources of uncertainty, and which are results.

A result is, for example, the combined uncertainty or a subtotal. No single sign is enough: a source
may be called "Total ozone", or may happen to equal the root sum of squares of the rows above it. So
each row gets a score from its name, its empty cells and its numbers. The user is told about
doubtful cases.

A row that sums the rows indented under it is called their parent. Either the parent or the indented
rows are counted, never both.
"""

import itertools
import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from mcunc.base.errors import InputError, listed
from mcunc.io.sheets.account import Ambiguity, SheetAccount
from mcunc.io.sheets.divisors import (
    evaluation_type,
    is_bounded,
)
from mcunc.io.sheets.layout import (
    BudgetTable,
    SheetRow,
)
from mcunc.io.sheets.terms import (
    USUAL_K,
    BudgetTerm,
    Interpretation,
    RowCorrelation,
    SheetBudget,
    read_term,
)
from mcunc.io.sheets.vocabulary import (
    CORRELATION_SYMBOL,
    UNCERTAINTY_ROLES,
    ResultKind,
    ResultName,
    converted,
    is_section_or_remark,
    stated_k,
)

_DESCRIBING_ROLES = frozenset(
    {"distribution", "divisor", "sensitivity", "size", "standard", "type"}
)
_LIKELY, _SURE = 4, 5  # the scores from which a row is likely, or surely, a result
_NEAR = 0.15  # a number within 15 % of the computed total may be that total, miscalculated
_LONGEST_GROUP = 20
_PLAUSIBLE_RANGES: dict[str, list[tuple[float, float]]] = {
    "k": [(1, 13)],
    "coverage": [(0.68, 1), (68, 100)],
    "dof": [(1, math.inf)],
}
_COUNT_EVERY_ROW = "parents and parts"  # the choice to add a parent to its own parts
# The reasons why a row is hard to classify. Each follows the row's name in a message.
_SUMS_OTHERS = "equals the root sum of squares of other rows"
_IS_NEAR_TOTAL = "looks like the total of the other rows"
_IS_LARGE = "has only a number, which is larger than the total of the other rows"
_IS_NAMED = "is named like a result"


class ResultRow(NamedTuple):
    """A row of a budget spreadsheet that states a result, and not a source of uncertainty.

    `kind` says which result, such as "combined" (uncertainty) or "k", and is None if that is not
    known.
    """

    row: SheetRow
    kind: ResultKind | None
    summed: Sequence[BudgetTerm] = ()  # the terms that the row was found to be the total of


@dataclass
class ClassifiedRows:
    """The rows of a budget sheet, sorted into sources of uncertainty,
    results and the remaining rows.
    """

    sources: list[BudgetTerm] = field(default_factory=list)
    results: list[ResultRow] = field(default_factory=list)
    without_size: list[SheetRow] = field(default_factory=list)
    unreadable: list[SheetRow] = field(default_factory=list)  # sources with a cell in question


def _matching_digits(row: SheetRow, budget: SheetBudget, unit: str) -> int | None:
    """Return the number of digits in which `row` agrees with the combined uncertainty of `budget`.

    The more digits agree, the likelier it is that this spreadsheet row is a total. Return None if
    no number in the row agrees. `unit` is the unit of the combined uncertainty.
    """
    is_named = row.is_named_result
    if len(budget.terms) < (1 if is_named else 2):
        return None
    for column, number in row.result_numbers.items():
        role, ratio = row.headings.role(column), converted(1, unit, number.unit)
        if not number.value or role == "share":
            continue
        largest = max(abs(term.contribution) for term in budget.terms)
        totals = [(budget.u * ratio, budget.tolerance, largest * ratio)]
        is_summed = role in ("standard", "contribution") or (role == "size" and is_named)
        # The total of the contributions often stands in the column of u.
        for summed in (column, row.headings.columns.get("contribution")) if is_summed else ():
            if summed is not None and len(cells := budget.column(summed)) == len(budget.terms):
                main = max(cells, key=lambda cell: abs(cell.value))
                is_finer = role != "size" and number.half_digit < main.half_digit
                tolerance = 0.002 + (main.rounding if is_finer else 0)
                totals.append((budget.column_total(summed), tolerance, abs(main.value)))
        for total, tolerance, largest_part in totals:
            agrees_roughly = is_named and number.agrees_with(total, tolerance)
            if agrees_roughly or number.is_close_to(total, tolerance):
                misfit = max(abs(abs(number.value) - total) - number.half_digit, 0)
                digits = round(0.7 - math.log10(misfit / abs(number.value) + 1e-5))
                digits = min(number.digits, digits)
                # If one term outweighs the rest, a mere repeat of that term would match too.
                return min(digits - 1, 2) if number.is_close_to(largest_part, tolerance) else digits
    return None


def _filled_roles(row: SheetRow) -> frozenset[str]:
    """Return which of the typical cells of a source of uncertainty are filled in a sheet's `row`.

    An example is {"distribution", "divisor"}.
    """
    return frozenset(filter(row.text, _DESCRIBING_ROLES))


def _has_distribution_or_divisor(row: SheetRow) -> bool:
    """Return True if the row states a distribution or a divisor,
    as a source of uncertainty does.
    """
    return bool(row.text("distribution") or row.text("divisor"))


def _is_expansion(row: SheetRow, total: SheetRow) -> bool:
    """Return True if `row` may be the expanded uncertainty for the combined uncertainty in `total`.

    That is so if a number in `row` is 2 or 1.96 times a number in the row `total`.
    """
    expanded = [k * number.value for number in total.result_numbers.values() for k in USUAL_K]
    return any(x.is_close_to(y, 0.005) for x in row.result_numbers.values() for y in expanded)


class _RowClassifier:
    """Decides whether each row of a budget spreadsheet is a source of uncertainty or a result.

    A result is, for example, the combined uncertainty. The rows are taken from top to bottom, and
    are collected in the attribute `classified`.
    """

    def __init__(
        self,
        rows: Sequence[SheetRow],
        interpretation: Interpretation,
        correlations: Sequence[RowCorrelation],
        account: SheetAccount,
    ) -> None:
        self.interpretation, self.correlations, self.account = interpretation, correlations, account
        self.classified = ClassifiedRows()
        self.sources, self.results = self.classified.sources, self.classified.results
        self.is_below_total = False  # A total of all the sources so far has been passed.
        # Each row that states an uncertainty has a term, or None if the row cannot be read.
        self.terms: dict[SheetRow, BudgetTerm | None] = {}
        above = None
        for row in rows:
            if not row.is_outside and any(map(row.text, UNCERTAINTY_ROLES)):
                self.terms[row] = None
                with suppress(InputError):
                    self.terms[row], open_choices = read_term(row, interpretation, above)
                    account.open_choices += open_choices
                above = above if row.result_name else self.terms[row]
        self.rows_below = list(self.terms)
        # The roles that the sources fill, by the lines of their headings.
        self.usual_roles: dict[range, frozenset[str]] = {}
        for row in [row for row in self.terms if not row.result_name][:2]:
            earlier = self.usual_roles.get(row.headings.lines, frozenset())
            self.usual_roles[row.headings.lines] = earlier | _filled_roles(row)

    @property
    def _budget_so_far(self) -> SheetBudget:
        return SheetBudget(self.sources, self.correlations)

    def _lacking_roles(self, row: SheetRow) -> frozenset[str]:
        """Return the columns, like {"divisor"}, that are usually filled but are empty in `row`.

        Such empty cells suggest that `row` is a total, and not a source of uncertainty.
        """
        return self.usual_roles.get(row.headings.lines, frozenset()) - _filled_roles(row)

    def _is_last(self, row: SheetRow) -> bool:
        """Return True if no row below `row` is clearly a source of uncertainty."""
        return not any(
            other.label
            and not self._lacking_roles(other)
            and (_has_distribution_or_divisor(other) or not _is_expansion(other, row))
            for other in self.rows_below
            if not other.result_name
            or (
                not other.is_named_result
                and (_has_distribution_or_divisor(other) or len(other.label) > 9)
            )
        )

    def _usual_groups(self) -> list[list[BudgetTerm]]:
        """Return two lists of sources of uncertainty that a sheet's total is likely to combine.

        The first list has all the sources read so far. The second list has only the sources below
        the previous subtotal or other result.
        """
        last = max((result.row.line for result in self.results), default=math.inf)
        return [list(self.sources), [term for term in self.sources if term.row.line > last]]

    def _unusual_groups(self) -> list[list[BudgetTerm]]:
        """Return less usual lists of sources of uncertainty that a subtotal in a sheet might cover.

        These are the Type A sources, the Type B sources, and, for various n, the n sources just
        above or just below the row being examined.
        """
        above = self.sources
        below = [x for row in self.rows_below if not row.result_name and (x := self.terms[row])]
        return [
            *([term for term in above if evaluation_type(term.row) == kind] for kind in "AB"),
            *(above[-n:] for n in range(2, min(len(above), _LONGEST_GROUP))),
            *(below[:n] for n in range(2, min(len(below), _LONGEST_GROUP))),
            below,
        ]

    def _find_summed(self, row: SheetRow) -> tuple[list[BudgetTerm], int]:
        """Find sources of uncertainty whose root sum of squares equals a number in `row`.

        Return (the sources, the number of digits that match), or ([], 0) if there is no such group.
        """
        is_suspected = self._lacking_roles(row) or self._score_of_name(row, is_sum=False)
        groups = itertools.chain(
            self._usual_groups(), self._unusual_groups() if is_suspected else ()
        )
        for n, group in enumerate(groups):
            budget = SheetBudget(group, self.correlations)
            if (digits := _matching_digits(row, budget, self.interpretation.unit)) is not None:
                # Among the many unusual groups, one is more likely to match by chance.
                return group, max(digits - 1 if n > 1 else digits, 0)
        return [], 0

    def _is_near_total(self, row: SheetRow) -> bool:
        """Return True if a number in `row` is within 15 % of the total of the
        sources above the row.
        """
        totals = [SheetBudget(group).u for group in self._usual_groups() if len(group) > 1]
        numbers = row.result_numbers.values()
        return any(math.isclose(x.value, u, rel_tol=_NEAR) for x in numbers for u in totals)

    def _far_exceeds_total(self, row: SheetRow) -> list[bool]:
        """Return, for each number in `row`, whether it is too large to be the budget's total.

        A number is too large if it exceeds ten times the combined uncertainty of the rows above.
        Such a number is probably the measured value.
        """
        u = SheetBudget(self.sources).u
        return [abs(number.value) > 10 * u for number in row.result_numbers.values()]

    def _may_be_outdated_total(self, row: SheetRow) -> bool:
        """Return True if a spreadsheet's `row` may be a total that was not updated after an edit.

        An example is a row named "Combined uncertainty" below several sources of uncertainty.
        """
        term, name = self.terms[row], row.result_name
        if term is None or len(self.sources) < 2 or not (name and name.is_explicit):
            return False
        largest = max(abs(other.contribution) for other in self.sources)
        return name.kind == "combined" or abs(term.contribution) > largest

    def _is_derived(self, row: SheetRow) -> bool:
        """Return True if a number in `row` follows from the sources above the row.

        The number may be their combined or expanded uncertainty (absolute or relative), their
        variance, the coverage factor or the effective degrees of freedom.
        """
        budget, divisor = self._budget_so_far, row.number("divisor")
        stated = [x.value for result in self.results for x in result.row.numbers.values()]
        stated += [stated_k(" ".join(row.cells)) or 0, divisor.value if divisor else 0]
        factors = [*budget.coverage_factors(), *(x for x in stated if 1.6 < x < 5)]
        totals = [budget.u * k for k in (1, *factors)]
        values = (self.interpretation.estimate or 0, *stated)
        estimates = [value for value in values if abs(value) > 5 * budget.u][:20]
        forms = [*totals, *factors, budget.u * budget.u, budget.dof]
        forms += [total / y * scale for total in totals for y in estimates for scale in (1, 100)]
        numbers, tolerance = row.result_numbers.values(), budget.tolerance + 0.005
        return any(number.is_close_to(form, tolerance) for number in numbers for form in forms)

    def _decide(
        self, row: SheetRow, *, is_result: bool, reason: str = "", is_ambiguous: bool = False
    ) -> bool:
        """Return True to treat a doubtful `row` as a result, or False for a source of uncertainty.

        `is_result` is mcunc's first guess, and `reason` explains the doubt to the user.
        """
        # mcunc may read the sheet again with the guess reversed, to see which reading reproduces
        # the sheet's total. With `is_ambiguous`, the sheet is refused unless that total confirms
        # the guess.
        self.account.open_choices.append(row.place)
        if self.interpretation.choice == row.place:
            return not is_result
        if not reason:
            return is_result
        message = (f"{row.title} {reason}. The row is taken as ") + (
            "a result, and is not counted in the budget. If the row is a source of uncertainty, "
            "state its distribution"
            if is_result
            else "a source of uncertainty, and is counted. If the row is a result, rename it to "
            '"Combined" or "Subtotal", or remove it'
        )
        if is_ambiguous or (reason == _IS_NEAR_TOTAL and not (is_result and row.result_name)):
            message = Ambiguity(
                f'{row.title} {reason}. If the row is a result, call it "Combined" or "Subtotal", '
                "and keep only its name and that result. If the row is a source of uncertainty, "
                "give it a name and a distribution like the other sources"
            )
        self.account.unsure_rows.add(row)
        self.account.assumptions.append(message)
        return is_result

    def _score_of_name(self, row: SheetRow, *, is_sum: bool) -> int:
        """Return a score from 0 to 4 for how strongly the name of `row` suggests a total.

        "Total ozone" scores 1, and "Combined standard uncertainty" scores 4. `is_sum` says that the
        row's number is the root sum of squares of other rows.
        """
        name = row.result_name
        if name is None:
            return 2 if not row.label and self.sources and self.sources[-1].row.label else 0
        if name.is_incidental:
            return 1
        if name.kind == "combined":
            return 4 if name.is_explicit else 3
        return 4 if is_sum else 2

    def _score_of_cells(self, row: SheetRow) -> int:
        """Return a score from -3 to 2 for how much the cells of a budget's `row` look like a total.

        A positive score suggests a total, and a negative score suggests a source of uncertainty.
        """
        lacking, divisor = self._lacking_roles(row), row.number("divisor")
        is_column_sum = math.isclose(
            row.sensitivity, sum(x.row.sensitivity for x in self.sources), rel_tol=1e-3
        )
        if lacking and row.result_name and len(self.sources) > 1 and is_column_sum:
            return 2  # The sheet sums every column, even the sensitivities.
        if abs(row.sensitivity) != 1 or (is_bounded(row) and not lacking & {"size", "divisor"}):
            return -3
        if lacking & {"size", "divisor"} or (lacking and not _has_distribution_or_divisor(row)):
            return 2
        if divisor and divisor.value != 1:
            return -2
        return 1 if lacking else -1 if _has_distribution_or_divisor(row) else 0

    def _is_total(self, row: SheetRow, digits: int, *, is_sum: bool, is_last: bool) -> bool:
        """Return True if a spreadsheet's `row` seems to be a total or subtotal of other rows.

        The decision uses the row's name, its empty cells, its numbers and its position.
        """
        # `is_sum` means that the row equals the root sum of squares of other rows, to `digits`
        # digits. `is_last` means that no row below is clearly a source of uncertainty.
        name, cells = self._score_of_name(row, is_sum=is_sum), self._score_of_cells(row)
        is_near = not is_sum and (name > 0 or cells > 1) and self._is_near_total(row)
        # The last row may be labelled with the measurand's symbol.
        is_symbol = is_last and len(row.label) <= 3 and not CORRELATION_SYMBOL.fullmatch(row.label)
        if is_sum:
            last_rows = [
                other for other in self.rows_below[:2] if not _has_distribution_or_divisor(other)
            ]
            arithmetic = min(digits, 4) + any(_is_expansion(other, row) for other in last_rows)
        else:
            arithmetic = int(is_near and (name > 1 or is_symbol))
        is_first = not (self.sources or self.classified.unreadable or is_sum)
        score = name + cells + arithmetic + (-1 if is_first else int(is_last))
        if score >= _LIKELY or (self.is_below_total and name >= _LIKELY):
            if name >= _LIKELY or (is_sum and score >= _SURE):
                return True  # A named total that does not match is warned of when it is checked.
            reason = _SUMS_OTHERS if is_sum else _IS_NEAR_TOTAL if name < 2 else ""
            return self._decide(row, is_result=True, reason=reason)
        if is_sum and (score == _LIKELY - 1 or (is_last and digits and cells >= -1)):
            # Chance is unlikely if three digits match, or if the row also has empty cells.
            is_open = digits > 2 or cells > 0
            return self._decide(row, is_result=False, reason=_SUMS_OTHERS, is_ambiguous=is_open)
        if name > 1 and (score > 1 or row.is_explicit_result) and cells > -3:
            reason = "is named like a total, but is not the total of other rows"
            return self._decide(
                row,
                is_result=False,
                reason=reason if row.label else "has no name",
                is_ambiguous=self._may_be_outdated_total(row),
            )
        if is_near and is_last and cells + (name > 0) + is_symbol > 1:
            return self._decide(row, is_result=False, reason=_IS_NEAR_TOTAL)
        budget, term = self._budget_so_far, self.terms[row]
        is_bare_last_row = is_last and cells > 1 and len(budget.terms) > 1
        if is_bare_last_row and term and abs(term.contribution) >= budget.u:
            multiples = [budget.plain_sum, *(k * budget.u for k in USUAL_K)]
            matches = any(term.stated.size.is_close_to(x, budget.tolerance) for x in multiples)
            reason = (
                "is the plain sum of the other rows, or their expanded uncertainty"
                if matches
                else _IS_LARGE
            )
            return self._decide(row, is_result=matches, reason=reason)
        return (is_sum or name > 0) and self._decide(row, is_result=False)

    def _suits_its_name(self, row: SheetRow, kind: ResultKind) -> bool:
        """Return True if a number in a budget's `row` is plausible for this `kind` of result.

        For example, a coverage factor (the kind "k") must lie between 1 and 13.
        """
        values = [number.value for number in row.result_numbers.values()]
        if ranges := _PLAUSIBLE_RANGES.get(kind):
            return any(low <= value < high for value in values for low, high in ranges)
        return any(self._far_exceeds_total(row)) if kind == "estimate" else self._is_derived(row)

    def _is_other_result(self, row: SheetRow, name: ResultName, *, is_last: bool) -> bool:
        """Return True if a `row` with a name like "Coverage factor" really states a result.

        Return False if the row is a source of uncertainty that only has a similar name.
        """
        # `name` says which result the row's name suggests. `is_last` means that no row below is
        # clearly a source of uncertainty.
        cells, suits = self._score_of_cells(row), self._suits_its_name(row, name.kind)
        if not row.result_numbers or (self.terms[row] is None and name.is_explicit):
            return name.is_explicit or cells > 1 or self.is_below_total
        is_expanded = name.kind == "expanded"
        if is_expanded:
            name_score = 1 if name.is_incidental else 3
            cells = -1 if cells == -2 else cells  # The row of U may well have a divisor: its k.
        else:
            name_score = 3 if name.is_explicit else 0 if name.is_incidental else 1
        score = name_score + cells + 2 * suits + is_last + self.is_below_total
        if not (self.sources or self.classified.unreadable):
            score -= 2
        if not (is_expanded or suits or self.is_below_total):
            score = min(score, _LIKELY - 1)
        if score >= _LIKELY:
            is_sure = score >= _SURE or is_expanded
            return is_sure or self._decide(row, is_result=True, reason=_IS_NAMED)
        # "Expanded uncertainty of the reference" is the result of another budget, and so a source.
        is_of_another = (
            not (suits or name.is_explicit)
            and _has_distribution_or_divisor(row)
            and " of " in row.label
        )
        is_close = score == _LIKELY - 1 and name_score > 0 and not is_of_another
        return self._decide(
            row,
            is_result=False,
            reason=_IS_NAMED if is_close or (name.is_explicit and is_expanded) else "",
            is_ambiguous=is_expanded and self._may_be_outdated_total(row),
        )

    def _is_result_below_total(self, row: SheetRow) -> bool:
        """Return True if a `row` below a budget's total is a further result or a note.

        Return False if the row seems to be a source of uncertainty that someone added later. This
        test is for rows whose name does not show what they are.
        """
        cells = self._score_of_cells(row)
        if cells > 1 or not row.label or self.terms[row] is None:
            return not _has_distribution_or_divisor(row) or self._is_derived(row)
        names_below = (other.result_name for other in self.rows_below)
        if cells < 0 or any(name and name.kind == "combined" for name in names_below):
            return False
        if self._is_derived(row) and max(x.digits for x in row.result_numbers.values()) > 1:
            return self._decide(row, is_result=True)
        if all(self._far_exceeds_total(row)):
            self.account.warnings.append(
                f"{row.title} stands below the total, and is left out. If the row is a source of "
                "uncertainty, move it above the total"
            )
            return True
        return self._decide(row, is_result=False, reason="stands below the total")

    def _is_footer(self, row: SheetRow) -> bool:
        """Return True if `row` seems to be a budget's footer, such as a date or a signature.

        A footer follows an empty line, and cannot be read as a source of uncertainty.
        """
        if self.terms[row] or not self.sources or _has_distribution_or_divisor(row):
            return False
        return row.page.has_gap(self.sources[-1].row.line, row.line)

    def _as_result(self, row: SheetRow) -> ResultRow | None:
        """Return `row` as a ResultRow if it states a result, such as a total or k.

        Otherwise return None.
        """
        name = row.result_name
        kind = name.kind if name else None
        may_be_total = kind in (None, "combined", "part", "estimate")
        summed, digits = self._find_summed(row) if may_be_total else ([], 0)
        if kind == "estimate" and (summed or (row.number("value") and row in self.terms)):
            kind = "combined"
        if row not in self.terms:
            is_named = name and (name.is_explicit or row.result_numbers) and not is_bounded(row)
            is_placed = row.is_outside or (
                not _has_distribution_or_divisor(row) and (summed or self.is_below_total)
            )
            is_result = is_named or (is_placed and row.result_numbers)
            return ResultRow(row, kind, summed) if is_result else None
        if kind == "part" and row.is_explicit_result and not summed:
            # A "Subtotal" over indented rows is their sum, even if its number has a slip.
            parts = list(itertools.takewhile(lambda other: other.is_under(row), self.rows_below))
            if parts and not (self.sources and self.sources[-1].row.is_under(row)):
                return ResultRow(row, kind, list(filter(None, map(self.terms.get, parts))))
        is_last = self._is_last(row)
        if self.interpretation.output in row.names:
            return ResultRow(row, kind if kind == "expanded" else "combined", summed)
        if name and kind not in ("combined", "part"):
            return (
                ResultRow(row, kind) if self._is_other_result(row, name, is_last=is_last) else None
            )
        if not kind and not summed and (self.is_below_total or (is_last and self._is_footer(row))):
            return ResultRow(row, None) if self._is_result_below_total(row) else None
        if self._is_total(row, digits, is_sum=bool(summed), is_last=is_last):
            is_whole = is_last and len(summed) in (0, len(self.sources))
            return ResultRow(row, kind or ("combined" if is_whole else "part"), summed)
        return None

    def classify(self, row: SheetRow) -> None:
        """Decide whether a sheet's `row` is a source of uncertainty, a result or neither.

        The row is stored accordingly in `self.classified`. Call this for each row, from top to
        bottom.
        """
        if row in self.terms:
            self.rows_below.pop(0)
        if result := self._as_result(row):
            self.results.append(result)
            is_whole = result.kind == "combined" and len(result.summed) in (0, len(self.sources))
            self.is_below_total |= is_whole and bool(self.sources) and not row.is_outside
        elif row not in self.terms:
            self.classified.without_size.append(row)
        else:
            usual = self.usual_roles.get(row.headings.lines, _DESCRIBING_ROLES)
            self.usual_roles[row.headings.lines] = usual & _filled_roles(row)
            self.is_below_total = False
            if term := self.terms[row]:
                self.sources.append(term)
            else:
                self.classified.unreadable.append(row)


# Indented rows


def _indented_blocks(rows: Sequence[SheetRow]) -> list[tuple[SheetRow, list[SheetRow]]]:
    """Find each group of indented rows in a budget sheet, with the row that may be their subtotal.

    Return a list of (possible subtotal, indented rows). The subtotal may stand just above or just
    below its group.
    """

    def block(parent: SheetRow, neighbours: Iterable[SheetRow]) -> list[SheetRow]:
        return list(itertools.takewhile(lambda row: row.is_under(parent), neighbours))

    # Subtotals above their rows are listed from the bottom up, so that inner groups come first.
    below = [(row, block(row, rows[n + 1 :])) for n, row in enumerate(rows)]
    above = [(row, block(row, reversed(rows[:n]))[::-1]) for n, row in enumerate(rows)]
    return [(parent, parts) for parent, parts in [*reversed(below), *above] if parts]


def _matches_parent(parent: BudgetTerm, computed: float, stated: float, parts: SheetBudget) -> bool:
    """Return True if a subtotal's `stated` uncertainty equals the one `computed` from its parts.

    `parent` is the subtotal's row in the sheet, and `parts` holds the rows indented under it. The
    comparison allows for the rounding of the numbers in all these rows.
    """
    size, tolerance = parent.stated.size, parts.tolerance + 0.005
    return bool(stated) and size.is_close_to(size.value * computed / stated, tolerance)


def _places(parts: SheetBudget) -> str:
    return listed((term.row.place for term in parts.terms), most=6)


def _parts_can_replace(
    parent: BudgetTerm, parts: SheetBudget, interpretation: Interpretation
) -> bool:
    """Return True if a budget can use the rows in `parts` instead of their subtotal, `parent`.

    The separate rows are preferred, because each has its own distribution. They cannot be used if
    information would be lost, such as a correlation that is stated for the subtotal.
    """
    row, part_rows = parent.row, [term.row for term in parts.terms]
    inputs = interpretation.inputs
    is_bound = row not in inputs or all(part in inputs for part in part_rows)
    is_correlated = any(row in correlation[:2] for correlation in parts.correlations)
    only_parts_have_c = not row.text("sensitivity") and any(
        abs(x.sensitivity) != 1 for x in part_rows
    )
    has_contribution = only_parts_have_c or _matches_parent(
        parent, parts.u, parent.contribution, parts
    )
    is_collapsed = any(part.is_hidden for part in part_rows)
    return is_bound and has_contribution and not (is_correlated or is_collapsed)


def _question_parent(
    parent: BudgetTerm, parts: SheetBudget, account: SheetAccount, *, is_equal: bool
) -> None:
    """Tell the user if a spreadsheet may count the same uncertainty twice.

    This happens if the row `parent` is a subtotal of `parts`, the rows indented under it. The
    message is added to `account`.
    """
    # `is_equal` means that there is only one indented row, with the same uncertainty as `parent`.
    sizes, contribution = [x.stated.size.value for x in parts.terms], abs(parent.contribution)
    is_said = any(re.match("of which|thereof|davon|dont", x.row.label.lower()) for x in parts.terms)
    is_near = math.isclose(contribution, parts.u, rel_tol=0.1) or any(
        _matches_parent(parent, total, parent.stated.size.value, parts)
        for total in (sum(sizes), math.hypot(*sizes))
    )
    message = (
        f"{parent.row.title} may include the indented {_places(parts)}. The same uncertainty "
        f'would then be counted twice. If {parent.row.place} is a subtotal, call it "Subtotal" or '
        "remove the indented rows. If the rows are separate sources, remove the indent"
    )
    if is_equal or is_said or (len(sizes) > 1 and is_near):
        account.assumptions.append(Ambiguity(message))
    elif len(sizes) > 1 and contribution > parts.u:
        account.assumptions.append(message)


def _counted_twice(
    rows: Sequence[SheetRow],
    interpretation: Interpretation,
    correlations: Sequence[RowCorrelation],
    account: SheetAccount,
) -> set[SheetRow]:
    """Return the rows to ignore, so that a subtotal and the rows that it sums are not both counted.

    The reason for ignoring each row is noted in `account`, for the user's report.
    """
    terms: dict[SheetRow, BudgetTerm] = {}
    for row in rows:
        with suppress(InputError):
            if not row.is_explicit_result and (term := read_term(row, interpretation)[0]):
                terms[row] = term
    details: dict[SheetRow, str] = {}  # for the ledger, of each row that is left out
    has_parent: set[SheetRow] = set()
    for row, block in _indented_blocks(rows):
        parts = SheetBudget(
            [terms[x] for x in block if x in terms and x not in details], correlations
        )
        is_above, count = row.line < block[0].line, len(parts.terms)
        if (
            not count
            or row in details
            or (not is_above and (count < 2 or has_parent >= set(block)))
        ):
            continue
        as_sum = f"it is the root sum of squares of {_places(parts)}"
        if (parent := terms.get(row)) is None:  # a heading, or a sum that has no divisor
            if not row.result_name:
                is_sum = _matching_digits(row, parts, interpretation.unit) is not None
                if is_sum and any(map(row.number, UNCERTAINTY_ROLES)):
                    details[row] = as_sum
                has_parent.update(block if is_above else ())
            continue
        if not is_above and (row.result_name or row is rows[-1]) and count + 1 == len(terms):
            continue  # This is the total of the whole budget.
        combined_u = math.hypot(*(converted(x.u, x.unit, parent.unit) for x in parts.terms))
        is_sum = _matches_parent(parent, parts.u, parent.contribution, parts)
        is_sum |= _matches_parent(parent, combined_u, parent.u, parts)
        # One part that equals its parent may be another source of the same size.
        if not (is_sum and (count > 1 or is_section_or_remark(row.label))):
            is_whole_total = row.result_name and count + 1 == len(terms)
            if is_above and not is_whole_total:
                _question_parent(parent, parts, account, is_equal=is_sum)
            continue
        has_parent.update(block)
        account.open_choices.append(_COUNT_EVERY_ROW)
        if interpretation.choice == _COUNT_EVERY_ROW:
            account.conflicts.append(
                f"{row.title} sums the indented {_places(parts)}, but the sheet's total counts "
                "them twice. Correct the total, or remove the indent if the rows are separate "
                "sources"
            )
        elif _parts_can_replace(parent, parts, interpretation):
            details[row] = as_sum
        else:
            details |= {x.row: f"it is counted as a part of {row.place}" for x in parts.terms}
    for row, detail in details.items():
        account.enter(row, "checked", detail)
    return set(details)


def classify_rows(
    table: BudgetTable,
    interpretation: Interpretation,
    correlations: Sequence[RowCorrelation],
    account: SheetAccount,
) -> ClassifiedRows:
    """Sort the rows of a budget `table` into sources of uncertainty, results and other rows.

    A result is, for example, a total. The other rows state no uncertainty, or cannot be read. A
    subtotal and the rows that it sums are never both taken as sources. Messages for the user are
    added to `account`.
    """
    rows = sorted(table.rows, key=lambda row: row.line)
    inside = [row for row in rows if not row.is_outside]
    left_out = _counted_twice(inside, interpretation, correlations, account)
    rows = [row for row in rows if row not in left_out]
    classifier = _RowClassifier(rows, interpretation, correlations, account)
    for row in rows:
        classifier.classify(row)
    return classifier.classified
