"""A page of a sheet, and a row of it read under its headings."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property

from mcunc.base.errors import located, quoted
from mcunc.io.sheets.page.figures import FRACTION, RELATIVE, Figure, Notation, is_figure, unit_text
from mcunc.io.sheets.page.headings import NAMING, SIZING, Headings, is_relative, unit_in
from mcunc.io.sheets.page.labels import Naming, naming
from mcunc.io.tables.numerals import GAP_WORDS, is_number
from mcunc.io.tables.workbooks.survey import Survey, column_letters

# A merged size is one source's, but these hold for each row that they span.
_SHARED = ("sensitivity", "value", "unit", "distribution", "divisor", "type", "dof")
_DITTO = ('"', "''", "〃", "„", "ditto", "dto.")
_NO_RESULT = ("divisor", "dof", "value", "sensitivity", "remark", "type")
# A first column with one of these roles may still hold the names.
_NAMELESS = ("label", "remark", "share", "variance", "partner", "correlation")
_NUMBERING = re.compile(r"[A-Z]?([0-9]{1,2}(?:[.,][0-9]{1,2})*(?:\.?[a-z])?)[.)]?(?: |$)")
_BULLETS = re.compile(r"(?:[-•·*>→↳└├─.] *)+|\(?[a-z]\) |(?i:of which|thereof|davon|dont)\b")
NO_HEADINGS = Headings(range(0), (), (), {})


def trimmed(cells: list[str]) -> list[str]:
    return cells[: max((n + 1 for n, cell in enumerate(cells) if cell), default=0)]


@dataclass(frozen=True, eq=False)
class Page:
    """A text file, or one worksheet. One with its sources across has been turned on its side."""

    name: str
    lines: list[list[str]]
    notation: Notation
    survey: Survey = field(default_factory=Survey)
    is_turned: bool = False
    has_commas: bool = False  # between its cells

    def place(self, line: int) -> str:
        return f"column {column_letters(line)}" if self.is_turned else f"line {line + 1}"

    def place_of_column(self, column: int) -> str:
        return f"line {column + 1}" if self.is_turned else f"column {column_letters(column)}"

    def cell(self, line: int, column: int) -> str:
        cells = self.lines[line]
        return cells[column] if column < len(cells) else ""

    def merged_cell(self, line: int, column: int) -> str:
        """What a cell shows that is merged with the one above it."""
        for rows, columns in self.survey.merged:
            if line in rows and column == columns.start:
                return self.cell(rows.start, column)
        return ""


@dataclass(frozen=True, eq=False)
class Row:
    page: Page
    line: int  # from zero
    headings: Headings
    is_apart: bool = False  # it stands above the table, or in a summary, and is no source

    @property
    def place(self) -> str:
        return self.page.place(self.line)

    @property
    def title(self) -> str:
        """How a message names it."""
        return self.place + f" ({quoted(self.label, 50)})" * bool(self.label)

    @cached_property
    def cells(self) -> list[str]:
        width = max(len(self.page.lines[self.line]), len(self.headings.texts))
        return [self._cell(column) for column in range(width)]

    def _cell(self, column: int) -> str:
        line, cell = self.line, self.page.cell(self.line, column)
        if self.headings.role(column) in _SHARED:
            while cell.lower() in _DITTO and line > self.headings.lines.stop:
                line -= 1
                cell = self.page.cell(line, column)
            cell = cell or self.page.merged_cell(line, column)
        return "" if cell.lower() in GAP_WORDS and not cell.startswith("#") else cell

    def column(self, role: str) -> int | None:
        """Of several columns of sizes, as in % and in W/m², the first that is filled."""
        first = self.headings.columns.get(role)
        if role not in ("size", "standard") or first is None or self.cells[first]:
            return first
        others = (n for n, other in enumerate(self.headings.roles) if other == role)
        units = self.headings.units
        return next((n for n in others if self.cells[n] and units[n] != units[first]), first)

    def text(self, role: str) -> str:
        column = self.column(role)
        return "" if column is None else self.cells[column]

    def heading(self, role: str) -> str:
        column = self.column(role)
        return "" if column is None else self.headings.texts[column]

    def figure(self, role: str) -> Figure | None:
        column = self.column(role)
        if column is None or not self.cells[column]:
            return None
        with located(f"column {quoted(self.heading(role))}"):
            figure = self.page.notation.read(self.cells[column])
        return replace(figure, unit=figure.unit or self.unit_at(column))

    @cached_property
    def figures(self) -> dict[int, Figure]:
        """Every cell that can be read as a number, by its column."""
        found = {n: self.page.notation.try_read(cell) for n, cell in enumerate(self.cells)}
        return {n: replace(x, unit=x.unit or self.unit_at(n)) for n, x in found.items() if x}

    def readable(self, role: str) -> Figure | None:
        column = self.column(role)
        return None if column is None else self.figures.get(column)

    @property
    def weight(self) -> float:
        """Its stated sensitivity, or 1."""
        return stated.value if (stated := self.readable("sensitivity")) else 1.0

    @property
    def has_unit_of_value(self) -> bool:
        """Whether a unit is stated for its value, and not only for its size."""
        columns, value = self.headings.columns, self.page.notation.try_read(self.text("value"))
        if value is None:
            return False
        is_beside = self.headings.role(columns["value"] + 1) == "unit"
        return bool(value.unit or self.headings.units[columns["value"]] or is_beside)

    def unit_at(self, column: int) -> str:
        headings = self.headings
        if column >= len(headings.texts):
            return ""
        role, headed = headings.roles[column], headings.units[column]
        if column in headings.unit_columns:
            return unit_text(self.cells[headings.unit_columns[column]]) or headed
        if not headed and role in (*SIZING, "") and is_relative(headings.texts[column]):
            return "%" if unit_text(self.text("unit")) == "%" else FRACTION
        if role not in ("size", "standard", "value"):
            return headed
        if headings.unit_columns:  # the nearest to its left, as a size follows its value
            owners = [n for n in headings.unit_columns if 0 <= n < column]
            return headed or (self.unit_at(max(owners)) if owners else "")
        shared = unit_text(self.text("unit"))
        if role == "value":
            return headed or shared
        has_priority = headed in RELATIVE or (shared not in RELATIVE and self.text("value"))
        return headed if headed and has_priority else shared or headed

    @cached_property
    def name(self) -> str:
        """The name of its source. Random streams are keyed by it, so it must never change."""
        taken = (n for role, n in self.headings.columns.items() if role not in _NAMELESS)
        first = self.page.cell(self.line, 0) if 0 not in taken else ""
        return self.text("source") or self.text("symbol") or ("" if is_number(first) else first)

    @cached_property
    def names(self) -> list[str]:
        """All that it may be called by."""
        named = (n for n, role in enumerate(self.headings.roles) if role in NAMING)
        texts = [self.text("source"), *(self.cells[n] for n in named), self.name]
        return list(dict.fromkeys(filter(None, texts)))

    @cached_property
    def label(self) -> str:
        """A result's label may stand in any column."""
        spare = (
            cell
            for n, cell in enumerate(self.cells)
            if re.search(r"[^\W\d]", cell) and not is_figure(cell) and not cell.startswith("#")
            if self.headings.role(n) not in ("unit", "distribution", "type", "dof", "divisor")
            or naming(cell)
        )
        return self.names[0] if self.names else next(spare, "")

    @cached_property
    def naming(self) -> Naming | None:
        others = (naming(name) for name in self.names[1:])
        return naming(self.label) or next(
            (Naming(x.kind, False, is_passing=True) for x in others if x), None
        )

    @cached_property
    def results(self) -> dict[int, Figure]:
        """The figures that would be uncertainties, if this were a row of results."""
        label_at = self.cells.index(self.label) if self.label in self.cells else 0
        found = {
            n: figure
            for n, figure in self.figures.items()
            if n > label_at or self.headings.role(n) in SIZING
        }
        chosen = {n: x for n, x in found.items() if self.headings.role(n) not in _NO_RESULT}
        if not chosen and self.naming:
            label = re.sub(r",? +\(?k ?= ?[0-9.,]+\)?$", "", self.label)
            said = re.search(r"(?<!\bk)(?<!\bk )[=:] ?([^=:]+)$", label)
            within = self.page.notation.try_read(said[1]) if said else None
            is_counted = self.naming.kind in ("k", "dof", "coverage", "estimate")
            spared = {
                n: x for n, x in found.items() if is_counted or self.headings.role(n) != "dof"
            }
            chosen = dict(list(spared.items())[-1:]) or ({label_at: within} if within else {})
        beside = dict(enumerate(self.cells[1:]))

        def unit(column: int, figure: Figure) -> str:
            own = self.page.notation.try_read(self.cells[column])
            after = "" if self.headings.role(column + 1) in NAMING else beside.get(column, "")
            stated = (own.unit if own else figure.unit) or unit_in(f"x [{after}]")
            return stated or unit_in(self.label) or figure.unit

        return {n: replace(figure, unit=unit(n, figure)) for n, figure in chosen.items()}

    @property
    def is_spare(self) -> bool:
        """Whether it is a template's unused row, whose formulas give nothing."""
        return all(cell.startswith("#") or not cell.strip("0.,%") for cell in self.cells)

    @property
    def is_hidden(self) -> bool:
        survey = self.page.survey
        spans = survey.hidden_columns if self.page.is_turned else survey.hidden_rows
        return any(self.line in span for span in spans)

    @cached_property
    def depth(self) -> float:
        """How far the row is set in. Only the order of two rows' depths has a meaning."""
        survey = self.page.survey
        column = self.cells.index(self.label) if self.label in self.cells else 0
        numbering = _NUMBERING.match(self.cells[0]) or _NUMBERING.match(self.label)
        is_numbered = numbering and self.headings.role(0) not in (*SIZING, "value", "sensitivity")
        first_name = next((n for n, cell in enumerate(self.cells) if cell in self.names), column)
        return (
            survey.outline_levels.get(self.line, 0)
            + survey.indents.get((self.line, column), 0)
            + first_name
            + sum(
                x.value
                for n, x in self.figures.items()
                if self.headings.title(n).lower() == "level"
            )
            + (len(marks[0]) if (marks := _BULLETS.match(self.label)) else 0)
            + (
                len(re.findall("[0-9]+|[a-z]", numbering[1])) - 1
                if numbering and is_numbered
                else 0
            )
        )

    def is_under(self, parent: "Row") -> bool:
        """Return whether the row is marked as a part of `parent`, by an indent, number or name."""
        if self.depth != parent.depth:
            return self.depth > parent.depth
        if self.headings.role(0) == "remark" and parent.cells[0] and not self.cells[0]:
            return True  # only the parents are numbered
        extension = r"(?:\.?[0-9]| ?: | - | / )"  # as in "A.1" and "Reference: drift"
        pairs = [(self.cells[0], parent.cells[0]), (self.label, parent.label)]
        return any(
            start[-1:].isalpha() and re.match(re.escape(start) + extension, text)
            for text, start in pairs
        )
