"""The distributions that a source may name: the keys of each, and how they give its shape."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from mcunc.base.arrays import Floats, Values
from mcunc.base.errors import InputError
from mcunc.distributions import counts, shapes, skewed

SIZE_KEYS = ("u", "expanded", "half_width", "limits")
TWO_PIECE = "two_piece_normal"  # whose "limits" are expanded uncertainties
_UNBOUNDED = ("u", "expanded")
_MOST_COUNTS = 10**6  # that are tabulated


@dataclass(frozen=True)
class Sized:
    """A standard shape times `coefficient`, and times `basis` where that differs by record."""

    shape: shapes.Distribution
    coefficient: float
    basis: Floats | None = None
    shift: Values = 0.0  # what it moves the estimate by

    @property
    def scale(self) -> Values:
        return self.coefficient if self.basis is None else self.coefficient * self.basis

    @classmethod
    def of(cls, shape: shapes.Distribution, scale: Values, shift: Values = 0.0) -> "Sized":
        return (
            cls(shape, 1.0, scale, shift)
            if np.ndim(scale)
            else cls(shape, float(scale), None, shift)
        )


class StatedSource(Protocol):
    """A source, on an input whose estimate is `value`."""

    value: Values

    def __getitem__(self, key: str) -> Any:
        """One of its keys. A size comes evaluated, in the input's unit."""

    def scaling(self, shape: shapes.Distribution) -> Sized:
        """A shape, scaled to whichever size is stated. Limits shift it to their midpoint."""


class NamedDistribution(NamedTuple):
    sizes: tuple[str, ...]  # it takes one of these
    needs: tuple[str, ...]  # and all of these
    resolve: Callable[[StatedSource], Sized]
    may_have: tuple[str, ...] = ()
    # In a study a shape is named like "beta(2, 5)". These are the keys that its numbers stand for.
    named: Callable[..., dict[str, Any]] | None = None


def _ratio(above: Values, below: Values, what: str) -> float:
    """A ratio that sets a shape, and so must be the same for every record."""
    with np.errstate(all="ignore"):
        ratios = np.atleast_1d(np.divide(above, below))
    ratios = ratios[~np.isnan(ratios)]
    if not np.allclose(ratios, ratios[:1], rtol=1e-9, atol=0):
        raise InputError(f"{what} must be the same for every record; state it as a percentage")
    return float(ratios[0]) if len(ratios) else 0.0


def _normal(stated: StatedSource) -> Sized:
    dof = stated["dof"] or math.inf
    is_gaussian = math.isinf(dof) or stated["u_is_sd"]
    return stated.scaling(shapes.Gaussian() if is_gaussian else shapes.Student(dof))


def _parameters(stated: StatedSource, count: int, low: float, high: float) -> tuple[float, ...]:
    given = stated["shape"] if isinstance(stated["shape"], tuple) else (stated["shape"],)
    if len(given) != count or not all(low < x < high for x in given):
        numbers = "a number" if count == 1 else "two numbers"
        raise InputError(
            f'the "shape" of a {stated["distribution"]} is {numbers} between {low:g} and {high:g}'
        )
    return given


def _of_one_parameter(
    kind: Callable[[float], shapes.Distribution],
    low: float,
    high: float,
    sizes: tuple[str, ...] = ("u",),
) -> NamedDistribution:
    def resolve(stated: StatedSource) -> Sized:
        return stated.scaling(kind(*_parameters(stated, 1, low, high)))

    return NamedDistribution(
        sizes, ("shape",), resolve, named=lambda shape: {"u": 1, "shape": shape}
    )


def _bounded(stated: StatedSource, shape: shapes.Distribution) -> Sized:
    """Of a shape on [0, 2]. Between stated bounds, the estimate moves to its mean."""
    sized = stated.scaling(shape)
    is_placed = stated["u"] is None
    return (
        replace(sized, shift=sized.shift + sized.scale * (shape.mean - 1)) if is_placed else sized
    )


def _beta(stated: StatedSource) -> Sized:
    return _bounded(stated, skewed.Beta(*_parameters(stated, 2, 0.05, 1e9)))


def _share_below(stated: StatedSource) -> float:
    """How much of the width between the limits lies below the stated value."""
    low, high = stated["limits"]
    share = _ratio(low, low - high, 'the ratio of the two "limits"')
    if not 0 <= share <= 1:
        raise InputError('"limits" must be [-b, a], about the value, which is the most probable')
    return share


def _two_piece(stated: StatedSource) -> Sized:
    share, k = _share_below(stated), stated["k"] or shapes.student_k(stated["coverage"], math.inf)
    sized = stated.scaling(skewed.TwoPieceNormal(2 * share / k, 2 * (1 - share) / k))
    return replace(sized, shift=sized.scale * sized.shape.mean)


