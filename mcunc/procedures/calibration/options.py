"""The options of a calibration."""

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
    return Option(about, fields.text, "COLUMN", group=group)


class ProcedureOptions(TypedDict, total=False):
    """Uncertainties are expanded, at k = 2. An option in a method's group needs that method."""

    method: Annotated[
        Literal["component-sum", "shade", "comparison", "indoor"],
        Option("indoor reads the columns V1, V2, V_ref1 and V_ref2 (default: the first)"),
    ]
    kind: Annotated[Literal["pyranometer", "pyrheliometer"], Option("of both, in a comparison")]
    signal: Annotated[str, _column("of the instrument under test (default: that of GHI)")]
    logged_with: Annotated[
        float, Option("what the logger divided the signal by", fields.positive, "R")
    ]
    reference_uncertainty: Annotated[str, Option("at k = 2, like 0.4%", None, "U")]
    diffuse_uncertainty: Annotated[
        str, Option('at k = 2, in a component sum ("3% + 1")', None, "U")
    ]
    logger: Annotated[str, Option('its limit in uV, like "0.01% + 1"', None, "LIMIT")]
    independent: Annotated[
        bool, Option("take the residuals as independent, even if they are autocorrelated")
    ]
    net_infrared: Annotated[str, _column("for the thermal offset, with --rnet", COMPONENT_SUM)]
    rnet: Annotated[
        float, Option("longwave responsivity, uV/(W/m^2)", fields.number, "R", group=COMPONENT_SUM)
    ]
    shade: Annotated[str, _column("1 while the instrument is shaded, and 0 otherwise", SHADE)]
    shaded: Annotated[str, _column("or else the shaded signal, beside the unshaded one", SHADE)]
    control: Annotated[str, _column("a pyranometer that stays shaded", SHADE)]
    rotation: Annotated[str, _column("the azimuth rotation of each record", SHADE)]
    reference: Annotated[str, _column("the reference's irradiance or voltage", COMPARISON)]
    reference_responsivity: Annotated[
        float,
        Option(
            "in uV/(W/m^2): indoors, or of a --reference that is a voltage", fields.positive, "R"
        ),
    ]
    settle: Annotated[
        float,
        Option(
            "seconds left out after each change of shade (60)", fields.number, "S", group=_SCREENING
        ),
    ]
    min_irradiance: Annotated[
        float,
        Option("of a beam (400) or a pyranometer (100)", fields.number, "W", group=_SCREENING),
    ]
    max_zenith: Annotated[float, Option("(85)", fields.positive, "DEG", group=_SCREENING)]
    screening: Annotated[
        bool, Option("keep clouds and outliers", flag="--no-screening", group=_SCREENING)
    ]
    degree: Annotated[
        int,
        Option(
            "of the series in cos Z (3)",
            partial(fields.whole, least=0, most=8),
            "N",
            group=_SCREENING,
        ),
    ]
    type_a: Annotated[
        Literal["reda", "habte"],
        Option("the residuals' deviation, or Habte's term", group=_SCREENING),
    ]


class CalibrationOptions(ProcedureOptions, MeasuredOptions, total=False):
    """All that `calibrate` takes."""


@dataclass(frozen=True, kw_only=True)
class Procedure:
    """The options, checked and with their defaults."""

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
        """Yield a question for each option that the method lacks, or cannot use."""

        def choose(*methods: str) -> Remedy:
            return Remedy("leave it out, or choose that method", "method", like=methods)

        for key, (option, *_) in declared(ProcedureOptions).items():
            if option.group not in ("", _SCREENING, self.method) and getattr(self, key) is not None:
                yield question(f'"{key}" goes with the method {option.group}', choose(option.group))
        if self.reference_responsivity and self.method not in (INDOOR, COMPARISON):
            problem = f"the reference's responsivity goes with the method {INDOOR} or {COMPARISON}"
            yield question(problem, choose(INDOOR, COMPARISON))
        for key, what in _NEEDED.get(self.method, {}).items():
            if getattr(self, key) is None:
                yield question(f"the method {self.method} needs {what}", Remedy("give it", key))
        if self.method == SHADE and (self.shade is None) == (self.shaded is None):
            yield question(
                "the method shade needs exactly one column that tells of the shade",
                Remedy("name either a column that is 1 while the instrument is shaded", "shade"),
                Remedy("or name a column of its shaded signal", "shaded"),
            )
        if self.control and not self.shade:
            yield question(
                "a control pyranometer needs a column that is 1 in the shade",
                Remedy("name that column", "shade"),
            )
        if (self.rnet is None) != (self.net_infrared is None):
            yield question(
                "the thermal offset needs both the longwave responsivity and the column of the "
                "net infrared",
                Remedy("give the other one too", "rnet" if self.rnet is None else "net_infrared"),
            )
        if self.kind == "pyrheliometer" and self.method != COMPARISON:
            yield question(
                "a pyrheliometer is calibrated by comparison",
                Remedy("choose that method", "method", value=COMPARISON),
            )

    @property
    def columns(self) -> list[str]:
        """The names of the columns that this method reads."""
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
        """The option that names each column, by the column's name. The signal comes first."""
        keys = ("reference", "shaded", "shade", "control", "rotation", "net_infrared")
        named = {getattr(self, key): key for key in keys if getattr(self, key)}
        return {self.signal or "ghi": "signal", **named}
