"""Read the facts that a data file states in its header, the lines of text above its table.

These facts are the station's location, the time zone, the units, the codes for missing values, and
the meanings of quality flags. The header may also say whether a time stamp marks the start or the
end of a record. If lines contradict each other about the location or the times, that fact counts as
unknown.
"""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

from mcunc.base.errors import InputError, Remedy, question, quoted
from mcunc.io.records.gaps import legend_in
from mcunc.io.records.units import ScaledUnit, light_unit_in
from mcunc.io.tables.numerals import is_number
from mcunc.io.tables.timestamps import zone_in
from mcunc.model.scenario.records import Site
from mcunc.model.scenario.times import fixed_offset, offset_name, zone
from mcunc.model.units.units import W_PER_M2

Fact = TypeVar("Fact")
_NUMBER = r"[0-9]+(?:[.,][0-9]+)?"
_ANGLE = (
    rf"(?:(?P<before>[NSEWO]) ?)?(?P<sign>[-+])?(?P<degrees>{_NUMBER})"
    rf"(?:(?: ?[°º:d] ?| ?deg\w* ?| (?=[0-9]{{1,2}}(?:['′]| [0-9.]+ ?[NSEW]\b|[0-9.]* ?[NSEW]\b)))"
    rf"(?P<minutes>{_NUMBER})(?: ?(?:['′’´]|min|m))?"
    rf"(?:[ :]?(?P<seconds>{_NUMBER}) ?(?:[\"″”]|''|sec|(?-i:s)(?= ?[NSEW]))?)?)?"
    r" ?(?:[°º]|deg[a-z]*[_.]?)? ?"
    r"(?P<after>(?:north|south|east|west|nord|norte|s[uü]d|sur|sul|ost|ou?este?|este?|[NSEWO])\b"
    r"(?! (?:is )?(?:negative|positive)))?"
)
_BETWEEN = (
    r"(?P<between>(?:[ :=_,.]|[(\[][^)\]]{0,40}[)\]]|in\b|decimal|deg[a-z]*|[°º]"
    r"|positive|north|south|east|west|[NSEW]\b(?! ?[0-9]+ ?°)){1,14}?)"
)
_LATITUDE = "lat|latitude|latitud|(?:geo)?breite"
_LONGITUDE = "lon|long|lng|longitude|longitud|(?:geo)?l(?:ä|ae)nge"
_ELEVATION = "elevation|elev|altitude|alt|(?:stations)?h(?:ö|oe)he"
_STATION = r"(?im)^\W*(?:station|site)[ _]?(?:name|id|code)? ?[:=] ?([^\n,;:]+?)(?: \w+:|[,;]|$)"
_OF_STAMPS = r"stamps?|timestamps?|times|hours|dates|time reference|time base|time is|time in"
_PERIOD = r"period|interval|hour|minute|record|averag|integrat|step|time step"
_MISSING = (
    r"missing|no[ _]?(?:value|data)|fill.?value|invalid|fehlwert|fehlkennung|fehlende"
    r"|manquant|faltante|ausente|mancant|sin dato"
)
_NAMES_A_MARK = (
    r"(?i)value\b|nodata|mark|code|flag|indicat|denote|set to|\bas\b|wert\b|kennung|^ ?="
)
_NO_LIGHT = r"(?i)temp|wind|humid|pressure|rain|precip|cloud|visib"
_LIGHT = r"(?i)radia|strahl|[gd][hn]i|global|\ball\b"
_COMPONENT_WORDS = {
    "ghi": r"(?i)\b(?:ghi\b|glob)",
    "dni": r"(?i)\b(?:dni\b|dire[ck]t|beam)",
    "dhi": r"(?i)\b(?:dhi\b|diff?us)",
}
_OTHER_LIGHT = r"(?i)sensitiv|responsiv|calibrat|V ?(?:/|per)|\b(?:uv[ab]?|par|net|long.?wave)\b"
_SUMMARY = r"(?i)\b(?:annual|yearly|monthly|daily|total|sum)s?\b"
_ABOUT_FLAGS = (  # A line that speaks of flags, and the lines after it that begin with a code.
    r"(?im)^.*(?<![a-z])(?:flags?|q[acf]|quality|qualität\w*|status)(?![a-z]).*"
    r"(?:\n\W*\w{1,4}(?: ?[=:]| - ).*|\n\W*[0-9]{1,4} .*)*"
)
_SUMMER_TIME = (
    r"(?i:daylight[- ]sav|summer ?time|sommerzeit)|\bDST\b"
    r"|\b[A-Z]{3,4} ?/ ?(?:[CEW]EST|MESZ|BST|[A-Z]{1,2}DT)\b"
)
_DENIAL = (
    r"(?i)\b(?:no|not|none|never|without|off|false|ignor\w+|disabled|keine?|ohne|nein)\b|[:=] ?0$"
)


