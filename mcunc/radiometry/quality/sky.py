"""The solar geometry that the quality tests need, and BSRN's limits and comparison tests.

BSRN is the Baseline Surface Radiation Network. Its tests follow Long and Dutton (2002) and Long and
Shi (2008). A component is one of GHI, DNI and DHI, and Z is the solar zenith angle. Irradiances are
in W/m², angles in degrees, and lengths of records in hours.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints, Times, Values, sums_by_group
from mcunc.model.scenario.records import Records
from mcunc.model.scenario.times import wall_clock
from mcunc.model.units.units import IRRADIANCE, W_PER_M2, parse_unit, try_unit
from mcunc.radiometry.sun import LONG_RECORD, rough_zenith, within_long_records

COMPONENTS = ("ghi", "dni", "dhi")
_SOLAR_CONSTANT = 1361.0  # W/m^2
# BSRN's lower limit of -4 would remove the night offsets of a sound thermopile.
LEAST_POSSIBLE, LEAST_USUAL = -50.0, -4.0
_COMPARED_ABOVE = 50.0  # components are compared only above this irradiance
Light = Mapping[str, Floats]  # by component


def watts_per_unit(
    records: Records, wanted: Collection[str], responsivities: Mapping[str, float] | None
) -> dict[str, float]:
    """Return the factor that converts each irradiance column to W/m², such as {"ghi": 1.0}.

    Only the columns "ghi", "dni" and "dhi" that are in `wanted` and have values are included. A
    column of voltages is included only if `responsivities` has its responsivity, in µV/(W/m²).
    """
    factors, microvolt = {}, parse_unit("uV")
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
    """Return the cosine of the solar zenith angle (in degrees), or 0 where the sun is down."""
    return np.asarray(np.cos(np.radians(np.clip(zenith, 0, 90))).round(12))


@dataclass(frozen=True, eq=False)
class Sky:
    """The sun's position and the local date for each record of a time series.

    If the station's location is unknown, the solar zenith angles are NaN.
    """

    records: Records

    @property
    def hours(self) -> Floats:
        """The length of each record, in hours."""
        return self.records.weights

    @property
    def middle(self) -> Times:
        """The time at the middle of each record, in UTC."""
        assert self.records.middle is not None
        return self.records.middle

    @cached_property
    def _dated(self) -> tuple[Times, Ints]:
        local = wall_clock(self.middle, self.records.timezone).astype("datetime64[D]")
        dates, day = np.unique(local, return_inverse=True)
        return dates, day

    @property
    def dates(self) -> Times:
        """The local dates that have records, in order and without repeats."""
        return self._dated[0]

    @property
    def day(self) -> Ints:
        """For each record, the index of its local date in the array `dates`."""
        return self._dated[1]

    @cached_property
    def zenith(self) -> Floats:
        """The solar zenith angle at the middle of each record, in degrees, good to about 0.5°."""
        if self.records.site is None:
            return np.full(len(self.records), np.nan)
        return rough_zenith(self.middle, self.records.site)

    @cached_property
    def highest(self) -> Floats:
        """A lower bound on the solar zenith angle during each record, in degrees.

        The bound is Z − 7.5° × (the record's length in hours), where Z is the angle at the middle
        of the record. The sun moves by at most 15° per hour.
        """
        return self.zenith - 7.5 * self.hours

    @cached_property
    def lowest(self) -> Floats:
        """An upper bound on the solar zenith angle during each record, in degrees."""
        return self.zenith + 7.5 * self.hours

    @cached_property
    def extraterrestrial(self) -> Floats:
        """The irradiance above the atmosphere, normal to the beam, in W/m² for each record."""
        into_year = (self.middle - self.middle.astype("datetime64[Y]")) / np.timedelta64(1, "D")
        return np.asarray(
            _SOLAR_CONSTANT * (1 + 0.0334 * np.cos(2 * np.pi * (into_year - 3) / 365))
        )

    @cached_property
    def _within_long(self) -> list[tuple[Ints, Floats]]:
        """The cosine of the solar zenith angle at many moments within each long record.

        A record is long if it lasts over 1.1 hours. The list has one pair (indices, cosines) for
        each batch of n long records. `indices` has the shape (n,), and `cosines` has the shape (n,
        moments).
        """
        if self.records.site is None:
            return []
        parts = within_long_records(self.middle, self.hours, self.records.site)
        return [(rows, towards[2].clip(0)) for rows, towards in parts]

    def mean_of(self, of_cosine: Values, short: Floats) -> Floats:
        """Return the time average of a function of cos Z within each record.

        Z is the solar zenith angle, and `of_cosine` is the function. Only records longer than 1.1
        hours need averaging. For the other records, the function is evaluated at one value of cos
        Z, which is taken from the array `short`.
        """
        values = np.array(of_cosine(short))
        for rows, cosines in self._within_long:
            values[rows] = of_cosine(cosines).mean(axis=1)
        return values

    @cached_property
    def cosine(self) -> Floats:
        """The mean cosine of the solar zenith angle over each record, which is 0 at night."""
        zenith = self.records.columns.get("zenith", self.zenith)
        is_same_sun = np.abs(zenith - self.zenith) < 1.5  # a file's zenith may be wrong
        return self.mean_of(lambda x: x, cosine_of(np.where(is_same_sun, zenith, self.zenith)))

    def by_day(self, values: Values) -> Floats:
        """Return the sum of value × record length (in hours) for each local date.

        `values` has one entry for each record. Irradiances in W/m² give daily sums in Wh/m². A
        boolean array gives the number of hours in each day for which the array is True.
        """
        return np.asarray(sums_by_group(self.day, values * self.hours, len(self.dates)))

    def of_day(self, day: int) -> slice:
        """Return the slice that selects the records of the local date `dates[day]`."""
        return slice(*np.searchsorted(self.day, [day, day + 1]))

    @cached_property
    def follows(self) -> Flags:
        """For each record, whether it follows the previous record with no gap in time."""
        steps = np.diff(self.middle) / np.timedelta64(1, "h")
        return np.concatenate([[False], steps < 0.75 * (self.hours[1:] + self.hours[:-1])])


class Limit(NamedTuple):
    """An upper limit on an irradiance in W/m²: factor · E · (cos Z)^power + offset.

    E is the extraterrestrial normal irradiance, and Z is the solar zenith angle.
    """

    factor: float
    power: float
    offset: float

    def at(self, extraterrestrial: Values, cosine: Values) -> Values:
        """Return the upper limit in W/m², given the extraterrestrial irradiance and cos(zenith)."""
        return self.factor * extraterrestrial * cosine**self.power + self.offset

    def of(self, sky: Sky) -> Floats:
        """Return the upper limit on the irradiance of each record, in W/m².

        The limit depends on the sun's height, which `sky` gives. For a record of up to 1.1 hours,
        the sun's greatest height during the record is used. For a longer record, the limit is
        averaged over the record's duration.
        """
        highest = cosine_of(np.nan_to_num(sky.highest))
        mean = sky.mean_of(lambda cosine: cosine**self.power, highest)
        return self.factor * sky.extraterrestrial * mean + self.offset


POSSIBLE = {"ghi": Limit(1.5, 1.2, 100), "dni": Limit(1, 0, 0), "dhi": Limit(0.95, 1.2, 50)}
USUAL = {"ghi": Limit(1.2, 1.2, 50), "dni": Limit(0.95, 0.2, 10), "dhi": Limit(0.75, 1.2, 30)}


class Compared(NamedTuple):
    """The outcome of one consistency test between GHI, DNI and DHI, with one value for each record.

    `tested` flags the records to which the test applies, and `fails` flags those that fail it.
    """

    tested: Flags
    fails: Flags
    excess: Floats  # GHI minus the value that the other components give; 0 unless it fails


def _compared(tested: Flags, fails: Flags, excess: Floats) -> Compared:
    """Collect the outcome of a consistency test, such as DHI ≤ GHI, in a Compared object.

    For each record, the arguments say whether the test applies, whether the test fails, and by how
    many W/m². Failures count only in tested records, and `excess` is set to 0 in all other records.
    """
    return Compared(tested, tested & fails, np.where(tested & fails, excess, 0.0))


def comparisons(light: Light, zenith: Floats, cosine: Floats, hours: Floats) -> dict[str, Compared]:
    """Test whether GHI, DNI and DHI agree with each other, and return the outcomes by test name.

    `light` maps "ghi", "dni" and "dhi" to values in W/m². For each record, `zenith` is the solar
    zenith angle Z in degrees, `cosine` is the mean of cos Z, and `hours` is the record's length. A
    test is run only if `light` has the irradiances that the test needs:

    - "diffuse_ratio" tests DHI ≤ GHI.
    - "closure" tests GHI = DNI·cos Z + DHI.
    - "beam_ratio" tests DNI·cos Z ≤ GHI, and is run only if there is no DHI.
    """
    compared: dict[str, Compared] = {}
    if "ghi" not in light:
        return compared
    ghi, is_high = light["ghi"], zenith < 75
    if "dhi" in light:
        dhi = light["dhi"]
        tested = (np.maximum(ghi, dhi) > _COMPARED_ABOVE) & ~(zenith > 93 + 7.5 * hours)
        compared["diffuse_ratio"] = _compared(
            tested, dhi > ghi * np.where(is_high, 1.05, 1.10), ghi - dhi
        )
    if "dni" in light:
        beam, allowed = light["dni"] * cosine, np.where(is_high, 0.08, 0.15)
        others = beam + light.get("dhi", 0)
        tested = (
            (np.maximum(ghi, others) > _COMPARED_ABOVE) & (zenith < 93) & (hours <= LONG_RECORD)
        )
        excess = ghi - others
        if "dhi" in light:
            compared["closure"] = _compared(tested, np.abs(excess) > allowed * others, excess)
        else:
            compared["beam_ratio"] = _compared(tested, -excess > allowed * others, excess)
    return compared
