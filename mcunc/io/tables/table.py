"""Find the heading, the units and the body among rows of cells, and read columns as numbers.

Which rows of a table are its heading, its units and its records.
"""

import io
import re
import statistics
import warnings
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mcunc.base import limits
from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, counted, located, quoted
from mcunc.io.tables.cells import HEAD_CELLS, SPACES, Cells
from mcunc.io.tables.numerals import GAP_WORDS, decimal_mark, is_number, tidy, to_number

DATE_OR_CLOCK = re.compile(
    r"[0-9]{1,4}[-/.] ?[0-9]{1,2}[-/.] ?[0-9]{1,4}(?![0-9.,])|[0-9]{1,2}:[0-9]{2}"
    r"|[0-9]{8}[T:_ ][0-9]|[0-9]{10}:[0-9]{2}"
    r"|(?:19|20)[0-9]{2}[-/][01][0-9]$|[01]?[0-9][-/](?:19|20)[0-9]{2}$"
    r"|(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-. ]+(?:19|20)[0-9]{2}$"
    r"|[0-9]{1,2}[-. ]+[A-Za-z]{3,9}[-., ]+[0-9]{2}|[A-Za-z]{3,9}\.? [0-9]{1,2},? [0-9]{4}"
)
_UNDER_A_HEADING = re.compile(
    r"[\[(]?(?:ts|rn|avg|smp|min|max|tot|std|wvc|smm|[-%]|[mµμun]?[VAWKms]|nm|h"
    r"|deg(?:rees?)? ?[CF]?|[°º].?"
    r"|[hk]Pa|mbar|utc|local|units?|[\w^²⁻-]{1,5}(?:[/ ·*][\w^²⁻*()-]{1,7}){1,3}|W ?m\^?[-⁻][2²]"
    r"|[ymdhs]{1,4}(?:[-/.: T][ymdhs]{1,4})+)[\])]?",
    re.IGNORECASE,
)


def _is_value(cell: str) -> bool:
    return is_number(cell.rstrip("% ")) or DATE_OR_CLOCK.match(cell) is not None


def _is_like_unit(cell: str) -> bool:
    return bool(_UNDER_A_HEADING.fullmatch(cell)) and not re.match(r"\w{3,} [(\[]", cell)


def is_comment(row: list[str]) -> bool:
    return not row or (row[0].startswith(("#", "//")) and row[0].lower() not in GAP_WORDS)


class Layout:
    """Which columns hold values and which hold times, judged from the last rows of the head."""

    def __init__(self, rows: list[list[str]]) -> None:
        sample = [row for row in rows if not is_comment(row) and any(map(_is_value, row))][-60:]
        if not sample:
            raise InputError("has no rows of numbers")
        self.width = statistics.median_high(map(len, sample))
        sample = [row for row in sample if len(row) >= self.width]
        columns = [[row[n] for row in sample] for n in range(self.width)]

        def mostly(test: Any) -> list[int]:
            return [n for n, cells in enumerate(columns) if 2 * sum(map(test, cells)) > len(cells)]

        self.values = mostly(_is_value)
        self.times = mostly(lambda cell: DATE_OR_CLOCK.match(cell) is not None)

    def holds_data(self, row: list[str]) -> bool:
        if is_comment(row):
            return False
        if self.times:
            cell = row[self.times[0]] if len(row) > self.times[0] else ""
            return bool(DATE_OR_CLOCK.match(cell)) or (is_number(cell) and len(row) >= self.width)
        cells = [row[n] for n in self.values if n < len(row) and row[n].lower() not in GAP_WORDS]
        return bool(cells) and sum(map(_is_value, cells)) > 0.75 * len(cells)


def _with_spoilt_rows(rows: list[list[str]], lines: list[int], width: int) -> int:
    """Rows of numbers with a word among them are records, if a heading stands right above them."""
    for place in range(len(lines) - 1, 0, -1):
        row = rows[lines[place - 1]]
        if len(row) != width:
            break
        if not any(map(_is_value, row)):
            return lines[place]
        if not _is_value(row[0]) or 2 * sum(map(_is_value, row)) < width:
            break
    return lines[-1]