@dataclass(frozen=True)
class Header:
    """The facts that a data file gives about its records, such as the site and the time zone.

    They come from the lines above the table, from netCDF attributes, or from the definition of the
    file's format. A field is None or empty if the file does not give it.
    """

    site: Site | None = None
    zone: str | None = None
    edge: str | None = None  # what a time stamp marks: a record's "start", "middle" or "end"
    station: str | None = None
    time_offset: float | None = None  # hours from a time stamp to the irradiance's moment (PVGIS)
    gap_marks: tuple[float, ...] = ()
    # In "Missing: 888", 888 may be a mark or a count of gaps.
    possible_marks: tuple[float, ...] = ()
    light_units: tuple[str, ...] = ()  # the statements that name a unit of irradiance
    legends: tuple[str, ...] = ()  # the texts that explain flags, like "0 = good, 1 = bad"
    stated_by: str = "the format"


def statements(rows: Mapping[int, Sequence[str]]) -> dict[int, list[str]]:
    """Convert the rows above a table to plain texts, and return {line number: list of texts}.

    A row's cells are joined by spaces. Names directly above numbers are paired with those numbers:
    the row "lat, lon" above the row "40, -105" gives the texts "lat: 40" and "lon: -105". These
    texts are listed under both line numbers.
    """
    stated = {line: [" ".join(row)] for line, row in rows.items()}
    for (line, row), (next_line, below) in itertools.pairwise(rows.items()):
        if (
            not any(map(is_number, row))
            and sum(map(is_number, below)) > 1
            and len(below) <= len(row)
        ):
            stated[line] = [
                f"{name}: {value}" for name, value in zip(row[:200], below, strict=False)
            ]
            stated[next_line] += stated[line]
    return {line: [" ".join(x[:500].split()) for x in texts] for line, texts in stated.items()}


def read_header(lines: Sequence[str]) -> Header:
    """Return the site, the time zone and the other facts that the lines above a table state."""
    text = "\n".join(lines)
    legends = [
        x
        for x in re.findall(_ABOUT_FLAGS, text)
        if re.search("[0-9=]", x) and not re.search(_NO_LIGHT, x.partition("\n")[0])
    ]
    # In "0 = good, 9 = missing", the 9 is a flag and not a value.
    codes = legend_in(legends)
    marks = [
        x
        for x in dict.fromkeys(_gap_marks(lines))
        if abs(x[0]) > 99 or len(codes) < 2 or f"{x[0]:g}" not in codes
    ]
    return Header(
        site=site_in(text),
        zone=_zone(lines),
        edge=_agreed(_edges(lines)),
        station=next(iter(re.findall(_STATION, text)), None),
        time_offset=_agreed(
            map(_float, re.findall(r"Time Offset \(h\): ?(-?[0-9](?:\.[0-9]+)?)\b", text))
        ),
        gap_marks=tuple(mark for mark, is_certain in marks if is_certain),
        possible_marks=tuple(mark for mark, is_certain in marks if not is_certain),
        light_units=tuple(_light_units(lines)),
        legends=tuple(legends),
        stated_by="the header",
    )


