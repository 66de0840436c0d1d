"""Apply the quality tests to a station's records before their uncertainty is evaluated.

The function `screen` removes the times that the user excludes, and refuses data that were read with
a wrong clock, site, unit or column (a "mix-up"). It then turns impossible and faulty values into
gaps, and lists the suspect days.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from mcunc.base.arrays import Flags, Floats, Times, Values
from mcunc.base.errors import (
    InputError,
    Questions,
    Remedy,
    counted,
    listed,
    message_of,
    question,
    quoted,
    topic_of,
    unknown,
)
from mcunc.model.scenario.records import Data, LedgerEntry, Records
from mcunc.model.scenario.times import Exclusion, parse_exclusion, wall_clock
from mcunc.model.units.units import IRRADIANCE, try_unit
from mcunc.radiometry.quality import faults, mixups
from mcunc.radiometry.quality.faults import Fault
from mcunc.radiometry.quality.findings import Diagnosis, Failures, Mark, Quality, SuspectDay
from mcunc.radiometry.quality.mixups import Daylight, Statements
from mcunc.radiometry.quality.sky import (
    LEAST_POSSIBLE,
    LEAST_USUAL,
    POSSIBLE,
    USUAL,
    Light,
    Sky,
    comparisons,
    watts_per_unit,
)

_SUSPECT = "suspect days"  # the topic of the warning that sums them up
_MIXUPS = ("clock", "swapped", "site or unit", "tilted")
_MOST_ANYWHERE = 2200.0  # W/m², which is BSRN's limit of GHI under an overhead sun in January


def screen(
    records: Records,
    data: Data,
    wanted: Collection[str],
    derived: Collection[str],
    clock: str,
    stated: Statements,
    *,
    needs_sun: bool,
) -> Records:
    """Run the quality tests, and return the records with NaN for excluded and faulty values.

    Raise InputError if there is strong evidence of a wrong unit, column, clock or site. If
    `data.quality` is "warn" or "off", that error is not raised, and faulty values are kept.

    - `data` holds the user's options, such as the dates to exclude.
    - `wanted` names the columns that the evaluation uses.
    - `derived` names the columns that were computed and not measured, such as "zenith".
    - `clock` is the time zone of the files' time stamps.
    - `stated` says which units and columns the user stated explicitly.
    - `needs_sun` says whether the measurement model uses the sun's position.
    """
    excluded: dict[str, Floats] = {}
    measured = [name for name in records.columns if name not in derived]
    if data.exclude:
        used = [name for name in measured if name in wanted]
        records, excluded = _exclude(records, data.exclude, used, clock)
    if data.quality == "off":
        return records
    factors, screens = watts_per_unit(records, wanted, data.responsivities), data.quality != "warn"
    if records.middle is None:
        _stop_at_diagnoses(records.warnings if screens else (), "off")
        return _screen_without_times(records, factors, screens)

    sky = Sky(records)
    given = {name: records.columns[name] * factor for name, factor in factors.items()}
    gap_codes = {name: _gap_codes(sky, name, values) for name, values in given.items()}
    unmarked = {name: np.where(gap_codes[name], np.nan, x) for name, x in given.items()}
    usual = {name: USUAL[name].of(sky) for name in given}
    mixed_up = _wrong_times(sky, unmarked, measured, stated, needs_sun)
    if mixed_up and records.skipped is not None:  # what the clock calls night may be daylight
        is_lit = mixed_up[0].days[sky.day] & mixed_up[0].records
        records = replace(records, skipped=records.skipped & ~is_lit)
    mixed_up = list(_first_causes([*mixed_up, *_wrong_columns(sky, unmarked, usual, stated)]))
    diagnoses = [Diagnosis(fault.diagnosis) for fault in mixed_up if fault.diagnosis]
    if screens:
        _stop_at_diagnoses([*records.warnings, *diagnoses], "warn")
    if not given:
        reasons = [_sentence(fault.reason(int(np.argmax(fault.days)))) for fault in mixed_up]
        return replace(records, warnings=(*records.warnings, *reasons))
    impossible = {
        name: gap_codes[name] | _impossible(sky, name, given[name], mixed_up) for name in given
    }
    taken = {name: values * factors[name] for name, values in excluded.items() if name in given}
    return _with_quality(records, sky, given, usual, impossible, taken, mixed_up, screens)


def with_suspect_days(records: Records, more: Sequence[SuspectDay]) -> Records:
    """Return the records with `more` added to their list of days that failed the quality tests.

    The warning that summarises these days is updated too. A date that is already in the list keeps
    its existing description.
    """
    if records.quality is None:
        return records
    by_date = {day.date: day for day in (*more, *records.quality.suspect_days)}
    days = [by_date[date] for date in sorted(by_date)]
    others = [text for text in records.warnings if topic_of(text) != _SUSPECT]
    quality = replace(records.quality, suspect_days=days)
    return replace(records, quality=quality, warnings=(*others, *_suspect_warning(days)))


def _exclude(
    records: Records, texts: Sequence[str], measured: Collection[str], clock: str
) -> tuple[Records, dict[str, Floats]]:
    """Remove the times that the user excludes from the columns `measured`.

    Return the records with NaN at those times, and a dictionary with each column's removed values
    (NaN elsewhere). `texts` are the exclusions as typed, such as "ghi=2024-06-20". `clock` is the
    time zone of the files' time stamps.
    """
    if records.middle is None:
        raise InputError(
            '"exclude" leaves out dates, but these records have no time stamps. Remove '
            '"exclude", or delete the unwanted rows from the data'
        )
    in_zone = cache(partial(wall_clock, records.middle))
    half = np.round(records.weights * 1.8e6).astype("timedelta64[ms]")
    excluded = {name: np.zeros(len(records), bool) for name in measured}
    by_lower_case = {name.lower(): name for name in measured}
    ledger, warnings = list(records.ledger), list(records.warnings)
    for exclusion in map(parse_exclusion, texts):
        text, column = exclusion.text, exclusion.column
        start, end = np.array([exclusion.start, exclusion.end], "datetime64[ms]")
        middle = in_zone(_zone_of_exclusion(exclusion, records, clock, in_zone))
        if column and column not in measured and column.lower() not in by_lower_case:
            raise unknown("column to exclude", column, measured)
        chosen = (middle >= start) & (middle < end)
        chosen |= (middle - half <= start) & (middle + half >= end)  # it lies within one record
        one = column if column in measured else by_lower_case.get(str(column).lower())
        for name in [one] if column and one else measured:
            excluded[name] |= chosen
        count = counted(int(chosen.sum()), "record")
        ledger.append(LedgerEntry("data.exclude", text, "left out", f"{count}, as asked"))
        if not chosen.any():
            first, last = np.datetime_as_string(middle[[0, -1]], "D")
            warnings.append(
                f"Nothing is excluded by {quoted(text)}, because no record lies in that time. The "
                f"records are from {first} to {last}. Correct or remove that exclusion."
            )
    columns = dict(records.columns)
    columns |= {name: np.where(gone, np.nan, columns[name]) for name, gone in excluded.items()}
    if not any(np.isfinite(columns[name]).any() for name in measured):
        raise InputError(
            question("every record is excluded", Remedy("exclude fewer dates", "exclude"))
        )
    note = f"Excluded, with dates in {records.timezone}: {', '.join(texts)}."
    changes = {
        "ledger": tuple(ledger),
        "warnings": tuple(warnings),
        "notes": (*records.notes, note),
    }
    taken = {name: np.where(gone, records.columns[name], np.nan) for name, gone in excluded.items()}
    return replace(records, columns=columns, **changes), taken  # type: ignore[arg-type]


def _zone_of_exclusion(
    exclusion: Exclusion, records: Records, clock: str, in_zone: Callable[[str], Times]
) -> str:
    """Return the time zone of a date or time that the user wants to exclude from the data.

    This is the zone that the user typed, or else `records.timezone`. Raise InputError if the user
    typed a time of day without a zone, and the files' zone, `clock`, differs from
    `records.timezone`.
    """
    # `in_zone(zone)` returns the local time of each record in the given zone.
    if exclusion.has_time and not exclusion.zone:
        in_totals, in_files = map(in_zone, (records.timezone, clock))
        if not np.array_equal(in_totals, in_files):
            raise InputError(
                question(
                    f"cannot exclude {quoted(exclusion.text)}, because its time zone is "
                    f"ambiguous. The files' time stamps are in {clock}, but the days of the "
                    f"totals are in {records.timezone}",
                    Remedy(f'add the zone, as in "{exclusion.text} {clock}",', "exclude"),
                )
            )
    return exclusion.zone or records.timezone


def _sentence(text: str) -> str:
    """Return a fault's description as a sentence, with a capital letter and a full stop."""
    return text if message_of(text).remedies else f"{text[0].upper()}{text[1:]}."


