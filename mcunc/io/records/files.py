"""Read the wanted columns of each data file, and join them."""

import difflib
import glob
import hashlib
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcunc.base import limits
from mcunc.base.arrays import Floats, Ints
from mcunc.base.errors import (
    InputError,
    Questions,
    counted,
    distinct,
    listed,
    located,
    quoted,
    unknown,
)
from mcunc.io.paths import resolved
from mcunc.io.peers.obsarray import Stated
from mcunc.io.records.arrays import (
    ALL_ROWS,
    from_frame,
    require_one_series,
    require_one_station,
    stations_in,
)
from mcunc.io.records.components import CLEAR_SKY, COMPONENTS
from mcunc.io.records.datafile import DataFile, require_the_sky
from mcunc.io.records.netcdf import from_dataset, is_netcdf
from mcunc.io.records.networks import open_data
from mcunc.io.records.timeline import increments_of_running_total, may_be_sums, usual_step
from mcunc.io.tables.cells import HEAD_LINES
from mcunc.io.tables.text import read_bytes, zipped_files
from mcunc.io.tables.timestamps import DAY, Stamps
from mcunc.io.tables.workbooks.reading import is_workbook
from mcunc.model.scenario.quality import GAP_U
from mcunc.model.scenario.records import ROWS as ROWS
from mcunc.model.scenario.records import Data, LedgerEntry, Site, Totals
from mcunc.model.system.values import convert
from mcunc.model.units.units import IRRADIATION, try_unit

SUN_COLUMNS = ("zenith", "azimuth")
DERIVED = (*SUN_COLUMNS, "decimal_year", "day_of_year")
_PAPERS = re.compile(  # that come with the data in a zip file
    r"(?:^|/)(?:read_?me|licen[cs]e|meta|beschreibung|description|variables)[^/]*$"
    r"|\.(?:pdf|html?|xml|json|md|png|jpe?g|docx?|ddy|stat)$",
    re.IGNORECASE,
)
_LISTS = re.compile(r"(?i)(?:^|/)(?:(?:station|site)(?:s|s?[-_ ]?(?:list|info)))\.\w+$")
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
    needs_light: bool = False  # one of ghi, dni and dhi at least
    # What else the caller lacks, given the units of the columns found: it joins the one message.
    unanswered: Callable[[Mapping[str, str]], Iterable[str]] = lambda units: ()
    takes_components: bool = False  # whether the uncertainties that a file states become sources

    @property
    def wanted(self) -> list[str]:
        return [*self.required, *self.optional, *({self.data.axis or ROWS} - {ROWS})]


class Taken(NamedTuple):
    """A column, why it was chosen, and its unit in the file with who says so."""

    column: int
    why: str
    unit: str
    told_unit: str


@dataclass(eq=False)
class FileColumns:
    """What is kept of one file."""

    name: str
    source: DataFile
    checksum: str
    columns: dict[str, Floats] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    stamps: Stamps | None = None
    size: int = 0
    taken: dict[str, Taken] = field(default_factory=dict)
    passed: dict[int, str] = field(default_factory=dict)  # columns that were not taken, and why
    station_names: dict[str, list[str]] = field(default_factory=dict)  # by heading
    ledger: list[LedgerEntry] = field(default_factory=list)
    stated: dict[str, list[Stated]] = field(default_factory=dict)  # each column's components
    uses: dict[str, str] = field(default_factory=dict)  # of the columns that hold those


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


def _contents(paths: Sequence[Path]) -> Iterator[tuple[Path, str, bytes, list[str]]]:
    """Yield each data file's path, name and unpacked content, and the papers in the same zip."""
    # Results show these names, so the names have no folder.
    for path, shown in zip(paths, distinct(path.name for path in paths), strict=True):
        with located(path):
            content = read_bytes(path, limits.DATA_BYTES)
            members = zipped_files(content, limits.DATA_BYTES)
        if members is None:
            yield path, shown, content, []
            continue
        papers = [name for name in members if _PAPERS.search(name)]
        lists = [name for name in members if _LISTS.search(name) and name not in papers]
        if len(papers) + len(lists) < len(members):
            papers += lists
        elif len(papers) == len(members):
            papers = []
        for member in sorted(members.keys() - papers):
            yield path, f"{shown}: {member}", members.pop(member), papers


