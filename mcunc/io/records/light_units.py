"""Units of irradiance and irradiation, as headings and headers spell them."""

import re

from mcunc.equations.units import IRRADIANCE, IRRADIATION, try_unit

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
