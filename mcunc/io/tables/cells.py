"""Split a delimited text file, such as CSV, or a spreadsheet workbook into rows of cells.

This is the first step in reading both uncertainty budget sheets and measured data.
"""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from mcunc.base.errors import InputError
from mcunc.io.tables.numerals import tidy
from mcunc.io.tables.text import decode
from mcunc.io.tables.workbooks.reading import Worksheet, is_workbook, read_workbook
from mcunc.io.tables.workbooks.survey import Survey

SPACES = " "  # As a separator, it stands for any run of spaces and tabs.
HEAD_LINES, HEAD_CELLS = 400, 100_000  # The layout of a file is judged from this much of it.


@dataclass(frozen=True)
class Cells:
    """The text of a file or of one worksheet, and the character that separates its cells."""

    text: str
    separator: str
    sheet: str = ""  # The name of a worksheet, whose numbers always have a decimal point.
    survey: Survey = field(default_factory=Survey)

    def split(self, text: str) -> list[list[str]]:
        """Split `text` into a list of cells for each line, using this file's separator.

        Cells are stripped of padding, and empty cells at the end of a line are dropped.
        """
        return [row and _trimmed(row) for row in _rows(text, self.separator)]

    @cached_property
    def head(self) -> list[list[str]]:
        """The file's first rows as lists of cells, for detecting the layout of the table.

        There are up to 400 rows. For a very wide table, the rows are limited to about 100,000
        cells, but never to fewer than 8 rows.
        """
        lines = _first_lines(self.text)
        before = itertools.accumulate((line.count(self.separator) for line in lines), initial=0)
        return self.split("\n".join(lines[: max(sum(count < HEAD_CELLS for count in before), 8)]))


def read_cells(content: bytes, limit: int, separator: str | None = None) -> list[Cells]:
    """Return one Cells object for a text file, or one for each visible worksheet of a workbook.

    `limit` is the largest size of a workbook in bytes. `separator` is a character, "tab" or
    "space". If it is None, the separator is taken from a first line like "sep=;", or else detected.
    """
    if is_workbook(content):
        sheets = [_as_cells(sheet) for sheet in read_workbook(content, limit) if sheet.rows]
    else:
        text = _below_certificate(decode(content))
        if stated := re.match(r'"?sep=(.)"?[;,\t]*(?=\n)', text):
            text, separator = text[stated.end() :], separator or stated[1]
        separator = separator or _separator(text)
        sheets = [Cells(text, {"tab": "\t", "space": SPACES}.get(separator, separator))]
    if not any(cells.text.strip() for cells in sheets):
        raise InputError("the file is empty. Check that you gave the right file")
    return sheets


def show_rows(rows: Mapping[str, list[str]]) -> str:
    """Return a text for error messages that shows how rows were split, with " | " between cells.

    Each key of `rows` is the label of its row, such as "line 3".
    """
    lines = (f"  {label}: {' | '.join(row[:40])}" for label, row in rows.items())
    printable = (re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", line[:200]) for line in lines)
    return "\n".join(["The first rows were split like this:", *printable])


def _first_lines(text: str) -> list[str]:
    return text[: 2 * 10**6].split("\n", HEAD_LINES)[:HEAD_LINES]


def _trimmed(row: list[str]) -> list[str]:
    cells = [tidy(cell) for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _rows(text: str, separator: str) -> Iterator[list[str]]:
    """Yield a list of cells for each line of the text.

    A cell in quotes may continue over several lines. Its whole row is then yielded for the first of
    those lines, and an empty list for each further line.
    """
    lines = text.replace("\t", " ") if separator == SPACES else text
    reader, done = csv.reader(io.StringIO(lines), delimiter=separator, skipinitialspace=True), 0
    try:
        for row in reader:
            yield from [row, *[[]] * (reader.line_num - done - 1)]
            done = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"line {reader.line_num} cannot be split into cells ({error}). Check it for an "
            "unclosed quote"
        ) from None


def _separator(text: str) -> str:
    """Detect the character that separates the cells of a text file, and return it.

    Tab, semicolon, "|" and comma are tried in that order. If none splits enough of the lines, the
    result is a space, which stands for any run of spaces and tabs.
    """
    lines = [line for line in _first_lines(text) if line.strip() and line[0] != "#"][-100:]
    # A tab after a comma or a semicolon only aligns the next cell.
    sample = re.sub(r"(?<=[,;]) *\t+", " ", "\n".join(lines))
    scores = {mark: sum(len(row) > 1 for row in _rows(sample, mark)) for mark in "\t;|,"}
    enough = max(0.6 * max(scores.values()), 0.3 * len(lines), 1)
    chosen = next((mark for mark, score in scores.items() if score >= enough), SPACES)
    # "1,5 2,5" is two numbers with decimal commas.
    between_spaces = len(re.findall(r",[0-9]+ +-?[0-9]+,[0-9]", sample)) > len(lines) / 2
    return SPACES if chosen == "," and between_spaces else chosen


def _as_cells(sheet: Worksheet) -> Cells:
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(sheet.rows)
    return Cells(text.getvalue(), "\t", sheet.name, sheet.survey)


def _below_certificate(text: str) -> str:
    """Blank out the lines above the data in a NIST Statistical Reference Dataset (StRD) file.

    Those lines hold certified results, which could be mistaken for data. Any other text is returned
    unchanged.
    """
    start = text.rfind("\nData:") if text.lstrip().startswith("NIST/ITL StRD") else -1
    return text if start < 0 else "\n" * text.count("\n", 0, start) + text[start:]