def _fewest_records(content: bytes) -> int:
    """Return the number of records that a table's lines imply, or 0 for any other file."""
    if is_netcdf(content) or is_workbook(content) or content[:100].lstrip().startswith(b"*"):
        return 0  # a BSRN file, which begins with *, has several lines to a record
    return max((content.count(b"\n") or content.count(b"\r")) - HEAD_LINES, 0)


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
            with path.open("rb") as stored:
                checksums[path] = hashlib.file_digest(stored, "sha256").hexdigest()
        with located(name):
            file = open_data(content, data)
        if papers:
            file.notes.append(f"In {path.name}, not read as data: {listed(papers, most=5)}.")
        yield name, file, checksums.get(path, "")


def peek(data: Data, in_memory: Any = None) -> tuple[Opened, Iterator[Opened]]:
    """The first file, for a request that depends on it, and then all of them."""
    files = opened(data, in_memory)
    first = next(files)
    return first, itertools.chain([first], files)


def _take_components(kept: FileColumns, name: str, factor: float, request: Request) -> None:
    file, column = kept.source, kept.taken[name].column
    if not (file.components and (names := file.component_names.get(column))):
        return
    heading, remedy = file.headings[column], "unc_comps = false in [data], or give --no-unc-comps"
    is_declined = request.data.unc_comps is False
    if is_declined or not request.takes_components:
        why = "as asked" if is_declined else "this command has its own budget"
        kept.ledger.append(LedgerEntry(f"unc_comps of {heading}", listed(names), "left out", why))
        text = (
            f"{heading} states its own uncertainty ({listed(names, most=6)}), which this command's "
            "budget cannot include. A scenario that reads the column includes it"
        )
        if not is_declined and request.data.axis not in (None, ROWS):  # a spectrum has no options
            file.warnings.append(f"{text}.")
        elif not is_declined:
            raise InputError(f"{text}; to go on without it, give --no-unc-comps (unc_comps=False)")
        return
    try:
        found = file.components(column)
    except InputError as error:
        raise InputError(
            f"{error}; to go on without the file's uncertainties, set {remedy}"
        ) from None
    kept.stated[name] = [
        replace(own, sizes=own.sizes * (kept.columns[name] if own.is_relative else factor))
        for own in found
    ]


def _take(kept: FileColumns, name: str, request: Request) -> None:
    file, data = kept.source, request.data
    choice = file.identify(name, data)
    is_needed = name in request.required or (request.needs_light and name == "ghi")
    if name in request.wanted:
        kept.passed |= choice.passed
    is_clear_sky = {choice.spare.get(n) for n in choice.columns} == {CLEAR_SKY}
    if is_clear_sky and name not in ("ghi", *request.required) and _has_measured_light(file, data):
        kept.passed |= dict.fromkeys(choice.columns, CLEAR_SKY)
        file.warnings += [
            f"{quoted(file.headings[choice.columns[0]])} seems to be {CLEAR_SKY}, and is left out; "
            f"if it is {name.upper()}, give --{name}."
        ] * (name in request.wanted)
    elif len(choice.columns) > 1:
        if (
            choice.is_usual
            or name in request.required
            or (is_needed and not _has_other_light(file, data))
        ):
            raise file.ambiguous(name, choice.columns)
        kept.passed |= dict.fromkeys(choice.columns, f"one of several that could be {name.upper()}")
        file.warnings += [f"{file.ambiguous(name, choice.columns)}."] * request.needs_light
    elif choice.columns:
        (column,) = choice.columns
        unit, factor, told_unit = file.unit(name, column, data)
        fills = name + GAP_U in request.wanted and bool(request.site or file.site)
        try:
            values = file.values(name, column, data, fills=fills and data.fill is not False)
        except InputError as error:
            others = (file.identify(other, data) for other in COMPONENTS)
            if (
                choice.is_usual
                or name in request.required
                or not any(o.is_usual and o.columns for o in others)
            ):
                raise
            kept.passed[column] = "not all numbers"
            file.warnings += [f"{name.upper()} is left out: {error}."] * (name in request.wanted)
            return
        kept.columns[name], kept.units[name] = values * factor, unit
        kept.taken[name] = Taken(
            column, choice.why, f"{factor:g} " * (factor != 1) + unit, told_unit
        )
        if name in request.wanted:
            _take_components(kept, name, factor, request)
        if name in COMPONENTS and name in request.wanted:
            file.warnings += [choice.doubt] * bool(choice.doubt)
        is_guessed = name not in (data.columns or {}) and name not in file.aliases
        if name == "ghi" and name in request.wanted and is_guessed:
            require_the_sky(file, column, kept.columns[name] / factor)
    elif is_needed and choice.misleading:
        heading, what = file.headings[choice.misleading[0]], choice.passed[choice.misleading[0]]
        raise InputError(
            f"{quoted(heading)} is {what}, by its name, and so is no {name.upper()}; name the "
            f"right column with --{name}, or go on without one with --{name} none"
        )


