"""Work out when each record (each row of data) of a file begins and ends, in UTC.

This needs the time zone and the length of a record. It also needs to know whether a time stamp
marks the start, the middle or the end of its record. The variable `edge` holds that choice. All
times are in milliseconds.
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
_NO_EDGE = (
    "the file does not say which moment of a record its time stamp marks: the start, the middle "
    "or the end"
)
# The user is not asked what a time stamp marks if the choice changes a total by less than this
# fraction. The best radiometers have a standard uncertainty of about 1 %. A scenario's uncertainty
# is not known here, so its limit is stricter.
_NEGLIGIBLE_FOR_LIGHT, _NEGLIGIBLE = 3e-3, 1e-4


@dataclass(frozen=True, eq=False)
class Placed:
    """The times of one file's records: their time stamps in UTC, and the interval that each covers.

    All times are in milliseconds, and the time stamps count from 1970.
    """

    stamps: Ints
    spans: Spans
    zone: str  # the time zone in which the file's days begin
    edge: str | None  # what a time stamp marks: "start", "middle", "end", or None if unknown

    @property
    def middle(self) -> Ints:
        """The midpoint of each record, in milliseconds since 1970 in UTC."""
        return self.stamps - self.spans.before + self.spans.lengths // 2


def place_files(
    files: Sequence[FileColumns], request: Request, questions: Questions
) -> list[Placed]:
    """Return, for each file, its time stamps in UTC and the time interval that each record covers.

    If the user must supply more information, such as the time zone, an error message is added to
    `questions` and is not raised. The returned list may then be incomplete.
    """
    data, first, orders = request.data, files[0], list[str]()
    site = request.site or next(filter(None, (file.source.header.site for file in files)), None)
    needs_sun = bool(set(SUN_COLUMNS) & set(request.required) - first.columns.keys())
    needs_edge = request.needs_edge or bool(request.site or (needs_sun and site))
    if not site and (request.totals.night == "skip" or needs_sun):
        with questions.about():
            raise InputError(
                question(
                    "the sun's position needs a site (the location of the station), but no site "
                    "is given",
                    STATE_THE_SITE,
                )
            )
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
        """Return the time stamps and time intervals of the records, for each file.

        Some files do not say whether a time stamp marks the start, the middle or the end of a
        record. `assumed` gives the choice for these files and its reason, like ("end", "seen at
        sunrise"). With `is_trial=True`, no notes or warnings are kept for the user.
        """
        # The list ends before the first file that has an error.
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

    unknown: tuple[str | None, str] = None, "assumed, since nothing states it"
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
                            f"{_NO_EDGE}. After you have fixed the other problems, mcunc may be "
                            "able to infer that moment from sunrise and sunset",
                            Remedy(
                                'if you know the moment, give "start", "middle" or "end"', "stamp"
                            ),
                        )
                    )
            elif lacking:
                trials = {edge: place((edge, "")) for edge in ("middle", "end", "start")}
                trials = {edge: [placed[n] for n in lacking] for edge, placed in trials.items()}
                unknown = _infer_edge([files[n] for n in lacking], trials, request, site)
    return place(unknown, is_trial=False)


def zone_of_totals(request: Request, site: Site | None, clock_zone: str) -> str:
    """Return the time zone whose midnight separates the days and months of the totals.

    This is the zone that the user has set for the totals, or else `clock_zone`, the zone of the
    file's time stamps. If `clock_zone` is UTC and the site is known, it is replaced by an offset of
    round(longitude / 15°) hours, so that a day is not split during daylight.
    """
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
    """Infer whether the time stamps mark the "start", "middle" or "end" of their records.

    Return (that word, the reason for the choice). The choice is made from GHI at sunrise and sunset
    if possible. Otherwise a choice is assumed, provided that it hardly affects the results. If
    neither is possible, InputError asks the user.

    `trials` maps each of the three words to the times that the records would have with that choice.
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
                "assumed, since start and end give totals that differ by less than "
                f"{100 * most:g} % of a mean total",
            )
    remedy = Remedy(
        "state that moment (for most loggers it is the end)",
        "stamp",
        like=["end", "start", "middle"],
    )
    raise InputError(question(_NO_EDGE, remedy))


