"""A part of an expression with its unit, and the rules for temperatures.

A `Quantity` has two nodes: its value in SI units, and its number in the units as declared. A
`Reader` holds the graph, and collects notes for the user on how an expression was interpreted. The
functions decide whether a value in degC or degF is a temperature, a temperature difference, or just
the number on its scale.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Values
from mcunc.base.errors import InputError
from mcunc.model.equations.graph import Graph
from mcunc.model.units.units import KELVIN, NO_FACTORS, PLAIN, Factors, Unit, of_number

COLDEST = 173.15  # kelvin; anything colder is more likely a difference
# Beside these a temperature is in kelvin: the constants of Stefan, Boltzmann and the gases, and
# the usual reference temperatures.
_WANT_KELVIN = (5.67e-8, 1.3806e-23, 8.617e-5, 8.314, 287.05, 461.5, 273.15, 288.15, 293.15, 298.15)
LARGEST_GAIN = 1.5
_REMEDY = (
    "for the number on its scale write ({0} - 0), for kelvin write ({0} + 273.15) with {0} in "
    "degC, and state a difference in K"
)
MULTIPLIED_AS_KELVIN = "in degC or degF may be multiplied as kelvin"
_LARGEST_CORRECTION = 5  # degrees


def _wants_kelvin(value: float) -> bool:
    """Return whether a number is one of the constants that call for a temperature in kelvin."""
    return any(math.isclose(value, known, rel_tol=1e-3) for known in _WANT_KELVIN)


@dataclass(frozen=True)
class Quantity:
    """A part of an expression: its nodes, its unit, and what is known of the numbers in it."""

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
    has_hundredth: bool = False  # 0.01 may be a share, where /100 would be a conversion
    has_trigonometry: bool = False  # a sine, cosine or tangent multiplies it
    is_fraction: bool = False  # a quotient, or a part of the whole
    mixed: bool = False  # its parts have different scales, so no unit is the obvious one
    share: int | None = None  # the node of 0.02, for "2%" in an uncertainty

    temperatures: float | None = (
        None  # how many temperatures it sums: 1 for a mean, 0 for a difference
    )
    kelvins: float = 0  # the power of the absolute temperatures in it
    celsius: str = ""  # an input in degC or degF whose zero it still depends on
    zero: float = 0.0  # of that input's scale, in kelvin
    wants_kelvin: bool = False
    is_corrected: bool = False  # a sum of two temperatures, one of them near zero degrees
    minus_room: float = 0.0  # the 25 of T - 25, where T is in kelvin and 25 may be in Celsius

    @classmethod
    def plain(cls, node: int, *, bare: bool = True) -> "Quantity":
        """Return a node as a quantity of dimension one."""
        return cls(node, node, bare=bare)

    @classmethod
    def literal(cls, node: int, value: float) -> "Quantity":
        """Return the quantity of a number that is written in a formula."""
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
        """Return the quantity of an input or a column, whose estimate in `unit` is `value`.

        `node` gives it in SI units and `number` in `unit`. `exact` means that it has no
        uncertainty.
        """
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


class Note(NamedTuple):
    """A remark for the ledger on how something was interpreted. It may be a warning too."""

    text: str
    is_warning: bool


@dataclass
class Reader:
    """The context in which one expression is read, and the notes on how it was read.

    In a value, an uncertainty or a term of a fit, a number often stands for a coefficient with a
    unit, as in "0.15 + 0.002*T". Those expressions are `lenient`: such a part keeps its declared
    numbers,
    where an equation is refused.
    """

    graph: Graph
    estimate: Callable[[int], Values]
    inputs_of: Callable[[int], str]
    lenient: bool = False
    wanted: Unit | None = None  # of the result
    notes: list[Note] = field(default_factory=list)
    is_value: bool = False  # a value or an uncertainty, and not a term of a fit
    is_summand: bool = False  # only equations on totals use the result

    def tell(self, text: str, *, warn: bool = False) -> None:
        """Add a note, unless it is there already."""
        if Note(text, warn) not in self.notes:
            self.notes.append(Note(text, warn))

    def shown(self, node: int, unit: Unit = PLAIN) -> str:
        """Format a node's estimate in `unit`. In a series, take the one of largest magnitude."""
        values = np.atleast_1d(self.estimate(node)) / unit.factor
        return f"{values[np.argmax(np.abs(np.nan_to_num(values)))]:.6g}"

    def typical(self, node: int) -> float:
        """Return a node's estimate. In a series return the median, which ignores bad records."""
        values = np.atleast_1d(self.estimate(node))
        finite = values[np.isfinite(values)]
        return float(np.median(finite)) if finite.size else math.nan

    def refuse(self, message: str) -> None:
        """Raise an InputError, unless the expression is lenient."""
        if not self.lenient:
            raise InputError(message)

    def refuse_unless_fitted(self, message: str) -> None:
        """Refuse a part whose scale is ambiguous. In a fit only warn: a coefficient absorbs it."""
        if self.is_value or not self.lenient:
            raise InputError(message)
        self.tell(message, warn=True)

    def in_terms_of(self, q: Quantity, declared: Unit, unit: Unit) -> Quantity:
        """Return `q` with its number unchanged, but now known to be in the unit `declared`."""
        node = self.graph.scaled(q.number, declared.factor)
        return replace(q, node=node, declared=declared, unit=unit, factors=NO_FACTORS, mixed=False)

    def as_number(self, q: Quantity) -> Quantity:
        """Return the declared number of `q` without its unit.

        Refuse it if its scale is ambiguous.
        """
        if q.declared.symbols and not math.isclose(q.declared.factor, q.unit.factor):
            converted = f"{self.shown(q.node, q.unit)} {q.unit}".rstrip()
            self.refuse_unless_fitted(
                f"a part is {self.shown(q.number)} as its numbers are declared, but {converted} "
                "with its units converted; make that part an input, and state its unit"
            )
        elif q.declared.symbols:
            self.tell(f"a part in {q.unit} is taken as its number")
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
    """Return whether one of two temperatures in a sum looks like a correction to the other."""
    if not a.temperatures == b.temperatures == 1:
        return a.is_corrected or b.is_corrected
    magnitudes = (np.abs(np.nan_to_num(reader.estimate(q.number))).max() for q in (a, b))
    return bool(min(magnitudes) <= _LARGEST_CORRECTION)


