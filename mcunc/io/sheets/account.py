"""Collect what the user must be told about an uncertainty budget read from a spreadsheet.

This includes warnings, problems that the user must correct, and a list (the ledger) that says
whether each row and column was used, checked or ignored.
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
    """A message that says that part of a budget spreadsheet can be understood in two ways.

    mcunc refuses such a spreadsheet, unless the computed total agrees with the total written in the
    spreadsheet.
    """


def sentence(text: str) -> str:
    """Return the text with a capital letter and a full stop."""
    remark = message_of(text)
    return Remark(f"{text[0].upper()}{text[1:]}.").asking(remark.statement, *remark.remedies)


@dataclass
class SheetAccount:
    """What the user must be told after one attempt to interpret a budget spreadsheet.

    It lists how each row and column was used. `is_confirmed` is True if the sheet's stated total
    agrees with the total that mcunc computes. There are five lists of messages:

        questions      Something cannot be read, so this attempt fails.
        conflicts      The sheet contradicts itself, so mcunc refuses it.
        disagreements  A number in the sheet differs from the computed number.
        assumptions    Guesses, which are shown as warnings unless `is_confirmed` is True.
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
        """Note for the user's report how a spreadsheet's `row` was treated.

        `use` is "source", "used", "checked" or "left out", and `detail` explains it in words.
        """
        self.row_entries[row] = LedgerEntry(row.place, row.shown_name, use, detail)

    def take_heading(self, table: BudgetTable) -> dict[str, str]:
        """Return the details written above a budget `table`, like {"Serial number": "S-1041"}.

        Also note that these lines were used, so that the user's report does not list them as
        ignored.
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
        """Complete the list that tells the user how each line of the worksheet `page` was treated.

        Each non-empty line that is not yet listed is added as "left out", or as "used" if its index
        is in `heading_lines`.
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
        """Within this context, catch an InputError and append its message to `self.questions`.

        The message is prefixed with `place`, such as "line 7". The user can then be shown all the
        problems of a spreadsheet at once.
        """
        try:
            yield
        except InputError as error:
            self.questions.append(prefixed(place, error))

    @property
    def ledger(self) -> tuple[LedgerEntry, ...]:
        """The entries that tell the user how each row and column of the spreadsheet was treated.

        The budget's rows come first, from top to bottom.
        """
        rows = sorted(self.row_entries, key=lambda row: row.line)
        return (*(self.row_entries[row] for row in rows), *self.other_entries)

    @property
    def all_warnings(self) -> tuple[str, ...]:
        """The warnings about the budget spreadsheet, as sentences.

        They include the assumptions made in reading it, unless its stated total agrees with the
        computed total.
        """
        assumptions = [] if self.is_confirmed else self.assumptions
        messages = dict.fromkeys([*self.disagreements, *assumptions, *self.warnings])
        return tuple(map(sentence, messages))

    def refuse_open_questions(self) -> None:
        """Raise one InputError that lists all the problems in a budget spreadsheet, if it has any.

        Unreadable cells and contradictions always count as problems. An ambiguous cell does not
        count if the sheet's stated total agrees with the computed total.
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
