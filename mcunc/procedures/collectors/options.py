"""Declare and check the options of `mcunc collector`, which evaluates a solar collector's test."""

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
    """The options that describe a collector test, each with its help text and its check."""

    cp: Annotated[
        float,
        Option(
            "the fluid's specific heat capacity, if no column has it", fields.positive, "J/KG/K"
        ),
    ]
    steady: Annotated[bool, Option("evaluate a steady-state test (default: quasi-dynamic)")]
    fit: Annotated[
        Literal["efficiency", "power"],
        Option("fit the efficiency as Kratzenberg does (default), or the power as ISO 9806 does"),
    ]
    min_irradiance: Annotated[
        float,
        Option(
            "use records above this irradiance in W/m2 (default: 300, or 700 with --steady)",
            fields.positive,
            "W",
        ),
    ]
    max_incidence: Annotated[
        float,
        Option(
            "use records below this angle of incidence (default: 60, or 20 with --steady)",
            fields.positive,
            "DEG",
        ),
    ]
    independent: Annotated[
        bool, Option("take the residuals as independent, even if they are autocorrelated")
    ]
    instrument_class: Annotated[
        str,
        Option(
            "the pyranometers' ISO 9060 class (default: the budgets of Kratzenberg 2006)",
            None,
            "A|B|C",
            "--class",
        ),
    ]


class CollectorOptions(TestOptions, MeasuredOptions, total=False):
    """All keyword options of `mcunc.collector`: for the test, data files and Monte Carlo."""


@dataclass(frozen=True, kw_only=True)
class CollectorTest:
    """The checked options of a solar collector's test, with defaults for those not given.

    `area` is in m², `cp` in J/(kg K), `min_irradiance` in W/m² and `max_incidence` in degrees.
    """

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
        """The names of the irradiance, angle and temperature columns that the test needs."""
        return [name for name in MEASURED if not (self.steady and name in ("Gd", "theta"))]
