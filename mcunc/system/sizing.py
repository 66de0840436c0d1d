"""From a source as it is stated to a standard shape and its scale."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcunc.base.arrays import Floats, Values
from mcunc.base.errors import InputError, quoted
from mcunc.equations.expression import parse
from mcunc.equations.units import Unit
from mcunc.scenario import shapes
from mcunc.scenario.source import Size, Source
from mcunc.system.values import ValueTable


@dataclass(frozen=True)
class Sized:
    shape: shapes.Shape
    coefficient: float
    basis: Floats | None = None
    shift: Values = 0.0  # what it moves the estimate by


class Sizer:
    """Evaluates the sources of one input."""

    def __init__(self, table: ValueTable, value: Values, unit: Unit | None) -> None:
        self.table, self.value, self.unit = table, value, unit

    @cached_property
    def _gain_basis(self) -> Values:
        """The value, made positive where the series mostly is: a gain error follows its sign."""
        return -self.value if np.nansum(self.value) < 0 else self.value

    def _size(self, key: str, stated: Size, *, signed: bool = False) -> tuple[float, Floats | None]:
        unit = self.unit.difference if self.unit else None
        relative = isinstance(stated, str) and parse(stated).has_percent
        if relative and self.unit and self.unit.offset:
            raise InputError(
                f"a percentage of a temperature in {self.unit} has no meaning; "
                f'give "{key}" in kelvin'
            )
        basis = None
        if relative and self._is_pure_percentage(stated):
            size, basis = self.table.evaluate(stated, unit, 1.0), self._gain_basis
        else:
            size = self.table.evaluate(stated, unit, np.abs(self.value) if relative else None)
        if np.ndim(size) == 0 and not np.isfinite(size):
            raise InputError(f'"{key}" = {quoted(stated)} comes to {size}')
        if not signed and np.any(size < 0):
            raise InputError(f'"{key}" cannot be negative, but {quoted(stated)} is')
        if np.ndim(size) == 0 and basis is not None and np.ndim(basis):
            return float(size), basis
        size = size if basis is None else size * basis
        return (1.0, size) if np.ndim(size) else (float(size), None)

    @np.errstate(over="ignore")
    def _is_pure_percentage(self, stated: Size) -> bool:
        zero, one, large = (self.table.evaluate(stated, None, x) for x in (0.0, 1.0, 2.0**40))
        return bool(np.all(np.isnan(zero) | ((zero == 0) & (large == one * 2.0**40))))

    def _values(self, key: str, stated: Size | None, *, signed: bool = False) -> Values:
        assert stated is not None
        coefficient, basis = self._size(key, stated, signed=signed)
        return coefficient if basis is None else coefficient * basis

    def doubts(self, source: Source) -> list[str]:
        stated = getattr(source, source.size_key or "u")
        if not (isinstance(stated, str) and parse(stated).has_percent):
            return []
        if str(self.unit) == "%":
            return ["a size with % is a share of the value; for percentage points, write a number"]
        is_void = np.ndim(self.value) == 0 and self.value == 0 and self._is_pure_percentage(stated)
        return ["its value is 0, so a size that is a percentage of it is 0 too"] * bool(is_void)

    def resolve(self, source: Source) -> Sized:
        if source.readings:
            u = float(np.std(source.readings, ddof=1)) / math.sqrt(len(source.readings))
            return Sized(shapes.Student(source.degrees_of_freedom), u)
        if source.samples:
            ordered = np.sort(source.samples)
            return Sized(shapes.Empirical(tuple((ordered - ordered.mean()).tolist())), 1.0)
        if source.distribution in ("lognormal", "gamma", "exponential"):
            return self._positive(source)
        if source.distribution == "truncated_normal":
            return self._truncated(source)
        shape = self._symmetric_shape(source)
        if source.limits is not None:
            low, high = (self._values("limits", end, signed=True) for end in source.limits)
            if np.any((high < low) & (self._gain_basis >= 0)):
                raise InputError('"limits" must be [low, high] with low below high')
            return _sized(shape, (high - low) / 2, (high + low) / 2)
        key = str(source.size_key)
        size, basis = self._size(key, getattr(source, key))
        return Sized(shape, size / _size_of_standard_form(source, shape), basis)

    def _symmetric_shape(self, source: Source) -> shapes.Shape:
        name, dof = source.distribution, source.degrees_of_freedom
        if name in ("normal", "t"):
            return shapes.Gaussian() if math.isinf(dof) else shapes.Student(dof)
        if name == "arcsine":
            return shapes.Arcsine()
        if name == "curvilinear_trapezoid":
            half_width = self._values("half_width", source.half_width)
            d = _ratio(self._values("d", source.d), half_width, '"d" over "half_width"')
            if d >= 1:
                raise InputError('"d", the doubt about the limits, must be below "half_width"')
            return shapes.CurvilinearTrapezoid(d) if d > 1e-6 else shapes.Trapezoid(1.0)
        return shapes.Trapezoid({"rectangular": 1.0, "triangular": 0.0}.get(name, source.beta or 0))

    def _positive(self, source: Source) -> Sized:
        if np.any(self.value <= 0):
            raise InputError(f"the {source.distribution} distribution needs a value above zero")
        if source.u is None:
            return _sized(shapes.Gamma(1.0), self.value)
        deviation = _ratio(self._values("u", source.u), self.value, '"u" over the value')
        if deviation > 10:
            raise InputError(f'a {source.distribution} "u" may be ten times the value at most')
        # Below this the skewness, 2 or 3 times the relative u, is lost in any number of trials.
        if deviation < 1e-7:
            return _sized(shapes.Gaussian(), deviation * self.value)
        kind = shapes.Lognormal if source.distribution == "lognormal" else shapes.Gamma
        return _sized(kind(deviation), self.value)

    def _truncated(self, source: Source) -> Sized:
        assert source.bounds is not None
        u = self._values("u", source.u)
        if np.ndim(u) or np.ndim(self.value):
            raise InputError("a truncated_normal needs the same value and u for every record")
        if u == 0 and source.bounds[0] <= self.value <= source.bounds[1]:
            return Sized(shapes.Gaussian(), 0.0)
        if source.bounds[0] - self.value > 30 * u or self.value - source.bounds[1] > 30 * u:
            raise InputError('"bounds" lie more than 30 u from the value; they bound the input')
        shape = shapes.TruncatedGaussian(*((end - self.value) / u for end in source.bounds))
        return Sized(shape, u, shift=u * shape.mean)


def _sized(shape: shapes.Shape, scale: Values, shift: Values = 0.0) -> Sized:
    return (
        Sized(shape, 1.0, scale, shift)
        if np.ndim(scale)
        else Sized(shape, float(scale), None, shift)
    )


def _size_of_standard_form(source: Source, shape: shapes.Shape) -> float:
    if source.coverage is not None:
        return float(shape.upper(np.array([(1 - source.coverage) / 2]))[0])
    return 1.0 if source.half_width is not None else shape.linear_u * (source.k or 1.0)


def stated_limit(source: Source, shape: shapes.Shape) -> float | None:
    """In units of the scale. A standard uncertainty of an unbounded shape states none."""
    if source.expanded is not None:
        return _size_of_standard_form(source, shape)
    return 1.0 if shape.has_half_width else None


def _ratio(above: Values, below: Values, what: str) -> float:
    """A ratio that sets a shape, and so must be the same for every record."""
    with np.errstate(all="ignore"):
        ratios = np.atleast_1d(np.divide(above, below))
    ratios = ratios[~np.isnan(ratios)]
    if not np.allclose(ratios, ratios[:1], rtol=1e-9, atol=0):
        raise InputError(f"{what} must be the same for every record; state it as a percentage")
    return float(ratios[0]) if len(ratios) else 0.0