def _is_sum_of_several(q: Quantity) -> bool:
    return (q.temperatures or 0) >= 2 and not q.coefficient


def _with_corrections(reader: Reader, q: Quantity) -> Quantity:
    """Interpret a sum of several temperatures as one temperature plus corrections."""
    reader.tell(
        "temperatures are added, so all but one are taken as corrections; state those in K",
        warn=not reader.lenient,
    )
    node = reader.graph.scaled(q.number, q.declared.factor, q.zero)
    unit = Unit((("degC" if q.declared.factor == 1 else "degF", 1),))
    return replace(q, node=node, unit=unit, temperatures=1.0, is_corrected=False)


def as_base(reader: Reader, q: Quantity, exponent: float | None) -> Quantity:
    """Return `q` as the base of a power. Refuse an ambiguous sum or difference of temperatures."""
    if _is_sum_of_several(q) and q.is_corrected:
        return _with_corrections(reader, q)
    if _is_sum_of_several(q):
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
    """Return a temperature as the number on its scale: 20 degC becomes a difference of 20 K."""
    node = reader.graph.scaled(q.number, q.declared.factor)
    count = 0.0 if q.unit.dimension == KELVIN.dimension else None
    return replace(q, node=node, unit=q.unit.difference, temperatures=count, kelvins=0, celsius="")


def _in_kelvin(reader: Reader, q: Quantity) -> Quantity:
    reader.tell(f"{q.celsius} is converted to kelvin")
    number = reader.graph.scaled(q.node, 1 / q.declared.factor)
    return replace(q, number=number, temperatures=None, celsius="")


def settled(reader: Reader, q: Quantity, *, is_added: bool = False) -> Quantity:
    """Decide whether the Celsius value in a finished product means kelvin or its number.

    Return the product with that meaning, or refuse it if both are plausible. `is_added` says that
    the product is a term of a sum.
    """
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
    """Return the node of a result in `scale`, degC or degF. `is_stated` if the user chose that
    unit.
    """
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
