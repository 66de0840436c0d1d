"""Estimate ("learn") a station's measurement errors from its own records (Type A evaluation).

GHI should equal S = DNI·cos Z + DHI. The difference is modelled with three relative errors:

    GHI − S = (max(S, 0) + 100 W/m²) · (e_record + e_hour + e_systematic).

The error e_record is new in each record, e_hour is new in each hour, and e_systematic lasts all day
or longer. Their three variances are found from how much the difference scatters for single records,
for hourly sums and for daily sums.

Each radiometer's zero offset is estimated from its values at night.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints, Times, Values
from mcunc.base.errors import InputError, Remedy, counted, listed, question
from mcunc.base.rounding import percent, rounded, significant
from mcunc.model.distributions.standard import special
from mcunc.model.scenario.correlation import (
    RANDOM,
    SYSTEMATIC,
    PerPeriod,
)
from mcunc.model.scenario.records import Records
from mcunc.model.scenario.source import Source
from mcunc.model.scenario.times import period_starts
from mcunc.radiometry.quality.findings import STATE_THE_SITE, SuspectDay
from mcunc.radiometry.quality.sky import COMPONENTS, Sky, cosine_of
from mcunc.radiometry.sun import LONG_RECORD, rough_zenith
from mcunc.report.document import Document, Line, Table
from mcunc.report.style import RED, SKY, Axes, dots, label, legend, time_axis

_FLOOR = 100.0  # W/m², so that the errors do not vanish with the light
_FAULT = 5 * 1.4826  # median absolute deviations; five standard deviations of a normal distribution
_LEAST_FAULT = 0.005  # for components that agree to their last digit on most days
_BLOCK = 28  # days in each block that is held out
_DARK = 100.0  # degrees of zenith
_FEWEST_NIGHTS = 10
_LOWEST_SUN = 85.0
_WITHOUT_LEARNING = Remedy(
    "to continue without this estimate, remove the request that you made", "learn"
)
_FEWEST_DAYS, _DAYS_OF_A_MONTH, _SEASONS = 28, 5, 300
# Relative errors: too small for three separate instruments, and large enough for a warning.
_COMPUTED, _APART = 0.002, 0.02
_LOW_COVERAGE = 0.88
_ZENITH_EDGES = (0, 40, 60, 75, 85)
_LIMITS_NOTE = (
    "Comparing GHI with DNI·cos Z + DHI (closure) cannot see an error that the three instruments "
    "share, such as a common calibration. The other sources of the class therefore stay in the "
    "budget. Closure cannot tell which instrument is in error, so its errors are all assigned to "
    "GHI. The offset measured at night is not a limit on the thermal offset by day."
)

_GAIN = "The excess of GHI over DNI·cos Z + DHI"


class _Windows(NamedTuple):
    """The difference GHI − (DNI·cos Z + DHI), integrated over each of a series of periods.

    The periods are records, hours or days. `difference` holds one integral for each period, in
    Wh/m². Dividing `difference` by `scale` gives a relative difference.
    """

    # `scale` is the integral of max(DNI·cos Z + DHI, 0) + 100 W/m² over each period, and `day` is
    # the index of the period's day.
    day: Ints
    difference: Floats
    scale: Floats
    exposure: Floats  # (windows, 3): the variance of the difference if an error has variance 1


@dataclass(frozen=True)
class HeldOutCoverage:
    """The actual coverage of the 95 % intervals that were estimated from a station's own data.

    The intervals are for the difference GHI − (DNI·cos Z + DHI). They are estimated from some days
    and tested on other days. The three fields are the fractions of the tested records, hours and
    days in which the difference lies within its interval.
    """

    record: float
    hour: float
    day: float


@dataclass(frozen=True, eq=False)
class _Differences:
    """The difference GHI − (DNI·cos Z + DHI) in each record of a station, in order of time.

    `difference` is integrated over the record, in Wh/m². Dividing `difference` by `scale` gives a
    relative difference. `hour` and `day` are integer labels of each record's hour and day.
    """

    # `scale` is the integral of max(DNI·cos Z + DHI, 0) + 100 W/m² over each record.
    difference: Floats
    scale: Floats
    hour: Ints
    day: Ints

    @cached_property
    def windows(self) -> tuple[_Windows, _Windows, _Windows]:
        """The difference GHI − (DNI·cos Z + DHI), integrated by record, by hour and by day."""

        def summed(shorter: _Windows, keys: Ints, shared_from: int) -> _Windows:
            firsts = np.flatnonzero(np.diff(keys, prepend=keys[0] - 1))
            difference, scale, exposure = (np.add.reduceat(x, firsts) for x in shorter[1:])
            exposure[:, shared_from:] = scale[:, None] ** 2
            return _Windows(shorter.day[firsts], difference, scale, exposure)

        records = _Windows(self.day, self.difference, self.scale, np.outer(self.scale**2, [1] * 3))
        hours = summed(records, self.hour, 1)
        return records, hours, summed(hours, hours.day, 2)

    @cached_property
    def by_day(self) -> Floats:
        """Each day's relative difference, ∫(GHI − S) dt / ∫(S + 100 W/m²) dt.

        S is DNI·cos Z + DHI. In the divisor, a negative S counts as 0.
        """
        return self.windows[2].difference / self.windows[2].scale

    def faults(self, among: Flags) -> Flags:
        """Return a boolean array that is true for days on which GHI and DNI·cos Z + DHI disagree.

        A day is marked if its relative difference is further from the median than five robust
        standard deviations, and further than 0.5 %. The median and the standard deviation come from
        the days that the boolean array `among` selects.
        """
        away = np.abs(self.by_day - np.median(self.by_day[among]))
        return np.asarray(away > max(_FAULT * float(np.median(away[among])), _LEAST_FAULT))

    def variances(self, days: Flags) -> Floats:
        """Estimate the variances of three relative errors from GHI − (DNI·cos Z + DHI).

        The first error is independent between records, and the second is independent between hours.
        The third is constant for a day or longer. The estimate uses the days that the boolean array
        `days` selects, except outliers.
        """
        from scipy.optimize import nnls

        days, rows = days & ~self.faults(days), []
        for window in self.windows:
            weight = days[window.day] / window.scale
            rows.append(weight @ window.exposure / max(float(weight @ window.difference**2), 1e-12))
        matrix, variances = np.array(rows), np.zeros(3)
        # With hourly records, the first two errors cannot be told apart, so only e_hour is fitted.
        first = int(len(self.windows[1].day) == len(self.day))
        variances[first:] = nnls(matrix[first:, first:], np.ones(3 - first))[0]
        return variances

    def half_widths(self, variances: Floats, level: int) -> Floats:
        """Return the half-widths of the 95 % intervals of GHI − (DNI·cos Z + DHI), in Wh/m².

        `level` is 0 for one value per record, 1 per hour and 2 per day. `variances` holds the
        variances of three relative errors: one that is new in each record, one that is new in each
        hour, and one that lasts all day or longer.
        """
        exposure = self.windows[level].exposure
        return np.asarray(special().ndtri(0.975) * np.sqrt(exposure @ variances))

    def held_out(self) -> HeldOutCoverage:
        """Cross-validate the 95 % intervals of GHI − (DNI·cos Z + DHI), and return their coverage.

        The days are divided into two sets, in alternating blocks of up to 28 days. The intervals
        are estimated from one set and tested on the other set, and then the reverse.
        """
        count = len(self.by_day)
        is_even = np.arange(count) // min(_BLOCK, count // 4) % 2 == 0
        covered = np.zeros(3)
        for fitted in (is_even, ~is_even):
            variances = self.variances(fitted)
            for level, window in enumerate(self.windows):
                holds = np.abs(window.difference) <= self.half_widths(variances, level)
                covered[level] += np.sum(holds & ~fitted[window.day]) / len(window.day)
        return HeldOutCoverage(*covered.tolist())


@dataclass(frozen=True)
class NightOffset:
    """The zero offset of a radiometer, estimated from its values at night, in W/m².

    `records`, `mean` and `sd` are the number, mean and standard deviation of those values. `u` is
    √(mean² + sd²), and the budget uses it instead of the ISO 9060 limit for the zero offset. If the
    night values are unsuitable, `u` is None and `unused` says why.
    """

    records: int
    mean: float | None
    sd: float | None
    u: float | None
    unused: str | None


@dataclass(frozen=True, eq=False)
class DailyClosure:
    """Each day's relative difference between GHI and DNI·cos Z + DHI, which should be zero.

    `half_width` is the half-width of the 95 % interval of that difference. `is_fault` is true for
    the days on which the difference is an outlier.
    """

    # The differences are relative to the daily integral of max(DNI·cos Z + DHI, 0) + 100 W/m².
    dates: Times
    difference: Floats
    half_width: Floats
    is_fault: Flags


@dataclass(frozen=True, eq=False)
class Learned:
    """The uncertainties of a station's radiometers, as estimated from the station's own data.

    The evidence is the difference GHI − (DNI·cos Z + DHI), which should be zero, and the
    radiometers' readings at night, which should also be zero.
    """

    # The first three fields are standard uncertainties, as fractions of (DNI·cos Z + DHI + 100
    # W/m²). Their errors are independent between records, independent between hours, and constant.
    # `records` and `days` count the data that were used.
    record: float
    hour: float
    systematic: float
    night: Mapping[str, NightOffset]
    coverage: HeldOutCoverage
    records: int
    days: int
    fault_days: Sequence[str]
    by_month: Mapping[str, float]  # GHI / (DNI·cos Z + DHI) - 1
    by_zenith: Mapping[str, Mapping[str, float]]  # the same, in the morning and the afternoon
    daily: DailyClosure = field(repr=False)

    def suspect_days(self) -> list[SuspectDay]:
        """Return the days on which the difference GHI − (DNI·cos Z + DHI) is an outlier."""
        daily, usual = self.daily, np.median(self.daily.difference)
        return [
            SuspectDay(
                str(date),
                f"GHI is {'above' if difference > usual else 'below'} DNI·cos Z + DHI by "
                f"{percent(abs(difference - usual))} more than is usual at this station, and the "
                "learned errors do not cover that difference",
                ("closure",),
                tuple(name.upper() for name in COMPONENTS),
            )
            for date, difference in zip(
                daily.dates[daily.is_fault], daily.difference[daily.is_fault], strict=True
            )
        ]

    def warnings(self) -> Iterator[str]:
        """Yield a warning for each reason to distrust the errors estimated from the data."""
        if np.linalg.norm([self.record, self.hour, self.systematic]) < _COMPUTED:
            yield (
                "GHI, DNI and DHI agree too well to come from three separate instruments. One of "
                "them seems to be computed from the other two. If so, comparing them says "
                "nothing about their errors, and you should not use --learn."
            )
        elif self.coverage.day < _LOW_COVERAGE:
            yield (
                "The radiometers' errors were estimated from some of the days, and tested on the "
                "other (held-out) days. The 95 % intervals cover only "
                f"{percent(self.coverage.day, 0)} of those days. The errors seem to change with "
                "time, so evaluate each stable period separately."
            )
        if self.systematic > _APART:
            yield (
                f"GHI and DNI·cos Z + DHI disagree by {percent(self.systematic)} for many days. "
                "The whole difference is assigned to the uncertainty of GHI. If the fault is in "
                "DNI or DHI, their coverage intervals are too narrow. Check the calibrations of "
                "all three radiometers."
            )
        if self.days < _SEASONS:
            yield (
                f"The radiometers' errors are estimated from only {self.days} days of data. The "
                "estimates are valid only for similar weather, and the errors may be larger in "
                "other seasons. If you can, use a whole year of data."
            )


def learn(records: Records, light: Mapping[str, Floats]) -> Learned:
    """Estimate a station's errors from GHI − (DNI·cos Z + DHI), and from the values at night.

    `light` maps "ghi", "dni" and "dhi" to calibrated values in W/m², one for each record and NaN
    where missing. Raise InputError if the station's location is unknown, or if fewer than 28 days
    have all three irradiances.
    """
    _require_closure(records, light)
    sky, zenith = Sky(records), records.columns["zenith"]
    ghi, summed = light["ghi"], light["dni"] * cosine_of(zenith) + light["dhi"]
    rows = np.flatnonzero(
        np.isfinite(ghi - summed) & (zenith < _LOWEST_SUN) & (sky.hours <= LONG_RECORD)
    )
    days, day = np.unique(sky.day[rows], return_inverse=True)
    if len(days) < _FEWEST_DAYS:
        raise InputError(
            question(
                'the series is too short to estimate ("learn") the radiometers\' errors from the '
                f"data. This needs {_FEWEST_DAYS} days with GHI, DNI and DHI, in records of an "
                f"hour or less. The series has {counted(len(days), 'day')} of that kind",
                _WITHOUT_LEARNING,
            )
        )
    scale = np.maximum(summed, 0) + _FLOOR
    ghi, summed, scale = (x[rows] * sky.hours[rows] for x in (ghi, summed, scale))
    hour = period_starts(sky.middle[rows], "hour", records.timezone)
    closure, every = _Differences(ghi - summed, scale, hour, day), np.ones(len(days), bool)
    variances, is_fault, dates = closure.variances(every), closure.faults(every), sky.dates[days]
    half_width = closure.half_widths(variances, 2) / closure.windows[2].scale

    sound = ~is_fault[day]
    record, by_hour, systematic = np.sqrt(variances).tolist()
    return Learned(
        record,
        by_hour,
        systematic,
        {name.upper(): _night_offset(sky, values) for name, values in light.items()},
        closure.held_out(),
        len(rows),
        len(days),
        [str(date) for date in dates[is_fault]],
        _by_month(dates[day[sound]], ghi[sound], summed[sound]),
        _by_zenith(sky, rows[sound], ghi[sound], summed[sound]),
        DailyClosure(dates, closure.by_day, half_width, is_fault),
    )


def _require_closure(records: Records, light: Mapping[str, Floats]) -> None:
    """Raise InputError unless `light` has GHI, DNI and DHI, and the station's location is known."""
    if lacking := [name.upper() for name in COMPONENTS if name not in light]:
        raise InputError(
            question(
                'the radiometers\' errors are estimated ("learned") by comparing GHI with DNI·cos '
                f"Z + DHI, but there is no {listed(lacking, 'or')} in the data",
                _WITHOUT_LEARNING,
            )
        )
    if records.site is None:
        raise InputError(
            question(
                "estimating (\"learning\") the radiometers' errors from the data needs the sun's "
                "position, but the site is not known",
                STATE_THE_SITE,
            )
        )


