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
