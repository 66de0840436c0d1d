"""Run the quality tests: mark each value, list the suspect days, and say what was found."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from mcunc.base.arrays import Flags, Floats, Values
from mcunc.base.errors import Remark, counted, listed, topic_of
from mcunc.quality import faults
from mcunc.quality.bsrn import LEAST_POSSIBLE, LEAST_USUAL, POSSIBLE, USUAL, Light, comparisons
from mcunc.quality.faults import Fault
from mcunc.quality.mixups import clock_jumps, swaps
from mcunc.quality.sky import Sky
from mcunc.radiometry.plausibility import KEPT_IMPOSSIBLE
from mcunc.scenario.quality import Failures, Mark, Quality, SuspectDay
from mcunc.scenario.records import Records

_SUSPECT = "suspect days"  # the topic of the warning that sums them up


def _is_one_mark(values: Floats) -> bool:
    """Mostly one number, as a logger writes for a gap."""
    return len(values) > 0 and 2 * np.unique(values, return_counts=True)[1].max() > len(values)


def _wrong_place(sky: Sky, name: str, values: Floats, above: Flags) -> Fault:
    """More than the sun gives, on most days, is no accident of single records."""
    text = (
        f"{name.upper()} is more than the sun gives here for {{}}, as on most days: "
        "check its unit, the site and the time zone"
    )
    fault = faults.lasting(sky, "site or unit", (name,), above, 1, text)
    measured = np.count_nonzero(sky.by_day(np.isfinite(values)))
    is_usual = fault.days.sum() > max(2, measured / 2) and not _is_one_mark(values[above])
    return replace(fault, days=fault.days & is_usual)


def _impossible(
    sky: Sky, light: Light, usual: Mapping[str, Floats]
) -> tuple[dict[str, Flags], list[Fault]]:
    """The impossible values of each component, and the faults that excuse some from the limits."""
    possible = {name: POSSIBLE[name].of(sky) for name in light}
    anywhere = POSSIBLE["ghi"].at(sky.extraterrestrial, 1)
    wild = {name: (x < LEAST_POSSIBLE) | (x > anywhere) for name, x in light.items()}
    tame = {name: np.where(wild[name], np.nan, x) for name, x in light.items()}
    mixups, found = [*swaps(sky, tame, usual), *clock_jumps(sky, tame, possible)], {}
    for name, values in tame.items():
        excused = np.zeros(len(sky.dates), bool)
        for fault in (fault for fault in mixups if name in fault.columns):
            excused |= fault.days
        above = (values > possible[name]) & ~excused[sky.day]
        mixups.append(place := _wrong_place(sky, name, values, above))
        found[name] = wild[name] | (above & ~place.days.any())
    return found, mixups


def _of_component(
    sky: Sky, name: str, values: Floats, lost: Floats, usual: Floats
) -> Iterator[Fault]:
    """`lost` has the impossible values, and `values` the rest."""
    yield faults.stuck(sky, name, values)
    yield from faults.dark(sky, name, values)
    yield faults.night_offset(sky, name, values)
    if not _is_one_mark(lost[np.isfinite(lost)]):
        text = f"{name.upper()} is impossible for {{}} of daylight"
        by_day = np.isfinite(lost) & ~(sky.highest > 90)
        yield faults.lasting(sky, "impossible", (name,), by_day, 2, text)
    text = f"{name.upper()} is above BSRN's limit of the extremely rare for {{}}"
    yield faults.lasting(sky, "too high", (name,), (values > usual) & (sky.highest < 90), 2, text)


def _of_tracker(sky: Sky, light: Light, excluded: Light) -> Iterator[Fault]:
    """Excluded values count too: they may show a fault that lasts beyond them."""
    read = {name: np.fmax(x, excluded.get(name, x)) for name, x in light.items()}
    alone = [faults.no_beam_for_long(sky, read["dni"])] if list(read) == ["dni"] else []
    for fault in (*faults.stopped_tracker(sky, read), *alone):
        left = fault.records & np.any([np.isfinite(light[n]) for n in fault.columns], axis=0)
        yield replace(fault, days=fault.days & (sky.by_day(left) > 0), records=left)


def _first_causes(found: Sequence[Fault]) -> Iterator[Fault]:
    """A mix-up explains all else on its days, and one instrument's fault any disagreement."""
    mixed = explained = np.zeros_like(found[0].days)
    for fault in found:
        is_symptom = fault.name in ("closure", "too high", "covered")
        days = fault.days & ~(explained if is_symptom else mixed)
        if days.any():
            yield replace(fault, days=days)
        explained = explained | days
        if fault.name in ("swapped", "clock", "site or unit"):
            mixed = mixed | days


def _suspect_days(sky: Sky, found: Sequence[Fault]) -> list[SuspectDay]:
    by_day: dict[int, list[Fault]] = {}
    for fault in found:
        for day in np.flatnonzero(fault.days).tolist():
            by_day.setdefault(day, []).append(fault)
    return [
        SuspectDay(
            str(sky.dates[day]),
            "; ".join(fault.reason(day) for fault in own),
            tuple(dict.fromkeys(fault.name for fault in own)),
            tuple(dict.fromkeys(name.upper() for fault in own for name in fault.columns)),
        )
        for day, own in sorted(by_day.items())
    ]


