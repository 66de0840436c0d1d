"""Convert units in the sums, comparisons, function arguments and results of a formula.

The user may already have written a conversion, as in P/1000 for a result in kW. Such a conversion
is not made a second time. If it is unclear whether a number in the formula is a conversion, an
InputError is raised.

In all functions, `q` is a part of a formula with its unit. `reader` holds the model's graph of
operations, and collects notes for the user.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mcunc.base.errors import InputError, listed
from mcunc.model.units.quantity import Quantity, Reader, on_scale, settled
from mcunc.model.units.units import (
    CELSIUS,
    DECIBEL,
    DEGREE,
    LEAST_SHARE,
    PERCENT,
    PLAIN,
    RADIAN,
    Factors,
    Unit,
    changing_unit,
    combined,
    is_close,
    is_decimal,
    repeating,
    resembling,
    without,
)

_DEGREES_AS_NUMBER = (
    "an angle in degrees is used as a plain number, so it could mean degrees or radians. For "
    "radians, write radians(Z), where Z is the angle. For degrees, make its coefficient an "
    'input with unit = "1/deg", or state the angle with no unit and write cosd(Z) for its '
    "cosine"
)
_PURE = 'If the factor is not a unit conversion, make it an input with unit = ""'


def name_of(unit: Unit) -> str:
    """Return a unit as text for a message, such as "W/m^2", or "a plain number" for no unit."""
    return str(unit) or "a plain number"


def _remedy_for_mismatch(*quantities: Quantity) -> str:
    """Return the advice that ends an error message about incompatible units."""
    if any(q.coefficient for q in quantities):
        return (
            "check the units. If a number in the formula has a unit, make that number an input "
            "with its unit"
        )
    return "check the equation and the units of its inputs"


def _is_converted_by_hand(
    reader: Reader, q: Quantity, to: Unit, written: Factors | None = None, turn: float = 1
) -> bool:
    """Return whether the user's formula `q` already contains the conversion to the unit `to`.

    For example, P/1000 already converts W to kW, so mcunc must not convert again. Raise an
    InputError if it is unclear whether a number in the formula is such a conversion.
    """
    # `turn` is an extra factor, such as 2π from Hz to rad/s. `written` replaces the numbers of `q`.
    ratio, written = turn * q.declared.factor / to.factor, written or q.factors
    if math.isclose(ratio, 1):
        return False
    change = f"from {name_of(q.declared)} to {name_of(to)}"
    is_percent = bool(q.declared.power_of("%") or to.power_of("%")) and (
        math.isclose(ratio, 100) or math.isclose(ratio, 0.01)
    )
    # In a plain number's value, 0.05*d may well be a coefficient for each per cent.
    is_loose = is_percent and reader.lenient and not (reader.wanted and reader.wanted.dimension)
    factor = repeating(written, ratio) or resembling(written, ratio)
    if factor is None and is_loose and ratio < 1 and min(written) < LEAST_SHARE:
        factor = min(written)
    if factor is None:
        reader.tell(f"converted {change}, by a factor of {ratio:.6g}")
        return False
    number, converted = reader.shown(q.number), reader.shown(reader.graph.scaled(q.number, ratio))
    is_exact = is_close(factor, ratio)
    is_share = ratio < 1 and bool(q.unit.dimension)  # as in 0.01*P*efficiency
    may_be_gain = written[factor] and is_decimal(ratio) and (not is_percent or is_share)
    if not is_loose and (may_be_gain or not is_exact):
        raise InputError(
            f"units are converted automatically, here {change}, and the factor of {factor:g} may "
            f"repeat that conversion. The formula gives {number} without the automatic "
            f"conversion, and {converted} with it. If the factor is a unit conversion, remove it. "
            f"{_PURE}"
        )
    is_ambiguous = written[factor] or (is_share and q.has_hundredth)
    is_certain = turn != 1 or (is_percent and is_exact and not is_ambiguous)
    text = (
        f"the factor of {factor:g} is taken {'as' if is_exact else 'to hold'} the conversion "
        f"{change}"
    )
    advice = (
        f", which gives {number}; mcunc does not convert a second time, which would give "
        f"{converted}. If the factor is a unit conversion, you need not change anything. {_PURE}"
    )
    reader.tell(text if is_certain else text + advice, warn=not is_certain)
    return True


def _symbols(unit: Unit) -> list[Unit]:
    return [Unit((symbol,)) for symbol in unit.symbols]


def _pairs_of_one_kind(unit: Unit) -> list[tuple[Unit, Unit]]:
    return [
        (a, b)
        for a, b in itertools.combinations(_symbols(unit), 2)
        if not a.beside(b).coherent.symbols
    ]


def _separate_conversions(conversion: Unit) -> Iterator[Unit]:
    """Yield the parts of a compound unit that a user's formula might convert separately.

    For example, a formula in mV h/V may contain 0.001 to cancel mV/V, or 3600 to turn h into s.
    """
    apart = conversion.with_hours_apart
    pairs = _pairs_of_one_kind(apart)
    with_whole_hours = _pairs_of_one_kind(conversion) if apart != conversion else []
    yield from (a.beside(b) for a, b in (*with_whole_hours, *pairs))
    # If two units of time meet, a factor of 60 converts between them, and not to seconds.
    yield from (x for x in _symbols(apart) if not (x.has_time and any(x in pair for pair in pairs)))


def _with_parts_converted(reader: Reader, q: Quantity, to: Unit) -> Quantity:
    """Return the formula `q` with its unit corrected for conversions that the user wrote into it.

    For example, P*efficiency has the unit W·%. But P*efficiency/100 has the unit W, because /100
    converts the percentage. `to` is the unit that the final result should have.
    """
    for part in (
        _separate_conversions(q.declared.beside(to.difference.raised(-1))) if not q.celsius else ()
    ):
        if repeating(q.factors, q.declared.factor / to.factor):
            break
        if factor := not math.isclose(part.factor, 1) and repeating(q.factors, part.factor):
            declared = q.declared.beside(part.raised(-1)).beside(part.coherent)
            if _is_converted_by_hand(reader, q, declared):
                left = without(q.factors, factor)
                q = replace(reader.in_terms_of(q, declared, q.unit), factors=left, mixed=q.mixed)
    return q


def with_angle_in_radians(reader: Reader, q: Quantity) -> Quantity:
    """Convert an angle from degrees to radians if the angle multiplies a sine, cosine or tangent.

    For example, if the formula `q` is tan(Z)*tilt, then tilt is converted. Return the converted
    formula, or `q` unchanged if it is no such product.
    """
    if not (q.has_trigonometry and q.unit.angle_power == 1 and q.unit.has_degrees):
        return q
    angle = next(u for u in _symbols(q.declared) if u.angle_power)
    if q.coefficient and not repeating(q.factors, angle.factor):
        reader.refuse_unless_fitted(
            f"an angle in {angle} is multiplied by a number and by a sine, cosine or tangent. It "
            "is unclear whether the angle should first be converted to radians. If it should, "
            f"write radians(...) around the angle. If the number is a coefficient per {angle}, "
            f'make the number an input with unit = "1/{angle}"'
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
    """Correct the unit of the formula `q` if the user converted an angle with π/180 or 180/π.

    For example, Z*pi/180 is in rad if Z is in deg. Any other `q` is returned unchanged.
    """
    for given, other in ((DEGREE, RADIAN), (RADIAN, DEGREE)):
        ratios = [given.factor / other.factor * x for x in ((1, 0.5, 2) if q.has_pi else (1,))]
        has_given_unit = q.declared.power_of(given.symbols[0][0]) == q.declared.angle_power == 1
        if has_given_unit and any(repeating(q.factors, ratio) for ratio in ratios):
            reader.tell(f"the factor of {ratios[0]:.5g} is taken as the conversion to {other}")
            declared, unit = (u.beside(given**-1).beside(other) for u in (q.declared, q.unit))
            return reader.in_terms_of(q, declared, unit)
    return q


def _drops_degrees(unit: Unit, wanted: Unit) -> bool:
    """Return whether converting from `unit` to `wanted` would lose a unit of angle such as deg.

    Such a conversion is ambiguous: in 0.002*Z, the coefficient may be per degree or per radian.
    """
    return unit.has_degrees and unit.angle_power != wanted.angle_power


def _refuse_degrees(reader: Reader, unit: Unit) -> None:
    turns = (
        f"{unit} counts revolutions, and one revolution may be meant as 1 or as 2π radians; "
        "convert it to Hz or rad/s first"
    )
    reader.refuse(_DEGREES_AS_NUMBER if unit.power_of("deg", "degree") or unit.is_angle else turns)


def to_plain(reader: Reader, q: Quantity, role: str, *, angle: bool = False) -> Quantity:
    """Return the formula `q` as a dimensionless number, for an exponent or a function's argument.

    For example, 5 % becomes 0.05. If `angle` is true, `q` may also be an angle. In an equation of
    the model, a unit such as W raises an InputError. `role` holds the words for `q` in that error's
    message, such as "an exponent".
    """
    q = settled(reader, q)
    if _drops_degrees(q.unit, RADIAN if angle else PLAIN):
        _refuse_degrees(reader, q.unit)
    elif q.unit.dimension and q.unit != DECIBEL:
        reader.refuse(
            f"{role} must be a plain number or an angle, not {q.unit}. Divide it by an input that "
            "has the same dimension, or correct the units"
        )
    else:
        to = RADIAN if q.unit.is_angle else PLAIN
        q = _with_parts_converted(reader, q, to)
        return reader.in_terms_of(q, to, to) if _is_converted_by_hand(reader, q, to) else q
    return reader.as_number(q)


def _unit_beside_ratio(
    reader: Reader, q: Quantity, other: Quantity
) -> tuple[Unit | None, Quantity]:
    """Decide whether the 2 in a sum such as loss + 2 means 2 % or the plain number 2.

    Here `q` is the 2, and `other` is the loss. Return two items: the unit of `q`, which is None for
    a plain number, and `other` with any correction to its own unit.
    """
    value, unit = reader.graph.value_of(q.node), other.unit
    if not unit.is_ratio and value != 100:
        other = _with_parts_converted(reader, other, PLAIN)
    if repeating(other.factors, other.declared.factor) and _is_converted_by_hand(
        reader, other, PLAIN
    ):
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
            ambiguity = f"{value:g} beside a quantity in {unit} may be a fraction or in {unit}"
            reader.refuse(
                f'{ambiguity}. Make the number an input, with unit = "" for a fraction or with '
                f'unit = "{unit}"'
            )
            reader.tell(f"{value:g} is taken to be in {unit}")
        return unit, other
    if other.declared.power_of("%") and np.any(np.abs(reader.estimate(q.node)) > 2):
        message = (
            f"{reader.shown(q.node)} has no unit, but is added to or compared with a percentage. "
            "This number"
        )
        if not other.unknown_in:
            raise InputError(
                f'{message} may be in % or a plain number. Make it an input, with unit = "%" for '
                'a percentage or unit = "" for a plain number'
            )
        reader.tell(
            f"{message} is taken as a plain number. If it is a percentage, make it an input with "
            'unit = "%"',
            warn=True,
        )  # as in x - x*loss
    return None, other


def _with_unit_of_other(
    reader: Reader, q: Quantity, other: Quantity, *, as_step: bool
) -> tuple[Quantity, Quantity]:
    """Give the unit of `other` to `q` if `q` has no unit, and return (q, other).

    For example, the 45 in Z - 45 is in degrees if Z is in degrees. If `other` is a Celsius
    temperature, `q` becomes a temperature too, or a temperature difference if `as_step` is true.
    """
    if not q.bare or other.bare:
        return q, other
    value, unit, wanted = reader.graph.value_of(q.node), other.unit, reader.wanted
    if not (unit.dimension or unit.is_angle):
        ratio, other = _unit_beside_ratio(reader, q, other)
        if ratio is None:
            return q, other
        unit = ratio
    elif other.mixed and value != 0 and not unit.offset:
        if wanted is not None and wanted.dimension == unit.dimension:
            unit = wanted.difference
            other = _with_parts_converted(reader, other, unit)
            other = (
                reader.in_terms_of(other, unit, unit)
                if _is_converted_by_hand(reader, other, unit)
                else other
            )
        else:
            reader.refuse(
                "a number with no unit is added to or compared with a quantity of mixed units, "
                "so the number's unit is unclear. Make the number an input with a unit"
            )
            return q, reader.as_number(other)
    if unit.is_angle and q.has_pi and value is not None:
        unit = RADIAN
    elif unit == RADIAN and abs(value or 0) > 2 * math.pi:
        raise InputError(
            f"{value:g} is added to or compared with an angle in radians, but is more than 2π. "
            f"If {value:g} is in degrees, convert the angle with degrees(...)"
        )
    unit = unit.difference if as_step else unit
    if value is None and not np.all(np.isnan(reader.estimate(q.node))):
        is_open = wanted and wanted.dimension == unit.dimension and wanted.factor != unit.factor
        whose = f"the part of the formula that contains {reader.inputs_of(q.node)}"
        if not reader.lenient:
            whose = (
                f"{reader.inputs_of(q.node)} has no unit. The part of the formula that contains it"
            )
        reader.tell(
            f"{whose} is taken to be in {unit}. Check that this is right, or state the missing "
            "unit",
            warn=not reader.lenient or bool(is_open),
        )
    with_unit = Quantity(
        reader.graph.scaled(q.node, unit.factor, unit.offset),
        q.number,
        unit,
        unit.difference,
        bare=False,
    )
    with_unit = replace(
        with_unit,
        constant=q.constant,
        factors=other.factors,
        unknown_in=other.unknown_in,
        unknown_power=other.unknown_power,
        coefficient=other.coefficient,
    )
    if unit.offset:
        with_unit = replace(
            with_unit, temperatures=1.0, kelvins=1, celsius=other.celsius, zero=unit.offset
        )
    return with_unit, other


def _reconcile_dimensions(reader: Reader, a: Quantity, b: Quantity) -> tuple[Quantity, Quantity]:
    """Handle a sum or comparison whose two sides `a` and `b` have different dimensions.

    A sum such as W + K raises an InputError. But an uncertainty such as "0.15 + 0.002*T" is
    accepted, because 0.002 is taken to be per kelvin. Return the two sides, with the unit of
    0.002*T removed.
    """
    # A coefficient may omit its unit only in an estimate, an uncertainty or a fit.
    if a.unit.dimension == b.unit.dimension:
        _refuse_degrees(reader, a.unit if _drops_degrees(a.unit, b.unit) else b.unit)
    message = f"{name_of(a.unit)} and {name_of(b.unit)} cannot be added or compared"
    if not (reader.lenient and (a.coefficient or b.coefficient)):
        raise InputError(f"{message}; {_remedy_for_mismatch(a, b)}")
    wanted = reader.wanted.dimension if reader.wanted is not None else None
    keeps = [not q.coefficient or q.unit.dimension == wanted for q in (a, b)]
    if all(keeps):
        keeps = [not a.coefficient, not b.coefficient]
    return a if keeps[0] else reader.as_number(a), b if keeps[1] else reader.as_number(b)


def _dimensions_differ(a: Unit, b: Unit) -> bool:
    return a.dimension != b.dimension or _drops_degrees(a, b) or _drops_degrees(b, a)


def alike(
    reader: Reader, a: Quantity, b: Quantity, *, steps: tuple[bool, bool] = (False, False)
) -> tuple[Quantity, Quantity]:
    """Give compatible units to `a` and `b`, two parts of a formula that are added or compared.

    For example, the 45 in Z - 45 gets the unit degree if Z is in degrees. Return the two parts, or
    raise an InputError if their units are incompatible.
    """
    # `steps` says, for each part, whether a plain number beside a temperature in degC means a
    # temperature difference.
    if not (a.bare or b.bare) and _dimensions_differ(a.unit, b.unit):
        a, b = _reconcile_dimensions(reader, a, b)
    a, b = _with_unit_of_other(reader, a, b, as_step=steps[0])
    b, a = _with_unit_of_other(reader, b, a, as_step=steps[1])
    if _dimensions_differ(a.unit, b.unit):
        a, b = map(reader.as_number, _reconcile_dimensions(reader, a, b))
    if not repeating(combined(a.factors, b.factors, -1), a.declared.factor / b.declared.factor):
        a = _with_parts_converted(reader, a, b.declared)
        b = _with_parts_converted(reader, b, a.declared)
    ratio = b.declared.factor / a.declared.factor
    is_first = repeating(a.factors, 1 / ratio) or (
        b.declared == PLAIN and not repeating(b.factors, ratio)
    )
    q, other = (a, b) if is_first else (b, a)
    if _is_converted_by_hand(reader, q, other.declared, combined(q.factors, other.factors, -1)):
        q = replace(
            reader.in_terms_of(q, other.declared, other.unit.difference), factors=other.factors
        )
        return (q, other) if other is b else (other, q)
    return a, b


def _unitless_result(reader: Reader, q: Quantity, unit: Unit, others_have_units: bool) -> int:
    """Express a result in `unit`, although the inputs of its formula `q` state no unit.

    The number is normally unchanged. But a quotient a/b of 0.8 becomes 80 if `unit` is %. Return
    the index of the step in the model's calculation that gives the result.
    """
    if not unit.is_ratio or repeating(q.factors, 1 / unit.factor):
        return q.node
    if not (q.is_fraction or others_have_units) or reader.graph.value_of(q.node) is not None:
        return q.node
    node = reader.graph.scaled(q.node, 1 / unit.factor)
    if not q.is_fraction:
        raise InputError(
            f"the inputs state no unit, so the result {reader.shown(q.node)} may be in {unit} "
            f"already, or may be a fraction that equals {reader.shown(node)} {unit}. Give the "
            f'inputs unit = "{unit}", or unit = "" if they are plain numbers'
        )
    text = (
        f"its inputs state no unit, so the result {reader.shown(q.node)} is taken as a "
        f"fraction, which is {reader.shown(node)} {unit}"
    )
    if not others_have_units:
        text += f". If the result is in {unit} already, give the inputs their units"
    reader.tell(text, warn=not others_have_units)
    return node


def _hertz_factor(q: Quantity, unit: Unit) -> float:
    """Return the extra factor needed to convert `q` to `unit`, if one of the two is in hertz.

    The factor is 2π from Hz to an angular velocity such as rad/s, and 1/(2π) in the other
    direction. It is 1 for other units, and for a formula in Hz that already contains π.
    """
    if q.unit.is_hertz and unit.angle_power == 1 and not q.has_pi:
        return 2 * math.pi
    return 1 / (2 * math.pi) if unit.is_hertz and q.unit.angle_power == 1 else 1


def to_unit(reader: Reader, q: Quantity, unit: Unit, *, others_have_units: bool = False) -> int:
    """Convert the result of the formula `q` to the `unit` that the user asked for, such as kW.

    The conversion is added as a step to the model's calculation, and the index of that step is
    returned. Raise an InputError if the conversion is impossible or ambiguous. `others_have_units`
    says whether any input of the measurement states a unit.
    """
    if q.bare:
        return _unitless_result(reader, q, unit, others_have_units)
    q, turn = settled(reader, q), _hertz_factor(q, unit)
    if unit == DECIBEL and not q.unit.symbols and q.coefficient:  # as in 10*log10(x)
        return q.node
    q = q if unit.angle_power else with_angle_in_radians(reader, q)
    if unit.dimension != q.unit.dimension:
        mismatch = f"gives {name_of(q.unit)}, which cannot be converted to {name_of(unit)}"
        remedy = (
            f"; state a unit for {listed(q.unknown_in)}"
            if q.unknown_in
            else f"; {_remedy_for_mismatch(q)}"
        )
        if not reader.lenient or (q.unit.dimension and not q.coefficient):
            raise InputError(f"the formula {mismatch}{remedy}")
        if not q.coefficient:
            reader.tell(
                f"the formula {mismatch}, so its number is used without conversion; check the "
                "units",
                warn=True,
            )
        return reader.as_number(q).node
    if turn == 1 and _drops_degrees(q.unit, unit):
        _refuse_degrees(reader, q.unit)
        return reader.as_number(q).node
    q = _with_parts_converted(reader, q, unit) if turn == 1 else q
    if unit.offset:
        by_hand = repeating(q.factors, q.declared.factor / unit.factor)
        if by_hand and _is_converted_by_hand(reader, q, unit.difference):  # as in (F - 32)*5/9
            return q.number
        return on_scale(reader, q, unit, is_stated=True)
    if q.celsius:
        reader.tell(f"the temperature is converted to {unit}")
    elif _is_converted_by_hand(reader, q, unit, turn=turn) or (
        reader.lenient and turn * q.declared.factor == unit.factor
    ):
        return q.number
    return reader.graph.scaled(q.node, turn / unit.factor)


def in_derived_unit(reader: Reader, q: Quantity) -> tuple[int, Unit, bool]:
    """Work out the unit of a result from the units of its inputs, when the user stated none.

    `q` is the result's formula. Return (the index of the step in the model's calculation that gives
    the result, the unit, whether the unit is doubtful). The unit of P/1000 is doubtful, because the
    user may have meant to convert W to kW.
    """
    q = settled(reader, q)
    unit = PLAIN if q.unit.is_ratio and repeating(q.factors, q.unit.factor) else q.unit
    if unit.offset:
        return on_scale(reader, q, unit, is_stated=False), unit, False
    if q.temperatures == 0 and q.zero:  # the user's formula subtracts 273.15 from kelvin
        return on_scale(reader, q, CELSIUS, is_stated=False), CELSIUS, False
    q = _with_parts_converted(reader, q, unit)
    if not q.celsius and _is_converted_by_hand(reader, q, unit):
        q = reader.in_terms_of(q, unit, unit)
    reason = ""
    if unit.dimension and (factor := changing_unit(q.factors, unit)):
        reason = f"the factor of {factor:g} may be a conversion from {unit} to another unit"
    elif unit.symbols and q.unknown_power:
        reason = f"no unit is stated for {listed(q.unknown_in)}"
    if reason:
        reader.tell(f"it is shown without a unit, because {reason}")
    elif unit.dimension and (unusual := [x for x in q.factors if not 0.5 <= x <= 2]):
        reader.tell(
            f"its unit, {unit}, assumes that the factor of {unusual[0]:.6g} is a pure number"
        )
    return reader.graph.scaled(q.node, 1 / unit.factor), unit, bool(reason)


def as_declared(reader: Reader, q: Quantity) -> int:
    """Compute the formula `q` in the units that the user stated for its inputs, instead of in SI.

    For example, an angle of 30° gives 30. Return the index of the result in the model's graph of
    operations.
    """
    q = settled(reader, q)
    by_hand = repeating(q.factors, q.declared.factor / q.unit.factor)
    return q.number if by_hand or q.unit.offset else reader.as_number(q).node
