"""Translate the uncertainties, units and model equations in a file of the program suncal.

suncal may write an uncertainty as a formula. For example, "1% + 0.1%range(10)" means 1 % of the
value plus 0.1 % of the range 10. Units are written as in the library pint, and a file may define
further units.

Each equation is translated in two forms. The first is as it is written, and relies on mcunc's
handling of units. The second has every unit conversion written out as a factor, and is used to
check the first.
"""

import inspect
import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple

from mcunc.base.errors import InputError, quoted, unknown
from mcunc.io.peers.syntax import Node, constant_of, tree_of
from mcunc.io.peers.translation import FUNCTIONS, ONE, PI, ZERO, FormulaText, call
from mcunc.model.units.conversion import name_of
from mcunc.model.units.units import KELVIN, PLAIN, RADIAN, Unit, in_our_symbols

_PARTS_PER = {"%": 1e2, "ppm": 1e6, "ppb": 1e9}
_VALUE = "the.value"
_NAMES = {"e": math.e, "E": math.e}
_NAMES |= dict.fromkeys(("inf", ".inf", ".Inf", ".INF", "Inf", "Infinity"), math.inf)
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
# Pressure per unit height of a liquid column, for units like "H2O * inch" from old versions of
# pint.
_LIQUID_COLUMNS = {"H2O": "9806.65*Pa/m", "Hg": "133322.387415*Pa/m"}
_LONGEST, _DEEPEST = 200, 10
CONSTANTS = {"pi": PI, "e": call("exp", 1), "E": call("exp", 1)}
_FUNCTIONS: dict[str, Callable[..., FormulaText]] = {
    **FUNCTIONS,
    **{f"arc{name}": FUNCTIONS[f"a{name}"] for name in ("sin", "cos", "tan")},
    **dict.fromkeys(("rad", "radian"), lambda x: x * PI / 180),
    **dict.fromkeys(("deg", "degree"), lambda x: x * 180 / PI),
    "ln": FUNCTIONS["log"],
    "Abs": FUNCTIONS["abs"],
    "coth": lambda x: ONE / call("tanh", x),
    "acoth": lambda x: call("atanh", ONE / x),
    "root": lambda x, n: x.joined("^", ONE / n),
}
_KEEPING_UNIT = ("abs", "Abs", "rad", "radian", "deg", "degree")
_GIVING_ANGLE = ("asin", "acos", "atan", "atan2", "arcsin", "arccos", "arctan")
# Two conversions that suncal may get wrong. REDUCTION turns a unit like % or min/s into a plain
# number. KELVIN_FACTOR turns a temperature in degC into kelvin before it is multiplied.
REDUCTION, KELVIN_FACTOR = "reduction", "kelvin factor"
_Power = tuple[Unit, float]


def size_at(key: str, text: str, value: float = math.nan) -> float:
    """Evaluate a suncal uncertainty formula, `text`, for an input quantity with the given `value`.

    For example, "1% + 0.1%range(10)" gives 0.01 × value + 0.001 × 10. `key` is the name of the
    parameter in the file, for use in an error message.
    """
    spelled = re.sub(
        r"(%|ppm|ppb) ?(range)?",
        lambda match: f"/{_PARTS_PER[match[1]]}*" + ("" if match[2] else f"({_VALUE})"),
        text,
    )
    with suppress(InputError):
        size = constant_of(tree_of(spelled), {**_NAMES, _VALUE: value})
        if size is not None and not math.isnan(size):
            return size
    raise InputError(
        f'"{key}" must be a number, or an expression like "1% + 0.1%range(10)", not '
        f"{quoted(text)}. Correct the entry, and use a point as the decimal mark"
    )


class Measure(NamedTuple):
    """A number with a unit, such as 3 mm."""

    number: float = 1.0
    unit: Unit = PLAIN


