"""Open the data files, and take from each the columns that the caller has requested.

A `Request` names the columns, and a `FileColumns` holds the result for one file. Problems that the
user must resolve are collected in a `Questions` object, so that one error message can list them
all.
"""

import difflib
import glob
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from mcunc.base import limits
from mcunc.base.arrays import Floats
from mcunc.base.errors import (
    InputError,
    Questions,
    Remedy,
    distinct,
    listed,
    located,
    prefixed,
    question,
    quoted,
    unknown,
)
from mcunc.io.paths import checksum_of, resolved
from mcunc.io.peers.obsarray import Stated
from mcunc.io.records.components import CLEAR_SKY, COMPONENTS, going_without, may_be_reflected
from mcunc.io.records.datafile import DataFile
from mcunc.io.records.netcdf import from_dataset, is_netcdf
from mcunc.io.records.networks import ALL_ROWS, from_frame, open_data
from mcunc.io.tables.cells import HEAD_LINES
from mcunc.io.tables.text import read_bytes, zipped_files
from mcunc.io.tables.timestamps import Stamps
from mcunc.io.tables.workbooks.reading import is_workbook
from mcunc.model.scenario.records import GAP_U, Data, LedgerEntry, Site, Totals
from mcunc.model.scenario.records import ROWS as ROWS
from mcunc.model.system.values import convert
from mcunc.model.units.units import W_PER_M2, try_unit
from mcunc.radiometry.quality.findings import Diagnosis

SUN_COLUMNS = ("zenith", "azimuth")
DERIVED = (*SUN_COLUMNS, "decimal_year", "day_of_year")
DAY_LENGTH = "day_length"  # the name for a column of the time over which daily means are taken
_DOCUMENTS = re.compile(  # the documents that come with the data in a zip file
    r"(?i)(?:^|/)(?:read_?me|licen[cs]e|meta|beschreibung|description|variables)[^/]*$"
    r"|\.(?:pdf|html?|xml|json|md|png|jpe?g|docx?|ddy|stat)$"
)
_LISTS = re.compile(r"(?i)(?:^|/)(?:(?:station|site)(?:s|s?[-_ ]?(?:list|info)))\.\w+$")
_STATION = re.compile(
    r"(?i)(?:stations?|site|stn|location|plant|(logger|device|sensor)|estacion|poste|wmo|wban)"
    r"[-_ ]?(?:id|name|no|nr|number|code)?"
)
_MOST_TRIED = 40  # how many columns are examined when searching by their values
_WITHOUT_COMPONENTS = Remedy(
    "to continue, you can ignore the file's uncertainties", "unc_comps", value=""
)
Opened = tuple[str, DataFile, str]  # a file's name, content and checksum


@dataclass(frozen=True)
class Request:
    """The data that a caller wants to read, and the settings that affect how they are read.

    `data` names the files and holds the user's reading options. `required` names the columns that
    must be present, and `optional` names the columns to read if they are present.
    """

    data: Data
    required: Sequence[str] = ()
    optional: Sequence[str] = ()
    site: Site | None = None
    totals: Totals = field(default_factory=Totals)
    needs_edge: bool = True  # whether it matters if a time stamp marks a record's start or end
    in_memory: Any = None  # a DataFrame or a Dataset, in place of the files
    choose_periods: bool = False  # The totals will be those that suit the length of the series.
    peeked: Iterator[Opened] | None = None  # the files, if `peek` has already opened the first
    needs_light: bool = False  # One of ghi, dni and dhi is needed, at least.
    # Returns the caller's further questions, given the units of the columns and whether a site is
    # known. They join the reader's questions in one message.
    unanswered: Callable[[Mapping[str, str], bool], Iterable[str]] = lambda units, has_site: ()
    # The option by which the user names each required column, where the caller has one.
    column_options: Mapping[str, str] = field(default_factory=dict)
    takes_components: bool = False  # whether the uncertainties that a file states become sources

    @property
    def wanted(self) -> list[str]:
        """The names of all columns to read, both required and optional.

        For data that are not a time series, this includes the independent variable, such as the
        wavelength of a spectrum.
        """
        return [*self.required, *self.optional, *({self.data.axis or ROWS} - {ROWS})]