def _statement(text: str) -> str:
    """Return the part of a message that says what is wrong, with no advice and no full stop."""
    return (message_of(text).statement or text).removesuffix(".")


def _stop_at_diagnoses(warnings: Sequence[str], way_on: str) -> None:
    """Raise InputError if any of the `warnings` reports a wrong unit, column, clock or site.

    The error lists all such warnings. It also tells the user how to continue if the data are
    correct: set the option `quality` to the value `way_on`, which is "warn" or "off".
    """
    questions = Questions()
    texts: list[str] = [text for text in warnings if isinstance(text, Diagnosis)]
    if texts:
        action = "if the data are correct as they are, continue despite this test"
        texts[-1] = question(texts[-1], Remedy(action, "quality", value=way_on))
    for text in texts:
        with questions.about():
            raise InputError(text)
    questions.ask()


def _screen_without_times(
    records: Records, factors: Mapping[str, float], leave_out: bool
) -> Records:
    """Check for impossible irradiances in data that have no time stamps, and return the records.

    A value outside -50 to 2200 W/m² is impossible. Such values give a warning, and become NaN if
    `leave_out` is True. `factors` holds the factor that converts each irradiance column to W/m².
    """
    columns, warnings = dict(records.columns), list(records.warnings)
    for name, factor in factors.items():
        values = columns[name] * factor
        if (impossible := _is_impossible_anywhere(values)).any():
            warnings.append(_impossible_warning(name, values[impossible], "", leave_out))
            columns[name] = np.where(impossible & leave_out, np.nan, columns[name])
    return replace(records, columns=columns, warnings=tuple(warnings))


