"""Probability distributions in standard form, that is, before they are scaled (JCGM 101 6.4).

The error from a source of uncertainty is one of these distributions times a scale. A new
distribution needs only its quantiles, its mean and its standard uncertainty. If it also has a
characteristic function, the Monte Carlo can reduce its noise with a control variate.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from statistics import NormalDist
from typing import Any

import numpy as np

from mcunc.base.arrays import Floats, Values

Cumulants = tuple[float, float, float]
Tabulate = Callable[["Distribution"], Floats]


def special() -> Any:
    """Return `scipy.special`, which is imported late so that the package starts quickly."""
    import scipy.special

    return scipy.special


def student_k(coverage: float, dof: float) -> float:
    """Return the coverage factor t_p(ν) of GUM G.3, for a coverage probability such as 0.95."""
    if math.isinf(dof):
        return -NormalDist().inv_cdf((1 - coverage) / 2)
    return float(-special().stdtrit(dof, (1 - coverage) / 2))


@dataclass(frozen=True)
class Distribution:
    """The base class for the distribution of a random variable X, before X is scaled to a unit.

    X is symmetric about zero unless a subclass overrides `upper`. Each tail has its own quantile
    function, `lower` and `upper`, because floating point cannot hold a probability near 1
    accurately.
    """

    has_half_width = False  # whether the scale is a half-width, and so a limit
    is_positive = False  # whether X has the mean 1, and is scaled by the value of the quantity
    bias = 0.0  # the known mean of the error, for which the estimate is not corrected

    @property
    def mean(self) -> float:
        """The expectation of X. It is subtracted from each draw,
        to centre the draws on the estimate.
        """
        return 0.0

    @property
    def linear_u(self) -> float:
        """The standard uncertainty of the unscaled variable, as the linear GUM budget uses it.

        This is usually the standard deviation. For a t-distribution it is normally the scale
        parameter, because the GUM takes u = s/√n.
        """
        return 1.0

    @property
    def moments(self) -> float:
        """The lowest order of moment that does not exist, or infinity if all moments exist.

        For a t-distribution with ν degrees of freedom, it is ν.
        """
        return math.inf

    @property
    def is_symmetric(self) -> bool:
        """Whether the distribution is known to be symmetric about zero."""
        return type(self).upper is Distribution.upper

    def lower(self, tail: Floats) -> Floats:
        """Return the quantiles x for which P(X ≤ x) = `tail`, an array of probabilities up
        to 1/2.
        """
        raise NotImplementedError

    def upper(self, tail: Floats) -> Floats:
        """Return the quantiles x for which P(X ≥ x) = `tail`, an array of probabilities up
        to 1/2.
        """
        return -self.lower(tail)

    def from_normal(self, z: Floats) -> Floats:
        """Return the quantiles of X at the probabilities Φ(z),
        for an array `z` of standard normal values.
        """
        tail = special().ndtr(-np.abs(z))
        return np.where(z < 0, self.lower(tail), self.upper(tail))

    def inverse_cdf(self, tabulate: Tabulate) -> tuple[str, Floats]:
        """Tell the compiled Monte Carlo code how to compute the quantiles of this distribution.

        Return the name of a method and an array of its constants, such as "TRAPEZOID" and [beta].
        By default, return "TABLE" and the table of quantiles that `tabulate` makes.
        """
        return "TABLE", tabulate(self)

    @property
    def cumulants(self) -> Cumulants:
        """The second, third and fourth cumulants. One that does not exist is infinite."""
        return _cumulants_by_quadrature(self)

    @property
    def rectangles(self) -> tuple[float, ...]:
        """The half-widths of the rectangular distributions whose convolution is this distribution.

        For example, the triangular distribution on [-1, 1] gives (0.5, 0.5). The result is () if
        the distribution is no such convolution.
        """
        return ()

    def characteristic(self, t: Floats) -> Values:
        """Return the characteristic function E[exp(it(X - mean))] at an array of t ≥ 0."""
        raise NotImplementedError

    @property
    def has_characteristic(self) -> bool:
        """Whether the class has a formula for its characteristic function."""
        return type(self).characteristic is not Distribution.characteristic

    @property
    def characteristic_grid(self) -> tuple[float, int] | None:
        """The grid of t for a table of the characteristic function, as (step, number of steps).

        The result is None if the distribution's tails are too heavy for such a table.
        """
        # The default grid is long, because the characteristic function of a density with a sharp
        # edge decays slowly.
        return 0.02 / self.linear_u, 2**15


@lru_cache(maxsize=1024)
def extent(distribution: Distribution, tail: float) -> tuple[float, float]:
    """Return the quantiles of `distribution` at the probabilities `tail`
    and 1 - `tail`, minus its mean.
    """
    at, mean = np.array([tail]), distribution.mean
    return float(distribution.lower(at)[0]) - mean, float(distribution.upper(at)[0]) - mean


@lru_cache(maxsize=256)
def _cumulants_by_quadrature(distribution: Distribution) -> Cumulants:
    z = np.linspace(-8, 8, 321)
    errors, weights = distribution.from_normal(z) - distribution.mean, np.exp(-z * z / 2)
    third, fourth = (
        float(np.average(errors**n, weights=weights)) if n < distribution.moments else math.inf
        for n in (3, 4)
    )
    variance = distribution.linear_u**2
    return variance, 0.0 if distribution.is_symmetric else third, fourth - 3 * variance**2


def discrete_cumulants(errors: Floats, probabilities: Floats | None = None) -> Cumulants:
    """Return the second, third and fourth cumulants of a variable that takes the values `errors`.

    The values must have the mean zero. By default they are equally probable.
    """
    second, third, fourth = (float(np.average(errors**n, weights=probabilities)) for n in (2, 3, 4))
    return second, third, fourth - 3 * second**2


@dataclass(frozen=True)
class Gaussian(Distribution):
    """The standard normal distribution (JCGM 101 6.4.7)."""

    cumulants = (1.0, 0.0, 0.0)

    def lower(self, tail: Floats) -> Floats:
        return np.asarray(np.vectorize(NormalDist().inv_cdf, otypes=[float])(tail))

    def from_normal(self, z: Floats) -> Floats:
        return z

    def inverse_cdf(self, tabulate: Tabulate) -> tuple[str, Floats]:
        return "NORMAL", tabulate(self)  # the table serves only the far tails

    def characteristic(self, t: Floats) -> Values:
        return np.exp(-t * t / 2)


@dataclass(frozen=True)
class Student(Distribution):
    """Student's t-distribution with `dof` degrees of freedom (JCGM 101 6.4.9).

    The standard uncertainty that the user states is normally the scale of the distribution, like
    s/√n. With `u_is_sd`, it is the standard deviation instead.
    """

    dof: float
    u_is_sd: bool = False

    @property
    def linear_u(self) -> float:
        return math.sqrt(self.dof / (self.dof - 2)) if self.u_is_sd else 1.0

    @property
    def moments(self) -> float:
        return self.dof

    @property
    def cumulants(self) -> Cumulants:
        variance = self.dof / (self.dof - 2) if self.dof > 2 else math.inf
        return variance, 0.0, 6 * variance**2 / (self.dof - 4) if self.dof > 4 else math.inf

    def lower(self, tail: Floats) -> Floats:
        return np.asarray(special().stdtrit(self.dof, tail))

    def characteristic(self, t: Floats) -> Values:
        # X is a normal whose variance is ν/χ². The trapezoid rule integrates over log(χ²/ν).
        spread = math.sqrt(2 / self.dof)
        logarithm = np.linspace(-7 * spread - 36 / self.dof, min(7 * spread, 3.5), 96)
        weights = np.exp(self.dof / 2 * (logarithm - np.expm1(logarithm)))
        normals = np.exp(-np.outer(t * t / 2, np.exp(-logarithm)))
        return np.einsum("tn,n->t", normals, weights / weights.sum())

    @property
    def characteristic_grid(self) -> tuple[float, int] | None:
        return None if self.dof < 2 else (0.01, 1400 if self.dof < 30 else 800)


def is_students(distribution: Distribution) -> bool:
    """Return whether `distribution` is a t-distribution with the stated u as its scale.

    JCGM 101 6.4.9 assigns this distribution when u has finite degrees of freedom. The result is
    False for a t-distribution that has u as its standard deviation.
    """
    return isinstance(distribution, Student) and not distribution.u_is_sd


@dataclass(frozen=True)
class StudentRadius(Distribution):
    """The distribution of √(ν/χ²), where χ² has ν = `dof` degrees of freedom.

    Multiplying jointly normal draws by one such draw gives a multivariate t (JCGM 102 5.3.2).
    """

    dof: float

    def lower(self, tail: Floats) -> Floats:
        return np.asarray(np.sqrt(self.dof / 2 / special().gammainccinv(self.dof / 2, tail)))

    def upper(self, tail: Floats) -> Floats:
        return np.asarray(np.sqrt(self.dof / 2 / special().gammaincinv(self.dof / 2, tail)))


@dataclass(frozen=True)
class Trapezoid(Distribution):
    """The symmetric trapezoidal distribution on [-1, 1] (JCGM 101 6.4.4).

    `beta` is the width of the top over the width of the base: 1 is rectangular, and 0 is
    triangular.
    """

    beta: float
    has_half_width = True

    @property
    def linear_u(self) -> float:
        return math.sqrt((1 + self.beta**2) / 6)

    @property
    def rectangles(self) -> tuple[float, ...]:
        return tuple(width / 2 for width in (1 + self.beta, 1 - self.beta) if width)

    @property
    def cumulants(self) -> Cumulants:
        return self.linear_u**2, 0.0, -2 / 15 * sum(width**4 for width in self.rectangles)

    def lower(self, tail: Floats) -> Floats:
        on_slope = tail < (1 - self.beta) / (2 * (1 + self.beta))
        slope = np.sqrt(2 * tail * (1 - self.beta**2)) - 1
        return np.where(on_slope, slope, (tail - 0.5) * (1 + self.beta))

    def inverse_cdf(self, tabulate: Tabulate) -> tuple[str, Floats]:
        return "TRAPEZOID", np.array([self.beta], dtype=float)

    def characteristic(self, t: Floats) -> Values:
        return np.sinc(np.outer(self.rectangles, t) / np.pi).prod(axis=0)


@dataclass(frozen=True)
class Arcsine(Distribution):
    """The U-shaped distribution of JCGM 101 6.4.6, on [-1, 1]."""

    has_half_width = True
    linear_u = math.sqrt(0.5)

    def lower(self, tail: Floats) -> Floats:
        return -np.cos(np.pi * tail)

    def characteristic(self, t: Floats) -> Values:
        return special().j0(t)


@dataclass(frozen=True)
class CurvilinearTrapezoid(Distribution):
    """A rectangular distribution whose half-width is itself uniform on 1 ± `d` (JCGM 101 6.4.3).

    The linear budget uses u = 1/√3 and ignores `d`. If `u_is_sd` is true, u is the true standard
    deviation, √(1/3 + d²/9).
    """

    d: float
    u_is_sd: bool = False
    has_half_width = True

    @property
    def linear_u(self) -> float:
        return math.sqrt(self.cumulants[0] if self.u_is_sd else 1 / 3)  # JCGM 101 9.5 leaves d out

    @property
    def cumulants(self) -> Cumulants:
        variance = 1 / 3 + self.d**2 / 9
        return variance, 0.0, (1 + 2 * self.d**2 + self.d**4 / 5) / 5 - 3 * variance**2

    def lower(self, tail: Floats) -> Floats:
        d, edge = self.d, 1 + self.d
        flat = (1 - 2 * tail) * 2 * d / math.log(edge / (1 - d))
        # Beyond 1 - d, with x = 1 - |value|/edge: x + (1 - x) log(1 - x) = 4 d tail/edge.
        target = 4 * d * tail / edge
        x = np.minimum(np.sqrt(2 * target), 2 * d / edge)
        for _ in range(30):  # Newton's method, from above on a convex function
            step = (x + (1 - x) * np.log1p(-x) - target) / np.log1p(-x)
            x = np.minimum(x + np.where(x > 1e-7, step, 0.0), 2 * d / edge)
        return -np.where(flat <= 1 - d, flat, edge * (1 - x))

    def characteristic(self, t: Floats) -> Values:
        between = special().sici((1 + self.d) * t)[0] - special().sici((1 - self.d) * t)[0]
        return np.divide(between, 2 * self.d * t, out=np.ones(len(t)), where=t != 0)


@dataclass(frozen=True)
class Positive(Distribution):
    """The base class for distributions of a positive variable with mean 1
    and standard deviation `deviation`.
    """

    deviation: float
    mean = 1.0
    is_positive = True

    @property
    def linear_u(self) -> float:
        return self.deviation


@dataclass(frozen=True)
class Lognormal(Positive):
    """The lognormal distribution with mean 1 and standard deviation `deviation`."""

    def from_normal(self, z: Floats) -> Floats:
        variance = math.log1p(self.deviation**2)
        return np.exp(math.sqrt(variance) * z - variance / 2)

    def lower(self, tail: Floats) -> Floats:
        return self.from_normal(Gaussian().lower(tail))

    def upper(self, tail: Floats) -> Floats:
        return self.from_normal(Gaussian().upper(tail))

    def characteristic(self, t: Floats) -> Values:
        # The path of integration is moved into the complex plane, where the integrand hardly
        # oscillates.
        sigma = math.sqrt(math.log1p(self.deviation**2))
        z = np.linspace(-9, 9, 241) + 2.5j
        errors = np.expm1(sigma * z - sigma**2 / 2)
        weights = np.exp(-z * z / 2) * (z[1] - z[0]).real / math.sqrt(2 * math.pi)
        return np.einsum("tn,n->t", np.exp(1j * np.outer(t, errors)), weights)

    @property
    def characteristic_grid(self) -> tuple[float, int] | None:
        count = 500 + round(6000 * self.deviation**2)
        return None if self.deviation > 0.5 else (0.02 / self.deviation, count)


@dataclass(frozen=True)
class Gamma(Positive):
    """The gamma distribution with mean 1 and standard deviation `deviation` (JCGM 101 6.4.11).

    A `deviation` of 1 gives the exponential distribution (JCGM 101 6.4.10).
    """

    def lower(self, tail: Floats) -> Floats:
        return np.asarray(special().gammaincinv(self.deviation**-2, tail) * self.deviation**2)

    def upper(self, tail: Floats) -> Floats:
        return np.asarray(special().gammainccinv(self.deviation**-2, tail) * self.deviation**2)

    def characteristic(self, t: Floats) -> Values:
        variance = self.deviation**2
        angle, log_modulus = np.arctan(variance * t), np.log1p((variance * t) ** 2) / 2
        return np.exp((1j * angle - log_modulus) / variance - 1j * t)

    @property
    def characteristic_grid(self) -> tuple[float, int] | None:
        return None if self.deviation > 1 else super().characteristic_grid


@dataclass(frozen=True)
class TruncatedGaussian(Distribution):
    """The standard normal distribution between two bounds, either of which may be infinite."""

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

    def characteristic(self, t: Floats) -> Values:
        if self.high < -self.low:  # mirrored, so that the two integrals below do not cancel
            return TruncatedGaussian(-self.high, -self.low).characteristic(t).conj()
        at = np.append(0.0, t)  # the integral at t = 0 is the probability between the bounds
        between = _normal_transform_above(self.low, at) - _normal_transform_above(self.high, at)
        return between[1:] / between[0] * np.exp(-1j * t * self.mean)


def _normal_transform_above(bound: float, t: Floats) -> Values:
    """Return the integral of exp(itx) times the standard normal density, over x > `bound`."""
    whole, sign = np.exp(-t * t / 2), math.copysign(1, bound)
    if abs(bound) > 38:  # the density underflows there
        return whole * complex(bound < 0)
    faddeeva = special().wofz(sign * (t + 1j * bound) / math.sqrt(2))
    tail = np.exp(1j * t * bound - bound**2 / 2) * faddeeva / 2
    return tail if sign > 0 else whole - tail


@dataclass(frozen=True)
class Empirical(Distribution):
    """The distribution that draws each of the given `values` with equal probability (JCGM 101 6.5).

    The values must be sorted, and have the mean zero.
    """

    values: tuple[float, ...]
    u_is_sd: bool = False  # u is the standard deviation of a sample, which divides by n - 1
    table: str = ""  # labels the joint samples of which the values are a column
    by_row: tuple[float, ...] = ()  # the values of such a column, in the order of its rows

    @cached_property
    def linear_u(self) -> float:
        return float(np.std(self.values, ddof=int(self.u_is_sd)))

    @property
    def cumulants(self) -> Cumulants:
        return discrete_cumulants(np.array(self.values))

    def lower(self, tail: Floats) -> Floats:
        return np.asarray(np.take(self.values, (tail * len(self.values)).astype(int)))

    def upper(self, tail: Floats) -> Floats:
        return np.asarray(np.take(self.values, -1 - (tail * len(self.values)).astype(int)))

    def inverse_cdf(self, tabulate: Tabulate) -> tuple[str, Floats]:
        return "PICK", np.array([len(self.values), *self.values], dtype=float)


@dataclass(frozen=True)
class Biased(Distribution):
    """An error with a known mean, `bias`, for which the estimate is not corrected (GUM F.2.4.5)."""

    unbiased: Distribution
    bias: float

    @property
    def mean(self) -> float:
        """The value to subtract from each draw, so that the errors have the mean `bias`.

        It is the mean of the distribution without the bias, minus `bias`.
        """
        return self.unbiased.mean - self.bias

    @property
    def linear_u(self) -> float:
        return self.unbiased.linear_u

    @property
    def moments(self) -> float:
        return self.unbiased.moments

    @property
    def cumulants(self) -> Cumulants:
        return self.unbiased.cumulants

    @property
    def has_half_width(self) -> bool:  # type: ignore[override]
        return self.unbiased.has_half_width

    def lower(self, tail: Floats) -> Floats:
        return self.unbiased.lower(tail)

    def upper(self, tail: Floats) -> Floats:
        return self.unbiased.upper(tail)

    def inverse_cdf(self, tabulate: Tabulate) -> tuple[str, Floats]:
        return self.unbiased.inverse_cdf(tabulate)
