"""Read an uncertainty budget from a spreadsheet or text table, so that mcunc can evaluate it.

The cells can often be interpreted in several ways. mcunc tries these, and takes the one that reads
every cell and best reproduces the sheet's own calculated numbers, such as its total.
"""

import math
import re
import shlex
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from mcunc.base import fields, limits
from mcunc.base.errors import (
    NO_BUDGET,
    InputError,
    Remark,
    Remedy,
    listed,
    located,
    quoted,
    topic_of,
    unknown,
)
from mcunc.io.paths import dropped_folder
from mcunc.io.sheets.account import Ambiguity, SheetAccount, sentence
from mcunc.io.sheets.classification import ClassifiedRows, classify_rows
from mcunc.io.sheets.columns import check_columns
from mcunc.io.sheets.correlations import StatedCorrelation, correlate_rows, take_correlations
from mcunc.io.sheets.divisors import (
    NO_DISTRIBUTION,
    divisor_conflict,
    stated_distribution,
    stated_divisor,
    stated_dof,
)
from mcunc.io.sheets.layout import (
    BudgetTable,
    SheetPage,
    SheetRow,
    as_page,
    find_tables,
)
from mcunc.io.sheets.models import (
    as_source,
    bind_equations,
    interpretations_as_sum,
    needs_equation,
    question_sum,
    scenario_of_model,
    scenario_of_sum,
)
from mcunc.io.sheets.terms import (
    BudgetTerm,
    Interpretation,
    SheetBudget,
    read_term,
)
from mcunc.io.sheets.totals import TotalsCheck
from mcunc.io.sheets.vocabulary import (
    CORRELATION_SYMBOL,
    OPEN_USE,
    UNCERTAINTY_ROLES,
    SheetNumber,
    advised,
    evident_uses,
    holds_number,
    is_section_or_remark,
    result_name,
)
from mcunc.io.tables.cells import read_cells, show_rows
from mcunc.io.tables.numerals import is_number
from mcunc.io.tables.text import read_bytes
from mcunc.model.scenario.records import Data
from mcunc.model.scenario.scenario import Scenario

_SCOPE_OF_A_SUM = sentence(
    needs_equation(
        "The sheet has no equation, so mcunc takes the model to be a linear sum of the rows. The "
        "comparison with Monte Carlo therefore covers distribution assumptions only, and cannot "
        "show non-linearity",
        "to test non-linearity too, ",
    )
)
# The keys of `Data` that describe a budget sheet, and their flags.
LAYOUT_FLAGS = {key: f"--{key}" for key in ("sheet", "separator", "heading", "decimal")} | {
    "columns": "--column",
    "units": "--unit",
}
_SUGGESTED_FLAG = re.compile(r"[Gg]ive --(column|decimal|sheet) ('.*'|\S+) ")  # in a question
# A question names these columns, but only the user can tell what they hold.
_OPEN_COLUMNS = re.compile(r"(?:add the option --column \w+=|what is in columns? )([0-9, and]+)")
_MOST_CHOICES, _MOST_RESULTS = 12, 100
_MOST_SINGLE_HIDDEN_ROWS = 6
_NEGLIGIBLE = re.compile(r"negligible|vernachl\w+|insignificant|not (applicable|significant)|nil")
_USUAL_SOURCE = re.compile(
    r"[ck]alibr|[cz]ertifi|drift|repeatab|resolution|offset|linearit|cosine|tilt|stabilit|noise"
    r"|response|soiling",
    re.IGNORECASE,
)


