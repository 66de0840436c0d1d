"""A size as suncal writes it: arithmetic, with %, ppm and ppb of the value or of a range."""

import math
import operator
import re
from collections.abc import Callable
from typing import Any

from mcunc.base.errors import InputError, quoted
from mcunc.io.peers.syntax import Node, tree_of

_PARTS = {"%": 1e2, "ppm": 1e6, "ppb": 1e9}
_VALUE = "the.value"
_NAMES = {"pi": math.pi, "e": math.e, "E": math.e}
_NAMES |= dict.fromkeys(("inf", ".inf", ".Inf", ".INF", "Inf", "Infinity"), math.inf)
_SIGNS: dict[str, Callable[[float, float], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
}
_FUNCTIONS: dict[str, Callable[..., float]] = {"ln": math.log} | {
    name: getattr(math, name) for name in ("sqrt", "exp", "log", "log10", "sin", "cos", "tan")
}


def _evaluated(node: Node, names: dict[str, float]) -> float:
    parts = [_evaluated(part, names) for part in node.parts]
    if node.kind == "number":
        return float(node.text)
    if node.kind == "name":
        return names[node.text]
    if node.kind == "call":
        return _FUNCTIONS[node.text](*parts)
    if node.kind == "sign":
        return float(_SIGNS[node.text](0.0, parts[0]))
    if node.kind != "chain":
        raise ValueError
    for sign, part in zip(node.labels, parts[1:], strict=True):
        parts[0] = _SIGNS[sign](parts[0], part)
    return parts[0]


def constant_of(node: Node) -> float | None:
    try:
        return _evaluated(node, _NAMES)
    except (KeyError, TypeError, ValueError, ArithmeticError):
        return None


def size_at(key: str, text: str, value: float = math.nan) -> float:
    """For an input that has this value."""
    spelled = re.sub(
        r"(%|ppm|ppb) ?(range)?",
        lambda found: f"/{_PARTS[found[1]]}*" + ("" if found[2] else f"({_VALUE})"),
        text,
    )
    try:
        if not math.isnan(size := _evaluated(tree_of(spelled), {**_NAMES, _VALUE: value})):
            return size
    except (KeyError, TypeError, ValueError, ArithmeticError):
        pass
    raise InputError(
        f'"{key}" must be a number, or a size like "1% + 0.1%range(10)", not {quoted(text)}'
    )
