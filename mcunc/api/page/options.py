"""Declared options as the fields of a form."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from mcunc.base.options import declared, flag_of

Field = dict[str, Any]
_KINDS: dict[object, str] = {bool: "flag", Sequence: "list", Mapping: "pairs"}


def field(
    flag: str, about: str, choices: Sequence[str] = (), kind: str = "text", form: str = ""
) -> Field:
    """The flag of a "list" or of "pairs" is given once for each item."""
    kind = "choice" if choices else kind
    return {"flag": flag, "about": about, "kind": kind, "choices": choices, "form": form}


def fields_of(
    table: type, keys: Collection[str] | None = None, prefix: str = ""
) -> dict[str, Field]:
    """Those that have a flag, so that a command line can repeat what the form did."""
    return {
        prefix + key: field(
            option.flag or flag_of(prefix + key),
            option.about,
            choices,
            _KINDS.get(kind, "text"),
            option.metavar,
        )
        for key, (option, kind, choices) in declared(table).items()
        if option.flag is not None and (keys is None or key in keys)
    }
