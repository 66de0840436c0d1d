"""How the errors of one source of uncertainty are correlated between the records of a series.

Each kind of correlation is a class, such as `Systematic` or `Random`. The class says which records
share a Monte Carlo draw, and how their errors add in a total.
"""

# In the most general case, the records are divided into independent sets. Within a set, two records
# have the correlation exp(-|t₁ - t₂|/τ)·R[i₁, i₂], where t is a time or position and R is a stated
# matrix. The code calls a record's set STREAM, its t MOMENT, and its index i ROW.

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from mcunc.base import fields, limits
from mcunc.base.arrays import Flags, Floats, Ints, Values, mixed
from mcunc.base.errors import InputError, listed, located, quoted, unknown
from mcunc.model.scenario.times import CALENDAR_PERIODS, duration_seconds, period_starts

if TYPE_CHECKING:
    from mcunc.model.scenario.records import Records

STREAM, MOMENT, ROW = range(3)


class PeriodTerms:
    """Splits the error of a total, such as a daily sum of records, into independent terms.

    It handles one source of uncertainty. Records that have the same error and lie in the same day,
    or other period, form one term. The records' contributions c·u add linearly within a term, and
    the terms add in quadrature. The attribute `period` has the index of each term's period.
    """

    def __init__(self, period: Ints, periods: int, *keys: Ints) -> None:
        """Group the records that lie in the same period, such as a day, and have the same error.

        `period` has the index of each record's period. Two records have the same error if they have
        equal values in every array of `keys`.
        """
        self.periods, self.size = periods, len(period)
        # Consecutive records of one term form a run. There are usually far fewer runs than records.
        begins_run = np.ones(len(period), bool)
        begins_run[1:] = np.any([key[1:] != key[:-1] for key in (period, *keys)], axis=0)
        self._runs = np.flatnonzero(begins_run)
        self._term, self.period = period[self._runs], np.arange(periods)
        for key in keys:
            values, key = np.unique(key[self._runs], return_inverse=True)
            terms, self._term = np.unique(self._term * len(values) + key, return_inverse=True)
            self.period = self.period[terms // len(values)]

    def of_terms(self, values: Ints) -> Ints:
        """Reduce `values` from the shape (records,) to one value for each group of records.

        A group is the records of one period, such as a day, that have the same error. `values` must
        be constant within each group.
        """
        by_term = np.empty(len(self.period), np.int64)
        by_term[self._term] = values[self._runs]
        return by_term

    def of_records(self) -> Ints:
        """Return the index of each record's group, with the shape (records,).

        A group is the records of one period, such as a day, that have the same error.
        """
        return np.repeat(self._term, np.diff(self._runs, append=self.size))

    def sums(self, values: Values) -> Floats:
        """Combine the records' contributions c·u to a total into mutually independent terms.

        `values` has c·u with the shape (records,). Records that have the same error add linearly.
        The result has the shape (terms,), and the squares of a period's terms add up to the
        variance that this source gives that period's total.
        """
        by_run = np.broadcast_to(values, self.size)
        if len(self._runs) < self.size:
            by_run = np.add.reduceat(by_run, self._runs, dtype=float)
        return np.bincount(self._term, by_run, len(self.period)).astype(float)

    def by_period(self, values: Values) -> Floats:
        """Add up `values` within each period, such as a day, and return one sum for each period.

        For example, `values` may be the variances of independent errors. Each sum is then the
        variance of one day's total.
        """
        return np.bincount(self.period, values, self.periods).astype(float)


class DecayingTerms(PeriodTerms):
    """Splits a sum of errors with the correlation exp(-|Δt|/τ) into independent terms.

    The errors follow e[i] = r[i]·e[i-1] + √(1 - r[i]²)·z[i], where r = exp(-Δt/τ) and the z are
    independent. Each term is the contribution of one z[i] to the sum.
    """

    # The attribute `kept` holds r.

    def __init__(self, period: Ints, periods: int, stream: Ints, moment: Ints, tau: float) -> None:
        super().__init__(period, periods, *([stream] if stream.any() else []), moment)
        moments, streams = self.of_terms(moment), self.of_terms(stream)
        steps = np.diff(moments, prepend=moments[0]) / tau
        steps[np.diff(self.period, prepend=-1) != 0] = np.inf
        steps[1:][streams[1:] != streams[:-1]] = np.inf
        self.kept, self._new = np.exp(-steps), np.sqrt(-np.expm1(-2 * steps))

    def by_moment(self, values: Values) -> Floats:
        """Add up the `values` of records that share one error,
        and return one sum for each such error.

        Records share an error if their correlation is 1, because no time or distance separates
        them. `values` has the shape (records,).
        """
        return super().sums(values)

    def carried(self, added: Floats, *, backwards: bool = False) -> Floats:
        """Return x from the recursion x[i] = r[i]·x[i-1] + added[i].

        r[i] is the correlation between the errors i - 1 and i, and is stored in the attribute
        `kept`. With `backwards`, the recursion is x[i] = r[i+1]·x[i+1] + added[i].
        """
        from scipy.linalg.lapack import dtbtrs

        bands = np.stack([np.ones(len(added)), np.append(-self.kept[1:], 0)])
        is_finite = np.isfinite(added)  # an undefined value must not spoil another period
        x = dtbtrs(bands, np.where(is_finite, added, 0), "L", "T" if backwards else "N", "U")[0]
        return np.where(is_finite, x, added)

    def sums(self, values: Values) -> Floats:
        return self._new * self.carried(self.by_moment(values), backwards=True)


class FactorTerms(PeriodTerms):
    """Splits a sum of errors with the correlation matrix L·Lᵀ into independent terms.

    Each column of L, the argument `factor`, is one independent error.
    """

    def __init__(
        self, period: Ints, periods: int, groups: Ints, factor: Floats, tau: float | None
    ) -> None:
        # A slab is the records of one period that differ only in their row of the factor.
        self._slabs = PeriodTerms(period, periods, groups[:, STREAM], groups[:, MOMENT])
        self._rows, self._factor, count = groups[:, ROW], factor, factor.shape[1]
        stream, moment = (
            np.repeat(self._slabs.of_terms(groups[:, n]), count) for n in (STREAM, MOMENT)
        )
        stream = mixed(stream, np.tile(np.arange(count), len(self._slabs.period)))
        self._columns = _terms_without_matrix(
            np.repeat(self._slabs.period, count), periods, stream, moment, tau
        )
        self.periods, self.period = periods, self._columns.period

    def sums(self, values: Values) -> Floats:
        by_row = np.zeros((len(self._slabs.period), len(self._factor)))
        np.add.at(by_row, (self._slabs.of_records(), self._rows), values)
        return self._columns.sums(np.einsum("sr,rc->sc", by_row, self._factor).ravel())


def _terms_without_matrix(
    period: Ints, periods: int, stream: Ints, moment: Ints, tau: float | None
) -> PeriodTerms:
    if tau is None:
        return PeriodTerms(period, periods, stream)
    return DecayingTerms(period, periods, stream, moment, tau)


@dataclass(frozen=True)
class ErrorCorrelation:
    """The base class for how one source's errors are correlated between the records of a series.

    Its default methods describe a systematic error, which is the same in all records.
    """

    netcdf_form: ClassVar[str] = "err_corr_matrix"  # obsarray's name
    needs_time: ClassVar[bool] = False
    has_periods: ClassVar[bool] = False  # whether it depends on the edges of calendar periods

    def stated(self) -> str | dict[str, Any]:
        """Return this correlation as a scenario file writes it, such as "random" or {"per":
        "day"}.
        """
        return str(self)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the data columns that decide which records have correlated errors."""
        return ()

    @property
    def time_constant(self) -> float | None:
        """The τ of a correlation exp(-|Δ|/τ), or None if the correlation does not decay.

        Along time, τ is in milliseconds.
        """
        # Along another axis, τ and Δ are both multiplied by a power of ten, so that positions can
        # be stored as integers.
        return None

    @property
    def all_moments(self) -> Ints | None:
        """The records' sorted coordinates, if the correlation decays along a numeric axis.

        An example of such an axis is the wavelength. The coordinates are multiplied by a power of
        ten, and rounded to integers. The result is None for every other correlation, including one
        that decays with time.
        """
        return None

    @property
    def factor(self) -> Floats | None:
        """The factor L of the correlation matrix L·Lᵀ, or None if this correlation has no
        matrix.
        """
        return None

    @property
    def shares_draws(self) -> bool:
        """Whether the errors of any two records are either identical or independent.

        This is true for systematic, random and per-day errors, for example. It is false if the
        correlation decays with distance, or is given by a matrix.
        """
        return self.time_constant is None and self.factor is None

    def resolved(self, records: "Records") -> "ErrorCorrelation":
        """Return this correlation between records in the form that fits the data's dimensions.

        For example, "random" on an array with the one dimension time becomes random along time.
        Raise an InputError if the data have several dimensions, and the user did not say along
        which one the correlation applies.
        """
        if records.grid and len(records.grid.axes) == 1:
            return Product(((records.axis_name, self),)).resolved(records)
        if records.grid:
            raise InputError(
                f"the data have the dimensions {listed(records.grid.axes)}, so the effect "
                f"{quoted(str(self))} is ambiguous. State the error correlation for each "
                f'dimension, like along = {{ {next(iter(records.grid.axes))} = "random" }}'
            )
        return self

    def groups(self, records: "Records") -> tuple[Ints, Flags]:
        """Return (labels, mask), where the labels show which records have correlated errors.

        For example, if the error changes once a day, all records of one day get the same label. The
        mask is false for a record whose label cannot be found because data are missing.
        """
        # If the correlation decays or is given by a matrix, each label is three integers. Records
        # whose first integers differ are independent. The second integer is the record's time or
        # position, and the third is its index in the matrix.
        return np.zeros(len(records), np.int64), np.ones(len(records), bool)

    def terms(self, groups: Ints, period: Ints, periods: int) -> PeriodTerms:
        """Return an object that splits the error of each total into independent
        parts, to add in quadrature.

        `period` says which total, such as which day, each record belongs to, from 0 to `periods` -
        1. `groups` labels the records that have correlated errors.
        """
        if self.shares_draws:
            return PeriodTerms(period, periods, groups)
        first_rows = groups[np.searchsorted(period, period), ROW]
        if self.factor is not None and np.any(groups[:, ROW] != first_rows):
            return FactorTerms(period, periods, groups, self.factor, self.time_constant)
        return _terms_without_matrix(
            period, periods, groups[:, STREAM], groups[:, MOMENT], self.time_constant
        )

    def matrix(self, records: "Records") -> Values:
        """Return the correlation matrix of the errors, with the shape (records, records).

        `records` must have only one dimension.
        """
        groups, known = self.groups(records)
        matrix = self._between(groups) * np.outer(known, known)
        np.fill_diagonal(matrix, 1)
        return matrix.astype(np.int8) if matrix.dtype == bool else matrix

    def _between(self, groups: Ints) -> Values:
        if self.time_constant is None:
            return groups[:, None] == groups
        return np.exp(-np.abs(groups[:, None, MOMENT] - groups[:, MOMENT]) / self.time_constant)

    @property
    def in_words(self) -> str:
        """A sentence that says how the errors are correlated between records, for a netCDF file."""
        return "Errors are equal within one such group and independent between."


@dataclass(frozen=True)
class Systematic(ErrorCorrelation):
    """A systematic error: all records of a series share one random draw."""

    netcdf_form = "systematic"

    def __str__(self) -> str:
        return "systematic"

    def resolved(self, records: "Records") -> ErrorCorrelation:
        return self


@dataclass(frozen=True)
class Random(ErrorCorrelation):
    """A random error: each record of a series has its own independent draw."""

    netcdf_form = "random"

    def __str__(self) -> str:
        return "random"

    def groups(self, records: "Records") -> tuple[Ints, Flags]:
        return records.identities, np.ones(len(records), bool)


SYSTEMATIC: ErrorCorrelation = Systematic()
RANDOM: ErrorCorrelation = Random()


def _middles(correlation: ErrorCorrelation, records: "Records") -> Values:
    if records.middle is None:
        raise InputError(
            f"the effect {quoted(str(correlation))} needs time, but the records lie along "
            f"{records.axis_name}. For errors that are shared within bins, write for example "
            f'effect = {{ column = "{records.axis_name}", step = 10 }}. For a correlation that '
            f"decays, write for example effect = {{ decay = 10 }}. These numbers are in the unit "
            f"of {records.axis_name}"
        )
    return records.middle


@dataclass(frozen=True)
class PerPeriod(ErrorCorrelation):
    """An error that is the same within each `period`, such as "day",
    and independent between periods.
    """

    needs_time = has_periods = True

    period: str

    def __str__(self) -> str:
        return f"per {self.period}"

    def stated(self) -> dict[str, Any]:
        return {"per": self.period}

    def groups(self, records: "Records") -> tuple[Ints, Flags]:
        starts = period_starts(_middles(self, records), self.period, records.timezone)
        return starts, np.ones(len(records), bool)


@dataclass(frozen=True)
class PerBin(ErrorCorrelation):
    """An error that is shared by the records whose values of `column` lie in the same bin.

    The bins have the width `step`, such as 10° of zenith angle. Different bins have independent
    errors.
    """

    column: str
    step: float

    def __str__(self) -> str:
        return f"per {self.step:g} of {self.column}"

    def stated(self) -> dict[str, Any]:
        return {"column": self.column, "step": self.step}

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,)

    def resolved(self, records: "Records") -> ErrorCorrelation:
        return self  # the column itself tells which elements of an array share a draw

    def groups(self, records: "Records") -> tuple[Ints, Flags]:
        if self.column not in records.columns:
            raise unknown(f"column along {records.axis_name}", self.column, records.columns)
        bins = np.floor(records.columns[self.column] / self.step)
        return np.nan_to_num(bins).astype(np.int64), np.isfinite(bins)


def _keys(count: int, column: int, values: Ints) -> Ints:
    """Return an integer array of shape (count, 3) that has `values`
    in one `column`, and zeros elsewhere.
    """
    keys = np.zeros((count, 3), np.int64)
    keys[:, column] = values
    return keys


@dataclass(frozen=True)
class TimeDecay(ErrorCorrelation):
    """An error whose correlation between two records is exp(-|Δt|/τ), with τ = `seconds`.

    Δt is the time between the midpoints of the records.
    """

    needs_time = True

    text: str  # τ as it was stated, such as "30 min"
    seconds: float

    def __str__(self) -> str:
        return f"decay {self.text}"

    def stated(self) -> dict[str, Any]:
        return {"decay": self.text}

    @property
    def time_constant(self) -> float:
        return 1000 * self.seconds

    def groups(self, records: "Records") -> tuple[Ints, Flags]:
        _middles(self, records)
        return _keys(len(records), MOMENT, records.identities), np.ones(len(records), bool)

    @property
    def in_words(self) -> str:
        return f"The correlation between records is exp(-|dt| / {self.seconds:g} s)."


@dataclass(frozen=True)
class AxisDecay(ErrorCorrelation):
    """An error whose correlation between two records is exp(-|Δx|/`length`).

    Δx is the distance between the records on a numeric axis, such as the wavelength.
    """

    length: float  # in the axis's unit
    moments: Ints | None = field(default=None, compare=False, repr=False)  # once it is resolved

    def __str__(self) -> str:
        return f"decay {self.length:g}"

    def stated(self) -> dict[str, Any]:
        return {"decay": self.length}

    @property
    def _moments_per_unit(self) -> float:
        return float(10.0 ** (9 - np.floor(np.log10(self.length))))

    @property
    def all_moments(self) -> Ints | None:
        return self.moments

    def resolved(self, records: "Records") -> ErrorCorrelation:
        if records.grid:
            return super().resolved(records)
        return replace(self, moments=np.unique(self.groups(records)[0][:, MOMENT]))

    @property
    def time_constant(self) -> float:
        return self.length * self._moments_per_unit

    def groups(self, records: "Records") -> tuple[Ints, Flags]:
        name = records.axis_name
        if records.middle is not None:
            raise InputError(f'a decay along time needs a unit, like decay = "{self.length:g} min"')
        if records.axis.dtype.kind not in "fiu":
            raise InputError(
                f"a decay needs distances, but the coordinate {name} is not numeric; make the "
                f'error "random" or "systematic" along {name}, or give {name} numbers'
            )
        moments = np.round(records.axis * self._moments_per_unit)
        if np.abs(moments).max() > 2.0**61:
            raise InputError(
                f"a decay of {self.length:g} is negligible compared with the values of {name}; "
                'write "random" instead'
            )
        return _keys(len(records), MOMENT, moments.astype(np.int64)), np.ones(len(records), bool)

    @property
    def in_words(self) -> str:
        return f"The correlation between records is exp(-|dx| / {self.length:g})."


@dataclass(frozen=True)
class StatedMatrix(ErrorCorrelation):
    """An error whose correlation between records is given by a matrix in a data file.

    `entries` is the matrix. `rows` is the name of the data column that gives each record's index in
    the matrix.
    """

    name: str
    entries: Floats = field(compare=False, repr=False)
    root: Floats = field(compare=False, repr=False)  # times its transpose, it gives the entries
    rows: str = field(compare=False, repr=False)

    def __str__(self) -> str:
        return f"matrix {self.name}"

    @property
    def factor(self) -> Floats:
        return self.root

    def groups(self, records: "Records") -> tuple[Ints, Flags]:
        rows = records.columns[self.rows]
        return _keys(len(records), ROW, np.nan_to_num(rows).astype(np.int64)), np.isfinite(rows)

    def _between(self, groups: Ints) -> Values:
        return self.entries[np.ix_(groups[:, ROW], groups[:, ROW])]

    @property
    def in_words(self) -> str:
        return "The correlation between records is that of a matrix."


@dataclass(frozen=True)
class Product(ErrorCorrelation):
    """An error with a separate correlation along each dimension of an array of data.

    For example, it may be random along time, and systematic along wavelength. The correlation
    between two array elements is the product of their correlations along all dimensions. Along a
    dimension that `parts` does not list, the error is systematic.
    """

    parts: tuple[tuple[str, ErrorCorrelation], ...]  # by the dimension's name, sorted
    # Where two dimensions decay, one of them is drawn through the factor of its matrix.
    factored: tuple[str, Floats] | None = field(default=None, compare=False, repr=False)

    @classmethod
    def read(cls, key: str, given: object) -> "Product":
        if isinstance(given, Product):
            return given
        parts = {}
        for name, stated in sorted(fields.table(key, given).items()):
            with located(f"{key}.{name}"):
                parts[str(name)] = read_correlation("effect", stated)
        return cls(tuple(parts.items()))

    def __str__(self) -> str:
        return ", ".join(f"{part} along {name}" for name, part in self.parts)

    def stated(self) -> dict[str, Any]:
        return {name: part.stated() for name, part in self.parts}

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(column for _, part in self.parts for column in part.columns)

    @property
    def has_periods(self) -> bool:  # type: ignore[override]
        return any(part.has_periods for _, part in self.parts)

    @property
    def needs_time(self) -> bool:  # type: ignore[override]
        return any(part.needs_time for _, part in self.parts)

    @property
    def _decay(self) -> ErrorCorrelation:
        """The factor in this product of correlations that has the form exp(-|Δ|/τ).

        If no factor decays, the result is the systematic correlation, which is 1 everywhere.
        """
        # If two factors decay, this is the one along the dimension with more elements.
        others = (
            part for name, part in self.parts if not self.factored or name != self.factored[0]
        )
        return next((part for part in others if part.time_constant), SYSTEMATIC)

    @property
    def time_constant(self) -> float | None:
        return self._decay.time_constant

    @property
    def all_moments(self) -> Ints | None:
        return self._decay.all_moments

    @property
    def factor(self) -> Floats | None:
        if self.factored:
            return self.factored[1]
        return next((part.factor for _, part in self.parts if part.factor is not None), None)

    def resolved(self, records: "Records") -> ErrorCorrelation:
        axes = records.axes
        for name, _ in self.parts:
            if name not in axes and name not in records.single_dimensions:
                raise unknown("dimension", name, axes)
        parts = {
            n: part.resolved(axes[n]) for n, part in self.parts if part != SYSTEMATIC and n in axes
        }
        if not parts or not records.grid:
            return next(iter(parts.values()), SYSTEMATIC)
        if list(parts.values()) == [RANDOM] * len(axes):
            return RANDOM
        for name, part in parts.items():
            part.groups(axes[name])  # refuses a kind that does not suit the coordinate
        decaying = [name for name, part in parts.items() if part.time_constant]
        matrices = [name for name, part in parts.items() if part.factor is not None]
        if len(matrices) > 1 or len(decaying + matrices) > 2:
            raise InputError(
                "this error has a decay or a correlation matrix along "
                f"{listed([*decaying, *matrices])}. An error can decay along two dimensions, or "
                "have a matrix along one and decay along another, but not more. Make it "
                '"random" or "systematic" along the other dimensions'
            )
        product = Product(tuple(parts.items()))
        if len(decaying) < 2:
            return product
        name = min(decaying, key=lambda name: (len(axes[name]), name))
        if len(axes[name]) > limits.MATRIX_RECORDS:
            raise InputError(
                f"the error correlation decays along {listed(decaying)}, and both dimensions are "
                f"too long. One of them must have {limits.MATRIX_RECORDS:,} values at most. Use "
                "fewer values, or let the correlation decay along only one dimension"
            )
        return replace(product, factored=(name, _decay_factor(parts[name], axes[name])))

    def groups(self, records: "Records") -> tuple[Ints, Flags]:
        assert records.grid is not None
        keys, known = np.zeros((len(records), 3), np.int64), np.ones(len(records), bool)
        for name, part in self.parts:
            index = records.grid.indices(name)
            groups, is_known = part.groups(records.grid.axes[name])
            known &= is_known[index]
            if self.factored and name == self.factored[0]:
                keys[:, ROW] = index
            elif part.shares_draws:
                keys[:, STREAM] = mixed(keys[:, STREAM], groups[index])
            else:
                keys += groups[index]
        return keys[:, STREAM].copy() if self.shares_draws else keys, known


def _decay_factor(decay: ErrorCorrelation, axis: "Records") -> Floats:
    """Return a matrix L such that L·Lᵀ is the correlation matrix exp(-|xᵢ - xⱼ|/τ).

    `axis` gives the times or positions x, and `decay` gives τ.
    """
    moments = decay.groups(axis)[0][:, MOMENT] / (decay.time_constant or 1)
    steps = moments[:, None] - np.sort(moments)
    new = np.sqrt(-np.expm1(-2 * np.diff(np.sort(moments), prepend=-np.inf)))
    return np.where(steps >= 0, np.exp(-np.abs(steps)) * new, 0)


def read_correlation(key: str, given: object) -> ErrorCorrelation:
    """Return the correlation between records that a user states, like "random" or {"per": "day"}.

    Raise an InputError if `given` is not valid. `key` is the option's name, for the message.
    """
    if isinstance(given, ErrorCorrelation):
        return given
    if isinstance(given, str):
        if given.strip().lower() in CALENDAR_PERIODS:
            raise InputError(
                f'for an error that lasts for one period, write effect = {{ per = "{given}" }}'
            )
        if given.strip().lower().startswith("decay"):
            raise InputError(
                'for a correlation that decays, write effect = { decay = "30 min" }, with '
                "its time constant"
            )
        return (
            RANDOM
            if fields.choice(key, given, ("systematic", "random")) == "random"
            else SYSTEMATIC
        )
    stated: Mapping[str, Any] = fields.table(key, given, ("per", "column", "step", "decay"))
    if set(stated) == {"per"}:
        period = fields.text("per", stated["per"]).strip().lower()
        if period not in CALENDAR_PERIODS:
            duration_seconds("per", period)
        return PerPeriod(period)
    if set(stated) == {"decay"} and not str(stated["decay"]).strip()[-1:].isalpha():
        return AxisDecay(fields.positive("decay", stated["decay"]))
    if set(stated) == {"decay"}:
        try:
            seconds = duration_seconds("decay", stated["decay"], mean_calendar=True)
        except InputError as error:
            raise InputError(
                f"{error}. For an axis that is not time, write a plain number in the unit of "
                "that axis"
            ) from None
        return TimeDecay(stated["decay"].strip().lower(), seconds)
    if set(stated) == {"column", "step"}:
        return PerBin(
            fields.text("column", stated["column"]), fields.positive("step", stated["step"])
        )
    raise InputError(
        '"effect" has a combination of keys that is not allowed. Use one of these forms, with '
        'your own values: { per = "day" }, { decay = "30 min" } or { column = "zenith", step = 10 '
        "}"
    )
