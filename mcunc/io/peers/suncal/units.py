"""Units as pint writes them, with those that a file defines for itself."""

import math
import re
from typing import NamedTuple

from mcunc.base.errors import InputError, quoted
from mcunc.equations.units import PLAIN, Unit, in_our_symbols
from mcunc.io.peers.syntax import Node, tree_of

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_SPELLINGS = [
    ("[·⋅×]", "*"),
    (" per ", "/"),
    ("Δ ?°", "delta_deg"),
    ("°(?=[CFR])", "deg"),
    ("°", "degree"),
    ("%", "percent"),
    (r"(?<=[\w).])\s+(?=[\w(.])", "*"),
    (r"(?<![\w.])([0-9.]+(?:[eE][-+]?[0-9]+)?+)(?=[^\W\d])", r"\1*"),
]
# Pressures for each length of a column, as in "H2O * inch", which pint once had.
_FORMER = {"H2O": "9806.65*Pa/m", "Hg": "133322.387415*Pa/m"}
_LONGEST, _DEEPEST = 200, 10


class Measure(NamedTuple):
    """A number of one of our units."""

    number: float = 1.0
    unit: Unit = PLAIN


class Units:
    def __init__(self, definitions: str) -> None:
        """Each line is like "stadia = 185*meter = st". One that is not used is never read."""
        self._texts = dict(_FORMER)
        self._known: dict[str, Measure] = {}
        for line in (line for line in definitions.split("\n") if "=" in line):
            name, meaning, *others = (part.strip() for part in line.split("="))
            self._texts |= dict.fromkeys((name, f"{name}s", *others), meaning)

    def read(self, text: str, depth: int = 0) -> Measure:
        if text.strip().lower() in ("", "none", "dimensionless"):
            return Measure()
        if text not in self._known:
            spelled = re.sub("[⁻⁰¹²³⁴-⁹]+", lambda m: f"^({m[0].translate(_SUPERSCRIPTS)})", text)
            for pattern, replacement in _SPELLINGS:
                spelled = re.sub(pattern, replacement, spelled[: 4 * _LONGEST])
            try:
                if depth > _DEEPEST or len(text) > _LONGEST:
                    raise InputError("it is too long, or is defined by itself")
                found = self._measure(tree_of(spelled), depth)
                if not (
                    isinstance(found.number, float)
                    and math.isfinite(found.number * found.unit.factor)
                ):
                    raise ArithmeticError
            except (InputError, ArithmeticError) as error:
                why = error if isinstance(error, InputError) else "it has no finite size"
                raise InputError(f"the unit {quoted(text)}: {why}") from None
            self._known[text] = found
        return self._known[text]

    def unit(self, text: str) -> Measure:
        if (found := self.read(text)).number <= 0:
            raise InputError(f"{quoted(text)} is no unit")
        return found

    def _measure(self, node: Node, depth: int) -> Measure:
        if node.kind == "number" and not node.text.endswith("i"):
            return Measure(float(node.text))
        if node.kind == "name":
            if node.text in self._texts:
                return self.read(self._texts[node.text], depth + 1)
            return Measure(*in_our_symbols(node.text))
        if node.kind == "sign" and node.text != "!":
            number, unit = self._measure(node.parts[0], depth)
            return Measure(-number if node.text == "-" else number, unit)
        if node.kind != "chain" or not set(node.labels) <= set("*/^"):
            raise InputError("it is no product of units")
        number, unit = self._measure(node.parts[0], depth)
        for sign, part in zip(node.labels, node.parts[1:], strict=True):
            other = self._measure(part, depth)
            if sign == "^":
                number, unit = number**other.number, unit.raised(other.number)
            else:
                power = 1 if sign == "*" else -1
                number, unit = number * other.number**power, unit.beside(other.unit.raised(power))
        return Measure(number, unit)
