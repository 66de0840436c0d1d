"""The result of a collector test, with its efficiency curve as a table and a figure."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from mcunc.base.arrays import Interval
from mcunc.base.rounding import rounded, significant
from mcunc.display.document import Blocks, Table
from mcunc.display.style import BLUE, LINEAR, SKY, Axes, Panel, label, legend
from mcunc.fitting.result import FitResult
from mcunc.montecarlo.summary import MonteCarlo
from mcunc.propagation.output import OutputResult
from mcunc.report.figures import quantity_panels
from mcunc.report.tables import level

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class PaperBand:
    """The interval by the paper's linear combination, and the Monte Carlo verdict on it."""

    u: float
    interval: Interval
    verdict: str


@dataclass(frozen=True, repr=False)
class CurvePoint(OutputResult):
    _: KW_ONLY
    dT: float
    efficiency: float
    regression: Interval
    paper: PaperBand
    extrapolated: bool


def _curve(data: "xr.Dataset", tested_dT: Interval, level: str, axes: Axes) -> None:
    x = data["dT"].values
    tested = np.clip(tested_dT, x[0], x[-1])
    axes.axvspan(*tested, color="0.92", zorder=0, label="Tested range")
    for band, colour, text in (
        ("mc", SKY, "with the pyranometers"),
        ("regression", BLUE, "regression alone"),
    ):
        low, high = data[f"{band}_low"], data[f"{band}_high"]
        axes.fill_between(x, low, high, color=colour, linewidth=0, label=f"{level}, {text}")
    for end, text in (("low", "The paper's linear combination"), ("high", "_")):
        axes.plot(x, data[f"paper_{end}"], linewidth=1, label=text, **LINEAR)
    axes.plot(x, data["efficiency"], color="black", linewidth=0.6)
    negative = x[1:][data["mc_high"].values[1:] < 0]
    axes.set_xlim(x[0], negative[0] if len(negative) else x[-1])
    axes.set_ylim(bottom=0)
    label(axes, "Mean fluid temperature above the air", "Efficiency", "K", "fraction")
    legend(axes)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CollectorResult(FitResult):
    kind: ClassVar[str] = "collector"
    json_fields = ("curve", "tested_dT", *FitResult.json_fields)

    curve: Sequence[CurvePoint]
    tested_dT: Interval

    def _quantities(self) -> Iterator[tuple[str, MonteCarlo]]:
        yield from super()._quantities()
        yield from ((f"the efficiency at {point.dT:g} K", point.mc) for point in self.curve)

    def _blocks(self) -> Blocks:
        yield from super()._blocks()
        points = [point for point in self.curve if point.dT % 10 == 0]
        rows = [
            [
                f"*{point.dT}" if point.extrapolated else str(point.dT),
                rounded(point.efficiency, point.gum.u),
                *(
                    significant((high - low) / 2, 3)
                    for low, high in (point.regression, point.mc.symmetric, point.paper.interval)
                ),
                point.paper.verdict,
            ]
            for point in points
        ]
        headings = ["ΔT (K)", "Efficiency", "Regression", "Monte Carlo", "Paper's", "Paper's is"]
        note = "* Beyond the tested range." if any(point.extrapolated for point in points) else ""
        title = f"Efficiency curve, with half-widths of its {level(self.settings)} bands"
        yield Table(title, headings, rows, "rrrrrr", note)

    def panels(self) -> Iterator[Panel]:
        draw = partial(_curve, self.dataset, self.tested_dT, level(self.settings))
        yield Panel("curve", "Normalised efficiency curve", draw)
        yield from super().panels()
        yield from list(quantity_panels("eta0", self["eta0"]))[1:]
