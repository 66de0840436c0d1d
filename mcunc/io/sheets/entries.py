"""What the ledger says of each source, and of each row with no size."""

import math
import re
from collections.abc import Callable
from functools import partial

from mcunc.base.errors import InputError, quoted
from mcunc.io.sheets.account import Account
from mcunc.io.sheets.building import source_of
from mcunc.io.sheets.checks.budget import Budget
from mcunc.io.sheets.checks.results import Sorted
from mcunc.io.sheets.page.figures import Ambiguity
from mcunc.io.sheets.page.headings import SIZING
from mcunc.io.sheets.page.labels import LIKE_R, is_section, naming
from mcunc.io.sheets.page.rows import Row
from mcunc.io.sheets.terms.reading import read_term
from mcunc.io.sheets.terms.spreads import (
    BY_WORDS,
    contradiction,
    divisor_question,
    stated_divisor,
    stated_dof,
    stated_shape,
)
from mcunc.io.sheets.terms.term import Reading, Term
from mcunc.io.tables.numerals import is_number

_NEGLIGIBLE = re.compile(r"negligible|vernachl\w+|insignificant|not (applicable|significant)|nil")
_USUAL_SOURCE = re.compile(
    r"[ck]alibr|[cz]ertifi|drift|repeatab|resolution|offset|linearit|cosine|tilt|stabilit|noise"
    r"|response|soiling",
    re.IGNORECASE,
)
_DESCRIBING = ("distribution", "divisor", "sensitivity", "dof", "type")


def is_negligible(row: Row) -> bool:
    return any(_NEGLIGIBLE.fullmatch(cell.lower()) for cell in row.cells)


def _require_whole_cells(row: Row) -> None:
    surplus = row.page.lines[row.line][len(row.headings.texts) :]
    if (
        row.page.has_commas
        and surplus
        and all(surplus)
        and is_number(surplus[-1])
        and not naming(row.cells[-2])
    ):
        raise InputError(
            "it has more cells than the heading; if its commas are decimal marks, save the sheet "
            "with semicolons"
        )


def ask_about(row: Row, reading: Reading | None, account: Account) -> None:
    """Every fault in its cells, and not only the first."""
    asked = len(account.questions)
    size = next(filter(row.text, SIZING), "size")
    readers: list[Callable[[], object]] = [
        *(partial(row.figure, role) for role in (size, "sensitivity", "value")),
        *(
            partial(x, row)
            for x in (stated_divisor, stated_shape, stated_dof, _require_whole_cells)
        ),
    ]
    for read in readers:
        with account.asking(row.place):
            read()
    if len(account.questions) == asked and reading is not None:
        with account.asking(row.place):
            read_term(row, reading, None)


def _require_usable(term: Term, reading: Reading) -> None:
    row = term.row
    _require_whole_cells(row)
    source_of(term)
    if reading.output and row not in reading.bindings:
        raise InputError(
            f"{quoted(row.names[-1] if row.names else term.spread.size)} belongs to no input of "
            "the equation; give it the symbol of one, or add it to the equation"
        )
    is_exponential = reading.output and term.spread.shape == "exponential"
    if is_exponential and not math.isclose(term.u, term.value):
        raise InputError("an exponential input has its value as its u; make the two the same")


def _check_divisor(term: Term, budget: Budget, account: Account) -> None:
    """Refuse a divisor that the row's words or its heading contradict, if that changes u.

    A u or a total that follows the divisor proves nothing, since the sheet computes it so.
    """
    row, spread = term.row, term.spread
    if spread.way == BY_WORDS:
        account.warnings.append(
            f"{row.title} is divided by {spread.divisor:.4g}, as its words and the sheet's results "
            f"show, and not by {row.text('divisor')}; correct its divisor"
        )
    elif asked := contradiction(row, spread):
        divisor, words = asked
        # A heading that other rows obey is a default, which a row that states its u may overrule.
        is_exception = (
            words == row.heading("size")
            and (row.readable("standard") or row.readable("contribution"))
            and any(math.isclose(x.spread.divisor, divisor, rel_tol=0.05) for x in budget.terms)
        )
        matters = budget.is_changed_by(term, term.contribution * spread.divisor / divisor)
        messages = account.conflicts if matters and not is_exception else account.warnings
        messages.append(divisor_question(row, spread, divisor, words))


