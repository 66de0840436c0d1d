"""What a station's result adds to a series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from mcunc.base.arrays import Flags
from mcunc.propagation.series.output import SeriesOutput, SeriesResult

CLOSURE = "closure"  # the output G - (N cos Z + D)


def fails_closure(output: SeriesOutput) -> Flags:
    return (output._columns["_low"] > 0) | (output._columns["_high"] < 0)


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


@dataclass(frozen=True)
class Closure:
    """Of the records with the sun up, those whose own interval does not hold zero."""

    tested: int
    failed: int
    share: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StationResult(SeriesResult):
    kind: ClassVar[str] = "station"

    bands: Mapping[str, Sequence[Band]]
    alternatives: Mapping[str, Sequence[Alternative]]
    closure: Closure | None

    def _content(self) -> dict[str, Any]:
        content = super()._content()
        for name, output in content["outputs"].items():
            output["zenith_bands"] = self.bands[name]
            output["alternatives"] = self.alternatives.get(name, [])
        return {**content, "closure": self.closure}
