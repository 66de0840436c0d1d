"""Recognise units in the many spellings of column headings, header lines and netCDF attributes.

Some files store values in multiples of a unit, such as "0.1 degC". So a unit is often returned with
a factor, as in ("degC", 0.1). "Light" in this module means irradiance (such as W/m²) or irradiation
(such as Wh/m²).
"""

import re

from mcunc.model.units.units import IRRADIANCE, IRRADIATION, try_unit

ScaledUnit = tuple[str, float]
_LIGHT = re.compile(
    r"(?i)(?<![a-z0-9.])(?P<scale>(?:0[.,]0*1) ?[*x]? ?)?"
    r"(?P<prefix>kilo|mega|k|m)?(?P<kind>(?:watts?|w)[-_ .*]?(?:hours?|hr?)|watts?|w|joules?|j)"
    r"[_ ./*·]{0,3}(?:per[_ ]?)?"
    r"(?:(?:square|sq\.?|q)[_ ]?(?P<square>c?m)(?:et(?:er|re))?|"
    r"(?P<area>c?m)(?:(?:\^|\*+|Â)?[-⁻]?[2²]|[?\ufffd]|\*(?P=area)))"
    r"(?P<daily>(?: ?/ ?|[_ ]per[_ ]|_)(?:day|d)| (?:day|d)\^?-1)?(?![a-z0-9])"
)
_DEGREES = r"(?:deg(?:rees?)?|grad\w*|Â°|[^\w\s°/*])"  # The sign is garbled by some programs.
_SPELLINGS = [
    (r"^(.+?) ?[x*×] ?10\^(-?[0-9]{1,2})$", r"1e\2 \1"),
    (r"^10\^(-?[0-9]{1,2})[ *x]*", r"1e\1 "),
    (r"^(?:tenths?(?: of)?(?: an?)?|1/10|0,1) ", "0.1 "),
    (rf"(?i)(?<!\S)(?:{_DEGREES}[_ .]?c|(?:{_DEGREES}[_ ])?celsius)$", "degC"),
    (rf"(?i)(?<!\S)(?:{_DEGREES}[_ .]?f|(?:{_DEGREES}[_ ])?fahrenheit)$", "degF"),
    (rf"(?i)(?<!\S)(?:{_DEGREES}[_ .]?k(?:elvin)?|kelvins?)$", "K"),
    (r"^c$", "C"),  # as NSRDB writes it, and never the speed of light
    (r"^degrees?_(?:north|east|true|[NET])$", "deg"),
    *((rf"(?i)(?<!\S){unit}$", unit) for unit in ("mbar", "hPa", "kPa", "volts")),
]
# A unit after a name, without brackets. A single letter, as in "T_K", may be a label instead.
_AFTER_A_NAME = re.compile(
    r"(?:[ _,/]|(?=°))((?:[kMmuµμ]?(?:Wh?|J|V)|k?m|k?g|[lL])/.+|[WJ] ?m\^?-2.*"
    r"|(?:deg_?|°)[CF]|[hk]Pa|m[bB]ar|[mµμu]V|[nµμ]m|%)$"
)


def is_light(text: str) -> bool:
    """Return whether a text is a unit of irradiance or of irradiation."""
    unit = try_unit(text)
    return unit is not None and unit.dimension in (IRRADIANCE.dimension, IRRADIATION.dimension)


