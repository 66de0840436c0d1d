"""Compiled functions that compute Monte Carlo trials: random numbers, inverse CDFs and arithmetic.

The main function, `run`, executes the instructions into which a measurement model was translated.
All the numerical functions that `run` calls are in this file, because numba's disk cache does not
notice a change in another file.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from mcunc.base.arrays import Floats, Ints
from mcunc.model.distributions.standard import Distribution
from mcunc.montecarlo.machine.jit import fma, kernel, muladd, polynomial, scalar, strict

STRIP = 1024  # trials
TEMPORARY, ROW, OUTPUT, CORRELATED = range(4)  # the kinds of place in memory
# The opcodes. `run` picks a kernel by their order: draws, arithmetic, functions of one argument,
# and functions of several. Distributions and the table of operations refer to them by name.
# CLIPPED_SUM2 stays between -1 and 1. WITHIN_ONE is its argument there, and NaN elsewhere.
(
    UNIFORM, NORMAL, TABLE, TRAPEZOID, PICK, LINES, TO_UNIFORM,
    FILL, SUM1, SUM2, SUM3, ADD3, CLIPPED_SUM2, PRODUCT, QUOTIENT, RECIPROCAL,
    WITHIN_ONE, SQRT, EXP, LOG, ABS, ISNAN, SIN, COS, TAN, ASIN, ACOS, ATAN,
    SINH, COSH, TANH, ASINH, ACOSH, ATANH,
    POW, MIN, MAX, ATAN2, LESS, EQUAL, WHERE, MOD,
) = range(42)  # fmt: skip

# A uniform draw v lies between -1 and 1. An inverse CDF is tabulated against 1 - |v|, with one
# polynomial for each of the equal segments of each power of two.
OCTAVES, SEGMENT_BITS, TABLE_TERMS = 52, 5, 6
TABLE_SIDE = (OCTAVES << SEGMENT_BITS) * TABLE_TERMS
# Up to this |v|, the normal is v times a ratio of polynomials in sqrt(1 - v^2). They are our own
# least-squares fit, good to 1e-12, and need no logarithm.
_NORMAL_EDGE = 0.999
_NUMERATOR = (
    5.16770678333777, 1528.4940465648497, 87170.41212997171, 1536480.3254365197, 9748498.253118806,
    22644847.30072743, 17232830.124246858, 3062107.5264242175, 16394.22687943595,
)  # fmt: skip
_DENOMINATOR = (
    1.0, 361.30360810246316, 24303.23304794367, 511055.6610374454, 4042717.5411723433,
    12903089.501240738, 16694044.172507152, 8145681.60768238, 1027703.924961703,
)  # fmt: skip
_LARGEST_DRAW = 1 - 2.0**-52
_GAMMA = np.uint64(0x9E3779B97F4A7C15)  # the increment of SplitMix64
_FRACTION_BITS = 52 - SEGMENT_BITS


@kernel
def mix(z: Any) -> Any:
    """Return a hash of the 64-bit integer `z`, as in SplitMix64 (Steele, Lea and Flood 2014)."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def uniform(out: Floats, state: Any, first: int) -> None:
    """Fill `out` with uniform random numbers between -1 and 1, excluding the limits.

    `state` is the seed of a sequence of random numbers. The first `first` numbers of that sequence
    are skipped.
    """
    state += np.uint64(first) * _GAMMA
    for i in range(len(out)):
        state += _GAMMA
        bits = (mix(state) >> np.uint64(12)) | np.uint64(0x4000000000000000)
        out[i] = (np.uint64(bits).view(np.float64) - 3.0) + 2.0**-52


@lru_cache(maxsize=256)
def inverse_cdf(distribution: Distribution) -> tuple[int, Floats]:
    """Return a distribution's inverse CDF in the form that compiled code can evaluate.

    The first result is a code for the kind of formula, such as a table of polynomials. The second
    holds the formula's constants.
    """
    opcode, data = distribution.inverse_cdf(_quantile_table)
    return globals()[opcode], data


