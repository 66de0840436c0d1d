"""Take the wanted columns from each data file, and gather what must be asked about them."""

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
_PAPERS = re.compile(  # that come with the data in a zip file
    r"(?i)(?:^|/)(?:read_?me|licen[cs]e|meta|beschreibung|description|variables)[^/]*$"
    r"|\.(?:pdf|html?|xml|json|md|png|jpe?g|docx?|ddy|stat)$"
)
_LISTS = re.compile(r"(?i)(?:^|/)(?:(?:station|site)(?:s|s?[-_ ]?(?:list|info)))\.\w+$")
_STATION = re.compile(
    r"(?i)(?:stations?|site|stn|location|plant|(logger|device|sensor)|estacion|poste|wmo|wban)"
    r"[-_ ]?(?:id|name|no|nr|number|code)?"
)
_MOST_TRIED = 40  # columns, in a search by their values
_WITHOUT_COMPONENTS = Remedy(
    "you can go on without the file's uncertainties", "unc_comps", value=""
)
Opened = tuple[str, DataFile, str]  # a file's name, content and checksum


@dataclass(frozen=True)
class Request:
    """Which columns a caller wants from which data, and what its result will depend on."""

    data: Data
    required: Sequence[str] = ()
    optional: Sequence[str] = ()
    site: Site | None = None
    totals: Totals = field(default_factory=Totals)
    needs_edge: bool = True  # whether a result may depend on which end of a record is stamped
    in_memory: Any = None  # a DataFrame or a Dataset, in place of the files
    choose_periods: bool = False  # The totals will be those that suit the length of the series.
    peeked: Iterator[Opened] | None = None  # the files, where `peek` has begun on them
    needs_light: bool = False  # One of ghi, dni and dhi is needed, at least.
    # Returns the caller's further questions, given the units of the columns and whether a site is
    # known. They join the reader's questions in one message.
    unanswered: Callable[[Mapping[str, str], bool], Iterable[str]] = lambda units, has_site: ()
    # The option by which the user names each required column, where the caller has one.
    column_options: Mapping[str, str] = field(default_factory=dict)
    takes_components: bool = False  # whether the uncertainties that a file states become sources

    @property
    def wanted(self) -> list[str]:
        """The names of all the columns to read, with the axis."""
        return [*self.required, *self.optional, *({self.data.axis or ROWS} - {ROWS})]


@dataclass(eq=False)
class FileColumns:
    """What is kept of one file. Its mappings are keyed by the name that a column is read as."""

    name: str
    source: DataFile
    checksum: str
    columns: dict[str, Floats] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    taken: dict[str, int] = field(default_factory=dict)  # the index of each column in the file
    stated: dict[str, list[Stated]] = field(default_factory=dict)  # components of uncertainty
    stamps: Stamps | None = None
    size: int = 0
    stations: dict[str, list[str]] = field(default_factory=dict)  # names, by their heading

    def heading(self, name: str) -> str:
        """Return the heading of the column that is read as `name`."""
        return self.source.headings[self.taken[name]]

    def has_asked_unit(self, name: str, data: Data) -> bool:
        """Return whether the user has stated the unit of the column that is read as `name`."""
        return bool(self.source.stated(data.units, name, self.taken[name]))


def read_files(request: Request, questions: Questions) -> list[FileColumns]:
    """Return the wanted columns of each file, and add what is wrong with them to `questions`.

    Reading stops at the first file that raises a question, since the others are likely the same.
    """
    files, total, asked = [], 0, len(questions.errors)
    for name, file, checksum in request.peeked or opened(request.data, request.in_memory):
        files.append(FileColumns(name, file, checksum))
        has_columns = _take_all(files[-1], request, questions)
        if len(questions.errors) > asked:
            break
        limits.require_few_records(total := total + files[-1].size)
        if len(files) > 1:  # These functions hold the whole file, which is no longer needed.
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
    """Return each column through all the files, and its unit: that of the first file with one."""
    columns, units = {}, {}
    for name in dict.fromkeys(column for file in files for column in file.columns):
        stated = [text for file in files if (text := file.units.get(name))]
        units[name], pieces = next(filter(try_unit, stated), "".join(stated[:1])), []
        for file in files:
            values, text = file.columns.pop(name, None), file.units.get(name)
            if values is None:
                values = np.full(file.size, np.nan)
                warnings.append(f"{file.name} has no column {quoted(name)}.")
            elif text and text != units[name] and (wanted := try_unit(units[name])):
                with located(f"{file.name}: column {quoted(name)}"):
                    if not (unit := try_unit(text)):
                        remedy = Remedy("state the unit", "units", like=[f"{name}={units[name]}"])
                        raise InputError(
                            question(f"its unit {quoted(text)} cannot be read", remedy)
                        )
                    values = convert(values, unit, wanted)
            pieces.append(values)
        columns[name] = np.concatenate(pieces)
    return columns, units


# Opening the files


