"""Which rows of a table are its heading, its units and its records."""

import re
import statistics
from typing import Any

from mcunc.base.errors import InputError
from mcunc.io.tables.numerals import GAP_WORDS, is_number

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