def read_sheet(path: Path, equations: Sequence[str], layout: Data) -> Scenario:
    """Read the uncertainty budget in a text file or workbook, and return its model and inputs.

    `equations` are the measurement model, like ["G = V/R"]. If there are none, the model is the sum
    of the rows' errors, each times its sensitivity coefficient. `layout` holds the user's options
    for reading the file, such as the worksheet. Raise InputError if anything is unreadable or
    ambiguous.
    """
    with located(path):
        content = read_bytes(path, limits.SHEET_BYTES)
        pages = [
            as_page(x, layout) for x in read_cells(content, limits.SHEET_BYTES, layout.separator)
        ]
        page = next((page for page in pages if page.name == layout.sheet), pages[0])
        if any("u_gum" in cells for cells in page.lines[:1]):
            raise InputError(
                "this file is a table of mcunc's results, not a budget sheet. To repeat the "
                "calculation, open the original budget, or a result that was saved as JSON or "
                "netCDF. Those two formats include the model and its inputs"
            )
        try:
            table = _choose_table(pages, page)
            page = table.page
            return replace(
                _convert_with_hidden_rows(table, pages, equations), title=table.subject or path.name
            )
        except InputError as error:
            wide = _message_for_budget_per_row(page)
            if dropped_folder():  # The page shows the rows itself, and has no flags.
                raise (InputError(Remark(wide).about(topic_of(error))) if wide else error) from None
            message = _with_rows_and_command(wide or str(error), path, page, equations)
            raise InputError(Remark(message).about(topic_of(error))) from None


def _is_root_sum(numbers: Sequence[SheetNumber]) -> bool:
    """Return whether the last number is the root sum of squares of the others."""
    return numbers[-1].is_close_to(math.hypot(*(x.value for x in numbers[:-1])), 0.005)


def _message_for_budget_per_row(page: SheetPage) -> str:
    """Return an error message if the table seems to have a whole budget in each row, or else "".

    The sign of such a table is a column that is the root sum of squares of the columns before it.
    """
    parsed = (
        [page.notation.try_read(x) or SheetNumber(math.nan) for x in cells[:30]]
        for cells in page.lines[:500]
    )
    rows = [row for row in parsed if sum(not math.isnan(x.value) for x in row) > 2]
    for first, last in combinations(range(min(map(len, rows)) if len(rows) > 1 else 0), 2):
        groups = [row[first : last + 1] for row in rows]
        is_telling = any(x[-1].value > 1.05 * max(abs(y.value) for y in x[:-1]) for x in groups)
        if last - first > 1 and is_telling and all(map(_is_root_sum, groups)) and not page.stated:
            parts = [str(n + 1) for n in range(first, last)]
            problem = (
                f"each row seems to be a budget of its own, since {page.place_of_column(last)} "
                "is the root sum of squares of the columns before it. A budget sheet needs one "
                "source in each row, so copy the row that you want into a column"
            )
            action = "if the rows really are the sources of one result"
            answer = [("columns", f"u={last + 1}"), *(("columns", f"remark={n}") for n in parts)]
            return advised(
                problem,
                f"{action}, use --column u={last + 1} for their standard uncertainties, and "
                f"--column remark={','.join(parts)} to leave out the other columns",
                Remedy(f"{action}, say so", "columns", value=answer),
            )
    return ""


def _with_rows_and_command(
    message: str, path: Path, page: SheetPage, equations: Sequence[str]
) -> str:
    """Return an error `message` about a budget sheet, followed by the sheet's first rows.

    If the message suggests flags such as --column, also append a complete `mcunc run` command with
    those flags. The command has a placeholder where only the user knows the value.
    """
    stated = {key: getattr(page.layout, key) for key in LAYOUT_FLAGS}
    stated |= {key: dict(stated[key] or {}) for key in ("columns", "units")}
    numbers = re.findall("[0-9]+", " ".join(_OPEN_COLUMNS.findall(message)))
    flags = _SUGGESTED_FLAG.findall(message) + [("column", f"{OPEN_USE}={n}") for n in numbers]
    suggested, open_columns = dict.fromkeys(flags), []
    for key, text in suggested:
        use, _, column = text.partition("=")
        if key != "column":
            stated[key] = "MARK" if key == "decimal" else text.strip("'")
            continue
        line = page.lines[page.stated.lines.start] if page.stated and page.stated.lines else []
        names = (column, "".join(line[int(column) - 1 : int(column)]).lower())
        stated["columns"] = {k: x for k, x in stated["columns"].items() if x.lower() not in names}
        if use == OPEN_USE:
            open_columns += ["--column", text]
        else:
            stated["columns"][use] = ",".join(filter(None, (stated["columns"].get(use), column)))
    words = ["mcunc", "run", str(path), *(x for text in equations for x in ("--equation", text))]
    for key, given in stated.items():
        texts = [f"{x}={y}" for x, y in given.items()] if isinstance(given, dict) else [given]
        words += [x for text in texts if text for x in (LAYOUT_FLAGS[key], text)]
    rows = [(page.place(n), cells) for n, cells in enumerate(page.lines) if cells][:6]
    blanks = [f"each {OPEN_USE} by the word for what that column holds"] if open_columns else []
    if stated["decimal"] == "MARK":
        blanks.append("MARK by the decimal mark")
    lead = f"Replace {', and '.join(blanks)}, and run" if blanks else "If that is right, run"
    command = f"\n{lead}:\n  {shlex.join(words + open_columns)}" if suggested else ""
    return f"{message.strip()}\n{show_rows(dict(rows))}{command}"


