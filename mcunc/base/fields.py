"""Check the values that a user states, and declare options.

Each check takes `key`, the name to show in an error message, and `given`, the user's value. It
returns the value as a standard Python type, or raises an InputError. An option is declared once, as
a field of a TypedDict, and that declaration serves Python, the command line and scenario files.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from dataclasses import fields as dataclass_fields
from functools import cache, partial
from numbers import Integral, Real
from types import UnionType
from typing import Any, Literal, NamedTuple, TypeVar, Union, get_args, get_origin, get_type_hints

from mcunc.base.errors import (
    InputError,
    Questions,
    Remark,
    Remedy,
    listed,
    located,
    quoted,
    unknown,
)

T = TypeVar("T")


def number(key: str, given: object, *, infinite: bool = False) -> float:
    """Return `given`, a number or a text such as "1.5", as a float.

    Otherwise raise an InputError that names `key`. NaN is refused, and so is infinity unless
    `infinite` is true.
    """
    if isinstance(given, str):  # from the command line, or written in quotes
        with suppress(ValueError):
            given = float(given)
    if isinstance(given, bool) or not isinstance(given, Real):
        raise InputError(f'"{key}" must be a number, not {quoted(given)}')
    try:
        value = float(given)
    except OverflowError:
        raise InputError(
            f'"{key}" is too large for floating point numbers, which end near 1e308'
        ) from None
    if math.isnan(value) or (math.isinf(value) and not infinite):
        raise InputError(f'"{key}" must be a finite number, not {value}')
    return value


def positive(key: str, given: object, *, infinite: bool = False) -> float:
    """Return the user's value `given` as a float, and check that it is above zero.

    Otherwise raise an InputError whose message names the setting `key`.
    """
    value = number(key, given, infinite=infinite)
    if value <= 0:
        raise InputError(f'"{key}" must be above zero, not {value:g}')
    return value


def whole(key: str, given: object, least: int, most: int) -> int:
    """Return `given` as an int from `least` to `most`, or raise an InputError naming `key`."""
    if isinstance(given, str) and re.fullmatch("[0-9]{1,30}", given):
        given = int(given)  # a seed has more digits than a float
    exact = isinstance(given, Integral) and not isinstance(given, bool)
    value: Any = given if exact else number(key, given)
    if value != int(value) or not least <= value <= most:
        raise InputError(f'"{key}" must be a whole number from {least:,} to {most:,}, not {given}')
    return int(value)


def probability(key: str, given: object) -> float:
    """Return a probability, given as 0.95 or "95%", as a float strictly between 0 and 1.

    Raise an InputError that names `key` for any other value.
    """
    is_percent = isinstance(given, str) and given.rstrip().endswith("%")
    value = (
        round(number(key, str(given).rstrip("% ")) / 100, 12) if is_percent else number(key, given)
    )
    if not 0 < value < 1:
        problem = f'"{key}" must lie between 0 and 1 (0.95 for 95 %), not {value:g}'
        if is_percent or not 1 < value < 100:
            raise InputError(problem)
        remedy = Remedy("for a percentage, add the sign", key, value=f"{value:.12g}%")
        message = Remark(f'{problem}. For a percentage, write "{remedy.value}"')
        raise InputError(message.about("percentage with no sign").asking(f"{problem}.", remedy))
    return value


def text(key: str, given: object) -> str:
    """Return `given` if it is a string, and otherwise raise an InputError that names `key`."""
    if not isinstance(given, str):
        raise InputError(f'"{key}" must be text in quotes, not {quoted(given)[1:-1]}')
    return given


def flag(key: str, given: object) -> bool:
    """Return `given` if it is True or False, and otherwise raise an InputError that names `key`."""
    if not isinstance(given, bool):
        raise InputError(f'"{key}" must be true or false, not {quoted(given)}')
    return given


def choice(key: str, given: object, options: Iterable[str]) -> str:
    """Return the entry of `options` that equals `given`, ignoring case, or raise an InputError."""
    known = {option.lower(): option for option in options}
    value = text(key, given).strip().lower()
    if value not in known:
        raise unknown(key, given, known.values())
    return known[value]


def formula(key: str, given: object) -> float | str:
    """Check a user's value that may be a number or a formula.

    Return a number as a finite float. Return a text unchanged, because it is a formula that is
    evaluated later.
    """
    return given if isinstance(given, str) else number(key, given)


def items(key: str, given: object) -> tuple[Any, ...]:
    """Return a list or another iterable as a tuple.

    A string, a mapping or a single value raises an InputError that names `key`.
    """
    if isinstance(given, str | bytes | Mapping) or not isinstance(given, Iterable):
        raise InputError(f'"{key}" must be a list in square brackets, not {quoted(given)}')
    return tuple(given)


def texts(key: str, given: object) -> tuple[str, ...]:
    """Return one string, or a list of strings, as a tuple of strings."""
    return (given,) if isinstance(given, str) else tuple(text(key, x) for x in items(key, given))


def numbers(key: str, given: object) -> tuple[float, ...]:
    """Return a list of two or more finite numbers as a tuple of floats, or raise an InputError."""
    values = tuple(number(key, item) for item in items(key, given))
    if len(values) < 2:
        raise InputError(f'"{key}" needs at least two values')
    return values


def pair(key: str, given: object) -> tuple[Any, Any]:
    """Return a list of exactly two entries as a tuple, or raise an InputError that names `key`."""
    values = items(key, given)
    if len(values) != 2:
        message = f'"{key}" must hold two entries, not {len(values)}'
        raise InputError(Remark(message).about("two numbers"))
    return values[0], values[1]


def interval(key: str, given: object) -> tuple[float, float]:
    """Return [low, high] as two floats, which may be infinite.

    Raise an InputError that names `key` unless low < high.
    """
    low, high = (number(key, end, infinite=True) for end in pair(key, given))
    if low >= high:
        message = f'"{key}" must be [low, high] with low below high'
        raise InputError(Remark(message).about("two numbers"))
    return low, high


def table(key: str, given: object, known: Iterable[str] | None = None) -> dict[str, Any]:
    """Return the mapping `given` as a dict, or raise an InputError that names `key`.

    If `known` lists the allowed keys, any other key is an error.
    """
    if not isinstance(given, Mapping):
        raise InputError(f'"{key}" must be a table of keys and values, not {quoted(given)}')
    if known is not None:
        allowed, questions = list(known), Questions()
        for name in (name for name in given if name not in allowed):
            with questions.about():
                raise unknown("key", name, allowed)
        questions.ask()
    return dict(given)


def normalise(instance: object, **checks: Any) -> None:
    """Check fields of the frozen dataclass `instance`, and store the values that the checks return.

    Each keyword names a field and gives its check, as in normalise(self, k=positive). A field that
    is None is skipped.
    """
    for key, check in checks.items():
        given = getattr(instance, key)
        if given is not None:
            object.__setattr__(instance, key, check(key, given))


def built(kind: type[T], key: str, given: object, known: tuple[str, ...] = ()) -> T:
    """Return `given` as an instance of the dataclass `kind`.

    `given` is such an instance already, or a mapping of field names to values. `known` lists the
    allowed keys, which are by default all fields. An error message begins with `key`.
    """
    if isinstance(given, kind):
        return given
    entries = dataclass_fields(kind)  # type: ignore[arg-type]
    with located(key):
        stated = table(key, given, known or [entry.name for entry in entries])
        try:
            return kind(**stated)
        except TypeError:
            needed = [
                e.name for e in entries if e.default is e.default_factory and e.name not in stated
            ]
            if not needed:
                raise
            raise InputError(
                f"needs {listed(map(quoted, needed))}. Add "
                f"{'this key' if len(needed) == 1 else 'these keys'} to the table"
            ) from None


@dataclass(frozen=True)
class Option:
    """The description of one option: its help text, its validation and its command-line flag.

    `about` is the help text. check(name, value) returns the accepted value or raises an InputError.
    `metavar` is the placeholder for the value in --help.
    """

    about: str
    check: Callable[[str, object], object] | None = None
    metavar: str = ""
    flag: str | None = ""  # "" makes it from the key, and None gives it no flag
    group: str = ""  # its heading in --help


class Declared(NamedTuple):
    """An option's description, together with its type and its allowed values."""

    option: Option
    kind: object  # the first of its types, such as bool or Mapping
    choices: tuple[str, ...]


