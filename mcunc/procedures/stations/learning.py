"""Measure a station's errors from its records: from the closure, and from the night.

With S = DNI·cos Z + DHI, the closure is modelled by three errors: GHI − S = (max(S, 0) + 100
W/m²)·(e_record + e_hour + e_systematic). A record, an hour and a day each average these errors
differently, so the mean square difference over each of the three gives one equation in the three
variances.

The zero offset of each radiometer is measured from its values in the dark.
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
_FAULT = 5 * 1.4826  # median absolute deviations: five standard deviations, were the days normal
_LEAST_FAULT = 0.005  # for components that agree to their last digit on most days
_BLOCK = 28  # days in each block that is held out
_DARK = 100.0  # degrees of zenith
_FEWEST_NIGHTS = 10
_LOWEST_SUN = 85.0
_WITHOUT_LEARNING = Remedy("to go on, turn off the learning that you asked for", "learn")
_FEWEST_DAYS, _DAYS_OF_A_MONTH, _SEASONS = 28, 5, 300
# Relative errors: too small for three separate instruments, and large enough for a warning.
_COMPUTED, _APART = 0.002, 0.02
_LOW_COVERAGE = 0.88
_ZENITH_EDGES = (0, 40, 60, 75, 85)
_LIMITS_NOTE = (
    "Closure cannot see an error that the three instruments share, such as a common calibration, "
    "so the class's other sources stay. It cannot tell whose error it sees: GHI is charged. "
    "The night does not bound the thermal offset by day."
)

_GAIN = "GHI over DNI·cos Z + DHI"


class _Windows(NamedTuple):
    """The sums of the closure over each record, each hour or each day."""

    day: Ints
    difference: Floats
    scale: Floats
    exposure: Floats  # (windows, 3): the variance of the difference if an error has variance 1


@dataclass(frozen=True)
class HeldOutCoverage:
    """The share of each kind of window whose difference lies within its 95 % interval."""

    record: float
    hour: float
    day: float


@dataclass(frozen=True, eq=False)
class _Differences:
    """The closure GHI − S and its scale in Wh/m², for each record in order of time.

    `day` counts from 0, and leaves out no number.
    """

    difference: Floats
    scale: Floats
    hour: Ints
    day: Ints

    @cached_property
    def windows(self) -> tuple[_Windows, _Windows, _Windows]:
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
        return self.windows[2].difference / self.windows[2].scale

    def faults(self, among: Flags) -> Flags:
        """Return which days are outliers, by the median and spread of the days in `among`."""
        away = np.abs(self.by_day - np.median(self.by_day[among]))
        return np.asarray(away > max(_FAULT * float(np.median(away[among])), _LEAST_FAULT))

    def variances(self, days: Flags) -> Floats:
        """Return the variances of the three errors, from the chosen `days` less their outliers."""
        from scipy.optimize import nnls

        days, rows = days & ~self.faults(days), []
        for window in self.windows:
            weight = days[window.day] / window.scale
            rows.append(weight @ window.exposure / max(float(weight @ window.difference**2), 1e-12))
        matrix, variances = np.array(rows), np.zeros(3)
        # Where an hour is one record, those two terms are the same, and the hour takes it.
        first = int(len(self.windows[1].day) == len(self.day))
        variances[first:] = nnls(matrix[first:, first:], np.ones(3 - first))[0]
        return variances

    def half_widths(self, variances: Floats, level: int) -> Floats:
        """Return the 95 % half-width in Wh/m² of each record (level 0), hour (1) or day (2)."""
        exposure = self.windows[level].exposure
        return np.asarray(special().ndtri(0.975) * np.sqrt(exposure @ variances))

    def held_out(self) -> HeldOutCoverage:
        """Test alternate blocks of days, outliers included, with the errors of the other blocks."""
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
    """A radiometer's values in the dark, in W/m².

    `u` replaces the zero offset of the class. If `u` is None, `unused` says why.
    """

    records: int
    mean: float | None
    sd: float | None
    u: float | None
    unused: str | None


@dataclass(frozen=True, eq=False)
class DailyClosure:
    """Each day's difference, and the half-width of its 95 % interval, as shares of its scale."""

    dates: Times
    difference: Floats
    half_width: Floats
    is_fault: Flags


@dataclass(frozen=True, eq=False)
class Learned:
    """The errors that were measured from a station's records.

    `record`, `hour` and `systematic` are standard uncertainties, as fractions of the irradiance
    plus 100 W/m².
    """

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
        """Return the days whose closure is an outlier."""
        daily, usual = self.daily, np.median(self.daily.difference)
        return [
            SuspectDay(
                str(date),
                f"GHI is {'above' if difference > usual else 'below'} DNI·cos Z + DHI by "
                f"{percent(abs(difference - usual))} more than usual here, which the learned "
                f"errors do "
                "not cover",
                ("closure",),
                tuple(name.upper() for name in COMPONENTS),
            )
            for date, difference in zip(
                daily.dates[daily.is_fault], daily.difference[daily.is_fault], strict=True
            )
        ]

    def warnings(self) -> Iterator[str]:
        """Yield the reasons why the learned errors may not hold."""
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