def first_data_row(rows: list[list[str]], layout: Layout) -> int:
    filled = [n for n, row in enumerate(rows) if not is_comment(row)]
    holds = [layout.holds_data(rows[n]) for n in filled]
    for position in range(len(filled)):
        # Numbers above the heading, such as a site's coordinates, are followed by text.
        following = [rows[n] for n in filled[position : position + 3]]
        is_heading = [
            sum(not _is_value(c) for c in row if c) > layout.width / 2 for row in following
        ]
        later_data = any(holds[position + 2 :]) or any(holds[position + 1 :][:1])
        blocked = [a and not b for a, b in zip(is_heading, holds[position:], strict=False)]
        earlier = {frozenset(rows[n]) for n in filled[:position]}
        is_repeat = any(frozenset(row) in earlier for row in following[1:])  # of joined files
        if holds[position] and (is_repeat or not (any(blocked) and later_data)):
            return _with_spoilt_rows(rows, filled[: position + 1], layout.width)
    raise InputError("has no rows of numbers")


def non_empty(row: list[str]) -> list[str]:
    return [cell for cell in row if cell]


def _is_marked_heading(row: list[str], width: int) -> bool:
    is_short = all(len(cell.split()) <= 3 and not _is_value(cell) for cell in row)
    return len(row) >= width > 1 and (is_short or row[0] == "#" != row[1])


def heading_rows(above: list[list[str]], width: int) -> tuple[int | None, list[str]]:
    """The heading's row, and the units from the rows between it and the data."""
    wide = [n for n, row in enumerate(above) if non_empty(row) and not is_comment(row)]
    if not wide or (2 * len(above[wide[-1]]) < width and len(wide) == 1):
        commented = [n for n, row in enumerate(above) if len(row) == width > 1]
        wide = commented[-1:] or wide
    if not wide or len(above[wide[-1]]) < width:  # prose, and then a heading that begins with #
        below = range(wide[-1] + 1 if wide else 0, len(above))
        wide = [n for n in below if _is_marked_heading(above[n], width)][-1:] or wide
    units: list[str] = []
    while len(wide) > 1:
        cells = non_empty(above[wide[-1]])
        over = max((non_empty(above[n]) for n in wide[-3:-1]), key=len)
        like_units = sum(map(_is_like_unit, cells))
        is_sure = cells[:2] == ["TS", "RN"] or not re.search(r"\w", "".join(cells))  # or a rule
        if not is_sure and (len(over) < max(len(cells), 2) or 2 * like_units < len(cells)):
            break
        units = [cell.strip("[]") for cell in above[wide.pop()]]
    is_heading = wide and 3 * len(above[wide[-1]]) >= width
    return (wide[-1], units) if is_heading else (None, [])


_UNIT_IN_HEADING = re.compile(r"(.+?)\s*(?:\[([^\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)| in (\S+))")
_SET_DECIMAL = 'set decimal = "," or "." in [data], or give --decimal'
_FOOTER_ROWS = 40
_MOST_COLUMNS = 16_384
_EMPTY_CELLS = 5 * 10**6


def split_heading(heading: str) -> tuple[str, str]:
    """The name, and what may be a unit after it."""
    match = _UNIT_IN_HEADING.fullmatch(heading[:300])
    return (match[1], match[2] or match[3] or match[4] or "") if match else (heading, "")


