"""The parser of equations, and of the formulas that state estimates and uncertainties.

Only known functions and operators are accepted, and the text is never executed. Python's own parser
is not used, because an input may be named `lambda`, and a number may end in `%`.
"""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from mcunc.base import limits
from mcunc.base.errors import InputError, quoted, unknown
from mcunc.model.equations.operations import OPERATIONS

_ANY = limits.EXPRESSION_LENGTH
# The least and the most arguments that each function takes. Functions that are not in `OPERATIONS`
# are later rewritten with operations that are.
FUNCTIONS = {
    **{
        name: (len(op.partials),) * 2
        for name, op in OPERATIONS.items()
        if op.partials and not op.sign
    },
    **dict.fromkeys(("log10", "sind", "cosd", "tand", "radians", "degrees"), (1, 1)),
    **{"min": (2, _ANY), "max": (2, _ANY), "known": (2, 2), "interp": (5, _ANY)},
}
_OTHER_NAMES = {"ln": "log"} | {
    f"arc{name[1:]}": name for name in FUNCTIONS if name[:2] in ("as", "ac", "at")
}
COMPARISONS = ("<=", ">=", "==", "!=", "<", ">")
_BINDING = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 3), "+": 4, "-": 4, "*": 5, "/": 5}
_SIGN_BINDING, _POWER_BINDING = 6, 7
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00d7": "*", "\u00b7": "*", "\u00b2": "^2", "\u00b3": "^3"}
    | {"\u2074": "^4", "\u2264": "<=", "\u2265": ">="}
)
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d]\w*)|`(?P<column>[^`]+)`|(?P<sign>\*\*|[<>=!]=|[-+*/^(),%<>]))"
)


@dataclass(frozen=True)
class Step:
    """One number, name or operation of a parsed formula, whose steps are in postfix order.

    For example, "a + 2" has the steps a, 2 and +. `arguments` is the number of operands that the
    step takes.
    """

    op: str  # "number", "name", "%", "negate", an operator or a function
    arguments: int = 0
    number: float = 0.0
    name: str = ""


@dataclass(frozen=True)
class Expression:
    """A parsed formula: its original text, and its steps in postfix order (a + 2 becomes a,
    2, +).
    """

    text: str
    steps: tuple[Step, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """The names that the formula uses, each once and in order."""
        return tuple(dict.fromkeys(step.name for step in self.steps if step.op == "name"))

    @property
    def optional_names(self) -> list[str]:
        """The names that the formula can do without, because it gives a default value for them.

        For example, "known(tilt, 0)" means tilt if that is given, and otherwise 0.
        """
        return re.findall(r"\bknown\s*\(\s*(\w+)\s*,", self.text)

    @property
    def has_percent(self) -> bool:
        return any(step.op == "%" for step in self.steps)


def canonical(name: str) -> str:
    """Return `name` in a standard Unicode form, so that names that look the same are equal.

    For example, the micro sign becomes the Greek letter mu.
    """
    return unicodedata.normalize("NFC", name).replace("\u00b5", "\u03bc")


def is_name(name: str) -> bool:
    """Return whether `name` is valid for a quantity: letters, digits and _, with no digit first."""
    return re.fullmatch(r"[^\W\d]\w*", name.translate(_TYPOGRAPHY)) is not None


def _tokens(text: str) -> list[tuple[str, str]]:
    """Split a formula into tokens, and return (kind, text) for each.

    The kind is "number", "name", "column" (a name in backquotes) or "sign". The last token is
    ("end", "").
    """
    tokens, position = [], 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            raise InputError(
                f"the character {quoted(text[position:].lstrip()[0])} is not allowed in a "
                "formula; remove or replace this character"
            )
        kind = str(match.lastgroup)
        tokens.append((kind, match[kind]))
        position = match.end()
    return [*tokens, ("end", "")]


class _EquationParser:
    """Parses the text of one formula into the list `steps`: "a + 2" becomes a, 2, +."""

    def __init__(self, text: str) -> None:
        parts = canonical(text).strip().split("`")
        parts[::2] = [part.translate(_TYPOGRAPHY) for part in parts[::2]]
        self.tokens = _tokens("`".join(parts))
        self.position = 0
        self.steps: list[Step] = []

    def accept(self, *signs: str) -> bool:
        """Consume the next token if it is one of `signs`, and return whether it was consumed."""
        kind, token = self.tokens[self.position]
        is_accepted = kind == "sign" and token in signs
        self.position += is_accepted
        return is_accepted

    def unexpected(self) -> InputError:
        kind, token = self.tokens[self.position]
        if kind == "end":
            return InputError(
                "the formula ends too early; add the missing value or closing bracket"
            )
        if token == ",":
            return InputError('unexpected ","; write decimals with a point')
        if kind != "sign" or token == "(":
            return InputError(
                f"an operator is missing before {quoted(token)} (for a product, write * as in "
                '2*x; a unit belongs in the key "unit", not in the formula)'
            )
        return InputError(
            f"unexpected {quoted(token)}; look for a missing value or an extra sign at that place"
        )

    def close(self) -> None:
        if not self.accept(")"):
            raise self.unexpected()

    def expression(self, binding: int, depth: int) -> None:
        """Parse an operand, and each following operator whose precedence is above `binding`.

        The operations are appended to `steps`. `depth` is the current depth of nesting.
        """
        if depth > limits.EXPRESSION_DEPTH:
            raise InputError(
                f"the formula is nested more than {limits.EXPRESSION_DEPTH} levels deep; split "
                "the formula into several equations"
            )
        self.operand(depth)
        compared = False
        while True:
            kind, token = self.tokens[self.position]
            if self.accept("**", "^"):
                self.expression(_POWER_BINDING, depth + 1)
                self.steps.append(Step("^", 2))
            elif kind != "column" and _BINDING.get(token, 0) > binding:
                if token in COMPARISONS and compared:
                    raise InputError('join two comparisons with "and": a < x and x < b')
                compared = token in COMPARISONS
                self.position += 1
                self.expression(_BINDING[token], depth + 1)
                self.steps.append(Step(token, 2))
            else:
                return

    def operand(self, depth: int) -> None:
        kind, token = self.tokens[self.position]
        if self.accept("+", "-"):
            self.expression(_SIGN_BINDING, depth + 1)
            if token == "-":
                self.steps.append(Step("negate", 1))
            return
        if self.accept("("):
            self.expression(0, depth + 1)
            self.close()
        elif kind in ("sign", "end"):
            raise self.unexpected()
        else:
            self.position += 1
            if kind == "number":
                if math.isinf(float(token)):
                    raise InputError(
                        f"{quoted(token)} is too large for floating point, which ends near 1e308; "
                        "check the exponent"
                    )
                self.steps.append(Step("number", number=float(token)))
            elif kind == "name" and self.accept("("):
                self.call(token, depth)
            else:
                self.steps.append(Step("name", name=token))
        if self.accept("%"):
            self.steps.append(Step("%", 1))

    def call(self, name: str, depth: int) -> None:
        if name in _OTHER_NAMES:
            raise InputError(f'unknown function "{name}"; did you mean "{_OTHER_NAMES[name]}"?')
        if name == "mean":
            raise InputError(
                "mean() averages over the records of a series, so it is allowed only under "
                '"equations" in [totals]'
            )
        if name not in FUNCTIONS:
            raise unknown("function", name, FUNCTIONS)
        count = 0
        while count == 0 or self.accept(","):
            self.expression(0, depth + 1)
            count += 1
        self.close()
        least, most = FUNCTIONS[name]
        if not least <= count <= most:
            wanted = str(least) if least == most else f"at least {least}"
            noun = "arguments" if least > 1 else "argument"
            raise InputError(f"{name} takes {wanted} {noun}, not {count}")
        self.steps.append(Step(name, count))


