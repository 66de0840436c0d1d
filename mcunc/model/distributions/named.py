"""The distributions that a source of uncertainty may name, such as "rectangular" or "lognormal".

`DISTRIBUTIONS` lists, for each name, the keys that the source must state and the function that
turns those keys into a scaled distribution.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from mcunc.base.arrays import Floats, Values
from mcunc.base.errors import InputError
from mcunc.model.distributions import scipy_stats, standard, tabulated

# The keys that state how large an error is.
SIZE_KEYS = ("u", "expanded", "half_width", "limits")
TWO_PIECE = "two_piece_normal"  # whose "limits" are expanded uncertainties
_UNBOUNDED = ("u", "expanded")
_WIDEST_COUNT = 50_000  # the standard deviation beyond which a large count is taken as normal


@dataclass(frozen=True)
class Sized:
    """The distribution of an error: the standard distribution `shape` times a scale factor.

    For example, a normal error with u = 0.3 V is the standard normal distribution times 0.3.
    """

    # The scale factor is `coefficient`, times the array `basis` if there is one. For "2%" of a data
    # column, `coefficient` is 0.02 and `basis` is the column.

    shape: standard.Distribution
    coefficient: float
    basis: Floats | None = None
    shift: Values = 0.0  # is added to the estimate

    @property
    def scale(self) -> Values:
        """The scale factor in the input's unit, as a number or an array of shape (records,)."""
        return self.coefficient if self.basis is None else self.coefficient * self.basis

    @classmethod
    def of(cls, shape: standard.Distribution, scale: Values, shift: Values = 0.0) -> "Sized":
        """Return the standard distribution `shape`, multiplied by `scale`.

        `scale` is a number or an array of shape (records,). `shift` is a correction to the input's
        estimate.
        """
        return (
            cls(shape, 1.0, scale, shift)
            if np.ndim(scale)
            else cls(shape, float(scale), None, shift)
        )


class StatedSource(Protocol):
    """A source of uncertainty as the user stated it, on an input whose estimate is `value`."""

    value: Values
    gives_value: bool  # whether the input takes its estimate from this distribution's mean

    def __getitem__(self, key: str) -> Any:
        """Return what the source states for `key`, such as "half_width",
        or None if it states nothing.

        An uncertainty or a limit is evaluated as numbers in the input's unit.
        """

    def scaling(self, shape: standard.Distribution) -> Sized:
        """Return the distribution `shape`, scaled to the uncertainty or half-width
        that the source states.

        If the source states limits, their midpoint also shifts the input's estimate.
        """


class NamedDistribution(NamedTuple):
    """How a source of uncertainty states one kind of distribution, such as "rectangular".

    The source gives one of the keys in `sizes`, all the keys in `needs`, and any of the keys in
    `may_have`. `resolve` turns such a source into a scaled distribution.
    """

    sizes: tuple[str, ...]
    needs: tuple[str, ...]
    resolve: Callable[[StatedSource], Sized]
    may_have: tuple[str, ...] = ()
    # A study names a distribution like "beta(2, 5)". This turns those numbers into keys.
    named: Callable[..., dict[str, Any]] | None = None


def _constant_ratio(above: Values, below: Values, what: str) -> float:
    """Return above/below as one number, or raise an InputError if it differs between records.

    The ratio is a parameter of a distribution, and all records share one distribution. `what` names
    the ratio in the error message.
    """
    with np.errstate(all="ignore"):
        ratios = np.atleast_1d(np.divide(above, below))
    ratios = ratios[~np.isnan(ratios)]
    if not np.allclose(ratios, ratios[:1], rtol=1e-9, atol=0):
        raise InputError(
            f"{what} must be the same for every record, because all records share one "
            "distribution; state the uncertainty or the limits as percentages of the value"
        )
    return float(ratios[0]) if len(ratios) else 0.0


def _normal(stated: StatedSource) -> Sized:
    dof = stated["dof"] or math.inf
    is_gaussian = math.isinf(dof) or stated["u_is_sd"]
    return stated.scaling(standard.Gaussian() if is_gaussian else standard.Student(dof))


def _parameters(stated: StatedSource, count: int, low: float, high: float) -> tuple[float, ...]:
    given = stated["shape"] if isinstance(stated["shape"], tuple) else (stated["shape"],)
    if len(given) != count or not all(low < x < high for x in given):
        numbers = "a number" if count == 1 else "two numbers"
        raise InputError(
            f'the "shape" of a {stated["distribution"]} distribution must be {numbers} between '
            f"{low:g} and {high:g}"
        )
    return given


