"""Fill the gaps in the irradiances by clearness, and give each filled record its uncertainty.

The gaps of one component, and the clearness that the records about them suggest.

The error of filling, measured by cutting the same gaps out of the station's other days.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from mcunc.base.arrays import Flags, Floats, Ints, Times, even_sample
from mcunc.base.errors import InputError, listed
from mcunc.model.scenario.quality import GAP_NUMBER, GAP_U, Mark
from mcunc.model.scenario.records import Records, Site
from mcunc.model.scenario.source import Effect, Source
from mcunc.model.units.units import W_PER_M2
from mcunc.radiometry.quality.sky import COMPONENTS, Sky
from mcunc.radiometry.sun import LONG_RECORD, clear_beam

_SEASON = 15 * 24  # hours on each side, whose mean clearness a long gap falls back on
_WIDEST_EDGE = 0.5  # hours on each side, whose clearness a gap begins and ends with
_DIM = 15.0  # W/m² of clear sky, at which an edge tells as much as the season does
_LOW_SUN = (0.02, 0.07, 0.14, 0.25, 0.45)  # edges of bands of cos Z


def clear_sky(sky: Sky, name: str) -> Floats:
    """Only its course through the day matters. The floor stands for twilight."""

    def transmitted(cosine: Floats) -> Floats:
        if name == "dni":
            return clear_beam(cosine)
        return 0.8 * cosine**1.15 if name == "ghi" else 0.25 * cosine**0.9

    return sky.extraterrestrial * sky.mean_of(transmitted, sky.cosine) + 3


def from_global(sky: Sky, name: str, ghi: Floats) -> Floats:
    """Return the DNI or DHI that usually goes with a GHI, in W/m² (Erbs, Klein and Duffie 1982).

    The floor keeps the ratio of the measured value to this one steady under cloud.
    """
    from pvlib.irradiance import erbs

    day = (sky.middle - sky.middle.astype("datetime64[Y]")) / np.timedelta64(1, "D") + 1
    return np.asarray(erbs(ghi.clip(0), sky.zenith, day)[name] + (30 if name == "dni" else 3))


def own_course(sky: Sky, clear: Floats, values: Floats, trusted: Flags) -> Floats:
    """The clear sky, bent to how this station's light falls off as the sun gets low."""
    light, known = np.where(trusted, values, 0), clear * trusted
    expected = known * (sky.by_day(light) / np.maximum(sky.by_day(known), 1e-9))[sky.day]
    band = np.searchsorted(_LOW_SUN, sky.cosine)
    found, due, at = (np.bincount(band, x) for x in (light, expected, expected * sky.cosine))
    if not (seen := due > 0).any():
        return clear
    factors = np.clip(found[seen] / due[seen], 0.2, 5)
    return np.asarray(clear * np.interp(sky.cosine, at[seen] / due[seen], factors))


def _memory(hours: Floats) -> Floats:
    """Roughly how alike the clearness is after this long. The errors are measured, not assumed."""
    return np.asarray(0.7 * np.exp(-hours / 4) + 0.3 * np.exp(-hours / 40))


class Window(NamedTuple):
    """Sums over a span of time, in Wh/m²."""

    light: Floats  # of the trusted records
    clear: Floats  # of the same records
    whole: Floats  # the clear sky of all the records


@dataclass(frozen=True, eq=False)
class Running:
    """Running sums, from which any span's can be had at once."""

    hours: Floats
    sums: Window

    @classmethod
    def of(
        cls, edges: Floats, hours: Floats, values: Floats, clear: Floats, trusted: Flags
    ) -> "Running":
        parts = np.where(trusted & (clear > 0), values, 0), clear * trusted, clear
        return cls(edges, Window(*(np.append(0, np.cumsum(part * hours)) for part in parts)))

    def between(self, start: Floats, end: Floats) -> Window:
        return Window(
            *(np.interp(end, self.hours, s) - np.interp(start, self.hours, s) for s in self.sums)
        )


class Surroundings(NamedTuple):
    """The clearness of the season and at both edges, and how far each edge can be relied on."""

    season: Floats
    edges: Floats  # before and after
    reliance: Floats

    def clearness(self, pull: Floats) -> Floats:
        return np.asarray(self.season + np.sum(pull * (self.edges - self.season), axis=0))


