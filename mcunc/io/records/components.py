"""Recognise from their headings which columns of a data file hold GHI, DNI and DHI.

A component is one of the three solar irradiances: "ghi" (global horizontal), "dni" (direct normal)
or "dhi" (diffuse horizontal). A heading is the text at the top of a column. Columns with similar
headings, such as "GHI max" or "Global tilted", must not be mistaken for a component.
"""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

from mcunc.base.errors import Remedy, question, quoted
from mcunc.io.records.units import is_light, light_unit_in
from mcunc.model.units.units import try_unit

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
_LIKELY_GLOBAL = (
    r"sol ?rad|srad|solar|irradiance|irradiation|radiation|insolation|pyranometer"
    r"|(?:solar|ein)?strahlung|(?:ir)?radia(?:cion|cao|zione|ncia)|rayonnement"
)
_CERTAIN = {
    "ghi": r"ghi|horiz\w*",
    "dni": r"dni|bni|normal|^gb n$|pyrheliometer|nip|chp\d?",
    "dhi": r"dhi|horiz\w*",
}
STATISTIC, SAMPLE = (
    "a statistic such as a maximum, not a mean",
    "an instantaneous value, and the file also has the mean",
)
MODELLED, CLEAR_SKY = "a value from a model or a satellite", "a value from a clear-sky model"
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
# A column with one of these words is offered only if no other fits, and the user must confirm it.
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
_SEES_SKY = (
    rf"(?:up|upwards?|sky) ?(?:{_POINTS})|(?:{_POINTS}) (?:up|upwards?|sky)"
    r"|upward (?:pyranometer|sensor)"
)
_SEES_GROUND = (
    rf"(?:down|dn|downwards?|ground) ?(?:{_POINTS})"
    rf"|(?:{_POINTS}) (?:down|downwards?|ground)"
)
_SENSOR = re.compile(
    r"(?<![A-Za-z])(?:M[SL][-_ ]?[0-9]{2,3}[A-Z]{0,2}|(?i:cs)[-_]?[0-9]+)(?![a-z])"
)
_NOT_LIGHT = r"net|zenith|azimuth|elevation|angle|time|noon|power|ir|infrared|out|up|hours|duration"
NO_COLUMN = "none"  # given in place of a heading, it says that the file lacks the component
RAW_SIGNAL, WORDS = "a raw signal", "a column of words"
_TILTED = r"tilt|tilted|poa"
_OTHER_PLANE = (
    r"gti|gni|inclined|incline|slope|sloped|vertical|geneigt\w*|in ?plane|of array"
    r"|inclin(?:ee|a[dt][ao])|modul(?:ebene|flache)|module? (?:plane|ebene)|hellend\w*"
    r"|p[li]ano? (?:de\w* |du )?(?:modul|pann?e|gener|capt)\w*|senkrecht\w*"
    r"|axis|rear|(?:glob|diff?) (?:inc|eff)|^g[bd]? i$"
)
_FACING = r"south|north|east|west"
# "S30" may mean a tilt of 30° to the south, or sensor 30.
_CODED_ANGLE = re.compile(r"(?<![A-Za-z0-9])[SN][1-9][05](?![0-9])")
_ANGLE = re.compile(
    rf"(?<![A-Za-z0-9.])[1-9][0-9]?(?:[-_ ]?(?i:{_FACING})|[-_ ]?[SN]\b| ?(?:°|deg)(?! ?[CF]))"
    rf"|(?i:{_FACING})[-_ ]?[1-9][0-9](?![0-9])"
)
# These look like a tilted or a downward sensor, but may be harmless. "40 N" may be a latitude,
# "10 S" ten seconds, "axis 1" a channel, and "albedo up" the upper dome.
_AMBIGUOUS = re.compile(
    r"[0-9] ?°?[-_ ]?[NS]\b|(?i:axis[-_ ]?[0-9]|albedo\w*[-_ ]up(?:per|ward[-_ ]?facing)?\b)"
)


