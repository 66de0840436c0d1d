"""Find the budget tables in a text file or worksheet, and give access to the cells of their rows.

In this module, a `page` is one text file or one worksheet. A `role` is a word for what a column
holds, such as "divisor" or "sensitivity". The role "size" means the uncertainty before it is
divided by its divisor, and "standard" means the standard uncertainty.
"""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

from mcunc.base import limits
from mcunc.base.errors import InputError, Remedy, located, quoted
from mcunc.io.sheets.vocabulary import (
    FRACTION,
    NAME_ROLES,
    PART_OF_A_BUDGET,
    RELATIVE,
    TRACEABILITY,
    UNCERTAINTY_ROLES,
    VALUE_WITH_UNCERTAINTY,
    NumberNotation,
    ResultName,
    SheetHeadings,
    SheetNumber,
    advised,
    are_divisors,
    headings_at,
    holds_number,
    plain_unit,
    result_name,
    says_relative,
    stated_headings,
    unit_in,
)
from mcunc.io.tables.cells import Cells
from mcunc.io.tables.numerals import GAP_WORDS, is_number
from mcunc.io.tables.workbooks.survey import Survey, column_letters, shown_with
from mcunc.model.scenario.records import Data

_SEARCHED_LINES = 200  # A budget's first headings are within this many filled lines of the top.
_MOST_LINES = 5 * limits.INPUTS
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
_SUBJECT = re.compile(r"(?i)budget|bilan|uncertaint.* (of|for|in) |calibration of|kalibrierung")
_LETTERHEAD = re.compile(
    r"(?i)^(?!.*(budget|bilan|uncertaint|unsicherheit|calibration of))"
    r"(.*(\blabs?\b|laborato|\blabor\b|institut|universit|\bcent(re|er)\b|department|\bgmbh\b"
    r"|\b(ltd|inc|llc|plc|corp|company|services|street|road|lane|avenue|tel|phone|fax)\b|stra(ß|ss)e"
    r"|metrology|www\.|@|accredit|akkredit|\b17025\b|\bp\.? ?o\.? box)"
    r"|(page|seite|date|datum|issue|rev|version|form|doc|prepared|approved|operator)\b)"
)
_ORGANISATION = re.compile(r"(?i)\b(ltd|inc|llc|plc|gmbh|lab|laboratory|institute?|university)\.?$")
_FIELD_NAME = r"[^\W\d][^\d:]{0,29}"
_FIELD = re.compile(r"(?i)(serial|serien|s/n|customer|client|certificate|procedure)[^:]{0,12}:")
_NO_HEADINGS, _NO_LAYOUT = SheetHeadings(range(0), (), (), {}), Data()


def trimmed(cells: list[str]) -> list[str]:
    """Return the cells without the empty ones at the end."""
    return cells[: max((n + 1 for n, cell in enumerate(cells) if cell), default=0)]


