"""Find the budget tables on a page, and read each of their rows under its headings."""

import csv
import io
import itertools
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

from mcunc.base import limits
from mcunc.base.errors import InputError, located, quoted
from mcunc.io.sheets.vocabulary import (
    FRACTION,
    NAME_ROLES,
    RELATIVE,
    UNCERTAINTY_ROLES,
    VALUE_WITH_UNCERTAINTY,
    NumberNotation,
    ResultName,
    SheetHeadings,
    SheetNumber,
    headings_at,
    holds_number,
    is_part_of_a_budget,
    plain_unit,
    result_name,
    says_relative,
    unit_in,
)
from mcunc.io.tables.cells import Cells
from mcunc.io.tables.numerals import GAP_WORDS, is_number
from mcunc.io.tables.workbooks.survey import Survey, column_letters

_SEARCHED_LINES = 200  # A budget's first headings are within this many filled lines of the top.
_MOST_LINES = 5 * limits.INPUTS
_MOST_RESULTS = 100
_MOST_TRANSPOSED_LINES = 40
# A merged cell with one of these roles holds for every row that it spans. A merged size does not.
_SHARED_ROLES = ("sensitivity", "value", "unit", "distribution", "divisor", "type", "dof")
_DITTO_MARKS = ('"', "''", "〃", "„", "ditto", "dto.")
_ROLES_WITHOUT_RESULTS = ("divisor", "dof", "value", "sensitivity", "remark", "type")
# A first column with one of these roles may still hold the names of the sources.
_WEAK_ROLES = ("label", "remark", "share", "variance", "partner", "correlation")
_NUMBERING = re.compile(r"[A-Z]?([0-9]{1,2}(?:[.,][0-9]{1,2})*(?:\.?[a-z])?)[.)]?(?: |$)")
_BULLETS = re.compile(
    r"(?:[-•·>→↳└├─.](?![0-9]) *|\* )+|\(?[a-z]\) |(?i:of which|thereof|davon|dont)\b"
)
_NO_HEADINGS = SheetHeadings(range(0), (), (), {})


def trimmed(cells: list[str]) -> list[str]:
    """Return the cells without the empty ones at the end."""
    return cells[: max((n + 1 for n, cell in enumerate(cells) if cell), default=0)]


@dataclass(frozen=True, eq=False)
class SheetPage:
    """A text file or one worksheet, as lines of cells. Lines and columns count from zero."""

    name: str
    lines: list[list[str]]
    notation: NumberNotation
    survey: Survey = field(default_factory=Survey)
    is_transposed: bool = False  # The file has a column for each source, which is a line here.
    is_comma_separated: bool = False

    def place(self, line: int) -> str:
        """Return how a message names a line, as the user sees it: "line 7" or "column G"."""
        return f"column {column_letters(line)}" if self.is_transposed else f"line {line + 1}"

    def place_of_column(self, column: int) -> str:
        return f"line {column + 1}" if self.is_transposed else f"column {column_letters(column)}"

    def cell(self, line: int, column: int) -> str:
        cells = self.lines[line]
        return cells[column] if column < len(cells) else ""

    def merged_cell(self, line: int, column: int) -> str:
        """Return the text of the merged cells that this cell belongs to, or ""."""
        for rows, columns in self.survey.merged:
            if line in rows and column == columns.start:
                return self.cell(rows.start, column)
        return ""

    def has_gap(self, start: int, stop: int) -> bool:
        """Return whether an empty line lies between two lines."""
        return not all(self.lines[start:stop])


def as_page(cells: Cells) -> SheetPage:
    """Return the cells of a text file or worksheet as a page. A "# " line is a comment."""
    lines = [[] if row and row[0].startswith("# ") else row for row in cells.split(cells.text)]
    filled = itertools.islice(filter(None, lines), _MOST_LINES)
    notation = NumberNotation.of(itertools.chain(*filled), is_workbook=bool(cells.sheet))
    survey = replace(cells.survey, indents=_indents(cells))
    is_comma_separated = cells.separator == ","
    return SheetPage(cells.sheet, lines, notation, survey, is_comma_separated=is_comma_separated)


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


