"""Shapes that take whole numbers alone."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.distributions.shapes import Distribution, special


@dataclass(frozen=True)
class Count(Distribution):
    expected: float

    @property
    def mean(self) -> float:
        return self.expected

    @property
    def span(self) -> range:
        """The counts outside it are rarer than any draw can be."""
        reach = 9 * self.linear_u + 40 * max(1, self.linear_u**2 / self.mean)
        return range(max(0, math.floor(self.mean - reach)), math.ceil(self.mean + reach) + 1)

    def exceeds(self, counts: Floats) -> Floats:
        """The probability of more than each of these."""
        raise NotImplementedError

    @cached_property
    def steps(self) -> Floats:
        """That probability for each count of the span but the last."""
        return np.minimum.accumulate(self.exceeds(np.array(self.span[:-1], dtype=float)))

    def lower(self, tail: Floats) -> Floats:
        return self.upper(np.minimum(1 - tail, 1 - 2.0**-53))

    def upper(self, tail: Floats) -> Floats:
        return np.asarray(self.span.start + np.searchsorted(-self.steps, -tail), dtype=float)


@dataclass(frozen=True)
class Poisson(Count):
    @property
    def linear_u(self) -> float:
        return math.sqrt(self.expected)

    def exceeds(self, counts: Floats) -> Floats:
        return np.asarray(special().gammainc(counts + 1, self.expected))


@dataclass(frozen=True)
class Binomial(Count):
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