@dataclass(frozen=True, eq=False)
class SheetPage:
    """A text file or one worksheet, as lines of cells. Lines and columns are counted from zero."""

    name: str
    lines: list[list[str]]
    notation: NumberNotation
    layout: Data  # what the user states about the page: its columns, units and lines of headings
    survey: Survey
    comments: dict[int, list[str]]  # the lines that start with "# ", which are empty in `lines`
    is_transposed: bool = False  # The file has a column for each source, which is a line here.
    is_comma_separated: bool = False

    @cached_property
    def stated(self) -> SheetHeadings | None:
        """The worksheet's column headings, as changed by the user's --column, --unit and --heading.

        This is None if the user gave none of these options, or if they do not fit this worksheet.
        """
        layout, filled = self.layout, [n for n, cells in enumerate(self.lines) if cells]
        if not (filled and (layout.columns or layout.units or layout.heading)):
            return None
        spans = [
            (len(x.columns), 0, x.lines)
            if (x := headings_at(n, self.lines))
            else (0, sum(map(bool, self.lines[n])), range(n, n + 1))
            for n in filled[:_SEARCHED_LINES]
            if not any(map(holds_number, self.lines[n]))
        ]
        span = max(spans, key=lambda x: x[:2], default=(0, 0, range(filled[0], filled[0])))[2]
        if layout.heading:
            numbers = [int(number) for number in re.findall("[0-9]+", layout.heading)]
            span = range(numbers[0] - 1, numbers[-1]) if numbers else range(filled[0], filled[0])
        return stated_headings(span, self.lines, layout) if span.start in filled else None

    def headings_at(self, line: int) -> SheetHeadings | None:
        """Return the column headings of a budget table that starts at index
        `line`, or None if none does.
        """
        if self.stated and self.lines[line] == self.lines[self.stated.lines.start]:
            return replace(self.stated, lines=range(line, line + len(self.stated.lines)))
        is_overruled = self.stated and abs(line - self.stated.lines.start) < 2
        return None if is_overruled else headings_at(line, self.lines)

    def place(self, line: int) -> str:
        """Return how messages refer to the line with the index `line`: "line 7" for the index 6.

        If mcunc has transposed the worksheet, the index 6 gives "column G" instead.
        """
        return f"column {column_letters(line)}" if self.is_transposed else f"line {line + 1}"

    def place_of_column(self, column: int) -> str:
        return f"line {column + 1}" if self.is_transposed else f"column {column_letters(column)}"

    def cell(self, line: int, column: int) -> str:
        cells = self.lines[line]
        return cells[column] if column < len(cells) else ""

    def has_gap(self, start: int, stop: int) -> bool:
        """Return True if an empty line lies between the line indices `start` and `stop`."""
        return not all(self.lines[start:stop])


def as_page(cells: Cells, layout: Data = _NO_LAYOUT) -> SheetPage:
    """Prepare the `cells` of a text file or worksheet for the search for an uncertainty budget.

    Comment lines are set aside, and the decimal mark is detected. `layout` holds the user's options
    for reading the sheet.
    """
    rows = cells.split(cells.text)
    for (line, column), number_format in cells.survey.number_formats.items():
        with suppress(ValueError, IndexError):  # The cell may hold a text.
            unit = shown_with(number_format, float(rows[line][column]))[1]
            rows[line][column] += f" {unit}" if re.search(r"[^\W\d]|‰|°", unit) else ""
    comments = {n: row for n, row in enumerate(rows) if row and row[0].startswith("# ")}
    lines = [[] if n in comments else row for n, row in enumerate(rows)]
    filled = itertools.islice(filter(None, lines), _MOST_LINES)
    notation = NumberNotation.of(itertools.chain(*filled), is_workbook=bool(cells.sheet))
    notation = replace(notation, decimal_mark=layout.decimal or notation.decimal_mark)
    survey = replace(cells.survey, indents=_indents(cells))
    return SheetPage(
        cells.sheet,
        lines,
        notation,
        layout,
        survey,
        comments,
        is_comma_separated=cells.separator == ",",
    )


