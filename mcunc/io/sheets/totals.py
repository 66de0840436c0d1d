"""Check a sheet's rows of results against ours, and name the slip that would explain a difference.

A cell may show a total in many forms: as u or U, squared, relative or absolute, for the whole
budget or for a part. A total of the whole budget that agrees confirms the interpretation.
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
    """Return a clause that explains a wrong total, or "" if no slip does, or several would."""
    terms, headings = budget.terms, budget.terms[0].row.headings
    slips = {  # the total that each common slip would give
        "the plain sum of the rows": budget.plain_sum,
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
        **{f"{x:g} times ours": x * budget.u for x in (2, 0.5, 1e-6, 1e-3, 0.01, 100, 1e3, 1e6)},
    }
    scale = computed / (budget.u or math.inf)
    fitting = [x for x in slips if stated.is_close_to(slips[x] * scale, budget.tolerance)]
    is_unique = fitting and all(math.isclose(slips[x], slips[fitting[0]]) for x in fitting)
    return f"; it is {fitting[0]}" if is_unique else ""


def _name_of_total(row: SheetRow) -> str:
    return quoted(row.label) if row.label else "total"


def _our_total(u: float, k: float) -> str:
    return f"our {k * u:.5g}" if k == 1 else f"our {k * u:.5g} (k = {k:.3g})"


@dataclass
class TotalsCheck:
    """Compares the results of one sheet with the budget of its sources, when `run` is called."""

    whole: SheetBudget
    results: Sequence[ResultRow]
    interpretation: Interpretation
    scales: Mapping[int, float]  # as `check_columns` returns them
    account: SheetAccount
    totals_of_parts: list[ResultRow] = field(default_factory=list)  # though named like the whole

    @cached_property
    def _known_estimates(self) -> list[float]:
        """The estimates of the result that the model or the sheet states."""
        stated = [x.row.number("value") for x in self.results if x.kind == "combined"]
        for result in self.results:
            if result.kind == "estimate":
                stated += result.row.result_numbers.values()
        values = [converted(x.value, x.unit, self.interpretation.unit) for x in stated if x]
        return [abs(value) for value in (self.interpretation.estimate, *values) if value]

    def _needs_estimate(self, row: SheetRow, number: SheetNumber) -> bool:
        """Return whether the number is relative where our total is absolute, or the reverse."""
        if self.interpretation.is_relative:
            return bool(number.unit) and number.unit not in RELATIVE
        is_in_our_unit = number.unit == self.interpretation.unit != ""
        return (number.unit in RELATIVE or says_relative(row.label)) and not is_in_our_unit

    def _through_estimates(self, u: float, unit: str) -> list[float]:
        """Return u made absolute, or made relative in `unit`, by each possible estimate."""
        if self.interpretation.is_relative:
            return [u * RELATIVE[self.interpretation.unit] * y for y in self._known_estimates]
        scales = (1, 0.01) if unit in ("", FRACTION) else (RELATIVE.get(unit, 1),)
        return [u / y / scale for y in self._known_estimates for scale in scales]

    def _forms_of_u(self, budget: SheetBudget, row: SheetRow, column: int) -> list[float]:
        """Return the numbers by which a cell may show the budget's u, the likeliest first."""
        unit, u, number = self.interpretation.unit, budget.u, row.result_numbers[column]
        forms = [converted(u, unit, number.unit)]
        if self._needs_estimate(row, number):
            may_be_direct = not unit or not self._known_estimates
            forms = [*self._through_estimates(u, number.unit), *(forms if may_be_direct else ())]
        elif not number.unit and (len(row.result_numbers) > 1 or not row.result_name):
            forms += self._through_estimates(u, number.unit)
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
        """Return the k that the row states, or else that other rows state, or else the usual k."""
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
        """Return our total that a cell agrees with, in words, and their relative difference."""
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
                    return _our_total(u, k), abs(number.value / (k * u or math.inf) - 1)
        is_named_square = re.search(r"^(?!.*root).*(varian|squares)", row.label.lower())
        if is_named_square or row.headings.role(column) == "variance" or not row.result_name:
            for u in forms:
                if number.agrees_with(u * u, 2 * budget.tolerance):
                    return "our variance", abs(number.value / (u * u or math.inf) - 1) / 2
        return None

    def _match_other(self, result: ResultRow, budget: SheetBudget, column: int) -> str | None:
        """Return what else a cell is, in words, that says nothing about the total."""
        row, number = result.row, result.row.result_numbers[column]
        column_sum = sum(abs(cell.value) for cell in budget.column(column))
        is_row_of_sums = row.label.lower() in ("sum", "summe") or len(row.result_numbers) > 1
        may_be_sum = is_row_of_sums or row.headings.role(column) not in UNCERTAINTY_ROLES
        if column_sum and may_be_sum and number.agrees_with(column_sum, 0.01):
            return "the sum of its column"
        is_k = result.kind is None and any(map(number.is_close_to, budget.coverage_factors()))
        return "a coverage factor" if is_k else None

    def _possible_budgets(self, result: ResultRow) -> Iterator[SheetBudget]:
        """Yield the whole budget, and then each part of it that the row may be the total of."""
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
        """Check a row of u or U, and return the budget that it is the total of."""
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
                self._accept(result, budget, agreements, [misfit for _, misfit in totals.values()])
                wrong = [n for n in columns if not matches[n] and role(n) in UNCERTAINTY_ROLES]
                self._reject(result, budget, wrong)
                return budget
        previous = max((x.row.line for x in self.results if x.row.line < row.line), default=-1)
        above = [term for term in whole.terms if previous < term.row.line < row.line]
        part = (result.summed or above) if result.kind == "part" else ()
        self._reject(result, replace(whole, terms=part or whole.terms), columns)
        return whole

    def _accept(
        self, result: ResultRow, budget: SheetBudget, agreements: list[str], misfits: list[float]
    ) -> None:
        """Enter a row that agrees. `misfits` has an entry for each of its cells that is a total."""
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

    def _reject(self, result: ResultRow, budget: SheetBudget, columns: Sequence[int]) -> None:
        """Warn of a result whose numbers in `columns` differ from ours, if we can check them."""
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
            self.account.enter(row, "checked", f"a CMC may be above our {k * u:.5g}")
            return
        detail = f"{stated.value:g} differs from {_our_total(u, k)}"
        detail += _explain_total(budget, stated, k * u)
        self.account.enter(row, "checked", detail)
        self.account.disagreements.append(
            f"{row.place}: the sheet's {_name_of_total(row)} of {detail}"
        )

    def _leave_out(self, row: SheetRow, columns: Sequence[int], *, is_checkable: bool) -> None:
        """Enter a row that is no source and no total, and ask if it may be a source after all."""
        if row in self.account.row_entries or not columns:
            return
        reason = "it is no source, nor a number that we can derive"
        self.account.enter(
            row, "left out", reason if is_checkable else "its check needs the result's value"
        )
        sizes = [
            row.result_numbers[n] for n in columns if row.headings.role(n) in UNCERTAINTY_ROLES
        ]
        # Below a total, a much larger number is the estimate. In a second table it is a source.
        largest = math.inf if row.is_outside else 10 * self.whole.u
        if not row.is_named_result and any(0 < abs(x.value) < largest for x in sizes):
            question = (
                f"{row.title} is not counted, but may be a source; fill in its row as the others "
                "are, or remove it"
            )
            self.account.warnings.append(Ambiguity(question))

    def _report(self, row: SheetRow, detail: str, warning: str, *, agrees: bool) -> None:
        if row not in self.account.row_entries:
            self.account.enter(row, "checked", detail)
        if not agrees:
            self.account.warnings.append(f"{row.place}: the sheet's {warning}")

    def _check_dof(self, row: SheetRow, stated: float, budget: SheetBudget) -> None:
        if any(term.row.heading("dof") for term in budget.terms):
            dof = budget.dof
            agrees = min(dof, stated) > _MANY_DOF or abs(dof - stated) <= 1 + 0.15 * stated
            verb = "agree with" if agrees else "differ from"
            detail = f"{stated:g} degrees of freedom {verb} our {dof:.3g}"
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
        """Refuse totals that each cover their own rows, with none for all: these are budgets."""
        named = [result for result in self.totals_of_parts if result.row.is_named_result]
        if self.account.is_confirmed or not named:
            return
        if len(named) > 1:
            self.account.questions.append(
                f"{listed(x.row.title for x in named)} each total their own rows, and nothing "
                "totals them all, as if there were several budgets; give each headings of its "
                'own, or call them "Subtotal"'
            )
        elif not self.account.disagreements:
            self._reject(named[0], self.whole, list(named[0].row.result_numbers))

    def run(self) -> None:
        """Enter each result in `account`. A total that agrees sets `account.is_confirmed`."""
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
            account.enter(row, "left out", "it is no source, and there is nothing to check")
            text = next(filter(_UNFINISHED.fullmatch, map(row.text, UNCERTAINTY_ROLES)), "")
            if kind is None and text:
                warning = f"{row.title} is left out, since {quoted(text)} is no size"
                question = Ambiguity(f"{warning}; give one, or remove the row")
                account.warnings.append(warning if text[0].isdigit() else question)
        self._require_one_budget()
