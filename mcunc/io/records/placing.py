"""Place each file's records in time: the zone of its clock, and where each record begins and ends.

Where nothing states which moment of a record is stamped, the sun may show it, or it may not matter.
Otherwise the user is asked. All times are in milliseconds.
"""

import datetime
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcunc.base.arrays import Floats, Ints
from mcunc.base.errors import InputError, Questions, Remedy, counted, listed, located, question
from mcunc.io.records import timeline
from mcunc.io.records.components import COMPONENTS
from mcunc.io.records.datafile import DataFile
from mcunc.io.records.files import SUN_COLUMNS, FileColumns, Request
from mcunc.io.records.timeline import Spans, usual_step
from mcunc.io.tables.timestamps import DAY, HOUR, Stamps, choose_order
from mcunc.model.scenario import times as clocks
from mcunc.model.scenario.records import Data, LedgerEntry, Site
from mcunc.radiometry import sun
from mcunc.radiometry.quality.findings import STATE_THE_SITE

_CALENDAR = {"M": "month", "Y": "year"}
_NO_EDGE = "the file does not say which moment of a record its stamp marks"
# The share of a total by which the stamp may change it unasked. The best radiometers have a
# standard uncertainty of about 1 %. That of a scenario's result is not known here.
_NEGLIGIBLE_FOR_LIGHT, _NEGLIGIBLE = 3e-3, 1e-4


@dataclass(frozen=True, eq=False)
class Placed:
    """The records of one file, in UTC."""

    stamps: Ints
    spans: Spans
    zone: str  # that the file's days follow
    edge: str | None  # The moment of a record that is stamped, if that is known.

    @property
    def middle(self) -> Ints:
        return self.stamps - self.spans.before + self.spans.lengths // 2


def place_files(
    files: Sequence[FileColumns], request: Request, questions: Questions
) -> list[Placed]:
    """Return the records of each file in time.

    The list is whole only if `questions` stays empty.
    """
    data, first, orders = request.data, files[0], list[str]()
    site = request.site or next(filter(None, (file.source.header.site for file in files)), None)
    needs_sun = bool(set(SUN_COLUMNS) & set(request.required) - first.columns.keys())
    needs_edge = request.needs_edge or bool(request.site or (needs_sun and site))
    if not site and (request.totals.night == "skip" or needs_sun):
        with questions.about():
            raise InputError(question("the sun's position needs a site", STATE_THE_SITE))
    timed = [(file, file.stamps) for file in files if file.stamps]
    with questions.about(first.name):
        orders, notes = choose_order([x for _, x in timed], data.date_order) if timed else ([], [])
        first.source.notes += notes
    if not orders and (
        first.stamps or not re.search(r"UTC|GMT|:\d\d(?:Z|[-+]\d)", first.source.first_rows)
    ):
        with questions.about(first.name):  # The zone can be asked for without the dates.
            _clock_zone(first.source, first.stamps or Stamps({}), data, site)
    each_clock = [
        _in_sequence(file, order) for (file, _), order in zip(timed, orders, strict=False)
    ]
    step = next(filter(None, map(usual_step, each_clock)), None)
    step = step or (usual_step(np.concatenate(each_clock)) if each_clock else None)

    def place(assumed: tuple[str | None, str], *, is_trial: bool = True) -> list[Placed]:
        """Stop at the first file that raises a question, since the others are likely the same."""
        placed = []
        with questions.about():
            for (file, stamps), order in zip(timed, orders, strict=False):
                source = (
                    replace(file.source, notes=[], warnings=[], ledger=[])
                    if is_trial
                    else file.source
                )
                with located(file.name):
                    placed.append(
                        _place(source, file.stamps or stamps, order, data, step, site, assumed)
                    )
        return placed

    unknown: tuple[str | None, str] = None, "for want of a statement"
    may_lack_edge = not data.stamp and any(
        not (f.source.header.edge or (f.stamps and f.stamps.edge)) for f in files
    )
    if needs_edge and may_lack_edge:
        trial = place(unknown)
        lacking = [n for n, placed in enumerate(trial) if placed.edge is None]
        with questions.about(first.name):
            if len(trial) < len(files) or (lacking and questions.errors and not first.columns):
                if not first.stamps or any(np.any(x % DAY) for x in first.stamps.by_order.values()):
                    raise InputError(
                        question(
                            f"{_NO_EDGE}. The sun may show it once the other questions are "
                            f"answered",
                            Remedy("if you know it, state start, middle or end", "stamp"),
                        )
                    )
            elif lacking:
                trials = {edge: place((edge, "")) for edge in ("middle", "end", "start")}
                trials = {edge: [placed[n] for n in lacking] for edge, placed in trials.items()}
                unknown = _infer_edge([files[n] for n in lacking], trials, request, site)
    return place(unknown, is_trial=False)