def _night_offset(sky: Sky, values: Floats) -> NightOffset:
    """Estimate a radiometer's zero offset from those `values` (W/m²) that were measured at night.

    No correction is applied, so the mean counts in the uncertainty: u² = mean² + sd² (GUM F.2.4.5).
    """
    is_dark = (sky.zenith > _DARK) & np.isfinite(values)
    dark, unused = values[is_dark], _why_unusable(sky, values, is_dark)
    if len(dark) < 2:
        return NightOffset(len(dark), None, None, None, unused)
    mean, sd = float(dark.mean()), float(dark.std(ddof=1))
    return NightOffset(len(dark), mean, sd, None if unused else float(np.hypot(mean, sd)), unused)


def _why_unusable(sky: Sky, values: Floats, is_dark: Flags) -> str | None:
    """Return why a radiometer's night values cannot give its zero offset, or None if they can."""
    nights, known = sky.by_day(is_dark) > 0, np.isfinite(values)
    if nights.sum() < _FEWEST_NIGHTS:
        return f"fewer than {_FEWEST_NIGHTS} nights were recorded"
    if np.ptp(dark := values[is_dark]) == 0:
        return f"it reads {dark[0]:.3g} all night"
    zeros, below, hours = (sky.by_day(is_dark & x) for x in (values == 0, values < 0, True))
    if np.sum((zeros > 0.3 * hours) & (below == 0)) > nights.sum() / 10:
        return "its negative values seem to have been set to 0"
    if known[sky.zenith > _DARK].mean() < 0.8 * known[sky.zenith < 90].mean():
        return "many of its night values are missing, perhaps for being negative"
    return None


