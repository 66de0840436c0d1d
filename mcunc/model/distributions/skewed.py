"""Skewed distributions that JCGM 101 does not list, in standard form: continuous, then counts."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.model.distributions.standard import (
    Cumulants,
    Distribution,
    Positive,
    Tabulate,
    discrete_cumulants,
    special,
)


@dataclass(frozen=True)
class Beta(Distribution):
    """The beta distribution on [0, 2]. The scale is a half-width, and values near 0 stay exact."""

    a: float
    b: float
    has_half_width = True

    @property
    def mean(self) -> float:
        return 2 * self.a / (self.a + self.b)

    @property
    def linear_u(self) -> float:
        return 2 * math.sqrt(self.a * self.b / (self.a + self.b + 1)) / (self.a + self.b)

    def lower(self, tail: Floats) -> Floats:
        return np.asarray(2 * special().betaincinv(self.a, self.b, tail))

    def upper(self, tail: Floats) -> Floats:
        return np.asarray(2 * special().betainccinv(self.a, self.b, tail))


@dataclass(frozen=True)
class Triangle(Distribution):
    """A triangular distribution on [0, 2], with the share `peak` of that width below the mode."""

    peak: float
    has_half_width = True

    @property
    def mean(self) -> float:
        return 2 * (1 + self.peak) / 3

    @property
    def linear_u(self) -> float:
        return math.sqrt(2 * (1 - self.peak + self.peak**2)) / 3

    def lower(self, tail: Floats) -> Floats:
        falling = 1 - np.sqrt((1 - tail) * (1 - self.peak))
        return 2 * np.where(tail < self.peak, np.sqrt(tail * self.peak), falling)

    def upper(self, tail: Floats) -> Floats:
        return np.asarray(2 - Triangle(1 - self.peak).lower(tail))


@dataclass(frozen=True)
class TwoPieceNormal(Distribution):
    """Halves of two normal densities, with these standard deviations, that meet at zero."""

    below: float
    above: float

    @property
    def mean(self) -> float:
        return math.sqrt(2 / math.pi) * (self.above - self.below)

    @property
    def linear_u(self) -> float:
        return math.sqrt(
            (1 - 2 / math.pi) * (self.above - self.below) ** 2 + self.above * self.below
        )

    def lower(self, tail: Floats) -> Floats:
        share, inverse = self.below / (self.below + self.above), special().ndtri
        with np.errstate(all="ignore"):
            left = self.below * inverse(tail / (2 * share))
            right = -self.above * inverse((1 - tail) / (2 * (1 - share)))
        return np.asarray(np.where(tail < share, left, right))

    def upper(self, tail: Floats) -> Floats:
        return np.asarray(-TwoPieceNormal(self.above, self.below).lower(tail))


def weibull_deviation(power: float) -> float:
    """Return the standard deviation over the mean, for a Weibull with the exponent `power`."""
    logarithm = math.lgamma(1 + 2 / power) - 2 * math.lgamma(1 + 1 / power)
    if power > 100:  # the two terms above cancel, so sum the series of their difference
        logarithm = sum(special().zeta(n) * (2**n - 2) / n / (-power) ** n for n in range(2, 10))
    return math.sqrt(math.expm1(logarithm))


@dataclass(frozen=True)
class Weibull(Positive):
    """P(X > x) = exp(-(x/λ)^power), where the mean and the deviation set λ and the power."""

    @cached_property
    def _power(self) -> float:
        from scipy.optimize import brentq

        return float(
            brentq(lambda k: weibull_deviation(k) - self.deviation, 0.1, 1 + 2 / self.deviation)
        )

    def _quantile(self, hazard: Floats) -> Floats:
        return np.asarray(hazard ** (1 / self._power) / math.gamma(1 + 1 / self._power))

    def lower(self, tail: Floats) -> Floats:
        return self._quantile(-np.log1p(-tail))

    def upper(self, tail: Floats) -> Floats:
        return self._quantile(-np.log(tail))


@dataclass(frozen=True)
class SkewNormal(Distribution):
    """Azzalini's skew-normal distribution, with the density 2 φ(x) Φ(slant·x)."""

    slant: float

    @property
    def mean(self) -> float:
        return math.sqrt(2 / math.pi) * self.slant / math.hypot(1, self.slant)

    @property
    def linear_u(self) -> float:
        return math.sqrt(1 - self.mean**2)

    def lower(self, tail: Floats) -> Floats:
        # By bisection. The short tail is a difference that cancels, and is cut off at 1e-13.
        tail = np.maximum(tail, 1e-13 * (self.slant > 0))
        low, high = np.full_like(tail, -13.0), np.ones_like(tail)
        for _ in range(52):
            middle = (low + high) / 2
            is_low = special().ndtr(middle) - 2 * special().owens_t(middle, self.slant) < tail
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        return high

    def upper(self, tail: Floats) -> Floats:
        return -SkewNormal(-self.slant).lower(tail)


