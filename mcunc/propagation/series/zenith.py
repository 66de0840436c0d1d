"""Where the linear budget stops holding: its true coverage against the sun's zenith."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from mcunc.base.arrays import Flags
from mcunc.base.rounding import percent
from mcunc.display.document import Table
from mcunc.display.style import GREY, SERIES, Axes, label, legend, literal
from mcunc.propagation.document import level
from mcunc.propagation.series.output import SeriesOutput
from mcunc.scenario.settings import Settings

_EDGES = (0, 10, 20, 30, 40, 50, 60, 70, 80, 85, 90)
_DEGREES = 2  # to a point of the figure


@dataclass(frozen=True)
class CoverageBand:
    """The true coverage of the linear interval, over the records in a range of zenith."""

    zenith: tuple[float, float]
    records: int
    mean: float
    least: float
    most: float
    quartiles: tuple[float, float]
    findings: Mapping[str, int]  # how many records are validated, too wide and so on


def zenith_bands(
    output: SeriesOutput, edges: tuple[int, ...] = _EDGES
) -> Iterator[tuple[tuple[int, int], Flags]]:
    """Each range that has records, and which of the valid, measured records those are."""
    if "zenith" in output.records.columns:
        zenith = output.records.columns["zenith"][output.system.rows]
        for low, high in itertools.pairwise(edges):
            if (inside := (zenith >= low) & (zenith < high) & ~output.filled).any():
                yield (low, high), inside


def coverage_bands(output: SeriesOutput, edges: tuple[int, ...] = _EDGES) -> list[CoverageBand]:
    bands = []
    for zenith, inside in zenith_bands(output, edges):
        covered = output.columns["_true_coverage"][inside]
        if len(known := covered[np.isfinite(covered)]):
            least, lower, upper, most = np.quantile(known, [0, 0.25, 0.75, 1]).tolist()
            figures = float(known.mean()), least, most, (lower, upper)
            bands.append(CoverageBand(zenith, len(covered), *figures, output.findings(inside)))
    return bands


def coverage_table(outputs: Mapping[str, SeriesOutput], settings: Settings) -> list[Table]:
    def cell(band: CoverageBand | None) -> list[str]:
        if band is None:
            return ["", ""]
        return [percent(band.mean), max(band.findings, key=band.findings.__getitem__)]

    bands = [{band.zenith: band for band in coverage_bands(output)} for output in outputs.values()]
    rows = [
        [
            f"{edges[0]:g}° to {edges[1]:g}°",
            *(text for own in bands for text in cell(own.get(edges))),
        ]
        for edges in sorted({edges for own in bands for edges in own})
    ]
    headings = ["Zenith", *(text for name in outputs for text in (name, "Mostly"))]
    title = f"What a record's linear {level(settings)} interval really covers, on average"
    return [Table(title, headings, rows, "r" * len(headings))] * bool(rows)


def draw_coverage(outputs: Mapping[str, SeriesOutput], coverage: float, axes: Axes) -> None:
    axes.axhline(100 * coverage, color=GREY, linewidth=0.8, label="Claimed")
    for (name, output), style in zip(outputs.items(), SERIES, strict=False):
        bands = coverage_bands(output, tuple(range(0, _EDGES[-1] + 1, _DEGREES)))
        at = [np.mean(band.zenith) for band in bands]
        mean, lower, upper = 100 * np.reshape([(b.mean, *b.quartiles) for b in bands], (-1, 3)).T
        axes.fill_between(at, lower, upper, color=style["color"], alpha=0.15, linewidth=0)
        text = f"{literal(name)}: mean and quartiles"
        axes.plot(at, mean, marker="." * (len(at) < 3), label=text, **style)
    axes.ticklabel_format(axis="y", useOffset=False)
    label(axes, "Solar zenith", "True coverage", "deg", "%")
    legend(axes)