@dataclass(frozen=True, eq=False)
class SheetRow:
    """One line of a page, whose cells are looked up by the roles of their columns."""

    page: SheetPage
    line: int
    headings: SheetHeadings
    is_outside: bool = False  # It stands above the table or in a summary, so it is no source.

    @property
    def place(self) -> str:
        return self.page.place(self.line)

    @property
    def title(self) -> str:
        """The row as a message names it: line 7 ("Drift")."""
        return f"{self.place} ({quoted(self.label, 50)})" if self.label else self.place

    @cached_property
    def cells(self) -> list[str]:
        """The texts, with ditto marks and merged cells filled in, and marks like "n/a" removed."""
        width = max(len(self.page.lines[self.line]), len(self.headings.texts))
        return [self._cell(column) for column in range(width)]

    def _cell(self, column: int) -> str:
        line, cell = self.line, self.page.cell(self.line, column)
        if self.headings.role(column) in _SHARED_ROLES:
            while cell.lower() in _DITTO_MARKS and line > self.headings.lines.stop:
                line -= 1
                cell = self.page.cell(line, column)
            cell = cell or self.page.merged_cell(line, column)
        return "" if cell.lower() in GAP_WORDS and not cell.startswith("#") else cell

    def column(self, role: str) -> int | None:
        """Return the column of a role. Of sizes in several units, the first filled one is read."""
        first = self.headings.columns.get(role)
        if role not in ("size", "standard") or first is None or self.cells[first]:
            return first
        others = (n for n, other in enumerate(self.headings.roles) if other == role)
        units = self.headings.units
        return next((n for n in others if self.cells[n] and units[n] != units[first]), first)

    def text(self, role: str) -> str:
        """Return the text of the cell with this role, or "" if there is none."""
        column = self.column(role)
        return "" if column is None else self.cells[column]

    def heading(self, role: str) -> str:
        """Return the heading of the column with this role, or "" if there is none."""
        column = self.column(role)
        return "" if column is None else self.headings.texts[column]

    @cached_property
    def numbers(self) -> dict[int, SheetNumber]:
        """Every cell that can be read as a number, with its unit, by its column."""
        numbers = enumerate(map(self.page.notation.try_read, self.cells))
        return {n: replace(x, unit=x.unit or self.unit_at(n)) for n, x in numbers if x}

    def number(self, role: str) -> SheetNumber | None:
        """Return the number with this role, or None if its cell is empty or cannot be read."""
        column = self.column(role)
        return None if column is None else self.numbers.get(column)

    def read(self, role: str) -> SheetNumber | None:
        """Return the same as `number`, but raise an InputError for a cell that cannot be read."""
        if self.text(role) and not self.number(role):
            with located(f"column {quoted(self.heading(role))}"):
                self.page.notation.read(self.text(role))
        return self.number(role)

    @property
    def sensitivity(self) -> float:
        """The sensitivity coefficient that the row states, or else 1."""
        return stated.value if (stated := self.number("sensitivity")) else 1.0

    @property
    def has_unit_of_value(self) -> bool:
        """Whether a unit is stated for the row's value, and not only for its size."""
        columns, value = self.headings.columns, self.page.notation.try_read(self.text("value"))
        if value is None:
            return False
        is_beside = self.headings.role(columns["value"] + 1) == "unit"
        return bool(value.unit or self.headings.units[columns["value"]] or is_beside)

    def unit_at(self, column: int) -> str:
        """Return the unit that the heading or a column of units gives to a cell, or ""."""
        headings = self.headings
        if column >= len(headings.texts):
            return ""
        role, of_heading = headings.roles[column], headings.units[column]
        if column in headings.unit_columns:
            return plain_unit(self.cells[headings.unit_columns[column]]) or of_heading
        of_row = plain_unit(self.text("unit"))
        may_be_relative = not of_heading and role in (*UNCERTAINTY_ROLES, "")
        if may_be_relative and says_relative(headings.texts[column]):
            return "%" if of_row == "%" else FRACTION
        if role not in ("size", "standard", "value"):
            return of_heading
        if headings.unit_columns:  # A size follows its value, so take the nearest unit to the left.
            to_the_left = [n for n in headings.unit_columns if 0 <= n < column]
            return of_heading or (self.unit_at(max(to_the_left)) if to_the_left else "")
        row_unit_is_of_value = of_row not in RELATIVE and self.text("value")
        if role == "value" or of_heading in RELATIVE or row_unit_is_of_value:
            return of_heading or of_row
        return of_row or of_heading

    @cached_property
    def name(self) -> str:
        """The name of the row's source. Random streams are keyed by it, so it must not change."""
        taken = (n for role, n in self.headings.columns.items() if role not in _WEAK_ROLES)
        first = self.page.cell(self.line, 0) if 0 not in taken else ""
        return self.text("source") or self.text("symbol") or ("" if is_number(first) else first)

    @cached_property
    def names(self) -> list[str]:
        """Every name and symbol by which an equation or a correlation may refer to the row."""
        columns = (n for n, role in enumerate(self.headings.roles) if role in NAME_ROLES)
        texts = [self.text("source"), *(self.cells[n] for n in columns), self.name]
        return list(dict.fromkeys(filter(None, texts)))

    @cached_property
    def label(self) -> str:
        """The row's first name, or else its first words: a result's label may stand anywhere."""
        words = (
            cell
            for n, cell in enumerate(self.cells)
            if re.search(r"[^\W\d]", cell) and not holds_number(cell) and not cell.startswith("#")
            if self.headings.role(n) not in ("unit", "distribution", "type", "dof", "divisor")
            or result_name(cell)
        )
        return self.names[0] if self.names else next(words, "")

    @property
    def label_column(self) -> int:
        return self.cells.index(self.label) if self.label in self.cells else 0

    @cached_property
    def result_name(self) -> ResultName | None:
        """The result that the row's names suggest. A second name counts only as incidental."""
        others = filter(None, map(result_name, self.names[1:]))
        incidental = (ResultName(x.kind, is_explicit=False, is_incidental=True) for x in others)
        return result_name(self.label) or next(incidental, None)

    @property
    def is_named_result(self) -> bool:
        """Whether the label names a result, and more than incidentally."""
        return self.result_name is not None and not self.result_name.is_incidental

    @property
    def is_explicit_result(self) -> bool:
        """Whether the label names a result, and says nothing else."""
        return self.result_name is not None and self.result_name.is_explicit

    @cached_property
    def result_numbers(self) -> dict[int, SheetNumber]:
        """The numbers that would be results if this were a row of results, by their column."""
        role, notation = self.headings.role, self.page.notation
        candidates = {
            n: number
            for n, number in self.numbers.items()
            if n > self.label_column or role(n) in UNCERTAINTY_ROLES
        }
        chosen = {n: x for n, x in candidates.items() if role(n) not in _ROLES_WITHOUT_RESULTS}
        if not chosen and self.result_name:
            # A named result may stand in any column, or in its label, as in "uc = 1.05".
            may_be_dof = self.result_name.kind in ("k", "dof", "coverage", "estimate")
            columns = [n for n in candidates if may_be_dof or role(n) != "dof"]
            label = re.sub(r",? +\(?k ?= ?[0-9.,]+\)?$", "", self.label)
            in_label = re.search(r"(?<!\bk)(?<!\bk )[=:] ?([^=:]+)$", label)
            if columns:
                chosen = {columns[-1]: candidates[columns[-1]]}
            elif in_label and (number := notation.try_read(in_label[1])):
                chosen = {self.label_column: number}

        def unit(column: int, number: SheetNumber) -> str:
            in_cell = notation.try_read(self.cells[column]) or number
            has_next = column + 1 < len(self.cells) and role(column + 1) not in NAME_ROLES
            in_next_cell = unit_in(f"x [{self.cells[column + 1]}]") if has_next else ""
            return in_cell.unit or in_next_cell or unit_in(self.label) or number.unit

        return {n: replace(number, unit=unit(n, number)) for n, number in chosen.items()}

    @property
    def is_hidden(self) -> bool:
        survey = self.page.survey
        spans = survey.hidden_columns if self.page.is_transposed else survey.hidden_rows
        return any(self.line in span for span in spans)

    @cached_property
    def depth(self) -> float:
        """How far the row is set in. Only the order of two rows' depths has a meaning."""
        survey = self.page.survey
        texts = (n for n, cell in enumerate(self.cells) if cell and n not in self.numbers)
        columns = {
            self.label_column,
            *(n for n in texts if self.headings.role(n) in (*NAME_ROLES, "")),
        }
        depth = max(survey.indents.get((self.line, n), 0) for n in columns)
        depth += survey.outline_levels.get(self.line, 0)
        levels = (x for n, x in self.numbers.items() if self.headings.text(n).lower() == "level")
        depth += sum(level.value for level in levels)
        if bullets := _BULLETS.match(self.label):
            depth += len(bullets[0])
        numbering = _NUMBERING.match(self.cells[0]) or _NUMBERING.match(self.label)
        if numbering and self.headings.role(0) not in (*UNCERTAINTY_ROLES, "value", "sensitivity"):
            depth += len(re.findall("[0-9]+|[a-z]", numbering[1])) - 1  # "2.1" and "2a" add one
        return depth

    def is_under(self, parent: "SheetRow") -> bool:
        """Return whether the row is marked as a part of `parent`, by an indent, number or name."""
        outer, inner = sorted((self, parent), key=lambda row: row.label_column)
        column = outer.label_column
        is_shifted = outer.label and inner.label and column < inner.label_column
        if is_shifted and inner.cells[column] in ("", outer.label):
            return inner is self  # The parts are named in a further column.
        if self.depth != parent.depth:
            return self.depth > parent.depth
        is_numbered = self.headings.role(0) == "remark"  # as a column headed "No." is
        if is_numbered and parent.cells[0] and not self.cells[0]:
            return True  # Only the parents have numbers.
        # As in "A.1" and "Reference: drift". Among symbols, T1 is no part of T.
        extension = r"\.?[0-9]" if is_numbered else r"(?:\.[0-9]| ?: | - | / )"
        pairs = [(self.cells[0], parent.cells[0]), (self.label, parent.label)]
        return any(
            start[-1:].isalpha() and re.match(re.escape(start) + extension, text)
            for text, start in pairs
        )


