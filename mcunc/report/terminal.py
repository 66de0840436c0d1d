"""Print a report as text. It adapts to narrow terminals, and to encodings that lack µ and ±."""

import io
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import IO

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as Grid
from rich.text import Text

from mcunc.report.document import UNBROKEN, Document, Line, Table, encodable

_COLOURS = {"validated": "green", "undecided": "yellow", "not validated": "red", "note": "dim"}
_RULED = box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n", ascii=True)
# rich would break at a no-break space, so a private character stands for one until the end.
_GLUE = "\ue000"
_NARROWEST_WORDS = 12
_LONGEST_EQUATION = 400


def _narrowed(table: Table, width: int) -> Table:
    """Return `table` with optional columns removed, one by one, until it fits `width` characters.

    `table.spare` lists the headings of the optional columns.
    """
    columns = list(zip(table.align, table.headings, *table.rows, strict=True))
    for heading in table.spare:
        if sum(max(map(cell_len, column)) + 1 for column in columns) - 1 > width:
            columns = [column for column in columns if column[1] != heading]
    align, headings, *rows = zip(*columns, strict=True)
    dropped = tuple(f'"{heading}"' for heading in table.spare if heading not in headings)
    note = "\n".join(line for line in table.note.splitlines() if not line.startswith(dropped))
    return replace(table, headings=headings, rows=rows, align="".join(align), note=note)


class _Printer:
    def __init__(self, stream: IO[str], width: int | None) -> None:
        self.console = Console(file=stream, width=width, force_jupyter=False, highlight=False)
        self.encoding: str | None = getattr(stream, "encoding", None)

    def text(self, words: str, style: str = "") -> Text:
        return Text(encodable(words, self.encoding), style=style)

    def line(self, words: str = "", style: str = "") -> None:
        self.console.print(Text(UNBROKEN.sub(_GLUE, encodable(words, self.encoding)), style))

    def table(self, table: Table) -> None:
        table = _narrowed(table, self.console.width)
        rows, note = table.rows, table.note
        if table.brief is not None and len(rows) > table.brief + 1:
            note = f"... and {len(rows) - table.brief:,} more rows, which --out writes.\n{note}"
            rows = rows[: table.brief]
        cells = [
            [self.text(cell, _COLOURS.get(cell, "")) for cell in row]
            for row in (table.headings, *rows)
        ]
        longest = [
            max(cell_len(cell.plain) for cell in column) for column in zip(*cells, strict=True)
        ]
        least = [
            min(n, _NARROWEST_WORDS) if side == "l" else n
            for n, side in zip(longest, table.align, strict=True)
        ]
        gap = int(sum(longest) + 2 * len(longest) - 2 <= self.console.width)
        grid = Grid(box=_RULED, show_edge=False, pad_edge=False, padding=(0, gap, 0, 0))
        for heading, side, width in zip(cells[0], table.align, least, strict=True):
            if side == "l":
                grid.add_column(heading, overflow="fold", min_width=width)
            else:
                grid.add_column(heading, justify="right", no_wrap=True)
        for row in cells[1:]:
            grid.add_row(*row)
        if table.title:
            self.line(table.title, "bold")
        # Numbers are never cut: a table that cannot fit runs past the edge.
        width = self.console.width
        self.console.width = max(width, sum(least) + len(least) - 1)
        self.console.print(grid)
        self.console.width = width
        if note:
            self.line(note.strip(), "dim")


def _blocks(blocks: Sequence[Table | Line], printer: _Printer, style: str = "") -> None:
    """Print a report's tables and paragraphs, with a blank line before each.

    A paragraph whose `runs_on` is True follows the previous paragraph directly.
    """
    for before, block in zip((None, *blocks), blocks, strict=False):
        if not (isinstance(before, Line) and isinstance(block, Line) and block.runs_on):
            printer.line()
        if isinstance(block, Table):
            printer.table(block)
        else:
            printer.line(block.text, f"{_COLOURS.get(block.tone, '')} {style}".strip())


def _print(document: Document, printer: _Printer, *, verbose: bool) -> None:
    printer.line(document.title, "bold")
    _blocks(document.lead, printer)
    _blocks(document.conclusions, printer, "bold")
    if document.equations:
        printer.line()
    for equation in document.equations:
        ellipsis = "..." if len(equation) > _LONGEST_EQUATION else ""
        printer.line(equation[:_LONGEST_EQUATION] + ellipsis)
    _blocks(document.body, printer)
    notes = [*document.notes, *([*document.method, *document.numerics] if verbose else ())]
    if document.details:
        notes.append("The HTML report (--out report.html) gives further results.")
    _blocks([Line(note, "note", runs_on=True) for note in notes], printer)


def show(
    document: Document, stream: IO[str], width: int | None = None, *, verbose: bool = False
) -> None:
    """Print a report to `stream`, without its warnings. `width` defaults to the terminal's."""
    printer = _Printer(stream, width)
    with printer.console.capture() as captured:
        _print(document, printer, verbose=verbose)
    stream.write(re.sub(" +\n", "\n", captured.get().replace(_GLUE, " ")))


def as_text(document: Document) -> str:
    """Return a report and its warnings as text, 88 characters wide."""
    show(document, text := io.StringIO(), width=88)
    return "\n".join([*text.getvalue().splitlines(), *(f"Warning: {w}" for w in document.warnings)])