def facts_in(line: Sequence[str], header: Header) -> list[str]:
    """Return the kinds of information that mcunc took from one line of a file's header.

    An example is ["the site", "the time zone"]. The user is shown this list, to see how the line
    was used. `line` holds the texts in that line, and `header` holds the information taken from the
    whole header.
    """
    alone, text = read_header(line), "\n".join(line)
    coordinate = rf"(?i)(?<![a-z])(?:{_LATITUDE}|{_LONGITUDE}|{_ELEVATION}){_BETWEEN}{_ANGLE}"
    is_stated = {
        "the site": header.site and (alone.site or re.search(coordinate, text)),
        "the time zone": header.zone and alone.zone == header.zone,
        "the stamp": (header.edge and alone.edge) or alone.time_offset is not None,
        "the station": header.station and alone.station == header.station,
        "a mark for gaps": set(alone.gap_marks) & set(header.gap_marks),
    }
    return [fact for fact, holds in is_stated.items() if holds]


def descriptions(lines: Sequence[str], names: Sequence[str]) -> dict[int, str]:
    """Return the description of each column that the header lines explain, by column index.

    `names` are the column names. For a column "Q", the line "Q : global radiation (J/cm2)" gives
    "global radiation (J/cm2)".
    """
    # Letter case is ignored, except for names of one letter.
    columns = {name.lower(): n for n, name in enumerate(names) if len(name) > 1}
    columns |= {name: n for n, name in enumerate(names)}
    described: dict[int, str] = {}
    for line in lines:
        line = re.sub(r"^[#/*\s]*(?:[0-9]{1,2}[.)] )?", "", line)
        ends = re.finditer(r" ?[:=]|\. | - | in | [Uu]nits?\b| [(\[]|(?<=[A-Z0-9]) (?=.*\)$)", line)
        for end in itertools.islice(ends, 5):
            name = line[: end.start()]
            if (
                column := columns.get(name, columns.get(name.lower()) if name[1:] else None)
            ) is not None:
                described.setdefault(column, line[end.start() :].strip(" :=.-"))
                break
    return described


def _agreed(stated: Iterable[Fact | None]) -> Fact | None:
    """Return the value that all items of `stated` share, or None if they differ or there is none.

    Items that are None are ignored, so [3, None, 3] gives 3.
    """
    distinct = set(stated) - {None}
    return distinct.pop() if len(distinct) == 1 else None


def _float(text: str | None) -> float:
    return float((text or "0").replace(",", "."))


# The site


def site_in(text: str) -> Site | None:
    """Return the latitude, longitude and elevation in a text, or None if absent or ambiguous."""
    latitude, longitude = _coordinate(_LATITUDE, text), _coordinate(_LONGITUDE, text)
    if latitude is None or longitude is None:
        latitude, longitude = _coordinate_pair(text)
    height = re.search(rf"(?i)\b(?:{_ELEVATION}){_BETWEEN}(-?{_NUMBER}) ?(ft|feet)?", text)
    in_feet = height and re.search(r"(?i)\b(?:ft|feet)\b", height[0])
    metres = _float(height[2]) * (0.3048 if in_feet else 1) if height else 0.0
    with suppress(InputError):  # A coordinate is NaN, or out of range.
        east = longitude - 360 * (180 < longitude <= 360)
        return Site(round(latitude, 6), round(east, 6), metres if -500 <= metres <= 9000 else 0.0)
    return None


def _degrees(match: re.Match[str], remark: str = "") -> float:
    """Convert a latitude or longitude like "105°30' W" to degrees north or east, here -105.5.

    `match` is the regular expression match for the angle. `remark` is nearby text that may reverse
    the sign, such as "(positive West)". Return NaN if the angle is ambiguous.
    """
    parts = [_float(match[part]) for part in ("degrees", "minutes", "seconds")]
    angle = sum(part / 60**n for n, part in enumerate(parts)) if max(parts[1:]) < 60 else math.nan
    side, name = (match["after"] or match["before"] or "n").lower(), match[0].lower()
    if side == "o":  # Ost in German, and oeste in Spanish
        return angle * (-1 if re.match(r"longitud\b", name) else 1 if "nge" in name else math.nan)
    if side.startswith(("s", "w", "oe", "ou")):
        return -angle
    # "positive West" and "deg W" turn the sign, and "negative West" does not.
    is_turned = re.search(r"(?i)\b(?:south|west|[SW])\b", remark) and not re.search(
        r"(?i)negative|minus|[-<]|\b(?:north|east|[NE])\b", remark
    )
    if is_turned and match["sign"] == "-":
        return angle if "positive" in remark.lower() else math.nan
    return -angle if is_turned or match["sign"] == "-" else angle


