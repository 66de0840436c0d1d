"""Read units as radiometry writes them, and recognise unit conversions among a formula's numbers.

`parse_unit` turns a text such as "uV/(W/m^2)" into a `Unit`, which has a dimension and a factor to
SI units. The library pint defines the symbols. The functions at the end tell whether a number in a
formula, such as the 1000 in P/1000, repeats a conversion that mcunc makes automatically.
"""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple

from mcunc.base.errors import InputError, quoted

Powers = tuple[tuple[str, float], ...]
_BASE_SYMBOLS = {"kilogram": "kg", "meter": "m", "second": "s", "ampere": "A", "kelvin": "K"}
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻\u2212\u00b5\u03bc\u00b7\u22c5", "0123456789--uu**")
_SPELLINGS = [
    (r"(?:°|º|\b[dD]eg(?:rees?)?) ?([CF])\b", r"deg\1"),
    (r"℃", "degC"),
    (r"[°º]", "deg"),
    (r"\*\*", "^"),
    (r"\^\((-?[0-9.]+)\)", r"^\1"),
    (r"(W|Wh|J)(c?m)(?=\^?-)", r"\1 \2"),
    (r"Whr\b", "Wh"),
    (r"% ?(?i:r\.?h)\b\.?", "%"),
    (r"(?<![0-9.^])10\^([-+]?[0-9]+)", r"1e\1"),
    (r"\b([kMG]?W)p\b", r"\1"),  # a PV array's peak power
    # In radiometry µV/W/m² means µV per W/m².
    (r"/ *([kmuµμ]?W) */ *(c?m\^?2)(?![0-9])", r"/(\1/\2)"),
]
# Symbols with two meanings: the pattern, the usual meaning in radiometry, and the other meaning.
_ALONE = r"(?<![^\W\d]){}(?![^\W\d])"
_AMBIGUOUS = (
    (_ALONE.format("C"), "degC", "coulomb"),
    (_ALONE.format("F"), "degF", "farad"),
    (_ALONE.format("mb"), "mbar", "millibarn"),
    (_ALONE.format("ly"), "langley", "light_year"),
    (r"^RH$", "%", "1"),
    (r"\bms(?=\^?-[12])", "m s", "millisecond"),
    (r"(?<=W/)(?:mK\b|\(mK\))", "(m K)", "millikelvin"),
)
_FACTOR = r"(?:[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?)"
_PART = re.compile(  # The groups are a symbol or factor, its power, and an operator.
    rf"\s*(?:([^\W\d]*H2O|[^\W\d]+|%|{_FACTOR}(?![-0-9])|\))(?:\s*\^\s*|)"
    r"(-?[0-9]+(?:\.[0-9]+)?)?|([(/*.]))"
)
W_PER_M2 = "W/m^2"
PER_DEGREE = math.pi / 180

# The numbers that multiply a term of a formula. The keys are the products of every subset of those
# numbers, so 5*L/100 has the key 0.01 however it is written. Each value says whether a named input
# is part of that product.
Factors = Mapping[float, bool]
NO_FACTORS: Factors = {1.0: False}
# The least factor that leaves a percentage one: U/2 is a percentage, but 0.02*U is not.
LEAST_SHARE = 0.25
_MOST_FACTORS = 256
_SAME_FACTOR = 3e-3  # 57.3 is 180/pi
_DIVISORS = (2, 1.96, 3, 2**0.5, 3**0.5, 6**0.5, 12**0.5)  # that turn a stated amount into u
_PREFIXES = (1e3, 1e6, 1e9)
_OF_TIME = (24, 60, 3600, 86400, 3.6e6)
_OF_KIND = (
    (r"J|Wh", (3.6, 1 / 0.278, 1 / 0.28)),
    (r"W/m\^2", (24, 3600, 86400, 1 / 0.0864)),
    ("degF", (1.8,)),
    ("Pa|bar", (1013.25, 1013, 101325)),
)


class Symbol(NamedTuple):
    """The definition of one unit symbol, such as mV.
    A value x in this unit is x·factor + offset in SI.
    """

    factor: float  # to SI base units
    dimension: Powers
    offset: float = 0.0


