"""The elementary operations of a measurement model, such as + and exp, in one table.

For each operation, the table `OPERATIONS` has a NumPy function, the partial derivatives, and a rule
for interval arithmetic. A new operation needs an entry here, and compiled code for the Monte Carlo
trials in `montecarlo/machine/kernels.py`.
"""

import math
from collections.abc import Callable
from functools import reduce
from itertools import product
from operator import and_
from typing import Any, NamedTuple

import numpy as np

from mcunc.base.arrays import Values

Function = Callable[..., Values]

_WIDTHS = 3  # a smooth argument spans at most this many times its distance from a singularity
_POLYNOMIAL_POWERS = (2, 3, 4)


class Range(NamedTuple):
    """An interval [low, high] that contains every defined value of a quantity.

    `smooth` is true if the quantity is proved to be finite, to have no jump or kink, and to stay
    far from any singularity, while the input quantities vary over their intervals. Each field may
    be an array with one value for each record.
    """

    low: Values
    high: Values
    smooth: Values = np.True_

    @property
    def width(self) -> Values:
        return self.high - self.low

    @property
    def from_zero(self) -> Values:
        """The least absolute value in the interval."""
        return np.maximum(np.maximum(self.low, -self.high), 0)

    def is_narrow(self, distance: Values) -> Values:
        """Return whether the interval's width is at most three times `distance`.

        A function counts as smooth on the interval if this holds for the distance to its nearest
        singularity.
        """
        return (self.width <= _WIDTHS * distance) | (self.width == 0)


class Operation(NamedTuple):
    """An elementary operation y = f(a, b, c), such as + or exp, with its partial derivatives.

    `range_rule` gives bounds on y when each argument varies over an interval.
    """

    value: Function  # of NumPy arrays that broadcast together
    partials: tuple[str, ...]  # ∂y/∂a, ∂y/∂b and ∂y/∂c, in the language of the equations
    range_rule: Callable[..., Range]  # takes `value` and each argument's Range
    # The name of the compiled kernel; empty for + - * / and for what NumPy computes.
    opcode: str = ""
    sign: str = ""  # how an operator is written; an operation without a sign is a function
    selects: bool = False  # y is one of the arguments, and the others may be undefined

    def range(self, *arguments: Range) -> Range:
        """Return the range of the result, given the range of each argument."""
        low, high, smooth = self.range_rule(self.value, *arguments)
        # The rule of `where` knows which of its arguments matter.
        if self.range_rule is not _where_range:
            smooth = reduce(and_, (a.smooth for a in arguments), smooth)
            smooth = smooth & np.isfinite(high - low)
        return Range(np.fmax(low, -np.inf), np.fmin(high, np.inf), smooth)  # NaN is no bound


def _comparison(compare: Callable[..., Any]) -> Function:
    """Return a version of `compare` that gives 1.0 or 0.0, or NaN if either argument is NaN.

    So a formula such as where(x < 0, a, b) is undefined if x is, instead of silently giving b.
    """
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b) * 1.0)


def _where(test: Values, if_true: Values, if_false: Values) -> Values:
    return np.where(np.isnan(test), np.nan, np.where(test != 0, if_true, if_false))


def _atan2(a: Values, b: Values) -> Values:
    return np.arctan2(a + 0.0, b + 0.0)  # adding zero turns -0.0 into 0.0


def _interpolate(x: Values, *knots: float) -> Values:
    """Interpolate linearly at `x` between the points `knots`, which are x1, y1, x2, y2 and so on.

    Outside the points, the result is the first or the last y.
    """
    return np.interp(x, knots[::2], knots[1::2])


def _slope(x: Values, *knots: float) -> Values:
    """Return the slope at `x` of the linear interpolation through `knots` (x1, y1, x2, y2, ...).

    At a knot, the result is the mean of the slopes on its two sides.
    """
    slopes = np.pad(np.diff(knots[1::2]) / np.diff(knots[::2]), 1)
    left, right = (slopes[np.searchsorted(knots[::2], x, side)] for side in ("left", "right"))
    return np.where(np.isnan(x), np.nan, (left + right) / 2)


