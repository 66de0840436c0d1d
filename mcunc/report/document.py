"""The content of a report as lines and tables, which both the terminal and the HTML report show.

The functions at the end format units, and make text safe to print.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal

_SPELLED = {"µ": "u", "μ": "u", "±": "+/-", "²": "^2", "³": "^3", "⁴": "^4", "°": " deg", "·": "*"}
_SPELLED |= {"Δ": "d", "ν": "nu", "√": "sqrt", "∞": "inf", "×": "x", "–": "-", "−": "-"}
# Spaces at which no line may break: before a unit, about the sign in "k = 2", and in "column D".
UNBROKEN = re.compile(
    r"(?<=[\d)]) (?=[%°µ]|[a-z]?[A-Z]|\w+[/²]|(?:[mkn]?[gms]|ohm|ppm|h|min|m?rad)\b)"
    r"|(?<=[=±]) | (?=[=±])|(?<=JCGM) |(?<=\bline) (?=\d)|(?<=\bcolumn) (?=[A-Z]+\b|\d)"
)


@dataclass(frozen=True)
class Line:
    """A paragraph of a report. Its text may contain line breaks."""

    text: str
    tone: str = ""  # a verdict, "equation" or "note"
    runs_on: bool = False  # True if no blank line separates it from the line before


@dataclass(frozen=True)
class Table:
    """A table of text, with one string in each row for each heading."""

    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str  # for each column: l for words, which may wrap, or r for numbers
    note: str = ""
    brief: int | None = None  # the number of rows that a terminal shows, or None for all
    spare: Sequence[str] = ()  # headings of the columns that a narrow terminal may leave out

    def without_empty_columns(self) -> "Table":
        """Return the table without the columns that are empty in every row."""
        kept = [n for n in range(len(self.headings)) if any(row[n] for row in self.rows)]
        return replace(
            self,
            headings=[self.headings[n] for n in kept],
            rows=[[row[n] for n in kept] for row in self.rows],
            align="".join(self.align[n] for n in kept),
        )


Blocks = Iterator[Table | Line]


@dataclass
class Document:
    """The content of a report, as paragraphs and tables that can be printed or written as HTML.

    The main results, in `lead` and `conclusions`, are shown first. `body` holds the uncertainty
    budget and other tables.
    """

    title: str
    lead: list[Table | Line] = field(default_factory=list)
    conclusions: list[Line] = field(default_factory=list)
    equations: list[str] = field(default_factory=list)
    body: list[Table | Line] = field(default_factory=list)
    details: list[Table | Line] = field(
        default_factory=list
    )  # only in the HTML report and on the page
    appendix: list[Table] = field(
        default_factory=list
    )  # how the input was read; not in the terminal
    notes: list[str] = field(default_factory=list)
    warnings: Sequence[str] = ()
    checksums: dict[str, str] = field(default_factory=dict)  # of the source files, by name
    method: list[str] = field(default_factory=list)  # in the HTML report, and with --verbose
    numerics: list[str] = field(default_factory=list)  # in the appendix, and with --verbose
    fields: dict[str, object] = field(default_factory=dict)  # of the heading, like a serial number
    changes: list[str] = field(default_factory=list)  # how the run differs from the source files


def pretty(unit: str) -> str:
    """Return a unit as it is printed: "uV/(W/m^2)" becomes "µV/(W/m²)", and "1" becomes ""."""
    for plain, sign in (
        (r"\^2\b(?!\.[0-9])", "²"),
        (r"\^3\b(?!\.[0-9])", "³"),
        (r"\^4\b(?!\.[0-9])", "⁴"),
        (r"\bu(?=[VAWm]\b)", "µ"),
        (r"\bdegC\b", "°C"),
        (r"^deg$", "°"),
        (r"^1$", ""),
    ):
        unit = re.sub(plain, sign, unit)
    return unit


def in_decimals(text: str) -> str:
    """Return `text` with numbers like 6e-05 written as 0.00006, for exponents down to -9."""
    return re.sub(r"(?<![\w.])\d(\.\d+)?e-0\d(?!\w|\.\w)", lambda x: f"{Decimal(x[0]):f}", text)


def with_unit(text: str, unit: str) -> str:
    """Return a formatted number followed by its unit, like "702 W/m²" or "30°"."""
    return f"{text}{'' if pretty(unit) == '°' else ' '}{pretty(unit)}".strip()


def in_unit(text: str, unit: str) -> str:
    """Return a heading with its unit in brackets, like "G (W/m²)"."""
    return f"{text} ({pretty(unit)})" if pretty(unit) else text


def printable(text: str) -> str:
    """Return `text` with "?" for any control character that could upset a terminal or an SVG."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", "?", text)


def encodable(text: str, encoding: str | None) -> str:
    """Return `text` with an ASCII spelling for each character
    that `encoding` lacks, like "+/-" for "±".
    """

    def spelled(sign: str) -> str:
        try:
            sign.encode(encoding or "utf-8")
        except UnicodeEncodeError:
            plain = unicodedata.normalize("NFKD", sign).encode("ascii", "ignore").decode()
            return _SPELLED.get(sign) or plain or sign.encode("ascii", "backslashreplace").decode()
        return sign

    text = printable(text)
    return text if text.isascii() else "".join(map(spelled, text))
