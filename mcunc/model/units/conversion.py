"""The last step of reading an expression: to the unit that is asked for, or to its own.

Where two units meet: in a sum or a comparison, in a function, and in the result.

The converted reading is taken, unless a factor of the user's own is that very conversion.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mcunc.base.errors import InputError, listed
from mcunc.model.units import units as factors
from mcunc.model.units.quantity import Quantity, Reader, on_scale, settled
from mcunc.model.units.units import CELSIUS, DECIBEL, DEGREE, PERCENT, PLAIN, RADIAN, Factors, Unit

_DEGREES_AS_NUMBER = (
    "an angle in degrees is used as a plain number; if radians are meant, write radians(Z); if "
    'degrees, give its coefficient unit = "1/deg", or state the angle with no unit and '
    "write cosd(Z)"
)
_PURE = 'if it is a pure number, make it an input with unit = ""'


def name_of(unit: Unit) -> str:
    return str(unit) or "a plain number"


def remedy_for_mismatch(*quantities: Quantity) -> str:
    has_number = any(q.coefficient for q in quantities)
    return "check the units" + ", and make a number that has one an input" * has_number


def is_by_hand(
    reader: Reader, q: Quantity, to: Unit, own: Factors | None = None, turn: float = 1
) -> bool:
    """Whether the user's factor already takes q's number to this unit. Either way it is noted."""
    ratio, own = turn * q.declared.factor / to.factor, own or q.factors
    if math.isclose(ratio, 1):
        return False
    change = f"from {name_of(q.declared)} to {name_of(to)}"
    is_percent = bool(q.declared.power_of("%") or to.power_of("%")) and (
        math.isclose(ratio, 100) or math.isclose(ratio, 0.01)
    )
    # In a plain number's value, 0.05*d may well be a coefficient for each per cent.
    is_loose = is_percent and reader.lenient and not (reader.wanted and reader.wanted.dimension)
    found = factors.repeating(own, ratio) or factors.resembling(own, ratio)
    if found is None and is_loose and ratio < 1 and min(own) < factors.LEAST_SHARE:
        found = min(own)
    if found is None:
        reader.tell(f"converted {change}, by a factor of {ratio:.6g}")
        return False
    number, converted = reader.shown(q.number), reader.shown(reader.graph.scaled(q.number, ratio))
    is_exact = factors.is_close(found, ratio)
    is_share = ratio < 1 and bool(q.unit.dimension)  # as in 0.01*P*efficiency
    may_be_gain = own[found] and factors.is_decimal(ratio) and (not is_percent or is_share)
    if not is_loose and (may_be_gain or not is_exact):
        raise InputError(
            f"units are converted for you, {change}, and the factor of {found:g} may repeat that: "
            f"the numbers as declared give {number}, and converted they give {converted}. "
            f"Remove the conversion; or {_PURE}"
        )
    is_doubted = own[found] or (is_share and q.has_hundredth)
    is_certain = turn != 1 or (is_percent and is_exact and not is_doubted)
    text = (
        f"the factor of {found:g} is taken {'as' if is_exact else 'to hold'} the conversion "
        f"{change}"
    )
    doubt = (
        f", which gives {number}; converting as well would give {converted}. Remove it; or {_PURE}"
    )
    reader.tell(text + doubt * (not is_certain), warn=not is_certain)
    return True


def _symbols(unit: Unit) -> list[Unit]:
    return [Unit((symbol,)) for symbol in unit.symbols]


def _pairs_of_one_kind(unit: Unit) -> list[tuple[Unit, Unit]]:
    pairs = itertools.combinations(_symbols(unit), 2)
    return [(a, b) for a, b in pairs if not a.beside(b).coherent.symbols]


def _parts(conversion: Unit) -> Iterator[Unit]:
    """What may be converted on its own: two symbols of one kind, or one symbol to SI."""
    apart = conversion.with_hours_apart
    pairs = _pairs_of_one_kind(apart)
    with_whole_hours = _pairs_of_one_kind(conversion) if apart != conversion else []
    yield from (a.beside(b) for a, b in (*with_whole_hours, *pairs))
    # Between minutes and hours, 60 is never the way to seconds.
    yield from (x for x in _symbols(apart) if not (x.has_time and any(x in pair for pair in pairs)))


def with_parts_converted(reader: Reader, q: Quantity, to: Unit) -> Quantity:
    """The user's factors may do a part of the conversion, as /100 does beside kW and W."""
    for part in _parts(q.declared.beside(to.difference.raised(-1))) if not q.celsius else ():
        if factors.repeating(q.factors, q.declared.factor / to.factor):
            break
        if found := not math.isclose(part.factor, 1) and factors.repeating(q.factors, part.factor):
            declared = q.declared.beside(part.raised(-1)).beside(part.coherent)
            if is_by_hand(reader, q, declared):
                left = factors.without(q.factors, found)
                q = replace(reader.in_terms_of(q, declared, q.unit), factors=left, mixed=q.mixed)
    return q


