"""What a netCDF variable's attributes say that it is, where that is no measured mean (CF 7.3).

Units of irradiance and irradiation, as headings and headers spell them.

Which column holds the global, the direct and the diffuse irradiance, by what it is called.
"""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from mcunc.base.errors import quoted
from mcunc.model.scenario.quality import Diagnosis
from mcunc.model.units.units import IRRADIANCE, IRRADIATION, try_unit

_SPELLED = re.compile(
    r"(?<![a-z0-9.])(?P<scale>(?:0[.,]0*1) ?[*x]? ?)?"
    r"(?P<prefix>kilo|mega|k|m)?(?P<kind>(?:watts?|w)[-_ .*]?(?:hours?|hr?)|watts?|w|joules?|j)"
    r"[_ ./*·]{0,3}(?:per[_ ]?)?"
    r"(?:(?:square|sq\.?|q)[_ ]?(?P<square>c?m)(?:et(?:er|re))?|"
    r"(?P<area>c?m)(?:(?:\^|\*+)?[-⁻]?[2²]|\*(?P=area)))"
    r"(?P<daily>(?: ?/ ?|[_ ]per[_ ]|_)(?:day|d)| (?:day|d)\^?-1)?(?![a-z0-9])",
    re.IGNORECASE,
)


def is_light(text: str) -> bool:
    unit = try_unit(text)
    return unit is not None and unit.dimension in (IRRADIANCE.dimension, IRRADIATION.dimension)


def light_unit_in(text: str) -> tuple[str, float] | None:
    """The one such unit that a text names, and a factor, as in "0.1 J/cm2"."""
    found = set()
    for match in _SPELLED.finditer(text[:300]):
        if re.search(r"(?<![\w.])(?:[0-9][0-9.,]*|from) ?$", text[: match.start()]):
            continue  # an amount, or what it was before
        kind = match["kind"].lower()
        kind = "J" if kind[0] == "j" else "Wh" if "h" in kind else "W"
        prefix = (match["prefix"] or "").lower()
        prefix = {"kilo": "k", "mega": "M", "m": "m" if kind == "W" else "M"}.get(prefix, prefix)
        area = (match["square"] or match["area"]).lower()
        daily = "/day" * bool(match["daily"] and kind != "W")
        scale = float((match["scale"] or "1").rstrip("*xX ").replace(",", "."))
        found.add((f"{prefix}{kind}/{area}^2{daily}", scale))
    return found.pop() if len(found) == 1 else None


