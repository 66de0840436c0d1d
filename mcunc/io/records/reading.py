"""From the files' columns to Records: on one axis, and with what the sun is doing."""

from dataclasses import replace

import numpy as np

from mcunc.base.arrays import Ints, Values
from mcunc.base.errors import InputError, located, quoted
from mcunc.io.records.files import (
    DERIVED,
    ROWS,
    SUN_COLUMNS,
    FileColumns,
    Request,
    components_in_watts,
    joined_columns,
    read_files,
)
from mcunc.io.records.timeline import Timeline, in_utc, record_length
from mcunc.io.tables.time_texts import DAY
from mcunc.io.tables.timestamps import choose_order
from mcunc.quality.preparing import prepare
from mcunc.radiometry import sun
from mcunc.radiometry.plausibility import sky_warnings
from mcunc.scenario.clock import duration_seconds, fixed_offset, offset_name
from mcunc.scenario.periods import period_starts, periods_spanned
from mcunc.scenario.records import Data, Records, Site, Totals, trapezoid_widths

_EDGES = {"start": 1, "middle": 0, "end": -1}
_PERIOD_DAYS = {"hour": 1 / 24, "day": 1, "month": 31, "year": 366}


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


def _clock_of(file: FileColumns, data: Data) -> tuple[str, str]:
    """The zone that the stamps are read in, and the one that the file lives by."""
    assert file.stamps is not None
    if file.stamps.own_zone:
        return "UTC", file.stamps.own_zone
    own = file.stamps.zone or file.source.zone
    zone = data.timezone or own
    if zone is None:
        raise InputError(
            'its stamps have no time zone; set timezone = "UTC-07:00" (or "UTC", or '
            '"Europe/Berlin" for summer time) in [data], or give --timezone'
        )
    if own and fixed_offset(own) != fixed_offset(zone):
        file.source.warnings.append(
            f"The file's stamps are in {own}, but are read in {zone} as asked."
        )
    return zone, zone


