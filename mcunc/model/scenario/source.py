"""A source of uncertainty, as the user states it or as a data file states it
for one of its columns.
"""

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from mcunc.base import fields
from mcunc.base.errors import InputError, listed, quoted
from mcunc.model.distributions import scipy_stats
from mcunc.model.distributions.named import DISTRIBUTIONS, SIZE_KEYS, TWO_PIECE, named_by
from mcunc.model.scenario.correlation import (
    SYSTEMATIC,
    ErrorCorrelation,
    Product,
    read_correlation,
)
from mcunc.model.units.units import try_unit

Size = float | str
StatedCorrelation = ErrorCorrelation | str | Mapping[str, str | float]
# The keys of an input or a source that reports show, and that change no number.
REPORT_KEYS = ("description", "traceability")
_SHAPE_KEYS = ("beta", "d", "bounds", "samples", "table", "shape", "n", "mean")
# "1 + -2" is a sum, and so is a polynomial like "1+-2*x".
_PLUS_MINUS = re.compile(
    r"[±∓]|\+\s*/\s*[-−–]|(\+[-−–]|\+\s+[-−–]\s|-\+)(?!\s*[\d.]+([eE][-+]?\d+)?\s*\*\s*[^\d\s.])"
)
_TERM_WITH_UNIT = re.compile(
    r"((?:^|(?<![eE])\+)\s*[-−]?)((?>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?))\s*((?:°|[^\W\d])[^+]*)"
)
_SYNONYMS = {"uniform": "rectangular", "gaussian": "normal", "u-shaped": "arcsine"}


def refuse_plus_minus(text: str) -> None:
    """Raise an InputError if `text` is like "8.00+-0.12",
    which as a formula would silently give 7.88.
    """
    if sign := _PLUS_MINUS.search(text):
        parts = text[: sign.start()].strip(" ("), text[sign.end() :].strip(" )")
        are_numbers = all(re.fullmatch(r"[-+]?[0-9.]+(?:[eE][-+]?[0-9]+)? ?%?", x) for x in parts)
        value, amount = parts if are_numbers else ("...", "...")
        amount = f'"{amount}"' if amount.endswith("%") else amount
        raise InputError(
            f"{quoted(text)} looks like a value plus or minus an uncertainty. State the two "
            f"separately: value = {value} and u = {amount}. For an expanded uncertainty, use the "
            'keys "expanded" and "k" in place of "u". On the command line, for an input named R, '
            f"write --set R={value} --set R.u={amount}"
        )


def read_size(key: str, given: object) -> Size:
    """Return a stated value or uncertainty as a float,
    or as the text of a formula to evaluate later.

    Raise an InputError for any other type, or for a text such as "8.00 ± 0.12".
    """
    if isinstance(given, str):
        refuse_plus_minus(given)
    return fields.formula(key, given)


def _read_amount(key: str, given: object) -> Size:
    """Return a stated uncertainty or half-width as a float or a formula, without a leading "±"."""
    if isinstance(given, str) and (sign := re.match(r"\s*(?:±|\+\s*/?\s*[-−–])\s*", given)):
        given = given[sign.end() :]
        with suppress(ValueError):
            given = float(given)
    return read_size(key, given)


def _in_unit(amount: Any, unit_text: str | None) -> Any:
    """Convert the numbers with units in an uncertainty to the input's unit, `unit_text`.

    For an input in µV, "0.07% + 2 mV" becomes "0.07% + 2000". "200 ppm" becomes "0.02%", unless the
    input is itself in a unit such as ppm or µm/m. Temperatures are converted as differences, so 20
    mK is 0.02 °C.
    """
    if isinstance(amount, tuple):
        return tuple(_in_unit(limit, unit_text) for limit in amount)

    def converted(term: re.Match[str]) -> str:
        lead, number, symbol = term[1], float(term[2]), term[3].strip()
        unit = try_unit(unit_text)
        is_in_parts = unit is not None and unit.is_ratio and str(unit) != "%"
        if symbol == "ppm" and not is_in_parts:
            return f"{lead}{number / 1e4:.15g}%"
        if unit is None or (given := try_unit(symbol, unit)) is None:
            return term[0]  # A built-in model may still give the unit. If not, the parser refuses.
        if (given.dimension, given.is_ratio) != (unit.dimension, unit.is_ratio) or not unit.symbols:
            raise InputError(
                f"{quoted(amount)} has the unit {symbol}, which cannot be converted to the "
                f"input's unit {quoted(unit_text)}. Correct one of the two units. If {symbol} is "
                "the name of an input, write * before it"
            )
        return f"{lead}{number * given.factor / unit.factor:.15g}"

    if not isinstance(amount, str) or (text := _TERM_WITH_UNIT.sub(converted, amount)) == amount:
        return amount
    with suppress(ValueError):
        return float(text.replace("−", "-"))
    return text


def _parameters(key: str, given: object) -> float | tuple[float, ...]:
    return (fields.numbers if isinstance(given, list | tuple) else fields.number)(key, given)