def _collect(powers: Iterable[tuple[str, float]]) -> Powers:
    total: defaultdict[str, float] = defaultdict(float)
    for name, power in powers:
        total[name] += power
    return tuple((name, round(power, 9)) for name, power in total.items() if abs(power) > 1e-9)


def _base(**powers: float) -> Powers:
    return tuple(sorted(powers.items()))


_VOLT = _base(kg=1, m=2, s=-3, A=-1)
_WATT = _base(kg=1, m=2, s=-3)
_JOULE = _base(kg=1, m=2, s=-2)
_ANGLE = _base(rad=1)
# pint takes half a second to start, so its answers for the everyday symbols are kept here.
# A test compares each with pint.
EVERYDAY = {
    **{"V": Symbol(1.0, _VOLT), "mV": Symbol(1e-3, _VOLT), "uV": Symbol(1e-6, _VOLT)},
    **{"W": Symbol(1.0, _WATT), "J": Symbol(1.0, _JOULE), "kWh": Symbol(3.6e6, _JOULE)},
    **{"m": Symbol(1.0, _base(m=1)), "s": Symbol(1.0, _base(s=1)), "h": Symbol(3600.0, _base(s=1))},
    **{"K": Symbol(1.0, _base(K=1)), "degC": Symbol(1.0, _base(K=1), 273.15)},
    **{"rad": Symbol(1.0, _ANGLE), "deg": Symbol(math.pi / 180, _ANGLE), "%": Symbol(0.01, ())},
}


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def symbol_from_pint(name: str) -> Symbol:
    """Return the SI factor, the dimension and the offset that pint defines
    for a symbol such as "mV".

    Raise an InputError if the symbol is unknown, or is a logarithmic unit.
    """
    registry = _registry()
    try:
        zero, one = (registry.Quantity(x, name).to_base_units() for x in (0.0, 1.0))
        factor = registry.get_base_units(name)[0] if zero.magnitude else one.magnitude
    except Exception:  # pint raises half a dozen kinds
        raise InputError(f"unknown unit {quoted(name)}; write it like W/m^2, mV or degC") from None
    if zero.magnitude and "kelvin" not in dict(one.unit_items()):
        raise InputError(
            f"the unit {name} is logarithmic, and cannot be used. Convert the value to a linear "
            "unit, such as mW for a power. For a gain or an attenuation, you can use dB"
        )
    names = _BASE_SYMBOLS | {"radian": "rad"}
    powers = {names.get(base, base): float(power) for base, power in one.unit_items()}
    if powers.get("rad", 1) != 1:  # a solid angle is a plain number
        del powers["rad"]
    return Symbol(float(factor), _base(**powers), float(zero.magnitude))


@cache
def _symbol(name: str) -> Symbol:
    if name == "dB":  # gains add in it, and it converts to nothing else
        return Symbol(1.0, _base(dB=1))
    if name[0].isdigit():  # a factor, as in 0.1 mV
        return Symbol(float(name), ())
    return EVERYDAY.get(name) or symbol_from_pint(name)