def _corners(function: Function, *arguments: Range) -> Range:
    """Return the least and the greatest value of a monotonic `function` over intervals.

    `arguments` has one interval for each argument. Only their endpoints need to be evaluated.
    """
    bounds = (a[:1] if a.low is a.high else a[:2] for a in arguments)
    values = [function(*corner) for corner in product(*bounds)]
    return Range(reduce(np.minimum, values), reduce(np.maximum, values))


def _either(condition: Values, if_true: Range, if_false: Range) -> Range:
    if condition.all():
        return if_true
    return Range(*(np.where(condition, x, y) for x, y in zip(if_true, if_false, strict=True)))


UNBOUNDED = Range(np.float64(-np.inf), np.float64(np.inf), np.False_)


def _exponential_range(function: Function, a: Range) -> Range:
    """Return the range of a monotonic function such as exp or tanh over the interval `a`.

    The result's flag `smooth` is true if the interval is at most 3 wide, so that the function does
    not bend sharply within it.
    """
    return _corners(function, a)._replace(smooth=a.is_narrow(1))


def _flattening_range(function: Function, a: Range) -> Range:
    """Return the range of atan or asinh over the interval `a`.

    The result's flag `smooth` is true if the interval's width is at most 3·√(1 + x²), where x is
    its point nearest to zero. The function then does not bend sharply within the interval.
    """
    return _corners(function, a)._replace(smooth=a.is_narrow(np.hypot(1, a.from_zero)))


def _on_domain(start: float, end: float = math.inf) -> Callable[..., Range]:
    """Return a function that computes the range of a monotonic operation over an interval.

    The operation is defined only from `start` to `end`, as sqrt is from 0.
    """

    def rule(function: Function, a: Range) -> Range:
        inside = Range(*(np.minimum(np.maximum(x, start), end) for x in a[:2]))
        margin = np.minimum(a.low - start, end - a.high)
        return _corners(function, inside)._replace(smooth=a.is_narrow(margin) & (margin >= 0))

    return rule


def _quotient_range(function: Function, a: Range, b: Range) -> Range:
    quotient = _corners(function, a, b)._replace(smooth=b.is_narrow(b.from_zero))
    return _either(b.from_zero > 0, quotient, UNBOUNDED)


def _power_range(function: Function, a: Range, b: Range) -> Range:
    is_fixed = b.width == 0
    is_whole = is_fixed & (b.low == np.floor(b.low))
    # A negative base has no fractional power, so only the rest of the base's interval counts.
    least = np.where(is_whole, -np.inf, 0.0)
    low, high, _ = _corners(function, Range(*(np.maximum(x, least) for x in a[:2])), b)
    spans_zero = a.from_zero == 0
    low = np.where(spans_zero & (b.low > 0), np.minimum(low, 0), low)
    growth = np.abs(np.log(high / low))
    is_mild = (a.is_narrow(a.from_zero) & (growth <= _WIDTHS)) | (a.width + b.width == 0)
    is_polynomial = is_fixed & np.isin(b.low, _POLYNOMIAL_POWERS)
    power = Range(low, high, is_polynomial | (is_mild & (a.low >= least)))
    is_unknown = ((a.low < 0) & ~is_fixed) | (spans_zero & (b.low < 0))
    return _either(is_unknown, UNBOUNDED, power)


def _abs_range(function: Function, a: Range) -> Range:
    return Range(a.from_zero, _corners(function, a).high, (a.from_zero > 0) | (a.width == 0))


def _cosh_range(function: Function, a: Range) -> Range:
    return Range(function(a.from_zero), _corners(function, a).high, a.is_narrow(1))


