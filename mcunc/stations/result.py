"""What a station's result adds to a series."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

from mcunc.base.errors import counted
from mcunc.base.rounding import percent, significant
from mcunc.display.document import Document, Line, Table
from mcunc.display.style import Panel
from mcunc.propagation.series import SeriesOutput
from mcunc.radiometry.series import SolarSeriesResult
from mcunc.report.series.tables import headline, period_label
from mcunc.report.tables import level
from mcunc.scenario.settings import Settings
from mcunc.stations.closure import CLOSURE, Closure, draw_closure
from mcunc.stations.learning.document import describe_learned, draw_learned
from mcunc.stations.learning.learned import Learned
from mcunc.stations.summary import summary


@dataclass(frozen=True)
class Band:
    """The means over the records in a range of zenith."""

    zenith: tuple[float, float]
    records: int
    value: float
    half_width: float  # of the Monte Carlo interval
    relative: float | None
    closure_failing: float | None


@dataclass(frozen=True)
class Alternative:
    """The linear u of each total under another assumption."""

    assumption: str
    u: Mapping[str, Sequence[float]]


def _bands(bands_of: Mapping[str, Sequence[Band]], settings: Settings) -> list[Table]:
    rows = []
    for edge in sorted({band.zenith for bands in bands_of.values() for band in bands}):
        row = [f"{edge[0]:g}° to {edge[1]:g}°"]
        for name, bands in bands_of.items():
            band = next((band for band in bands if band.zenith == edge), None)
            if band is None or name == CLOSURE:
                row.append(percent(band.closure_failing if band else None))
            else:
                is_telling = band.relative is not None and band.relative < 10
                row.append(
                    significant(band.half_width) + f" ({percent(band.relative)})" * is_telling
                )
        rows.append(row)
    headings = ["Zenith", *("Fails closure" if name == CLOSURE else name for name in bands_of)]
    title = f"Mean half-width of a record's {level(settings)} interval (W/m²)"
    return [Table(title, headings, rows, "r" * len(headings))] * bool(rows)


def _alternatives(
    alternatives_of: Mapping[str, Sequence[Alternative]], outputs: Mapping[str, SeriesOutput]
) -> list[Line]:
    lines: dict[str, list[str]] = {}
    for name, alternatives in alternatives_of.items():
        for kind, totals in list(outputs[name].totals.items())[-1:]:
            for other in alternatives if totals else ():
                if significant(other.u[kind][0]) == significant(totals[0].gum.u):
                    continue
                change = (
                    f"{name} {significant(other.u[kind][0])} (now {significant(totals[0].gum.u)})"
                )
                where = "the whole total" if kind == "all" else period_label(kind, totals[0])
                lines.setdefault(f"With {other.assumption}, the u of {where}", []).append(change)
    return [
        Line(f"{start} would be, in kWh/m²: {', '.join(found)}.") for start, found in lines.items()
    ]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StationResult(SolarSeriesResult):
    kind: ClassVar[str] = "station"

    bands: Mapping[str, Sequence[Band]]
    alternatives: Mapping[str, Sequence[Alternative]]
    closure: Closure | None
    learned: Learned | None = None

    def _content(self) -> dict[str, Any]:
        content = super()._content()
        for name, output in content["outputs"].items():
            output["zenith_bands"] = self.bands[name]
            output["alternatives"] = self.alternatives.get(name, [])
        return {**content, "closure": self.closure, "learned": self.learned}

    @property
    def _reported(self) -> Mapping[str, SeriesOutput]:
        return {name: output for name, output in self.outputs.items() if name != CLOSURE}

    def _summary(self) -> list[Table | Line]:
        return list(summary(self._reported, self.settings))

    def _describe(self, document: Document) -> None:
        super()._describe(document)
        if document.details:
            document.notes.append("--out report.html has each total, share and verdict in full.")
        if self.learned:
            describe_learned(self.learned, document)
        heads = [head[1] for output in self._reported.values() if (head := headline(output))]
        if not self.records.site and any(total.missing and not total.partial for total in heads):
            document.notes.append("With a site (--site), the gaps are filled.")
        document.details += _bands(self.bands, self.settings)
        document.body += _alternatives(self.alternatives, self.outputs)
        if closure := self.closure:
            text = (
                f"Closure: in {closure.failed:,} of {counted(closure.tested, 'daytime record')} "
                f"({percent(closure.share)}), GHI and DNI·cos Z + DHI differ by more than their "
                f"own {level(self.settings)} interval allows."
            )
            document.lead.append(Line(text, runs_on=True))

    def panels(self) -> Iterator[Panel]:
        yield from super().panels()
        if CLOSURE in self.outputs:
            draw = partial(draw_closure, self.outputs[CLOSURE], level(self.settings))
            yield Panel("closure", "Closure of the three components", draw)
        if self.learned:
            draw = partial(draw_learned, self.learned)
            yield Panel("learned", "Each day's closure, against the learned errors", draw)
