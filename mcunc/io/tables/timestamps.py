"""Time stamps in the forms that loggers and spreadsheets write them.

Dates and times of day, as text.

Which columns of a table hold its times, and what part of a time each holds.
"""

import calendar
import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints
from mcunc.base.errors import InputError, quoted, unknown
from mcunc.io.tables.numerals import is_number, tidy
from mcunc.io.tables.table import DATE_OR_CLOCK, Table, split_heading
from mcunc.model.scenario.times import ABBREVIATIONS, fixed_offset, offset_name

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


_PARTS = {
    "year": "year|yyyy|yr|jahr|ano|annee",
    "doy": "doy|day ?of ?(?:the )?year|julian day|jday|jd|yday",
    "month": "month|mon|mo|monat|mes|mois",
    "day": "day|dd|dy|tag|dia|jour",
    "hour": "hour|hr|hh|stunde|hora|heure|hour of day|hour ?(?:ending|beginning)",
    "minute": "minute|min|mn|mi|minutes|mins|min(?:ute)?s? ?of ?(?:the )?day|minutos?",
    "second": "second|sec|ss|seconds|secs|sec(?:ond)?s? ?of ?(?:the )?day",
    "date": "date|datum|yyyymmdd|fecha|data",
    "clock": "time|hhmm|hh mm|hour minute|zeit|uhrzeit|time of day|",
    "stamp": "(?:date ?time|time ?stamp|stamp|mess datum|epoch|unix)(?: .*)?|measured on|ts"
    "|yyyymm(?:ddhh(?:mm)?)?",
}
_ZONE_IN_HEADING = re.compile(
    rf"(?<![A-Z])(?:(?:UTC|GMT) ?[-+\u2212] ?[0-9]{{1,2}}(?::?[0-9]{{2}})?"
    rf"|(?:{'|'.join(name for name in ABBREVIATIONS if len(name) > 2)})(?![A-Z]))"
)
_WITH_SUMMER_TIME = {
    **{"CET/CEST": "Europe/Berlin", "MEZ/MESZ": "Europe/Berlin", "EET/EEST": "Europe/Helsinki"},
    **{"GMT/BST": "Europe/London", "EST/EDT": "America/New_York", "CST/CDT": "America/Chicago"},
    **{"MST/MDT": "America/Denver", "PST/PDT": "America/Los_Angeles"},
}


class NoTime(InputError):
    """The table has no column of times."""


def zone_in(text: str) -> str | None:
    match = _ZONE_IN_HEADING.search(text.upper())
    hours = fixed_offset(match[0].replace(" ", "")) if match else None
    return None if hours is None else offset_name(hours)


def clock_in(heading: str) -> str | None:
    """A heading that names both the winter's zone and the summer's follows summer time."""
    pair = re.search(r"([A-Z]+) ?/ ?([A-Z]+)", heading.upper())
    return _WITH_SUMMER_TIME.get("/".join(pair.groups()) if pair else "") or zone_in(heading)


def _role(heading: str) -> str | None:
    name = _ZONE_IN_HEADING.sub("", split_heading(heading)[0].upper()).lower()
    name = " ".join(re.findall(r"[a-z0-9]+", name))
    if not name and not zone_in(heading):
        return None
    return next((role for role, names in _PARTS.items() if re.fullmatch(names, name)), None)


def edge_in(heading: str) -> str | None:
    """Like period_end, startDateTime or "hour beginning"."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", heading).lower()
    said = re.search(
        r"(?<![a-z])(start|begin|ende?)(?:n|ning|ing|date|(?:date)?time(?:stamp)?)?(?![a-z])",
        spaced,
    )
    return None if not said else "end" if said[1].startswith("end") else "start"


def interval_columns(table: Table) -> tuple[dict[str, int], dict[str, int]] | None:
    """Those of each record's start and end, where the table has both."""
    found: dict[tuple[str | None, str], list[int]] = {}
    for column, heading in enumerate(table.headings):
        edge = edge_in(heading) or {"from": "start", "to": "end"}.get(heading.lower())
        cell = table.first_cells[column]
        if re.match(r"[0-9]{1,2}:[0-9]{2}", cell):
            found.setdefault((edge, "clock"), []).append(column)
        elif re.match(r"[0-9]{8}|[0-9]+[-/.][0-9]+[-/.]", cell):
            found.setdefault((edge, "date"), []).append(column)
    pair = [
        {role: own for role in ("date", "clock") for own in found.get((edge, role), ())}
        for edge in ("start", "end")
    ]
    is_single = all(len(own) == 1 for (edge, _), own in found.items() if edge)
    if not (is_single and pair[0] and pair[0].keys() == pair[1].keys()):
        return None
    dates = found.get((None, "date"), [])
    if "date" not in pair[0] and (len(dates) != 1 or (None, "clock") in found):
        return None
    starts, ends = ({"date": next(iter(dates), 0), **own} for own in pair)
    return (
        None if table.body[list(pair[0].values())].iloc[:2].duplicated().any() else (starts, ends)
    )


