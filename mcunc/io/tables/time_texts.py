"""Dates and times of day, as text."""

import calendar
import datetime
import re

import numpy as np

from mcunc.scenario.clock import fixed_offset

DAY = 86_400_000  # all times here are in milliseconds
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_MONTHS = {calendar.month_abbr[n].lower(): n for n in range(1, 13)}
_CLOCK_START = re.compile(
    r"(?<=^[0-9]{8})[T_ :]?(?=[0-9]{2})|(?:^|[ T_,]{1,9})(?=[0-9]{1,2}:[0-9]{2})"
)
_ISO = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}[ T][0-9]{2}:")
_CLOCK = re.compile(
    r"([0-9](?=:)|[0-9]{2}):?([0-9]{2})(?::?([0-9]{2}(?:[.,][0-9]+)?))? ?([ap]\.?m\.?)? ?(.*)",
    re.IGNORECASE,
)


def dates_and_clocks(texts: list[str]) -> tuple[list[str], list[str]]:
    if _ISO.match(texts[0]) and {text[10:11] + text[13:14] for text in texts} <= {" :", "T:"}:
        return [text[:10] for text in texts], [text[11:] for text in texts]  # the same, and quick
    pairs = [[*_CLOCK_START.split(text[:100], 1), ""] for text in texts]
    return [pair[0] for pair in pairs], [pair[1] for pair in pairs]


def month_number(text: str) -> float:
    return _MONTHS.get(text[:3].lower(), np.nan)


def names_a_month(text: str) -> bool:
    return len(text) == 6 if text.isdigit() else len(re.findall(r"[0-9]+|[^\W\d]+", text)) == 2


def day_number(text: str, order: str) -> int | None:
    """Days since 1970. A month with its year is its first day."""
    parts = (
        [text[:4], text[4:6], text[6:]] if text.isdigit() else re.findall(r"[0-9]+|[^\W\d]+", text)
    )
    words = [part for part in parts if part[:3].lower() in _MONTHS]
    numbers = [part for part in parts if part.isascii() and part.isdigit()]
    if len(numbers) + len(words) == 2 and numbers and 4 in map(len, numbers):
        numbers = [*sorted(numbers, key=len, reverse=True), "1"]
    if len(numbers) + len(words) != 3 or len(words) > 1:
        return None
    if words:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        month = str(_MONTHS[words[0][:3].lower()])
    else:
        if len(numbers[0]) == 4:
            order = "YMD"
        elif (len(numbers[2]) == 4 and order == "YMD") or ("." in text and order == "MDY"):
            return None
        year, month, day = (numbers[order.index(letter)] for letter in "YMD")
    try:
        century = 0 if len(year) == 4 else 1900 if int(year) > 69 else 2000
        date = datetime.date(int(year) + century, int(month), int(day))
    except (ValueError, OverflowError):
        return None
    return date.toordinal() - _EPOCH if 1700 < date.year < 2250 else None


def clock_time(text: str) -> tuple[float, float]:
    """Milliseconds into the day, and the offset in hours or NaN. NaN twice if it is no time."""
    match = (
        _CLOCK.fullmatch(text if len(text) != 2 else f"{text}00") if text else _CLOCK.match("0000")
    )
    if match:
        hour, minute, second = (
            int(match[1]),
            int(match[2]),
            float((match[3] or "0").replace(",", ".")),
        )
        hour = hour % 12 + 12 * (match[4][0] in "pP") if match[4] and hour <= 12 else hour
        offset = fixed_offset(match[5].strip("()")) if match[5] else np.nan
        time = 1000 * (3600 * hour + 60 * minute + second)
        if offset is not None and minute < 60 and second < 61 and time <= DAY:
            return time, offset
    return np.nan, np.nan