def _quantile_table(distribution: Distribution) -> Floats:
    """Return the coefficients of piecewise polynomials that approximate the inverse CDF.

    The coefficients for probabilities below 1/2 come first, and then those above 1/2.
    """
    segments = 1 << SEGMENT_BITS
    inside = (chebyshev.chebpts1(TABLE_TERMS) + 1) / 2
    mantissas = 1 + (np.arange(segments)[:, None] + inside) / segments
    tails = 2.0 ** np.arange(-OCTAVES, 0)[:, None, None] * mantissas / 2
    lower = _interpolant(distribution.lower(tails))
    upper = -lower if distribution.is_symmetric else _interpolant(distribution.upper(tails))
    return np.concatenate([lower.ravel(), upper.ravel()])


def _interpolant(values: Floats) -> Floats:
    """Return the coefficients of polynomials that interpolate `values`, lowest power first.

    The last axis of `values` holds a function's values at the Chebyshev points between -1 and 1.
    """
    terms = values.shape[-1]
    middle = values[..., terms // 2, None]  # taken out, so that rounding scales with the rest
    basis = chebyshev.chebvander(chebyshev.chebpts1(terms), terms - 1) * (2 / terms)
    basis[:, 0] /= 2
    powers = np.zeros((terms, terms))
    for order in range(terms):
        powers[order, : order + 1] = chebyshev.cheb2poly(np.eye(order + 1)[order])
    series = np.einsum("...i,ij->...j", values - middle, basis)
    coefficients: Floats = np.einsum("...i,ij->...j", series, powers)
    coefficients[..., :1] += middle
    return coefficients


@scalar
def _look_up(v: float, table: Floats) -> Any:
    """Convert a uniform random number v between -1 and 1 to a draw from another distribution.

    `table` holds the coefficients of piecewise polynomials that approximate that distribution's
    inverse CDF.
    """
    bits = np.float64(1.0 - min(abs(v), _LARGEST_DRAW)).view(np.int64)
    segment = (bits >> _FRACTION_BITS) - ((1023 - OCTAVES) << SEGMENT_BITS)
    x = (bits & ((1 << _FRACTION_BITS) - 1)) * 2.0 ** (1 - _FRACTION_BITS) - 1.0
    if segment == OCTAVES << SEGMENT_BITS:  # v is 0
        segment, x = segment - 1, np.float64(1.0)
    c = table[np.uint64(segment * TABLE_TERMS + (v > 0) * TABLE_SIDE) :]
    return polynomial(x, (c[0], c[1], c[2], c[3], c[4], c[5]))


@strict
def _normal(out: Floats, v: Floats, table: Floats) -> None:
    beyond = places = 0
    for i in range(len(out)):
        out[i] = math.sqrt(muladd(-v[i], v[i], 1.0))
        is_beyond = abs(v[i]) > _NORMAL_EDGE
        beyond += is_beyond
        places += i if is_beyond else 0
    for i in range(len(out)):
        out[i] = v[i] * polynomial(out[i], _NUMERATOR) / polynomial(out[i], _DENOMINATOR)
    i = 0
    # One draw in a thousand needs the table. When one is left, the sum of places is its place.
    while beyond:
        i = places if beyond == 1 else i
        while abs(v[i]) <= _NORMAL_EDGE:
            i += 1
        out[i] = _look_up(v[i], table)
        beyond, places, i = beyond - 1, places - i, i + 1


@strict
def transform(op: int, out: Floats, v: Floats, data: Floats) -> None:
    """Convert the random numbers `v` to another distribution, and write the results into `out`.

    The code `op` chooses the formula for the conversion, and `data` holds the formula's constants.
    """
    # Most formulas are inverse CDFs, for `v` uniform between -1 and 1. TO_UNIFORM instead makes
    # standard normal draws uniform.
    if op == NORMAL:
        _normal(out, v, data)
    elif op == TABLE:
        for i in range(len(out)):
            out[i] = _look_up(v[i], data)
    elif op == TRAPEZOID:
        beta = data[0]
        for i in range(len(out)):
            flat = abs(v[i]) * (1 + beta) / 2
            slope = 1 - math.sqrt((1 - abs(v[i])) * (1 - beta * beta))
            out[i] = math.copysign(flat if flat <= beta else slope, v[i])
    elif op == PICK:
        count = data[0]
        for i in range(len(out)):
            out[i] = data[1 + int(min((v[i] + 1) * 0.5 * count, count - 1))]
    elif op == LINES:  # the number of knots, their uniform draws, and their values
        knots = int(data[0])
        for i in range(len(out)):
            low, high = 1, knots  # np.searchsorted would take half a second to compile
            while high - low > 1:
                middle = (low + high) >> 1
                low, high = (middle, high) if data[middle] < v[i] else (low, middle)
            share = (v[i] - data[low]) / (data[high] - data[low])
            out[i] = data[knots + low] + share * (data[knots + high] - data[knots + low])
    else:
        for i in range(len(out)):
            out[i] = math.erf(v[i] * math.sqrt(0.5))


# The elementary functions. The C library's take one number at a time. These have no branch that
# cannot become a selection, so a loop over one of them uses vector instructions. Each reduces its
# argument to a short interval, and evaluates a polynomial P there. P interpolates the function
# that is named beside it at the Chebyshev points of that interval, in 60-digit arithmetic.
# fmt: off
_EXP = (  # (exp r - 1 - r)/r², for |r| ≤ 0.3466
    0.5000000000000001, 0.16666666666666669, 0.041666666666624136, 0.008333333333330063,
    0.001388888891720967, 0.00019841269863050506, 2.4801521302241082e-05, 2.7557268464831627e-06,
    2.7620085455018414e-07, 2.510038319586702e-08,
)
_LOG = (  # 2(atanh s - s)/s³, for s² ≤ 0.02944
    0.6666666666666666, 0.4000000000000088, 0.28571428570803253, 0.22222222391794727,
    0.18181795631498243, 0.15386240172447838, 0.13268760562036724, 0.1308675766695207,
)
_SIN = (  # (sin r - r)/r³, for r² ≤ 0.617
    -0.16666666666666666, 0.008333333333330946, -0.000198412698367542, 2.7557316100283695e-06,
    -2.5051131372218632e-08, 1.5918095236696272e-10,
)
_COS = (  # (cos r - 1 + r²/2)/r⁴, for r² ≤ 0.617
    0.041666666666666664, -0.0013888888888887395, 2.480158729876295e-05, -2.755731727031051e-07,
    2.0876145972635077e-09, -1.1382611119025487e-11,
)
_ASIN = (  # (asin t - t)/t³, for t² ≤ 0.25
    0.1666666666666665, 0.07500000000020764, 0.044642857103423646, 0.03038194736709848,
    0.02237204763174451, 0.017355259955786323, 0.013929652902326633, 0.011875494382636922,
    0.0078029494773533175, 0.01603551434914882, -0.010749050339697808, 0.028169218060881414,
)
_ATAN = (  # (atan t - t)/t³, for t² ≤ 0.1716
    -0.3333333333333333, 0.19999999999995513, -0.1428571428466518, 0.11111111015146714,
    -0.0909090457366906, 0.07692183087342026, -0.06664509989818045, 0.058581362519061465,
    -0.05085383488842831, 0.03922974453661223, -0.019174543572021332,
)
# fmt: on
# Constants as sums of floats. The first part of ln 2 has 40 bits, so its multiples are exact.
_LN2, _LN2_REST = 0.6931471805592082, 7.371002565167799e-13
_RIGHT_ANGLE, _RIGHT_REST, _RIGHT_LAST = math.pi / 2, 6.123233995736766e-17, -1.4973849048591698e-33
# Adding this number rounds to an integer, and leaves that integer in the sum's last bits.
_ROUNDER = 1.5 * 2.0**52
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LEAST_NORMAL = 2.0**-1022  # smaller floats are subnormal
_EXP_RANGE = 746.0  # beyond this argument, exp is 0 or infinite
# Larger angles (in radians) and exponents need more digits, so they are left to the C library.
_LARGEST_ANGLE, _LARGEST_EXPONENT = 2.0**30, 32.0


@scalar
def _bits(x: float) -> Any:
    return np.float64(x).view(np.int64)


@scalar
def _from_bits(bits: Any) -> Any:
    return np.int64(bits).view(np.float64)


@scalar
def _clipped(x: float, limit: float) -> float:
    """Return the number between -limit and limit that is nearest to x. NaN stays NaN."""
    x = limit if x > limit else x
    return -limit if x < -limit else x


@scalar
def _exp(x: float, rest: float) -> Any:
    """Return exp(x + rest), where `rest` is a small correction to the last digits of x."""
    x = _clipped(x, _EXP_RANGE)
    rounded = muladd(x, 1 / math.log(2.0), _ROUNDER)
    k = rounded - _ROUNDER
    head, tail = muladd(k, -_LN2, x), muladd(k, -_LN2_REST, rest)
    r, leading = head + tail, 1.0 + head
    y = leading + (((1.0 - leading) + head) + muladd(r * r, polynomial(r, _EXP), tail))
    # 2^k may be too large or too small for a float, so it is applied in two halves.
    exponents = _bits(rounded) + 2 * 1023
    half = exponents >> 1
    return y * _from_bits(half << 52) * _from_bits((exponents - half) << 52)


@scalar
def _log(x: float, doublings: float) -> tuple[float, float]:
    """Return ln(x/2^doublings), and the rounding error of that result.

    x must be positive, finite and not subnormal.
    """
    # With x = 2^k·m and m near 1, ln x = k·ln 2 + 2·atanh(s), where s = (m - 1)/(m + 1).
    bits = _bits(x) - _ROOT_HALF_BITS
    f = _from_bits((bits & (2**52 - 1)) + _ROOT_HALF_BITS) - 1.0
    k = _from_bits(_bits(_ROUNDER) + (bits >> 52)) - (_ROUNDER + doublings)
    inverse = 1.0 / (2.0 + f)
    s = f * inverse
    square, s_error = s * s, fma(-s, f, f - 2.0 * s) * inverse
    small = muladd(s_error, muladd(2.0, square, 2.0), k * _LN2_REST)
    head = k * _LN2 + 2.0 * s
    tail = muladd(s * square, polynomial(square, _LOG), small + ((k * _LN2 - head) + 2.0 * s))
    y = head + tail
    return y, (head - y) + tail


@scalar
def _any_log(x: float) -> Any:
    """Return ln x for any x. The result is -∞ for 0, and NaN for a negative x."""
    is_subnormal = x < _LEAST_NORMAL
    y = _log(x * 2.0**52 if is_subnormal else x, 52.0 if is_subnormal else 0.0)[0]
    exceptional = -np.inf if x == 0 else np.nan if x < 0 else x
    return y if (x > 0) & (x < np.inf) else exceptional


@scalar
def _power(y: float, log: float, log_error: float) -> Any:
    """Return x^y = exp(y·ln x), given ln x and its rounding error from `_log`."""
    product = y * log
    rest = muladd(y, log_error, fma(y, log, -product))
    return _exp(product, rest if abs(product) < _EXP_RANGE else 0.0)


@scalar
def _is_unusual_power(x: float, y: float) -> Any:
    """Return whether x^y must be computed by the C library instead of our faster formula.

    That is so if y is a whole number, if |y| > 32, or if x is not a finite number of at least
    2⁻¹⁰²².
    """
    is_usual = (x >= _LEAST_NORMAL) & (x < np.inf) & (abs(y) <= _LARGEST_EXPONENT)
    return (not is_usual) | (np.floor(y) == y)


@scalar
def _sine_and_cosine(x: float) -> tuple[float, float]:
    """Return sin x and cos x, for x in radians.

    The relative error is small even where the result is near zero, as for a cosine near 90°.
    """
    rounded = muladd(x, 1 / _RIGHT_ANGLE, _ROUNDER)
    k = rounded - _ROUNDER
    r = muladd(k, -_RIGHT_LAST, fma(k, -_RIGHT_REST, fma(k, -_RIGHT_ANGLE, x)))
    square = r * r
    sine = muladd(r * square, polynomial(square, _SIN), r)
    cosine = muladd(square, muladd(square, polynomial(square, _COS), -0.5), 1.0)
    quadrant = _bits(rounded)
    sine, cosine = (cosine, -sine) if quadrant & 1 else (sine, cosine)
    return (-sine, -cosine) if quadrant & 2 else (sine, cosine)


@scalar
def _reduced_arcsine(x: float) -> Any:
    """Return asin x if |x| ≤ 1/2, and otherwise acos |x| = 2·asin √((1 - |x|)/2)."""
    is_small = abs(x) <= 0.5
    square = x * x if is_small else (1.0 - abs(x)) / 2
    t = x if is_small else 2.0 * np.sqrt(square)
    return muladd(t * square, polynomial(square, _ASIN), t)


@scalar
def _arctangent(x: float) -> Any:
    """Return atan x in radians, for x ≥ 0."""
    is_small, is_large = x <= math.sqrt(2.0) - 1, x >= math.sqrt(2.0) + 1
    above = x if is_small else -1.0 if is_large else x - 1.0
    below = 1.0 if is_small else x if is_large else x + 1.0
    t, right_angles = above / below, 0.0 if is_small else 1.0 if is_large else 0.5
    rest = muladd(t * (t * t), polynomial(t * t, _ATAN), right_angles * _RIGHT_REST)
    return muladd(right_angles, _RIGHT_ANGLE, t + rest)


@scalar
def _angle(y: float, x: float) -> Any:
    """Return atan2(y, x) in radians, treating -0.0 like 0.0."""
    # The sign of a zero has no meaning here, because 0 times a negative draw is -0.0.
    ratio = 1.0 if abs(y) == abs(x) else abs(y / x)
    angle = _arctangent(0.0 if (y == 0) & (x == 0) else ratio)
    angle = math.pi - (angle - 2 * _RIGHT_REST) if x < 0 else angle
    return -angle if y < 0 else angle


@strict
def _arithmetic(op: int, out: Floats, a: Floats, b: Floats, c: Floats, k: Floats) -> None:
    """Fill `out` with a weighted sum, a product or a quotient of the arrays a, b and c.

    The code `op` chooses the operation, and `k` holds its constants, such as the weights.
    """
    k0, k1, k2, k3 = k[0], k[1], k[2], k[3]
    n = len(out)
    if op == FILL:
        for i in range(n):
            out[i] = k0
    elif op == SUM1:
        for i in range(n):
            out[i] = muladd(k1, a[i], k0)
    elif op == SUM2:
        for i in range(n):
            out[i] = k0 + muladd(k1, a[i], k2 * b[i])
    elif op == SUM3:
        for i in range(n):
            out[i] = k0 + muladd(k3, c[i], muladd(k1, a[i], k2 * b[i]))
    elif op == ADD3:
        for i in range(n):
            out[i] = k0 + muladd(k3, c[i], muladd(k2, b[i], muladd(k1, a[i], out[i])))
    elif op == CLIPPED_SUM2:
        for i in range(n):
            out[i] = _clipped(muladd(k0, a[i], k1 * b[i]), 1.0)
    elif op == PRODUCT:
        for i in range(n):
            out[i] = muladd(k1, a[i], k0) * muladd(k3, b[i], k2)
    elif op == QUOTIENT:
        for i in range(n):
            out[i] = muladd(k1, a[i], k0) / muladd(k3, b[i], k2)
    else:
        for i in range(n):
            out[i] = 1.0 / muladd(k1, a[i], k0)


@strict
def _trigonometric(op: int, out: Floats, a: Floats, k0: float, k1: float) -> None:
    """Fill `out` with the sine, cosine or tangent of k0 + k1·a."""
    n, huge = len(out), 0
    if op == SIN:
        for i in range(n):
            out[i] = _sine_and_cosine(muladd(k1, a[i], k0))[0]
    elif op == COS:
        for i in range(n):
            out[i] = _sine_and_cosine(muladd(k1, a[i], k0))[1]
    else:
        for i in range(n):
            sine, cosine = _sine_and_cosine(muladd(k1, a[i], k0))
            out[i] = sine / cosine
    for i in range(n):
        huge += abs(muladd(k1, a[i], k0)) > _LARGEST_ANGLE
    i = 0
    while huge:
        x = muladd(k1, a[i], k0)
        if abs(x) > _LARGEST_ANGLE:
            out[i] = np.sin(x) if op == SIN else np.cos(x) if op == COS else np.tan(x)
            huge -= 1
        i += 1


@strict
def _of_one(op: int, out: Floats, a: Floats, k0: float, k1: float) -> None:
    """Fill `out` with f(k0 + k1·a), where `op` chooses the function f, such as the square root."""
    n = len(out)
    if op == WITHIN_ONE:
        for i in range(n):
            x = muladd(k1, a[i], k0)
            out[i] = x if abs(x) <= 1 else np.nan
    elif op == SQRT:
        for i in range(n):
            out[i] = np.sqrt(muladd(k1, a[i], k0))
    elif op == ABS:
        for i in range(n):
            out[i] = abs(muladd(k1, a[i], k0))
    elif op == ISNAN:
        for i in range(n):
            out[i] = 1.0 if np.isnan(muladd(k1, a[i], k0)) else 0.0
    elif op == EXP:
        for i in range(n):
            out[i] = _exp(muladd(k1, a[i], k0), 0.0)
    elif op == LOG:
        for i in range(n):
            out[i] = _any_log(muladd(k1, a[i], k0))
    elif op == ASIN:
        for i in range(n):
            x = muladd(k1, a[i], k0)
            y = _reduced_arcsine(x)
            out[i] = y if abs(x) <= 0.5 else math.copysign(_RIGHT_ANGLE - (y - _RIGHT_REST), x)
    elif op == ACOS:
        for i in range(n):
            x = muladd(k1, a[i], k0)
            y, right_angles = _reduced_arcsine(x), 2.0 if x < -0.5 else 1.0
            out[i] = (
                y if x > 0.5 else right_angles * _RIGHT_ANGLE - (y - right_angles * _RIGHT_REST)
            )
    elif op == ATAN:
        for i in range(n):
            x = muladd(k1, a[i], k0)
            out[i] = math.copysign(_arctangent(abs(x)), x)
    else:
        for i in range(n):
            out[i] = _hyperbolic(op, muladd(k1, a[i], k0))


@scalar
def _hyperbolic(op: int, x: float) -> Any:
    """Return the hyperbolic function, or its inverse, that `op` names.

    The C library computes it.
    """
    if op < ASINH:
        return np.sinh(x) if op == SINH else np.cosh(x) if op == COSH else np.tanh(x)
    return np.arcsinh(x) if op == ASINH else np.arccosh(x) if op == ACOSH else np.arctanh(x)


@scalar
def _if_defined(result: float, x: float, y: float) -> Any:
    return result if (x == x) & (y == y) else np.nan


@strict
def _of_several(op: int, out: Floats, a: Floats, b: Floats, c: Floats, k: Floats) -> None:
    """Fill `out` with a function of two or three arrays, such as a power, `min` or `where`.

    `op` chooses the function. Its arguments are k[0] + k[1]·a, k[2] + k[3]·b and, if it takes
    three, k[4] + k[5]·c.
    """
    k0, k1, k2, k3, k4, k5 = k[0], k[1], k[2], k[3], k[4], k[5]
    n = len(out)
    if op == POW:
        # Two short loops are faster than a long one. An unused operand, here c, is scratch space.
        for i in range(n):
            out[i], c[i] = _log(muladd(k1, a[i], k0), 0.0)
        for i in range(n):
            out[i] = _power(muladd(k3, b[i], k2), out[i], c[i])
        unusual = 0
        for i in range(n):
            unusual += _is_unusual_power(muladd(k1, a[i], k0), muladd(k3, b[i], k2))
        for i in range(n if unusual else 0):
            x, y = muladd(k1, a[i], k0), muladd(k3, b[i], k2)
            if _is_unusual_power(x, y):
                out[i] = _if_defined(np.power(x, y), x, y)  # NaN^0 = 1 would hide a failed trial
    elif op == MIN:
        for i in range(n):
            x, y = muladd(k1, a[i], k0), muladd(k3, b[i], k2)
            out[i] = _if_defined(x if x < y else y, x, y)
    elif op == MAX:
        for i in range(n):
            x, y = muladd(k1, a[i], k0), muladd(k3, b[i], k2)
            out[i] = _if_defined(x if x > y else y, x, y)
    elif op == LESS:
        for i in range(n):
            x, y = muladd(k1, a[i], k0), muladd(k3, b[i], k2)
            out[i] = _if_defined(1.0 if x < y else 0.0, x, y)
    elif op == EQUAL:
        for i in range(n):
            x, y = muladd(k1, a[i], k0), muladd(k3, b[i], k2)
            out[i] = _if_defined(1.0 if x == y else 0.0, x, y)
    elif op == WHERE:
        for i in range(n):
            x, y, z = muladd(k1, a[i], k0), muladd(k3, b[i], k2), muladd(k5, c[i], k4)
            out[i] = _if_defined(y if x != 0 else z, x, x)
    elif op == ATAN2:
        for i in range(n):
            out[i] = _angle(muladd(k1, a[i], k0), muladd(k3, b[i], k2))
    else:
        for i in range(n):
            out[i] = np.mod(muladd(k1, a[i], k0), muladd(k3, b[i], k2))


@kernel
def run(
    code: Ints,
    segments: Ints,
    data: Floats,
    keys: Any,
    slots: Ints,
    columns: Floats,
    groups: Ints,
    drawn: Ints,
    resume: bool,
    scalars: Floats,
    space: Floats,
    layout: Ints,
    first: int,
    count: int,
) -> None:
    """Execute the instructions of a compiled measurement model, for each record of a series.

    Compute `count` trials, starting at the trial number `first`. `code` has one row for each
    instruction. All results are written into the flat array `space`. The outputs start at the index
    layout[1], and have the shape (records, outputs, trials).
    """
    # `Program` describes the arguments from `code` to `columns`, and `scalars`. A row of `code`
    # holds an opcode, an argument, the segment whose group seeds a draw, and four places as (kind,
    # number): the result, then three operands. `groups` has the shape (records, segments). A
    # segment runs again only if the record's group differs from the group last `drawn`, which with
    # `resume` lasts from the previous call. `layout` holds where the kept rows start in `space`,
    # then the start and count of the outputs, and then those of the correlated errors.
    for record in range(len(groups)):
        for column in range(len(slots)):
            scalars[slots[column]] = columns[record, column]
        for segment in range(len(segments) - 1):
            if segment < len(segments) - 2:
                if (resume or record > 0) and drawn[segment] == groups[record, segment]:
                    continue
                drawn[segment] = groups[record, segment]
            outputs = layout[1] + record * layout[2] * count
            correlated = layout[3] + record * layout[4] * count
            for start in range(0, count, STRIP):
                n = min(STRIP, count - start)
                starts = (0, layout[0] + start, outputs + start, correlated + start)
                steps = (STRIP, count, count, count)
                for number in range(segments[segment], segments[segment + 1]):
                    row = code[number]
                    op, argument = row[0], row[1]
                    at = starts[row[3]] + row[4] * steps[row[3]]
                    out = space[at : at + n]
                    at = starts[row[5]] + row[6] * steps[row[5]]
                    a = space[at : at + n]
                    at = starts[row[7]] + row[8] * steps[row[7]]
                    b = space[at : at + n]
                    at = starts[row[9]] + row[10] * steps[row[9]]
                    c = space[at : at + n]
                    if op == UNIFORM:
                        state = mix(keys[argument] + mix(np.uint64(groups[record, row[2]])))
                        uniform(out, state, first + start)
                    elif op < FILL:
                        transform(op, out, a, data[argument:])
                    elif op < WITHIN_ONE:
                        _arithmetic(op, out, a, b, c, scalars[argument:])
                    elif SIN <= op <= TAN:
                        _trigonometric(op, out, a, scalars[argument], scalars[argument + 1])
                    elif op < POW:
                        _of_one(op, out, a, scalars[argument], scalars[argument + 1])
                    else:
                        _of_several(op, out, a, b, c, scalars[argument:])
