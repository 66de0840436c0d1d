"""A series: where its data come from, the records once read, and how they are totalled.

An account of what was given: each thing is used, checked against what is used, or left out.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mcunc.base import fields, limits
from mcunc.base.arrays import Flags, Floats, Ints, Times
from mcunc.base.errors import InputError
from mcunc.base.fields import check_options
from mcunc.model.equations.expression import (
    averaged,
    canonical,
    parse,
    parse_equation,
    parse_on_totals,
    split_equation,
)
from mcunc.model.scenario.quality import Quality
from mcunc.model.scenario.settings import NO_TIME, DataOptions, name_table
from mcunc.model.scenario.source import Component
from mcunc.model.scenario.times import CALENDAR_PERIODS, check_timezone


@dataclass(frozen=True)
class LedgerEntry:
    place: str  # like "line 7", or "inputs.R"
    name: str  # as the user wrote it
    use: Literal["source", "used", "converted", "checked", "left out"]
    detail: str = ""
    unit: str = ""  # of the figures below, which are None where they do not apply or they vary
    value: float | None = None
    divisor: float | None = None
    u: float | None = None


COLUMN_ATTRIBUTE = "mcunc_column"  # in a result file, the name that a variable had in the data
ROWS = "row"  # the axis of a table whose times do not matter


@dataclass(frozen=True)
class Data:
    """The [data] table: the files, and whatever about them they do not say themselves."""

    files: Sequence[str] = ()
    format: str | None = None
    time: Sequence[str] | None = None
    timezone: str | None = None
    stamp: str | None = None
    date_order: str | None = None
    record_length: str | None = None
    decimal: str | None = None
    axis: str | None = None
    sheet: str | None = None
    columns: Mapping[str, str] | None = None
    units: Mapping[str, str] | None = None
    flags: Mapping[str, str] | None = None
    missing: Sequence[float | str] | None = None

    exclude: Sequence[str] | None = None
    quality: str | None = None
    fill: bool | None = None
    responsivities: Mapping[str, float] | None = None
    select: Mapping[str, str] | None = None
    unc_comps: bool | None = None

    def __post_init__(self) -> None:
        fields.normalise(self, files=fields.texts)
        check_options(self, DataOptions)
        if self.time == NO_TIME:
            object.__setattr__(self, "time", None)
            object.__setattr__(self, "axis", self.axis or ROWS)


def named(data: Data) -> str:
    """The files, as a message names them."""
    names = [Path(name).name for name in data.files]
    return f"{names[0]} and {len(names) - 1} more" if len(names) > 2 else " and ".join(names)


@dataclass(frozen=True)
class Site:
    """Degrees north and east, and metres above sea level."""

    latitude: float
    longitude: float
    elevation: float = 0.0

    def __post_init__(self) -> None:
        for key, low, high in (
            ("latitude", -90, 90),
            ("longitude", -180, 180),
            ("elevation", -500, 9000),
        ):
            fields.normalise(self, **{key: fields.number})
            if not low <= getattr(self, key) <= high:
                raise InputError(
                    f'"{key}" must be from {low} to {high}, not {getattr(self, key):g}'
                )


@dataclass(frozen=True)
class Totals:
    by: Sequence[str] = ("all",)
    night: str | None = None
    timezone: str | None = None
    equations: Sequence[str] = ()

    def __post_init__(self) -> None:
        def periods(key: str, given: object) -> tuple[str, ...]:
            known = (*CALENDAR_PERIODS, "all")
            chosen = {fields.choice("period", name, known) for name in fields.texts(key, given)}
            return tuple(name for name in known if name in chosen)

        fields.normalise(
            self,
            by=periods,
            night=lambda key, given: fields.choice(key, given, ("skip", "keep")),
            timezone=check_timezone,
            equations=fields.texts,
        )
        if len(self.equations) > limits.OUTPUTS:
            raise InputError(f"there may be {limits.OUTPUTS} equations on totals at most")
        _ = self.results

    @property
    def results(self) -> list[str]:
        return [parse_on_totals(text)[0] for text in self.equations]

    @property
    def names(self) -> list[str]:
        """Those that its equations use, inside a mean or not."""
        terms = (name for text in self.equations for name in parse_on_totals(text)[1].names)
        return list(dict.fromkeys(n for term in terms for n in parse(averaged(term) or term).names))


def _starts(key: str, given: object) -> dict[str, float]:
    stated = fields.table(key, given).items()
    return {canonical(str(name)): fields.number(f"{key}.{name}", value) for name, value in stated}


@dataclass(frozen=True)
class Fit:
    """The [fit] table. Names that are no column, input or result are the coefficients."""

    equation: str
    where: str | None = None
    weights: str | None = None  # in proportion to one over each record's variance
    derived: Sequence[str] = ()  # equations in the coefficients
    units: Mapping[str, str] | None = None  # labels for the coefficients and what is derived
    start: Mapping[str, float] | None = None
    errors: str | None = None  # "scatter", "stated", or the larger
    independent: bool = False  # ignore autocorrelation of the residuals

    def __post_init__(self) -> None:
        fields.normalise(
            self,
            **dict.fromkeys(("equation", "where", "weights"), fields.text),
            derived=fields.texts,
            units=name_table,
            start=_starts,
            errors=lambda key, given: fields.choice(key, given, ("scatter", "stated")),
            independent=fields.flag,
        )
        _ = self.names, [parse_equation(text) for text in self.derived]

    @property
    def names(self) -> list[str]:
        texts = [*split_equation(self.equation), self.where, self.weights]
        derived = dict(map(parse_equation, self.derived))
        names = [name for text in texts if text for name in parse(text).names]
        names += [n for formula in derived.values() for n in formula.names if n not in derived]
        return list(dict.fromkeys(names))


def trapezoid_widths(axis: Floats) -> Floats:
    return np.diff(np.concatenate([axis[:1], (axis[1:] + axis[:-1]) / 2, axis[-1:]]))


class Skipped(Enum):
    """What a quantity does in the records that a total may skip, which are those of the night."""

    ZERO = "zero"  # its total leaves them out, and its mean counts them as zeros
    UNDEFINED = "undefined"  # its total and its mean leave them out
    COUNTED = "counted"  # it goes on, and they count like any other record


@dataclass(frozen=True, eq=False)
class Records:
    """Records in order along an axis: time in UTC, or a number such as the wavelength."""

    axis: Any  # the files' own stamps, or the numbers
    columns: Mapping[str, Floats]
    weights: Floats  # what a record counts for in a total: its hours, or its width
    weight_unit: str = "h"
    axis_name: str = "time"
    units: Mapping[str, str] = field(default_factory=dict)
    middle: Times | None = None
    timezone: str = "UTC"  # of days and months
    skipped: Flags | None = None  # evaluated, but left out of the totals that `skip_rule` allows
    absent: Times | None = None  # midpoints of records that the totals' periods should have had
    site: Site | None = None
    notes: tuple[str, ...] = ()  # what was assumed
    warnings: tuple[str, ...] = ()
    headings: tuple[str, ...] = ()  # all of the first file's, for messages
    checksums: Mapping[str, str] = field(default_factory=dict)
    absent_hours: Floats | None = None  # the lengths of the absent records
    ledger: tuple[LedgerEntry, ...] = ()  # how the columns, stamps and site were read
    quality: Quality | None = None
    components: Mapping[str, Sequence[Component]] = field(default_factory=dict)  # by column
    absent_skipped: Flags | None = None  # which of the absent records would have been skipped
    # Takes the System of one output and its Scenario.
    skip_rule: Callable[[Any, Any], Skipped] | None = None

    def while_skipped(self, system: Any, scenario: Any) -> Skipped:
        """Return what an output does in the skipped records. With no rule, all leave them out."""
        return self.skip_rule(system, scenario) if self.skip_rule else Skipped.UNDEFINED

    def without_skipping(self) -> "Records":
        return replace(self, skipped=None, absent_skipped=None, skip_rule=None)

    def __len__(self) -> int:
        return len(self.axis)

    @property
    def identities(self) -> Ints:
        """A number for each record that does not depend on which other records were read."""
        if self.middle is not None:
            return self.middle.astype("datetime64[ms]").astype(np.int64)
        return np.asarray(self.axis, dtype=float).view(np.int64)

    @property
    def bounds(self) -> Times:
        assert self.middle is not None
        half = np.round(self.weights * 1.8e6).astype("timedelta64[ms]")
        return np.stack([self.middle - half, self.middle + half], axis=1)
