"""Time stamps in the forms that loggers and spreadsheets write them."""

import calendar
import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcunc.base.arrays import Floats, Ints
from mcunc.base.errors import InputError, quoted, unknown
from mcunc.io.tables.numerals import is_number, tidy
from mcunc.io.tables.table import DATE_OR_CLOCK, Table, split_heading
from mcunc.scenario.clock import ABBREVIATIONS, fixed_offset, offset_name

DAY = 86_400_000  # all times here are in milliseconds
ORDERS = ("DMY", "MDY", "YMD")
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = 25569
_MONTHS = {calendar.month_abbr[n].lower(): n for n in range(1, 13)}
_CLOCK_START = re.compile(r"(?:^|[ T_,])+(?=[0-9]{1,2}:[0-9]{2})|(?<=^[0-9]{8})[T_ ]?(?=[0-9]{2})")
_CLOCK = re.compile(
    r"([0-9](?=:)|[0-9]{2}):?([0-9]{2})(?::?([0-9]{2}(?:[.,][0-9]+)?))? ?([ap]\.?m\.?)? ?(.*)",
    re.IGNORECASE,
)
_PARTS = {
    "year": "year|yyyy|yr|jahr",
    "doy": "doy|day of year|julian day|jday|jd|yday",
    "month": "month|mon|mo|monat",
    "day": "day|dd|dy|tag",
    "hour": "hour|hr|hh|stunde",
    "minute": "minute|min|mn|mi",
    "second": "second|sec|ss",
    "date": "date|datum",
    "clock": "time|hhmm|hh mm|hour minute|zeit|uhrzeit|time of day|",
    "stamp": "(?:date ?time|time ?stamp|stamp|mess datum|epoch|unix)(?: .*)?|measured on|ts",
}
_ZONE_IN_HEADING = re.compile(
    rf"(?<![A-Z])(?:(?:UTC|GMT) ?[-+\u2212] ?[0-9]{{1,2}}(?::?[0-9]{{2}})?"
    rf"|(?:{'|'.join(name for name in ABBREVIATIONS if len(name) > 2)})(?![A-Z]))"
)


@dataclass(frozen=True, eq=False)
class Stamps:
    """Milliseconds since 1970 on the file's clock, for each order of day and month that fits."""

    readings: dict[str, Ints]
    zone: str | None = None  # of that clock
    own_zone: str | None = None  # where the stamps carry offsets, and so are already in UTC
    edge: str | None = None


class NoTime(InputError):
    """The table has no column of times."""


def zone_in(text: str) -> str | None:
    match = _ZONE_IN_HEADING.search(text.upper())
    hours = fixed_offset(match[0].replace(" ", "")) if match else None
    return None if hours is None else offset_name(hours)


def _role(heading: str) -> str | None:
    name = _ZONE_IN_HEADING.sub("", split_heading(heading)[0].upper()).lower()
    name = " ".join(re.findall(r"[a-z0-9]+", name))
    if not name and not zone_in(heading):
        return None
    return next((role for role, names in _PARTS.items() if re.fullmatch(names, name)), None)


def _first_cell(table: Table, column: int) -> str:
    values = table.body[column].iloc[:50].dropna()
    return tidy(str(values.iloc[0])) if len(values) else ""


def _find_columns(table: Table) -> dict[str, int]:
    named: dict[str, int] = {}
    texts: dict[str, list[int]] = {}
    for column, heading in enumerate(table.headings):
        cell = _first_cell(table, column)
        if DATE_OR_CLOCK.match(cell):
            kind = "clock" if re.match(r"[0-9]{1,2}:", cell) else "date"
            texts.setdefault(kind, []).append(column)
        elif (role := _role(heading)) and is_number(cell):
            named.setdefault(role, column)
    for kind, columns in texts.items():
        zoned = [column for column in columns if zone_in(table.headings[column])]
        full = [column for column in columns if ":" in _first_cell(table, column)]
        if len(zoned or full or columns) > 1 and not zoned:
            first, second = (quoted(table.headings[column]) for column in (full or columns)[:2])
            raise InputError(f'both {first} and {second} hold times; set "time" in [data] (--time)')
        named[kind] = (zoned or full or columns)[0]
    if "stamp" in named and "date" not in texts:
        return {"date": named["stamp"]}
    if "date" in named:
        timed = re.search(
            r"(?<![0-9])(?!0?0:00)[0-9]{1,2}:",
            "|".join(map(str, table.body[named["date"]].iloc[:50])).replace(":00:00", ":00"),
        )
        wanted = ("date",) if timed else ("date", "clock", "hour", "minute", "second")
        return {role: column for role, column in named.items() if role in wanted}
    if "year" in named and ("doy" in named or "day" in named):
        return named
    if set(named) == {"clock"} and "clock" not in texts:
        return {"date": named["clock"]}
    raise NoTime('no column of dates and times is found; name it as "time" in [data] (--time)')