class Units:
    """A parser for the units in a suncal file, including the units that the file itself defines."""

    def __init__(self, definitions: str) -> None:
        """Store the file's unit `definitions`, one on each line, like "stadia = 185*meter = st".

        That example defines the unit "stadia" as 185 m, with the abbreviation "st".
        """
        self._texts = dict(_LIQUID_COLUMNS)
        self._known: dict[str, Measure] = {}
        for line in (line for line in definitions.split("\n") if "=" in line):
            name, meaning, *others = (part.strip() for part in line.split("="))
            self._texts |= dict.fromkeys((name, f"{name}s", *others), meaning)

    def read(self, text: str, depth: int = 0) -> Measure:
        """Return the number and the unit of a quantity like "3 mm".

        A unit may be defined in terms of other units, which are read by calling this method again.
        `depth` counts these nested calls, so that a circular definition raises InputError.
        """
        if text.strip().lower() in ("", "none", "dimensionless"):
            return Measure()
        if text not in self._known:
            spelled = re.sub("[⁻⁰¹²³⁴-⁹]+", lambda m: f"^({m[0].translate(_SUPERSCRIPTS)})", text)
            for pattern, replacement in _SPELLINGS:
                spelled = re.sub(pattern, replacement, spelled[: 4 * _LONGEST])
            try:
                if depth > _DEEPEST or len(text) > _LONGEST:
                    raise InputError("the unit is too long, or is defined in terms of itself")
                measure = self._measure(tree_of(spelled), depth)
                if not (
                    isinstance(measure.number, float)
                    and math.isfinite(measure.number * measure.unit.factor)
                ):
                    raise ArithmeticError
            except (InputError, ArithmeticError) as error:
                why = (
                    error
                    if isinstance(error, InputError)
                    else "its conversion factor is not a finite real number"
                )
                ending = "" if str(why).endswith((".", "?")) else "."
                raise InputError(
                    f"cannot read the unit {quoted(text)}: {why}{ending} Correct the unit in the "
                    "file"
                ) from None
            self._known[text] = measure
        return self._known[text]

    def unit(self, text: str) -> Measure:
        """Express the unit `text` of a suncal file as a number times a unit that mcunc knows.

        For example, if the file defines "stadia" as 185 m, that unit gives (185, m). Raise
        InputError if the unit cannot be read, or if the number is not positive.
        """
        if (measure := self.read(text)).number <= 0:
            raise InputError(
                f"{quoted(text)} cannot be a unit, because it is not positive. Correct the unit "
                "in the file"
            )
        return measure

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
            raise InputError("it must consist of numbers and units that are joined by *, / or ^")
        number, unit = self._measure(node.parts[0], depth)
        for sign, part in zip(node.labels, node.parts[1:], strict=True):
            other = self._measure(part, depth)
            if sign == "^":
                number, unit = number**other.number, unit.raised(other.number)
            else:
                power = 1 if sign == "*" else -1
                number, unit = number * other.number**power, unit.beside(other.unit.raised(power))
        return Measure(number, unit)


class Part(NamedTuple):
    """A formula from a suncal model, translated for mcunc, together with its unit.

    `written` is the formula as the file has it. `in_si` is the same formula with conversion factors
    added, so that it gives the value in SI units. `traps` lists the kinds of unit conversion in the
    formula that suncal may get wrong, so that the user can be warned.
    """

    written: FormulaText
    in_si: FormulaText  # its value in SI units, with each unit conversion written out
    unit: Unit = PLAIN
    traps: frozenset[str] = frozenset()  # REDUCTION and KELVIN_FACTOR, where they occur


def named(name: str, unit: Unit) -> Part:
    """Return the variable `name` as an expression, together with its conversion to SI units.

    For example, x with the `unit` mm gives both "x" and "x*0.001".
    """
    in_si = FormulaText(name) * unit.factor if unit.factor != 1 else FormulaText(name)
    return Part(FormulaText(name), in_si + unit.offset if unit.offset else in_si, unit)


def number_in(in_si: FormulaText, unit: Unit) -> FormulaText:
    """Return the expression that converts `in_si`, a value in SI units, to a number in `unit`."""
    above_zero = in_si - unit.offset if unit.offset else in_si
    return above_zero / unit.factor if unit.factor != 1 else above_zero


