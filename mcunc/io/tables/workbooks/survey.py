"""What a worksheet has besides its values: extent, percent formats, errors and hidden parts."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import IO, NamedTuple
from xml.parsers import expat

UNCALCULATED = "#FORMULA"  # a program wrote it, and no spreadsheet has worked it out
BUILT_IN_FORMATS = {9: "0%", 10: "0.00%"}
Attributes = dict[str, str]


class Span(NamedTuple):
    """A block of merged cells."""

    rows: range
    columns: range


@dataclass
class Survey:
    """Rows and columns count from zero."""

    filled: int = 0
    last_row: int = 0
    last_column: int = 0
    percent_factors: dict[tuple[int, int], int] = field(default_factory=dict)
    errors: dict[tuple[int, int], str] = field(default_factory=dict)
    hidden_rows: list[range] = field(default_factory=list)
    hidden_columns: list[range] = field(default_factory=list)
    merged: list[Span] = field(default_factory=list)
    indents: dict[tuple[int, int], float] = field(default_factory=dict)
    outline_levels: dict[int, int] = field(default_factory=dict)

    def add(self, row: int, column: int, percent_factor: int = 0, indent: float = 0) -> None:
        self.filled += 1
        if indent:
            self.indents[row, column] = indent
        self.last_row, self.last_column = max(self.last_row, row), max(self.last_column, column)
        if percent_factor:
            self.percent_factors[row, column] = percent_factor

    @property
    def area(self) -> int:
        return (self.last_row + 1) * (self.last_column + 1)


def percent_factor(number_format: str) -> int:
    """What a cell is multiplied by to be shown with a % sign, or 0 if it is shown without."""
    if "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^\]]*\]', "", number_format):
        return 100
    return int("%" in re.sub(r"[_*].|\[[^\]]*\]", "", number_format))


def column_letters(column: int) -> str:
    return (column_letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


def scan(
    part: IO[bytes],
    opened: Callable[[str, Attributes], None],
    closed: Callable[[str], None] | None = None,
    text: Callable[[str], None] | None = None,
) -> None:
    """Stream an XML part. Tags come without their prefixes."""
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = lambda tag, attributes: opened(tag.rpartition(":")[2], attributes)
    if closed:
        parser.EndElementHandler = lambda tag: closed(tag.rpartition(":")[2])
    parser.CharacterDataHandler = text
    with part:
        parser.ParseFile(part)
