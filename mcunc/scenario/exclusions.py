"""Times that the user leaves out: a date, a month, or a range, for all columns or for one."""

import datetime
import re
from typing import NamedTuple

import numpy as np

from mcunc.base import fields
from mcunc.base.errors import InputError, quoted

_MOMENT = r"\d{4}(?:-\d\d?(?:-\d\d?(?:[T ]\d\d?:\d\d(?::\d\d)?)?)?)?"
_EXCLUSION = re.compile(
    rf"(?:(?P<column>[^\W\d]\w*)\s*=\s*)?(?P<first>{_MOMENT})"
    rf"(?:\s*(?:\.\.+|/|:|–|—|--|\s-\s|to)\s*(?P<last>{_MOMENT}|\d\d?:\d\d))?"
)


class Exclusion(NamedTuple):
    """From `start` up to `end`, by the clock of the totals' days."""

    text: str
    column: str | None
    start: np.datetime64
    end: np.datetime64


def _moment(text: str) -> np.datetime64:
    padded = re.sub(r"(?<!\d)(\d)(?!\d)", r"0\1", text)
    return np.datetime64(padded.replace(" ", "T"))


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
        start, end = _moment(first), _moment(last) + (":" not in last)
    except ValueError:
        raise InputError(f"cannot exclude {quoted(text)}: there is no such date or time") from None
    if end <= start:
        raise InputError(f"cannot exclude {quoted(text)}: it ends before it begins")
    return Exclusion(text, found["column"], start.astype("M8[ms]"), end.astype("M8[ms]"))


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