def unit_without_area(heading: str) -> str:
    """That of a name like Campbell's SlrkJ_Tot, or GHI_kW, which leaves out the square metre."""
    said = re.search(r"(?:^Slr|(?<=_))(kJ|MJ|k?Wh|kW|(?<=Slr)W)(?=$|_[A-Z][a-z]|\()", heading[:300])
    return f"{said[1]}/m^2" if said else ""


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
_LIKELY_GLOBAL += r"|(?:solar|ein)?strahlung|(?:ir)?radia(?:cion|cao|zione|ncia)|rayonnement"
_CERTAIN = {
    "ghi": r"ghi|horiz\w*",
    "dni": r"dni|bni|normal|^gb n$|pyrheliometer|nip|chp\d?",
    "dhi": r"dhi|horiz\w*",
}
STATISTIC, SAMPLE = "a statistic of the record, not its mean", "a sample, beside the mean"
MODELLED, CLEAR_SKY = "a model's or a satellite's value", "a clear sky's value"
_GROUND = "light from the ground"
_OTHER_QUANTITIES = {
    STATISTIC: r"std|sd|stdev|stddev|min|max|m(?:ax|in)im(?:um|[aoe]|al[e]?)|massim[ao]"
    r"|variance|uncert\w*|desv\w*|ecart type|standardabw\w*",
    "a flag": r"flag|qc|qf|quality|source",
    "a running total": r"accumulated|cumulative|cum",
    "a model's value": r"clearsky|clear|clrsky|extraterrestrial|toa|pot",
    "another quantity": r"illum\w*|temp|uv[ab]?|par|ppfd|wind|ratio|fraction|albedo|long ?wave|lw",
    _GROUND: r"(?:ge)?refle[ckfjtx]\w*|reflechie?|rifless[ao]|upwelling|outgoing",
}
# Names that may be meant all the same: the user is asked to confirm such a column.
_SECOND_BEST = {
    CLEAR_SKY: r"cs|csky|clear ?sky|clear|mcclear|rso|ciel clair|despejado|ceu (?:claro|limpo)"
    r"|sereno|wolkenlos\w*|klarhimmel|klarer himmel|potential|potenti?ell\w*|th?eor[ei]\w*",
    MODELLED: r"model\w*|sat|satell?it\w*|forecast\w*|fcst|predict\w*|expected|sim|simul\w*"
    r"|estim\w*|soll(?:wert)?|erwartet\w*|\w*prognose|\w*vorhersage|prev(?:is\w+|ue?)|pronostico"
    r"|nwp|reanalysis|era|merra|cams|nsrdb|solcast|solargis",
    "a highest or lowest value": r"hi|high|highest|low|lowest|peak|spitze\w*|pico|picco|maxi|mini",
    _GROUND: r"upwards?|rear|back ?side|ruckseit\w*|inverted",
    "in a tilted plane": r"modul[eo]?|panel|sun facing",
}
_NO_STATISTIC = r"(?i)(?:[0-9][-_ ]?|/ ?)min(?![a-z])|model[-_ :]+(?=[a-z]{1,4}-?[0-9])"
_POINTS = "facing|looking|pointing|faced"
_SEES_SKY = rf"(?:up|upwards?|sky) ?(?:{_POINTS})|(?:{_POINTS}) (?:up|upwards?|sky)"
_SEES_SKY += r"|upward (?:pyranometer|sensor)"
_SEES_GROUND = rf"(?:down|dn|downwards?|ground) ?(?:{_POINTS})"
_SEES_GROUND += rf"|(?:{_POINTS}) (?:down|downwards?|ground)"
_SENSOR = re.compile(
    r"(?<![A-Za-z])(?:M[SL][-_ ]?[0-9]{2,3}[A-Z]{0,2}|(?i:cs)[-_]?[0-9]+)(?![a-z])"
)
_NOT_LIGHT = r"net|zenith|azimuth|elevation|angle|time|noon|power|ir|infrared|out|up|hours|duration"
_SIGNAL, RAW_SIGNAL = r"[mu]v", "a raw signal"
_TILTED = r"tilt|tilted|poa"
_OTHER_PLANE = r"gti|gni|inclined|incline|slope|sloped|vertical|geneigt\w*|in ?plane|of array"
_OTHER_PLANE += r"|inclin(?:ee|a[dt][ao])|modul(?:ebene|flache)|module? (?:plane|ebene)|hellend\w*"
_OTHER_PLANE += r"|p[li]ano? (?:de\w* |du )?(?:modul|pann?e|gener|capt)\w*|senkrecht\w*"
_OTHER_PLANE += r"|axis|rear|(?:glob|diff?) (?:inc|eff)|^g[bd]? i$"
_FACING = r"south|north|east|west"
_CODED_ANGLE = re.compile(r"(?<![A-Za-z0-9])[SN][1-9][05](?![0-9])")  # or a sensor's number
_ANGLE = re.compile(
    rf"(?<![A-Za-z0-9.])[1-9][0-9]?(?:[-_ ]?(?i:{_FACING})|[-_ ]?[SN]\b| ?(?:°|deg)(?! ?[CF]))"
    rf"|(?i:{_FACING})[-_ ]?[1-9][0-9](?![0-9])"
)
# A latitude, ten seconds, a logger's channel or an upper dome, as likely as what they resemble.
_TWO_READINGS = re.compile(
    r"[0-9] ?°?[-_ ]?[NS]\b|(?i:axis[-_ ]?[0-9]|albedo\w*[-_ ]up(?:per|ward[-_ ]?facing)?\b)"
)


def words_of(heading: str) -> list[str]:
    """Without their accents."""
    letters = unicodedata.normalize("NFD", heading[:300].lower())
    return re.findall(r"[a-z]+", re.sub("[\u0300-\u036f]", "", letters))


