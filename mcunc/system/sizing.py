"""From a source as it is stated to a standard shape and its scale."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcunc.base.arrays import Floats, Values
from mcunc.base.errors import InputError, quoted
from mcunc.distributions import shapes
from mcunc.distributions.named import DISTRIBUTIONS, SIZE_KEYS, Sized, with_bias
from mcunc.equations.expression import parse
from mcunc.equations.units import Unit
from mcunc.scenario.source import Size, Source
from mcunc.system.serial import evaluate_type_a
from mcunc.system.values import ValueTable


def gain_sign(value: Values) -> int:
    """A gain error follows the value's sign, and is positive where the series mostly is."""
    return -1 if np.nansum(value) < 0 else 1


@dataclass
class Sizer:
    """Evaluates one source of an input. What there is to say of it goes to the table's notes."""

    source: Source
    table: ValueTable
    value: Values
    unit: Unit | None
    sign: int = 1  # see gain_sign

    def _size(self, key: str, stated: Size, *, signed: bool = False) -> tuple[float, Floats | None]:
        unit = None if self.unit is None else self.unit.difference
        stated = self.table.with_share_as_percentage(stated, unit)
        relative = isinstance(stated, str) and parse(stated).has_percent
        if relative and self.unit and self.unit.offset:
            raise InputError(
                f"a percentage of a temperature in {self.unit} has no meaning; "
                f'give "{key}" in kelvin'
            )
        if relative and str(self.unit) == "%":
            self.table.warn(
                "a size with % is a share of the value; for percentage points, write a number"
            )
        basis = None
        size = self._share(stated, unit) if relative else None
        if size is not None:
            basis = self._gain_basis
            if np.ndim(self.value) == 0 and self.value == 0:
                self.table.warn("its value is 0, so a size that is a percentage of it is 0 too")
        else:
            size = self.table.evaluate(
                stated, unit, np.abs(self.value) if relative else None, is_size=True
            )
        if np.ndim(size) == 0 and not np.isfinite(size):
            raise InputError(f'"{key}" = {quoted(stated)} comes to {size}')
        if not signed and np.any(size < 0):
            raise InputError(f'"{key}" cannot be negative, but {quoted(stated)} is')
        if np.ndim(size) == 0 and basis is not None and np.ndim(basis):
            return float(size), basis
        size = size if basis is None else size * basis
        return (1.0, size) if np.ndim(size) else (float(size), None)

    @property
    def _gain_basis(self) -> Values:
        return self.value if self.sign > 0 else self.table.negated(self.value)

    @np.errstate(all="ignore")
    def _share(self, stated: Size, unit: Unit | None) -> Values | None:
        """Of the value, if the size is purely a percentage."""
        if simple := re.fullmatch(r"([0-9.]+) *%", str(stated)):
            return float(simple[1]) / 100
        said = len(self.table.notes)
        zero, one, large = (
            self.table.evaluate(stated, unit, x, is_size=True) for x in (0.0, 1.0, 2.0**40)
        )
        del self.table.notes[said:]
        is_pure = np.all(np.isnan(zero) | ((zero == 0) & (large == one * 2.0**40)))
        return self.table.evaluate(stated, unit, 1.0, is_size=True) if is_pure else None

    def _values(self, key: str, stated: Size, *, signed: bool = False) -> Values:
        coefficient, basis = self._size(key, stated, signed=signed)
        return coefficient if basis is None else coefficient * basis

    def _limits(self, stated: Sequence[Size]) -> list[Values]:
        """Return the limits of the error. Refuse limits that look like those of the value."""
        low, high = (self._values("limits", end, signed=True) for end in stated)
        holds_value = (low <= self.value) & (self.value <= high) & (self.value != 0)
        is_centred = np.isclose((low + high) / 2, self.value, rtol=1e-9, atol=0)
        if np.all(holds_value & ((low * high > 0) | is_centred)):
            raise InputError(
                '"limits" are those of the error, and are added to the value, but these lie about '
                "the value itself; subtract the value from each. If they are meant as they are, "
                "add their midpoint to the value and subtract it from each"
            )
        return [low, high]

    def __getitem__(self, key: str) -> Any:
        stated = getattr(self.source, key)
        if key == "limits":
            return self._limits(stated)
        return (
            self._values(key, stated) if stated is not None and key in (*SIZE_KEYS, "d") else stated
        )

    def scaling(self, shape: shapes.Distribution) -> Sized:
        source = self.source
        if source.limits is not None:
            low, high = self["limits"]
            if np.any((high < low) & (self._gain_basis >= 0)):
                raise InputError('"limits" must be [low, high] with low below high')
            return Sized.of(shape, (high - low) / 2, (high + low) / 2)
        key = str(source.size_key)
        size, basis = self._size(key, getattr(source, key))
        return Sized(shape, size / _size_of_standard_form(source, shape), basis)

    def resolve(self) -> Sized:
        source = self.source
        if source.readings:
            return evaluate_type_a([source])[0].sized(source)
        sized = DISTRIBUTIONS[source.distribution].resolve(self)
        return with_bias(sized, source.bias) if source.bias else sized


def _size_of_standard_form(source: Source, shape: shapes.Distribution) -> float:
    if source.coverage is not None:
        return float(shape.upper(np.array([(1 - source.coverage) / 2]))[0])
    return 1.0 if source.half_width is not None else shape.linear_u * (source.k or 1.0)


def stated_limit(source: Source, shape: shapes.Distribution) -> float | None:
    """In units of the scale. A standard uncertainty of an unbounded shape states none."""
    if source.expanded is not None:
        return _size_of_standard_form(source, shape)
    return 1.0 if shape.has_half_width or source.limits else None


def divisor(source: Source, sized: Sized) -> float | None:
    """Return the stated size, or the deviation of the readings, over the standard uncertainty."""
    shape = sized.shape
    if source.readings:
        deviation = float(np.std(source.readings, ddof=1))
        return deviation / sized.coefficient if sized.coefficient else len(source.readings) ** 0.5
    if source.size_key is None or source.bounds:
        return None
    if source.limits:
        return 1 / shape.linear_u
    return 1.0 if source.u is not None else _size_of_standard_form(source, shape) / shape.linear_u