def _by_month(dates: Times, ghi: Floats, summed: Floats) -> dict[str, float]:
    """Return the relative excess of GHI over DNI·cos Z + DHI in each month, like {"2024-06": 0.01}.

    The excess is Σ `ghi` / Σ `summed` − 1, where `summed` is DNI·cos Z + DHI in each record. Months
    with fewer than five days of data are left out.
    """
    months, days = np.unique(np.unique(dates).astype("datetime64[M]"), return_counts=True)
    gains = _gains(dates.astype("datetime64[M]"), ghi, summed)
    return {key: gains[key] for key in map(str, months[days >= _DAYS_OF_A_MONTH]) if key in gains}


def _by_zenith(sky: Sky, rows: Ints, ghi: Floats, summed: Floats) -> dict[str, dict[str, float]]:
    """Return the relative excess of GHI over DNI·cos Z + DHI in each range of solar zenith angle.

    The result is like {"0° to 40°": {"morning": 0.01, "afternoon": -0.02}}. The excess is Σ `ghi` /
    Σ `summed` − 1, where `summed` is DNI·cos Z + DHI. `rows` holds the indices of the records that
    these two arrays belong to.
    """
    assert sky.records.site is not None
    zenith = sky.zenith[rows]
    is_morning = rough_zenith(sky.middle[rows] + np.timedelta64(1, "m"), sky.records.site) < zenith
    half = np.where(is_morning, "morning", "afternoon")
    return {
        f"{low}° to {high}°": _gains(half[band], ghi[band], summed[band])
        for low, high in pairwise(_ZENITH_EDGES)
        if (band := (zenith >= low) & (zenith < high)).any()
    }


