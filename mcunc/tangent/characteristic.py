"""What the tangent's distribution needs of a shape: its characteristic function and cumulants.

Each is of the standard shape less its mean. The normal and the rectangle need no table.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcunc.base.arrays import Floats
from mcunc.distributions import shapes
from mcunc.tangent.forms import Form

Complexes = NDArray[np.complex128]
_MOST_DEVIATION: dict[type, float] = {shapes.Lognormal: 0.5, shapes.Gamma: 1.0}
_LEAST_DOF = 2


class Table(NamedTuple):
    """Rows at -step, 0, step and on: the real and imaginary parts, and a bound from there on."""

    step: float
    rows: Floats


def lacks_table(shape: shapes.Distribution) -> Form | None:
    if type(shape) not in (shapes.Gaussian, shapes.Trapezoid, *_FUNCTIONS):
        return Form.NO_FORMULA
    is_wide = shape.linear_u > _MOST_DEVIATION.get(type(shape), math.inf)
    return Form.HEAVY_TAILS if is_wide or shape.moments < _LEAST_DOF else None


def _student(shape: shapes.Student, t: Floats) -> Floats:
    """A normal whose variance is dof over chi-squared, by the trapezoid rule in its logarithm."""
    dof = shape.dof
    spread = math.sqrt(2 / dof)
    logarithm = np.linspace(-7 * spread - 36 / dof, min(7 * spread, 3.5), 96)
    weights = np.exp(dof / 2 * (logarithm - np.expm1(logarithm)))
    normals = np.exp(-np.outer(t * t / 2, np.exp(-logarithm)))
    return np.asarray(np.einsum("tn,n->t", normals, weights / weights.sum()))


def _lognormal(shape: shapes.Lognormal, t: Floats) -> Complexes:
    """Along a path turned into the complex plane, where the integrand hardly oscillates."""
    sigma = math.sqrt(math.log1p(shape.deviation**2))
    z = np.linspace(-9, 9, 241) + 2.5j
    values = np.expm1(sigma * z - sigma**2 / 2)
    weights = np.exp(-z * z / 2) * (z[1] - z[0]).real / math.sqrt(2 * math.pi)
    return np.asarray(np.einsum("tn,n->t", np.exp(1j * np.outer(t, values)), weights))


def _truncated(shape: shapes.TruncatedGaussian, t: Floats) -> Complexes:
    from scipy.special import wofz

    if shape.high < -shape.low:  # so that the two tails beyond the bounds do not cancel
        return _truncated(shapes.TruncatedGaussian(-shape.high, -shape.low), t).conj()

    def above(bound: float) -> Complexes:
        if abs(bound) > 38:
            return np.asarray(np.exp(-t * t / 2) * (bound < 0), dtype=complex)
        turned = math.copysign(1, bound) * (t + 1j * bound) / math.sqrt(2)
        tail = np.exp(1j * t * bound - bound**2 / 2) * wofz(turned) / 2
        return np.asarray(tail if math.copysign(1, bound) > 0 else np.exp(-t * t / 2) - tail)

    between = above(shape.low) - above(shape.high)
    return np.asarray(between / between[0] * np.exp(-1j * t * shape.mean))


def _gamma(shape: shapes.Gamma, t: Floats) -> Complexes:
    variance = shape.deviation**2
    angle, size = np.arctan(variance * t), np.log1p((variance * t) ** 2) / 2
    return np.asarray(np.exp((1j * angle - size) / variance - 1j * t))


def _curvilinear(shape: shapes.CurvilinearTrapezoid, t: Floats) -> Floats:
    from scipy.special import sici

    between = sici((1 + shape.d) * t[1:])[0] - sici((1 - shape.d) * t[1:])[0]
    return np.append(1.0, between / (2 * shape.d * t[1:]))


def _arcsine(_: shapes.Arcsine, t: Floats) -> Floats:
    from scipy.special import j0

    return np.asarray(j0(t))


_FUNCTIONS: dict[type, Callable[[Any, Floats], Floats | Complexes]] = {
    shapes.Student: _student,
    shapes.Lognormal: _lognormal,
    shapes.TruncatedGaussian: _truncated,
    shapes.Gamma: _gamma,
    shapes.CurvilinearTrapezoid: _curvilinear,
    shapes.Arcsine: _arcsine,
}


@lru_cache(maxsize=256)
def table_of(shape: shapes.Distribution) -> Table:
    """A density with an edge has a function that dies away slowly, and so a long table."""
    step, count = 0.02, 2**15
    if isinstance(shape, shapes.Student):
        step, count = 0.01, 1400 if shape.dof < 30 else 800
    elif isinstance(shape, shapes.Lognormal):
        count = 500 + round(6000 * shape.deviation**2)
    step /= 1.0 if isinstance(shape, shapes.Student) else shape.linear_u
    values = _FUNCTIONS[type(shape)](shape, np.arange(count, dtype=float) * step)
    values = np.append(values[1].conj(), values)
    bound = np.maximum.accumulate(np.abs(values[::-1]))[::-1]
    bound = np.maximum(bound, bound[-count // 20])  # the last rows may lie about a zero
    return Table(step, np.column_stack([values.real, values.imag, bound]))


@lru_cache(maxsize=1024)
def extent(shape: shapes.Distribution, tail: float) -> tuple[float, float]:
    """From the mean to the values with this probability below and above them."""
    at = np.array([tail])
    return float(shape.lower(at)[0]) - shape.mean, float(shape.upper(at)[0]) - shape.mean


@lru_cache(maxsize=256)
def cumulants(shape: shapes.Distribution) -> tuple[float, float, float]:
    """The second, third and fourth. One that does not exist is infinite."""
    if isinstance(shape, shapes.Gaussian):
        return 1.0, 0.0, 0.0
    if isinstance(shape, shapes.Student):
        variance = shape.dof / (shape.dof - 2) if shape.dof > 2 else math.inf
        return variance, 0.0, 6 * variance**2 / (shape.dof - 4) if shape.dof > 4 else math.inf
    if isinstance(shape, shapes.Trapezoid):
        widths = np.array([1 + shape.beta, 1 - shape.beta]) / 2
        return shape.linear_u**2, 0.0, -2 / 15 * float(np.sum(widths**4))
    if isinstance(shape, shapes.CurvilinearTrapezoid):
        variance = 1 / 3 + shape.d**2 / 9
        return variance, 0.0, (1 + 2 * shape.d**2 + shape.d**4 / 5) / 5 - 3 * variance**2
    z = np.linspace(-8, 8, 321)
    values, weights = shape.from_normal(z) - shape.mean, np.exp(-z * z / 2)
    third, fourth = (float(np.average(values**n, weights=weights)) for n in (3, 4))
    return shape.linear_u**2, third * (not shape.is_symmetric), fourth - 3 * shape.linear_u**4