def _named_columns(table: Table, names: Sequence[str]) -> dict[str, int]:
    spelled = {split_heading(heading)[0].lower(): n for n, heading in enumerate(table.headings)}
    spelled |= {heading.lower(): n for n, heading in enumerate(table.headings)}
    exact = {heading: n for n, heading in enumerate(table.headings)}
    for name in names:
        if name.lower() not in spelled:
            raise unknown("time column", name, table.headings)
    columns = [exact.get(name, spelled[name.lower()]) for name in names]
    roles = {_role(table.headings[column]) or "": column for column in columns}
    if len(roles) == len(columns) > 1 and "year" in roles and "" not in roles:
        return roles
    in_order = {3: ("year", "doy", "clock"), 4: ("year", "month", "day", "clock")}
    calendar_parts = ("year", "month", "day", "hour", "minute", "second")
    order = ("date", "clock") if len(columns) < 3 else in_order.get(len(columns), calendar_parts)
    return dict(zip(order, columns, strict=False))


def _day_number(text: str, order: str) -> int | None:
    parts = (
        [text[:4], text[4:6], text[6:]] if text.isdigit() else re.findall(r"[0-9]+|[^\W\d]+", text)
    )
    words = [part for part in parts if part[:3].lower() in _MONTHS]
    numbers = [part for part in parts if part.isascii() and part.isdigit()]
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
        return datetime.date(int(year) + century, int(month), int(day)).toordinal() - _EPOCH
    except (ValueError, OverflowError):
        return None


def _clock(text: str) -> tuple[float, float]:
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


