"""The distributions that a source may name: their keys, and how the keys are resolved."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from mcunc.base.arrays import Floats, Values
from mcunc.base.errors import InputError
from mcunc.model.distributions import skewed, standard

# The keys that state how large an error is.
SIZE_KEYS = ("u", "expanded", "half_width", "limits")
TWO_PIECE = "two_piece_normal"  # whose "limits" are expanded uncertainties
_UNBOUNDED = ("u", "expanded")
_MOST_COUNTS = 10**6  # how many counts may be tabulated on each side of the mean


@dataclass(frozen=True)
class Sized:
    """A distribution in standard form, with its scale in the input quantity's unit.

    The scale is `coefficient`, times `basis` if the scale differs from record to record.
    """

    shape: standard.Distribution
    coefficient: float
    basis: Floats | None = None
    shift: Values = 0.0  # is added to the estimate

    @property
    def scale(self) -> Values:
        return self.coefficient if self.basis is None else self.coefficient * self.basis

    @classmethod
    def of(cls, shape: standard.Distribution, scale: Values, shift: Values = 0.0) -> "Sized":
        """Return a distribution with a scale that is one number, or has one for each record."""
        return (
            cls(shape, 1.0, scale, shift)
            if np.ndim(scale)
            else cls(shape, float(scale), None, shift)
        )


class StatedSource(Protocol):
    """A source of uncertainty as the user stated it, on an input whose estimate is `value`."""

    value: Values

    def __getitem__(self, key: str) -> Any:
        """Return a key's value. An uncertainty or a limit is evaluated, in the input's unit."""

    def scaling(self, shape: standard.Distribution) -> Sized:
        """Return a distribution scaled as stated. Limits also shift it to their midpoint."""


class NamedDistribution(NamedTuple):
    """The keys that a source with this distribution takes, and the function that resolves them."""

    sizes: tuple[str, ...]  # the source states one of these keys,
    needs: tuple[str, ...]  # and all of these
    resolve: Callable[[StatedSource], Sized]
    may_have: tuple[str, ...] = ()
    # A study names a distribution like "beta(2, 5)". This turns those numbers into keys.
    named: Callable[..., dict[str, Any]] | None = None


def _ratio(above: Values, below: Values, what: str) -> float:
    """Return a ratio that sets a distribution's form, and so must be equal in every record."""
    with np.errstate(all="ignore"):
        ratios = np.atleast_1d(np.divide(above, below))
    ratios = ratios[~np.isnan(ratios)]
    if not np.allclose(ratios, ratios[:1], rtol=1e-9, atol=0):
        raise InputError(f"{what} must be the same for every record; state it as a percentage")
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
            f'the "shape" of a {stated["distribution"]} is {numbers} between {low:g} and {high:g}'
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


def _bounded(stated: StatedSource, distribution: standard.Distribution) -> Sized:
    """Scale a distribution on [0, 2]. If limits are stated, the estimate moves to the mean."""
    sized = stated.scaling(distribution)
    if stated["u"] is not None:
        return sized
    return replace(sized, shift=sized.shift + sized.scale * (distribution.mean - 1))


def _beta(stated: StatedSource) -> Sized:
    return _bounded(stated, skewed.Beta(*_parameters(stated, 2, 0.05, 1e9)))


def _share_below(stated: StatedSource) -> float:
    """Return the share of the width between the limits that lies below the stated value."""
    low, high = stated["limits"]
    share = _ratio(low, low - high, 'the ratio of the two "limits"')
    if not 0 <= share <= 1:
        raise InputError('"limits" must be [-b, a], about the value, which is the most probable')
    return share


def _two_piece(stated: StatedSource) -> Sized:
    share, k = _share_below(stated), stated["k"] or standard.student_k(stated["coverage"], math.inf)
    sized = stated.scaling(skewed.TwoPieceNormal(2 * share / k, 2 * (1 - share) / k))
    return replace(sized, shift=sized.scale * sized.shape.mean)


def _curvilinear(stated: StatedSource) -> Sized:
    d = _ratio(stated["d"], stated["half_width"], '"d" over "half_width"')
    if d >= 1:
        raise InputError('"d", the doubt about the limits, must be below "half_width"')
    if d <= 1e-6:
        return stated.scaling(standard.Trapezoid(1.0))
    return stated.scaling(standard.CurvilinearTrapezoid(d, stated["u_is_sd"]))


def _mean(stated: StatedSource) -> Values:
    """Return the mean of a positive quantity: the stated `mean`, or else the input's estimate."""
    mean = stated.value if stated["mean"] is None else stated["mean"]
    if np.any(mean <= 0):
        raise InputError(f"the {stated['distribution']} distribution needs a value above zero")
    return mean