@dataclass
class BudgetTable:
    """One budget on a page. Its rows may stand under several lines of headings."""

    page: SheetPage
    title: str
    headings: SheetHeadings
    rows: list[SheetRow]
    # Tables on the same page that have fewer columns, and are not counted.
    lesser_tables: list["BudgetTable"] = field(default_factory=list)
    # Tables whose rows were added to this one, though each has a title of its own.
    joined_tables: list["BudgetTable"] = field(default_factory=list)

    @property
    def place(self) -> str:
        return self.page.place(self.headings.lines.start)

    @property
    def likely_sources(self) -> list[SheetRow]:
        """The rows that state an uncertainty, and are not explicitly named as results."""
        return [
            row
            for row in self.rows
            if not row.is_outside and not row.is_explicit_result
            if any(
                holds_number(cell) or VALUE_WITH_UNCERTAINTY.match(cell)
                for cell in map(row.text, UNCERTAINTY_ROLES)
            )
        ]

    @property
    def has_sizes(self) -> bool:
        return any(holds_number(row.text(role)) for row in self.rows for role in UNCERTAINTY_ROLES)


def _holds_shares(rows: list[SheetRow], column: int) -> bool:
    """Return whether a column adds up to 100, so that it holds shares and not contributions."""
    numbers = [row.numbers[column] for row in rows if column in row.numbers]
    total = sum(number.value for number in numbers if number.value < 100 or len(numbers) < 3)
    is_percent = all(number.unit == "%" for number in numbers)
    return len(numbers) > 1 and abs(total - 100) <= (2 if is_percent else 0.2)