def _is_impossible_anywhere(values: Floats) -> Flags:
    """Flag the irradiances outside -50 to 2200 W/m², which are impossible at any place and time."""
    return (values < LEAST_POSSIBLE) | (values > _MOST_ANYWHERE)


def _gap_codes(sky: Sky, name: str, values: Floats) -> Flags:
    """Return a boolean array that is True where a value is a logger's code for missing data.

    An example is 999.9. A number is recognised as such a code if it makes up more than half of the
    physically impossible values.
    """
    # A repeated code is also marked at noon, when 999.9 W/m² would be possible.
    impossible = _is_impossible_anywhere(values) | (values > POSSIBLE[name].of(sky))
    numbers, counts = np.unique(values[impossible], return_counts=True)
    if not len(counts) or 2 * counts.max() <= counts.sum():
        return np.zeros(len(values), bool)
    marked: Flags = values == numbers[counts.argmax()]
    is_repeated = np.any(marked[1:] & marked[:-1]) or counts.max() > 2
    return marked & (is_repeated | _is_impossible_anywhere(values))


def _wrong_times(
    sky: Sky, light: Light, measured: Sequence[str], stated: Statements, needs_sun: bool
) -> list[Fault]:
    """Test for a wrong clock or site, and return a list with one Fault, or an empty list.

    The test compares one data column with the sun's position. It uses the first column that has
    values, in this order: GHI, DHI, DNI, and then the columns named in `measured`.
    """
    columns, units = sky.records.columns, sky.records.units
    names = [name for name in ("ghi", "dhi", "dni") if name in columns] + list(measured)
    name = next((name for name in names if np.isfinite(columns[name]).any()), None)
    if sky.records.site is None or name is None:
        return []
    unit = try_unit(units.get(name))
    is_watts = name in light or (name in POSSIBLE and unit == IRRADIANCE)
    values = light.get(name, columns[name])
    values = np.where(_is_impossible_anywhere(values) & is_watts, np.nan, values)
    is_sunlight = name in POSSIBLE or unit in (IRRADIANCE, try_unit("mV"), try_unit("uV"))
    daylight = Daylight.of(sky, name, values, is_watts=is_watts)
    fault = mixups.wrong_times(
        daylight, tuple(light), stated, is_sunlight=is_sunlight, needs_sun=needs_sun
    )
    return [fault] if fault else []