@dataclass
class Choice:
    """The outcome of a search for the column that holds one quantity, such as GHI.

    `columns` has the indices of the columns that fit equally well. If there are several, the user
    must choose. The other fields explain the choice, and list the columns that were rejected.
    """

    columns: list[int] = field(default_factory=list)
    why: str = ""  # how the columns were recognised, such as "by its name"
    is_usual: bool = False  # The column has one of the names in COMPONENTS, or was asked for.
    warning: str = ""
    passed: dict[int, str] = field(default_factory=dict)  # rejected columns, and what each holds
    # Named like the component, but in another plane.
    misleading: list[int] = field(default_factory=list)
    # Fallback columns, and what each seems to hold.
    spare: dict[int, str] = field(default_factory=dict)


def choose(
    component: str,
    headings: Sequence[str],
    units: Sequence[str],
    descriptions: Mapping[int, str],
    kinds: Mapping[int, str],
) -> Choice:
    """Return the columns that may hold the irradiance `component`: "ghi", "dni" or "dhi".

    Three searches are made, until one finds a column:

    1. Common names in the headings, such as "Global".
    2. Abbreviations in the headings that station networks and loggers use, such as "SWDN".
    3. Such names in `descriptions`, the texts with which the file explains its columns.

    `kinds` says what some columns are already known to hold, such as maxima instead of means. Both
    `descriptions` and `kinds` are keyed by column index.
    """
    choice = Choice()
    for fits, texts, why in (
        (has_usual_name, dict(enumerate(headings)), "by its name"),
        (_has_networks_name, dict(enumerate(headings)), "by its name"),
        (_has_networks_name, descriptions, "by the file's description of it"),
    ):
        for column, text in texts.items():
            if column in choice.passed or not fits(component, text):
                continue
            kind = kinds.get(column)
            what = (
                kind
                if kind in (STATISTIC, WORDS)
                else _other_quantity(component, text, units[column])
            )
            if not what and (what := other_plane(component, text)):
                if fits is has_usual_name and not _has_words(rf"{_TILTED}|normal|horiz\w*", text):
                    choice.misleading.append(column)
            elif not what and (what := kind if kind == CLEAR_SKY else _second_best(text)):
                choice.spare[column] = what
            if what:
                choice.passed[column] = what
            else:
                choice.columns.append(column)
        if choice.columns:
            choice.why, choice.is_usual = why, fits is has_usual_name
            break
    if component == "dni":
        if any(_has_words("normal|dni|bni", headings[n]) for n in choice.columns):
            bare = [
                n
                for n in choice.columns
                if _has_words(r"^(?:direct|beam)(?: radiation| irradiance)?$", headings[n])
            ]
            choice.passed |= dict.fromkeys(
                bare, "a direct irradiance whose plane is not stated, and the file also has DNI"
            )
            choice.columns = [n for n in choice.columns if n not in bare]
    elif choice.columns:
        heading = headings[choice.columns[0]]
        if _has_words(_FACING, heading) or _CODED_ANGLE.search(heading):
            choice.warning = _confirmation_warning(component, heading, "may mean a tilted plane")
    elif ambiguous := [
        n
        for n in choice.passed
        if kinds.get(n, SAMPLE) == SAMPLE
        and has_usual_name(component, rest := _AMBIGUOUS.sub(" ", headings[n][:300]))
        and _may_be_measured(component, rest, units[n])
    ]:
        warning = _confirmation_warning(
            component,
            headings[ambiguous[0]],
            "may mean a sensor that is tilted or faces the ground",
        )
        return Choice(ambiguous, "by its name", True, warning, choice.passed)
    return choice


def likely_global(
    headings: Sequence[str], units: Sequence[str], kinds: Mapping[int, str]
) -> Choice:
    """Return the columns with a general heading like "Solar radiation", as candidates for GHI.

    Use this for a file in which no heading names GHI, DNI or DHI. Unless the heading says
    "horizontal", the result carries a warning that asks the user to confirm the column.
    """
    columns = [
        column
        for column, (heading, unit) in enumerate(zip(headings, units, strict=True))
        if _has_words(_LIKELY_GLOBAL, heading)
        and not _has_words(_NOT_LIGHT, heading)
        and _may_be_measured("ghi", heading, unit)
        and kinds.get(column, SAMPLE) == SAMPLE
    ]
    # A weather station may write both the energy and the irradiance of one sensor.
    columns = [n for n in columns if not _has_words("energy", headings[n])] or columns
    warning = (
        _confirmation_warning(
            "ghi", headings[columns[0]], "does not say whether the sensor is horizontal"
        )
        if columns
        else ""
    )
    return Choice(columns, "as the only irradiance", warning=warning)


