"""The number that an expression of constants comes to."""

import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

from mcunc.io.peers.syntax import Node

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


def _evaluated(node: Node, names: Mapping[str, float]) -> float:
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


def constant_of(node: Node, names: Mapping[str, float] | None = None) -> float | None:
    try:
        return _evaluated(node, {"pi": math.pi, **(names or {})})
    except (KeyError, TypeError, ValueError, ArithmeticError):
        return None