def _holds_estimates(rows: list[SheetRow]) -> bool:
    """Return whether a column headed "Value" is far from the sheet's u times any divisor."""
    ratios = [
        (abs(size.value / u.value), abs(row.sensitivity))
        for row in rows
        if (size := row.number("size")) and (u := row.number("standard"))
        if u.value and size.unit == u.unit
    ]
    if len(ratios) < 2 or any(0.5 < ratio < 12 or 0.5 < ratio * c < 12 for ratio, c in ratios):
        return False
    # With one ratio in every row, the column would hold the sizes in another unit.
    return max(ratios)[0] > 1.2 * min(ratios)[0]


def _refined(headings: SheetHeadings, page: SheetPage, lines: list[int]) -> SheetHeadings:
    """Return the headings with the roles that only the numbers in these lines can tell."""
    rows = [row for line in lines if not (row := SheetRow(page, line, headings)).result_name]
    roles, columns = list(headings.roles), headings.columns
    for column, role in enumerate(headings.roles):
        if role == "contribution" and columns.keys() & {"size", "standard"}:
            roles[column] = "share" if _holds_shares(rows, column) else role
        elif role == "size" and re.fullmatch("value|wert", headings.texts[column].lower()):
            roles[column] = "value" if "value" not in roles and _holds_estimates(rows) else role
    unchanged = {role: n for role, n in columns.items() if roles[n] == headings.roles[n]}
    columns = {role: roles.index(role) for role in roles if role} | unchanged
    return replace(headings, roles=tuple(roles), columns=columns)