def _timeline(
    files: list[FileColumns], request: Request, notes: list[str], warnings: list[str]
) -> tuple[Timeline, dict[str, str], str]:
    data = request.data
    with located(files[0].name):
        orders, note = choose_order([p.stamps for p in files if p.stamps], data.date_order)
    clocks = [p.stamps.readings[o] for p, o in zip(files, orders, strict=True) if p.stamps]
    notes += [note] * bool(note)
    stamps, zones = [], []
    lengths: list[Values] = []
    stated = data.record_length and 1000 * duration_seconds("record_length", data.record_length)
    for file, clock in zip(files, clocks, strict=True):
        with located(file.name):
            zone, lived_in = _clock_of(file, data)
            stamps.append(in_utc(clock, zone))
            own = None if file.source.length is None else 1000 * file.source.length
            lengths.append(stated or (record_length(clock) if own is None else own))
        zones.append(lived_in)
    usual: Values = next((n for n in lengths if np.ndim(n) == 0 and n), None) or record_length(
        np.concatenate(stamps)
    )
    middles, spans = [], []
    for file, clock, times, length, zone in zip(files, clocks, stamps, lengths, zones, strict=True):
        assert file.stamps is not None
        if length is None and usual is None:
            raise InputError(f'{file.name}: has one record; set "record_length" (--record-length)')
        span: Ints = np.broadcast_to(
            np.round(usual if length is None else length), len(times)
        ).astype(np.int64)
        dated = "start" if span[0] == DAY and not np.any(clock % DAY) else None
        edge = data.stamp or file.source.edge or file.stamps.edge or dated
        if edge is None and (request.needs_edge or request.site or file.source.site):
            raise InputError(
                f"{file.name}: does not say which moment of a record its stamp marks; set stamp = "
                '"start", "middle" or "end" in [data], or give --stamp (most loggers stamp the end)'
            )
        stamped = f"stamped at their {edge}" if edge else "taken as centred on their stamps"
        notes.append(
            f"Read as {file.source.format}: records of {span[0] / 1000:g} s, {stamped}, in {zone}."
        )
        components_in_watts(file, span / 3_600_000)
        middles.append(times + _EDGES[edge or "middle"] * span // 2)
        spans.append(span)
    columns, units = joined_columns(files, warnings)
    whole = Timeline(
        np.concatenate(stamps), np.concatenate(middles), np.concatenate(spans), columns
    )
    return whole.ordered(warnings), units, zones[0]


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


def _in_time(
    files: list[FileColumns], request: Request, notes: list[str], warnings: list[str]
) -> Records:
    timeline, units, own_zone = _timeline(files, request, notes, warnings)
    sites = list(dict.fromkeys(file.source.site for file in files if file.source.site))
    if not request.site and any(_are_apart(site, sites[0]) for site in sites):
        raise InputError("the files come from different sites; give one station's at a time")
    site, totals = request.site or next(iter(sites), None), request.totals
    if site and sites and _are_apart(site, sites[0]):
        own = f"{sites[0].latitude:g}, {sites[0].longitude:g}"
        warnings.append(f"The file states the site {own}, but the one given is used.")
    timezone = totals.timezone or own_zone
    if not totals.timezone and site and fixed_offset(own_zone) == 0:
        timezone = offset_name(round(site.longitude / 15))
    middle, hours = timeline.middle.astype("datetime64[ms]"), timeline.lengths / 3_600_000
    if request.choose_periods:
        totals = replace(totals, by=periods_spanned(middle))
    columns, wanted = dict(timeline.columns), {*request.required, *request.optional}
    if wanted & {"decimal_year", "day_of_year"}:
        year = middle.astype("datetime64[Y]")
        into_year, length = middle - year, (year + 1).astype("datetime64[ms]") - year
        columns.setdefault("decimal_year", 1970 + year.astype(float) + into_year / length)
        columns.setdefault("day_of_year", 1 + into_year / np.timedelta64(1, "D"))
    absent, absent_hours = timeline.absent(*_covered(timeline, totals, timezone))
    skipped = None
    if site is not None:
        angles = sun.position(middle, site)
        for name, values in zip(SUN_COLUMNS, angles, strict=True):
            if name not in columns:
                columns[name], units[name] = values, "deg"
        light = columns.get("ghi", next(iter(timeline.columns.values()), None))
        if light is not None and (found := sun.clock_warning(middle, hours, light, site)):
            warnings.append(found)
        if totals.night != "keep":
            skipped = sun.is_night(middle, hours, site, angles[0])
            by_day = ~sun.is_night(absent, absent_hours, site)
            absent, absent_hours = absent[by_day], absent_hours[by_day]
    elif totals.night == "skip" or set(SUN_COLUMNS) & set(request.required) - columns.keys():
        raise InputError(
            "the sun's position needs a site; give --site LAT,LON, or add [site] to the scenario"
        )
    axis = timeline.stamps.astype("datetime64[ms]")
    records = Records(axis, columns, hours, "h", "time", units, middle, timezone, skipped)
    return replace(records, absent=absent, absent_hours=absent_hours, site=site)


def read_records(request: Request) -> Records:
    files = read_files(request)
    notes: list[str] = []
    warnings: list[str] = []
    if request.data.axis:
        records = _along_axis(files, request.data.axis, warnings)
    else:
        records = _in_time(files, request, notes, warnings)
    notes += [note for file in files for note in file.source.notes]
    warnings += [f"{file.name}: {warning}" for file in files for warning in file.source.warnings]
    wanted = [*request.required, *request.optional]
    warnings += sky_warnings(records, wanted)
    records = replace(
        records,
        notes=_few(notes),
        warnings=_few(warnings),
        headings=tuple(files[0].source.headings),
        checksums={file.name: file.checksum for file in files if file.checksum},
    )
    return prepare(records, request.data, wanted, DERIVED)


def _few(messages: list[str], most: int = 12) -> tuple[str, ...]:
    distinct = list(dict.fromkeys(messages))
    rest = [f"There are {len(distinct) - most:,} more messages like these."] * (
        len(distinct) > most
    )
    return (*distinct[:most], *rest)
