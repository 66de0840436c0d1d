"""Parse an expression in the language R into a syntax tree, and evaluate constant expressions.

The NIST Uncertainty Machine writes its models in R, and suncal's arithmetic can be parsed by the
same grammar. Nothing in the text is executed.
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
    """A node of a syntax tree, such as a number, a name or a function call.

    `parts` are the child nodes. A sequence of operations from left to right is one node, of the
    kind "chain". For example:

        a - b + c    has parts = (a, b, c) and labels = ("-", "+")
    """

    kind: str  # number, name, sign, chain, call, field, assign, block or function
    text: str = ""
    parts: tuple["Node", ...] = ()
    labels: tuple[str, ...] = ()  # operators, or the names of arguments

    @property
    def names(self) -> set[str]:
        """The names of all variables that occur in this node and below it."""
        return {self.text} if self.kind == "name" else set().union(*(x.names for x in self.parts))


class _Parser:
    """A parser that turns an expression in the language R into a syntax tree.

    The text is split into `tokens`, such as numbers, names and operators. `at` is the index of the
    next token to read.
    """

    def __init__(self, text: str) -> None:
        tokens = ((str(m.lastgroup), m[0].strip()) for m in _TOKEN.finditer(text.strip()))
        self.tokens = [(kind, "^" if x == "**" else x) for kind, x in tokens if kind != "comment"]
        self.tokens += [("end", "")] * 2
        self.at = 0

    def accept(self, sign: str) -> bool:
        """Return whether the next token is the symbol `sign`, and if so, move past that token."""
        is_next = self.tokens[self.at] == ("sign", sign)
        self.at += is_next
        return is_next

    def unexpected(self) -> InputError:
        """Return a syntax error about the next item in the text, such as an unexpected comma."""
        kind, token = self.tokens[self.at]
        if token == "[":
            return InputError(
                "the expression indexes a vector or a matrix, which mcunc cannot translate. Use a "
                "separate variable for each element"
            )
        return InputError(
            "the expression ends too early. A bracket or an operand may be missing"
            if kind == "end"
            else f"the expression has an unexpected {quoted(token)}. Check the operators and "
            "brackets at that place"
        )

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
        """Parse statements separated by semicolons, up to and including the token `closing`."""
        statements = []
        while self.tokens[self.at] != closing:
            if not self.accept(";"):
                statements.append(self.expression(0, depth + 1))
                if self.tokens[self.at] != closing:
                    self.expect(";")
        if not statements:
            raise InputError("the expression, or a block in it, is empty. Write a formula there")
        self.at += 1
        return statements[0] if len(statements) == 1 else Node("block", "", tuple(statements))

    def expression(self, binding: int, depth: int) -> Node:
        """Parse one R expression, and stop at an operator whose precedence is `binding` or lower.

        For example, if `binding` is the precedence of +, only "a*b" is read from "a*b + c". `depth`
        counts the levels of nesting, so that excessive nesting can be refused.
        """
        if depth > limits.EXPRESSION_DEPTH:
            raise InputError(
                f"brackets and operators are nested more than {limits.EXPRESSION_DEPTH} levels "
                "deep. Split the expression into shorter ones"
            )
        parts, signs = [self.operand(depth)], list[str]()
        while True:
            kind, sign = self.tokens[self.at]
            precedence = _PERCENT_BINDING if re.fullmatch("%.*%", sign) else _BINDING.get(sign, 0)
            if kind != "sign" or precedence <= binding:
                return Node("chain", "", tuple(parts), tuple(signs)) if signs else parts[0]
            if sign == "<<-":
                raise InputError(
                    'the expression uses "<<-", and mcunc cannot assign to a variable outside a '
                    'function. Use "<-", and return the value from the function'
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
        """Parse a variable like x, a call like f(x), or a definition like function(x) x^2."""
        name = self.name()
        if not self.accept("("):
            return Node("name", name)
        if name in ("if", "for", "while"):
            raise InputError(
                f'the expression uses "{name}", but mcunc cannot translate branches or loops. '
                'Replace a loop by writing out each of its steps. Replace "if" by ifelse(test, '
                "yes, no)"
            )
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
            raise InputError(
                "a function's arguments must be plain names with no default values, as in "
                "function(x, y)"
            )
        while self.accept(";"):  # the line broke before its body
            pass
        return Node(
            "function", "", (self.expression(1, depth + 1),), tuple(x.text for x in arguments)
        )


def tree_of(text: str) -> Node:
    """Return the syntax tree of the R expression `text`. Raise InputError if it is not valid."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(
            f"an expression is limited to {limits.EXPRESSION_LENGTH:,} characters, but this one "
            f"has {len(text):,}. Shorten the expression"
        )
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
    """Return the numerical value of a syntax tree, or None if the value cannot be computed.

    `names` gives the values of the variables that the tree may use, besides pi.
    """
    try:
        return _evaluated(node, {"pi": math.pi, **(names or {})})
    except (KeyError, TypeError, ValueError, ArithmeticError):
        return None
