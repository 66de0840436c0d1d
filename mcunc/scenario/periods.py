"""Time zones, and the hours, days, months and years that records fall in."""

import datetime
import re
import zoneinfo

import numpy as np

from mcunc.base import fields
from mcunc.base.arrays import Ints, Times
from mcunc.base.errors import InputError, quoted
from mcunc.scenario.source import duration_seconds

_CALENDAR_CODES = {"day": "D", "month": "M", "year": "Y"}
# Loggers and networks mean these as fixed offsets, never as zones with summer time.
ABBREVIATIONS = {
    **{"UTC": 0, "GMT": 0, "UT": 0, "Z": 0, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"AKST": -9, "HST": -10, "JST": 9, "AEST": 10, "SAST": 2},
}


def offset_name(hours: float) -> str:
    whole_hours, minutes = divmod(round(abs(hours) * 60), 60)
    return f"UTC{'-' if hours < 0 else '+'}{whole_hours:02}:{minutes:02}" if hours else "UTC"


def fixed_offset(name: str) -> float | None:
    """Hours east of Greenwich, for a zone that has no summer time."""
    spelled = name.strip().upper().replace("\u2212", "-")
    match = re.fullmatch(r"(?:UTC|GMT)? ?([-+])([0-9]{1,2})(?::?([0-5][0-9]))?", spelled)
    if match and int(match[2]) <= 14:
        return (int(match[2]) + int(match[3] or 0) / 60) * (-1 if match[1] == "-" else 1)
    return ABBREVIATIONS.get(spelled)


def zone(name: str) -> datetime.tzinfo:
    hours = fixed_offset(name)
    if hours is not None:
        return datetime.timezone(datetime.timedelta(hours=hours))
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f'unknown time zone {quoted(name)}; write "UTC-07:00" for a fixed offset, '
            'or "Europe/Berlin" for a clock that follows summer time'
        ) from None


def check_timezone(key: str, given: object) -> str:
    name = fields.text(key, given)
    zone(name)
    return name


def wall_clock(times: Times, timezone: str) -> Times:
    hours = fixed_offset(timezone)
    if hours is not None:
        return np.asarray(times + np.timedelta64(round(hours * 3600), "s"), "datetime64[ms]")
    import pandas as pd

    local = pd.DatetimeIndex(times, tz="UTC").tz_convert(zone(timezone)).tz_localize(None)
    return np.asarray(local.to_numpy().astype("datetime64[ms]"))


def _from_wall_clock(times: Times, timezone: str) -> Times:
    guess = times - (wall_clock(times, timezone) - times)
    return np.asarray(times - (wall_clock(guess, timezone) - guess))


def period_starts(times: Times, period: str, timezone: str) -> Ints:
    """The start, in milliseconds of UTC, of the period that holds each time."""
    local = wall_clock(times, timezone)
    if period in _CALENDAR_CODES:
        floor = local.astype(f"datetime64[{_CALENDAR_CODES[period]}]").astype("datetime64[ms]")
        return _from_wall_clock(floor, timezone).astype(np.int64)
    length = round(1000 * (3600 if period == "hour" else duration_seconds("per", period)))
    into_period = local.astype(np.int64) % length
    if length > 3_600_000:
        floor = local - into_period.astype("timedelta64[ms]")
        return _from_wall_clock(floor, timezone).astype(np.int64)
    # Counted back in UTC, so that the hour repeated at the end of summer time is two hours.
    return np.asarray(times.astype("datetime64[ms]").astype(np.int64) - into_period)


def periods_spanned(times: Times) -> tuple[str, ...]:
    """The kinds of total that suit a series of this length."""
    days = (times[-1] - times[0]) / np.timedelta64(1, "D")
    return ("day", *["month"] * int(days > 27), *["year"] * int(days > 360), "all")


def local_label(milliseconds: int, timezone: str) -> str:
    moment = datetime.datetime.fromtimestamp(0, datetime.UTC)
    moment += datetime.timedelta(milliseconds=int(milliseconds))
    return moment.astimezone(zone(timezone)).isoformat()
