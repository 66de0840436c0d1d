"""An expression as it is written, and with every conversion of a unit written out."""

import inspect
from collections.abc import Callable, Mapping
from typing import NamedTuple

from mcunc.base.errors import InputError, unknown
from mcunc.equations.conversion import name_of
from mcunc.equations.units import KELVIN, PLAIN, RADIAN, Unit
from mcunc.io.peers import formulas
from mcunc.io.peers.constants import constant_of
from mcunc.io.peers.formulas import ONE, PI, ZERO, Formula, call
from mcunc.io.peers.syntax import Node

CONSTANTS = {"pi": PI, "e": call("exp", 1), "E": call("exp", 1)}
_FUNCTIONS: dict[str, Callable[..., Formula]] = {
    **formulas.FUNCTIONS,
    **{f"arc{name}": formulas.FUNCTIONS[f"a{name}"] for name in ("sin", "cos", "tan")},
    **dict.fromkeys(("rad", "radian"), lambda x: x * PI / 180),
    **dict.fromkeys(("deg", "degree"), lambda x: x * 180 / PI),
    "ln": formulas.FUNCTIONS["log"],
    "Abs": formulas.FUNCTIONS["abs"],
    "coth": lambda x: ONE / call("tanh", x),
    "acoth": lambda x: call("atanh", ONE / x),
    "root": lambda x, n: x.joined("^", ONE / n),
}
_KEEPING_UNIT = ("abs", "Abs", "rad", "radian", "deg", "degree")
_GIVING_ANGLE = ("asin", "acos", "atan", "atan2", "arcsin", "arccos", "arctan")

# Steps that suncal may get wrong: % or min/s becomes a plain number, or degC becomes kelvin.
REDUCTION, KELVIN_FACTOR = "reduction", "kelvin factor"

_Power = tuple[Unit, float]


class Part(NamedTuple):
    written: Formula
    in_si: Formula  # of the bare numbers of the inputs
    unit: Unit = PLAIN
    traps: frozenset[str] = frozenset()  # of the two above, those that it holds


def named(name: str, unit: Unit) -> Part:
    in_si = Formula(name) * unit.factor if unit.factor != 1 else Formula(name)
    return Part(Formula(name), in_si + unit.offset if unit.offset else in_si, unit)


def number_in(in_si: Formula, unit: Unit) -> Formula:
    above_zero = in_si - unit.offset if unit.offset else in_si
    return above_zero / unit.factor if unit.factor != 1 else above_zero


def _absolute(unit: Unit) -> Unit:
    return KELVIN if unit.offset else unit


def _common_unit(a: Part, b: Part) -> Unit:
    """Of a sum."""
    if ZERO in (a.written, b.written):
        return b.unit if a.written == ZERO else a.unit
    if a.unit.dimension != b.unit.dimension:
        raise InputError(f"{name_of(a.unit)} and {name_of(b.unit)} cannot be added")
    if a.unit.offset and b.unit.offset:
        return Unit(((f"delta_{a.unit.symbols[0][0]}", 1),))
    return b.unit if b.unit.offset or b.unit == PLAIN else a.unit


def _raised(unit: Unit, exponent: float | None) -> Unit:
    if exponent is None and unit.dimension:
        raise InputError(f"{unit} can be raised to a fixed power alone")
    return PLAIN if exponent is None else _absolute(unit).raised(exponent)


def _require_plain(part: Part, role: str) -> None:
    if part.unit.dimension:
        raise InputError(f"{role} must be a plain number or an angle, not {part.unit}")


def _traps(step: str, *parts: Part) -> frozenset[str]:
    """Those of the parts, and of this operator or function on them."""
    found, units = set[str]().union(*(x.traps for x in parts)), [x.unit for x in parts]
    if step in ("*", "/"):
        return frozenset(found | ({KELVIN_FACTOR} if any(x.offset for x in units) else set()))
    if step in ("+", "-", "atan2"):
        is_reduced = units[0].factor != units[1].factor and (
            step == "atan2" or not units[0].dimension
        )
    elif step == "^":
        is_reduced = units[1].factor != 1
    else:  # a logarithm's slope does not depend on its argument's scale
        is_kept = step in (*_KEEPING_UNIT, "sqrt", "root", "log", "ln", "log10")
        is_reduced = not is_kept and units[0].factor != 1
    return frozenset(found | ({REDUCTION} if is_reduced else set()))


def _called(node: Node, parts: list[Part]) -> Part:
    name, first = node.text, next(iter(parts), None)
    if name not in _FUNCTIONS:
        raise unknown("function", name, _FUNCTIONS)
    try:
        inspect.signature(_FUNCTIONS[name]).bind(*parts)
    except TypeError:
        first = None
    if first is None or any(node.labels):
        raise InputError(f"{name} does not take those arguments")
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
    if node.kind == "number" and not node.text.endswith("i"):
        return Part(Formula(node.text), Formula(node.text))
    if node.kind == "name":
        if node.text not in names:
            raise unknown("name", node.text, names)
        return names[node.text]
    parts = [part_of(part, names) for part in node.parts]
    if node.kind == "call":
        return _called(node, parts)
    if node.kind == "sign" and node.text != "!":
        written, in_si, unit, traps = parts[0]
        return Part(-written, -in_si, unit, traps) if node.text == "-" else parts[0]
    if node.kind != "chain" or not set(node.labels) <= set("+-*/^"):
        raise InputError("it is not arithmetic as suncal writes it")
    a = parts[0]
    for sign, b, own in zip(node.labels, parts[1:], node.parts[1:], strict=True):
        if sign == "^":
            _require_plain(b, "an exponent")
            unit = _raised(a.unit, constant_of(own))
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


def _balanced(name: str, node: Node, names: Mapping[str, Part], found: list[Unit]) -> _Power:
    """The node's unit, but for a power of the unknown's. Each sum may then tell that."""

    def equate(a: _Power, b: _Power) -> _Power:
        (unit, power), (other, other_power) = sorted((a, b), key=lambda x: -abs(x[1]))
        if (unit, power, other_power) == (PLAIN, 1, 0):
            found.append(other)
        elif power != other_power:
            ratio = _absolute(other).beside(_absolute(unit).raised(-1))
            found.append(ratio.raised(1 / (power - other_power)))
        return other, other_power

    if name not in node.names:
        return part_of(node, names).unit, 0
    if node.kind == "name":
        return PLAIN, 1
    a, *others = (_balanced(name, part, names, found) for part in node.parts)
    if node.kind == "call" and node.text not in _KEEPING_UNIT:
        if node.text not in ("sqrt", "root"):
            equate(a, others[0] if node.text == "atan2" and others else (PLAIN, 0))
            return PLAIN, 0
        order = (constant_of(node.parts[-1]) if others else 2) or 1
        return _raised(a[0], 1 / order), a[1] / order
    for sign, b, own in zip(
        node.labels * (node.kind == "chain"), others, node.parts[1:], strict=False
    ):
        if sign == "^":
            exponent = constant_of(own)
            equate(b, (PLAIN, 0))
            a = (_raised(a[0], exponent), a[1] * exponent) if exponent else equate(a, (PLAIN, 0))
        elif sign in "*/":
            way = 1 if sign == "*" else -1
            a = _absolute(a[0]).beside(_absolute(b[0]).raised(way)), a[1] + way * b[1]
        else:
            a = equate(a, b)
    return a


def unit_of_unknown(name: str, residual: Node, names: Mapping[str, Part]) -> Unit:
    found: list[Unit] = []
    _balanced(name, residual, names, found)
    return next(iter(found), PLAIN)