@dataclass(frozen=True)
class Unit:
    """A unit as a product of powers of symbols. W/m^2 has the `symbols` (("W", 1), ("m", -2)).

    The symbol degC by itself means a temperature. In a product, such as %/degC, it means a
    temperature difference.
    """

    symbols: Powers = ()

    @cached_property
    def factor(self) -> float:
        """The value of this unit in SI units, such as 0.001 for mV."""
        try:
            factor = math.prod(_symbol(name).factor ** power for name, power in self.symbols)
        except (OverflowError, ZeroDivisionError):
            factor = math.inf
        if not 1e-200 < factor < 1e200:
            raise InputError(
                f"the unit {self} is zero, or is too large or too small to compute with. Check "
                "the numbers and exponents in the unit"
            )
        return float(factor)

    @cached_property
    def offset(self) -> float:
        """The zero of this unit's scale in kelvin: 273.15 for degC, and 0 for K, W or m."""
        letters = self.without_factors.symbols
        return _symbol(letters[0][0]).offset if len(letters) == 1 and letters[0][1] == 1 else 0.0

    @property
    def without_factors(self) -> "Unit":
        """The unit without its numerical factors: mV for 0.1 mV."""
        return Unit(tuple(symbol for symbol in self.symbols if not symbol[0][0].isdigit()))

    @cached_property
    def _powers(self) -> dict[str, float]:
        return dict(
            _collect(
                (base, power * order)
                for name, power in self.symbols
                for base, order in _symbol(name).dimension
            )
        )

    @cached_property
    def dimension(self) -> Powers:
        """The powers of the SI base units. An angle has no dimension."""
        return _base(**{base: power for base, power in self._powers.items() if base != "rad"})

    @property
    def is_angle(self) -> bool:
        """Whether this is a unit of plane angle, such as deg or mrad."""
        return self._powers == {"rad": 1}

    @property
    def is_ratio(self) -> bool:
        """Whether this unit is dimensionless with a factor other than 1, such as % or mV/V."""
        return not self._powers and self.factor != 1

    @property
    def is_per_celsius(self) -> bool:
        """Whether degC or degF is part of a compound unit, as in %/degC."""
        return not self.offset and any(_symbol(name).offset for name, _ in self.symbols)

    @property
    def has_degrees(self) -> bool:
        """Whether this unit contains a unit of angle other than the radian, as deg/s and rpm do."""
        kinds = (_symbol(name) for name, _ in self.symbols)
        return "rad" in self._powers and any(
            "rad" in dict(k.dimension) and k.factor != 1 for k in kinds
        )

    @property
    def is_hertz(self) -> bool:
        """Whether this unit is the hertz, with or without a prefix."""
        return (
            len(self.symbols) == 1 and self.symbols[0][1] == 1 and self.symbols[0][0].endswith("Hz")
        )

    @property
    def has_time(self) -> bool:
        """Whether this unit contains a unit of time, such as s or the h in kWh."""
        return any(
            _symbol(name).dimension == _base(s=1) or name.endswith("Wh") for name, _ in self.symbols
        )

    def power_of(self, *symbols: str) -> float:
        """Return the sum of the exponents of `symbols` in this unit.
        For W/m^2, power_of("m") is -2.
        """
        return sum(power for name, power in self.symbols if name in symbols)

    @property
    def angle_power(self) -> float:
        """The exponent of plane angle in this unit: 1 for deg/s, -1 for 1/deg, and 0 for W."""
        return self._powers.get("rad", 0.0)

    @property
    def difference(self) -> "Unit":
        """The unit of a difference of two values: K for degC, and most other units unchanged."""
        if not self.offset:
            return self
        ((scale, _),) = self.without_factors.symbols
        step = "K" if _symbol(scale).factor == 1 else f"delta_{scale}"
        return Unit(tuple((step if name == scale else name, n) for name, n in self.symbols))

    @property
    def coherent(self) -> "Unit":
        """This unit with each symbol replaced by its SI unit: kW h becomes W s, and % becomes 1."""
        names = {x.dimension: name for name, x in EVERYDAY.items() if x[::2] == (1, 0)}
        dimensions = [(_symbol(name).dimension, power) for name, power in self.symbols]
        parts = [
            (((names[kind], 1),) if kind in names else kind, power) for kind, power in dimensions
        ]
        return Unit(_collect((name, n * power) for part, power in parts for name, n in part))

    @property
    def with_hours_apart(self) -> "Unit":
        """This unit with each watt-hour written as two symbols: kWh becomes kW h."""
        split = [((n[:-1], "h") if n.endswith("Wh") else (n,), power) for n, power in self.symbols]
        return Unit(_collect((name, power) for names, power in split for name in names))

    def __mul__(self, other: "Unit") -> "Unit":
        """Return the product of two units, simplified so that mV/(uV/(W/m^2)) becomes W/m^2.

        Symbols of the same dimension cancel even if their prefixes differ. The factor that this
        drops, 1000 in the example, is not part of the result.
        """
        merged, others = (
            [(name, power) for name, power in unit.difference.symbols if _symbol(name).dimension]
            for unit in (self, other)
        )
        of_kind = {_symbol(name).dimension: name for name, _ in reversed(merged)}
        for name, power in others:
            is_shared = name in dict(merged)
            merged.append(
                (name if is_shared else of_kind.get(_symbol(name).dimension, name), power)
            )
        return Unit(_collect(merged)).difference

    def beside(self, other: "Unit") -> "Unit":
        """Return the exact product of two units. Only equal symbols cancel,
        so mV times 1/V is mV/V.
        """
        return Unit(_collect(self.symbols + other.symbols))

    def raised(self, exponent: float) -> "Unit":
        """Return this unit to the power `exponent`, with its symbols unchanged: degC stays degC."""
        return Unit(_collect((name, power * exponent) for name, power in self.symbols))

    def __pow__(self, exponent: float) -> "Unit":
        return self.difference.raised(exponent)

    def __str__(self) -> str:
        def product(sign: int) -> list[str]:
            chosen = [(name, sign * power) for name, power in self.symbols if sign * power > 0]
            chosen.sort(key=lambda symbol: not symbol[0][0].isdigit())  # Factors come first.
            return [name if power == 1 else f"{name}^{power:g}" for name, power in chosen]

        above, below = " ".join(product(1)), product(-1)
        if not below:
            return above
        return f"{above or 1}/" + (below[0] if len(below) == 1 else f"({' '.join(below)})")


