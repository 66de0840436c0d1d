"""The hours, days, months and years that records fall in."""

import datetime

import numpy as np

from mcunc.base.arrays import Ints, Times
from mcunc.scenario.clock import duration_seconds, fixed_offset, zone

_CALENDAR_CODES = {"day": "D", "month": "M", "year": "Y"}


def wall_clock(times: Times, timezone: str) -> Times:
    hours = fixed_offset(timezone)
    if hours is not None:
        return np.asarray(times + np.timedelta64(round(hours * 3600), "s"), "datetime64[ms]")
    import pandas as pd

    local = pd.DatetimeIndex(times, tz="UTC").tz_convert(zone(timezone)).tz_localize(None)
    return np.asarray(local.to_numpy().astype("datetime64[ms]"))


def from_wall_clock(times: Times, timezone: str) -> Times:
    """A time that summer time skips is the moment after the skip."""
    guess = times - (wall_clock(times, timezone) - times)
    found = times - (wall_clock(guess, timezone) - guess)
    return np.asarray(np.maximum(found, found + (times - wall_clock(found, timezone))))


def period_starts(times: Times, period: str, timezone: str) -> Ints:
    """The start, in milliseconds of UTC, of the period that holds each time."""
    local = wall_clock(times, timezone)
    if period in _CALENDAR_CODES:
        floor = local.astype(f"datetime64[{_CALENDAR_CODES[period]}]").astype("datetime64[ms]")
        return from_wall_clock(floor, timezone).astype(np.int64)
    length = round(1000 * (3600 if period == "hour" else duration_seconds("per", period)))
    into_period = local.astype(np.int64) % length
    if length > 3_600_000:
        floor = local - into_period.astype("timedelta64[ms]")
        return from_wall_clock(floor, timezone).astype(np.int64)
    # Counted back in UTC, so that the hour repeated at the end of summer time is two hours.
    return np.asarray(times.astype("datetime64[ms]").astype(np.int64) - into_period)


def periods_spanned(times: Times) -> tuple[str, ...]:
    """The kinds of total that suit a series of this length."""
    days = (times[-1] - times[0]) / np.timedelta64(1, "D")
    step = np.diff(times).min() / np.timedelta64(1, "D") if len(times) > 1 else 0
    days += step * (step > 27)
    suits = {"day": step < 1.5, "month": days > 27 and step < 32, "year": days > 360, "all": True}
    return tuple(kind for kind in suits if suits[kind])


def local_label(milliseconds: int, timezone: str) -> str:
    moment = datetime.datetime.fromtimestamp(0, datetime.UTC)
    moment += datetime.timedelta(milliseconds=int(milliseconds))
    return moment.astimezone(zone(timezone)).isoformat()
