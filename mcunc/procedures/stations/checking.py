"""Show how data files are read (columns, times and warnings) without evaluating uncertainty."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from mcunc.base.errors import InputError, counted, located
from mcunc.base.plain import Json, plain
from mcunc.io.records.components import COMPONENTS
from mcunc.io.records.datafile import DataFile
from mcunc.io.records.files import Request, peek
from mcunc.io.records.reading import read_records
from mcunc.io.tables.timestamps import NoTime
from mcunc.model.scenario.records import ROWS, Data, Records, named
from mcunc.model.scenario.times import local_label
from mcunc.report.document import Document, Line, Table, pretty
from mcunc.report.result import Checked

_MOST_COLUMNS = 50


@dataclass(frozen=True)
class ColumnSummary:
    """A summary of one data column: its number of valid values, and their minimum and maximum."""

    name: str
    unit: str
    valid: int
    least: float | None
    most: float | None


@dataclass(frozen=True)
class RecordSpan:
    """The number of records in a data set, and the local times at which it starts and ends.

    `absent` is the number of records that are missing between `start` and `end`.
    """

    count: int
    absent: int = 0
    start: str | None = None
    end: str | None = None


@dataclass(frozen=True, repr=False)
class CheckedData(Checked):
    """The result of checking data files: the records and columns found, and the assumptions."""

    records: RecordSpan
    columns: Sequence[ColumnSummary]
    files: str
    assumed: Sequence[str]
    headings: Sequence[str]  # of the first file

    @property
    def title(self) -> str:
        return f"Data: {self.files or 'a table'}"

    @property
    def notes(self) -> list[str]:
        return list(self.assumed)

    def document(self) -> Document:
        document, extent = super().document(), self.records
        span = counted(extent.count, "record")
        span += f", from {extent.start} to {extent.end}" if extent.start else ""
        span += f", with {extent.absent:,} absent in between" if extent.absent else ""
        rows = [
            [
                column.name,
                pretty(column.unit),
                f"{column.valid:,}",
                *("" if x is None else f"{x:.6g}" for x in (column.least, column.most)),
            ]
            for column in self.columns
        ]
        table = Table("Values", ["Name", "Unit", "Valid", "Least", "Most"], rows, "llrrr")
        document.lead += [Line(f"{span}."), table]
        caveat = f", with {counted(len(self.warnings), 'warning')}" if self.warnings else ""
        document.conclusions = [Line(f"It can be read{caveat}.")]
        return document

    def to_dict(self) -> dict[str, Json]:
        """Return the result as a dictionary of plain values, as the option --json prints it."""
        return super().to_dict() | {"records": plain(self.records), "columns": plain(self.columns)}


def _numeric_headings(file: DataFile, times: Sequence[int]) -> list[str]:
    """Return the headings of the columns that hold numbers, among the file's first 50 columns.

    Repeated headings are left out, and so are the time columns, whose indices are `times`.
    """
    names = []
    for column, heading in enumerate(file.headings[:_MOST_COLUMNS]):
        with suppress(InputError):
            is_candidate = column not in times and file.headings.count(heading) == 1
            names += [heading] if is_candidate and np.isfinite(file.numbers(column)).any() else []
    return names


def _extent(records: Records) -> RecordSpan:
    """Return the number of records, their start and end, and how many are missing in between."""
    if records.middle is None or records.absent is None:
        return RecordSpan(len(records))
    start, end = records.bounds[[0, -1], [0, 1]]
    absent = int(np.sum((records.absent > start) & (records.absent < end)))
    labels = (local_label(moment.astype(int), records.timezone) for moment in (start, end))
    return RecordSpan(len(records), absent, *labels)


def _summary(name: str, records: Records) -> ColumnSummary:
    """Return the unit, number of valid values, minimum and maximum of the column `name`."""
    values = records.columns[name][np.isfinite(records.columns[name])]
    least, most = (float(values.min()), float(values.max())) if len(values) else (None, None)
    shown = name.upper() if name in COMPONENTS else name
    return ColumnSummary(shown, records.units[name], len(values), least, most)


def _has_irradiance(file: DataFile, data: Data) -> bool:
    """Return whether any column of the file is named like GHI, DNI or DHI."""
    choices = [file.identify(name, data) for name in COMPONENTS]
    return any(choice.columns or choice.misleading for choice in choices)


def check_data(request: Request) -> CheckedData:
    """Read the data files that `request` names, and return a summary of their records and columns.

    Files with GHI, DNI or DHI are read as the command `mcunc station` reads them. In other files,
    the numeric columns among the first 50 are read.
    """
    data, times = request.data, list[int]()
    (name, first, _), files = peek(data, request.in_memory)
    wanted = list(data.columns or ())
    with located(name):
        has_light = request.needs_light or _has_irradiance(first, data)
    try:
        times += () if data.axis else first.stamps().columns
    except NoTime:
        data = data if has_light or data.time else replace(data, axis=ROWS)
    except InputError:
        pass  # read_records raises this again, together with its other questions
    if has_light:
        wanted = [*COMPONENTS, *wanted]
    else:
        wanted += _numeric_headings(first, times)
    request = replace(request, data=data, peeked=files, needs_light=has_light, needs_edge=has_light)
    records = read_records(replace(request, optional=list(dict.fromkeys(wanted))))
    return summarise_records(records, wanted, named(data))


def summarise_records(records: Records, names: Sequence[str], files: str) -> CheckedData:
    """Return a summary of the records' time span, and of each column in `names` that they have.

    `files` names the data files, for the summary's title.
    """
    columns = [_summary(name, records) for name in dict.fromkeys(names) if name in records.columns]
    summary = _extent(records), columns, files, records.notes, records.headings
    return CheckedData(None, records.ledger, {}, records.warnings, *summary)