def _has_measured_light(file: DataFile, data: Data) -> bool:
    choices = (file.identify(name, data) for name in COMPONENTS)
    return any(set(choice.columns) - choice.spare.keys() for choice in choices)


def _has_other_light(file: DataFile, data: Data) -> bool:
    return any(file.identify(name, data).columns for name in ("dni", "dhi"))


def _require_light(kept: FileColumns) -> None:
    if not COMPONENTS.keys() & kept.columns.keys():
        headings = kept.source.headings
        near = [f"{quoted(headings[n])} is {what}" for n, what in kept.passed.items()]
        raise InputError(
            f"no irradiance is found among the columns {listed(headings)}"
            + f" ({'; '.join(near[:3])})" * bool(near)
            + "; name one with --ghi, --dni or --dhi"
        )


def _undo_running_totals(kept: FileColumns, clock: Ints, request: Request) -> None:
    """Replace each irradiance that is a running total by the energy of each record."""
    for name in (name for name in COMPONENTS if name in kept.columns):
        unit, taken = try_unit(kept.units[name]), kept.taken[name]
        is_energy = unit is not None and unit.dimension == IRRADIATION.dimension
        if not is_energy and (taken.told_unit == "as asked" or name not in request.wanted):
            continue
        # A stuck sensor stands still once, so without an energy's unit that is not evidence enough.
        increments = increments_of_running_total(clock, kept.columns[name], 1 if is_energy else 2)
        if increments is None:
            continue
        heading = quoted(kept.source.headings[taken.column])
        if not is_energy:
            raise InputError(
                f"{heading} seems to be a running total, as it never falls until it resets; state "
                f"the unit of that energy, like --unit {name}=Wh/m2"
            )
        kept.columns[name] = increments
        kept.source.notes.append(f"{heading} is a running total, so its increments are used.")
        how = "a running total, to each record's increment"
        kept.ledger.append(LedgerEntry(f"column {taken.column + 1}", name, "converted", how))


def _require_unit_of_sums(kept: FileColumns, clock: Ints, request: Request) -> None:
    """Ask for the unit of daily or monthly irradiances that state none, and may be energies."""
    names = [name for name in COMPONENTS if name in kept.columns and name in request.wanted]
    names = [name for name in names if name not in (request.data.responsivities or {})]
    units = {name: try_unit(kept.units[name]) for name in names}
    bare, step = [name for name in names if units[name] is None], usual_step(clock) or 0
    if not bare or step < 0.9 * DAY:
        return
    has_sums = any(unit and unit.dimension == IRRADIATION.dimension for unit in units.values())
    first, site = names[0], request.site or kept.source.site
    if has_sums or (first in bare and may_be_sums(first, clock, kept.columns[first], site)):
        raise InputError(
            f"no unit is stated for {listed(name.upper() for name in bare)}, and values "
            f"{counted(round(step / DAY), 'day')} apart may be sums of energy or means in W/m²; "
            f"state the unit, like --unit {bare[0]}=kWh/m2 or --unit {bare[0]}=W/m2"
        )


