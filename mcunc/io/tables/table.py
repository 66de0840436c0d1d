"""Find the table of data among a file's rows: its column headings, its units and its records.

A record is one row of data. The heading is the row, or rows, with the names of the columns. The
header is any other text above the table. A gap is a missing value.
"""

import io
import re
import statistics
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mcunc.base import limits
from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, Remedy, counted, prefixed, question, quoted
from mcunc.io.tables.cells import HEAD_CELLS, SPACES, Cells, show_rows
from mcunc.io.tables.numerals import GAP_WORDS, decimal_mark, is_number, tidy, to_number
from mcunc.model.scenario.records import Data
from mcunc.model.units.units import try_unit

DATE_OR_CLOCK = re.compile(
    r"[0-9]{1,4}[-/.] ?[0-9]{1,2}[-/.] ?[0-9]{1,4}(?![0-9.,])|[0-9]{1,2}:[0-9]{2}"
    r"|[0-9]{1,2} ?h ?[0-5][0-9]$"
    r"|[0-9]{8}[T:_ ][0-9]|[0-9]{10}:[0-9]{2}"
    r"|(?:19|20)[0-9]{2}[-/][01][0-9]$|[01]?[0-9][-/](?:19|20)[0-9]{2}$"
    r"|(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-. ]+(?:19|20)[0-9]{2}$"
    r"|[0-9]{1,2}[-. ]+[A-Za-z]{3,9}[-., ]+[0-9]{2}|[A-Za-z]{3,9}\.? [0-9]{1,2},? [0-9]{4}"
)
_LIKE_A_UNIT = re.compile(
    r"(?!\w{3,} [(\[])[\[(]?(?:ts|rn|avg|smp|min|max|tot|std|wvc|smm|[-%]|[mµμun]?[VAWKms]|nm|h"
    r"|deg(?:rees?)? ?[CF]?|[°º].?"
    r"|[hk]Pa|mbar|utc|local|units?|[\w^²⁻-]{1,5}(?:[/ ·*][\w^²⁻*()-]{1,7}){1,3}|W ?m\^?[-⁻][2²]"
    r"|[ymdhs]{1,4}(?:[-/.: T][ymdhs]{1,4})+)[\])]?",
    re.IGNORECASE,
)
_UNIT_IN_HEADING = re.compile(r"(.+?)\s*(?:\[([^\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)| in (\S+))")
_WITH_UNIT = re.compile(r"([-+]?[0-9.,]++(?:[eE][-+]?[0-9]+)?+) ?([^\W\d].*|°.*)")
_FRENCH_CLOCK = re.compile(r"(?<![0-9])([0-9]{1,2}) ?h ?([0-5][0-9])$")  # as in "13h05"
_STATE_THE_MARK = Remedy("state the decimal mark", "decimal", like=[",", "."])
_FOOTER_ROWS, _MOST_COLUMNS, _EMPTY_CELLS = 40, 16_384, 5 * 10**6

Rows = list[list[str]]


