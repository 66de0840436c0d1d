"""Compare the results that a budget sheet states, such as its total,
with those that mcunc computes.

A cell may show a total in many forms: as u or U, squared, relative or absolute, for the whole
budget or for a part. If a total of the whole budget agrees, that confirms how the sheet was read.
If a total differs, the warning names any common mistake that would explain the difference.
"""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from mcunc.base.errors import listed, quoted
from mcunc.io.sheets.account import Ambiguity, SheetAccount, sentence
from mcunc.io.sheets.classification import ResultRow
from mcunc.io.sheets.divisors import (
    evaluation_type,
)
from mcunc.io.sheets.layout import (
    SheetRow,
)
from mcunc.io.sheets.terms import (
    Interpretation,
    SheetBudget,
)
from mcunc.io.sheets.vocabulary import (
    FRACTION,
    RELATIVE,
    UNCERTAINTY_ROLES,
    SheetNumber,
    converted,
    says_relative,
    stated_k,
)

_MANY_DOF = 50  # Above this, k hardly changes, and sheets write any large number.
_COLUMN_ROUNDING = 0.05  # the most by which the total of a rounded column may differ from ours
_COVERAGE = re.compile(r"\b((?:68|9[0-9])(?:[.,][0-9]+)?) ?%")
_UNFINISHED = re.compile(r"tb[dc]|todo|\?+|#.*|[0-9]*[.,]?[0-9]+[^-/.:]*", re.IGNORECASE)


def _explain_total(budget: SheetBudget, stated: SheetNumber, computed: float) -> str:
    """Return a phrase that explains why a sheet's `stated` total differs from the `computed` one.

    The phrase ends a warning, and is like "; it is the plain sum of the rows". Return "" unless
    exactly one common mistake would give the stated total.
    """
    terms, headings = budget.terms, budget.terms[0].row.headings
    slips = {  # the total that each common slip would give
        "the plain sum of the rows, not their root sum of squares": budget.plain_sum,
        "the total without the correlations": math.sqrt(budget.sum_of_squares),
        "the total without the sensitivities": math.hypot(*(x.u for x in terms)),
        "the total without the divisors": math.hypot(*(x.sensitivity * x.size for x in terms)),
        **{
            f"the total of the column {quoted(headings.texts[n])}": budget.column_total(n)
            for role, n in headings.columns.items()
            if role in ("contribution", "standard")
        },
        **{
            f"the total without {x.row.title}": replace(
                budget, terms=[*terms[:n], *terms[n + 1 :]]
            ).u
            for n, x in enumerate(terms[:100])
        },
        **{
            f"{x:g} times the computed total": x * budget.u
            for x in (2, 0.5, 1e-6, 1e-3, 0.01, 100, 1e3, 1e6)
        },
    }
    scale = computed / (budget.u or math.inf)
    fitting = [x for x in slips if stated.is_close_to(slips[x] * scale, budget.tolerance)]
    is_unique = fitting and all(math.isclose(slips[x], slips[fitting[0]]) for x in fitting)
    return (f". The sheet's number equals {fitting[0]}") if is_unique else ""


def _name_of_total(row: SheetRow) -> str:
    return quoted(row.label) if row.label else "total"


def _computed_total(u: float, k: float) -> str:
    return f"the computed {k * u:.5g}" if k == 1 else f"the computed {k * u:.5g} (k = {k:.3g})"


