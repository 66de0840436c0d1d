"""Find the budgets on a page: their headings, their rows, and what stands above them."""

import csv
import io
import itertools
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace

from mcunc.base import limits
from mcunc.base.errors import InputError
from mcunc.io.sheets.page.figures import VALUE_WITH_UNCERTAINTY, Notation, is_figure
from mcunc.io.sheets.page.headings import NAMING, SIZING, Headings, headings_at
from mcunc.io.sheets.page.labels import is_part_of_a_budget, naming
from mcunc.io.sheets.page.rows import NO_HEADINGS, Page, Row, trimmed
from mcunc.io.tables.cells import Cells

_SEARCHED_LINES = 200
_MOST_LINES = 5 * limits.INPUTS
_MOST_RESULTS = 100
_MOST_TURNED = 40  # lines of a page that has its sources across


@dataclass
class Table:
    """One budget. Its parts may each have their own headings."""

    page: Page
    title: str
    headings: Headings
    rows: list[Row]
    passed_over: list["Table"] = field(default_factory=list)  # lesser tables on its page
    joined: list["Table"] = field(default_factory=list)  # parts that may be budgets of their own

    @property
    def sized(self) -> list[Row]:
        """The rows that look like sources."""
        return [
            row
            for row in self.rows
            if not row.is_apart and not (row.naming and row.naming.is_firm)
            if any(
                is_figure(row.text(x)) or VALUE_WITH_UNCERTAINTY.match(row.text(x)) for x in SIZING
            )
        ]

    @property
    def has_sizes(self) -> bool:
        return any(is_figure(row.text(role)) for row in self.rows for role in SIZING)


def as_page(cells: Cells) -> Page:
    lines = [[] if row and row[0].startswith("# ") else row for row in cells.split(cells.text)]
    filled = itertools.islice(filter(None, lines), _MOST_LINES)
    notation = Notation.of(itertools.chain(*filled), is_workbook=bool(cells.sheet))
    survey = replace(cells.survey, indents=_indents(cells))
    return Page(cells.sheet, lines, notation, survey, has_commas=cells.separator == ",")


def _indents(cells: Cells) -> dict[tuple[int, int], float]:
    """Return the indent of each cell: that of its format, plus the spaces before its text."""
    indents = dict(cells.survey.indents)
    reader, line = csv.reader(io.StringIO(cells.text), delimiter=cells.separator), 0
    with suppress(csv.Error):
        for row in itertools.islice(reader, _MOST_LINES):
            for column, cell in enumerate(row):
                if spaces := len(cell) - len(cell.lstrip()):
                    indents[line, column] = indents.get((line, column), 0) + spaces
            line = reader.line_num
    return indents


def _turned(page: Page) -> Page:
    columns = itertools.zip_longest(*page.lines, fillvalue="")
    lines = [trimmed(list(cells)) for cells in columns]
    survey = replace(page.survey, merged=[], indents={}, outline_levels={})
    return replace(page, lines=lines, survey=survey, is_turned=True, has_commas=False)


def _holds_shares(rows: list[Row], column: int) -> bool:
    figures = [row.figures[column] for row in rows if column in row.figures]
    total = sum(figure.value for figure in figures if figure.value < 100 or len(figures) < 3)
    is_percent = all(figure.unit == "%" for figure in figures)
    return len(figures) > 1 and abs(total - 100) <= (2 if is_percent else 0.2)


def _holds_estimates(rows: list[Row]) -> bool:
    """Whether a column headed "Value" is far from being the sheet's u times any divisor."""
    pairs = [(row.readable("size"), row.readable("standard"), abs(row.weight)) for row in rows]
    both = [(a, b, c) for a, b, c in pairs if a and b and b.value and a.unit == b.unit]
    ratios = [abs(a.value / b.value) * x for a, b, c in both for x in (1, c)]
    is_far = len(both) > 1 and not any(0.5 < ratio < 12 for ratio in ratios)
    return is_far and max(ratios[::2]) > 1.2 * min(ratios[::2])  # or it is only in another unit


def _refined(headings: Headings, page: Page, lines: list[int]) -> Headings:
    """With the roles that only the figures tell."""
    rows = [row for row in (Row(page, line, headings) for line in lines) if not row.naming]
    roles, columns = list(headings.roles), headings.columns
    for column, role in enumerate(headings.roles):
        if role == "contribution" and columns.keys() & {"size", "standard"}:
            roles[column] = "share" if _holds_shares(rows, column) else role
        elif role == "size" and re.fullmatch("value|wert", headings.texts[column].lower()):
            roles[column] = "value" if "value" not in roles and _holds_estimates(rows) else role
    kept = {role: n for role, n in columns.items() if roles[n] == headings.roles[n]}
    columns = {role: roles.index(role) for role in roles if role} | kept
    return replace(headings, roles=tuple(roles), columns=columns)


