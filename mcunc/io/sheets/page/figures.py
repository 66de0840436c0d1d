"""A number as a sheet shows it: with its unit, and with what its rounding may hide."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

from mcunc.base import limits
from mcunc.base.errors import InputError, quoted
from mcunc.equations.units import try_unit
from mcunc.io.tables.numerals import decimal_mark, is_number, regrouped, to_number
from mcunc.io.tables.workbooks.survey import UNCALCULATED

FRACTION = "1"  # the unit of a relative figure that is not in percent
RELATIVE = {"%": 1e-2, "‰": 1e-3, "ppm": 1e-6, "ppb": 1e-9, FRACTION: 1.0}
_RELATIVE_UNIT = re.compile(
    r"(?:rel\w*\.? ?)?(%|‰|ppm|ppb|per ?cent|prozent) ?\(?"
    r"(?:(?:of|v\.|vom|des) ?(?:the )?)?"
    r"(?:r(?:ea)?d(?:in)?g|(?:measured )?value|rel\w*|mw|messwert\w*|signal)?\.?\)?",
    re.IGNORECASE,
)
_FIGURE = re.compile(
    r"(?:(?:±|\+/?-|[≈~<≤]|ca\.) ?)?([-+]?[.,]?[0-9](?:[0-9.,'’]| (?=[0-9]))*)"
    r"(?:(?:[eE]| ?[x×·*] ?10 ?\^?)([-+]?[0-9]{1,3}))? ?(.*)"
)
_ROOTS_WITH_COMMAS = {"1,414", "1,732", "2,449", "3,464"}  # which are no thousands
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
VALUE_WITH_UNCERTAINTY = re.compile(
    r"\(?[-+]?[.,]?[0-9][^±+]*(?:±|\+ ?/? ?-) ?[.,]?[0-9]|[-+]?[0-9.,]+\([0-9.,]+\)"
)
STATED_K = re.compile(r"\bk ?= ?([0-9]+(?:[.,][0-9]+)?)|\b([123]) ?-?(?:σ|sigma|s\b)")


class Ambiguity(str):
    """A doubt that stops the run, unless the sheet's own u or total shows what is meant."""


@dataclass(frozen=True)
class Figure:
    value: float
    unit: str = ""
    half_digit: float = 0.0
    digits: int = 17  # significant, without the zeros at its end
    regrouped: float | None = None  # what "1,250" is if its mark is not one of thousands
    offset: "Figure | None" = None  # the second part of "0.07 % + 4 µV"

    def __str__(self) -> str:
        own = f"{self.value:g} {self.unit * (self.unit != FRACTION)}".strip()
        return f"({own} + {self.offset})" if self.offset else own

    @property
    def slack(self) -> float:
        """The share of it that may be rounding. A figure of one digit is taken as exact."""
        return min(self.half_digit / abs(self.value), 0.05) if self.digits > 1 else 0.0

    def shows(self, ours: float, slack: float) -> bool:
        """Whether it may be our number, rounded either way. Signs are not compared."""
        ours = abs(ours)
        rounding = self.half_digit + min(self.half_digit, 0.1 * ours)
        if self.value and self.half_digit == 0.5:  # a workbook stores 1.00 as 1
            rounding = min(rounding, 0.25 * abs(self.value))
        return math.isfinite(ours) and abs(abs(self.value) - ours) <= rounding + slack * ours

    def covers(self, ours: float, slack: float) -> bool:
        """As `shows`, for a total: it may be rounded up, but never cut off (GUM 7.2.6)."""
        return self.shows(ours, slack) and abs(self.value) + self.half_digit >= ours * (1 - slack)

    def is_close_to(self, ours: float, slack: float = 0.002) -> bool:
        """Closely enough to tell what an unnamed figure is."""
        rounding = min(self.half_digit, 0.05 * abs(self.value))
        return math.isfinite(ours) and abs(abs(self.value) - abs(ours)) <= rounding + slack * abs(
            ours
        )


def unit_text(text: str) -> str:
    """With the many spellings of a relative unit made one."""
    text = text.strip()
    text = text[1:-1] if re.fullmatch(r"\[.*\]|\([^()]*\)", text) else text
    if relative := _RELATIVE_UNIT.fullmatch(text):
        return relative[1].lower() if relative[1].lower() in RELATIVE else "%"
    return "" if text in ("-", "1") else text