@dataclass(eq=False)
class FileColumns:
    """The columns and time stamps that have been read from one data file.

    `columns` and `units` are keyed by the name of the quantity, such as "ghi", and not by the
    file's heading. `size` is the number of records.
    """

    name: str
    source: DataFile
    checksum: str
    columns: dict[str, Floats] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    taken: dict[str, int] = field(default_factory=dict)  # the index of each column in the file
    stated: dict[str, list[Stated]] = field(default_factory=dict)  # components of uncertainty
    stamps: Stamps | None = None
    size: int = 0
    stations: dict[str, list[str]] = field(default_factory=dict)  # station names, by heading

    def heading(self, name: str) -> str:
        """Return the heading of the column that holds the quantity `name`, such as "ghi"."""
        return self.source.headings[self.taken[name]]

    def has_asked_unit(self, name: str, data: Data) -> bool:
        """Return whether the user has stated a unit for the column of the quantity `name`."""
        return bool(self.source.stated(data.units, name, self.taken[name]))


def read_files(request: Request, questions: Questions) -> list[FileColumns]:
    """Read the requested columns from each data file, and return one result for each file.

    Errors that the user can correct are collected in `questions`, to be reported together. Reading
    stops after the first file with such an error, because the other files probably have the same
    one.
    """
    files, total, asked = [], 0, len(questions.errors)
    for name, file, checksum in request.peeked or opened(request.data, request.in_memory):
        files.append(FileColumns(name, file, checksum))
        has_columns = _take_all(files[-1], request, questions)
        if len(questions.errors) > asked:
            break
        limits.require_few_records(total := total + files[-1].size)
        if len(files) > 1:  # Free the file's content, which these functions keep alive.
            released: Any = dict.fromkeys(
                ("numbers", "stamps", "texts", "components", "declared_flags")
            )
            files[-1].source = replace(file, **released)
    with questions.about(files[0].name if len(files) == 1 else ""):
        _require_one_station(files, request.data)
    if has_columns:
        _check_unused_options(files, request, questions)
        _require_columns(files, request, questions)
    return files


def joined_columns(
    files: list[FileColumns], warnings: list[str]
) -> tuple[dict[str, Floats], dict[str, str]]:
    """Join the files' columns end to end, and return (values by name, units by name).

    Each column is converted to the first recognised unit that a file states for it. A file that
    lacks a column contributes NaN, and a warning is appended to `warnings`. The columns are removed
    from `files`, to save memory.
    """
    columns, units = {}, {}
    for name in dict.fromkeys(column for file in files for column in file.columns):
        stated = [text for file in files if (text := file.units.get(name))]
        units[name], pieces = next(filter(try_unit, stated), "".join(stated[:1])), []
        for file in files:
            values, text = file.columns.pop(name, None), file.units.get(name)
            if values is None:
                values = np.full(file.size, np.nan)
                warnings.append(
                    f"{file.name} has no column {quoted(name)}, so that column counts as missing "
                    "in this file's records. If the file has the column under another heading, "
                    "give it the same heading in all files."
                )
            elif text and text != units[name] and (wanted := try_unit(units[name])):
                with located(f"{file.name}: column {quoted(name)}"):
                    if not (unit := try_unit(text)):
                        remedy = Remedy(
                            f"state the column's unit ({units[name]} is only an example)",
                            "units",
                            like=[f"{name}={units[name]}"],
                        )
                        raise InputError(
                            question(
                                f"the unit {quoted(text)} cannot be read, so the column's values "
                                f"cannot be converted to {units[name]}, the unit of the other "
                                "files",
                                remedy,
                            )
                        )
                    values = convert(values, unit, wanted)
            pieces.append(values)
        columns[name] = np.concatenate(pieces)
    return columns, units


# Opening the files