def _wrong_columns(
    sky: Sky, light: Light, usual: Mapping[str, Floats], stated: Statements
) -> Iterator[Fault]:
    """Yield Faults for swapped columns, a tilted GHI sensor and wrong units, in that order.

    `light` maps "ghi", "dni" and "dhi" to the value of each record, in W/m². `usual` maps the same
    names to the highest plausible value of each record.
    """
    if not light:
        return
    possible = {
        name: np.where(_is_impossible_anywhere(values), np.nan, values)
        for name, values in light.items()
    }
    yield from mixups.swaps(sky, possible, usual, stated)
    yield from mixups.tilted(sky, possible, stated)
    for name in light:
        yield from mixups.too_bright(sky, name, light, stated)
        yield from mixups.too_dim(sky, name, possible, stated)


def _first_causes(candidates: Sequence[Fault]) -> Iterator[Fault]:
    """Yield the faults in `candidates`, without the days that an earlier fault already explains.

    For example, a stopped sun tracker also makes GHI, DNI and DHI disagree. On such a day, only the
    stopped tracker is reported.
    """
    explained: Values = False
    mixed_up: list[Fault] = []
    for fault in candidates:
        is_symptom = fault.name in ("closure", "too high", "covered", "obscured")
        days = fault.days & ~np.logical_and(explained, is_symptom)
        for cause in (cause for cause in mixed_up if set(cause.columns) & set(fault.columns)):
            days &= ~cause.days
        if days.any():
            yield replace(fault, days=days)
            explained = explained | days
            mixed_up += [fault] if fault.name in _MIXUPS else []


def _impossible(sky: Sky, name: str, values: Floats, mixed_up: Sequence[Fault]) -> Flags:
    """Return a boolean array that is True where the irradiance `name` is physically impossible.

    A value is always impossible outside -50 to 2200 W/m². There is also an upper limit that depends
    on the sun's height. That limit is not applied on days with a wrong clock, site, unit or column.
    `mixed_up` lists the faults of those kinds.
    """
    excused = np.zeros(len(sky.dates), bool)
    for fault in mixed_up:
        excused |= fault.days & (name in fault.columns and fault.name in _MIXUPS)
    return _is_impossible_anywhere(values) | ((values > POSSIBLE[name].of(sky)) & ~excused[sky.day])