def _name_of_table(table: BudgetTable, tables: Sequence[BudgetTable]) -> str:
    """Return the name by which a user can choose `table` with the option --sheet.

    `tables` are all the budget tables in the file. The name is that of the worksheet, if the
    worksheet has no other table.
    """
    on_its_page = [other for other in tables if other.page is table.page]
    if len(on_its_page) == 1:
        return table.page.name
    if table.title and sum(other.title == table.title for other in tables) == 1:
        return table.title
    return f"{table.page.name} {on_its_page.index(table) + 1}".strip()


def _missing_column_error(page: SheetPage) -> InputError:
    """Return the error for a --column or --unit option
    that names a column which the sheet lacks.
    """
    lines, layout = page.lines[:200], page.layout
    headings = max((x for x in lines if not any(map(holds_number, x))), key=len, default=[])
    known = {*map(str.lower, headings), *(str(n + 1) for n in range(max(map(len, lines))))}
    for text in (*(layout.columns or {}).values(), *(layout.units or {})):
        for name in [] if text.lower() in known else text.split(","):
            if name.strip().lower() not in known:
                return unknown("column", name, filter(None, headings))
    return InputError(
        advised(
            "a column that you named is not among the sheet's headings",
            "name each column by its heading, or by its number counting from 1. If the headings "
            "were not found, give their line number with --heading",
            Remedy("name each column by its heading or by its number from 1", "columns"),
            Remedy("state the line of the headings", "heading"),
        )
    )


def _unknown_headings_error(page: SheetPage) -> InputError:
    """Return the error for a sheet whose column headings mcunc does not recognise.

    The message suggests --column flags for the columns whose purpose the numbers reveal.
    """
    uses = evident_uses([cells[:_MOST_CHOICES] for cells in page.lines[:200]], page.notation)
    problem = (
        "the file has no budget table that mcunc recognises. A budget needs one source of "
        'uncertainty in each row, and a column heading like "Uncertainty" or "Half-width"'
    )
    parts = [f"{problem}."]
    if not uses:
        parts.append(
            "If the columns were not split correctly, use --separator to state the character "
            "between them."
        )
    evident = [("columns", f"{use}={n + 1}") for n, use in uses.items() if use != OPEN_USE]
    remedies = (
        [Remedy("its headings and numbers suggest", "columns", like=[evident])] if evident else []
    )
    remedies.append(Remedy("say what each column is", "columns"))
    if evident:
        flags = " and ".join(f"give --column {text}" for _, text in evident)
        parts.append(f"The headings and numbers suggest that you {flags} to read this table.")
    may_be_data = "uncertainty" not in uses.values()
    if unclear := [str(n + 1) for n, use in uses.items() if use == OPEN_USE]:
        first = unclear[0]
        if not may_be_data:
            examples = f"sensitivity coefficients, add the option --column sensitivity={first}"
        elif "divisor" in uses.values():
            examples = (
                "uncertainties that must still be divided by the divisors, add the option "
                f"--column uncertainty={first}"
            )
        else:
            examples = (
                f"standard uncertainties, add the option --column u={first}. For expanded "
                f"uncertainties with a coverage factor of two, use --column expanded={first}"
            )
        parts.append(
            f"mcunc cannot tell what is in column{'s' if unclear[1:] else ''} "
            f"{listed(unclear, most=_MOST_CHOICES)}. If column {first} holds {examples}. To ignore "
            f"the column, use --column remark={first}."
        )
    if may_be_data:
        parts.append(
            "If the file holds measured data and not a budget, pass the file to --data or to the "
            "command mcunc station."
        )
    message = Remark(" ".join(parts)).asking(f"{problem}.", *remedies)
    return InputError(message.about(NO_BUDGET) if may_be_data else message)