def learn(records: Records, light: Mapping[str, Floats]) -> Learned:
    """Return the errors that the closure and the night show. Raise InputError if data are lacking.

    `light` holds each calibrated component in W/m², with one value for each record and NaN where
    the component was not measured.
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
                f"the series is too short to learn its errors from: that takes {_FEWEST_DAYS} days "
                f"with all three components, in records of an hour or less, and it has "
                f"{counted(len(days), 'day')}",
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
    if lacking := [name.upper() for name in COMPONENTS if name not in light]:
        raise InputError(
            question(
                f"errors are learned from the closure of GHI, DNI and DHI, and there is no "
                f"{listed(lacking, 'or')}",
                _WITHOUT_LEARNING,
            )
        )
    if records.site is None:
        raise InputError(question("learning the errors needs the sun's position", STATE_THE_SITE))


def _night_offset(sky: Sky, values: Floats) -> NightOffset:
    """Return the zero offset. It is not corrected for, so its mean counts in u (GUM F.2.4.5)."""
    is_dark = (sky.zenith > _DARK) & np.isfinite(values)
    dark, unused = (
        values[is_dark],
        _why_unusable(sky, values, is_dark),
    )
    if len(dark) < 2:
        return NightOffset(len(dark), None, None, None, unused)
    mean, sd = float(dark.mean()), float(dark.std(ddof=1))
    return NightOffset(len(dark), mean, sd, None if unused else float(np.hypot(mean, sd)), unused)


def _why_unusable(sky: Sky, values: Floats, is_dark: Flags) -> str | None:
    """Return why the night does not measure the zero offset, or None if it does."""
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
    months, days = np.unique(np.unique(dates).astype("datetime64[M]"), return_counts=True)
    gains = _gains(dates.astype("datetime64[M]"), ghi, summed)
    return {key: gains[key] for key in map(str, months[days >= _DAYS_OF_A_MONTH]) if key in gains}


def _by_zenith(sky: Sky, rows: Ints, ghi: Floats, summed: Floats) -> dict[str, dict[str, float]]:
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
    """Return Σ GHI / Σ S − 1 over the records of each distinct key."""
    names, group = np.unique(keys, return_inverse=True)
    above, below = np.bincount(group, ghi), np.bincount(group, summed)
    return {str(n): float(a / b - 1) for n, a, b in zip(names, above, below, strict=True) if b > 0}


def with_learned(
    sources: Sequence[Source], learned: Learned, column: str, irradiance: str
) -> list[Source]:
    """Return the `sources` of a component with its measured zero offset and closure errors.

    The closure cannot tell which instrument is in error, so only the `column` "ghi" gets those
    errors. `irradiance` is a formula for the value of the component in W/m².
    """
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
    """Add the tables of the learned errors to `document`."""
    document.body += [_errors_table(learned), _nights_table(learned)]
    months = sorted(learned.by_month.items(), key=lambda item: item[1])
    if len(months) > 1:
        (low, least), (high, most) = months[0], months[-1]
        text = f"{_GAIN} runs from {_signed(least)} in {low} to {_signed(most)} in {high}."
        document.body.append(Line(text))
    rows = [[month, _signed(gain)] for month, gain in learned.by_month.items()]
    note = "A step points to a recalibration or a move. Nothing is corrected for."
    document.details.append(Table(f"{_GAIN}, by month", ["Month", "Excess"], rows, "lr", note))
    rows = [
        [band, _signed(gains.get("morning")), _signed(gains.get("afternoon"))]
        for band, gains in learned.by_zenith.items()
    ]
    note = "A difference between the two points to a tilt or a wrong clock."
    headings = ["Zenith", "Morning", "Afternoon"]
    document.details.append(Table(f"{_GAIN}, by zenith", headings, rows, "lrr", note))


def _errors_table(learned: Learned) -> Table:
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
    rows = [
        [
            name,
            *(rounded(x, night.sd) for x in (night.mean, night.sd)),
            f"u = {significant(night.u)}" if night.u else f"the class's, as {night.unused}",
        ]
        for name, night in learned.night.items()
    ]
    return Table("Night offsets (W/m²)", ["", "Mean", "sd", "Zero offset used"], rows, "lrrl")


def _signed(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:+.1f} %"


def draw_learned(learned: Learned, axes: Axes) -> None:
    """Plot each day's closure against the learned 95 % interval."""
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