def find_columns(table: Table) -> dict[str, int]:
    named: dict[str, int] = {}
    texts: dict[str, list[int]] = {}
    for column, heading in enumerate(table.headings):
        cell = table.first_cells[column]
        if DATE_OR_CLOCK.match(cell):
            kind = "clock" if re.match(r"[0-9]{1,2}:", cell) else "date"
            texts.setdefault(kind, []).append(column)
        elif (role := _role(heading)) and is_number(cell):
            named.setdefault("date" if role == "month" and len(cell) == 6 else role, column)
        elif role == "month" and month_number(cell) > 0:
            named.setdefault(role, column)
    for kind, columns in texts.items():
        zoned = [column for column in columns if zone_in(table.headings[column])]
        full = [column for column in columns if ":" in table.first_cells[column]]
        if len(zoned or full or columns) > 1 and not zoned:
            first, second = (quoted(table.headings[column]) for column in (full or columns)[:2])
            raise InputError(f'both {first} and {second} hold times; set "time" in [data] (--time)')
        named[kind] = (zoned or full or columns)[0]
    for role in [
        role for role in ("minute", "second") if role in named
    ]:  # a minimum or a duration parts no rows
        others = [column for other, column in named.items() if other not in (role, "second")]
        is_plural = re.search(r"(?i)(?:min|minute|sec|second)s", table.headings[named[role]])
        is_doubtful = is_plural or not {"hour", "clock"} & named.keys()
        if is_doubtful and not table.body[others].iloc[:500].duplicated().any():
            del named[role]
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
    if set(named) == {"year", "month"}:
        return named
    if set(named) == {"clock"} and "clock" not in texts:
        return {"date": named["clock"]}
    raise NoTime('no column of dates and times is found; name it as "time" in [data] (--time)')


def named_columns(table: Table, names: Sequence[str]) -> dict[str, int]:
    spelled = {split_heading(heading)[0].lower(): n for n, heading in enumerate(table.headings)}
    spelled |= {heading.lower(): n for n, heading in enumerate(table.headings)}
    spelled = {str(n + 1): n for n in range(len(table.headings))} | spelled
    exact = {heading: n for n, heading in enumerate(table.headings)}
    for name in names:
        if name.lower() not in spelled:
            raise unknown("time column", name, table.headings)
    columns = [exact.get(name, spelled[name.lower()]) for name in names]
    roles = {_role(table.headings[column]) or "": column for column in columns}
    if len(roles) == len(columns) > 1 and "year" in roles and "" not in roles:
        return roles
    if len(columns) == 2 and roles.get("hour") == columns[1]:
        return {"date": columns[0], "hour": columns[1]}
    in_order = {3: ("year", "doy", "clock"), 4: ("year", "month", "day", "clock")}
    calendar_parts = ("year", "month", "day", "hour", "minute", "second")
    order = ("date", "clock") if len(columns) < 3 else in_order.get(len(columns), calendar_parts)
    return dict(zip(order, columns, strict=False))


ORDERS = ("DMY", "MDY", "YMD")
_EXCEL_EPOCH = 25569
_BETWEEN_MOMENTS = r"(?<=[0-9Z])(?:/(?=[0-9]{4}-|P)| (?:-|to|bis) (?=[0-9]+[-/.][0-9]))"
_CLOCKS = r"^(.*?)([0-9]{1,2}:[0-9:]{2,5}) ?[-\u2013] ?([0-9]{1,2}:[0-9:]{2,5})$"