def _choose_table(pages: Sequence[SheetPage], page: SheetPage) -> BudgetTable:
    """Return the one budget table to read from a file's worksheets, `pages`.

    Raise InputError if the file has no table, or if it has several and the user has not chosen one
    with --sheet.
    """
    # If no table is found, the error message describes the worksheet `page`.
    layout, all_tables = page.layout, [table for x in pages for table in find_tables(x)]
    if layout.columns or layout.units or layout.heading:
        all_tables = [table for table in all_tables if table.page.stated]
        if not all_tables:
            raise _missing_column_error(page)
    all_tables = [
        x for x in all_tables if not x.page.stated or x.headings.columns.keys() & UNCERTAINTY_ROLES
    ]
    if not all_tables:
        raise _unknown_headings_error(page)
    filled = [table for table in all_tables if table.has_sizes] or all_tables[:1]
    tables = {_name_of_table(table, filled): table for table in filled}
    if layout.sheet and any(tables):
        on_page = {name: x for name, x in tables.items() if layout.sheet in (name, x.page.name)}
        name = "" if on_page else fields.choice("sheet", layout.sheet, tables)
        tables = on_page or {name: tables[name]}
    (name, table), *others = tables.items()
    if others:
        places = listed(f"{quoted(name)} ({table.place})" for name, table in tables.items())
        raise InputError(
            advised(
                f"the file has several budgets, in {places}",
                f"choose one. For example, give --sheet '{name}' for the first",
                Remedy("choose one", "sheet", like=list(tables)[:_MOST_CHOICES]),
            )
        )
    if not table.headings.texts or len(table.likely_sources) > limits.INPUTS + _MOST_RESULTS:
        raise InputError(
            f"the table is too long, because a budget is limited to {limits.INPUTS} rows. Remove "
            "or combine some rows"
        )
    return table


def _convert_with_hidden_rows(
    table: BudgetTable, pages: Sequence[SheetPage], equations: Sequence[str]
) -> Scenario:
    """Return the measurement model and inputs of a budget `table` that may have hidden rows.

    A hidden spreadsheet row may or may not belong to the budget. Hidden rows are left out only if
    that best reproduces the total written in the sheet.
    """
    confirmed = []
    if hidden := [row.line for row in table.likely_sources if row.is_hidden]:
        single_rows = ((line,) for line in hidden[:_MOST_SINGLE_HIDDEN_ROWS])
        for omitted in dict.fromkeys([(), tuple(hidden), *single_rows]):
            with suppress(InputError):
                scenario, account = _convert(table, pages, equations, omitted)
                if account.is_confirmed:
                    confirmed.append((account.total_misfit, scenario))
    if confirmed:
        return min(confirmed, key=lambda pair: pair[0])[1]
    return _convert(table, pages, equations)[0]


