"""Read the visible worksheets of an .xlsx, .xls or .ods file as rows of text.

Numbers keep all their digits, whatever the cell displays. A cell that is formatted as a percentage
keeps its % sign. The library python-calamine ("calamine") reads the values.
"""

import datetime
import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from mcunc.base.errors import InputError, quoted
from mcunc.io.tables.workbooks.survey import (
    Survey,
    column_letters,
    shown_with,
    survey_ods,
    survey_xls,
    survey_xlsx,
)

_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_UNPACKED_RATIO = 200
_EMPTY_CELLS = 6 * 10**6  # calamine spends 32 bytes on each empty cell among the filled ones.
_DAY_ONE = datetime.datetime(1900, 1, 1)


class Worksheet(NamedTuple):
    """One worksheet: its name, its cells as rows of text, and its formatting (`survey`)."""

    name: str
    rows: list[list[str]]
    survey: Survey


def is_workbook(content: bytes) -> bool:
    """Return whether a file's bytes begin like an .xlsx, .ods or .xls file.

    Every zip file gives True, because .xlsx and .ods files are zip files.
    """
    return content.startswith((_ZIP, _COMPOUND_FILE))


def _surveys(content: bytes, limit: int) -> dict[str, Survey]:
    """Return the size and the formatting of each worksheet, by the worksheet's name.

    Raise InputError if the workbook is damaged, or would be too large once it is decompressed. It
    may expand to at most 20 × `limit` bytes.
    """
    if content.startswith(_COMPOUND_FILE):
        return survey_xls(content)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        unpacked = sum(entry.file_size for entry in archive.infolist())
        most = min(20 * limit, _UNPACKED_RATIO * len(content) + 10**6)
        if unpacked > most:
            raise InputError(
                f"the workbook unpacks to more than {most / 10**6:,.0f} MB, which is mcunc's "
                "limit for this compressed file. Save the worksheet that you need as a separate "
                "file"
            )
        if damaged := archive.testzip():  # This also finds a part that understates its length.
            raise InputError(
                f"the workbook is damaged in its part {quoted(damaged)}. Save it again from the "
                "spreadsheet program"
            )
        return survey_ods(archive) if "content.xml" in archive.namelist() else survey_xlsx(archive)


def _require_compact(surveys: dict[str, Survey]) -> None:
    """Raise InputError if a few cells far from the table make the worksheets too large to read.

    The reading library allocates memory for every empty cell up to the last row and column.
    """
    if sum(survey.area - 10 * survey.filled for survey in surveys.values()) > _EMPTY_CELLS:
        name, survey = max(surveys.items(), key=lambda item: item[1].area)
        raise InputError(
            f"the sheet {quoted(name)} reaches to row {survey.last_row + 1:,} and column "
            f"{column_letters(survey.last_column)}, though only {survey.filled:,} cells are "
            "filled. That area is too large to read. Delete the cells that lie far from the table"
        )


def _cell_text(value: Any, number_format: str | None) -> str:
    """Return a cell's value as text, with all the digits of a number.

    0.025 in a percentage format gives "2.5%". A time of day or a duration gives a text like
    "13:05:00".
    """
    if isinstance(value, float | int) and not isinstance(value, bool):
        factor, unit = shown_with(number_format, value) if number_format else (1, "")
        if unit.startswith("%"):
            return f"{factor * value:.15g}{unit}"
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime.date):
        if not isinstance(value, datetime.datetime):  # calamine drops the time at midnight
            value = datetime.datetime.combine(value, datetime.time())
        if value.date() <= _DAY_ONE.date():  # a time of day
            return f"{value.hour + 24 * (value >= _DAY_ONE)}:{value:%M:%S}"
    text = re.sub(r"^PT(\d+)H(\d\d)M(\d\d)S$", r"\1:\2:\3", str(value))  # 24:00 in an .ods file
    # Spaces at the start are kept, because they may indent a row of a budget.
    return " " * (len(text) - len(text.lstrip())) + " ".join(text.split()) if text.strip() else ""


def _filled_rows(sheet: Any, survey: Survey) -> Iterator[tuple[int, dict[int, str]]]:
    """Yield (row index, {column index: text}) for each non-empty row of a worksheet."""
    if sheet.start is None:
        return
    formats = survey.number_formats
    # calamine starts at row 1, but at the first column that has a value.
    for row, values in enumerate(sheet.iter_rows()):
        if values.count("") < len(values):
            cells = enumerate(values, sheet.start[1])
            yield row, {n: _cell_text(x, formats.get((row, n))) for n, x in cells if x != ""}


def _rows(sheet: Any, survey: Survey) -> list[list[str]]:
    """Return a worksheet's cells as rows of text, starting from cell A1.

    `survey` supplies the texts that the reading library loses, such as "#DIV/0!" and superscripts.
    """
    surveyed: defaultdict[int, dict[int, str]] = defaultdict(dict)
    for (row, column), text in survey.texts.items():
        surveyed[row][column] = text

    def as_list(cells: dict[int, str]) -> list[str]:
        return [cells.get(column, "") for column in range(max(cells) + 1)]

    rows = {
        row: as_list(cells | surveyed.pop(row, {})) for row, cells in _filled_rows(sheet, survey)
    }
    rows |= {row: as_list(cells) for row, cells in surveyed.items()}
    blank: list[str] = []
    return [rows.get(row, blank) for row in range(max(rows, default=-1) + 1)]


def read_workbook(content: bytes, limit: int) -> list[Worksheet]:
    """Return the visible worksheets of an .xlsx, .xls or .ods file, given the file's bytes.

    A compressed workbook is refused if it would expand to more than 20 × `limit` bytes.
    """
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        surveys = _surveys(content, limit)
        _require_compact(surveys)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.visible == SheetVisibleEnum.Visible and sheet.typ == SheetTypeEnum.WorkSheet
        ]
        return [
            Worksheet(name, _rows(book.get_sheet_by_name(name), surveys[name]), surveys[name])
            for name in names
        ]
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the parsers raise many kinds, and a Rust panic is no Exception
        raise InputError(
            f"the file is not an .xlsx, .xls or .ods workbook that can be read ({error}). Save it "
            "again as .xlsx or .csv"
        ) from None
