"""The data of a series, and the sections of a scenario file that say how to use them.

A record is one row of a time series or a table, or one element of an array with several dimensions.
`Records` holds the numbers. `Data`, `Site`, `Totals` and `Fit` hold the sections [data], [site],
[totals] and [fit] of a scenario file.
"""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from pathlib import Path
from typing import Any, Literal

import numpy as np

from mcunc.base import fields, limits
from mcunc.base.arrays import Flags, Floats, Ints, Times, Values, mixed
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
from mcunc.model.scenario.settings import NO_TIME, DataOptions, name_table
from mcunc.model.scenario.source import Component
from mcunc.model.scenario.times import CALENDAR_PERIODS, check_timezone


@dataclass(frozen=True)
class LedgerEntry:
    """One line of the list that tells the user how each item of their files was used.

    An item is, for example, an input quantity, a data column or a spreadsheet cell. `use` says
    whether it was used, converted, checked against other items, or left out.
    """

    place: str  # like "line 7", or "inputs.R"
    name: str  # as the user wrote it
    use: Literal["source", "used", "converted", "checked", "left out"]
    detail: str = ""
    unit: str = ""  # of the numbers below, which are None if they do not apply or vary by record
    value: float | None = None
    divisor: float | None = None
    u: float | None = None
    label: str = ""  # what reports show in place of `name`, if the input has a label
    description: str = ""  # of an input or a source
    traceability: str = ""


COLUMN_ATTRIBUTE = "mcunc_column"  # in a result file, the name that a variable had in the data
# When gaps in a column are filled, two columns with these suffixes are added: the index of each
# record's gap, and the standard uncertainty of the filled value.
GAP_NUMBER, GAP_U = "_gap", "_gap_u"
ROWS = "row"  # the axis of a table whose times do not matter


@dataclass(frozen=True)
class Data:
    """The [data] table of a scenario: the data files, and the options for reading them.

    `DataOptions` describes each option. An option that is None is inferred from the files, or takes
    its default.
    """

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
    heading: str | None = None
    separator: str | None = None
    time_format: str | None = None

    def __post_init__(self) -> None:
        fields.normalise(self, files=fields.texts)
        check_options(self, DataOptions)
        if self.time == NO_TIME:
            object.__setattr__(self, "time", None)
            object.__setattr__(self, "axis", self.axis or ROWS)


def named(data: Data) -> str:
    """Return the names of the data files for a message,
    such as "a.csv and b.csv" or "a.csv and 3 more".
    """
    names = [Path(name).name for name in data.files]
    return f"{names[0]} and {len(names) - 1} more" if len(names) > 2 else " and ".join(names)


@dataclass(frozen=True)
class Site:
    """A station's location: latitude in degrees north,
    longitude in degrees east, elevation in metres.
    """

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
    """The [totals] section of a scenario file: how the records of a series are summed.

    `by` lists the kinds of period, such as "day" and "month". `night` is "skip" to leave the
    night's records out of the sums, or "keep" to include them. `equations` combine the totals of
    each period, as in "albedo = up/down".
    """

    by: Sequence[str] = ("all",)
    night: str | None = None
    timezone: str | None = None
    equations: Sequence[str] = ()
    over: Sequence[str] | None = None  # the dimensions that are summed; by default all
    band: Mapping[str, Sequence[float]] | None = None  # the limits of an integral, by dimension

    def __post_init__(self) -> None:
        def bands(key: str, given: object) -> dict[str, tuple[float, float]]:
            stated = fields.table(key, given).items()
            return {str(name): fields.interval(f"{key}.{name}", ends) for name, ends in stated}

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
            over=fields.texts,
            band=bands,
        )
        if len(self.equations) > limits.OUTPUTS:
            raise InputError(
                f"there are too many equations in [totals]; keep {limits.OUTPUTS} at most"
            )
        _ = self.results

    @property
    def results(self) -> list[str]:
        return [parse_on_totals(text)[0] for text in self.equations]

    @property
    def names(self) -> list[str]:
        """The names that the equations use: ["G", "T"] for the equation "y = mean(G*T)/mean(G)"."""
        terms = (name for text in self.equations for name in parse_on_totals(text)[1].names)
        return list(dict.fromkeys(n for term in terms for n in parse(averaged(term) or term).names))


