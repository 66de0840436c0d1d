"""The uncertainty that a data file states for one of its own columns.

A source of uncertainty as the user states it.
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from mcunc.base import fields
from mcunc.base.errors import InputError, listed, quoted
from mcunc.model.distributions.named import DISTRIBUTIONS, SIZE_KEYS, TWO_PIECE
from mcunc.model.scenario.times import CALENDAR_PERIODS, duration_seconds

if TYPE_CHECKING:
    from mcunc.base.arrays import Floats

Size = float | str
_SHAPE_KEYS = ("beta", "d", "bounds", "samples", "shape", "n", "mean")
# "1 + -2" is a sum, and so is a polynomial like "1+-2*x".
_PLUS_MINUS = re.compile(
    r"[±∓]|\+\s*/\s*[-−–]|(\+[-−–]|\+\s+[-−–]\s|-\+)(?!\s*[\d.]+([eE][-+]?\d+)?\s*\*\s*[^\d\s.])"
)
_SYNONYMS = {"uniform": "rectangular", "gaussian": "normal", "u-shaped": "arcsine"}


def refuse_plus_minus(text: str) -> None:
    """Refuse "8.00+-0.12", which as an expression would be worked out as 7.88."""
    if _PLUS_MINUS.search(text):
        raise InputError(
            f"{quoted(text)} looks like a value plus or minus an uncertainty. State the two apart, "
            "as value = 8 with u = 0.06, or with expanded = 0.12 and k = 2 (with --set, as R=8 and "
            "R.u=0.06); "
            'for a subtraction write only "-"'
        )


def read_size(key: str, given: object) -> Size:
    """Return a value or a size: a number, or an expression that is evaluated later."""
    if isinstance(given, str):
        refuse_plus_minus(given)
    return fields.formula(key, given)


def _parameters(key: str, given: object) -> float | tuple[float, ...]:
    return (fields.numbers if isinstance(given, list | tuple) else fields.number)(key, given)


def distribution_name(key: str, given: object) -> str:
    name = fields.choice(key, given, [*DISTRIBUTIONS, *_SYNONYMS])
    return _SYNONYMS.get(name, name)


def loosely(name: str) -> str:
    """Return one spelling of a source's name: "Non-linearity" and "nonlinearity" give the same."""
    return re.sub(r"[-_ ]|e(?=ing)", "", name.lower())


@dataclass(frozen=True, eq=False)
class Matrix:
    """A correlation between records that a data file states. It is `factor` times its transpose."""

    stated: "Floats"
    factor: "Floats"
    rows: str  # the column that gives each record's row


@dataclass(frozen=True)
class Effect:
    """How long one draw of an error lasts in a series."""

    kind: str = "systematic"  # or "random", "per", "column", "decay", "matrix"
    name: str = ""  # the period, the column or the time constant
    step: float = 0.0
    matrix: "Matrix | None" = field(default=None, compare=False, repr=False)

    @classmethod
    def read(cls, key: str, given: object) -> "Effect":
        if isinstance(given, Effect):
            return given
        if isinstance(given, str):
            if given.strip().lower() in CALENDAR_PERIODS:
                raise InputError(f'write effect = {{ per = "{given}" }}')
            if given.strip().lower().startswith("decay"):
                raise InputError('write effect = { decay = "30 min" }, with its time constant')
            return cls(fields.choice(key, given, ("systematic", "random")))
        stated = fields.table(key, given, ("per", "column", "step", "decay"))
        if set(stated) == {"per"}:
            period = fields.text("per", stated["per"]).strip().lower()
            if period not in CALENDAR_PERIODS:
                duration_seconds("per", period)
            return cls("per", period)
        if set(stated) == {"decay"}:
            seconds = duration_seconds("decay", stated["decay"], mean_calendar=True)
            return cls("decay", str(stated["decay"]).strip().lower(), seconds)
        if set(stated) == {"column", "step"}:
            step = fields.positive("step", stated["step"])
            return cls("column", fields.text("column", stated["column"]), step)
        raise InputError(
            '"effect" takes { per = "day" }, { decay = "30 min" } or '
            '{ column = "zenith", step = 10 }'
        )

    @property
    def decays(self) -> bool:
        """Whether its correlation between two records is exp(-|Δt|/τ)."""
        return self.kind == "decay"

    @property
    def milliseconds(self) -> float:
        """τ, in the unit of the records' moments."""
        return 1000 * self.step

    def stated(self) -> str | dict[str, Any]:
        if self.kind == "column":
            return {"column": self.name, "step": self.step}
        return {self.kind: self.name} if self.name else self.kind

    def __str__(self) -> str:
        if self.kind == "column":
            return f"per {self.step:g} of {self.name}"
        return f"{self.kind} {self.name}".strip()


SYSTEMATIC = Effect()
RANDOM = Effect("random")


