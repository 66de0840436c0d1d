"""The kernels of the sampling machine: random numbers, inverse CDFs, operations, and the loop.

A Program runs over strips of trials that fit the processor's first-level cache. All that the loop
calls is in this one file, because numba's disk cache does not notice a change in another file.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from mcunc.base.arrays import Floats, Ints
from mcunc.model.distributions.standard import Distribution
from mcunc.montecarlo.machine.jit import kernel

STRIP = 1024  # trials
TEMPORARY, ROW, OUTPUT, CORRELATED = range(4)  # the kinds of place in memory
# The opcodes. `run` picks a kernel by their order: draws, arithmetic, functions of one argument,
# and functions of several. Distributions and the table of operations refer to them by name.
(
    UNIFORM, NORMAL, TABLE, TRAPEZOID, PICK, STEPS, TO_UNIFORM,
    FILL, SUM1, SUM2, SUM3, ADD3, PRODUCT, QUOTIENT, RECIPROCAL,
    SQRT, EXP, LOG, ABS, SIN, COS, TAN, ASIN, ACOS, ATAN,
    SINH, COSH, TANH, ASINH, ACOSH, ATANH,
    POW, MIN, MAX, ATAN2, LESS, EQUAL, WHERE, MOD,
) = range(39)  # fmt: skip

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
    """Return a 64-bit integer scrambled as in SplitMix64 (Steele, Lea and Flood 2014; Vigna)."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def uniform(out: Floats, state: Any, first: int) -> None:
    """Fill `out` with the draws of the stream `state`, from the draw numbered `first`.

    The draws are odd multiples of 2^-52 between -1 and 1.
    """
    state += np.uint64(first) * _GAMMA
    for i in range(len(out)):
        state += _GAMMA
        bits = (mix(state) >> np.uint64(12)) | np.uint64(0x4000000000000000)
        out[i] = (np.uint64(bits).view(np.float64) - 3.0) + 2.0**-52


@lru_cache(maxsize=256)
def inverse_cdf(distribution: Distribution) -> tuple[int, Floats]:
    """Return the opcode and the constants with which `transform` draws from a distribution."""
    opcode, data = distribution.inverse_cdf(_quantile_table)
    return globals()[opcode], data


def _quantile_table(distribution: Distribution) -> Floats:
    """Return the polynomials that `_look_up` reads: those of the lower tail, then the upper."""
    segments = 1 << SEGMENT_BITS
    inside = (chebyshev.chebpts1(TABLE_TERMS) + 1) / 2
    mantissas = 1 + (np.arange(segments)[:, None] + inside) / segments
    tails = 2.0 ** np.arange(-OCTAVES, 0)[:, None, None] * mantissas / 2
    lower = _interpolant(distribution.lower(tails))
    upper = -lower if distribution.is_symmetric else _interpolant(distribution.upper(tails))
    return np.concatenate([lower.ravel(), upper.ravel()])


def _interpolant(values: Floats) -> Floats:
    """Return the coefficients of the polynomials through values at the Chebyshev points."""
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


@kernel
def _look_up(v: float, table: Floats) -> Any:
    """Return the quantile of a uniform draw. The leading bits of 1 - |v| number its segment."""
    bits = np.float64(1.0 - min(abs(v), _LARGEST_DRAW)).view(np.int64)
    segment = (bits >> _FRACTION_BITS) - ((1023 - OCTAVES) << SEGMENT_BITS)
    x = (bits & ((1 << _FRACTION_BITS) - 1)) * 2.0 ** (1 - _FRACTION_BITS) - 1.0
    if segment == OCTAVES << SEGMENT_BITS:  # v is 0
        segment, x = segment - 1, np.float64(1.0)
    c = table[np.uint64(segment * TABLE_TERMS + (v > 0) * TABLE_SIDE) :]
    square = x * x
    return (c[0] + c[1] * x) + square * ((c[2] + c[3] * x) + square * (c[4] + c[5] * x))


@kernel
def _polynomial(t: float, c: Any) -> Any:
    high = c[4] + t * (c[5] + t * (c[6] + t * (c[7] + t * c[8])))
    return c[0] + t * (c[1] + t * (c[2] + t * (c[3] + t * high)))


@kernel
def _normal(out: Floats, v: Floats, table: Floats) -> None:
    beyond = places = 0
    for i in range(len(out)):
        out[i] = math.sqrt(1.0 - v[i] * v[i])
        is_beyond = abs(v[i]) > _NORMAL_EDGE
        beyond += is_beyond
        places += i if is_beyond else 0
    for i in range(len(out)):
        out[i] = v[i] * _polynomial(out[i], _NUMERATOR) / _polynomial(out[i], _DENOMINATOR)
    i = 0
    # One draw in a thousand needs the table. When one is left, the sum of places is its place.
    while beyond:
        i = places if beyond == 1 else i
        while abs(v[i]) <= _NORMAL_EDGE:
            i += 1
        out[i] = _look_up(v[i], table)
        beyond, places, i = beyond - 1, places - i, i + 1


