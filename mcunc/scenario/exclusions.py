"""Times that the user leaves out: a date, a month, or a range, for all columns or for one."""

import datetime
import re
from typing import NamedTuple

from mcunc.base import fields
from mcunc.base.errors import InputError, quoted
from mcunc.scenario.clock import check_timezone

_MOMENT = r"\d{4}(?:-\d\d?(?:-\d\d?(?:[T ]\d\d?:\d\d(?::\d\d)?)?)?)?"
_ZONE = r"(?<=:\d\d)(?:Z|[-+]\d\d:\d\d)"
_EXCLUSION = re.compile(
    rf"(?:(?P<column>[^\W\d]\w*)\s*=\s*)?(?P<first>{_MOMENT})(?P<first_zone>{_ZONE})?"
    rf"(?:\s*(?:\.\.+|/|:|–|—|--|\s-\s|to)\s*(?P<last>{_MOMENT}|\d\d?:\d\d))?"
    rf"(?P<zone>{_ZONE}|\s+[A-Za-z][\w/:+-]*)?"
)


class Exclusion(NamedTuple):
    """From `start` up to `end`, in `zone` or else by the clock of the totals' days."""

    text: str
    column: str | None
    start: datetime.datetime
    end: datetime.datetime
    has_time: bool
    zone: str | None


def _extent(text: str) -> tuple[datetime.datetime, datetime.datetime]:
    """When a year, a month or a day begins and ends; a time does both at once."""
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
    found = _EXCLUSION.fullmatch(text)
    if not found:
        raise InputError(
            f"cannot exclude {quoted(text)}; write a date like 2023-06-11, a month like 2023-06, "
            "a range like 2023-06-11..2023-06-14 or 2023-06-11T08:00..12:30, or DNI=2023-06-11"
        )
    first, last = found["first"], found["last"] or found["first"]
    if ":" in first and not found["last"]:
        raise InputError(f"cannot exclude {quoted(text)}: a time needs its end, like ..12:30")
    if ":" in last and "-" not in last:
        last = f"{re.split('[T ]', first)[0]}T{last}"
    try:
        start, end = _extent(first)[0], _extent(last)[1]
    except (ValueError, OverflowError):
        raise InputError(f"cannot exclude {quoted(text)}: there is no such date or time") from None
    if end <= start:
        raise InputError(f"cannot exclude {quoted(text)}: it ends before it begins")
    zones = {check_timezone("exclude", z.strip()) for z in found.group("first_zone", "zone") if z}
    if len(zones) > 1:
        raise InputError(f"cannot exclude {quoted(text)}: give both ends in one zone")
    return Exclusion(
        text, found["column"], start, end, ":" in first + last, min(zones, default=None)
    )


def check_exclusions(key: str, given: object) -> tuple[str, ...]:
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
