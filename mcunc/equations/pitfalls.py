"""Equations that units would silently change the meaning of. Each is refused, with its remedy."""

import math

from mcunc.base.errors import InputError
from mcunc.equations.quantity import Quantity
from mcunc.equations.units import Unit

PER_DEGREE = math.pi / 180
CELSIUS_PRODUCT = (
    "a temperature in degC is multiplied as kelvin (20 degC is 293.15); for the Celsius number, "
    "write (T - 0)"
)
CELSIUS_SUM = (
    "a temperature in degC or degF is turned into kelvin for you; remove the conversion, "
    "and state any other step as an input in K"
)


def refuse_degrees_as_number(unit: Unit, wanted: Unit) -> None:
    """0.002*Z may mean per degree or per radian."""
    if unit.has_degrees and unit.angle_power != wanted.angle_power:
        raise InputError(
            "an angle in degrees is used as a plain number; if radians are meant, write "
            'radians(Z); if degrees, give its coefficient unit = "1/deg", or state the angle with '
            "no unit and write cosd(Z)"
        )


def refuse_second_conversion(q: Quantity, wanted: Unit) -> None:
    """A factor of 100 or 1000 that does by hand what the units do already."""
    automatic = q.converted * q.unit.factor / wanted.factor
    if not math.isclose(automatic, 1) and math.isclose(abs(q.multiplier), automatic):
        raise InputError(
            f"units are converted for you, so the factor of {automatic:g} would convert them "
            "twice; remove it"
        )


def refuse_second_angle_conversion(unit: Unit, multiplier: float) -> None:
    wrong = PER_DEGREE if unit.factor != 1 else 1 / PER_DEGREE
    if unit.is_angle and math.isclose(abs(multiplier), wrong, rel_tol=3e-3):
        raise InputError(
            f"an angle in {unit} is converted for you, so the factor of pi/180 would "
            "convert it twice; remove it, or use radians() or degrees()"
        )


def refuse_doubtful_number(value: float, unit: Unit) -> None:
    """For a number with no unit that stands beside a quantity in this one."""
    if unit.is_ratio and 0 < abs(value) <= 1:
        raise InputError(
            f"{value:g} beside a quantity in {unit} may be a fraction or in {unit}; make it an "
            "input with a unit"
        )
    if unit.is_angle and unit.factor == 1 and abs(value) > 2 * math.pi:
        raise InputError(
            f"{value:g} stands beside an angle in radians; if it is in degrees, put that angle "
            "in degrees(...)"
        )


def is_doubtful_celsius(temperature: Quantity, factor: Quantity) -> bool:
    """A factor with no unit, or per degC, wants the Celsius number. One per kelvin may."""
    if not temperature.temperatures or factor.temperatures:
        return False
    powers = dict(factor.unit.symbols)
    if factor.bare or powers.get("degC", 0) < 0 or powers.get("degF", 0) < 0:
        raise InputError(f"{CELSIUS_PRODUCT}; for kelvin, state it in K")
    return powers.get("K", 0) == -1