@dataclass(frozen=True, eq=False)
class DataTable:
    """A table of data, with a heading and a unit for each column.

    `body` is a pandas DataFrame with one row for each record. Its columns are numbered from zero,
    and its index is the line number in the file.
    """

    headings: list[str]
    units: list[str]
    body: Any
    gap_words: Collection[object] = ()  # The user's marks for a gap, beyond the usual ones.
    decimal: str | None = None
    header: Mapping[int, list[str]] = field(default_factory=dict)  # text above the table
    other_lines: Sequence[int] = ()  # All lines with text, except the heading and the records.
    first_rows: str = ""  # the first rows as text, for error messages
    warnings: list[str] = field(default_factory=list)
    counts_from_1904: bool = False  # whether a workbook counts its days from 1904, not 1900

    @cached_property
    def first_cells(self) -> dict[int, str]:
        """The text of each column's first non-empty cell, by column index.

        The text is "" for a column that is empty in the first 50 records.
        """
        head = self.body.iloc[:50]
        cells, known = head.to_numpy(dtype=object).T, head.notna().to_numpy().T
        return {
            column: tidy(str(texts[is_known.argmax()])) if is_known.any() else ""
            for column, texts, is_known in zip(head.columns, cells, known, strict=True)
        }

    def texts(self, column: int) -> Any:
        """Return a column as an array of strings, with "" for an empty cell and "7" for 7.0."""
        codes, distinct = self.body[column].factorize()
        cells = [tidy(str(cell)).removesuffix(".0") for cell in distinct]
        return np.array([*cells, ""], dtype=object)[codes]

    def numbers(self, column: int) -> Floats:
        """Return a column as an array of floats, with NaN for empty cells and words like "n/a".

        Any other text raises InputError, which names the line and the column.
        """
        values = self.body[column]
        if values.dtype.kind in "fiub":
            numbers: Floats = values.to_numpy(dtype=float, na_value=np.nan)
            return np.where(np.isfinite(numbers), numbers, np.nan)
        codes, distinct = values.factorize()
        cells = ["" if cell in self.gap_words else cell for cell in map(tidy, map(str, distinct))]
        if all(cell.endswith("%") or not cell for cell in cells):
            cells = [cell.rstrip("% ") for cell in cells]
        if unit := self.units[column]:
            cells = [
                x.removesuffix(unit).rstrip() if x.endswith(unit) and unit_of(x) == unit else x
                for x in cells
            ]
        mark, numbers = self.decimal or decimal_mark(cells), np.full(len(cells) + 1, np.nan)
        for code, cell in enumerate(cells):
            try:
                numbers[code] = to_number(cell, mark, "")
            except InputError as error:
                line = values.index[np.argmax(codes == code)]
                place = f"line {line}, column {quoted(self.headings[column])}"
                raise InputError(prefixed(place, _unreadable(cell, error))) from None
        return np.asarray(np.where(np.isfinite(numbers), numbers, np.nan)[codes])


def _unreadable(cell: str, error: InputError) -> str:
    """Return the error message for a `cell` that is not a valid number, with advice for the user.

    The message begins with the text of `error`.
    """
    if is_number(cell):
        return question(error, _STATE_THE_MARK)
    if unit_of(cell):
        return (
            f"{error}. Write the whole column in one unit, and name that unit in the column's "
            "heading"
        )
    return question(
        error, Remedy("if this text marks a missing value, say so", "missing", like=[cell[:70]])
    )


def unit_of(cell: str) -> str:
    """Return the unit in a cell like "2.7 W/m²", or "" if the cell is not a number with a unit."""
    match = _WITH_UNIT.fullmatch(tidy(cell[:100]))
    return match[2] if match and is_number(match[1]) and try_unit(match[2]) else ""


def split_heading(heading: str) -> tuple[str, str]:
    """Split a column heading into (name, unit): "T [K]" gives ("T", "K"), and "T" gives ("T", "").

    The second part is the text in brackets or after " in ". It is not checked to be a real unit.
    """
    match = _UNIT_IN_HEADING.fullmatch(heading[:300])
    return (match[1], match[2] or match[3] or match[4] or "") if match else (heading, "")


