"""Time zones, lengths of time, calendar periods, and the times that a user excludes.

Arrays of times are datetime64 in UTC, unless they are said to be wall-clock times.
"""

from __future__ import annotations

import datetime
import re
import zoneinfo
from typing import TYPE_CHECKING, NamedTuple

from mcunc.base import fields
from mcunc.base.errors import InputError, quoted

if TYPE_CHECKING:  # "mcunc --help" imports this module, and must not wait for NumPy
    from mcunc.base.arrays import Ints, Times

# Loggers and networks mean these as fixed offsets, never as zones with summer time.
ABBREVIATIONS = {
    **{"UTC": 0, "GMT": 0, "UT": 0, "Z": 0, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"AKST": -9, "HST": -10, "JST": 9, "AEST": 10, "SAST": 2},
}

CALENDAR_PERIODS = ("hour", "day", "month", "year")
BY_STEPS = "steps"  # as a record length: each is as long as its step, and there are no gaps

_SECONDS = {
    **{"s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60},
    **{"h": 3600, "hour": 3600, "d": 86400, "day": 86400},
}
_MEAN_SECONDS = {"week": 604_800, "month": 2_629_800, "year": 31_557_600, "yr": 31_557_600}
_CALENDAR_CODES = {"day": "D", "month": "M", "year": "Y"}
_MOMENT = r"\d{4}(?:-\d\d?(?:-\d\d?(?:[T ]\d\d?:\d\d(?::\d\d)?)?)?)?"
_ZONE = r"(?<=:\d\d)(?:Z|[-+]\d\d:\d\d)"
_EXCLUSION = re.compile(
    rf"(?:(?P<column>[^\W\d]\w*)\s*=\s*)?(?P<first>{_MOMENT})(?P<first_zone>{_ZONE})?"
    rf"(?:\s*(?:\.\.+|/|:|–|—|--|\s-\s|to)\s*(?P<last>{_MOMENT}|\d\d?:\d\d))?"
    rf"(?P<zone>{_ZONE}|\s+[A-Za-z][\w/:+-]*)?"
)


def offset_name(hours: float) -> str:
    """Return the name of the time zone that is `hours` ahead of UTC, such as "UTC-07:00" for -7."""
    whole_hours, minutes = divmod(round(abs(hours) * 60), 60)
    return f"UTC{'-' if hours < 0 else '+'}{whole_hours:02}:{minutes:02}" if hours else "UTC"


def fixed_offset(name: str) -> float | None:
    """Return how many hours a time zone is ahead of UTC, such as -7 for "UTC-07:00" or "MST".

    Return None if the name states no fixed offset, as for "Europe/Berlin".
    """
    spelled = name.strip().upper().replace("\u2212", "-")
    match = re.fullmatch(r"(?:UTC|GMT)? ?([-+])([0-9]{1,2})(?::?([0-5][0-9]))?", spelled)
    if match and int(match[2]) <= 14:
        return (int(match[2]) + int(match[3] or 0) / 60) * (-1 if match[1] == "-" else 1)
    return ABBREVIATIONS.get(spelled)


def zone(name: str) -> datetime.tzinfo:
    """Return the time zone for an offset, an abbreviation or a name like "Europe/Berlin"."""
    hours = fixed_offset(name)
    if hours is not None:
        return datetime.timezone(datetime.timedelta(hours=hours))
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f'unknown time zone {quoted(name)}; write a fixed offset like "UTC-07:00", or a name '
            'like "Europe/Berlin" for a clock that follows summer time'
        ) from None


def check_timezone(key: str, given: object) -> str:
    """Return `given` if it names a time zone, or raise an InputError.

    `key` is the option's name.
    """
    name = fields.text(key, given)
    zone(name)
    return name