def distribution_name(key: str, given: object) -> str:
    """Return the standard name of a stated distribution, such as "rectangular" for "Uniform".

    A SciPy distribution gives a text such as "scipy.stats.norm(0, 1)". An unknown name raises an
    InputError.
    """
    if (
        scipy_stats.is_scipy_text(given)
        if isinstance(given, str)
        else scipy_stats.is_scipy_object(given)
    ):
        return scipy_stats.as_text(given)
    try:
        name = fields.choice(key, given, [*DISTRIBUTIONS, *_SYNONYMS])
    except InputError as error:
        hint = f'For a distribution from SciPy, write a text like "{scipy_stats.EXAMPLE}"'
        raise InputError(
            f"{str(error).rstrip('.')}{'' if str(error)[-1] == '?' else '.'} {hint}"
        ) from None
    return _SYNONYMS.get(name, name)


def loosely(name: str) -> str:
    """Return a source's name in a simplified spelling, for comparing names.

    Both "Non-linearity" and "nonlinearity" give "nonlinearity".
    """
    return re.sub(r"[-_ ]|e(?=ing)", "", name.lower())


@dataclass(frozen=True)
class Source:
    """One source of uncertainty: an error with a stated distribution,
    which adds to an input's estimate.

    State its magnitude by one of `u`, `expanded` (with `k` or `coverage`), `half_width`, `limits`,
    `readings` or `samples`. An amount is a number in the input's unit, or a text such as "2%".
    `effect` says how the error is correlated between the records of a series. docs/scenarios.md
    describes every field.
    """

    name: str = ""
    distribution: str = "normal"
    u: Size | None = None
    expanded: Size | None = None
    k: float | None = None
    coverage: float | None = None
    half_width: Size | None = None
    limits: Sequence[Size] | None = None
    dof: float | None = None
    beta: float | None = None
    d: Size | None = None
    bounds: Sequence[float] | None = None
    samples: Sequence[float] | None = None
    readings: Sequence[float] | None = None
    type: str | None = None
    effect: StatedCorrelation = SYSTEMATIC
    shape: float | Sequence[float] | None = None
    n: int | None = None
    mean: float | None = None
    bias: float | None = None
    u_is_sd: bool = False
    independent: bool | None = None  # of the readings; by default they are tested
    along: Product | Mapping[str, StatedCorrelation] | None = None  # `effect`, by dimension
    table: str | None = None  # sources that name the same table draw the same row of `samples`
    description: str = ""
    traceability: str = ""  # such as the number of a calibration certificate

    def __post_init__(self) -> None:
        fields.normalise(
            self,
            **dict.fromkeys(("name", *REPORT_KEYS), fields.text),
            distribution=distribution_name,
            **dict.fromkeys(("u", "expanded", "half_width", "d"), _read_amount),
            k=fields.positive,
            coverage=fields.probability,
            limits=lambda key, given: tuple(read_size(key, x) for x in fields.pair(key, given)),
            dof=lambda key, given: fields.positive(key, given, infinite=True),
            beta=fields.number,
            bounds=fields.interval,
            samples=fields.numbers,
            table=fields.text,
            readings=fields.numbers,
            type=lambda key, given: fields.choice(key, given, "AB"),
            effect=read_correlation,
            along=Product.read,
            shape=_parameters,
            n=lambda key, given: fields.whole(key, given, 1, 10**15),
            mean=fields.positive,
            bias=fields.number,
            u_is_sd=fields.flag,
            independent=fields.flag,
        )
        if self.along is not None and self.effect != SYSTEMATIC:
            raise InputError(
                'give "effect" for a single axis or "along" by dimension, not both. Each '
                "states how the errors are correlated between records, so keep only one"
            )
        if self.readings is not None:
            self._check_readings()
        elif self.independent is not None:
            raise InputError(
                '"independent" applies only to "readings"; put both in the same source'
            )
        else:
            self._check_size()
            self._check_shape()

    def in_unit(self, unit: str | None) -> "Source":
        """Return this source with uncertainties such as "20 mV" converted to its input's `unit`."""
        stated = {key: getattr(self, key) for key in (*SIZE_KEYS, "d")}
        converted = {key: _in_unit(amount, unit) for key, amount in stated.items()}
        return self if converted == stated else replace(self, **converted)

    def _given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]

    def _check_readings(self) -> None:
        surplus = self._given(*SIZE_KEYS, *_SHAPE_KEYS, "k", "coverage", "dof", "bias")
        if self.distribution not in ("normal", "t"):
            surplus.append("distribution")
        if surplus:
            raise InputError(
                '"readings" already give u and dof, so this source cannot also have '
                f'"{surplus[0]}". Put "{surplus[0]}" in a source of its own under "sources"'
            )

    def _check_size(self) -> None:
        accepted, given = named_by(self.distribution).sizes, self._given(*SIZE_KEYS)
        options = listed(map(quoted, accepted), "or") or "no stated uncertainty"
        if len(given) > 1:
            raise InputError(
                f"state the uncertainty in only one way, not as {listed(map(quoted, given))}"
            )
        if given and given[0] not in accepted:
            is_normal = self.distribution == "normal"
            hint = '; for limits, set distribution = "rectangular"' if is_normal else ""
            raise InputError(
                f"the {self.distribution} distribution takes {options}, and does not accept "
                f'"{given[0]}"{hint}'
            )
        if accepted and not given and not self.is_scipy:
            raise InputError(
                f"the {self.distribution} distribution needs an uncertainty, stated as {options}"
            )
        factors = self._given("k", "coverage")
        is_expanded = self.expanded is not None or self.distribution == TWO_PIECE
        if is_expanded and not factors:
            raise InputError(
                f'"{given[0]}" needs "k" or "coverage" (a certificate usually states k = 2)'
            )
        if len(factors) > 1:
            raise InputError('give "k" or "coverage", not both')
        if factors and not is_expanded:
            raise InputError(
                f'"{factors[0]}" applies only to an expanded uncertainty. Remove '
                f'"{factors[0]}", or state the uncertainty as "expanded"'
            )

    def _check_shape(self) -> None:
        needed = named_by(self.distribution).needs
        for key in needed:
            if getattr(self, key) is None:
                raise InputError(
                    f'the {self.distribution} distribution needs "{key}"; add that key to this '
                    "source"
                )
        if self.u_is_sd and self.distribution == "t":
            raise InputError(
                "for a t-distribution whose u is its standard deviation, write distribution = "
                '"scaled_t" with its degrees of freedom as "shape", and remove "u_is_sd"'
            )
        for key in [*self._given(*_SHAPE_KEYS), *(["u_is_sd"] if self.u_is_sd else [])]:
            if key not in ("bounds", *needed, *named_by(self.distribution).may_have):
                raise InputError(
                    f'"{key}" does not apply to the {self.distribution} distribution; remove it'
                )
        if self.table and (self.bounds or self.bias or self.u_is_sd):
            raise InputError(
                'samples that belong to a "table" of joint samples cannot be truncated, shifted '
                'or rescaled; remove "bounds", "bias" and "u_is_sd"'
            )
        if self.beta is not None and not 0 <= self.beta <= 1:
            raise InputError(
                '"beta" must be from 0 to 1. It is the trapezoid\'s top width over the base width'
            )
        if self.dof is not None and self.dof < 0.5:
            raise InputError(f'"dof" must be 0.5 or more, not {self.dof:g}')

    @property
    def is_scipy(self) -> bool:
        """Whether the source's distribution comes from scipy.stats, and is not one of
        mcunc's own.
        """
        return scipy_stats.is_scipy_text(self.distribution)

    @property
    def shown_distribution(self) -> str:
        """The distribution's name for a budget table, such as "t" or "truncated laplace(0, 2)"."""
        name = self.distribution.replace(scipy_stats.PREFIX, "")
        if name == "normal" and math.isfinite(self.degrees_of_freedom) and not self.u_is_sd:
            name = "t"
        name = name if len(name) <= 40 else f"{name[:39]}…"
        return f"truncated {name}" if self.bounds and name != "truncated_normal" else name

    @property
    def degrees_of_freedom(self) -> float:
        return len(self.readings) - 1.0 if self.readings else self.dof or math.inf

    @property
    def evaluation_type(self) -> str:
        return self.type or ("A" if self.readings else "B")

    @property
    def correlation(self) -> ErrorCorrelation:
        """How this source's errors are correlated between records, such as systematic or random."""
        if self.along is not None:
            return Product.read("along", self.along)
        return read_correlation("effect", self.effect)

    @property
    def size_key(self) -> str | None:
        return next(iter(self._given(*SIZE_KEYS)), None)