@dataclass
class TotalsCheck:
    """A check of the results that a budget spreadsheet states, such as its combined uncertainty.

    `results` are the rows that state them, and `whole` is the budget as mcunc computes it. The
    method `run` compares the two, and adds its findings to `account`.
    """

    whole: SheetBudget
    results: Sequence[ResultRow]
    interpretation: Interpretation
    scales: Mapping[int, float]  # stated / computed, for each column of contributions
    account: SheetAccount
    # These rows are named like the total of the whole budget, but sum only a part of it.
    totals_of_parts: list[ResultRow] = field(default_factory=list)

    @cached_property
    def _known_estimates(self) -> list[float]:
        """The absolute values of the non-zero estimates of the output quantity.

        They come from the user's equation or from the spreadsheet. They are needed to compare a
        relative uncertainty with an absolute uncertainty.
        """
        stated = [x.row.number("value") for x in self.results if x.kind == "combined"]
        for result in self.results:
            if result.kind == "estimate":
                stated += result.row.result_numbers.values()
        values = [converted(x.value, x.unit, self.interpretation.unit) for x in stated if x]
        return [abs(value) for value in (self.interpretation.estimate, *values) if value]

    def _needs_estimate(self, row: SheetRow, number: SheetNumber) -> bool:
        """Return True if the cell `number` is relative while mcunc's total is
        absolute, or the reverse.

        The two can then be compared only by using the estimate of the output quantity.
        """
        if self.interpretation.is_relative:
            return bool(number.unit) and number.unit not in RELATIVE
        is_in_our_unit = number.unit == self.interpretation.unit != ""
        return (number.unit in RELATIVE or says_relative(row.label)) and not is_in_our_unit

    def _converted_by_estimates(self, u: float, unit: str) -> list[float]:
        """Convert the combined uncertainty `u` from relative to absolute form, or the reverse.

        The conversion needs the estimate of the output quantity. The result is a list, because a
        spreadsheet may give several such estimates, or none.
        """
        # `unit` is the unit of a relative result, such as %.
        if self.interpretation.is_relative:
            return [u * RELATIVE[self.interpretation.unit] * y for y in self._known_estimates]
        scales = (1, 0.01) if unit in ("", FRACTION) else (RELATIVE.get(unit, 1),)
        return [u / y / scale for y in self._known_estimates for scale in scales]

    def _forms_of_u(self, budget: SheetBudget, row: SheetRow, column: int) -> list[float]:
        """Return the numbers that a sheet could correctly show as the total u of `budget`.

        There are several, because the cell at `row` and `column` may use another unit, may be
        relative or absolute, or may be computed from rounded numbers. The likeliest comes first.
        """
        unit, u, number = self.interpretation.unit, budget.u, row.result_numbers[column]
        forms = [converted(u, unit, number.unit)]
        if self._needs_estimate(row, number):
            may_be_direct = not unit or not self._known_estimates
            forms = [
                *self._converted_by_estimates(u, number.unit),
                *(forms if may_be_direct else ()),
            ]
        elif not number.unit and (len(row.result_numbers) > 1 or not row.result_name):
            forms += self._converted_by_estimates(u, number.unit)
        if self.interpretation.is_relative and not number.unit:
            forms.append(u * RELATIVE[unit])
        if column in self.scales and row.headings is budget.terms[0].row.headings:
            forms.append(u * self.scales[column])
        coefficients = {abs(term.sensitivity) for term in budget.terms}
        if (
            len(coefficients) == 1
            and all(coefficients)
            and len(budget.terms) < len(self.whole.terms)
        ):
            forms.append(u / coefficients.pop())  # the u of one input quantity
        for index, scale in self.scales.items() if u and not budget.correlations else ():
            from_rounded_rows = budget.column_total(index) / scale
            if math.isclose(from_rounded_rows, u, rel_tol=_COLUMN_ROUNDING):
                forms.append(forms[0] * from_rounded_rows / u)
        return forms

    def _coverage_factors(self, row: SheetRow, budget: SheetBudget) -> list[float]:
        """Return the coverage factors that may have given the expanded uncertainty in `row`.

        If the spreadsheet states no coverage factor, return usual values such as 2.
        """
        divisor = row.number("divisor") or SheetNumber(1)
        if (k := stated_k(" ".join(row.cells))) or divisor.value > 1:
            return [k or divisor.value]
        rows_of_k = [result.row for result in self.results if result.kind == "k"]
        stated = [number.value for other in rows_of_k for number in other.result_numbers.values()]
        stated += filter(None, (stated_k(" ".join(other.cells)) for other in rows_of_k))
        text = " ".join(cell for result in self.results for cell in result.row.cells)
        coverages = [float(x.replace(",", ".")) / 100 for x in _COVERAGE.findall(text)]
        return stated or budget.coverage_factors(coverages)

    def _match_total(
        self, result: ResultRow, budget: SheetBudget, column: int
    ) -> tuple[str, float] | None:
        """Check whether a sheet's total equals the computed u, U or variance of `budget`.

        The total is the cell in the row `result` and the given `column`. Return (a text like "the
        computed 2.5 (k = 2)", the relative difference), or None if nothing matches.
        """
        row, number = result.row, result.row.result_numbers[column]
        forms = self._forms_of_u(budget, row, column)
        may_be_u_or_expanded = len(row.result_numbers) > 1 or row.result_name is None
        factors = [1.0] if result.kind != "expanded" or may_be_u_or_expanded else []
        if result.kind == "expanded" or may_be_u_or_expanded or stated_k(row.label):
            factors += self._coverage_factors(row, budget)
        if k_of_column := stated_k(row.headings.text(column)):
            factors.append(k_of_column)
        # U is often computed from the rounded u.
        rounded = [
            abs(shown.value)
            for other in self.results
            for shown in other.row.result_numbers.values()
            if shown is not number and shown.digits > 1
            if shown.agrees_with_total(forms[0], budget.tolerance)
        ]
        for k in factors:
            for form in forms if k == 1 else [*forms, *rounded]:
                if number.agrees_with_total(k * form, budget.tolerance):
                    u = forms[0] if math.isclose(form, forms[0], rel_tol=0.1) else form
                    return _computed_total(u, k), abs(number.value / (k * u or math.inf) - 1)
        is_named_square = re.search(r"^(?!.*root).*(varian|squares)", row.label.lower())
        if is_named_square or row.headings.role(column) == "variance" or not row.result_name:
            for u in forms:
                if number.agrees_with(u * u, 2 * budget.tolerance):
                    return "the computed variance", abs(number.value / (u * u or math.inf) - 1) / 2
        return None

    def _match_other(self, result: ResultRow, budget: SheetBudget, column: int) -> str | None:
        """Explain a number that stands beside a sheet's total, but is not an uncertainty.

        The number is in the row `result` and the given `column`. Return the text "the sum of its
        column" or "a coverage factor", or None if the number is neither.
        """
        row, number = result.row, result.row.result_numbers[column]
        column_sum = sum(abs(cell.value) for cell in budget.column(column))
        is_row_of_sums = row.label.lower() in ("sum", "summe") or len(row.result_numbers) > 1
        may_be_sum = is_row_of_sums or row.headings.role(column) not in UNCERTAINTY_ROLES
        if column_sum and may_be_sum and number.agrees_with(column_sum, 0.01):
            return "the sum of its column"
        is_k = result.kind is None and any(map(number.is_close_to, budget.coverage_factors()))
        return "a coverage factor" if is_k else None

    def _possible_budgets(self, result: ResultRow) -> Iterator[SheetBudget]:
        """Yield the sets of sources of uncertainty that the total in the row `result` might cover.

        The whole budget comes first. Parts of it follow, such as the Type A sources.
        """
        yield self.whole
        is_only_total = sum(other.kind == "combined" for other in self.results) == 1
        if result.kind == "combined" and result.row.is_explicit_result and is_only_total:
            return
        groups = [result.summed]
        if of_type := re.search(r"\bTYPE? ?([AB])\b", result.row.label.upper()):
            groups.append([x for x in self.whole.terms if evaluation_type(x.row) == of_type[1]])
        if result.kind in ("expanded", None):
            groups += [x.summed for x in reversed(self.results) if x.row.line < result.row.line]
        yield from (replace(self.whole, terms=group) for group in groups if group)

    def _check_total(self, result: ResultRow) -> SheetBudget:
        """Compare the combined or expanded uncertainty in the row `result` with the computed value.

        The outcome is noted for the user. Return the sources of uncertainty that reproduce the
        row's number, or the whole budget if no group of sources does.
        """
        row, whole, role = result.row, self.whole, result.row.headings.role
        columns = [n for n in row.result_numbers if role(n) != "share"]
        # A number above the table, as in a letterhead, could agree with a total only by chance.
        for budget in (
            self._possible_budgets(result) if row.headings.texts or row.result_name else ()
        ):
            totals = {n: match for n in columns if (match := self._match_total(result, budget, n))}
            matches = {
                n: totals[n][0] if n in totals else self._match_other(result, budget, n)
                for n in columns
            }
            agreements = [
                f"{row.result_numbers[n].value:g} agrees with {x}" for n, x in matches.items() if x
            ]
            if agreements:
                self._record_agreement(
                    result, budget, agreements, [misfit for _, misfit in totals.values()]
                )
                wrong = [n for n in columns if not matches[n] and role(n) in UNCERTAINTY_ROLES]
                self._record_disagreement(result, budget, wrong)
                return budget
        previous = max((x.row.line for x in self.results if x.row.line < row.line), default=-1)
        above = [term for term in whole.terms if previous < term.row.line < row.line]
        part = (result.summed or above) if result.kind == "part" else ()
        self._record_disagreement(result, replace(whole, terms=part or whole.terms), columns)
        return whole

    def _record_agreement(
        self, result: ResultRow, budget: SheetBudget, agreements: list[str], misfits: list[float]
    ) -> None:
        """Note for the user that the total in the row `result` agrees with the computed `budget`.

        `agreements` has texts like "2.5 agrees with the computed 2.503". `misfits` has the relative
        differences between the written and the computed totals.
        """
        row, account = result.row, self.account
        is_whole = len(budget.terms) == len(self.whole.terms)
        scope = "" if is_whole else f" for {listed((x.row.place for x in budget.terms), most=6)}"
        account.enter(row, "checked", "; ".join(agreements) + scope)
        if misfits and is_whole and result.kind in ("combined", "expanded"):
            account.notes.append(sentence(f"the sheet's {_name_of_total(row)} of {agreements[0]}"))
            # A row that was taken as a result only for its arithmetic cannot confirm that choice.
            account.is_confirmed |= row not in account.unsure_rows
            account.total_misfit = min(account.total_misfit, *misfits)
        elif misfits and result.kind == "combined":
            self.totals_of_parts.append(result)

    def _record_disagreement(
        self, result: ResultRow, budget: SheetBudget, columns: Sequence[int]
    ) -> None:
        """Tell the user that a spreadsheet's total does not match the total of `budget`.

        The spreadsheet's total is in the row `result`, in the given `columns`.
        """
        # A row that cannot be checked, or that may not be a total, is reported as ignored.
        row, numbers = result.row, result.row.result_numbers
        checkable = [
            n
            for n in columns
            if self._known_estimates
            or n in self.scales
            or not self._needs_estimate(row, numbers[n])
        ]
        if not checkable or result.kind is None or (row.is_outside and not row.is_named_result):
            self._leave_out(row, columns, is_checkable=bool(checkable))
            return
        column = ([n for n in checkable if row.headings.role(n) in UNCERTAINTY_ROLES] or checkable)[
            -1
        ]
        stated = numbers[column]
        k = self._coverage_factors(row, budget)[0] if result.kind == "expanded" else 1.0
        u = self._forms_of_u(budget, row, column)[0]
        if not self._known_estimates and self._needs_estimate(row, stated):
            u = budget.u * self.scales[column]
        if "cmc" in row.label.lower() and stated.value > k * u:
            self.account.enter(row, "checked", f"a CMC may be above the computed {k * u:.5g}")
            return
        detail = f"{stated.value:g} differs from {_computed_total(u, k)}"
        detail += _explain_total(budget, stated, k * u)
        self.account.enter(row, "checked", detail)
        self.account.disagreements.append(
            f"{row.place}: the sheet's {_name_of_total(row)} of {detail}. mcunc reports the value "
            "that it computes from the rows. Check the sheet's formula and the numbers in the rows"
        )

    def _leave_out(self, row: SheetRow, columns: Sequence[int], *, is_checkable: bool) -> None:
        """Tell the user that mcunc ignores a spreadsheet's `row`, because its meaning is unknown.

        `columns` are the indices of the cells whose numbers mcunc cannot explain.
        """
        # `is_checkable` is False if a check would need the estimate of the output quantity.
        if row in self.account.row_entries or not columns:
            return
        reason = "it is neither a source nor a number that mcunc can derive"
        self.account.enter(
            row,
            "left out",
            reason if is_checkable else "it cannot be checked without the estimate of the result",
        )
        sizes = [
            row.result_numbers[n] for n in columns if row.headings.role(n) in UNCERTAINTY_ROLES
        ]
        # Below a total, a much larger number is the estimate. In a second table it is a source.
        largest = math.inf if row.is_outside else 10 * self.whole.u
        if not row.is_named_result and any(0 < abs(x.value) < largest for x in sizes):
            question = (
                f"{row.title} is not counted, but may be a source of uncertainty. If the row is a "
                "source, fill in its cells like those of the other sources. Otherwise remove the "
                "row"
            )
            self.account.warnings.append(Ambiguity(question))

    def _report(self, row: SheetRow, detail: str, warning: str, *, agrees: bool) -> None:
        if row not in self.account.row_entries:
            self.account.enter(row, "checked", detail)
        if not agrees:
            self.account.warnings.append(
                f"{row.place}: the sheet's {warning}. mcunc uses the computed value. Check the "
                "sheet's formula and the numbers in the rows"
            )

    def _check_dof(self, row: SheetRow, stated: float, budget: SheetBudget) -> None:
        if any(term.row.heading("dof") for term in budget.terms):
            dof = budget.dof
            agrees = min(dof, stated) > _MANY_DOF or abs(dof - stated) <= 1 + 0.15 * stated
            verb = "agree with" if agrees else "differ from"
            detail = f"{stated:g} degrees of freedom {verb} the computed {dof:.3g}"
            self._report(row, detail, detail, agrees=agrees)

    def _check_estimate(self, row: SheetRow, stated: SheetNumber) -> None:
        if self.interpretation.estimate is None or not math.isfinite(self.interpretation.estimate):
            return
        ratio = converted(1, self.interpretation.unit, stated.unit)
        estimate, negligible = self.interpretation.estimate * ratio, 0.05 * self.whole.u * ratio
        is_rounded = stated.agrees_with(estimate, 0.001) and stated.value * estimate >= 0
        agrees = is_rounded or abs(stated.value - estimate) < negligible
        text = (
            f"is {stated.value:g}, {'and' if agrees else 'but'} the equation gives {estimate:.6g}"
        )
        self._report(row, f"it {text}", f"result {text}", agrees=agrees)

    def _require_one_budget(self) -> None:
        """Report an error if a spreadsheet's table seems to hold several separate budgets.

        That is so if several totals each combine only some of the rows, and no total combines all
        rows.
        """
        named = [result for result in self.totals_of_parts if result.row.is_named_result]
        if self.account.is_confirmed or not named:
            return
        if len(named) > 1:
            self.account.questions.append(
                f"{listed(x.row.title for x in named)} each combine only some of the rows, and "
                "the sheet has no total of all rows. The sheet may therefore hold several "
                "budgets. If it does, put a line of column headings above each budget. If it "
                'holds one budget, rename these totals to "Subtotal"'
            )
        elif not self.account.disagreements:
            self._record_disagreement(named[0], self.whole, list(named[0].row.result_numbers))

    def run(self) -> None:
        """Compare each result in the spreadsheet, such as its total, with the computed value.

        The findings are added to `self.account`. If the total of the whole budget agrees,
        `self.account.is_confirmed` becomes True.
        """
        account, budget = self.account, self.whole  # `budget` is that of the latest total.
        for result in sorted(self.results, key=lambda result: result.kind == "part"):
            row, kind = result.row, result.kind
            last = next(reversed(row.result_numbers.values()), None)
            if kind in ("combined", "part", "expanded", None):
                budget = self._check_total(result)
            if dof := last if kind == "dof" else row.number("dof"):
                self._check_dof(row, dof.value, budget)
            if kind == "combined" and budget is self.whole and (value := row.number("value")):
                self._check_estimate(row, value)
            elif kind == "estimate" and row.numbers:
                self._check_estimate(row, next(iter(row.numbers.values())))
            if row in account.row_entries:
                continue
            if kind in ("k", "estimate") and last:
                account.enter(row, "used", "only to check the sheet's totals")
                continue
            account.enter(row, "left out", "it is not a source, and there is nothing to check")
            text = next(filter(_UNFINISHED.fullmatch, map(row.text, UNCERTAINTY_ROLES)), "")
            if kind is None and text:
                warning = (
                    f"{row.title} is left out, since {quoted(text)} cannot be read as an "
                    "uncertainty"
                )
                question = Ambiguity(f"{warning}. Give a number, or remove the row")
                account.warnings.append(warning if text[0].isdigit() else question)
        self._require_one_budget()
