"""A check of the clock against the daylight in the data."""

import numpy as np

from mcunc.base.arrays import Floats, Times, even_sample
from mcunc.radiometry.sun import hours_from_noon, rough_zenith
from mcunc.scenario.records import Site

_CHECKED_RECORDS, _CHECKED_DAYS = 4000, 100
_DAWN = 15  # W/m^2, which the sky gives before the sun has cleared a hill


def _shift_from_night(middle: Times, hours: Floats, signal: Floats, site: Site) -> float | None:
    """Find the shift in time at which the light in the data best matches the sun."""
    known = np.flatnonzero(np.isfinite(signal) & (hours <= 1))
    if len(known) < 20:
        return None
    chosen = np.unique(known[even_sample(len(known), _CHECKED_RECORDS)])
    values, slack = signal[chosen], 7.5 * hours[chosen]
    peak = np.quantile(values, 0.99)
    lit, dark = values > 0.025 * peak, values < 0.003 * peak
    shifts = np.arange(-48, 48) / 4
    zenith = rough_zenith(middle[chosen], site, shifts[:, None])
    lit_at_night = np.sum(lit & (zenith > 91.5 + slack), axis=1)
    mismatches = lit_at_night + np.sum(dark & (zenith < 85 - slack), axis=1)
    now = len(shifts) // 2
    if peak <= 0 or lit_at_night[now] < max(2, 0.005 * len(chosen)):
        return None
    if mismatches.min() > mismatches[now] / 3:  # no shift helps, so this is not sunlight
        return None
    best = np.exp(2j * np.pi * shifts[mismatches == mismatches.min()] / 24).sum()
    return round(float(np.angle(best)) / (2 * np.pi) * 48) / 2


def _shift_from_noon(middle: Times, hours: Floats, ghi: Floats, site: Site) -> float | None:
    """A small shift, by which both the ends and the bulk of most whole days' light are early."""
    known = np.isfinite(ghi) & (hours <= 1)
    hour, light, lengths = hours_from_noon(middle[known], site), ghi[known], hours[known]
    days = np.split(np.arange(len(hour)), np.flatnonzero(np.diff(hour) < 0) + 1)
    found = []
    for day in (days[n] for n in np.unique(even_sample(len(days), _CHECKED_DAYS))):
        lit = np.flatnonzero(light[day] > _DAWN)
        if len(lit) < 4 or lit[0] == 0 or lit[-1] == len(day) - 1 or light[day].max() < 10 * _DAWN:
            continue
        rows = day[lit[0] - 1 : lit[-1] + 2]
        if np.diff(hour[rows]).max() < max(2 * lengths[rows].max(), 0.25) * 0.99:
            dawn, dusk = (
                np.interp(_DAWN, light[pair], hour[pair]) for pair in (rows[:2], rows[:-3:-1])
            )
            bulk = np.average(hour[rows], weights=light[rows].clip(0) * lengths[rows])
            found.append(((dawn + dusk) / 2, bulk))
    if not found:
        return None
    ends, bulk = np.median(found, axis=0)
    # A hill, or cloud at one end of a single day, moves them too.
    least = max(0.4 if len(found) > 4 else 0.65, 0.2 + np.median(lengths) / 2)
    return -round(4 * ends) / 4 if abs(ends) > least and bulk / ends > 0.5 else None


def clock_warning(
    middle: Times, hours: Floats, signal: Floats, site: Site, *, is_global: bool
) -> str | None:
    offset = _shift_from_night(middle, hours, signal, site)
    if offset is None and is_global:
        offset = _shift_from_noon(middle, hours, signal, site)
    if offset is None:
        return None
    warning = (
        "Daylight in the data does not match the sun at this site: it comes about "
        f"{abs(offset):g} h {'early' if offset > 0 else 'late'}. Check the time zone"
    )
    if abs((offset + 2 * site.longitude / 15 + 12) % 24 - 12) < 1:
        mirrored = f"{-site.longitude:g} would fit (west is negative)"
        return f"{warning}, and the longitude's sign: {mirrored}."
    if abs(offset) <= 1:
        return f"{warning}, summer time on the clock, and which end of a record is stamped."
    return f"{warning} and the longitude."