def _all_headings(page: Page, filled: list[int]) -> list[Headings]:
    found = [x for line in filled if (x := headings_at(line, page.lines))]
    chosen: list[Headings] = []
    for headings in sorted(found, key=lambda x: -len(x.columns)):
        is_named = (
            not chosen or headings.columns.keys() & set(NAMING) or headings.texts == chosen[0].texts
        )
        if is_named and not any(set(headings.lines) & set(other.lines) for other in chosen):
            chosen.append(headings)
    return sorted(chosen, key=lambda headings: headings.lines.start)


def _parts(page: Page, filled: list[int], all_headings: list[Headings]) -> list[Table]:
    parts: list[Table] = []
    titled_from = 0
    ends = [*(headings.lines.start for headings in all_headings[1:]), len(page.lines)]
    for headings, end in zip(all_headings, ends, strict=True):
        above = [page.lines[n] for n in filled if titled_from <= n < headings.lines.start]
        titles = [
            cells[-1] for cells in above if len(cells) == 1 or (parts and not any(cells[:-1]))
        ]
        lines = [line for line in filled if headings.lines.stop <= line < end]
        headings = _refined(headings, page, lines)
        rows = [Row(page, line, headings) for line in lines]
        rows = [replace(row, is_apart=True) if row.is_spare else row for row in rows]
        parts.append(Table(page, titles[-1 if parts else 0] if titles else "", headings, rows))
        titled_from = max(
            (row.line + 1 for row in rows if row.figures), default=headings.lines.stop
        )
    for part, following in itertools.pairwise(parts):
        if part.rows and following.title and part.rows[-1].label == following.title:
            part.rows[-1] = replace(part.rows[-1], is_apart=True)
    return parts


def _continues(table: Table, part: Table) -> bool:
    """As after a page break, or where Type B follows Type A."""
    if is_part_of_a_budget(part.title):
        return True
    names = {row.label for row in table.sized}
    repeats = 2 * sum(row.label in names for row in part.sized) >= len(part.sized)
    return part.headings.texts == table.headings.texts and not repeats


def _is_summary(part: Table) -> bool:
    said = naming(part.title)
    return len(part.sized) < 2 or (said is not None and said.kind == "estimate")


def _tables(page: Page) -> list[Table]:
    filled = [line for line, cells in enumerate(page.lines) if cells]
    if not any(headings_at(line, page.lines) for line in filled[:_SEARCHED_LINES]):
        return []
    if len(filled) > _MOST_LINES:
        return [Table(page, "", NO_HEADINGS, [])]
    all_headings = _all_headings(page, filled)
    parts = _parts(page, filled, all_headings)
    best = max(parts, key=lambda part: (bool(part.sized), len(part.headings.columns)))
    # A line of text can look like headings, but then no sizes follow it.
    parts = _parts(page, filled, [x.headings for x in parts if x.has_sizes or x is best])
    main = max(parts, key=lambda part: (bool(part.sized), len(part.headings.columns)))
    tables: list[Table] = []
    apart = [
        Row(page, line, NO_HEADINGS) for line in filled if line < parts[0].headings.lines.start
    ]
    lesser = []
    for part, following in itertools.zip_longest(parts, parts[1:]):
        is_alike = part.headings.texts == main.headings.texts
        is_continued = following is not None and is_part_of_a_budget(following.title)
        if tables and _continues(tables[-1], part):
            tables[-1].rows += part.rows
            is_titled = part.title and part.title != tables[-1].title
            tables[-1].joined += [part] * bool(is_titled and not is_part_of_a_budget(part.title))
        elif not is_alike and not is_continued and _is_summary(part):
            apart += part.rows
        elif is_continued or len(part.headings.columns) >= len(main.headings.columns):
            tables.append(part)
        else:
            lesser.append(part)
    for row in apart:
        owner = [table for table in tables if table.headings.lines.start < row.line] or tables[:1]
        owner[-1].rows.append(replace(row, is_apart=True))
    for table in tables:
        table.passed_over = lesser
    return tables


def _known_share(tables: list[Table]) -> float:
    """The share of the headings that we know, in the best of the tables."""
    named = (
        [x.headings.roles[n] for n, text in enumerate(x.headings.texts) if text]
        for x in tables
        if x.sized
    )
    return max((sum(map(bool, roles)) / len(roles) for roles in named), default=0.0)


def find_tables(page: Page) -> list[Table]:
    tables = _tables(page)
    if len(page.lines) > _MOST_TURNED or _known_share(tables) >= 0.75:
        return tables
    turned = _tables(_turned(page))
    return turned if _known_share(turned) > (0.7 if _known_share(tables) else 0) else tables


def require_short(table: Table) -> None:
    if table.headings is NO_HEADINGS or len(table.sized) > limits.INPUTS + _MOST_RESULTS:
        raise InputError(f"a budget may have {limits.INPUTS} rows at most")