def expand(patterns: Sequence[str]) -> list[Path]:
    """Return the paths that match file names or patterns like "2024-*.csv".

    Raise InputError if no pattern is given, or if a pattern matches nothing.
    """
    if not patterns:
        raise InputError(question("no data file is named", Remedy("name a data file", "data")))
    paths: list[Path] = []
    for pattern in patterns:
        path = resolved(pattern)
        matches = [str(path)] if path.exists() else sorted(glob.glob(str(path), recursive=True))  # noqa: PTH207
        if not matches:
            raise InputError(f"{pattern}: no such file")
        paths += map(Path, matches)
    return paths


def opened(data: Data, in_memory: Any = None) -> Iterator[Opened]:
    """Yield (name, parsed file, checksum) for each data file, parsing one file at a time.

    Each data file inside a zip archive is yielded separately. If `in_memory` is a pandas DataFrame
    or an xarray Dataset, it is yielded instead of any files.
    """
    if in_memory is not None:
        is_dataset = hasattr(in_memory, "data_vars")
        yield "the data", (from_dataset if is_dataset else from_frame)(in_memory, data), ""
        return
    # Counting lines is far quicker than parsing them. A pipe can be read only once.
    paths, total = expand(data.files), 0
    for _, name, content, _ in _contents([path for path in paths if path.is_file()]):
        total = _fewest_records(content) + (0 if data.select else total)
        with located(name):
            limits.require_few_records(total)
    checksums: dict[Path, str] = {}
    for path, name, content, documents in _contents(paths):
        if path not in checksums and path.is_file():
            checksums[path] = checksum_of(path)
        with located(name):
            file = open_data(content, data)
        if documents:
            file.notes.append(
                f"These files in {path.name} are not read as data: {listed(documents, most=5)}."
            )
        yield name, file, checksums.get(path, "")


def peek(data: Data, in_memory: Any = None) -> tuple[Opened, Iterator[Opened]]:
    """Open the first data file, and return (that file, an iterator over all files including it).

    Each file is a tuple (name, parsed file, checksum). A caller can thus look at the first file's
    columns before deciding what to read, without parsing the file twice.
    """
    first = next(files := opened(data, in_memory))
    return first, itertools.chain([first], files)


def _contents(paths: Sequence[Path]) -> Iterator[tuple[Path, str, bytes, list[str]]]:
    """Yield (path, display name, unpacked bytes, names of skipped files) for each data file.

    A zip archive gives one item for each data file in it. The skipped files are the archive's
    documents, such as a README or a list of stations.
    """
    # Results show these names, so the names have no folder.
    for path, shown in zip(paths, distinct(path.name for path in paths), strict=True):
        with located(path):
            content = read_bytes(path, limits.DATA_BYTES)
            members = zipped_files(content, limits.DATA_BYTES) or {"": content}
        tables = [name for name in members if not _DOCUMENTS.search(name)] or list(members)
        tables = [name for name in tables if not _LISTS.search(name)] or tables
        documents = sorted(members.keys() - tables)
        for name in sorted(tables):
            yield path, f"{shown}: {name}" if name else shown, members.pop(name), documents


def _fewest_records(content: bytes) -> int:
    """Return a low estimate of the number of records in a text file, from its number of lines.

    Return 0 for netCDF, workbooks and BSRN files, whose lines are not records.
    """
    if is_netcdf(content) or is_workbook(content) or content[:100].lstrip().startswith(b"*"):
        return 0  # A BSRN file, which begins with *, has several lines to a record.
    return max((content.count(b"\n") or content.count(b"\r")) - HEAD_LINES, 0)


# The columns of one file


