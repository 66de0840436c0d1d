"""Each shape's inverse CDF, as an operation of the sampling machine and its constants."""

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev

from mcunc.base.arrays import Floats
from mcunc.distributions import counts, shapes
from mcunc.montecarlo.machine import kernels


def _interpolant(values: Floats) -> Floats:
    """The powers' coefficients of the polynomials through values at the Chebyshev points."""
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


def _table(shape: shapes.Distribution) -> Floats:
    segments = 1 << kernels.SEGMENT_BITS
    inside = (chebyshev.chebpts1(kernels.TABLE_TERMS) + 1) / 2
    mantissas = 1 + (np.arange(segments)[:, None] + inside) / segments
    tails = 2.0 ** np.arange(-kernels.OCTAVES, 0)[:, None, None] * mantissas / 2
    lower = _interpolant(shape.lower(tails))
    upper = -lower if shape.is_symmetric else _interpolant(shape.upper(tails))
    return np.concatenate([lower.ravel(), upper.ravel()])


@lru_cache(maxsize=256)
def inverse_of(shape: shapes.Distribution) -> tuple[int, Floats]:
    if isinstance(shape, shapes.Biased):
        return inverse_of(shape.shape)
    if isinstance(shape, counts.Count):
        return kernels.STEPS, np.array([len(shape.steps), shape.span.start, *(1 - 2 * shape.steps)])
    if isinstance(shape, shapes.Gaussian):
        return kernels.NORMAL, _table(shape)
    if isinstance(shape, shapes.Trapezoid):
        return kernels.TRAPEZOID, np.array([shape.beta], dtype=float)
    if isinstance(shape, shapes.Empirical):
        return kernels.PICK, np.array([len(shape.values), *shape.values], dtype=float)
    return kernels.TABLE, _table(shape)
