"""Short ways to write an input that has one source: `Normal(8.07, u="1.38%")`."""

from collections.abc import Sequence
from dataclasses import dataclass
from dataclasses import fields as dataclass_fields
from typing import Any

from mcunc.base import fields
from mcunc.scenario.scenario import Input
from mcunc.scenario.source import Size, Source

SOURCE_KEYS = tuple(entry.name for entry in dataclass_fields(Source))


@dataclass(frozen=True)
class InputMaker:
    distribution: str

    def __call__(
        self,
        value: Size | None = None,
        *,
        unit: str | None = None,
        column: str | None = None,
        **source: Any,
    ) -> Input:
        """An input with one source of this distribution, whose keys are those of `Source`."""
        fields.table("source", source, set(SOURCE_KEYS) - {"distribution"})
        only = Source(distribution=self.distribution, **source)
        return Input(value, [only], unit=unit, column=column)


Normal = InputMaker("normal")
StudentT = InputMaker("t")
Rectangular = InputMaker("rectangular")
Triangular = InputMaker("triangular")
Arcsine = InputMaker("arcsine")
Trapezoid = InputMaker("trapezoid")
CurvilinearTrapezoid = InputMaker("curvilinear_trapezoid")
Lognormal = InputMaker("lognormal")
Gamma = InputMaker("gamma")
Exponential = InputMaker("exponential")
TruncatedNormal = InputMaker("truncated_normal")


def Empirical(samples: Sequence[float], *, unit: str | None = None) -> Input:
    """An input that is drawn from these samples of it."""
    return InputMaker("empirical")(unit=unit, samples=samples)


def Readings(readings: Sequence[float], *, unit: str | None = None) -> Input:
    """The mean of repeated readings, with its Type A uncertainty (GUM 4.2)."""
    return Normal(unit=unit, name="readings", readings=readings)