def _coordinate(names: str, text: str) -> float | None:
    """Return the latitude or longitude in a text, in degrees north or east.

    `names` is a regular expression for the label, such as "lat|latitude". Return None if the text
    has no such angle. Return NaN if the sign is unclear, or if the text gives several different
    values.
    """
    angles = []
    for match in re.finditer(rf"(?i)(?<![a-z])(?:{names}){_BETWEEN}{_ANGLE}", text):
        rest = text[match.end() : match.end() + 50]
        remark = " ".join([match["between"], *re.findall(r"^\(.*?\)", rest)]).replace("_", " ")
        has_unread_side = not (match["after"] or "(" in remark) and re.match(
            r"[^\sa-z,;]{0,8} ?[SW]\b", rest
        )
        angles.append(math.nan if has_unread_side else _degrees(match, remark))
    agree = all(abs(other - angles[0]) < 0.1 for other in angles)
    return next(iter(angles), None) if agree else math.nan


def _coordinate_pair(text: str) -> tuple[float, float]:
    """Return (latitude, longitude) from a text like "40.0 N, 105.0 W" or "lat/lon: 40, -105".

    The angles are in degrees north and east. Both are NaN if the text has no such pair.
    """
    number = r"([-+]?[0-9]+(?:\.[0-9]+)?)"
    if match := re.search(
        rf"(?i)\blat\w* ?[/,] ?lon\w*[ :=]+{number}[ ,;/]+{number}(?! ?[°NSEW0-9.])", text
    ):
        return float(match[1]), float(match[2])
    lettered = [match for match in re.finditer(rf"(?<![\w.]){_ANGLE}", text) if match["after"]]
    for first, second in itertools.pairwise(lettered):
        if first["after"] in "NS" and second["after"] in "EW" and second.start() - first.end() < 4:
            return _degrees(first), _degrees(second)
    return math.nan, math.nan


# The clock


def _zone(lines: Sequence[str]) -> str | None:
    """Return the time zone that the header lines give for the time stamps, or None if unclear.

    A fixed offset such as UTC+01:00 counts as unclear if the header also says that summer time is
    used.
    """
    stated = [pair for line in lines for pair in _zones_in(line)]
    by_rank = (_agreed(name for other, name in stated if other == rank) for rank in range(4))
    name = next(filter(None, by_rank), None)
    has_summer = any(re.search(_SUMMER_TIME, x) and not re.search(_DENIAL, x) for x in lines)
    return None if name and has_summer and fixed_offset(name) else name


def _zones_in(line: str) -> Iterator[tuple[int, str | None]]:
    """Yield (rank, time zone or None) for each mention of a time zone in a header line.

    A lower rank is better evidence for the zone of the time stamps. Rank 0 is like "Times are in
    UTC", 1 like "UTC offset: -7", 2 like "Time zone: MST", and 3 like "Local time zone: MST".
    """
    match = re.search(rf"(?i)(?:\b(?:{_OF_STAMPS})\b|^\W*time ?[:=])(.*)", line)
    if match and not re.search(r"(?<![-+0-9])[0-9]{1,2}:[0-9]{2}|[0-9]{4}-", match[1]):  # no moment
        yield 0, _zone_named(line) and _zone_named(match[1])
    hours = r"([-+]?[0-9]+(?:\.[0-9]+)?)(?::([0-9]{2}))?"
    if match := re.search(rf"(?i)\b(?:utc|gmt)[_ ]offset(\D*?)[ :=]+{hours}", line):
        yield 1, _offset(match[2], match[3], 3600 if "sec" in match[1].lower() else 1)
    if match := re.search(r"(?i)(local )?\b(?:time[ _]?zone|tz|zeitzone)\b(.*)", line):
        bare = re.fullmatch(rf"(?:\W|\(\w+\))*?{hours} ?h?", match[2])
        yield 3 if match[1] else 2, _offset(bare[1], bare[2]) if bare else _zone_named(match[2])


