"""A laboratory's budget table as the scenario that it stands for: a weighted sum of errors."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mcunc.base import fields, limits
from mcunc.base.errors import InputError, listed, located, quoted
from mcunc.equations.expression import canonical, is_name
from mcunc.equations.units import try_unit
from mcunc.io.sheets.headings import Headings, find_headings
from mcunc.io.tables.cells import Cells, read_cells
from mcunc.io.tables.workbooks.survey import UNCALCULATED
from mcunc.io.tables.numerals import GAP_WORDS, decimal_mark, is_number, to_number
from mcunc.io.tables.table import split_heading
from mcunc.io.tables.text import read_bytes
from mcunc.scenario.scenario import Input, Output, Scenario
from mcunc.scenario.source import Source

SCOPE = (
    "A sheet has no equation, so this tests its distribution assumptions only and cannot show "
    "non-linearity. --write-scenario FILE.toml saves the scenario that it stands for, to which "
    "you can add the real equation."
)
_SHAPES = {
    "rectangular": r"rect|unif|rechteck|gleich|^r$",
    "triangular": r"^tri|dreieck",
    "arcsine": r"arc ?sin|^u([- ]?(shape|dist|form|förm).*)?$",
    "t": r"student|^t[- ]dist|^t ?\(",
    "normal": r"^norm|gau[sß]|^n\b",
}
_ROOTS = {"arcsine": 2, "rectangular": 3, "triangular": 6}
_TOTAL_WORDS = r"combined|total|expanded|overall|rss|sum|subtotal|uc|u95|coverage|effective|veff"
_OTHER_WORDS = (
    r"standard|std|measurement|uncertainty|uncertainties|root|of|squares?|in|at|type|factor"
)
_OTHER_WORDS += r"|degrees|freedom|quadrature|confidence|level|result|sub|[abcekmuvwy]|[0-9]+"


@dataclass(frozen=True)
class _Figure:
    value: float
    is_percent: bool
    half_digit: float  # what its rounding may hide


class _Row:
    def __init__(self, line: int, cells: list[str], headings: Headings, mark: str | None) -> None:
        self.line, self.cells, self.headings, self.mark = line, cells, headings, mark

    def text(self, role: str) -> str:
        column = self.headings.columns.get(role, len(self.cells))
        cell = self.cells[column] if column < len(self.cells) else ""
        return "" if cell.lower() in GAP_WORDS and not cell.startswith("#") else cell

    def heading(self, role: str) -> str:
        return self.headings.texts[self.headings.columns[role]]

    def parse(self, cell: str) -> _Figure:
        digits = re.sub(r"^(±|\+/?-)\s*|\s*%$", "", cell)
        if cell == UNCALCULATED:
            raise InputError("holds a formula with no saved value; open the workbook and save it")
        if cell.startswith("#") or not digits:
            raise InputError(f"{quoted(cell)} is not a number")
        value = to_number(digits, self.mark, "write it with a decimal point, or with no comma")
        decimals = re.search(rf"[{self.mark or '.'}]([0-9]*)$", digits)
        return _Figure(
            value, cell.endswith("%"), 0.5 * 10.0 ** -len(decimals[1] if decimals else "")
        )

    def figure(self, role: str) -> _Figure | None:
        if not (cell := self.text(role)):
            return None
        with located(f"column {quoted(self.heading(role))}"):
            found = self.parse(cell)
        in_percent = role in ("size", "standard") and "%" in (self.text("unit"), self.unit_of(role))
        return _Figure(found.value, found.is_percent or in_percent, found.half_digit)

    def unit_of(self, role: str) -> str:
        heading = self.heading(role)
        if re.search(r"(?<![0-9] )(?<![0-9])%", heading):
            return "%"
        unit = split_heading(heading)[1] or "".join(re.findall(r"W/m\S*", heading)[:1])
        return unit if not unit.lower().startswith(("x", "k=", "k =")) and try_unit(unit) else ""

    @property
    def name(self) -> str:
        first = self.cells[0] if 0 not in self.headings.columns.values() else ""
        return self.text("source") or self.text("symbol") or ("" if is_number(first) else first)

    @property
    def is_total(self) -> bool:
        if any(re.search(_SHAPES[name], self.text("distribution").lower()) for name in _ROOTS):
            return False
        words = re.findall(r"[a-z]+95|[a-z]+|[0-9]+", self.name.lower().replace("_", ""))
        only_those = all(re.fullmatch(f"{_TOTAL_WORDS}|{_OTHER_WORDS}", word) for word in words)
        is_bare = "size" in self.headings.columns and not (
            self.text("size") or self.text("divisor")
        )
        if is_bare and {"total", "subtotal", "combined"} & set(words):
            return True
        return only_those and any(re.fullmatch(_TOTAL_WORDS, word) for word in words)

    def divisor(self) -> float | None:
        cell = re.sub(r"^k ?= ?", "", self.text("divisor").lower())
        root = re.fullmatch(r"(?:([0-9])[ *×·]*)?(?:√|sqrt|root|wurzel) ?\(?([0-9]{1,4})\)?", cell)
        if root:
            return int(root[1] or 1) * math.sqrt(int(root[2]))
        if not cell:
            return None
        with located(f"column {quoted(self.heading('divisor'))}"):
            stated = self.parse(cell.replace(",", ".") if self.mark is None else cell)
        for root_of in (2, 3, 6, 12):
            missing = math.sqrt(root_of) - stated.value  # rounded, or else cut off
            if stated.half_digit < 0.1 and -stated.half_digit <= missing < 2 * stated.half_digit:
                return math.sqrt(root_of)
        return fields.positive("divisor", stated.value)

    def stated_k(self, role: str) -> float | None:
        for text in (self.text("distribution"), self.heading(role)):
            if k := re.search(r"k ?= ?([0-9]+(?:[.,][0-9]+)?)|([123]) ?(?:σ|sigma)", text.lower()):
                return float((k[1] or k[2]).replace(",", "."))
        return None

    def shape(self, divisor: float | None) -> str:
        text = self.text("distribution").lower()
        if not text:
            by_root = [name for name, root in _ROOTS.items() if divisor == math.sqrt(root)]
            return (
                by_root[0] if by_root else "rectangular" if divisor == math.sqrt(12) else "normal"
            )
        for name, pattern in _SHAPES.items():
            if re.search(pattern, text):
                return name
        if text == "t":  # in a sheet, T is as often triangular
            return "triangular" if divisor == math.sqrt(6) or not self.text("dof") else "t"
        return fields.choice("distribution", text, _SHAPES)

    def dof(self) -> float | None:
        if re.fullmatch(r"∞|inf\w*\.?|oo|unendlich|", self.text("dof").lower()):
            return None
        if self.text("dof") == "?":
            raise InputError('"?" stands where a sign like ∞ was lost in saving; write "inf"')
        return _known(self.figure("dof"), math.inf)


def _known(figure: _Figure | None, default: float) -> float:
    return default if figure is None else figure.value


@dataclass(frozen=True)
class _Entry:
    row: _Row
    size: _Figure
    role: str
    divisor: float
    shape: str


def _entry(row: _Row, warnings: list[str]) -> _Entry | None:
    size, divisor = row.figure("size"), row.divisor()
    standard = None if size and row.text("standard") == UNCALCULATED else row.figure("standard")
    shape = row.shape(divisor) if size or standard else ""
    if size is None:
        return _Entry(row, standard, "standard", 1.0, shape) if standard else None
    if shape in _ROOTS:
        natural = math.sqrt(_ROOTS[shape])
        if divisor not in (None, 1, natural, 2 * natural):
            warnings.append(
                f"Line {row.line}: {divisor:.4g} is an unusual divisor for a {shape} source."
            )
        return _Entry(row, size, "size", divisor or natural, shape)
    divisor = divisor or row.stated_k("size")
    if divisor is None and standard is not None:
        return _Entry(row, standard, "standard", 1.0, shape)
    if divisor is None and size.value:
        raise InputError(
            f"a {shape} source needs its divisor or k (1 for a standard uncertainty, usually 2 "
            'for an expanded one); add a "Divisor" column, or name the distribution'
        )
    return _Entry(row, size, "size", divisor or 1.0, shape)


def _check_standard(entry: _Entry) -> list[str]:
    """The sheet's own column may hold u or c times u, and in percent or not."""
    row, size = entry.row, entry.size
    stated = None if row.text("standard") == UNCALCULATED else row.figure("standard")
    factors = 1, abs(_known(row.figure("sensitivity"), 1))
    if stated is None or entry.role != "size" or stated.is_percent != size.is_percent:
        return []
    u = abs(size.value) / entry.divisor
    if any(abs(abs(stated.value) - c * u) <= 2 * stated.half_digit + 0.02 * c * u for c in factors):
        return []
    return [f"Line {row.line} states u = {stated.value:g}, but its size and divisor give {u:.3g}."]


