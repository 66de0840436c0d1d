"""One file's records in time: the zone of its clock, and where each record begins and ends."""

from dataclasses import dataclass, field

import numpy as np

from mcunc.base.arrays import Ints
from mcunc.base.errors import InputError, Questions, counted, listed
from mcunc.io.records.datafile import DataFile
from mcunc.io.records.timeline import (
    Spans,
    calendar_bounds,
    calendar_unit,
    in_utc,
    require_regular_days,
    spans_between,
    spans_of_steps,
    usual_step,
)
from mcunc.io.tables.timestamps import DAY, Stamps
from mcunc.model.scenario.records import Data
from mcunc.model.scenario.times import (
    BY_STEPS,
    calendar_length,
    duration_seconds,
    fixed_offset,
    from_wall_clock,
)

_HOUR = DAY // 24
_CALENDAR = {"M": "month", "Y": "year"}
ASK_EDGE = (
    'does not say which moment of a record its stamp marks; set stamp = "start", "middle" or "end" '
    "in [data], or give --stamp (most loggers stamp the end)"
)


@dataclass(eq=False)
class Placed:
    """In milliseconds of UTC."""

    stamps: Ints
    spans: Spans
    zone: str  # that the file lives by
    edge: str | None
    length: str  # in words
    origins: dict[str, str] = field(default_factory=dict)  # who tells the zone, edge and length


def _seconds(milliseconds: float) -> str:
    return f"{milliseconds / 1000:.10g} s"


def clock_zone(file: DataFile, stamps: Stamps, data: Data) -> tuple[str, str, str]:
    """The zone that the stamps are read in, the one that the file lives by, and who says so."""
    if stamps.own_zone:
        return "UTC", stamps.own_zone, "as the stamps say"
    own = stamps.zone or file.zone
    zone = data.timezone or own
    if zone is None:
        raise InputError(
            'its stamps have no time zone; set timezone = "UTC-07:00" (or "UTC", or '
            '"Europe/Berlin" for summer time) in [data], or give --timezone'
        )
    if own and fixed_offset(own) != fixed_offset(zone):
        file.warnings.append(f"The file's stamps are in {own}, but are read in {zone} as asked.")
    origin = "as the file says" if stamps.zone else f"as {file.stated_by} says"
    return zone, zone, "as asked" if data.timezone else origin


def _edge(file: DataFile, stamps: Stamps, data: Data, is_dated: bool) -> tuple[str | None, str]:
    if stamps.names_months:
        return "start", "as they name months"
    if stamps.before is not None:
        return stamps.edge or "middle", "as each record's bounds say"
    own = stamps.edge if stamps.lengths else file.edge or stamps.edge
    if data.stamp and own and data.stamp != own:
        file.notes.append(f"The file's stamps mark the {own}, but are taken as the {data.stamp}.")
    if data.stamp:
        return data.stamp, "as asked"
    if own:
        return own, f"as {file.stated_by} says" if own == file.edge else "as the stamps show"
    return ("start", "being dates") if is_dated else (None, "for want of a statement")


def _local_to_utc(local: Ints, clock: Ints, offsets: Ints | int, zone: str) -> Ints:
    """Where the stamps carry offsets, a moment has that of the last stamp up to it."""
    if not np.any(offsets):
        return from_wall_clock(local.astype("datetime64[ms]"), zone).astype(np.int64)
    order, each = np.argsort(clock), np.broadcast_to(offsets, len(clock))
    nearest = np.searchsorted((clock + each)[order], local, side="right") - 1
    return np.asarray(local - each[order][nearest.clip(0)])


def _stated_spans(stamps: Stamps, lengths: Ints, times: Ints, edge: str, zone: str) -> Spans:
    if len(times) > 1 and stamps.before is not None:
        steps = np.append(np.diff(times), 0)
        if fixed_offset(zone) is None:  # the clock was changed within the record
            lengths = np.where(np.abs(lengths - steps) == _HOUR, steps, lengths)
        for unit in (1000, 60_000, DAY):  # an end may be the last second, minute or day within
            if np.mean((steps - lengths)[:-1] == unit) > 0.5 and not 0 < lengths.min() < 4 * unit:
                lengths = lengths + unit
    if np.any(lengths <= 0):
        raise InputError(f"its record {np.argmax(lengths <= 0) + 1:,} does not end after it starts")
    if stamps.before is None:
        return Spans.fixed(lengths, edge, len(times))
    return Spans(np.broadcast_to(stamps.before, len(times)), lengths)


def _in_words(spans: Spans) -> str:
    least, most = spans.lengths.min(), spans.lengths.max()
    if least == most or (spans.steady and not spans.uneven):
        return listed(map(_seconds, spans.steady[:5] or [least]))
    return f"{least / 1000:.10g} to {_seconds(most)}"