def has_usual_name(component: str, heading: str) -> bool:
    """Return whether a column heading has a common name for the irradiance `component`.

    For example, the component "ghi" and the heading "Global [W/m2]" give True.
    """
    return re.search(rf"\b(?:{COMPONENTS[component]})\b", _words(heading)) is not None


def is_certain(component: str, heading: str) -> bool:
    """Return whether a column heading states the plane in which the irradiance is measured.

    `component` is "ghi", "dni" or "dhi". For "dni", the headings "DNI" and "Direct normal" give
    True. "Direct" gives False, because it may also mean the direct irradiance on the horizontal
    plane.
    """
    return _has_words(_CERTAIN[component], heading)


def other_plane(component: str, heading: str) -> str | None:
    """Return a phrase if a column heading names the wrong plane for an irradiance, else None.

    `component` is "ghi", "dni" or "dhi". For example, "ghi" and the heading "Global tilted" give
    "in a tilted plane".
    """
    if (
        component == "dni"
        and _has_words(r"horiz\w*|hor|bhi|^gb h$", heading)
        and not _has_words("normal", heading)
    ):
        return "the direct irradiance on the horizontal plane, not DNI"
    if component == "ghi" and _has_words("normal", heading):
        return "in the plane that faces the sun"
    if (
        component == "dhi"
        and _has_words(r"(?:direct|beam) horiz\w*", heading)
        and not _has_words(r"diff?us\w*", heading)
    ):
        return "the direct irradiance on the horizontal plane, not DHI"
    is_angled = _ANGLE.search(_SENSOR.sub(" ", heading[:300])) or _has_words(_OTHER_PLANE, heading)
    is_angled = is_angled and component != "dni" and not is_certain(component, heading)
    return (
        "in a tilted plane"
        if is_angled or _has_words(f"{_TILTED}|inclined|^gb i$", heading)
        else None
    )


def objection(heading: str) -> str | None:
    """Return why a column with this heading is not a measured mean irradiance, or None.

    For example, "GHI (forecast)" gives "a value from a model or a satellite", and "GHI" gives None.
    """
    others = (what for what in (STATISTIC, _GROUND) if _has_words(_OTHER_QUANTITIES[what], heading))
    return _second_best(heading) or next(others, None)


def is_corrected(heading: str) -> bool:
    """Return whether a heading calls its values corrected or adjusted."""
    return _has_words(r"corr|corrected|korr\w*|corrig\w*|corregid[ao]|adj|adjusted", heading)


def is_per_day(heading: str) -> bool:
    """Return whether a heading says that its energy is per day, as "Mean daily GHI" does.

    In a file of monthly records, such a column holds the energy of an average day, not of the
    month.
    """
    is_mean = _has_words("mean|average|avg", heading) or not _has_words(
        "sum|total|monthly|annual", heading
    )
    return _has_words("per day", heading) or (_has_words("daily", heading) and is_mean)


def may_be_reflected(heading: str) -> bool:
    """Return whether a heading may name the shortwave irradiance that comes from the ground."""
    return (
        _has_words(rf"(?:sw|k)?(?:up|out)|upwards?|{_OTHER_QUANTITIES[_GROUND]}", heading)
        and _has_words(
            rf"(?:sw|k)(?:up|out)?|short\w*|{COMPONENTS['ghi']}|{_LIKELY_GLOBAL}", heading
        )
        and not _has_words(rf"long\w*|lw|ir|net|[mu]v|{_OTHER_QUANTITIES[STATISTIC]}", heading)
    )


def _words(heading: str) -> str:
    """Return a heading's words in lower case and without accents, with a space between them."""
    letters = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", heading[:300].lower()))
    return " ".join(re.findall(r"[a-z]+", letters))