def _of_one_parameter(
    kind: Callable[[float], standard.Distribution],
    low: float,
    high: float,
    sizes: tuple[str, ...] = ("u",),
) -> NamedDistribution:
    def resolve(stated: StatedSource) -> Sized:
        return stated.scaling(kind(*_parameters(stated, 1, low, high)))

    return NamedDistribution(
        sizes, ("shape",), resolve, named=lambda shape: {"u": 1, "shape": shape}
    )


def _bounded(stated: StatedSource, family: str, *parameters: float) -> Sized:
    """Return the bounded SciPy distribution `family`, such as "beta", scaled as the source states.

    If the source states limits or a half-width, the input's estimate is shifted to the
    distribution's mean.
    """
    distribution = scipy_stats.family(family, *parameters, scale=2)
    sized = stated.scaling(replace(distribution, has_half_width=True))
    if stated["u"] is not None:
        return sized
    return replace(sized, shift=sized.shift + sized.scale * (distribution.mean - 1))


def _fraction_below_value(stated: StatedSource) -> float:
    """Return the fraction of a source's interval of limits that lies below the input's value.

    For example, limits = [-1, 3] gives 0.25.
    """
    low, high = stated["limits"]
    share = _constant_ratio(low, low - high, 'the ratio of the two "limits"')
    if not 0 <= share <= 1:
        raise InputError(
            '"limits" are distances from the input\'s value, which is the peak of this '
            "distribution. So the first limit cannot be positive, and the second cannot be "
            "negative. For example, limits = [-1, 3] means 1 below the value and 3 above it"
        )
    return share


def _two_piece(stated: StatedSource) -> Sized:
    share, k = (
        _fraction_below_value(stated),
        stated["k"] or standard.student_k(stated["coverage"], math.inf),
    )
    below, above = 2 * share / k, 2 * (1 - share) / k  # the two standard deviations

    def quantiles(z: Floats) -> Floats:
        cdf, inverse = standard.special().ndtr, standard.special().ndtri
        left, right = inverse(cdf(z) / (2 * share)), -inverse(cdf(-z) / (2 - 2 * share))
        return np.asarray(np.where(cdf(z) < share, below * left, above * right))

    mean = math.sqrt(2 / math.pi) * (above - below)
    formulas = mean, (above - below) ** 2 + above * below - mean**2
    sized = stated.scaling(tabulated.continuous(f"two pieces {below} {above}", quantiles, formulas))
    return replace(sized, shift=sized.scale * mean)


def _curvilinear(stated: StatedSource) -> Sized:
    d = _constant_ratio(stated["d"], stated["half_width"], 'the ratio of "d" to "half_width"')
    if d >= 1:
        raise InputError(
            '"d", which says how inexactly the limits are known, must be below "half_width" '
            "(JCGM 101 6.4.3)"
        )
    if d <= 1e-6:
        return stated.scaling(standard.Trapezoid(1.0))
    return stated.scaling(standard.CurvilinearTrapezoid(d, stated["u_is_sd"]))


def _mean(stated: StatedSource) -> Values:
    """Return the mean of a positive quantity: the stated `mean`, or else the input's estimate."""
    mean = stated.value if stated["mean"] is None else stated["mean"]
    if np.any(mean <= 0):
        raise InputError(f"the {stated['distribution']} distribution needs a value above zero")
    return mean


def weibull_deviation(power: float) -> float:
    """Return the relative standard deviation (σ/mean) of a Weibull distribution with shape
    `power`.
    """
    logarithm = math.lgamma(1 + 2 / power) - 2 * math.lgamma(1 + 1 / power)
    if power > 100:  # the two terms above cancel, so sum the series of their difference
        zeta = standard.special().zeta
        logarithm = sum(zeta(n) * (2**n - 2) / n / (-power) ** n for n in range(2, 10))
    return math.sqrt(math.expm1(logarithm))


def _weibull(deviation: float) -> standard.Distribution:
    """Return the Weibull distribution with the mean 1 and this standard deviation."""
    from scipy.optimize import brentq

    power = brentq(lambda k: weibull_deviation(k) - deviation, 0.1, 1 + 2 / deviation)
    table = scipy_stats.family("weibull_min", power, scale=1 / math.gamma(1 + 1 / power))
    return replace(table, mean=1.0, linear_u=deviation, moments=math.inf, is_positive=True)


