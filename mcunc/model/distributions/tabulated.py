"""Distributions that are stored as a table of quantiles, and the truncation of any distribution.

The table is made once, from a quantile function or from the probabilities of discrete values. The
moments are integrated from the table. A closed formula for a moment is used only if it agrees with
that integral, because some formulas are inaccurate for extreme parameters.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.base.errors import InputError
from mcunc.model.distributions.standard import (
    Cumulants,
    Distribution,
    Empirical,
    Gaussian,
    Tabulate,
    TruncatedGaussian,
    special,
)

# Gives the quantile at the probability Φ(z), for each standard normal score z.
Quantiles = Callable[[Floats], Floats]

_SMALLEST_TAIL = 2.0**-42  # beyond the table on each side; no run has so many trials
_TOLERANCE = 1e-8  # in probability, of a straight line between two entries of the table
_MOST_ENTRIES = 200_000
_SMOOTH_HALVINGS = 7  # of the table's steps; only a corner or a gap in the density needs more
_LONG_TAIL = 25.0  # stands for `moments` where all exist, but converge slowly, as a lognormal's do
_LEAST_KEPT = 1e-6  # of the probability, between bounds


@dataclass(frozen=True)
class Tabulated(Distribution):
    """A distribution whose quantile function is interpolated linearly in a table.

    values[i] is the quantile at the probability Φ(scores[i]), where Φ is the standard normal
    distribution function.
    """

    # The quantile function of a discrete distribution is a staircase, so its table lists each value
    # twice. If the distribution has no mean, `mean` is the median. If the distribution has no
    # variance, `linear_u` is infinite.

    name: str  # unique, because distributions are compared by this name
    scores: Floats = field(compare=False, repr=False)
    values: Floats = field(compare=False, repr=False)
    mean: float = field(default=0.0, compare=False, repr=False)
    linear_u: float = field(default=1.0, compare=False, repr=False)
    moments: float = field(default=math.inf, compare=False, repr=False)
    cumulants: Cumulants = field(default=(1.0, 0.0, 0.0), compare=False, repr=False)
    probabilities: Floats | None = field(default=None, compare=False, repr=False)
    is_smooth: bool = field(default=False, compare=False, repr=False)
    has_half_width: bool = field(default=False, compare=False, repr=False)
    is_positive: bool = field(default=False, compare=False, repr=False)

    def from_normal(self, z: Floats) -> Floats:
        return np.asarray(np.interp(z, self.scores, self.values))

    def lower(self, tail: Floats) -> Floats:
        return self.from_normal(special().ndtri(tail))

    def upper(self, tail: Floats) -> Floats:
        return self.from_normal(-special().ndtri(tail))

    def inverse_cdf(self, tabulate: Tabulate) -> tuple[str, Floats]:
        if self.is_smooth:  # polynomials are quicker, but would swing about a corner or a gap
            return super().inverse_cdf(tabulate)
        uniforms = np.pad(special().erf(self.scores / math.sqrt(2)), 1, constant_values=(-2, 2))
        return "LINES", np.concatenate([[len(uniforms)], uniforms, np.pad(self.values, 1, "edge")])


def _statistics(
    deviation_powers: Callable[[float, int], tuple[float, float]],
    median: float,
    moments: float,
    formulas: tuple[float, float],
) -> tuple[float, float, float, Cumulants]:
    """Return (mean, standard deviation, `moments`, cumulants of order 2 to 4) of a distribution.

    `moments` is the lowest order of moment that does not exist, such as 3 for a t-distribution with
    3 degrees of freedom.
    """
    # deviation_powers(c, n) returns E[(X - c)ⁿ] by numerical integration, and the part of that
    # value which comes from extrapolated tails. `formulas` has the mean and the variance in closed
    # form. Each is used if it agrees with the numerical integration.

    def checked(formula: float, integral: float, error: float) -> float:
        agrees = math.isfinite(formula) and not abs(formula - integral) > error
        return float(formula if agrees else integral)

    mean, variance, third, fourth = median, math.inf, math.inf, math.inf
    if moments > 1:
        offset, beyond = deviation_powers(median, 1)
        spread = math.sqrt(deviation_powers(median, 2)[0]) if moments > 2 else abs(offset)
        integral = median + offset if abs(offset) > 1e-12 * spread else median
        mean = checked(formulas[0], integral, 1e-6 * min(spread, 1e100) + beyond)
    if moments > 2:
        variance, beyond = deviation_powers(mean, 2)
        variance = checked(formulas[1], variance, 1e-6 * variance + beyond)
    if moments > 3:
        third = deviation_powers(mean, 3)[0]
    if moments > 4:
        fourth = deviation_powers(mean, 4)[0] - 3 * variance * variance
    if not math.isfinite(mean) or (moments > 2 and not math.isfinite(variance)):
        raise InputError(
            "the tails of this distribution are so long that its mean and variance cannot be "
            "computed. Try less extreme parameters"
        )
    return mean, math.sqrt(variance), moments, (variance, third, fourth)


def _tail_indices(quantiles: Quantiles) -> tuple[Floats, Floats]:
    """Estimate how heavy a distribution's tails are, from its quantile function.

    Return two arrays, each with the elements (lower tail, upper tail). The first has the tail index
    ξ, such that the quantile at a small tail probability p grows as p^-ξ (Pickands 1975). The
    second has the lowest order of moment that does not exist: 1/ξ for a power law, and infinity for
    a light tail.
    """
    scores = special().ndtri(2.0 ** -np.arange(16, 40, 6))
    steps = np.abs(np.diff(quantiles(np.append(scores, -scores)).reshape(2, -1)))
    near, far = np.nan_to_num(np.diff(np.log2(steps)) / 6, posinf=0, neginf=0).T
    orders = np.where(np.abs(1 / far - np.round(1 / far)) < 0.002, np.round(1 / far), 1 / far)
    is_power_law = (far > 0.95 * near) & (near > far / 2)
    orders = np.where(is_power_law, orders, _LONG_TAIL)
    return np.maximum(far, 0), np.where(far > 1 / _LONG_TAIL, orders, math.inf)


def _quantile_table(quantiles: Quantiles) -> tuple[Floats, Floats, bool]:
    """Tabulate a quantile function finely enough for linear interpolation.

    Return an array of standard normal values z, the quantiles at the probabilities Φ(z), and
    whether the function is smooth. The table is denser where the function bends.
    """
    scores = np.linspace(1, -1, 2049) * special().ndtri(_SMALLEST_TAIL)
    values, halvings = quantiles(scores), 0
    while len(scores) < _MOST_ENTRIES:
        z, width, rise = scores[1::2], np.diff(scores[::2]), np.diff(values[::2])
        miss = np.abs(values[1::2] - values[:-1:2] - rise / 2) + np.abs(z * width / 8 * rise)
        probability = np.exp(-z * z / 2) / math.sqrt(2 * math.pi) * width
        is_coarse = (miss * probability > _TOLERANCE * rise) & (probability > _TOLERANCE / 100)
        is_coarse &= miss > 8 * np.spacing(np.abs(values[1::2]))
        if not is_coarse.any():
            break
        added = np.concatenate([(z + side * width / 4)[is_coarse] for side in (-1, 1)])
        order = np.argsort(scores := np.append(scores, added))
        scores, values = scores[order], np.append(values, quantiles(added))[order]
        halvings += 1
    return scores, values, halvings <= _SMOOTH_HALVINGS


@np.errstate(all="ignore")
def continuous(
    name: str,
    quantiles: Quantiles,
    formulas: tuple[float, float] = (math.nan, math.nan),
    tails: tuple[Floats, Floats] | None = None,
) -> Tabulated:
    """Return a continuous distribution as a table of quantiles, with its mean and variance.

    quantiles(z) must return the quantiles at the probabilities Φ(z), where Φ is the standard normal
    distribution function.
    """
    # `name` must be unique to the distribution. `formulas` has the mean and the variance in closed
    # form, or NaN. `tails`, if given, replaces the result of `_tail_indices`.
    from scipy.integrate import simpson

    scores, values, is_smooth = _quantile_table(quantiles)
    ordered = np.maximum.accumulate(values)
    median, width = np.interp(0, scores, values), np.ptp(np.interp([-3, 3], scores, values))
    is_disordered = ordered - values > 1e-3 * (width + np.abs(values - median))
    if not np.isfinite(values).all() or is_disordered.any():
        raise InputError(
            "the quantiles of this distribution cannot be computed far into its tails. Try "
            "less extreme parameters, or draw samples from it and state the samples as an "
            '"empirical" distribution'
        )
    indices, orders = tails or _tail_indices(quantiles)
    density = np.exp(-scores * scores / 2) / math.sqrt(2 * math.pi)

    def deviation_powers(centre: float, n: int) -> tuple[float, float]:
        powers = (values - centre) ** n
        beyond = _SMALLEST_TAIL * powers[[0, -1]] / np.maximum(1 - n * indices, 0)
        return simpson(powers * density, x=scores) + beyond.sum(), np.abs(beyond).sum()

    statistics = _statistics(deviation_powers, float(median), float(orders.min()), formulas)
    return Tabulated(name, scores, ordered, *statistics, is_smooth=is_smooth)


@np.errstate(all="ignore")
def discrete(
    name: str,
    values: Floats,
    weights: Floats,
    formulas: tuple[float, float] = (math.nan, math.nan),
    moments: float = math.inf,
) -> Tabulated:
    """Return the discrete distribution on the sorted `values`,
    with probabilities in proportion to `weights`.

    `name` must be unique to the distribution. `formulas` are the mean and the variance in closed
    form, or NaN. `moments` is the lowest order of moment that does not exist.
    """
    is_possible = weights > 1e-25 * weights.max()
    values, probabilities = values[is_possible], weights[is_possible] / weights.sum()
    below, above = np.cumsum(probabilities)[:-1], np.cumsum(probabilities[::-1])[-2::-1]
    steps = np.where(below < 0.5, special().ndtri(below), -special().ndtri(above))
    scores = np.pad(np.repeat(np.maximum.accumulate(steps), 2), 1, constant_values=(-40, 40))

    def deviation_powers(centre: float, n: int) -> tuple[float, float]:
        beyond = 0.0 if math.isinf(moments) else math.inf
        return float(np.sum(probabilities * (values - centre) ** n)), beyond

    median = float(values[np.searchsorted(below, 0.5)])
    statistics = _statistics(deviation_powers, median, moments, formulas)
    return Tabulated(name, scores, np.repeat(values, 2), *statistics, probabilities)


def _score_of(distribution: Distribution, value: float) -> float:
    """Return the standard normal value z for which Φ(z) = P(X < `value`), limited to ±12."""
    low, high = -12.0, 12.0
    for _ in range(60):
        middle = (low + high) / 2
        is_below = distribution.from_normal(np.array([middle]))[0] < value
        low, high = (middle, high) if is_below else (low, middle)
    return high


def _require_probability(kept: float) -> None:
    if not kept >= _LEAST_KEPT:
        raise InputError(
            '"bounds" leave less than a millionth of the distribution between them. State bounds '
            "of the input itself, not of its error: for a value of 10, write [9, 11] and not [-1, "
            "1]"
        )


@lru_cache(maxsize=64)
@np.errstate(all="ignore")
def truncated(whole: Distribution, low: float, high: float) -> Distribution:
    """Return the distribution `whole`, truncated to low ≤ X ≤ high. A bound may be infinite."""
    name = f"{whole} from {low!r} to {high!r}"
    if whole == Gaussian():
        if low > 30 or high < -30:
            raise InputError(
                '"bounds" lie more than 30 standard uncertainties from the value. State bounds '
                "of the input itself, not of its error: for a value of 10, write [9, 11] and "
                "not [-1, 1]"
            )
        return TruncatedGaussian(low, high)
    values = weights = None
    if isinstance(whole, Empirical):
        values, weights = np.array(whole.values), np.full(len(whole.values), 1 / len(whole.values))
    elif isinstance(whole, Tabulated):
        values, weights = whole.values[::2], whole.probabilities
    if values is not None and weights is not None:
        rounding = 1e-12 * (np.abs(values) + np.ptp(values))  # a value on a bound is kept
        kept = (low <= values + rounding) & (values - rounding <= high)
        _require_probability(weights[kept].sum())
        moments = whole.moments if math.isinf(high) else math.inf
        return discrete(name, values[kept], weights[kept], moments=moments)
    scores = _score_of(whole, low), _score_of(whole, high)
    _require_probability(np.ptp(special().ndtr(scores)))
    between = TruncatedGaussian(*scores)

    def quantiles(z: Floats) -> Floats:
        return np.clip(whole.from_normal(between.from_normal(z)), low, high)

    (indices, orders), is_open = _tail_indices(whole.from_normal), np.isinf([low, high])
    return continuous(name, quantiles, tails=(indices * is_open, np.where(is_open, orders, np.inf)))
