"""The learned errors in words, tables and a figure.

The three terms of closure: GHI - S = (max(S, 0) + FLOOR)·(e_record + e_hour + e_systematic).

S is DNI·cos Z + DHI. A record, an hour and a day each average the terms differently, so the mean
square difference over each gives one equation in their three variances.

Each radiometer's zero offset, from what it reads in the dark.

What a station's own records say of its errors.

The learned errors as sources of a radiometer's budget.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from mcunc.base.arrays import Flags, Floats, Ints, Times, Values
from mcunc.base.errors import InputError, counted, listed
from mcunc.base.rounding import percent, rounded, significant
from mcunc.model.scenario.quality import SuspectDay
from mcunc.model.scenario.records import Records
from mcunc.model.scenario.source import RANDOM, SYSTEMATIC, Effect, Source
from mcunc.model.scenario.times import period_starts
from mcunc.radiometry.quality.sky import COMPONENTS, Sky, cosine_of
from mcunc.radiometry.sun import LONG_RECORD, rough_zenith
from mcunc.report.document import Document, Line, Table
from mcunc.report.style import RED, SKY, Axes, dots, label, legend, time_axis

FLOOR = 100.0  # W/m², so that the errors do not vanish with the light
_FAULT = 5 * 1.4826  # median absolute deviations: five standard deviations, were the days normal
_LEAST_FAULT = 0.005  # for components that agree to their last digit on most days
_BLOCK = 28  # days


class Windows(NamedTuple):
    """Every record, every hour or every day."""

    day: Ints
    difference: Floats
    scale: Floats
    exposure: Floats  # by window and term: the variance of the difference, for a term of 1


@dataclass(frozen=True)
class Coverage:
    """The share of each kind of window whose difference lies within its 95 % interval."""

    record: float
    hour: float
    day: float


@dataclass(frozen=True, eq=False)
class Differences:
    """Records in order. The first two are in Wh/m²; days are counted from 0, with none left out."""

    difference: Floats
    scale: Floats
    hour: Ints
    day: Ints

    @cached_property
    def windows(self) -> tuple[Windows, Windows, Windows]:
        def summed(shorter: Windows, keys: Ints, shared_from: int) -> Windows:
            firsts = np.flatnonzero(np.diff(keys, prepend=keys[0] - 1))
            difference, scale, exposure = (np.add.reduceat(x, firsts) for x in shorter[1:])
            exposure[:, shared_from:] = scale[:, None] ** 2
            return Windows(shorter.day[firsts], difference, scale, exposure)

        records = Windows(self.day, self.difference, self.scale, np.outer(self.scale**2, [1] * 3))
        hours = summed(records, self.hour, 1)
        return records, hours, summed(hours, hours.day, 2)

    @cached_property
    def by_day(self) -> Floats:
        return self.windows[2].difference / self.windows[2].scale

    def faults(self, among: Flags) -> Flags:
        away = np.abs(self.by_day - np.median(self.by_day[among]))
        return np.asarray(away > max(_FAULT * float(np.median(away[among])), _LEAST_FAULT))

    def variances(self, days: Flags) -> Floats:
        """Of the three terms, from the days that are no faults among those chosen."""
        days, rows = days & ~self.faults(days), []
        for own in self.windows:
            weight = days[own.day] / own.scale
            rows.append(weight @ own.exposure / max(float(weight @ own.difference**2), 1e-12))
        matrix, found = np.array(rows), np.zeros(3)
        # Where an hour is one record, those two terms are the same, and the hour takes it.
        first = int(len(self.windows[1].day) == len(self.day))
        found[first:] = optimize.nnls(matrix[first:, first:], np.ones(3 - first))[0]
        return found

    def half_widths(self, variances: Floats, level: int) -> Floats:
        exposure = self.windows[level].exposure
        return np.asarray(special.ndtri(0.975) * np.sqrt(exposure @ variances))

    def held_out(self) -> Coverage:
        """Alternate blocks of days are tested by the terms of the others, their faults included."""
        count = len(self.by_day)
        is_even = np.arange(count) // min(_BLOCK, count // 4) % 2 == 0
        covered = np.zeros(3)
        for fitted in (is_even, ~is_even):
            variances = self.variances(fitted)
            for level, own in enumerate(self.windows):
                holds = np.abs(own.difference) <= self.half_widths(variances, level)
                covered[level] += np.sum(holds & ~fitted[own.day]) / len(own.day)
        return Coverage(*covered.tolist())


_DARK = 100.0  # degrees of zenith
_FEWEST_NIGHTS = 10


@dataclass(frozen=True)
class Night:
    """In W/m². `u` stands for the class's zero offset; where it is None, `unused` says why."""

    records: int
    mean: float | None
    sd: float | None
    u: float | None
    unused: str | None


