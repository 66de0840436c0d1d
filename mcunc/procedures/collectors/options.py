"""The options of a collector test."""

from dataclasses import dataclass
from typing import Annotated, Literal, TypedDict

from mcunc.base import fields
from mcunc.base.fields import Option, check_options
from mcunc.model.scenario.settings import MeasuredOptions

MEASURED = {
    "G": "W/m^2",
    "Gd": "W/m^2",
    "theta": "deg",
    "Ta": "degC",
    "Tin": "degC",
    "Tout": "degC",
}


class TestOptions(TypedDict, total=False):
    cp: Annotated[float, Option("of the fluid, where no column has it", fields.positive, "J/KG/K")]
    steady: Annotated[bool, Option("the steady-state test")]
    fit: Annotated[Literal["efficiency", "power"], Option("as the paper (default), or as ISO 9806")]
    min_irradiance: Annotated[float, Option("(300; steady-state 700)", fields.positive, "W")]
    max_incidence: Annotated[float, Option("(60; steady-state 20)", fields.positive, "DEG")]
    independent: Annotated[
        bool, Option("take the residuals as independent, even if they are autocorrelated")
    ]
    instrument_class: Annotated[
        str, Option("of the pyranometers (default: the paper's budgets)", None, "A|B|C", "--class")
    ]


class CollectorOptions(TestOptions, MeasuredOptions, total=False):
    """All that `collector` takes."""


@dataclass(frozen=True, kw_only=True)
class CollectorTest:
    """The options, checked and with their defaults."""

    area: float
    cp: float | None = None
    steady: bool = False
    fit: str = "efficiency"
    min_irradiance: float | None = None
    max_incidence: float | None = None
    instrument_class: str | None = None
    independent: bool = False

    def __post_init__(self) -> None:
        fields.normalise(self, area=fields.positive)
        check_options(self, TestOptions)

    @property
    def columns(self) -> list[str]:
        return [name for name in MEASURED if not (self.steady and name in ("Gd", "theta"))]