def read_table(cells: Cells, data: Data, *, skip: int = 0) -> DataTable:
    """Find the headings, units and records among a file's cells, and return them as a table.

    The first `skip` lines are not searched. `data` holds the user's reading options, such as the
    line of the heading, the decimal mark, and words that mark a missing value.
    """
    stated = [int(line) for line in re.findall("[0-9]+", data.heading or "")]
    skip = stated[0] - 1 if stated else skip
    rows = [*[[]] * skip, *replace(cells, text=cells.text.split("\n", skip)[-1]).head]
    first, name_rows, unit_rows, layout = _find_rows(rows, stated, data)
    records = [row for row in rows[first:] if layout.holds_data(row)] or rows[first:]
    lines = cells.text.split("\n")
    names = _names(rows, name_rows, lines, layout, cells.separator, is_stated=bool(stated))
    width = max(len(names), *map(len, records))
    if width > _MOST_COLUMNS:
        raise InputError(
            f"the table has {width:,} columns, but the limit is {_MOST_COLUMNS:,}. Delete the "
            "columns that you do not need"
        )
    mark = data.decimal or ("." if cells.sheet else decimal_mark(x for row in records for x in row))
    messages = []
    if 0 < len(names) < layout.width:
        if cells.separator == "," and mark is None:
            raise InputError(
                question(
                    "the rows have more cells than the heading, perhaps because numbers like 1,5 "
                    "are split at the comma. If the numbers have decimal commas, save the file "
                    "with semicolons between the cells",
                    Remedy(
                        "otherwise, confirm that the decimal mark is a point",
                        "decimal",
                        value=".",
                    ),
                )
            )
        messages.append(
            f"The heading names {counted(len(names), 'column')}, but the rows have "
            f"{layout.width}. The names are given to the columns in order, from the left. Check "
            "that each name is above the right column."
        )
    headings = [name or f"column{n + 1}" for n, name in enumerate([*names, *[""] * width][:width])]
    unit_row = next((rows[n] for n in unit_rows if re.search(r"[\w%°]", "".join(rows[n]))), [])
    units = [
        re.sub(r"^[-=_]+$", "", unit.strip("[]")) or split_heading(heading)[1]
        for heading, unit in zip(headings, [*unit_row, *[""] * width], strict=False)
    ]

    end = _end_of_records(lines, cells, layout)
    as_text = range(width) if data.time_format or mark == "," == cells.separator else layout.times
    whole = _body("\n".join(lines[first:end]), first, cells.separator, width, as_text, mark)
    body = _without_repeated_headings(whole.dropna(how="all"), rows[:first], name_rows + unit_rows)
    if not len(body):
        raise InputError(
            "the file has no rows of numbers. Check that you gave the right file, and that it "
            "holds a table of data"
        )
    for n in (n for n in range(width) if body[n].dtype.kind == "O"):
        texts = [str(cell) for cell in body[n].iloc[:20].dropna()]
        if n not in layout.times:
            # A unit counts only if every cell has one. Words such as "n/a" are passed over.
            stated_units = {unit_of(text) for text in texts if re.search("[0-9]", text)}
            units[n] = units[n] or (stated_units.pop() if len(stated_units) == 1 else "")
        elif not data.time_format and any(map(_FRENCH_CLOCK.search, texts)):
            body = body.copy()
            body[n] = body[n].str.replace(_FRENCH_CLOCK, r"\1:\2", regex=True)

    # Keep the lines that are neither heading nor record, so that the ledger can list them.
    heading_lines = {n + 1 for n in (*name_rows, *unit_rows)}
    others = [
        *range(1, first + 1),
        *whole.index.difference(body.index),
        *range(end + 1, len(lines) + 1),
    ]
    others = [n for n in others if n not in heading_lines and lines[n - 1].strip(' \t,;"')]
    outside = {n: cells.split(lines[n - 1])[0] for n in others if not first < n <= end}
    footer = [row for n, row in outside.items() if n > end and not _is_comment(row)]
    is_legend = any(row[0].partition(":")[0] in headings for row in footer if ":" in row[0])
    if footer and not is_legend:
        text = quoted(" ".join(footer[0]))
        messages.append(
            f"The text after the last whole record is left out: {text}. If this text is not data, "
            "no action is needed."
        )
    header = {n: row for n, row in outside.items() if row and (n <= first or is_legend)}
    roles = dict.fromkeys(name_rows, ", heading") | dict.fromkeys(unit_rows, ", units")
    shown = [*roles, *range(first, min(first + 3, len(rows)))]
    first_rows = show_rows({f"line {n + 1}{roles.get(n, '')}": rows[n] for n in shown})
    return DataTable(
        headings,
        units,
        body,
        data.missing or (),
        mark,
        header,
        others,
        first_rows,
        messages,
        cells.survey.counts_from_1904,
    )


# Finding the heading, the units and the first record


def _is_value(cell: str) -> bool:
    return is_number(cell.rstrip("% ")) or DATE_OR_CLOCK.match(cell) is not None


def _is_comment(row: list[str]) -> bool:
    return not row or (row[0].startswith(("#", "//")) and row[0].lower() not in GAP_WORDS)