def with_angle_in_radians(reader: Reader, q: Quantity) -> Quantity:
    """An angle beside a sine or the like, as in tan(Z)*tilt, is a small change of its argument."""
    if not (q.has_trigonometry and q.unit.angle_power == 1 and q.unit.has_degrees):
        return q
    angle = next(u for u in _symbols(q.declared) if u.angle_power)
    if q.coefficient and not factors.repeating(q.factors, angle.factor):
        reader.refuse_unless_fitted(
            f"an angle that a number multiplies counts in {angle}, but beside a sine, cosine or "
            "tangent radians may be meant; write radians(...), or make the number an input with "
            f'unit = "1/{angle}"'
        )
        return q
    declared, unit = (
        Unit(tuple(x for x in u.symbols if not Unit((x,)).angle_power))
        for u in (q.declared, q.unit)
    )
    reader.tell(f"the angle is converted from {angle} to rad")
    scale = 1 if q.coefficient else angle.factor
    q = replace(q, number=reader.graph.scaled(q.number, scale))
    return reader.in_terms_of(q, declared, unit)


def with_angle_converted(reader: Reader, q: Quantity) -> Quantity:
    """Nobody multiplies an angle by pi/180, or by its inverse, for any other reason."""
    for own, other in ((DEGREE, RADIAN), (RADIAN, DEGREE)):
        ratios = [own.factor / other.factor * x for x in ((1, 0.5, 2) if q.has_pi else (1,))]
        is_own = q.declared.power_of(own.symbols[0][0]) == q.declared.angle_power == 1
        if is_own and any(factors.repeating(q.factors, ratio) for ratio in ratios):
            reader.tell(f"the factor of {ratios[0]:.5g} is taken as the conversion to {other}")
            declared, unit = (u.beside(own**-1).beside(other) for u in (q.declared, q.unit))
            return reader.in_terms_of(q, declared, unit)
    return q


def counts_degrees(unit: Unit, wanted: Unit) -> bool:
    """0.002*Z may mean per degree or per radian."""
    return unit.has_degrees and unit.angle_power != wanted.angle_power


def refuse_degrees(reader: Reader, unit: Unit) -> None:
    turns = (
        f"{unit} counts turns, which may be meant as such or as radians; convert it to Hz or "
        "rad/s first"
    )
    reader.refuse(_DEGREES_AS_NUMBER if unit.power_of("deg", "degree") or unit.is_angle else turns)


def to_plain(reader: Reader, q: Quantity, role: str, *, angle: bool = False) -> Quantity:
    """The argument of a function, or an exponent."""
    q = settled(reader, q)
    if counts_degrees(q.unit, RADIAN if angle else PLAIN):
        refuse_degrees(reader, q.unit)
    elif q.unit.dimension and q.unit != DECIBEL:
        reader.refuse(f"{role} must be a plain number or an angle, not {q.unit}")
    else:
        to = RADIAN if q.unit.is_angle else PLAIN
        q = with_parts_converted(reader, q, to)
        return reader.in_terms_of(q, to, to) if is_by_hand(reader, q, to) else q
    return reader.as_number(q)


