"""What a station's own records say of its errors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints, Times, Values
from mcunc.base.errors import InputError, counted, listed
from mcunc.base.rounding import percent
from mcunc.quality.sky import COMPONENTS, Sky, cosine_of
from mcunc.radiometry.sun import LONG_RECORD, rough_zenith
from mcunc.scenario.periods import period_starts
from mcunc.scenario.quality import SuspectDay
from mcunc.scenario.records import Records
from mcunc.stations.learning.night import Night, night_offset
from mcunc.stations.learning.terms import FLOOR, Coverage, Differences

_LOWEST_SUN = 85.0
_FEWEST_DAYS, _DAYS_OF_A_MONTH, _SEASONS = 28, 5, 300
_COMPUTED, _APART = 0.002, 0.02  # of the scale: terms too small for three instruments; a large gain
_LOW_COVERAGE = 0.88
_ZENITH_EDGES = (0, 40, 60, 75, 85)


@dataclass(frozen=True, eq=False)
class Daily:
    """Each day's difference, and the half-width of its 95 % interval, as shares of its scale."""

    dates: Times
    difference: Floats
    half_width: Floats
    is_fault: Flags


@dataclass(frozen=True, eq=False)
class Learned:
    """The three terms are standard uncertainties, as fractions of the irradiance plus 100 W/m²."""

    record: float
    hour: float
    systematic: float
    night: Mapping[str, Night]
    coverage: Coverage
    records: int
    days: int
    fault_days: Sequence[str]
    by_month: Mapping[str, float]  # GHI / (DNI·cos Z + DHI) - 1
    by_zenith: Mapping[str, Mapping[str, float]]  # the same, in the morning and the afternoon
    daily: Daily = field(repr=False)

    def suspect_days(self) -> list[SuspectDay]:
        daily, usual = self.daily, np.median(self.daily.difference)
        return [
            SuspectDay(
                str(date),
                f"GHI is {'above' if own > usual else 'below'} DNI·cos Z + DHI by "
                f"{percent(abs(own - usual))} more than usual here, which the learned errors do "
                "not cover",
                ("closure",),
                tuple(name.upper() for name in COMPONENTS),
            )
            for date, own in zip(
                daily.dates[daily.is_fault], daily.difference[daily.is_fault], strict=True
            )
        ]

    def warnings(self) -> Iterator[str]:
        if np.linalg.norm([self.record, self.hour, self.systematic]) < _COMPUTED:
            yield (
                "The components agree too well for three instruments: one seems to be computed "
                "from the other two, and then closure says nothing of their errors."
            )
        elif self.coverage.day < _LOW_COVERAGE:
            yield (
                f"The learned 95 % intervals hold only {percent(self.coverage.day, 0)} of the "
                "held-out days. The station's errors change, so learn each steady spell alone."
            )
        if self.systematic > _APART:
            yield (
                f"The components disagree by {percent(self.systematic)} for days on end. That is "
                "charged to GHI; if the fault is DNI's or DHI's, their intervals do not hold it."
            )
        if self.days < _SEASONS:
            yield (
                f"The errors are learned from {self.days} days, and hold for weather like theirs; "
                "they may be larger in other seasons."
            )


def _check(records: Records, light: Mapping[str, Floats]) -> None:
    if lacking := [name.upper() for name in COMPONENTS if name not in light]:
        raise InputError(
            f"errors are learned from the closure of GHI, DNI and DHI, and there is no "
            f"{listed(lacking, 'or')}"
        )
    if records.site is None:
        raise InputError("learning the errors needs the sun's position; give --site LAT,LON")


def _gains(keys: Values, ghi: Floats, summed: Floats) -> dict[str, float]:
    names, own = np.unique(keys, return_inverse=True)
    above, below = np.bincount(own, ghi), np.bincount(own, summed)
    return {str(n): float(a / b - 1) for n, a, b in zip(names, above, below, strict=True) if b > 0}


def _by_month(dates: Times, ghi: Floats, summed: Floats) -> dict[str, float]:
    months, days = np.unique(np.unique(dates).astype("datetime64[M]"), return_counts=True)
    gains = _gains(dates.astype("datetime64[M]"), ghi, summed)
    return {key: gains[key] for key in map(str, months[days >= _DAYS_OF_A_MONTH]) if key in gains}


def _by_zenith(sky: Sky, rows: Ints, ghi: Floats, summed: Floats) -> dict[str, dict[str, float]]:
    assert sky.records.site is not None
    zenith = sky.zenith[rows]
    is_morning = rough_zenith(sky.middle[rows] + np.timedelta64(1, "m"), sky.records.site) < zenith
    half = np.where(is_morning, "morning", "afternoon")
    return {
        f"{low}° to {high}°": _gains(half[own], ghi[own], summed[own])
        for low, high in pairwise(_ZENITH_EDGES)
        if (own := (zenith >= low) & (zenith < high)).any()
    }


def learn(records: Records, light: Mapping[str, Floats]) -> Learned:
    """`light` is each component as calibrated, in W/m², and NaN where it was not measured."""
    _check(records, light)
    sky, zenith = Sky(records), records.columns["zenith"]
    ghi, summed = light["ghi"], light["dni"] * cosine_of(zenith) + light["dhi"]
    rows = np.flatnonzero(
        np.isfinite(ghi - summed) & (zenith < _LOWEST_SUN) & (sky.hours <= LONG_RECORD)
    )
    days, day = np.unique(sky.day[rows], return_inverse=True)
    if len(days) < _FEWEST_DAYS:
        raise InputError(
            f"the series is too short to learn its errors from: that takes {_FEWEST_DAYS} days "
            "with all three components, in records of an hour or less, and it has "
            + counted(len(days), "day")
        )
    scale = np.maximum(summed, 0) + FLOOR
    ghi, summed, scale = (x[rows] * sky.hours[rows] for x in (ghi, summed, scale))
    hour = period_starts(sky.middle[rows], "hour", records.timezone)
    found, every = Differences(ghi - summed, scale, hour, day), np.ones(len(days), bool)
    variances, is_fault, dates = found.variances(every), found.faults(every), sky.dates[days]
    half_width = found.half_widths(variances, 2) / found.windows[2].scale

    sound = ~is_fault[day]
    record, by_hour, systematic = np.sqrt(variances).tolist()
    return Learned(
        record,
        by_hour,
        systematic,
        {name.upper(): night_offset(sky, values) for name, values in light.items()},
        found.held_out(),
        len(rows),
        len(days),
        [str(date) for date in dates[is_fault]],
        _by_month(dates[day[sound]], ghi[sound], summed[sound]),
        _by_zenith(sky, rows[sound], ghi[sound], summed[sound]),
        Daily(dates, found.by_day, half_width, is_fault),
    )