def _offset(number: str, minutes: str | None = None, per_hour: int = 1) -> str | None:
    hours = float(number) / per_hour + math.copysign(int(minutes or 0) / 60, float(number))
    return offset_name(hours) if abs(hours) <= 14 else None


def _zone_named(text: str) -> str | None:
    """Return the time zone that a text names, like "Europe/Berlin" or "UTC-07:00", or None.

    An unclear text also gives None, such as one with two zones, or "two hours ahead of UTC".
    """
    if re.search(r"(?i)\bnot\b|solar time|\bBST\b", text):
        return None
    for name in re.findall(r"\b[A-Z][a-z]+/[A-Z][\w/+-]+", text)[:1]:
        with suppress(InputError):
            return name if zone(name) else None
    named = re.findall(r"(?:UTC|GMT)(?: ?[-+] ?[0-9][0-9:]*)?|\b[A-Z]{3,4}\b", text)
    offset = re.search(r"(?i)(?:UTC|GMT) ?([-+]) ?([0-9]{1,2}(?:\.[0-9]+)?)(?::?([0-9]{2}))?", text)
    is_reckoned = re.search(r"(?i)local|lokal|offset|ahead|behind|plus|minus|UTC ?=", text)
    if (
        len(set(map(zone_in, named)) - {None}) > 1
        or (is_reckoned and not offset and zone_in(text) == "UTC")  # "two hours ahead of UTC"
        or re.search(r"\((?:UTC|GMT)[-+0-9:]*\) (?!Coordinated)[A-Z][a-z]", text)  # as in Windows
    ):
        return None
    if offset:
        return _offset(offset[1] + offset[2], offset[3])
    return zone_in(text) or ("UTC" if re.search(r"\bUT\b|(?i:universal time)", text) else None)


def _edges(lines: Sequence[str]) -> Iterator[str]:
    """Yield "start", "middle" or "end" wherever the header says what a record's time stamp marks.

    For example, "Time stamps mark the end of the interval" gives "end".
    """
    moment = r"(start|begin|end|middle|mid-?point|cent(?:re|er))"
    for line in lines:
        if re.search(r"(?i)\bnot\b|[0-9]{4}[-/][0-9]|[0-9][-/.][0-9]{4}", line):
            continue
        patterns = [
            rf"\b(?:{_PERIOD})[-_ ](begin|end|start)(?:n?ing)\b",
            r"(?:mean|average|sum)s? (?:of|over) the (preceding|previous) ",
        ]
        if re.search(r"(?i)stamp|\btimes?\b|label", line):
            patterns += [
                rf"(?<!/)\b{moment}(?:ning)?[-_ ]of[-_ ](?:\S+ ){{0,3}}?(?:{_PERIOD})",
                rf"(?:stamps?|label|convention|reference) ?[:=] ?"
                rf"(?:(?:{_PERIOD})[-_ ])?{moment}(?:ning)?\W*$",
                rf"\b(?:{_PERIOD})[-_ ](start|end)\b",
            ]
        for word in (word for pattern in patterns for word in re.findall(f"(?i){pattern}", line)):
            yield {"s": "start", "b": "start", "e": "end", "p": "end"}.get(
                word[0].lower(), "middle"
            )


# Units and gaps