def _gains(keys: Values, ghi: Floats, summed: Floats) -> dict[str, float]:
    """Return the relative excess of GHI over DNI·cos Z + DHI for each group of records.

    `keys` names each record's group, such as its month. The excess is Σ `ghi` / Σ `summed` − 1,
    where `summed` is DNI·cos Z + DHI.
    """
    names, group = np.unique(keys, return_inverse=True)
    above, below = np.bincount(group, ghi), np.bincount(group, summed)
    return {str(n): float(a / b - 1) for n, a, b in zip(names, above, below, strict=True) if b > 0}


def with_learned(
    sources: Sequence[Source], learned: Learned, column: str, irradiance: str
) -> list[Source]:
    """Return a radiometer's `sources` of uncertainty, updated from the station's own data.

    The zero offset measured at night replaces the zero offset of the ISO 9060 class. If `column` is
    "ghi", the uncertainties found by comparing GHI with DNI·cos Z + DHI are added. `irradiance` is
    a formula, as text, for the radiometer's reading in W/m².
    """
    # The comparison cannot tell which instrument is in error, so all is assigned to GHI.
    offset, kept = learned.night[column.upper()].u, list(sources)
    if offset is not None:
        measured = Source("zero offset", u=float(f"{offset:.4g}"), type="A")
        kept = [measured if source.name == measured.name else source for source in sources]
    terms = {
        "closure by record": (learned.record, RANDOM),
        "closure by hour": (learned.hour, PerPeriod("hour")),
        "closure throughout": (learned.systematic, SYSTEMATIC),
    }
    scale = f"where(zenith < 90, max({irradiance}, 0) + {_FLOOR:g}, 0)"
    return kept + [
        Source(name, u=f"{u:.4g} * {scale}", type="A", effect=effect)
        for name, (u, effect) in terms.items()
        if u and column == "ghi"
    ]