@lru_cache(maxsize=4096)
def parse(text: str) -> Expression:
    """Return the Expression of a formula such as "V / R", or raise an InputError."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(
            f"this formula is too long. Split it into equations of {limits.EXPRESSION_LENGTH:,} "
            "characters at most"
        )
    try:
        parser = _EquationParser(text)
        parser.expression(0, 0)
        if parser.tokens[parser.position][0] != "end":
            raise parser.unexpected()
    except InputError as error:
        raise InputError(f"cannot read {quoted(text)}: {error}") from None
    return Expression(text, tuple(parser.steps))


def split_equation(text: str) -> tuple[str, str]:
    """Return the text on each side of an equation's "="."""
    sides = re.split(r"(?<![<>=!])=(?!=)", text)
    if len(sides) != 2:
        raise InputError(
            f'{quoted(text)} is not of the form "G = V / R"; an equation needs exactly one equals '
            "sign"
        )
    return sides[0].strip(), sides[1].strip()


def parse_equation(text: str) -> tuple[str, Expression]:
    """Return the name that an equation such as "G = V / R" defines, and its right side."""
    left, right = split_equation(text)
    name = canonical(left)
    if not is_name(name):
        raise InputError(
            f'{quoted(text)} must have one name left of "=", as in "G = V / R". To solve an '
            f"implicit equation for a quantity such as T, add unknowns.T = {{ near = ... }}"
        )
    return name, parse(right)


_OPENING = re.compile(r"\bmean\s*\(")


def _closing_bracket(text: str, start: int) -> int:
    depth = 1
    for place in range(start, len(text)):
        depth += {"(": 1, ")": -1}.get(text[place], 0)
        if not depth:
            return place
    raise InputError(f"cannot read {quoted(text)}: a closing bracket is missing")


def parse_on_totals(text: str) -> tuple[str, Expression]:
    """Parse an equation on the totals of a series, such as "T_mean = mean(G*T)/mean(G)".

    Return the name on the left side, and the Expression of the right side. In the Expression, each
    mean over the records is a single name, such as "mean(G*T)".
    """
    done, rest = "", text.replace("`", "")
    while opening := _OPENING.search(rest):
        end = _closing_bracket(rest, opening.end())
        inner = rest[opening.end() : end].strip()
        if _OPENING.search(inner) or not inner or ("," in inner and "(" not in inner):
            raise InputError(
                f"{quoted(text)}: mean takes one expression, as in mean(G) or mean(G*T), and "
                "that expression cannot contain another mean"
            )
        parse(inner)
        done, rest = f"{done}{rest[: opening.start()]}`mean({canonical(inner)})`", rest[end + 1 :]
    try:
        return parse_equation(done + rest)
    except InputError as error:
        raise InputError(str(error).replace("`", "")) from None


def averaged(name: str) -> str | None:
    """Return the formula inside a name of the form "mean(...)", such as "G*T" for "mean(G*T)".

    Return None for any other name.
    """
    return name[len("mean(") : -1] if name.startswith("mean(") else None