def _curvilinear(stated: StatedSource) -> Sized:
    d = _ratio(stated["d"], stated["half_width"], '"d" over "half_width"')
    if d >= 1:
        raise InputError('"d", the doubt about the limits, must be below "half_width"')
    shape = shapes.CurvilinearTrapezoid(d, stated["u_is_sd"]) if d > 1e-6 else shapes.Trapezoid(1.0)
    return stated.scaling(shape)


def _mean(stated: StatedSource) -> Values:
    """Of a quantity that cannot be negative: the input itself, unless it is only a term of it."""
    mean = stated.value if stated["mean"] is None else stated["mean"]
    if np.any(mean <= 0):
        raise InputError(f"the {stated['distribution']} distribution needs a value above zero")
    return mean


def _positive(kind: type[shapes.Positive], stated: StatedSource) -> Sized:
    name, value, u = stated["distribution"], _mean(stated), stated["u"]
    deviation = 1.0 if u is None else _ratio(u, value, '"u" over the value')
    if deviation > 10:
        raise InputError(f'a {name} "u" may be ten times the value at most')
    # Below this the skewness, 2 or 3 times the relative u, is lost in any number of trials.
    if deviation < (1e-15 if kind is skewed.Weibull else 1e-7):  # a Weibull stays skewed
        return Sized.of(shapes.Gaussian(), deviation * value)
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
    shape: counts.Count = counts.Poisson(mean)
    if n is not None or u is not None:
        shape = counts.Binomial(mean, n) if u is None else counts.NegativeBinomial(mean, u)
    # Past this the steps, and the skewness, are lost in any number of trials.
    if shape.linear_u > _MOST_COUNTS / 20 and shape.linear_u / mean < 1e-4:
        return Sized(shapes.Gaussian(), shape.linear_u)
    if len(shape.span) > 2 * _MOST_COUNTS:
        raise InputError(f"this {name} is too wide to be drawn count by count; state a gamma")
    return Sized(shape, 1.0)


def _truncated(stated: StatedSource) -> Sized:
    u, (low, high), value = stated["u"], stated["bounds"], stated.value
    if np.ndim(u) or np.ndim(value):
        raise InputError("a truncated_normal needs the same value and u for every record")
    if u == 0 and low <= value <= high:
        return Sized(shapes.Gaussian(), 0.0)
    if low - value > 30 * u or value - high > 30 * u:
        raise InputError('"bounds" lie more than 30 u from the value; they bound the input')
    shape = shapes.TruncatedGaussian((low - value) / u, (high - value) / u)
    return Sized(shape, u, shift=u * shape.mean)


def _empirical(stated: StatedSource) -> Sized:
    ordered = np.sort(stated["samples"])
    about_mean = (ordered - ordered.mean()) * (ordered[0] < ordered[-1])
    return Sized(shapes.Empirical(tuple(about_mean.tolist()), stated["u_is_sd"]), 1.0)


def with_bias(sized: Sized, bias: float) -> Sized:
    if not np.any(sized.scale):
        raise InputError('a source of size zero cannot have a "bias"; add that to the value')
    ratio = _ratio(bias, sized.scale, '"bias" over the size')
    return replace(sized, shape=shapes.Biased(sized.shape, ratio))


DISTRIBUTIONS = {
    "normal": NamedDistribution(_UNBOUNDED, (), _normal, ("u_is_sd",)),
    "t": NamedDistribution(_UNBOUNDED, ("dof",), _normal),
    "scaled_t": _of_one_parameter(partial(shapes.Student, u_is_sd=True), 2, 1e9, _UNBOUNDED),
    "rectangular": NamedDistribution(SIZE_KEYS, (), lambda s: s.scaling(shapes.Trapezoid(1.0))),
    "triangular": NamedDistribution(SIZE_KEYS, (), lambda s: s.scaling(shapes.Trapezoid(0.0))),
    "arcsine": NamedDistribution(SIZE_KEYS, (), lambda s: s.scaling(shapes.Arcsine())),
    "trapezoid": NamedDistribution(
        SIZE_KEYS, ("beta",), lambda s: s.scaling(shapes.Trapezoid(s["beta"]))
    ),
    "curvilinear_trapezoid": NamedDistribution(("half_width",), ("d",), _curvilinear, ("u_is_sd",)),
    "lognormal": NamedDistribution(("u",), (), partial(_positive, shapes.Lognormal), ("mean",)),
    "gamma": NamedDistribution(("u",), (), partial(_positive, shapes.Gamma), ("mean",)),
    "weibull": NamedDistribution(("u",), (), partial(_positive, skewed.Weibull), ("mean",)),
    "exponential": NamedDistribution((), (), partial(_positive, shapes.Gamma), ("mean",)),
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
