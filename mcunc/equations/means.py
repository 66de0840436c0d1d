"""Equations on totals, in which `mean(...)` holds an expression of one record."""

import re

from mcunc.base.errors import InputError, quoted
from mcunc.equations.expression import Expression, canonical, parse, parse_equation

_OPENING = re.compile(r"\bmean\s*\(")


def _closing(text: str, start: int) -> int:
    depth = 1
    for place in range(start, len(text)):
        depth += {"(": 1, ")": -1}.get(text[place], 0)
        if not depth:
            return place
    raise InputError(f"cannot read {quoted(text)}: a closing bracket is missing")


def parse_on_totals(text: str) -> tuple[str, Expression]:
    """Each mean becomes one name, like "mean(G)"."""
    done, rest = "", text.replace("`", "")
    while opening := _OPENING.search(rest):
        end = _closing(rest, opening.end())
        inner = rest[opening.end() : end].strip()
        if _OPENING.search(inner) or not inner or ("," in inner and "(" not in inner):
            raise InputError(
                f"{quoted(text)}: mean takes one expression of a record, as in mean(G)"
            )
        parse(inner)
        done, rest = f"{done}{rest[: opening.start()]}`mean({canonical(inner)})`", rest[end + 1 :]
    try:
        return parse_equation(done + rest)
    except InputError as error:
        raise InputError(str(error).replace("`", "")) from None


def averaged(name: str) -> str | None:
    """What a name from `parse_on_totals` is the mean of, if it is one."""
    return name[len("mean(") : -1] if name.startswith("mean(") else None