def light_unit_for(component: str, lines: Sequence[str]) -> tuple[ScaledUnit, str] | None:
    """Return the unit that a file's header states for the irradiance `component`, such as "ghi".

    `lines` are the header lines that mention a unit of irradiance or irradiation. A line that says
    "GHI in 0.1 Wh/m2" gives (("Wh/m^2", 0.1), that line).

    If no line clearly states the unit, there are two cases. If `lines` is empty or mentions W/m²,
    return None. Otherwise raise InputError, which asks the user for the unit.
    """
    of_all = r"(?i)\W*(?:units?|einheit|(?:all|the) .*\bin|(?:values|data|\w*radia\w+) .*\bin)\b"
    named = [line for line in lines if re.search(_COMPONENT_WORDS[component], line)]
    general = [
        line
        for line in lines
        if (re.match(of_all, line) or re.search(r"(?i)radia|strahl", line))
        and not any(re.search(words, line) for words in _COMPONENT_WORDS.values())
    ]
    is_in_watts = (W_PER_M2, 1) in map(light_unit_in, named or lines)
    # Beside W/m², a line like "Daily totals in kWh/m2" is about other columns or a summary.
    stating = [line for line in named or general if not (is_in_watts and re.search(_SUMMARY, line))]
    if unit := _agreed(map(light_unit_in, stating)):
        return unit, stating[0]
    if is_in_watts or not lines:
        return None
    line = (named or general or lines)[0].lstrip("#/ ")
    symbol, factor = light_unit_in(line) or (W_PER_M2, 1)
    example = symbol if factor == 1 else f"{factor:g} {symbol}"
    raise InputError(
        question(
            f"the column of {component.upper()} states no unit. The file's header says "
            f"{quoted(line)}, but it is not clear which unit applies to this column",
            Remedy(
                "check the column's unit, and state it", "units", like=[f"{component}={example}"]
            ),
        )
    )


def _light_units(lines: Sequence[str]) -> Iterator[str]:
    """Yield the header lines that name a unit of irradiance or irradiation.

    A line with several units is split into one part for each unit. A unit is skipped if it belongs
    to another quantity, such as a sensor's sensitivity or the UV irradiance.
    """
    after_a_unit = r"(?<=m[2²])[ ,;]+|(?<=m(?:\^2|-2|2\)|²\)))[ ,;]+"
    for line in lines:
        for text in [line] if light_unit_in(line) else re.split(after_a_unit, line):
            is_amount = re.search(r"m\^?-?[2²](?:/\w+)?[)\]]? ?[:=]? ?[0-9]", text)
            if light_unit_in(text) and not (is_amount or re.search(_OTHER_LIGHT, text)):
                yield text


def _gap_marks(lines: Sequence[str]) -> Iterator[tuple[float, bool]]:
    """Yield (number, is_certain) for each number that the header may declare as "value missing".

    "Missing: -999" gives (-999, True). "Missing: 888" gives (888, False), because it may instead
    mean that 888 values are missing.
    """
    number = r"-?[0-9]+(?:\.[0-9]+|,9+(?![0-9]))?(?![0-9]|[-/:.][0-9]| ?%)"
    for line in lines:
        stated = re.findall(
            rf"(?i)((?:{_MISSING})[^\W\d]*(?:[a-z_ ()]){{0,30}})[:= ]{{1,3}}[\"']?"
            rf"({number}(?:(?:[,;] | or | and ){number}){{0,5}})"
            r"(?! (?:of|rec|row|val|day|hour|min))",
            line,
        )
        if not re.search(r"(?i)[<>]|\b(?:below|above|under|over|than)\b", line):  # not a limit
            before = rf"(?i)(?<![\w.:-])({number})((?: ?[=:] ?| [a-z =:]{{0,14}})(?:{_MISSING}))"
            stated += [(words, marks) for marks, words in re.findall(before, line)]
        is_of_another = re.search(_NO_LIGHT, line) and not re.search(_LIGHT, line)
        for words, text in (
            (words, x) for words, marks in stated for x in re.findall(number, marks)
        ):
            mark, is_nines = _float(text), re.fullmatch(r"9{3,}(?:[.,][09]+)?|99[.,]9+", text)
            is_named = re.search(_NAMES_A_MARK, words)
            if mark < 0 or (is_nines and mark > 9000):
                yield mark, True
            elif not is_of_another and (is_nines or is_named or mark >= 100):
                yield mark, bool(is_nines or (is_named and mark >= 100))
