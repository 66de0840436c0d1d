"""Turn parsed expressions into graph nodes, checking dimensions on the way.

Nodes hold SI values. The unit beside a node is the one it would be written in.
"""

import math
import operator
from collections.abc import Mapping
from dataclasses import replace

from mcunc.base import limits
from mcunc.base.errors import InputError, unknown
from mcunc.equations import pitfalls
from mcunc.equations.expression import COMPARISONS, Expression, Step
from mcunc.equations.graph import Graph
from mcunc.equations.pitfalls import PER_DEGREE
from mcunc.equations.quantity import Quantity
from mcunc.equations.units import DEGREE, PLAIN, RADIAN, Unit

_OF_ANGLES = ("sin", "cos", "tan", "sind", "cosd", "tand", "radians", "degrees")


class Lowering:
    """With `units` false the arithmetic is plain, and only angles are told apart."""

    def __init__(self, graph: Graph, names: Mapping[str, Quantity], *, units: bool) -> None:
        self.graph, self.names, self.units = graph, names, units
        self.percent_of: int | None = None
        self.for_values = self.has_doubtful_celsius = False
        self.radian_arguments: list[tuple[str, int]] = []
        self.adopted: list[tuple[int, Unit]] = []

    def lower(self, expression: Expression) -> Quantity:
        stack: list[Quantity] = []
        for step in expression.steps:
            split = len(stack) - step.arguments
            stack[split:] = [self._step(step, stack[split:])]
        return stack[0]

    def _number(self, value: float) -> Quantity:
        return Quantity(self.graph.constant(value))

    def _step(self, step: Step, args: list[Quantity]) -> Quantity:
        kind = step.op
        if kind == "number":
            return self._number(step.number)
        if kind == "name":
            if step.name in self.names:
                return self.names[step.name]
            if step.name in ("pi", "π"):
                return Quantity(self.graph.constant(math.pi), has_pi=True)
            raise unknown("name", step.name, self.names)
        if kind == "%":
            if self.percent_of is None:
                raise InputError('"%" belongs in the size of a source; write 0.02 for 2 %')
            share = self.graph.apply("div", args[0].node, self.graph.constant(100))
            return Quantity(self.graph.apply("mul", share, self.percent_of))
        if kind == "negate":
            return self._product("mul", args[0], self._number(-1))
        if kind in ("*", "/"):
            return self._product("mul" if kind == "*" else "div", *args)
        if kind in ("+", "-"):
            return self._sum("add" if kind == "+" else "sub", *args)
        if kind in ("^", "sqrt"):
            return self._power(args[0], args[1] if kind == "^" else self._number(0.5))
        if kind in COMPARISONS:
            return self._compare(kind, *args)
        if kind in ("and", "or"):
            truths = (self._compare("!=", arg, self._number(0)).node for arg in args)
            return Quantity(self.graph.apply("min" if kind == "and" else "max", *truths))
        if kind in ("known", "interp") and not self.for_values:
            raise InputError(f"{kind} is for values and sizes, not for equations")
        if kind in ("min", "max", "known", "where", "abs"):
            return self._selection(kind, args)
        return self._function(kind, args)

    def _alike(self, a: Quantity, b: Quantity) -> tuple[Quantity, Quantity]:
        a, b = self._adopt(a, b), self._adopt(b, a)
        if a.unit.dimension != b.unit.dimension:
            left, right = (str(q.unit) or "a plain number" for q in (a, b))
            raise InputError(f"{left} and {right} cannot be added or compared; check the units")
        for q, other in ((a, b), (b, a)):
            pitfalls.refuse_degrees_as_number(q.unit, other.unit)
            pitfalls.refuse_second_conversion(q, other.unit)
        return a, b

    def _adopt(self, q: Quantity, other: Quantity) -> Quantity:
        """A bare number beside a quantity is in that quantity's unit, as in Z - 45."""
        unit = other.unit
        value = self.graph.value_of(q.node)
        has_scale = unit.dimension or unit.is_angle or (unit.is_ratio and value is not None)
        if not q.bare or other.bare or not has_scale:
            return q
        if value is not None and not q.has_pi:
            pitfalls.refuse_doubtful_number(value, unit)
        if not abs((other.temperatures or 0) % 1 - 0.5) > 0.5 - 1e-9:  # as in 1 + 0.004*T
            raise InputError(pitfalls.CELSIUS_PRODUCT)
        if other.mixed and value != 0:
            raise InputError(
                "a number with no unit stands beside a quantity of mixed units; "
                "make it an input with a unit"
            )
        if value is None:
            self.adopted.append((q.node, unit.difference))
            unit = unit.difference
        elif unit.is_angle and q.has_pi:
            unit = RADIAN
        node = self.graph.scaled(q.node, unit.factor, unit.offset)
        return Quantity(node, unit, bare=False, temperatures=1.0 if unit.offset else None)

    def _sum(self, op: str, a: Quantity, b: Quantity) -> Quantity:
        numbers = [self.graph.value_of(q.node) if q.bare else None for q in (a, b)]
        for number, other in zip(numbers, (b, a), strict=True):
            if op == "add" and number is not None and other.unit.offset:
                raise InputError(pitfalls.CELSIUS_SUM)
        if 1 in numbers and (a.unit.is_ratio or b.unit.is_ratio):  # the whole, as in 1 - loss
            a, b = replace(a, bare=False), replace(b, bare=False)
        a, b = self._alike(a, b)
        unit, count = (b.unit if b.unit.offset or a.bare else a.unit), None
        if a.temperatures is not None or b.temperatures is not None:
            sign = 1 if op == "add" else -1
            count = (a.temperatures or 0) + sign * (b.temperatures or 0)
            if a.temperatures is None and op == "sub":
                count = 0.0  # kelvin minus Celsius: both are temperatures
            unit = unit if count == 1 else unit.difference
        elif op == "sub" and 273 <= (numbers[1] or 0) <= 273.2:  # converted to Celsius by hand
            count = 0.0
        return Quantity(
            self.graph.apply(op, a.node, b.node),
            unit,
            bare=a.bare and b.bare,
            has_pi=a.has_pi or b.has_pi,
            mixed=a.mixed or b.mixed or not math.isclose(a.unit.factor, b.unit.factor),
            temperatures=count,
        )

    def _product(self, op: str, a: Quantity, b: Quantity) -> Quantity:
        node = self.graph.apply(op, a.node, b.node)
        if op == "mul" and self.graph.value_of(a.node) is not None:
            a, b = b, a
        constant = self.graph.value_of(b.node)
        if constant and b.bare:
            factor = constant if op == "mul" else 1 / constant
            count = None if a.temperatures is None else a.temperatures * factor
            unit = a.unit.difference
            if count and math.isclose(count, 1) and unit.factor == 1:
                unit, count = Unit((("degC", 1),)), 1.0
            has_pi, multiplier = a.has_pi or b.has_pi, a.multiplier * factor
            pitfalls.refuse_second_angle_conversion(unit, multiplier)
            return Quantity(node, unit, a.bare, has_pi, multiplier, a.mixed, count, a.converted)
        if op == "mul" and constant is None:
            doubts = pitfalls.is_doubtful_celsius(a, b), pitfalls.is_doubtful_celsius(b, a)
            self.has_doubtful_celsius |= any(doubts)
        other, join = (b.unit, operator.mul) if op == "mul" else (b.unit**-1, operator.truediv)
        unit = a.unit * other
        merging = a.unit.factor * other.factor / unit.factor
        is_step = (a.unit.is_per_celsius or b.unit.is_per_celsius) and unit.dimension == (("K", 1),)
        leading = self.graph.value_of(a.node) if a.bare else None  # as in 1000/R
        return Quantity(
            node,
            unit,
            a.bare and b.bare,
            multiplier=join(leading or a.multiplier, b.multiplier or 1),
            mixed=a.mixed or b.mixed or (not math.isclose(merging, 1) and bool(unit.symbols)),
            temperatures=0.0 if is_step else None,
            converted=join(a.converted, b.converted or 1) * merging,
        )

    def _power(self, base: Quantity, exponent: Quantity) -> Quantity:
        value = self.graph.value_of(exponent.node)
        if value is not None and not abs(value) <= limits.EXPONENT:
            raise InputError(f"an exponent may be {limits.EXPONENT} at most, not {value:g}")
        self._plain("an exponent", exponent)
        if value is None:
            self._plain("the base of a varying exponent", base)
        if value == 0.5:
            node = self.graph.apply("sqrt", base.node)
        else:
            node = self.graph.apply("pow", base.node, exponent.node)
        unit = base.unit**value if value is not None else PLAIN
        return Quantity(node, unit, base.bare and exponent.bare, mixed=base.mixed)

    def _compare(self, sign: str, a: Quantity, b: Quantity) -> Quantity:
        a, b = self._alike(a, b)
        left, right = (b, a) if sign in (">", "<=") else (a, b)
        node = self.graph.apply("equal" if sign in ("==", "!=") else "less", left.node, right.node)
        return Quantity(self.graph.scaled(node, -1, 1) if sign in ("<=", ">=", "!=") else node)

    def _selection(self, kind: str, args: list[Quantity]) -> Quantity:
        if kind == "abs":
            return replace(args[0], node=self.graph.apply("abs", args[0].node))
        test = [args.pop(0).node] if kind == "where" else []
        args = args if kind in ("where", "known") else sorted(args, key=lambda q: q.bare)
        result = args[0]
        for arg in args[1:]:
            a, b = self._alike(result, arg)
            result = replace(
                b if a.bare else a,
                node=self.graph.apply(kind, *test, a.node, b.node),
                multiplier=1.0,
                mixed=a.mixed or b.mixed or not math.isclose(a.unit.factor, b.unit.factor),
            )
        return result

    @staticmethod
    def _plain(role: str, q: Quantity, *, angle: bool = False) -> int:
        pitfalls.refuse_degrees_as_number(q.unit, RADIAN if angle else PLAIN)
        if q.unit.dimension:
            raise InputError(f"{role} must be a plain number or an angle, not {q.unit}")
        return q.node

    def _angle(self, node: int, unit: Unit) -> Quantity:
        """`node` is in radians."""
        if self.units:
            return Quantity(node, unit, bare=False)
        return Quantity(self.graph.scaled(node, 1 / unit.factor))

    def _function(self, name: str, args: list[Quantity]) -> Quantity:
        graph, first = self.graph, args[0]
        if name == "atan2":
            return self._angle(graph.apply(name, *(q.node for q in self._alike(*args))), RADIAN)
        if name == "interp":
            knots = [graph.value_of(q.node) for q in args[1:]]
            at = [x for x in knots[::2] if x is not None]
            if None in knots or len(knots) % 2 or at != sorted(set(at)):
                raise InputError("write interp(x, x1, y1, x2, y2, ...) with rising numbers x1, x2")
            x = graph.scaled(first.node, 1 / first.unit.factor, -first.unit.offset)
            return Quantity(graph.apply(name, x, *(q.node for q in args[1:])))
        node = self._plain(f"the argument of {name}", first, angle=name in _OF_ANGLES)
        if name in ("sind", "cosd", "tand", "radians") and not first.unit.is_angle:
            node = graph.scaled(node, PER_DEGREE)
        if name in ("radians", "degrees"):
            return self._angle(node, RADIAN if name == "radians" else DEGREE)
        if name in ("asin", "acos", "atan"):
            return self._angle(graph.apply(name, node), RADIAN)
        if name in ("sin", "cos", "tan") and not first.unit.is_angle:
            self.radian_arguments.append((name, node))
        if name == "log10":
            result = graph.scaled(graph.apply("log", node), 1 / math.log(10))
        else:
            result = graph.apply(name.removesuffix("d"), node)
        return Quantity(result, bare=first.bare)
