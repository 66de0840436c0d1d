"""The irradiances of a series, beside the sun and the day of each record."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints, Times, Values
from mcunc.equations.units import IRRADIANCE, W_PER_M2, try_unit
from mcunc.radiometry.sun import rough_zenith, within_long_records
from mcunc.scenario.periods import wall_clock
from mcunc.scenario.records import Records

COMPONENTS = ("ghi", "dni", "dhi")
_SOLAR_CONSTANT = 1361.0  # W/m^2


def watts_per_unit(
    records: Records, wanted: Collection[str], responsivities: Mapping[str, float] | None
) -> dict[str, float]:
    """The components that can be had in W/m², each with the factor on its column."""
    factors, microvolt = {}, try_unit("uV")
    assert microvolt is not None
    for name in (name for name in COMPONENTS if name in wanted and name in records.columns):
        unit = try_unit(records.units.get(name) or W_PER_M2)
        if unit is None or not np.isfinite(records.columns[name]).any():
            continue
        if unit == IRRADIANCE:
            factors[name] = 1.0
        elif unit.dimension == microvolt.dimension and name in (responsivities or {}):
            factors[name] = unit.factor / microvolt.factor / (responsivities or {})[name]
    return factors


def cosine_of(zenith: Floats) -> Floats:
    return np.asarray(np.cos(np.radians(np.clip(zenith, 0, 90))).round(12))


@dataclass(frozen=True, eq=False)
class Sky:
    """Without a site the zenith is NaN, so that no test on the sun's height is met."""

    records: Records

    @property
    def hours(self) -> Floats:
        return self.records.weights

    @property
    def middle(self) -> Times:
        assert self.records.middle is not None
        return self.records.middle

    @cached_property
    def _dated(self) -> tuple[Times, Ints]:
        local = wall_clock(self.middle, self.records.timezone).astype("datetime64[D]")
        dates, day = np.unique(local, return_inverse=True)
        return dates, day

    @property
    def dates(self) -> Times:
        return self._dated[0]

    @property
    def day(self) -> Ints:
        """Each record's place among the dates."""
        return self._dated[1]

    @cached_property
    def zenith(self) -> Floats:
        """At the middle of each record."""
        if self.records.site is None:
            return np.full(len(self.records), np.nan)
        return rough_zenith(self.middle, self.records.site)

    @cached_property
    def highest(self) -> Floats:
        """The least zenith that a record may hold, as the sun moves 15° in an hour at most."""
        return self.zenith - 7.5 * self.hours

    @cached_property
    def lowest(self) -> Floats:
        return self.zenith + 7.5 * self.hours

    @cached_property
    def extraterrestrial(self) -> Floats:
        """Normal to the beam."""
        into_year = (self.middle - self.middle.astype("datetime64[Y]")) / np.timedelta64(1, "D")
        return np.asarray(
            _SOLAR_CONSTANT * (1 + 0.0334 * np.cos(2 * np.pi * (into_year - 3) / 365))
        )

    @cached_property
    def _within_long(self) -> list[tuple[Ints, Floats]]:
        """The rows of the long records, with cos Z at moments all through each."""
        if self.records.site is None:
            return []
        parts = within_long_records(self.middle, self.hours, self.records.site)
        return [(rows, towards[2].clip(0)) for rows, towards in parts]

    def mean_of(self, of_cosine: Values, short: Floats) -> Floats:
        """Return the mean of a function of cos Z over each record.

        For a short record, that is the function's value at the cosine `short`.
        """
        values = np.array(of_cosine(short))
        for rows, cosines in self._within_long:
            values[rows] = of_cosine(cosines).mean(axis=1)
        return values

    @cached_property
    def cosine(self) -> Floats:
        """The mean over each record, and 0 at night."""
        zenith = self.records.columns.get("zenith", self.zenith)
        is_same_sun = np.abs(zenith - self.zenith) < 1.5  # a file's own column may be anything
        return self.mean_of(lambda x: x, cosine_of(np.where(is_same_sun, zenith, self.zenith)))

    def by_day(self, values: Values) -> Floats:
        """The sum of values times hours; for flags, the hours that they hold."""
        return np.asarray(np.bincount(self.day, values * self.hours, len(self.dates)), float)

    def of_day(self, day: int) -> slice:
        return slice(*np.searchsorted(self.day, [day, day + 1]))

    @cached_property
    def follows(self) -> Flags:
        """Whether each record begins about where the one before it ends."""
        steps = np.diff(self.middle) / np.timedelta64(1, "h")
        return np.concatenate([[False], steps < 0.75 * (self.hours[1:] + self.hours[:-1])])