def light_unit_in(text: str) -> ScaledUnit | None:
    """Find a unit of irradiance or irradiation within a text, and return (unit, factor).

    "Global (0.1 Wh/m2)" gives ("Wh/m^2", 0.1). Return None if the text has no such unit, or several
    different ones.
    """
    units = set()
    for match in _LIGHT.finditer(text[:300]):
        if re.search(r"(?<![\w.])(?:[0-9][0-9.,]*|from) ?$", text[: match.start()]):
            continue  # An amount, or the unit from which the values were converted.
        kind = "J" if match["kind"][0] in "jJ" else "Wh" if "h" in match["kind"].lower() else "W"
        prefixes = {"kilo": "k", "k": "k", "mega": "M", "m": "m" if kind == "W" else "M"}
        prefix = prefixes.get((match["prefix"] or "").lower(), "")
        area = (match["square"] or match["area"]).lower()
        daily = "/day" if match["daily"] and kind != "W" else ""
        factor = float((match["scale"] or "1").rstrip("*xX ").replace(",", "."))
        units.add((f"{prefix}{kind}/{area}^2{daily}", factor))
    return units.pop() if len(units) == 1 else None


def read_unit(text: str) -> ScaledUnit | None:
    """Return (unit, factor) if the whole text is a unit, and otherwise None.

    "0.1 degrees_C" gives ("degC", 0.1).
    """
    spelled = text.strip()[:100]
    for pattern, replacement in _SPELLINGS:
        spelled = re.sub(pattern, replacement, spelled)
    # "0.1 m" and "0.1 s" are a height or a period more often than a unit.
    scaled = re.fullmatch(r"(0\.0*1|1e-?[0-9]{1,2})[ *]+(?![ms]$)(.+)", spelled)
    unit, factor = (scaled[2], float(scaled[1])) if scaled else (spelled, 1.0)
    if try_unit(unit):
        return unit, factor
    return light_unit_in(spelled) if _LIGHT.fullmatch(spelled) else None


def unit_after_name(heading: str) -> str:
    """Return the unit at the end of a heading that has no brackets, or "" if there is none.

    "p_hPa" gives "hPa", and "Lamp uW/cm^2/nm" gives "uW/cm^2/nm".
    """
    match = _AFTER_A_NAME.search(heading[:300], 1)
    return match[1] if match else ""


def unit_in_description(text: str) -> str:
    """Return the text of the unit in a column's description, or "" if there is none.

    "Air temperature (in 0.1 degrees Celsius)" gives "0.1 degrees Celsius". A text like "in 0.1 ..."
    is returned even if its unit is not recognised, so that the factor is not overlooked.
    """
    bracketed = re.findall(r"[(\[](?:in )?([^()\[\]]+)[)\]]", text[:300])
    stated = re.findall(r"(?:\bin|\b[Uu]nits?:?) ([^()\[\],;]+)", text[:300])
    readable = [unit for unit in (*stated, *bracketed) if read_unit(unit)]
    return next(iter(readable + [unit for unit in stated if re.match("0[.,]|tenth", unit)]), "")


def unit_without_area(heading: str) -> str:
    """Return the full unit for a heading that omits "per m²", or "" for any other heading.

    "GHI_kW" gives "kW/m^2", and Campbell Scientific's "SlrkJ_Tot" gives "kJ/m^2".
    """
    match = re.search(
        r"(?:^Slr|(?<=_))(kJ|MJ|k?Wh|kW|(?<=Slr)W)(?=$|_[A-Z][a-z]|\()", heading[:300]
    )
    return f"{match[1]}/m^2" if match else ""


def voltage_in(heading: str) -> str:
    """Return "mV" or "uV" if a heading like "GHI_mV_Avg" contains that unit, and otherwise ""."""
    match = re.search(r"(?<![A-Za-z])([muµμ])[Vv](?![A-Za-z/])", heading[:300])
    return "" if not match else "mV" if match[1] == "m" else "uV"


def may_be_a_unit(text: str) -> bool:
    """Return whether any word of a text is a unit of a quantity like power, energy or voltage.

    "W per ft2" gives True, although the whole text is not a unit that mcunc can read. A remark such
    as the sensor name "CMP22" gives False.
    """
    units = filter(None, map(try_unit, re.findall(r"[^\W\d_]+", text)[:8]))
    return any(dict(unit.dimension).keys() & {"kg", "candela", "mole"} for unit in units)