@dataclass(frozen=True, eq=False)
class Gaps:
    """A run of missing daylight is one gap for each day that it touches. Times are in hours."""

    rows: Ints  # the missing records
    of_row: Ints  # the gap of each
    start: Floats
    end: Floats
    run: Ints
    run_start: Floats
    run_end: Floats
    edge: Floats  # how much is looked at, on each side of the run

    @classmethod
    def find(cls, sky: Sky, edges: Floats, missing: Flags, daylight: Flags) -> "Gaps":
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

    def surroundings(self, running: Running, later: float = 0.0) -> Surroundings:
        start, end = self.run_start + later, self.run_end + later
        before, after = running.between(start - _SEASON, start), running.between(end, end + _SEASON)
        measured = before.clear + after.clear  # which is only a rounding error if nothing was
        season = (before.light + after.light) / np.where(measured > 1e-3, measured, np.nan)
        sides = running.between(start - self.edge, start), running.between(end, end + self.edge)
        light, clear = np.array([side[:2] for side in sides]).transpose(1, 0, 2)
        doubt = _DIM * self.edge
        edges = (light + doubt * season) / (clear + doubt)
        return Surroundings(season, edges, clear / (clear + doubt))

    def pull(self, middle: Floats, reliance: Floats) -> Floats:
        """How much each edge counts for each missing record: by nearness, and less with time."""
        half, own = self.edge / 2, self.of_row
        away = np.abs(middle - np.array([self.run_start - half, self.run_end + half])[:, own])
        nearness = (reliance[:, own] + 1e-9) / away
        return np.asarray(nearness / nearness.sum(axis=0) * _memory(away))


_REACH = 30  # days on each side
_WHOLE_DAYS = np.array([24.0 * day for day in range(-_REACH, _REACH + 1) if day])
_SLIDES = 120  # other moves, for a gap that has too few whole days
_ENOUGH, _FEWEST = 10, 5
_CHANGEABLE = 0.4  # the standard deviation of the clearness in a changeable climate


class GapErrors(NamedTuple):
    u: Floats  # of each gap's clearness; NaN where it cannot be measured
    group: Ints  # gaps with the same number share one draw


def _errors(gaps: Gaps, running: Running, pull: Floats, moves: Floats) -> Floats:
    """By move and gap, or NaN where that time was not measured or has a very different sun."""
    own_sun, own = running.between(gaps.start, gaps.end).whole, gaps.surroundings(running)
    errors = np.full((len(moves), len(gaps.start)), np.nan)
    for row, later in zip(errors, moves.tolist(), strict=True):
        truth = running.between(gaps.start + later, gaps.end + later)
        there = gaps.surroundings(running, later)
        is_like = (truth.clear > 0.8 * truth.whole) & (truth.whole > 0.3 * own_sun)
        is_like &= truth.whole < 4 * own_sun
        is_like &= np.all(there.reliance > 0.5 * own.reliance - 0.1, axis=0)
        is_like &= (gaps.start + later >= 0) & (gaps.end + later <= running.hours[-1])
        row[is_like] = there.clearness(pull)[is_like] - truth.light[is_like] / truth.clear[is_like]
    return errors


def _groups(gaps: Gaps) -> Ints:
    """Weather lasts, so in a run of three days or more each pair of days errs alike."""
    into_run = np.arange(len(gaps.run)) - np.searchsorted(gaps.run, gaps.run)
    is_second = (np.bincount(gaps.run)[gaps.run] > 2) & (into_run % 2 == 1)
    return np.cumsum(~is_second)


def _together(errors: Floats, u: Floats, group: Ints, cluster: Ints, month: Ints) -> Floats:
    """For each gap's month: how far the errors of a cluster's sum exceed what the groups give."""

    def squares(values: Floats, keys: Ints) -> Floats:
        firsts = np.flatnonzero(np.diff(keys, prepend=keys[0] - 1))
        sums = np.add.reduceat(values, firsts, axis=1, dtype=float)
        return np.asarray(np.bincount(month[firsts], np.sum(sums**2, axis=0), month[-1] + 1))

    def ratio(values: Floats, sizes: Floats) -> Floats:
        apart = squares(sizes, within)
        return np.asarray(squares(values, cluster) / np.where(apart > 0, apart, np.nan) - 1)

    known: Flags = np.isfinite(errors) & np.isfinite(u)
    within: Ints = np.cumsum((np.diff(group, prepend=0) > 0) | (np.diff(cluster, prepend=0) > 0))
    sizes, every = np.where(known, u, 0), np.nan_to_num(u)[None]
    # A move shows a pair of gaps only where both land on measured time.
    with np.errstate(all="ignore"):
        pairs_seen = np.nan_to_num(ratio(sizes, sizes) / ratio(every, every), nan=1).clip(0.2, 1)
    return np.asarray(1 + np.nan_to_num(ratio(np.where(known, errors, 0), sizes)) / pairs_seen)[
        month
    ]


