"""Read the time stamps of a table, in the many forms that loggers and spreadsheets write.

A time stamp may be spread over several columns, such as the year, the day of the year and the time
of day. `read_stamps` finds these columns and combines them. Times are in milliseconds since 1970.
They stay in the file's own time zone, except that time stamps like 12:00+01:00 are converted to
UTC.
"""

import calendar
import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints
from mcunc.base.errors import InputError, Remedy, question, quoted, unknown
from mcunc.io.tables.numerals import is_number, tidy
from mcunc.io.tables.table import DATE_OR_CLOCK, DataTable, split_heading
from mcunc.model.scenario.times import ABBREVIATIONS, fixed_offset, offset_name

HOUR, DAY = 3_600_000, 86_400_000
ORDERS = ("DMY", "MDY", "YMD")
_EXCEL_DAYS_IN_1970 = 25569
_MONTHS = {calendar.month_abbr[n].lower(): n for n in range(1, 13)}
_DATE_PARTS = re.compile(r"[0-9]+|[^\W\d]+")
_CLOCK_START = re.compile(
    r"(?<=^[0-9]{8})[T_ :]?(?=[0-9]{2})|(?:^|[ T_,]{1,9})(?=[0-9]{1,2}:[0-9]{2})"
)
_CLOCK = re.compile(
    r"(?i)([0-9](?=:)|[0-9]{2}):?([0-9]{2})(?::?([0-9]{2}(?:[.,][0-9]+)?))? ?([ap]\.?m\.?)? ?(.*)"
)
_BETWEEN_MOMENTS = r"(?<=[0-9Z])(?:/(?=[0-9]{4}-|P)| (?:-|to|bis) (?=[0-9]+[-/.][0-9]))"
_TWO_CLOCKS = r"^(.*?)([0-9]{1,2}:[0-9:]{2,5}) ?[-\u2013] ?([0-9]{1,2}:[0-9:]{2,5})$"
_ROLES = {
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
_ZONE = re.compile(
    rf"(?<![A-Z])(?:(?:UTC|GMT) ?[-+\u2212] ?[0-9]{{1,2}}(?::?[0-9]{{2}})?"
    rf"|(?:{'|'.join(name for name in ABBREVIATIONS if len(name) > 2)})(?![A-Z]))"
)
_WITH_SUMMER_TIME = {
    **{"CET/CEST": "Europe/Berlin", "MEZ/MESZ": "Europe/Berlin", "EET/EEST": "Europe/Helsinki"},
    **{"GMT/BST": "Europe/London", "EST/EDT": "America/New_York", "CST/CDT": "America/Chicago"},
    **{"MST/MDT": "America/Denver", "PST/PDT": "America/Los_Angeles"},
}
_STATE_THE_FORMAT = Remedy(
    'if the time stamps have an unusual form, such as "%d/%m/%Y %H:%M", state that form',
    "time_format",
)


class NoTime(InputError):
    """The error raised when a table has no column of dates or times."""


@dataclass(frozen=True, eq=False)
class Stamps:
    """The time stamps of one file, in ms since 1970, with their time zone if the file shows it.

    A date like 03/04/2024 may be 3 April or 4 March. So `by_order` holds one array of times for
    each order of day, month and year that fits the whole file. Its keys are "DMY", "MDY" or "YMD".
    """

    by_order: dict[str, Ints]  # the times, for each date order that fits, such as "DMY"
    zone: str | None = None  # the time zone of the times in `by_order`, if the file shows it
    local_zone: str | None = None  # the original zone, if the times were converted to UTC
    edge: str | None = None  # what a time stamp marks: a record's "start", "middle" or "end"
    lengths: dict[str, Ints] | None = None  # the records' lengths, if the file states them
    columns: tuple[int, ...] = ()
    before: Ints | int | None = None  # How long before its stamp a record is known to begin.
    offsets: Ints | int = 0  # each time stamp's own offset from UTC
    names_months: bool = False  # whether the time stamps name whole months, like "2024-03"

    def at(self, rows: Flags) -> "Stamps":
        """Return the time stamps of the rows where the boolean array `rows` is True."""

        def chosen(values: Any) -> Any:
            if isinstance(values, dict):
                return {order: times[rows] for order, times in values.items()}
            return values[rows] if np.size(values) == len(rows) > 1 else values

        by_row = ("by_order", "lengths", "before", "offsets")
        return replace(self, **{key: chosen(getattr(self, key)) for key in by_row})


def read_stamps(table: DataTable, names: Sequence[str] | None, form: str | None = None) -> Stamps:
    """Return the time stamps of a table's rows.

    `names` lists the columns that hold the time, by heading or by number. If `names` is None, the
    columns are detected.

    `form` is an optional strptime format, such as "%d/%m/%Y %H:%M". The cells of the time columns
    are joined by spaces, and are then parsed with this format. If `form` is given without `names`,
    the table's first column is used.
    """
    if form:
        return _formatted_stamps(table, _named_columns(table, names or ["1"]), form)
    if not names and (pair := _interval_columns(table)):
        share_dates = pair[0]["date"] == pair[1]["date"]
        return _intervals(*(_stamps(table, columns) for columns in pair), share_dates=share_dates)
    columns = _roles_of(table, _named_columns(table, names)) if names else _find_columns(table)
    return _intervals_in_one_column(table, columns) or _stamps(table, columns)


def stamps_of(index: Any) -> Stamps:
    """Return a pandas DatetimeIndex as Stamps, converted to UTC if it has a time zone."""
    if index.hasnans:
        raise InputError("a record has no time. Give it a time stamp, or remove the record")
    local, times = (
        moments.round("ms").to_numpy().astype("datetime64[ms]").astype(np.int64)
        for moments in (index.tz_localize(None), index.tz_convert(None) if index.tz else index)
    )
    if index.tz is None:
        return Stamps(dict.fromkeys(ORDERS, times))
    named = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
    zone = named or offset_name((local[0] - times[0]) / HOUR)
    return Stamps(dict.fromkeys(ORDERS, times), "UTC", zone, offsets=local - times)


def choose_order(files: Sequence[Stamps], stated: str | None) -> tuple[list[str], list[str]]:
    """Decide the order of day, month and year in the files' dates, and return (orders, notes).

    `orders` has "DMY", "MDY" or "YMD" for each file. `stated` is the user's choice, or None. If
    several orders fit, the one that gives consecutive dates is taken, and a note says so. Raise
    InputError if that does not decide, or if no order fits.
    """
    possible = [
        order
        for order in ORDERS
        if stated in (None, order) and all(order in file.by_order for file in files)
    ]
    if not possible:
        if stated is None and all(len(file.by_order) == 1 for file in files):
            return [next(iter(file.by_order)) for file in files], []
        fitting = [order for order in ORDERS if all(order in file.by_order for file in files)]
        problem = (
            f'the dates do not all fit date_order = "{stated or "DMY or MDY"}" (D is the day, M '
            "the month and Y the year)"
        )
        remedy = Remedy("state the order that the dates have", "date_order", like=fitting)
        raise InputError(question(problem, remedy) if fitting else problem)
    joined = {order: np.concatenate([file.by_order[order] for file in files]) for order in possible}
    if all(np.array_equal(joined[possible[0]], times) for times in joined.values()):
        return possible[:1] * len(files), []
    running = [order for order, times in joined.items() if _days_follow_on(times)]
    if len(running) != 1:
        raise InputError(
            question(
                "the dates do not show which number is the day and which is the month. For "
                "example, 03/04/2024 can be 3 April or 4 March",
                Remedy(
                    "state the order of day (D), month (M) and year (Y)",
                    "date_order",
                    like=possible,
                ),
            )
        )
    note = (
        f"Dates are read as {running[0]} (D is the day, M the month and Y the year), because only "
        "in this order do the dates follow each other."
    )
    return running * len(files), [note]


def _days_follow_on(times: Ints) -> bool:
    """Return whether times in ms since 1970 fall on consecutive days, or in consecutive months."""
    steps = np.diff(np.unique(times // DAY))
    # Daily or monthly records. Twelve or fewer could be either.
    if len(steps) + 1 == len(times) > 12:
        return bool(np.isin(steps, (1, 28, 29, 30, 31)).all() and np.ptp(steps) < 4)
    return 0 < len(steps) < len(times) - 1 and bool(np.median(steps) == 1)


# Dates, times of day and zones, as text


def day_number(text: str, order: str) -> int | None:
    """Return the number of days from 1970-01-01 to the date in `text`, or None if it is not a date.

    `order` is "DMY", "MDY" or "YMD", and decides how a date like 03/04/24 is read. A month with its
    year, like "2024-03", gives the first day of that month.
    """
    parts = [text[:4], text[4:6], text[6:]] if text.isdigit() else _DATE_PARTS.findall(text)
    months = [_MONTHS[part[:3].lower()] for part in parts if part[:3].lower() in _MONTHS]
    numbers = [part for part in parts if part.isascii() and part.isdigit()]
    if len(numbers) + len(months) == 2 and 4 in map(len, numbers):
        numbers = [*sorted(numbers, key=len, reverse=True), "1"]
    if len(numbers) + len(months) != 3 or len(months) > 1:
        return None
    if months:
        numbers, order = [numbers[0], str(months[0]), numbers[1]], "DMY"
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
    return (date - datetime.date(1970, 1, 1)).days if 1700 < date.year < 2250 else None


def clock_time(text: str) -> tuple[float, float]:
    """Return (milliseconds since midnight, offset from UTC in hours) for a time like "1:05 PM EST".

    The offset is NaN if the text gives no zone. Both are NaN if the text is not a time of day.
    """
    if match := _CLOCK.fullmatch(text.ljust(4, "0") if len(text) in (0, 2) else text):
        hour, minute, second = (float((x or "0").replace(",", ".")) for x in match.groups()[:3])
        hour = hour % 12 + 12 * (match[4][0] in "pP") if match[4] and hour <= 12 else hour
        offset = fixed_offset(match[5].strip("()")) if match[5] else np.nan
        time = 1000 * (3600 * hour + 60 * minute + second)
        if offset is not None and minute < 60 and second < 61 and time <= DAY:
            return time, offset
    return np.nan, np.nan


def zone_in(text: str) -> str | None:
    """Return the offset from UTC that a text names, or None: "time (MST)" gives "UTC-07:00"."""
    match = _ZONE.search(text.upper())
    hours = fixed_offset(match[0].replace(" ", "")) if match else None
    return None if hours is None else offset_name(hours)


def _zone_in_heading(heading: str) -> str | None:
    """Return the time zone that a column heading names, or None.

    "time (CET)" gives "UTC+01:00". "time (CET/CEST)" gives "Europe/Berlin", which has summer time.
    """
    pair = re.search(r"([A-Z]+) ?/ ?([A-Z]+)", heading.upper())
    return _WITH_SUMMER_TIME.get("/".join(pair.groups()) if pair else "") or zone_in(heading)


def _edge_in(heading: str) -> str | None:
    """Return "start" or "end" for a heading like "startTime" or "period_end", else None."""
    match = re.search(
        r"(?<![a-z])(start|begin|ende?)(?:n|ning|ing|date|(?:date)?time(?:stamp)?)?(?![a-z])",
        re.sub("(?<=[a-z])(?=[A-Z])", " ", heading).lower(),
    )
    return None if not match else "end" if match[1].startswith("end") else "start"


# Which columns hold the times


def _role(heading: str) -> str | None:
    """Return which part of a time stamp a column holds, judging by its heading, or None.

    Examples of the result are "year", "date" and "clock". The result "clock" means the time of day.
    A heading that is only a time zone, like "MST", also gives "clock".
    """
    name = _ZONE.sub("", split_heading(heading)[0].upper()).lower()
    name = " ".join(re.findall(r"[a-z0-9]+", name))
    roles = (role for role, names in _ROLES.items() if re.fullmatch(names, name))
    return next(roles, None) if name or zone_in(heading) else None


def _named_columns(table: DataTable, names: Sequence[str]) -> list[int]:
    """Return the indices of the columns that the user has named, by heading or by number from 1.

    Letter case is ignored. An unknown name raises InputError.
    """
    known = {str(n + 1): n for n in range(len(table.headings))}
    for spelling in (lambda heading: split_heading(heading)[0].lower(), str.lower, str):
        known |= {spelling(heading): n for n, heading in enumerate(table.headings)}
    for name in names:
        if name.lower() not in known:
            raise unknown("time column", name, table.headings)
    return [known.get(name, known[name.lower()]) for name in names]


def _roles_of(table: DataTable, columns: list[int]) -> dict[str, int]:
    """Decide which part of the time stamp each of the given `columns` holds.

    For example, the result {"date": 0, "clock": 1} means that column 0 holds the date and column 1
    holds the time of day. The decision is made from the headings, or else from the number and order
    of the columns.
    """
    roles = {_role(table.headings[column]) or "": column for column in columns}
    if len(roles) == len(columns) > 1 and "year" in roles and "" not in roles:
        return roles
    in_order = {
        1: ("date",),
        2: ("date", "hour" if roles.get("hour") == columns[-1] else "clock"),
        3: ("year", "doy", "clock"),
        4: ("year", "month", "day", "clock"),
    }.get(len(columns), ("year", "month", "day", "hour", "minute", "second"))
    return dict(zip(in_order, columns, strict=False))


def _find_columns(table: DataTable) -> dict[str, int]:
    """Detect a table's time columns, and return their indices, like {"date": 0, "clock": 1}.

    "clock" means the time of day. Raise NoTime if the table has no time columns. Raise InputError
    if two columns could equally well hold the time stamps.
    """
    named: dict[str, int] = {}
    written: dict[str, list[int]] = {}  # the columns whose cells look like dates or clocks
    for column, heading in enumerate(table.headings):
        cell, role = table.first_cells[column], _role(heading)
        if DATE_OR_CLOCK.match(cell):
            written.setdefault("clock" if re.match("[0-9]{1,2}:", cell) else "date", []).append(
                column
            )
        elif role in ("month", "day") and re.fullmatch("[0-9]{6}|[0-9]{8}", cell):
            named.setdefault("date", column)
        elif role and (is_number(cell) or (role == "month" and cell[:3].lower() in _MONTHS)):
            named.setdefault(role, column)
        elif role in ("hour", "clock") and cell and np.isfinite(clock_time(cell)[0]):
            named.setdefault("clock", column)
    for role, columns in written.items():
        zoned = [column for column in columns if zone_in(table.headings[column])]
        columns = zoned[:1] or [n for n in columns if ":" in table.first_cells[n]] or columns
        # The time of sunrise, or the date of a calibration, stays the same from row to row.
        columns = [n for n in columns if table.body[n].iloc[:20].nunique() > 2] or columns
        if len(columns) > 1:
            first, second = (quoted(table.headings[column]) for column in columns[:2])
            date = [named["date"]] if role == "clock" and "date" in named else []
            choices = [[("time", str(n + 1)) for n in (*date, column)] for column in columns[:2]]
            remedy = Remedy(
                "choose by column number",
                "time",
                like=choices,
            )
            raise InputError(
                question(
                    f"both {first} (column {columns[0] + 1}) and {second} (column "
                    f"{columns[1] + 1}) hold times, so it is not clear which column has the "
                    "records' time stamps",
                    remedy,
                )
            )
        named[role] = columns[0]
    # "min" may be a minimum, and "seconds" a duration. Ignore such a column if the other time
    # columns already tell the rows apart.
    for role in [role for role in ("minute", "second") if role in named]:
        others = [column for other, column in named.items() if other not in (role, "second")]
        is_plural = re.search(r"(?i)(?:min|minute|sec|second)s", table.headings[named[role]])
        may_be_other = is_plural or not {"hour", "clock"} & named.keys()
        if may_be_other and not table.body[others].iloc[:500].duplicated().any():
            del named[role]
    if (
        ("stamp" in named or set(named) == {"clock"} - written.keys())
        and named
        and "date" not in written
    ):
        return {"date": named.get("stamp", named.get("clock", 0))}
    if "date" in named:
        cells = "|".join(map(str, table.body[named["date"]].iloc[:50])).replace(":00:00", ":00")
        has_times = re.search(r"(?<![0-9])(?!0?0:00|12:00 AM)[0-9]{1,2}:", cells)
        wanted = ("date",) if has_times else ("date", "clock", "hour", "minute", "second")
        return {role: column for role, column in named.items() if role in wanted}
    if ("year" in named and {"doy", "day"} & named.keys()) or set(named) == {"year", "month"}:
        return named
    first_row = " ".join(f"{n + 1}={cell}" for n, cell in table.first_cells.items())
    likely = re.search(
        r"([0-9]+)=(?:19|20)[0-9]{2}[01][0-9][0-3][0-9]\S*(?: ([0-9]+)=[0-9]{1,4} )?", first_row
    )
    example = [[("time", number) for number in likely.groups() if number]] if likely else []
    remedy = Remedy("name the column or columns of the time stamps", "time", like=example)
    raise NoTime(question("no column of dates and times is found", remedy, _STATE_THE_FORMAT))


def _interval_columns(table: DataTable) -> tuple[dict[str, int], dict[str, int]] | None:
    """Find the columns that give the start and the end of each record, or return None.

    The result is (start columns, end columns), like ({"date": 0, "clock": 1}, {"date": 0, "clock":
    2}). The numbers are column indices, and "clock" means the time of day.
    """
    columns: dict[tuple[str | None, str], list[int]] = {}  # by edge and role
    for column, heading in enumerate(table.headings):
        edge = _edge_in(heading) or {"from": "start", "to": "end"}.get(heading.lower())
        cell = table.first_cells[column]
        if match := re.match(r"([0-9]{1,2}:[0-9]{2})|[0-9]{8}|[0-9]+[-/.][0-9]+[-/.]", cell):
            columns.setdefault((edge, "clock" if match[1] else "date"), []).append(column)
    starts, ends = (
        {role: places[0] for (edge, role), places in columns.items() if edge == wanted}
        for wanted in ("start", "end")
    )
    dates = columns.get((None, "date"), [])
    if (
        not starts
        or starts.keys() != ends.keys()
        or any(len(places) > 1 for (edge, _), places in columns.items() if edge)
        or ("date" not in starts and (len(dates) != 1 or (None, "clock") in columns))
        or table.body[list(starts.values())].iloc[:2].duplicated().any()
    ):
        return None
    shared = {"date": dates[0]} if dates else {}
    return shared | starts, shared | ends


# From those columns to times


def _formatted_stamps(table: DataTable, columns: list[int], form: str) -> Stamps:
    """Parse a table's time stamps with the strptime format `form`, such as "%d/%m/%Y %H:%M".

    In each row, the cells of the given `columns` are first joined by spaces.
    """
    import pandas as pd

    first, *others = (table.body[column].astype(str).str.strip() for column in columns)
    texts = first.str.cat(others, sep=" ") if others else first
    try:
        times = pd.to_datetime(texts, format=form, errors="coerce", utc="%z" in form.lower())
    except (ValueError, re.error) as error:
        raise InputError(
            f"time_format {quoted(form)} cannot be used ({error}). Write it with the codes of "
            'Python\'s strptime, like "%d/%m/%Y %H:%M"'
        ) from None
    if (is_bad := ~times.dt.year.between(1701, 2249)).any():
        line = is_bad.idxmax()
        raise InputError(
            f"line {line}: the time stamp {quoted(texts[line])} is not in the form "
            f"{quoted(form)}. Correct that line, or the time format that you gave"
        )
    stamps = stamps_of(pd.DatetimeIndex(times))
    headings = " ".join(f"{table.headings[n]} {table.units[n]}" for n in columns)
    zone = stamps.zone or _zone_in_heading(headings)
    return replace(stamps, zone=zone, edge=_edge_in(headings), columns=tuple(columns))


def _milliseconds(values: Floats, seconds: float) -> Floats:
    """Convert times to milliseconds. `seconds` is the length of their unit, like 3600 for hours.

    Decimal hours and days are often written with few digits. Such values are rounded to whole
    minutes if the difference is within their last digit, so 10.33 h becomes 10:20.
    """
    exact = values * seconds
    if seconds < 3600:
        return exact * 1000
    places = next((n for n in range(2, 6) if np.allclose(values, values.round(n), 0, 1e-9)), 9)
    for grid in (1800, 600, 300, 60):
        whole, slack = np.round(exact / grid) * grid, 0.51 * seconds / 10**places
        if grid > 4 * slack and np.all(np.abs(exact - whole) <= slack):
            return whole * 1000
    return np.round(exact) * 1000


def _distinct(texts: Sequence[str]) -> tuple[list[str], Ints]:
    """Return (the different texts, the index of each of `texts` in that list).

    ["a", "b", "a"] gives (["a", "b"], [0, 1, 0]). Each text then needs to be parsed only once.
    """
    import pandas as pd

    codes, distinct = pd.factorize(np.array(texts, object))
    return distinct.tolist(), codes


class _StampReader:
    """A reader of the columns that together make up a table's time stamps.

    `columns` gives the column index of each part of the time stamp, like {"date": 0, "clock": 1},
    where "clock" means the time of day. While reading, the object notes any offsets from UTC, and
    whether the time 24:00 occurs.
    """

    def __init__(self, table: DataTable, columns: dict[str, int]) -> None:
        self.table, self.columns = table, dict(columns)
        self.offsets: Floats = np.full(1, np.nan)  # in hours from UTC
        self.has_24_00 = False
        self.names_months = "month" in columns and not {"day", "doy"} & columns.keys()

    def require(self, good: Any, role: str, what: str) -> None:
        """Raise InputError for the first table row where the boolean array `good` is False.

        The message quotes that row's cell, as in: line 5: "abc" is not a date. `what` is the end of
        the message, here "a date". `role` says which time column the cell is in, such as "date" or
        "year".
        """
        if not np.all(good):
            column, row = self.table.body[self.columns[role]], int(np.argmin(good))
            cell = "an empty cell" if column.isna().iloc[row] else quoted(column.iloc[row])
            problem = f"line {column.index[row]}: {cell} is not {what}. Check that line of the file"
            remedy = Remedy("if the time stamps are in other columns, name those columns", "time")
            raise InputError(question(problem, remedy, _STATE_THE_FORMAT))

    def is_numeric(self, role: str) -> bool:
        return is_number(self.table.first_cells[self.columns[role]])

    def texts(self, role: str) -> list[str]:
        column = self.table.body[self.columns[role]]
        self.require(column.notna().to_numpy(), role, "a time")
        cells = map(str, column.tolist())
        return [cell.rstrip() if cell[:1].isdigit() else tidy(cell) for cell in cells]

    def numbers(self, role: str, low: float, high: float) -> Floats:
        if role == "month" and not self.is_numeric(role):
            values = np.array([_MONTHS.get(text[:3].lower()) for text in self.texts(role)], float)
        else:
            values = self.table.numbers(self.columns[role])
        self.require((values >= low) & (values <= high), role, f"a valid {role}")
        return values

    def clocks(self, distinct: Sequence[str], codes: Ints, role: str) -> Floats:
        """Parse times of day like "13:05+01:00", and return each row's milliseconds since midnight.

        `distinct` holds each different text once, and row n has the text `distinct[codes[n]]`. Any
        offsets from UTC are stored in `self.offsets`. `role` names the column for error messages,
        such as "date".
        """
        times, offsets = np.array([clock_time(text) for text in distinct])[codes].T
        self.require(np.isfinite(times), role, "a time like 13:05 or 13:05:00+01:00")
        if np.isfinite(offsets).any():
            self.require(
                np.isfinite(offsets),
                role,
                "given a zone (an offset from UTC), though other time stamps have one",
            )
            self.offsets = offsets
        self.has_24_00 |= bool(np.any(times == DAY))
        return np.asarray(times)

    def time_of_day(self) -> Floats | float:
        """Return each row's ms since midnight, or 0 if the time of day has no separate column.

        The time comes from one column, like 13:05 or 1305, or from columns of hours, minutes and
        seconds.
        """
        if {"hour"} == self.columns.keys() & {"hour", "minute", "clock"} and (
            not self.is_numeric("hour") or np.any(self.numbers("hour", 0, 2400) > 24)
        ):
            self.columns["clock"] = self.columns["hour"]
        # If there is no column of hours, the minutes or seconds count from midnight.
        if "clock" not in self.columns:
            parts = {"hour": (3600, 24), "minute": (60, 60), "second": (1, 61)}
            return sum(
                _milliseconds(
                    self.numbers(role, 0, most if "hour" in self.columns else 86400 / unit), unit
                )
                for role, (unit, most) in parts.items()
                if role in self.columns
            )
        if not self.is_numeric("clock"):
            return self.clocks(*_distinct(self.texts("clock")), "clock")
        values = self.numbers("clock", 0, 240000)
        if np.any(values % 1):  # Excel's share of a day, or decimal hours
            self.require(values <= 24, "clock", "a time of day")
            return _milliseconds(values, 86400 if values.max() <= 1 else 3600)
        if values.max() in (23, 24) or (values.max() < 24 and len(np.unique(values)) < len(values)):
            return values * HOUR
        if values.max() <= 1440 and np.any(values % 100 >= 60):  # not HHMM, but minutes of the day
            return values * 60_000
        width = 6 if values.max() > 2400 else 4
        return self.clocks(*_distinct([f"{value:0{width}.0f}" for value in values]), "clock")

    def from_parts(self, of_day: Floats | float) -> Floats:
        """Return each row's date in ms since 1970, from separate columns such as year, month and
        day.
        """
        # `of_day`, each row's time of day in ms, serves only to check the dates. Some loggers write
        # the end of a 365-day year as day 366 at 00:00.
        years = (self.numbers("year", 1800, 2200) - 1970).astype("datetime64[Y]")
        role = "doy" if "doy" in self.columns else "day"
        if "month" in self.columns and ("day" in self.columns or role == "day"):
            start = years + (self.numbers("month", 1, 12) - 1).astype("timedelta64[M]")
            role, days = "day", self.numbers("day", 1, 31) if "day" in self.columns else 1.0
        elif role in self.columns:
            start, days = years, self.numbers(role, 1, 367)
        else:
            raise InputError(
                "the time columns give a year, but no day. Name a column with the day of the "
                "year as well, or columns with the month and the day"
            )
        first, following = ((start + n).astype("datetime64[D]").astype(np.int64) for n in (0, 1))
        # The year's last midnight may be written as the day after its last.
        is_last = (start is years) & (first + days - 1 == following) & (of_day == 0)
        is_last &= np.any(of_day) or np.any(days % 1)
        self.require((first + days - 1 < following) | is_last, role, "a day of that month or year")
        return np.asarray((first - 1) * DAY + _milliseconds(np.asarray(days), 86400))

    def from_dates(self) -> dict[str, Floats]:
        """Parse the table's date column, and return the times in ms since 1970.

        A date like 03/04/24 is ambiguous, so the result has one array for each order of day, month
        and year that fits all rows. The keys are "DMY", "MDY" or "YMD". A cell may hold a date with
        or without a time of day, a spreadsheet's day number, or a Unix time.
        """
        if self.is_numeric("date"):
            values = self.numbers("date", 1e4, 1e19)
            if values.max() < 1e5:  # Excel's days, which some workbooks count from 1904
                since = _EXCEL_DAYS_IN_1970 - (1462 if self.table.counts_from_1904 else 0)
                return dict.fromkeys(ORDERS, _milliseconds(values, 86400) - since * DAY)
            texts = [f"{value:.0f}" for value in values]
            if values.min() > 190000 and values.max() < 210000:
                texts = [f"{text[:4]}-{text[4:]}" for text in texts]
            elif len(texts[0]) not in (8, 10, 12, 14) or not texts[0].startswith(("19", "20")):
                self.offsets = np.zeros(1)  # Unix time, in s, ms, µs or ns
                unix = values * 1000 / 1000.0 ** ((len(texts[0]) - 9) // 3)
                self.require((values > 3e8) & (unix < 8e12), "date", "a date")
                return dict.fromkeys(ORDERS, unix)
        else:
            texts = self.texts("date")
        # For ISO 8601, slicing gives the same as the pattern, and is far quicker.
        dates, codes = _distinct([text[:10] for text in texts])
        distinct_clocks, clock_codes = _distinct([text[10:] for text in texts])
        is_iso = {date[4:5] for date in dates} == {"-"}
        if is_iso and {clock[:1] + clock[3:4] for clock in distinct_clocks} <= {" :", "T:"}:
            distinct_clocks = [clock[1:] for clock in distinct_clocks]
        else:
            pairs = [(*_CLOCK_START.split(text[:100], 1), "") for text in texts]
            dates, codes = _distinct([pair[0] for pair in pairs])
            distinct_clocks, clock_codes = _distinct([pair[1] for pair in pairs])
        self.names_months |= len(_DATE_PARTS.findall(dates[0])) == 2
        times = self.clocks(distinct_clocks, clock_codes, "date")
        days = {order: np.array([day_number(x, order) for x in dates], float) for order in ORDERS}
        best = min(days.values(), key=lambda numbers: np.isnan(numbers).sum())
        self.require(np.isfinite(best[codes]), "date", "a date in the same form as the other dates")
        return {order: x[codes] * DAY + times for order, x in days.items() if np.isfinite(x).all()}


def _stamps(table: DataTable, columns: dict[str, int]) -> Stamps:
    """Read a table's time stamps from the given `columns`.

    `columns` holds column indices, like {"date": 0, "clock": 1}, where "clock" means the time of
    day. Hints in these columns' headings are used too, such as "(CET)", "DD/MM/YYYY" or "period
    end".
    """
    reader = _StampReader(table, columns)
    of_day = reader.time_of_day()
    days = (
        reader.from_dates()
        if "date" in columns
        else dict.fromkeys(ORDERS, reader.from_parts(of_day))
    )
    headings = " ".join(f"{table.headings[n]} {table.units[n]}" for n in columns.values())
    stated = re.search(r"(D)D?[-/.]MM?[-/.]Y|(M)M?[-/.]DD?[-/.]Y", headings.upper())
    if stated and (order := "DMY" if stated[1] else "MDY") in days:
        days = {order: days[order]}
    has_offsets = np.isfinite(reader.offsets).all()
    offsets = np.round(np.nan_to_num(reader.offsets) * HOUR).astype(np.int64)
    return Stamps(
        {order: np.round(x + of_day - offsets).astype(np.int64) for order, x in days.items()},
        zone="UTC" if has_offsets else _zone_in_heading(headings),
        local_zone=offset_name(reader.offsets.min()) if has_offsets else None,
        edge="end" if reader.has_24_00 or np.any(of_day == DAY) else _edge_in(headings),
        columns=tuple(dict.fromkeys(columns.values())),
        offsets=offsets,
        names_months=reader.names_months,
    )


def _intervals(starts: Stamps, ends: Stamps, *, share_dates: bool = False) -> Stamps:
    """Combine the start and end times of records, and return the starts with the record lengths.

    Pass `share_dates=True` if the file gives one date for both the start and the end. A record from
    23:00 to 00:00 then ends on the next day.
    """
    by_order = {order: times for order, times in starts.by_order.items() if order in ends.by_order}
    if not by_order or (starts.zone or ends.zone) != (ends.zone or starts.zone):
        raise InputError(
            "the starts and the ends of the records are written in different ways. Give both the "
            "same date order and the same time zone"
        )
    lengths = {order: ends.by_order[order] - times for order, times in by_order.items()}
    if share_dates:
        lengths = {order: (length - 1) % DAY + 1 for order, length in lengths.items()}
    columns = tuple(dict.fromkeys(starts.columns + ends.columns))
    return replace(
        starts, by_order=by_order, edge="start", lengths=lengths, columns=columns, before=0
    )


def _intervals_in_one_column(table: DataTable, columns: dict[str, int]) -> Stamps | None:
    """Return the records' starts and lengths if each time cell holds an interval, else None.

    An interval is like "10:00-11:00", or in ISO 8601 "2024-06-01T10:00/2024-06-01T11:00" or
    "2024-06-01T10:00/PT1H".
    """
    column = columns.get("clock", columns.get("date"))
    if column is None or not isinstance((texts := table.body[column]).iloc[0], str):
        return None

    def stamps_in(cells: Any) -> Stamps:
        body = table.body.copy(deep=False)
        body[column] = cells.mask(cells == "")
        return _stamps(replace(table, body=body), columns)

    if re.search(_BETWEEN_MOMENTS, table.first_cells[column]):
        halves = texts.str.split(_BETWEEN_MOMENTS, n=1, expand=True, regex=True)
        starts, ends = (halves.get(n, halves[0]).fillna("") for n in (0, 1))
        if not ends.iloc[0].startswith("P"):
            return _intervals(stamps_in(starts), stamps_in(ends))
        lengths = dict.fromkeys(ORDERS, _durations(ends))
        return replace(stamps_in(starts), edge="start", before=0, lengths=lengths)
    if texts.iloc[:50].astype(str).str[:100].str.extract(_TWO_CLOCKS)[2].nunique() < 3:
        return None  # A second clock that stays the same is an offset from UTC.
    parts = texts.str[:100].str.extract(_TWO_CLOCKS).fillna("")
    return _intervals(*(stamps_in(parts[0] + parts[n]) for n in (1, 2)), share_dates=True)


def _durations(cells: Any) -> Ints:
    """Convert a pandas Series of ISO 8601 durations, like "PT15M", to an array of milliseconds.

    Months and years raise InputError, because their lengths vary.
    """
    parts = cells.str.extract(
        r"^P(?:([0-9]{1,4})D)?T?" + "".join(f"(?:([0-9]{{1,5}}){x})?" for x in "HMS") + "$"
    )
    lengths = parts.astype(float).fillna(0).to_numpy() @ [DAY, HOUR, 60_000, 1000]
    if (bad := (lengths == 0) | cells.str.match("P[^T]*M")).any():
        raise InputError(
            f"line {bad.idxmax()}: {quoted(cells[bad.idxmax()])} is not a record length in days, "
            "hours, minutes or seconds, like PT15M for 15 minutes"
        )
    return np.asarray(lengths, np.int64)
