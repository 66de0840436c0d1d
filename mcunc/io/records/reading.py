"""From the files' columns to Records: on one axis, and with what the sun is doing.

The ledger of a series: what each column became and why, and how the times were read.

What a scenario takes over from an earlier result that it reads as data.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from mcunc.base.arrays import Flags, Floats
from mcunc.base.errors import InputError, Questions, counted, listed, quoted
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
from mcunc.io.records.light import checked_light, components_in_watts
from mcunc.io.records.placing import ASK_EDGE, Placed, clock_zone, place
from mcunc.io.records.timeline import Timeline, in_one_year, strays, usual_step
from mcunc.io.records.uncertainties import join_components, with_components
from mcunc.io.tables.timestamps import DAY, choose_order
from mcunc.model.scenario.quality import Diagnosis
from mcunc.model.scenario.records import LedgerEntry, Records, Site, Totals, trapezoid_widths
from mcunc.model.scenario.times import fixed_offset, offset_name, period_starts, periods_spanned
from mcunc.radiometry import sun
from mcunc.radiometry.night import behaviour_at_night
from mcunc.radiometry.quality.filling import GAP_COLUMNS, fill, why_not_fillable
from mcunc.radiometry.quality.mixups import Statements
from mcunc.radiometry.quality.screening import screen
from mcunc.radiometry.quality.sky import watts_per_unit

_MOST = 80


def columns_named(file: FileColumns, wanted: Sequence[str]) -> Iterator[str]:
    for name, taken in file.taken.items():
        heading = file.source.headings[taken.column]
        if name in COMPONENTS and name in wanted and heading != name:
            yield f"{name} is the column {quoted(heading)}."


def _of_columns(file: FileColumns, wanted: Sequence[str]) -> Iterator[LedgerEntry]:
    headings, seen = file.source.headings, set()

    def entry(column: int, use: str, detail: str, unit: str = "") -> LedgerEntry:
        seen.add(column)
        return LedgerEntry(f"column {column + 1}", headings[column], use, detail, unit)  # type: ignore[arg-type]

    for column in file.stamps.columns if file.stamps else ():
        yield entry(column, "used", "the time")
    for name, (column, why, unit, told_unit) in file.taken.items():
        if name not in wanted:
            yield entry(column, "checked", "its daylight against the clock", unit)
            continue
        what = name.upper() if name in COMPONENTS else name
        measure = f"in {unit}, {told_unit}" if unit else "no unit is stated"
        yield entry(column, "used", f"{what}, {why}; {measure}", unit)
    for column, heading in file.source.flag_columns.items():
        yield entry(column, "used", f"the flags of {heading}")
    for column, heading in enumerate(headings):
        if heading in file.uses and column not in seen:
            yield entry(column, "used", file.uses[heading])
    for column, what in file.passed.items():
        if column not in seen:
            yield entry(column, "left out", what)
    if rest := [heading for column, heading in enumerate(headings) if column not in seen]:
        yield LedgerEntry(
            counted(len(rest), "column"), listed(rest, most=12), "left out", "not needed"
        )


def ledger(
    files: Sequence[FileColumns], wanted: Sequence[str], whole: Sequence[LedgerEntry]
) -> tuple[LedgerEntry, ...]:
    """What several files have in common is said once."""
    entries = [entry for file in files for entry in (*_of_columns(file, wanted), *file.ledger)]
    dropped: Counter[tuple[str, str]] = Counter()
    for file in files:
        used = {file.source.headings[t.column] for name, t in file.taken.items() if name in wanted}
        dropped.update({key: n for key, n in file.source.dropped.items() if key[0] in used})
    entries = list(dict.fromkeys(entries))
    if len(entries) > _MOST:
        rest = f"{len(entries) - _MOST:,} more entries"
        entries[_MOST:] = [LedgerEntry("other files", rest, "used", "check them one at a time")]
    gaps = (
        LedgerEntry(counted(count, "value"), heading, "left out", cause)
        for (heading, cause), count in dropped.items()
    )
    return (*entries, *whole, *gaps)


_UNSTATED = "not stated"


def _timezone(file: FileColumns) -> str | None:
    """UTC with no site was no choice, and gives way to the hour of a site that is given now."""
    assert file.source.earlier
    site, totals = file.source.earlier
    return totals.timezone if site or fixed_offset(totals.timezone or "UTC") != 0 else None


def _night(file: FileColumns) -> str | None:
    assert file.source.earlier
    site, totals = file.source.earlier
    return (totals.night or _UNSTATED) if site else None


def inherited(
    files: Sequence[FileColumns], request: Request, notes: list[str], warnings: list[str]
) -> Request:
    """With the results' night rule and time zone, where it has none. The files get their sites."""
    results, taken = [file for file in files if file.source.earlier], list[str]()
    for source in (file.source for file in results):
        if source.earlier and (site := source.earlier[0]) and not source.site:
            source.site = site
            taken += [f"the site {site.latitude:g}, {site.longitude:g}"] * (not request.site)
    totals, taken = request.totals, taken[:1]
    for key, stated, of_file in (
        ("night", totals.night, _night),
        ("timezone", totals.timezone or request.data.timezone, _timezone),
    ):
        found = [] if stated else list(dict.fromkeys(filter(None, map(of_file, results))))
        if len(found) > 1:
            warnings.append(
                f'The results differ in "{key}" ({listed(found)}), so the default is used; state '
                "it in [totals]."
            )
        elif found and found != [_UNSTATED]:
            totals = replace(totals, **{key: found[0]})  # type: ignore[arg-type]
            taken.append(f'{key} = "{found[0]}"')
            how = f"{found[0]}, as in the result that is read"
            results[0].ledger.append(LedgerEntry("totals", key, "used", how))
    notes += [f"Taken over from the result that is read: {listed(taken)}."] if taken else []
    return replace(request, totals=totals)