def _starts(key: str, given: object) -> dict[str, float]:
    stated = fields.table(key, given).items()
    return {canonical(str(name)): fields.number(f"{key}.{name}", value) for name, value in stated}


@dataclass(frozen=True)
class Fit:
    """The [fit] table of a scenario: an equation to fit to the records, and the options of the fit.

    Each name in the equation that is not a column, an input or the result of an equation is a
    coefficient to be fitted. `where` selects the records, and `start` gives starting values for the
    coefficients.
    """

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


def trapezoid_widths(axis: Floats, band: Sequence[float] | None = None) -> Floats:
    """Return the weights w for which Σ w·y is the trapezoid-rule integral
    of y over an ascending `axis`.

    With `band` = (low, high), the linear interpolation of y is integrated only between these
    limits.
    """
    if band is None:
        return np.diff(np.concatenate([axis[:1], (axis[1:] + axis[:-1]) / 2, axis[-1:]]))
    clipped = np.clip(axis, band[0], band[1])
    starts, ends = clipped[:-1], clipped[1:]
    to_next = (ends - starts) * ((starts + ends) / 2 - axis[:-1]) / np.diff(axis)
    return np.asarray(np.append(ends - starts - to_next, 0) + np.insert(to_next, 0, 0))


def _hashed(label: object) -> int:
    return int.from_bytes(hashlib.sha256(str(label).encode()).digest()[:8], signed=True)


@dataclass(frozen=True, eq=False)
class Lattice:
    """The dimensions of a data array, such as (time, wavelength), that is stored flattened.

    Each element of the array is one record. The records are in the order of `axes`, with the last
    dimension varying fastest. The dimensions in `kept` are not summed in totals, and come first, so
    that the records of each total are consecutive.
    """

    axes: Mapping[str, "Records"]  # the whole coordinate of each dimension, with its weights
    kept: tuple[str, ...]
    window: Mapping[str, range]  # the part of each axis that the records cover
    dims: tuple[str, ...]  # in the data's own order
    coords: Mapping[str, Any]  # the data's coordinates within the window, as xarray's Variables

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(self.window[name]) for name in self.axes)

    def indices(self, name: str) -> Ints:
        """Return the index along the dimension `name` for each element of the flattened array.

        If the elements are only a slice of the data, the indices still refer to the whole data.
        """
        part, shape = self.window[name], [-1 if other == name else 1 for other in self.axes]
        return np.broadcast_to(np.arange(part.start, part.stop).reshape(shape), self.shape).ravel()


class Skipped(Enum):
    """What a quantity does at night, which decides whether night records count in totals and means.

    It may be zero like solar irradiance, be undefined like an albedo, or continue like a
    temperature.
    """

    ZERO = "zero"  # its total leaves them out, and its mean counts them as zeros
    UNDEFINED = "undefined"  # its total and its mean leave them out
    COUNTED = "counted"  # it continues at night, and those records count like any others


