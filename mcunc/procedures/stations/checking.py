"""How data files are read, with no budget: their columns, their times and what is in doubt."""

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
    name: str
    unit: str
    valid: int
    least: float | None
    most: float | None


@dataclass(frozen=True)
class Extent:
    """`absent` records would fill the gaps between the start and the end."""

    count: int
    absent: int = 0
    start: str | None = None
    end: str | None = None


@dataclass(frozen=True, repr=False)
class CheckedData(Checked):
    records: Extent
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
        span += f", from {extent.start} to {extent.end}" * bool(extent.start)
        span += f", with {extent.absent:,} absent in between" * bool(extent.absent)
        rows = [
            [
                own.name,
                pretty(own.unit),
                f"{own.valid:,}",
                *("" if x is None else f"{x:.6g}" for x in (own.least, own.most)),
            ]
            for own in self.columns
        ]
        table = Table("Values", ["Name", "Unit", "Valid", "Least", "Most"], rows, "llrrr")
        document.lead += [Line(f"{span}."), table]
        doubts = f", with {counted(len(self.warnings), 'warning')}" * bool(self.warnings)
        document.conclusions = [Line(f"It can be read{doubts or ', and nothing is in doubt'}.")]
        return document

    def to_dict(self) -> dict[str, Json]:
        """What `--json` prints."""
        return super().to_dict() | {"records": plain(self.records), "columns": plain(self.columns)}


def _numeric(file: DataFile, times: Sequence[int]) -> list[str]:
    names = []
    for column, heading in enumerate(file.headings[:_MOST_COLUMNS]):
        with suppress(InputError):
            is_own = column not in times and file.headings.count(heading) == 1
            names += [heading] if is_own and np.isfinite(file.numbers(column)).any() else []
    return names


def _extent(records: Records) -> Extent:
    if records.middle is None or records.absent is None:
        return Extent(len(records))
    start, end = records.bounds[[0, -1], [0, 1]]
    absent = int(np.sum((records.absent > start) & (records.absent < end)))
    labels = (local_label(moment.astype(int), records.timezone) for moment in (start, end))
    return Extent(len(records), absent, *labels)


def _summary(name: str, records: Records) -> ColumnSummary:
    values = records.columns[name][np.isfinite(records.columns[name])]
    least, most = (float(values.min()), float(values.max())) if len(values) else (None, None)
    shown = name.upper() if name in COMPONENTS else name
    return ColumnSummary(shown, records.units[name], len(values), least, most)


def _light_in(file: DataFile, data: Data) -> bool:
    choices = [file.identify(name, data) for name in COMPONENTS]
    return any(choice.columns or choice.misleading for choice in choices)


def check_data(request: Request) -> CheckedData:
    """A station's files are read as `station` reads them. Of others, every column of numbers is."""
    data, times = request.data, list[int]()
    (name, first, _), files = peek(data, request.in_memory)
    wanted = list(data.columns or ())
    with located(name):
        has_light = request.needs_light or _light_in(first, data)
    try:
        times += () if data.axis else first.stamps().columns
    except NoTime:
        data = data if has_light or data.time else replace(data, axis=ROWS)
    except InputError:
        pass  # it is asked below, with the rest
    if has_light:
        wanted = [*COMPONENTS, *wanted]
    else:
        wanted += _numeric(first, times)
    request = replace(request, data=data, peeked=files, needs_light=has_light, needs_edge=has_light)
    records = read_records(replace(request, optional=list(dict.fromkeys(wanted))))
    columns = [_summary(name, records) for name in dict.fromkeys(wanted) if name in records.columns]
    found = _extent(records), columns, named(data), records.notes, first.headings
    return CheckedData(None, records.ledger, {}, records.warnings, *found)
