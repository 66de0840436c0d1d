"""Celsius and Fahrenheit: a temperature, a difference, or the number on the scale."""

from dataclasses import replace

import numpy as np

from mcunc.base.errors import InputError
from mcunc.equations.quantity import COLDEST, Quantity
from mcunc.equations.reader import Reader
from mcunc.equations.units import KELVIN, Unit

_REMEDY = (
    "for the number on its scale write ({0} - 0), for kelvin write ({0} + 273.15) with {0} in "
    "degC, and state a difference in K"
)
MULTIPLIED_AS_KELVIN = "in degC or degF may be multiplied as kelvin"
_LARGEST_CORRECTION = 5  # degrees


def is_freezing_point(q: Quantity) -> bool:
    return q.constant is not None and 273 <= abs(q.constant) <= 273.2 and q.unit.factor == 1


def to_kelvin_by_hand(reader: Reader, a: Quantity, b: Quantity) -> Quantity | None:
    """a + b, if that is T + 273.15."""
    for q, other in ((a, b), (b, a)):
        if q.temperatures == 1 and q.zero == 273.15 and is_freezing_point(other):
            reader.tell(f"adding {other.constant:g} is taken as the conversion to kelvin")
            node = reader.graph.apply("add", q.number, other.number)
            return Quantity(node, node, KELVIN, KELVIN, bare=False, kelvins=1)
    return None


def has_correction(reader: Reader, a: Quantity, b: Quantity) -> bool:
    """Whether one of two temperatures in a sum looks like a correction to the other."""
    if not a.temperatures == b.temperatures == 1:
        return a.is_corrected or b.is_corrected
    sizes = (np.abs(np.nan_to_num(reader.estimate(q.number))).max() for q in (a, b))
    return bool(min(sizes) <= _LARGEST_CORRECTION)


def is_sum_of_several(q: Quantity) -> bool:
    return (q.temperatures or 0) >= 2 and not q.coefficient


def corrected(reader: Reader, q: Quantity) -> Quantity:
    """A sum of several temperatures, as one with corrections."""
    reader.tell(
        "temperatures are added, so all but one are taken as corrections; state those in K",
        warn=not reader.lenient,
    )
    node = reader.graph.scaled(q.number, q.declared.factor, q.zero)
    unit = Unit((("degC" if q.declared.factor == 1 else "degF", 1),))
    return replace(q, node=node, unit=unit, temperatures=1.0, is_corrected=False)


def as_base(reader: Reader, q: Quantity, exponent: float | None) -> Quantity:
    if is_sum_of_several(q) and q.is_corrected:
        return corrected(reader, q)
    if is_sum_of_several(q):
        raise InputError(
            "a sum of temperatures in degC is raised to a power; state a correction in K, or add "
            "273.15 to each temperature"
        )
    if q.temperatures == 0 and exponent == 4 and q.is_corrected:
        reader.refuse_unless_fitted(
            "a difference of temperatures is raised to the fourth power; if a correction in degC "
            "is subtracted, state it in K, and if not, write ((T1 - 0) - (T2 - 0))"
        )
    return q


def on_its_scale(reader: Reader, q: Quantity) -> Quantity:
    node = reader.graph.scaled(q.number, q.declared.factor)
    count = 0.0 if q.unit.dimension == KELVIN.dimension else None
    return replace(q, node=node, unit=q.unit.difference, temperatures=count, kelvins=0, celsius="")


def _in_kelvin(reader: Reader, q: Quantity) -> Quantity:
    reader.tell(f"{q.celsius} is converted to kelvin")
    number = reader.graph.scaled(q.node, 1 / q.declared.factor)
    return replace(q, number=number, temperatures=None, celsius="")