def measure_errors(gaps: Gaps, running: Running, pull: Floats, dates: Times) -> GapErrors:
    """`pull` is each gap's mean, weighted by the clear sky."""
    moves, errors = _WHOLE_DAYS, _errors(gaps, running, pull, _WHOLE_DAYS)
    if (is_short := np.isfinite(errors).sum(axis=0) < _ENOUGH).any():
        reach = min(24.0 * _REACH, running.hours[-1])
        slides = np.asarray(even_sample(100_000, _SLIDES) / 50_000 - 1, float) * reach
        more = np.where(is_short, _errors(gaps, running, pull, slides), np.nan)
        moves, errors = np.append(moves, slides), np.concatenate([errors, more])
    known = np.isfinite(errors)
    counts, days_away = known.sum(axis=0), np.round(moves / 24)
    days = np.sum([known[days_away == day].any(axis=0) for day in np.unique(days_away)], axis=0)
    rms = np.sqrt(np.nansum(errors**2, axis=0) / np.where(counts >= _FEWEST, counts, np.nan))

    sun, group = running.between(gaps.start, gaps.end).whole, _groups(gaps)
    day, month = (dates.astype(f"M8[{code}]").astype(np.int64) for code in "DM")
    day, month, whole = day - day[0], month - month[0], np.zeros(len(day), np.int64)
    excess = [
        _together(errors * sun, rms * sun, group, cluster, pooled)
        for cluster, pooled in ((day, month), (month, month), (whole, whole))
    ]
    for_few_days = special.stdtrit(np.maximum(days, 2), 0.975) / special.ndtri(0.975)
    u = rms * for_few_days * np.sqrt(np.maximum(np.max(excess, axis=0), 1))
    # A few days do not show what weather the gap may have had. Each day that is lacking stands
    # for changeable weather, of which the edges explain a share of pull².
    lacking = np.maximum(1 - known[: len(_WHOLE_DAYS)].sum(axis=0) / _ENOUGH, 0)
    unexplained = 1 - pull.sum(axis=0) ** 2
    return GapErrors(np.maximum(u, _CHANGEABLE * np.sqrt(lacking * unexplained)), group)


GAP_COLUMNS = tuple(name + suffix for name in COMPONENTS for suffix in (GAP_NUMBER, GAP_U))
_LONGEST_RUN = 31  # days
_SUNNY_DIFFUSE = 0.5  # relative u of a DHI that is estimated from GHI, per share of the beam in GHI


def gaps_source(column: str) -> Source:
    return Source(
        "gaps", u=column + GAP_U, type="A", effect=Effect("column", column + GAP_NUMBER, 1)
    )


def _warnings(sky: Sky, name: str, gaps: Gaps, u: Floats) -> Iterator[str]:
    dates = sky.dates[sky.day[gaps.rows]]
    if len(left := np.unique(dates[np.isnan(u)[gaps.of_row]])):
        yield (
            f"{name.upper()} keeps its gaps on {listed(left, most=3)}: they last over "
            f"{_LONGEST_RUN} days, or too little was measured near them to find "
            "the error of filling."
        )