@lru_cache(maxsize=4096)
def _phrase(heading: str) -> str:
    """Return a heading as lower-case words, without irradiance units and sensor names like MS-80.

    "gloRadMean (W/m2)" gives "glo rad mean". Phrases like "facing up" become "incoming", and
    phrases like "facing down" become "reflected".
    """
    bare = re.sub(
        r"[(\[][^()\[\]]*[)\]]", lambda m: "" if light_unit_in(m[0]) else m[0], heading[:300]
    )
    bare = re.sub(_NO_STATISTIC, " ", _SENSOR.sub(" ", bare))
    phrase = _words(re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", bare))
    # A sensor that faces up sees the light that comes down.
    phrase = re.sub(rf"\b(?:{_SEES_SKY})\b", "incoming", phrase)
    phrase = re.sub(rf"\b(?:{_SEES_GROUND})\b", "reflected", phrase)
    return re.sub(r"\btemp (?=corr|comp)", "", phrase)


def _has_words(words: str, heading: str) -> bool:
    """Return whether the regular expression `words` matches whole words of a heading."""
    return re.search(rf"\b(?:{words})\b", _phrase(heading)) is not None


def _has_networks_name(component: str, heading: str) -> bool:
    return _has_words(_NETWORKS_NAMES[component], heading) and not _has_words(_NOT_LIGHT, heading)


def _other_quantity(component: str, heading: str, unit: str) -> str | None:
    """Return a phrase like "a flag" if a column holds something other than the wanted irradiance.

    `component` is the wanted irradiance: "ghi", "dni" or "dhi". The column's `heading` and `unit`
    are examined. For example, the heading "GHI flag" gives "a flag". Return None if neither
    suggests another quantity.
    """
    if what := next(
        (x for x, words in _OTHER_QUANTITIES.items() if _has_words(words, heading)), None
    ):
        return what
    rivals = "ghi|global" if component != "ghi" else f"{COMPONENTS['dni']}|{COMPONENTS['dhi']}"
    # The component that is named first counts, so "Global (direct + diffuse)" is GHI. A quotient
    # such as "DHI/GHI" is no component.
    before = re.split(rf"\b(?:{COMPONENTS[component]})\b", _phrase(heading))[0]
    is_quotient = re.search(r"(?i)[/_ ](?:over|to|per)[_ ]|/ ?(?:gh|gl|d[nhi])", heading[:300])
    if _has_words(rivals, heading if is_quotient else before):
        return "another quantity"
    if re.search(r"\b[mu]v\b", _words(heading)):
        return RAW_SIGNAL
    is_other = try_unit(unit) and not is_light(unit) and not light_unit_in(unit)
    return f"in {unit}, which is not a unit of irradiance" if is_other else None


def _second_best(heading: str) -> str | None:
    """Return a phrase if a heading suggests values other than measured means, and otherwise None.

    For example, "GHI forecast" gives "a value from a model or a satellite", and "GHI peak" gives "a
    highest or lowest value". A plain "GHI" gives None.
    """
    return next((what for what, words in _SECOND_BEST.items() if _has_words(words, heading)), None)


def _may_be_measured(component: str, heading: str, unit: str) -> bool:
    """Return whether a column with this heading and unit may be a measurement of `component`.

    `component` is "ghi", "dni" or "dhi". The result is False if the heading or the unit suggests
    another quantity, a tilted sensor, or values from a model.
    """
    what = _other_quantity(component, heading, unit) or other_plane(component, heading)
    return not (what or _second_best(heading))


def _confirmation_warning(component: str, heading: str, because: str) -> str:
    """Return a warning that asks the user to confirm that a column comes from a horizontal sensor.

    `component` is "ghi" or "dhi". `because` says what is doubtful about the column's heading, such
    as "may mean a tilted plane". Return "" if the heading clearly means a horizontal sensor.
    """
    if is_certain(component, heading):
        return ""
    problem = (
        f"the column {quoted(heading)} is taken for {component.upper()}, though the column's name "
        f"{because}"
    )
    return question(
        problem, Remedy("if the sensor is horizontal, confirm the column", component, value=heading)
    )


def going_without(component: str) -> Remedy:
    """Return advice on how to continue if the file lacks the irradiance `component`.

    For "dni", the advice is to give the option `--dni none`.
    """
    return Remedy(
        f"if the file has no {component.upper()}, continue without {component.upper()}",
        component,
        value=NO_COLUMN,
    )