@dataclass(frozen=True, eq=False)
class Table:
    """`body` is a DataFrame with numbered columns, indexed by the line in the file."""

    headings: list[str]
    units: list[str]
    body: Any
    preamble: list[list[str]] = field(default_factory=list)
    decimal: str | None = None
    warnings: list[str] = field(default_factory=list)
    gap_words: Collection[object] = ()  # beyond the usual ones

    @cached_property
    def first_cells(self) -> dict[int, str]:
        """Of each column, the first that is not empty."""
        head = self.body.iloc[:50]
        cells, known = head.to_numpy(dtype=object), head.notna().to_numpy()
        firsts = zip(head.columns, cells.T, known.T, strict=True)
        return {n: tidy(str(own[has.argmax()])) if has.any() else "" for n, own, has in firsts}

    def texts(self, column: int) -> Any:
        """An array of the cells as text, for a column of names or codes."""
        import pandas as pd

        codes, distinct = pd.factorize(self.body[column])
        cells = [tidy(str(cell)).removesuffix(".0") for cell in distinct]
        return np.array([*cells, ""], dtype=object)[codes]

    def numbers(self, column: int) -> Floats:
        import pandas as pd

        values = self.body[column]
        if values.dtype.kind in "fiub":
            numbers: Floats = values.to_numpy(dtype=float, na_value=np.nan)
            return np.where(np.isfinite(numbers), numbers, np.nan)
        codes, distinct = pd.factorize(values)
        cells = [tidy(str(cell)) for cell in distinct]
        cells = ["" if cell in self.gap_words else cell for cell in cells]
        if cells and all(cell.endswith("%") or not cell for cell in cells):
            cells = [cell.rstrip("% ") for cell in cells]
        mark, converted = self.decimal or decimal_mark(cells), []
        for code, cell in enumerate(cells):
            try:
                converted.append(to_number(cell, mark, _SET_DECIMAL))
            except InputError as error:
                line = values.index[np.argmax(codes == code)]
                remedy = "" if is_number(cell) else "; if it marks a gap, give it with --missing"
                with located(f"line {line}, column {quoted(self.headings[column])}"):
                    raise InputError(f"{error}{remedy}") from None
        numbers = np.array([*converted, np.nan])
        return np.asarray(np.where(np.isfinite(numbers), numbers, np.nan)[codes])


