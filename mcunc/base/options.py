"""An option is declared once, in a TypedDict: Python, the flags and the scenario file read that."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from types import UnionType
from typing import Any, Literal, NamedTuple, Union, get_args, get_origin, get_type_hints

from mcunc.base import fields


@dataclass(frozen=True)
class Option:
    """`check` takes a value from Python, a file or a flag. A Literal needs none."""

    about: str
    check: Callable[[str, object], object] | None = None
    metavar: str = ""
    flag: str | None = ""  # "" makes it from the key, and None gives it no flag
    group: str = ""  # its heading in --help


class Declared(NamedTuple):
    option: Option
    kind: object  # the first of its types, such as bool or Mapping
    choices: tuple[str, ...]


@cache
def declared(table: type) -> dict[str, Declared]:
    found = {}
    for key, hint in get_type_hints(table, include_extras=True).items():
        stated, option = get_args(hint)
        first = get_args(stated)[0] if get_origin(stated) in (Union, UnionType) else stated
        choices = get_args(first) if get_origin(first) is Literal else ()
        found[key] = Declared(option, get_origin(first) or first, choices)
    return found


def check_options(instance: object, table: type) -> None:
    """Put each of a frozen dataclass's options in its checked form."""
    for key, (option, _, choices) in declared(table).items():
        if check := partial(fields.choice, options=choices) if choices else option.check:
            fields.normalise(instance, **{key: check})


def sort_options(options: Mapping[str, object], *tables: type) -> list[dict[str, Any]]:
    """The options that are not None, by the table that declares them."""
    fields.table("options", options, [key for table in tables for key in declared(table)])
    given = {key: value for key, value in options.items() if value is not None}
    return [{key: given[key] for key in declared(table) if key in given} for table in tables]


def flag_of(key: str) -> str:
    return "--" + key.replace("_", "-")