def expand(patterns: Sequence[str]) -> list[Path]:
    """Return the paths that these names or glob patterns stand for. Each must match a file."""
    if not patterns:
        raise InputError(question("no data file is named", Remedy("name one", "data")))
    paths: list[Path] = []
    for pattern in patterns:
        path = resolved(pattern)
        matches = [str(path)] if path.exists() else sorted(glob.glob(str(path), recursive=True))  # noqa: PTH207
        if not matches:
            raise InputError(f"{pattern}: no such file")
        paths += map(Path, matches)
    return paths


def opened(data: Data, in_memory: Any = None) -> Iterator[Opened]:
    """Yield the name, the content and the checksum of each file, parsing one at a time."""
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
    for path, name, content, papers in _contents(paths):
        if path not in checksums and path.is_file():
            checksums[path] = checksum_of(path)
        with located(name):
            file = open_data(content, data)
        if papers:
            file.notes.append(f"In {path.name}, not read as data: {listed(papers, most=5)}.")
        yield name, file, checksums.get(path, "")


def peek(data: Data, in_memory: Any = None) -> tuple[Opened, Iterator[Opened]]:
    """Return the first file, for a request that depends on it, and an iterator over all files."""
    first = next(files := opened(data, in_memory))
    return first, itertools.chain([first], files)


def _contents(paths: Sequence[Path]) -> Iterator[tuple[Path, str, bytes, list[str]]]:
    """Yield each data file's path, name and unpacked content, and the papers in the same zip."""
    # Results show these names, so the names have no folder.
    for path, shown in zip(paths, distinct(path.name for path in paths), strict=True):
        with located(path):
            content = read_bytes(path, limits.DATA_BYTES)
            members = zipped_files(content, limits.DATA_BYTES) or {"": content}
        tables = [name for name in members if not _PAPERS.search(name)] or list(members)
        tables = [name for name in tables if not _LISTS.search(name)] or tables
        papers = sorted(members.keys() - tables)
        for name in sorted(tables):
            yield path, f"{shown}: {name}" if name else shown, members.pop(name), papers


def _fewest_records(content: bytes) -> int:
    """Return the number of records that a table's lines imply, or 0 for any other file."""
    if is_netcdf(content) or is_workbook(content) or content[:100].lstrip().startswith(b"*"):
        return 0  # A BSRN file, which begins with *, has several lines to a record.
    return max((content.count(b"\n") or content.count(b"\r")) - HEAD_LINES, 0)


# The columns of one file


def _take_all(kept: FileColumns, request: Request, questions: Questions) -> bool:
    """Fill `kept` with its file's columns and stamps.

    Return False if a column raised a question.
    """
    file, asked = kept.source, len(questions.errors)
    for name in dict.fromkeys([*request.wanted, *{DAY_LENGTH} & set(request.data.columns or ())]):
        with questions.about(kept.name):
            _take(kept, name, request)
    has_columns = len(questions.errors) == asked
    if "ghi" not in request.wanted:
        with suppress(InputError):  # It only serves to check the clock.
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
    """Read the column for `name`. One that is optional and only probable is left out, not asked."""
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
                    f"{quoted(file.headings[choice.misleading[0]])} is "
                    f"{choice.passed[choice.misleading[0]]}, by its name, and so is not "
                    f"{name.upper()}",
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
                f"{quoted(file.headings[choice.columns[0]])} seems to be {CLEAR_SKY}, and is left "
                f"out",
                Remedy(
                    f"if it is {name.upper()}, say so", name, value=file.name_of(choice.columns[0])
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
    """Keep a column's values and unit under `name`, and claim the column."""
    file, data = kept.source, request.data
    unit, factor, origin = file.unit(name, column, data)
    fills = name + GAP_U in request.wanted and bool(request.site or file.header.site)
    values = file.values(name, column, data, fills=fills and data.fill is not False)
    kept.columns[name], kept.units[name], kept.taken[name] = values * factor, unit, column
    if name in COMPONENTS and not try_unit(unit):
        unit, origin = W_PER_M2, "as none is stated"
    shown = unit if factor == 1 else f"{factor:g} {unit}"
    if name not in (*request.wanted, DAY_LENGTH):
        return file.claim(column, "checked", "its daylight against the clock", shown)
    measure = f"in {shown}, {origin}" if unit else "no unit is stated"
    file.claim(
        column, "used", f"{name.upper() if name in COMPONENTS else name}, {why}; {measure}", shown
    )
    if column in file.descriptions and ("header" in origin or "description" in why):
        file.claim_line(file.descriptions[column], f"what {file.headings[column]} is")
    if name == "ghi" and name not in (*(data.columns or ()), *file.aliases):
        _require_the_sky(file, column, values)
    return _take_components(kept, name, factor, request)


def _take_components(kept: FileColumns, name: str, factor: float, request: Request) -> None:
    """Keep the components of uncertainty that a netCDF file states for the column `name`."""
    file, column = kept.source, kept.taken[name]
    if not (file.components and (names := file.component_names.get(column))):
        return
    heading, is_declined = file.headings[column], request.data.unc_comps is False
    if is_declined or not request.takes_components:
        why = "as asked" if is_declined else "this command has its own budget"
        file.ledger.append(LedgerEntry(f"unc_comps of {heading}", listed(names), "left out", why))
        text = (
            f"{heading} states its own uncertainty ({listed(names, most=6)}), which this command's "
            "budget cannot include. A scenario that reads the column includes it"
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
    """Yield the first of these columns that hold numbers, each with its values."""
    for column in itertools.islice(columns, _MOST_TRIED):
        with suppress(InputError):
            yield column, file.numbers(column)


def _require_the_sky(file: DataFile, column: int, ghi: Floats) -> None:
    """Add a diagnosis if a column that is named as the light from the ground is the brighter.

    The names "up" and "down" of an albedometer's two sensors are used both ways round.
    """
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
                    f"{quoted(file.headings[other])}, by its name the light from the ground, is "
                    f"{ratio:.1f} times {quoted(file.headings[column])}"
                )
                choices = [file.name_of(other), file.name_of(column)]
                remedy = Remedy("name the column that sees the sky", "ghi", like=choices)
                file.warnings.append(Diagnosis(question(problem, remedy)))


# One station at a time


def _stations_in(kept: FileColumns) -> Iterator[tuple[str, list[str]]]:
    """Yield each heading that identifies the station, with the names under it.

    A logger or a sensor that takes over from another continues the same series, so only those that
    alternate count as stations.
    """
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
    """Refuse the rows of several stations, unless `select` has chosen among them or joined them."""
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
                "if they are one series, join them", "select", value=f"{heading}={ALL_ROWS}"
            )
            if heading in files[0].source.headings:
                raise InputError(question(problem, _choose_one(heading, names), joined))
            raise InputError(question(f"{problem}; give one station's files", joined))