def _columns_of(
    name: str, file: DataFile, checksum: str, request: Request, questions: Questions
) -> FileColumns:
    kept = FileColumns(name, file, checksum)
    for column in dict.fromkeys(request.wanted):
        with questions.about(name):
            _take(kept, column, request)
    if "ghi" not in request.wanted:
        with suppress(InputError):  # it only serves to check the clock
            _take(kept, "ghi", request)
    if not request.data.axis:
        with questions.about(name):
            stamps = file.stamps()
            require_one_series(file, next(iter(stamps.readings.values())), kept.columns)
            kept.stamps = stamps
            kept.station_names = stations_in(file, [taken.column for taken in kept.taken.values()])
        if kept.stamps:
            readings = kept.stamps.readings
            clock = readings.get(request.data.date_order or "", min(readings.values(), key=np.ptp))
            with questions.about(name):
                _undo_running_totals(kept, clock, request)
                _require_unit_of_sums(kept, clock, request)
    kept.size = len(
        next(iter((kept.stamps.readings if kept.stamps else kept.columns).values()), ())
    )
    for column, value in (request.data.select or {}).items():
        if value != ALL_ROWS:
            kept.ledger.append(
                LedgerEntry("other rows", column, "left out", f"not {quoted(value)}")
            )
    # These functions hold the whole file, which is no longer needed.
    released = dict.fromkeys(("numbers", "stamps", "texts", "components", "declared_flags"))
    kept.source = replace(file, **released)  # type: ignore[arg-type]
    return kept


def _require_columns(files: list[FileColumns], request: Request, questions: Questions) -> None:
    data, read = request.data, {name for file in files for name in file.columns}
    if request.needs_light and not COMPONENTS.keys() & read:
        with questions.about(files[0].name):
            _require_light(files[0])
    elif request.needs_light:
        light = [(file, name) for file in files for name in COMPONENTS if name in file.columns]
        if not any(np.isfinite(file.columns[name]).any() for file, name in light):
            file, name = light[0]
            heading = file.source.headings[file.taken[name].column]
            causes = [cause for own, cause in file.source.dropped if own == heading]
            with questions.about(file.name):
                raise InputError(
                    f"the column {quoted(heading)} has no valid value: "
                    f"{listed(causes) or 'its cells are empty'}"
                )
    for column in [*request.required, *([data.axis] if data.axis else [])]:
        if not (column == ROWS or (column in DERIVED and not data.axis) or column in read):
            with questions.about(files[0].name):
                raise unknown("column", column, files[0].source.headings)


def _check_unused_options(files: list[FileColumns], request: Request, questions: Questions) -> None:
    """Refuse a column, unit or flag that is given under a mistyped name, and warn of idle ones."""
    data, first = request.data, files[0]
    read = {
        key
        for file in files
        for name, taken in file.taken.items()
        for key in file.source.keys(name, taken.column)
    }
    read |= {name for name in COMPONENTS if name in request.wanted and name in (data.columns or {})}
    for key, stated in (("column", data.columns), ("unit", data.units), ("flag", data.flags)):
        for name in sorted(set(stated or ()) - read):
            if key == "column":
                names = [wanted.lower() for wanted in request.wanted]
                is_slip = bool(difflib.get_close_matches(name.lower(), names, cutoff=0.8))
            else:
                places = [(file, column) for file in files for column in file.source.by_name(name)]
                is_slip = not places or any(f.source.headings[n] in read for f, n in places)
            if is_slip and name not in (*request.wanted, *COMPONENTS):
                with questions.about(f"the {key} given for {quoted(name)}"):
                    raise unknown("name", name, request.wanted)
            else:
                first.source.warnings.append(
                    f"the {key} given for {quoted(name)} is not used, as nothing reads such a "
                    "column."
                )


def read_files(request: Request, questions: Questions) -> list[FileColumns]:
    """What is wrong with them goes to `questions`."""
    files, total, asked = [], 0, len(questions.errors)
    for name, file, checksum in request.peeked or opened(request.data, request.in_memory):
        files.append(_columns_of(name, file, checksum, request, questions))
        if len(questions.errors) > asked:  # the other files are likely to be the same
            return files
        limits.require_few_records(total := total + files[-1].size)
    with questions.about(files[0].name if len(files) == 1 else ""):
        require_one_station([file.station_names for file in files], request.data)
    _check_unused_options(files, request, questions)
    _require_columns(files, request, questions)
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