def _indents(cells: Cells) -> dict[tuple[int, int], float]:
    """Return {(line, column): indent} for a worksheet, from the cell formats and leading spaces."""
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
    """One row of an uncertainty budget in a spreadsheet.

    Its cells are looked up by what their column holds, as in `row.text("divisor")`.
    """

    page: SheetPage
    line: int
    headings: SheetHeadings
    is_outside: bool = False  # It stands above the table or in a summary, so it is no source.

    @property
    def place(self) -> str:
        return self.page.place(self.line)

    @property
    def title(self) -> str:
        """The row's name for messages, such as: line 7 ("Drift")."""
        return f"{self.place} ({quoted(self.shown_name, 50)})" if self.label else self.place

    @cached_property
    def cells(self) -> list[str]:
        """The text of each cell in this row of a spreadsheet.

        A merged cell, or a ditto mark that means "as above", gets the text that it stands for. A
        cell like "n/a" becomes "".
        """
        width = max(len(self.page.lines[self.line]), len(self.headings.texts))
        return [self._cell(column) for column in range(width)]

    def _cell(self, column: int) -> str:
        line, cell = self.line, self.page.cell(self.line, column)
        if not cell and self.headings.role(column) in _SHARED_ROLES:
            merged = (x.rows for x in self.page.survey.merged if x.columns.start == column)
            cell = self.page.cell(next((x.start for x in merged if line in x), line), column)
        elif cell.lower() in _DITTO_MARKS and self.headings.role(column) in _SHARED_ROLES:
            above = (self.page.cell(row.line, column) for row in self.rows_above())
            cell = next((text for text in above if text.lower() not in _DITTO_MARKS), cell)
        return "" if cell.lower() in GAP_WORDS and not cell.startswith("#") else cell

    def column(self, role: str) -> int | None:
        """Return the index of the column that holds `role`, such as "divisor", or None.

        A sheet may have several columns of uncertainties, such as one in % and one in mV. The first
        of them that is filled in this row is then chosen.
        """
        first = self.headings.columns.get(role)
        if role not in ("size", "standard") or first is None or self.cells[first]:
            return first
        others = (n for n, other in enumerate(self.headings.roles) if other == role)
        units = self.headings.units
        return next((n for n in others if self.cells[n] and units[n] != units[first]), first)

    def text(self, role: str) -> str:
        """Return this row's text in the column that holds `role`, such as "divisor", or else ""."""
        column = self.column(role)
        return "" if column is None else self.cells[column]

    def heading(self, role: str) -> str:
        """Return the heading of the column that holds `role`, such as "divisor", or else ""."""
        column = self.column(role)
        return "" if column is None else self.headings.texts[column]

    @cached_property
    def numbers(self) -> dict[int, SheetNumber]:
        """The numbers in this row, each with its unit, keyed by column index."""
        numbers = enumerate(map(self.page.notation.try_read, self.cells))
        return {n: replace(x, unit=x.unit or self.unit_at(n)) for n, x in numbers if x}

    def number(self, role: str) -> SheetNumber | None:
        """Return this row's number in the column that holds `role`, such as "divisor".

        Return None if the cell is empty or is not a number.
        """
        column = self.column(role)
        return None if column is None else self.numbers.get(column)

    def read(self, role: str) -> SheetNumber | None:
        """Return this row's number in the column that holds `role`, such as "sensitivity".

        Return None if the cell is empty. Raise InputError if it is not a number, or is ambiguous,
        as "1,250" can be.
        """
        if self.text(role) and not self.number(role):
            with located(f"column {quoted(self.heading(role))}"):
                self.page.notation.read(self.text(role))
        number = self.number(role)
        if number and number.is_grouped and role != "value" and not self.page.layout.decimal:
            mark, action = (
                self.page.notation.decimal_mark,
                f"if it is {number.value:g}, confirm the decimal mark",
            )
            raise InputError(
                advised(
                    f"{quoted(self.text(role))} may be {number.value:g} or {number.value / 1000:g}",
                    f"if the number is {number.value:g}, give --decimal {mark} to confirm that "
                    f"the sheet uses a decimal {'comma' if mark == ',' else 'point'}. If it is "
                    f"{number.value / 1000:g}, write it with that decimal mark",
                    Remedy(action, "decimal", value=mark),
                )
            )
        return number

    def rows_above(self) -> Iterator["SheetRow"]:
        """Yield the rows above this one, the nearest first, up to the table's headings."""
        lines = reversed(range(self.headings.lines.stop, self.line))
        return (SheetRow(self.page, line, self.headings) for line in lines)

    @property
    def sensitivity(self) -> float:
        """The sensitivity coefficient that the row states, or else 1."""
        return stated.value if (stated := self.number("sensitivity")) else 1.0

    @property
    def has_unit_of_value(self) -> bool:
        """True if the sheet states a unit for this row's estimate,
        and not only for its uncertainty.
        """
        column, value = self.column("value") or 0, self.page.notation.try_read(self.text("value"))
        is_beside = self.headings.role(column + 1) == "unit"
        return bool(value and (value.unit or self.headings.units[column] or is_beside))

    def unit_at(self, column: int) -> str:
        """Return the unit for this row's number in `column`, or "" if the sheet gives none.

        The unit comes from the column's heading, or from a separate column of units.
        """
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
        """The name of the source of uncertainty in this row of a budget, or "" if it has none."""
        # The source's random numbers are derived from its name, so another rule changes results.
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
        """The text that names this row of a budget, like "Drift" or "Total", or else "".

        It comes from a column of names if possible, and otherwise from the first cell that holds
        words.
        """
        words = (
            cell
            for n, cell in enumerate(self.cells)
            if re.search(r"[^\W\d]", cell) and not holds_number(cell) and not cell.startswith("#")
            if self.headings.role(n) not in ("unit", "distribution", "type", "dof", "divisor")
            or result_name(cell)
        )
        return self.names[0] if self.names else next(words, "")

    def _cells_headed(self, pattern: str, roles: tuple[str, ...]) -> dict[int, str]:
        return {
            n: self.cells[n]
            for n, text in enumerate(self.headings.texts)
            if self.headings.roles[n] in roles and re.search(pattern, text.lower().strip())
        }

    @cached_property
    def traceability(self) -> dict[int, str]:
        """The text of this row's cells under headings like "Traceability",
        keyed by column index.
        """
        return self._cells_headed(TRACEABILITY, ("remark",))

    @cached_property
    def descriptions(self) -> dict[int, str]:
        """This row's texts under headings like "Description", as {column index: text}.

        The dict is empty unless the row also has a name in another column. A symbol does not count
        as a name.
        """
        cells = self._cells_headed("^descri|^beschreib", NAME_ROLES)
        headings = enumerate(self.headings.texts)
        others = (
            x
            for n, x in headings
            if self.headings.roles[n] in NAME_ROLES and n not in cells and self.cells[n]
        )
        return cells if any(not re.search("symbol|zeichen", x.lower()) for x in others) else {}

    @property
    def shown_name(self) -> str:
        """The name that a report shows for this row of a budget.

        A name or symbol is preferred to the text in a "Description" column.
        """
        return self.name_other_than("")

    def name_other_than(self, symbol: str) -> str:
        """Return a name of this budget row that differs from `symbol`, if the row has such a name.

        For example, a row with the names "R" and "Drift" gives "Drift" if `symbol` is "R".
        """
        others = (symbol, *self.descriptions.values())
        return next((name for name in self.names if name not in others), self.label)

    @property
    def label_column(self) -> int:
        return self.cells.index(self.label) if self.label in self.cells else 0

    @cached_property
    def result_name(self) -> ResultName | None:
        """The kind of result that this row's name suggests, such as a total, or None.

        For example, a row named "Expanded uncertainty" gives the kind "expanded".
        """
        others = filter(None, map(result_name, self.names[1:]))
        incidental = (ResultName(x.kind, is_explicit=False, is_incidental=True) for x in others)
        return result_name(self.label) or next(incidental, None)

    @property
    def is_named_result(self) -> bool:
        """True if this row of a budget is named like a result, such as "Total uncertainty".

        A name that merely contains such a word, like "Total ozone", gives False.
        """
        return self.result_name is not None and not self.result_name.is_incidental

    @property
    def is_explicit_result(self) -> bool:
        """True if this row's name is exactly that of a result, such as "Combined uncertainty".

        A name with other words, like "Total ozone", gives False.
        """
        return self.result_name is not None and self.result_name.is_explicit

    @cached_property
    def result_numbers(self) -> dict[int, SheetNumber]:
        """The numbers in this row that could be a result such as a total, keyed by column index."""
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
        """How far this row of a spreadsheet is indented, for comparison with other rows.

        Leading spaces, the cell's format, grouping of rows, bullets and numbering like "2.1" all
        count.
        """
        survey = self.page.survey
        texts = (n for n, cell in enumerate(self.cells) if cell and n not in self.numbers)
        columns = {
            self.label_column,
            *(n for n in texts if self.headings.role(n) in (*NAME_ROLES, "")),
        }
        depth = (
            max(survey.indents.get((self.line, n), 0) for n in columns)
            + survey.outline_levels.get(self.line, 0)
            + sum(
                x.value for n, x in self.numbers.items() if self.headings.text(n).lower() == "level"
            )
            + (len(bullets[0]) if (bullets := _BULLETS.match(self.label)) else 0)
        )
        numbering = _NUMBERING.match(self.cells[0]) or _NUMBERING.match(self.label)
        if numbering and self.headings.role(0) not in (*UNCERTAINTY_ROLES, "value", "sensitivity"):
            depth += len(re.findall("[0-9]+|[a-z]", numbering[1])) - 1  # "2.1" and "2a" add one
        return depth

    def is_under(self, parent: "SheetRow") -> bool:
        """Return True if the spreadsheet shows this row as a part of the row `parent`.

        For example, this row may be indented further, be numbered "2.1" under "2", or be named
        "Reference: drift" under "Reference".
        """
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