def describe_learned(learned: Learned, document: Document) -> None:
    """Add to `document` the tables of the errors estimated from the station's own data."""
    document.body += [_errors_table(learned), _nights_table(learned)]
    months = sorted(learned.by_month.items(), key=lambda item: item[1])
    if len(months) > 1:
        (low, least), (high, most) = months[0], months[-1]
        text = f"{_GAIN} runs from {_signed(least)} in {low} to {_signed(most)} in {high}."
        document.body.append(Line(text))
    rows = [[month, _signed(gain)] for month, gain in learned.by_month.items()]
    note = (
        "A sudden change suggests that an instrument was recalibrated or moved. No correction is "
        "applied."
    )
    document.details.append(Table(f"{_GAIN}, by month", ["Month", "Excess"], rows, "lr", note))
    rows = [
        [band, _signed(gains.get("morning")), _signed(gains.get("afternoon"))]
        for band, gains in learned.by_zenith.items()
    ]
    note = "A difference between morning and afternoon suggests a tilted sensor or a wrong clock."
    headings = ["Zenith", "Morning", "Afternoon"]
    document.details.append(Table(f"{_GAIN}, by zenith", headings, rows, "lrr", note))


def _errors_table(learned: Learned) -> Table:
    """Return the report's table of the errors estimated from GHI − (DNI·cos Z + DHI).

    The table also shows how often the 95 % intervals held in a cross-validation.
    """
    uncertainties = learned.record, learned.hour, learned.systematic
    rows = [
        [lasts, f"{significant(100 * u)} %", window, percent(covered)]
        for lasts, u, window, covered in zip(
            ("a record", "an hour", "throughout"),
            uncertainties,
            ("records", "hours", "days"),
            astuple(learned.coverage),
            strict=True,
        )
    ]
    title = f"Errors learned from closure on {counted(learned.days, 'day')}"
    headings = ["Lasts", f"u, of GHI + {_FLOOR:g} W/m²", "Held-out", "Within 95 %"]
    return Table(title, headings, rows, "lrlr", _LIMITS_NOTE)