def _wave_range(function: Function, a: Range) -> Range:
    """Return bounds on sin or cos over the interval `a`, by Taylor's theorem about its midpoint."""
    value, half = function((a.low + a.high) / 2), a.width / 2
    change = np.sqrt(1 - value**2) * half + half**2 / 2
    smooth = a.is_narrow(1) & np.isfinite(value)
    return Range(np.fmax(value - change, -1), np.fmin(value + change, 1), smooth)


def _tan_range(function: Function, a: Range) -> Range:
    to_pole = np.abs((a.low + a.high) / 2 % math.pi - math.pi / 2) - a.width / 2
    between_poles = _corners(function, a)._replace(smooth=a.is_narrow(to_pole))
    is_clear = to_pole > 1e-12 * (1 + np.abs(a.high))  # rounding may hide a pole at an endpoint
    return _either(is_clear | (a.width == 0), between_poles, UNBOUNDED)


def _atan2_range(function: Function, a: Range, b: Range) -> Range:
    distance = np.hypot(a.from_zero, b.from_zero)
    angle = _corners(function, a, b)._replace(smooth=a.is_narrow(distance) & b.is_narrow(distance))
    avoids_cut = (b.low > 0) | (a.from_zero > 0)  # the angle jumps on the negative axis
    return _either(avoids_cut, angle, Range(-math.pi, math.pi, np.False_))


def _mod_range(function: Function, a: Range, b: Range) -> Range:
    turns = _corners(np.floor_divide, a, b)
    whole_turn = Range(np.minimum(b.low, 0), np.maximum(b.high, 0), np.False_)
    return _either((turns.width == 0) & (b.from_zero > 0), _corners(function, a, b), whole_turn)


def _ordering_range(function: Function, a: Range, b: Range) -> Range:
    """Return the range of min(a, b), max(a, b) or a < b over the intervals `a` and `b`.

    The result's flag `smooth` says that there is no kink or jump. It is true if the intervals do
    not overlap, or if both have zero width.
    """
    keeps_order = (a.high < b.low) | (b.high < a.low) | (a.width + b.width == 0)
    return _corners(function, a, b)._replace(smooth=keeps_order)


def _equal_range(function: Function, a: Range, b: Range) -> Range:
    decided = _ordering_range(function, a, b)
    return _either(decided.smooth, decided, Range(0.0, 1.0, np.False_))


def _where_range(_: Function, test: Range, if_true: Range, if_false: Range) -> Range:
    is_true, is_false = test.from_zero > 0, (test.low == 0) & (test.high == 0)
    low, high = np.minimum(if_true.low, if_false.low), np.maximum(if_true.high, if_false.high)
    taken = _either(is_true, if_true, _either(is_false, if_false, Range(low, high, np.False_)))
    return taken._replace(smooth=taken.smooth & test.smooth & (test.width == 0))


def _isnan_range(_: Function, a: Range) -> Range:
    is_defined = a.smooth & np.isfinite(a.width)
    return Range(np.float64(0), np.where(is_defined, 0.0, 1.0), is_defined)


def _table_range(function: Function, a: Range, *knots: Range) -> Range:
    """Return the range of a linear interpolation through `knots` over the interval `a`.

    The extreme values lie at the endpoints of the interval, or at knots inside the interval.
    """
    numbers = [knot.low for knot in knots]
    low, high = np.broadcast_arrays(np.fmax(a.low, -np.inf), np.fmin(a.high, np.inf))
    first, last = np.searchsorted(numbers[::2], low), np.searchsorted(numbers[::2], high, "right")
    at_ends = _corners(lambda x: function(x, *numbers), Range(low, high))
    spans, values = np.ravel([first, last], "F"), np.append(numbers[1::2], 0.0)
    least, most = (
        extreme(
            end,
            np.where(
                first < last,
                extreme.reduceat(values, spans)[::2].reshape(low.shape, order="F"),
                end,
            ),
        )
        for extreme, end in ((np.minimum, at_ends.low), (np.maximum, at_ends.high))
    )
    return Range(least, most, (first == last) | (a.width == 0))


