"""What the lines above a table state: the site, the zone, the stamp, units, gaps and flags."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TypeVar

from mcunc.base.errors import InputError, quoted
from mcunc.io.records.components import light_unit_in
from mcunc.io.records.gaps import Legend
from mcunc.io.tables.numerals import is_number
from mcunc.io.tables.timestamps import zone_in
from mcunc.model.scenario.records import Site
from mcunc.model.scenario.times import fixed_offset, offset_name, zone
from mcunc.model.units.units import W_PER_M2

Found = TypeVar("Found")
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
_BETWEEN = r"(?P<between>(?:[ :=_,.]|[(\[][^)\]]{0,40}[)\]]|in\b|decimal|deg[a-z]*|[°º]"
_BETWEEN += r"|positive|north|south|east|west|[NSEW]\b(?! ?[0-9]+ ?°)){1,14}?)"
_LATITUDE, _LONGITUDE = "lat|latitude|latitud|(?:geo)?breite", "lon|long|lng|longitude|longitud"
_LONGITUDE += "|(?:geo)?l(?:ä|ae)nge"
_ELEVATION = "elevation|elev|altitude|alt|(?:stations)?h(?:ö|oe)he"
_OF_STAMPS = r"stamps?|timestamps?|times|hours|dates|time reference|time base|time is|time in"
_PERIOD = r"period|interval|hour|minute|record|averag|integrat|step|time step"
_MISSING = r"missing|no[ _]?(?:value|data)|fill.?value|invalid|fehlwert|fehlkennung|fehlende"
_MISSING += r"|manquant|faltante|ausente|mancant|sin dato"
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
_FLAG_CODE = r"[<>]=? ?-?[0-9]{1,4}|-?[0-9]{1,4}(?:-[0-9]{1,4})?"
_FLAG_CODE += r"|(?i:non-?zero|other(?:s|wise)?|else)"
_SUMMER_TIME = r"(?i:daylight[- ]sav|summer ?time|sommerzeit)|\bDST\b"
_SUMMER_TIME += r"|\b[A-Z]{3,4} ?/ ?(?:[CEW]EST|MESZ|BST|[A-Z]{1,2}DT)\b"
_DENIAL = (
    r"(?i)\b(?:no|not|none|never|without|off|false|ignor\w+|disabled|keine?|ohne|nein)\b|[:=] ?0$"
)


@dataclass(frozen=True)
class Header:
    site: Site | None = None
    zone: str | None = None
    edge: str | None = None
    gap_marks: tuple[float, ...] = ()
    doubtful_marks: tuple[float, ...] = ()  # which may as well count the gaps
    light_units: tuple[str, ...] = ()  # the statements that name a unit of irradiance
    legends: Mapping[str, Legend] = field(default_factory=dict)  # by flag column; "" is for all


def _only(found: Iterator[Found]) -> Found | None:
    """Statements that disagree tell nothing."""
    distinct = set(found)
    return distinct.pop() if len(distinct) == 1 else None


def _float(text: str | None) -> float:
    return float((text or "0").replace(",", "."))


def _degrees(match: re.Match[str], said: str = "") -> float:
    """NaN where it is in doubt. O is Ost in German, and oeste in Spanish."""
    parts = [_float(match[part]) for part in ("degrees", "minutes", "seconds")]
    size = sum(part / 60**n for n, part in enumerate(parts)) if max(parts[1:]) < 60 else math.nan
    side, name = (match["after"] or match["before"] or "n").lower(), match[0].lower()
    if side == "o":
        return size * (-1 if re.match(r"longitud\b", name) else 1 if "nge" in name else math.nan)
    if side.startswith(("s", "w", "oe", "ou")):
        return -size
    # "positive West" and "deg W" turn the sign, and "negative West" does not.
    is_turned = re.search(r"(?i)\b(?:south|west|[SW])\b", said) and not re.search(
        r"(?i)negative|minus|[-<]|\b(?:north|east|[NE])\b", said
    )
    if is_turned and match["sign"] == "-":
        return size if "positive" in said.lower() else math.nan
    return -size if is_turned or match["sign"] == "-" else size


def _coordinate(names: str, text: str) -> float | None:
    """NaN if several are stated, or if a hemisphere's letter is left over."""
    found = []
    for match in re.finditer(rf"(?i)(?<![a-z])(?:{names}){_BETWEEN}{_ANGLE}", text):
        rest = text[match.end() : match.end() + 50]
        remark = re.match(r"(?:\(.*?\))?", rest)
        said = f"{match['between']} {remark and remark[0]}".replace("_", " ")
        is_left = not (match["after"] or "(" in said) and re.match(r"[^\sa-z,;]{0,8} ?[SW]\b", rest)
        found.append(math.nan if is_left else _degrees(match, said))
    if not found:
        return None
    return found[0] if all(abs(other - found[0]) < 0.1 for other in found) else math.nan