def _filled(
    sky: Sky, name: str, values: Floats, trusted: Flags, ghi: Floats | None, warnings: list[str]
) -> tuple[Floats, Floats, Floats]:
    """Return the values with their gaps filled, and each record's number of its gap and its u.

    A gap gets a course, times the ratio of the trusted values about it to that course. The course
    is the clear sky's. If `ghi` is given, it is the one that goes with GHI, and only the records
    that have a GHI are filled.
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
    course = clear_sky(sky, name)
    if ghi is not None:
        course = np.where(np.isfinite(ghi), from_global(sky, name, ghi), course)
    clear = own_course(sky, np.where(daylight, course, 0), values, trusted & daylight)
    running = Running.of(edges, sky.hours, values, clear, trusted)
    gaps = Gaps.find(sky, edges, missing, daylight)
    rows, own, about = gaps.rows, gaps.of_row, gaps.surroundings(running)
    pull = gaps.pull(since_start[rows].mean(axis=1), about.reliance)
    clearness = Surroundings(*(part[..., own] for part in about)).clearness(pull)

    sun = clear[rows] * sky.hours[rows]
    mean_pull = np.array([np.bincount(own, side * sun) for side in pull]) / np.bincount(own, sun)
    dates = sky.dates[sky.day[rows[np.diff(own, prepend=-1) > 0]]]
    errors = measure_errors(gaps, running, mean_pull, dates)
    can_fill = np.isfinite(about.season) & (gaps.run_end - gaps.run_start <= 24 * _LONGEST_RUN)
    of_gap = np.where(can_fill, errors.u, np.nan)
    group = errors.group
    if ghi is not None:
        # The model errs alike on all the clearest days, and there DHI is a small difference.
        diffuse, total = (np.bincount(own, x[rows]) for x in (from_global(sky, "dhi", ghi), ghi))
        beam_share = 1 - diffuse / np.maximum(total, diffuse)
        is_sunny = (beam_share > 0.5) & (gaps.end - gaps.start > 2)
        group = np.where(is_sunny, group.max() + 1, group)
        if name == "dhi":
            of_gap = np.maximum(of_gap, _SUNNY_DIFFUSE * beam_share * is_sunny)
    warnings += _warnings(sky, name, gaps, of_gap)
    done = np.isfinite(of_gap[own])
    rows, own = rows[done], own[done]
    values[rows] = np.maximum(clearness[done], 0) * clear[rows]
    number[rows], u[rows] = group[own], of_gap[own] * clear[rows]
    return values, number, u


def _trusted(records: Records, name: str) -> Flags:
    """Return which values of a component are neither suspect nor filled in an earlier run."""
    trusted: Flags = np.nan_to_num(records.columns.get(name + GAP_NUMBER, 0 * records.weights)) == 0
    return trusted & (records.quality.marks[name] < Mark.DOUBTFUL) if records.quality else trusted


def why_not_fillable(site: Site | None, hours: Floats) -> str:
    """Return why the gaps among records of these lengths cannot be filled, or "" if they can."""
    if site is None:
        return "gaps are filled by the sun's course, which needs a site (--site LAT,LON)"
    return "gaps are filled only in records of a day or less" if hours.max() > 25 else ""


def fill(
    records: Records, factors: Mapping[str, float], wanted: Collection[str], *, asked: bool = True
) -> Records:
    """Return the records with the gaps filled in each component whose budget takes the error.

    `factors` turn the columns into W/m². Unless filling was `asked` for, a component that cannot be
    filled or has no gap is left as it is, and gets no columns for the error.
    """
    names = [name for name in COMPONENTS if name + GAP_U in wanted and name in records.columns]
    if not names:
        raise InputError(
            '"fill" needs its error in the budget: give the input the source { name = "gaps", '
            'u = "ghi_gap_u", effect = { column = "ghi_gap", step = 1 } }, or use station'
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
            raise InputError(f"to fill {name}, state its responsivity, as it is in {units[name]}")
        # A stored result has gaps that were filled before.
        numbers, errors = (
            np.nan_to_num(columns.get(name + end, np.zeros(len(records))))
            for end in (GAP_NUMBER, GAP_U)
        )
        # A tracker is seen to be off on sunny days, so the season's clearness would be too dull.
        guides = [ghi, None] if name != "ghi" and ghi is not None else [None]
        for guide in guides:
            trusted, values = (
                _trusted(records, name) & (numbers == 0),
                columns[name] * factors[name],
            )
            told = warnings if guide is None else []  # what is left is tried again
            values, number, u = _filled(sky, name, values, trusted, guide, told)
            columns[name] = np.where(number > 0, values / factors[name], columns[name])
            numbers = np.where(number > 0, number + numbers.max(), numbers)
            errors = np.where(number > 0, u, errors)
        if asked or numbers.any():
            columns |= {name + GAP_NUMBER: numbers, name + GAP_U: errors}
            units |= {name + GAP_NUMBER: "", name + GAP_U: W_PER_M2}
    note = (
        "Gaps between the first record and the last are filled by clearness. The error of that is "
        "measured on the station's other days within 30, and is the source called gaps. "
        "It holds for totals; one filled record may be much further off."
    )
    notes = (*records.notes, note) if columns.keys() & set(GAP_COLUMNS) else records.notes
    return replace(records, columns=columns, units=units, warnings=tuple(warnings), notes=notes)
