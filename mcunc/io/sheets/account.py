"""What one interpretation of a sheet has to tell the user: its ledger, warnings and questions."""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

from mcunc.base.errors import InputError, Remark, message_of, prefixed
from mcunc.io.sheets.layout import (
    SheetPage,
    SheetRow,
)
from mcunc.model.scenario.records import LedgerEntry

LedgerUse = Literal["source", "used", "checked", "left out"]
_MOST_QUESTIONS = 30


class Ambiguity(Remark):
    """An assumption or warning that stops the run, unless the sheet's own total agrees with ours.

    Use it where u may be materially wrong. A plain `str` in the same list is only a warning.
    """


def sentence(text: str) -> str:
    """Return the text with a capital letter and a full stop."""
    remark = message_of(text)
    return Remark(f"{text[0].upper()}{text[1:]}.").asking(remark.statement, *remark.remedies)


@dataclass
class SheetAccount:
    """The ledger and the messages of one interpretation.

    The sheet is *confirmed* if a total that it states agrees with ours. The lists of messages
    differ in what becomes of them:

    questions      are refused. A cell cannot be read, so another interpretation is tried.
    conflicts      are refused. The sheet contradicts itself, and a total cannot settle that.
    disagreements  are warned of. The interpretation with the fewest of them is chosen.
    assumptions    are warned of, unless the sheet is confirmed.
    warnings       are always warned of.
    """

    questions: list[str] = field(default_factory=list)
    conflicts: list[str] = field(default_factory=list)
    disagreements: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    row_entries: dict[SheetRow, LedgerEntry] = field(default_factory=dict)
    other_entries: list[LedgerEntry] = field(default_factory=list)  # of columns and other pages
    unsure_rows: set[SheetRow] = field(default_factory=set)  # Each may be a source or a result.
    open_choices: list[str] = field(default_factory=list)  # for `Interpretation.choice` to try
    has_total: bool = False
    is_confirmed: bool = False
    total_misfit: float = math.inf  # |stated / ours - 1|, of the total that agrees best

    def enter(self, row: SheetRow, use: LedgerUse, detail: str) -> None:
        """Record in the ledger what became of a row."""
        self.row_entries[row] = LedgerEntry(row.place, row.label, use, detail)

    def enter_the_rest(self, page: SheetPage, heading_lines: Collection[int]) -> None:
        """Enter each line of the page that no step has claimed, so that the ledger is complete."""
        lines = {page.place(n): (n in heading_lines, cells) for n, cells in enumerate(page.lines)}
        lines |= {f"line {n + 1}": (False, cells) for n, cells in page.comments.items()}
        claimed = {entry.place for entry in self.ledger}
        self.other_entries += [
            LedgerEntry(place, "headings", "used", "to tell the columns")
            if is_heading
            else LedgerEntry(
                place, max(cells, key=bool)[:70], "left out", "it is no row of this budget"
            )
            for place, (is_heading, cells) in lines.items()
            if cells and place not in claimed
        ]

    @contextmanager
    def asking(self, place: str) -> Iterator[None]:
        """Turn an InputError into a question about `place`, so that the rest is still read."""
        try:
            yield
        except InputError as error:
            self.questions.append(prefixed(place, error))

    @property
    def ledger(self) -> tuple[LedgerEntry, ...]:
        rows = sorted(self.row_entries, key=lambda row: row.line)
        return (*(self.row_entries[row] for row in rows), *self.other_entries)

    @property
    def all_warnings(self) -> tuple[str, ...]:
        assumptions = [] if self.is_confirmed else self.assumptions
        messages = dict.fromkeys([*self.disagreements, *assumptions, *self.warnings])
        return tuple(map(sentence, messages))

    def refuse_open_questions(self) -> None:
        """Raise one InputError that names every question, conflict and unsettled ambiguity."""
        messages = [*self.questions, *self.conflicts]
        # A row that cannot be read spoils our total, which might have settled the ambiguities.
        if not (self.is_confirmed or (self.questions and self.has_total)):
            messages += [x for x in (*self.assumptions, *self.warnings) if isinstance(x, Ambiguity)]
        messages = list(dict.fromkeys(messages))
        if messages:
            count = f"{len(messages)} things need an answer:\n- " if len(messages) > 1 else ""
            error = InputError(count + "\n- ".join(messages[:_MOST_QUESTIONS]))
            error.parts = [InputError(message) for message in messages[:_MOST_QUESTIONS]]
            raise error
