"""Fill the gaps in a series of irradiances, and give each filled value a standard uncertainty.

The "clearness" is the measured irradiance divided by a reference irradiance, usually that of a
clear sky. A missing value is estimated as the reference irradiance times the clearness just before
and after the gap. In the middle of a long gap, the mean clearness of the 15 days before and after
the gap is used instead.

The uncertainty is found by experiment. The same hours are removed from nearby days and filled, and
the result is compared with what was measured on those days.

Irradiances are in W/m², and times are in hours from the start of the first record.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints, Times, even_sample
from mcunc.base.errors import InputError, listed, question
from mcunc.model.distributions.standard import special
from mcunc.model.scenario.correlation import (
    PerBin,
)
from mcunc.model.scenario.records import GAP_NUMBER, GAP_U, Records, Site
from mcunc.model.scenario.source import Source
from mcunc.model.units.units import W_PER_M2
from mcunc.radiometry.quality.findings import STATE_THE_SITE, Mark
from mcunc.radiometry.quality.sky import COMPONENTS, Sky
from mcunc.radiometry.sun import LONG_RECORD, clear_beam

_SEASON = 15 * 24  # hours on each side of a gap that give the clearness of the season
_WIDEST_EDGE = 0.5  # hours on each side of a gap that give the clearness of its edges
_DIM = 15.0  # W/m² of clear-sky irradiance, at which an edge has the same weight as the season
_LOW_SUN = (0.02, 0.07, 0.14, 0.25, 0.45)  # edges of bands of cos Z
_REACH = 30  # a gap is moved by up to this many days, to measure the error of filling it
_WHOLE_DAYS = np.array([24.0 * day for day in range(-_REACH, _REACH + 1) if day])
_SLIDES = 120  # further moves, by parts of a day, for a gap with too few trials on whole days
_ENOUGH, _FEWEST = 10, 5  # numbers of trials in which the moved gap lies in measured time
_CHANGEABLE = 0.4  # the standard deviation of the clearness in a changeable climate
_LONGEST_RUN = 31  # days
_SUNNY_DIFFUSE = 0.5  # relative u of a DHI that is estimated from GHI, per share of the beam in GHI
GAP_COLUMNS = tuple(name + suffix for name in COMPONENTS for suffix in (GAP_NUMBER, GAP_U))


class _Window(NamedTuple):
    """The measured and the clear-sky irradiation in Wh/m², as arrays over some time intervals."""

    light: Floats  # measured, in the trusted records
    clear: Floats  # of a clear sky, in the trusted records
    whole: Floats  # of a clear sky, in all records


@dataclass(frozen=True, eq=False)
class _RunningSums:
    """The cumulative sums over time of the measured irradiation and of that under a clear sky.

    `sums` holds the irradiation from the start of the series up to each time in `hours`. The
    irradiation in any time interval is then a difference of two sums.
    """

    hours: Floats
    sums: _Window

    @classmethod
    def of(
        cls, edges: Floats, hours: Floats, values: Floats, clear: Floats, trusted: Flags
    ) -> "_RunningSums":
        """Return the cumulative sums over time of the measured and the clear-sky irradiation.

        For n records, `values` (measured) and `clear` (clear sky) hold n irradiances in W/m².
        `hours` holds the n lengths of the records, and `edges` the n + 1 times of their boundaries,
        in hours. A measured value is summed only where `trusted` is True.
        """
        parts = np.where(trusted & (clear > 0), values, 0), clear * trusted, clear
        return cls(edges, _Window(*(np.append(0, np.cumsum(part * hours)) for part in parts)))

    def between(self, start: Floats, end: Floats) -> _Window:
        """Return the measured and the clear-sky irradiation in each of several time intervals.

        Interval i lasts from `start[i]` to `end[i]`, in hours from the start of the series. The
        irradiations are in Wh/m².
        """
        return _Window(
            *(np.interp(end, self.hours, s) - np.interp(start, self.hours, s) for s in self.sums)
        )


class _Surroundings(NamedTuple):
    """The ratio of measured to clear-sky irradiance around each gap in a series.

    `season` is this ratio over the 15 days before and the 15 days after each gap. `edges` is the
    ratio just before and just after each gap, with the shape (2, gaps). `reliance` says how
    reliable each value of `edges` is, from 0 (too little light to judge) to 1.
    """

    season: Floats
    edges: Floats  # with the shape (2, gaps): before and after
    reliance: Floats  # from 0 to 1, with the same shape

    def clearness(self, weights: Floats) -> Floats:
        """Estimate the ratio of the missing irradiance to the clear-sky irradiance, for each gap.

        The estimate is m + w₁(r₁ − m) + w₂(r₂ − m). Here r₁ and r₂ are the ratios measured just
        before and just after the gap, and m is the ratio over the surrounding 30 days. `weights`
        holds w₁ and w₂, with the shape (2, gaps).
        """
        return np.asarray(self.season + np.sum(weights * (self.edges - self.season), axis=0))


@dataclass(frozen=True, eq=False)
class _Gaps:
    """The gaps in one irradiance series: the periods of daytime in which values are missing.

    Each gap lies within one date, so an interruption of three days has three gaps. Times are in
    hours from the start of the series.
    """

    # A "run" is a whole interruption, which may have several gaps.
    rows: Ints  # the missing records
    of_row: Ints  # the index of each missing record's gap
    # The other arrays have one value for each gap.
    start: Floats
    end: Floats
    run: Ints
    run_start: Floats
    run_end: Floats
    edge: Floats  # the hours on each side of the run that give its edges

    @classmethod
    def find(cls, sky: Sky, edges: Floats, missing: Flags, daylight: Flags) -> "_Gaps":
        """Find the gaps in a series: the periods of daytime in which values are missing.

        `missing` and `daylight` have one boolean for each of the n records. `edges` holds the n + 1
        times of the records' boundaries, in hours from the start of the series.
        """
        lit = np.flatnonzero(daylight)
        places = np.flatnonzero(missing[lit])
        rows = lit[places]
        new_run = np.diff(places, prepend=-2) > 1
        new_gap = new_run | (np.diff(sky.day[rows], prepend=-1) > 0)

        def extent(begins: Flags) -> tuple[Floats, Floats]:
            return edges[rows[begins]], edges[rows[np.roll(begins, -1)] + 1]

        run = np.cumsum(new_run)[new_gap] - 1
        run_start, run_end = (times[run] for times in extent(new_run))
        edge = np.maximum(np.minimum(run_end - run_start, _WIDEST_EDGE), sky.hours[rows[new_gap]])
        return cls(rows, np.cumsum(new_gap) - 1, *extent(new_gap), run, run_start, run_end, edge)

    def surroundings(self, running: _RunningSums, later: float = 0.0) -> _Surroundings:
        """Return the ratio of measured to clear-sky irradiance before and after each gap.

        `running` holds the cumulative sums of both irradiances. If `later` is given, each gap is
        first shifted by that many hours. This serves to test the filling at a time when the true
        values are known.
        """
        start, end = self.run_start + later, self.run_end + later
        before, after = running.between(start - _SEASON, start), running.between(end, end + _SEASON)
        measured = before.clear + after.clear  # near 0 if nothing was measured
        season = (before.light + after.light) / np.where(measured > 1e-3, measured, np.nan)
        sides = running.between(start - self.edge, start), running.between(end, end + self.edge)
        light, clear = np.array([side[:2] for side in sides]).transpose(1, 0, 2)
        season_weight = _DIM * self.edge
        edges = (light + season_weight * season) / (clear + season_weight)
        return _Surroundings(season, edges, clear / (clear + season_weight))

    def edge_weights(self, middle: Floats, reliance: Floats) -> Floats:
        """Return the weights for interpolating each missing record from the two sides of its gap.

        The result has the shape (2, missing records). Row 0 weights the data before the gap, and
        row 1 the data after it. A side has more weight if it is nearer in time and more reliable.
        `middle` is the time of each missing record in hours. `reliance` is each side's reliability
        from 0 to 1, with the shape (2, gaps).
        """
        half, gap = self.edge / 2, self.of_row
        away = np.abs(middle - np.array([self.run_start - half, self.run_end + half])[:, gap])
        nearness = (reliance[:, gap] + 1e-9) / away
        return np.asarray(nearness / nearness.sum(axis=0) * _autocorrelation(away))


class _GapErrors(NamedTuple):
    """The uncertainty of the estimates that replace missing irradiances, for each gap in the data.

    It also says which gaps have fully correlated errors.
    """

    u: Floats  # of each gap's clearness; NaN where it cannot be measured
    group: Ints  # gaps with the same number share one draw


def fill(
    records: Records, factors: Mapping[str, float], wanted: Collection[str], *, asked: bool = True
) -> Records:
    """Return the records with missing values of GHI, DNI and DHI replaced by estimates.

    The standard uncertainty of the estimates is added as a new column, such as "ghi_gap_u" for GHI.
    `wanted` must contain the name of that column for each irradiance to be filled. `factors` holds
    the factor that converts each irradiance to W/m².
    """
    # A second new column, such as "ghi_gap", holds labels. Estimates with the same label have fully
    # correlated errors. An irradiance that has no factor cannot be filled, which is an error only
    # if the user `asked` for filling.
    names = [name for name in COMPONENTS if name + GAP_U in wanted and name in records.columns]
    if not names:
        raise InputError(
            '"fill" needs the uncertainty of the filled values in the budget. Give the irradiance '
            'input the source { name = "gaps", u = "ghi_gap_u", effect = { column = "ghi_gap", '
            'step = 1 } }, or use "mcunc station", which adds that source for you'
        )
    if obstacle := why_not_fillable(records.site, records.weights):
        raise InputError(obstacle)
    names = [name for name in names if asked or name in factors]
    sky, warnings = Sky(records), list(records.warnings)
    columns, units = dict(records.columns), dict(records.units)
    ghi = None
    if "ghi" in factors:
        is_sound = _trusted(records, "ghi") & (sky.hours <= LONG_RECORD)
        ghi = np.where(is_sound, columns["ghi"] * factors["ghi"], np.nan)
    for name in (name for name in names if np.isfinite(columns[name]).any()):
        if name not in factors:
            raise InputError(
                f"the gaps in {name} cannot be filled, because the column is in {units[name]} and "
                "not in W/m². State the radiometer's responsivity"
            )
        # A stored result has gaps that were filled before.
        numbers, errors = (
            np.nan_to_num(columns.get(name + suffix, np.zeros(len(records))))
            for suffix in (GAP_NUMBER, GAP_U)
        )
        # A tracker is seen to be off on sunny days, so the season's clearness would be too dull.
        guides = [ghi, None] if name != "ghi" and ghi is not None else [None]
        for guide in guides:
            trusted, values = (
                _trusted(records, name) & (numbers == 0),
                columns[name] * factors[name],
            )
            reported = warnings if guide is None else []  # the next pass retries the rest
            values, number, u = _filled(sky, name, values, trusted, guide, reported)
            columns[name] = np.where(number > 0, values / factors[name], columns[name])
            numbers = np.where(number > 0, number + numbers.max(), numbers)
            errors = np.where(number > 0, u, errors)
        if asked or numbers.any():
            columns |= {name + GAP_NUMBER: numbers, name + GAP_U: errors}
            units |= {name + GAP_NUMBER: "", name + GAP_U: W_PER_M2}
    note = (
        "Missing values between the first record and the last are filled with estimates, from "
        "the clearness of the sky before and after each gap. The source of uncertainty called "
        '"gaps" is the error of this method, measured on the station\'s other days within 30 '
        "days. That uncertainty is valid for totals. A single filled record may have a much "
        "larger error."
    )
    notes = (*records.notes, note) if columns.keys() & set(GAP_COLUMNS) else records.notes
    return replace(records, columns=columns, units=units, warnings=tuple(warnings), notes=notes)


def why_not_fillable(site: Site | None, hours: Floats) -> str:
    """Return a message that says why gaps in the irradiance cannot be filled, or "" if they can.

    Filling needs the station's location (`site`), and records that last a day or less. `hours` is
    the length of each record.
    """
    if site is None:
        return question(
            "filling gaps (estimating missing values) needs the sun's position, but the site is "
            "not known",
            STATE_THE_SITE,
        )
    return (
        "gaps (missing values) can be filled only in records of a day or less, and these records "
        "are longer. Use shorter records, or turn the filling off"
        if hours.max() > 25
        else ""
    )


def gaps_source(column: str) -> Source:
    """Return the source of uncertainty for the estimates that fill the gaps in a data column.

    `column` is the name of an irradiance, such as "ghi".
    """
    return Source("gaps", u=column + GAP_U, type="A", effect=PerBin(column + GAP_NUMBER, 1))


def _trusted(records: Records, name: str) -> Flags:
    """Return a boolean array that is True where the irradiance `name` can be trusted.

    A value is not trusted if the quality tests found it doubtful or bad, or if it is itself an
    estimate that filled a gap.
    """
    trusted: Flags = np.nan_to_num(records.columns.get(name + GAP_NUMBER, 0 * records.weights)) == 0
    return trusted & (records.quality.marks[name] < Mark.DOUBTFUL) if records.quality else trusted


def _filled(
    sky: Sky, name: str, values: Floats, trusted: Flags, ghi: Floats | None, warnings: list[str]
) -> tuple[Floats, Floats, Floats]:
    """Replace the missing `values` of an irradiance by estimates.

    The estimates are based on the `trusted` values around each gap, and on `ghi` if it is given.
    Gaps that cannot be filled are reported in `warnings`.

    Return three arrays with one entry for each record: the values, labels, and standard
    uncertainties. Estimates with the same label have fully correlated errors. The label and the
    uncertainty are 0 where nothing was filled.
    """
    records, missing = sky.records, np.isnan(values)
    trusted = trusted & ~missing
    if ghi is not None:
        missing, trusted = missing & np.isfinite(ghi), trusted & np.isfinite(ghi)
    daylight = (
        ~((sky.highest > 90.5) & (sky.hours <= 3)) if records.skipped is None else ~records.skipped
    )
    values, number, u = values.copy(), np.zeros(len(values)), np.zeros(len(values))
    if records.skipped is None:  # the night is summed, and has no light
        values[missing & ~daylight], number[missing & ~daylight] = 0, len(values) + 1
    if not np.any(missing & daylight):
        return values, number, u
    bounds = records.bounds
    since_start = (bounds - bounds[0, 0]) / np.timedelta64(1, "h")
    edges = np.maximum.accumulate(np.append(0, since_start[:, 1]))
    curve = _clear_sky(sky, name)
    if ghi is not None:
        curve = np.where(np.isfinite(ghi), _from_global(sky, name, ghi), curve)
    clear = _station_curve(sky, np.where(daylight, curve, 0), values, trusted & daylight)
    running = _RunningSums.of(edges, sky.hours, values, clear, trusted)
    gaps = _Gaps.find(sky, edges, missing, daylight)
    rows, gap, around = gaps.rows, gaps.of_row, gaps.surroundings(running)
    weights = gaps.edge_weights(since_start[rows].mean(axis=1), around.reliance)
    clearness = _Surroundings(*(part[..., gap] for part in around)).clearness(weights)

    sun = clear[rows] * sky.hours[rows]
    mean_weights = np.array([np.bincount(gap, side * sun) for side in weights]) / np.bincount(
        gap, sun
    )
    dates = sky.dates[sky.day[rows[np.diff(gap, prepend=-1) > 0]]]
    errors = _measure_errors(gaps, running, mean_weights, dates)
    can_fill = np.isfinite(around.season) & (gaps.run_end - gaps.run_start <= 24 * _LONGEST_RUN)
    of_gap = np.where(can_fill, errors.u, np.nan)
    group = errors.group
    if ghi is not None:
        # The estimate from GHI has the same error on all sunny days, so those gaps share a draw.
        # DHI is then a small difference of large numbers, so its u has a lower bound.
        diffuse, total = (np.bincount(gap, x[rows]) for x in (_from_global(sky, "dhi", ghi), ghi))
        beam_share = 1 - diffuse / np.maximum(total, diffuse)
        is_sunny = (beam_share > 0.5) & (gaps.end - gaps.start > 2)
        group = np.where(is_sunny, group.max() + 1, group)
        if name == "dhi":
            of_gap = np.maximum(of_gap, _SUNNY_DIFFUSE * beam_share * is_sunny)
    done = np.isfinite(of_gap[gap])
    if len(left := np.unique(sky.dates[sky.day[rows[~done]]])):
        warnings.append(
            f"{name.upper()} still has missing values on {listed(left, most=3)}. These gaps are "
            f"not filled with estimates, because they last over {_LONGEST_RUN} days, or because "
            "too little was measured near them. Totals that contain these days are incomplete. "
            "Supply the missing data if you have them."
        )
    rows, gap = rows[done], gap[done]
    values[rows] = np.maximum(clearness[done], 0) * clear[rows]
    number[rows], u[rows] = group[gap], of_gap[gap] * clear[rows]
    return values, number, u


def _clear_sky(sky: Sky, name: str) -> Floats:
    """Return a rough clear-sky value of the irradiance `name` for each record, in W/m².

    Only the variation with time matters, because the result is later scaled to match the
    measurements. The values include 3 W/m² for twilight.
    """

    def transmitted(cosine: Floats) -> Floats:
        if name == "dni":
            return clear_beam(cosine)
        return 0.8 * cosine**1.15 if name == "ghi" else 0.25 * cosine**0.9

    return sky.extraterrestrial * sky.mean_of(transmitted, sky.cosine) + 3


def _from_global(sky: Sky, name: str, ghi: Floats) -> Floats:
    """Estimate DNI or DHI (as `name` says) from GHI, in W/m², by Erbs, Klein and Duffie (1982).

    The result includes a small positive offset, so that it is safe to divide by the result.
    """
    from pvlib.irradiance import erbs

    day = (sky.middle - sky.middle.astype("datetime64[Y]")) / np.timedelta64(1, "D") + 1
    return np.asarray(erbs(ghi.clip(0), sky.zenith, day)[name] + (30 if name == "dni" else 3))


def _station_curve(sky: Sky, clear: Floats, values: Floats, trusted: Flags) -> Floats:
    """Return the clear-sky irradiance `clear`, corrected for local effects such as a hill's shadow.

    The correction is a factor that depends on the solar zenith angle. The factor is estimated by
    comparing `clear` with the measured `values`, in the records where `trusted` is True.
    """
    # `clear` is scaled to each day's measured total, so that cloudy days do not lower the factor.
    light, known = np.where(trusted, values, 0), clear * trusted
    expected = known * (sky.by_day(light) / np.maximum(sky.by_day(known), 1e-9))[sky.day]
    band = np.searchsorted(_LOW_SUN, sky.cosine)
    measured, predicted, at = (
        np.bincount(band, x) for x in (light, expected, expected * sky.cosine)
    )
    if not (seen := predicted > 0).any():
        return clear
    factors = np.clip(measured[seen] / predicted[seen], 0.2, 5)
    return np.asarray(clear * np.interp(sky.cosine, at[seen] / predicted[seen], factors))


def _autocorrelation(hours: Floats) -> Floats:
    """Return a rough model of the autocorrelation of cloudiness, at time lags of `hours`.

    Cloudiness is expressed as the ratio of measured to clear-sky irradiance. The model is used to
    interpolate missing values, and not to evaluate their uncertainty.
    """
    return np.asarray(0.7 * np.exp(-hours / 4) + 0.3 * np.exp(-hours / 40))


def _measure_errors(
    gaps: _Gaps, running: _RunningSums, weights: Floats, dates: Times
) -> _GapErrors:
    """Return the standard uncertainty of filling each gap, and which gaps have correlated errors.

    The filling is tested on the same hours of nearby days, for which the true values are known. The
    uncertainty comes from the root mean square of the errors in these tests. It is a fraction of
    the clear-sky irradiance.

    `running` holds the cumulative irradiation of the series, and `dates` the date of each gap.
    `weights` holds the interpolation weights of the data before and after each gap.
    """
    moves, errors = _WHOLE_DAYS, _trial_errors(gaps, running, weights, _WHOLE_DAYS)
    if (is_short := np.isfinite(errors).sum(axis=0) < _ENOUGH).any():
        reach = min(24.0 * _REACH, running.hours[-1])
        slides = np.asarray(even_sample(100_000, _SLIDES) / 50_000 - 1, float) * reach
        more = np.where(is_short, _trial_errors(gaps, running, weights, slides), np.nan)
        moves, errors = np.append(moves, slides), np.concatenate([errors, more])
    known = np.isfinite(errors)
    counts, days_away = known.sum(axis=0), np.round(moves / 24)
    days = np.sum([known[days_away == day].any(axis=0) for day in np.unique(days_away)], axis=0)
    rms = np.sqrt(np.nansum(errors**2, axis=0) / np.where(counts >= _FEWEST, counts, np.nan))

    sun, group = running.between(gaps.start, gaps.end).whole, _correlated_groups(gaps)
    day, month = (dates.astype(f"M8[{code}]").astype(np.int64) for code in "DM")
    day, month, whole = day - day[0], month - month[0], np.zeros(len(day), np.int64)
    excess = [
        _variance_inflation(errors * sun, rms * sun, group, cluster, pooled)
        for cluster, pooled in ((day, month), (month, month), (whole, whole))
    ]
    for_few_days = special().stdtrit(np.maximum(days, 2), 0.975) / special().ndtri(0.975)
    u = rms * for_few_days * np.sqrt(np.maximum(np.max(excess, axis=0), 1))
    # A few days do not show what weather the gap may have had. Each day that is lacking stands
    # for changeable weather, of which the edges explain a share of (Σ weights)².
    lacking = np.maximum(1 - known[: len(_WHOLE_DAYS)].sum(axis=0) / _ENOUGH, 0)
    unexplained = 1 - weights.sum(axis=0) ** 2
    return _GapErrors(np.maximum(u, _CHANGEABLE * np.sqrt(lacking * unexplained)), group)


def _trial_errors(gaps: _Gaps, running: _RunningSums, weights: Floats, moves: Floats) -> Floats:
    """Test the gap filling at times when the true values are known, and return the errors made.

    `moves` lists time shifts in hours. For each shift, every gap is moved by that time and is
    filled there. The error is (filled irradiation − measured irradiation) / clear-sky irradiation.
    The result has the shape (shifts, gaps), with NaN where no fair test is possible.
    """
    gap_sun, here = running.between(gaps.start, gaps.end).whole, gaps.surroundings(running)
    errors = np.full((len(moves), len(gaps.start)), np.nan)
    for row, later in zip(errors, moves.tolist(), strict=True):
        truth = running.between(gaps.start + later, gaps.end + later)
        there = gaps.surroundings(running, later)
        is_usable = (truth.clear > 0.8 * truth.whole) & (truth.whole > 0.3 * gap_sun)
        is_usable &= truth.whole < 4 * gap_sun
        is_usable &= np.all(there.reliance > 0.5 * here.reliance - 0.1, axis=0)
        is_usable &= (gaps.start + later >= 0) & (gaps.end + later <= running.hours[-1])
        row[is_usable] = (
            there.clearness(weights)[is_usable] - truth.light[is_usable] / truth.clear[is_usable]
        )
    return errors


def _correlated_groups(gaps: _Gaps) -> Ints:
    """Return an integer label for each gap in the data, to say which gaps have correlated errors.

    The estimates that fill gaps with the same label are treated as fully correlated.
    """
    # Normally each gap has its own label. An interruption of three days or more has one gap for
    # each day, and these gaps are labelled in pairs, like 1, 1, 2, 2, 3.
    into_run = np.arange(len(gaps.run)) - np.searchsorted(gaps.run, gaps.run)
    is_second = (np.bincount(gaps.run)[gaps.run] > 2) & (into_run % 2 == 1)
    return np.cumsum(~is_second)


def _variance_inflation(
    errors: Floats, u: Floats, group: Ints, cluster: Ints, month: Ints
) -> Floats:
    """Return the factor that increases a total's variance because errors of gap filling correlate.

    The result has one factor for each gap in the data. The correlation is estimated from `errors`,
    which come from tests in which known values were removed and then filled.
    """

    # `errors` has the shape (tests, gaps), and `u` is the standard uncertainty of filling each gap.
    # Gaps with the same `cluster` belong to the same total, such as that of one day. Gaps with the
    # same `group` already count as fully correlated, which is not counted again. Gaps with the same
    # `month` get one common factor.
    def squares(values: Floats, keys: Ints) -> Floats:
        firsts = np.flatnonzero(np.diff(keys, prepend=keys[0] - 1))
        sums = np.add.reduceat(values, firsts, axis=1, dtype=float)
        return np.asarray(np.bincount(month[firsts], np.sum(sums**2, axis=0), month[-1] + 1))

    def ratio(values: Floats, uncertainties: Floats) -> Floats:
        apart = squares(uncertainties, within)
        return np.asarray(squares(values, cluster) / np.where(apart > 0, apart, np.nan) - 1)

    known: Flags = np.isfinite(errors) & np.isfinite(u)
    within: Ints = np.cumsum((np.diff(group, prepend=0) > 0) | (np.diff(cluster, prepend=0) > 0))
    uncertainties, every = np.where(known, u, 0), np.nan_to_num(u)[None]
    # A move shows a pair of gaps only where both land on measured time.
    with np.errstate(all="ignore"):
        pairs_seen = np.nan_to_num(
            ratio(uncertainties, uncertainties) / ratio(every, every), nan=1
        ).clip(0.2, 1)
    return np.asarray(
        1 + np.nan_to_num(ratio(np.where(known, errors, 0), uncertainties)) / pairs_seen
    )[month]