class _RecordLayout:
    """The typical form of a table's data rows, estimated from up to 60 rows.

    `width` is the number of cells in a row. `times` lists the columns that mostly hold dates or
    times, and `values` lists those that mostly hold numbers, dates or times.
    """

    def __init__(self, rows: Rows) -> None:
        sample = [row for row in rows if not _is_comment(row) and any(map(_is_value, row))][-60:]
        if not sample:
            raise InputError(
                "the file has no rows of numbers. Check that you gave the right file, and that it "
                "holds a table of data"
            )
        self.width = statistics.median_high(map(len, sample))
        columns = list(zip(*(row for row in sample if len(row) >= self.width), strict=False))
        self.values, self.times = (
            [n for n, cells in enumerate(columns) if 2 * len([*filter(test, cells)]) > len(cells)]
            for test in (_is_value, DATE_OR_CLOCK.match)
        )

    def holds_data(self, row: list[str]) -> bool:
        """Return whether a row looks like a row of data, and not like a heading or a comment.

        If the table has a column of times, the row must have a date, a time or a number in that
        column. Otherwise the columns that usually hold numbers are examined, and over 75 % of the
        row's non-empty cells there must be numbers.
        """
        if _is_comment(row):
            return False
        if self.times:
            cell = row[self.times[0]] if len(row) > self.times[0] else ""
            return bool(DATE_OR_CLOCK.match(cell)) or (is_number(cell) and len(row) >= self.width)
        cells = [row[n] for n in self.values if n < len(row) and row[n].lower() not in GAP_WORDS]
        return bool(cells) and sum(map(_is_value, cells)) > 0.75 * len(cells)


def _find_rows(
    rows: Rows, stated: list[int], data: Data
) -> tuple[int, list[int], list[int], _RecordLayout]:
    """Find the parts of a table among the `rows` of a file, and return four results.

    1. The index of the first row of data.
    2. The indices of the rows that hold the column names.
    3. The indices of the rows that hold the units.
    4. A description of a typical row of data, such as its number of cells.

    `stated` holds the first and last line number of the column names and units, if the user has
    given them. Otherwise it is empty.
    """
    rows = [["nan" if cell in (data.missing or ()) else cell for cell in row] for row in rows]
    below = stated[-1] if stated else 0
    layout = _RecordLayout(rows[below:])
    if not stated:
        first = _first_record(rows, layout)
        return first, *(([], []) if data.heading else _heading_rows(rows[:first], layout)), layout
    filled = [n for n in range(below, len(rows)) if not _is_comment(rows[n])]
    first = next(n for n in filled if any(map(_is_value, rows[n])))
    units = [n for n in range(stated[0], below) if _are_units(rows[n], rows[n - 1], layout)]
    names = [n for n in range(stated[0] - 1, below) if n not in units]
    return first, names, units or [n for n in filled[:1] if n < first], layout


def _first_record(rows: Rows, layout: _RecordLayout) -> int:
    """Return the index of the first row of data.

    A row of numbers above the column headings, such as the station's coordinates, does not count as
    data.
    """
    filled = [n for n, row in enumerate(rows) if not _is_comment(row)]
    holds = [layout.holds_data(rows[n]) for n in filled]
    for position in np.flatnonzero(holds):
        following = [rows[n] for n in filled[position + 1 : position + 3]]
        earlier = {frozenset(rows[n]) for n in filled[:position]}  # Joined files repeat these.
        is_above_heading = any(
            not is_data and sum(not _is_value(cell) for cell in row if cell) > layout.width / 2
            for row, is_data in zip(following, holds[position + 1 :], strict=False)
        ) and earlier.isdisjoint(map(frozenset, following))
        if is_above_heading and any(holds[position + 1 :]):
            continue
        # Rows of numbers with words among them are records too, if they follow a heading.
        for place in range(position, 0, -1):
            row = rows[filled[place - 1]]
            values = sum(map(_is_value, row))
            if len(row) == layout.width and not values:
                return filled[place]
            if len(row) != layout.width or 3 * values < layout.width:
                break
        return filled[position]
    raise InputError(
        "the file has no rows of numbers. Check that you gave the right file, and that it holds a "
        "table of data"
    )


