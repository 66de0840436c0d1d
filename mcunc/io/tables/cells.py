"""A delimited text file or a workbook as rows of cells. Budget sheets and data both start here."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

from mcunc.base.errors import InputError
from mcunc.io.tables.numerals import tidy
from mcunc.io.tables.text import decode
from mcunc.io.tables.workbooks.reading import Worksheet, is_workbook, read_workbook
from mcunc.io.tables.workbooks.survey import Survey

SPACES = " "
HEAD_LINES, HEAD_CELLS = 400, 100_000
_LEAST_LINES = 8


@dataclass(frozen=True)
class Cells:
    text: str
    separator: str
    sheet: str = ""  # in a workbook, whose numbers always have a decimal point
    survey: Survey = field(default_factory=Survey)

    def split(self, text: str) -> list[list[str]]:
        """A row for each line, without the empty cells at its end."""
        return [row and _trimmed(row) for row in _rows(text, self.separator)]

    @cached_property
    def head(self) -> list[list[str]]:
        lines = _first_lines(self.text).split("\n")
        before = itertools.accumulate((line.count(self.separator) for line in lines), initial=0)
        kept = max(sum(count < HEAD_CELLS for count in before), _LEAST_LINES)
        return self.split("\n".join(lines[:kept]))


def _first_lines(text: str) -> str:
    return "\n".join(text[: 2 * 10**6].split("\n", HEAD_LINES)[:HEAD_LINES])


def _trimmed(row: list[str]) -> list[str]:
    cells = [tidy(cell) for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _rows(text: str, separator: str) -> Iterator[list[str]]:
    lines = text.replace("\t", " ") if separator == SPACES else text
    reader = csv.reader(io.StringIO(lines), delimiter=separator, skipinitialspace=True)
    try:
        done = 0
        for row in reader:
            yield row
            yield from [[]] * (reader.line_num - done - 1)  # a cell ran over several lines
            done = reader.line_num
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} cannot be split into cells: {error}") from None


def _separator(text: str) -> str:
    lines = [line for line in _first_lines(text).split("\n") if line.strip() and line[0] != "#"]
    sample = "\n".join(lines[-100:])
    scores = {}
    for separator in "\t;|,":
        widths = Counter(len(row) for row in _rows(sample, separator) if len(row) > 1)
        scores[separator] = sum(widths.values())
    enough = max(0.6 * max(scores.values()), 0.3 * len(lines[-100:]), 1)
    chosen = next((separator for separator, score in scores.items() if score >= enough), SPACES)
    # "1,5 2,5" is two numbers with decimal commas.
    between_spaces = len(re.findall(r",[0-9]+ +-?[0-9]+,[0-9]", sample)) > len(lines[-100:]) / 2
    return SPACES if chosen == "," and between_spaces else chosen


def _as_cells(sheet: Worksheet) -> Cells:
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(sheet.rows)
    return Cells(text.getvalue(), "\t", sheet.name, sheet.survey)


def _below_certificate(text: str) -> str:
    """NIST's reference datasets have their certified values above the table. Line numbers stay."""
    start = text.rfind("\nData:") if text.lstrip().startswith("NIST/ITL StRD") else -1
    return text if start < 0 else "\n" * text.count("\n", 0, start) + text[start:]


def read_cells(content: bytes, limit: int) -> list[Cells]:
    """One for a text file, and one for each sheet of a workbook."""
    if is_workbook(content):
        found = [_as_cells(sheet) for sheet in read_workbook(content, limit) if sheet.rows]
    else:
        text = _below_certificate(decode(content))
        stated = re.match(r'"?sep=(.)"?[;,\t]*(?=\n)', text)
        found = [
            Cells(text[stated.end() :], stated[1]) if stated else Cells(text, _separator(text))
        ]
    if not any(cells.text.strip() for cells in found):
        raise InputError("is empty")
    return found