def duration_seconds(key: str, given: object, *, mean_calendar: bool = False) -> float:
    """Return a length of time like "15 min" in seconds.

    If `mean_calendar` is true, weeks, months and years are accepted too, with a year of 365.25 days
    and a month of a twelfth of that. `key` is the option's name, for an error message.
    """
    known = _SECONDS | _MEAN_SECONDS if mean_calendar else _SECONDS
    match = re.fullmatch(r"([0-9]{1,6}(?:\.[0-9]{1,3})?) *([a-z]+?)s?", str(given).strip().lower())
    longest = 1e11 if mean_calendar else 1e9
    if not match or match[2] not in known or not 0 < float(match[1]) * known[match[2]] < longest:
        raise InputError(f'"{key}" cannot be {quoted(given)}; write a length of time like "15 min"')
    return float(match[1]) * known[match[2]]


def calendar_length(given: object) -> str | None:
    """Return NumPy's datetime unit "M" if `given` is "1 month",
    "Y" if it is "1 year", or else None.
    """
    match = re.fullmatch(r"(?:1 *)?(month|year)", str(given).strip().lower())
    return match[1][0].upper() if match else None


def check_record_length(key: str, given: object) -> object:
    """Return `given` if it states how long each record lasts, like "10 min" or "1 month".

    The word "steps" is accepted too, and means that the lengths come from the time stamps. Anything
    else raises an InputError that names the option `key`.
    """
    if given != BY_STEPS and not calendar_length(given):
        duration_seconds(key, given)
    return given


def wall_clock(times: Times, timezone: str) -> Times:
    """Convert `times` from UTC to the local clock time of `timezone`, as datetime64 values."""
    import numpy as np

    hours = fixed_offset(timezone)
    if hours is not None:
        return np.asarray(times + np.timedelta64(round(hours * 3600), "s"), "datetime64[ms]")
    import pandas as pd

    local = pd.DatetimeIndex(times, tz="UTC").tz_convert(zone(timezone)).tz_localize(None)
    return np.asarray(local.to_numpy().astype("datetime64[ms]"))


def from_wall_clock(times: Times, timezone: str) -> Times:
    """Convert `times` from the local clock time of `timezone` to UTC.

    A local time that does not exist, because summer time begins, is moved forward past the missing
    hour.
    """
    import numpy as np

    guess = times - (wall_clock(times, timezone) - times)
    utc = times - (wall_clock(guess, timezone) - guess)
    return np.asarray(np.maximum(utc, utc + (times - wall_clock(utc, timezone))))


def period_starts(times: Times, period: str, timezone: str) -> Ints:
    """Return the start of the period that holds each time, in milliseconds since 1970 in UTC.

    `period` is "hour", "day", "month", "year", or a length like "15 min". The periods follow the
    local clock of `timezone`.
    """
    import numpy as np

    local = wall_clock(times, timezone)
    if period in _CALENDAR_CODES:
        # The calendar is slow, so only the first of the consecutive times of a day is looked up.
        days = local.astype(np.int64) // 86_400_000
        firsts = np.flatnonzero(np.diff(days, prepend=days[:1] - 1))
        floor = local[firsts].astype(f"datetime64[{_CALENDAR_CODES[period]}]")
        starts = from_wall_clock(floor.astype("datetime64[ms]"), timezone).astype(np.int64)
        return np.repeat(starts, np.diff(firsts, append=len(days)))
    length = round(1000 * (3600 if period == "hour" else duration_seconds("per", period)))
    into_period = local.astype(np.int64) % length
    if length > 3_600_000:
        floor = local - into_period.astype("timedelta64[ms]")
        return from_wall_clock(floor, timezone).astype(np.int64)
    # Counted back in UTC, so that the hour repeated at the end of summer time is two hours.
    return np.asarray(times.astype("datetime64[ms]").astype(np.int64) - into_period)


def periods_spanned(times: Times) -> tuple[str, ...]:
    """Return the kinds of period for which totals make sense, such as ("day", "month", "all").

    `times` are the sorted times of a series. A month of hourly data gets daily and monthly totals,
    but no yearly total.
    """
    import numpy as np

    days = (times[-1] - times[0]) / np.timedelta64(1, "D")
    step = np.diff(times).min() / np.timedelta64(1, "D") if len(times) > 1 else 0
    days += step * (step > 27)
    suits = {"day": step < 1.5, "month": days > 27 and step < 32, "year": days > 360, "all": True}
    return tuple(kind for kind in suits if suits[kind])