def _take_all(kept: FileColumns, request: Request, questions: Questions) -> bool:
    """Read the requested columns and the time stamps of one file, and store them in `kept`.

    Errors are collected in `questions`, to be reported together. Return False if a requested column
    caused an error.
    """
    file, asked = kept.source, len(questions.errors)
    for name in dict.fromkeys([*request.wanted, *{DAY_LENGTH} & set(request.data.columns or ())]):
        with questions.about(kept.name):
            _take(kept, name, request)
    has_columns = len(questions.errors) == asked
    if "ghi" not in request.wanted:
        with suppress(InputError):  # GHI is read only to check the time stamps.
            _take(kept, "ghi", request)
    if not request.data.axis:
        with questions.about(kept.name):
            stamps = file.stamps()
            _require_one_series(file, stamps, kept.columns)
            kept.stamps, kept.stations = stamps, dict(_stations_in(kept))
            for column in stamps.columns:
                file.claim(column, "used", "the time")
    kept.size = len(
        next(iter((kept.stamps.by_order if kept.stamps else kept.columns).values()), ())
    )
    return has_columns


def _take(kept: FileColumns, name: str, request: Request) -> None:
    """Find the column that holds the quantity `name`, and store its values in `kept`.

    Nothing is stored if the file has no such column. Problems, such as two columns that fit equally
    well, are reported by InputError or by a warning.
    """
    file, data = kept.source, request.data
    choice, is_wanted = file.identify(name, data), name in request.wanted
    is_needed = name in request.required or (request.needs_light and name == "ghi")
    others = [file.identify(x, data) for x in COMPONENTS if x != name and name in COMPONENTS]
    warnings = file.warnings if is_wanted else []
    for column, what in choice.passed.items() if is_wanted else ():
        file.claim(column, "left out", what)
    if not choice.columns:
        if is_needed and choice.misleading:
            raise InputError(
                question(
                    f"the name of the column {quoted(file.headings[choice.misleading[0]])} "
                    f"suggests that the measurement is {choice.passed[choice.misleading[0]]}, so "
                    f"the column is not {name.upper()}",
                    Remedy("name the right column", name),
                    going_without(name),
                )
            )
    elif (
        {choice.spare.get(n) for n in choice.columns} == {CLEAR_SKY}
        and name not in ("ghi", *request.required)
        and any(set(other.columns) - other.spare.keys() for other in others)
    ):
        warnings.append(
            question(
                f"the column {quoted(file.headings[choice.columns[0]])} seems to be {CLEAR_SKY}, "
                "and is left out",
                Remedy(
                    f"if the column is the measured {name.upper()}, say so",
                    name,
                    value=file.name_of(choice.columns[0]),
                ),
            )
        )
    else:
        try:
            if len(choice.columns) > 1:
                raise file.ambiguous(name, choice.columns)
            _read(kept, name, choice.columns[0], choice.why, request)
        except InputError as error:
            if choice.is_usual or name in request.required or not any(x.columns for x in others):
                raise
            warnings.append(prefixed(f"{name.upper()} is left out", question(error)))
        else:
            warnings += filter(None, [choice.warning])


def _read(kept: FileColumns, name: str, column: int, why: str, request: Request) -> None:
    """Read the column with the index `column`, and store its values and unit in `kept` as `name`.

    The column is also listed as used, in the summary of the file that the user sees. `why` tells
    the user how the column was recognised, such as "by its name".
    """
    file, data = kept.source, request.data
    unit, factor, origin = file.unit(name, column, data)
    fills = name + GAP_U in request.wanted and bool(request.site or file.header.site)
    values = file.values(name, column, data, fills=fills and data.fill is not False)
    kept.columns[name], kept.units[name], kept.taken[name] = values * factor, unit, column
    if name in COMPONENTS and not try_unit(unit):
        unit, origin = W_PER_M2, "as none is stated"
    shown = unit if factor == 1 else f"{factor:g} {unit}"
    if name not in (*request.wanted, DAY_LENGTH):
        return file.claim(
            column, "checked", "used only to check the time stamps against the daylight", shown
        )
    measure = f"in {shown}, {origin}" if unit else "no unit is stated"
    file.claim(
        column, "used", f"{name.upper() if name in COMPONENTS else name}, {why}; {measure}", shown
    )
    if column in file.descriptions and ("header" in origin or "description" in why):
        file.claim_line(file.descriptions[column], f"what {file.headings[column]} is")
    if name == "ghi" and name not in (*(data.columns or ()), *file.aliases):
        _warn_if_reflected_is_brighter(file, column, values)
    return _take_uncertainties(kept, name, factor, request)