def edge_from_the_sun(stamps: Ints, step: float, ghi: Floats, site: Site) -> str | None:
    """Infer from GHI whether time stamps mark the "start", "middle" or "end" of their records.

    A wrong choice shifts the data in time, which makes sunrise too bright and sunset too dark, or
    the reverse. So the measured ratio of light at sunrise to light at sunset is compared with the
    ratio that a clear sky would give under each choice. Return None if no choice clearly fits best.

    `stamps` (in UTC) and the record length `step` are in milliseconds. The result is None unless
    `step` is between 15 minutes and 3 hours.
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
    # Each day's ln(sum near sunrise / sum near sunset), as measured and under a clear sky, for
    # records centred -1, -½, 0, ½ and 1 step after their time stamps.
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
    """Return two arrays: the calendar period of each record, and its fraction of the sum over time.

    The period is the record's day if `by` is "day", for example. The fractions have one row for
    each measured quantity. The caller uses both arrays to test whether a shift of the time stamps
    would change the totals.
    """
    # If the location `lit_at` is given, records in the night at that location count as zero.
    middle = np.concatenate([x.middle for x in placed]).astype("datetime64[ms]")
    hours = np.concatenate([x.spans.lengths for x in placed]) / HOUR
    pairs = [(values, values) for values in columns.values()] or [(hours, hours)]
    if site and COMPONENTS.keys() <= columns.keys():
        cosine = np.cos(np.radians(sun.rough_zenith(middle, site))).clip(0)
        # For the test GHI = DNI cos Z + DHI, which has the uncertainty of three radiometers.
        pairs.append((columns["dni"] * cosine, 3 * columns["ghi"]))
    weights = np.where(sun.is_night(middle, hours, lit_at), 0, hours) if lit_at else hours
    shares = [x * weights / (np.nansum(np.abs(whole) * hours) or 1) for x, whole in pairs]
    periods = (
        np.zeros(len(middle), np.int64) if by == "all" else clocks.period_starts(middle, by, zone)
    )
    return periods, np.nan_to_num(shares)


def _largest_change(first: tuple[Ints, Floats], second: tuple[Ints, Floats]) -> float:
    """Return the largest relative change of a total, such as a day's, if time stamps are shifted.

    For example, 0.01 means that no daily total changes by more than about 1 % of the mean daily
    total. `first` and `second` are the results of `_parts_of_totals` before and after the shift.
    """
    period = np.unique(np.append(first[0], second[0]), return_inverse=True)[1]
    changes = [np.bincount(period, shares) for shares in np.hstack([first[1], -second[1]])]
    return float(np.abs(changes).max()) * min(len(np.unique(x[0])) for x in (first, second))


# One file


def _in_sequence(file: FileColumns, order: str) -> Ints:
    """Return the file's time stamps in ms since 1970, after repairing their order in time.

    Rows from a faulty clock, such as rows dated 1970, are removed from `file`. In a "typical
    meteorological year", whose months come from different years, all months are given the same
    year. `order` says how dates are written, such as "DMY" for day, month, year.
    """
    assert file.stamps is not None
    clock, source = file.stamps.by_order[order], file.source
    if typical := timeline.in_one_year(clock, is_known=source.format in ("tmy3", "epw")):
        file.stamps = replace(file.stamps, by_order={order: typical[0]})
        source.notes.append(
            "The file is a typical year, whose months come from different years. All the months "
            f"are given the year {typical[1]}. No action is needed."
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
    """Return the time stamps of one file in UTC, and the time interval that each record covers.

    A note for the user, which says how the times were interpreted, is added to `file`.
    """
    # `order` is like "DMY". `others_step` is the time between records in other files, in ms, for a
    # file with only one record. `assumed` is like ("end", reason), and applies if neither the file
    # nor the user says which moment of a record its time stamp marks.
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
        ("start", "as the time stamps are dates") if is_dated else assumed
    )
    with questions.about():
        zone, zone_origin = _clock_zone(file, stamps, data, site)
        times = _local_to_utc(clock, clock, 0, zone) if is_days else _in_utc(clock, zone)
    with questions.about():
        if not unit and (
            step is None or not (stated or by_steps or stamps.lengths or _is_regular(clock, step))
        ):
            problem = (
                "the time stamps are days apart, and do not show how long each record lasts"
                if step
                else "the file has one record, so time stamps cannot show how long it lasts"
            )
            remedy = Remedy('state that duration (such as "10 min" or "1 day")', "record_length")
            raise InputError(question(problem, remedy))
    questions.ask()

    length_origin = "as asked" if data.record_length else "from the steps between the time stamps"
    if unit:  # A time stamp that marks the end belongs to the month or year before it.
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
                    f"the time stamps are a calendar {_CALENDAR[seen]} apart, but each record is "
                    f"taken as {stated} long",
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
    form = "a plain table" if file.format == "table" else f"the format {file.format}"
    file.notes.insert(
        0, f"The data were read as {form}: records of {length}, {stamped}{inferred}, in {zone}."
    )
    file.ledger += [
        LedgerEntry("times", "time zone", "used", f"{zone}, {zone_origin}"),
        LedgerEntry("times", "stamp", "used", f"the {edge or 'middle'} of a record, {edge_origin}"),
        LedgerEntry("times", "record length", "used", f"{length}, {length_origin}"),
    ]
    return Placed(times, spans, zone, edge)


def _clock_zone(file: DataFile, stamps: Stamps, data: Data, site: Site | None) -> tuple[str, str]:
    """Return the time zone of the time stamps, and a phrase that says how the zone is known.

    An example is ("UTC", "as the header says"). Time stamps like 12:00+01:00 have already been
    converted, so they give "UTC". Otherwise a zone that the user states overrides the file's zone.
    Raise InputError if neither states a zone.
    """
    if stamps.local_zone:
        return "UTC", "as the stamps say"
    in_file = stamps.zone or file.header.zone
    if not (zone := data.timezone or in_file):
        local = clocks.offset_name(round(site.longitude / 15) if site else 0)
        raise InputError(
            question(
                "the time stamps have no time zone. A zone is an offset such as UTC-07:00, or a "
                "name such as Europe/Berlin if the clock follows summer time",
                Remedy(
                    "state the zone of the logger's clock (the zones shown here are only examples)",
                    "timezone",
                    like=[*dict.fromkeys([local, "UTC"])],
                ),
            )
        )
    if in_file and clocks.fixed_offset(in_file) != clocks.fixed_offset(zone):
        file.warnings.append(
            f"The file says that its time stamps are in {in_file}, but they are read in {zone} as "
            "you asked. If the file is right, remove your setting."
        )
    return (
        zone,
        "as asked"
        if data.timezone
        else f"as {'the file' if stamps.zone else file.header.stated_by} says",
    )


def _edge(file: DataFile, stamps: Stamps, data: Data) -> tuple[str, str] | None:
    """Return whether the time stamps mark the "start", "middle" or "end" of their records.

    The result also says how this is known, as in ("end", "as the format says"). Return None if
    neither the file nor the user states it.
    """
    if stamps.names_months:
        return "start", "as the time stamps name months"
    if stamps.before is not None:
        return stamps.edge or "middle", "as each record's bounds say"
    in_file = stamps.edge if stamps.lengths else file.header.edge or stamps.edge
    if data.stamp:
        if in_file and data.stamp != in_file:
            file.notes.append(
                f"The file says that its time stamps mark the {in_file} of each record, but they "
                f"are taken as the {data.stamp}, as you asked. If the file is right, remove your "
                "setting."
            )
        return data.stamp, "as asked"
    if file.header.time_offset is not None:
        return "middle", f"once moved by the header's time offset of {file.header.time_offset:g} h"
    origin = (
        f"as {file.header.stated_by} says" if in_file == file.header.edge else "as the stamps show"
    )
    return (in_file, origin) if in_file else None


def _is_regular(stamps: Ints, usual: int) -> bool:
    """Return whether the spacing of the time stamps can be taken as the length of a record.

    `usual` is the typical spacing in ms. A spacing of up to 1.5 days is always accepted. A longer
    spacing is accepted only if the time stamps are about evenly spaced.
    """
    steps = np.diff(timeline.distinct_stamps(stamps))
    return usual <= 1.5 * DAY or bool(
        len(steps) > 2 and np.mean(np.abs(steps - usual) <= timeline.JITTER * usual) > 0.75
    )


def _in_utc(stamps: Ints, zone: str) -> Ints:
    """Convert time stamps in milliseconds from the time zone `zone` to UTC.

    When summer time ends, one hour occurs twice on the clock. The order of the rows then shows
    which of the two is meant. Raise InputError if the time stamps do not follow the zone's summer
    time.
    """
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
                f"the time stamps do not follow the summer time of {zone} "
                f"({str(error).split('.')[0]})",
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
    """Return the offset from UTC that `zone` has without summer time, such as "UTC+01:00".

    The rules of the year of `moment` apply.
    """
    seasons = (datetime.datetime(moment.year, n, 1, tzinfo=clocks.zone(zone)) for n in (1, 7))
    return clocks.offset_name(
        min(x.utcoffset() or datetime.timedelta() for x in seasons).total_seconds() / 3600
    )


def _local_to_utc(local: Ints, clock: Ints, offsets: Ints | int, zone: str) -> Ints:
    """Convert the `local` times to UTC. All times are in milliseconds.

    If the file's time stamps state non-zero offsets from UTC, as in 12:00+01:00, these `offsets`
    are used. Otherwise the rules of the time zone `zone` are used.
    """
    # `clock` holds the file's time stamps in UTC. Each local time takes the offset of the last time
    # stamp at or before it.
    if not np.any(offsets):
        return clocks.from_wall_clock(local.astype("datetime64[ms]"), zone).astype(np.int64)
    order, each = np.argsort(clock), np.broadcast_to(offsets, len(clock))
    nearest = np.searchsorted((clock + each)[order], local, side="right") - 1
    return np.asarray(local - each[order][nearest.clip(0)])


def _stated_spans(stamps: Stamps, lengths: Ints, times: Ints, edge: str, zone: str) -> Spans:
    """Return the time interval of each record, for a file that states when each starts and ends.

    `lengths` is the stated end minus the stated start, and `times` are the time stamps in UTC, both
    in ms. A length is corrected if summer time begins or ends within the record, or if the file
    writes an end like 10:59:59 to mean 11:00:00.
    """
    if len(times) > 1 and stamps.before is not None:
        steps = np.append(np.diff(times), 0)
        if clocks.fixed_offset(zone) is None:  # The clock may have been changed within a record.
            lengths = np.where(np.abs(lengths - steps) == HOUR, steps, lengths)
        for unit in (1000, 60_000, DAY):  # A file may write the end as 10:59:59 for 11:00:00.
            if np.mean((steps - lengths)[:-1] == unit) > 0.5 and not 0 < lengths.min() < 4 * unit:
                lengths = lengths + unit
    if np.any(lengths <= 0):
        raise InputError(
            f"record {np.argmax(lengths <= 0) + 1:,} does not end after it starts. Check its "
            "start and end times in the file"
        )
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
    """Tell the user if the spacing of the time stamps leaves the length of the records in doubt.

    For example, the time stamps may be unevenly spaced. The message is added to the warnings or the
    notes of `file`.
    """
    order = np.argsort(times)
    ratios = np.diff(times[order]) / np.maximum(spans.lengths[order][1:], spans.lengths[order][:-1])
    if data.record_length:
        if (lost := np.sum(ratios[(ratios > 0) & (ratios < 1.5)] - 1) / len(times)) > 0.002:
            file.warnings.append(
                question(
                    "the time stamps are further apart than the record length that you gave, so "
                    f"the records do not cover {100 * lost:.1f} % of the time. That time is "
                    "missing from the totals",
                    Remedy(
                        "if the records follow each other without pauses, remove the length that "
                        "you gave",
                        "record_length",
                    ),
                )
            )
    elif spans.uneven > 0.01 * len(times) or (edge is None and spans.steady):
        reach = {"end": "since the previous time stamp", "start": "up to the next time stamp"}
        file.warnings.append(
            f"the steps between the time stamps are uneven ({_in_words(spans)}). Except where "
            "records are missing, each value is taken as the mean "
            f"{reach.get(edge or '', 'between the midpoints of the two steps around it')}. If all "
            "records have the same length, state that length with --record-length."
        )
    elif (short := np.sum((ratios > 1.5) & (ratios < 20))) > max(5, 0.1 * len(times)):
        file.warnings.append(
            question(
                "the steps between the time stamps are uneven. Records are taken to last "
                f"{_in_words(spans)}, so data count as missing in {short:,} longer steps",
                Remedy(
                    "if each value is the mean over its whole step, say so",
                    "record_length",
                    value=clocks.BY_STEPS,
                ),
            )
        )
    elif spans.brief:
        file.warnings.append(
            question(
                "the step between the time stamps changes for short periods. In those periods, "
                f"{counted(spans.brief, 'record')} are taken to be as long as their steps "
                f"({_in_words(spans)}), but a longer step may instead mean that records are "
                "missing",
                Remedy(
                    "if records are missing there, state the length of a record", "record_length"
                ),
            )
        )
    elif spans.uneven:
        file.notes.append(
            f"The file has {counted(spans.uneven, 'late or early stamp')}. Each such record is "
            "taken to be as long as its step between the time stamps."
        )
