"""A laboratory's budget sheet as a scenario, with an account of all that the sheet holds."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from mcunc.base import fields, limits
from mcunc.base.errors import NO_BUDGET, InputError, Remark, listed, located, quoted
from mcunc.io.sheets.account import Account
from mcunc.io.sheets.building import modelled, summed
from mcunc.io.sheets.choosing import readings, result_unit
from mcunc.io.sheets.entries import ask_about
from mcunc.io.sheets.interpretation import interpret
from mcunc.io.sheets.model import bind_equations
from mcunc.io.sheets.page.correlations import MENTION, Pair, take_correlations
from mcunc.io.sheets.page.figures import Ambiguity, is_figure
from mcunc.io.sheets.page.layout import Table, as_page, find_tables, require_short
from mcunc.io.sheets.page.rows import Page
from mcunc.io.tables.cells import read_cells
from mcunc.io.tables.text import read_bytes
from mcunc.scenario.ledger import LedgerEntry
from mcunc.scenario.scenario import Scenario

SCOPE = (
    "With no equation only the shapes were tested: this covers distribution assumptions only, "
    'and cannot show non-linearity. For that, give the equation, like --equation "G = V/R".'
)
_MOST_LINES = 2000  # of another worksheet that is searched for correlations


def _name(table: Table, tables: Sequence[Table]) -> str:
    """By which --sheet chooses it."""
    beside = [other for other in tables if other.page is table.page]
    if len(beside) == 1:
        return table.page.name
    is_unique = table.title and sum(other.title == table.title for other in tables) == 1
    return table.title if is_unique else f"{table.page.name} {beside.index(table) + 1}".strip()


def _chosen(pages: Sequence[Page], sheet: str | None) -> Table:
    found = [table for page in pages for table in find_tables(page)]
    if not found:
        raise InputError(
            Remark(
                "has no budget table: it needs a row of headings, with one column of sizes headed "
                'like "Uncertainty", "Half-width" or "Standard uncertainty", and one source in a '
                "row. (Data files go to --data, or to mcunc station.)"
            ).about(NO_BUDGET)
        )
    filled = [table for table in found if table.has_sizes] or found[:1]
    tables = {_name(table, filled): table for table in filled}
    if sheet and any(tables):
        on_page = {name: x for name, x in tables.items() if x.page.name == sheet}
        if sheet in tables or not on_page:
            return tables[fields.choice("sheet", sheet, tables)]
        tables = on_page
    if len(tables) > 1:
        places = (
            f"{quoted(name)} ({x.page.place(x.headings.lines.start)})" for name, x in tables.items()
        )
        raise InputError(f"has several budgets, in {listed(places)}; choose one with --sheet")
    return next(iter(tables.values()))


def _partners(table: Table, account: Account) -> list[Pair]:
    """From the columns "Correlated with" and "r"."""
    pairs = []
    for row in table.sized:
        with account.asking(row.place):
            if partner := row.text("partner"):
                if (r := row.figure("correlation")) is None or not row.names:
                    raise InputError(f'its correlation with {quoted(partner)} needs a column "r"')
                pairs.append(Pair(row.place, (row.names[0], partner), r.value))
    return pairs


def _without_correlations(
    table: Table, pages: Sequence[Page], account: Account
) -> tuple[Table, list[Pair]]:
    names = {name for row in table.sized if not MENTION.search(row.label) for name in row.names}
    headings = {line for row in table.rows for line in row.headings.lines}
    page, pairs, questions = take_correlations(table.page, names, headings)
    if page.lines != table.page.lines:
        tables = find_tables(page) or [table]
        start = table.headings.lines.start
        table = min(tables, key=lambda other: abs(other.headings.lines.start - start))
    others = [other for other in pages if other.name != page.name]
    budgets = [other for other in others if any(x.has_sizes for x in find_tables(other))]
    for other in others:
        place = f"sheet {quoted(other.name)}"
        own: list[Pair] = []
        if other not in budgets and len(other.lines) <= _MOST_LINES:
            _, own, asked = take_correlations(other, names, ())
            if budgets and (own or asked):
                account.warnings.append(f"{place} is taken to hold the correlations of this budget")
            if not (own or asked) and MENTION.search(other.name):
                message = (
                    f"{place} names no two rows of the budget; use the rows' names, or remove it"
                )
                has_numbers = any(is_figure(cell) for cells in other.lines for cell in cells)
                account.warnings.append(Ambiguity(message) if has_numbers else message)
            pairs += [pair._replace(place=f"{place}, {pair.place}") for pair in own]
            questions += [f"{place}, {question}" for question in asked]
        if not own:
            account.others.append(LedgerEntry(place, other.name, "left out", "another worksheet"))
    account.questions += questions
    pairs += _partners(table, account)
    account.others += [
        LedgerEntry(
            x.place, listed(x.names) or "correlation", "used", f"as a correlation, r = {x.r:g}"
        )
        for x in pairs
    ]
    return table, pairs


def _scenario(
    table: Table, pages: Sequence[Page], equations: Sequence[str], omitted: Collection[int] = ()
) -> tuple[Scenario, Account]:
    """Return the scenario without the `omitted` lines, and its account."""
    outer = Account()
    table, pairs = _without_correlations(table, pages, outer)
    left_out = [row for row in table.rows if row.line in omitted]
    table = replace(table, rows=[row for row in table.rows if row.line not in omitted])
    for other in table.passed_over:
        place = other.page.place(other.headings.lines.start)
        outer.others.append(LedgerEntry(place, other.title, "left out", "a second, lesser table"))
        outer.warnings.append(
            Ambiguity(
                f"the table from {place} is not counted; move its sources into the budget, or move "
                "the table to another worksheet or file"
            )
        )
    model = bind_equations(table, equations, outer) if equations else None
    if equations and model is None:
        for row in table.sized:
            ask_about(row, None, outer)
        outer.refuse_if_in_question()
    found = interpret(table, pairs, [model.reading] if model else readings(table))
    account, budget = found.account, found.budget
    account.questions += outer.questions
    account.warnings += outer.warnings
    account.others += outer.others
    account.doubts += [
        f"{quoted(part.title)} ({part.page.place(part.headings.lines.start)}) has headings of its "
        "own, but is added to the rows above; if there are several budgets, give each its own file"
        for part in table.joined
    ]
    for row in left_out:
        account.enter(row, "left out", "it is hidden, and the sheet's total leaves it out")
        account.warnings.append(f"{row.title} is hidden, and is left out as in the sheet's total")
    account.refuse_if_in_question()
    if model:
        scenario = modelled(budget, model)
    else:
        scenario = summed(budget, result_unit(budget.terms, found.reading, table))
    notes = [SCOPE] * (model is None) + account.notes
    return replace(
        scenario, notes=notes, warnings=tuple(account.all_warnings), ledger=tuple(account.ledger)
    ), account


def _following_total(table: Table, pages: Sequence[Page], equations: Sequence[str]) -> Scenario:
    """Return the scenario, with the hidden rows that the sheet's own total counts."""
    hidden = [row.line for row in table.sized if row.is_hidden]
    choices = [[], hidden, *([line] for line in hidden[:6] if len(hidden) > 1)] if hidden else []
    confirmed = []
    for omitted in choices:
        with suppress(InputError):
            scenario, account = _scenario(table, pages, equations, omitted)
            if account.is_confirmed:
                confirmed.append((account.total_misfit, scenario))
    if confirmed:
        return min(confirmed, key=lambda pair: pair[0])[1]
    return _scenario(table, pages, equations)[0]


def read_sheet(path: Path, sheet: str | None = None, equations: Sequence[str] = ()) -> Scenario:
    with located(path):
        content = read_bytes(path, limits.SHEET_BYTES)
        pages = [as_page(cells) for cells in read_cells(content, limits.SHEET_BYTES)]
        table = _chosen(pages, sheet)
        require_short(table)
        return replace(_following_total(table, pages, equations), title=table.title or path.name)