def _positive(kind: type[standard.Positive], stated: StatedSource) -> Sized:
    name, value, u = stated["distribution"], _mean(stated), stated["u"]
    deviation = 1.0 if u is None else _ratio(u, value, '"u" over the value')
    if deviation > 10:
        raise InputError(f'a {name} "u" may be ten times the value at most')
    # Below this the skewness, 2 or 3 times the relative u, is lost in any number of trials.
    if deviation < (1e-15 if kind is skewed.Weibull else 1e-7):  # a Weibull stays skewed
        return Sized.of(standard.Gaussian(), deviation * value)
    return Sized.of(kind(deviation), value)


def _count(stated: StatedSource) -> Sized:
    name, mean, u, n = stated["distribution"], _mean(stated), stated["u"], stated["n"]
    if np.ndim(mean) or np.ndim(u):
        raise InputError(
            f"a {name} needs the same value for every record; for counts that vary, state a "
            'normal source, like u = "sqrt(N)"'
        )
    if n is not None and mean >= n:
        raise InputError(f'the value of a binomial is its mean count, and must be below "n" = {n}')
    if u is not None and not 1 < u**2 / mean <= 10**4:
        raise InputError(
            f'the square of a {name}\'s "u" must be above its mean, and 10,000 times that at most'
        )
    count: skewed.Count = skewed.Poisson(mean)
    if n is not None or u is not None:
        count = skewed.Binomial(mean, n) if u is None else skewed.NegativeBinomial(mean, u)
    # Past this the steps, and the skewness, are lost in any number of trials.
    if count.linear_u > _MOST_COUNTS / 20 and count.linear_u / mean < 1e-4:
        return Sized(standard.Gaussian(), count.linear_u)
    if len(count.span) > 2 * _MOST_COUNTS:
        raise InputError(f"this {name} is too wide to be drawn count by count; state a gamma")
    return Sized(count, 1.0)


def _truncated(stated: StatedSource) -> Sized:
    u, (low, high), value = stated["u"], stated["bounds"], stated.value
    if np.ndim(u) or np.ndim(value):
        raise InputError("a truncated_normal needs the same value and u for every record")
    if u == 0 and low <= value <= high:
        return Sized(standard.Gaussian(), 0.0)
    if low - value > 30 * u or value - high > 30 * u:
        raise InputError('"bounds" lie more than 30 u from the value; they bound the input')
    truncated = standard.TruncatedGaussian((low - value) / u, (high - value) / u)
    return Sized(truncated, u, shift=u * truncated.mean)


def _empirical(stated: StatedSource) -> Sized:
    ordered = np.sort(stated["samples"])
    # The mean of equal samples may differ from them by rounding.
    about_mean = ordered - (ordered.mean() if ordered[0] < ordered[-1] else ordered[0])
    return Sized(standard.Empirical(tuple(about_mean.tolist()), stated["u_is_sd"]), 1.0)


def with_bias(sized: Sized, bias: float) -> Sized:
    """Return the same error with an uncorrected `bias`, which is in the input's unit."""
    if not np.any(sized.scale):
        raise InputError('a source of size zero cannot have a "bias"; add that to the value')
    ratio = _ratio(bias, sized.scale, '"bias" over the size')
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
    "weibull": NamedDistribution(("u",), (), partial(_positive, skewed.Weibull), ("mean",)),
    "exponential": NamedDistribution((), (), partial(_positive, standard.Gamma), ("mean",)),
    "truncated_normal": NamedDistribution(("u",), ("bounds",), _truncated),
    "empirical": NamedDistribution((), ("samples",), _empirical, ("u_is_sd",)),
    "beta": NamedDistribution(
        ("u", "half_width", "limits"),
        ("shape",),
        _beta,
        named=lambda a, b: {"u": 1, "shape": (a, b)},
    ),
    "asymmetric_triangular": NamedDistribution(
        ("limits",),
        (),
        lambda s: _bounded(s, skewed.Triangle(_share_below(s))),
        named=lambda peak: {"limits": (-peak, 1 - peak)},
    ),
    TWO_PIECE: NamedDistribution(
        ("limits",), (), _two_piece, named=lambda ratio: {"limits": (-1, ratio), "k": 1}
    ),
    "skew_normal": _of_one_parameter(skewed.SkewNormal, -1000, 1000),
    "extreme_value": _of_one_parameter(skewed.ExtremeValue, -10, 0.5),
    "poisson": NamedDistribution((), (), _count, ("mean",), lambda mean: {"mean": mean}),
    "binomial": NamedDistribution(
        (), ("n",), _count, ("mean",), lambda n, p: {"n": n, "mean": n * p}
    ),
    "negative_binomial": NamedDistribution(
        ("u",), (), _count, ("mean",), lambda mean, u: {"mean": mean, "u": u}
    ),
}
