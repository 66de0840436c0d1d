"""Time zones and lengths of time, as people write them."""

import datetime
import re
import zoneinfo

from mcunc.base import fields
from mcunc.base.errors import InputError, quoted

# Loggers and networks mean these as fixed offsets, never as zones with summer time.
ABBREVIATIONS = {
    **{"UTC": 0, "GMT": 0, "UT": 0, "Z": 0, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"AKST": -9, "HST": -10, "JST": 9, "AEST": 10, "SAST": 2},
}

CALENDAR_PERIODS = ("hour", "day", "month", "year")
BY_STEPS = "steps"  # as a record length: each is as long as its step, and there are no gaps

_SECONDS = {"s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hour": 3600}

_SECONDS |= {"d": 86400, "day": 86400}
_MEAN_SECONDS = {"week": 604_800, "month": 2_629_800, "year": 31_557_600, "yr": 31_557_600}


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


def duration_seconds(key: str, given: object, *, mean_calendar: bool = False) -> float:
    """A time constant need not fit the calendar, so it may be in mean months and years."""
    known = _SECONDS | _MEAN_SECONDS if mean_calendar else _SECONDS
    match = re.fullmatch(r"([0-9]{1,6}(?:\.[0-9]{1,3})?) *([a-z]+?)s?", str(given).strip().lower())
    longest = 1e11 if mean_calendar else 1e9
    if not match or match[2] not in known or not 0 < float(match[1]) * known[match[2]] < longest:
        raise InputError(f'"{key}" cannot be {quoted(given)}; write a length of time like "15 min"')
    return float(match[1]) * known[match[2]]


def calendar_length(given: object) -> str | None:
    """numpy's code for a length of "1 month" or "1 year"."""
    match = re.fullmatch(r"(?:1 *)?(month|year)", str(given).strip().lower())
    return match[1][0].upper() if match else None


def check_record_length(key: str, given: object) -> object:
    if given != BY_STEPS and not calendar_length(given):
        duration_seconds(key, given)
    return given