def _named_texts(cells: list[str]) -> Iterator[tuple[str, str]]:
    """Yield (name, text) for each item in the `cells` of a line above a budget table.

    Both ["Date: 2026-03-04"] and ["Date", "2026-03-04"] give ("Date", "2026-03-04"). A cell that
    has no name gives ("", its text).
    """
    pending = list(cells)
    while pending:
        cell = pending.pop(0)
        has_text = bool(pending) and not re.match(rf"{_FIELD_NAME}:( |$)", pending[0])
        is_name = re.fullmatch(_FIELD_NAME, cell) and not (
            " " in cell and _ORGANISATION.search(cell)
        )
        if whole := re.fullmatch(rf"(?s)({_FIELD_NAME}): +(.+)", cell):
            yield whole[1].strip(), whole[2]
        elif has_text and (is_name or cell.endswith(":")):
            # A last cell that is left over is the field's unit, as in "Temperature", "23", "°C".
            has_unit = len(pending) == 2 and is_number(pending[0]) and ":" not in pending[1]
            yield cell.rstrip(": "), " ".join(pending.pop(0) for _ in range(1 + has_unit))
        else:
            yield "", cell


@dataclass
class BudgetTable:
    """One uncertainty budget in a worksheet.

    Its headings may be repeated, as after a page break.
    """

    page: SheetPage
    title: str
    headings: SheetHeadings
    rows: list[SheetRow]
    is_first: bool = True  # on its page
    # Tables whose rows were added to this one, though each has a title of its own.
    joined_tables: list["BudgetTable"] = field(default_factory=list)

    @property
    def place(self) -> str:
        return self.page.place(self.headings.lines.start)

    @property
    def subject(self) -> str:
        """The budget's title, taken from the text above the table, or "" if there is none.

        A laboratory's name and address are skipped, and so are lines like "Date: 2026-03-04".
        """
        above = self.page.lines[: self.headings.lines.start] if self.is_first else [[self.title]]
        lines = [list(filter(None, cells)) for cells in above]
        texts = [cells[0] for cells in lines if len(cells) == 1 and not _FIELD.match(cells[0])]
        named = (x for cells in lines for x in cells if _SUBJECT.search(x) and x[-1] != ":")
        # What stands between two lines of a letterhead belongs to the letterhead.
        marked = [n for n, text in enumerate(texts) if _LETTERHEAD.search(text)]
        if marked:
            del texts[marked[0] : marked[-1] + 1]
        return next((x for x in (*named, *texts) if not _LETTERHEAD.search(x)), "")

    @property
    def header_fields(self) -> dict[int, list[tuple[str, str]]]:
        """The details written above the budget table, for the heading of a report.

        The keys are line indices, as in {2: [("Serial number", "S-1041")]}. The laboratory's name
        and address appear as ("Laboratory", text).
        """
        if not self.is_first or self.page.is_transposed:
            return {}
        subject, above = self.subject, self.page.lines[: self.headings.lines.start]
        lines = {n: [x for x in cells if x and x != subject] for n, cells in enumerate(above)}
        pairs = {n: list(_named_texts(cells)) for n, cells in lines.items()}
        marked = [n for n in pairs if any(not x and _LETTERHEAD.search(y) for x, y in pairs[n])]
        letterhead = range(marked[0], marked[-1] + 1) if marked else ()
        return {
            n: [
                (name or ("Laboratory" if n in letterhead else "Remark"), x) for name, x in pairs[n]
            ]
            for n, cells in enumerate(above)
            if any(name for name, _ in pairs[n])
            or (cells and n in letterhead)
            or (subject and subject in cells)
        }

    @property
    def heading_lines(self) -> set[int]:
        return {line for row in self.rows for line in row.headings.lines}

    @property
    def likely_sources(self) -> list[SheetRow]:
        """The rows that state an uncertainty, except those that are clearly named as results."""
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
    """Return True if the numbers in `column` add up to about 100,
    as percentages of the variance do.
    """
    numbers = [row.numbers[column] for row in rows if column in row.numbers]
    total = sum(number.value for number in numbers if number.value < 100 or len(numbers) < 3)
    is_percent = all(number.unit == "%" for number in numbers)
    return len(numbers) > 1 and abs(total - 100) <= (2 if is_percent else 0.2)