def _positive(kind: Callable[[float], standard.Distribution], stated: StatedSource) -> Sized:
    name, value, u = stated["distribution"], _mean(stated), stated["u"]
    deviation = 1.0 if u is None else _constant_ratio(u, value, 'the ratio of "u" to the value')
    if deviation > 10:
        raise InputError(
            f'"u" is too large. For a {name} distribution, u must not be more than ten times the '
            "value. Check u and the value, or choose another distribution"
        )
    # Below this the skewness, 2 or 3 times the relative u, is lost in any number of trials.
    if deviation < (1e-15 if kind is _weibull else 1e-7):  # a Weibull stays skewed
        return Sized.of(standard.Gaussian(), deviation * value)
    return Sized.of(kind(deviation), value)


def _count(stated: StatedSource) -> Sized:
    name, mean, u, n = stated["distribution"], _mean(stated), stated["u"], stated["n"]
    if np.ndim(mean) or np.ndim(u):
        raise InputError(
            f"a {name} distribution needs the same value for every record. For counts N that "
            'vary, state a normal source, like u = "sqrt(N)"'
        )
    if n is not None and mean >= n:
        raise InputError(
            'the value of a binomial distribution is its mean count, and must be below "n" = '
            f"{n}. Lower the value, or raise n"
        )
    if u is not None and not 1 < u**2 / mean <= 10**4:
        raise InputError(
            f"for a {name} distribution, the variance u² must be larger than the mean count, and "
            f"at most 10,000 times the mean count. Here u² = {u**2:g}, and the mean count is "
            f"{mean:g}. Correct u or the mean count"
        )
    deviation = u or math.sqrt(mean * (1 - mean / (n or math.inf)))
    # Past this the steps, and the skewness, are lost in any number of trials.
    if deviation > _WIDEST_COUNT and deviation / mean < 1e-4:
        return Sized(standard.Gaussian(), deviation)
    if u is not None:
        count = scipy_stats.family("nbinom", mean**2 / (u**2 - mean), mean / u**2)
    else:
        count = scipy_stats.family(*(("binom", n, mean / n) if n else ("poisson", mean)))
    # With the mean exactly as stated, the draws are whole numbers.
    return Sized(replace(count, name=f"{count.name} {mean}", mean=mean, linear_u=deviation), 1.0)


def _scipy_distribution(stated: StatedSource) -> Sized:
    """Return the scaled distribution of a source of uncertainty that uses scipy.stats.

    If the source states "u" or "expanded", the distribution is rescaled to that uncertainty.
    Otherwise the distribution keeps the width that its SciPy parameters give.
    """
    # An unscaled distribution describes an error that is added to the input's value. If the user
    # gave no value, it describes the input quantity itself.
    distribution = scipy_stats.tabulate(stated["distribution"])
    if stated["u"] is not None or stated["expanded"] is not None:
        if not 0 < distribution.linear_u < math.inf and stated["coverage"] is None:
            raise InputError(
                "this distribution has no finite, positive standard deviation, so it cannot be "
                "scaled to a standard uncertainty. State its width by a coverage interval "
                'in place of "u" or "k", like expanded = 0.2 with coverage = 0.95'
            )
        return stated.scaling(distribution)
    if stated.gives_value:
        return Sized(distribution, 1.0)
    low, high = distribution.from_normal(np.array([-3.0, 3.0]))
    if low * high > 0 and np.all((low <= stated.value) & (stated.value <= high)):
        raise InputError(
            "this distribution lies around the input's value, and not around zero. mcunc adds the "
            "distribution to the value, so the result would count the value twice. If the "
            'distribution describes the input itself, remove "value". If it describes the '
            "input's error, centre the distribution on zero"
        )
    return Sized(distribution, 1.0, shift=distribution.mean)


def with_bounds(sized: Sized, value: Values, bounds: tuple[float, float]) -> Sized:
    """Truncate the distribution `sized` of an error, so that `value` + error lies within `bounds`.

    Truncation can change the mean. The returned distribution holds that change in its `shift`,
    which is later added to the input's estimate.
    """
    estimate, scale, whole = value + sized.shift, sized.scale, sized.shape
    if np.ndim(estimate) or np.ndim(scale):
        raise InputError(
            'a source with "bounds" needs the same value and uncertainty for every record. Put '
            "the source on an input with a fixed value, such as a correction, and use that "
            "input in the equation"
        )
    if not scale * whole.linear_u:
        if not bounds[0] <= estimate <= bounds[1]:
            raise InputError(
                'the value lies outside its "bounds", and has no uncertainty. Correct the '
                "value or the bounds"
            )
        return sized
    low, high = sorted(float((bound - estimate) / scale + whole.mean) for bound in bounds)
    part = tabulated.truncated(whole, low, high)
    return Sized(part, scale, shift=sized.shift + scale * (part.mean - whole.mean))