_PERIOD_DAYS = {"hour": 1 / 24, "day": 1, "month": 31, "year": 366}
_SPARSEST = 10  # times the measured time, up to which absent records are filled by default


def _along_axis(files: list[FileColumns], axis: str, warnings: list[str]) -> Records:
    for file in files:
        components_in_watts(file, None)
    columns, units = joined_columns(files, warnings)
    columns["file"] = np.repeat(np.arange(1.0, len(files) + 1), [file.size for file in files])
    if axis == ROWS:
        rows = np.arange(1.0, len(columns["file"]) + 1)
        return Records(rows, {ROWS: rows, **columns}, np.ones(len(rows)), "", ROWS, units)
    order = np.argsort(columns[axis], kind="stable")
    values = columns[axis][order]
    if len(values) < 2 or not np.all(np.diff(values) > 0):
        raise InputError(
            f"the axis {quoted(axis)} needs two values or more, all different, and no gap"
        )
    ordered = {name: column[order] for name, column in columns.items()}
    return Records(values, ordered, trapezoid_widths(values), units[axis], axis, units)


def _keep_rows(file: FileColumns, kept: Flags) -> None:
    assert file.stamps is not None
    file.stamps, file.size = file.stamps.at(kept), int(kept.sum())
    file.columns = {name: values[kept] for name, values in file.columns.items()}


def _in_sequence(file: FileColumns, order: str) -> None:
    assert file.stamps is not None
    clock, source = file.stamps.readings[order], file.source
    if typical := in_one_year(clock, is_known=source.is_typical_year):
        file.stamps = replace(file.stamps, readings={order: typical[0]})
        source.notes.append(
            f"Its months come from different years, and are all put in {typical[1]}."
        )
    elif (stray := strays(clock, source.warnings)).any():
        _keep_rows(file, ~stray)
        why = "stamped far from the rows around them"
        file.ledger.append(LedgerEntry(f"{stray.sum():,} of the rows", file.name, "left out", why))