def settled(reader: Reader, q: Quantity, *, is_added: bool = False) -> Quantity:
    """A finished product that holds a Celsius value, which is either kelvin or the number."""
    if not q.celsius or q.temperatures in (0, 1):
        return q
    if is_sum_of_several(q):
        return corrected(reader, q)
    if q.declared.power_of("degC", "degF") < 0:
        reader.tell(f"{q.celsius} is the number on its scale, as its coefficient is per degree")
        return on_its_scale(reader, q)
    power, name = q.kelvins, q.celsius
    is_reciprocal = power < 0 and q.unit.dimension == (KELVIN**power).dimension
    like_kelvin = power == 0 or power >= 3 or bool(power % 1) or is_reciprocal
    may_be_polynomial = q.coefficient and "K" in dict(q.unit.dimension)
    if q.wants_kelvin or (
        like_kelvin and not (reader.lenient and (may_be_polynomial or not power))
    ):
        return _in_kelvin(reader, q)
    if q.coefficient and is_added:
        reader.refuse(
            f"{name} may be multiplied as kelvin (20 degC is 293.15); {_REMEDY.format(name)}"
        )
    as_number = reader.lenient or (q.coefficient and power == 1)
    number, kelvin = reader.shown(q.number), reader.shown(q.node, q.declared)
    taken = (
        f"{name} is taken as its number in degC or degF, which gives {number} where kelvin would "
        f"give {kelvin}"
    )
    question = (
        f"{name} {MULTIPLIED_AS_KELVIN}, which gives {kelvin}, or as its number, which gives "
        f"{number}; {_REMEDY.format(name)}"
    )
    if reader.lenient and q.coefficient and power in (1, 2, 3):  # a polynomial in the temperature
        reader.tell(taken)
    elif reader.lenient and not reader.is_value:  # the fitted coefficient is for that scale
        reader.tell(f"{taken}; {_REMEDY.format(name)}", warn=True)
    elif reader.is_summand and not as_number:  # the scale cancels in mean(G*T)/mean(G)
        reader.tell(question, warn=True)
    else:
        raise InputError(question)
    if not as_number:
        return _in_kelvin(reader, q)
    return replace(
        on_its_scale(reader, q), unknown_in=(f"the coefficient of {name}",), unknown_power=1
    )


def on_scale(reader: Reader, q: Quantity, scale: Unit, *, is_stated: bool) -> int:
    """The node of a result in degC or degF."""
    graph = reader.graph
    step = graph.scaled(q.node, 1 / scale.factor)
    if q.temperatures == 0:
        if not q.zero:  # 273.15 was taken from kelvin by hand
            reader.refuse(
                "this is a difference of temperatures; give it K or delta_degC. For a reading in "
                "degC, add an input of 0 degC to it"
            )
        return (
            graph.scaled(q.node, 1 / scale.factor, (q.zero - scale.offset) / scale.factor)
            if q.zero
            else step
        )
    if q.temperatures is None and np.any(reader.estimate(q.node) < COLDEST):
        is_step = q.is_fraction or len(q.declared.symbols) > 1  # as in V/sensitivity
        if not is_step and reader.typical(q.node) < COLDEST:
            raise InputError(
                f"{reader.shown(q.node)} K may be a difference, or a temperature below -100 degC; "
                "give a difference the unit K or delta_degC, and for a temperature write T - 273.15"
            )
        taken = "a difference" if is_step else "a temperature"
        reader.tell(
            f"{reader.shown(q.node)} K is taken as {taken}; state a difference in K or delta_degC, "
            "and for a reading in degC add an input of 0 degC",
            warn=True,
        )
        if is_step:
            return step
    elif not is_stated and np.any(reader.estimate(q.node) < COLDEST):
        raise InputError(
            'degC minus K may be a temperature or a difference; say which with unit = "degC" or '
            'unit = "K"'
        )
    if q.unit != scale:
        reader.tell(f"the temperature is converted to {scale}")
    elif reader.lenient:
        return q.number
    return graph.scaled(q.node, 1 / scale.factor, -scale.offset / scale.factor)