def _input_name(row: _Row, taken: dict[str, Any]) -> str:
    symbol = canonical(row.text("symbol"))
    name = symbol if is_name(symbol) and symbol.isidentifier() else f"x{len(taken) + 1}"
    while name in taken or name in ("Y", "and", "or"):
        name += "_"
    return name


def _unit_of_result(entries: list[_Entry], is_relative: bool) -> str:
    if is_relative:
        return "%"
    plain = [entry for entry in entries if entry.row.figure("sensitivity") is None]
    stated = {e.row.text("unit") or e.row.unit_of(e.role) for e in plain} - {"", "%"}
    if len({try_unit(unit) or unit for unit in stated}) > 1:
        raise InputError(
            f"the rows are in {listed(sorted(stated))}, which cannot be added; give them "
            'a "Sensitivity" column'
        )
    if not stated and all(_known(e.row.figure("sensitivity"), 1) in (1, -1) for e in entries):
        stated = {e.row.text("unit") or e.row.unit_of(e.role) for e in entries} - {"", "%"}
    return next(iter(stated)) if len(stated) == 1 and try_unit(next(iter(stated))) else ""


def _source(entry: _Entry, size: float) -> Source:
    row, shape = entry.row, entry.shape
    kind = re.fullmatch(r"(?:type? ?)?([ab])", row.text("type").lower())
    stated: dict[str, Any] = {"u": size / entry.divisor}
    if shape in _ROOTS and entry.divisor == math.sqrt(_ROOTS[shape]):
        stated = {"half_width": size}
    elif shape not in _ROOTS and entry.divisor != 1:
        stated = {"expanded": size, "k": entry.divisor}
    dof = row.dof()
    shape = "normal" if shape == "t" and dof is None and row.text("dof") else shape
    return Source(row.name, shape, dof=dof, type=kind[1] if kind else None, **stated)


