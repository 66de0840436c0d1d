"""A budget's functions: as they are written, and with every conversion of a unit written out."""

import graphlib
import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mcunc.base import fields
from mcunc.base.errors import InputError, Questions, listed, located, quoted, unknown
from mcunc.equations.conversion import name_of
from mcunc.equations.units import KELVIN, PLAIN, RADIAN, Unit
from mcunc.io.peers import formulas
from mcunc.io.peers.formulas import ONE, PI, ZERO, Formula, call
from mcunc.io.peers.suncal.documents import text_of
from mcunc.io.peers.suncal.inputs import Variable
from mcunc.io.peers.suncal.sizes import constant_of, size_at
from mcunc.io.peers.suncal.units import Units
from mcunc.io.peers.syntax import Node, tree_of
from mcunc.io.peers.translation import Translation

_CONSTANTS = {"pi": PI, "e": call("exp", 1), "E": call("exp", 1)}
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


class Part(NamedTuple):
    written: Formula
    in_si: Formula  # of the bare numbers of the inputs
    unit: Unit = PLAIN


@dataclass(frozen=True)
class Result:
    name: str
    unit: Unit
    description: str
    limits: tuple[float, float] | None
    written: str  # its equation
    in_numbers: str  # and the same for inputs that state no unit


def _named(name: str, unit: Unit) -> Part:
    in_si = Formula(name) * unit.factor if unit.factor != 1 else Formula(name)
    return Part(Formula(name), in_si + unit.offset if unit.offset else in_si, unit)


def _number_in(in_si: Formula, unit: Unit) -> Formula:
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
    return Part(_FUNCTIONS[name](*written), _FUNCTIONS[name](*in_si), unit)


def _part(node: Node, names: Mapping[str, Part]) -> Part:
    if node.kind == "number" and not node.text.endswith("i"):
        return Part(Formula(node.text), Formula(node.text))
    if node.kind == "name":
        if node.text not in names:
            raise unknown("name", node.text, names)
        return names[node.text]
    parts = [_part(part, names) for part in node.parts]
    if node.kind == "call":
        return _called(node, parts)
    if node.kind == "sign" and node.text != "!":
        written, in_si, unit = parts[0]
        return Part(-written, -in_si, unit) if node.text == "-" else parts[0]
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
        a = Part(a.written.joined(sign, b.written), a.in_si.joined(sign, b.in_si), unit)
    return a


@dataclass
class Model:
    variables: dict[str, Variable]  # by their names in the file. Constants in brackets join them
    units: Units
    translation: Translation
    results: list[Result] = field(default_factory=list)

    def _constant(self, match: re.Match[str]) -> str:
        number, unit = self.units.read(match[1])
        name = self.translation.new_name("constant")
        self.variables[f".{name}"] = Variable(name, number, unit, match[0])
        return f" .{name} "

    def _stated(self, number: int, function: dict[str, Any]) -> tuple[str, Node]:
        name, text = text_of(function, "name") or f"f_{number}", text_of(function, "expr")
        if ";" in text:
            raise InputError("is an implicit equation, which mcunc cannot take from this file")
        if "=" in text:
            name, _, text = (side.strip() for side in text.partition("="))
        return name, tree_of(re.sub(r"\[([^][]{1,200})\]", self._constant, text))

    def _unit(self, name: str, text: str, own: Unit) -> tuple[Unit, float]:
        """That of a result, and how many of it the file's unit is."""
        if not text:
            return own, 1.0
        number, unit = self.units.unit(text)
        if number != 1:
            self.translation.warnings.append(
                f"{name} is given in {name_of(unit)}, and not in {text} ({number:g} of that)."
            )
        if all(variable.unit == PLAIN for variable in self.variables.values()):
            if unit != PLAIN:
                self.translation.left_out(name, text, "no input has a unit to convert from")
            return PLAIN, 1.0
        if unit.dimension != own.dimension or (unit.offset and "delta_" in str(own)):
            raise InputError(f"gives {name_of(own)}, which cannot be converted to {name_of(unit)}")
        return unit, number

    def _limits(
        self, function: dict[str, Any], unit: Unit, number: float
    ) -> tuple[float, float] | None:
        if function.get("tolerance") is None:
            return None
        stated = fields.table("tolerance", function["tolerance"])
        ends = [text_of(stated, key) or end for key, end in (("low", "-inf"), ("high", "inf"))]
        number, own = self.units.unit(x) if (x := text_of(stated, "units")) else (number, unit)
        if own.dimension != unit.dimension:
            raise InputError(f"its tolerance is in {name_of(own)}, and not in {name_of(unit)}")
        scale, shift = number * own.factor / unit.factor, (own.offset - unit.offset) / unit.factor
        return fields.interval("tolerance", [size_at("tolerance", x) * scale + shift for x in ends])

    def add(self, functions: list[dict[str, Any]]) -> None:
        """A function may use one that stands after it."""
        stated, questions = dict[str, tuple[Node, dict[str, Any]]](), Questions()
        for number, function in enumerate(functions):
            with questions.about(f"function {text_of(function, 'name') or number + 1}"):
                name, tree = self._stated(number, function)
                if name in stated or name in self.variables:
                    raise InputError(f"{quoted(name)} is defined twice")
                stated[name] = tree, function
        questions.ask()
        names = {name: Part(formula, formula) for name, formula in _CONSTANTS.items()}
        names |= {theirs: _named(own.name, own.unit) for theirs, own in self.variables.items()}
        uses = {name: sorted(tree.names & set(stated)) for name, (tree, _) in stated.items()}
        try:
            order = list(graphlib.TopologicalSorter(uses).static_order())
        except graphlib.CycleError as error:
            circle = listed(dict.fromkeys(error.args[1]))
            raise InputError(
                f"{circle} must be solved for together, which mcunc cannot take from this file"
            ) from None
        for theirs in order:
            tree, function = stated[theirs]
            with located(f"function {theirs}"):
                self.translation.leave_unknown(
                    f"function {theirs}", function, ("name", "expr", "desc", "units", "tolerance")
                )
                name, part = self.translation.renamed(theirs), _part(tree, names)
                unit, number_of = self._unit(name, text_of(function, "units"), part.unit)
                names[theirs] = _named(name, unit)
                self.results.append(
                    Result(
                        name,
                        unit,
                        text_of(function, "desc"),
                        self._limits(function, unit, number_of),
                        f"{name} = {part.written.text}",
                        f"{name} = {_number_in(part.in_si, unit).text}",
                    )
                )
