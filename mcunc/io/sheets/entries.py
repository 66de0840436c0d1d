"""What the ledger says of each source, and of each row with no size."""

import math
import re
from collections.abc import Callable
from functools import partial

from mcunc.base.errors import InputError, quoted
from mcunc.io.sheets.account import Account
from mcunc.io.sheets.building import source_of
from mcunc.io.sheets.checks.results import Sorted
from mcunc.io.sheets.page.correlations import MENTION
from mcunc.io.sheets.page.headings import SIZING
from mcunc.io.sheets.page.labels import LIKE_R, is_section, naming
from mcunc.io.sheets.page.rows import Row
from mcunc.io.sheets.terms.reading import read_term
from mcunc.io.sheets.terms.spreads import doubt_of_divisor, stated_divisor, stated_dof, stated_shape
from mcunc.io.sheets.terms.term import Reading, Term
from mcunc.io.tables.numerals import is_number

_NEGLIGIBLE = re.compile(r"negligible|vernachl\w+|insignificant|not (applicable|significant)|nil")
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


def _warnings(term: Term) -> list[str]:
    row, of_divisor = term.row, doubt_of_divisor(term.row, term.spread)
    is_like_r = LIKE_R.fullmatch(row.label) and term.u <= 1
    is_like_correlation = MENTION.search(row.label) or (is_like_r and not row.text("value"))
    found = {
        f"{row.place}: {of_divisor}": of_divisor,
        f"{row.title} is hidden, but counts as a source; delete it if it should not": row.is_hidden,
        f'{row.title} is taken as a source; a correlation is written like "r(V, R)"': bool(
            is_like_correlation and not row.text("distribution")
        ),
    }
    return [warning for warning, holds in found.items() if holds]


def enter_source(term: Term, reading: Reading, account: Account) -> None:
    row, spread, binding = term.row, term.spread, reading.bindings.get(term.row)
    with account.asking(row.place):
        _require_usable(term, reading)
    owner = f" of {binding.name}" if binding and binding.name else ""
    u = f"{term.u:.4g} {term.unit}".strip()
    said = f"{spread.shape}, {spread.size} / {spread.divisor:.4g}, u{owner} = {u}"
    account.enter(row, "source", "; ".join([f"{said}, c = {term.sensitivity:.5g}", *term.steps]))
    account.doubts += term.doubts
    account.warnings += _warnings(term)
    if spread.role == "contribution" and (row.heading("size") or row.heading("standard")):
        account.doubts.append(f"{row.title} has no size, so its contribution is taken as a source")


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
    opens = any(x.line == row.line + 1 for x in sources) and (
        has_sections or not page.lines[row.line - 1]
    )
    return is_merged or is_aside or is_shouted or opens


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
    if binding and (row.readable("value") or row.is_apart) and not (has_sources and is_described):
        account.enter(row, "used", f"for the value of {binding.name}")
        if not (has_sources or is_constant or row.is_apart):
            account.warnings.append(
                f"{row.title} has no size, so {binding.name} is taken as exact; write 0 if it is"
            )
    elif is_constant:
        account.enter(row, "left out", "the sheet gives it no uncertainty")
    elif _is_appendix(row, found) or (
        not (is_described or row.readable("value")) and _is_heading(row, found)
    ):
        account.enter(row, "left out", "a heading or a remark")
    else:
        account.enter(row, "left out", "it has no size")
        account.warnings.append(
            f"{row.title} has no size, and is left out; write 0 if it is negligible"
        )
