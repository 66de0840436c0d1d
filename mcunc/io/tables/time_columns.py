"""Which columns of a table hold its times, and what part of a time each holds."""

import re
from collections.abc import Sequence

from mcunc.base.errors import InputError, quoted, unknown
from mcunc.io.tables.layout import DATE_OR_CLOCK
from mcunc.io.tables.numerals import is_number
from mcunc.io.tables.table import Table, split_heading
from mcunc.io.tables.time_texts import month_number
from mcunc.scenario.clock import ABBREVIATIONS, fixed_offset, offset_name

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
