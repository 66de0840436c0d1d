"""Which column holds the global, the direct and the diffuse irradiance, by what it is called."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from mcunc.base.errors import quoted
from mcunc.equations.units import IRRADIANCE, try_unit
from mcunc.io.records.light_units import is_light, light_unit_in

COMPONENTS = {
    "ghi": r"ghi|global|glob|globalstrahlung|swd",
    "dni": r"dni|direct|beam|dir|bni",
    "dhi": r"dhi|diffuse|diff|dif|difh",
}
_DOWN, _SHORT = "in|inc|incoming|down|dn|dw|dwn|downward|downwelling", "sw|short ?wave|solar|k"
_NETWORKS_NAMES = {
    "ghi": rf"ghi|glo|glorad(?:mean)?|glob\w*|ghr|igh|rsds|ssrd|swdn|swdown|swin|kdown"
    r"|^rg|^slrk?|^g h$"
    rf"|(?:{_SHORT}) (?:\w+ )?(?:{_DOWN})|(?:{_DOWN}) (?:{_SHORT})|^short ?wave rad\w*",
    "dni": r"dni|bni|dir|dirrad(?:mean)?|direct[aeo]?|direkt\w*|beam|^gb n$|pyrheliometer|nip",
    "dhi": r"dhi|diff?|difrad(?:mean)?|diff?us\w*|rsdsdiff|^gd h$",
}
_LIKELY_GLOBAL = r"sol ?rad|srad|solar|irradiance|irradiation|radiation|insolation|pyranometer"
_LIKELY_GLOBAL += r"|(?:solar|ein)?strahlung|radiacion|rayonnement"
_CERTAIN = {
    "ghi": r"ghi|horiz\w*",
    "dni": r"dni|bni|normal|^gb n$|pyrheliometer|nip|chp\d?",
    "dhi": r"dhi|horiz\w*",
}
_OTHER_QUANTITIES = {
    "a statistic of the record, not its mean": r"std|sd|stdev|stddev|min|max|minimum|maximum"
    r"|variance|uncert\w*",
    "a flag": r"flag|qc|qf|quality|source",
    "a running total": r"accumulated|cumulative|cum",
    "a model's value": r"clearsky|clear|clrsky|model|extraterrestrial|toa|pot",
    "another quantity": r"illum\w*|temp|uv[ab]?|par|ppfd|wind|ratio|fraction|albedo|long ?wave|lw",
    "light from the ground": r"reflected|upwelling|upward|outgoing",
}
_NOT_LIGHT = r"net|zenith|azimuth|elevation|angle|time|noon|power|ir|infrared|out|up|hours|duration"
_SIGNAL, RAW_SIGNAL = r"[mu]v", "a raw signal"
_TILTED = r"tilt|tilted|poa"
_OTHER_PLANE = r"gti|gni|inclined|incline|slope|sloped|vertical|geneigt\w*|in ?plane|of array"
_OTHER_PLANE += r"|axis|rear|(?:glob|diff?) (?:inc|eff)|^g[bd]? i$"
_FACING = r"south|north|east|west"
_CODED_ANGLE = re.compile(r"(?<![A-Za-z0-9])[SN][1-9][05](?![0-9])")  # or a sensor's number
_ANGLE = re.compile(
    rf"(?<![A-Za-z0-9.])[1-9][0-9]?(?:[-_ ]?(?i:{_FACING})|[-_ ]?[SN]\b| ?(?:°|deg)(?! ?[CF]))"
    rf"|(?i:{_FACING})[-_ ]?[1-9][0-9](?![0-9])"
)
# A latitude, a logger's channel or an albedometer's upper dome, as likely as what they resemble.
_TWO_READINGS = re.compile(r"[0-9] ?° ?[NS]\b|(?i:axis[-_ ]?[0-9]|albedo\w*[-_ ]up(?:per)?\b)")


def words_of(heading: str) -> list[str]:
    return re.findall(r"[a-z]+", heading[:300].lower())


def _phrase(heading: str) -> str:
    """Its words, with gloRadMean as three, and without a unit of light."""
    bare = re.sub(
        r"[(\[][^()\[\]]*[)\]]", lambda m: "" if light_unit_in(m[0]) else m[0], heading[:300]
    )
    bare = re.sub(r"(?i)[0-9][-_ ]?min(?![a-z])", " ", bare)  # a record's length
    return " ".join(
        words_of(re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", bare))
    )


def _says(pattern: str, phrase: str) -> bool:
    return re.search(rf"\b(?:{pattern})\b", phrase) is not None


def is_certain(component: str, heading: str) -> bool:
    """Whether the name tells the plane too, as "direct" alone does not."""
    return _says(_CERTAIN[component], _phrase(heading))


@dataclass
class Choice:
    """`columns` are those that fit equally well."""

    columns: list[int] = field(default_factory=list)
    why: str = ""
    is_usual: bool = False  # the name is one of COMPONENTS
    doubt: str = ""
    passed: dict[int, str] = field(default_factory=dict)  # near misses, and what each is
    misleading: list[int] = field(default_factory=list)  # named as it, but in another plane


def other_plane(component: str, heading: str) -> str | None:
    phrase = _phrase(heading)
    if component == "dni":
        is_flat = _says(r"horiz\w*|hor|bhi|^gb h$", phrase) and not _says("normal", phrase)
        if is_flat:
            return "the direct on the horizontal, not DNI"
        return "in a tilted plane" if _says(rf"{_TILTED}|inclined|^gb i$", phrase) else None
    if component == "ghi" and _says("normal", phrase):
        return "in the plane that faces the sun"
    is_angled = _ANGLE.search(heading[:300]) or _says(_OTHER_PLANE, phrase)
    is_tilted = _says(f"{_TILTED}|inclined", phrase) or (
        is_angled and not is_certain(component, heading)
    )
    return "in a tilted plane" if is_tilted else None


def _other_quantity(component: str, heading: str, unit: str) -> str | None:
    phrase = _phrase(heading)
    for what, pattern in _OTHER_QUANTITIES.items():
        if _says(pattern, phrase):
            return what
    rivals = ("ghi|global",) if component != "ghi" else (COMPONENTS["dni"], COMPONENTS["dhi"])
    # The first that is named counts, as in "Global (direct + diffuse)", unless it is a quotient.
    before = re.split(rf"\b(?:{COMPONENTS[component]})\b", phrase)[0]
    is_quotient = re.search(r"(?i)[/_ ](?:over|to|per)[_ ]|/ ?(?:gh|gl|d[nhi])", heading[:300])
    if any(_says(pattern, phrase if is_quotient else before) for pattern in rivals):
        return "another quantity"
    if _says(_SIGNAL, " ".join(words_of(heading))):
        return RAW_SIGNAL
    is_other = try_unit(unit) and not is_light(unit) and not light_unit_in(unit)
    return f"in {unit}, which is no irradiance" if is_other else None


def voltage_in(heading: str) -> str:
    """The unit in a name like GHI_mV."""
    said = re.search(r"(?<![A-Za-z])([muµμ])[Vv](?![A-Za-z/])", heading[:300])
    return "" if not said else "mV" if said[1] == "m" else "uV"


def best_of(columns: list[int], units: Sequence[str]) -> list[int]:
    """A logger may write both the mean and the sum of one sensor."""
    found = [try_unit((light_unit_in(units[n]) or (units[n],))[0]) for n in columns]
    if None in found:
        return columns
    means = [n for n, u in zip(columns, found, strict=True) if u.dimension == IRRADIANCE.dimension]  # type: ignore[union-attr]
    return means if len(means) == 1 else columns


def choose(
    component: str, headings: Sequence[str], units: Sequence[str], described: Mapping[int, str]
) -> Choice:
    """By the usual names, then by those of networks and loggers, then by a description."""
    choice = Choice()

    def usual(text: str) -> bool:
        return _says(COMPONENTS[component], " ".join(words_of(text)))

    def known(text: str) -> bool:
        phrase = _phrase(text)
        return _says(_NETWORKS_NAMES[component], phrase) and not _says(_NOT_LIGHT, phrase)

    for fits, texts, why in (
        (usual, dict(enumerate(headings)), "by its name"),
        (known, dict(enumerate(headings)), "by its name"),
        (known, described, "by the file's description of it"),
    ):
        for column, text in texts.items():
            if column in choice.passed or not fits(text):
                continue
            what = _other_quantity(component, text, units[column])
            if not what and (what := other_plane(component, text)):
                is_plain = _says(rf"{_TILTED}|normal|horiz\w*", _phrase(text))
                choice.misleading += [column] * (fits is usual and not is_plain)
            if what:
                choice.passed[column] = what
            else:
                choice.columns.append(column)
        if choice.columns:
            choice.why, choice.is_usual = why, fits is usual
            break
    for column in [] if choice.columns or component == "dni" else list(choice.passed):
        rest, count = _TWO_READINGS.subn(" ", headings[column][:300])
        is_other = _other_quantity(component, rest, units[column]) or other_plane(component, rest)
        if count and usual(rest) and not is_other:
            doubt = (
                f"{quoted(headings[column])} is taken for {component.upper()}, though its name may "
                f"mean something else; if it is horizontal, confirm it with --{component}."
            )
            del choice.passed[column]
            return Choice([column], "by its name", True, doubt, choice.passed)
    if component == "dni" and any(
        _says("normal|dni|bni", _phrase(headings[n])) for n in choice.columns
    ):
        bare = r"(?:direct|beam)(?: radiation| irradiance)?"
        others = [n for n in choice.columns if re.fullmatch(bare, _phrase(headings[n]))]
        choice.passed |= dict.fromkeys(others, "a direct of no stated plane, beside the normal one")
        choice.columns = [n for n in choice.columns if n not in others]
    for column in choice.columns[:1] if component != "dni" else ():
        may_face = _says(_FACING, _phrase(headings[column])) or _CODED_ANGLE.search(
            headings[column]
        )
        if may_face and not is_certain(component, headings[column]):
            choice.doubt = (
                f"{quoted(headings[column])} is taken for {component.upper()}, though its name "
                f"may mean a tilted plane; if it is horizontal, confirm it with --{component}."
            )
    return choice


def likely_global(headings: Sequence[str], units: Sequence[str]) -> Choice:
    """For a file with no component by name: a column like "Solar radiation"."""
    columns = [
        column
        for column, (heading, unit) in enumerate(zip(headings, units, strict=True))
        if _says(_LIKELY_GLOBAL, _phrase(heading))
        and not _says(_NOT_LIGHT, _phrase(heading))
        and not (_other_quantity("ghi", heading, unit) or other_plane("ghi", heading))
    ]
    doubt = "".join(
        f"{quoted(headings[column])} is taken for GHI, though its name does not tell its plane; "
        "if it is horizontal, confirm it with --ghi."
        for column in columns[:1]
    )
    return Choice(columns, "as the only irradiance", doubt=doubt)