def _short_gaps(spans: Spans, times: Ints) -> int:
    order = np.argsort(times)
    ratios = np.diff(times[order]) / np.maximum(spans.lengths[order][1:], spans.lengths[order][:-1])
    return int(np.sum((ratios > 1.5) & (ratios < 20)))


def _warn_of_steps(file: DataFile, spans: Spans, times: Ints, edge: str | None, data: Data) -> None:
    if data.record_length:
        steps, length = np.diff(np.unique(times)), spans.lengths[0]
        lost = np.sum((steps - length)[(steps < 1.5 * length)]) / (length * len(times))
        if lost > 0.002:
            file.warnings.append(
                f"its stamps are further apart than the record length given, so the totals lack "
                f"{100 * lost:.1f} % of the time; leave out --record-length to have each step used."
            )
    elif spans.uneven > 0.01 * len(times) or (edge is None and spans.steady):
        reach = {"end": "since the stamp before", "start": "up to the next stamp"}
        file.warnings.append(
            f"its steps are uneven, of {_in_words(spans)}; each value is taken as the mean "
            f"{reach.get(edge or '', 'from halfway to the stamps on each side')}, except "
            "across a gap."
        )
    elif (short := _short_gaps(spans, times)) > max(5, 0.1 * len(times)):
        file.warnings.append(
            f"its steps are uneven: {short:,} of them are taken to have a gap of a few records of "
            f"{_in_words(spans)}. If each value stands for its whole step, give "
            "--record-length steps."
        )
    elif spans.brief:
        file.warnings.append(
            f"its step changes, and {counted(spans.brief, 'record')} in short runs are taken to be "
            f"as long as their steps ({_in_words(spans)}). If those are gaps, give --record-length."
        )
    elif spans.uneven:
        file.notes.append(
            f"{counted(spans.uneven, 'late or early stamp')}: those records are as long as "
            "their steps."
        )


def place(
    file: DataFile,
    stamps: Stamps,
    order: str,
    data: Data,
    others_step: int | None,
    needs_edge: bool,
) -> Placed:
    """`others_step` is the usual step through all the files, for one that has a single record."""
    clock, questions = stamps.readings[order], Questions()
    local, by_steps = clock + stamps.offsets, data.record_length == BY_STEPS
    stated = None if by_steps else data.record_length
    shown = (
        None if stamps.lengths else calendar_unit(local) or ("M" if stamps.names_months else None)
    )
    unit = calendar_length(stated) if stated else shown
    step = usual_step(clock) or others_step
    if stated and not unit:
        step = round(1000 * duration_seconds("record_length", stated))
    elif stamps.lengths and not unit:
        step = int(np.median(stamps.lengths[order]))
    # A day, a week or a month keeps to the wall clock when summer time begins.
    is_days = bool(unit or (step and step % DAY == 0))
    edge, told_edge = _edge(file, stamps, data, is_days and (bool(unit) or not np.any(clock % DAY)))
    with questions.about():
        zone, lived_in, told_zone = clock_zone(file, stamps, data)
        times = _local_to_utc(clock, clock, 0, zone) if is_days else in_utc(clock, zone)
    with questions.about():
        if edge is None and needs_edge:
            raise InputError(ASK_EDGE)
    with questions.about():
        if step is None and not unit:
            raise InputError('has one record; set "record_length" (--record-length)')
        if step and not (stated or by_steps or unit or stamps.lengths):
            require_regular_days(clock, step)
    questions.ask()

    told_length = "as asked" if data.record_length else "by the steps"
    if unit:
        bounds = calendar_bounds(local, unit, edge)
    elif stamps.lengths and not stated:
        spans = _stated_spans(stamps, stamps.lengths[order], times, edge or "middle", zone)
        told_length = "as each record's bounds say"
    else:
        assert step is not None
        even = local if is_days else times
        spans = (
            Spans.fixed(step, edge or "middle", len(times))
            if stated
            else (spans_of_steps if by_steps else spans_between)(even, edge or "middle", step)
        )
        if shown:
            file.warnings.append(
                f"its stamps are a calendar {_CALENDAR[shown]} apart, but each record is taken as "
                f'{stated} long; give --record-length "1 {_CALENDAR[shown]}", or none.'
            )
        elif not by_steps:
            _warn_of_steps(file, spans, even, edge, data)
        bounds = local - spans.before, local - spans.before + spans.lengths
    words = f"a calendar {_CALENDAR[unit]}" if unit else _in_words(spans)
    if unit or (is_days and (stated or not stamps.lengths)):
        start, end = (_local_to_utc(moments, clock, stamps.offsets, zone) for moments in bounds)
        spans = Spans(times - start, np.maximum(end - start, 1))
    origins = {"time zone": told_zone, "stamp": told_edge, "record length": told_length}
    return Placed(times, spans, lived_in, edge, words, origins)
