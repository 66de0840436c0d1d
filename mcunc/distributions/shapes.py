"""Distributions in standard form (JCGM 101 6.4). A source is one of these times a scale."""

import math
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np

from mcunc.base.arrays import Floats


def special() -> Any:
    import scipy.special

    return scipy.special


def student_k(coverage: float, dof: float) -> float:
    """The coverage factor t_p(dof) of GUM G.3."""
    if math.isinf(dof):
        return -NormalDist().inv_cdf((1 - coverage) / 2)
    return float(-special().stdtrit(dof, (1 - coverage) / 2))


@dataclass(frozen=True)
class Distribution:
    """Symmetric about zero unless a subclass says otherwise.

    Each tail has its own inverse, because 1 - p cannot be held accurately near 1.
    """

    @property
    def mean(self) -> float:
        return 0.0

    @property
    def linear_u(self) -> float:
        """The standard uncertainty that the law of propagation takes."""
        return 1.0

    @property
    def moments(self) -> float:
        """Moments of this order and above do not exist."""
        return math.inf

    @property
    def is_symmetric(self) -> bool:
        return type(self).upper is Distribution.upper

    @property
    def has_half_width(self) -> bool:
        """Whether its scale is a half-width, and so a limit."""
        return isinstance(self, Trapezoid | Arcsine | CurvilinearTrapezoid)

    def lower(self, tail: Floats) -> Floats:
        """The value with probability `tail`, at most 1/2, below it."""
        raise NotImplementedError

    def upper(self, tail: Floats) -> Floats:
        """The value with probability `tail`, at most 1/2, above it."""
        return -self.lower(tail)

    def from_normal(self, z: Floats) -> Floats:
        """The value at the same cumulative probability as a standard normal z."""
        tail = special().ndtr(-np.abs(z))
        return np.where(z < 0, self.lower(tail), self.upper(tail))


@dataclass(frozen=True)
class Gaussian(Distribution):
    def lower(self, tail: Floats) -> Floats:
        return np.asarray(np.vectorize(NormalDist().inv_cdf, otypes=[float])(tail))

    def from_normal(self, z: Floats) -> Floats:
        return z


@dataclass(frozen=True)
class Student(Distribution):
    """JCGM 101 6.4.9: the stated u is the scale, and the standard deviation only if `u_is_sd`."""

    dof: float
    u_is_sd: bool = False

    @property
    def linear_u(self) -> float:
        return math.sqrt(self.dof / (self.dof - 2)) if self.u_is_sd else 1.0

    @property
    def moments(self) -> float:
        return self.dof

    def lower(self, tail: Floats) -> Floats:
        return np.asarray(special().stdtrit(self.dof, tail))


def is_students(shape: Distribution) -> bool:
    """Whether it is the t of a normal error whose u is known with few degrees of freedom."""
    return isinstance(shape, Student) and not shape.u_is_sd


@dataclass(frozen=True)
class StudentRadius(Distribution):
    """sqrt(dof/chi^2), which turns jointly normal draws into a multivariate t (JCGM 102 5.3.2)."""

    dof: float

    def lower(self, tail: Floats) -> Floats:
        return np.asarray(np.sqrt(self.dof / 2 / special().gammainccinv(self.dof / 2, tail)))

    def upper(self, tail: Floats) -> Floats:
        return np.asarray(np.sqrt(self.dof / 2 / special().gammaincinv(self.dof / 2, tail)))


@dataclass(frozen=True)
class Trapezoid(Distribution):
    """JCGM 101 6.4.4 on [-1, 1]: rectangular for beta = 1, triangular for beta = 0."""

    beta: float

    @property
    def linear_u(self) -> float:
        return math.sqrt((1 + self.beta**2) / 6)

    def lower(self, tail: Floats) -> Floats:
        on_slope = tail < (1 - self.beta) / (2 * (1 + self.beta))
        slope = np.sqrt(2 * tail * (1 - self.beta**2)) - 1
        return np.where(on_slope, slope, (tail - 0.5) * (1 + self.beta))


@dataclass(frozen=True)
class Arcsine(Distribution):
    """JCGM 101 6.4.6 on [-1, 1]."""

    @property
    def linear_u(self) -> float:
        return math.sqrt(0.5)

    def lower(self, tail: Floats) -> Floats:
        return -np.cos(np.pi * tail)