def _are_units(row: list[str], above: list[str], layout: _RecordLayout) -> bool:
    """Return whether `row` holds units for the names in the row `above`, or is a line of dashes."""
    cells = list(filter(None, row))
    like_units = len([*filter(_LIKE_A_UNIT.fullmatch, cells)])
    if cells[:2] == ["TS", "RN"] or not re.search(r"\w", "".join(cells)):
        return True
    # A heading names the column of the times, which has no unit.
    skips_time = any(
        n < min(len(row), len(above)) and above[n] and not row[n] for n in layout.times
    )
    has_names_above = len([*filter(None, above)]) >= max(len(cells), 2)
    return has_names_above and (2 * like_units >= len(cells) or (skips_time and like_units > 0))


def _heading_rows(above: Rows, layout: _RecordLayout) -> tuple[list[int], list[int]]:
    """Return (indices of the rows of column names, indices of the rows of units).

    `above` holds all rows before the first row of data. Both lists are empty if no heading is
    found.
    """
    width, rows = layout.width, [n for n, row in enumerate(above) if not _is_comment(row)]
    if not rows or (2 * len(above[rows[-1]]) < width and len(rows) == 1):
        rows = [n for n, row in enumerate(above) if len(row) == width > 1][-1:] or rows
    if not rows or len(above[rows[-1]]) < width:  # A heading after prose may begin with #.
        rows = [
            n
            for n, row in enumerate(above)
            if n > max(rows, default=-1)
            and len(row) >= width > 1
            and (row[0] == "#" != row[1] or all(x.count(" ") < 3 and not _is_value(x) for x in row))
        ][-1:] or rows
    units: list[int] = []
    while len(rows) > 1 and any(_are_units(above[rows[-1]], above[n], layout) for n in rows[-3:-1]):
        units.insert(0, rows.pop())
    if not rows or 3 * len(above[rows[-1]]) < width:
        return [], []
    # Names that repeat may be the lower halves of names on two lines.
    names = list(filter(None, above[rows[-1]]))
    is_stacked = len(set(names)) < len(names) and rows[-2:-1] == [rows[-1] - 1]
    is_stacked = is_stacked and width / 2 <= len(above[rows[-2]]) <= len(above[rows[-1]])
    return rows[-2:] if is_stacked else rows[-1:], units


def _names(
    rows: Rows,
    name_rows: list[int],
    lines: list[str],
    layout: _RecordLayout,
    separator: str,
    *,
    is_stated: bool,
) -> list[str]:
    """Return the name of each column of a table whose heading may span several rows.

    `name_rows` are the indices of those rows. If the user has said which rows they are
    (`is_stated`), the texts in each column are joined from top to bottom. Otherwise only the bottom
    row is used, and the text above is added only where two columns would get the same name.
    """
    names = lowest = rows[name_rows[-1]] if name_rows else []
    for index in reversed(name_rows[:-1]):
        upper = rows[index]
        if separator == SPACES and len(upper) != len(names):  # Match the words by position.
            words = list(re.finditer(r"\S+", lines[index]))
            upper = [
                " ".join(w[0] for w in words if w.start() < name.end() and name.start() < w.end())
                for name in re.finditer(r"\S+", lines[name_rows[-1]])
            ]
        names = [
            f"{above} {name}" if is_stated or lowest.count(name) > 1 else name
            for name, above in zip(names, [*upper, *[""] * len(names)], strict=False)
        ]
    names = [" ".join(name.split()) for name in names]
    is_labelled = len(names) == layout.width + 1 and names[0].endswith(":")  # "Data: y x"
    if separator == SPACES and (names[:1] == ["#"] or is_labelled):
        names.pop(0)
    names[:1] = [name.lstrip("# ") for name in names[:1]]
    if names and len(names) == layout.width - 1:  # The name that is lacking may not be the last.
        if separator == SPACES and layout.times[:2] == [0, 1]:
            names.insert(1, "time of day")
        elif layout.times[:1] == [1] and re.search("(?i)time|date|stamp", names[0]):
            names.insert(0, "")
    return names