@dataclass(frozen=True, eq=False)
class Stamps:
    """Milliseconds since 1970 on the file's clock, for each order of day and month that fits."""

    readings: dict[str, Ints]
    zone: str | None = None  # of that clock
    own_zone: str | None = None  # where the stamps carry offsets, and so are already in UTC
    edge: str | None = None
    lengths: dict[str, Ints] | None = None  # where each record's end is given too
    columns: tuple[int, ...] = ()
    before: Ints | int | None = None  # how long before its stamp a record is known to begin
    offsets: Ints | int = 0  # that the stamps carry
    names_months: bool = False  # as "2024-03" does, which is no moment

    def at(self, rows: Flags) -> "Stamps":
        def own(values: Any) -> Any:
            if isinstance(values, dict):
                return {order: found[rows] for order, found in values.items()}
            return values[rows] if np.size(values) == len(rows) > 1 else values

        by_row = ("readings", "lengths", "before", "offsets")
        return replace(self, **{key: own(getattr(self, key)) for key in by_row})


def _moments(values: Floats, seconds: int) -> Floats:
    """In milliseconds. Decimal days or hours that were rounded go back to their whole minutes."""
    exact = values * seconds
    if seconds < 3600:
        return exact * 1000
    places = next((n for n in range(2, 6) if np.allclose(values, values.round(n), 0, 1e-9)), 9)
    for grid in (1800, 600, 300, 60):
        whole, slack = np.round(exact / grid) * grid, 0.51 * seconds / 10**places
        if grid > 4 * slack and np.all(np.abs(exact - whole) <= slack):
            return whole * 1000
    return np.round(exact) * 1000