def _placed(
    files: list[FileColumns], request: Request, questions: Questions, notes: list[str]
) -> list[Placed]:
    """Raises with all that is open, here and in `questions`."""
    data, orders = request.data, list[str]()
    needs_sun = bool(set(SUN_COLUMNS) & set(request.required) - files[0].columns.keys())
    needs_edge = request.needs_edge or bool(request.site or (needs_sun and files[0].source.site))
    if timed := [file for file in files if file.stamps]:
        with questions.about(files[0].name):
            orders, note = choose_order([f.stamps for f in timed if f.stamps], data.date_order)
            notes += [note] * bool(note)
    for file in timed[:1] if not orders else ():  # the rest can be asked without the dates
        assert file.stamps is not None
        with questions.about(file.name):
            clock_zone(file.source, file.stamps, data)
        is_dated = not any(np.any(clock % DAY) for clock in file.stamps.readings.values())
        if needs_edge and not (data.stamp or file.source.edge or file.stamps.edge or is_dated):
            with questions.about(file.name):
                raise InputError(ASK_EDGE)
    placed: list[Placed] = []
    clocks = [f.stamps.readings[o] for f, o in zip(timed, orders, strict=False) if f.stamps]
    step = next(filter(None, map(usual_step, clocks)), None)
    step = step or (usual_step(np.concatenate(clocks)) if clocks else None)
    for number, (file, order) in enumerate(zip(timed, orders, strict=False)):
        _in_sequence(file, order)
        assert file.stamps is not None
        with questions.about(file.name):
            placed.append(place(file.source, file.stamps, order, data, step, needs_edge))
        if len(placed) == number:  # the other files are likely to be the same
            break
    has_site = request.site or any(file.source.site for file in files)
    if not has_site and (request.totals.night == "skip" or needs_sun):
        with questions.about():
            raise InputError(
                "the sun's position needs a site; give --site LAT,LON, or add [site] to the "
                "scenario"
            )
    questions.ask()
    return placed


def _timeline(
    files: list[FileColumns], placed: list[Placed], notes: list[str], warnings: list[str]
) -> tuple[Timeline, dict[str, str]]:
    for file, own in zip(files, placed, strict=True):
        stamped = f"stamped at their {own.edge}" if own.edge else "taken as centred on their stamps"
        notes.append(
            f"Read as {file.source.format}: records of {own.length}, {stamped}, in {own.zone}."
        )
        edge = f"the {own.edge or 'middle'} of a record"
        found = {"time zone": own.zone, "stamp": edge, "record length": own.length}
        file.ledger += [
            LedgerEntry("times", name, "used", f"{found[name]}, {origin}")
            for name, origin in own.origins.items()
        ]
        components_in_watts(file, own.spans.lengths / 3_600_000)
    columns, units = joined_columns(files, warnings)
    stamps = np.concatenate([own.stamps for own in placed])
    before = np.concatenate([own.spans.before for own in placed])
    lengths = np.concatenate([own.spans.lengths for own in placed])
    return Timeline(stamps, stamps - before + lengths // 2, lengths, columns).ordered(
        warnings
    ), units