def _holds_estimates(rows: list[SheetRow]) -> bool:
    """Return True if a column headed "Value" holds the inputs' estimates, and not uncertainties.

    The test divides each row's "Value" by the row's standard uncertainty. For estimates, none of
    these ratios is near a usual divisor such as 2 or √3.
    """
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


def _with_roles_from_numbers(
    headings: SheetHeadings, page: SheetPage, lines: list[int]
) -> SheetHeadings:
    """Return `headings`, after using the numbers below them to decide what unclear columns hold.

    For example, a "Contribution" column that adds up to 100 holds shares of the variance. `lines`
    are the indices of the table's rows in the worksheet `page`.
    """
    rows = [row for line in lines if not (row := SheetRow(page, line, headings)).result_name]
    roles = list(headings.roles)
    for column, role in enumerate(headings.roles):
        if role == "contribution" and headings.columns.keys() & {"size", "standard"}:
            roles[column] = "share" if _holds_shares(rows, column) else role
        elif role == "size" and re.fullmatch("value|wert", headings.texts[column].lower()):
            roles[column] = "value" if "value" not in roles and _holds_estimates(rows) else role
        elif not role and "size" in roles[:column] and "divisor" not in roles:
            roles[column] = "divisor" if are_divisors(row.cells[column] for row in rows) else role
    return headings.with_roles(roles)