# At a tie, min and max give half of the derivative to each argument. That is the mean of the two
# one-sided derivatives, as is the derivative 0 of abs at 0.
_A_IS_LESS, _B_IS_LESS = "(a < b) + (a == b)/2", "(b < a) + (a == b)/2"

OPERATIONS: dict[str, Operation] = {
    "add": Operation(np.add, ("1", "1"), _corners, sign="+"),
    "sub": Operation(np.subtract, ("1", "-1"), _corners, sign="-"),
    "mul": Operation(np.multiply, ("b", "a"), _corners, sign="*"),
    "div": Operation(np.divide, ("1/b", "-y/b"), _quotient_range, sign="/"),
    "pow": Operation(
        np.power,
        ("where(b, b*a^(b - 1), 0)", "where(y, y*log(a), 0)"),
        _power_range,
        "POW",
        sign="^",
    ),
    "sqrt": Operation(np.sqrt, ("0.5/y",), _on_domain(0), "SQRT"),
    "exp": Operation(np.exp, ("y",), _exponential_range, "EXP"),
    "log": Operation(np.log, ("1/a",), _on_domain(0), "LOG"),
    "abs": Operation(np.abs, ("(0 < a) - (a < 0)",), _abs_range, "ABS"),
    "sin": Operation(np.sin, ("cos(a)",), _wave_range, "SIN"),
    "cos": Operation(np.cos, ("-sin(a)",), _wave_range, "COS"),
    "tan": Operation(np.tan, ("1 + y*y",), _tan_range, "TAN"),
    "asin": Operation(np.arcsin, ("1/sqrt(1 - a*a)",), _on_domain(-1, 1), "ASIN"),
    "acos": Operation(np.arccos, ("-1/sqrt(1 - a*a)",), _on_domain(-1, 1), "ACOS"),
    "atan": Operation(np.arctan, ("1/(1 + a*a)",), _flattening_range, "ATAN"),
    "atan2": Operation(_atan2, ("b/(a*a + b*b)", "-a/(a*a + b*b)"), _atan2_range, "ATAN2"),
    "sinh": Operation(np.sinh, ("cosh(a)",), _exponential_range, "SINH"),
    "cosh": Operation(np.cosh, ("sinh(a)",), _cosh_range, "COSH"),
    "tanh": Operation(np.tanh, ("1/cosh(a)^2",), _exponential_range, "TANH"),
    "asinh": Operation(np.arcsinh, ("1/sqrt(a*a + 1)",), _flattening_range, "ASINH"),
    "acosh": Operation(np.arccosh, ("1/sqrt(a*a - 1)",), _on_domain(1), "ACOSH"),
    "atanh": Operation(np.arctanh, ("1/(1 - a*a)",), _on_domain(-1, 1), "ATANH"),
    "mod": Operation(np.mod, ("1", "(y - a)/b"), _mod_range, "MOD"),
    "min": Operation(np.minimum, (_A_IS_LESS, _B_IS_LESS), _ordering_range, "MIN", selects=True),
    "max": Operation(np.maximum, (_B_IS_LESS, _A_IS_LESS), _ordering_range, "MAX", selects=True),
    "less": Operation(_comparison(np.less), ("0", "0"), _ordering_range, "LESS", sign="<"),
    "equal": Operation(_comparison(np.equal), ("0", "0"), _equal_range, "EQUAL", sign="=="),
    "where": Operation(
        _where, ("0", "1 - (a == 0)", "a == 0"), _where_range, "WHERE", selects=True
    ),
    "isnan": Operation(lambda a: np.isnan(a) * 1.0, ("0",), _isnan_range, "ISNAN"),
    # After their first argument these two take the knots of a table, which are constants.
    "interp": Operation(_interpolate, (), _table_range),
    "slope": Operation(_slope, (), lambda *_: UNBOUNDED),
    # This serves only to state estimates and uncertainties, so its arguments are exact.
    "known": Operation(lambda a, b: np.where(np.isnan(a), b, a), (), lambda *_: UNBOUNDED),
}