def _pair(text: str) -> tuple[float | None, float | None]:
    """Like "40.0 N, 105.0 W" or "lat/lon: 40, -105"."""
    number = r"([-+]?[0-9.]*[0-9])"
    both = rf"(?i)\blat\w* ?[/,] ?lon\w*[ :=]+{number}[ ,;/]+{number}(?! ?[°NSEW0-9.])"
    if match := re.search(both, text):
        with suppress(ValueError):
            return float(match[1]), float(match[2])
    lettered = [m for m in re.finditer(rf"(?<![\w.]){_ANGLE}", text) if m["after"]]
    for first, second in itertools.pairwise(lettered):
        is_pair = first["after"] in "NS" and second["after"] in "EW"
        if is_pair and second.start() - first.end() < 4:
            return _degrees(first), _degrees(second)
    return None, None


def site_in(text: str) -> Site | None:
    latitude, longitude = _coordinate(_LATITUDE, text), _coordinate(_LONGITUDE, text)
    if latitude is None or longitude is None:
        latitude, longitude = _pair(text)
    if latitude is None or longitude is None or math.isnan(latitude + longitude):
        return None
    height = re.search(rf"(?i)\b(?:{_ELEVATION}){_BETWEEN}(-?{_NUMBER}) ?(ft|feet)?", text)
    in_feet = height and re.search(r"(?i)\b(?:ft|feet)\b", height[0])
    metres = _float(height[2]) * (0.3048 if in_feet else 1) if height else 0.0
    with suppress(InputError):
        east = longitude - 360 * (180 < longitude <= 360)
        return Site(round(latitude, 6), round(east, 6), metres if -500 <= metres <= 9000 else 0.0)
    return None


def _is_zone_in_doubt(text: str) -> bool:
    """Two zones, a zone as reckoned from UTC in words, or Windows' name of one with summer time."""
    named = re.findall(r"(?:UTC|GMT)(?: ?[-+] ?[0-9][0-9:]*)?|\b[A-Z]{3,4}\b", text)
    zones = set(filter(None, map(zone_in, named)))
    is_reckoned = re.search(r"(?i)local|lokal|offset|ahead|behind|plus|minus|UTC ?=", text)
    is_windows = re.search(r"\((?:UTC|GMT)[-+0-9:]*\) (?!Coordinated)[A-Z][a-z]", text)
    is_bare = not re.search(r"(?i)(?:UTC|GMT) ?[-+] ?[0-9]", text) and zone_in(text) == "UTC"
    return len(zones) > 1 or bool(is_windows or (is_reckoned and is_bare))


def _zone_named(text: str) -> str | None:
    if re.search(r"(?i)\bnot\b|solar time|\bBST\b", text):
        return None
    if named := re.search(r"\b[A-Z][a-z]+/[A-Z][\w/+-]+", text):
        with suppress(InputError):
            zone(named[0])
            return named[0]
    if _is_zone_in_doubt(text):
        return None
    if offset := re.search(r"(?i)(?:UTC|GMT) ?([-+]) ?([0-9]{1,2}\.[0-9]+)", text):
        return offset_name(float(offset[1] + offset[2])) if float(offset[2]) <= 14 else None
    if offset := re.search(r"(?i)(?:UTC|GMT) ?[-+] ?[0-9]{1,2}(?::?[0-9]{2})?", text):
        return zone_in(offset[0])
    return zone_in(text) or ("UTC" if re.search(r"\bUT\b|(?i:universal time)", text) else None)