def zone_of_totals(request: Request, site: Site | None, clock_zone: str) -> str:
    """Return the zone of the days and months. A clock on UTC gives way to the hour of the site."""
    is_utc = clocks.fixed_offset(clock_zone) == 0
    local = clocks.offset_name(round(site.longitude / 15)) if site and is_utc else clock_zone
    return request.totals.timezone or local


# Which moment of a record is stamped


def _infer_edge(
    files: Sequence[FileColumns],
    trials: Mapping[str, Sequence[Placed]],
    request: Request,
    site: Site | None,
) -> tuple[str, str]:
    """Return the moment of a record to take as stamped, and the reason. If none will do, ask.

    `trials` holds the records of the `files` as they would be with each of the three moments.
    """
    columns = {
        name: np.concatenate([file.columns.get(name, np.full(file.size, np.nan)) for file in files])
        for name in files[0].taken
    }
    stamps = np.concatenate([placed.stamps for placed in trials["middle"]])
    step = float(np.median(np.concatenate([placed.spans.lengths for placed in trials["middle"]])))
    if (
        site
        and "ghi" in columns
        and (edge := edge_from_the_sun(stamps, step, columns["ghi"], site))
    ):
        return edge, "as the light at sunrise and sunset shows"
    uses_sun = set(SUN_COLUMNS) & set(request.required if request.needs_light else request.wanted)
    # The quality tests need the sun's position to within about a quarter of an hour.
    if (
        (request.needs_light or request.takes_components)
        and not uses_sun
        and not (site and step > HOUR / 2)
    ):
        zone = zone_of_totals(request, site, trials["middle"][0].zone)
        by = (
            clocks.periods_spanned(np.sort(stamps).astype("datetime64[ms]"))
            if request.choose_periods
            else request.totals.by
        )
        wanted = {name: values for name, values in columns.items() if name in request.wanted}
        lit_at = site if request.totals.night != "keep" else None
        parts = {
            edge: _parts_of_totals(x, wanted, by[0], zone, site, lit_at)
            for edge, x in trials.items()
        }
        most = _NEGLIGIBLE_FOR_LIGHT if request.needs_light else _NEGLIGIBLE
        if _largest_change(parts["start"], parts["end"]) < most:
            # Prefer the moment that puts no stray record into a further period.
            edge = min(parts, key=lambda edge: len(np.unique(parts[edge][0])))
            return (
                edge,
                f"assumed, since start and end change no sum of a column by {100 * most:g} % of "
                "its mean sum",
            )
    remedy = Remedy(
        "state it (most loggers stamp the end)", "stamp", like=["end", "start", "middle"]
    )
    raise InputError(question(_NO_EDGE, remedy))


