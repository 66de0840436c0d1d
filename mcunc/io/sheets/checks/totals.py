"""Check a sheet's rows of results against ours, and say what would explain a difference."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from mcunc.base.errors import listed, quoted
from mcunc.io.sheets.account import Account, sentence
from mcunc.io.sheets.checks.budget import Budget
from mcunc.io.sheets.checks.forms import slip_of_total
from mcunc.io.sheets.checks.results import Result
from mcunc.io.sheets.checks.showing import Showing
from mcunc.io.sheets.page.figures import Ambiguity, Figure, unit_ratio
from mcunc.io.sheets.page.headings import SIZING
from mcunc.io.sheets.page.rows import Row
from mcunc.io.sheets.terms.spreads import evaluation_type

_MANY_DOF = 50  # above which k hardly changes, and sheets write anything
_UNFINISHED = re.compile(r"tb[dc]|todo|\?+|#.*|[0-9]*[.,]?[0-9]+[^-/.:]*", re.IGNORECASE)


def _called(row: Row) -> str:
    return quoted(row.label) if row.label else "total"


def _is_firm(row: Row) -> bool:
    return row.naming is not None and row.naming.is_firm


@dataclass
class _Checker:
    showing: Showing
    account: Account
    partial: list[Result] = field(default_factory=list)  # totals that agree for a part alone

    def _budgets(self, result: Result) -> Iterator[Budget]:
        """What it may be the total of."""
        whole, results = self.showing.whole, self.showing.results
        yield whole
        is_only_total = sum(other.kind == "combined" for other in results) == 1
        if result.kind == "combined" and _is_firm(result.row) and is_only_total:
            return
        groups = [result.group]
        if kind := re.search(r"\bTYPE? ?([AB])\b", result.row.label.upper()):
            groups.append([x for x in whole.terms if evaluation_type(x.row) == kind[1]])
        if result.kind in ("expanded", None):
            groups += [x.group for x in results[::-1] if x.row.line < result.row.line]
        yield from map(whole.of, filter(None, groups))

    def check_total(self, result: Result) -> Budget:
        """Gives the budget that it was found to be of."""
        row, whole = result.row, self.showing.whole
        columns = [n for n in row.results if row.headings.role(n) != "share"]
        for budget in self._budgets(result):
            totals = {n: self.showing.as_total(result, budget, n) for n in columns}
            found = {n: x or self.showing.as_other(result, budget, n) for n, x in totals.items()}
            if agreeing := {n: ours for n, ours in found.items() if ours}:
                self._accept(result, budget, agreeing, is_total=any(totals.values()))
                wrong = [n for n in columns if not found[n] and row.headings.role(n) in SIZING]
                self._reject(result, budget, wrong)
                return budget
        lines = [x.row.line for x in self.showing.results if x.row.line < row.line]
        above = [x for x in whole.terms if max(lines, default=-1) < x.row.line < row.line]
        part = (result.group or above) if result.kind == "part" else ()
        self._reject(result, whole.of(part) if part else whole, columns)
        return whole

    def _accept(
        self, result: Result, budget: Budget, agreeing: dict[int, str], *, is_total: bool
    ) -> None:
        row, account = result.row, self.account
        is_whole = len(budget.terms) == len(self.showing.whole.terms)
        said = [f"{row.results[n].value:g} agrees with {ours}" for n, ours in agreeing.items()]
        lines = "" if is_whole else f" for {listed((x.row.place for x in budget.terms), most=6)}"
        account.enter(row, "checked", "; ".join(said) + lines)
        if is_total and is_whole and result.kind in ("combined", "expanded"):
            account.notes.append(sentence(f"the sheet's {_called(row)} of {said[0]}"))
            # A row that is a result only by its arithmetic cannot vouch for that.
            account.is_confirmed |= row not in account.doubtful_rows
            for n in agreeing:
                for u in self.showing.forms(budget, row, n):
                    for k in (1, *self.showing.factors(row, budget)):
                        misfit = abs(row.results[n].value / (k * u or math.inf) - 1)
                        account.total_misfit = min(account.total_misfit, misfit)
        elif is_total and result.kind == "combined":
            self.partial.append(result)

    def _reject(self, result: Result, budget: Budget, columns: Sequence[int]) -> None:
        row, showing = result.row, self.showing
        checkable = [
            n
            for n in columns
            if showing.known_estimates
            or n in showing.scales
            or not showing.needs_estimate(row, row.results[n])
        ]
        is_plain = row.naming is not None and not row.naming.is_passing
        if not checkable or result.kind is None or (row.is_apart and not is_plain):
            self._leave_out(result, columns, checkable)
            return
        sized = [n for n in checkable if row.headings.role(n) in SIZING] or checkable
        figure = row.results[sized[-1]]
        k = showing.factors(row, budget)[0] if result.kind == "expanded" else 1.0
        ours = k * showing.forms(budget, row, sized[-1])[0]
        if not showing.known_estimates and showing.needs_estimate(row, figure):
            ours = k * budget.u * showing.scales[sized[-1]]
        if "cmc" in row.label.lower() and figure.value > ours:
            self.account.enter(row, "checked", f"a CMC may be above our {ours:.5g}")
            return
        said = f"{figure.value:g} differs from our {ours:.5g}" + f" (k = {k:.3g})" * (k != 1)
        said += slip_of_total(budget, figure, ours)
        self.account.enter(row, "checked", said)
        self.account.disagreements.append(f"{row.place}: the sheet's {_called(row)} of {said}")

    def _leave_out(self, result: Result, columns: Sequence[int], checkable: Sequence[int]) -> None:
        row, account = result.row, self.account
        if row in account.rows or not columns:
            return
        reason = "it is no source, nor a figure that we can derive"
        account.enter(
            row, "left out", reason if checkable else "its check needs the result's value"
        )
        is_plain = row.naming is not None and not row.naming.is_passing
        sizes = [row.results[n].value for n in columns if row.headings.role(n) in SIZING]
        is_small = any(0 < abs(x) < 10 * self.showing.whole.u for x in sizes)
        if is_small and not is_plain:
            account.warnings.append(
                Ambiguity(
                    f"{row.title} is not counted, but may be a source; fill in its row as the "
                    "others are, or remove it"
                )
            )

    def check_dof(self, row: Row, stated: Figure, budget: Budget) -> None:
        if not any(term.row.heading("dof") for term in budget.terms):
            return
        ours, theirs = budget.dof, stated.value
        agrees = min(ours, theirs) > _MANY_DOF or abs(ours - theirs) <= 1 + 0.15 * theirs
        verb = "agree with" if agrees else "differ from"
        said = f"{theirs:g} degrees of freedom {verb} our {ours:.3g}"
        if row not in self.account.rows:
            self.account.enter(row, "checked", said)
        if not agrees:
            self.account.warnings.append(f"{row.place}: the sheet's {said}")

    def check_estimate(self, row: Row, stated: Figure) -> None:
        reading = self.showing.reading
        if reading.estimate is None or not math.isfinite(reading.estimate):
            return
        ratio = unit_ratio(reading.unit, stated.unit) or 1
        ours, negligible = reading.estimate * ratio, 0.05 * self.showing.whole.u * ratio
        is_shown = stated.shows(ours, 0.001) and stated.value * ours >= 0
        agrees = is_shown or abs(stated.value - ours) < negligible
        said = f"is {stated.value:g}, {'and' if agrees else 'but'} the equation gives {ours:.6g}"
        if row not in self.account.rows:
            self.account.enter(row, "checked", f"it {said}")
        if not agrees:
            self.account.warnings.append(f"{row.place}: the sheet's result {said}")

    def require_one_budget(self) -> None:
        """Totals that each cover their own rows, with none for all, are of several budgets."""
        named = [x for x in self.partial if x.row.naming and not x.row.naming.is_passing]
        if self.account.is_confirmed or not named:
            return
        if len(named) > 1:
            self.account.questions.append(
                f"{listed(x.row.title for x in named)} each total their own rows, and nothing "
                "totals them all, as if there were several budgets; give each headings of its "
                'own, or call them "Subtotal"'
            )
        elif not self.account.disagreements:
            self._reject(named[0], self.showing.whole, list(named[0].row.results))


def check_results(showing: Showing, account: Account) -> None:
    checker, above = _Checker(showing, account), showing.whole
    for result in sorted(showing.results, key=lambda result: result.kind == "part"):
        row, kind = result.row, result.kind
        last = next(reversed(row.results.values()), None)
        if kind in ("combined", "part", "expanded", None):
            above = checker.check_total(result)
        if dof := last if kind == "dof" else row.readable("dof"):
            checker.check_dof(row, dof, above)
        if kind == "combined" and above is showing.whole and (value := row.readable("value")):
            checker.check_estimate(row, value)
        elif kind == "estimate" and row.figures:
            checker.check_estimate(row, next(iter(row.figures.values())))
        if row not in account.rows and kind in ("k", "estimate") and last:
            account.enter(row, "used", "only to check the sheet's totals")
        elif row not in account.rows:
            account.enter(row, "left out", "it is no source, and there is nothing to check")
            if kind is None and (
                size := next(filter(_UNFINISHED.fullmatch, map(row.text, SIZING)), "")
            ):
                message = f"{row.title} is left out, since {quoted(size)} is no size"
                account.warnings.append(
                    message
                    if size[0].isdigit()
                    else Ambiguity(f"{message}; give one, or remove the row")
                )
    checker.require_one_budget()
