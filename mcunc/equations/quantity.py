"""A part of an expression, read both ways: converted to SI, and as the numbers are declared."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from mcunc.base.arrays import Values
from mcunc.equations.factors import NO_FACTORS, Factors, of_number
from mcunc.equations.units import KELVIN, PLAIN, Unit

COLDEST = 173.15  # kelvin; anything colder is more likely a difference
# Beside these a temperature is in kelvin: the constants of Stefan, Boltzmann and the gases, and
# the usual reference temperatures.
_WANT_KELVIN = (5.67e-8, 1.3806e-23, 8.617e-5, 8.314, 287.05, 461.5, 273.15, 288.15, 293.15, 298.15)
LARGEST_GAIN = 1.5


@dataclass(frozen=True)
class Quantity:
    node: int  # its value in SI units
    number: int  # its value in `declared`
    unit: Unit = PLAIN  # the one it would be written in: W/m^2 for mV over uV/(W/m^2)
    declared: Unit = PLAIN  # its factors' units side by side
    bare: bool = True  # made only of numbers and of inputs that state no unit
    constant: float | None = None  # of a number, or of an input that is exact
    factors: Factors = field(default_factory=lambda: NO_FACTORS)
    coefficient: bool = False  # something bare multiplies it, which may stand for a unit
    unknown_in: tuple[str, ...] = ()  # those of them that leave its label unknown
    unknown_power: float = 0  # theirs together; one over another are taken to cancel
    has_pi: bool = False
    has_hundredth: bool = False  # 0.01 may be a share, where /100 would be a conversion
    has_trigonometry: bool = False  # a sine, cosine or tangent multiplies it
    is_fraction: bool = False  # a quotient, or a part of the whole
    mixed: bool = False  # its parts have different scales, so no unit is the obvious one
    share: int | None = None  # of "2%" in a size, the node of 0.02

    temperatures: float | None = None  # how many it sums: 1 for a mean, 0 for a difference
    kelvins: float = 0  # the power of the absolute temperatures in it
    celsius: str = ""  # an input in degC or degF whose zero it still depends on
    zero: float = 0.0  # of that input's scale, in kelvin
    wants_kelvin: bool = False
    is_corrected: bool = False  # a sum of two temperatures, one of them near zero degrees
    minus_room: float = 0.0  # the 25 of T - 25, where T is in kelvin and 25 may be in Celsius

    @classmethod
    def plain(cls, node: int, *, bare: bool = True) -> "Quantity":
        return cls(node, node, bare=bare)

    @classmethod
    def literal(cls, node: int, value: float) -> "Quantity":
        number = cls(
            node, node, constant=value, factors=of_number(value), has_hundredth=value == 0.01
        )
        if _wants_kelvin(value):
            return replace(number, wants_kelvin=True, unknown_in=(f"{value:g}",), unknown_power=1)
        return number

    @classmethod
    def named(
        cls, name: str, node: int, number: int, unit: Unit | None, value: Values, *, exact: bool
    ) -> "Quantity":
        """An input or a column. `value` is its estimate as it is declared."""
        single = None if np.ndim(value) else float(value)
        known = cls(
            node,
            number,
            constant=single if exact else None,
            wants_kelvin=_wants_kelvin(single or 0),
        )
        if unit is None:
            is_gain = not (known.wants_kelvin or np.any(np.abs(value) > LARGEST_GAIN))
            factors = of_number(known.constant or 1, named=True)
            hidden = () if is_gain else (name,)
            return replace(known, factors=factors, unknown_in=hidden, unknown_power=len(hidden))
        known = replace(known, unit=unit, declared=unit.difference, bare=False)
        if unit.offset:
            return replace(known, temperatures=1.0, kelvins=1, celsius=name, zero=unit.offset)
        is_absolute = unit.dimension == KELVIN.dimension and np.any(value * unit.factor > COLDEST)
        return replace(known, kelvins=int(is_absolute))


def _wants_kelvin(value: float) -> bool:
    return any(math.isclose(value, known, rel_tol=1e-3) for known in _WANT_KELVIN)