def _beside_ratio(reader: Reader, q: Quantity, other: Quantity) -> tuple[Unit | None, Quantity]:
    """The unit of something bare beside a percentage, or None for a fraction; and the other."""
    value, unit = reader.graph.value_of(q.node), other.unit
    if not unit.is_ratio and value != 100:
        other = with_parts_converted(reader, other, PLAIN)
    if factors.repeating(other.factors, other.declared.factor) and is_by_hand(reader, other, PLAIN):
        return None, reader.in_terms_of(other, PLAIN, PLAIN)
    in_ratio = reader.lenient and reader.wanted is not None and reader.wanted.is_ratio
    if (
        not unit.is_ratio
        and math.isclose(other.declared.factor, 0.01)
        and (value == 100 or (in_ratio and value != 1))
    ):
        return PERCENT, replace(other, unit=PERCENT)
    if unit.is_ratio and (value is not None or in_ratio):
        if 0 < abs(value or 0) <= 1 and not in_ratio:
            doubt = f"{value:g} beside a quantity in {unit} may be a fraction or in {unit}"
            reader.refuse(f"{doubt}; make it an input with a unit")
            reader.tell(f"{value:g} is taken to be in {unit}")
        return unit, other
    if other.declared.power_of("%") and np.any(np.abs(reader.estimate(q.node)) > 2):
        said = f"{reader.shown(q.node)} has no unit, and beside a percentage it"
        if not other.unknown_in:
            raise InputError(
                f'{said} may be in % or a plain number; make it an input with unit = "%" or '
                'unit = ""'
            )
        reader.tell(f"{said} is taken as a plain number", warn=True)  # as in x - x*loss
    return None, other


def _adopted(
    reader: Reader, q: Quantity, other: Quantity, *, as_step: bool
) -> tuple[Quantity, Quantity]:
    """Something bare beside a quantity is in that quantity's unit, as in Z - 45."""
    if not q.bare or other.bare:
        return q, other
    value, unit, wanted = reader.graph.value_of(q.node), other.unit, reader.wanted
    if not (unit.dimension or unit.is_angle):
        ratio, other = _beside_ratio(reader, q, other)
        if ratio is None:
            return q, other
        unit = ratio
    elif other.mixed and value != 0 and not unit.offset:
        if wanted is not None and wanted.dimension == unit.dimension:
            unit = wanted.difference
            other = with_parts_converted(reader, other, unit)
            other = (
                reader.in_terms_of(other, unit, unit) if is_by_hand(reader, other, unit) else other
            )
        else:
            reader.refuse(
                "a number with no unit stands beside a quantity of mixed units; make it an input "
                "with a unit"
            )
            return q, reader.as_number(other)
    if unit.is_angle and q.has_pi and value is not None:
        unit = RADIAN
    elif unit == RADIAN and abs(value or 0) > 2 * math.pi:
        raise InputError(
            f"{value:g} stands beside an angle in radians; if it is in degrees, put that angle in "
            "degrees(...)"
        )
    unit = unit.difference if as_step else unit
    if value is None and not np.all(np.isnan(reader.estimate(q.node))):
        is_open = wanted and wanted.dimension == unit.dimension and wanted.factor != unit.factor
        whose = f"the term in {reader.inputs_of(q.node)}"
        if not reader.lenient:
            whose = f"{reader.inputs_of(q.node)} has no unit, and its term"
        reader.tell(f"{whose} is taken to be in {unit}", warn=not reader.lenient or bool(is_open))
    adopted = Quantity(
        reader.graph.scaled(q.node, unit.factor, unit.offset),
        q.number,
        unit,
        unit.difference,
        bare=False,
    )
    adopted = replace(
        adopted,
        constant=q.constant,
        factors=other.factors,
        unknown_in=other.unknown_in,
        unknown_power=other.unknown_power,
        coefficient=other.coefficient,
    )
    if unit.offset:
        adopted = replace(
            adopted, temperatures=1.0, kelvins=1, celsius=other.celsius, zero=unit.offset
        )
    return adopted, other