def _compare_total(row: _Row, u: float, notes: list[str], warnings: list[str]) -> None:
    label = row.name.lower()
    if re.search(r"coverage|effective|veff|type|sub.?total|^sum$", label):
        return
    roles = {column: role for role, column in row.headings.columns.items()}
    cells = [
        cell
        for column, cell in enumerate(row.cells)
        if roles.get(column) not in ("divisor", "dof", "value", "sensitivity")
        and is_number(re.sub(r"^±\s*|\s*%$", "", cell))
    ]
    figures = [
        figure
        for figure in map(row.parse, cells[cells[:1] == row.cells[:1] :])
        if figure.value != 100
    ]
    if not figures:
        return
    factors = [1.0]
    if re.search("expanded|95|k ?=", label):
        said = re.search(r"k ?= ?([0-9]+(?:[.,][0-9]+)?)", " ".join(row.cells).lower())
        k = float(said[1].replace(",", ".")) if said else row.divisor()
        factors = [k] if k else [2.0, 1.96]
    gap, theirs, k = min(
        (abs(f.value - k * u) - f.half_digit, f.value, k) for f in figures for k in factors
    )
    ours = f"{k * u:.5g}" + f" (k = {k:g})" * (k != 1)
    if gap <= 0.002 * k * u:  # the rows' own rounding
        notes.append(f"The sheet's {quoted(row.name)} of {theirs:g} agrees with our {ours}.")
    else:
        warnings.append(f"The sheet's {quoted(row.name)} of {theirs:g} differs from our {ours}.")