@cache
def declared(table: type) -> dict[str, Declared]:
    """Return the description of each option in the TypedDict `table`, keyed by the option's name.

    Each field of `table` must be annotated as Annotated[type, Option(...)].
    """
    options = {}
    for key, hint in get_type_hints(table, include_extras=True).items():
        stated, option = get_args(hint)
        first = get_args(stated)[0] if get_origin(stated) in (Union, UnionType) else stated
        choices = get_args(first) if get_origin(first) is Literal else ()
        options[key] = Declared(option, get_origin(first) or first, choices)
    return options


def check_options(instance: object, table: type) -> None:
    """Check each option that the TypedDict `table` declares, in the frozen dataclass `instance`.

    Each field is replaced by the value that its check returns.
    """
    for key, (option, _, choices) in declared(table).items():
        if check := partial(choice, options=choices) if choices else option.check:
            normalise(instance, **{key: check})


def sort_options(options: Mapping[str, object], *tables: type) -> list[dict[str, Any]]:
    """Divide keyword `options` among the TypedDicts `tables`, and return one dict for each table.

    Options that are None are dropped. A key that no table declares raises an InputError.
    """
    table("options", options, [key for table in tables for key in declared(table)])
    given = {key: value for key, value in options.items() if value is not None}
    return [{key: given[key] for key in declared(table) if key in given} for table in tables]