def _of_stamps(lines: Sequence[str]) -> Iterator[str]:
    for line in lines:
        said = re.search(rf"(?i)(?:\b(?:{_OF_STAMPS})\b|^\W*time ?[:=])(.*)", line)
        is_moment = said and re.search(r"(?<![-+0-9])[0-9]{1,2}:[0-9]{2}|[0-9]{4}-", said[1])
        if said and not is_moment and (found := _zone_named(said[1])) and _zone_named(line):
            yield found


def _offsets(lines: Sequence[str]) -> Iterator[str]:
    for line in lines:
        if said := re.search(r"(?i)\b(?:utc|gmt)[_ ]offset(\D*?)[ :=]+([-+]?[0-9][0-9.:]*)", line):
            seconds = "sec" in said[1].lower()
            with suppress(ValueError):
                hours = fixed_offset(said[2]) if ":" in said[2] else float(said[2]) / 3600**seconds
                yield from [offset_name(hours)] if hours is not None and abs(hours) <= 14 else ()


def _zones(lines: Sequence[str], *, local: bool) -> Iterator[str]:
    """A "local time zone" is the site's, and that of the stamps only if no other is stated."""
    for line in lines:
        said = re.search(r"(?i)(local )?\b(?:time[ _]?zone|tz|zeitzone)\b(.*)", line)
        if not said or bool(said[1]) != local:
            continue
        bare = re.fullmatch(
            r"(?:\W|\(\w+\))*?([-+]?[0-9]{1,2})(?:(\.[0-9]+)|:([0-9]{2}))? ?h?", said[2]
        )
        if bare and abs(hours := float(bare[1] + (bare[2] or ""))) <= 14:
            yield offset_name(hours + int(bare[3] or 0) / 60 * (-1 if "-" in bare[1] else 1))
        elif found := _zone_named(said[2]):
            yield found


def _edges(lines: Sequence[str]) -> Iterator[str]:
    moment = r"(start|begin|end|middle|mid-?point|cent(?:re|er))"
    for line in lines:
        if re.search(r"(?i)\bnot\b|[0-9]{4}[-/][0-9]|[0-9][-/.][0-9]{4}", line):
            continue
        patterns = [rf"\b(?:{_PERIOD})[-_ ](begin|end|start)(?:n?ing)\b"]
        if re.search(r"(?i)stamp|\btimes?\b|label", line):
            patterns += [
                rf"(?<!/)\b{moment}(?:ning)?[-_ ]of[-_ ](?:\S+ ){{0,3}}?(?:{_PERIOD})",
                rf"(?:stamps?|label|convention|reference) ?[:=] ?"
                rf"(?:(?:{_PERIOD})[-_ ])?{moment}(?:ning)?\W*$",
                rf"\b(?:{_PERIOD})[-_ ](start|end)\b",
            ]
        for pattern in patterns:
            for word in re.findall(f"(?i){pattern}", line):
                yield {"s": "start", "b": "start", "e": "end"}.get(word[0].lower(), "middle")
        if re.search(r"(?i)(?:mean|average|sum)s? (?:of|over) the (?:preceding|previous) ", line):
            yield "end"