def _read_powers(text: str) -> list[tuple[str, float]]:
    """Parse a unit's text into (symbol, exponent) pairs, or raise a ValueError.

    Everything after a slash is in the denominator, so "J/kg K" means J/(kg K).
    """
    levels: list[tuple[list[tuple[str, float]], int]] = []
    powers: list[tuple[str, float]] = []
    sign, position, awaited = 1, 0, True
    while position < len(text):
        part = _PART.match(text, position)
        name, exponent, operator = part.groups() if part else (None, None, None)
        if part is None or (awaited and (name == ")" or operator not in (None, "("))):
            raise ValueError
        position, awaited = part.end(), operator is not None
        if operator == "(":
            levels.append((powers, sign))
            powers, sign = [], 1
        elif operator == "/":
            sign = -1
        elif operator and sign < 0:  # W/m2*K is read both ways in practice
            raise ValueError
        elif name == ")":
            inner, (powers, sign) = powers, levels.pop()
            powers += [(n, p * sign * float(exponent or 1)) for n, p in inner]
        elif name and name != "1":
            if name[0].isdigit() and text[: part.start()][-1:] not in "(/*":
                raise ValueError  # The 2 of "W/m 2" may be a power.
            powers.append((name, sign * float(exponent or 1)))
    if levels or awaited:
        raise ValueError
    return powers


@lru_cache(maxsize=1024)
def spellings_of(text: str) -> tuple[str, ...]:
    """Return the text of a unit in standard spelling, once for each meaning that it may have.

    The usual meaning in radiometry comes first: "W/m2 C" gives ("W/m2 degC", "W/m2 coulomb").
    """
    spelled = text.strip().translate(_SUPERSCRIPTS)
    for pattern, replacement in _SPELLINGS:
        spelled = re.sub(pattern, replacement, spelled)
    meanings = [spelled, spelled]
    for pattern, *symbols in _AMBIGUOUS:
        meanings = [re.sub(pattern, x, y) for x, y in zip(symbols, meanings, strict=True)]
    return tuple(dict.fromkeys(meanings))


def _require_plausible_factor(unit: Unit, text: str) -> None:
    """Raise an InputError if `text` is an amount, such as "2 m" or "10 min", instead of a unit.

    A scaled unit such as "0.1 mV" is accepted.
    """
    rest = unit.without_factors
    is_condition = len(rest.symbols) == 1 and (rest.is_angle or rest.is_ratio or rest.has_time)
    is_condition |= rest.dimension in (_base(m=1), _base(K=1))
    for name, power in unit.symbols:
        is_factor = name[0].isdigit() and power > 0
        if is_factor and (not is_decimal(float(name)) or (is_condition and name.isdigit())):
            raise InputError(
                f"the unit {quoted(text)} contains the number {name}, so it looks like an amount "
                "and not a unit. Remove the number from the unit. If the number is a scale "
                f"factor, also multiply the value and its uncertainty by {name}"
            )