def edge_from_the_sun(stamps: Ints, step: float, ghi: Floats, site: Site) -> str | None:
    """Return "start", "middle" or "end" if the GHI under a low sun decides it, and otherwise None.

    For each day, A = ln(morning's sum / evening's sum) is compared with that of a clear sky, whose
    records are centred -1, -½, 0, ½ or 1 step after the `stamps` (UTC). A shift is taken if its
    median difference in A is under half that of every other shift, and an error bound excludes
    those others.
    """
    hours, moments = step / HOUR, stamps.astype("datetime64[ms]")
    if not 0.25 <= hours <= 3:
        return None
    rows = np.isfinite(ghi) & (np.abs(sun.rough_zenith(moments, site) - 97) < 13 + 7.5 * hours)
    from_noon = sun.hours_from_noon(moments[rows], site)
    noons = np.round((stamps[rows] / HOUR - from_noon + site.longitude / 15 - 12) / 24)
    days, day = np.unique(noons, return_inverse=True)
    zenith = sun.rough_zenith(moments[rows], site, np.arange(-11.5, 12)[:, None] / 8 * hours)
    clear = (np.cos(np.radians(zenith)) + 0.02).clip(1e-4) ** 1.2  # with a little twilight
    skies = [ghi[rows].clip(0), *(clear[n : n + 8].sum(axis=0) for n in range(0, 17, 4))]
    sums = np.array([np.bincount(2 * day + (from_noon > 0), x, 2 * len(days)) for x in skies])
    is_lit = np.all(sums[:, ::2] * sums[:, 1::2] > 0, axis=0)
    if not (count := is_lit.sum()):
        return None
    measured, *modelled = np.log(sums[:, ::2][:, is_lit] / sums[:, 1::2][:, is_lit])
    medians = np.median(measured - modelled, axis=1)
    best = int(np.argmin(np.abs(medians)))
    # Three standard errors of the median, with a floor for few days, and 0.3 for haze and hills.
    scatter = 1.48 * np.median(np.abs(measured - modelled[best] - medians[best]))
    bound = 3.75 * max(scatter, 0.6 / np.sqrt(count)) / np.sqrt(count) + 0.3
    is_decided = np.abs(np.delete(medians, best)).min() > max(bound, 2 * abs(medians[best]))
    return {1: "end", 2: "middle", 3: "start"}.get(best) if is_decided else None


def _parts_of_totals(
    placed: Sequence[Placed],
    columns: Mapping[str, Floats],
    by: str,
    zone: str,
    site: Site | None,
    lit_at: Site | None,
) -> tuple[Ints, Floats]:
    """Return each record's period, and its share of each column's total, as (columns, records).

    The night at the site `lit_at` counts for nothing. If closure will be tested, the direct
    irradiance on the horizontal is a further column, as a share of three times the global, since
    closure has the uncertainty of three radiometers.
    """
    middle = np.concatenate([x.middle for x in placed]).astype("datetime64[ms]")
    hours = np.concatenate([x.spans.lengths for x in placed]) / HOUR
    pairs = [(values, values) for values in columns.values()] or [(hours, hours)]
    if site and COMPONENTS.keys() <= columns.keys():
        cosine = np.cos(np.radians(sun.rough_zenith(middle, site))).clip(0)
        pairs.append((columns["dni"] * cosine, 3 * columns["ghi"]))
    weights = np.where(sun.is_night(middle, hours, lit_at), 0, hours) if lit_at else hours
    shares = [x * weights / (np.nansum(np.abs(whole) * hours) or 1) for x, whole in pairs]
    periods = (
        np.zeros(len(middle), np.int64) if by == "all" else clocks.period_starts(middle, by, zone)
    )
    return periods, np.nan_to_num(shares)


def _largest_change(first: tuple[Ints, Floats], second: tuple[Ints, Floats]) -> float:
    """Return the largest difference between two `_parts_of_totals`, as a share of a mean total."""
    period = np.unique(np.append(first[0], second[0]), return_inverse=True)[1]
    changes = [np.bincount(period, shares) for shares in np.hstack([first[1], -second[1]])]
    return float(np.abs(changes).max()) * min(len(np.unique(x[0])) for x in (first, second))


# One file


def _in_sequence(file: FileColumns, order: str) -> Ints:
    """Put a typical year's months in one year, or drop stray rows. Return the file's stamps."""
    assert file.stamps is not None
    clock, source = file.stamps.by_order[order], file.source
    if typical := timeline.in_one_year(clock, is_known=source.format in ("tmy3", "epw")):
        file.stamps = replace(file.stamps, by_order={order: typical[0]})
        source.notes.append(
            f"Its months come from different years, and are all put in {typical[1]}."
        )
    elif (stray := timeline.strays(clock, source.warnings)).any():
        file.stamps, file.size = file.stamps.at(~stray), int(np.sum(~stray))
        file.columns = {name: values[~stray] for name, values in file.columns.items()}
        why = "stamped far from the rows around them"
        source.ledger.append(
            LedgerEntry(f"{stray.sum():,} of the rows", file.name, "left out", why)
        )
    return file.stamps.by_order[order]