def _empirical(stated: StatedSource) -> Sized:
    samples, table = np.array(stated["samples"]), stated["table"] or ""
    ordered = np.sort(samples)
    # The mean of equal samples may differ from them by rounding.
    mean = ordered.mean() if ordered[0] < ordered[-1] else ordered[0]
    values, by_row = (tuple((each - mean).tolist()) for each in (ordered, samples))
    return Sized(standard.Empirical(values, stated["u_is_sd"], table, by_row if table else ()), 1.0)


def with_bias(sized: Sized, bias: float) -> Sized:
    """Return the error distribution `sized` with a known `bias`,
    for which the estimate is not corrected.

    `bias` is in the input's unit (GUM F.2.4.5).
    """
    if not np.any(sized.scale):
        raise InputError(
            'a source with zero uncertainty cannot have a "bias". Add the bias to the input\'s '
            "value instead"
        )
    ratio = _constant_ratio(bias, sized.scale, 'the ratio of "bias" to the uncertainty')
    return replace(sized, shape=standard.Biased(sized.shape, ratio))


DISTRIBUTIONS = {
    "normal": NamedDistribution(_UNBOUNDED, (), _normal, ("u_is_sd",)),
    "t": NamedDistribution(_UNBOUNDED, ("dof",), _normal),
    "scaled_t": _of_one_parameter(partial(standard.Student, u_is_sd=True), 2, 1e9, _UNBOUNDED),
    "rectangular": NamedDistribution(SIZE_KEYS, (), lambda s: s.scaling(standard.Trapezoid(1.0))),
    "triangular": NamedDistribution(SIZE_KEYS, (), lambda s: s.scaling(standard.Trapezoid(0.0))),
    "arcsine": NamedDistribution(SIZE_KEYS, (), lambda s: s.scaling(standard.Arcsine())),
    "trapezoid": NamedDistribution(
        SIZE_KEYS, ("beta",), lambda s: s.scaling(standard.Trapezoid(s["beta"]))
    ),
    "curvilinear_trapezoid": NamedDistribution(("half_width",), ("d",), _curvilinear, ("u_is_sd",)),
    "lognormal": NamedDistribution(("u",), (), partial(_positive, standard.Lognormal), ("mean",)),
    "gamma": NamedDistribution(("u",), (), partial(_positive, standard.Gamma), ("mean",)),
    "weibull": NamedDistribution(("u",), (), partial(_positive, _weibull), ("mean",)),
    "exponential": NamedDistribution((), (), partial(_positive, standard.Gamma), ("mean",)),
    "truncated_normal": NamedDistribution(
        ("u",), ("bounds",), lambda s: s.scaling(standard.Gaussian())
    ),
    "empirical": NamedDistribution((), ("samples",), _empirical, ("u_is_sd", "table")),
    "beta": NamedDistribution(
        ("u", "half_width", "limits"),
        ("shape",),
        lambda s: _bounded(s, "beta", *_parameters(s, 2, 0.05, 1e9)),
        named=lambda a, b: {"u": 1, "shape": (a, b)},
    ),
    "asymmetric_triangular": NamedDistribution(
        ("limits",),
        (),
        lambda s: _bounded(s, "triang", _fraction_below_value(s)),
        named=lambda peak: {"limits": (-peak, 1 - peak)},
    ),
    TWO_PIECE: NamedDistribution(
        ("limits",), (), _two_piece, named=lambda ratio: {"limits": (-1, ratio), "k": 1}
    ),
    "skew_normal": _of_one_parameter(partial(scipy_stats.family, "skewnorm"), -1000, 1000),
    "extreme_value": _of_one_parameter(
        lambda index: scipy_stats.family("genextreme", -index), -10, 0.5
    ),
    "poisson": NamedDistribution((), (), _count, ("mean",), lambda mean: {"mean": mean}),
    "binomial": NamedDistribution(
        (), ("n",), _count, ("mean",), lambda n, p: {"n": n, "mean": n * p}
    ),
    "negative_binomial": NamedDistribution(
        ("u",), (), _count, ("mean",), lambda mean, u: {"mean": mean, "u": u}
    ),
}
_SCIPY = NamedDistribution(_UNBOUNDED, (), _scipy_distribution)  # here the size is optional


def named_by(distribution: str) -> NamedDistribution:
    """Return how a distribution is stated in a scenario file, and the function that builds it.

    `distribution` is a name such as "trapezoid", which needs the key "beta", or a text such as
    "scipy.stats.gumbel_l(8, 0.1)".
    """
    return _SCIPY if scipy_stats.is_scipy_text(distribution) else DISTRIBUTIONS[distribution]
