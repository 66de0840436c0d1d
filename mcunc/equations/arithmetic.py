"""Sums, products and powers of quantities, in both of their readings."""

import math
from dataclasses import replace

import numpy as np

from mcunc.base import limits
from mcunc.base.errors import InputError
from mcunc.equations import factors, temperatures
from mcunc.equations.conversion import alike, to_plain, with_angle_converted, with_angle_in_radians
from mcunc.equations.factors import NO_FACTORS
from mcunc.equations.quantity import COLDEST, Quantity
from mcunc.equations.reader import Reader
from mcunc.equations.units import CELSIUS, KELVIN

_ROOM = (20, 23, 25)  # the usual reference temperatures, in degC


def _with_whole(reader: Reader, one: Quantity, q: Quantity) -> tuple[Quantity, Quantity]:
    """1 is the whole in 1 - loss, and in 1 + 0.004*(T - 25), whose coefficient has the unit."""
    if not (one.bare and reader.graph.value_of(one.node) == 1) or q.bare:
        return one, q
    if reader.wanted is None or not reader.wanted.is_angle:
        q = with_angle_in_radians(reader, q)
    if not (q.unit.dimension or q.unit.is_angle):
        return replace(one, bare=False), q
    is_wanted = reader.wanted is not None and (reader.wanted.dimension, reader.wanted.is_angle) == (
        q.unit.dimension,
        q.unit.is_angle,
    )
    if q.coefficient and not is_wanted and (reader.lenient or q.temperatures == 0):
        if q.temperatures == 0 and np.any(np.abs(reader.estimate(q.number)) > 1):
            said = (
                f"a temperature's term of {reader.shown(q.number)} is added to 1; if its "
                'coefficient is in %, make that an input with unit = "%/K", and if not, with "1/K"'
            )
            if reader.typical(reader.graph.apply("abs", q.number)) > 1:
                raise InputError(said)
            reader.tell(said, warn=True)
        return one, reader.as_number(q)
    return one, q


def joined(reader: Reader, op: str, a: Quantity, b: Quantity, *test: int) -> Quantity:
    """A sum of two quantities that are alike, or a choice between them."""
    graph, lead = reader.graph, b if b.unit.offset or a.bare else a
    is_number = [q.constant is not None and q.bare and abs(q.constant) != 1 for q in (a, b)]
    node = graph.apply(op, *test, a.node, b.node)
    is_same = math.isclose(a.declared.factor, b.declared.factor)
    is_direct = is_same and (a.zero == b.zero or not (a.kelvins and b.kelvins))
    number = graph.apply(op, *test, a.number, b.number)
    celsius, zero = a.celsius or b.celsius, lead.zero or a.zero or b.zero
    count = lead.temperatures
    if op in ("add", "sub") and (a.temperatures is not None or b.temperatures is not None):
        count = (a.temperatures or 0) + (1 if op == "add" else -1) * (b.temperatures or 0)
        if op == "add" and any(q.temperatures is None and q.kelvins == 1 for q in (a, b)):
            count += count == 1  # a temperature in kelvin beside one in Celsius, as in their mean
        elif a.temperatures is None and op == "sub" and b.temperatures:
            count = 0.0  # kelvin minus Celsius: both are temperatures
        elif count == b.kelvins == 1 and op == "sub" and np.any(reader.estimate(node) < COLDEST):
            count = 0.0  # and so are Celsius minus kelvin, if too little is left for a temperature
        count = round(count, 9)
    declared = lead.declared if is_same else lead.unit.difference
    if not is_direct:
        number = graph.scaled(node, 1 / declared.factor, -(count or 0) * zero / declared.factor)
        celsius = celsius if count is not None else ""
    return Quantity(
        node,
        number,
        lead.unit if count in (None, 1) else lead.unit.difference,
        declared,
        bare=a.bare and b.bare,
        factors=b.factors
        if is_number[0]
        else a.factors
        if is_number[1]
        else factors.shared(a.factors, b.factors),
        coefficient=a.coefficient and b.coefficient,
        unknown_in=a.unknown_in + b.unknown_in if a.unknown_in and b.unknown_in else (),
        unknown_power=a.unknown_power if b.unknown_power else 0,
        has_pi=a.has_pi or b.has_pi,
        is_fraction=a.is_fraction or b.is_fraction,
        mixed=a.mixed or b.mixed or not math.isclose(a.unit.factor, b.unit.factor),
        temperatures=count,
        kelvins=0 if count == 0 else a.kelvins or b.kelvins,
        celsius="" if count == 0 else celsius,
        zero=0.0 if count == 0 else zero,
        wants_kelvin=a.wants_kelvin and b.wants_kelvin,
    )


def finished(reader: Reader, a: Quantity, b: Quantity) -> tuple[Quantity, Quantity]:
    """Two terms, with their Celsius values settled unless they go on together."""
    is_linear = a.temperatures is not None or b.temperatures is not None
    if a.unit.dimension == b.unit.dimension and (is_linear or a.kelvins == b.kelvins != 0):
        return a, b
    first, second = (temperatures.settled(reader, q, is_added=True) for q in (a, b))
    return first, second


