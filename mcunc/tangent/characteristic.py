"""Whether the control variate can use a distribution, and its characteristic function's table."""

from functools import lru_cache

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.distributions.shapes import Cumulants, Distribution
from mcunc.montecarlo.summary import Method


def lacks_table(distribution: Distribution) -> Method | None:
    """Return why the control variate cannot use a distribution, or None if it can."""
    if not distribution.has_characteristic:
        return Method.NO_FORMULA
    return Method.HEAVY_TAILS if distribution.characteristic_grid is None else None


def cumulants(distribution: Distribution) -> Cumulants:
    """Return the second, third and fourth cumulants. One that does not exist is infinite."""
    return distribution.cumulants


@lru_cache(maxsize=256)
def table_of(distribution: Distribution) -> tuple[float, Floats]:
    """Return a step in t, and the characteristic function φ at t = -step, 0, step and so on.

    A row holds the real part, the imaginary part, and a bound on |φ| from that row onwards.
    """
    assert distribution.characteristic_grid is not None
    step, count = distribution.characteristic_grid
    values = distribution.characteristic(np.arange(count, dtype=float) * step)
    values = np.append(values[1].conj(), values)
    bound = np.maximum.accumulate(np.abs(values[::-1]))[::-1]
    bound = np.maximum(bound, bound[-count // 20])  # the last rows may lie near a zero of φ
    return step, np.column_stack([values.real, values.imag, bound])