def _scenario(rows: list[_Row], title: str) -> Scenario:
    notes, entries = [SCOPE], list[_Entry]()
    warnings: list[str] = []
    for row in rows:
        is_unlabelled_total = not (row.name or row.text("distribution") or row.text("divisor"))
        if row.is_total or (is_unlabelled_total and entries and entries[-1].row.name):
            continue
        with located(f"line {row.line}"):
            entry = _entry(row, warnings)
            warnings += _check_standard(entry) if entry else []
        if entry is not None:
            entries.append(entry)
        elif row.text("distribution") or row.text("divisor"):
            warnings.append(f"Line {row.line} ({row.name}) has no size, and is left out.")
    if not entries:
        raise InputError("has headings, but no row with a size under them")
    headings = entries[0].row.headings
    for column in headings.unknown:
        if any(is_number(cell.rstrip("% ")) for e in entries for cell in e.row.cells[column:][:1]):
            warnings.append(
                f"The column {quoted(headings.texts[column])} holds numbers but is not used; if it "
                "should be, head it Divisor, Sensitivity, DoF or Value."
            )
    has_sensitivity = any(abs(_known(e.row.figure("sensitivity"), 1)) != 1 for e in entries)
    has_values = any(entry.row.text("value") for entry in entries)
    is_relative = all(e.size.is_percent or not e.size.value for e in entries) and not (
        has_sensitivity and has_values
    )
    inputs: dict[str, Input] = {}
    terms, variance = [], 0.0
    for entry in entries:
        row, size = entry.row, abs(entry.size.value)
        with located(f"line {row.line}"):
            value = 0.0 if is_relative else _known(row.figure("value"), 0.0)
            if entry.size.is_percent and not is_relative:
                if not row.text("value"):
                    raise InputError(
                        'is a percentage, and other rows are not; say of what in a "Value" column'
                    )
                size *= abs(value) / 100
            name, c = _input_name(row, inputs), _known(row.figure("sensitivity"), 1.0)
            inputs[name] = Input(value, [_source(entry, size)], description=row.text("unit"))
        error = f"({name} {'-' if value > 0 else '+'} {abs(value)!r})" if value else name
        terms.append(error if c == 1 else f"{c!r}*{error}")
        variance += (c * size / entry.divisor) ** 2
    for row in filter(lambda row: row.is_total, rows):
        with located(f"line {row.line}"):
            _compare_total(row, math.sqrt(variance), notes, warnings)
    outputs = {"Y": Output(_unit_of_result(entries, is_relative) or None, description="the error")}
    equation = f"Y = {' + '.join(terms)}"
    return Scenario(equation, inputs, outputs=outputs, title=title, notes=notes, warnings=warnings)


def _rows(cells: Cells, table: list[list[str]], headings: Headings) -> list[_Row]:
    below = list(enumerate(table, start=1))[headings.line + 1 :]
    figures = (re.sub(r"^±\s*|\s*%$", "", cell) for _, row in below for cell in row)
    mark = "." if cells.sheet else decimal_mark(figures)
    rows = []
    for line, row in below:
        if row and not row[0].startswith("# ") and row != table[headings.line]:
            if cells.separator == "," and len(row) > len(headings.texts) and is_number(row[-1]):
                raise InputError(
                    f"line {line} has more cells than the heading; if its commas are decimal "
                    "marks, save the sheet with semicolons"
                )
            rows.append(_Row(line, row, headings, mark))
    return rows


def read_sheet(path: Path, sheet: str | None = None, equations: Sequence[str] = ()) -> Scenario:
    with located(path):
        found = {}
        for cells in read_cells(read_bytes(path, limits.SHEET_BYTES), limits.SHEET_BYTES):
            table = cells.split(cells.text)
            if headings := find_headings(table):
                found[cells.sheet] = cells, table, headings
        if not found:
            raise InputError(
                "has no budget table: it needs a row of headings such as Source, Uncertainty, "
                "Distribution and Divisor. (Data files go to --data, or to mcunc station.)"
            )
        if len(found) > 1 and sheet is None:
            raise InputError(
                f"has budgets in {listed(map(quoted, found))}; choose one with --sheet"
            )
        cells, table, headings = found[
            fields.choice("sheet", sheet, found) if sheet else min(found)
        ]
        if len(table) > 5 * limits.INPUTS and sum(map(bool, table)) > 2 * limits.INPUTS:
            raise InputError(f"a budget may have {limits.INPUTS} rows at most")
        titles = [row[0] for row in table[: headings.line] if len(row) == 1]
        return _scenario(_rows(cells, table, headings), titles[0] if titles else path.name)
