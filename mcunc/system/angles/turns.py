"""A whole turn, in the unit of an angle."""

import math

import numpy as np

from mcunc.base.arrays import Floats
from mcunc.equations.units import try_unit


def whole_turn(unit: str | None) -> float | None:
    known = try_unit(unit)
    return 2 * math.pi / known.factor if known and known.is_angle else None


def possible_turns(unit: str | None) -> tuple[float, ...]:
    """What states no unit may be in degrees or in radians."""
    if not unit:
        return 360.0, 2 * math.pi
    return () if (turn := whole_turn(unit)) is None else (turn,)


def turns_to_limits(values: Floats, limits: tuple[float, float], turn: float) -> Floats:
    """How many bring each value nearest to the limits; none if those span a whole turn."""
    low, high = limits
    if not high - low < turn:
        return np.zeros(np.shape(values))
    return np.asarray(np.round(((low + high) / 2 - values) / turn))
