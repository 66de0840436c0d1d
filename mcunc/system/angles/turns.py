"""A whole turn, in the unit of an angle."""

import math

from mcunc.equations.units import try_unit


def whole_turn(unit: str | None) -> float | None:
    known = try_unit(unit)
    return 2 * math.pi / known.factor if known and known.is_angle else None


def possible_turns(unit: str | None) -> tuple[float, ...]:
    """What states no unit may be in degrees or in radians."""
    if not unit:
        return 360.0, 2 * math.pi
    return () if (turn := whole_turn(unit)) is None else (turn,)
