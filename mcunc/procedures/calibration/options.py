"""Declare and check the options of `mcunc calibrate`, which calibrates a radiometer."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal, TypedDict

from mcunc.base import fields
from mcunc.base.errors import InputError, Questions, Remedy, question
from mcunc.base.fields import Option, check_options, declared
from mcunc.model.scenario.settings import MeasuredOptions

COMPONENT_SUM, SHADE, COMPARISON, INDOOR = "component-sum", "shade", "comparison", "indoor"


INDOOR_COLUMNS = ("V1", "V2", "V_ref1", "V_ref2")


_SCREENING = "screening and the response function"
_NEEDED = {
    SHADE: {"signal": "the column of the signal"},
    COMPARISON: {"signal": "the column of the signal", "reference": "the column of the reference"},
    INDOOR: {"reference_responsivity": "the responsivity of the reference"},
}


def _column(about: str, group: str = "") -> Option:
    """Return the definition of a command's option whose value is the name of a data column.

    `about` is the option's help text, and `group` is the heading under which the help lists it.
    """
    return Option(about, fields.text, "COLUMN", group=group)


class ProcedureOptions(TypedDict, total=False):
    """The options that describe how a radiometer was calibrated, each with its help text.

    Uncertainties are expanded uncertainties with k = 2. Some options belong to one calibration
    method, such as "shade", and cannot be used with another method.
    """

    method: Annotated[
        Literal["component-sum", "shade", "comparison", "indoor"],
        Option(
            "the calibration method (default: component-sum); indoor reads the columns V1, V2, "
            "V_ref1 and V_ref2"
        ),
    ]
    kind: Annotated[
        Literal["pyranometer", "pyrheliometer"],
        Option("the kind of both radiometers in a comparison"),
    ]
    signal: Annotated[
        str, _column("the signal of the radiometer under test (default: the column of GHI)")
    ]
    logged_with: Annotated[
        float,
        Option(
            "the responsivity that the logger used to convert the signal to W/m2",
            fields.positive,
            "R",
        ),
    ]
    reference_uncertainty: Annotated[
        str, Option("the reference's expanded uncertainty (k = 2), like 0.4%", None, "U")
    ]
    diffuse_uncertainty: Annotated[
        str,
        Option(
            'the expanded uncertainty (k = 2) of DHI in a component sum (default: "3% + 1")',
            None,
            "U",
        ),
    ]
    logger: Annotated[
        str, Option('the logger\'s limit of error in uV, like "0.01% + 1"', None, "LIMIT")
    ]
    independent: Annotated[
        bool, Option("take the residuals as independent, even if they are autocorrelated")
    ]
    net_infrared: Annotated[
        str,
        _column(
            "the net infrared irradiance, to correct the thermal offset with --rnet", COMPONENT_SUM
        ),
    ]
    rnet: Annotated[
        float,
        Option("the longwave responsivity in uV/(W/m^2)", fields.number, "R", group=COMPONENT_SUM),
    ]
    shade: Annotated[str, _column("1 while the instrument is shaded, and 0 otherwise", SHADE)]
    shaded: Annotated[str, _column("the shaded signal of each record, in place of --shade", SHADE)]
    control: Annotated[str, _column("a pyranometer that stays shaded", SHADE)]
    rotation: Annotated[str, _column("the azimuth rotation of each record", SHADE)]
    reference: Annotated[str, _column("the reference's irradiance or voltage", COMPARISON)]
    reference_responsivity: Annotated[
        float,
        Option(
            "the reference's responsivity in uV/(W/m^2), indoors or if --reference is a voltage",
            fields.positive,
            "R",
        ),
    ]
    settle: Annotated[
        float,
        Option(
            "seconds left out after each change of shade (default: 60)",
            fields.number,
            "S",
            group=_SCREENING,
        ),
    ]
    min_irradiance: Annotated[
        float,
        Option(
            "use records above this irradiance in W/m2 (default: 400 for a beam, 100 for a "
            "pyranometer)",
            fields.number,
            "W",
            group=_SCREENING,
        ),
    ]
    max_zenith: Annotated[
        float,
        Option(
            "use records below this solar zenith angle (default: 85)",
            fields.positive,
            "DEG",
            group=_SCREENING,
        ),
    ]
    screening: Annotated[
        bool,
        Option("keep records under cloud, and outliers", flag="--no-screening", group=_SCREENING),
    ]
    degree: Annotated[
        int,
        Option(
            "the degree of the polynomial R(z) in cos Z (default: 3)",
            partial(fields.whole, least=0, most=8),
            "N",
            group=_SCREENING,
        ),
    ]
    type_a: Annotated[
        Literal["reda", "habte"],
        Option(
            "the Type A uncertainty of R(z): the residual standard deviation (reda, the "
            "default), or that of Habte 2014",
            group=_SCREENING,
        ),
    ]


class CalibrationOptions(ProcedureOptions, MeasuredOptions, total=False):
    """All keyword options of `mcunc.calibrate`: for the method, data files and Monte Carlo."""


@dataclass(frozen=True, kw_only=True)
class Procedure:
    """The checked options of a radiometer's calibration, with defaults for those not given.

    `mcunc calibrate --help` explains each field. Options that conflict raise an InputError.
    """

    method: str = COMPONENT_SUM
    kind: str = "pyranometer"
    signal: str | None = None
    logged_with: float | None = None
    reference: str | None = None
    shaded: str | None = None
    shade: str | None = None
    control: str | None = None
    rotation: str | None = None
    settle: float = 60
    net_infrared: str | None = None
    rnet: float | None = None
    reference_responsivity: float | None = None
    reference_uncertainty: str | None = None
    diffuse_uncertainty: str = "3% + 1"
    logger: str | None = None
    min_irradiance: float | None = None
    max_zenith: float = 85
    screening: bool = True
    degree: int = 3
    type_a: str = "reda"
    independent: bool = False

    def __post_init__(self) -> None:
        check_options(self, ProcedureOptions)
        questions = Questions()
        for text in self._conflicts():
            with questions.about():
                raise InputError(text)
        questions.ask()

    def _conflicts(self) -> Iterator[str]:
        """Yield an error message for each option that is missing or does not suit the method."""

        def choose(*methods: str) -> Remedy:
            return Remedy("leave that option out, or change the method", "method", like=methods)

        for key, (option, *_) in declared(ProcedureOptions).items():
            if option.group not in ("", _SCREENING, self.method) and getattr(self, key) is not None:
                yield question(
                    f'"{key}" applies only to the method {option.group}, and the method is '
                    f"{self.method}",
                    choose(option.group),
                )
        if self.reference_responsivity and self.method not in (INDOOR, COMPARISON):
            problem = (
                f"the reference's responsivity applies only to the method {INDOOR} or "
                f"{COMPARISON}, and the method is {self.method}"
            )
            yield question(problem, choose(INDOOR, COMPARISON))
        for key, what in _NEEDED.get(self.method, {}).items():
            if getattr(self, key) is None:
                yield question(f"the method {self.method} needs {what}", Remedy("give it", key))
        if self.method == SHADE and (self.shade is None) == (self.shaded is None):
            yield question(
                "the method shade needs exactly one of two columns: the state of the shade, or "
                "the shaded signal",
                Remedy("name either a column that is 1 while the instrument is shaded", "shade"),
                Remedy("or name a column of its shaded signal", "shaded"),
            )
        if self.control and not self.shade:
            yield question(
                "a control pyranometer can be used only with a column that is 1 while the "
                "instrument under test is shaded",
                Remedy("name that column", "shade"),
            )
        if (self.rnet is None) != (self.net_infrared is None):
            yield question(
                "correcting the thermal offset needs both the longwave responsivity and the "
                "column of the net infrared irradiance, and only one is given",
                Remedy("give the other one too", "rnet" if self.rnet is None else "net_infrared"),
            )
        if self.kind == "pyrheliometer" and self.method != COMPARISON:
            yield question(
                "a pyrheliometer is calibrated by comparison with a reference, but the method is "
                f"{self.method}",
                Remedy("choose that method", "method", value=COMPARISON),
            )

    @property
    def columns(self) -> list[str]:
        """The names of the data columns that the chosen calibration method needs."""
        if self.method == INDOOR:
            return list(INDOOR_COLUMNS)
        sun = {
            COMPONENT_SUM: ["dni", "dhi", "zenith", "azimuth"],
            SHADE: ["dni", "zenith", "azimuth"],
        }
        signal, *others = self.column_options
        return [signal, *sun.get(self.method, ()), *others]

    @property
    def column_options(self) -> dict[str, str]:
        """A dict from the name of each data column to the option that selects that column.

        For example, the option signal="V" gives {"V": "signal"}.
        """
        keys = ("reference", "shaded", "shade", "control", "rotation", "net_infrared")
        named = {getattr(self, key): key for key in keys if getattr(self, key)}
        return {self.signal or "ghi": "signal", **named}