def total(reader: Reader, op: str, a: Quantity, b: Quantity) -> Quantity:
    if op == "add" and (in_kelvin := temperatures.to_kelvin_by_hand(reader, a, b)):
        return in_kelvin
    is_number = b.bare
    has_one = 1 in (reader.graph.value_of(a.node), reader.graph.value_of(b.node))
    a, b = finished(reader, a, b)
    a, b = _with_whole(reader, a, b)
    b, a = _with_whole(reader, b, a)
    is_step = op == "add" or not (reader.lenient or reader.graph.value_of(b.node) is not None)
    a, b = alike(reader, a, b, steps=(op == "add", is_step))
    result = joined(reader, op, a, b)
    result = replace(result, is_fraction=result.is_fraction or has_one)
    if op == "add" or (result.temperatures == 0 and a.celsius and b.constant != 0):
        return replace(result, is_corrected=temperatures.has_correction(reader, a, b))
    if a.unit == b.unit == KELVIN and a.temperatures is None and temperatures.is_freezing_point(b):
        return replace(result, temperatures=0.0, kelvins=0, zero=273.15)  # Celsius, by hand
    if a.unit == KELVIN and a.kelvins == 1 and is_number and b.constant in _ROOM:
        reader.tell(f"{b.constant:g} is taken from a temperature in K as a difference", warn=True)
        return replace(result, minus_room=b.constant or 0.0)
    if a.kelvins == b.kelvins == 1 and result.temperatures is None and result.unit == KELVIN:
        return replace(result, kelvins=0)
    return result


def _scaled_count(a: Quantity, b: Quantity, sign: int, is_literal: bool) -> float | None:
    """How many temperatures a times or over b sums."""
    if a.temperatures is None or not b.bare:
        return None
    factor = (b.constant or math.nan) if sign > 0 else 1 / (b.constant or math.nan)
    count = round(a.temperatures * factor, 9) if a.temperatures else 0.0
    return count if count in (0, 1) or (is_literal and math.isfinite(count)) else None


def product(reader: Reader, op: str, a: Quantity, b: Quantity) -> Quantity:
    if op == "mul" and (room := a.minus_room or b.minus_room):  # as in gamma*(T - 25)
        raise InputError(
            f"{room:g} is taken from a temperature in K, but looks like a temperature in degC; "
            'make it an input with unit = "degC", or with unit = "K" if it is a difference'
        )
    graph, sign = reader.graph, 1 if op == "mul" else -1
    node, number = graph.apply(op, a.node, b.node), graph.apply(op, a.number, b.number)
    if op == "mul" and a.bare and (not b.bare or graph.value_of(a.node) is not None):
        a, b = b, a
    other, is_literal = b.unit**sign, graph.value_of(b.node) is not None
    unit = a.unit.difference if b.bare and is_literal else a.unit * other
    merging = a.unit.factor * other.factor / unit.factor
    count, celsius = _scaled_count(a, b, sign, is_literal), a.celsius or b.celsius
    is_step = (
        a.unit.is_per_celsius or b.unit.is_per_celsius
    ) and unit.dimension == KELVIN.dimension
    if count == 1 and is_literal and unit.factor == 1:  # a mean
        unit = CELSIUS
    is_sign = is_literal and b.constant == -1
    result = Quantity(
        node,
        number,
        unit,
        a.declared.beside(b.declared.raised(sign)),
        bare=a.bare and b.bare,
        constant=graph.value_of(node),
        factors=factors.combined(a.factors, b.factors, sign),
        coefficient=count != 1
        and (a.coefficient or b.coefficient or ((a.bare or b.bare) and not is_sign)),
        unknown_in=tuple(dict.fromkeys(a.unknown_in + b.unknown_in)),
        unknown_power=a.unknown_power + sign * b.unknown_power,
        has_pi=a.has_pi or b.has_pi,
        has_hundredth=a.has_hundredth or b.has_hundredth,
        has_trigonometry=a.has_trigonometry or b.has_trigonometry,
        is_fraction=a.is_fraction or b.is_fraction or (op == "div" and not is_literal),
        mixed=a.mixed or b.mixed or (not math.isclose(merging, 1) and bool(unit.symbols)),
        temperatures=0.0 if is_step and not celsius else count,
        kelvins=a.kelvins + sign * b.kelvins,
        celsius=celsius,
        zero=(a.zero or b.zero) if count else 0.0,
        wants_kelvin=a.wants_kelvin or b.wants_kelvin,
    )
    return with_angle_converted(reader, result)


def power(reader: Reader, base: Quantity, exponent: Quantity) -> Quantity:
    graph, exponent = reader.graph, to_plain(reader, exponent, "an exponent")
    value = graph.value_of(exponent.node)
    if value is not None and not abs(value) <= limits.EXPONENT:
        raise InputError(f"an exponent may be {limits.EXPONENT} at most, not {value:g}")
    if value is None:
        base = to_plain(reader, base, "the base of a varying exponent")
        return Quantity.plain(
            graph.apply("pow", base.node, exponent.node), bare=base.bare and exponent.bare
        )
    base = temperatures.as_base(reader, base, value)
    node, number = (
        graph.apply("sqrt", x) if value == 0.5 else graph.apply("pow", x, exponent.node)
        for x in (base.node, base.number)
    )
    return replace(
        base,
        node=node,
        number=number,
        unit=base.unit**value,
        declared=base.declared.raised(value),
        constant=graph.value_of(node),
        factors=factors.combined(NO_FACTORS, base.factors, value),
        unknown_power=base.unknown_power * value,
        has_pi=False,
        share=None,
        minus_room=0.0,
        temperatures=None,
        kelvins=base.kelvins * value,
    )
