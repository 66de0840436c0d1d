"""What the translators of other programs' budgets share.

`FormulaText` builds the text of an mcunc expression. `Translation` gathers the warnings, the ledger
and the names while a budget becomes a scenario.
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
COPULA = "r is the parameter of a Gaussian copula in the draws, and Pearson's in the linear budget"
T_BY_DEVIATION = "the size of a t is its standard deviation, and not its scale"
_LEAST_TRIALS = 100
_WITHOUT_EFFECT = ("desc", "description", "seed", "version", "outputFile")  # on the budget
_TRIGONOMETRY = [
    f"{a}{name}{h}" for a in ("", "a") for name in ("sin", "cos", "tan") for h in ("", "h")
]


def number_text(value: float) -> str:
    """Return `value` to 15 digits, which hides the rounding error of a unit conversion."""
    return f"{value:.15g}"


@dataclass(frozen=True)
class FormulaText:
    """The text of an expression, with only the brackets that it needs.

    `binding` is the precedence of its outermost operator.
    """

    text: str
    binding: int = _WHOLE

    def __post_init__(self) -> None:
        if len(self.text) > limits.EXPRESSION_LENGTH:
            raise InputError(f"it comes to more than {limits.EXPRESSION_LENGTH:,} characters")

    @classmethod
    def of(cls, value: "FormulaText | float") -> "FormulaText":
        """Return a number as an expression, or an expression unchanged."""
        if isinstance(value, FormulaText):
            return value
        return -cls.of(-value) if value < 0 else cls(number_text(value))

    def _within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"

    def joined(self, sign: str, other: "FormulaText | float") -> "FormulaText":
        """Return the expression `self sign other`, for a binary operator `sign`."""
        binding = _BINDING[sign]
        left = self._within(binding + (sign in ("^", *COMPARISONS)))
        space = " " if binding <= _SUM else ""
        right = FormulaText.of(other)._within(binding + 1)  # noqa: SLF001
        return FormulaText(f"{left}{space}{sign}{space}{right}", binding)

    def __add__(self, other: "FormulaText | float") -> "FormulaText":
        return self.joined("+", other)

    def __sub__(self, other: "FormulaText | float") -> "FormulaText":
        return self.joined("-", other)

    def __mul__(self, other: "FormulaText | float") -> "FormulaText":
        return self.joined("*", other)

    def __truediv__(self, other: "FormulaText | float") -> "FormulaText":
        return self.joined("/", other)

    def __neg__(self) -> "FormulaText":
        return FormulaText(f"-{self._within(_PRODUCT)}", _PRODUCT)


ZERO, ONE, PI = FormulaText("0"), FormulaText("1"), FormulaText("pi")


def call(name: str, *arguments: FormulaText | float) -> FormulaText:
    """Return the expression that calls the function `name`."""
    return FormulaText(
        f"{name}({', '.join(FormulaText.of(argument).text for argument in arguments)})"
    )


def _unary(name: str) -> Callable[[FormulaText], FormulaText]:
    return lambda x: call(name, x)


# The functions that R and suncal both have, in mcunc's terms.
FUNCTIONS: dict[str, Callable[..., FormulaText]] = {
    **{name: _unary(name) for name in ("sqrt", "exp", "abs", "log10", *_TRIGONOMETRY)},
    "log": lambda x, base=None: call("log", x) / call("log", base) if base else call("log", x),
    "atan2": lambda y, x: call("atan2", y, x),
}


@dataclass
class Translation:
    """The account of how a budget of `program` became a scenario."""

    program: str
    warnings: list[str] = field(default_factory=list)
    ledger: list[LedgerEntry] = field(default_factory=list)
    _meanings: dict[str, list[str]] = field(default_factory=dict)
    _names: set[str] = field(default_factory=lambda: {"pi", "and", "or"})

    def kept(self, name: str, meaning: str) -> None:
        """Record that the program's `meaning` of `name` is kept, where mcunc's would differ."""
        self._meanings.setdefault(meaning, []).append(name)
        self.converted(name, f"as in {self.program}, {meaning}")

    def converted(self, name: str, detail: str) -> None:
        """Record in the ledger how `name` was converted."""
        self.ledger.append(LedgerEntry(self.program, name, "converted", detail))

    def left_out(self, place: str, name: str, why: str) -> None:
        """Record in the ledger why `name`, at `place` in the file, was left out."""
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
        """Return a valid name that is not yet taken, as close to `wanted` as possible."""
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
        """Return mcunc's name for a name in the file, and record it if the two differ."""
        if (name := self.new_name(theirs)) != theirs:
            self.converted(theirs, f"is called {name}")
        return name

    def settings(self, trials: object, seed: object) -> Settings:
        """Return the run's settings.

        A number of trials or a seed that is out of range is left out.
        """
        taken: dict[str, Any] = {}
        ranges = {"trials": (trials, _LEAST_TRIALS, 10**8), "seed": (seed, 0, 2**63 - 1)}
        for key, (given, least, most) in ranges.items():
            with suppress(InputError):
                taken[key] = fields.whole(key, given, least, most)
            if given is not None and key not in taken:
                self.left_out("settings", key, f"is no whole number from {least} to {most:,}")
        return Settings(**taken)

    def finished(self, scenario: Scenario) -> Scenario:
        """Return the scenario with the notes, warnings and ledger that were gathered."""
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