def _place(
    file: DataFile,
    stamps: Stamps,
    order: str,
    data: Data,
    others_step: int | None,
    site: Site | None,
    assumed: tuple[str | None, str],
) -> Placed:
    """Return a file's records in UTC, and note in its ledger how its times were read.

    `others_step` is the usual step through all the files, for a file that has a single record.
    `assumed` is the moment of a record to take as stamped if nothing states it, with the reason.
    """
    clock, questions = stamps.by_order[order], Questions()
    local, by_steps = clock + stamps.offsets, data.record_length == clocks.BY_STEPS
    stated = None if by_steps else data.record_length
    seen = (
        None
        if stamps.lengths
        else timeline.calendar_unit(local) or ("M" if stamps.names_months else None)
    )
    unit = clocks.calendar_length(stated) if stated else seen
    step = (
        int(np.median(stamps.lengths[order]))
        if stamps.lengths
        else usual_step(clock) or others_step
    )
    if stated and not unit:
        step = round(1000 * clocks.duration_seconds("record_length", stated))
    # A day, a week or a month keeps to the wall clock when summer time begins.
    is_days = bool(unit or (step and step % DAY == 0))
    is_dated = is_days and (unit or not np.any(clock % DAY))
    edge, edge_origin = _edge(file, stamps, data) or (
        ("start", "being dates") if is_dated else assumed
    )
    with questions.about():
        zone, zone_origin = _clock_zone(file, stamps, data, site)
        times = _local_to_utc(clock, clock, 0, zone) if is_days else _in_utc(clock, zone)
    with questions.about():
        if not unit and (
            step is None or not (stated or by_steps or stamps.lengths or _is_regular(clock, step))
        ):
            problem = "its records are days apart" if step else "has one record"
            remedy = Remedy("state how long each record is", "record_length")
            raise InputError(question(problem, remedy))
    questions.ask()

    length_origin = "as asked" if data.record_length else "by the steps"
    if unit:  # A month or a year that ends at its stamp is the one before.
        periods = (local - (edge == "end")).astype("datetime64[ms]").astype(f"datetime64[{unit}]")
        bounds = [(periods + n).astype("datetime64[ms]").astype(np.int64) for n in (0, 1)]
    elif stamps.lengths and not stated:
        spans = _stated_spans(stamps, stamps.lengths[order], times, edge or "middle", zone)
        length_origin = "as each record's bounds say"
    else:
        assert step is not None
        even, find = (
            local if is_days else times,
            timeline.spans_of_steps if by_steps else timeline.spans_between,
        )
        spans = (
            Spans.fixed(step, edge or "middle", len(times))
            if stated
            else find(even, edge or "middle", step)
        )
        if seen:
            file.warnings.append(
                question(
                    f"its stamps are a calendar {_CALENDAR[seen]} apart, but each record is taken "
                    f"as {stated} long",
                    Remedy("correct the length", "record_length", value=f"1 {_CALENDAR[seen]}"),
                )
            )
        elif not by_steps:
            _warn_of_steps(file, spans, even, edge, data)
        bounds = [local - spans.before, local - spans.before + spans.lengths]
    length = f"a calendar {_CALENDAR[unit]}" if unit else _in_words(spans)
    if unit or (is_days and (stated or not stamps.lengths)):
        start, end = (_local_to_utc(moments, clock, stamps.offsets, zone) for moments in bounds)
        spans = Spans(times - start, np.maximum(end - start, 1))
    if file.header.time_offset is not None and not data.stamp:
        times = times + round(file.header.time_offset * HOUR)
    zone = stamps.local_zone or zone
    stamped = f"stamped at their {edge}" if edge else "taken as centred on their stamps"
    inferred = f" ({edge_origin})" if edge and (edge, edge_origin) == assumed else ""
    file.notes.insert(
        0, f"Read as {file.format}: records of {length}, {stamped}{inferred}, in {zone}."
    )
    file.ledger += [
        LedgerEntry("times", "time zone", "used", f"{zone}, {zone_origin}"),
        LedgerEntry("times", "stamp", "used", f"the {edge or 'middle'} of a record, {edge_origin}"),
        LedgerEntry("times", "record length", "used", f"{length}, {length_origin}"),
    ]
    return Placed(times, spans, zone, edge)


