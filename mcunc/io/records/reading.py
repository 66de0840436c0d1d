"""Read data files into one `Records` object, ready for an uncertainty evaluation.

Start with `read_records`, which calls the package's other modules in order. That function takes the
columns from each file, works out the time of each row, joins the files, and runs the quality tests.
It also lists, for the user, which columns and lines of the files were used.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import (
    InputError,
    Questions,
    Remedy,
    as_flags,
    counted,
    listed,
    message_of,
    prefixed,
    question,
    quoted,
)
from mcunc.io.records.components import COMPONENTS
from mcunc.io.records.files import (
    DERIVED,
    ROWS,
    SUN_COLUMNS,
    FileColumns,
    Request,
    joined_columns,
    read_files,
)
from mcunc.io.records.light import checked_light, components_in_watts, settle_energies
from mcunc.io.records.networks import WRONG_SPLIT
from mcunc.io.records.placing import Placed, place_files, zone_of_totals
from mcunc.io.records.timeline import Timeline
from mcunc.io.records.uncertainties import join_components, with_components
from mcunc.io.tables.timestamps import DAY, HOUR
from mcunc.model.scenario.records import LedgerEntry, Records, Site, trapezoid_widths
from mcunc.model.scenario.times import fixed_offset, period_starts, periods_spanned
from mcunc.model.units.units import try_unit
from mcunc.radiometry import sun
from mcunc.radiometry.night import behaviour_at_night
from mcunc.radiometry.quality.filling import GAP_COLUMNS, fill, why_not_fillable
from mcunc.radiometry.quality.findings import Diagnosis
from mcunc.radiometry.quality.mixups import Statements
from mcunc.radiometry.quality.screening import screen
from mcunc.radiometry.quality.sky import watts_per_unit

_PERIOD_DAYS = {"hour": 1 / 24, "day": 1, "month": 31, "year": 366}
# By default, absent records are filled only if the series spans less than this many times the
# measured time.
_SPARSEST = 10
_MOST_ENTRIES, _MOST_MESSAGES = 80, 12


def read_records(request: Request) -> Records:
    """Read the requested columns from the data files, and return them joined as Records.

    The quality tests are applied, and missing irradiances are estimated if the request allows it.
    If the user must supply more information, such as a time zone or a unit, one InputError lists
    everything that is needed.
    """
    if request.data.fill:  # These columns come from the filling, so the files need not have them.
        required = [name for name in request.required if name not in GAP_COLUMNS]
        made = [name for name in request.required if name in GAP_COLUMNS]
        request = replace(request, required=required, optional=[*request.optional, *made])
    data, questions, warnings = request.data, Questions(), list[str]()
    files = read_files(request, questions)
    for file in (file for file in files if file.stamps):
        with questions.about(file.name):
            settle_energies(file, request)
    for text in request.unanswered(
        files[0].units, bool(request.site or files[0].source.header.site)
    ):
        with questions.about():
            raise InputError(text)
    if request.takes_components and not data.axis:
        request = _inherited(files, request, warnings)
    joined = {} if questions.errors else join_components(files, warnings)
    placed = [] if data.axis else place_files(files, request, questions)
    _ask(questions, files[-1].source.first_rows)

    records = (
        _along_axis(files, data.axis, warnings)
        if data.axis
        else _in_time(files, placed, request, warnings)
    )
    records = with_components(records, joined, data)
    warnings += [prefixed(file.name, text) for file in files for text in file.source.warnings]
    records = replace(
        records,
        notes=_first_messages([note for file in files for note in _notes(file, request)]),
        warnings=_first_messages([*warnings, *records.warnings]),
        headings=tuple(files[0].source.headings),
        checksums={file.name: file.checksum for file in files if file.checksum},
        ledger=_ledger(files, request, records.ledger),
    )
    wanted, clock = [*request.required, *request.optional], placed[0].zone if placed else "UTC"
    with_unit = {name for file in files for name in file.taken if file.has_asked_unit(name, data)}
    headings = {name: files[0].source.name_of(n) for name, n in files[0].taken.items()}
    has_offsets = bool(files[0].stamps and files[0].stamps.local_zone)
    stated = Statements(
        with_unit, set(data.columns or ()), headings, None if has_offsets else fixed_offset(clock)
    )
    needs_sun = bool(set(SUN_COLUMNS) & set(request.required))
    records = screen(records, data, wanted, DERIVED, clock, stated, needs_sun=needs_sun)
    if not _fills(request, records.site, records.weights):
        return records
    factors = watts_per_unit(records, wanted, data.responsivities)
    return fill(records, factors, wanted, asked=bool(data.fill))


def _ask(questions: Questions, first_rows: str) -> None:
    """Raise one InputError that lists all the errors collected in `questions`, if there are any.

    The message also shows `first_rows`, the beginning of the data file. It may end with an example
    of a command that has the missing options.
    """
    try:
        questions.ask()
    except InputError as error:
        remedies = (x for part in questions.errors.values() for x in message_of(part).remedies[:1])
        flags = dict.fromkeys(as_flags(remedy.answers[0]) for remedy in remedies if remedy.like)
        lines = [str(error), *([first_rows, str(WRONG_SPLIT)] if first_rows else [])]
        if flags:  # The command line replaces "mcunc ..." by the command that the user typed.
            lines.append(
                "The values in this command are only examples. Correct them for your file, and "
                f"try:\n  mcunc ... {' '.join(flags)}"
            )
        whole = InputError("\n".join(lines))
        whole.place, whole.parts = error.place, error.parts or [error]
        raise whole from None


def _first_messages(messages: list[str]) -> tuple[str, ...]:
    """Return up to 12 distinct messages, followed by a count of any others.

    Messages that report a wrong unit, column, clock or site are put first, so that they are not cut
    off.
    """
    distinct = sorted(dict.fromkeys(messages), key=lambda text: not isinstance(text, Diagnosis))
    if (rest := len(distinct) - _MOST_MESSAGES) > 0:
        distinct[_MOST_MESSAGES:] = [f"There are {rest:,} more messages like these."]
    return tuple(distinct)


def _inherited(files: Sequence[FileColumns], request: Request, warnings: list[str]) -> Request:
    """Return the request, with settings added from any data file that is an earlier mcunc result.

    For example, if the earlier result left the night out of its totals, the new totals do so too. A
    setting that the user has stated is never replaced.
    """
    results = [(file.source, *file.source.earlier) for file in files if file.source.earlier]
    totals, taken = request.totals, []
    for source, site, _ in results:
        if site and not source.header.site:
            source.header = replace(source.header, site=site)
            taken = [] if request.site else [f"the site {site.latitude:g}, {site.longitude:g}"]
    earlier = {
        "night": [x.night or "not stated" for _, site, x in results if site and not totals.night],
        # UTC without a site was only a default, so a site that is given now decides the zone.
        "timezone": [
            x.timezone
            for _, site, x in results
            if x.timezone
            and (site or fixed_offset(x.timezone) != 0)
            and not (totals.timezone or request.data.timezone)
        ],
    }
    for key, values in earlier.items():
        if len(set(values)) > 1:
            example = next(x for x in values if x != "not stated")
            warnings.append(
                f'The result files that are read as data differ in "{key}" '
                f"({listed(dict.fromkeys(values))}), so mcunc uses the default for "
                f'this setting. To choose, set for example {key} = "{example}" in [totals].'
            )
        elif values and values[0] != "not stated":
            totals = replace(totals, **{key: values[0]})  # type: ignore[arg-type]
            taken.append(f'{key} = "{values[0]}"')
            how = f"{values[0]}, as in the result that is read"
            results[0][0].ledger.append(LedgerEntry("totals", key, "used", how))
    if taken:
        results[0][0].notes.append(
            "The data come from a result file, and these settings are taken from that file: "
            f"{listed(taken)}."
        )
    return replace(request, totals=totals)


# The records on their axis


def _along_axis(files: list[FileColumns], axis: str, warnings: list[str]) -> Records:
    """Join files whose rows are not a time series, such as a spectrum, and return the Records.

    The rows are sorted by the column `axis`, such as the wavelength. Each row gets its weight for
    integration by the trapezoidal rule. If `axis` is the constant ROWS, the rows are not sorted,
    and each has the weight 1.
    """
    for file in files:
        components_in_watts(file, None)
    columns, units = joined_columns(files, warnings)
    columns["file"] = np.repeat(np.arange(1.0, len(files) + 1), [file.size for file in files])
    if axis == ROWS:
        rows = np.arange(1.0, len(columns["file"]) + 1)
        return Records(rows, {ROWS: rows, **columns}, np.ones(len(rows)), "", ROWS, units)
    order = np.argsort(columns[axis], kind="stable")
    if len(values := columns[axis][order]) < 2 or not np.all(np.diff(values) > 0):
        raise InputError(
            f"the axis {quoted(axis)} needs two values or more. Check that column, and remove any "
            "row whose value is repeated or missing"
        )
    ordered = {name: column[order] for name, column in columns.items()}
    unit = units[axis] if try_unit(units[axis]) else ""
    return Records(values, ordered, trapezoid_widths(values), unit, axis, units)


def _in_time(
    files: list[FileColumns], placed: list[Placed], request: Request, warnings: list[str]
) -> Records:
    """Join the files into one time series, and return it as Records sorted by time.

    `placed` holds the times of each file's records. Irradiances are converted to W/m², and periods
    without records are noted. The sun's position is added if the station's location is known.
    """
    for file, records in zip(files, placed, strict=True):
        components_in_watts(file, records.spans.lengths / HOUR)
    columns, units = joined_columns(files, warnings)
    times = zip(*((x.stamps, x.middle, x.spans.lengths) for x in placed), strict=True)
    stamps, middles, lengths = map(np.concatenate, times)
    timeline = Timeline(stamps, middles, lengths, columns).ordered(warnings)
    site = _site(files, request, warnings)
    is_dense = np.ptp(timeline.middle) < _SPARSEST * timeline.lengths.sum()
    if _fills(request, site, timeline.lengths / HOUR) and (request.data.fill or is_dense):
        timeline = timeline.completed()
    zone = zone_of_totals(request, site, placed[0].zone)
    middle, hours = timeline.middle.astype("datetime64[ms]"), timeline.lengths / HOUR
    periods = periods_spanned(middle) if request.choose_periods else request.totals.by
    for kind in [x for x in periods if hours.max() > 1.2 * 24 * _PERIOD_DAYS.get(x, np.inf)][-1:]:
        text = f"records of {hours.max():g} h are too long for totals by {kind}"
        if not request.choose_periods:
            raise InputError(question(text, Remedy("choose a longer period", "by", like=["all"])))
        warnings.append(
            f"Some {text}. Each such record counts entirely in the {kind} that contains the "
            "record's midpoint. To avoid this, choose a longer period with --by."
        )
    columns = dict(timeline.columns)
    if {"decimal_year", "day_of_year"} & set(request.wanted):
        year = middle.astype("datetime64[Y]")
        into_year, length = middle - year, (year + 1).astype("datetime64[ms]") - year
        columns.setdefault("decimal_year", 1970 + year.astype(float) + into_year / length)
        columns.setdefault("day_of_year", 1 + into_year / np.timedelta64(1, "D"))
    absent, absent_hours = timeline.absent(*_covered(timeline, periods, zone))
    axis = timeline.stamps.astype("datetime64[ms]")
    whole = Records(
        axis,
        columns,
        hours,
        "h",
        "time",
        units,
        middle,
        zone,
        absent=absent,
        absent_hours=absent_hours,
        site=site,
    )
    return checked_light(_with_sun(whole, request, warnings) if site else whole, files, request)


def _covered(timeline: Timeline, periods: Sequence[str], zone: str) -> tuple[int, int]:
    """Return the (start, end) of a time series, extended to whole days, months or other periods.

    For example, with `periods` = ["month"], data from 5 to 20 June give the start and the end of
    June in the time zone `zone`. The result is in milliseconds since 1970 in UTC.
    """
    start = int(timeline.middle[0] - timeline.lengths[0] // 2)
    end = int(timeline.middle[-1] + timeline.lengths[-1] // 2)
    for kind in [kind for kind in periods if kind != "all"][-1:]:
        first, last = period_starts(timeline.middle[[0, -1]].astype("datetime64[ms]"), kind, zone)
        beyond = np.array([last + 1.1 * DAY * _PERIOD_DAYS[kind]]).astype("datetime64[ms]")
        start, end = min(start, first), max(end, period_starts(beyond, kind, zone)[0])
    return start, end


def _site(files: list[FileColumns], request: Request, warnings: list[str]) -> Site | None:
    """Return the site that the user gives, or else the site that the files state, or else None.

    Raise InputError if the files state different sites, unless the user gives a site and sets
    quality = "warn".
    """
    stated = [file.source.header.site for file in files if file.source.header.site]
    if not (site := request.site or next(iter(stated), None)):
        return None

    def away_from(place: Site) -> list[Site]:
        return [
            x
            for x in stated
            if abs(x.latitude - place.latitude) + abs(x.longitude - place.longitude) > 0.1
        ]

    if stated and away_from(stated[0]) and not (request.site and request.data.quality == "warn"):
        places = listed(
            f"{x.latitude:g}° N {x.longitude:g}° E" for x in (stated[0], away_from(stated[0])[0])
        )
        raise InputError(
            question(
                f"the files come from different sites ({places}). Give one station's files at a "
                "time",
                Remedy(
                    "if the files come from one station and a header is wrong, state the site",
                    "site",
                ),
                Remedy(
                    "in that case, also make the quality tests only warn", "quality", value="warn"
                ),
            )
        )
    others = away_from(site)
    if others:
        where = f"{others[0].latitude:g}, {others[0].longitude:g}"
        warnings.append(
            f"The file states the site {where}, but the site that you gave is used. Check which "
            "site is right."
        )
    where = f"{site.latitude:g}° N, {site.longitude:g}° E, {site.elevation:g} m"
    origin = "as asked" if request.site else "as the file says"
    files[0].source.ledger.append(LedgerEntry("the sun", "site", "used", f"{where}, {origin}"))
    return site


def _with_sun(records: Records, request: Request, warnings: list[str]) -> Records:
    """Return the records with the sun's zenith and azimuth added as columns, in degrees.

    If the file has its own columns for these angles, they are kept. The night records are also
    marked, so that totals can leave them out, unless the user has set night = "keep".
    """
    site, middle, hours = records.site, records.middle, records.weights
    assert (
        site
        and middle is not None
        and records.absent is not None
        and records.absent_hours is not None
    )
    columns, units, entries = dict(records.columns), dict(records.units), []
    angles = sun.position(middle, site)
    if "zenith" not in columns and np.any(hours > sun.LONG_RECORD):
        how = "the mean over each long record, weighted by a clear sky's beam"
        entries.append(LedgerEntry("the sun", "zenith", "used", how))
        closes = COMPONENTS.keys() <= columns.keys() and "zenith" in request.optional
        if closes or "zenith" in request.required:
            closure = (
                ". The closure test (GHI = DNI cos Z + DHI) also ignores this error"
                if closes
                else ""
            )
            warnings.append(
                f"The sun moves too far within records of {hours.max():g} h for one zenith angle "
                "Z to describe them. Each record uses its mean cos Z, weighted by the DNI of a "
                "clear sky. Clouds change that mean, and the uncertainty does not include this "
                f"error{closure}. To avoid this error, use shorter records."
            )
    for name, values in zip(
        SUN_COLUMNS, sun.over_records(middle, hours, site, angles), strict=True
    ):
        if name not in columns:
            columns[name], units[name] = values, "deg"
        elif request.data.fill is not False and name == "zenith":
            columns[name] = np.where(np.isnan(columns[name]), values, columns[name])
    sunlit = replace(records, columns=columns, units=units, ledger=tuple(entries))
    if request.totals.night == "keep":
        return sunlit
    return replace(
        sunlit,
        skipped=sun.is_night(middle, hours, site, angles[0]),
        absent_skipped=sun.is_night(records.absent, records.absent_hours, site),
        skip_rule=None if request.totals.night == "skip" else behaviour_at_night,
    )


def _fills(request: Request, site: Site | None, hours: Floats) -> bool:
    """Return whether missing values of GHI, DNI and DHI are to be replaced by estimates.

    The user can decide this with the option `fill`.
    """
    # By default, fill gaps only if the budget includes the error of the estimates, the site is
    # known, and no record is longer than a day.
    if request.data.fill is not None:
        return request.data.fill
    return set(GAP_COLUMNS) <= set(request.optional) and not why_not_fillable(site, hours)


# The account of the files


def _notes(file: FileColumns, request: Request) -> Iterator[str]:
    """Yield the notes on how a file was read, and on which columns hold GHI, DNI and DHI."""
    yield from file.source.notes
    for name in file.taken:
        if name in COMPONENTS and name in request.wanted and file.heading(name) != name:
            yield f"{name} is the column {quoted(file.heading(name))}."


def _ledger(
    files: Sequence[FileColumns], request: Request, of_all: Sequence[LedgerEntry]
) -> tuple[LedgerEntry, ...]:
    """Return the list that tells the user which parts of the data files were used or left out.

    For example, one entry may say that 12 values of a column were left out because they were
    flagged as bad.
    """
    # `of_all` holds the entries that concern the whole series and not one file.
    entries = list(
        dict.fromkeys(entry for file in files for entry in _ledger_of_file(file, request))
    )
    if (rest := len(entries) - _MOST_ENTRIES) > 0:
        how = "not listed; check each file separately to see them"
        entries[_MOST_ENTRIES:] = [
            LedgerEntry("other files", f"{rest:,} more entries", "used", how)
        ]
    dropped: Counter[tuple[str, str]] = Counter()
    for file in files:
        used = {file.heading(name) for name in file.taken if name in request.wanted}
        dropped.update({key: n for key, n in file.source.dropped.items() if key[0] in used})
    gaps = (
        LedgerEntry(counted(n, "value"), name, "left out", why)
        for (name, why), n in dropped.items()
    )
    return (*entries, *of_all, *gaps)


def _ledger_of_file(file: FileColumns, request: Request) -> Iterator[LedgerEntry]:
    """Yield the entries that tell the user what was done with each column and line of one file.

    Columns, netCDF variables and header lines that were not used are listed as "left out".
    """
    source, data = file.source, request.data
    yield from sorted(
        source.claims.values(), key=lambda x: (x.use == "left out", x.detail != "the time")
    )
    # The user's settings override the header, and so does a zone in the time stamps.
    outranked = {
        "the site": request.site,
        "the time zone": data.timezone or (file.stamps and file.stamps.zone),
        "the stamp": data.stamp,
    }
    for line, facts in source.line_claims.items():
        if facts:
            use: Any = "left out" if all(map(outranked.get, facts)) else "used"
            yield LedgerEntry(
                f"line {line}", "header", use, f"states {listed(dict.fromkeys(facts))}"
            )
    unclaimed: dict[str, Sequence[object]] = {
        "column": [heading for n, heading in enumerate(source.headings) if n not in source.claims],
        "other variable": source.other_variables,
        "other line": [line for line in source.lines if not source.line_claims.get(line)],
    }
    for kind, names in unclaimed.items():
        if names:
            why = (
                "not a record, and nothing is taken from it"
                if kind == "other line"
                else "not needed"
            )
            yield LedgerEntry(counted(len(names), kind), listed(names, most=12), "left out", why)
    yield from source.ledger