def suspect_warning(days: Sequence[SuspectDay]) -> list[str]:
    """One warning, with the first day of each kind of fault."""
    kinds: dict[tuple[str, ...], list[SuspectDay]] = {}
    for day in days:
        kinds.setdefault(day.faults[:1], []).append(day)
    told = [
        f"{own[0].date}{f' and {len(own) - 1:,} more' * (len(own) > 1)}: {own[0].reason}."
        for own in kinds.values()
    ]
    are = "is suspect, and stays" if len(days) == 1 else "are suspect, and stay"
    text = f"{counted(len(days), 'day')} {are} in unless excluded (--exclude). {' '.join(told)}"
    return [Remark(text).about(_SUSPECT)] * bool(days)


def with_suspect_days(records: Records, more: Sequence[SuspectDay]) -> Records:
    """Adds days that another test has found, where they are not listed yet."""
    if records.quality is None:
        return records
    by_date = {day.date: day for day in (*more, *records.quality.suspect_days)}
    days = [by_date[date] for date in sorted(by_date)]
    others = [text for text in records.warnings if topic_of(text) != _SUSPECT]
    quality = replace(records.quality, suspect_days=days)
    return replace(records, quality=quality, warnings=(*others, *suspect_warning(days)))


def _impossible_warning(sky: Sky, name: str, lost: Floats, leave_out: bool) -> list[str]:
    if not len(rows := np.flatnonzero(np.isfinite(lost))):
        return []
    dates = listed(np.unique(sky.dates[sky.day[rows]]), most=3)
    fate = "left out" if leave_out else 'kept; quality = "screen" in [data] leaves them out'
    return [
        f"{name.upper()} has {counted(len(rows), 'value')} that no sky gives, such as "
        f"{lost[rows[0]]:.5g} W/m², on {dates}. They are {fate}."
    ]


def _marks(values: Floats, *layers: tuple[Mark, Flags]) -> Values:
    marks = np.where(np.isfinite(values), Mark.GOOD, Mark.MISSING).astype(np.int8)
    for mark, chosen in layers:
        marks[chosen] = mark
    return marks


def screen(
    records: Records, factors: Mapping[str, float], excluded: Light, leave_out: bool
) -> Records:
    """`excluded` has the values that the user has taken out of each column, and NaN elsewhere."""
    sky = Sky(records)
    given = {name: records.columns[name] * factor for name, factor in factors.items()}
    usual = {name: USUAL[name].of(sky) for name in given}
    impossible, found = _impossible(sky, given, usual)
    light = {name: np.where(impossible[name], np.nan, x) for name, x in given.items()}
    lost = {name: np.where(impossible[name], x, np.nan) for name, x in given.items()}
    compared = comparisons(light, sky.zenith, sky.cosine, sky.hours)
    found += faults.out_of_scale(sky, light)
    found += _of_tracker(sky, light, {n: x * factors[n] for n, x in excluded.items() if n in light})
    for name, values in light.items():
        found += _of_component(sky, name, values, lost[name], usual[name])
    found += list(faults.logger_down(light, found))
    found += faults.disagreements(sky, light["ghi"], compared) if compared else ()
    found = list(_first_causes(found))

    marks, none = {}, np.zeros(len(records), bool)
    for name, values in light.items():
        failing = [
            one.fails for key, one in compared.items() if name != "dni" or key != "diffuse_ratio"
        ]
        doubts = [f.records & f.days[sky.day] for f in found if name in f.columns]
        marks[name] = _marks(
            values,
            (Mark.RARE, np.any([values > usual[name], values < LEAST_USUAL, *failing], axis=0)),
            (Mark.DOUBTFUL, np.any([none, *doubts], axis=0) & np.isfinite(values)),
            (Mark.IMPOSSIBLE, impossible[name]),
            (Mark.EXCLUDED, np.isfinite(excluded[name]) if name in excluded else none),
        )
    quality = Quality(
        _suspect_days(sky, found),
        {
            name.upper(): {mark.name.lower(): int(np.sum(own == mark)) for mark in Mark}
            for name, own in marks.items()
        },
        {key: Failures(int(c.tested.sum()), int(c.fails.sum())) for key, c in compared.items()},
        leave_out,
        marks,
    )
    told = {f"{KEPT_IMPOSSIBLE}: {name}" for name in light}
    warnings = [text for text in records.warnings if topic_of(text) not in told]
    warnings += [text for n in light for text in _impossible_warning(sky, n, lost[n], leave_out)]
    columns = dict(records.columns)
    if leave_out:
        columns |= {name: np.where(impossible[name], np.nan, columns[name]) for name in light}
    warnings += suspect_warning(quality.suspect_days)
    return replace(records, columns=columns, quality=quality, warnings=tuple(warnings))
