"""The Gaussian copula that gives two shapes a stated Pearson correlation."""

import math
from functools import lru_cache

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError
from mcunc.distributions.shapes import Distribution, Gaussian

_GRID = np.linspace(-12, 12, 12001)
_ROOT_WEIGHTS = np.exp(-(_GRID**2) / 4) / math.sqrt(np.exp(-(_GRID**2) / 2).sum())
_HERMITE_TERMS = 200
_ROUNDING = 1e-10


@lru_cache(maxsize=256)
def _expansion(shape: Distribution) -> tuple[Floats, Floats]:
    """The standardised shape as a function of a normal z, and its Hermite coefficients."""
    values = shape.from_normal(_GRID)
    values = (values - np.sum(values * _ROOT_WEIGHTS**2)) * _ROOT_WEIGHTS
    values /= math.sqrt(np.sum(values**2))
    before, hermite = np.zeros_like(_GRID), _ROOT_WEIGHTS
    coefficients = np.empty(_HERMITE_TERMS)
    for order in range(_HERMITE_TERMS):
        coefficients[order] = np.sum(values * hermite)
        following = (_GRID * hermite - math.sqrt(order) * before) / math.sqrt(order + 1)
        before, hermite = hermite, following
    return values, coefficients


def strongest_correlation(a: Distribution, b: Distribution) -> float:
    """Of two shapes that are at the same probability in every trial."""
    return min(1.0, float(np.sum(_expansion(a)[0] * _expansion(b)[0])))


@lru_cache(maxsize=4096)
def copula_parameter(a: Distribution, b: Distribution, r: float) -> float:
    """By Mehler's formula, r is a power series in the parameter, and rises with it."""
    if r == 0 or (a == b == Gaussian()) or (a == b and r == 1):
        return r
    if min(a.moments, b.moments) <= 2:
        raise InputError(
            "a t distribution with 2 degrees of freedom or fewer has no variance, and so no "
            "correlation; if the inputs come from the same readings or fit, list them in [[groups]]"
        )
    (values_a, series_a), (values_b, series_b) = _expansion(a), _expansion(b)
    least, most = float(np.sum(values_a * values_b[::-1])), float(np.sum(values_a * values_b))
    if not least - _ROUNDING <= r <= most + _ROUNDING:
        raise InputError(
            f"their two shapes can only reach r from {least:.4f} to {most:.4f}, not {r:g}; "
            "lower r, or give both the same distribution"
        )
    if r >= most - _ROUNDING or r <= least + _ROUNDING:
        return math.copysign(1.0, r)
    products, orders = series_a * series_b, np.arange(_HERMITE_TERMS)
    low, high = -1.0, 1.0
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if np.sum(products * middle**orders) < r else (low, middle)
    return (low + high) / 2


def is_consistent(correlation: Floats) -> bool:
    return bool(np.linalg.eigvalsh(correlation)[0] >= -1e-12 * len(correlation))


def lower_factor(correlation: Floats) -> Floats:
    """Cholesky's factor with pivoting, which also takes a singular matrix such as r = 1."""
    rest = correlation.copy()
    factor = np.zeros_like(rest)
    for column in range(len(rest)):
        pivot = int(np.argmax(np.round(np.diag(rest), 14)))
        if rest[pivot, pivot] < 1e-13:
            break
        factor[:, column] = rest[:, pivot] / math.sqrt(rest[pivot, pivot])
        rest -= np.outer(factor[:, column], factor[:, column])
        rest[pivot, :] = rest[:, pivot] = 0
    return factor