def _take_uncertainties(kept: FileColumns, name: str, factor: float, request: Request) -> None:
    """Store in `kept` the uncertainties that a netCDF file states for the column `name`.

    `factor` is the number by which the column's values were multiplied to convert their unit.
    Nothing is stored if the user has set unc_comps = false, or if the command cannot use
    uncertainties from a file.
    """
    file, column = kept.source, kept.taken[name]
    if not (file.components and (names := file.component_names.get(column))):
        return
    heading, is_declined = file.headings[column], request.data.unc_comps is False
    if is_declined or not request.takes_components:
        why = "as asked" if is_declined else "this command has its own budget"
        file.ledger.append(LedgerEntry(f"unc_comps of {heading}", listed(names), "left out", why))
        text = (
            f"the file states an uncertainty ({listed(names, most=6)}) for the variable {heading}, "
            "but this command can use only its built-in uncertainty budget. To include the file's "
            f'uncertainty, use "mcunc run" with a scenario that has column = {quoted(heading)} in '
            "an input"
        )
        if not is_declined and request.data.axis not in (None, ROWS):  # A spectrum has no options.
            file.warnings.append(f"{text}.")
        elif not is_declined:
            raise InputError(question(text, _WITHOUT_COMPONENTS))
        return
    try:
        kept.stated[name] = [
            replace(x, sizes=x.sizes * (kept.columns[name] if x.is_relative else factor))
            for x in file.components(column)
        ]
    except InputError as error:
        raise InputError(question(error, _WITHOUT_COMPONENTS)) from None


def _numeric_columns(file: DataFile, columns: Iterable[int]) -> Iterator[tuple[int, Floats]]:
    """Yield (index, values) for each of the given `columns` that holds numbers.

    Only the first 40 of the `columns` are tried.
    """
    for column in itertools.islice(columns, _MOST_TRIED):
        with suppress(InputError):
            yield column, file.numbers(column)


def _warn_if_reflected_is_brighter(file: DataFile, column: int, ghi: Floats) -> None:
    """Warn if the irradiance reflected from the ground is clearly larger than GHI.

    The two columns have then probably been swapped. `column` is the index of the column that was
    read as GHI, and `ghi` holds its values.
    """
    # "Up" in a heading can mean a sensor that faces up, or light that travels up.
    alike = (n for n, unit in enumerate(file.units) if n != column and unit == file.units[column])
    is_energy = re.search("J|Wh|kW", file.units[column])
    for other, values in _numeric_columns(
        file, (n for n in alike if may_be_reflected(file.headings[n]))
    ):
        if (both := (ghi > 0) & np.isfinite(values)).any():
            bright = both & (ghi >= 0.3 * np.percentile(ghi[both], 95))
            ratio = np.median(values[bright] / ghi[bright])
            # Below 20 W/m², the ratio may be one of two offsets.
            if ratio > 1.1 and (is_energy or np.median(values[bright]) >= 20):
                problem = (
                    f"the name of the column {quoted(file.headings[other])} suggests light from "
                    f"the ground. But that column is {ratio:.1f} times the column "
                    f"{quoted(file.headings[column])}, which is taken for GHI. The two sensors "
                    "may be swapped"
                )
                choices = [file.name_of(other), file.name_of(column)]
                remedy = Remedy(
                    "name the column of the sensor that sees the sky", "ghi", like=choices
                )
                file.warnings.append(Diagnosis(question(problem, remedy)))


# One station at a time


