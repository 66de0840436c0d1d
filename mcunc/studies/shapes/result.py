"""The result of comparing assumptions, and its tables."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

from mcunc.base.rounding import percent, rounded
from mcunc.display.document import Blocks, Table, in_unit
from mcunc.display.style import Panel
from mcunc.report.tables import overview, spread
from mcunc.studies.shapes.figures import shapes_panels
from mcunc.studies.shapes.questions import CORRELATION, QUESTIONS
from mcunc.studies.study import Study


@dataclass(frozen=True)
class Case:
    """The moves are from the interval as stated; `error` is the Monte Carlo error of `move`."""

    output: str
    question: str
    source: str
    assumption: str
    u_gum: float
    u: float
    low: float
    high: float
    d_low: float
    d_high: float
    d_low_error: float
    d_high_error: float
    move: float
    error: float
    width_change: float
    verdict: str
    estimator: str
    fallback: str


def _signed(text: str) -> str:
    return text if text.startswith("-") else f"+{text}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Shapes(Study):
    kind: ClassVar[str] = "shapes"
    json_fields = ("cases",)

    cases: Sequence[Case]

    def _fallbacks(self) -> Iterator[tuple[str, str]]:
        yield from super()._fallbacks()
        yield from ((f"{case.source} as {case.assumption}", case.fallback) for case in self.cases)

    def _blocks(self) -> Blocks:
        yield overview("As stated", self.outputs)
        headings = ["Source", "Assumed", "Low end", "High end", "Error", "Width"]
        for name, cell in self.outputs.items():
            u, digits = spread(cell), self.settings.digits + 2
            for question, title in QUESTIONS.items():
                rows = [
                    [
                        row.source,
                        row.assumption,
                        *(_signed(rounded(move, u, digits)) for move in (row.d_low, row.d_high)),
                        rounded(row.error, u, digits),
                        _signed(percent(row.width_change)),
                    ]
                    for row in self.cases
                    if (row.output, row.question) == (name, question)
                ]
                if rows:
                    skip = int(question == CORRELATION)  # its one pair goes in the title
                    title += f" of {rows[0][0]}" * skip + f": moves of {in_unit(name, cell.unit)}"
                    rows = [row[skip:] for row in rows]
                    yield Table(title, headings[skip:], rows, "llrrrr"[skip:], brief=8)

    def panels(self) -> Iterator[Panel]:
        return shapes_panels(self.to_xarray())
