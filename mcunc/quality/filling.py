"""Fill the gaps in the irradiances by clearness, and give each filled record its uncertainty."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from mcunc.base.arrays import Flags, Floats
from mcunc.base.errors import InputError, listed
from mcunc.equations.units import W_PER_M2
from mcunc.quality.gap_errors import measure_errors
from mcunc.quality.gaps import Gaps, Running, Surroundings, clear_sky, from_global, own_course
from mcunc.quality.sky import COMPONENTS, Sky
from mcunc.radiometry.sun import LONG_RECORD
from mcunc.scenario.quality import GAP_NUMBER, GAP_U, Mark
from mcunc.scenario.records import Records, Site
from mcunc.scenario.source import Effect, Source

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