def _convert(
    table: BudgetTable,
    pages: Sequence[SheetPage],
    equations: Sequence[str],
    omitted: Collection[int] = (),
) -> tuple[Scenario, SheetAccount]:
    """Return the measurement model and inputs of a budget `table`, with notes on how it was read.

    `omitted` lists the line indices of hidden rows to ignore. Raise InputError if anything is
    unreadable or ambiguous.
    """
    common = SheetAccount()  # of what holds under every interpretation
    page, (table, correlations) = table.page, take_correlations(table, pages, common)
    hidden_rows = [row for row in table.rows if row.line in omitted]
    table = replace(table, rows=[row for row in table.rows if row.line not in omitted])
    model = bind_equations(table, equations, common) if equations else None
    if equations and model is None:
        for row in table.likely_sources:
            _ask_about_cells(row, common)
        common.refuse_open_questions()
    options = [model.interpretation] if model else interpretations_as_sum(table)
    interpretation, budget, account = _best_attempt(table, correlations, options)
    account.questions += common.questions
    account.warnings += common.warnings
    account.other_entries += common.other_entries
    account.assumptions += [
        f"{quoted(other.title)} ({other.place}) has headings of its own, but mcunc counts its "
        "rows as part of the budget above. If these rows are a separate budget, move them to "
        "another file"
        for other in table.joined_tables
    ]
    for row in hidden_rows:
        account.enter(row, "left out", "it is hidden, and the sheet's total leaves it out")
        account.warnings.append(
            f"{row.title} is hidden, and is left out because the sheet's own total does not "
            "include this row. If the row should count, unhide it and correct the total"
        )
    account.refuse_open_questions()
    report_fields = account.take_heading(table)
    account.enter_the_rest(page, table.heading_lines)
    return replace(
        scenario_of_model(budget, model)
        if model
        else scenario_of_sum(budget, interpretation, table),
        notes=account.notes if model else [_SCOPE_OF_A_SUM, *account.notes],
        warnings=account.all_warnings,
        ledger=account.ledger,
        fields=report_fields,
    ), account


class _SheetAttempt(NamedTuple):
    """The budget and the messages from one attempt to interpret a spreadsheet."""

    interpretation: Interpretation
    budget: SheetBudget
    account: SheetAccount

    @property
    def faults(self) -> float:
        """The number of cells in the spreadsheet that differ from the values that mcunc computes.

        It is infinite if this attempt could not read the sheet.
        """
        return math.inf if self.account.questions else len(self.account.disagreements)


def _best_attempt(
    table: BudgetTable,
    correlations: Sequence[StatedCorrelation],
    interpretations: Sequence[Interpretation],
) -> _SheetAttempt:
    """Read a budget `table` in several ways, and return the attempt that fits the sheet best.

    The best attempt has the fewest differences from the sheet's own calculated numbers, such as its
    total. The given `interpretations` are tried first. Then each doubtful decision, such as
    half-width or full width, is reversed in turn.
    """
    attempt = partial(_attempt, table, correlations)
    best = attempt(interpretations[0])
    for interpretation in interpretations[1:]:
        if best.faults:
            best = min(best, attempt(interpretation), key=lambda outcome: outcome.faults)
    usual, places = best, {row.place for row in table.rows}
    for choice in list(dict.fromkeys(usual.account.open_choices))[:_MOST_CHOICES]:
        if best.faults:
            other = attempt(replace(usual.interpretation, choice=choice))
            # A choice that is a row's place turns a source into a result, or a result into a
            # source. Only a total that agrees can justify that.
            if other.faults < best.faults and (other.account.is_confirmed or choice not in places):
                best = other
    return best