def _covered(timeline: Timeline, totals: Totals, timezone: str) -> tuple[int, int]:
    """From the start of the first total's period to the end of the last one's."""
    start = int(timeline.middle[0] - timeline.lengths[0] // 2)
    end = int(timeline.middle[-1] + timeline.lengths[-1] // 2)
    for kind in [kind for kind in totals.by if kind != "all"][-1:]:
        first, last = period_starts(
            timeline.middle[[0, -1]].astype("datetime64[ms]"), kind, timezone
        )
        beyond = np.array([last + 1.1 * DAY * _PERIOD_DAYS[kind]]).astype("datetime64[ms]")
        start, end = min(start, first), max(end, period_starts(beyond, kind, timezone)[0])
    return start, end


def _are_apart(a: Site, b: Site) -> bool:
    return abs(a.latitude - b.latitude) + abs(a.longitude - b.longitude) > 0.1


def _site(files: list[FileColumns], request: Request, warnings: list[str]) -> Site | None:
    sites = list(dict.fromkeys(file.source.site for file in files if file.source.site))
    if not request.site and any(_are_apart(site, sites[0]) for site in sites):
        raise InputError("the files come from different sites; give one station's at a time")
    site = request.site or next(iter(sites), None)
    if site and sites and _are_apart(site, sites[0]):
        own = f"{sites[0].latitude:g}, {sites[0].longitude:g}"
        warnings.append(f"The file states the site {own}, but the one given is used.")
    if site:
        where = f"{site.latitude:g}° N, {site.longitude:g}° E, {site.elevation:g} m"
        origin = "as asked" if request.site else "as the file says"
        files[-1].ledger.append(LedgerEntry("the sun", "site", "used", f"{where}, {origin}"))
    return site


def _with_sun(records: Records, request: Request, warnings: list[str]) -> Records:
    site, middle, hours = records.site, records.middle, records.weights
    assert site and middle is not None and records.absent is not None
    assert records.absent_hours is not None
    columns, units, entries = dict(records.columns), dict(records.units), []
    angles = sun.position(middle, site)
    if "zenith" not in columns and np.any(hours > sun.LONG_RECORD):
        how = "the mean over each long record, weighted by a clear sky's beam"
        entries.append(LedgerEntry("the sun", "zenith", "used", how))
        closes = COMPONENTS.keys() <= columns.keys() and "zenith" in request.optional
        if closes or "zenith" in request.required:
            warnings.append(
                f"The sun moves too far within records of {hours.max():g} h for one zenith. Each "
                "takes its mean cos Z, weighted by a clear sky's beam. Clouds change that mean, "
                f"and the uncertainty does not include it{', nor does closure' * closes}."
            )
    for name, values in zip(
        SUN_COLUMNS, sun.over_records(middle, hours, site, angles), strict=True
    ):
        if name not in columns:
            columns[name], units[name] = values, "deg"
        elif request.data.fill is not False and name == "zenith":
            columns[name] = np.where(np.isnan(columns[name]), values, columns[name])
    records = replace(records, columns=columns, units=units, ledger=tuple(entries))
    if request.totals.night == "keep":
        return records
    assert records.absent is not None and records.absent_hours is not None
    return replace(
        records,
        skipped=sun.is_night(middle, hours, site, angles[0]),
        absent_skipped=sun.is_night(records.absent, records.absent_hours, site),
        skip_rule=None if request.totals.night == "skip" else behaviour_at_night,
    )


def _fills(request: Request, site: Site | None, hours: Floats) -> bool:
    """Return whether gaps are filled: as asked, or else if the budget can take the error of it."""
    if request.data.fill is not None:
        return request.data.fill
    return set(GAP_COLUMNS) <= set(request.optional) and not why_not_fillable(site, hours)


def _in_time(
    files: list[FileColumns],
    placed: list[Placed],
    request: Request,
    notes: list[str],
    warnings: list[str],
) -> Records:
    timeline, units = _timeline(files, placed, notes, warnings)
    site, totals = _site(files, request, warnings), request.totals
    if _fills(request, site, timeline.lengths / 3_600_000):
        span = timeline.middle[-1] - timeline.middle[0]
        if request.data.fill or span < _SPARSEST * timeline.lengths.sum():
            timeline = timeline.completed()
    timezone = totals.timezone or placed[0].zone
    if not totals.timezone and site and fixed_offset(timezone) == 0:
        timezone = offset_name(round(site.longitude / 15))
    middle, hours = timeline.middle.astype("datetime64[ms]"), timeline.lengths / 3_600_000
    if request.choose_periods:
        totals = replace(totals, by=periods_spanned(middle))
    for kind in [k for k in totals.by if hours.max() > 1.2 * 24 * _PERIOD_DAYS.get(k, np.inf)][-1:]:
        text = f"records of {hours.max():g} h are too long for totals by {kind}"
        if not request.choose_periods:
            raise InputError(f"{text}; choose a longer period (--by, or by in [totals])")
        warnings.append(f"Some {text}: each counts whole in the {kind} of its middle.")
    for kind in [kind for kind in totals.by if kind != "all"][:1]:
        timeline.require_few_empty(kind, _PERIOD_DAYS[kind])
    columns = dict(timeline.columns)
    if {"decimal_year", "day_of_year"} & set(request.wanted):
        year = middle.astype("datetime64[Y]")
        into_year, length = middle - year, (year + 1).astype("datetime64[ms]") - year
        columns.setdefault("decimal_year", 1970 + year.astype(float) + into_year / length)
        columns.setdefault("day_of_year", 1 + into_year / np.timedelta64(1, "D"))
    absent, absent_hours = timeline.absent(*_covered(timeline, totals, timezone))
    axis = timeline.stamps.astype("datetime64[ms]")
    records = Records(axis, columns, hours, "h", "time", units, middle, timezone)
    records = replace(records, absent=absent, absent_hours=absent_hours, site=site)
    return checked_light(_with_sun(records, request, warnings) if site else records, files, request)


def read_records(request: Request) -> Records:
    if request.data.fill:  # these come from the filling, so the files need not have them
        required = [name for name in request.required if name not in GAP_COLUMNS]
        made = [name for name in request.required if name in GAP_COLUMNS]
        request = replace(request, required=required, optional=[*request.optional, *made])
    questions = Questions()
    files = read_files(request, questions)
    for question in request.unanswered(files[0].units):
        with questions.about():
            raise InputError(question)
    notes: list[str] = []
    warnings: list[str] = []
    joined = {} if questions.errors else join_components(files, warnings)
    if request.data.axis:
        questions.ask()
        records, clock = _along_axis(files, request.data.axis, warnings), "UTC"
    else:
        if request.takes_components:
            request = inherited(files, request, notes, warnings)
        placed = _placed(files, request, questions, notes)
        records, clock = _in_time(files, placed, request, notes, warnings), placed[0].zone
    records = with_components(records, joined, request.data)
    notes += [
        note
        for file in files
        for note in (*file.source.notes, *columns_named(file, request.wanted))
    ]
    for file in files:
        for text in file.source.warnings:
            kind = Diagnosis if isinstance(text, Diagnosis) else str
            warnings.append(kind(f"{file.name}: {text}"))
    warnings += records.warnings
    warnings.sort(key=lambda text: not isinstance(text, Diagnosis))  # so that none is cut off
    records = replace(
        records,
        notes=_few(notes),
        warnings=_few(warnings),
        headings=tuple(files[0].source.headings),
        checksums={file.name: file.checksum for file in files if file.checksum},
        ledger=ledger(files, request.wanted, records.ledger),
    )
    data, wanted = request.data, [*request.required, *request.optional]
    with_unit = {n for f in files for n, taken in f.taken.items() if taken.told_unit == "as asked"}
    stated = Statements(with_unit, set(data.columns or ()))
    needs_sun = bool(set(SUN_COLUMNS) & set(request.required))
    records = screen(records, data, wanted, DERIVED, clock, stated, needs_sun=needs_sun)
    if not _fills(request, records.site, records.weights):
        return records
    factors = watts_per_unit(records, wanted, data.responsivities)
    return fill(records, factors, wanted, asked=bool(data.fill))


def _few(messages: list[str], most: int = 12) -> tuple[str, ...]:
    distinct = list(dict.fromkeys(messages))
    rest = [f"There are {len(distinct) - most:,} more messages like these."] * (
        len(distinct) > most
    )
    return (*distinct[:most], *rest)