@cache
def parse_unit(text: str) -> Unit:
    """Return the unit that a text such as "uV/(W/m^2)" or "%/(50 K)" states, or raise InputError.

    An ambiguous symbol has its usual meaning in radiometry, so C is degC.
    """
    if text.strip().translate(_SUPERSCRIPTS) in ("", "-", "dimensionless"):
        return Unit()
    try:
        if len(text) > 100:
            raise ValueError
        unit = Unit(_collect(_read_powers(spellings_of(text)[0])))
        if unit.symbols and not unit.without_factors.symbols:
            raise ValueError  # A number or a date is no unit.
    except (ValueError, IndexError):
        raise InputError(
            f"cannot read the unit {quoted(text)}; write it like W/m^2 or uV/(W/m^2), with "
            "brackets around a denominator that has several symbols"
        ) from None
    _ = unit.factor  # resolves every symbol now, while the caller can still name the key
    _require_plausible_factor(unit, text)
    return unit


def in_our_symbols(name: str) -> tuple[float, Unit]:
    """Translate `name`, a unit of the library pint, into a factor and one of mcunc's units.

    Return (factor, unit), such that 1 `name` = factor × unit. The factor is 1 if mcunc has a symbol
    with the same meaning. Otherwise the unit is made of SI base units.
    """
    if name in ("dB", "decibel", "dimensionless"):
        return 1.0, PLAIN if name == "dimensionless" else DECIBEL
    by_pint = symbol_from_pint(name)
    try:
        whole = _registry().get_name(name)
    except Exception:  # pint read it as an expression, like "ms."
        raise InputError(f"unknown unit {quoted(name)}; write it like W/m^2, mV or degC") from None
    short = _registry().get_symbol(whole).replace("Δ", "delta_")
    for unit in filter(None, map(try_unit, (short, whole))):
        if len(unit.symbols) == 1 and unit.symbols[0][1] == 1:
            ours = _symbol(unit.symbols[0][0])
            if ours.dimension == by_pint.dimension and math.isclose(ours.factor, by_pint.factor):
                return 1.0, unit
    return by_pint.factor, Unit(by_pint.dimension)


def optional_unit(text: str | None) -> Unit | None:
    """Return the Unit that `text` states, or None if `text` is None.
    The text "" means a plain number.
    """
    return None if text is None else parse_unit(text)


def try_unit(text: str | None, like: Unit | None = None) -> Unit | None:
    """Return the Unit that `text` states, or None if the text is empty or cannot be read as a unit.

    An ambiguous symbol takes the meaning that has the dimension of `like`. For example, "F" is the
    farad if `like` is pF, and otherwise degF.
    """
    try:
        usual = parse_unit(text) if text else None
        if text and usual and like and usual.dimension != like.dimension:
            other = parse_unit(spellings_of(text)[-1])
            return other if other.dimension == like.dimension else usual
    except InputError:
        return None
    return usual


IRRADIANCE = Unit((("W", 1), ("m", -2)))
IRRADIATION = Unit((("kWh", 1), ("m", -2)))
DEGREE = Unit((("deg", 1),))
RADIAN = Unit((("rad", 1),))
PLAIN = Unit()
CELSIUS = Unit((("degC", 1),))
KELVIN = Unit((("K", 1),))
PERCENT = Unit((("%", 1),))
DECIBEL = Unit((("dB", 1),))


def of_number(value: float, *, named: bool = False) -> Factors:
    """Mark the number `value` in a formula as a possible unit conversion, like the 1000 in P/1000.

    Return a dict whose keys are the possible conversion factors, here 1000 and 1.
    """
    # The dict's value is True if the user wrote the name of an input instead of the number itself.
    return {abs(value): named, **NO_FACTORS} if 1e-30 < abs(value) < 1e30 else NO_FACTORS