def _attempt(
    table: BudgetTable, stated: Sequence[StatedCorrelation], interpretation: Interpretation
) -> _SheetAttempt:
    """Read a budget `table` in one possible way, and check the totals and other results in it.

    `interpretation` says which way, for example with all uncertainties taken as relative. `stated`
    are the sheet's correlations. The returned object holds the budget and any error messages.
    """
    account = SheetAccount(has_total=any(row.is_named_result for row in table.rows))
    likely_correlations = correlate_rows(stated, table.likely_sources, SheetAccount())
    rows = classify_rows(table, interpretation, likely_correlations, account)
    for row in rows.unreadable:
        if _is_negligible(row):
            rows.without_size.append(row)
        elif not _ask_about_cells(row, account):
            with account.asking(row.place):
                read_term(row, interpretation)
    uncorrelated = SheetBudget(rows.sources)
    for term in rows.sources:
        _enter_source(term, interpretation, account)
        _question_source(term, uncorrelated, account)
    for row in rows.without_size:
        _enter_row_without_size(row, rows, interpretation, account)
    source_rows = [*(term.row for term in rows.sources), *rows.unreadable]
    budget = SheetBudget(rows.sources, correlate_rows(stated, source_rows, account))
    if not rows.sources and not account.questions:
        account.questions.append(
            "the table has headings, but no row with an uncertainty under them. Add one row for "
            "each source of uncertainty"
        )
    # If a sensitivity is not finite, the evaluation of the scenario says why.
    if math.isfinite(budget.sum_of_squares):
        scales = check_columns(budget, source_rows, interpretation, account)
        if rows.sources:
            TotalsCheck(budget, rows.results, interpretation, scales, account).run()
        if rows.sources and not interpretation.output:
            question_sum(rows.sources, interpretation, account)
    return _SheetAttempt(interpretation, budget, account)


# Sources


def _require_whole_cells(row: SheetRow) -> None:
    """Raise InputError if a CSV row seems to have a number like 1,5 split into two cells."""
    surplus = row.page.lines[row.line][len(row.headings.texts) :]
    ends_in_number = surplus and all(surplus) and is_number(surplus[-1])
    if row.page.is_comma_separated and ends_in_number and not result_name(row.cells[-2]):
        raise InputError(
            "this row has more cells than the heading line. If the numbers have decimal commas, "
            "like 1,5, save the sheet with semicolons between the columns"
        )


def _ask_about_cells(row: SheetRow, account: SheetAccount) -> bool:
    """Add an error message to `account` for each unreadable cell in a budget's `row`.

    Return True if there was such a cell.
    """
    earlier_questions = len(account.questions)
    size_role = next(filter(row.text, UNCERTAINTY_ROLES), "size")
    readers: list[Callable[[SheetRow], object]] = [
        *(partial(SheetRow.read, role=role) for role in (size_role, "sensitivity", "value")),
        *(stated_divisor, stated_distribution, stated_dof, _require_whole_cells),
    ]
    for read in readers:
        with account.asking(row.place):
            read(row)
    return len(account.questions) > earlier_questions


def _enter_source(term: BudgetTerm, interpretation: Interpretation, account: SheetAccount) -> None:
    """Describe for the user's report how one source of uncertainty, `term`, was read from a sheet.

    An example is "normal, 1.2 / 2, u = 0.6, c = 1". The description is stored in `account`,
    together with an error message if the source is invalid.
    """
    row, stated, quantity = term.row, term.stated, interpretation.inputs.get(term.row)
    distribution = stated.distribution
    with account.asking(row.place):
        _require_whole_cells(row)
        distribution = as_source(term).shown_distribution
        if interpretation.output and quantity is None:
            raise InputError(
                f"{quoted(row.names[-1] if row.names else stated.size)} belongs to no input of "
                'the equation. In a column headed "Symbol", write the name of the input that this '
                "row describes. If the equation lacks that input, add it to the equation"
            )
        is_exponential_input = interpretation.output and stated.distribution == "exponential"
        if is_exponential_input and not math.isclose(term.u, term.value):
            raise InputError(
                "the standard uncertainty of an exponential input equals its value, but this "
                "row gives two different numbers. Make them the same"
            )
    symbol = f"u of {quantity.name}" if quantity else "u"
    u = f"{term.u:.4g} {term.unit}".strip()
    detail = f"{distribution}, {stated.size} / {stated.divisor:.4g}, {symbol} = {u}"
    account.enter(row, "source", "; ".join([f"{detail}, c = {term.sensitivity:.5g}", *term.steps]))