def _all_headings(page: SheetPage, filled: list[int]) -> list[SheetHeadings]:
    """Return the column headings of each budget table on the worksheet `page`, from top to bottom.

    `filled` lists the indices of the non-empty lines.
    """
    candidates = filter(None, map(page.headings_at, filled))
    chosen: list[SheetHeadings] = []
    for headings in sorted(candidates, key=lambda x: (x != page.stated, -len(x.columns))):
        has_names = headings.columns.keys() & NAME_ROLES
        overlaps = any(set(headings.lines) & set(other.lines) for other in chosen)
        if not chosen or ((has_names or headings.texts == chosen[0].texts) and not overlaps):
            chosen.append(headings)
    return sorted(chosen, key=lambda headings: headings.lines.start)


def _split_at_headings(
    page: SheetPage, filled: list[int], all_headings: list[SheetHeadings]
) -> list[BudgetTable]:
    """Split the worksheet `page` into tables, each of which starts at one of `all_headings`.

    `filled` lists the indices of the non-empty lines.
    """
    parts: list[BudgetTable] = []
    first_title_line = 0
    ends = [*(headings.lines.start for headings in all_headings[1:]), len(page.lines)]
    for headings, end in zip(all_headings, ends, strict=True):
        above = [page.lines[n] for n in filled if first_title_line <= n < headings.lines.start]
        titles = [
            cells[-1] for cells in above if len(cells) == 1 or (parts and not any(cells[:-1]))
        ]
        lines = [line for line in filled if headings.lines.stop <= line < end]
        headings = _with_roles_from_numbers(headings, page, lines)
        rows = [SheetRow(page, line, headings) for line in lines]
        # The formulas in a template's spare rows give zeros or errors.
        rows = [
            replace(
                row, is_outside=all(x.startswith("#") or not x.strip("0.,%") for x in row.cells)
            )
            for row in rows
        ]
        parts.append(
            BudgetTable(
                page, titles[-1 if parts else 0] if titles else "", headings, rows, not parts
            )
        )
        first_title_line = max((x.line + 1 for x in rows if x.numbers), default=headings.lines.stop)
    for part, following in itertools.pairwise(parts):
        if part.rows and following.title and part.rows[-1].label == following.title:
            part.rows[-1] = replace(part.rows[-1], is_outside=True)
    return parts