@dataclass(frozen=True)
class Source:
    """An error that adds to an input's value. The keys are those of docs/scenarios.md."""

    name: str = ""
    distribution: str = "normal"
    u: Size | None = None
    expanded: Size | None = None
    k: float | None = None
    coverage: float | None = None
    half_width: Size | None = None
    limits: Sequence[Size] | None = None
    dof: float | None = None
    beta: float | None = None
    d: Size | None = None
    bounds: Sequence[float] | None = None
    samples: Sequence[float] | None = None
    readings: Sequence[float] | None = None
    type: str | None = None
    effect: Effect | str | Mapping[str, str | float] = SYSTEMATIC
    shape: float | Sequence[float] | None = None
    n: int | None = None
    mean: float | None = None
    bias: float | None = None
    u_is_sd: bool = False
    independent: bool | None = None  # of the readings; by default they are tested

    def __post_init__(self) -> None:
        fields.normalise(
            self,
            name=fields.text,
            distribution=distribution_name,
            **dict.fromkeys(("u", "expanded", "half_width", "d"), read_size),
            k=fields.positive,
            coverage=fields.probability,
            limits=lambda key, given: tuple(read_size(key, x) for x in fields.pair(key, given)),
            dof=lambda key, given: fields.positive(key, given, infinite=True),
            beta=fields.number,
            bounds=fields.interval,
            samples=fields.numbers,
            readings=fields.numbers,
            type=lambda key, given: fields.choice(key, given, "AB"),
            effect=Effect.read,
            shape=_parameters,
            n=lambda key, given: fields.whole(key, given, 1, 10**15),
            mean=fields.positive,
            bias=fields.number,
            u_is_sd=fields.flag,
            independent=fields.flag,
        )
        if self.readings is not None:
            self._check_readings()
        elif self.independent is not None:
            raise InputError('"independent" goes with "readings"; put it in the same source')
        else:
            self._check_size()
            self._check_shape()

    def _given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]

    def _check_readings(self) -> None:
        surplus = self._given(*SIZE_KEYS, *_SHAPE_KEYS, "k", "coverage", "dof", "bias")
        if self.distribution not in ("normal", "t"):
            surplus.append("distribution")
        if surplus:
            raise InputError(
                f'"readings" already give u and dof; put "{surplus[0]}" in a source of its own '
                'under "sources"'
            )

    def _check_size(self) -> None:
        accepted, given = DISTRIBUTIONS[self.distribution].sizes, self._given(*SIZE_KEYS)
        options = listed(map(quoted, accepted), "or") or "no size"
        if len(given) > 1:
            raise InputError(f"give one size, not {listed(map(quoted, given))}")
        if given and given[0] not in accepted:
            hint = '; for limits, set distribution = "rectangular"' * (
                self.distribution == "normal"
            )
            raise InputError(
                f'the {self.distribution} distribution takes {options}, not "{given[0]}"{hint}'
            )
        if accepted and not given:
            raise InputError(f"the {self.distribution} distribution needs a size: {options}")
        factors = self._given("k", "coverage")
        is_expanded = self.expanded is not None or self.distribution == TWO_PIECE
        if is_expanded and not factors:
            raise InputError(
                f'"{given[0]}" needs "k" or "coverage" (a certificate usually states k = 2)'
            )
        if len(factors) > 1:
            raise InputError('give "k" or "coverage", not both')
        if factors and not is_expanded:
            raise InputError(f'"{factors[0]}" goes with "expanded"; remove it or rename the size')

    def _check_shape(self) -> None:
        needed = DISTRIBUTIONS[self.distribution].needs
        for key in needed:
            if getattr(self, key) is None:
                raise InputError(f'the {self.distribution} distribution needs "{key}"')
        if self.u_is_sd and self.distribution == "t":
            raise InputError('a t whose u is its standard deviation is a "scaled_t"')
        for key in [*self._given(*_SHAPE_KEYS), *["u_is_sd"] * self.u_is_sd]:
            if key not in (*needed, *DISTRIBUTIONS[self.distribution].may_have):
                raise InputError(f'"{key}" does not apply to the {self.distribution} distribution')
        if self.beta is not None and not 0 <= self.beta <= 1:
            raise InputError('"beta" is the top width over the base width, from 0 to 1')
        if self.dof is not None and self.dof < 0.5:
            raise InputError(f'"dof" must be 0.5 or more, not {self.dof:g}')

    @property
    def degrees_of_freedom(self) -> float:
        return len(self.readings) - 1.0 if self.readings else self.dof or math.inf

    @property
    def evaluation_type(self) -> str:
        return self.type or ("A" if self.readings else "B")

    @property
    def lasts(self) -> Effect:
        return Effect.read("effect", self.effect)

    @property
    def size_key(self) -> str | None:
        return next(iter(self._given(*SIZE_KEYS)), None)


OF_DATA = "\0data"  # in place of a file's content, in the identity of such an error
# In our netCDF files, how the names of the variables that number groups of records begin.
GROUPS = "err_group_"
_ROWS = "\0\0rows"


@dataclass(frozen=True)
class Component(Source):
    """A source with u = 1, which the signed values of the column `sizes` multiply."""

    sizes: str = ""
    key: str = ""  # components that have the same one are one error
    joint: str = ""  # parts of one term in the degrees of freedom have the same
    restated_by: tuple[str, ...] = ()  # columns that give the same uncertainty, or all of it


def sizes_column(column: str, component: str = "") -> str:
    """A name that no scenario can ask for."""
    return f"\0{column}\0{component}"


def rows_column(column: str, component: str) -> str:
    """Of each record's row in the component's correlation matrix."""
    return _ROWS + sizes_column(column, component)


def column_of_rows(name: str) -> str | None:
    """The column whose matrix rows these are, if they are such."""
    return name.removeprefix(_ROWS).split("\0")[1] if name.startswith(_ROWS) else None