@dataclass(frozen=True)
class ExtremeValue(Distribution):
    """The generalised extreme value distribution.

    The upper tail falls as x^(-1/index), or has an end if the index is negative.
    """

    index: float

    @property
    def mean(self) -> float:
        if abs(self.index) < 1e-7:
            return float(np.euler_gamma)
        return math.expm1(math.lgamma(1 - self.index)) / self.index

    @property
    def linear_u(self) -> float:
        if abs(self.index) < 1e-4:  # the series, where the difference below cancels
            return math.pi / math.sqrt(6) * (1 + 1.30798 * self.index)
        variance = math.gamma(1 - 2 * self.index) - math.gamma(1 - self.index) ** 2
        return math.sqrt(variance) / abs(self.index)

    @property
    def moments(self) -> float:
        return 1 / self.index if self.index > 0 else math.inf

    def _quantile(self, level: Floats) -> Floats:
        return np.asarray(-special().boxcox(level, -self.index))

    def lower(self, tail: Floats) -> Floats:
        return self._quantile(-np.log(tail))

    def upper(self, tail: Floats) -> Floats:
        return self._quantile(-np.log1p(-tail))


@dataclass(frozen=True)
class Count(Distribution):
    """A distribution on the whole numbers from zero, with the mean `expected`."""

    expected: float

    @property
    def mean(self) -> float:
        return self.expected

    @property
    def span(self) -> range:
        """The counts that can be drawn. All others are rarer than the smallest uniform draw."""
        reach = 9 * self.linear_u + 40 * max(1, self.linear_u**2 / self.mean)
        return range(max(0, math.floor(self.mean - reach)), math.ceil(self.mean + reach) + 1)

    def exceeds(self, counts: Floats) -> Floats:
        """Return P(X > n) for each n in `counts`."""
        raise NotImplementedError

    @cached_property
    def steps(self) -> Floats:
        """P(X > n) for each n in the span but the last."""
        return np.minimum.accumulate(self.exceeds(np.array(self.span[:-1], dtype=float)))

    @property
    def cumulants(self) -> Cumulants:
        probabilities = -np.diff(self.steps, prepend=1, append=0)
        return discrete_cumulants(np.array(self.span, float) - self.mean, probabilities)

    def inverse_cdf(self, tabulate: Tabulate) -> tuple[str, Floats]:
        return "STEPS", np.array([len(self.steps), self.span.start, *(1 - 2 * self.steps)])

    def lower(self, tail: Floats) -> Floats:
        return self.upper(np.minimum(1 - tail, 1 - 2.0**-53))

    def upper(self, tail: Floats) -> Floats:
        return np.asarray(self.span.start + np.searchsorted(-self.steps, -tail), dtype=float)


@dataclass(frozen=True)
class Poisson(Count):
    """The number of independent events that occur at a known rate."""

    @property
    def linear_u(self) -> float:
        return math.sqrt(self.expected)

    def exceeds(self, counts: Floats) -> Floats:
        return np.asarray(special().gammainc(counts + 1, self.expected))


@dataclass(frozen=True)
class Binomial(Count):
    """The number of successes in n independent attempts."""

    n: int

    @property
    def linear_u(self) -> float:
        return math.sqrt(self.expected * (1 - self.expected / self.n))

    @property
    def span(self) -> range:
        wide = super().span
        return range(wide.start, min(wide.stop, self.n + 1))

    def exceeds(self, counts: Floats) -> Floats:
        return np.asarray(special().betainc(counts + 1, self.n - counts, self.expected / self.n))


@dataclass(frozen=True)
class NegativeBinomial(Count):
    """A Poisson count whose rate is itself a gamma variable."""

    deviation: float

    @property
    def linear_u(self) -> float:
        return self.deviation

    def exceeds(self, counts: Floats) -> Floats:
        excess = self.deviation**2 - self.expected
        return np.asarray(
            special().betainc(counts + 1, self.expected**2 / excess, excess / self.deviation**2)
        )
