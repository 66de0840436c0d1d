"""Build the text of one of our expressions, with the brackets that it needs and no more."""

from collections.abc import Callable
from dataclasses import dataclass

from mcunc.base import limits
from mcunc.base.errors import InputError
from mcunc.equations.expression import COMPARISONS

_BINDING = {
    "or": 1,
    "and": 2,
    **dict.fromkeys(COMPARISONS, 3),
    "+": 4,
    "-": 4,
    "*": 5,
    "/": 5,
    "^": 7,
}
_SUM, _PRODUCT, _WHOLE = 4, 5, 8


def figure(value: float) -> str:
    """To 15 digits, which hides the rounding of a conversion."""
    return f"{value:.15g}"


@dataclass(frozen=True)
class Formula:
    text: str
    binding: int = _WHOLE

    def __post_init__(self) -> None:
        if len(self.text) > limits.EXPRESSION_LENGTH:
            raise InputError(f"it comes to more than {limits.EXPRESSION_LENGTH:,} characters")

    @classmethod
    def of(cls, value: "Formula | float") -> "Formula":
        if isinstance(value, Formula):
            return value
        return -cls.of(-value) if value < 0 else cls(figure(value))

    def _within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"

    def joined(self, sign: str, other: "Formula | float") -> "Formula":
        own = _BINDING[sign]
        left = self._within(own + (sign in ("^", *COMPARISONS)))
        space = " " * (own <= _SUM)
        return Formula(f"{left}{space}{sign}{space}{Formula.of(other)._within(own + 1)}", own)  # noqa: SLF001

    def __add__(self, other: "Formula | float") -> "Formula":
        return self.joined("+", other)

    def __sub__(self, other: "Formula | float") -> "Formula":
        return self.joined("-", other)

    def __mul__(self, other: "Formula | float") -> "Formula":
        return self.joined("*", other)

    def __truediv__(self, other: "Formula | float") -> "Formula":
        return self.joined("/", other)

    def __neg__(self) -> "Formula":
        return Formula(f"-{self._within(_PRODUCT)}", _PRODUCT)


ZERO, ONE, PI = Formula("0"), Formula("1"), Formula("pi")


def call(name: str, *arguments: Formula | float) -> Formula:
    return Formula(f"{name}({', '.join(Formula.of(argument).text for argument in arguments)})")


def _same(name: str) -> Callable[[Formula], Formula]:
    return lambda x: call(name, x)


_TRIGONOMETRY = [
    f"{a}{name}{h}" for a in ("", "a") for name in ("sin", "cos", "tan") for h in ("", "h")
]
# What both programs have, under our names.
FUNCTIONS: dict[str, Callable[..., Formula]] = {
    **{name: _same(name) for name in ("sqrt", "exp", "abs", "log10", *_TRIGONOMETRY)},
    "log": lambda x, base=None: call("log", x) / call("log", base) if base else call("log", x),
    "atan2": lambda y, x: call("atan2", y, x),
}
