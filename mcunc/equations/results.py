"""The last step of reading an expression: to the unit that is asked for, or to its own."""

import math

from mcunc.base.errors import InputError, listed
from mcunc.equations import factors, temperatures
from mcunc.equations.conversion import (
    counts_degrees,
    is_by_hand,
    name_of,
    refuse_degrees,
    remedy_for_mismatch,
    with_angle_in_radians,
    with_parts_converted,
)
from mcunc.equations.quantity import Quantity
from mcunc.equations.reader import Reader
from mcunc.equations.units import CELSIUS, DECIBEL, PLAIN, Unit


def _labelled(reader: Reader, q: Quantity, unit: Unit, others_have_units: bool) -> int:
    """With no unit in the expression, the result's is a label. But % may ask for a conversion."""
    if not unit.is_ratio or factors.repeating(q.factors, 1 / unit.factor):
        return q.node
    if not (q.is_fraction or others_have_units) or reader.graph.value_of(q.node) is not None:
        return q.node
    node = reader.graph.scaled(q.node, 1 / unit.factor)
    if not q.is_fraction:
        raise InputError(
            f"its inputs state no unit, so {reader.shown(q.node)} may be in {unit} already, or a "
            f'fraction that is {reader.shown(node)} {unit}; give them unit = "{unit}" or unit = ""'
        )
    text = (
        f"its inputs state no unit, so {reader.shown(q.node)} is taken as a fraction, which is "
        f"{reader.shown(node)} {unit}"
    )
    if not others_have_units:
        text += f"; if it is in {unit} already, give them units"
    reader.tell(text, warn=not others_have_units)
    return node


def _turn(q: Quantity, unit: Unit) -> float:
    """A hertz is one turn in a second."""
    if q.unit.is_hertz and unit.angle_power == 1 and not q.has_pi:
        return 2 * math.pi
    return 1 / (2 * math.pi) if unit.is_hertz and q.unit.angle_power == 1 else 1


def to_unit(reader: Reader, q: Quantity, unit: Unit, *, others_have_units: bool = False) -> int:
    if q.bare:
        return _labelled(reader, q, unit, others_have_units)
    q, turn = temperatures.settled(reader, q), _turn(q, unit)
    if unit == DECIBEL and not q.unit.symbols and q.coefficient:  # as in 10*log10(x)
        return q.node
    q = q if unit.angle_power else with_angle_in_radians(reader, q)
    if unit.dimension != q.unit.dimension:
        mismatch = f"gives {name_of(q.unit)}, which cannot be converted to {name_of(unit)}"
        without = (
            f"; state a unit for {listed(q.unknown_in)}"
            if q.unknown_in
            else f"; {remedy_for_mismatch(q)}"
        )
        if not reader.lenient or (q.unit.dimension and not q.coefficient):
            raise InputError(f"it {mismatch}{without}")
        if not q.coefficient:
            reader.tell(f"it {mismatch}, so its number is taken; check the units", warn=True)
        return reader.as_number(q).node
    if turn == 1 and counts_degrees(q.unit, unit):
        refuse_degrees(reader, q.unit)
        return reader.as_number(q).node
    q = with_parts_converted(reader, q, unit) if turn == 1 else q
    if unit.offset:
        by_hand = factors.repeating(q.factors, q.declared.factor / unit.factor)
        if by_hand and is_by_hand(reader, q, unit.difference):  # as in (F - 32)*5/9
            return q.number
        return temperatures.on_scale(reader, q, unit, is_stated=True)
    if q.celsius:
        reader.tell(f"the temperature is converted to {unit}")
    elif is_by_hand(reader, q, unit, turn=turn) or (
        reader.lenient and turn * q.declared.factor == unit.factor
    ):
        return q.number
    return reader.graph.scaled(q.node, turn / unit.factor)


def in_own_unit(reader: Reader, q: Quantity) -> tuple[int, Unit, bool]:
    """The node of a result that states no unit; its unit; and whether that is in doubt."""
    q = temperatures.settled(reader, q)
    unit = PLAIN if q.unit.is_ratio and factors.repeating(q.factors, q.unit.factor) else q.unit
    if unit.offset:
        return temperatures.on_scale(reader, q, unit, is_stated=False), unit, False
    if q.temperatures == 0 and q.zero:  # 273.15 was taken from kelvin by hand
        return temperatures.on_scale(reader, q, CELSIUS, is_stated=False), CELSIUS, False
    q = with_parts_converted(reader, q, unit)
    if not q.celsius and is_by_hand(reader, q, unit):
        q = reader.in_terms_of(q, unit, unit)
    node, doubt = reader.graph.scaled(q.node, 1 / unit.factor), ""
    if unit.dimension and (own := factors.changing_unit(q.factors, unit)):
        doubt = f"the factor of {own:g} may take it out of {unit}"
        reader.tell(f"it has no label, as {doubt}")
    elif unit.symbols and q.unknown_power:
        doubt = f"no unit is stated for {listed(q.unknown_in)}"
        reader.tell(f"it has no label, as {doubt}")
    elif unit.dimension and (unusual := [x for x in q.factors if not 0.5 <= x <= 2]):
        reader.tell(f"its label, {unit}, takes the factor of {unusual[0]:.6g} for a pure number")
    return node, unit, bool(doubt)


def as_declared(reader: Reader, q: Quantity) -> int:
    """The node of a value that has no unit, or of a term that a coefficient of a fit multiplies."""
    q = temperatures.settled(reader, q)
    by_hand = factors.repeating(q.factors, q.declared.factor / q.unit.factor)
    return q.number if by_hand or q.unit.offset else reader.as_number(q).node