def _with_quality(
    records: Records,
    sky: Sky,
    given: Light,
    usual: Mapping[str, Floats],
    impossible: Mapping[str, Flags],
    excluded: Light,
    mixed_up: Sequence[Fault],
    leave_out: bool,
) -> Records:
    """Test for instrument faults, and return the records with the findings and warnings attached.

    If `leave_out` is True, impossible and faulty values become NaN. `mixed_up` lists the mistakes
    of clock, site, unit or column that were already found. Four arguments map "ghi", "dni" and
    "dhi" to arrays with one entry for each record:

    - `given` holds the measured values, in W/m².
    - `usual` holds the highest plausible values.
    - `impossible` is True where a value is physically impossible.
    - `excluded` holds the values that the user has excluded, and NaN elsewhere.
    """
    light = {name: np.where(impossible[name], np.nan, x) for name, x in given.items()}
    lost = {name: np.where(impossible[name], x, np.nan) for name, x in given.items()}
    compared = comparisons(light, sky.zenith, sky.cosine, sky.hours)
    detected = [*mixed_up, *_tracker_faults(sky, light, excluded)]
    for name, values in light.items():
        detected += _component_faults(sky, name, values, lost[name], usual[name])
    detected += list(faults.logger_down(light, detected))
    detected += faults.contradicted(sky, light)
    detected += faults.disagreements(sky, light["ghi"], compared) if compared else ()
    detected = list(_first_causes(detected))
    faulty = {name: np.zeros(len(records), bool) for name in light}
    for fault in detected:
        for name, bad in fault.bad.items():
            faulty[name] |= bad & fault.days[sky.day] & np.isfinite(light[name])

    marks, none = {}, np.zeros(len(records), bool)
    for name, values in light.items():
        failing = [
            one.fails for key, one in compared.items() if name != "dni" or key != "diffuse_ratio"
        ]
        suspect = [f.records & f.days[sky.day] for f in detected if name in f.columns]
        marks[name] = _marks(
            values,
            (Mark.RARE, np.any([values > usual[name], values < LEAST_USUAL, *failing], axis=0)),
            (Mark.DOUBTFUL, np.any([none, *suspect], axis=0) & np.isfinite(values)),
            (Mark.FAULTY, faulty[name]),
            (Mark.IMPOSSIBLE, impossible[name]),
            (Mark.EXCLUDED, np.isfinite(excluded[name]) if name in excluded else none),
        )
    quality = Quality(
        _suspect_days(sky, detected, faulty if leave_out else {}),
        {
            name.upper(): {mark.name.lower(): int(np.sum(of_column == mark)) for mark in Mark}
            for name, of_column in marks.items()
        },
        {key: Failures(int(c.tested.sum()), int(c.fails.sum())) for key, c in compared.items()},
        leave_out,
        marks,
    )
    columns, warnings = dict(records.columns), list(records.warnings)
    for name in light:
        if (rows := impossible[name]).any():
            when = f", on {listed(np.unique(sky.dates[sky.day[rows]]), most=3)}"
            warnings.append(_impossible_warning(name, given[name][rows], when, leave_out))
        if leave_out:
            columns[name] = np.where(impossible[name] | faulty[name], np.nan, columns[name])
    warnings += _suspect_warning(quality.suspect_days)
    by_day = ~(sky.highest > 90)
    is_left = [np.isfinite(columns[name][by_day]).any() for name in light]
    if not any(is_left) and any(np.isfinite(x[by_day]).any() for x in given.values()):
        causes = " ".join(f"{_statement(text)}." for text in warnings[len(records.warnings) :])
        _stop_at_diagnoses(
            [Diagnosis(f"No valid irradiance is left after the quality tests. {causes}")], "warn"
        )
    return replace(records, columns=columns, quality=quality, warnings=tuple(warnings))


def _component_faults(
    sky: Sky, name: str, values: Floats, lost: Floats, usual: Floats
) -> Iterator[Fault]:
    """Yield the Faults that can be seen in one irradiance alone, such as a stuck or dead sensor.

    `values` holds the measurements, with NaN in place of physically impossible ones. `lost` holds
    only the impossible measurements, and NaN elsewhere. `usual` is the highest plausible value of
    each record. All three are in W/m².
    """
    yield faults.stuck(sky, name, values)
    yield faults.straight_line(sky, name, values)
    yield from faults.dark(sky, name, values)
    yield faults.night_offset(sky, name, values)
    if len(np.unique(lost[np.isfinite(lost)])) > 1:  # one number is a logger's mark for a gap
        text = f"{name.upper()} is outside the physically possible limits for {{}} of daylight"
        by_day = np.isfinite(lost) & ~(sky.highest > 90)
        yield faults.lasting(sky, "impossible", (name,), by_day, 2, text)
    text = f'{name.upper()} is above the BSRN limit for "extremely rare" values for {{}}'
    yield faults.lasting(sky, "too high", (name,), (values > usual) & (sky.highest < 90), 2, text)