OF_DATA = "\0data"  # in place of a file's content, in the identity of such an error
# In our netCDF files, how the names of the variables that number groups of records begin.
GROUPS = "err_group_"
_ROWS = "\0\0rows"


@dataclass(frozen=True)
class Component(Source):
    """A source of uncertainty that a data file states for one of its columns.

    `sizes` is the name of the column that has the standard uncertainty of each record.
    """

    # A record's error is its value in that column times a random variable with u = 1. A negative
    # value reverses the sign of the error.

    sizes: str = ""
    key: str = ""  # components with the same key are the same error
    # Components with the same text form one term of the Welch-Satterthwaite formula.
    joint: str = ""
    restated_by: tuple[str, ...] = ()  # columns that give the same uncertainty, or all of it


def sizes_column(column: str, component: str = "") -> str:
    """Return the internal name of the column with the uncertainties of the data column `column`.

    `component` names one component of that uncertainty. The result contains NUL characters, so that
    it cannot equal a user's column name.
    """
    return f"\0{column}\0{component}"


def rows_column(column: str, component: str) -> str:
    """Return the internal name of the column with each record's index in a correlation matrix.

    A data file may state such a matrix for one uncertainty `component` of its data column `column`.
    """
    return _ROWS + sizes_column(column, component)


def column_of_rows(name: str) -> str | None:
    """Return the data column that the internal column `name` belongs to, or None for other names.

    mcunc adds such an internal column when a file states a correlation matrix for a data column's
    errors. The internal column holds each record's row number in that matrix.
    """
    return name.removeprefix(_ROWS).split("\0")[1] if name.startswith(_ROWS) else None