@lru_cache(maxsize=4096)
def _phrase(heading: str) -> str:
    """Its words, with gloRadMean as three, and without a unit of light or a sensor's model."""
    bare = re.sub(
        r"[(\[][^()\[\]]*[)\]]", lambda m: "" if light_unit_in(m[0]) else m[0], heading[:300]
    )
    bare = re.sub(_NO_STATISTIC, " ", _SENSOR.sub(" ", bare))
    phrase = " ".join(
        words_of(re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", bare))
    )
    # A sensor that faces up sees the light that comes down.
    phrase = re.sub(rf"\b(?:{_SEES_SKY})\b", "incoming", phrase)
    phrase = re.sub(rf"\b(?:{_SEES_GROUND})\b", "reflected", phrase)
    return re.sub(r"\btemp (?=corr|comp)", "", phrase)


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
    spare: dict[int, str] = field(default_factory=dict)  # the second best, and what each seems

    def second_best(self, component: str, headings: Sequence[str]) -> "Choice":
        """For want of a better column."""
        columns = [n for n, what in self.spare.items() if what != CLEAR_SKY] or list(self.spare)
        doubt = Diagnosis(
            f"{quoted(headings[columns[0]])} seems to be {self.spare[columns[0]]}, and no other "
            f"column is named as {component.upper()}. Name the measured column with --{component}, "
            f"or go on without one with --{component} none. If this one is meant, confirm it with "
            f"--{component}."
        )
        passed = {n: what for n, what in self.passed.items() if n not in columns}
        is_usual = _says(COMPONENTS[component], " ".join(words_of(headings[columns[0]])))
        return Choice(columns, "by its name", is_usual, doubt, passed, spare=self.spare)


def other_plane(component: str, heading: str) -> str | None:
    phrase = _phrase(heading)
    if component == "dni":
        is_flat = _says(r"horiz\w*|hor|bhi|^gb h$", phrase) and not _says("normal", phrase)
        if is_flat:
            return "the direct on the horizontal, not DNI"
        return "in a tilted plane" if _says(rf"{_TILTED}|inclined|^gb i$", phrase) else None
    if component == "ghi" and _says("normal", phrase):
        return "in the plane that faces the sun"
    is_direct = _says(r"(?:direct|beam) horiz\w*", phrase) and not _says(r"diff?us\w*", phrase)
    if component == "dhi" and is_direct:
        return "the direct on the horizontal, not the diffuse"
    is_angled = _ANGLE.search(_SENSOR.sub(" ", heading[:300])) or _says(_OTHER_PLANE, phrase)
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


def _second_best(heading: str) -> str | None:
    phrase = _phrase(heading)
    return next((what for what, words in _SECOND_BEST.items() if _says(words, phrase)), None)


def against(heading: str) -> str | None:
    """What speaks against a column that has a component's very name, as in "GHI (max)"."""
    phrase = _phrase(heading)
    others = (what for what in (STATISTIC, _GROUND) if _says(_OTHER_QUANTITIES[what], phrase))
    return _second_best(heading) or next(others, None)


def is_corrected(heading: str) -> bool:
    return _says(r"corr|corrected|korr\w*|corrig\w*|corregid[ao]|adj|adjusted", _phrase(heading))


def is_per_day(heading: str) -> bool:
    """As in "Mean daily GHI", whose energy is a day's however long the record is."""
    phrase = _phrase(heading)
    is_mean = _says("mean|average|avg", phrase) or not _says("sum|total|monthly|annual", phrase)
    return _says("per day", phrase) or (_says("daily", phrase) and is_mean)


def may_be_reflected(heading: str) -> bool:
    phrase = _phrase(heading)
    return (
        _says(rf"(?:sw|k)?(?:up|out)|upwards?|{_OTHER_QUANTITIES[_GROUND]}", phrase)
        and _says(rf"(?:sw|k)(?:up|out)?|short\w*|{COMPONENTS['ghi']}|{_LIKELY_GLOBAL}", phrase)
        and not _says(rf"long\w*|lw|ir|net|[mu]v|{_OTHER_QUANTITIES[STATISTIC]}", phrase)
    )


def voltage_in(heading: str) -> str:
    """The unit in a name like GHI_mV."""
    said = re.search(r"(?<![A-Za-z])([muµμ])[Vv](?![A-Za-z/])", heading[:300])
    return "" if not said else "mV" if said[1] == "m" else "uV"


def best_of(columns: list[int], units: Mapping[int, str]) -> list[int]:
    """A logger may write both the mean and the sum of one sensor."""
    found = [try_unit((light_unit_in(units[n]) or (units[n],))[0]) for n in columns]
    if None in found:
        return columns
    means = [n for n, u in zip(columns, found, strict=True) if u.dimension == IRRADIANCE.dimension]  # type: ignore[union-attr]
    return means if len(means) == 1 else columns


def choose(
    component: str,
    headings: Sequence[str],
    units: Sequence[str],
    described: Mapping[int, str],
    kinds: Mapping[int, str],
) -> Choice:
    """By the usual names, then by those of networks and loggers, then by a description.

    `kinds` is what the file says that a column is, apart from its name.
    """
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
            kind = kinds.get(column)
            what = kind if kind == STATISTIC else _other_quantity(component, text, units[column])
            if not what and (what := other_plane(component, text)):
                is_plain = _says(rf"{_TILTED}|normal|horiz\w*", _phrase(text))
                choice.misleading += [column] * (fits is usual and not is_plain)
            if not what and (what := kind if kind == CLEAR_SKY else _second_best(text)):
                choice.spare[column] = what
            if what:
                choice.passed[column] = what
            else:
                choice.columns.append(column)
        if choice.columns:
            choice.why, choice.is_usual = why, fits is usual
            break
    doubtful = []
    for column in [] if choice.columns or component == "dni" else choice.passed:
        rest, count = _TWO_READINGS.subn(" ", headings[column][:300])
        is_other = _other_quantity(component, rest, units[column]) or other_plane(component, rest)
        if count and usual(rest) and not (is_other or _second_best(rest)):
            doubtful += [column] * (kinds.get(column, SAMPLE) == SAMPLE)
    if doubtful:
        doubt = (
            f"{quoted(headings[doubtful[0]])} is taken for {component.upper()}, though its name "
            f"may mean something else; if it is horizontal, confirm it with --{component}."
        )
        passed = {n: what for n, what in choice.passed.items() if n not in doubtful}
        return Choice(doubtful, "by its name", True, doubt, passed)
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


def likely_global(
    headings: Sequence[str], units: Sequence[str], kinds: Mapping[int, str]
) -> Choice:
    """For a file with no component by name: a column like "Solar radiation"."""
    columns = [
        column
        for column, (heading, unit) in enumerate(zip(headings, units, strict=True))
        if _says(_LIKELY_GLOBAL, _phrase(heading))
        and not _says(_NOT_LIGHT, _phrase(heading))
        and not (_other_quantity("ghi", heading, unit) or other_plane("ghi", heading))
        and not _second_best(heading)
        and kinds.get(column, SAMPLE) == SAMPLE
    ]
    # A weather station writes one sensor's energy beside its irradiance.
    rates = [n for n in columns if not _says("energy", _phrase(headings[n]))]
    columns = rates or columns
    doubt = "".join(
        f"{quoted(headings[column])} is taken for GHI, though its name does not tell its plane; "
        "if it is horizontal, confirm it with --ghi."
        for column in columns[:1]
        if not is_certain("ghi", headings[column])
    )
    return Choice(columns, "as the only irradiance", doubt=doubt)


_STATISTICS = {"maximum", "minimum", "standard_deviation", "variance", "range", "mid_range"}


def kinds_of(attributes: Sequence[Mapping[str, Any]], along: str) -> dict[int, str]:
    kinds = {}
    for column, about in enumerate(attributes):
        stated = re.sub(r"\(.*?\)", "", str(about.get("cell_methods", ""))[:300])
        methods = set(re.findall(rf"\b(?:time|{re.escape(along)}): *(?:\w+: *)*(\w+)", stated))
        if methods & _STATISTICS:
            kinds[column] = STATISTIC
        elif "assuming_clear_sky" in str(about.get("standard_name")) or re.match(
            r"(?i)(?:\w+ ){0,3}clear[- ]?sky", str(about.get("long_name", ""))[:300]
        ):
            kinds[column] = CLEAR_SKY
        elif methods == {"point"}:
            kinds[column] = SAMPLE
    return kinds