def _absolute(unit: Unit) -> Unit:
    """Return kelvin if `unit` is degC or degF, and any other unit unchanged."""
    return KELVIN if unit.offset else unit


def _common_unit(a: Part, b: Part) -> Unit:
    """Return the unit of a + b or a - b. Raise InputError if the two dimensions differ."""
    if ZERO in (a.written, b.written):
        return b.unit if a.written == ZERO else a.unit
    if a.unit.dimension != b.unit.dimension:
        raise InputError(
            f"{name_of(a.unit)} and {name_of(b.unit)} cannot be added or subtracted. Check the "
            "units of the inputs"
        )
    if a.unit.offset and b.unit.offset:
        return Unit(((f"delta_{a.unit.symbols[0][0]}", 1),))
    return b.unit if b.unit.offset or b.unit == PLAIN else a.unit


def _raised(unit: Unit, exponent: float | None) -> Unit:
    """Return `unit` raised to the power `exponent`.

    Pass None if the exponent is not a constant. That is allowed only for a dimensionless unit, and
    otherwise raises InputError.
    """
    if exponent is None and unit.dimension:
        raise InputError(
            f"a quantity in {unit} can be raised only to a constant power. Write a number as the "
            "exponent, or make the quantity dimensionless"
        )
    return PLAIN if exponent is None else _absolute(unit).raised(exponent)


def _require_plain(part: Part, role: str) -> None:
    if part.unit.dimension:
        raise InputError(
            f"{role} must be a plain number or an angle, not a quantity in {part.unit}. Check the "
            "units of the inputs"
        )


def _traps(step: str, *parts: Part) -> frozenset[str]:
    """Return the kinds of unit conversion in a formula that the program suncal may get wrong.

    The formula applies the operator or function `step`, such as "*" or "sin", to the operands
    `parts`. For example, sin(x) with x in % needs a conversion from % to a plain number.
    """
    # REDUCTION: a unit like % or min/s must be converted to a plain number. KELVIN_FACTOR: a
    # temperature in degC or degF is multiplied or divided, and must first be converted to kelvin.
    inherited, units = set[str]().union(*(x.traps for x in parts)), [x.unit for x in parts]
    if step in ("*", "/"):
        return frozenset(inherited | ({KELVIN_FACTOR} if any(x.offset for x in units) else set()))
    if step in ("+", "-", "atan2"):
        is_reduced = units[0].factor != units[1].factor and (
            step == "atan2" or not units[0].dimension
        )
    elif step == "^":
        is_reduced = units[1].factor != 1
    else:  # the derivative of log(c*x) does not depend on the factor c
        is_kept = step in (*_KEEPING_UNIT, "sqrt", "root", "log", "ln", "log10")
        is_reduced = not is_kept and units[0].factor != 1
    return frozenset(inherited | ({REDUCTION} if is_reduced else set()))


def _translate_call(node: Node, parts: list[Part]) -> Part:
    """Translate a function call in a suncal equation, such as sqrt(x), and work out its unit.

    `node` is the parsed call, and `parts` are its arguments, which are already translated.
    """
    name, first = node.text, next(iter(parts), None)
    if name not in _FUNCTIONS:
        raise unknown("function", name, _FUNCTIONS)
    try:
        inspect.signature(_FUNCTIONS[name]).bind(*parts)
    except TypeError:
        first = None
    if first is None or any(node.labels):
        raise InputError(
            f"the function {name} is called with the wrong arguments. Check how many arguments it "
            "needs, and give them without names"
        )
    unit = first.unit
    if name in ("sqrt", "root"):
        order = 2 if name == "sqrt" else constant_of(node.parts[1])
        unit = _raised(unit, 1 / order if order else None)
    elif name == "atan2":
        _common_unit(*parts)
    elif name not in _KEEPING_UNIT:
        for part in parts:
            _require_plain(part, f"the argument of {name}")
        unit = PLAIN
    if name in _GIVING_ANGLE:
        unit = PLAIN if first.unit == PLAIN else RADIAN
    written, in_si = ([part[n] for part in parts] for n in (0, 1))
    return Part(_FUNCTIONS[name](*written), _FUNCTIONS[name](*in_si), unit, _traps(name, *parts))


