"""What one reading of a sheet has to tell: its ledger, its doubts and its questions."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

from mcunc.base.errors import InputError
from mcunc.io.sheets.page.figures import Ambiguity
from mcunc.io.sheets.page.rows import Row
from mcunc.scenario.ledger import LedgerEntry

Use = Literal["source", "used", "checked", "left out"]
_MOST_QUESTIONS = 30


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


@dataclass
class Account:
    rows: dict[Row, LedgerEntry] = field(default_factory=dict)
    others: list[LedgerEntry] = field(default_factory=list)  # of columns, and of other pages
    notes: list[str] = field(default_factory=list)
    questions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    disagreements: list[str] = field(default_factory=list)  # between the sheet's figures and ours
    doubts: list[str] = field(default_factory=list)  # which a total that agrees puts to rest
    conflicts: list[str] = field(default_factory=list)  # refused, whatever the total shows
    doubtful_rows: set[Row] = field(default_factory=set)  # which may be sources or results
    other_ways: list[str] = field(default_factory=list)  # in which it could have been read
    total_misfit: float = math.inf  # relative, of the total that agrees best
    is_confirmed: bool = False  # by a total of the sheet's own

    def enter(self, row: Row, use: Use, detail: str) -> None:
        self.rows[row] = LedgerEntry(row.place, row.label, use, detail)

    @contextmanager
    def asking(self, place: str) -> Iterator[None]:
        """An error inside becomes a question, so that the rest of the sheet is still read."""
        try:
            yield
        except InputError as error:
            self.questions.append(f"{place}: {error}")

    @property
    def ledger(self) -> list[LedgerEntry]:
        return [*(self.rows[row] for row in sorted(self.rows, key=lambda r: r.line)), *self.others]

    @property
    def all_warnings(self) -> list[str]:
        doubts = [] if self.is_confirmed else self.doubts
        return [*map(sentence, dict.fromkeys([*self.disagreements, *doubts, *self.warnings]))]

    @property
    def refusals(self) -> list[str]:
        # A row that cannot be read spoils the total, which might have settled the ambiguities.
        doubts = [] if self.is_confirmed or self.questions else [*self.doubts, *self.warnings]
        ambiguities = [doubt for doubt in doubts if isinstance(doubt, Ambiguity)]
        return list(dict.fromkeys([*self.questions, *self.conflicts, *ambiguities]))

    def refuse_if_in_question(self) -> None:
        questions = self.refusals
        if len(questions) == 1:
            raise InputError(questions[0])
        if questions:
            shown, more = questions[:_MOST_QUESTIONS], len(questions) - _MOST_QUESTIONS
            shown += [f"and {more} more"] * (more > 0)
            raise InputError("\n- ".join([f"{len(questions)} things need an answer:", *shown]))
