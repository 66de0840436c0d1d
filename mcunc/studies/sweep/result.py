"""The result of a sweep, and its table."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from mcunc.base.rounding import percent, rounded
from mcunc.display.document import Blocks, Table, in_unit
from mcunc.display.style import Panel
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.propagation.measurement import Measurement
from mcunc.report.tables import level, span, spread
from mcunc.studies.study import Study
from mcunc.studies.sweep.axes import Point, point_label
from mcunc.studies.sweep.figures import sweep_panels

_MOST_POINTS = 400


@dataclass(frozen=True)
class LargestU:
    u: float
    at: Point
    relative: float
    relative_at: Point


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep(Study):
    kind: ClassVar[str] = "sweep"
    json_fields = ("breakdown", "largest_u")

    breakdown: Mapping[str, list[Point]]
    largest_u: Mapping[str, LargestU]
    points: Sequence[tuple[Point, Measurement]]

    def _content(self) -> dict[str, Any]:
        points = [
            {"at": at, "outputs": reading.outputs}
            | ({"undefined": str(reading.refusal)} if reading.refusal else {})
            for at, reading in self.points
        ]
        return {**super()._content(), "points": points}

    def _quantities(self) -> Iterator[tuple[str, MonteCarlo]]:
        for at, reading in self.points:
            yield from (
                (f"{name} at {point_label(at)}", c.mc) for name, c in reading.outputs.items()
            )

    def _blocks(self) -> Blocks:
        points, settings = self.points, self.settings
        axes = list(points[0][0])
        for name, unit in zip(
            self.dataset["output"].values, self.dataset["unit"].values, strict=True
        ):
            rows = []
            for at, reading in points[:_MOST_POINTS]:
                row = [x if isinstance(x, str) else f"{x:g}" for x in at.values()]
                if cell := reading.outputs.get(name):
                    u, digits, found = spread(cell), settings.digits + 1, cell.validation
                    row += [rounded(cell.gum.u, u, digits), span(found.linear, u, digits)]
                    row += [
                        span(cell.mc.interval, u, digits),
                        percent(found.true_coverage),
                        found.finding,
                    ]
                rows.append(row if cell else [*row, "", "", "", "", "undefined"])
            headings = [
                *axes,
                "u",
                f"Linear {level(settings)}",
                "Monte Carlo",
                "Covers",
                "Linear is",
            ]
            note = f"The first {_MOST_POINTS} of {len(points):,} points." * (
                len(points) > _MOST_POINTS
            )
            yield Table(in_unit(name, unit), headings, rows, "r" * len(headings), note, brief=100)

    def panels(self) -> Iterator[Panel]:
        return sweep_panels(self.to_xarray())
