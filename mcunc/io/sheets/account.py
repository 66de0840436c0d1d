"""Collect what the user must be told about a budget sheet: how it was read, warnings and questions.

The ledger lists each row and column of the sheet, and says whether it was used, checked or left
out.
"""

import math
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

from mcunc.base.errors import InputError, Remark, message_of, prefixed
from mcunc.io.sheets.layout import (
    BudgetTable,
    SheetPage,
    SheetRow,
)
from mcunc.model.scenario.records import LedgerEntry

LedgerUse = Literal["source", "used", "checked", "left out"]
_MOST_QUESTIONS = 30


class Ambiguity(Remark):
    """A message about a budget sheet that stops the run,
    unless the sheet's total equals mcunc's total.

    Use this class where a wrong guess could change the combined uncertainty noticeably. A plain
    `str` in a list of assumptions or warnings is only shown as a warning.
    """


def sentence(text: str) -> str:
    """Return the text with a capital letter and a full stop."""
    remark = message_of(text)
    return Remark(f"{text[0].upper()}{text[1:]}.").asking(remark.statement, *remark.remedies)


@dataclass
class SheetAccount:
    """The messages and the ledger that result from reading a budget sheet in one particular way.

    The sheet is confirmed (`is_confirmed`) if a total that it states agrees with the total that
    mcunc computes. The lists of messages are treated differently:

        questions      Something cannot be read. Other interpretations are tried, then mcunc stops.
        conflicts      The sheet contradicts itself. mcunc stops, even if the sheet is confirmed.
        disagreements  A number differs from mcunc's. The interpretation with the fewest is chosen.
        assumptions    These are shown as warnings, unless the sheet is confirmed.
        warnings       These are always shown.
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
    total_misfit: float = math.inf  # |stated / computed - 1|, for the total that agrees best

    def enter(self, row: SheetRow, use: LedgerUse, detail: str) -> None:
        """Record in the ledger how a `row` of the sheet was treated (`use`),
        with `detail` for the user.
        """
        self.row_entries[row] = LedgerEntry(row.place, row.shown_name, use, detail)

    def take_heading(self, table: BudgetTable) -> dict[str, str]:
        """Return the letterhead and the fields above `table`, like {"Serial number": "S-1041"}.

        Their lines, and the line of the title, are recorded as used.
        """
        fields: dict[str, list[str]] = {}
        rows = {row.line: row for row in table.rows}
        for line, pairs in table.header_fields.items():
            row = rows.get(line) or SheetRow(table.page, line, table.headings)
            entry = self.row_entries.get(row)
            if entry is None or entry.use == "left out":
                text = ", ".join(filter(None, table.page.lines[line]))
                self.row_entries[row] = LedgerEntry(
                    row.place, text, "used", "only in the report's heading"
                )
                for name, value in pairs:
                    fields.setdefault(name, []).append(value)
        return {name: "; ".join(values) for name, values in fields.items()}

    def enter_the_rest(self, page: SheetPage, heading_lines: Collection[int]) -> None:
        """Add to the ledger each filled line of the worksheet `page` that has no entry yet.

        The lines in `heading_lines` are recorded as headings, and the others as left out.
        """
        lines = {page.place(n): (n in heading_lines, cells) for n, cells in enumerate(page.lines)}
        lines |= {f"line {n + 1}": (False, cells) for n, cells in page.comments.items()}
        claimed = {entry.place for entry in self.ledger}
        self.other_entries += [
            LedgerEntry(place, "headings", "used", "to identify the columns")
            if is_heading
            else LedgerEntry(
                place, max(cells, key=bool)[:70], "left out", "it is not a row of this budget"
            )
            for place, (is_heading, cells) in lines.items()
            if cells and place not in claimed
        ]

    @contextmanager
    def asking(self, place: str) -> Iterator[None]:
        """Within this context, collect an InputError in `questions` instead of raising it.

        The message is prefixed with `place`, such as "line 7". Reading goes on, so that the user
        learns of all problems at once.
        """
        try:
            yield
        except InputError as error:
            self.questions.append(prefixed(place, error))

    @property
    def ledger(self) -> tuple[LedgerEntry, ...]:
        """The entries that say how each part of the sheet was treated:
        rows in order, then all others.
        """
        rows = sorted(self.row_entries, key=lambda row: row.line)
        return (*(self.row_entries[row] for row in rows), *self.other_entries)

    @property
    def all_warnings(self) -> tuple[str, ...]:
        """The warnings for the user, as sentences.

        Assumptions are omitted if the sheet's total agrees.
        """
        assumptions = [] if self.is_confirmed else self.assumptions
        messages = dict.fromkeys([*self.disagreements, *assumptions, *self.warnings])
        return tuple(map(sentence, messages))

    def refuse_open_questions(self) -> None:
        """Raise one InputError that lists all that the user must answer or correct,
        if there is anything.

        That is every unreadable cell and contradiction, and every ambiguity unless the sheet's
        total agrees with the total that mcunc computes.
        """
        messages = [*self.questions, *self.conflicts]
        # With an unreadable row the total is unknown, and the total might resolve the ambiguities.
        if not (self.is_confirmed or (self.questions and self.has_total)):
            messages += [x for x in (*self.assumptions, *self.warnings) if isinstance(x, Ambiguity)]
        messages = list(dict.fromkeys(messages))
        if messages:
            count = f"{len(messages)} things need an answer:\n- " if len(messages) > 1 else ""
            error = InputError(count + "\n- ".join(messages[:_MOST_QUESTIONS]))
            error.parts = [InputError(message) for message in messages[:_MOST_QUESTIONS]]
            raise error