def _gap_marks(lines: Sequence[str]) -> Iterator[tuple[float, bool]]:
    """Each, and whether it is certain: "Missing: 888" may be a count."""
    number = r"-?[0-9]+(?:\.[0-9]+|,9+(?![0-9]))?(?![0-9]|[-/:.][0-9]| ?%)"
    for line in lines:
        found = re.findall(
            rf"(?i)((?:{_MISSING})[^\W\d]*(?:[a-z_ ()]){{0,30}})[:= ]{{1,3}}[\"']?"
            rf"({number}(?:(?:[,;] | or | and ){number}){{0,5}})"
            r"(?! (?:of|rec|row|val|day|hour|min))",
            line,
        )
        before = rf"(?i)(?<![\w.:-])({number})((?: ?[=:] ?| [a-z =:]{{0,14}})(?:{_MISSING}))"
        if not re.search(r"(?i)[<>]|\b(?:below|above|under|over|than)\b", line):  # a limit
            found += [(words, marks) for marks, words in re.findall(before, line)]
        is_of_another = re.search(_NO_LIGHT, line) and not re.search(_LIGHT, line)
        for words, marks in found:
            is_named = re.search(_NAMES_A_MARK, words) is not None
            for text in re.findall(number, marks):
                mark, is_nines = _float(text), re.fullmatch(r"9{3,}(?:[.,][09]+)?|99[.,]9+", text)
                if mark < 0 or (is_nines and mark > 9000):
                    yield mark, True
                elif not is_of_another and (is_nines or is_named or mark >= 100):
                    yield mark, bool(is_nines or (is_named and mark >= 100))


def _light_units(lines: Sequence[str]) -> Iterator[str]:
    """Yield each line that names one unit of irradiance, or each clause of a line with several."""
    after_a_unit = r"(?<=m[2²])[ ,;]+|(?<=m(?:\^2|-2|2\)|²\)))[ ,;]+"
    for line in lines:
        for text in [line] if light_unit_in(line) else re.split(after_a_unit, line):
            is_amount = re.search(r"m\^?-?[2²](?:/\w+)?[)\]]? ?[:=]? ?[0-9]", text)
            if light_unit_in(text) and not (is_amount or re.search(_OTHER_LIGHT, text)):
                yield text