def _all_headings(page: SheetPage, filled: list[int]) -> list[SheetHeadings]:
    """Return the headings of each table, from the top. Of two that overlap, the fuller is kept."""
    candidates = filter(None, (headings_at(line, page.lines) for line in filled))
    chosen: list[SheetHeadings] = []
    for headings in sorted(candidates, key=lambda headings: -len(headings.columns)):
        has_names = headings.columns.keys() & NAME_ROLES
        overlaps = any(set(headings.lines) & set(other.lines) for other in chosen)
        if not chosen or ((has_names or headings.texts == chosen[0].texts) and not overlaps):
            chosen.append(headings)
    return sorted(chosen, key=lambda headings: headings.lines.start)


def _split_at_headings(
    page: SheetPage, filled: list[int], all_headings: list[SheetHeadings]
) -> list[BudgetTable]:
    """Return one table for each of the headings, with its title and the rows down to the next."""
    parts: list[BudgetTable] = []
    first_title_line = 0
    ends = [*(headings.lines.start for headings in all_headings[1:]), len(page.lines)]
    for headings, end in zip(all_headings, ends, strict=True):
        above = [page.lines[n] for n in filled if first_title_line <= n < headings.lines.start]
        titles = [
            cells[-1] for cells in above if len(cells) == 1 or (parts and not any(cells[:-1]))
        ]
        lines = [line for line in filled if headings.lines.stop <= line < end]
        headings = _refined(headings, page, lines)
        rows = [SheetRow(page, line, headings) for line in lines]
        rows = [replace(row, is_outside=True) if _is_unused(row) else row for row in rows]
        parts.append(
            BudgetTable(page, titles[-1 if parts else 0] if titles else "", headings, rows)
        )
        first_title_line = max((x.line + 1 for x in rows if x.numbers), default=headings.lines.stop)
    for part, following in itertools.pairwise(parts):
        if part.rows and following.title and part.rows[-1].label == following.title:
            part.rows[-1] = replace(part.rows[-1], is_outside=True)
    return parts


def _is_unused(row: SheetRow) -> bool:
    """Return whether a row is a template's spare one, whose formulas give zeros or errors."""
    return all(cell.startswith("#") or not cell.strip("0.,%") for cell in row.cells)