class _Reader:
    def __init__(self, table: Table, columns: dict[str, int]) -> None:
        self.table, self.columns = table, columns
        self.offsets: Floats = np.full(1, np.nan)
        self.ends_a_day = False  # some stamp is 24:00
        self.names_months = "month" in columns and not {"day", "doy"} & columns.keys()

    def require(self, good: Any, role: str, what: str) -> None:
        if not np.all(good):
            column, row = self.table.body[self.columns[role]], int(np.argmin(good))
            cell = "an empty cell" if column.isna().iloc[row] else quoted(column.iloc[row])
            raise InputError(f"line {column.index[row]}: {cell} is not {what}")

    def numbers(self, role: str, low: float, high: float) -> Floats:
        if role == "month" and not self.is_numeric(role):
            values = np.array([month_number(text) for text in self.texts(role)], float)
        else:
            values = self.table.numbers(self.columns[role])
        self.require((values >= low) & (values <= high), role, f"a valid {role}")
        return values

    def _clocks(self, texts: Sequence[str], role: str) -> Floats:
        distinct: dict[str, int] = {}
        codes = np.array([distinct.setdefault(text, len(distinct)) for text in texts])
        found = np.array([clock_time(text) for text in distinct])[codes]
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
        return is_number(self.table.first_cells[self.columns[role]])

    def time_of_day(self) -> Floats | float:
        if "hour" in self.columns and "clock" not in self.columns:
            if "minute" not in self.columns and not (self.numbers("hour", 0, 2400) <= 24).all():
                self.columns["clock"] = self.columns["hour"]
                return self.time_of_day()
            parts = {"hour": (24, 3600), "minute": (60, 60), "second": (61, 1)}
            chosen = [(role, *parts[role]) for role in parts if role in self.columns]
            return sum(_moments(self.numbers(role, 0, most), step) for role, most, step in chosen)
        if "clock" not in self.columns:  # minutes or seconds with no hours are those of the day
            steps = {
                role: step for role, step in (("minute", 60), ("second", 1)) if role in self.columns
            }
            return sum(
                _moments(self.numbers(role, 0, 86400 / step), step) for role, step in steps.items()
            )
        if not self.is_numeric("clock"):
            return self._clocks(self.texts("clock"), "clock")
        values = self.numbers("clock", 0, 240000)
        if np.any(values % 1):  # Excel's share of a day, or decimal hours
            self.require(values <= 24, "clock", "a time of day")
            return _moments(values, 86400 if values.max() <= 1 else 3600)
        if values.max() in (23, 24) or (values.max() < 24 and len(np.unique(values)) < len(values)):
            return values * 3_600_000
        if values.max() <= 1440 and np.any(values % 100 >= 60):  # no HHMM, but minutes of the day
            return values * 60_000
        width = 6 if values.max() > 2400 else 4
        return self._clocks([f"{value:0{width}.0f}" for value in values], "clock")

    def from_parts(self, of_day: Floats | float) -> Floats:
        years = (self.numbers("year", 1800, 2200) - 1970).astype("datetime64[Y]")
        role = "doy" if "doy" in self.columns else "day"
        if "month" in self.columns and ("day" in self.columns or role == "day"):
            start = years + (self.numbers("month", 1, 12) - 1).astype("timedelta64[M]")
            role, days = "day", self.numbers("day", 1, 31) if "day" in self.columns else 1.0
        elif role in self.columns:
            start, days = years, self.numbers(role, 1, 367)
        else:
            raise InputError("the time columns give a year, but no day")
        first, following = ((start + n).astype("datetime64[D]").astype(np.int64) for n in (0, 1))
        # The year's last midnight may be written as the day after its last.
        is_last = (start is years) & (first + days - 1 == following) & (of_day == 0)
        is_last &= np.any(of_day) or np.any(days % 1)
        self.require((first + days - 1 < following) | is_last, role, "a day of that month or year")
        return np.asarray((first - 1) * DAY + _moments(np.asarray(days), 86400))

    def from_dates(self) -> dict[str, Floats]:
        if self.is_numeric("date"):
            values = self.numbers("date", 1e4, 1e19)
            if values.max() < 1e5:  # Excel's days
                return dict.fromkeys(ORDERS, _moments(values, 86400) - _EXCEL_EPOCH * DAY)
            texts = [f"{value:.0f}" for value in values]
            if values.min() > 190000 and values.max() < 210000:
                texts, self.names_months = [f"{text}01" for text in texts], True
            if len(texts[0]) not in (8, 10, 12, 14) or not texts[0].startswith(("19", "20")):
                self.offsets = np.zeros(1)  # Unix time, in seconds or a thousandth part of the last
                unix = values * 1000 / 1000.0 ** ((len(texts[0]) - 9) // 3)
                self.require((values > 3e8) & (unix < 8e12), "date", "a date")
                return dict.fromkeys(ORDERS, unix)
        else:
            texts = self.texts("date")
        dates, clocks = dates_and_clocks(texts)
        self.names_months |= names_a_month(dates[0])
        times = self._clocks(clocks, "date")
        self.ends_a_day = bool(np.any(times == DAY))
        distinct: dict[str, int] = {}
        codes = np.array([distinct.setdefault(date, len(distinct)) for date in dates])
        days = {o: np.array([day_number(text, o) for text in distinct], float) for o in ORDERS}
        fitting = {order: found for order, found in days.items() if np.isfinite(found).all()}
        if not fitting:
            nearest = min(days.values(), key=lambda found: np.isnan(found).sum())
            self.require(np.isfinite(nearest[codes]), "date", "a date in the form of the others")
        return {order: found[codes] * DAY + times for order, found in fitting.items()}


def _stamps(table: Table, columns: dict[str, int]) -> Stamps:
    reader = _Reader(table, columns)
    if "date" in columns:
        days, of_day = reader.from_dates(), reader.time_of_day()
    else:
        of_day = reader.time_of_day()
        days = dict.fromkeys(ORDERS, reader.from_parts(of_day))
    headings = " ".join(f"{table.headings[n]} {table.units[n]}" for n in columns.values())
    stated = re.search(r"(D)D?[-/.]MM?[-/.]Y|(M)M?[-/.]DD?[-/.]Y", headings.upper())
    if stated and (order := "DMY" if stated[1] else "MDY") in days:
        days = {order: days[order]}
    edge = "end" if reader.ends_a_day or np.any(of_day == DAY) else edge_in(headings)
    has_offsets = np.isfinite(reader.offsets).all()
    shift = of_day - (reader.offsets * 3_600_000 if has_offsets else 0)
    readings = {order: np.round(found + shift).astype(np.int64) for order, found in days.items()}
    own_zone = offset_name(reader.offsets.min()) if has_offsets else None
    zone = "UTC" if has_offsets else clock_in(headings)
    offsets = np.round(np.nan_to_num(reader.offsets) * 3_600_000).astype(np.int64)
    places = tuple(dict.fromkeys(columns.values()))
    return Stamps(
        readings,
        zone,
        own_zone,
        edge,
        columns=places,
        offsets=offsets,
        names_months=reader.names_months,
    )


def _intervals(starts: Stamps, ends: Stamps, *, share_dates: bool = False) -> Stamps:
    readings = {order: found for order, found in starts.readings.items() if order in ends.readings}
    lengths = {order: ends.readings[order] - found for order, found in readings.items()}
    columns = tuple(dict.fromkeys(starts.columns + ends.columns))
    if share_dates:
        lengths = {order: (found - 1) % DAY + 1 for order, found in lengths.items()}
    if not readings or (starts.zone or ends.zone) != (ends.zone or starts.zone):
        raise InputError("the starts and the ends of its records are written in different ways")
    return replace(
        starts, readings=readings, edge="start", lengths=lengths, columns=columns, before=0
    )


def _durations(cells: Any) -> Ints:
    """Of ISO 8601, up to days."""
    parts = cells.str.extract(
        r"^P(?:([0-9]{1,4})D)?T?" + "".join(f"(?:([0-9]{{1,5}}){x})?" for x in "HMS") + "$"
    )
    lengths = parts.astype(float).fillna(0).to_numpy() @ [DAY, 3_600_000, 60_000, 1000]
    if (odd := (lengths == 0) | cells.str.match("P[^T]*M")).any():
        raise InputError(
            f"line {odd.idxmax()}: {quoted(cells[odd.idxmax()])} is no length like PT15M"
        )
    return np.asarray(lengths, np.int64)


def _in_one_column(table: Table, columns: dict[str, int]) -> Stamps | None:
    """Where each cell holds a record's start and its end, like "10:00-11:00" or "A/B"."""
    column = columns.get("clock", columns.get("date"))
    if column is None or not re.search(
        r"[0-9Z] ?(?:[-\u2013/]|to|bis) ?[0-9P]", table.first_cells[column]
    ):
        return None

    texts = table.body[column]
    if not isinstance(texts.iloc[0], str):
        return None

    def stamps_with(cells: Any) -> Stamps:
        body = table.body.copy(deep=False)
        body[column] = cells.mask(cells == "")
        return _stamps(replace(table, body=body), dict(columns))

    if re.search(_BETWEEN_MOMENTS, table.first_cells[column]):
        halves = texts.str.split(_BETWEEN_MOMENTS, n=1, expand=True, regex=True)
        starts, ends = (halves.get(n, halves[0]).fillna("") for n in (0, 1))
        if not ends.iloc[0].startswith("P"):
            return _intervals(stamps_with(starts), stamps_with(ends))
        found = stamps_with(starts)
        return replace(
            found, edge="start", before=0, lengths=dict.fromkeys(ORDERS, _durations(ends))
        )
    if texts.iloc[:50].str[:100].str.extract(_CLOCKS)[2].nunique() < 3:
        return None  # the second is an offset from UTC
    parts = texts.str[:100].str.extract(_CLOCKS).fillna("")
    return _intervals(*(stamps_with(parts[0] + parts[n]) for n in (1, 2)), share_dates=True)


def read_stamps(table: Table, names: Sequence[str] | None) -> Stamps:
    if not names and (pair := interval_columns(table)):
        share_dates = pair[0]["date"] == pair[1]["date"]
        return _intervals(*(_stamps(table, own) for own in pair), share_dates=share_dates)
    columns = named_columns(table, names) if names else find_columns(table)
    return _in_one_column(table, columns) or _stamps(table, columns)


def choose_order(files: Sequence[Stamps], stated: str | None) -> tuple[list[str], str]:
    """Each file's order, and a note if their sequence is what told the day from the month."""
    possible = [
        o for o in ORDERS if all(o in file.readings for file in files) and stated in (None, o)
    ]
    if not possible:
        if stated is None and all(len(file.readings) == 1 for file in files):
            return [next(iter(file.readings)) for file in files], ""
        raise InputError(f'the dates do not all fit date_order = "{stated or "DMY or MDY"}"')
    joined = {order: np.concatenate([file.readings[order] for file in files]) for order in possible}
    note, order = "", possible[0]
    if any(not np.array_equal(joined[order], other) for other in joined.values()):

        def runs_on(order: str) -> bool:
            days = np.unique(joined[order] // DAY)
            if len(days) == len(joined[order]) > 12:  # days or months; twelve could be either
                return bool(
                    np.isin(np.diff(days), (1, 28, 29, 30, 31)).all() and np.ptp(np.diff(days)) < 4
                )
            return 1 < len(days) < len(joined[order]) and bool(np.median(np.diff(days)) == 1)

        running = list(filter(runs_on, possible))
        if len(running) != 1:
            raise InputError(
                'the dates do not tell the day from the month; set date_order = "DMY" or "MDY" '
                "in [data], or give --date-order"
            )
        order = running[0]
        note = f"Dates are read as {order}: only then do the days follow each other."
    return [order] * len(files), note