def _question_divisor(term: BudgetTerm, budget: SheetBudget, account: SheetAccount) -> None:
    """Tell the user if the divisor in a budget's row contradicts the text in that row.

    An example is a divisor of 1 beside the remark "k = 2". `term` describes the row. The warning or
    error message is added to `account`.
    """
    row, stated = term.row, term.stated
    if conflict := divisor_conflict(row, stated):
        # A heading that other rows obey is a default, which a row that states its u may overrule.
        divisors = (other.stated.divisor for other in budget.terms)
        is_exception = (
            conflict.words == row.heading("size")
            and (row.number("standard") or row.number("contribution"))
            and any(math.isclose(divisor, conflict.divisor, rel_tol=0.05) for divisor in divisors)
        )
        matters = budget.is_changed_by(term, term.contribution * stated.divisor / conflict.divisor)
        messages = account.conflicts if matters and not is_exception else account.warnings
        messages.append(conflict.message)


def _question_source(term: BudgetTerm, budget: SheetBudget, account: SheetAccount) -> None:
    """Add to `account` any warnings and errors about one source of uncertainty in a sheet, `term`.

    They concern, for example, an unknown distribution, a hidden row or an empty uncertainty cell.
    """
    row, stated = term.row, term.stated
    changes = [budget.is_changed_by(term, other) for other in term.other_contributions]
    if changes and not any(changes) and stated.size.value:
        # No interpretation changes u, so an ambiguity is only a warning.
        account.assumptions += map(Remark, term.assumptions)  # which is no Ambiguity
    elif term.size or stated.size.value:
        account.assumptions += term.assumptions
    _question_divisor(term, budget, account)
    is_unknown = not (
        stated_distribution(row) or NO_DISTRIBUTION.fullmatch(row.text("distribution"))
    )
    if is_unknown and stated.distribution == "normal":  # Any other follows from the divisor.
        account.warnings.append(
            f"{row.title}: the distribution {quoted(row.text('distribution'))} is not known, and "
            'is taken as normal. If that is wrong, write a name like "rectangular" or "triangular"'
        )
    is_named_r = CORRELATION_SYMBOL.fullmatch(row.label) and not row.text("value")
    has_word = re.search(r"\b[ck]o(rrelation|varian)|^(r|ρ|rho) ?[(\[].*[,;]", row.label.lower())
    if (is_named_r or has_word) and term.u <= 1 and not row.text("distribution"):
        question = (
            f"{row.title} may be a source or a correlation. If the row is a correlation, name it "
            'like "r(V, R)", with the names of two of your rows in place of V and R. If the row '
            "is a source of uncertainty, state its distribution"
        )
        account.assumptions.append(Ambiguity(question))
    if row.is_hidden and budget.is_changed_by(term, 0):
        question = (
            f"{row.title} is hidden, and no total in the sheet shows whether this row belongs to "
            "the budget. Unhide the row or delete it"
        )
        account.assumptions.append(Ambiguity(question))
    elif row.is_hidden and term.contribution:
        account.assumptions.append(
            f"{row.title} is hidden, but is counted. Delete the row if it should not count"
        )
    # The sheet's formula turns an empty size into a u of 0.
    has_empty_size = row.heading("size") and stated.role != "size" and row.text("divisor")
    is_meant = row.label and not (row.is_hidden or _is_negligible(row))
    if has_empty_size and not stated.size.value and is_meant:
        question = f"{row.title} has no uncertainty. Give one, or write 0 if it is negligible"
        account.warnings.append(Ambiguity(question))
    if stated.role == "contribution" and (row.heading("size") or row.heading("standard")):
        account.assumptions.append(
            f"{row.title} has no uncertainty of its own, so its contribution is taken as its "
            "standard uncertainty. If the contribution is right, nothing needs to be done"
        )


# Rows with no size


def _is_negligible(row: SheetRow) -> bool:
    return any(_NEGLIGIBLE.fullmatch(cell.lower()) for cell in row.cells)


def _has_description(row: SheetRow) -> bool:
    return any(map(row.text, ("distribution", "divisor", "sensitivity", "dof", "type")))


