"""A delimited text file or a workbook as rows of cells. Budget sheets and data both start here."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mcunc.base.errors import InputError
from mcunc.io.tables.numerals import tidy
from mcunc.io.tables.text import decode

SPACES = " "
HEAD_LINES = 400
UNCALCULATED = "#FORMULA"  # a program wrote it, and no spreadsheet has worked it out
_UNPACKED_RATIO = 200


@dataclass(frozen=True)
class Cells:
    text: str
    separator: str
    sheet: str = ""  # in a workbook, whose numbers always have a decimal point

    def split(self, text: str) -> list[list[str]]:
        """A row for each line, without the empty cells at its end."""
        return [_trimmed(row) for row in _rows(text, self.separator)]

    @cached_property
    def head(self) -> list[list[str]]:
        return self.split(_first_lines(self.text))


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


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime.datetime) and value.date() <= datetime.date(1900, 1, 1):
        return f"{value.hour + 24 * (value.year == 1900)}:{value:%M:%S}"  # a time of day
    if isinstance(value, float | int) and re.search(
        r'%(?=([^"]*"[^"]*")*[^"]*$)', cell.number_format
    ):
        return f"{100 * value:.15g}%"
    return "" if value is None else " ".join(str(value).split())


def _mark_uncalculated(content: bytes, sheet: Any, rows: list[list[str]]) -> None:
    import openpyxl

    formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True)[sheet.title]
    formulas.reset_dimensions()
    for texts, values, written in zip(rows, sheet.iter_rows(), formulas.iter_rows(), strict=True):
        for n, (value, cell) in enumerate(zip(values, written, strict=True)):
            if cell.data_type == "f" and value.value is None and value.data_type == "n":
                texts[n] = UNCALCULATED


def _workbook(content: bytes, limit: int) -> list[Cells]:
    import openpyxl

    sheets = []
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            unpacked = sum(entry.file_size for entry in archive.infolist())
            if unpacked > min(20 * limit, _UNPACKED_RATIO * len(content) + 10**6):
                raise InputError("unpacks to more than the size limit")
            parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
            has_formulas = any(re.search(rb"<(\w+:)?f[ >]", part) for part in parts)
        with warnings.catch_warnings(action="ignore"):  # about styles, which are of no concern
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                text = io.StringIO()
                rows = [[_cell_text(cell) for cell in row] for row in sheet.iter_rows()]
                if has_formulas:
                    _mark_uncalculated(content, sheet, rows)
                csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
                if text.getvalue().strip('\t\n"') and sheet.sheet_state == "visible":
                    sheets.append(Cells(text.getvalue(), "\t", sheet.title))
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its XML parser does
        raise InputError(f"is not an .xlsx workbook that can be read ({error})") from None
    return sheets


def read_cells(content: bytes, limit: int) -> list[Cells]:
    """One for a text file, and one for each sheet of a workbook."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old .xls workbook or a protected one; save it as .xlsx or .csv")
    if content.startswith(b"PK\x03\x04"):
        found = _workbook(content, limit)
    else:
        text = decode(content)
        stated = re.match(r'"?sep=(.)"?[;,\t]*(?=\n)', text)
        found = [
            Cells(text[stated.end() :], stated[1]) if stated else Cells(text, _separator(text))
        ]
    if not any(cells.text.strip() for cells in found):
        raise InputError("is empty")
    return found