class _Reader:
    def __init__(self, table: Table, columns: dict[str, int]) -> None:
        self.table, self.columns = table, columns
        self.offsets: Floats = np.full(1, np.nan)

    def require(self, good: Any, role: str, what: str) -> None:
        if not np.all(good):
            column, row = self.table.body[self.columns[role]], int(np.argmin(good))
            cell = "an empty cell" if column.isna().iloc[row] else quoted(column.iloc[row])
            raise InputError(f"line {column.index[row]}: {cell} is not {what}")

    def numbers(self, role: str, low: float, high: float) -> Floats:
        values = self.table.numbers(self.columns[role])
        self.require((values >= low) & (values <= high), role, f"a valid {role}")
        return values

    def _clocks(self, texts: Sequence[str], role: str) -> Floats:
        distinct: dict[str, int] = {}
        codes = np.array([distinct.setdefault(text, len(distinct)) for text in texts])
        found = np.array([_clock(text) for text in distinct])[codes]
        self.require(np.isfinite(found[:, 0]), role, "a time like 13:05 or 13:05:00+01:00")
        if np.isfinite(found[:, 1]).any():
            self.require(np.isfinite(found[:, 1]), role, "given a zone, as the other stamps are")
            self.offsets = found[:, 1]
        return np.asarray(found[:, 0])

    def texts(self, role: str) -> list[str]:
        column = self.table.body[self.columns[role]]
        self.require(column.notna().to_numpy(), role, "a time")
        return [
            tidy(cell) if not cell[:1].isdigit() else cell.rstrip() for cell in map(str, column)
        ]

    def is_numeric(self, role: str) -> bool:
        return is_number(_first_cell(self.table, self.columns[role]))

    def time_of_day(self) -> Floats | float:
        if "hour" in self.columns and "clock" not in self.columns:
            if "minute" not in self.columns and not (self.numbers("hour", 0, 2400) <= 24).all():
                self.columns["clock"] = self.columns["hour"]
                return self.time_of_day()
            parts = {"hour": (24, 3600), "minute": (60, 60), "second": (61, 1)}
            chosen = [(role, *parts[role]) for role in parts if role in self.columns]
            return sum(1000 * self.numbers(role, 0, most) * step for role, most, step in chosen)
        if "clock" not in self.columns:
            return 0.0
        if not self.is_numeric("clock"):
            return self._clocks(self.texts("clock"), "clock")
        values = self.numbers("clock", 0, 240000)
        if np.any(values % 1):  # Excel's share of a day, or decimal hours
            self.require(values <= 24, "clock", "a time of day")
            return np.round(values * (86400 if values.max() <= 1 else 3600)) * 1000
        if values.max() <= 24 and len(np.unique(values)) < len(values):
            return values * 3_600_000
        width = 6 if values.max() > 2400 else 4
        return self._clocks([f"{value:0{width}.0f}" for value in values], "clock")

    def from_parts(self) -> Floats:
        years = (self.numbers("year", 1800, 2200) - 1970).astype("datetime64[Y]")
        if "month" in self.columns and "day" in self.columns:
            start = years + (self.numbers("month", 1, 12) - 1).astype("timedelta64[M]")
            role, days = "day", self.numbers("day", 1, 31)
        else:
            start, role = years, "doy" if "doy" in self.columns else "day"
            days = self.numbers(role, 1, 367)
        first, following = ((start + n).astype("datetime64[D]").astype(np.int64) for n in (0, 1))
        self.require(first + days - 1 < following, role, "a day of that month or year")
        return np.asarray(np.round((first + days - 1) * 86400) * 1000)

    def from_dates(self) -> dict[str, Floats]:
        if self.is_numeric("date"):
            values = self.numbers("date", 1e4, 1e19)
            if values.max() < 1e5:
                return dict.fromkeys(ORDERS, np.round((values - _EXCEL_EPOCH) * 86400) * 1000)
            texts = [f"{value:.0f}" for value in values]
            if len(texts[0]) not in (8, 10, 12, 14) or not texts[0].startswith(("19", "20")):
                self.require(values > 3e8, "date", "a date")
                self.offsets = np.zeros(1)  # Unix time, in seconds or a thousandth part of the last
                return dict.fromkeys(ORDERS, values * 1000 / 1000.0 ** ((len(texts[0]) - 9) // 3))
        else:
            texts = self.texts("date")
        pairs = [[*_CLOCK_START.split(text, 1), ""] for text in texts]
        times = self._clocks([pair[1] for pair in pairs], "date")
        distinct: dict[str, int] = {}
        codes = np.array([distinct.setdefault(pair[0], len(distinct)) for pair in pairs])
        days = {o: np.array([_day_number(text, o) for text in distinct], float) for o in ORDERS}
        fitting = {order: found for order, found in days.items() if np.isfinite(found).all()}
        if not fitting:
            nearest = min(days.values(), key=lambda found: np.isnan(found).sum())
            self.require(np.isfinite(nearest[codes]), "date", "a date in the form of the others")
        return {order: found[codes] * DAY + times for order, found in fitting.items()}


def read_stamps(table: Table, names: Sequence[str] | None) -> Stamps:
    columns = _named_columns(table, names) if names else _find_columns(table)
    reader = _Reader(table, columns)
    days = reader.from_dates() if "date" in columns else dict.fromkeys(ORDERS, reader.from_parts())
    of_day = reader.time_of_day()
    headings = " ".join(f"{table.headings[n]} {table.units[n]}" for n in columns.values())
    stated = re.search(r"(D)D?[-/.]MM?[-/.]Y|(M)M?[-/.]DD?[-/.]Y", headings.upper())
    if stated and (order := "DMY" if stated[1] else "MDY") in days:
        days = {order: days[order]}
    edge = None
    if np.any(of_day == DAY) or (
        "date" in columns
        and re.search("[ T]24:00", " ".join(map(str, table.body[columns["date"]].iloc[:3000])))
    ):
        edge = "end"
    elif said := re.search(r"(?<![a-z])(start|begin|end)(?:ning|ing)?(?![a-z])", headings.lower()):
        edge = "end" if said[1] == "end" else "start"
    has_offsets = np.isfinite(reader.offsets).all()
    shift = of_day - (reader.offsets * 3_600_000 if has_offsets else 0)
    readings = {order: np.round(found + shift).astype(np.int64) for order, found in days.items()}
    own_zone = offset_name(reader.offsets.min()) if has_offsets else None
    zone = "UTC" if has_offsets else zone_in(headings)
    return Stamps(readings, zone, own_zone, edge)


def choose_order(files: Sequence[Stamps], stated: str | None) -> tuple[list[Ints], str]:
    """Each file's stamps, and a note if their sequence is what told the day from the month."""
    possible = [
        o for o in ORDERS if all(o in file.readings for file in files) and stated in (None, o)
    ]
    if not possible:
        if stated is None and all(len(file.readings) == 1 for file in files):
            return [next(iter(file.readings.values())) for file in files], ""
        raise InputError(f'the dates do not all fit date_order = "{stated or "DMY or MDY"}"')
    joined = {order: np.concatenate([file.readings[order] for file in files]) for order in possible}
    note, order = "", possible[0]
    if any(not np.array_equal(joined[order], other) for other in joined.values()):

        def runs_on(order: str) -> bool:
            days = np.unique(joined[order] // DAY)
            return 1 < len(days) < len(joined[order]) and bool(np.median(np.diff(days)) == 1)

        running = list(filter(runs_on, possible))
        if len(running) != 1:
            raise InputError(
                'the dates do not tell the day from the month; set date_order = "DMY" or "MDY" '
                "in [data], or give --date-order"
            )
        order = running[0]
        note = f"Dates are read as {order}: only then do the days follow each other."
    return [file.readings[order] for file in files], note