def local_label(milliseconds: int, timezone: str) -> str:
    """Return a time in milliseconds since 1970 as ISO 8601 text in `timezone`."""
    moment = datetime.datetime.fromtimestamp(0, datetime.UTC)
    moment += datetime.timedelta(milliseconds=int(milliseconds))
    return moment.astimezone(zone(timezone)).isoformat()


class Exclusion(NamedTuple):
    """A span of time, from `start` up to `end`, whose data the user does not want to use.

    It applies to one `column`, or to all columns if `column` is None. The times are in the time
    zone `zone`. If `zone` is None, the time zone of the daily totals is used.
    """

    text: str
    column: str | None
    start: datetime.datetime
    end: datetime.datetime
    has_time: bool
    zone: str | None


def _extent(text: str) -> tuple[datetime.datetime, datetime.datetime]:
    """Return the start and the end of the year, month or day in `text`, such as "2023-06".

    If `text` includes a time of day, that instant is both the start and the end.
    """
    year, *rest = map(int, re.findall(r"\d+", text))
    month, day, hour, minute, second = *rest, *(1, 1, 0, 0, 0)[len(rest) :]
    one_day = datetime.timedelta(1)
    if (hour, minute, second) == (24, 0, 0):
        return (datetime.datetime(year, month, day) + one_day,) * 2
    start = datetime.datetime(year, month, day, hour, minute, second)
    if len(rest) >= 2:
        return start, start + one_day * (len(rest) == 2)
    return start, (start + one_day * (31 if rest else 366)).replace(day=1)


def parse_exclusion(text: str) -> Exclusion:
    """Return the Exclusion for a text such as "2023-06",
    "2023-06-11..2023-06-14" or "DNI=2023-06-11".
    """
    match = _EXCLUSION.fullmatch(text)
    if not match:
        raise InputError(
            f"cannot exclude {quoted(text)}; write a date like 2023-06-11, a month like 2023-06, "
            "a range like 2023-06-11..2023-06-14 or 2023-06-11T08:00..12:30, or DNI=2023-06-11"
        )
    first, last = match["first"], match["last"] or match["first"]
    if ":" in first and not match["last"]:
        raise InputError(
            f"cannot exclude {quoted(text)}: a time needs its end, like 2023-06-11T08:00..12:30"
        )
    if ":" in last and "-" not in last:
        last = f"{re.split('[T ]', first)[0]}T{last}"
    try:
        start, end = _extent(first)[0], _extent(last)[1]
    except (ValueError, OverflowError):
        raise InputError(f"cannot exclude {quoted(text)}: there is no such date or time") from None
    if end <= start:
        raise InputError(
            f"cannot exclude {quoted(text)}: the range ends before it begins; write the earlier "
            "time first"
        )
    zones = {check_timezone("exclude", z.strip()) for z in match.group("first_zone", "zone") if z}
    if len(zones) > 1:
        raise InputError(f"cannot exclude {quoted(text)}: give the start and the end in one zone")
    return Exclusion(
        text, match["column"], start, end, ":" in first + last, min(zones, default=None)
    )


def check_exclusions(key: str, given: object) -> tuple[str, ...]:
    """Check the dates that the user wants left out, and return one text for each date or range.

    For example, "DNI=2023-06-11, 2023-06-14" gives ("DNI=2023-06-11", "DNI=2023-06-14").
    """
    texts: list[str] = []
    for item in [given] if isinstance(given, str | datetime.date) else fields.items(key, given):
        if isinstance(item, datetime.date):  # as TOML and pandas have them
            item = item.isoformat().removesuffix("T00:00:00")
        column = ""
        for part in filter(None, map(str.strip, re.split("[,;]", fields.text(key, item)))):
            named = parse_exclusion(part).column
            texts.append(part if named else column + part)
            column = f"{named}=" if named else column
    return tuple(texts)
