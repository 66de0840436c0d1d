"""What is gathered while another program's budget becomes a scenario.

Build the text of one of our expressions, with the brackets that it needs and no more.
"""

import difflib
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from mcunc.base import fields, limits
from mcunc.base.errors import InputError, listed, located, unknown
from mcunc.model.equations.expression import COMPARISONS, canonical, is_name
from mcunc.model.scenario.records import LedgerEntry
from mcunc.model.scenario.scenario import Scenario
from mcunc.model.scenario.settings import Settings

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


COPULA = "r is the parameter of a Gaussian copula in the draws, and Pearson's in the linear budget"
T_BY_DEVIATION = "the size of a t is its standard deviation, and not its scale"
_LEAST_TRIALS = 100
_WITHOUT_EFFECT = ("desc", "description", "seed", "version", "outputFile")  # on the budget


@dataclass
class Translation:
    program: str
    warnings: list[str] = field(default_factory=list)
    ledger: list[LedgerEntry] = field(default_factory=list)
    _meanings: dict[str, list[str]] = field(default_factory=dict)
    _names: set[str] = field(default_factory=lambda: {"pi", "and", "or"})

    def kept(self, name: str, meaning: str) -> None:
        """Where the program's meaning is kept, though our own would be another."""
        self._meanings.setdefault(meaning, []).append(name)
        self.converted(name, f"as in {self.program}, {meaning}")

    def converted(self, name: str, detail: str) -> None:
        self.ledger.append(LedgerEntry(self.program, name, "converted", detail))

    def left_out(self, place: str, name: str, why: str) -> None:
        self.ledger.append(LedgerEntry(place, name, "left out", why))

    def leave_unknown(self, place: str, given: Mapping[str, Any], known: Collection[str]) -> None:
        """Leave out the keys that the program does not know either, and refuse misspelt ones."""
        absent = [key for key in known if key not in (*given, *_WITHOUT_EFFECT)]
        for key in (key for key in given if key not in known and given[key] is not None):
            if difflib.get_close_matches(str(key)[:100].lower(), absent, cutoff=0.8):
                with located(place):
                    raise unknown("key", key, absent)
            self.left_out(place, key, f"is no key that {self.program} reads there")
            self.warnings.append(f'{place}: the key "{key}" is not known, and is left out.')

    def new_name(self, wanted: str) -> str:
        """As near to it as our names can be, and not yet taken."""
        letters = (x if is_name(f"_{x}") else "_" for x in canonical(wanted))
        stem = re.sub(r"^(?=\d|$)", "_", "".join(letters))
        name, number = stem, 1
        while name in self._names:
            number += 1
            name = f"{stem}_{number}"
        self._names.add(name)
        if len(self._names) > limits.INPUTS + limits.EQUATIONS:
            raise InputError(f"a scenario may have {limits.EQUATIONS} equations at most")
        return name

    def renamed(self, theirs: str) -> str:
        if (name := self.new_name(theirs)) != theirs:
            self.converted(theirs, f"is called {name}")
        return name

    def settings(self, trials: object, seed: object) -> Settings:
        """Neither changes what a budget means, so one that we cannot take is left out."""
        taken: dict[str, Any] = {}
        ranges = {"trials": (trials, _LEAST_TRIALS, 10**8), "seed": (seed, 0, 2**63 - 1)}
        for key, (given, least, most) in ranges.items():
            with suppress(InputError):
                taken[key] = fields.whole(key, given, least, most)
            if given is not None and key not in taken:
                self.left_out("settings", key, f"is no whole number from {least} to {most:,}")
        return Settings(**taken)

    def finished(self, scenario: Scenario) -> Scenario:
        notes = [
            f"{listed(dict.fromkeys(names))}: as in {self.program}, {meaning}."
            for meaning, names in self._meanings.items()
        ]
        return replace(
            scenario,
            notes=(*scenario.notes, *notes),
            warnings=tuple(dict.fromkeys(self.warnings)),
            ledger=tuple(self.ledger),
        )