def _stations_in(kept: FileColumns) -> Iterator[tuple[str, list[str]]]:
    """Yield (heading, station names) for each column or header line that names a station.

    The caller uses these names to detect a file that mixes the data of several stations.
    """
    # A column of logger or sensor names counts only if its rows alternate, like A, B, A, B. The
    # sequence A, A, B, B is one station whose sensor was replaced.
    file = kept.source
    if file.header.station:
        yield "station", [file.header.station]
    for column, heading in enumerate(file.headings):
        if (
            file.texts
            and (match := _STATION.fullmatch(heading))
            and column not in kept.taken.values()
        ):
            cells = file.texts(column)
            names = list(dict.fromkeys(named := cells[cells != ""]))
            is_succession = np.count_nonzero(named[1:] != named[:-1]) < len(names)
            are_values = len(names) > max(len(cells) / 2, 2) or any(
                re.fullmatch(r"-?[0-9]*[.,][0-9]+", name) for name in names
            )
            if not are_values and not (match[1] and is_succession):
                yield heading, names


def _choose_one(heading: str, names: Sequence[str]) -> Remedy:
    return Remedy("choose one", "select", like=[f"{heading}={name[:70]}" for name in names[:3]])


def _require_one_station(files: Sequence[FileColumns], data: Data) -> None:
    """Raise InputError if the rows come from several stations and the user has not selected one.

    The user may also state that the stations are to be joined into one series.
    """
    for heading in dict.fromkeys(heading for file in files for heading in file.stations):
        names = list(
            {x.casefold(): x for file in files for x in file.stations.get(heading, ())}.values()
        )
        if len(names) > 1 and heading.lower() not in map(str.lower, data.select or ()):
            problem = (
                f"the rows come from {len(names):,} stations ({quoted(heading)} is "
                f"{listed(map(quoted, names), most=6)})"
            )
            joined = Remedy(
                "if all the rows belong to one time series, join the rows",
                "select",
                value=f"{heading}={ALL_ROWS}",
            )
            if heading in files[0].source.headings:
                raise InputError(question(problem, _choose_one(heading, names), joined))
            raise InputError(question(f"{problem}. Give one station's files at a time", joined))


def _require_one_series(file: DataFile, stamps: Stamps, columns: Mapping[str, Floats]) -> None:
    """Raise InputError if a file mixes several series, such as one row per sensor at each time.

    The sign of such a file is that time stamps repeat with different values, and that some column
    distinguishes the repeated rows.
    """
    import pandas as pd

    times = next(iter(stamps.by_order.values()))
    count = len(np.unique(times))
    if (
        file.texts is None
        or count > 0.8 * len(times)
        or len(pd.DataFrame({**columns, "": times}).drop_duplicates()) < 1.1 * count
    ):
        return
    order = sorted(
        range(len(file.headings)), key=lambda n: not _STATION.fullmatch(file.headings[n])
    )
    for column in order[:_MOST_TRIED]:
        codes, names = pd.factorize(file.texts(column))
        pairs = pd.DataFrame({"time": times, "code": codes})
        if 1 < len(names) <= 4 * len(times) / count and pairs.duplicated().mean() < 0.02:
            raise InputError(
                question(
                    "the time stamps repeat, because the file holds several series. The column "
                    f"{quoted(file.headings[column])} tells which series each row belongs to "
                    f"({listed(map(quoted, names), most=6)})",
                    _choose_one(file.headings[column], list(names)),
                    Remedy(
                        "if that column is part of the time stamp (such as the hour), name all the "
                        "time columns",
                        "time",
                    ),
                )
            )


# What all the files together must have


def _require_columns(files: list[FileColumns], request: Request, questions: Questions) -> None:
    """Check that each required column is in at least one of the files.

    If the request needs an irradiance, also check that there is GHI, DNI or DHI. Errors are
    collected in `questions`, to be reported together.
    """
    data, first = request.data, files[0].source
    if request.needs_light:
        with questions.about(files[0].name):
            _require_irradiance(files)
    for name in [*request.required, *filter(None, [data.axis])]:
        is_made = name == ROWS or (name in DERIVED and not data.axis)
        with questions.about(files[0].name):
            if name in first.other_variables:
                raise InputError(
                    f"the variable {quoted(name)} cannot be read as a column, because it is a "
                    "scalar or has other dimensions than the records. State its value and "
                    "uncertainty as an input in the scenario"
                )
            if not is_made and not any(name in file.columns for file in files):
                raise _missing_column(name, first, request)