# The records


def _end_of_records(lines: list[str], cells: Cells, layout: _RecordLayout) -> int:
    """Return the number of the last line that holds a complete row of data, counted from 1."""
    filled = next(n for n in range(len(lines), 0, -1) if lines[n - 1])
    start = max(filled - min(_FOOTER_ROWS, 3 + HEAD_CELLS // layout.width), 0)
    rows = {n + 1: (cells.split(lines[n]) or [[]])[0] for n in range(start, filled)}
    end = max((n for n, row in rows.items() if layout.holds_data(row)), default=filled)
    # A logger that is interrupted leaves a short last line with no line feed.
    widths = [
        len(row) if cells.separator == SPACES else lines[n - 1].count(cells.separator)
        for n, row in rows.items()
    ]
    return end - 1 if end == len(lines) > 2 and widths[-1] < min(widths[-3:-1]) else end


def _body(
    text: str, above: int, separator: str, width: int, as_text: Sequence[int], mark: str | None
) -> Any:
    """Parse the data rows in `text`, and return a DataFrame that is indexed by line number.

    `above` is the number of lines before `text` in the file, and `width` is the number of columns.
    The DataFrame has `width` + 2 columns, of which the last two are always empty. The columns with
    the indices `as_text` are kept as strings. `mark` is the decimal mark, "." or ",".
    """
    import pandas as pd

    if "#" in text:
        text = re.sub(r"(?m)^#(?![A-Z/0!]+[,;\t]).*$", "", text)
    count = text.count("\n")
    limits.require_few_records(count)
    if count * (width + 2) > 4 * (len(text) - count) + _EMPTY_CELLS:
        raise InputError(
            f"the table has {count:,} lines of up to {width:,} cells, and is nearly empty. mcunc "
            "does not read so many empty cells. Delete the empty rows and columns"
        )
    if separator != SPACES and f"{separator * 2}\n" in f"{text[:100_000]}\n":  # a sheet's padding
        text = re.sub(rf"(?m){re.escape(separator)}+$", "", text)
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            body = pd.read_csv(
                io.StringIO(text),
                sep=r"\s+" if separator == SPACES else separator,
                names=range(width + 2),
                index_col=False,
                dtype=dict.fromkeys(as_text, object),
                decimal="," if mark == "," != separator else ".",
                na_values=["NAN"],
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning, ValueError) as error:
        line = re.search(r"(?:line|row) ([0-9]+)", str(error))
        where = f"line {int(line[1]) + above}" if line else "a line"
        raise InputError(
            f"{where} has more cells than the other lines, or an unclosed quote. Correct that line"
        ) from None
    body.index += above + 1
    if (surplus := body[[width, width + 1]].notna().any(axis=1)).any():
        raise InputError(
            f"line {surplus.idxmax()} has more cells than the other lines. Check it for an extra "
            "separator, or for two records on one line"
        )
    return body


def _without_repeated_headings(body: Any, above: Rows, heading_rows: list[int]) -> Any:
    """Return the DataFrame `body` without rows that repeat the text at the top of the file.

    Such rows appear when several files have been joined into one. `above` holds the rows at the
    top, before the first data. `heading_rows` says which of those hold the column names and units.
    Raise InputError if a repeated heading has different names or units.
    """
    if body[0].dtype.kind != "O":
        return body
    is_repeat = body[0].isin({row[0] for row in above if row})
    if any(row and not row[0] for row in above):
        later = body[2 if body.shape[1] > 4 else 1]
        is_repeat |= body[0].isna() & later.isin({cell for row in above for cell in row})
    headings = [list(filter(None, above[n])) for n in heading_rows]
    for line, cells in body[is_repeat].iterrows():
        texts = [tidy(str(cell)) for cell in cells.dropna()]
        if texts not in headings and any(row[:1] == texts[:1] for row in headings):
            raise InputError(
                f"line {line} starts a table with other columns or units. Save each table as a "
                "separate file"
            )
    return body[~is_repeat]