def _continues(table: BudgetTable, part: BudgetTable) -> bool:
    """Return True if the table `part` is a further part of the same budget as `table`.

    Such a part may follow a page break, or a title like "Type B".
    """
    names, sources = {row.label for row in table.likely_sources}, part.likely_sources
    repeats_names = 2 * sum(row.label in names for row in sources) >= len(sources)
    has_same_headings = part.headings.texts == table.headings.texts
    return bool(PART_OF_A_BUDGET.search(part.title)) or (has_same_headings and not repeats_names)


def _is_separate_budget(part: BudgetTable, main: BudgetTable) -> bool:
    """Return True if the table `part` is a separate budget beside `main`,
    and not a summary or a note.
    """
    name = result_name(part.title)
    is_summary = len(part.likely_sources) < 2 or (name is not None and name.kind == "estimate")
    return not is_summary and len(part.headings.columns) >= len(main.headings.columns)


def _fullest(parts: list[BudgetTable]) -> BudgetTable:
    return max(parts, key=lambda part: (bool(part.likely_sources), len(part.headings.columns)))


def _tables_down_the_page(page: SheetPage) -> list[BudgetTable]:
    """Return the budget tables on a worksheet,
    assuming that each source of uncertainty has one row.
    """
    filled = [line for line, cells in enumerate(page.lines) if cells]
    if not (page.stated or any(map(page.headings_at, filled[:_SEARCHED_LINES]))):
        return []
    if len(filled) > _MOST_LINES:
        return [BudgetTable(page, "", _NO_HEADINGS, [])]  # It is refused if it is chosen.
    parts = _split_at_headings(page, filled, _all_headings(page, filled))
    # A line of text can look like headings, but then no sizes follow it.
    true_headings = [x.headings for x in parts if x.has_sizes] or [_fullest(parts).headings]
    parts = _split_at_headings(page, filled, true_headings)
    main, top = _fullest(parts), parts[0].headings.lines.start
    outside = [SheetRow(page, line, _NO_HEADINGS) for line in filled if line < top]
    tables: list[BudgetTable] = []
    for part, following in itertools.zip_longest(parts, parts[1:]):
        is_continued = following is not None and PART_OF_A_BUDGET.search(following.title)
        if tables and _continues(tables[-1], part):
            tables[-1].rows += part.rows
            if part.title not in ("", tables[-1].title) and not PART_OF_A_BUDGET.search(part.title):
                tables[-1].joined_tables.append(part)
        elif (
            is_continued
            or part.headings.texts == main.headings.texts
            or _is_separate_budget(part, main)
        ):
            tables.append(part)
        else:
            outside += part.rows
    for row in outside:
        above = [table for table in tables if table.headings.lines.start < row.line] or tables[:1]
        above[-1].rows.append(replace(row, is_outside=True))
    return tables


def _recognised_share(tables: list[BudgetTable]) -> float:
    """Return the fraction of a table's column headings that mcunc recognises.

    With several `tables`, return the largest fraction. A low value suggests that rows and columns
    must be swapped.
    """
    roles_of_tables = (
        [table.headings.roles[n] for n, text in enumerate(table.headings.texts) if text]
        for table in tables
        if table.likely_sources
    )
    return max((sum(map(bool, roles)) / len(roles) for roles in roles_of_tables), default=0.0)


def find_tables(page: SheetPage) -> list[BudgetTable]:
    """Return the budget tables in a text file or worksheet.

    If the sheet has a column for each source of uncertainty, the tables are transposed, so that
    each source is a row.
    """
    tables = _tables_down_the_page(page)
    if len(page.lines) > _MOST_TRANSPOSED_LINES or (share := _recognised_share(tables)) >= 0.75:
        return tables
    columns = [trimmed(list(cells)) for cells in itertools.zip_longest(*page.lines, fillvalue="")]
    survey = replace(page.survey, merged=[], indents={}, outline_levels={})
    transposed = SheetPage(
        page.name, columns, page.notation, page.layout, survey, page.comments, is_transposed=True
    )
    across = _tables_down_the_page(transposed)
    # The names of sources can look like headings, but then words stand among the sizes.
    sizes = [row.text(role) for x in across for row in x.rows for role in UNCERTAINTY_ROLES]
    signs = [
        _recognised_share(across) > 0.7,
        all(map(holds_number, filter(None, sizes))),
        not share,
    ]
    return across if across and sum(signs) > 1 else tables
