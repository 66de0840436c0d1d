"""Tools shared by the readers of files from suncal and from the NIST Uncertainty Machine.

`FormulaText` builds formulas in mcunc's syntax. `Translation` collects what the user must be told
about the conversion of a file: warnings, renamed variables, and parts that were changed or not
used.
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
_SUM, _PRODUCT, _ATOM = 4, 5, 8
COPULA = (
    "the Monte Carlo uses the stated correlation r as the parameter of a Gaussian copula, and the "
    "linear budget uses r as Pearson's correlation coefficient"
)
T_BY_DEVIATION = (
    "the uncertainty stated for a t distribution is its standard deviation, not its scale"
)
_LEAST_TRIALS = 100
# keys that do not affect the budget
_WITHOUT_EFFECT = ("desc", "description", "seed", "version", "outputFile")
_TRIGONOMETRY = [
    f"{a}{name}{h}" for a in ("", "a") for name in ("sin", "cos", "tan") for h in ("", "h")
]


def number_text(value: float) -> str:
    """Return `value` as text with up to 15 significant digits, so that 0.1 + 0.2 gives "0.3"."""
    return f"{value:.15g}"


@dataclass(frozen=True)
class FormulaText:
    """A formula in mcunc's syntax, held as text, such as "a + b".

    Python's operators + - * / combine such objects, and add brackets where needed. For example, "a
    + b" times "c" gives "(a + b)*c". `binding` is the precedence of the formula's outermost
    operator.
    """

    text: str
    binding: int = _ATOM

    def __post_init__(self) -> None:
        if len(self.text) > limits.EXPRESSION_LENGTH:
            raise InputError(
                f"the translated expression is longer than {limits.EXPRESSION_LENGTH:,} "
                "characters. Split it into shorter ones"
            )

    @classmethod
    def of(cls, value: "FormulaText | float") -> "FormulaText":
        """Return the number `value` as a FormulaText. A FormulaText is returned unchanged."""
        if isinstance(value, FormulaText):
            return value
        return -cls.of(-value) if value < 0 else cls(number_text(value))

    def _as_operand(self, binding: int) -> str:
        """Return the formula's text, in brackets if it needs them next to another operator.

        Brackets are added if the formula's outermost operator has a precedence below `binding`.
        """
        return self.text if self.binding >= binding else f"({self.text})"

    def joined(self, sign: str, other: "FormulaText | float") -> "FormulaText":
        """Return this formula and `other` joined by the operator `sign`, such as "^" or "<"."""
        binding = _BINDING[sign]
        left = self._as_operand(binding + (sign in ("^", *COMPARISONS)))
        space = " " if binding <= _SUM else ""
        right = FormulaText.of(other)._as_operand(binding + 1)  # noqa: SLF001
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
        return FormulaText(f"-{self._as_operand(_PRODUCT)}", _PRODUCT)


ZERO, ONE, PI = FormulaText("0"), FormulaText("1"), FormulaText("pi")


def call(name: str, *arguments: FormulaText | float) -> FormulaText:
    """Return the formula that calls the function `name` with `arguments`, like "atan2(y, x)"."""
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
    """The messages for the user that are collected while another program's file is converted.

    `program` is the name of that program, such as "suncal". `ledger` lists each part of the file
    that was changed or not used. The object also keeps track of the variable names that are taken.
    """

    program: str
    warnings: list[str] = field(default_factory=list)
    ledger: list[LedgerEntry] = field(default_factory=list)
    _meanings: dict[str, list[str]] = field(default_factory=dict)
    _names: set[str] = field(default_factory=lambda: {"pi", "and", "or"})

    def kept(self, name: str, meaning: str) -> None:
        """Add a note for the user that mcunc treats `name` as the other program does.

        `name` is an item of that program's file, such as an input quantity. `meaning` describes the
        treatment. For a suncal file, the note reads "{name}: as in suncal, {meaning}."
        """
        self._meanings.setdefault(meaning, []).append(name)
        self.converted(name, f"as in {self.program}, {meaning}")

    def converted(self, name: str, detail: str) -> None:
        """Add a note for the user that the item `name` of the file was converted.

        `detail` says how, such as "to mm, by a factor of 25.4".
        """
        self.ledger.append(LedgerEntry(self.program, name, "converted", detail))

    def left_out(self, place: str, name: str, why: str) -> None:
        """Add a note for the user that the item `name` of the file was not used.

        `place` says where the item is in the file, and `why` gives the reason.
        """
        self.ledger.append(LedgerEntry(place, name, "left out", why))

    def leave_unknown(self, place: str, given: Mapping[str, Any], known: Collection[str]) -> None:
        """Warn about each key that is in a file's section, `given`, but is not in `known`.

        If such a key looks like a misspelling of a missing key, raise InputError instead, because
        ignoring it could change the result. `place` names the section in messages.
        """
        absent = [key for key in known if key not in (*given, *_WITHOUT_EFFECT)]
        for key in (key for key in given if key not in known and given[key] is not None):
            if difflib.get_close_matches(str(key)[:100].lower(), absent, cutoff=0.8):
                with located(place):
                    raise unknown("key", key, absent)
            self.left_out(place, key, f"{self.program} does not read this key here either")
            self.warnings.append(
                f'{place}: the key "{key}" is not known, and is left out. Check its spelling.'
            )

    def new_name(self, wanted: str) -> str:
        """Reserve and return a variable name that is valid in mcunc, unused, and close to `wanted`.

        For example, "a.b" becomes "a_b", or "a_b_2" if "a_b" is taken.
        """
        letters = (x if is_name(f"_{x}") else "_" for x in canonical(wanted))
        stem = re.sub(r"^(?=\d|$)", "_", "".join(letters))
        name, number = stem, 1
        while name in self._names:
            number += 1
            name = f"{stem}_{number}"
        self._names.add(name)
        if len(self._names) > limits.INPUTS + limits.EQUATIONS:
            raise InputError(
                f"the file needs too many equations. mcunc is limited to {limits.EQUATIONS} "
                "equations. Simplify the model, or remove some outputs"
            )
        return name

    def renamed(self, name_in_file: str) -> str:
        """Return a name that is valid in mcunc for the other program's variable `name_in_file`.

        If the name has to change, as from "a.b" to "a_b", a note for the user is added.
        """
        if (name := self.new_name(name_in_file)) != name_in_file:
            self.converted(name_in_file, f"is called {name}")
        return name

    def settings(self, trials: object, seed: object) -> Settings:
        """Return Monte Carlo settings with the number of `trials` and the `seed` from the file.

        A value is ignored, with a note for the user, unless it is a whole number in the allowed
        range.
        """
        taken: dict[str, Any] = {}
        ranges = {"trials": (trials, _LEAST_TRIALS, 10**8), "seed": (seed, 0, 2**63 - 1)}
        for key, (given, least, most) in ranges.items():
            with suppress(InputError):
                taken[key] = fields.whole(key, given, least, most)
            if given is not None and key not in taken:
                self.left_out("settings", key, f"is not a whole number from {least} to {most:,}")
        return Settings(**taken)

    def finished(self, scenario: Scenario) -> Scenario:
        """Attach the notes and warnings from converting another program's file to its budget.

        `scenario` is that budget, with its model and inputs. A copy is returned.
        """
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
