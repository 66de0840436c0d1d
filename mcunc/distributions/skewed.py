"""Continuous shapes that need not be symmetric, in standard form."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.distributions.shapes import Distribution, Positive, special


@dataclass(frozen=True)
class Beta(Distribution):
    """On [0, 2], so that its scale is a half-width and values near its lower end stay exact."""

    a: float
    b: float

    @property
    def mean(self) -> float:
        return 2 * self.a / (self.a + self.b)

    @property
    def linear_u(self) -> float:
        return 2 * math.sqrt(self.a * self.b / (self.a + self.b + 1)) / (self.a + self.b)

    @property
    def has_half_width(self) -> bool:
        return True

    def lower(self, tail: Floats) -> Floats:
        return np.asarray(2 * special().betaincinv(self.a, self.b, tail))

    def upper(self, tail: Floats) -> Floats:
        return np.asarray(2 * special().betainccinv(self.a, self.b, tail))


@dataclass(frozen=True)
class Triangle(Distribution):
    """On [0, 2], with the share `peak` of that width below its mode."""

    peak: float

    @property
    def mean(self) -> float:
        return 2 * (1 + self.peak) / 3

    @property
    def linear_u(self) -> float:
        return math.sqrt(2 * (1 - self.peak + self.peak**2)) / 3

    @property
    def has_half_width(self) -> bool:
        return True

    def lower(self, tail: Floats) -> Floats:
        falling = 1 - np.sqrt((1 - tail) * (1 - self.peak))
        return 2 * np.where(tail < self.peak, np.sqrt(tail * self.peak), falling)

    def upper(self, tail: Floats) -> Floats:
        return np.asarray(2 - Triangle(1 - self.peak).lower(tail))


@dataclass(frozen=True)
class TwoPieceNormal(Distribution):
    """Halves of two Gaussians, with these deviations, that meet at one height at zero."""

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
    """Relative to the mean."""
    logarithm = math.lgamma(1 + 2 / power) - 2 * math.lgamma(1 + 1 / power)
    if power > 100:  # those two cancel, and their series does not
        logarithm = sum(special().zeta(n) * (2**n - 2) / n / (-power) ** n for n in range(2, 10))
    return math.sqrt(math.expm1(logarithm))


@dataclass(frozen=True)
class Weibull(Positive):
    @cached_property
    def _power(self) -> float:
        from scipy.optimize import brentq

        return float(
            brentq(lambda k: weibull_deviation(k) - self.deviation, 0.1, 1 + 2 / self.deviation)
        )

    def _at(self, hazard: Floats) -> Floats:
        return np.asarray(hazard ** (1 / self._power) / math.gamma(1 + 1 / self._power))

    def lower(self, tail: Floats) -> Floats:
        return self._at(-np.log1p(-tail))

    def upper(self, tail: Floats) -> Floats:
        return self._at(-np.log(tail))


@dataclass(frozen=True)
class SkewNormal(Distribution):
    """Azzalini's, with the density 2 phi(x) Phi(slant x)."""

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
    """The generalised one. Its upper tail falls as the power 1/index, or ends if index < 0."""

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

    def _at(self, level: Floats) -> Floats:
        return np.asarray(-special().boxcox(level, -self.index))

    def lower(self, tail: Floats) -> Floats:
        return self._at(-np.log(tail))

    def upper(self, tail: Floats) -> Floats:
        return self._at(-np.log1p(-tail))
