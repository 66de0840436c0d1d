"""Parse an expression of R, or of suncal's subset of it, and evaluate one that is constant.

Nothing in the text is executed.
"""

import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from mcunc.base import limits
from mcunc.base.errors import InputError, quoted

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?[Li]?)"
    r"|(?P<name>(?:[^\W\d]|\.)[\w.]*)|(?P<comment>#[^;]*)"
    r"|(?P<sign>\*\*|<<?-|[<>=!]=|&&|\|\||%[^%\s]{0,3}%|\S))"
)
_ASSIGNING = ("=", "<-", "<<-")
_BINDING = {
    **dict.fromkeys(_ASSIGNING, 1),
    **dict.fromkeys(("|", "||"), 2),
    **dict.fromkeys(("&", "&&"), 3),
    **dict.fromkeys(("<", ">", "<=", ">=", "==", "!="), 5),
    **dict.fromkeys("+-", 6),
    **dict.fromkeys("*/", 7),
    ":": 9,
    "^": 11,
}
_NOT_BINDING, _PERCENT_BINDING, _SIGN_BINDING = 4, 8, 10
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


class Node(NamedTuple):
    """A node of a syntax tree.

    A "chain" is evaluated from left to right, with the operators in `labels` between its parts.
    """

    kind: str  # number, name, sign, chain, call, field, assign, block or function
    text: str = ""
    parts: tuple["Node", ...] = ()
    labels: tuple[str, ...] = ()  # operators, or the names of arguments

    @property
    def names(self) -> set[str]:
        return {self.text} if self.kind == "name" else set().union(*(x.names for x in self.parts))


class _Parser:
    def __init__(self, text: str) -> None:
        tokens = ((str(m.lastgroup), m[0].strip()) for m in _TOKEN.finditer(text.strip()))
        self.tokens = [(kind, "^" if x == "**" else x) for kind, x in tokens if kind != "comment"]
        self.tokens += [("end", "")] * 2
        self.at = 0

    def accept(self, sign: str) -> bool:
        is_next = self.tokens[self.at] == ("sign", sign)
        self.at += is_next
        return is_next

    def unexpected(self) -> InputError:
        kind, token = self.tokens[self.at]
        if token == "[":
            return InputError("it indexes a vector or a matrix, and mcunc has neither")
        return InputError("it ends too early" if kind == "end" else f"unexpected {quoted(token)}")

    def expect(self, sign: str) -> None:
        if not self.accept(sign):
            raise self.unexpected()

    def name(self) -> str:
        kind, token = self.tokens[self.at]
        if kind != "name":
            raise self.unexpected()
        self.at += 1
        return token

    def block(self, closing: tuple[str, str], depth: int) -> Node:
        statements = []
        while self.tokens[self.at] != closing:
            if not self.accept(";"):
                statements.append(self.expression(0, depth + 1))
                if self.tokens[self.at] != closing:
                    self.expect(";")
        if not statements:
            raise InputError("it is empty")
        self.at += 1
        return statements[0] if len(statements) == 1 else Node("block", "", tuple(statements))

    def expression(self, binding: int, depth: int) -> Node:
        if depth > limits.EXPRESSION_DEPTH:
            raise InputError(f"it is nested more than {limits.EXPRESSION_DEPTH} deep")
        parts, signs = [self.operand(depth)], list[str]()
        while True:
            kind, sign = self.tokens[self.at]
            precedence = _PERCENT_BINDING if re.fullmatch("%.*%", sign) else _BINDING.get(sign, 0)
            if kind != "sign" or precedence <= binding:
                return Node("chain", "", tuple(parts), tuple(signs)) if signs else parts[0]
            if sign == "<<-":
                raise InputError(
                    'it uses "<<-", and mcunc cannot assign outside a function; use "<-", and '
                    "return the value"
                )
            if sign in _ASSIGNING and (signs or parts[0].kind != "name"):
                raise self.unexpected()
            self.at += 1
            if sign in _ASSIGNING:
                return Node("assign", parts[0].text, (self.expression(0, depth + 1),))
            parts.append(self.expression(precedence - (sign == "^"), depth + 1))
            signs.append(sign)

    def operand(self, depth: int) -> Node:
        kind, token = self.tokens[self.at]
        if kind == "sign" and token in ("+", "-", "!"):
            self.at += 1
            binding = _NOT_BINDING if token == "!" else _SIGN_BINDING
            return Node("sign", token, (self.expression(binding, depth + 1),))
        if self.accept("{"):
            return self.block(("sign", "}"), depth)
        if self.accept("("):
            node = self.expression(0, depth + 1)
            self.expect(")")
        elif kind == "number":
            self.at += 1
            node = Node("number", token.removesuffix("L"))
        else:
            node = self.named(depth)
        return Node("field", self.name(), (node,)) if self.accept("$") else node

    def named(self, depth: int) -> Node:
        name = self.name()
        if not self.accept("("):
            return Node("name", name)
        if name in ("if", "for", "while"):
            raise InputError(f'it uses "{name}", and mcunc takes straight-line arithmetic alone')
        labels, arguments = list[str](), list[Node]()
        while not self.accept(")"):
            if arguments:
                self.expect(",")
            is_labelled = self.tokens[self.at + 1] == ("sign", "=")
            labels.append(self.name() if is_labelled else "")
            self.at += is_labelled
            arguments.append(self.expression(1, depth + 1))
        if name != "function":
            return Node("call", name, tuple(arguments), tuple(labels))
        if any(labels) or any(argument.kind != "name" for argument in arguments):
            raise InputError("a function's arguments must be plain names, with no default")
        while self.accept(";"):  # the line broke before its body
            pass
        return Node(
            "function", "", (self.expression(1, depth + 1),), tuple(x.text for x in arguments)
        )


def tree_of(text: str) -> Node:
    """Return the syntax tree of `text`, or raise InputError."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(f"an expression may have {limits.EXPRESSION_LENGTH:,} characters at most")
    try:
        return _Parser(text).block(("end", ""), 0)
    except InputError as error:
        raise InputError(f"cannot read {quoted(text)}: {error}") from None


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
    """Return the value of a tree, given the values of `names`, or None if it is not constant."""
    try:
        return _evaluated(node, {"pi": math.pi, **(names or {})})
    except (KeyError, TypeError, ValueError, ArithmeticError):
        return None
