"""Sound readings in the wrong place: in another's column, or at the wrong time.

Limits would drop such readings as impossible, so these are looked for first.
"""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from mcunc.base.arrays import Flags, Floats, Ints
from mcunc.base.errors import listed
from mcunc.quality.bsrn import POSSIBLE, Light, comparisons
from mcunc.quality.faults import Fault
from mcunc.quality.sky import SHORT, Sky, cosine_of
from mcunc.radiometry.sun import rough_zenith

_SHIFTS = np.arange(-144, 144) / 12  # hours
_LIT, _DOWN = 8.0, 92.0  # W/m² over the night's level, which no twilight gives beyond this zenith
_MOST_OF_A_DAY = 300  # records that are tried at each shift


def _misfits(sky: Sky, light: Light, usual: Mapping[str, Floats], rows: Ints | slice) -> Flags:
    sun = sky.zenith[rows], sky.cosine[rows], sky.hours[rows]
    failing = [found.fails for found in comparisons(light, *sun).values()]
    failing += [values > usual[name][rows] for name, values in light.items()]
    return np.asarray(np.any(failing, axis=0))


def swaps(sky: Sky, light: Light, usual: Mapping[str, Floats]) -> Iterator[Fault]:
    """Days that fail the tests as they are, and pass with the columns in another order."""
    is_lit = (np.min(list(light.values()), axis=0) > -np.inf) & ~(sky.highest > 90)
    is_lit &= np.max(list(light.values()), axis=0) > 50
    misfit = _misfits(sky, light, usual, slice(None)) & is_lit
    hours = sky.by_day(misfit)
    open_days = hours > np.maximum(1.4, 0.25 * sky.by_day(is_lit))
    rows = np.flatnonzero(open_days[sky.day] & is_lit)
    orders = list(itertools.permutations(light))[1:]
    if not len(rows) or not orders:
        return

    def hours_with(order: tuple[str, ...]) -> Floats:
        moved = {name: light[other][rows] for name, other in zip(light, order, strict=True)}
        unlit = [values < 2 for name, values in moved.items() if name != "dni"]
        failing = np.any([_misfits(sky, moved, usual, rows), *unlit], axis=0) * sky.hours[rows]
        return np.asarray(np.bincount(sky.day[rows], failing, len(hours)), float)

    left = np.array([hours_with(order) for order in orders])
    for number, order in enumerate(orders):
        days = open_days & (left.argmin(axis=0) == number) & (left[number] < 0.15 * hours)
        moved = tuple(name for name, other in zip(light, order, strict=True) if name != other)
        text = f"{listed(name.upper() for name in moved)} fit only when swapped: check the columns"
        text += ", and that the dome of GHI is clear" * (len(light) == 2 and "ghi" in light)
        yield Fault("swapped", moved, days, is_lit, lambda _, text=text: text)  # type: ignore[misc]


def _shift_of(sky: Sky, name: str, values: Floats, lit: Flags, day: int) -> float | None:
    """How many hours late the day's light is, if any shift of the clock makes it possible."""
    assert sky.records.site is not None
    own = sky.of_day(day)
    rows = own.start + np.flatnonzero(lit[own])
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _MOST_OF_A_DAY).astype(int))]
    highest = rough_zenith(sky.middle[rows], sky.records.site, -_SHIFTS[:, None])
    highest -= 7.5 * sky.hours[rows]
    most = POSSIBLE[name].at(sky.extraterrestrial[rows], cosine_of(highest))
    wrong = np.sum((highest > _DOWN) | (values[rows] > most), axis=1)
    if wrong.min() > 0.2 * wrong[_SHIFTS == 0][0] or not wrong[_SHIFTS == 0][0]:
        return None
    best = np.exp(2j * np.pi * _SHIFTS[wrong == wrong.min()] / 24).sum()
    return float(np.angle(best)) * 12 / np.pi


def clock_jumps(sky: Sky, light: Light, possible: Mapping[str, Floats]) -> Iterator[Fault]:
    """Days with light where the sun gives none, which another setting of the clock explains."""
    if sky.records.site is None:
        return
    name = next(name for name in ("ghi", "dhi", "dni") if name in light)
    values, is_short = light[name], sky.hours <= 3 * SHORT
    night = values[(sky.highest > 100) & np.isfinite(values)]
    level = float(np.clip(np.median(night), 0, 30)) if len(night) else 0.0
    lit = (values > level + _LIT) & (values < POSSIBLE[name].at(sky.extraterrestrial, 1)) & is_short
    wrong = lit & ((sky.highest > _DOWN) | (values > possible[name]))
    shifts = np.zeros(len(sky.dates))
    for day in np.flatnonzero((sky.by_day(wrong) > 0.08) & (sky.by_day(lit) > 2)).tolist():
        shifts[day] = _shift_of(sky, name, values, lit, day) or 0

    def reason(day: int) -> str:
        size = round(2 * abs(shifts[day])) / 2 or 0.25
        way = "late" if shifts[day] > 0 else "early"
        cause = "the clock may be on summer time" if size == 1 else "check the clock and its zone"
        return f"daylight comes about {size:g} h {way}: {cause}"

    yield Fault("clock", tuple(light), np.abs(shifts) > 0.2, lit, reason)