@dataclass(frozen=True, eq=False)
class Records:
    """The data of a series: columns of numbers, with one value for each record (row).

    The records are in order along `axis`, which is time in UTC or a number such as the wavelength.
    `middle` has the midpoint of each record in time, or is None. An array with several dimensions
    is flattened so that each element is a record, and `grid` then describes the dimensions.
    """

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
    quality: Any = None  # what the quality tests found, which the engine only carries
    components: Mapping[str, Sequence[Component]] = field(default_factory=dict)  # by column
    absent_skipped: Flags | None = None  # which of the absent records would have been skipped
    # skip_rule(system, scenario) says how the system's only output behaves in the skipped records.
    skip_rule: Callable[[Any, Any], Skipped] | None = None
    grid: Lattice | None = None
    is_counted: bool = False  # of a dimension whose elements are added, and not integrated
    single_dimensions: tuple[str, ...] = ()  # those of the data that have one element

    def while_skipped(self, system: Any, scenario: Any) -> Skipped:
        """Return whether the output of the model `system` is zero, undefined or measurable at
        night.

        For example, solar irradiance is zero, an albedo is undefined, and air temperature is
        measurable. The answer decides whether night records count in totals and means.
        """
        return self.skip_rule(system, scenario) if self.skip_rule else Skipped.UNDEFINED

    def without_skipping(self) -> "Records":
        """Return a copy of the data in which night records count in totals like all others."""
        return replace(self, skipped=None, absent_skipped=None, skip_rule=None)

    def __len__(self) -> int:
        return len(self.axis)

    @property
    def axes(self) -> Mapping[str, "Records"]:
        """A dict with the coordinates of each dimension of the data,
        such as "time" and "wavelength".

        The coordinates of a dimension are held in a one-dimensional Records object.
        """
        return self.grid.axes if self.grid else {self.axis_name: self}

    @property
    def sums_time(self) -> bool:
        """Whether totals are sums over time, and not only over other dimensions
        such as the wavelength.
        """
        return self.middle is not None and not (self.grid and self.axis_name in self.grid.kept)

    @property
    def is_wanted(self) -> Flags:
        """A mask that is true for the records that count in totals.

        It is false for night records that are left out, and for records whose weight is zero.
        """
        has_weight = self.weights > 0
        return has_weight if self.skipped is None else has_weight & ~self.skipped

    @property
    def dims(self) -> tuple[str, ...]:
        return self.grid.dims if self.grid else (self.axis_name,)

    @property
    def coords(self) -> Mapping[str, Any]:
        return self.grid.coords if self.grid else {self.axis_name: self.axis}

    def shaped(self, values: Values) -> Values:
        """Reshape `values`, whose first axis is the records,
        into an array with the data's dimensions `dims`.

        Any further axes of `values` stay at the end.
        """
        if self.grid is None:
            return values
        order = [list(self.grid.axes).index(name) for name in self.dims]
        array = values.reshape(*self.grid.shape, *values.shape[1:])
        return array.transpose(*order, *range(len(order), array.ndim))

    @property
    def hours(self) -> Floats:
        """The duration of each record in hours."""
        if self.middle is None and self.grid:
            raise InputError(
                "the data have no time, so their records have no duration, which is needed to "
                "convert between irradiance and irradiation. Give the data a time coordinate, "
                "or use the column in its own unit"
            )
        if self.grid is None:
            return self.weights
        return self.grid.axes[self.axis_name].weights[self.grid.indices(self.axis_name)]

    def label(self, row: int) -> str:
        """Return the time or the coordinates of record number `row`, such as
        "2023-06-11T08:00:00Z".
        """
        if self.grid:
            places = zip(
                self.grid.axes.items(), np.unravel_index(row, self.grid.shape), strict=True
            )
            window = self.grid.window
            return ", ".join(f"{n} {axis.label(window[n][i])}" for (n, axis), i in places)
        if self.middle is not None:
            return f"{np.datetime_as_string(self.axis[row], 's')}Z"
        return f"{self.axis[row]:g}" if self.axis.dtype.kind in "fiu" else str(self.axis[row])

    @property
    def identities(self) -> Ints:
        """An integer for each record, made from its time or coordinates, to seed its random draws.

        So a record's draws do not depend on which other records were read.
        """
        if self.grid:
            identities = np.zeros(len(self), np.int64)
            for name, axis in sorted(self.grid.axes.items()):
                identities = mixed(identities, axis.identities[self.grid.indices(name)])
            return identities
        if self.middle is not None:
            return self.middle.astype("datetime64[ms]").astype(np.int64)
        if self.axis.dtype.kind not in "fiu":
            return np.array([_hashed(label) for label in self.axis.tolist()], np.int64)
        return np.asarray(self.axis, dtype=float).view(np.int64)

    @property
    def bounds(self) -> Times:
        """The start and the end time of each record in UTC, with the shape (records, 2)."""
        assert self.middle is not None
        half = np.round(self.hours * 1.8e6).astype("timedelta64[ms]")
        return np.stack([self.middle - half, self.middle + half], axis=1)