def _nights_table(learned: Learned) -> Table:
    """Return the table of each radiometer's night values, and of the zero offset that is used."""
    rows = [
        [
            name,
            *(rounded(x, night.sd) for x in (night.mean, night.sd)),
            f"u = {significant(night.u)}"
            if night.u
            else f"that of the class, because {night.unused}",
        ]
        for name, night in learned.night.items()
    ]
    return Table("Night offsets (W/m²)", ["", "Mean", "sd", "Zero offset used"], rows, "lrrl")


def _signed(share: float | None) -> str:
    """Return a fraction as a signed percentage, such as "+1.2 %", or "-" for None."""
    return "-" if share is None else f"{100 * share:+.1f} %"


def draw_learned(learned: Learned, axes: Axes) -> None:
    """Plot each day's relative difference of GHI from DNI·cos Z + DHI, and its 95 % interval."""
    daily = learned.daily
    dates, half, sound = daily.dates, 100 * daily.half_width, ~daily.is_fault
    axes.fill_between(dates, -half, half, step="mid", color=SKY, label="Learned 95 % interval")
    dots(axes, dates[sound], 100 * daily.difference[sound], label="Day")
    if daily.is_fault.any():
        edge = 1.5 * max(half.max(), 100 * abs(daily.difference[sound]).max())
        shown = (100 * daily.difference[~sound]).clip(-edge, edge)
        text = f"Fault day, drawn within ±{edge:.1f} %" if abs(shown).max() == edge else "Fault day"
        dots(axes, dates[~sound], shown, color=RED, marker="x", markersize=5, label=text)
    label(axes, time_axis(axes, dates), "GHI − DNI·cos Z − DHI", "", "%")
    legend(axes, 3)