def combined(a: Factors, b: Factors, power: float = 1) -> Factors:
    """Return the numbers that may be unit conversions in the formula x·y^power.

    `a` has those numbers for x, and `b` has those for y. For example, x = 5*L has {1, 5} and y =
    100 has {1, 100}, so x/y has {1, 5, 0.01, 0.05}.
    """
    products: dict[float, bool] = {}
    for (x, is_named), (y, also) in itertools.product(a.items(), b.items()):
        if len(products) < _MOST_FACTORS and abs(math.log10(x) + power * math.log10(y)) < 30:
            product = float(f"{x * y**power:.12g}")
            products[product] = products.get(product, True) and (is_named or also)
    return products


def shared(a: Factors, b: Factors) -> Factors:
    """Return the numbers that multiply both parts of a sum, and so may convert the sum's unit.

    `a` and `b` have the numbers that multiply each part. In x/1000 + y/1000, both parts are
    multiplied by 0.001.
    """
    return {x: a[x] or b[x] for x in a if x in b}


def without(factors: Factors, factor: float) -> Factors:
    """Remove a recognised unit conversion, `factor`, from the numbers that multiply a formula.

    `factors` has those numbers and their products. For 5*L/100 they are {1, 5, 0.01, 0.05}, and
    removing 0.01 leaves {1, 5}.
    """
    left = {x: named for x, named in factors.items() if repeating(factors, x * factor)}
    return {**left, **NO_FACTORS}


def is_close(a: float, b: float) -> bool:
    """Return whether two conversion factors agree within 0.3 %, as 57.3 and 180/π do."""
    return math.isclose(a, b, rel_tol=_SAME_FACTOR)


def is_decimal(ratio: float) -> bool:
    """Return whether a ratio is a power of ten."""
    return math.isclose(ratio, 10.0 ** round(math.log10(ratio)))


def repeating(factors: Factors, ratio: float) -> float | None:
    """Find out whether the user already wrote the unit conversion `ratio` into a formula.

    `factors` has the numbers that multiply the formula, such as 0.001 for P/1000. Return the number
    that equals `ratio` within 0.3 %, or None. The number 1 never counts.
    """
    matches = [x for x in factors if x != 1 and is_close(x, ratio)]
    # A number that is written in the formula is preferred to the value of an input.
    return min(matches, key=factors.__getitem__, default=None)


def resembling(factors: Factors, ratio: float) -> float | None:
    """Look for a number in a formula that may be a unit conversion combined with another factor.

    For example, 1020 may be the conversion factor `ratio` = 1000 times a correction of 1.02. Return
    the first such number in `factors`, or None.
    """
    steps = _PREFIXES if is_decimal(ratio) else (*_PREFIXES, *_OF_TIME)
    for x, is_named in factors.items():
        holds = 0.9 < x / ratio < 1.1 or any(is_close(x, k * ratio) for k in (2, ratio))
        holds = holds or any(is_close(k * x, ratio) for k in _DIVISORS)
        is_rounded = x != 1 and not is_decimal(ratio) and math.isclose(x, ratio, rel_tol=0.02)
        is_part = 0 < math.log(x) / math.log(ratio) < 1 and _is_among(x, steps)
        is_part |= x != 1 and not is_decimal(ratio) and _is_among(x / ratio, _PREFIXES)
        if is_part or is_rounded or (holds and not is_named and abs(math.log10(ratio)) > 1.7):
            return x
    return None


def changing_unit(factors: Factors, unit: Unit) -> float | None:
    """Return a number in a formula that looks like a conversion from `unit` to another unit.

    `factors` has the numbers that multiply the formula. For example, the 0.001 in P/1000 may
    convert W to kW. Return None if there is no such number.
    """
    steps = [*_PREFIXES, *(_OF_TIME[1:] if unit.has_time else ())]
    steps += [x for kind, usual in _OF_KIND for x in usual if re.search(kind, str(unit))]
    return next((x for x in factors if _is_among(x, steps)), None)


def _is_among(factor: float, steps: Iterable[float]) -> bool:
    return any(math.isclose(max(factor, 1 / factor), step, rel_tol=1e-4) for step in steps)