@kernel
def transform(op: int, out: Floats, v: Floats, data: Floats) -> None:
    """Fill `out` with an inverse CDF of the uniform draws `v`. Its constants start `data`.

    TO_UNIFORM goes the other way, from standard normal draws to uniform ones.
    """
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
    elif op == STEPS:
        steps = data[2 : 2 + int(data[0])]
        for i in range(len(out)):
            out[i] = data[1] + np.searchsorted(steps, v[i])
    else:
        for i in range(len(out)):
            out[i] = math.erf(v[i] * math.sqrt(0.5))


@kernel
def _arithmetic(op: int, out: Floats, a: Floats, b: Floats, c: Floats, k: Floats) -> None:
    k0, k1, k2, k3 = k[0], k[1], k[2], k[3]
    n = len(out)
    if op == FILL:
        for i in range(n):
            out[i] = k0
    elif op == SUM1:
        for i in range(n):
            out[i] = k0 + k1 * a[i]
    elif op == SUM2:
        for i in range(n):
            out[i] = k0 + (k1 * a[i] + k2 * b[i])
    elif op == SUM3:
        for i in range(n):
            out[i] = k0 + (k1 * a[i] + k2 * b[i] + k3 * c[i])
    elif op == ADD3:
        for i in range(n):
            out[i] = k0 + (out[i] + k1 * a[i] + k2 * b[i] + k3 * c[i])
    elif op == PRODUCT:
        for i in range(n):
            out[i] = (k0 + k1 * a[i]) * (k2 + k3 * b[i])
    elif op == QUOTIENT:
        for i in range(n):
            out[i] = (k0 + k1 * a[i]) / (k2 + k3 * b[i])
    else:
        for i in range(n):
            out[i] = 1.0 / (k0 + k1 * a[i])


@kernel
def _hyperbolic(op: int, x: float) -> Any:
    if op < ASINH:
        return np.sinh(x) if op == SINH else np.cosh(x) if op == COSH else np.tanh(x)
    return np.arcsinh(x) if op == ASINH else np.arccosh(x) if op == ACOSH else np.arctanh(x)


@kernel
def _function(op: int, out: Floats, a: Floats) -> None:
    n = len(out)
    if op == SQRT:
        for i in range(n):
            out[i] = np.sqrt(a[i])
    elif op == ABS:
        for i in range(n):
            out[i] = abs(a[i])
    elif op >= SINH:
        for i in range(n):
            out[i] = _hyperbolic(op, a[i])
    else:
        for i in range(n):
            x = a[i]
            if op == COS:
                out[i] = np.cos(x)
            elif op == SIN:
                out[i] = np.sin(x)
            elif op == EXP:
                out[i] = np.exp(x)
            elif op == LOG:
                out[i] = np.log(x)
            elif op == TAN:
                out[i] = np.tan(x)
            elif op == ASIN:
                out[i] = np.arcsin(x)
            elif op == ACOS:
                out[i] = np.arccos(x)
            else:
                out[i] = np.arctan(x)


@kernel
def _of_several(op: int, out: Floats, a: Floats, b: Floats, c: Floats) -> None:
    for i in range(len(out)):
        x, y = a[i], b[i]
        if x != x or (y != y and op != WHERE):
            out[i] = np.nan
        elif op == WHERE:
            out[i] = y if x != 0 else c[i]
        elif op == MIN:
            out[i] = min(x, y)
        elif op == MAX:
            out[i] = max(x, y)
        elif op == LESS:
            out[i] = x < y
        elif op == EQUAL:
            out[i] = x == y
        elif op == POW:
            out[i] = np.power(x, y)
        elif op == ATAN2:
            out[i] = np.arctan2(x + 0.0, y + 0.0)  # 0 times a draw has the draw's sign
        else:
            out[i] = np.mod(x, y)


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
    """Evaluate `count` trials of each record, from the trial `first`, in the memory `space`.

    `Program` describes `code` to `columns`, and `scalars`. A row of `code` holds an opcode, an
    argument, the segment whose group keys a draw, and four places as (kind, number): the result,
    then three operands.

    `groups` is by record and segment. A segment is run again only if the record's group differs
    from the group last `drawn`; with `resume`, that memory lasts from the previous call.
    `layout` holds where the rows start in `space`, where the outputs start and how many there are,
    and where the correlated errors start and how many there are.
    """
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
                    elif op < SQRT:
                        _arithmetic(op, out, a, b, c, scalars[argument:])
                    elif op < POW:
                        _function(op, out, a)
                    else:
                        _of_several(op, out, a, b, c)