def _require_one_series(file: DataFile, stamps: Stamps, columns: Mapping[str, Floats]) -> None:
    """Refuse stamps that repeat with other values, where some column tells the rows apart."""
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
                    f"holds several series, told apart by {quoted(file.headings[column])} "
                    f"({listed(map(quoted, names), most=6)})",
                    _choose_one(file.headings[column], list(names)),
                    Remedy(
                        "if that column is a part of the time, name all the columns of the stamps",
                        "time",
                    ),
                )
            )


# What all the files together must have


def _require_columns(files: list[FileColumns], request: Request, questions: Questions) -> None:
    """Ask for each required column that no file has, and for an irradiance if one is needed."""
    data, first = request.data, files[0].source
    if request.needs_light:
        with questions.about(files[0].name):
            _require_light(files)
    for name in [*request.required, *filter(None, [data.axis])]:
        is_made = name == ROWS or (name in DERIVED and not data.axis)
        with questions.about(files[0].name):
            if name in first.other_variables:
                raise InputError(
                    f"the variable {quoted(name)} is no column: it is a scalar, or has other "
                    "dimensions than the records; state its value and uncertainty in the scenario"
                )
            if not is_made and not any(name in file.columns for file in files):
                error = unknown("column", name, first.headings)
                if key := request.column_options.get(name, name if name in COMPONENTS else ""):
                    raise InputError(question(error, Remedy("name the column", key)))
                raise error


def _require_light(files: list[FileColumns]) -> None:
    """Refuse files that have no irradiance, or no valid value of one."""
    light = [(file, name) for file in files for name in COMPONENTS if name in file.columns]
    if not light:
        source = files[0].source
        near = [
            f" {quoted(x.name)} is {x.detail}."
            for x in source.claims.values()
            if x.use == "left out"
        ]
        # As an example, offer the column with the largest values among those that are often dark.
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
                f"no irradiance is found among the columns "
                f"{listed(source.headings)}.{''.join(near[:3])}",
                Remedy("name the column of GHI, DNI or DHI", list(COMPONENTS), like=likely),
            )
        )
    if not any(np.isfinite(file.columns[name]).any() for file, name in light):
        heading = light[0][0].heading(light[0][1])
        causes = [cause for other, cause in light[0][0].source.dropped if other == heading]
        raise InputError(
            f"the column {quoted(heading)} has no valid value: "
            f"{listed(causes) or 'its cells are empty'}"
        )


def _check_unused_options(files: list[FileColumns], request: Request, questions: Questions) -> None:
    """Refuse a column, unit or flag that is given under a mistyped name, and warn of idle ones."""
    data = request.data
    read = {key for file in files for pair in file.taken.items() for key in file.source.keys(*pair)}
    read |= COMPONENTS.keys() & set(request.wanted) & set(data.columns or ())
    for key, stated in (("column", data.columns), ("unit", data.units), ("flag", data.flags)):
        for name in sorted(set(stated or ()) - read):
            headings = [
                file.source.headings[n] for file in files for n in file.source.by_name(name)
            ]
            is_slip = (
                difflib.get_close_matches(
                    name.lower(), [x.lower() for x in request.wanted], cutoff=0.8
                )
                if key == "column"
                else not headings or read.intersection(headings)
            )
            if is_slip and name not in (*request.wanted, *COMPONENTS):
                with questions.about(f"the {key} given for {quoted(name)}"):
                    raise unknown("name", name, request.wanted)
            else:
                files[0].source.warnings.append(
                    f"the {key} given for {quoted(name)} is not used, as nothing reads such a "
                    "column."
                )
