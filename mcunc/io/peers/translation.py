"""What is gathered while another program's budget becomes a scenario."""

import difflib
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from mcunc.base import fields, limits
from mcunc.base.errors import InputError, listed, located, unknown
from mcunc.equations.expression import canonical, is_name
from mcunc.scenario.ledger import LedgerEntry
from mcunc.scenario.scenario import Scenario
from mcunc.scenario.settings import Settings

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