def enter_source(term: Term, budget: Budget, reading: Reading, account: Account) -> None:
    row, spread, binding = term.row, term.spread, reading.bindings.get(term.row)
    with account.asking(row.place):
        _require_usable(term, reading)
    owner = f" of {binding.name}" if binding and binding.name else ""
    u = f"{term.u:.4g} {term.unit}".strip()
    said = f"{spread.shape}, {spread.size} / {spread.divisor:.4g}, u{owner} = {u}"
    account.enter(row, "source", "; ".join([f"{said}, c = {term.sensitivity:.5g}", *term.steps]))
    changes = [budget.is_changed_by(term, other) for other in term.alternatives]
    if term.size or term.spread.size.value:
        account.doubts += term.doubts if any(changes) or not changes else map("".join, term.doubts)
    _check_divisor(term, budget, account)
    is_like_r = LIKE_R.fullmatch(row.label) and not row.text("value")
    is_named_so = re.search(r"\b[ck]o(rrelation|varian)|^(r|ρ|rho) ?[(\[].*[,;]", row.label.lower())
    if (is_like_r or is_named_so) and term.u <= 1 and not row.text("distribution"):
        account.doubts.append(
            Ambiguity(
                f'{row.title} may be a source or a correlation; write a correlation like "r(V, R)"'
                ", and give a source its distribution"
            )
        )
    if row.is_hidden and budget.is_changed_by(term, 0):
        account.doubts.append(
            Ambiguity(
                f"{row.title} is hidden, and no total of the sheet shows whether it counts; "
                "unhide the row or delete it"
            )
        )
    elif row.is_hidden and term.contribution:
        account.doubts.append(
            f"{row.title} is hidden, but is counted; delete it if it should not be"
        )
    is_blank = row.heading("size") and spread.role != "size" and row.text("divisor")
    if (
        is_blank
        and not spread.size.value
        and row.label
        and not (row.is_hidden or is_negligible(row))
    ):
        # The sheet's formula turns an empty size into a u of 0.
        account.warnings.append(
            Ambiguity(f"{row.title} has no size; give one, or write 0 if it is negligible")
        )
    if spread.role == "contribution" and (row.heading("size") or row.heading("standard")):
        account.doubts.append(f"{row.title} has no size, so its contribution is taken as a source")


def _has_parts(row: Row, found: Sorted) -> bool:
    return any(x.row.line == row.line + 1 and x.row.is_under(row) for x in found.sources)


def _is_heading(row: Row, found: Sorted) -> bool:
    """Whether a row with nothing but a name is a heading or a remark, and no forgotten source."""
    page, sources = row.page, [term.row for term in found.sources]
    filled = [n for n, cell in enumerate(row.cells) if cell]
    if row.is_apart or not filled or not sources or is_section(row.label):
        return True
    if row.line > sources[-1].line:
        is_below_total = any(sources[-1].line < x.row.line < row.line for x in found.results)
        if is_below_total or not all(page.lines[sources[-1].line : row.line]):
            return True
    is_merged = any(row.line in rows and len(columns) > 1 for rows, columns in page.survey.merged)
    is_aside = 2 * sum(bool(page.cell(x.line, filled[-1])) for x in sources) <= len(sources)
    is_shouted = row.label.isupper() and len(row.label) > 3 and not sources[0].label.isupper()
    # Sections start at the top of a table, or after a gap, and have sources under them.
    names = [x for x in found.empty if not x.is_apart and x.line < sources[-1].line]
    has_sections = len(names) > 1 and names[0].line < sources[0].line
    has_sections &= not all(_USUAL_SOURCE.search(x.label) for x in names)
    opens = any(x.line == row.line + 1 for x in sources) and (
        has_sections or not page.lines[row.line - 1]
    )
    return is_merged or is_aside or is_shouted or opens or _has_parts(row, found)


def _is_appendix(row: Row, found: Sorted) -> bool:
    """Whether a total and then a gap lie between the sources and this row."""
    last = found.sources[-1].row.line if found.sources else row.line
    totals = [x.row.line for x in found.results if last < x.row.line < row.line]
    return bool(totals) and not all(row.page.lines[totals[0] : row.line])


def enter_empty(row: Row, found: Sorted, reading: Reading, account: Account) -> None:
    is_described = any(map(row.text, _DESCRIBING))
    is_constant = re.match("[ck]onst|exact", row.text("distribution").lower()) or is_negligible(row)
    binding = reading.bindings.get(row)
    has_sources = any(reading.bindings.get(x.row) == binding for x in found.sources)
    # Where every source is described, a row that is not may be a constant or a title.
    is_unlike_sources = not is_described and all(
        any(map(term.row.text, _DESCRIBING)) for term in found.sources
    )
    if binding and (row.readable("value") or row.is_apart) and not (has_sources and is_described):
        account.enter(row, "used", f"for the value of {binding.name}")
        if not (has_sources or is_constant or row.is_apart):
            message = f"{row.title} has no size; give one, or write 0 if {binding.name} is exact"
            account.warnings.append(message if is_unlike_sources else Ambiguity(message))
    elif is_constant or row.is_hidden or not (row.label or row.text("value")):
        account.enter(row, "left out", "the sheet gives it no uncertainty")
    elif (
        _is_appendix(row, found)
        or (_has_parts(row, found) and not row.text("distribution"))
        or (not (is_described or row.readable("value")) and _is_heading(row, found))
    ):
        account.enter(row, "left out", "a heading or a remark")
    else:
        account.enter(row, "left out", "it has no size")
        sizes = [
            row.page.cell(row.line, n) for n, x in enumerate(row.headings.roles) if x in SIZING
        ]
        is_struck_out = not is_described and any(
            re.fullmatch("-+|n/a|none", x.lower()) for x in sizes
        )
        is_title = (
            is_unlike_sources
            and all(x.row.line > row.line for x in found.sources)
            and not row.text("value")
            and not _USUAL_SOURCE.search(row.label)
        )
        message = (
            f"{row.title} has no size; give one, write 0 if it is negligible, or end it with a "
            "colon if it is a heading"
        )
        account.warnings.append(message if is_struck_out or is_title else Ambiguity(message))