def _of_one_dimension(reader: Reader, a: Quantity, b: Quantity) -> tuple[Quantity, Quantity]:
    """Of two that differ, the one whose number may stand for a unit loses its own."""
    if a.unit.dimension == b.unit.dimension:
        refuse_degrees(reader, a.unit if counts_degrees(a.unit, b.unit) else b.unit)
    message = f"{name_of(a.unit)} and {name_of(b.unit)} cannot be added or compared"
    if not (reader.lenient and (a.coefficient or b.coefficient)):
        raise InputError(f"{message}; {remedy_for_mismatch(a, b)}")
    wanted = reader.wanted.dimension if reader.wanted is not None else None
    keeps = [not q.coefficient or q.unit.dimension == wanted for q in (a, b)]
    if all(keeps):
        keeps = [not a.coefficient, not b.coefficient]
    return a if keeps[0] else reader.as_number(a), b if keeps[1] else reader.as_number(b)


def alike(
    reader: Reader, a: Quantity, b: Quantity, *, steps: tuple[bool, bool] = (False, False)
) -> tuple[Quantity, Quantity]:
    """Two quantities that are added or compared. `steps` says which, if bare, is no temperature."""
    if not (a.bare or b.bare) and (
        a.unit.dimension != b.unit.dimension
        or counts_degrees(a.unit, b.unit)
        or counts_degrees(b.unit, a.unit)
    ):
        a, b = _of_one_dimension(reader, a, b)
    a, b = _adopted(reader, a, b, as_step=steps[0])
    b, a = _adopted(reader, b, a, as_step=steps[1])
    if (
        a.unit.dimension != b.unit.dimension
        or counts_degrees(a.unit, b.unit)
        or counts_degrees(b.unit, a.unit)
    ):
        a, b = map(reader.as_number, _of_one_dimension(reader, a, b))
    if not factors.repeating(
        factors.combined(a.factors, b.factors, -1), a.declared.factor / b.declared.factor
    ):
        a = with_parts_converted(reader, a, b.declared)
        b = with_parts_converted(reader, b, a.declared)
    ratio = b.declared.factor / a.declared.factor
    is_first = factors.repeating(a.factors, 1 / ratio) or (
        b.declared == PLAIN and not factors.repeating(b.factors, ratio)
    )
    q, other = (a, b) if is_first else (b, a)
    if is_by_hand(reader, q, other.declared, factors.combined(q.factors, other.factors, -1)):
        q = replace(
            reader.in_terms_of(q, other.declared, other.unit.difference), factors=other.factors
        )
        return (q, other) if other is b else (other, q)
    return a, b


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
    q, turn = settled(reader, q), _turn(q, unit)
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
        return on_scale(reader, q, unit, is_stated=True)
    if q.celsius:
        reader.tell(f"the temperature is converted to {unit}")
    elif is_by_hand(reader, q, unit, turn=turn) or (
        reader.lenient and turn * q.declared.factor == unit.factor
    ):
        return q.number
    return reader.graph.scaled(q.node, turn / unit.factor)


def in_own_unit(reader: Reader, q: Quantity) -> tuple[int, Unit, bool]:
    """The node of a result that states no unit; its unit; and whether that is in doubt."""
    q = settled(reader, q)
    unit = PLAIN if q.unit.is_ratio and factors.repeating(q.factors, q.unit.factor) else q.unit
    if unit.offset:
        return on_scale(reader, q, unit, is_stated=False), unit, False
    if q.temperatures == 0 and q.zero:  # 273.15 was taken from kelvin by hand
        return on_scale(reader, q, CELSIUS, is_stated=False), CELSIUS, False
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
    q = settled(reader, q)
    by_hand = factors.repeating(q.factors, q.declared.factor / q.unit.factor)
    return q.number if by_hand or q.unit.offset else reader.as_number(q).node
