"""The distributions that a source may name: the keys of each, and how they give its shape."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from mcunc.base.arrays import Floats, Values
from mcunc.base.errors import InputError
from mcunc.distributions import shapes

SIZE_KEYS = ("u", "expanded", "half_width", "limits")
_UNBOUNDED = ("u", "expanded")


@dataclass(frozen=True)
class Sized:
    """A standard shape times `coefficient`, and times `basis` where that differs by record."""

    shape: shapes.Shape
    coefficient: float
    basis: Floats | None = None
    shift: Values = 0.0  # what it moves the estimate by

    @classmethod
    def of(cls, shape: shapes.Shape, scale: Values, shift: Values = 0.0) -> "Sized":
        return (
            cls(shape, 1.0, scale, shift)
            if np.ndim(scale)
            else cls(shape, float(scale), None, shift)
        )


class Stated(Protocol):
    """A source, on an input whose estimate is `value`."""

    value: Values

    def __getitem__(self, key: str) -> Any:
        """One of its keys. A size comes evaluated, in the input's unit."""

    def scaling(self, shape: shapes.Shape) -> Sized:
        """A symmetric shape, scaled to whichever size is stated."""


class Distribution(NamedTuple):
    sizes: tuple[str, ...]  # it takes one of these
    needs: tuple[str, ...]  # and all of these
    resolve: Callable[[Stated], Sized]


def _ratio(above: Values, below: Values, what: str) -> float:
    """A ratio that sets a shape, and so must be the same for every record."""
    with np.errstate(all="ignore"):
        ratios = np.atleast_1d(np.divide(above, below))
    ratios = ratios[~np.isnan(ratios)]
    if not np.allclose(ratios, ratios[:1], rtol=1e-9, atol=0):
        raise InputError(f"{what} must be the same for every record; state it as a percentage")
    return float(ratios[0]) if len(ratios) else 0.0


def _normal(stated: Stated) -> Sized:
    dof = stated["dof"] or math.inf
    return stated.scaling(shapes.Gaussian() if math.isinf(dof) else shapes.Student(dof))


def _curvilinear(stated: Stated) -> Sized:
    d = _ratio(stated["d"], stated["half_width"], '"d" over "half_width"')
    if d >= 1:
        raise InputError('"d", the doubt about the limits, must be below "half_width"')
    return stated.scaling(shapes.CurvilinearTrapezoid(d) if d > 1e-6 else shapes.Trapezoid(1.0))


def _positive(kind: type[shapes.Positive], stated: Stated) -> Sized:
    name, value = stated["distribution"], stated.value
    if np.any(value <= 0):
        raise InputError(f"the {name} distribution needs a value above zero")
    u = stated["u"]
    deviation = 1.0 if u is None else _ratio(u, value, '"u" over the value')
    if deviation > 10:
        raise InputError(f'a {name} "u" may be ten times the value at most')
    # Below this the skewness, 2 or 3 times the relative u, is lost in any number of trials.
    if deviation < 1e-7:
        return Sized.of(shapes.Gaussian(), deviation * value)
    return Sized.of(kind(deviation), value)


def _truncated(stated: Stated) -> Sized:
    u, (low, high), value = stated["u"], stated["bounds"], stated.value
    if np.ndim(u) or np.ndim(value):
        raise InputError("a truncated_normal needs the same value and u for every record")
    if u == 0 and low <= value <= high:
        return Sized(shapes.Gaussian(), 0.0)
    if low - value > 30 * u or value - high > 30 * u:
        raise InputError('"bounds" lie more than 30 u from the value; they bound the input')
    shape = shapes.TruncatedGaussian((low - value) / u, (high - value) / u)
    return Sized(shape, u, shift=u * shape.mean)


def _empirical(stated: Stated) -> Sized:
    ordered = np.sort(stated["samples"])
    about_mean = (ordered - ordered.mean()) * (ordered[0] < ordered[-1])
    return Sized(shapes.Empirical(tuple(about_mean.tolist())), 1.0)


DISTRIBUTIONS = {
    "normal": Distribution(_UNBOUNDED, (), _normal),
    "t": Distribution(_UNBOUNDED, ("dof",), _normal),
    "rectangular": Distribution(SIZE_KEYS, (), lambda s: s.scaling(shapes.Trapezoid(1.0))),
    "triangular": Distribution(SIZE_KEYS, (), lambda s: s.scaling(shapes.Trapezoid(0.0))),
    "arcsine": Distribution(SIZE_KEYS, (), lambda s: s.scaling(shapes.Arcsine())),
    "trapezoid": Distribution(
        SIZE_KEYS, ("beta",), lambda s: s.scaling(shapes.Trapezoid(s["beta"]))
    ),
    "curvilinear_trapezoid": Distribution(("half_width",), ("d",), _curvilinear),
    "lognormal": Distribution(("u",), (), partial(_positive, shapes.Lognormal)),
    "gamma": Distribution(("u",), (), partial(_positive, shapes.Gamma)),
    "exponential": Distribution((), (), partial(_positive, shapes.Gamma)),
    "truncated_normal": Distribution(("u",), ("bounds",), _truncated),
    "empirical": Distribution((), ("samples",), _empirical),
}