def _clock_zone(file: DataFile, stamps: Stamps, data: Data, site: Site | None) -> tuple[str, str]:
    """Return the zone in which to read the stamps, and who states it."""
    if stamps.local_zone:
        return "UTC", "as the stamps say"
    in_file = stamps.zone or file.header.zone
    if not (zone := data.timezone or in_file):
        local = clocks.offset_name(round(site.longitude / 15) if site else 0)
        raise InputError(
            question(
                "its stamps have no time zone. A zone is an offset such as UTC-07:00, or a name "
                "such as Europe/Berlin if the clock follows summer time",
                Remedy(
                    "state the zone of the logger's clock",
                    "timezone",
                    like=[*dict.fromkeys([local, "UTC"])],
                ),
            )
        )
    if in_file and clocks.fixed_offset(in_file) != clocks.fixed_offset(zone):
        file.warnings.append(
            f"The file's stamps are in {in_file}, but are read in {zone} as asked."
        )
    return (
        zone,
        "as asked"
        if data.timezone
        else f"as {'the file' if stamps.zone else file.header.stated_by} says",
    )


def _edge(file: DataFile, stamps: Stamps, data: Data) -> tuple[str, str] | None:
    """Return the moment of a record that is stamped and who states it, or None if nobody does."""
    if stamps.names_months:
        return "start", "as they name months"
    if stamps.before is not None:
        return stamps.edge or "middle", "as each record's bounds say"
    in_file = stamps.edge if stamps.lengths else file.header.edge or stamps.edge
    if data.stamp:
        if in_file and data.stamp != in_file:
            file.notes.append(
                f"The file's stamps mark the {in_file}, but are taken as the {data.stamp}."
            )
        return data.stamp, "as asked"
    if file.header.time_offset is not None:
        return "middle", f"once moved by the header's time offset of {file.header.time_offset:g} h"
    origin = (
        f"as {file.header.stated_by} says" if in_file == file.header.edge else "as the stamps show"
    )
    return (in_file, origin) if in_file else None


def _is_regular(stamps: Ints, usual: int) -> bool:
    """Return False for observations on odd days, which are no means over the time between them."""
    steps = np.diff(timeline.distinct_stamps(stamps))
    return usual <= 1.5 * DAY or bool(
        len(steps) > 2 and np.mean(np.abs(steps - usual) <= timeline.JITTER * usual) > 0.75
    )


def _in_utc(stamps: Ints, zone: str) -> Ints:
    """Return the stamps of a clock in `zone` in UTC. Their order tells summer's repeated hour."""
    if (hours := clocks.fixed_offset(zone)) is not None:
        return stamps - round(hours * HOUR)
    import pandas as pd

    order = slice(None, None, -1 if len(stamps) > 1 and np.median(np.diff(stamps)) < 0 else 1)
    index = pd.DatetimeIndex(stamps[order].astype("datetime64[ms]"))
    try:
        placed = index.tz_localize(clocks.zone(zone), ambiguous="infer", nonexistent="raise")
    except Exception as error:  # The class depends on the version of pandas.
        raise InputError(
            question(
                f"the stamps do not follow the summer time of {zone} ({str(error).split('.')[0]})",
                Remedy(
                    "for a logger that stays on standard time, give a fixed offset",
                    "timezone",
                    like=[_standard_time(zone, index[0])],
                ),
            )
        ) from None
    return np.asarray(
        placed.tz_convert(None).to_numpy().astype("datetime64[ms]").astype(np.int64)[order]
    )


def _standard_time(zone: str, moment: datetime.datetime) -> str:
    """Return the fixed offset that `zone` has in the winter of the year of `moment`."""
    seasons = (datetime.datetime(moment.year, n, 1, tzinfo=clocks.zone(zone)) for n in (1, 7))
    return clocks.offset_name(
        min(x.utcoffset() or datetime.timedelta() for x in seasons).total_seconds() / 3600
    )