def light_unit_for(component: str, lines: Sequence[str]) -> tuple[str, float] | None:
    """Return the unit that a header gives a component, with its factor, or None for no statement.

    `lines` are the header's `light_units`. A line that names the component comes before one about
    all values. If the header speaks of units that may apply, and never of W/m², the user is asked.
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
    if unit := _only(map(light_unit_in, stating)):
        return unit
    if is_in_watts or not lines:
        return None
    line = (named or general or lines)[0].lstrip("#/ ")
    raise InputError(
        f"{component.upper()} has no unit of its own, and the header says {quoted(line)}; state "
        f"the unit with --unit {component}=UNIT, or under units in [data]"
    )


def _legend_entries(text: str) -> Iterator[tuple[str, str]]:
    """Yield each code with its meaning, from "0 = good 1 = bad", "good (0)" or "0 good 1 bad"."""
    codes = rf"(?:(?:{_FLAG_CODE})(?:,? or |, ?|/| ))*(?:{_FLAG_CODE})|[A-Z]"
    equals = r"(?: ?[=:] ?| - | (?:is|means|marks|for|indicates) )"
    pieces = re.split(rf"(?<![\w.<>=-])[\"']?({codes})[\"']?{equals}(?=[^\W\d])", text)
    pairs = list(zip(pieces[1::2], pieces[2::2], strict=True))
    # Without "code =", the numbers may be counts, as in "QC: 144 good, 0 bad".
    if not pairs and not re.search(r"(?i)[0-9]{3}|%|count|number of|records|rows|summary", text):
        pieces = re.split(r"(?<![\w.<>-])(-?[0-9]+)(?![\w.-])", text)
        is_code_last = not re.search(r"\w", pieces[-1]) or "=" in pieces[0][-2:]
        meanings = pieces[:-1:2] if is_code_last else pieces[2::2]
        pairs = list(zip(pieces[1::2], meanings, strict=True))
    for stated, words in pairs:
        for code in re.findall(rf"{_FLAG_CODE}|[A-Z]", stated):
            if meaning := words.strip(" ,;.()=:"):
                yield "other" if code[0].isalpha() and code[1:] else code.replace(" ", ""), meaning


def _legends(lines: Sequence[str], headings: Sequence[str]) -> dict[str, Legend]:
    """Return the header's legends of flags, by the heading that each follows, or "" for all.

    A legend begins in a line that names a column or speaks of flags, and goes on through the lines
    that begin with a code. A code that is given two meanings has none.
    """
    names = "|".join(map(re.escape, sorted(filter(None, headings[:500]), key=len, reverse=True)))
    entries: dict[str, dict[str, set[str]]] = {}
    subjects: list[str] = []
    for line in lines:
        text = line.lstrip("#/* ").removeprefix("- ")
        if not re.match(rf"[\"']?(?:{_FLAG_CODE}|[A-Z])[\"']?(?: ?[=:]| - )|[0-9]{{1,4}} ", text):
            word = r"(?i)(?<![a-z])(?:flags?|q[acf]|quality|qualität\w*|status)(?![a-z])"
            mentioned = re.findall(rf"(?<!\w)(?:{names})(?!\w)", text) if names else []
            subjects = [name for name in mentioned if re.search(word, name)]
            if not subjects and re.search(word, text) and not re.search(_NO_LIGHT, text):
                subjects = [""]
            if re.search(r"(?i)\bbits?\b|mask", text):  # "bit 0 = failed" is not about the code 0
                subjects = []
        for subject in subjects:
            for code, meaning in _legend_entries(text.replace(subject, "") if subject else text):
                entries.setdefault(subject, {}).setdefault(code, set()).add(meaning)
    return {
        subject: {code: meanings.pop() for code, meanings in legend.items() if len(meanings) == 1}
        for subject, legend in entries.items()
    }


def statements(rows: Sequence[Sequence[str]]) -> list[str]:
    """A line for each. A row of names over a row of values becomes several."""
    lines, rows = [], [row for row in rows if row]
    for row, below in itertools.zip_longest(rows, rows[1:], fillvalue=()):
        is_names = len(row) > 1 and not any(map(is_number, row)) and sum(map(is_number, below)) > 1
        if is_names and len(below) <= len(row):
            lines += [f"{name}: {value}" for name, value in zip(row, below, strict=False)]
        else:
            lines.append(" ".join(row))
    return [" ".join(line[:500].split()) for line in lines[:2000]]


def read_header(lines: Sequence[str], headings: Sequence[str] = ()) -> Header:
    """Return what the `statements` above a table with these headings say about it."""
    found = (
        _only(_of_stamps(lines))
        or _only(_offsets(lines))
        or _only(_zones(lines, local=False))
        or _only(_zones(lines, local=True))
    )
    if any(re.search(_SUMMER_TIME, line) and not re.search(_DENIAL, line) for line in lines):
        found = found if found == "UTC" or (found and fixed_offset(found) is None) else None
    legends = _legends(lines, headings)
    # In "0 = good, 9 = missing", the 9 is a flag and not a value.
    codes = {code for legend in legends.values() if len(legend) > 1 for code in legend}
    marks = [
        (mark, is_certain)
        for mark, is_certain in dict.fromkeys(_gap_marks(lines))
        if abs(mark) > 99 or f"{mark:g}" not in codes
    ]
    return Header(
        site_in("\n".join(lines)),
        found,
        _only(_edges(lines)),
        tuple(mark for mark, is_certain in marks if is_certain),
        tuple(mark for mark, is_certain in marks if not is_certain),
        tuple(_light_units(lines)),
        legends,
    )


def descriptions(lines: Sequence[str], names: Sequence[str]) -> dict[int, str]:
    """What a line like "Q : global radiation (J/cm2)" or "GHI in Wh/m2" says of a column."""
    columns, found = {name: n for n, name in enumerate(names)}, dict[int, str]()
    columns |= {  # in any letter case, where that leaves no doubt
        name.lower(): n
        for name, n in columns.items()
        if len(name) > 1 and name.lower() not in columns
    }
    for line in lines:
        line = re.sub(r"^[#/*\s]*(?:[0-9]{1,2}[.)] )?", "", line)
        for end in itertools.islice(
            re.finditer(r" ?[:=]|\. | - | in | [Uu]nits?\b| [(\[]", line), 4
        ):
            name = line[: end.start()]
            if name in columns or (len(name) > 1 and (name := name.lower()) in columns):
                found.setdefault(columns[name], line[end.start() :].strip(" :=.-"))
                break
        else:
            name, _, rest = line.partition(" ")
            if name in columns and name.isupper() and rest.endswith(")"):
                found.setdefault(columns[name], rest)
    return found