def unit_ratio(unit: str, target: str) -> float | None:
    """What turns a difference in one unit into the other, if they are of one kind."""
    if unit == target:
        return 1.0
    if unit in RELATIVE and target in RELATIVE:
        return RELATIVE[unit] / RELATIVE[target]
    given, wanted = try_unit(unit), try_unit(target)
    if given is None or wanted is None or given.dimension != wanted.dimension:
        return None
    return given.factor / wanted.factor if given.angle_power == wanted.angle_power else None


@lru_cache(maxsize=4096)
def _parts(cell: str) -> tuple[str, int, str] | None:
    """Its digits, its power of ten and its unit."""
    cell = re.sub(r"(?<=10)[⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+", lambda m: "^" + m[0].translate(_SUPERSCRIPTS), cell)
    cell = re.sub(r"(?<=.) ?\(k ?= ?[0-9.,]+\)$", "", cell)
    match = _FIGURE.fullmatch(cell) if len(cell) < 100 else None
    if not match or not is_number(match[1]) or VALUE_WITH_UNCERTAINTY.match(cell):
        return None
    unit = unit_text(match[3])
    is_unit = unit in RELATIVE or re.fullmatch(r"% ?r\.? ?[hf]\.?|", unit.lower()) is not None
    # A letter that touches the digits, as in "1a" or "2nd", numbers a row.
    is_ordinal = re.fullmatch(r"[0-9]+(?:[a-f]|st|nd|rd|th)", cell) is not None
    if is_ordinal or not (is_unit or try_unit(f"1{unit}" if unit[0] == "/" else unit)):
        return None
    return match[1], int(match[2] or 0), f"1{unit}" if unit.startswith("/") else unit


def is_figure(cell: str) -> bool:
    return _parts(cell.partition(" + ")[0]) is not None


@dataclass(frozen=True)
class Notation:
    """How a page writes its numbers."""

    mark: str | None
    is_workbook: bool = False  # whose true numbers reach us with a point, whatever its text has

    @classmethod
    def of(cls, cells: Iterable[str], *, is_workbook: bool) -> "Notation":
        numbers = [
            match[1] for match in map(_FIGURE.fullmatch, cells) if match and _parts(match[0])
        ]
        if is_workbook:
            return cls(decimal_mark(n for n in numbers if "," in n) or ".", True)
        return cls(decimal_mark(numbers) or ("," if _ROOTS_WITH_COMMAS & set(numbers) else None))

    def read(self, cell: str) -> Figure:
        if cell == UNCALCULATED:
            raise InputError("holds a formula with no saved value; open the workbook and save it")
        if VALUE_WITH_UNCERTAINTY.match(cell):
            raise InputError(
                f"{quoted(cell)} holds both a value and its uncertainty; split it into two "
                'columns, "Value" and "Standard uncertainty" (or "Uncertainty" with a "Divisor")'
            )
        first, _, second = cell.partition(" + ")
        if (parts := _parts(first)) is None:
            raise InputError(f"{quoted(cell)} is not a number; write one, with a unit or without")
        digits, power, unit = parts
        mark = "." if self.is_workbook and "," not in digits else self.mark
        number = to_number(digits, mark, "write it with a decimal point, or with no comma")
        value = (
            float(f"{number!r}e{power}")
            if power and "e" not in repr(number)
            else number * 10.0 ** min(power, 300)
        )
        if value and not 1 / limits.MAGNITUDE <= abs(value) <= limits.MAGNITUDE:
            raise InputError(f"{quoted(cell)} is too large or too small; use another unit")
        decimals = re.search(r"[.,]([0-9 ]*)$", digits)
        other = regrouped(digits, number)
        places = len(decimals[1].replace(" ", "")) if decimals and other is None else 0
        significant = len(re.sub("[^0-9]", "", digits).strip("0"))
        half_digit = 0.5 * 10.0 ** min(power - places, 300)
        figure = Figure(value, unit, half_digit, significant, other)
        if second and unit not in RELATIVE:
            raise InputError(f'{quoted(cell)} is a sum; write it like "0.07 % + 4", or in two rows')
        return replace(figure, offset=self.read(second)) if second else figure

    def try_read(self, cell: str) -> Figure | None:
        try:
            return self.read(cell) if cell else None
        except InputError:
            return None


def stated_k(text: str) -> float | None:
    """From "k = 2" or "2σ", anywhere in the text."""
    found = STATED_K.search(text.lower())
    return (float((found[1] or found[2]).replace(",", ".")) or None) if found else None
