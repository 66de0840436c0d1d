"""Translate a parsed formula into a graph of elementary operations, and keep track of its units.

The code calls this translation "lowering", as compilers do. Each part of a formula is computed
twice: in SI units, and in the units that the user stated for the inputs. Start reading at
`Lowering.lower`.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from mcunc.base import limits
from mcunc.base.errors import InputError, unknown
from mcunc.model.equations.expression import COMPARISONS, Expression, Step
from mcunc.model.units.conversion import (
    alike,
    as_declared,
    to_plain,
    with_angle_converted,
    with_angle_in_radians,
)
from mcunc.model.units.quantity import (
    COLDEST,
    Quantity,
    Reader,
    as_base,
    has_correction,
    is_freezing_point,
    settled,
    to_kelvin_by_hand,
)
from mcunc.model.units.units import (
    CELSIUS,
    DEGREE,
    KELVIN,
    NO_FACTORS,
    PER_DEGREE,
    RADIAN,
    Unit,
    combined,
    repeating,
    shared,
)

_ROOM = (20, 23, 25)  # the usual reference temperatures, in degC
_OF_ANGLES = ("sin", "cos", "tan", "sind", "cosd", "tand", "radians", "degrees")
_TURN = 2 * math.pi
_MOST_DEGREES = 720
_FEW_TURNS = 20  # radians; a column that stays below this may well be a phase
_RATES = (15, 360, 360 / 365.25)  # degrees in an hour, a turn and a day
_MULTIPLES = (0.5, 1, 2, 3, 4)  # of an angle, as in cos(2*Z)


def _added_to_one(reader: Reader, one: Quantity, q: Quantity) -> tuple[Quantity, Quantity]:
    """Make the units agree in a correction factor such as 1 - loss, and return its two parts.

    In this example, `one` is the 1 and `q` is the loss. The 1 means 100 %, even if the loss is in
    %.
    """
    # In 1 + 0.004*(T - 25), the coefficient 0.004 is taken to be per kelvin.
    if not (one.bare and reader.graph.value_of(one.node) == 1) or q.bare:
        return one, q
    if reader.wanted is None or not reader.wanted.is_angle:
        q = with_angle_in_radians(reader, q)
    if not (q.unit.dimension or q.unit.is_angle):
        return replace(one, bare=False), q
    is_wanted = reader.wanted is not None and (reader.wanted.dimension, reader.wanted.is_angle) == (
        q.unit.dimension,
        q.unit.is_angle,
    )
    if q.coefficient and not is_wanted and (reader.lenient or q.temperatures == 0):
        if q.temperatures == 0 and np.any(np.abs(reader.estimate(q.number)) > 1):
            message = (
                f"a temperature times a coefficient gives {reader.shown(q.number)}. That is "
                "unusually large for the correction in a formula like 1 + coefficient*(T - 25). "
                'If the coefficient is in % per kelvin, make it an input with unit = "%/K". '
                'Otherwise make it an input with unit = "1/K"'
            )
            if reader.typical(reader.graph.apply("abs", q.number)) > 1:
                raise InputError(message)
            reader.tell(message, warn=True)
        return one, reader.as_number(q)
    return one, q


def _joined(reader: Reader, op: str, a: Quantity, b: Quantity, *test: int) -> Quantity:
    """Return the sum, difference, minimum or similar combination of `a` and `b`, with its unit.

    `op` names the operation, such as "add" or "min". The units of `a` and `b` must be compatible.
    For where(condition, a, b), `test` identifies the condition.
    """
    graph, lead = reader.graph, b if b.unit.offset or a.bare else a
    is_number = [q.constant is not None and q.bare and abs(q.constant) != 1 for q in (a, b)]
    node = graph.apply(op, *test, a.node, b.node)
    is_same = math.isclose(a.declared.factor, b.declared.factor)
    is_direct = is_same and (a.zero == b.zero or not (a.kelvins and b.kelvins))
    number = graph.apply(op, *test, a.number, b.number)
    celsius, zero = a.celsius or b.celsius, lead.zero or a.zero or b.zero
    count = lead.temperatures
    if op in ("add", "sub") and (a.temperatures is not None or b.temperatures is not None):
        count = (a.temperatures or 0) + (1 if op == "add" else -1) * (b.temperatures or 0)
        if op == "add" and any(q.temperatures is None and q.kelvins == 1 for q in (a, b)):
            count += count == 1  # a temperature in kelvin beside one in Celsius, as in their mean
        elif a.temperatures is None and op == "sub" and b.temperatures:
            count = 0.0  # kelvin minus Celsius: both are temperatures
        elif count == b.kelvins == 1 and op == "sub" and np.any(reader.estimate(node) < COLDEST):
            count = 0.0  # and so are Celsius minus kelvin, if too little is left for a temperature
        count = round(count, 9)
    # In a value, 1000/cosd(Z) and 1000 may each stand for a unit, so their sum or minimum may too.
    are_numbers = (
        reader.lenient and a.bare != b.bare and not (a.declared.symbols or b.declared.symbols)
    )
    declared = lead.declared if is_same else lead.unit.difference
    if not is_direct:
        number = graph.scaled(node, 1 / declared.factor, -(count or 0) * zero / declared.factor)
        celsius = celsius if count is not None else ""
    return Quantity(
        node,
        number,
        lead.unit if count in (None, 1) else lead.unit.difference,
        declared,
        bare=a.bare and b.bare,
        factors=b.factors
        if is_number[0]
        else a.factors
        if is_number[1]
        else shared(a.factors, b.factors),
        coefficient=all(q.coefficient or (are_numbers and q.bare) for q in (a, b)),
        unknown_in=a.unknown_in + b.unknown_in if a.unknown_in and b.unknown_in else (),
        unknown_power=a.unknown_power if b.unknown_power else 0,
        has_pi=a.has_pi or b.has_pi,
        is_fraction=a.is_fraction or b.is_fraction,
        mixed=a.mixed or b.mixed or not math.isclose(a.unit.factor, b.unit.factor),
        temperatures=count,
        kelvins=0 if count == 0 else a.kelvins or b.kelvins,
        celsius="" if count == 0 else celsius,
        zero=0.0 if count == 0 else zero,
        wants_kelvin=a.wants_kelvin and b.wants_kelvin,
    )


def finished(reader: Reader, a: Quantity, b: Quantity) -> tuple[Quantity, Quantity]:
    """Decide whether 20 degC means 293.15 K or the number 20,
    before `a` and `b` are added or compared.

    The question arises in a product, such as the c*T in y + c*T. Return `a` and `b` with the chosen
    meaning.
    """
    is_linear = a.temperatures is not None or b.temperatures is not None
    if a.unit.dimension == b.unit.dimension and (is_linear or a.kelvins == b.kelvins != 0):
        return a, b
    return settled(reader, a, is_added=True), settled(reader, b, is_added=True)


def _sum_of(reader: Reader, op: str, a: Quantity, b: Quantity) -> Quantity:
    """Return a + b if `op` is "add", or a - b if it is "sub", with the units converted.

    The result records whether it is a temperature or a temperature difference.
    """
    if op == "add" and (in_kelvin := to_kelvin_by_hand(reader, a, b)):
        return in_kelvin
    is_number = b.bare
    has_one = 1 in (reader.graph.value_of(a.node), reader.graph.value_of(b.node))
    a, b = finished(reader, a, b)
    a, b = _added_to_one(reader, a, b)
    b, a = _added_to_one(reader, b, a)
    is_step = op == "add" or not (reader.lenient or reader.graph.value_of(b.node) is not None)
    a, b = alike(reader, a, b, steps=(op == "add", is_step))
    result = _joined(reader, op, a, b)
    result = replace(result, is_fraction=result.is_fraction or has_one)
    if op == "add" or (result.temperatures == 0 and a.celsius and b.constant != 0):
        return replace(result, is_corrected=has_correction(reader, a, b))
    if a.unit == b.unit == KELVIN and a.temperatures is None and is_freezing_point(b):
        return replace(result, temperatures=0.0, kelvins=0, zero=273.15)  # Celsius, by hand
    if a.unit == KELVIN and a.kelvins == 1 and is_number and b.constant in _ROOM:
        reader.tell(
            f"{b.constant:g} is subtracted from a temperature in K, and is taken as a difference "
            f"of {b.constant:g} K. If you mean {b.constant:g} degC, make the number an input with "
            'unit = "degC"',
            warn=True,
        )
        return replace(result, minus_room=b.constant or 0.0)
    if a.kelvins == b.kelvins == 1 and result.temperatures is None and result.unit == KELVIN:
        return replace(result, kelvins=0)
    return result


def _temperature_count_of_product(
    a: Quantity, b: Quantity, sign: int, is_literal: bool
) -> float | None:
    """Return the sum of the weights w if the formula a·b or a/b is a sum of temperatures Σ w·T.

    For example, (T1 + T2)/2 gives 1, so it is a temperature. 2*(T1 - T2) gives 0, so it is a
    temperature difference. Return None if the sum of the weights is not known.
    """
    # The formula is a·b if `sign` is 1, and a/b if `sign` is -1.
    if a.temperatures is None or not b.bare:
        return None
    factor = (b.constant or math.nan) if sign > 0 else 1 / (b.constant or math.nan)
    count = round(a.temperatures * factor, 9) if a.temperatures else 0.0
    return count if count in (0, 1) or (is_literal and math.isfinite(count)) else None


def _product_of(reader: Reader, op: str, a: Quantity, b: Quantity) -> Quantity:
    if op == "mul" and (room := a.minus_room or b.minus_room):  # as in gamma*(T - 25)
        raise InputError(
            f"{room:g} is subtracted from a temperature in K, but looks like a temperature in "
            f'degC. Make {room:g} an input with unit = "degC", or with unit = "K" if it is a '
            "difference"
        )
    graph, sign = reader.graph, 1 if op == "mul" else -1
    node, number = graph.apply(op, a.node, b.node), graph.apply(op, a.number, b.number)
    if op == "mul" and a.bare and (not b.bare or graph.value_of(a.node) is not None):
        a, b = b, a
    other, is_literal = b.unit**sign, graph.value_of(b.node) is not None
    unit = a.unit.difference if b.bare and is_literal else a.unit * other
    merging = a.unit.factor * other.factor / unit.factor
    count, celsius = _temperature_count_of_product(a, b, sign, is_literal), a.celsius or b.celsius
    is_step = (
        a.unit.is_per_celsius or b.unit.is_per_celsius
    ) and unit.dimension == KELVIN.dimension
    if count == 1 and is_literal and unit.factor == 1:  # a mean
        unit = CELSIUS
    is_sign = is_literal and b.constant == -1
    result = Quantity(
        node,
        number,
        unit,
        a.declared.beside(b.declared.raised(sign)),
        bare=a.bare and b.bare,
        constant=graph.value_of(node),
        factors=combined(a.factors, b.factors, sign),
        coefficient=count != 1
        and (a.coefficient or b.coefficient or ((a.bare or b.bare) and not is_sign)),
        unknown_in=tuple(dict.fromkeys(a.unknown_in + b.unknown_in)),
        unknown_power=a.unknown_power + sign * b.unknown_power,
        has_pi=a.has_pi or b.has_pi,
        has_hundredth=a.has_hundredth or b.has_hundredth,
        has_trigonometry=a.has_trigonometry or b.has_trigonometry,
        is_fraction=a.is_fraction or b.is_fraction or (op == "div" and not is_literal),
        mixed=a.mixed or b.mixed or (not math.isclose(merging, 1) and bool(unit.symbols)),
        temperatures=0.0 if is_step and not celsius else count,
        kelvins=a.kelvins + sign * b.kelvins,
        celsius=celsius,
        zero=(a.zero or b.zero) if count else 0.0,
        wants_kelvin=a.wants_kelvin or b.wants_kelvin,
    )
    return with_angle_converted(reader, result)


def _power_of(reader: Reader, base: Quantity, exponent: Quantity) -> Quantity:
    graph, exponent = reader.graph, to_plain(reader, exponent, "an exponent")
    value = graph.value_of(exponent.node)
    if value is not None and not abs(value) <= limits.EXPONENT:
        raise InputError(
            f"the magnitude of an exponent must be {limits.EXPONENT} at most, not {value:g}. "
            "Check the powers in the formula"
        )
    if value is None:
        base = to_plain(reader, base, "the base of a varying exponent")
        return Quantity.plain(
            graph.apply("pow", base.node, exponent.node), bare=base.bare and exponent.bare
        )
    base = as_base(reader, base, value)
    node, number = (
        graph.apply("sqrt", x) if value == 0.5 else graph.apply("pow", x, exponent.node)
        for x in (base.node, base.number)
    )
    return replace(
        base,
        node=node,
        number=number,
        unit=base.unit**value,
        declared=base.declared.raised(value),
        constant=graph.value_of(node),
        factors=combined(NO_FACTORS, base.factors, value),
        unknown_power=base.unknown_power * value,
        has_pi=False,
        share=None,
        minus_room=0.0,
        temperatures=None,
        kelvins=base.kelvins * value,
    )


class Lowering:
    """Translates a parsed formula into elementary steps such as + and exp, and converts its units.

    `names` has the quantity for each name that the formula may use. If the formula states an
    uncertainty, "2%" means 2 % of the quantity `percent_of`.
    """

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
        # Without `angles`, acos and the like give plain numbers. `is_estimate` says that the
        # formula states an input's estimate or uncertainty.
        self.angles, self.is_estimate, self.percent_of = angles, is_estimate, percent_of

    def lower(self, expression: Expression) -> Quantity:
        """Add a parsed formula to the graph of operations, and return its result with a unit."""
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
            return _sum_of(reader, "add" if op == "+" else "sub", *args)
        if op in ("^", "sqrt"):
            return _power_of(reader, args[0], args[1] if op == "^" else self._number(0.5))
        if op in COMPARISONS:
            return self._compare(op, *args)
        if op in ("and", "or"):
            truths = (self._compare("!=", arg, self._number(0)).node for arg in args)
            return Quantity.plain(self.graph.apply("min" if op == "and" else "max", *truths))
        if op == "known" and not self.is_estimate:
            raise InputError(
                "known(...) is allowed only in the value or the uncertainty of an input, not in "
                "equations. Define an input whose value is known(...), and use that input here"
            )
        if op == "isnan":
            return Quantity.plain(self.graph.apply(op, args[0].node))
        if op in ("min", "max", "known", "where", "abs"):
            return self._selection(op, args)
        if op == "mod":
            return self._remainder(*args)
        return self._function(op, args)

    def _percentage(self, amount: Quantity) -> Quantity:
        if self.percent_of is None:
            raise InputError(
                '"%" is allowed only in an uncertainty, such as u = "2%". In this formula, write '
                "a fraction instead, such as 0.02 for 2 %"
            )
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
                self.reader.tell(
                    "a percentage multiplies a quantity of the input's dimension, so it is a "
                    "percentage of that quantity"
                )
                return _product_of(self.reader, op, Quantity.plain(q.share, bare=False), other)
            # "U * 1%" asks for U's number, whatever its unit.
            number = self.reader.as_number(other) if other.unit.symbols else other
            node, declared_number = (
                self.graph.apply(op, x, number.node) for x in (q.node, q.number)
            )
            return replace(
                q,
                node=node,
                number=declared_number,
                share=self.graph.apply(op, q.share, number.node),
            )
        return _product_of(self.reader, op, a, b)

    def _compare(self, sign: str, a: Quantity, b: Quantity) -> Quantity:
        a, b = alike(self.reader, *finished(self.reader, a, b))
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
            pair = alike(self.reader, *finished(self.reader, result, arg))
            result = _joined(self.reader, op, *pair, *test)
        return result

    def _remainder(self, a: Quantity, b: Quantity) -> Quantity:
        """Return mod(a, b), which has the sign of `b`.

        It is computed in the stated unit instead of SI units, so that 720° mod 360° is exactly 0.
        """
        reader, graph = self.reader, self.graph
        a, b = finished(reader, a, b)
        if a.temperatures or b.temperatures:
            raise InputError(
                "mod of a temperature is ambiguous, because 20 degC may count as 20 or as 293.15. "
                "To use the number in degC or degF, subtract 0 from the temperature, as in mod(T "
                "- 0, ...)"
            )
        if a.unit == RADIAN and b.bare and graph.value_of(b.node) == 360:
            reader.tell("360 is taken as a whole turn, so the angle is converted to deg")
            a = self._angle(a.node, DEGREE)
        result = _joined(reader, "mod", *alike(reader, a, b))
        if result.declared.factor == 1:
            return result
        return replace(result, node=graph.scaled(result.number, result.declared.factor))

    def _angle(self, node: int, unit: Unit) -> Quantity:
        """Return an angle that was computed in radians as a quantity in `unit`, such as degrees.

        `node` is the index of the angle in the graph of operations.
        """
        number = self.graph.scaled(node, 1 / unit.factor)
        return (
            Quantity(node, number, unit, unit, bare=False)
            if self.angles
            else Quantity.plain(number)
        )

    def _is_sum_of_angles(self, node: int) -> bool:
        """Return whether a formula has the form of a sum of angles, such as a - 2*b.

        `node` is the index of the formula's result in the model's graph of operations.
        """
        # If such a sum is far above 2π, its angles are probably in degrees.
        graph = self.graph
        for op, args, _ in (graph.nodes[part] for part in graph.ancestry([node])):
            if op in ("mul", "div"):
                if not any(abs(graph.value_of(arg) or 0) in _MULTIPLES for arg in args):
                    return False
            elif args and op not in ("add", "sub", "abs", "min", "max"):
                return False
        return True

    def _check_radians(self, name: str, angle: Quantity) -> None:
        """Check that `angle`, an argument of sin, cos or tan with no unit, is not in degrees.

        A value within ±2π is always accepted as radians. A larger value may give a warning or an
        InputError. `name` is the function's name, for the message.
        """
        estimate = self.reader.estimate(angle.node)
        size = np.max(np.abs(np.nan_to_num(estimate)))
        if size <= _TURN:
            return
        inputs = self.reader.inputs_of(angle.node) or "an input that holds the angle"
        message = (
            f"the formula takes {name} of {size:g} radians, which looks like degrees. If the "
            f'angle is in degrees, write {name}d in place of {name}, or state unit = "deg" for '
            f'{inputs}. If the angle is in radians, state unit = "rad"'
        )
        is_in_range = size <= _MOST_DEGREES and (np.ndim(estimate) == 0 or size > _FEW_TURNS)
        has_rate = any(repeating(angle.factors, rate) for rate in _RATES)
        has_rate = has_rate and not repeating(angle.factors, PER_DEGREE)
        if is_in_range and (has_rate or self._is_sum_of_angles(angle.node)):
            raise InputError(message)
        op, args, _ = self.graph.nodes[angle.node]
        if not (op in ("mul", "div") and any(map(self.graph.value_of, args))):
            self.reader.tell(message, warn=True)

    def _interpolated(self, x: Quantity, points: list[Quantity]) -> Quantity:
        """Return the linear interpolation at `x` through `points`, which are x1, y1, x2, y2, ...

        The points are taken to be in the unit of `x`. Raise an InputError if that is doubtful, as
        when `x` is in radians and a point is 90.
        """
        graph = self.graph
        node = graph.apply("interp", as_declared(self.reader, x), *(q.node for q in points))
        if x.mixed:
            raise InputError(
                "the first argument of interp combines different units, so the unit of x1, x2, "
                "... in interp(x, x1, y1, x2, y2, ...) is not clear. Give the same unit to all "
                "inputs in the first argument"
            )
        farthest = max(abs(graph.value_of(point.node) or 0) for point in points[::2])
        if x.declared == RADIAN and farthest > 2 * math.pi + 0.1:
            raise InputError(
                "the first argument of interp is an angle in radians, but the x values of its "
                f"table reach {farthest:g}, and so seem to be in degrees. Convert the first "
                "argument to degrees: write interp(degrees(...), ...)"
            )
        return Quantity.plain(node)

    def _function(self, name: str, args: list[Quantity]) -> Quantity:
        graph, first = self.graph, args[0]
        if name == "atan2":
            return self._angle(
                graph.apply(name, *(q.node for q in alike(self.reader, *args))), RADIAN
            )
        if name == "interp":
            return self._interpolated(first, args[1:])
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