@dataclass(frozen=True)
class CurvilinearTrapezoid(Distribution):
    """JCGM 101 6.4.3: a rectangle whose half-width is itself uniform on 1 - d to 1 + d."""

    d: float
    u_is_sd: bool = False

    @property
    def linear_u(self) -> float:
        return math.sqrt(1 / 3 + self.u_is_sd * self.d**2 / 9)  # JCGM 101 9.5 leaves d out

    def lower(self, tail: Floats) -> Floats:
        d, edge = self.d, 1 + self.d
        flat = (1 - 2 * tail) * 2 * d / math.log(edge / (1 - d))
        # Beyond 1 - d, with x = 1 - |value|/edge: x + (1 - x) log(1 - x) = 4 d tail/edge.
        target = 4 * d * tail / edge
        x = np.minimum(np.sqrt(2 * target), 2 * d / edge)
        for _ in range(30):  # Newton, from above on a convex function
            step = (x + (1 - x) * np.log1p(-x) - target) / np.log1p(-x)
            x = np.minimum(x + np.where(x > 1e-7, step, 0.0), 2 * d / edge)
        return -np.where(flat <= 1 - d, flat, edge * (1 - x))


@dataclass(frozen=True)
class Positive(Distribution):
    """A positive quantity with mean 1."""

    deviation: float

    @property
    def mean(self) -> float:
        return 1.0

    @property
    def linear_u(self) -> float:
        return self.deviation


@dataclass(frozen=True)
class Lognormal(Positive):
    def from_normal(self, z: Floats) -> Floats:
        variance = math.log1p(self.deviation**2)
        return np.exp(math.sqrt(variance) * z - variance / 2)

    def lower(self, tail: Floats) -> Floats:
        return self.from_normal(Gaussian().lower(tail))

    def upper(self, tail: Floats) -> Floats:
        return self.from_normal(Gaussian().upper(tail))


@dataclass(frozen=True)
class Gamma(Positive):
    """JCGM 101 6.4.11; the exponential of 6.4.10 has deviation 1."""

    def lower(self, tail: Floats) -> Floats:
        return np.asarray(special().gammaincinv(self.deviation**-2, tail) * self.deviation**2)

    def upper(self, tail: Floats) -> Floats:
        return np.asarray(special().gammainccinv(self.deviation**-2, tail) * self.deviation**2)


@dataclass(frozen=True)
class TruncatedGaussian(Distribution):
    low: float
    high: float

    @cached_property
    def _mean_and_deviation(self) -> tuple[float, float]:
        # Quadrature, because the closed forms cancel for narrow or distant bounds.
        peak = min(max(0.0, self.low), self.high)
        low, high = max(self.low, peak - 10), min(self.high, peak + 10)
        nodes, weights = np.polynomial.legendre.leggauss(128)
        x = low + (nodes + 1) * (high - low) / 2
        weights = weights * np.exp((peak**2 - x**2) / 2)
        mean = float(np.average(x, weights=weights))
        return mean, math.sqrt(np.average((x - mean) ** 2, weights=weights))

    @property
    def mean(self) -> float:
        return self._mean_and_deviation[0]

    @property
    def linear_u(self) -> float:
        return self._mean_and_deviation[1]

    def lower(self, tail: Floats) -> Floats:
        cdf, inverse = special().ndtr, special().ndtri
        if self.low > 0:
            above = cdf(-self.low) - tail * (cdf(-self.low) - cdf(-self.high))
            return np.asarray(-inverse(above))
        return np.asarray(inverse(cdf(self.low) + tail * (cdf(self.high) - cdf(self.low))))

    def upper(self, tail: Floats) -> Floats:
        return -TruncatedGaussian(-self.high, -self.low).lower(tail)


@dataclass(frozen=True)
class Empirical(Distribution):
    """JCGM 101 6.5: each value with equal probability. They are sorted and have mean zero."""

    values: tuple[float, ...]
    u_is_sd: bool = False  # that of a sample, over n - 1

    @cached_property
    def linear_u(self) -> float:
        return float(np.std(self.values, ddof=int(self.u_is_sd)))

    def lower(self, tail: Floats) -> Floats:
        return np.asarray(np.take(self.values, (tail * len(self.values)).astype(int)))

    def upper(self, tail: Floats) -> Floats:
        return np.asarray(np.take(self.values, -1 - (tail * len(self.values)).astype(int)))


@dataclass(frozen=True)
class Biased(Distribution):
    """An error whose mean, `bias`, the estimate is not corrected for (GUM F.2.4.5)."""

    shape: Distribution
    bias: float

    @property
    def mean(self) -> float:
        """Not the true one, but the point that is laid on the estimate."""
        return self.shape.mean - self.bias

    @property
    def linear_u(self) -> float:
        return self.shape.linear_u

    @property
    def moments(self) -> float:
        return self.shape.moments

    @property
    def has_half_width(self) -> bool:
        return self.shape.has_half_width

    def lower(self, tail: Floats) -> Floats:
        return self.shape.lower(tail)

    def upper(self, tail: Floats) -> Floats:
        return self.shape.upper(tail)