def _local_to_utc(local: Ints, clock: Ints, offsets: Ints | int, zone: str) -> Ints:
    """Return local moments in UTC. Where the stamps carry offsets, each has the last stamp's."""
    if not np.any(offsets):
        return clocks.from_wall_clock(local.astype("datetime64[ms]"), zone).astype(np.int64)
    order, each = np.argsort(clock), np.broadcast_to(offsets, len(clock))
    nearest = np.searchsorted((clock + each)[order], local, side="right") - 1
    return np.asarray(local - each[order][nearest.clip(0)])


def _stated_spans(stamps: Stamps, lengths: Ints, times: Ints, edge: str, zone: str) -> Spans:
    """Return the spans of records whose two ends the file states."""
    if len(times) > 1 and stamps.before is not None:
        steps = np.append(np.diff(times), 0)
        if clocks.fixed_offset(zone) is None:  # The clock may have been changed within a record.
            lengths = np.where(np.abs(lengths - steps) == HOUR, steps, lengths)
        for unit in (1000, 60_000, DAY):  # An end may be the last second, minute or day within.
            if np.mean((steps - lengths)[:-1] == unit) > 0.5 and not 0 < lengths.min() < 4 * unit:
                lengths = lengths + unit
    if np.any(lengths <= 0):
        raise InputError(f"its record {np.argmax(lengths <= 0) + 1:,} does not end after it starts")
    if stamps.before is None:
        return Spans.fixed(lengths, edge, len(times))
    return Spans(np.broadcast_to(stamps.before, len(times)), lengths)


def _in_words(spans: Spans) -> str:
    """Return the lengths of the records, like "60 s", "60 s and 600 s" or "180 to 480 s"."""
    least, most = spans.lengths.min(), spans.lengths.max()
    if least == most or (spans.steady and not spans.uneven):
        return listed(f"{length / 1000:.10g} s" for length in spans.steady[:5] or [least])
    return f"{least / 1000:.10g} to {most / 1000:.10g} s"


def _warn_of_steps(file: DataFile, spans: Spans, times: Ints, edge: str | None, data: Data) -> None:
    """Warn where the steps between the stamps leave the records' lengths open to question."""
    order = np.argsort(times)
    ratios = np.diff(times[order]) / np.maximum(spans.lengths[order][1:], spans.lengths[order][:-1])
    if data.record_length:
        if (lost := np.sum(ratios[(ratios > 0) & (ratios < 1.5)] - 1) / len(times)) > 0.002:
            file.warnings.append(
                question(
                    f"its stamps are further apart than the record length given, so the totals "
                    f"lack {100 * lost:.1f} % of the time",
                    Remedy(
                        "to have each step used, leave out the length that you gave",
                        "record_length",
                    ),
                )
            )
    elif spans.uneven > 0.01 * len(times) or (edge is None and spans.steady):
        reach = {"end": "since the stamp before", "start": "up to the next stamp"}
        file.warnings.append(
            f"its steps are uneven, of {_in_words(spans)}; each value is taken as the mean "
            f"{reach.get(edge or '', 'from halfway to the stamps on each side')}, except "
            "across a gap."
        )
    elif (short := np.sum((ratios > 1.5) & (ratios < 20))) > max(5, 0.1 * len(times)):
        file.warnings.append(
            question(
                f"its steps are uneven: {short:,} of them are taken to have a gap of a few records "
                f"of {_in_words(spans)}",
                Remedy(
                    "if each value stands for its whole step, say so",
                    "record_length",
                    value=clocks.BY_STEPS,
                ),
            )
        )
    elif spans.brief:
        file.warnings.append(
            question(
                f"its step changes, and {counted(spans.brief, 'record')} in short runs are taken "
                f"to be as long as their steps ({_in_words(spans)})",
                Remedy("if those are gaps, state the length of a record", "record_length"),
            )
        )
    elif spans.uneven:
        file.notes.append(
            f"{counted(spans.uneven, 'late or early stamp')}: those records are as long as "
            "their steps."
        )