def _tracker_faults(sky: Sky, light: Light, excluded: Light) -> Iterator[Fault]:
    """Yield the Faults of the sun tracker, on the days that the user has not excluded.

    `light` holds the irradiances in use, and `excluded` holds the values that the user has
    excluded. The excluded values are examined too, because a tracker that stops on an excluded day
    may still be stopped on later days.
    """
    read = {name: np.fmax(x, excluded.get(name, x)) for name, x in light.items()}
    alone = [faults.no_beam_for_long(sky, read["dni"])] if list(read) == ["dni"] else []
    for fault in (*faults.stopped_tracker(sky, read), *alone):
        left = fault.records & np.any([np.isfinite(light[n]) for n in fault.columns], axis=0)
        yield replace(fault, days=fault.days & (sky.by_day(left) > 0), records=left)


def _marks(values: Floats, *layers: tuple[Mark, Flags]) -> Values:
    """Return an integer quality code for each of the `values`, such as Mark.GOOD.

    Each code starts as Mark.GOOD, or as Mark.MISSING if the value is NaN. Each of the `layers` is a
    pair (code, boolean array), and sets that code where the array is True. Later pairs override
    earlier ones.
    """
    marks = np.where(np.isfinite(values), Mark.GOOD, Mark.MISSING).astype(np.int8)
    for mark, chosen in layers:
        marks[chosen] = mark
    return marks


def _suspect_days(
    sky: Sky, detected: Sequence[Fault], gaps: Mapping[str, Flags]
) -> list[SuspectDay]:
    """Return one SuspectDay for each date that has any of the `detected` faults, in date order.

    `gaps` maps "ghi", "dni" and "dhi" to boolean arrays, which are True where a faulty value is
    replaced by NaN.
    """
    by_day: dict[int, list[Fault]] = {}
    for fault in detected:
        for day in np.flatnonzero(fault.days).tolist():
            by_day.setdefault(day, []).append(fault)
    hours = {name: sky.by_day(rows) for name, rows in gaps.items()}
    return [
        SuspectDay(
            str(sky.dates[day]),
            "; ".join(_statement(fault.reason(day)) for fault in of_day),
            tuple(dict.fromkeys(fault.name for fault in of_day)),
            tuple(dict.fromkeys(name.upper() for fault in of_day for name in fault.columns)),
            tuple(name.upper() for name in gaps if hours[name][day]),
        )
        for day, of_day in sorted(by_day.items())
    ]


def _suspect_warning(days: Sequence[SuspectDay]) -> list[str]:
    """Return a list with one warning that summarises the days that failed the quality tests.

    For each kind of fault, the warning describes the first affected day, and says whether the
    faulty values are still used. The list is empty if `days` is empty.
    """
    kinds: dict[tuple[object, ...], list[SuspectDay]] = {}
    for day in days:
        kinds.setdefault((day.faults[:1], day.left_out), []).append(day)
    sentences = [f"The quality tests find {counted(len(days), 'suspect day')}."]
    for first, *others in kinds.values():
        dates = f"{first.date} and {counted(len(others), 'other day')}" if others else first.date
        fate = "The values are still used."
        if first.left_out:
            fate = f"The faulty values of {listed(first.left_out)} are treated as missing."
        sentences.append(f"{dates}: {first.reason}. {fate}")
    remedies = (
        [Remedy("to leave a day out, exclude it", "exclude")]
        if any(not day.left_out for day in days)
        else []
    )
    return [question(" ".join(sentences), *remedies).about(_SUSPECT)] if days else []


def _impossible_warning(name: str, values: Floats, when: str, leave_out: bool) -> str:
    """Return the warning that the irradiance `name` has these physically impossible `values`.

    `when` is a text like ", on 2024-06-20", or "". `leave_out` is True if the values are treated as
    missing, and False if they are kept.
    """
    fate = (
        "treated as missing" if leave_out else 'still used, because of the option quality = "warn"'
    )
    return (
        f"{name.upper()} has {counted(len(values), 'physically impossible value')}, such as "
        f"{values[0]:.5g} W/m²{when}. Such values are {fate}. If there are many, check the sensor "
        "and the logger."
    )