def _missing_column(name: str, source: DataFile, request: Request) -> InputError:
    """Return the error that says that the file `source` has no column `name`."""
    error = unknown("column", name, source.headings)
    key = request.column_options.get(name, name if name in COMPONENTS else "")
    if not key:
        return error
    if name not in COMPONENTS or not request.column_options:
        return InputError(question(error, Remedy("name the column", key)))
    # The procedure has asked for this component, so the user has misspelt nothing.
    what = name.upper() if key == name else f"the {key}"
    numeric = _numeric_columns(source, range(len(source.headings)))
    spare = [source.name_of(column) for column, _ in numeric if column not in source.claims]
    spare = [heading for heading in spare if heading not in request.column_options]
    problem = f"which column holds {what}? The columns are {listed(source.headings)}"
    return InputError(question(problem, Remedy("name the column", key, like=spare[:4])))


def _require_irradiance(files: list[FileColumns]) -> None:
    """Raise InputError unless some file has a valid value of GHI, DNI or DHI."""
    light = [(file, name) for file in files for name in COMPONENTS if name in file.columns]
    if not light:
        source = files[0].source
        near = [
            f" {quoted(x.name)} is not used, because it seems to be {x.detail}."
            for x in source.claims.values()
            if x.use == "left out"
        ]
        # Suggest the column with the highest peak among those that are often near zero, as at
        # night.
        peaks = {
            column: np.nanmax(values)
            for column, values in _numeric_columns(source, range(len(source.headings)))
            if column not in source.claims
            and np.any(values > 0)
            and 0.1 < np.mean(np.abs(values) < 0.01 * np.nanmax(values)) < 0.9
        }
        likely = [source.name_of(max(peaks, key=peaks.__getitem__))] if peaks else []
        raise InputError(
            question(
                "no irradiance is found among the columns "
                f"{listed(source.headings)}.{''.join(near[:3])}",
                Remedy("name the column of GHI, DNI or DHI", list(COMPONENTS), like=likely),
            )
        )
    if not any(np.isfinite(file.columns[name]).any() for file, name in light):
        heading = light[0][0].heading(light[0][1])
        causes = [cause for other, cause in light[0][0].source.dropped if other == heading]
        raise InputError(
            f"the column {quoted(heading)} has no valid value "
            f"({listed(causes) or 'its cells are empty'}). Check the file, or name another column"
        )


def _check_unused_options(files: list[FileColumns], request: Request, questions: Questions) -> None:
    """Report column names in the user's options that match no column that was read.

    The options `columns`, `units` and `flags` are checked. A name that seems mistyped is an error,
    which is collected in `questions` to be reported later. Any other unused name gives a warning.
    """
    data = request.data
    read = {key for file in files for pair in file.taken.items() for key in file.source.keys(*pair)}
    read |= COMPONENTS.keys() & set(request.wanted) & set(data.columns or ())
    for key, stated in (("column", data.columns), ("unit", data.units), ("flag", data.flags)):
        for name in sorted(set(stated or ()) - read):
            headings = [
                file.source.headings[n] for file in files for n in file.source.by_name(name)
            ]
            is_mistyped = (
                difflib.get_close_matches(
                    name.lower(), [x.lower() for x in request.wanted], cutoff=0.8
                )
                if key == "column"
                else not headings or read.intersection(headings)
            )
            if is_mistyped and name not in (*request.wanted, *COMPONENTS):
                with questions.about(f"the {key} given for {quoted(name)}"):
                    raise unknown("name", name, request.wanted)
            else:
                files[0].source.warnings.append(
                    f"the {key} given for {quoted(name)} is not used, because the evaluation "
                    "reads no column of that name. Check the name, or remove that setting."
                )
