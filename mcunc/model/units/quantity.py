"""A part of a formula with its unit, and the rules for temperatures in formulas.

A `Quantity` is such a part, like V/R. A `Reader` holds the model's graph of operations, and
collects notes for the user on how a formula was interpreted. The functions decide whether 20 degC
in a formula means 293.15 K, a difference of 20 K, or just the number 20.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Values
from mcunc.base.errors import InputError
from mcunc.model.equations.graph import Graph
from mcunc.model.units.units import KELVIN, NO_FACTORS, PLAIN, Factors, Unit, of_number

COLDEST = 173.15  # kelvin; anything colder is more likely a difference
# A temperature that is multiplied or divided by one of these must be in kelvin. They are the
# Stefan-Boltzmann, Boltzmann and gas constants, and the usual reference temperatures.
_WANT_KELVIN = (5.67e-8, 1.3806e-23, 8.617e-5, 8.314, 287.05, 461.5, 273.15, 288.15, 293.15, 298.15)
LARGEST_GAIN = 1.5
_REMEDY = (
    "To use the number in degC or degF, write ({0} - 0) in place of {0}. To use kelvin, state {0} "
    'in degC and write ({0} + 273.15). If {0} is a temperature difference, give it unit = "K"'
)
MULTIPLIED_AS_KELVIN = "in degC or degF may be multiplied as kelvin"
_LARGEST_CORRECTION = 5  # degrees


def _wants_kelvin(value: float) -> bool:
    """Return whether `value` is a constant that is used with temperatures in kelvin.

    Examples are the Stefan-Boltzmann constant and the reference temperature 298.15.
    """
    return any(math.isclose(value, known, rel_tol=1e-3) for known in _WANT_KELVIN)


@dataclass(frozen=True)
class Quantity:
    """A part of a formula, such as V/R, with its unit.

    `node` is the index of the operation in the model's graph that computes the part in SI units.
    Further fields record how the part was written. They help to decide whether a number in the
    formula is a unit conversion, and whether a value in degC is a temperature or a difference.
    """

    node: int  # its value in SI units
    number: int  # its value in `declared`
    unit: Unit = PLAIN  # the simplified unit: W/m^2 for mV over uV/(W/m^2)
    declared: Unit = PLAIN  # the product of the units of its factors, not simplified
    bare: bool = True  # made only of numbers and of inputs that state no unit
    constant: float | None = None  # of a number, or of an input that is exact
    factors: Factors = field(default_factory=lambda: NO_FACTORS)
    coefficient: bool = False  # a unitless factor multiplies it, and may stand for a unit
    unknown_in: tuple[str, ...] = ()  # the unitless factors that leave its unit unknown
    unknown_power: float = 0  # the total power of those factors; 0 if they cancel
    has_pi: bool = False
    has_hundredth: bool = False  # has the factor 0.01, which unlike /100 may be no conversion
    has_trigonometry: bool = False  # a sine, cosine or tangent multiplies it
    is_fraction: bool = False  # a quotient, or a part of the whole
    mixed: bool = False  # its parts have different scales, so no unit is the obvious one
    share: int | None = None  # the node of 0.02, for "2%" in an uncertainty

    # The sum of the weights of the temperatures in it: 1 for a mean, and 0 for a difference.
    temperatures: float | None = None
    kelvins: float = 0  # the power of the absolute temperatures in it
    celsius: str = ""  # an input in degC or degF whose zero it still depends on
    zero: float = 0.0  # of that input's scale, in kelvin
    wants_kelvin: bool = False
    is_corrected: bool = False  # a sum of two temperatures, one of them near zero degrees
    minus_room: float = 0.0  # the 25 of T - 25, where T is in kelvin and 25 may be in Celsius

    @classmethod
    def plain(cls, node: int, *, bare: bool = True) -> "Quantity":
        """Return a Quantity with no unit, for the result of step `node` of the model's calculation.

        If `bare` is true, the quantity may later take a unit from its neighbour in a sum, as the 45
        does in angle - 45.
        """
        return cls(node, node, bare=bare)

    @classmethod
    def literal(cls, node: int, value: float) -> "Quantity":
        """Return the Quantity for a number that is written in a formula, like the 2 in 2*x.

        The model is a list of calculation steps, and step `node` holds the number.
        """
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
        """Return the Quantity for an input or a data column in a formula, such as V in V/R.

        `value` is the estimate in `unit`. `exact` is true if the quantity has no uncertainty.
        """
        # `node` and `number` are indices in the graph of operations. `node` gives the quantity in
        # SI units, and `number` gives the quantity in `unit`.
        single = None if np.ndim(value) else float(value)
        constant, wants_kelvin = single if exact else None, _wants_kelvin(single or 0)
        known = partial(cls, node, number, constant=constant, wants_kelvin=wants_kelvin)
        if unit is None:
            is_gain = not (wants_kelvin or np.any(np.abs(value) > LARGEST_GAIN))
            factors = of_number(constant or 1, named=True)
            hidden = () if is_gain else (name,)
            return known(factors=factors, unknown_in=hidden, unknown_power=len(hidden))
        known = partial(known, unit=unit, declared=unit.difference, bare=False)
        if unit.offset:
            return known(temperatures=1.0, kelvins=1, celsius=name, zero=unit.offset)
        is_absolute = unit.dimension == KELVIN.dimension and np.any(value * unit.factor > COLDEST)
        return known(kelvins=int(is_absolute))


class Note(NamedTuple):
    """A sentence for the user on how an input or a formula was interpreted, which may be a
    warning.
    """

    text: str
    is_warning: bool


@dataclass
class Reader:
    """The state that is shared while formulas are read: the calculation so far,
    and notes for the user.

    `lenient` is true if the formula states an estimate or an uncertainty, or is part of a fit. A
    coefficient may then omit its unit, like the 0.002 per kelvin in "0.15 + 0.002*T".
    """

    graph: Graph
    estimate: Callable[[int], Values]  # gives a node's value at the estimates
    inputs_of: Callable[[int], str]  # names the inputs that a node depends on
    lenient: bool = False
    wanted: Unit | None = None  # of the result
    notes: list[Note] = field(default_factory=list)
    is_value: bool = False  # a value or an uncertainty, and not a term of a fit
    is_summand: bool = False  # only equations on totals use the result

    def tell(self, text: str, *, warn: bool = False) -> None:
        """Add `text` to the notes for the user, as a warning
        if `warn` is true. A repeat is ignored.
        """
        if Note(text, warn) not in self.notes:
            self.notes.append(Note(text, warn))

    def shown(self, node: int, unit: Unit = PLAIN) -> str:
        """Return the estimate of a part of a formula as text in `unit`, with up to six digits.

        `node` is the part's index in the graph of operations. For a series, the value with the
        largest magnitude is shown.
        """
        values = np.atleast_1d(self.estimate(node)) / unit.factor
        return f"{values[np.argmax(np.abs(np.nan_to_num(values)))]:.6g}"

    def typical(self, node: int) -> float:
        """Return the estimate of a part of a formula, or for a series the median estimate.

        `node` is the part's index in the graph of operations. Only finite values count.
        """
        values = np.atleast_1d(self.estimate(node))
        finite = values[np.isfinite(values)]
        return float(np.median(finite)) if finite.size else math.nan

    def refuse(self, message: str) -> None:
        """Raise an InputError with `message` if the formula being read is a model equation.

        Do nothing if the formula states an estimate or an uncertainty, or is part of a fit, because
        the rules on units are less strict there.
        """
        if not self.lenient:
            raise InputError(message)

    def refuse_unless_fitted(self, message: str) -> None:
        """Report an ambiguous unit by raising an InputError with `message`.

        In the equation of a fit, only warn, because a wrong unit there just rescales a fitted
        coefficient.
        """
        if self.is_value or not self.lenient:
            raise InputError(message)
        self.tell(message, warn=True)

    def in_terms_of(self, q: Quantity, declared: Unit, unit: Unit) -> Quantity:
        """Give the formula `q` the unit `declared`, without changing its numerical value.

        This is needed if the user has already converted the unit. For example, P/1000 with P in W
        gets the unit kW.
        """
        # `unit` is the simplified form of `declared`.
        node = self.graph.scaled(q.number, declared.factor)
        return replace(q, node=node, declared=declared, unit=unit, factors=NO_FACTORS, mixed=False)

    def as_number(self, q: Quantity) -> Quantity:
        """Drop the unit of the formula `q`, and return its numerical value: 5 mV becomes 5.

        Raise an InputError if that value is ambiguous, as for 5 mV/V, which may mean 5 or 0.005. In
        the equation of a fit, only warn.
        """
        if q.declared.symbols and not math.isclose(q.declared.factor, q.unit.factor):
            converted = f"{self.shown(q.node, q.unit)} {q.unit}".rstrip()
            self.refuse_unless_fitted(
                f"a part of the formula is {self.shown(q.number)} without unit conversion, but "
                f"{converted} with unit conversion. It is unclear which you mean. Make that part "
                "an input, and state its unit"
            )
        elif q.declared.symbols:
            self.tell(f"a part of the formula in {q.unit} is used as a number, without its unit")
        return Quantity(q.number, q.number, factors=q.factors, coefficient=q.coefficient)


def is_freezing_point(q: Quantity) -> bool:
    """Return whether `q` is the constant ±273.15, or a rounded form of it."""
    return q.constant is not None and 273 <= abs(q.constant) <= 273.2 and q.unit.factor == 1


def to_kelvin_by_hand(reader: Reader, a: Quantity, b: Quantity) -> Quantity | None:
    """Return a + b in kelvin if the sum is T + 273.15 with T in degC, and otherwise None."""
    for q, other in ((a, b), (b, a)):
        if q.temperatures == 1 and q.zero == 273.15 and is_freezing_point(other):
            reader.tell(f"adding {other.constant:g} is taken as the conversion to kelvin")
            node = reader.graph.apply("add", q.number, other.number)
            return Quantity(node, node, KELVIN, KELVIN, bare=False, kelvins=1)
    return None


def has_correction(reader: Reader, a: Quantity, b: Quantity) -> bool:
    """Return whether a + b looks like a Celsius temperature plus a small correction.

    An example is 20 degC + 0.3 degC. A correction counts as small if it is within ±5 degrees.
    """
    if not a.temperatures == b.temperatures == 1:
        return a.is_corrected or b.is_corrected
    magnitudes = (np.abs(np.nan_to_num(reader.estimate(q.number))).max() for q in (a, b))
    return bool(min(magnitudes) <= _LARGEST_CORRECTION)


def _is_sum_of_several(q: Quantity) -> bool:
    return (q.temperatures or 0) >= 2 and not q.coefficient


def _with_corrections(reader: Reader, q: Quantity) -> Quantity:
    """Return `q`, a sum of several temperatures in degC or degF, as one temperature.

    For example, 20 degC + 0.3 degC becomes 20.3 degC, because all but one are taken as temperature
    differences. The user gets a note about this.
    """
    reader.tell(
        "several temperatures in degC or degF are added. One is taken as a temperature, and the "
        "others as corrections (temperature differences). To confirm this, state each correction "
        'with unit = "K"',
        warn=not reader.lenient,
    )
    node = reader.graph.scaled(q.number, q.declared.factor, q.zero)
    unit = Unit((("degC" if q.declared.factor == 1 else "degF", 1),))
    return replace(q, node=node, unit=unit, temperatures=1.0, is_corrected=False)


def as_base(reader: Reader, q: Quantity, exponent: float | None) -> Quantity:
    """Check the Celsius temperatures in `q` before `q` is raised to the power `exponent`.

    Return `q`, in which a temperature plus a small correction now counts as one temperature. Raise
    an InputError if the value in kelvin is ambiguous, as in (T1 + T2)^4 with 20 degC and 30 degC.
    """
    if _is_sum_of_several(q) and q.is_corrected:
        return _with_corrections(reader, q)
    if _is_sum_of_several(q):
        raise InputError(
            "a sum of temperatures in degC is raised to a power, and the value of that sum in "
            "kelvin is ambiguous. If one of the temperatures is only a correction (a temperature "
            'difference), give it unit = "K". Otherwise add 273.15 to each temperature'
        )
    if q.temperatures == 0 and exponent == 4 and q.is_corrected:
        reader.refuse_unless_fitted(
            "a difference of two temperatures is raised to the fourth power. If the subtracted "
            "term is a correction, state it in K instead of degC. If the difference is really "
            "meant, write ((T1 - 0) - (T2 - 0))"
        )
    return q


def on_its_scale(reader: Reader, q: Quantity) -> Quantity:
    """Return the formula `q` with each Celsius temperature taken as its number: 20, not 293.15.

    The same holds for Fahrenheit temperatures.
    """
    node = reader.graph.scaled(q.number, q.declared.factor)
    count = 0.0 if q.unit.dimension == KELVIN.dimension else None
    return replace(q, node=node, unit=q.unit.difference, temperatures=count, kelvins=0, celsius="")


def _in_kelvin(reader: Reader, q: Quantity) -> Quantity:
    reader.tell(f"{q.celsius} is converted to kelvin")
    number = reader.graph.scaled(q.node, 1 / q.declared.factor)
    return replace(q, number=number, temperatures=None, celsius="")


def settled(reader: Reader, q: Quantity, *, is_added: bool = False) -> Quantity:
    """Decide whether 20 degC in the product `q` means 293.15 K or the number 20.

    For example, sigma*T^4 needs 293.15 K, but a coefficient per degC needs the number 20. Return
    `q` with the chosen meaning.
    """
    # If both meanings are plausible, the user gets a warning or an InputError. `is_added` says that
    # `q` will be added to or compared with another quantity.
    if not q.celsius or q.temperatures in (0, 1):
        return q
    if _is_sum_of_several(q):
        return _with_corrections(reader, q)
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
            f"{name} may be multiplied as kelvin (20 degC is 293.15 K) or as its number (20). "
            f"{_REMEDY.format(name)}"
        )
    as_number = reader.lenient or (q.coefficient and power == 1)
    number, kelvin = reader.shown(q.number), reader.shown(q.node, q.declared)
    taken = (
        f"{name} is taken as its number in degC or degF, which gives {number} where kelvin would "
        f"give {kelvin}"
    )
    question = (
        f"{name} {MULTIPLIED_AS_KELVIN} (20 degC counts as 293.15) or as its number (20 degC "
        f"counts as 20), so the formula is ambiguous. The first gives {kelvin}, and the second "
        f"gives {number}. "
        f"{_REMEDY.format(name)}"
    )
    if reader.lenient and q.coefficient and power in (1, 2, 3):  # a polynomial in the temperature
        reader.tell(taken)
    elif reader.lenient and not reader.is_value:  # the fitted coefficient is for that scale
        reader.tell(f"{taken}. {_REMEDY.format(name)}", warn=True)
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
    """Convert the temperature `q` to the unit `scale`, which is degC or degF.

    Return the index of the result in the model's graph of operations.
    """
    # If `q` may be a temperature difference, the conversion is doubtful. The user then gets a
    # warning or an InputError.
    graph = reader.graph
    step = graph.scaled(q.node, 1 / scale.factor)
    if q.temperatures == 0:
        if not q.zero:  # `zero` is set if the formula subtracts 273.15 from kelvin
            reader.refuse(
                "the result is a difference of temperatures, so give it the unit K or "
                "delta_degC. If it is meant as a temperature in degC, add an input of 0 degC "
                "to it"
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
                f"the result of {reader.shown(q.node)} K may be a difference of temperatures, or "
                "a temperature below -100 degC. If it is a difference, give the result the unit K "
                "or delta_degC. If it is a temperature, subtract 273.15 in the formula to get degC"
            )
        taken = "a difference" if is_step else "a temperature"
        reader.tell(
            f"the result of {reader.shown(q.node)} K is taken as {taken}. For a temperature "
            "difference, use the unit K or delta_degC. For a temperature that is measured from "
            "0 degC, add an input of 0 degC",
            warn=True,
        )
        if is_step:
            return step
    elif not is_stated and np.any(reader.estimate(q.node) < COLDEST):
        raise InputError(
            "a value in degC minus a value in K may be a temperature or a difference. Give the "
            'output unit = "degC" for a temperature, or unit = "K" for a difference'
        )
    if q.unit != scale:
        reader.tell(f"the temperature is converted to {scale}")
    elif reader.lenient:
        return q.number
    return graph.scaled(q.node, 1 / scale.factor, -scale.offset / scale.factor)