def _continues(table: BudgetTable, part: BudgetTable) -> bool:
    """Return whether `part` is more of the table, as after a page break or a Type A section."""
    names, sources = {row.label for row in table.likely_sources}, part.likely_sources
    repeats_names = 2 * sum(row.label in names for row in sources) >= len(sources)
    has_same_headings = part.headings.texts == table.headings.texts
    return is_part_of_a_budget(part.title) or (has_same_headings and not repeats_names)


def _is_summary(part: BudgetTable) -> bool:
    name = result_name(part.title)
    return len(part.likely_sources) < 2 or (name is not None and name.kind == "estimate")


def _fullest(parts: list[BudgetTable]) -> BudgetTable:
    return max(parts, key=lambda part: (bool(part.likely_sources), len(part.headings.columns)))


def _tables_down_the_page(page: SheetPage) -> list[BudgetTable]:
    """Return the budgets that have a source in each line."""
    filled = [line for line, cells in enumerate(page.lines) if cells]
    if not any(headings_at(line, page.lines) for line in filled[:_SEARCHED_LINES]):
        return []
    if len(filled) > _MOST_LINES:
        return [BudgetTable(page, "", _NO_HEADINGS, [])]  # `require_few_rows` refuses it.
    parts = _split_at_headings(page, filled, _all_headings(page, filled))
    main = _fullest(parts)
    # A line of text can look like headings, but then no sizes follow it.
    true_headings = [part.headings for part in parts if part.has_sizes or part is main]
    parts = _split_at_headings(page, filled, true_headings)
    main, top = _fullest(parts), parts[0].headings.lines.start
    outside = [SheetRow(page, line, _NO_HEADINGS) for line in filled if line < top]
    tables: list[BudgetTable] = []
    lesser_tables = []
    for part, following in itertools.zip_longest(parts, parts[1:]):
        is_continued = following is not None and is_part_of_a_budget(following.title)
        if tables and _continues(tables[-1], part):
            tables[-1].rows += part.rows
            if part.title not in ("", tables[-1].title) and not is_part_of_a_budget(part.title):
                tables[-1].joined_tables.append(part)
        elif part.headings.texts != main.headings.texts and not is_continued and _is_summary(part):
            outside += part.rows
        elif is_continued or len(part.headings.columns) >= len(main.headings.columns):
            tables.append(part)
        else:
            lesser_tables.append(part)
    for row in outside:
        above = [table for table in tables if table.headings.lines.start < row.line] or tables[:1]
        above[-1].rows.append(replace(row, is_outside=True))
    return [replace(table, lesser_tables=lesser_tables) for table in tables]


def _recognised_share(tables: list[BudgetTable]) -> float:
    """Return the share of the headings that have a role, in the table where it is largest."""
    roles_of_tables = (
        [table.headings.roles[n] for n, text in enumerate(table.headings.texts) if text]
        for table in tables
        if table.likely_sources
    )
    return max((sum(map(bool, roles)) / len(roles) for roles in roles_of_tables), default=0.0)


def find_tables(page: SheetPage) -> list[BudgetTable]:
    """Return the budgets on a page, which is transposed if it has a column for each source."""
    tables = _tables_down_the_page(page)
    if len(page.lines) > _MOST_TRANSPOSED_LINES or (share := _recognised_share(tables)) >= 0.75:
        return tables
    columns = [trimmed(list(cells)) for cells in itertools.zip_longest(*page.lines, fillvalue="")]
    survey = replace(page.survey, merged=[], indents={}, outline_levels={})
    transposed = SheetPage(page.name, columns, page.notation, survey, is_transposed=True)
    across = _tables_down_the_page(transposed)
    return across if _recognised_share(across) > (0.7 if share else 0) else tables


def require_few_rows(table: BudgetTable) -> None:
    """Refuse a table that has more sources than a scenario may have inputs."""
    if table.headings is _NO_HEADINGS or len(table.likely_sources) > limits.INPUTS + _MOST_RESULTS:
        raise InputError(f"a budget may have {limits.INPUTS} rows at most")
