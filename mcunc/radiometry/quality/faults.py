"""Detect instrument faults, such as a stopped tracker, that make a day's irradiances suspect.

The functions share these arguments. `name` is "ghi", "dni" or "dhi". `values` is that irradiance in
W/m², with one value for each record and NaN where it is missing. `light` maps several such names to
their values. `sky` gives the sun's position and the date of each record.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints, even_sample
from mcunc.base.rounding import percent
from mcunc.radiometry import sun
from mcunc.radiometry.quality.sky import Compared, Light, Sky

_BEAM, _BRIGHTEST_CLOUD = 60.0, 650.0  # W/m²
_LONGEST_OVERCAST = 120.0  # hours with the sun 10° up
_DISAGREEMENTS = {  # the columns, and what GHI is compared with
    "closure": (("ghi", "dni", "dhi"), "DNI·cos Z + DHI"),
    "diffuse_ratio": (("ghi", "dhi"), "DHI"),
    "beam_ratio": (("ghi", "dni"), "DNI·cos Z"),
}


@dataclass(frozen=True, eq=False)
class Fault:
    """One kind of fault in a station's data, with the days and the records that it affects.

    `name` is a short label, such as "stuck". `columns` names the affected irradiances, such as
    ("dni", "dhi").
    """

    name: str
    columns: tuple[str, ...]
    days: Flags  # for each date of the Sky
    records: Flags  # the records that show the fault, on any day
    reason: Callable[[int], str]  # takes the index of a date
    # By column, the values that are known to be bad on those days. There are none if it is not
    # known which instrument is at fault.
    bad: Mapping[str, Flags] = field(default_factory=dict)
    diagnosis: str = ""  # the evidence and the remedy, if the fault stops the run


def _duration(hours: float) -> str:
    """Return a number of hours as text, such as "45 min" or "2.5 h"."""
    return f"{60 * hours:.0f} min" if hours < 1.5 else f"{hours:.1f}".removesuffix(".0") + " h"


def lasting(
    sky: Sky, name: str, columns: tuple[str, ...], records: Flags, least: float, text: str
) -> Fault:
    """Return a Fault for the days on which some problem lasts at least `least` hours in total.

    `records` is True for each record that shows the problem. `name` is a short label for the
    problem, and `columns` are the affected irradiances. `text` is the description for the user,
    such as "GHI is zero for {}", where {} will be replaced by a duration like "2 h".
    """
    hours = sky.by_day(records)
    days = hours > least - 1e-6
    return Fault(name, columns, days, records, lambda day: text.format(_duration(hours[day])))


def _beamless_spells(sky: Sky, has_beam: Flags) -> Ints:
    """Return an integer label for each record, which identifies its period without direct sun.

    `has_beam` is True for the records with direct sun. Records in the same sunless period get the
    same positive label, and records in sunny periods get 0.
    """
    # A day with at most 0.6 hours of sun counts as sunless, because even a stopped sun tracker
    # points at the sun for a few minutes each day.
    seen = has_beam & (sky.by_day(has_beam) > 0.6)[sky.day]
    return np.where(seen, 0, np.cumsum(seen) + 1)


def stopped_tracker(sky: Sky, light: Light) -> Iterator[Fault]:
    """Yield a Fault for the days on which the sun tracker was not pointing at the sun.

    `light` maps "ghi", "dni" and "dhi" to values in W/m². The evidence is a bright sky while DNI is
    near zero, or while DHI equals GHI (IEA PVPS Task 16, Forstinger 2021). Under cloud, a stopped
    tracker cannot be detected. So the fault is assumed to last until direct sun is measured again.
    """
    whole = light.get("ghi", light.get("dhi"))
    if whole is None or len(light) < 2:
        return
    clear = 0.8 * sky.extraterrestrial * sky.cosine
    if "dni" in light:
        clear_beam = (1 - 0.165) * 0.8 * sky.extraterrestrial
        no_beam, sign = light["dni"] < clear_beam * 0.05 / 1.95, "there is no DNI"
        has_beam = light["dni"] > _BEAM
    else:
        no_beam, sign = light["dhi"] > 0.97 * whole, "DHI equals GHI"
        has_beam = whole - light["dhi"] > 0.2 * whole + 15
    no_beam &= sky.hours <= 3
    records = no_beam & (whole > clear * 0.8 / 1.2) & (sky.zenith < 85)
    # No cloud that hides the sun is this bright for long, so a shorter spell will do.
    glaring = records & (whole > 0.9 * clear) & (sky.lowest < 80)
    if sky.records.site is None:
        records = glaring = no_beam & (whole > _BRIGHTEST_CLOUD)
    hours = sky.by_day(records)
    shown = (hours > 2.01) | (sky.by_day(glaring) > 0.49)
    spell, by_day = _beamless_spells(sky, has_beam), ~(sky.highest > 90)
    in_spell = np.isin(spell, spell[records & shown[sky.day] & (spell > 0)]) & by_day
    lasts = in_spell & no_beam
    days = shown | ((sky.by_day(lasts) > 0.5) & (sky.by_day(spell == 0) == 0))

    def reason(day: int) -> str:
        if not shown[day]:
            return (
                f"{sign}, and the brighter days of the same period show that the tracker is not "
                "pointing at the sun"
            )
        cause = "the tracker is not pointing at the sun"
        if "dni" in light and "dhi" in light and "dhi" not in bad:
            cause = "the pyrheliometer is broken or is not pointing at the sun"
        return f"for {_duration(hours[day])} the sky is bright but {sign}, so {cause}"

    dull = lasts & (days & ~shown)[sky.day]
    # A dull day may be sound, and its beam is near zero either way, so its values are kept.
    bad = {name: in_spell & shown[sky.day] for name in light if name != "ghi"}
    if len(light) == 3 and np.sum(light["dhi"][records] < 0.8 * whole[records]) > records.sum() / 2:
        del bad["dhi"]  # its sensor is still shaded
    yield Fault("tracker", tuple(bad), days, records | dull, reason, bad)


def contradicted(sky: Sky, light: Light) -> Iterator[Fault]:
    """Yield Faults for a DHI sensor that has lost its shade, and for an obscured GHI sensor.

    Both are detected in direct sun. The sign of a lost shade is DHI ≈ GHI. The sign of snow or dirt
    on the GHI sensor is GHI < 0.8 DNI·cos Z, where Z is the solar zenith angle. The second fault is
    not reported if it appears on most sunny days, because a wrong responsivity is then more likely.
    """
    if len(light) < 3 or sky.records.site is None:
        return
    ghi, beam = light["ghi"], light["dni"] * sky.cosine
    has_beam = (beam > 100) & (sky.lowest < 80) & (sky.hours <= sun.LONG_RECORD)
    is_up, sunny_days = sky.highest < 90, np.sum(sky.by_day(has_beam) > 1)
    is_low = ghi < 0.8 * beam
    is_unshaded = (np.abs(light["dhi"] - ghi) < 0.07 * ghi) & (beam > 0.25 * ghi) & ~is_low
    text = "DHI equals GHI for {} of direct sun, so the DHI sensor is not shaded"
    unshaded = lasting(sky, "unshaded", ("dhi",), has_beam & is_unshaded, 1, text)
    yield replace(unshaded, bad={"dhi": is_up & (light["dhi"] > 0.85 * ghi) & (beam > 0.1 * ghi)})
    text = (
        "GHI is far below its direct part, DNI·cos Z, for {}, which suggests snow, dirt or a "
        "shadow on the GHI sensor"
    )
    low = lasting(sky, "obscured", ("ghi",), has_beam & is_low, 1, text)
    if 2 * low.days.sum() <= sunny_days:
        yield replace(low, bad={"ghi": is_up & (ghi < 0.85 * (beam + light["dhi"]))})


def no_beam_for_long(sky: Sky, dni: Floats) -> Fault:
    """Return a Fault for periods in which DNI shows no sun for longer than cloud can explain.

    A period is reported if it lasts over 120 hours, counting only the time when the sun is more
    than 10° high. If the station's location is unknown, all hours count and the threshold is 360.
    This test is for stations that measure only DNI.
    """
    spell = _beamless_spells(sky, dni > _BEAM)
    in_view = (spell > 0) & (dni <= _BEAM) & ~(sky.zenith > 80) & (sky.hours <= 3)
    longest = _LONGEST_OVERCAST if sky.records.site else 3 * _LONGEST_OVERCAST
    records = in_view & (np.bincount(spell, in_view * sky.hours) > longest)[spell]
    days = (sky.by_day(records) > 0) & (sky.by_day(spell == 0) == 0)
    text = (
        "DNI shows no sun for many days in a row, so the tracker may not be pointing at the sun, "
        "or the sensor may be broken"
    )
    return Fault("no beam", ("dni",), days, records, lambda _: text)


def _resolution(values: Floats) -> float:
    """Estimate the logger's resolution in W/m², as the smallest difference between distinct values.

    The estimate is at most 2 W/m², or 1 W/m² if all the values are whole numbers.
    """
    levels = np.unique(values[even_sample(len(values), 20_000)])
    steps = np.diff(levels[np.isfinite(levels)])
    is_whole = np.array_equal(levels, levels.round(), equal_nan=True)
    return min(float(steps.min()) if len(steps) else 1.0, 1.0 if is_whole else 2.0)


def stuck(sky: Sky, name: str, values: Floats) -> Fault:
    """Return a Fault for the days on which the irradiance `name` is stuck at one value.

    A value is stuck if it repeats for longer than the logger's resolution can explain.
    """
    starts = np.flatnonzero(~(sky.follows & (values == np.roll(values, 1))))
    counts, level = np.diff(starts, append=len(values)), values[starts]
    hours, steps = np.add.reduceat(sky.hours, starts), level / _resolution(values)
    high, low = (way.reduceat(sky.cosine, starts) for way in (np.maximum, np.minimum))
    # Even DNI and DHI change by at least a third of the relative change in cos Z.
    sun_moved = steps * (high - low) > 30 * high
    is_stuck = (sun_moved & (hours > 0.49)) | ((counts >= 60) & (steps > 300) & (hours > 0.49))
    is_stuck |= (hours > 6) & (steps > 20)
    if sky.records.site:  # near a pole, the sun keeps its height
        is_stuck &= steps * (high - low) > 2 * high
    else:
        is_stuck |= (hours > 1.99) & (steps > 300) & (name == "ghi")
    if not sky.records.site or sky.hours.sum() <= 3:
        # One value throughout is an irradiance that was set, as under a lamp or in an example.
        is_stuck &= len(np.unique(level[np.isfinite(level)])) > 1
    records = np.repeat(is_stuck & (counts >= 4) & (level > 10), counts) & ~(sky.highest > 90)
    lasted = sky.by_day(records)

    def reason(day: int) -> str:
        rows = sky.of_day(day)
        value = values[rows][records[rows]][0]
        return f"{name.upper()} is stuck at {value:.5g} W/m² for {_duration(lasted[day])}"

    # Some loggers repeat each value until the next sample. That is no fault, so keep the values.
    lit_counts = counts[level > 10]
    is_held = len(lit_counts) > 5 and np.median(lit_counts) > 1
    return Fault(
        "stuck", (name,), lasted > 0.1, records, reason, {} if is_held else {name: records}
    )


def straight_line(sky: Sky, name: str, values: Floats) -> Fault:
    """Return a Fault for the days on which the data seem to contain a linearly interpolated gap.

    The evidence is that the irradiance follows a straight line for over two hours, although the
    cosine of the solar zenith angle is clearly curved in that time.
    """
    resolution, records = _resolution(values), np.zeros(len(values), bool)
    is_even = (np.abs(np.diff(values, 2)) <= 2 * resolution) & sky.follows[1:-1] & sky.follows[2:]
    runs = np.flatnonzero(np.diff(is_even & (values[1:-1] > 10), prepend=False, append=False))
    for first, last in zip(runs[::2], runs[1::2] + 1, strict=True):
        if last - first > 6 and sky.hours[first:last].sum() > 2 and sky.records.site:
            line, cosine = values[first : last + 1], sky.cosine[first : last + 1]
            bend, sun_bend = (
                np.abs(x - np.linspace(x[0], x[-1], len(x))).max() for x in (line, cosine)
            )
            # Under any steady sky the irradiance bends by a third as much as cos Z does, at least.
            is_straight = (
                bend <= 1.5 * resolution and sun_bend * line.mean() > 30 * resolution * cosine.max()
            )
            records[first + 1 : last] = is_straight and abs(line[-1] - line[0]) > 3 * resolution
    # A series that is all one line was made so, as in an example.
    records &= np.count_nonzero((values > 10) & ~records) > 6
    text = f"{name.upper()} follows a straight line for {{}}, which suggests an interpolated gap"
    return replace(lasting(sky, "straight line", (name,), records, 0.1, text), bad={name: records})


def _runs_with(chosen: Flags, seeds: Flags) -> Flags:
    """Keep each group of consecutive True values in `chosen` that overlaps a True in `seeds`.

    For example, chosen = [1, 1, 0, 1] and seeds = [0, 1, 0, 0] give [1, 1, 0, 0].
    """
    run = np.cumsum(~chosen)
    return chosen & np.isin(run, run[chosen & seeds])


def _dark_all_day(sky: Sky, name: str, values: Floats) -> Fault:
    """Return a Fault for the days on which a pyranometer reads zero from morning to night.

    This test works without knowing the station's latitude and longitude.
    """
    lit, known = sky.by_day(values > 2), np.isfinite(values)
    days = (lit == 0) & (sky.by_day(known) > 20) & (np.mean(lit > 3) > 0.5)
    # The polar night comes on slowly, so no bright day is next to it.
    bright = sky.by_day(values > 50) > 0
    days = _runs_with(days, np.append(False, bright[:-1]) | np.append(bright[1:], False))
    text = (
        f"{name.upper()} is zero all day, so the sensor is dead or missing values were written as 0"
    )
    return Fault("zeros", (name,), days, known, lambda _: text, {name: known})


def dark(sky: Sky, name: str, values: Floats) -> Iterator[Fault]:
    """Yield Faults for the days on which a pyranometer is dead or covered.

    The evidence is a GHI or DHI in daytime that is lower than even the darkest cloud allows.
    """
    if name == "dni":
        return
    if sky.records.site is None:
        yield _dark_all_day(sky, name, values)
        return
    above = sky.extraterrestrial * sky.cosine
    is_day, is_up = np.where(sky.hours <= 3, sky.lowest < 80, above > 50), sky.highest < 90
    zero = is_day & (values < 0.002 * above)
    text = (
        f"{name.upper()} is zero for {{}} of daylight, so the sensor is dead or gaps were written "
        "as 0"
    )
    # The same spell of zeros goes on under a sun that is too low to show it.
    dead = _runs_with(is_up & (values < np.maximum(0.002 * above, 2)), zero)
    yield replace(lasting(sky, "zeros", (name,), zero, 0.33, text), bad={name: dead})
    lit = is_day & np.isfinite(values) & ~zero
    light, most = (sky.by_day(np.where(lit, x, 0)) for x in (values, above))
    days = (light < 0.015 * most) & (sky.by_day(lit) > 3)

    def reason(day: int) -> str:
        share = percent(light[day] / most[day])
        return (
            f"{name.upper()} is only {share} of the sunlight that reaches the atmosphere, so the "
            "sensor's dome may be covered"
        )

    yield Fault("covered", (name,), days, lit, reason, {name: is_up})


def logger_down(light: Light, faults: Sequence[Fault]) -> Iterator[Fault]:
    """Yield a Fault for the records in which DNI is zero because the logger was not recording.

    Cloud also gives a DNI of zero. So the logger is blamed only if a pyranometer wrongly reads zero
    at the same time. The pyranometers' faults must already be listed in `faults`.
    """
    zeros = [fault for fault in faults if fault.name == "zeros"]
    if "dni" in light and zeros:
        days = np.all([fault.days for fault in zeros], axis=0)
        dead = [bad for fault in zeros for bad in fault.bad.values()]
        records = np.all(dead, axis=0) & (np.abs(light["dni"]) < 2)
        days &= records.any()
        yield Fault(
            "zeros",
            ("dni",),
            days,
            records,
            lambda _: "DNI is zero at the same time",
            {"dni": records},
        )


def night_offset(sky: Sky, name: str, values: Floats) -> Fault:
    """Return a Fault for the dates on which the irradiance `name` is far from zero at night.

    A date is reported if |value| > 30 W/m² for at least 2 hours of the night.
    """
    records = (sky.highest > 100) & (np.abs(values) > 30)
    text = (
        f"{name.upper()} is over 30 W/m² from zero for {{}} of the night, which suggests an offset"
    )
    return lasting(sky, "offset", (name,), records, 2, text)


def disagreements(sky: Sky, ghi: Floats, compared: Mapping[str, Compared]) -> Iterator[Fault]:
    """Yield Faults for the days on which GHI, DNI and DHI clearly disagree with each other.

    `compared` holds the outcomes of tests such as DHI ≤ GHI, by test name. Even good instruments
    fail a test now and then. So a day is reported only if the test fails for at least half an hour,
    and the disagreement exceeds 5 % of the day's irradiation.
    """
    reported = np.zeros(len(sky.dates), bool)
    for key in (key for key in _DISAGREEMENTS if key in compared):
        fault = _disagreement(sky, ghi, compared[key], *_DISAGREEMENTS[key], ~reported)
        reported |= fault.days
        yield fault


def _disagreement(
    sky: Sky,
    ghi: Floats,
    compared: Compared,
    columns: tuple[str, ...],
    other: str,
    open_days: Flags,
) -> Fault:
    """Return a Fault for the days on which GHI clearly disagrees with the other irradiances.

    `compared` holds each record's outcome in one test. For the test DHI ≤ GHI, `columns` is ("ghi",
    "dhi"), and `other` is the name "DHI" for the message. Only the dates for which the boolean
    array `open_days` is True can be reported.
    """
    hours, excess = sky.by_day(compared.fails), sky.by_day(compared.excess)
    larger = np.where(compared.tested, np.maximum(ghi, ghi - compared.excess), 0)
    whole = sky.by_day(larger)
    days = open_days & (np.abs(excess) > np.maximum(0.05 * whole, 30)) & (hours > 0.49)

    def reason(day: int) -> str:
        side, cause = (
            "below",
            "snow or dirt on the GHI sensor, or frost or direct sun on the DHI sensor",
        )
        if excess[day] > 0:
            side, cause = (
                "above",
                "that the tracker is not pointing at the sun, or that a sensor is covered",
            )
        amount = f"{percent(abs(excess[day]) / whole[day], 0)} of the day's irradiation"
        return (
            f"GHI is {side} {other} for {_duration(hours[day])}. The difference is {amount}, "
            f"which suggests {cause}"
        )

    return Fault("closure", columns, days, compared.fails, reason)