def _without_footer(
    cells: Cells, layout: Layout, headings: list[str], warnings: list[str]
) -> tuple[str, list[list[str]]]:
    """The text, and a legend of the columns if one follows the records."""
    text = cells.text.rstrip("\n")
    start = len(text)
    for _ in range(min(_FOOTER_ROWS, 3 + HEAD_CELLS // layout.width)):
        start = max(text.rfind("\n", 0, start), 0)
    lines = text[start:].split("\n")
    rows = [(cells.split(line) or [[]])[0] for line in lines]
    kept = max((n + 1 for n, row in enumerate(rows) if layout.holds_data(row)), default=len(rows))
    footer = [row for row in rows[kept:] if not is_comment(row)]
    is_legend = any(row[0].partition(":")[0] in headings for row in footer if ":" in row[0])
    if footer and not is_legend:
        warnings.append(
            f"The text after the last record is left out: {quoted(' '.join(footer[0]))}."
        )
    elif kept == len(rows) > 2 and not cells.text.endswith("\n"):
        count = len if cells.separator == SPACES else lambda _: 0
        widths = [
            count(row) or line.count(cells.separator) for row, line in zip(rows, lines, strict=True)
        ]
        if widths[-1] < min(widths[-3:-1]):
            warnings.append("The last line is cut short, and is left out.")
            kept -= 1
    return text[:start] + "\n".join(lines[:kept]), footer * is_legend


def _body(text: str, cells: Cells, first: int, width: int, layout: Layout, mark: str | None) -> Any:
    import pandas as pd

    *above, lines = text.split("\n", first)
    if len(above) < first:
        raise InputError("has no whole row of numbers; look for an unclosed quote")
    if "#" in lines:
        lines = re.sub(r"(?m)^#(?![A-Z/0!]+[,;\t]).*$", "", lines)
    count = lines.count("\n")
    limits.require_few_records(count)
    if count * (width + 2) > 4 * (len(lines) - count) + _EMPTY_CELLS:
        raise InputError(f"has {count:,} lines of up to {width:,} cells, and is nearly empty")
    spaces = cells.separator == SPACES
    if not spaces and re.search(re.escape(cells.separator * 2) + r"\r?(?:\n|$)", lines[:100_000]):
        lines = re.sub(
            rf"(?m)(?:{re.escape(cells.separator)})+\r?$", "", lines
        )  # a sheet's padding
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            body = pd.read_csv(
                io.StringIO(lines),
                sep=r"\s+" if spaces else cells.separator,
                names=range(width + 2),
                index_col=False,
                dtype=dict.fromkeys(layout.times, object),
                decimal="," if mark == "," and cells.separator != "," else ".",
                # With a decimal comma, a point may group thousands; `numbers` then sees the text.
                converters=dict.fromkeys(range(width), str)
                if mark == "," == cells.separator
                else None,
                na_values=["NAN"],
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning, ValueError) as error:
        line = re.search(r"(?:line|row) ([0-9]+)", str(error))
        where = f"line {int(line[1]) + first}" if line else "a line"
        raise InputError(f"{where} has more cells than the others, or an unclosed quote") from None
    body.index += first + 1
    surplus = body[[width, width + 1]].notna().any(axis=1)
    if surplus.any():
        raise InputError(f"line {surplus.idxmax()} has more cells than the others")
    return body.dropna(how="all")


def _aligned(headings: list[str], data: list[list[str]], layout: Layout, cells: Cells) -> list[str]:
    """A heading that is one cell short at its start, not at its end."""
    if len(headings) == layout.width - 1 and layout.times:
        if cells.separator == SPACES and layout.times[:2] == [0, 1]:
            return [headings[0], "time of day", *headings[1:]]
        if layout.times[0] == 1 and re.search("time|date|stamp", headings[0], re.IGNORECASE):
            return ["", *headings]
    if len(headings) < layout.width and cells.separator == "," and headings:
        numbers = (cell for row in data for cell in row if is_number(cell))
        if not any("." in cell for cell in numbers):
            raise InputError(
                "its rows have more cells than its heading, as if commas were both separators and "
                "decimal marks; save it with semicolons, or complete the heading"
            )
    return headings


def _require_same_headings(repeats: Any, first_rows: list[list[str]]) -> None:
    for line, cells in repeats.iterrows():
        texts = [tidy(str(cell)) for cell in cells.dropna()]
        alike = [non_empty(row) for row in first_rows if non_empty(row)[:1] == texts[:1]]
        if alike and texts not in alike:
            raise InputError(
                f"line {line} starts a table with other columns or units; give each part as a file "
                "of its own"
            )


def read_table(cells: Cells, decimal: str | None = None, *, skip: int = 0) -> Table:
    """`skip` lines are known to lie above the table."""
    rows = cells.head
    preamble, rows = rows[:skip], [*[[]] * skip, *rows[skip:]]
    layout = Layout(rows)
    first = first_data_row(rows, layout)
    data = [row for row in rows[first:] if layout.holds_data(row)]
    line, units = heading_rows(rows[:first], layout.width)
    headings = [] if line is None else [" ".join(cell.split()) for cell in rows[line]]
    is_labelled = len(headings) == layout.width + 1 and headings[0].endswith(":")  # "Data: y x"
    if (headings[:1] == ["#"] or is_labelled) and cells.separator == SPACES:
        headings.pop(0)
    headings = _aligned(
        [*(h.lstrip("# ") for h in headings[:1]), *headings[1:]], data, layout, cells
    )
    warnings: list[str] = []
    width = max(len(headings), *map(len, data))
    if width > _MOST_COLUMNS:
        raise InputError(f"has {width:,} columns, and may have {_MOST_COLUMNS:,} at most")
    if headings and len(headings) < layout.width:
        warnings.append(
            f"The heading names {counted(len(headings), 'column')} and the rows have "
            f"{layout.width}; the names are taken to be those of the first."
        )
    headings = [
        name or f"column{n + 1}" for n, name in enumerate([*headings, *[""] * width][:width])
    ]
    units = [
        unit or split_heading(heading)[1]
        for heading, unit in zip(headings, [*units, *[""] * width], strict=False)
    ]
    mark = decimal or ("." if cells.sheet else decimal_mark(cell for row in data for cell in row))
    text, legend = _without_footer(cells, layout, headings, warnings)
    body = _body(text, cells, first, width, layout, mark)
    if body[0].dtype.kind == "O":  # files that were joined repeat their headings
        again = {row[0] for row in rows[:first] if row}
        repeated = body[0].isin(again)
        if any(row and not row[0] for row in rows[:first]):
            repeated |= body[0].isna() & body[1 + (width > 2)].isin(
                {c for r in rows[:first] for c in r}
            )
        _require_same_headings(body[repeated], [] if line is None else rows[line:first])
        body = body[~repeated]
    if not len(body):
        raise InputError("has no rows of numbers")
    above = [
        row
        for n, row in enumerate(rows[:first])
        if line is None or n < line or (n > line and is_comment(row))
    ]
    return Table(headings, units, body, [*preamble, *above, *legend], mark, warnings)