def part_of(node: Node, names: Mapping[str, Part]) -> Part:
    """Translate the syntax tree `node` of a suncal expression, and work out its unit.

    `names` holds the translation of each variable that the expression may use.
    """
    if node.kind == "number" and not node.text.endswith("i"):
        return Part(FormulaText(node.text), FormulaText(node.text))
    if node.kind == "name":
        if node.text not in names:
            raise unknown("name", node.text, names)
        return names[node.text]
    parts = [part_of(part, names) for part in node.parts]
    if node.kind == "call":
        return _translate_call(node, parts)
    if node.kind == "sign" and node.text != "!":
        written, in_si, unit, traps = parts[0]
        return Part(-written, -in_si, unit, traps) if node.text == "-" else parts[0]
    if node.kind != "chain" or not set(node.labels) <= set("+-*/^"):
        raise InputError(
            "the expression may hold only numbers, names, function calls and the operators + - "
            "* / ^"
        )
    a = parts[0]
    for sign, b, operand in zip(node.labels, parts[1:], node.parts[1:], strict=True):
        if sign == "^":
            _require_plain(b, "an exponent")
            unit = _raised(a.unit, constant_of(operand))
        elif sign in "*/":
            unit = _absolute(a.unit).beside(_absolute(b.unit).raised(1 if sign == "*" else -1))
        else:
            unit = _common_unit(a, b)
        a = Part(
            a.written.joined(sign, b.written),
            a.in_si.joined(sign, b.in_si),
            unit,
            _traps(sign, a, b),
        )
    return a


def _unit_with_unknown(
    name: str, node: Node, names: Mapping[str, Part], implied: list[Unit]
) -> _Power:
    """Work out the unit of the expression `node`, in which the variable `name` has an unknown unit.

    For example, the result (m, 2) means metres times the square of the unknown unit. If the
    expression shows what the unknown unit must be, that unit is appended to `implied`.
    """
    # For example, x² − area with an area in m² shows that x is in m.

    def equate(a: _Power, b: _Power) -> _Power:
        (unit, power), (other, other_power) = sorted((a, b), key=lambda x: -abs(x[1]))
        if (unit, power, other_power) == (PLAIN, 1, 0):
            implied.append(other)
        elif power != other_power:
            ratio = _absolute(other).beside(_absolute(unit).raised(-1))
            implied.append(ratio.raised(1 / (power - other_power)))
        return other, other_power

    if name not in node.names:
        return part_of(node, names).unit, 0
    if node.kind == "name":
        return PLAIN, 1
    a, *others = (_unit_with_unknown(name, part, names, implied) for part in node.parts)
    if node.kind == "call" and node.text not in _KEEPING_UNIT:
        if node.text not in ("sqrt", "root"):
            equate(a, others[0] if node.text == "atan2" and others else (PLAIN, 0))
            return PLAIN, 0
        order = (constant_of(node.parts[-1]) if others else 2) or 1
        return _raised(a[0], 1 / order), a[1] / order
    for sign, b, operand in zip(
        node.labels if node.kind == "chain" else (), others, node.parts[1:], strict=False
    ):
        if sign == "^":
            exponent = constant_of(operand)
            equate(b, (PLAIN, 0))
            a = (_raised(a[0], exponent), a[1] * exponent) if exponent else equate(a, (PLAIN, 0))
        elif sign in "*/":
            way = 1 if sign == "*" else -1
            a = _absolute(a[0]).beside(_absolute(b[0]).raised(way)), a[1] + way * b[1]
        else:
            a = equate(a, b)
    return a


def unit_of_unknown(name: str, residual: Node, names: Mapping[str, Part]) -> Unit:
    """Return the unit that the unknown `name` must have in the equation `residual` = 0.

    For example, x² − area = 0 with an area in m² gives m. `names` holds the other variables with
    their units. If the equation does not determine the unit, the unknown is taken as dimensionless.
    """
    implied: list[Unit] = []
    _unit_with_unknown(name, residual, names, implied)
    return next(iter(implied), PLAIN)
