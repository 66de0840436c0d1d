"""Read the wanted columns of each data file, and join them."""

import glob
import hashlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mcunc.base import limits
from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError, located, quoted, unknown
from mcunc.equations.units import IRRADIANCE, IRRADIATION, W_PER_M2, try_unit
from mcunc.io.examples import resolved
from mcunc.io.records.arrays import from_dataset, from_frame
from mcunc.io.records.datafile import COMPONENTS, DataFile
from mcunc.io.records.networks import open_data
from mcunc.io.tables.text import read_bytes
from mcunc.io.tables.timestamps import Stamps
from mcunc.scenario.records import ROWS as ROWS
from mcunc.scenario.records import Data, Site, Totals
from mcunc.system.values import convert

SUN_COLUMNS = ("zenith", "azimuth")
DERIVED = (*SUN_COLUMNS, "decimal_year", "day_of_year")
Opened = tuple[str, DataFile, str]  # a file's name, content and checksum


@dataclass(frozen=True)
class Request:
    data: Data
    required: Sequence[str] = ()
    optional: Sequence[str] = ()
    site: Site | None = None
    totals: Totals = field(default_factory=Totals)
    needs_edge: bool = True  # whether a result depends on which end of a record is stamped
    in_memory: Any = None  # a DataFrame or a Dataset, in place of the files
    choose_periods: bool = False  # the totals will be those that suit the series' length
    peeked: Iterator[Opened] | None = None  # the files, where `peek` has begun on them


@dataclass(eq=False)
class FileColumns:
    """What is kept of one file."""

    name: str
    source: DataFile
    columns: dict[str, Floats]
    units: dict[str, str]
    stamps: Stamps | None
    size: int
    checksum: str
    places: list[int]  # of the columns, among the file's


def expand(patterns: Sequence[str]) -> list[Path]:
    if not patterns:
        raise InputError('no data file is named; set files = "..." in [data], or give --data')
    paths: list[Path] = []
    for pattern in patterns:
        path = resolved(pattern)
        found = [str(path)] if path.exists() else sorted(glob.glob(str(path), recursive=True))  # noqa: PTH207
        if not found:
            raise InputError(f"{pattern}: no such file")
        paths += map(Path, found)
    return paths


def opened(data: Data, in_memory: Any = None) -> Iterator[Opened]:
    if in_memory is not None:
        is_dataset = hasattr(in_memory, "data_vars")
        yield "the data", (from_dataset if is_dataset else from_frame)(in_memory, data), ""
        return
    for path in expand(data.files):
        with located(path):
            content = read_bytes(path, limits.DATA_BYTES)
            file = open_data(content, data)
        with path.open("rb") as stored:
            checksum = hashlib.file_digest(stored, "sha256").hexdigest() if path.is_file() else ""
        yield str(path), file, checksum


def peek(data: Data, in_memory: Any = None) -> tuple[Opened, Iterator[Opened]]:
    """The first file, for a request that depends on it, and then all of them."""
    files = opened(data, in_memory)
    first = next(files)
    return first, itertools.chain([first], files)


def _columns_of(name: str, file: DataFile, checksum: str, request: Request) -> FileColumns:
    data, columns, units, places = request.data, {}, {}, []
    wanted = [*request.required, *request.optional, *({data.axis or ROWS} - {ROWS})]
    for column in dict.fromkeys([*wanted, "ghi"]):
        try:
            if (found := file.find(column, data)) is not None:
                columns[column] = file.values(column, found, data)
                units[column] = file.unit(column, found, data)
                places.append(found)
                if column in COMPONENTS and column in wanted and file.headings[found] != column:
                    file.notes.append(f"{column} is the column {quoted(file.headings[found])}.")
        except InputError:
            if column in wanted:  # otherwise it only serves to check the clock
                raise
    stamps = None if data.axis else file.stamps()
    size = len(next(iter((stamps.readings if stamps else columns).values()), ()))
    released = replace(file, numbers=None, stamps=None)  # type: ignore[arg-type]
    return FileColumns(name, released, columns, units, stamps, size, checksum, places)


def read_files(request: Request) -> list[FileColumns]:
    files, total = [], 0
    for name, file, checksum in request.peeked or opened(request.data, request.in_memory):
        with located(name):
            files.append(_columns_of(name, file, checksum, request))
        if (total := total + files[-1].size) > limits.RECORDS:
            raise InputError(f"a series may have {limits.RECORDS:,} records at most")
    data, read = request.data, {name for file in files for name in file.columns}
    read |= {file.source.headings[n] for file in files for n in file.places}
    for key, stated in (("column", data.columns), ("unit", data.units), ("flag", data.flags)):
        for name in sorted(set(stated or ()) - read):
            files[0].source.warnings.append(
                f"the {key} given for {quoted(name)} is not used, as nothing reads such a column."
            )
    for column in [*request.required, *([request.data.axis] if request.data.axis else [])]:
        is_derived = column == ROWS or (column in DERIVED and not request.data.axis)
        if not is_derived and not any(column in file.columns for file in files):
            with located(files[0].name):
                raise unknown("column", column, files[0].source.headings)
    return files


def joined_columns(
    files: list[FileColumns], warnings: list[str]
) -> tuple[dict[str, Floats], dict[str, str]]:
    """Each column through all the files, in the unit of the first that states one."""
    columns, units = {}, {}
    for name in dict.fromkeys(column for file in files for column in file.columns):
        text = next((p.units[name] for p in files if try_unit(p.units.get(name))), "")
        pieces = []
        for file in files:
            values, own = file.columns.pop(name, None), try_unit(file.units.get(name))
            if values is None:
                values = np.full(file.size, np.nan)
                warnings.append(f"{file.name} has no column {quoted(name)}.")
            elif own is not None and (wanted := try_unit(text)) is not None:
                with located(f"{file.name}: column {quoted(name)}"):
                    values = convert(values, own, wanted)
            pieces.append(values)
        columns[name], units[name] = np.concatenate(pieces), text
    return columns, units


def components_in_watts(file: FileColumns, hours: Floats | None) -> None:
    """ghi, dni and dhi are always mean irradiances."""
    for name in COMPONENTS.keys() & file.columns.keys():
        unit = try_unit(file.units[name])
        if unit is None and file.units[name].strip("- "):
            file.source.warnings.append(
                f"{name}: {quoted(file.units[name])} is no unit; W/m² is assumed."
            )
        elif unit is not None and unit.dimension == IRRADIATION.dimension and hours is not None:
            file.columns[name] = file.columns[name] * unit.factor / (3600 * hours)
        elif unit is not None and unit.dimension == IRRADIANCE.dimension:
            file.columns[name] = file.columns[name] * unit.factor
        elif unit is not None:
            continue
        file.units[name] = W_PER_M2