def _is_heading_or_remark(row: SheetRow, rows: ClassifiedRows) -> bool:
    """Return True if a row with no uncertainty is a heading or a remark,
    and not an unfinished source.
    """
    page, sources = row.page, [term.row for term in rows.sources]
    last_line = sources[-1].line if sources else row.line
    totals_above = [x.row.line for x in rows.results if last_line < x.row.line < row.line]
    next_source = next((source for source in sources if source.line == row.line + 1), None)
    has_parts = next_source is not None and next_source.is_under(row)
    is_appendix = totals_above and page.has_gap(totals_above[0], row.line)
    if is_appendix or (has_parts and not row.text("distribution")):
        return True
    if _has_description(row) or row.number("value"):
        return False
    filled = [n for n, cell in enumerate(row.cells) if cell]
    if row.is_outside or not filled or not sources or is_section_or_remark(row.label):
        return True
    if totals_above or page.has_gap(last_line, row.line):
        return True
    is_merged = any(row.line in lines and len(columns) > 1 for lines, columns in page.survey.merged)
    is_in_margin = 2 * sum(bool(page.cell(x.line, filled[-1])) for x in sources) <= len(sources)
    is_in_capitals = row.label.isupper() and len(row.label) > 3 and not sources[0].label.isupper()
    # Sections start at the top of a table or after a gap, and have sources under them.
    titles = [x for x in rows.without_size if not x.is_outside and x.line < last_line]
    has_sections = (
        len(titles) > 1
        and titles[0].line < sources[0].line
        and not all(_USUAL_SOURCE.search(title.label) for title in titles)
    )
    opens_section = next_source is not None and (has_sections or not page.lines[row.line - 1])
    return is_merged or is_in_margin or is_in_capitals or opens_section


def _enter_row_without_size(
    row: SheetRow, rows: ClassifiedRows, interpretation: Interpretation, account: SheetAccount
) -> None:
    """Decide what to do with a budget's `row` that states no uncertainty, and note it in `account`.

    The row either supplies the estimate of an input quantity, or is ignored. The user is told if
    the uncertainty seems to have been forgotten.
    """
    sources, quantity = [term.row for term in rows.sources], interpretation.inputs.get(row)
    is_exact = re.match("[ck]onst|exact", row.text("distribution").lower()) or _is_negligible(row)
    is_described = _has_description(row)
    # Where every source is described, a row that is not may be a constant or a title.
    is_unlike_sources = not is_described and all(map(_has_description, sources))
    has_sources = any(interpretation.inputs.get(source) == quantity for source in sources)
    if quantity and (row.number("value") or row.is_outside) and not (has_sources and is_described):
        account.enter(row, "used", f"for the value of {quantity.name}")
        if not (has_sources or is_exact or row.is_outside):
            message = (
                f"{row.title} has no uncertainty. Give one, or write 0 if {quantity.name} is exact"
            )
            account.warnings.append(message if is_unlike_sources else Ambiguity(message))
    elif is_exact or row.is_hidden or not (row.label or row.text("value")):
        account.enter(row, "left out", "the sheet gives it no uncertainty")
    elif _is_heading_or_remark(row, rows):
        account.enter(row, "left out", "a heading or a remark")
    else:
        account.enter(row, "left out", "it has no uncertainty")
        is_struck_out = not is_described and any(
            re.fullmatch("-+|n/a|none", row.page.cell(row.line, column).lower())
            for column, role in enumerate(row.headings.roles)
            if role in UNCERTAINTY_ROLES
        )
        is_title = (
            is_unlike_sources
            and all(source.line > row.line for source in sources)
            and not (row.text("value") or _USUAL_SOURCE.search(row.label))
        )
        message = (
            f"{row.title} has no uncertainty. Give one, or write 0 if it is negligible. If the "
            "row is a heading, end its text with a colon"
        )
        account.warnings.append(message if is_struck_out or is_title else Ambiguity(message))