def _clipped(sky: Sky, values: Floats, is_dark: Flags) -> Flags:
    """The days whose night has a floor at zero."""
    zeros, below, hours = (sky.by_day(is_dark & x) for x in (values == 0, values < 0, True))
    return np.asarray((zeros > 0.3 * hours) & (below == 0))


def _doubt(sky: Sky, values: Floats, is_dark: Flags, clipped: Flags) -> str | None:
    nights, known = sky.by_day(is_dark) > 0, np.isfinite(values)
    if nights.sum() < _FEWEST_NIGHTS:
        return f"fewer than {_FEWEST_NIGHTS} nights were recorded"
    if np.ptp(dark := values[is_dark]) == 0:
        return f"it reads {dark[0]:.3g} all night"
    if clipped.sum() > nights.sum() / 10:
        return "its negative values seem to have been set to 0"
    if known[sky.zenith > _DARK].mean() < 0.8 * known[sky.zenith < 90].mean():
        return "many of its night values are missing, perhaps for being negative"
    return None


def night_offset(sky: Sky, values: Floats) -> Night:
    """The offset is not corrected for, so its mean counts in u (GUM F.2.4.5)."""
    is_dark = (sky.zenith > _DARK) & np.isfinite(values)
    dark, unused = values[is_dark], _doubt(sky, values, is_dark, _clipped(sky, values, is_dark))
    if len(dark) < 2:
        return Night(len(dark), None, None, None, unused)
    mean, sd = float(dark.mean()), float(dark.std(ddof=1))
    return Night(len(dark), mean, sd, None if unused else float(np.hypot(mean, sd)), unused)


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


def with_learned(
    sources: Sequence[Source], learned: Learned, column: str, reading: str
) -> list[Source]:
    """Closure cannot tell whose error it sees. It is charged to GHI, whose value is `reading`."""
    offset, kept = learned.night[column.upper()].u, list(sources)
    if offset is not None:
        measured = Source("zero offset", u=float(f"{offset:.4g}"), type="A")
        kept = [measured if source.name == measured.name else source for source in sources]
    terms = {
        "closure by record": (learned.record, RANDOM),
        "closure by hour": (learned.hour, Effect("per", "hour")),
        "closure throughout": (learned.systematic, SYSTEMATIC),
    }
    scale = f"where(zenith < 90, max({reading}, 0) + {FLOOR:g}, 0)"
    return kept + [
        Source(name, u=f"{size:.4g} * {scale}", type="A", effect=effect)
        for name, (size, effect) in terms.items()
        if size and column == "ghi"
    ]


_BLIND = (
    "Closure cannot see an error that the three instruments share, such as a common calibration, "
    "so the class's other sources stay. It cannot tell whose error it sees: GHI is charged. "
    "The night does not bound the thermal offset by day."
)
_GAIN = "GHI over DNI·cos Z + DHI"


def _signed(share: float | None) -> str:
    return "-" if share is None else f"{100 * share:+.1f} %"


def _terms(learned: Learned) -> Table:
    sizes = learned.record, learned.hour, learned.systematic
    rows = [
        [lasts, f"{significant(100 * size)} %", window, percent(covered)]
        for lasts, size, window, covered in zip(
            ("a record", "an hour", "throughout"),
            sizes,
            ("records", "hours", "days"),
            astuple(learned.coverage),
            strict=True,
        )
    ]
    title = f"Errors learned from closure on {counted(learned.days, 'day')}"
    headings = ["Lasts", f"u, of GHI + {FLOOR:g} W/m²", "Held-out", "Within 95 %"]
    return Table(title, headings, rows, "lrlr", _BLIND)


def _nights(learned: Learned) -> Table:
    rows = [
        [
            name,
            *(rounded(x, night.sd) for x in (night.mean, night.sd)),
            f"u = {significant(night.u)}" if night.u else f"the class's, as {night.unused}",
        ]
        for name, night in learned.night.items()
    ]
    return Table("Night offsets (W/m²)", ["", "Mean", "sd", "Zero offset used"], rows, "lrrl")


def describe_learned(learned: Learned, document: Document) -> None:
    document.body += [_terms(learned), _nights(learned)]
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


def draw_learned(learned: Learned, axes: Axes) -> None:
    daily = learned.daily
    dates, half, sound = daily.dates, 100 * daily.half_width, ~daily.is_fault
    axes.fill_between(dates, -half, half, step="mid", color=SKY, label="Learned 95 % interval")
    dots(axes, dates[sound], 100 * daily.difference[sound], label="Day")
    if daily.is_fault.any():
        edge = 1.5 * max(half.max(), 100 * abs(daily.difference[sound]).max())
        shown = (100 * daily.difference[~sound]).clip(-edge, edge)
        text = "Fault day" + f", drawn within ±{edge:.1f} %" * bool(abs(shown).max() == edge)
        dots(axes, dates[~sound], shown, color=RED, marker="x", markersize=5, label=text)
    label(axes, time_axis(axes, dates), "GHI − DNI·cos Z − DHI", "", "%")
    legend(axes, 3)
