"""Turn parsed expressions into graph nodes. Equations, values, sizes and fits all come this way."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mcunc.base.errors import InputError, unknown
from mcunc.equations import arithmetic
from mcunc.equations.conversion import alike, to_plain
from mcunc.equations.expression import COMPARISONS, Expression, Step
from mcunc.equations.factors import repeating
from mcunc.equations.quantity import Quantity
from mcunc.equations.reader import Reader
from mcunc.equations.results import as_declared
from mcunc.equations.units import DEGREE, PER_DEGREE, RADIAN, Unit

_OF_ANGLES = ("sin", "cos", "tan", "sind", "cosd", "tand", "radians", "degrees")
_TURN = 2 * math.pi
_MOST_DEGREES = 720
_FEW_TURNS = 20  # radians; a column that stays below this may well be a phase
_RATES = (15, 360, 360 / 365.25)  # degrees in an hour, a turn and a day
_MULTIPLES = (0.5, 1, 2, 3, 4)  # of an angle, as in cos(2*Z)


class Lowering:
    """With `angles` false, what acos and the like give is a plain number."""

    def __init__(
        self,
        reader: Reader,
        names: Mapping[str, Quantity],
        *,
        angles: bool = True,
        is_estimate: bool = False,
        percent_of: Quantity | None = None,
    ) -> None:
        self.reader, self.graph, self.names = reader, reader.graph, names
        self.angles, self.is_estimate, self.percent_of = angles, is_estimate, percent_of

    def lower(self, expression: Expression) -> Quantity:
        stack: list[Quantity] = []
        for step in expression.steps:
            split = len(stack) - step.arguments
            stack[split:] = [self._step(step, stack[split:])]
        return stack[0]

    def _number(self, value: float) -> Quantity:
        return Quantity.literal(self.graph.constant(value), value)

    def _step(self, step: Step, args: list[Quantity]) -> Quantity:
        op, reader = step.op, self.reader
        if op == "number":
            return self._number(step.number)
        if op == "name":
            if step.name in self.names:
                return self.names[step.name]
            if step.name in ("pi", "π"):
                return replace(self._number(math.pi), has_pi=True)
            raise unknown("name", step.name, self.names)
        if op == "%":
            return self._percentage(args[0])
        if op == "negate":
            return self._product("mul", args[0], self._number(-1))
        if op in ("*", "/"):
            return self._product("mul" if op == "*" else "div", *args)
        if op in ("+", "-"):
            return arithmetic.total(reader, "add" if op == "+" else "sub", *args)
        if op in ("^", "sqrt"):
            return arithmetic.power(reader, args[0], args[1] if op == "^" else self._number(0.5))
        if op in COMPARISONS:
            return self._compare(op, *args)
        if op in ("and", "or"):
            truths = (self._compare("!=", arg, self._number(0)).node for arg in args)
            return Quantity.plain(self.graph.apply("min" if op == "and" else "max", *truths))
        if op in ("known", "interp") and not self.is_estimate:
            raise InputError(f"{op} is for values and sizes, not for equations")
        if op in ("min", "max", "known", "where", "abs"):
            return self._selection(op, args)
        if op == "mod":
            return self._remainder(*args)
        return self._function(op, args)

    def _percentage(self, amount: Quantity) -> Quantity:
        if self.percent_of is None:
            raise InputError('"%" belongs in the size of a source; write 0.02 for 2 %')
        share = self.graph.apply("div", amount.number, self.graph.constant(100))
        node, number = (
            self.graph.apply("mul", share, x)
            for x in (self.percent_of.node, self.percent_of.number)
        )
        return replace(self.percent_of, node=node, number=number, share=share)

    def _product(self, op: str, a: Quantity, b: Quantity) -> Quantity:
        for q, other in ((a, b), (b, a)):
            if q.share is None or other.share is not None or (op == "div" and q is b):
                continue
            if op == "mul" and other.unit.dimension and other.unit.dimension == q.unit.dimension:
                self.reader.tell("a percentage that multiplies a like quantity is a share of that")
                return arithmetic.product(
                    self.reader, op, Quantity.plain(q.share, bare=False), other
                )
            # "U * 1%" asks for U's number, whatever its unit.
            number = self.reader.as_number(other) if other.unit.symbols else other
            node, own = (self.graph.apply(op, x, number.node) for x in (q.node, q.number))
            return replace(
                q, node=node, number=own, share=self.graph.apply(op, q.share, number.node)
            )
        return arithmetic.product(self.reader, op, a, b)

    def _compare(self, sign: str, a: Quantity, b: Quantity) -> Quantity:
        a, b = alike(self.reader, *arithmetic.finished(self.reader, a, b))
        left, right = (b, a) if sign in (">", "<=") else (a, b)
        node = self.graph.apply("equal" if sign in ("==", "!=") else "less", left.node, right.node)
        return Quantity.plain(
            self.graph.scaled(node, -1, 1) if sign in ("<=", ">=", "!=") else node
        )

    def _selection(self, op: str, args: list[Quantity]) -> Quantity:
        if op == "abs":
            node, number = (self.graph.apply(op, x) for x in (args[0].node, args[0].number))
            if args[0].temperatures == 1:  # kelvin is never negative, so the number is meant
                node = self.graph.scaled(number, args[0].declared.factor, args[0].zero)
            return replace(args[0], node=node, number=number, constant=None, share=None)
        test = [args.pop(0).node] if op == "where" else []
        args = args if op in ("where", "known") else sorted(args, key=lambda q: q.bare)
        result = args[0]
        for arg in args[1:]:
            pair = alike(self.reader, *arithmetic.finished(self.reader, result, arg))
            result = arithmetic.joined(self.reader, op, *pair, *test)
        return result

    def _remainder(self, a: Quantity, b: Quantity) -> Quantity:
        """With the sign of b. It is taken of the declared numbers, where 720 is twice 360."""
        reader, graph = self.reader, self.graph
        a, b = arithmetic.finished(reader, a, b)
        if a.temperatures or b.temperatures:
            raise InputError("mod of a temperature depends on its scale; write mod(T - 0, ...)")
        if a.unit == RADIAN and b.bare and graph.value_of(b.node) == 360:
            reader.tell("360 is taken as a whole turn, so the angle is converted to deg")
            a = self._angle(a.node, DEGREE)
        result = arithmetic.joined(reader, "mod", *alike(reader, a, b))
        if result.declared.factor == 1:
            return result
        return replace(result, node=graph.scaled(result.number, result.declared.factor))

    def _angle(self, node: int, unit: Unit) -> Quantity:
        """`node` is in radians."""
        number = self.graph.scaled(node, 1 / unit.factor)
        return (
            Quantity(node, number, unit, unit, bare=False)
            if self.angles
            else Quantity.plain(number)
        )

    def _is_sum_of_angles(self, node: int) -> bool:
        """Return whether a node only adds inputs, or small multiples of them, as a - 2*b does."""
        graph = self.graph
        for op, args, _ in (graph.nodes[part] for part in graph.ancestry([node])):
            if op in ("mul", "div"):
                if not any(abs(graph.value_of(arg) or 0) in _MULTIPLES for arg in args):
                    return False
            elif args and op not in ("add", "sub", "abs", "min", "max"):
                return False
        return True

    def _check_radians(self, name: str, angle: Quantity) -> None:
        """Refuse the argument of sin, cos or tan if it has no unit and looks like degrees."""
        estimate = self.reader.estimate(angle.node)
        size = np.max(np.abs(np.nan_to_num(estimate)))
        if size <= _TURN:
            return
        inputs = self.reader.inputs_of(angle.node) or "an input that holds the angle"
        said = (
            f"it takes {name} of {size:g} radians, which looks like degrees; if it is, write "
            f'{name}d or give {inputs} unit = "deg", and if not, unit = "rad"'
        )
        is_in_range = size <= _MOST_DEGREES and (np.ndim(estimate) == 0 or size > _FEW_TURNS)
        has_rate = any(repeating(angle.factors, rate) for rate in _RATES)
        has_rate = has_rate and not repeating(angle.factors, PER_DEGREE)
        if is_in_range and (has_rate or self._is_sum_of_angles(angle.node)):
            raise InputError(said)
        op, args, _ = self.graph.nodes[angle.node]
        if not (op in ("mul", "div") and any(map(self.graph.value_of, args))):
            self.reader.tell(said, warn=True)

    def _function(self, name: str, args: list[Quantity]) -> Quantity:
        graph, first = self.graph, args[0]
        if name == "atan2":
            return self._angle(
                graph.apply(name, *(q.node for q in alike(self.reader, *args))), RADIAN
            )
        if name == "interp":
            knots = [graph.value_of(q.node) for q in args[1:]]
            at = [x for x in knots[::2] if x is not None]
            if None in knots or len(knots) % 2 or at != sorted(set(at)):
                raise InputError("write interp(x, x1, y1, x2, y2, ...) with rising numbers x1, x2")
            x = as_declared(self.reader, first)
            return Quantity.plain(graph.apply(name, x, *(q.node for q in args[1:])))
        first = to_plain(self.reader, first, f"the argument of {name}", angle=name in _OF_ANGLES)
        node = first.node
        if name in ("sind", "cosd", "tand", "radians") and not first.unit.is_angle:
            node = graph.scaled(node, PER_DEGREE)
        if name in ("radians", "degrees"):
            return self._angle(node, RADIAN if name == "radians" else DEGREE)
        if name in ("asin", "acos", "atan"):
            return self._angle(graph.apply(name, node), RADIAN)
        if name in ("sin", "cos", "tan") and not (first.unit.is_angle or first.has_pi):
            self._check_radians(name, first)
        if name == "log10":
            result = graph.scaled(graph.apply("log", node), 1 / math.log(10))
        else:
            result = graph.apply(name.removesuffix("d"), node)
        return Quantity(result, result, bare=first.bare, has_trigonometry=name in _OF_ANGLES)
